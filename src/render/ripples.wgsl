// Ripples that are finer than the particles. They tilt the normal, ride on the flow, and die away with it.
//
// Two copies of one pattern of waves drift with the flow in turn, and each fades out before the flow has distorted it
// much (Max and Becker 1995). The pattern fills space, so it needs no texture coordinates.

#define_import_path slush::ripples

#import slush::common::{splatting, GRAVITY, PI, to_view}

// The time for which a copy drifts, in units of √(spacing / gravity).
const DRIFT_TIME: f32 = 4.0;
// The length of the longest wave, in spacings.
const LONGEST_WAVE: f32 = 3.6;
// The ratio of each wave's length to that of the next.
const WAVE_RATIO: f32 = 1.24;
const WAVES: i32 = 9;
// The slope of each wave in fast flow.
const SLOPE: f32 = 0.045;

// The gradient of the waves' height. The place and the size of a pixel are in spacings, and the time is in units of
// √(spacing / gravity).
fn wave_slope(start: vec3<f32>, time: f32, pixel_size: f32) -> vec3<f32> {
    var place = start;
    var slope = vec3(0.0);
    var wavelength = LONGEST_WAVE;
    for (var wave = 0; wave < WAVES; wave += 1) {
        // The golden angle spreads the directions evenly.
        let angle = 2.4 * f32(wave);
        let way = normalize(vec3(cos(angle), 0.8 * sin(1.7 * angle + 1.0), sin(angle)));
        let number = 2.0 * PI / wavelength;
        let rise = cos(number * dot(way, place) - sqrt(number) * time);
        // A wave that a pixel cannot resolve would only sparkle.
        slope += way * rise * smoothstep(3.0, 8.0, wavelength / pixel_size);
        // Each wave carries the shorter ones to and fro, which hides that they repeat.
        place += way * rise * 0.12 * wavelength;
        wavelength /= WAVE_RATIO;
    }
    return slope;
}

// Tilts the normal at a point by the ripples. Both are in view space. `flow` is the sum of the volume pass, and the
// size of a pixel on the surface is in m.
fn rippled(point: vec3<f32>, normal: vec3<f32>, flow: vec4<f32>, pixel_size: f32) -> vec3<f32> {
    let velocity = flow.xyz / (flow.w + 1e-3);
    let strength = SLOPE * smoothstep(0.0, 1.0, sqrt(max(length(velocity) - 0.04, 0.0)));
    if strength == 0.0 {
        return normal;
    }
    let place = (splatting.world_from_view * vec4(point, 1.0)).xyz / splatting.spacing;
    let time = splatting.time * sqrt(GRAVITY / splatting.spacing);
    // Very fast flow would smear the pattern into lines.
    let drift = velocity * DRIFT_TIME / max(0.5 * length(velocity), 1.0);
    var slope = vec3(0.0);
    for (var copy = 0.0; copy < 1.0; copy += 0.5) {
        let age = fract(time / DRIFT_TIME + copy);
        // The squares of the two weights sum to one, so the ripples do not pulse.
        slope += sin(PI * age) * wave_slope(place - drift * (age - 0.5) + 17.0 * copy, time, pixel_size / splatting.spacing);
    }
    let tilt = to_view(slope) * strength;
    return normalize(normal - tilt + normal * dot(tilt, normal));
}
