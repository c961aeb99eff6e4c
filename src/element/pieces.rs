//! The pieces of all element bodies, and their entities.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::ElementBody;
use super::contacts::Meeting;
use super::holding::Hold;
use super::supports::Support;
use super::touches::Touch;
use crate::collider::Colliders;
use crate::fem::{Elasticity, Kerf, Soft};
use crate::geometry::{Bounds, Soup};
use crate::particles::{ParticleGravity, ParticleLayers, UsualLayers};
use crate::solid::{OfElements, SolidPiece, Solids, stiffness};
use crate::step::{Serial, Settings, Shifted, SubstepClock};
use crate::substance::Matter;

/// What a piece carries from tick to tick, apart from its matter.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Memory {
    pub serial: Serial,
    /// Each with its blade.
    pub kerfs: Vec<(Serial, Kerf)>,
    pub holds: Vec<Hold>,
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
pub(crate) struct Piece {
    pub entity: Entity,
    pub body: Entity,
    #[deref]
    pub(super) memory: Memory,
    /// Each with its collider or its other body.
    pub(super) touches: Vec<(Entity, Touch)>,
    /// Each with its free body.
    pub(super) supports: Vec<(Entity, Support)>,
    /// Differs whenever its hull does.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "only its looks need to know"))]
    pub(super) edition: u64,
    pub(super) is_hosted: bool,
    /// The rest holds for this tick.
    pub(super) is_enabled: bool,
    pub(super) is_awake: bool,
    pub(super) friction: f32,
    pub(super) layers: ParticleLayers,
    /// Of its fastest point, in m/s, and the box that it stays in.
    pub(super) speed: f32,
    pub(super) reach: Bounds,
    pub(super) meetings: Vec<Meeting>,
}

/// The two lists go together.
#[derive(Resource, Default)]
pub(crate) struct Pieces {
    pub list: Vec<Piece>,
    pub softs: Vec<Soft>,
    pub(super) unbuilt: Vec<Entity>,
    /// The pieces that are awake, each with the first of its island, in the order of those.
    pub(super) awake: Vec<(u32, usize)>,
    editions: u64,
}

impl Pieces {
    pub(super) fn push(&mut self, entity: Entity, body: Entity, soft: Soft, mut memory: Memory) {
        memory.grips.resize(soft.hull.samples.len(), default());
        self.editions += 1;
        self.list.push(Piece {
            entity,
            body,
            memory,
            touches: Vec::new(),
            supports: Vec::new(),
            edition: self.editions,
            is_hosted: false,
            is_enabled: true,
            is_awake: true,
            friction: 0.0,
            layers: default(),
            speed: 0.0,
            reach: Bounds::EMPTY,
            meetings: Vec::new(),
        });
        self.softs.push(soft);
    }

    pub(super) fn remove(&mut self, index: usize) -> Piece {
        self.softs.swap_remove(index);
        self.list.swap_remove(index)
    }

    /// The body of the first piece that a ray meets, and how far along it.
    #[cfg(feature = "inspector")]
    pub fn cast_ray(&self, ray: Ray3d) -> Option<(Entity, f32)> {
        use parry3d::query::{Ray, RayCast};
        let shown = self.list.iter().zip(&self.softs).filter(|(piece, _)| piece.is_enabled);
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
pub(super) fn spawn(commands: &mut Commands, solids: &mut Solids) -> Entity {
    commands.spawn((solids.new_piece(), OfElements)).id()
}

/// Drops the pieces that have gone, and tells the others and the particles what holds for this tick.
pub(super) fn keep_up(
    mut commands: Commands,
    (pieces, mut colliders): (ResMut<Pieces>, ResMut<Colliders>),
    bodies: Query<
        (Option<&Matter>, Option<&ParticleLayers>, Option<&ParticleGravity>, Has<Disabled>),
        With<ElementBody>,
    >,
    entities: Query<Has<Disabled>, With<OfElements>>,
    (settings, usual, clock): (Res<Settings>, Res<UsualLayers>, Res<SubstepClock>),
) {
    let pieces = pieces.into_inner();
    for index in (0..pieces.list.len()).rev() {
        let (piece, soft) = (&mut pieces.list[index], &mut pieces.softs[index]);
        let found = bodies.get(piece.body).ok().zip(entities.get(piece.entity).ok());
        let Some(((matter, layers, gravity, is_disabled), is_disabled_itself)) =
            found.filter(|_| soft.origin.is_finite())
        else {
            colliders.dismiss(piece.entity);
            commands.entity(pieces.remove(index).entity).try_despawn();
            continue;
        };
        piece.is_enabled = !is_disabled && !is_disabled_itself;
        if !piece.is_enabled {
            colliders.dismiss(piece.entity);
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
        if !std::mem::replace(&mut piece.is_hosted, true) || colliders.parts(piece.entity).is_empty() {
            colliders.host(piece.entity, piece.serial, surface_at_rest(soft, settings.spacing));
        }
        colliders.seat(piece.entity, places(soft), (piece.reach, piece.speed), (piece.friction, piece.layers));
    }
}

pub(super) fn elasticity(matter: &Matter, gravity: Vec3) -> Elasticity {
    let (density, (mu, lambda)) = (matter.solid_density.unwrap_or(matter.density), stiffness(matter));
    Elasticity { density, mu, lambda, damping: matter.damping, gravity }
}

/// Of its points, in the world.
pub(super) fn places(soft: &Soft) -> impl Iterator<Item = Vec3> {
    soft.hull.places.iter().map(|&place| (soft.origin + place).into())
}

/// The lips of a slit are drawn apart a little, or they would be welded.
fn surface_at_rest(soft: &Soft, spacing: f32) -> Soup {
    let mut normals = vec![Vec3::ZERO; soft.hull.points.len()];
    for triangle in &soft.hull.triangles {
        triangle.points.iter().for_each(|&point| normals[point as usize] += triangle.cut.unwrap_or_default());
    }
    let drawn_in = |(point, normal): (_, Vec3)| {
        soft.hull.points[point as usize].rest - normal.normalize_or_zero() * (0.01 * spacing)
    };
    let triangles = soft.hull.triangles.iter().map(|triangle| triangle.points);
    Soup { vertices: (0u32..).zip(normals).map(drawn_in).collect(), triangles: triangles.collect() }
}

pub(super) fn publish(pieces: Res<Pieces>, mut entities: Query<(&mut SolidPiece, &mut Transform)>) {
    for (piece, soft) in pieces.list.iter().zip(&pieces.softs) {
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

pub(super) fn shift(shifted: On<Shifted>, mut pieces: ResMut<Pieces>) {
    pieces.softs.iter_mut().for_each(|soft| soft.origin += Vec3A::from(shifted.0));
    for piece in &mut pieces.list {
        piece.touches.iter_mut().for_each(|(_, touch)| touch.point += shifted.0);
        piece.last_centre.iter_mut().for_each(|centre| *centre += shifted.0);
        piece.supports.iter_mut().for_each(|(_, support)| support.pose.translation += Vec3A::from(shifted.0));
        piece.holds.iter_mut().for_each(|hold| hold.shift(shifted.0.into()));
    }
}
