//! The faces beside each particle in this substep, and the density that they add to liquid.

use super::broad_phase::ChunkCandidates;
use super::collider_set::ColliderSet;
use super::solver_bodies::SolverBodies;
use super::solver_body::SolverBody;
use crate::geometry::SurfaceProjection;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// One face near one liquid particle.
#[derive(Clone, Copy)]
pub(crate) struct BoundarySample {
    /// The particle's place in its chunk.
    pub place: u32,
    pub collider: u32,
    /// This face's share of the walls' density.
    pub density: f32,
    /// Gradient of the walls' density due to this face, in 1/m.
    pub gradient: Vec3,
    /// Velocity of the face, in m/s.
    pub velocity: Vec3,
    /// To the face, in m.
    pub distance: f32,
    /// What the face has given the particle in this substep, in N·s. It is kept only while [`ContactLog`](super::contact_log::ContactLog) are.
    pub impulse: Vec3,
    /// The impulse with which it brakes thin liquid in this substep, for each unit of slip, in kg.
    pub drag: f32,
}

impl BoundarySample {
    /// One that adds no density.
    #[inline]
    pub fn inert(place: u32, collider: u32, velocity: Vec3, distance: f32) -> Self {
        Self { place, collider, density: 0.0, gradient: Vec3::ZERO, velocity, distance, impulse: Vec3::ZERO, drag: 0.0 }
    }

    /// The impulse that a particle at this velocity gives the face by its [`drag`](Self::drag), in N·s.
    #[inline]
    pub fn pull(&self, velocity: Vec4) -> Vec3 {
        (velocity.truncate() - self.velocity) * self.drag
    }

    /// From 0 to 1: how fully the particle lies in the first layer on the face.
    #[inline]
    pub fn nearness(&self, spacing: f32) -> f32 {
        (10.0 * spacing * self.gradient.length()).min(1.0)
    }

    /// What is left of a vector at the particle if the face is a mirror.
    #[inline]
    pub fn mirror(&self, vector: Vec3, spacing: f32) -> Vec3 {
        let normal = self.gradient.normalize_or_zero();
        vector - normal * (vector.dot(normal) * self.nearness(spacing))
    }
}

/// A touch of a free body.
#[derive(Clone, Copy)]
pub(crate) struct BodySample {
    pub slot: u32,
    /// Among the touches of the particle's chunk.
    pub sample: u32,
    /// From the body's centre to the particle, in m.
    pub lever: Vec3A,
    pub gradient: Vec3A,
    /// The face's velocity at the start of the substep, in m/s.
    start: Vec3A,
}

impl BodySample {
    /// The impulse on the body for each unit of the particle's pressure impulse.
    #[inline]
    pub fn push(&self) -> SpatialVector {
        SpatialVector::acting(self.gradient, self.lever)
    }
}

/// One face near one solid particle.
#[derive(Clone, Copy)]
pub(crate) struct ContactPlane {
    pub place: u32,
    pub collider: u32,
    pub face: SurfaceProjection,
    /// In m/s.
    pub velocity: Vec3,
    pub friction: f32,
}

#[derive(Default)]
pub(crate) struct BoundaryChunk {
    pub planes: Vec<ContactPlane>,
    /// In order of their particles.
    pub samples: Vec<BoundarySample>,
    /// For each particle, the index at which its touches start.
    pub first_samples: Vec<u32>,
    pub near: ChunkCandidates,
    /// What stopped the chunk's particles in this substep.
    pub hits: Vec<CcdHit>,
    pub missing_bricks: Vec<IVec3>,
}

#[derive(Default, Deref, DerefMut)]
pub(crate) struct Boundaries(Vec<BoundaryChunk>);

/// The couples of each free body.
#[derive(Default, Deref)]
pub(crate) struct BodySamples(Vec<Vec<BodySample>>);

impl Boundaries {
    /// Each plane with the slot of its particle.
    pub fn planes(&self) -> impl Iterator<Item = (usize, &ContactPlane)> {
        let chunks = self.iter().zip((0..).step_by(CHUNK));
        chunks.flat_map(|(chunk, first)| chunk.planes.iter().map(move |plane| (first + plane.place as usize, plane)))
    }

