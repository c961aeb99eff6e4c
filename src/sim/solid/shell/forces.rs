//! The forces on one SIMD block of a shell's nodes. They are the exact gradient of a Kirchhoff plate's energy on the
//! nodes' [stencils](super::stencil), so they conserve momentum and angular momentum.
//!
//! They are evaluated in the subcycles of the `Integrate` stage, with damping and plastic flow. A row holds one spoke
//! or one fibre of each node. Shorter lists are padded with zeros, which exert no force.

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4};
use fearless_simd::prelude::*;

use super::stencil::{MAX_SPOKES, Measure, ShellStencils};
use crate::math::simd::LANES;
use crate::math::simd::vector::{Lanes, Lanes3, Wide, Wide3};
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::tuning::{MIN_SHELL_AREA_FRACTION, SHELL_HOURGLASS_STIFFNESS};

/// Hooke's law in plane stress, with stiffness-proportional damping.
#[derive(Clone, Copy)]
pub(crate) struct PlaneStressLaw {
    /// Lamé's μ, in Pa.
    pub mu: f32,
    /// Lamé's λ for plane stress, 2μλ / (λ + 2μ), in Pa.
    pub lambda: f32,
    /// The viscosity over the shear modulus, in s.
    pub damping: f32,
}

/// The constitutive law for one evaluation of the forces, with `dt` seconds of plastic flow.
#[derive(Clone, Copy)]
pub(crate) struct ConstitutiveStep<'a> {
    pub law: PlaneStressLaw,
    pub material: &'a SolidMaterial,
    pub dt: f32,
}

/// One [`Measure`] of each node of a block.
#[derive(Clone, Copy, Default)]
struct MeasureRow {
    coefficients: Lanes3,
    fit_weights: Lanes3,
}

/// One spoke of each node of a block.
#[derive(Clone, Default)]
struct SpokeRow {
    /// The neighbour's index in the solid body.
    others: [u32; LANES],
    /// The inverse of the rest length, in 1/m.
    inverse_length: Lanes,
    /// The weights of the spoke's offset in the node's two fitted tangents, in 1/m.
    tangent_weights: [Lanes; 2],
    /// The force on the neighbour in the last evaluation, in N.
    forces: [Vec4; LANES],
}

/// One fibre of each node of a block.
#[derive(Clone, Default)]
struct FiberRow {
    /// The weight of the height of each row of spokes, in 1/m². All are zero but those of the fibre's two spokes.
    weights: [Lanes; MAX_SPOKES],
    /// The curvature at rest, in 1/m.
    rest_curvature: Lanes,
}

/// The stencils of `LANES` consecutive nodes, one to a lane.
#[derive(Default)]
pub(crate) struct StencilBlock {
    /// The nodes' indices in the solid body. Padding lanes repeat the last node.
    own: [u32; LANES],
    /// Each node's area times its thickness, in m³.
    volume: Lanes,
    /// Half of each node's thickness, in m.
    half_thickness: Lanes,
    spokes: Vec<SpokeRow>,
    fibers: Vec<FiberRow>,
    /// The measures of the rows of spokes, and those of the rows of fibres.
    measures: [Vec<MeasureRow>; 2],
    /// The sum of the forces that each node exerts on its neighbours, in N.
    reactions: [Vec4; LANES],
}

impl PlaneStressLaw {
    pub fn new(material: &SolidMaterial) -> Self {
        let (mu, lambda) = (material.mu / material.spacing.powi(3), material.lambda / material.spacing.powi(3));
        let damping = material.damping / (10.0 * mu * material.spacing);
        Self { mu, lambda: 2.0 * lambda * mu / (lambda + 2.0 * mu), damping }
    }

    /// The stress in Pa for a strain, both as (xx, yy, √2·xy).
    pub fn stress(self, strain: Vec3A) -> Vec3A {
        strain * (2.0 * self.mu) + Vec3A::new(1.0, 1.0, 0.0) * (self.lambda * (strain.x + strain.y))
    }

    /// A Gershgorin bound on the stiffness of each of a node's measures, in Pa.
    pub fn stiffness_bounds(self, measures: impl Iterator<Item = Measure> + Clone) -> impl Iterator<Item = f32> {
        measures.clone().map(move |own| {
            let stress = self.stress(own.fit_weights);
            measures.clone().map(|other| stress.dot(other.fit_weights).abs()).sum::<f32>()
                + SHELL_HOURGLASS_STIFFNESS * self.mu
        })
    }
}

