//! The pieces of all element bodies, and their entities.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::ElementBody;
use super::attachments::SoftAttachment;
use super::contact_reports::ContactSummary;
use super::supports::SupportedLoad;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::scaled_shape::Aabb;
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::schedule::spawn_order::SpawnIndex;
use crate::plugin::solids::SolidBodies;
use crate::plugin::solids::pieces::{SoftBodyPiece, SolidPiece};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::SimParams;
use crate::sim::particles::sources::{DefaultLayers, ParticleGravity, ParticleLayers};
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::contacts::ContactCandidate;
use crate::sim::soft_body::progressive_cut::ProgressiveCut;
use crate::sim::soft_body::stiffness::Elasticity;
use crate::sim::solid::material::stiffness;

/// What a piece carries from tick to tick, apart from its matter.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct SoftPieceState {
    pub serial: SpawnIndex,
    /// Each with its blade.
    pub kerfs: Vec<(SpawnIndex, ProgressiveCut)>,
    pub holds: Vec<SoftAttachment>,
    /// For each sample, what friction last gave it from a wall and from another piece, in N·s.
    pub grips: Vec<[Vec3A; 2]>,
    /// How long it has been still, in s.
    pub calm: f32,
    /// Whether particles pressed on it in the last tick.
    pub is_touched: bool,
    /// The tag of each tank that is near, and whether it is inside.
    #[serde(default)]
    pub tanks: Vec<(usize, bool)>,
    /// Where the drains last saw it, in the world.
    #[serde(default)]
    pub last_centre: Option<Vec3>,
    #[serde(default)]
    pub was_asleep: bool,
}

#[derive(Deref, DerefMut)]
pub(crate) struct SoftPiece {
    pub entity: Entity,
    pub body: Entity,
    #[deref]
    pub state: SoftPieceState,
    /// Each with its collider or its other body.
    pub touches: Vec<(Entity, ContactSummary)>,
    /// Each with its free body.
    pub supports: Vec<(Entity, SupportedLoad)>,
    /// Differs whenever its hull does.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "only its looks need to know"))]
    pub mesh_version: u64,
    pub has_proxy: bool,
    /// The rest holds for this tick.
    pub is_enabled: bool,
    pub is_awake: bool,
    pub friction: f32,
    pub layers: ParticleLayers,
    /// Of its fastest point, in m/s, and the box that it stays in.
    pub speed: f32,
    pub reach: Aabb,
    pub candidates: Vec<ContactCandidate>,
}

/// The two lists go together.
#[derive(Resource, Default)]
pub(crate) struct SoftPieces {
    pub list: Vec<SoftPiece>,
    pub bodies: Vec<SoftBody>,
    pub unbuilt: Vec<Entity>,
    /// The pieces that are awake, each with the first of its island, in the order of those.
    pub awake: Vec<(u32, usize)>,
    last_mesh_version: u64,
}

impl SoftPieces {
    pub fn push(&mut self, entity: Entity, body: Entity, soft: SoftBody, mut memory: SoftPieceState) {
        memory.grips.resize(soft.hull.samples.len(), default());
        self.last_mesh_version += 1;
        self.list.push(SoftPiece {
            entity,
            body,
            state: memory,
            touches: Vec::new(),
            supports: Vec::new(),
            mesh_version: self.last_mesh_version,
            has_proxy: false,
            is_enabled: true,
            is_awake: true,
            friction: 0.0,
            layers: default(),
            speed: 0.0,
            reach: Aabb::EMPTY,
            candidates: Vec::new(),
        });
        self.bodies.push(soft);
    }

    pub fn remove(&mut self, index: usize) -> SoftPiece {
        self.bodies.swap_remove(index);
        self.list.swap_remove(index)
    }

