// EWA surface splatting (Zwicker et al. 2001), with each fragment's distance from a ray (Botsch et al. 2005).

#import bevy_render::color_operations::srgb_to_linear_rgb
#import slush::common::{
    splatting, ROLE_OPAQUE, ROLE_CLEAR, ROLE_SHADOW, ROLE_BACKED, Front, corner_of, depth_at, ellipse, is_orthographic,
    lets_light_pass, past_near, plays, ray_at, shadow_share, unpack_look, uv_of, uv_per_metre,
}

struct Joint {
    rows: mat3x4<f32>,
    velocity: vec4<f32>,
    limit: vec4<f32>,
    look: vec3<u32>,
}

@group(0) @binding(1) var<storage> joints: array<Joint>;
@group(1) @binding(0) var distances: texture_2d<f32>;

// A disc's radius, in deviations of its Gaussian.
const CUTOFF: f32 = 2.0;
// Surfels blend over this many of their radii behind the nearest.
const BLEND: f32 = 1.0;
// A disc covers at least this many pixels around its centre.
const LEAST: f32 = 0.71;
const WET_ROUGHNESS: f32 = 0.2;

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

// In the view's frame.
struct Corner {
    @builtin(position) pixel: vec4<f32>,
    // From the centre: in deviations of the filtered Gaussian, and in pixels.
    @location(0) offset: vec4<f32>,
    // With the radius.
    @location(1) @interpolate(flat) centre: vec4<f32>,
    // These two take an offset to the disc's own coordinates.
    @location(2) @interpolate(flat) to_u: vec3<f32>,
    @location(3) @interpolate(flat) to_v: vec3<f32>,
    @location(4) @interpolate(flat) first_edge: vec4<f32>,
    @location(5) @interpolate(flat) second_edge: vec4<f32>,
    // Each times the surfel's weight.
    @location(6) @interpolate(flat) color: vec4<f32>,
    @location(7) @interpolate(flat) finish: vec4<f32>,
    @location(8) @interpolate(flat) normal: vec4<f32>,
}

fn roles() -> u32 {
#ifdef SHADOW
    return ROLE_SHADOW;
#else ifdef CLEAR
    return ROLE_CLEAR;
#else
    return ROLE_OPAQUE;
#endif
}

@vertex
fn vertex(@builtin(vertex_index) index: u32, surfel: Surfel) -> Corner {
    var out: Corner;
    let host = joints[surfel.joints.x].look;
    if !plays(host, roles()) || all(surfel.weights == vec4(0.0)) {
        return out;
    }
    var rows = mat3x4<f32>();
    var way = vec3(0.0);
    var limit = vec4(0.0);
    for (var at = 0; at < 4; at += 1) {
        let joint = joints[surfel.joints[at]];
        // The weights are rounded, and far from the origin their sum must be exact.
        let weight = surfel.weights[at] / dot(surfel.weights, vec4(1.0));
        rows += joint.rows * weight;
        limit += joint.limit * weight;
        way += joint.velocity.xyz * (weight * splatting.lag);
#ifdef ACCUMULATION
        let look = unpack_look(joint.look);
        out.color += vec4(look.color, 1.0) * weight;
        out.finish += look.finish * weight;
#endif
    }
    let turn = mat3x3(splatting.view_from_world[0].xyz, splatting.view_from_world[1].xyz, splatting.view_from_world[2].xyz);
    var place = vec4(surfel.centre, 1.0) * rows;
    var linear = transpose(mat3x3(rows[0].xyz, rows[1].xyz, rows[2].xyz));
    // What would pass into another solid is pressed flat against it.
    if length(limit.xyz) > 0.2 {
        let plane = limit / length(limit.xyz);
        let beyond = dot(plane.xyz, place) - plane.w;
        let pressed = plane.xyz * (0.9 * saturate(2.0 * beyond / length(surfel.first)));
        let rise = plane.xyz * linear;
        place -= plane.xyz * max(beyond, 0.0);
        linear -= mat3x3(pressed * rise.x, pressed * rise.y, pressed * rise.z);
    }
    let map = turn * linear;
    let centre = (splatting.view_from_world * vec4(place - way, 1.0)).xyz;
    let first = map * surfel.first;
    let second = map * surfel.second;
    let area = cross(first, second);
    let sight = select(centre / -centre.z, vec3(0.0, 0.0, -1.0), is_orthographic());
    // A mirror's camera turns cross products around.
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

    // The Gaussian's covariance on the screen is J·Jᵀ, and the low-pass filter adds one pixel's.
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
#ifdef ACCUMULATION
    let weight = max(abs(determinant(jacobian)) / determinant(root), 0.01);
    let normal = normalize(mat3x3(cross(map[1], map[2]), cross(map[2], map[0]), cross(map[0], map[1])) * surfel.normal.xyz);
    out.color = vec4(mix(out.color.rgb, srgb_to_linear_rgb(surfel.color.rgb), surfel.color.a), 1.0) * weight;
    out.finish.x = mix(out.finish.x, min(out.finish.x, WET_ROUGHNESS), surfel.second_edge.w);
    out.finish *= weight;
    out.normal = vec4(select(normal, -normal, is_back) * handedness, 1.0) * weight;
#endif
    return out;
}

