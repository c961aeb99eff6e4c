//! The colliders in use, and those of them that the particles can reach in this tick.

use bevy::ecs::entity::EntityHashMap;
use fearless_simd::prelude::*;

use super::deformable::DeformableSurface;
use super::density_map::DensityMap;
use super::motion::ColliderMotion;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::aabb::Aabb;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3};

pub(crate) const NEUTRAL_WETTING: f32 = 0.5;

/// The most moving vessels that are looked for around each particle.
pub(crate) const MAX_VESSELS: usize = 8;

/// How a collider's surface acts on particles.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct ColliderMaterial {
    pub is_container: bool,
    pub friction: f32,
    pub wetting: f32,
    /// In K.
    pub temperature: Option<f32>,
    pub holds_frozen: bool,
    pub layers: ParticleLayers,
    /// The coupled body that it is part of.
    pub owner: Option<Entity>,
    pub serial: SpawnIndex,
}

pub(crate) enum ColliderGeometry {
    Rigid(ResolvedShape, DensityMap),
    Deforming(Box<DeformableSurface>),
}

/// One shape. An engine's compound collider is several, with one entity.
#[derive(Deref)]
pub(crate) struct Collider {
    pub entity: Entity,
    pub part: usize,
    #[deref]
    pub material: ColliderMaterial,
    pub geometry: ColliderGeometry,
    pub motion: ColliderMotion,
    /// Its owner among the [`SolverBodies`](super::solver_bodies::SolverBodies), while it is nearby.
    pub body: Option<u32>,
    /// In the world, around both poses of the substep.
    pub bounds: Aabb,
    pub is_nearby: bool,
    /// Whether it is a free body too slender for liquid to flow around. It is then [no wall](super::subgrid) to liquid.
    pub is_subgrid: bool,
    /// Whether it is part of a body that the particles can push, and whether it is all of that body, solid and rigid.
    pub is_dynamic: bool,
    pub is_whole_body: bool,
    /// How far inside its surface liquid meets it, in m.
    pub inset: f32,
}

impl Collider {
    /// For a deforming collider this is made on demand, and is too slow for the substeps.
    pub fn form(&self) -> &ScaledShape {
        match &self.geometry {
            ColliderGeometry::Rigid(placed, _) => &placed.form,
            ColliderGeometry::Deforming(skin) => skin.form(),
        }
    }

    /// Its own entity, and its owner if that is another.
    pub fn entities(&self) -> impl Iterator<Item = Entity> + use<> {
        [self.entity].into_iter().chain(self.owner.filter(|&owner| owner != self.entity))
    }

    /// A point of the world in the collider's own frame, outside the substeps.
    pub fn to_local(&self, point: Vec3) -> Vec3 {
        self.motion.before.to_local.transform_point3(point)
    }

    /// Whether the inside is solid.
    pub fn is_solid(&self) -> bool {
        self.is_proxy()
            || !self.is_container
                && matches!(&self.geometry, ColliderGeometry::Rigid(placed, _) if placed.form.is_closed())
    }

    /// In its own frame; a half-space has none.
    pub fn local_bounds(&self) -> Option<Aabb> {
        match &self.geometry {
            ColliderGeometry::Rigid(placed, _) => placed.form.bounds(),
            ColliderGeometry::Deforming(skin) => Some(skin.bounds),
        }
    }

    /// Whether it stands between two points. A deforming collider is slow to say.
    pub fn parts(&self, from: Vec3, to: Vec3, spacing: f32) -> bool {
        self.bounds.overlaps(Aabb::around([from, to])) && {
            let (from, to) = (self.to_local(from), self.to_local(to));
            match self.form() {
                ScaledShape::Mesh(surface) => surface.crossing(from, to, 0.01 * spacing).is_some(),
                ScaledShape::Field(field) => field.crossing(from, to, 0.01 * spacing).is_some(),
                ScaledShape::Primitive(primitive) if primitive.depth(from.into()) >= 0.0 => {
                    self.is_container && primitive.depth(to.into()) < 0.0
                }
                ScaledShape::Primitive(primitive) => primitive.is_hit(from, to),
            }
        }
    }

