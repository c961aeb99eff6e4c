//! Sensors: regions that report which particles are in them.
//!
//! This runs in `ReportSystems::Events`. It reads the particles' bounding volume hierarchy and the soft bodies'
//! pieces, writes [`SensorContents`], and sends [`SensorEntered`] and [`SensorExited`]. Each particle's path through
//! the tick is tested too, so that a fast one does not pass unnoticed.

use std::collections::BTreeMap;

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::END_EVENT_DELAY;
use super::particle_bvh::{ParticleBvh, ParticleInfo};
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, Substance};
use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::engine_collider::{EngineMaterial, EngineShape};
use crate::plugin::colliders::region::EntityRegion;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{Domains, PerDomain};
use crate::plugin::particles::Phase;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::Problems;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;

/// A region that particles pass through freely, placed by its entity's [`Transform`].
///
/// It keeps its [`SensorContents`] up to date, and sends [`SensorEntered`] and [`SensorExited`].
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     commands
///         .spawn((ParticleSensor::new(Cylinder::new(0.15, 0.3)), Transform::from_xyz(0.0, 0.15, 0.0)))
///         .observe(|entered: On<SensorEntered>| info!("{} has reached the cup", entered.body));
/// }
/// ```
#[doc(alias = "trigger")]
#[doc(alias = "trigger volume")]
#[doc(alias = "area")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, SensorContents, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::sense::sensor"]
pub struct ParticleSensor {
    /// The region. A particle is in it if its centre is.
    pub shape: ParticleShape,
}

impl ParticleSensor {
    /// A sensor of this shape.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into() }
    }
}

/// What was in a [`ParticleSensor`] at the end of the last tick.
///
/// Add it to a sensor of Avian or Rapier, and that sensor detects particles too.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn check_cups(cups: Query<&SensorContents>) {
///     for contents in &cups {
///         if contents.fullness() > 0.9 {
///             info!("a cup is full, with {} litres", contents.volume() * 1000.0);
///         }
///     }
/// }
/// ```
#[derive(Component, Reflect, Debug, Clone, Default, PartialEq)]
#[reflect(Component, Default)]
#[require(SensorRegions)]
#[type_path = "bevy_slush::sense::sensor"]
pub struct SensorContents {
    #[reflect(ignore)]
    substances: Vec<SensedSubstance>,
    /// The sensor's own volume, in m³.
    capacity: f32,
}

/// The part of a sensor's contents that is of one substance.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct SensedSubstance {
    /// The substance.
    pub substance: AssetId<Substance>,
    /// How many of its particles are inside.
    pub particles: usize,
    /// Their mass, in kg.
    pub mass: f32,
    /// Their volume, in m³.
    pub volume: f32,
    /// The part of the volume that is solid, in m³.
    pub solid_volume: f32,
    /// Their mean temperature, weighted by mass, in K.
    pub temperature: f32,
}

impl SensorContents {
    /// Each substance that is inside, in a fixed order.
    pub fn substances(&self) -> &[SensedSubstance] {
        &self.substances
    }

    /// One substance, if any of it is inside.
    pub fn of(&self, substance: impl Into<AssetId<Substance>>) -> Option<&SensedSubstance> {
        let id = substance.into();
        self.substances.iter().find(|sensed| sensed.substance == id)
    }

    /// The volume of all that is inside, in m³.
    pub fn volume(&self) -> f32 {
        self.substances.iter().fold(0.0, |sum, sensed| sum + sensed.volume)
    }

    /// The volume of all that is inside as a fraction of the sensor's own: about one when it is full.
    pub fn fullness(&self) -> f32 {
        self.volume() / self.capacity.max(f32::MIN_POSITIVE)
    }

    /// Adds a particle to the totals of its substance.
    fn add(&mut self, particle: &ParticleInfo) {
        let index = self.substances.binary_search_by_key(&particle.substance, |sensed| sensed.substance);
        let index = index.unwrap_or_else(|index| {
            self.substances.insert(index, SensedSubstance { substance: particle.substance, ..default() });
            index
        });
        let sensed = &mut self.substances[index];
        (sensed.particles, sensed.mass) = (sensed.particles + 1, sensed.mass + particle.mass);
        sensed.volume += particle.volume;
        sensed.solid_volume += if particle.phase == Phase::Solid { particle.volume } else { 0.0 };
        sensed.temperature += (particle.temperature - sensed.temperature) * particle.mass / sensed.mass;
    }
}

/// The first particle of a body or an emitter has come into a sensor, or has flown right through it.
/// It is a message, and an observer event on the sensor.
#[doc(alias = "OnTriggerEnter")]
#[derive(Message, EntityEvent, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SensorEntered {
    /// The sensor.
    pub entity: Entity,
    /// The body or emitter.
    pub body: Entity,
    /// What the body is made of.
    pub substance: AssetId<Substance>,
}

/// None of a body's particles has been in a sensor for a tenth of a second, or one of the two is gone.
/// One follows every [`SensorEntered`].
#[doc(alias = "OnTriggerExit")]
#[derive(Message, EntityEvent, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SensorExited {
    /// The sensor. It may have been despawned.
    pub entity: Entity,
    /// The body or emitter.
    pub body: Entity,
    /// What the body is made of.
    pub substance: AssetId<Substance>,
}

/// A sensor's regions, one for each part of its shape. The second field caches their volume in m³, with the summed
/// sizes of their boxes at the time when it was measured.
#[derive(Component, Default)]
pub(crate) struct SensorRegions(Vec<EntityRegion>, (f32, Vec3));

/// The overlap of one body's particles with one sensor.
struct Overlap {
    /// What the body is made of.
    substance: AssetId<Substance>,
    /// The time since any of the body's particles was in the sensor, in s.
    time_outside: f32,
    /// Whether [`SensorEntered`] has yet to be sent.
    is_new: bool,
}

