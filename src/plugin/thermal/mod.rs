//! The systems around heat conduction (Cleary and Monaghan 1999): temperatures, melting and freezing.
//!
//! `PrepareSystems::CheckHeat` decides whether heat is conducted in this tick, and `PrepareSystems::ReadHeat` turns
//! temperatures into enthalpies. `sim::thermal` conducts them in the tick's last substep. After the scatter, they are
//! written back as temperatures, molten fractions, volumes and phases.
//!
//! A particle melts once it has taken up all its latent heat, and freezes once it has given it all back, so none
//! flickers between phases. While everything is at one temperature, only the check runs.

pub(crate) mod reassignment;
pub(crate) mod zone;

use bevy::ecs::change_detection::Tick;
use bevy::ecs::entity::EntityIndexMap;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use self::reassignment::ReassignmentState;
use self::zone::HeatZone;
use super::particles::asleep::Awake;
use super::particles::change_detection::any_newer;
use super::particles::{
    HeatRemainder, Particle, ParticleMass, ParticleMelt, ParticleTemperature, ParticleVolume, Phase, REST_VOLUME_RANGE,
    ScatterMotion,
};
use super::schedule::problems::Problems;
use super::schedule::{PrepareSystems, SlushPrepare, SlushScatter};
use super::substance::resolved::ResolvedSubstance;
use crate::config::substance::TEMPERATURE_RANGE;
use crate::plugin::domain::{DomainApp, DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::input::TickInput;
use crate::sim::output::TickOutput;
use crate::sim::solid::crystal_growth::LatticePhaseChange;
use crate::sim::thermal::conduction::ThermalParticle;
use crate::sim::thermal::enthalpy::EnthalpyCurve;
use crate::sim::tuning::{MAX_CONDUCTION_INTERVAL, MAX_DEFERRED_HEAT_FRACTION};

/// Sent at most once a tick for each body or emitter whose particles heat has melted or frozen.
#[derive(Message, Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PhaseChanged {
    /// The entity that the particles came from.
    pub body: Entity,
    /// How many turned liquid.
    pub melted: usize,
    /// How many turned solid.
    pub frozen: usize,
}

/// The fraction of its latent heat by which a particle stays short of melting or freezing while that is put off.
const PHASE_CHANGE_EPSILON: f32 = 1e-6;

/// Adds the systems of heat, heat zones and reassigned particles.
pub(crate) fn plugin(app: &mut App) {
    app.init_per_domain::<ReassignmentState>()
        .add_message::<PhaseChanged>()
        .add_systems(SlushPrepare, zone::read_zones.in_set(PrepareSystems::HeatZones))
        .add_domain_systems(SlushPrepare, || {
            (
                reassignment::convert_reassigned.in_set(PrepareSystems::Reassignment),
                (zone::share_zones, check_heat_due).chain().in_set(PrepareSystems::CheckHeat),
                read_heat.run_if(|input: DomainRes<TickInput>| input.heat.is_due).in_set(PrepareSystems::ReadHeat),
            )
        })
        .add_domain_systems(SlushScatter, || {
            write_heat.run_if(|output: DomainRes<TickOutput>| output.has_new_heat).after(ScatterMotion)
        });
}

