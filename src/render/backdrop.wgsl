// Copies what has been drawn so far, for a clear layer to refract.
//
// It reads the camera's colour and depth within the viewport. It writes the backdrop texture, which holds the colour in
// RGB and the distance along the view's axis in alpha, in m and less the reference distance.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import slush::common::{splatting, FAR, distance_at}

@group(1) @binding(0) var colors: texture_2d<f32>;
#ifdef MULTISAMPLED
@group(1) @binding(1) var depths: texture_depth_multisampled_2d;
#else
@group(1) @binding(1) var depths: texture_depth_2d;
#endif

@fragment
fn copy(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let texel = vec2<i32>(in.position.xy + splatting.viewport.xy);
    var depth = textureLoad(depths, texel, 0);
#ifdef MULTISAMPLED
    // A pixel on an edge has some of the nearer thing's colour, and must not be taken for what lies behind.
    for (var index = 1; index < i32(textureNumSamples(depths)); index += 1) {
        depth = max(depth, textureLoad(depths, texel, index));
    }
#endif
    let distance = distance_at(in.uv, depth);
    return vec4(textureLoad(colors, texel, 0).rgb, select(distance - splatting.reference_distance, FAR, distance >= FAR));
}
