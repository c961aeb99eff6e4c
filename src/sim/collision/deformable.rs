//! The boundary particles of a collider that deforms, in the collider's own frame.
//!
//! A deforming mesh has no density map. It is sampled with boundary particles, each a small triangle with a velocity,
//! and the nearest of those serve as its faces. The plugin sets the vertices once a tick, and a soft body sets those of
//! its proxy in each substep. The boundary particles are placed in the `Density` stage, and the narrow phase and
//! continuous collision detection query them.

use std::sync::OnceLock;

use bevy::mesh::Mesh;

use super::smooth_union::face_visibility;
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
use crate::sim::sph::kernel::{BOUNDARY_SUPPORT_RADIUS, boundary_density_and_slope};
use crate::sim::tuning::MAX_BOUNDARY_PARTICLE_RADIUS;

/// A triangle mesh whose vertices move, with the boundary particles that sample it.
pub(crate) struct DeformableSurface {
    /// The mesh as the game gave it, before any skinning.
    rest: TriangleSoup,
    /// The vertices at the end of the tick, or of the substep for a soft body's proxy.
    target: Vec<Vec3>,
    /// The vertices at the start of the tick, or of the substep for a soft body's proxy.
    start: Vec<Vec3>,
    /// The sampling of the mesh, or `None` until one has been made for this topology and `spacing`.
    sampling: Option<BoundarySampling>,
    /// The particle spacing that the sampling was made for, in m.
    spacing: f32,
    /// The vertices as they were when the sampling was made.
    sampled_vertices: Vec<Vec3>,
    /// The corners of the boundary particles, for the vertices in `start` and in `target`.
    corner_positions: [Vec<Vec3>; 2],
    /// The fraction of the motion from `start` to `target` that has been simulated.
    progress: f32,
    /// Each boundary particle in use at the start and the end of the substep, with its velocity in m/s.
    particles: Vec<(BoundaryParticle, BoundaryParticle, Vec3)>,
    /// A hash grid of the boundary particles' centres at the start of the substep.
    center_grid: HashGrid,
    /// The largest radius of a boundary particle in use, in m.
    max_radius: f32,
    /// A bound on how far any boundary particle moves in the substep, in m.
    max_displacement: f32,
    /// The speed of the fastest vertex, in m/s.
    pub speed: f32,
    /// The box around the surface throughout its motion from `start` to `target`.
    pub bounds: Aabb,
    /// Whether it is a soft body's proxy, which has an inside. Its faces are one-sided, so particles that are caught
    /// inside pass out freely.
    pub is_solid: bool,
    /// The mesh as a shape for queries, built on demand.
    shape: OnceLock<ScaledShape>,
}

impl Default for DeformableSurface {
    fn default() -> Self {
        Self {
            rest: default(),
            target: default(),
            start: default(),
            sampling: None,
            spacing: 0.0,
            sampled_vertices: default(),
            corner_positions: default(),
            progress: 0.0,
            particles: default(),
            center_grid: default(),
            max_radius: 0.0,
            max_displacement: 0.0,
            speed: 0.0,
            bounds: Aabb::EMPTY,
            is_solid: false,
            shape: default(),
        }
    }
}

/// The part of a [`DeformableSurface`] that lasts into the next tick.
#[derive(Clone)]
pub(crate) struct DeformableState {
    pub sampled_vertices: Vec<Vec3>,
    pub start: Vec<Vec3>,
    pub target: Vec<Vec3>,
    pub progress: f32,
    pub max_radius: f32,
}

impl DeformableSurface {
    /// The state that a snapshot needs.
    pub fn state(&self) -> DeformableState {
        let [covered, start, target] = [&self.sampled_vertices, &self.start, &self.target].map(Vec::clone);
        DeformableState {
            sampled_vertices: covered,
            start,
            target,
            progress: self.progress,
            max_radius: self.max_radius,
        }
    }

    /// Restores a snapshot's state. One with a different number of vertices is ignored.
    pub fn restore(
        &mut self,
        DeformableState { sampled_vertices: covered, start, target, progress, max_radius: radius }: DeformableState,
    ) {
        let soup = TriangleSoup { vertices: covered, triangles: self.rest.triangles.clone() };
        if [&soup.vertices, &start, &target].iter().all(|list| list.len() == self.rest.vertices.len()) {
            self.sampling = BoundarySampling::new(&soup, self.spacing).ok();
            (self.sampled_vertices, self.start, self.target) = (soup.vertices, start, target);
            (self.progress, self.max_radius) = (progress, radius);
        }
    }

