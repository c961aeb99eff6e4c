//! The density map of a mesh or a distance field (Koschier and Bender 2017), filled in where particles come near.
//!
//! The map is a sparse grid of distances in the collider's frame, stored in cubic *bricks* of nodes. Liquid takes its
//! density from one smooth distance, so that a boundary's push is that density's gradient everywhere. For contacts a
//! node also stores the planes of the three faces that matter most there. A flat wall is then exact however it is cut
//! into triangles, and a wall thinner than a cell still has two sides.
//!
//! Bricks are added in the `Density` stage. The narrow phase and continuous collision detection read them.

use std::sync::{Arc, OnceLock};

use bevy::math::{IVec3, UVec3, Vec3};
use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use super::brick_prefetch::BrickPrefetcher;
use super::quadrature::Quadrature;
use super::sdf_faces::faces_of_field;
use super::smooth_union::face_visibility;
use super::spline::{Distances, PADDED_SIDE, interpolate};
use crate::geometry::SurfaceProjection;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::scaled_shape::ScaledShape;
use crate::sim::sph::kernel::{BOUNDARY_SUPPORT_RADIUS, boundary_density_and_slope};
use crate::sim::tuning::{DENSITY_MAP_CELL_SIZE, DENSITY_MAP_CORNER_COSINE};

/// How far a node of a density map looks for faces, in spacings. It is the boundary support radius plus half a cell's
/// diagonal, so it covers every point for which the node is the nearest.
const NODE_SEARCH_RADIUS: f32 = BOUNDARY_SUPPORT_RADIUS + 0.87 * DENSITY_MAP_CELL_SIZE;
/// The offset of a density map's nodes, in cells. It keeps them off the round coordinates at which faces tend to lie.
const NODE_OFFSET: Vec3 = Vec3::new(0.2137, 0.3719, 0.1291);
/// The number of nodes along a side of a density map's brick, without its padding.
const BRICK_SIDE: u32 = PADDED_SIDE - 2;

/// The faces near one grid node.
#[derive(Clone, Copy)]
struct Node {
    /// The nearest face and the two that add most density to it. A missing one has a zero normal.
    faces: [SurfaceProjection; 3],
    /// Whether the node is inside a solid collider.
    is_inside: bool,
}

/// A cube of nodes.
enum Brick {
    /// No face is within reach of any node, so the brick is wholly inside or wholly outside the collider.
    Far { is_inside: bool },
    /// Some face may be within reach.
    Near(Box<BrickData>),
}

/// The contents of a brick that is near a face.
struct BrickData {
    /// The brick's own nodes, with x varying fastest.
    nodes: [Node; BRICK_SIDE.pow(3) as usize],
    /// The distances at those nodes and at one layer of nodes around them, in m. They are negative inside a solid.
    distances: Distances,
}

/// The faces near a point, in the collider's frame.
pub(crate) struct DensityMapSample<'a> {
    /// The nearest face, then the one that adds most density to it, and in a corner a third. One that is out of reach
    /// has a zero normal.
    pub faces: [SurfaceProjection; 3],
    /// A lower bound on the distance to any face, in m.
    pub clearance: f32,
    /// Whether the point is inside a solid collider.
    pub is_inside: bool,
    /// The arguments for the interpolation: the brick's distances, the nearest node in it, the offset from that node in
    /// cells, and a cell's size in m.
    spline: Option<(&'a Distances, UVec3, Vec3, f32)>,
}

impl DensityMapSample<'_> {
    /// The smoothed distance and its gradient, unless all faces are far.
    #[inline]
    pub fn smoothed_distance(&self) -> Option<SurfaceProjection> {
        self.spline.map(|(distances, node, offset, cell)| interpolate(distances, node, offset, cell))
    }
}

/// The cached distances and faces around one rigid shape. A primitive uses only the quadrature.
#[derive(Default)]
pub(crate) struct DensityMap {
    /// The bricks that have been built, by their coordinates.
    bricks: HashMap<IVec3, Brick>,
    /// The particle spacing that the bricks were built for, in m.
    spacing: f32,
    /// The bricks that are built in the background. It is `None` until the first are asked for.
    prefetcher: Option<Arc<BrickPrefetcher<Brick>>>,
    quadrature: OnceLock<Quadrature>,
}

impl DensityMap {
    /// Clears the map if the spacing has changed.
    pub fn clear_if_stale(&mut self, spacing: f32) {
        if spacing != self.spacing {
            *self = Self { spacing, ..Self::default() };
        }
    }

    /// The number of bricks in the map, and of those that wait to be taken into it.
    pub fn brick_count(&self) -> usize {
        self.bricks.len() + self.prefetcher.as_ref().map_or(0, |prefetcher| prefetcher.count())
    }

