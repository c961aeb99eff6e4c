//! What holds a solid particle back: another solid's particle, a wall or a pin.
//!
//! Contacts are impulses with Coulomb friction, found one after another (Catto 2005). They need no
//! stiffness, so they set no limit on the step and serve elastic and rigid solids alike.

use bevy::math::Vec3A;

use super::casting::Casting;

/// A particle, as an index into the castings and then into their members.
pub(super) type Handle = (usize, usize);

#[derive(Clone, Copy)]
pub(super) enum Against {
    Particle(Handle),
    /// A plane through `point` at the start of the substep. Its normal points to the particle.
    Wall {
        collider: u32,
        point: Vec3A,
        normal: Vec3A,
        velocity: Vec3A,
    },
    /// The particle must move at this velocity.
    Pin(Vec3A),
}

#[derive(Clone, Copy)]
pub(super) struct Contact {
    own: Handle,
    pub against: Against,
    friction: f32,
    /// On `own` in this cycle, in N·s. The next cycle starts from it.
    pub impulse: Vec3A,
    normal: Vec3A,
    /// The speed at which the two must part, in m/s; negative while there is a gap to close.
    parting: f32,
}

/// Tells a contact from the others, from one substep to the next.
pub(super) type ContactKey = (Handle, u8, Handle);

/// What all contacts share in one cycle.
#[derive(Clone, Copy)]
pub(super) struct Cycle {
    /// In s, from the start of the substep.
    pub time: f32,
    pub dt: f32,
    pub spacing: f32,
    /// The speed at which an overlap is undone, in m/s.
    pub easing: f32,
}

/// Overlaps up to this many spacings are left alone, or rounding would keep resting solids astir.
const SLOP: f32 = 0.01;
/// Liquid lies closer to walls than solids do. Frozen there, a rigid piece has no way to give that up.
const RIGID_SLOP: f32 = 0.22;

impl Contact {
    pub fn new(own: Handle, against: Against, friction: f32) -> Self {
        Self { own, against, friction, impulse: Vec3A::ZERO, normal: Vec3A::ZERO, parting: 0.0 }
    }

    pub fn key(&self) -> ContactKey {
        match self.against {
            Against::Particle(other) => (self.own, 0, other),
            Against::Wall { collider, normal, .. } => (self.own, 1, (collider as usize, normal.abs().max_position())),
            Against::Pin(_) => (self.own, 2, (0, 0)),
        }
    }

    /// Measures the gap, and repeats the last cycle's impulse as a first guess.
    pub fn start(&mut self, castings: &mut [Casting], cycle: Cycle) {
        let position = |(casting, place): Handle| castings[casting].motion(place).position;
        let gap = match self.against {
            Against::Particle(other) => {
                let offset = position(self.own) - position(other);
                self.normal = offset.normalize_or(Vec3A::Y);
                offset.length() - cycle.spacing
            }
            Against::Wall { point, normal, velocity, .. } => {
                self.normal = normal;
                normal.dot(position(self.own) - point - velocity * cycle.time) - 0.5 * cycle.spacing
            }
            Against::Pin(_) => 0.0,
        };
        let slop = if castings[self.own.0].material.is_rigid { RIGID_SLOP } else { SLOP };
        let overlap = (-gap - slop * cycle.spacing).max(0.0);
        self.parting = (0.2 * overlap / cycle.dt).min(cycle.easing) - gap.max(0.0) / cycle.dt;
        if self.impulse != Vec3A::ZERO {
            self.strike(castings, self.impulse);
        }
    }

    /// Corrects the impulse for the velocities as they are now.
    pub fn improve(&mut self, castings: &mut [Casting]) {
        let before = self.impulse;
        if let Against::Pin(_) = self.against {
            for axis in Vec3A::AXES {
                let change = axis * (-self.slip(castings).dot(axis) / self.response(castings, axis));
                self.strike(castings, change);
                self.impulse += change;
            }
            return;
        }
        let shortfall = self.parting - self.slip(castings).dot(self.normal);
        if shortfall <= 0.0 && before == Vec3A::ZERO {
            return;
        }
        let (pressed, rubbed) = (before.dot(self.normal), before.reject_from_normalized(self.normal));
        let pressing = (pressed + shortfall / self.response(castings, self.normal)).max(0.0);
        self.strike(castings, self.normal * (pressing - pressed));
        let sliding = self.slip(castings).reject_from_normalized(self.normal);
        let stopping = sliding / self.response(castings, sliding.normalize_or_zero());
        let rubbing = (rubbed - stopping).clamp_length_max(self.friction * pressing);
        self.strike(castings, rubbing - rubbed);
        self.impulse = self.normal * pressing + rubbing;
    }

    /// The velocity of `own` relative to what it is against.
    #[inline]
    fn slip(&self, castings: &[Casting]) -> Vec3A {
        let velocity = |(casting, place): Handle| castings[casting].motion(place).velocity;
        velocity(self.own)
            - match self.against {
                Against::Particle(other) => velocity(other),
                Against::Wall { velocity, .. } | Against::Pin(velocity) => velocity,
            }
    }

    #[inline]
    fn response(&self, castings: &[Casting], direction: Vec3A) -> f32 {
        let response = |(casting, place): Handle| castings[casting].response(place, direction);
        response(self.own) + if let Against::Particle(other) = self.against { response(other) } else { 0.0 }
    }

    #[inline]
    fn strike(&self, castings: &mut [Casting], impulse: Vec3A) {
        castings[self.own.0].strike(self.own.1, impulse);
        if let Against::Particle((casting, place)) = self.against {
            castings[casting].strike(place, -impulse);
        }
    }
}
