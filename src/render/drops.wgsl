// Splats particles as ellipsoids, whose shapes come from anisotropic kernels (Yu and Turk 2013).
//
// Each particle is drawn as a quad. In the visibility, accumulation and shadow passes, each fragment intersects its ray
// with the ellipsoid, clipped by up to three walls. In the volume pass, it integrates a spherical density kernel along
// the ray.
//
// It reads the instance buffer of ellipsoids, the nearest distances and the backdrop. Depending on the pass, it writes
// the nearest distance, the weighted sums of the materials, the sums of extinction and scattering, or the depth in a
// shadow map.

#import slush::common::{
    splatting, FAR, ROLE_OPAQUE, ROLE_CLEAR, ROLE_OUTER, ROLE_VOLUME, ROLE_SHADOW, SHADING_BALLS, Front, corner_of,
    depth_at, ellipse, extinction, is_orthographic, lets_light_pass, near_along, past_near, per_spacing, plays, ray_at,
    shadow_share, unpack_look,
}

@group(1) @binding(0) var distances: texture_2d<f32>;
@group(1) @binding(1) var backdrop: texture_2d<f32>;

// The length that a packed value of 1 stands for, in spacings.
const UNIT: f32 = 4.0;
// The radius of a particle's density kernel in the volume pass, in edge lengths of that particle's cube.
const CLOUD: f32 = 1.45;
// The depth behind the nearest surface over which materials are blended, in spacings.
const BLEND: f32 = 0.8;

// One particle's ellipsoid, in the layout of `EllipsoidInstance` in `surface/anisotropy.rs`.
struct Droplet {
    @location(0) centre: vec3<f32>,
    @location(1) velocity: vec3<f32>,
    @location(2) diagonal: vec4<f32>,
    @location(3) skew: vec4<f32>,
    @location(4) first_wall: vec4<f32>,
    @location(5) second_wall: vec4<f32>,
    @location(6) third_wall: vec4<f32>,
    @location(7) look: vec3<u32>,
}

// The output of the vertex shader. Its vectors are in view space.
struct Corner {
    @builtin(position) pixel: vec4<f32>,
    // The particle's centre, and then its bounding radius, in m.
    @location(0) @interpolate(flat) centre: vec4<f32>,
    @location(1) @interpolate(flat) color: vec4<f32>,
    @location(2) @interpolate(flat) finish: vec4<f32>,
#ifndef VOLUME
    // These three are the columns of the matrix that maps the ellipsoid to the unit ball.
    @location(3) @interpolate(flat) to_x: vec3<f32>,
    @location(4) @interpolate(flat) to_y: vec3<f32>,
    @location(5) @interpolate(flat) to_z: vec3<f32>,
    // These three are the walls, as clipping planes in the space of the unit ball.
    @location(6) @interpolate(flat) first_wall: vec4<f32>,
    @location(7) @interpolate(flat) second_wall: vec4<f32>,
    @location(8) @interpolate(flat) third_wall: vec4<f32>,
    // The curvature of the first wall, in 1/m.
    @location(9) @interpolate(flat) curvature: f32,
#endif
}

