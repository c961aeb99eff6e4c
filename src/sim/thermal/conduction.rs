//! Heat conduction (Cleary and Monaghan 1999), in the last substep of a tick.
//!
//! What one particle of a pair loses the other gains. Passes are explicit, and short enough that no
//! temperature leaves the range of those around it.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::enthalpy::EnthalpyCurve;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Lanes, Wide, Wide3, gather_values, vectorised};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::{LAYER_WEIGHT, OWN_WEIGHT, wall_density_and_fall};
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS, CHUNK};
use crate::sim::stats::StepStats;

/// Bounds the cost of a tick; heat that needs more passes flows more slowly than it is asked to.
const MAX_PASSES: f32 = 32.0;
/// From a surface to still air, in W/(m²·K).
const AIR_TRANSFER: f32 = 10.0;
/// Liquid lacks up to this much density with no air near.
const GAPS: f32 = 0.03;

/// What conduction needs to know of one slot.
#[derive(Clone, Copy, Default)]
pub(crate) struct ThermalParticle {
    pub curve: EnthalpyCurve,
    /// In J/kg.
    pub enthalpy: f64,
    /// What that was as the tick started.
    pub start_enthalpy: f64,
    /// In m·K/W.
    pub resistivity: f32,
    /// The number density of its neighbours and walls.
    cover: f32,
    /// Conductance to all its neighbours, and to walls and air, in W/K.
    inner: f32,
    outer: f32,
    /// The mean temperature of those walls and that air, weighted by conductance, in K.
    outside: f32,
}

impl ThermalParticle {
    pub fn new(curve: EnthalpyCurve, enthalpy: f64, conductivity: f32) -> Self {
        Self { curve, enthalpy, start_enthalpy: enthalpy, resistivity: 1.0 / conductivity.max(1e-20), ..default() }
    }

    fn expose(&mut self, conductance: f32, temperature: f32) {
        if conductance > 0.0 {
            self.outer += conductance;
            self.outside += (temperature - self.outside) * conductance / self.outer;
        }
    }
}

/// The pairs of one chunk.
#[derive(Default)]
struct Links {
    /// The next neighbour of each particle of a block, and the conductance to it in W/K.
    rows: Vec<([u32; LANES], Lanes)>,
    /// The row at which each block ends.
    ends: [usize; BLOCKS],
}

#[derive(Default)]
pub(crate) struct Conduction {
    pub cells: Vec<ThermalParticle>,
    /// Simulated time for which no heat has been conducted yet, in s.
    pub owed: f32,
    /// The share of its difference from its neighbours that the quickest particle loses, in 1/s.
    pub fastest: f32,
    links: Vec<Links>,
    /// One number for each slot, padded to whole blocks.
    values: Vec<f32>,
}

fn fill(values: &mut Vec<f32>, cells: &[ThermalParticle], value: impl Fn(&ThermalParticle) -> f32) {
    values.clear();
    values.extend(cells.iter().map(value));
    values.resize(cells.len().next_multiple_of(LANES), 1.0);
}

/// Runs while the pair lists still hold the pairs within solids.
pub(crate) fn link(
    conduction: &mut Conduction,
    gathered: &[ThermalParticle],
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
) {
    let Conduction { cells, links, values, .. } = conduction;
    cells.clear();
    cells.extend(
        particles.metadata[..particles.count].iter().map(|meta| gathered[particles.slot_at_tick_start(meta.entity)]),
    );
    fill(values, cells, |cell| cell.resistivity);
    links.resize_with(neighbors.len(), Links::default);
    (&mut links[..], cells.par_chunks_mut(CHUNK), &neighbors[..]).into_par_iter().for_each(|(links, cells, neighbors)| {
        vectorised!(params.path, simd => link_chunk(simd, neighbors, &particles.positions, values, params.spacing, cells, links));
    });
}

