//! Brings the domain's `ColliderSet` in line with the entities in `DirtyColliders`.
//!
//! It runs last in `PrepareSystems::Colliders`. It reads each entity's `ParticleCollider`, or else its `EngineShape`,
//! and writes the geometry, the material and the motion for this tick of each part. Geometry is rebuilt only if the
//! shape or the scale has changed. Colliders that appear, change, move or disappear add wake regions, and a container
//! that is teleported or resized moves the `ParticlePosition` of its contents.

use std::sync::Arc;

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::ParticleCollider;
use super::change_detection::DirtyColliders;
use super::engine_collider::{EngineMaterial, EngineShape, PoseAndStretch, SurfaceOf};
use super::shape_resolver::fold_normal;
use super::shape_resolver::{ShapeResolver, ShapeStatus};
use super::skinning::SkinnedPoses;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::mesh::tiled::FaceSource;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::particles::bare::BareParticle;
use crate::plugin::particles::sources::DefaultLayers;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::sim::background::spawn_background;
use crate::sim::clock::StepClock;
use crate::sim::collision::collider_set::{Collider, ColliderGeometry, ColliderMaterial, ColliderSet, NEUTRAL_WETTING};
use crate::sim::collision::deformable::DeformableSurface;
use crate::sim::collision::density_map::DensityMap;
use crate::sim::domain::Domain;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::COLLIDER_WAKE_DISTANCE;

/// A system parameter that reads a collider's entity into the collider set.
#[derive(SystemParam)]
pub(crate) struct ColliderReader<'w, 's> {
    entities: Query<'w, 's, ColliderComponents>,
    surface_links: Query<'w, 's, &'static SurfaceOf>,
    /// The particles' positions, for moving the contents of a teleported container.
    positions: Query<'w, 's, &'static mut ParticlePosition, ThisDomain>,
    bare: Query<'w, 's, (Entity, &'static mut BareParticle), ThisDomain>,
    shapes: ShapeResolver<'w, 's>,
    skinning: SkinnedPoses<'w, 's>,
    default_layers: Res<'w, DefaultLayers>,
}

/// The components that describe a collider, whether it is the plugin's own or a physics engine's.
type ColliderComponents = (
    Option<Ref<'static, ParticleCollider>>,
    Option<Ref<'static, EngineShape>>,
    Option<&'static EngineMaterial>,
    Option<&'static ParticleLayers>,
    &'static SpawnIndex,
);

/// The parts of the domain that the reader consults while it edits the colliders.
#[derive(Clone, Copy)]
struct TickContext<'a> {
    particles: &'a ParticleSet,
    params: &'a SimParams,
    clock: &'a StepClock,
    /// The colliders of the default domain, if this is another. They have been read already, and lend their shapes.
    shared: Option<&'a ColliderSet>,
}

/// One part of a collider, as its entity's components describe it.
#[derive(Clone, Copy)]
struct PartDescription<'a> {
    entity: Entity,
    /// The part's index in an engine's compound shape. It is zero for any other collider.
    part: usize,
    material: ColliderMaterial,
    /// The part's pose in the world, and its scale and shear.
    placement: PoseAndStretch,
    shape: &'a ParticleShape,
    /// An engine's faces, which stand in for `shape`.
    faces: Option<&'a Arc<dyn FaceSource>>,
    /// Whether the component that holds the shape has changed since it was last read.
    is_changed: bool,
    is_deforming: bool,
}

