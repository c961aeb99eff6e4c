// Splats particles as ellipsoids, whose shapes come from anisotropic kernels (Yu and Turk 2013).
//
// Each particle is drawn as a quad. In the visibility, accumulation and shadow passes, each fragment intersects its ray
// with the ellipsoid, clipped by up to three walls. In the volume pass, it integrates a spherical density kernel along
// the ray.
//
// It reads the instance buffer of ellipsoids, the nearest distances and the backdrop. Depending on the pass, it writes
// the nearest distance, the weighted sums of the materials, the sums of extinction and scattering, Bevy's
// prepass, or the depth in a shadow map.

#import slush::common::{
    splatting, FAR, FLAG_IS_SUN, GRAVITY, MARK_AT_WALL, MARK_CUT, MARK_LEVEL, PI, ROLE_OPAQUE, ROLE_CLEAR, ROLE_OUTER,
    ROLE_RIPPLES, ROLE_VOLUME, ROLE_SHADOW,
    SHADING_BALLS, Front, PrepassOutput, SurfaceSums, corner_of, depth_at, ellipse, extinction, has_flag,
    is_orthographic, lets_light_pass, near_along, past_near, per_spacing, plays, point_at, prepass_output, ray_at,
    shadow_share, sums_of, to_view, unpack_look, with_marks,
}

@group(1) @binding(0) var distances: texture_2d<f32>;
@group(1) @binding(1) var backdrop: texture_2d<f32>;

// The length that a packed value of 1 stands for, in spacings.
const UNIT: f32 = 4.0;
// The radius of a particle's density kernel in the volume pass, in edge lengths of that particle's cube.
const CLOUD: f32 = 1.45;
// The depth behind the nearest surface over which materials are blended, in spacings.
const BLEND: f32 = 0.8;
// The distance behind a wall within which a surface counts as its cut, in spacings. The walls of neighbours differ a
// little, and slivers of one ellipsoid show between the cuts of others.
const CUT_TOLERANCE: f32 = 0.06;
// The weight of a lone drop's own normal, beside that of the smoothed surface.
const OWN_NORMAL_WEIGHT: f32 = 5.0;
// The depth over which the flow near the surface is averaged, in spacings.
const FLOW_DEPTH: f32 = 2.0;
// The nearness to a particle's crust falls as e to the minus this times the distance in spacings. It starts from
// `MAX_NEARNESS`, so that it stays within the range of a half-precision float.
const PLATE_SHARPNESS: f32 = 7.0;
const MAX_NEARNESS: f32 = 2000.0;

// One particle's ellipsoid, in the layout of `EllipsoidInstance` in `surface/anisotropy.rs`.
struct Droplet {
    @location(0) centre: vec3<f32>,
    @location(1) velocity: vec3<f32>,
    @location(2) diagonal: vec4<f32>,
    @location(3) skew: vec4<f32>,
    @location(4) first_wall: vec4<f32>,
    @location(5) second_wall: vec4<f32>,
    @location(6) third_wall: vec4<f32>,
    @location(7) look: vec4<u32>,
}

