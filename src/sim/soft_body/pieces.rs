//! The pieces of all soft bodies in a domain, and the state that each carries from tick to tick.

use super::attachment::SoftAttachment;
use super::body::SoftBody;
use super::closest_point::ClosestPoint;
use super::contact_summary::{ContactSummary, SupportedLoad};
use super::progressive_cut::ProgressiveCut;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;

impl SoftPiece {
    /// Adds a contact to this tick's summary for the entity `other`.
    pub fn add_contact(&mut self, other: Entity, new: ContactSummary) {
        let Some((_, sum)) = self.contacts.iter_mut().find(|it| it.0 == other && it.1.is_soft_body == new.is_soft_body)
        else {
            return self.contacts.push((other, new));
        };
        let [old_weight, new_weight] = [sum.normal, new.normal].map(Vec3::length);
        sum.point = sum.point.lerp(new.point, new_weight / (old_weight + new_weight).max(f32::MIN_POSITIVE));
        (sum.force, sum.normal, sum.closing_speed) =
            (sum.force + new.force, sum.normal + new.normal, sum.closing_speed.max(new.closing_speed));
    }
}

/// What a piece carries from tick to tick, apart from its mesh and its nodes. It is saved in snapshots.
#[derive(Clone, Default)]
pub(crate) struct SoftPieceState {
    /// The piece's place in the order of spawning.
    pub spawn_index: SpawnIndex,
    /// The cuts in progress, each with the spawn index of its blade.
    pub cuts: Vec<(SpawnIndex, ProgressiveCut)>,
    /// The attachments to pins and grabs.
    pub attachments: Vec<SoftAttachment>,
    /// Each sample's last impulse from a collider and from another piece, in N·s. They warm-start friction.
    pub warm_start_impulses: Vec<[Vec3A; 2]>,
    /// How long the piece has been at rest, in s.
    pub rest_time: f32,
    /// Whether particles pressed on the piece in the last tick.
    pub has_particle_contact: bool,
    /// The tag of each nearby container, and whether the piece is inside it.
    pub container_sides: Vec<(usize, bool)>,
    /// The world position at which the piece was last tested against the drains, in m.
    pub last_center: Option<Vec3>,
    /// Whether the piece slept through the last tick.
    pub was_asleep: bool,
}

/// The bookkeeping for one piece. Its finite elements are in the `SoftBody` with the same index.
#[derive(Deref, DerefMut)]
pub(crate) struct SoftPiece {
    /// The piece's own entity, which also names its proxy collider.
    pub entity: Entity,
    /// The entity of the `ElementBody` that the piece is part of.
    pub body: Entity,
    #[deref]
    pub state: SoftPieceState,
    /// The contacts of the last tick that the piece was awake, each with the entity of the collider or the other body.
    pub contacts: Vec<(Entity, ContactSummary)>,
    /// The loads that the piece puts on dynamic rigid bodies, each with the body's entity.
    pub supported_loads: Vec<(Entity, SupportedLoad)>,
    /// A number that changes whenever the surface's topology does.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "only its looks need to know"))]
    pub mesh_version: u64,
    /// Whether this version of the surface has been given to the collider set.
    pub has_proxy: bool,
    /// Whether neither the piece nor its body is disabled in this tick.
    pub is_enabled: bool,
    /// Whether the piece is simulated in this tick.
    pub is_awake: bool,
    /// The coefficient of friction in this tick.
    pub friction: f32,
    /// The collision layers in this tick.
    pub layers: ParticleLayers,
    /// The speed of the fastest point at the start of this tick, in m/s.
    pub max_speed: f32,
    /// The box in the world that the piece is expected to stay in during this tick.
    pub swept_bounds: Aabb,
    /// The possible contacts with pieces in this tick.
    pub candidates: Vec<ContactCandidate>,
}

