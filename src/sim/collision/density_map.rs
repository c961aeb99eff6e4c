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

use super::brick::{BRICK_SIDE, Brick, BrickData, NODE_OFFSET, nearest_face, node_index, node_position};
use super::brick_prefetch::BrickPrefetcher;
use super::quadrature::Quadrature;
use super::spline::{Distances, interpolate};
use crate::geometry::SurfaceProjection;
use crate::geometry::mesh::patch::MeshPatch;
use crate::geometry::scaled_shape::ScaledShape;
use crate::sim::sph::kernel::BOUNDARY_SUPPORT_RADIUS;
use crate::sim::tuning::DENSITY_MAP_CELL_SIZE;

/// The faces near a point, in the collider's frame.
pub(crate) struct DensityMapSample<'a> {
    /// The nearest face, then the one that adds most density to it, and in a corner a third. One that is out of reach
    /// has a zero normal.
    pub faces: [SurfaceProjection; 3],
    /// A lower bound on the distance to any face, in m.
    pub clearance: f32,
    /// Whether the point is inside a solid collider.
    pub is_inside: bool,
    /// The triangles around the point, if its brick has them.
    pub patch: Option<&'a MeshPatch>,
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
    /// The size of those bricks, in bytes.
    heap_size: usize,
    /// Their size after they were last thinned out, in bytes.
    retained_size: usize,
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

    /// The size in bytes of the bricks in the map, and of those that wait to be taken into it.
    pub fn heap_size(&self) -> usize {
        self.heap_size + self.prefetcher.as_ref().map_or(0, |prefetcher| prefetcher.count() * size_of::<BrickData>())
    }

    /// The size in bytes of the bricks that have been added since the last were dropped.
    pub fn added_size(&self) -> usize {
        self.heap_size - self.retained_size
    }

    /// Drops the bricks that `keep` refuses, by their coordinates and their centres in the collider's frame. Bricks
    /// depend on the shape alone, so this changes no result.
    pub fn retain(&mut self, keep: impl Fn(IVec3, Vec3) -> bool) {
        let size = BRICK_SIDE as f32 * DENSITY_MAP_CELL_SIZE * self.spacing;
        let keep = |key: IVec3| keep(key, (key.as_vec3() + 0.5) * size);
        self.bricks.retain(|&key, _| keep(key));
        self.prefetcher.iter().for_each(|prefetcher| prefetcher.retain(keep));
        self.heap_size = self.bricks.values().map(stored_size).sum();
        self.retained_size = self.heap_size;
        if self.heap_size() == 0 {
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
                Some(brick) => {
                    self.heap_size += stored_size(&brick);
                    self.bricks.insert(key, brick);
                }
                None => late.push(key),
            }
        }
        let made: Vec<_> =
            late.par_iter().map(|&key| (key, Brick::new(key, shape, is_container, self.spacing))).collect();
        // Indexed bricks are so quick to build that they are not prefetched.
        late = made.iter().filter(|(_, brick)| matches!(brick, Brick::Near(_))).map(|&(key, _)| key).collect();
        self.heap_size += made.iter().map(|(_, brick)| stored_size(brick)).sum::<usize>();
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
        let (Some(prefetcher), spacing, shape) = (&self.prefetcher, self.spacing, shape.clone()) else { return };
        prefetcher.start_job(seeds, move |key| {
            let brick = Brick::new(key, &shape, is_container, spacing);
            let is_near = matches!(brick, Brick::Near(_));
            (brick, is_near)
        });
    }

    /// Looks up the faces near a point in the collider's frame, or returns `None` if the point's brick has not been
    /// built.
    #[inline]
    pub fn sample(&self, point: Vec3, shape: &ScaledShape, is_solid: bool) -> Option<DensityMapSample<'_>> {
        let at = self.node_at(point);
        let (within, cell) = (at.as_uvec3() % BRICK_SIDE, DENSITY_MAP_CELL_SIZE * self.spacing);
        let (index, position) = (node_index(within), node_position(at.as_vec3(), self.spacing));
        let (node, distances, patch) = match self.bricks.get(&(at >> BRICK_SIDE.ilog2()))? {
            Brick::Near(brick) => (&brick.nodes[index], &brick.distances, None),
            Brick::Indexed(brick) => (&brick.node(index, position, self.spacing), &brick.distances, Some(&brick.patch)),
            &Brick::Far { is_inside: is_buried } => {
                let clearance = BOUNDARY_SUPPORT_RADIUS * self.spacing;
                return Some(DensityMapSample {
                    faces: [SurfaceProjection { distance: clearance, normal: Vec3::ZERO }; 3],
                    clearance,
                    is_inside: is_buried,
                    patch: None,
                    spline: None,
                });
            }
        };
        let offset = point - position;
        let heights = node.faces.map(|face| face.distance + face.normal.dot(offset));
        let faces = [0, 1, 2].map(|k| SurfaceProjection {
            distance: heights[k].abs(),
            normal: node.faces[k].normal * heights[k].signum(),
        });
        let is_buried = is_solid && node.is_inside != (heights[0] < 0.0) && shape.contains(point);
        let spline = Some((distances, within, offset / cell, cell));
        Some(DensityMapSample {
            faces,
            clearance: node.faces[0].distance - offset.length(),
            is_inside: is_buried,
            patch,
            spline,
        })
    }
}

/// The size of a brick with its entry in the map, in bytes.
fn stored_size(brick: &Brick) -> usize {
    size_of::<(IVec3, Brick)>() + brick.heap_size()
}
