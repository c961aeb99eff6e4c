//! Air as a second phase, simulated only where it touches a liquid (Keiser 2006).
//!
//! Gas that a wave folds under is a bubble with no more ado. When it comes up it lasts for a while, as foam.

use bevy::prelude::*;

use super::air_components::{AirBand, FoamLifetime};
use super::air_pockets::{AirPockets, Enclosed};
use crate::config::substance::MadeOf;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::{ParticleBundle, ParticleVelocity};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::sources::spawner::ParticleSpawner;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::fluid::FluidState;
use crate::sim::sph::CHUNK;

/// A particle with a steeper slope is open to the empty space beyond the band, in 1/spacing.
const OPEN: f32 = 0.25;
/// So is gas that lacks this much density.
const SPARSE: f32 = 0.2;
/// And gas with no more neighbours than a single layer has, which a wall would mirror into a whole.
const LAYER_NEIGHBOURS: usize = 12;
/// New air keeps this far from all particles, in spacings.
const ROOM: f32 = 0.88;
/// A liquid particle with fewer neighbours than this is spray, and gets no air.
const LEAST_NEIGHBOURS: usize = 10;
/// Gas is a bubble if this share of its neighbours is liquid, or under the pressure of this many spacings of liquid.
const WET: f32 = 0.75;
const SUNK: f32 = 3.0;
/// The air that is not simulated brakes open gas that is faster than this many settling speeds, at this rate in 1/settling time.
const DRIFT: f32 = 0.5;
const BRAKING: f32 = 4.0;

pub(super) fn age(
    mut commands: Commands,
    mut froths: Query<(Option<&mut FoamLifetime>, &mut ParticleVelocity, Has<Enclosed>)>,
    bands: Query<(), With<AirBand>>,
    pockets: Res<AirPockets>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &**domain;
    let boundaries = &collision.boundaries;
    let FluidState { densities, materials, .. } = fluid;
    let lightest = materials.iter().filter(|it| !it.is_gas).map(|it| it.density).fold(f32::INFINITY, f32::min);
    let sunk = SUNK * lightest * params.gravity_speed_scale().powi(2);
    let is_gas = |slot: usize| materials.of(particles.metadata[slot]).is_gas;
    for (chunk, boundaries) in boundaries.iter().enumerate() {
        let slopes = densities.slopes(chunk, &boundaries.samples, params.spacing);
        for (slot, slope) in (chunk * CHUNK..particles.count).zip(slopes).filter(|&(slot, _)| is_gas(slot)) {
            let who = particles.metadata[slot];
            let Ok((froth, mut velocity, is_enclosed)) = froths.get_mut(who.entity) else { continue };
            let neighbours = neighbors.neighbors(slot);
            let (all, wet) = (
                neighbours.clone().count(),
                neighbours.filter(|&it| !is_gas(it) && !particles.metadata[it].is_solid).count(),
            );
            let is_pressed = particles.pressures[slot] > sunk;
            let is_layer = wet == 0 && all <= LAYER_NEIGHBOURS;
            let is_open = !is_pressed && (is_layer || slope.length() > OPEN || densities.excess(slot) < -SPARSE);
            let is_bubble = is_pressed || !is_open && wet as f32 > WET * all as f32;
            let is_of_band = bands.contains(particles.source(slot).entity);
            // Bubbles burst one by one, and at once if they are flung clear.
            let loss = 2.0 * clock.random_unit(particles.positions[slot].truncate(), 1) * clock.done()
                / materials.of(who).foam_life.max(1e-6);
            let left = froth.as_ref().filter(|_| all > 0).map_or(0.0, |it| it.0 - loss);
            let is_in_air = is_open && !is_enclosed && (is_of_band || froth.is_some());
            if is_in_air && wet < LEAST_NEIGHBOURS && velocity.length() > DRIFT * params.gravity_speed_scale() {
                velocity.0 *= (-BRAKING * clock.done() / params.gravity_time_scale()).exp();
            }
            match froth {
                Some(mut froth) if is_bubble || left > 0.0 => froth.0 = if is_bubble { 1.0 } else { left },
                None if is_bubble || !is_of_band => _ = commands.entity(who.entity).try_insert(FoamLifetime(1.0)),
                _ if is_open && if is_of_band { wet == 0 } else { pockets.is_vented(slot) } => {
                    commands.entity(who.entity).try_despawn()
                }
                Some(mut froth) => froth.0 = 0.0,
                None => {}
            }
        }
    }
}

pub(super) fn lay_band(
    mut vacancy: ParticleSpawner,
    (mut order, mut sites, mut places): (BySpawnIndex<AirBand>, Local<HashGrid>, Local<Vec<Vec3>>),
    bands: Query<(Entity, Option<&ResolvedSubstance>, Has<MadeOf>)>,
    domain: Res<DefaultDomain>,
) {
    let Domain { particles, neighbors, collision, fluid, .. } = &**domain;
    let boundaries = &collision.boundaries;
    let FluidState { densities, materials, .. } = fluid;
    vacancy.begin();
    let spacing = vacancy.domain.params.spacing;
    for (band, matter, has_substance) in bands.iter_many(order.iter()) {
        let Some((matter, index)) = matter.filter(|matter| matter.is_gas).zip(particles.sources.index_of(band)) else {
            if !has_substance || matter.is_some() {
                vacancy
                    .problems
                    .error(band, "air", || "its `AirBand` needs a `MadeOf` a substance that `is_gas`".into());
            }
            continue;
        };
        vacancy.problems.clear(band, "air");
        sites.reset(spacing);
        places.clear();
        let (colliders, mut drift) = (vacancy.walls(band, particles.extent().grown(2.0 * spacing)), Vec::new());
        for (chunk, boundaries) in boundaries.iter().enumerate() {
            let slopes = densities.slopes(chunk, &boundaries.samples, spacing);
            for (slot, slope) in (chunk * CHUNK..particles.count).zip(slopes).filter(|(_, slope)| slope.length() > OPEN)
            {
                let (who, point) = (particles.metadata[slot], particles.positions[slot].truncate());
                let site = point - slope.normalize() * spacing;
                let is_clear = |other: usize| {
                    !particles.metadata[other].is_merged
                        && particles.positions[other].truncate().distance(site) > ROOM * spacing
                };
                if !(who.is_solid || who.is_merged || materials.of(who).is_gas)
                    && particles.meets(slot, particles.sources[index].layers)
                    && neighbors.neighbors(slot).count() >= LEAST_NEIGHBOURS
                    && neighbors.neighbors(slot).all(is_clear)
                    && !sites.any_within(site, ROOM * spacing)
                    && !vacancy.is_walled_off(&colliders, point, site)
                {
                    sites.insert(site);
                    places.push(site);
                    drift.push(particles.velocities[slot].truncate());
                }
            }
        }
        if !places.is_empty() {
            vacancy.keep_free(band, &mut places, 0.8);
            let velocity =
                |place: Vec3| sites.within(place, 0.1 * spacing).next().map_or(Vec3::ZERO, |site| drift[site]);
            vacancy.spawn(band, ParticleBundle::new(matter, None, &vacancy.domain.params), &places, velocity);
        }
    }
}
