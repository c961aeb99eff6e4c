//! The choice between the two kinds of finite element.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// How an [`ElementBody`](crate::ElementBody) takes a cut. Until then the two are the same tetrahedra.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[type_path = "bevy_slush::fem::soft"]
pub enum ElementMethod {
    /// Each side of a cut gets its own copy of the nodes around it (Koschier 2018). It is the faster, however thin
    /// the slices are.
    #[default]
    Xfem,
    /// Elements are split into convex polyhedra, whose corners are new nodes (Wicke 2007). A notch opens right up to
    /// its end, and slices bend more freely.
    Polyhedra,
}
