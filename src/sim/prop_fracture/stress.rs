//! A short run of linear elasticity in a body's own frame, under the forces of one blow.

use bevy::math::{Mat3A, Vec3A};

use super::tet_grid::Tetrahedra;
use crate::math::block_matrix::BlockSparseMatrix;
use crate::math::mat3::{outer, principal_axes};

/// Backward Euler steps in a blow.
const STEPS: usize = 3;
/// The residual that a step may leave, and the most iterations that it may take.
const RESIDUAL: f32 = 0.02;
const ITERATIONS: u32 = 120;
/// A force is spread over this many cells, or its stress would grow without end as they are refined.
const PATCH: f32 = 1.1;

/// A brittle material, in SI units.
#[derive(Clone, Copy)]
pub(crate) struct BrittleMaterial {
    pub density: f32,
    pub youngs_modulus: f32,
    pub poissons_ratio: f32,
    /// The tension at which it cracks.
    pub strength: f32,
}

/// Steady forces on a free body.
pub(crate) struct Load {
    /// Each point with its force, in m and N.
    pub forces: Vec<(Vec3A, Vec3A)>,
    /// In s.
    pub duration: f32,
}

/// The largest principal stress in Pa, and its direction.
pub(crate) type Tension = (f32, Vec3A);

impl BrittleMaterial {
    /// How long a `mass` takes to be stopped from a `speed` by a surface of this `radius` (Hertz 1882), in s.
    pub fn contact_time(&self, mass: f32, radius: f32, speed: f32) -> f32 {
        2.87 * (mass / self.youngs_modulus).powf(0.4) * (radius * speed).powf(-0.2)
    }

    /// Lamé's λ and μ, for a modulus of one.
    fn lame(&self) -> (f32, f32) {
        let ratio = self.poissons_ratio;
        (ratio / ((1.0 + ratio) * (1.0 - 2.0 * ratio)), 0.5 / (1.0 + ratio))
    }
}

/// Displacements here are times Young's modulus, which keeps the numbers near one.
pub(crate) struct Analysis<'a> {
    mesh: &'a Tetrahedra,
    stone: BrittleMaterial,
    measures: Vec<(f32, [Vec3A; 4])>,
    /// Each node's share of the solid, in m³.
    volumes: Vec<f32>,
}

impl<'a> Analysis<'a> {
    pub fn new(mesh: &'a Tetrahedra, stone: BrittleMaterial) -> Self {
        let measures: Vec<_> = mesh.elements.iter().map(|element| mesh.measure(element)).collect();
        let mut volumes = vec![0.0; mesh.nodes.len()];
        for (element, (volume, _)) in mesh.elements.iter().zip(&measures) {
            element.nodes.iter().for_each(|&node| volumes[node as usize] += volume / 4.0);
        }
        Self { mesh, stone, measures, volumes }
    }

    /// The displacements after each step. `steps` may hold those of the same mesh before it was refined.
    pub fn run(&self, load: &Load, steps: &mut Vec<Vec<Vec3A>>) {
        let dt = load.duration / STEPS as f32;
        let inertia = self.stone.density / (self.stone.youngs_modulus * dt * dt);
        let (matrix, forces) = (self.matrix(inertia), self.nodal_forces(load));
        for step in 0..STEPS {
            let ago = |back: usize, node: usize| step.checked_sub(back).map_or(Vec3A::ZERO, |it| steps[it][node]);
            let coasting = |node: usize| (2.0 * ago(1, node) - ago(2, node)) * (self.volumes[node] * inertia);
            let right: Vec<_> = forces.iter().enumerate().map(|(node, force)| force + coasting(node)).collect();
            if step == steps.len() {
                steps.push((0..forces.len()).map(|node| ago(1, node)).collect());
            }
            let guess = &mut steps[step];
            for &[a, b] in &self.mesh.parents[self.mesh.parents.len() + guess.len() - forces.len()..] {
                guess.push(guess[a as usize].midpoint(guess[b as usize]));
            }
            matrix.solve(&right, guess, RESIDUAL, ITERATIONS);
        }
    }

