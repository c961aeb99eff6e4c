//! One velocity constraint on a solid particle: a contact with a solid particle, a liquid particle or a boundary, or a
//! pin.
//!
//! Contacts are speculative, and are solved by sequential impulses with Coulomb friction, warm starting and Baumgarte
//! stabilisation (Catto 2005). They have no stiffness, so they do not limit the time step and serve elastic and rigid
//! solids alike. They are solved in every subcycle of the `Integrate` stage, and change the velocities of solids,
//! liquid particles and rigid bodies.

use bevy::math::{Vec3, Vec3A, Vec4};

use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::particle::ParticleHandle;
use crate::sim::tuning::{
    IDLE_CONTACT_SPEED_GAIN, MAX_SOLID_DEPENETRATION_SPEED, SOLID_ADHESION_RANGE, SOLID_CONTACT_SLOP,
    SOLID_LIQUID_CLEARANCE, WIDE_SOLID_CONTACT_SLOP,
};

/// What a solid particle is in contact with.
#[derive(Clone, Copy)]
pub(crate) enum ContactTarget {
    /// Another solid particle.
    Particle(ParticleHandle),
    /// The liquid particle in this slot. The pressure solve treats solid particles as free, and so lets fast liquid
    /// pass.
    Liquid(u32),
    /// A plane of a collider, which passes through `point` at the start of the substep and moves at `velocity`. Its
    /// `normal` points to the particle. `collider` is an index, and `tag` identifies the collider and the face from
    /// substep to substep.
    Boundary { collider: u32, tag: (usize, usize), point: Vec3A, normal: Vec3A, velocity: Vec3A },
    /// An attachment that makes the particle move at this velocity, in m/s.
    Pin(Vec3A, PinHolder),
}

/// What holds an attached particle.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PinHolder {
    /// The pin at this index.
    Pin(u32),
    /// The collider at this index, to which the particle has frozen.
    Collider(u32),
}

/// The point at which a boundary or a pin acts on the rigid body that carries it, which takes the reaction.
#[derive(Clone, Copy)]
pub(crate) struct BodyAnchor {
    /// The index of the rigid body.
    pub body: u32,
    /// The offset from the body's centre of mass to the particle, in m.
    pub offset: Vec3,
}

impl BodyAnchor {
    /// The anchor for a particle at `position`, or `None` if there is no rigid body.
    pub fn new(body: Option<u32>, position: Vec3A, bodies: &[SolverBody]) -> Option<Self> {
        body.map(|body| Self { body, offset: (position - bodies[body as usize].center()).into() })
    }
}

/// Everything whose velocity a contact can change.
pub(crate) struct ContactBodies<'a> {
    pub solids: &'a mut [SolidBody],
    pub rigid_bodies: &'a mut [SolverBody],
    pub liquid: FluidView<'a>,
}

/// The particle set's positions and velocities during the subcycles. The liquid has already been moved to the end of
/// the substep, so its positions at earlier times are extrapolated backwards.
pub(crate) struct FluidView<'a> {
    /// The positions at the end of the substep in m, with the inverse mass in 1/kg as the fourth component.
    pub positions: &'a mut [Vec4],
    /// The velocities, in m/s.
    pub velocities: &'a mut [Vec4],
    /// The time from the start of the subcycle to the end of the substep, in s.
    pub remaining_time: f32,
}

impl FluidView<'_> {
    pub fn reborrow(&mut self) -> FluidView<'_> {
        FluidView { positions: self.positions, velocities: self.velocities, remaining_time: self.remaining_time }
    }

    /// A particle's position at the start of the subcycle.
    #[inline]
    pub fn position(&self, slot: u32) -> Vec3A {
        Vec3A::from_vec4(self.positions[slot as usize]) - self.velocity(slot) * self.remaining_time
    }

    #[inline]
    pub fn velocity(&self, slot: u32) -> Vec3A {
        Vec3A::from_vec4(self.velocities[slot as usize])
    }

    #[inline]
    pub fn inverse_mass(&self, slot: u32) -> f32 {
        self.positions[slot as usize].inverse_mass()
    }

    /// Applies an impulse in N·s to a particle at the start of the subcycle.
    #[inline]
    pub fn apply_impulse(&mut self, slot: u32, impulse: Vec3A) {
        self.add_velocity(slot, impulse * self.inverse_mass(slot));
    }

    /// Changes a particle's velocity from the start of the subcycle on, and moves its final position to match.
    #[inline]
    pub fn add_velocity(&mut self, slot: u32, change: Vec3A) {
        let change = change.extend(0.0);
        self.velocities[slot as usize] += change;
        self.positions[slot as usize] += change * self.remaining_time;
    }
}

