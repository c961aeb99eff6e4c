//! What does not touch is stepped apart.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::domains::{bits, everything, pool};
use crate::harness::*;

/// A calm pool of 2,400 particles around the origin.
fn with_pool(mut game: Game) -> (Game, Entity) {
    game.settings().sleep = false;
    let water = pool(&mut game, Vec3::new(-0.5, 0.0, -0.5), Vec3::new(1.0, 0.3, 1.0));
    (game, water)
}

fn motion(game: &mut Game, body: Entity) -> Vec<(Vec3, Vec3)> {
    let mut states = Vec::from_iter(game.points_of(body).iter().map(|it| (it.at, it.velocity)));
    states.sort_by(|a, b| a.0.to_array().partial_cmp(&b.0.to_array()).unwrap());
    states
}

#[test]
fn a_far_jet_changes_no_bit_of_a_pool_and_adds_no_substep_to_it() {
    let [alone, beside] = [false, true].map(|has_jet| {
        let (mut game, water) = with_pool(Game::new(0.05));
        game.spawn((ParticleCollider::new(Cuboid::new(0.1, 9.0, 9.0)), at(35.0, 0.0, 0.0)));
        if has_jet {
            game.source(
                ParticleEmitter::new(0.05, Vec3::X * 20.0).between(0.0, 0.2),
                Substance::water(),
                Vec3::X * 30.0,
            );
        }
        let mut substeps = 0;
        game.watch(0.2, |game, _| substeps += game.stats().substeps);
        // Once the jet has hit the wall, its slow drops are cheapest to step with the pool, and so share its tolerance.
        let during_flight = motion(&mut game, water);
        game.watch(0.3, |game, _| substeps += game.stats().substeps);
        assert!(game.points().iter().all(|point| point.at.x < 35.0) && (game.points().len() > 2600) == has_jet);
        (substeps, during_flight)
    });
    assert_eq!(alone.0, beside.0);
    assert!(alone.1 == beside.1);
}

#[test]
fn a_far_stiff_crumb_changes_no_bit_of_a_block_and_lands_as_it_would_alone() {
    let run = |has_block: bool, has_crumb: bool| {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        let block = has_block.then(|| game.body(Cuboid::from_length(0.6), Substance::ice(), Vec3::Y * 0.35));
        let stiff = Substance::rubber().with_youngs_modulus(5e6);
        let crumb = has_crumb.then(|| game.body(Cuboid::from_length(0.15), stiff, Vec3::new(30.0, 0.3, 0.0)));
        game.run(0.6);
        [block, crumb].map(|body| body.map(|body| motion(&mut game, body)))
    };
    let ([block, _], [_, crumb], both) = (run(true, false), run(false, true), run(true, true));
    assert!(block == both[0] && crumb == both[1]);
}

#[test]
fn a_lone_drop_flies_in_long_steps_and_is_stopped_by_a_sheet() {
    let (mut game, _) = with_pool(Game::new(0.05));
    game.spawn((ParticleCollider::new(Plane3d::new(Vec3::X, Vec2::splat(9.0))), at(20.0, 0.0, 0.0)));
    let drop = game.source(
        ParticleBody::new(Cuboid::from_length(0.05)).with_velocity(Vec3::X * 90.0),
        Substance::water(),
        Vec3::X * 5.0,
    );
    game.watch(0.3, |game, time| {
        let point = game.points_of(drop)[0];
        assert_below("error of the flight", (point.at.x - (5.0 + 90.0 * time).min(20.0)).abs(), 0.1);
        assert!(game.stats().substeps <= 3 && point.at.x < 20.0);
    });
}

#[test]
fn a_bullet_from_afar_gives_a_block_all_its_momentum() {
    let mut game = Game::new(0.05).weightless();
    let block = game.body(Cuboid::from_length(0.5), Substance::clay(), Vec3::ZERO);
    game.source(
        ParticleBody::new(Cuboid::from_length(0.1)).with_velocity(Vec3::X * 30.0),
        Substance::water(),
        Vec3::new(-5.0, 0.1, 0.0),
    );
    game.build();
    let before = game.momenta();
    game.run(0.4);
    game.assert_momenta(before, 0.02);
    let taken: f32 = game.points_of(block).iter().map(|point| point.mass * point.velocity.x).sum();
    assert_below("share that passed through", 1.0 - taken / before[0].x as f32, 0.1);
}

