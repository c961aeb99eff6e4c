//! Gives the particles the pull of their surfaces, with what walls add to it.
//!
//! A wall acts as a mirror, so a surface meets it squarely. Young's force along the wall then tilts that.

use bevy::prelude::*;

use super::surface_tension::SurfaceTension;
use crate::math::spatial_vector::SpatialVector;
use crate::math::union_find::UnionFind;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::{Boundaries, BoundarySample};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::params::SimParams;
use crate::sim::particles::set::{NeighborLists, ParticleSet};

/// A rim particle's length of contact line for each unit of its slope, in spacings. A rim that retreats is
/// overhung, which halves its slope.
const SPREADING: f32 = 1.0;
const BEADING: f32 = 2.0;
/// The drag on a moving rim, in units of √(mass·tension). Without it, the wall would fire particles off.
const RIM_DRAG: f32 = 2.0;

/// A particle where a surface meets a wall.
#[derive(Clone, Copy)]
pub(crate) struct ContactLinePoint {
    pub slot: usize,
    pub touch: BoundarySample,
    /// Into the liquid in 1/spacing, with the tension.
    pub slope: Vec4,
    pub sureness: f32,
    pub lack: f32,
}

#[derive(Default)]
pub(crate) struct Pulls {
    /// In N, each with the particle's share of its surface.
    pub forces: Vec<Vec4>,
    pub rims: Vec<ContactLinePoint>,
    surfaces: UnionFind,
    /// By each surface's first particle.
    sums: Vec<Vec4>,
    /// How often it touches a free body. It is infinite if it touches a wall that is not free.
    holds: Vec<f32>,
}

impl Pulls {
    pub fn restart(&mut self, slots: usize) {
        self.forces.clear();
        self.forces.resize(slots, Vec4::ZERO);
        self.rims.clear();
    }

    /// The forces on a closed surface cancel, but not quite on particles, and each drop would swim off by itself.
    /// On a surface that ends on free bodies, their sum is those bodies' pull.
    fn balance(
        &mut self,
        particles: &ParticleSet,
        neighbors: &NeighborLists,
        boundaries: &Boundaries,
        colliders: &ColliderSet,
        bodies: &mut [SolverBody],
        dt: f32,
    ) {
        let Self { forces, surfaces, sums, holds, .. } = self;
        surfaces.reset(particles.count);
        let on_surface = || (0..particles.count).filter(|&slot| forces[slot].w > 0.0);
        for slot in on_surface() {
            neighbors
                .neighbors(slot)
                .filter(|&other| other < slot && forces[other].w > 0.0)
                .for_each(|other| surfaces.link(slot, other));
        }
        sums.clear();
        sums.resize(particles.count, Vec4::ZERO);
        on_surface().for_each(|slot| sums[surfaces.first(slot)] += forces[slot]);
        holds.clear();
        holds.resize(particles.count, 0.0);
        let body_of = |touch: &BoundarySample| colliders[touch.collider as usize].body;
        boundaries.for_each_sample(|touch, slot| {
            holds[surfaces.first(slot)] += body_of(touch).map_or(f32::INFINITY, |_| 1.0)
        });
        boundaries.for_each_sample(|touch, slot| {
            if let Some(body) = body_of(touch).map(|body| &mut bodies[body as usize]) {
                let (first, lever) =
                    (surfaces.first(slot), Vec3A::from_vec4(particles.positions[slot]) - body.centre());
                body.apply_impulse(SpatialVector::acting(Vec3A::from_vec4(sums[first]) * (-dt / holds[first]), lever));
            }
        });
        for (slot, force) in forces.iter_mut().enumerate().take(particles.count).filter(|(_, force)| force.w > 0.0) {
            let first = surfaces.first(slot);
            if holds[first] == 0.0 {
                *force -= (sums[first].truncate() * (force.w / sums[first].w)).extend(0.0);
            }
        }
    }
}

pub(crate) fn apply(
    tension: &mut SurfaceTension,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    let (pulls, spacing, dt) = (&mut tension.pulls, params.spacing, clock.delta_secs());
    pulls.balance(particles, neighbors, boundaries, colliders, bodies, dt);
    for &ContactLinePoint { slot, touch, slope, sureness, lack } in &pulls.rims {
        let (collider, nearness, inverse_mass) =
            (&colliders[touch.collider as usize], touch.nearness(spacing), particles.positions[slot].w);
        let cosine = 2.0 * collider.wetting - 1.0;
        let length = nearness * sureness * spacing * if cosine > 0.0 { SPREADING } else { BEADING };
        let grip = nearness * (sureness + 5.0 * lack).min(1.0) * RIM_DRAG * (slope.w / inverse_mass).sqrt();
        let point = Vec3A::from_vec4(particles.positions[slot]);
        let anchor = collider.body.map(|body| &mut bodies[body as usize]).map(|body| (point - body.centre(), body));
        let (wall, yielding) = anchor.as_ref().map_or((touch.velocity, 0.0), |(lever, body)| {
            (body.velocity.at(*lever).into(), body.most_response(*lever))
        });
        let slip = touch.mirror(particles.velocities[slot].truncate() - wall, spacing);
        let impulse = slope.truncate() * (-cosine * slope.w * length * dt)
            - slip * (grip * dt).min(1.0 / (inverse_mass + yielding));
        if let Some((lever, body)) = anchor {
            body.apply_impulse(SpatialVector::acting((-impulse).into(), lever));
        }
        particles.velocities[slot] += (impulse * inverse_mass).extend(0.0);
    }
    for ((velocity, force), position) in particles.velocities.iter_mut().zip(&pulls.forces).zip(&*particles.positions) {
        *velocity += (force.truncate() * (position.w * dt)).extend(0.0);
    }
}
