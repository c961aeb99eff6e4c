//! The surface between liquid and air particles, through Delaunay's tetrahedra (Keiser 2006). Lengths are in spacings.
//!
//! No band of air need be simulated: the places of a lattice that the liquid leaves free stand in for it.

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

/// Air keeps this far from liquid, which is more than any void between its particles.
const CLEARANCE: f32 = 0.95;
/// Particles take part if one of the other kind is this near.
const BAND: f32 = 2.0;
/// The colour field is a sum of (1 − r / reach)³, and has this value on the surface.
const REACH: f32 = 1.7;
const LEVEL: f32 = 0.42;
/// A vertex keeps this far from both ends of its edge, so a lone drop or bubble has about the volume of its particle.
const LONE: f32 = 0.55;

/// Liquid in cells of this width that do not touch is too far apart to share any surface or air.
const CLUSTER_CELL: f32 = 4.0;

/// For each corner of a tetrahedron, the others in the order that faces away from it.
const OTHERS: [[usize; 3]; 4] = [[1, 3, 2], [0, 2, 3], [0, 3, 1], [0, 1, 2]];

/// Each cluster of liquid is meshed by itself, as the tetrahedra between clusters would cost much and hold no surface.
pub(super) fn extract(liquid: &mut [Vec3], gas: &[Vec3]) -> TriangleSoup {
    let clusters = Clusters::new(liquid);
    let mut members = vec![(Vec::new(), Vec::new()); clusters.count];
    for (&(_, cluster), places) in clusters.cells.iter().zip(liquid.chunk_by(|a, b| cell_of(*a) == cell_of(*b))) {
        members[cluster as usize].0.extend_from_slice(places);
    }
    for &place in gas {
        clusters.near(place).into_iter().for_each(|cluster| members[cluster as usize].1.push(place));
    }
    let parts: Vec<_> = members
        .par_iter()
        .map(|(liquid, gas)| if let [centre] = liquid[..] { lone_drop(centre) } else { extract_cluster(liquid, gas) })
        .collect();
    let mut whole = TriangleSoup::default();
    parts.into_iter().for_each(|part| whole.append(part));
    whole
}

fn cell_of(place: Vec3) -> [i32; 3] {
    (place / CLUSTER_CELL).floor().as_ivec3().to_array()
}

struct Clusters {
    /// The cells that hold liquid, in order, each with the number of its cluster.
    cells: Vec<([i32; 3], u32)>,
    count: usize,
}

impl Clusters {
    /// It sorts the liquid by cell.
    fn new(liquid: &mut [Vec3]) -> Self {
        liquid.par_sort_by_cached_key(|&place| cell_of(place));
        let mut cells: Vec<_> = liquid.iter().map(|&place| (cell_of(place), 0)).collect();
        cells.dedup();
        let (mut groups, mut numbers) = (UnionFind::default(), Vec::new());
        groups.reset(cells.len());
        for (index, &(cell, _)) in cells.iter().enumerate() {
            around(&cells[..index], cell).for_each(|other| groups.link(index, other));
        }
        groups.number(&mut numbers);
        cells.iter_mut().zip(&numbers).for_each(|(cell, &number)| cell.1 = number);
        Self { cells, count: numbers.iter().max().map_or(0, |&last| last as usize + 1) }
    }

    fn near(&self, place: Vec3) -> Vec<u32> {
        let mut near: Vec<_> = around(&self.cells, cell_of(place)).map(|index| self.cells[index].1).collect();
        near.sort_unstable();
        near.dedup();
        near
    }
}

/// The indices of those of the sorted `cells` that touch a cell.
fn around(cells: &[([i32; 3], u32)], [x, y, z]: [i32; 3]) -> impl Iterator<Item = usize> {
    (x - 1..=x + 1).flat_map(move |x| (y - 1..=y + 1).map(move |y| (x, y))).flat_map(move |(x, y)| {
        let first = cells.partition_point(|cell| cell.0 < [x, y, z - 1]);
        (first..cells.len()).take_while(move |&index| cells[index].0 <= [x, y, z + 1])
    })
}

/// All the vertices around a lone particle lie [`LONE`] from it, so it needs no air: an icosahedron does.
fn lone_drop(centre: Vec3) -> TriangleSoup {
    static DROP: LazyLock<TriangleSoup> = LazyLock::new(|| {
        Sphere::new(LONE).mesh().ico(0).ok().and_then(|mesh| TriangleSoup::from_mesh(&mesh).ok()).unwrap_or_default()
    });
    TriangleSoup {
        vertices: DROP.vertices.iter().map(|vertex| centre + vertex).collect(),
        triangles: DROP.triangles.clone(),
    }
}

