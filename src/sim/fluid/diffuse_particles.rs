//! Spray, foam and small bubbles, as diffuse particles that the liquid carries but does not feel (after Ihmsen et al.
//! 2012).
//!
//! Fast liquid near the surface emits them where its particles run into each other. They fly ballistically in the air,
//! and in the liquid they follow the flow and rise to the surface.
//!
//! Runs once a tick, in `SubstepSystems::Density` of the first substep. Reads the particles' positions, velocities,
//! pressures and densities, and writes only [`DiffuseParticles`].

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use super::materials::FluidMaterials;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::tuning::{
    DIFFUSE_BULK_WEIGHT, DIFFUSE_SAMPLE_RADIUS, FOAM_IMMERSION, MAX_BUBBLE_RISE_SPEED, MAX_SPRAY_DEPTH,
    MAX_SPRAY_IMMERSION, SPRAY_APPROACH_RATE_RANGE, SPRAY_EMISSION_RATE, SPRAY_SPEED_RANGE,
};

/// The cap on the number of diffuse particles, for each SPH particle. It bounds their cost.
const MAX_DIFFUSE_PER_PARTICLE: usize = 2;

/// One droplet of spray, speck of foam or small bubble.
#[derive(Clone, Copy)]
pub(crate) struct DiffuseParticle {
    /// The position, in m.
    pub position: Vec3,
    /// The velocity, in m/s.
    pub velocity: Vec3,
    /// The remaining lifetime, in s.
    pub lifetime: f32,
    /// A random number from 0 to 1 that is fixed for the particle's life. It varies the speed of rise and the drawn
    /// size.
    pub random: f32,
    /// Whether it was clear of the liquid when it last moved, so that the wind reaches it.
    pub is_airborne: bool,
}

/// All diffuse particles, each with the body that emitted it.
#[derive(Default, Deref)]
pub(crate) struct DiffuseParticles(pub Vec<(Entity, DiffuseParticle)>);

impl DiffuseParticles {
    /// Adds an offset in m to every position.
    pub fn shift(&mut self, offset: Vec3) {
        self.0.iter_mut().for_each(|(_, particle)| particle.position += offset);
    }
}

/// Whether diffuse particles are emitted and moved in this substep. That happens once a tick, while the SPH particles
/// still lie where the grid has them.
pub(crate) fn is_due(fluid: &FluidState, clock: &StepClock) -> bool {
    let FluidState { materials, diffuse, .. } = fluid;
    clock.substeps() == 1 && (!diffuse.is_empty() || materials.any(|material| material.spray > 0.0))
}

/// Emits the diffuse particles of a whole tick. `approach_rates` is scratch space.
pub(crate) fn emit(
    fluid: &mut FluidState,
    approach_rates: &mut Vec<f32>,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { densities, materials, diffuse, .. } = fluid;
    approach_rates.resize(particles.velocities.len(), 0.0);
    (&neighbors[..], approach_rates.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, approach_rates)| {
        vectorized!(params.simd_level, simd => find_approach_rates(simd, neighbors, &particles.velocities, approach_rates));
    });
    let (spacing, speed_scale) = (params.spacing, params.gravity_speed_scale());
    let ramp = |value: f32, (low, high): (f32, f32)| ((value / speed_scale - low) / (high - low)).clamp(0.0, 1.0);
    for (slot, approach_rate) in approach_rates.iter().enumerate().take(particles.count) {
        let (material, point, velocity) = (
            materials.of(particles.metadata[slot]),
            particles.positions[slot].truncate(),
            particles.velocities[slot].truncate(),
        );
        let intensity = material.spray
            * ramp(velocity.length(), SPRAY_SPEED_RANGE)
            * ramp(approach_rate * spacing, SPRAY_APPROACH_RATE_RANGE);
        if intensity == 0.0
            || particles.pressures[slot] > MAX_SPRAY_DEPTH * material.density * speed_scale * speed_scale
                && densities.excess(slot) > -0.02
        {
            continue;
        }
        let count = (SPRAY_EMISSION_RATE * intensity * clock.tick_secs() / params.gravity_time_scale()
            + clock.random_unit(point, 2)) as usize;
        for salt in (1..=count.min((MAX_DIFFUSE_PER_PARTICLE * particles.count).saturating_sub(diffuse.len())) as u32)
            .map(|index| 8 * index)
        {
            let [x, y, z, life, random] = [0, 1, 2, 3, 4].map(|draw| clock.random_unit(point, salt + draw));
            // Within a quarter of a spacing, the new particle is on its parent's side of any boundary.
            let scatter = Vec3::new(x, y, z) - 0.5;
            let (position, velocity) =
                (point + scatter * (0.28 * spacing), velocity + scatter * (0.5 * velocity.length()));
            diffuse.0.push((
                particles.source(slot).entity,
                DiffuseParticle {
                    position,
                    velocity,
                    lifetime: material.foam_lifetime * (0.3 + 1.4 * life * life),
                    random,
                    is_airborne: false,
                },
            ));
        }
    }
}

