//! Heat conduction between particles (Cleary and Monaghan 1999), and to colliders and the ambient air.
//!
//! What one particle of a pair loses the other gains. The passes are explicit, and short enough that no temperature
//! leaves the range of those around it.
//!
//! Runs in the last substep of a tick in which heat is due. [`find_conductances`] finds the pairs' conductances in
//! `SubstepSystems::Neighbors`, and [`add_external_conductances`] and [`conduct`] follow in `SubstepSystems::Contacts`.
//! They read the enthalpies in `TickInput` and the boundary samples, and leave the new enthalpies in [`Conduction`].

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::enthalpy::EnthalpyCurve;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Lanes, Wide, Wide3, gather_values, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::{LAYER_WEIGHT, SELF_WEIGHT, boundary_density_and_slope};
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK};
use crate::sim::stats::StepStats;
use crate::sim::tuning::{AIR_EXPOSURE_DEFICIT_THRESHOLD, MAX_CONDUCTION_PASSES};

/// The heat transfer coefficient from a surface to still air, in W/(m²·K).
const AIR_HEAT_TRANSFER_COEFFICIENT: f32 = 10.0;

/// The thermal state of one particle.
#[derive(Clone, Copy, Default)]
pub(crate) struct ThermalParticle {
    pub curve: EnthalpyCurve,
    /// The specific enthalpy, in J/kg.
    pub enthalpy: f64,
    /// The specific enthalpy at the start of the tick, in J/kg.
    pub start_enthalpy: f64,
    /// The inverse of the thermal conductivity, in m·K/W.
    pub resistivity: f32,
    /// The number density that the neighbours and the boundaries contribute.
    neighbor_density: f32,
    /// The total conductance to the neighbours, in W/K.
    neighbor_conductance: f32,
    /// The total conductance to the boundaries and the air, in W/K.
    external_conductance: f32,
    /// The mean temperature of the boundaries and the air, weighted by their conductances, in K.
    external_temperature: f32,
}

impl ThermalParticle {
    /// Takes the specific enthalpy in J/kg, and the thermal conductivity in W/(m·K).
    pub fn new(curve: EnthalpyCurve, enthalpy: f64, conductivity: f32) -> Self {
        Self { curve, enthalpy, start_enthalpy: enthalpy, resistivity: 1.0 / conductivity.max(1e-20), ..default() }
    }

    /// Adds a conductance, in W/K, to something outside that has a fixed temperature, in K.
    fn add_external_conductance(&mut self, conductance: f32, temperature: f32) {
        if conductance > 0.0 {
            self.external_conductance += conductance;
            self.external_temperature +=
                (temperature - self.external_temperature) * conductance / self.external_conductance;
        }
    }
}

/// The conductances between the particles of one chunk and their neighbours.
#[derive(Default)]
struct ChunkConductances {
    /// Each row holds the next neighbour of each particle of a block, and the conductance to it in W/K.
    rows: Vec<([u32; LANES], Lanes)>,
    /// The row at which each block ends.
    block_ends: [usize; BLOCKS_PER_CHUNK],
}

/// The state and the buffers of heat conduction.
#[derive(Default)]
pub(crate) struct Conduction {
    /// The thermal state of each slot, in the order of the last substep that conducted heat.
    pub states: Vec<ThermalParticle>,
    /// The simulated time of earlier ticks for which no heat has been conducted yet, in s.
    pub pending_time: f32,
    /// The highest rate at which any particle's temperature relaxes towards those around it, in 1/s.
    pub max_rate: f32,
    /// Whether this is a batch of islands whose domain has conducted no heat in this tick, so that it must not either.
    pub is_postponed: bool,
    /// The conductances of each chunk.
    conductances: Vec<ChunkConductances>,
    /// Scratch space with one resistivity or temperature for each slot, padded to whole blocks.
    values: Vec<f32>,
}

