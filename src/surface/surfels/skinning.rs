//! Skinning with particles as the joints (Keiser 2006).
//!
//! Each joint has the affine map that best takes its neighbours from their rest positions to their current ones, by
//! weighted least squares. A point follows a blend of four maps: that of its *host* joint, and those of the three
//! nearest joints that are linked to the host. Each skin poses its rig once a frame, in `FindSurfaces`.

use std::ops::Range;

use bevy::math::Affine3A;
use bevy::prelude::*;
use rayon::prelude::*;

use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::math::simd::vector::SimdLevel;
use crate::sim::solid::elastic::bonds::GradientCorrection;
use crate::sim::sph::point_search::PointSearch;

/// The rest distance within which two joints are linked, in spacings. On a cubic lattice that gives the 26 nearest.
const LINK_RADIUS: f32 = 1.85;
/// How far a joint that is all but molten has sunk, as a multiple of the displacement to its neighbours' centroid. Its
/// surface then lies about where that of the next layer will.
const MELT_SINK_FACTOR: f32 = 1.15;

/// A particle of a rig.
pub(crate) struct Joint {
    pub entity: Entity,
    /// The rest position in the rig's frame, in m.
    pub rest: Vec3A,
    /// The current position in the world, in m.
    pub position: Vec3A,
    /// The particle's softness, from 0 for a firm solid to 1 for a liquid.
    pub softness: f32,
    /// Whether the particle has vanished or, for a solid's skin, melted.
    pub is_lost: bool,
    /// Whether it has lost a link.
    pub has_lost_link: bool,
    /// Its range in the rig's list of links.
    links: Range<usize>,
    /// Its index among the bones, if it has one.
    bone: Option<u32>,
    /// The position to which the bones are fitted, in m. It lies further inside the softer the particle is.
    sunk_position: Vec3A,
}

/// The affine map of a joint. Only joints that move some point need one.
pub(crate) struct Bone {
    /// The index of its joint.
    pub joint: usize,
    /// The map from the rig's frame to the world.
    pub pose: Affine3A,
    /// The inverse moment matrix of its links, and the directions that they do not span.
    correction: GradientCorrection,
    /// The last rotation that was extracted from the map. It fills in the directions that the links do not span.
    rotation: Quat,
}

/// Four bones and their weights, in fractions of 65535. The first is the point's host: the point is dropped when that
/// is lost.
#[derive(Clone, Copy, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Binding {
    pub bones: [u32; 4],
    weights: [u16; 4],
}

impl Binding {
    /// A binding to bone 0 alone, as the surfels of a rigid skin have.
    pub const RIGID: Self = Self { bones: [0; 4], weights: [u16::MAX, 0, 0, 0] };

    /// The same binding with each bone's index looked up in `bones`, or `None` if any is missing there.
    pub fn renumbered(mut self, bones: &[Option<u32>]) -> Option<Self> {
        for bone in &mut self.bones {
            *bone = bones[*bone as usize]?;
        }
        Some(self)
    }

    /// Whether any bone has a weight.
    pub fn is_bound(&self) -> bool {
        self.weights != [0; 4]
    }
}

/// The joints of a skin, the links between neighbouring joints, and the bones that are fitted to them.
#[derive(Default)]
pub(crate) struct Rig {
    pub joints: Vec<Joint>,
    pub bones: Vec<Bone>,
    /// The particle spacing, in m.
    pub spacing: f32,
    /// The linked joints of all the joints, one range after another.
    links: Vec<u32>,
    /// The rotation from the rig's frame to the world when the rig was made.
    pub rotation: Quat,
}

impl Rig {
    /// Makes a joint of each particle at its rest position, and links the neighbours that `may_link` allows.
    pub fn new(
        particles: &[(Entity, Vec3)],
        (spacing, rotation): (f32, Quat),
        (search, path): (&mut PointSearch, SimdLevel),
        may_link: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let joint = |&(entity, rest): &(Entity, Vec3)| {
            let rest = rest.into();
            Joint {
                entity,
                rest,
                position: rest,
                sunk_position: rest,
                softness: 0.0,
                is_lost: false,
                has_lost_link: false,
                links: 0..0,
                bone: None,
            }
        };
        let (mut joints, mut links): (Vec<_>, _) = (particles.iter().map(joint).collect(), Vec::new());
        for (own, others) in search.run(particles.iter().map(|particle| particle.1.into()), spacing, path) {
            let is_near =
                |other: usize| (0.1..LINK_RADIUS).contains(&(particles[own].1.distance(particles[other].1) / spacing));
            let start = links.len();
            links.extend(others.filter(|&other| is_near(other) && may_link(own, other)).map(|other| other as u32));
            joints[own].links = start..links.len();
        }
        Self { joints, bones: Vec::new(), spacing, links, rotation }
    }