struct Hit {
    distance: f32,
    // Whether the filtered Gaussian reaches the pixel, and whether the disc itself does.
    is_reached: bool,
    is_covered: bool,
}

fn pierce(corner: Corner) -> Hit {
    let ray = ray_at(corner.pixel.xy / splatting.surface_size);
    let normal = cross(corner.to_u, corner.to_v);
    let start = ray.origin - ray.direction * corner.centre.z - corner.centre.xyz;
    let behind = -dot(start, normal) / (dot(ray.direction, normal) + 1e-20);
    let offset = start + ray.direction * behind;
    let place = vec3(dot(offset, corner.to_u), dot(offset, corner.to_v), -2.0);
    // The centre of a disc that has been split may lie beyond an edge.
    let is_centre = length(corner.offset.zw) < LEAST && min(corner.first_edge.z, corner.second_edge.z) >= 0.0;
    let is_cut = max(dot(place, corner.first_edge.xyz), dot(place, corner.second_edge.xyz)) > 0.0;
    let is_reached = length(corner.offset.xy) <= CUTOFF && (is_centre || !is_cut);
    let distance = clamp(behind, -corner.centre.w, corner.centre.w) - corner.centre.z;
    return Hit(distance, is_reached, is_reached && (is_centre || length(place.xy) <= 1.0));
}

@fragment
fn visibility(corner: Corner) -> Front {
    let hit = pierce(corner);
    if !hit.is_covered {
        discard;
    }
    return Front(hit.distance, depth_at(corner.pixel.xy, hit.distance));
}

struct Sums {
    @location(0) color: vec4<f32>,
    @location(1) finish: vec4<f32>,
    @location(2) normal: vec4<f32>,
}

@fragment
fn accumulation(corner: Corner) -> Sums {
    let hit = pierce(corner);
    let behind = hit.distance - textureLoad(distances, vec2<i32>(corner.pixel.xy), 0).r;
    if !hit.is_reached || abs(behind) > BLEND * corner.centre.w {
        discard;
    }
    // Lowered to end at nothing, or each disc's rim would show.
    let weight = exp(-0.5 * dot(corner.offset.xy, corner.offset.xy)) - 0.99 * exp(-0.5 * CUTOFF * CUTOFF);
    return Sums(corner.color * weight, corner.finish * weight, corner.normal * weight);
}

@fragment
fn shadow(corner: Corner) -> @builtin(frag_depth) f32 {
    let hit = pierce(corner);
    if !hit.is_covered || lets_light_pass(corner.color.a, corner.pixel.xy) {
        discard;
    }
    return depth_at(corner.pixel.xy, hit.distance + 0.5 * corner.centre.w);
}
