//! Queries on a mesh as large as a level, which prepare only the parts of it that they touch.
//!
//! The faces are sorted along a Morton curve and cut into *tiles*. That index takes about 5 bytes a face. A tile's
//! triangles and trees are built when a query first reaches its box, and are dropped once no query does. Tiles depend
//! on the mesh alone, so neither changes a result. The mesh is not repaired, which distances do not need.

use std::f32::consts::PI;
use std::hash::BuildHasher;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use bevy::math::{DMat3, DVec3, Vec3};
use bevy::platform::hash::FixedHasher;

use super::face_bvh::BoxTree;
use super::triangle_soup::TriangleSoup;
use super::winding_number::{FAR_FIELD_RATIO, WindingTree};
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::triangle::normal;

/// The number of faces from which a mesh is tiled. A smaller one is prepared whole in a few ticks' time.
pub(crate) const MIN_TILED_FACES: usize = 32_768;
/// The number of faces in a tile.
const TILE_FACES: usize = 256;
/// The fraction of a mesh's area by which its faces may fail to cancel, for it still to count as closed.
const CLOSURE_TOLERANCE: f64 = 1e-5;

/// Numbered triangles that are read where they lie, such as those of a physics engine's height field.
pub(crate) trait FaceSource: Send + Sync {
    fn face_count(&self) -> usize;

    /// The corners of a face. One that is missing may be given with no area.
    fn face(&self, index: usize) -> [Vec3; 3];
}

impl FaceSource for TriangleSoup {
    fn face_count(&self) -> usize {
        self.triangles.len()
    }

    fn face(&self, index: usize) -> [Vec3; 3] {
        self.triangles[index].map(|vertex| self.vertices[vertex as usize])
    }
}

/// A mesh with an index of its tiles.
pub(super) struct TiledMesh {
    source: Arc<dyn FaceSource>,
    /// The faces that have an area, tile after tile.
    order: Vec<u32>,
    tiles: Vec<Tile>,
    tree: BoxTree,
    /// Whether the mesh is closed. It is `None` if it is, but its faces are wound this way and that, so that only a
    /// repair can tell its inside.
    pub is_closed: Option<bool>,
}

/// What is always kept of a tile.
struct Tile {
    bounds: Aabb,
    /// The area-weighted centroid of its faces.
    center: Vec3,
    /// The sum of its faces' normals, each times its area, in m².
    dipole_moment: Vec3,
    prepared: RwLock<Option<Box<PreparedTile>>>,
    /// Whether a query has read it since the last release.
    is_used: AtomicBool,
}

/// What is built of a tile when it is needed.
struct PreparedTile {
    triangles: Vec<[Vec3; 3]>,
    tree: BoxTree,
    winding_tree: OnceLock<WindingTree>,
}

impl TiledMesh {
    /// Sorts the faces, which lie within `bounds`, into tiles.
    pub fn new(source: Arc<dyn FaceSource>, bounds: Aabb) -> Self {
        let scale = 1023.0 / bounds.size().max_element();
        let mut keys = Vec::with_capacity(source.face_count());
        keys.extend((0..source.face_count()).filter_map(|index| {
            let face @ [a, b, c] = source.face(index);
            let [x, y, z] = (((a + b + c) / 3.0 - bounds.min) * scale).as_uvec3().to_array().map(spread_bits);
            normal(&face).map(|_| u64::from(x | y << 1 | z << 2) << 32 | index as u64)
        }));
        keys.sort_unstable();
        let order: Vec<u32> = keys.iter().map(|&key| key as u32).collect();
        drop(keys);
        let mut closure = Closure::default();
        let tile = |faces: &[u32]| {
            let (mut own, mut moment, mut dipole_moment, mut area) =
                (Aabb::EMPTY, Vec3::ZERO, Vec3::ZERO, f32::MIN_POSITIVE);
            for face @ [a, b, c] in faces.iter().map(|&face| source.face(face as usize)) {
                let normal = (b - a).cross(c - a) / 2.0;
                own = own.union(Aabb::from_points(face));
                (moment, dipole_moment, area) =
                    (moment + normal.length() * (a + b + c) / 3.0, dipole_moment + normal, area + normal.length());
                closure.add(face, bounds.center());
            }
            Tile {
                bounds: own,
                center: moment / area,
                dipole_moment,
                prepared: RwLock::default(),
                is_used: AtomicBool::new(false),
            }
        };
        let tiles: Vec<Tile> = order.chunks(TILE_FACES).map(tile).collect();
        let tree = BoxTree::new(tiles.iter().map(|tile| tile.bounds));
        Self { source, order, tiles, tree, is_closed: closure.is_closed(bounds) }
    }

