//! A skin: surfels that are bound to a rig of particles, and split where they are stretched (Keiser 2006).
//!
//! Every kind of surfel surface holds one, and updates it in `FindSurfaces` from the `ExtractedParticles`. The renderer
//! uploads the surfels only when they change, and the posed bones in every frame.

use std::borrow::Cow;
use std::ops::Range;

use bevy::math::Affine3A;
use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

use super::paint_layer::{PAGE_SIZE, PaintLayer};
use super::patches::{Patch, group_into_patches};
use super::skinning::{Binding, Bone, Joint, Rig};
use super::surfel::{Surfel, new_version};
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::damage::Damage;
use crate::surface::extract::{ExtractedParticles, MIN_FADED_SIZE};
use crate::surface::material::PackedMaterial;

/// The relative change in any bone's squared stretch, FᵀF, at which the surfels' splits are decided afresh.
const RESPLIT_THRESHOLD: f32 = 0.25;
/// The number of times that a surfel may be halved in turn, which makes up to two to the power of this.
const MAX_SPLITS: u32 = 3;
/// The length at which a link in a lattice solid counts as having slipped, as a multiple of its rest length.
const SLIP_STRETCH: f32 = 1.4;

/// A bone in this frame, in the layout that `surfels.wgsl` reads.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PosedJoint {
    /// The rows of the affine map from the rig's frame to the world.
    rows: [[f32; 4]; 3],
    /// The velocity of its particle, in m/s.
    velocity: [f32; 4],
    /// The contact plane that its surfels may not pass, as a normal and an offset in m. Zeros stop nothing.
    limit: [f32; 4],
    pub look: PackedMaterial,
}

/// A set of surfels, with the rig or the rigid pose that moves them and the paint on them.
pub(crate) struct Skin {
    /// The entity that it belongs to: a body, a point cloud or a CSG shape.
    pub owner: Entity,
    /// Whether its surfels lie on no lattice.
    pub is_irregular: bool,
    /// Its paint, if it is paintable.
    pub paint: Option<PaintLayer>,
    pub rig: Rig,
    /// The surfels as they were sampled, with no splits and no paint. One that is split is kept here but not drawn.
    pub base: Vec<Surfel>,
    /// All the surfels with the splits made. It is empty if none is split.
    split: Vec<Surfel>,
    /// Identifies the current list of surfels. No two lists ever have the same version.
    pub version: u64,
    /// Whether its body is out of the simulation for the time being.
    pub is_dormant: bool,
    /// Each joint's index among the extracted particles, its piece and its count of torn bonds, as last seen.
    joint_states: Vec<(usize, Option<Entity>, u8)>,
    /// Each bone's FᵀF when the splits were decided.
    stretches: Vec<Mat3A>,
    /// The patches for contact flattening.
    pub patches: Vec<Patch>,
    /// The version for which `patches` was computed.
    patches_version: Option<u64>,
    /// For each bone, the plane at which another solid stops its surfels, and the depth of the overlap in m. It is
    /// empty if there is no contact.
    pub contact_planes: Vec<(Vec4, f32)>,
    /// The pose and the material of the single bone of a skin that has no particles.
    rigid: Option<(Affine3A, PackedMaterial)>,
}

impl Skin {
    /// A skin with no surfels yet.
    pub fn new(owner: Entity, rig: Rig) -> Self {
        let states = vec![(0, None, 0); rig.joints.len()];
        Self {
            owner,
            is_irregular: false,
            paint: None,
            rig,
            base: Vec::new(),
            split: Vec::new(),
            version: new_version(),
            is_dormant: false,
            joint_states: states,
            stretches: Vec::new(),
            patches: Vec::new(),
            patches_version: None,
            contact_planes: Vec::new(),
            rigid: None,
        }
    }

    /// A skin that has no particles, and moves by one pose.
    pub fn rigid(owner: Entity) -> Self {
        Self { rigid: Some(default()), ..Self::new(owner, default()) }
    }

    /// Sets the pose, the material and the visibility of a [`rigid`](Self::rigid) skin.
    pub fn set_pose(&mut self, pose: Isometry3d, material: PackedMaterial, is_shown: bool) {
        self.rigid = Some((pose.into(), if is_shown { material } else { material.with_passes(0) }));
    }

