//! Heat: conduction, melting and freezing.
//!
//! A particle melts once it has taken up all its latent heat, and freezes once it has given it all
//! back, so none flickers. While all is at one temperature, nothing here runs but one check.

pub(crate) mod reassignment;
pub(crate) mod zone;

use bevy::ecs::change_detection::Tick;
use bevy::ecs::entity::EntityIndexMap;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use self::reassignment::Reassigned;
use self::zone::HeatZone;
use super::domain::{DefaultDomain, DomainInput, DomainOutput};
use super::particles::asleep::Awake;
use super::particles::change_detection::any_newer;
use super::particles::{
    HeatRemainder, Particle, ParticleMass, ParticleMelt, ParticleTemperature, ParticleVolume, Phase, VOLUMES,
    gather_scatter,
};
use super::schedule::problems::Problems;
use super::schedule::{PrepareSystems, SlushPrepare, SlushScatter};
use super::substance::resolved::ResolvedSubstance;
use crate::config::substance::TEMPERATURES;
use crate::sim::domain::Domain;
use crate::sim::solid::crystal_growth::LatticePhaseChange;
use crate::sim::thermal::conduction::ThermalParticle;
use crate::sim::thermal::enthalpy::EnthalpyCurve;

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

/// Slow heat is conducted only this often, in s.
const LONGEST_WAIT: f32 = 0.04;
/// Heat is slow while no particle would lose more than this share of its difference from its neighbours.
const SLOW: f32 = 0.2;

/// A particle whose change of phase is put off stays short of it by this share of its latent heat.
const PHASE_CHANGE_EPSILON: f32 = 1e-6;

pub(crate) fn plugin(app: &mut App) {
    let read = read_heat.run_if(|input: Res<DomainInput>| input.heat.is_due);
    let write = write_heat.run_if(|output: Res<DomainOutput>| output.has_new_heat);
    app.init_resource::<Reassigned>()
        .add_message::<PhaseChanged>()
        .add_systems(SlushPrepare, reassignment::convert.in_set(PrepareSystems::Reassignment))
        .add_systems(SlushPrepare, zone::place_zones.in_set(PrepareSystems::HeatZones))
        .add_systems(SlushPrepare, check_heat_due.in_set(PrepareSystems::CheckHeat))
        .add_systems(SlushPrepare, read.in_set(PrepareSystems::ReadHeat))
        .add_systems(SlushScatter, write.after(gather_scatter::scatter));
}

/// Decides whether heat is due. Also makes what a game has written consistent: a new `Phase` brings
/// its latent heat along, and only the substance says whether a melt is a liquid or a gas.
fn check_heat_due(
    mut input: ResMut<DomainInput>,
    mut problems: ResMut<Problems>,
    mut particles: Query<(Entity, Ref<Particle>, &mut Phase, &mut ParticleTemperature, &mut ParticleMelt), Awake>,
    bodies: Query<Ref<ResolvedSubstance>>,
    zones: Query<&HeatZone>,
    (mut even, ticks): (Local<Option<(usize, Option<f32>)>>, SystemChangeTick),
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, conduction, collision, .. } = &mut **domain;
    let colliders = &collision.colliders;
    // So many particles were last found all at one temperature. Unless some have changed, they still are.
    let count = particles.iter().len();
    let is_news = |changes: &[Tick]| any_newer(changes, ticks.last_run(), ticks.this_run());
    even.take_if(|&mut (known, _)| {
        known != count
            || bodies.iter().any(|matter| matter.is_changed())
            || particles.contiguous_iter_mut().into_iter().flatten().any(|(_, body, phase, temperature, melt)| {
                let heat = [temperature.changed_ticks_slice(), melt.changed_ticks_slice()];
                [body.changed_ticks_slice(), phase.changed_ticks_slice()].into_iter().chain(heat).any(is_news)
            })
    });
    let (mut first, mut last_body) = (even.and_then(|it| it.1), (Entity::PLACEHOLDER, None));
    let (mut is_unfit, mut is_uneven) = (false, false);
    for (entity, particle, mut phase, mut temperature, mut melt) in particles.iter_mut().take(even.map_or(count, |_| 0))
    {
        let body = particle.body;
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().map(Ref::into_inner));
        }
        let Some(matter) = last_body.1 else { continue };
        let (is_solid, point) = (*phase == Phase::Solid, matter.melting_point);
        if !is_solid {
            phase.set_if_neq(Phase::molten(matter));
        }
        if !TEMPERATURES.contains(&temperature.0) || !(0.0..=1.0).contains(&melt.0) {
            problems.error(body, "temperature", || {
                format!("its particle {entity} was given an impossible temperature or melt; it starts afresh")
            });
            (temperature.0, melt.0) = (matter.temperature, f32::from(is_solid));
        }
        if melt.0 == f32::from(is_solid) {
            (temperature.0, melt.0) =
                if is_solid { (temperature.min(point), 0.0) } else { (temperature.max(point), 1.0) };
        }
        is_unfit |= melt.0 < 1.0 && temperature.0 > point || melt.0 > 0.0 && temperature.0 < point;
        is_uneven |= *first.get_or_insert(temperature.0) != temperature.0;
    }
    *even = (!is_unfit && !is_uneven).then_some((count, first));
    let walls = colliders.hot_or_cold.iter().map(|(_, kelvin)| *kelvin);
    let mut surroundings = walls.chain(zones.iter().map(|zone| zone.temperature)).chain(params.ambient_temperature);
    is_uneven |= count > 0 && surroundings.any(|temperature| Some(temperature) != first);
    let waited = conduction.owed + clock.tick();
    input.heat.is_due =
        is_unfit || is_uneven && (waited >= LONGEST_WAIT || waited * params.heat_scale * conduction.fastest >= SLOW);
    if !input.heat.is_due {
        conduction.owed = if is_uneven { waited } else { 0.0 };
    }
}