// The output of the vertex shader. Its vectors are in view space.
struct Corner {
    @builtin(position) pixel: vec4<f32>,
    // The particle's centre, and then its bounding radius, in m.
    @location(0) @interpolate(flat) centre: vec4<f32>,
    @location(1) @interpolate(flat) color: vec4<f32>,
    @location(2) @interpolate(flat) finish: vec4<f32>,
    // The particle's velocity. The volume pass has it in the world, and in units of √(spacing × gravity).
    @location(10) @interpolate(flat) velocity: vec3<f32>,
#ifdef ACCUMULATION
    // The emissive colour, and then the side of its crust, as 1 or -1.
    @location(11) @interpolate(flat) emissive: vec4<f32>,
    // The weight of the ellipsoid's own normal, and the refractive index less one.
    @location(12) @interpolate(flat) optics: vec2<f32>,
#endif
#ifdef VISIBILITY
    // The marks of its distances, apart from that of a cut.
    @location(11) @interpolate(flat) marks: u32,
#endif
#ifndef VOLUME
    // These three are the columns of the matrix that maps the ellipsoid to the unit ball.
    @location(3) @interpolate(flat) to_x: vec3<f32>,
    @location(4) @interpolate(flat) to_y: vec3<f32>,
    @location(5) @interpolate(flat) to_z: vec3<f32>,
    // These three are the walls, as clipping planes in the space of the unit ball.
    @location(6) @interpolate(flat) first_wall: vec4<f32>,
    @location(7) @interpolate(flat) second_wall: vec4<f32>,
    @location(8) @interpolate(flat) third_wall: vec4<f32>,
    // The curvature of the walls, in 1/m.
    @location(9) @interpolate(flat) curvature: f32,
#endif
}

// The pass flags that a particle must have to be drawn in this pass.
fn roles() -> u32 {
#ifdef BEHIND_SOLIDS
    return ROLE_VOLUME;
#else ifdef VOLUME
    // A camera's ray through liquid ends at a clear solid, whose kernels would reach out of it as a halo.
    return ROLE_VOLUME | select(ROLE_CLEAR, 0u, has_flag(FLAG_IS_SUN));
#else ifdef SHADOW
    return ROLE_SHADOW | ROLE_OUTER;
#else ifdef CLEAR
    return ROLE_CLEAR;
#else
    return ROLE_OPAQUE;
#endif
}

// One corner, in clip space, of a quad around the silhouette of an ellipsoid. The ellipsoid is `centre + axes * u` for
// all u of up to unit length.
fn outline(centre: vec3<f32>, axes: mat3x3<f32>, radius: f32, corner: vec2<f32>) -> vec4<f32> {
    let facing = select(normalize(centre), vec3(0.0, 0.0, -1.0), is_orthographic());
    let across = normalize(cross(facing, vec3(0.0, 1.0, 0.0)));
    let up = cross(across, facing);
    let wide = across * axes;
    let tall = up * axes;
    var offset = ellipse(vec3(dot(wide, wide), dot(wide, tall), dot(tall, tall))) * corner;
    if !is_orthographic() {
        if -centre.z < 1.5 * radius {
            return vec4(corner, 0.5, 1.0) * f32(length(centre) < 3.0 * radius);
        }
        offset *= 1.0 + 0.7 * radius / length(centre);
    }
    let clip = splatting.clip_from_view * vec4(centre + across * offset.x + up * offset.y, 1.0);
    return vec4(clip.xy, 0.5 * clip.w, clip.w);
}

