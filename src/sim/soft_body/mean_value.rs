//! Mean value coordinates in a convex polyhedron (Floater et al. 2005), with their gradients. They are the shape
//! functions of the polyhedral elements (Wicke 2007).

use bevy::math::DVec3;

/// Writes each corner's coordinate at an interior point, and its gradient, to `output`. The triangles face outwards.
pub(super) fn coordinates(corners: &[DVec3], triangles: &[[usize; 3]], point: DVec3, output: &mut [(f64, DVec3)]) {
    output.fill((0.0, DVec3::ZERO));
    for triangle in triangles {
        let rays = triangle.map(|corner| corners[corner] - point);
        let arcs = [0, 1, 2].map(|opposite| SphericalArc::new(rays[(opposite + 1) % 3], rays[(opposite + 2) % 3]));
        let (volume, volume_slope) = (rays[0].dot(arcs[0].cross), arcs[0].cross + arcs[1].cross + arcs[2].cross);
        // This is twice the integral of the unit vector over the triangle's projection on the unit sphere around the
        // point.
        let mean: DVec3 = arcs.iter().map(|arc| arc.normal * arc.angle).sum();
        for (&corner, opposite) in triangle.iter().zip(&arcs).filter(|_| volume > 0.0) {
            let weight = mean.dot(opposite.cross) / volume;
            let gradient =
                arcs.iter().map(|arc| arc.gradient_along(opposite.cross)).sum::<DVec3>() + opposite.chord.cross(mean);
            output[corner].0 += weight;
            output[corner].1 += (gradient + volume_slope * weight) / volume;
        }
    }
    let (total, gradient) = output.iter().fold((0.0, DVec3::ZERO), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    output.iter_mut().for_each(|it| *it = (it.0 / total, (it.1 - gradient * (it.0 / total)) / total));
}

/// An edge, projected on the unit sphere around the point.
struct SphericalArc {
    /// The cross product of the vectors from the point to the edge's ends.
    cross: DVec3,
    /// The unit normal of the plane through the point and the edge.
    normal: DVec3,
    /// The vector from the edge's second end to its first.
    chord: DVec3,
    /// The angle that the edge subtends, in rad.
    angle: f64,
    /// The angle over the length of `cross`.
    angle_over_length: f64,
    /// The gradient of the angle with respect to the point.
    angle_gradient: DVec3,
}

impl SphericalArc {
    #[inline]
    fn new(a: DVec3, b: DVec3) -> Self {
        let cross = a.cross(b);
        let length = cross.length().max(f64::MIN_POSITIVE);
        let (normal, angle) = (cross * length.recip(), length.atan2(a.dot(b)));
        let angle_gradient = normal.cross(a * a.length_squared().recip() - b * b.length_squared().recip());
        Self { cross, normal, chord: a - b, angle, angle_over_length: angle / length, angle_gradient }
    }

    /// The gradient of `angle` × `normal` · `fixed` with respect to the point, for a constant vector `fixed`.
    #[inline]
    fn gradient_along(&self, fixed: DVec3) -> DVec3 {
        let along = self.normal.dot(fixed);
        self.angle_gradient * along + self.chord.cross(fixed - self.normal * along) * self.angle_over_length
    }
}