#[inline(always)]
fn link_chunk<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    positions: &[Vec4],
    resistivities: &[f32],
    spacing: f32,
    cells: &mut [ThermalParticle],
    links: &mut Links,
) {
    let zero = Wide::splat(simd, 0.0);
    links.rows.clear();
    for (block, cells) in cells.chunks_mut(LANES).enumerate() {
        let at = neighbors.first_block() + block;
        let (centre, resistivity) = (
            Wide3::unpack(simd, &positions.as_chunks().0[at]).0,
            Wide::load_array_ref(simd, &resistivities.as_chunks().0[at]),
        );
        let (kernel, mut cover, mut inner) = (neighbors.kernel(simd, block), zero, zero);
        for others in neighbors.others(block) {
            let offset = Wide3::gather(simd, others, positions).0 - centre;
            let distance = offset.dot(offset).sqrt() * (1.0 / spacing);
            // Rows are padded with the particle itself.
            let (is_pair, sample) = (distance.simd_gt(0.0), kernel.at(simd, others, distance));
            // Twice the coupling, times the harmonic mean of the conductivities.
            let conductance = (sample.fall / distance).min(sample.most_coupling) * (4.0 * spacing)
                / (resistivity + gather_values(simd, others, resistivities));
            let conductance = is_pair.select(conductance, zero);
            links.rows.push((*others, conductance.to_array()));
            cover += sample.weight * sample.correction;
            inner += conductance;
        }
        links.ends[block] = links.rows.len();
        cells.iter_mut().enumerate().for_each(|(lane, cell)| (cell.cover, cell.inner) = (cover[lane], inner[lane]));
    }
}

pub(crate) fn expose(conduction: &mut Conduction, collision: &CollisionState, params: &SimParams) {
    let CollisionState { colliders, boundaries, .. } = collision;
    let (cells, spacing) = (&mut conduction.cells, params.spacing);
    let mut touch = |slot: usize, collider: u32, density: f32| {
        let cell = &mut cells[slot];
        cell.cover += density;
        if let Some(temperature) = colliders[collider as usize].temperature {
            // The first layer conducts through a face of one spacing squared, over half a spacing.
            cell.expose(2.0 * spacing * (density / LAYER_WEIGHT).min(2.0) / cell.resistivity, temperature);
        }
    };
    boundaries.for_each_sample(|liquid, slot| touch(slot, liquid.collider, liquid.density));
    boundaries
        .planes()
        .for_each(|(slot, plane)| touch(slot, plane.collider, wall_density_and_fall(plane.face.distance / spacing).0));
    if let Some(air) = params.ambient_temperature {
        for cell in cells {
            let open_faces = (1.0 - OWN_WEIGHT - GAPS - cell.cover) / (LAYER_WEIGHT - GAPS);
            cell.expose(open_faces * spacing * spacing / (1.0 / AIR_TRANSFER + 0.5 * spacing * cell.resistivity), air);
        }
    }
}

pub(crate) fn conduct(
    conduction: &mut Conduction,
    stats: &mut StepStats,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let Conduction { cells, links, values, owed, fastest } = conduction;
    let rates = cells
        .iter()
        .zip(&*particles.positions)
        .map(|(cell, at)| (cell.inner + cell.outer) * at.w / cell.curve.least_capacity());
    let span = (std::mem::take(owed) + clock.done()) * params.heat_scale;
    *fastest = rates.fold(0.0, f32::max);
    let needed = span * *fastest;
    stats.heat_shortfall = needed / MAX_PASSES;
    let passes = needed.ceil().clamp(1.0, MAX_PASSES);
    let dt = span / needed.max(passes);
    for _ in 0..passes as u32 {
        fill(values, cells, |cell| cell.curve.temperature(cell.enthalpy));
        let chunks = (cells.par_chunks_mut(CHUNK), particles.positions.par_chunks(CHUNK), &links[..])
            .into_par_iter()
            .enumerate();
        chunks.for_each(|(chunk, (cells, positions, links))| {
            vectorised!(params.path, simd => conduct_chunk(simd, links, values, chunk * BLOCKS, positions, dt, cells));
        });
    }
}

#[inline(always)]
fn conduct_chunk<S: Simd>(
    simd: S,
    links: &Links,
    temperatures: &[f32],
    first_block: usize,
    positions: &[Vec4],
    dt: f32,
    cells: &mut [ThermalParticle],
) {
    let mut start = 0;
    for (block, (cells, positions)) in cells.chunks_mut(LANES).zip(positions.chunks(LANES)).enumerate() {
        let (own, mut flow) =
            (Wide::load_array_ref(simd, &temperatures.as_chunks().0[first_block + block]), Wide::splat(simd, 0.0));
        for (others, conductances) in &links.rows[start..links.ends[block]] {
            flow = (gather_values(simd, others, temperatures) - own)
                .mul_add(Wide::load_array_ref(simd, conductances), flow);
        }
        start = links.ends[block];
        for (lane, (cell, position)) in cells.iter_mut().zip(positions).enumerate() {
            cell.enthalpy += f64::from((flow[lane] + cell.outer * (cell.outside - own[lane])) * dt * position.w);
        }
    }
}
