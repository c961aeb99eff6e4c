//! Spray, foam and small bubbles as flecks that the liquid carries and does not feel (after Ihmsen et al. 2012).

use fearless_simd::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::FluidState;
use super::materials::FluidMaterials;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::sim::clock::StepClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;

/// Flecks from one particle in a settling time at the most, at a `spray` of one.
const RATE: f32 = 6.0;
/// In settling speeds: where the rate starts, and where it is full.
const SPEEDS: (f32, f32) = (0.8, 3.0);
const CHURNS: (f32, f32) = (0.15, 0.8);
/// No air gets to a particle under the pressure of more spacings of liquid than this, unless it is at the surface.
const SHALLOW: f32 = 4.0;
/// For each particle, which bounds the cost.
const MOST_FLECKS: usize = 2;
/// A fleck feels the particles within this many spacings. Their weights then add up to the second figure in the bulk.
const REACH: f32 = 1.4;
const FULL: f32 = 4.6;
/// How deep a fleck lies in liquid, from 0 to 1: spray has less than the first, and foam floats at the second.
const AIRBORNE: f32 = 0.04;
const AFLOAT: f32 = 0.22;
/// Of a bubble, in settling speeds.
const RISE: f32 = 0.7;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct DiffuseParticle {
    pub position: Vec3,
    pub velocity: Vec3,
    /// In s.
    pub life: f32,
    /// From 0 to 1, and fixed for its life.
    pub lot: f32,
}

/// Each with the body that threw it off.
#[derive(Default, Deref)]
pub(crate) struct DiffuseParticles(pub Vec<(Entity, DiffuseParticle)>);

impl DiffuseParticles {
    /// Adds an offset in m to every position.
    pub fn shift(&mut self, offset: Vec3) {
        self.0.iter_mut().for_each(|(_, fleck)| fleck.position += offset);
    }
}

/// Once a tick, while the particles still lie where the grid has them.
pub(crate) fn is_due(fluid: &FluidState, clock: &StepClock) -> bool {
    let FluidState { materials, diffuse, .. } = fluid;
    clock.substeps() == 1 && (!diffuse.is_empty() || materials.any(|liquid| liquid.spray > 0.0))
}

pub(crate) fn emit(
    fluid: &mut FluidState,
    churns: &mut Vec<f32>,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { densities, materials, diffuse, .. } = fluid;
    churns.resize(particles.velocities.len(), 0.0);
    (&neighbors[..], churns.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, churns)| {
        vectorised!(params.path, simd => find_churns(simd, neighbors, &particles.velocities, churns));
    });
    let (spacing, unit) = (params.spacing, params.gravity_speed_scale());
    let ramp = |value: f32, (low, high): (f32, f32)| ((value / unit - low) / (high - low)).clamp(0.0, 1.0);
    for (slot, churn) in churns.iter().enumerate().take(particles.count) {
        let (liquid, point, velocity) = (
            materials.of(particles.metadata[slot]),
            particles.positions[slot].truncate(),
            particles.velocities[slot].truncate(),
        );
        let vigour = liquid.spray * ramp(velocity.length(), SPEEDS) * ramp(churn * spacing, CHURNS);
        if vigour == 0.0
            || particles.pressures[slot] > SHALLOW * liquid.density * unit * unit && densities.excess(slot) > -0.02
        {
            continue;
        }
        let count = (RATE * vigour * clock.tick() / params.gravity_time_scale() + clock.random_unit(point, 2)) as usize;
        for salt in
            (1..=count.min((MOST_FLECKS * particles.count).saturating_sub(diffuse.len())) as u32).map(|index| 8 * index)
        {
            let [x, y, z, life, lot] = [0, 1, 2, 3, 4].map(|draw| clock.random_unit(point, salt + draw));
            // Within a quarter of a spacing it is on the particle's side of any wall.
            let scatter = Vec3::new(x, y, z) - 0.5;
            let (position, velocity) =
                (point + scatter * (0.28 * spacing), velocity + scatter * (0.5 * velocity.length()));
            diffuse.0.push((
                particles.source(slot).entity,
                DiffuseParticle { position, velocity, life: liquid.foam_life * (0.3 + 1.4 * life * life), lot },
            ));
        }
    }
}

