// The shading pass: lights one layer's surface with Bevy's own PBR functions. A clear layer also refracts the backdrop
// in screen space, and attenuates it by the Beer-Lambert law.
//
// It reads the layer's distances as splatted and as smoothed, its surface attributes, the sums of the volume pass, the
// backdrop and the view's lights. It writes to the camera's colour and depth.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import bevy_pbr::{
    mesh_types::MESH_FLAGS_SHADOW_RECEIVER_BIT,
    mesh_view_bindings as bindings,
    pbr_functions,
    pbr_types::{PbrInput, pbr_input_new, STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT},
}
#import slush::common::{
    splatting, FAR, SHADING_UNLIT, SHADING_NORMALS, SHADING_BALLS, Look, depth_at, extinction, is_orthographic,
    past_near, per_spacing, point_at, ray_at, uv_of, uv_per_metre,
}

@group(2) @binding(1) var rough_distances: texture_2d<f32>;
@group(2) @binding(2) var distances: texture_2d<f32>;
@group(2) @binding(3) var surfaces: texture_2d_array<f32>;
@group(2) @binding(4) var volumes: texture_2d_array<f32>;
@group(2) @binding(5) var backdrop: texture_2d<f32>;
@group(2) @binding(6) var bilinear: sampler;

// The refractive index of water, which is used for all clear matter. Those of other kinds differ too little to see.
const REFRACTIVE_INDEX: f32 = 1.33;
// The greatest length over which a refracted ray is followed, in spacings. It is limited because the backdrop holds
// nothing that is hidden from the camera.
const LONGEST_BEND: f32 = 7.0;
// The thickness that clear matter counts as having however thin it is, in spacings.
const SHELL: f32 = 1.5;

struct Shaded {
    @location(0) color: vec4<f32>,
    @builtin(frag_depth) depth: f32,
#ifdef MULTISAMPLED
    @builtin(sample_mask) samples: u32,
#endif
}

// The layer's surface at or near a pixel.
struct Spot {
    // The fraction of the pixel that the surface covers.
    coverage: f32,
    // The distance to the surface after any smoothing.
    distance: f32,
    // The distance to the surface as it was splatted.
    rough_distance: f32,
    // The position at which to sample the surface's attributes.
    uv: vec2<f32>,
}

// Estimates a pixel's coverage with a tent filter over 3×3 texels, and picks the nearest of them that has a surface.
fn find_spot(uv: vec2<f32>) -> Spot {
    let place = uv * splatting.surface_size;
    let last = vec2<i32>(splatting.surface_size) - 1;
    var chosen = vec2<i32>(place);
    var best = 0.0;
    var coverage = vec2(0.0);
    for (var tap = 0; tap < 9; tap += 1) {
        let texel = vec2<i32>(place) + vec2(tap % 3, tap / 3) - 1;
        let tent = max(1.5 - abs(vec2<f32>(texel) + 0.5 - place), vec2(0.0));
        let weight = select(0.0, tent.x * tent.y, textureLoad(distances, clamp(texel, vec2(0), last), 0).r < FAR);
        coverage += vec2(weight, tent.x * tent.y);
        if weight > best {
            best = weight;
            chosen = clamp(texel, vec2(0), last);
        }
    }
    let is_inside = all(chosen == vec2<i32>(place)) && best > 0.0;
    var share = saturate((coverage.x / coverage.y - 0.5) * 1.6 + 0.5);
    if splatting.surface_size.x == splatting.viewport.z {
        share = select(min(share, 0.49), max(share, 0.5), is_inside);
    }
    let centre = (vec2<f32>(chosen) + 0.5) / splatting.surface_size;
    return Spot(share, textureLoad(distances, chosen, 0).r, textureLoad(rough_distances, chosen, 0).r, select(centre, uv, is_inside));
}

// The light that hot matter emits, from dull red at 800 K to yellow at 1600 K. It is set for the screen, and does not
// depend on the camera's exposure.
fn glow(kelvin: f32) -> vec3<f32> {
    let heat = clamp((kelvin - 750.0) / 700.0, 0.0, 2.0);
    return pow(vec3(heat), vec3(3.5, 7.5, 9.0)) * vec3(1.15, 0.2, 0.004);
}

