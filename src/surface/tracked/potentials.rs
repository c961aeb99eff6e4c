//! The pulls that shape a living surface (Keiser 2006). Lengths are in spacings.

use std::ops::Range;

use bevy::prelude::*;

use crate::geometry::SurfaceProjection;
use crate::surface::surfels::skinning::Rig;

/// The colour field is a sum of (1 − r / reach)³, and has this value on the surface.
pub(super) const REACH: f32 = 1.85;
pub(super) const LEVEL: f32 = 0.52;
/// A speck is lost if it lies further than the first outside that, and buried if it is deeper than the second.
const HABITAT: (f32, f32) = (0.3, 0.45);
/// The share of each pull that one step follows.
const GUIDE: f32 = 0.16;
const ATTRACT: f32 = 0.02;
const SMOOTH: f32 = 0.75;
const REPEL: f32 = 0.25;
/// Neighbours whose normals agree less than this cosine are of another face.
const SAME_FACE: f32 = 0.6;
/// A mould draws in what faces it and is this near, up to this gap.
pub(super) const MOULD: (f32, f32) = (0.9, 0.03);
/// Nothing on a wall lies further from its host.
const DEEPEST: f32 = 1.4;

/// A surfel while it moves.
#[derive(Clone, Copy)]
pub(crate) struct MovingSurfel {
    pub place: Vec3A,
    pub normal: Vec3A,
    pub color: [u8; 4],
    /// The nearest joint.
    pub host: usize,
    /// For so many more steps it moves even on a solid. None once it has set, or if it has never been soft.
    pub youth: Option<u8>,
    /// Its number in the last frame, until it has moved from there.
    pub origin: Option<u32>,
    pub is_on_wall: bool,
}

/// A body's particles.
pub(crate) struct BodyParticles<'a> {
    pub rig: &'a Rig,
    /// Each joint with those linked to it. Every speck sums over them, so they are laid out for vector instructions.
    quads: Vec<Quad>,
    spans: Vec<Range<usize>>,
}

/// Four joints. Those that only fill it up are far away.
#[derive(Clone, Copy)]
struct Quad {
    axes: [Vec4; 3],
    /// From 0 to 1.
    softness: Vec4,
    joints: [u32; 4],
}

impl Quad {
    const EMPTY: Self = Self { axes: [Vec4::splat(1e9); 3], softness: Vec4::ZERO, joints: [0; 4] };

    /// From each to a place, and the squares of those distances.
    #[inline]
    fn offsets(&self, place: Vec3A) -> ([Vec4; 3], Vec4) {
        let [x, y, z] = [place.x - self.axes[0], place.y - self.axes[1], place.z - self.axes[2]];
        ([x, y, z], x * x + y * y + z * z)
    }
}

pub(crate) struct Sample {
    colour: f32,
    /// Down the field's slope.
    pub outward: Vec3A,
    /// Along that, to the surface.
    depth: f32,
    attraction: Vec3A,
    pub softness: f32,
}

impl Sample {
    pub fn is_habitable(&self) -> bool {
        (-HABITAT.0..HABITAT.1).contains(&self.depth)
    }
}

impl<'a> BodyParticles<'a> {
    pub fn new(rig: &'a Rig, softness: impl Fn(usize) -> f32) -> Self {
        let mut matter = Self { rig, quads: Vec::new(), spans: Vec::with_capacity(rig.joints.len()) };
        for own in 0..rig.joints.len() {
            let start = matter.quads.len();
            matter.quads.resize(start + rig.links(own).len() / 4 + 1, Quad::EMPTY);
            for (rank, joint) in rig.links(own).chain([own]).enumerate() {
                let (place, lane) = (matter.place(joint), rank % 4);
                let quad = &mut matter.quads[start + rank / 4];
                (0..3).for_each(|axis| quad.axes[axis][lane] = place[axis]);
                (quad.softness[lane], quad.joints[lane]) = (softness(joint), joint as u32);
            }
            matter.spans.push(start..matter.quads.len());
        }
        matter
    }

    pub fn place(&self, joint: usize) -> Vec3A {
        self.rig.joints[joint].rest / self.rig.spacing
    }

    /// The nearest of a joint and those linked to it.
    pub fn nearest(&self, joint: usize, place: Vec3A) -> usize {
        let (mut nearest, mut least) = (joint, f32::INFINITY);
        for quad in &self.quads[self.spans[joint].clone()] {
            let (_, squared) = quad.offsets(place);
            if squared.cmplt(Vec4::splat(least)).any() {
                (nearest, least) = (quad.joints[squared.min_position()] as usize, squared.min_element());
            }
        }
        nearest
    }

