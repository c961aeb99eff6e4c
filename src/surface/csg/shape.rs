//! The public components for shapes that are only drawn, and combine with each other.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::geometry::shape::ParticleShape;

/// A splatted shape that its children add to, intersect or carve out. The edges are sharp, and are found again whenever
/// a shape moves.
///
/// It has the colour of its entity's [`MadeOf`](crate::MadeOf), or else its parent's. It has no particles, and nothing
/// collides with it.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let hole = CsgShape::new(Sphere::new(0.3)).with_operation(CsgOperation::Difference);
///     commands
///         .spawn((CsgShape::new(Cuboid::new(1.0, 1.0, 1.0)), MadeOf(substances.add(Substance::wax()))))
///         .with_child((hole, Transform::from_xyz(0.5, 0.5, 0.0)));
/// }
/// ```
#[doc(alias = "constructive solid geometry", alias = "boolean")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[cfg_attr(feature = "render", require(Visibility))]
#[non_exhaustive]
#[type_path = "bevy_slush::source::csg"]
pub struct CsgShape {
    /// The shape. If it is a mesh, that should be closed.
    pub shape: ParticleShape,
    /// How this shape, with its own children, combines with its parent. Children act in the order in which they were
    /// spawned.
    pub operation: CsgOperation,
}

/// How a [`CsgShape`] combines with its parent.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::csg"]
pub enum CsgOperation {
    /// Keeps what is in either shape.
    #[default]
    Union,
    /// Keeps what is in both shapes.
    Intersection,
    /// Keeps what is in the parent but not in this shape.
    #[doc(alias = "subtract")]
    Difference,
}

impl CsgShape {
    /// A shape that stands alone, or adds to its parent.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into(), operation: CsgOperation::Union }
    }

    /// Sets [`operation`](Self::operation).
    #[must_use]
    pub fn with_operation(self, operation: CsgOperation) -> Self {
        Self { operation, ..self }
    }
}
