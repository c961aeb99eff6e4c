//! Archimedes' force on a body that lies within a particle or two of a wall.
//!
//! No particle fits into a narrow gap, so the film of liquid there is missing. A flat gap then holds a light body down
//! like a sucker, and the last layer of particles in a wedge bears a heavy one. Both errors grow with the pressure, and
//! soon pass the body's weight. So for a slow body beside a wall, the liquid's force along the wall's normal is measured,
//! and the wall makes up its difference from the buoyancy, as the film would.

use super::gradient_correction::PressureStresses;
use super::sedimentation::{MAX_CAGED_VOLUME, SettlingBody, SurroundingFluid};
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::{BodySample, Boundaries};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;

/// The film acts in full up to this speed across the gap and not at all from twice that, in settling speeds. The
/// particles' force on a faster body is mostly true drag.
const MAX_FILM_SPEED: f32 = 0.25;
/// The film's own drag takes this long to slow the body, in settling times.
const FILM_DAMPING_TIME: f32 = 1.0;
/// Faces of one collider count as one wall if their normals agree by this cosine. A wall is a floor or a ceiling if its
/// normal agrees as much with the vertical.
const SAME_DIRECTION: f32 = 0.7;

/// The widest gap, in spacings. Up to three layers of particles hold a body that is nearly as dense as the liquid. A body
/// that floats has only one looked for, since its draught is better left to the particles.
const MAX_GAP: f32 = 3.3;
const MAX_FLOATING_GAP: f32 = 1.0;

/// A body is under the surface if this share of its volume is.
const COVERED_SHARE: f32 = 0.999;

/// A body in a corner has three, and one in a narrow shaft five.
pub(crate) const MAX_GAPS: usize = 6;

/// A wall beside a body.
#[derive(Clone, Copy)]
struct Gap {
    collider: u32,
    /// Summed over its particles, from the wall to the body.
    normal: Vec3,
    /// At its narrowest, in m.
    width: f32,
    /// Of the wall, in m/s.
    velocity: Vec3,
    /// One particle that touches the wall, and that touch among those of its chunk.
    touch: (usize, usize),
}

/// The liquid around one body. Heights are in m, against gravity.
#[derive(Clone, Copy)]
pub(crate) struct GapFilm {
    gaps: [Option<Gap>; MAX_GAPS],
    /// Of the highest particle on the body, and the highest surface that the pressure in a gap implies.
    top: f32,
    head: f32,
    /// Of the liquid in the gaps, in kg/m³, and of how many particles that is the sum.
    density: f32,
    count: f32,
    /// What the particles give the body in this substep by their last pressures, in N·s.
    pub impulse: Vec3,
    /// The moment of that about the centre of the body's volume, in N·m·s.
    pub torque: Vec3,
}

impl Default for GapFilm {
    fn default() -> Self {
        Self {
            gaps: [None; _],
            top: f32::MIN,
            head: f32::MIN,
            density: 0.0,
            count: 0.0,
            impulse: Vec3::ZERO,
            torque: Vec3::ZERO,
        }
    }
}

/// What [`GapFilm::support`] needs to know of a body, in SI units.
#[derive(Clone, Copy)]
pub(crate) struct ImmersedBody {
    pub mass: f32,
    pub velocity: Vec3,
    pub spin: Vec3,
    /// Below the [level](GapFilm::level).
    pub volume: f32,
    pub is_covered: bool,
}

impl GapFilm {
    pub fn has_gap(&self) -> bool {
        self.gaps[0].is_some()
    }

    /// Whether there is no floor or ceiling, and liquid can pass between the body and every other wall.
    pub fn is_clear(&self, up: Vec3, spacing: f32) -> bool {
        let is_beside = |gap: &Gap| gap.normal.normalize().dot(up).abs() <= SAME_DIRECTION;
        self.gaps.iter().flatten().all(|gap| is_beside(gap) && gap.width > MAX_FLOATING_GAP * spacing)
    }

