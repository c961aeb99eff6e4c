//! Shapes filled with particles.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::ground;
use super::spawner::ParticleSpawner;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{TEMPERATURES, check_range};
use crate::geometry::shape::ParticleShape;
use crate::plugin::schedule::problems::Problems;
use crate::sim::params::{MAX_SPEED, SimParams};

/// Fills a shape with particles of the entity's [`MadeOf`](crate::MadeOf), where its [`Transform`] puts it.
///
/// It is filled once, on the first tick after its assets have loaded; insert it again for another
/// helping. In mid-game a mesh takes a tick longer for each 6,000 triangles, if that makes two or more. Bodies fill
/// in the order in which they were spawned, and leave empty whatever lies in a collider, under the ground or in earlier
/// particles. The `Transform` does not follow the particles.
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::body"]
pub struct ParticleBody {
    /// A mesh may be open, flipped or overlap itself.
    pub shape: ParticleShape,
    /// Starting velocity in the world, in m/s.
    pub velocity: Vec3,
    /// Starting spin about the entity's origin, in rad/s.
    pub angular_velocity: Vec3,
    /// Starting temperature in K, in place of the substance's.
    pub temperature: Option<f32>,
    /// Fills the depths of a large solid with fewer, larger particles. They give way to ordinary ones as
    /// soon as it tears, loses a particle or changes temperature.
    pub is_coarse_inside: bool,
    /// Makes it a hollow shell or a sheet of this thickness in m, on its shape's surface. Its substance must be solid.
    #[serde(default)]
    pub shell: Option<f32>,
}

impl ParticleBody {
    /// A body at rest.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self {
            shape: shape.into(),
            velocity: Vec3::ZERO,
            angular_velocity: Vec3::ZERO,
            temperature: None,
            is_coarse_inside: false,
            shell: None,
        }
    }

    /// Sets [`velocity`](Self::velocity).
    #[must_use]
    pub fn with_velocity(self, velocity: Vec3) -> Self {
        Self { velocity, ..self }
    }

    /// Sets [`angular_velocity`](Self::angular_velocity).
    #[must_use]
    pub fn with_angular_velocity(self, angular_velocity: Vec3) -> Self {
        Self { angular_velocity, ..self }
    }

    /// Sets [`temperature`](Self::temperature).
    #[must_use]
    pub fn with_temperature(self, kelvin: f32) -> Self {
        Self { temperature: Some(kelvin), ..self }
    }

    /// Turns on [`is_coarse_inside`](Self::is_coarse_inside).
    #[must_use]
    pub fn coarse_inside(self) -> Self {
        Self { is_coarse_inside: true, ..self }
    }

    /// Sets [`shell`](Self::shell).
    #[must_use]
    pub fn with_shell(self, thickness: f32) -> Self {
        Self { shell: Some(thickness), ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        self.shell.map_or(Ok(()), |thickness| check_range("shell", thickness, 1e-6..=1e3, " m"))?;
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        check_range("angular_velocity", self.angular_velocity.length(), 0.0..=1e4, " rad/s")?;
        self.temperature.map_or(Ok(()), |kelvin| check_range("temperature", kelvin, TEMPERATURES, " K"))
    }

    /// In m/s.
    pub(crate) fn velocity_at(&self, place: Vec3, pose: Isometry3d) -> Vec3 {
        self.velocity + self.angular_velocity.cross(place - Vec3::from(pose.translation))
    }
}

/// Drops the places that a body cannot have, and warns if it is about to lose the rest.
pub(super) fn keep_free(body: Entity, places: &mut Vec<Vec3>, vacancy: &mut ParticleSpawner) {
    // First, while those above the ground are all there to show that it is ground.
    ground::drop_buried(body, places, vacancy);
    vacancy.keep_free(body, places, 0.9);
    if places.is_empty() {
        let cause = || "it gets no particles, since it lies wholly in colliders or other particles".into();
        vacancy.problems.warning(body, "body", cause);
    }
    warn_if_out_of_world(body, places, &vacancy.domain.params, &mut vacancy.problems);
}

pub(crate) fn warn_if_out_of_world(source: Entity, places: &[Vec3], params: &SimParams, problems: &mut Problems) {
    let radius = params.world_radius;
    if let Some(place) = places.iter().find(|place| place.abs().max_element() > radius) {
        problems.warning(source, "world radius", || {
            format!(
                "it reaches {place}, and all beyond the `world_radius` of {radius} m is removed; raise that setting"
            )
        });
    }
}
