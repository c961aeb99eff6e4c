//! Finds the gas that is enclosed, and so cannot mix with the ambient air, which is not simulated.
//!
//! A flood fill on a grid spreads from the gas until boundaries, solids and liquid stop it. Empty space stands for
//! ambient air, so the gas is enclosed only if it takes up most of what the fill reaches. Foam in a roomy tank is not.
//!
//! This runs at intervals, in `PublishSystems::Liquids`. It reads the particles and the colliders, and writes
//! [`Enclosed`] and [`AirPockets`].

use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::air_components::{AirBand, FoamLifetime};
use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::sources::body::ParticleBody;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::domain::Domain;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::{
    AIR_POCKET_GAS_RADIUS, AIR_POCKET_INTERVAL, AIR_POCKET_LIQUID_RADIUS, AIR_POCKET_SOLID_RADIUS,
};

/// The offset of the cell centres of the flood fill for enclosed gas from the origin, in spacings. It is not a round
/// number, since a centre that lay exactly on a floor or a wall would be cut off.
const GRID_OFFSET: f32 = 0.4813;

/// The grid that the flood fill walks, with cells one spacing wide, and the particles and colliders that block it.
pub(crate) struct FloodGrid<'a> {
    particles: &'a ParticleSet,
    materials: &'a FluidMaterials,
    colliders: &'a ColliderSet,
    /// A box around all the particles, outside which none is searched for.
    extent: Aabb,
    /// The collision layers of the gas that is being tested.
    layers: ParticleLayers,
    /// The particle spacing, in m.
    spacing: f32,
}

/// Marks each gas particle as [`Enclosed`] or lists it as vented. The gas of an [`AirBand`] is left out.
///
/// It searches once in each `AIR_POCKET_INTERVAL`, and at once when a body has just been filled with gas.
pub(super) fn find_enclosed_gas(
    mut commands: Commands,
    (mut pockets, mut gas_slots): (DomainResMut<AirPockets>, Local<Vec<usize>>),
    markers: Query<(Has<Enclosed>, Has<FoamLifetime>)>,
    (bands, bodies): (Query<(), With<AirBand>>, Query<(), With<ParticleBody>>),
    domain: DomainRes<Domain>,
) {
    let Domain { params, clock, particles, collision, fluid, .. } = &*domain;
    let colliders = &collision.colliders;
    let materials = &fluid.materials;
    pockets.vented.clear();
    gas_slots.clear();
    gas_slots.extend(
        (0..particles.count)
            .filter(|&it| materials.is_gas(particles.metadata[it]) && !bands.contains(particles.source(it).entity)),
    );
    let markers_of = |slot: usize| markers.get(particles.metadata[slot].entity).unwrap_or_default();
    let [start, end] = [clock.elapsed_in_tick(), 0.0]
        .map(|ago| ((clock.elapsed_secs_f64() - f64::from(ago)) / AIR_POCKET_INTERVAL) as u64);
    let is_just_filled = |&slot: &usize| bodies.contains(particles.source(slot).entity) && !markers_of(slot).1;
    if start == end && !gas_slots.iter().any(is_just_filled) {
        return;
    }
    let (spacing, extent) = (params.spacing, particles.bounds().grown(3.0 * params.spacing));
    let mut grid = FloodGrid { particles, materials, colliders, extent, layers: default(), spacing };
    for (number, &slot) in gas_slots.iter().enumerate() {
        if std::mem::replace(&mut grid.layers, particles.source(slot).layers) != grid.layers || number == 0 {
            pockets.fill_of_cell.clear();
            pockets.is_fill_open.clear();
        }
        let entry_cell = grid.entry_cell(particles.positions[slot].truncate());
        let is_vented = entry_cell.is_some_and(|cell| pockets.reaches_ambient_air(cell, &grid, gas_slots.len()));
        pockets.vented.extend(is_vented.then_some(slot));
        match (is_vented, markers_of(slot).0) {
            (true, true) => _ = commands.entity(particles.metadata[slot].entity).try_remove::<Enclosed>(),
            (false, false) => _ = commands.entity(particles.metadata[slot].entity).try_insert(Enclosed {}),
            _ => {}
        }
    }
}

