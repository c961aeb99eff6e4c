//! Gives each point of a [`SplatCloud`](crate::SplatCloud) a surfel, in a rigid skin.
//!
//! It runs in `FindSurfaces`. It reads the clouds' assets and transforms, and writes the
//! [`SkinStore`](crate::surface::skin_store::SkinStore).

use bevy::prelude::*;
use rayon::prelude::*;

use super::skin::Skin;
use super::skinning::Binding;
use super::surfel::Surfel;
use crate::geometry::point_cloud::{PointSetSurface, SPACING_PER_RADIUS};
use crate::surface::point_cloud::PointCloud;

/// The radius of a point's surfel, in multiples of the distance between the points around it. A random sampling then
/// has hardly a hole.
const SURFEL_RADIUS: f32 = 1.45;
/// The greatest width of a stray point's surfel, as a multiple of the width that is usual in its cloud.
const MAX_PITCH_RATIO: f32 = 3.0;

/// The skin of one [`SplatCloud`](crate::SplatCloud), with the asset and the scale that it was made for.
pub(crate) struct CloudSkin {
    pub cloud: PointCloud,
    pub stretch: Mat3,
    pub skin: Skin,
}

/// One two-sided surfel for each point of a cloud, with `stretch` applied.
pub(crate) fn cloud_surfels(cloud: &PointSetSurface, stretch: Mat3) -> Vec<Surfel> {
    let max_pitch = MAX_PITCH_RATIO * cloud.point_spacing();
    let surfel = |at: usize| {
        let radius = SURFEL_RADIUS * (cloud.support_radii[at] * SPACING_PER_RADIUS).min(max_pitch);
        let mut surfel = Surfel::two_sided(cloud.points[at], cloud.normals[at], radius)
            .transformed(bevy::math::Affine3A::from_mat3(stretch));
        surfel.set_color_and_gloss(cloud.colors.get(at).map_or(Vec4::ZERO, |color| color.with_w(1.0)), 0.0);
        surfel.binding = Binding::RIGID;
        surfel
    };
    // Sorting by cell keeps neighbours together in the list, so that a stroke of paint changes few pages.
    let mut order = Vec::from_iter(0..cloud.points.len());
    order.par_sort_by_cached_key(|&at| (cloud.points[at] / (4.0 * max_pitch)).floor().as_ivec3().to_array());
    order.into_par_iter().map(surfel).collect()
}