    /// Takes new rest vertices from a shape. If its topology has changed, the surface jumps to them without sweeping.
    pub fn reshape(&mut self, shape: &ParticleShape, mesh: Option<&Mesh>) -> Result<(), ShapeError> {
        if !self.rest.copy_vertices_from(shape, mesh) {
            let old = std::mem::replace(&mut self.rest, shape.to_soup(mesh)?.validated()?);
            if old.triangles != self.rest.triangles || old.vertices.len() != self.rest.vertices.len() {
                self.target.clear();
            }
        }
        Ok(())
    }

    /// Starts a tick in which the surface moves, in `tick` seconds, to the vertices that `pose` makes of those at rest.
    ///
    /// It jumps there if a vertex would exceed [`MAX_SPEED`], and is sampled anew if it has jumped or has been
    /// stretched too far.
    pub fn begin_tick<E: From<ShapeError>>(
        &mut self,
        pose: impl FnOnce(&[Vec3], &mut Vec<Vec3>) -> Result<(), E>,
        tick: f32,
        spacing: f32,
    ) -> Result<(), E> {
        // The surface lags its mesh while the clock is slowed, so it starts from where it has got to.
        let reached = if self.progress > 0.0 { self.progress } else { 1.0 };
        self.start.resize(self.target.len(), Vec3::ZERO);
        self.start.iter_mut().zip(&self.target).for_each(|(start, target)| *start = start.lerp(*target, reached));
        pose(&self.rest.vertices, &mut self.target)?;
        if !self.rest.triangles.as_flattened().iter().all(|&vertex| self.target[vertex as usize].is_finite()) {
            return Err(ShapeError::NonFiniteVertex.into());
        }
        let squared_distances =
            self.start.iter().zip(&self.target).map(|(start, target)| start.distance_squared(*target));
        self.speed = squared_distances.fold(0.0, f32::max).sqrt() / tick.max(1e-9);
        if self.start.is_empty() || self.speed > MAX_SPEED {
            self.start.clone_from(&self.target);
            (self.speed, self.sampling) = (0.0, None);
        }
        let sampling = match self
            .sampling
            .take()
            .filter(|_| spacing == self.spacing && self.max_radius < MAX_BOUNDARY_PARTICLE_RADIUS * spacing)
        {
            Some(sampling) => sampling,
            None => {
                self.sampled_vertices.clone_from(&self.start);
                BoundarySampling::new(&self.soup(), spacing)?
            }
        };
        sampling.update_nodes(&self.start, &mut self.corner_positions[0]);
        sampling.update_nodes(&self.target, &mut self.corner_positions[1]);
        self.bounds = Aabb::from_points(self.corner_positions.iter().flatten().copied());
        (self.sampling, self.spacing, self.progress, self.max_radius) = (Some(sampling), spacing, 0.0, 0.0);
        self.shape.take();
        Ok(())
    }

    /// The surface of a soft body's proxy, from its closed mesh at rest.
    pub fn new_proxy(rest: TriangleSoup) -> Self {
        Self { rest, is_solid: true, ..default() }
    }

    /// Puts a proxy's vertices where they are at the start of a tick, with no motion and no boundary particles.
    pub fn reset_vertices(&mut self, vertices: impl Iterator<Item = Vec3>) {
        self.start.clear();
        self.start.extend(vertices);
        self.target.clone_from(&self.start);
        self.particles.clear();
        self.center_grid.reset(1.0);
        self.shape.take();
    }

    /// Puts a proxy's vertices where they are at the end of a substep.
    pub fn set_target(&mut self, vertices: impl Iterator<Item = Vec3>) {
        self.target.clear();
        self.target.extend(vertices);
    }

    /// Moves a proxy to these vertices in a substep of `dt` seconds, and places its boundary particles within `near`.
    ///
    /// A proxy is sampled in its rest shape, so its sampling has no history that would need saving.
    pub fn move_vertices(&mut self, vertices: impl Iterator<Item = Vec3>, dt: f32, near: Aabb, spacing: f32) {
        std::mem::swap(&mut self.start, &mut self.target);
        self.set_target(vertices);
        let squared_distances =
            self.start.iter().zip(&self.target).map(|(start, target)| start.distance_squared(*target));
        self.speed = squared_distances.fold(0.0, f32::max).sqrt() / dt;
        self.bounds = Aabb::from_points(self.start.iter().chain(&self.target).copied());
        if !self.bounds.overlaps(near) {
            self.particles.clear();
            return self.center_grid.reset(1.0);
        }
        self.sampling.take_if(|_| self.spacing != spacing);
        let sampling =
            self.sampling.get_or_insert_with(|| BoundarySampling::new(&self.rest, spacing).unwrap_or_default());
        sampling.update_nodes(&self.start, &mut self.corner_positions[0]);
        sampling.update_nodes(&self.target, &mut self.corner_positions[1]);
        (self.spacing, self.progress) = (spacing, 0.0);
        self.advance(1.0, dt, near);
    }

