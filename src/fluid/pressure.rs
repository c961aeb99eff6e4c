//! Divergence-free SPH (Bender and Koschier 2015): one solve stops compression that is under way,
//! and one prevents what the coming move would cause.

use bevy::prelude::*;

use super::density::Densities;
use super::pace::Pace;
use super::relaxation::{Goal, Progress, Relaxation, System};
use super::tune;
use crate::collider::{Colliders, Walls};
use crate::particles::{Column, Pairs, WorkingSet};
use crate::sph::CHUNK;
use crate::step::{Settings, SlushStats, SubstepClock};

#[derive(Resource, Default)]
pub(super) struct Solver {
    /// The last divergence solve's impulses.
    divergence: Column<f32>,
    settled: Vec<f32>,
    sums: Vec<Progress>,
}

pub(super) fn follow(mut solver: ResMut<Solver>, set: Res<WorkingSet>) {
    solver.divergence.follow(set.order());
}

pub(super) fn solve_divergence(
    solver: ResMut<Solver>,
    mut set: ResMut<WorkingSet>,
    mut stats: ResMut<SlushStats>,
    mut colliders: ResMut<Colliders>,
    (pairs, densities, walls): (Res<Pairs>, Res<Densities>, Res<Walls>),
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
) {
    let Solver { divergence, settled, sums } = solver.into_inner();
    let system = System { path: settings.path, pairs: &pairs, constraints: &densities.constraints };
    let warm = tune("DWARM", 0.5);
    divergence.iter_mut().for_each(|impulse| *impulse *= warm);
    let solve = Solve {
        first: Relaxation { goal: Goal::NoCompression, weight: tune("DW", 0.45), momentum: 0.0, is_guess: true },
        tolerance: tune("DTOL", 0.01) * set.count as f32 / clock.delta_secs(),
        max_iterations: settings.max_iterations,
    };
    stats.divergence_iterations += solve.run(&system, &mut set.velocities, divergence, settled, sums);
    load_walls(&mut colliders, &walls, divergence);
}

pub(super) fn solve_pressure(
    solver: ResMut<Solver>,
    set: ResMut<WorkingSet>,
    mut stats: ResMut<SlushStats>,
    mut colliders: ResMut<Colliders>,
    mut pace: ResMut<Pace>,
    (pairs, densities, walls): (Res<Pairs>, Res<Densities>, Res<Walls>),
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
) {
    let (Solver { settled, sums, .. }, set, dt) = (solver.into_inner(), set.into_inner(), clock.delta_secs());
    let system = System { path: settings.path, pairs: &pairs, constraints: &densities.constraints };
    let per_pascal = settings.cell_volume() * dt;
    let warm = tune("WARM", 0.9);
    set.pressures.iter_mut().for_each(|pressure| *pressure *= warm * per_pascal);
    let solve = Solve {
        first: Relaxation { goal: Goal::RestDensity(dt), weight: tune("W", 0.45), momentum: 0.0, is_guess: false },
        tolerance: tune("TOL", 1e-3) * set.count as f32 / dt,
        max_iterations: settings.max_iterations,
    };
    let iterations = solve.run(&system, &mut set.velocities, &mut set.pressures, settled, sums);
    load_walls(&mut colliders, &walls, &set.pressures);
    set.pressures.iter_mut().for_each(|impulse| *impulse /= per_pascal);
    stats.pressure_iterations += iterations;
    pace.note(iterations, settings.max_iterations);
}

struct Solve {
    first: Relaxation,
    /// Of [`Progress::error`].
    tolerance: f32,
    max_iterations: u32,
}

impl Solve {
    /// Improves the `impulses`, applies them to the velocities, and counts the iterations.
    fn run(
        &self,
        system: &System,
        velocities: &mut Column<Vec4>,
        impulses: &mut [f32],
        settled: &mut Vec<f32>,
        sums: &mut Vec<Progress>,
    ) -> u32 {
        settled.resize(impulses.len(), 0.0);
        let (unpushed, pushed) = velocities.with_spare();
        if !self.first.is_guess {
            system.push(unpushed, impulses, pushed);
        }
        let (mut how, mut iterations) = (self.first, 0);
        let (mut streak, mut last_strain, mut had_momentum) = (0.0, f32::INFINITY, false);
        while iterations < self.max_iterations {
            iterations += 1;
            let progress = system.relax(how, if how.is_guess { unpushed } else { pushed }, impulses, settled, sums);
            system.push(unpushed, impulses, pushed);
            if progress.error <= self.tolerance {
                break;
            }
            streak += 1.0;
            // A plain pass raises the strain only if its weight is too high for these particles, and
            // momentum is dropped as soon as it does. So no error can keep on growing.
            if progress.strain > last_strain {
                streak = 0.0;
                how.weight *= if had_momentum { 1.0 } else { 0.5 };
            }
            had_momentum = how.momentum > 0.0;
            last_strain = if how.is_guess { f32::INFINITY } else { progress.strain };
            how = Relaxation { momentum: streak / (streak + tune("MOM", 3.0)), is_guess: false, ..how };
        }
        velocities.swap();
        iterations
    }
}

fn load_walls(colliders: &mut Colliders, walls: &Walls, impulses: &[f32]) {
    if colliders.wants_loads() {
        for (chunk, impulses) in walls.iter().zip(impulses.chunks(CHUNK)) {
            for touch in &chunk.touches {
                colliders.receive(touch.collider, touch.gradient * impulses[touch.place as usize]);
            }
        }
    }
}
