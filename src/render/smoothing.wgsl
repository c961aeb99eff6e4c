// Smooths a liquid's distances in screen space with the narrow-range filter (Truong and Yuksel 2018), and finds its
// normals.
//
// Both passes read one texture of distances. The filter runs along one axis at a time and writes another such texture.
// The pass for normals adds them in view space, to the layer's surface attributes.

#import bevy_core_pipeline::fullscreen_vertex_shader::FullscreenVertexOutput
#import slush::common::{
    splatting, FAR, MARK_AT_WALL, MARK_LEVEL, have_mark, is_creased, is_orthographic, marks_of, point_at, ray_at, to_view,
    uv_per_metre, with_marks,
}

@group(1) @binding(0) var distances: texture_2d<f32>;
// The sums of colour and weight, in the pass for normals.
@group(1) @binding(1) var weights: texture_2d<f32>;

// The radius of the filter, in spacings. It is two standard deviations of the Gaussian.
const REACH: f32 = 2.3;
// How far a sample's distance may differ from its neighbour's and still be in range, in spacings.
const RANGE: f32 = 1.0;
// The most by which that grows on a level surface that is seen at a grazing angle. Each particle then hides several
// spacings of the surface behind it.
const MAX_GRAZING_GAIN: f32 = 5.0;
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

// The factor by which distances on a level surface differ more than heights do, at a position in the viewport.
fn grazing_gain(uv: vec2<f32>) -> f32 {
    return clamp(1.0 / (abs(dot(ray_at(uv).direction, to_view(splatting.up))) + 1e-6), 1.0, MAX_GRAZING_GAIN);
}

// Filters the distances horizontally, or vertically if `DOWN` is defined.
//
// It fits a line to the samples, which is their weighted mean if both sides have them all. Where one side ends at a wall
// or behind something, the line keeps the slope, so calm liquid stays level up to there.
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
    // The samples lie on a grid that neighbouring pixels share, or the set of those that count would change in stripes.
    let stride = ceil(reach / TAPS + 1e-3);
    let phase = floor(dot(in.position.xy, vec2<f32>(way))) % stride;
    let plain_range = vec2(RANGE * splatting.spacing);
    let level_range = plain_range * select(1.0, grazing_gain(in.uv), (marks_of(own) & MARK_LEVEL) != 0u);
    let room = vec2<f32>(way) * mat2x2(splatting.surface_size - in.position.xy, in.position.xy);
    // The range on each side widens with the samples that it has accepted, so that it follows a slope.
    var lowest = vec2(0.0);
    var highest = vec2(0.0);
    // Whether the last sample that each side has accepted is near a wall.
    var is_at_wall = vec2((marks_of(own) & MARK_AT_WALL) != 0u);
    // These are the weighted sums of 1, x and x², and of y and xy, for an offset x and a difference in distance y.
    var moments = vec3(select(0.02, 0.865, phase == 0.0), 0.0, 1e-4);
    var rises = vec2(0.0);
    for (var pixels = vec2(stride - phase, select(phase, stride, phase == 0.0)); any(pixels < vec2(reach)); pixels += stride) {
        let samples = vec2(load(texel + way * i32(pixels.x)), load(texel - way * i32(pixels.y)));
        let pair = samples - own;
        let range = select(plain_range, level_range, have_mark(samples, MARK_LEVEL));
        let is_far = pair > highest + range;
        let is_hidden = (pair < lowest - range) | (pixels >= room);
        let is_beyond_crease = vec2(is_creased(own, samples.x), is_creased(own, samples.y));
        let is_taken = !(is_far | is_hidden | is_beyond_crease);
        lowest = select(lowest, min(lowest, pair), is_taken);
        highest = select(highest, max(highest, pair), is_taken);
        is_at_wall = select(is_at_wall, have_mark(samples, MARK_AT_WALL), is_taken);
        // A free edge is rounded off, by a sample that lies a little behind the mirror image of the opposite one.
        let is_edge = is_far & !(is_at_wall | is_hidden);
        // In perspective, it is the inverse of a plane's distance that is linear in the pixels.
        let linear = pair * select(own / max(samples, vec2(1e-6)), vec2(1.0), is_orthographic());
        let mirrored = select(vec2(0.0), -linear.yx * min(pixels / pixels.yx, vec2(2.0)), is_taken.yx);
        let taken = select(linear, ROUNDING * splatting.spacing + mirrored, is_edge);
        let x = vec2(pixels.x, -pixels.y) / reach;
        let weights = vec2<f32>(is_taken | is_edge) * max(exp(-2.0 * x * x) - 0.135, vec2(0.0));
        moments += vec3(weights.x + weights.y, dot(weights, x), dot(weights, x * x));
        rises += vec2(dot(weights, taken), dot(weights * x, taken));
    }
    let change = (rises.x * moments.z - rises.y * moments.y) / (moments.x * moments.z - moments.y * moments.y);
    let smoothed = change / select(max(1.0 - change / own, 0.5), 1.0, is_orthographic());
    return with_marks(own + clamp(smoothed, -level_range.x, level_range.x), marks_of(own));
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
    let greatest_slope = max(3.0, select(0.0, 2.0 * grazing_gain(in.uv), (marks_of(own) & MARK_LEVEL) != 0u));
    var moments = mat3x3(1e-3, 0.0, 0.0, 0.0, 1e-3, 0.0, 0.0, 0.0, 0.0);
    var rises = vec3(0.0);
    for (var tap = 0; tap < 25; tap += 1) {
        let offset = vec2(tap % 5, tap / 5) - 2;
        let place = vec3(vec2<f32>(offset), 1.0);
        let sample = load(texel + offset * stride);
        let is_inside = all(vec2<u32>(texel + offset * stride) < vec2<u32>(splatting.surface_size));
        let rise = sample - own;
        // A sample whose distance differs too steeply belongs to another surface, and gets no weight.
        let steepness = rise / (0.3 * splatting.spacing + greatest_slope * metres * length(place.xy));
        let weight = exp(-0.2 * dot(place.xy, place.xy)) * max(1.0 - steepness * steepness, 0.0) * f32(is_inside && !is_creased(own, sample));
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