    pub fn is_convex(&self) -> bool {
        matches!(self.geometry, ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Primitive(_), .. }, _))
    }

    /// In m³. There is none if it deforms.
    pub fn volume(&self) -> Option<f32> {
        let ColliderGeometry::Rigid(placed, field) = &self.geometry else { return None };
        Some(field.quadrature(&placed.form).volume)
    }

    /// The centre of its volume at the start of the substep.
    pub fn centroid(&self) -> Option<Vec3> {
        let ColliderGeometry::Rigid(placed, field) = &self.geometry else { return None };
        Some(self.motion.before.to_world.transform_point3(field.quadrature(&placed.form).centroid?))
    }

    /// Its volume in m³, and the share of that below a `level` along `up`, at the start of the substep. There is none
    /// if it deforms or is too thin to measure.
    pub fn volume_below(&self, up: Vec3, level: f32) -> Option<(f32, f32)> {
        let ColliderGeometry::Rigid(placed, field) = &self.geometry else { return None };
        let (frame, quadrature) = (&self.motion.before, field.quadrature(&placed.form));
        let (local_up, depth) =
            (frame.to_local.transform_vector3(up), level - up.dot(frame.to_world.translation.into()));
        Some((quadrature.volume, quadrature.share_below(local_up, depth)?))
    }

    pub fn is_deforming(&self) -> bool {
        matches!(self.geometry, ColliderGeometry::Deforming(_))
    }

    /// Whether it is a tank, a floor or a wall with no detail that needs fine particles.
    pub fn is_plain(&self, spacing: f32) -> bool {
        const LARGE: f32 = 24.0;
        let is_large = || self.local_bounds().is_none_or(|bounds| bounds.size().max_element() >= LARGE * spacing);
        matches!(&self.geometry, ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Primitive(_), .. }, _))
            && self.body.is_none()
            && self.temperature.is_none()
            && (self.is_container || !self.is_moving() && is_large())
    }

    /// Unlike its index, this lasts.
    pub fn tag(&self) -> usize {
        self.serial.number().wrapping_mul(0x1_0001).wrapping_add(self.part)
    }

    pub(crate) fn rank(&self) -> (SpawnIndex, Entity, usize) {
        (self.serial, self.entity, self.part)
    }

    pub fn is_moving(&self) -> bool {
        self.is_restless() || self.body.is_some()
    }

    /// Whether it moves in this tick, apart from being carried.
    pub fn is_restless(&self) -> bool {
        self.motion.is_moving() || self.is_deforming()
    }

    pub fn update_bounds(&mut self) {
        let ColliderMotion { before, after, .. } = self.motion;
        let swept = |bounds: Aabb| bounds.transformed(before.to_world).union(bounds.transformed(after.to_world));
        self.bounds = self.local_bounds().map_or(Aabb::EVERYTHING, swept);
    }
}

/// It lasts from tick to tick, so that a collider costs next to nothing while it is still and far away.
#[derive(Default, Deref)]
pub(crate) struct ColliderSet {
    #[deref]
    pub list: Vec<Collider>,
    /// Each one's bounds at the start of the tick, close together in memory.
    pub reaches: Vec<Aabb>,
    /// The indices of each entity's parts.
    pub places: EntityHashMap<Vec<u32>>,
    /// Moving obstacles come first and containers last, so that the firmest walls have the last word.
    pub nearby: Vec<u32>,
    /// Those of them that move and could hold liquid.
    pub vessels: Vec<u32>,
    /// The temperature of each that has one, in K.
    pub hot_or_cold: EntityHashMap<f32>,
    /// The box around them all, if there are any.
    pub extent: Option<Aabb>,
    /// Whether some collider's mesh has yet to load. Sources wait, or they would pour through it.
    pub is_loading: bool,
    /// Around the guests that move in this tick, which need the colliders near them as particles do.
    pub soft_body_bounds: Vec<Aabb>,
    /// Around those that have come, gone, changed or moved in this tick.
    pub changed_bounds: Vec<Aabb>,
}

impl ColliderSet {
    /// Adds an offset in m to every pose.
    pub fn shift(&mut self, offset: Vec3) {
        for (collider, reach) in self.list.iter_mut().zip(&mut self.reaches) {
            collider.motion.shift(offset);
            collider.update_bounds();
            *reach = collider.bounds;
        }
    }