    /// Takes in the fixed walls of a liquid particle that lies near a `point` on the body's surface.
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
        self.top = self.top.max(height + 0.5 * spacing);
        for (index, touch) in boundaries.samples_of(slot) {
            let width = touch.distance + touch.gradient.normalize_or_zero().dot(position.truncate() - point);
            let is_fixed =
                !colliders[touch.collider as usize].is_dynamic && !colliders[touch.collider as usize].is_proxy();
            if !is_fixed || gravity == 0.0 || touch.gradient.length_squared() < 1e-12 || width > MAX_GAP * spacing {
                continue;
            }
            let (normal, density) = (-touch.gradient.normalize(), 1.0 / (position.w * spacing.powi(3)));
            let is_same =
                |gap: &Gap| gap.collider == touch.collider && gap.normal.normalize().dot(normal) > SAME_DIRECTION;
            if let Some(gap) = self.gaps.iter_mut().find(|gap| gap.as_ref().is_none_or(is_same)) {
                let new = Gap {
                    collider: touch.collider,
                    normal: Vec3::ZERO,
                    width,
                    velocity: touch.velocity,
                    touch: (slot, index),
                };
                let gap = gap.get_or_insert(new);
                (gap.normal, gap.width) = (gap.normal + normal, gap.width.min(width));
            }
            self.head = self.head.max(height + particles.pressures[slot] / (density * gravity));
            (self.density, self.count) = (self.density + density, self.count + 1.0);
        }
    }

    /// The height of the liquid's surface. A drop on the body raises only one of the two estimates, and a particle that
    /// is squeezed under it only the other.
    pub fn level(&self) -> f32 {
        self.top.min(self.head)
    }

    /// The liquid's gravity, in m/s².
    pub fn gravity(&self, particles: &ParticleSet) -> Vec3 {
        self.gaps[0].map_or(Vec3::ZERO, |gap| particles.source(gap.touch.0).gravity)
    }

    /// Calls `push` with each wall's normal and the impulse along it that the body lacks, in N·s, and gives that wall the
    /// reaction.
    pub fn support(
        &self,
        body: ImmersedBody,
        (particles, boundaries): (&ParticleSet, &mut Boundaries),
        (params, dt): (&SimParams, f32),
        mut push: impl FnMut(Vec3, f32),
    ) {
        let (gravity, displaced) = (self.gravity(particles), body.volume * self.density / self.count);
        let damping = displaced.min(body.mass) * dt / (FILM_DAMPING_TIME * params.gravity_time_scale());
        let mut lack = -gravity * (displaced * dt) - self.impulse;
        for gap in
            self.gaps.iter().flatten().filter(|gap| body.is_covered || gap.width < MAX_FLOATING_GAP * params.spacing)
        {
            let normal = gap.normal.normalize();
            let (speed, wanted) = (normal.dot(body.velocity - gap.velocity), normal.dot(lack));
            // Liquid on one side of a gate truly presses it to its frame, and a current may truly carry a body off a wall.
            let is_level = normal.dot(gravity).abs() > SAME_DIRECTION * gravity.length();
            let is_sealed = body.is_covered && gap.width < 0.5 * params.spacing;
            let impulse = if is_level { wanted - damping * speed } else { wanted.max(0.0) * f32::from(is_sealed) };
            let impulse =
                impulse * (2.0 - speed.abs() / (MAX_FILM_SPEED * params.gravity_speed_scale())).clamp(0.0, 1.0);
            lack -= normal * impulse;
            boundaries.sample_at(gap.touch).impulse += normal * impulse;
            push(normal, impulse);
        }
    }

    /// The angular impulse that a covered body over a floor lacks, in N·m·s. Buoyancy has no moment about the centre of
    /// its volume. Without this, the body would tip over the trapped particles and lean on them for good.
    pub fn righting(
        &self,
        body: ImmersedBody,
        particles: &ParticleSet,
        (params, dt): (&SimParams, f32),
    ) -> Option<Vec3> {
        let up = -self.gravity(particles).normalize_or_zero();
        let floor = self.gaps.iter().flatten().find(|gap| gap.normal.normalize().dot(up) > SAME_DIRECTION)?;
        // The drag is taken as that on a cube.
        let (side, spin) = (body.volume.cbrt(), body.spin.reject_from_normalized(up));
        let inertia = body.mass.min(body.volume * self.density / self.count) * side * side / 6.0;
        let drag = spin * (inertia * dt / (FILM_DAMPING_TIME * params.gravity_time_scale()));
        let speed = body.velocity.distance(floor.velocity) + spin.length() * side / 2.0;
        let fade = (2.0 - speed / (MAX_FILM_SPEED * params.gravity_speed_scale())).min(1.0);
        (body.is_covered && fade > 0.0).then(|| (-self.torque.reject_from_normalized(up) - drag) * fade)
    }
}

