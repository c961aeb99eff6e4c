//! Particles as the joints of a skin (Keiser 2006). Each has the affine map that best takes its neighbours
//! from where they were to where they are, and a point follows a blend of the four nearest.

use std::ops::Range;

use bevy::math::Affine3A;
use bevy::prelude::*;
use rayon::prelude::*;

use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::math::simd::vector::SimdLevel;
use crate::sim::solid::elastic::bonds::Correction;
use crate::sim::sph::point_search::PointSearch;

/// In spacings: on a lattice, the 26 nearest.
const LINK_REACH: f32 = 1.85;
/// A joint that is all but molten has sunk by this many times the way to its neighbours' centre. Its
/// surface then lies about where that of the next layer will.
const SINKING: f32 = 1.15;

pub(crate) struct Joint {
    pub entity: Entity,
    /// In the rig's own frame.
    pub rest: Vec3A,
    pub now: Vec3A,
    pub softness: f32,
    pub is_lost: bool,
    /// Whether it has lost a link.
    pub is_bare: bool,
    links: Range<usize>,
    /// Among the bones, if any point is bound to it.
    bone: Option<u32>,
    sunk: Vec3A,
}

/// A joint that moves some point.
pub(crate) struct Bone {
    pub joint: usize,
    /// From the rig's frame to the world.
    pub pose: Affine3A,
    fit: Correction,
    rotation: Quat,
}

/// Four bones and their shares of 65535. The first is the point's host, with which it stays or goes.
#[derive(Clone, Copy, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Binding {
    pub bones: [u32; 4],
    weights: [u16; 4],
}

impl Binding {
    /// To the first bone alone.
    pub const FIRST: Self = Self { bones: [0; 4], weights: [u16::MAX, 0, 0, 0] };

    /// The same with other numbers for its bones, if all have one.
    pub fn renumbered(mut self, bones: &[Option<u32>]) -> Option<Self> {
        for bone in &mut self.bones {
            *bone = bones[*bone as usize]?;
        }
        Some(self)
    }

    pub fn is_bound(&self) -> bool {
        self.weights != [0; 4]
    }
}

#[derive(Default)]
pub(crate) struct Rig {
    pub joints: Vec<Joint>,
    pub bones: Vec<Bone>,
    pub spacing: f32,
    links: Vec<u32>,
    /// From the rig's frame to the world, at the start.
    pub rotation: Quat,
}

impl Rig {
    pub fn new(
        members: &[(Entity, Vec3)],
        (spacing, rotation): (f32, Quat),
        (search, path): (&mut PointSearch, SimdLevel),
        may_link: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let joint = |&(entity, rest): &(Entity, Vec3)| {
            let rest = rest.into();
            Joint {
                entity,
                rest,
                now: rest,
                sunk: rest,
                softness: 0.0,
                is_lost: false,
                is_bare: false,
                links: 0..0,
                bone: None,
            }
        };
        let (mut joints, mut links): (Vec<_>, _) = (members.iter().map(joint).collect(), Vec::new());
        for (own, others) in search.run(members.iter().map(|member| member.1.into()), spacing, path) {
            let is_near =
                |other: usize| (0.1..LINK_REACH).contains(&(members[own].1.distance(members[other].1) / spacing));
            let start = links.len();
            links.extend(others.filter(|&other| is_near(other) && may_link(own, other)).map(|other| other as u32));
            joints[own].links = start..links.len();
        }
        Self { joints, bones: Vec::new(), spacing, links, rotation }
    }

