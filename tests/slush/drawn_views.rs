//! Splats among Bevy's meshes, lights and cameras.

use std::time::Duration;

use bevy::camera::visibility::RenderLayers;
use bevy::camera::{Hdr, Viewport};
use bevy::core_pipeline::prepass::{DepthPrepass, NormalPrepass};
use bevy::light::NotShadowCaster;
use bevy::prelude::*;
use bevy::render::render_resource::Extent3d;
use bevy::time::TimeUpdateStrategy;
use bevy_slush::SplatStats;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

/// One of each layer.
fn red_matters() -> [Substance; 4] {
    let clear = |substance: Substance| substance.with_color(RED).with_clarity(0.1).with_scattering(20.0);
    [
        paint(Substance::rubber(), RED),
        paint(Substance::water(), RED),
        clear(Substance::jelly()),
        clear(Substance::water()),
    ]
}

const QUARTERS: [Vec2; 4] =
    [Vec2::new(-0.25, 0.25), Vec2::new(0.25, 0.25), Vec2::new(-0.25, -0.25), Vec2::new(0.25, -0.25)];

/// A red ball of each layer in each quarter of the picture.
fn four_balls() -> (Studio, [Entity; 4]) {
    let mut studio = Studio::new(0.05);
    studio.insert_resource(GlobalAmbientLight { brightness: 700.0, ..default() });
    let mut matters = red_matters().into_iter();
    let balls = QUARTERS.map(|place| studio.body(Sphere::new(0.18), matters.next().unwrap(), place.extend(0.0)));
    (studio, balls)
}

fn red_quarters(picture: &Picture) -> [bool; 4] {
    QUARTERS.map(|place| is_red(picture.over(place.x, place.y)))
}

#[test]
fn splats_hide_meshes_and_are_hidden_by_them() {
    let (mut studio, _) = four_balls();
    for place in QUARTERS {
        // One strip before the ball, and one that passes through it near its front.
        studio.card(Vec2::new(0.04, 0.5), Color::WHITE, at(place.x - 0.08, place.y, 0.5));
        studio.card(Vec2::new(0.04, 0.5), Color::WHITE, at(place.x, place.y, 0.11));
    }
    for msaa in [Msaa::Off, Msaa::Sample4] {
        studio.on_camera(msaa);
        let picture = studio.picture();
        for Vec2 { x, y } in QUARTERS {
            assert_eq!([picture.over(x - 0.08, y), picture.over(x, y + 0.17)], [Vec3::ONE; 2], "at {x}, {y}");
            assert!(is_red(picture.over(x, y)), "{} at {x}, {y}", picture.over(x, y));
        }
    }
}

