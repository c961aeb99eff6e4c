//! A small elliptical disc on a surface.

use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

use super::rig::Binding;

/// A surfel splits once it is this many times as long as it was sampled.
const LONGEST: f32 = 1.5;
/// Its halves lie this far from its centre, and are this long and this wide, in its own radii.
const HALVES: (f32, f32, f32) = (0.4, 0.6, 1.05);

/// One instance, as `surfels.wgsl` reads it. Lengths are in m, in the frame of its rig.
#[derive(Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Surfel {
    pub centre: Vec3,
    /// The disc is centre + u·first + v·second with u² + v² ≤ 1. Their cross product points outward.
    pub axes: [Vec3; 2],
    /// The smooth normal, and then whether its back is drawn too.
    normal: [i16; 4],
    /// It ends where a·u + b·v = 2·c, for the first three numbers of each. Zeros cut nothing off.
    edges: [[i8; 4]; 2],
    /// In sRGB. With an alpha of zero it has the colour of its particles.
    pub color: [u8; 4],
    pub binding: Binding,
}

impl Surfel {
    pub(super) fn new(centre: Vec3, axes: [Vec3; 2], normal: Vec3, is_two_sided: bool) -> Self {
        let normal = (normal.extend(is_two_sided.into()) * 32767.0).to_array().map(|number| number as i16);
        Self { centre, axes, normal, ..default() }
    }

    /// Only its front is drawn.
    pub(super) fn facing(centre: Vec3, normal: Vec3, radius: f32) -> Self {
        let across = normal.any_orthonormal_vector() * radius;
        Self::new(centre, [across, normal.cross(across)], normal, false)
    }

    pub(super) fn disc(centre: Vec3, normal: Vec3, radius: f32) -> Self {
        Self::new(centre, Self::facing(centre, normal, radius).axes, normal, true)
    }

    /// Facing the other way.
    pub(super) fn flipped(&self) -> Self {
        let ([first, second], [x, y, z, sides]) = (self.axes, self.normal);
        Self {
            axes: [second, first],
            normal: [-x, -y, -z, sides],
            edges: self.edges.map(|[a, b, c, d]| [b, a, c, d]),
            ..*self
        }
    }

    pub(super) fn show_back(&mut self) {
        self.normal[3] = i16::MAX;
    }

    /// How far it extends along a unit direction, in m.
    pub(super) fn reach(&self, direction: Vec3) -> f32 {
        Vec2::from(self.axes.map(|axis| axis.dot(direction))).length()
    }

    /// Cuts off what lies more than `limit` m from its centre along `outward`, in place of the edge that cuts off
    /// least. Tells whether any of it is left.
    pub(super) fn trim(&mut self, outward: Vec3, limit: f32) -> bool {
        let (reach, slack) = (self.reach(outward), |edge: [i8; 4]| if edge == [0; 4] { i8::MAX } else { edge[2] });
        let edge = usize::from(slack(self.edges[1]) > slack(self.edges[0]));
        if limit.abs() < reach && 63.5 * limit / reach < slack(self.edges[edge]).into() {
            self.clip(edge, self.centre + outward * limit, outward);
        }
        limit > -reach
    }

    /// Cuts off what lies beyond a plane through a point.
    pub(super) fn clip(&mut self, edge: usize, point: Vec3, outward: Vec3) {
        self.set_edge(edge, Vec2::from(self.axes.map(|axis| axis.dot(outward))), outward.dot(point - self.centre));
    }

    fn set_edge(&mut self, edge: usize, slope: Vec2, limit: f32) {
        let line = slope.extend(limit / 2.0) / slope.length();
        let line = if line.z < 1.0 { (line * 127.0).round() } else { Vec3::ZERO };
        self.edges[edge] = line.extend(0.0).to_array().map(|number| number as i8);
    }

    /// The squares of its longest and shortest radius under a map, and the (u, v) of the longest.
    pub(super) fn extent(&self, map: Mat3A) -> (f32, f32, Vec2) {
        let [first, second] = self.axes.map(|axis| map * Vec3A::from(axis));
        let (a, b, c) = (first.length_squared(), first.dot(second), second.length_squared());
        let (mean, swing) = (a.midpoint(c), b.hypot((a - c) / 2.0));
        let way = if a > c { Vec2::new(mean + swing - c, b) } else { Vec2::new(b, mean + swing - a) };
        (mean + swing, mean - swing, way.normalize_or(Vec2::X))
    }

    /// Its two halves, if a map stretches it too far beyond a squared `radius` (Keiser 2006).
    pub(super) fn split(&self, map: Mat3A, radius: f32) -> Option<[Self; 2]> {
        let (longest, _, way) = self.extent(map);
        let ((apart, length, width), [first, second]) = (HALVES, self.axes);
        let [along, across] = [way, way.perp()].map(|way| first * way.x + second * way.y);
        let half = |side: f32| {
            let mut half =
                Self { centre: self.centre + along * apart * side, axes: [along * length, across * width], ..*self };
            for (edge, [a, b, c, _]) in self.edges.map(|edge| edge.map(f32::from)).into_iter().enumerate() {
                let slope = Vec2::new(way.dot(Vec2::new(a, b)), way.perp_dot(Vec2::new(a, b)));
                half.set_edge(edge, slope * Vec2::new(length, width), 2.0 * c - slope.x * apart * side);
            }
            half
        };
        (longest > LONGEST * LONGEST * radius).then(|| [-1.0, 1.0].map(half))
    }
}