/// All pieces, in two parallel lists.
#[derive(Default)]
pub(crate) struct SoftPieces {
    /// The bookkeeping of each piece.
    pub list: Vec<SoftPiece>,
    /// The finite elements of each piece.
    pub bodies: Vec<SoftBody>,
    /// The island and the index of each awake piece, sorted by island. An island is named by its first piece.
    pub awake: Vec<(u32, usize)>,
    last_mesh_version: u64,
}

impl SoftPieces {
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn has_awake(&self) -> bool {
        !self.is_empty() && !self.awake.is_empty()
    }

    /// Adds an offset in m to every position.
    pub fn shift(&mut self, offset: Vec3) {
        self.bodies.iter_mut().for_each(|soft| soft.origin += Vec3A::from(offset));
        for piece in &mut self.list {
            piece.contacts.iter_mut().for_each(|(_, summary)| summary.point += offset);
            piece.last_center.iter_mut().for_each(|center| *center += offset);
            piece.supported_loads.iter_mut().for_each(|(_, support)| support.pose.translation += Vec3A::from(offset));
            piece.attachments.iter_mut().for_each(|attachment| attachment.shift(offset.into()));
        }
    }

    /// Adds a piece with a new mesh version. It starts awake, and has no proxy yet.
    pub fn push(&mut self, entity: Entity, body: Entity, soft: SoftBody, mut state: SoftPieceState) {
        state.warm_start_impulses.resize(soft.surface.samples.len(), default());
        self.last_mesh_version += 1;
        self.list.push(SoftPiece {
            entity,
            body,
            state,
            contacts: Vec::new(),
            supported_loads: Vec::new(),
            mesh_version: self.last_mesh_version,
            has_proxy: false,
            is_enabled: true,
            is_awake: true,
            friction: 0.0,
            layers: default(),
            max_speed: 0.0,
            swept_bounds: Aabb::EMPTY,
            candidates: Vec::new(),
        });
        self.bodies.push(soft);
    }

    /// Removes a piece, and moves the last one to its index.
    pub fn remove(&mut self, index: usize) -> SoftPiece {
        self.bodies.swap_remove(index);
        self.list.swap_remove(index)
    }

    /// The body of the first enabled piece that a ray hits, and the distance to the hit, in m.
    #[cfg(feature = "inspector")]
    pub fn cast_ray(&self, ray: Ray3d) -> Option<(Entity, f32)> {
        use parry3d::query::{Ray, RayCast};
        let enabled = self.list.iter().zip(&self.bodies).filter(|(piece, _)| piece.is_enabled);
        let hits = enabled.flat_map(|(piece, soft)| {
            let ray = Ray::new(ray.origin - Vec3::from(soft.origin), *ray.direction);
            (0..soft.surface.triangles.len() as u32).filter_map(move |triangle| {
                let [a, b, c] = soft.surface.corners(triangle).map(Vec3::from);
                Some((piece.body, parry3d::shape::Triangle::new(a, b, c).cast_local_ray(&ray, f32::MAX, true)?))
            })
        });
        hits.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// The world positions of a piece's surface points.
pub(crate) fn surface_positions(soft: &SoftBody) -> impl Iterator<Item = Vec3> {
    soft.surface.positions.iter().map(|&position| (soft.origin + position).into())
}

impl SoftPiece {
    /// Adds a force and a torque to this tick's load on a rigid body.
    pub fn add_supported_load(&mut self, body: Entity, load: SpatialVector) {
        match self.supported_loads.iter_mut().find(|it| it.0 == body) {
            Some((_, support)) => support.load = support.load + load,
            None => self.supported_loads.push((body, SupportedLoad { load, pose: default() })),
        }
    }
}

/// A sample of one piece that lies over a triangle of another. The pairing lasts for one tick.
#[derive(Clone, Copy)]
pub(crate) struct ContactCandidate {
    /// The index of the sample on the piece that has this candidate.
    pub sample: usize,
    /// The index of the other piece.
    pub other: usize,
    /// The closest point on the other piece.
    pub closest: ClosestPoint,
}
