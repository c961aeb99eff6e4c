//! Element bodies: their elasticity, their cuts, and what they meet.

use std::f32::consts::FRAC_PI_2;

use bevy::prelude::*;
use bevy_slush::ShiftOrigin;
use bevy_slush::prelude::*;

use crate::harness::*;

const METHODS: [ElementMethod; 2] = [ElementMethod::Xfem, ElementMethod::Polyhedra];

fn rubber(modulus: f32) -> Substance {
    Substance::rubber().with_density(1000.0).with_youngs_modulus(modulus).with_poissons_ratio(0.3)
}

fn block(size: Vec3, method: ElementMethod) -> ElementBody {
    ElementBody::new(Cuboid::from_size(size)).with_method(method)
}

/// Across x.
fn chop(game: &mut Game, x: f32) {
    game.spawn((Blade::plane(9.0), at(x, 0.0, 0.0).with_rotation(Quat::from_rotation_z(FRAC_PI_2))));
}

/// The heaviest first, each with its centre.
fn slices(game: &mut Game) -> Vec<(SolidPiece, Vec3)> {
    let mut slices: Vec<_> = game.pieces().into_iter().map(|(id, piece)| (piece, game.place(id).translation)).collect();
    slices.sort_by(|a, b| b.0.mass.total_cmp(&a.0.mass));
    slices
}

#[test]
fn a_hanging_bar_stretches_as_theory_says_and_then_sleeps() {
    for rate in [60.0, 144.0] {
        let mut game = Game::at_rate(0.05, rate);
        game.source(block(Vec3::new(0.2, 1.0, 0.2), default()), rubber(2e5).with_damping(0.05), Vec3::ZERO);
        let pin = game.spawn((ParticlePin::new(Cuboid::new(1.0, 0.01, 1.0)), at(0.0, 0.5, 0.0)));
        game.run(4.0);
        // The centre sinks by ρ·g·L² / 3E.
        assert_near("sag", -slices(&mut game)[0].1.y, 1000.0 * G / 6e5, 0.05);
        assert_eq!(game.stats().substeps, 0);
        game.world_mut().despawn(pin);
        game.run(0.5);
        assert_near("free fall", -slices(&mut game)[0].0.velocity.y, 0.5 * G, 0.01);
    }
}

#[test]
fn a_plane_takes_off_a_slice_far_thinner_than_an_element_and_keeps_the_momenta() {
    for method in METHODS {
        let mut game = Game::new(0.001).weightless();
        let body = block(Vec3::splat(0.4), method).with_velocity(Vec3::Y).with_angular_velocity(Vec3::X * 2.0);
        let body = game.source(body, rubber(1e6), Vec3::ZERO);
        game.record::<PieceCut>();
        game.record::<PieceSplit>();
        game.run(0.1);
        let [(whole, before)] = game.pieces()[..] else { panic!() };
        chop(&mut game, 0.196);
        game.run(0.5);
        let [(large, _), (thin, _)] = slices(&mut game)[..] else { panic!() };
        assert_near("mass of a 4 mm slice", thin.mass, 0.64, 0.02);
        assert_near("whole mass", large.mass + thin.mass, 64.0, 1e-4);
        assert_below(
            "change of momentum",
            (large.velocity * large.mass + thin.velocity * thin.mass).distance(Vec3::Y * 64.0),
            64e-4,
        );
        for piece in [large, thin] {
            assert_near("spin", piece.angular_velocity.x, before.angular_velocity.x, 0.01);
            assert_eq!((piece.body, piece.particles), (body, 0));
        }
        let ([cut], [split]) = (&game.log::<PieceCut>()[..], &game.log::<PieceSplit>()[..]) else { panic!() };
        assert_eq!((cut.piece, split.piece), (whole, whole));
        assert_eq!(game.world().get::<SolidPiece>(split.fragment).unwrap().mass, thin.mass);
        assert_near("place of the cut", cut.point.x, 0.196, 0.01);
    }
}

#[test]
fn a_wire_frees_a_slice_only_once_it_is_through() {
    for (method, speed) in METHODS.into_iter().flat_map(|method| [(method, 0.3), (method, 9.0)]) {
        let mut game = Game::new(0.01);
        game.spawn(ParticleCollider::floor());
        game.source(block(Vec3::splat(0.3), method), rubber(2e5), Vec3::Y * 0.15);
        let wire = (Blade::edge(1.0), SteadyMotion::new(Vec3::NEG_Y * speed, Vec3::ZERO));
        let wire = game.spawn((wire, at(0.04, 0.45, 0.0).with_rotation(Quat::from_rotation_y(FRAC_PI_2))));
        game.watch(0.7 / speed, |game, _| assert!(game.pieces().len() == 1 || game.place(wire).translation.y < 0.05));
        let [_, (slice, _)] = slices(&mut game)[..] else { panic!("{:?}", slices(&mut game)) };
        assert_near("mass of the slice", slice.mass, 1000.0 * 0.09 * 0.11, 0.02);
        assert_below("its speed", slice.velocity.length(), 0.1);
    }
}

