//! The bonds of a solid: each particle's neighbours in the rest shape, with their kernel weights and the gradient
//! correction (Peer et al. 2018).
//!
//! They are rebuilt between ticks from the rest positions and the damage, and stored in SIMD blocks with one particle
//! to a lane. The rebuild also finds the connected pieces, the rigid clusters, and the density that each particle has
//! from its own solid.

use bevy::math::{Mat3A, Vec3A};
use rayon::prelude::*;

use crate::config::substance::ElasticModel;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::mat3::{outer, principal_axes};
use crate::math::simd::LANES;
use crate::math::simd::matrix::LanesMatrix;
use crate::math::simd::vector::{Lanes, Lanes3, SimdLevel};
use crate::math::union_find::UnionFind;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::sph::BLOCKS_PER_CHUNK;
use crate::sim::sph::kernel::weight_and_slope;
use crate::sim::sph::point_search::PointSearch;
use crate::sim::tuning::{BOND_RADIUS, MLS_BOND_RADIUS};

/// One bond of each particle of a block. A particle with fewer bonds than the block has rows gets weights of zero.
#[derive(Clone, Copy, Default)]
pub(crate) struct BondRow {
    /// The index of the particle at the other end.
    pub others: [u32; LANES],
    /// The kernel weight, which is dimensionless and the same from both ends.
    pub weights: Lanes,
    /// The offset to the other particle at rest, in m.
    pub offsets: Lanes3,
}

/// The bonds of `LANES` consecutive particles.
#[derive(Default)]
pub(crate) struct BondBlock {
    pub rows: Vec<BondRow>,
    /// Each particle's [`GradientCorrection::inverse_moment`], in 1/m².
    pub inverse_moment: LanesMatrix,
    /// Each particle's [`GradientCorrection::unspanned`].
    pub unspanned: LanesMatrix,
    /// Each particle's volume, in spacings cubed.
    pub volumes: Lanes,
    /// The fraction of the material's stiffness that each particle has: less where warm, and zero where rigid.
    pub stiffness_scales: Lanes,
    /// The number of rows that each particle has filled.
    row_counts: [u16; LANES],
}

/// The correction that turns sums over a particle's bonds into gradients that are exact for any uniform strain.
#[derive(Clone, Copy)]
pub(crate) struct GradientCorrection {
    /// The pseudo-inverse of the moment matrix M = Σ weight·X·Xᵀ over the rest offsets X, in 1/m².
    pub inverse_moment: Mat3A,
    /// The projector onto the directions that no bonds span: none in the bulk, one in a sheet and two in a rod.
    pub unspanned: Mat3A,
}

/// All bonds of one solid body.
///
/// A bond between two rigid particles bears no force, so it gets no row and only joins pieces and clusters.
#[derive(Default)]
pub(crate) struct Bonds {
    pub blocks: Vec<BondBlock>,
    /// The number density that each particle has from the other particles of its own solid.
    pub own_densities: Vec<f32>,
    /// The connected components under all bonds.
    pub pieces: UnionFind,
    /// The connected components under the bonds between rigid particles.
    pub clusters: UnionFind,
}

impl Bonds {
    /// Finds all bonds from the rest positions. `bond_weight` gives the fraction of a bond that damage has left.
    pub fn rebuild(
        &mut self,
        particles: &[SolidParticle],
        material: &SolidMaterial,
        search: &mut PointSearch,
        simd_level: SimdLevel,
        bond_weight: impl Fn(usize, usize) -> f32 + Sync,
    ) {
        self.reset(particles.len());
        search.index(particles.iter().map(|particle| particle.rest.into()), material.spacing, simd_level);
        let length = |own: usize, other: usize| particles[own].rest.distance(particles[other].rest) / material.spacing;
        let fine_bond = |own: usize, other: usize| {
            let is_fine = particles[own].size.max(particles[other].size) == 1;
            let intact_fraction = if is_fine { bond_weight(own, other) } else { 0.0 };
            Bond::between(particles, material, [own, other], length(own, other), intact_fraction)
        };
        let blocks = (&mut self.blocks[..], self.own_densities.par_chunks_mut(LANES)).into_par_iter().enumerate();
        blocks.with_min_len(BLOCKS_PER_CHUNK).for_each(|(index, (block, densities))| {
            for (density, own) in densities.iter_mut().zip(index * LANES..) {
                for other in search.neighbors(own) {
                    *density += weight_and_slope(length(own, other)).0;
                    if let Some(Bond::Elastic(weight)) = fine_bond(own, other) {
                        block.push(particles, [own, other], weight);
                    }
                }
            }
        });
        if particles.iter().any(|particle| particle.size > 1) {
            self.add_coarse(particles, material);
        }
        let blocks = (&mut self.blocks[..], particles.par_chunks(LANES)).into_par_iter();
        blocks
            .with_min_len(BLOCKS_PER_CHUNK)
            .for_each(|(block, particles)| block.correct_gradients(particles, material));

        for (own, particle) in particles.iter().enumerate() {
            let (block, lane) = (&self.blocks[own / LANES], own % LANES);
            let rows = &block.rows[..block.row_counts[lane].into()];
            rows.iter().for_each(|row| self.pieces.union(own, row.others[lane] as usize));
            if material.is_rigid_particle(particle) {
                for other in search.neighbors(own).filter(|&other| fine_bond(own, other) == Some(Bond::Rigid)) {
                    self.join_rigidly(own, other);
                }
            }
        }
    }