    /// The pose of a [`rigid`](Self::rigid) skin, or `None` for one that follows particles.
    pub fn pose(&self) -> Option<Affine3A> {
        self.rigid.map(|(pose, _)| pose)
    }

    /// The map that takes a bound point from the skin's frame into the world.
    #[inline]
    pub fn to_world(&self, binding: &Binding) -> Affine3A {
        self.pose().unwrap_or_else(|| self.rig.blend(binding))
    }

    /// The material of a bound point: that of its host particle, or of the whole skin if that is rigid.
    pub fn material(&self, binding: &Binding, extracted: &ExtractedParticles) -> PackedMaterial {
        let of_host = || {
            let particle = extracted.particles.get(self.particle_index(self.rig.host(binding)))?;
            Some(extracted.bodies.get(particle.body as usize)?.as_ref()?.solid(particle))
        };
        self.rigid.map(|(_, material)| material).or_else(of_host).unwrap_or_default()
    }

    /// The surfels to draw, with their splits and their paint.
    pub fn surfels(&self) -> &[Surfel] {
        if self.split.is_empty() { self.paint.as_ref().map_or(&self.base, |paint| &paint.drawn) } else { &self.split }
    }

    /// The ranges of its surfels that paint has changed after the version `since` was issued. Such edits leave the
    /// skin's own version as it is.
    pub fn dirty_ranges(&self, since: u64) -> impl Iterator<Item = Range<usize>> {
        let stamps = self
            .paint
            .iter()
            .filter(|_| self.split.is_empty())
            .flat_map(|paint| paint.page_versions.iter().enumerate());
        stamps
            .filter(move |&(_, &stamp)| stamp > since)
            .map(|(page, _)| page * PAGE_SIZE..((page + 1) * PAGE_SIZE).min(self.surfels().len()))
    }

