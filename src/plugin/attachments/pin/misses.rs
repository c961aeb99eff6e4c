//! What a pin does if its shape holds nothing: it takes the end of a rope that is laid beside it, or else warns.

use bevy::prelude::*;

use crate::geometry::scaled_shape::ScaledShape;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::body::SolidBody;

/// The distance from which a new pin takes the end of a new rope, in m. A game lays a rope from where a hand was drawn,
/// and a tick may find that hand two frames away.
const ROPE_END_REACH: f32 = 0.5;

/// Whether a solid body was made or rebuilt in this tick.
fn is_fresh(solid: &SolidBody) -> bool {
    solid.age <= 1
}

/// The nearest end of a rope that has just been laid, if there is one near this `point`.
pub(super) fn nearest_rope_end(point: Vec3, solids: &SolidBodies, particles: &ParticleSet) -> Option<Entity> {
    let ends = solids.bodies.iter().filter(|solid| is_fresh(solid)).filter_map(|solid| {
        let links = &solid.model.rope()?.links;
        Some([links.first()?.ends[0], links.last()?.ends[1]].map(|end| solid.slots[end as usize] as usize))
    });
    let distance = |slot: &usize| particles.positions[*slot].truncate().distance(point);
    let nearest =
        ends.flatten().filter(|slot| distance(slot) < ROPE_END_REACH).min_by_key(|slot| distance(slot).to_bits())?;
    Some(particles.metadata[nearest].entity)
}

/// Warns of a pin that holds nothing although a particle lies within a spacing of its shape, if the pin or that
/// particle's body `is_new`. Later on, an empty pin may just be waiting for something to come.
pub(super) fn warn_of_near_miss(
    entity: Entity,
    (shape, pose, is_new): (&ScaledShape, Isometry3d, bool),
    (solids, particles, spacing): (&SolidBodies, &ParticleSet, f32),
    problems: &mut Problems,
) {
    let slots = solids.bodies.iter().filter(|solid| is_new || is_fresh(solid)).flat_map(|solid| &solid.slots);
    let mut points = slots.map(|&slot| pose.inverse_transform_point(particles.positions[slot as usize].truncate()));
    if points.any(|point| shape.is_near(point.into(), spacing)) {
        problems.warning(entity, "miss", ProblemKind::NoEffect, || {
            format!(
                "it holds nothing, since its shape just misses the particles beside it, which are {spacing} m apart"
            )
        });
    }
}