/// Reads the dirty colliders, reports those that cannot be used, and adds wake regions around those that have changed.
pub(crate) fn read_colliders(
    mut dirty: DomainResMut<DirtyColliders>,
    mut problems: ResMut<Problems>,
    mut wake_regions: DomainResMut<WakeRegions>,
    mut reader: ColliderReader,
    mut domain: DomainResMut<Domain>,
) {
    let (Domain { params, clock, particles, collision, .. }, default_domain) = domain.with_default();
    let colliders = &mut collision.colliders;
    let context = TickContext { particles, params, clock, shared: default_domain.map(|it| &it.collision.colliders) };
    colliders.is_loading = false;
    colliders.soft_body_bounds.clear();
    dirty.colliders.iter().for_each(|entity| _ = colliders.temperatures.remove(entity));
    // A collider that is moving stays dirty, since the next tick must bring it to rest if it has stopped. A
    // `ParticleCollider` that cannot be used stays dirty too, so that it is tried again.
    dirty.colliders.retain(|&entity| match reader.read(entity, colliders, context) {
        Ok(parts) => {
            colliders.truncate_parts(entity, parts);
            problems.clear(entity, "collider");
            colliders.parts(entity).iter().any(|&index| colliders[index as usize].has_own_motion())
        }
        Err(status) => {
            colliders.truncate_parts(entity, 0);
            let is_engine_collider = reader.entities.get(entity).is_ok_and(|(own_collider, ..)| own_collider.is_none());
            match status {
                ShapeStatus::Fault(cause) if is_engine_collider => {
                    problems.warning(entity, "collider", ProblemKind::InvalidInput, || {
                        format!("particles pass through this collider: {cause}")
                    });
                }
                status => colliders.is_loading |= status.report(entity, "collider", &mut problems),
            }
            !is_engine_collider
        }
    });
    wake_regions.extend(colliders.changed_bounds.drain(..).map(|bounds| bounds.grown(1.5 * params.spacing)));
}

impl ColliderReader<'_, '_> {
    /// Reads all the parts of one entity, and returns how many there are. It returns zero for an entity that is no
    /// collider, or that particles pass through.
    fn read(
        &mut self,
        entity: Entity,
        colliders: &mut ColliderSet,
        context: TickContext,
    ) -> Result<usize, ShapeStatus> {
        let Some((own_collider, engine_shape, engine_material, layers, &spawn_index)) =
            self.entities.get(entity).ok().filter(|_| !self.shapes.is_ignored(entity))
        else {
            return Ok(0);
        };
        let mut material = ColliderMaterial {
            is_container: false,
            friction: engine_material.map_or(0.0, |material| material.friction.max(0.0)),
            wetting: NEUTRAL_WETTING,
            temperature: None,
            holds_frozen: false,
            layers: layers
                .copied()
                .or(engine_material.map(|material| material.layers))
                .unwrap_or(self.default_layers.0),
            owner: self.shapes.owner(entity).map(|(owner, _)| owner),
            spawn_index,
        };
        if let Some(own_collider) = own_collider {
            own_collider.check()?;
            let ParticleCollider {
                ref shape,
                is_container,
                friction,
                wetting,
                temperature,
                holds_frozen,
                is_deforming,
            } = *own_collider;
            material = ColliderMaterial { is_container, friction, wetting, temperature, holds_frozen, ..material };
            let (placement, is_changed) = (self.shapes.pose_and_stretch(entity)?, own_collider.is_changed());
            let description =
                PartDescription { entity, part: 0, material, placement, shape, faces: None, is_changed, is_deforming };
            if let Some((index, pose, old_shape)) = self.read_part(description, colliders, context)? {
                self.carry_contents(&colliders[index], pose, &old_shape, context);
            }
            colliders.temperatures.extend(temperature.map(|kelvin| (entity, kelvin)));
            return Ok(1);
        }
        let Some(engine_shape) = engine_shape.filter(|_| engine_material.is_some_and(|material| material.is_solid))
        else {
            return Ok(0);
        };
        let surface =
            self.surface_links.get(entity).and_then(|link| self.entities.get(link.0)).ok().and_then(|it| it.0);
        if let Some(surface) = surface.filter(|surface| surface.check().is_ok()) {
            let ParticleCollider { friction, wetting, temperature, holds_frozen, .. } = *surface;
            material = ColliderMaterial { friction, wetting, temperature, holds_frozen, ..material };
            colliders.temperatures.extend(temperature.map(|kelvin| (entity, kelvin)));
        }
        let mut part = 0;
        let no_shape = ParticleShape::Triangles(Vec::new());
        for (placement, own) in engine_shape.world_parts(self.shapes.pose_and_stretch(entity)?)? {
            let is_changed = engine_shape.is_changed();
            // The engine's faces cannot be stretched where they lie.
            let faces = own.faces.as_ref().filter(|_| placement.1 == Mat3::IDENTITY);
            let shape = if faces.is_some() { &no_shape } else { own.shape() };
            self.read_part(
                PartDescription { entity, part, material, placement, shape, faces, is_changed, is_deforming: false },
                colliders,
                context,
            )?;
            part += 1;
        }
        Ok(part)
    }

