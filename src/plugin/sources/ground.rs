//! Leaves out the part of a body that lies under the ground.
//!
//! A height field or a terrain mesh is an open sheet, which has no inside to test. So it counts as ground by how it
//! lies: the sheets cut right through the body, with no way around them, and there is no other sheet beneath.

use bevy::prelude::*;
use rayon::prelude::*;

use super::spawner::ParticleSpawner;
use crate::geometry::aabb::Aabb;
use crate::sim::collision::collider_set::Collider;

/// Whether there is a sheet straight above a place, and straight below it.
type Cover = [bool; 2];

pub(super) fn drop_buried(body: Entity, places: &mut Vec<Vec3>, vacancy: &ParticleSpawner) {
    let (Some(down), spacing) = (vacancy.domain.params.gravity.try_normalize(), vacancy.domain.params.spacing) else {
        return;
    };
    let is_sheet = |wall: &&Collider| !wall.is_container && !wall.is_deforming() && !wall.form().is_closed();
    let bounds = Aabb::around(places.iter().copied());
    if !vacancy.walls(body, bounds).iter().any(is_sheet) {
        return;
    }
    let reach = down.abs() * 2.0 * vacancy.domain.params.world_radius;
    let column = Aabb { min: bounds.min - reach, max: bounds.max + reach };
    let sheets: Vec<_> = vacancy.walls(body, column).into_iter().filter(is_sheet).collect();
    let is_hit = |sheet: &Collider, place: Vec3, way: Vec3| {
        let beyond = (sheet.bounds.centre() - place).dot(way) + 0.5 * sheet.bounds.size().dot(way.abs()) + spacing;
        beyond > 0.0 && sheet.parts(place, place + way * beyond, spacing)
    };
    let cover = |&place: &Vec3| {
        let cover = [-down, down].map(|way| sheets.iter().any(|sheet| is_hit(sheet, place, way)));
        (cover != [false; 2]).then_some(cover)
    };
    let covers: Option<Vec<Cover>> = vacancy.domain.params.on_solver_threads(|| places.par_iter().map(cover).collect());
    if let Some(covers) = covers.filter(|covers| covers.iter().any(|&[_, below]| below)) {
        let mut covers = covers.into_iter();
        places.retain(|_| covers.next().is_some_and(|[_, below]| below));
    }
}
