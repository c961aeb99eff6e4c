//! Restores buoyancy to a body that lies within a few particles of a fixed boundary.
//!
//! No particle fits into a narrow gap, so the film of liquid there is missing. A flat gap then holds a light body down
//! like a suction cup, and the last layer of particles in a wedge bears a heavy one. Both errors grow with the
//! pressure, and soon exceed the body's weight. So for a slow body beside a boundary, the liquid's force along the
//! boundary's normal is measured, and the boundary makes up its difference from the buoyancy, as the film would.
//!
//! Runs for rigid bodies in `SubstepSystems::Forces`; `solid::gap_film` does the same for solid pieces. Reads the last
//! pressures and the boundary samples, and writes the impulses on the bodies and the samples.

use super::gradient_correction::PressureStresses;
use super::sedimentation::{SettlingBody, SurroundingFluid};
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::{BodySample, Boundaries};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::{
    FILM_DAMPING_TIME, FILM_PARALLEL_COSINE, MAX_FILM_SPEED, MAX_FLOATING_FILM_GAP, MAX_SEDIMENTATION_VOLUME,
    MAX_SUBMERGED_FILM_GAP, SUBMERGED_VOLUME_FRACTION,
};

/// The most gaps that are kept for one body. A body in a corner has three, and one in a narrow shaft has five.
pub(crate) const MAX_GAPS: usize = 6;

/// The gap between a body and one fixed boundary.
#[derive(Clone, Copy)]
struct Gap {
    collider: u32,
    /// The sum of the unit normals at the gap's particles, pointing from the boundary to the body.
    normal: Vec3,
    /// The narrowest width, in m.
    width: f32,
    /// The velocity of the boundary, in m/s.
    velocity: Vec3,
    /// The slot of one particle at the boundary, and the index of its boundary sample within its chunk.
    sample_index: (usize, usize),
}

/// The gaps around one body, and the state of the liquid in them. Heights are measured against gravity.
#[derive(Clone, Copy)]
pub(crate) struct GapFilm {
    gaps: [Option<Gap>; MAX_GAPS],
    /// The height of the top of the highest liquid particle at the body, in m.
    top_height: f32,
    /// The highest surface level that the hydrostatic pressure in a gap implies, in m.
    hydrostatic_level: f32,
    /// The sum of the liquid's density over the boundary samples in the gaps, in kg/m³.
    density_sum: f32,
    /// The number of boundary samples in the gaps.
    sample_count: f32,
    /// The impulse that the particles give the body in this substep by their last pressures, in N·s.
    pub impulse: Vec3,
    /// The angular impulse that the particles give the body about the centre of its volume, in N·m·s.
    pub angular_impulse: Vec3,
}

impl Default for GapFilm {
    fn default() -> Self {
        Self {
            gaps: [None; _],
            top_height: f32::MIN,
            hydrostatic_level: f32::MIN,
            density_sum: 0.0,
            sample_count: 0.0,
            impulse: Vec3::ZERO,
            angular_impulse: Vec3::ZERO,
        }
    }
}

/// What [`GapFilm::support`] needs to know of a body.
#[derive(Clone, Copy)]
pub(crate) struct ImmersedBody {
    /// The mass, in kg.
    pub mass: f32,
    /// The linear velocity, in m/s.
    pub velocity: Vec3,
    /// The angular velocity, in rad/s.
    pub angular_velocity: Vec3,
    /// The volume below the liquid's [surface](GapFilm::surface_level), in m³.
    pub volume: f32,
    /// Whether the whole body is below the liquid's surface.
    pub is_submerged: bool,
}

impl GapFilm {
    pub fn has_gap(&self) -> bool {
        self.gaps[0].is_some()
    }

    /// Whether there is no floor or ceiling nearby, and liquid can pass between the body and every other boundary.
    pub fn is_clear(&self, up: Vec3, spacing: f32) -> bool {
        let is_beside = |gap: &Gap| gap.normal.normalize().dot(up).abs() <= FILM_PARALLEL_COSINE;
        self.gaps.iter().flatten().all(|gap| is_beside(gap) && gap.width > MAX_FLOATING_FILM_GAP * spacing)
    }

