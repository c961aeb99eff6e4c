//! Surfels on a rig, kept in step with the particles.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use bevy::math::Affine3A;
use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

use super::contact_flattening::{Patch, patches};
use super::skinning::{Binding, Bone, Joint, Rig};
use super::surfel::Surfel;
use crate::plugin::colliders::draw_offsets::DrawOffsets;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::damage::Damage;
use crate::surface::extract::ExtractedParticles;
use crate::surface::material::PackedMaterial;
use crate::surface::paint::paint_layer::{PAGE, PaintLayer};

/// Splits are decided afresh once the square of some bone's stretch has changed by this share.
const RESTLESS: f32 = 0.25;
/// A surfel splits into at most two to the power of this.
const MAX_SPLITS: u32 = 3;
/// A link in a lattice has slipped once it is this many times as long as it was.
const SLIPPED: f32 = 1.4;

/// A bone, as `surfels.wgsl` reads it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PosedJoint {
    rows: [[f32; 4]; 3],
    velocity: [f32; 4],
    /// A normal and an offset. Zeros stop nothing.
    limit: [f32; 4],
    pub look: PackedMaterial,
    padding: u32,
}

pub(crate) struct Skin {
    /// The body, the cloud or the shape.
    pub owner: Entity,
    /// Whether its surfels lie on no lattice.
    pub is_irregular: bool,
    pub coat: Option<PaintLayer>,
    pub rig: Rig,
    /// As they were sampled. They lie dormant while they are split.
    pub whole: Vec<Surfel>,
    /// All of them with the splits made, or none if there is no split.
    split: Vec<Surfel>,
    /// No two lists of surfels ever have the same.
    pub version: u64,
    /// Whether its body is out of the simulation for now.
    pub is_dormant: bool,
    /// Each joint's slot, piece and count of torn bonds in the last frame.
    states: Vec<(usize, Option<Entity>, u8)>,
    /// Each bone's FᵀF when the splits were decided.
    stretches: Vec<Mat3A>,
    /// Those of the `version` beside them.
    pub patches: Vec<Patch>,
    patched: Option<u64>,
    /// For each bone, or for none: the plane at which another solid stops it, and how deep in that it would be.
    pub limits: Vec<(Vec4, f32)>,
    /// The one bone of a skin that has no particles.
    rigid: Option<(Affine3A, PackedMaterial)>,
}

/// Each is higher than the last.
pub(crate) fn new_version() -> u64 {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    COUNT.fetch_add(1, Ordering::Relaxed)
}

impl Skin {
    pub fn new(owner: Entity, rig: Rig) -> Self {
        let states = vec![(0, None, 0); rig.joints.len()];
        Self {
            owner,
            is_irregular: false,
            coat: None,
            rig,
            whole: Vec::new(),
            split: Vec::new(),
            version: new_version(),
            is_dormant: false,
            states,
            stretches: Vec::new(),
            patches: Vec::new(),
            patched: None,
            limits: Vec::new(),
            rigid: None,
        }
    }

    pub fn rigid(owner: Entity) -> Self {
        Self { rigid: Some(default()), ..Self::new(owner, default()) }
    }

    /// For a [`rigid`](Self::rigid) one.
    pub fn place(&mut self, pose: Isometry3d, look: PackedMaterial, is_shown: bool) {
        self.rigid = Some((pose.into(), if is_shown { look } else { look.playing(0) }));
    }

    /// Of a [`rigid`](Self::rigid) one.
    pub fn pose(&self) -> Option<Affine3A> {
        self.rigid.map(|(pose, _)| pose)
    }

    /// The map that takes a bound point into the world.
    #[inline]
    pub fn map(&self, binding: &Binding) -> Affine3A {
        self.pose().unwrap_or_else(|| self.rig.blend(binding))
    }

    /// That of a bound point's host.
    pub fn look(&self, binding: &Binding, extracted: &ExtractedParticles) -> PackedMaterial {
        let of_host = || {
            let mote = extracted.motes.get(self.slot(self.rig.host(binding)))?;
            Some(extracted.bodies.get(mote.body as usize)?.as_ref()?.solid(mote))
        };
        self.rigid.map(|(_, look)| look).or_else(of_host).unwrap_or_default()
    }

