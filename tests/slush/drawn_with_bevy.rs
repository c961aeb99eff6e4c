//! Splats beside Bevy's own effects: transparent meshes, the atmosphere, anti-aliasing, motion blur and occlusion.

use bevy::camera::Hdr;
use bevy::light::Atmosphere;
use bevy::light::atmosphere::ScatteringMedium;
use bevy::pbr::{AtmosphereSettings, ScreenSpaceAmbientOcclusion};
use bevy::prelude::*;
use bevy_anti_alias::taa::{TemporalAntiAliasPlugin, TemporalAntiAliasing};
use bevy_post_process::motion_blur::{MotionBlur, MotionBlurPlugin};
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

/// The share of light that passes both faces of a slab of water head on: (1 − F) / (1 + F) for F = (0.33 / 2.33)².
const SLAB_TRANSMITTANCE: f32 = 0.9607;

fn colourless() -> Substance {
    Substance::water().with_color(Color::WHITE).with_scattering(0.0)
}

#[test]
fn a_transparent_mesh_shows_once_whether_it_is_behind_water_or_before_it() {
    for msaa in [Msaa::Off, Msaa::Sample4] {
        let mut studio = Studio::new(0.05);
        studio.insert_resource(GlobalAmbientLight::NONE);
        studio.on_camera((msaa, Hdr));
        studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, -1.0));
        // One filter covers the left half from behind, and the other the upper half from the front.
        for (color, place) in [(LinearRgba::RED, at(-1.0, 0.0, -0.5)), (LinearRgba::GREEN, at(0.0, 1.0, 0.5))] {
            let material = StandardMaterial { unlit: true, ..Color::from(color.with_alpha(0.5)).into() };
            studio.mesh(Rectangle::from_length(2.0), material, place);
        }
        studio.body(Cuboid::new(1.5, 1.5, 0.2), colourless(), Vec3::ZERO);
        let picture = studio.picture();
        for (x, y) in [(-0.25, -0.25), (-0.25, 0.25), (0.25, -0.25), (0.25, 0.25)] {
            let behind = SLAB_TRANSMITTANCE * Vec3::ONE.lerp(Vec3::X, if x < 0.0 { 0.5 } else { 0.0 });
            let expected = behind.lerp(Vec3::Y, if y > 0.0 { 0.5 } else { 0.0 });
            assert!(picture.over(x, y).abs_diff_eq(expected, 0.02), "{msaa:?} {x} {y}: {}", picture.over(x, y));
        }
        studio.splats().effects.transparent_meshes = false;
        assert_near("without the effect", studio.picture().over(-0.25, -0.25).y, SLAB_TRANSMITTANCE, 0.02);
    }
}

#[test]
fn coloured_glass_shows_behind_water() {
    let mut studio = Studio::new(0.05);
    studio.insert_resource(GlobalAmbientLight::NONE);
    studio.on_camera((Projection::default(), at(0.0, 0.0, 1.25), Hdr));
    studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, -1.0));
    let glass = StandardMaterial { specular_transmission: 1.0, perceptual_roughness: 0.0, ..RED.into() };
    studio.mesh(Cuboid::new(2.0, 2.0, 0.01), glass, at(-1.0, 0.0, -0.5));
    let dry = studio.picture();
    studio.body(Cuboid::new(1.5, 1.5, 0.2), colourless(), Vec3::ZERO);
    let wet = studio.picture();
    assert!(is_red(dry.over(-0.2, 0.0)));
    for x in [-0.2, 0.2] {
        assert!(wet.over(x, 0.0).abs_diff_eq(dry.over(x, 0.0) * SLAB_TRANSMITTANCE, 0.03), "{}", wet.over(x, 0.0));
    }
}