#[test]
fn a_hinged_slice_settles_with_its_true_centre_under_the_hinge() {
    for method in METHODS {
        let mut game = Game::new(0.001).weightless();
        game.source(block(Vec3::splat(0.4), method).with_elements(135), rubber(2e7), Vec3::ZERO);
        game.spawn(ParticleField::new(FieldForce::Drag(4.0)));
        chop(&mut game, 0.15);
        game.run(0.05);
        let (large, _) = *game.pieces().iter().find(|(_, piece)| piece.mass > 32.0).unwrap();
        game.world_mut().despawn(large);
        game.spawn((ParticlePin::new(Cuboid::new(0.01, 0.01, 1.0)), at(0.2, 0.2, 0.0)));
        game.settings().gravity = Vec3::NEG_Y * G;
        game.run(4.0);
        let [(id, _)] = game.pieces()[..] else { panic!() };
        let turn = game.place(id).rotation.to_scaled_axis().z.to_degrees();
        assert_below("error of the tilt", (turn - (0.025f32 / 0.2).atan().to_degrees()).abs(), 1.0);
    }
}

#[test]
fn thin_slices_lie_on_each_other() {
    for method in METHODS {
        let mut game = Game::new(0.001);
        game.spawn(ParticleCollider::floor());
        game.source(block(Vec3::new(0.3, 0.12, 0.3), method).with_elements(300), rubber(5e5), Vec3::Y * 0.06);
        (1..6).for_each(|slice| _ = game.spawn((Blade::plane(1.0), at(0.0, 0.02 * slice as f32, 0.0))));
        game.source(block(Vec3::splat(0.16), method).with_elements(300), rubber(5e5), Vec3::Y * 0.4);
        game.run(2.5);
        let mut heights: Vec<_> = slices(&mut game).iter().map(|slice| slice.1.y).collect();
        heights.sort_by(f32::total_cmp);
        for (height, expected) in heights.iter().zip([0.01, 0.03, 0.05, 0.07, 0.09, 0.11, 0.2]) {
            assert_below("error of a height", (height - expected).abs(), 0.006);
        }
        assert_eq!(heights.len(), 7);
    }
}

#[test]
fn friction_holds_a_block_on_a_slope_until_that_is_too_steep() {
    let slide = |slope: f32| {
        let (mut game, down) = (Game::new(0.05), Vec3::new(slope, -1.0, 0.0).normalize());
        game.settings().gravity = down * G;
        game.spawn(ParticleCollider::floor().with_friction(0.5));
        game.source(block(Vec3::new(0.4, 0.1, 0.4), default()), rubber(1e6), Vec3::Y * 0.05);
        game.run(1.0);
        (slices(&mut game)[0].0.velocity.x, G * (down.x + 0.5 * down.y))
    };
    assert_below("creep", slide(0.4).0.abs(), 1e-3);
    assert_near("speed after a second", slide(0.8).0, slide(0.8).1, 0.05);
}

#[test]
fn it_is_stopped_by_thin_walls_meshes_rods_and_tanks() {
    let sheet = || ParticleCollider::new(Plane3d::new(Vec3::Y, Vec2::ONE));
    let rods =
        [-0.083, 0.083].map(|x| (ParticleCollider::new(Cuboid::new(0.01, 0.01, 2.0)), Vec3::new(x, -0.005, 0.0)));
    let walls = [
        vec![(ParticleCollider::new(Cuboid::new(2.0, 0.002, 2.0)), Vec3::ZERO)],
        vec![(sheet(), Vec3::ZERO)],
        vec![(sheet().deforming(), Vec3::ZERO)],
        vec![(ParticleCollider::container(Cuboid::from_length(2.0)), Vec3::Y)],
        rods.into(),
    ];
    for (walls, speed) in walls.into_iter().zip([10.0, 10.0, 10.0, 10.0, 1.0]) {
        let mut game = Game::new(0.05);
        walls.into_iter().for_each(|(wall, place)| _ = game.spawn((wall, Transform::from_translation(place))));
        let body = block(Vec3::splat(0.3), default()).with_elements(320).with_velocity(Vec3::NEG_Y * speed);
        game.source(body, rubber(5e5).with_damping(0.02), Vec3::Y * 0.3);
        game.run(3.0);
        assert_near("height", slices(&mut game)[0].1.y, 0.15, 0.06);
    }
}

