//! The surfel: a small elliptical disc on a surface, which up to two straight edges may clip.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use bevy::math::Affine3A;
use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

use super::skinning::Binding;
use crate::math::mat3::cofactors;

/// The sRGB byte for each of 4096 even steps of linear intensity.
static TO_SRGB: LazyLock<[u8; 4096]> = LazyLock::new(|| {
    std::array::from_fn(|step| (Srgba::gamma_function_inverse(step as f32 / 4095.0) * 255.0).round() as u8)
});
/// The linear intensity of each sRGB byte.
static FROM_SRGB: LazyLock<[f32; 256]> =
    LazyLock::new(|| std::array::from_fn(|byte| Srgba::gamma_function(byte as f32 / 255.0)));

/// The stretch at which a surfel splits, as a multiple of the length with which it was sampled.
const SPLIT_STRETCH: f32 = 1.5;
/// The offset, the length and the width of each half of a split surfel, in radii of that surfel.
const SPLIT_PROPORTIONS: (f32, f32, f32) = (0.4, 0.6, 1.05);

/// One surfel, in the layout that `surfels.wgsl` reads. Lengths are in m, in the rest frame of its rig.
#[derive(Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Surfel {
    pub centre: Vec3,
    /// The two half-axes. The disc is centre + u·first + v·second with u² + v² ≤ 1, and their cross product points
    /// outward.
    pub axes: [Vec3; 2],
    /// The shading normal, and then whether the back is drawn too.
    normal: [i16; 4],
    /// Two clipping lines a·u + b·v = 2·c, each as its a, b and c. Zeros clip nothing. The fourth number of the second
    /// is the surfel's gloss.
    edges: [[i8; 4]; 2],
    /// The colour in sRGB. With an alpha of zero the surfel has the colour of its particles.
    pub color: [u8; 4],
    /// The bones that move it.
    pub binding: Binding,
}

impl Surfel {
    /// A surfel that is not yet bound or clipped, and has no colour of its own.
    pub fn new(centre: Vec3, axes: [Vec3; 2], normal: Vec3, is_two_sided: bool) -> Self {
        let normal = (normal.extend(is_two_sided.into()) * 32767.0).to_array().map(|number| number as i16);
        Self { centre, axes, normal, ..default() }
    }

    /// A round surfel of which only the front is drawn.
    pub fn one_sided(centre: Vec3, normal: Vec3, radius: f32) -> Self {
        let across = normal.any_orthonormal_vector() * radius;
        Self::new(centre, [across, normal.cross(across)], normal, false)
    }

    /// A round surfel of which both sides are drawn.
    pub fn two_sided(centre: Vec3, normal: Vec3, radius: f32) -> Self {
        Self::new(centre, Self::one_sided(centre, normal, radius).axes, normal, true)
    }

    /// Whether it is drawn. The default surfel is not, and serves as a placeholder.
    pub fn is_drawn(&self) -> bool {
        self.binding.is_bound()
    }

    /// Whether neither edge clips its centre off.
    pub fn has_center(&self) -> bool {
        self.edges.iter().all(|edge| edge[2] >= 0)
    }

    /// A hash of its centre and orientation, which is the same whenever the same shape is sampled.
    pub fn key(&self) -> u64 {
        let numbers = [self.centre, self.area_vector()].into_iter().flat_map(|vector| vector.to_array());
        numbers.fold(0, |key: u64, number| {
            (key.rotate_left(23) ^ u64::from(number.to_bits())).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        })
    }

    /// The length of its longer half-axis, in m.
    pub fn radius(&self) -> f32 {
        self.axes[0].length_squared().max(self.axes[1].length_squared()).sqrt()
    }

    /// The cross product of its half-axes, in m². It points outward.
    pub fn area_vector(&self) -> Vec3 {
        self.axes[0].cross(self.axes[1])
    }

    /// The shading normal.
    pub fn normal(&self) -> Vec3 {
        Vec4::from(self.normal.map(f32::from)).truncate() / 32767.0
    }

    pub fn set_normal(&mut self, normal: Vec3) {
        self.normal[..3].copy_from_slice(&(normal * 32767.0).to_array().map(|number| number as i16));
    }

    /// The linear colour with premultiplied alpha.
    pub fn linear_color(&self) -> Vec4 {
        Vec4::from(self.color.map(|byte| FROM_SRGB[usize::from(byte)])).with_w(1.0) * (f32::from(self.color[3]) / 255.0)
    }

    /// Sets a linear colour with premultiplied alpha, and a gloss from 0 to 1.
    pub fn set_color_and_gloss(&mut self, color: Vec4, gloss: f32) {
        let steps = ((color / color.w.max(1e-6)).min(Vec4::ONE) * 4095.0 + 0.5).to_array();
        self.color = steps.map(|step| TO_SRGB[step as usize]);
        self.color[3] = (color.w * 255.0 + 0.5) as u8;
        self.edges[1][3] = (gloss * 127.0) as i8;
    }

    /// The point at the disc coordinates (u, v).
    pub fn point(&self, uv: Vec2) -> Vec3 {
        self.centre + self.axes[0] * uv.x + self.axes[1] * uv.y
    }

    /// The disc coordinates (u, v) of a point's projection onto the surfel's plane.
    pub fn uv_of(&self, point: Vec3) -> Vec2 {
        let (area, offset) = (self.area_vector(), point - self.centre);
        Vec2::new(offset.cross(self.axes[1]).dot(area), self.axes[0].cross(offset).dot(area)) / area.length_squared()
    }

