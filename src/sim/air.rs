//! The drag and lift of the air on shells, ropes, drops and spray. The air is a given wind, which nothing disturbs.
//!
//! A node of a shell is a flat plate, which is pushed along its normal. That gives drag and lift alike. A rope is a
//! cylinder in the flow across it, and a drop is a sphere. It runs first in the `Forces` stage, and adds to the
//! velocities.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::clock::StepClock;
use super::domain::Domain;
use super::force_field::ForceField;
use super::particles::packed::PackedPosition;
use super::solid::directions::find_directions;
use super::sph::CHUNK;
use super::sph::kernel::SELF_WEIGHT;
use super::tuning::{
    DRAUGHT_SPEED, DROP_DRAG_COEFFICIENT, FLUTTER_INTENSITY, INFLATED_DRAG_COEFFICIENT, MIN_EXPOSED_DEFICIT,
    PLATE_DRAG_COEFFICIENT, ROPE_DRAG_COEFFICIENT, SHEET_FRICTION_COEFFICIENT, SPRAY_DRAG_AREA, SUBMERGED_NEIGHBORS,
};
use crate::config::air::SlushAir;
use crate::config::layers::ParticleLayers;
use crate::math::prelude::*;

/// The wave vectors of the eddies that make a sheet flutter, in 1/m. Their lengths are unrelated, so that the pattern
/// does not repeat.
const EDDIES: [Vec3A; 4] =
    [Vec3A::new(4.3, 1.7, -2.1), Vec3A::new(-2.9, 2.3, -5.9), Vec3A::new(7.9, -3.7, 4.1), Vec3A::new(1.1, 5.3, 3.1)];
/// The angular frequencies of the gusts, in rad/s.
const GUST_FREQUENCIES: [f64; 3] = [0.53, 1.31, 2.87];
/// The cross-section of a sphere whose volume is one.
const UNIT_SPHERE_AREA: f32 = 1.209;

/// The air at one moment.
struct Flow<'a> {
    density: f32,
    /// The wind outside all zones, with its gust, in m/s.
    wind: Vec3A,
    /// The phase of each eddy, which drifts with the steady wind, in rad.
    phases: [f32; 4],
    fields: &'a [ForceField],
    dt: f32,
}

impl<'a> Flow<'a> {
    fn new(air: &SlushAir, fields: &'a [ForceField], clock: &StepClock) -> Self {
        let time = clock.elapsed_secs_f64();
        let gust = GUST_FREQUENCIES.iter().map(|frequency| (frequency * time).sin()).sum::<f64>() as f32 / 3.0;
        // Eddies also turn over by themselves, or a sheet in a zone of still air would meet a pattern that stood still.
        let drift = |eddy: Vec3A| f64::from(eddy.dot(air.wind.into()) + eddy.length());
        let phases = EDDIES.map(|eddy| (drift(eddy) * time % TAU) as f32);
        Self {
            density: air.density,
            wind: (air.wind * (1.0 + air.gusts * gust)).into(),
            phases,
            fields,
            dt: clock.delta_secs(),
        }
    }

    /// The velocity of the air at a point for matter in these `layers`, in m/s.
    #[inline]
    fn velocity_at(&self, point: Vec3A, layers: ParticleLayers) -> Vec3A {
        let zones = self.fields.iter().filter(|field| field.layers.is_none_or(|own| own.meets(layers)));
        zones.filter_map(|field| field.wind_at(point.into())).fold(self.wind, |sum, wind| sum + Vec3A::from(wind))
    }

    /// The eddies' velocity at a point, as a fraction of the speed of the flow. It has a root mean square of about one.
    fn eddy_at(&self, point: Vec3A) -> Vec3A {
        let wave = |(eddy, phase): (Vec3A, f32)| eddy.cross(eddy.yzx()).normalize() * (eddy.dot(point) - phase).sin();
        EDDIES.into_iter().zip(self.phases).map(wave).sum::<Vec3A>() * 0.7
    }

