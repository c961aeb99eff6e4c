//! SPH elasticity (Becker et al. 2009; Keiser 2006), with corrected gradients (Peer et al. 2018) and hourglass control
//! (after Ganzenmüller 2015).
//!
//! A particle's deformation gradient F is the weighted least-squares fit x ≈ F·X of its bonds' present offsets x to
//! their rest offsets X. Its energy is its volume times the energy density of the [stress law](super::constitutive),
//! plus k/2·Σ weight·|x − F·X|² for the residual of the fit. The forces are that energy's exact gradient, so they
//! conserve momentum and angular momentum. Dashpots along the bonds add damping.
//!
//! It runs in the subcycles of the `Integrate` stage. It reads positions and velocities, updates the rotations and the
//! plastic strains, and returns the forces.

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4};
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::bonds::{BondBlock, Bonds};
use super::constitutive;
use crate::math::simd::LANES;
use crate::math::simd::matrix::{LanesMatrix, WideMatrix};
use crate::math::simd::vector::{SimdLevel, Wide, Wide3, vectorized};
use crate::sim::solid::material::{ConstitutiveLaw, SolidMaterial};
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK};

/// A solid particle's position in m and velocity in m/s.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct ParticleState {
    pub position: Vec3A,
    pub velocity: Vec3A,
}

/// The constitutive state and the force buffers of one bonded solid. The lists are padded to whole SIMD blocks.
#[derive(Default)]
pub(crate) struct Elasticity {
    /// The rotation R of each particle's deformation gradient, as a quaternion.
    pub rotations: Vec<Vec4>,
    /// The columns of each particle's force matrix V·P·M⁻¹ − k·F, in N/m, for its volume V, stress P and moment matrix
    /// M. It maps a bond's weighted rest offset to this particle's part of the bond's force. The fourth component of
    /// the first column is the particle's stiffness scale.
    force_matrices: [Vec<Vec4>; 3],
    /// The force on each particle, in N.
    forces: Vec<Vec4>,
    /// The plastic strains, one entry for each block. It is empty if the solid has never been plastic.
    plastic_strains: Vec<LanesMatrix>,
    /// Whether any particle's deformation gradient had a negative determinant in the last evaluation.
    pub is_inverted: bool,
}

impl Elasticity {
    /// Appends a particle, with the rotation and the plastic strain that it had before its solid body was rebuilt.
    pub fn push_particle(&mut self, rotation: Option<Vec4>, plastic_strain: Option<Mat3A>) {
        let index = self.rotations.len();
        self.rotations.push(rotation.unwrap_or(Vec4::W));
        if let Some(strain) = plastic_strain {
            self.plastic_strains.resize(index / LANES + 1, LanesMatrix::default());
            self.plastic_strains[index / LANES].add_to_lane(index % LANES, strain);
        }
    }

    pub fn rotation(&self, index: usize) -> Option<Vec4> {
        self.rotations.get(index).copied()
    }

    pub fn plastic_strain(&self, index: usize) -> Option<Mat3A> {
        self.plastic_strains.get(index / LANES).map(|block| block.lane(index % LANES))
    }

    /// Advances plastic flow by `dt` seconds, and returns the elastic and damping force on each particle, in N.
    pub fn find_forces(
        &mut self,
        simd_level: SimdLevel,
        bonds: &Bonds,
        material: &SolidMaterial,
        states: &[ParticleState],
        dt: f32,
    ) -> &[Vec4] {
        let padded = bonds.blocks.len() * LANES;
        self.rotations.resize(padded, Vec4::W);
        self.force_matrices.iter_mut().chain([&mut self.forces]).for_each(|list| list.resize(padded, Vec4::ZERO));
        // A task has at least two chunks, since less work is done before another thread could wake.
        let blocks = || bonds.blocks.par_chunks(BLOCKS_PER_CHUNK).enumerate().with_min_len(2);
        let [x, y, z] = self.force_matrices.each_mut().map(|list| list.par_chunks_mut(CHUNK));
        if material.plasticity.is_some() || !self.plastic_strains.is_empty() {
            self.plastic_strains.resize(bonds.blocks.len(), LanesMatrix::default());
        }
        // Empty slices stand in for the plastic strains of a solid that has none.
        let missing =
            bonds.blocks.len().div_ceil(BLOCKS_PER_CHUNK) - self.plastic_strains.len().div_ceil(BLOCKS_PER_CHUNK);
        let strains = self
            .plastic_strains
            .par_chunks_mut(BLOCKS_PER_CHUNK)
            .chain((0..missing).into_par_iter().map(|_| &mut [][..]));
        let chunks = (blocks(), self.rotations.par_chunks_mut(CHUNK), strains, x, y, z).into_par_iter();
        let inverted = chunks.map(|((chunk, blocks), rotations, strains, x, y, z)| {
            vectorized!(simd_level, simd => find_force_matrices(simd, blocks, material, dt, states, chunk * CHUNK, rotations, strains, [x, y, z]))
        });
        self.is_inverted = inverted.reduce(|| false, |a, b| a | b);
        blocks().zip(self.forces.par_chunks_mut(CHUNK)).for_each(|((chunk, blocks), forces)| {
            vectorized!(simd_level, simd => sum_forces(simd, blocks, material, states, chunk * CHUNK, &self.force_matrices, forces));
        });
        &self.forces[..states.len()]
    }
}

/// Loads the vectors at `indices` into SIMD lanes.
#[inline(always)]
fn gather<S: Simd>(simd: S, indices: &[u32; LANES], record: impl Fn(usize) -> Vec4) -> Wide3<S> {
    Wide3::unpack_each(
        simd,
        #[inline(always)]
        |lane| record(indices[lane] as usize),
    )
    .0
}

