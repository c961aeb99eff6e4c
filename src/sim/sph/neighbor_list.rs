//! Neighbour lists with cached kernel gradients, and the SPH sums that the solvers take over them.
//!
//! A *row* holds the next neighbour of each particle of a block. A particle with fewer neighbours than its block's
//! longest list is padded with itself, which adds nothing to any sum. The `Neighbors` stage fills the rows, and the
//! `Density` stage caches the gradients by [`NeighborChunk::evaluate`].
//!
//! In the formulas, W includes the neighbour's volume, and a prime marks the neighbour's value. A *record* is a `Vec4`
//! that holds a vector and a scalar, so that one gather fetches both.
#![expect(unsafe_code, reason = "a bounds check on every neighbour would slow each solver pass")]

use std::iter::Zip;
use std::ops::Range;
use std::slice::Iter;

use bevy::math::{Vec3, Vec4};
use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::BLOCKS_PER_CHUNK;
use super::grid::SIMD_PADDING;
use super::kernel::SELF_WEIGHT;
use super::multires_kernel::BlockKernel;
use super::packed_gradient::{PackedGradient, UnpackScales};
use crate::math::simd::LANES;
use crate::math::simd::symmetric::WideSymmetric;
use crate::math::simd::vector::{Wide, Wide3, transpose_indices};

/// The slot of one neighbour for each particle of a block.
type Row = [u32; LANES];

/// Compiles `$body` a second time for a `$kernel` with no merged particles, so that scenes of one particle size pay
/// nothing for multiresolution.
macro_rules! for_each_size {
    ($kernel:ident => $body:expr) => {
        if $kernel.first_merged.is_some() {
            $body
        } else {
            let $kernel = BlockKernel { first_merged: None, ..$kernel };
            $body
        }
    };
}

/// The neighbour lists of one chunk of particles.
#[derive(Default)]
pub(crate) struct NeighborChunk {
    /// The slot of the chunk's first particle.
    first_particle: usize,
    /// A bound above every index in the rows. The safety of all unchecked reads depends on it.
    index_limit: usize,
    /// The slot from which on all particles are merged, if any is.
    first_merged: Option<u32>,
    /// The number of blocks that have been added.
    block_count: usize,
    /// The index of the row after each block's last.
    block_ends: [u32; BLOCKS_PER_CHUNK],
    /// The rows of all blocks, one block after another.
    neighbor_rows: Vec<Row>,
    /// The cached kernel gradients and Laplacian coefficients of each row.
    packed_gradients: Vec<PackedGradient>,
    /// The factors that convert the cached values to SI units.
    units: UnpackScales,
}

/// The kernel sums over the neighbours of each particle of a block.
pub(crate) struct KernelSums<S: Simd> {
    /// The number density Σ W, the particle itself included.
    pub density: Wide<S>,
    /// The sum of the gradients Σ ∇W, in 1/m.
    pub gradient: Wide3<S>,
    /// The sum Σ |∇W|² / m′ for the neighbour's mass m′, in 1/(kg·m²). It is part of the pressure system's diagonal.
    pub diagonal: Wide<S>,
    /// The sum of the Laplacian coefficients Σ −(dW/dr)/r, in 1/m².
    pub laplacian_weight: Wide<S>,
    /// The inverse masses of the block's own particles, in 1/kg. They are zero in lanes that are padding.
    pub inverse_mass: Wide<S>,
}

/// The geometry of one row of pairs.
#[derive(Clone, Copy)]
struct PairGeometry<S: Simd> {
    /// The offset from the particle to its neighbour, in m.
    offset: Wide3<S>,
    /// The distance between the two, in spacings.
    distance: Wide<S>,
    /// At first the inverse of the distance, in 1/m. Once the kernel is evaluated it is multiplied by −dW/dr, so that
    /// it scales the offset to the gradient.
    scale: Wide<S>,
    /// The neighbour's inverse mass, in 1/kg.
    inverse_mass: Wide<S>,
}

/// Scratch space for [`NeighborChunk::evaluate`], with the geometry of each row of one block.
pub(crate) struct BlockGeometry<S: Simd>([PairGeometry<S>; MAX_NEIGHBORS]);

