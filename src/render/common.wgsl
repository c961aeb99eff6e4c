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
    world_from_view: mat4x4<f32>,
    clip_from_view: mat4x4<f32>,
    // These two are the projections of this frame and of the last without temporal jitter, for motion vectors.
    unjittered_clip_from_view: mat4x4<f32>,
    previous_clip_from_view: mat4x4<f32>,
    // The map to a position in the sun's textures, from 0 to 1, and a distance from the sun's near plane.
    sun_from_view: mat4x4<f32>,
    // The corner and the size of the viewport in the camera's target, in pixels.
    viewport: vec4<f32>,
    // The clear colour, in linear RGBA.
    sky: vec4<f32>,
    // The near plane in view space, facing away from the camera. That of a mirror or a portal is oblique.
    near: vec4<f32>,
    // A bit for each set of render layers, which is set if this view sees it.
    audiences: vec4<u32>,
    // The direction against gravity, in the world.
    up: vec3<f32>,
    // The particle spacing, in m.
    spacing: f32,
    // The direction in the world towards the light that casts the caustics.
    to_sun: vec3<f32>,
    // How far the frame is behind the last tick, in s.
    lag: f32,
    // The size of the textures of distances and surface attributes, in pixels.
    surface_size: vec2<f32>,
    // The size of the volume pass's textures, in pixels.
    volume_size: vec2<f32>,
    // The simulated time that is drawn, and how much of it has passed since the last frame, in s.
    time: f32,
    frame_time: f32,
    // The distance of the nearest splats. Half-precision textures hold distances less this one, to keep their digits.
    reference_distance: f32,
    // The mode of shading: 0 for lit, or else one of the `SHADING_` constants.
    shading: u32,
    // A set of the `FLAG_` constants.
    flags: u32,
    // The number of samples along a refracted or a reflected ray.
    ray_steps: u32,
}

#ifdef MESH_PIPELINE
@group(2) @binding(0) var<uniform> splatting: Splatting;
#else
@group(0) @binding(0) var<uniform> splatting: Splatting;
#endif

// The distance that marks a pixel with no surface, in m. It fits in a half-precision float.
const FAR: f32 = 6e4;

// The three lowest bits of a distance say that its surface is a wall's cut through the liquid, that its particle is
// near a wall, and that it belongs to a surface that is about level. They change it by less than a millionth.
const MARK_CUT: u32 = 1u;
const MARK_AT_WALL: u32 = 2u;
const MARK_LEVEL: u32 = 4u;

// These flags say which passes a splat takes part in. They must match `PassMask` in `surface/material.rs`.
const ROLE_OPAQUE: u32 = 1u;
const ROLE_CLEAR: u32 = 2u;
const ROLE_OUTER: u32 = 4u;
const ROLE_VOLUME: u32 = 8u;
const ROLE_BACKED: u32 = 32u;
const ROLE_SHADOW: u32 = 16u;
const ROLE_FOAM: u32 = 64u;
const ROLE_RIPPLES: u32 = 128u;

const FLAG_REFLECTIONS: u32 = 1u;
const FLAG_RIPPLES: u32 = 2u;
const FLAG_SUBSURFACE: u32 = 4u;
// The view is a shadow map of the light that casts the caustics, which take the place of clear matter's shadow.
const FLAG_HAS_CAUSTICS: u32 = 8u;
// The view is the one from the sun in which the caustics are found.
const FLAG_IS_SUN: u32 = 16u;
const FLAG_HAS_CLEAR_LIQUID: u32 = 32u;

// The acceleration that sets the pace of ripples and spray, in m/s².
const GRAVITY: f32 = 9.81;
const PI: f32 = 3.14159265;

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
    // The light that it gives off, in linear RGB.
    emissive: vec3<f32>,
    metallic: f32,
    refractive_index: f32,
}

fn has_flag(flag: u32) -> bool {
    return (splatting.flags & flag) != 0u;
}

fn marks_of(distance: f32) -> u32 {
    return bitcast<u32>(distance) & 7u;
}

fn have_mark(distances: vec2<f32>, mark: u32) -> vec2<bool> {
    return (bitcast<vec2<u32>>(distances) & vec2(mark)) != vec2(0u);
}

fn with_marks(distance: f32, marks: u32) -> f32 {
    return bitcast<f32>((bitcast<u32>(distance) & ~7u) | marks);
}

// Whether two distances belong to surfaces that meet in a crease, since just one of them is cut by a wall.
fn is_creased(first: f32, second: f32) -> bool {
    return ((marks_of(first) ^ marks_of(second)) & MARK_CUT) != 0u;
}

// Unpacks a material from the words of a `PackedMaterial`.
fn unpack_look(words: vec4<u32>) -> Look {
    let color = unpack4x8unorm(words.x);
    let optics = vec2<f32>(vec2(words.y, words.y >> 12u) & vec2(4095u)) / 4095.0;
    let mantissas = vec3<f32>(vec3(words.w, words.w >> 6u, words.w >> 12u) & vec3(63u)) / 63.0;
    return Look(
        srgb_to_linear_rgb(color.rgb),
        vec4(color.a, f32(words.z & 0xffffu) / 1000.0, optics),
        min(mantissas * exp2(f32((words.w >> 18u) & 31u) - 15.0), vec3(2000.0)),
        f32((words.w >> 23u) & 15u) / 15.0,
        1.0 + f32(words.y >> 24u) / 168.0,
    );
}

