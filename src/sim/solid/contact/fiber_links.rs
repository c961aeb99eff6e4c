//! Solves the links of cloth and ropes among the contacts, in each iteration of each subcycle.

use super::constraint::{Contact, ContactBodies, ContactTarget, Subcycle};
use crate::math::prelude::*;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::fibers::rope::RopePin;
use crate::sim::solid::fibers::{Fibers, Solver};
use crate::sim::solid::model::Model;

/// Where a subcycle lies in its tick.
#[derive(Clone, Copy)]
pub(crate) struct TickProgress {
    /// The fraction of the tick that is left at the start and at the end of the subcycle.
    pub remaining: [f32; 2],
    /// The length of the tick, in s.
    pub tick: f32,
}

/// Tells each rope which of its particles the `contacts` pin in this substep.
pub(crate) fn find_rope_pins(solids: &mut [SolidBody], contacts: &[Contact], bodies: &[SolverBody]) {
    for SolidBody { model, members, .. } in &mut *solids {
        if let Some(rope) = model.rope_mut() {
            rope.pins.clear();
            rope.pins.resize(members.len(), None);
        }
    }
    for (pin, contact) in contacts.iter().zip(0..).filter(|(contact, _)| contact.is_pin()) {
        if let Some(rope) = solids[pin.own.0].model.rope_mut() {
            rope.pins[pin.own.1] = Some(RopePin {
                contact,
                body: pin.anchor.map(|anchor| anchor.body),
                inverse_mass: 0.0,
                max_inverse_mass: pin
                    .anchor
                    .map_or(0.0, |it| bodies[it.body as usize].inverse_mass_bound(it.offset.into())),
            });
        }
    }
    for SolidBody { model, states, .. } in solids {
        let Some(Fibers { links, solver: Solver::Rope(rope), .. }) = model.fibers_mut() else { continue };
        for (link, end) in links.iter().flat_map(|link| link.ends.map(|end| (link, end as usize))) {
            if let Some(pin) = &mut rope.pins[end]
                && let Some(anchor) = contacts[pin.contact as usize].anchor
            {
                let [from, to] = link.ends.map(|end| states[end as usize].position);
                let along = bodies[anchor.body as usize]
                    .inverse_effective_mass(anchor.offset.into(), (to - from).normalize_or_zero());
                pin.inverse_mass = pin.inverse_mass.max(along);
            }
        }
    }
}

/// Turns the lever of each pin that holds a cloth or a rope on a rigid body, to where its particle now is.
///
/// Tension on a lever is a stiff spring against turning. A lever that was kept for a whole substep would make that
/// spring lag, and so feed the body's wobble.
pub(crate) fn update_levers(contacts: &mut [Contact], bodies: &ContactBodies, subcycle: Subcycle) {
    for Contact { own: (solid, index), target, anchor, .. } in contacts {
        if let (ContactTarget::Pin(velocity, _), Some(anchor), solid) = (target, anchor, &bodies.solids[*solid])
            && solid.model.fibers().is_some()
        {
            let body = &bodies.rigid_bodies[anchor.body as usize];
            let center = body.center()
                + body.start_velocity.linear * subcycle.time
                + body.delta_position.unwrap_or_default().linear;
            let lever = solid.states[*index].position - center;
            *velocity += body.start_velocity.angular.cross(lever - Vec3A::from(anchor.offset));
            anchor.offset = lever.into();
        }
    }
}

/// Runs one iteration over the links of every cloth and rope.
///
/// The first iteration begins by solving each rope as if its pins on rigid bodies were free. Those have just been warm
/// started, so this gives the links the tensions that go with their loads, and a chain of bodies needs no more
/// iterations than one.
pub(crate) fn solve_velocities(
    contacts: &mut [Contact],
    bodies: &mut ContactBodies,
    subcycle: Subcycle,
    progress: TickProgress,
    is_first: bool,
) {
    for index in 0..bodies.solids.len() {
        let SolidBody { model: Model::Fibers(fibers), states, gas, .. } = &mut bodies.solids[index] else {
            continue;
        };
        let rope = match &mut fibers.solver {
            Solver::Rope(rope) => rope,
            Solver::Cloth(cloth) => {
                cloth.solve(states, gas.is_some(), subcycle.dt);
                continue;
            }
        };
        if is_first && rope.pins.iter().flatten().any(|pin| pin.body.is_some()) {
            solve_spans(index, |pin| pin.body.is_none(), contacts, bodies, (subcycle.dt, progress, false));
        }
        solve_spans(index, |_| true, contacts, bodies, (subcycle.dt, progress, is_first));
    }
}

/// Solves one rope span by span, between those of its pins that `divides` accepts.
fn solve_spans(
    solid: usize,
    divides: fn(&RopePin) -> bool,
    contacts: &mut [Contact],
    bodies: &mut ContactBodies,
    (dt, TickProgress { remaining, tick }, damps_sway): (f32, TickProgress, bool),
) {
    let mut first = 0;
    while let Some((span, pins)) = bodies.solids[solid].model.fibers().and_then(|it| it.span_from(first, divides)) {
        first = span.end;

        let mut solve_pins = |bodies: &mut ContactBodies| {
            pins.iter().flatten().for_each(|pin| contacts[pin.contact as usize].solve_velocity(bodies))
        };
        solve_pins(bodies);
        if damps_sway && let SolidBody { model: Model::Fibers(fibers), members, states, .. } = &mut bodies.solids[solid]
        {
            fibers.damp_sway((span.clone(), pins), (members, states), dt, tick);
            solve_pins(bodies);
        }
        if let SolidBody { model: Model::Fibers(fibers), members, states, .. } = &mut bodies.solids[solid] {
            fibers.solve_span((span, pins), (members, states), dt, remaining);
        }
        solve_pins(bodies);
    }
}
