//! Two-way coupling with any rigid-body engine.
//!
//! The engine owns each body. For one tick the substeps move a copy of it, so that the particles meet a boundary that
//! yields. `ReportSystems::Colliders` writes the impulse of all domains to `CoupledImpulse`, and the engine applies it
//! and simulates the same tick itself. Any difference between its resulting velocity and the copy's is attributed to
//! joints and contacts, which are expected to act in the same way in the next tick.

use bevy::ecs::entity::{EntityHashMap, EntityIndexMap};
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::{DomainRes, DomainResMut, Domains, PerDomain};
use crate::plugin::schedule::clock::WorldClock;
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
#[require(Transform, CoupledImpulse, SpawnIndex)]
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
#[derive(Default, Clone, Copy)]
pub(crate) struct ConstraintEstimate {
    /// The record of the last tick. There is none if the body was not near any particles then.
    pub last: Option<LastTick>,
}

/// A domain's record of each body that was near its particles in the last tick. What other domains do to a body counts
/// as a constraint too.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct ConstraintEstimates(pub EntityHashMap<LastTick>);

impl ConstraintEstimates {
    pub fn of(&self, body: Entity) -> ConstraintEstimate {
        ConstraintEstimate { last: self.get(&body).copied() }
    }
}

/// What happened to a body's copy in the last tick.
#[derive(Clone, Copy)]
pub(crate) struct LastTick {
    /// The simulated time, in s.
    pub duration: f32,
    /// The velocity that the engine's body should have by the next tick, in m/s and rad/s. That is the copy's at the
    /// end, or at the start if the domain is in the background, since the engine is then a tick behind.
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

/// How far the engine's clock is behind the world's, in s.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct EngineLag(pub f32);

/// Impulses on rigid bodies, in N·s and N·m·s, and the time over which they acted, in s.
#[derive(Default)]
pub(crate) struct ImpulseSums {
    pub by_body: EntityIndexMap<SpatialVector>,
    pub duration: f32,
}

impl ImpulseSums {
    pub fn add(&mut self, body: Entity, impulse: SpatialVector) {
        let sum = self.by_body.entry(body).or_default();
        *sum = *sum + impulse;
    }
}

/// A domain's impulses on their way to the rigid bodies.
#[derive(Default)]
pub(crate) struct BodyImpulses {
    /// Those of the last published tick, until they are due.
    pub published: ImpulseSums,
    /// Those that the end of this tick hands to the engine.
    pub due: ImpulseSums,
}

impl BodyImpulses {
    pub fn make_due(&mut self) {
        self.published.by_body.drain(..).for_each(|(body, impulse)| self.due.add(body, impulse));
        self.due.duration += std::mem::take(&mut self.published.duration);
    }
}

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

/// Lists each solver body's impulse, and records the tick for its [`ConstraintEstimate`].
pub(super) fn publish_impulses(
    mut impulses: DomainResMut<BodyImpulses>,
    mut estimates: DomainResMut<ConstraintEstimates>,
    domain: DomainRes<Domain>,
) {
    let SolverBodies { list, expected_accelerations, start_velocities, indices, .. } = &domain.collision.bodies;
    let duration = domain.clock.elapsed_in_tick();
    impulses.published.duration += domain.coupling_secs();
    estimates.retain(|entity, _| indices.contains_key(entity));
    let bodies = list.iter().zip(expected_accelerations).zip(start_velocities);
    for ((body, &(gravity, reaction)), &start) in
        bodies.filter(|it| indices.contains_key(&it.0.0.entity) && duration > 0.0)
    {
        let sum = if body.impulse.is_finite() { body.impulse } else { SpatialVector::default() };
        impulses.published.add(body.entity, sum);
        let load = body.velocity_change(sum) * duration.recip() + SpatialVector::new(gravity, Vec3A::ZERO);
        let velocity = if domain.params.is_background { start } else { body.velocity };
        match load.is_finite() && velocity.is_finite() {
            true => estimates.insert(body.entity, LastTick { duration, velocity, reaction, load }),
            false => estimates.remove(&body.entity),
        };
    }
}

/// Sets each [`CoupledImpulse`] to the sum of those that are due. A domain that simulated more or less time than the
/// world did keeps its mean force.
pub(super) fn write_impulses(
    mut published: ResMut<PublishedBodies>,
    mut components: Query<&mut CoupledImpulse>,
    mut sums: Local<ImpulseSums>,
    mut impulses: ResMut<PerDomain<BodyImpulses>>,
    (domains, clock): (Res<Domains>, Res<WorldClock>),
) {
    for domain in domains.iter().filter(|_| clock.elapsed_in_tick() > 0.0) {
        let due = &mut impulses[domain.id].due;
        let scale = clock.elapsed_in_tick() / std::mem::take(&mut due.duration).max(f32::MIN_POSITIVE);
        due.by_body.drain(..).for_each(|(body, impulse)| sums.add(body, impulse * scale));
    }
    for entity in published.drain(..).filter(|entity| !sums.by_body.contains_key(entity)) {
        _ = components.get_mut(entity).map(|mut impulse| impulse.set_if_neq(default()));
    }
    for (entity, SpatialVector { linear, angular }) in sums.by_body.drain(..) {
        if let Ok(mut impulse) = components.get_mut(entity) {
            impulse.set_if_neq(CoupledImpulse { linear: linear.into(), angular: angular.into() });
            published.push(entity);
        }
    }
}
