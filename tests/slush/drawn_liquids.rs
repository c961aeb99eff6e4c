//! Pictures of liquids.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

const TINT: Vec3 = Vec3::new(0.3, 0.6, 0.9);

fn tinted(substance: Substance) -> Substance {
    substance.with_color(LinearRgba::from_vec3(TINT)).with_clarity(0.5).with_scattering(0.0)
}

/// Nothing is lit, so only what passes through shows.
fn before_a_white_wall() -> Studio {
    let mut studio = Studio::new(0.05);
    studio.insert_resource(GlobalAmbientLight::NONE);
    studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, -1.0));
    studio
}

#[test]
fn a_calm_pool_is_flat() {
    let mut studio = Studio::new(0.05);
    studio.splats().view = SplatView::Normals;
    studio.settings().gravity = Vec3::NEG_Y * G;
    studio.spawn((ParticleCollider::container(Cuboid::from_length(1.0)), at(0.0, 0.5, 0.0)));
    // Poured, so that its particles lie in no order.
    studio.body(Cuboid::new(0.6, 0.7, 0.8), Substance::water(), Vec3::new(-0.2, 0.35, 0.0));
    studio.run(15.0);
    for (eye, lens) in [(Vec3::Y * 3.0, None), (Vec3::new(0.0, 1.1, 0.6), Some(Projection::default()))] {
        studio.on_camera(Transform::from_translation(eye).looking_at(Vec3::Y * 0.33, Vec3::NEG_Z));
        lens.into_iter().for_each(|lens| studio.on_camera(lens));
        let picture = studio.picture();
        // In both views this ends two spacings or more from the walls, along which a rim tilts by up to 4°.
        let open = picture.pixels().filter(|(place, _)| place.abs().max_element() < 0.33 && place.y < 0.29);
        let tilts: Vec<_> = open.map(|(_, color)| (2.0 * color - 1.0).angle_between(Vec3::Y).to_degrees()).collect();
        println!("  mean tilt {}", mean(tilts.clone()));
        assert_below("tilt in degrees", highest(tilts), 3.0);
    }
}

#[test]
fn a_drop_is_round_and_a_sheet_is_thin_and_whole() {
    let mut studio = Studio::new(0.2);
    studio.splats().view = SplatView::Unlit;
    studio.body(Cuboid::from_length(0.2), paint(Substance::water(), RED), Vec3::ZERO);
    assert!(
        studio
            .picture()
            .pixels()
            .all(|(place, color)| is_red(color) == (place.length() < 0.1) || (place.length() - 0.1).abs() < 0.005)
    );
    studio.clear_particles();
    studio.body(Cuboid::new(2.0, 0.2, 2.0), paint(Substance::water(), RED), Vec3::ZERO);
    assert_below("thickness in spacings", studio.picture().count(is_red) as f32 / (SIDE * SIDE) as f32 / 0.2, 0.75);
    studio.on_camera(at(0.0, 3.0, 0.0).looking_at(Vec3::ZERO, Vec3::Z));
    assert_eq!(studio.picture().count(is_red) as u32, SIDE * SIDE);
}

#[test]
fn colour_follows_beer_and_lambert_in_liquids_and_in_solids() {
    let mut studio = before_a_white_wall();
    for (substance, depth) in
        [(Substance::water(), 0.2), (Substance::water(), 0.5), (Substance::water(), 1.0), (Substance::jelly(), 0.5)]
    {
        studio.clear_particles();
        studio.body(Cuboid::new(0.6, 0.6, depth), tinted(substance), Vec3::ZERO);
        let picture = studio.picture();
        let seen = picture.pixels().filter(|(place, _)| place.length() < 0.1).map(|it| it.1).collect::<Vec<_>>();
        for channel in 0..3 {
            // Each of the two faces mirrors a fiftieth. The law is exponential, so it is the depth that is held to 5 %,
            // give or take half a step of the picture's 8 bits.
            let passes = |depth: f32| 0.96 * TINT[channel].powf(depth / 0.5);
            let found = mean(seen.iter().map(|it| it[channel]));
            println!("  share that passes: {found} against {}", passes(depth));
            assert!((0.995 * passes(1.05 * depth)..1.005 * passes(0.95 * depth)).contains(&found));
        }
    }
}

