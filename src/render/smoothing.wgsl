// Smooths a liquid's distances in screen space with the narrow-range filter (Truong and Yuksel 2018), and finds its
// normals.
//
// Both passes read one texture of distances. The filter runs along one axis at a time and writes another such texture.
// The pass for normals adds them in view space, to the layer's surface attributes.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import slush::common::{splatting, FAR, point_at, uv_per_metre}

@group(1) @binding(0) var distances: texture_2d<f32>;
// The sums of colour and weight, in the pass for normals.
@group(1) @binding(1) var weights: texture_2d<f32>;

// The radius of the filter, in spacings. It is two standard deviations of the Gaussian.
const REACH: f32 = 2.3;
// How far a sample's distance may differ from its neighbour's and still be in range, in spacings.
const RANGE: f32 = 1.0;
// How far back a sample that lies beyond the range is taken to be, in spacings.
const ROUNDING: f32 = 0.25;
// The most samples on each side of a pixel. A wider filter skips pixels.
const TAPS: f32 = 12.0;

// Reads a distance, with the texel clamped to the texture.
fn load(texel: vec2<i32>) -> f32 {
    return textureLoad(distances, clamp(texel, vec2(0), vec2<i32>(splatting.surface_size) - 1), 0).r;
}

// The number of pixels that one spacing covers at a distance. It is capped, so that the filter stops growing very near
// the camera.
fn scale_at(distance: f32) -> vec2<f32> {
    return min(uv_per_metre(distance) * splatting.spacing * splatting.surface_size, vec2(splatting.surface_size.y / 10.0));
}

// Filters the distances horizontally, or vertically if `DOWN` is defined.
@fragment
fn narrow_range(in: FullscreenVertexOutput) -> @location(0) f32 {
    let texel = vec2<i32>(in.position.xy);
    let own = load(texel);
    if own >= FAR {
        return FAR;
    }
#ifdef DOWN
    let way = vec2(0, 1);
#else
    let way = vec2(1, 0);
#endif
    let reach = REACH * dot(scale_at(own), vec2<f32>(way));
    let stride = max(reach / TAPS, 1.0);
    let range = RANGE * splatting.spacing;
    let room = dot(min(in.position.xy, splatting.surface_size - in.position.xy), vec2<f32>(way));
    // The range on each side widens with the samples that it has accepted, so that it follows a slope.
    var lowest = vec2(0.0);
    var highest = vec2(0.0);
    var sum = 0.0;
    var total = 1.0;
    for (var along = stride; along < min(reach, room); along += stride) {
        let offset = way * i32(along + 0.5);
        let pair = vec2(load(texel + offset), load(texel - offset)) - own;
        // Something in front hides one sample of this pair. Both are left out, which keeps a slope from shifting.
        if any(pair < lowest - range) {
            continue;
        }
        let is_far = pair > highest + range;
        let taken = select(pair, ROUNDING * splatting.spacing - select(pair.yx, vec2(0.0), is_far.yx), is_far);
        lowest = select(min(lowest, pair), lowest, is_far);
        highest = select(max(highest, pair), highest, is_far);
        let weight = exp(-2.0 * along * along / (reach * reach)) - 0.135;
        sum += weight * (taken.x + taken.y);
        total += 2.0 * weight;
    }
    return own + sum / total;
}

// Finds a pixel's normal by a weighted least-squares fit of a plane to 5×5 samples. The fit also hides the streaks that
// filtering along the axes leaves at edges.
@fragment
fn normals(in: FullscreenVertexOutput) -> @location(0) vec4<f32> {
    let texel = vec2<i32>(in.position.xy);
    let own = load(texel);
    if own >= FAR {
        return vec4(0.0);
    }
    let stride = max(i32(scale_at(own).y * 0.12 + 0.5), 1);
    let metres = f32(stride) / (uv_per_metre(own).y * splatting.surface_size.y);
    var moments = mat3x3(1e-3, 0.0, 0.0, 0.0, 1e-3, 0.0, 0.0, 0.0, 0.0);
    var rises = vec3(0.0);
    for (var tap = 0; tap < 25; tap += 1) {
        let offset = vec2(tap % 5, tap / 5) - 2;
        let place = vec3(vec2<f32>(offset), 1.0);
        let rise = load(texel + offset * stride) - own;
        // A sample whose distance differs too steeply belongs to another surface, and gets no weight.
        let steepness = rise / (0.3 * splatting.spacing + 3.0 * metres * length(place.xy));
        let weight = exp(-0.2 * dot(place.xy, place.xy)) * max(1.0 - steepness * steepness, 0.0);
        moments += mat3x3(place * place.x, place * place.y, place) * weight;
        rises += place * rise * weight;
    }
    let slopes = vec2(dot(cross(moments[1], moments[2]), rises), dot(cross(moments[2], moments[0]), rises)) / determinant(moments);
    let step = f32(stride) / splatting.surface_size;
    let point = point_at(in.uv, own);
    let across = point_at(in.uv + vec2(step.x, 0.0), own + slopes.x) - point;
    let down = point_at(in.uv + vec2(0.0, step.y), own + slopes.y) - point;
    return vec4(normalize(cross(down, across)) * textureLoad(weights, texel, 0).a, 0.0);
}
