//! Painting on surfels (Wicke 2007).

#[cfg(feature = "render")]
mod brush;
pub(crate) mod components;
#[cfg(feature = "render")]
pub(crate) mod paint_layer;
#[cfg(feature = "render")]
mod surfel_texels;
#[cfg(feature = "render")]
pub(crate) mod systems;
#[cfg(feature = "render")]
mod target;
#[cfg(all(test, feature = "render"))]
mod tests;
#[cfg(feature = "render")]
mod texel;
