//! Deforms a scene's collider by a sine wave that travels along its x axis and displaces it along its y axis.
//!
//! The shape is sliced into narrow triangles when the scene loads. In `PrepareSystems::AnimateMeshes`, a system reads
//! the clock and writes the displaced triangles to the collider's shape.

use std::f64::consts::TAU;

use bevy::prelude::*;

use crate::config::substance::check_range;
use crate::geometry::shape::ParticleShape;
use crate::io::scene_file::format;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::schedule::clock::WorldClock;

/// The number of slices that the shape is cut into for each wavelength.
const SLICES_PER_WAVELENGTH: f32 = 16.0;
/// The number of triangles beyond which slicing fails.
const MAX_TRIANGLES: usize = 200_000;
/// The time over which the wave grows to its full amplitude, in s. Without the ramp it would start with a jolt.
const RISE_TIME: f32 = 0.5;

/// A travelling wave on a collider, with the collider's undeformed shape.
#[derive(Component, Debug, Clone)]
pub(crate) struct Ripple {
    /// The largest displacement, in m.
    pub amplitude: f32,
    /// The wavelength, in m.
    pub wavelength: f32,
    /// The phase velocity along x, in m/s.
    pub speed: f32,
    /// The sliced triangles at rest, in the collider's frame, in m.
    pub rest_triangles: Vec<[Vec3; 3]>,
    /// The simulated time at which the wave started, in s. It is `None` until the first tick.
    pub start_time: Option<f64>,
}

impl Ripple {
    /// Checks the wave's parameters, and slices `shape` finely enough to follow the wave.
    pub fn new(
        &format::Ripple { amplitude, wavelength, speed }: &format::Ripple,
        shape: &ParticleShape,
    ) -> Result<Self, String> {
        check_range("wavelength", wavelength, 1e-4..=1e6, " m")?;
        check_range("amplitude", amplitude, 0.0..=wavelength, " m at this wavelength")?;
        check_range("speed", speed, -10.0..=10.0, " m/s")?;
        let soup = shape.to_soup(None).map_err(|cause| format!("its `ripple` is impossible: {cause}"))?;
        let (mut pending, mut flat, width) =
            (Vec::from_iter(soup.corners()), Vec::new(), wavelength / SLICES_PER_WAVELENGTH);
        // All triangles are cut at the same planes, so that no crack opens between neighbours.
        while let Some(corners) = pending.pop() {
            let mut sorted = corners;
            sorted.sort_by(|a, b| a.x.total_cmp(&b.x));
            let plane = (sorted[0].x.midpoint(sorted[2].x) / width).round() * width;
            if flat.len() > MAX_TRIANGLES {
                return Err("the `wavelength` of its ripple is too short for its size".into());
            } else if (sorted[0].x + 1e-3 * width..sorted[2].x - 1e-3 * width).contains(&plane) {
                pending.extend(split_triangle(corners, plane));
            } else {
                flat.push(corners);
            }
        }
        Ok(Self { amplitude, wavelength, speed, rest_triangles: flat, start_time: None })
    }
}

/// Splits a triangle at the plane x = `plane`. The parts keep its winding, and degenerate ones are dropped.
fn split_triangle([a, b, c]: [Vec3; 3], plane: f32) -> impl Iterator<Item = [Vec3; 3]> {
    let is_lone = |[a, b, c]: &[Vec3; 3]| (a.x < plane) != (b.x < plane) && (a.x < plane) != (c.x < plane);
    let [a, b, c] = [[a, b, c], [b, c, a]].into_iter().find(is_lone).unwrap_or([c, a, b]);
    let [ab, ac] = [b, c].map(|end| a.lerp(end, (plane - a.x) / (end.x - a.x)).with_x(plane));
    let has_area = |[a, b, c]: &[Vec3; 3]| (b - a).cross(c - a).length() > 1e-5 * a.distance(*b) * a.distance(*c);
    [[a, ab, ac], [ab, b, c], [ab, c, ac]].into_iter().filter(has_area)
}

/// Sets the shape of each rippling collider to the wave at the end of this tick.
pub(crate) fn animate_ripples(mut colliders: Query<(&mut Ripple, &mut ParticleCollider)>, clock: Res<WorldClock>) {
    let end = clock.elapsed_secs_f64() + f64::from(clock.tick_secs());
    for (mut ripple, mut collider) in &mut colliders {
        let age = end - *ripple.start_time.get_or_insert(end);
        let height = ripple.amplitude * (age as f32 / RISE_TIME).min(1.0);
        let phase = |x: f32| (f64::from(x) - f64::from(ripple.speed) * age) * TAU / f64::from(ripple.wavelength);
        let displaced = ripple
            .rest_triangles
            .iter()
            .map(|corners| corners.map(|position| position + Vec3::Y * height * phase(position.x).sin() as f32));
        match &mut collider.shape {
            ParticleShape::Triangles(triangles) => {
                triangles.clear();
                triangles.extend(displaced);
            }
            shape => *shape = ParticleShape::Triangles(displaced.collect()),
        }
    }
}
