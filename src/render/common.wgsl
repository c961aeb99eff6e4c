// The view's uniform, and the functions for materials and projection that all the splatting passes share. It reads only
// that uniform, and writes nothing.
//
// In all the shaders, a "distance" is measured along the view's axis, in m, and a "spacing" is the distance between
// particles at rest.

#define_import_path slush::common

#import bevy_render::color_operations::srgb_to_linear_rgb

// The uniform of one camera or shadow map. It must match the struct in `views.rs`.
struct Splatting {
    view_from_world: mat4x4<f32>,
    clip_from_view: mat4x4<f32>,
    // The corner and the size of the viewport in the camera's target, in pixels.
    viewport: vec4<f32>,
    // The clear colour, in linear RGBA.
    sky: vec4<f32>,
    // The near plane in view space, facing away from the camera. That of a mirror or a portal is oblique.
    near: vec4<f32>,
    // A bit for each set of render layers, which is set if this view sees it.
    audiences: vec4<u32>,
    // The size of the textures of distances and surface attributes, in pixels.
    surface_size: vec2<f32>,
    // The size of the volume pass's textures, in pixels.
    volume_size: vec2<f32>,
    // The particle spacing, in m.
    spacing: f32,
    // How far the frame is behind the last tick, in s.
    lag: f32,
    // The mode of shading: 0 for lit, or else one of the `SHADING_` constants.
    shading: u32,
}

#ifdef MESH_PIPELINE
@group(2) @binding(0) var<uniform> splatting: Splatting;
#else
@group(0) @binding(0) var<uniform> splatting: Splatting;
#endif

// The distance that marks a pixel with no surface, in m. It fits in a half-precision float.
const FAR: f32 = 6e4;

// These flags say which passes a splat takes part in. They must match `PassMask` in `surface/material.rs`.
const ROLE_OPAQUE: u32 = 1u;
const ROLE_CLEAR: u32 = 2u;
const ROLE_OUTER: u32 = 4u;
const ROLE_VOLUME: u32 = 8u;
const ROLE_BACKED: u32 = 32u;
const ROLE_SHADOW: u32 = 16u;

const SHADING_UNLIT: u32 = 1u;
const SHADING_NORMALS: u32 = 2u;
const SHADING_BALLS: u32 = 3u;

// The unpacked material of a splat.
struct Look {
    // The colour, in linear RGB.
    color: vec3<f32>,
    // The roughness, the temperature in thousands of K, and the encoded absorption and scattering coefficients, which
    // `per_spacing` decodes.
    finish: vec4<f32>,
}

// Unpacks a material from the three words of a `PackedMaterial`.
fn unpack_look(words: vec3<u32>) -> Look {
    let color = unpack4x8unorm(words.x);
    return Look(srgb_to_linear_rgb(color.rgb), vec4(color.a, f32(words.z & 0xffffu) / 1000.0, unpack2x16unorm(words.y)));
}

// Whether a splat has all of the pass flags in `roles`, and is on a render layer that this view sees.
fn plays(words: vec3<u32>, roles: u32) -> bool {
    let audience = words.z >> 24u;
    return ((words.z >> 16u) & roles) == roles && ((splatting.audiences[audience / 32u] >> (audience % 32u)) & 1u) == 1u;
}

// Decodes an absorption or scattering coefficient from its logarithmic code, and returns it per spacing.
fn per_spacing(code: f32) -> f32 {
    return min(exp2(code * 24.0 - 12.0), 16.0);
}

// The extinction coefficient of each colour channel, per spacing. By the Beer-Lambert law, a thickness of one spacing
// transmits e to the minus this.
fn extinction(look: Look) -> vec3<f32> {
    return -log(clamp(look.color, vec3(1e-3), vec3(1.0))) * per_spacing(look.finish.z) + per_spacing(look.finish.w);
}

// The fraction of a shadow map's texels that a splat covers. A shadow map cannot hold partial opacity, so clear matter
// darkens one to four texels of every four.
fn shadow_share(words: vec3<u32>) -> f32 {
    let passing = dot(exp(-5.0 * extinction(unpack_look(words))), vec3(1.0 / 3.0));
    return select(1.0, max(1.0 - passing, 0.25), plays(words, ROLE_CLEAR));
}