impl ConstitutiveStep<'_> {
    /// Fits a strain to the measures, advances `plastic_strain`, and returns the fitted strain.
    ///
    /// `values` holds each measure's value and rate. Each value is replaced with the derivative of the energy density
    /// with respect to it, in Pa.
    #[inline(always)]
    fn evaluate<S: Simd>(
        self,
        simd: S,
        measures: &[MeasureRow],
        values: &mut [[Wide<S>; 2]],
        plastic_strain: &mut Wide3<S>,
    ) -> Wide3<S> {
        let (PlaneStressLaw { mu, lambda, damping }, plasticity) = (self.law, self.material.plasticity);
        let ([mut strain, mut damped], one) = ([Wide3::splat(simd, Vec3::ZERO); 2], Wide::splat(simd, 1.0));
        for (measure, [value, rate]) in measures.iter().zip(&mut *values) {
            let fit_weights = Wide3::load(simd, &measure.fit_weights);
            strain = fit_weights.mul_add(*value, strain);
            *value += *rate * damping;
            damped = fit_weights.mul_add(*value, damped);
        }
        if let Some(plasticity) = plasticity {
            let elastic = strain - *plastic_strain;
            let excess_fraction =
                (one - one * plasticity.yield_strain / elastic.dot(elastic).sqrt().max(1e-12)).max(0.0);
            *plastic_strain = elastic.mul_add(excess_fraction * (plasticity.creep * self.dt).min(1.0), *plastic_strain);
            *plastic_strain = *plastic_strain
                * (one * plasticity.limit / plastic_strain.dot(*plastic_strain).sqrt().max(1e-12)).min(1.0);
        }
        let elastic = damped - *plastic_strain;
        let (mut stress, volumetric_stress) = (elastic * (one * (2.0 * mu)), (elastic.x + elastic.y) * lambda);
        (stress.x, stress.y) = (stress.x + volumetric_stress, stress.y + volumetric_stress);
        // A material that yields cannot resist a sharp crease more than a smooth one, so the residual is clamped.
        let max_residual = plasticity.map_or(1e6, |it| 2.0 * it.yield_strain);
        for (measure, [value, _]) in measures.iter().zip(values) {
            let residual =
                (*value - Wide3::load(simd, &measure.coefficients).dot(damped)).min(max_residual).max(-max_residual);
            *value = Wide3::load(simd, &measure.fit_weights).dot(stress) + residual * (SHELL_HOURGLASS_STIFFNESS * mu);
        }
        strain
    }
}

impl MeasureRow {
    fn set(&mut self, lane: usize, measure: Measure) {
        self.coefficients.add_to_lane(lane, measure.coefficients.into());
        self.fit_weights.add_to_lane(lane, measure.fit_weights.into());
    }
}

impl StencilBlock {
    /// Packs the stencils of the block that starts at the node `first`.
    pub fn new(shell: &ShellStencils, first: usize) -> Self {
        let stencils = &shell.nodes[first..shell.nodes.len().min(first + LANES)];
        let own = std::array::from_fn(|lane| (first + lane.min(stencils.len() - 1)) as u32);
        let rows =
            stencils.iter().fold([0; 2], |[a, b], stencil| [stencil.spokes.len().max(a), stencil.fibers.len().max(b)]);
        let mut block = Self {
            own,
            spokes: vec![SpokeRow { others: own, ..Default::default() }; rows[0]],
            fibers: vec![FiberRow::default(); rows[1]],
            measures: rows.map(|count| vec![MeasureRow::default(); count]),
            ..Default::default()
        };
        for (lane, stencil) in stencils.iter().enumerate() {
            block.volume[lane] = stencil.node.area * stencil.node.thickness;
            block.half_thickness[lane] = stencil.node.thickness / 2.0;
            for (index, (spoke, row)) in shell.spokes[stencil.spokes.clone()].iter().zip(&mut block.spokes).enumerate()
            {
                (row.others[lane], row.inverse_length[lane]) = (spoke.other, spoke.inverse_length);
                (row.tangent_weights[0][lane], row.tangent_weights[1][lane]) = spoke.tangent_weights.into();
                block.measures[0][index].set(lane, spoke.measure);
            }
            for (index, (fiber, row)) in shell.fibers[stencil.fibers.clone()].iter().zip(&mut block.fibers).enumerate()
            {
                fiber.spoke_weights.iter().for_each(|&(spoke, weight)| row.weights[spoke][lane] = weight);
                row.rest_curvature[lane] = fiber.rest_curvature;
                block.measures[1][index].set(lane, fiber.measure);
            }
        }
        block
    }

