//! Elastic liquids, whose rest shape moves with them (Keiser 2006).
//!
//! The particles are liquid to every other stage. Each substep makes their present shape the rest shape,
//! with their present neighbours, and keeps only the [stretch](super::constitutive) that they have stored.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::constitutive::{ElasticStretch, NeighborMoments, Response, ViscoelasticMaterial, WEIGHT};
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::matrix::WideMatrix;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::attachment::AttachmentTarget;
use crate::sim::clock::StepClock;
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::params::SimParams;
use crate::sim::particles::column::Column;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::contact::pin_targets::AttachmentTargets;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::REACH;
use crate::sim::sph::neighbor_list::NeighborChunk;

/// Goos whose masses differ by more than this need shorter substeps. Without them, a ratio of 60 blew up.
const SAFE_MASS_RATIO: f32 = 4.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct ViscoelasticParticle {
    pub stretch: ElasticStretch,
    /// Into [`Viscoelastic::gels`]; none if the particle is not gooey.
    pub gel: Option<u32>,
    /// Where it must be, and the pin that says so.
    pub held: Option<(AttachmentTarget, u32)>,
}

#[derive(Default)]
pub(crate) struct Viscoelastic {
    /// Empty if nothing is gooey.
    pub cells: Column<ViscoelasticParticle>,
    /// One for each gooey body.
    pub gels: Vec<(Entity, ViscoelasticMaterial)>,
    /// Velocities, with a fourth number that is one for goo and zero for the rest.
    motions: Vec<Vec4>,
    /// The three columns of each [`Response`]'s pull, and its kink with that fourth number too.
    responses: [Vec<Vec4>; 4],
}

impl Viscoelastic {
    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    /// Follows the last sort.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.is_empty() {
            self.cells.permute(order);
        }
    }

    /// The longest substep at which the explicit elastic forces are stable, in s.
    pub fn max_stable_dt(&self, particles: &ParticleSet) -> f32 {
        let cells = self.cells.iter().zip(&*particles.positions);
        let gooey = cells.filter_map(|(cell, position)| Some((cell.gel?, &cell.stretch, position.w)));
        let lightest = gooey.clone().map(|(.., inverse_mass)| inverse_mass).fold(0.0, f32::max);
        // A particle's stress also moves its neighbours, which may be far lighter.
        let steps = gooey.map(|(gel, stretch, inverse_mass)| {
            self.gels[gel as usize].1.stable_step(stretch) * (SAFE_MASS_RATIO * inverse_mass / lightest).min(1.0).sqrt()
        });
        steps.fold(f32::INFINITY, f32::min)
    }

    pub fn has(&self, slot: usize) -> bool {
        self.cells.get(slot).is_some_and(|cell| cell.gel.is_some())
    }

    pub fn hold(&mut self, slot: usize, target: AttachmentTarget, pin: u32) {
        if self.has(slot) {
            self.cells[slot].held = Some((target, pin));
        }
    }
}

/// Comes before viscosity, so that the velocities are still those with which the particles last moved.
pub(crate) fn apply_stress(
    viscoelastic: &mut Viscoelastic,
    particles: &mut ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let (Viscoelastic { cells, gels, motions, responses }, dt) = (viscoelastic, clock.delta_secs());
    motions.clear();
    motions.extend(
        cells.iter().zip(&*particles.velocities).map(|(cell, velocity)| velocity.with_w(f32::from(cell.gel.is_some()))),
    );
    responses.iter_mut().for_each(|list| list.resize(cells.len(), Vec4::ZERO));
    let [x, y, z, kinks] = responses.each_mut().map(|list| list.par_chunks_mut(CHUNK));
    (&neighbors[..], cells.par_chunks_mut(CHUNK), x, y, z, kinks).into_par_iter().for_each(
        |(neighbors, cells, x, y, z, kinks)| {
            [&mut *x, y, z, kinks].into_iter().for_each(|list| list.fill(Vec4::ZERO));
            let blocks = cells.chunks_mut(LANES).enumerate();
            for (block, cells) in blocks.filter(|(_, cells)| cells.iter().any(|cell| cell.gel.is_some())) {
                let sums = vectorised!(params.path, simd => sum_neighbor_moments(simd, neighbors, block, &particles.positions, motions, params.spacing));
                for ((cell, around), place) in cells.iter_mut().zip(&sums).zip(block * LANES..) {
                    let Some(gel) = cell.gel else { continue };
                    let slot = neighbors.first_block() * LANES + place;
                    let gel = gels[gel as usize].1.for_mass(particles.positions[slot].w.recip());
                    let Response { pull, kink } = gel.advance(&mut cell.stretch, around, particles.pressures[slot] > 0.0, dt);
                    [x[place], y[place], z[place]] = [0, 1, 2].map(|column| pull.col(column).extend(0.0));
                    kinks[place] = kink.extend(1.0);
                }
            }
        },
    );
    (&neighbors[..], particles.velocities.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, velocities)| {
        vectorised!(params.path, simd => kick_chunk(simd, neighbors, responses, &particles.positions, params.spacing, dt, velocities));
    });
}

