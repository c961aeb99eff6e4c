// Follows refracted and reflected rays through the backdrop, in screen space. All vectors are in view space.
//
// A refracted ray bends where it enters, and again where it leaves (after Wyman 2005). The far surface is not drawn: it
// lies as far behind the near one as the volume pass has found the matter to be thick.

#define_import_path slush::rays

#import slush::common::{splatting, FAR, fresnel, past_near, point_at, ray_at, uv_of, uv_per_metre}
#import slush::lighting::{backdrop, bilinear, distances, volumes}

// The greatest length over which a ray is followed in matter, and after it has left it, in spacings. The backdrop holds
// nothing that is hidden from the camera, and the further a ray goes the likelier it is to need that.
const LONGEST_PATH: f32 = 40.0;
const LONGEST_FLIGHT: f32 = 12.0;
// The number of times that the step in which a ray meets the backdrop is halved.
const BISECTIONS: i32 = 6;

// The distance of the backdrop at a position in the viewport.
fn backdrop_distance(uv: vec2<f32>) -> f32 {
    let texel = min(saturate(uv) * splatting.viewport.zw, splatting.viewport.zw - 0.5);
    return textureLoad(backdrop, vec2<i32>(texel), 0).a + splatting.reference_distance;
}

// One of four offsets in a rotated square.
fn tap_offset(tap: i32) -> vec2<f32> {
    let corner = vec2<f32>(vec2(tap % 2, tap / 2)) * 2.0 - 1.0;
    return corner + 0.4 * vec2(corner.y, -corner.x);
}

// Reads one layer of the volume pass's sums. It averages four samples, which are so far apart that the pattern of the
// particles cancels. A sample whose backdrop lies at another distance counts for little, or it would draw a halo.
fn volume_at(uv: vec2<f32>, distance: f32, layer: i32) -> vec4<f32> {
    let apart = clamp(0.25 * splatting.spacing * uv_per_metre(distance), 1.0 / splatting.volume_size, vec2(0.02));
    let own = backdrop_distance(uv);
    var sum = vec4(0.0);
    var total = 0.0;
    for (var tap = 0; tap < 4; tap += 1) {
        let place = uv + apart * tap_offset(tap);
        let step = min(abs(backdrop_distance(place) - own) / splatting.spacing, 30.0);
        let weight = 1.0 / (1.0 + step * step);
        sum += weight * textureSampleLevel(volumes, bilinear, place, layer, 0.0);
        total += weight;
    }
    return sum / total;
}

// A ray that bends once. Its lengths are in m.
struct Path {
    start: vec3<f32>,
    first_way: vec3<f32>,
    first_length: f32,
    second_way: vec3<f32>,
    full_length: f32,
}

fn point_on(path: Path, along: f32) -> vec3<f32> {
    return path.start + path.first_way * min(along, path.first_length) + path.second_way * max(along - path.first_length, 0.0);
}

// How far a point lies behind the backdrop, in m. A point outside the view counts as far behind it.
fn depth_behind(point: vec3<f32>) -> f32 {
    let uv = uv_of(point);
    return select(-point.z - backdrop_distance(uv), FAR, any(uv != saturate(uv)) || past_near(point) < -splatting.spacing);
}

// Where a march has ended.
struct March {
    // The length up to the last point that the camera sees, in m.
    along: f32,
    // Whether the ray meets the backdrop there. If not, it goes out of sight or ends.
    is_hit: bool,
}

// Marches along a path until it meets the backdrop. It goes on behind things that it does not touch.
fn march(path: Path) -> March {
    var visible = 0.0;
    var is_hidden = false;
    var clearance = FAR;
    for (var step = 1u; step <= splatting.ray_steps; step += 1u) {
        let share = f32(step) / f32(splatting.ray_steps);
        var far = path.full_length * share * share;
        var depth = depth_behind(point_on(path, far));
        // A step that passes the distance of what lay behind the last point may have jumped clean over that thing.
        let advance = point_on(path, visible).z - point_on(path, far).z;
        if depth <= 0.0 && !is_hidden && advance > clearance {
            let probe = mix(visible, far, clearance / advance);
            let found = depth_behind(point_on(path, probe));
            if found > 0.0 && found < splatting.spacing {
                far = probe;
                depth = found;
            }
        }
        if depth <= 0.0 {
            visible = far;
            clearance = 0.3 * splatting.spacing - depth;
        } else if !is_hidden {
            for (var round = 0; round < BISECTIONS; round += 1) {
                let middle = 0.5 * (visible + far);
                let found = depth_behind(point_on(path, middle));
                visible = select(visible, middle, found <= 0.0);
                far = select(middle, far, found <= 0.0);
                depth = select(found, depth, found <= 0.0);
            }
            if depth < splatting.spacing + 2.0 * (far - visible) {
                return March(visible, true);
            }
        }
        is_hidden = depth > 0.0;
    }
    return March(visible, false);
}

