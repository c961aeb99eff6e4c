//! Entities that ride on a point of a solid.
//!
//! A rider is bound to the particles nearest to it in a tick. In each frame it is then placed by a least-squares fit to
//! where those are drawn (Müller et al. 2005), so it moves with the surface and not just with the piece as a whole.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::MadeOf;
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DomainMember, DomainRes, PerDomain, ThisDomain};
use crate::plugin::particles::{Particle, ParticlePosition, ParticleVelocity};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::solids::pieces::{ParticlePiece, SoftBodyPiece, SolidPiece};
use crate::sim::domain::Domain;

/// The number of particles that carry a rider.
const CARRIER_COUNT: usize = 12;
/// The weight of a rigid motion in the fit, as a fraction of the carriers' spread. It settles the directions in which
/// they have none, as on cloth or a rope.
const REGULARIZATION: f32 = 0.02;

/// Keeps this entity on the point of a solid where it now stands, by writing its [`Transform`] in every frame. The
/// solid is a body of particles, or one of its [`SolidPiece`]s.
///
/// The entity moves and turns with the drawn surface there, and weighs nothing. If that part is cut off, it goes with
/// it. Once it has melted or gone, this component is removed.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let slime = commands.spawn((ParticleBody::new(Sphere::new(0.3)), MadeOf(substances.add(Substance::jelly())))).id();
///     commands.spawn((Name::new("hat"), RideOn(slime), Transform::from_xyz(0.0, 0.3, 0.0)));
/// }
/// ```
#[doc(alias = "socket", alias = "attach")]
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component)]
#[require(Transform, Carriers, SpawnIndex)]
#[type_path = "bevy_slush::rider"]
pub struct RideOn(#[entities] pub Entity);

/// The particles that carry a rider.
#[derive(Component, Default)]
#[component(clone_behavior = Ignore)]
pub(crate) struct Carriers {
    /// Each particle with its position in the rider's frame in m, the nearest first. It is empty until the rider is
    /// bound.
    pub particles: Vec<(Entity, Vec3)>,
    /// The rider's last rotation in the world.
    pub rotation: Quat,
}

/// Makes a rider take a new hold whenever its [`RideOn`] is inserted.
pub(super) fn unbind(inserted: On<Insert, RideOn>, mut riders: Query<&mut Carriers, Allow<Disabled>>) {
    _ = riders.get_mut(inserted.entity).map(|mut carriers| carriers.particles.clear());
}

/// Binds each new rider to the nearest particles of its solid, if those are in this domain.
pub(super) fn bind_riders(
    mut riders: Query<(Entity, &RideOn, &mut Carriers)>,
    particles: Query<(Entity, &Particle, &ParticlePiece, &ParticlePosition), ThisDomain>,
    targets: Query<(Has<ElementBody>, Has<SoftBodyPiece>), (Or<(With<MadeOf>, With<SolidPiece>)>, Allow<Disabled>)>,
    (shapes, mut problems): (ShapeResolver, ResMut<Problems>),
    domain: DomainRes<Domain>,
) {
    for (entity, &RideOn(target), mut carriers) in riders.iter_mut().filter(|it| it.2.particles.is_empty()) {
        let placed = match targets.get(target) {
            Ok((false, false)) => shapes.pose_and_stretch(entity),
            Ok(_) => Err("nothing can ride on an element body; make it a child of the `SolidPiece`".into()),
            Err(_) => Err(format!("its `RideOn` names {target}, which is neither a body nor a `SolidPiece`")),
        };
        let Ok((pose, _)) = placed.map_err(|cause| ShapeStatus::Fault(cause).report(entity, "rider", &mut problems))
        else {
            continue;
        };
        let own = particles.iter().filter(|(_, particle, piece, _)| particle.body == target || piece.0 == target);
        let mut nearest = Vec::from_iter(own.map(|(entity, .., position)| (entity, pose.inverse() * position.0)));
        nearest.sort_by_key(|&(entity, position)| (position.length().to_bits(), domain.particles.slot(entity)));
        nearest.truncate(CARRIER_COUNT);
        *carriers = Carriers { particles: nearest, rotation: pose.rotation };
    }
}

/// Places each rider where its particles are drawn in this frame.
pub(super) fn pose_riders(
    mut commands: Commands,
    mut riders: Query<(Entity, &mut Carriers, Option<&ChildOf>), With<RideOn>>,
    particles: Query<(&ParticlePiece, &ParticlePosition, &ParticleVelocity, Option<&DomainMember>), Allow<Disabled>>,
    mut transforms: ParamSet<(TransformHelper, Query<&mut Transform>)>,
    vessels: Res<PerDomain<DrawnVessels>>,
) {
    for (entity, mut carriers, parent) in riders.iter_mut().filter(|it| !it.1.particles.is_empty()) {
        let piece_of = |particle: Entity| particles.get(particle).ok().map(|it| *it.0);
        let piece = carriers.particles.iter().find_map(|carrier| piece_of(carrier.0));
        carriers.particles.retain(|carrier| piece.is_some() && piece_of(carrier.0) == piece);
        if carriers.particles.is_empty() {
            commands.entity(entity).try_remove::<RideOn>();
            continue;
        }
        let pairs = carriers.particles.iter().filter_map(|&(particle, local)| {
            let (_, position, velocity, member) = particles.get(particle).ok()?;
            let drawn = position.0 + vessels[DomainMember::id_of(member)?].offset(position.0, velocity.0);
            Some((Vec3A::from(local), Vec3A::from(drawn)))
        });
        let Some(pose) = fit_pose(pairs, carriers.rotation) else { continue };
        carriers.rotation = pose.rotation;
        let parent = parent.and_then(|parent| transforms.p0().compute_global_transform(parent.0).ok());
        let world = GlobalTransform::from(Transform::from_isometry(pose));
        let Transform { translation, rotation, .. } =
            parent.map_or(Transform::from_isometry(pose), |parent| world.reparented_to(&parent));
        if let Ok(mut transform) = transforms.p1().get_mut(entity)
            && (translation.is_finite() && rotation.is_finite())
        {
            let scale = transform.scale;
            transform.set_if_neq(Transform { translation, rotation, scale });
        }
    }
}

/// The pose of a frame, from points in it paired with their positions in the world. Its origin follows the affine map
/// that fits them best, and its rotation is the nearest to that map.
fn fit_pose(pairs: impl Iterator<Item = (Vec3A, Vec3A)> + Clone, last_rotation: Quat) -> Option<Isometry3d> {
    let (count, origin) = (pairs.clone().count() as f32, pairs.clone().next()?.1);
    let local_center = pairs.clone().map(|pair| pair.0).sum::<Vec3A>() / count;
    let center = origin + pairs.clone().map(|pair| pair.1 - origin).sum::<Vec3A>() / count;
    let (mut cross_moment, mut moment) = (Mat3A::ZERO, Mat3A::ZERO);
    for (local, position) in pairs {
        cross_moment += outer(position - center, local - local_center);
        moment += outer(local - local_center, local - local_center);
    }
    let per_spread = moment.diagonal().element_sum().max(1e-12).recip();
    let (cross_moment, moment) = (cross_moment * per_spread, moment * per_spread);
    let regularized = |rotation: Quat| {
        (cross_moment + Mat3A::from_quat(rotation) * REGULARIZATION)
            * (moment + Mat3A::IDENTITY * REGULARIZATION).inverse()
    };
    // A trace of the last rotation settles the roll about a rope, and is too little to make the rider lag.
    let rotation = nearest_rotation(cross_moment * 3.0 + Mat3A::from_quat(last_rotation) * 1e-4, last_rotation);
    let rotation = if rotation.abs_diff_eq(last_rotation, 1e-6) { last_rotation } else { rotation };
    Some(Isometry3d::new(center - regularized(rotation) * local_center, rotation))
        .filter(|pose| pose.translation.is_finite() && rotation.is_finite())
}
