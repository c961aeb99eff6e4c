//! The last guard: follows each particle's path through the substep and stops it at walls.

use bevy::prelude::*;
use rayon::prelude::*;

use super::blows::{Blow, Other};
use super::motion::Motion;
use super::path::Path;
use super::{Blows, Colliders, FreeBodies, Twist, Walls};
use crate::geometry::{Bounds, Form};
use crate::particles::WorkingSet;
use crate::sph::{CHUNK, HEAVY_JOB, LANES};
use crate::step::{Settings, SubstepClock};

/// How near to a wall a particle may come, in spacings. Pools and solids keep themselves at 0.5.
const MARGIN: f32 = 0.3;
/// A path that ends this near a face has hit it, in spacings.
const SKIN: f32 = 0.05;
/// A particle is looked at if it comes this near to a collider's box, in spacings: one collider may push it
/// towards the next.
const ROOM: f32 = 0.8;

/// A particle was stopped by a collider.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    place: u32,
    collider: u32,
    /// What that added to its velocity, in m/s.
    kick: Vec3A,
}

pub(super) fn resolve_contacts(
    set: ResMut<WorkingSet>,
    mut walls: ResMut<Walls>,
    (colliders, bodies, blows): (Res<Colliders>, Res<FreeBodies>, Res<Blows>),
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
) {
    let (set, spacing) = (set.into_inner(), settings.spacing);
    let calm = spacing * clock.delta_secs() / settings.settling_time();
    let (positions, starts) = set.positions.with_previous();
    let chunks = (
        &mut walls[..],
        positions[..set.count].par_chunks_mut(CHUNK),
        starts.par_chunks(CHUNK),
        set.velocities.par_chunks_mut(CHUNK),
        set.identities.par_chunks(CHUNK),
        &set.chunk_bounds,
    );
    let first_slots = (0..set.count as u32).into_par_iter().step_by(CHUNK);
    chunks.into_par_iter().zip(first_slots).with_max_len(HEAVY_JOB).for_each(
        |((chunk, positions, starts, velocities, identities, &bounds), first_slot)| {
            chunk.near.find(&colliders, bounds.union(Bounds::around_records(positions)), ROOM * spacing);
            chunk.hits.clear();
            for (block, first) in positions.chunks_mut(LANES).zip((0..).step_by(LANES)) {
                let bounds =
                    || Bounds::around_records(block).union(Bounds::around_records(&starts[first..][..block.len()]));
                for &(index, reach) in chunk.near.narrow(bounds) {
                    let collider = &colliders[index as usize];
                    let is_noted = collider.body.is_some() || blows.hears_any();
                    for (position, place) in block.iter_mut().zip(first..) {
                        let (from, to) = (Vec3A::from_vec4(starts[place]), Vec3A::from_vec4(*position));
                        let who = identities[place];
                        // Easing a solid out of the body that it is pinned to would fight the pin for ever.
                        let is_joined =
                            |body: u32| bodies.joined.binary_search(&(body, first_slot + place as u32)).is_ok();
                        if !reach.meets_way(from, to)
                            || !set.bodies.meet(who, collider.layers)
                            || if who.is_solid { collider.body.is_some_and(is_joined) } else { collider.is_subgrid }
                        {
                            continue;
                        }
                        let (velocity, Motion { before, after, .. }) = (&mut velocities[place], &collider.motion);
                        let (from, to) =
                            (before.to_local.transform_point3a(from), after.to_local.transform_point3a(to));
                        let (margin, skin, free) = (MARGIN * spacing, SKIN * spacing, Vec3A::from_vec4(*velocity));
                        let mut path = Path { collider, from, to, velocity: free, margin, skin, calm };
                        path.follow();
                        if path.to != to {
                            // As a difference, which keeps its precision far from the collider's origin.
                            *position += after.to_world.transform_vector3a(path.to - to).extend(0.0);
                            // Liquid that a free body has come down on goes with it. Else easing it out against the
                            // pressure of its neighbours would send it circling ever faster.
                            let is_crushed =
                                |form: &Form| form.is_near(from.into(), skin) || form.contains(from.into());
                            if collider.is_whole_body && !who.is_solid && is_crushed(collider.form()) {
                                path.velocity = collider.motion.velocity_at(Vec3A::from_vec4(*position));
                            }
                            *velocity = path.velocity.extend(velocity.w);
                            let hit = Hit { place: place as u32, collider: index, kick: path.velocity - free };
                            chunk.hits.extend((is_noted && path.velocity != free).then_some(hit));
                        }
                    }
                }
            }
        },
    );
}

/// The particles were stopped as if by fixed walls. A free body gives way, to one of them after another.
pub(super) fn share_hits(
    mut set: ResMut<WorkingSet>,
    mut bodies: ResMut<FreeBodies>,
    mut blows: ResMut<Blows>,
    (walls, colliders): (Res<Walls>, Res<Colliders>),
) {
    for (chunk, first) in walls.iter().zip((0..).step_by(CHUNK)) {
        for hit in &chunk.hits {
            let (slot, collider) = (first + hit.place as usize, &colliders[hit.collider as usize]);
            let (point, inverse_mass) = (Vec3A::from_vec4(set.positions[slot]), set.positions[slot].w);
            let (normal, closing) = hit.kick.normalize_and_length();
            let mut impulse = hit.kick / inverse_mass;
            if let Some(body) = collider.body.map(|body| &mut bodies[body as usize]) {
                let lever = point - body.centre();
                let given_way = normal.dot(collider.motion.velocity_at(point) - body.velocity.at(lever));
                impulse = normal * ((closing - given_way).max(0.0) / (inverse_mass + body.response(lever, normal)));
                body.receive(Twist::acting(-impulse, lever));
                set.velocities[slot] += (impulse * inverse_mass - hit.kick).extend(0.0);
            }
            let blow = Blow { normal: normal.into(), impulse: impulse.into(), gap: 0.0, closing };
            blows.note(&set, slot, Other::Collider(hit.collider), blow);
        }
    }
}
