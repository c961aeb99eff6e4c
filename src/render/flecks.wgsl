// Draws each diffuse particle as several flecks, and sums their thickness for the foam pass.
//
// On the liquid the flecks are rings that lie level and widen with age, so thick foam is froth and thin foam is lace.
// Under it they are small bubbles. In the air they are streaks of spray in a puff of mist. A particle of
// gas is a cluster of bubbles, whose rims mirror the light totally. It reads the instance buffer
// of ellipsoids, the clear liquid's distances and the backdrop.

#import slush::common::{
    splatting, FAR, FLAG_HAS_CLEAR_LIQUID, GRAVITY, PI, ROLE_FOAM, ellipse, has_flag, past_near, plays, random, ray_at,
    to_view, uv_of, uv_per_metre,
}

@group(1) @binding(0) var distances: texture_2d<f32>;
@group(1) @binding(1) var backdrop: texture_2d<f32>;

// The least radius of a fleck, in pixels. A smaller one is drawn fainter in its place.
const LEAST_RADIUS: f32 = 1.2;
// The depth under the surface from which foam turns into bubbles, and over which it does, in spacings.
const FOAM_DEPTH: f32 = 0.8;
// The depth of liquid that dims a bubble by a factor of e, in spacings.
const BUBBLE_VISIBILITY: f32 = 14.0;

// The part of `EllipsoidInstance` that `EllipsoidInstance::fleck` fills.
struct Diffuse {
    @location(0) centre: vec3<f32>,
    @location(1) velocity: vec3<f32>,
    // A random number, the strength that it has left, whether it is in the air, and whether it is a particle of gas.
    @location(3) state: vec4<f32>,
    @location(7) look: vec4<u32>,
}

struct Corner {
    @builtin(position) pixel: vec4<f32>,
    // The position in the fleck, whose rim is at 1.
    @location(0) offset: vec2<f32>,
    // The fleck's distance, its thickness, how much of a ring it is, and whether it may lie outside the liquid.
    @location(1) @interpolate(flat) fleck: vec4<f32>,
    // The share of its thickness that shows when it is under the surface. Only small flecks do.
    @location(2) @interpolate(flat) bubble: f32,
    // How ragged a ring is, from 0 to 1, and two phases that shape it.
    @location(3) @interpolate(flat) raggedness: vec3<f32>,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32, diffuse: Diffuse) -> Corner {
    var out: Corner;
    let fleck = index / 6u;
    let seed = u32(diffuse.state.x * 32767.0);
    let dice = random(vec3(seed, fleck, 1u));
    let scatter = to_view(2.0 * random(vec3(seed, fleck, 2u)) - 1.0);
    let strength = diffuse.state.y;
    let is_airborne = diffuse.state.z > 0.5;
    let up = to_view(splatting.up);
    let flow = to_view(diffuse.velocity) / sqrt(GRAVITY * splatting.spacing);
    let streak = flow / (1.0 + 0.4 * length(flow));

    // The first fleck is a soft puff. Of the rest, every other one is a speck, and on the liquid the others are rings.
    let is_gas = diffuse.state.w > 0.5;
    let is_puff = fleck == 0u && !is_gas;
    let is_ring = !is_puff && !is_airborne && (fleck % 2u == 0u || is_gas);
    var radius = mix(0.03, 0.08, dice.x * dice.x);
    var thickness = select(0.25, 1.0, is_airborne);
    if is_puff {
        radius = select(0.9, 1.3, is_airborne);
        thickness = select(0.004, 0.02, is_airborne) * strength;
    } else if is_gas {
        radius = select(mix(0.06, 0.25, dice.x * dice.x), mix(0.3, 0.65, dice.x * dice.x), fleck == 0u);
        thickness = 0.16;
    } else if is_ring {
        radius = mix(0.14, 0.5, dice.x * dice.x) * (1.4 - 0.4 * strength);
        thickness = 0.055;
    }
    let level = select(scatter - 0.8 * up * dot(scatter, up), scatter, is_airborne || is_gas);
    let offset = (select(0.75, 0.55, is_gas) * level + 0.5 * streak * (dice.y - 0.5)) * f32(fleck > 0u) * splatting.spacing;
    let centre = (splatting.view_from_world * vec4(diffuse.centre - diffuse.velocity * splatting.lag, 1.0)).xyz + offset;
    if !plays(diffuse.look, ROLE_FOAM) || past_near(centre) < 0.0 {
        return out;
    }

    // The fleck is a ball that is flattened on the liquid and drawn out along the flow. This is its outline in pixels.
    let sight = ray_at(uv_of(centre)).direction;
    let flatness = select(0.0, select(0.85, 0.3, is_gas), !is_airborne && (is_ring || is_puff));
    let rise = up.xy + sight.xy * up.z;
    let run = (streak.xy + sight.xy * streak.z) * select(select(0.5, 0.0, is_gas), 1.3, is_airborne && !is_puff);
    let shape = vec3(1.0, 0.0, 1.0) - flatness * rise.xxy * rise.xyy / max(dot(rise, rise), 1.0) + run.xxy * run.xyy;
    let pixels = radius * splatting.spacing * uv_per_metre(-centre.z).y * splatting.surface_size.y;
    let outline = shape * pixels * pixels;
    let root = ellipse(outline + vec3(1.0, 0.0, 1.0) * LEAST_RADIUS * LEAST_RADIUS);
    let corner = vec2<f32>((vec2(0x32u, 0x2cu) >> vec2(index % 6u)) & vec2(1u)) * 2.0 - 1.0;
    let place = (uv_of(centre) - 0.5) * vec2(2.0, -2.0) + 2.0 * (root * corner) / splatting.surface_size;
    let area = sqrt(max(outline.x * outline.z - outline.y * outline.y, 0.0));
    // The flecks of one particle go one by one, and one that is about to fill the lens fades.
    let life = smoothstep(0.0, 0.3, 1.3 * strength - dice.z) * smoothstep(0.0, 3.0 * splatting.spacing, past_near(centre));
    out.pixel = vec4(place, 0.5, 1.0);
    out.offset = corner;
    out.raggedness = vec3(f32(!is_gas), 6.0 * scatter.xy);
    let ring = f32(is_ring) * smoothstep(2.0, 5.0, pixels);
    out.fleck = vec4(-centre.z, thickness * life * area / determinant(root), ring, f32(is_airborne || is_gas));
    out.bubble = select(1.0, 0.3, (is_ring || is_puff) && !is_gas);
    return out;
}

