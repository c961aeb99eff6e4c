//! The forces on a block of a shell's nodes: the exact gradient of a Kirchhoff plate's energy on their
//! [fibres](super::stencil), so they keep momentum and angular momentum.
//!
//! A row holds the next spoke or fibre of each node. Shorter lists are padded with zeros, which pull on nothing.

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4};
use fearless_simd::prelude::*;

use super::stencil::{Fibres, MOST, Measure};
use crate::math::simd::LANES;
use crate::math::simd::vector::{Lanes, Lanes3, Wide, Wide3};
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;

/// What a fit misses is resisted with this share of the shear modulus, or the shell would crumple for free.
const ROUGHNESS: f32 = 0.3;
/// A node's area counts as at least this share of its own when its normal is found.
const CRUSHED: f32 = 0.4;

/// Plane stress.
#[derive(Clone, Copy)]
pub(crate) struct Law {
    /// In Pa.
    pub shear: f32,
    pub bulk: f32,
    /// In s.
    pub damping: f32,
}

/// A law, and the plastic flow of one cycle.
#[derive(Clone, Copy)]
pub(crate) struct Flow<'a> {
    pub law: Law,
    pub material: &'a SolidMaterial,
    pub dt: f32,
}

#[derive(Clone, Copy, Default)]
struct Measures {
    gauge: Lanes3,
    share: Lanes3,
}

#[derive(Clone, Default)]
struct SpokeRow {
    others: [u32; LANES],
    nearness: Lanes,
    slopes: [Lanes; 2],
    /// In N, from the last cycle.
    pulls: [Vec4; LANES],
}

#[derive(Clone, Default)]
struct FibreRow {
    /// For each row of spokes. All but a node's two arms are zero.
    weights: [Lanes; MOST],
    rest: Lanes,
}

#[derive(Default)]
pub(crate) struct Plate {
    own: [u32; LANES],
    /// In m³ and m.
    volume: Lanes,
    half_thickness: Lanes,
    spokes: Vec<SpokeRow>,
    fibres: Vec<FibreRow>,
    /// Those of the spokes, and those of the fibres.
    measures: [Vec<Measures>; 2],
    /// The sum of each node's pulls, in N.
    reactions: [Vec4; LANES],
}

impl Law {
    pub fn new(material: &SolidMaterial) -> Self {
        let (shear, bulk) = (material.shear / material.spacing.powi(3), material.bulk / material.spacing.powi(3));
        let damping = material.damping / (10.0 * shear * material.spacing);
        Self { shear, bulk: 2.0 * bulk * shear / (bulk + 2.0 * shear), damping }
    }

    pub fn stress(self, strain: Vec3A) -> Vec3A {
        strain * (2.0 * self.shear) + Vec3A::new(1.0, 1.0, 0.0) * (self.bulk * (strain.x + strain.y))
    }

    /// At least the stiffness that each measure has on its own, in Pa (Gershgorin).
    pub fn bounds(self, measures: impl Iterator<Item = Measure> + Clone) -> impl Iterator<Item = f32> {
        measures.clone().map(move |own| {
            let stress = self.stress(own.share);
            measures.clone().map(|other| stress.dot(other.share).abs()).sum::<f32>() + ROUGHNESS * self.shear
        })
    }
}

impl Flow<'_> {
    /// Turns each measure's value into the energy's derivative by it, in Pa. Gives the fitted strain.
    #[inline(always)]
    fn answer<S: Simd>(
        self,
        simd: S,
        measures: &[Measures],
        values: &mut [[Wide<S>; 2]],
        dent: &mut Wide3<S>,
    ) -> Wide3<S> {
        let (Law { shear, bulk, damping }, plasticity) = (self.law, self.material.plasticity);
        let ([mut strain, mut damped], one) = ([Wide3::splat(simd, Vec3::ZERO); 2], Wide::splat(simd, 1.0));
        for (measure, [value, rate]) in measures.iter().zip(&mut *values) {
            let share = Wide3::load(simd, &measure.share);
            strain = share.mul_add(*value, strain);
            *value += *rate * damping;
            damped = share.mul_add(*value, damped);
        }
        if let Some(plasticity) = plasticity {
            let elastic = strain - *dent;
            let beyond = (one - one * plasticity.yield_strain / elastic.dot(elastic).sqrt().max(1e-12)).max(0.0);
            *dent = elastic.mul_add(beyond * (plasticity.creep * self.dt).min(1.0), *dent);
            *dent = *dent * (one * plasticity.limit / dent.dot(*dent).sqrt().max(1e-12)).min(1.0);
        }
        let elastic = damped - *dent;
        let (mut stress, swelling) = (elastic * (one * (2.0 * shear)), (elastic.x + elastic.y) * bulk);
        (stress.x, stress.y) = (stress.x + swelling, stress.y + swelling);
        // What yields cannot resist a sharp crease more than a smooth one.
        let most = plasticity.map_or(1e6, |it| 2.0 * it.yield_strain);
        for (measure, [value, _]) in measures.iter().zip(values) {
            let missed = (*value - Wide3::load(simd, &measure.gauge).dot(damped)).min(most).max(-most);
            *value = Wide3::load(simd, &measure.share).dot(stress) + missed * (ROUGHNESS * shear);
        }
        strain
    }
}