    pub fn parts(&self, entity: Entity) -> &[u32] {
        self.places.get(&entity).map_or(&[], Vec::as_slice)
    }

    /// A collider's own entity, and its owner if that is another. There are none if it is gone.
    pub fn entities_of(&self, collider: Entity) -> impl Iterator<Item = Entity> {
        self.parts(collider).first().into_iter().flat_map(|&index| self.list[index as usize].entities())
    }

    /// Those that overlap a box at the start of the tick.
    pub fn around(&self, bounds: Aabb) -> impl Iterator<Item = &Collider> {
        self.reaches.iter().zip(&self.list).filter(move |(reach, _)| reach.overlaps(bounds)).map(|(_, it)| it)
    }

    /// The nearby ones, each with its index.
    pub fn near(&self) -> impl Iterator<Item = (usize, &Collider)> + Clone {
        self.nearby.iter().map(|&index| (index as usize, &self.list[index as usize]))
    }

    /// The square of a particle's speed through the world, or through a moving vessel around it if that is less.
    /// Liquid that is carried is as much at rest as any other.
    #[inline]
    pub fn squared_flow_speed(&self, position: Vec4, velocity: Vec4) -> f32 {
        let (point, velocity) = (Vec3A::from_vec4(position), Vec3A::from_vec4(velocity));
        let around =
            self.vessels.iter().map(|&index| &self.list[index as usize]).filter(|it| it.bounds.contains(point.into()));
        around
            .map(|it| velocity.distance_squared(it.motion.velocity_at(point)))
            .fold(velocity.length_squared(), f32::min)
    }

    /// The same for a block of particles.
    #[inline(always)]
    pub fn squared_flow_speeds<S: Simd>(
        &self,
        simd: S,
        positions: &[Vec4; LANES],
        velocities: &[Vec4; LANES],
    ) -> Wide<S> {
        if !self.vessels.is_empty() {
            return Wide::from_fn(simd, |lane| self.squared_flow_speed(positions[lane], velocities[lane]));
        }
        let (velocity, _) = Wide3::unpack(simd, velocities);
        velocity.dot(velocity)
    }

    pub fn for_each_near(&mut self, mut visit: impl FnMut(&mut Collider)) {
        self.nearby.iter().for_each(|&index| visit(&mut self.list[index as usize]));
    }

    /// Adds the next part of an entity, and gives its index.
    pub fn add(
        &mut self,
        entity: Entity,
        traits: ColliderMaterial,
        geometry: ColliderGeometry,
        pose: Isometry3d,
    ) -> usize {
        let (parts, index) = (self.places.entry(entity).or_default(), self.list.len());
        let (part, motion, bounds) = (parts.len(), ColliderMotion::at_rest(pose), Aabb::EMPTY);
        parts.push(index as u32);
        self.list.push(Collider {
            entity,
            part,
            material: traits,
            geometry,
            motion,
            body: None,
            bounds,
            is_nearby: false,
            is_subgrid: false,
            is_dynamic: false,
            is_whole_body: false,
            inset: 0.0,
        });
        self.reaches.push(bounds);
        index
    }

    /// Removes all but the first `kept` parts of an entity.
    pub fn truncate(&mut self, entity: Entity, kept: usize) {
        while let Some(index) = self.places.get_mut(&entity).filter(|parts| parts.len() > kept).and_then(Vec::pop) {
            self.list.swap_remove(index as usize);
            self.changed_bounds.push(self.reaches.swap_remove(index as usize));
            if let Some(moved) = self.list.get(index as usize) {
                self.places.entry(moved.entity).and_modify(|parts| parts[moved.part] = index);
            }
        }
        if kept == 0 {
            self.places.remove(&entity);
        }
    }

    /// Moves these parts to the front, in this order.
    pub fn arrange(&mut self, order: impl Iterator<Item = (Entity, usize)>) {
        let mut next = 0;
        for (entity, part) in order {
            let Some(old) = self.parts(entity).get(part).map(|&it| it as usize).filter(|&old| old >= next) else {
                continue;
            };
            self.list.swap(old, next);
            self.reaches.swap(old, next);
            for index in [old, next] {
                let moved = &self.list[index];
                self.places.entry(moved.entity).and_modify(|parts| parts[moved.part] = index as u32);
            }
            next += 1;
        }
    }
}