impl<S: Simd> BlockGeometry<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        let zero = Wide::splat(simd, 0.0);
        Self(
            [PairGeometry { offset: Wide3::splat(simd, Vec3::ZERO), distance: zero, scale: zero, inverse_mass: zero };
                _],
        )
    }
}

impl NeighborChunk {
    /// Empties the chunk for a new search. `index_limit` is the number of slots in the whole set, with its padding.
    pub fn restart(&mut self, first_particle: usize, index_limit: usize, first_merged: Option<usize>) {
        self.first_merged = first_merged.map(|first| first as u32);
        (self.first_particle, self.index_limit, self.block_count) = (first_particle, index_limit, 0);
    }

    /// Adds a block, by transposing its particles' neighbour `lists` into rows. `counts` holds the lists' lengths.
    #[inline(always)]
    pub fn push_block<S: Simd>(&mut self, simd: S, lists: &[NeighborBuffer; LANES], counts: [usize; LANES]) {
        let own = self.kernel(simd, self.block_count).own_slots;
        let rows = counts.into_iter().fold(0, usize::max).min(MAX_NEIGHBORS);
        let (counts, last) = (u32x8::from_fn(simd, |lane| counts[lane] as u32), self.index_limit as u32 - 1);
        let start = self.rows_before(self.block_count);
        grow(&mut self.neighbor_rows, start + rows + LANES);
        let tiles = self.neighbor_rows[start..start + rows.next_multiple_of(LANES)].as_chunks_mut::<LANES>().0;
        for (tile, rows) in tiles.iter_mut().enumerate().take(MAX_NEIGHBORS / LANES) {
            let listed = transpose_indices(simd, std::array::from_fn(|lane| &lists[lane].as_chunks().0[tile]));
            for ((row, listed), depth) in rows.iter_mut().zip(listed).zip((tile * LANES) as u32..) {
                *row = counts.simd_gt(depth).select(listed, own).min(last).to_array();
            }
        }
        self.block_ends[self.block_count] = (start + rows) as u32;
        self.block_count += 1;
    }

    /// Takes out the last block, and makes `into` a chunk of that block alone.
    pub fn pop_block(&mut self, into: &mut Self) {
        self.block_count -= 1;
        let rows = self.row_range(self.block_count);
        into.restart(self.first_particle + self.block_count * LANES, self.index_limit, None);
        self.neighbor_rows[rows.clone()].clone_into(&mut into.neighbor_rows);
        self.packed_gradients[rows.clone()].clone_into(&mut into.packed_gradients);
        (into.block_ends[0], into.block_count, into.units) = (rows.len() as u32, 1, self.units);
    }

    /// Adds a block whose lists and cached gradients are copied from other chunks. Each lane that is not padding gives
    /// the chunk, the particle's index in it, and the number to add to its neighbours' slots. `index_limit` is the
    /// number of slots in the whole set, with its padding.
    pub fn push_copied_block(&mut self, lanes: [Option<(&Self, usize, usize)>; LANES], index_limit: usize) {
        self.index_limit = self.index_limit.max(index_limit);
        let (first, start) = (self.first_particle + self.block_count * LANES, self.rows_before(self.block_count));
        let end = start
            + lanes.iter().flatten().map(|(from, index, _)| from.row_range(index / LANES).len()).fold(0, usize::max);
        grow(&mut self.neighbor_rows, end);
        grow(&mut self.packed_gradients, end);
        let last = self.index_limit as u32 - 1;
        self.neighbor_rows[start..end].fill(std::array::from_fn(|lane| ((first + lane) as u32).min(last)));
        self.packed_gradients[start..end].fill(PackedGradient::default());
        for (lane, (from, index, offset)) in lanes.into_iter().enumerate().filter_map(|(lane, it)| Some((lane, it?))) {
            let own = self.neighbor_rows[start..end].iter_mut().zip(&mut self.packed_gradients[start..end]);
            for ((row, gradient), (from_row, from_gradient)) in own.zip(from.packed_pairs(index / LANES)) {
                row[lane] = (from_row[index % LANES] + offset as u32).min(last);
                gradient.copy_lane(lane, from_gradient, index % LANES);
            }
            self.units = from.units;
        }
        self.block_ends[self.block_count] = end as u32;
        self.block_count += 1;
    }

