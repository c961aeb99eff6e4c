//! A repaired triangle mesh that answers closest-point, inside and segment queries.
//!
//! Closest points and segments use Parry's bounding volume hierarchy. Inside tests use generalised winding numbers, so
//! the mesh need not be closed.

use std::sync::{LazyLock, OnceLock};

use bevy::math::Vec3;
use parry3d::partitioning::{Bvh, BvhBuildStrategy, BvhNode};

use super::repair::{MeshTopology, repair_soup};
use super::triangle_soup::TriangleSoup;
use super::winding_number::WindingTree;
use crate::geometry::aabb::Aabb;
use crate::geometry::triangle::{normal, project_onto_triangle, projects_inside};
use crate::geometry::{ShapeError, SurfaceProjection};

/// A triangle mesh for queries. The repair and both trees are computed on first use, by whichever thread comes first.
pub(crate) struct TriMesh {
    faces: LazyLock<RepairedFaces, Box<dyn FnOnce() -> RepairedFaces + Send>>,
    bvh: OnceLock<Bvh>,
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
        let mut soup = soup.validated()?;
        let has_area = |triangle: &[Vec3; 3]| normal(triangle).is_some();
        let bounds = Aabb::from_points(soup.corners().filter(has_area).flatten());
        if bounds == Aabb::EMPTY {
            return Err(ShapeError::NoFaces);
        }
        let face_count = soup.triangles.len();
        let faces = move || RepairedFaces {
            topology: repair_soup(&mut soup),
            triangles: soup.corners().filter(has_area).collect(),
        };
        Ok(Self {
            faces: LazyLock::new(Box::new(faces)),
            bvh: OnceLock::new(),
            winding_tree: OnceLock::new(),
            bounds,
            face_count,
        })
    }

    pub fn bounds(&self) -> Aabb {
        self.bounds
    }

    pub fn is_closed(&self) -> bool {
        self.faces.topology.is_closed
    }

    pub fn triangles(&self) -> &[[Vec3; 3]] {
        &self.faces.triangles
    }

    /// The boundary edges, of which a closed mesh has none.
    pub fn boundary_edges(&self) -> &[[Vec3; 2]] {
        &self.faces.topology.boundary_edges
    }

    fn bvh(&self) -> &Bvh {
        self.bvh.get_or_init(|| {
            let boxes = self.triangles().iter().map(|&triangle| to_parry_aabb(Aabb::from_points(triangle)));
            Bvh::from_iter(BvhBuildStrategy::Binned, boxes.enumerate())
        })
    }

    /// Whether the point is inside. An open mesh counts as if its holes were capped.
    pub fn contains(&self, point: Vec3) -> bool {
        self.bounds.contains(point) && self.winding_number(point).abs() > 0.5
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
        let face_cost = |face: u32, _| {
            let nearest = project_onto_triangle(&self.triangles()[face as usize], point);
            Some((cost(nearest), nearest))
        };
        let box_cost = |node: &BvhNode, _| bound(Aabb { min: node.mins(), max: node.maxs() });
        self.bvh().find_best(limit, box_cost, face_cost).map(|(_, (_, nearest))| nearest)
    }

    /// The first face that the segment crosses, or approaches and ends within `skin` of.
    ///
    /// The result is the face's plane as seen from `to`. Its normal points to the side that `from` is on, so its
    /// distance is negative if the segment has passed through.
    pub fn cast_segment(&self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let mut first: Option<(f32, SurfaceProjection)> = None;
        for face in self.bvh().intersect_aabb(&to_parry_aabb(Aabb::from_points([from, to]).grown(skin))) {
            let triangle = &self.triangles()[face as usize];
            let Some(face_normal) = normal(triangle) else { continue };
            let start = (from - triangle[0]).dot(face_normal);
            let normal = face_normal * start.signum();
            let (start, end) = (start.abs(), start.abs() + (to - from).dot(normal));
            if end >= skin || end >= start {
                continue;
            }
            let fraction = (start / (start - end)).min(1.0);
            if first.is_none_or(|first| fraction < first.0)
                && projects_inside(triangle, face_normal, from.lerp(to, fraction), 0.1 * skin)
            {
                first = Some((fraction, SurfaceProjection { distance: end, normal }));
            }
        }
        first.map(|first| first.1)
    }
}

/// Converts a box to Parry's type.
fn to_parry_aabb(bounds: Aabb) -> parry3d::bounding_volume::Aabb {
    parry3d::bounding_volume::Aabb::new(bounds.min, bounds.max)
}
