//! Integrals over a cell of all polynomials up to the second degree.
//!
//! As in Koschier 2018, the divergence theorem turns each into a flux through the cell's faces. That work goes on to
//! fit quadrature weights to the integrals. Here they are used directly, since no integrand has a higher degree.

use bevy::math::{DMat3, DVec3};

/// The volume moments of a polyhedron.
#[derive(Clone, Copy)]
pub(crate) struct Moments {
    /// The volume, in m³. It is always positive.
    pub volume: f64,
    /// The centroid, in m.
    pub centroid: DVec3,
    /// The second moment ∫ r·rᵀ about the centroid, in m⁵.
    pub second_moment: DMat3,
}

impl Moments {
    /// Integrates over the volume that outward-facing triangles enclose. `apex` is any point near them.
    pub fn from_triangles(triangles: impl Iterator<Item = [DVec3; 3]>, apex: DVec3) -> Self {
        let outer = |a: DVec3| DMat3::from_cols(a * a.x, a * a.y, a * a.z);
        let (mut volume, mut first, mut second) = (0.0, DVec3::ZERO, DMat3::ZERO);
        for [a, b, c] in triangles.map(|triangle| triangle.map(|corner| corner - apex)) {
            // A polynomial p whose terms all have degree k is the divergence of p·r / (3 + k).
            let flux = a.dot(b.cross(c)) / 2.0;
            volume += flux / 3.0;
            first += (a + b + c) * (flux / 12.0);
            second += (outer(a) + outer(b) + outer(c) + outer(a + b + c)) * (flux / 60.0);
        }
        let volume = volume.max(f64::MIN_POSITIVE);
        Self { volume, centroid: apex + first / volume, second_moment: second - outer(first / volume) * volume }
    }
}
