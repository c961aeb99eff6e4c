// What all passes share. A "distance" is along the view's axis, in m.

#define_import_path slush::common

#import bevy_render::color_operations::srgb_to_linear_rgb

struct Splatting {
    view_from_world: mat4x4<f32>,
    clip_from_view: mat4x4<f32>,
    // The corner and the size in the camera's target, in pixels.
    viewport: vec4<f32>,
    sky: vec4<f32>,
    // The near plane, facing away from the camera. A mirror's or a portal's is oblique.
    near: vec4<f32>,
    // A bit for each set of render layers that this view sees.
    audiences: vec4<u32>,
    surface_size: vec2<f32>,
    volume_size: vec2<f32>,
    spacing: f32,
    // How far the frame is behind the last tick, in s.
    lag: f32,
    shading: u32,
}

#ifdef MESH_PIPELINE
@group(2) @binding(0) var<uniform> splatting: Splatting;
#else
@group(0) @binding(0) var<uniform> splatting: Splatting;
#endif

// The distance where there is nothing. A half-precision float holds it.
const FAR: f32 = 6e4;

const ROLE_OPAQUE: u32 = 1u;
const ROLE_CLEAR: u32 = 2u;
const ROLE_OUTER: u32 = 4u;
const ROLE_VOLUME: u32 = 8u;
const ROLE_BACKED: u32 = 32u;
const ROLE_SHADOW: u32 = 16u;

const SHADING_UNLIT: u32 = 1u;
const SHADING_NORMALS: u32 = 2u;
const SHADING_BALLS: u32 = 3u;

struct Look {
    color: vec3<f32>,
    // The roughness, the temperature in thousands of K, and the two codes that `per_spacing` reads.
    finish: vec4<f32>,
}

fn unpack_look(words: vec3<u32>) -> Look {
    let color = unpack4x8unorm(words.x);
    return Look(srgb_to_linear_rgb(color.rgb), vec4(color.a, f32(words.z & 0xffffu) / 1000.0, unpack2x16unorm(words.y)));
}

// Whether a splat has all of these roles, and this view sees it.
fn plays(words: vec3<u32>, roles: u32) -> bool {
    let audience = words.z >> 24u;
    return ((words.z >> 16u) & roles) == roles && ((splatting.audiences[audience / 32u] >> (audience % 32u)) & 1u) == 1u;
}

fn per_spacing(code: f32) -> f32 {
    return min(exp2(code * 24.0 - 12.0), 16.0);
}

// By Beer and Lambert's law, one spacing lets through e to the minus this.
fn extinction(look: Look) -> vec3<f32> {
    return -log(clamp(look.color, vec3(1e-3), vec3(1.0))) * per_spacing(look.finish.z) + per_spacing(look.finish.w);
}

// A shadow map knows no tones, so clear matter darkens one to four texels of every four.
fn shadow_share(words: vec3<u32>) -> f32 {
    let passing = dot(exp(-5.0 * extinction(unpack_look(words))), vec3(1.0 / 3.0));
    return select(1.0, max(1.0 - passing, 0.25), plays(words, ROLE_CLEAR));
}

fn lets_light_pass(share: f32, texel: vec2<f32>) -> bool {
    let odd = vec2<u32>(texel) & vec2(1u);
    return (f32(2u * (odd.x ^ odd.y) + odd.y) + 0.5) / 4.0 > share;
}

fn is_orthographic() -> bool {
    return splatting.clip_from_view[3].w == 1.0;
}

// The points of a pixel are `origin + direction * distance`, in the view's frame.
struct Ray {
    origin: vec3<f32>,
    direction: vec3<f32>,
}

fn ray_at(uv: vec2<f32>) -> Ray {
    let lens = splatting.clip_from_view;
    let slope = (vec2(2.0, -2.0) * (uv - 0.5) + lens[2].xy - lens[3].xy) / vec2(lens[0].x, lens[1].y);
    if is_orthographic() {
        return Ray(vec3(slope, 0.0), vec3(0.0, 0.0, -1.0));
    }
    return Ray(vec3(0.0), vec3(slope, -1.0));
}

fn point_at(uv: vec2<f32>, distance: f32) -> vec3<f32> {
    let ray = ray_at(uv);
    return ray.origin + ray.direction * distance;
}

fn uv_of(point: vec3<f32>) -> vec2<f32> {
    let clip = splatting.clip_from_view * vec4(point, 1.0);
    return clip.xy / clip.w * vec2(0.5, -0.5) + 0.5;
}

// How far a point lies beyond the near plane, in m.
fn past_near(point: vec3<f32>) -> f32 {
    return dot(splatting.near, vec4(point, 1.0));
}

// The distance at which a ray passes the near plane.
fn near_along(ray: Ray) -> f32 {
    return min(-past_near(ray.origin) / max(dot(splatting.near.xyz, ray.direction), 1e-9), FAR);
}

fn depth_at(pixel: vec2<f32>, distance: f32) -> f32 {
    let clip = splatting.clip_from_view * vec4(point_at(pixel / splatting.surface_size, distance), 1.0);
    return saturate(clip.z / clip.w);
}

fn distance_at(uv: vec2<f32>, depth: f32) -> f32 {
    let plane = vec4(0.0, 0.0, 1.0, -depth) * splatting.clip_from_view;
    let ray = ray_at(uv);
    return select(min(-dot(plane, vec4(ray.origin, 1.0)) / dot(plane.xyz, ray.direction), FAR), FAR, depth == 0.0);
}

// How much of the picture's width and height a metre covers at a distance.
fn uv_per_metre(distance: f32) -> vec2<f32> {
    let lens = splatting.clip_from_view;
    return 0.5 * vec2(lens[0].x, lens[1].y) / select(distance, 1.0, is_orthographic());
}

// The corners of a strip, from -1 to 1.
fn corner_of(index: u32) -> vec2<f32> {
    return vec2(f32(index & 1u), f32(index >> 1u)) * 2.0 - 1.0;
}

// Takes the unit disc to the ellipse whose matrix has the entries xx, xy and yy (Cholesky).
fn ellipse(entries: vec3<f32>) -> mat2x2<f32> {
    let first = entries.xy * inverseSqrt(entries.x);
    return mat2x2(first, vec2(0.0, sqrt(max(entries.z - first.y * first.y, 0.0))));
}

struct Front {
    @location(0) distance: f32,
    @builtin(frag_depth) depth: f32,
}
