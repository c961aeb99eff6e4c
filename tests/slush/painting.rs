//! Paint, living skins and baking.

use std::process::Command;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{BakedMesh, Bristles};

use crate::clouds::on_ball;
use crate::harness::*;
use crate::meshing::Solid;
use crate::player::{folder_with, printed};
use crate::studio::{Picture, RED, Studio, is_red, paint};

/// Of the surface under each point.
fn colors<const N: usize>(game: &mut Game, entity: Entity, points: [Vec3; N]) -> [Vec3; N] {
    let cloud = PointCloud::from_splats(game.world_mut(), entity).unwrap();
    points.map(|point| cloud.project(point).unwrap().color.to_linear().to_vec3())
}

fn white(substance: Substance) -> Substance {
    Substance::wax().with_youngs_modulus(substance.youngs_modulus).with_color(Color::WHITE).with_clarity(0.0)
}

/// Along x, on a face that looks along z from this depth.
fn stroke(game: &mut Game, radius: f32, depth: f32) -> Bristles {
    let place = at(-0.12, 0.0, depth + 3.0 * radius).with_rotation(Quat::from_rotation_arc(Vec3::Y, Vec3::Z));
    let brush = game.spawn((PaintBrush::new(RED, radius), SteadyMotion::new(Vec3::X * 0.5, Vec3::ZERO), place));
    game.run(0.5);
    game.world_mut().entity_mut(brush).take::<(PaintBrush, Bristles)>().unwrap().1
}

#[test]
fn a_brush_bends_and_paints_a_body_as_it_moves_and_the_paint_is_saved_and_survives_a_cut() {
    let mut game = Game::new(0.05).weightless();
    let body = ParticleBody::new(Cuboid::from_length(0.4)).with_velocity(Vec3::NEG_X * 0.05);
    let body = game.source((body, Paintable::default(), Name::new("block")), white(Substance::jelly()), Vec3::ZERO);
    game.run(0.05);
    let Bristles { tips, push, .. } = stroke(&mut game, 0.008, 0.2);
    assert!(tips.iter().all(|tip| (tip.z - 0.2).abs() < 1e-3 && tip.x < 0.14));
    assert_near("push", push.z, 0.008, 0.15);
    game.spawn((Blade::plane(1.0), at(0.0, 0.1, 0.0)));
    game.run(1.0);
    let mut twin = Game::new(0.05);
    SlushSnapshot::from_bytes("", &SlushSnapshot::take(game.world_mut()).to_bytes()).unwrap().restore(twin.world_mut());
    let copy = twin.world_mut().query_filtered::<Entity, With<Paintable>>().single(twin.world()).unwrap();
    for (game, body) in [(&mut game, body), (&mut twin, copy)] {
        game.run(0.05);
        let [on, beside, behind] =
            colors(game, body, [Vec3::new(-0.1, 0.0, 0.2), Vec3::new(-0.1, 0.018, 0.2), Vec3::NEG_Z * 0.2]);
        assert!(is_red(on) && beside.min_element() > 0.9 && behind.min_element() > 0.9, "{on} {beside} {behind}");
    }
    game.world_mut().entity_mut(body).remove::<Paintable>();
    assert!(!is_red(colors(&mut game, body, [Vec3::new(-0.1, 0.0, 0.2)])[0]));
}

#[test]
fn paint_stains_for_good_and_water_only_wets() {
    let mut game = Game::new(0.03);
    let slab = Cuboid::new(1.2, 0.1, 0.3);
    let board = (CsgShape::new(slab), ParticleCollider::new(slab), Paintable::default().with_drying_time(0.3));
    let board = game.source(board, white(Substance::wax()), Vec3::NEG_Y * 0.05);
    let liquids = [(-0.4, paint(Substance::water(), RED)), (0.4, Substance::water())];
    let drops = liquids.map(|(x, liquid)| game.body(Sphere::new(0.05), liquid, Vec3::new(x, 0.06, 0.0)));
    game.run(0.3);
    drops.into_iter().for_each(|drop| _ = game.world_mut().despawn(drop));
    let places = [Vec3::X * -0.4, Vec3::X * 0.4, Vec3::ZERO];
    let [stained, wet, bare] = colors(&mut game, board, places);
    assert!(is_red(stained) && wet.max_element() < 0.8 && bare.min_element() > 0.95, "{stained} {wet} {bare}");
    game.run(3.0);
    let [stained, dried, _] = colors(&mut game, board, places);
    assert!(is_red(stained) && dried.min_element() > 0.95, "{stained} {dried}");
}

