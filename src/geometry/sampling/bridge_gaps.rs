//! Reconnects the parts of a filled mesh where a thin neck, such as the base of an ear, fell between the lattice's
//! sites. Without an extra particle there, the parts of a solid would have no bonds between them.

use bevy::math::{IVec3, Vec3};
use bevy::platform::collections::HashMap;

use crate::geometry::scaled_shape::ScaledShape;
use crate::math::union_find::UnionFind;

/// The greatest distance from a bridging particle to each of the two that it joins, in spacings. A bond spans it.
const MAX_BRIDGE_LENGTH: f32 = 1.65;

/// The 27 offsets of at most one cell along each axis.
fn neighbor_offsets() -> impl Iterator<Item = IVec3> + Clone {
    (0..27).map(|index| IVec3::new(index % 3, index / 3 % 3, index / 9) - 1)
}

/// Adds one site, off the lattice but inside the shape, wherever that joins two components across an empty cell.
pub(super) fn bridge_necks(sites: &mut Vec<Vec3>, shape: &ScaledShape, spacing: f32) {
    let Some(&origin) = sites.first() else { return };
    let cells: Vec<IVec3> = sites.iter().map(|&site| ((site - origin) / spacing).round().as_ivec3()).collect();
    let labels = label_components(&cells);
    let count = labels.iter().max().map_or(0, |&last| last as usize + 1);
    if count < 2 {
        return;
    }
    let component_of: HashMap<IVec3, usize> =
        cells.iter().zip(labels).map(|(&cell, component)| (cell, component as usize)).collect();
    let position_of = |cell: Vec3| origin + cell * spacing;
    let joins = |from: Vec3, to: IVec3| {
        let mut probes = (0..3).map(|third| from.lerp(to.as_vec3(), third as f32 / 3.0));
        from.distance(to.as_vec3()) < MAX_BRIDGE_LENGTH && probes.all(|point| shape.contains(position_of(point)))
    };
    // This maps each component to the one that it has been merged into.
    let mut joined: Vec<usize> = (0..count).collect();
    for cell in cells.iter().copied().filter(|cell| component_of[cell] > 0) {
        for gap in neighbor_offsets().map(|step| cell + step).filter(|gap| !component_of.contains_key(gap)) {
            let own = joined[component_of[&cell]];
            let mut others = neighbor_offsets()
                .map(|step| gap + step)
                .filter(|other| component_of.get(other).is_some_and(|&component| joined[component] != own));
            let candidates = neighbor_offsets().map(|step| gap.as_vec3() + step.as_vec3() / 3.0);
            let bridge = others.find_map(|other| {
                Some((candidates.clone().find(|&candidate| joins(candidate, cell) && joins(candidate, other))?, other))
            });
            if let Some((candidate, other)) = bridge {
                sites.push(position_of(candidate));
                let other = joined[component_of[&other]];
                joined.iter_mut().filter(|component| **component == other).for_each(|component| *component = own);
            }
        }
    }
}

/// Labels the connected components of cells that share a face or an edge. The cells must be sorted with x varying
/// fastest, then z, then y.
fn label_components(cells: &[IVec3]) -> Vec<u32> {
    let key = |cell: IVec3| (i64::from(cell.y) << 42) + (i64::from(cell.z) << 21) + i64::from(cell.x);
    let keys: Vec<i64> = cells.iter().copied().map(key).collect();
    let (mut groups, mut labels) = (UnionFind::default(), Vec::new());
    groups.reset(cells.len());
    for step in neighbor_offsets().filter(|step| step.length_squared() < 3).map(key).filter(|&step| step < 0) {
        let mut other = 0;
        for (own, key) in keys.iter().enumerate() {
            other += keys[other..].iter().take_while(|&&it| it < key + step).count();
            if keys[other] == key + step {
                groups.union(own, other);
            }
        }
    }
    groups.label_sets(&mut labels);
    labels
}