    fn matrix(&self, inertia: f32) -> BlockSparseMatrix {
        let (lambda, mu) = self.stone.lame();
        let mut matrix = BlockSparseMatrix::diagonal(self.volumes.iter().map(|volume| volume * inertia));
        for (element, &(volume, gradients)) in self.mesh.elements.iter().zip(&self.measures) {
            for (row, a) in element.nodes.into_iter().zip(gradients) {
                let (bulk, shear) = (a * (lambda * volume), a * (mu * volume));
                for (column, b) in element.nodes.into_iter().zip(gradients) {
                    matrix.add(row, column, outer(bulk, b) + outer(b, shear) + Mat3A::IDENTITY * shear.dot(b));
                }
            }
        }
        matrix
    }

    /// Less what accelerates the body as a whole. Linear strain would take its turning for stretch.
    fn nodal_forces(&self, load: &Load) -> Vec<Vec3A> {
        let places: Vec<_> = (0..self.volumes.len()).map(|node| self.mesh.place(node)).collect();
        let (mut forces, cell) = (vec![Vec3A::ZERO; places.len()], Vec3A::from(self.mesh.cell));
        for &(point, force) in &load.forces {
            let distance = |place: &Vec3A| ((place - point) / cell).length();
            let reach = PATCH.max(places.iter().map(distance).fold(f32::MAX, f32::min) + 0.5);
            let weights = places.iter().zip(&self.volumes).map(|(it, volume)| (reach - distance(it)).max(0.0) * volume);
            let share = force / weights.clone().sum::<f32>();
            forces.iter_mut().zip(weights).for_each(|(force, weight)| *force += share * weight);
        }
        let volume: f32 = self.volumes.iter().sum();
        let centre = places.iter().zip(&self.volumes).map(|(place, share)| place * *share).sum::<Vec3A>() / volume;
        let levers = || places.iter().map(|place| place - centre).zip(&self.volumes);
        let spread: Mat3A = levers().map(|(lever, share)| outer(lever * (share / volume), lever)).sum();
        let torque: Vec3A = levers().zip(&forces).map(|((lever, _), &force)| lever.cross(force)).sum();
        let spin = (Mat3A::IDENTITY * spread.diagonal().element_sum() - spread).inverse() * torque;
        let pull: Vec3A = forces.iter().sum();
        levers()
            .zip(&forces)
            .map(|((lever, share), force)| force - (pull + spin.cross(lever)) * (share / volume))
            .collect()
    }

    /// At each node: the mean over its elements, in Pa.
    pub fn stresses(&self, displacements: &[Vec3A]) -> Vec<Mat3A> {
        let (lambda, mu) = self.stone.lame();
        let mut sums = vec![Mat3A::ZERO; displacements.len()];
        for (element, &(volume, gradients)) in self.mesh.elements.iter().zip(&self.measures) {
            let parts = element.nodes.into_iter().zip(gradients);
            let slope: Mat3A = parts.map(|(node, gradient)| outer(displacements[node as usize], gradient)).sum();
            let stress = (slope + slope.transpose()) * mu + Mat3A::IDENTITY * (lambda * slope.diagonal().element_sum());
            element.nodes.iter().for_each(|&node| sums[node as usize] += stress * (volume / 4.0));
        }
        sums.iter().zip(&self.volumes).map(|(&sum, &volume)| sum / volume).collect()
    }

    /// Each node's highest in any of the `steps`. One that stays under `least` may be given as zero.
    pub fn tensions(&self, steps: &[Vec<Vec3A>], least: f32) -> Vec<Tension> {
        let mut highest = vec![(0.0, Vec3A::X); self.volumes.len()];
        for displacements in steps.iter().rev() {
            for (highest, stress) in highest.iter_mut().zip(self.stresses(displacements)) {
                let diagonal = stress.diagonal();
                // Gershgorin's bound.
                if (stress.abs() * Vec3A::ONE - diagonal.abs() + diagonal).max_element() > least.max(highest.0) {
                    *highest = principal_axes(stress).into_iter().fold(*highest, |a, b| if b.0 > a.0 { b } else { a });
                }
            }
        }
        highest
    }
}
