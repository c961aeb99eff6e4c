//! The last guard: follows each particle's path through the substep and stops it at walls.

use rayon::prelude::*;

use super::boundary::{Boundaries, CcdHit};
use super::collider_set::ColliderSet;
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
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::{CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};

/// How near to a wall a particle may come, in spacings. Pools and solids keep themselves at 0.5.
const MARGIN: f32 = 0.3;
/// A path that ends this near a face has hit it, in spacings.
const SKIN: f32 = 0.05;
/// A particle is looked at if it comes this near to a collider's box, in spacings: one collider may push it
/// towards the next.
const ROOM: f32 = 0.8;

pub(crate) fn resolve_contacts(
    particles: &mut ParticleSet,
    boundaries: &mut Boundaries,
    colliders: &ColliderSet,
    bodies: &SolverBodies,
    contact_log: &ContactLog,
    params: &SimParams,
    clock: &StepClock,
) {
    let spacing = params.spacing;
    let calm = spacing * clock.delta_secs() / params.gravity_time_scale();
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
        |((chunk, positions, starts, velocities, identities, &bounds), first_slot)| {
            chunk.near.find(colliders, bounds.union(Aabb::around_records(positions)), ROOM * spacing);
            chunk.hits.clear();
            for (block, first) in positions.chunks_mut(LANES).zip((0..).step_by(LANES)) {
                let bounds =
                    || Aabb::around_records(block).union(Aabb::around_records(&starts[first..][..block.len()]));
                for &(index, reach) in chunk.near.narrow(bounds) {
                    let collider = &colliders[index as usize];
                    let is_noted = collider.body.is_some() || contact_log.is_recording_any();
                    for (position, place) in block.iter_mut().zip(first..) {
                        let (from, to) = (Vec3A::from_vec4(starts[place]), Vec3A::from_vec4(*position));
                        let who = identities[place];
                        // Easing a solid out of the body that it is pinned to would fight the pin for ever.
                        let is_joined =
                            |body: u32| bodies.joined.binary_search(&(body, first_slot + place as u32)).is_ok();
                        if !reach.meets_way(from, to)
                            || !particles.sources.meet(who, collider.layers)
                            || if who.is_solid { collider.body.is_some_and(is_joined) } else { collider.is_subgrid }
                        {
                            continue;
                        }
                        let (velocity, ColliderMotion { before, after, .. }) =
                            (&mut velocities[place], &collider.motion);
                        let (from, to) =
                            (before.to_local.transform_point3a(from), after.to_local.transform_point3a(to));
                        let (margin, skin, free) = (MARGIN * spacing, SKIN * spacing, Vec3A::from_vec4(*velocity));
                        let mut path = ParticleSweep { collider, from, to, velocity: free, margin, skin, calm };
                        path.sweep();
                        if path.to != to {
                            // As a difference, which keeps its precision far from the collider's origin.
                            *position += after.to_world.transform_vector3a(path.to - to).extend(0.0);
                            // Liquid that a free body has come down on goes with it. Else easing it out against the
                            // pressure of its neighbours would send it circling ever faster.
                            let is_crushed =
                                |form: &ScaledShape| form.is_near(from.into(), skin) || form.contains(from.into());
                            if collider.is_whole_body && !who.is_solid && is_crushed(collider.form()) {
                                path.velocity = collider.motion.velocity_at(Vec3A::from_vec4(*position));
                            }
                            *velocity = path.velocity.extend(velocity.w);
                            let hit = CcdHit { place: place as u32, collider: index, kick: path.velocity - free };
                            chunk.hits.extend((is_noted && path.velocity != free).then_some(hit));
                        }
                    }
                }
            }
        },
    );
}

/// The particles were stopped as if by fixed walls. A free body gives way, to one of them after another.
pub(crate) fn apply_hit_reactions(
    particles: &mut ParticleSet,
    bodies: &mut SolverBodies,
    contact_log: &mut ContactLog,
    boundaries: &Boundaries,
    colliders: &ColliderSet,
) {
    for (chunk, first) in boundaries.iter().zip((0..).step_by(CHUNK)) {
        for hit in &chunk.hits {
            let (slot, collider) = (first + hit.place as usize, &colliders[hit.collider as usize]);
            let (point, inverse_mass) = (Vec3A::from_vec4(particles.positions[slot]), particles.positions[slot].w);
            let (normal, closing) = hit.kick.normalize_and_length();
            let mut impulse = hit.kick / inverse_mass;
            if let Some(body) = collider.body.map(|body| &mut bodies[body as usize]) {
                let lever = point - body.centre();
                let given_way = normal.dot(collider.motion.velocity_at(point) - body.velocity.at(lever));
                impulse = normal
                    * ((closing - given_way).max(0.0) / (inverse_mass + body.inverse_effective_mass(lever, normal)));
                body.apply_impulse(SpatialVector::acting(-impulse, lever));
                particles.velocities[slot] += (impulse * inverse_mass - hit.kick).extend(0.0);
            }
            let blow = ContactImpulse { normal: normal.into(), impulse: impulse.into(), gap: 0.0, closing };
            contact_log.record(particles, slot, ContactPartner::Collider(hit.collider), blow);
        }
    }
}
