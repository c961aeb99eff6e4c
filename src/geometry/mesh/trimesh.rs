//! A tidied mesh that answers distance, inside and crossing queries.

use std::sync::{LazyLock, OnceLock};

use bevy::math::Vec3;
use parry3d::partitioning::{Bvh, BvhBuildStrategy, BvhNode};

use super::repair::{Shells, tidy};
use super::triangle_soup::TriangleSoup;
use super::winding_number::WindingTree;
use crate::geometry::aabb::Aabb;
use crate::geometry::triangle::{is_over, nearest_on, normal};
use crate::geometry::{ShapeError, SurfaceProjection};

/// All but its bounds is worked out on first use, by whichever thread comes first.
pub(crate) struct TriMesh {
    faces: LazyLock<Faces, Box<dyn FnOnce() -> Faces + Send>>,
    tree: OnceLock<Bvh>,
    winding: OnceLock<WindingTree>,
    bounds: Aabb,
    /// Before it is tidied.
    pub face_count: usize,
}

struct Faces {
    triangles: Vec<[Vec3; 3]>,
    shells: Shells,
}

impl TriMesh {
    pub fn new(soup: TriangleSoup) -> Result<Self, ShapeError> {
        let mut soup = soup.checked()?;
        let has_area = |triangle: &[Vec3; 3]| normal(triangle).is_some();
        let bounds = Aabb::around(soup.corners().filter(has_area).flatten());
        if bounds == Aabb::EMPTY {
            return Err(ShapeError::NoFaces);
        }
        let face_count = soup.triangles.len();
        let faces = move || Faces { shells: tidy(&mut soup), triangles: soup.corners().filter(has_area).collect() };
        Ok(Self {
            faces: LazyLock::new(Box::new(faces)),
            tree: OnceLock::new(),
            winding: OnceLock::new(),
            bounds,
            face_count,
        })
    }

    pub fn bounds(&self) -> Aabb {
        self.bounds
    }

    pub fn is_closed(&self) -> bool {
        self.faces.shells.is_closed
    }

    pub fn triangles(&self) -> &[[Vec3; 3]] {
        &self.faces.triangles
    }

    pub fn rim(&self) -> &[[Vec3; 2]] {
        &self.faces.shells.rim
    }

    fn tree(&self) -> &Bvh {
        self.tree.get_or_init(|| {
            let boxes = self.triangles().iter().map(|&triangle| aabb(Aabb::around(triangle)));
            Bvh::from_iter(BvhBuildStrategy::Binned, boxes.enumerate())
        })
    }

    /// Whether the point is inside, with holes capped.
    pub fn contains(&self, point: Vec3) -> bool {
        self.bounds.contains(point) && self.winding_number(point).abs() > 0.5
    }

    pub fn winding_number(&self, point: Vec3) -> f32 {
        self.winding.get_or_init(|| WindingTree::new(self.triangles().to_vec())).winding_number(point)
    }

    /// The nearest face within `reach`, from either side.
    pub fn nearest(&self, point: Vec3, reach: f32) -> Option<SurfaceProjection> {
        self.cheapest(point, reach, |bounds| bounds.distance(point), |nearest| nearest.distance)
    }

    /// The face with the lowest `cost` under `limit`. No face in a box may cost less than its `bound`.
    pub fn cheapest(
        &self,
        point: Vec3,
        limit: f32,
        bound: impl Fn(Aabb) -> f32,
        cost: impl Fn(SurfaceProjection) -> f32,
    ) -> Option<SurfaceProjection> {
        let face_cost = |face: u32, _| {
            let nearest = nearest_on(&self.triangles()[face as usize], point);
            Some((cost(nearest), nearest))
        };
        let box_cost = |node: &BvhNode, _| bound(Aabb { min: node.mins(), max: node.maxs() });
        self.tree().find_best(limit, box_cost, face_cost).map(|(_, (_, nearest))| nearest)
    }

    /// The first face that the path crosses or ends within `skin` of, as a plane seen from `to`:
    /// its normal points to the side that the path came from.
    pub fn crossing(&self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let mut first: Option<(f32, SurfaceProjection)> = None;
        for face in self.tree().intersect_aabb(&aabb(Aabb::around([from, to]).grown(skin))) {
            let triangle = &self.triangles()[face as usize];
            let Some(facing) = normal(triangle) else { continue };
            let start = (from - triangle[0]).dot(facing);
            let normal = facing * start.signum();
            let (start, end) = (start.abs(), start.abs() + (to - from).dot(normal));
            if end >= skin || end >= start {
                continue;
            }
            let when = (start / (start - end)).min(1.0);
            if first.is_none_or(|first| when < first.0) && is_over(triangle, facing, from.lerp(to, when), 0.1 * skin) {
                first = Some((when, SurfaceProjection { distance: end, normal }));
            }
        }
        first.map(|first| first.1)
    }
}

fn aabb(bounds: Aabb) -> parry3d::bounding_volume::Aabb {
    parry3d::bounding_volume::Aabb::new(bounds.min, bounds.max)
}