    /// Adds a liquid particle that lies near a `point` on the body's surface, with the gaps to the fixed boundaries
    /// that it touches.
    #[inline]
    pub fn add(
        &mut self,
        slot: usize,
        point: Vec3,
        (particles, boundaries, colliders): (&ParticleSet, &Boundaries, &ColliderSet),
        spacing: f32,
    ) {
        let ((up, gravity), position) =
            ((-particles.source(slot).gravity).normalize_and_length(), particles.positions[slot]);
        let height = up.dot(position.truncate());
        self.top_height = self.top_height.max(height + 0.5 * spacing);
        for (index, sample) in boundaries.samples_of(slot) {
            let width = sample.distance + sample.gradient.normalize_or_zero().dot(position.truncate() - point);
            let is_fixed =
                !colliders[sample.collider as usize].is_dynamic && !colliders[sample.collider as usize].is_proxy();
            if !is_fixed
                || gravity == 0.0
                || sample.gradient.length_squared() < 1e-12
                || width > MAX_SUBMERGED_FILM_GAP * spacing
            {
                continue;
            }
            let (normal, density) = (-sample.gradient.normalize(), 1.0 / (position.inverse_mass() * spacing.powi(3)));
            let is_same = |gap: &Gap| {
                gap.collider == sample.collider && gap.normal.normalize().dot(normal) > FILM_PARALLEL_COSINE
            };
            if let Some(gap) = self.gaps.iter_mut().find(|gap| gap.as_ref().is_none_or(is_same)) {
                let new = Gap {
                    collider: sample.collider,
                    normal: Vec3::ZERO,
                    width,
                    velocity: sample.velocity,
                    sample_index: (slot, index),
                };
                let gap = gap.get_or_insert(new);
                (gap.normal, gap.width) = (gap.normal + normal, gap.width.min(width));
            }
            self.hydrostatic_level =
                self.hydrostatic_level.max(height + particles.pressures[slot] / (density * gravity));
            (self.density_sum, self.sample_count) = (self.density_sum + density, self.sample_count + 1.0);
        }
    }

    /// Returns the height of the liquid's surface, in m, as the lower of two estimates. A drop on the body raises only
    /// the first, and a particle that is squeezed under it only the second.
    pub fn surface_level(&self) -> f32 {
        self.top_height.min(self.hydrostatic_level)
    }

    /// Returns the gravity that acts on the liquid, in m/s², or zero if there is no gap.
    pub fn gravity(&self, particles: &ParticleSet) -> Vec3 {
        self.gaps[0].map_or(Vec3::ZERO, |gap| particles.source(gap.sample_index.0).gravity)
    }

    /// Calls `apply` with each gap's normal and the impulse along it that the body lacks, in N·s, and records the
    /// reaction on that boundary.
    pub fn support(
        &self,
        body: ImmersedBody,
        (particles, boundaries): (&ParticleSet, &mut Boundaries),
        (params, dt): (&SimParams, f32),
        mut apply: impl FnMut(Vec3, f32),
    ) {
        let (gravity, displaced_mass) = (self.gravity(particles), body.volume * self.density_sum / self.sample_count);
        let damping = displaced_mass.min(body.mass) * dt / (FILM_DAMPING_TIME * params.gravity_time_scale());
        let mut missing_impulse = -gravity * (displaced_mass * dt) - self.impulse;
        for gap in self
            .gaps
            .iter()
            .flatten()
            .filter(|gap| body.is_submerged || gap.width < MAX_FLOATING_FILM_GAP * params.spacing)
        {
            let normal = gap.normal.normalize();
            let (speed, missing) = (normal.dot(body.velocity - gap.velocity), normal.dot(missing_impulse));
            // A side gap only pushes, and only when sealed: liquid on one side of a gate really does press it to its
            // frame, and a current really can carry a body off a wall.
            let is_horizontal = normal.dot(gravity).abs() > FILM_PARALLEL_COSINE * gravity.length();
            let is_sealed = body.is_submerged && gap.width < 0.5 * params.spacing;
            let impulse =
                if is_horizontal { missing - damping * speed } else { missing.max(0.0) * f32::from(is_sealed) };
            let impulse =
                impulse * (2.0 - speed.abs() / (MAX_FILM_SPEED * params.gravity_speed_scale())).clamp(0.0, 1.0);
            missing_impulse -= normal * impulse;
            boundaries.sample_at_mut(gap.sample_index).impulse += normal * impulse;
            apply(normal, impulse);
        }
    }

    /// Returns the angular impulse that a slow, submerged body over a floor lacks, in N·m·s.
    ///
    /// Buoyancy has no moment about the centre of the body's volume. Without this, the body would tip over the trapped
    /// particles and lean on them for good.
    pub fn righting_impulse(
        &self,
        body: ImmersedBody,
        particles: &ParticleSet,
        (params, dt): (&SimParams, f32),
    ) -> Option<Vec3> {
        let up = -self.gravity(particles).normalize_or_zero();
        let floor = self.gaps.iter().flatten().find(|gap| gap.normal.normalize().dot(up) > FILM_PARALLEL_COSINE)?;
        // The rotational drag is taken as that on a cube of the same volume.
        let (side, angular_velocity) = (body.volume.cbrt(), body.angular_velocity.reject_from_normalized(up));
        let inertia = body.mass.min(body.volume * self.density_sum / self.sample_count) * side * side / 6.0;
        let drag = angular_velocity * (inertia * dt / (FILM_DAMPING_TIME * params.gravity_time_scale()));
        let speed = body.velocity.distance(floor.velocity) + angular_velocity.length() * side / 2.0;
        let fade = (2.0 - speed / (MAX_FILM_SPEED * params.gravity_speed_scale())).min(1.0);
        (body.is_submerged && fade > 0.0).then(|| (-self.angular_impulse.reject_from_normalized(up) - drag) * fade)
    }
}

