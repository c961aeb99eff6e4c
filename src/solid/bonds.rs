//! Which particles of a solid hold on to each other, found from their rest places.

use bevy::math::{Mat3A, Vec3A};

use super::rotation::principal_axes;
use crate::sph::kernel::{REACH, weight_and_fall};
use crate::sph::{CHUNK, Grid, LANES, Lanes, Lanes3, LanesMatrix, VectorPath, find_neighbours};

/// In spacings. On a lattice this takes the 18 nearest; the 8 corners would add little.
const BOND_REACH: f32 = 1.7;

/// The next bond of each particle of a block. One that has run out gets a weight of zero.
#[derive(Clone, Copy, Default)]
pub(super) struct BondRow {
    pub others: [u32; LANES],
    /// −(dW/dr)/r at rest, in spacings.
    pub weights: Lanes,
    /// To the other particle at rest, in m.
    pub offsets: Lanes3,
}

#[derive(Default)]
pub(super) struct BondBlock {
    pub rows: Vec<BondRow>,
    /// The two parts of each particle's [`Correction`].
    pub inverse_moment: LanesMatrix,
    pub unspanned: LanesMatrix,
}

/// Turns sums over a particle's bonds into gradients that are exact for any uniform strain.
#[derive(Clone, Copy)]
pub(super) struct Correction {
    /// The pseudo-inverse of Σ weight·X·Xᵀ over the rest offsets X, in 1/m².
    pub inverse_moment: Mat3A,
    /// Projects onto the directions in which there are no bonds: none in the bulk, one in a sheet.
    pub unspanned: Mat3A,
}

#[derive(Default)]
pub(super) struct Bonds {
    /// In m.
    pub rest: Vec<Vec3A>,
    pub blocks: Vec<BondBlock>,
    /// The number density that each particle has from its own solid, without itself.
    pub own_densities: Vec<f32>,
}

impl Bonds {
    pub fn new(rest: Vec<Vec3A>, spacing: f32, path: VectorPath, is_severed: impl Fn(usize, usize) -> bool) -> Self {
        let (mut grid, mut chunks) = (Grid::default(), Vec::new());
        grid.sort(&rest.iter().map(|place| place.extend(0.0)).collect::<Vec<_>>(), REACH * spacing);
        find_neighbours(path, &grid, &mut chunks);
        let mut blocks: Vec<BondBlock> = rest.chunks(LANES).map(|_| BondBlock::default()).collect();
        let mut own_densities = vec![0.0; rest.len()];
        for (sorted, &own) in grid.order().iter().enumerate() {
            let (own, mut moment, mut depth) = (own as usize, Mat3A::ZERO, 0);
            let (block, lane) = (&mut blocks[own / LANES], own % LANES);
            for other in chunks[sorted / CHUNK].neighbours(sorted % CHUNK).filter_map(|other| grid.order().get(other)) {
                let offset = (rest[*other as usize] - rest[own]) / spacing;
                let length = offset.length();
                let (weight, fall) = weight_and_fall(length);
                own_densities[own] += weight;
                if (0.1..BOND_REACH).contains(&length) && !is_severed(own, *other as usize) {
                    if depth == block.rows.len() {
                        block.rows.reserve_exact(if depth == 0 { 18 } else { 1 });
                        block.rows.push(BondRow { others: [own as u32; LANES], ..BondRow::default() });
                    }
                    let row = &mut block.rows[depth];
                    (row.others[lane], row.weights[lane]) = (*other, fall / length);
                    row.offsets.add_to_lane(lane, (offset * spacing).into());
                    moment += outer(offset * (fall / length), offset);
                    depth += 1;
                }
            }
            let correction = Correction::new(moment, spacing);
            block.inverse_moment.add_to_lane(lane, correction.inverse_moment);
            block.unspanned.add_to_lane(lane, correction.unspanned);
        }
        Self { rest, blocks, own_densities }
    }

    /// The particles that one is bonded to.
    pub fn of(&self, particle: usize) -> impl Iterator<Item = usize> + '_ {
        let (rows, lane) = (&self.blocks[particle / LANES].rows, particle % LANES);
        rows.iter().filter(move |row| row.weights[lane] > 0.0).map(move |row| row.others[lane] as usize)
    }

    /// Numbers the connected pieces from zero, and gives each particle's.
    pub fn pieces(&self) -> Vec<u32> {
        let (mut pieces, mut pending, mut next) = (vec![None; self.rest.len()], Vec::new(), 0);
        for first in 0..pieces.len() {
            if pieces[first].is_none() {
                pieces[first] = Some(next);
                pending.push(first);
                while let Some(particle) = pending.pop() {
                    pending.extend(self.of(particle).filter(|&other| pieces[other].replace(next).is_none()));
                }
                next += 1;
            }
        }
        pieces.into_iter().flatten().collect()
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

/// a·bᵀ.
#[inline]
pub(super) fn outer(a: Vec3A, b: Vec3A) -> Mat3A {
    Mat3A::from_cols(a * b.x, a * b.y, a * b.z)
}
