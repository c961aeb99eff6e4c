//! The case table of marching cubes (Lorensen and Cline 1987).
//!
//! The table is derived face by face on first use, so that neighbouring cubes always agree and the surface is closed. A
//! cube's corners are numbered from 0 to 7, with one bit for each axis and x as the lowest.

pub(crate) mod blocks;

use std::sync::LazyLock;

use bevy::math::IVec3;

/// An edge of a cube, as the number of its lower corner and its axis.
pub(crate) type Edge = (u8, u8);

/// The triangles for each of the 256 masks of inside corners.
static CASES: LazyLock<Vec<Vec<[Edge; 3]>>> = LazyLock::new(|| (0..=255).map(derive_case).collect());

/// The offset of a cube's corner from its lowest one.
#[inline]
pub(crate) fn corner_offset(number: u8) -> IVec3 {
    IVec3::new(number.into(), (number >> 1).into(), (number >> 2).into()) & 1
}

/// The outward-facing triangles of a cube, as the edges that their vertices lie on. `inside` has a bit set for each
/// corner that is inside.
#[inline]
pub(super) fn case_triangles(inside: u8) -> &'static [[Edge; 3]] {
    &CASES[usize::from(inside)]
}

/// Derives one case: finds the contour's segments on each face, chains them into loops, and triangulates each as a fan.
fn derive_case(inside: u8) -> Vec<[Edge; 3]> {
    let is_inside = |corner: u8| inside >> corner & 1 == 1;
    let mut segments: Vec<[Edge; 2]> = Vec::new();
    for (axis, side) in (0..3u8).flat_map(|axis| [(axis, 0), (axis, 1)]) {
        let [first, second] = [1, 2].map(|step| 1u8 << ((axis + step) % 3));
        // The face's corners run anticlockwise as seen from outside the cube.
        let ring = if side == 1 { [0, first, first | second, second] } else { [0, second, first | second, first] };
        let at = |step: usize| ring[step % 4] | side << axis;
        let edge = |step: usize| (at(step).min(at(step + 1)), (at(step) ^ at(step + 1)).trailing_zeros() as u8);
        for entry in (0..4).filter(|&step| !is_inside(at(step)) && is_inside(at(step + 1))) {
            segments.extend(
                (entry + 1..entry + 4).find(|&step| !is_inside(at(step + 1))).map(|exit| [edge(entry), edge(exit)]),
            );
        }
    }
    let mut triangles = Vec::new();
    while let Some(first) = segments.pop() {
        let mut ring = vec![first[1]];
        while let Some(next) = segments.iter().position(|segment| Some(&segment[0]) == ring.last()) {
            ring.push(segments.swap_remove(next)[1]);
        }
        // A diagonal that lies in a face of the cube could be the neighbouring cube's too, so the fan starts from the
        // vertex that gives the fewest of those.
        let share_face =
            |a: Edge, b: Edge| (0..3).any(|axis| axis != a.1 && axis != b.1 && (a.0 ^ b.0) >> axis & 1 == 0);
        let flat_diagonals = |apex: &usize| {
            (2..ring.len() - 1).filter(|step| share_face(ring[*apex], ring[(apex + step) % ring.len()])).count()
        };
        let apex = (0..ring.len()).min_by_key(flat_diagonals).unwrap_or_default();
        ring.rotate_left(apex);
        triangles.extend(ring.windows(2).skip(1).map(|edge| [ring[0], edge[0], edge[1]]));
    }
    triangles
}
