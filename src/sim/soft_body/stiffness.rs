//! Assembles corotated linear elasticity into the matrix and the right-hand side of a backward Euler step.
//!
//! An element's mean strain follows Hooke's law in its own rotated frame. The variation about that mean is resisted by
//! the shear modulus alone, which needs no frame and does not lock. A nearly flat element gets an extra pressure.
//!
//! It runs in the `Density` stage, before the solve. It reads a piece's nodes, consumes part of its forecast loads, and
//! writes its matrix, its right-hand side and its elements' rotations.

use bevy::math::{Mat3A, Vec3, Vec3A};

use super::body::SoftBody;
use super::material::{Elasticity, deformation_gradient, polar_rotation};
use crate::math::mat3::{cofactors, outer};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::tuning::{CRUSHED_SOUND_SPEED, CRUSHED_VOLUME_RATIO, SOFT_MAX_LOAD_DAMPING_TIME};

impl SoftBody {
    /// Sets up a step of `dt` seconds, (M + dt²·K)·v = M·(v₀ + dt·g) + dt·f, in which damping raises the factor on K.
    /// It applies `load_fraction` of the forecast loads, and keeps the rest.
    pub fn assemble(&mut self, dt: f32, load_fraction: f32) {
        self.update_geometry();
        (self.absorbed_load, self.absorbed_load_offset) = (SpatialVector::default(), -self.center);
        let Self { elements, positions, velocities, blocks, rhs: impulses, .. } = self;
        let Elasticity { density, mu, lambda, damping, gravity } = self.elasticity;
        // The loads lag, so their pressure acts as a negative viscosity of this size, in Pa·s.
        let lag_viscosity = self.loads.iter().map(|load| load.length()).sum::<f32>() / self.surface.area;
        // Backward Euler already damps as much as a damping time of the step's own length.
        let stiffness_weight = dt * (dt.max(damping) + (lag_viscosity / mu).min(SOFT_MAX_LOAD_DAMPING_TIME));
        for (node, impulse) in impulses.iter_mut().enumerate() {
            let load = self.loads[node] * load_fraction;
            // A tiny remainder is flushed to zero, or it would decay through the denormal numbers, which are slow.
            self.loads[node] =
                Some(self.loads[node] - load).filter(|it| it.length_squared() > 1e-30).unwrap_or_default();
            self.absorbed_load = self.absorbed_load + SpatialVector::from_impulse(load, positions[node]);
            *impulse = load + Vec3A::from(gravity) * (density * self.node_volumes[node] * dt);
            for (entry, block) in elements.row(node).iter().zip(&mut blocks[elements.row_starts[node]..]) {
                let (mass, nonaffine_stiffness, other) =
                    (density * entry.mass, mu * entry.nonaffine_stiffness, entry.column as usize);
                *block = Mat3A::from_diagonal(Vec3::splat(mass + stiffness_weight * nonaffine_stiffness));
                *impulse +=
                    velocities[other] * mass - (positions[other] - positions[node]) * (dt * nonaffine_stiffness);
            }
        }
        (self.is_crushed, self.strain_inertia) = (false, 0.0);
        for element in &mut elements.list {
            let corners = &elements.corners[element.corners.clone()];
            let deformation = deformation_gradient(corners, positions);
            let rotation = polar_rotation(deformation);
            let strain = deformation * rotation.transpose() - Mat3A::IDENTITY;
            let pressure = Vec3::splat(lambda * strain.diagonal().element_sum());
            let stress = (strain + strain.transpose()) * mu + Mat3A::from_diagonal(pressure);
            // A taut sheet resists bending by its tension, and that geometric stiffness must be implicit too.
            let tensioned_modulus = mu + stress.diagonal().max_element().max(0.0);
            let strain_squared =
                (strain.x_axis * strain.x_axis + strain.y_axis * strain.y_axis + strain.z_axis * strain.z_axis)
                    .element_sum();
            self.strain_inertia += stiffness_weight * element.volume * (tensioned_modulus - mu + mu * strain_squared);
            let pairs = elements.pairs[element.first_pair..].chunks(corners.len());
            let mut rotated_gradients = [Vec3A::ZERO; 16];
            rotated_gradients.iter_mut().zip(corners).for_each(|(rotated, corner)| *rotated = rotation * corner.1);
            for (&(node, gradient), pairs) in corners.iter().zip(pairs) {
                let row_gradient = rotation * gradient * element.volume;
                impulses[node as usize] -= stress * row_gradient * dt;
                let (dilation_term, shear_term, tension_term) = (
                    row_gradient * (stiffness_weight * lambda),
                    row_gradient * (stiffness_weight * mu),
                    row_gradient * (stiffness_weight * tensioned_modulus),
                );
                for (rank, &pair) in pairs.iter().enumerate() {
                    let other = rotated_gradients.get(rank).copied().unwrap_or_else(|| rotation * corners[rank].1);
                    let isotropic = Mat3A::from_diagonal(Vec3::splat(tension_term.dot(other)));
                    blocks[pair as usize] += outer(dilation_term, other) + outer(other, shear_term) + isotropic;
                }
            }
            element.rotation = rotation;
            let volume_ratio = deformation.determinant();
            if volume_ratio < CRUSHED_VOLUME_RATIO {
                self.is_crushed = true;
                let stiffness = density * CRUSHED_SOUND_SPEED.powi(2) * element.volume;
                let volume_gradient = cofactors(deformation);
                for (&(node, gradient), pairs) in
                    corners.iter().zip(elements.pairs[element.first_pair..].chunks(corners.len()))
                {
                    let row_gradient = volume_gradient * gradient * stiffness;
                    impulses[node as usize] += row_gradient * ((CRUSHED_VOLUME_RATIO - volume_ratio) * dt);
                    for (&pair, other) in pairs.iter().zip(corners) {
                        blocks[pair as usize] += outer(row_gradient * stiffness_weight, volume_gradient * other.1);
                    }
                }
            }
        }
    }

    /// Sets `product` to the assembled matrix times `vector`. Entries beyond this piece's nodes are left alone.
    #[inline]
    pub fn multiply(&self, vector: &[Vec3A], product: &mut [Vec3A]) {
        for (sum, row) in product.iter_mut().zip(self.elements.row_starts.windows(2)) {
            let terms = self.elements.entries[row[0]..row[1]].iter().zip(&self.blocks[row[0]..row[1]]);
            *sum = terms.map(|(entry, block)| *block * vector[entry.column as usize]).sum();
        }
    }

    /// The strain energy, in J.
    #[cfg(test)]
    pub fn elastic_energy(&self) -> f32 {
        let Elasticity { mu, lambda, .. } = self.elasticity;
        let affine = self.elements.list.iter().map(|element| {
            let deformation = deformation_gradient(&self.elements.corners[element.corners.clone()], &self.positions);
            let strain = deformation - polar_rotation(deformation);
            let dilation = (polar_rotation(deformation).transpose() * strain).diagonal().element_sum();
            let squared: f32 = strain.to_cols_array().iter().map(|it| it * it).sum();
            element.volume * (mu * squared + 0.5 * lambda * dilation * dilation)
        });
        let nonaffine = self.positions.iter().enumerate().flat_map(|(node, own)| {
            let row = self.elements.row(node).iter();
            row.map(|it| -0.25 * mu * it.nonaffine_stiffness * own.distance_squared(self.positions[it.column as usize]))
        });
        affine.chain(nonaffine).map(f64::from).sum::<f64>() as f32
    }
}
