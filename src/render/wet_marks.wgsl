// Draws each wet mark as a decal, and sums them for the wetness pass.
//
// A mark covers the pixels whose points in the backdrop lie on its disc. It reads the instance buffer of ellipsoids and
// the backdrop.

#import slush::common::{
    splatting, ROLE_FOAM, corner_of, extinction, past_near, per_spacing, plays, point_at, ray_at, to_view,
    unpack_look, uv_of, uv_per_metre,
}

@group(1) @binding(1) var backdrop: texture_2d<f32>;

// The radius of a mark, in spacings.
const RADIUS: f32 = 0.85;
// How far a mesh may lie from its collider and still get wet, in spacings.
const TOLERANCE: f32 = 0.5;
// The length of the light's path through a film of clear liquid and back, in spacings.
const FILM: f32 = 0.7;

// The part of `EllipsoidInstance` that `EllipsoidInstance::wet_mark` fills.
struct Mark {
    @location(0) centre: vec3<f32>,
    @location(1) velocity: vec3<f32>,
    // The normal, and the wetness that is left.
    @location(2) surface: vec4<f32>,
    // The first part is 1 if the liquid is opaque.
    @location(3) state: vec4<f32>,
    @location(7) look: vec4<u32>,
}

struct Corner {
    @builtin(position) pixel: vec4<f32>,
    // The centre in view space, and the wetness.
    @location(0) @interpolate(flat) centre: vec4<f32>,
    // The normal in view space, and the share of the surface that the liquid hides.
    @location(1) @interpolate(flat) normal: vec4<f32>,
    // The colour of opaque liquid, or the share of light that a clear film lets through.
    @location(2) @interpolate(flat) color: vec3<f32>,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32, mark: Mark) -> Corner {
    var out: Corner;
    let centre = (splatting.view_from_world * vec4(mark.centre - mark.velocity * splatting.lag, 1.0)).xyz;
    let normal = to_view(mark.surface.xyz);
    let sight = ray_at(uv_of(centre)).direction;
    // The other side of a thin wall stays dry.
    if !plays(mark.look, ROLE_FOAM) || past_near(centre) < 0.0 || dot(normal, sight) > 0.0 {
        return out;
    }
    let look = unpack_look(mark.look);
    let extent = RADIUS * splatting.spacing * uv_per_metre(-centre.z) * 1.1 * length(sight);
    out.pixel = vec4((uv_of(centre) + extent * corner_of(index) - 0.5) * vec2(2.0, -2.0), 0.5, 1.0);
    out.centre = vec4(centre, mark.surface.w);
    out.normal = vec4(normal, mark.state.x);
    out.color = mix(exp(-FILM * (extinction(look) - per_spacing(look.finish.w))), look.color, mark.state.x);
    return out;
}

struct Sums {
    // The weighted colour, and the weight, which falls as the mark dries.
    @location(0) color: vec4<f32>,
    // The weighted normal and opacity.
    @location(1) normal: vec4<f32>,
}

@fragment
fn wet_mark(in: Corner) -> Sums {
    let uv = in.pixel.xy / splatting.surface_size;
    let distance = textureLoad(backdrop, vec2<i32>(uv * splatting.viewport.zw), 0).a + splatting.reference_distance;
    let offset = (point_at(uv, distance) - in.centre.xyz) / splatting.spacing;
    let height = dot(offset, in.normal.xyz);
    let falloff = 1.0 - (dot(offset, offset) - height * height) / (RADIUS * RADIUS);
    if falloff <= 0.0 || abs(height) > TOLERANCE {
        discard;
    }
    let weight = falloff * falloff * in.centre.w * (1.0 - smoothstep(0.5 * TOLERANCE, TOLERANCE, abs(height)));
    return Sums(vec4(in.color, 1.0) * weight, in.normal * weight);
}
