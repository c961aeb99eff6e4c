// The shading pass: lights one layer's surface with Bevy's own PBR functions. A clear layer also refracts and reflects
// the backdrop in screen space, and attenuates it by the Beer-Lambert law.
//
// It reads the layer's distances as splatted and as smoothed, its surface attributes, the sums of the volume pass, the
// backdrop and the view's lights. It writes to the camera's colour and depth.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import bevy_pbr::{
    mesh_view_bindings as bindings,
    pbr_functions,
    pbr_types::{PbrInput, STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT},
}
#import slush::common::{
    splatting, FAR, FLAG_REFLECTIONS, FLAG_RIPPLES, SHADING_UNLIT, SHADING_NORMALS, SHADING_BALLS, Look, depth_at,
    extinction, fresnel, has_flag, past_near, per_spacing, point_at, ray_at, to_view, to_world, uv_per_metre,
}
#import slush::lighting::{
    bilinear, distances, environment, fogged, rough_distances, subsurface_light, surface_input, surfaces, volumes,
}
#import slush::rays::{Entry, color_behind, reflected_color, refracted, volume_at}
#import slush::ripples::rippled

// The thickness that clear matter counts as having however thin it is, in spacings. The volume pass is too coarse for
// droplets, and knows nothing of a skin that reaches beyond its particles.
const SHELL: f32 = 1.5;
// The albedo that is assumed for what lies in a liquid, since the backdrop does not tell it.
const WET_ALBEDO: f32 = 0.7;

struct Shaded {
    @location(0) color: vec4<f32>,
    @builtin(frag_depth) depth: f32,
#ifdef MULTISAMPLED
    @builtin(sample_mask) samples: u32,
#endif
}