    /// The joints that a joint is linked to.
    pub fn links(&self, joint: usize) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.links[self.joints[joint].links.clone()].iter().map(|&other| other as usize)
    }

    /// The rest offsets of a joint's neighbours, in spacings.
    pub fn offsets(&self, joint: usize) -> impl ExactSizeIterator<Item = Vec3A> + Clone + '_ {
        self.links(joint).map(move |other| (self.joints[other].rest - self.joints[joint].rest) / self.spacing)
    }

    /// Drops for good the links to lost joints and those that `is_link_intact` refuses, and returns whether there were
    /// any.
    pub fn prune_links(&mut self, is_link_intact: impl Fn(&[Joint], usize, usize) -> bool) -> bool {
        let mut has_changed = false;
        for own in 0..self.joints.len() {
            let Range { start, end } = self.joints[own].links;
            let mut kept = start;
            for at in start..end {
                let other = self.links[at] as usize;
                self.links[kept] = other as u32;
                kept += usize::from(
                    !self.joints[own].is_lost
                        && !self.joints[other].is_lost
                        && is_link_intact(&self.joints, own, other),
                );
            }
            if kept < end {
                (self.joints[own].links.end, self.joints[own].has_lost_link, has_changed) = (kept, true, true);
                if let Some(bone) = self.joints[own].bone {
                    self.bones[bone as usize].correction = self.correction(own);
                }
            }
        }
        has_changed
    }

    /// Inverts the moment matrix of a joint's links.
    fn correction(&self, joint: usize) -> GradientCorrection {
        GradientCorrection::new(
            self.offsets(joint).map(|offset| outer(offset * link_weight(offset), offset)).sum(),
            self.spacing,
        )
    }

    /// Returns the index of a joint's bone, which is made if it has none yet.
    pub fn get_or_add_bone(&mut self, joint: usize) -> u32 {
        self.joints[joint].bone.unwrap_or_else(|| {
            let mut bone =
                Bone { joint, pose: Affine3A::IDENTITY, correction: self.correction(joint), rotation: self.rotation };
            self.pose_bone(&mut bone);
            self.bones.push(bone);
            *self.joints[joint].bone.insert(self.bones.len() as u32 - 1)
        })
    }

    /// Binds a point in the rig's frame to a host joint and the nearest of those linked to it, and makes their bones.
    pub fn bind(&mut self, host: usize, point: Vec3A) -> Binding {
        let (joints, weights) = self.skinning_weights(host, point);
        Binding { bones: joints.map(|joint| self.get_or_add_bone(joint)), weights }
    }

    /// Makes bones of a joint and those linked to it.
    pub fn add_bones_around(&mut self, host: usize) {
        self.get_or_add_bone(host);
        self.joints[host].links.clone().for_each(|link| _ = self.get_or_add_bone(self.links[link] as usize));
    }

    /// Binds a point like [`bind`](Self::bind), but makes no bones, so many threads can call it. Call
    /// [`add_bones_around`](Self::add_bones_around) for the host first.
    pub fn binding(&self, host: usize, point: Vec3A) -> Binding {
        let (joints, weights) = self.skinning_weights(host, point);
        Binding { bones: joints.map(|joint| self.joints[joint].bone.unwrap_or_default()), weights }
    }

    /// The host and the three nearest of its linked joints, with their weights. A weight reaches zero just as its joint
    /// drops out of those three.
    fn skinning_weights(&self, host: usize, point: Vec3A) -> ([usize; 4], [u16; 4]) {
        // A key has the squared distance in its high bits and the joint in its low ones, so the four least are kept
        // without a branch.
        let key =
            |joint: usize| u64::from(self.joints[joint].rest.distance_squared(point).to_bits()) << 32 | joint as u64;
        let mut nearest = [u64::from(f32::INFINITY.to_bits()) << 32 | host as u64; 4];
        for mut entry in self.links(host).map(key) {
            nearest
                .iter_mut()
                .for_each(|entry_slot| (*entry_slot, entry) = (entry.min(*entry_slot), entry.max(*entry_slot)));
        }
        let closeness = |key: u64| (f32::from_bits((key >> 32) as u32).sqrt() / self.spacing + 0.05).recip();
        let chosen = [key(host), nearest[0], nearest[1], nearest[2]];
        let weights = (Vec4::from(chosen.map(closeness)) - closeness(nearest[3])).max(Vec4::X * 1e-3);
        let weights = (weights * (65535.0 / weights.element_sum())).to_array().map(|weight| weight as u16);
        (chosen.map(|key| key as u32 as usize), weights)
    }

    /// For each bone of an `old` rig, the index of the matching bone in this one. `joints` maps the old rig's joints to
    /// this rig's.
    pub fn bone_map(&self, old: &Self, joints: &[Option<usize>]) -> Vec<Option<u32>> {
        old.bones.iter().map(|bone| self.joints[joints[bone.joint]?].bone).collect()
    }

    /// The largest difference between the current and the rest length of a joint's links, in spacings.
    pub fn max_length_change(&self, joint: usize) -> f32 {
        let own = &self.joints[joint];
        let change = |other: &Joint| (other.position.distance(own.position) - other.rest.distance(own.rest)).abs();
        self.links(joint).map(|other| change(&self.joints[other])).fold(0.0, f32::max) / self.spacing
    }

    /// The joint of a binding's first bone.
    pub fn host(&self, binding: &Binding) -> usize {
        self.bones[binding.bones[0] as usize].joint
    }

    /// Binds a point afresh if its host is no longer linked to all of its bones, and returns whether the host is still
    /// there.
    pub fn rebind(&mut self, binding: &mut Binding, point: Vec3A) -> bool {
        let host = self.host(binding);
        let is_linked = |bone: &u32| self.links(host).chain([host]).any(|it| it == self.bones[*bone as usize].joint);
        if self.joints[host].has_lost_link && !self.joints[host].is_lost && !binding.bones.iter().all(is_linked) {
            *binding = self.bind(host, point);
        }
        !self.joints[host].is_lost
    }

    /// Fits every bone to the joints' current positions.
    pub fn pose(&mut self) {
        for own in 0..self.joints.len() {
            let Joint { position, softness, .. } = self.joints[own];
            let inward = || self.links(own).map(|other| self.joints[other].position - position).sum::<Vec3A>();
            let to_centroid = if softness > 0.0 { inward() / self.links(own).len().max(1) as f32 } else { Vec3A::ZERO };
            self.joints[own].sunk_position = position + to_centroid * (MELT_SINK_FACTOR * softness);
        }
        let mut bones = std::mem::take(&mut self.bones);
        bones.par_iter_mut().with_min_len(1024).for_each(|bone| self.pose_bone(bone));
        self.bones = bones;
    }

    /// Fits one bone by weighted least squares. In directions that its links do not span, the map follows the nearest
    /// rotation.
    fn pose_bone(&self, bone: &mut Bone) {
        let own = &self.joints[bone.joint];
        let moments = self.links(bone.joint).map(|other| &self.joints[other]).map(|other| {
            let rest = other.rest - own.rest;
            outer((other.sunk_position - own.sunk_position) * link_weight(rest / self.spacing), rest)
        });
        let mut matrix = moments.sum::<Mat3A>() * bone.correction.inverse_moment;
        if bone.correction.unspanned != Mat3A::ZERO {
            bone.rotation = nearest_rotation(matrix, bone.rotation);
            matrix += Mat3A::from_quat(bone.rotation) * bone.correction.unspanned * (1.0 - 0.8 * own.softness);
        }
        bone.pose = Affine3A { matrix3: matrix, translation: own.sunk_position - matrix * own.rest };
    }

    /// The weighted blend of a binding's bones, which takes a bound point into the world.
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

/// The weight of a link with this rest offset in spacings. It is scaled so that a full lattice has a moment of about
/// one.
#[inline]
fn link_weight(offset: Vec3A) -> f32 {
    0.12 / offset.length_squared().max(0.5)
}
