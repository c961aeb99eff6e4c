//! The explicit elastic forces of viscoelastic fluids, in an updated Lagrangian form (Keiser 2006).
//!
//! Each substep takes the particles' present positions and neighbours as the rest shape, and keeps only the
//! [stretch](super::constitutive) that they have stored. To every other stage the particles are liquid.
//!
//! [`apply_stress`] runs in `SubstepSystems::Forces`. It reads the positions, velocities and last pressures, and writes
//! the stretches and the velocities. [`apply_pins`] runs in `SubstepSystems::Integrate`, before the particles move.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::constitutive::{ElasticStretch, ForceTerms, KERNEL_WEIGHT, NeighborMoments, ViscoelasticMaterial};
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::matrix::WideMatrix;
use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::attachment::AttachmentTarget;
use crate::sim::clock::StepClock;
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::params::SimParams;
use crate::sim::particles::column::Column;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::contact::pin_targets::AttachmentTargets;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::tuning::VISCOELASTIC_SAFE_MASS_RATIO;

/// The viscoelastic state of one slot.
#[derive(Clone, Copy, Default)]
pub(crate) struct ViscoelasticParticle {
    pub stretch: ElasticStretch,
    /// The index into [`Viscoelastic::materials`], or `None` if the particle is not viscoelastic.
    pub material: Option<u32>,
    /// The target that a pin holds the particle to, and the index of that pin.
    pub attachment: Option<(AttachmentTarget, u32)>,
}

/// The state and the buffers of all viscoelastic fluids.
#[derive(Default)]
pub(crate) struct Viscoelastic {
    /// The state of each slot. It is empty if no particle is viscoelastic.
    pub states: Column<ViscoelasticParticle>,
    /// The material of each viscoelastic body.
    pub materials: Vec<(Entity, ViscoelasticMaterial)>,
    /// The velocities, in m/s, with a fourth component that is one for a viscoelastic particle and otherwise zero.
    masked_velocities: Vec<Vec4>,
    /// Each particle's [`ForceTerms`], as the three columns of its matrix and then its vector. The vector's fourth
    /// component is one for a viscoelastic particle and otherwise zero.
    force_terms: [Vec<Vec4>; 4],
}

impl Viscoelastic {
    pub fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    /// Reorders the states to match the last sort.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.is_empty() {
            self.states.permute(order);
        }
    }

    /// The longest substep at which the explicit elastic forces are stable, in s.
    pub fn max_stable_dt(&self, particles: &ParticleSet) -> f32 {
        let states = self.states.iter().zip(&*particles.positions);
        let viscoelastic =
            states.filter_map(|(state, position)| Some((state.material?, &state.stretch, position.inverse_mass())));
        let max_inverse_mass = viscoelastic.clone().map(|(.., inverse_mass)| inverse_mass).fold(0.0, f32::max);
        // A particle's stress also moves its neighbours, which may be far lighter.
        let steps = viscoelastic.map(|(material, stretch, inverse_mass)| {
            self.materials[material as usize].1.max_stable_dt(stretch)
                * (VISCOELASTIC_SAFE_MASS_RATIO * inverse_mass / max_inverse_mass).min(1.0).sqrt()
        });
        steps.fold(f32::INFINITY, f32::min)
    }

    /// Whether the particle in a slot is viscoelastic.
    pub fn contains(&self, slot: usize) -> bool {
        self.states.get(slot).is_some_and(|state| state.material.is_some())
    }

    /// Attaches the particle in a slot to a pin's target, if it is viscoelastic.
    pub fn attach(&mut self, slot: usize, target: AttachmentTarget, pin: u32) {
        if self.contains(slot) {
            self.states[slot].attachment = Some((target, pin));
        }
    }
}

