//! Which particles of a solid hold on to each other, found from their rest places.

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
use crate::sim::sph::kernel::weight_and_fall;
use crate::sim::sph::point_search::PointSearch;

/// In spacings. On a lattice this takes the 18 nearest; the 8 corners would add little.
pub(crate) const BOND_REACH: f32 = 1.7;
/// Moving least squares takes the corners too.
const MLS_REACH: f32 = 1.9;

/// The next bond of each particle of a block. One that has run out gets a weight of zero.
#[derive(Clone, Copy, Default)]
pub(crate) struct BondRow {
    pub others: [u32; LANES],
    /// Without a unit, and the same from both ends.
    pub weights: Lanes,
    /// To the other particle at rest, in m.
    pub offsets: Lanes3,
}

#[derive(Default)]
pub(crate) struct BondBlock {
    pub rows: Vec<BondRow>,
    /// The two parts of each particle's [`Correction`].
    pub inverse_moment: LanesMatrix,
    pub unspanned: LanesMatrix,
    /// In spacings cubed.
    pub volumes: Lanes,
    /// The share of the material's stiffness that each has: less where it is warm, and none where it is rigid.
    pub firmness: Lanes,
}

/// Turns sums over a particle's bonds into gradients that are exact for any uniform strain.
#[derive(Clone, Copy)]
pub(crate) struct Correction {
    /// The pseudo-inverse of Σ weight·X·Xᵀ over the rest offsets X, in 1/m².
    pub inverse_moment: Mat3A,
    /// Projects onto the directions in which there are no bonds: none in the bulk, one in a sheet.
    pub unspanned: Mat3A,
}

/// Bonds between two rigid particles bear no force, so they get no row and only link the groups.
#[derive(Default)]
pub(crate) struct Bonds {
    pub blocks: Vec<BondBlock>,
    /// The number density that each particle has from its own solid, without itself.
    pub own_densities: Vec<f32>,
    /// What any bond connects.
    pub pieces: UnionFind,
    /// What bonds between rigid particles connect.
    pub clusters: UnionFind,
    /// The rows that each particle has used.
    depths: Vec<u16>,
}

impl Bonds {
    pub fn rebuild(
        &mut self,
        members: &[SolidParticle],
        material: &SolidMaterial,
        search: &mut PointSearch,
        path: SimdLevel,
        opacity: impl Fn(usize, usize) -> f32,
    ) {
        self.reset(members.len());
        let rests = members.iter().map(|member| member.rest.into());
        for (own, others) in search.run(rests, material.spacing, path) {
            for other in others {
                let length = members[own].rest.distance(members[other].rest) / material.spacing;
                self.own_densities[own] += weight_and_fall(length).0;
                if members[own].size.max(members[other].size) == 1 {
                    self.add(members, material, [own, other], length, opacity(own, other));
                }
            }
        }
        if members.iter().any(|member| member.size > 1) {
            self.add_coarse(members, material);
        }
        for (place, member) in members.iter().enumerate().filter(|(_, member)| !material.holds_rigid(member)) {
            let (block, lane, volume) =
                (&mut self.blocks[place / LANES], place % LANES, f32::from(member.size).powi(3));
            let offsets = block.rows.iter().map(|row| (row.weights[lane], Vec3A::from(row.offsets.lane(lane))));
            let moment: Mat3A = offsets.map(|(weight, offset)| outer(offset * weight, offset)).sum();
            let correction = Correction::new(moment / (volume * material.spacing.powi(2)), material.spacing);
            block.inverse_moment.add_to_lane(lane, correction.inverse_moment / volume);
            block.unspanned.add_to_lane(lane, correction.unspanned);
            (block.volumes[lane], block.firmness[lane]) = (volume, 1.0);
        }
    }

    /// Leaves `count` particles with no bonds, and keeps the memory.
    pub fn reset(&mut self, count: usize) {
        self.blocks.resize_with(count.div_ceil(LANES), BondBlock::default);
        for block in &mut self.blocks {
            block.rows.clear();
            *block = BondBlock { rows: std::mem::take(&mut block.rows), ..BondBlock::default() };
        }
        self.own_densities.clear();
        self.own_densities.resize(count, 0.0);
        self.depths.clear();
        self.depths.resize(count, 0);
        self.pieces.reset(count);
        self.clusters.reset(count);
    }

