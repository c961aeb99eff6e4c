// The bindings of the passes that have the view's lights, and the lighting that they add to Bevy's own.

#define_import_path slush::lighting

#import bevy_pbr::{
    clustered_forward,
    lighting::LayerLightingInput,
    mesh_types::MESH_FLAGS_SHADOW_RECEIVER_BIT,
    mesh_view_bindings as bindings,
    mesh_view_types::DIRECTIONAL_LIGHT_FLAGS_SHADOWS_ENABLED_BIT,
    pbr_functions,
    pbr_types::{PbrInput, pbr_input_new, STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT},
    shadows,
}
#ifdef ENVIRONMENT_MAP
#import bevy_pbr::environment_map
#endif
#import slush::common::{splatting, FLAG_SUBSURFACE, PI, depth_at, has_flag, is_orthographic, ray_at, to_view, to_world}

// The caustics pass has the sun's distances, photons and volumes in the places of the first four.
@group(2) @binding(1) var rough_distances: texture_2d<f32>;
@group(2) @binding(2) var distances: texture_2d<f32>;
@group(2) @binding(3) var surfaces: texture_2d_array<f32>;
@group(2) @binding(4) var volumes: texture_2d_array<f32>;
@group(2) @binding(5) var backdrop: texture_2d<f32>;
@group(2) @binding(6) var bilinear: sampler;

// The radiance of the sky for each lux of sunlight, in 1/sr. A clear sky gives about a quarter as much light as its
// sun.
const SKY_PER_SUN: f32 = 0.08;

// The input of Bevy's lighting for a white, matt surface at a pixel. Its point and normal are in view space.
fn surface_input(pixel: vec2<f32>, uv: vec2<f32>, point: vec3<f32>, normal: vec3<f32>) -> PbrInput {
    var pbr = pbr_input_new();
    pbr.material.perceptual_roughness = 1.0;
    pbr.material.flags |= STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT;
    pbr.flags = MESH_FLAGS_SHADOW_RECEIVER_BIT;
    pbr.frag_coord = vec4(pixel, depth_at(uv * splatting.surface_size, -point.z), 1.0);
    pbr.world_position = splatting.world_from_view * vec4(point, 1.0);
    pbr.world_normal = normalize(to_world(normal));
    pbr.N = pbr.world_normal;
    pbr.V = -normalize(to_world(ray_at(uv).direction));
    pbr.is_orthographic = is_orthographic();
    return pbr;
}

// Applies the camera's distance fog to a colour, if there is any fog.
fn fogged(pbr: PbrInput, color: vec3<f32>) -> vec3<f32> {
#ifdef DISTANCE_FOG
    let eye = bindings::view.world_position;
    return pbr_functions::apply_fog(bindings::fog, vec4(color, 1.0), pbr.world_position.xyz, eye, pbr.frag_coord.xy).rgb;
#else
    return color;
#endif
}

// The light that reaches a surface from far away in a direction of the world, at the camera's exposure.
//
// Clear matter is seen mostly by what it mirrors. So a view with no environment map gets the clear colour, and above
// the horizon the sky that its directional lights would have.
fn environment(pbr: PbrInput, way: vec3<f32>, roughness: f32) -> vec3<f32> {
#ifdef ENVIRONMENT_MAP
    let view_z = (splatting.view_from_world * pbr.world_position).z;
    let cluster = clustered_forward::view_fragment_cluster_index(pbr.frag_coord.xy, view_z, pbr.is_orthographic);
    var ranges = clustered_forward::unpack_clusterable_object_index_ranges(cluster);
    let input = LayerLightingInput(way, way, 1.0, roughness, roughness * roughness);
    let light = environment_map::compute_radiances(input, &ranges, pbr.world_position.xyz, true).radiance;
    return light * bindings::view.exposure;
#else
    var sun = vec3(0.0);
    for (var index = 0u; index < bindings::lights.n_directional_lights; index += 1u) {
        sun += bindings::lights.directional_lights[index].color.rgb;
    }
    let height = dot(way, splatting.up);
    let blue = mix(vec3(0.75, 1.1, 1.5), vec3(0.25, 0.55, 1.2), sqrt(saturate(height)));
    // Without a few clouds, a ripple would mirror the same colour as the calm beside it.
    let cover = smoothstep(0.3, 1.0, sin(9.0 * way.y + 3.0 * sin(4.0 * way.x + 1.0)) * sin(5.0 * way.z + 3.0 * way.x));
    let sky = smoothstep(-0.05 - roughness, 0.15 + roughness, height) * mix(blue, vec3(2.2), mix(cover, 0.15, saturate(2.0 * roughness)));
    return splatting.sky.rgb + sun * sky * SKY_PER_SUN * bindings::view.exposure;
#endif
}

// The share of a directional light that its shadow map lets reach a point of the world.
fn sunlit_share(index: u32, pbr: PbrInput, point: vec3<f32>) -> f32 {
    if (bindings::lights.directional_lights[index].flags & DIRECTIONAL_LIGHT_FLAGS_SHADOWS_ENABLED_BIT) == 0u {
        return 1.0;
    }
    let view_z = (splatting.view_from_world * vec4(point, 1.0)).z;
    return shadows::fetch_directional_shadow(index, vec4(point, 1.0), pbr.N, view_z, pbr.frag_coord.xy);
}

// The sunlight that entered cloudy matter elsewhere and leaves it here, at the camera's exposure. It spreads for about
// `reach` spacings, and takes on more of the matter's `tint` the further it goes.
//
// The shadow map tells whether points on the way to the sun are lit, and so how thick the matter is that way.
fn subsurface_light(pbr: PbrInput, tint: vec3<f32>, reach: f32) -> vec3<f32> {
    var sum = vec3(0.0);
    if !has_flag(FLAG_SUBSURFACE) {
        return sum;
    }
    for (var index = 0u; index < bindings::lights.n_directional_lights; index += 1u) {
        let to_light = bindings::lights.directional_lights[index].direction_to_light;
        let facing = dot(pbr.N, to_light);
        // This is what light that wraps around the terminator adds to Lambert's law.
        let wrapped = max(0.3 + 0.7 * facing, 0.3 + 0.15 * facing) - max(facing, 0.0);
        var color = bindings::lights.directional_lights[index].color.rgb * pbr.material.base_color.rgb * wrapped / 3.0;
        for (var tap = 1.0; tap <= 3.0; tap += 1.0) {
            color *= sqrt(tint);
            let point = pbr.world_position.xyz + to_light * (0.5 * tap * tap * reach * splatting.spacing);
            sum += color * sunlit_share(index, pbr, point);
        }
    }
    return sum * bindings::view.exposure / PI;
}
