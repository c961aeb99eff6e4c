//! Contacts and attachments as penalty springs on velocity, with Coulomb friction, within the implicit step.

use bevy::math::{Mat3A, Vec3A};

use super::surface::EmbeddedPoint;
use crate::math::mat3::outer;

/// A material point of one of the pieces.
#[derive(Clone, Copy)]
pub(crate) struct ConstraintPoint {
    /// The index of the piece.
    pub piece: usize,
    pub embedding: EmbeddedPoint,
}

/// A point of a dynamic rigid body, whose velocity is an unknown of the step.
#[derive(Clone, Copy)]
pub(crate) struct RigidConstraintPoint {
    /// The index among the step's rigid bodies.
    pub body: usize,
    /// The offset from the body's centre of mass, in m.
    pub offset: Vec3A,
    /// The fraction of the constraint's stiffness that the body's inertia can back, and which so counts towards the
    /// piece's contact inertia.
    pub stiffness_fraction: f32,
}

/// A contact or an attachment at one point of a piece. With neither `other` nor `rigid`, its other end has a prescribed
/// motion.
#[derive(Clone, Copy)]
pub(crate) struct PenaltyConstraint {
    /// The point that receives the impulse.
    pub own: ConstraintPoint,
    /// The other end, if that is on a piece.
    pub other: Option<ConstraintPoint>,
    /// The other end, if that is on a dynamic rigid body. `target_velocity` then includes the velocity that the body
    /// would have without this step.
    pub rigid: Option<RigidConstraintPoint>,
    /// The contact normal, towards `own`. It is zero for an attachment.
    pub normal: Vec3A,
    /// The relative velocity at which the constraint gives no impulse, in m/s.
    pub target_velocity: Vec3A,
    /// The impulse for each m/s by which the relative velocity falls short of the target, in kg.
    pub stiffness: f32,
    /// The coefficient of friction.
    pub friction: f32,
    /// The tangential impulse that the constraint can bear besides friction, in N·s. For an attachment, which has no
    /// normal, this limits the whole impulse.
    pub impulse_limit: f32,
    /// Before a step, the last step's impulse, whose tangential part warm-starts friction so that bodies do not creep.
    /// After it, the whole impulse that `own` has received. Both are in N·s.
    pub impulse: Vec3A,
}

/// A constraint as linearised for one solve. Its impulse is `bias_impulse` − `stiffness` × the relative velocity.
#[derive(Clone, Copy)]
pub(crate) struct Spring {
    /// The impulse at zero relative velocity, in N·s.
    pub bias_impulse: Vec3A,
    /// The impulse lost for each m/s of relative velocity, in kg.
    pub stiffness: Mat3A,
    /// The fraction of the constraint's stiffness that resists sliding. It is one while it sticks, and zero if it
    /// separates.
    pub tangent_fraction: f32,
}

impl PenaltyConstraint {
    /// The constraint's points on pieces, each with the sign of its impulse.
    pub fn signed_points(&self) -> impl Iterator<Item = (ConstraintPoint, f32)> + use<> {
        [(self.own, 1.0)].into_iter().chain(self.other.map(|other| (other, -1.0)))
    }

    /// Linearises the constraint about a relative velocity. The tangential stiffness is scaled down until the impulse
    /// lies within the friction cone.
    pub fn linearize(&self, velocity: Vec3A) -> Spring {
        let (trial_impulse, normal_projection) =
            ((self.target_velocity - velocity) * self.stiffness, outer(self.normal, self.normal));
        let normal_impulse = trial_impulse.dot(self.normal);
        if normal_impulse < 0.0 {
            return Spring { bias_impulse: Vec3A::ZERO, stiffness: Mat3A::ZERO, tangent_fraction: 0.0 };
        }
        let tangent_projection = Mat3A::IDENTITY - normal_projection;
        let sticking_impulse = (tangent_projection * (self.impulse + trial_impulse)).length().max(f32::MIN_POSITIVE);
        let tangent_fraction =
            ((self.friction * normal_impulse + self.impulse_limit) / sticking_impulse).clamp(1e-6, 1.0);
        let stiffness = (normal_projection + tangent_projection * tangent_fraction) * self.stiffness;
        Spring {
            bias_impulse: stiffness * self.target_velocity + tangent_projection * self.impulse * tangent_fraction,
            stiffness,
            tangent_fraction,
        }
    }
}
