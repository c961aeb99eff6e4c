//! Mean value coordinates in a convex polyhedron (Floater et al. 2005), which are Wicke's shape functions.

use bevy::math::DVec3;

/// Writes each corner's coordinate at a point inside, and its gradient. The triangles face out.
pub(super) fn coordinates(corners: &[DVec3], triangles: &[[usize; 3]], point: DVec3, found: &mut [(f64, DVec3)]) {
    found.fill((0.0, DVec3::ZERO));
    for triangle in triangles {
        let rays = triangle.map(|corner| corners[corner] - point);
        let arcs = [0, 1, 2].map(|opposite| Arc::new(rays[(opposite + 1) % 3], rays[(opposite + 2) % 3]));
        let (volume, facing) = (rays[0].dot(arcs[0].across), arcs[0].across + arcs[1].across + arcs[2].across);
        // Twice the integral of the unit vector over the triangle's shadow on the sphere around the point.
        let mean: DVec3 = arcs.iter().map(|arc| arc.normal * arc.angle).sum();
        for (&corner, opposite) in triangle.iter().zip(&arcs).filter(|_| volume > 0.0) {
            let weight = mean.dot(opposite.across) / volume;
            let rise = arcs.iter().map(|arc| arc.rise(opposite.across)).sum::<DVec3>() + opposite.chord.cross(mean);
            found[corner].0 += weight;
            found[corner].1 += (rise + facing * weight) / volume;
        }
    }
    let (total, rise) = found.iter().fold((0.0, DVec3::ZERO), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    found.iter_mut().for_each(|it| *it = (it.0 / total, (it.1 - rise * (it.0 / total)) / total));
}

/// An edge as the point sees it.
struct Arc {
    across: DVec3,
    normal: DVec3,
    chord: DVec3,
    angle: f64,
    /// The angle over the length of `across`, and the angle's gradient.
    ratio: f64,
    widening: DVec3,
}

impl Arc {
    #[inline]
    fn new(a: DVec3, b: DVec3) -> Self {
        let across = a.cross(b);
        let length = across.length().max(f64::MIN_POSITIVE);
        let (normal, angle) = (across * length.recip(), length.atan2(a.dot(b)));
        let widening = normal.cross(a * a.length_squared().recip() - b * b.length_squared().recip());
        Self { across, normal, chord: a - b, angle, ratio: angle / length, widening }
    }

    /// The gradient of `angle` × `normal` · `fixed`.
    #[inline]
    fn rise(&self, fixed: DVec3) -> DVec3 {
        let along = self.normal.dot(fixed);
        self.widening * along + self.chord.cross(fixed - self.normal * along) * self.ratio
    }
}
