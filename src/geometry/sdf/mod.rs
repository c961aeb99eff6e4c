//! hp-adaptive signed distance fields (Koschier 2018): a grid of octrees whose leaves each hold a polynomial of their
//! own degree.
//!
//! This module stores, validates and queries a field, and `sdf_fitting` bakes one. The polynomials of adjacent cells
//! are independent, so the distance may jump slightly between them.

pub(crate) mod legendre;

use std::fmt;
use std::sync::{Arc, OnceLock};

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::SurfaceProjection;
use super::aabb::Aabb;
use super::marching_cubes::blocks;
use super::marching_cubes::blocks::BLOCK_SIDE;

/// The finest tolerance to which a distance field can be baked, as a fraction of the shape's longest side.
pub(super) const MIN_RELATIVE_TOLERANCE: f32 = 2e-5;
/// The number of marching cubes along the longest side of a distance field's mesh.
const MESH_CELLS: f32 = 128.0;

/// The distance to a closed shape, baked to a tolerance. It is a compact stand-in for a detailed mesh: make a
/// [`ParticleShape`](crate::ParticleShape) of it with `into()`, or of its handle with
/// [`ParticleShape::FieldAsset`](crate::ParticleShape::FieldAsset).
///
/// ```no_run
/// # use {bevy::prelude::*, bevy_slush::prelude::*};
/// # fn bake(statue: Mesh) -> Result {
/// DistanceField::bake(statue, 0.001)?.save("assets/statue.field")?;
/// # Ok(()) }
/// ```
#[doc(alias = "SDF", alias = "SignedDistanceField")]
#[derive(Asset, Reflect, Serialize, Deserialize, Clone)]
#[reflect(opaque, Clone)]
#[serde(try_from = "Cells", into = "Cells")]
#[type_path = "bevy_slush::geometry::field"]
pub struct DistanceField(pub(crate) Arc<(Cells, OnceLock<Mesh>)>);

/// The octrees of a distance field.
#[derive(Clone, PartialEq)]
pub(crate) struct Cells {
    /// The lowest and the highest corner of the box around the shape.
    pub shape_bounds: [Vec3; 2],
    /// The lowest corner of the grid of root cells.
    pub origin: Vec3,
    /// The size of a root cell, in m.
    pub root_size: Vec3,
    /// The number of root cells along each axis.
    pub root_counts: UVec3,
    /// The octrees' nodes. The roots come first, with x varying fastest, and a node's eight children are consecutive.
    pub nodes: Vec<OctreeNode>,
    /// The Legendre coefficients of all the leaves, in m.
    pub coefficients: Vec<f32>,
}

/// A node of an octree. A leaf holds the index of its first coefficient and their number. An inner node holds the index
/// of its first child, and zero.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct OctreeNode(pub u32, pub u8);

impl DistanceField {
    /// The distance to the surface, in m, from a point in the shape's own frame. It is negative inside.
    pub fn distance(&self, point: Vec3) -> f32 {
        self.0.0.project_point(point).distance
    }

    /// The unit direction in which the distance grows, at a point in the shape's own frame.
    pub fn normal(&self, point: Vec3) -> Vec3 {
        self.0.0.project_point(point).normal
    }

    /// The memory that it takes, in bytes.
    pub fn size_in_bytes(&self) -> usize {
        size_of_val(&self.0.0.nodes[..]) + size_of_val(&self.0.0.coefficients[..])
    }

    /// A mesh of its surface, with a resolution of 128 cells along its longest side. It is made on the first call.
    pub fn mesh(&self) -> &Mesh {
        self.0.1.get_or_init(|| {
            let bounds = self.bounds();
            let cell = bounds.size().max_element() / MESH_CELLS;
            let (corner, block) = (bounds.min - 2.37 * cell, cell * BLOCK_SIDE as f32);
            let counts = ((bounds.max + 2.0 * cell - corner) / block).ceil().as_uvec3();
            let keys = (0..counts.element_product())
                .map(|index| (UVec3::splat(index) / Cells::strides(counts) % counts).as_ivec3());
            let mut soup = blocks::mesh_isosurface(&Vec::from_iter(keys), |key| {
                let position_of = |node: Vec3| corner + key.as_vec3() * block + node * cell;
                let node = |index: usize| Vec3::new((index % 8) as f32, (index / 8 % 8) as f32, (index / 64) as f32);
                match self.distance(position_of(Vec3::splat(3.5))) {
                    middle if middle.abs() > 1.2 * block => [middle; _],
                    _ => std::array::from_fn(|index| self.distance(position_of(node(index)))),
                }
            });
            soup.vertices.iter_mut().for_each(|vertex| *vertex = corner + *vertex * cell);
            // The normals come from the mesh, since the field's own gradient would show its cells.
            let normals = soup.smooth_normals(6);
            soup.into_mesh(normals)
        })
    }

    pub(crate) fn bounds(&self) -> Aabb {
        Aabb::from_points(self.0.0.shape_bounds)
    }
}

impl Cells {
    /// The step in a root cell's index along each axis.
    pub(crate) fn strides(counts: UVec3) -> UVec3 {
        UVec3::new(1, counts.x, counts.x * counts.y)
    }

