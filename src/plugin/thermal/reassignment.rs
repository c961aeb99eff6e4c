//! Converts a particle that a game has given to another body into that body's substance.
//!
//! This runs in `PrepareSystems::Reassignment`. It finds the edits of [`Particle`] by their change ticks, and writes
//! the particle's phase, temperature, molten fraction and mass.

use bevy::ecs::change_detection::Tick;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use crate::config::substance::MadeOf;
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::change_detection::any_newer;
use crate::plugin::particles::{
    HeatRemainder, Particle, ParticleColor, ParticleMass, ParticleMelt, ParticleTemperature, ParticleVolume, Phase,
};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::solids::solidify::detach_from_solid;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::shell::node::ShellNode;

/// What the search for reassigned particles keeps from one run to the next.
#[derive(Default)]
pub(crate) struct ReassignmentState {
    /// The change tick of the last search. Taking a snapshot also runs the search, so the system's own last run would
    /// not do.
    last_check: Tick,
    /// The reassigned particles whose new substance is still loading.
    waiting: Vec<Entity>,
}

/// Gives each particle whose body was changed the density, phase and colour of its new substance.
///
/// The particle keeps its volume. It also keeps its temperature, unless the new substance would then be in another
/// phase than it starts in. A temperature, a mass or a colour that the game wrote along with the body is kept.
pub(crate) fn convert_reassigned(
    mut commands: Commands,
    reassigned: DomainResMut<ReassignmentState>,
    owners: Query<(Entity, Ref<Particle>), ThisDomain>,
    mut problems: ResMut<Problems>,
    own_bodies: Query<(), ThisDomain>,
    mut particles: Query<(
        (&mut Phase, &mut ParticleTemperature, &mut ParticleMelt, &mut HeatRemainder),
        (&mut ParticleMass, &ParticleVolume),
        (Option<Ref<ParticleColor>>, Option<&ShellNode>),
    )>,
    (bodies, sources): (Query<&ResolvedSubstance>, Query<(), With<MadeOf>>),
    ticks: SystemChangeTick,
    domain: DomainRes<Domain>,
) {
    let (ReassignmentState { last_check: checked, waiting }, now) = (reassigned.into_inner(), ticks.this_run());
    let since = std::mem::replace(checked, now);
    for (entities, owners) in owners.contiguous_iter().into_iter().flatten() {
        let (changed, added) = (owners.changed_ticks_slice(), owners.added_ticks_slice());
        if any_newer(changed, since, now) {
            let is_written = |&row: &usize| changed[row] != added[row] && changed[row].is_newer_than(since, now);
            waiting.extend((0..entities.len()).filter(is_written).map(|row| entities[row]));
        }
    }
    waiting.retain(|&entity| {
        let (Ok((_, particle)), Ok((heat, amount, optional))) = (owners.get(entity), particles.get_mut(entity)) else {
            return false;
        };
        if sources.contains(particle.body) && !own_bodies.contains(particle.body) {
            problems.error(particle.body, "reassignment", || {
                format!("particle {entity} of another domain cannot be given to it")
            });
            let body = domain.particles.cold_data(entity).source;
            body.into_iter().for_each(|body| _ = commands.entity(entity).try_insert(Particle { body }));
            return false;
        }
        let Ok(substance) = bodies.get(particle.body) else { return sources.contains(particle.body) };
        let old_substance = domain.particles.cold_data(entity).source.and_then(|body| bodies.get(body).ok());
        if old_substance.is_some_and(|old_substance| **old_substance == **substance) {
            return false;
        }
        let ((mut phase, mut temperature, mut melt, mut remainder), (mut mass, volume)) = (heat, amount);
        let (color, shell_node) = optional;
        let is_outdated = |written: Tick| particle.last_changed().is_newer_than(written, now);
        let is_solid_at = |kelvin: f32| kelvin < substance.melting_point;
        if is_outdated(temperature.last_changed()) && is_solid_at(temperature.0) != is_solid_at(substance.temperature) {
            temperature.0 = substance.temperature;
        }
        let is_solid = is_solid_at(temperature.0);
        // A solid body has one substance throughout, so the particle leaves it. A shell cannot be rebuilt, so its node
        // stays, and the shell keeps the substance of its oldest body.
        if is_solid && *phase == Phase::Solid && shell_node.is_none() {
            detach_from_solid(commands.entity(entity));
        }
        phase.set_if_neq(if is_solid { Phase::Solid } else { Phase::molten(substance) });
        (melt.0, remainder.0) = (f32::from(!is_solid), 0.0);
        if is_outdated(mass.last_changed()) {
            let volume = shell_node.map_or(volume.0, |node| node.area * node.thickness);
            mass.0 = substance.density_at(temperature.0, melt.0) * volume;
        }
        if color.is_some_and(|color| is_outdated(color.last_changed())) {
            commands.entity(entity).try_remove::<ParticleColor>();
        }
        false
    });
}