impl FloodGrid<'_> {
    /// The centre of a cell in the world, in m.
    pub(crate) fn cell_center(&self, cell: IVec3) -> Vec3 {
        (cell.as_vec3() + GRID_OFFSET) * self.spacing
    }

    /// A cell near a point, to which the straight path from the point is clear. The nearest is tried first.
    fn entry_cell(&self, point: Vec3) -> Option<IVec3> {
        let nearest =
            (point / self.spacing - GRID_OFFSET).round().clamp(Vec3::splat(-1e9), Vec3::splat(1e9)).as_ivec3();
        let steps = (0..27).map(|index| IVec3::new(index % 3, index / 3 % 3, index / 9).map(|step| (step + 1) % 3 - 1));
        steps.map(|step| nearest + step).find(|&cell| self.is_clear(point, self.cell_center(cell)))
    }

    /// Whether `test` holds for the slot and the position of any fine particle in or near a box.
    fn any_particle_in(&self, bounds: Aabb, test: impl Fn(usize, Vec3) -> bool) -> bool {
        let mut is_found = false;
        if self.extent.overlaps(bounds) {
            self.particles.for_each_near(bounds, false, |it| {
                is_found = is_found || test(it, self.particles.positions[it].truncate())
            });
        }
        is_found
    }

    /// Whether a gas particle lies within `AIR_POCKET_GAS_RADIUS` of a cell's centre.
    pub(crate) fn has_gas(&self, cell: IVec3) -> bool {
        let (center, radius) = (self.cell_center(cell), AIR_POCKET_GAS_RADIUS * self.spacing);
        self.any_particle_in(Aabb::from_points([center]).grown(radius), |slot, position| {
            position.distance_squared(center) < radius * radius && self.materials.is_gas(self.particles.metadata[slot])
        })
    }

    /// Whether no collider, solid or liquid blocks the segment between two points.
    ///
    /// Particles behind the start do not count, so that gas can move away from one that it lies beside.
    pub(crate) fn is_clear(&self, from: Vec3, to: Vec3) -> bool {
        let (direction, length) = (to - from).normalize_and_length();
        let blocks = |slot: usize, position: Vec3| {
            let (meta, along) = (self.particles.metadata[slot], (position - from).dot(direction));
            let radius = if meta.is_solid { AIR_POCKET_SOLID_RADIUS } else { AIR_POCKET_LIQUID_RADIUS } * self.spacing;
            along > 0.0
                && position.distance_squared(from + direction * along.min(length)) < radius * radius
                && !self.materials.is_gas(meta)
                && self.particles.interacts_with(slot, self.layers)
        };
        let mut colliders = self
            .colliders
            .iter_nearby()
            .map(|(_, collider)| collider)
            .filter(|collider| collider.layers.meets(self.layers));
        !self.any_particle_in(Aabb::from_points([from, to]).grown(AIR_POCKET_SOLID_RADIUS * self.spacing), blocks)
            && !colliders.any(|collider| collider.separates(from, to, self.spacing))
    }
}

/// Marks a gas particle that was enclosed at the last search.
#[derive(Component, Clone, Copy)]
pub(crate) struct Enclosed {}

/// The results and the buffers of the search for enclosed gas.
#[derive(Default)]
pub(crate) struct AirPockets {
    /// The slots of the gas that a search in this tick found to be open to the ambient air, in ascending order.
    pub vented: Vec<usize>,
    /// The index of the flood fill that reached each visited cell.
    pub fill_of_cell: HashMap<IVec3, usize>,
    /// For each flood fill, whether it reached the ambient air.
    pub is_fill_open: Vec<bool>,
    /// The cells that the current flood fill has yet to spread from.
    stack: Vec<IVec3>,
}

impl AirPockets {
    /// Whether this tick's search found the gas in a slot open to the ambient air. It is false between searches.
    pub fn is_vented(&self, slot: usize) -> bool {
        self.vented.binary_search(&slot).is_ok()
    }

    /// Whether a cell is open to the ambient air. It flood-fills from the cell, unless an earlier fill has reached it.
    ///
    /// No pocket has more cells of gas than there are gas particles, so a fill in the open ends once it has found more
    /// empty cells than that.
    pub(crate) fn reaches_ambient_air(&mut self, start: IVec3, grid: &FloodGrid, gas_particles: usize) -> bool {
        if let Some(&fill) = self.fill_of_cell.get(&start) {
            return self.is_fill_open[fill];
        }
        let (fill, mut gas_cells, mut empty_cells, mut is_open) = (self.is_fill_open.len(), 0, 0, false);
        self.fill_of_cell.insert(start, fill);
        self.stack.clear();
        self.stack.push(start);
        while let Some(cell) = self.stack.pop().filter(|_| !is_open) {
            *(if grid.has_gas(cell) { &mut gas_cells } else { &mut empty_cells }) += 1;
            is_open = empty_cells > gas_particles;
            // The cell above is pushed last and so visited first, since the ambient air is mostly above.
            for next in [IVec3::NEG_Y, IVec3::X, IVec3::NEG_X, IVec3::Z, IVec3::NEG_Z, IVec3::Y].map(|it| cell + it) {
                let known = self.fill_of_cell.get(&next).copied();
                if known == Some(fill) || !grid.is_clear(grid.cell_center(cell), grid.cell_center(next)) {
                    continue;
                }
                match known {
                    Some(other) => is_open |= self.is_fill_open[other],
                    None => {
                        self.fill_of_cell.insert(next, fill);
                        self.stack.push(next);
                    }
                }
            }
        }
        self.is_fill_open.push(is_open || empty_cells > gas_cells);
        self.is_fill_open[fill]
    }
}
