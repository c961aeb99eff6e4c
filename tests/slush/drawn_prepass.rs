//! What the splats write to Bevy's prepass, as a game's own material reads it.

use bevy::asset::uuid_handle;
use bevy::core_pipeline::prepass::{DepthPrepass, MotionVectorPrepass, NormalPrepass};
use bevy::prelude::*;
use bevy::render::render_resource::AsBindGroup;
use bevy::shader::ShaderRef;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

const SHADER: Handle<Shader> = uuid_handle!("5d0c0a3e-7b1f-4f0b-9a55-2c6f1d8e4b77");
const SOURCE: &str = "
#import bevy_pbr::prepass_utils
@fragment
fn fragment(@builtin(position) pixel: vec4<f32>) -> @location(0) vec4<f32> {
    let motion = prepass_utils::prepass_motion_vector(pixel, 0u);
    let distance = 20.0 * (1.0 - prepass_utils::prepass_depth(pixel, 0u));
    return vec4(100.0 * motion.x, prepass_utils::prepass_normal(pixel, 0u).z, 3.0 - distance, 1.0);
}";

/// Shows the motion to the right as red, the normal's z as green, and the height over the plane z = 0 as blue.
#[derive(Asset, TypePath, AsBindGroup, Clone)]
struct ShowPrepass {}

impl Material for ShowPrepass {
    fn fragment_shader() -> ShaderRef {
        SHADER.into()
    }

    fn alpha_mode(&self) -> AlphaMode {
        AlphaMode::Blend
    }
}

#[test]
fn each_layer_writes_its_motion_its_normal_and_its_depth() {
    let mut studio = Studio::with_plugin(0.05, "assets".as_ref(), MaterialPlugin::<ShowPrepass>::default());
    studio.world_mut().resource_mut::<Assets<Shader>>().insert(&SHADER, Shader::from_wgsl(SOURCE, file!())).unwrap();
    studio.settings().sleep = false;
    studio.on_camera((DepthPrepass, NormalPrepass, MotionVectorPrepass));
    let mesh = Mesh3d(studio.world_mut().add_asset(Rectangle::from_length(2.0)));
    let material = MeshMaterial3d::<ShowPrepass>(studio.world_mut().add_asset(ShowPrepass {}));
    studio.spawn((mesh, material, at(0.0, 0.0, 1.0)));
    // The pipelines are compiled before anything moves.
    studio.picture();
    let speed = 0.24;
    let layers =
        [paint(Substance::rubber(), RED), paint(Substance::water(), RED), Substance::jelly(), Substance::water()];
    for substance in layers {
        studio.clear_particles();
        let slab = ParticleBody::new(Cuboid::new(2.0, 0.4, 0.2)).with_velocity(Vec3::X * speed);
        studio.source(slab, substance, Vec3::new(-0.3, 0.0, 0.3));
        let picture = studio.picture_on_the_clock();
        let middle = Vec::from_iter(picture.pixels().filter(|it| it.0.length() < 0.1).map(|it| it.1));
        let seen = middle.iter().sum::<Vec3>() / middle.len() as f32;
        // The view is a metre wide, and there are 60 frames a second.
        assert_near("motion in widths a frame", seen.x / 100.0, speed / 60.0, 0.03);
        assert_near("the normal's z", seen.y, 1.0, 0.05);
        assert_near("the front's z", seen.z, 0.4, 0.05);
        assert_eq!(picture.over(0.0, 0.4).x, 0.0);
    }
}