#[test]
fn heat_colour_pins_loads_and_sleep_work_in_an_island_that_is_stepped_apart() {
    let [alone, beside] = [false, true].map(|has_pool| {
        let mut game = Game::new(0.05);
        game.settings().heat_scale = 1e3;
        if has_pool {
            // A stirrer keeps the pool awake, and in the domain's own batch.
            pool(&mut game, Vec3::X * 30.0, Vec3::new(1.0, 0.3, 1.0));
            game.spawn((
                ParticleCollider::new(Cuboid::new(0.4, 0.2, 0.1)),
                SteadyMotion::new(Vec3::ZERO, Vec3::Y),
                at(30.5, 0.2, 0.5),
            ));
        }
        let tank = game.spawn((
            ParticleCollider::container(Cuboid::new(0.8, 1.0, 0.8)),
            ParticleLoad::default(),
            at(0.0, 0.5, 0.0),
        ));
        let dye =
            |color: Color, kelvin: f32| Substance::water().with_color(color).with_mixing(1e-3).with_temperature(kelvin);
        let hot = game.body(Cuboid::new(0.4, 0.25, 0.8), dye(Color::WHITE, 350.0), Vec3::new(-0.2, 0.125, 0.0));
        game.body(Cuboid::new(0.4, 0.25, 0.8), dye(Color::BLACK, 290.0), Vec3::new(0.2, 0.125, 0.0));
        game.body(Cuboid::from_length(0.15), Substance::rubber(), Vec3::Y * 0.4);
        let pin =
            game.spawn((ParticlePin::new(Cuboid::new(1.0, 0.05, 1.0)), ParticleLoad::default(), at(0.0, 0.45, 0.0)));
        game.run(1.0);
        let points = game.points_of(hot);
        let cooling = 350.0 - mean(points.iter().map(|it| game.edit::<ParticleTemperature>(it.entity).0));
        let darkening = 1.0 - mean(points.iter().map(|it| game.edit::<ParticleColor>(it.entity).red));
        let [weight, pull] = [tank, pin].map(|it| game.edit::<ParticleLoad>(it).force.y);
        game.settings().heat_scale = 0.0;
        game.run(6.0);
        [cooling, darkening, weight, pull, game.stats().sleeping_particles as f32]
    });
    for ((name, alone), beside) in
        ["cooling", "darkening", "weight", "pull", "sleepers"].into_iter().zip(alone).zip(beside)
    {
        assert!(alone == beside || (beside / alone - 1.0).abs() < 0.02, "{name}: {beside} against {alone}");
    }
    assert!(alone[..4].iter().all(|it| it.abs() > 1e-3), "{alone:?}");
}

#[test]
fn batches_are_the_same_on_any_threads_and_after_a_snapshot() {
    let start = |threads: usize| {
        let (mut game, _) = with_pool(Game::new(0.05));
        game.settings().threads = threads;
        game.settings().heat_scale = 1e4;
        everything(&mut game, Vec3::X * 5.0);
        game.spawn((ParticleCollider::floor(), at(0.0, -0.5, 0.0)));
        let presets = [
            Substance::rubber(),
            Substance::ice(),
            Substance::slime(),
            Substance::honey(),
            Substance::water().with_spray(1.0),
        ];
        for (index, substance) in presets.into_iter().cycle().take(15).enumerate() {
            let body = ParticleBody::new(Cuboid::from_length(0.15)).with_velocity(Vec3::NEG_Z * index as f32);
            game.source(body, substance, Vec3::new(-2.0 - index as f32, 0.0, 0.0));
        }
        game.run(0.4);
        game
    };
    let (mut one, mut four) = (start(1), start(4));
    let saved = SlushSnapshot::from_bytes("a", &SlushSnapshot::take(one.world_mut()).to_bytes()).unwrap();
    let mut resumed = Game::new(0.05);
    saved.restore(resumed.world_mut());
    let [one, four, resumed] = [&mut one, &mut four, &mut resumed].map(|game| {
        game.run(0.3);
        bits(game)
    });
    assert!(one == four && one == resumed);
}

#[test]
fn a_steady_tick_of_several_batches_and_domains_allocates_nothing() {
    let (mut game, _) = with_pool(Game::new(0.05));
    game.edit_schedule(FixedPostUpdate, |it| _ = it.set_executor(bevy::ecs::schedule::SingleThreadedExecutor::new()));
    game.settings().threads = 0;
    pool(&mut game, Vec3::X * 5.0, Vec3::new(0.8, 0.25, 0.8));
    game.body(Cuboid::from_length(0.15), Substance::rubber(), Vec3::new(5.4, 0.08, 0.4));
    let tea = pool(&mut game, Vec3::X * 9.0, Vec3::splat(0.1));
    crate::domains::put_in(&mut game, SlushSettings::default().with_spacing(0.02).with_sleep(false).into(), &[tea]);
    game.run(6.0);
    let world = game.world_mut();
    world.resource_mut::<Time>().advance_by(std::time::Duration::from_secs(1) / 60);
    let (pool, mut counts) = (rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap(), [0; 12]);
    pool.install(|| {
        counts.fill_with(|| allocation_counter::measure(|| world.run_schedule(FixedPostUpdate)).count_total)
    });
    assert_eq!(counts[2..], [0; 10]);
}

#[test]
fn thick_liquid_and_elastic_solids_take_one_substep_a_tick_and_bear_their_weight() {
    let jelly = Substance::jelly().with_youngs_modulus(1e5).with_poissons_ratio(0.0).with_density(1000.0);
    // A column shortens by ρ·g·h²/(2E), and its centre sinks by two thirds of that.
    for (substance, sinking) in [(Substance::water().with_viscosity(1000.0), 0.0), (jelly, 1000.0 * G * 0.25 / 3e5)] {
        let mut game = Game::new(0.05);
        game.settings().sleep = false;
        let body = pool(&mut game, Vec3::ZERO, Vec3::splat(0.5));
        let made_of = MadeOf(game.world_mut().resource_mut::<Assets<Substance>>().add(substance));
        game.insert(body, made_of);
        game.run(4.0);
        let points = game.points();
        assert_eq!(game.stats().substeps, 1);
        assert_near("height", centre(&points).y, 0.25 - sinking, 0.015);
        assert!(points.iter().all(|point| point.velocity.length() < 0.02));
    }
}