/// Fills `values` with one value for each particle, and pads it to whole blocks.
fn fill_padded(values: &mut Vec<f32>, states: &[ThermalParticle], value: impl Fn(&ThermalParticle) -> f32) {
    values.clear();
    values.extend(states.iter().map(value));
    values.resize(states.len().next_multiple_of(LANES), 1.0);
}

/// Copies the thermal states into the current order of the slots, and finds the conductance of each pair.
///
/// `gathered` is in the order that the slots had at the start of the tick. This must run while the neighbour lists
/// still hold the pairs within solids.
pub(crate) fn find_conductances(
    conduction: &mut Conduction,
    gathered: &[ThermalParticle],
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
) {
    let Conduction { states, conductances, values, .. } = conduction;
    states.clear();
    states.extend(
        particles.metadata[..particles.count].iter().map(|meta| gathered[particles.slot_at_tick_start(meta.entity)]),
    );
    fill_padded(values, states, |state| state.resistivity);
    conductances.resize_with(neighbors.len(), ChunkConductances::default);
    (&mut conductances[..], states.par_chunks_mut(CHUNK), &neighbors[..]).into_par_iter().for_each(
        |(conductances, states, neighbors)| {
            vectorized!(params.simd_level, simd => find_chunk_conductances(
                simd, neighbors, &particles.positions, values, params.spacing, states, conductances
            ));
        },
    );
}

/// Finds the conductances of one chunk's pairs, and each particle's sums of conductance and number density.
#[inline(always)]
fn find_chunk_conductances<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    positions: &[Vec4],
    resistivities: &[f32],
    spacing: f32,
    states: &mut [ThermalParticle],
    conductances: &mut ChunkConductances,
) {
    let zero = Wide::splat(simd, 0.0);
    conductances.rows.clear();
    for (block, states) in states.chunks_mut(LANES).enumerate() {
        let global_block = neighbors.first_block() + block;
        let (center, resistivity) = (
            Wide3::unpack(simd, &positions.as_chunks().0[global_block]).0,
            Wide::load_array_ref(simd, &resistivities.as_chunks().0[global_block]),
        );
        let (kernel, mut neighbor_density, mut neighbor_conductance) = (neighbors.kernel(simd, block), zero, zero);
        for others in neighbors.neighbor_rows(block) {
            let offset = Wide3::gather(simd, others, positions).0 - center;
            let distance = offset.dot(offset).sqrt() * (1.0 / spacing);
            // Rows are padded with the particle itself.
            let (is_pair, sample) = (distance.simd_gt(0.0), kernel.evaluate(simd, others, distance));
            // This is twice the Laplacian weight −(dW/dr)/r, times the harmonic mean of the conductivities.
            let conductance = (sample.slope / distance).min(sample.max_laplacian_weight) * (4.0 * spacing)
                / (resistivity + gather_values(simd, others, resistivities));
            let conductance = is_pair.select(conductance, zero);
            conductances.rows.push((*others, conductance.to_array()));
            neighbor_density += sample.weight * sample.correction;
            neighbor_conductance += conductance;
        }
        conductances.block_ends[block] = conductances.rows.len();
        states.iter_mut().enumerate().for_each(|(lane, state)| {
            (state.neighbor_density, state.neighbor_conductance) = (neighbor_density[lane], neighbor_conductance[lane])
        });
    }
}