// Places one corner of a particle's quad. A particle that takes no part in this pass gets a quad with no area.
@vertex
fn vertex(@builtin(vertex_index) index: u32, droplet: Droplet) -> Corner {
    var out: Corner;
    if !plays(droplet.look, roles()) {
        return out;
    }
    let centre = (splatting.view_from_world * vec4(droplet.centre - droplet.velocity * splatting.lag, 1.0)).xyz;
    let look = unpack_look(droplet.look);
    let d = droplet.diagonal * UNIT * splatting.spacing;
#ifdef VOLUME
    let radius = CLOUD * d.w;
    let axes = mat3x3(radius, 0.0, 0.0, 0.0, radius, 0.0, 0.0, 0.0, radius);
    // This is the thickness of matter, in spacings, for each kernel radius that a ray travels at the kernel's centre.
    let amount = 15.0 / (8.0 * PI) * d.w / (splatting.spacing * CLOUD * CLOUD);
    out.color = vec4(extinction(look), 1.0) * amount;
    out.finish = vec4(look.color, 1.0) * per_spacing(look.finish.w) * amount;
    if has_flag(FLAG_IS_SUN) {
        out.finish.r = (look.refractive_index - 1.0) * amount;
    }
    out.velocity = droplet.velocity * f32(plays(droplet.look, ROLE_RIPPLES)) / sqrt(GRAVITY * splatting.spacing);
#else
    let s = droplet.skew * UNIT * splatting.spacing;
    let shape = mat3x3(d.x, s.x, s.z, s.x, d.y, s.y, s.z, s.y, d.z);
    let turn = mat3x3(splatting.view_from_world[0].xyz, splatting.view_from_world[1].xyz, splatting.view_from_world[2].xyz);
    let axes = turn * shape;
    let radius = max(length(shape[0]), max(length(shape[1]), length(shape[2]))) * 1.2;
    // A particle in the bulk of the liquid matters only to a camera that is in the liquid.
    if !plays(droplet.look, ROLE_OUTER) && abs(past_near(centre)) > radius {
        return out;
    }
    let inverse = transpose(mat3x3(cross(axes[1], axes[2]), cross(axes[2], axes[0]), cross(axes[0], axes[1]))) * (1.0 / determinant(axes));
    out.to_x = inverse[0];
    out.to_y = inverse[1];
    out.to_z = inverse[2];
    out.first_wall = vec4(shape * droplet.first_wall.xyz, droplet.first_wall.w * 2.0 * splatting.spacing);
    out.second_wall = vec4(shape * droplet.second_wall.xyz, droplet.second_wall.w * 2.0 * splatting.spacing);
    out.third_wall = vec4(shape * droplet.third_wall.xyz, droplet.third_wall.w * 2.0 * splatting.spacing);
    out.curvature = droplet.skew.w * UNIT / splatting.spacing;
    out.velocity = to_view(droplet.velocity);
#endif
    let sparseness = f32((droplet.look.w >> 27u) & 15u) / 15.0;
#ifdef VISIBILITY
    // A surface's ellipsoids are flattened along its normal.
    let is_level = sparseness < 0.5 && length(shape * splatting.up) < 0.72 * radius;
    out.marks = MARK_LEVEL * u32(is_level) + MARK_AT_WALL * u32(any(droplet.first_wall.xyz != vec3(0.0)));
#endif
#ifdef ACCUMULATION
    let sums = sums_of(look);
    let smallness = max(2.0 * sparseness - 1.0, 0.0);
    out.color = sums.color;
    out.finish = sums.finish;
    out.emissive = vec4(look.emissive, select(-1.0, 1.0, (droplet.look.w >> 31u) == 1u));
    out.optics = vec2(OWN_NORMAL_WEIGHT * smallness * smallness, sums.normal.w);
#endif
#ifdef SHADOW
    out.color.a = shadow_share(droplet.look);
#else
    if past_near(centre) < -radius {
        return out;
    }
#endif
    out.centre = vec4(centre, radius);
    out.pixel = outline(centre, axes, radius, corner_of(index));
    return out;
}

#ifdef VOLUME

struct VolumeSums {
    // The optical depth, and the thickness in spacings.
    @location(0) extinction: vec4<f32>,
    // The scattered colour, and the optical depth of scattering. The sun's view has the refractive index less one in
    // the place of the colour.
    @location(1) scattering: vec4<f32>,
    // The weighted velocity near the surface, and its weight.
    @location(2) flow: vec4<f32>,
}