#[test]
fn splats_cast_and_receive_the_shadows_of_each_kind_of_light() {
    let (mut studio, balls) = four_balls();
    studio.insert_resource(GlobalAmbientLight::NONE);
    studio.mesh(
        Rectangle::from_length(9.0),
        StandardMaterial { perceptual_roughness: 1.0, ..default() },
        at(0.0, 0.0, -2.0),
    );
    // The light falls at 45°. One picture is of the balls, and one of the wall where their shadows lie.
    let lamp = at(6.0, 0.0, 6.0).looking_at(Vec3::ZERO, Vec3::Y);
    let sun = DirectionalLight { illuminance: 2500.0, shadow_maps_enabled: true, ..default() };
    let bulb = PointLight { intensity: 3e6, range: 30.0, shadow_maps_enabled: true, ..default() };
    let spot = SpotLight { intensity: 3e6, range: 30.0, outer_angle: 0.3, shadow_maps_enabled: true, ..default() };
    let cascades = bevy::light::CascadeShadowConfigBuilder { num_cascades: 1, maximum_distance: 6.0, ..default() };
    for kind in 0..3 {
        let light = match kind {
            0 => studio.spawn((sun, cascades.build(), lamp)),
            1 => studio.spawn((bulb, lamp)),
            _ => studio.spawn((spot, lamp)),
        };
        studio.on_camera(at(-2.0, 0.0, 3.0));
        let on_wall = |picture: Picture| {
            QUARTERS.map(|place| picture.over(place.x * if kind == 0 { 1.0 } else { 1.33 }, place.y * 1.2).y)
        };
        let shaded = on_wall(studio.picture());
        balls.iter().for_each(|&ball| studio.insert(ball, NotShadowCaster));
        let lit = on_wall(studio.picture());
        assert!(
            shaded.iter().zip(lit).all(|(shaded, lit)| *shaded < 0.4 * lit),
            "light {kind}: {shaded:?} against {lit:?}"
        );
        balls.iter().for_each(|&ball| _ = studio.world_mut().entity_mut(ball).remove::<NotShadowCaster>());

        studio.on_camera(at(0.0, 0.0, 3.0));
        let on_balls = |picture: Picture| QUARTERS.map(|place| picture.over(place.x + 0.03, place.y).x);
        let lit = on_balls(studio.picture());
        let roof = studio.mesh(Cuboid::new(1.4, 1.4, 0.05), default(), at(1.5, 0.0, 1.5));
        let shaded = on_balls(studio.picture());
        assert!(
            shaded.iter().zip(lit).all(|(shaded, lit)| *shaded < 0.3 * lit),
            "light {kind}: {shaded:?} against {lit:?}"
        );
        [light, roof].into_iter().for_each(|entity| _ = studio.world_mut().despawn(entity));
    }
}

#[test]
fn every_kind_of_camera_draws_them() {
    let (mut studio, _) = four_balls();
    let changes: [fn(&mut Studio); 9] = [
        |_| {},
        |it| it.splats().quality = SplatQuality::Low,
        |it| it.splats().quality = SplatQuality::High,
        |it| it.on_camera(Msaa::Sample4),
        |it| it.on_camera((Projection::default(), at(0.0, 0.0, 1.25))),
        |it| it.on_camera(bevy::core_pipeline::tonemapping::Tonemapping::default()),
        |it| it.on_camera((DepthPrepass, NormalPrepass)),
        |it| {
            let sky = EnvironmentMapLight::solid_color(&mut it.world_mut().resource_mut(), Color::WHITE);
            it.insert_resource(GlobalAmbientLight::NONE);
            it.on_camera(EnvironmentMapLight { intensity: 700.0, ..sky });
        },
        |it| it.on_camera(Hdr),
    ];
    for (index, change) in changes.into_iter().enumerate() {
        change(&mut studio);
        let picture = studio.picture();
        assert!(red_quarters(&picture) == [true; 4] && !is_red(picture.over(0.0, 0.0)), "after change {index}");
    }
    let canvas = studio.canvas.clone();
    studio.world_mut().resource_mut::<Assets<Image>>().get_mut(&canvas).unwrap().resize(Extent3d {
        width: 301,
        height: 77,
        ..default()
    });
    // Four balls of 0.18 m, 1.25 m from a lens of 45°.
    let radius = 38.5 * 0.18 / 1.25 / 22.5f32.to_radians().tan();
    assert_near("pixels", studio.picture().count(is_red) as f32, 4.0 * std::f32::consts::PI * radius * radius, 0.25);
    studio.clear_particles();
    assert_eq!(studio.picture().count(is_red), 0);
}

#[test]
fn they_are_seen_through_glass() {
    let (mut studio, _) = four_balls();
    let glass = StandardMaterial { specular_transmission: 1.0, perceptual_roughness: 0.0, ..default() };
    studio.mesh(Cuboid::new(1.0, 1.0, 0.01), glass, at(0.0, 0.0, 0.5));
    studio.on_camera((Projection::default(), at(0.0, 0.0, 1.25)));
    assert_eq!(red_quarters(&studio.picture()), [true; 4]);
}

