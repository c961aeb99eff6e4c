//! Pictures of clear matter against the laws of optics, and of the other effects of light.

use std::f32::consts::{FRAC_PI_4, PI};

use bevy::light::CascadeShadowConfigBuilder;
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

const GREEN: Color = Color::linear_rgb(0.02, 0.8, 0.05);

/// It neither absorbs nor scatters.
fn colourless(index: f32) -> Substance {
    Substance::water().with_color(Color::WHITE).with_scattering(0.0).with_roughness(0.0).with_refractive_index(index)
}

fn unlit_studio(spacing: f32) -> Studio {
    let mut studio = Studio::new(spacing);
    studio.insert_resource(GlobalAmbientLight::NONE);
    studio
}

fn spawn_sun(studio: &mut Studio, towards: Vec3) {
    let sun = DirectionalLight { illuminance: 400.0, shadow_maps_enabled: true, ..default() };
    let cascades = CascadeShadowConfigBuilder { num_cascades: 1, maximum_distance: 6.0, ..default() };
    studio.spawn((sun, cascades.build(), Transform::default().looking_to(-towards, Vec3::Y)));
}

/// A matt wall in a sun that falls at 45°, so that the shadow of what is at the origin lies in the middle of the
/// picture.
fn sunlit_wall() -> Studio {
    let mut studio = unlit_studio(0.025);
    let matt = StandardMaterial { perceptual_roughness: 1.0, reflectance: 0.0, ..default() };
    studio.mesh(Rectangle::from_length(9.0), matt, at(0.0, 0.0, -1.0));
    spawn_sun(&mut studio, Vec3::new(1.0, 0.0, 1.0));
    // Without `Hdr`, caustics can at most double the light.
    studio.on_camera((at(-1.0, 0.0, 3.0), bevy::camera::Hdr));
    studio
}

fn mean_within(picture: &Picture, radius: f32) -> Vec3 {
    let colors = Vec::from_iter(picture.pixels().filter(|it| it.0.length() < radius).map(|it| it.1));
    colors.iter().sum::<Vec3>() / colors.len() as f32
}

/// Fresnel's equations for unpolarised light, in their form with sines and tangents.
fn reflectance(angle: f32, index: f32) -> f32 {
    let bent = (angle.sin() / index).asin();
    (((angle - bent).sin() / (angle + bent).sin()).powi(2) + ((angle - bent).tan() / (angle + bent).tan()).powi(2))
        / 2.0
}

#[test]
fn a_slab_shifts_what_is_behind_it_as_snell_says_for_its_own_index() {
    let mut studio = unlit_studio(0.025);
    studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, -1.0));
    studio.card(Vec2::new(1.0, 9.0), Color::BLACK, at(0.5, 0.0, -0.9));
    let edge = |picture: Picture| picture.count(|color| color.z > 0.3) as f32 / (SIDE * SIDE) as f32 - 0.5;
    assert_eq!(edge(studio.picture()), 0.0);
    // The view is narrowed to a strip of the slab's middle.
    let lens = bevy::camera::ScalingMode::Fixed { width: 0.4, height: 0.1 };
    studio.on_camera(Projection::from(OrthographicProjection {
        scaling_mode: lens,
        ..OrthographicProjection::default_3d()
    }));
    let (slant, thickness) = (0.6f32, 0.2);
    for index in [1.33, 1.9] {
        studio.clear_particles();
        let slab = studio.body(Cuboid::new(1.0, 0.5, thickness), colourless(index), Vec3::ZERO);
        studio.edit::<Transform>(slab).rotate_y(slant);
        let bent = (slant.sin() / index).asin();
        assert_near("shift", 0.4 * edge(studio.picture()), thickness * (slant - bent).sin() / bent.cos(), 0.1);
    }
}

#[test]
fn a_surface_mirrors_the_sky_as_fresnel_says() {
    let mut studio = unlit_studio(0.05);
    studio.insert_resource(ClearColor(Color::WHITE));
    for index in [1.33, 1.9] {
        studio.clear_particles();
        // Nothing comes back out of ink.
        studio.body(
            Cuboid::new(1.5, 0.3, 1.5),
            colourless(index).with_color(Color::BLACK).with_clarity(0.01),
            Vec3::Y * -0.15,
        );
        for angle in [5f32, 45.0, 60.0, 75.0].map(f32::to_radians) {
            studio.on_camera(at(0.0, 3.0 * angle.cos(), 3.0 * angle.sin()).looking_at(Vec3::ZERO, Vec3::Y));
            assert_near(
                "share that is mirrored",
                mean_within(&studio.picture(), 0.08).y,
                reflectance(angle, index),
                0.06,
            );
        }
    }
}

