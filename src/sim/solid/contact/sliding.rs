//! Keeps the contact planes of a rope tangent to the colliders that it slides over, from subcycle to subcycle.
//!
//! Other contacts keep one plane for a whole substep. A particle that slides along it leaves a curved surface, and
//! falls back in the next substep. In a rope that lifts the whole load, and the work is lost, so a smooth bar would
//! brake it.
//!
//! A plane is fitted to the surface along a link's length of rope, and not just under the particle. Otherwise each
//! particle would catch under a sharp edge, as the links of a chain do.

use super::constraint::{Contact, ContactBodies, ContactTarget, Subcycle};
use crate::geometry::SurfaceProjection;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;
use crate::sim::collision::collider_set::{Collider, ColliderSet};

/// The distance that a particle slides before its plane is found anew, in spacings.
const SLIDE_PER_PLANE: f32 = 0.01;
/// The least cosine between a contact's plane and the nearest face for the two to be one surface. In a corner, the
/// nearest face may be that of another contact.
const SAME_SURFACE_COSINE: f32 = 0.75;

/// The distance along the rope to each side of a particle at which the surface is sampled, in spacings.
const SAMPLE_OFFSET: f32 = 0.45;
/// The cosine of the sharpest turn within three links at which the surface is fitted so. A rope that is doubled over a
/// thin bar needs the full radius of its particles, or the bar would pass between two of them.
const MAX_WRAP_COSINE: f32 = -0.4;

/// Moves the plane of each contact of a rope to where its particle now is.
pub(crate) fn follow_surfaces(
    contacts: &mut [Contact],
    bodies: &ContactBodies,
    colliders: &ColliderSet,
    subcycle: Subcycle,
) {
    let (is_first, spacing) = (subcycle.time == 0.0, subcycle.spacing);
    let mut last = None;
    for contact in contacts {
        // A particle's first plane on a collider is that of the nearest face. Any others are of a corner, and stay.
        let ContactTarget::Boundary { collider, .. } = contact.target else { continue };
        if last.replace((contact.own, collider)) == Some((contact.own, collider))
            || !is_first && contact.impulse == Vec3A::ZERO
        {
            continue;
        }
        let ((solid, index), moved) = (contact.own, contact.boundary_displacement(bodies, subcycle));
        let (solid, ContactTarget::Boundary { collider, point, normal, .. }) =
            (&bodies.solids[solid], &mut contact.target)
        else {
            continue;
        };
        let (Some(rope), position) = (solid.model.rope(), solid.states[index].position - moved) else { continue };
        if !is_first
            && (position - *point).reject_from_normalized(*normal).length_squared()
                < (SLIDE_PER_PLANE * spacing).powi(2)
        {
            continue;
        }
        let face_at = |point: Vec3A| nearest_face(&colliders[*collider as usize], point.into(), 2.0 * spacing);
        let Some(mut face) = face_at(position).filter(|face| normal.dot(face.normal.into()) > SAME_SURFACE_COSINE)
        else {
            continue;
        };
        if let Some(step) =
            rope.tangent_at(index, &solid.states, MAX_WRAP_COSINE).map(|tangent| tangent * (SAMPLE_OFFSET * spacing))
            && let [Some(ahead), Some(behind)] = [position + step, position - step].map(face_at)
            && (ahead.normal - behind.normal).dot(step.into()) > 0.0
            && ahead.normal.dot(behind.normal) > MAX_WRAP_COSINE
        {
            face = SurfaceProjection {
                distance: ahead.distance.midpoint(behind.distance),
                normal: (ahead.normal + behind.normal).normalize(),
            };
        }
        *normal = face.normal.into();
        *point = position - *normal * face.distance;
    }
}

/// The nearest face of a rigid collider to a point within `reach` metres of it, as it lay at the start of the substep.
fn nearest_face(collider: &Collider, point: Vec3, reach: f32) -> Option<SurfaceProjection> {
    let local = collider.to_local(point);
    let face = match (!collider.is_deforming()).then(|| collider.shape())? {
        ScaledShape::Mesh(mesh) => mesh.project_point(local, reach)?,
        shape => shape.project_signed(local, reach),
    };
    let side = if collider.is_container { face.distance.signum() } else { 1.0 };
    let normal = collider.motion.before.to_world.transform_vector3(face.normal * side);
    Some(SurfaceProjection { distance: face.distance * side, normal })
}
