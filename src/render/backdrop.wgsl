// Copies the viewport's colour and distance, for clear matter to be seen against.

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