// Integrates a particle's density along the pixel's ray, up to the backdrop. The density falls off as 1 - r², which has
// a closed-form integral along any part of a ray.
@fragment
fn volume(corner: Corner) -> VolumeSums {
    let uv = corner.pixel.xy / splatting.volume_size;
    let ray = ray_at(uv);
    let radii_per_metre = length(ray.direction) / corner.centre.w;
    let nearest = dot(corner.centre.xyz - ray.origin, ray.direction) / dot(ray.direction, ray.direction);
    let aside = (ray.origin + ray.direction * nearest - corner.centre.xyz) / corner.centre.w;
    let peak = 1.0 - dot(aside, aside);
    let front = textureLoad(distances, vec2<i32>(uv * splatting.surface_size), 0).r;
    var start = near_along(ray);
#ifdef BEHIND_SOLIDS
    // The ray starts a little in front of the surface, since a particle's kernel reaches out of its solid.
    start = front - 0.3 * splatting.spacing;
#endif
    var end = FAR;
    if !has_flag(FLAG_IS_SUN) {
        end = textureLoad(backdrop, vec2<i32>(uv * splatting.viewport.zw), 0).a + splatting.reference_distance;
    }
    let half_chord = sqrt(max(peak, 0.0));
    let span = clamp((vec2(start, end) - nearest) * radii_per_metre, vec2(-half_chord), vec2(half_chord));
    if span.y <= span.x {
        discard;
    }
    let integral = span * (peak - span * span / 3.0);
    let amount = integral.y - integral.x;
    let nearness = exp(-max(nearest - front, 0.0) / (FLOW_DEPTH * splatting.spacing));
    return VolumeSums(corner.color * amount, corner.finish * amount, vec4(corner.velocity, 1.0) * amount * nearness);
}

#else

// Clips the interval `span` of the ray `start + way * t` to the inner side of a flat wall.
fn cut(span: vec2<f32>, wall: vec4<f32>, start: vec3<f32>, way: vec3<f32>) -> vec2<f32> {
    let rate = dot(wall.xyz, way);
    let crossing = (wall.w - dot(wall.xyz, start) + 1e-9) / select(rate, 1e-12, rate == 0.0);
    return select(vec2(span.x, min(span.y, crossing)), vec2(max(span.x, crossing), span.y), rate < 0.0);
}

// Clips the interval `span` of a ray to the inner side of a concave wall, which is taken to be the sphere that touches
// the wall's plane at its nearest point. `start` and `way` give the ray in the space of the unit ball, and `place` and
// `direction` give it in m from the ellipsoid's centre.
fn cut_hollow(span: vec2<f32>, wall: vec4<f32>, curvature: f32, start: vec3<f32>, way: vec3<f32>, place: vec3<f32>, direction: vec3<f32>) -> vec2<f32> {
    let a = 0.5 * curvature * dot(direction, direction);
    let b = dot(wall.xyz, way) + curvature * dot(place, direction);
    let c = dot(wall.xyz, start) - wall.w + 0.5 * curvature * (dot(place, place) - wall.w * wall.w);
    let discriminant = b * b - 4.0 * a * c;
    if discriminant <= 0.0 {
        return span.xx;
    }
    // This form of the quadratic formula keeps its precision on a wall that is nearly flat.
    let q = -0.5 * (b + select(-1.0, 1.0, b >= 0.0) * sqrt(discriminant));
    return vec2(max(span.x, min(q / a, c / q)), min(span.y, max(q / a, c / q)));
}

// Intersects a pixel's ray with the clipped ellipsoid. It returns the distances at which the ray enters and leaves, and
// how centrally it hits, from 0 at the silhouette to 1 through the centre. The last value is 1 if it enters by a cut.
fn pierce(corner: Corner, pixel: vec2<f32>) -> vec4<f32> {
    let ray = ray_at(pixel / splatting.surface_size);
    let to_ball = mat3x3(corner.to_x, corner.to_y, corner.to_z);
    // The ray is restarted at the distance of the centre, which keeps its precision far from the camera.
    let place = ray.origin - ray.direction * corner.centre.z - corner.centre.xyz;
    let start = to_ball * place;
    let way = to_ball * ray.direction;
    let middle = -dot(start, way) / dot(way, way);
    let aside = start + way * middle;
    let squareness = 1.0 - dot(aside, aside);
    let chord = middle + vec2(-1.0, 1.0) * sqrt(max(squareness, 0.0) / dot(way, way));
    var room = cut(cut(cut(vec2(-FAR, FAR), corner.first_wall, start, way), corner.second_wall, start, way), corner.third_wall, start, way);
    if corner.curvature > 0.0 {
        room = cut_hollow(room, corner.first_wall, corner.curvature, start, way, place, ray.direction);
        if any(corner.second_wall.xyz != vec3(0.0)) {
            room = cut_hollow(room, corner.second_wall, corner.curvature, start, way, place, ray.direction);
        }
    }
    var span = vec2(max(chord.x, room.x), min(chord.y, room.y));
    let is_cut = room.x > chord.x - CUT_TOLERANCE * splatting.spacing;
    span -= corner.centre.z;
#ifndef SHADOW
    span.x = max(span.x, near_along(ray));
#endif
    return vec4(span, squareness, f32(is_cut));
}

