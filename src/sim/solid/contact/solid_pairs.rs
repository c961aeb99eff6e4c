//! Takes the pairs of solid particles out of the neighbour lists, and makes contacts of those that may touch.
//!
//! It runs in the `Neighbors` stage. A block with only solids around it is tested eight pairs at a time, and then
//! emptied. Any other is filtered pair by pair.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::constraint::Contact;
use super::shell_faces::ShellContacts;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide3, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::params::SimParams;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK};
use crate::sim::tuning::{SOLID_SELF_COLLISION_DISTANCE, SOLID_SPECULATIVE_MARGIN};

/// The buffers of the search.
#[derive(Default)]
pub(crate) struct SolidPairs {
    /// For each chunk, the slots of the pairs that may touch.
    chunks: Vec<Vec<[u32; 2]>>,
    /// Each slot's rest position in m, with its piece as the fourth component, or NaN for a fluid or lattice particle.
    rest_and_piece: Vec<Vec4>,
    /// Whether each chunk has a neighbour in a shell. Such a pair must be dropped from the lists of both its ends.
    is_near_shell: Vec<bool>,
}

/// The test of whether two solid particles may touch in this substep.
struct PairTest<'a> {
    particles: &'a ParticleSet,
    rest_and_piece: &'a [Vec4],
    /// The squared distance at rest within which bonds keep two particles of one piece apart, in m².
    max_rest_squared: f32,
    /// The distance within which two particles at rest get a contact, in m.
    reach: f32,
    /// The length of the substep, in s.
    dt: f32,
}

/// Removes from the neighbour lists the pairs that the pressure solves must not see, and starts the substep's contacts.
///
/// Pairs of two solid particles are removed, and become contacts if they may touch. Pairs of a shell's node and a
/// liquid particle are moved to `shell_contacts`. Pairs of a node and a gas particle stay.
pub(crate) fn take_solid_pairs(
    (pairs, contacts): (&mut SolidPairs, &mut Vec<Contact>),
    shell_contacts: &mut ShellContacts,
    neighbors: &mut NeighborLists,
    solids: &SolidBodies,
    materials: &FluidMaterials,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (SolidPairs { chunks, rest_and_piece, is_near_shell }, solid_slots) = (pairs, &solids.slots[..]);
    is_near_shell.clear();
    is_near_shell.resize(neighbors.len(), false);
    for solid in solids.bodies.iter().filter(|solid| solid.is_shell && particles.solid_count < particles.count) {
        let others = solid.slots.iter().flat_map(|&slot| neighbors.neighbors(slot as usize));
        others.for_each(|other| is_near_shell[other / CHUNK] = true);
    }
    chunks.resize_with(neighbors.len(), Vec::new);
    shell_contacts.pairs.resize_with(neighbors.len(), Vec::new);
    rest_and_piece.resize(solid_slots.len(), Vec4::ZERO);
    (&mut rest_and_piece[..], solid_slots).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(
        |(rest_and_piece, it)| {
            *rest_and_piece =
                it.rest.extend(if it.indices.is_none() || it.is_lattice { f32::NAN } else { it.piece as f32 });
        },
    );
    let test = PairTest {
        particles,
        rest_and_piece,
        max_rest_squared: (SOLID_SELF_COLLISION_DISTANCE * params.spacing).powi(2),
        reach: (1.0 + SOLID_SPECULATIVE_MARGIN) * params.spacing,
        dt: clock.delta_secs(),
    };
    let jobs = (
        &mut neighbors[..],
        &mut chunks[..],
        solid_slots.par_chunks(CHUNK),
        &is_near_shell[..],
        &mut shell_contacts.pairs[..],
    );
    jobs.into_par_iter().for_each(|(neighbors, found, own, &is_near_shell, shell_pairs)| {
        found.clear();
        shell_pairs.clear();
        if !is_near_shell && own.iter().all(|solid_slot| solid_slot.handle().is_none()) {
            return;
        }
        let is_done =
            vectorized!(params.simd_level, simd => test.run_on_blocks(simd, neighbors, own.len() / LANES, found));
        neighbors.retain(is_done, |a, b| {
            let (own, other) = (&solid_slots[a], &solid_slots[b]);
            let has_liquid = own.handle().is_none() | other.handle().is_none();
            if !has_liquid
                & (own.indices < other.indices)
                & ((own.piece != other.piece)
                    | own.is_lattice
                    | (own.rest.distance_squared(other.rest) > test.max_rest_squared))
            {
                found.extend(test.may_touch(a, b).then_some([a as u32, b as u32]));
            } else if has_liquid & (own.is_shell | other.is_shell) {
                let is_gas = materials.is_gas(particles.metadata[if own.is_shell { b } else { a }]);
                shell_pairs.extend((own.is_shell & !is_gas).then_some([a as u32, b as u32]));
                return is_gas;
            }
            has_liquid
        });
        found.retain(|&[a, b]| solid_slots[a as usize].indices < solid_slots[b as usize].indices);
        found.sort_unstable();
    });
    contacts.clear();
    contacts.extend(chunks.iter().flatten().filter_map(|pair| {
        let [a, b] = pair.map(|slot| &solid_slots[slot as usize]);
        let (own, other) = (a.handle()?, b.handle()?);
        (a.piece != b.piece || solids.bodies[own.0].can_self_collide(own.1, other.1))
            .then(|| Contact::between(own, other, &solids.bodies))
    }));
}