    pub fn links(&self, joint: usize) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.links[self.joints[joint].links.clone()].iter().map(|&other| other as usize)
    }

    /// The rest offsets of a joint's neighbours, in spacings.
    pub fn offsets(&self, joint: usize) -> impl ExactSizeIterator<Item = Vec3A> + Clone + '_ {
        self.links(joint).map(move |other| (self.joints[other].rest - self.joints[joint].rest) / self.spacing)
    }

    /// Drops for good the links that `holds` refuses, and tells whether there were any.
    pub fn prune(&mut self, holds: impl Fn(&[Joint], usize, usize) -> bool) -> bool {
        let mut has_changed = false;
        for own in 0..self.joints.len() {
            let Range { start, end } = self.joints[own].links;
            let mut kept = start;
            for at in start..end {
                let other = self.links[at] as usize;
                self.links[kept] = other as u32;
                kept += usize::from(
                    !self.joints[own].is_lost && !self.joints[other].is_lost && holds(&self.joints, own, other),
                );
            }
            if kept < end {
                (self.joints[own].links.end, self.joints[own].is_bare, has_changed) = (kept, true, true);
                if let Some(bone) = self.joints[own].bone {
                    self.bones[bone as usize].fit = self.fit(own);
                }
            }
        }
        has_changed
    }

    fn fit(&self, joint: usize) -> Correction {
        Correction::new(self.offsets(joint).map(|offset| outer(offset * weight(offset), offset)).sum(), self.spacing)
    }

    /// Makes a joint a bone, if it is none yet.
    pub fn bone(&mut self, joint: usize) -> u32 {
        self.joints[joint].bone.unwrap_or_else(|| {
            let mut bone = Bone { joint, pose: Affine3A::IDENTITY, fit: self.fit(joint), rotation: self.rotation };
            self.pose_bone(&mut bone);
            self.bones.push(bone);
            *self.joints[joint].bone.insert(self.bones.len() as u32 - 1)
        })
    }

    /// Binds a point to a joint and those linked to it.
    pub fn bind(&mut self, host: usize, point: Vec3A) -> Binding {
        let (joints, weights) = self.weigh(host, point);
        Binding { bones: joints.map(|joint| self.bone(joint)), weights }
    }

    /// Makes bones of a joint and those linked to it.
    pub fn add_bones_around(&mut self, host: usize) {
        self.bone(host);
        self.joints[host].links.clone().for_each(|link| _ = self.bone(self.links[link] as usize));
    }

    /// As [`bind`](Self::bind), which many threads can do once the [bones are there](Self::add_bones_around).
    pub fn binding(&self, host: usize, point: Vec3A) -> Binding {
        let (joints, weights) = self.weigh(host, point);
        Binding { bones: joints.map(|joint| self.joints[joint].bone.unwrap_or_default()), weights }
    }

    /// The host and the three nearest of its links, with their weights. One reaches zero just as its joint drops out.
    fn weigh(&self, host: usize, point: Vec3A) -> ([usize; 4], [u16; 4]) {
        // A key is a squared distance above its joint, so the four least are kept without a branch.
        let key =
            |joint: usize| u64::from(self.joints[joint].rest.distance_squared(point).to_bits()) << 32 | joint as u64;
        let mut nearest = [u64::from(f32::INFINITY.to_bits()) << 32 | host as u64; 4];
        for mut entry in self.links(host).map(key) {
            nearest.iter_mut().for_each(|place| (*place, entry) = (entry.min(*place), entry.max(*place)));
        }
        let closeness = |key: u64| (f32::from_bits((key >> 32) as u32).sqrt() / self.spacing + 0.05).recip();
        let chosen = [key(host), nearest[0], nearest[1], nearest[2]];
        let weights = (Vec4::from(chosen.map(closeness)) - closeness(nearest[3])).max(Vec4::X * 1e-3);
        let weights = (weights * (65535.0 / weights.element_sum())).to_array().map(|weight| weight as u16);
        (chosen.map(|key| key as u32 as usize), weights)
    }

    /// For each bone of an `old` rig, the one here. `joints` gives the joint here for each one there.
    pub fn bones_for(&self, old: &Self, joints: &[Option<usize>]) -> Vec<Option<u32>> {
        old.bones.iter().map(|bone| self.joints[joints[bone.joint]?].bone).collect()
    }

    /// The most that a link of a joint differs from its length at rest, in spacings.
    pub fn strain(&self, joint: usize) -> f32 {
        let own = &self.joints[joint];
        let change = |other: &Joint| (other.now.distance(own.now) - other.rest.distance(own.rest)).abs();
        self.links(joint).map(|other| change(&self.joints[other])).fold(0.0, f32::max) / self.spacing
    }

    pub fn host(&self, binding: &Binding) -> usize {
        self.bones[binding.bones[0] as usize].joint
    }

    /// Binds a point afresh if its host has lost a link, and tells whether that host is still there.
    pub fn rebind(&mut self, binding: &mut Binding, point: Vec3A) -> bool {
        let host = self.host(binding);
        let is_linked = |bone: &u32| self.links(host).chain([host]).any(|it| it == self.bones[*bone as usize].joint);
        if self.joints[host].is_bare && !self.joints[host].is_lost && !binding.bones.iter().all(is_linked) {
            *binding = self.bind(host, point);
        }
        !self.joints[host].is_lost
    }

    /// Fits the bones to where the joints are now.
    pub fn pose(&mut self) {
        for own in 0..self.joints.len() {
            let Joint { now, softness, .. } = self.joints[own];
            let inward = || self.links(own).map(|other| self.joints[other].now - now).sum::<Vec3A>();
            let way = if softness > 0.0 { inward() / self.links(own).len().max(1) as f32 } else { Vec3A::ZERO };
            self.joints[own].sunk = now + way * (SINKING * softness);
        }
        let mut bones = std::mem::take(&mut self.bones);
        bones.par_iter_mut().with_min_len(1024).for_each(|bone| self.pose_bone(bone));
        self.bones = bones;
    }

    fn pose_bone(&self, bone: &mut Bone) {
        let own = &self.joints[bone.joint];
        let pulls = self.links(bone.joint).map(|other| &self.joints[other]).map(|other| {
            let rest = other.rest - own.rest;
            outer((other.sunk - own.sunk) * weight(rest / self.spacing), rest)
        });
        let mut matrix = pulls.sum::<Mat3A>() * bone.fit.inverse_moment;
        if bone.fit.unspanned != Mat3A::ZERO {
            bone.rotation = nearest_rotation(matrix, bone.rotation);
            matrix += Mat3A::from_quat(bone.rotation) * bone.fit.unspanned * (1.0 - 0.8 * own.softness);
        }
        bone.pose = Affine3A { matrix3: matrix, translation: own.sunk - matrix * own.rest };
    }

    /// The map that takes a bound point into the world.
    #[inline]
    pub fn blend(&self, binding: &Binding) -> Affine3A {
        let weights = Vec4::from(binding.weights.map(f32::from));
        let mut sum = Affine3A::ZERO;
        for (bone, weight) in binding.bones.into_iter().zip((weights / weights.element_sum()).to_array()) {
            let pose = &self.bones[bone as usize].pose;
            (sum.matrix3, sum.translation) =
                (sum.matrix3 + pose.matrix3 * weight, sum.translation + pose.translation * weight);
        }
        sum
    }
}

/// Of a link with this offset in spacings. A full lattice then has a moment of about one.
#[inline]
fn weight(offset: Vec3A) -> f32 {
    0.12 / offset.length_squared().max(0.5)
}
