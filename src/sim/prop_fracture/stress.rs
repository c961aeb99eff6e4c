//! A short simulation of linear elasticity in a body's own frame, under the forces of one impact.
//!
//! It takes a few backward Euler steps on linear tetrahedra with lumped masses, each solved by conjugate gradients. The
//! body is free, so the forces that accelerate it as a whole are subtracted first (inertia relief). The result is the
//! largest principal stress at each node.

use bevy::math::{Mat3A, Vec3A};

use super::tet_grid::TetGrid;
use crate::math::block_matrix::BlockSparseMatrix;
use crate::math::mat3::{outer, principal_axes};
use crate::sim::tuning::{PROP_CG_TOLERANCE, PROP_MAX_CG_ITERATIONS, PROP_MIN_LOAD_RADIUS, PROP_STRESS_STEPS};

/// A linear elastic material that cracks in tension.
#[derive(Clone, Copy)]
pub(crate) struct BrittleMaterial {
    /// The density, in kg/m³.
    pub density: f32,
    /// Young's modulus, in Pa.
    pub youngs_modulus: f32,
    pub poissons_ratio: f32,
    /// The tensile strength, in Pa.
    pub strength: f32,
}

/// Constant forces that act on a free body for the length of an impact.
pub(crate) struct ImpactLoad {
    /// Each point of application, in m, with its force, in N. Both are in the body's frame.
    pub forces: Vec<(Vec3A, Vec3A)>,
    /// The length of the impact, in s.
    pub duration: f32,
}

/// The largest principal stress, in Pa, and its direction.
pub(crate) type Tension = (f32, Vec3A);

impl BrittleMaterial {
    /// The duration in s of an impact (Hertz 1882), for a `mass` in kg that meets a surface of this `radius` in m at a
    /// `speed` in m/s.
    pub fn contact_time(&self, mass: f32, radius: f32, speed: f32) -> f32 {
        2.87 * (mass / self.youngs_modulus).powf(0.4) * (radius * speed).powf(-0.2)
    }

    /// Lamé's λ and μ, for a Young's modulus of one.
    fn lame(&self) -> (f32, f32) {
        let ratio = self.poissons_ratio;
        (ratio / ((1.0 + ratio) * (1.0 - 2.0 * ratio)), 0.5 / (1.0 + ratio))
    }
}

/// The stress analysis of one mesh. Its displacements are multiplied by Young's modulus, which keeps the numbers near
/// one.
pub(crate) struct StressAnalysis<'a> {
    mesh: &'a TetGrid,
    material: BrittleMaterial,
    /// Each element's solid volume, in m³, and the gradients of its shape functions, in 1/m.
    element_geometry: Vec<(f32, [Vec3A; 4])>,
    /// The lumped volume of each node, in m³.
    node_volumes: Vec<f32>,
}

impl<'a> StressAnalysis<'a> {
    pub fn new(mesh: &'a TetGrid, material: BrittleMaterial) -> Self {
        let element_geometry: Vec<_> = mesh.elements.iter().map(|element| mesh.volume_and_gradients(element)).collect();
        let mut volumes = vec![0.0; mesh.nodes.len()];
        for (element, (volume, _)) in mesh.elements.iter().zip(&element_geometry) {
            element.nodes.iter().for_each(|&node| volumes[node as usize] += volume / 4.0);
        }
        Self { mesh, material, element_geometry, node_volumes: volumes }
    }

    /// Simulates the impact, and writes the displacements after each step to `steps`. If that holds the results for the
    /// same mesh before it was refined, they are interpolated as a warm start.
    pub fn run(&self, load: &ImpactLoad, steps: &mut Vec<Vec<Vec3A>>) {
        let dt = load.duration / PROP_STRESS_STEPS as f32;
        let inertia = self.material.density / (self.material.youngs_modulus * dt * dt);
        let (matrix, forces) = (self.matrix(inertia), self.nodal_forces(load));
        for step in 0..PROP_STRESS_STEPS {
            let earlier = |back: usize, node: usize| step.checked_sub(back).map_or(Vec3A::ZERO, |it| steps[it][node]);
            let inertial_term =
                |node: usize| (2.0 * earlier(1, node) - earlier(2, node)) * (self.node_volumes[node] * inertia);
            let right_hand_side: Vec<_> =
                forces.iter().enumerate().map(|(node, force)| force + inertial_term(node)).collect();
            if step == steps.len() {
                steps.push((0..forces.len()).map(|node| earlier(1, node)).collect());
            }
            let guess = &mut steps[step];
            for &[a, b] in &self.mesh.parent_edges[self.mesh.parent_edges.len() + guess.len() - forces.len()..] {
                guess.push(guess[a as usize].midpoint(guess[b as usize]));
            }
            matrix.solve(&right_hand_side, guess, PROP_CG_TOLERANCE, PROP_MAX_CG_ITERATIONS);
        }
    }