/// In 1/m². With the liquid's kernel a gap would pull the less the wider it got, and so tear open.
#[inline(always)]
fn weight<S: Simd>(simd: S, offset: Wide3<S>, spacing: f32) -> Wide<S> {
    let far = offset.dot(offset) * (1.0 / (REACH * spacing).powi(2));
    (Wide::splat(simd, 1.0) - (far * far) * (far * far)).max(0.0) * (WEIGHT / (spacing * spacing))
}

#[inline(always)]
fn sum_neighbor_moments<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    block: usize,
    positions: &[Vec4],
    motions: &[Vec4],
    spacing: f32,
) -> [NeighborMoments; LANES] {
    let (centre, own_velocity) = (neighbors.own(simd, block, positions).0, neighbors.own(simd, block, motions).0);
    let zero = Wide3::splat(simd, Vec3::ZERO);
    let (mut moment, mut flow, mut lopsidedness, mut drift) =
        (WideMatrix(zero, zero, zero), WideMatrix(zero, zero, zero), zero, zero);
    for others in neighbors.others(block) {
        let (velocity, is_gooey) = Wide3::gather(simd, others, motions);
        let (offset, velocity) = (Wide3::gather(simd, others, positions).0 - centre, velocity - own_velocity);
        let weight = weight(simd, offset, spacing) * is_gooey;
        let gradient = offset * weight;
        (moment, flow) = (moment.add_outer(offset, gradient), flow.add_outer(velocity, gradient));
        (lopsidedness, drift) = (offset.mul_add(weight, lopsidedness), velocity.mul_add(weight, drift));
    }
    let (moment, flow, lopsidedness, drift) =
        (moment.to_lanes(), flow.to_lanes(), lopsidedness.to_lanes(), drift.to_lanes());
    std::array::from_fn(|lane| NeighborMoments {
        moment: moment.lane(lane),
        flow: flow.lane(lane),
        weighted_offset_sum: lopsidedness.lane(lane).into(),
        drift: drift.lane(lane).into(),
    })
}

#[inline(always)]
fn kick_chunk<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    [x, y, z, kinks]: &[Vec<Vec4>; 4],
    positions: &[Vec4],
    spacing: f32,
    dt: f32,
    velocities: &mut [Vec4],
) {
    for (block, velocities) in velocities.as_chunks_mut().0.iter_mut().enumerate() {
        let (own_kink, is_gooey) = neighbors.own(simd, block, kinks);
        if !is_gooey.simd_gt(0.0).any_true() {
            continue;
        }
        let (centre, inverse_mass) = neighbors.own(simd, block, positions);
        let (mut force, mut lopsidedness) = (Wide3::splat(simd, Vec3::ZERO), Wide3::splat(simd, Vec3::ZERO));
        for others in neighbors.others(block) {
            let ((kink, is_gooey), offset) =
                (Wide3::gather(simd, others, kinks), Wide3::gather(simd, others, positions).0 - centre);
            let weight = weight(simd, offset, spacing) * is_gooey;
            let pull = WideMatrix(
                Wide3::gather(simd, others, x).0,
                Wide3::gather(simd, others, y).0,
                Wide3::gather(simd, others, z).0,
            );
            force = pull.apply_add(offset, own_kink - kink).mul_add(weight, force);
            lopsidedness = offset.mul_add(weight, lopsidedness);
        }
        let own = WideMatrix(
            neighbors.own(simd, block, x).0,
            neighbors.own(simd, block, y).0,
            neighbors.own(simd, block, z).0,
        );
        let (velocity, viscosity) = Wide3::unpack(simd, velocities);
        own.apply_add(lopsidedness, force)
            .mul_add(is_gooey * inverse_mass * dt, velocity)
            .pack(simd, viscosity, velocities);
    }
}

pub(crate) fn obey_pins(
    attachments: &mut AttachmentTargets,
    particles: &mut ParticleSet,
    bodies: &mut SolverBodies,
    viscoelastic: &Viscoelastic,
    clock: &StepClock,
) {
    for (slot, (target, pin)) in
        viscoelastic.cells.iter().enumerate().filter_map(|(slot, cell)| Some((slot, cell.held?)))
    {
        let (position, inverse_mass) = (Vec3A::from_vec4(particles.positions[slot]), particles.positions[slot].w);
        let slip = Vec3A::from_vec4(particles.velocities[slot]) - target.velocity(position, bodies, clock);
        let mut impulse = slip / inverse_mass;
        if let Some(body) = target.body.map(|body| &mut bodies[body as usize]) {
            let lever = position - body.centre();
            impulse = (slip - body.delta_velocity().at(lever)) / (inverse_mass + body.most_response(lever));
            body.apply_impulse(SpatialVector::acting(impulse, lever));
        }
        attachments.pins[pin as usize].1 += impulse;
        particles.velocities[slot] -= (impulse * inverse_mass).extend(0.0);
    }
}
