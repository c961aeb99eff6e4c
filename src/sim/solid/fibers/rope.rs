//! Ropes, whose rest shape is a straight line, and whose links are solved together by the Thomas algorithm.
//!
//! A direct solve carries any load along any number of links at once, where iterations would need as many as the ratio
//! of the load's mass to a particle's. The forces act along the links as they lie at the start of the subcycle, as in
//! SHAKE (Ryckaert et al. 1977), so a swing keeps its energy. That is stable while transverse waves cross no more than
//! one link in a subcycle, which sets the subcycle's length.

use std::ops::Range;

use super::{Fibers, Link, Solver};
use crate::math::prelude::*;
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::tuning::{
    BOND_RADIUS, MAX_ROPE_COMPRESSION, MAX_ROPE_COURANT_NUMBER, MAX_UNDAMPED_SWAY_PHASE, ROPE_COURANT_NUMBER,
    ROPE_DAMPING_TIME, ROPE_RECOIL_SPEED, ROPE_RECOIL_TIME, ROPE_SWAY_DAMPING,
};

/// The greatest distance of a rope's particle from the line of its rest shape, in spacings.
const MAX_DISTANCE_FROM_LINE: f32 = 0.2;
/// The angle by which a link's force is turned from the link, in rad. Without it a perfectly straight rope would stand
/// on its end.
const BUCKLING_IMPERFECTION: f32 = 1e-4;

/// One row of the tridiagonal system.
#[derive(Clone, Copy, Default)]
struct Row {
    direction: Vec3A,
    /// The entry beside the diagonal, divided by the diagonal after elimination.
    upper: f32,
    /// The right-hand side after elimination, and then the change of the link's multiplier.
    value: f32,
}

/// A pin that holds one of a rope's particles.
#[derive(Clone, Copy)]
pub(crate) struct RopePin {
    /// The pin's index among the contacts.
    pub contact: u32,
    /// The index of the solver body that carries it, if one does.
    pub body: Option<u32>,
    /// The inverse mass of that body along the rope, in 1/kg.
    pub inverse_mass: f32,
    /// An upper bound on its inverse mass in any direction, in 1/kg.
    pub max_inverse_mass: f32,
}

/// The state of one rope's solves.
#[derive(Default)]
pub(crate) struct RopeSolver {
    /// The pin of each particle, if it has one.
    pub pins: Vec<Option<RopePin>>,
    /// The length by which the first link is shortened in the course of this tick, in m. Its rest length is that at the
    /// end.
    pub reeled_length: f32,
    /// Each particle that lies near a pin in a collider in this tick, with that collider.
    pub embeddings: Vec<(usize, Entity)>,
    rows: Vec<Row>,
    /// The largest squared Courant number that the tension has asked for in this substep.
    squared_courant_number: f32,
}

/// The direction of the line on which all `points` lie, if there is one. Its largest component is positive.
pub(crate) fn line_through(points: impl Iterator<Item = Vec3> + Clone, spacing: f32) -> Option<Vec3> {
    let first = points.clone().next()?;
    let furthest = points.clone().map(|point| point - first).max_by_key(|offset| offset.length_squared().to_bits())?;
    let axis = furthest.normalize_or(Vec3::X);
    let is_on_line =
        |point: Vec3| (point - first).reject_from_normalized(axis).length() < MAX_DISTANCE_FROM_LINE * spacing;
    { points }.all(is_on_line).then(|| axis * axis[axis.abs().max_position()].signum())
}

impl RopeSolver {
    /// Whether both ends of a link are pinned to the same rigid body, or both to none.
    #[inline]
    fn is_locked(&self, link: &Link) -> bool {
        matches!(link.ends.map(|end| self.pins[end as usize]), [Some(a), Some(b)] if a.body == b.body)
    }

    /// The square of the ratio of the subcycle to the longest that would have done since the last call.
    pub(super) fn take_load(&mut self) -> f32 {
        std::mem::take(&mut self.squared_courant_number) / ROPE_COURANT_NUMBER.powi(2)
    }
}

