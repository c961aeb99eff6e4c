//! Continuous collision detection, which sweeps each particle's path through the substep and stops it at colliders.
//!
//! Pressure and the solids' contacts keep most particles clear of the boundaries, and this prevents the rest from
//! tunnelling. It runs in the `Contacts` stage, after the rigid bodies have moved. It reads each particle's old and new
//! position, corrects the position and the velocity, and gives the reactions to the solver bodies and the contact log.

use rayon::prelude::*;

use super::boundary::{Boundaries, CcdHit};
use super::collider_set::{Collider, ColliderSet};
use super::contact_log::{ContactImpulse, ContactLog, ContactPartner};
use super::motion::ColliderMotion;
use super::solver_bodies::SolverBodies;
use super::sweep::ParticleSweep;
use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::packed::{PackedPosition, PackedVelocity};
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::{CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};
use crate::sim::tuning::{CCD_BROAD_PHASE_MARGIN, CCD_MARGIN, CCD_SKIN};

/// Sweeps each particle against the colliders near it, as if the particles could not move them.
///
/// The hits that a solver body or the contact log needs are stored for [`apply_hit_reactions`]. A solid particle passes
/// a collider from which its slot `is_exempt`.
pub(crate) fn resolve_contacts(
    particles: &mut ParticleSet,
    boundaries: &mut Boundaries,
    colliders: &ColliderSet,
    bodies: &SolverBodies,
    contact_log: &ContactLog,
    is_exempt: impl Fn(usize, &Collider) -> bool + Sync,
    params: &SimParams,
    clock: &StepClock,
) {
    let spacing = params.spacing;
    let max_depenetration = spacing * clock.delta_secs() / params.gravity_time_scale();
    let (positions, starts) = particles.positions.with_previous();
    let chunks = (
        &mut boundaries[..],
        positions[..particles.count].par_chunks_mut(CHUNK),
        starts.par_chunks(CHUNK),
        particles.velocities.par_chunks_mut(CHUNK),
        particles.metadata.par_chunks(CHUNK),
        &particles.chunk_bounds,
    );
    let first_slots = (0..particles.count as u32).into_par_iter().step_by(CHUNK);
    chunks.into_par_iter().zip(first_slots).with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(
        |((chunk, positions, starts, velocities, metadata, &bounds), first_slot)| {
            chunk.candidates.find(
                colliders,
                bounds.union(Aabb::from_vec4s(positions)),
                CCD_BROAD_PHASE_MARGIN * spacing,
            );
            chunk.hits.clear();
            for (block, first) in positions.chunks_mut(LANES).zip((0..).step_by(LANES)) {
                let bounds = || Aabb::from_vec4s(block).union(Aabb::from_vec4s(&starts[first..][..block.len()]));
                for &(index, collider_bounds) in chunk.candidates.for_block(bounds) {
                    let collider = &colliders[index as usize];
                    let is_recorded = collider.body.is_some() || contact_log.is_recording_any();
                    for (position, local_index) in block.iter_mut().zip(first..) {
                        let (from, to) = (Vec3A::from_vec4(starts[local_index]), Vec3A::from_vec4(*position));
                        let meta = metadata[local_index];
                        // Pushing a solid out of the body that it is pinned to would fight the pin for ever.
                        let is_pinned_to = |body: u32| {
                            bodies.pinned_particles.binary_search(&(body, first_slot + local_index as u32)).is_ok()
                        };
                        if !collider_bounds.overlaps_segment_bounds(from, to)
                            || !particles.sources.interacts_with(meta, collider.layers)
                            || if meta.is_solid {
                                collider.body.is_some_and(is_pinned_to)
                                    || is_exempt(first_slot as usize + local_index, collider)
                            } else {
                                collider.is_subgrid
                            }
                        {
                            continue;
                        }
                        let (velocity, ColliderMotion { before, after, .. }) =
                            (&mut velocities[local_index], &collider.motion);
                        let (from, to) =
                            (before.to_local.transform_point3a(from), after.to_local.transform_point3a(to));
                        let (margin, skin, free_velocity) =
                            (CCD_MARGIN * spacing, CCD_SKIN * spacing, Vec3A::from_vec4(*velocity));
                        let mut sweep = ParticleSweep {
                            collider,
                            from,
                            to,
                            velocity: free_velocity,
                            margin,
                            skin,
                            max_depenetration,
                        };
                        sweep.sweep();
                        if sweep.to != to {
                            // The correction is added as a difference, which keeps its precision far from the
                            // collider's origin.
                            *position += after.to_world.transform_vector3a(sweep.to - to).extend(0.0);
                            // Liquid that a rigid body has come down on moves with that body. Otherwise, pushing it out
                            // against the pressure of its neighbours would send it circling ever faster.
                            let is_crushed =
                                |shape: &ScaledShape| shape.is_near(from.into(), skin) || shape.contains(from.into());
                            if collider.is_whole_body && !meta.is_solid && is_crushed(collider.shape()) {
                                sweep.velocity = collider.motion.velocity_at(Vec3A::from_vec4(*position));
                            }
                            *velocity = velocity.with_velocity(sweep.velocity);
                            let hit = CcdHit {
                                local_index: local_index as u32,
                                collider: index,
                                delta_velocity: sweep.velocity - free_velocity,
                            };
                            chunk.hits.extend((is_recorded && sweep.velocity != free_velocity).then_some(hit));
                        }
                    }
                }
            }
        },
    );
}

/// Applies the reactions of the stored hits to the solver bodies, and logs the hits.
///
/// The sweep stopped the particles as if the colliders were immovable. For a solver body, each hit in turn is solved
/// again as an inelastic impact between the two, and the particle's velocity is corrected to match.
pub(crate) fn apply_hit_reactions(
    particles: &mut ParticleSet,
    bodies: &mut SolverBodies,
    contact_log: &mut ContactLog,
    boundaries: &Boundaries,
    colliders: &ColliderSet,
) {
    for (chunk, first) in boundaries.iter().zip((0..).step_by(CHUNK)) {
        for hit in &chunk.hits {
            let (slot, collider) = (first + hit.local_index as usize, &colliders[hit.collider as usize]);
            let (point, inverse_mass) =
                (Vec3A::from_vec4(particles.positions[slot]), particles.positions[slot].inverse_mass());
            let (normal, closing_speed) = hit.delta_velocity.normalize_and_length();
            let mut impulse = hit.delta_velocity / inverse_mass;
            if let Some(body) = collider.body.map(|body| &mut bodies[body as usize]) {
                let offset = point - body.center();
                let yield_speed = normal.dot(collider.motion.velocity_at(point) - body.velocity.at_offset(offset));
                impulse = normal
                    * ((closing_speed - yield_speed).max(0.0)
                        / (inverse_mass + body.inverse_effective_mass(offset, normal)));
                body.apply_impulse(SpatialVector::from_impulse(-impulse, offset));
                particles.velocities[slot] += (impulse * inverse_mass - hit.delta_velocity).extend(0.0);
            }
            let contact = ContactImpulse { normal: normal.into(), impulse: impulse.into(), gap: 0.0, closing_speed };
            contact_log.record(particles, slot, ContactPartner::Collider(hit.collider), contact);
        }
    }
}
