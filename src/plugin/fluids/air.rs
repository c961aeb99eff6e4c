//! Air as a second phase, simulated only in a band where it touches a liquid (Keiser 2006).
//!
//! Gas that a wave folds under becomes a bubble with no special treatment. When it surfaces, it lasts for a while as
//! foam. Gas that is out in the open is despawned.
//!
//! This runs in `PublishSystems::Liquids`. It reads the last substep's densities, pressures and neighbours, writes
//! [`FoamLifetime`] and the gas's velocities, and spawns and despawns gas particles.

use bevy::prelude::*;

use super::air_components::{AirBand, FoamLifetime};
use super::air_pockets::{AirPockets, Enclosed};
use crate::config::substance::MadeOf;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::domain::{DomainRes, ThisDomain};
use crate::plugin::particles::{ParticleBundle, ParticleVelocity};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::sources::spawner::ParticleSpawner;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::fluid::FluidState;
use crate::sim::sph::CHUNK;
use crate::sim::tuning::{
    AIR_BAND_CLEARANCE, AIR_BAND_MIN_NEIGHBORS, AIR_EXPOSURE_DEFICIT, AIR_EXPOSURE_GRADIENT, BUBBLE_LIQUID_FRACTION,
    BUBBLE_PRESSURE_HEAD, GAS_DAMPING_MIN_SPEED, GAS_DAMPING_RATE, GAS_MONOLAYER_NEIGHBORS,
};

/// Renews the foam lifetime of bubbles and runs down that of other gas, and slows fast gas in the open.
///
/// Exposed gas with no lifetime left is despawned: that of a band if it touches no liquid, and any other if it is open
/// to the ambient air.
pub(super) fn age_gas(
    mut commands: Commands,
    mut gas_particles: Query<(Option<&mut FoamLifetime>, &mut ParticleVelocity, Has<Enclosed>)>,
    bands: Query<(), With<AirBand>>,
    pockets: DomainRes<AirPockets>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &*domain;
    let boundaries = &collision.boundaries;
    let FluidState { densities, materials, .. } = fluid;
    let lightest = materials.iter().filter(|it| !it.is_gas).map(|it| it.density).fold(f32::INFINITY, f32::min);
    let bubble_pressure = BUBBLE_PRESSURE_HEAD * lightest * params.gravity_speed_scale().powi(2);
    let is_gas = |slot: usize| materials.of(particles.metadata[slot]).is_gas;
    for (chunk, boundaries) in boundaries.iter().enumerate() {
        let gradients = densities.surface_gradients(chunk, &boundaries.samples, params.spacing);
        for (slot, gradient) in (chunk * CHUNK..particles.count).zip(gradients).filter(|&(slot, _)| is_gas(slot)) {
            let meta = particles.metadata[slot];
            let Ok((lifetime, mut velocity, is_enclosed)) = gas_particles.get_mut(meta.entity) else { continue };
            let others = neighbors.neighbors(slot);
            let (neighbor_count, liquid_count) =
                (others.clone().count(), others.filter(|&it| !is_gas(it) && !particles.metadata[it].is_solid).count());
            let is_pressed = particles.pressures[slot] > bubble_pressure;
            let is_layer = liquid_count == 0 && neighbor_count <= GAS_MONOLAYER_NEIGHBORS;
            let is_exposed = !is_pressed
                && (is_layer
                    || gradient.length() > AIR_EXPOSURE_GRADIENT
                    || densities.excess(slot) < -AIR_EXPOSURE_DEFICIT);
            let is_bubble =
                is_pressed || !is_exposed && liquid_count as f32 > BUBBLE_LIQUID_FRACTION * neighbor_count as f32;
            let is_of_band = bands.contains(particles.source(slot).entity);
            // The loss is random, so that bubbles burst one by one. One that has no neighbours bursts at once.
            let loss = 2.0 * clock.random_unit(particles.positions[slot].truncate(), 1) * clock.elapsed_in_tick()
                / materials.of(meta).foam_lifetime.max(1e-6);
            let remaining = lifetime.as_ref().filter(|_| neighbor_count > 0).map_or(0.0, |it| it.0 - loss);
            let is_in_air = is_exposed && !is_enclosed && (is_of_band || lifetime.is_some());
            if is_in_air
                && liquid_count < AIR_BAND_MIN_NEIGHBORS
                && velocity.length() > GAS_DAMPING_MIN_SPEED * params.gravity_speed_scale()
            {
                velocity.0 *= (-GAS_DAMPING_RATE * clock.elapsed_in_tick() / params.gravity_time_scale()).exp();
            }
            match lifetime {
                Some(mut lifetime) if is_bubble || remaining > 0.0 => {
                    lifetime.0 = if is_bubble { 1.0 } else { remaining }
                }
                None if is_bubble || !is_of_band => _ = commands.entity(meta.entity).try_insert(FoamLifetime(1.0)),
                _ if is_exposed && if is_of_band { liquid_count == 0 } else { pockets.is_vented(slot) } => {
                    commands.entity(meta.entity).try_despawn()
                }
                Some(mut lifetime) => lifetime.0 = 0.0,
                None => {}
            }
        }
    }
}

