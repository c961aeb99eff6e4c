//! The interface between liquid and air particles, from their Delaunay tetrahedralisation (Keiser 2006).
//!
//! Each edge from a liquid to an air particle gets a vertex, where the liquid's colour field crosses its isovalue. No
//! band of air need be simulated: the lattice sites that the liquid leaves free stand in for it. This is
//! `MeshingMethod::Delaunay`. Lengths are in spacings.

use std::sync::LazyLock;

use bevy::math::primitives::Sphere;
use bevy::math::{IVec3, Vec3};
use bevy::mesh::Meshable;
use bevy::platform::collections::{HashMap, HashSet};
use rayon::prelude::*;

use super::delaunay::tetrahedra;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::point_cloud::kd_tree::KdTree;
use crate::math::union_find::UnionFind;

/// The least distance of an air site from the liquid, in spacings. It is more than any void between liquid particles.
const AIR_CLEARANCE: f32 = 0.95;
/// The distance within which a liquid or gas particle must have one of the other kind to be tetrahedralised, in
/// spacings.
const BAND_WIDTH: f32 = 2.0;
/// The support radius h of the liquid's colour field, in spacings. The field is a sum of (1 − r / h)³.
const SUPPORT_RADIUS: f32 = 1.7;
/// The value that the colour field has on the liquid's surface.
const ISOVALUE: f32 = 0.42;
/// The distance that a vertex keeps from both ends of its edge, in spacings. A lone drop or bubble then has about the
/// volume of its particle.
const MIN_VERTEX_OFFSET: f32 = 0.55;

/// The width of the cells by which liquid is clustered, in spacings. Liquid in cells that do not touch is too far apart
/// to share any surface or air.
const CLUSTER_CELL_SIZE: f32 = 4.0;

/// For each corner of a tetrahedron, the other three, wound so that their face points away from it.
const OPPOSITE_FACES: [[usize; 3]; 4] = [[1, 3, 2], [0, 2, 3], [0, 3, 1], [0, 1, 2]];

/// Meshes the liquid's surface, and sorts `liquid` by cell.
///
/// Each cluster of liquid is meshed by itself, as the tetrahedra between clusters would cost much and hold no surface.
pub(super) fn extract(liquid: &mut [Vec3], gas: &[Vec3]) -> TriangleSoup {
    let clusters = Clusters::new(liquid);
    let mut members = vec![(Vec::new(), Vec::new()); clusters.count];
    for (&(_, cluster), positions) in clusters.cells.iter().zip(liquid.chunk_by(|a, b| cell_of(*a) == cell_of(*b))) {
        members[cluster as usize].0.extend_from_slice(positions);
    }
    for &position in gas {
        clusters.near(position).into_iter().for_each(|cluster| members[cluster as usize].1.push(position));
    }
    let parts: Vec<_> = members
        .par_iter()
        .map(
            |(liquid, gas)| {
                if let [center] = liquid[..] { isolated_particle_mesh(center) } else { extract_cluster(liquid, gas) }
            },
        )
        .collect();
    let mut whole = TriangleSoup::default();
    parts.into_iter().for_each(|part| whole.append(part));
    whole
}

fn cell_of(position: Vec3) -> [i32; 3] {
    (position / CLUSTER_CELL_SIZE).floor().as_ivec3().to_array()
}

/// The connected groups of the cells that hold liquid.
struct Clusters {
    /// The cells that hold liquid, in order, each with the number of its cluster.
    cells: Vec<([i32; 3], u32)>,
    count: usize,
}

impl Clusters {
    /// Finds the clusters, and sorts `liquid` by cell.
    fn new(liquid: &mut [Vec3]) -> Self {
        liquid.par_sort_by_cached_key(|&position| cell_of(position));
        let mut cells: Vec<_> = liquid.iter().map(|&position| (cell_of(position), 0)).collect();
        cells.dedup();
        let (mut groups, mut numbers) = (UnionFind::default(), Vec::new());
        groups.reset(cells.len());
        for (index, &(cell, _)) in cells.iter().enumerate() {
            adjacent_cells(&cells[..index], cell).for_each(|other| groups.union(index, other));
        }
        groups.label_sets(&mut numbers);
        cells.iter_mut().zip(&numbers).for_each(|(cell, &number)| cell.1 = number);
        Self { cells, count: numbers.iter().max().map_or(0, |&last| last as usize + 1) }
    }

    /// The clusters that have a cell at or beside a position.
    fn near(&self, position: Vec3) -> Vec<u32> {
        let mut near: Vec<_> =
            adjacent_cells(&self.cells, cell_of(position)).map(|index| self.cells[index].1).collect();
        near.sort_unstable();
        near.dedup();
        near
    }
}

/// The indices of those of the sorted `cells` that touch a cell.
fn adjacent_cells(cells: &[([i32; 3], u32)], [x, y, z]: [i32; 3]) -> impl Iterator<Item = usize> {
    (x - 1..=x + 1).flat_map(move |x| (y - 1..=y + 1).map(move |y| (x, y))).flat_map(move |(x, y)| {
        let first = cells.partition_point(|cell| cell.0 < [x, y, z - 1]);
        (first..cells.len()).take_while(move |&index| cells[index].0 <= [x, y, z + 1])
    })
}

/// An icosahedron for a lone particle. All the vertices around one would lie [`MIN_VERTEX_OFFSET`] from it, so it needs
/// no air.
fn isolated_particle_mesh(center: Vec3) -> TriangleSoup {
    static DROP: LazyLock<TriangleSoup> = LazyLock::new(|| {
        Sphere::new(MIN_VERTEX_OFFSET)
            .mesh()
            .ico(0)
            .ok()
            .and_then(|mesh| TriangleSoup::from_mesh(&mesh).ok())
            .unwrap_or_default()
    });
    TriangleSoup {
        vertices: DROP.vertices.iter().map(|vertex| center + vertex).collect(),
        triangles: DROP.triangles.clone(),
    }
}