#[test]
fn what_is_too_soft_for_its_weight_or_speed_is_flattened_above_the_floor() {
    for (modulus, speed) in [(500.0, 0.0), (2e3, 3.0), (2e4, 30.0)] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::ONE);
        let body = block(Vec3::splat(0.2), ElementMethod::Xfem).with_velocity(Vec3::NEG_Y * speed);
        game.source(body, rubber(modulus).with_density(3000.0), Vec3::splat(0.5));
        let mut heights = Vec::new();
        game.watch(2.0, |game, _| heights.push(slices(game)[0].1.y));
        assert!(lowest(heights.clone()) > 0.0, "{modulus} Pa at {speed} m/s: {heights:?}");
        assert_below("speed", slices(&mut game)[0].0.velocity.length(), 0.5);
        // Even spread over the whole floor, a third of its volume would lie higher.
        assert!(slices(&mut game)[0].1.y > 0.008 / 3.0 / 2.0, "{modulus} Pa at {speed} m/s: {heights:?}");
    }
}

#[test]
fn a_sliver_that_is_cut_off_against_a_tanks_floor_stays_in_it() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::ONE);
    let body = ElementBody::new(Sphere::new(0.15)).with_elements(80).with_limits(64, 0.001);
    game.source(body, rubber(1e4), Vec3::new(0.5, 0.2, 0.5));
    game.run(0.3);
    for height in [0.004, 0.002, 0.001, 0.0, -0.001] {
        game.spawn((Blade::plane(1.0), at(0.5, height, 0.5)));
        game.run(0.05);
    }
    game.run(1.0);
    let heights = Vec::from_iter(slices(&mut game).iter().map(|slice| slice.1.y));
    assert!(heights.len() > 1 && lowest(heights.clone()) > -0.005, "{heights:?}");
}

#[test]
fn it_floats_by_its_density_and_the_water_keeps_out() {
    for (density, side) in [(500.0, 0.3), (1500.0, 0.3), (500.0, 0.04)] {
        let mut game = Game::new(0.04);
        game.tank(Vec3::new(0.64, 1.5, 0.64));
        let size = Vec3::new(0.4, side, 0.4);
        let body = block(size, default()).with_elements(300);
        game.source(body, rubber(2e5).with_density(density), Vec3::new(0.32, 0.42 + side / 2.0, 0.32));
        let water = game.block(Vec3::new(0.64, 0.4, 0.64), Substance::water());
        game.run(3.0);
        let (id, piece) = game.pieces()[0];
        let to_local = game.place(id).to_isometry().inverse();
        let points = game.points_of(water);
        assert!(points.iter().all(|point| (to_local * point.at).abs().cmpgt(size * 0.48).any()));
        let sunk = (density / 1000.0f32).min(1.0) * side;
        let level = 0.4 + sunk * 0.16 / 0.64f32.powi(2);
        // What sinks flat can trap one layer of particles.
        let (expected, slack) = if density < 1000.0 { (level - sunk, 0.025) } else { (0.0, 1.1 * game.spacing) };
        assert_below("error of its height", (game.place(id).translation.y - side / 2.0 - expected).abs(), slack);
        assert_below("its speed", piece.velocity.length(), 0.08);
    }
}

#[test]
fn it_shares_momentum_with_particle_solids_and_with_other_elements() {
    for is_of_elements in [false, true] {
        let mut game = Game::new(0.04).weightless();
        game.source(block(Vec3::splat(0.32), default()), rubber(1e5), Vec3::ZERO);
        let (shape, place) = (Cuboid::from_length(0.32), Vec3::X * -0.4);
        match is_of_elements {
            true => game.source(ElementBody::new(shape).with_velocity(Vec3::X), rubber(1e5), place),
            false => game.source(ParticleBody::new(shape).with_velocity(Vec3::X), rubber(1e5), place),
        };
        game.run(1.0);
        let [(a, here), (b, there)] = slices(&mut game)[..] else { panic!() };
        assert_near("momentum", a.velocity.x + b.velocity.x, 1.0, 2e-3);
        assert!(here.distance(there) > 0.32 && a.velocity.x.max(b.velocity.x) > 0.6, "{a:?} {b:?}");
        assert_below("energy", a.velocity.length_squared() + b.velocity.length_squared(), 1.0);
    }
}

#[cfg(all(feature = "avian", feature = "rapier"))]
#[test]
fn it_bears_a_rigid_body() {
    use crate::engines::{Engine, Shape};
    for engine in [Engine::Avian, Engine::Rapier] {
        let mut game = engine.game(0.05, 60.0);
        engine.fixed(&mut game, Shape::Floor, default());
        game.source(block(Vec3::new(0.5, 0.2, 0.5), default()), rubber(3e5).with_damping(0.02), Vec3::Y * 0.1);
        let load = engine.free(&mut game, Shape::Box(Vec3::splat(0.2)), 2000.0, at(0.0, 0.5, 0.0));
        game.run(3.0);
        assert_below("its tilt", game.place(load).up().angle_between(Vec3::Y), 0.05);
        assert_below("error of its height", (game.place(load).translation.y - 0.3).abs(), 0.01);
    }
}

