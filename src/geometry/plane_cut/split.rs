//! Splits a [`CuttableMesh`] by a plane, and closes both halves with the same triangulated cap.

use bevy::math::{Vec3, Vec4};
use bevy::platform::collections::HashMap;

use super::{CuttableMesh, Face, caps, meshes};

/// The least distance between a cutting plane and any vertex, as a fraction of the mesh's longest side. The plane is
/// moved to keep it, since faces that lie in the plane would leave fins of no thickness.
const PLANE_CLEARANCE: f32 = 2e-5;
/// The most times that a cutting plane is moved to clear the vertices.
const MAX_PLANE_SHIFTS: u32 = 12;

impl CuttableMesh {
    /// The part behind a plane with a unit `normal`, and the part in front of it. Either may have no faces.
    pub fn split(&self, point: Vec3, normal: Vec3) -> [Self; 2] {
        let mut heights: Vec<f32> = self.points.iter().map(|it| normal.dot(it - point)).collect();
        let clearance = PLANE_CLEARANCE * self.bounds().size().max_element();
        for _ in 0..MAX_PLANE_SHIFTS {
            if heights.iter().any(|height| height.abs() < clearance) {
                heights.iter_mut().for_each(|height| *height -= 2.1 * clearance);
            }
        }
        let mut all =
            Self { points: self.points.clone(), attributes: self.attributes.clone(), faces: Vec::new(), ..*self };
        let (mut sides, mut crossings, mut outline) = ([Vec::new(), Vec::new()], HashMap::new(), Vec::new());
        for face in &self.faces {
            let is_in_front = face.points.map(|point| heights[point as usize] > 0.0);
            let is_lone = |&index: &usize| {
                is_in_front[index] != is_in_front[(index + 1) % 3] && is_in_front[index] != is_in_front[(index + 2) % 3]
            };
            let Some(lone) = (0..3).find(is_lone) else {
                sides[usize::from(is_in_front[0])].push(*face);
                continue;
            };
            let [a, b, c] = [0, 1, 2].map(|step| (face.points[(lone + step) % 3], face.attributes[(lone + step) % 3]));
            let [ab, ac] = [b, c].map(|end| all.split_edge(a, end, &heights, &mut crossings));
            let part = |it: [(u32, u32); 3]| Face { points: it.map(|it| it.0), attributes: it.map(|it| it.1), ..*face };
            sides[usize::from(is_in_front[lone])].push(part([a, ab, ac]));
            sides[usize::from(!is_in_front[lone])].extend([part([ab, b, c]), part([ab, c, ac])]);
            outline.push(if is_in_front[lone] { [ab.0, ac.0] } else { [ac.0, ab.0] });
        }
        let cap = caps::triangulate_outline(&outline, &all.points, normal);
        for (faces, is_in_front) in sides.iter_mut().zip([false, true]) {
            let first = all.add_cap_attributes(self.points.len(), if is_in_front { -normal } else { normal });
            let oriented = cap.iter().map(|&[a, b, c]| if is_in_front { [b, a, c] } else { [a, b, c] });
            let corner = |point: u32| first + point - self.points.len() as u32;
            faces.extend(oriented.map(|points| Face { points, attributes: points.map(corner), is_inner: true }));
        }
        sides.map(|faces| all.with_faces(faces))
    }

    /// Adds the vertex at which the plane crosses an edge. The ends and the result are each a point index and an
    /// attribute index. `known` lets the faces on both sides of the edge share the point.
    fn split_edge(
        &mut self,
        from: (u32, u32),
        to: (u32, u32),
        heights: &[f32],
        known: &mut HashMap<(u32, u32), u32>,
    ) -> (u32, u32) {
        let fraction = heights[from.0 as usize] / (heights[from.0 as usize] - heights[to.0 as usize]);
        let point = *known.entry((from.0.min(to.0), from.0.max(to.0))).or_insert_with(|| {
            self.points.push(self.points[from.0 as usize].lerp(self.points[to.0 as usize], fraction));
            self.points.len() as u32 - 1
        });
        let (from, to) = (self.attributes[from.1 as usize], self.attributes[to.1 as usize]);
        self.attributes.push(std::array::from_fn(|index| from[index] + (to[index] - from[index]) * fraction));
        (point, self.attributes.len() as u32 - 1)
    }

    /// Adds the cap's attributes for each point from `first` on, and returns the index of the first that it added. The
    /// texture coordinates are a planar projection, in m.
    fn add_cap_attributes(&mut self, first: usize, normal: Vec3) -> u32 {
        let ((across, up), index) = (normal.any_orthonormal_pair(), self.attributes.len());
        let corner = |point: &Vec3| {
            meshes::pack_attributes(normal, [point.dot(across), point.dot(up)].into(), Vec4::ONE, across.extend(1.0))
        };
        self.attributes.extend(self.points[first..].iter().map(corner));
        index as u32
    }
}
