//! The mesh that a prop or a fragment is broken from.

use bevy::prelude::*;

use crate::geometry::plane_cut::CuttableMesh;

/// The closed mesh of a prop or a fragment, in its own frame but at its scale in the world.
#[derive(Component, Clone, Deref)]
pub(crate) struct FractureMesh(pub CuttableMesh);
