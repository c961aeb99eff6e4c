//! The forces in a thin shell: a Kirchhoff plate's energy on each node's [fibres](super::fibres).
//!
//! They are that energy's exact gradient, so they keep momentum and angular momentum.

use std::f32::consts::SQRT_2;

use bevy::math::{Mat3A, Vec2, Vec3, Vec3A, Vec4};
use rayon::prelude::*;

use super::bonds::outer;
use super::casting::Member;
use super::elasticity::Motion;
use super::fibres::{Fibres, Hub, MOST, Measure};
use super::material::Material;
use super::rotation::principal_axes;
use super::stability::step_for;
use crate::sph::CHUNK;

/// What a fit misses is resisted with this share of the shear modulus, or the shell would crumple for free.
const ROUGHNESS: f32 = 0.3;
/// A node's area counts as at least this share of its own when its normal is found.
const CRUSHED: f32 = 0.4;
/// Leaves room for large strains.
const MARGIN: f32 = 0.9;
/// The fastest vibration is damped by at most this share of its frequency, or that would set the step.
const MOST_DAMPING: f32 = 0.35;

#[derive(Default)]
pub(super) struct Shell {
    pub fibres: Fibres,
    /// The lasting strain, and that of bending at the faces, in the first two columns.
    pub dents: Vec<Mat3A>,
    /// Each node's strain in the last cycle.
    pub strains: Vec<Vec3A>,
    /// What each node does to its neighbours, in N.
    pulls: Vec<[Vec3A; MOST]>,
    forces: Vec<Vec4>,
    /// In s.
    damping: f32,
}

/// Plane stress.
#[derive(Clone, Copy)]
struct Law {
    /// In Pa.
    shear: f32,
    bulk: f32,
    /// In s.
    damping: f32,
}

impl Law {
    fn new(material: &Material) -> Self {
        let (shear, bulk) = (material.shear / material.spacing.powi(3), material.bulk / material.spacing.powi(3));
        let damping = material.damping / (10.0 * shear * material.spacing);
        Self { shear, bulk: 2.0 * bulk * shear / (bulk + 2.0 * shear), damping }
    }

    fn stress(self, strain: Vec3A) -> Vec3A {
        strain * (2.0 * self.shear) + Vec3A::new(1.0, 1.0, 0.0) * (self.bulk * (strain.x + strain.y))
    }

    /// Turns each measure's value and rate into the energy's derivative by it, in Pa. Gives the fitted strain.
    #[inline]
    fn answer(
        self,
        measures: impl Iterator<Item = Measure> + Clone,
        values: &mut [Vec2],
        dent: &mut Vec3A,
        (material, dt): (&Material, f32),
    ) -> Vec3A {
        let fit =
            |(strain, rate), (it, value): (Measure, &Vec2)| (strain + it.share * value.x, rate + it.share * value.y);
        let (strain, rate): (Vec3A, Vec3A) = measures.clone().zip(&*values).fold((Vec3A::ZERO, Vec3A::ZERO), fit);
        if let Some(plasticity) = material.plasticity {
            let beyond = (1.0 - plasticity.yield_strain / (strain - *dent).length().max(1e-12)).max(0.0);
            *dent = (*dent + (strain - *dent) * (beyond * (plasticity.creep * dt).min(1.0)))
                .clamp_length_max(plasticity.limit);
        }
        let damped = strain + rate * self.damping;
        let stress = self.stress(damped - *dent);
        // What yields cannot resist a sharp crease more than a smooth one.
        let most = material.plasticity.map_or(f32::MAX, |it| 2.0 * it.yield_strain);
        for (measure, value) in measures.zip(values) {
            let missed = value.x + value.y * self.damping - measure.gauge.dot(damped);
            value.x = measure.share.dot(stress) + ROUGHNESS * self.shear * missed.clamp(-most, most);
        }
        strain
    }

    /// At least the stiffness that each measure has on its own, in Pa (Gershgorin).
    fn bounds(self, measures: impl Iterator<Item = Measure> + Clone) -> impl Iterator<Item = f32> {
        measures.clone().map(move |own| {
            let coupling = |other: Measure| own.share.dot(self.stress(other.share)).abs();
            measures.clone().map(coupling).sum::<f32>() + ROUGHNESS * self.shear
        })
    }
}

