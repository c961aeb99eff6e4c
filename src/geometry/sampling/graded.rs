//! Graded sampling (Keiser 2006): replaces the deep sites of a filled shape with the leaves of a balanced octree, so
//! that a body's interior takes fewer, larger particles. It runs when such a body is filled, in
//! `PrepareSystems::Sources`.

use bevy::math::{IVec3, Quat, Vec3};
use bevy::platform::collections::{HashMap, HashSet};

/// The edge length of the largest cube that replaces fine particles, in spacings.
const MAX_CUBE_SIZE: u8 = 4;

/// Removes the deep sites from a lattice whose axes have the given `rotation`. It returns the centre of each cube that
/// replaces them, and its edge length in spacings.
///
/// Eight cubes merge only if a layer of cubes of their own size surrounds them, so cubes that touch differ by one level
/// at most. The finest outer layer is two sites thick, so that nothing outside comes within reach of a coarse particle.
pub(crate) fn coarsen(sites: &mut Vec<Vec3>, rotation: Quat, spacing: f32) -> Vec<(Vec3, u8)> {
    let Some(&origin) = sites.first() else { return Vec::new() };
    let cell = |&site: &Vec3| (rotation.inverse() * (site - origin) / spacing).round().as_ivec3();
    let mut level: Vec<(IVec3, Vec3)> = sites.drain(..).map(|site| (cell(&site), site)).collect();
    let (mut cubes, mut size) = (Vec::new(), 1);
    while !level.is_empty() {
        let filled: HashSet<IVec3> = level.iter().map(|&(cell, _)| cell).collect();
        let corner = filled.iter().copied().fold(IVec3::MAX, IVec3::min);
        let is_deep = |parent: IVec3| {
            let (margin, edge) = if size == 1 { (2, 6) } else { (1, 4) };
            let mut around = (0..edge * edge * edge).map(|offset_index| {
                IVec3::new(offset_index, offset_index / edge, offset_index / (edge * edge)) % edge - margin
            });
            size < MAX_CUBE_SIZE && around.all(|offset| filled.contains(&(corner + 2 * parent + offset)))
        };
        let (mut parents, mut next) = (HashMap::new(), Vec::new());
        for (cell, center) in level {
            let parent = (cell - corner) / 2;
            let index = *parents.entry(parent).or_insert_with(|| {
                is_deep(parent).then(|| {
                    next.push((parent, Vec3::ZERO));
                    next.len() - 1
                })
            });
            match index {
                Some(index) => next[index].1 += center / 8.0,
                None if size == 1 => sites.push(center),
                None => cubes.push((center, size)),
            }
        }
        (level, size) = (next, 2 * size);
    }
    cubes
}
