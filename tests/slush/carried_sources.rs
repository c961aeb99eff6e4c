//! Emitters as games use them, flooding, and wading.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn volume(game: &mut Game) -> f32 {
    game.stats().particles as f32 * game.spacing.powi(3)
}

#[test]
fn an_emitter_on_a_moving_parent_keeps_its_rate_and_inherits_its_velocity() {
    for inherited in [0.0, 1.0] {
        for carried in [Vec3::X * 4.0, Vec3::X * 5.0, Vec3::X * 15.0, Vec3::X * -8.0, Vec3::Z * 30.0] {
            println!("inherits {inherited} of {carried}");
            let mut game = Game::new(0.04).weightless();
            let hero = game.spawn((Transform::default(), SteadyMotion::new(carried, Vec3::ZERO)));
            let gun = ParticleEmitter::new(0.06, Vec3::X * 5.0).with_inherit_velocity(inherited).between(0.1, 1.1);
            game.source((gun, ChildOf(hero)), Substance::water(), Vec3::ZERO);
            game.run(1.2);
            assert_near("volume", volume(&mut game), PI * 0.06 * 0.06 * 5.0, 0.04);
            assert_below(
                "error of velocity",
                mean_velocity(&game.points()).distance(Vec3::X * 5.0 + carried * inherited),
                0.3,
            );
            assert_below("top speed", game.top_speed(), (Vec3::X * 5.0 + carried * inherited).length() + 2.5);
        }
    }
}

#[test]
fn each_nozzle_pours_its_area_times_the_speed() {
    let nozzles = [
        (NozzleShape::Ring(0.2), 0.24, PI * (0.0576 - 0.04)),
        (NozzleShape::Slot(0.5), 0.03, 0.03),
        (NozzleShape::Slot(0.5), 0.01, 0.01),
    ];
    for (nozzle, radius, area) in nozzles {
        let mut game = Game::new(0.04).weightless();
        game.source(
            ParticleEmitter::new(radius, Vec3::Z * 2.0).with_nozzle(nozzle).between(0.0, 1.0),
            Substance::water(),
            Vec3::ZERO,
        );
        game.run(1.1);
        assert_near("volume", volume(&mut game), 2.0 * area, 0.03);
        let points = game.points();
        match nozzle {
            NozzleShape::Ring(_) => assert!(points.iter().all(|it| (0.17..0.27).contains(&it.at.xy().length()))),
            _ => assert!(
                highest(points.iter().map(|it| it.at.x)) > 0.2 && highest(points.iter().map(|it| it.at.y.abs())) < 0.06
            ),
        }
    }
}

#[test]
fn bursts_pour_their_share_and_a_spread_fills_its_cone() {
    let mut game = Game::new(0.02).weightless();
    game.source(
        ParticleEmitter::new(0.01, Vec3::Y * 10.0).with_bursts(0.13, 0.37).with_spread(0.5),
        Substance::water(),
        Vec3::ZERO,
    );
    game.run(3.0);
    assert_near("volume", volume(&mut game), PI * 1e-4 * 10.0 * 6.0 * 0.13, 0.02);
    let cosines = Vec::from_iter(game.points().iter().map(|it| it.velocity.normalize().y));
    assert_near("mean depth in the cone", 1.0 - mean(cosines), (1.0 - 0.5f32.cos()) / 2.0, 0.2);
}

#[test]
fn particles_expire_even_asleep_and_a_cap_is_never_passed() {
    for is_bare in [false, true] {
        let mut game = Game::new(0.05);
        game.settings().bare_particles = is_bare;
        game.record::<ParticleRemoved>();
        game.tank(Vec3::new(0.3, 1.0, 0.3));
        let tap = ParticleEmitter::new(0.06, Vec3::NEG_Y).with_lifetime(8.0).with_max_particles(100).between(0.0, 3.0);
        game.source(tap, Substance::water(), Vec3::new(0.15, 0.4, 0.15));
        game.watch(7.9, |game, _| assert!(game.stats().particles <= 100));
        assert_eq!((game.stats().particles, game.stats().sleeping_particles), (100, 100));
        game.run(0.6);
        assert_near("what is left", game.stats().particles as f32, 100.0 - 0.5 * PI * 0.0036 / 0.05f32.powi(3), 0.1);
        game.run(1.0);
        assert_eq!((game.stats().particles, game.log::<ParticleRemoved>().len()), (0, 100));
    }
}

