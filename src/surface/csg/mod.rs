//! Constructive solid geometry (CSG) on surfels: shapes that are combined by union, intersection and difference as they
//! move (Wicke 2007). They are only drawn.

#[cfg(feature = "render")]
mod clipping;
pub(crate) mod shape;
#[cfg(feature = "render")]
pub(crate) mod update;
