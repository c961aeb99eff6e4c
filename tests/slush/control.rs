//! Fields, explosions, grabs, layers, gravity, the clock and the origin.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn droplet(game: &mut Game, place: Vec3, velocity: Vec3) -> Entity {
    game.source(ParticleBody::new(Cuboid::from_length(game.spacing)).with_velocity(velocity), Substance::water(), place)
}

#[test]
fn each_field_gives_its_acceleration() {
    let turned = Transform::from_rotation(Quat::from_rotation_z(std::f32::consts::FRAC_PI_2));
    let wind = || ParticleField::new(FieldForce::Directional(Vec3::X * 2.0));
    let cases = [
        (wind(), turned, Vec3::Y),
        (wind().between(0.25, 0.35), default(), Vec3::X * 0.2),
        (wind().with_fade_radius(400.0), default(), Vec3::X * 0.75),
        (wind().within(Sphere::new(2.0)), at(100.0, 0.0, 0.0), Vec3::X),
        (wind().within(Sphere::new(2.0)), at(98.0, 1.5, 0.0), Vec3::ZERO),
        (ParticleField::new(FieldForce::Radial(-2.0)), default(), Vec3::NEG_X),
        (ParticleField::new(FieldForce::Vortex(2.0)), default(), Vec3::NEG_Z),
        (ParticleField::new(FieldForce::Drag(2.0)), default(), Vec3::Y * (-1f32).exp_m1()),
    ];
    at_each_scale([0.05, 0.02], |like| {
        for (field, place, gain) in cases.clone() {
            let mut game = Game::at_rate(like.spacing, like.rate).weightless();
            droplet(&mut game, Vec3::X * 100.0, Vec3::Y);
            game.spawn((field, place));
            game.run(0.5);
            assert_below("error", game.points()[0].velocity.distance(Vec3::Y + gain), 0.01);
        }
    });
}

#[test]
fn an_explosion_goes_off_once_and_fades_with_distance() {
    let mut game = Game::new(0.05).weightless();
    let drops = [Vec3::X * 0.5, Vec3::NEG_Y * 1.5, Vec3::Z * 2.5].map(|place| droplet(&mut game, place, Vec3::ZERO));
    let bomb = game.spawn(ParticleExplosion::new(2.0, 8.0).with_delay(0.2));
    game.run(0.15);
    assert_eq!(game.top_speed(), 0.0);
    game.run(0.15);
    for (drop, expected) in drops.into_iter().zip([Vec3::X * 6.0, Vec3::NEG_Y * 2.0, Vec3::ZERO]) {
        assert_below("error", game.points_of(drop)[0].velocity.distance(expected), 1e-4);
    }
    assert!(game.world().get_entity(bomb).is_err());
}

#[test]
fn a_grab_lifts_a_solid_stays_behind_a_wall_and_lets_go() {
    for substance in [Substance::jelly(), Substance::ice()] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(1.0, 2.0, 1.0));
        game.body(Cuboid::from_length(0.3), substance, Vec3::new(0.5, 0.15, 0.5));
        let hand = game.spawn((ParticleGrab::new(0.12), at(0.5, 0.25, 0.5)));
        game.update();
        game.edit::<Transform>(hand).translation.y += 1.0;
        game.run(2.0);
        assert_near("height", centre(&game.points()).y, 1.15, 0.06);
        game.edit::<Transform>(hand).translation.x = 50.0;
        game.run(1.0);
        assert!(game.points().iter().all(|point| point.at.x < 1.0) && game.pieces().len() == 1);
        game.world_mut().despawn(hand);
        game.run(3.0);
        assert_below("height", centre(&game.points()).y, 0.25);
    }
}

#[test]
fn bodies_in_other_layers_pass_through_each_other_and_through_fields() {
    for substance in [Substance::water(), Substance::jelly(), Substance::ice(), Substance::slime()] {
        let mut game = Game::new(0.05).weightless();
        let body = |velocity, layer| {
            (ParticleBody::new(Sphere::new(0.15)).with_velocity(velocity), ParticleLayers::new(layer, layer))
        };
        let ghost = game.source(body(Vec3::X, 2), substance.clone(), Vec3::ZERO);
        let other = game.source(body(Vec3::ZERO, 4), substance, Vec3::X * 0.4);
        game.spawn((ParticleCollider::new(Cuboid::new(0.1, 2.0, 2.0)), at(0.8, 0.0, 0.0)));
        game.spawn((ParticleField::new(FieldForce::Drag(5.0)), ParticleLayers::new(4, 4)));
        game.spawn((ParticleExplosion::new(5.0, 5.0), ParticleLayers::new(8, 8)));
        game.run(1.2);
        assert_near("way", centre(&game.points_of(ghost)).x, 1.2, 1e-3);
        assert_near("place", centre(&game.points_of(other)).x, 0.4, 1e-3);
    }
}

