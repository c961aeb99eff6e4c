//! The density map of a mesh or a distance field (Koschier and Bender 2017), filled in where particles come near.
//!
//! Liquid takes its density from one smooth distance, so that a wall's push is that density's gradient everywhere.
//! For contacts a node also stores the planes of the three faces that matter most there. A flat wall is then exact
//! however it is cut into triangles, and a wall thinner than a cell still has two sides.

use std::sync::{Arc, OnceLock};

use bevy::math::{IVec3, UVec3, Vec3};
use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use super::brick_prefetch::BrickPrefetcher;
use super::quadrature::Quadrature;
use super::sdf_faces::faces_of_field;
use super::smooth_union::exposure;
use super::spline::{Distances, PADDED_SIDE, interpolate};
use crate::geometry::SurfaceProjection;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::scaled_shape::ScaledShape;
use crate::sim::sph::kernel::{WALL_REACH, wall_density_and_fall};

/// Distance between nodes, in spacings.
const CELL: f32 = 0.5;
/// How far a node looks for faces, in spacings: as far as any point that it answers for.
const NODE_REACH: f32 = WALL_REACH + 0.87 * CELL;
/// Keeps nodes off the round coordinates at which faces tend to lie, in cells.
const SHIFT: Vec3 = Vec3::new(0.2137, 0.3719, 0.1291);
/// A third face is looked for if the normals of the first two agree less than this cosine.
const CORNER: f32 = 0.5;
/// Nodes along a brick's side.
const SIDE: u32 = PADDED_SIDE - 2;

#[derive(Clone, Copy)]
struct Node {
    faces: [SurfaceProjection; 3],
    is_buried: bool,
}

enum Brick {
    /// No face is within reach.
    Far {
        is_buried: bool,
    },
    Near(Box<Nodes>),
}

struct Nodes {
    own: [Node; SIDE.pow(3) as usize],
    /// In m, negative inside a solid.
    distances: Distances,
}

/// The walls as seen from a point, in the mesh's frame.
pub(crate) struct Sample<'a> {
    /// The nearest face, then the one that adds most to it, and in a corner another. One that is out of reach has no normal.
    pub faces: [SurfaceProjection; 3],
    /// No face is nearer than this, in m.
    pub clearance: f32,
    pub is_buried: bool,
    /// The brick's distances, the nearest node in it, the offset from that in cells, and a cell's size in m.
    spline: Option<(&'a Distances, UVec3, Vec3, f32)>,
}

impl Sample<'_> {
    /// The smoothed distance and its gradient, unless all faces are far.
    #[inline]
    pub fn smooth(&self) -> Option<SurfaceProjection> {
        self.spline.map(|(distances, node, offset, cell)| interpolate(distances, node, offset, cell))
    }
}

#[derive(Default)]
pub(crate) struct DensityMap {
    bricks: HashMap<IVec3, Brick>,
    spacing: f32,
    shelf: Option<Arc<BrickPrefetcher<Brick>>>,
    quadrature: OnceLock<Quadrature>,
}

impl DensityMap {
    /// Forgets everything if the spacing has changed, or if most bricks must lie where particles no
    /// longer are. Bricks depend on the mesh alone, so this changes no result.
    pub fn trim(&mut self, spacing: f32, particles: usize) {
        if spacing != self.spacing || self.bricks.len() > 16_384 + 2 * particles {
            *self = Self { spacing, ..Self::default() };
        }
    }

    /// It is made on first use, and lasts as long as the map does.
    pub fn quadrature(&self, form: &ScaledShape) -> &Quadrature {
        self.quadrature.get_or_init(|| Quadrature::new(form))
    }

    #[inline]
    fn node_at(&self, point: Vec3) -> IVec3 {
        (point / (CELL * self.spacing) - SHIFT + 0.5).floor().as_ivec3()
    }

    fn node_position(&self, node: Vec3) -> Vec3 {
        (node + SHIFT) * (CELL * self.spacing)
    }

    #[inline]
    pub fn brick_at(&self, point: Vec3) -> IVec3 {
        self.node_at(point) >> SIDE.ilog2()
    }

    pub fn has(&self, brick: IVec3) -> bool {
        self.bricks.contains_key(&brick)
    }

    /// The first time, starts on the bricks that lie nearest to a `point`.
    pub fn foresee(&mut self, form: &ScaledShape, is_container: bool, point: impl FnOnce() -> Vec3) {
        if self.shelf.is_none() {
            self.shelf = Some(BrickPrefetcher::new());
            let (point, field, shape) = (point(), self.blank(), form.clone());
            let foot = move || nearest_face(&shape, point, f32::MAX).map(|face| point - face.normal * face.distance);
            self.order(form, is_container, move || foot().map(|it| field.brick_at(it)).into_iter().collect());
        }
    }

    pub fn fill(&mut self, keys: &[IVec3], form: &ScaledShape, is_container: bool) {
        let mut late = Vec::new();
        for &key in keys {
            match self.shelf.as_ref().and_then(|shelf| shelf.take(key)) {
                Some(brick) => _ = self.bricks.insert(key, brick),
                None => late.push(key),
            }
        }
        let made: Vec<_> = late.par_iter().map(|&key| (key, self.brick(key, form, is_container))).collect();
        late = made.iter().filter(|(_, brick)| matches!(brick, Brick::Near(_))).map(|&(key, _)| key).collect();
        self.bricks.extend(made);
        if !late.is_empty() {
            self.order(form, is_container, move || late);
        }
    }

    fn blank(&self) -> Self {
        Self { spacing: self.spacing, ..Self::default() }
    }

