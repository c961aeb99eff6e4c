//! Pictures of ropes, cloth and expiring particles.

use std::f32::consts::PI;

use bevy::asset::RenderAssetUsages;
use bevy::prelude::*;
use bevy::render::render_resource::{Extent3d, TextureDimension, TextureFormat};
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

fn lit_studio(spacing: f32) -> Studio {
    let mut studio = Studio::new(spacing);
    studio.spawn(DirectionalLight { illuminance: 3000.0, ..default() });
    studio
}

/// A texture with one texel of each colour, from left to right.
fn stripes(studio: &mut Studio, colors: &[[u8; 4]]) -> Handle<Image> {
    let size = Extent3d { width: colors.len() as u32, ..default() };
    let format = TextureFormat::Rgba8UnormSrgb;
    let image = Image::new(size, TextureDimension::D2, colors.concat(), format, RenderAssetUsages::default());
    studio.world_mut().add_asset(image)
}

fn is_green(color: Vec3) -> bool {
    is_red(color.yxz())
}

#[test]
fn a_rope_is_an_even_tube_of_its_radius_that_takes_a_new_texture_and_parts_where_it_is_cut() {
    let mut studio = lit_studio(0.05);
    let mut rope = Rope::between(Vec3::X * -0.4, Vec3::X * 0.4);
    rope.radius = Some(0.047);
    let body = studio.source(rope, paint(Substance::rope(), Color::WHITE), Vec3::ZERO);
    for (texel, test) in [([255, 0, 0, 255], is_red as fn(Vec3) -> bool), ([0, 255, 0, 255], is_green)] {
        let mut skin = ParticleSkin::default();
        skin.texture = Some(stripes(&mut studio, &[texel]));
        studio.insert(body, skin);
        let picture = studio.picture();
        for x in 20..SIDE - 20 {
            let width = (0..SIDE).filter(|&y| test(picture.at(x, y))).count();
            assert!(width.abs_diff((0.094 * SIDE as f32) as usize) <= 1, "{width} pixels at {x}");
        }
    }
    studio.spawn((Blade::plane(1.0), at(0.025, 0.0, 0.0).with_rotation(Quat::from_rotation_z(PI / 2.0))));
    studio.run(0.1);
    for point in studio.points().into_iter().filter(|point| point.at.x > 0.025) {
        studio.edit::<ParticlePosition>(point.entity).0.y += 0.3;
    }
    studio.run(0.1);
    let picture = studio.picture();
    assert!(is_green(picture.over(-0.2, 0.0)) && is_green(picture.over(0.2, 0.3)));
    assert_eq!(picture.pixels().filter(|&(place, color)| (place.y - 0.15).abs() < 0.05 && is_green(color)).count(), 0);
}

#[test]
fn cloth_is_drawn_as_its_mesh_with_its_texture_wherever_it_has_gone() {
    let mut studio = lit_studio(0.05);
    let texture = stripes(&mut studio, &[[255, 0, 0, 255], [0, 255, 0, 255]]);
    let material = StandardMaterial { base_color_texture: Some(texture), unlit: true, ..default() };
    let skin = ParticleSkin::mesh(studio.world_mut().add_asset(material));
    let mesh = Mesh::from(Rectangle::new(0.5, 0.4));
    let cloth = ParticleBody::new(studio.world_mut().add_asset::<Mesh>(mesh.clone()))
        .with_shell(0.001)
        .with_velocity(Vec3::Y * 0.5);
    studio.source((cloth, skin.clone()), Substance::cloth(), Vec3::ZERO);
    studio.run(0.4);
    let picture = studio.picture();
    assert!(is_red(picture.over(-0.2, 0.35)) && is_green(picture.over(0.2, 0.05)));
    assert_near("area", picture.count(|color| color.max_element() > 0.1) as f32, 0.2 * (SIDE * SIDE) as f32, 0.05);

    studio.source(
        (ParticleBody::new(mesh).with_shell(0.001), skin, Name::new("flag")),
        Substance::cloth(),
        Vec3::X * 2.0,
    );
    studio.picture();
    studio.run(0.05);
    assert_reported(&studio, &["flag", "`Handle<Mesh>`"]);
}

#[test]
fn parts_that_were_filled_apart_are_not_joined_by_streaks_once_they_part() {
    let mut studio = lit_studio(0.05);
    // A wall leaves out the middle of the cloth.
    let wall = studio.spawn(ParticleCollider::new(Cuboid::new(0.12, 1.0, 1.0)));
    let skin = ParticleSkin::mesh(studio.world_mut().add_asset(StandardMaterial { unlit: true, ..RED.into() }));
    studio.source(
        (ParticleBody::new(Mesh::from(Rectangle::new(0.6, 0.2))).with_shell(0.001), skin),
        Substance::cloth(),
        Vec3::Y * -0.3,
    );
    studio.picture();
    studio.world_mut().despawn(wall);
    for point in studio.points().into_iter().filter(|point| point.at.x > 0.0) {
        studio.edit::<ParticleVelocity>(point.entity).0 = Vec3::Y * 0.6;
    }
    studio.run(1.0);
    let picture = studio.picture();
    assert!(is_red(picture.over(-0.2, -0.3)) && is_red(picture.over(0.2, 0.3)));
    assert_eq!(picture.pixels().filter(|&(place, color)| place.y.abs() < 0.1 && is_red(color)).count(), 0);
}

#[test]
fn a_ball_that_spins_fast_keeps_a_smooth_outline() {
    let mut studio = lit_studio(0.06);
    let ball = studio.body(Sphere::new(0.3), paint(Substance::rubber().with_youngs_modulus(1e9), RED), Vec3::ZERO);
    studio.run(0.05);
    studio.world_mut().commands().entity(ball).queue(MovePiece::Spin(Vec3::Z * 40.0));
    studio.run(0.1);
    let picture = studio.picture();
    let radii =
        |is_ball: bool| Vec::from_iter(picture.pixels().filter(|it| is_red(it.1) == is_ball).map(|it| it.0.length()));
    assert_below("roughness in pixels", (highest(radii(true)) - lowest(radii(false))) * SIDE as f32, 1.5);
}

#[test]
fn expiring_particles_shrink_away_with_no_pop() {
    for mut substance in [Substance::water(), Substance::jelly(), Substance::ice()] {
        substance.solid_color = None;
        let mut studio = lit_studio(0.05);
        let tap = ParticleEmitter::new(0.12, Vec3::X * 0.3).with_lifetime(2.0).between(0.0, 0.5);
        studio.source(tap, paint(substance, RED), Vec3::X * -0.4);
        studio.run(1.3);
        let mut areas = Vec::new();
        while studio.stats().particles > 0 {
            areas.push(studio.picture().count(is_red) as f32);
            studio.run(0.1);
        }
        println!("  {areas:?}");
        assert!(areas[0] > 300.0);
        assert_below("last area", areas[areas.len() - 1], 0.05 * areas[0]);
        assert_below("largest jump", highest(areas.windows(2).map(|it| it[0] - it[1])), 0.3 * areas[0]);
    }
}