#[test]
fn a_body_with_its_own_gravity_pools_on_the_ceiling() {
    for substance in [Substance::water(), Substance::jelly(), Substance::ice()] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.3, 1.0, 0.3));
        let usual = game.block(Vec3::new(0.3, 0.2, 0.3), Substance::water());
        let rising = game.source(
            (ParticleBody::new(Cuboid::new(0.3, 0.2, 0.3)), ParticleGravity(Vec3::Y * 4.0)),
            substance,
            Vec3::new(0.15, 0.5, 0.15),
        );
        game.run(0.2);
        assert_near("speed", mean_velocity(&game.points_of(rising)).y, 0.8, 0.03);
        game.run(3.0);
        assert_near("height", centre(&game.points_of(rising)).y, 0.9, 0.02);
        assert_near("height", centre(&game.points_of(usual)).y, 0.1, 0.05);
    }
}

#[test]
fn pause_single_step_and_time_scale() {
    let mut game = Game::new(0.05);
    droplet(&mut game, Vec3::ZERO, Vec3::ZERO);
    let fall_time = |game: &mut Game| {
        game.run(0.5);
        -game.points()[0].velocity.y / G
    };
    game.settings().is_paused = true;
    assert_eq!(fall_time(&mut game), 0.0);
    game.settings().pending_steps = 3;
    assert_near("three steps", fall_time(&mut game), 0.05, 1e-4);
    game.settings().is_paused = false;
    game.settings().time_scale = 0.1;
    assert_near("slowed", fall_time(&mut game), 0.1, 1e-4);
    game.settings().time_scale = 3.0;
    assert_near("hastened", fall_time(&mut game), 1.6, 1e-4);
}

#[test]
fn a_pool_stays_calm_through_any_change_of_pace() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.6, 1.0, 0.4));
    game.block(Vec3::new(0.6, 0.4, 0.4), Substance::water());
    game.body(Cuboid::from_length(0.2), Substance::jelly().with_density(600.0), Vec3::new(0.3, 0.5, 0.2));
    game.run(6.0);
    for scale in [0.0, 1.0, 1e-3, 1.0, 0.01, 4.0, 0.1, 1.0] {
        game.settings().time_scale = scale;
        let mut fastest = Vec::new();
        game.watch(0.5, |game, _| fastest.push(game.top_speed()));
        assert_below(&format!("top speed at {scale}"), highest(fastest), 0.3);
    }
}

#[test]
fn shifting_the_origin_changes_nothing_else() {
    let origin = Vec3::new(8.0, -4.0, 2.0);
    let [plain, shifted] = [false, true].map(|shifts| {
        let mut game = Game::new(0.05);
        game.record::<ParticleContactEnded>();
        let tank = game.tank(Vec3::new(1.0, 1.0, 0.4));
        game.insert(tank, ParticleContacts::default());
        game.block(Vec3::splat(0.3), Substance::honey());
        game.body(Cuboid::new(0.4, 0.1, 0.1), Substance::jelly(), Vec3::new(0.7, 0.6, 0.2));
        game.body(Cuboid::from_length(0.15), Substance::ice(), Vec3::new(0.8, 0.075, 0.2));
        game.spawn((ParticlePin::new(Sphere::new(0.1)), at(0.5, 0.6, 0.2)));
        game.run(0.2);
        if shifts {
            let world = game.world_mut();
            let mut roots = world.query_filtered::<&mut Transform, Without<ChildOf>>();
            roots.iter_mut(world).for_each(|mut root| root.translation -= origin);
            ShiftOrigin(origin).apply(world);
            assert!(game.ask(move |it| it.nearest(-origin, 0.1)).is_some());
        }
        game.run(0.2);
        assert!(game.log::<ParticleContactEnded>().is_empty() && game.problems().is_empty());
        game.points()
    });
    let misses = plain.iter().zip(&shifted).map(|(plain, shifted)| plain.at.distance(shifted.at + origin));
    assert_below("largest miss", highest(misses), 2e-3);
}

#[test]
fn impossible_controls_are_named_and_do_nothing() {
    let faults: [(&str, fn(&mut EntityWorldMut)); 7] = [
        ("force", |it| _ = it.insert(ParticleField::new(FieldForce::Radial(f32::NAN)))),
        ("force", |it| _ = it.insert(ParticleField::new(FieldForce::Drag(-1.0)))),
        ("radius", |it| _ = it.insert(ParticleField::new(FieldForce::Radial(1.0)).within(Sphere::new(-1.0)))),
        ("speed", |it| _ = it.insert(ParticleExplosion::new(1.0, f32::INFINITY))),
        ("radius", |it| _ = it.insert(ParticleGrab::new(f32::NAN))),
        ("radius", |it| _ = it.insert(ParticleSensor::new(Sphere::new(f32::NAN)))),
        ("gravity", |it| _ = it.insert(ParticleGravity(Vec3::NAN))),
    ];
    for (word, spoil) in faults {
        let mut game = Game::new(0.05).weightless();
        let body = game.block(Vec3::splat(0.1), Substance::water());
        spoil(game.world_mut().entity_mut(body).insert(Name::new("culprit")));
        game.run(0.2);
        assert_reported(&game, &["culprit", word]);
        assert_below("top speed", game.top_speed(), 1e-3);
    }
}