    /// The stiffness matrix for a Young's modulus of one, plus `inertia` times the lumped volumes.
    fn matrix(&self, inertia: f32) -> BlockSparseMatrix {
        let (lambda, mu) = self.material.lame();
        let mut matrix = BlockSparseMatrix::diagonal(self.node_volumes.iter().map(|volume| volume * inertia));
        for (element, &(volume, gradients)) in self.mesh.elements.iter().zip(&self.element_geometry) {
            for (row, a) in element.nodes.into_iter().zip(gradients) {
                let (bulk, shear) = (a * (lambda * volume), a * (mu * volume));
                for (column, b) in element.nodes.into_iter().zip(gradients) {
                    matrix.add(row, column, outer(bulk, b) + outer(b, shear) + Mat3A::IDENTITY * shear.dot(b));
                }
            }
        }
        matrix
    }

    /// Spreads the load over the nodes, and subtracts the forces that accelerate the body as a whole. Linear strain
    /// would mistake the body's rotation for stretch.
    fn nodal_forces(&self, load: &ImpactLoad) -> Vec<Vec3A> {
        let positions: Vec<_> = (0..self.node_volumes.len()).map(|node| self.mesh.position(node)).collect();
        let (mut forces, cell) = (vec![Vec3A::ZERO; positions.len()], Vec3A::from(self.mesh.cell_size));
        for &(point, force) in &load.forces {
            let distance = |position: &Vec3A| ((position - point) / cell).length();
            let reach = PROP_MIN_LOAD_RADIUS.max(positions.iter().map(distance).fold(f32::MAX, f32::min) + 0.5);
            let weights =
                positions.iter().zip(&self.node_volumes).map(|(it, volume)| (reach - distance(it)).max(0.0) * volume);
            let force_per_weight = force / weights.clone().sum::<f32>();
            forces.iter_mut().zip(weights).for_each(|(force, weight)| *force += force_per_weight * weight);
        }
        let volume: f32 = self.node_volumes.iter().sum();
        let center = positions
            .iter()
            .zip(&self.node_volumes)
            .map(|(position, node_volume)| position * *node_volume)
            .sum::<Vec3A>()
            / volume;
        let offsets = || positions.iter().map(|position| position - center).zip(&self.node_volumes);
        let second_moment: Mat3A =
            offsets().map(|(offset, node_volume)| outer(offset * (node_volume / volume), offset)).sum();
        let torque: Vec3A = offsets().zip(&forces).map(|((offset, _), &force)| offset.cross(force)).sum();
        let angular_acceleration =
            (Mat3A::IDENTITY * second_moment.diagonal().element_sum() - second_moment).inverse() * torque;
        let net_force: Vec3A = forces.iter().sum();
        offsets()
            .zip(&forces)
            .map(|((offset, node_volume), force)| {
                force - (net_force + angular_acceleration.cross(offset)) * (node_volume / volume)
            })
            .collect()
    }

    /// The stress at each node, as the volume-weighted mean over its elements, in Pa.
    pub fn stresses(&self, displacements: &[Vec3A]) -> Vec<Mat3A> {
        let (lambda, mu) = self.material.lame();
        let mut sums = vec![Mat3A::ZERO; displacements.len()];
        for (element, &(volume, gradients)) in self.mesh.elements.iter().zip(&self.element_geometry) {
            let parts = element.nodes.into_iter().zip(gradients);
            let displacement_gradient: Mat3A =
                parts.map(|(node, gradient)| outer(displacements[node as usize], gradient)).sum();
            let stress = (displacement_gradient + displacement_gradient.transpose()) * mu
                + Mat3A::IDENTITY * (lambda * displacement_gradient.diagonal().element_sum());
            element.nodes.iter().for_each(|&node| sums[node as usize] += stress * (volume / 4.0));
        }
        sums.iter().zip(&self.node_volumes).map(|(&sum, &volume)| sum / volume).collect()
    }

    /// The highest principal stress of each node in any of the `steps`. One that stays under `threshold` may be given
    /// as zero.
    pub fn peak_tensions(&self, steps: &[Vec<Vec3A>], threshold: f32) -> Vec<Tension> {
        let mut highest = vec![(0.0, Vec3A::X); self.node_volumes.len()];
        for displacements in steps.iter().rev() {
            for (highest, stress) in highest.iter_mut().zip(self.stresses(displacements)) {
                let diagonal = stress.diagonal();
                // Gershgorin's bound on the largest eigenvalue avoids needless decompositions.
                if (stress.abs() * Vec3A::ONE - diagonal.abs() + diagonal).max_element() > threshold.max(highest.0) {
                    *highest = principal_axes(stress).into_iter().fold(*highest, |a, b| if b.0 > a.0 { b } else { a });
                }
            }
        }
        highest
    }
}