/// How fast each particle's neighbours run into it, in 1/s.
#[inline(always)]
fn find_churns<S: Simd>(simd: S, neighbors: &NeighborChunk, velocities: &[Vec4], churns: &mut [f32]) {
    for (block, churns) in churns.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let (own, _) = neighbors.own(simd, block, velocities);
        let mut sum = Wide::splat(simd, 0.0);
        for (row, gradient, _) in neighbors.links(simd, block) {
            sum += (own - Wide3::gather(simd, row, velocities).0).dot(gradient).max(0.0);
        }
        *churns = sum.to_array();
    }
}

pub(crate) fn advect(
    fluid: &mut FluidState,
    particles: &ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { materials, diffuse, .. } = fluid;
    let (dt, spacing) = (clock.tick(), params.spacing);
    diffuse.0.par_iter_mut().with_min_len(CHUNK).for_each(|(body, fleck)| {
        let Some(body) = particles.sources.index_of(*body).map(|index| &particles.sources[index]) else {
            return fleck.life = 0.0;
        };
        let (depth, flow, outward) = surroundings(fleck.position, particles, materials, spacing);
        let up = -body.gravity.normalize_or_zero();
        let lift = RISE * params.gravity_speed_scale() * (2.0 * (depth - AFLOAT)).min(0.5 + 0.5 * fleck.lot);
        let drift = flow + (outward + up * depth).normalize_or_zero() * lift;
        let grip = if depth < AIRBORNE { 0.0 } else { (10.0 * depth * dt / params.gravity_time_scale()).min(1.0) };
        fleck.velocity = (fleck.velocity + body.gravity * dt).lerp(drift, grip);
        let next = fleck.position + fleck.velocity * dt;
        let mut walls = colliders.near().filter(|(_, it)| !it.is_deforming() && it.layers.meets(body.layers));
        match walls.any(|(_, wall)| wall.parts(fleck.position, next, spacing)) {
            // Spray clings to a wall for a moment. Foam waits for the liquid to draw it off.
            true => {
                (fleck.velocity, fleck.life) = (Vec3::ZERO, fleck.life - dt * if depth < AIRBORNE { 30.0 } else { 3.0 })
            }
            false => (fleck.position, fleck.life) = (next, fleck.life - dt),
        }
    });
    diffuse.0.retain(|(_, fleck)| fleck.life > 0.0 && fleck.position.is_finite());
}

/// How deep a point lies in matter, from 0 to 1; the velocity of that; and the way out of it.
#[inline]
fn surroundings(point: Vec3, particles: &ParticleSet, materials: &FluidMaterials, spacing: f32) -> (f32, Vec3, Vec3) {
    let (mut total, mut flow, mut outward) = (0.0, Vec3A::ZERO, Vec3A::ZERO);
    for (is_merged, reach) in [(false, REACH * spacing), (true, 2.0 * REACH * spacing)]
        .into_iter()
        .take(1 + usize::from(particles.has_merged))
    {
        particles.for_each_near(Aabb::around([point]).grown(reach), is_merged, |slot| {
            let offset = (Vec3A::from(point) - Vec3A::from_vec4(particles.positions[slot])) / reach;
            let weight = 1.0 - offset.length_squared();
            if weight > 0.0 && !materials.of(particles.metadata[slot]).is_gas {
                (total, flow, outward) = (
                    total + weight,
                    flow + Vec3A::from_vec4(particles.velocities[slot]) * weight,
                    outward + offset * weight,
                );
            }
        });
    }
    ((total / FULL).min(1.0), (flow / total.max(1e-9)).into(), (outward / total.max(1e-9)).into())
}
