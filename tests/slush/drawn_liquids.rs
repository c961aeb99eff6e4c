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
fn a_calm_pool_is_flat_right_up_to_its_walls() {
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
        // Both views are all surface up to the walls. Only the outline is left out, where pixels are partly covered.
        let is_covered = |x: u32, y: u32| picture.at(x.min(SIDE - 1), y.min(SIDE - 1)).y > 0.0;
        let is_inside = |(at, _): &(usize, _)| {
            let (x, y) = (*at as u32 % SIDE, *at as u32 / SIDE);
            is_covered(x, y.saturating_sub(1)) && is_covered(x + 1, y) && is_covered(x.saturating_sub(1), y)
        };
        let open = picture.pixels().enumerate().filter(is_inside).map(|it| it.1);
        let tilts: Vec<_> = open.map(|(_, color)| (2.0 * color - 1.0).angle_between(Vec3::Y).to_degrees()).collect();
        println!("  mean tilt {}", mean(tilts.clone()));
        assert!(tilts.len() > 8000);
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

#[test]
fn drops_that_fly_together_are_joined_and_others_are_not() {
    let mut studio = Studio::new(0.04);
    (studio.splats().view, studio.settings().sleep) = (SplatView::Lit, false);
    studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, -9.0));
    // These lie two and a half spacings apart, beyond the solver's reach, and fly away from the camera.
    let mut covered = |rows: i32, speed: fn(i32) -> f32, is_on: bool| {
        studio.clear_particles();
        studio.splats().effects.droplets = is_on;
        for (column, row) in (-4..=4).flat_map(|column| (-rows..=rows).map(move |row| (column, row))) {
            let drop = ParticleBody::new(Cuboid::from_length(0.04)).with_velocity(Vec3::NEG_Z * speed(column));
            studio.source(drop, paint(Substance::water(), RED), Vec3::new(column as f32, row as f32, 0.0) * 0.1);
        }
        let picture = studio.picture();
        let middle = picture.pixels().filter(|it| it.0.x.abs() < 0.3 && it.0.y.abs() < 0.005 + 0.07 * rows as f32);
        mean(middle.map(|(_, color)| f32::from(color.z < 0.5)))
    };
    assert_eq!(covered(0, |_| 1.0, true), 1.0, "a thread");
    assert_eq!(covered(4, |_| 1.0, true), 1.0, "a sheet");
    // Balls a spacing wide cover π/25 of a sheet.
    assert_below("drops", covered(4, |_| 1.0, false), 0.2);
    assert_below("drops at rest", covered(4, |_| 0.0, true), 0.2);
    assert_below("drops that part", covered(0, |column| 3.0 * column as f32, true), 0.7);
}

#[test]
fn a_bubble_is_a_bright_rim_around_a_clear_middle() {
    let mut studio = Studio::new(0.1);
    studio.insert_resource(GlobalAmbientLight { brightness: 1000.0, ..default() });
    studio.card(Vec2::splat(9.0), Color::BLACK, at(0.0, 0.0, -0.5));
    let water = Substance::water().with_scattering(0.0);
    studio.body(Cuboid::from_length(0.3), Substance::air(), Vec3::ZERO);
    studio.body(Cuboid::new(1.5, 1.5, 0.9), water, Vec3::ZERO);
    studio.run(0.05);
    let picture = studio.picture();
    let (water, shades) = (picture.over(0.4, 0.4).y, picture.pixels().filter(|it| it.0.abs().max_element() < 0.13));
    let shades = Vec::from_iter(shades.map(|it| it.1.y - water));
    assert!(highest(shades.clone()) > 0.25, "{}", highest(shades));
    assert_below("the darkest against the brightest", lowest(shades.clone()) / highest(shades), 0.3);
}

#[test]
fn spray_whitens_a_plunge_pool_and_then_thins_out() {
    let mut studio = Studio::new(0.05);
    studio.insert_resource(GlobalAmbientLight { brightness: 1000.0, ..default() });
    studio.settings().gravity = Vec3::NEG_Y * G;
    studio.on_camera(at(0.0, 3.0, 0.0).looking_at(Vec3::ZERO, Vec3::NEG_Z));
    studio.spawn((ParticleCollider::container(Cuboid::new(1.0, 2.0, 1.0)), at(0.0, 1.0, 0.0)));
    let sea = Substance::water().with_scattering(0.0).with_spray(1.0);
    studio.body(Cuboid::new(1.0, 0.2, 1.0), sea.clone(), Vec3::Y * 0.1);
    let whiteness = |studio: &mut Studio| mean(studio.picture().pixels().map(|it| it.1.x));
    let calm = whiteness(&mut studio);
    studio.body(Cuboid::from_length(0.4), sea.clone(), Vec3::Y * 1.2);
    studio.run(1.2);
    let froth = whiteness(&mut studio) - calm;
    studio.run(4.0 * sea.foam_life);
    assert!(froth > 0.05, "{froth}");
    assert_below("what is left", (whiteness(&mut studio) - calm) / froth, 0.1);
}
