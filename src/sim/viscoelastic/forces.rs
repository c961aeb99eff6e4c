//! Elastic liquids, whose rest shape moves with them (Keiser 2006).
//!
//! The particles are liquid to every other stage. Each substep makes their present shape the rest shape,
//! with their present neighbours, and keeps only the [stretch](super::constitutive) that they have stored.

use bevy::prelude::*;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::constitutive::{ElasticStretch, NeighborMoments, Response, ViscoelasticMaterial, WEIGHT};
use crate::config::substance::ElasticModel;
use crate::math::simd::matrix::WideMatrix;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::plugin::attachments::pin::{AttachmentTarget, AttachmentTargets};
use crate::plugin::colliders::coupled_body::SolverBodies;
use crate::plugin::particles::{Particle, Phase};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::sleep::components::Awake;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::solver_body::SpatialVector;
use crate::sim::params::SimParams;
use crate::sim::particles::column::Column;
use crate::sim::particles::set::{NeighborLists, ParticleSet};
use crate::sim::sph::kernel::REACH;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{CHUNK, LANES};

/// Goos whose masses differ by more than this need shorter substeps. Without them, a ratio of 60 blew up.
const SAFE_MASS_RATIO: f32 = 4.0;

#[derive(Clone, Copy, Default)]
struct ViscoelasticParticle {
    stretch: ElasticStretch,
    /// Into [`Viscoelastic::gels`]; none if the particle is not gooey.
    gel: Option<u32>,
    /// Where it must be, and the pin that says so.
    held: Option<(AttachmentTarget, u32)>,
}

#[derive(Resource, Default)]
pub(crate) struct Viscoelastic {
    /// Empty if nothing is gooey.
    cells: Column<ViscoelasticParticle>,
    /// One for each gooey body.
    gels: Vec<(Entity, ViscoelasticMaterial)>,
    /// Velocities, with a fourth number that is one for goo and zero for the rest.
    motions: Vec<Vec4>,
    /// The three columns of each [`Response`]'s pull, and its kink with that fourth number too.
    responses: [Vec<Vec4>; 4],
}