#[test]
fn a_mirrors_camera_draws_what_lies_beyond_its_oblique_near_plane() {
    let (mut studio, _) = four_balls();
    studio.splats().view = SplatView::Normals;
    let flipped = at(0.0, 0.0, 1.25).with_scale(Vec3::new(-1.0, 1.0, 1.0));
    studio.on_camera((Projection::default(), flipped));
    studio.game.edit::<Camera>(studio.camera).invert_culling = true;
    let picture = studio.picture();
    for Vec2 { x, y } in QUARTERS {
        assert_below("the normal's part away from the camera", 1.0 - picture.over(x, y).z, 0.15);
    }

    // A plane through the scene's middle that faces up and away, so that only the upper balls lie beyond it.
    let normal = Vec3::new(0.0, 1.0, -0.2).normalize();
    let lens = PerspectiveProjection { near_clip_plane: normal.extend(1.25 * normal.z), ..default() };
    studio.on_camera(Projection::from(lens));
    studio.splats().view = SplatView::Lit;
    assert_eq!(red_quarters(&studio.picture()), [true, true, false, false]);
    // A card before the balls hides them, and one behind them does not.
    studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, -0.25));
    assert_eq!(red_quarters(&studio.picture()), [true, true, false, false]);
    studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, 0.25));
    assert_eq!(red_quarters(&studio.picture()), [false; 4]);
}

#[test]
fn bevys_screen_space_effects_and_deferred_shading_leave_them_drawn() {
    use bevy::core_pipeline::oit::OrderIndependentTransparencySettings;
    use bevy::core_pipeline::prepass::{DeferredPrepass, MotionVectorPrepass};
    let changes: [fn(&mut Studio); 5] = [
        |it| it.on_camera((DepthPrepass, MotionVectorPrepass, bevy::render::camera::TemporalJitter::default())),
        |it| it.on_camera(bevy::pbr::ContactShadows::default()),
        |it| it.on_camera((DepthPrepass, bevy::render::occlusion_culling::OcclusionCulling)),
        |it| it.on_camera((DeferredPrepass, bevy::pbr::ScreenSpaceReflections::default())),
        |it| it.on_camera(OrderIndependentTransparencySettings::default()),
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let (mut studio, _) = four_balls();
        change(&mut studio);
        assert_eq!(red_quarters(&studio.picture()), [true; 4], "with change {index}");
    }
}

#[test]
fn viewports_layers_and_visibility_choose_what_each_camera_sees() {
    let (mut studio, balls) = four_balls();
    balls[..2].iter().for_each(|&ball| studio.insert(ball, RenderLayers::layer(1)));
    let cameras = [studio.camera, studio.add_camera()];
    for (camera, side) in cameras.into_iter().zip(0..) {
        let mut settings = studio.edit::<Camera>(camera);
        settings.viewport = Some(Viewport {
            physical_position: UVec2::splat(side * SIDE / 2),
            physical_size: UVec2::splat(SIDE / 2),
            ..default()
        });
        settings.order = side as isize;
        studio.insert(camera, RenderLayers::layer(side as usize));
    }
    let seen = |picture: Picture| {
        [-0.25, 0.25].map(|shift| QUARTERS.map(|it| is_red(picture.over(it.x / 2.0 + shift, it.y / 2.0 - shift))))
    };
    assert_eq!(seen(studio.picture()), [[false, false, true, true], [true, true, false, false]]);
    [balls[0], balls[3]].into_iter().for_each(|ball| studio.insert(ball, Visibility::Hidden));
    assert_eq!(seen(studio.picture()), [[false, false, true, false], [false, true, false, false]]);
}

#[test]
fn thick_fog_hides_them_as_it_does_meshes() {
    let (mut studio, _) = four_balls();
    studio.card(Vec2::splat(9.0), Color::WHITE, at(0.0, 0.0, -1.0));
    studio.on_camera(DistanceFog {
        color: Color::linear_rgb(0.1, 0.5, 0.2),
        falloff: FogFalloff::Linear { start: 0.0, end: 1.0 },
        ..default()
    });
    assert_eq!(studio.picture().count(|color| color.distance(Vec3::new(0.1, 0.5, 0.2)) > 0.02), 0);
}