    fn order(&self, form: &ScaledShape, is_container: bool, seeds: impl FnOnce() -> Vec<IVec3> + Send + 'static) {
        let (Some(shelf), field, form) = (&self.shelf, self.blank(), form.clone()) else { return };
        shelf.order(seeds, move |key| {
            let brick = field.brick(key, &form, is_container);
            let is_near = matches!(brick, Brick::Near(_));
            (brick, is_near)
        });
    }

    fn brick(&self, key: IVec3, form: &ScaledShape, is_container: bool) -> Brick {
        let (first, is_solid) = (key.as_vec3() * SIDE as f32, !is_container && form.is_closed());
        let half = (SIDE - 1) as f32 / 2.0;
        let centre = self.node_position(first + half);
        if nearest_face(form, centre, (NODE_REACH + 1.74 * half * CELL) * self.spacing).is_none() {
            return Brick::Far { is_buried: is_solid && form.contains(centre) };
        }
        let none = SurfaceProjection { distance: NODE_REACH * self.spacing, normal: Vec3::ZERO };
        let mut nodes = Box::new(Nodes { own: [Node { faces: [none; 3], is_buried: false }; _], distances: [0.0; _] });
        let mut last: Option<(Vec3, f32, bool)> = None;
        for index in 0..PADDED_SIDE.pow(3) {
            let cell = UVec3::splat(index) / UVec3::new(1, PADDED_SIDE, PADDED_SIDE * PADDED_SIDE) % PADDED_SIDE;
            let point = self.node_position(first + cell.as_vec3() - 1.0);
            let nearest = nearest_face(form, point, none.distance);
            let distance = nearest.unwrap_or(none).distance;
            // The side cannot change on a way that is too short to reach a face. A way straight through one is just as
            // long as the two distances, so rounding needs a margin, and a field's distances are too rough for this.
            let same_side = last.filter(|(before, clearance, _)| {
                matches!(form, ScaledShape::Mesh(_)) && 1.05 * before.distance(point) < clearance + distance
            });
            let is_buried = is_solid && same_side.map_or_else(|| form.contains(point), |(.., is_buried)| is_buried);
            last = Some((point, distance, is_buried));
            nodes.distances[index as usize] = if is_buried { -distance } else { distance };
            if cell.min_element() > 0 && cell.max_element() <= SIDE {
                let faces = nearest.map_or([none; 3], |nearest| match form {
                    ScaledShape::Mesh(surface) => self.faces(point, surface, nearest, none),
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
                nodes.own[(cell - 1).dot(UVec3::new(1, SIDE, SIDE * SIDE)) as usize] = Node { faces, is_buried };
            }
        }
        Brick::Near(nodes)
    }

    fn faces(
        &self,
        point: Vec3,
        surface: &TriMesh,
        first: SurfaceProjection,
        none: SurfaceProjection,
    ) -> [SurfaceProjection; 3] {
        let density = |distance: f32| wall_density_and_fall(distance / self.spacing - (NODE_REACH - WALL_REACH)).0;
        // The search wants a cost that is positive and lowest for the best face.
        let next = |nearer: &[SurfaceProjection]| {
            let share =
                |face: SurfaceProjection| nearer.iter().map(|&it| exposure(it, face, self.spacing)).product::<f32>();
            surface.cheapest(
                point,
                0.998,
                |bounds| 1.0 - density(bounds.distance(point)),
                |face| 1.0 - density(face.distance) * share(face),
            )
        };
        let second = next(&[first]);
        let third =
            second.filter(|second| second.normal.dot(first.normal) < CORNER).and_then(|second| next(&[first, second]));
        [first, second.unwrap_or(none), third.unwrap_or(none)]
    }

    /// Nothing, if the point's brick has not been filled.
    #[inline]
    pub fn sample(&self, point: Vec3, form: &ScaledShape, is_solid: bool) -> Option<Sample<'_>> {
        let at = self.node_at(point);
        let nodes = match self.bricks.get(&(at >> SIDE.ilog2()))? {
            Brick::Near(nodes) => nodes,
            &Brick::Far { is_buried } => {
                let clearance = WALL_REACH * self.spacing;
                return Some(Sample {
                    faces: [SurfaceProjection { distance: clearance, normal: Vec3::ZERO }; 3],
                    clearance,
                    is_buried,
                    spline: None,
                });
            }
        };
        let (within, cell) = (at.as_uvec3() % SIDE, CELL * self.spacing);
        let node = &nodes.own[within.dot(UVec3::new(1, SIDE, SIDE * SIDE)) as usize];
        let offset = point - self.node_position(at.as_vec3());
        let heights = node.faces.map(|face| face.distance + face.normal.dot(offset));
        let faces = [0, 1, 2].map(|k| SurfaceProjection {
            distance: heights[k].abs(),
            normal: node.faces[k].normal * heights[k].signum(),
        });
        let is_buried = is_solid && node.is_buried != (heights[0] < 0.0) && form.contains(point);
        let spline = Some((&nodes.distances, within, offset / cell, cell));
        Some(Sample { faces, clearance: node.faces[0].distance - offset.length(), is_buried, spline })
    }
}

/// The nearest face within `reach`, from either side.
fn nearest_face(form: &ScaledShape, point: Vec3, reach: f32) -> Option<SurfaceProjection> {
    if let ScaledShape::Mesh(surface) = form {
        return surface.nearest(point, reach);
    }
    let SurfaceProjection { distance, normal } = form.signed(point, reach);
    (distance.abs() < reach).then(|| SurfaceProjection { distance: distance.abs(), normal: normal * distance.signum() })
}