impl Measures {
    fn set(&mut self, lane: usize, measure: Measure) {
        self.gauge.add_to_lane(lane, measure.gauge.into());
        self.share.add_to_lane(lane, measure.share.into());
    }
}

impl Plate {
    /// Of the nodes from `first` on.
    pub fn new(all: &Fibres, first: usize) -> Self {
        let hubs = &all.hubs[first..all.hubs.len().min(first + LANES)];
        let own = std::array::from_fn(|lane| (first + lane.min(hubs.len() - 1)) as u32);
        let rows = hubs.iter().fold([0; 2], |[a, b], hub| [hub.spokes.len().max(a), hub.fibres.len().max(b)]);
        let mut plate = Self {
            own,
            spokes: vec![SpokeRow { others: own, ..Default::default() }; rows[0]],
            fibres: vec![FibreRow::default(); rows[1]],
            measures: rows.map(|count| vec![Measures::default(); count]),
            ..Default::default()
        };
        for (lane, hub) in hubs.iter().enumerate() {
            plate.volume[lane] = hub.node.area * hub.node.thickness;
            plate.half_thickness[lane] = hub.node.thickness / 2.0;
            for (at, (spoke, row)) in all.spokes[hub.spokes.clone()].iter().zip(&mut plate.spokes).enumerate() {
                (row.others[lane], row.nearness[lane]) = (spoke.other, spoke.nearness);
                (row.slopes[0][lane], row.slopes[1][lane]) = spoke.slopes.into();
                plate.measures[0][at].set(lane, spoke.measure);
            }
            for (at, (fibre, row)) in all.fibres[hub.fibres.clone()].iter().zip(&mut plate.fibres).enumerate() {
                fibre.arms.iter().for_each(|&(spoke, weight)| row.weights[spoke][lane] = weight);
                row.rest[lane] = fibre.rest;
                plate.measures[1][at].set(lane, fibre.measure);
            }
        }
        plate
    }