/// A contact or a pin constraint on one solid particle.
#[derive(Clone, Copy)]
pub(crate) struct Contact {
    /// The solid particle.
    pub own: ParticleHandle,
    /// The other side of the contact.
    pub target: ContactTarget,
    /// The rigid body that carries the boundary or the pin, if there is one.
    pub anchor: Option<BodyAnchor>,
    /// The coefficient of Coulomb friction.
    pub friction: f32,
    /// The greatest tensile impulse that the contact can bear in this subcycle, in N·s.
    pub max_adhesion_impulse: f32,
    /// The accumulated impulse on `own` in this subcycle, in N·s. It warm-starts the next subcycle.
    pub impulse: Vec3A,
    /// The unit normal, which points towards `own`. It is zero for a pin.
    pub normal: Vec3A,
    /// The least speed at which the two sides must separate, in m/s. It is negative while there is a gap to close.
    target_separation_speed: f32,
    /// The speed at which the two sides approached before this subcycle's solve, in m/s. It is measured only while some
    /// solid is brittle, and is zero if either side is an elastic or a liquid particle.
    approach_speed: f32,
    /// The time in the substep before which the two sides cannot meet, so that the contact need not be solved, in s.
    earliest_touch: f32,
}

/// Identifies a contact from one substep to the next, for warm starting: the particle, the kind of target, and the
/// other particle or the boundary's tag.
pub(crate) type ContactKey = (ParticleHandle, u8, ParticleHandle);

/// The values that all contacts share in one subcycle.
#[derive(Clone, Copy)]
pub(crate) struct Subcycle {
    /// The time from the start of the substep to the start of the subcycle, in s.
    pub time: f32,
    /// The length of the subcycle, in s.
    pub dt: f32,
    /// The particle spacing, in m.
    pub spacing: f32,
    /// The gravity speed scale √(spacing × gravity), in m/s.
    pub gravity_speed_scale: f32,
}

impl Subcycle {
    /// The highest speed at which an overlap is pushed apart, in m/s.
    pub fn max_depenetration_speed(self) -> f32 {
        MAX_SOLID_DEPENETRATION_SPEED * self.gravity_speed_scale
    }
}

impl Contact {
    pub fn new(own: ParticleHandle, target: ContactTarget, friction: f32) -> Self {
        Self {
            own,
            target,
            anchor: None,
            friction,
            max_adhesion_impulse: 0.0,
            impulse: Vec3A::ZERO,
            normal: Vec3A::ZERO,
            target_separation_speed: 0.0,
            approach_speed: 0.0,
            earliest_touch: 0.0,
        }
    }

    /// A contact between two solid particles, with the geometric mean of their coefficients of friction.
    pub fn between(own: ParticleHandle, other: ParticleHandle, solids: &[SolidBody]) -> Self {
        Self::new(own, ContactTarget::Particle(other), (solids[own.0].friction * solids[other.0].friction).sqrt())
    }

    /// Each solid particle in the contact, with the sign of the impulse that it gets.
    pub fn sides(&self) -> impl Iterator<Item = (ParticleHandle, f32)> + use<> {
        let other = if let ContactTarget::Particle(other) = self.target { Some((other, -1.0)) } else { None };
        [(self.own, 1.0)].into_iter().chain(other)
    }

    /// Measures the approach speed that [`Self::impact_impulse`] needs. Call it before [`Self::prepare`].
    pub fn record_approach_speed(&mut self, bodies: &ContactBodies) {
        let solids = &*bodies.solids;
        let is_rigid = self.sides().all(|((solid, index), _)| solids[solid].cluster(index).is_some());
        let relative_velocity = if is_rigid { self.relative_velocity(bodies) } else { Vec3A::ZERO };
        self.approach_speed = match self.target {
            ContactTarget::Particle((solid, index)) => {
                let offset = solids[solid].state(index).position - solids[self.own.0].state(self.own.1).position;
                relative_velocity.dot(offset.normalize_or_zero())
            }
            ContactTarget::Boundary { normal, .. } => -relative_velocity.dot(normal),
            ContactTarget::Pin(..) => relative_velocity.length(),
            ContactTarget::Liquid(_) => 0.0,
        };
    }

