//! Pictures of solids.

use bevy::prelude::*;
use bevy::render::render_resource::{Extent3d, TextureDimension, TextureFormat};
use bevy_slush::SplatStats;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

fn unlit(spacing: f32) -> Studio {
    let mut studio = Studio::new(spacing);
    studio.splats().view = SplatView::Unlit;
    studio
}

/// Holds that all well inside an outline has a colour, and that nothing well outside is drawn.
#[track_caller]
fn assert_fills(picture: &Picture, color: Color, margin: f32, distance: impl Fn(Vec2) -> f32) {
    for (place, found) in picture.pixels() {
        let error = Srgba::from(LinearRgba::from_vec3(found)).to_vec3() - color.to_srgba().to_vec3();
        assert!(distance(place) > -margin || error.abs().max_element() < 1.5 / 255.0, "{found} at {place}");
        assert!(distance(place) < margin || found == Vec3::ZERO, "{found} at {place}");
    }
}

fn square(half: Vec2) -> impl Fn(Vec2) -> f32 {
    move |place| (place.abs() - half).max_element()
}

const PIXEL: f32 = 1.0 / SIDE as f32;

#[test]
fn a_sphere_has_its_colour_and_no_holes_and_a_cube_has_sharp_edges() {
    let mut studio = unlit(0.1);
    studio.body(Sphere::new(0.4), paint(Substance::rubber(), RED), Vec3::ZERO);
    assert_fills(&studio.picture(), RED, 1.5 * PIXEL, |place| place.length() - 0.4);

    studio.clear_particles();
    let cube = studio.body(Cuboid::from_length(0.5), paint(Substance::rubber(), RED), Vec3::ZERO);
    studio.edit::<Transform>(cube).rotate_y(0.5);
    assert_fills(&studio.picture(), RED, PIXEL, square(Vec2::new(0.25 * (0.5f32.cos() + 0.5f32.sin()), 0.25)));
    studio.splats().view = SplatView::Normals;
    let (picture, edge) = (studio.picture(), 0.25 * (0.5f32.sin() - 0.5f32.cos()));
    for (side, face) in [(-1.0, Vec3::NEG_X), (1.0, Vec3::Z)] {
        let normal = 2.0 * picture.over(edge + side * 2.0 * PIXEL, 0.03) - 1.0;
        assert_below(
            "degrees off beside the edge",
            normal.angle_between(Quat::from_rotation_y(0.5) * face).to_degrees(),
            2.0,
        );
    }
}

#[test]
fn a_sheet_behind_another_adds_nothing_to_it() {
    let mut studio = unlit(0.1);
    for (color, z, layer) in [(RED, 0.0, 1), (Color::WHITE, -0.12, 2)] {
        let sheet = (ParticleBody::new(Cuboid::new(0.6, 0.6, 0.1)), ParticleLayers::new(layer, layer));
        studio.source(sheet, paint(Substance::rubber(), color), Vec3::Z * z);
    }
    assert_fills(&studio.picture(), RED, PIXEL, square(Vec2::splat(0.3)));
}

/// Black and then white, along the first coordinate.
fn two_tones(studio: &mut Studio) -> Handle<Image> {
    let (size, texels) = (Extent3d { width: 2, ..default() }, vec![0, 0, 0, 255, 255, 255, 255, 255]);
    studio.world_mut().add_asset(Image::new(
        size,
        TextureDimension::D2,
        texels,
        TextureFormat::Rgba8UnormSrgb,
        default(),
    ))
}

#[test]
fn an_edge_in_a_texture_is_blurred_as_the_ewa_filter_says() {
    let mut studio = unlit(0.2);
    let texture = two_tones(&mut studio);
    for detail in [2.0, 32.0] {
        studio.clear_particles();
        let slab = (
            ParticleBody::new(Cuboid::new(0.8, 0.8, 0.2)),
            ParticleSkin::textured(texture.clone()).with_detail(detail),
        );
        studio.source(slab, Substance::rubber(), Vec3::ZERO);
        let picture = studio.picture();
        // Surfels stand on a square lattice. Each has a deviation of 0.6 pitches, to which the filter adds a pixel's
        // variance, and ends at two deviations.
        let pitch = 0.2 / detail;
        let variance = (0.6 * pitch).powi(2) + PIXEL * PIXEL;
        for (place, found) in picture.pixels().filter(|(place, _)| place.abs().max_element() < 0.15) {
            let cells = (0..81).map(|at| (place / pitch).floor() + Vec2::new((at % 9) as f32, (at / 9) as f32) - 3.5);
            let weight =
                |cell: Vec2| ((-0.5 * place.distance_squared(cell * pitch) / variance).exp() - (-2f32).exp()).max(0.0);
            let white =
                cells.clone().filter(|cell| cell.x > 0.0).map(weight).sum::<f32>() / cells.map(weight).sum::<f32>();
            assert!((found.x - white).abs() < 0.02, "{found} against {white} at {place}, with a detail of {detail}");
        }
    }
}

