//! Free bodies that are small for the spacing.
//!
//! A wall's density is that of a flat wall, which overrates a convex body, so liquid meets a free body a little inside
//! its surface. A body that fits between the particles cannot be a wall at all: it would lodge there, whatever it
//! weighs. It is a point mass in the liquid instead, with buoyancy, added mass and drag (Maxey and Riley 1983).

use std::f32::consts::PI;

use super::boundary::BoundarySample;
use super::collider_set::{Collider, ColliderGeometry, ColliderSet};
use super::contact_log::{ContactImpulse, ContactLog, ContactPartner};
use super::solver_bodies::SolverBodies;
use super::solver_body::SolverBody;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::{REACH, WALL_REACH, weight_and_fall};

/// A body is sub-grid if it is no wider than this in two directions, in spacings.
const MAX_SUBGRID_WIDTH: f32 = 1.2;
/// The inset times a ball's diameter, in spacings². With it a round body displaces its own volume.
const INSET_AREA: f32 = 0.27;
/// In spacings. It leaves the first layer clear of the contacts' margin.
const MAX_INSET: f32 = 0.12;
/// Of a blunt body in fast flow, and the added mass of a sphere over the mass that it displaces.
const DRAG_COEFFICIENT: f32 = 1.0;
const ADDED_MASS: f32 = 0.5;

/// Sets what each nearby collider knows of its free body, for a tick.
pub(crate) fn classify(
    list: &mut [Collider],
    nearby: &[u32],
    bodies: &[SolverBody],
    parts: &mut Vec<u32>,
    spacing: f32,
) {
    parts.clear();
    parts.resize(bodies.len(), 0);
    nearby.iter().filter_map(|&index| list[index as usize].body).for_each(|body| parts[body as usize] += 1);
    for &index in nearby {
        let collider = &mut list[index as usize];
        let is_free = |body: &u32| {
            let body = &bodies[*body as usize];
            body.inverse_mass != Vec3A::ZERO || body.inverse_inertia != Mat3A::ZERO
        };
        collider.is_dynamic = collider.body.as_ref().is_some_and(is_free);
        let body = collider.body.filter(is_free).filter(|_| collider.is_solid() && !collider.is_deforming());
        collider.is_whole_body = body.is_some_and(|body| parts[body as usize] == 1);
        (collider.is_subgrid, collider.inset) =
            body.zip(collider.local_bounds()).map_or((false, 0.0), |(body, bounds)| {
                let size = bounds.size() / spacing;
                let middle = size.element_sum() - size.min_element() - size.max_element();
                // A box's mean curvature over its area. Slender parts may add up to a hull or a sieve, and stay walls.
                let inset = (INSET_AREA * roundness(collider, bounds) * size.element_sum() / size.dot(size.yzx()))
                    .min(MAX_INSET);
                (parts[body as usize] == 1 && middle <= MAX_SUBGRID_WIDTH, inset * spacing)
            });
    }
}

/// From 0 for a box, whose flat faces have a wall's true density, to 1 for a ball or anything that fills less of its box.
fn roundness(collider: &Collider, bounds: Aabb) -> f32 {
    let Some(volume) = collider.volume() else { return 0.0 };
    let filled = volume / bounds.size().element_product().max(f32::MIN_POSITIVE);
    ((1.0 - filled) / (1.0 - PI / 6.0)).clamp(0.0, 1.0)
}

/// Tells sleep and contact events that a liquid particle is beside a sub-grid body.
#[inline(never)]
pub(super) fn touch(collider: &Collider, index: u32, place: u32, point: Vec3A, spacing: f32) -> Option<BoundarySample> {
    let distance = collider.local_bounds()?.distance(collider.to_local(point.into()));
    let velocity = collider.motion.velocity_at(point).into();
    (distance < WALL_REACH * spacing).then(|| BoundarySample::inert(place, index, velocity, distance))
}

/// The liquid at a point, weighted by the kernel.
#[derive(Default)]
struct Ambient {
    weight: f32,
    /// In kg/m³, m/s, Pa and Pa·s.
    density: f32,
    velocity: Vec3A,
    pressure: f32,
    viscosity: f32,
    /// In m/s².
    gravity: Vec3A,
    /// The velocity that it gains from a unit impulse, in 1/kg.
    response: f32,
}

impl Ambient {
    fn of(weights: &[(usize, f32)], particles: &ParticleSet, spacing: f32) -> Self {
        let mut sum = Self { weight: weights.iter().map(|it| it.1).sum(), ..default() };
        for &(slot, weight) in weights {
            let (share, who, inverse_mass) =
                (weight / sum.weight, particles.metadata[slot], particles.positions[slot].w);
            sum.density += share / (inverse_mass * spacing.powi(3));
            sum.velocity += Vec3A::from_vec4(particles.velocities[slot]) * share;
            sum.pressure += particles.pressures[slot] * share;
            sum.viscosity += particles.cold_data(who.entity).viscosity * share;
            sum.gravity += Vec3A::from(particles.source(slot).gravity) * share;
            sum.response += share * share * inverse_mass / who.size().powi(3);
        }
        sum
    }