    /// The whole impulse of an impact, in N·s, if rigid sides approached faster than `min_speed`. A subcycle that
    /// starts with a gap stops only part of the approach, so its impulse is scaled up, by at most four.
    pub fn impact_impulse(&self, min_speed: f32) -> Option<Vec3A> {
        let stopped_speed = (self.approach_speed + self.target_separation_speed).max(0.25 * self.approach_speed);
        (self.approach_speed > min_speed).then(|| self.impulse * (self.approach_speed / stopped_speed))
    }

    /// Whether the gap is closed by the end of the subcycle.
    pub fn is_touching(&self) -> bool {
        self.impulse != Vec3A::ZERO || self.approach_speed + self.target_separation_speed >= 0.0
    }

    /// Takes this subcycle's impulse back out of the velocities. The next [`Self::prepare`] applies it again.
    pub fn undo_impulse(&self, bodies: &mut ContactBodies) {
        self.apply_impulse(bodies, -self.impulse);
    }

    pub fn key(&self) -> ContactKey {
        match self.target {
            ContactTarget::Particle(other) => (self.own, 0, other),
            ContactTarget::Boundary { tag, .. } => (self.own, 1, tag),
            ContactTarget::Pin(..) => (self.own, 2, (0, 0)),
            // Slots change with each sort, so contacts with liquid are never warm-started from the last substep.
            ContactTarget::Liquid(_) => (self.own, 3, (0, 0)),
        }
    }

    /// How far a boundary has moved since the start of the substep, in m.
    pub fn boundary_displacement(&self, bodies: &ContactBodies, subcycle: Subcycle) -> Vec3A {
        let ContactTarget::Boundary { velocity, .. } = self.target else { return Vec3A::ZERO };
        velocity * subcycle.time + self.body_displacement(bodies)
    }

    /// The part of that which comes of the impulses on the rigid body that carries the boundary, in m.
    #[inline]
    fn body_displacement(&self, bodies: &ContactBodies) -> Vec3A {
        let moved =
            |it: BodyAnchor| Some(bodies.rigid_bodies[it.body as usize].delta_position?.at_offset(it.offset.into()));
        self.anchor.and_then(moved).unwrap_or_default()
    }

    /// Whether the contact is too far open to need solving in this subcycle.
    #[inline]
    pub fn is_idle(&self, subcycle: Subcycle) -> bool {
        subcycle.time < self.earliest_touch && self.impulse == Vec3A::ZERO
    }

