//! Contacts and holds, as stiff springs within the implicit step.

use bevy::math::{Mat3A, Vec3A};

use super::surface::EmbeddedPoint;
use crate::math::mat3::outer;

/// A point of one of the pieces.
#[derive(Clone, Copy)]
pub(crate) struct ConstraintPoint {
    pub piece: usize,
    pub anchor: EmbeddedPoint,
}

/// A point of a rigid body that the step moves too.
#[derive(Clone, Copy)]
pub(crate) struct RigidConstraintPoint {
    /// Among the step's rigid bodies.
    pub body: usize,
    /// From its centre of mass, in m.
    pub lever: Vec3A,
    /// The share of the link's stiffness that the body's inertia backs.
    pub contact_inertia: f32,
}

#[derive(Clone, Copy)]
pub(crate) struct PenaltyConstraint {
    pub own: ConstraintPoint,
    pub other: Option<ConstraintPoint>,
    /// In the place of `other`. The target holds the velocity that the body would have without the step.
    pub rigid: Option<RigidConstraintPoint>,
    /// Towards `own`. A hold has none.
    pub normal: Vec3A,
    /// The relative velocity at which it gives no impulse, in m/s.
    pub target: Vec3A,
    /// The impulse for each m/s short of that, in kg.
    pub stiffness: f32,
    pub friction: f32,
    /// The impulse that it bears besides friction, in N·s.
    pub strength: f32,
    /// Before a step, the impulse that friction gave in the last, without which bodies would creep. Then all that
    /// `own` has got in this one.
    pub impulse: Vec3A,
}

/// A link as one solve sees it: its impulse is `push` − `resistance` × the relative velocity.
#[derive(Clone, Copy)]
pub(crate) struct Spring {
    pub push: Vec3A,
    pub resistance: Mat3A,
    /// The share of its stiffness with which it resists sliding. It is zero where they part.
    pub grip: f32,
}

impl PenaltyConstraint {
    /// Each spot, with the sign of its impulse.
    pub fn sides(&self) -> impl Iterator<Item = (ConstraintPoint, f32)> + use<> {
        [(self.own, 1.0)].into_iter().chain(self.other.map(|other| (other, -1.0)))
    }

    /// For a relative velocity near this.
    pub fn spring(&self, velocity: Vec3A) -> Spring {
        let (shortfall, facing) = ((self.target - velocity) * self.stiffness, outer(self.normal, self.normal));
        let pressing = shortfall.dot(self.normal);
        if pressing < 0.0 {
            return Spring { push: Vec3A::ZERO, resistance: Mat3A::ZERO, grip: 0.0 };
        }
        let flat = Mat3A::IDENTITY - facing;
        let rubbing = (flat * (self.impulse + shortfall)).length().max(f32::MIN_POSITIVE);
        let grip = ((self.friction * pressing + self.strength) / rubbing).clamp(1e-6, 1.0);
        let resistance = (facing + flat * grip) * self.stiffness;
        Spring { push: resistance * self.target + flat * self.impulse * grip, resistance, grip }
    }
}
