//! Holds sticky liquids to the walls and the solids that they touch.

use bevy::prelude::*;

use super::clock::SubstepClock;
use super::collision::boundary::Boundaries;
use super::collision::collider_set::ColliderSet;
use super::collision::contact_log::ContactLog;
use super::collision::solver_body::SpatialVector;
use super::params::SimParams;
use super::particles::column::Column;
use super::particles::set::{NeighborLists, ParticleSet};
use super::sph::kernel::LAYER_WEIGHT;
use crate::plugin::colliders::coupled_body::SolverBodies;
use crate::plugin::particles::{Particle, Phase};
use crate::plugin::sleep::components::Awake;
use crate::plugin::substance::resolved::ResolvedSubstance;

/// A solid particle lets go of liquid that is further away than this, in spacings.
const REACH: f32 = 1.6;
/// The share of the gap that the pull may close in one substep. More would ring.
const CLOSING: f32 = 0.15;

/// Each liquid particle's stickiness, in Pa. It is empty if none has any.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct AdhesionStrengths(Column<f32>);

pub(crate) fn gather(
    mut stickiness: ResMut<AdhesionStrengths>,
    particles: Query<(Entity, &Particle, &Phase), Awake>,
    bodies: Query<&ResolvedSubstance>,
    set: Res<ParticleSet>,
) {
    stickiness.clear();
    if bodies.iter().all(|matter| matter.stickiness == 0.0) {
        return;
    }
    stickiness.resize(set.count, 0.0);
    for (entity, particle, _) in particles.iter().filter(|it| *it.2 == Phase::Liquid) {
        if let (Some(slot), Ok(matter)) = (set.slot(entity), bodies.get(particle.body)) {
            stickiness[slot] = matter.stickiness;
        }
    }
}

pub(crate) fn follow(mut stickiness: ResMut<AdhesionStrengths>, set: Res<ParticleSet>) {
    stickiness.permute(set.order());
}

pub(crate) fn adhere_to_walls(
    mut set: ResMut<ParticleSet>,
    (mut walls, mut bodies): (ResMut<Boundaries>, ResMut<SolverBodies>),
    (stickiness, colliders, settings, clock): (
        Res<AdhesionStrengths>,
        Res<ColliderSet>,
        Res<SimParams>,
        Res<SubstepClock>,
    ),
) {
    walls.update_samples(|touch, slot| {
        let area = settings.spacing.powi(2) * (2.0 * touch.density / LAYER_WEIGHT).min(1.0);
        let (point, inverse_mass) = (Vec3A::from_vec4(set.positions[slot]), set.positions[slot].w);
        let body = colliders[touch.collider as usize].body.map(|body| &mut bodies[body as usize]);
        let anchor = body.map(|body| (point - body.centre(), body));
        let (wall, yielding) = anchor.as_ref().map_or((touch.velocity, 0.0), |(lever, body)| {
            (body.velocity.at(*lever).into(), body.most_response(*lever))
        });
        let (inward, slip) = (touch.gradient.normalize_or_zero(), set.velocities[slot].truncate() - wall);
        // Pressure comes later, and would work the particle loose bit by bit if the gap were not closed again.
        let closing = CLOSING * (touch.distance - 0.5 * settings.spacing).max(0.0) / clock.correction_time();
        let leaving = (slip - inward * slip.dot(inward).max(closing)) / (inverse_mass + yielding);
        let impulse = leaving.clamp_length_max(stickiness[slot] * area * clock.delta_secs());
        set.velocities[slot] -= (impulse * inverse_mass).extend(0.0);
        touch.impulse -= impulse;
        if let Some((lever, body)) = anchor {
            body.apply_impulse(SpatialVector::acting(impulse.into(), lever));
        }
    });
}

/// A spring to the nearest solid particle. Velocities would not do: here the solids seem to fall freely.
pub(crate) fn adhere_to_solids(
    set: ResMut<ParticleSet>,
    mut blows: ResMut<ContactLog>,
    (stickiness, pairs, settings, clock): (
        Res<AdhesionStrengths>,
        Res<NeighborLists>,
        Res<SimParams>,
        Res<SubstepClock>,
    ),
) {
    let (set, spacing, dt) = (set.into_inner(), settings.spacing, clock.delta_secs());
    for slot in (0..set.count).filter(|&slot| stickiness[slot] > 0.0) {
        let solids = pairs.neighbors(slot).filter(|&other| set.metadata[other].is_solid);
        let offsets = solids.map(|other| (other, (set.positions[other] - set.positions[slot]).truncate()));
        let nearest = offsets.min_by(|a, b| a.1.length_squared().total_cmp(&b.1.length_squared()));
        let Some((other, offset)) = nearest.filter(|it| (spacing..REACH * spacing).contains(&it.1.length())) else {
            continue;
        };
        let (own, others) = (set.positions[slot].w, set.positions[other].w);
        let closing = CLOSING * (offset.length() - spacing) / (dt * (own + others));
        let impulse = offset.normalize() * closing.min(stickiness[slot] * spacing * spacing * dt);
        set.velocities[slot] += (impulse * own).extend(0.0);
        set.velocities[other] -= (impulse * others).extend(0.0);
        if blows.is_recording_bodies() {
            let blow = blows.between(set, slot, other, impulse, spacing);
            blows.record_pair(set, slot, other, blow);
        }
    }
}