/// Decides whether heat is conducted in this tick.
///
/// It also makes what a game has written consistent. A new `Phase` brings its latent heat along, only the substance
/// says whether a melt is a liquid or a gas, and an impossible temperature is reported and reset.
fn check_heat_due(
    mut input: DomainResMut<TickInput>,
    mut problems: ResMut<Problems>,
    mut particles: Query<(Entity, Ref<Particle>, &mut Phase, &mut ParticleTemperature, &mut ParticleMelt), Awake>,
    bodies: Query<Ref<ResolvedSubstance>>,
    zones: Query<&HeatZone>,
    (mut uniform, ticks): (Local<Option<(usize, Option<f32>)>>, SystemChangeTick),
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, conduction, collision, .. } = &mut *domain;
    let colliders = &collision.colliders;
    // If all particles were last found at one temperature, `uniform` holds their count and that temperature. They need
    // no new scan unless some have changed.
    let count = particles.iter().len();
    let has_changes = |changes: &[Tick]| any_newer(changes, ticks.last_run(), ticks.this_run());
    uniform.take_if(|&mut (known, _)| {
        known != count
            || bodies.iter().any(|substance| substance.is_changed())
            || particles.contiguous_iter_mut().into_iter().flatten().any(|(_, body, phase, temperature, melt)| {
                let heat = [temperature.changed_ticks_slice(), melt.changed_ticks_slice()];
                [body.changed_ticks_slice(), phase.changed_ticks_slice()].into_iter().chain(heat).any(has_changes)
            })
    });
    let (mut first_temperature, mut last_body) = (uniform.and_then(|it| it.1), (Entity::PLACEHOLDER, None));
    let (mut is_inconsistent, mut is_nonuniform) = (false, false);
    for (entity, particle, mut phase, mut temperature, mut melt) in
        particles.iter_mut().take(uniform.map_or(count, |_| 0))
    {
        let body = particle.body;
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().map(Ref::into_inner));
        }
        let Some(substance) = last_body.1 else { continue };
        let (is_solid, melting_point) = (*phase == Phase::Solid, substance.melting_point);
        if !is_solid {
            phase.set_if_neq(Phase::molten(substance));
        }
        if !TEMPERATURE_RANGE.contains(&temperature.0) || !(0.0..=1.0).contains(&melt.0) {
            problems.error(body, "temperature", || {
                format!("its particle {entity} was given an impossible temperature or melt; it starts afresh")
            });
            (temperature.0, melt.0) = (substance.temperature, f32::from(is_solid));
        }
        if melt.0 == f32::from(is_solid) {
            (temperature.0, melt.0) =
                if is_solid { (temperature.min(melting_point), 0.0) } else { (temperature.max(melting_point), 1.0) };
        }
        is_inconsistent |=
            melt.0 < 1.0 && temperature.0 > melting_point || melt.0 > 0.0 && temperature.0 < melting_point;
        is_nonuniform |= *first_temperature.get_or_insert(temperature.0) != temperature.0;
    }
    *uniform = (!is_inconsistent && !is_nonuniform).then_some((count, first_temperature));
    let collider_temperatures = colliders.temperatures.iter().map(|(_, kelvin)| *kelvin);
    let mut surroundings =
        collider_temperatures.chain(zones.iter().map(|zone| zone.temperature)).chain(params.ambient_temperature);
    is_nonuniform |= count > 0 && surroundings.any(|temperature| Some(temperature) != first_temperature);
    let waited = conduction.pending_time + clock.tick_secs();
    input.heat.is_due = is_inconsistent
        || is_nonuniform
            && (waited >= MAX_CONDUCTION_INTERVAL
                || waited * params.heat_scale * conduction.max_rate >= MAX_DEFERRED_HEAT_FRACTION);
    if !input.heat.is_due {
        conduction.pending_time = if is_nonuniform { waited } else { 0.0 };
    }
}

/// Gives the simulation each particle's conductivity and enthalpy, which follow from its temperature and molten
/// fraction.
fn read_heat(
    mut input: DomainResMut<TickInput>,
    components: Query<(&Particle, &ParticleTemperature, &ParticleMelt, &HeatRemainder)>,
    bodies: Query<&ResolvedSubstance>,
    domain: DomainRes<Domain>,
) {
    let particles = &domain.particles;
    let thermal_particle = |entity: Entity| {
        let (particle, temperature, melt, remainder) = components.get(entity).ok()?;
        let substance = bodies.get(particle.body).ok()?;
        let curve = EnthalpyCurve::new(substance);
        let conductivity =
            substance.solid_conductivity.unwrap_or(substance.conductivity).lerp(substance.conductivity, melt.0);
        Some(ThermalParticle::new(curve, curve.enthalpy(temperature.0, melt.0) + f64::from(remainder.0), conductivity))
    };
    // A particle that has gone gets a placeholder, since the first sort drops its slot.
    let insulator = || ThermalParticle::new(EnthalpyCurve::new(&default()), 0.0, 0.0);
    input.heat.particles.clear();
    input.heat.particles.extend(
        particles.metadata[..particles.count]
            .iter()
            .map(|meta| thermal_particle(meta.entity).unwrap_or_else(insulator)),
    );
}

