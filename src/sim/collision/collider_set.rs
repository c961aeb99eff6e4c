//! The colliders in use, and those of them that the particles can reach in this tick.
//!
//! The plugin brings the set up to date in `PrepareSystems::Colliders`, and picks the nearby colliders in
//! `PrepareSystems::Nearby`. The substeps move and test only the nearby ones.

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

/// The wetting of a collider that liquid meets at a contact angle of 90°, on a scale from 0 (beading) to 1 (spreading).
pub(crate) const NEUTRAL_WETTING: f32 = 0.5;

/// The most moving vessels, meaning colliders that could carry liquid, that each particle is tested against to find
/// whether it is at rest in one.
pub(crate) const MAX_VESSELS: usize = 8;

/// How a collider's surface acts on particles.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct ColliderMaterial {
    /// Whether the inside of the shape is free space, as in a closed tank.
    pub is_container: bool,
    /// The coefficient of Coulomb friction on solids. It also scales the drag on liquids of low viscosity.
    pub friction: f32,
    /// How liquids wet the surface, from 0 (beading) to 1 (spreading).
    pub wetting: f32,
    /// The surface's temperature, in K. With none it insulates.
    pub temperature: Option<f32>,
    /// Whether particles that freeze on the surface stay attached to it until they melt.
    pub holds_frozen: bool,
    pub layers: ParticleLayers,
    /// The coupled rigid body that the collider is part of.
    pub owner: Option<Entity>,
    /// The collider's place in the order of spawning, which unlike its entity is the same in every run.
    pub spawn_index: SpawnIndex,
}

/// A collider's shape, in its own frame.
pub(crate) enum ColliderGeometry {
    /// A shape that does not deform, with the cached distances that a mesh or a distance field needs.
    Rigid(ResolvedShape, DensityMap),
    /// A mesh whose vertices move, which is sampled with boundary particles.
    Deforming(Box<DeformableSurface>),
}

/// One shape that the particles collide with. An engine's compound collider becomes several, which share an entity.
#[derive(Deref)]
pub(crate) struct Collider {
    pub entity: Entity,
    /// Its index among the colliders of its entity.
    pub part: usize,
    #[deref]
    pub material: ColliderMaterial,
    pub geometry: ColliderGeometry,
    pub motion: ColliderMotion,
    /// The index of its owner in the [`SolverBodies`](super::solver_bodies::SolverBodies), while it is nearby.
    pub body: Option<u32>,
    /// The box in the world around its poses at the start and the end of the substep.
    pub bounds: Aabb,
    /// Whether the particles can reach it in this tick.
    pub is_nearby: bool,
    /// Whether it is a rigid body so slender that it fits between the particles. It is then no boundary to liquid, and
    /// is coupled by [buoyancy and drag](super::subgrid) instead.
    pub is_subgrid: bool,
    /// Whether it is part of a body that the particles can push.
    pub is_dynamic: bool,
    /// Whether it is the only nearby collider of a body that the particles can push, and is solid and rigid.
    pub is_whole_body: bool,
    /// How far inside its surface the boundary for liquid lies, in m.
    pub inset: f32,
}

impl Collider {
    /// The shape, in the collider's own frame. For a deforming collider it is built on demand, which is too slow for
    /// the substeps.
    pub fn shape(&self) -> &ScaledShape {
        match &self.geometry {
            ColliderGeometry::Rigid(resolved, _) => &resolved.geometry,
            ColliderGeometry::Deforming(deformable) => deformable.shape(),
        }
    }

    /// The collider's own entity, and its owner if that is another.
    pub fn entities(&self) -> impl Iterator<Item = Entity> + use<> {
        [self.entity].into_iter().chain(self.owner.filter(|&owner| owner != self.entity))
    }

    /// Transforms a point from the world to the collider's own frame, by its pose at the start of the substep. Outside
    /// the substeps, that is its current pose.
    pub fn to_local(&self, point: Vec3) -> Vec3 {
        self.motion.before.to_local.transform_point3(point)
    }

