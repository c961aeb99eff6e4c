//! The bricks of a density map, and how they are built.
//!
//! A brick usually stores the planes of each node's faces. On a mesh as large as a level, a film of liquid passes
//! through thousands of bricks a second and reads each only a few times. There a brick stores its few triangles
//! instead, and a node just their indices. Such a brick is a third of the size and several times as quick to build, but
//! slower to read.

use bevy::math::{IVec3, UVec3, Vec3};

use super::sdf_faces::faces_of_field;
use super::smooth_union::face_visibility;
use super::spline::{Distances, PADDED_SIDE};
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::patch::MeshPatch;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::scaled_shape::ScaledShape;
use crate::sim::sph::kernel::{BOUNDARY_SUPPORT_RADIUS, boundary_density_and_slope};
use crate::sim::tuning::{DENSITY_MAP_CELL_SIZE, DENSITY_MAP_CORNER_COSINE};

/// How far a node of a density map looks for faces, in spacings. It is the boundary support radius plus half a cell's
/// diagonal, so it covers every point for which the node is the nearest.
const NODE_SEARCH_RADIUS: f32 = BOUNDARY_SUPPORT_RADIUS + 0.87 * DENSITY_MAP_CELL_SIZE;
/// The offset of a density map's nodes, in cells. It keeps them off the round coordinates at which faces tend to lie.
pub(super) const NODE_OFFSET: Vec3 = Vec3::new(0.2137, 0.3719, 0.1291);
/// The number of nodes along a side of a density map's brick, without its padding.
pub(super) const BRICK_SIDE: u32 = PADDED_SIDE - 2;
/// The length in spacings from which a mesh gets indexed bricks.
const MIN_INDEXED_MESH_SIZE: f32 = 256.0;
/// The most triangles in an indexed brick.
const MAX_INDEXED_FACES: usize = 48;
/// The cost of a face, as [`face_cost`] gives it, from which it adds too little density to be kept.
const MAX_FACE_COST: f32 = 0.998;

/// The faces near one grid node.
#[derive(Clone, Copy)]
pub(super) struct Node {
    /// The nearest face and the two that add most density to it. A missing one has a zero normal.
    pub faces: [SurfaceProjection; 3],
    /// Whether the node is inside a solid collider.
    pub is_inside: bool,
}

/// A cube of nodes.
pub(super) enum Brick {
    /// No face is within reach of any node, so the brick is wholly inside or wholly outside the collider.
    Far { is_inside: bool },
    /// Some face may be within reach.
    Near(Box<BrickData>),
    /// A few triangles of a large mesh may be within reach.
    Indexed(Box<IndexedBrick>),
}

/// The contents of a brick that is near a face.
pub(super) struct BrickData {
    /// The brick's own nodes, with x varying fastest.
    pub nodes: [Node; BRICK_SIDE.pow(3) as usize],
    /// The distances at those nodes and at one layer of nodes around them, in m. They are negative inside a solid.
    pub distances: Distances,
}

/// The same as [`BrickData`], with each face as an index into the triangles.
pub(super) struct IndexedBrick {
    pub patch: MeshPatch,
    /// Each node's faces, with `u8::MAX` for a missing one, and whether the node is inside.
    nodes: [([u8; 3], bool); BRICK_SIDE.pow(3) as usize],
    pub distances: Distances,
}

impl Brick {
    /// The size of what it keeps on the heap, in bytes.
    pub fn heap_size(&self) -> usize {
        match self {
            Self::Far { .. } => 0,
            Self::Near(_) => size_of::<BrickData>(),
            Self::Indexed(brick) => size_of::<IndexedBrick>() + size_of_val(&*brick.patch.triangles),
        }
    }

    /// Builds the brick with these coordinates.
    pub fn new(key: IVec3, shape: &ScaledShape, is_container: bool, spacing: f32) -> Self {
        let (first, is_solid) = (key.as_vec3() * BRICK_SIDE as f32, !is_container && shape.is_closed());
        let half = (BRICK_SIDE - 1) as f32 / 2.0;
        let center = node_position(first + half, spacing);
        if nearest_face(shape, center, (NODE_SEARCH_RADIUS + 1.74 * half * DENSITY_MAP_CELL_SIZE) * spacing).is_none() {
            return Self::Far { is_inside: is_solid && shape.contains(center) };
        }
        if let ScaledShape::Mesh(mesh) = shape
            && mesh.bounds().size().max_element() > MIN_INDEXED_MESH_SIZE * spacing
            && let Some(brick) = IndexedBrick::new(first, mesh, is_solid, spacing)
        {
            return Self::Indexed(brick);
        }
        Self::Near(BrickData::new(first, shape, is_container, spacing))
    }
}

