//! Keeps the contact planes of a rope tangent to the colliders that it slides over, from subcycle to subcycle.
//!
//! Other contacts keep one plane for a whole substep. A particle that slides along it leaves a curved surface, and falls
//! back in the next substep. In a rope that lifts the whole load, and the work is lost, so a smooth bar would brake it.

use super::constraint::{Contact, ContactBodies, ContactTarget, Subcycle};
use crate::geometry::SurfaceProjection;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;
use crate::sim::collision::collider_set::{Collider, ColliderSet};

/// The distance that a particle slides before its plane is found anew, in spacings.
const SLIDE_PER_PLANE: f32 = 0.01;
/// The least cosine between a contact's plane and the nearest face for the two to be one surface. In a corner, the
/// nearest face may be that of another contact.
const SAME_SURFACE_COSINE: f32 = 0.95;

/// Moves the plane of each loaded contact of a rope to where its particle now is.
pub(crate) fn follow_surfaces(
    contacts: &mut [Contact],
    bodies: &ContactBodies,
    colliders: &ColliderSet,
    subcycle: Subcycle,
) {
    for contact in contacts.iter_mut().filter(|it| it.impulse != Vec3A::ZERO) {
        let (solid, moved) = (&bodies.solids[contact.own.0], contact.boundary_displacement(bodies, subcycle));
        let ContactTarget::Boundary { collider, point, normal, .. } = &mut contact.target else { continue };
        let position = solid.states[contact.own.1].position - moved;
        let slide = (position - *point).reject_from_normalized(*normal);
        if solid.model.rope().is_some()
            && slide.length_squared() > (SLIDE_PER_PLANE * subcycle.spacing).powi(2)
            && let Some(face) = nearest_face(&colliders[*collider as usize], position.into(), subcycle.spacing)
            && normal.dot(face.normal.into()) > SAME_SURFACE_COSINE
        {
            *normal = face.normal.into();
            *point = position - *normal * face.distance;
        }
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