    /// Adds or updates one part, and sets its motion for this tick.
    ///
    /// If the part is a container that has been teleported or resized, it returns its index, its old pose and its old
    /// shape.
    fn read_part(
        &self,
        description: PartDescription,
        colliders: &mut ColliderSet,
        context: TickContext,
    ) -> Result<Option<(usize, Isometry3d, ScaledShape)>, ShapeStatus> {
        let existing = colliders.parts(description.entity).get(description.part).map(|&index| index as usize);
        let (pose, geometry) =
            self.refresh_geometry(description, existing.map(|index| &mut colliders.list[index].geometry), context)?;
        let (index, old_geometry) = match (existing, geometry) {
            (Some(index), geometry) => {
                (index, geometry.map(|geometry| std::mem::replace(&mut colliders.list[index].geometry, geometry)))
            }
            (None, Some(geometry)) => (colliders.add(description.entity, description.material, geometry, pose), None),
            (None, None) => return Ok(None),
        };
        let collider = &mut colliders.list[index];
        if let ColliderGeometry::Rigid(_, density_map) = &mut collider.geometry
            && collider.material.is_container != description.material.is_container
        {
            *density_map = DensityMap::default();
        }
        let is_changed = existing.is_none() || old_geometry.is_some() || collider.material != description.material;
        (collider.material, collider.body) = (description.material, None);
        // The radius turns a rotation into a speed. It is capped because the rim of a vast floor is far from anything
        // that it could fling.
        let radius = collider.local_bounds().map_or(1.0, |bounds| bounds.max.max(-bounds.min).length().min(10.0));
        if !std::mem::take(&mut collider.is_nearby) {
            collider.motion.snap_to_target();
        }
        let rigid_body = self.shapes.owner(description.entity).map(|(_, body)| body).filter(|body| body.is_mobile());
        // A vessel that starts to move together with its contents has not been teleported, however fast they go.
        if let Some(velocity) = collider.motion.sudden_velocity(pose, context.clock.tick_secs())
            && let Some(bounds) = collider.local_bounds()
        {
            let contents_velocity = context.particles.mean_velocity_in(bounds.transformed(collider.motion.pose.into()));
            collider.motion.assume_speed(contents_velocity.dot(velocity.normalize()));
        }
        let is_carried = rigid_body.is_some() && context.params.relative_rate == 1.0;
        let old_pose = collider.motion.begin_tick(pose, context.clock.tick_secs(), radius, is_carried);
        collider.update_bounds();
        let old_bounds = std::mem::replace(&mut colliders.tick_bounds[index], collider.bounds);
        let is_deforming = matches!(&collider.geometry, ColliderGeometry::Deforming(surface) if surface.speed > 0.0);
        if collider.motion.update_wake_pose(radius, COLLIDER_WAKE_DISTANCE * context.params.spacing)
            || is_changed
            || is_deforming
        {
            let target_bounds = collider.local_bounds().map_or(old_bounds, |bounds| bounds.transformed(pose.into()));
            // A rigid body's `Transform` is its pose at the start of the tick. By the end, a fast one would be deep in
            // a sleeping island, so the wake region also covers its travel.
            let travel =
                rigid_body.map_or(0.0, |body| body.velocity.length().min(MAX_SPEED) * context.clock.tick_secs());
            colliders.changed_bounds.extend([old_bounds, collider.bounds.union(target_bounds.grown(travel))]);
        }
        let old_shape = match old_geometry {
            Some(ColliderGeometry::Rigid(resolved, _)) => Some(resolved.geometry),
            _ => None,
        };
        Ok((collider.is_container && (old_pose.is_some() || old_shape.is_some())).then(|| {
            (index, old_pose.unwrap_or(collider.motion.pose), old_shape.unwrap_or_else(|| collider.shape().clone()))
        }))
    }