// The ellipsoid's normal at a point on it.
fn normal_at(corner: Corner, point: vec3<f32>) -> vec3<f32> {
    let to_ball = mat3x3(corner.to_x, corner.to_y, corner.to_z);
    return normalize((to_ball * (point - corner.centre.xyz)) * to_ball + vec3(0.0, 0.0, 1e-9));
}

#ifdef VISIBILITY
// Writes the distance at which the pixel's ray enters the ellipsoid. The depth test keeps the nearest.
@fragment
fn visibility(corner: Corner) -> Front {
    let hit = pierce(corner, corner.pixel.xy);
    if hit.y <= hit.x {
        discard;
    }
    return Front(with_marks(hit.x, corner.marks + MARK_CUT * u32(hit.w)), depth_at(corner.pixel.xy, hit.x));
}
#endif

@fragment
fn prepass(corner: Corner) -> PrepassOutput {
    let pixel = corner.pixel.xy - splatting.viewport.xy;
    let hit = pierce(corner, pixel);
    if hit.y <= hit.x {
        discard;
    }
    let normal = normal_at(corner, point_at(pixel / splatting.surface_size, hit.x));
    return prepass_output(pixel, hit.x, normal, corner.velocity);
}

#ifdef ACCUMULATION
// Adds the particle's weighted material, if its ellipsoid lies close behind the nearest surface.
@fragment
fn accumulation(corner: Corner) -> SurfaceSums {
    let hit = pierce(corner, corner.pixel.xy);
    let front = textureLoad(distances, vec2<i32>(corner.pixel.xy), 0).r;
    let behind = (hit.x - front) / splatting.spacing;
    let reach = select(BLEND, 0.02, splatting.shading == SHADING_BALLS);
    if hit.y <= hit.x || behind >= reach {
        discard;
    }
    let weight = (hit.z * hit.z + 0.002) * (1.0 - behind / reach);
    let uv = corner.pixel.xy / splatting.surface_size;
    let normal = normal_at(corner, point_at(uv, hit.x)) * corner.optics.x;
    var sums = SurfaceSums(
        corner.color * weight,
        corner.finish * weight,
        vec4(corner.emissive.rgb * weight, 0.0),
        vec4(normal, corner.optics.y) * weight,
    );
#ifndef CLEAR
    let aside = (point_at(uv, front) - corner.centre.xyz) / splatting.spacing;
    sums.emissive.w = MAX_NEARNESS * exp(-PLATE_SHARPNESS * length(aside)) * saturate(10.0 * weight);
    sums.normal.w = sums.emissive.w * corner.emissive.w;
#endif
    return sums;
}
#endif

// Writes the depth of the ellipsoid's far side to a shadow map. With the near side, the smoothed surface would lie in
// the shadow of its own particles.
@fragment
fn shadow(corner: Corner) -> @builtin(frag_depth) f32 {
    let hit = pierce(corner, corner.pixel.xy);
    if hit.y <= hit.x || hit.z < 0.3 || lets_light_pass(corner.color.a, corner.pixel.xy) {
        discard;
    }
    return depth_at(corner.pixel.xy, hit.y);
}

#endif