#[test]
fn liquids_side_by_side_keep_their_own_looks() {
    let mut studio = Studio::new(0.05);
    studio.card(Vec2::splat(9.0), Color::linear_rgb(0.2, 0.2, 0.2), at(0.0, 0.0, -1.0));
    studio.spawn(DirectionalLight { illuminance: 2500.0, ..default() });
    for (substance, x) in [Substance::water(), Substance::honey(), Substance::milk(), Substance::lava()]
        .into_iter()
        .zip([-0.375, -0.125, 0.125, 0.375])
    {
        studio.body(Cuboid::new(0.25, 0.6, 0.4), substance.with_roughness(1.0), Vec3::X * x);
    }
    let picture = studio.picture();
    let [water, honey, milk, lava] = [-0.375, -0.125, 0.125, 0.375].map(|x| picture.over(x, 0.0));
    assert!(water.z > 2.0 * water.x && honey.x > 3.0 * honey.z && milk.min_element() > 0.5, "{water} {honey} {milk}");
    // Its glow is mottled.
    let brightest = highest(picture.pixels().filter(|(place, _)| place.x > 0.3).map(|(_, color)| color.x));
    assert!(brightest > 0.9 && is_red(lava), "{lava}");
}

#[test]
fn only_hot_matter_glows_in_the_dark() {
    let mut studio = Studio::new(0.05);
    studio.insert_resource(GlobalAmbientLight::NONE);
    let [cold, warm, hot] = [300.0, 1310.0, 1500.0].map(|kelvin| {
        studio.clear_particles();
        studio.body(Sphere::new(0.2), Substance::lava().with_temperature(kelvin), Vec3::ZERO);
        // Its glow is mottled.
        let picture = studio.picture();
        Vec3::from([0, 1, 2].map(|hue| mean(picture.pixels().filter(|it| it.0.length() < 0.15).map(|it| it.1[hue]))))
    });
    assert!(cold == Vec3::ZERO && is_red(warm) && hot.y > 2.0 * warm.y, "{cold} {warm} {hot}");
}

#[test]
fn a_camera_under_water_sees_through_what_lies_ahead() {
    let mut studio = before_a_white_wall();
    studio.body(Cuboid::new(0.6, 0.6, 1.0), tinted(Substance::water()), Vec3::ZERO);
    studio.on_camera((Projection::default(), at(0.0, 0.0, 0.1)));
    // The near plane is a tenth of a metre ahead.
    let seen = studio.picture().over(0.0, 0.0);
    (0..3).for_each(|channel| assert_near("share that passes", seen[channel], TINT[channel], 0.08));
}

#[test]
fn liquid_does_not_show_through_a_thin_bowl_awake_or_asleep() {
    let mut studio = Studio::new(0.05);
    (studio.splats().view, studio.settings().gravity) = (SplatView::Unlit, Vec3::NEG_Y * G);
    let bowl = Sphere::new(0.3).mesh().uv(32, 16).rotated_by(Quat::from_rotation_x(std::f32::consts::FRAC_PI_2));
    let drawn = studio.mesh(bowl.clone(), StandardMaterial { unlit: true, ..Color::WHITE.into() }, default());
    studio.spawn(ParticleCollider::container(bowl));
    studio.body(Cuboid::from_length(0.3), paint(Substance::honey(), RED), Vec3::ZERO);
    studio.on_camera(at(0.5, -1.0, 3.0).looking_at(Vec3::ZERO, Vec3::Y));
    for seconds in [1.0, 12.0] {
        studio.run(seconds);
        assert_eq!(studio.picture().count(is_red), 0);
    }
    studio.world_mut().despawn(drawn);
    assert!(studio.picture().count(is_red) > 1000);
}

#[test]
fn liquid_is_still_drawn_after_ticks_that_simulate_nothing() {
    let mut studio = Studio::new(0.05);
    studio.body(Cuboid::from_length(0.25), paint(Substance::water(), RED), Vec3::ZERO);
    studio.run(0.05);
    studio.settings().time_scale = 0.0;
    studio.run(0.05);
    assert_near("area", studio.picture().count(is_red) as f32, (0.25 * SIDE as f32).powi(2), 0.3);
}
