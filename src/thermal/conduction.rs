//! Heat conduction (Cleary and Monaghan 1999), once a tick, in its last substep.
//!
//! What one particle of a pair loses the other gains. Passes are explicit, and short enough that no
//! temperature leaves the range of those around it.

use bevy::prelude::*;
use rayon::prelude::*;

use super::state::HeatCurve;
use crate::collider::{Colliders, Walls};
use crate::particles::{Pairs, WorkingSet};
use crate::sph::CHUNK;
use crate::sph::kernel::{LAYER_WEIGHT, MAX_COUPLING, OWN_WEIGHT, wall_density_and_fall, weight_and_fall};
use crate::step::{Problems, Settings, SubstepClock};

/// Bounds the cost of a tick; heat that needs more passes flows more slowly than it is asked to.
const MAX_PASSES: f32 = 32.0;
/// From a surface to still air, in W/(m²·K).
const AIR_TRANSFER: f32 = 10.0;
/// Liquid lacks up to this much density with no air near.
const GAPS: f32 = 0.03;

/// What conduction needs to know of one slot.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell {
    pub curve: HeatCurve,
    /// In J/kg.
    pub enthalpy: f64,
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

impl Cell {
    pub fn new(curve: HeatCurve, enthalpy: f64, conductivity: f32) -> Self {
        Self { curve, enthalpy, resistivity: 1.0 / conductivity.max(1e-20), ..default() }
    }

    fn expose(&mut self, conductance: f32, temperature: f32) {
        if conductance > 0.0 {
            self.outer += conductance;
            self.outside += (temperature - self.outside) * conductance / self.outer;
        }
    }
}

/// The pairs of one chunk: each neighbour and the conductance to it in W/K.
#[derive(Default)]
struct Links {
    all: Vec<(u32, f32)>,
    ends: Vec<usize>,
}

#[derive(Resource, Default)]
pub(super) struct Conduction {
    pub cells: Vec<Cell>,
    links: Vec<Links>,
    temperatures: Vec<f32>,
}

/// Runs while the pair lists still hold the pairs within solids.
pub(super) fn link(conduction: ResMut<Conduction>, pairs: Res<Pairs>, set: Res<WorkingSet>, settings: Res<Settings>) {
    let (Conduction { cells, links, temperatures: resistivities }, spacing) =
        (conduction.into_inner(), settings.spacing);
    resistivities.clear();
    resistivities.extend(cells.iter().map(|cell| cell.resistivity));
    links.resize_with(pairs.len(), Links::default);
    let (positions, resistivities) = (&set.positions[..set.count], &resistivities[..]);
    let chunks = (&mut links[..], cells.par_chunks_mut(CHUNK), positions.par_chunks(CHUNK), &pairs[..]);
    chunks.into_par_iter().for_each(|(links, cells, own_positions, pairs)| {
        links.all.clear();
        links.ends.clear();
        for (place, (cell, own)) in cells.iter_mut().zip(own_positions).enumerate() {
            for other in pairs.neighbours(place) {
                let distance = Vec3A::from_vec4(positions[other] - own).length() / spacing;
                let (weight, fall) = weight_and_fall(distance);
                // Twice the coupling, times the harmonic mean of the conductivities.
                let conductance =
                    4.0 * spacing * (fall / distance).min(MAX_COUPLING) / (cell.resistivity + resistivities[other]);
                links.all.push((other as u32, conductance));
                cell.cover += weight;
                cell.inner += conductance;
            }
            links.ends.push(links.all.len());
        }
    });
}

pub(super) fn expose(
    mut conduction: ResMut<Conduction>,
    walls: Res<Walls>,
    colliders: Res<Colliders>,
    settings: Res<Settings>,
) {
    let (cells, spacing) = (&mut conduction.cells, settings.spacing);
    let mut touch = |slot: usize, collider: u32, density: f32| {
        let cell = &mut cells[slot];
        cell.cover += density;
        if let Some(temperature) = colliders[collider as usize].temperature {
            // The first layer conducts through a face of one spacing squared, over half a spacing.
            cell.expose(2.0 * spacing * (density / LAYER_WEIGHT).min(2.0) / cell.resistivity, temperature);
        }
    };
    walls.for_each_touch(|liquid, slot| touch(slot, liquid.collider, liquid.density));
    walls
        .planes()
        .for_each(|(slot, plane)| touch(slot, plane.collider, wall_density_and_fall(plane.face.distance / spacing).0));
    if let Some(air) = settings.ambient_temperature {
        for cell in cells {
            let open_faces = (1.0 - OWN_WEIGHT - GAPS - cell.cover) / (LAYER_WEIGHT - GAPS);
            cell.expose(open_faces * spacing * spacing / (1.0 / AIR_TRANSFER + 0.5 * spacing * cell.resistivity), air);
        }
    }
}

pub(super) fn conduct(
    conduction: ResMut<Conduction>,
    mut problems: ResMut<Problems>,
    (set, settings, clock): (Res<WorkingSet>, Res<Settings>, Res<SubstepClock>),
) {
    let Conduction { cells, links, temperatures } = conduction.into_inner();
    let rates = cells
        .iter()
        .zip(&*set.positions)
        .map(|(cell, at)| (cell.inner + cell.outer) * at.w / cell.curve.least_capacity());
    let span = clock.done() * settings.heat_scale;
    let needed = span * rates.fold(0.0, f32::max);
    if needed > MAX_PASSES {
        problems.warning(None, "heat", || {
            format!("heat flows {:.1} times more slowly than `heat_scale` asks, at this spacing", needed / MAX_PASSES)
        });
    }
    let passes = needed.ceil().clamp(1.0, MAX_PASSES);
    let dt = span / needed.max(passes);
    for _ in 0..passes as u32 {
        temperatures.clear();
        temperatures.extend(cells.iter().map(|cell| cell.curve.temperature(cell.enthalpy)));
        let chunks =
            (cells.par_chunks_mut(CHUNK), temperatures.par_chunks(CHUNK), set.positions.par_chunks(CHUNK), &links[..]);
        chunks.into_par_iter().for_each(|(cells, own_temperatures, positions, links)| {
            let mut start = 0;
            for (((cell, own), position), &end) in
                cells.iter_mut().zip(own_temperatures).zip(positions).zip(&links.ends)
            {
                let flows = links.all[start..end]
                    .iter()
                    .map(|&(other, conductance)| conductance * (temperatures[other as usize] - own));
                cell.enthalpy += f64::from((flows.sum::<f32>() + cell.outer * (cell.outside - own)) * dt * position.w);
                start = end;
            }
        });
    }
}
