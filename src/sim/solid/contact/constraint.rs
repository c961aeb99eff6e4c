//! What holds a solid particle back: another solid's particle, a wall or a pin.
//!
//! Contacts are impulses with Coulomb friction, found one after another (Catto 2005). They need no
//! stiffness, so they set no limit on the step and serve elastic and rigid solids alike.

use bevy::math::{Vec3, Vec3A, Vec4};

use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::particle::ParticleHandle;

#[derive(Clone, Copy)]
pub(crate) enum ContactTarget {
    Particle(ParticleHandle),
    /// A liquid particle's slot. The pressure solve takes a solid's particles to be loose, and lets fast liquid by.
    Liquid(u32),
    /// A plane through `point` at the start of the substep. Its normal points to the particle.
    Wall {
        collider: u32,
        tag: usize,
        point: Vec3A,
        normal: Vec3A,
        velocity: Vec3A,
    },
    /// The particle must move at this velocity.
    Pin(Vec3A, PinHolder),
}

/// An index into the pins, or into the colliders for a particle that has frozen fast.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PinHolder {
    Pin(u32),
    Collider(u32),
}

/// Where a wall or a pin is fixed to a free body, which then gives way.
#[derive(Clone, Copy)]
pub(crate) struct BodyAnchor {
    pub body: u32,
    /// From the body's centre to the particle, in m.
    pub lever: Vec3,
}

impl BodyAnchor {
    pub fn new(body: Option<u32>, position: Vec3A, bodies: &[SolverBody]) -> Option<Self> {
        body.map(|body| Self { body, lever: (position - bodies[body as usize].centre()).into() })
    }
}

/// Everything that contacts can move.
pub(crate) struct ContactBodies<'a> {
    pub castings: &'a mut [SolidBody],
    pub bodies: &'a mut [SolverBody],
    pub liquid: FluidView<'a>,
}

/// The working set, whose liquid has already been moved to the end of the substep.
pub(crate) struct FluidView<'a> {
    pub positions: &'a mut [Vec4],
    pub velocities: &'a mut [Vec4],
    /// From the start of the cycle until then, in s.
    pub remaining: f32,
}

