//! Neighbour pairs with their cached kernel gradients, and the sums that solvers take over them.
//!
//! A *row* holds the next neighbour of each particle of a block. A particle with fewer neighbours
//! than its block's longest list is padded with itself, which adds nothing to any sum.
#![expect(unsafe_code, reason = "a bounds check on every neighbour would slow each solver pass")]

use std::iter::Zip;
use std::ops::Range;
use std::slice::Iter;

use bevy::math::{Vec3, Vec4};
use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::BLOCKS;
use super::grid::OVERRUN;
use super::kernel::OWN_WEIGHT;
use super::multires_kernel::BlockKernel;
use super::packed_gradient::{PackedGradient, Units};
use crate::math::simd::LANES;
use crate::math::simd::symmetric::WideSymmetric;
use crate::math::simd::vector::{Wide, Wide3, transpose_indices};

type Row = [u32; LANES];

/// Compiles `$body` apart for a `$kernel` of one size, so that such particles pay nothing for the other.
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

/// The pairs of one chunk of particles.
#[derive(Default)]
pub(crate) struct NeighborChunk {
    first_particle: usize,
    /// Every index in a block's rows is below this. All unchecked reads rest on it.
    index_limit: usize,
    first_merged: Option<u32>,
    blocks: usize,
    /// The row at which each block ends.
    ends: [u32; BLOCKS],
    others: Vec<Row>,
    /// One for each row.
    links: Vec<PackedGradient>,
    units: Units,
}

/// Sums over the neighbours of a block.
pub(crate) struct KernelSums<S: Simd> {
    /// Σ W, the particle itself included.
    pub density: Wide<S>,
    /// Σ ∇W.
    pub gradient: Wide3<S>,
    /// Σ |∇W|² / m of the neighbour.
    pub mobility: Wide<S>,
    /// Σ −(dW/dr)/r.
    pub coupling: Wide<S>,
    /// The block's own; zero in lanes that are padding.
    pub inverse_mass: Wide<S>,
}

/// From a block to a row of its neighbours.
#[derive(Clone, Copy)]
struct Span<S: Simd> {
    /// In m.
    offset: Wide3<S>,
    /// In spacings.
    distance: Wide<S>,
    /// In 1/m: at first the inverse of the distance, and then that times the kernel's fall.
    scale: Wide<S>,
    inverse_mass: Wide<S>,
}

/// Room for [`NeighborChunk::evaluate`] to work in.
pub(crate) struct Spans<S: Simd>([Span<S>; MAX_NEIGHBOURS]);

impl<S: Simd> Spans<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        let zero = Wide::splat(simd, 0.0);
        Self([Span { offset: Wide3::splat(simd, Vec3::ZERO), distance: zero, scale: zero, inverse_mass: zero }; _])
    }
}

impl NeighborChunk {
    pub fn restart(&mut self, first_particle: usize, index_limit: usize, first_merged: Option<usize>) {
        self.first_merged = first_merged.map(|first| first as u32);
        (self.first_particle, self.index_limit, self.blocks) = (first_particle, index_limit, 0);
    }

    /// Adds a block from its particles' lists.
    #[inline(always)]
    pub fn push_block<S: Simd>(&mut self, simd: S, lists: &[List; LANES], counts: [usize; LANES]) {
        let own = self.kernel(simd, self.blocks).own;
        let rows = counts.into_iter().fold(0, usize::max).min(MAX_NEIGHBOURS);
        let (counts, last) = (u32x8::from_fn(simd, |lane| counts[lane] as u32), self.index_limit as u32 - 1);
        let start = self.rows_before(self.blocks);
        grow(&mut self.others, start + rows + LANES);
        let tiles = self.others[start..start + rows.next_multiple_of(LANES)].as_chunks_mut::<LANES>().0;
        for (tile, rows) in tiles.iter_mut().enumerate().take(MAX_NEIGHBOURS / LANES) {
            let listed = transpose_indices(simd, std::array::from_fn(|lane| &lists[lane].as_chunks().0[tile]));
            for ((row, listed), depth) in rows.iter_mut().zip(listed).zip((tile * LANES) as u32..) {
                *row = counts.simd_gt(depth).select(listed, own).min(last).to_array();
            }
        }
        self.ends[self.blocks] = (start + rows) as u32;
        self.blocks += 1;
    }

    /// The records of a block's own particles, out of those of all particles.
    #[inline(always)]
    pub fn own<S: Simd>(&self, simd: S, block: usize, records: &[Vec4]) -> (Wide3<S>, Wide<S>) {
        Wide3::unpack(simd, &records.as_chunks().0[self.first_block() + block])
    }

