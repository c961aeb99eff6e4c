//! The pieces of all soft bodies, and what each carries from tick to tick.

use serde::{Deserialize, Serialize};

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
    pub fn add_touch(&mut self, other: Entity, new: ContactSummary) {
        let Some((_, sum)) = self.touches.iter_mut().find(|it| it.0 == other && it.1.is_of_body == new.is_of_body)
        else {
            return self.touches.push((other, new));
        };
        let [known, added] = [sum.normal, new.normal].map(Vec3::length);
        sum.point = sum.point.lerp(new.point, added / (known + added).max(f32::MIN_POSITIVE));
        (sum.force, sum.normal, sum.closing) =
            (sum.force + new.force, sum.normal + new.normal, sum.closing.max(new.closing));
    }
}

/// What a piece carries from tick to tick, apart from its matter.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct SoftPieceState {
    pub serial: SpawnIndex,
    /// Each with its blade.
    pub kerfs: Vec<(SpawnIndex, ProgressiveCut)>,
    pub holds: Vec<SoftAttachment>,
    /// For each sample, what friction last gave it from a wall and from another piece, in N·s.
    pub grips: Vec<[Vec3A; 2]>,
    /// How long it has been still, in s.
    pub calm: f32,
    /// Whether particles pressed on it in the last tick.
    pub is_touched: bool,
    /// The tag of each tank that is near, and whether it is inside.
    #[serde(default)]
    pub tanks: Vec<(usize, bool)>,
    /// Where the drains last saw it, in the world.
    #[serde(default)]
    pub last_centre: Option<Vec3>,
    #[serde(default)]
    pub was_asleep: bool,
}

#[derive(Deref, DerefMut)]
pub(crate) struct SoftPiece {
    pub entity: Entity,
    pub body: Entity,
    #[deref]
    pub state: SoftPieceState,
    /// Each with its collider or its other body.
    pub touches: Vec<(Entity, ContactSummary)>,
    /// Each with its free body.
    pub supports: Vec<(Entity, SupportedLoad)>,
    /// Differs whenever its hull does.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "only its looks need to know"))]
    pub mesh_version: u64,
    pub has_proxy: bool,
    /// The rest holds for this tick.
    pub is_enabled: bool,
    pub is_awake: bool,
    pub friction: f32,
    pub layers: ParticleLayers,
    /// Of its fastest point, in m/s, and the box that it stays in.
    pub speed: f32,
    pub reach: Aabb,
    pub candidates: Vec<ContactCandidate>,
}

/// The two lists go together.
#[derive(Default)]
pub(crate) struct SoftPieces {
    pub list: Vec<SoftPiece>,
    pub bodies: Vec<SoftBody>,
    pub unbuilt: Vec<Entity>,
    /// The pieces that are awake, each with the first of its island, in the order of those.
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
            piece.touches.iter_mut().for_each(|(_, touch)| touch.point += offset);
            piece.last_centre.iter_mut().for_each(|centre| *centre += offset);
            piece.supports.iter_mut().for_each(|(_, support)| support.pose.translation += Vec3A::from(offset));
            piece.holds.iter_mut().for_each(|hold| hold.shift(offset.into()));
        }
    }

    pub fn push(&mut self, entity: Entity, body: Entity, soft: SoftBody, mut memory: SoftPieceState) {
        memory.grips.resize(soft.hull.samples.len(), default());
        self.last_mesh_version += 1;
        self.list.push(SoftPiece {
            entity,
            body,
            state: memory,
            touches: Vec::new(),
            supports: Vec::new(),
            mesh_version: self.last_mesh_version,
            has_proxy: false,
            is_enabled: true,
            is_awake: true,
            friction: 0.0,
            layers: default(),
            speed: 0.0,
            reach: Aabb::EMPTY,
            candidates: Vec::new(),
        });
        self.bodies.push(soft);
    }

    pub fn remove(&mut self, index: usize) -> SoftPiece {
        self.bodies.swap_remove(index);
        self.list.swap_remove(index)
    }

    /// The body of the first piece that a ray meets, and how far along it.
    #[cfg(feature = "inspector")]
    pub fn cast_ray(&self, ray: Ray3d) -> Option<(Entity, f32)> {
        use parry3d::query::{Ray, RayCast};
        let shown = self.list.iter().zip(&self.bodies).filter(|(piece, _)| piece.is_enabled);
        let hits = shown.flat_map(|(piece, soft)| {
            let ray = Ray::new(ray.origin - Vec3::from(soft.origin), *ray.direction);
            (0..soft.hull.triangles.len() as u32).filter_map(move |triangle| {
                let [a, b, c] = soft.hull.corners(triangle).map(Vec3::from);
                Some((piece.body, parry3d::shape::Triangle::new(a, b, c).cast_local_ray(&ray, f32::MAX, true)?))
            })
        });
        hits.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// Of its points, in the world.
pub(crate) fn places(soft: &SoftBody) -> impl Iterator<Item = Vec3> {
    soft.hull.places.iter().map(|&place| (soft.origin + place).into())
}

impl SoftPiece {
    pub fn add_support(&mut self, body: Entity, load: SpatialVector) {
        match self.supports.iter_mut().find(|it| it.0 == body) {
            Some((_, support)) => support.load = support.load + load,
            None => self.supports.push((body, SupportedLoad { load, pose: default() })),
        }
    }
}

/// A sample of one piece over a face of another. It lasts for a tick.
#[derive(Clone, Copy)]
pub(crate) struct ContactCandidate {
    pub sample: usize,
    pub other: usize,
    pub foot: ClosestPoint,
}