impl FluidView<'_> {
    pub fn reborrow(&mut self) -> FluidView<'_> {
        FluidView { positions: self.positions, velocities: self.velocities, remaining: self.remaining }
    }

    /// At the start of the cycle.
    #[inline]
    pub fn position(&self, slot: u32) -> Vec3A {
        Vec3A::from_vec4(self.positions[slot as usize]) - self.velocity(slot) * self.remaining
    }

    #[inline]
    pub fn velocity(&self, slot: u32) -> Vec3A {
        Vec3A::from_vec4(self.velocities[slot as usize])
    }

    #[inline]
    pub fn inverse_mass(&self, slot: u32) -> f32 {
        self.positions[slot as usize].w
    }

    #[inline]
    pub fn apply_impulse(&mut self, slot: u32, impulse: Vec3A) {
        self.kick(slot, impulse * self.inverse_mass(slot));
    }

    /// Changes a particle's velocity from the start of the cycle on.
    #[inline]
    pub fn kick(&mut self, slot: u32, change: Vec3A) {
        let change = change.extend(0.0);
        self.velocities[slot as usize] += change;
        self.positions[slot as usize] += change * self.remaining;
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Contact {
    pub own: ParticleHandle,
    pub against: ContactTarget,
    pub anchor: Option<BodyAnchor>,
    pub friction: f32,
    /// The pull that it can bear in this cycle, in N·s.
    pub max_adhesion_impulse: f32,
    /// On `own` in this cycle, in N·s. The next cycle starts from it.
    pub impulse: Vec3A,
    /// Zero for a pin.
    pub normal: Vec3A,
    /// The speed at which the two must part, in m/s; negative while there is a gap to close.
    target_separation_speed: f32,
    /// The speed at which they met in this cycle, in m/s. It is measured only where something may crack.
    closing: f32,
}

/// Tells a contact from the others, from one substep to the next.
pub(crate) type ContactKey = (ParticleHandle, u8, ParticleHandle);

/// What all contacts share in one cycle.
#[derive(Clone, Copy)]
pub(crate) struct Subcycle {
    /// In s, from the start of the substep.
    pub time: f32,
    pub dt: f32,
    pub spacing: f32,
    /// In m/s.
    pub settling_speed: f32,
}

impl Subcycle {
    /// The speed at which an overlap is undone, in m/s.
    pub fn max_depenetration_speed(self) -> f32 {
        MAX_DEPENETRATION_SPEED * self.settling_speed
    }
}

/// The speed at which overlaps are undone, in settling speeds.
const MAX_DEPENETRATION_SPEED: f32 = 0.3;
/// Contacts stop liquid this many spacings from a solid's particles: nearer than pressure lets it rest, but too far
/// for it to fit between four of them, which takes 0.71.
pub(crate) const LIQUID_CLEARANCE: f32 = 0.85;
/// Overlaps up to this many spacings are left alone, or rounding would keep resting solids astir.
const SLOP: f32 = 0.01;
/// Liquid lies closer to walls than solids do. Frozen there, a rigid piece has no way to give that up.
/// And the two sides of a tear in a shell start closer than a spacing.
const WIDE_SLOP: f32 = 0.22;
/// Sticky solids hold across a gap of up to this many spacings.
const GLUE_REACH: f32 = 0.15;

impl Contact {
    pub fn new(own: ParticleHandle, against: ContactTarget, friction: f32) -> Self {
        Self {
            own,
            against,
            anchor: None,
            friction,
            max_adhesion_impulse: 0.0,
            impulse: Vec3A::ZERO,
            normal: Vec3A::ZERO,
            target_separation_speed: 0.0,
            closing: 0.0,
        }
    }

    pub fn between(own: ParticleHandle, other: ParticleHandle, solids: &[SolidBody]) -> Self {
        Self::new(own, ContactTarget::Particle(other), (solids[own.0].friction * solids[other.0].friction).sqrt())
    }

    /// Each particle in it, with the sign of the impulse that it gets.
    pub fn sides(&self) -> impl Iterator<Item = (ParticleHandle, f32)> + use<> {
        let other = if let ContactTarget::Particle(other) = self.against { Some((other, -1.0)) } else { None };
        [(self.own, 1.0)].into_iter().chain(other)
    }

    /// Call before [`Self::start`], for [`Self::blow`].
    pub fn note_closing(&mut self, movers: &ContactBodies) {
        let castings = &*movers.castings;
        let is_hard = self.sides().all(|((casting, place), _)| castings[casting].cluster(place).is_some());
        let slip = if is_hard { self.slip(movers) } else { Vec3A::ZERO };
        self.closing = match self.against {
            ContactTarget::Particle((casting, place)) => {
                let offset =
                    castings[casting].motion(place).position - castings[self.own.0].motion(self.own.1).position;
                slip.dot(offset.normalize_or_zero())
            }
            ContactTarget::Wall { normal, .. } => -slip.dot(normal),
            ContactTarget::Pin(..) => slip.length(),
            ContactTarget::Liquid(_) => 0.0,
        };
    }

    /// The whole impulse of hard things that meet faster than `least_speed`, in N·s. A cycle that starts
    /// with a gap has only part of it.
    pub fn blow(&self, least_speed: f32) -> Option<Vec3A> {
        let stopped = (self.closing + self.target_separation_speed).max(0.25 * self.closing);
        (self.closing > least_speed).then(|| self.impulse * (self.closing / stopped))
    }

    /// Whether there is no gap left at the end of the cycle.
    pub fn is_touching(&self) -> bool {
        self.impulse != Vec3A::ZERO || self.closing + self.target_separation_speed >= 0.0
    }

    /// Takes back this cycle's impulse. The next [`Self::start`] gives it again.
    pub fn undo(&self, movers: &mut ContactBodies) {
        self.apply_impulse(movers, -self.impulse);
    }

    pub fn key(&self) -> ContactKey {
        match self.against {
            ContactTarget::Particle(other) => (self.own, 0, other),
            ContactTarget::Wall { tag, normal, .. } => (self.own, 1, (tag, normal.abs().max_position())),
            ContactTarget::Pin(..) => (self.own, 2, (0, 0)),
            // Slots do not last, so it is never recalled.
            ContactTarget::Liquid(_) => (self.own, 3, (0, 0)),
        }
    }

    /// Measures the gap, and repeats the last cycle's impulse as a first guess.
    pub fn start(&mut self, movers: &mut ContactBodies, cycle: Subcycle) {
        let castings = &*movers.castings;
        let position = |(casting, place): ParticleHandle| castings[casting].motion(place).position;
        let gap = match self.against {
            ContactTarget::Particle(other) => {
                let offset = position(self.own) - position(other);
                self.normal = offset.normalize_or(Vec3A::Y);
                offset.length() - cycle.spacing
            }
            ContactTarget::Liquid(slot) => {
                let offset = position(self.own) - movers.liquid.position(slot);
                self.normal = offset.normalize_or(Vec3A::Y);
                offset.length() - LIQUID_CLEARANCE * cycle.spacing
            }
            ContactTarget::Wall { point, normal, velocity, .. } => {
                self.normal = normal;
                let stray = self.anchor.and_then(|it| Some(movers.bodies[it.body as usize].stray?.at(it.lever.into())));
                normal.dot(position(self.own) - point - velocity * cycle.time - stray.unwrap_or_default())
                    - 0.5 * cycle.spacing
            }
            ContactTarget::Pin(..) => 0.0,
        };
        let is_close = castings[self.own.0].cluster(self.own.1).is_some()
            || castings[self.own.0].is_shell && !matches!(self.against, ContactTarget::Wall { .. });
        let slop = if is_close && !matches!(self.against, ContactTarget::Liquid(_)) { WIDE_SLOP } else { SLOP };
        let overlap = (-gap - slop * cycle.spacing).max(0.0);
        self.target_separation_speed =
            (0.2 * overlap / cycle.dt).min(cycle.max_depenetration_speed()) - gap.max(0.0) / cycle.dt;
        let stickiness = self.sides().map(|((casting, _), _)| castings[casting].stickiness).fold(0.0, f32::max);
        self.max_adhesion_impulse = 0.0;
        if stickiness > 0.0 && !matches!(self.against, ContactTarget::Liquid(_)) && gap < GLUE_REACH * cycle.spacing {
            (self.max_adhesion_impulse, self.target_separation_speed) =
                (stickiness * cycle.spacing.powi(2) * cycle.dt, self.target_separation_speed.max(0.0));
        }
        if self.impulse != Vec3A::ZERO {
            self.apply_impulse(movers, self.impulse);
        }
    }

    /// Corrects the impulse for the velocities as they are now. A pin on a rigid particle is left to [`grip`](super::block_pin).
    pub fn solve_velocity(&mut self, movers: &mut ContactBodies) {
        let before = self.impulse;
        if let ContactTarget::Pin(..) = self.against {
            let slip = self.slip(movers);
            let change = -slip / self.response(movers, slip.normalize_or(Vec3A::X));
            self.impulse += change;
            return self.apply_impulse(movers, change);
        }
        let shortfall = self.target_separation_speed - self.slip(movers).dot(self.normal);
        if shortfall <= 0.0 && before == Vec3A::ZERO && self.max_adhesion_impulse == 0.0 {
            return;
        }
        let (pressed, rubbed) = (before.dot(self.normal), before.reject_from_normalized(self.normal));
        let pressing = (pressed + shortfall / self.response(movers, self.normal)).max(-self.max_adhesion_impulse);
        self.apply_impulse(movers, self.normal * (pressing - pressed));
        let sliding = self.slip(movers).reject_from_normalized(self.normal);
        let stopping = sliding / self.response(movers, sliding.normalize_or_zero());
        let rubbing =
            (rubbed - stopping).clamp_length_max(self.friction * pressing.max(0.0) + self.max_adhesion_impulse);
        self.apply_impulse(movers, rubbing - rubbed);
        self.impulse = self.normal * pressing + rubbing;
    }

    /// Whether it is against liquid that would still come too near in this cycle.
    #[inline]
    pub fn lets_liquid_in(&self, movers: &ContactBodies, cycle: Subcycle) -> bool {
        matches!(self.against, ContactTarget::Liquid(_))
            && -self.surplus(movers).dot(self.normal) * cycle.dt > SLOP * cycle.spacing
    }

    pub fn is_pin(&self) -> bool {
        matches!(self.against, ContactTarget::Pin(..))
    }

    /// By how much the slip passes the least that the contact allows, in m/s.
    pub fn surplus(&self, movers: &ContactBodies) -> Vec3A {
        self.slip(movers) - self.normal * self.target_separation_speed
    }

    /// The slip that undoes an overlap, in m/s.
    pub fn push_out(&self) -> Vec3A {
        self.normal * self.target_separation_speed.max(0.0)
    }

    /// About the change of slip that another [`Self::solve_velocity`] would make, in m/s.
    pub fn residual(&self, movers: &ContactBodies) -> f32 {
        if self.is_pin() {
            return self.slip(movers).length();
        }
        let response = self.response(movers, self.normal);
        let wanted = self.impulse - self.surplus(movers) / response;
        let pressing = wanted.dot(self.normal).max(-self.max_adhesion_impulse);
        let most = self.friction * pressing.max(0.0) + self.max_adhesion_impulse;
        let allowed = self.normal * pressing + wanted.reject_from_normalized(self.normal).clamp_length_max(most);
        allowed.distance(self.impulse) * response
    }

    /// The share of a push on an elastic particle along a unit `direction` that this wall or pin would take. It is none
    /// if the particle is not pressed against it, or would not be after a `release` of so many N·s.
    pub fn held_share(&self, movers: &ContactBodies, direction: Vec3A, release: f32) -> Option<f32> {
        let (normal, cosine) =
            if self.is_pin() { (direction, 1.0) } else { (self.normal, -self.normal.dot(direction)) };
        let is_held = self.is_pin() || cosine > 0.0 && self.impulse.dot(normal) > release.max(0.0);
        let own = movers.castings[self.own.0].members[self.own.1].inverse_mass;
        is_held.then(|| cosine * cosine * own / self.response(movers, normal))
    }

    /// The velocity of `own` relative to what it is against.
    #[inline]
    pub fn slip(&self, movers: &ContactBodies) -> Vec3A {
        let velocity = |(casting, place): ParticleHandle| movers.castings[casting].motion(place).velocity;
        velocity(self.own)
            - match self.against {
                ContactTarget::Particle(other) => velocity(other),
                ContactTarget::Liquid(slot) => movers.liquid.velocity(slot),
                ContactTarget::Wall { velocity, .. } | ContactTarget::Pin(velocity, _) => match self.anchor {
                    Some(BodyAnchor { body, lever }) => {
                        velocity + movers.bodies[body as usize].delta_velocity().at(lever.into())
                    }
                    None => velocity,
                },
            }
    }

    #[inline]
    fn response(&self, movers: &ContactBodies, direction: Vec3A) -> f32 {
        let response = |(casting, place): ParticleHandle| movers.castings[casting].response(place, direction);
        response(self.own)
            + match (self.against, self.anchor) {
                (ContactTarget::Particle(other), _) => response(other),
                (ContactTarget::Liquid(slot), _) => movers.liquid.inverse_mass(slot),
                (_, Some(BodyAnchor { body, lever })) => {
                    movers.bodies[body as usize].inverse_effective_mass(lever.into(), direction)
                }
                _ => 0.0,
            }
    }

    #[inline]
    fn apply_impulse(&self, movers: &mut ContactBodies, impulse: Vec3A) {
        movers.castings[self.own.0].apply_impulse(self.own.1, impulse);
        match (self.against, self.anchor) {
            (ContactTarget::Particle((casting, place)), _) => movers.castings[casting].apply_impulse(place, -impulse),
            (ContactTarget::Liquid(slot), _) => movers.liquid.apply_impulse(slot, -impulse),
            (_, Some(BodyAnchor { body, lever })) => {
                movers.bodies[body as usize].apply_impulse(SpatialVector::acting(-impulse, lever.into()))
            }
            _ => {}
        }
    }
}