/// For the free bodies of one solid part, which get their [sedimentation](super::sedimentation) here too where no wall
/// bears them. The others have only the [seepage](crate::plugin::colliders) around their rims.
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
        let is_slow = body.start.linear.length() < 2.0 * MAX_FILM_SPEED * params.gravity_speed_scale();
        for couple in body_samples {
            let (slot, inward) = (couple.slot as usize, Vec3::from(couple.gradient.normalize_or_zero()));
            let point = particles.positions[slot].truncate() + inward * boundaries.sample_of(couple).distance;
            film.add(slot, point, (particles, boundaries, colliders), params.spacing);
            // The second layer under the body.
            let down = particles.source(slot).gravity.normalize_or_zero();
            if is_slow && -inward.dot(down) > SAME_DIRECTION {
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
        let pressed = || body_samples.iter().map(|it| stresses.push(it.slot as usize, it.gradient.into())).sum();
        let small = collider.volume().filter(|&volume| volume <= MAX_CAGED_VOLUME * params.cell_volume());
        if let Some(volume) = small.filter(|_| film.is_clear(up, params.spacing) && collider.is_convex()) {
            let mut cage = SurroundingFluid::default();
            body_samples.iter().for_each(|it| {
                cage.add(particles, it.slot as usize, -Vec3::from(it.gradient.normalize_or_zero()), 1.0)
            });
            let mass = body.inverse_effective_mass(Vec3A::ZERO, cage.up().into()).recip();
            let below = cage.level(params).and_then(|level| collider.volume_below(cage.up(), level));
            let is_covered = below.is_some_and(|(_, share)| share > COVERED_SHARE);
            let caged =
                SettlingBody { mass, volume, velocity: body.start.linear.into(), impulse: pressed(), is_covered };
            if let Some((impulse, recoil)) = cage.settle(caged, params, clock.delta_secs()) {
                body.apply_impulse(SpatialVector::new(impulse, Vec3::ZERO));
                body_samples.iter().for_each(|couple| particles.velocities[couple.slot as usize] += recoil.extend(0.0));
                boundaries.sample_mut(first).impulse -= impulse;
            }
        }
        let Some((volume, share)) = film.has_gap().then(|| collider.volume_below(up, film.level())).flatten() else {
            continue;
        };
        // A hull that breaks the surface displaces more than its own volume.
        let is_covered = share > COVERED_SHARE;
        if !is_covered && !collider.is_convex() {
            continue;
        }
        body.has_film = true;
        film.impulse = pressed();
        let mass = body.inverse_effective_mass(Vec3A::ZERO, up.into()).recip();
        let immersed = ImmersedBody {
            mass,
            velocity: body.start.linear.into(),
            spin: body.start.angular.into(),
            volume: volume * share,
            is_covered,
        };
        let mut total = Vec3::ZERO;
        film.support(immersed, (particles, boundaries), (params, clock.delta_secs()), |normal, impulse| {
            total += normal * impulse
        });
        let mut torque = Vec3::ZERO;
        if let Some(centroid) = collider.centroid().filter(|_| collider.is_convex()) {
            let arm = centroid - Vec3::from(body.centre());
            let turning = |it: &BodySample| {
                let normal = Vec3::from(it.gradient.normalize_or_zero());
                Vec3::from(it.lever).cross(normal * stresses.push(it.slot as usize, it.gradient.into()).dot(normal))
            };
            film.torque = body_samples.iter().map(turning).sum::<Vec3>() - arm.cross(film.impulse);
            let righting = film.righting(immersed, particles, (params, clock.delta_secs()));
            torque = righting.map_or(Vec3::ZERO, |righting| righting + arm.cross(total));
        }
        body.apply_impulse(SpatialVector::new(total, torque));
        // The loads have it that one particle hands it on.
        boundaries.sample_mut(first).impulse -= total;
    }
}