/// Turns the new enthalpies into temperatures, molten fractions and volumes, and melts or freezes the particles whose
/// latent heat is used up.
///
/// It keeps the particles awake whose heat has changed, and sends [`PhaseChanged`].
fn write_heat(
    mut messages: MessageWriter<PhaseChanged>,
    mut changes: Local<EntityIndexMap<PhaseChanged>>,
    mut components: Query<(
        &Particle,
        &mut Phase,
        &mut ParticleTemperature,
        &mut ParticleMelt,
        &mut HeatRemainder,
        &mut ParticleVolume,
        &ParticleMass,
    )>,
    bodies: Query<&ResolvedSubstance>,
    mut heated_slots: Local<Vec<usize>>,
    mut domain: DomainResMut<Domain>,
    mut output: DomainResMut<TickOutput>,
) {
    output.has_new_heat = false;
    let Domain { params, clock, particles, solids, conduction, .. } = &mut *domain;
    let lattice_change = LatticePhaseChange { solids, particles, params, clock };
    heated_slots.reserve(particles.count);
    let any_expands = bodies.iter().any(|substance| substance.thermal_expansion != 0.0);
    for (slot, ThermalParticle { curve, enthalpy, start_enthalpy, .. }) in conduction.states.iter().enumerate() {
        let meta = particles.metadata[slot];
        let Ok((&Particle { body }, mut phase, mut temperature, mut melt, mut remainder, mut volume, mass)) =
            components.get_mut(meta.entity)
        else {
            continue;
        };
        // A game's system may have changed the particle's heat between two substeps.
        let edit = curve.enthalpy(temperature.0, melt.0) + f64::from(remainder.0) - start_enthalpy;
        let enthalpy = enthalpy + edit;
        let (mut molten, is_solid) = (curve.molten_fraction(enthalpy), *phase == Phase::Solid);
        let kelvin = curve.temperature(enthalpy).clamp(*TEMPERATURE_RANGE.start(), *TEMPERATURE_RANGE.end());
        if temperature.set_if_neq(ParticleTemperature(kelvin)) || molten != melt.0 {
            heated_slots.push(slot);
        }
        // The change of phase is put off for a merged particle, which must split before it freezes, and for a particle
        // of a lattice solid, which changes at a random time.
        if molten == f32::from(is_solid)
            && (meta.is_merged
                || bodies.get(body).is_ok_and(|substance| lattice_change.defers_change(substance, slot, temperature.0)))
        {
            molten = molten.clamp(PHASE_CHANGE_EPSILON, 1.0 - PHASE_CHANGE_EPSILON);
        }
        remainder.0 = (enthalpy - curve.enthalpy(temperature.0, molten)) as f32;
        if molten == melt.0 && !any_expands {
            continue;
        }
        let Ok(substance) = bodies.get(body) else { continue };
        if molten != melt.0 || substance.thermal_expansion != 0.0 && !is_solid {
            let cell_volume = params.particle_volume() * meta.size().powi(3);
            volume.0 = (mass.0 / substance.density_at(temperature.0, molten))
                .clamp(REST_VOLUME_RANGE.0 * cell_volume, REST_VOLUME_RANGE.1 * cell_volume);
        }
        melt.0 = molten;
        if molten == f32::from(is_solid) {
            let change = changes.entry(body).or_insert(PhaseChanged { body, melted: 0, frozen: 0 });
            let (count, next) = if molten == 1.0 {
                (&mut change.melted, Phase::molten(substance))
            } else {
                (&mut change.frozen, Phase::Solid)
            };
            (*count, *phase) = (*count + 1, next);
        }
    }
    heated_slots.drain(..).for_each(|slot| particles.reset_sleep_counter(slot));
    messages.write_batch(changes.drain(..).map(|(_, change)| change));
}
