//! The collider faces beside each particle in this substep, and the density that they add to liquid.
//!
//! The narrow phase writes them in the `Density` stage, as samples for liquid particles and as contact planes for solid
//! ones. The density, viscosity and pressure solvers read the samples, and the solids' contact solver reads the planes.
//! The samples that lie on a solver body are also listed by body, for two-way coupling.

use super::broad_phase::ChunkCandidates;
use super::collider_set::ColliderSet;
use super::solver_bodies::SolverBodies;
use super::solver_body::SolverBody;
use crate::geometry::SurfaceProjection;
use crate::math::prelude::*;
use crate::math::retained_vec::RetainedVec;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// One collider face near one liquid particle.
#[derive(Clone, Copy)]
pub(crate) struct BoundarySample {
    /// The particle's index within its chunk.
    pub local_index: u32,
    /// The collider's index.
    pub collider: u32,
    /// This face's part of the particle's boundary density, as a number density.
    pub density: f32,
    /// This face's part of the gradient of the boundary density, in 1/m. It points into the face.
    pub gradient: Vec3,
    /// The face's velocity at the particle, in m/s.
    pub velocity: Vec3,
    /// The distance from the particle to the face, in m.
    pub distance: f32,
    /// The impulse that the face has given the particle in this substep, in N·s. It is kept up to date only while the
    /// [`ContactLog`](super::contact_log::ContactLog) is recording.
    pub impulse: Vec3,
    /// The impulse with which the face brakes liquid of explicit viscosity in this substep, for each unit of slip
    /// velocity, in kg.
    pub drag: f32,
}

impl BoundarySample {
    /// A sample that adds no density, and so exerts no pressure.
    #[inline]
    pub fn without_density(local_index: u32, collider: u32, velocity: Vec3, distance: f32) -> Self {
        Self {
            local_index,
            collider,
            density: 0.0,
            gradient: Vec3::ZERO,
            velocity,
            distance,
            impulse: Vec3::ZERO,
            drag: 0.0,
        }
    }

    /// The impulse that a particle at this velocity gives the face by its [`drag`](Self::drag), in N·s.
    #[inline]
    pub fn drag_impulse(&self, velocity: Vec4) -> Vec3 {
        (velocity.truncate() - self.velocity) * self.drag
    }

    /// How fully the particle lies in the first layer on the face, from 0 to 1.
    #[inline]
    pub fn first_layer_weight(&self, spacing: f32) -> f32 {
        (10.0 * spacing * self.gradient.length()).min(1.0)
    }

    /// Removes a vector's component along the face's normal, as the particle's mirror image would cancel it. The effect
    /// is weighted by the [`first_layer_weight`](Self::first_layer_weight).
    #[inline]
    pub fn remove_normal_part(&self, vector: Vec3, spacing: f32) -> Vec3 {
        let normal = self.gradient.normalize_or_zero();
        vector - normal * (vector.dot(normal) * self.first_layer_weight(spacing))
    }
}

/// A [`BoundarySample`] that lies on a solver body.
#[derive(Clone, Copy)]
pub(crate) struct BodySample {
    /// The particle's slot.
    pub slot: u32,
    /// The sample's index among those of the particle's chunk.
    pub sample: u32,
    /// The offset from the body's centre of mass to the particle, in m.
    pub offset: Vec3A,
    /// The sample's gradient of the boundary density, in 1/m.
    pub gradient: Vec3A,
    /// The face's velocity at the start of the substep, in m/s.
    start_velocity: Vec3A,
}

impl BodySample {
    /// The linear and angular impulse on the body for each unit of the particle's pressure impulse.
    #[inline]
    pub fn jacobian(&self) -> SpatialVector {
        SpatialVector::from_impulse(self.gradient, self.offset)
    }
}

/// One collider face near one solid particle.
#[derive(Clone, Copy)]
pub(crate) struct ContactPlane {
    /// The particle's index within its chunk.
    pub local_index: u32,
    /// The collider's index.
    pub collider: u32,
    /// The distance from the particle to the face in m, and the face's normal in the world.
    pub face: SurfaceProjection,
    /// The face's velocity at the particle, in m/s.
    pub velocity: Vec3,
    /// The collider's coefficient of Coulomb friction.
    pub friction: f32,
}

/// The faces near the particles of one chunk.
#[derive(Default)]
pub(crate) struct BoundaryChunk {
    /// The solid particles' contact planes.
    pub planes: Vec<ContactPlane>,
    /// The liquid particles' samples, in order of their particles.
    pub samples: Vec<BoundarySample>,
    /// For each particle, the index at which its samples start.
    pub first_samples: Vec<u32>,
    /// The broad phase's candidates for the chunk.
    pub candidates: ChunkCandidates,
    /// The collisions that stopped the chunk's particles in this substep.
    pub hits: Vec<CcdHit>,
    /// Scratch space for the bricks of a density map that the chunk's particles need and that are not built yet.
    pub missing_bricks: Vec<IVec3>,
}

/// The faces near every particle, by chunk.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct Boundaries(RetainedVec<BoundaryChunk>);

/// The samples on each solver body, by the body's index. There may be more lists than bodies.
#[derive(Default, Deref)]
pub(crate) struct BodySamples(Vec<Vec<BodySample>>);

