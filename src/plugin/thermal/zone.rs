//! Heat zones: regions that draw the particles in them towards a temperature.
//!
//! In `PrepareSystems::HeatZones`, the zones are listed in the tick's input and their wake regions are added.
//! `sim::thermal::zones` applies them whenever heat is conducted.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{TEMPERATURE_RANGE, check_range};
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::region::EntityRegion;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::asleep::SharedWakeRegions;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::collision::region::Region;
use crate::sim::input::TickInput;
use crate::sim::thermal::zones::ActiveHeatZone;

/// Draws the particles inside a shape towards a temperature: a flame, an oven or a frost spell.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // A flame at 600 K.
///     commands.spawn((HeatZone::new(Sphere::new(0.3), 600.0).with_rate(2.0), Transform::from_xyz(0.0, 0.3, 0.0)));
/// }
/// ```
#[doc(alias = "heat source")]
#[doc(alias = "heater")]
#[doc(alias = "cooler")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, ZoneRegion, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::thermal::zone"]
pub struct HeatZone {
    /// The region, which the entity's [`Transform`] places. Particles pass through it freely.
    pub shape: ParticleShape,
    /// The temperature that the particles are drawn towards, in K.
    pub temperature: f32,
    /// How fast the difference in temperature decays, in 1/s, whatever the `heat_scale`.
    pub rate: f32,
}

impl HeatZone {
    /// A zone with a [`rate`](Self::rate) of one.
    pub fn new(shape: impl Into<ParticleShape>, kelvin: f32) -> Self {
        Self { shape: shape.into(), temperature: kelvin, rate: 1.0 }
    }

    /// Sets [`rate`](Self::rate).
    #[must_use]
    pub fn with_rate(self, rate: f32) -> Self {
        Self { rate, ..self }
    }

    /// Says what is wrong if the temperature or the rate is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("temperature", self.temperature, TEMPERATURE_RANGE, " K")?;
        check_range("rate", self.rate, 0.0..=1e9, " a second")
    }
}

/// The shape of a [`HeatZone`], placed in the world.
#[derive(Component, Default)]
pub(crate) struct ZoneRegion(pub EntityRegion);

/// Lists the heat zones for this tick, and keeps the particles in them awake.
pub(super) fn read_zones(
    mut order: BySpawnIndex<HeatZone>,
    mut zones: Query<(Entity, Ref<HeatZone>, &mut ZoneRegion)>,
    mut input: DomainResMut<TickInput>,
    mut problems: ResMut<Problems>,
    mut wake_regions: ResMut<SharedWakeRegions>,
    shapes: ShapeResolver,
) {
    input.heat.zones.clear();
    let mut zones = zones.iter_many_mut(order.iter());
    while let Some((entity, zone, mut region)) = zones.fetch_next() {
        let shape = zone.check().map(|()| &zone.shape);
        region.0.sync(entity, shape, zone.is_changed(), "heat zone", &shapes, &mut problems);
        wake_regions.extend(region.0.bounds());
        let (temperature, rate) = (zone.temperature, zone.rate);
        input.heat.zones.push(ActiveHeatZone { region: Region::clone(&region.0), temperature, rate });
    }
}

/// Gives a further domain the zones that were listed in the default one's input.
pub(super) fn share_zones(mut input: DomainResMut<TickInput>) {
    if let (own, Some(shared)) = input.with_default() {
        own.heat.zones.clone_from(&shared.heat.zones);
    }
}
