//! Components on a kind of entity that does not read them.
//!
//! A game may build an entity over several frames, so each is reported only beside a role that ignores it.

use bevy::prelude::*;

use crate::blade::Blade;
use crate::collider::{CoupledBody, EngineShape, IgnoreParticles, ParticleCollider, ParticleLoad, SteadyMotion};
use crate::control::{ParticleExplosion, ParticleField, ParticleGrab};
use crate::element::ElementBody;
use crate::particles::{
    Particle, ParticleColor, ParticleGravity, ParticleLayers, ParticleMass, ParticleTemperature, ParticleVelocity,
    Phase,
};
use crate::sense::ParticleSensor;
use crate::solid::ParticlePin;
use crate::source::{ParticleBody, ParticleDrain, ParticleEmitter};
use crate::step::Problems;
use crate::substance::MadeOf;
use crate::thermal::HeatZone;

type IsBody = Or<(With<ParticleBody>, With<ElementBody>)>;
type IsSource = Or<(IsBody, With<ParticleEmitter>)>;
type IsWall = Or<(With<ParticleCollider>, With<EngineShape>, With<CoupledBody>)>;
/// Children may be walls.
type HasNoWalls = (Without<ParticleCollider>, Without<EngineShape>, Without<CoupledBody>, Without<Children>);
/// The regions that act on particles of every layer, and those that heed layers.
type IsUnlayered = Or<(With<ParticleDrain>, With<ParticlePin>, With<HeatZone>)>;
type IsNotUnlayered = (Without<ParticleDrain>, Without<ParticlePin>, Without<HeatZone>);
type IsNotLayered = (
    Without<ParticleSensor>,
    Without<ParticleField>,
    Without<ParticleExplosion>,
    Without<ParticleGrab>,
    Without<Blade>,
);

/// In a game without these slips, each of these queries matches no table.
type Misplaced<'w, 's, C, F> = Query<'w, 's, Entity, (With<C>, F)>;
type OnSource<'w, 's, C> = Misplaced<'w, 's, C, (IsSource, Without<Particle>)>;

pub(super) fn check_roles(
    mut problems: ResMut<Problems>,
    (velocities, temperatures, phases): (OnSource<ParticleVelocity>, OnSource<ParticleTemperature>, OnSource<Phase>),
    (masses, colors): (OnSource<ParticleMass>, OnSource<ParticleColor>),
    loads: Misplaced<ParticleLoad, (IsSource, HasNoWalls, Without<ParticlePin>)>,
    opt_outs: Misplaced<IgnoreParticles, (IsSource, HasNoWalls)>,
    motions: Misplaced<SteadyMotion, (IsBody, HasNoWalls, IsNotUnlayered, IsNotLayered, Without<ParticleEmitter>)>,
    layers: Misplaced<ParticleLayers, (IsUnlayered, HasNoWalls, IsNotLayered, Without<MadeOf>)>,
    gravities: Misplaced<ParticleGravity, (IsWall, Without<MadeOf>)>,
) {
    let mut report = |entities: &mut dyn Iterator<Item = Entity>, name: &'static str, reason: &str| {
        entities.for_each(|entity| problems.warning(entity, name, || format!("its `{name}` has no effect: {reason}")));
    };
    report(&mut velocities.iter(), "ParticleVelocity", "that is for one particle; set the source's own `velocity`");
    report(
        &mut temperatures.iter(),
        "ParticleTemperature",
        "that is for one particle; set the substance's `temperature`",
    );
    report(&mut phases.iter(), "Phase", "that is for one particle; set the substance's `temperature`");
    report(&mut masses.iter(), "ParticleMass", "that is for one particle; set the substance's `density`");
    report(&mut colors.iter(), "ParticleColor", "that is for one particle; set the substance's `color`");
    report(&mut loads.iter(), "ParticleLoad", "only colliders, rigid bodies and pins have a load");
    report(&mut opt_outs.iter(), "IgnoreParticles", "that is for colliders; part two bodies by `ParticleLayers`");
    report(&mut motions.iter(), "SteadyMotion", "a body does not follow its `Transform`; use its `velocity` or a pin");
    report(&mut layers.iter(), "ParticleLayers", "drains, pins and heat zones act on all layers");
    report(&mut gravities.iter(), "ParticleGravity", "only the particles of a body or an emitter fall by it");
}