    /// Finds the normal, the target separation speed and the adhesion for a subcycle, and applies the last subcycle's
    /// impulse as a warm start.
    pub fn prepare(&mut self, bodies: &mut ContactBodies, subcycle: Subcycle) {
        let solids = &*bodies.solids;
        let position = |(solid, index): ParticleHandle| solids[solid].state(index).position;
        let gap = match self.target {
            ContactTarget::Particle(other) => {
                let offset = position(self.own) - position(other);
                self.normal = offset.normalize_or(Vec3A::Y);
                offset.length() - subcycle.spacing
            }
            ContactTarget::Liquid(slot) => {
                let offset = position(self.own) - bodies.liquid.position(slot);
                self.normal = offset.normalize_or(Vec3A::Y);
                offset.length() - SOLID_LIQUID_CLEARANCE * subcycle.spacing
            }
            ContactTarget::Boundary { point, normal, velocity, .. } => {
                self.normal = normal;

                normal.dot(position(self.own) - point - velocity * subcycle.time - self.body_displacement(bodies))
                    - 0.5 * subcycle.spacing
            }
            ContactTarget::Pin(..) => 0.0,
        };
        let has_wide_slop = solids[self.own.0].cluster(self.own.1).is_some()
            || solids[self.own.0].is_shell && !matches!(self.target, ContactTarget::Boundary { .. });
        let slop = if has_wide_slop && !matches!(self.target, ContactTarget::Liquid(_)) {
            WIDE_SOLID_CONTACT_SLOP
        } else {
            SOLID_CONTACT_SLOP
        };
        let overlap = (-gap - slop * subcycle.spacing).max(0.0);
        self.target_separation_speed =
            (0.2 * overlap / subcycle.dt).min(subcycle.max_depenetration_speed()) - gap.max(0.0) / subcycle.dt;
        let stickiness = self.sides().map(|((solid, _), _)| solids[solid].stickiness).fold(0.0, f32::max);
        self.max_adhesion_impulse = 0.0;
        if stickiness > 0.0
            && !matches!(self.target, ContactTarget::Liquid(_))
            && gap < SOLID_ADHESION_RANGE * subcycle.spacing
        {
            (self.max_adhesion_impulse, self.target_separation_speed) =
                (stickiness * subcycle.spacing.powi(2) * subcycle.dt, self.target_separation_speed.max(0.0));
        }
        if self.impulse != Vec3A::ZERO {
            self.apply_impulse(bodies, self.impulse);
        } else if let ContactTarget::Particle(other) = self.target
            && other.0 == self.own.0
            && stickiness == 0.0
            && solids[other.0].model.fibers().is_some()
        {
            // Folded cloth has many contacts with itself and many subcycles, and most of those contacts stay open.
            let speed =
                self.relative_velocity(bodies).length() + IDLE_CONTACT_SPEED_GAIN * subcycle.gravity_speed_scale;
            self.earliest_touch = subcycle.time + (gap + slop * subcycle.spacing) / speed - subcycle.dt;
        }
    }

    /// Corrects the accumulated impulse for the present velocities: first along the normal, and then for friction. Pins
    /// on rigid particles are solved by [`block_pin`](super::block_pin) instead.
    pub fn solve_velocity(&mut self, bodies: &mut ContactBodies) {
        let before = self.impulse;
        if let ContactTarget::Pin(..) = self.target {
            let relative_velocity = self.relative_velocity(bodies);
            let change =
                -relative_velocity / self.inverse_effective_mass(bodies, relative_velocity.normalize_or(Vec3A::X));
            self.impulse += change;
            return self.apply_impulse(bodies, change);
        }
        let speed_error = self.target_separation_speed - self.relative_velocity(bodies).dot(self.normal);
        if speed_error <= 0.0 && before == Vec3A::ZERO && self.max_adhesion_impulse == 0.0 {
            return;
        }
        let (old_normal_impulse, old_friction_impulse) =
            (before.dot(self.normal), before.reject_from_normalized(self.normal));
        let normal_impulse = (old_normal_impulse + speed_error / self.inverse_effective_mass(bodies, self.normal))
            .max(-self.max_adhesion_impulse);
        self.apply_impulse(bodies, self.normal * (normal_impulse - old_normal_impulse));
        let tangent_velocity = self.relative_velocity(bodies).reject_from_normalized(self.normal);
        let stopping_impulse =
            tangent_velocity / self.inverse_effective_mass(bodies, tangent_velocity.normalize_or_zero());
        let friction_impulse = (old_friction_impulse - stopping_impulse)
            .clamp_length_max(self.friction * normal_impulse.max(0.0) + self.max_adhesion_impulse);
        self.apply_impulse(bodies, friction_impulse - old_friction_impulse);
        self.impulse = self.normal * normal_impulse + friction_impulse;
    }

    /// Whether this is a contact with a liquid particle that would still come too near in this subcycle.
    #[inline]
    pub fn is_leaking(&self, bodies: &ContactBodies, subcycle: Subcycle) -> bool {
        matches!(self.target, ContactTarget::Liquid(_))
            && -self.velocity_error(bodies).dot(self.normal) * subcycle.dt > SOLID_CONTACT_SLOP * subcycle.spacing
    }

    pub fn is_pin(&self) -> bool {
        matches!(self.target, ContactTarget::Pin(..))
    }

    /// The relative velocity less the target separation velocity, in m/s. Its normal part is negative if the contact is
    /// violated.
    pub fn velocity_error(&self, bodies: &ContactBodies) -> Vec3A {
        self.relative_velocity(bodies) - self.normal * self.target_separation_speed
    }

