//! Signed distances in an octree whose cells each hold a polynomial of their own degree (Koschier 2018).

pub(crate) mod legendre;

use std::fmt;
use std::sync::{Arc, OnceLock};

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::SurfaceProjection;
use super::aabb::Aabb;
use super::marching_cubes::blocks;
use super::marching_cubes::blocks::SIDE;

/// The finest tolerance, as a share of the shape's longest side.
pub(super) const FINEST: f32 = 2e-5;
/// Its mesh has this many cells along that side.
const MESH_CELLS: f32 = 128.0;

/// The distance to a closed shape, baked to a tolerance. It is a compact stand-in for a detailed mesh: make a
/// [`ParticleShape`](crate::ParticleShape) of it with `into()`, or of its handle with [`ParticleShape::FieldAsset`](crate::ParticleShape::FieldAsset).
///
/// ```no_run
/// # use {bevy::prelude::*, bevy_slush::prelude::*};
/// # fn bake(statue: Mesh) -> Result {
/// DistanceField::bake(statue, 0.001)?.save("assets/statue.field")?;
/// # Ok(()) }
/// ```
#[derive(Asset, Reflect, Serialize, Deserialize, Clone)]
#[reflect(opaque, Clone)]
#[serde(try_from = "Cells", into = "Cells")]
#[type_path = "bevy_slush::geometry::field"]
pub struct DistanceField(pub(crate) Arc<(Cells, OnceLock<Mesh>)>);

/// Its fields are the file format.
#[derive(Serialize, Deserialize, Clone, PartialEq)]
pub(crate) struct Cells {
    /// The box around the shape.
    pub shape: [Vec3; 2],
    /// The first nodes make a grid, of `counts` cells of this `size` from this `corner`.
    pub corner: Vec3,
    pub size: Vec3,
    pub counts: UVec3,
    pub nodes: Vec<Node>,
    pub coefficients: Vec<f32>,
}

/// Its first coefficient and how many it has, or else its first child and zero.
#[derive(Serialize, Deserialize, Clone, Copy, PartialEq)]
pub(crate) struct Node(pub u32, pub u8);

impl DistanceField {
    /// From a point in the shape's own frame, in m. It is negative inside.
    pub fn distance(&self, point: Vec3) -> f32 {
        self.0.0.nearest(point).distance
    }

    /// The way in which that distance grows.
    pub fn normal(&self, point: Vec3) -> Vec3 {
        self.0.0.nearest(point).normal
    }

    /// The memory that it takes, in bytes.
    pub fn size_in_bytes(&self) -> usize {
        size_of_val(&self.0.0.nodes[..]) + size_of_val(&self.0.0.coefficients[..])
    }

    /// Its surface, in 128 cells along its longest side.
    pub fn mesh(&self) -> &Mesh {
        self.0.1.get_or_init(|| {
            let bounds = self.bounds();
            let cell = bounds.size().max_element() / MESH_CELLS;
            let (corner, block) = (bounds.min - 2.37 * cell, cell * SIDE as f32);
            let counts = ((bounds.max + 2.0 * cell - corner) / block).ceil().as_uvec3();
            let keys =
                (0..counts.element_product()).map(|at| (UVec3::splat(at) / Cells::strides(counts) % counts).as_ivec3());
            let mut soup = blocks::march(&Vec::from_iter(keys), |key| {
                let place = |node: Vec3| corner + key.as_vec3() * block + node * cell;
                let node = |at: usize| Vec3::new((at % 8) as f32, (at / 8 % 8) as f32, (at / 64) as f32);
                match self.distance(place(Vec3::splat(3.5))) {
                    middle if middle.abs() > 1.2 * block => [middle; _],
                    _ => std::array::from_fn(|at| self.distance(place(node(at)))),
                }
            });
            soup.vertices.iter_mut().for_each(|vertex| *vertex = corner + *vertex * cell);
            // The field's own would show its cells.
            let normals = soup.smooth_normals(6);
            soup.into_mesh(normals)
        })
    }

    pub(crate) fn bounds(&self) -> Aabb {
        Aabb::around(self.0.0.shape)
    }
}

impl Cells {
    pub(crate) fn strides(counts: UVec3) -> UVec3 {
        UVec3::new(1, counts.x, counts.x * counts.y)
    }

    #[inline]
    pub(crate) fn nearest(&self, point: Vec3) -> SurfaceProjection {
        let inner = point.max(self.corner).min(self.corner + self.size * self.counts.as_vec3());
        let place = (inner - self.corner) / self.size;
        let root = place.as_uvec3().min(self.counts - 1);
        let (mut node, mut within, mut size) =
            (self.nodes[root.dot(Self::strides(self.counts)) as usize], place - root.as_vec3(), self.size);
        while let Node(first, 0) = node {
            let is_high = within.cmpge(Vec3::splat(0.5));
            (node, within, size) =
                (self.nodes[(first + is_high.bitmask()) as usize], 2.0 * within - Vec3::from(is_high), size / 2.0);
        }
        let (distance, gradient) =
            legendre::evaluate(&self.coefficients[node.0 as usize..][..node.1.into()], 2.0 * within - 1.0);
        let normal = (gradient / size).normalize_or(Vec3::Y);
        if inner == point {
            return SurfaceProjection { distance, normal };
        }
        // Further out, the nearest point is taken to stay where it is.
        let offset = point - inner + normal * distance.max(0.0);
        SurfaceProjection { distance: offset.length(), normal: offset.normalize_or(normal) }
    }
}

impl TryFrom<Cells> for DistanceField {
    type Error = &'static str;

    fn try_from(cells: Cells) -> Result<Self, Self::Error> {
        let Cells { shape, corner, size, counts, ref nodes, ref coefficients } = cells;
        let is_sound = |(index, &Node(first, count)): (usize, &Node)| match (first as usize, usize::from(count)) {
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
        let holds = has_grid
            && has_size
            && nodes.iter().enumerate().all(is_sound)
            && numbers.into_iter().all(|it| it.abs() < 1e12);
        holds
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

/// A field at its final size.
#[derive(Clone)]
pub(crate) struct ScaledField {
    pub field: DistanceField,
    pub scale: f32,
}

impl ScaledField {
    /// Signed.
    pub fn nearest(&self, point: Vec3) -> SurfaceProjection {
        let face = self.field.0.0.nearest(point / self.scale);
        SurfaceProjection { distance: face.distance * self.scale, ..face }
    }

    /// As seen from outside it, or from within.
    pub fn wall(&self, point: Vec3, is_from_within: bool) -> SurfaceProjection {
        let (face, sign) = (self.nearest(point), if is_from_within { -1.0 } else { 1.0 });
        SurfaceProjection { distance: sign * face.distance, normal: sign * face.normal }
    }

    pub fn bounds(&self) -> Aabb {
        Aabb::around(self.field.0.0.shape.map(|corner| corner * self.scale))
    }

    /// The first face that a path runs into, as a plane seen from its end. It goes in steps of at least `skin`.
    pub fn crossing(&self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let ((way, length), is_from_within) = ((to - from).normalize_and_length(), self.nearest(from).distance < 0.0);
        let mut gone = 0.0;
        while gone < length {
            let face = self.wall(from + way * gone, is_from_within);
            let end = face.distance + face.normal.dot(way) * (length - gone);
            if face.distance < skin && end < face.distance.min(0.0) {
                return Some(SurfaceProjection { distance: end, ..face });
            }
            gone += (0.9 * face.distance).max(skin).max(length / 256.0);
        }
        None
    }
}