    #[inline]
    pub fn sample_mut(&mut self, couple: &BodySample) -> &mut BoundarySample {
        &mut self[couple.slot as usize / CHUNK].samples[couple.sample as usize]
    }

    #[inline]
    pub fn sample_of(&self, couple: &BodySample) -> &BoundarySample {
        &self[couple.slot as usize / CHUNK].samples[couple.sample as usize]
    }

    /// Those of the particle in a slot, each with its index among its chunk's.
    #[inline]
    pub fn samples_of(&self, slot: usize) -> impl Iterator<Item = (usize, &BoundarySample)> {
        let (BoundaryChunk { samples: touches, first_samples: first_touches, .. }, place) =
            (&self[slot / CHUNK], (slot % CHUNK) as u32);
        let first = first_touches.get(place as usize).map_or(touches.len(), |&first| first as usize);
        (first..).zip(&touches[first..]).take_while(move |(_, touch)| touch.place == place)
    }

    /// By a slot, and an index from [`samples_of`](Self::samples_of).
    #[inline]
    pub fn sample_at(&mut self, (slot, index): (usize, usize)) -> &mut BoundarySample {
        &mut self[slot / CHUNK].samples[index]
    }

    /// Brings the velocities of a body's touches up to date.
    pub fn update_body_velocities(&mut self, body: &SolverBody, couples: &[BodySample]) {
        let gain = body.delta_velocity();
        couples
            .iter()
            .for_each(|couple| self.sample_mut(couple).velocity = (couple.start + gain.at(couple.lever)).into());
    }

    /// Visits each touch with the slot of its particle, to change it.
    #[inline]
    pub fn update_samples(&mut self, mut visit: impl FnMut(&mut BoundarySample, usize)) {
        for (chunk, first) in self.iter_mut().zip((0..).step_by(CHUNK)) {
            chunk.samples.iter_mut().for_each(|touch| visit(touch, first + touch.place as usize));
        }
    }

    /// Visits each touch with the slot of its particle.
    #[inline]
    pub fn for_each_sample(&self, mut visit: impl FnMut(&BoundarySample, usize)) {
        for (index, chunk) in self.iter().enumerate() {
            chunk.samples.iter().for_each(|touch| visit(touch, index * CHUNK + touch.place as usize));
        }
    }
}

pub(crate) fn find_body_samples(
    body_samples: &mut BodySamples,
    particles: &ParticleSet,
    boundaries: &Boundaries,
    colliders: &ColliderSet,
    bodies: &SolverBodies,
) {
    // Lists that are not needed keep their memory.
    let count = body_samples.len().max(bodies.len());
    body_samples.0.resize_with(count, Vec::new);
    body_samples.0.iter_mut().for_each(Vec::clear);
    for (chunk, first) in boundaries.iter().zip((0..).step_by(CHUNK)).filter(|_| !bodies.is_empty()) {
        for (touch, index) in chunk.samples.iter().zip(0..) {
            if let Some(body) = colliders[touch.collider as usize].body {
                let slot = first + touch.place;
                let lever = Vec3A::from_vec4(particles.positions[slot as usize]) - bodies[body as usize].centre();
                let (gradient, start) = (touch.gradient.into(), touch.velocity.into());
                body_samples.0[body as usize].push(BodySample { slot, sample: index, lever, gradient, start });
            }
        }
    }
}

/// A particle was stopped by a collider.
#[derive(Clone, Copy)]
pub(crate) struct CcdHit {
    pub place: u32,
    pub collider: u32,
    /// What that added to its velocity, in m/s.
    pub kick: Vec3A,
}

/// Beside a wall, fewer neighbours bear the same stress, so the solves find more than the true pressure.
#[inline]
pub(crate) fn wall_pressure_factor(touch: &BoundarySample) -> f32 {
    1.0 - 0.5 * touch.density.min(1.0)
}
