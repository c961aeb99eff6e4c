//! Finds the part of a view that a box of splats covers, so that the rest of it, or the whole view, pays nothing.

use bevy::prelude::*;

use crate::geometry::aabb::Aabb;

/// The corners of a box.
pub(super) fn corners(Aabb { min, max }: Aabb) -> [Vec3; 8] {
    std::array::from_fn(|bits| Vec3::select(BVec3::new(bits & 1 > 0, bits & 2 > 0, bits & 4 > 0), max, min))
}

/// The rectangle around the hull of some `points` in the viewport, from 0 to 1, or `None` if they lie outside the view.
///
/// Only the sides of the frustum count, since a shadow map takes casters from before its near plane.
pub(super) fn screen_rect(points: impl Iterator<Item = Vec3>, clip_from_world: Mat4) -> Option<Rect> {
    let (mut rect, mut shared_outside, mut is_behind) = (Rect::EMPTY, u32::MAX, false);
    for clip in points.map(|point| clip_from_world * point.extend(1.0)) {
        let outside = Vec4::new(clip.x, -clip.x, clip.y, -clip.y).cmpgt(Vec4::splat(clip.w)).bitmask();
        shared_outside &= outside | u32::from(clip.w <= 0.0) << 4;
        is_behind |= clip.w <= 0.0 || !clip.is_finite();
        rect = rect.union_point(clip.xy() / clip.w * Vec2::new(0.5, -0.5) + 0.5);
    }
    let whole = Rect::new(0.0, 0.0, 1.0, 1.0);
    (shared_outside == 0).then(|| if is_behind { whole } else { rect.intersect(whole) })
}

/// The pixels of a texture of this `size` that such a rectangle touches, with one to spare on each side.
pub(super) fn pixel_rect(rect: Rect, size: UVec2) -> URect {
    let (min, max) = ((rect.min * size.as_vec2() - 1.0).as_uvec2(), (rect.max * size.as_vec2() + 2.0).as_uvec2());
    URect { min: min.min(size), max: max.min(size) }
}
