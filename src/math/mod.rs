//! Linear algebra, SIMD types and small algorithms that know nothing of physics.

pub(crate) mod block_matrix;
pub(crate) mod mat3;
pub(crate) mod packed;
pub(crate) mod polar;
pub(crate) mod prelude;
pub(crate) mod retained_vec;
pub(crate) mod simd;
pub(crate) mod skyline;
pub(crate) mod spatial_vector;
pub(crate) mod union_find;
