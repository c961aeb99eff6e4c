//! Moves colliders and pins at a constant linear and angular velocity.
//!
//! It runs in `PrepareSystems::Colliders`, before the colliders are read. It reads `SteadyMotion` and the simulation's
//! clock, and writes the `Transform` that the entity is to have at the end of the tick.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::Problems;
use crate::sim::params::MAX_SPEED;

/// Moves the [`Transform`] of a collider or a pin steadily, whatever it meets: a paddle, a piston or a wheel.
///
/// It goes by the simulation's clock, so it slows down when the particles do.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // A paddle that stirs at 2 rad/s for ten seconds.
///     let stir = SteadyMotion::new(Vec3::ZERO, Vec3::Y * 2.0).between(0.0, 10.0);
///     commands.spawn((ParticleCollider::new(Cuboid::new(0.8, 0.4, 0.1)), stir));
/// }
/// ```
#[doc(alias = "Kinematic")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, SteadyMotionState, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider::drift"]
pub struct SteadyMotion {
    /// The velocity in the parent's frame, in m/s.
    pub velocity: Vec3,
    /// The angular velocity about the entity's origin, in rad/s.
    pub angular_velocity: Vec3,
    /// When it starts to move, in simulated seconds after it was added.
    pub start: f32,
    /// When it stops, in simulated seconds after it was added.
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

    /// Returns a message about the first value that is out of range, if there is one.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        check_range("start", self.start, 0.0..=f32::INFINITY, " s")?;
        check_range("stop", self.stop, self.start..=f32::INFINITY, " s")?;
        check_range("angular_velocity", self.angular_velocity.length(), 0.0..=100.0, " rad/s")
    }
}

/// How far a [`SteadyMotion`] has got.
#[derive(Component, Default, Clone)]
#[component(clone_behavior = Ignore)]
pub(crate) struct SteadyMotionState {
    /// The simulated time at which the entity reaches its current `Transform`, in s.
    pub time: Option<f64>,
    /// The simulated time since the motion was added, in s.
    pub age: f64,
}

/// Advances each `Transform` to the end of this tick. If the last tick was cut short, it advances by that much less.
pub(super) fn apply_steady_motion(
    mut colliders: Query<(Entity, &SteadyMotion, &mut SteadyMotionState, &mut Transform)>,
    mut problems: ResMut<Problems>,
    clock: Res<WorldClock>,
) {
    let end = clock.elapsed_secs_f64() + f64::from(clock.tick_secs());
    for (entity, motion, mut state, mut transform) in &mut colliders {
        let elapsed = state.time.replace(end).map_or(0.0, |last_end| f64::from(clock.tick_secs()).min(end - last_end));
        let seconds = ((state.age + elapsed).min(motion.stop.into()) - state.age.max(motion.start.into())) as f32;
        state.age += elapsed;
        if let Err(cause) = motion.check() {
            problems.error(entity, "drift", || format!("it stands still: its {cause}"));
            continue;
        }
        problems.clear(entity, "drift");
        if seconds <= 0.0 {
            continue;
        }
        transform.translation += motion.velocity * seconds;
        if motion.angular_velocity != Vec3::ZERO {
            transform.rotation =
                (Quat::from_scaled_axis(motion.angular_velocity * seconds) * transform.rotation).normalize();
        }
    }
}
