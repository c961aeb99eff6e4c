//! A repaired triangle mesh that answers closest-point, inside and segment queries.
//!
//! Closest points and segments use Parry's bounding volume hierarchy. Inside tests use generalised winding numbers, so
//! the mesh need not be closed. A very large mesh answers from its [tiles](super::tiled) wherever it can, and is then
//! never repaired.

use std::sync::{Arc, LazyLock, OnceLock};

use bevy::math::Vec3;

use super::face_bvh::{BoxTree, SegmentCast};
use super::patch::MeshPatch;
use super::repair::{MeshTopology, repair_soup};
use super::tiled::{FaceSource, MIN_TILED_FACES, TiledMesh};
use super::triangle_soup::TriangleSoup;
use super::winding_number::WindingTree;
use crate::geometry::aabb::Aabb;
use crate::geometry::triangle::normal;
use crate::geometry::{ShapeError, SurfaceProjection};

/// A triangle mesh for queries. The repair and both trees are computed on first use, by whichever thread comes first.
pub(crate) struct TriMesh {
    faces: LazyLock<RepairedFaces, Box<dyn FnOnce() -> RepairedFaces + Send>>,
    bvh: OnceLock<BoxTree>,
    /// The faces and their tiles, if there are very many.
    tiled: Option<(Arc<dyn FaceSource>, OnceLock<TiledMesh>)>,
    winding_tree: OnceLock<WindingTree>,
    bounds: Aabb,
    /// The number of triangles before the repair.
    pub face_count: usize,
}

/// The repaired triangles that have an area, and their topology.
struct RepairedFaces {
    triangles: Vec<[Vec3; 3]>,
    topology: MeshTopology,
}

impl TriMesh {
    /// Validates the soup and finds its bounds. It fails if no triangle has an area.
    pub fn new(soup: TriangleSoup) -> Result<Self, ShapeError> {
        let soup = soup.validated()?;
        let bounds = bounds_of(&soup)?;
        if soup.triangles.len() < MIN_TILED_FACES {
            return Ok(Self::lazy(soup.triangles.len(), bounds, move || soup));
        }
        let soup = Arc::new(soup);
        Ok(Self {
            tiled: Some((soup.clone(), OnceLock::new())),
            ..Self::lazy(soup.triangles.len(), bounds, move || Arc::unwrap_or_clone(soup))
        })
    }

    /// A tiled mesh of faces that it does not copy. It fails if none has an area, or if a corner is not finite.
    pub fn from_source(source: Arc<dyn FaceSource>) -> Result<Self, ShapeError> {
        let (count, bounds, tiled) =
            (source.face_count(), bounds_of(&*source)?, Some((source.clone(), OnceLock::new())));
        let soup = move || TriangleSoup::from_corners(&Vec::from_iter((0..count).map(|face| source.face(face))));
        Ok(Self { tiled, ..Self::lazy(count, bounds, soup) })
    }

    /// A mesh with no tiles, which gets its `soup` when it is first repaired.
    fn lazy(face_count: usize, bounds: Aabb, soup: impl FnOnce() -> TriangleSoup + Send + 'static) -> Self {
        let faces = move || {
            let mut soup = soup();
            RepairedFaces {
                topology: repair_soup(&mut soup),
                triangles: soup.corners().filter(|it| normal(it).is_some()).collect(),
            }
        };
        Self {
            faces: LazyLock::new(Box::new(faces)),
            bvh: OnceLock::new(),
            tiled: None,
            winding_tree: OnceLock::new(),
            bounds,
            face_count,
        }
    }

    /// Whether it is so large that it has tiles.
    pub fn is_tiled(&self) -> bool {
        self.tiled.is_some()
    }

    /// The tiles of a large mesh. The first call indexes them.
    fn tiles(&self) -> Option<&TiledMesh> {
        self.tiled.as_ref().map(|(source, tiles)| tiles.get_or_init(|| TiledMesh::new(source.clone(), self.bounds)))
    }

    /// Frees the tiles that no query has read since the last call.
    pub fn release_unused_tiles(&self) {
        self.tiled.iter().filter_map(|(_, tiles)| tiles.get()).for_each(TiledMesh::release_unused);
    }

    pub fn bounds(&self) -> Aabb {
        self.bounds
    }

    pub fn is_closed(&self) -> bool {
        self.tiles().and_then(|tiles| tiles.is_closed).unwrap_or_else(|| self.faces.topology.is_closed)
    }

