//! Integrals over a cell of all polynomials up to the second degree.
//!
//! As in Koschier 2018, the divergence theorem turns each into a flux through the cell's faces. He goes on to fit
//! weights at fixed points to those integrals. Here they are used as they are, since no integrand has a higher degree.

use bevy::math::{DMat3, DVec3};

#[derive(Clone, Copy)]
pub(crate) struct Moments {
    pub volume: f64,
    pub centre: DVec3,
    /// ∫ r·rᵀ about the centre, in m⁵.
    pub spread: DMat3,
}

impl Moments {
    /// The triangles face out. `apex` is any point near them.
    pub fn within(triangles: impl Iterator<Item = [DVec3; 3]>, apex: DVec3) -> Self {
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
        Self { volume, centre: apex + first / volume, spread: second - outer(first / volume) * volume }
    }
}