#[test]
fn a_living_skin_keeps_its_corners_while_solid_and_its_colour_once_molten() {
    let mut game = Game::new(0.04).weightless();
    let mesh = Mesh::from(Cuboid::from_length(0.32))
        .with_inserted_attribute(Mesh::ATTRIBUTE_COLOR, vec![RED.to_linear().to_f32_array(); 24]);
    let body = (ParticleBody::new(game.world_mut().add_asset(mesh)), ParticleSkin::living());
    let body = game.source(body, white(Substance::wax()), Vec3::ZERO);
    let corner = |game: &mut Game| {
        let cloud = PointCloud::from_splats(game.world_mut(), body).unwrap();
        assert!(
            on_ball(200, 0.3)
                .into_iter()
                .all(|point| is_red(cloud.project(point).unwrap().color.to_linear().to_vec3()))
        );
        assert_near("volume", Solid::of(cloud.mesh()).volume, 0.32f32.powi(3), 0.1);
        highest(cloud.points().iter().map(|point| point.length()))
    };
    game.run(0.2);
    let sharp = corner(&mut game);
    assert_near("corner", sharp, 0.16 * 3f32.sqrt(), 0.02);
    let points = game.points();
    points.iter().for_each(|point| *game.edit(point.entity) = Phase::Liquid);
    game.run(0.5);
    assert!(game.pieces().is_empty());
    assert_below("molten corner", corner(&mut game), sharp - 0.01);
}

#[test]
fn a_living_skin_takes_a_ridge_from_a_mould_that_no_particle_fits_into() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.5, 1.0, 0.5));
    // A floor of two slabs, with a groove between them that is 3 cm wide.
    let height = |x: f32| if (x - 0.25).abs() < 0.016 { 0.085 } else { 0.1 };
    let edges = [-0.1, 0.225, 0.235, 0.265, 0.275, 0.6].map(|x| Vec2::new(x, height(x)));
    let quads =
        edges.windows(2).map(|it| [it[0].extend(-0.1), it[0].extend(0.6), it[1].extend(0.6), it[1].extend(-0.1)]);
    game.spawn(ParticleCollider::new(ParticleShape::Triangles(
        quads.flat_map(|[a, b, c, d]| [[a, b, c], [a, c, d]]).collect(),
    )));
    let pool = (ParticleBody::new(Cuboid::new(0.5, 0.15, 0.5)), ParticleSkin::living().with_detail(6.0));
    let pool = game.source(pool, Substance::honey(), Vec3::new(0.25, 0.175, 0.25));
    game.run(0.6);
    let cloud = PointCloud::from_splats(game.world_mut(), pool).unwrap();
    for x in [0.15, 0.25, 0.35] {
        let hit = cloud.cast_ray(Ray3d::new(Vec3::new(x, 0.0, 0.25), Dir3::Y), 1.0).unwrap();
        assert_below("error of the cast", (hit.distance - height(x)).abs(), 0.004);
    }
}

fn chequered_ball() -> PointCloud {
    let points = Vec::from_iter(
        on_ball(30_000, 0.4).into_iter().map(|it| it * (1.0 + 0.01 * (it * 50.0).map(f32::sin).element_product())),
    );
    let color = |point: &Vec3| {
        if (point * 20.0).map(f32::sin).element_product() > 0.0 { RED } else { Color::srgb(0.3, 0.6, 0.9) }
    };
    PointCloud::new(&points, &[], &Vec::from_iter(points.iter().map(color))).unwrap()
}

fn difference(a: &Picture, b: &Picture) -> f32 {
    mean(a.pixels().zip(b.pixels()).filter(|(a, _)| a.0.length() < 0.38).map(|(a, b)| a.1.distance(b.1)))
}