fn extract_cluster(liquid: &[Vec3], gas: &[Vec3]) -> TriangleSoup {
    let tree = KdTree::new(liquid);
    let mut air = surrounding_air(liquid, &tree);
    air.extend(
        gas.iter().filter(|&&place| tree.nearest(place, 1).any(|(_, squared)| (0.25..BAND * BAND).contains(&squared))),
    );
    let near_air = KdTree::new(&air);
    let outer =
        liquid.par_iter().filter(|&&place| near_air.nearest(place, 1).any(|(_, squared)| squared < BAND * BAND));
    let mut points: Vec<_> =
        outer.map(|&place| (place, true)).chain(air.par_iter().map(|&place| (place, false))).collect();
    points.par_sort_by_cached_key(|&(place, _)| (place / 4.0).floor().as_ivec3().to_array());
    let places: Vec<_> = points.iter().map(|point| point.0).collect();
    let is_wet = |point: u32| points.get(point as usize).is_some_and(|point| point.1);

    let (mut edges, mut known, mut triangles) = (Vec::new(), HashMap::new(), Vec::new());
    for corners in if places.is_empty() { Vec::new() } else { tetrahedra(&places) } {
        let mut vertex = |a: u32, b: u32| {
            let edge = if is_wet(a) { [a, b] } else { [b, a] };
            *known.entry(edge).or_insert_with(|| (edges.len() as u32, edges.push(edge)).0)
        };
        let wet = corners.into_iter().filter(|&corner| is_wet(corner)).count();
        let Some(odd) = (0..4).find(|&corner| is_wet(corners[corner]) == (wet < 3)).filter(|_| wet < 4) else {
            continue;
        };
        let (own, mut others) = (corners[odd], OTHERS[odd].map(|other| corners[other]));
        if wet == 2 {
            let turn = others.iter().position(|&other| is_wet(other)).unwrap_or_default();
            others.rotate_left(turn);
            let [twin, b, c] = others;
            let ring = [vertex(own, b), vertex(own, c), vertex(twin, c), vertex(twin, b)];
            triangles.extend([[ring[0], ring[1], ring[2]], [ring[0], ring[2], ring[3]]]);
        } else {
            let [a, b, c] = others.map(|other| vertex(own, other));
            triangles.push(if wet == 1 { [a, b, c] } else { [a, c, b] });
        }
    }
    let vertex =
        |&[wet, dry]: &[u32; 2]| crossing(places[wet as usize], places.get(dry as usize).copied(), liquid, &tree);
    TriangleSoup { vertices: edges.par_iter().map(vertex).collect(), triangles }
}

fn surrounding_air(liquid: &[Vec3], tree: &KdTree) -> Vec<Vec3> {
    let mut cells: HashSet<_> = liquid.iter().map(|place| place.floor().as_ivec3()).collect();
    for axis in IVec3::AXES {
        cells = cells.iter().flat_map(|cell| (-1..=2).map(move |step| cell + axis * step)).collect();
    }
    let mut cells = Vec::from_iter(cells);
    cells.par_sort_unstable_by_key(IVec3::to_array);
    // Points on one sphere would send the predicates down their slow, exact way.
    let shaken = |cell: &IVec3| {
        cell.as_vec3()
            + (Vec3::new(0.754, 0.569, 0.382) * (cell.dot(IVec3::new(7, 59, 433)) & 1023) as f32).fract() * 0.02
    };
    let is_free = |&place: &Vec3| {
        tree.nearest(place, 1).any(|(_, squared)| (CLEARANCE..CLEARANCE + 1.3).contains(&squared.sqrt()))
    };
    cells.par_iter().map(shaken).filter(is_free).collect()
}

fn crossing(wet: Vec3, dry: Option<Vec3>, liquid: &[Vec3], tree: &KdTree) -> Vec3 {
    let (way, length) = dry.map_or((Vec3::ZERO, 1.0), |dry| (dry - wet).normalize_and_length());
    let mut span = [LONE.min(0.5 * length), (length - LONE).max(0.5 * length)];
    let near: Vec<_> =
        tree.within(wet + way * length / 2.0, REACH + length.min(4.0) / 2.0 - LONE).map(|it| liquid[it.0]).collect();
    let colour =
        |place: Vec3| near.iter().map(|other| (1.0 - other.distance(place) / REACH).max(0.0).powi(3)).sum::<f32>();
    for _ in 0..7 {
        let middle = span[0].midpoint(span[1]);
        span[usize::from(colour(wet + way * middle) < LEVEL)] = middle;
    }
    wet + way * span[0].midpoint(span[1])
}