    /// The body of the first piece that a ray meets, and how far along it.
    #[cfg(feature = "inspector")]
    pub fn cast_ray(&self, ray: Ray3d) -> Option<(Entity, f32)> {
        use parry3d::query::{Ray, RayCast};
        let shown = self.list.iter().zip(&self.bodies).filter(|(piece, _)| piece.is_enabled);
        let hits = shown.flat_map(|(piece, soft)| {
            let ray = Ray::new(ray.origin - Vec3::from(soft.origin), *ray.direction);
            (0..soft.hull.triangles.len() as u32).filter_map(move |triangle| {
                let [a, b, c] = soft.hull.corners(triangle).map(Vec3::from);
                Some((piece.body, parry3d::shape::Triangle::new(a, b, c).cast_local_ray(&ray, f32::MAX, true)?))
            })
        });
        hits.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// [`publish`] fills in the rest before any game sees it.
pub(super) fn spawn(commands: &mut Commands, solids: &mut SolidBodies) -> Entity {
    commands.spawn((solids.new_piece(), SoftBodyPiece)).id()
}

/// Drops the pieces that have gone, and tells the others and the particles what holds for this tick.
pub(super) fn sync(
    mut commands: Commands,
    (pieces, mut colliders): (ResMut<SoftPieces>, ResMut<ColliderSet>),
    bodies: Query<
        (Option<&ResolvedSubstance>, Option<&ParticleLayers>, Option<&ParticleGravity>, Has<Disabled>),
        With<ElementBody>,
    >,
    entities: Query<Has<Disabled>, With<SoftBodyPiece>>,
    (settings, usual, clock): (Res<SimParams>, Res<DefaultLayers>, Res<SubstepClock>),
) {
    let pieces = pieces.into_inner();
    for index in (0..pieces.list.len()).rev() {
        let (piece, soft) = (&mut pieces.list[index], &mut pieces.bodies[index]);
        let found = bodies.get(piece.body).ok().zip(entities.get(piece.entity).ok());
        let Some(((matter, layers, gravity, is_disabled), is_disabled_itself)) =
            found.filter(|_| soft.origin.is_finite())
        else {
            colliders.remove_proxy(piece.entity);
            commands.entity(pieces.remove(index).entity).try_despawn();
            continue;
        };
        piece.is_enabled = !is_disabled && !is_disabled_itself;
        if !piece.is_enabled {
            colliders.remove_proxy(piece.entity);
            continue;
        }
        let gravity = gravity.filter(|it| it.check().is_ok()).map_or(settings.gravity, |it| it.0);
        let elasticity = matter.map_or(soft.elasticity, |matter| elasticity(matter, gravity));
        if std::mem::replace(&mut soft.elasticity, elasticity) != elasticity {
            piece.calm = 0.0;
        }
        (piece.friction, piece.layers) = (matter.map_or(0.5, |it| it.friction), layers.copied().unwrap_or(usual.0));
        piece.speed = soft.top_speed();
        let way = (piece.speed + gravity.length() * clock.tick()) * clock.tick();
        piece.reach = soft.bounds().grown(1.2 * way + 0.1 * soft.cells.size);
        if !std::mem::replace(&mut piece.has_proxy, true) || colliders.parts(piece.entity).is_empty() {
            colliders.add_proxy(piece.entity, piece.serial, surface_at_rest(soft, settings.spacing));
        }
        colliders.begin_proxy_tick(
            piece.entity,
            places(soft),
            (piece.reach, piece.speed),
            (piece.friction, piece.layers),
        );
    }
}

pub(super) fn elasticity(matter: &ResolvedSubstance, gravity: Vec3) -> Elasticity {
    let (density, (mu, lambda)) = (matter.solid_density.unwrap_or(matter.density), stiffness(matter));
    Elasticity { density, mu, lambda, damping: matter.damping, gravity }
}

/// Of its points, in the world.
pub(crate) fn places(soft: &SoftBody) -> impl Iterator<Item = Vec3> {
    soft.hull.places.iter().map(|&place| (soft.origin + place).into())
}

/// The lips of a slit are drawn apart a little, or they would be welded.
fn surface_at_rest(soft: &SoftBody, spacing: f32) -> TriangleSoup {
    let mut normals = vec![Vec3::ZERO; soft.hull.points.len()];
    for triangle in &soft.hull.triangles {
        triangle.points.iter().for_each(|&point| normals[point as usize] += triangle.cut.unwrap_or_default());
    }
    let drawn_in = |(point, normal): (_, Vec3)| {
        soft.hull.points[point as usize].rest - normal.normalize_or_zero() * (0.01 * spacing)
    };
    let triangles = soft.hull.triangles.iter().map(|triangle| triangle.points);
    TriangleSoup { vertices: (0u32..).zip(normals).map(drawn_in).collect(), triangles: triangles.collect() }
}

pub(super) fn publish(pieces: Res<SoftPieces>, mut entities: Query<(&mut SolidPiece, &mut Transform)>) {
    for (piece, soft) in pieces.list.iter().zip(&pieces.bodies) {
        let Ok((mut shown, mut transform)) = entities.get_mut(piece.entity) else { continue };
        if !piece.is_awake {
            shown.set_if_neq(SolidPiece { velocity: Vec3::ZERO, angular_velocity: Vec3::ZERO, ..*shown });
        } else {
            let (pose, motion) = (soft.pose(), soft.motion());
            (shown.body, shown.mass) = (piece.body, soft.mass());
            (shown.velocity, shown.angular_velocity) = (motion.linear.into(), motion.angular.into());
            (transform.translation, transform.rotation) = (pose.translation.into(), pose.rotation);
        }
    }
}

pub(super) fn shift(shifted: On<OriginShifted>, mut pieces: ResMut<SoftPieces>) {
    pieces.bodies.iter_mut().for_each(|soft| soft.origin += Vec3A::from(shifted.0));
    for piece in &mut pieces.list {
        piece.touches.iter_mut().for_each(|(_, touch)| touch.point += shifted.0);
        piece.last_centre.iter_mut().for_each(|centre| *centre += shifted.0);
        piece.supports.iter_mut().for_each(|(_, support)| support.pose.translation += Vec3A::from(shifted.0));
        piece.holds.iter_mut().for_each(|hold| hold.shift(shifted.0.into()));
    }
}