// Adds the thickness on or over the liquid, the thickness under it, and the sum of both times the distance in spacings
// from the reference.
@fragment
fn fleck(in: Corner) -> @location(0) vec4<f32> {
    let squared = dot(in.offset, in.offset);
    if squared >= 1.0 {
        discard;
    }
    let uv = in.pixel.xy / splatting.surface_size;
    let distance = in.fleck.x;
    let wall = textureLoad(backdrop, vec2<i32>(uv * splatting.viewport.zw), 0).a + splatting.reference_distance;
    // A bubble's rim mirrors the sky most at its top, and a little at its bottom. A ring of lace is bent and broken.
    let bends = in.raggedness.x * sin(vec2(2.0, 3.0) * atan2(in.offset.y, in.offset.x + 1e-6) + in.raggedness.yz);
    let bent = min(squared * (1.0 + 0.7 * in.raggedness.x + 0.35 * (bends.x + bends.y)), 1.0);
    let gleam = mix(0.35 + in.offset.y * (0.9 + 1.7 * in.offset.y), 2.2 * saturate(0.3 + bends.x - 0.6 * bends.y), in.raggedness.x);
    let rim = 2.4 * pow(abs(sin(PI * bent * bent)), 2.0) * gleam;
    let profile = mix(2.0 * (1.0 - squared) * (1.0 - squared), rim, in.fleck.z);
    var thickness = in.fleck.y * profile * saturate((wall - distance) / (0.5 * splatting.spacing) + 0.5);
    var sunk = 0.0;
    var behind = 0.0;
    if has_flag(FLAG_HAS_CLEAR_LIQUID) {
        let front = textureLoad(distances, vec2<i32>(in.pixel.xy), 0).r;
        behind = max(distance - front, 0.0) / splatting.spacing;
        // At a grazing angle, a fleck that is only just under the surface lies far behind it.
        let steepness = max(abs(dot(normalize(ray_at(uv).direction), to_view(splatting.up))), 0.35);
        sunk = smoothstep(FOAM_DEPTH, 2.0 * FOAM_DEPTH, behind * steepness);
        // Flecks are scattered around their particle, and must not reach beyond the liquid and through its walls.
        thickness *= select(1.0, in.fleck.w, front >= FAR || front > wall + splatting.spacing);
    }
    let parts = thickness * vec2(1.0 - sunk, sunk * in.bubble * exp(-behind / BUBBLE_VISIBILITY));
    return vec4(parts, (parts.x + parts.y) * (distance - splatting.reference_distance) / splatting.spacing, 0.0);
}
