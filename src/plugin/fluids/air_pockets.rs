//! Finds the gas that is shut in, and so cannot mix with the air that is not simulated.
//!
//! A flood fill on a grid spreads from the gas until walls, solids and liquid stop it. Empty space stands for ordinary
//! air, so the gas is enclosed only if it takes up most of what the fill reaches. Foam in a roomy tank is not.

use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::air_components::{AirBand, FoamLifetime};
use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::sources::body::ParticleBody;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::domain::Domain;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::particles::set::ParticleSet;

/// Between searches, in simulated s.
const INTERVAL: f64 = 0.125;
/// A particle bars a way that passes within this many spacings. The widest gaps in a liquid have a radius of 0.71,
/// and a shell may be stretched.
const LIQUID_RADIUS: f32 = 0.75;
const SOLID_RADIUS: f32 = 1.0;
/// A cell holds gas if a particle of it is this near, in spacings. No point is further than 0.87 from a cubic lattice.
const GAS_RADIUS: f32 = 0.9;

/// Of a cell's centre from the origin, in spacings. A centre that lay right on a floor or a wall would be cut off.
const GRID_OFFSET: f32 = 0.4813;

pub(crate) struct Space<'a> {
    set: &'a ParticleSet,
    liquids: &'a FluidMaterials,
    colliders: &'a ColliderSet,
    /// Around all the particles.
    extent: Aabb,
    /// Those of the gas.
    layers: ParticleLayers,
    spacing: f32,
}

pub(super) fn find(
    mut commands: Commands,
    (mut pockets, mut gas): (ResMut<AirPockets>, Local<Vec<usize>>),
    marks: Query<(Has<Enclosed>, Has<FoamLifetime>)>,
    (bands, bodies): (Query<(), With<AirBand>>, Query<(), With<ParticleBody>>),
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, particles, collision, fluid, .. } = &**domain;
    let colliders = &collision.colliders;
    let materials = &fluid.materials;
    pockets.vented.clear();
    gas.clear();
    gas.extend(
        (0..particles.count)
            .filter(|&it| materials.is_gas(particles.metadata[it]) && !bands.contains(particles.source(it).entity)),
    );
    let marks_of = |slot: usize| marks.get(particles.metadata[slot].entity).unwrap_or_default();
    let [start, end] = [clock.done(), 0.0].map(|ago| ((clock.elapsed_secs_f64() - f64::from(ago)) / INTERVAL) as u64);
    let is_just_filled = |&slot: &usize| bodies.contains(particles.source(slot).entity) && !marks_of(slot).1;
    if start == end && !gas.iter().any(is_just_filled) {
        return;
    }
    let (spacing, extent) = (params.spacing, particles.extent().grown(3.0 * params.spacing));
    let mut space = Space { set: particles, liquids: materials, colliders, extent, layers: default(), spacing };
    for (number, &slot) in gas.iter().enumerate() {
        if std::mem::replace(&mut space.layers, particles.source(slot).layers) != space.layers || number == 0 {
            pockets.cells.clear();
            pockets.has_way_out.clear();
        }
        let entry = space.entry(particles.positions[slot].truncate());
        let is_vented = entry.is_some_and(|cell| pockets.leads_out(cell, &space, gas.len()));
        pockets.vented.extend(is_vented.then_some(slot));
        match (is_vented, marks_of(slot).0) {
            (true, true) => _ = commands.entity(particles.metadata[slot].entity).try_remove::<Enclosed>(),
            (false, false) => _ = commands.entity(particles.metadata[slot].entity).try_insert(Enclosed {}),
            _ => {}
        }
    }
}

