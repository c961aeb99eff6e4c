//! SPH elasticity (Becker et al. 2009; Keiser 2006), with corrected gradients (Peer et al. 2018) and
//! hourglass control (after Ganzenmüller 2015).
//!
//! A particle's deformation F is the weighted least-squares fit of its bonds, x ≈ F·X. Its energy is its
//! volume times that of the [stress law](super::constitutive), plus k/2·Σ weight·|x − F·X|² for what the fit
//! misses. The forces are that energy's exact gradient, so they keep momentum and angular momentum.

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4};
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::bonds::{BondBlock, Bonds};
use super::constitutive;
use crate::math::simd::LANES;
use crate::math::simd::matrix::{LanesMatrix, WideMatrix};
use crate::math::simd::vector::{SimdLevel, Wide, Wide3, vectorised};
use crate::sim::solid::material::SolidMaterial;
use crate::sim::sph::{BLOCKS, CHUNK};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct ParticleState {
    pub position: Vec3A,
    pub velocity: Vec3A,
}

/// Its lists are padded to whole blocks.
#[derive(Default)]
pub(crate) struct Elasticity {
    /// Quaternions.
    pub rotations: Vec<Vec4>,
    /// The columns of V·P·M⁻¹ − k·F, which turns a bond's rest offset into this particle's share of its force.
    /// The first has its firmness as a fourth number.
    pulls: [Vec<Vec4>; 3],
    forces: Vec<Vec4>,
    /// One for each block, or none if it has never been plastic.
    plastic_strains: Vec<LanesMatrix>,
    /// Whether any particle's neighbourhood is inside out.
    pub is_inverted: bool,
}

impl Elasticity {
    /// Starts the next particle with what it had before its casting was rebuilt.
    pub fn inherit(&mut self, rotation: Option<Vec4>, plastic_strain: Option<Mat3A>) {
        let place = self.rotations.len();
        self.rotations.push(rotation.unwrap_or(Vec4::W));
        if let Some(strain) = plastic_strain {
            self.plastic_strains.resize(place / LANES + 1, LanesMatrix::default());
            self.plastic_strains[place / LANES].add_to_lane(place % LANES, strain);
        }
    }

    pub fn rotation(&self, place: usize) -> Option<Vec4> {
        self.rotations.get(place).copied()
    }

    pub fn plastic_strain(&self, place: usize) -> Option<Mat3A> {
        self.plastic_strains.get(place / LANES).map(|block| block.lane(place % LANES))
    }

    /// The force on each particle in N, after `dt` seconds of plastic flow.
    pub fn find_forces(
        &mut self,
        path: SimdLevel,
        bonds: &Bonds,
        material: &SolidMaterial,
        motions: &[ParticleState],
        dt: f32,
    ) -> &[Vec4] {
        let padded = bonds.blocks.len() * LANES;
        self.rotations.resize(padded, Vec4::W);
        self.pulls.iter_mut().chain([&mut self.forces]).for_each(|list| list.resize(padded, Vec4::ZERO));
        // Less work than this is done sooner than another thread wakes.
        let blocks = || bonds.blocks.par_chunks(BLOCKS).enumerate().with_min_len(2);
        let [x, y, z] = self.pulls.each_mut().map(|list| list.par_chunks_mut(CHUNK));
        if material.plasticity.is_some() || !self.plastic_strains.is_empty() {
            self.plastic_strains.resize(bonds.blocks.len(), LanesMatrix::default());
        }
        // Chunks of nothing stand in where there are no plastic strains.
        let missing = bonds.blocks.len().div_ceil(BLOCKS) - self.plastic_strains.len().div_ceil(BLOCKS);
        let strains =
            self.plastic_strains.par_chunks_mut(BLOCKS).chain((0..missing).into_par_iter().map(|_| &mut [][..]));
        let chunks = (blocks(), self.rotations.par_chunks_mut(CHUNK), strains, x, y, z).into_par_iter();
        let inverted = chunks.map(|((chunk, blocks), rotations, strains, x, y, z)| {
            vectorised!(path, simd => find_pulls(simd, blocks, material, dt, motions, chunk * CHUNK, rotations, strains, [x, y, z]))
        });
        self.is_inverted = inverted.reduce(|| false, |a, b| a | b);
        blocks().zip(self.forces.par_chunks_mut(CHUNK)).for_each(|((chunk, blocks), forces)| {
            vectorised!(path, simd => sum_forces(simd, blocks, material, motions, chunk * CHUNK, &self.pulls, forces));
        });
        &self.forces[..motions.len()]
    }
}

#[inline(always)]
fn gather<S: Simd>(simd: S, indices: &[u32; LANES], record: impl Fn(usize) -> Vec4) -> Wide3<S> {
    Wide3::unpack_each(
        simd,
        #[inline(always)]
        |lane| record(indices[lane] as usize),
    )
    .0
}