    /// The surfel under an affine map.
    #[inline]
    pub fn transformed(mut self, map: Affine3A) -> Self {
        let normal = self.normal();
        self.set_normal((cofactors(map.matrix3) * normal).normalize_or(normal));
        Self {
            centre: map.transform_point3(self.centre),
            axes: self.axes.map(|axis| map.transform_vector3(axis)),
            ..self
        }
    }

    /// A copy that is scaled by `scale`, centred at the disc coordinates `uv`, and clipped at the same edges.
    pub fn sub_surfel(&self, uv: Vec2, scale: f32) -> Self {
        let mut part = Self { centre: self.point(uv), axes: self.axes.map(|axis| axis * scale), ..*self };
        for (edge, [a, b, c, _]) in self.edges.map(|edge| edge.map(f32::from)).into_iter().enumerate() {
            part.set_edge(edge, Vec2::new(a, b) * scale, 2.0 * c - Vec2::new(a, b).dot(uv));
        }
        part
    }

    /// The same surfel, facing the other way.
    pub fn flipped(&self) -> Self {
        let ([first, second], [x, y, z, sides]) = (self.axes, self.normal);
        Self {
            axes: [second, first],
            normal: [-x, -y, -z, sides],
            edges: self.edges.map(|[a, b, c, d]| [b, a, c, d]),
            ..*self
        }
    }

    /// Makes its back drawn too.
    pub fn set_two_sided(&mut self) {
        self.normal[3] = i16::MAX;
    }

    /// How far it extends from its centre along a unit direction, in m.
    pub fn extent_along(&self, direction: Vec3) -> f32 {
        Vec2::from(self.axes.map(|axis| axis.dot(direction))).length()
    }

    /// Clips off what lies more than `limit` m from its centre along `outward`, and returns whether any of it is left.
    ///
    /// The new edge replaces the one that clips least, unless it would clip even less.
    pub fn trim(&mut self, outward: Vec3, limit: f32) -> bool {
        let (reach, slack) =
            (self.extent_along(outward), |edge: [i8; 4]| if edge[..3] == [0; 3] { i8::MAX } else { edge[2] });
        let edge = usize::from(slack(self.edges[1]) > slack(self.edges[0]));
        if limit.abs() < reach && 63.5 * limit / reach < slack(self.edges[edge]).into() {
            self.clip(edge, self.centre + outward * limit, outward);
        }
        limit > -reach
    }

    /// Sets edge 0 or 1 to clip off what lies beyond a plane through a point.
    pub fn clip(&mut self, edge: usize, point: Vec3, outward: Vec3) {
        self.set_edge(edge, Vec2::from(self.axes.map(|axis| axis.dot(outward))), outward.dot(point - self.centre));
    }

    /// Sets an edge to the line `slope`·(u, v) = `limit`, or clears it if that passes two radii or more beyond the
    /// centre.
    fn set_edge(&mut self, edge: usize, slope: Vec2, limit: f32) {
        let line = slope.extend(limit / 2.0) / slope.length();
        let line = if line.z < 1.0 { (line * 127.0).round() } else { Vec3::ZERO };
        self.edges[edge][..3].copy_from_slice(&line.to_array().map(|number| number as i8));
    }

    /// The squares of its longest and shortest radius under a map, and the direction of the longest in (u, v).
    pub fn principal_axes(&self, map: Mat3A) -> (f32, f32, Vec2) {
        let [first, second] = self.axes.map(|axis| map * Vec3A::from(axis));
        let (a, b, c) = (first.length_squared(), first.dot(second), second.length_squared());
        let (mean, half_difference) = (a.midpoint(c), b.hypot((a - c) / 2.0));
        let direction =
            if a > c { Vec2::new(mean + half_difference - c, b) } else { Vec2::new(b, mean + half_difference - a) };
        (mean + half_difference, mean - half_difference, direction.normalize_or(Vec2::X))
    }

    /// Splits it in two along its longest axis, if a map stretches it too far (Keiser 2006). `squared_radius` is that
    /// with which it was sampled, in m².
    pub fn split(&self, map: Mat3A, squared_radius: f32) -> Option<[Self; 2]> {
        let (longest, _, direction) = self.principal_axes(map);
        let ((offset, length, width), [first, second]) = (SPLIT_PROPORTIONS, self.axes);
        let [along, across] = [direction, direction.perp()].map(|direction| first * direction.x + second * direction.y);
        let half = |side: f32| {
            let mut half =
                Self { centre: self.centre + along * offset * side, axes: [along * length, across * width], ..*self };
            for (edge, [a, b, c, _]) in self.edges.map(|edge| edge.map(f32::from)).into_iter().enumerate() {
                let slope = Vec2::new(direction.dot(Vec2::new(a, b)), direction.perp_dot(Vec2::new(a, b)));
                half.set_edge(edge, slope * Vec2::new(length, width), 2.0 * c - slope.x * offset * side);
            }
            half
        };
        (longest > SPLIT_STRETCH * SPLIT_STRETCH * squared_radius).then(|| [-1.0, 1.0].map(half))
    }
}

/// Returns a version number that is higher than all before it.
pub(crate) fn new_version() -> u64 {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    COUNT.fetch_add(1, Ordering::Relaxed)
}
