//! Clouds of points, and distance fields.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::meshing::Solid;

/// Spread evenly.
pub fn on_ball(count: u32, radius: f32) -> Vec<Vec3> {
    let point = |at: u32| {
        let (height, turn) =
            (2.0 * (at as f32 + 0.5) / count as f32 - 1.0, (f64::from(at) * 0.381_966_011_25).fract() as f32);
        (Vec2::from_angle(2.0 * PI * turn) * (1.0 - height * height).sqrt()).extend(height) * radius
    };
    (0..count).map(point).collect()
}

fn ply(points: &[Vec3]) -> String {
    let header = format!(
        "ply\nformat ascii 1.0\nelement vertex {}\nproperty float x\nproperty float y\nproperty float z\nend_header\n",
        points.len()
    );
    header + &String::from_iter(points.iter().map(|Vec3 { x, y, z }| format!("{x} {y} {z}\n")))
}

#[test]
fn a_sampled_ball_has_the_radius_that_plane_fits_give_and_outward_normals() {
    let cloud = PointCloud::new(&on_ball(2000, 1.0), &[], &[]).unwrap();
    assert!(cloud.points().iter().zip(cloud.normals()).all(|(point, normal)| point.dot(*normal) > 0.999));
    // The fit lies ⟨d²⟩ / 2R inside. Sixteen points reach to d² = 64·R² / N, and the weights' mean is a fifth of that.
    let radius = 1.0 - 0.2 * 64.0 / 2000.0 / 2.0;
    for (way, start) in on_ball(50, 1.0).into_iter().zip([0.8, 1.05, 3.0].into_iter().cycle()) {
        let foot = cloud.project(way * start).unwrap();
        assert!(
            (foot.point.length() - radius).abs() < 1e-3 && (foot.distance - (start - radius)).abs() < 0.01,
            "{foot:?}"
        );
        let hit = cloud.cast_ray(Ray3d::new(way * 5.0, Dir3::new(-way).unwrap()), 9.0).unwrap();
        assert!((hit.distance - (5.0 - radius)).abs() < 1e-3 && hit.normal.dot(way) > 0.999, "{hit:?}");
        assert_eq!(cloud.cast_ray(Ray3d::new(way * 1.1, Dir3::new(way.any_orthogonal_vector()).unwrap()), 9.0), None);
    }
    let solid = Solid::of(cloud.mesh());
    assert_eq!(solid.euler, 2);
    assert_near("volume", solid.volume, 4.0 / 3.0 * PI, 0.02);
}

#[test]
fn normals_are_turned_outward_on_a_ring_and_on_parts_that_lie_apart() {
    let ring = (0..6000).map(|at| {
        let (around, across) =
            (Vec2::from_angle(at as f32 * PI / 75.0), Vec2::from_angle((at / 150) as f32 * PI / 20.0));
        ((around * (1.0 + 0.3 * across.x)).extend(0.3 * across.y), (around * across.x).extend(across.y))
    });
    let (points, normals): (Vec<_>, Vec<_>) =
        ring.chain(on_ball(500, 1.0).into_iter().map(|way| (way * 0.3, way))).unzip();
    let cloud = PointCloud::new(&points, &[], &[]).unwrap();
    assert!(cloud.normals().iter().zip(normals).all(|(found, normal)| found.dot(normal) > 0.98));
}

#[test]
fn odd_clouds_give_a_result_or_the_reason() {
    let fault = |points: &[Vec3]| PointCloud::new(points, &[], &[]).unwrap_err().to_string();
    assert!(fault(&on_ball(5, 1.0)).contains("only 5") && fault(&[]).contains("only 0"));
    assert!(fault(&[Vec3::ONE; 5000]).contains("only 1") && fault(&[Vec3::NAN; 99]).contains("only 0"));
    assert!(fault(&Vec::from_iter((0..99).map(|at| Vec3::ONE * at as f32))).contains("line"));
    assert!(PointCloud::new(&on_ball(99, 1.0), &[Vec3::Y], &[]).unwrap_err().to_string().contains("99 points but 1"));

    let untidy = [on_ball(500, 1.0), on_ball(500, 1.0), vec![Vec3::NAN, Vec3::INFINITY]].concat();
    let cloud = PointCloud::new(&untidy, &vec![Vec3::NAN; 1002], &[]).unwrap();
    assert!(cloud.points().len() == 500 && Solid::of(cloud.mesh()).euler == 2 && cloud.project(Vec3::NAN).is_none());
    let flat = PointCloud::new(
        &Vec::from_iter((0..2500).map(|at| Vec3::new((at % 50) as f32, 0.0, (at / 50) as f32))),
        &[],
        &[],
    )
    .unwrap();
    assert!(flat.normals().iter().all(|normal| normal.y > 0.999));
    assert_near("area", flat.mesh().triangles().unwrap().map(|it| it.area()).sum(), 2500.0, 0.06);
    assert!(flat.cast_ray(Ray3d::new(Vec3::new(60.0, 5.0, 9.0), Dir3::NEG_Y), 99.0).is_none());
}

#[test]
fn a_scan_loads_as_a_cloud_and_as_a_body_and_a_collider() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("ball.PLY"), ply(&on_ball(3000, 0.3))).unwrap();
    let mut game = Game::reading(folder.path());
    let server = game.world().resource::<AssetServer>().clone();
    let (cloud, mesh): (Handle<PointCloud>, Handle<Mesh>) = (server.load("ball.PLY"), server.load("ball.PLY"));
    game.spawn((ParticleCollider::container(mesh.clone()), at(0.0, 0.0, 0.0).with_scale(Vec3::splat(1.5))));
    game.body(mesh, Substance::water(), Vec3::ZERO);
    game.wait_until(|game| !game.points().is_empty() && server.is_loaded(&cloud));
    assert_eq!(game.world().resource::<Assets<PointCloud>>().get(&cloud).unwrap().points().len(), 3000);
    assert_near("mass", game.points().iter().map(|point| point.mass).sum(), 1000.0 * 4.0 / 3.0 * PI * 0.027, 0.04);
    game.run(1.0);
    assert!(game.points().iter().all(|point| point.at.length() < 0.45) && centre(&game.points()).y < -0.2);
}

