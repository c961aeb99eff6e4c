//! Lets a small body sink or rise through the particles.
//!
//! The particles around a body form a cage whose strength grows with the body's area, and its net weight grows with
//! its volume. So a body a few particles wide would hang in mid-water. While it is slow, the liquid's vertical force on
//! it is measured, and the difference from buoyancy and a linear drag acts between it and the particles that it touches.
//! That force grows until the cage gives way.

use bevy::prelude::*;

use super::gradient_correction::Stresses;
use crate::collider::{Collider, Couple, FreeBody, Twist};
use crate::particles::WorkingSet;
use crate::step::Settings;

/// A body with more than this many particles' volume breaks its cage by itself.
const MAX_VOLUME: f32 = 200.0;
/// The force acts in full up to this speed through the liquid and not at all from twice that, in settling speeds.
const MAX_SLIP: f32 = 0.2;
/// The drag takes this long to slow a body as dense as the liquid, in settling times.
const DRAG_TIME: f32 = 1.0;
/// A body is under the surface if the liquid on top of it has the pressure of this many spacings of depth.
const MIN_COVER: f32 = 0.7;
/// A particle is on top of a body or under it if the body's normal there agrees with the vertical by this cosine.
const VERTICAL_COSINE: f32 = 0.5;

/// For a body of one convex `collider` that no wall is near enough to bear. Gives the impulse that it got, in N·s.
pub(super) fn release(
    (body, collider, couples): (&mut FreeBody, &Collider, &[Couple]),
    (set, stresses): (&mut WorkingSet, &Stresses),
    (settings, dt): (&Settings, f32),
) -> Option<Vec3> {
    let cells = collider.volume().map(|volume| volume / settings.cell_volume()).filter(|&cells| cells <= MAX_VOLUME)?;
    let (up, gravity) = (-set.body(couples.first()?.slot as usize).gravity).normalize_and_length();
    let (mut mass, mut momentum, mut cover, mut is_borne) = (0.0, Vec3::ZERO, 0.0f32, false);
    for couple in couples {
        let (slot, rise) = (couple.slot as usize, -up.dot(couple.gradient.normalize_or_zero().into()));
        let own = set.positions[slot].w.recip();
        (mass, momentum) = (mass + own, momentum + set.velocities[slot].truncate() * own);
        cover = if rise > VERTICAL_COSINE { cover.max(set.pressures[slot] / own) } else { cover };
        is_borne |= rise < -VERTICAL_COSINE && set.pressures[slot] > 0.0;
    }
    // The particles have had this substep's gravity, and not yet the pressure that answers it.
    let slip = Vec3::from(body.start.linear) - momentum / mass - up * (gravity * dt);
    let fade = (2.0 - slip.length() / (MAX_SLIP * settings.settling_speed())).min(1.0);
    if gravity == 0.0 || fade <= 0.0 || !is_borne {
        return None;
    }
    let displaced = cells * mass / couples.len() as f32;
    let pressed: Vec3 = couples.iter().map(|it| stresses.push(it.slot as usize, it.gradient.into())).sum();
    let inertia = displaced.min(body.response(Vec3A::ZERO, up.into()).recip());
    let drag = inertia * up.dot(slip) / (DRAG_TIME * settings.settling_time());
    let lack = (displaced * gravity - drag) * dt - up.dot(pressed);
    // At the surface it is known only that the buoyancy is no more than that of the whole body.
    let is_covered = cover * settings.cell_volume() > MIN_COVER * gravity * settings.spacing;
    let impulse = up * (fade * if is_covered { lack } else { lack.min(0.0) });
    body.receive(Twist::new(impulse, Vec3::ZERO));
    couples.iter().for_each(|couple| set.velocities[couple.slot as usize] -= (impulse / mass).extend(0.0));
    Some(impulse)
}