    /// Whether the inside of the shape is solid, unlike that of a container or an open mesh.
    pub fn is_solid(&self) -> bool {
        self.is_proxy()
            || !self.is_container
                && matches!(&self.geometry, ColliderGeometry::Rigid(resolved, _) if resolved.geometry.is_closed())
    }

    /// The bounding box in the collider's own frame. A half-space has none.
    pub fn local_bounds(&self) -> Option<Aabb> {
        match &self.geometry {
            ColliderGeometry::Rigid(resolved, _) => resolved.geometry.bounds(),
            ColliderGeometry::Deforming(deformable) => Some(deformable.bounds),
        }
    }

    /// Whether the collider's surface lies between two points in the world. The test is slow for a deforming collider.
    pub fn separates(&self, from: Vec3, to: Vec3, spacing: f32) -> bool {
        self.bounds.overlaps(Aabb::from_points([from, to])) && {
            let (from, to) = (self.to_local(from), self.to_local(to));
            match self.shape() {
                ScaledShape::Mesh(surface) => surface.cast_segment(from, to, 0.01 * spacing).is_some(),
                ScaledShape::Field(field) => field.cast_segment(from, to, 0.01 * spacing).is_some(),
                ScaledShape::Primitive(primitive) if primitive.depth(from.into()) >= 0.0 => {
                    self.is_container && primitive.depth(to.into()) < 0.0
                }
                ScaledShape::Primitive(primitive) => primitive.intersects_segment(from, to),
            }
        }
    }

    /// Whether the shape is a primitive, and so is known to be convex.
    pub fn is_convex(&self) -> bool {
        matches!(self.geometry, ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Primitive(_), .. }, _))
    }

    /// The shape's volume in m³, or `None` if it deforms.
    pub fn volume(&self) -> Option<f32> {
        let ColliderGeometry::Rigid(resolved, density_map) = &self.geometry else { return None };
        Some(density_map.quadrature(&resolved.geometry).volume)
    }

    /// The centre of the shape's volume in the world, at the start of the substep. It is `None` if the shape deforms or
    /// is too thin to measure.
    pub fn centroid(&self) -> Option<Vec3> {
        let ColliderGeometry::Rigid(resolved, density_map) = &self.geometry else { return None };
        Some(self.motion.before.to_world.transform_point3(density_map.quadrature(&resolved.geometry).centroid?))
    }

    /// The shape's volume in m³, and the fraction of it below a `level` along `up`, at the start of the substep. It is
    /// `None` if the shape deforms or is too thin to measure.
    pub fn volume_below(&self, up: Vec3, level: f32) -> Option<(f32, f32)> {
        let ColliderGeometry::Rigid(resolved, density_map) = &self.geometry else { return None };
        let (frame, quadrature) = (&self.motion.before, density_map.quadrature(&resolved.geometry));
        let (local_up, depth) =
            (frame.to_local.transform_vector3(up), level - up.dot(frame.to_world.translation.into()));
        Some((quadrature.volume, quadrature.fraction_below(local_up, depth)?))
    }

    pub fn is_deforming(&self) -> bool {
        matches!(self.geometry, ColliderGeometry::Deforming(_))
    }

    /// Whether it is a tank, a floor or a wall with no detail that needs fine particles, so that liquid beside it may
    /// be merged.
    pub fn allows_merging(&self, spacing: f32) -> bool {
        /// The length from which a static primitive collider counts as a floor or a wall, beside which liquid may be
        /// merged, in spacings.
        const MIN_FLOOR_LENGTH: f32 = 24.0;
        let is_large =
            || self.local_bounds().is_none_or(|bounds| bounds.size().max_element() >= MIN_FLOOR_LENGTH * spacing);
        matches!(&self.geometry, ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Primitive(_), .. }, _))
            && self.body.is_none()
            && self.temperature.is_none()
            && (self.is_container || !self.is_moving() && is_large())
    }

    /// An identifier that stays the same from tick to tick, unlike the collider's index.
    pub fn stable_id(&self) -> usize {
        self.spawn_index.as_usize().wrapping_mul(0x1_0001).wrapping_add(self.part)
    }

    /// A key that sorts the colliders in the order in which they were spawned.
    pub(crate) fn sort_key(&self) -> (SpawnIndex, Entity, usize) {
        (self.spawn_index, self.entity, self.part)
    }

    /// Whether the collider may move in this tick, by its own motion or with a solver body.
    pub fn is_moving(&self) -> bool {
        self.has_own_motion() || self.body.is_some()
    }

    /// Whether the collider deforms or changes its pose in this tick, apart from being carried by a solver body.
    pub fn has_own_motion(&self) -> bool {
        self.motion.is_moving() || self.is_deforming()
    }

    /// Recomputes `bounds` from the poses at the start and the end of the substep.
    pub fn update_bounds(&mut self) {
        let ColliderMotion { before, after, .. } = self.motion;
        let swept = |bounds: Aabb| bounds.transformed(before.to_world).union(bounds.transformed(after.to_world));
        self.bounds = self.local_bounds().map_or(Aabb::EVERYTHING, swept);
    }
}