    /// The larger particle of a pair looks for the other.
    fn add_coarse(&mut self, members: &[SolidParticle], material: &SolidMaterial) {
        let mut points = HashGrid::default();
        points.reset(BOND_REACH * material.spacing);
        members.iter().for_each(|member| points.insert(member.rest));
        for (own, member) in members.iter().enumerate().filter(|(_, member)| member.size > 1) {
            for other in points.within(member.rest, MLS_REACH * material.spacing * f32::from(member.size)) {
                let length = member.rest.distance(members[other].rest) / material.spacing;
                if members[other].size <= member.size {
                    self.add(members, material, [own, other], length, 1.0);
                }
                if members[other].size < member.size {
                    self.add(members, material, [other, own], length, 1.0);
                }
            }
        }
    }

    /// Bonds `own` to `other`, if they are near enough. `length` is in spacings.
    #[inline]
    fn add(
        &mut self,
        members: &[SolidParticle],
        material: &SolidMaterial,
        [own, other]: [usize; 2],
        length: f32,
        opacity: f32,
    ) {
        let (a, b) = (f32::from(members[own].size), f32::from(members[other].size));
        let (size, is_mls) = (0.5 * (a + b), material.model == ElasticModel::Mls);
        if opacity == 0.0 || !(0.1 * size..size * if is_mls { MLS_REACH } else { BOND_REACH }).contains(&length) {
            return;
        }
        self.pieces.link(own, other);
        if material.holds_rigid(&members[own]) && material.holds_rigid(&members[other]) {
            return self.clusters.link(own, other);
        }
        let distance = length / size;
        // The spiky kernel's factor makes the moment of a lattice the identity, as the spline's is.
        let weight = if is_mls { 0.266 * (2.0 - distance).powi(3) } else { weight_and_fall(distance).1 / distance };
        let (rows, lane, depth) = (&mut self.blocks[own / LANES].rows, own % LANES, usize::from(self.depths[own]));
        if depth == rows.len() {
            rows.reserve_exact(if depth == 0 { 18 } else { 1 });
            rows.push(BondRow { others: [own as u32; LANES], ..BondRow::default() });
        }
        let row = &mut rows[depth];
        (row.others[lane], row.weights[lane]) = (other as u32, opacity * weight * (a * b).powi(3) / size.powi(5));
        row.offsets.add_to_lane(lane, members[other].rest - members[own].rest);
        self.depths[own] += 1;
    }

    /// The particles that one is bonded to.
    pub fn of(&self, particle: usize) -> impl Iterator<Item = usize> + '_ {
        let (rows, lane) = (&self.blocks[particle / LANES].rows, particle % LANES);
        rows.iter().filter(move |row| row.weights[lane] > 0.0).map(move |row| row.others[lane] as usize)
    }
}

impl Correction {
    /// `moment` is in spacings, and is about the identity in the bulk.
    pub fn new(moment: Mat3A, spacing: f32) -> Self {
        // A direction that only a faint bond spans would make the particle far stiffer than the rest.
        const FAINT: f32 = 0.03;
        let trace = moment.x_axis.x + moment.y_axis.y + moment.z_axis.z;
        // The least eigenvalue is at least 4·det/trace².
        if 4.0 * moment.determinant() > FAINT * trace * trace {
            return Self { inverse_moment: moment.inverse() / (spacing * spacing), unspanned: Mat3A::ZERO };
        }
        let mut correction = Self { inverse_moment: Mat3A::ZERO, unspanned: Mat3A::ZERO };
        for (value, direction) in principal_axes(moment) {
            match value > FAINT {
                true => correction.inverse_moment += outer(direction / (value * spacing * spacing), direction),
                false => correction.unspanned += outer(direction, direction),
            }
        }
        correction
    }
}

/// The inertia of points with the second moment `spread`, in spacings². A rod has none about its own axis,
/// nor any torque or spin there, so it is given a trace to make this invertible.
#[inline]
pub(crate) fn turning_inertia(spread: Mat3A) -> Mat3A {
    Mat3A::IDENTITY * (spread.diagonal().element_sum() * 1.000_01 + 1e-6) - spread
}
