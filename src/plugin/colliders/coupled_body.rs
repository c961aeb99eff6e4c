//! Two-way coupling with any rigid-body engine.
//!
//! The engine owns each body. For one tick the substeps move a copy of it, so that the particles meet a boundary that
//! yields. `PublishSystems::Colliders` writes the summed impulse to `CoupledImpulse`, and the engine applies it and
//! simulates the same tick itself. Any difference between its resulting velocity and the copy's is attributed to joints
//! and contacts, which are expected to act in the same way in the next tick.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::DefaultDomain;
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;

/// Makes the colliders and pins on this entity and its descendants one body that the particles can push.
///
/// The adapters for Avian and Rapier keep it up to date. For another engine, write it and the entity's
/// [`Transform`] before [`SlushSystems::Prepare`](crate::SlushSystems), as they are at the start of the
/// tick. After [`SlushSystems::Publish`](crate::SlushSystems), apply the [`CoupledImpulse`] and step the
/// engine. The plugin never moves the entity itself.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// use bevy_slush::CoupledBody;
///
/// fn setup(mut commands: Commands) {
///     // A ball of 10 kg for a physics engine of your own. A solid sphere's inertia is 0.4·m·r².
///     let body = CoupledBody::new(10.0, Vec3::splat(0.4 * 10.0 * 0.2 * 0.2));
///     commands.spawn((body, ParticleCollider::new(Sphere::new(0.2)), Transform::from_xyz(0.0, 1.0, 0.0)));
/// }
/// ```
#[doc(alias = "TwoWayCoupling")]
#[doc(alias = "RigidBody")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, CoupledImpulse, ConstraintEstimate, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider::coupled"]
pub struct CoupledBody {
    /// The inverse of its mass, in 1/kg. It is zero for a body that nothing can push.
    pub inverse_mass: f32,
    /// The inverse of its inertia tensor, about the centre of mass and along the entity's own axes, in 1/(kg·m²).
    pub inverse_inertia: Mat3,
    /// The centre of mass, from the entity's origin along its own axes, in m. The entity's scale does not apply to it.
    pub center_of_mass: Vec3,
    /// The axes of the world that it cannot move along.
    pub locked_translation: BVec3,
    /// The axes of the world that it cannot turn about.
    pub locked_rotation: BVec3,
    /// The velocity of the centre of mass in the world, in m/s.
    pub velocity: Vec3,
    /// The angular velocity about the axes of the world, in rad/s.
    pub angular_velocity: Vec3,
    /// The acceleration that the engine's gravity will give it, in m/s². With none it is the particles' gravity.
    pub gravity: Option<Vec3>,
}

impl Default for CoupledBody {
    /// A body that nothing can push.
    fn default() -> Self {
        Self::new(f32::INFINITY, Vec3::INFINITY)
    }
}

impl CoupledBody {
    /// A body at rest, from its mass in kg and its inertia about its own three axes in kg·m².
    pub fn new(mass: f32, inertia: Vec3) -> Self {
        Self {
            inverse_mass: mass.recip(),
            inverse_inertia: Mat3::from_diagonal(inertia.recip()),
            center_of_mass: Vec3::ZERO,
            locked_translation: BVec3::FALSE,
            locked_rotation: BVec3::FALSE,
            velocity: Vec3::ZERO,
            angular_velocity: Vec3::ZERO,
            gravity: None,
        }
    }

    /// Whether it may move within a tick, being dynamic or having a velocity. If not, its colliders follow their
    /// transforms as any others do.
    pub(crate) fn is_mobile(&self) -> bool {
        self.is_dynamic() || self.velocity != Vec3::ZERO || self.angular_velocity != Vec3::ZERO
    }

    /// Whether an impulse can change its velocity.
    fn is_dynamic(&self) -> bool {
        self.inverse_mass != 0.0 || self.inverse_inertia != Mat3::ZERO
    }

    /// Returns a message about the first value that is out of range, if there is one.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("inverse_mass", self.inverse_mass, 0.0..=1e12, " per kg")?;
        let inertia = self.inverse_inertia;
        let moments = if inertia.is_finite() { inertia.diagonal() } else { Vec3::NAN };
        for moment in moments.to_array() {
            check_range("inverse_inertia", moment, 0.0..=1e18, " per kg·m²")?;
        }
        check_range("center_of_mass", self.center_of_mass.length(), 0.0..=1e7, " m")?;
        check_range("velocity", self.velocity.length(), 0.0..=1e9, " m/s")?;
        check_range("angular_velocity", self.angular_velocity.length(), 0.0..=1e9, " rad/s")?;
        check_range("gravity", self.gravity.unwrap_or_default().length(), 0.0..=1e6, " m/s²")
    }
}

