//! Indexed triangles with no guarantees: they may be open, flipped, overlapping or unwelded.

use bevy::math::Vec3;
use bevy::mesh::{Indices, Mesh, PrimitiveTopology};

use crate::geometry::ShapeError;
use crate::geometry::aabb::Aabb;

/// An indexed triangle list.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TriangleSoup {
    pub vertices: Vec<Vec3>,
    pub triangles: Vec<[u32; 3]>,
}

impl TriangleSoup {
    /// Makes a soup with three vertices of its own for each triangle.
    pub fn from_corners(corners: &[[Vec3; 3]]) -> Self {
        let triangles = (0..corners.len() as u32).map(|face| [3 * face, 3 * face + 1, 3 * face + 2]).collect();
        Self { vertices: corners.as_flattened().to_vec(), triangles }
    }

    /// Reads and validates a triangle list or strip, with or without indices.
    pub fn from_mesh(mesh: &Mesh) -> Result<Self, ShapeError> {
        let positions = mesh.try_attribute_option(Mesh::ATTRIBUTE_POSITION).map_err(|_| ShapeError::OnlyOnGpu)?;
        let positions = positions.and_then(|values| values.as_float3()).ok_or(ShapeError::NoFaces)?;
        let indices: Vec<u32> = match mesh.try_indices_option().map_err(|_| ShapeError::OnlyOnGpu)? {
            Some(indices) => indices.iter().map(|index| index as u32).collect(),
            None => (0..positions.len() as u32).collect(),
        };
        let mut soup = Self { vertices: positions.iter().copied().map(Vec3::from).collect(), triangles: Vec::new() };
        match mesh.primitive_topology() {
            PrimitiveTopology::TriangleList => soup.add_list(&indices),
            PrimitiveTopology::TriangleStrip => soup.add_strip(&indices),
            _ => {}
        }
        soup.validated()
    }

    /// Validates the soup: it must have faces, and every vertex that they use must exist and be finite.
    pub fn validated(self) -> Result<Self, ShapeError> {
        if self.triangles.is_empty() {
            return Err(ShapeError::NoFaces);
        }
        for &index in self.triangles.as_flattened() {
            let vertex = self.vertices.get(index as usize);
            if !vertex.ok_or(ShapeError::BadIndex { index, count: self.vertices.len() })?.is_finite() {
                return Err(ShapeError::NonFiniteVertex);
            }
        }
        Ok(self)
    }

    pub fn add_list(&mut self, indices: &[u32]) {
        self.triangles.extend(indices.as_chunks::<3>().0);
    }

    pub fn add_strip(&mut self, indices: &[u32]) {
        let wound = |(position, &[a, b, c]): (usize, &[u32; 3])| if position % 2 == 0 { [a, b, c] } else { [b, a, c] };
        self.triangles.extend(indices.array_windows().enumerate().map(wound));
    }

    pub fn add_fan(&mut self, indices: &[u32]) {
        self.triangles.extend(indices.windows(2).skip(1).map(|edge| [indices[0], edge[0], edge[1]]));
    }

    /// Triangulates a polygon as a fan, or by ear clipping where a fan would reach outside it.
    pub fn add_polygon(&mut self, indices: &[u32]) {
        match self.triangulate_concave(indices) {
            Some(triangles) => self.triangles.extend(triangles),
            None => self.add_fan(indices),
        }
    }

    /// Triangulates a polygon by ear clipping. It returns `None` if a fan will do, or if the polygon is invalid.
    fn triangulate_concave(&self, indices: &[u32]) -> Option<Vec<[u32; 3]>> {
        if indices.len() < 4 {
            return None;
        }
        let corner = |&index: &u32| self.vertices.get(index as usize).copied().filter(|vertex| vertex.is_finite());
        let corners: Vec<Vec3> = indices.iter().map(corner).collect::<Option<_>>()?;
        let area = |a: usize, b: usize, c: usize| (corners[b] - corners[a]).cross(corners[c] - corners[a]);
        let fan = || (2..corners.len()).map(|last| area(0, last - 1, last));
        let normal = fan().sum::<Vec3>().try_normalize()?;
        if fan().all(|part| part.dot(normal) >= 0.0) {
            return None;
        }
        let (u, v) = normal.any_orthonormal_pair();
        let flat: Vec<f32> = corners.iter().flat_map(|corner| [corner.dot(u), corner.dot(v)]).collect();
        let ears = earcutr::earcut(&flat, &[], 2).ok()?;
        let wound = |&[a, b, c]: &[usize; 3]| if area(a, b, c).dot(normal) < 0.0 { [b, a, c] } else { [a, b, c] };
        Some(ears.as_chunks().0.iter().map(|ear| wound(ear).map(|position| indices[position])).collect())
    }

    /// Adds another soup's triangles.
    pub fn append(&mut self, other: Self) {
        let first = self.vertices.len() as u32;
        self.vertices.extend(other.vertices);
        self.triangles.extend(other.triangles.iter().map(|triangle| triangle.map(|index| first + index)));
    }

    /// The positions of each triangle's three vertices.
    pub fn corners(&self) -> impl Iterator<Item = [Vec3; 3]> + '_ {
        self.triangles.iter().map(|triangle| triangle.map(|index| self.vertices[index as usize]))
    }

    /// The area-weighted unit normal of each vertex, after `rounds` passes of smoothing over the adjacent faces.
    pub fn smooth_normals(&self, rounds: u32) -> Vec<Vec3> {
        let gather = |of_face: &dyn Fn([usize; 3]) -> Vec3| {
            let mut sums = vec![Vec3::ZERO; self.vertices.len()];
            for corners in self.triangles.iter().map(|triangle| triangle.map(|corner| corner as usize)) {
                let value = of_face(corners);
                corners.into_iter().for_each(|corner| sums[corner] += value);
            }
            sums
        };
        let first =
            gather(&|[a, b, c]| (self.vertices[b] - self.vertices[a]).cross(self.vertices[c] - self.vertices[a]));
        let sums = (0..rounds).fold(first, |sums, _| gather(&|[a, b, c]| (sums[a] + sums[b] + sums[c]) / 18.0));
        sums.into_iter().map(|sum| sum.normalize_or(Vec3::Y)).collect()
    }

    /// Converts it to a Bevy mesh, given one normal for each vertex.
    pub fn into_mesh(self, normals: Vec<Vec3>) -> Mesh {
        Mesh::new(PrimitiveTopology::TriangleList, Default::default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, self.vertices)
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, normals)
            .with_inserted_indices(Indices::U32(self.triangles.into_flattened()))
    }

    /// The box around the faces. Vertices that no face uses do not count.
    pub fn bounds(&self) -> Aabb {
        Aabb::from_points(self.corners().flatten())
    }

    /// Centres the bounding box on the origin and scales its longest side to `size`.
    pub fn fit_to_size(&mut self, size: f32) {
        let bounds = self.bounds();
        let scale = size / bounds.size().max_element().max(f32::MIN_POSITIVE);
        for vertex in &mut self.vertices {
            *vertex = (*vertex - bounds.center()) * scale;
        }
    }
}