/// Applies the film correction to each dynamic body that consists of one rigid, solid collider.
///
/// A small, convex one that no boundary bears also gets the [sedimentation](super::sedimentation) correction here,
/// whose reaction changes the particles' velocities. Other bodies have only the rougher rule of
/// `collision::gap_pressure`.
pub(crate) fn support_bodies(
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    stresses: &PressureStresses,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, body_samples, bodies, .. } = collision;
    for (body, body_samples) in bodies.iter_mut().zip(body_samples.iter()) {
        body.has_film = false;
        let Some(first) = body_samples.first() else { continue };
        let collider = &colliders[boundaries.sample_of(first).collider as usize];
        if !collider.is_whole_body || collider.is_subgrid {
            continue;
        }
        let mut film = GapFilm::default();
        let is_slow = body.start_velocity.linear.length() < 2.0 * MAX_FILM_SPEED * params.gravity_speed_scale();
        for body_sample in body_samples {
            let (slot, inward) = (body_sample.slot as usize, Vec3::from(body_sample.gradient.normalize_or_zero()));
            let point = particles.positions[slot].truncate() + inward * boundaries.sample_of(body_sample).distance;
            film.add(slot, point, (particles, boundaries, colliders), params.spacing);
            // Look for a floor through the second layer of particles under the body too.
            let down = particles.source(slot).gravity.normalize_or_zero();
            if is_slow && -inward.dot(down) > FILM_PARALLEL_COSINE {
                let is_lower = |other: &usize| {
                    down.dot((particles.positions[*other] - particles.positions[slot]).truncate())
                        > 0.5 * params.spacing
                };
                for other in neighbors.neighbors(slot).filter(|&it| it < particles.count).filter(is_lower) {
                    film.add(other, point, (particles, boundaries, colliders), params.spacing);
                }
            }
        }
        let up = -film.gravity(particles).normalize_or_zero();
        let pressure_impulse =
            || body_samples.iter().map(|it| stresses.pair_impulse(it.slot as usize, it.gradient.into())).sum();
        let small_volume =
            collider.volume().filter(|&volume| volume <= MAX_SEDIMENTATION_VOLUME * params.particle_volume());
        if let Some(volume) = small_volume.filter(|_| film.is_clear(up, params.spacing) && collider.is_convex()) {
            let mut surrounding = SurroundingFluid::default();
            body_samples.iter().for_each(|it| {
                surrounding.add(particles, it.slot as usize, -Vec3::from(it.gradient.normalize_or_zero()), 1.0)
            });
            let mass = body.inverse_effective_mass(Vec3A::ZERO, surrounding.up().into()).recip();
            let below =
                surrounding.surface_level(params).and_then(|level| collider.volume_below(surrounding.up(), level));
            let is_submerged = below.is_some_and(|(_, fraction)| fraction > SUBMERGED_VOLUME_FRACTION);
            let settling = SettlingBody {
                mass,
                volume,
                velocity: body.start_velocity.linear.into(),
                impulse: pressure_impulse(),
                is_submerged,
            };
            if let Some((impulse, recoil)) = surrounding.settling_impulse(settling, params, clock.delta_secs()) {
                body.apply_impulse(SpatialVector::new(impulse, Vec3::ZERO));
                body_samples
                    .iter()
                    .for_each(|body_sample| particles.velocities[body_sample.slot as usize] += recoil.extend(0.0));
                boundaries.sample_mut(first).impulse -= impulse;
            }
        }
        let Some((volume, fraction)) =
            film.has_gap().then(|| collider.volume_below(up, film.surface_level())).flatten()
        else {
            continue;
        };
        // A hull that breaks the surface displaces more than its own volume.
        let is_submerged = fraction > SUBMERGED_VOLUME_FRACTION;
        if !is_submerged && !collider.is_convex() {
            continue;
        }
        body.has_film = true;
        film.impulse = pressure_impulse();
        let mass = body.inverse_effective_mass(Vec3A::ZERO, up.into()).recip();
        let immersed = ImmersedBody {
            mass,
            velocity: body.start_velocity.linear.into(),
            angular_velocity: body.start_velocity.angular.into(),
            volume: volume * fraction,
            is_submerged,
        };
        let mut total = Vec3::ZERO;
        film.support(immersed, (particles, boundaries), (params, clock.delta_secs()), |normal, impulse| {
            total += normal * impulse
        });
        let mut angular_impulse = Vec3::ZERO;
        if let Some(centroid) = collider.centroid().filter(|_| collider.is_convex()) {
            let centroid_offset = centroid - Vec3::from(body.center());
            let moment_of = |it: &BodySample| {
                let normal = Vec3::from(it.gradient.normalize_or_zero());
                Vec3::from(it.offset)
                    .cross(normal * stresses.pair_impulse(it.slot as usize, it.gradient.into()).dot(normal))
            };
            film.angular_impulse =
                body_samples.iter().map(moment_of).sum::<Vec3>() - centroid_offset.cross(film.impulse);
            let righting = film.righting_impulse(immersed, particles, (params, clock.delta_secs()));
            angular_impulse = righting.map_or(Vec3::ZERO, |righting| righting + centroid_offset.cross(total));
        }
        body.apply_impulse(SpatialVector::new(total, angular_impulse));
        // For the loads on colliders, the impulse is recorded as if one particle passed it on.
        boundaries.sample_mut(first).impulse -= total;
    }
}