    /// Loads the vectors and the scalars of a block's own particles from the `records` of all particles.
    #[inline(always)]
    pub fn load_own<S: Simd>(&self, simd: S, block: usize, records: &[Vec4]) -> (Wide3<S>, Wide<S>) {
        Wide3::unpack(simd, &records.as_chunks().0[self.first_block() + block])
    }

    /// The index of the chunk's first block among all blocks.
    #[inline(always)]
    pub fn first_block(&self) -> usize {
        self.first_particle / LANES
    }

    /// The number of rows in the blocks before this one.
    #[inline(always)]
    fn rows_before(&self, block: usize) -> usize {
        block.checked_sub(1).map_or(0, |before| self.block_ends[before] as usize)
    }

    /// The indices of a block's rows.
    #[inline(always)]
    fn row_range(&self, block: usize) -> Range<usize> {
        self.rows_before(block)..self.block_ends[block] as usize
    }

    /// Drops the pairs of slots that `keep` refuses. It must give the same answer for both orders of a pair.
    ///
    /// A block that is marked in `is_dropped` loses all its pairs, with no call to `keep`.
    pub fn retain(&mut self, is_dropped: [bool; BLOCKS_PER_CHUNK], mut keep: impl FnMut(usize, usize) -> bool) {
        let (mut read, mut write) = (0, 0);
        for (block, is_dropped) in is_dropped.into_iter().enumerate().take(self.block_count) {
            let end = self.block_ends[block] as usize;
            let mut longest = 0;
            for lane in 0..if is_dropped { 0 } else { LANES } {
                let own = (self.first_particle + block * LANES + lane).min(self.index_limit - 1);
                let mut kept = 0;
                for row in read..end {
                    let other = self.neighbor_rows[row][lane];
                    self.neighbor_rows[write + kept][lane] = other;
                    kept += usize::from(other as usize != own && keep(own, other as usize));
                }
                self.neighbor_rows[write + kept..write + end - read].iter_mut().for_each(|row| row[lane] = own as u32);
                longest = longest.max(kept);
            }
            (read, write) = (end, write + longest);
            self.block_ends[block] = write as u32;
        }
    }

    /// The rows of a block, which hold its neighbours' slots.
    #[inline(always)]
    pub fn neighbor_rows(&self, block: usize) -> &[[u32; LANES]] {
        &self.neighbor_rows[self.row_range(block)]
    }

