//! Reads the stress in elastic solids, for showing it.

use super::bodies::SolidBodies;
use super::body::SolidBody;
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::math::prelude::*;
use crate::math::simd::LANES;

impl SolidBodies {
    /// Each `wanted` particle with bonds that bear a force, and its von Mises stress in Pa.
    pub fn stresses(&self, wanted: impl Fn(Entity) -> bool + Copy) -> impl Iterator<Item = (Entity, f32)> {
        let bonded = self.bodies.iter().filter(|it| it.lattice.is_none() && !it.motions.is_empty());
        bonded.flat_map(move |casting| {
            let elastic = casting
                .members
                .iter()
                .enumerate()
                .filter(move |(place, it)| casting.cluster(*place).is_none() && wanted(it.entity));
            elastic.map(|(place, member)| (member.entity, stress(casting, place)))
        })
    }
}

/// The deformation that best fits a member's bonds.
pub(crate) fn fitted(solid: &SolidBody, place: usize) -> Mat3A {
    let (block, lane) = (&solid.bonds.blocks[place / LANES], place % LANES);
    let bonds = block.rows.iter().filter(|row| row.weights[lane] > 0.0).map(|row| {
        let now = solid.motions[row.others[lane] as usize].position - solid.motions[place].position;
        outer(now * row.weights[lane], row.offsets.lane(lane).into())
    });
    bonds.sum::<Mat3A>() * block.inverse_moment.lane(lane)
}

fn stress(solid: &SolidBody, place: usize) -> f32 {
    if let Some(shell) = &solid.shell {
        return shell.stress(&solid.material, place);
    }
    let (block, lane, fitted) = (&solid.bonds.blocks[place / LANES], place % LANES, fitted(solid, place));
    let turned = Mat3A::from_quat(nearest_rotation(fitted, Quat::IDENTITY));
    let stretch = turned.transpose() * fitted + block.unspanned.lane(lane);
    let strain = (stretch + stretch.transpose()) * 0.5 - solid.elasticity.plastic_strain(place).unwrap_or(Mat3A::ZERO);
    let shear = strain - Mat3A::IDENTITY * (strain.diagonal().element_sum() / 3.0);
    let modulus = solid.material.shear / solid.material.spacing.powi(3) * block.firmness[lane];
    2.0 * modulus * (1.5 * (shear * shear).diagonal().element_sum()).sqrt()
}