#[test]
fn a_flood_fills_its_hollow_and_nothing_beyond_a_wall_of_no_thickness() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(1.0, 1.0, 0.3));
    game.spawn((ParticleCollider::new(crate::cloth::sheet(Vec3::Y, Vec3::Z)), at(0.4, 0.0, 0.15)));
    let flood = |x: f32| ParticleBody::new(Cuboid::new(1.0, 0.3, 0.3)).with_flood_from(Vec3::X * x);
    game.source(flood(-0.3), Substance::water(), Vec3::new(0.5, 0.15, 0.15));
    game.run(0.5);
    assert!(
        game.points().len() == 8 * 6 * 6 && game.points().iter().all(|it| it.at.x < 0.4) && game.problems().is_empty()
    );
    game.source((flood(3.0), Name::new("pond")), Substance::water(), Vec3::new(0.5, 0.15, 0.15));
    game.run(0.1);
    assert_reported(&game, &["pond", "flood_from"]);
}

#[test]
fn a_wader_is_told_its_depth_its_buoyancy_and_the_current_smoothly() {
    let (mut game, size, flow) = (Game::new(0.08), Vec3::new(4.0, 0.64, 1.6), Vec3::X * 1.5);
    // The whole tank moves, so the current is known.
    let tank = game.tank(size.with_y(2.0));
    game.insert(tank, SteadyMotion::new(flow, Vec3::ZERO));
    let hero = game.spawn((
        ParticleCollider::new(Cylinder::new(0.2, 1.6)),
        at(1.0, 0.8, 0.8),
        SteadyMotion::new(flow + Vec3::X * 0.5, Vec3::ZERO),
    ));
    game.source(ParticleBody::new(Cuboid::from_size(size)).with_velocity(flow), Substance::oil(), size / 2.0);
    game.run(1.5);
    let mut answers = Vec::new();
    game.watch(2.0, |game, _| answers.push(game.ask(move |query| query.submersion(hero)).unwrap()));
    assert_near("depth", mean(answers.iter().map(|it| it.depth)), 0.64, 0.06);
    assert_near(
        "buoyancy",
        mean(answers.iter().map(|it| it.buoyancy.y)),
        Substance::oil().density * G * PI * 0.04 * 0.64,
        0.08,
    );
    assert_near("current", mean(answers.iter().map(|it| it.current.x)), 1.5, 0.06);
    assert_below("jump of depth", highest(answers.windows(2).map(|it| (it[1].depth - it[0].depth).abs())), 0.01);
    assert_below("jump of current", highest(answers.windows(2).map(|it| it[1].current.distance(it[0].current))), 0.02);
}

#[test]
fn solids_that_expire_in_their_sleep_leave_no_piece_behind() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    let tap = ParticleEmitter::new(0.06, Vec3::NEG_Y).with_lifetime(5.0).between(0.0, 0.03);
    game.source(tap, Substance::ice(), Vec3::Y * 0.2);
    game.run(4.9);
    assert!(game.stats().sleeping_particles > 0);
    game.run(0.3);
    assert_eq!((game.stats().particles, game.pieces().len()), (0, 0));
}

#[test]
fn a_flood_fills_one_of_two_hollows_in_a_terrain() {
    let height = |x: f32, z: f32| 0.2 - 0.6 * (-((x.abs() - 0.8).powi(2) + z * z) / 0.3).exp();
    let mut terrain = Plane3d::default().mesh().size(4.0, 4.0).subdivisions(39).build();
    let corners = terrain.attribute(Mesh::ATTRIBUTE_POSITION).unwrap().as_float3().unwrap().iter();
    terrain.insert_attribute(Mesh::ATTRIBUTE_POSITION, Vec::from_iter(corners.map(|&[x, _, z]| [x, height(x, z), z])));
    let mut game = Game::new(0.04);
    game.spawn(ParticleCollider::new(terrain));
    let pond = ParticleBody::new(Cuboid::new(3.6, 0.6, 3.6)).with_flood_from(Vec3::new(0.8, 0.1, 0.0));
    game.source(pond, Substance::water(), Vec3::Y * -0.3);
    game.run(1.5);
    let points = game.points();
    assert!(points.iter().all(|it| it.at.x > 0.0 && it.at.y > height(it.at.x, it.at.z)));
    // The hollow holds π·0.3·(0.4 − 0.2·ln 3) m³ below the height 0, under an area of π·0.3·ln 3 m².
    let missing = PI * 0.3 * (0.4 - 0.2 * 3f32.ln()) - volume(&mut game);
    assert_below("error of the level", missing.abs() / (PI * 0.3 * 3f32.ln()), 0.75 * game.spacing);
}