#[test]
fn a_frame_between_ticks_shows_them_between_their_places() {
    let (mut studio, _) = four_balls();
    studio.build();
    studio.points().iter().for_each(|point| studio.edit::<ParticleVelocity>(point.entity).x = 3.0);
    studio.update();
    studio.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::from_secs(1) / 240)).update();
    studio.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::ZERO));
    let picture = studio.picture_on_the_clock();
    for quarter in QUARTERS {
        let own = picture.pixels().filter(|&(place, color)| is_red(color) && place.distance(quarter) < 0.24);
        assert_near("way", mean(own.map(|(place, _)| place.x)) - quarter.x, 3.0 / 240.0, 0.2);
    }
}

#[test]
fn draw_calls_do_not_grow_with_the_particles_and_an_empty_scene_has_none() {
    let mut studio = Studio::new(0.05);
    let calls = [0, 1, 6].map(|helpings| {
        for (matter, helping) in red_matters().into_iter().cycle().zip(0..4 * helpings) {
            studio.body(Sphere::new(0.12), matter, Vec3::new(0.0, 0.06 * helpings as f32, -0.3 * helping as f32));
        }
        studio.picture();
        studio.world().resource::<SplatStats>().draw_calls
    });
    assert!(calls[0] == 0 && calls[1] > 0 && calls[2] == calls[1], "{calls:?}");
    studio.on_camera(at(2.0, 0.0, 3.0));
    studio.picture();
    assert_eq!(studio.world().resource::<SplatStats>().draw_calls, 0, "for a camera that looks past them");
}

#[test]
fn each_debug_view_tells_two_bodies_apart_and_has_a_legend() {
    let mut studio = Studio::new(0.05);
    studio.settings().heat_scale = 0.0;
    studio.body(Cuboid::from_length(0.2), Substance::jelly(), Vec3::new(-0.25, 0.25, 0.0));
    let other =
        studio.body(Cuboid::from_length(0.2), Substance::jelly().with_temperature(300.0), Vec3::new(0.25, 0.25, 0.0));
    studio.build();
    for point in studio.points_of(other) {
        studio.edit::<ParticleVelocity>(point.entity).0 =
            Vec3::new(0.0, 10.0 * (point.at.x - 0.25), 1.0) + Vec3::X * 10.0 * (point.at.y - 0.25);
    }
    studio.update();
    studio.points_of(other).iter().for_each(|point| studio.edit::<ParticlePressure>(point.entity).0 = 500.0);
    for view in [SplatView::Speed, SplatView::Pressure, SplatView::Temperature, SplatView::Stress, SplatView::Piece] {
        studio.splats().view = view;
        let picture = studio.picture();
        let [low, high] = [-0.25, 0.25].map(|x| {
            picture.pixels().filter(|it| it.0.distance(Vec2::new(x, 0.25)) < 0.08).map(|it| it.1).sum::<Vec3>()
        });
        assert!(
            if view == SplatView::Piece { low.angle_between(high) > 0.3 } else { high.y > 2.0 * low.y },
            "{view:?}: {low}, {high}"
        );
        assert!(
            picture.pixels().filter(|&(place, color)| place.y < -0.25 && color == Vec3::ONE).count() > 60,
            "{view:?}"
        );
    }
}

#[test]
fn the_size_view_shows_merged_particles_at_the_bottom_of_a_tank() {
    let mut studio = Studio::new(0.05);
    (studio.settings().multiresolution, studio.splats().view) = (true, SplatView::Size);
    studio.spawn((ParticleCollider::container(Cuboid::new(0.6, 2.0, 0.4)), at(0.0, 0.6, 0.0)));
    studio.body(Cuboid::new(0.6, 0.8, 0.4), Substance::water(), Vec3::ZERO);
    studio.run(0.3);
    let picture = studio.picture();
    let green = |y: f32| mean(picture.pixels().filter(|it| it.0.distance(Vec2::Y * y) < 0.1).map(|it| it.1.y));
    assert_below("the top's green", green(0.28), 0.2 * green(-0.15));
}