// Applies the camera's distance fog to a colour, if there is any fog.
fn fogged(pbr: PbrInput, color: vec3<f32>) -> vec3<f32> {
#ifdef DISTANCE_FOG
    return pbr_functions::apply_fog(bindings::fog, vec4(color, 1.0), pbr.world_position.xyz, bindings::view.world_position, pbr.frag_coord.xy).rgb;
#else
    return color;
#endif
}

// Reads one layer of the volume pass's sums. It averages four samples, which are so far apart that the pattern of the
// particles cancels.
fn volume_at(uv: vec2<f32>, distance: f32, layer: i32) -> vec4<f32> {
    let apart = min(0.25 * splatting.spacing * uv_per_metre(distance), vec2(0.02));
    var sum = vec4(0.0);
    for (var tap = 0; tap < 4; tap += 1) {
        sum += textureSampleLevel(volumes, bilinear, uv + apart * (vec2<f32>(vec2(tap % 2, tap / 2)) * 2.0 - 1.0), layer, 0.0);
    }
    return sum / 4.0;
}

// Marches a refracted ray through the backdrop, and returns the position in the viewport at which it meets what is
// behind. `thickness` is in spacings.
fn refracted(uv: vec2<f32>, point: vec3<f32>, normal: vec3<f32>, thickness: f32) -> vec2<f32> {
    let way = refract(normalize(ray_at(uv).direction), normal, 1.0 / REFRACTIVE_INDEX);
    let stride = way * splatting.spacing * LONGEST_BEND * tanh(thickness / LONGEST_BEND) / 6.0;
    var seen = uv;
    var gap = textureSampleLevel(backdrop, bilinear, uv, 0.0).a + point.z;
    for (var step = 1.0; step <= 6.0; step += 1.0) {
        let next = point + stride * step;
        let next_uv = uv_of(next);
        let behind = textureLoad(backdrop, vec2<i32>(saturate(next_uv) * (splatting.viewport.zw - 1.0)), 0).a;
        if behind < -point.z || any(next_uv != saturate(next_uv)) {
            break;
        }
        if behind + next.z < 0.0 {
            return mix(seen, next_uv, saturate(gap / (gap - behind - next.z)));
        }
        seen = next_uv;
        gap = behind + next.z;
    }
    return seen;
}

// The colour of a clear surface: the light that it reflects and scatters, plus the part of the refracted backdrop that
// it transmits.
fn shade_clear(lit: PbrInput, look: Look, uv: vec2<f32>, point: vec3<f32>, normal: vec3<f32>) -> vec3<f32> {
    // Where the near plane cuts through the liquid, there is no surface to reflect or refract.
    let is_real = smoothstep(0.1, 0.6, past_near(point) / splatting.spacing);
    let seen = refracted(uv, point, normal, volume_at(uv, -point.z, 0).a * is_real);
    let own = volume_at(uv, -point.z, 0);
    let there = volume_at(seen, -point.z, 0);
    // A ray that is refracted out of the matter's silhouette has still passed through that matter.
    let dimming = mix(own, there, smoothstep(0.0, 1.0, there.a / (0.3 * own.a + 1e-3)));
    let shell = SHELL * exp(-dimming.a / SHELL);
    let haze = volume_at(mix(uv, seen, 0.5), -point.z, 1) + vec4(look.color, 1.0) * per_spacing(look.finish.w) * shell;
    let depth = dimming.rgb + extinction(look) * shell;
    let fresnel = (0.02 + 0.98 * pow(1.0 - saturate(dot(lit.N, lit.V)), 5.0) * (1.0 - look.finish.x)) * is_real;
    let passing = exp(-depth) * (1.0 - fresnel);

    var pbr = lit;
    let scattered = 1.0 - exp(-haze.a);
    pbr.material.base_color = vec4(mix(haze.rgb / haze.a, look.color, 0.5) * scattered, 1.0);
    pbr.material.reflectance = vec3(0.36 * is_real);
    pbr.specular_occlusion = is_real;
    pbr.material.emissive *= 1.0 - min(passing.r, min(passing.g, passing.b));
    var light = pbr_functions::apply_pbr_lighting(pbr).rgb;
#ifndef ENVIRONMENT_MAP
    light += splatting.sky.rgb * fresnel;
#endif
    // The backdrop already includes the fog in front of the surface, so that must not be added twice.
    light = max(fogged(pbr, light) - passing * fogged(pbr, vec3(0.0)), vec3(0.0));
    pbr.material.flags &= ~STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT;
    light = pbr_functions::main_pass_post_lighting_processing(pbr, vec4(light, 1.0)).rgb;
    let behind = passing * textureSampleLevel(backdrop, bilinear, seen, 0.0).rgb;
#ifdef TONEMAP_IN_SHADER
#ifndef TONEMAP_METHOD_NONE
    // The light and the backdrop have both been tone mapped, so their sum must not exceed white.
    light *= 1.0 - saturate(behind);
#endif
#endif
    return light + behind;
}