#[test]
fn the_atmosphere_shows_through_water_and_leaves_no_outline() {
    let mut studio = Studio::unlimited(0.05, |_: &mut App| {});
    studio.insert_resource(GlobalAmbientLight::NONE);
    let driver = &studio.world().resource::<bevy::render::renderer::RenderAdapterInfo>().0;
    if driver.name.starts_with("llvmpipe") && driver.driver_info.starts_with("Mesa 22.") {
        return eprintln!(
            "skipped: this software driver crashes on Bevy's atmosphere, and `.ci/test` found no newer one"
        );
    }
    let medium = studio.world_mut().add_asset(ScatteringMedium::earth(64, 64));
    studio.spawn(Atmosphere::earth(medium));
    studio.spawn((
        DirectionalLight { illuminance: 4e3, ..default() },
        Transform::default().looking_to(Vec3::new(0.0, -1.0, -0.5), Vec3::Y),
    ));
    let lens = Projection::from(PerspectiveProjection { far: 1e5, ..default() });
    studio.on_camera((lens, at(0.0, 0.0, 1.25), Hdr, AtmosphereSettings::default()));
    let sky = studio.picture().over(0.0, 0.2);
    assert!(sky.z > 0.1 && sky.z < 1.0, "{sky}");
    studio.body(Cuboid::new(1.5, 1.5, 0.2), colourless(), Vec3::ZERO);
    assert_near("the sky through water", studio.picture().over(0.0, 0.2).z, sky.z, 0.2);

    studio.clear_particles();
    studio.on_camera(Msaa::Sample4);
    let open = studio.picture();
    studio.body(
        Sphere::new(0.15),
        paint(Substance::rubber(), Color::BLACK).with_emissive(LinearRgba::WHITE),
        Vec3::Y * 0.25,
    );
    let picture = studio.picture();
    let darkening = open.pixels().zip(picture.pixels()).map(|(sky, white)| sky.1.z - white.1.z);
    assert_below("the darkening of the sky around a white ball", highest(darkening), 0.01);
}

/// A red block that glows, and flies to the right at 3 m/s.
fn flying_block(studio: &mut Studio) -> Picture {
    studio.insert_resource(GlobalAmbientLight::NONE);
    studio.card(Vec2::splat(9.0), Color::BLACK, at(0.0, 0.0, -1.0));
    studio.picture();
    let glowing = paint(Substance::rubber(), Color::BLACK).with_emissive(LinearRgba::RED);
    let block = ParticleBody::new(Cuboid::from_length(0.2)).with_velocity(Vec3::X * 3.0);
    studio.source(block, glowing, Vec3::X * -0.3);
    studio.picture_on_the_clock()
}

/// The width of the part of the middle row whose red lies in a range, in m.
fn width_of(picture: &Picture, reds: std::ops::Range<f32>) -> f32 {
    (0..SIDE).filter(|&x| reds.contains(&picture.at(x, SIDE / 2).x)).count() as f32 / SIDE as f32
}

#[test]
fn temporal_anti_aliasing_leaves_no_trail() {
    let mut studio = Studio::with_plugin(0.025, "assets".as_ref(), TemporalAntiAliasPlugin);
    studio.on_camera(TemporalAntiAliasing::default());
    let picture = flying_block(&mut studio);
    assert_near("its width", width_of(&picture, 0.02..2.0), 0.2, 0.12);
    assert_near("the width of its full colour", width_of(&picture, 0.7..2.0), 0.2, 0.12);
}

#[test]
fn motion_blur_smears_an_edge_by_the_way_that_it_goes_in_a_frame() {
    let mut studio = Studio::with_plugin(0.025, "assets".as_ref(), MotionBlurPlugin);
    studio.on_camera(MotionBlur { shutter_angle: 1.0, samples: 8 });
    // Bevy blurs a moving thing only within its outline, so half of each of its two edges' smears is seen.
    assert_near("the blurred width", width_of(&flying_block(&mut studio), 0.02..0.97), 3.0 / 60.0, 0.35);
}

#[test]
fn a_block_of_particles_occludes_ambient_light_as_a_mesh_does() {
    let mut studio = Studio::unlimited(0.025, |_: &mut App| {});
    studio.insert_resource(GlobalAmbientLight { brightness: 600.0, ..default() });
    studio.on_camera((Projection::default(), at(0.0, 0.0, 1.25), ScreenSpaceAmbientOcclusion::default()));
    studio.mesh(Rectangle::from_length(9.0), Color::WHITE.into(), at(0.0, 0.0, 0.0));
    let open = studio.picture();
    studio.body(Cuboid::new(0.2, 0.6, 0.2), paint(Substance::rubber(), RED), Vec3::new(-0.35, 0.0, 0.1));
    studio.mesh(Cuboid::new(0.2, 0.6, 0.2), RED.into(), at(0.35, 0.0, 0.1));
    let picture = studio.picture();
    let [splats, mesh] = [-0.19, 0.19].map(|x| {
        let beside =
            |picture: &Picture| mean(picture.pixels().filter(|it| it.0.distance(Vec2::X * x) < 0.04).map(|it| it.1.y));
        1.0 - beside(&picture) / beside(&open)
    });
    assert!(mesh > 0.03, "{mesh}");
    assert_near("the light that is lost", splats, mesh, 0.2);
}