/// Finds the rate at which the neighbours of each particle of a chunk run into it, in 1/s.
#[inline(always)]
fn find_approach_rates<S: Simd>(simd: S, neighbors: &NeighborChunk, velocities: &[Vec4], approach_rates: &mut [f32]) {
    for (block, approach_rates) in approach_rates.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let (own, _) = neighbors.load_own(simd, block, velocities);
        let mut sum = Wide::splat(simd, 0.0);
        for (row, gradient, _) in neighbors.pairs(simd, block) {
            sum += (own - Wide3::gather(simd, row, velocities).0).dot(gradient).max(0.0);
        }
        *approach_rates = sum.to_array();
    }
}

/// Moves and ages the diffuse particles by a whole tick, and removes those that have expired.
pub(crate) fn advect(
    fluid: &mut FluidState,
    particles: &ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { materials, diffuse, .. } = fluid;
    let (dt, spacing) = (clock.tick_secs(), params.spacing);
    diffuse.0.par_iter_mut().with_min_len(CHUNK).for_each(|(body, particle)| {
        let Some(body) = particles.sources.index_of(*body).map(|index| &particles.sources[index]) else {
            return particle.lifetime = 0.0;
        };
        let (immersion, flow_velocity, outward) = sample_fluid(particle.position, particles, materials, spacing);
        let up = -body.gravity.normalize_or_zero();
        let rise_speed = MAX_BUBBLE_RISE_SPEED
            * params.gravity_speed_scale()
            * (2.0 * (immersion - FOAM_IMMERSION)).min(0.5 + 0.5 * particle.random);
        let target_velocity = flow_velocity + (outward + up * immersion).normalize_or_zero() * rise_speed;
        let drag = if immersion < MAX_SPRAY_IMMERSION {
            0.0
        } else {
            (10.0 * immersion * dt / params.gravity_time_scale()).min(1.0)
        };
        particle.is_airborne = immersion < MAX_SPRAY_IMMERSION;
        particle.velocity = (particle.velocity + body.gravity * dt).lerp(target_velocity, drag);
        let next = particle.position + particle.velocity * dt;
        let mut obstacles =
            colliders.iter_nearby().filter(|(_, it)| !it.is_deforming() && it.layers.meets(body.layers));
        match obstacles.any(|(_, obstacle)| obstacle.separates(particle.position, next, spacing)) {
            // Both stop at a boundary and age faster there. Spray clings for a moment, and foam waits for the liquid to
            // draw it off.
            true => {
                (particle.velocity, particle.lifetime) =
                    (Vec3::ZERO, particle.lifetime - dt * if immersion < MAX_SPRAY_IMMERSION { 30.0 } else { 3.0 })
            }
            false => (particle.position, particle.lifetime) = (next, particle.lifetime - dt),
        }
    });
    diffuse.0.retain(|(_, particle)| particle.lifetime > 0.0 && particle.position.is_finite());
}

/// Samples the liquid and solid particles around a point.
///
/// Returns the point's immersion from 0 to 1, the particles' mean velocity in m/s, and a vector that points out of
/// them.
#[inline]
fn sample_fluid(point: Vec3, particles: &ParticleSet, materials: &FluidMaterials, spacing: f32) -> (f32, Vec3, Vec3) {
    let (mut total, mut flow_velocity, mut outward) = (0.0, Vec3A::ZERO, Vec3A::ZERO);
    for (is_merged, radius) in [(false, DIFFUSE_SAMPLE_RADIUS * spacing), (true, 2.0 * DIFFUSE_SAMPLE_RADIUS * spacing)]
        .into_iter()
        .take(1 + usize::from(particles.has_merged))
    {
        particles.for_each_near(Aabb::from_points([point]).grown(radius), is_merged, |slot| {
            let offset = (Vec3A::from(point) - Vec3A::from_vec4(particles.positions[slot])) / radius;
            let weight = 1.0 - offset.length_squared();
            if weight > 0.0 && !materials.of(particles.metadata[slot]).is_gas {
                (total, flow_velocity, outward) = (
                    total + weight,
                    flow_velocity + Vec3A::from_vec4(particles.velocities[slot]) * weight,
                    outward + offset * weight,
                );
            }
        });
    }
    (
        (total / DIFFUSE_BULK_WEIGHT).min(1.0),
        (flow_velocity / total.max(1e-9)).into(),
        (outward / total.max(1e-9)).into(),
    )
}