/// Meshes one cluster. A tetrahedron with both liquid and air corners gives one triangle, or two if it has two of each.
fn extract_cluster(liquid: &[Vec3], gas: &[Vec3]) -> TriangleSoup {
    let tree = KdTree::new(liquid);
    let mut air = surrounding_air(liquid, &tree);
    air.extend(gas.iter().filter(|&&position| {
        tree.nearest(position, 1).any(|(_, squared)| (0.25..BAND_WIDTH * BAND_WIDTH).contains(&squared))
    }));
    let near_air = KdTree::new(&air);
    let outer = liquid
        .par_iter()
        .filter(|&&position| near_air.nearest(position, 1).any(|(_, squared)| squared < BAND_WIDTH * BAND_WIDTH));
    let mut points: Vec<_> =
        outer.map(|&position| (position, true)).chain(air.par_iter().map(|&position| (position, false))).collect();
    points.par_sort_by_cached_key(|&(position, _)| (position / 4.0).floor().as_ivec3().to_array());
    let positions: Vec<_> = points.iter().map(|point| point.0).collect();
    let is_liquid = |point: u32| points.get(point as usize).is_some_and(|point| point.1);

    let (mut edges, mut known, mut triangles) = (Vec::new(), HashMap::new(), Vec::new());
    for corners in if positions.is_empty() { Vec::new() } else { tetrahedra(&positions) } {
        let mut vertex = |a: u32, b: u32| {
            let edge = if is_liquid(a) { [a, b] } else { [b, a] };
            *known.entry(edge).or_insert_with(|| (edges.len() as u32, edges.push(edge)).0)
        };
        let wet = corners.into_iter().filter(|&corner| is_liquid(corner)).count();
        let Some(odd) = (0..4).find(|&corner| is_liquid(corners[corner]) == (wet < 3)).filter(|_| wet < 4) else {
            continue;
        };
        let (own, mut others) = (corners[odd], OPPOSITE_FACES[odd].map(|other| corners[other]));
        if wet == 2 {
            let turn = others.iter().position(|&other| is_liquid(other)).unwrap_or_default();
            others.rotate_left(turn);
            let [second_liquid, b, c] = others;
            let ring = [vertex(own, b), vertex(own, c), vertex(second_liquid, c), vertex(second_liquid, b)];
            triangles.extend([[ring[0], ring[1], ring[2]], [ring[0], ring[2], ring[3]]]);
        } else {
            let [a, b, c] = others.map(|other| vertex(own, other));
            triangles.push(if wet == 1 { [a, b, c] } else { [a, c, b] });
        }
    }
    let vertex = |&[wet, dry]: &[u32; 2]| {
        edge_crossing(positions[wet as usize], positions.get(dry as usize).copied(), liquid, &tree)
    };
    TriangleSoup { vertices: edges.par_iter().map(vertex).collect(), triangles }
}

/// The free lattice sites in a band around the liquid.
fn surrounding_air(liquid: &[Vec3], tree: &KdTree) -> Vec<Vec3> {
    let mut cells: HashSet<_> = liquid.iter().map(|position| position.floor().as_ivec3()).collect();
    for axis in IVec3::AXES {
        cells = cells.iter().flat_map(|cell| (-1..=2).map(move |step| cell + axis * step)).collect();
    }
    let mut cells = Vec::from_iter(cells);
    cells.par_sort_unstable_by_key(IVec3::to_array);
    // The sites are jittered, since points on one sphere would send the predicates down their slow, exact path.
    let jittered = |cell: &IVec3| {
        cell.as_vec3()
            + (Vec3::new(0.754, 0.569, 0.382) * (cell.dot(IVec3::new(7, 59, 433)) & 1023) as f32).fract() * 0.02
    };
    let is_free = |&position: &Vec3| {
        tree.nearest(position, 1).any(|(_, squared)| (AIR_CLEARANCE..AIR_CLEARANCE + 1.3).contains(&squared.sqrt()))
    };
    cells.par_iter().map(jittered).filter(is_free).collect()
}

/// Finds by bisection where the colour field crosses its isovalue on an edge from liquid to air. `air_end` is `None`
/// for one of the four enclosing points.
fn edge_crossing(liquid_end: Vec3, air_end: Option<Vec3>, liquid: &[Vec3], tree: &KdTree) -> Vec3 {
    let (direction, length) =
        air_end.map_or((Vec3::ZERO, 1.0), |air_end| (air_end - liquid_end).normalize_and_length());
    let mut bracket = [MIN_VERTEX_OFFSET.min(0.5 * length), (length - MIN_VERTEX_OFFSET).max(0.5 * length)];
    let near: Vec<_> = tree
        .within(liquid_end + direction * length / 2.0, SUPPORT_RADIUS + length.min(4.0) / 2.0 - MIN_VERTEX_OFFSET)
        .map(|it| liquid[it.0])
        .collect();
    let color_field = |position: Vec3| {
        near.iter().map(|other| (1.0 - other.distance(position) / SUPPORT_RADIUS).max(0.0).powi(3)).sum::<f32>()
    };
    for _ in 0..7 {
        let middle = bracket[0].midpoint(bracket[1]);
        bracket[usize::from(color_field(liquid_end + direction * middle) < ISOVALUE)] = middle;
    }
    liquid_end + direction * bracket[0].midpoint(bracket[1])
}