    /// Drops the bricks whose corners, in the collider's frame, `keep` refuses. Bricks depend on the shape alone, so this
    /// changes no result.
    pub fn retain(&mut self, keep: impl Fn(Vec3) -> bool) {
        let size = BRICK_SIDE as f32 * DENSITY_MAP_CELL_SIZE * self.spacing;
        let keep = |key: IVec3| keep(key.as_vec3() * size);
        self.bricks.retain(|&key, _| keep(key));
        self.prefetcher.iter().for_each(|prefetcher| prefetcher.retain(keep));
        if self.brick_count() == 0 {
            *self = Self { spacing: self.spacing, quadrature: std::mem::take(&mut self.quadrature), ..Self::default() };
        }
    }

    /// The shape's volume quadrature. It is built on first use, and lasts as long as the map does.
    pub fn quadrature(&self, shape: &ScaledShape) -> &Quadrature {
        self.quadrature.get_or_init(|| Quadrature::new(shape))
    }

    /// The coordinates of the node that is nearest to a point in the collider's frame.
    #[inline]
    fn node_at(&self, point: Vec3) -> IVec3 {
        (point / (DENSITY_MAP_CELL_SIZE * self.spacing) - NODE_OFFSET + 0.5).floor().as_ivec3()
    }

    /// The position in the collider's frame of the node with these coordinates, in m.
    fn node_position(&self, node: Vec3) -> Vec3 {
        (node + NODE_OFFSET) * (DENSITY_MAP_CELL_SIZE * self.spacing)
    }

    /// The coordinates of the brick that covers a point in the collider's frame.
    #[inline]
    pub fn brick_at(&self, point: Vec3) -> IVec3 {
        self.node_at(point) >> BRICK_SIDE.ilog2()
    }

    /// Whether a brick is in the map.
    pub fn has_brick(&self, brick: IVec3) -> bool {
        self.bricks.contains_key(&brick)
    }

    /// On the first call, starts building bricks in the background, around the part of the surface that is nearest to
    /// `point`. Later calls do nothing.
    pub fn start_prefetch(&mut self, shape: &ScaledShape, is_container: bool, point: impl FnOnce() -> Vec3) {
        if self.prefetcher.is_none() {
            self.prefetcher = Some(BrickPrefetcher::new());
            let (point, empty_map, owned_shape) = (point(), self.empty_copy(), shape.clone());
            let surface_point =
                move || nearest_face(&owned_shape, point, f32::MAX).map(|face| point - face.normal * face.distance);
            self.prefetch_from(shape, is_container, move || {
                surface_point().map(|it| empty_map.brick_at(it)).into_iter().collect()
            });
        }
    }

    /// Adds the bricks with these `keys` to the map. Those that the background thread has not finished are built at
    /// once, and it then goes on from them.
    pub fn fill(&mut self, keys: &[IVec3], shape: &ScaledShape, is_container: bool) {
        let mut late = Vec::new();
        for &key in keys {
            match self.prefetcher.as_ref().and_then(|prefetcher| prefetcher.take(key)) {
                Some(brick) => _ = self.bricks.insert(key, brick),
                None => late.push(key),
            }
        }
        let made: Vec<_> = late.par_iter().map(|&key| (key, self.build_brick(key, shape, is_container))).collect();
        late = made.iter().filter(|(_, brick)| matches!(brick, Brick::Near(_))).map(|&(key, _)| key).collect();
        self.bricks.extend(made);
        if !late.is_empty() {
            self.prefetch_from(shape, is_container, move || late);
        }
    }

    /// An empty map of the same spacing, which a background job can own.
    fn empty_copy(&self) -> Self {
        Self { spacing: self.spacing, ..Self::default() }
    }

    /// Starts a background job that builds bricks along the surface, outwards from the `seeds`.
    fn prefetch_from(
        &self,
        shape: &ScaledShape,
        is_container: bool,
        seeds: impl FnOnce() -> Vec<IVec3> + Send + 'static,
    ) {
        let (Some(prefetcher), empty_map, shape) = (&self.prefetcher, self.empty_copy(), shape.clone()) else { return };
        prefetcher.start_job(seeds, move |key| {
            let brick = empty_map.build_brick(key, &shape, is_container);
            let is_near = matches!(brick, Brick::Near(_));
            (brick, is_near)
        });
    }