/// The indices of the particles in the block that starts at `first`. Padding lanes repeat the last particle.
#[inline(always)]
fn block_indices(first: usize, count: usize) -> [u32; LANES] {
    std::array::from_fn(|lane| (first + lane).min(count - 1) as u32)
}

/// The first pass over a chunk: fits each particle's F, evaluates its stress and writes the columns of its force
/// matrix. Returns whether any particle is inverted.
#[inline(always)]
fn find_force_matrices<S: Simd>(
    simd: S,
    blocks: &[BondBlock],
    material: &SolidMaterial,
    dt: f32,
    states: &[ParticleState],
    first: usize,
    rotations: &mut [Vec4],
    plastic_strains: &mut [LanesMatrix],
    [x, y, z]: [&mut [Vec4]; 3],
) -> bool {
    let (zero, mut is_inverted) = (Wide::splat(simd, 0.0), false);
    let position = |index: usize| states[index].position.extend(0.0);
    for (index, (block, rotation)) in blocks.iter().zip(rotations.as_chunks_mut().0).enumerate() {
        let stiffness_scale = Wide::load_array_ref(simd, &block.stiffness_scales);
        let is_elastic = stiffness_scale.simd_gt(0.0);
        // A wholly rigid block keeps the zero force matrices that it was given after the bonds were built.
        if !is_elastic.any_true() {
            continue;
        }
        let own = gather(simd, &block_indices(first + index * LANES, states.len()), position);
        let mut sum = WideMatrix::diagonal(simd, zero);
        for row in &block.rows {
            let offset = (gather(simd, &row.others, position) - own) * Wide::load_array_ref(simd, &row.weights);
            sum = sum.add_outer(offset, Wide3::load(simd, &row.offsets));
        }
        let inverse_moment = WideMatrix::load(simd, &block.inverse_moment);
        let (fitted, unspanned) = (sum * inverse_moment, WideMatrix::load(simd, &block.unspanned));
        let plastic = plastic_strains.get_mut(index);
        let (stress, deformation) = match material.constitutive_law() {
            ConstitutiveLaw::StVenantKirchhoff => {
                constitutive::st_venant_kirchhoff(simd, material, fitted, unspanned, plastic, dt)
            }
            ConstitutiveLaw::Corotated => {
                constitutive::corotated(simd, material, fitted, unspanned, rotation, plastic, dt)
            }
        };
        let force_matrix = (stress * inverse_moment)
            .scaled(stiffness_scale * Wide::load_array_ref(simd, &block.volumes))
            + deformation.scaled(stiffness_scale * -material.hourglass);
        force_matrix.0.pack(simd, stiffness_scale, &mut x.as_chunks_mut().0[index]);
        force_matrix.1.pack(simd, zero, &mut y.as_chunks_mut().0[index]);
        force_matrix.2.pack(simd, zero, &mut z.as_chunks_mut().0[index]);
        is_inverted |= (deformation.determinant().simd_lt(0.0) & is_elastic).any_true();
    }
    is_inverted
}

/// The second pass over a chunk: sums the elastic, hourglass and damping forces of each particle's bonds.
#[inline(always)]
fn sum_forces<S: Simd>(
    simd: S,
    blocks: &[BondBlock],
    material: &SolidMaterial,
    states: &[ParticleState],
    first: usize,
    force_matrices: &[Vec<Vec4>; 3],
    forces: &mut [Vec4],
) {
    // With equal lengths, one bounds check serves all four lists.
    let (x, y, z) =
        (&force_matrices[0][..states.len()], &force_matrices[1][..states.len()], &force_matrices[2][..states.len()]);
    let (position, velocity) =
        (|index: usize| states[index].position.extend(0.0), |index: usize| states[index].velocity.extend(0.0));
    let min_length_squared = (0.01 * material.spacing).powi(2);
    for (index, (block, out)) in blocks.iter().zip(forces.as_chunks_mut().0).enumerate() {
        let (own, own_stiffness_scale) =
            (&block_indices(first + index * LANES, states.len()), Wide::load_array_ref(simd, &block.stiffness_scales));
        if block.rows.is_empty() {
            continue;
        }
        let (own_position, own_velocity) = (gather(simd, own, position), gather(simd, own, velocity));
        let (mut force, mut weighted_offset_sum) = (Wide3::splat(simd, Vec3::ZERO), Wide3::splat(simd, Vec3::ZERO));
        for row in &block.rows {
            let (others, weight) = (&row.others, Wide::load_array_ref(simd, &row.weights));
            let offset = gather(simd, others, position) - own_position;
            // Damping acts along the bond only, so that rigid rotation is not damped.
            let strain_rate =
                (gather(simd, others, velocity) - own_velocity).dot(offset) / (offset.dot(offset) + min_length_squared);
            let (first_column, stiffness_scale) = Wide3::gather(simd, others, x);
            let tension = strain_rate.mul_add(0.5 * material.damping, material.hourglass)
                * (own_stiffness_scale + stiffness_scale);
            force = offset.mul_add(tension * weight, force);
            let rest = Wide3::load(simd, &row.offsets) * weight;
            let force_matrix =
                WideMatrix(first_column, Wide3::gather(simd, others, y).0, Wide3::gather(simd, others, z).0);
            (force, weighted_offset_sum) = (force_matrix.apply_add(rest, force), weighted_offset_sum + rest);
        }
        let force_matrix =
            WideMatrix(Wide3::gather(simd, own, x).0, Wide3::gather(simd, own, y).0, Wide3::gather(simd, own, z).0);
        force_matrix.apply_add(weighted_offset_sum, force).pack(simd, Wide::splat(simd, 0.0), out);
    }
}
