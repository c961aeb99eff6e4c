// Draws surfels by EWA surface splatting (Zwicker et al. 2001). Each fragment's distance comes from intersecting its
// ray with the surfel's disc (Botsch et al. 2005).
//
// The vertex shader skins each surfel with four joints. It reads the instance buffer of surfels and the storage buffer
// of joints, and the accumulation pass also reads the nearest distances. Depending on the pass, it writes the nearest
// distance, the weighted sums of the materials and normals, Bevy's prepass, or the depth in a shadow map.

#import bevy_render::color_operations::srgb_to_linear_rgb
#import slush::common::{
    splatting, ROLE_OPAQUE, ROLE_CLEAR, ROLE_SHADOW, ROLE_BACKED, Front, PrepassOutput, SurfaceSums, corner_of, depth_at,
    ellipse, is_orthographic, lets_light_pass, past_near, plays, prepass_output, random, ray_at, shadow_share, sums_of,
    unpack_look, uv_of, uv_per_metre,
}

// One joint of a skin in this frame, in the layout of `PosedJoint` in `surface/surfels/skin.rs`.
struct Joint {
    rows: mat3x4<f32>,
    velocity: vec4<f32>,
    limit: vec4<f32>,
    look: vec4<u32>,
}

@group(0) @binding(1) var<storage> joints: array<Joint>;
@group(1) @binding(0) var distances: texture_2d<f32>;

// The radius of a disc, in standard deviations of its Gaussian.
const CUTOFF: f32 = 2.0;
// The depth behind the nearest surface over which surfels are blended, in their own radii.
const BLEND: f32 = 1.0;
// The least radius that a disc covers around its centre, in pixels.
const LEAST: f32 = 0.71;
// The greatest roughness of a surfel at full gloss.
const WET_ROUGHNESS: f32 = 0.2;
// The width of the plates of crust on a solid that glows, in spacings.
const PLATE_SIZE: f32 = 1.8;

// One surfel in its rest pose, in the layout of `Surfel` in `surface/surfels/surfel.rs`.
struct Surfel {
    @location(0) centre: vec3<f32>,
    @location(1) first: vec3<f32>,
    @location(2) second: vec3<f32>,
    @location(3) normal: vec4<f32>,
    @location(4) first_edge: vec4<f32>,
    @location(5) second_edge: vec4<f32>,
    @location(6) color: vec4<f32>,
    @location(7) joints: vec4<u32>,
    @location(8) weights: vec4<f32>,
}

// The output of the vertex shader. Its 3D vectors are in view space.
struct Corner {
    @builtin(position) pixel: vec4<f32>,
    // The offset from the surfel's centre: first in standard deviations of the filtered Gaussian, and then in pixels.
    @location(0) offset: vec4<f32>,
    // The disc's centre, and then its radius, in m.
    @location(1) @interpolate(flat) centre: vec4<f32>,
    // The dot products of an offset with these two give the disc's own coordinates, u and v.
    @location(2) @interpolate(flat) to_u: vec3<f32>,
    @location(3) @interpolate(flat) to_v: vec3<f32>,
    @location(4) @interpolate(flat) first_edge: vec4<f32>,
    @location(5) @interpolate(flat) second_edge: vec4<f32>,
    // These four attributes are each multiplied by the surfel's weight.
    @location(6) @interpolate(flat) color: vec4<f32>,
    @location(7) @interpolate(flat) finish: vec4<f32>,
    @location(8) @interpolate(flat) normal: vec4<f32>,
    @location(9) @interpolate(flat) emissive: vec4<f32>,
    @location(10) @interpolate(flat) velocity: vec3<f32>,
}

// How far a point of a rest pose lies within its plate of crust, from 0 in a crack to 1. The plates are the cells of
// Worley's noise.
fn crust_at(rest: vec3<f32>) -> f32 {
    let place = rest / (PLATE_SIZE * splatting.spacing);
    var nearest = vec2(9.0);
    for (var index = 0; index < 27; index += 1) {
        let cell = floor(place) + vec3<f32>(vec3(index % 3, index / 3 % 3, index / 9) - 1);
        let apart = length(cell + random(bitcast<vec3<u32>>(vec3<i32>(cell))) - place);
        nearest = vec2(min(nearest.x, apart), clamp(apart, nearest.x, nearest.y));
    }
    return saturate(5.0 * (nearest.y - nearest.x));
}

