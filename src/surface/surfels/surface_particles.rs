//! Finds the particles at a solid's surface (Solenthaler et al. 2007), and first points on that surface.

use bevy::prelude::*;

use super::refinement::Point;
use super::skinning::Rig;

/// The directions of a particle's six faces.
pub(crate) const FACES: [Vec3A; 6] = [Vec3A::X, Vec3A::NEG_X, Vec3A::Y, Vec3A::NEG_Y, Vec3A::Z, Vec3A::NEG_Z];

/// A particle comes to count as outer when its neighbours' centre is this many spacings away, and ceases to
/// at that many. The paper gives no figures; higher ones miss the bottoms of small pits.
const LOPSIDED: (f32, f32) = (0.16, 0.1);
/// One with fewer neighbours than this is in a sheet or a thread.
const FEW: usize = 14;
/// The surface lies this far from the smoothed centre of the particles, in spacings (Zhu and Bridson 2005).
const RADIUS: f32 = 0.56;

pub(super) fn is_on_surface(rig: &Rig, joint: usize, was_before: bool) -> bool {
    let count = rig.links(joint).len();
    count < FEW
        || rig.offsets(joint).sum::<Vec3A>().length() > count as f32 * if was_before { LOPSIDED.1 } else { LOPSIDED.0 }
}

/// The point of the surface in a direction from a particle, unless a neighbour is in the way.
pub(super) fn seed(rig: &Rig, joint: usize, direction: Vec3A) -> Option<Point> {
    if rig.offsets(joint).any(|offset| offset.distance_squared(direction * 0.9) < 0.62 * 0.62) {
        return None;
    }
    let (mut place, mut normal) = (direction * RADIUS, direction);
    for _ in 0..2 {
        let weighted =
            |offset: Vec3A| offset.extend(1.0) * (1.0 - offset.distance_squared(place) / 3.2).max(0.0).powi(3);
        let sum: Vec4 = rig.offsets(joint).chain([Vec3A::ZERO]).map(weighted).sum();
        let centre = Vec3A::from_vec4(sum) / sum.w;
        // The direction has a say, or a point would slide off to wherever there are most particles.
        normal = (place - centre + 0.15 * direction).try_normalize()?;
        place += normal * (RADIUS - normal.dot(place - centre));
    }
    Some(Point::seed((rig.joints[joint].rest + place * rig.spacing).into(), normal.into(), joint))
}