#[test]
fn a_skin_that_is_stretched_threefold_splits_and_has_no_holes() {
    let mut studio = unlit(0.05);
    studio.body(Cuboid::from_length(0.3), paint(Substance::rubber(), RED), Vec3::ZERO);
    let mut counts = Vec::new();
    for (factor, width) in [(1.0, 0.15), (3.0, 0.45), (1.0 / 3.0, 0.15)] {
        studio.points().iter().for_each(|point| studio.edit::<ParticlePosition>(point.entity).x *= factor);
        assert_fills(&studio.picture(), RED, PIXEL, square(Vec2::new(width, 0.15)));
        counts.push(studio.world().resource::<SplatStats>().surfels);
    }
    assert!(counts[1] > 2 * counts[0] && counts[2] == counts[0], "{counts:?}");
}

#[test]
fn cut_and_frozen_faces_get_a_flat_surface() {
    let mut studio = Studio::new(0.05);
    studio.splats().view = SplatView::Normals;
    for is_frozen in [false, true] {
        studio.clear_particles();
        studio.body(
            Cuboid::from_length(0.6),
            if is_frozen { Substance::water() } else { Substance::rubber() },
            Vec3::ZERO,
        );
        studio.picture();
        for point in studio.points() {
            match is_frozen {
                true => *studio.edit(point.entity) = Phase::Solid,
                false if point.at.z > 0.0 => _ = studio.world_mut().despawn(point.entity),
                false => {}
            }
        }
        studio.run(0.5);
        let picture = studio.picture();
        assert!(studio.world().resource::<SplatStats>().surfels > 500);
        for (place, color) in picture.pixels().filter(|(place, _)| place.abs().max_element() < 0.27) {
            let limit = if place.abs().max_element() < 0.2 { 10.0 } else { 60.0 };
            assert!((2.0 * color - 1.0).angle_between(Vec3::Z).to_degrees() < limit, "{color} at {place}");
        }
    }
}

#[test]
fn a_mesh_skin_keeps_its_material_bends_and_goes_with_its_body() {
    let mut studio = Studio::new(0.05);
    let material = studio.world_mut().add_asset(StandardMaterial { unlit: true, ..RED.into() });
    let bar = (ParticleBody::new(Cuboid::new(0.8, 0.2, 0.2)), ParticleSkin::mesh(material));
    let bar = studio.source(bar, Substance::rubber(), Vec3::ZERO);
    assert_fills(&studio.picture(), RED, PIXEL, square(Vec2::new(0.4, 0.1)));
    studio.points().iter().for_each(|point| studio.edit::<ParticlePosition>(point.entity).y += point.at.x * point.at.x);
    let bent = |place: Vec2| square(Vec2::new(0.4, 0.1))(place - Vec2::Y * place.x * place.x);
    assert_fills(&studio.picture(), RED, 1.5 * PIXEL, bent);
    assert_eq!(studio.world().resource::<SplatStats>().surfels, 0);
    studio.world_mut().despawn(bar);
    assert_eq!(studio.picture().count(is_red), 0);
}

#[test]
fn melting_has_no_pop_and_the_melt_keeps_the_models_colours() {
    let mut studio = unlit(0.05);
    let mut mesh = Sphere::new(0.35).mesh().uv(32, 16);
    let positions = mesh.attribute(Mesh::ATTRIBUTE_POSITION).unwrap().as_float3().unwrap();
    let colors: Vec<_> =
        positions.iter().map(|at| if at[0] > 0.0 { [1.0, 0.0, 0.0, 1.0] } else { [0.0, 0.0, 1.0, 1.0] }).collect();
    mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, colors);
    let mesh: Handle<Mesh> = studio.world_mut().add_asset(mesh);
    studio.body(mesh, Substance::wax(), Vec3::ZERO);
    let mut areas = Vec::new();
    for step in 0..=11 {
        for point in studio.points() {
            studio.edit::<ParticleMelt>(point.entity).0 = (step as f32 / 10.0).min(1.0);
            *studio.edit(point.entity) = if step == 11 { Phase::Liquid } else { Phase::Solid };
        }
        let picture = studio.picture();
        assert!(is_red(picture.over(0.2, 0.0)) && is_red(picture.over(-0.2, 0.0).zyx()), "at step {step}");
        areas.push(picture.count(|color| color != Vec3::ZERO) as f32);
    }
    let radii: Vec<_> =
        areas.iter().map(|area| (area / std::f32::consts::PI).sqrt() * PIXEL / studio.spacing).collect();
    assert_below("jump of the outline in spacings", highest(radii.windows(2).map(|it| (it[1] - it[0]).abs())), 0.15);
}

