//! The boundary particles of a collider that deforms, in the collider's own frame.

use std::sync::OnceLock;

use bevy::mesh::Mesh;
use serde::{Deserialize, Serialize};

use super::smooth_union::exposure;
use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::primitive::Primitive;
use crate::geometry::sampling::boundary_particles::{BoundaryParticle, BoundarySampling};
use crate::geometry::sampling::lattice::HashGrid;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::geometry::{ShapeError, SurfaceProjection};
use crate::math::prelude::*;
use crate::sim::params::MAX_SPEED;
use crate::sim::sph::kernel::{WALL_REACH, wall_density_and_fall};

/// The mesh is covered anew once a patch has been stretched to this radius, in spacings.
const WIDEST: f32 = 2.0;

pub(crate) struct DeformableSurface {
    /// As the game gave it.
    rest: TriangleSoup,
    /// The vertices as they will be at the end of the tick, and at its start.
    target: Vec<Vec3>,
    start: Vec<Vec3>,
    /// None until it has been covered for this topology and `spacing`.
    patches: Option<BoundarySampling>,
    spacing: f32,
    /// The vertices as they were then.
    covered: Vec<Vec3>,
    /// The nodes at the start and the end of the tick, and the share of the way that they have come.
    nodes: [Vec<Vec3>; 2],
    progress: f32,
    /// Each boundary particle at the start and the end of the substep, with its velocity in m/s.
    particles: Vec<(BoundaryParticle, BoundaryParticle, Vec3)>,
    /// Their centres at its start.
    centres: HashGrid,
    /// In m: the largest radius of a patch, and the longest way of one in the substep.
    radius: f32,
    stride: f32,
    /// Of the fastest vertex, in m/s.
    pub speed: f32,
    /// Around it throughout the tick.
    pub bounds: Aabb,
    /// Whether it is a guest's, which has an inside. Particles that are caught there pass out freely.
    pub is_solid: bool,
    form: OnceLock<ScaledShape>,
}

impl Default for DeformableSurface {
    fn default() -> Self {
        Self {
            rest: default(),
            target: default(),
            start: default(),
            patches: None,
            spacing: 0.0,
            covered: default(),
            nodes: default(),
            progress: 0.0,
            particles: default(),
            centres: default(),
            radius: 0.0,
            stride: 0.0,
            speed: 0.0,
            bounds: Aabb::EMPTY,
            is_solid: false,
            form: default(),
        }
    }
}

/// What of a [`DeformableSurface`] lasts into the next tick.
#[derive(Serialize, Deserialize, Clone)]
pub(crate) struct DeformableState {
    covered: Vec<Vec3>,
    start: Vec<Vec3>,
    target: Vec<Vec3>,
    progress: f32,
    radius: f32,
}

impl DeformableSurface {
    pub fn state(&self) -> DeformableState {
        let [covered, start, target] = [&self.covered, &self.start, &self.target].map(Vec::clone);
        DeformableState { covered, start, target, progress: self.progress, radius: self.radius }
    }

    /// A state with other vertices is passed over.
    pub fn resume(&mut self, DeformableState { covered, start, target, progress, radius }: DeformableState) {
        let soup = TriangleSoup { vertices: covered, triangles: self.rest.triangles.clone() };
        if [&soup.vertices, &start, &target].iter().all(|list| list.len() == self.rest.vertices.len()) {
            self.patches = BoundarySampling::new(&soup, self.spacing).ok();
            (self.covered, self.start, self.target) = (soup.vertices, start, target);
            (self.progress, self.radius) = (progress, radius);
        }
    }

    /// Takes new vertices. With other triangles than before, it jumps there.
    pub fn reshape(&mut self, shape: &ParticleShape, mesh: Option<&Mesh>) -> Result<(), ShapeError> {
        if !self.rest.take_vertices(shape, mesh) {
            let old = std::mem::replace(&mut self.rest, shape.soup(mesh)?.checked()?);
            if old.triangles != self.rest.triangles || old.vertices.len() != self.rest.vertices.len() {
                self.target.clear();
            }
        }
        Ok(())
    }

