//! Slows and stops a domain by its distance from the nearest [`DomainViewer`].
//!
//! It runs in `PrepareSystems::Viewers`, and writes `SimParams::distance_rate`. Colliders and rigid bodies keep the
//! world's clock, so to a slowed domain they would seem to move many times too fast, and it could not push them back.
//! It therefore runs at full speed while one moves in it, which `PrepareSystems::DistantMotion` notes.

use bevy::prelude::*;

use super::colliders::shape_resolver::ShapeResolver;
use super::particles::asleep::WakeRegions;
use super::schedule::problems::Problems;
use super::schedule::{PrepareSystems, SlushPrepare};
use super::sleep::SleepingIslands;
use super::sources::emitter::ParticleEmitter;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::components::{DomainViewer, SlushDomain};
use crate::plugin::domain::{CurrentDomain, DomainApp, DomainRes, DomainResMut, ThisDomain};
use crate::sim::domain::Domain;

/// The least rate at which a domain is still stepped. A tick costs about as much at any lower one.
const MIN_RATE: f32 = 0.01;

/// The distance from a domain's matter within which a collider's motion counts, in spacings.
const MOTION_MARGIN: f32 = 4.0;
/// The time for which a domain keeps full speed after a collider has moved in it, in s.
const FULL_SPEED_TIME: f32 = 1.0;

/// What keeps a far domain at full speed.
#[derive(Default)]
pub(crate) struct DistantMotion {
    /// The box around the domain's matter, if it has distances and viewers.
    bounds: Option<Aabb>,
    /// The time that is left at full speed, in s.
    pub remaining: f32,
}

pub(crate) fn plugin(app: &mut App) {
    app.init_per_domain::<DistantMotion>().add_domain_systems(SlushPrepare, || {
        (slow_by_distance.in_set(PrepareSystems::Viewers), note_motion.in_set(PrepareSystems::DistantMotion))
    });
}

/// Restarts the time at full speed if a collider has moved, appeared or gone near the domain's matter.
fn note_motion(mut motion: DomainResMut<DistantMotion>, regions: DomainRes<WakeRegions>, domain: DomainRes<Domain>) {
    let Some(bounds) = motion.bounds.map(|it| it.grown(MOTION_MARGIN * domain.params.spacing)) else { return };
    motion.remaining = match regions.iter().any(|region| region.overlaps(bounds)) {
        true => FULL_SPEED_TIME,
        false => (motion.remaining - domain.params.world_tick.unwrap_or(0.0)).max(0.0),
    };
}

/// Sets the domain's rate, which falls evenly from one at its `slow_distance` to zero at its `freeze_distance`. The
/// distance is to the box around its particles, soft bodies and emitters.
fn slow_by_distance(
    (current, described): (Res<CurrentDomain>, Query<&SlushDomain>),
    viewers: Query<Entity, With<DomainViewer>>,
    emitters: Query<Entity, (With<ParticleEmitter>, ThisDomain)>,
    (shapes, islands): (ShapeResolver, DomainRes<SleepingIslands>),
    (mut problems, mut motion): (ResMut<Problems>, DomainResMut<DistantMotion>),
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, soft_pieces, .. } = &mut *domain;
    (params.distance_rate, motion.bounds) = (1.0, None);
    let Some(settings) = current.entity.and_then(|entity| described.get(entity).ok()) else { return };
    if let Err(cause) = settings.check_distances() {
        return problems.error(current.entity, "distances", || format!("it runs at any distance: its {cause}"));
    }
    problems.clear(current.entity, "distances");
    let SlushDomain { slow_distance: slow, freeze_distance: freeze, .. } = *settings;
    if freeze.is_infinite() || viewers.is_empty() {
        return;
    }
    let position = |entity: Entity| Some(Vec3::from(shapes.pose_and_stretch(entity).ok()?.0.translation));
    let awake = particles.positions[..particles.count].iter().map(|it| it.truncate()).filter(|it| !it.x.is_nan());
    let bounds = Aabb::from_points(awake.chain(emitters.iter().filter_map(position)));
    let others = islands.iter().map(|island| island.bounds).chain(soft_pieces.bodies.iter().map(|soft| soft.bounds()));
    let bounds = others.fold(bounds, Aabb::union);
    motion.bounds = Some(bounds);
    let nearest = viewers.iter().filter_map(position).map(|viewer| bounds.distance(viewer)).reduce(f32::min);
    if let Some(distance) = nearest.filter(|_| bounds != Aabb::EMPTY && motion.remaining == 0.0) {
        let rate = if distance > freeze {
            0.0
        } else if distance <= slow {
            1.0
        } else {
            (freeze - distance) / (freeze - slow)
        };
        params.distance_rate = if rate < MIN_RATE { 0.0 } else { rate };
    }
}
