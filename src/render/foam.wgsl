// Lights the summed flecks as a layer of white froth, and blends it over the picture.
//
// It reads the sums of the fleck pass and the view's lights, and writes to the camera's colour.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import bevy_pbr::pbr_functions
#import slush::common::{splatting, point_at, ray_at, to_view}
#import slush::lighting::{bilinear, surface_input, surfaces}

// The share of light that froth throws back.
const ALBEDO: f32 = 0.9;
// The colour of bubbles that are seen through the liquid.
const BUBBLE_TINT: vec3<f32> = vec3(0.7, 0.9, 0.95);

@fragment
fn foam(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let sums = textureSampleLevel(surfaces, bilinear, in.uv, 0, 0.0);
    let thickness = sums.x + sums.y;
    if thickness < 0.004 {
        discard;
    }
    let point = point_at(in.uv, splatting.reference_distance + splatting.spacing * sums.z / thickness);
    // Froth scatters light every way, so it is lit from above and from the camera's side alike.
    let normal = 1.5 * to_view(splatting.up) - normalize(ray_at(in.uv).direction);
    var pbr = surface_input(in.position.xy, in.uv, point, normal);
    pbr.material.base_color = vec4(ALBEDO * mix(BUBBLE_TINT, vec3(1.0), sums.x / thickness), 1.0);
    pbr.material.reflectance = vec3(0.0);
    let color = pbr_functions::main_pass_post_lighting_processing(pbr, pbr_functions::apply_pbr_lighting(pbr));
    return vec4(color.rgb, 1.0) * (1.0 - exp(-thickness));
}