    pub fn triangles(&self) -> &[[Vec3; 3]] {
        &self.faces.triangles
    }

    /// The boundary edges, of which a closed mesh has none.
    pub fn boundary_edges(&self) -> &[[Vec3; 2]] {
        &self.faces.topology.boundary_edges
    }

    fn bvh(&self) -> &BoxTree {
        self.bvh.get_or_init(|| BoxTree::of_triangles(self.triangles()))
    }

    /// Whether the point is inside. An open mesh counts as if its holes were capped.
    pub fn contains(&self, point: Vec3) -> bool {
        self.bounds.contains(point) && self.quick_winding_number(point).abs() > 0.5
    }

    /// The winding number, from the tiles if the mesh has them and is closed.
    pub fn quick_winding_number(&self, point: Vec3) -> f32 {
        let closed_tiles = self.tiles().filter(|tiles| tiles.is_closed == Some(true));
        closed_tiles.map_or_else(|| self.winding_number(point), |tiles| tiles.winding_number(point))
    }

    /// The faces that reach into `bounds`, unless there are more than `max_faces`. Those of a closed mesh are wound as
    /// [`quick_winding_number`](Self::quick_winding_number) takes them.
    pub fn patch(&self, bounds: Aabb, max_faces: usize) -> Option<MeshPatch> {
        let mut triangles = Vec::with_capacity(max_faces + 1);
        let mut add = |face: [Vec3; 3]| triangles.extend((triangles.len() <= max_faces).then_some(face));
        match self.tiles().filter(|tiles| tiles.is_closed.is_some()) {
            Some(tiles) => tiles.for_each_overlapping(bounds, add),
            None => self.bvh().for_each_overlapping(bounds, |face| add(self.triangles()[face])),
        }
        (triangles.len() <= max_faces).then(|| MeshPatch { bounds, triangles: triangles[..].into() })
    }

    pub fn winding_number(&self, point: Vec3) -> f32 {
        self.winding_tree.get_or_init(|| WindingTree::new(self.triangles().to_vec())).winding_number(point)
    }

    /// The unsigned distance to the nearest face within `reach`, and the direction away from it.
    pub fn project_point(&self, point: Vec3, reach: f32) -> Option<SurfaceProjection> {
        self.project_min_cost(point, reach, |bounds| bounds.distance(point), |nearest| nearest.distance)
    }

    /// The projection onto the face with the lowest `cost` under `limit`, by branch and bound. `bound` must return a
    /// lower bound on the cost of every face in a box.
    pub fn project_min_cost(
        &self,
        point: Vec3,
        limit: f32,
        bound: impl Fn(Aabb) -> f32,
        cost: impl Fn(SurfaceProjection) -> f32,
    ) -> Option<SurfaceProjection> {
        let found = match self.tiles() {
            Some(tiles) => tiles.project_min_cost((point, limit), bound, cost),
            None => self.bvh().project_min_cost(self.triangles(), (point, limit), bound, cost),
        };
        found.map(|(_, nearest)| nearest)
    }

    /// The first face that the segment crosses, or approaches and ends within `skin` of.
    ///
    /// The result is the face's plane as seen from `to`. Its normal points to the side that `from` is on, so its
    /// distance is negative if the segment has passed through.
    pub fn cast_segment(&self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let mut cast = SegmentCast::new(from, to, skin);
        match self.tiles() {
            Some(tiles) => tiles.for_each_overlapping(cast.bounds(), |face| cast.test_face(&face)),
            None => self.bvh().for_each_overlapping(cast.bounds(), |face| cast.test_face(&self.triangles()[face])),
        }
        cast.first.map(|first| first.1)
    }
}

/// The box around the faces that have an area.
fn bounds_of(source: &(impl FaceSource + ?Sized)) -> Result<Aabb, ShapeError> {
    let mut bounds = Aabb::EMPTY;
    for face in (0..source.face_count()).map(|face| source.face(face)) {
        if !face.iter().all(|corner| corner.is_finite()) {
            return Err(ShapeError::NonFiniteVertex);
        }
        // Most faces lie within the box so far, and their areas do not matter.
        let grown = bounds.union(Aabb::from_points(face));
        if grown != bounds && normal(&face).is_some() {
            bounds = grown;
        }
    }
    if bounds == Aabb::EMPTY { Err(ShapeError::NoFaces) } else { Ok(bounds) }
}