// The pass flags that a particle must have to be drawn in this pass.
fn roles() -> u32 {
#ifdef VOLUME
    return ROLE_VOLUME;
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
    let amount = 15.0 / (8.0 * 3.14159265) * d.w / (splatting.spacing * CLOUD * CLOUD);
    out.color = vec4(extinction(look), 1.0) * amount;
    out.finish = vec4(look.color, 1.0) * per_spacing(look.finish.w) * amount;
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
    out.color = vec4(look.color, 1.0);
    out.finish = look.finish;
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

// The values that are added to the two targets. The accumulation pass adds the weighted colour with its weight, and the
// rest of the weighted material. The volume pass adds the optical depth with the thickness in spacings, and the
// scattered colour with the optical depth of scattering.
struct Sums {
    @location(0) color: vec4<f32>,
    @location(1) finish: vec4<f32>,
}

#ifdef VOLUME

// Integrates a particle's density along the pixel's ray, up to the backdrop. The density falls off as 1 - r², which has
// a closed-form integral along any part of a ray.
@fragment
fn volume(corner: Corner) -> Sums {
    let uv = corner.pixel.xy / splatting.volume_size;
    let ray = ray_at(uv);
    let radii_per_metre = length(ray.direction) / corner.centre.w;
    let nearest = dot(corner.centre.xyz - ray.origin, ray.direction) / dot(ray.direction, ray.direction);
    let aside = (ray.origin + ray.direction * nearest - corner.centre.xyz) / corner.centre.w;
    let peak = 1.0 - dot(aside, aside);
    var start = near_along(ray);
#ifdef BEHIND_SOLIDS
    // The ray starts a little in front of the surface, since a particle's kernel reaches out of its solid.
    start = textureLoad(distances, vec2<i32>(uv * splatting.surface_size), 0).r - 0.3 * splatting.spacing;
#endif
    let end = textureLoad(backdrop, vec2<i32>(uv * splatting.viewport.zw), 0).a;
    let half_chord = sqrt(max(peak, 0.0));
    let span = clamp((vec2(start, end) - nearest) * radii_per_metre, vec2(-half_chord), vec2(half_chord));
    if span.y <= span.x {
        discard;
    }
    let integral = span * (peak - span * span / 3.0);
    return Sums(corner.color * (integral.y - integral.x), corner.finish * (integral.y - integral.x));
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
// how centrally it hits, from 0 at the silhouette to 1 through the centre.
fn pierce(corner: Corner) -> vec3<f32> {
    let ray = ray_at(corner.pixel.xy / splatting.surface_size);
    let to_ball = mat3x3(corner.to_x, corner.to_y, corner.to_z);
    // The ray is restarted at the distance of the centre, which keeps its precision far from the camera.
    let place = ray.origin - ray.direction * corner.centre.z - corner.centre.xyz;
    let start = to_ball * place;
    let way = to_ball * ray.direction;
    let middle = -dot(start, way) / dot(way, way);
    let aside = start + way * middle;
    let squareness = 1.0 - dot(aside, aside);
    var span = middle + vec2(-1.0, 1.0) * sqrt(max(squareness, 0.0) / dot(way, way));
    span = cut(cut(cut(span, corner.first_wall, start, way), corner.second_wall, start, way), corner.third_wall, start, way);
    if corner.curvature > 0.0 {
        span = cut_hollow(span, corner.first_wall, corner.curvature, start, way, place, ray.direction);
    }
    span -= corner.centre.z;
#ifndef SHADOW
    span.x = max(span.x, near_along(ray));
#endif
    return vec3(span, squareness);
}

// Writes the distance at which the pixel's ray enters the ellipsoid. The depth test keeps the nearest.
@fragment
fn visibility(corner: Corner) -> Front {
    let hit = pierce(corner);
    if hit.y <= hit.x {
        discard;
    }
    return Front(hit.x, depth_at(corner.pixel.xy, hit.x));
}

// Adds the particle's weighted material, if its ellipsoid lies close behind the nearest surface.
@fragment
fn accumulation(corner: Corner) -> Sums {
    let hit = pierce(corner);
    let behind = (hit.x - textureLoad(distances, vec2<i32>(corner.pixel.xy), 0).r) / splatting.spacing;
    let reach = select(BLEND, 0.02, splatting.shading == SHADING_BALLS);
    if hit.y <= hit.x || behind >= reach {
        discard;
    }
    let weight = (hit.z * hit.z + 0.002) * (1.0 - behind / reach);
    return Sums(corner.color * weight, corner.finish * weight);
}

// Writes the depth of the ellipsoid's far side to a shadow map. With the near side, the smoothed surface would lie in
// the shadow of its own particles.
@fragment
fn shadow(corner: Corner) -> @builtin(frag_depth) f32 {
    let hit = pierce(corner);
    if hit.y <= hit.x || hit.z < 0.3 || lets_light_pass(corner.color.a, corner.pixel.xy) {
        discard;
    }
    return depth_at(corner.pixel.xy, hit.y);
}

#endif
