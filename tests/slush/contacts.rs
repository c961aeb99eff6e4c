//! Collision events.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

pub fn listening(mut game: Game) -> Game {
    game.record::<ParticleContactStarted>();
    game.record::<ParticleContactEnded>();
    game
}

pub fn counts(game: &Game) -> [usize; 2] {
    [game.log::<ParticleContactStarted>().len(), game.log::<ParticleContactEnded>().len()]
}

fn matters() -> [Substance; 6] {
    [
        Substance::water(),
        Substance::honey(),
        Substance::slime(),
        Substance::jelly(),
        Substance::clay(),
        Substance::ice(),
    ]
}

#[test]
fn the_impulses_on_a_dropped_blob_add_up_to_its_change_in_momentum() {
    at_each_scale([0.05, 0.04], |like| {
        for substance in matters() {
            let mut game = listening(Game::at_rate(like.spacing, like.rate));
            let floor = game.spawn(ParticleCollider::floor());
            let blob = game.source(
                (ParticleBody::new(Sphere::new(0.15)).with_velocity(Vec3::X), ParticleContacts::default()),
                substance,
                Vec3::Y * 0.45,
            );
            let mut ticks = Vec3::ZERO;
            game.watch(0.5, |game, _| {
                ticks += game.edit::<ParticleContacts>(blob).pairs().iter().map(|it| it.impulse).sum::<Vec3>()
            });
            let mass: f32 = game.points().iter().map(|point| point.mass).sum();
            let expected = game.momenta()[0].as_vec3() - mass * Vec3::new(1.0, -0.5 * G, 0.0);
            game.world_mut().despawn(floor);
            game.update();
            let starts = game.log::<ParticleContactStarted>().into_iter().map(|it| it.impulse);
            let events: Vec3 = starts.chain(game.log::<ParticleContactEnded>().iter().map(|it| it.impulse)).sum();
            assert_below("error of the events", events.distance(expected) / expected.length(), 0.02);
            assert_below("error of the ticks", ticks.distance(expected) / expected.length(), 0.02);
        }
    });
}

#[test]
fn a_start_says_who_where_and_how_fast() {
    for substance in matters() {
        let mut game = listening(Game::new(0.05).weightless());
        let wall = game.spawn((
            ParticleCollider::new(Cuboid::new(0.2, 3.0, 3.0)),
            ParticleContacts::default().listing_particles(),
            at(1.1, 0.0, 0.0),
        ));
        let blob = game.source(
            ParticleBody::new(Cuboid::from_length(0.2)).with_velocity(Vec3::X * 2.0),
            substance,
            Vec3::Y * 0.5,
        );
        game.wait_until(|game| counts(game)[0] > 0);
        let start = game.log::<ParticleContactStarted>()[0];
        assert_eq!((start.entity, start.body, start.other), (wall, blob, wall));
        assert_eq!(start.substance, game.edit::<MadeOf>(blob).0.id());
        assert_below("miss of the point", start.point.distance(Vec3::new(1.0, 0.5, 0.0)), 0.02);
        assert_below("miss of the normal", start.normal.distance(Vec3::NEG_X), 0.01);
        assert_near("closing speed", start.closing_speed, 2.0, 0.05);
        assert!((16..=32).contains(&start.particles), "{start:?}");
        let touches = game.edit::<ParticleContacts>(wall).particles().to_vec();
        assert_eq!(touches.len(), start.particles);
        assert!(touches.iter().all(|it| game.world().get::<Particle>(it.particle).unwrap().body == blob));
    }
}

#[test]
fn resting_contact_does_not_chatter_and_only_those_who_ask_hear() {
    for substance in matters() {
        let mut game = listening(Game::new(0.05));
        let tank = game.tank(Vec3::new(0.4, 1.0, 0.4));
        game.body(Cuboid::from_length(0.25), substance, Vec3::new(0.2, 0.15, 0.2));
        game.run(0.5);
        assert_eq!(counts(&game), [0, 0]);
        game.insert(tank, ParticleContacts::default());
        game.run(8.0);
        assert_eq!(counts(&game), [1, 0]);
    }
}

