//! The directions by which a flow meets a thin solid.

use super::body::SolidBody;
use crate::math::prelude::*;

/// Finds a vector along each node's normal in a shell, or along each particle's tangent in a rope.
pub(crate) fn find_directions(solid: &SolidBody, directions: &mut Vec<Vec3A>) {
    directions.clear();
    directions.resize(solid.members.len(), Vec3A::ZERO);
    let position = |index: u32| solid.states[index as usize].position;
    let mut add = |indices: &[u32], direction: Vec3A| {
        for &index in indices {
            // Triangles wind either way, so each is turned to agree with the sum so far.
            let sum = &mut directions[index as usize];
            *sum += direction * direction.dot(*sum).signum();
        }
    };
    for corners @ &[a, b, c] in &solid.triangles {
        add(corners, (position(b) - position(a)).cross(position(c) - position(a)));
    }
    for link in solid.model.fibers().filter(|_| !solid.is_shell).iter().flat_map(|fibers| &fibers.links) {
        add(&link.ends, position(link.ends[1]) - position(link.ends[0]));
    }
}