    /// Index of the chunk's first block among all blocks.
    #[inline(always)]
    pub fn first_block(&self) -> usize {
        self.first_particle / LANES
    }

    #[inline(always)]
    fn rows_before(&self, block: usize) -> usize {
        block.checked_sub(1).map_or(0, |before| self.ends[before] as usize)
    }

    #[inline(always)]
    fn rows(&self, block: usize) -> Range<usize> {
        self.rows_before(block)..self.ends[block] as usize
    }

    /// Drops the pairs that `keep` refuses, which must treat both of a pair's particles alike.
    /// The blocks that are marked lose all theirs unasked.
    pub fn retain(&mut self, is_dropped: [bool; BLOCKS], mut keep: impl FnMut(usize, usize) -> bool) {
        let (mut read, mut write) = (0, 0);
        for (block, is_dropped) in is_dropped.into_iter().enumerate().take(self.blocks) {
            let end = self.ends[block] as usize;
            let mut longest = 0;
            for lane in 0..if is_dropped { 0 } else { LANES } {
                let own = (self.first_particle + block * LANES + lane).min(self.index_limit - 1);
                let mut kept = 0;
                for row in read..end {
                    let other = self.others[row][lane];
                    self.others[write + kept][lane] = other;
                    kept += usize::from(other as usize != own && keep(own, other as usize));
                }
                self.others[write + kept..write + end - read].iter_mut().for_each(|row| row[lane] = own as u32);
                longest = longest.max(kept);
            }
            (read, write) = (end, write + longest);
            self.ends[block] = write as u32;
        }
    }

    /// The rows of a block.
    #[inline(always)]
    pub fn others(&self, block: usize) -> &[[u32; LANES]] {
        &self.others[self.rows(block)]
    }

