//! The potentials that shape a tracked surface (Keiser 2006). Lengths are in spacings.
//!
//! A guiding potential draws each surfel to an isosurface of the particles' colour field, and an attracting one draws
//! it towards the particles. A smoothing potential flattens it against its neighbours, and a repelling one spreads the
//! surfels evenly. `relaxing` applies them in each step.

use std::ops::Range;

use bevy::prelude::*;

use crate::geometry::SurfaceProjection;
use crate::surface::surfels::skinning::Rig;

/// The support radius h of a tracked surface's colour field, in spacings. The field is a sum of (1 − r / h)³.
pub(super) const SUPPORT_RADIUS: f32 = 1.85;
/// The value that the colour field has on a tracked surface.
pub(super) const ISOVALUE: f32 = 0.52;
/// How far a surfel may lie outside and inside the isosurface, in spacings. Beyond the first it is lost, and beyond the
/// second it is buried.
const DEPTH_LIMITS: (f32, f32) = (0.3, 0.45);
/// The fraction of the displacement to the isosurface that one relaxation step follows.
const GUIDING_GAIN: f32 = 0.16;
/// The fraction of the particles' attraction that one relaxation step follows.
const ATTRACTION_GAIN: f32 = 0.02;
/// The fraction of the displacement to the neighbouring surfels' centroid that one relaxation step follows.
const SMOOTHING_GAIN: f32 = 0.75;
/// The fraction of the repulsion between surfels that one relaxation step follows.
const REPULSION_GAIN: f32 = 0.25;
/// The least cosine between the normals of two surfels that are smoothed together. Below it they are on different
/// faces.
const MIN_SAME_FACE_COSINE: f32 = 0.6;
/// The distance within which a surfel that faces a wall is drawn onto it, and the gap that it then keeps, in spacings.
pub(super) const WALL_SNAP: (f32, f32) = (0.9, 0.03);
/// The greatest distance of a surfel on a wall from its host particle, in spacings.
const MAX_HOST_DISTANCE: f32 = 1.4;

/// A surfel while it relaxes.
#[derive(Clone, Copy)]
pub(crate) struct MovingSurfel {
    /// The position in the rig's frame, in spacings.
    pub position: Vec3A,
    pub normal: Vec3A,
    /// The colour in sRGB. With an alpha of zero the surfel has the colour of its particles.
    pub color: [u8; 4],
    /// The nearest joint.
    pub host: usize,
    /// The number of further steps in which it moves even on a solid. It is `None` once the surfel has settled, or if
    /// it has never been soft.
    pub settling_steps: Option<u8>,
    /// Its index in the last frame, or `None` if it is new or has relaxed since.
    pub previous_index: Option<u32>,
    /// Whether it lies on a wall, and takes its shape from that.
    pub is_on_wall: bool,
}

/// A body's particles, laid out for sampling their colour field.
pub(crate) struct BodyParticles<'a> {
    pub rig: &'a Rig,
    /// Each joint with those linked to it. Every surfel sums over them, so they are laid out for vector instructions.
    lanes: Vec<JointLanes>,
    /// Each joint's range in `lanes`.
    ranges: Vec<Range<usize>>,
}

/// Four joints, one to a vector lane. Lanes that are only padding lie far away.
#[derive(Clone, Copy)]
struct JointLanes {
    /// The x, y and z of their positions, in spacings.
    positions: [Vec4; 3],
    /// Their softness, from 0 to 1.
    softness: Vec4,
    joints: [u32; 4],
}

impl JointLanes {
    /// A quad that is all padding.
    const EMPTY: Self = Self { positions: [Vec4::splat(1e9); 3], softness: Vec4::ZERO, joints: [0; 4] };

    /// The offsets from each joint to a position, by axis, and their squared lengths.
    #[inline]
    fn offsets(&self, position: Vec3A) -> ([Vec4; 3], Vec4) {
        let [x, y, z] =
            [position.x - self.positions[0], position.y - self.positions[1], position.z - self.positions[2]];
        ([x, y, z], x * x + y * y + z * z)
    }
}

