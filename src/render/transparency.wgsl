// Prepares the textures that transparent meshes are drawn to behind a clear layer, and makes the backdrop from them.
// `transparency.rs` describes the method.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import slush::common::{splatting, FAR, depth_at, distance_at}

// In `start`, these are the camera's colour and depth. In `combine`, they are the picture with all the meshes.
@group(1) @binding(0) var colors: texture_2d<f32>;
#ifdef MULTISAMPLED
@group(1) @binding(1) var depths: texture_depth_multisampled_2d;
#else
@group(1) @binding(1) var depths: texture_depth_2d;
#endif
// The layer's distances in `start`, and the meshes in front of it in `combine`.
@group(2) @binding(0) var layer: texture_2d<f32>;

// The least share of light that the meshes in front must let through, for what lies behind them to be recovered.
const MIN_TRANSMITTANCE: f32 = 0.1;

struct Start {
    @location(0) color: vec4<f32>,
    @builtin(frag_depth) depth: f32,
}

// The depth of the nearest of a pixel's samples.
fn nearest_depth(texel: vec2<i32>) -> f32 {
    var depth = textureLoad(depths, texel, 0);
#ifdef MULTISAMPLED
    for (var index = 1; index < i32(textureNumSamples(depths)); index += 1) {
        depth = max(depth, textureLoad(depths, texel, index));
    }
#endif
    return depth;
}

// Writes the picture and its depth. With `FRONT`, it writes no colour, and the layer's depth where that is nearer.
@fragment
fn start(in: FullscreenVertexOutput) -> Start {
    let texel = vec2<i32>(in.position.xy);
#ifdef FRONT
    let pixel = in.uv * splatting.surface_size;
    let distance = textureLoad(layer, vec2<i32>(pixel), 0).r;
    // A refracted ray may end beside the layer, where it must not see what is nearer than all the splats.
    let limit = select(distance, max(splatting.reference_distance, 1e-6), distance >= FAR);
    return Start(vec4(0.0), max(nearest_depth(texel), depth_at(pixel, limit)));
#else
    return Start(textureLoad(colors, texel, 0), nearest_depth(texel));
#endif
}

// Replaces the backdrop with the picture that has the meshes behind the layer, wherever that can be recovered.
@fragment
fn combine(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let texel = vec2<i32>(in.position.xy + splatting.viewport.xy);
    let front = textureLoad(layer, texel, 0);
    if 1.0 - front.a < MIN_TRANSMITTANCE {
        discard;
    }
    let color = max(textureLoad(colors, texel, 0).rgb - front.rgb, vec3(0.0)) / (1.0 - front.a);
    let distance = distance_at(in.uv, nearest_depth(texel));
    return vec4(color, select(distance - splatting.reference_distance, FAR, distance >= FAR));
}