    /// The mesh with the vertices in `start`.
    fn soup(&self) -> TriangleSoup {
        TriangleSoup { vertices: self.start.clone(), triangles: self.rest.triangles.clone() }
    }

    /// The surface at the start of the tick, as a shape for queries. It is built on first use, which is slow.
    pub fn shape(&self) -> &ScaledShape {
        let nothing = ScaledShape::Primitive(Primitive::Capsule { radius: 0.0, half_length: 0.0 });
        self.shape.get_or_init(|| ScaledShape::from_soup(self.soup()).unwrap_or(nothing))
    }

    /// Places the boundary particles within `near` for a substep of `dt` seconds, which ends at this
    /// `fraction` of the tick.
    pub fn advance(&mut self, fraction: f32, dt: f32, near: Aabb) {
        let ([from, to], progress) = (&self.corner_positions, std::mem::replace(&mut self.progress, fraction));
        self.particles.clear();
        self.center_grid.reset((BOUNDARY_SUPPORT_RADIUS + 0.7) * self.spacing);
        (self.max_radius, self.max_displacement) = (0.0, self.speed * dt);
        for corners in self.sampling.iter().flat_map(|sampling| &sampling.triangles) {
            let particle_at = |blend: f32| {
                BoundaryParticle::new(corners.map(|node| from[node as usize].lerp(to[node as usize], blend)))
            };
            let before = particle_at(progress);
            if near.grown(before.radius + self.max_displacement).contains(before.center) {
                let after = particle_at(fraction);
                self.max_radius = self.max_radius.max(before.radius).max(after.radius);
                self.center_grid.insert(before.center);
                self.particles.push((before, after, (after.center - before.center) / dt));
            }
        }
    }

    /// The boundary particles that may be within `reach` of a point at the start of the substep. Those of a proxy are
    /// left out if they face away from the point.
    fn particles_near(
        &self,
        point: Vec3,
        reach: f32,
    ) -> impl Iterator<Item = &(BoundaryParticle, BoundaryParticle, Vec3)> {
        let all = self.center_grid.within(point, reach + self.max_radius).map(|index| &self.particles[index]);
        all.filter(move |(particle, ..)| !self.is_solid || particle.is_facing(point))
    }

    /// The face that is nearest to a point and the two that add most density to it, as in a box's corner. Each is as it
    /// lies at the start of the substep, and comes with its velocity in m/s.
    pub fn faces(&self, point: Vec3) -> impl Iterator<Item = (SurfaceProjection, Vec3)> {
        let (support, mut found) = (BOUNDARY_SUPPORT_RADIUS * self.spacing, [None::<(SurfaceProjection, Vec3)>; 3]);
        for (particle, _, velocity) in self.particles_near(point, support) {
            let best = found[0].map_or(support, |(face, _)| face.distance);
            if particle.center.distance(point) - particle.radius < best {
                found[0] = Some((particle.project_point(point), *velocity))
                    .filter(|(face, _)| face.distance < best)
                    .or(found[0]);
            }
        }
        for rank in 1..found.len() {
            let (nearer, mut max_density) = (found, 2e-3);
            let nearer = || nearer.iter().flatten().map(|(face, _)| *face);
            if nearer().count() < rank {
                break;
            }
            let stands_out = |particle: &BoundaryParticle| {
                nearer().all(|face| {
                    particle.max_height_above(point - face.normal * face.distance, face.normal) > 0.1 * self.spacing
                })
            };
            for (particle, _, velocity) in
                self.particles_near(point, support).filter(|(particle, ..)| stands_out(particle))
            {
                let face = particle.project_point(point);
                let visibility: f32 = nearer().map(|nearer| face_visibility(nearer, face, self.spacing)).product();
                let added_density = boundary_density_and_slope(face.distance / self.spacing).0 * visibility;
                if added_density > max_density {
                    (max_density, found[rank]) = (added_density, Some((face, *velocity)));
                }
            }
        }
        found.into_iter().flatten()
    }

    /// The face that a path through the substep crosses, or else the nearest within `margin` of the path's end.
    ///
    /// The face's distance is measured from that end. It comes with its velocity in m/s and its displacement in the
    /// substep in m.
    pub fn sweep(&self, from: Vec3, to: Vec3, margin: f32, skin: f32) -> Option<(SurfaceProjection, Vec3, Vec3)> {
        let (mut found, mut min_distance) = (None, margin);
        for (before, after, velocity) in self.particles_near(from, from.distance(to) + margin + self.max_displacement) {
            let is_near = min_distance > 0.0 && after.center.distance(to) - after.radius < min_distance;
            let face = before.cast_segment(after, from, to, skin).or_else(|| is_near.then(|| after.project_point(to)));
            if let Some(face) = face.filter(|face| face.distance < min_distance) {
                (found, min_distance) = (Some((face, *velocity, after.center - before.center)), face.distance);
            }
        }
        found
    }
}