// The colour that a reflected ray meets in the backdrop, multiplied by the alpha, which says how sure that is.
fn reflected_color(point: vec3<f32>, way: vec3<f32>) -> vec4<f32> {
    let reach = max(-2.0 * point.z, LONGEST_PATH * splatting.spacing);
    let found = march(Path(point, way, reach, way, reach));
    let uv = uv_of(point + way * found.along);
    let margin = min(min(uv.x, uv.y), 1.0 - max(uv.x, uv.y));
    // A ray that comes towards the camera meets the backs of things, which the backdrop does not hold.
    let trust = smoothstep(0.0, 0.06, margin) * smoothstep(0.0, 0.3, 1.0 - found.along / reach) * smoothstep(0.0, 0.3, -way.z);
    // A ray that has gone behind something for good is taken to meet what lies beside that, and not the sky.
    return vec4(textureSampleLevel(backdrop, bilinear, uv, 0.0).rgb, 1.0) * trust;
}

// The shape of the matter around a position in the viewport.
struct FarSurface {
    // The far surface's normal, which points into the matter.
    normal: vec3<f32>,
    // How far that can be trusted, from 0 to 1. It cannot where the near surface has an edge.
    trust: f32,
    // The gradient of the thickness across the view.
    thickening: vec3<f32>,
}

// Samples the far surface on a cross whose arms are `apart` long in the viewport. `distance` is that of the near one.
fn far_surface(uv: vec2<f32>, apart: vec2<f32>, distance: f32) -> FarSurface {
    var points: array<vec3<f32>, 4>;
    var fronts = vec4(0.0);
    var thicknesses = vec4(0.0);
    for (var tap = 0; tap < 4; tap += 1) {
        let place = saturate(uv + apart * select(vec2(1.0, 0.0), vec2(0.0, -1.0), tap >= 2) * f32(2 * (tap % 2) - 1));
        fronts[tap] = textureLoad(distances, vec2<i32>(place * (splatting.surface_size - 0.01)), 0).r;
        thicknesses[tap] = textureSampleLevel(volumes, bilinear, place, 0, 0.0).a * splatting.spacing;
        points[tap] = point_at(place, min(fronts[tap], 2.0 * distance + 1.0)) + normalize(ray_at(place).direction) * thicknesses[tap];
    }
    let width = 2.0 * apart.x / uv_per_metre(distance).x;
    let bend = max(abs(fronts.x - fronts.y), abs(fronts.z - fronts.w)) / (width + splatting.spacing);
    let is_whole = all(fronts < vec4(FAR));
    return FarSurface(
        normalize(cross(points[1] - points[0], points[3] - points[2]) + vec3(0.0, 0.0, 1e-12)),
        select(0.0, 1.0 - smoothstep(0.5, 1.5, bend), is_whole),
        vec3((thicknesses.yw - thicknesses.xz) / width, 0.0),
    );
}

// What is seen through clear matter.
struct Refracted {
    // Where that is in the backdrop.
    uv: vec2<f32>,
    // The length of the ray within the matter, in spacings.
    thickness: f32,
    // The ray's last direction.
    way: vec3<f32>,
    // The share of the light that comes from the environment in that direction, and not from the backdrop.
    lost: f32,
    // How far what is seen lies in the matter, and not beyond it, from 0 to 1.
    immersion: f32,
}

// Where a pixel's ray enters clear matter.
struct Entry {
    uv: vec2<f32>,
    point: vec3<f32>,
    normal: vec3<f32>,
    // The normal without the detail that the volume pass cannot resolve: the ripples, and the roundness of small drops.
    coarse_normal: vec3<f32>,
    // It is 0 where the surface is only the near plane's cut through the matter, and 1 elsewhere.
    is_real: f32,
}