/// Spawns each [`AirBand`]'s gas one spacing outside the exposed liquid particles, wherever there is room. Each new
/// particle takes the velocity of the liquid beside it.
pub(super) fn spawn_bands(
    mut spawner: ParticleSpawner,
    (mut order, mut sites, mut positions): (BySpawnIndex<AirBand>, Local<HashGrid>, Local<Vec<Vec3>>),
    bands: Query<(Entity, Option<&ResolvedSubstance>, Has<MadeOf>), ThisDomain>,
    domain: DomainRes<Domain>,
) {
    let Domain { particles, neighbors, collision, fluid, .. } = &*domain;
    let boundaries = &collision.boundaries;
    let FluidState { densities, materials, .. } = fluid;
    spawner.begin();
    let spacing = spawner.domain.params.spacing;
    for (band, substance, has_substance) in bands.iter_many(order.iter()) {
        let Some((substance, index)) =
            substance.filter(|substance| substance.is_gas).zip(particles.sources.index_of(band))
        else {
            if !has_substance || substance.is_some() {
                spawner
                    .problems
                    .error(band, "air", || "its `AirBand` needs a `MadeOf` a substance that `is_gas`".into());
            }
            continue;
        };
        spawner.problems.clear(band, "air");
        sites.reset(spacing);
        positions.clear();
        let (colliders, mut velocities) =
            (spawner.colliders_in(band, particles.bounds().grown(2.0 * spacing)), Vec::new());
        for (chunk, boundaries) in boundaries.iter().enumerate() {
            let gradients = densities.surface_gradients(chunk, &boundaries.samples, spacing);
            for (slot, gradient) in (chunk * CHUNK..particles.count)
                .zip(gradients)
                .filter(|(_, gradient)| gradient.length() > AIR_EXPOSURE_GRADIENT)
            {
                let (meta, point) = (particles.metadata[slot], particles.positions[slot].truncate());
                let site = point - gradient.normalize() * spacing;
                let is_clear = |other: usize| {
                    !particles.metadata[other].is_merged
                        && particles.positions[other].truncate().distance(site) > AIR_BAND_CLEARANCE * spacing
                };
                if !(meta.is_solid || meta.is_merged || materials.of(meta).is_gas)
                    && particles.interacts_with(slot, particles.sources[index].layers)
                    && neighbors.neighbors(slot).count() >= AIR_BAND_MIN_NEIGHBORS
                    && neighbors.neighbors(slot).all(is_clear)
                    && !sites.any_within(site, AIR_BAND_CLEARANCE * spacing)
                    && !spawner.is_segment_blocked(&colliders, point, site)
                {
                    sites.insert(site);
                    positions.push(site);
                    velocities.push(particles.velocities[slot].truncate());
                }
            }
        }
        if !positions.is_empty() {
            spawner.retain_free(band, &mut positions, 0.8);
            let velocity = |position: Vec3| {
                sites.within(position, 0.1 * spacing).next().map_or(Vec3::ZERO, |site| velocities[site])
            };
            spawner.spawn(band, ParticleBundle::new(substance, None, &spawner.domain.params), &positions, velocity);
        }
    }
}
