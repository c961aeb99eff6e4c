//! Joins the parts of a filled shape whose neck slipped between the lattice's sites, as an ear's may.

use bevy::math::{IVec3, Vec3};
use bevy::platform::collections::HashMap;

use crate::geometry::scaled_shape::ScaledShape;
use crate::math::union_find::UnionFind;

/// A site that is added lies at most this many spacings from the two that it joins, which a bond spans.
const SPAN: f32 = 1.65;

/// The 27 steps of at most one along each axis.
fn steps() -> impl Iterator<Item = IVec3> + Clone {
    (0..27).map(|index| IVec3::new(index % 3, index / 3 % 3, index / 9) - 1)
}

/// Adds one site, off the lattice but inside the form, wherever that joins two parts across an empty cell.
pub(super) fn bridge_necks(sites: &mut Vec<Vec3>, form: &ScaledShape, spacing: f32) {
    let Some(&origin) = sites.first() else { return };
    let cells: Vec<IVec3> = sites.iter().map(|&site| ((site - origin) / spacing).round().as_ivec3()).collect();
    let numbers = parts(&cells);
    let count = numbers.iter().max().map_or(0, |&last| last as usize + 1);
    if count < 2 {
        return;
    }
    let parts: HashMap<IVec3, usize> = cells.iter().zip(numbers).map(|(&cell, part)| (cell, part as usize)).collect();
    let place = |cell: Vec3| origin + cell * spacing;
    let joins = |from: Vec3, to: IVec3| {
        let mut way = (0..3).map(|third| from.lerp(to.as_vec3(), third as f32 / 3.0));
        from.distance(to.as_vec3()) < SPAN && way.all(|point| form.contains(place(point)))
    };
    // The part that each part has been joined to.
    let mut joined: Vec<usize> = (0..count).collect();
    for cell in cells.iter().copied().filter(|cell| parts[cell] > 0) {
        for gap in steps().map(|step| cell + step).filter(|gap| !parts.contains_key(gap)) {
            let own = joined[parts[&cell]];
            let mut others = steps()
                .map(|step| gap + step)
                .filter(|other| parts.get(other).is_some_and(|&part| joined[part] != own));
            let spots = steps().map(|step| gap.as_vec3() + step.as_vec3() / 3.0);
            let bridge = others
                .find_map(|other| Some((spots.clone().find(|&spot| joins(spot, cell) && joins(spot, other))?, other)));
            if let Some((spot, other)) = bridge {
                sites.push(place(spot));
                let other = joined[parts[&other]];
                joined.iter_mut().filter(|part| **part == other).for_each(|part| *part = own);
            }
        }
    }
}

/// Numbers the groups of cells that share faces or edges. The cells go along x, then z, then y.
fn parts(cells: &[IVec3]) -> Vec<u32> {
    let key = |cell: IVec3| (i64::from(cell.y) << 42) + (i64::from(cell.z) << 21) + i64::from(cell.x);
    let keys: Vec<i64> = cells.iter().copied().map(key).collect();
    let (mut groups, mut numbers) = (UnionFind::default(), Vec::new());
    groups.reset(cells.len());
    for step in steps().filter(|step| step.length_squared() < 3).map(key).filter(|&step| step < 0) {
        let mut other = 0;
        for (own, key) in keys.iter().enumerate() {
            other += keys[other..].iter().take_while(|&&it| it < key + step).count();
            if keys[other] == key + step {
                groups.link(own, other);
            }
        }
    }
    groups.number(&mut numbers);
    numbers
}