/// Advances each particle's stretch, and adds the elastic forces to the velocities.
///
/// It must come before viscosity, so that the velocities are still those with which the particles last moved.
pub(crate) fn apply_stress(
    viscoelastic: &mut Viscoelastic,
    particles: &mut ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let (Viscoelastic { states, materials, masked_velocities, force_terms }, dt) = (viscoelastic, clock.delta_secs());
    masked_velocities.clear();
    masked_velocities.extend(
        states
            .iter()
            .zip(&*particles.velocities)
            .map(|(state, velocity)| velocity.with_w(f32::from(state.material.is_some()))),
    );
    force_terms.iter_mut().for_each(|list| list.resize(states.len(), Vec4::ZERO));
    let [x, y, z, nonaffines] = force_terms.each_mut().map(|list| list.par_chunks_mut(CHUNK));
    (&neighbors[..], states.par_chunks_mut(CHUNK), x, y, z, nonaffines).into_par_iter().for_each(
        |(neighbors, states, x, y, z, nonaffines)| {
            [&mut *x, y, z, nonaffines].into_iter().for_each(|list| list.fill(Vec4::ZERO));
            let blocks = states.chunks_mut(LANES).enumerate();
            for (block, states) in blocks.filter(|(_, states)| states.iter().any(|state| state.material.is_some())) {
                let sums = vectorized!(params.simd_level, simd => sum_neighbor_moments(
                    simd, neighbors, block, &particles.positions, masked_velocities, params.spacing
                ));
                for ((state, moments), index) in states.iter_mut().zip(&sums).zip(block * LANES..) {
                    let Some(material) = state.material else { continue };
                    let slot = neighbors.first_block() * LANES + index;
                    let material =
                        materials[material as usize].1.for_mass(particles.positions[slot].inverse_mass().recip());
                    let ForceTerms { stress, nonaffine } =
                        material.advance(&mut state.stretch, moments, particles.pressures[slot] > 0.0, dt);
                    [x[index], y[index], z[index]] = [0, 1, 2].map(|column| stress.col(column).extend(0.0));
                    nonaffines[index] = nonaffine.extend(1.0);
                }
            }
        },
    );
    (&neighbors[..], particles.velocities.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, velocities)| {
        vectorized!(params.simd_level, simd => apply_chunk_forces(
            simd, neighbors, force_terms, &particles.positions, params.spacing, dt, velocities
        ));
    });
}

/// Returns the weight w of a neighbour, in 1/m², where ∇W = w·offset.
///
/// It is nearly flat up to the edge of its support. With the liquid's kernel a gap would pull less the wider it got,
/// and so tear open.
#[inline(always)]
fn kernel_weight<S: Simd>(simd: S, offset: Wide3<S>, spacing: f32) -> Wide<S> {
    let q2 = offset.dot(offset) * (1.0 / (SUPPORT_RADIUS * spacing).powi(2));
    (Wide::splat(simd, 1.0) - (q2 * q2) * (q2 * q2)).max(0.0) * (KERNEL_WEIGHT / (spacing * spacing))
}

/// Sums the moments of each particle of one block over its viscoelastic neighbours.
#[inline(always)]
fn sum_neighbor_moments<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    block: usize,
    positions: &[Vec4],
    masked_velocities: &[Vec4],
    spacing: f32,
) -> [NeighborMoments; LANES] {
    let (center, own_velocity) =
        (neighbors.load_own(simd, block, positions).0, neighbors.load_own(simd, block, masked_velocities).0);
    let zero = Wide3::splat(simd, Vec3::ZERO);
    let (mut moment, mut velocity_moment, mut weighted_offset_sum, mut weighted_velocity_sum) =
        (WideMatrix(zero, zero, zero), WideMatrix(zero, zero, zero), zero, zero);
    for others in neighbors.neighbor_rows(block) {
        let (velocity, is_viscoelastic) = Wide3::gather(simd, others, masked_velocities);
        let (offset, velocity) = (Wide3::gather(simd, others, positions).0 - center, velocity - own_velocity);
        let weight = kernel_weight(simd, offset, spacing) * is_viscoelastic;
        let gradient = offset * weight;
        (moment, velocity_moment) = (moment.add_outer(offset, gradient), velocity_moment.add_outer(velocity, gradient));
        (weighted_offset_sum, weighted_velocity_sum) =
            (offset.mul_add(weight, weighted_offset_sum), velocity.mul_add(weight, weighted_velocity_sum));
    }
    let (moment, velocity_moment, weighted_offset_sum, weighted_velocity_sum) = (
        moment.to_lanes(),
        velocity_moment.to_lanes(),
        weighted_offset_sum.to_lanes(),
        weighted_velocity_sum.to_lanes(),
    );
    std::array::from_fn(|lane| NeighborMoments {
        moment: moment.lane(lane),
        velocity_moment: velocity_moment.lane(lane),
        weighted_offset_sum: weighted_offset_sum.lane(lane).into(),
        weighted_velocity_sum: weighted_velocity_sum.lane(lane).into(),
    })
}

