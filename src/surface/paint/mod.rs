//! Painting on surfels (Wicke 2007).
//!
//! Each painted surfel has its own grid of texels, so no texture coordinates are needed. Brushes and liquids exchange
//! wet paint with the texels, where it spreads and dries. The systems run last in `FindSurfaces`.

pub(crate) mod brush;
pub(crate) mod target;
#[cfg(all(test, feature = "render"))]
mod tests;
