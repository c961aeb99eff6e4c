//! How long a substep the liquid can take.

use bevy::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::wcsph::Sound;
use crate::collider::Colliders;
use crate::geometry::Bounds;
use crate::particles::{LIGHT_JOB, WorkingSet};
use crate::sph::CHUNK;
use crate::step::{PressureSolver, Settings, SubstepClock};

/// The fastest particle moves at most this many spacings in a substep.
const LONGEST_MOVE: f32 = 0.8;
/// In settling times. At twice this, still water trembles.
const LONGEST_SUBSTEP: f32 = 0.12;
/// The share of both that is safe for the methods that leave the particles' motion compressing.
const WITHOUT_DIVERGENCE: f32 = 0.5;
/// A substep whose pressure takes more iterations than this was too long.
const TOO_MANY_ITERATIONS: u32 = 16;

/// Deep liquid moves slowly, so its speed sets no limit, but its pressure is slow to find. Shorter
/// substeps let less compression build up meanwhile.
#[derive(Resource, Clone, Serialize, Deserialize)]
pub(super) struct Pace {
    /// What fraction of the longest substep is allowed.
    ease: f32,
}

impl Default for Pace {
    fn default() -> Self {
        Self { ease: 1.0 }
    }
}

impl Pace {
    pub fn note(&mut self, iterations: u32, max_iterations: u32) {
        let is_hard = iterations >= TOO_MANY_ITERATIONS.min(max_iterations);
        self.ease = (self.ease * if is_hard { 0.8 } else { 1.02 }).clamp(0.25, 1.0);
    }
}

pub(super) fn limit_substep(
    mut clock: ResMut<SubstepClock>,
    (pace, sound): (Res<Pace>, Res<Sound>),
    set: Res<WorkingSet>,
    colliders: Res<Colliders>,
    settings: Res<Settings>,
) {
    // What has fallen past every collider has nothing left to hit, and must not slow the rest.
    let down = if set.bodies.has_own_gravity { Vec3A::ZERO } else { Vec3A::from(settings.gravity.normalize_or_zero()) };
    let depth = |bounds: Bounds| down.dot(bounds.centre().into()) + down.abs().dot(bounds.size().into()) / 2.0;
    let bottom = colliders.extent.filter(|bounds| bounds.min.is_finite()).map_or(f32::INFINITY, depth);
    let bottom = bottom + 2.0 * settings.spacing;
    // With nothing to hit at all, only the particles' speeds among themselves matter.
    let drift = if colliders.nearby.is_empty() { Vec3A::from_vec4(set.velocities[0]) } else { Vec3A::ZERO };
    let chunks = set.positions[..set.count].par_chunks(CHUNK).zip(set.velocities.par_chunks(CHUNK));
    let fastest = chunks.with_min_len(LIGHT_JOB).map(|(positions, velocities)| {
        let mut fastest = 0.0;
        for (position, velocity) in positions.iter().zip(velocities) {
            let squared = (Vec3A::from_vec4(*velocity) - drift).length_squared();
            if squared > fastest && down.dot(Vec3A::from_vec4(*position)) <= bottom {
                fastest = squared;
            }
        }
        fastest
    });
    let fastest = fastest.reduce(|| 0.0, f32::max).sqrt();
    let share = if settings.pressure_solver == PressureSolver::Dfsph { 1.0 } else { WITHOUT_DIVERGENCE };
    clock.limit(share * LONGEST_MOVE * (1.0 + 0.5 * settings.haste) * settings.spacing / fastest);
    clock.limit(share * LONGEST_SUBSTEP * (1.0 + settings.haste) * settings.settling_time() * pace.ease);
    if settings.pressure_solver == PressureSolver::Wcsph {
        clock.limit(sound.longest_substep(settings.spacing));
    }
}
