//! Brings the roster in line with the entities that have changed.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::ParticleCollider;
use super::change_detection::DirtyColliders;
use super::engine_collider::{EngineMaterial, EngineShape, PoseAndStretch, SurfaceOf};
use super::shape_resolver::{ShapeResolver, ShapeStatus};
use super::skinning::SkinnedPoses;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::particles::sources::DefaultLayers;
use crate::plugin::schedule::problems::Problems;
use crate::sim::clock::StepClock;
use crate::sim::collision::collider_set::{Collider, ColliderGeometry, ColliderMaterial, ColliderSet, NEUTRAL_WETTING};
use crate::sim::collision::deformable::DeformableSurface;
use crate::sim::collision::density_map::DensityMap;
use crate::sim::domain::Domain;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::set::ParticleSet;

/// A collider wakes the particles beside it once it has moved by this many spacings.
const SLACK: f32 = 0.05;

#[derive(SystemParam)]
pub(crate) struct ColliderReader<'w, 's> {
    entities: Query<'w, 's, ColliderComponents>,
    surface_links: Query<'w, 's, &'static SurfaceOf>,
    positions: Query<'w, 's, &'static mut ParticlePosition>,
    shapes: ShapeResolver<'w, 's>,
    rigs: SkinnedPoses<'w, 's>,
    usual: Res<'w, DefaultLayers>,
}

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
}

/// One part as its entity wants it.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    entity: Entity,
    part: usize,
    traits: ColliderMaterial,
    stance: PoseAndStretch,
    shape: &'a ParticleShape,
    is_changed: bool,
    is_deforming: bool,
}

pub(crate) fn read_colliders(
    mut stale: ResMut<DirtyColliders>,
    mut problems: ResMut<Problems>,
    mut wake_regions: ResMut<WakeRegions>,
    mut reader: ColliderReader,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles, collision, .. } = &mut **domain;
    let colliders = &mut collision.colliders;
    let context = TickContext { particles, params, clock };
    colliders.is_loading = false;
    colliders.soft_body_bounds.clear();
    stale.colliders.iter().for_each(|entity| _ = colliders.hot_or_cold.remove(entity));
    // What moves now stays stale, since it must be told when it has stopped.
    stale.colliders.retain(|&entity| match reader.read(entity, colliders, context) {
        Ok(parts) => {
            colliders.truncate(entity, parts);
            problems.clear(entity, "collider");
            colliders.parts(entity).iter().any(|&index| colliders[index as usize].is_restless())
        }
        Err(unready) => {
            colliders.truncate(entity, 0);
            let is_engines = reader.entities.get(entity).is_ok_and(|(own, ..)| own.is_none());
            match unready {
                ShapeStatus::Fault(cause) if is_engines => {
                    problems.warning(entity, "collider", || format!("particles pass through this collider: {cause}"));
                }
                unready => colliders.is_loading |= unready.report(entity, "collider", &mut problems),
            }
            !is_engines
        }
    });
    wake_regions.extend(colliders.changed_bounds.drain(..).map(|bounds| bounds.grown(1.5 * params.spacing)));
}

impl ColliderReader<'_, '_> {
    /// Counts the entity's parts.
    fn read(
        &mut self,
        entity: Entity,
        colliders: &mut ColliderSet,
        context: TickContext,
    ) -> Result<usize, ShapeStatus> {
        let Some((own, engines, engine_traits, layers, &serial)) =
            self.entities.get(entity).ok().filter(|_| !self.shapes.is_ignored(entity))
        else {
            return Ok(0);
        };
        let mut traits = ColliderMaterial {
            is_container: false,
            friction: engine_traits.map_or(0.0, |traits| traits.friction.max(0.0)),
            wetting: NEUTRAL_WETTING,
            temperature: None,
            holds_frozen: false,
            layers: layers.copied().or(engine_traits.map(|traits| traits.layers)).unwrap_or(self.usual.0),
            owner: self.shapes.owner(entity).map(|(owner, _)| owner),
            serial,
        };
        if let Some(own) = own {
            own.check()?;
            let ParticleCollider {
                ref shape,
                is_container,
                friction,
                wetting,
                temperature,
                holds_frozen,
                is_deforming,
            } = *own;
            traits = ColliderMaterial { is_container, friction, wetting, temperature, holds_frozen, ..traits };
            let (stance, is_changed) = (self.shapes.frame(entity)?, own.is_changed());
            let wanted = Wanted { entity, part: 0, traits, stance, shape, is_changed, is_deforming };
            if let Some((index, pose, form)) = self.read_part(wanted, colliders, context)? {
                self.carry_contents(&colliders[index], pose, &form, context);
            }
            colliders.hot_or_cold.extend(temperature.map(|kelvin| (entity, kelvin)));
            return Ok(1);
        }
        let Some(engines) = engines.filter(|_| engine_traits.is_some_and(|traits| traits.is_solid)) else {
            return Ok(0);
        };
        let surface =
            self.surface_links.get(entity).and_then(|link| self.entities.get(link.0)).ok().and_then(|it| it.0);
        if let Some(surface) = surface.filter(|surface| surface.check().is_ok()) {
            let ParticleCollider { friction, wetting, temperature, holds_frozen, .. } = *surface;
            traits = ColliderMaterial { friction, wetting, temperature, holds_frozen, ..traits };
            colliders.hot_or_cold.extend(temperature.map(|kelvin| (entity, kelvin)));
        }
        let mut part = 0;
        for (stance, shape) in engines.stances(self.shapes.frame(entity)?)? {
            let is_changed = engines.is_changed();
            self.read_part(
                Wanted { entity, part, traits, stance, shape, is_changed, is_deforming: false },
                colliders,
                context,
            )?;
            part += 1;
        }
        Ok(part)
    }