// Whether a splat that covers the fraction `share` leaves this texel of a shadow map open, by a 2×2 ordered dither.
fn lets_light_pass(share: f32, texel: vec2<f32>) -> bool {
    let odd = vec2<u32>(texel) & vec2(1u);
    return (f32(2u * (odd.x ^ odd.y) + odd.y) + 0.5) / 4.0 > share;
}

fn is_orthographic() -> bool {
    return splatting.clip_from_view[3].w == 1.0;
}

// The ray through a pixel, in view space. Its points are `origin + direction * distance`.
struct Ray {
    origin: vec3<f32>,
    direction: vec3<f32>,
}

// The ray through a position in the viewport, for a perspective or an orthographic projection.
fn ray_at(uv: vec2<f32>) -> Ray {
    let lens = splatting.clip_from_view;
    let slope = (vec2(2.0, -2.0) * (uv - 0.5) + lens[2].xy - lens[3].xy) / vec2(lens[0].x, lens[1].y);
    if is_orthographic() {
        return Ray(vec3(slope, 0.0), vec3(0.0, 0.0, -1.0));
    }
    return Ray(vec3(0.0), vec3(slope, -1.0));
}

// The point in view space that lies at a position in the viewport and at a distance.
fn point_at(uv: vec2<f32>, distance: f32) -> vec3<f32> {
    let ray = ray_at(uv);
    return ray.origin + ray.direction * distance;
}

// Projects a point in view space to its position in the viewport.
fn uv_of(point: vec3<f32>) -> vec2<f32> {
    let clip = splatting.clip_from_view * vec4(point, 1.0);
    return clip.xy / clip.w * vec2(0.5, -0.5) + 0.5;
}

// How far a point in view space lies beyond the near plane, in m.
fn past_near(point: vec3<f32>) -> f32 {
    return dot(splatting.near, vec4(point, 1.0));
}

// The distance at which a ray crosses the near plane.
fn near_along(ray: Ray) -> f32 {
    return min(-past_near(ray.origin) / max(dot(splatting.near.xyz, ray.direction), 1e-9), FAR);
}

// Converts a distance to a depth buffer's value, at a pixel of the surface textures.
fn depth_at(pixel: vec2<f32>, distance: f32) -> f32 {
    let clip = splatting.clip_from_view * vec4(point_at(pixel / splatting.surface_size, distance), 1.0);
    return saturate(clip.z / clip.w);
}

// Converts a depth buffer's value to a distance. It returns `FAR` where nothing has been drawn.
fn distance_at(uv: vec2<f32>, depth: f32) -> f32 {
    let plane = vec4(0.0, 0.0, 1.0, -depth) * splatting.clip_from_view;
    let ray = ray_at(uv);
    return select(min(-dot(plane, vec4(ray.origin, 1.0)) / dot(plane.xyz, ray.direction), FAR), FAR, depth == 0.0);
}

// The fractions of the viewport's width and height that one metre covers at a distance.
fn uv_per_metre(distance: f32) -> vec2<f32> {
    let lens = splatting.clip_from_view;
    return 0.5 * vec2(lens[0].x, lens[1].y) / select(distance, 1.0, is_orthographic());
}

// The corner of a quad for a vertex index of its triangle strip. Each coordinate is -1 or 1.
fn corner_of(index: u32) -> vec2<f32> {
    return vec2(f32(index & 1u), f32(index >> 1u)) * 2.0 - 1.0;
}

// The map from the unit disc to the ellipse whose symmetric matrix has the entries xx, xy and yy. It is that matrix's
// Cholesky factor.
fn ellipse(entries: vec3<f32>) -> mat2x2<f32> {
    let first = entries.xy * inverseSqrt(entries.x);
    return mat2x2(first, vec2(0.0, sqrt(max(entries.z - first.y * first.y, 0.0))));
}

// The output of a visibility pass: the distance and the depth of a splat's surface.
struct Front {
    @location(0) distance: f32,
    @builtin(frag_depth) depth: f32,
}
