//! The state of one elastic thin shell (Wicke 2007), with its forces, its stable time step and its stresses.
//!
//! [`Shell::find_forces`] runs in the subcycles of the `Integrate` stage. It reads the nodes' positions and velocities,
//! and updates their strains and plastic strains. The other methods run between ticks.

use std::f32::consts::SQRT_2;

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4};
use rayon::prelude::*;

use super::forces::{ConstitutiveStep, PlaneStressLaw, StencilBlock};
use super::stencil::ShellStencils;
use crate::math::mat3::{outer, principal_axes};
use crate::math::simd::LANES;
use crate::math::simd::vector::{SimdLevel, vectorized};
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::solid::stable_step::stability_limit;
use crate::sim::sph::BLOCKS_PER_CHUNK;
use crate::sim::tuning::{MAX_SHELL_DAMPING, SHELL_STEP_SAFETY_FACTOR};

/// The stencils and the constitutive state of one elastic shell.
#[derive(Default)]
pub(crate) struct Shell {
    pub stencils: ShellStencils,
    /// Each node's plastic strains, as (xx, yy, √2·xy). The first column is the membrane strain, and the second is the
    /// bending strain at the shell's faces.
    pub plastic_strains: Vec<Mat3A>,
    /// Each node's membrane strain in the last evaluation of the forces, as (xx, yy, √2·xy).
    pub strains: Vec<Vec3A>,
    /// The stencils in SIMD blocks, which the first evaluation of the forces builds.
    blocks: Vec<StencilBlock>,
    /// The force on each node, in N.
    forces: Vec<Vec4>,
    /// The coefficient of stiffness-proportional damping, in s.
    damping: f32,
}

impl Shell {
    /// Advances plastic flow by `dt` seconds, and returns the elastic and damping force on each node, in N.
    pub fn find_forces(
        &mut self,
        simd_level: SimdLevel,
        material: &SolidMaterial,
        states: &[ParticleState],
        dt: f32,
    ) -> &[Vec4] {
        let step = ConstitutiveStep {
            law: PlaneStressLaw { damping: self.damping, ..PlaneStressLaw::new(material) },
            material,
            dt,
        };
        let Self { stencils, blocks, plastic_strains, strains, forces, .. } = self;
        if blocks.is_empty() {
            blocks.extend((0..states.len()).step_by(LANES).map(|first| StencilBlock::new(stencils, first)));
        }
        strains.resize(states.len(), Vec3A::ZERO);
        let jobs =
            (&mut blocks[..], plastic_strains.par_chunks_mut(LANES), strains.par_chunks_mut(LANES)).into_par_iter();
        jobs.with_min_len(BLOCKS_PER_CHUNK).for_each(|(block, plastic_strains, strains)| {
            vectorized!(simd_level, simd => block.find_forces(simd, step, states, plastic_strains, strains));
        });
        forces.clear();
        forces.resize(states.len(), Vec4::ZERO);
        blocks.iter().for_each(|block| block.add_forces(forces));
        forces
    }

    /// Bounds the shell's highest frequency, caps its damping to match, and returns its stable time step in s.
    pub fn update_stable_step(&mut self, material: &SolidMaterial, particles: &[SolidParticle]) -> f32 {
        let (law, mut stiffnesses) = (PlaneStressLaw::new(material), vec![Mat3A::ZERO; particles.len()]);
        for (own, stencil) in self.stencils.nodes.iter().enumerate() {
            let (spokes, fibers) =
                (&self.stencils.spokes[stencil.spokes.clone()], &self.stencils.fibers[stencil.fibers.clone()]);
            let (volume, normal) = (stencil.node.area * stencil.node.thickness, Vec3A::from(stencil.node.normal));
            for (spoke, bound) in spokes.iter().zip(law.stiffness_bounds(spokes.iter().map(|it| it.measure))) {
                let gradient = Vec3A::from(particles[spoke.other as usize].rest - particles[own].rest)
                    * spoke.inverse_length.powi(2);
                [own, spoke.other as usize]
                    .iter()
                    .for_each(|&end| stiffnesses[end] += outer(gradient * (2.0 * volume * bound), gradient));
            }
            for (fiber, bound) in fibers.iter().zip(law.stiffness_bounds(fibers.iter().map(|it| it.measure))) {
                let [(j, first), (k, second)] = fiber.spoke_weights;
                let stiffness = volume * stencil.node.thickness.powi(2) / 12.0 * bound * 2.0 * (first + second);
                for (end, weight) in
                    [(own, first + second), (spokes[j].other as usize, first), (spokes[k].other as usize, second)]
                {
                    stiffnesses[end] += outer(normal * (stiffness * weight), normal);
                }
            }
        }
        // The Frobenius norm is an upper bound on the largest eigenvalue.
        let squared_frequencies = stiffnesses
            .iter()
            .zip(particles)
            .map(|(&sum, it)| (sum * sum).diagonal().element_sum().sqrt() * it.inverse_mass);
        let omega_squared = squared_frequencies.fold(0.0, f32::max);
        self.damping = law.damping.min(MAX_SHELL_DAMPING / omega_squared.sqrt());
        SHELL_STEP_SAFETY_FACTOR * stability_limit(omega_squared, self.damping * omega_squared)
    }

    /// The largest principal membrane strain at a node, the stress along it over Young's modulus, the plastic strain
    /// along it, and its direction in the rest shape.
    ///
    /// The tensors are averaged over the node and its neighbours, since one node's own are too noisy to start cracks.
    pub fn principal_tension(&self, material: &SolidMaterial, index: usize) -> (f32, f32, f32, Vec3A) {
        let others = self.stencils.spokes[self.stencils.nodes[index].spokes.clone()].iter().map(|it| it.other as usize);
        let (law, neighborhood) = (PlaneStressLaw::new(material), others.chain([index]));
        let mean = |of: &dyn Fn(usize) -> Vec3A| {
            let tensors = neighborhood.clone().map(|node| {
                let ((x, y), it) =
                    (Vec3A::from(self.stencils.nodes[node].node.normal).any_orthonormal_pair(), of(node));
                outer(x * it.x + y * (it.z / SQRT_2), x) + outer(y * it.y + x * (it.z / SQRT_2), y)
            });
            tensors.sum::<Mat3A>() / neighborhood.clone().count() as f32
        };
        let strain = |node: usize| self.strains.get(node).copied().unwrap_or_default();
        let axes = principal_axes(mean(&strain));
        let (max_strain, direction) = axes.into_iter().fold(axes[0], |a, b| if b.0 > a.0 { b } else { a });
        let modulus = 4.0 * law.mu * (law.lambda + law.mu) / (law.lambda + 2.0 * law.mu);
        let (stress, plastic_strain) =
            (mean(&|node| law.stress(strain(node))), mean(&|node| self.plastic_strains[node].x_axis));
        (max_strain, direction.dot(stress * direction) / modulus, direction.dot(plastic_strain * direction), direction)
    }

    /// A node's von Mises stress from membrane strain alone, in Pa.
    pub fn von_mises_stress(&self, material: &SolidMaterial, index: usize) -> f32 {
        let strain = self.strains.get(index).map_or(Vec3A::ZERO, |strain| strain - self.plastic_strains[index].x_axis);
        let Vec3 { x, y, z } = PlaneStressLaw::new(material).stress(strain).into();
        (x * x - x * y + y * y + 1.5 * z * z).sqrt()
    }
}