    /// From 0 to 1. The weights add up to a half at a surface. They do so at a wall too, where the pressure tells.
    fn submersion(&self, spacing: f32) -> f32 {
        let depth = self.pressure / (self.density * self.gravity.length() * spacing).max(f32::MIN_POSITIVE);
        (4.0 * self.weight - 1.0).max(depth - 0.5).clamp(0.0, 1.0)
    }
}

/// Comes before gravity, and allows for what that will add.
pub(crate) fn immerse(
    particles: &mut ParticleSet,
    bodies: &mut SolverBodies,
    contact_log: &mut ContactLog,
    weights: &mut Vec<(usize, f32)>,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    for (index, collider) in colliders.near().filter(|(_, collider)| collider.is_subgrid) {
        let (ColliderGeometry::Rigid(placed, field), Some(body), Some(bounds)) =
            (&collider.geometry, collider.body, collider.local_bounds())
        else {
            continue;
        };
        // A rod is a row of such points, about a spacing apart.
        let (body, size) = (&mut bodies[body as usize], bounds.size());
        let count = (size.max_element() / spacing).round().clamp(1.0, 64.0);
        let stride = Vec3::AXES[size.max_position()] * size / count;
        let volume = field.quadrature(&placed.form).volume / count;
        // A convex body's mean cross-section is a quarter of its surface (Cauchy). A box, a ball and a drum all have
        // the same surface for their volume as the box around them.
        let area = 0.5 * size.dot(size.yzx()) * volume / size.element_product();
        let diameter = 2.0 * (area / PI).sqrt();
        for part in 0..count as u32 {
            let local = bounds.centre() + stride * (part as f32 - 0.5 * (count - 1.0));
            let point = collider.motion.before.to_world.transform_point3(local);
            weigh_liquid(weights, particles, collider, point, spacing);
            let liquid = Ambient::of(weights, particles, spacing);
            let (wet, lever) = (liquid.submersion(spacing), Vec3A::from(point) - body.centre());
            if wet == 0.0 {
                continue;
            }
            let slip = liquid.velocity - body.start.at(lever);
            // Stokes's drag and Newton's, in kg/s.
            let friction = |speed: f32| {
                wet * (3.0 * PI * liquid.viscosity * diameter + 0.5 * DRAG_COEFFICIENT * liquid.density * area * speed)
            };
            let displaced = wet * liquid.density * volume;
            let drag = friction(slip.length()) * dt / (1.0 + friction(slip.length()) * dt * liquid.response);
            // Drag and added mass answer the velocity after the impulse, so the lightest body is stable. Each point of a
            // rod allows for all the others doing likewise.
            let resistance = drag + ADDED_MASS * displaced;
            let gain = body.acceleration.at(lever) * dt;
            let free = slip * drag - liquid.gravity * (displaced * dt) - gain * resistance;
            let impulse = free / (1.0 + resistance * count * body.axial_response(lever));
            let spin = body.velocity.angular;
            let braking = friction(0.5 * diameter * spin.length()) * dt * diameter * diameter / 3.0;
            let turning = body.inverse_inertia.diagonal().element_sum();
            body.apply_impulse(
                SpatialVector::acting(impulse, lever)
                    + SpatialVector::new(Vec3A::ZERO, -spin * braking / (1.0 + braking * turning)),
            );
            for &(slot, weight) in &*weights {
                let (position, who) = (particles.positions[slot], particles.metadata[slot]);
                let impulse = Vec3::from(impulse) * (-weight / liquid.weight / who.size().powi(3));
                particles.velocities[slot] += (impulse * position.w).extend(0.0);
                let (normal, distance) = (position.truncate() - point).normalize_and_length();
                let (gap, closing) = (distance - 0.5 * (spacing + diameter), -normal.dot(slip.into()));
                contact_log.record(
                    particles,
                    slot,
                    ContactPartner::Collider(index as u32),
                    ContactImpulse { normal, impulse, gap, closing },
                );
            }
        }
    }
}

/// Lists the liquid particles around a point, each with its kernel weight.
fn weigh_liquid(
    weights: &mut Vec<(usize, f32)>,
    particles: &ParticleSet,
    collider: &Collider,
    point: Vec3,
    spacing: f32,
) {
    weights.clear();
    for (is_merged, width) in
        [(false, spacing), (true, 2.0 * spacing)].into_iter().take(1 + usize::from(particles.has_merged))
    {
        particles.for_each_near(Aabb::around([point]).grown(REACH * width), is_merged, |slot| {
            let distance = particles.positions[slot].truncate().distance(point) / width;
            if distance < REACH && !particles.metadata[slot].is_solid && particles.meets(slot, collider.layers) {
                weights.push((slot, weight_and_fall(distance).0.max(1e-9)));
            }
        });
    }
}
