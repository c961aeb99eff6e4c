//! The density map of a mesh (Koschier and Bender 2017), filled in where particles come near.
//!
//! A node stores the planes of the three faces that matter most there, not a density. A flat wall is
//! then exact however it is cut into triangles, and a wall thinner than a cell still has two sides.

use std::sync::Arc;

use bevy::math::{IVec3, UVec3, Vec3};
use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use super::faces::exposure;
use super::shelf::Shelf;
use crate::geometry::{Nearest, Surface};
use crate::sph::kernel::{WALL_REACH, wall_density_and_fall};

/// Distance between nodes, in spacings.
const CELL: f32 = 0.5;
/// How far a node looks for faces, in spacings: as far as any point that it answers for.
const NODE_REACH: f32 = WALL_REACH + 0.87 * CELL;
/// Keeps nodes off the round coordinates at which faces tend to lie, in cells.
const SHIFT: Vec3 = Vec3::new(0.2137, 0.3719, 0.1291);
/// A third face is looked for if the normals of the first two agree less than this cosine.
const CORNER: f32 = 0.5;
/// Nodes along a brick's side.
const SIDE: u32 = 4;

#[derive(Clone, Copy)]
struct Node {
    faces: [Nearest; 3],
    is_buried: bool,
}

enum Brick {
    /// No face is within reach.
    Far {
        is_buried: bool,
    },
    Near(Box<[Node; SIDE.pow(3) as usize]>),
}

/// The walls as seen from a point, in the mesh's frame.
pub(super) struct Sample {
    /// The nearest face, then the one that adds most to it, and in a corner another. One that is out of reach has no normal.
    pub faces: [Nearest; 3],
    /// No face is nearer than this, in m.
    pub clearance: f32,
    pub is_buried: bool,
}

#[derive(Default)]
pub(super) struct MeshField {
    bricks: HashMap<IVec3, Brick>,
    spacing: f32,
    shelf: Option<Arc<Shelf<Brick>>>,
}

impl MeshField {
    /// Forgets everything if the spacing has changed, or if most bricks must lie where particles no
    /// longer are. Bricks depend on the mesh alone, so this changes no result.
    pub fn trim(&mut self, spacing: f32, particles: usize) {
        if spacing != self.spacing || self.bricks.len() > 16_384 + 2 * particles {
            *self = Self { spacing, ..Self::default() };
        }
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
    pub fn foresee(&mut self, surface: &Arc<Surface>, is_container: bool, point: impl FnOnce() -> Vec3) {
        if self.shelf.is_none() {
            self.shelf = Some(Shelf::new());
            let (point, field, mesh) = (point(), self.blank(), Arc::clone(surface));
            let foot = move || mesh.nearest(point, f32::MAX).map(|face| point - face.normal * face.distance);
            self.order(surface, is_container, move || foot().map(|it| field.brick_at(it)).into_iter().collect());
        }
    }

    pub fn fill(&mut self, keys: &[IVec3], surface: &Arc<Surface>, is_container: bool) {
        let mut late = Vec::new();
        for &key in keys {
            match self.shelf.as_ref().and_then(|shelf| shelf.take(key)) {
                Some(brick) => _ = self.bricks.insert(key, brick),
                None => late.push(key),
            }
        }
        let is_solid = !is_container && surface.is_closed();
        let made: Vec<_> = late.par_iter().map(|&key| (key, self.brick(key, surface, is_solid))).collect();
        late = made.iter().filter(|(_, brick)| matches!(brick, Brick::Near(_))).map(|&(key, _)| key).collect();
        self.bricks.extend(made);
        if !late.is_empty() {
            self.order(surface, is_container, move || late);
        }
    }

    fn blank(&self) -> Self {
        Self { spacing: self.spacing, ..Self::default() }
    }

    fn order(&self, surface: &Arc<Surface>, is_container: bool, seeds: impl FnOnce() -> Vec<IVec3> + Send + 'static) {
        let (Some(shelf), field, surface) = (&self.shelf, self.blank(), Arc::clone(surface)) else { return };
        shelf.order(seeds, move |key| {
            let brick = field.brick(key, &surface, !is_container && surface.is_closed());
            let is_near = matches!(brick, Brick::Near(_));
            (brick, is_near)
        });
    }

    fn brick(&self, key: IVec3, surface: &Surface, is_solid: bool) -> Brick {
        let first = key.as_vec3() * SIDE as f32;
        let half = (SIDE - 1) as f32 / 2.0;
        let centre = self.node_position(first + half);
        if surface.nearest(centre, (NODE_REACH + 1.74 * half * CELL) * self.spacing).is_none() {
            return Brick::Far { is_buried: is_solid && surface.contains(centre) };
        }
        let mut last: Option<(Vec3, Node)> = None;
        Brick::Near(Box::new(std::array::from_fn(|index| {
            let cell = UVec3::splat(index as u32) / UVec3::new(1, SIDE, SIDE * SIDE) % SIDE;
            let point = self.node_position(first + cell.as_vec3());
            let faces = self.faces(point, surface);
            // The side cannot change on a way that is too short to reach a face.
            let same_side =
                last.filter(|(before, node)| before.distance(point) < node.faces[0].distance + faces[0].distance);
            let is_buried = is_solid && same_side.map_or_else(|| surface.contains(point), |(_, node)| node.is_buried);
            last.insert((point, Node { faces, is_buried })).1
        })))
    }

    fn faces(&self, point: Vec3, surface: &Surface) -> [Nearest; 3] {
        let none = Nearest { distance: NODE_REACH * self.spacing, normal: Vec3::ZERO };
        let Some(first) = surface.nearest(point, none.distance) else { return [none; 3] };
        let density = |distance: f32| wall_density_and_fall(distance / self.spacing - (NODE_REACH - WALL_REACH)).0;
        // The search wants a cost that is positive and lowest for the best face.
        let next = |nearer: &[Nearest]| {
            let share = |face: Nearest| nearer.iter().map(|&it| exposure(it, face, self.spacing)).product::<f32>();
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
    pub fn sample(&self, point: Vec3, surface: &Surface, is_solid: bool) -> Option<Sample> {
        let at = self.node_at(point);
        let nodes = match self.bricks.get(&(at >> SIDE.ilog2()))? {
            Brick::Near(nodes) => nodes,
            &Brick::Far { is_buried } => {
                let clearance = WALL_REACH * self.spacing;
                return Some(Sample {
                    faces: [Nearest { distance: clearance, normal: Vec3::ZERO }; 3],
                    clearance,
                    is_buried,
                });
            }
        };
        let node = &nodes[(at.as_uvec3() % SIDE).dot(UVec3::new(1, SIDE, SIDE * SIDE)) as usize];
        let offset = point - self.node_position(at.as_vec3());
        let heights = node.faces.map(|face| face.distance + face.normal.dot(offset));
        let faces = [0, 1, 2]
            .map(|k| Nearest { distance: heights[k].abs(), normal: node.faces[k].normal * heights[k].signum() });
        let is_buried = is_solid && node.is_buried != (heights[0] < 0.0) && surface.contains(point);
        Some(Sample { faces, clearance: node.faces[0].distance - offset.length(), is_buried })
    }
}