// The pass flags that a surfel's first joint must have for the surfel to be drawn in this pass.
fn roles() -> u32 {
#ifdef SHADOW
    return ROLE_SHADOW;
#else ifdef CLEAR
    return ROLE_CLEAR;
#else
    return ROLE_OPAQUE;
#endif
}

// Skins a surfel, and places one corner of its quad. A surfel that takes no part in this pass gets a quad with no area.
@vertex
fn vertex(@builtin(vertex_index) index: u32, surfel: Surfel) -> Corner {
    var out: Corner;
    let host = joints[surfel.joints.x].look;
    if !plays(host, roles()) || all(surfel.weights == vec4(0.0)) {
        return out;
    }
    var rows = mat3x4<f32>();
    var velocity = vec3(0.0);
    var limit = vec4(0.0);
    for (var at = 0; at < 4; at += 1) {
        let joint = joints[surfel.joints[at]];
        // The stored weights are rounded, so they are normalised: far from the origin their sum must be exactly one.
        let weight = surfel.weights[at] / dot(surfel.weights, vec4(1.0));
        rows += joint.rows * weight;
        limit += joint.limit * weight;
        velocity += joint.velocity.xyz * weight;
#ifdef ACCUMULATION
        let sums = sums_of(unpack_look(joint.look));
        out.color += sums.color * weight;
        out.finish += sums.finish * weight;
        out.emissive += sums.emissive * weight;
        out.normal += sums.normal * weight;
#endif
    }
    let turn = mat3x3(splatting.view_from_world[0].xyz, splatting.view_from_world[1].xyz, splatting.view_from_world[2].xyz);
    var place = vec4(surfel.centre, 1.0) * rows;
    var linear = transpose(mat3x3(rows[0].xyz, rows[1].xyz, rows[2].xyz));
    // A surfel that would pass into another solid is pressed flat against the contact plane.
    if length(limit.xyz) > 0.2 {
        let plane = limit / length(limit.xyz);
        let beyond = dot(plane.xyz, place) - plane.w;
        let pressed = plane.xyz * (0.9 * saturate(2.0 * beyond / length(surfel.first)));
        let rise = plane.xyz * linear;
        place -= plane.xyz * max(beyond, 0.0);
        linear -= mat3x3(pressed * rise.x, pressed * rise.y, pressed * rise.z);
    }
    let map = turn * linear;
    let centre = (splatting.view_from_world * vec4(place - velocity * splatting.lag, 1.0)).xyz;
    let first = map * surfel.first;
    let second = map * surfel.second;
    let area = cross(first, second);
    let sight = select(centre / -centre.z, vec3(0.0, 0.0, -1.0), is_orthographic());
    // A mirror's camera reverses the handedness, which flips cross products.
    let handedness = sign(determinant(turn));
    let is_back = dot(area, sight) * handedness > 0.0;
#ifdef SHADOW
    out.color.a = shadow_share(host);
    if past_near(centre) < 0.0 && !is_orthographic() {
#else
    let is_behind = past_near(centre) < 0.0 || (centre.z >= 0.0 && !is_orthographic());
    if is_behind || (is_back && surfel.normal.w == 0.0 && !plays(host, ROLE_BACKED)) {
#endif
        return out;
    }

    // The Gaussian's covariance on the screen is J·Jᵀ, where J is the Jacobian of the projection. The low-pass filter
    // adds the covariance of one pixel.
    let scale = uv_per_metre(-centre.z) * splatting.surface_size * vec2(1.0, -1.0) / CUTOFF;
    let jacobian = mat2x2((first.xy + sight.xy * first.z) * scale, (second.xy + sight.xy * second.z) * scale);
    let covariance = jacobian * transpose(jacobian);
    let root = ellipse(vec3(covariance[0].x + 1.0, covariance[0].y, covariance[1].y + 1.0));
    let deviations = corner_of(index) * CUTOFF;
    out.offset = vec4(deviations, root * deviations);
    out.pixel = vec4((uv_of(centre) + out.offset.zw / splatting.surface_size - 0.5) * vec2(2.0, -2.0), 0.5, 1.0);
    out.centre = vec4(centre, sqrt(max(dot(first, first), dot(second, second))));
    out.to_u = cross(second, area) / dot(area, area);
    out.to_v = cross(area, first) / dot(area, area);
    out.first_edge = surfel.first_edge;
    out.second_edge = surfel.second_edge;
    out.velocity = turn * velocity;
    let normal = normalize(mat3x3(cross(map[1], map[2]), cross(map[2], map[0]), cross(map[0], map[1])) * surfel.normal.xyz);
    out.normal = vec4(select(normal, -normal, is_back) * handedness, out.normal.w);
#ifdef ACCUMULATION
    let weight = max(abs(determinant(jacobian)) / determinant(root), 0.01);
    if out.finish.y > 0.75 {
        out.emissive.w = -max(crust_at(surfel.centre), 0.01);
    }
    out.color = vec4(mix(out.color.rgb, srgb_to_linear_rgb(surfel.color.rgb), surfel.color.a), 1.0) * weight;
    out.finish.x = mix(out.finish.x, min(out.finish.x, WET_ROUGHNESS), surfel.second_edge.w);
    out.finish *= weight;
    out.emissive *= weight;
    out.normal *= weight;
#endif
    return out;
}

// Where a pixel's ray meets the plane of a surfel.
struct Hit {
    distance: f32,
    // Whether the filtered Gaussian reaches the pixel.
    is_reached: bool,
    // Whether the disc itself covers the pixel.
    is_covered: bool,
}

// Intersects a pixel's ray with a surfel's plane, and tests the point against the disc and its two clipping edges.
fn pierce(corner: Corner, pixel: vec2<f32>) -> Hit {
    let ray = ray_at(pixel / splatting.surface_size);
    let normal = cross(corner.to_u, corner.to_v);
    let start = ray.origin - ray.direction * corner.centre.z - corner.centre.xyz;
    let behind = -dot(start, normal) / (dot(ray.direction, normal) + 1e-20);
    let offset = start + ray.direction * behind;
    let place = vec3(dot(offset, corner.to_u), dot(offset, corner.to_v), -2.0);
    // The centre of a disc that has been split may lie beyond one of its clipping edges.
    let is_centre = length(corner.offset.zw) < LEAST && min(corner.first_edge.z, corner.second_edge.z) >= 0.0;
    let is_cut = max(dot(place, corner.first_edge.xyz), dot(place, corner.second_edge.xyz)) > 0.0;
    let is_reached = length(corner.offset.xy) <= CUTOFF && (is_centre || !is_cut);
    let distance = clamp(behind, -corner.centre.w, corner.centre.w) - corner.centre.z;
    return Hit(distance, is_reached, is_reached && (is_centre || length(place.xy) <= 1.0));
}

// Writes the distance at which the pixel's ray meets the disc. The depth test keeps the nearest.
@fragment
fn visibility(corner: Corner) -> Front {
    let hit = pierce(corner, corner.pixel.xy);
    if !hit.is_covered {
        discard;
    }
    return Front(hit.distance, depth_at(corner.pixel.xy, hit.distance));
}

@fragment
fn prepass(corner: Corner) -> PrepassOutput {
    let pixel = corner.pixel.xy - splatting.viewport.xy;
    let hit = pierce(corner, pixel);
    if !hit.is_covered {
        discard;
    }
    return prepass_output(pixel, hit.distance, corner.normal.xyz, corner.velocity);
}

// Adds the surfel's attributes with its Gaussian weight, if it lies close to the nearest surface.
@fragment
fn accumulation(corner: Corner) -> SurfaceSums {
    let hit = pierce(corner, corner.pixel.xy);
    let behind = hit.distance - textureLoad(distances, vec2<i32>(corner.pixel.xy), 0).r;
    if !hit.is_reached || abs(behind) > BLEND * corner.centre.w {
        discard;
    }
    // The Gaussian is lowered to end at nearly zero, or the rim of each disc would show.
    let weight = exp(-0.5 * dot(corner.offset.xy, corner.offset.xy)) - 0.99 * exp(-0.5 * CUTOFF * CUTOFF);
    return SurfaceSums(corner.color * weight, corner.finish * weight, corner.emissive * weight, corner.normal * weight);
}

// Writes the disc's depth to a shadow map, with a bias of half its radius.
@fragment
fn shadow(corner: Corner) -> @builtin(frag_depth) f32 {
    let hit = pierce(corner, corner.pixel.xy);
    if !hit.is_covered || lets_light_pass(corner.color.a, corner.pixel.xy) {
        discard;
    }
    return depth_at(corner.pixel.xy, hit.distance + 0.5 * corner.centre.w);
}