    pub fn surfels(&self) -> &[Surfel] {
        if self.split.is_empty() { self.coat.as_ref().map_or(&self.whole, |coat| &coat.drawn) } else { &self.split }
    }

    /// The runs of its surfels that paint has changed since a version was made. Its own has stayed the same.
    pub fn edits(&self, since: u64) -> impl Iterator<Item = Range<usize>> {
        let stamps = self.coat.iter().filter(|_| self.split.is_empty()).flat_map(|coat| coat.stamps.iter().enumerate());
        stamps
            .filter(move |&(_, &stamp)| stamp > since)
            .map(|(page, _)| page * PAGE..((page + 1) * PAGE).min(self.surfels().len()))
    }

    /// As they were sampled, in the colours of their paint.
    pub fn flattened(&self) -> Cow<'_, [Surfel]> {
        self.coat.as_ref().map_or(Cow::Borrowed(&self.whole), |coat| coat.flattened(&self.whole).into())
    }

    /// Takes bound surfels in place of its own.
    pub fn wear(&mut self, surfels: Vec<Surfel>) {
        (self.whole, self.version) = (surfels, new_version());
        self.coat.iter_mut().for_each(|coat| coat.fit(&self.whole));
        self.split.clear();
        self.stretches.clear();
    }

    pub fn set_coat(&mut self, coat: Option<PaintLayer>) {
        if coat.is_some() || self.coat.is_some() {
            (self.coat, self.version) = (coat, new_version());
            self.split_again();
        }
    }

    pub fn split_again(&mut self) {
        if !self.split.is_empty() {
            self.stretches.fill(Mat3A::ZERO);
            self.resample();
        }
    }

    pub fn find_patches(&mut self) {
        if self.patched.replace(self.version) != Some(self.version) {
            self.patches = patches(&self.whole, self.rig.bones.len());
        }
    }

    /// The slot of a joint that is not lost.
    pub fn slot(&self, joint: usize) -> usize {
        self.states[joint].0
    }

    /// Moves with the particles, and tells whether any have melted, vanished or come apart.
    pub fn follow(
        &mut self,
        extracted: &ExtractedParticles,
        particles: &ParticleSet,
        damages: &Query<&Damage>,
    ) -> bool {
        let (mut has_lost, mut has_news, mut can_slip) = (false, false, false);
        for (joint, state) in self.rig.joints.iter_mut().zip(&mut self.states).filter(|(joint, _)| !joint.is_lost) {
            let found = extracted.index(particles, joint.entity).map(|slot| (slot, &extracted.motes[slot]));
            let Some((slot, mote)) = found.filter(|(_, mote)| mote.piece.is_some()) else {
                (joint.is_lost, has_lost) = (true, true);
                continue;
            };
            has_news |= (state.1, state.2) != (mote.piece, mote.severed);
            can_slip |= extracted.bodies[mote.body as usize].is_some_and(|body| body.can_slip);
            (joint.now, joint.softness, *state) =
                (mote.position.into(), mote.softness, (slot, mote.piece, mote.severed));
        }
        let holds = |joints: &[Joint], own: usize, other: usize| {
            let (a, b) = (&joints[own], &joints[other]);
            let is_torn =
                self.states[own].2 > 0 && damages.get(a.entity).is_ok_and(|it| it.severed.contains(&b.entity));
            let has_slipped = can_slip && a.now.distance(b.now) > SLIPPED * a.rest.distance(b.rest);
            self.states[own].1 == self.states[other].1 && !is_torn && !has_slipped
        };
        let has_changed = (has_lost || has_news || can_slip) && self.rig.prune(holds) || has_lost;
        self.rig.pose();
        if has_changed {
            let mut surfels = std::mem::take(&mut self.whole);
            surfels.retain_mut(|surfel| self.rig.rebind(&mut surfel.binding, surfel.centre.into()));
            self.wear(surfels);
        }
        self.resample();
        has_changed
    }

    /// Moves with the particles in any state, and tells whether any have vanished.
    pub fn ride(&mut self, extracted: &ExtractedParticles, particles: &ParticleSet) -> bool {
        let mut has_lost = false;
        for (joint, state) in self.rig.joints.iter_mut().zip(&mut self.states).filter(|(joint, _)| !joint.is_lost) {
            match extracted.index(particles, joint.entity) {
                Some(slot) => (joint.now, joint.softness, state.0) = (extracted.motes[slot].position.into(), 0.0, slot),
                None => (joint.is_lost, has_lost) = (true, true),
            }
        }
        if has_lost {
            self.rig.prune(|_, _, _| true);
        }
        self.rig.pose();
        has_lost
    }

    /// Splits the surfels that are stretched, and restores those that no longer are.
    pub fn resample(&mut self) {
        let stretch = |pose: &Affine3A| pose.matrix3.transpose() * pose.matrix3;
        self.stretches.resize(self.rig.bones.len(), Mat3A::IDENTITY);
        let is_calm = |(bone, old): (&Bone, &Mat3A)| {
            stretch(&bone.pose).abs_diff_eq(*old, RESTLESS * old.diagonal().max_element().max(1.0))
        };
        if self.rig.bones.iter().zip(&self.stretches).all(is_calm) {
            return;
        }
        self.stretches.iter_mut().zip(&self.rig.bones).for_each(|(old, bone)| *old = stretch(&bone.pose));
        // By Gershgorin's bound, nothing with less is stretched by half.
        let is_taut = |stretch: &Mat3A| (stretch.abs() * Vec3A::ONE).max_element() > 2.25;
        if self.split.is_empty() && !self.stretches.iter().any(is_taut) {
            return;
        }
        self.split.clear();
        let painted = self.coat.as_ref().map_or(&self.whole, |coat| &coat.drawn);
        for surfel in painted.iter().filter(|surfel| surfel.is_drawn()) {
            match is_taut(&self.stretches[surfel.binding.bones[0] as usize]) {
                true => {
                    add_split(&mut self.rig, *surfel, surfel.extent(Mat3A::IDENTITY).0, MAX_SPLITS, &mut self.split)
                }
                false => self.split.push(*surfel),
            }
        }
        if self.split.len() == painted.iter().filter(|surfel| surfel.is_drawn()).count() {
            self.split.clear();
        }
        self.version = new_version();
    }

    pub fn posed<'a>(
        &'a self,
        extracted: &'a ExtractedParticles,
        offsets: &'a DrawOffsets,
    ) -> impl Iterator<Item = PosedJoint> + 'a {
        let bones = self.rig.bones.iter().enumerate().map(|(index, bone)| {
            let mote = extracted
                .motes
                .get(self.slot(bone.joint))
                .filter(|_| !self.is_dormant && !self.rig.joints[bone.joint].is_lost);
            let Some((mote, body)) = mote.and_then(|mote| Some((mote, extracted.shown(mote)?))) else {
                return default();
            };
            let (lead, plane) = (offsets.lead(mote.position, mote.velocity), self.limits.get(index).map(|it| it.0));
            let limit = plane.map_or(Vec4::ZERO, |plane| plane + Vec4::W * lead.dot(plane.truncate())).into();
            let pose = Affine3A { translation: bone.pose.translation + Vec3A::from(lead), ..bone.pose };
            PosedJoint { limit, ..PosedJoint::new(pose, mote.velocity, body.solid(mote)) }
        });
        bones.chain(self.rigid.map(|(pose, look)| PosedJoint::new(pose, Vec3::ZERO, look)))
    }
}

impl PosedJoint {
    #[inline]
    fn new(pose: Affine3A, velocity: Vec3, look: PackedMaterial) -> Self {
        let [x, y, z, _] = Mat4::from(pose).transpose().to_cols_array_2d();
        Self { rows: [x, y, z], velocity: velocity.extend(0.0).into(), limit: [0.0; 4], look, padding: 0 }
    }
}

fn add_split(rig: &mut Rig, surfel: Surfel, radius: f32, splits: u32, all: &mut Vec<Surfel>) {
    let halves = surfel.split(rig.blend(&surfel.binding).matrix3, radius).filter(|_| splits > 0);
    let Some(halves) = halves else { return all.push(surfel) };
    for mut half in halves {
        half.binding = rig.bind(rig.host(&surfel.binding), half.centre.into());
        add_split(rig, half, radius, splits - 1, all);
    }
}