#[test]
fn from_below_the_surface_is_a_mirror_beyond_the_critical_angle() {
    let mut studio = unlit_studio(0.05);
    studio.body(Cuboid::new(0.8, 0.6, 2.0), colourless(1.333), Vec3::Z * -0.7);
    for (color, height, turn) in [(RED, -0.3, -PI / 2.0), (GREEN, 1.0, PI / 2.0)] {
        studio.card(Vec2::splat(30.0), color, at(0.0, height, 0.0).with_rotation(Quat::from_rotation_x(turn)));
    }
    let lens = PerspectiveProjection { fov: 2.0 * 2f32.atan(), near: 0.02, ..default() };
    studio.on_camera((Projection::from(lens), Transform::IDENTITY));
    let picture = studio.picture();
    let elevation = |row: u32| (2.0 - 4.0 * (row as f32 + 0.5) / SIDE as f32).atan();
    let first_mirrored = (0..SIDE).find(|&row| is_red(picture.at(SIDE / 2, row))).unwrap();
    assert!(picture.at(SIDE / 2, 4).y > 0.5, "the roof does not show through the surface");
    assert_near("critical angle", PI / 2.0 - elevation(first_mirrored), 1.333f32.recip().asin(), 0.08);
}

#[test]
fn calm_water_mirrors_what_stands_behind_it() {
    let mut studio = unlit_studio(0.05);
    studio.body(Cuboid::new(1.0, 0.2, 2.0), colourless(1.333), Vec3::Y * -0.1);
    studio.card(Vec2::splat(9.0), Color::BLACK, at(0.0, -0.2, 0.0).with_rotation(Quat::from_rotation_x(-PI / 2.0)));
    studio.card(Vec2::new(0.2, 0.2), RED, at(0.0, 0.2, -1.05));
    let eye = Vec3::new(0.0, 0.4, 1.2);
    studio.on_camera((Projection::default(), Transform::from_translation(eye).looking_at(Vec3::NEG_Z * 0.3, Vec3::Y)));
    // The card's image lies as far under the surface as the card is above it.
    let sight = Vec3::new(0.0, -0.2, -1.05) - eye;
    let seen = studio.place(studio.camera).rotation.inverse() * sight;
    let image = |picture: Picture| picture.over(0.0, 0.5 * seen.y / -seen.z / (FRAC_PI_4 / 2.0).tan()).x;
    assert_near("red", image(studio.picture()), 0.8 * reflectance(sight.angle_between(Vec3::NEG_Y), 1.333), 0.15);
    studio.splats().effects.reflections = false;
    assert_below("red without reflections", image(studio.picture()), 0.005);
}

#[test]
fn caustics_gather_the_light_and_keep_its_energy() {
    let mut studio = sunlit_wall();
    let open = mean_within(&studio.picture(), 0.5).y;
    let radius = 0.2;
    studio.body(Sphere::new(radius), colourless(1.333), Vec3::ZERO);
    let picture = studio.picture();
    let gains = Vec::from_iter(picture.pixels().map(|it| it.1.y / open));
    assert!(highest(gains.clone()) > 1.5 && gains.iter().any(|&gain| gain < 0.3));
    // The picture is one square metre, and the ball's shadow is an ellipse. Water reflects 6.6 % of even light.
    let shadow = PI * radius * radius * 2f32.sqrt();
    assert_near("light in the shadow", 1.0 - (1.0 - mean(gains)) / shadow, 1.0 - 0.066, 0.08);
    studio.splats().effects.caustics = false;
    assert_below("gain without caustics", highest(studio.picture().pixels().map(|it| it.1.y / open)), 1.03);
}

#[test]
fn a_shadow_has_the_colour_that_beer_and_lambert_give() {
    let mut studio = sunlit_wall();
    let (open, tint) = (mean_within(&studio.picture(), 0.05), Vec3::new(0.3, 0.6, 0.9));
    let liquid = colourless(1.333).with_color(LinearRgba::from_vec3(tint)).with_clarity(0.2);
    let slab = studio.body(Cuboid::new(0.5, 0.5, 0.2), liquid, Vec3::ZERO);
    studio.edit::<Transform>(slab).rotate_y(FRAC_PI_4);
    let passing = mean_within(&studio.picture(), 0.05) / open;
    (0..3).for_each(|channel| assert_near("share that passes", passing[channel], 0.96 * tint[channel], 0.08));
}

#[test]
fn thin_wax_shines_with_the_sun_behind_it_and_clay_does_not() {
    let mut studio = unlit_studio(0.02);
    spawn_sun(&mut studio, Vec3::NEG_Z);
    let mut brightness = |substance: Substance, thickness: f32| {
        studio.clear_particles();
        studio.body(Cuboid::new(0.4, 0.4, thickness), substance, Vec3::ZERO);
        mean_within(&studio.picture(), 0.1).x
    };
    let [thin, thick] = [0.04, 0.24].map(|thickness| brightness(Substance::wax(), thickness));
    assert!(thin > 0.004 && thick < 0.5 * thin, "{thin} and {thick}");
    assert_eq!(brightness(Substance::clay(), 0.04), 0.0);
}