// The weighted sums of a layer's attributes. WebGPU allows no more targets, so two channels serve clear and opaque
// layers differently.
struct SurfaceSums {
    // The colour, and the weight.
    @location(0) color: vec4<f32>,
    // As in `Look`, but an opaque layer has the metallic share in the place of the absorption.
    @location(1) finish: vec4<f32>,
    // The emissive colour, and the sum of the nearness to plates of crust. That is negative on a solid, where it gives
    // the crust's share directly.
    @location(2) emissive: vec4<f32>,
    // The normal in view space. After it comes the refractive index less one, or in an opaque layer the sum of that
    // nearness times the side of each particle's crust.
    @location(3) normal: vec4<f32>,
}

// The part of those sums that a material gives, with a weight of one.
fn sums_of(look: Look) -> SurfaceSums {
#ifdef CLEAR
    let normal = vec4(vec3(0.0), look.refractive_index - 1.0);
    return SurfaceSums(vec4(look.color, 1.0), look.finish, vec4(look.emissive, 0.0), normal);
#else
    let finish = vec4(look.finish.xy, look.metallic, look.finish.w);
    return SurfaceSums(vec4(look.color, 1.0), finish, vec4(look.emissive, 0.0), vec4(0.0));
#endif
}

// Whether a splat has all of the pass flags in `roles`, and is on a render layer that this view sees.
fn plays(words: vec4<u32>, roles: u32) -> bool {
    let audience = words.z >> 24u;
    let needed = roles | select(0u, ROLE_SHADOW, has_flag(FLAG_IS_SUN));
    let is_seen = ((splatting.audiences[audience / 32u] >> (audience % 32u)) & 1u) == 1u;
    let is_replaced = has_flag(FLAG_HAS_CAUSTICS) && ((words.z >> 16u) & ROLE_CLEAR) != 0u;
    return ((words.z >> 16u) & needed) == needed && is_seen && !is_replaced;
}

// Three random numbers from 0 to 1, by the hash `pcg3d` (Jarzynski and Olano 2020).
fn random(seed: vec3<u32>) -> vec3<f32> {
    var bits = seed * 1664525u + 1013904223u;
    for (var round = 0; round < 2; round += 1) {
        bits.x += bits.y * bits.z;
        bits.y += bits.z * bits.x;
        bits.z += bits.x * bits.y;
        bits ^= bits >> vec3(16u);
    }
    return vec3<f32>(bits >> vec3(8u)) / 16777216.0;
}

// The share of unpolarised light that a smooth interface reflects, by Fresnel's equations. `ratio` is the index beyond
// it over that before it.
fn fresnel(cosine: f32, ratio: f32) -> f32 {
    let squared = ratio * ratio - 1.0 + cosine * cosine;
    if squared <= 0.0 {
        return 1.0;
    }
    let root = sqrt(squared);
    let amplitudes = (vec2(1.0, ratio * ratio) * cosine - root) / (vec2(1.0, ratio * ratio) * cosine + root);
    return 0.5 * dot(amplitudes, amplitudes);
}

// Decodes an absorption or scattering coefficient from its logarithmic code, and returns it per spacing.
fn per_spacing(code: f32) -> f32 {
    return min(exp2(code * 24.0 - 12.0) - exp2(-12.0), 16.0);
}

// The extinction coefficient of each colour channel, per spacing. By the Beer-Lambert law, a thickness of one spacing
// transmits e to the minus this.
fn extinction(look: Look) -> vec3<f32> {
    return -log(clamp(look.color, vec3(1e-3), vec3(1.0))) * per_spacing(look.finish.z) + per_spacing(look.finish.w);
}

// The fraction of a shadow map's texels that a splat covers. A shadow map cannot hold partial opacity, so clear matter
// darkens one to four texels of every four.
fn shadow_share(words: vec4<u32>) -> f32 {
    let passing = dot(exp(-5.0 * extinction(unpack_look(words))), vec3(1.0 / 3.0));
    return select(1.0, max(1.0 - passing, 0.25), plays(words, ROLE_CLEAR));
}

// Whether a splat that covers the fraction `share` leaves this texel of a shadow map open, by a 2×2 ordered dither.
fn lets_light_pass(share: f32, texel: vec2<f32>) -> bool {
    let odd = vec2<u32>(texel) & vec2(1u);
    return (f32(2u * (odd.x ^ odd.y) + odd.y) + 0.5) / 4.0 > share;
}

fn to_view(direction: vec3<f32>) -> vec3<f32> {
    return (splatting.view_from_world * vec4(direction, 0.0)).xyz;
}

fn to_world(direction: vec3<f32>) -> vec3<f32> {
    return (splatting.world_from_view * vec4(direction, 0.0)).xyz;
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

// What a splat writes to the textures of Bevy's prepass.
struct PrepassOutput {
#ifdef NORMALS
    @location(0) normal: vec4<f32>,
#endif
#ifdef MOTION
    @location(1) motion: vec2<f32>,
#endif
    @builtin(frag_depth) depth: f32,
}

// The output of the prepass for a surface at a pixel of the viewport. Its normal and velocity are in view space.
fn prepass_output(pixel: vec2<f32>, distance: f32, normal: vec3<f32>, velocity: vec3<f32>) -> PrepassOutput {
    var out: PrepassOutput;
    out.depth = depth_at(pixel, distance);
#ifdef NORMALS
    out.normal = vec4(0.5 + 0.5 * normalize(to_world(normal)), 1.0);
#endif
#ifdef MOTION
    let point = point_at(pixel / splatting.surface_size, distance);
    let now = splatting.unjittered_clip_from_view * vec4(point, 1.0);
    let before = splatting.previous_clip_from_view * vec4(point - velocity * splatting.frame_time, 1.0);
    out.motion = (now.xy / now.w - before.xy / before.w) * vec2(0.5, -0.5);
#endif
    return out;
}