    /// Puts two particles in one piece and one rigid cluster.
    #[inline]
    fn join_rigidly(&mut self, own: usize, other: usize) {
        self.pieces.union(own, other);
        self.clusters.union(own, other);
    }

    /// Leaves `count` particles with no bonds, and keeps the allocations.
    pub fn reset(&mut self, count: usize) {
        self.blocks.resize_with(count.div_ceil(LANES), BondBlock::default);
        for block in &mut self.blocks {
            block.rows.clear();
            *block = BondBlock { rows: std::mem::take(&mut block.rows), ..BondBlock::default() };
        }
        self.own_densities.clear();
        self.own_densities.resize(count, 0.0);

        self.pieces.reset(count);
        self.clusters.reset(count);
    }

    /// Adds the bonds that have a coarse particle at either end. The larger particle of a pair searches for the other.
    fn add_coarse(&mut self, particles: &[SolidParticle], material: &SolidMaterial) {
        let mut points = HashGrid::default();
        points.reset(BOND_RADIUS * material.spacing);
        particles.iter().for_each(|particle| points.insert(particle.rest));
        for (own, particle) in particles.iter().enumerate().filter(|(_, particle)| particle.size > 1) {
            for other in points.within(particle.rest, MLS_BOND_RADIUS * material.spacing * f32::from(particle.size)) {
                let length = particle.rest.distance(particles[other].rest) / material.spacing;
                if particles[other].size <= particle.size {
                    self.add(particles, material, [own, other], length);
                }
                if particles[other].size < particle.size {
                    self.add(particles, material, [other, own], length);
                }
            }
        }
    }

    /// Adds the unbroken bond from `own` to `other`, if it is within reach. `length` is in spacings.
    fn add(&mut self, particles: &[SolidParticle], material: &SolidMaterial, [own, other]: [usize; 2], length: f32) {
        match Bond::between(particles, material, [own, other], length, 1.0) {
            Some(Bond::Elastic(weight)) => self.blocks[own / LANES].push(particles, [own, other], weight),
            Some(Bond::Rigid) => self.join_rigidly(own, other),
            None => {}
        }
    }

    /// The indices of the particles that one particle is bonded to, without its bonds within a rigid cluster.
    pub fn neighbors(&self, particle: usize) -> impl Iterator<Item = usize> + '_ {
        let (rows, lane) = (&self.blocks[particle / LANES].rows, particle % LANES);
        rows.iter().filter(move |row| row.weights[lane] > 0.0).map(move |row| row.others[lane] as usize)
    }
}

/// What joins two particles.
#[derive(Clone, Copy, PartialEq)]
enum Bond {
    /// Both are rigid.
    Rigid,
    /// A bond with this kernel weight.
    Elastic(f32),
}