#[test]
fn a_baked_ball_is_closed_and_bevy_draws_its_file_like_the_splats() {
    let (cloud, mut settings) = (chequered_ball(), bevy_slush::BakeSettings::default());
    settings.shape_error = 0.004;
    let mut baked = BakedMesh::new(&cloud, settings, |share| assert!((0.0..=1.0).contains(&share))).unwrap();
    let Solid { volume, euler } = Solid::of(&baked.mesh);
    assert_near("volume", volume, Sphere::new(0.4).volume(), 0.02);
    assert!(euler == 2 && baked.atlas_use >= 0.85 && baked.mesh.count_vertices() < 9000, "{}", baked.atlas_use);

    let folder = tempfile::tempdir().unwrap();
    let mut studio = Studio::reading(0.05, folder.path());
    studio.spawn((
        DirectionalLight { illuminance: 3000.0, ..default() },
        at(2.0, 1.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y),
    ));
    let splats = SplatCloud(studio.world_mut().add_asset(cloud));
    let splats = studio.spawn(splats);
    let wanted = studio.picture();
    studio.world_mut().despawn(splats);
    let mut error_of = |baked: &BakedMesh, name: &str| {
        baked.save(folder.path().join(name)).unwrap();
        let server = studio.world().resource::<AssetServer>().clone();
        let (mesh, material): (Handle<Mesh>, Handle<StandardMaterial>) =
            (server.load(format!("{name}#Mesh0/Primitive0")), server.load(format!("{name}#Material0/std")));
        studio
            .wait_until(|_| server.is_loaded_with_dependencies(&mesh) && server.is_loaded_with_dependencies(&material));
        let root = studio.spawn((Mesh3d(mesh), MeshMaterial3d(material)));
        studio.run(0.05);
        let error = difference(&wanted, &studio.picture());
        studio.world_mut().despawn(root);
        error
    };
    let error = error_of(&baked, "ball.glb");
    // The two colours differ by about 0.7, and splats blur the edges between them more.
    assert_below("difference", error, 0.06);
    baked.normals.data.as_mut().unwrap().chunks_mut(4).for_each(|texel| texel[..3].copy_from_slice(&[128, 128, 255]));
    assert_below("with the normal map", error, 0.9 * error_of(&baked, "flat.gltf"));
}

#[test]
fn a_stroke_is_drawn_where_the_brush_went() {
    let mut studio = Studio::new(0.05);
    studio.splats().view = SplatView::Unlit;
    studio.source(
        (CsgShape::new(Cuboid::new(0.8, 0.8, 0.2)), Paintable::default()),
        white(Substance::wax()),
        Vec3::ZERO,
    );
    assert_eq!(studio.picture().count(is_red), 0);
    for radius in [0.02, 0.05] {
        stroke(&mut studio, radius, 0.1);
        let picture = studio.picture();
        assert!(is_red(picture.over(0.0, 0.8 * radius)) && !is_red(picture.over(0.0, 1.8 * radius)));
        assert!(picture.pixels().all(|(place, color)| place.abs().max_element() > 0.39 || color.x > 0.5));
    }
}

const VALIDATE: &str = "
require('gltf-validator').validateBytes(new Uint8Array(require('fs').readFileSync(process.argv[1])))
    .then(report => console.log(report.issues.numErrors, JSON.stringify(report.issues.messages)))
";

#[test]
fn what_the_program_bakes_and_exports_passes_khronoss_validator() {
    let owl = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/models/owl.ply");
    let folder =
        folder_with(r#"(version: 1, spacing: 0.1, bodies: [(name: "ice", material: "ice", shape: Cuboid(1, 1, 1))])"#);
    std::fs::copy(owl, folder.path().join("owl.ply")).unwrap();
    let commands = [
        "bake owl.ply owl.glb",
        "bake a.slush.ron --object ice ice.gltf",
        "bake statue --seconds 0.5 statue.glb",
        "run mercury --seconds 0.5 --mesh pool.glb",
        "run mercury --seconds 0 --mesh pool.gltf",
        "run a.slush.ron --seconds 0 --mesh nothing.glb",
    ];
    for command in commands {
        printed(&folder, command);
        let output = Command::new("node")
            .args(["-e", VALIDATE, command.rsplit(' ').next().unwrap()])
            .current_dir(&folder)
            .output();
        let output = output.expect("`.ci/test` installs Node");
        assert!(output.stdout.starts_with(b"0 ["), "{command}: {output:?}");
    }
    printed(&folder, "run mercury --seconds 0 --mesh pool.obj");
    printed(&folder, "bake pool.obj pool.field --shape-error 0.003");
    let field = DistanceField::load(folder.path().join("pool.field")).unwrap();
    assert_below("error at the top of the blob", field.distance(Vec3::new(-0.1, 0.87, 0.0)).abs(), 0.02);
    assert!(field.distance(Vec3::new(-0.1, 0.7, 0.0)) < -0.1);
}

#[test]
fn a_csg_shape_is_drawn_beside_two_solids() {
    let mut game = Game::new(0.05).weightless();
    let shape = game.source(CsgShape::new(Sphere::new(0.1)), white(Substance::wax()), Vec3::ZERO);
    [1.0, 2.0].into_iter().for_each(|x| _ = game.body(Cuboid::from_length(0.1), Substance::jelly(), Vec3::X * x));
    game.run(0.05);
    assert!(colors(&mut game, shape, [Vec3::Y * 0.1])[0].min_element() > 0.9);
}