impl PairTest<'_> {
    /// Whether the particles in two slots are near enough for their speeds.
    fn may_touch(&self, a: usize, b: usize) -> bool {
        let distance = |values: &[Vec4]| Vec3A::from_vec4(values[a] - values[b]).length();
        distance(&self.particles.positions) < self.reach + distance(&self.particles.velocities) * self.dt
    }

    /// Finds which of the first `blocks` have only bonded solids in and around them, and appends their pairs that may
    /// touch, in both orders.
    #[inline(always)]
    fn run_on_blocks<S: Simd>(
        &self,
        simd: S,
        neighbors: &NeighborChunk,
        blocks: usize,
        found: &mut Vec<[u32; 2]>,
    ) -> [bool; BLOCKS_PER_CHUNK] {
        let (positions, velocities) = (&self.particles.positions[..], &self.particles.velocities[..]);
        let mut is_done = [false; BLOCKS_PER_CHUNK];
        'blocks: for (block, is_done) in is_done.iter_mut().enumerate().take(blocks) {
            let (rest, piece) = neighbors.load_own(simd, block, self.rest_and_piece);
            if !piece.simd_eq(piece).all_true() {
                continue;
            }
            let (position, velocity) =
                (neighbors.load_own(simd, block, positions).0, neighbors.load_own(simd, block, velocities).0);
            let (first_slot, first_found) = ((neighbors.first_block() + block) * LANES, found.len());
            for row in neighbors.neighbor_rows(block) {
                let (other, other_piece) = Wide3::gather(simd, row, self.rest_and_piece);
                let is_bonded =
                    other_piece.simd_eq(piece) & (other - rest).dot(other - rest).simd_le(self.max_rest_squared);
                if is_bonded.all_true() {
                    continue;
                }
                if !other_piece.simd_eq(other_piece).all_true() {
                    found.truncate(first_found);
                    continue 'blocks;
                }
                let offset = Wide3::gather(simd, row, positions).0 - position;
                let rate = Wide3::gather(simd, row, velocities).0 - velocity;
                let is_near = offset.dot(offset).sqrt().simd_lt(rate.dot(rate).sqrt() * self.dt + self.reach);
                let mut lanes = (is_near & !is_bonded).to_bitmask();
                while lanes != 0 {
                    let lane = lanes.trailing_zeros() as usize;
                    found.push([(first_slot + lane) as u32, row[lane]]);
                    lanes &= lanes - 1;
                }
            }
            *is_done = true;
        }
        is_done
    }
}
