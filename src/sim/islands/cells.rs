//! Sums the particles up by the cells of a coarse grid, so that islands are found from few boxes.

use std::ops::Range;

use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::tuning::ISLAND_CELL_SIZE;

/// The particles in one cell, or in one run of consecutive slots within it.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub bounds: Aabb,
    /// The highest speed, in m/s.
    pub speed: f32,
    pub particles: usize,
}

/// Consecutive slots whose particles are in one cell. The particles are sorted by cell, so runs are long.
struct Run {
    key: IVec3,
    first: usize,
    totals: Cell,
    /// The index of its cell.
    cell: usize,
}

/// The cells that hold particles, in the order of their first slots.
#[derive(Default, Deref)]
pub(super) struct CellList {
    #[deref]
    cells: Vec<Cell>,
    /// The runs of each chunk.
    runs: Vec<Vec<Run>>,
    indices: HashMap<IVec3, usize>,
    /// The index of each slot's cell, or `u32::MAX` for a removed particle.
    cell_of_slot: Vec<u32>,
}

impl CellList {
    pub fn build(&mut self, particles: &ParticleSet, spacing: f32) {
        let Self { cells, runs, indices, cell_of_slot } = self;
        let per_metre = (ISLAND_CELL_SIZE * spacing).recip();
        runs.resize_with(runs.len().max(particles.count.div_ceil(CHUNK)), || Vec::with_capacity(CHUNK / 2));
        runs.iter_mut().for_each(Vec::clear);
        let chunks = (
            &mut runs[..],
            particles.positions[..particles.count].par_chunks(CHUNK),
            particles.velocities.par_chunks(CHUNK),
        );
        chunks.into_par_iter().enumerate().with_min_len(MIN_CHUNKS_PER_TASK).for_each(
            |(chunk, (runs, positions, velocities))| {
                let mut next = 0;
                while let Some(&first) = positions.get(next) {
                    let (start, first) = (next, Vec3A::from_vec4(first));
                    let key = (first * per_metre).floor();
                    let (mut min, mut max, mut squared_speed) =
                        (first, first, Vec3A::from_vec4(velocities[start]).length_squared());
                    next += 1;
                    while let Some(position) = positions.get(next).map(|&it| Vec3A::from_vec4(it))
                        && ((position * per_metre).cmpge(key) & (position * per_metre).cmplt(key + 1.0)).all()
                    {
                        (min, max) = (min.min(position), max.max(position));
                        squared_speed = squared_speed.max(Vec3A::from_vec4(velocities[next]).length_squared());
                        next += 1;
                    }
                    let totals = Cell {
                        bounds: Aabb { min: min.into(), max: max.into() },
                        speed: squared_speed.sqrt(),
                        particles: next - start,
                    };
                    runs.extend((!first.x.is_nan()).then(|| Run {
                        key: key.as_ivec3(),
                        first: chunk * CHUNK + start,
                        totals,
                        cell: 0,
                    }));
                }
            },
        );
        cells.clear();
        indices.clear();
        cell_of_slot.clear();
        for run in runs.iter_mut().flatten() {
            run.cell = *indices.entry(run.key).or_insert(cells.len());
            cell_of_slot.resize(run.first, u32::MAX);
            cell_of_slot.resize(run.first + run.totals.particles, run.cell as u32);
            match cells.get_mut(run.cell) {
                Some(cell) => {
                    let Cell { bounds, speed, particles } = run.totals;
                    *cell = Cell {
                        bounds: cell.bounds.union(bounds),
                        speed: cell.speed.max(speed),
                        particles: cell.particles + particles,
                    };
                }
                None => cells.push(run.totals),
            }
        }
    }

    /// The slots of each run, with the index of its cell.
    pub fn runs(&self) -> impl Iterator<Item = (Range<usize>, usize)> {
        self.runs.iter().flatten().map(|run| (run.first..run.first + run.totals.particles, run.cell))
    }

    /// The index of the cell of the particle in a slot, unless that has been removed.
    pub fn cell_of(&self, slot: usize) -> Option<usize> {
        self.cell_of_slot.get(slot).filter(|&&cell| cell != u32::MAX).map(|&cell| cell as usize)
    }
}