/// The particles' fields at one position.
pub(crate) struct FieldSample {
    /// The value of the colour field.
    color_field: f32,
    /// The unit direction in which the colour field falls.
    pub outward: Vec3A,
    /// The estimated distance along `outward` to the isosurface, in spacings. It is negative outside.
    depth: f32,
    /// The displacement that the attracting potential asks for, in spacings.
    attraction: Vec3A,
    /// The weighted mean of the particles' softness, from 0 to 1.
    pub softness: f32,
}

impl FieldSample {
    /// Whether the position is near enough to the isosurface for a surfel to stay there.
    pub fn is_near_isosurface(&self) -> bool {
        (-DEPTH_LIMITS.0..DEPTH_LIMITS.1).contains(&self.depth)
    }
}

impl<'a> BodyParticles<'a> {
    pub fn new(rig: &'a Rig, softness: impl Fn(usize) -> f32) -> Self {
        let mut particles = Self { rig, lanes: Vec::new(), ranges: Vec::with_capacity(rig.joints.len()) };
        for own in 0..rig.joints.len() {
            let start = particles.lanes.len();
            particles.lanes.resize(start + rig.links(own).len() / 4 + 1, JointLanes::EMPTY);
            for (rank, joint) in rig.links(own).chain([own]).enumerate() {
                let (position, lane) = (particles.position(joint), rank % 4);
                let quad = &mut particles.lanes[start + rank / 4];
                (0..3).for_each(|axis| quad.positions[axis][lane] = position[axis]);
                (quad.softness[lane], quad.joints[lane]) = (softness(joint), joint as u32);
            }
            particles.ranges.push(start..particles.lanes.len());
        }
        particles
    }

    /// The position of a joint in the rig's frame, in spacings.
    pub fn position(&self, joint: usize) -> Vec3A {
        self.rig.joints[joint].rest / self.rig.spacing
    }

    /// The joint nearest to a position, among a given joint and those linked to it.
    pub fn nearest(&self, joint: usize, position: Vec3A) -> usize {
        let (mut nearest, mut least) = (joint, f32::INFINITY);
        for quad in &self.lanes[self.ranges[joint].clone()] {
            let (_, squared) = quad.offsets(position);
            if squared.cmplt(Vec4::splat(least)).any() {
                (nearest, least) = (quad.joints[squared.min_position()] as usize, squared.min_element());
            }
        }
        nearest
    }

    /// Samples the fields at a position, from a host joint and those linked to it.
    pub fn sample(&self, host: usize, position: Vec3A) -> FieldSample {
        let [mut color, mut softness, mut total] = [Vec4::ZERO; 3];
        let [mut outward, mut attraction] = [[Vec4::ZERO; 3]; 2];
        for quad in &self.lanes[self.ranges[host].clone()] {
            let (offsets, squared) = quad.offsets(position);
            let (distance, squared) = (squared.sqrt().max(Vec4::splat(1e-6)), squared * SUPPORT_RADIUS.powi(-2));
            let (falloff, squared_falloff) =
                ((1.0 - distance * SUPPORT_RADIUS.recip()).max(Vec4::ZERO), (1.0 - squared).max(Vec4::ZERO));
            let (slope, pull) = (
                falloff * falloff * (3.0 / SUPPORT_RADIUS) / distance,
                squared_falloff * squared_falloff * (1.0 - 4.0 * squared),
            );
            for (axis, offset) in offsets.into_iter().enumerate() {
                (outward[axis], attraction[axis]) = (outward[axis] + offset * slope, attraction[axis] - offset * pull);
            }
            let weight = squared_falloff * squared_falloff * squared_falloff;
            (color, softness, total) =
                (color + falloff * falloff * falloff, softness + quad.softness * weight, total + weight);
        }
        let [outward, attraction] = [outward, attraction].map(|axes| Vec3A::from(axes.map(Vec4::element_sum)));
        let (color, total) = (color.element_sum(), total.element_sum() + 1e-9);
        let (outward, slope) = outward.normalize_and_length();
        FieldSample {
            color_field: color,
            outward,
            depth: ((color - ISOVALUE) / slope.max(1e-6)).clamp(-0.5, 0.5),
            attraction: (attraction / total).clamp_length_max(1.0),
            softness: softness.element_sum() / total,
        }
    }