    /// Finds the forces that each node exerts on its neighbours, and updates these nodes' `plastic_strains` and
    /// `strains`.
    #[inline(always)]
    pub fn find_forces<S: Simd>(
        &mut self,
        simd: S,
        step: ConstitutiveStep,
        states: &[ParticleState],
        plastic_strains: &mut [Mat3A],
        strains: &mut [Vec3A],
    ) {
        let (zero, zero_vector) = (Wide::splat(simd, 0.0), Wide3::splat(simd, Vec3::ZERO));
        let (volume, half_thickness) =
            (Wide::load_array_ref(simd, &self.volume), Wide::load_array_ref(simd, &self.half_thickness));
        let (count, [position, velocity]) = (self.spokes.len().min(MAX_SPOKES), gather(simd, &self.own, states));
        let [mut plastic_stretch, mut plastic_bend] = [zero_vector; 2];
        if step.material.plasticity.is_some()
            || plastic_strains.iter().any(|plastic_strain| *plastic_strain != Mat3A::ZERO)
        {
            (plastic_stretch, plastic_bend) = (column(simd, plastic_strains, 0), column(simd, plastic_strains, 1));
        }

        let (mut arms, mut stretches) = ([[zero_vector; 2]; MAX_SPOKES], [[zero; 2]; MAX_SPOKES]);
        let ([mut a, mut b, mut a_rate, mut b_rate], mut scales) = ([zero_vector; 4], [zero; MAX_SPOKES]);
        for (index, row) in self.spokes[..count].iter().enumerate() {
            let [other, other_velocity] = gather(simd, &row.others, states);
            let (offset, rate) = (other - position, other_velocity - velocity);
            let (length, inverse_rest_length) =
                (offset.dot(offset).sqrt().max(1e-12), Wide::load_array_ref(simd, &row.inverse_length));
            (arms[index], scales[index]) = ([offset, rate], inverse_rest_length / length);
            stretches[index] = [length * inverse_rest_length - 1.0, offset.dot(rate) * scales[index]];
            let (x, y) = (
                Wide::load_array_ref(simd, &row.tangent_weights[0]),
                Wide::load_array_ref(simd, &row.tangent_weights[1]),
            );
            (a, a_rate) = (offset.mul_add(x, a), rate.mul_add(x, a_rate));
            (b, b_rate) = (offset.mul_add(y, b), rate.mul_add(y, b_rate));
        }
        let strain = step.evaluate(simd, &self.measures[0], &mut stretches, &mut plastic_stretch);

        // Each curvature is multiplied by half the thickness, which gives the strain at the shell's faces.
        let plane = TangentPlane::new(simd, a.cross(b));
        let (normal_rate, mut heights) =
            (plane.normal_change(a_rate.cross(b) + a.cross(b_rate)), [[zero; 2]; MAX_SPOKES]);
        for (height, &[offset, rate]) in heights.iter_mut().zip(&arms[..count]) {
            *height = [plane.normal.dot(offset), plane.normal.dot(rate) + normal_rate.dot(offset)];
        }
        let mut bends = [[zero; 2]; MAX_SPOKES];
        for (bend, row) in bends.iter_mut().zip(&self.fibers) {
            let (mut value, mut rate) = (-Wide::load_array_ref(simd, &row.rest_curvature), zero);
            for (weight, [height, height_rate]) in row.weights.iter().zip(&heights[..count]) {
                let weight = Wide::load_array_ref(simd, weight);
                (value, rate) = (weight.mul_add(*height, value), weight.mul_add(*height_rate, rate));
            }
            *bend = [value * half_thickness, rate * half_thickness];
        }
        step.evaluate(simd, &self.measures[1], &mut bends, &mut plastic_bend);

        let (mut height_gradients, mut normal_gradient) = ([zero; MAX_SPOKES], zero_vector);
        for (index, height_gradient) in height_gradients[..count].iter_mut().enumerate() {
            for (row, [moment, _]) in self.fibers.iter().zip(&bends) {
                *height_gradient = Wide::load_array_ref(simd, &row.weights[index]).mul_add(*moment, *height_gradient);
            }
            *height_gradient *= half_thickness * (1.0 / 3.0);
            normal_gradient = arms[index][0].mul_add(*height_gradient, normal_gradient);
        }
        let (by_a, by_b, mut sum) =
            (b.cross(plane.normal_change(normal_gradient)), plane.normal_change(normal_gradient).cross(a), zero_vector);
        for (index, row) in self.spokes[..count].iter_mut().enumerate() {
            let (x, y) = (
                Wide::load_array_ref(simd, &row.tangent_weights[0]),
                Wide::load_array_ref(simd, &row.tangent_weights[1]),
            );
            let bending = plane.normal.mul_add(height_gradients[index], by_a.mul_add(x, by_b * y));
            let force = arms[index][0].mul_add(scales[index] * stretches[index][0], bending) * -volume;
            force.pack(simd, zero, &mut row.forces);
            sum = sum + force;
        }
        sum.pack(simd, zero, &mut self.reactions);

        let [strain, plastic_stretch, plastic_bend] =
            [strain.to_lanes(), plastic_stretch.to_lanes(), plastic_bend.to_lanes()];
        for (lane, (own, plastic_strain)) in strains.iter_mut().zip(plastic_strains).enumerate().take(LANES) {
            *own = strain.lane(lane).into();
            (plastic_strain.x_axis, plastic_strain.y_axis) =
                (plastic_stretch.lane(lane).into(), plastic_bend.lane(lane).into());
        }
    }