/// Gives the simulation each particle's enthalpy, which follows from its temperature and its melt.
fn read_heat(
    mut input: ResMut<DomainInput>,
    particles: Query<(&Particle, &ParticleTemperature, &ParticleMelt, &HeatRemainder)>,
    bodies: Query<&ResolvedSubstance>,
    domain: Res<DefaultDomain>,
) {
    let set = &domain.particles;
    let cell = |entity: Entity| {
        let (particle, temperature, melt, remainder) = particles.get(entity).ok()?;
        let matter = bodies.get(particle.body).ok()?;
        let curve = EnthalpyCurve::new(matter);
        let conductivity = matter.solid_conductivity.unwrap_or(matter.conductivity).lerp(matter.conductivity, melt.0);
        Some(ThermalParticle::new(curve, curve.enthalpy(temperature.0, melt.0) + f64::from(remainder.0), conductivity))
    };
    // The slot of a particle that has gone is dropped by the first sort.
    let insulator = || ThermalParticle::new(EnthalpyCurve::new(&default()), 0.0, 0.0);
    input.heat.particles.clear();
    input.heat.particles.extend(set.metadata[..set.count].iter().map(|who| cell(who.entity).unwrap_or_else(insulator)));
}

/// Turns the new enthalpies into temperatures, and melts or freezes the particles whose latent heat is used up.
fn write_heat(
    mut messages: MessageWriter<PhaseChanged>,
    mut changes: Local<EntityIndexMap<PhaseChanged>>,
    mut particles: Query<(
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
    mut domain: ResMut<DefaultDomain>,
    mut output: ResMut<DomainOutput>,
) {
    output.has_new_heat = false;
    let Domain { params, clock, particles: set, solids, conduction, .. } = &mut **domain;
    let crystals = LatticePhaseChange { solids, set, settings: params, clock };
    heated_slots.reserve(set.count);
    let any_expands = bodies.iter().any(|matter| matter.thermal_expansion != 0.0);
    for (slot, ThermalParticle { curve, enthalpy, start_enthalpy, .. }) in conduction.cells.iter().enumerate() {
        let who = set.metadata[slot];
        let Ok((&Particle { body }, mut phase, mut temperature, mut melt, mut remainder, mut volume, mass)) =
            particles.get_mut(who.entity)
        else {
            continue;
        };
        // A game's system may have changed the particle's heat between two substeps.
        let edit = curve.enthalpy(temperature.0, melt.0) + f64::from(remainder.0) - start_enthalpy;
        let enthalpy = enthalpy + edit;
        let (mut molten, is_solid) = (curve.molten(enthalpy), *phase == Phase::Solid);
        let kelvin = curve.temperature(enthalpy).clamp(*TEMPERATURES.start(), *TEMPERATURES.end());
        if temperature.set_if_neq(ParticleTemperature(kelvin)) || molten != melt.0 {
            heated_slots.push(slot);
        }
        // A merged particle must split before it freezes.
        if molten == f32::from(is_solid)
            && (who.is_merged
                || bodies.get(body).is_ok_and(|matter| crystals.puts_off_change(matter, slot, temperature.0)))
        {
            molten = molten.clamp(PHASE_CHANGE_EPSILON, 1.0 - PHASE_CHANGE_EPSILON);
        }
        remainder.0 = (enthalpy - curve.enthalpy(temperature.0, molten)) as f32;
        if molten == melt.0 && !any_expands {
            continue;
        }
        let Ok(matter) = bodies.get(body) else { continue };
        if molten != melt.0 || matter.thermal_expansion != 0.0 && !is_solid {
            let cell = params.cell_volume() * who.size().powi(3);
            volume.0 = (mass.0 / matter.density_at(temperature.0, molten)).clamp(VOLUMES.0 * cell, VOLUMES.1 * cell);
        }
        melt.0 = molten;
        if molten == f32::from(is_solid) {
            let change = changes.entry(body).or_insert(PhaseChanged { body, melted: 0, frozen: 0 });
            let (count, next) = if molten == 1.0 {
                (&mut change.melted, Phase::molten(matter))
            } else {
                (&mut change.frozen, Phase::Solid)
            };
            (*count, *phase) = (*count + 1, next);
        }
    }
    heated_slots.drain(..).for_each(|slot| set.reset_sleep_counter(slot));
    messages.write_batch(changes.drain(..).map(|(_, change)| change));
}
