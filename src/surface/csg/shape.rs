//! Shapes that are only drawn, and combine with each other.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::geometry::shape::ParticleShape;

/// A splatted shape that its children add to, cut down or carve out, with sharp edges and anew whenever one moves.
///
/// It has the colour of its entity's [`MadeOf`](crate::MadeOf), or else its parent's. It has no particles, and
/// nothing collides with it.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[cfg_attr(feature = "render", require(Visibility))]
#[non_exhaustive]
#[type_path = "bevy_slush::source::csg"]
pub struct CsgShape {
    /// A mesh should be closed.
    pub shape: ParticleShape,
    /// What it does, with its own children, to its parent. Children act in the order in which they were spawned.
    pub operation: CsgOperation,
}

/// How a [`CsgShape`] combines with its parent.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::csg"]
pub enum CsgOperation {
    /// What is in either.
    #[default]
    Union,
    /// What is in both.
    Intersection,
    /// What is in the parent alone.
    Difference,
}

impl CsgShape {
    /// One that stands alone, or adds to its parent.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into(), operation: CsgOperation::Union }
    }

    /// Sets [`operation`](Self::operation).
    #[must_use]
    pub fn with_operation(self, operation: CsgOperation) -> Self {
        Self { operation, ..self }
    }
}