    /// The rows of a block, each with what [`Self::evaluate`] found: ∇W with respect to the block's own particle
    /// in 1/m, and the coupling −(dW/dr)/r in 1/m², which is half a pair's weight in a Laplacian (Brookshaw 1985).
    #[inline(always)]
    pub fn links<S: Simd>(&self, simd: S, block: usize) -> Links<'_, S> {
        Links { simd, rows: self.packed(block), units: self.units }
    }

    #[inline(always)]
    fn packed(&self, block: usize) -> Zip<Iter<'_, Row>, Iter<'_, PackedGradient>> {
        self.others[self.rows(block)].iter().zip(&self.links[self.rows(block)])
    }

    #[inline(always)]
    pub fn kernel<S: Simd>(&self, simd: S, block: usize) -> BlockKernel<S> {
        let first = self.first_particle + block * LANES;
        BlockKernel { own: u32x8::from_fn(simd, |lane| (first + lane) as u32), first_merged: self.first_merged }
    }

    /// The neighbours of one particle, by its place in the chunk.
    pub fn neighbors(&self, place: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        let others = self.others[self.rows(place / LANES)].iter().map(move |row| row[place % LANES] as usize);
        others.filter(move |&other| other != self.first_particle + place)
    }

    /// Evaluates the kernel for a block's pairs and caches what the other sums need.
    ///
    /// `points` are positions in m, with the inverse mass as their fourth number.
    #[inline(always)]
    pub fn evaluate<S: Simd>(
        &mut self,
        simd: S,
        spans: &mut Spans<S>,
        block: usize,
        points: &[Vec4],
        spacing: f32,
    ) -> KernelSums<S> {
        let kernel = self.kernel(simd, block);
        for_each_size!(kernel => self.evaluate_with(simd, spans, kernel, block, points, spacing))
    }

    #[inline(always)]
    fn evaluate_with<S: Simd>(
        &mut self,
        simd: S,
        Spans(spans): &mut Spans<S>,
        kernel: BlockKernel<S>,
        block: usize,
        points: &[Vec4],
        spacing: f32,
    ) -> KernelSums<S> {
        assert!(points.len() >= self.index_limit);
        let (rows, units) = (self.rows_before(self.blocks), Units::new(spacing));
        grow(&mut self.links, rows);
        self.units = units;
        let first = self.first_particle + block * LANES;
        let (centre, inverse_mass) = Wide3::unpack(simd, &points.as_chunks().0[first / LANES]);
        let zero = Wide::splat(simd, 0.0);
        let mut sums = KernelSums {
            density: Wide::splat(simd, OWN_WEIGHT),
            gradient: Wide3::splat(simd, Vec3::ZERO),
            mobility: zero,
            coupling: zero,
            inverse_mass,
        };
        let (per_metre, least_squared) = (1.0 / spacing, 1e-8 * spacing * spacing);
        let rows = self.rows(block);
        let (others, links) = (&self.others[rows.clone()], &mut self.links[rows]);
        // Two short loops overlap their roots and divisions better than one long one.
        for (row, span) in others.iter().zip(&mut *spans) {
            // SAFETY: indices are below `index_limit`, and `points` is at least that long.
            let (other, inverse_mass) = unsafe { gather_records(simd, row, points) };
            let offset @ Wide3 { x, y, z } = other - centre;
            let distance = x.mul_add(x, y.mul_add(y, z.mul_add(z, least_squared))).sqrt();
            *span = Span { offset, distance: distance * per_metre, scale: (zero + 1.0) / distance, inverse_mass };
        }
        for ((row, link), span) in others.iter().zip(links).zip(&mut *spans) {
            let sample = kernel.at(simd, row, span.distance);
            let (fall, scale) = (sample.fall * sample.correction, sample.fall * span.scale);
            let coupling = (scale * spacing).min(sample.most_coupling);
            let (packed, gradient) = PackedGradient::new(span.offset, scale * sample.correction, coupling);
            (*link, span.scale) = (packed, scale * sample.correction);
            sums.density = sample.weight.mul_add(sample.correction, sums.density);
            sums.gradient = sums.gradient + gradient;
            sums.mobility = (fall * fall).mul_add(span.inverse_mass * sample.volume_ratio, sums.mobility);
            sums.coupling += coupling;
        }
        let per_area = per_metre * per_metre;
        let gradient = sums.gradient * Wide::splat(simd, units.gradient * PackedGradient::STEP);
        KernelSums { gradient, mobility: sums.mobility * per_area, coupling: sums.coupling * per_area, ..sums }
    }

    /// Σ W for a block as it would be at other `points`, with the pairs that it has.
    #[inline(always)]
    pub fn density_sum<S: Simd>(&self, simd: S, block: usize, points: &[Vec4], spacing: f32) -> Wide<S> {
        assert!(points.len() >= self.index_limit);
        let (centre, _) = Wide3::unpack(simd, &points.as_chunks().0[self.first_block() + block]);
        let (kernel, mut sum) = (self.kernel(simd, block), Wide::splat(simd, OWN_WEIGHT));
        for row in self.others(block) {
            // SAFETY: indices are below `index_limit`, and `points` is at least that long.
            let offset = unsafe { gather_records(simd, row, points) }.0 - centre;
            sum += kernel.at(simd, row, offset.dot(offset).sqrt() * (1.0 / spacing)).weight.max(0.0);
        }
        sum
    }

    /// Σ pressure ∇W over the neighbours of a block.
    #[inline(always)]
    pub fn gradient_sum<S: Simd>(&self, simd: S, block: usize, values: &[f32]) -> Wide3<S> {
        assert!(values.len() >= self.index_limit);
        let (kernel, mut sum) = (self.kernel(simd, block), Wide3::splat(simd, Vec3::ZERO));
        for_each_size!(kernel => for (row, link) in self.packed(block) {
            // SAFETY: indices are below `index_limit`, and `values` is at least that long.
            let value = unsafe { gather_values(simd, row, values) };
            sum = link.gradient(simd).mul_add(kernel.turn_correction(simd, row, value), sum);
        });
        sum * Wide::splat(simd, self.units.gradient)
    }

    /// Σ vector · ∇W over the neighbours of a block.
    #[inline(always)]
    pub fn flux_sum<S: Simd>(&self, simd: S, block: usize, vectors: &[Vec4]) -> Wide<S> {
        assert!(vectors.len() >= self.index_limit);
        let mut sum = Wide::splat(simd, 0.0);
        for (row, link) in self.packed(block) {
            // SAFETY: indices are below `index_limit`, and `vectors` is at least that long.
            let (vector, _) = unsafe { gather_records(simd, row, vectors) };
            sum += vector.dot(link.gradient(simd));
        }
        sum * self.units.gradient
    }

    /// Σ offset ⊗ ∇W over the neighbours of the block that was last [evaluated](Self::evaluate) with these `spans`. It is
    /// the identity, if the kernel's gradient is exact.
    #[inline(always)]
    pub fn moment_sum<S: Simd>(
        &self,
        simd: S,
        Spans(spans): &Spans<S>,
        block: usize,
        spacing: f32,
    ) -> WideSymmetric<S> {
        let mut sum = WideSymmetric::zero(simd);
        for span in spans.iter().take(self.rows(block).len()) {
            sum = sum.add_outer(span.offset * span.scale, span.offset);
        }
        sum * Wide::splat(simd, 1.0 / spacing)
    }

    /// Σ deviator ∇W over the neighbours of a block, for packed [deviators](WideSymmetric::pack_deviator).
    #[inline(always)]
    pub fn deviator_sum<S: Simd>(&self, simd: S, block: usize, deviators: &[Vec4]) -> Wide3<S> {
        assert!(deviators.len() >= self.index_limit);
        let (kernel, mut sum) = (self.kernel(simd, block), Wide3::splat(simd, Vec3::ZERO));
        for_each_size!(kernel => for (row, link) in self.packed(block) {
            // SAFETY: indices are below `index_limit`, and `deviators` is at least that long.
            let deviator = WideSymmetric::unpack_deviator(unsafe { gather_records(simd, row, deviators) });
            sum = sum + deviator.apply(link.gradient(simd) * kernel.turn_correction(simd, row, Wide::splat(simd, 1.0)));
        });
        sum * Wide::splat(simd, self.units.gradient)
    }

    /// Σ min(k, k′) (vector′ − vector) (−dW/dr)/r over the neighbours of a block, where the
    /// conductance k is each record's fourth number: half of ∇·(k ∇ vector). If they are `SIGNED`,
    /// their sizes count, and a pair of two negative ones is left out.
    #[inline(always)]
    pub fn diffusion_sum<const SIGNED: bool, S: Simd>(&self, simd: S, block: usize, vectors: &[Vec4]) -> Wide3<S> {
        assert!(vectors.len() >= self.index_limit);
        let (own, own_conductance) = Wide3::unpack(simd, &vectors.as_chunks().0[self.first_block() + block]);
        let mut sum = Wide3::splat(simd, Vec3::ZERO);
        for (row, link) in self.packed(block) {
            // SAFETY: indices are below `index_limit`, and `vectors` is at least that long.
            let (vector, conductance) = unsafe { gather_records(simd, row, vectors) };
            let shared = match SIGNED {
                true => conductance.abs().min(own_conductance.abs()).min(conductance.max(own_conductance).max(0.0)),
                false => conductance.min(own_conductance),
            };
            sum = (vector - own).mul_add(shared * link.coupling(simd), sum);
        }
        sum * Wide::splat(simd, self.units.coupling)
    }

    /// Σ 2kk′/(k + k′) ((vector′ − vector)·r) r (−dW/dr)/r over the neighbours of a block, for the offset r, and
    /// each record's fourth number k. It acts along the line between the two, and is zero for a rigid motion.
    #[inline(always)]
    pub fn stretch_sum<S: Simd>(&self, simd: S, block: usize, vectors: &[Vec4]) -> Wide3<S> {
        assert!(vectors.len() >= self.index_limit);
        let (own, own_conductance) = Wide3::unpack(simd, &vectors.as_chunks().0[self.first_block() + block]);
        let mut sum = Wide3::splat(simd, Vec3::ZERO);
        for (row, gradient, coupling) in self.links(simd, block) {
            // SAFETY: indices are below `index_limit`, and `vectors` is at least that long.
            let (vector, conductance) = unsafe { gather_records(simd, row, vectors) };
            let divisor = coupling * (conductance + own_conductance);
            sum = gradient.mul_add((vector - own).dot(gradient) * (conductance / divisor.max(1e-20)), sum);
        }
        sum * (own_conductance * 2.0)
    }
}

/// See [`NeighborChunk::links`]. A closure in its place would lose the vector instructions.
pub(crate) struct Links<'a, S> {
    simd: S,
    rows: Zip<Iter<'a, Row>, Iter<'a, PackedGradient>>,
    units: Units,
}

impl<'a, S: Simd> Iterator for Links<'a, S> {
    type Item = (&'a Row, Wide3<S>, Wide<S>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let ((row, link), simd) = (self.rows.next()?, self.simd);
        Some((
            row,
            link.gradient(simd) * Wide::splat(simd, self.units.gradient),
            link.coupling(simd) * self.units.coupling,
        ))
    }
}

/// # Safety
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

/// # Safety
/// Every index in `row` must be within `values`.
#[inline(always)]
unsafe fn gather_values<S: Simd>(simd: S, row: &Row, values: &[f32]) -> Wide<S> {
    // Loads are what limits such a loop, so each takes two indices.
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

/// Liquid at rest has about 30 neighbours. The caps bound time and memory when game code piles
/// particles onto one spot; pairs beyond them are ignored.
pub(super) const MAX_NEIGHBOURS: usize = 128;

/// The neighbours of one particle, with room for a vector's overrun.
pub(crate) type List = [u32; MAX_NEIGHBOURS + OVERRUN];