    /// The part of the target separation velocity that pushes an overlap apart, in m/s.
    pub fn depenetration_velocity(&self) -> Vec3A {
        self.normal * self.target_separation_speed.max(0.0)
    }

    /// An estimate of the change of relative velocity that another [`Self::solve_velocity`] would make, in m/s.
    pub fn residual(&self, bodies: &ContactBodies) -> f32 {
        if self.is_pin() {
            return self.relative_velocity(bodies).length();
        }
        let inverse_mass = self.inverse_effective_mass(bodies, self.normal);
        let wanted = self.impulse - self.velocity_error(bodies) / inverse_mass;
        let normal_impulse = wanted.dot(self.normal).max(-self.max_adhesion_impulse);
        let max_friction = self.friction * normal_impulse.max(0.0) + self.max_adhesion_impulse;
        let allowed =
            self.normal * normal_impulse + wanted.reject_from_normalized(self.normal).clamp_length_max(max_friction);
        allowed.distance(self.impulse) * inverse_mass
    }

    /// The fraction of an impulse on an elastic particle along a unit `direction` that this boundary or pin would take.
    ///
    /// It is `None` if the particle is not pressed against the boundary, or would not be once its normal impulse had
    /// fallen by `release` N·s.
    pub fn supported_fraction(&self, bodies: &ContactBodies, direction: Vec3A, release: f32) -> Option<f32> {
        let (normal, cosine) =
            if self.is_pin() { (direction, 1.0) } else { (self.normal, -self.normal.dot(direction)) };
        let is_supported = self.is_pin() || cosine > 0.0 && self.impulse.dot(normal) > release.max(0.0);
        let own_inverse_mass = bodies.solids[self.own.0].members[self.own.1].inverse_mass;
        is_supported.then(|| cosine * cosine * own_inverse_mass / self.inverse_effective_mass(bodies, normal))
    }

    /// The velocity of `own` relative to the other side, in m/s.
    #[inline]
    pub fn relative_velocity(&self, bodies: &ContactBodies) -> Vec3A {
        let velocity = |(solid, index): ParticleHandle| bodies.solids[solid].state(index).velocity;
        velocity(self.own)
            - match self.target {
                ContactTarget::Particle(other) => velocity(other),
                ContactTarget::Liquid(slot) => bodies.liquid.velocity(slot),
                ContactTarget::Boundary { velocity, .. } | ContactTarget::Pin(velocity, _) => match self.anchor {
                    Some(BodyAnchor { body, offset }) => {
                        velocity + bodies.rigid_bodies[body as usize].delta_velocity().at_offset(offset.into())
                    }
                    None => velocity,
                },
            }
    }

    /// The relative speed along a unit `direction` that a unit impulse along it causes, in 1/kg.
    #[inline]
    fn inverse_effective_mass(&self, bodies: &ContactBodies, direction: Vec3A) -> f32 {
        let inverse_mass_of =
            |(solid, index): ParticleHandle| bodies.solids[solid].inverse_effective_mass(index, direction);
        inverse_mass_of(self.own)
            + match (self.target, self.anchor) {
                (ContactTarget::Particle(other), _) => inverse_mass_of(other),
                (ContactTarget::Liquid(slot), _) => bodies.liquid.inverse_mass(slot),
                (_, Some(BodyAnchor { body, offset })) => {
                    bodies.rigid_bodies[body as usize].inverse_effective_mass(offset.into(), direction)
                }
                _ => 0.0,
            }
    }

    /// Applies an impulse in N·s to `own` and its reaction to the other side, without accumulating it.
    #[inline]
    fn apply_impulse(&self, bodies: &mut ContactBodies, impulse: Vec3A) {
        bodies.solids[self.own.0].apply_impulse(self.own.1, impulse);
        match (self.target, self.anchor) {
            (ContactTarget::Particle((solid, index)), _) => bodies.solids[solid].apply_impulse(index, -impulse),
            (ContactTarget::Liquid(slot), _) => bodies.liquid.apply_impulse(slot, -impulse),
            (_, Some(BodyAnchor { body, offset })) => {
                bodies.rigid_bodies[body as usize].apply_impulse(SpatialVector::from_impulse(-impulse, offset.into()))
            }
            _ => {}
        }
    }
}
