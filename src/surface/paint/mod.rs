//! Painting on surfels (Wicke 2007).
//!
//! Each painted surfel has its own grid of texels, so no texture coordinates are needed. Brushes and liquids exchange
//! wet paint with the texels, where it spreads and dries. The systems run last in `FindSurfaces`.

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