    /// Finds each node's pulls on its neighbours, and updates these nodes' `dents` and `strains`.
    #[inline(always)]
    pub fn pull<S: Simd>(
        &mut self,
        simd: S,
        flow: Flow,
        motions: &[ParticleState],
        dents: &mut [Mat3A],
        strains: &mut [Vec3A],
    ) {
        let (zero, nothing) = (Wide::splat(simd, 0.0), Wide3::splat(simd, Vec3::ZERO));
        let (volume, half) =
            (Wide::load_array_ref(simd, &self.volume), Wide::load_array_ref(simd, &self.half_thickness));
        let (count, [position, velocity]) = (self.spokes.len().min(MOST), gather(simd, &self.own, motions));
        let [mut stretch_dent, mut bend_dent] = [nothing; 2];
        if flow.material.plasticity.is_some() || dents.iter().any(|dent| *dent != Mat3A::ZERO) {
            (stretch_dent, bend_dent) = (column(simd, dents, 0), column(simd, dents, 1));
        }

        let (mut arms, mut stretches) = ([[nothing; 2]; MOST], [[zero; 2]; MOST]);
        let ([mut a, mut b, mut a_rate, mut b_rate], mut scales) = ([nothing; 4], [zero; MOST]);
        for (at, row) in self.spokes[..count].iter().enumerate() {
            let [other, others_velocity] = gather(simd, &row.others, motions);
            let (offset, rate) = (other - position, others_velocity - velocity);
            let (length, nearness) = (offset.dot(offset).sqrt().max(1e-12), Wide::load_array_ref(simd, &row.nearness));
            (arms[at], scales[at]) = ([offset, rate], nearness / length);
            stretches[at] = [length * nearness - 1.0, offset.dot(rate) * scales[at]];
            let (x, y) = (Wide::load_array_ref(simd, &row.slopes[0]), Wide::load_array_ref(simd, &row.slopes[1]));
            (a, a_rate) = (offset.mul_add(x, a), rate.mul_add(x, a_rate));
            (b, b_rate) = (offset.mul_add(y, b), rate.mul_add(y, b_rate));
        }
        let strain = flow.answer(simd, &self.measures[0], &mut stretches, &mut stretch_dent);

        // Curvatures are taken as the strains that they give the faces.
        let facet = Facet::new(simd, a.cross(b));
        let (turning, mut heights) = (facet.across(a_rate.cross(b) + a.cross(b_rate)), [[zero; 2]; MOST]);
        for (height, &[offset, rate]) in heights.iter_mut().zip(&arms[..count]) {
            *height = [facet.normal.dot(offset), facet.normal.dot(rate) + turning.dot(offset)];
        }
        let mut bends = [[zero; 2]; MOST];
        for (bend, row) in bends.iter_mut().zip(&self.fibres) {
            let (mut value, mut rate) = (-Wide::load_array_ref(simd, &row.rest), zero);
            for (weight, [height, rise]) in row.weights.iter().zip(&heights[..count]) {
                let weight = Wide::load_array_ref(simd, weight);
                (value, rate) = (weight.mul_add(*height, value), weight.mul_add(*rise, rate));
            }
            *bend = [value * half, rate * half];
        }
        flow.answer(simd, &self.measures[1], &mut bends, &mut bend_dent);

        let (mut lifts, mut lever) = ([zero; MOST], nothing);
        for (at, lift) in lifts[..count].iter_mut().enumerate() {
            for (row, [moment, _]) in self.fibres.iter().zip(&bends) {
                *lift = Wide::load_array_ref(simd, &row.weights[at]).mul_add(*moment, *lift);
            }
            *lift *= half * (1.0 / 3.0);
            lever = arms[at][0].mul_add(*lift, lever);
        }
        let (by_a, by_b, mut sum) = (b.cross(facet.across(lever)), facet.across(lever).cross(a), nothing);
        for (at, row) in self.spokes[..count].iter_mut().enumerate() {
            let (x, y) = (Wide::load_array_ref(simd, &row.slopes[0]), Wide::load_array_ref(simd, &row.slopes[1]));
            let bending = facet.normal.mul_add(lifts[at], by_a.mul_add(x, by_b * y));
            let pull = arms[at][0].mul_add(scales[at] * stretches[at][0], bending) * -volume;
            pull.pack(simd, zero, &mut row.pulls);
            sum = sum + pull;
        }
        sum.pack(simd, zero, &mut self.reactions);

        let [strain, stretch_dent, bend_dent] = [strain.to_lanes(), stretch_dent.to_lanes(), bend_dent.to_lanes()];
        for (lane, (own, dent)) in strains.iter_mut().zip(dents).enumerate().take(LANES) {
            *own = strain.lane(lane).into();
            (dent.x_axis, dent.y_axis) = (stretch_dent.lane(lane).into(), bend_dent.lane(lane).into());
        }
    }

    /// Adds what [`pull`](Self::pull) has found to the forces on all nodes.
    pub fn add_forces(&self, forces: &mut [Vec4]) {
        for row in &self.spokes {
            row.others.iter().zip(&row.pulls).for_each(|(&other, pull)| forces[other as usize] += pull);
        }
        self.own.iter().zip(&self.reactions).for_each(|(&own, sum)| forces[own as usize] -= sum);
    }
}

/// The plane of a node's two tangents.
struct Facet<S: Simd> {
    normal: Wide3<S>,
    per_area: Wide<S>,
    /// One if the normal has its full length, and zero if it is crushed.
    is_unit: Wide<S>,
}

impl<S: Simd> Facet<S> {
    #[inline(always)]
    fn new(simd: S, product: Wide3<S>) -> Self {
        let (area, one) = (product.dot(product).sqrt(), Wide::splat(simd, 1.0));
        let per_area = one / area.max(CRUSHED);
        Self {
            normal: product * per_area,
            per_area,
            is_unit: area.simd_gt(CRUSHED).select(one, Wide::splat(simd, 0.0)),
        }
    }

    /// How the normal changes with the tangents' product.
    #[inline(always)]
    fn across(&self, change: Wide3<S>) -> Wide3<S> {
        (change - self.normal * (self.normal.dot(change) * self.is_unit)) * self.per_area
    }
}

#[inline(always)]
fn gather<S: Simd>(simd: S, nodes: &[u32; LANES], motions: &[ParticleState]) -> [Wide3<S>; 2] {
    let motion = |lane: usize| &motions[nodes[lane] as usize];
    let (positions, _) = Wide3::unpack_each(simd, |lane| motion(lane).position.extend(0.0));
    [positions, Wide3::unpack_each(simd, |lane| motion(lane).velocity.extend(0.0)).0]
}

#[inline(always)]
fn column<S: Simd>(simd: S, matrices: &[Mat3A], index: usize) -> Wide3<S> {
    Wide3::unpack_each(simd, |lane| matrices.get(lane).map_or(Vec4::ZERO, |it| it.col(index).extend(0.0))).0
}
