//! The mesh and the convex hulls of a prop or a fragment.

use bevy::prelude::*;

use crate::geometry::plane_cut::CuttableMesh;

/// Of a prop or a fragment, in its own frame but at its size in the world.
#[derive(Component, Clone, Deref)]
pub(crate) struct FractureMesh(pub CuttableMesh);