    /// Builds the brick with these coordinates.
    fn build_brick(&self, key: IVec3, shape: &ScaledShape, is_container: bool) -> Brick {
        let (first, is_solid) = (key.as_vec3() * BRICK_SIDE as f32, !is_container && shape.is_closed());
        let half = (BRICK_SIDE - 1) as f32 / 2.0;
        let center = self.node_position(first + half);
        if nearest_face(shape, center, (NODE_SEARCH_RADIUS + 1.74 * half * DENSITY_MAP_CELL_SIZE) * self.spacing)
            .is_none()
        {
            return Brick::Far { is_inside: is_solid && shape.contains(center) };
        }
        let none = SurfaceProjection { distance: NODE_SEARCH_RADIUS * self.spacing, normal: Vec3::ZERO };
        let mut nodes =
            Box::new(BrickData { nodes: [Node { faces: [none; 3], is_inside: false }; _], distances: [0.0; _] });
        let mut last: Option<(Vec3, f32, bool)> = None;
        for index in 0..PADDED_SIDE.pow(3) {
            let cell = UVec3::splat(index) / UVec3::new(1, PADDED_SIDE, PADDED_SIDE * PADDED_SIDE) % PADDED_SIDE;
            let point = self.node_position(first + cell.as_vec3() - 1.0);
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
            nodes.distances[index as usize] = if is_buried { -distance } else { distance };
            if cell.min_element() > 0 && cell.max_element() <= BRICK_SIDE {
                let faces = nearest.map_or([none; 3], |nearest| match shape {
                    ScaledShape::Mesh(surface) => self.mesh_faces(point, surface, nearest, none),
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
                nodes.nodes[(cell - 1).dot(UVec3::new(1, BRICK_SIDE, BRICK_SIDE * BRICK_SIDE)) as usize] =
                    Node { faces, is_inside: is_buried };
            }
        }
        Brick::Near(nodes)
    }

    /// The `first` face of a mesh at a node, and the two others that add most density to it. `none` stands in for one
    /// that is missing.
    fn mesh_faces(
        &self,
        point: Vec3,
        surface: &TriMesh,
        first: SurfaceProjection,
        none: SurfaceProjection,
    ) -> [SurfaceProjection; 3] {
        let density = |distance: f32| {
            boundary_density_and_slope(distance / self.spacing - (NODE_SEARCH_RADIUS - BOUNDARY_SUPPORT_RADIUS)).0
        };
        // The search needs a cost that is positive, and lowest for the best face.
        let next = |nearer: &[SurfaceProjection]| {
            let visibility = |face: SurfaceProjection| {
                nearer.iter().map(|&it| face_visibility(it, face, self.spacing)).product::<f32>()
            };
            surface.project_min_cost(
                point,
                0.998,
                |bounds| 1.0 - density(bounds.distance(point)),
                |face| 1.0 - density(face.distance) * visibility(face),
            )
        };
        let second = next(&[first]);
        let third = second
            .filter(|second| second.normal.dot(first.normal) < DENSITY_MAP_CORNER_COSINE)
            .and_then(|second| next(&[first, second]));
        [first, second.unwrap_or(none), third.unwrap_or(none)]
    }

    /// Looks up the faces near a point in the collider's frame, or returns `None` if the point's brick has not been
    /// built.
    #[inline]
    pub fn sample(&self, point: Vec3, shape: &ScaledShape, is_solid: bool) -> Option<DensityMapSample<'_>> {
        let at = self.node_at(point);
        let nodes = match self.bricks.get(&(at >> BRICK_SIDE.ilog2()))? {
            Brick::Near(nodes) => nodes,
            &Brick::Far { is_inside: is_buried } => {
                let clearance = BOUNDARY_SUPPORT_RADIUS * self.spacing;
                return Some(DensityMapSample {
                    faces: [SurfaceProjection { distance: clearance, normal: Vec3::ZERO }; 3],
                    clearance,
                    is_inside: is_buried,
                    spline: None,
                });
            }
        };
        let (within, cell) = (at.as_uvec3() % BRICK_SIDE, DENSITY_MAP_CELL_SIZE * self.spacing);
        let node = &nodes.nodes[within.dot(UVec3::new(1, BRICK_SIDE, BRICK_SIDE * BRICK_SIDE)) as usize];
        let offset = point - self.node_position(at.as_vec3());
        let heights = node.faces.map(|face| face.distance + face.normal.dot(offset));
        let faces = [0, 1, 2].map(|k| SurfaceProjection {
            distance: heights[k].abs(),
            normal: node.faces[k].normal * heights[k].signum(),
        });
        let is_buried = is_solid && node.is_inside != (heights[0] < 0.0) && shape.contains(point);
        let spline = Some((&nodes.distances, within, offset / cell, cell));
        Some(DensityMapSample {
            faces,
            clearance: node.faces[0].distance - offset.length(),
            is_inside: is_buried,
            spline,
        })
    }
}

/// The nearest face within `reach`, from either side.
fn nearest_face(shape: &ScaledShape, point: Vec3, reach: f32) -> Option<SurfaceProjection> {
    if let ScaledShape::Mesh(surface) = shape {
        return surface.project_point(point, reach);
    }
    let SurfaceProjection { distance, normal } = shape.project_signed(point, reach);
    (distance.abs() < reach).then(|| SurfaceProjection { distance: distance.abs(), normal: normal * distance.signum() })
}
