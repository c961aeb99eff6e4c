//! Convex primitives with closed-form signed distances.

use bevy::math::{Vec2, Vec3, Vec3A, Vec3Swizzles};

use super::SurfaceProjection;
use super::aabb::Aabb;

/// A convex shape centred on the origin, with its axis along y. Lengths are in m.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Primitive {
    Cuboid {
        half_size: Vec3,
    },
    Cylinder {
        radius: f32,
        half_height: f32,
    },
    /// A capsule, which is a sphere when `half_length` is zero.
    Capsule {
        radius: f32,
        half_length: f32,
    },
    /// Everything below y = 0.
    HalfSpace,
}

impl Primitive {
    /// The signed distance to the surface, with the outward normal.
    #[inline]
    pub fn project_point(&self, point: Vec3) -> SurfaceProjection {
        match *self {
            Self::Cuboid { half_size } => {
                let SurfaceProjection { distance, normal } = project_onto_octant(point.abs() - half_size);
                SurfaceProjection { distance, normal: normal * point.signum() }
            }
            Self::Cylinder { radius, half_height } => {
                let (outward, from_axis) = radial_from_axis(point);
                let beyond = Vec3::new(from_axis - radius, point.y.abs() - half_height, f32::MIN);
                let SurfaceProjection { distance, normal } = project_onto_octant(beyond);
                SurfaceProjection { distance, normal: outward * normal.x + Vec3::Y * normal.y.copysign(point.y) }
            }
            Self::Capsule { radius, half_length } => {
                let offset = point - Vec3::Y * point.y.clamp(-half_length, half_length);
                SurfaceProjection { distance: offset.length() - radius, normal: offset.normalize_or(Vec3::X) }
            }
            Self::HalfSpace => SurfaceProjection { distance: point.y, normal: Vec3::Y },
        }
    }

    /// How far inside the point is, in m. Outside it is negative, and its magnitude is at most the true distance.
    #[inline]
    pub fn depth(&self, point: Vec3A) -> f32 {
        match *self {
            Self::Cuboid { half_size } => (Vec3A::from(half_size) - point.abs()).min_element(),
            _ => -self.project_point(point.into()).distance,
        }
    }

    /// Calls `face` with the distance and inward normal of each smooth face, as seen from inside a container of this
    /// shape. A cylinder's side counts as two faces, the near one and the far one.
    #[inline]
    pub fn for_each_inner_face(&self, point: Vec3, mut face: impl FnMut(SurfaceProjection)) {
        let mut pair = |inward: Vec3, offset: f32, half: f32| {
            face(SurfaceProjection { distance: half + offset, normal: inward });
            face(SurfaceProjection { distance: half - offset, normal: -inward });
        };
        match *self {
            Self::Cuboid { half_size } => {
                pair(Vec3::X, point.x, half_size.x);
                pair(Vec3::Y, point.y, half_size.y);
                pair(Vec3::Z, point.z, half_size.z);
            }
            Self::Cylinder { radius, half_height } => {
                let (outward, from_axis) = radial_from_axis(point);
                pair(outward, from_axis, radius);
                pair(Vec3::Y, point.y, half_height);
            }
            Self::Capsule { .. } | Self::HalfSpace => {
                let SurfaceProjection { distance, normal } = self.project_point(point);
                face(SurfaceProjection { distance: -distance, normal: -normal });
            }
        }
    }

    /// Whether the segment from a point outside to another point meets the shape, by conservative advancement. If 16
    /// steps do not decide it, it counts as a hit.
    pub fn intersects_segment(&self, mut from: Vec3, to: Vec3) -> bool {
        // A convex shape lies wholly behind the tangent plane at its nearest point, so the segment is clear up to that
        // plane.
        for _ in 0..16 {
            let face = self.project_point(from);
            let end = face.distance + face.normal.dot(to - from);
            if end > 0.0 || face.distance <= 1e-6 {
                return end <= 0.0;
            }
            from = from.lerp(to, face.distance / (face.distance - end));
        }
        true
    }

    /// The box around the shape; a half-space has none.
    pub fn bounds(&self) -> Option<Aabb> {
        let half = match *self {
            Self::Cuboid { half_size } => half_size,
            Self::Cylinder { radius, half_height } => Vec3::new(radius, half_height, radius),
            Self::Capsule { radius, half_length } => Vec3::new(radius, half_length + radius, radius),
            Self::HalfSpace => return None,
        };
        Some(Aabb { min: -half, max: half })
    }

    /// The shape scaled along its own axes, if that is still a primitive.
    pub fn scaled(self, scale: Vec3) -> Option<Self> {
        let same = |a: f32, b: f32| (a - b).abs() <= 1e-4 * a;
        match self {
            Self::Cuboid { half_size } => Some(Self::Cuboid { half_size: half_size * scale }),
            Self::Cylinder { radius, half_height } => same(scale.x, scale.z)
                .then_some(Self::Cylinder { radius: radius * scale.x, half_height: half_height * scale.y }),
            Self::Capsule { radius, half_length } => (same(scale.x, scale.y) && same(scale.x, scale.z))
                .then_some(Self::Capsule { radius: radius * scale.x, half_length: half_length * scale.x }),
            Self::HalfSpace => Some(self),
        }
    }
}

/// The unit direction away from the y axis, and the distance from that axis.
#[inline]
fn radial_from_axis(point: Vec3) -> (Vec3, f32) {
    let outward = point.xz().normalize_or(Vec2::X);
    (Vec3::new(outward.x, 0.0, outward.y), point.xz().length())
}

/// The signed distance to the octant in which every coordinate is negative. Each coordinate of `beyond` is how far the
/// point lies outside one face of a box or cylinder.
#[inline]
fn project_onto_octant(beyond: Vec3) -> SurfaceProjection {
    let outside = beyond.max(Vec3::ZERO);
    let distance = outside.length();
    if distance > 0.0 {
        SurfaceProjection { distance, normal: outside / distance }
    } else {
        SurfaceProjection { distance: beyond.max_element(), normal: Vec3::AXES[beyond.max_position()] }
    }
}
