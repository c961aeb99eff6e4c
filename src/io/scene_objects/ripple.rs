//! A scene's way to deform a collider: a wave that travels along its x axis and lifts it along its y axis.

use std::f64::consts::TAU;

use bevy::prelude::*;

use crate::config::substance::check_range;
use crate::geometry::shape::ParticleShape;
use crate::io::scene_file::format;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::domain::DefaultDomain;

/// The shape is cut into this many slices a wavelength.
const SLICES: f32 = 16.0;
const MAX_TRIANGLES: usize = 200_000;
/// It grows to its full height in this many s, or it would start with a jolt.
const RISE_TIME: f32 = 0.5;

#[derive(Component, Debug, Clone)]
pub(crate) struct Ripple {
    /// In m, m and m/s.
    pub amplitude: f32,
    pub wavelength: f32,
    pub speed: f32,
    pub flat: Vec<[Vec3; 3]>,
    /// The simulated time at which it set in, in s.
    pub since: Option<f64>,
}

impl Ripple {
    pub fn new(
        &format::Ripple { amplitude, wavelength, speed }: &format::Ripple,
        shape: &ParticleShape,
    ) -> Result<Self, String> {
        check_range("wavelength", wavelength, 1e-4..=1e6, " m")?;
        check_range("amplitude", amplitude, 0.0..=wavelength, " m at this wavelength")?;
        check_range("speed", speed, -10.0..=10.0, " m/s")?;
        let soup = shape.soup(None).map_err(|cause| format!("its `ripple` is impossible: {cause}"))?;
        let (mut open, mut flat, width) = (Vec::from_iter(soup.corners()), Vec::new(), wavelength / SLICES);
        // All are cut at the same planes, so that no seam opens.
        while let Some(corners) = open.pop() {
            let mut sorted = corners;
            sorted.sort_by(|a, b| a.x.total_cmp(&b.x));
            let plane = (sorted[0].x.midpoint(sorted[2].x) / width).round() * width;
            if flat.len() > MAX_TRIANGLES {
                return Err("the `wavelength` of its ripple is too short for its size".into());
            } else if (sorted[0].x + 1e-3 * width..sorted[2].x - 1e-3 * width).contains(&plane) {
                open.extend(cut(corners, plane));
            } else {
                flat.push(corners);
            }
        }
        Ok(Self { amplitude, wavelength, speed, flat, since: None })
    }
}

/// The triangles on both sides of a plane across x, wound as the whole was.
fn cut([a, b, c]: [Vec3; 3], plane: f32) -> impl Iterator<Item = [Vec3; 3]> {
    let is_lone = |[a, b, c]: &[Vec3; 3]| (a.x < plane) != (b.x < plane) && (a.x < plane) != (c.x < plane);
    let [a, b, c] = [[a, b, c], [b, c, a]].into_iter().find(is_lone).unwrap_or([c, a, b]);
    let [ab, ac] = [b, c].map(|end| a.lerp(end, (plane - a.x) / (end.x - a.x)).with_x(plane));
    let has_area = |[a, b, c]: &[Vec3; 3]| (b - a).cross(c - a).length() > 1e-5 * a.distance(*b) * a.distance(*c);
    [[a, ab, ac], [ab, b, c], [ab, c, ac]].into_iter().filter(has_area)
}

pub(crate) fn ripple(mut colliders: Query<(&mut Ripple, &mut ParticleCollider)>, domain: Res<DefaultDomain>) {
    let clock = &domain.clock;
    let end = clock.elapsed_secs_f64() + f64::from(clock.tick());
    for (mut ripple, mut collider) in &mut colliders {
        let age = end - *ripple.since.get_or_insert(end);
        let height = ripple.amplitude * (age as f32 / RISE_TIME).min(1.0);
        let phase = |x: f32| (f64::from(x) - f64::from(ripple.speed) * age) * TAU / f64::from(ripple.wavelength);
        let lifted =
            ripple.flat.iter().map(|corners| corners.map(|at| at + Vec3::Y * height * phase(at.x).sin() as f32));
        match &mut collider.shape {
            ParticleShape::Triangles(triangles) => {
                triangles.clear();
                triangles.extend(lifted);
            }
            shape => *shape = ParticleShape::Triangles(lifted.collect()),
        }
    }
}
