//! Finds the particles at a solid's surface (Solenthaler et al. 2007), and places seed points on that surface.
//!
//! A particle is at the surface if its neighbours' centroid is offset from it, or if it has few neighbours.
//! `generated_skin` calls these functions on a piece's rig, and refines the seeds into surfels.

use bevy::prelude::*;

use super::refinement::SurfacePoint;
use super::skinning::Rig;

/// The directions of a particle's six faces.
pub(crate) const FACES: [Vec3A; 6] = [Vec3A::X, Vec3A::NEG_X, Vec3A::Y, Vec3A::NEG_Y, Vec3A::Z, Vec3A::NEG_Z];

/// The offsets of the neighbours' centroid at which a particle starts and stops counting as a surface particle, in
/// spacings. Solenthaler et al. give no figures; higher ones miss the bottoms of small pits.
const CENTROID_THRESHOLDS: (f32, f32) = (0.16, 0.1);
/// The least number of neighbours that an interior particle has. One with fewer is in a sheet or a thread.
const MIN_INTERIOR_NEIGHBORS: usize = 14;
/// The distance of the surface from the weighted centroid of the particles, in spacings (Zhu and Bridson 2005).
const SURFACE_OFFSET: f32 = 0.56;

/// Whether a joint is a surface particle. `was_before` is the last answer, and lowers the threshold.
pub(crate) fn is_on_surface(rig: &Rig, joint: usize, was_before: bool) -> bool {
    let count = rig.links(joint).len();
    count < MIN_INTERIOR_NEIGHBORS
        || rig.offsets(joint).sum::<Vec3A>().length()
            > count as f32 * if was_before { CENTROID_THRESHOLDS.1 } else { CENTROID_THRESHOLDS.0 }
}

/// The point of the surface that lies in a unit `direction` from a joint, unless a neighbour is in the way.
pub(crate) fn seed_point(rig: &Rig, joint: usize, direction: Vec3A) -> Option<SurfacePoint> {
    if rig.offsets(joint).any(|offset| offset.distance_squared(direction * 0.9) < 0.62 * 0.62) {
        return None;
    }
    let (mut position, mut normal) = (direction * SURFACE_OFFSET, direction);
    for _ in 0..2 {
        let weighted =
            |offset: Vec3A| offset.extend(1.0) * (1.0 - offset.distance_squared(position) / 3.2).max(0.0).powi(3);
        let sum: Vec4 = rig.offsets(joint).chain([Vec3A::ZERO]).map(weighted).sum();
        let centroid = Vec3A::from_vec4(sum) / sum.w;
        // The normal is biased towards the direction, or the point would slide off to wherever there are most
        // particles.
        normal = (position - centroid + 0.15 * direction).try_normalize()?;
        position += normal * (SURFACE_OFFSET - normal.dot(position - centroid));
    }
    Some(SurfacePoint::seed((rig.joints[joint].rest + position * rig.spacing).into(), normal.into(), joint))
}
