//! The buoyancy and drag on cloth in a liquid that is lighter than it.
//!
//! Such cloth sinks because liquid seeps through it and over its edges, in layers far thinner than a particle. So it
//! has no contacts with that liquid, and each node feels the liquid around it as a flat plate would. It runs in the
//! `Forces` stage.

use super::domain::Domain;
use super::particles::packed::PackedPosition;
use super::solid::directions::find_directions;
use super::sph::kernel::weight_and_slope;
use super::tuning::{PLATE_DRAG_COEFFICIENT, SHEET_FRICTION_COEFFICIENT};
use crate::math::prelude::*;

/// Applies one substep of the forces to the cloth, and their reactions to the liquid.
pub(super) fn apply(domain: &mut Domain) {
    let Domain { particles, solids, shell_contacts, scratch, params, clock, .. } = domain;
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    let has_liquid = particles.solid_count < particles.count;
    for solid in solids.bodies.iter().filter(|solid| has_liquid && solid.is_shell && solid.model.fibers().is_some()) {
        find_directions(solid, &mut scratch.flow_directions);
        for (index, &slot) in solid.slots.iter().enumerate() {
            let (state, gravity, positions) =
                (solid.states[index], particles.source(slot as usize).gravity, &particles.positions);
            let near = shell_contacts.pairs.liquid_near(slot);
            let soaking = near.filter(|&other| solid.is_soaked_by(positions[other].inverse_mass())).map(|other| {
                let distance = Vec3A::from_vec4(positions[other]).distance(state.position);
                (other, weight_and_slope(distance / spacing).0 / positions[other].inverse_mass())
            });
            let (mut mass, mut momentum, mut viscosity) = (0.0, Vec3A::ZERO, 0.0f32);
            for (other, share) in soaking.clone() {
                (mass, momentum) = (mass + share, momentum + Vec3A::from_vec4(particles.velocities[other]) * share);
                viscosity = viscosity.max(particles.cold_data(particles.metadata[other].entity).viscosity);
            }
            if mass <= 0.0 {
                continue;
            }
            let (density, inverse_mass) = (mass / params.particle_volume(), solid.members[index].inverse_mass);
            let relative = momentum / mass - state.velocity;

            let normal_part = relative.project_onto_normalized(scratch.flow_directions[index].normalize_or_zero());
            // The drag takes a backward Euler step. As at a boundary, the liquid on each side is sheared over half a
            // spacing.
            let drag = |coefficient: f32| {
                let per_speed = (0.5 * density * coefficient * relative.length() + 4.0 * viscosity / spacing)
                    * solid.node_areas[index]
                    * dt;
                per_speed / (1.0 + per_speed * (inverse_mass + mass.recip()))
            };
            let impulse = normal_part * drag(PLATE_DRAG_COEFFICIENT)
                + (relative - normal_part) * drag(2.0 * SHEET_FRICTION_COEFFICIENT)
                - Vec3A::from(gravity) * (density / solid.material.density / inverse_mass * dt);
            particles.velocities[slot as usize] += (impulse * inverse_mass).extend(0.0);
            for (other, share) in soaking {
                particles.velocities[other] -= (impulse * (share / mass * positions[other].inverse_mass())).extend(0.0);
            }
        }
    }
}
