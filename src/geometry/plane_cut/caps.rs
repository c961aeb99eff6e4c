//! Triangulates the cross-section of a cut, which is a planar outline that may have holes, by ear clipping.

use std::collections::BTreeMap;

use bevy::math::{DVec2, Vec3};

/// Triangulates an outline given as directed edges between `points`.
///
/// Outer edges must run anticlockwise about the `normal`, and those of holes clockwise. However degenerate the outline
/// is, the boundary of the triangles is exactly these edges.
pub(super) fn triangulate_outline(edges: &[[u32; 2]], points: &[Vec3], normal: Vec3) -> Vec<[u32; 3]> {
    let across = normal.any_orthonormal_vector();
    let flat = |point: u32| DVec2::from([across, normal.cross(across)].map(|it| it.dot(points[point as usize]).into()));
    let area = |ring: &[u32]| loop_edges(ring).map(|[a, b]| flat(a).perp_dot(flat(b))).sum::<f64>();
    let surrounds = |ring: &[u32], point: DVec2| {
        let ends = loop_edges(ring).map(|ends| ends.map(|end| flat(end) - point));
        ends.filter(|[a, b]| (a.y > 0.0) != (b.y > 0.0) && (a.perp_dot(*b) > 0.0) == (b.y > 0.0)).count() % 2 == 1
    };
    let (mut outers, mut holes): (Vec<_>, Vec<_>) =
        chain_loops(edges.to_vec()).into_iter().partition(|it| area(it) > 0.0);
    outers.sort_by(|a, b| area(a).total_cmp(&area(b)));
    let mut triangles = Vec::new();
    for mut polygon in outers {
        let mut starts = Vec::new();
        for hole in Vec::from_iter(holes.extract_if(.., |hole| surrounds(&polygon, flat(hole[0])))) {
            starts.push(polygon.len());
            polygon.extend(hole);
        }
        let coordinates: Vec<f64> = polygon.iter().flat_map(|&point| flat(point).to_array()).collect();
        let ears = earcutr::earcut(&coordinates, &starts, 2).unwrap_or_default();
        let ears: Vec<[u32; 3]> = ears.as_chunks().0.iter().map(|ear| ear.map(|index| polygon[index])).collect();
        let is_flipped = ears.iter().map(|ear| area(ear)).sum::<f64>() < 0.0;
        triangles.extend(ears.into_iter().map(|[a, b, c]| if is_flipped { [b, a, c] } else { [a, b, c] }));
    }
    // Ear clipping leaves out collinear points. The edges that it left unmatched are closed by fans of zero area.
    let mut windings = BTreeMap::<[u32; 2], i32>::new();
    for [a, b] in edges.iter().copied().chain(triangles.iter().flat_map(|&[a, b, c]| [[b, a], [c, b], [a, c]])) {
        *windings.entry([a.min(b), a.max(b)]).or_default() += if a < b { 1 } else { -1 };
    }
    let unmatched = windings.into_iter().flat_map(|([a, b], windings)| {
        std::iter::repeat_n(if windings > 0 { [a, b] } else { [b, a] }, windings.unsigned_abs() as usize)
    });
    for ring in chain_loops(unmatched.collect()) {
        triangles.extend(ring.windows(2).skip(1).map(|edge| [ring[0], edge[0], edge[1]]));
    }
    triangles
}

/// The edges of a closed loop of points.
fn loop_edges(ring: &[u32]) -> impl Iterator<Item = [u32; 2]> {
    ring.iter().zip(ring.iter().cycle().skip(1)).map(|(&a, &b)| [a, b])
}

/// Chains directed edges into loops, and drops the loops with fewer than three points.
fn chain_loops(mut edges: Vec<[u32; 2]>) -> Vec<Vec<u32>> {
    edges.sort_unstable();
    let (mut is_used, mut rings) = (vec![false; edges.len()], Vec::new());
    for first in 0..edges.len() {
        let (mut ring, mut next) = (Vec::new(), Some(first).filter(|&it| !is_used[it]));
        while let Some(edge) = next {
            let [from, to] = edges[edge];
            is_used[edge] = true;
            ring.push(from);
            let onward = (edges.partition_point(|it| it[0] < to)..edges.len()).take_while(|&it| edges[it][0] == to);
            next = onward.filter(|_| to != ring[0]).find(|&it| !is_used[it]);
        }
        rings.extend((ring.len() > 2).then_some(ring));
    }
    rings
}