    /// Adds the forces that [`Self::find_forces`] has found, and their reactions, to the forces on all nodes.
    pub fn add_forces(&self, forces: &mut [Vec4]) {
        for row in &self.spokes {
            row.others.iter().zip(&row.forces).for_each(|(&other, force)| forces[other as usize] += force);
        }
        self.own.iter().zip(&self.reactions).for_each(|(&own, sum)| forces[own as usize] -= sum);
    }
}

/// The plane of a node's two fitted tangents.
struct TangentPlane<S: Simd> {
    /// The cross product of the tangents times `inverse_area`. It is shorter than one if the node is crushed.
    normal: Wide3<S>,
    /// The inverse of the node's area relative to its rest area, which is capped for a crushed node.
    inverse_area: Wide<S>,
    /// One if the normal has unit length, and zero if the node is crushed.
    is_unit: Wide<S>,
}

impl<S: Simd> TangentPlane<S> {
    #[inline(always)]
    fn new(simd: S, product: Wide3<S>) -> Self {
        let (area, one) = (product.dot(product).sqrt(), Wide::splat(simd, 1.0));
        let inverse_area = one / area.max(MIN_SHELL_AREA_FRACTION);
        Self {
            normal: product * inverse_area,
            inverse_area,
            is_unit: area.simd_gt(MIN_SHELL_AREA_FRACTION).select(one, Wide::splat(simd, 0.0)),
        }
    }

    /// The change of the normal for a small `change` of the tangents' cross product.
    #[inline(always)]
    fn normal_change(&self, change: Wide3<S>) -> Wide3<S> {
        (change - self.normal * (self.normal.dot(change) * self.is_unit)) * self.inverse_area
    }
}

/// Loads the positions and the velocities of `nodes` into SIMD lanes.
#[inline(always)]
fn gather<S: Simd>(simd: S, nodes: &[u32; LANES], states: &[ParticleState]) -> [Wide3<S>; 2] {
    let state = |lane: usize| &states[nodes[lane] as usize];
    let (positions, _) = Wide3::unpack_each(simd, |lane| state(lane).position.extend(0.0));
    [positions, Wide3::unpack_each(simd, |lane| state(lane).velocity.extend(0.0)).0]
}

/// Loads one column of each of a block's matrices into SIMD lanes, with zeros for the padding.
#[inline(always)]
fn column<S: Simd>(simd: S, matrices: &[Mat3A], index: usize) -> Wide3<S> {
    Wide3::unpack_each(simd, |lane| matrices.get(lane).map_or(Vec4::ZERO, |it| it.col(index).extend(0.0))).0
}