    /// The fraction of its velocity relative to the air that matter loses in this substep. `drag_area` is its area
    /// times its drag coefficient over its mass, in m²/kg.
    #[inline]
    fn loss(&self, drag_area: f32, speed: f32) -> f32 {
        (0.5 * self.density * drag_area * (speed * speed + DRAUGHT_SPEED * DRAUGHT_SPEED).sqrt() * self.dt).min(1.0)
    }
}

/// Applies one substep of the air's forces.
pub(super) fn apply(domain: &mut Domain, air: &SlushAir, fields: &[ForceField]) {
    let flow = Flow::new(air, fields, &domain.clock);
    blow_drops(domain, &flow);
    let Domain { particles, solids, neighbors, shell_contacts, scratch, params, .. } = domain;
    for solid in solids.bodies.iter().filter(|solid| solid.is_shell || solid.model.fibers().is_some()) {
        find_directions(solid, &mut scratch.flow_directions);
        for (index, (&slot, direction)) in solid.slots.iter().zip(&scratch.flow_directions).enumerate() {
            let (state, direction) = (solid.states[index], direction.normalize_or_zero());
            let wet_count = match solid.is_shell {
                true => shell_contacts.pairs.liquid_near(slot).count(),
                false => neighbors.neighbors(slot as usize).count(),
            };
            let exposure = (1.0 - wet_count as f32 / SUBMERGED_NEIGHBORS).max(0.0) * solid.members[index].inverse_mass;
            let relative = flow.velocity_at(state.position, particles.source(slot as usize).layers) - state.velocity;
            let along = relative.project_onto_normalized(direction);
            let (across, speed) = (relative - along, relative.length());
            let change = if solid.is_shell {
                // Here the direction is the normal. Flutter comes of the flow along a sheet, which is unstable.
                let eddy = flow.eddy_at(state.position).dot(direction) * FLUTTER_INTENSITY * across.length();
                let (drag, eddy) =
                    if solid.gas.is_some() { (INFLATED_DRAG_COEFFICIENT, 0.0) } else { (PLATE_DRAG_COEFFICIENT, eddy) };
                let area = solid.node_areas[index] * exposure;
                (along + direction * eddy) * flow.loss(drag * area, speed)
                    + across * flow.loss(2.0 * SHEET_FRICTION_COEFFICIENT * area, speed)
            } else {
                let area = params.spacing.powi(2) * exposure;
                across * flow.loss(ROPE_DRAG_COEFFICIENT * area, across.length())
                    + along * flow.loss(4.0 * SHEET_FRICTION_COEFFICIENT * area, speed)
            };
            particles.velocities[slot as usize] += change.extend(0.0);
        }
    }
}

/// Applies the drag to spray, and to the liquid particles that have few neighbours. The surface of a pool feels none.
fn blow_drops(domain: &mut Domain, flow: &Flow) {
    let Domain { particles, fluid, params, .. } = domain;
    let (area, sources) = (DROP_DRAG_COEFFICIENT * UNIT_SPHERE_AREA * params.spacing.powi(2), &particles.sources);
    let columns = (&mut particles.velocities[..particles.count], &particles.positions[..], &particles.metadata[..]);
    columns.into_par_iter().enumerate().with_min_len(4 * CHUNK).for_each(|(slot, (velocity, position, &meta))| {
        let exposure =
            (-fluid.densities.excess(slot) - MIN_EXPOSED_DEFICIT) / (1.0 - SELF_WEIGHT - MIN_EXPOSED_DEFICIT);
        if exposure > 0.0 && !meta.is_solid && !fluid.materials.is_gas(meta) {
            let layers = sources[meta.source as usize].layers;
            let relative = flow.velocity_at(Vec3A::from_vec4(*position), layers) - Vec3A::from_vec4(*velocity);
            let loss = flow.loss(area * exposure.min(1.0) * position.inverse_mass(), relative.length());
            *velocity += (relative * loss).extend(0.0);
        }
    });
    for (_, fleck) in fluid.diffuse.0.iter_mut().filter(|(_, fleck)| fleck.is_airborne) {
        let relative = Vec3::from(flow.velocity_at(fleck.position.into(), ParticleLayers::ALL)) - fleck.velocity;
        fleck.velocity += relative * flow.loss(SPRAY_DRAG_AREA, relative.length());
    }
}