/// Adds the elastic pair forces to the velocities of one chunk.
#[inline(always)]
fn apply_chunk_forces<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    [x, y, z, nonaffines]: &[Vec<Vec4>; 4],
    positions: &[Vec4],
    spacing: f32,
    dt: f32,
    velocities: &mut [Vec4],
) {
    for (block, velocities) in velocities.as_chunks_mut().0.iter_mut().enumerate() {
        let (own_nonaffine, is_viscoelastic) = neighbors.load_own(simd, block, nonaffines);
        if !is_viscoelastic.simd_gt(0.0).any_true() {
            continue;
        }
        let (center, inverse_mass) = neighbors.load_own(simd, block, positions);
        let (mut force, mut weighted_offset_sum) = (Wide3::splat(simd, Vec3::ZERO), Wide3::splat(simd, Vec3::ZERO));
        for others in neighbors.neighbor_rows(block) {
            let ((nonaffine, is_viscoelastic), offset) =
                (Wide3::gather(simd, others, nonaffines), Wide3::gather(simd, others, positions).0 - center);
            let weight = kernel_weight(simd, offset, spacing) * is_viscoelastic;
            let stress = WideMatrix(
                Wide3::gather(simd, others, x).0,
                Wide3::gather(simd, others, y).0,
                Wide3::gather(simd, others, z).0,
            );
            force = stress.apply_add(offset, own_nonaffine - nonaffine).mul_add(weight, force);
            weighted_offset_sum = offset.mul_add(weight, weighted_offset_sum);
        }
        let own = WideMatrix(
            neighbors.load_own(simd, block, x).0,
            neighbors.load_own(simd, block, y).0,
            neighbors.load_own(simd, block, z).0,
        );
        let (velocity, viscosity) = Wide3::unpack(simd, velocities);
        own.apply_add(weighted_offset_sum, force)
            .mul_add(is_viscoelastic * inverse_mass * dt, velocity)
            .pack(simd, viscosity, velocities);
    }
}

/// Gives each pinned viscoelastic particle the velocity of its target, and gives the reaction to the pin and to any
/// dynamic body that carries it.
pub(crate) fn apply_pins(
    attachments: &mut AttachmentTargets,
    particles: &mut ParticleSet,
    bodies: &mut SolverBodies,
    viscoelastic: &Viscoelastic,
    clock: &StepClock,
) {
    for (slot, (target, pin)) in
        viscoelastic.states.iter().enumerate().filter_map(|(slot, state)| Some((slot, state.attachment?)))
    {
        let (position, inverse_mass) =
            (Vec3A::from_vec4(particles.positions[slot]), particles.positions[slot].inverse_mass());
        let slip = Vec3A::from_vec4(particles.velocities[slot]) - target.velocity(position, bodies, clock);
        let mut impulse = slip / inverse_mass;
        if let Some(body) = target.body.map(|body| &mut bodies[body as usize]) {
            let offset = position - body.center();
            impulse =
                (slip - body.delta_velocity().at_offset(offset)) / (inverse_mass + body.inverse_mass_bound(offset));
            body.apply_impulse(SpatialVector::from_impulse(impulse, offset));
        }
        attachments.pin_impulses[pin as usize].1 += impulse;
        particles.velocities[slot] -= (impulse * inverse_mass).extend(0.0);
    }
}