impl Fibers {
    /// Links each particle to the next along the `axis` of its rest shape, if they are near and still `bonded`.
    pub fn rope(
        particles: &[SolidParticle],
        axis: Vec3,
        material: &SolidMaterial,
        bonded: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let mut order = Vec::from_iter(0..particles.len() as u32);
        order.sort_by(|&a, &b| axis.dot(particles[a as usize].rest).total_cmp(&axis.dot(particles[b as usize].rest)));
        let axial_stiffness = material.youngs_modulus * material.spacing.powi(2);
        let links =
            order.windows(2).map(|ends| Link::new([ends[0], ends[1]], particles, |rest| axial_stiffness / rest));
        let is_whole = |link: &Link| {
            (0.1..BOND_RADIUS).contains(&(link.rest / material.spacing))
                && bonded(link.ends[0] as usize, link.ends[1] as usize)
        };
        let mut fibers = Self::new(links.filter(is_whole).collect(), Solver::Rope(default()), particles.len());
        for pair in fibers.links.windows(2).filter(|pair| pair[0].ends[1] == pair[1].ends[0]) {
            fibers.bending.add_on_line([pair[0].ends[0], pair[0].ends[1], pair[1].ends[1]], particles);
        }
        fibers
    }

    /// A rope's direction at a particle between two links, unless a link there and the next but one turn by more than
    /// the angle whose cosine is given.
    pub fn tangent_at(&self, particle: usize, states: &[ParticleState], min_cosine: f32) -> Option<Vec3A> {
        let &[before, after] = &self.links_at[particle][..] else { return None };
        let [earlier, before, after, later] =
            [before.saturating_sub(1), before, after, (after + 1).min(self.links.len() as u32 - 1)]
                .map(|link| self.links[link as usize].offset_and_rate(states).0.normalize_or_zero());
        (earlier.dot(after).min(before.dot(later)) > min_cosine).then(|| (before + after).normalize_or_zero())
    }

    /// The next span from the link `first` on, and the pins at its two ends that `divides` accepts. A span ends at such
    /// a pin and at a gap. A link between two such pins that move as one is left out.
    pub fn span_from(
        &self,
        first: usize,
        divides: fn(&RopePin) -> bool,
    ) -> Option<(Range<usize>, [Option<RopePin>; 2])> {
        let rope = self.rope_solver()?;
        let pins = &rope.pins;
        let is_locked =
            |link: &Link| rope.is_locked(link) && pins[link.ends[0] as usize].is_some_and(|pin| divides(&pin));
        let first = first + self.links.get(first..)?.iter().position(|link| !is_locked(link))?;
        let (links, pin_at) = (&self.links[first..], |particle: u32| pins[particle as usize].filter(divides));
        let is_joined = |pair: &&[Link]| pair[0].ends[1] == pair[1].ends[0] && pin_at(pair[0].ends[1]).is_none();
        let last = links.windows(2).take_while(is_joined).count();
        Some((first..first + last + 1, [links[0].ends[0], links[last].ends[1]].map(pin_at)))
    }

    /// Damps the sway of a span's two pinned ends about each other for `dt` seconds, if it is too fast for the physics
    /// engine to follow in ticks of `tick` seconds (after Andrews et al. 2017).
    ///
    /// A span with tension T and length L is a sideways spring of T / L. The engine moves a body by a tick's mean
    /// force, so a sway that turns within a tick would leave it somewhere else than its pin, and each correction would
    /// feed the sway.
    pub fn damp_sway(
        &self,
        (span, pins): (Range<usize>, [Option<RopePin>; 2]),
        (particles, states): (&[SolidParticle], &mut [ParticleState]),
        dt: f32,
        tick: f32,
    ) {
        let ([Some(first), Some(last)], links) = (pins, &self.links[span]) else { return };
        let (inverse_mass, [a, b]) = (
            first.max_inverse_mass + last.max_inverse_mass,
            [links[0].ends[0], links[links.len() - 1].ends[1]].map(|end| end as usize),
        );
        let stiffness = links[0].multiplier.abs() / (dt * dt * links.iter().map(|link| link.rest).sum::<f32>());
        let excess = stiffness * tick * tick * inverse_mass - MAX_UNDAMPED_SWAY_PHASE.powi(2);
        if excess > 0.0 {
            let rate = ROPE_SWAY_DAMPING * excess * dt / tick;
            let sway = (states[b].velocity - states[a].velocity)
                .reject_from_normalized((states[b].position - states[a].position).normalize_or_zero());
            let impulse = sway * (rate / (1.0 + rate) / inverse_mass);
            states[a].velocity += impulse * particles[a].inverse_mass;
            states[b].velocity -= impulse * particles[b].inverse_mass;
        }
    }

