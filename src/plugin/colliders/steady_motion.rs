//! Colliders that move by themselves.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::sim::params::MAX_SPEED;

/// Moves the [`Transform`] of a collider or a pin steadily, whatever it meets: a paddle, a piston or a wheel.
///
/// It goes by the simulation's clock, so it slows down when the particles do.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, SteadyMotionState, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider::drift"]
pub struct SteadyMotion {
    /// In m/s, in the parent's frame.
    pub velocity: Vec3,
    /// In rad/s, about the entity's origin.
    pub angular_velocity: Vec3,
    /// When it sets off, in simulated seconds after it was added.
    pub start: f32,
    /// When it halts, on the same clock.
    pub stop: f32,
}

impl Default for SteadyMotion {
    fn default() -> Self {
        Self::new(Vec3::ZERO, Vec3::ZERO)
    }
}

impl SteadyMotion {
    /// Moves and turns at these rates.
    pub fn new(velocity: Vec3, angular_velocity: Vec3) -> Self {
        Self { velocity, angular_velocity, start: 0.0, stop: f32::INFINITY }
    }

    /// Sets [`start`](Self::start) and [`stop`](Self::stop).
    #[must_use]
    pub fn between(self, start: f32, stop: f32) -> Self {
        Self { start, stop, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        check_range("start", self.start, 0.0..=f32::INFINITY, " s")?;
        check_range("stop", self.stop, self.start..=f32::INFINITY, " s")?;
        check_range("angular_velocity", self.angular_velocity.length(), 0.0..=100.0, " rad/s")
    }
}

#[derive(Component, Default, Clone, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(crate) struct SteadyMotionState {
    /// The simulated time that the `Transform` stands for, in s.
    time: Option<f64>,
    /// In s.
    age: f64,
}

pub(super) fn drift(
    mut colliders: Query<(Entity, &SteadyMotion, &mut SteadyMotionState, &mut Transform)>,
    mut problems: ResMut<Problems>,
    domain: Res<DefaultDomain>,
) {
    let clock = &domain.clock;
    let end = clock.elapsed_secs_f64() + f64::from(clock.tick());
    for (entity, drift, mut reached, mut transform) in &mut colliders {
        let passed = reached.time.replace(end).map_or(0.0, |reached| f64::from(clock.tick()).min(end - reached));
        let seconds = ((reached.age + passed).min(drift.stop.into()) - reached.age.max(drift.start.into())) as f32;
        reached.age += passed;
        if let Err(cause) = drift.check() {
            problems.error(entity, "drift", || format!("it stands still: its {cause}"));
            continue;
        }
        problems.clear(entity, "drift");
        if seconds <= 0.0 {
            continue;
        }
        transform.translation += drift.velocity * seconds;
        if drift.angular_velocity != Vec3::ZERO {
            transform.rotation =
                (Quat::from_scaled_axis(drift.angular_velocity * seconds) * transform.rotation).normalize();
        }
    }
}