/// The overlaps in progress, by sensor and body.
#[derive(Resource, Default)]
pub(crate) struct SensorOverlaps(BTreeMap<(Entity, Entity), Overlap>);

/// Reads a sensor's shape and layers, from the plugin's own components or else from a physics engine's.
#[derive(SystemParam)]
pub(crate) struct SensorShapes<'w, 's> {
    entities: Query<'w, 's, (Option<Ref<'static, ParticleSensor>>, Option<Ref<'static, EngineShape>>)>,
    layers: Query<'w, 's, AnyOf<(&'static ParticleLayers, &'static EngineMaterial)>>,
    shapes: ShapeResolver<'w, 's>,
}

impl SensorShapes<'_, '_> {
    /// Places a sensor's regions in the world, and measures their volume again if the shape or its size has changed.
    fn update_regions(
        &self,
        entity: Entity,
        SensorRegions(regions, cached): &mut SensorRegions,
    ) -> Result<(), ShapeStatus> {
        let (frame, mut parts) = (self.shapes.pose_and_stretch(entity)?, 0);
        let mut place = |frame, shape, is_changed| {
            parts += 1;
            regions.resize_with(regions.len().max(parts), EntityRegion::default);
            regions[parts - 1].set_shape(frame, shape, is_changed, &self.shapes).map(|()| is_changed)
        };
        let is_changed = match &self.entities.get(entity) {
            Ok((Some(own), _)) => place(frame, &own.shape, own.is_changed())?,
            Ok((None, Some(engine_shape))) => engine_shape
                .world_parts(frame)?
                .try_fold(false, |_, (frame, shape)| place(frame, shape.shape(), engine_shape.is_changed()))?,
            _ => true,
        };
        regions.truncate(parts);
        let size = regions.iter().filter_map(|region| region.shape()?.bounds()).map(Aabb::size).sum();
        if is_changed || size != cached.1 {
            *cached = (regions.iter().filter_map(|region| region.shape()).map(ScaledShape::volume).sum(), size);
        }
        Ok(())
    }

    /// A sensor's own layers, or else those that its physics engine gives it, or else all layers.
    fn layers(&self, entity: Entity) -> ParticleLayers {
        let layers = self.layers.get(entity).ok();
        layers
            .and_then(|(own, engine_material)| own.copied().or(engine_material.map(|it| it.layers)))
            .unwrap_or(ParticleLayers::ALL)
    }
}

/// Fills each sensor's contents, and sends the events of the bodies that have entered or left it.
pub(super) fn update_sensors(
    mut commands: Commands,
    (mut overlaps, mut problems): (ResMut<SensorOverlaps>, ResMut<Problems>),
    mut sensors: Query<(Entity, &mut SensorContents, &mut SensorRegions)>,
    (mut entries, mut exits): (MessageWriter<SensorEntered>, MessageWriter<SensorExited>),
    bodies: Query<(), With<MadeOf>>,
    shapes: SensorShapes,
    (domains, states, bvhs): (Res<Domains>, Res<PerDomain<Domain>>, Res<PerDomain<ParticleBvh>>),
    clock: Res<WorldClock>,
) {
    overlaps.0.values_mut().for_each(|overlap| overlap.time_outside += clock.elapsed_in_tick());
    for (entity, mut contents, mut regions) in &mut sensors {
        contents.substances.clear();
        if let Err(status) = shapes.update_regions(entity, &mut regions) {
            status.report(entity, "sensor", &mut problems);
            continue;
        }
        problems.clear(entity, "sensor");
        let (SensorRegions(regions, (capacity, _)), layers) = (&*regions, shapes.layers(entity));
        contents.capacity = *capacity;
        let bounds = regions.iter().filter_map(|region| region.bounds()).fold(Aabb::EMPTY, Aabb::union);
        let mut last_body = Entity::PLACEHOLDER;
        let near = domains.iter().flat_map(|domain| {
            let (Domain { params, clock, .. }, bvh) = (&states[domain.id], &bvhs[domain.id]);
            let near = bvh.around(bounds.grown(MAX_SPEED * clock.elapsed_in_tick())).chain(&bvh.soft_pieces);
            near.map(move |particle| (particle, params, clock))
        });
        for (particle, params, clock) in near.filter(|it| it.0.layers.meets(layers)) {
            let (end, displacement) = (particle.position, particle.velocity * clock.elapsed_in_tick());
            if !bounds.overlaps(Aabb::from_points([end - displacement, end])) {
                continue;
            }
            let is_inside = regions.iter().any(|region| region.contains(end));
            if is_inside {
                contents.add(particle);
            }
            if particle.body != last_body
                && (is_inside || regions.iter().any(|it| it.intersects_path(end, displacement, params.spacing)))
            {
                last_body = particle.body;
                let new_overlap = Overlap { substance: particle.substance, time_outside: 0.0, is_new: true };
                overlaps.0.entry((entity, particle.body)).or_insert(new_overlap).time_outside = 0.0;
            }
        }
    }
    overlaps.0.retain(|&(entity, body), Overlap { substance, time_outside: time_away, is_new }| {
        let (substance, is_over) =
            (*substance, *time_away > END_EVENT_DELAY || !sensors.contains(entity) || !bodies.contains(body));
        if std::mem::take(is_new) {
            entries.write(SensorEntered { entity, body, substance });
            commands.trigger(SensorEntered { entity, body, substance });
        }
        if is_over {
            exits.write(SensorExited { entity, body, substance });
            commands.trigger(SensorExited { entity, body, substance });
        }
        !is_over
    });
}
