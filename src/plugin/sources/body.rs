//! The `ParticleBody` component, and the choice of the positions at which a new body gets particles.
//!
//! The filling itself is in `fill_bodies`, which runs in `PrepareSystems::Sources`.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::ground;
use super::spawner::ParticleSpawner;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{TEMPERATURE_RANGE, check_range};
use crate::geometry::shape::ParticleShape;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::sim::params::{MAX_SPEED, SimParams};

/// Fills a shape with particles of the entity's [`MadeOf`](crate::MadeOf), where its [`Transform`] puts it.
///
/// It is filled once, on the first tick after its assets have loaded; insert it again to fill it again. In mid-game a
/// mesh takes a tick longer for each 6,000 triangles, if that makes two or more. Bodies fill in the order in which they
/// were spawned, and leave empty whatever lies in a collider, under the ground or in earlier particles. The `Transform`
/// does not follow the particles.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     commands.spawn((
///         ParticleBody::new(Cuboid::from_length(0.4)).with_velocity(Vec3::X * 2.0),
///         MadeOf(substances.add(Substance::jelly())),
///         Transform::from_xyz(0.0, 1.0, 0.0),
///     ));
/// }
/// ```
#[doc(alias = "FluidBlock")]
#[doc(alias = "SoftBody")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::body"]
pub struct ParticleBody {
    /// The shape to fill. A mesh may be open, flipped or overlap itself.
    pub shape: ParticleShape,
    /// Starting velocity in the world, in m/s.
    pub velocity: Vec3,
    /// Starting spin about the entity's origin, in rad/s.
    pub angular_velocity: Vec3,
    /// Starting temperature in K, in place of the substance's.
    pub temperature: Option<f32>,
    /// Fills the interior of a large solid with fewer, larger particles. They are replaced by ordinary ones as soon as
    /// it tears, loses a particle or changes temperature.
    pub is_coarse_inside: bool,
    /// Makes it a hollow shell or a sheet of this thickness in m, on its shape's surface. Its substance must be solid.
    #[serde(default)]
    pub shell: Option<f32>,
    /// Fills only what can be reached from this point without crossing a collider, so that a pond fills its hollow and
    /// nothing beyond it. The point is an offset from the entity's origin in m, which turns with it.
    #[serde(default)]
    pub flood_from: Option<Vec3>,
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
            flood_from: None,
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

    /// Sets [`flood_from`](Self::flood_from).
    #[must_use]
    pub fn with_flood_from(self, point: Vec3) -> Self {
        Self { flood_from: Some(point), ..self }
    }

    /// Returns a message about the first value that is out of range, if there is one.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.shell.map_or(Ok(()), |thickness| check_range("shell", thickness, 1e-6..=1e3, " m"))?;
        if self.flood_from.is_some_and(|point| self.shell.is_some() || !point.is_finite()) {
            return Err("`flood_from` must be a finite point, and cannot fill a shell".into());
        }
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        check_range("angular_velocity", self.angular_velocity.length(), 0.0..=1e4, " rad/s")?;
        self.temperature.map_or(Ok(()), |kelvin| check_range("temperature", kelvin, TEMPERATURE_RANGE, " K"))
    }

    /// The starting velocity at a position in the world, in m/s, when the body has this pose.
    pub(crate) fn velocity_at(&self, position: Vec3, pose: Isometry3d) -> Vec3 {
        self.velocity + self.angular_velocity.cross(position - Vec3::from(pose.translation))
    }
}

/// Removes the positions that are under the ground, in a collider or in other particles. It warns if none is left, or
/// if any lies beyond the world's radius.
pub(super) fn retain_free_positions(body: Entity, positions: &mut Vec<Vec3>, spawner: &mut ParticleSpawner) {
    // This comes first, since the positions above the ground must all be there to show that it is ground.
    ground::remove_buried(body, positions, spawner);
    spawner.retain_free(body, positions, 0.9);
    if positions.is_empty() {
        let cause = || "it gets no particles, since it lies wholly in colliders or other particles".into();
        spawner.problems.warning(body, "body", ProblemKind::NoEffect, cause);
    }
    warn_if_out_of_world(body, positions, &spawner.domain.params, &mut spawner.problems);
}

/// Warns if any of a source's positions is beyond the world's radius, where particles are removed.
pub(crate) fn warn_if_out_of_world(source: Entity, positions: &[Vec3], params: &SimParams, problems: &mut Problems) {
    let radius = params.world_radius;
    if let Some(position) = positions.iter().find(|position| position.abs().max_element() > radius) {
        problems.warning(source, "world radius", ProblemKind::Limit, || {
            format!(
                "it reaches {position}, and all beyond the `world_radius` of {radius} m is removed; raise that setting"
            )
        });
    }
}