    /// For a container that has jumped or been resized, gives its index, and the pose and shape that it left.
    fn read_part(
        &self,
        wanted: Wanted,
        colliders: &mut ColliderSet,
        context: TickContext,
    ) -> Result<Option<(usize, Isometry3d, ScaledShape)>, ShapeStatus> {
        let known = colliders.parts(wanted.entity).get(wanted.part).map(|&index| index as usize);
        let (pose, geometry) = self.refresh(wanted, known.map(|index| &mut colliders.list[index].geometry), context)?;
        let (index, old_geometry) = match (known, geometry) {
            (Some(index), geometry) => {
                (index, geometry.map(|geometry| std::mem::replace(&mut colliders.list[index].geometry, geometry)))
            }
            (None, Some(geometry)) => (colliders.add(wanted.entity, wanted.traits, geometry, pose), None),
            (None, None) => return Ok(None),
        };
        let collider = &mut colliders.list[index];
        if let ColliderGeometry::Rigid(_, field) = &mut collider.geometry
            && collider.material.is_container != wanted.traits.is_container
        {
            *field = DensityMap::default();
        }
        let is_changed = known.is_none() || old_geometry.is_some() || collider.material != wanted.traits;
        (collider.material, collider.body) = (wanted.traits, None);
        // The rim of a vast floor is far from anything that it could fling.
        let radius = collider.local_bounds().map_or(1.0, |bounds| bounds.max.max(-bounds.min).length().min(10.0));
        if !std::mem::take(&mut collider.is_nearby) {
            collider.motion.finish();
        }
        let carrier = self.shapes.owner(wanted.entity).map(|(_, body)| body).filter(|body| body.is_mobile());
        // A vessel that sets off together with its contents has not jumped, however fast they go.
        if let Some(velocity) = collider.motion.sudden_velocity(pose, context.clock.tick())
            && let Some(bounds) = collider.local_bounds()
        {
            let contents = context.particles.mean_velocity_in(bounds.transformed(collider.motion.pose.into()));
            collider.motion.assume_speed(contents.dot(velocity.normalize()));
        }
        let old_pose = collider.motion.aim(pose, context.clock.tick(), radius, carrier.is_some());
        collider.update_bounds();
        let before = std::mem::replace(&mut colliders.reaches[index], collider.bounds);
        let is_bending = matches!(&collider.geometry, ColliderGeometry::Deforming(skin) if skin.speed > 0.0);
        if collider.motion.has_strayed(radius, SLACK * context.params.spacing) || is_changed || is_bending {
            let coming = collider.local_bounds().map_or(before, |bounds| bounds.transformed(pose.into()));
            // A free body's `Transform` is that of the tick's start, and a fast one would be deep in a sleeper by its end.
            let way = carrier.map_or(0.0, |body| body.velocity.length().min(MAX_SPEED) * context.clock.tick());
            colliders.changed_bounds.extend([before, collider.bounds.union(coming.grown(way))]);
        }
        let old_form = match old_geometry {
            Some(ColliderGeometry::Rigid(placed, _)) => Some(placed.form),
            _ => None,
        };
        Ok((collider.is_container && (old_pose.is_some() || old_form.is_some())).then(|| {
            (index, old_pose.unwrap_or(collider.motion.pose), old_form.unwrap_or_else(|| collider.form().clone()))
        }))
    }

    /// The part's pose, and new geometry unless the `known` one holds or could be brought up to date.
    fn refresh(
        &self,
        wanted: Wanted,
        known: Option<&mut ColliderGeometry>,
        context: TickContext,
    ) -> Result<(Isometry3d, Option<ColliderGeometry>), ShapeStatus> {
        let Wanted { entity, stance, shape, is_changed, .. } = wanted;
        if !wanted.is_deforming {
            let cached = if let Some(ColliderGeometry::Rigid(placed, _)) = known { Some(&*placed) } else { None };
            let (pose, placed) = self.shapes.refresh(stance, shape, is_changed, cached)?;
            return Ok((pose, placed.map(|placed| ColliderGeometry::Rigid(placed, DensityMap::default()))));
        }
        let deform = |skin: &mut DeformableSurface, is_changed: bool| {
            if is_changed || self.shapes.is_edited(shape) {
                skin.reshape(shape, self.shapes.mesh(shape)?)?;
            }
            let pose =
                |rest: &[Vec3], posed: &mut Vec<Vec3>| self.rigs.pose(entity, stance, shape, &self.shapes, rest, posed);
            skin.aim(pose, context.clock.tick(), context.params.spacing)
        };
        if let Some(ColliderGeometry::Deforming(skin)) = known {
            return deform(skin, is_changed).map(|()| (stance.0, None));
        }
        let mut skin = Box::default();
        deform(&mut skin, true).map(|()| (stance.0, Some(ColliderGeometry::Deforming(skin))))
    }

    /// Keeps what was in a container inside it when the container jumps or shrinks.
    fn carry_contents(
        &mut self,
        container: &Collider,
        old_pose: Isometry3d,
        old_form: &ScaledShape,
        context: TickContext,
    ) {
        for mut position in &mut self.positions {
            let mut local = Vec3::from(old_pose.inverse_transform_point(position.0));
            if old_form.contains(local) {
                if let ScaledShape::Primitive(primitive) = container.form() {
                    primitive.faces_around(local, |face| {
                        local += face.normal * (0.05 * context.params.spacing - face.distance).max(0.0)
                    });
                }
                position.0 = container.motion.pose.transform_point(local).into();
            }
        }
    }
}
