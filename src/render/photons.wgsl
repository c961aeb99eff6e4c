// Sends the sun's light through clear matter, as a grid of triangles with a corner at each texel of the sun's view.
//
// Each corner moves to where its refracted ray leaves the matter. A triangle is as much brighter as it has become
// smaller, so the light's energy is kept. It reads the sun's distances and volumes, and adds to the map of photons, in
// which open sunlight is 1. Its alpha keeps the largest 1 / (1 + d) of the photons that have entered matter at a
// distance of d spacings.

#import slush::common::{splatting, FAR, FLAG_RIPPLES, fresnel, has_flag, is_creased, point_at, to_view, uv_per_metre}
#import slush::ripples::rippled

@group(1) @binding(0) var distances: texture_2d<f32>;
@group(1) @binding(1) var volumes: texture_2d_array<f32>;

// The greatest length over which a ray is followed, in spacings. Far beyond its focus a pattern is only noise.
const LONGEST_PATH: f32 = 12.0;
// The most by which light is concentrated. A triangle that is far smaller than a texel is seldom drawn, and would
// flash when it is.
const MAX_GAIN: f32 = 12.0;

struct Photon {
    @builtin(position) pixel: vec4<f32>,
    // The texel that it was sent from.
    @location(0) source: vec2<f32>,
    // The share of its light that gets through.
    @location(1) light: vec3<f32>,
    // It is 1 and then 1 + d where it has entered matter, and otherwise zero.
    @location(2) entry: vec2<f32>,
}

// The point of the surface at an offset from a texel whose distance is `own`. If that lies on another surface, it is
// the texel's own point, so that the slope is taken from the other side alone.
fn surface_point(texel: vec2<i32>, offset: vec2<i32>, own: f32) -> vec3<f32> {
    let distance = textureLoad(distances, clamp(texel + offset, vec2(0), vec2<i32>(splatting.surface_size) - 1), 0).r;
    let is_joined = abs(distance - own) < 2.0 * splatting.spacing && !is_creased(own, distance);
    let place = vec2<f32>(texel) + 0.5 + vec2<f32>(offset) * select(0.01, 1.0, is_joined);
    return point_at(place / splatting.surface_size, select(own, distance, is_joined));
}

@vertex
fn vertex(@builtin(vertex_index) index: u32) -> Photon {
    let side = u32(splatting.surface_size.x);
    // The bits give the corners of a cell's two triangles.
    let corner = (vec2(0x32u, 0x2cu) >> vec2(index % 6u)) & vec2(1u);
    let texel = vec2<i32>(vec2(index / 6u % side, index / 6u / side) + corner);
    let inside = min(texel, vec2(i32(side) - 1));
    let source = vec2<f32>(texel) + 0.5;
    var landing = source;
    var light = vec3(1.0);
    let distance = textureLoad(distances, inside, 0).r;
    if distance < FAR {
        let volume = textureLoad(volumes, inside, 0, 0);
        let scattering = textureLoad(volumes, inside, 1, 0);
        let ratio = 1.0 + (scattering.r + 0.003) / (volume.a + 0.01);
        let texel_size = 1.0 / (uv_per_metre(1.0).x * splatting.surface_size.x);
        let arm = max(i32(0.3 * splatting.spacing / texel_size + 0.5), 1);
        let across = surface_point(texel, vec2(arm, 0), distance) - surface_point(texel, -vec2(arm, 0), distance);
        let down = surface_point(texel, vec2(0, arm), distance) - surface_point(texel, -vec2(0, arm), distance);
        var normal = normalize(cross(down, across));
        if has_flag(FLAG_RIPPLES) {
            normal = rippled(surface_point(texel, vec2(0), distance), normal, textureLoad(volumes, inside, 2, 0), texel_size);
        }
        // The shadows of meshes go straight through a level surface, so its light must do so too, or they would part.
        let ray = vec3(0.0, 0.0, -1.0);
        let up = to_view(splatting.up);
        let bend = refract(ray, normal, 1.0 / ratio) - refract(ray, select(-ray, up, up.z > 0.0), 1.0 / ratio);
        let path = LONGEST_PATH * tanh(min(volume.a / LONGEST_PATH, 9.0)) * splatting.spacing;
        landing += bend.xy * vec2(1.0, -1.0) * path / texel_size;
        // Half of the light that is scattered still goes on downwards.
        light = exp(0.5 * scattering.a - volume.rgb) * (1.0 - fresnel(saturate(normal.z), ratio));
    }
    let entry = vec2(1.0, 1.0 + distance / splatting.spacing) * f32(distance < FAR);
    return Photon(vec4((landing / splatting.surface_size - 0.5) * vec2(2.0, -2.0), 0.5, 1.0), source, light, entry);
}

@fragment
fn photon(in: Photon) -> @location(0) vec4<f32> {
    let gain = min(abs(determinant(mat2x2(dpdx(in.source), dpdy(in.source)))), MAX_GAIN);
    // At a corner that has met no matter, both numbers are only rounding errors.
    return vec4(in.light * gain, select(0.0, in.entry.x / in.entry.y, in.entry.x > 0.01));
}