impl BrickData {
    /// Builds the brick whose first node has these coordinates.
    fn new(first: Vec3, shape: &ScaledShape, is_container: bool, spacing: f32) -> Box<Self> {
        let (none, is_solid) = (missing_face(spacing), !is_container && shape.is_closed());
        let mut brick = Box::new(Self { nodes: [Node { faces: [none; 3], is_inside: false }; _], distances: [0.0; _] });
        let mut last: Option<(Vec3, f32, bool)> = None;
        for (index, (point, own_index)) in padded_nodes(first, spacing).enumerate() {
            let nearest = nearest_face(shape, point, none.distance);
            let distance = nearest.unwrap_or(none).distance;
            // The inside test is skipped if the step from the last node is too short to reach a face. A step straight
            // through a face is just as long as the two distances, so rounding needs a margin. A distance field's
            // values are too rough for this.
            let same_side = last.filter(|(before, clearance, _)| {
                matches!(shape, ScaledShape::Mesh(_)) && 1.05 * before.distance(point) < clearance + distance
            });
            let is_buried = is_solid && same_side.map_or_else(|| shape.contains(point), |(.., is_buried)| is_buried);
            last = Some((point, distance, is_buried));
            brick.distances[index] = if is_buried { -distance } else { distance };
            if let Some(own_index) = own_index {
                let faces = nearest.map_or([none; 3], |nearest| match shape {
                    ScaledShape::Mesh(surface) => mesh_faces(point, surface, nearest, spacing),
                    ScaledShape::Field(field) if !is_buried => {
                        let (mut faces, mut count) = ([nearest, none, none], 0);
                        faces_of_field(field, point, is_container, none.distance, &mut |face| {
                            faces.get_mut(count).into_iter().for_each(|it| *it = face);
                            count += 1;
                        });
                        faces.sort_by(|a, b| a.distance.total_cmp(&b.distance));
                        faces
                    }
                    _ => [nearest, none, none],
                });
                brick.nodes[own_index] = Node { faces, is_inside: is_buried };
            }
        }

        brick
    }
}

impl IndexedBrick {
    /// Builds the brick whose first node has these coordinates, unless it has too many triangles.
    fn new(first: Vec3, mesh: &TriMesh, is_solid: bool, spacing: f32) -> Option<Box<Self>> {
        let (corner, reach) = (node_position(first - 1.0, spacing), NODE_SEARCH_RADIUS * spacing);
        let bounds = Aabb { min: corner, max: node_position(first + BRICK_SIDE as f32, spacing) };
        let patch = mesh.patch(bounds.grown(reach), MAX_INDEXED_FACES)?;
        let mut boxes = [Aabb::EMPTY; MAX_INDEXED_FACES];
        boxes.iter_mut().zip(&patch.triangles).for_each(|(bounds, &triangle)| *bounds = Aabb::from_points(triangle));
        let (mut nodes, mut distances) = ([([u8::MAX; 3], false); _], [0.0; _]);
        // One winding number is summed over the whole mesh, and the others follow from the faces between the nodes.
        let mut winding = if is_solid { mesh.quick_winding_number(corner).round() as i32 } else { 0 };
        let mut last_nearest = 0;
        let (mut last, mut faces) = (corner, [(0, missing_face(spacing)); MAX_INDEXED_FACES]);
        for (index, (point, own_index)) in padded_nodes(first, spacing).enumerate() {
            let (mut count, mut nearest) = (0, (u8::MAX, missing_face(spacing)));
            // The last node's nearest face is tried first, since it rules out most others.
            for face in (last_nearest..patch.triangles.len()).chain(0..last_nearest) {
                // A node of the padding needs only its nearest face.
                let limit = if own_index.is_some() { reach } else { nearest.1.distance };
                if boxes[face].distance(point) < limit {
                    faces[count] = (face as u8, patch.project_onto(face, point)?);
                    nearest = if faces[count].1.distance < nearest.1.distance { faces[count] } else { nearest };
                    count += 1;
                }
            }
            last_nearest = if nearest.0 == u8::MAX { last_nearest } else { nearest.0.into() };
            if is_solid {
                winding += patch.winding_change(std::mem::replace(&mut last, point), point);
            }
            distances[index] = if winding == 0 { nearest.1.distance } else { -nearest.1.distance };
            let Some(own_index) = own_index else { continue };
            let next = |nearer: &[SurfaceProjection]| {
                let costs = faces[..count].iter().map(|&face| (face_cost(face.1, nearer, spacing), face));
                costs.filter(|it| it.0 < MAX_FACE_COST).min_by(|a, b| a.0.total_cmp(&b.0)).map(|it| it.1)
            };
            let others = further_faces(nearest.1, next).map(|face| face.map_or(u8::MAX, |face| face.0));
            nodes[own_index] = ([nearest.0, others[0], others[1]], winding != 0);
        }
        Some(Box::new(Self { patch, nodes, distances }))
    }