    /// The surfels as they were sampled, each in the mean colour of its paint.
    pub fn flattened(&self) -> Cow<'_, [Surfel]> {
        self.paint.as_ref().map_or(Cow::Borrowed(&self.base), |paint| paint.flattened(&self.base).into())
    }

    /// Replaces its surfels with others, which are bound already, and carries the paint over.
    pub fn set_surfels(&mut self, surfels: Vec<Surfel>) {
        (self.base, self.version) = (surfels, new_version());
        self.paint.iter_mut().for_each(|paint| paint.remap(&self.base));
        self.split.clear();
        self.stretches.clear();
    }

    /// Adds, replaces or removes its paint.
    pub fn set_paint(&mut self, paint: Option<PaintLayer>) {
        if paint.is_some() || self.paint.is_some() {
            (self.paint, self.version) = (paint, new_version());
            self.rebuild_splits();
        }
    }

    /// Rebuilds the split surfels, if there are any, after the paint has changed.
    pub fn rebuild_splits(&mut self) {
        if !self.split.is_empty() {
            self.stretches.fill(Mat3A::ZERO);
            self.update_splits();
        }
    }

    /// Computes the patches for contact flattening, unless they are up to date.
    pub fn update_patches(&mut self) {
        if self.patches_version.replace(self.version) != Some(self.version) {
            self.patches = group_into_patches(&self.base, self.rig.bones.len());
        }
    }

    /// The index among the extracted particles of a joint that is not lost.
    pub fn particle_index(&self, joint: usize) -> usize {
        self.joint_states[joint].0
    }

    /// The piece that a joint was last seen in.
    pub fn piece_of(&self, joint: usize) -> Option<Entity> {
        self.joint_states[joint].1
    }

    /// Poses the rig from its solid particles, and returns whether any have melted, vanished or come apart.
    ///
    /// The surfels of lost joints are dropped, and those beside a broken link are bound afresh.
    pub fn follow_solid(
        &mut self,
        extracted: &ExtractedParticles,
        particles: &ParticleSet,
        damages: &Query<&Damage>,
    ) -> bool {
        let (mut has_lost, mut has_new_damage, mut can_slip) = (false, false, false);
        for (joint, state) in self.rig.joints.iter_mut().zip(&mut self.joint_states).filter(|(joint, _)| !joint.is_lost)
        {
            let found = extracted.index(particles, joint.entity).map(|slot| (slot, &extracted.particles[slot]));
            let Some((slot, particle)) = found.filter(|(_, particle)| particle.piece.is_some()) else {
                (joint.is_lost, has_lost) = (true, true);
                continue;
            };
            has_new_damage |= (state.1, state.2) != (particle.piece, particle.broken_bonds);
            can_slip |= extracted.bodies[particle.body as usize].is_some_and(|body| body.can_slip);
            (joint.position, joint.softness, *state) =
                (particle.position.into(), particle.softness, (slot, particle.piece, particle.broken_bonds));
        }
        let is_link_intact = |joints: &[Joint], own: usize, other: usize| {
            let (a, b) = (&joints[own], &joints[other]);
            let is_torn =
                self.joint_states[own].2 > 0 && damages.get(a.entity).is_ok_and(|it| it.severed.contains(&b.entity));
            let has_slipped = can_slip && a.position.distance(b.position) > SLIP_STRETCH * a.rest.distance(b.rest);
            self.joint_states[own].1 == self.joint_states[other].1 && !is_torn && !has_slipped
        };
        let has_changed = (has_lost || has_new_damage || can_slip) && self.rig.prune_links(is_link_intact) || has_lost;
        self.rig.pose();
        if has_changed {
            let mut surfels = std::mem::take(&mut self.base);
            surfels.retain_mut(|surfel| self.rig.rebind(&mut surfel.binding, surfel.centre.into()));
            self.set_surfels(surfels);
        }
        self.update_splits();
        has_changed
    }

    /// Poses the rig from its particles, whatever their phase, and returns whether any have vanished.
    pub fn follow_any_phase(&mut self, extracted: &ExtractedParticles, particles: &ParticleSet) -> bool {
        let mut has_lost = false;
        for (joint, state) in self.rig.joints.iter_mut().zip(&mut self.joint_states).filter(|(joint, _)| !joint.is_lost)
        {
            match extracted.index(particles, joint.entity) {
                Some(slot) => {
                    (joint.position, joint.softness, state.0) = (extracted.particles[slot].position.into(), 0.0, slot)
                }
                None => (joint.is_lost, has_lost) = (true, true),
            }
        }
        if has_lost {
            self.rig.prune_links(|_, _, _| true);
        }
        self.rig.pose();
        has_lost
    }

    /// Splits the surfels that are stretched, and restores those that no longer are.
    pub fn update_splits(&mut self) {
        let stretch = |pose: &Affine3A| pose.matrix3.transpose() * pose.matrix3;
        self.stretches.resize(self.rig.bones.len(), Mat3A::IDENTITY);
        let is_unchanged = |(bone, old): (&Bone, &Mat3A)| {
            stretch(&bone.pose).abs_diff_eq(*old, RESPLIT_THRESHOLD * old.diagonal().max_element().max(1.0))
        };
        if self.rig.bones.iter().zip(&self.stretches).all(is_unchanged) {
            return;
        }
        self.stretches.iter_mut().zip(&self.rig.bones).for_each(|(old, bone)| *old = stretch(&bone.pose));
        // By Gershgorin's bound on FᵀF, nothing below 1.5² is stretched enough to split.
        let is_stretched = |stretch: &Mat3A| (stretch.abs() * Vec3A::ONE).max_element() > 2.25;
        if self.split.is_empty() && !self.stretches.iter().any(is_stretched) {
            return;
        }
        self.split.clear();
        let painted = self.paint.as_ref().map_or(&self.base, |paint| &paint.drawn);
        for surfel in painted.iter().filter(|surfel| surfel.is_drawn()) {
            match is_stretched(&self.stretches[surfel.binding.bones[0] as usize]) {
                true => add_split(
                    &mut self.rig,
                    *surfel,
                    surfel.principal_axes(Mat3A::IDENTITY).0,
                    MAX_SPLITS,
                    &mut self.split,
                ),
                false => self.split.push(*surfel),
            }
        }
        if self.split.len() == painted.iter().filter(|surfel| surfel.is_drawn()).count() {
            self.split.clear();
        }
        self.version = new_version();
    }

    /// Its bones for the GPU, shifted to where they are drawn. A bone that is lost or hidden takes part in no pass.
    pub fn posed_joints<'a>(
        &'a self,
        extracted: &'a ExtractedParticles,
        offsets: &'a DrawnVessels,
    ) -> impl Iterator<Item = PosedJoint> + 'a {
        let bones = self.rig.bones.iter().enumerate().map(|(index, bone)| {
            let particle = extracted
                .particles
                .get(self.particle_index(bone.joint))
                .filter(|_| !self.is_dormant && !self.rig.joints[bone.joint].is_lost);
            let Some((particle, body)) =
                particle.and_then(|particle| Some((particle, extracted.visible_body(particle)?)))
            else {
                return default();
            };
            let (lead, plane) = (
                offsets.vessel_offset(particle.position, particle.velocity),
                self.contact_planes.get(index).map(|it| it.0),
            );
            let limit = plane.map_or(Vec4::ZERO, |plane| plane + Vec4::W * lead.dot(plane.truncate())).into();
            let mut pose = bone.pose;
            if let Some(spin) = particle.piece.and_then(|piece| extracted.spins.get(&piece)) {
                // The shader moves each surfel back along its velocity. Unless they also turn back, they stand out like
                // scales.
                let turn =
                    Mat3A::from_cols(spin.cross(Vec3A::X), spin.cross(Vec3A::Y), spin.cross(Vec3A::Z)) * -offsets.lag;
                pose.translation += turn * (pose.translation - Vec3A::from(particle.position));
                pose.matrix3 += turn * pose.matrix3;
            }
            if particle.fade > 0.0 {
                // The skin of a particle that is about to expire shrinks into it.
                pose.matrix3 *= (1.0 - particle.fade).max(MIN_FADED_SIZE);
                pose.translation =
                    pose.translation.lerp(particle.position.into(), particle.fade.min(1.0 - MIN_FADED_SIZE));
            }
            pose.translation += Vec3A::from(lead);
            PosedJoint { limit, ..PosedJoint::new(pose, particle.velocity, body.solid(particle)) }
        });
        bones.chain(self.rigid.map(|(pose, material)| PosedJoint::new(pose, Vec3::ZERO, material)))
    }
}

