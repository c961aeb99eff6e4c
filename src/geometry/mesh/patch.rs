//! The few triangles of a mesh that lie in a small box, which are quicker to test one by one than through a tree.

use bevy::math::{DVec3, Vec3};

use super::face_bvh::SegmentCast;
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::triangle::project_onto_triangle;

/// All the triangles of a mesh that reach into a box.
pub(crate) struct MeshPatch {
    pub bounds: Aabb,
    pub triangles: Box<[[Vec3; 3]]>,
}

impl MeshPatch {
    /// Whether it has all the faces within `reach` of a point.
    pub fn covers(&self, point: Vec3, reach: f32) -> bool {
        self.bounds.grown(-reach).contains(point)
    }

    /// The projection of a point onto one of the triangles.
    #[inline]
    pub fn project_onto(&self, index: usize, point: Vec3) -> Option<SurfaceProjection> {
        self.triangles.get(index).map(|triangle| project_onto_triangle(triangle, point))
    }

    /// The unsigned distance to the nearest face within `reach`, and the direction away from it.
    pub fn project_point(&self, point: Vec3, reach: f32) -> Option<SurfaceProjection> {
        let near = self.triangles.iter().filter(|&&triangle| Aabb::from_points(triangle).distance(point) < reach);
        let faces = near.map(|triangle| project_onto_triangle(triangle, point));
        faces.filter(|face| face.distance < reach).min_by(|a, b| a.distance.total_cmp(&b.distance))
    }

    /// The same as [`TriMesh::cast_segment`](super::trimesh::TriMesh::cast_segment).
    pub fn cast_segment(&self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let mut cast = SegmentCast::new(from, to, skin);
        let bounds = cast.bounds();
        self.triangles.iter().filter(|&&it| Aabb::from_points(it).overlaps(bounds)).for_each(|it| cast.test_face(it));
        cast.first.map(|first| first.1)
    }

    /// The change in a closed mesh's winding number along a segment: one for each face that it enters from the front,
    /// less one for each that it leaves by.
    pub fn winding_change(&self, from: Vec3, to: Vec3) -> i32 {
        let step = to.as_dvec3() - from.as_dvec3();
        let of_face = |triangle: &[Vec3; 3]| {
            let [a, b, c] = triangle.map(|corner| corner.as_dvec3() - from.as_dvec3());
            // The two faces at an edge compute the same product with opposite signs, so no crossing counts twice.
            let side = |p: DVec3, q: DVec3| p.cross(q).dot(step) < 0.0;
            let (enters, normal) = (side(a, b), (b - a).cross(c - a));
            let crosses_plane = (normal.dot(a) < 0.0) != (normal.dot(a - step) < 0.0);
            i32::from(crosses_plane && side(b, c) == enters && side(c, a) == enters) * if enters { 1 } else { -1 }
        };
        self.triangles.iter().map(of_face).sum()
    }
}
