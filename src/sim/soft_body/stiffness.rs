//! Corotated elasticity, as the matrix and the impulses of an implicit step.
//!
//! An element's mean strain follows Hooke's law in its own frame. What varies about the mean is resisted by the shear
//! modulus alone, which does not depend on the frame and does not lock.

use bevy::math::{Mat3A, Vec3, Vec3A};

use super::body::SoftBody;
use super::material::{Elasticity, deformation, rotation_in};
use crate::math::mat3::{cofactors, outer};
use crate::math::spatial_vector::SpatialVector;

/// Hooke's law would let an element be pressed to nothing. Below this share of its volume it resists as matter with
/// this speed of sound does, in m/s.
const CRUSHED: f32 = 0.4;
const CRUSHED_SOUND: f32 = 8.0;
/// Loads add no more than this to the damping, in s.
const MOST_STEADYING: f32 = 0.03;

impl SoftBody {
    /// Sets up a step of `dt` seconds: (M + dt²·K)·v = M·(v₀ + dt·g) + dt·f. It takes up a `share` of the loads.
    pub fn assemble(&mut self, dt: f32, share: f32) {
        self.measure();
        (self.absorbed_load, self.borne_at) = (SpatialVector::default(), -self.centre);
        let Self { elements, positions, velocities, blocks, impulses, .. } = self;
        let Elasticity { density, mu, lambda, damping, gravity } = self.elasticity;
        // Loads come late, so their pressure acts as a negative viscosity of this size, in Pa·s.
        let lateness = self.loads.iter().map(|load| load.length()).sum::<f32>() / self.hull.area;
        // The step itself damps as much as a viscosity of its own length.
        let weight = dt * (dt.max(damping) + (lateness / mu).min(MOST_STEADYING));
        for (node, impulse) in impulses.iter_mut().enumerate() {
            let load = self.loads[node] * share;
            // Else what is left would shrink through the denormal numbers, which are slow.
            self.loads[node] =
                Some(self.loads[node] - load).filter(|it| it.length_squared() > 1e-30).unwrap_or_default();
            self.absorbed_load = self.absorbed_load + SpatialVector::acting(load, positions[node]);
            *impulse = load + Vec3A::from(gravity) * (density * self.volumes[node] * dt);
            for (entry, block) in elements.row(node).iter().zip(&mut blocks[elements.rows[node]..]) {
                let (mass, spring, other) = (density * entry.mass, mu * entry.unevenness, entry.column as usize);
                *block = Mat3A::from_diagonal(Vec3::splat(mass + weight * spring));
                *impulse += velocities[other] * mass - (positions[other] - positions[node]) * (dt * spring);
            }
        }
        (self.is_crushed, self.strain_inertia) = (false, 0.0);
        for element in &mut elements.list {
            let corners = &elements.corners[element.corners.clone()];
            let deformation = deformation(corners, positions);
            let rotation = rotation_in(deformation);
            let strain = deformation * rotation.transpose() - Mat3A::IDENTITY;
            let pressure = Vec3::splat(lambda * strain.diagonal().element_sum());
            let stress = (strain + strain.transpose()) * mu + Mat3A::from_diagonal(pressure);
            // A taut sheet resists bending by its tension, and that must be implicit too.
            let taut = mu + stress.diagonal().max_element().max(0.0);
            let squared =
                (strain.x_axis * strain.x_axis + strain.y_axis * strain.y_axis + strain.z_axis * strain.z_axis)
                    .element_sum();
            self.strain_inertia += weight * element.volume * (taut - mu + mu * squared);
            let pairs = elements.pairs[element.pairs..].chunks(corners.len());
            let mut turned = [Vec3A::ZERO; 16];
            turned.iter_mut().zip(corners).for_each(|(turned, corner)| *turned = rotation * corner.1);
            for (&(node, gradient), pairs) in corners.iter().zip(pairs) {
                let own = rotation * gradient * element.volume;
                impulses[node as usize] -= stress * own * dt;
                let (swelling, shearing, pulling) =
                    (own * (weight * lambda), own * (weight * mu), own * (weight * taut));
                for (rank, &pair) in pairs.iter().enumerate() {
                    let other = turned.get(rank).copied().unwrap_or_else(|| rotation * corners[rank].1);
                    let even = Mat3A::from_diagonal(Vec3::splat(pulling.dot(other)));
                    blocks[pair as usize] += outer(swelling, other) + outer(other, shearing) + even;
                }
            }
            element.rotation = rotation;
            let volume = deformation.determinant();
            if volume < CRUSHED {
                self.is_crushed = true;
                let stiffness = density * CRUSHED_SOUND.powi(2) * element.volume;
                let growth = cofactors(deformation);
                for (&(node, gradient), pairs) in
                    corners.iter().zip(elements.pairs[element.pairs..].chunks(corners.len()))
                {
                    let own = growth * gradient * stiffness;
                    impulses[node as usize] += own * ((CRUSHED - volume) * dt);
                    for (&pair, other) in pairs.iter().zip(corners) {
                        blocks[pair as usize] += outer(own * weight, growth * other.1);
                    }
                }
            }
        }
    }

    #[inline]
    pub fn multiply(&self, vector: &[Vec3A], product: &mut [Vec3A]) {
        for (sum, row) in product.iter_mut().zip(self.elements.rows.windows(2)) {
            let terms = self.elements.entries[row[0]..row[1]].iter().zip(&self.blocks[row[0]..row[1]]);
            *sum = terms.map(|(entry, block)| *block * vector[entry.column as usize]).sum();
        }
    }

    /// In J.
    #[cfg(test)]
    pub fn elastic_energy(&self) -> f32 {
        let Elasticity { mu, lambda, .. } = self.elasticity;
        let even = self.elements.list.iter().map(|element| {
            let deformation = deformation(&self.elements.corners[element.corners.clone()], &self.positions);
            let strain = deformation - rotation_in(deformation);
            let swelling = (rotation_in(deformation).transpose() * strain).diagonal().element_sum();
            let squared: f32 = strain.to_cols_array().iter().map(|it| it * it).sum();
            element.volume * (mu * squared + 0.5 * lambda * swelling * swelling)
        });
        let uneven = self.positions.iter().enumerate().flat_map(|(node, own)| {
            let row = self.elements.row(node).iter();
            row.map(|it| -0.25 * mu * it.unevenness * own.distance_squared(self.positions[it.column as usize]))
        });
        even.chain(uneven).map(f64::from).sum::<f64>() as f32
    }
}