    pub fn sample(&self, host: usize, place: Vec3A) -> Sample {
        let [mut colour, mut softness, mut total] = [Vec4::ZERO; 3];
        let [mut outward, mut attraction] = [[Vec4::ZERO; 3]; 2];
        for quad in &self.quads[self.spans[host].clone()] {
            let (offsets, squared) = quad.offsets(place);
            let (distance, squared) = (squared.sqrt().max(Vec4::splat(1e-6)), squared * REACH.powi(-2));
            let (gap, room) = ((1.0 - distance * REACH.recip()).max(Vec4::ZERO), (1.0 - squared).max(Vec4::ZERO));
            let (slope, pull) = (gap * gap * (3.0 / REACH) / distance, room * room * (1.0 - 4.0 * squared));
            for (axis, offset) in offsets.into_iter().enumerate() {
                (outward[axis], attraction[axis]) = (outward[axis] + offset * slope, attraction[axis] - offset * pull);
            }
            let weight = room * room * room;
            (colour, softness, total) = (colour + gap * gap * gap, softness + quad.softness * weight, total + weight);
        }
        let [outward, attraction] = [outward, attraction].map(|axes| Vec3A::from(axes.map(Vec4::element_sum)));
        let (colour, total) = (colour.element_sum(), total.element_sum() + 1e-9);
        let (outward, slope) = outward.normalize_and_length();
        Sample {
            colour,
            outward,
            depth: ((colour - LEVEL) / slope.max(1e-6)).clamp(-0.5, 0.5),
            attraction: (attraction / total).clamp_length_max(1.0),
            softness: softness.element_sum() / total,
        }
    }

    /// Whether the matter reaches as far along a wall as a place on it. `toward` leads from the host to that wall.
    pub fn wets(&self, host: usize, place: Vec3A, toward: Vec3A) -> bool {
        let offset = place - self.place(host);
        offset.length() < DEEPEST
            && self.sample(host, place - toward * offset.dot(toward).max(0.0)).colour > 1.15 * LEVEL
    }

    /// Onto the field's surface, by Newton's steps.
    pub fn project(&self, host: usize, start: Vec3A) -> (Vec3A, Sample) {
        let step = |(place, sample): (Vec3A, Sample), _| {
            (place + sample.outward * sample.depth, self.sample(host, place + sample.outward * sample.depth))
        };
        (0..4).fold((start, self.sample(host, start)), step)
    }
}

impl MovingSurfel {
    /// One step. `mobility` is from 0, which leaves it as it is, to 1.
    pub fn relax<'a>(
        mut self,
        sample: &Sample,
        near: impl Iterator<Item = &'a Self>,
        pitch: f32,
        mobility: f32,
    ) -> Self {
        let (mut centre, mut normal, mut total, mut repulsion) = (Vec3A::ZERO, self.normal * 0.2, 0.2, Vec3A::ZERO);
        for other in near.filter(|other| other.normal.dot(self.normal) > -0.2) {
            let (way, distance) = (other.place - self.place).normalize_and_length();
            repulsion -= way * (1.25 * pitch - distance).max(0.0);
            if other.normal.dot(self.normal) > SAME_FACE {
                let weight = (1.0 - (distance / (2.0 * pitch)).powi(2)).max(0.0);
                (centre, normal, total) =
                    (centre + way * (distance * weight), normal + other.normal * weight, total + weight);
            }
        }
        let normal = if self.is_on_wall {
            self.normal
        } else {
            (normal / total * SMOOTH + sample.outward * GUIDE).normalize_or(self.normal)
        };
        let pull = sample.outward * (GUIDE * sample.depth) + sample.attraction * ATTRACT + centre * (SMOOTH / total);
        let along = if self.is_on_wall { 0.0 } else { pull.dot(normal) };
        self.place += (normal * along
            + (repulsion * REPEL).reject_from_normalized(normal).clamp_length_max(0.3 * pitch))
            * mobility;
        self.normal = self.normal.lerp(normal, mobility).normalize_or(normal);
        self
    }

    /// Leaves a wall that it has sunk into, and takes the shape of one that it faces. `toward` leads from its host there.
    pub fn meet(&mut self, face: Option<SurfaceProjection>, outward: Vec3A, toward: Vec3A) {
        // One that has sunk far into a wall would find the other side of that.
        let face = face.filter(|face| toward.dot(face.normal.into()) < 0.5);
        let is_facing = outward.dot(toward) > if self.is_on_wall { 0.45 } else { 0.6 };
        self.is_on_wall = face.is_some() && is_facing;
        if let Some(face) = face.filter(|face| is_facing || face.distance < MOULD.1) {
            self.place -= Vec3A::from(face.normal) * (face.distance - MOULD.1);
            self.normal = if is_facing { -Vec3A::from(face.normal) } else { self.normal };
        }
    }
}