#[test]
fn each_bounce_is_a_start_and_an_end_also_for_observers() {
    #[derive(Resource, Default)]
    struct Seen(String);
    let mut game = listening(Game::new(0.05));
    game.init_resource::<Seen>();
    game.spawn(ParticleCollider::floor());
    let ball = game.source(
        (ParticleBody::new(Sphere::new(0.15)), ParticleContacts::default()),
        Substance::rubber(),
        Vec3::Y * 1.5,
    );
    let mut entity = game.world_mut().entity_mut(ball);
    entity.observe(|_: On<ParticleContactStarted>, mut seen: ResMut<Seen>| seen.0.push('('));
    entity.observe(|_: On<ParticleContactEnded>, mut seen: ResMut<Seen>| seen.0.push(')'));
    game.run(8.0);
    let [starts, ends] = counts(&game);
    assert!(ends >= 1 && starts == ends + 1, "{starts} starts, {ends} ends");
    assert_eq!(game.world().resource::<Seen>().0, "()".repeat(ends) + "(");
}

#[test]
fn every_start_has_its_end_when_something_goes() {
    let ways: [fn(&mut World, Entity, Entity); 5] = [
        |world, _, blob| _ = world.despawn(blob),
        |world, floor, _| _ = world.despawn(floor),
        |world, _, blob| _ = world.entity_mut(blob).remove::<ParticleContacts>(),
        |world, floor, _| _ = world.entity_mut(floor).insert(IgnoreParticles),
        |world, _, blob| _ = world.entity_mut(blob).insert(bevy::ecs::entity_disabling::Disabled),
    ];
    for (index, take_away) in ways.into_iter().enumerate() {
        let mut game = listening(Game::new(0.05));
        let floor = game.spawn(ParticleCollider::floor());
        let blob = game.block(Vec3::splat(0.2), Substance::clay());
        game.insert(blob, ParticleContacts::default());
        game.run(0.3);
        take_away(game.world_mut(), floor, blob);
        game.run(0.05);
        assert_eq!(counts(&game), [1, 1], "way {index}");
        let end = game.log::<ParticleContactEnded>()[0];
        assert_eq!((end.body, end.other), (blob, floor));
    }
}

#[test]
fn two_bodies_that_meet_make_one_message_with_the_momentum_that_passed() {
    let [water, honey, _, jelly, clay, ice] = matters();
    for pair in [[&jelly, &clay], [&water, &jelly], [&water, &honey], [&ice, &ice], [&ice, &water]] {
        let mut game = listening(Game::new(0.05).weightless());
        let [left, right] = [0, 1].map(|side| {
            let body = ParticleBody::new(Sphere::new(0.15)).with_velocity(Vec3::X * (1 - side) as f32);
            game.source((body, ParticleContacts::default()), pair[side].clone(), Vec3::X * 0.5 * side as f32)
        });
        game.run(0.45);
        let gained: f32 = game.points_of(right).iter().map(|point| point.mass * point.velocity.x).sum();
        game.world_mut().despawn(left);
        game.update();
        assert_eq!(counts(&game), [1, 1]);
        let (start, end) = (game.log::<ParticleContactStarted>()[0], game.log::<ParticleContactEnded>()[0]);
        let sign = if start.body == right { 1.0 } else { -1.0 };
        assert_eq!(start.other, if start.body == right { left } else { right });
        assert!(sign * start.normal.x > 0.9, "{start:?}");
        assert_near("impulse", sign * (start.impulse + end.impulse).x, gained, 0.02);
    }
}

#[test]
fn events_come_in_the_same_order_on_any_number_of_threads() {
    let [one, three] = [1, 3].map(|threads| {
        let mut game = listening(Game::new(0.05));
        game.settings().threads = threads;
        game.tank(Vec3::new(0.8, 2.0, 0.5));
        for (substance, place) in matters().into_iter().zip(0..) {
            let body = (ParticleBody::new(Sphere::new(0.18)), ParticleContacts::default());
            game.source(body, substance, Vec3::new(0.2 + 0.4 * (place % 2) as f32, 0.3 + 0.25 * place as f32, 0.25));
        }
        game.run(1.0);
        game.log::<ParticleContactStarted>().iter().map(|it| (it.body, it.other, it.impulse)).collect::<Vec<_>>()
    });
    assert!(one.len() > 8 && one == three);
}