/// Adds each particle's conductances to the colliders that have a temperature, and to the ambient air if that has one.
///
/// The area that is open to the air follows from the number density that the particle lacks.
pub(crate) fn add_external_conductances(conduction: &mut Conduction, collision: &CollisionState, params: &SimParams) {
    let CollisionState { colliders, boundaries, .. } = collision;
    let (states, spacing) = (&mut conduction.states, params.spacing);
    let mut add_boundary = |slot: usize, collider: u32, density: f32| {
        let state = &mut states[slot];
        state.neighbor_density += density;
        if let Some(temperature) = colliders[collider as usize].temperature {
            // The first layer conducts through a face of one spacing squared, over half a spacing.
            state.add_external_conductance(
                2.0 * spacing * (density / LAYER_WEIGHT).min(2.0) / state.resistivity,
                temperature,
            );
        }
    };
    boundaries.for_each_sample(|sample, slot| add_boundary(slot, sample.collider, sample.density));
    boundaries.planes().for_each(|(slot, plane)| {
        add_boundary(slot, plane.collider, boundary_density_and_slope(plane.face.distance / spacing).0)
    });
    if let Some(air_temperature) = params.ambient_temperature {
        for state in states {
            let open_faces = (1.0 - SELF_WEIGHT - AIR_EXPOSURE_DEFICIT_THRESHOLD - state.neighbor_density)
                / (LAYER_WEIGHT - AIR_EXPOSURE_DEFICIT_THRESHOLD);
            state.add_external_conductance(
                open_faces * spacing * spacing
                    / (1.0 / AIR_HEAT_TRANSFER_COEFFICIENT + 0.5 * spacing * state.resistivity),
                air_temperature,
            );
        }
    }
}

/// Advances the enthalpies over this tick and the time left over from earlier ones, scaled by
/// `SlushSettings::heat_scale`.
pub(crate) fn conduct(
    conduction: &mut Conduction,
    stats: &mut StepStats,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let Conduction { states, conductances, values, pending_time, max_rate, .. } = conduction;
    let rates = states.iter().zip(&*particles.positions).map(|(state, position)| {
        (state.neighbor_conductance + state.external_conductance) * position.inverse_mass()
            / state.curve.min_specific_heat()
    });
    let duration = (std::mem::take(pending_time) + clock.elapsed_in_tick()) * params.heat_scale;
    *max_rate = rates.fold(0.0, f32::max);
    let needed_passes = duration * *max_rate;
    stats.heat_shortfall = needed_passes / MAX_CONDUCTION_PASSES;
    let passes = needed_passes.ceil().clamp(1.0, MAX_CONDUCTION_PASSES);
    let dt = duration / needed_passes.max(passes);
    for _ in 0..passes as u32 {
        fill_padded(values, states, |state| state.curve.temperature(state.enthalpy));
        let chunks = (states.par_chunks_mut(CHUNK), particles.positions.par_chunks(CHUNK), &conductances[..])
            .into_par_iter()
            .enumerate();
        chunks.for_each(|(chunk, (states, positions, conductances))| {
            vectorized!(params.simd_level, simd => conduct_chunk(
                simd, conductances, values, chunk * BLOCKS_PER_CHUNK, positions, dt, states
            ));
        });
    }
}

/// Takes one explicit Euler step of `dt` seconds for the enthalpies of one chunk.
#[inline(always)]
fn conduct_chunk<S: Simd>(
    simd: S,
    conductances: &ChunkConductances,
    temperatures: &[f32],
    first_block: usize,
    positions: &[Vec4],
    dt: f32,
    states: &mut [ThermalParticle],
) {
    let mut start = 0;
    for (block, (states, positions)) in states.chunks_mut(LANES).zip(positions.chunks(LANES)).enumerate() {
        let (own, mut heat_flow) =
            (Wide::load_array_ref(simd, &temperatures.as_chunks().0[first_block + block]), Wide::splat(simd, 0.0));
        for (others, row_conductances) in &conductances.rows[start..conductances.block_ends[block]] {
            heat_flow = (gather_values(simd, others, temperatures) - own)
                .mul_add(Wide::load_array_ref(simd, row_conductances), heat_flow);
        }
        start = conductances.block_ends[block];
        for (lane, (state, position)) in states.iter_mut().zip(positions).enumerate() {
            state.enthalpy += f64::from(
                (heat_flow[lane] + state.external_conductance * (state.external_temperature - own[lane]))
                    * dt
                    * position.inverse_mass(),
            );
        }
    }
}
