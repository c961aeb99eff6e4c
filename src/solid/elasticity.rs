//! Corotated SPH elasticity (Becker et al. 2009), with corrected gradients (Peer et al. 2018) and
//! hourglass control (after Ganzenmüller 2015).
//!
//! A particle's deformation F is the weighted least-squares fit of its bonds, x ≈ F·X. Its energy is
//! V·(μ·|S − I|² + λ/2·tr²(S − I)) for F = R·S, plus k/2·Σ weight·|x − F·X|² for what the fit misses.
//! The forces are that energy's exact gradient, so they keep momentum and angular momentum.

use bevy::math::{Vec3, Vec3A, Vec4};
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::bonds::{BondBlock, Bonds};
use super::rotation::nearest_rotations;
use crate::sph::{BLOCKS, CHUNK, LANES, VectorPath, Wide, Wide3, WideMatrix, vectorised};
use crate::substance::Substance;

/// From this Young's modulus on a solid is rigid, in Pa. A metre of it would sag by half a millimetre.
const RIGID: f32 = 1e7;
/// Explicit steps must outrun the solid's sound, so stiffer solids are softened to this, in m/s.
const MAX_SOUND_SPEED: f32 = 200.0;
/// Damping is capped at this many times density × sound speed × spacing, or it would set the step.
const MAX_DAMPING: f32 = 0.25;
/// The hourglass stiffness k, in units of μ × spacing.
const HOURGLASS: f32 = 1.0;

/// A substance's constants for one particle.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Material {
    /// Lamé's μ times the volume, in J.
    shear: f32,
    /// Lamé's λ times the volume, in J.
    bulk: f32,
    /// In N/m.
    hourglass: f32,
    /// In N·s/m.
    damping: f32,
    spacing: f32,
    pub is_rigid: bool,
    /// The Young's modulus in use, if it is less than was asked for, in Pa.
    pub softened_to: Option<f32>,
}

#[derive(Clone, Copy)]
pub(super) struct Motion {
    pub position: Vec3A,
    pub velocity: Vec3A,
}

impl Material {
    pub fn new(substance: &Substance, spacing: f32) -> Self {
        if substance.youngs_modulus >= RIGID {
            return Self { is_rigid: true, spacing, ..Self::default() };
        }
        let nu = substance.poissons_ratio;
        let (mu, lambda) = (0.5 / (1.0 + nu), nu / ((1.0 + nu) * (1.0 - 2.0 * nu)));
        let stiffest = substance.density * MAX_SOUND_SPEED.powi(2) / (lambda + 2.0 * mu);
        let modulus = substance.youngs_modulus.min(stiffest);
        let (mu, lambda) = (mu * modulus, lambda * modulus);
        let impedance = ((lambda + 2.0 * mu) * substance.density).sqrt();
        let viscosity = (substance.damping * mu).min(MAX_DAMPING * impedance * spacing);
        Self {
            shear: mu * spacing.powi(3),
            bulk: lambda * spacing.powi(3),
            hourglass: HOURGLASS * mu * spacing,
            // 2 (dimensions + 2) turns a viscosity into dashpots along the bonds (Monaghan 2005).
            damping: 10.0 * viscosity * spacing,
            spacing,
            is_rigid: false,
            softened_to: (modulus < substance.youngs_modulus).then_some(modulus),
        }
    }

    /// The longest stable substep in s, from the fastest vibration and the fastest decay that power
    /// iteration finds in these very bonds. Thin parts are often stiffer than the bulk.
    pub fn stable_step(self, bonds: &Bonds, inverse_masses: &[f32], path: VectorPath) -> f32 {
        let nudge = 0.01 * self.spacing;
        let fastest = |as_velocity: bool| {
            let scatter =
                |index: usize| (Vec3A::new(0.819, 0.671, 0.549) * (index * index % 1009) as f32).fract() - 0.5;
            let mut mode: Vec<Vec3A> = (1..=bonds.rest.len()).map(scatter).collect();
            let (mut elasticity, mut rate) = (Elasticity::default(), 0.0);
            for _ in 0..if as_velocity { 8 } else { 24 } {
                let largest = mode.iter().map(|part| part.length()).fold(f32::MIN_POSITIVE, f32::max);
                let parts = || mode.iter().map(|&part| part / largest * nudge);
                let size: f32 = parts().map(Vec3A::length_squared).sum();
                let motion = |(&rest, part): (&Vec3A, Vec3A)| match as_velocity {
                    true => Motion { position: rest, velocity: part },
                    false => Motion { position: rest + part, velocity: Vec3A::ZERO },
                };
                let motions: Vec<Motion> = bonds.rest.iter().zip(parts()).map(motion).collect();
                let material = if as_velocity { Self { shear: 0.0, bulk: 0.0, hourglass: 0.0, ..self } } else { self };
                let forces = elasticity.find_forces(path, bonds, material, &motions).zip(inverse_masses);
                mode.iter_mut().zip(forces).for_each(|(part, (force, inverse_mass))| *part = force * *inverse_mass);
                rate =
                    (mode.iter().map(|part| part.length_squared()).sum::<f32>() / size.max(f32::MIN_POSITIVE)).sqrt();
            }
            rate
        };
        // Symplectic Euler is stable while ω²·dt² + 2·γ·dt < 4. The margin is for large strains.
        let (omega_squared, gamma) = (fastest(false), fastest(true));
        0.8 * 4.0 / (gamma + (gamma * gamma + 4.0 * omega_squared).sqrt())
    }
}

