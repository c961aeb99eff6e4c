// Darkens, tints and glosses what has been drawn so far, where it has wet marks.
//
// It reads the sums of those marks, the backdrop and the view's lights, and blends over the camera's colour.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import bevy_pbr::{pbr_functions, pbr_types::STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT}
#import slush::common::{fresnel, point_at}
#import slush::lighting::{backdrop, bilinear, environment, fogged, surface_input, surfaces}
#import slush::rays::backdrop_distance

// The share of its brightness that a porous surface keeps when it is soaked.
const DARKENING: f32 = 0.55;
const FILM_INDEX: f32 = 1.33;
// The share of the surface that a film of opaque liquid hides.
const FILM_OPACITY: f32 = 0.75;

@fragment
fn wetness(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let sums = textureSampleLevel(surfaces, bilinear, in.uv, 0, 0.0);
    // The weight falls off towards a patch's edge, so it dries from there inwards. Its gloss goes before its darkness.
    let dampness = smoothstep(0.05, 0.35, sums.a);
    if dampness == 0.0 {
        discard;
    }
    let gloss = smoothstep(0.3, 1.0, sums.a);
    let film = textureSampleLevel(surfaces, bilinear, in.uv, 1, 0.0) / sums.a;
    let color = sums.rgb / sums.a;
    var pbr = surface_input(in.position.xy, in.uv, point_at(in.uv, backdrop_distance(in.uv)), film.xyz + vec3(0.0, 0.0, 1e-6));
    let hidden = FILM_OPACITY * film.w;
    pbr.material.base_color = vec4(color * hidden, 1.0);
    pbr.material.perceptual_roughness = mix(0.5, 0.15, gloss);
    pbr.material.reflectance = vec3(0.35 * gloss);
    pbr.specular_occlusion = 0.0;
    let mirrored = gloss * fresnel(max(dot(pbr.N, pbr.V), 0.15), FILM_INDEX);
    let mirror = environment(pbr, reflect(-pbr.V, pbr.N), pbr.material.perceptual_roughness);
    let kept = DARKENING * mix(color, vec3(1.0), film.w) * (1.0 - hidden) * (1.0 - mirrored);
    // The backdrop already includes the fog in front of the surface, so that must not be added twice.
    let light = fogged(pbr, pbr_functions::apply_pbr_lighting(pbr).rgb + mirror * mirrored) - kept * fogged(pbr, vec3(0.0));
    pbr.material.flags &= ~STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT;
    let added = pbr_functions::main_pass_post_lighting_processing(pbr, vec4(max(light, vec3(0.0)), 1.0)).rgb;
    return vec4(added + kept * textureSampleLevel(backdrop, bilinear, in.uv, 0.0).rgb, 1.0) * dampness;
}