    /// Takes one Newton step on the tensions of a span, for a subcycle of `dt` seconds.
    ///
    /// A pinned end counts with the mass of what carries it, so its pin must be solved before and after. `remaining`
    /// is the fraction of the tick that is left at the start and at the end of the subcycle.
    pub fn solve_span(
        &mut self,
        (span, pins): (Range<usize>, [Option<RopePin>; 2]),
        (particles, states): (&[SolidParticle], &mut [ParticleState]),
        dt: f32,
        remaining: [f32; 2],
    ) {
        let (Solver::Rope(rope), first) = (&mut self.solver, span.start) else { return };
        let links = &mut self.links[span];

        let (last, damped_dt) = (links.len() - 1, dt + ROPE_DAMPING_TIME);
        rope.rows.clear();
        let mut before = Row::default();
        for (index, link) in links.iter().enumerate() {
            let inverse_mass = |end: usize, is_outer: bool| match pins[end].filter(|_| is_outer) {
                Some(pin) => pin.inverse_mass,
                None => particles[link.ends[end] as usize].inverse_mass,
            };
            let (offset, rate) = link.offset_and_rate(states);
            let (length, reeled) =
                (offset.length().max(1e-12), if first + index == 0 { rope.reeled_length } else { 0.0 });
            let [rest, next_rest] = remaining.map(|fraction| link.rest + reeled * fraction);
            let skew = Vec3A::new(0.8, 0.3, -0.5) * (BUCKLING_IMPERFECTION * (link.ends[0] % 3) as f32);
            let direction = (offset / length + skew).normalize();
            // This is a spring and a dashpot under backward Euler. The growth is found without a difference of two
            // lengths, which would be mostly rounding.
            let growth = rate.dot(2.0 * offset + rate * dt) * dt / ((offset + rate * dt).length() + length);
            // Beyond what the greatest tension of this subcycle would give, a stretch is an error, and holds no energy.
            let elastic = link.least_mass(particles) * link.rest / (dt * dt) * link.compliance;
            let excess = (ROPE_RECOIL_SPEED / (last + 1) as f32).max((length - rest).abs() / ROPE_RECOIL_TIME);
            let limit = elastic / damped_dt + excess;
            let recoil = ((length - rest) / damped_dt).max(-limit).min(limit) * dt;
            let compliance = link.compliance / (dt * damped_dt);
            // A locked link only hands the tension on. Its length is left to its pins, or they would pull against each
            // other.
            let error =
                if rope.is_locked(link) { rate.dot(direction) * dt } else { growth - (next_rest - rest) + recoil }
                    - compliance * link.multiplier;
            let (inner, outer) = (inverse_mass(0, index == 0), inverse_mass(1, index == last));
            let lower = -inner * direction.dot(before.direction);
            rope.rows.last_mut().into_iter().for_each(|row| row.upper *= lower);
            let inverse_diagonal = (inner + outer + compliance - lower * lower * before.upper).recip();
            before =
                Row { direction, upper: inverse_diagonal, value: (error - lower * before.value) * inverse_diagonal };
            rope.rows.push(before);
        }
        let (mut after, mut squared_courant_number) = (0.0, 0.0f32);
        for (index, link) in links.iter().enumerate().rev() {
            let row = &mut rope.rows[index];
            row.value -= row.upper * after;
            after = row.value;
            if !rope.is_locked(link) {
                let limit = link.least_mass(particles) * link.rest;
                squared_courant_number = squared_courant_number.max((link.multiplier + after).abs() / limit);
            }
        }
        rope.squared_courant_number = rope.squared_courant_number.max(squared_courant_number);
        // A jerk that the subcycle is too long for stretches the rope, until the next substep has shorter ones.
        let scale = (MAX_ROPE_COURANT_NUMBER.powi(2) / squared_courant_number).min(1.0);
        for (row, link) in rope.rows.iter().zip(links) {
            // A rope pushes only enough to buckle. A short one between two bodies would otherwise be a strut.
            let max_push = MAX_ROPE_COMPRESSION * link.least_mass(particles) * link.rest * (self.rate * dt).powi(2);
            let multiplier = ((link.multiplier + row.value) * scale).max(-max_push);
            let impulse = row.direction * ((multiplier - link.multiplier) / dt);
            let [a, b] = link.ends.map(|end| end as usize);
            link.multiplier = multiplier;
            states[a].velocity += impulse * particles[a].inverse_mass;
            states[b].velocity -= impulse * particles[b].inverse_mass;
        }
    }
}