#[test]
fn emissive_and_metallic_matter_looks_as_a_mesh_with_those_values_does() {
    let mut studio = unlit_studio(0.05);
    let sky = EnvironmentMapLight::solid_color(&mut studio.world_mut().resource_mut(), Color::WHITE);
    studio.on_camera(EnvironmentMapLight { intensity: 400.0, ..sky });
    let (gold, glow) = (Color::linear_rgb(0.9, 0.6, 0.2), LinearRgba::rgb(0.1, 0.2, 0.4));
    let material = StandardMaterial { metallic: 1.0, emissive: glow, perceptual_roughness: 0.3, ..gold.into() };
    studio.mesh(Sphere::new(0.15), material, at(0.0, 0.25, 0.0));
    for (substance, x) in [(Substance::water(), -0.25), (Substance::rubber(), 0.25)] {
        let substance = paint(substance, gold).with_metallic(1.0).with_emissive(glow).with_roughness(0.3);
        studio.body(Sphere::new(0.15), substance, Vec3::X * x);
    }
    let picture = studio.picture();
    for (x, channel) in [-0.25, 0.25].into_iter().flat_map(|x| [0, 1, 2].map(|channel| (x, channel))) {
        assert_near("colour", picture.over(x, 0.0)[channel], picture.over(0.0, 0.25)[channel], 0.04);
    }
}

#[test]
fn effects_change_the_picture_and_not_the_simulation() {
    let [(plain, before), (fine, after)] = [false, true].map(|is_on| {
        let mut studio = Studio::new(0.05);
        (studio.splats().effects.droplets, studio.splats().view) = (is_on, SplatView::Lit);
        let drop = ParticleBody::new(Cuboid::from_length(0.05)).with_velocity(Vec3::X * 1.5);
        studio.source(drop, paint(Substance::water(), RED).with_emissive(RED), Vec3::X * -0.15);
        studio.run(0.1);
        (studio.picture().count(is_red), Vec::from_iter(studio.points().iter().map(|it| (it.at, it.velocity))))
    });
    assert!(plain > 0 && fine > 0 && plain != fine && before == after, "{plain} and {fine}");
}

#[test]
fn a_wettable_wall_takes_the_liquids_colour_where_it_was_touched_carries_it_along_and_dries() {
    let mut studio = unlit_studio(0.05);
    studio.card(Vec2::splat(9.0), Color::WHITE, Transform::IDENTITY);
    let [wall, _] =
        [-0.25, 0.25].map(|y| studio.spawn((ParticleCollider::new(Cuboid::new(2.0, 0.5, 0.2)), at(0.0, y, -0.1))));
    studio.insert(wall, Wettable::drying_in(2.0));
    studio.body(Cuboid::new(0.2, 0.8, 0.05), colourless(1.333).with_color(RED).with_clarity(0.05), Vec3::Z * 0.025);
    studio.run(0.2);
    studio.clear_particles();
    let picture = studio.picture();
    assert!(is_red(picture.over(0.0, -0.2)) && picture.over(0.0, -0.2).x < 0.6);
    assert_eq!([picture.over(0.0, 0.2), picture.over(0.3, -0.2)], [Vec3::ONE; 2]);
    studio.edit::<Transform>(wall).translation.x = 0.3;
    studio.run(0.1);
    let picture = studio.picture();
    assert!(is_red(picture.over(0.3, -0.2)) && picture.over(0.0, -0.2) == Vec3::ONE);
    studio.run(2.0);
    assert_eq!(studio.picture().count(|color| color != Vec3::ONE), 0);
    let snapshot = SlushSnapshot::take(studio.world_mut());
    studio.insert(wall, Wettable::default());
    SlushSnapshot::from_bytes("", &snapshot.to_bytes()).unwrap().restore(studio.world_mut());
    let world = studio.world_mut();
    assert_eq!(world.query::<&Wettable>().single(world).unwrap(), &Wettable::drying_in(2.0));
}

#[test]
fn caustics_do_not_fall_on_what_is_nearer_to_the_sun() {
    let mut studio = sunlit_wall();
    let open = studio.picture();
    // One ball lies behind the wall, on the sun's ray through the middle of the picture. The other is far aside, and
    // brings the sun's view in front of the wall.
    studio.body(Sphere::new(0.2), Substance::water(), Vec3::new(-1.5, 0.0, -1.5));
    studio.body(Sphere::new(0.1), Substance::water(), Vec3::new(0.0, 0.9, 0.0));
    let picture = studio.picture();
    let changes = picture.pixels().zip(open.pixels()).map(|(with, without)| (with.1 - without.1).abs().max_element());
    assert_below("the change in light", highest(changes), 0.004);
}