impl Boundaries {
    /// Puts the samples and planes of a batch's `count` particles after those of the `first` here.
    pub fn append(&mut self, batch: &Self, first: usize, count: usize) {
        self.set_len((first + count).div_ceil(CHUNK));
        for chunk in &mut self[first.div_ceil(CHUNK)..] {
            chunk.planes.clear();
            chunk.samples.clear();
            chunk.first_samples.clear();
        }
        for own in 0..count {
            let (chunk, local_index) = (&mut self[(first + own) / CHUNK], ((first + own) % CHUNK) as u32);
            chunk.first_samples.push(chunk.samples.len() as u32);
            chunk.samples.extend(batch.samples_of(own).map(|(_, &sample)| BoundarySample { local_index, ..sample }));
        }
        for (own, &plane) in batch.planes() {
            self[(first + own) / CHUNK]
                .planes
                .push(ContactPlane { local_index: ((first + own) % CHUNK) as u32, ..plane });
        }
    }

    /// Each contact plane with the slot of its particle.
    pub fn planes(&self) -> impl Iterator<Item = (usize, &ContactPlane)> {
        let chunks = self.iter().zip((0..).step_by(CHUNK));
        chunks.flat_map(|(chunk, first)| {
            chunk.planes.iter().map(move |plane| (first + plane.local_index as usize, plane))
        })
    }

    /// The boundary sample that a body's sample refers to, to change it.
    #[inline]
    pub fn sample_mut(&mut self, body_sample: &BodySample) -> &mut BoundarySample {
        &mut self[body_sample.slot as usize / CHUNK].samples[body_sample.sample as usize]
    }

    /// The boundary sample that a body's sample refers to.
    #[inline]
    pub fn sample_of(&self, body_sample: &BodySample) -> &BoundarySample {
        &self[body_sample.slot as usize / CHUNK].samples[body_sample.sample as usize]
    }

    /// The samples of the particle in a slot, each with its index among those of its chunk.
    #[inline]
    pub fn samples_of(&self, slot: usize) -> impl Iterator<Item = (usize, &BoundarySample)> {
        let (BoundaryChunk { samples, first_samples, .. }, local_index) = (&self[slot / CHUNK], (slot % CHUNK) as u32);
        let first = first_samples.get(local_index as usize).map_or(samples.len(), |&first| first as usize);
        (first..).zip(&samples[first..]).take_while(move |(_, sample)| sample.local_index == local_index)
    }

    /// The sample for a slot and an index from [`samples_of`](Self::samples_of), to change it.
    #[inline]
    pub fn sample_at_mut(&mut self, (slot, index): (usize, usize)) -> &mut BoundarySample {
        &mut self[slot / CHUNK].samples[index]
    }

    /// Updates the velocities of a body's samples by the velocity that it has gained in this substep.
    pub fn update_body_velocities(&mut self, body: &SolverBody, body_samples: &[BodySample]) {
        let delta_velocity = body.delta_velocity();
        body_samples.iter().for_each(|body_sample| {
            self.sample_mut(body_sample).velocity =
                (body_sample.start_velocity + delta_velocity.at_offset(body_sample.offset)).into()
        });
    }

    /// Visits each sample with the slot of its particle, to change it.
    #[inline]
    pub fn update_samples(&mut self, mut visit: impl FnMut(&mut BoundarySample, usize)) {
        for (chunk, first) in self.iter_mut().zip((0..).step_by(CHUNK)) {
            chunk.samples.iter_mut().for_each(|sample| visit(sample, first + sample.local_index as usize));
        }
    }

    /// Visits each sample with the slot of its particle.
    #[inline]
    pub fn for_each_sample(&self, mut visit: impl FnMut(&BoundarySample, usize)) {
        for (index, chunk) in self.iter().enumerate() {
            chunk.samples.iter().for_each(|sample| visit(sample, index * CHUNK + sample.local_index as usize));
        }
    }
}

/// Lists the boundary samples that lie on each solver body.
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
        for (sample, index) in chunk.samples.iter().zip(0..) {
            if let Some(body) = colliders[sample.collider as usize].body {
                let slot = first + sample.local_index;
                let offset = Vec3A::from_vec4(particles.positions[slot as usize]) - bodies[body as usize].center();
                let (gradient, start_velocity) = (sample.gradient.into(), sample.velocity.into());
                body_samples.0[body as usize].push(BodySample {
                    slot,
                    sample: index,
                    offset,
                    gradient,
                    start_velocity,
                });
            }
        }
    }
}

/// A collision in which continuous collision detection stopped a particle.
#[derive(Clone, Copy)]
pub(crate) struct CcdHit {
    /// The particle's index within its chunk.
    pub local_index: u32,
    /// The collider's index.
    pub collider: u32,
    /// The change in the particle's velocity, in m/s.
    pub delta_velocity: Vec3A,
}

/// The ratio of the true pressure to the solved one, for a particle with this sample. Beside a boundary, fewer
/// neighbours bear the same stress, so the solves find more than the true pressure.
#[inline]
pub(crate) fn boundary_pressure_factor(sample: &BoundarySample) -> f32 {
    1.0 - 0.5 * sample.density.min(1.0)
}