    /// The rows of a block, each with the values that [`Self::evaluate`] cached.
    ///
    /// Those are ∇W with respect to the block's own particle, in 1/m, and the Laplacian coefficient −(dW/dr)/r, in
    /// 1/m², which is half a pair's weight in a Laplacian (Brookshaw 1985).
    #[inline(always)]
    pub fn pairs<S: Simd>(&self, simd: S, block: usize) -> Pairs<'_, S> {
        Pairs { simd, rows: self.packed_pairs(block), units: self.units }
    }

    /// The rows of a block, each with its cached values still packed.
    #[inline(always)]
    fn packed_pairs(&self, block: usize) -> Zip<Iter<'_, Row>, Iter<'_, PackedGradient>> {
        self.neighbor_rows[self.row_range(block)].iter().zip(&self.packed_gradients[self.row_range(block)])
    }

    /// The kernel for the pairs of a block.
    #[inline(always)]
    pub fn kernel<S: Simd>(&self, simd: S, block: usize) -> BlockKernel<S> {
        let first = self.first_particle + block * LANES;
        BlockKernel { own_slots: u32x8::from_fn(simd, |lane| (first + lane) as u32), first_merged: self.first_merged }
    }

    /// The slots of one particle's neighbours, given its index within the chunk.
    pub fn neighbors(&self, local_index: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        let others = self.neighbor_rows[self.row_range(local_index / LANES)]
            .iter()
            .map(move |row| row[local_index % LANES] as usize);
        others.filter(move |&other| other != self.first_particle + local_index)
    }

    /// Evaluates the kernel for a block's pairs, and caches the gradients that the other sums need.
    ///
    /// The `points` are positions in m, with the inverse mass in 1/kg as `w`.
    #[inline(always)]
    pub fn evaluate<S: Simd>(
        &mut self,
        simd: S,
        spans: &mut BlockGeometry<S>,
        block: usize,
        points: &[Vec4],
        spacing: f32,
    ) -> KernelSums<S> {
        let kernel = self.kernel(simd, block);
        for_each_size!(kernel => self.evaluate_with(simd, spans, kernel, block, points, spacing))
    }

    /// The body of [`Self::evaluate`], which is compiled once with merged particles and once without.
    #[inline(always)]
    fn evaluate_with<S: Simd>(
        &mut self,
        simd: S,
        BlockGeometry(spans): &mut BlockGeometry<S>,
        kernel: BlockKernel<S>,
        block: usize,
        points: &[Vec4],
        spacing: f32,
    ) -> KernelSums<S> {
        assert!(points.len() >= self.index_limit);
        let (rows, units) = (self.rows_before(self.block_count), UnpackScales::new(spacing));
        grow(&mut self.packed_gradients, rows);
        self.units = units;
        let first = self.first_particle + block * LANES;
        let (center, inverse_mass) = Wide3::unpack(simd, &points.as_chunks().0[first / LANES]);
        let zero = Wide::splat(simd, 0.0);
        let mut sums = KernelSums {
            density: Wide::splat(simd, SELF_WEIGHT),
            gradient: Wide3::splat(simd, Vec3::ZERO),
            diagonal: zero,
            laplacian_weight: zero,
            inverse_mass,
        };
        let (per_metre, min_squared_distance) = (1.0 / spacing, 1e-8 * spacing * spacing);
        let rows = self.row_range(block);
        let (others, packed_gradients) = (&self.neighbor_rows[rows.clone()], &mut self.packed_gradients[rows]);
        // Two short loops overlap their square roots and divisions better than one long one.
        for (row, span) in others.iter().zip(&mut *spans) {
            // SAFETY: indices are below `index_limit`, and `points` is at least that long.
            let (other, inverse_mass) = unsafe { gather_records(simd, row, points) };
            let offset @ Wide3 { x, y, z } = other - center;
            let distance = x.mul_add(x, y.mul_add(y, z.mul_add(z, min_squared_distance))).sqrt();
            *span =
                PairGeometry { offset, distance: distance * per_metre, scale: (zero + 1.0) / distance, inverse_mass };
        }
        for ((row, packed_gradient), span) in others.iter().zip(packed_gradients).zip(&mut *spans) {
            let sample = kernel.evaluate(simd, row, span.distance);
            let (slope, scale) = (sample.slope * sample.correction, sample.slope * span.scale);
            let coupling = (scale * spacing).min(sample.max_laplacian_weight);
            let (packed, gradient) = PackedGradient::new(span.offset, scale * sample.correction, coupling);
            (*packed_gradient, span.scale) = (packed, scale * sample.correction);
            sums.density = sample.weight.mul_add(sample.correction, sums.density);
            sums.gradient = sums.gradient + gradient;
            sums.diagonal = (slope * slope).mul_add(span.inverse_mass * sample.volume_ratio, sums.diagonal);
            sums.laplacian_weight += coupling;
        }
        let inverse_area = per_metre * per_metre;
        let gradient = sums.gradient * Wide::splat(simd, units.gradient * PackedGradient::STEP);
        KernelSums {
            gradient,
            diagonal: sums.diagonal * inverse_area,
            laplacian_weight: sums.laplacian_weight * inverse_area,
            ..sums
        }
    }

    /// The number density Σ W that a block would have at other `points`, with its current neighbour lists.
    #[inline(always)]
    pub fn density_sum<S: Simd>(&self, simd: S, block: usize, points: &[Vec4], spacing: f32) -> Wide<S> {
        assert!(points.len() >= self.index_limit);
        let (center, _) = Wide3::unpack(simd, &points.as_chunks().0[self.first_block() + block]);
        let (kernel, mut sum) = (self.kernel(simd, block), Wide::splat(simd, SELF_WEIGHT));
        for row in self.neighbor_rows(block) {
            // SAFETY: indices are below `index_limit`, and `points` is at least that long.
            let offset = unsafe { gather_records(simd, row, points) }.0 - center;
            sum += kernel.evaluate(simd, row, offset.dot(offset).sqrt() * (1.0 / spacing)).weight.max(0.0);
        }
        sum
    }

    /// The sum Σ p′ ∇W over the neighbours of a block, for one value p, such as a pressure, in each slot.
    #[inline(always)]
    pub fn gradient_sum<S: Simd>(&self, simd: S, block: usize, values: &[f32]) -> Wide3<S> {
        assert!(values.len() >= self.index_limit);
        let (kernel, mut sum) = (self.kernel(simd, block), Wide3::splat(simd, Vec3::ZERO));
        for_each_size!(kernel => for (row, packed_gradient) in self.packed_pairs(block) {
            // SAFETY: indices are below `index_limit`, and `values` is at least that long.
            let value = unsafe { gather_values(simd, row, values) };
            sum = packed_gradient.gradient(simd).mul_add(kernel.swap_size_correction(simd, row, value), sum);
        });
        sum * Wide::splat(simd, self.units.gradient)
    }

    /// The sum Σ v′ · ∇W over the neighbours of a block, for one vector v in each slot.
    #[inline(always)]
    pub fn flux_sum<S: Simd>(&self, simd: S, block: usize, vectors: &[Vec4]) -> Wide<S> {
        assert!(vectors.len() >= self.index_limit);
        let mut sum = Wide::splat(simd, 0.0);
        for (row, packed_gradient) in self.packed_pairs(block) {
            // SAFETY: indices are below `index_limit`, and `vectors` is at least that long.
            let (vector, _) = unsafe { gather_records(simd, row, vectors) };
            sum += vector.dot(packed_gradient.gradient(simd));
        }
        sum * self.units.gradient
    }

    /// The moment matrix Σ r ⊗ ∇W over the neighbours of a block, for the offset r. It is the identity where the
    /// kernel's gradient is exact.
    ///
    /// The block must be the one that was last [evaluated](Self::evaluate) with these `spans`.
    #[inline(always)]
    pub fn moment_sum<S: Simd>(
        &self,
        simd: S,
        BlockGeometry(spans): &BlockGeometry<S>,
        block: usize,
        spacing: f32,
    ) -> WideSymmetric<S> {
        let mut sum = WideSymmetric::zero(simd);
        for span in spans.iter().take(self.row_range(block).len()) {
            sum = sum.add_outer(span.offset * span.scale, span.offset);
        }
        sum * Wide::splat(simd, 1.0 / spacing)
    }

    /// The sum Σ D′ ∇W over the neighbours of a block, for one packed [deviator](WideSymmetric::pack_deviator) D in
    /// each slot.
    #[inline(always)]
    pub fn deviator_sum<S: Simd>(&self, simd: S, block: usize, deviators: &[Vec4]) -> Wide3<S> {
        assert!(deviators.len() >= self.index_limit);
        let (kernel, mut sum) = (self.kernel(simd, block), Wide3::splat(simd, Vec3::ZERO));
        for_each_size!(kernel => for (row, packed_gradient) in self.packed_pairs(block) {
            // SAFETY: indices are below `index_limit`, and `deviators` is at least that long.
            let deviator = WideSymmetric::unpack_deviator(unsafe { gather_records(simd, row, deviators) });
            sum = sum + deviator.apply(packed_gradient.gradient(simd) * kernel.swap_size_correction(simd, row, Wide::splat(simd, 1.0)));
        });
        sum * Wide::splat(simd, self.units.gradient)
    }

    /// The sum Σ min(k, k′) (v′ − v) (−dW/dr)/r over the neighbours of a block, which is half of ∇·(k ∇v). Each record
    /// holds the vector v, and the conductance k as `w`.
    ///
    /// With `SIGNED`, the conductances count by their magnitudes, and a pair of two negative ones is left out.
    #[inline(always)]
    pub fn diffusion_sum<const SIGNED: bool, S: Simd>(&self, simd: S, block: usize, vectors: &[Vec4]) -> Wide3<S> {
        assert!(vectors.len() >= self.index_limit);
        let (own, own_conductance) = Wide3::unpack(simd, &vectors.as_chunks().0[self.first_block() + block]);
        let mut sum = Wide3::splat(simd, Vec3::ZERO);
        for (row, packed_gradient) in self.packed_pairs(block) {
            // SAFETY: indices are below `index_limit`, and `vectors` is at least that long.
            let (vector, conductance) = unsafe { gather_records(simd, row, vectors) };
            let shared = match SIGNED {
                true => conductance.abs().min(own_conductance.abs()).min(conductance.max(own_conductance).max(0.0)),
                false => conductance.min(own_conductance),
            };
            sum = (vector - own).mul_add(shared * packed_gradient.laplacian_weight(simd), sum);
        }
        sum * Wide::splat(simd, self.units.laplacian_weight)
    }

    /// The sum Σ 2kk′/(k + k′) ((v′ − v)·r) r (−dW/dr)/r over the neighbours of a block, for the offset r. Each record
    /// holds the vector v, and the conductance k as `w`.
    ///
    /// Each term acts along the line between the two particles, and is zero for a rigid motion.
    #[inline(always)]
    pub fn central_diffusion_sum<S: Simd>(&self, simd: S, block: usize, vectors: &[Vec4]) -> Wide3<S> {
        assert!(vectors.len() >= self.index_limit);
        let (own, own_conductance) = Wide3::unpack(simd, &vectors.as_chunks().0[self.first_block() + block]);
        let mut sum = Wide3::splat(simd, Vec3::ZERO);
        for (row, gradient, coupling) in self.pairs(simd, block) {
            // SAFETY: indices are below `index_limit`, and `vectors` is at least that long.
            let (vector, conductance) = unsafe { gather_records(simd, row, vectors) };
            let divisor = coupling * (conductance + own_conductance);
            sum = gradient.mul_add((vector - own).dot(gradient) * (conductance / divisor.max(1e-20)), sum);
        }
        sum * (own_conductance * 2.0)
    }
}