impl Space<'_> {
    pub(crate) fn centre(&self, cell: IVec3) -> Vec3 {
        (cell.as_vec3() + GRID_OFFSET) * self.spacing
    }

    /// A cell near a point with a clear way to it.
    fn entry(&self, point: Vec3) -> Option<IVec3> {
        let nearest =
            (point / self.spacing - GRID_OFFSET).round().clamp(Vec3::splat(-1e9), Vec3::splat(1e9)).as_ivec3();
        let steps = (0..27).map(|at| IVec3::new(at % 3, at / 3 % 3, at / 9).map(|step| (step + 1) % 3 - 1));
        steps.map(|step| nearest + step).find(|&cell| self.is_clear(point, self.centre(cell)))
    }

    /// Whether `test` holds for the slot and the place of any particle in a box.
    fn any_in(&self, bounds: Aabb, test: impl Fn(usize, Vec3) -> bool) -> bool {
        let mut is_found = false;
        if self.extent.overlaps(bounds) {
            self.set
                .for_each_near(bounds, false, |it| is_found = is_found || test(it, self.set.positions[it].truncate()));
        }
        is_found
    }

    pub(crate) fn has_gas(&self, cell: IVec3) -> bool {
        let (centre, radius) = (self.centre(cell), GAS_RADIUS * self.spacing);
        self.any_in(Aabb::around([centre]).grown(radius), |slot, place| {
            place.distance_squared(centre) < radius * radius && self.liquids.is_gas(self.set.metadata[slot])
        })
    }

    /// Particles behind the start do not count, so gas can leave the side of one.
    pub(crate) fn is_clear(&self, from: Vec3, to: Vec3) -> bool {
        let (direction, length) = (to - from).normalize_and_length();
        let bars = |slot: usize, place: Vec3| {
            let (who, along) = (self.set.metadata[slot], (place - from).dot(direction));
            let radius = if who.is_solid { SOLID_RADIUS } else { LIQUID_RADIUS } * self.spacing;
            along > 0.0
                && place.distance_squared(from + direction * along.min(length)) < radius * radius
                && !self.liquids.is_gas(who)
                && self.set.meets(slot, self.layers)
        };
        let mut walls = self.colliders.near().map(|(_, wall)| wall).filter(|wall| wall.layers.meets(self.layers));
        !self.any_in(Aabb::around([from, to]).grown(SOLID_RADIUS * self.spacing), bars)
            && !walls.any(|wall| wall.parts(from, to, self.spacing))
    }
}

/// On gas that was shut in at the last search.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Enclosed {}

#[derive(Resource, Default)]
pub(crate) struct AirPockets {
    /// The slots of the gas that a search in this tick has found a way out for, in order.
    pub vented: Vec<usize>,
    /// The fill that has reached each cell, and whether each fill has found a way out.
    pub cells: HashMap<IVec3, usize>,
    pub has_way_out: Vec<bool>,
    stack: Vec<IVec3>,
}

impl AirPockets {
    /// It says no in the ticks between searches.
    pub fn is_vented(&self, slot: usize) -> bool {
        self.vented.binary_search(&slot).is_ok()
    }

    /// Fills from a cell. No pocket has more cells of gas than there are particles of it, which ends a fill in the open.
    pub(crate) fn leads_out(&mut self, start: IVec3, space: &Space, gas_particles: usize) -> bool {
        if let Some(&fill) = self.cells.get(&start) {
            return self.has_way_out[fill];
        }
        let (fill, mut full, mut empty, mut is_open) = (self.has_way_out.len(), 0, 0, false);
        self.cells.insert(start, fill);
        self.stack.clear();
        self.stack.push(start);
        while let Some(cell) = self.stack.pop().filter(|_| !is_open) {
            *(if space.has_gas(cell) { &mut full } else { &mut empty }) += 1;
            is_open = empty > gas_particles;
            // Upwards is taken first, since that is where the air mostly is.
            for next in [IVec3::NEG_Y, IVec3::X, IVec3::NEG_X, IVec3::Z, IVec3::NEG_Z, IVec3::Y].map(|it| cell + it) {
                let known = self.cells.get(&next).copied();
                if known == Some(fill) || !space.is_clear(space.centre(cell), space.centre(next)) {
                    continue;
                }
                match known {
                    Some(other) => is_open |= self.has_way_out[other],
                    None => {
                        self.cells.insert(next, fill);
                        self.stack.push(next);
                    }
                }
            }
        }
        self.has_way_out.push(is_open || empty > full);
        self.has_way_out[fill]
    }
}