    /// Sets off for the vertices that `pose` makes of those at rest, to arrive in `tick` seconds.
    pub fn aim<E: From<ShapeError>>(
        &mut self,
        pose: impl FnOnce(&[Vec3], &mut Vec<Vec3>) -> Result<(), E>,
        tick: f32,
        spacing: f32,
    ) -> Result<(), E> {
        // It lags its mesh while the clock is slowed.
        let reached = if self.progress > 0.0 { self.progress } else { 1.0 };
        self.start.resize(self.target.len(), Vec3::ZERO);
        self.start.iter_mut().zip(&self.target).for_each(|(start, target)| *start = start.lerp(*target, reached));
        pose(&self.rest.vertices, &mut self.target)?;
        if !self.rest.triangles.as_flattened().iter().all(|&vertex| self.target[vertex as usize].is_finite()) {
            return Err(ShapeError::NonFiniteVertex.into());
        }
        let ways = self.start.iter().zip(&self.target).map(|(start, target)| start.distance_squared(*target));
        self.speed = ways.fold(0.0, f32::max).sqrt() / tick.max(1e-9);
        if self.start.is_empty() || self.speed > MAX_SPEED {
            self.start.clone_from(&self.target);
            (self.speed, self.patches) = (0.0, None);
        }
        let patches = match self.patches.take().filter(|_| spacing == self.spacing && self.radius < WIDEST * spacing) {
            Some(patches) => patches,
            None => {
                self.covered.clone_from(&self.start);
                BoundarySampling::new(&self.soup(), spacing)?
            }
        };
        patches.place(&self.start, &mut self.nodes[0]);
        patches.place(&self.target, &mut self.nodes[1]);
        self.bounds = Aabb::around(self.nodes.iter().flatten().copied());
        (self.patches, self.spacing, self.progress, self.radius) = (Some(patches), spacing, 0.0, 0.0);
        self.form.take();
        Ok(())
    }

    pub fn solid(rest: TriangleSoup) -> Self {
        Self { rest, is_solid: true, ..default() }
    }

    /// Puts a guest's vertices where they are at the start of a tick.
    pub fn stand(&mut self, vertices: impl Iterator<Item = Vec3>) {
        self.start.clear();
        self.start.extend(vertices);
        self.target.clone_from(&self.start);
        self.particles.clear();
        self.centres.reset(1.0);
        self.form.take();
    }

    /// Puts a guest's vertices where they are at the end of a substep.
    pub fn arrive(&mut self, vertices: impl Iterator<Item = Vec3>) {
        self.target.clear();
        self.target.extend(vertices);
    }

    /// Takes a guest's vertices through a substep. It is covered as it is at rest, so nothing need be remembered.
    pub fn steer(&mut self, vertices: impl Iterator<Item = Vec3>, dt: f32, near: Aabb, spacing: f32) {
        std::mem::swap(&mut self.start, &mut self.target);
        self.arrive(vertices);
        let ways = self.start.iter().zip(&self.target).map(|(start, target)| start.distance_squared(*target));
        self.speed = ways.fold(0.0, f32::max).sqrt() / dt;
        self.bounds = Aabb::around(self.start.iter().chain(&self.target).copied());
        if !self.bounds.overlaps(near) {
            self.particles.clear();
            return self.centres.reset(1.0);
        }
        self.patches.take_if(|_| self.spacing != spacing);
        let patches =
            self.patches.get_or_insert_with(|| BoundarySampling::new(&self.rest, spacing).unwrap_or_default());
        patches.place(&self.start, &mut self.nodes[0]);
        patches.place(&self.target, &mut self.nodes[1]);
        (self.spacing, self.progress) = (spacing, 0.0);
        self.advance(1.0, dt, near);
    }

    fn soup(&self) -> TriangleSoup {
        TriangleSoup { vertices: self.start.clone(), triangles: self.rest.triangles.clone() }
    }