/// The iterator that [`NeighborChunk::pairs`] returns. A closure in its place would lose the vector instructions.
pub(crate) struct Pairs<'a, S> {
    simd: S,
    rows: Zip<Iter<'a, Row>, Iter<'a, PackedGradient>>,
    units: UnpackScales,
}

impl<'a, S: Simd> Iterator for Pairs<'a, S> {
    type Item = (&'a Row, Wide3<S>, Wide<S>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let ((row, packed_gradient), simd) = (self.rows.next()?, self.simd);
        Some((
            row,
            packed_gradient.gradient(simd) * Wide::splat(simd, self.units.gradient),
            packed_gradient.laplacian_weight(simd) * self.units.laplacian_weight,
        ))
    }
}

/// Gathers the vectors and the scalars of a row of neighbours, without bounds checks.
///
/// # Safety
///
/// Every index in `row` must be within `records`.
#[inline(always)]
unsafe fn gather_records<S: Simd>(simd: S, row: &Row, records: &[Vec4]) -> (Wide3<S>, Wide<S>) {
    // SAFETY: the caller vouches for the indices.
    Wide3::unpack_each(
        simd,
        #[inline(always)]
        |lane| unsafe { *records.get_unchecked(row[lane] as usize) },
    )
}

/// Gathers the values of a row of neighbours, without bounds checks.
///
/// # Safety
///
/// Every index in `row` must be within `values`.
#[inline(always)]
unsafe fn gather_values<S: Simd>(simd: S, row: &Row, values: &[f32]) -> Wide<S> {
    // Loads limit the speed of a gather, so each load fetches two indices.
    let pairs: [u64; LANES / 2] = bytemuck::cast(*row);
    let shift = |lane: usize| if lane.is_multiple_of(2) == cfg!(target_endian = "little") { 0 } else { 32 };
    // SAFETY: the caller vouches for the indices.
    Wide::from_fn(
        simd,
        #[inline(always)]
        |lane| unsafe { *values.get_unchecked((pairs[lane / 2] >> shift(lane)) as u32 as usize) },
    )
}

/// Lengthens `rows` to at least `length`. Doubling would waste up to half of all the memory in use.
#[inline(always)]
fn grow<T: Default + Clone>(rows: &mut Vec<T>, length: usize) {
    if length > rows.capacity() {
        rows.reserve_exact(length + length / 16 + 32 - rows.len());
    }
    if length > rows.len() {
        rows.resize(length, T::default());
    }
}

/// The most neighbours that a particle can have, where liquid at rest has about 30. The cap bounds time and memory when
/// game code piles particles onto one spot. Pairs beyond it are ignored.
pub(super) const MAX_NEIGHBORS: usize = 128;

/// The slots of one particle's neighbours, with padding for a SIMD store past the last.
pub(crate) type NeighborBuffer = [u32; MAX_NEIGHBORS + SIMD_PADDING];