#[test]
fn a_bad_skin_is_named_and_the_body_is_still_drawn() {
    let mut studio = unlit(0.1);
    let skins = [ParticleSkin::default().with_detail(f32::NAN), ParticleSkin::textured(two_tones(&mut studio))];
    for (skin, words) in skins.into_iter().zip(["`detail`", "texture coordinates"]) {
        studio.clear_particles();
        let shape = ParticleShape::from(Mesh::from(Cuboid::from_length(0.5)));
        studio.source((ParticleBody::new(shape), skin, Name::new("toy")), paint(Substance::rubber(), RED), Vec3::ZERO);
        assert_fills(&studio.picture(), RED, PIXEL, square(Vec2::splat(0.25)));
        studio.update();
        assert!(
            studio.problems().last().is_some_and(|it| it.contains("toy") && it.contains(words)),
            "{:?}",
            studio.problems()
        );
    }
    assert_eq!(studio.problems().len(), 2);
}

fn csg(
    studio: &mut Studio,
    first: impl Into<ParticleShape>,
    operation: CsgOperation,
    second: impl Into<ParticleShape>,
) -> Entity {
    let root = studio.source(CsgShape::new(first), paint(Substance::rubber(), RED), Vec3::ZERO);
    studio.spawn((CsgShape::new(second).with_operation(operation), ChildOf(root)))
}

#[test]
fn two_balls_show_the_areas_of_their_union_intersection_and_difference() {
    // Each has a quarter of its surface in the other.
    for (operation, quarters) in
        [(CsgOperation::Union, 6.0), (CsgOperation::Intersection, 2.0), (CsgOperation::Difference, 4.0)]
    {
        let mut studio = unlit(0.02);
        let second = csg(&mut studio, Sphere::new(0.4), CsgOperation::Union, Sphere::new(0.4));
        let counts = [(2.0, CsgOperation::Union), (0.4, operation)].map(|(apart, operation)| {
            studio.edit::<Transform>(second).translation = Vec3::new(0.8, 0.5, 0.33) * apart;
            studio.edit::<CsgShape>(second).operation = operation;
            studio.picture();
            studio.world().resource::<SplatStats>().surfels as f32
        });
        assert_near("share of the surfels", counts[1] / counts[0], quarters / 8.0, 0.04);
    }
}

#[test]
fn a_hole_has_a_sharp_edge_wherever_it_moves_though_its_surfels_are_far_wider_than_a_pixel() {
    let mut studio = unlit(0.25);
    let hole = csg(&mut studio, Cuboid::new(0.8, 0.8, 0.3), CsgOperation::Difference, Cuboid::new(0.33, 0.27, 1.0));
    for place in [Vec2::new(0.03, 0.08), Vec2::new(-0.121, -0.04)] {
        studio.edit::<Transform>(hole).translation = place.extend(0.0);
        let outline = |at: Vec2| square(Vec2::splat(0.4))(at).max(-square(Vec2::new(0.165, 0.135))(at - place));
        assert_fills(&studio.picture(), RED, 1.5 * PIXEL, outline);
    }
}

#[test]
fn a_cut_has_flat_faces_and_sharp_edges_between_the_particles() {
    let mut studio = unlit(0.1);
    studio.body(Cuboid::new(0.6, 0.6, 0.3), paint(Substance::rubber(), RED), Vec3::ZERO);
    studio.picture();
    let normal = Vec2::new(0.3, 1.0).normalize();
    studio.spawn((Blade::plane(1.0), Transform::from_rotation(Quat::from_rotation_arc(Vec3::Y, normal.extend(0.0)))));
    studio.build();
    for point in studio.points().into_iter().filter(|point| point.at.truncate().dot(normal) > 0.0) {
        studio.edit::<ParticlePosition>(point.entity).z += 50.0;
        studio.edit::<ParticlePosition>(point.entity).x += 50.0;
    }
    studio.build();
    assert_fills(&studio.picture(), RED, 1.5 * PIXEL, |at| square(Vec2::splat(0.3))(at).max(at.dot(normal)));
}
