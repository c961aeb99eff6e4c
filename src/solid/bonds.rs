//! Which particles of a solid hold on to each other, found once from their rest places.

use bevy::math::{Mat3A, Vec3A};
use rayon::prelude::*;

use super::rotation::principal_axes;
use crate::geometry::PointSet;
use crate::sph::kernel::{OWN_WEIGHT, REACH, weight_and_fall};

/// In spacings. On a lattice this takes the 18 nearest; the 8 corners would add little.
const BOND_REACH: f32 = 1.7;
/// No particle is credited with more density than this, so that the second layer lets strangers touch
/// the first but not pass it.
const MOST_DENSITY: f32 = 0.98;

#[derive(Clone, Copy)]
pub(super) struct Bond {
    pub other: u32,
    /// −(dW/dr)/r at rest, in spacings.
    pub weight: f32,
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
    pub corrections: Vec<Correction>,
    /// The number density that each particle has from its own solid, without itself.
    pub own_densities: Vec<f32>,
    starts: Vec<u32>,
    bonds: Vec<Bond>,
}

impl Bonds {
    pub fn new(rest: Vec<Vec3A>, spacing: f32) -> Self {
        let mut places = PointSet::default();
        places.reset(REACH * spacing);
        rest.iter().for_each(|&place| places.insert(place.into()));
        let around = |(own, &place): (usize, &Vec3A)| {
            let (mut bonds, mut density, mut moment) = (Vec::new(), OWN_WEIGHT, Mat3A::ZERO);
            for other in places.within(place.into(), REACH * spacing).filter(|&other| other != own) {
                let offset = (rest[other] - place) / spacing;
                let (weight, fall) = weight_and_fall(offset.length());
                density += weight;
                if (0.1..BOND_REACH).contains(&offset.length()) {
                    bonds.push(Bond { other: other as u32, weight: fall / offset.length() });
                    moment += outer(offset * (fall / offset.length()), offset);
                }
            }
            bonds.sort_unstable_by_key(|bond| bond.other);
            (bonds, (density.min(MOST_DENSITY) - OWN_WEIGHT, Correction::new(moment, spacing)))
        };
        let (lists, (own_densities, corrections)): (Vec<_>, (Vec<_>, Vec<_>)) =
            rest.par_iter().enumerate().map(around).unzip();
        let mut starts = vec![0];
        lists.iter().for_each(|list| starts.push(starts[starts.len() - 1] + list.len() as u32));
        Self { rest, corrections, own_densities, starts, bonds: lists.concat() }
    }

    #[inline]
    pub fn of(&self, particle: usize) -> &[Bond] {
        &self.bonds[self.starts[particle] as usize..self.starts[particle + 1] as usize]
    }

    /// Numbers the connected pieces from zero, and gives each particle's.
    pub fn pieces(&self) -> Vec<u32> {
        let mut next = 0;
        let mut pieces = vec![None; self.rest.len()];
        let mut pending = Vec::new();
        for first in 0..pieces.len() {
            if pieces[first].is_none() {
                pending.push(first);
                while let Some(particle) = pending.pop() {
                    if pieces[particle].replace(next).is_none() {
                        pending.extend(self.of(particle).iter().map(|bond| bond.other as usize));
                    }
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
