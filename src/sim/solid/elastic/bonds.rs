//! The bonds of a solid: each particle's neighbours in the rest shape, with their kernel weights and the gradient
//! correction (Peer et al. 2018).
//!
//! They are rebuilt between ticks from the rest positions and the damage, and stored in SIMD blocks with one particle
//! to a lane. The rebuild also finds the connected pieces, the rigid clusters, and the density that each particle has
//! from its own solid.

use bevy::math::{Mat3A, Vec3A};

use crate::config::substance::ElasticModel;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::mat3::{outer, principal_axes};
use crate::math::simd::LANES;
use crate::math::simd::matrix::LanesMatrix;
use crate::math::simd::vector::{Lanes, Lanes3, SimdLevel};
use crate::math::union_find::UnionFind;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::particle::SolidParticle;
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
    /// The number of rows that each particle has filled.
    row_counts: Vec<u16>,
}

impl Bonds {
    /// Finds all bonds from the rest positions. `bond_weight` gives the fraction of a bond that damage has left.
    pub fn rebuild(
        &mut self,
        particles: &[SolidParticle],
        material: &SolidMaterial,
        search: &mut PointSearch,
        simd_level: SimdLevel,
        bond_weight: impl Fn(usize, usize) -> f32,
    ) {
        self.reset(particles.len());
        let rest_positions = particles.iter().map(|particle| particle.rest.into());
        for (own, others) in search.run(rest_positions, material.spacing, simd_level) {
            for other in others {
                let length = particles[own].rest.distance(particles[other].rest) / material.spacing;
                self.own_densities[own] += weight_and_slope(length).0;
                if particles[own].size.max(particles[other].size) == 1 {
                    self.add(particles, material, [own, other], length, bond_weight(own, other));
                }
            }
        }
        if particles.iter().any(|particle| particle.size > 1) {
            self.add_coarse(particles, material);
        }
        for (index, particle) in
            particles.iter().enumerate().filter(|(_, particle)| !material.is_rigid_particle(particle))
        {
            let (block, lane, volume) =
                (&mut self.blocks[index / LANES], index % LANES, f32::from(particle.size).powi(3));
            let offsets = block.rows.iter().map(|row| (row.weights[lane], Vec3A::from(row.offsets.lane(lane))));
            let moment: Mat3A = offsets.map(|(weight, offset)| outer(offset * weight, offset)).sum();
            let correction = GradientCorrection::new(moment / (volume * material.spacing.powi(2)), material.spacing);
            block.inverse_moment.add_to_lane(lane, correction.inverse_moment / volume);
            block.unspanned.add_to_lane(lane, correction.unspanned);
            (block.volumes[lane], block.stiffness_scales[lane]) = (volume, 1.0);
        }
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
        self.row_counts.clear();
        self.row_counts.resize(count, 0);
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
                    self.add(particles, material, [own, other], length, 1.0);
                }
                if particles[other].size < particle.size {
                    self.add(particles, material, [other, own], length, 1.0);
                }
            }
        }
    }

    /// Adds the bond from `own` to `other`, if it is unbroken and within reach. `length` is in spacings.
    #[inline]
    fn add(
        &mut self,
        particles: &[SolidParticle],
        material: &SolidMaterial,
        [own, other]: [usize; 2],
        length: f32,
        intact_fraction: f32,
    ) {
        let (a, b) = (f32::from(particles[own].size), f32::from(particles[other].size));
        let (size, is_mls) = (0.5 * (a + b), material.model == ElasticModel::Mls);
        if intact_fraction == 0.0
            || !(0.1 * size..size * if is_mls { MLS_BOND_RADIUS } else { BOND_RADIUS }).contains(&length)
        {
            return;
        }
        self.pieces.union(own, other);
        if material.is_rigid_particle(&particles[own]) && material.is_rigid_particle(&particles[other]) {
            return self.clusters.union(own, other);
        }
        let distance = length / size;
        // The factor scales the spiky kernel so that a full lattice's moment matrix is the identity, as with the
        // spline.
        let weight = if is_mls { 0.266 * (2.0 - distance).powi(3) } else { weight_and_slope(distance).1 / distance };
        let (rows, lane, row_index) =
            (&mut self.blocks[own / LANES].rows, own % LANES, usize::from(self.row_counts[own]));
        if row_index == rows.len() {
            rows.reserve_exact(if row_index == 0 { 18 } else { 1 });
            rows.push(BondRow { others: [own as u32; LANES], ..BondRow::default() });
        }
        let row = &mut rows[row_index];
        (row.others[lane], row.weights[lane]) =
            (other as u32, intact_fraction * weight * (a * b).powi(3) / size.powi(5));
        row.offsets.add_to_lane(lane, particles[other].rest - particles[own].rest);
        self.row_counts[own] += 1;
    }

    /// The indices of the particles that one particle is bonded to, without its bonds within a rigid cluster.
    pub fn neighbors(&self, particle: usize) -> impl Iterator<Item = usize> + '_ {
        let (rows, lane) = (&self.blocks[particle / LANES].rows, particle % LANES);
        rows.iter().filter(move |row| row.weights[lane] > 0.0).map(move |row| row.others[lane] as usize)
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