@fragment
fn shade(in: FullscreenVertexOutput) -> Shaded {
    let spot = find_spot(in.uv);
    let samples = u32(spot.coverage * f32(#{SAMPLES}u) + 0.5);
    if samples == 0u {
        discard;
    }
    let color = textureSampleLevel(surfaces, bilinear, spot.uv, 0, 0.0);
    let look = Look(color.rgb / max(color.a, 1e-7), textureSampleLevel(surfaces, bilinear, spot.uv, 1, 0.0) / max(color.a, 1e-7));
    let eye = -normalize(ray_at(in.uv).direction);
    var normal = normalize(textureSampleLevel(surfaces, bilinear, spot.uv, 2, 0.0).xyz + 1e-6 * eye);
    normal = normalize(normal + eye * max(0.02 - dot(normal, eye), 0.0));
    let point = point_at(in.uv, mix(spot.distance, spot.rough_distance, 0.5));

    var out: Shaded;
    out.depth = depth_at(in.uv * splatting.surface_size, spot.rough_distance);
#ifdef MULTISAMPLED
    out.samples = (1u << samples) - 1u;
#endif
    var pbr = pbr_input_new();
    pbr.material.base_color = vec4(look.color, 1.0);
    pbr.material.perceptual_roughness = look.finish.x;
    pbr.material.emissive = vec4(glow(1000.0 * look.finish.y), 0.0);
    pbr.material.flags |= STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT;
    pbr.flags = MESH_FLAGS_SHADOW_RECEIVER_BIT;
    pbr.frag_coord = vec4(in.position.xy, out.depth, 1.0);
    pbr.world_position = bindings::view.world_from_view * vec4(point, 1.0);
    pbr.world_normal = normalize((bindings::view.world_from_view * vec4(normal, 0.0)).xyz);
    pbr.N = pbr.world_normal;
    pbr.V = normalize((bindings::view.world_from_view * vec4(eye, 0.0)).xyz);
    pbr.is_orthographic = is_orthographic();

    if splatting.shading == SHADING_UNLIT {
        out.color = vec4(look.color, 1.0);
    } else if splatting.shading == SHADING_NORMALS {
        out.color = vec4(0.5 + 0.5 * pbr.N, 1.0);
    } else if splatting.shading == SHADING_BALLS {
        out.color = vec4(look.color * (0.25 + 0.75 * dot(normal, eye)), 1.0);
    } else {
#ifdef CLEAR
        out.color = vec4(shade_clear(pbr, look, in.uv, point, normal), 1.0);
#else
        // A surface that glows brightly shows little of the light that falls on it. Subsurface scattering fills in the
        // side that is turned away from the light.
        pbr.material.base_color = vec4(look.color / (1.0 + 10.0 * pbr.material.emissive.r), 1.0);
        pbr.material.reflectance /= 1.0 + 2.0 * pbr.material.emissive.r;
        pbr.diffuse_occlusion = 1.0 + look.color * 0.5 * smoothstep(0.0, 0.4, look.finish.w) * (1.0 - look.finish.w);
        out.color = pbr_functions::main_pass_post_lighting_processing(pbr, pbr_functions::apply_pbr_lighting(pbr));
#endif
    }
    return out;
}