/// All the colliders. The set lasts from tick to tick, so that a collider costs next to nothing while it is still and
/// far away.
#[derive(Default, Deref)]
pub(crate) struct ColliderSet {
    #[deref]
    pub list: Vec<Collider>,
    /// Each collider's bounds at the start of the tick, kept apart from the list so that a scan of them is fast.
    pub tick_bounds: Vec<Aabb>,
    /// The indices in `list` of each entity's parts.
    pub part_indices: EntityHashMap<Vec<u32>>,
    /// The indices of the colliders that the particles can reach in this tick. Moving obstacles come first and
    /// containers last, so that the firmest boundaries are resolved last and prevail.
    pub nearby: Vec<u32>,
    /// The indices of the nearby colliders that move and could hold liquid.
    pub vessels: Vec<u32>,
    /// The temperature of each collider that has one, in K.
    pub temperatures: EntityHashMap<f32>,
    /// The box around all the colliders, if there are any.
    pub extent: Option<Aabb>,
    /// Whether some collider's mesh has yet to load. Sources wait for it, or they would pour through it.
    pub is_loading: bool,
    /// The boxes around the soft bodies that move in this tick, which need the colliders near them as particles do.
    pub soft_body_bounds: Vec<Aabb>,
    /// The boxes around the colliders that were added, removed, changed or moved in this tick. They wake sleeping
    /// particles.
    pub changed_bounds: Vec<Aabb>,
}

impl ColliderSet {
    /// Adds an offset in m to every pose.
    pub fn shift(&mut self, offset: Vec3) {
        for (collider, tick_bounds) in self.list.iter_mut().zip(&mut self.tick_bounds) {
            collider.motion.shift(offset);
            collider.update_bounds();
            *tick_bounds = collider.bounds;
        }
    }

    /// Makes `copy` a list of the nearby rigid colliders, with their shapes and poses but no density maps.
    pub fn copy_nearby_to(&self, copy: &mut Self) {
        copy.list.clear();
        copy.list.extend(self.iter_nearby().filter_map(|(_, collider)| {
            let ColliderGeometry::Rigid(shape, _) = &collider.geometry else { return None };
            Some(Collider { geometry: ColliderGeometry::Rigid(shape.clone(), DensityMap::default()), ..*collider })
        }));
        copy.nearby.clear();
        copy.nearby.extend(0..copy.list.len() as u32);
    }

    /// The indices of an entity's colliders, in the order of their parts.
    pub fn parts(&self, entity: Entity) -> &[u32] {
        self.part_indices.get(&entity).map_or(&[], Vec::as_slice)
    }

    /// The shape of one part of an entity, unless it is missing or deforms.
    pub fn rigid_shape(&self, entity: Entity, part: usize) -> Option<&ResolvedShape> {
        match &self.list[*self.parts(entity).get(part)? as usize].geometry {
            ColliderGeometry::Rigid(shape, _) => Some(shape),
            ColliderGeometry::Deforming(_) => None,
        }
    }