impl Bond {
    /// The bond from `own` to `other`, if it is unbroken and within reach. `length` is in spacings.
    #[inline]
    fn between(
        particles: &[SolidParticle],
        material: &SolidMaterial,
        [own, other]: [usize; 2],
        length: f32,
        intact_fraction: f32,
    ) -> Option<Self> {
        let (a, b) = (f32::from(particles[own].size), f32::from(particles[other].size));
        let (size, is_mls) = (0.5 * (a + b), material.model == ElasticModel::Mls);
        if intact_fraction == 0.0
            || !(0.1 * size..size * if is_mls { MLS_BOND_RADIUS } else { BOND_RADIUS }).contains(&length)
        {
            return None;
        }
        if material.is_rigid_particle(&particles[own]) && material.is_rigid_particle(&particles[other]) {
            return Some(Self::Rigid);
        }
        let distance = length / size;
        // The factor scales the spiky kernel so that a full lattice's moment matrix is the identity, as with the
        // spline.
        let weight = if is_mls { 0.266 * (2.0 - distance).powi(3) } else { weight_and_slope(distance).1 / distance };
        Some(Self::Elastic(intact_fraction * weight * (a * b).powi(3) / size.powi(5)))
    }
}

impl BondBlock {
    /// Adds a bond to the particle `own`, which must be one of the block's.
    #[inline]
    fn push(&mut self, particles: &[SolidParticle], [own, other]: [usize; 2], weight: f32) {
        let (lane, row_index) = (own % LANES, usize::from(self.row_counts[own % LANES]));
        if row_index == self.rows.len() {
            self.rows.reserve_exact(if row_index == 0 { 18 } else { 1 });
            self.rows.push(BondRow { others: [own as u32; LANES], ..BondRow::default() });
        }
        let row = &mut self.rows[row_index];
        (row.others[lane], row.weights[lane]) = (other as u32, weight);
        row.offsets.add_to_lane(lane, particles[other].rest - particles[own].rest);
        self.row_counts[lane] += 1;
    }

    /// Finds the gradient correction of each of the block's `particles` that is not rigid, from its bonds.
    fn correct_gradients(&mut self, particles: &[SolidParticle], material: &SolidMaterial) {
        for (lane, particle) in particles.iter().enumerate().filter(|(_, it)| !material.is_rigid_particle(it)) {
            let volume = f32::from(particle.size).powi(3);
            let offsets = self.rows.iter().map(|row| (row.weights[lane], Vec3A::from(row.offsets.lane(lane))));
            let moment: Mat3A = offsets.map(|(weight, offset)| outer(offset * weight, offset)).sum();
            let correction = GradientCorrection::new(moment / (volume * material.spacing.powi(2)), material.spacing);
            self.inverse_moment.add_to_lane(lane, correction.inverse_moment / volume);
            self.unspanned.add_to_lane(lane, correction.unspanned);
            (self.volumes[lane], self.stiffness_scales[lane]) = (volume, 1.0);
        }
    }
}

impl GradientCorrection {
    /// Inverts a moment matrix that is given in spacings squared, and so is about the identity in the bulk.
    pub fn new(moment: Mat3A, spacing: f32) -> Self {
        /// The least eigenvalue of a moment matrix, in spacings squared, for which its direction counts as spanned. A
        /// direction that only a weak bond spans would make the particle far stiffer than the rest.
        const MIN_MOMENT_EIGENVALUE: f32 = 0.03;
        let trace = moment.x_axis.x + moment.y_axis.y + moment.z_axis.z;
        // The least eigenvalue is at least 4·det/trace², which spares most particles the eigendecomposition.
        if 4.0 * moment.determinant() > MIN_MOMENT_EIGENVALUE * trace * trace {
            return Self { inverse_moment: moment.inverse() / (spacing * spacing), unspanned: Mat3A::ZERO };
        }
        let mut correction = Self { inverse_moment: Mat3A::ZERO, unspanned: Mat3A::ZERO };
        for (value, direction) in principal_axes(moment) {
            match value > MIN_MOMENT_EIGENVALUE {
                true => correction.inverse_moment += outer(direction / (value * spacing * spacing), direction),
                false => correction.unspanned += outer(direction, direction),
            }
        }
        correction
    }
}

/// The inertia tensor of points with the given second moment, both in spacings squared.
///
/// Points on a line have no inertia about it, and no torque or spin about it either. So a small multiple of the
/// identity is added, to make the tensor invertible.
#[inline]
pub(crate) fn regularized_inertia(second_moment: Mat3A) -> Mat3A {
    Mat3A::IDENTITY * (second_moment.diagonal().element_sum() * 1.000_01 + 1e-6) - second_moment
}