    /// The signed distance and its direction, from the polynomial of the leaf that holds the point.
    #[inline]
    pub(crate) fn project_point(&self, point: Vec3) -> SurfaceProjection {
        let clamped = point.max(self.origin).min(self.origin + self.root_size * self.root_counts.as_vec3());
        let grid_position = (clamped - self.origin) / self.root_size;
        let root = grid_position.as_uvec3().min(self.root_counts - 1);
        let (mut node, mut local, mut size) = (
            self.nodes[root.dot(Self::strides(self.root_counts)) as usize],
            grid_position - root.as_vec3(),
            self.root_size,
        );
        while let OctreeNode(first, 0) = node {
            let is_high = local.cmpge(Vec3::splat(0.5));
            (node, local, size) =
                (self.nodes[(first + is_high.bitmask()) as usize], 2.0 * local - Vec3::from(is_high), size / 2.0);
        }
        let (distance, gradient) =
            legendre::evaluate(&self.coefficients[node.0 as usize..][..node.1.into()], 2.0 * local - 1.0);
        let normal = (gradient / size).normalize_or(Vec3::Y);
        if clamped == point {
            return SurfaceProjection { distance, normal };
        }
        // Outside the grid, the closest surface point is taken to be the same as at the grid's border.
        let offset = point - clamped + normal * distance.max(0.0);
        SurfaceProjection { distance: offset.length(), normal: offset.normalize_or(normal) }
    }
}

impl TryFrom<Cells> for DistanceField {
    type Error = &'static str;

    /// Validates a field that was read from a file, so that queries on it end and stay within its arrays.
    fn try_from(cells: Cells) -> Result<Self, Self::Error> {
        let Cells {
            shape_bounds: shape,
            origin: corner,
            root_size: size,
            root_counts: counts,
            ref nodes,
            ref coefficients,
        } = cells;
        let is_valid_node =
            |(index, &OctreeNode(first, count)): (usize, &OctreeNode)| match (first as usize, usize::from(count)) {
                (first, 0) => first > index && first + 8 <= nodes.len(),
                (first, count) => first + count <= coefficients.len(),
            };
        let has_grid =
            counts.min_element() > 0 && counts.max_element() < 1000 && counts.element_product() as usize <= nodes.len();
        let has_size = [size, shape[1] - shape[0]].iter().all(|it| it.max_element() > 1e-9 && it.min_element() >= 0.0)
            && size.min_element() > 0.0;
        let numbers = [shape[0], shape[1], corner, size]
            .into_iter()
            .flat_map(|it| it.to_array())
            .chain(coefficients.iter().copied());
        let is_valid = has_grid
            && has_size
            && nodes.iter().enumerate().all(is_valid_node)
            && numbers.into_iter().all(|it| it.abs() < 1e12);
        is_valid
            .then(|| Self(Arc::new((cells, OnceLock::new()))))
            .ok_or("the cells of a distance field do not fit together")
    }
}

impl From<DistanceField> for Cells {
    fn from(field: DistanceField) -> Self {
        field.0.0.clone()
    }
}

impl PartialEq for DistanceField {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.0 == other.0.0
    }
}

impl fmt::Debug for DistanceField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DistanceField of {} cells", self.0.0.nodes.len())
    }
}

/// A distance field under a uniform scale.
#[derive(Clone)]
pub(crate) struct ScaledField {
    pub field: DistanceField,
    pub scale: f32,
}

impl ScaledField {
    /// The signed distance to the surface, with the outward normal.
    pub fn project_point(&self, point: Vec3) -> SurfaceProjection {
        let face = self.field.0.0.project_point(point / self.scale);
        SurfaceProjection { distance: face.distance * self.scale, ..face }
    }

    /// The distance and normal of the surface as a boundary for particles outside the shape, or for those inside it if
    /// `is_from_within` is set. The distance is positive on the particles' side.
    pub fn project_as_boundary(&self, point: Vec3, is_from_within: bool) -> SurfaceProjection {
        let (face, sign) = (self.project_point(point), if is_from_within { -1.0 } else { 1.0 });
        SurfaceProjection { distance: sign * face.distance, normal: sign * face.normal }
    }

    pub fn bounds(&self) -> Aabb {
        Aabb::from_points(self.field.0.0.shape_bounds.map(|corner| corner * self.scale))
    }

    /// The first surface that the segment runs into, as a tangent plane seen from `to`. It is found by sphere tracing,
    /// in steps of at least `skin`.
    pub fn cast_segment(&self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let ((direction, length), is_from_within) =
            ((to - from).normalize_and_length(), self.project_point(from).distance < 0.0);
        let mut traveled = 0.0;
        while traveled < length {
            let face = self.project_as_boundary(from + direction * traveled, is_from_within);
            let end = face.distance + face.normal.dot(direction) * (length - traveled);
            if face.distance < skin && end < face.distance.min(0.0) {
                return Some(SurfaceProjection { distance: end, ..face });
            }
            traveled += (0.9 * face.distance).max(skin).max(length / 256.0);
        }
        None
    }
}
