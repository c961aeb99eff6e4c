//! Warns of settings that have no effect, of sources beyond the world's radius, and of heat on element bodies.

use bevy::prelude::*;

use crate::config::settings::PressureSolver;
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::{CurrentDomain, DomainRes, ThisDomain};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::sources::body::{ParticleBody, warn_if_out_of_world};
use crate::plugin::sources::drain::ParticleRemoved;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::plugin::thermal::zone::ZoneRegion;
use crate::sim::domain::Domain;

/// Warns if multiresolution is on with a pressure solver that does not support it.
pub(super) fn check_settings(mut problems: ResMut<Problems>, current: Res<CurrentDomain>, domain: DomainRes<Domain>) {
    let params = &domain.params;
    if params.multiresolution && params.pressure_solver != PressureSolver::Dfsph {
        let cause = || "SlushSettings: `multiresolution` has no effect: it needs the `pressure_solver` `Dfsph`".into();
        problems.warning(current.entity, "multiresolution", ProblemKind::NoEffect, cause);
    }
}

/// Warns of a source that loses particles because it stands beyond the world's radius. Particles that merely fall off a
/// level are removed without a warning.
pub(super) fn check_world_radius(
    mut problems: ResMut<Problems>,
    mut removed: MessageReader<ParticleRemoved>,
    own_bodies: Query<(), ThisDomain>,
    shapes: ShapeResolver,
    domain: DomainRes<Domain>,
) {
    let params = &domain.params;
    let mut last = None;
    for body in removed.read().filter(|removal| removal.drain.is_none()).map(|removal| removal.body) {
        if last.replace(body) != Some(body)
            && own_bodies.contains(body)
            && let Ok((pose, _)) = shapes.pose_and_stretch(body)
        {
            warn_if_out_of_world(body, &[pose.translation.into()], params, &mut problems);
        }
    }
}

/// Warns if an element body is exposed to heat, since it has no temperature.
///
/// Any heat zone or collider with a temperature counts. The air and other bodies always have a temperature, so they
/// count only if they are hot enough to soften the element body's substance.
pub(super) fn check_heat(
    mut problems: ResMut<Problems>,
    zones: Query<&ZoneRegion>,
    substances: Query<&ResolvedSubstance>,
    sources: Query<(&ResolvedSubstance, AnyOf<(&ParticleBody, &ParticleEmitter)>), ThisDomain>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, soft_pieces: pieces, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let own_temperature =
        |(substance, (body, emitter)): (&ResolvedSubstance, (Option<&ParticleBody>, Option<&ParticleEmitter>))| {
            body.and_then(|it| it.temperature)
                .or(emitter.and_then(|it| it.temperature))
                .unwrap_or(substance.temperature)
        };
    let hottest_source = sources.iter().map(own_temperature).reduce(f32::max);
    let has_heaters = !zones.is_empty() || !colliders.temperatures.is_empty();
    let is_at_heater = |bounds: Aabb| {
        let heated_colliders = colliders.temperatures.keys().flat_map(|&entity| colliders.parts(entity));
        let heated_colliders = heated_colliders.map(|&index| colliders[index as usize].bounds);
        heated_colliders.chain(zones.iter().filter_map(|zone| zone.0.bounds())).any(|heater| heater.overlaps(bounds))
    };
    for (piece, soft_body) in pieces.list.iter().zip(&pieces.bodies) {
        let Ok(substance) = substances.get(piece.body) else { continue };
        let softens = |kelvin: f32| kelvin >= substance.melting_point || substance.is_soft_at(kelvin);
        if params.ambient_temperature.is_some_and(softens)
            || piece.has_particle_contact && hottest_source.is_some_and(softens)
            || has_heaters && is_at_heater(soft_body.bounds().grown(0.5 * params.spacing))
        {
            let cause =
                || "heat has no effect on an element body; make it of particles to warm, cool or melt it".into();
            problems.warning(piece.body, "heat", ProblemKind::Limit, cause);
        }
    }
}
