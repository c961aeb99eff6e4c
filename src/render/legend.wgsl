// Draws the legend of a debug view in the lower left corner of the viewport, magnified by a whole number.
//
// It reads the legend's sRGB bitmap from a storage buffer, and writes to the camera's colour.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import bevy_render::color_operations::srgb_to_linear_rgb
#import slush::common::splatting

@group(0) @binding(2) var<storage> pixels: array<u32>;

// The size of the bitmap, in its own pixels. It must match `legend.rs`.
const SIZE: vec2<i32> = vec2(120, 26);
// The gap between the legend and the edges of the viewport, in pixels of the bitmap.
const MARGIN: i32 = 4;

@fragment
fn legend(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let zoom = max(floor(splatting.viewport.w / 300.0), 1.0);
    let texel = vec2<i32>(floor((in.uv - vec2(0.0, 1.0)) * splatting.viewport.zw / zoom)) + vec2(-MARGIN, MARGIN + SIZE.y);
    if any(texel < vec2(0)) || any(texel >= SIZE) {
        discard;
    }
    return vec4(srgb_to_linear_rgb(unpack4x8unorm(pixels[texel.y * SIZE.x + texel.x]).rgb), 1.0);
}
