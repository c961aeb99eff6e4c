//! Approximate convex decomposition, which gives a prop's fragments their colliders in a physics engine. A part is
//! halved across its longest axis until its convex hull fits it closely enough.

use bevy::math::Vec3;

use super::CuttableMesh;
use crate::geometry::mesh::triangle_soup::TriangleSoup;

/// The most times that a part is halved in a convex decomposition.
const MAX_SPLIT_DEPTH: u32 = 3;
/// The most vertices in one hull of a convex decomposition.
const MAX_HULL_VERTICES: usize = 40;

impl CuttableMesh {
    /// The vertices of each convex hull. On average the hulls stand out from the mesh by less than `tolerance`, in m,
    /// unless the limit on halving is reached first.
    pub fn convex_decomposition(&self, tolerance: f32) -> Vec<Vec<Vec3>> {
        let (mut hulls, mut pending) = (Vec::new(), vec![(self.clone(), 0)]);
        while let Some((part, depth)) = pending.pop() {
            let Ok((vertices, triangles)) = parry3d::transformation::try_convex_hull(&part.support_points()) else {
                continue;
            };
            let (hull, bounds) = (TriangleSoup { vertices, triangles }, part.bounds());
            let tetrahedra = hull.corners().map(|it| it.map(|corner| corner - bounds.center()));
            let volume = tetrahedra.map(|[a, b, c]| a.dot(b.cross(c)) / 6.0).sum::<f32>().abs();
            if depth < MAX_SPLIT_DEPTH && volume - part.mass_properties().volume as f32 > tolerance * part.area() / 2.0
            {
                let halves = part.split(bounds.center(), Vec3::AXES[bounds.size().max_position()]);
                pending.extend(halves.iter().flat_map(Self::connected_components).map(|part| (part, depth + 1)));
            } else if volume > 0.0 {
                hulls.push(hull.vertices);
            }
        }
        hulls
    }

    /// The support points in directions that spiral evenly over a sphere (Vogel 1979), scaled to the bounding box.
    fn support_points(&self) -> Vec<Vec3> {
        if self.points.len() <= MAX_HULL_VERTICES {
            return self.points.clone();
        }
        let size = self.bounds().size();
        let furthest = |index: usize| {
            let (height, (sin, cos)) =
                (1.0 - (2 * index + 1) as f32 / MAX_HULL_VERTICES as f32, (2.399_963 * index as f32).sin_cos());
            let direction = (Vec3::new(cos, 0.0, sin) * (1.0 - height * height).sqrt()).with_y(height) / size;
            (0..self.points.len())
                .max_by(|&a, &b| self.points[a].dot(direction).total_cmp(&self.points[b].dot(direction)))
        };
        let mut chosen: Vec<usize> = (0..MAX_HULL_VERTICES).filter_map(furthest).collect();
        chosen.sort_unstable();
        chosen.dedup();
        chosen.into_iter().map(|index| self.points[index]).collect()
    }
}
