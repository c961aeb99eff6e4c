//! Makes a closed mesh between the nodes of a shell, by vertex clustering (Rossignac and Borrel 1993).
//!
//! The shape's triangles are bisected until they are small, and each vertex is replaced by its nearest node. That may
//! fold a triangle over, but it cannot open a hole, so the result always bounds a volume.

use std::collections::BTreeMap;

use bevy::math::Vec3;

use super::lattice::HashGrid;

/// The longest edge of the small triangles, in spacings. Whether an edge is split depends on nothing but its length, so
/// the triangles on its two sides agree.
const MAX_EDGE: f32 = 0.5;

/// The triangles between the `nodes` that stand for a closed `surface`, as indices. They wind as the surface does.
pub(crate) fn cluster_surface(surface: &[[Vec3; 3]], nodes: &[Vec3], spacing: f32) -> Vec<[u32; 3]> {
    let mut grid = HashGrid::default();
    grid.reset(spacing);
    nodes.iter().for_each(|&node| grid.insert(node));
    let (mut pending, mut windings) = (surface.to_vec(), BTreeMap::<[u32; 3], i32>::new());
    while let Some(whole @ [a, b, c]) = pending.pop() {
        let length = |[a, b, _]: &[Vec3; 3]| a.distance(*b).to_bits();
        let [a, b, c] = [whole, [b, c, a], [c, a, b]].into_iter().max_by_key(length).unwrap_or(whole);
        if a.distance(b) > MAX_EDGE * spacing {
            pending.extend([[a, a.midpoint(b), c], [a.midpoint(b), b, c]]);
        } else if let [Some(a), Some(b), Some(c)] = whole.map(|corner| grid.nearest(corner))
            && a != b
            && b != c
            && c != a
        {
            let is_even = [a > b, a > c, b > c].into_iter().filter(|&is_swapped| is_swapped).count() % 2 == 0;
            let mut sorted = [a, b, c].map(|node| node as u32);
            sorted.sort_unstable();
            *windings.entry(sorted).or_default() += if is_even { 1 } else { -1 };
        }
    }
    let copies = |([a, b, c], winding): ([u32; 3], i32)| {
        std::iter::repeat_n(if winding > 0 { [a, b, c] } else { [a, c, b] }, winding.unsigned_abs() as usize)
    };
    windings.into_iter().flat_map(copies).collect()
}
