//! Spreads the nodes of a thin shell evenly over a mesh, when a shell body is filled in `PrepareSystems::Sources`.
//!
//! The triangles are bisected into small samples. Nodes are picked from those greedily, a least distance apart, and are
//! then evened out by Lloyd relaxation (Lloyd 1982).

use bevy::math::Vec3;
use rayon::prelude::*;

use super::lattice::HashGrid;
use crate::geometry::ShapeError;
use crate::geometry::mesh::trimesh::TriMesh;

/// The least distance between a shell's nodes when they are first picked, in spacings. It leaves no gap that a particle
/// could pass through.
const MIN_NODE_DISTANCE: f32 = 0.74;
/// The number of Lloyd iterations, each of which moves every shell node to the centroid of its Voronoi cell. They even
/// out the masses, which matters because the lightest node sets the stable time step.
const LLOYD_ITERATIONS: u32 = 4;
/// The longest edge of the small triangles from which a shell's nodes are picked, in spacings.
const MAX_SAMPLE_EDGE: f32 = 0.4;
/// The largest area of a shell, in spacings squared. Beyond this the shape's units are surely wrong.
const MAX_SHELL_AREA: f32 = 3e5;

/// A sample of a shell's surface, which becomes one particle.
pub(crate) struct SurfaceNode {
    pub position: Vec3,
    pub normal: Vec3,
    /// The area of the part of the surface that is nearest to this node, in m².
    pub area: f32,
}

/// Samples the mesh with evenly spread nodes. It fails if the mesh is too large for the spacing.
pub(crate) fn shell_nodes(mesh: &TriMesh, spacing: f32) -> Result<Vec<SurfaceNode>, ShapeError> {
    let area = |[a, b, c]: [Vec3; 3]| (b - a).cross(c - a) / 2.0;
    let (mut pending, mut samples) = (mesh.triangles().to_vec(), Vec::new());
    let size = mesh.bounds().size().max_element();
    let count = pending.iter().map(|&it| area(it).length()).sum::<f32>() / (spacing * spacing);
    if count > MAX_SHELL_AREA || size > 1e4 * spacing {
        return Err(ShapeError::TooLarge { size, spacing, count: count.max(size / spacing), limit: MAX_SHELL_AREA });
    }
    while let Some(whole @ [a, b, c]) = pending.pop() {
        let length = |[a, b, _]: &[Vec3; 3]| a.distance(*b).to_bits();
        let [a, b, c] = [whole, [b, c, a], [c, a, b]].into_iter().max_by_key(length).unwrap_or(whole);
        // Slivers are not bisected, since their halves would double again and again to no purpose.
        if a.distance(b) > MAX_SAMPLE_EDGE * spacing && area(whole).length() > 1e-3 * spacing * spacing {
            pending.extend([[a, a.midpoint(b), c], [a.midpoint(b), b, c]]);
        } else {
            samples.push(((a + b + c) / 3.0, area(whole)));
        }
    }
    // Picked row by row, the nodes pack almost as closely as they can.
    samples.sort_by_key(|(position, _)| (position / (0.25 * MAX_SAMPLE_EDGE * spacing)).floor().as_ivec3().to_array());
    let (mut taken, mut positions) = (HashGrid::default(), Vec::new());
    taken.reset(MIN_NODE_DISTANCE * spacing);
    for &(position, _) in &samples {
        if !taken.any_within(position, MIN_NODE_DISTANCE * spacing) {
            taken.insert(position);
            positions.push(position);
        }
    }
    let mut nodes = Vec::new();
    for _ in 0..LLOYD_ITERATIONS {
        nodes = voronoi_centroids(&positions, &samples, spacing);
        nodes.retain(|node| node.area > 0.0);
        let onto_surface = |node: &mut SurfaceNode| {
            let face = mesh.project_point(node.position, spacing);
            node.position -= face.map_or(Vec3::ZERO, |face| face.normal * face.distance);
            node.position
        };
        positions = nodes.iter_mut().map(onto_surface).collect();
    }
    Ok(nodes)
}

/// One Lloyd iteration: assigns each sample to the nearest of the `positions`, and returns the centroid, normal and
/// area of each group. A sample is a position and a normal whose length is its area.
fn voronoi_centroids(positions: &[Vec3], samples: &[(Vec3, Vec3)], spacing: f32) -> Vec<SurfaceNode> {
    let mut grid = HashGrid::default();
    grid.reset(spacing);
    positions.iter().for_each(|&position| grid.insert(position));
    let nearest = |&(position, _): &(Vec3, Vec3)| {
        grid.within(position, spacing).min_by_key(|&it| positions[it].distance(position).to_bits())
    };
    let owners: Vec<_> = samples.par_iter().map(nearest).collect();
    let mut sums = vec![(Vec3::ZERO, Vec3::ZERO, 0.0); positions.len()];
    for (&(position, area), owner) in samples.iter().zip(owners).filter_map(|(sample, owner)| Some((sample, owner?))) {
        let (moment, normal, total) = &mut sums[owner];
        *moment += (position - positions[owner]) * area.length();
        // The two sides of a thin part may share a node, so their normals are flipped to agree.
        *normal += area * area.dot(*normal).signum();
        *total += area.length();
    }
    let node = |(position, (moment, normal, area)): (&Vec3, (Vec3, Vec3, f32))| SurfaceNode {
        position: position + moment / area,
        normal: normal.normalize_or(Vec3::Y),
        area,
    };
    positions.iter().zip(sums).map(node).collect()
}