    /// Whether the body reaches as far along a wall as a position on it. `toward` is the direction from the host to
    /// that wall.
    pub fn wets(&self, host: usize, position: Vec3A, toward: Vec3A) -> bool {
        let offset = position - self.position(host);
        offset.length() < MAX_HOST_DISTANCE
            && self.sample(host, position - toward * offset.dot(toward).max(0.0)).color_field > 1.15 * ISOVALUE
    }

    /// Projects a position onto the isosurface by four Newton steps, and returns it with the sample there.
    pub fn project(&self, host: usize, start: Vec3A) -> (Vec3A, FieldSample) {
        let step = |(position, sample): (Vec3A, FieldSample), _| {
            (position + sample.outward * sample.depth, self.sample(host, position + sample.outward * sample.depth))
        };
        (0..4).fold((start, self.sample(host, start)), step)
    }
}

impl MovingSurfel {
    /// Takes one step down the potentials. Repulsion acts in the tangent plane, and the others along the normal.
    ///
    /// `mobility` scales the step, from 0, which leaves the surfel as it is, to 1.
    pub fn relax<'a>(
        mut self,
        sample: &FieldSample,
        near: impl Iterator<Item = &'a Self>,
        pitch: f32,
        mobility: f32,
    ) -> Self {
        let (mut centroid, mut normal, mut total, mut repulsion) = (Vec3A::ZERO, self.normal * 0.2, 0.2, Vec3A::ZERO);
        for other in near.filter(|other| other.normal.dot(self.normal) > -0.2) {
            let (direction, distance) = (other.position - self.position).normalize_and_length();
            repulsion -= direction * (1.25 * pitch - distance).max(0.0);
            if other.normal.dot(self.normal) > MIN_SAME_FACE_COSINE {
                let weight = (1.0 - (distance / (2.0 * pitch)).powi(2)).max(0.0);
                (centroid, normal, total) =
                    (centroid + direction * (distance * weight), normal + other.normal * weight, total + weight);
            }
        }
        let normal = if self.is_on_wall {
            self.normal
        } else {
            (normal / total * SMOOTHING_GAIN + sample.outward * GUIDING_GAIN).normalize_or(self.normal)
        };
        let pull = sample.outward * (GUIDING_GAIN * sample.depth)
            + sample.attraction * ATTRACTION_GAIN
            + centroid * (SMOOTHING_GAIN / total);
        let along = if self.is_on_wall { 0.0 } else { pull.dot(normal) };
        self.position += (normal * along
            + (repulsion * REPULSION_GAIN).reject_from_normalized(normal).clamp_length_max(0.3 * pitch))
            * mobility;
        self.normal = self.normal.lerp(normal, mobility).normalize_or(normal);
        self
    }

    /// Moves the surfel out of a wall that it has sunk into, and onto one that it faces. `outward` is the colour
    /// field's normal, and `toward` is the direction from its host to the wall.
    pub fn snap_to_wall(&mut self, face: Option<SurfaceProjection>, outward: Vec3A, toward: Vec3A) {
        // A surfel that has sunk far into a wall would find the wall's other side.
        let face = face.filter(|face| toward.dot(face.normal.into()) < 0.5);
        let is_facing = outward.dot(toward) > if self.is_on_wall { 0.45 } else { 0.6 };
        self.is_on_wall = face.is_some() && is_facing;
        if let Some(face) = face.filter(|face| is_facing || face.distance < WALL_SNAP.1) {
            self.position -= Vec3A::from(face.normal) * (face.distance - WALL_SNAP.1);
            self.normal = if is_facing { -Vec3A::from(face.normal) } else { self.normal };
        }
    }
}