    /// The node with this index, which lies at `position`.
    pub fn node(&self, index: usize, position: Vec3, spacing: f32) -> Node {
        let (faces, is_inside) = self.nodes[index];
        let project = |face: u8| self.patch.project_onto(face.into(), position).unwrap_or(missing_face(spacing));
        Node { faces: faces.map(project), is_inside }
    }
}

/// The position in the collider's frame of the node with these coordinates, in m.
#[inline]
pub(super) fn node_position(node: Vec3, spacing: f32) -> Vec3 {
    (node + NODE_OFFSET) * (DENSITY_MAP_CELL_SIZE * spacing)
}

/// The index of one of a brick's own nodes, by its coordinates in the brick.
#[inline]
pub(super) fn node_index(within: UVec3) -> usize {
    within.dot(UVec3::new(1, BRICK_SIDE, BRICK_SIDE * BRICK_SIDE)) as usize
}

/// The positions of a brick's nodes with its padding, and the index of each that is the brick's own.
fn padded_nodes(first: Vec3, spacing: f32) -> impl Iterator<Item = (Vec3, Option<usize>)> {
    (0..PADDED_SIDE.pow(3)).map(move |index| {
        let cell = UVec3::splat(index) / UVec3::new(1, PADDED_SIDE, PADDED_SIDE * PADDED_SIDE) % PADDED_SIDE;
        let is_own = cell.min_element() > 0 && cell.max_element() <= BRICK_SIDE;
        (node_position(first + cell.as_vec3() - 1.0, spacing), is_own.then(|| node_index(cell - 1)))
    })
}

/// What stands in for a face that is missing.
fn missing_face(spacing: f32) -> SurfaceProjection {
    SurfaceProjection { distance: NODE_SEARCH_RADIUS * spacing, normal: Vec3::ZERO }
}

/// The most density that a face at this distance from a node adds to a point in the node's cell.
fn peak_density(distance: f32, spacing: f32) -> f32 {
    boundary_density_and_slope(distance / spacing - (NODE_SEARCH_RADIUS - BOUNDARY_SUPPORT_RADIUS)).0
}

/// A cost that is positive, and lowest for the face that adds most density to the `nearer` ones.
fn face_cost(face: SurfaceProjection, nearer: &[SurfaceProjection], spacing: f32) -> f32 {
    let visibility = nearer.iter().map(|&it| face_visibility(it, face, spacing)).product::<f32>();
    1.0 - peak_density(face.distance, spacing) * visibility
}

/// A node's second face and, in a corner, its third. `next` finds the face that adds most to those that it is given.
fn further_faces<Id: Copy>(
    first: SurfaceProjection,
    next: impl Fn(&[SurfaceProjection]) -> Option<(Id, SurfaceProjection)>,
) -> [Option<(Id, SurfaceProjection)>; 2] {
    let second = next(&[first]);
    let corner = second.filter(|second| second.1.normal.dot(first.normal) < DENSITY_MAP_CORNER_COSINE);
    [second, corner.and_then(|second| next(&[first, second.1]))]
}

/// The `first` face of a mesh at a node, and the two others that add most density to it.
fn mesh_faces(point: Vec3, mesh: &TriMesh, first: SurfaceProjection, spacing: f32) -> [SurfaceProjection; 3] {
    let next = |nearer: &[SurfaceProjection]| {
        let bound = |bounds: Aabb| 1.0 - peak_density(bounds.distance(point), spacing);
        mesh.project_min_cost(point, MAX_FACE_COST, bound, |face| face_cost(face, nearer, spacing)).map(|it| ((), it))
    };
    let [second, third] = further_faces(first, next).map(|face| face.map_or(missing_face(spacing), |face| face.1));
    [first, second, third]
}

/// The nearest face within `reach`, from either side.
pub(super) fn nearest_face(shape: &ScaledShape, point: Vec3, reach: f32) -> Option<SurfaceProjection> {
    if let ScaledShape::Mesh(surface) = shape {
        return surface.project_point(point, reach);
    }
    let SurfaceProjection { distance, normal } = shape.project_signed(point, reach);
    (distance.abs() < reach).then(|| SurfaceProjection { distance: distance.abs(), normal: normal * distance.signum() })
}
