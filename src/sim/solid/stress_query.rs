//! Evaluates the stress and the deformation gradient of single particles outside the substeps, for the debug view and
//! for crack propagation. It changes no state.

use super::bodies::SolidBodies;
use super::body::SolidBody;
use super::model::Model;
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::math::prelude::*;
use crate::math::simd::LANES;

impl SolidBodies {
    /// The entity and the von Mises stress in Pa of each `wanted` particle that is elastic and not in a lattice solid.
    pub fn stresses(&self, wanted: impl Fn(Entity) -> bool + Copy) -> impl Iterator<Item = (Entity, f32)> {
        let bonded = self.bodies.iter().filter(|it| it.model.has_rest_shape() && !it.states.is_empty());
        bonded.flat_map(move |solid| {
            let elastic = solid
                .members
                .iter()
                .enumerate()
                .filter(move |(index, it)| solid.cluster(*index).is_none() && wanted(it.entity));
            elastic.map(|(index, particle)| (particle.entity, von_mises_stress(solid, index)))
        })
    }
}

/// The deformation gradient F that best fits a particle's bonds. It is zero along directions that they do not span.
pub(crate) fn fit_deformation_gradient(solid: &SolidBody, index: usize) -> Mat3A {
    let (block, lane) = (&solid.bonds.blocks[index / LANES], index % LANES);
    let bonds = block.rows.iter().filter(|row| row.weights[lane] > 0.0).map(|row| {
        let offset = solid.states[row.others[lane] as usize].position - solid.states[index].position;
        outer(offset * row.weights[lane], row.offsets.lane(lane).into())
    });
    bonds.sum::<Mat3A>() * block.inverse_moment.lane(lane)
}

/// A particle's von Mises stress in Pa, from its corotated elastic strain whatever the model.
fn von_mises_stress(solid: &SolidBody, index: usize) -> f32 {
    if let Some(fibers) = solid.model.fibers() {
        return fibers.strain_at(index, &solid.members).0 * solid.material.youngs_modulus;
    }
    if let Model::Shell(shell) = &solid.model {
        return shell.von_mises_stress(&solid.material, index);
    }
    let (block, lane, fitted) =
        (&solid.bonds.blocks[index / LANES], index % LANES, fit_deformation_gradient(solid, index));
    let rotation = Mat3A::from_quat(nearest_rotation(fitted, Quat::IDENTITY));
    let stretch = rotation.transpose() * fitted + block.unspanned.lane(lane);
    let strain = (stretch + stretch.transpose()) * 0.5 - solid.model.plastic_strain(index).unwrap_or(Mat3A::ZERO);
    let deviator = strain - Mat3A::IDENTITY * (strain.diagonal().element_sum() / 3.0);
    let modulus = solid.material.mu / solid.material.spacing.powi(3) * block.stiffness_scales[lane];
    2.0 * modulus * (1.5 * (deviator * deviator).diagonal().element_sum()).sqrt()
}