    /// A collider's own entity, and its owner if that is another. There are none if the collider is gone.
    pub fn entities_of(&self, collider: Entity) -> impl Iterator<Item = Entity> {
        self.parts(collider).first().into_iter().flat_map(|&index| self.list[index as usize].entities())
    }

    /// The colliders whose bounds overlap a box at the start of the tick.
    pub fn overlapping(&self, bounds: Aabb) -> impl Iterator<Item = &Collider> {
        self.tick_bounds
            .iter()
            .zip(&self.list)
            .filter(move |(tick_bounds, _)| tick_bounds.overlaps(bounds))
            .map(|(_, it)| it)
    }

    /// The nearby colliders, each with its index.
    pub fn iter_nearby(&self) -> impl Iterator<Item = (usize, &Collider)> + Clone {
        self.nearby.iter().map(|&index| (index as usize, &self.list[index as usize]))
    }

    /// The square of a particle's speed in m²/s², relative to the world or to a moving vessel around it, whichever is
    /// least. Liquid that is carried in a vessel is as much at rest as any other.
    #[inline]
    pub fn squared_flow_speed(&self, position: Vec4, velocity: Vec4) -> f32 {
        let (point, velocity) = (Vec3A::from_vec4(position), Vec3A::from_vec4(velocity));
        let around =
            self.vessels.iter().map(|&index| &self.list[index as usize]).filter(|it| it.bounds.contains(point.into()));
        around
            .map(|it| velocity.distance_squared(it.motion.velocity_at(point)))
            .fold(velocity.length_squared(), f32::min)
    }

    /// The [`squared_flow_speed`](Self::squared_flow_speed) of each particle of a block.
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

    /// Measures the motion that wakes sleeping particles from where a rigid body's nearby colliders are now.
    pub fn reset_wake_poses(&mut self, body: Entity) {
        self.for_each_nearby(|collider| {
            if collider.entities().any(|entity| entity == body) {
                collider.motion.last_wake_pose = collider.motion.target;
            }
        });
    }

    /// Visits each nearby collider, to change it.
    pub fn for_each_nearby(&mut self, mut visit: impl FnMut(&mut Collider)) {
        self.nearby.iter().for_each(|&index| visit(&mut self.list[index as usize]));
    }

    /// Adds the next part of an entity, at rest at `pose`, and returns its index.
    pub fn add(
        &mut self,
        entity: Entity,
        material: ColliderMaterial,
        geometry: ColliderGeometry,
        pose: Isometry3d,
    ) -> usize {
        let (parts, index) = (self.part_indices.entry(entity).or_default(), self.list.len());
        let (part, motion, bounds) = (parts.len(), ColliderMotion::at_rest(pose), Aabb::EMPTY);
        parts.push(index as u32);
        self.list.push(Collider {
            entity,
            part,
            material,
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
        self.tick_bounds.push(bounds);
        index
    }

    /// Removes all but the first `kept` parts of an entity. The indices of other colliders may change.
    pub fn truncate_parts(&mut self, entity: Entity, kept: usize) {
        while let Some(index) = self.part_indices.get_mut(&entity).filter(|parts| parts.len() > kept).and_then(Vec::pop)
        {
            self.list.swap_remove(index as usize);
            self.changed_bounds.push(self.tick_bounds.swap_remove(index as usize));
            if let Some(moved) = self.list.get(index as usize) {
                self.part_indices.entry(moved.entity).and_modify(|parts| parts[moved.part] = index);
            }
        }
        if kept == 0 {
            self.part_indices.remove(&entity);
        }
    }

    /// Moves the colliders with these entities and part numbers to the front of the list, in this order.
    pub fn reorder(&mut self, order: impl Iterator<Item = (Entity, usize)>) {
        let mut next = 0;
        for (entity, part) in order {
            let Some(old) = self.parts(entity).get(part).map(|&it| it as usize).filter(|&old| old >= next) else {
                continue;
            };
            self.list.swap(old, next);
            self.tick_bounds.swap(old, next);
            for index in [old, next] {
                let moved = &self.list[index];
                self.part_indices.entry(moved.entity).and_modify(|parts| parts[moved.part] = index as u32);
            }
            next += 1;
        }
    }
}
