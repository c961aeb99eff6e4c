//! A thin shell: its forces, its stable step and its stresses.

use std::f32::consts::SQRT_2;

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4};
use rayon::prelude::*;

use super::forces::{Flow, Law, Plate};
use super::stencil::Fibres;
use crate::math::mat3::{outer, principal_axes};
use crate::math::simd::LANES;
use crate::math::simd::vector::{SimdLevel, vectorised};
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::solid::stable_step::step_for;
use crate::sim::sph::BLOCKS;

/// Leaves room for large strains.
const MARGIN: f32 = 0.9;
/// The fastest vibration is damped by at most this share of its frequency, or that would set the step.
const MOST_DAMPING: f32 = 0.35;

#[derive(Default)]
pub(crate) struct Shell {
    pub fibres: Fibres,
    /// The lasting strain, and that of bending at the faces, in the first two columns.
    pub dents: Vec<Mat3A>,
    /// Each node's strain in the last cycle.
    pub strains: Vec<Vec3A>,
    /// The fibres in blocks, from the first cycle on.
    plates: Vec<Plate>,
    forces: Vec<Vec4>,
    /// In s.
    damping: f32,
}

impl Shell {
    /// The force on each node in N, after `dt` seconds of plastic flow.
    pub fn find_forces(
        &mut self,
        path: SimdLevel,
        material: &SolidMaterial,
        motions: &[ParticleState],
        dt: f32,
    ) -> &[Vec4] {
        let flow = Flow { law: Law { damping: self.damping, ..Law::new(material) }, material, dt };
        let Self { fibres, plates, dents, strains, forces, .. } = self;
        if plates.is_empty() {
            plates.extend((0..motions.len()).step_by(LANES).map(|first| Plate::new(fibres, first)));
        }
        strains.resize(motions.len(), Vec3A::ZERO);
        let blocks = (&mut plates[..], dents.par_chunks_mut(LANES), strains.par_chunks_mut(LANES)).into_par_iter();
        blocks.with_min_len(BLOCKS).for_each(|(plate, dents, strains)| {
            vectorised!(path, simd => plate.pull(simd, flow, motions, dents, strains));
        });
        forces.clear();
        forces.resize(motions.len(), Vec4::ZERO);
        plates.iter().for_each(|plate| plate.add_forces(forces));
        forces
    }

    /// Sets its damping, and gives its stable step in s.
    pub fn tune(&mut self, material: &SolidMaterial, members: &[SolidParticle]) -> f32 {
        let (law, mut sums) = (Law::new(material), vec![Mat3A::ZERO; members.len()]);
        for (own, hub) in self.fibres.hubs.iter().enumerate() {
            let (spokes, fibres) = (&self.fibres.spokes[hub.spokes.clone()], &self.fibres.fibres[hub.fibres.clone()]);
            let (volume, normal) = (hub.node.area * hub.node.thickness, Vec3A::from(hub.node.normal));
            for (spoke, bound) in spokes.iter().zip(law.bounds(spokes.iter().map(|it| it.measure))) {
                let slope =
                    Vec3A::from(members[spoke.other as usize].rest - members[own].rest) * spoke.nearness.powi(2);
                [own, spoke.other as usize]
                    .iter()
                    .for_each(|&end| sums[end] += outer(slope * (2.0 * volume * bound), slope));
            }
            for (fibre, bound) in fibres.iter().zip(law.bounds(fibres.iter().map(|it| it.measure))) {
                let [(j, first), (k, second)] = fibre.arms;
                let stiffness = volume * hub.node.thickness.powi(2) / 12.0 * bound * 2.0 * (first + second);
                for (end, weight) in
                    [(own, first + second), (spokes[j].other as usize, first), (spokes[k].other as usize, second)]
                {
                    sums[end] += outer(normal * (stiffness * weight), normal);
                }
            }
        }
        // The Frobenius norm is at least the largest eigenvalue.
        let each =
            sums.iter().zip(members).map(|(&sum, it)| (sum * sum).diagonal().element_sum().sqrt() * it.inverse_mass);
        let omega_squared = each.fold(0.0, f32::max);
        self.damping = law.damping.min(MOST_DAMPING / omega_squared.sqrt());
        MARGIN * step_for(omega_squared, self.damping * omega_squared)
    }

    /// The largest principal strain around a node, the stress along that over Young's modulus, how much of the strain
    /// is lasting, and its direction at rest. One node's own is too noisy to crack by.
    pub fn tension(&self, material: &SolidMaterial, place: usize) -> (f32, f32, f32, Vec3A) {
        let others = self.fibres.spokes[self.fibres.hubs[place].spokes.clone()].iter().map(|it| it.other as usize);
        let (law, around) = (Law::new(material), others.chain([place]));
        let mean = |of: &dyn Fn(usize) -> Vec3A| {
            let tensors = around.clone().map(|node| {
                let ((x, y), it) = (Vec3A::from(self.fibres.hubs[node].node.normal).any_orthonormal_pair(), of(node));
                outer(x * it.x + y * (it.z / SQRT_2), x) + outer(y * it.y + x * (it.z / SQRT_2), y)
            });
            tensors.sum::<Mat3A>() / around.clone().count() as f32
        };
        let strain = |node: usize| self.strains.get(node).copied().unwrap_or_default();
        let axes = principal_axes(mean(&strain));
        let (most, way) = axes.into_iter().fold(axes[0], |a, b| if b.0 > a.0 { b } else { a });
        let modulus = 4.0 * law.shear * (law.bulk + law.shear) / (law.bulk + 2.0 * law.shear);
        let (stress, dent) = (mean(&|node| law.stress(strain(node))), mean(&|node| self.dents[node].x_axis));
        (most, way.dot(stress * way) / modulus, way.dot(dent * way), way)
    }

    /// Von Mises, from stretching alone, in Pa.
    pub fn stress(&self, material: &SolidMaterial, place: usize) -> f32 {
        let strain = self.strains.get(place).map_or(Vec3A::ZERO, |strain| strain - self.dents[place].x_axis);
        let Vec3 { x, y, z } = Law::new(material).stress(strain).into();
        (x * x - x * y + y * y + 1.5 * z * z).sqrt()
    }
}
