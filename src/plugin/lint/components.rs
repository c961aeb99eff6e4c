//! Warns of components on a kind of entity that does not read them.
//!
//! A game may build an entity over several frames. So a component is reported only if its entity already has a role,
//! such as body or collider, that ignores it.

use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::substance::MadeOf;
use crate::plugin::attachments::grab::ParticleGrab;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::engine_collider::EngineShape;
use crate::plugin::colliders::steady_motion::SteadyMotion;
use crate::plugin::colliders::{IgnoreParticles, ParticleCollider, ParticleLoad};
use crate::plugin::cutting::Blade;
use crate::plugin::domain::components::InDomain;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::particles::sources::ParticleGravity;
use crate::plugin::particles::{Particle, ParticleColor, ParticleMass, ParticleTemperature, ParticleVelocity, Phase};
use crate::plugin::queries::sensor::ParticleSensor;
use crate::plugin::ropes::Rope;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::thermal::zone::HeatZone;

/// Matches a body of particles or of finite elements.
type IsBody = Or<(With<ParticleBody>, With<ElementBody>, With<Rope>)>;
/// Matches a body or an emitter.
type IsSource = Or<(IsBody, With<ParticleEmitter>)>;
/// Matches a collider or a coupled rigid body.
type IsCollider = Or<(With<ParticleCollider>, With<EngineShape>, With<CoupledBody>)>;
/// Matches an entity that is no collider or rigid body, and has no children, which might be colliders.
type HasNoColliders = (Without<ParticleCollider>, Without<EngineShape>, Without<CoupledBody>, Without<Children>);
/// Matches the regions that act on particles of every layer.
type IsUnlayered = Or<(With<ParticleDrain>, With<ParticlePin>, With<HeatZone>)>;
/// Excludes the regions that act on particles of every layer.
type IsNotUnlayered = (Without<ParticleDrain>, Without<ParticlePin>, Without<HeatZone>);
/// Excludes the sensors, forces and tools that respect collision layers.
type IsNotLayered = (
    Without<ParticleSensor>,
    Without<ParticleField>,
    Without<ParticleExplosion>,
    Without<ParticleGrab>,
    Without<Blade>,
);

/// Matches what acts on the particles of every domain.
type ServesAllDomains = Or<(
    IsCollider,
    IsUnlayered,
    With<ParticleSensor>,
    With<ParticleField>,
    With<ParticleExplosion>,
    With<ParticleGrab>,
    With<Blade>,
)>;
/// The entities that have the component `C` and match the filter `F`. In a game without such mistakes it matches no
/// table.
type Misplaced<'w, 's, C, F> = Query<'w, 's, Entity, (With<C>, F)>;
/// The bodies and emitters that have `C`, a component that is meant for single particles.
type OnSource<'w, 's, C> = Misplaced<'w, 's, C, (IsSource, Without<Particle>)>;

/// Warns of each misplaced component, and says what to use instead or why it does nothing.
pub(super) fn check_roles(
    mut problems: ResMut<Problems>,
    (velocities, temperatures, phases): (OnSource<ParticleVelocity>, OnSource<ParticleTemperature>, OnSource<Phase>),
    (masses, colors): (OnSource<ParticleMass>, OnSource<ParticleColor>),
    loads: Misplaced<ParticleLoad, (IsSource, HasNoColliders, Without<ParticlePin>)>,
    opt_outs: Misplaced<IgnoreParticles, (IsSource, HasNoColliders)>,
    motions: Misplaced<SteadyMotion, (IsBody, HasNoColliders, IsNotUnlayered, IsNotLayered, Without<ParticleEmitter>)>,
    layers: Misplaced<ParticleLayers, (IsUnlayered, HasNoColliders, IsNotLayered, Without<MadeOf>)>,
    gravities: Misplaced<ParticleGravity, (IsCollider, Without<MadeOf>)>,
    domains: Misplaced<InDomain, (ServesAllDomains, Without<MadeOf>)>,
) {
    let mut report = |entities: &mut dyn Iterator<Item = Entity>, name: &'static str, reason: &str| {
        entities.for_each(|entity| {
            problems.warning(entity, name, ProblemKind::NoEffect, || format!("its `{name}` has no effect: {reason}"))
        });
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
    report(&mut domains.iter(), "InDomain", "it serves every domain; keep particles from it by `ParticleLayers`");
}
