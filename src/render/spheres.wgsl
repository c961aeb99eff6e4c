// Each splat is a square that faces the eye. Its fragments cast a ray at the ball behind it.

#import bevy_pbr::{
    mesh_types::MESH_FLAGS_SHADOW_RECEIVER_BIT,
    mesh_view_bindings::view,
    pbr_functions::{apply_pbr_lighting, main_pass_post_lighting_processing},
    pbr_types::{pbr_input_new, STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT},
}
#import bevy_render::color_operations::srgb_to_linear_rgb

struct Corner {
    @builtin(position) clip: vec4<f32>,
    // From the ball's centre, in the view's frame and in radii.
    @location(0) offset: vec3<f32>,
    // The centre in the view's frame, and the radius, in m.
    @location(1) @interpolate(flat) ball: vec4<f32>,
    // The linear colour, and the roughness.
    @location(2) @interpolate(flat) look: vec4<f32>,
}

struct Shaded {
    @location(0) color: vec4<f32>,
    @builtin(frag_depth) depth: f32,
}

fn is_orthographic() -> bool {
    return view.clip_from_view[3].w == 1.0;
}

fn towards_eye(point: vec3<f32>) -> vec3<f32> {
    return select(-normalize(point), vec3(0.0, 0.0, 1.0), is_orthographic());
}

@vertex
fn vertex(@builtin(vertex_index) index: u32, @location(0) ball: vec4<f32>, @location(1) look: vec4<f32>) -> Corner {
    let centre = (view.view_from_world * vec4(ball.xyz, 1.0)).xyz;
    let facing = towards_eye(centre);
    let across = normalize(cross(vec3(0.0, 1.0, 0.0), facing));
    let corner = vec2(f32(index & 1u), f32(index >> 1u)) * 2.0 - 1.0;
    // A square that touches the ball's near side covers it from any distance.
    let offset = facing + across * corner.x + cross(facing, across) * corner.y;
    let clip = view.clip_from_view * vec4(centre + offset * ball.w, 1.0);
    return Corner(clip, offset, vec4(centre, ball.w), vec4(srgb_to_linear_rgb(look.rgb), look.a));
}

@fragment
fn fragment(corner: Corner) -> Shaded {
    let eye = towards_eye(corner.ball.xyz + corner.offset * corner.ball.w);
    let aside = corner.offset - eye * dot(corner.offset, eye);
    let height_squared = 1.0 - dot(aside, aside);
    if height_squared < 0.0 {
        discard;
    }
    let normal = aside + eye * sqrt(height_squared);
    let point = vec4(corner.ball.xyz + normal * corner.ball.w, 1.0);
    let clip = view.clip_from_view * point;
    let depth = clip.z / clip.w;

    var pbr = pbr_input_new();
    pbr.material.base_color = vec4(corner.look.rgb, 1.0);
    pbr.material.perceptual_roughness = corner.look.a;
    pbr.material.flags |= STANDARD_MATERIAL_FLAGS_FOG_ENABLED_BIT;
    pbr.flags = MESH_FLAGS_SHADOW_RECEIVER_BIT;
    pbr.frag_coord = vec4(corner.clip.xy, depth, 1.0);
    pbr.world_position = view.world_from_view * point;
    pbr.world_normal = normalize((view.world_from_view * vec4(normal, 0.0)).xyz);
    pbr.N = pbr.world_normal;
    pbr.V = normalize((view.world_from_view * vec4(eye, 0.0)).xyz);
    pbr.is_orthographic = is_orthographic();
    return Shaded(main_pass_post_lighting_processing(pbr, apply_pbr_lighting(pbr)), depth);
}