/// Its lists are padded to whole blocks.
#[derive(Default)]
pub(super) struct Elasticity {
    /// Quaternions.
    rotations: Vec<Vec4>,
    /// The columns of V·P·M⁻¹ − k·F, which turns a bond's rest offset into this particle's share of its force.
    pulls: [Vec<Vec4>; 3],
    forces: Vec<Vec4>,
    /// Whether any particle's neighbourhood is inside out.
    pub is_inverted: bool,
}

impl Elasticity {
    /// The force on each particle, in N.
    pub fn find_forces(
        &mut self,
        path: VectorPath,
        bonds: &Bonds,
        material: Material,
        motions: &[Motion],
    ) -> impl Iterator<Item = Vec3A> + use<'_> {
        let padded = bonds.blocks.len() * LANES;
        self.rotations.resize(padded, Vec4::W);
        self.pulls.iter_mut().chain([&mut self.forces]).for_each(|list| list.resize(padded, Vec4::ZERO));
        // Less work than this is done sooner than another thread wakes.
        let blocks = || bonds.blocks.par_chunks(BLOCKS).enumerate().with_min_len(2);
        let [x, y, z] = self.pulls.each_mut().map(|list| list.par_chunks_mut(CHUNK));
        let inverted = (blocks(), self.rotations.par_chunks_mut(CHUNK), x, y, z).into_par_iter().map(|((chunk, blocks), rotations, x, y, z)| {
            vectorised!(path, simd => find_pulls(simd, blocks, material, motions, chunk * CHUNK, rotations, [x, y, z]))
        });
        self.is_inverted = inverted.reduce(|| false, |a, b| a | b);
        blocks().zip(self.forces.par_chunks_mut(CHUNK)).for_each(|((chunk, blocks), forces)| {
            vectorised!(path, simd => sum_forces(simd, blocks, material, motions, chunk * CHUNK, &self.pulls, forces));
        });
        self.forces[..motions.len()].iter().map(|&force| Vec3A::from_vec4(force))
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
    material: Material,
    motions: &[Motion],
    first: usize,
    rotations: &mut [Vec4],
    [x, y, z]: [&mut [Vec4]; 3],
) -> bool {
    let (zero, mut is_inverted) = (Wide::splat(simd, 0.0), false);
    let position = |index: usize| motions[index].position.extend(0.0);
    for (index, (block, rotation)) in blocks.iter().zip(rotations.as_chunks_mut().0).enumerate() {
        let own = gather(simd, &block_indices(first + index * LANES, motions.len()), position);
        let mut sum = WideMatrix::diagonal(simd, zero);
        for row in &block.rows {
            let offset = (gather(simd, &row.others, position) - own) * Wide::load_array_ref(simd, &row.weights);
            sum = sum.add_outer(offset, Wide3::load(simd, &row.offsets));
        }
        let inverse_moment = WideMatrix::load(simd, &block.inverse_moment);
        let fitted = sum * inverse_moment;
        let unspanned = WideMatrix::load(simd, &block.unspanned);
        let drag = (unspanned.trace() - 1.0).max(0.0) * 0.1;
        let (v, w) = nearest_rotations(simd, fitted, Wide3::unpack(simd, rotation), drag);
        v.pack(simd, w, rotation);
        let turned = WideMatrix::rotation(simd, v, w);
        // Across a sheet or a rod nothing is measured, so nothing counts as strained.
        let deformation = fitted + turned * unspanned;
        let stretch = turned.transpose() * deformation;
        let pressure = (stretch.trace() - 3.0) * material.bulk - 2.0 * material.shear;
        let stress =
            (stretch + stretch.transpose()).scaled(zero + material.shear) + WideMatrix::diagonal(simd, pressure);
        let pull = turned * stress * inverse_moment + deformation.scaled(zero - material.hourglass);
        pull.0.pack(simd, zero, &mut x.as_chunks_mut().0[index]);
        pull.1.pack(simd, zero, &mut y.as_chunks_mut().0[index]);
        pull.2.pack(simd, zero, &mut z.as_chunks_mut().0[index]);
        is_inverted |= deformation.determinant().simd_lt(0.0).any_true();
    }
    is_inverted
}

#[inline(always)]
fn sum_forces<S: Simd>(
    simd: S,
    blocks: &[BondBlock],
    material: Material,
    motions: &[Motion],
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
        let own = &block_indices(first + index * LANES, motions.len());
        let (own_position, own_velocity) = (gather(simd, own, position), gather(simd, own, velocity));
        let (mut force, mut lopsidedness) = (Wide3::splat(simd, Vec3::ZERO), Wide3::splat(simd, Vec3::ZERO));
        for row in &block.rows {
            let (others, weight) = (&row.others, Wide::load_array_ref(simd, &row.weights));
            let offset = gather(simd, others, position) - own_position;
            // Along the bond only, so that rigid rotation is not damped.
            let stretching =
                (gather(simd, others, velocity) - own_velocity).dot(offset) / (offset.dot(offset) + least_squared);
            force = offset.mul_add(stretching.mul_add(material.damping, 2.0 * material.hourglass) * weight, force);
            let rest = Wide3::load(simd, &row.offsets) * weight;
            let pull = WideMatrix(
                gather(simd, others, |at| x[at]),
                gather(simd, others, |at| y[at]),
                gather(simd, others, |at| z[at]),
            );
            (force, lopsidedness) = (pull.apply_add(rest, force), lopsidedness + rest);
        }
        let pull =
            WideMatrix(gather(simd, own, |at| x[at]), gather(simd, own, |at| y[at]), gather(simd, own, |at| z[at]));
        pull.apply_add(lopsidedness, force).pack(simd, Wide::splat(simd, 0.0), out);
    }
}
