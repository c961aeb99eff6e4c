//! Regions that heat or chill what is in them.

use bevy::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::substance::{TEMPERATURES, check_range};
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::{BySpawnIndex, SpawnIndex};
use crate::plugin::sleep::components::WakeRegions;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::region::Region;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::thermal::conduction::Conduction;

/// Draws the particles inside a shape towards a temperature: a flame, an oven or a frost spell.
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, ZoneRegion, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::thermal::zone"]
pub struct HeatZone {
    /// The region, which the entity's [`Transform`] places. Particles pass through it freely.
    pub shape: ParticleShape,
    /// In K.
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

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("temperature", self.temperature, TEMPERATURES, " K")?;
        check_range("rate", self.rate, 0.0..=1e9, " a second")
    }
}

#[derive(Component, Default)]
pub(crate) struct ZoneRegion(pub Region);

pub(super) fn place_zones(
    mut zones: Query<(Entity, Ref<HeatZone>, &mut ZoneRegion)>,
    (mut problems, mut stirs): (ResMut<Problems>, ResMut<WakeRegions>),
    shapes: ShapeResolver,
) {
    for (entity, zone, mut reach) in &mut zones {
        let shape = zone.check().map(|()| &zone.shape);
        reach.0.follow(entity, shape, zone.is_changed(), "heat zone", &shapes, &mut problems);
        stirs.extend(reach.0.bounds());
    }
}

pub(super) fn apply_zones(
    mut order: BySpawnIndex<HeatZone>,
    mut conduction: ResMut<Conduction>,
    zones: Query<(&HeatZone, &ZoneRegion)>,
    set: Res<ParticleSet>,
    clock: Res<SubstepClock>,
) {
    let span = conduction.owed + clock.done();
    for (zone, ZoneRegion(region)) in zones.iter_many(order.iter()) {
        let Some(bounds) = region.bounds() else { continue };
        let share = -(-zone.rate * span).exp_m1();
        (&mut conduction.cells[..], &set.positions[..]).into_par_iter().with_min_len(CHUNK).for_each(
            |(cell, position)| {
                if bounds.contains(position.truncate()) && region.contains(position.truncate()) {
                    cell.enthalpy += cell.curve.heat_towards(cell.enthalpy, zone.temperature) * f64::from(share);
                }
            },
        );
    }
}