impl Shell {
    /// The force on each node in N, after `dt` seconds of plastic flow.
    pub fn find_forces(&mut self, material: &Material, motions: &[Motion], dt: f32) -> &[Vec4] {
        let (law, Self { fibres, dents, strains, pulls, forces, .. }) =
            (Law { damping: self.damping, ..Law::new(material) }, self);
        strains.resize(motions.len(), Vec3A::ZERO);
        pulls.resize(motions.len(), [Vec3A::ZERO; MOST]);
        let nodes = (&fibres.hubs[..], motions, &mut dents[..], &mut strains[..], &mut pulls[..]).into_par_iter();
        nodes.with_min_len(CHUNK).for_each(|(hub, own, dent, strain, pulls)| {
            *strain = fibres.pull(hub, law, (own, motions), dent, pulls, (material, dt));
        });
        forces.clear();
        forces.resize(motions.len(), Vec4::ZERO);
        for (own, (hub, pulls)) in fibres.hubs.iter().zip(&*pulls).enumerate() {
            let mut sum = Vec3A::ZERO;
            for (spoke, pull) in fibres.spokes[hub.spokes.clone()].iter().zip(pulls) {
                forces[spoke.other as usize] += pull.extend(0.0);
                sum += pull;
            }
            forces[own] -= sum.extend(0.0);
        }
        forces
    }

    /// Sets its damping, and gives its stable step in s.
    pub fn tune(&mut self, material: &Material, members: &[Member]) -> f32 {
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
    pub fn tension(&self, material: &Material, place: usize) -> (f32, f32, f32, Vec3A) {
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
    pub fn stress(&self, material: &Material, place: usize) -> f32 {
        let strain = self.strains.get(place).map_or(Vec3A::ZERO, |strain| strain - self.dents[place].x_axis);
        let Vec3 { x, y, z } = Law::new(material).stress(strain).into();
        (x * x - x * y + y * y + 1.5 * z * z).sqrt()
    }
}

impl Fibres {
    /// Writes one node's forces on its neighbours, and gives its strain.
    #[inline]
    fn pull(
        &self,
        hub: &Hub,
        law: Law,
        (own, motions): (&Motion, &[Motion]),
        dent: &mut Mat3A,
        pulls: &mut [Vec3A; MOST],
        flow: (&Material, f32),
    ) -> Vec3A {
        let (spokes, fibres) = (&self.spokes[hub.spokes.clone()], &self.fibres[hub.fibres.clone()]);
        let (mut offsets, mut rates, mut values) = ([Vec3A::ZERO; MOST], [Vec3A::ZERO; MOST], [Vec2::ZERO; MOST]);
        let ([mut a, mut b, mut a_rate, mut b_rate], volume) = ([Vec3A::ZERO; 4], hub.node.area * hub.node.thickness);
        for (at, spoke) in spokes.iter().enumerate().take(MOST) {
            let other = &motions[spoke.other as usize];
            let (offset, rate) = (other.position - own.position, other.velocity - own.velocity);
            let length = offset.length().max(1e-12);
            (offsets[at], rates[at], pulls[at]) = (offset, rate, offset * (spoke.nearness / length));
            values[at] = Vec2::new(length * spoke.nearness - 1.0, pulls[at].dot(rate));
            (a, a_rate) = (a + offset * spoke.slopes.x, a_rate + rate * spoke.slopes.x);
            (b, b_rate) = (b + offset * spoke.slopes.y, b_rate + rate * spoke.slopes.y);
        }
        let strain = law.answer(spokes.iter().map(|it| it.measure), &mut values, &mut dent.x_axis, flow);
        pulls.iter_mut().zip(values).take(spokes.len()).for_each(|(pull, value)| *pull *= -volume * value.x);

        // Curvatures are taken as the strains that they give the faces.
        let (area, half) = (a.cross(b).length(), hub.node.thickness / 2.0);
        let (normal, per_area) = (a.cross(b) / area.max(CRUSHED), area.max(CRUSHED).recip());
        let across = |vector: Vec3A| (vector - normal * (normal.dot(vector) * f32::from(area > CRUSHED))) * per_area;
        let turning = across(a_rate.cross(b) + a.cross(b_rate));
        let kink = |of: &[Vec3A; MOST], [(j, first), (k, second)]: [(usize, f32); 2]| of[j] * first + of[k] * second;
        for (value, fibre) in values.iter_mut().zip(fibres) {
            let (now, rate) = (kink(&offsets, fibre.arms), kink(&rates, fibre.arms));
            *value = Vec2::new(normal.dot(now) - fibre.rest, normal.dot(rate) + turning.dot(now)) * half;
        }
        law.answer(fibres.iter().map(|it| it.measure), &mut values, &mut dent.y_axis, flow);
        let mut lever = Vec3A::ZERO;
        for (value, fibre) in values.iter().zip(fibres) {
            let moment = value.x * volume * half / 3.0;
            fibre.arms.iter().for_each(|&(at, weight)| pulls[at] -= normal * (moment * weight));
            lever += kink(&offsets, fibre.arms) * moment;
        }
        let (by_a, by_b) = (b.cross(across(lever)), across(lever).cross(a));
        pulls.iter_mut().zip(spokes).for_each(|(pull, spoke)| *pull -= by_a * spoke.slopes.x + by_b * spoke.slopes.y);
        strain
    }
}
