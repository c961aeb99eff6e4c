//! Decides which particles are [bare](super::particles::bare), and takes their components off or puts them back.
//!
//! The rule is set in `PrepareSystems::BareRule`, for the particles that the sources spawn, and again in
//! `PrepareSystems::CheckBare`, since those or the ones that wake may bring another temperature.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::particles::asleep::Awake;
use super::particles::bare::{BareParticle, BareRule, IsInspected, ReadsParticles, insert_components};
use super::particles::{
    Expiry, HeatRemainder, MergedFluid, Particle, ParticleBundle, ParticleColor, ParticleMass, ParticleMelt,
    ParticlePosition, ParticlePressure, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase,
};
use super::schedule::problems::{ProblemKind, Problems};
use super::schedule::{PrepareSystems, SlushPrepare};
use super::solids::pieces::ParticlePiece;
use super::substance::resolved::ResolvedSubstance;
use super::thermal::zone::HeatZone;
use crate::config::substance::{ElasticModel, Substance};
use crate::plugin::domain::{CurrentDomain, DomainApp, DomainRes, DomainResMut, ThisDomain};
use crate::sim::domain::Domain;

pub(crate) fn plugin(app: &mut App) {
    app.add_domain_systems(SlushPrepare, || {
        let is_active = |rule: DomainRes<BareRule>| rule.is_active;
        // A paused game keeps the components that it has asked for.
        let is_running = |domain: DomainRes<Domain>| domain.clock.wants_substep();
        (
            (complete_edited.run_if(is_active), update_rule.run_if(is_in_use)).chain().in_set(PrepareSystems::BareRule),
            update_rule.run_if(is_in_use).in_set(PrepareSystems::CheckBare),
            strip_components.run_if(is_active).run_if(is_running).in_set(PrepareSystems::StripComponents),
        )
    });
}

/// Whether a substance is liquid at a temperature in K, if one is known, with no state beyond what the particle set
/// holds.
fn is_plain(substance: &Substance, temperature: Option<f32>) -> bool {
    !substance.is_gas
        && substance.mixing == 0.0
        && substance.elasticity != ElasticModel::Gooey
        && temperature.is_none_or(|kelvin| kelvin >= substance.melting_point)
}

/// A run condition that holds if the domain has bare particles, or is to have some.
fn is_in_use(rule: DomainRes<BareRule>, domain: DomainRes<Domain>) -> bool {
    rule.is_active || domain.params.bare_particles
}

/// Gives the rest of its components to each bare particle that a game has inserted one on, so that it takes effect.
fn complete_edited(
    mut commands: Commands,
    edited: Query<
        Entity,
        (
            (With<BareParticle>, ThisDomain),
            Or<(
                With<ParticlePosition>,
                With<ParticleVelocity>,
                With<ParticleMass>,
                With<ParticleVolume>,
                With<ParticleTemperature>,
                With<ParticleMelt>,
                With<Phase>,
                With<ParticleColor>,
            )>,
        ),
    >,
) {
    if !edited.is_empty() {
        let edited = Vec::from_iter(&edited);
        commands.queue(move |world: &mut World| insert_components(world, &edited));
    }
}

/// Decides which particles may be bare in this tick, and gives the others their components back.
fn update_rule(
    mut commands: Commands,
    rule: DomainResMut<BareRule>,
    (bare, temperatures): (
        Query<(Entity, &BareParticle), (ThisDomain, Allow<Disabled>)>,
        Query<&ParticleTemperature, Awake>,
    ),
    bodies: Query<(Entity, &ResolvedSubstance), ThisDomain>,
    (readers, is_inspected): (Query<(), With<ReadsParticles>>, Res<IsInspected>),
    (mut problems, current, zones): (ResMut<Problems>, Res<CurrentDomain>, Query<&HeatZone>),
    domain: DomainRes<Domain>,
) {
    let (rule, params) = (rule.into_inner(), &domain.params);
    let of_colliders = domain.collision.colliders.temperatures.iter().map(|(_, &kelvin)| kelvin);
    let mut all = (temperatures.iter().map(|it| it.0))
        .chain(of_colliders)
        .chain(zones.iter().map(|zone| zone.temperature))
        .chain(params.ambient_temperature);
    rule.temperature = bare.iter().next().map(|(_, first)| first.bundle.temperature.0).or_else(|| all.next());
    let obstacle = match () {
        () if all.any(|kelvin| Some(kelvin) != rule.temperature) => Some("temperatures differ"),
        () if params.multiresolution => Some("`multiresolution` is on"),
        () if !readers.is_empty() => Some("there is a `LiquidMesh`"),
        () => None,
    };
    if let Some(obstacle) = obstacle.filter(|_| params.bare_particles) {
        problems.warning(current.entity, "bare_particles", ProblemKind::NoEffect, || {
            format!("SlushSettings: `bare_particles` has no effect while {obstacle}")
        });
    }
    rule.is_active = params.bare_particles && obstacle.is_none() && !is_inspected.0;

    let has_lost_a_body =
        rule.plain_bodies.iter().any(|&body| !bodies.get(body).is_ok_and(|(_, it)| is_plain(it, rule.temperature)));
    rule.plain_bodies.clear();
    rule.plain_bodies
        .extend(bodies.iter().filter(|(_, it)| rule.is_active && is_plain(it, rule.temperature)).map(|(body, _)| body));
    rule.plain_bodies.sort_unstable();
    if has_lost_a_body || !rule.is_active && !bare.is_empty() {
        let barred = bare.iter().filter(|(_, it)| rule.plain_bodies.binary_search(&it.body).is_err());
        let barred = Vec::from_iter(barred.map(|(entity, _)| entity));
        commands.queue(move |world: &mut World| insert_components(world, &barred));
    }
}

/// Takes the components off the particles that may be bare. It follows the gather, which has checked and read them.
fn strip_components(
    mut commands: Commands,
    mut rule: DomainResMut<BareRule>,
    particles: Query<
        (
            (Entity, &Particle, &HeatRemainder),
            (&ParticleMass, &ParticleVolume, &ParticleTemperature, &ParticleMelt, &ParticlePressure, &Phase),
        ),
        (Awake, Without<ParticleColor>, Without<MergedFluid>, Without<ParticlePiece>, Without<Expiry>),
    >,
    domain: DomainRes<Domain>,
) {
    for ((entity, &Particle { body }, remainder), (&mass, &volume, &temperature, &melt, &pressure, &phase)) in
        &particles
    {
        let bundle = ParticleBundle { mass, volume, temperature, melt, pressure, phase };
        if remainder.0 == 0.0 && rule.admits(body, &bundle) && domain.particles.slot(entity).is_some() {
            let mut particle = commands.entity(entity);
            particle.try_remove::<(Particle, ParticlePosition, ParticleVelocity, ParticleBundle, HeatRemainder)>();
            particle.try_insert(BareParticle { body, bundle, motion: None });
        }
    }
}