impl Viscoelastic {
    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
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

pub(crate) fn gather(
    goo: ResMut<Viscoelastic>,
    mut commands: Commands,
    mut problems: ResMut<Problems>,
    particles: Query<(Entity, &Particle, &Phase, Option<&ElasticStretch>), Awake>,
    bodies: Query<(Entity, &ResolvedSubstance)>,
    (set, settings, clock): (Res<ParticleSet>, Res<SimParams>, Res<SubstepClock>),
) {
    let Viscoelastic { cells, gels, .. } = goo.into_inner();
    let was_gooey = !gels.is_empty();
    cells.clear();
    gels.clear();
    for (body, matter) in bodies.iter().filter(|(_, matter)| matter.elasticity == ElasticModel::Gooey) {
        let gel = ViscoelasticMaterial::new(matter, settings.spacing);
        if let Some(modulus) = gel.softened_to {
            problems.warning(body, "goo", || {
                format!(
                    "as a gooey liquid, its `youngs_modulus` of {:e} Pa is simulated as {modulus:.1e} Pa",
                    matter.youngs_modulus
                )
            });
        }
        gels.push((body, gel));
    }
    if gels.is_empty() && !was_gooey {
        return;
    }
    gels.sort_unstable_by_key(|&(body, _)| body);
    for (entity, particle, phase, stretch) in &particles {
        let Some(slot) = set.slot(entity) else { continue };
        match gels.binary_search_by_key(&particle.body, |&(body, _)| body) {
            Ok(gel) if *phase == Phase::Liquid => {
                cells.resize(set.count, ViscoelasticParticle::default());
                let lots = || [0, 1, 2].map(|axis| clock.random_unit(set.positions[slot].truncate(), axis));
                let fresh = || ElasticStretch::new(lots(), &gels[gel].1);
                cells[slot] = ViscoelasticParticle {
                    stretch: stretch.copied().unwrap_or_else(fresh),
                    gel: Some(gel as u32),
                    held: None,
                };
            }
            _ if stretch.is_some() => _ = commands.entity(entity).try_remove::<ElasticStretch>(),
            _ => {}
        }
    }
}

pub(crate) fn scatter(
    mut commands: Commands,
    mut stretches: Query<&mut ElasticStretch>,
    goo: Res<Viscoelastic>,
    set: Res<ParticleSet>,
) {
    for (cell, who) in goo.cells.iter().zip(&*set.metadata).filter(|(cell, _)| cell.gel.is_some()) {
        match stretches.get_mut(who.entity) {
            Ok(mut stretch) => *stretch = cell.stretch,
            Err(_) => _ = commands.entity(who.entity).try_insert(cell.stretch),
        }
    }
}

pub(crate) fn follow(mut goo: ResMut<Viscoelastic>, set: Res<ParticleSet>, mut clock: ResMut<SubstepClock>) {
    goo.cells.permute(set.order());
    let gooey = goo.cells.iter().zip(&*set.positions).filter_map(|(cell, it)| Some((cell.gel?, &cell.stretch, it.w)));
    let lightest = gooey.clone().map(|(.., inverse_mass)| inverse_mass).fold(0.0, f32::max);
    // A particle's stress also moves its neighbours, which may be far lighter.
    let steps = gooey.map(|(gel, stretch, inverse_mass)| {
        goo.gels[gel as usize].1.stable_step(stretch) * (SAFE_MASS_RATIO * inverse_mass / lightest).min(1.0).sqrt()
    });
    clock.limit(steps.fold(f32::INFINITY, f32::min));
}

/// Comes before viscosity, so that the velocities are still those with which the particles last moved.
pub(crate) fn apply_stress(
    goo: ResMut<Viscoelastic>,
    set: ResMut<ParticleSet>,
    (pairs, settings, clock): (Res<NeighborLists>, Res<SimParams>, Res<SubstepClock>),
) {
    let (Viscoelastic { cells, gels, motions, responses }, set, dt) =
        (goo.into_inner(), set.into_inner(), clock.delta_secs());
    motions.clear();
    motions.extend(
        cells.iter().zip(&*set.velocities).map(|(cell, velocity)| velocity.with_w(f32::from(cell.gel.is_some()))),
    );
    responses.iter_mut().for_each(|list| list.resize(cells.len(), Vec4::ZERO));
    let [x, y, z, kinks] = responses.each_mut().map(|list| list.par_chunks_mut(CHUNK));
    (&pairs[..], cells.par_chunks_mut(CHUNK), x, y, z, kinks).into_par_iter().for_each(
        |(pairs, cells, x, y, z, kinks)| {
            [&mut *x, y, z, kinks].into_iter().for_each(|list| list.fill(Vec4::ZERO));
            let blocks = cells.chunks_mut(LANES).enumerate();
            for (block, cells) in blocks.filter(|(_, cells)| cells.iter().any(|cell| cell.gel.is_some())) {
                let sums = vectorised!(settings.path, simd => sum_neighbor_moments(simd, pairs, block, &set.positions, motions, settings.spacing));
                for ((cell, around), place) in cells.iter_mut().zip(&sums).zip(block * LANES..) {
                    let Some(gel) = cell.gel else { continue };
                    let slot = pairs.first_block() * LANES + place;
                    let gel = gels[gel as usize].1.for_mass(set.positions[slot].w.recip());
                    let Response { pull, kink } = gel.advance(&mut cell.stretch, around, set.pressures[slot] > 0.0, dt);
                    [x[place], y[place], z[place]] = [0, 1, 2].map(|column| pull.col(column).extend(0.0));
                    kinks[place] = kink.extend(1.0);
                }
            }
        },
    );
    (&pairs[..], set.velocities.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(pairs, velocities)| {
        vectorised!(settings.path, simd => kick_chunk(simd, pairs, responses, &set.positions, settings.spacing, dt, velocities));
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
    pairs: &NeighborChunk,
    block: usize,
    positions: &[Vec4],
    motions: &[Vec4],
    spacing: f32,
) -> [NeighborMoments; LANES] {
    let (centre, own_velocity) = (pairs.own(simd, block, positions).0, pairs.own(simd, block, motions).0);
    let zero = Wide3::splat(simd, Vec3::ZERO);
    let (mut moment, mut flow, mut lopsidedness, mut drift) =
        (WideMatrix(zero, zero, zero), WideMatrix(zero, zero, zero), zero, zero);
    for others in pairs.others(block) {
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
    pairs: &NeighborChunk,
    [x, y, z, kinks]: &[Vec<Vec4>; 4],
    positions: &[Vec4],
    spacing: f32,
    dt: f32,
    velocities: &mut [Vec4],
) {
    for (block, velocities) in velocities.as_chunks_mut().0.iter_mut().enumerate() {
        let (own_kink, is_gooey) = pairs.own(simd, block, kinks);
        if !is_gooey.simd_gt(0.0).any_true() {
            continue;
        }
        let (centre, inverse_mass) = pairs.own(simd, block, positions);
        let (mut force, mut lopsidedness) = (Wide3::splat(simd, Vec3::ZERO), Wide3::splat(simd, Vec3::ZERO));
        for others in pairs.others(block) {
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
        let own = WideMatrix(pairs.own(simd, block, x).0, pairs.own(simd, block, y).0, pairs.own(simd, block, z).0);
        let (velocity, viscosity) = Wide3::unpack(simd, velocities);
        own.apply_add(lopsidedness, force)
            .mul_add(is_gooey * inverse_mass * dt, velocity)
            .pack(simd, viscosity, velocities);
    }
}

pub(crate) fn obey_pins(
    mut set: ResMut<ParticleSet>,
    (mut targets, mut bodies): (ResMut<AttachmentTargets>, ResMut<SolverBodies>),
    goo: Res<Viscoelastic>,
    clock: Res<SubstepClock>,
) {
    for (slot, (target, pin)) in goo.cells.iter().enumerate().filter_map(|(slot, cell)| Some((slot, cell.held?))) {
        let (position, inverse_mass) = (Vec3A::from_vec4(set.positions[slot]), set.positions[slot].w);
        let slip = Vec3A::from_vec4(set.velocities[slot]) - target.velocity(position, &bodies, &clock);
        let mut impulse = slip / inverse_mass;
        if let Some(body) = target.body.map(|body| &mut bodies[body as usize]) {
            let lever = position - body.centre();
            impulse = (slip - body.delta_velocity().at(lever)) / (inverse_mass + body.most_response(lever));
            body.apply_impulse(SpatialVector::acting(impulse, lever));
        }
        targets.pins[pin as usize].1 += impulse;
        set.velocities[slot] -= (impulse * inverse_mass).extend(0.0);
    }
}