    /// As it is at the start of the tick.
    pub fn form(&self) -> &ScaledShape {
        let nothing = ScaledShape::Primitive(Primitive::Capsule { radius: 0.0, half_length: 0.0 });
        self.form.get_or_init(|| ScaledShape::from_soup(self.soup()).unwrap_or(nothing))
    }

    /// Places the boundary particles within `near` for a substep of `dt` seconds, which ends at this
    /// `fraction` of the tick.
    pub fn advance(&mut self, fraction: f32, dt: f32, near: Aabb) {
        let ([from, to], progress) = (&self.nodes, std::mem::replace(&mut self.progress, fraction));
        self.particles.clear();
        self.centres.reset((WALL_REACH + 0.7) * self.spacing);
        (self.radius, self.stride) = (0.0, self.speed * dt);
        for corners in self.patches.iter().flat_map(|patches| &patches.corners) {
            let patch = |share: f32| {
                BoundaryParticle::new(corners.map(|node| from[node as usize].lerp(to[node as usize], share)))
            };
            let before = patch(progress);
            if near.grown(before.radius + self.stride).contains(before.centre) {
                let after = patch(fraction);
                self.radius = self.radius.max(before.radius).max(after.radius);
                self.centres.insert(before.centre);
                self.particles.push((before, after, (after.centre - before.centre) / dt));
            }
        }
    }

    fn around(&self, point: Vec3, reach: f32) -> impl Iterator<Item = &(BoundaryParticle, BoundaryParticle, Vec3)> {
        let all = self.centres.within(point, reach + self.radius).map(|index| &self.particles[index]);
        all.filter(move |(patch, ..)| !self.is_solid || patch.faces(point))
    }

    /// The nearest face and the two that add most to it, as in a box's corner, each with its velocity, as the
    /// substep starts.
    pub fn faces(&self, point: Vec3) -> impl Iterator<Item = (SurfaceProjection, Vec3)> {
        let (reach, mut found) = (WALL_REACH * self.spacing, [None::<(SurfaceProjection, Vec3)>; 3]);
        for (patch, _, velocity) in self.around(point, reach) {
            let best = found[0].map_or(reach, |(face, _)| face.distance);
            if patch.centre.distance(point) - patch.radius < best {
                found[0] =
                    Some((patch.nearest(point), *velocity)).filter(|(face, _)| face.distance < best).or(found[0]);
            }
        }
        for rank in 1..found.len() {
            let (nearer, mut most) = (found, 2e-3);
            let nearer = || nearer.iter().flatten().map(|(face, _)| *face);
            if nearer().count() < rank {
                break;
            }
            let stands_out = |patch: &BoundaryParticle| {
                nearer().all(|face| patch.rise(point - face.normal * face.distance, face.normal) > 0.1 * self.spacing)
            };
            for (patch, _, velocity) in self.around(point, reach).filter(|(patch, ..)| stands_out(patch)) {
                let face = patch.nearest(point);
                let share: f32 = nearer().map(|nearer| exposure(nearer, face, self.spacing)).product();
                let gain = wall_density_and_fall(face.distance / self.spacing).0 * share;
                if gain > most {
                    (most, found[rank]) = (gain, Some((face, *velocity)));
                }
            }
        }
        found.into_iter().flatten()
    }

    /// The face that a path through the substep passes, or else the nearest within `margin` of its end.
    /// It is seen from that end, and comes with its velocity and with how far it has moved.
    pub fn obstacle(&self, from: Vec3, to: Vec3, margin: f32, skin: f32) -> Option<(SurfaceProjection, Vec3, Vec3)> {
        let (mut found, mut least) = (None, margin);
        for (before, after, velocity) in self.around(from, from.distance(to) + margin + self.stride) {
            let is_near = least > 0.0 && after.centre.distance(to) - after.radius < least;
            let face = before.crossing(after, from, to, skin).or_else(|| is_near.then(|| after.nearest(to)));
            if let Some(face) = face.filter(|face| face.distance < least) {
                (found, least) = (Some((face, *velocity, after.centre - before.centre)), face.distance);
            }
        }
        found
    }
}