// The layer's surface at or near a pixel.
struct Spot {
    // The fraction of the pixel that the surface covers. It is negative if not even a neighbour is covered.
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
    if best == 0.0 {
        return Spot(-1.0, FAR, FAR, uv);
    }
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

// How far a pixel lies within a plate of crust, from 0 in the middle of a crack to 1. `nearness` has the two sums of
// `SurfaceSums`.
fn crust_share(nearness: vec2<f32>, weight: f32) -> f32 {
    return select(saturate(abs(nearness.y) / (nearness.x + 1e-5)), -nearness.x / weight, nearness.x < 0.0);
}

// The temperature that an opaque surface glows at, in K. Plates of crust are colder than the cracks between them, and
// melt away as the matter nears 1800 K.
fn temperature_with_crust(kelvin: f32, inside: f32) -> f32 {
    let crust = pow(inside, mix(0.5, 1.5, smoothstep(1380.0, 1520.0, kelvin)));
    // The crust is thin where the matter is hottest, and glows red there.
    let cooling = mix(0.5, 0.27, smoothstep(1410.0, 1520.0, kelvin)) * (1.0 - smoothstep(1520.0, 1800.0, kelvin));
    return kelvin * (1.08 - cooling * crust);
}

// Tilts a normal by the slope of a height in m, which is found from the neighbouring pixels (Mikkelsen 2010).
fn bumped(normal: vec3<f32>, point: vec3<f32>, height: f32) -> vec3<f32> {
    let across = cross(dpdy(point), normal);
    let down = cross(normal, dpdx(point));
    let area = dot(dpdx(point), across);
    let slope = (dpdx(height) * across + dpdy(height) * down) * area / (area * area + 1e-30);
    return normalize(normal - slope / (1.0 + length(slope)));
}

// The factor by which a matt surface looks darker under a film or a pool with this optical depth. The
// liquid's surface throws much of its light back at it, to be absorbed (Lekner and Dorf 1988).
fn wet_darkening(index: f32, depth: vec3<f32>) -> vec3<f32> {
    let escaping = 1.0 / (index * index);
    return escaping / (1.0 - (1.0 - escaping) * WET_ALBEDO * exp(-2.0 * depth));
}

// The colour of a clear surface: the light that it reflects and scatters, plus the part of the refracted backdrop that
// it transmits.
fn shade_clear(lit: PbrInput, look: Look, entry: Entry) -> vec3<f32> {
    let uv = entry.uv;
    let point = entry.point;
    let is_real = entry.is_real;
    let own = volume_at(uv, -point.z, 0);
    let seen = refracted(entry, look.refractive_index, own.a);
    // The matter along the refracted ray is taken to be of the same mix as that along the straight one.
    let thinness = saturate(1.0 - 0.5 * own.a / SHELL);
    let shell = SHELL * thinness * thinness;
    let stretch = (seen.thickness + shell) / (own.a + shell);
    let haze = (volume_at(uv, -point.z, 1) + vec4(look.color, 1.0) * per_spacing(look.finish.w) * shell) * stretch;
    let depth = (own.rgb + extinction(look) * shell) * stretch;
    let head_on = fresnel(1.0, look.refractive_index);
    let once = mix(fresnel(saturate(dot(lit.N, lit.V)), look.refractive_index), head_on, look.finish.x) * is_real;
    // A far surface reflects as much again, less what the matter absorbs on the way there and back.
    let again = once * (1.0 - once) / (1.0 + once) * (1.0 - seen.immersion);
    let mirrored = once + again * exp(-2.0 * depth.g);
    // The meniscus on the lens throws light aside, and draws the waterline.
    let passing = exp(-depth) * (1.0 - once - again) * (1.0 - 2.5 * is_real * (1.0 - is_real));

    var pbr = lit;
    let scattered = (1.0 - exp(-haze.a)) * (1.0 - mirrored);
    pbr.material.base_color = vec4(mix(haze.rgb / max(haze.a, 1e-7), look.color, 0.5) * scattered, 1.0);
    pbr.material.reflectance = vec3(2.5 * sqrt(head_on) * is_real);
    pbr.specular_occlusion = 0.0;
    pbr.material.emissive *= 1.0 - min(passing.r, min(passing.g, passing.b));
    var light = pbr_functions::apply_pbr_lighting(pbr).rgb + subsurface_light(pbr, look.color, 2.0);

    var mirror = vec4(0.0);
    let way = reflect(normalize(ray_at(uv).direction), entry.normal);
    if has_flag(FLAG_REFLECTIONS) && look.finish.x < 0.4 && is_real > 0.0 {
        mirror = reflected_color(point, way) * (1.0 - smoothstep(0.2, 0.4, look.finish.x));
    }
    light += environment(pbr, to_world(way), pbr.material.perceptual_roughness) * mirrored * (1.0 - mirror.a);
    light += environment(pbr, to_world(seen.way), 0.2) * passing * seen.lost;

    // The backdrop already includes the fog in front of the surface, so that must not be added twice.
    let kept = passing * (1.0 - seen.lost) * mix(vec3(1.0), wet_darkening(look.refractive_index, depth), seen.immersion * is_real);
    light = max(fogged(pbr, light) - (kept + mirrored * mirror.a) * fogged(pbr, vec3(0.0)), vec3(0.0));
    pbr.material.flags &= ~STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT;
    light = pbr_functions::main_pass_post_lighting_processing(pbr, vec4(light, 1.0)).rgb;
    let behind = kept * color_behind(seen.uv, uv, -point.z) + mirror.rgb * mirrored;
#ifdef TONEMAP_IN_SHADER
#ifndef TONEMAP_METHOD_NONE
    // The light and the backdrop have both been tone mapped, so their sum must not exceed white.
    light *= 1.0 - saturate(behind);
#endif
#endif
    return light + behind;
}

// The colour of an opaque surface. `heat` is the light that it glows with.
fn shade_opaque(lit: PbrInput, look: Look, heat: vec3<f32>) -> vec4<f32> {
    var pbr = lit;
    // A surface that glows brightly shows little of the light that falls on it.
    pbr.material.base_color = vec4(look.color / (1.0 + 10.0 * heat.r), 1.0);
    pbr.material.reflectance /= 1.0 + 2.0 * heat.r;
    pbr.material.metallic = look.metallic;
    // Light that has spread under the surface fills in the side that is turned away from the lights.
    pbr.diffuse_occlusion = 1.0 + look.color * 0.5 * smoothstep(0.0, 0.4, look.finish.w) * (1.0 - look.finish.w);
#ifdef SCREEN_SPACE_AMBIENT_OCCLUSION
    let occlusion = textureLoad(bindings::screen_space_ambient_occlusion_texture, vec2<i32>(pbr.frag_coord.xy), 0).r;
    pbr.diffuse_occlusion *= occlusion;
    pbr.specular_occlusion = occlusion;
#endif
    var color = pbr_functions::apply_pbr_lighting(pbr).rgb;
    // Only matter that is opaque because it scatters lets light in. That spreads for some twenty free paths.
    let scattering = exp2(look.finish.w * 24.0 - 12.0);
    if scattering > 1.0 {
        let share = smoothstep(1.0, 4.0, scattering) * (1.0 - look.metallic);
        color += subsurface_light(pbr, look.color, min(20.0 / scattering, 2.0)) * share;
    }
#ifndef ENVIRONMENT_MAP
    // Metal is seen only by what it mirrors.
    color += look.color * look.metallic * environment(pbr, reflect(-pbr.V, pbr.N), look.finish.x);
#endif
    return pbr_functions::main_pass_post_lighting_processing(pbr, vec4(color, 1.0));
}

@fragment
fn shade(in: FullscreenVertexOutput) -> Shaded {
    let spot = find_spot(in.uv);
    // The pixels just outside the surface are shaded too, since their neighbours take derivatives.
    if spot.coverage < 0.0 {
        discard;
    }
    let color = textureSampleLevel(surfaces, bilinear, spot.uv, 0, 0.0);
    let weight = max(color.a, 1e-7);
    let finish = textureSampleLevel(surfaces, bilinear, spot.uv, 1, 0.0) / weight;
    let emissive = textureSampleLevel(surfaces, bilinear, spot.uv, 2, 0.0);
    let normals = textureSampleLevel(surfaces, bilinear, spot.uv, 3, 0.0);
    let look = Look(color.rgb / weight, finish, emissive.rgb / weight, finish.z, 1.0 + normals.w / weight);
    let eye = -normalize(ray_at(in.uv).direction);
    let point = point_at(in.uv, mix(spot.distance, spot.rough_distance, 0.5));
    var normal = normalize(normals.xyz / weight + 1e-6 * eye);
#ifdef CLEAR
    // The sum of the normals is longer than its weight where a small drop has added its own.
    let coarse_normal = normalize(mix(normal, eye, smoothstep(1.0, 2.0, length(normals.xyz) / weight)));
    if has_flag(FLAG_RIPPLES) {
        let pixel_size = 1.0 / (uv_per_metre(-point.z).y * splatting.viewport.w * sqrt(max(dot(normal, eye), 0.05)));
        normal = rippled(point, normal, textureSampleLevel(volumes, bilinear, in.uv, 2, 0.0), pixel_size);
    }
    let heat = glow(1000.0 * finish.y);
#else
    let inside = crust_share(vec2(emissive.w, normals.w), weight);
    let heat = glow(temperature_with_crust(1000.0 * finish.y, inside));
    // The plates stand above the cracks, and are wrinkled around each particle.
    let relief = 0.2 * inside + 0.035 * sin(2.5 * log(max(emissive.w, 1e-3)));
    let has_crust = smoothstep(0.75, 1.0, finish.y) * (1.0 - smoothstep(1.5, 1.8, finish.y));
    normal = bumped(normal, point, relief * has_crust * splatting.spacing);
#endif
    normal = normalize(normal + eye * max(0.02 - dot(normal, eye), 0.0));

    var out: Shaded;
    out.depth = depth_at(in.uv * splatting.surface_size, spot.rough_distance);
    var pbr = surface_input(in.position.xy, in.uv, point, normal);
    // The spread of the normals within a pixel widens a highlight, or it would sparkle (Kaplanyan et al. 2016).
    let spread = min(0.25 * (dot(dpdx(normal), dpdx(normal)) + dot(dpdy(normal), dpdy(normal))), 0.03);
    pbr.material.perceptual_roughness = sqrt(sqrt(min(pow(max(finish.x, 1e-3), 4.0) + spread, 1.0)));
    pbr.material.emissive = vec4(heat + look.emissive, 0.0);

    if splatting.shading == SHADING_UNLIT {
        out.color = vec4(look.color, 1.0);
    } else if splatting.shading == SHADING_NORMALS {
        out.color = vec4(0.5 + 0.5 * pbr.N, 1.0);
    } else if splatting.shading == SHADING_BALLS {
        out.color = vec4(look.color * (0.25 + 0.75 * dot(normal, eye)), 1.0);
    } else {
#ifdef CLEAR
        let is_real = smoothstep(0.02, 0.2, past_near(point) / splatting.spacing);
        out.color = vec4(shade_clear(pbr, look, Entry(in.uv, point, normal, coarse_normal, is_real)), 1.0);
#else
        out.color = shade_opaque(pbr, look, heat);
#endif
    }
    let samples = u32(spot.coverage * f32(#{SAMPLES}u) + 0.5);
    if samples == 0u {
        discard;
    }
#ifdef MULTISAMPLED
    out.samples = (1u << samples) - 1u;
#endif
    return out;
}