impl PosedJoint {
    /// The box in the world around a box in the rig's frame, in a frame that is `lag` seconds behind the tick.
    #[inline]
    pub fn world_bounds(&self, local: Aabb, lag: f32) -> Aabb {
        let [x, y, z] = self.rows.map(Vec4::from);
        let (center, half_size) = (local.center().extend(1.0), (local.size() / 2.0).extend(0.0));
        let center =
            Vec3::new(x.dot(center), y.dot(center), z.dot(center)) - Vec4::from(self.velocity).truncate() * lag;
        let half_size = Vec3::new(x.abs().dot(half_size), y.abs().dot(half_size), z.abs().dot(half_size));
        Aabb { min: center - half_size, max: center + half_size }
    }

    #[inline]
    fn new(pose: Affine3A, velocity: Vec3, material: PackedMaterial) -> Self {
        let [x, y, z, _] = Mat4::from(pose).transpose().to_cols_array_2d();
        Self { rows: [x, y, z], velocity: velocity.extend(0.0).into(), limit: [0.0; 4], look: material }
    }
}

/// Appends a surfel to `all`, or its halves if it is stretched too far, halving at most `splits` times in turn.
fn add_split(rig: &mut Rig, surfel: Surfel, squared_radius: f32, splits: u32, all: &mut Vec<Surfel>) {
    let halves = surfel.split(rig.blend(&surfel.binding).matrix3, squared_radius).filter(|_| splits > 0);
    let Some(halves) = halves else { return all.push(surfel) };
    for mut half in halves {
        half.binding = rig.bind(rig.host(&surfel.binding), half.centre.into());
        add_split(rig, half, squared_radius, splits - 1, all);
    }
}
