//! Regions that say what is in them.

use std::collections::BTreeMap;

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::GRACE;
use super::particle_bvh::{ParticleBvh, ParticleInfo};
use super::soft_body_pieces::ElementPieces;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, Substance};
use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::engine_collider::{EngineMaterial, EngineShape};
use crate::plugin::colliders::region::EntityRegion;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::Phase;
use crate::plugin::schedule::problems::Problems;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;

/// A region that particles pass through freely, placed by its entity's [`Transform`].
///
/// It keeps its [`SensorContents`] up to date, and sends [`SensorEntered`] and [`SensorExited`].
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
/// Add it to a sensor of Avian or Rapier, and that senses particles too.
#[derive(Component, Reflect, Debug, Clone, Default, PartialEq)]
#[reflect(Component, Default)]
#[require(Regions)]
#[type_path = "bevy_slush::sense::sensor"]
pub struct SensorContents {
    #[reflect(ignore)]
    substances: Vec<SensedSubstance>,
    capacity: f32,
}

/// The part of a sensor's contents that is of one substance.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct SensedSubstance {
    /// The substance.
    pub substance: AssetId<Substance>,
    /// How many particles.
    pub particles: usize,
    /// In kg.
    pub mass: f32,
    /// In m³.
    pub volume: f32,
    /// The part of the volume that is solid, in m³.
    pub solid_volume: f32,
    /// The mean, in K.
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

    /// That volume as a share of the sensor's own: about one when it is full.
    pub fn fullness(&self) -> f32 {
        self.volume() / self.capacity.max(f32::MIN_POSITIVE)
    }

    fn add(&mut self, particle: &ParticleInfo) {
        let place = self.substances.binary_search_by_key(&particle.substance, |sensed| sensed.substance);
        let place = place.unwrap_or_else(|place| {
            self.substances.insert(place, SensedSubstance { substance: particle.substance, ..default() });
            place
        });
        let sensed = &mut self.substances[place];
        (sensed.particles, sensed.mass) = (sensed.particles + 1, sensed.mass + particle.mass);
        sensed.volume += particle.volume;
        sensed.solid_volume += if particle.phase == Phase::Solid { particle.volume } else { 0.0 };
        sensed.temperature += (particle.temperature - sensed.temperature) * particle.mass / sensed.mass;
    }
}

/// The first particle of a body or an emitter has come into a sensor, or has flown right through it.
/// It is a message, and an observer event on the sensor.
#[derive(Message, EntityEvent, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SensorEntered {
    /// The sensor.
    pub entity: Entity,
    /// The body or emitter.
    pub body: Entity,
    /// What that is made of.
    pub substance: AssetId<Substance>,
}

/// None of a body's particles has been in a sensor for a tenth of a second, or one of the two is gone.
/// One follows every [`SensorEntered`].
#[derive(Message, EntityEvent, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SensorExited {
    /// The sensor. It may have been despawned.
    pub entity: Entity,
    /// The body or emitter.
    pub body: Entity,
    /// What that is made of.
    pub substance: AssetId<Substance>,
}

/// One for each part of the shape, and their volume in m³ with the size of the box that it was counted for.
#[derive(Component, Default)]
pub(crate) struct Regions(Vec<EntityRegion>, (f32, Vec3));

struct Visit {
    substance: AssetId<Substance>,
    /// For how long the body has been away, in s.
    away: f32,
    is_new: bool,
}

/// By sensor and body.
#[derive(Resource, Default)]
pub(crate) struct SensorOverlaps(BTreeMap<(Entity, Entity), Visit>);

#[derive(SystemParam)]
pub(crate) struct Outlines<'w, 's> {
    entities: Query<'w, 's, (Option<Ref<'static, ParticleSensor>>, Option<Ref<'static, EngineShape>>)>,
    layers: Query<'w, 's, AnyOf<(&'static ParticleLayers, &'static EngineMaterial)>>,
    shapes: ShapeResolver<'w, 's>,
}

impl Outlines<'_, '_> {
    /// Brings a sensor's regions up to date.
    fn follow(&self, entity: Entity, Regions(regions, counted): &mut Regions) -> Result<(), ShapeStatus> {
        let (stance, mut parts) = (self.shapes.frame(entity)?, 0);
        let mut place = |stance, shape, is_changed| {
            parts += 1;
            regions.resize_with(regions.len().max(parts), EntityRegion::default);
            regions[parts - 1].place(stance, shape, is_changed, &self.shapes).map(|()| is_changed)
        };
        let is_changed = match &self.entities.get(entity) {
            Ok((Some(own), _)) => place(stance, &own.shape, own.is_changed())?,
            Ok((None, Some(engines))) => engines
                .stances(stance)?
                .try_fold(false, |_, (stance, shape)| place(stance, shape, engines.is_changed()))?,
            _ => true,
        };
        regions.truncate(parts);
        let size = regions.iter().filter_map(|region| region.form()?.bounds()).map(Aabb::size).sum();
        if is_changed || size != counted.1 {
            *counted = (regions.iter().filter_map(|region| region.form()).map(ScaledShape::volume).sum(), size);
        }
        Ok(())
    }

    fn layers(&self, entity: Entity) -> ParticleLayers {
        let layers = self.layers.get(entity).ok();
        layers.and_then(|(own, engines)| own.copied().or(engines.map(|it| it.layers))).unwrap_or(ParticleLayers::ALL)
    }
}

pub(super) fn sense(
    mut commands: Commands,
    (mut visits, mut problems): (ResMut<SensorOverlaps>, ResMut<Problems>),
    mut sensors: Query<(Entity, &mut SensorContents, &mut Regions)>,
    (mut entries, mut exits): (MessageWriter<SensorEntered>, MessageWriter<SensorExited>),
    bodies: Query<(), With<MadeOf>>,
    (outlines, mut pieces): (Outlines, ElementPieces),
    index: Res<ParticleBvh>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, .. } = &**domain;
    visits.0.values_mut().for_each(|visit| visit.away += clock.done());
    let pieces = if sensors.is_empty() { &[] } else { pieces.list() };
    for (entity, mut contents, mut regions) in &mut sensors {
        contents.substances.clear();
        if let Err(unready) = outlines.follow(entity, &mut regions) {
            unready.report(entity, "sensor", &mut problems);
            continue;
        }
        problems.clear(entity, "sensor");
        let (Regions(regions, (capacity, _)), layers) = (&*regions, outlines.layers(entity));
        contents.capacity = *capacity;
        let bounds = regions.iter().filter_map(|region| region.bounds()).fold(Aabb::EMPTY, Aabb::union);
        let mut last_body = Entity::PLACEHOLDER;
        let near = index.around(bounds.grown(MAX_SPEED * clock.done()));
        for particle in near.chain(pieces).filter(|it| it.layers.meets(layers)) {
            let (end, way) = (particle.position, particle.velocity * clock.done());
            if !bounds.overlaps(Aabb::around([end - way, end])) {
                continue;
            }
            let is_inside = regions.iter().any(|region| region.contains(end));
            if is_inside {
                contents.add(particle);
            }
            if particle.body != last_body
                && (is_inside || regions.iter().any(|it| it.is_passed(end, way, params.spacing)))
            {
                last_body = particle.body;
                let fresh = Visit { substance: particle.substance, away: 0.0, is_new: true };
                visits.0.entry((entity, particle.body)).or_insert(fresh).away = 0.0;
            }
        }
    }
    visits.0.retain(|&(entity, body), Visit { substance, away, is_new }| {
        let (substance, is_over) = (*substance, *away > GRACE || !sensors.contains(entity) || !bodies.contains(body));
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
