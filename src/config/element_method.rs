//! The choice between the two ways of cutting finite elements: XFEM and polyhedral elements.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// How the finite elements of an [`ElementBody`](crate::ElementBody) are cut. Until the first cut, both methods
/// simulate the same tetrahedra.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[type_path = "bevy_slush::fem::soft"]
pub enum ElementMethod {
    /// Extended finite elements (Koschier 2018): each side of a cut gets its own copy of the nodes around it. This is
    /// the faster method, however thin the slices are.
    #[default]
    Xfem,
    /// Elements are split into convex polyhedra, whose corners are new nodes (Wicke 2007). A notch opens right up to
    /// its end, and slices bend more freely.
    Polyhedra,
}
