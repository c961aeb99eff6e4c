//! The coupling of rigid bodies that are small for the particle spacing.
//!
//! The boundary density is that of a flat wall, which overrates a convex body, so its boundary for liquid is set a
//! little inside its surface. A body that fits between the particles cannot be a boundary at all: it would lodge there,
//! whatever it weighs. Such a *sub-grid* body is a point mass in the liquid instead, with buoyancy, added mass and drag
//! (Maxey and Riley 1983).
//!
//! Bodies are classified in `PrepareSystems::Nearby`. The forces act in the `Density` stage, on the velocities of the
//! solver bodies and of the liquid around them.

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
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::{BOUNDARY_SUPPORT_RADIUS, SUPPORT_RADIUS, weight_and_slope};
use crate::sim::tuning::{BOUNDARY_INSET_COEFFICIENT, MAX_BOUNDARY_INSET, MAX_SUBGRID_WIDTH, SUBGRID_DRAG_COEFFICIENT};

/// The added mass of a rigid body that fits between the particles, over the mass of liquid that it displaces. It is
/// that of a sphere.
const ADDED_MASS_COEFFICIENT: f32 = 0.5;

/// Sets each nearby collider's `is_dynamic`, `is_whole_body`, `is_subgrid` and `inset` for a tick. `part_counts` is
/// scratch space for the number of nearby colliders on each body.
pub(crate) fn classify(
    colliders: &mut [Collider],
    nearby: &[u32],
    bodies: &[SolverBody],
    part_counts: &mut Vec<u32>,
    spacing: f32,
) {
    part_counts.clear();
    part_counts.resize(bodies.len(), 0);
    nearby.iter().filter_map(|&index| colliders[index as usize].body).for_each(|body| part_counts[body as usize] += 1);
    for &index in nearby {
        let collider = &mut colliders[index as usize];
        let is_dynamic = |body: &u32| {
            let body = &bodies[*body as usize];
            body.inverse_mass != Vec3A::ZERO || body.inverse_inertia != Mat3A::ZERO
        };
        collider.is_dynamic = collider.body.as_ref().is_some_and(is_dynamic);
        let body = collider.body.filter(is_dynamic).filter(|_| collider.is_solid() && !collider.is_deforming());
        collider.is_whole_body = body.is_some_and(|body| part_counts[body as usize] == 1);
        (collider.is_subgrid, collider.inset) =
            body.zip(collider.local_bounds()).map_or((false, 0.0), |(body, bounds)| {
                let size = bounds.size() / spacing;
                let middle = size.element_sum() - size.min_element() - size.max_element();
                // The inset follows the bounding box's total mean curvature over its area. The slender parts of a
                // compound may add up to a hull or a sieve, so they stay boundaries.
                let inset = (BOUNDARY_INSET_COEFFICIENT * roundness(collider, bounds) * size.element_sum()
                    / size.dot(size.yzx()))
                .min(MAX_BOUNDARY_INSET);
                (part_counts[body as usize] == 1 && middle <= MAX_SUBGRID_WIDTH, inset * spacing)
            });
    }
}

/// How round a collider is. It is 0 for a box, whose flat faces get the right boundary density, and 1 for a ball or
/// anything that fills less of its bounding box.
fn roundness(collider: &Collider, bounds: Aabb) -> f32 {
    let Some(volume) = collider.volume() else { return 0.0 };
    let filled = volume / bounds.size().element_product().max(f32::MIN_POSITIVE);
    ((1.0 - filled) / (1.0 - PI / 6.0)).clamp(0.0, 1.0)
}

/// A sample with no density for a liquid particle beside a sub-grid body, so that sleep and contact events still see
/// the contact.
#[inline(never)]
pub(super) fn boundary_sample(
    collider: &Collider,
    index: u32,
    local_index: u32,
    point: Vec3A,
    spacing: f32,
) -> Option<BoundarySample> {
    let distance = collider.local_bounds()?.distance(collider.to_local(point.into()));
    let velocity = collider.motion.velocity_at(point).into();
    (distance < BOUNDARY_SUPPORT_RADIUS * spacing)
        .then(|| BoundarySample::without_density(local_index, index, velocity, distance))
}

/// The state of the liquid at a point, as a kernel-weighted mean over the particles around it.
#[derive(Default)]
struct AmbientLiquid {
    /// The sum of the kernel weights.
    weight: f32,
    /// The density, in kg/m³.
    density: f32,
    /// The velocity, in m/s.
    velocity: Vec3A,
    /// The pressure, in Pa.
    pressure: f32,
    /// The dynamic viscosity, in Pa·s.
    viscosity: f32,
    /// The gravity on the liquid, in m/s².
    gravity: Vec3A,
    /// The velocity that the liquid at the point gains from a unit impulse, in 1/kg.
    inverse_effective_mass: f32,
}

impl AmbientLiquid {
    /// Averages the particles in `weights`, which holds their slots and kernel weights.
    fn average(weights: &[(usize, f32)], particles: &ParticleSet, spacing: f32) -> Self {
        let mut sum = Self { weight: weights.iter().map(|it| it.1).sum(), ..default() };
        for &(slot, weight) in weights {
            let (fraction, meta, inverse_mass) =
                (weight / sum.weight, particles.metadata[slot], particles.positions[slot].inverse_mass());
            sum.density += fraction / (inverse_mass * spacing.powi(3));
            sum.velocity += Vec3A::from_vec4(particles.velocities[slot]) * fraction;
            sum.pressure += particles.pressures[slot] * fraction;
            sum.viscosity += particles.cold_data(meta.entity).viscosity * fraction;
            sum.gravity += Vec3A::from(particles.source(slot).gravity) * fraction;
            sum.inverse_effective_mass += fraction * fraction * inverse_mass / meta.size().powi(3);
        }
        sum
    }