/// The particles of a block. Padding repeats the last one.
#[inline(always)]
fn block_indices(first: usize, count: usize) -> [u32; LANES] {
    std::array::from_fn(|lane| (first + lane).min(count - 1) as u32)
}

/// Tells whether any particle is inverted.
#[inline(always)]
fn find_pulls<S: Simd>(
    simd: S,
    blocks: &[BondBlock],
    material: &SolidMaterial,
    dt: f32,
    motions: &[ParticleState],
    first: usize,
    rotations: &mut [Vec4],
    plastic_strains: &mut [LanesMatrix],
    [x, y, z]: [&mut [Vec4]; 3],
) -> bool {
    let (zero, mut is_inverted) = (Wide::splat(simd, 0.0), false);
    let position = |index: usize| motions[index].position.extend(0.0);
    for (index, (block, rotation)) in blocks.iter().zip(rotations.as_chunks_mut().0).enumerate() {
        let firmness = Wide::load_array_ref(simd, &block.firmness);
        let is_elastic = firmness.simd_gt(0.0);
        // Its pulls were cleared when its bonds were made.
        if !is_elastic.any_true() {
            continue;
        }
        let own = gather(simd, &block_indices(first + index * LANES, motions.len()), position);
        let mut sum = WideMatrix::diagonal(simd, zero);
        for row in &block.rows {
            let offset = (gather(simd, &row.others, position) - own) * Wide::load_array_ref(simd, &row.weights);
            sum = sum.add_outer(offset, Wide3::load(simd, &row.offsets));
        }
        let inverse_moment = WideMatrix::load(simd, &block.inverse_moment);
        let (fitted, unspanned) = (sum * inverse_moment, WideMatrix::load(simd, &block.unspanned));
        let plastic = plastic_strains.get_mut(index);
        let (stress, deformation) = match material.has_green_strain() {
            true => constitutive::green(simd, material, fitted, unspanned, plastic, dt),
            false => constitutive::corotated(simd, material, fitted, unspanned, rotation, plastic, dt),
        };
        let pull = (stress * inverse_moment).scaled(firmness * Wide::load_array_ref(simd, &block.volumes))
            + deformation.scaled(firmness * -material.hourglass);
        pull.0.pack(simd, firmness, &mut x.as_chunks_mut().0[index]);
        pull.1.pack(simd, zero, &mut y.as_chunks_mut().0[index]);
        pull.2.pack(simd, zero, &mut z.as_chunks_mut().0[index]);
        is_inverted |= (deformation.determinant().simd_lt(0.0) & is_elastic).any_true();
    }
    is_inverted
}

#[inline(always)]
fn sum_forces<S: Simd>(
    simd: S,
    blocks: &[BondBlock],
    material: &SolidMaterial,
    motions: &[ParticleState],
    first: usize,
    pulls: &[Vec<Vec4>; 3],
    forces: &mut [Vec4],
) {
    // Equal lengths let one check of an index serve all four lists.
    let (x, y, z) = (&pulls[0][..motions.len()], &pulls[1][..motions.len()], &pulls[2][..motions.len()]);
    let (position, velocity) =
        (|index: usize| motions[index].position.extend(0.0), |index: usize| motions[index].velocity.extend(0.0));
    let least_squared = (0.01 * material.spacing).powi(2);
    for (index, (block, out)) in blocks.iter().zip(forces.as_chunks_mut().0).enumerate() {
        let (own, own_firmness) =
            (&block_indices(first + index * LANES, motions.len()), Wide::load_array_ref(simd, &block.firmness));
        if block.rows.is_empty() {
            continue;
        }
        let (own_position, own_velocity) = (gather(simd, own, position), gather(simd, own, velocity));
        let (mut force, mut lopsidedness) = (Wide3::splat(simd, Vec3::ZERO), Wide3::splat(simd, Vec3::ZERO));
        for row in &block.rows {
            let (others, weight) = (&row.others, Wide::load_array_ref(simd, &row.weights));
            let offset = gather(simd, others, position) - own_position;
            // Along the bond only, so that rigid rotation is not damped.
            let stretching =
                (gather(simd, others, velocity) - own_velocity).dot(offset) / (offset.dot(offset) + least_squared);
            let (pull_x, firmness) = Wide3::gather(simd, others, x);
            let tension = stretching.mul_add(0.5 * material.damping, material.hourglass) * (own_firmness + firmness);
            force = offset.mul_add(tension * weight, force);
            let rest = Wide3::load(simd, &row.offsets) * weight;
            let pull = WideMatrix(pull_x, Wide3::gather(simd, others, y).0, Wide3::gather(simd, others, z).0);
            (force, lopsidedness) = (pull.apply_add(rest, force), lopsidedness + rest);
        }
        let pull =
            WideMatrix(Wide3::gather(simd, own, x).0, Wide3::gather(simd, own, y).0, Wide3::gather(simd, own, z).0);
        pull.apply_add(lopsidedness, force).pack(simd, Wide::splat(simd, 0.0), out);
    }
}
