//! The view from the sun in which caustics are found (after Wyman and Davis 2006).
//!
//! A batch's clear matter is drawn from the sun, and smoothed. Each texel of it then sends one photon through the
//! surface into a map of light, which takes the place of that matter's shadow. The passes are encoded in `passes`.

use bevy::prelude::*;

use super::SplatQuality;
use super::buffers::SplatBatch;
use super::culling::corners;
use crate::geometry::aabb::Aabb;

/// The most spacings that one texel of the map covers. If the clear matter is too wide for that, the map covers the
/// part nearest to the camera.
const MAX_TEXEL_SIZE: f32 = 0.6;
/// The fewest spacings that one texel covers. Finer ones would show nothing more.
const MIN_TEXEL_SIZE: f32 = 0.06;
/// The distance behind the clear matter up to which its shadow is drawn, in widths of the map.
const SHADOW_LENGTH: f32 = 20.0;

/// The width and the height of the sun's textures, in texels.
pub(super) fn map_size(quality: SplatQuality) -> u32 {
    if quality == SplatQuality::High { 512 } else { 256 }
}

/// An orthographic view from the sun of one batch's clear matter.
pub(super) struct SunView {
    pub world_from_view: Mat4,
    pub clip_from_view: Mat4,
    /// Its width and height, in m.
    width: f32,
    /// The distance that it reaches, in m.
    depth: f32,
}

impl SunView {
    /// The view for a light with this rotation and a camera at `eye`, if the batch has clear matter that casts a
    /// shadow.
    pub fn new(batch: &SplatBatch, rotation: Quat, eye: Vec3, quality: SplatQuality) -> Option<Self> {
        let turned = corners(batch.clear_bounds).map(|corner| rotation.inverse() * corner);
        let (low, high) = (turned.into_iter().reduce(Vec3::min)?, turned.into_iter().reduce(Vec3::max)?);
        let (size, texels) = (high - low, map_size(quality) as f32);
        if !size.is_finite() || batch.clear_bounds.min.x > batch.clear_bounds.max.x {
            return None;
        }
        // The texels change their size in steps and stay on one grid, or the pattern would shimmer as the matter moves.
        let wanted = (size.xy().max_element() / (texels * batch.spacing)).clamp(MIN_TEXEL_SIZE, MAX_TEXEL_SIZE);
        let texel = ((4.0 * wanted.log2()).ceil() / 4.0).exp2() * batch.spacing;
        let slack = ((size.xy() - texel * texels) / 2.0).max(Vec2::ZERO);
        let middle = low.midpoint(high).xy();
        let center = middle + ((rotation.inverse() * eye).xy() - middle).clamp(-slack, slack);
        let origin = ((center / texel).round() * texel).extend(high.z);
        let (width, half) = (texel * texels, texel * texels / 2.0);
        Some(Self {
            world_from_view: Mat4::from_rotation_translation(rotation, rotation * origin),
            clip_from_view: Mat4::orthographic_rh(-half, half, -half, half, size.z, 0.0),
            width,
            depth: size.z,
        })
    }

    /// The direction towards the sun.
    pub fn to_sun(&self) -> Vec3 {
        self.world_from_view.z_axis.truncate()
    }

    /// The map from the world to a position in the sun's textures, from 0 to 1, and a distance from its near plane in
    /// m.
    pub fn map_from_world(&self) -> Mat4 {
        let scale = Mat4::from_scale(Vec3::new(self.width.recip(), -self.width.recip(), -1.0));
        Mat4::from_translation(Vec3::new(0.5, 0.5, 0.0)) * scale * self.world_from_view.inverse()
    }

    /// The corners of the box in the world in which the matter's shadow may fall.
    pub fn shadow_corners(&self) -> [Vec3; 8] {
        let (half, length) = (self.width / 2.0, self.depth + SHADOW_LENGTH * self.width);
        let local = Aabb { min: Vec3::new(-half, -half, -length), max: Vec3::new(half, half, 0.0) };
        corners(local).map(|corner| self.world_from_view.transform_point3(corner))
    }
}