    /// How fully the point is submerged, from 0 to 1. The weights add up to a half at a free surface. They do so at a
    /// boundary too, so the depth that the pressure implies also counts.
    fn submersion(&self, spacing: f32) -> f32 {
        let depth = self.pressure / (self.density * self.gravity.length() * spacing).max(f32::MIN_POSITIVE);
        (4.0 * self.weight - 1.0).max(depth - 0.5).clamp(0.0, 1.0)
    }
}

/// Exchanges the impulses of buoyancy, added mass and drag between each sub-grid body and the liquid around it. It runs
/// before gravity is applied, and allows for the velocity that gravity will add.
pub(crate) fn apply_subgrid_forces(
    particles: &mut ParticleSet,
    bodies: &mut SolverBodies,
    contact_log: &mut ContactLog,
    weights: &mut Vec<(usize, f32)>,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    for (index, collider) in colliders.iter_nearby().filter(|(_, collider)| collider.is_subgrid) {
        let (ColliderGeometry::Rigid(resolved, density_map), Some(body), Some(bounds)) =
            (&collider.geometry, collider.body, collider.local_bounds())
        else {
            continue;
        };
        // A rod is treated as a row of point masses, about a spacing apart.
        let (body, size) = (&mut bodies[body as usize], bounds.size());
        let count = (size.max_element() / spacing).round().clamp(1.0, 64.0);
        let stride = Vec3::AXES[size.max_position()] * size / count;
        let volume = density_map.quadrature(&resolved.geometry).volume / count;
        // A convex body's mean cross-section is a quarter of its surface (Cauchy). A box, a ball and a cylinder all
        // have the same ratio of surface to volume as the box around them.
        let area = 0.5 * size.dot(size.yzx()) * volume / size.element_product();
        let diameter = 2.0 * (area / PI).sqrt();
        for part in 0..count as u32 {
            let local = bounds.center() + stride * (part as f32 - 0.5 * (count - 1.0));
            let point = collider.motion.before.to_world.transform_point3(local);
            collect_kernel_weights(weights, particles, collider, point, spacing);
            let liquid = AmbientLiquid::average(weights, particles, spacing);
            let (submersion, offset) = (liquid.submersion(spacing), Vec3A::from(point) - body.center());
            if submersion == 0.0 {
                continue;
            }
            let slip = liquid.velocity - body.start_velocity.at_offset(offset);
            // The sum of Stokes's linear drag and Newton's quadratic drag, for each unit of speed, in kg/s.
            let drag_rate = |speed: f32| {
                submersion
                    * (3.0 * PI * liquid.viscosity * diameter
                        + 0.5 * SUBGRID_DRAG_COEFFICIENT * liquid.density * area * speed)
            };
            let displaced = submersion * liquid.density * volume;
            let drag =
                drag_rate(slip.length()) * dt / (1.0 + drag_rate(slip.length()) * dt * liquid.inverse_effective_mass);
            // Drag and added mass are implicit in the body's velocity, so even the lightest body is stable. Each point
            // of a rod allows for the same impulse at all the others.
            let resistance = drag + ADDED_MASS_COEFFICIENT * displaced;
            let delta_velocity = body.acceleration.at_offset(offset) * dt;
            let explicit_impulse = slip * drag - liquid.gravity * (displaced * dt) - delta_velocity * resistance;
            let impulse = explicit_impulse / (1.0 + resistance * count * body.max_axial_inverse_mass(offset));
            let spin = body.velocity.angular;
            let braking = drag_rate(0.5 * diameter * spin.length()) * dt * diameter * diameter / 3.0;
            let inverse_inertia_trace = body.inverse_inertia.diagonal().element_sum();
            body.apply_impulse(
                SpatialVector::from_impulse(impulse, offset)
                    + SpatialVector::new(Vec3A::ZERO, -spin * braking / (1.0 + braking * inverse_inertia_trace)),
            );
            for &(slot, weight) in &*weights {
                let (position, meta) = (particles.positions[slot], particles.metadata[slot]);
                let impulse = Vec3::from(impulse) * (-weight / liquid.weight / meta.size().powi(3));
                particles.velocities[slot] += (impulse * position.inverse_mass()).extend(0.0);
                let (normal, distance) = (position.truncate() - point).normalize_and_length();
                let (gap, closing) = (distance - 0.5 * (spacing + diameter), -normal.dot(slip.into()));
                contact_log.record(
                    particles,
                    slot,
                    ContactPartner::Collider(index as u32),
                    ContactImpulse { normal, impulse, gap, closing_speed: closing },
                );
            }
        }
    }
}

/// Lists the liquid particles around a point, each with its kernel weight.
fn collect_kernel_weights(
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
        particles.for_each_near(Aabb::from_points([point]).grown(SUPPORT_RADIUS * width), is_merged, |slot| {
            let distance = particles.positions[slot].truncate().distance(point) / width;
            if distance < SUPPORT_RADIUS
                && !particles.metadata[slot].is_solid
                && particles.interacts_with(slot, collider.layers)
            {
                weights.push((slot, weight_and_slope(distance).0.max(1e-9)));
            }
        });
    }
}
