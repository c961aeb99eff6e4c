//! Spreads the nodes of a thin shell evenly over a surface.

use bevy::math::Vec3;
use rayon::prelude::*;

use super::lattice::HashGrid;
use crate::geometry::ShapeError;
use crate::geometry::mesh::trimesh::TriMesh;

/// Nodes are laid this many spacings apart, which leaves no gap for a particle.
const PITCH: f32 = 0.74;
/// Each is then moved to the centre of its share this often (Lloyd 1982). The lightest one sets the step.
const ROUNDS: u32 = 4;
/// They are chosen from specks that are no longer than this many spacings.
const SPECK: f32 = 0.4;
/// In spacings squared; beyond this the units are surely wrong.
const MOST_AREA: f32 = 3e5;

pub(crate) struct Node {
    pub place: Vec3,
    pub normal: Vec3,
    /// Of the part of the surface that is nearest to it, in m².
    pub area: f32,
}

pub(crate) fn shell_nodes(surface: &TriMesh, spacing: f32) -> Result<Vec<Node>, ShapeError> {
    let area = |[a, b, c]: [Vec3; 3]| (b - a).cross(c - a) / 2.0;
    let (mut open, mut specks) = (surface.triangles().to_vec(), Vec::new());
    let size = surface.bounds().size().max_element();
    let count = open.iter().map(|&it| area(it).length()).sum::<f32>() / (spacing * spacing);
    if count > MOST_AREA || size > 1e4 * spacing {
        return Err(ShapeError::TooLarge { size, spacing, count: count.max(size / spacing), limit: MOST_AREA });
    }
    while let Some(whole @ [a, b, c]) = open.pop() {
        let length = |[a, b, _]: &[Vec3; 3]| a.distance(*b).to_bits();
        let [a, b, c] = [whole, [b, c, a], [c, a, b]].into_iter().max_by_key(length).unwrap_or(whole);
        // A needle's halves would double again and again, to no use.
        if a.distance(b) > SPECK * spacing && area(whole).length() > 1e-3 * spacing * spacing {
            open.extend([[a, a.midpoint(b), c], [a.midpoint(b), b, c]]);
        } else {
            specks.push(((a + b + c) / 3.0, area(whole)));
        }
    }
    // Row by row, they pack almost as closely as they can.
    specks.sort_by_key(|(place, _)| (place / (0.25 * SPECK * spacing)).floor().as_ivec3().to_array());
    let (mut taken, mut places) = (HashGrid::default(), Vec::new());
    taken.reset(PITCH * spacing);
    for &(place, _) in &specks {
        if !taken.any_within(place, PITCH * spacing) {
            taken.insert(place);
            places.push(place);
        }
    }
    let mut nodes = Vec::new();
    for _ in 0..ROUNDS {
        nodes = centres(&places, &specks, spacing);
        nodes.retain(|node| node.area > 0.0);
        let onto_surface = |node: &mut Node| {
            let face = surface.nearest(node.place, spacing);
            node.place -= face.map_or(Vec3::ZERO, |face| face.normal * face.distance);
            node.place
        };
        places = nodes.iter_mut().map(onto_surface).collect();
    }
    Ok(nodes)
}

/// Those of the specks that are nearest to each place. A speck is a point with its area along its normal.
fn centres(places: &[Vec3], specks: &[(Vec3, Vec3)], spacing: f32) -> Vec<Node> {
    let mut near = HashGrid::default();
    near.reset(spacing);
    places.iter().for_each(|&place| near.insert(place));
    let nearest =
        |&(place, _): &(Vec3, Vec3)| near.within(place, spacing).min_by_key(|&it| places[it].distance(place).to_bits());
    let owners: Vec<_> = specks.par_iter().map(nearest).collect();
    let mut sums = vec![(Vec3::ZERO, Vec3::ZERO, 0.0); places.len()];
    for (&(place, area), owner) in specks.iter().zip(owners).filter_map(|(speck, owner)| Some((speck, owner?))) {
        let (moment, normal, total) = &mut sums[owner];
        *moment += (place - places[owner]) * area.length();
        // Two sides of a thin part may share a node.
        *normal += area * area.dot(*normal).signum();
        *total += area.length();
    }
    let node = |(place, (moment, normal, area)): (&Vec3, (Vec3, Vec3, f32))| Node {
        place: place + moment / area,
        normal: normal.normalize_or(Vec3::Y),
        area,
    };
    places.iter().zip(sums).map(node).collect()
}
