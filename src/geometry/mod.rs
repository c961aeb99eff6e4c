//! Shapes and the queries on them: distances, inside tests, sampling with particles, meshing and cutting.
//!
//! Meshes may be open, unwelded or inconsistently wound. Nothing here touches the ECS or belongs to one stage of a
//! tick. Lengths are in m and in the shape's own frame, unless a comment says otherwise. A *spacing* is the distance
//! between neighbouring particles at rest.

pub(crate) mod aabb;
pub(crate) mod blade_sweep;
pub(crate) mod marching_cubes;
pub(crate) mod mesh;
pub(crate) mod plane_cut;
pub(crate) mod point_cloud;
pub(crate) mod primitive;
pub(crate) mod resolved_shape;
pub(crate) mod sampling;
pub(crate) mod scaled_shape;
pub(crate) mod sdf;
mod sdf_fitting;
pub(crate) mod shape;
mod triangle;

use bevy::math::Vec3;

/// Why a shape cannot be used. Each message is a clause about the shape, which callers put into a longer sentence.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum ShapeError {
    #[error("its {0} must be a positive, finite length, got {1} m")]
    BadLength(&'static str, f32),
    #[error("its mesh has no faces")]
    NoFaces,
    #[error("its mesh has a vertex that is not finite")]
    NonFiniteVertex,
    #[error("its mesh uses vertex {index} but has only {count} vertices")]
    BadIndex { index: u32, count: usize },
    #[error("its mesh is kept only on the GPU; add `RenderAssetUsages::MAIN_WORLD` to it")]
    OnlyOnGpu,
    #[error("a half-space has no end, so it can neither be filled nor deform")]
    Unbounded,
    #[error(
        "it is {size} m across, too large to fill at a spacing of {spacing} m: that takes up to {count:.1e} particles, \
         and the limit is {limit:.0e}; is it in millimetres, or the spacing too fine?"
    )]
    TooLarge { size: f32, spacing: f32, count: f32, limit: f32 },
    #[error("it has too much surface to deform at a spacing of {0} m; keep what does not deform in another collider")]
    TooManyBoundaryParticles(f32),
    #[error(
        "it is too thin to hold a particle at a spacing of {0} m; check its units, use a finer spacing, or make a sheet a `shell`"
    )]
    TooThin(f32),
    #[error("its mesh is open along {edges} edges, one of them at {at}; close the holes")]
    Open { edges: usize, at: Vec3 },
    #[error("its mesh is flat, and holds no volume")]
    NoVolume,
    #[error("the tolerance must be from {least} m to its size of {size} m, got {tolerance} m")]
    BadTolerance { tolerance: f32, least: f32, size: f32 },
    #[error("it has only {0} different, finite points, and a surface takes 16")]
    TooFewPoints(usize),
    #[error("it has {0} points, and the limit is 20 million; thin it out")]
    TooManyPoints(usize),
    #[error("its points make no surface; do they lie on a line?")]
    NoSurface,
    #[error("it has {points} points but {values} normals or colours")]
    AttributeCountMismatch { points: usize, values: usize },
    #[cfg(feature = "render")]
    #[error("{0}")]
    Other(String),
}

/// Why a shape or a cloud of points cannot be used. Its text gives the cause.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error(transparent)]
pub struct SlushShapeError(ShapeError);

impl From<ShapeError> for SlushShapeError {
    fn from(cause: ShapeError) -> Self {
        Self(cause)
    }
}

/// The distance from a query point to a surface, and its gradient. Together they also describe a tangent plane.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct SurfaceProjection {
    /// The distance to the surface, in m. Signed queries make it negative inside a solid.
    pub distance: f32,
    /// The unit direction in which the distance grows.
    pub normal: Vec3,
}