    /// Returns the part's pose, and new geometry unless the `existing` geometry is still valid or could be updated in
    /// place.
    fn refresh_geometry(
        &self,
        description: PartDescription,
        existing: Option<&mut ColliderGeometry>,
        context: TickContext,
    ) -> Result<(Isometry3d, Option<ColliderGeometry>), ShapeStatus> {
        let PartDescription { entity, placement, shape, is_changed, .. } = description;
        if !description.is_deforming {
            let cached =
                if let Some(ColliderGeometry::Rigid(resolved, _)) = existing { Some(&*resolved) } else { None };
            let (pose, resolved) = match context.shared.and_then(|shared| shared.rigid_shape(entity, description.part))
            {
                Some(shared) => {
                    let is_same = cached.is_some_and(|cached| Arc::ptr_eq(&cached.shape, &shared.shape));
                    (fold_normal(placement, shape), (!is_same).then(|| shared.clone()))
                }
                None => match description.faces {
                    Some(_) if !is_changed && cached.is_some_and(|cached| *cached.shape == *shape) => {
                        (placement.0, None)
                    }
                    Some(faces) => {
                        let geometry = ScaledShape::Mesh(Arc::new(TriMesh::from_source(faces.clone())?));
                        (
                            placement.0,
                            Some(ResolvedShape { geometry, shape: Arc::new(shape.clone()), stretch: placement.1 }),
                        )
                    }
                    None => self.shapes.refresh(placement, shape, is_changed, cached)?,
                },
            };
            if let Some(ResolvedShape { geometry: ScaledShape::Mesh(mesh), .. }) = &resolved
                && mesh.is_tiled()
            {
                // Any query indexes the tiles, and the first splash should not have to.
                let mesh = Arc::downgrade(mesh);
                spawn_background(move || _ = mesh.upgrade().map(|mesh| mesh.is_closed()));
            }
            return Ok((pose, resolved.map(|resolved| ColliderGeometry::Rigid(resolved, DensityMap::default()))));
        }
        let deform = |surface: &mut DeformableSurface, is_changed: bool| {
            if is_changed || self.shapes.is_edited(shape) {
                surface.reshape(shape, self.shapes.mesh(shape)?)?;
            }
            let pose = |rest: &[Vec3], posed: &mut Vec<Vec3>| {
                self.skinning.pose(entity, placement, shape, &self.shapes, rest, posed)
            };
            surface.begin_tick(pose, context.clock.tick_secs(), context.params.spacing)
        };
        if let Some(ColliderGeometry::Deforming(surface)) = existing {
            return deform(surface, is_changed).map(|()| (placement.0, None));
        }
        let mut surface = Box::default();
        deform(&mut surface, true).map(|()| (placement.0, Some(ColliderGeometry::Deforming(surface))))
    }

    /// Moves the particles that were in a container along with it when it is teleported or resized. If its shape is a
    /// primitive, any that would then lie outside are pushed back in.
    fn carry_contents(
        &mut self,
        container: &Collider,
        old_pose: Isometry3d,
        old_shape: &ScaledShape,
        context: TickContext,
    ) {
        let carried = |position: Vec3| {
            let mut local =
                Some(Vec3::from(old_pose.inverse_transform_point(position))).filter(|&it| old_shape.contains(it))?;
            if let ScaledShape::Primitive(primitive) = container.shape() {
                primitive.for_each_inner_face(local, |face| {
                    local += face.normal * (0.05 * context.params.spacing - face.distance).max(0.0)
                });
            }
            Some(Vec3::from(container.motion.pose.transform_point(local)))
        };
        for mut position in &mut self.positions {
            carried(position.0).into_iter().for_each(|carried| position.0 = carried);
        }
        for (entity, mut bare) in &mut self.bare {
            let (position, velocity) = bare.motion(entity, context.particles);
            carried(position).into_iter().for_each(|carried| bare.motion = Some((carried, velocity)));
        }
    }
}
