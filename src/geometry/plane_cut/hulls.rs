//! A few convex shapes that stand for a carving in a physics engine.

use bevy::math::Vec3;

use super::CuttableMesh;
use crate::geometry::mesh::triangle_soup::TriangleSoup;

/// It is halved at most this often.
const DEEPEST: u32 = 3;
/// A hull has at most this many corners.
const CORNERS: usize = 40;

impl CuttableMesh {
    /// The corners of each. On average they stand out by less than `slack` m, or there are eight or more.
    pub fn hulls(&self, slack: f32) -> Vec<Vec<Vec3>> {
        let (mut hulls, mut open) = (Vec::new(), vec![(self.clone(), 0)]);
        while let Some((part, depth)) = open.pop() {
            let Ok((vertices, triangles)) = parry3d::transformation::try_convex_hull(&part.extremes()) else {
                continue;
            };
            let (hull, bounds) = (TriangleSoup { vertices, triangles }, part.bounds());
            let cones = hull.corners().map(|it| it.map(|corner| corner - bounds.centre()));
            let volume = cones.map(|[a, b, c]| a.dot(b.cross(c)) / 6.0).sum::<f32>().abs();
            if depth < DEEPEST && volume - part.moments().volume as f32 > slack * part.area() / 2.0 {
                let halves = part.split(bounds.centre(), Vec3::AXES[bounds.size().max_position()]);
                open.extend(halves.iter().flat_map(Self::parts).map(|part| (part, depth + 1)));
            } else if volume > 0.0 {
                hulls.push(hull.vertices);
            }
        }
        hulls
    }

    /// The points that lie furthest in directions that spiral over its box (Vogel 1979).
    fn extremes(&self) -> Vec<Vec3> {
        if self.points.len() <= CORNERS {
            return self.points.clone();
        }
        let size = self.bounds().size();
        let furthest = |index: usize| {
            let (height, (sin, cos)) =
                (1.0 - (2 * index + 1) as f32 / CORNERS as f32, (2.399_963 * index as f32).sin_cos());
            let way = (Vec3::new(cos, 0.0, sin) * (1.0 - height * height).sqrt()).with_y(height) / size;
            (0..self.points.len()).max_by(|&a, &b| self.points[a].dot(way).total_cmp(&self.points[b].dot(way)))
        };
        let mut chosen: Vec<usize> = (0..CORNERS).filter_map(furthest).collect();
        chosen.sort_unstable();
        chosen.dedup();
        chosen.into_iter().map(|index| self.points[index]).collect()
    }
}