/// The impulse that the particles gave a [`CoupledBody`] in the last tick, along the axes of the world.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// use bevy_slush::{CoupledBody, CoupledImpulse};
///
/// // Run this after `SlushSystems::Publish`, and then step your engine.
/// fn apply_impulses(mut bodies: Query<(&mut CoupledBody, &CoupledImpulse)>) {
///     for (mut body, impulse) in &mut bodies {
///         let change = impulse.linear * body.inverse_mass;
///         body.velocity += change;
///     }
/// }
/// ```
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider::coupled"]
pub struct CoupledImpulse {
    /// The linear impulse, in N·s.
    pub linear: Vec3,
    /// The angular impulse about the centre of mass, in N·m·s.
    pub angular: Vec3,
}

/// An estimate of the acceleration that the engine's joints and contacts give a body.
///
/// The substeps know nothing of those constraints. Their effect in the last tick shows in how the engine's velocity
/// differs from the copy's, and they are assumed to have the same effect again.
#[derive(Component, Default, Clone)]
#[component(clone_behavior = Ignore)]
pub(crate) struct ConstraintEstimate {
    /// The record of the last tick. There is none if the body was not near any particles then.
    pub last: Option<LastTick>,
}

/// What happened to a body's copy in the last tick.
#[derive(Clone, Copy)]
pub(crate) struct LastTick {
    /// The simulated time, in s.
    pub duration: f32,
    /// The copy's linear and angular velocity at the end, in m/s and rad/s.
    pub velocity: SpatialVector,
    /// The acceleration that joints and contacts were assumed to give, in m/s² and rad/s².
    pub reaction: SpatialVector,
    /// The acceleration from gravity and the particles, in m/s² and rad/s². It bounds the estimate, since no reaction
    /// to a load is greater than the load.
    pub load: SpatialVector,
}

/// The bodies whose [`CoupledImpulse`] was written in the last tick that was published.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct PublishedBodies(pub Vec<Entity>);

impl ConstraintEstimate {
    /// The acceleration that joints and contacts were assumed to give in the last tick, in m/s² and rad/s².
    pub fn reaction(&self) -> SpatialVector {
        self.last.map_or_else(default, |last| last.reaction)
    }

    /// Compares the engine's velocity with the copy's at the end of the last tick. Returns the velocity from which the
    /// copy starts this tick, and the acceleration to expect from joints and contacts.
    ///
    /// `lag` is how far the engine's clock is behind the particles', in s.
    pub(crate) fn correct(&self, engine_velocity: SpatialVector, lag: f32) -> (SpatialVector, SpatialVector) {
        let engine_velocity = engine_velocity.clamp_lengths(MAX_SPEED, 1e3);
        let Some(last) = self.last else { return (engine_velocity, SpatialVector::default()) };
        // If the engine has not yet simulated the last tick, its velocity says little, and is given little weight.
        let velocity_correction = (engine_velocity - last.velocity) * (1.0 - lag / last.duration).clamp(0.1, 1.0);
        let reaction = last.reaction + velocity_correction * last.duration.recip();
        (
            last.velocity + velocity_correction,
            reaction.clamp_lengths(last.load.linear.length(), last.load.angular.length()),
        )
    }
}

/// Writes each solver body's impulse to its [`CoupledImpulse`], and records the tick for its [`ConstraintEstimate`].
/// Both are reset for a body that is no longer near particles.
pub(super) fn publish_impulses(
    mut published: ResMut<PublishedBodies>,
    mut coupled: Query<(&mut CoupledImpulse, &mut ConstraintEstimate)>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, collision, .. } = &mut **domain;
    let bodies = &mut collision.bodies;
    let (SolverBodies { list, expected_accelerations: expected, indices, .. }, duration) =
        (bodies, clock.elapsed_in_tick());
    for entity in published.drain(..).filter(|entity| !indices.contains_key(entity)) {
        if let Ok((mut impulse, mut estimate)) = coupled.get_mut(entity) {
            (*impulse, estimate.last) = default();
        }
    }
    for (body, &(gravity, reaction)) in list.iter().zip(&*expected) {
        let Ok((mut impulse, mut estimate)) = coupled.get_mut(body.entity) else { continue };
        let sum = if body.impulse.is_finite() { body.impulse } else { SpatialVector::default() };
        impulse.set_if_neq(CoupledImpulse { linear: sum.linear.into(), angular: sum.angular.into() });
        if duration > 0.0 {
            let load = body.velocity_change(sum) * duration.recip() + SpatialVector::new(gravity, Vec3A::ZERO);
            let last = LastTick { duration, velocity: body.velocity, reaction, load };
            estimate.last = (load.is_finite() && body.velocity.is_finite()).then_some(last);
        }
        published.push(body.entity);
    }
}