#[test]
fn a_field_keeps_its_tolerance_through_a_file_and_damage_is_refused() {
    let ring = Torus::new(0.3, 0.7).mesh().minor_resolution(96).major_resolution(192).build();
    let exact = |point: Vec3| Vec2::new(point.xz().length() - 0.5, point.y).length() - 0.2;
    let (field, folder) = (DistanceField::bake(ring, 5e-4).unwrap(), tempfile::tempdir().unwrap());
    let probes =
        (1..60).flat_map(|shell| on_ball(300, 0.013 * shell as f32)).filter(|&point| exact(point).abs() < 0.03);
    assert_below("error", mean(probes.map(|point| (field.distance(point) - exact(point)).powi(2))).sqrt(), 5e-4);
    assert_near("far off", field.distance(Vec3::X * 9.0), 8.3, 0.01);
    assert_eq!(Solid::of(field.mesh()).euler, 0);
    let path = folder.path().join("ring.field");
    field.save(&path).unwrap();
    assert_eq!(DistanceField::load(&path).unwrap(), field);
    let bytes = std::fs::read(&path).unwrap();
    for (place, cause) in [(0, "not a distance field"), (9, "newer"), (400, "damaged")] {
        std::fs::write(&path, [&bytes[..place], &[!bytes[place]], &bytes[place + 1..]].concat()).unwrap();
        assert!(DistanceField::load(&path).unwrap_err().to_string().contains(cause));
    }
    assert!(DistanceField::bake(Plane3d::default(), 0.01).unwrap_err().to_string().contains("open"));
    assert!(
        [0.0, f32::NAN, 9.0]
            .iter()
            .all(|&it| DistanceField::bake(Sphere::new(1.0), it).unwrap_err().to_string().contains("tolerance"))
    );
}

#[test]
fn water_comes_to_rest_in_the_corners_of_a_field() {
    let mut game = Game::new(0.05);
    let field = DistanceField::bake(Cuboid::from_length(0.5), 1e-3).unwrap();
    game.spawn((ParticleCollider::container(field), at(0.25, 0.25, 0.25)));
    game.block(Vec3::new(0.5, 0.3, 0.5), Substance::water());
    game.run(4.0);
    assert_below("speed", game.top_speed(), 0.1 * (G * game.spacing).sqrt());
}

#[test]
fn a_field_has_no_hole_where_edges_lie_askew_to_its_cells() {
    for turn in [[0.3, 0.6, 0.2], [0.05, 0.0, 0.0], [1.0, -0.4, 0.7]].map(|it| Quat::from_scaled_axis(it.into())) {
        let field = DistanceField::bake(Mesh::from(Cuboid::from_length(0.5)).rotated_by(turn), 1e-3).unwrap();
        let on_faces = on_ball(100_000, 1.0).into_iter().map(|way| way * (0.25 / way.abs().max_element()));
        // Particles keep 0.3 spacings from a wall, so a smaller error lets none through.
        assert_below("worst error", highest(on_faces.map(|point| field.distance(turn * point).abs())), 0.3 * 0.05);
        let mut game = Game::new(0.05);
        game.spawn((ParticleCollider::container(field), at(0.25, 0.25, 0.25).with_rotation(turn.inverse())));
        game.block(Vec3::new(0.5, 0.3, 0.5), Substance::water());
        game.run(10.0);
        assert!(game.points().iter().all(|point| (point.at - 0.25).abs().max_element() < 0.25));
        assert_near("level", 2.0 * centre(&game.points()).y, 0.3, 0.05);
    }
}

#[test]
fn a_field_is_a_tank_a_thin_wall_a_body_and_a_drain() {
    let cube = DistanceField::bake(Cuboid::from_length(0.25), 3e-4).unwrap();
    let mut game = Game::new(0.05);
    let handle = game.world_mut().add_asset(cube.clone());
    game.spawn((
        ParticleCollider::container(ParticleShape::FieldAsset(handle)),
        at(0.25, 0.25, 0.25).with_scale(Vec3::splat(2.0)),
    ));
    game.block(Vec3::new(0.5, 0.3, 0.5), Substance::water());
    game.run(2.0);
    let saved = SlushSnapshot::from_bytes("", &SlushSnapshot::take(game.world_mut()).to_bytes()).unwrap();
    let mut game = Game::new(0.05);
    saved.restore(game.world_mut());
    game.run(1.0);
    assert_near("level", 2.0 * centre(&game.points()).y, 0.3, 0.05);
    assert!(game.points().iter().all(|point| (point.at - 0.25).abs().max_element() < 0.25));
    game.spawn((ParticleDrain::new(cube.clone()), at(0.25, 0.0, 0.25).with_scale(Vec3::splat(4.0))));
    game.run(0.1);
    assert!(game.points().is_empty() && game.problems().is_empty());

    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::new(DistanceField::bake(Cuboid::new(3.0, 0.02, 3.0), 1e-3).unwrap()));
    game.source(ParticleBody::new(cube).with_velocity(Vec3::NEG_Y * 20.0), Substance::rubber(), Vec3::Y * 0.5);
    game.watch(1.0, |game, _| assert!(game.points().len() == 125 && game.points().iter().all(|it| it.at.y > 0.01)));
}
