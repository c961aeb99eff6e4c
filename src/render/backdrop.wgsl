// Copies what has been drawn so far, for a clear layer to refract.
//
// It reads the camera's colour and depth within the viewport. It writes the backdrop texture, which holds the colour in
// RGB and the distance along the view's axis in alpha, in m.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import slush::common::{splatting, distance_at}

@group(1) @binding(0) var colors: texture_2d<f32>;
#ifdef MULTISAMPLED
@group(1) @binding(1) var depths: texture_depth_multisampled_2d;
#else
@group(1) @binding(1) var depths: texture_depth_2d;
#endif

@fragment
fn copy(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let texel = vec2<i32>(in.position.xy + splatting.viewport.xy);
    return vec4(textureLoad(colors, texel, 0).rgb, distance_at(in.uv, textureLoad(depths, texel, 0)));
}