    /// Runs a query on a tile, which it builds if need be.
    fn with_tile<T>(&self, index: usize, query: impl FnOnce(&PreparedTile) -> T) -> T {
        let tile = &self.tiles[index];
        if !tile.is_used.load(Relaxed) {
            tile.is_used.store(true, Relaxed);
        }
        if let Some(prepared) = &*tile.prepared.read().unwrap_or_else(PoisonError::into_inner) {
            return query(prepared);
        }
        query(tile.prepared.write().unwrap_or_else(PoisonError::into_inner).get_or_insert_with(|| {
            let faces = self.order[index * TILE_FACES..].iter().take(TILE_FACES);
            let triangles: Vec<_> = faces.map(|&face| self.source.face(face as usize)).collect();
            Box::new(PreparedTile { tree: BoxTree::of_triangles(&triangles), triangles, winding_tree: OnceLock::new() })
        }))
    }

    /// Drops the tiles that no query has read since the last call.
    pub fn release_unused(&self) {
        for tile in self.tiles.iter().filter(|tile| !tile.is_used.swap(false, Relaxed)) {
            _ = tile.prepared.try_write().map(|mut prepared| *prepared = None);
        }
    }

    pub fn project_min_cost(
        &self,
        (point, limit): (Vec3, f32),
        bound: impl Fn(Aabb) -> f32,
        cost: impl Fn(SurfaceProjection) -> f32,
    ) -> Option<(f32, SurfaceProjection)> {
        self.tree.find_min_cost(limit, &bound, |index, best| {
            self.with_tile(index, |tile| tile.tree.project_min_cost(&tile.triangles, (point, best), &bound, &cost))
        })
    }

    /// Visits each face whose box overlaps `bounds`.
    pub fn for_each_overlapping(&self, bounds: Aabb, mut visit: impl FnMut([Vec3; 3])) {
        self.tree.for_each_overlapping(bounds, |index| {
            self.with_tile(index, |tile| tile.tree.for_each_overlapping(bounds, |face| visit(tile.triangles[face])))
        });
    }

    /// The generalised winding number, with each far tile as one dipole.
    pub fn winding_number(&self, point: Vec3) -> f32 {
        let of_tile = |(index, tile): (usize, &Tile)| {
            let (offset, radius) =
                (tile.center - point, (tile.bounds.max - tile.center).max(tile.center - tile.bounds.min));
            if offset.length_squared() > FAR_FIELD_RATIO * FAR_FIELD_RATIO * radius.length_squared() {
                return tile.dipole_moment.dot(offset) / (4.0 * PI * offset.length().powi(3));
            }
            self.with_tile(index, |tile| {
                tile.winding_tree.get_or_init(|| WindingTree::new(tile.triangles.clone())).winding_number(point)
            })
        };
        self.tiles.iter().enumerate().map(of_tile).sum()
    }
}

/// Sums over the faces that tell whether they enclose a volume, with no need to know which are adjacent.
///
/// By the divergence theorem, the normals of a closed surface sum to zero, and ∮ n ⊗ x is its volume times the
/// identity. That needs faces that are wound alike. Whatever their winding, each edge occurs an even number of times.
#[derive(Default)]
struct Closure {
    /// The area, in m².
    area: f64,
    /// The sum ∮ n, in m².
    normals: DVec3,
    /// The columns of ∮ n ⊗ x, in m³.
    moments: [DVec3; 3],
    /// The exclusive or of the hashes of all edges.
    edge_parity: u64,
}

impl Closure {
    fn add(&mut self, face: [Vec3; 3], origin: Vec3) {
        let [a, b, c] = face.map(|corner| corner.as_dvec3() - origin.as_dvec3());
        let (normal, centroid) = ((b - a).cross(c - a) / 2.0, (a + b + c) / 3.0);
        (self.area, self.normals) = (self.area + normal.length(), self.normals + normal);
        self.moments
            .iter_mut()
            .zip(centroid.to_array())
            .for_each(|(column, coordinate)| *column += normal * coordinate);
        let [a, b, c] = face.map(|corner| FixedHasher.hash_one((corner + 0.0).to_array().map(f32::to_bits)) | 1);
        self.edge_parity ^= a.wrapping_mul(b) ^ b.wrapping_mul(c) ^ c.wrapping_mul(a);
    }

    fn is_closed(&self, bounds: Aabb) -> Option<bool> {
        let moments = DMat3::from_cols(self.moments[0], self.moments[1], self.moments[2]);
        let (volume, tolerance) = (moments.diagonal().element_sum() / 3.0, CLOSURE_TOLERANCE * self.area);
        let moment_tolerance = tolerance * f64::from(bounds.size().max_element());
        let is_closed =
            self.normals.length() < tolerance && moments.abs_diff_eq(DMat3::IDENTITY * volume, moment_tolerance);
        (is_closed || self.edge_parity != 0).then_some(is_closed)
    }
}

/// Puts two zeros before each of the ten low bits of a number.
fn spread_bits(number: u32) -> u32 {
    [(16, 0x0300_00FF), (8, 0x0300_F00F), (4, 0x030C_30C3), (2, 0x0924_9249)]
        .iter()
        .fold(number & 0x3FF, |bits, &(shift, mask)| (bits | bits << shift) & mask)
}