// Follows a pixel's ray into a surface. `thickness` is that along the straight ray, in spacings.
fn refracted(entry: Entry, index: f32, thickness: f32) -> Refracted {
    let spacing = splatting.spacing;
    let uv = entry.uv;
    let point = entry.point;
    let normal = entry.normal;
    let sight = normalize(ray_at(uv).direction);
    let ratio = 1.0 / mix(1.0, index, entry.is_real);
    let way = refract(sight, normal, ratio);
    // This is the length of the ray in a slab. A surface that is seen edge on is seldom that of one.
    let inside = thickness * spacing * clamp(dot(sight, normal) / min(dot(way, normal), -1e-3), 0.2, 1.0);
    let gap = (backdrop_distance(uv) + point.z) / -sight.z - thickness * spacing;
    // Matter that lies on the backdrop has no far surface.
    let is_free = smoothstep(0.0, 1.0, gap / ((2.0 + 0.25 * thickness) * spacing) - 0.5);

    var way_out = way;
    var is_trapped = 0.0;
    if is_free > 0.0 {
        let exit = point + way * inside;
        let apart = min(clamp(0.35 * thickness, 0.4, 1.5) * spacing * uv_per_metre(-exit.z), vec2(0.1));
        let far = far_surface(uv_of(exit), apart, -point.z);
        // A thin prism turns a ray towards its thicker side, whichever way its faces lie.
        let turn = (index - 1.0) * far.thickening;
        // The fine detail is taken to be mirrored on the far side, where it bends the ray as much again.
        let fine_turn = 2.0 * (way - refract(sight, entry.coarse_normal, ratio));
        way_out = normalize(sight + turn / (1.0 + length(turn)) + fine_turn);
        let trust = far.trust * smoothstep(3.0, 6.0, thickness);
        let trapped = smoothstep(0.3, 1.0, fresnel(saturate(-dot(way, far.normal)), 1.0 / index));
        let leaving = select(refract(way, far.normal, index), reflect(way, far.normal), trapped > 0.5);
        way_out = normalize(mix(way, mix(way_out, leaving, trust), is_free));
        is_trapped = trapped * trust * is_free;
    }
    let flight = LONGEST_FLIGHT * spacing * tanh(clamp(2.0 * gap / (LONGEST_FLIGHT * spacing), 0.0, 9.0));
    let reach = mix(max(LONGEST_PATH * spacing, 1.2 * inside), inside + flight, is_free - is_trapped);
    let path = Path(point, way, inside, way_out, reach);
    let found = march(path);

    // A ray that has gone out of sight turns back along its visible part, so that a pattern there goes on unsmeared.
    // It always turns back some way, or it would pick up the colour at the very edge of what hides it.
    let wanted = max(mix(inside, reach, is_free - is_trapped), 1.5 * found.along);
    let is_hidden = !found.is_hit && found.along < reach;
    let along = select(found.along, max(found.along - 0.5 * max(wanted - found.along, 0.0), 0.3 * found.along), is_hidden);
    let seen = uv_of(point_on(path, along));
    let travelled = select(found.along, max(found.along, inside), is_hidden) / spacing;
    let within = min(travelled, max(volume_at(seen, -point.z, 0).a, inside / spacing) * (1.0 + is_trapped));
    // A ray that is turned far aside soon leaves the picture, and sees the environment.
    var lost = (is_free - is_trapped) * smoothstep(0.15, 0.6, length(way_out - sight)) * select(1.0, 0.5, found.is_hit);
#ifndef ENVIRONMENT_MAP
    // The sky is then only a guess, which must not take the place of what has been drawn.
    lost *= f32(backdrop_distance(seen) >= FAR);
#endif
    return Refracted(seen, mix(within, min(thickness, travelled), is_free - is_trapped), way_out, lost, 1.0 - is_free + is_trapped);
}

// The backdrop's colour around a position, without anything that is nearer than `distance`. It is averaged over the
// area that the pixel sees there, or a surface that shrinks the picture would turn it into speckle.
fn color_behind(seen: vec2<f32>, own: vec2<f32>, distance: f32) -> vec3<f32> {
    let limit = vec2(8.0) / splatting.viewport.zw;
    let across = clamp(dpdx(seen - own), -limit, limit);
    let down = clamp(dpdy(seen - own), -limit, limit);
    var sum = 1e-3 * vec4(textureSampleLevel(backdrop, bilinear, own, 0.0).rgb, 1.0);
    for (var tap = 0; tap < 4; tap += 1) {
        let place = seen + mat2x2(across, down) * tap_offset(tap) * 0.4;
        let corners = textureGather(3, backdrop, bilinear, place);
        let nearest = min(min(corners.x, corners.y), min(corners.z, corners.w)) + splatting.reference_distance;
        sum += vec4(textureSampleLevel(backdrop, bilinear, place, 0.0).rgb, 1.0) * f32(nearest > distance - 0.5 * splatting.spacing);
    }
    return sum.rgb / sum.a;
}