#[test]
fn grabs_explosions_and_a_new_origin_move_it() {
    let mut game = Game::new(0.05).weightless();
    game.source(block(Vec3::splat(0.3), default()).with_elements(320), rubber(2e5), Vec3::ZERO);
    game.run(1.5);
    let grab = game.spawn(ParticleGrab::new(0.2));
    game.run(0.1);
    game.edit::<Transform>(grab).translation.y = 1.0;
    game.run(2.0);
    assert_near("height", slices(&mut game)[0].1.y, 1.0, 0.02);
    game.world_mut().despawn(grab);
    ShiftOrigin(Vec3::Y).apply(game.world_mut());
    game.spawn((ParticleExplosion::new(20.0, 4.0), at(-10.0, 0.0, 0.0)));
    game.run(0.1);
    assert_near("speed", slices(&mut game)[0].0.velocity.x, 2.0, 0.01);
    assert_below("height", slices(&mut game)[0].1.y.abs(), 0.02);
}

#[test]
fn limits_bound_the_pieces_and_despawning_takes_them_away() {
    let mut game = Game::new(0.001).weightless();
    let body = game.source(block(Vec3::splat(0.4), default()).with_limits(3, 0.2), rubber(1e5), Vec3::ZERO);
    for (x, pieces) in [(0.17, 1), (0.1, 2), (0.0, 3), (-0.1, 3)] {
        chop(&mut game, x);
        game.run(0.05);
        assert_eq!(game.pieces().len(), pieces);
    }
    game.world_mut().despawn(body);
    game.run(0.05);
    assert!(game.pieces().is_empty() && game.problems().is_empty());
}

#[test]
fn what_cannot_be_elements_is_refused_with_the_reason() {
    let cube = || ElementBody::new(Cuboid::default());
    let cases = [
        (ElementBody::new(Plane3d::default()), Substance::jelly(), "no volume"),
        (ElementBody::new(ParticleShape::FLOOR), Substance::jelly(), "half-space"),
        (ElementBody::new(Sphere::new(f32::NAN)), Substance::jelly(), "radius"),
        (cube().with_elements(u32::MAX), Substance::jelly(), "`elements`"),
        (cube(), Substance::water(), "melting point"),
    ];
    for (body, substance, cause) in cases {
        let mut game = Game::new(0.1);
        game.source((body, Name::new("loaf")), substance, Vec3::ZERO);
        game.block(Vec3::splat(0.2), Substance::water());
        game.run(0.1);
        assert_reported(&game, &["loaf", cause]);
        assert_eq!(game.points().len(), 8);
    }
}

#[test]
fn diced_polyhedra_come_to_rest_in_water_and_never_burst() {
    let mut game = Game::new(0.035);
    let scene = game.world().resource::<AssetServer>().load("scenes/dice.slush.ron");
    game.spawn(SlushSceneRoot(scene));
    game.wait_until(|game| game.stats().particles > 0);
    game.run(1.0);
    // The water cannot have more than the jelly has lost in its fall.
    let fall = 600.0 * 0.36 * 0.2 * 0.3 * G * (0.75 - 0.21);
    let mut energy = 0.0;
    game.watch(5.0, |game, time| {
        energy = game.points().iter().map(|it| it.mass * it.velocity.length_squared() / 2.0).sum();
        assert!(energy < fall, "{energy} J after {time} s");
    });
    assert_below("energy at the end", energy, 0.02 * fall);
}

#[test]
fn a_heavy_solid_does_not_drive_a_soft_light_body_through_the_floor() {
    for method in [ElementMethod::Xfem, ElementMethod::Polyhedra] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.8, 1.2, 0.5));
        let body = ElementBody::new(Cuboid::from_length(0.19)).with_elements(80).with_method(method);
        game.source(body, Substance::jelly().with_density(340.0).with_youngs_modulus(2e3), Vec3::new(0.4, 0.1, 0.25));
        game.body(Sphere::new(0.22), Substance::rubber().with_density(2500.0), Vec3::new(0.42, 0.7, 0.25));
        game.watch(1.5, |game, time| {
            let (piece, _) = game.pieces().into_iter().find(|(_, piece)| piece.particles == 0).unwrap();
            assert!(game.place(piece).translation.y > 0.0, "{method:?} after {time} s");
        });
    }
}
