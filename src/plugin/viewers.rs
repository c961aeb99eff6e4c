//! Slows and stops a domain by its distance from the nearest [`DomainViewer`].
//!
//! It runs in `PrepareSystems::Viewers`, and writes `SimParams::distance_rate`.

use bevy::prelude::*;

use super::colliders::shape_resolver::ShapeResolver;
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

pub(crate) fn plugin(app: &mut App) {
    app.add_domain_systems(SlushPrepare, || slow_by_distance.in_set(PrepareSystems::Viewers));
}

/// Sets the domain's rate, which falls evenly from one at its `slow_distance` to zero at its `freeze_distance`. The
/// distance is to the box around its particles, soft bodies and emitters.
fn slow_by_distance(
    (current, described): (Res<CurrentDomain>, Query<&SlushDomain>),
    viewers: Query<Entity, With<DomainViewer>>,
    emitters: Query<Entity, (With<ParticleEmitter>, ThisDomain)>,
    (shapes, islands): (ShapeResolver, DomainRes<SleepingIslands>),
    mut problems: ResMut<Problems>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, soft_pieces, .. } = &mut *domain;
    params.distance_rate = 1.0;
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
    let nearest = viewers.iter().filter_map(position).map(|viewer| bounds.distance(viewer)).reduce(f32::min);
    if let Some(distance) = nearest.filter(|_| bounds != Aabb::EMPTY) {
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
