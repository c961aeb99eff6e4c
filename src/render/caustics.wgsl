// Lights what has been drawn so far with the photons that have passed through clear matter.
//
// Those surfaces were lit by the whole of the sun's light. Their materials are unknown here, so each pixel is
// multiplied by a factor: the light that falls on it with the photons in the sun's place, over that without them. It
// reads the backdrop's distances and the sun's textures, and writes half that factor, which the blend doubles.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import bevy_pbr::{mesh_view_bindings as bindings, pbr_functions}
#import slush::common::{splatting, FAR, PI, point_at, to_view}
#import slush::lighting::{bilinear, distances, fogged, sunlit_share, surface_input, surfaces, volumes}
#import slush::rays::{backdrop_distance, tap_offset}

// The distance between the pixels from which a normal is found. The backdrop's distances are too coarse for less.
const NORMAL_ARM: f32 = 3.0;

// The step along the backdrop's surface from a point, to whichever side is smoother.
fn tangent(uv: vec2<f32>, point: vec3<f32>, offset: vec2<f32>) -> vec3<f32> {
    let ahead = point_at(uv + offset, backdrop_distance(uv + offset)) - point;
    let back = point - point_at(uv - offset, backdrop_distance(uv - offset));
    if abs(ahead.z - back.z) < 0.5 * length(ahead.xy) {
        return ahead + back;
    }
    return select(back, ahead, abs(ahead.z) < abs(back.z));
}

// The clear matter on the way to the sun from a place in its textures.
struct Column {
    // The optical depth of all of it, and its thickness in spacings.
    volume: vec4<f32>,
    // How far the place lies behind its front, in spacings. It is hugely negative if there is none.
    depth: f32,
}

fn column_at(place: vec3<f32>) -> Column {
    let front = textureLoad(distances, vec2<i32>(saturate(place.xy) * (vec2<f32>(textureDimensions(distances)) - 0.01)), 0).r;
    return Column(textureSampleLevel(volumes, bilinear, place.xy, 0, 0.0), (place.z - front) / splatting.spacing);
}

// The shares of the sun's light and of all other light that reach a point.
struct Transmitted {
    sun: vec3<f32>,
    ambient: vec3<f32>,
}

// The light at a place, which is a position in the sun's textures and a distance from it.
fn light_at(place: vec3<f32>) -> Transmitted {
    let size = vec2<f32>(textureDimensions(distances));
    var sum = Transmitted();
    for (var tap = 0; tap < 4; tap += 1) {
        let uv = place.xy + 0.6 * tap_offset(tap) / size;
        let column = column_at(vec3(uv, place.z));
        // The photons have gone through all of the matter, and a point within it gets only a part of that change.
        var share = saturate(column.depth / (column.volume.a + 0.1));
        if -column.depth * splatting.spacing > 0.5 * FAR {
            // Light that has been bent aside to here falls only on what lies beyond the matter that it came from.
            let entries = textureGather(3, surfaces, bilinear, uv, 0);
            share = saturate(place.z / splatting.spacing + 1.0 - 1.0 / max(max(max(entries.x, entries.y), max(entries.z, entries.w)), 1e-6));
        }
        sum.sun += mix(vec3(1.0), textureSampleLevel(surfaces, bilinear, uv, 0, 0.0).rgb, share);
        sum.ambient += exp(-column.volume.rgb * share);
    }
    let fade = smoothstep(1.5, 4.0, min(min(place.x, place.y), 1.0 - max(place.x, place.y)) * size.x);
    return Transmitted(mix(vec3(1.0), sum.sun / 4.0, fade), mix(vec3(1.0), sum.ambient / 4.0, fade));
}

// How far a surface faces into the matter, from 0 to 1. Only then is the sky's light on it dimmed. The outside of a mug
// lies as close behind the drink as the inside does, so a point a little way off the surface decides.
fn immersion(point: vec3<f32>, normal: vec3<f32>) -> f32 {
    let probe = point + (2.0 * normal + to_view(splatting.up)) * splatting.spacing;
    let column = column_at((splatting.sun_from_view * vec4(probe, 1.0)).xyz);
    let is_before_its_back = 1.0 - smoothstep(-0.8, 0.7, column.depth - 1.05 * column.volume.a);
    return select(is_before_its_back * smoothstep(0.0, 1.5, column.volume.a), 0.0, -column.depth * splatting.spacing > 0.5 * FAR);
}

@fragment
fn caustics(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let distance = backdrop_distance(in.uv);
    let point = point_at(in.uv, distance);
    let place = (splatting.sun_from_view * vec4(point, 1.0)).xyz;
    if distance >= FAR || place.z < 0.0 || any(place.xy != saturate(place.xy)) {
        discard;
    }
    let light = light_at(place);
    if all(abs(light.sun - 1.0) + abs(light.ambient - 1.0) < vec3(0.004)) {
        discard;
    }
    let arm = NORMAL_ARM / splatting.viewport.zw;
    let normal = cross(tangent(in.uv, point, vec2(0.0, arm.y)), tangent(in.uv, point, vec2(arm.x, 0.0)));
    var pbr = surface_input(in.position.xy, in.uv, point, normal);
    pbr.material.reflectance = vec3(0.0);
    pbr.material.perceptual_roughness = 0.5;
    // The sun is found first and its shadow read afterwards. Mesa 26's software driver crashes if one loop does both.
    var sun_index = 0u;
    for (var index = 1u; index < bindings::lights.n_directional_lights; index += 1u) {
        let is_sun = dot(bindings::lights.directional_lights[index].direction_to_light, splatting.to_sun) > 0.9999;
        sun_index = select(sun_index, index, is_sun);
    }
    var sun = bindings::lights.directional_lights[sun_index].color.rgb * sunlit_share(sun_index, pbr, pbr.world_position.xyz);
    sun *= saturate(dot(pbr.N, splatting.to_sun)) * bindings::view.exposure / PI;
    let all_light = pbr_functions::apply_pbr_lighting(pbr).rgb;
    let arriving = sun * light.sun + max(all_light - sun, vec3(0.0)) * mix(vec3(1.0), light.ambient, immersion(point, normalize(normal)));
    return vec4(0.5 * (fogged(pbr, arriving) + 1e-6) / (fogged(pbr, max(all_light, sun)) + 1e-6), 1.0);
}
