//! Two-way coupling with any rigid-body engine.
//!
//! The engine owns each body. For one tick the substeps move a copy of it, so that the particles meet a
//! wall that yields. The engine then gets the summed impulse, and takes the same tick itself.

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
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, CoupledImpulse, ConstraintEstimate, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider::coupled"]
pub struct CoupledBody {
    /// In 1/kg. It is zero for a body that nothing can push.
    pub inverse_mass: f32,
    /// About the centre of mass and along the entity's own axes, in 1/(kg·m²).
    pub inverse_inertia: Mat3,
    /// From the entity's origin along its own axes, in m. The entity's scale does not apply to it.
    pub center_of_mass: Vec3,
    /// The axes of the world that it cannot move along.
    pub locked_translation: BVec3,
    /// The axes of the world that it cannot turn about.
    pub locked_rotation: BVec3,
    /// Of the centre of mass, in m/s.
    pub velocity: Vec3,
    /// In rad/s.
    pub angular_velocity: Vec3,
    /// What the engine will accelerate it by, in m/s². With none it is the particles' gravity.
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

    /// Whether it may move within a tick. If not, its colliders follow their transforms as any others do.
    pub(crate) fn is_mobile(&self) -> bool {
        self.is_dynamic() || self.velocity != Vec3::ZERO || self.angular_velocity != Vec3::ZERO
    }

    fn is_dynamic(&self) -> bool {
        self.inverse_mass != 0.0 || self.inverse_inertia != Mat3::ZERO
    }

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

/// What the particles gave a [`CoupledBody`] in the last tick, along the axes of the world.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider::coupled"]
pub struct CoupledImpulse {
    /// In N·s.
    pub linear: Vec3,
    /// About the centre of mass, in N·m·s.
    pub angular: Vec3,
}

/// The substeps know nothing of the engine's joints and contacts. What those did in the last tick shows in
/// how the engine's velocity differs from the copy's, and they are taken to do it again.
#[derive(Component, Default, Clone, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(crate) struct ConstraintEstimate {
    last: Option<LastTick>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct LastTick {
    /// In s.
    length: f32,
    velocity: SpatialVector,
    /// The acceleration that joints and contacts were taken to give.
    reaction: SpatialVector,
    /// The acceleration from gravity and the particles. No reaction to them is greater.
    load: SpatialVector,
}

/// The bodies whose [`CoupledImpulse`] was written in the last tick that was published.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct PublishedBodies(pub Vec<Entity>);

impl ConstraintEstimate {
    /// The acceleration that joints and contacts were last taken to give.
    pub fn reaction(&self) -> SpatialVector {
        self.last.map_or_else(default, |last| last.reaction)
    }

    /// From the engine's velocity: the one to start from, and the reaction to expect.
    pub(crate) fn correct(&self, engines: SpatialVector, lag: f32) -> (SpatialVector, SpatialVector) {
        let engines = engines.clamp_lengths(MAX_SPEED, 1e3);
        let Some(last) = self.last else { return (engines, SpatialVector::default()) };
        // An engine that has not taken the last tick yet has little news.
        let news = (engines - last.velocity) * (1.0 - lag / last.length).clamp(0.1, 1.0);
        let reaction = last.reaction + news * last.length.recip();
        (last.velocity + news, reaction.clamp_lengths(last.load.linear.length(), last.load.angular.length()))
    }
}

pub(super) fn publish_impulses(
    mut published: ResMut<PublishedBodies>,
    mut coupled: Query<(&mut CoupledImpulse, &mut ConstraintEstimate)>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, collision, .. } = &mut **domain;
    let bodies = &mut collision.bodies;
    let (SolverBodies { list, expected, places, .. }, length) = (bodies, clock.done());
    for entity in published.drain(..).filter(|entity| !places.contains_key(entity)) {
        if let Ok((mut impulse, mut forecast)) = coupled.get_mut(entity) {
            (*impulse, forecast.last) = default();
        }
    }
    for (body, &(gravity, reaction)) in list.iter().zip(&*expected) {
        let Ok((mut impulse, mut forecast)) = coupled.get_mut(body.entity) else { continue };
        let sum = if body.impulse.is_finite() { body.impulse } else { SpatialVector::default() };
        impulse.set_if_neq(CoupledImpulse { linear: sum.linear.into(), angular: sum.angular.into() });
        if length > 0.0 {
            let load = body.velocity_change(sum) * length.recip() + SpatialVector::new(gravity, Vec3A::ZERO);
            let last = LastTick { length, velocity: body.velocity, reaction, load };
            forecast.last = (load.is_finite() && body.velocity.is_finite()).then_some(last);
        }
        published.push(body.entity);
    }
}
