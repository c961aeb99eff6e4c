//! Leaves out the part of a new body that lies under the ground.
//!
//! A height field or a terrain mesh is an open sheet, which has no inside to test. So rays are cast up and down from
//! each of the body's positions. Sheets count as ground if they cut right through the body, with no way around them,
//! and there is no other sheet beneath. It is part of filling a body, in `PrepareSystems::Sources`.

use bevy::prelude::*;
use rayon::prelude::*;

use super::spawner::ParticleSpawner;
use crate::geometry::aabb::Aabb;
use crate::sim::collision::collider_set::Collider;

/// Whether there is a sheet straight above a position, and whether there is one straight below it.
type SheetHits = [bool; 2];

/// Removes the positions that have no sheet below them, provided that every position has a sheet above or below it and
/// that some have one below. It does nothing without gravity.
pub(super) fn remove_buried(body: Entity, positions: &mut Vec<Vec3>, spawner: &ParticleSpawner) {
    let (Some(down), spacing) = (spawner.domain.params.gravity.try_normalize(), spawner.domain.params.spacing) else {
        return;
    };
    let is_sheet =
        |collider: &&Collider| !collider.is_container && !collider.is_deforming() && !collider.shape().is_closed();
    let bounds = Aabb::from_points(positions.iter().copied());
    if !spawner.colliders_in(body, bounds).iter().any(is_sheet) {
        return;
    }
    let reach = down.abs() * 2.0 * spawner.domain.params.world_radius;
    let column = Aabb { min: bounds.min - reach, max: bounds.max + reach };
    let sheets: Vec<_> = spawner.colliders_in(body, column).into_iter().filter(is_sheet).collect();
    let is_hit = |sheet: &Collider, position: Vec3, direction: Vec3| {
        let ray_length = (sheet.bounds.center() - position).dot(direction)
            + 0.5 * sheet.bounds.size().dot(direction.abs())
            + spacing;
        ray_length > 0.0 && sheet.separates(position, position + direction * ray_length, spacing)
    };
    let cover = |&position: &Vec3| {
        let cover = [-down, down].map(|direction| sheets.iter().any(|sheet| is_hit(sheet, position, direction)));
        (cover != [false; 2]).then_some(cover)
    };
    let covers: Option<Vec<SheetHits>> =
        spawner.domain.params.on_solver_threads(|| positions.par_iter().map(cover).collect());
    if let Some(covers) = covers.filter(|covers| covers.iter().any(|&[_, below]| below)) {
        let mut covers = covers.into_iter();
        positions.retain(|_| covers.next().is_some_and(|[_, below]| below));
    }
}
