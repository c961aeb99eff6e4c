//! Saving and resuming. The gallery's tests resume each of its scenes too.

use std::fs;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;

use crate::harness::*;

/// What the scenes lack: mesh assets, a scaled and turning parent, and entities with no names.
fn level(game: &mut Game) -> [Entity; 3] {
    let mesh = game.world_mut().resource_mut::<Assets<Mesh>>().add(Torus::new(0.1, 0.3));
    let tank = game.tank(Vec3::new(1.2, 1.2, 0.7));
    let pool = game.block(Vec3::new(1.2, 0.2, 0.7), Substance::water());
    game.insert(pool, Name::new("pool"));
    let ring = game.body(mesh.clone(), Substance::clay().with_break_strain(0.4), Vec3::new(0.4, 0.6, 0.35));
    game.body(Cuboid::from_length(0.2), Substance::ice(), Vec3::new(1.0, 0.5, 0.3));
    let hub = game.spawn((at(0.9, 0.2, 0.3).with_scale(Vec3::splat(0.3)), SteadyMotion::new(Vec3::ZERO, Vec3::ONE)));
    game.spawn((ParticleCollider::new(mesh), at(0.2, 0.0, 0.0), ChildOf(hub)));
    game.source(
        ParticleEmitter::new(0.05, Vec3::NEG_Y).with_temperature(360.0),
        Substance::wax(),
        Vec3::new(0.9, 1.0, 0.3),
    );
    game.spawn((ParticleDrain::new(Sphere::new(0.1)), at(0.1, 0.0, 0.1)));
    game.settings().heat_scale = 3000.0;
    [tank, pool, ring]
}

/// Every particle's numbers, whatever its entity.
pub fn state(game: &mut Game) -> Vec<Vec<u32>> {
    let world = game.world_mut();
    let mut query =
        world.query::<(&ParticlePosition, &ParticleVelocity, &ParticleMass, &ParticleTemperature, &Phase)>();
    let numbers = query.iter(world).map(|(at, velocity, mass, kelvin, &phase)| {
        [at.to_array(), velocity.to_array(), [mass.0, kelvin.0, f32::from(phase == Phase::Solid)]].concat()
    });
    let mut all: Vec<Vec<u32>> = numbers.map(|numbers| numbers.into_iter().map(f32::to_bits).collect()).collect();
    all.sort();
    all
}

fn through_bytes(game: &mut Game) -> SlushSnapshot {
    SlushSnapshot::from_bytes("memory", &SlushSnapshot::take(game.world_mut()).to_bytes()).unwrap()
}

#[test]
fn a_resumed_run_is_the_same_bit_for_bit_in_an_empty_world_a_fresh_level_and_the_same_world() {
    let mut unbroken = Game::new(0.05);
    level(&mut unbroken);
    unbroken.run(1.6);
    let expected = state(&mut unbroken);
    for seconds in [0.0, 0.05, 0.8] {
        let mut same = Game::new(0.05);
        level(&mut same);
        same.run(seconds);
        let snapshot = through_bytes(&mut same);
        same.run(0.3);
        let mut fresh = Game::new(0.05);
        level(&mut fresh);
        for (name, mut game) in [("empty", Game::at_rate(0.1, 60.0)), ("fresh", fresh), ("same", same)] {
            snapshot.restore(game.world_mut());
            game.run(1.6 - seconds);
            assert!(state(&mut game) == expected, "{name} world, saved at {seconds} s");
            assert_eq!(game.pieces().len(), unbroken.pieces().len());
            assert_eq!(game.problems(), unbroken.problems());
        }
    }
}

#[test]
fn the_games_entities_keep_their_own_components_and_nothing_is_doubled() {
    #[derive(Component)]
    struct Own;
    let mut game = Game::new(0.05);
    let [tank, pool, ring] = level(&mut game);
    game.run(0.1);
    let piece = game.pieces()[0].0;
    [tank, pool, piece].into_iter().for_each(|entity| game.insert(entity, Own));
    game.insert(ring, Disabled);
    game.run(0.1);
    let (snapshot, before) = (through_bytes(&mut game), state(&mut game));

    game.world_mut().entity_mut(ring).remove::<Disabled>();
    game.edit_substance(pool, |water| water.viscosity = 9.0);
    game.edit::<Transform>(tank).translation.x += 5.0;
    game.insert(pool, ParticleGravity(Vec3::Y));
    let later = game.spawn((ParticleCollider::floor(), at(0.0, -9.0, 0.0)));
    game.run(0.2);
    snapshot.restore(game.world_mut());

    assert!(state(&mut game) == before);
    let world = game.world_mut();
    assert_eq!(world.query::<&ParticleCollider>().iter(world).count(), 3);
    assert!([tank, pool].iter().all(|&entity| world.get::<Own>(entity).is_some()) && world.get_entity(later).is_ok());
    assert!(world.get::<Disabled>(ring).is_some() && world.get::<ParticleGravity>(pool).is_none());
    let MadeOf(water) = world.get(pool).unwrap();
    assert_eq!(world.resource::<Assets<Substance>>().get(water), Some(&Substance::water()));
    assert_eq!(game.place(tank).translation.x, 0.6);
}

fn small_file() -> Vec<u8> {
    let mut game = Game::new(0.1);
    game.block(Vec3::splat(0.2), Substance::jelly());
    game.run(0.1);
    SlushSnapshot::take(game.world_mut()).to_bytes()
}

#[test]
fn a_short_damaged_or_newer_file_is_refused_with_the_reason() {
    let good = small_file();
    let reason = |bytes: &[u8]| SlushSnapshot::from_bytes("a.slush", bytes).unwrap_err().to_string();
    for length in 1..good.len() {
        assert!(reason(&good[..length]).starts_with("a.slush: this snapshot is cut short"), "{length}");
    }
    for at in 0..good.len() {
        let mut bytes = good.clone();
        bytes[at] ^= 0x10;
        let word = match at {
            0..6 => "not a snapshot",
            6..8 => "damaged",
            8..12 => "newer",
            12..20 => "this snapshot is",
            _ => "checksum",
        };
        assert!(reason(&bytes).contains(word), "byte {at}: {}", reason(&bytes));
    }
    assert!(reason(&[]).contains("empty") && reason(&[&good[..], b"\n"].concat()).contains("past its end"));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: proptest::test_runner::RngSeed::Fixed(6), failure_persistence: None, ..default() })]

    /// As another program might write one.
    #[test]
    fn a_wrong_file_with_a_right_checksum_is_refused_or_runs(at in any::<prop::sample::Index>(), byte: u8) {
        let mut bytes = small_file();
        let (header, body) = bytes.split_at_mut(24);
        body[at.index(body.len())] = byte;
        header[20..].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        if let Ok(snapshot) = SlushSnapshot::from_bytes("a", &bytes) {
            let mut game = Game::new(0.1);
            snapshot.restore(game.world_mut());
            game.run(0.05);
            prop_assert!(game.points().iter().all(|point| point.at.is_finite()) || !game.problems().is_empty());
        }
    }
}

#[test]
fn a_failed_save_leaves_the_old_file_and_no_other() {
    let (folder, snapshot) = (tempfile::tempdir().unwrap(), SlushSnapshot::from_bytes("", &small_file()).unwrap());
    let (path, other_name) = (folder.path().join("a.slush"), folder.path().join("b"));
    fs::write(&path, "old").unwrap();
    fs::hard_link(&path, &other_name).unwrap();
    snapshot.save(&path).unwrap();
    assert_eq!(fs::read(&other_name).unwrap(), b"old", "the old file is replaced, and never written to");
    assert_eq!(SlushSnapshot::load(&path).unwrap().particles(), 8);
    assert!(snapshot.save(folder.path()).unwrap_err().to_string().contains("not a plain file"));
    assert!(snapshot.save(folder.path().join("no/a")).unwrap_err().to_string().contains("folder does not exist"));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn a_settled_pool_starts_a_level_from_rust_and_from_a_scene_file() {
    let (folder, size) = (tempfile::tempdir().unwrap(), Vec3::new(0.6, 1.0, 0.5));
    let mut game = Game::new(0.05);
    game.tank(size);
    game.block(Vec3::new(0.3, 0.6, 0.5), Substance::water());
    game.body(Cuboid::from_length(0.15), Substance::rubber(), Vec3::new(0.45, 0.1, 0.25));
    game.run(8.0);
    SlushSnapshot::take(game.world_mut()).save(folder.path().join("pool.slush")).unwrap();
    let scene = r#"(version: 1, spacing: 0.05, saved_bodies: [(path: "pool.slush", at: (4, 0, 0))],
        colliders: [(shape: Cuboid(0.6, 1, 0.5), at: (4.3, 0.5, 0.25), container: true)])"#;
    fs::write(folder.path().join("level.slush.ron"), scene).unwrap();

    for is_scene in [false, true] {
        let mut level = Game::reading(folder.path());
        let server = level.world().resource::<AssetServer>().clone();
        if is_scene {
            level.spawn(SlushSceneRoot(server.load("level.slush.ron")));
        } else {
            level.spawn((ParticleCollider::container(Cuboid::from_size(size)), at(4.3, 0.5, 0.25)));
            level.spawn((SavedBodies(server.load("pool.slush")), at(4.0, 0.0, 0.0)));
        }
        level.wait_until(|level| level.stats().particles > 0);
        level.watch(0.5, |level, _| assert!(level.top_speed() < 0.1 * (G * 0.05).sqrt(), "it starts calm"));
        assert_eq!((level.points().len(), level.pieces().len()), (game.points().len(), 1));
        assert!(centre(&level.points()).abs_diff_eq(centre(&game.points()) + Vec3::X * 4.0, 0.002));
        assert!(level.problems().is_empty());
    }

    let mut coarser = Game::reading(folder.path());
    coarser.settings().spacing = 0.1;
    let pool = SavedBodies(coarser.world().resource::<AssetServer>().load("pool.slush"));
    coarser.spawn((pool, Name::new("pond")));
    coarser.wait_until(|game| !game.problems().is_empty());
    assert_reported(&coarser, &["pond", "0.05", "0.1"]);
}

/// The file is `slush run kept.slush.ron --seconds 0.5 --save version_1.slush`, by the first release.
#[test]
fn a_snapshot_of_version_1_opens_whole_and_goes_on_as_its_scene_does() {
    let scene = SlushScene::read("kept", |_| Ok(include_bytes!("kept.slush.ron").into())).unwrap();
    let (mut unbroken, mut resumed) = (Game::new(0.1), Game::new(0.1));
    let scene = unbroken.world_mut().resource_mut::<Assets<SlushScene>>().add(scene);
    unbroken.spawn(SlushSceneRoot(scene));
    unbroken.run(0.75);
    SlushSnapshot::from_bytes("kept", include_bytes!("version_1.slush")).unwrap().restore(resumed.world_mut());
    resumed.run(0.25);

    let summary = |game: &mut Game| {
        let world = game.world_mut();
        let mut named: Vec<_> =
            world.query::<(Entity, &Name)>().iter(world).map(|(it, name)| (name.clone(), it)).collect();
        named.sort_by_key(|(name, _)| name.to_string());
        Vec::from_iter(named.into_iter().map(|(name, it)| (name, game.place(it).translation, game.points_of(it))))
    };
    let (expected, found) = (summary(&mut unbroken), summary(&mut resumed));
    assert_eq!((found.len(), resumed.pieces().len()), (expected.len(), unbroken.pieces().len()));
    for ((name, place, points), (other_name, other_place, others)) in expected.iter().zip(&found) {
        // The player sets things moving one tick before a game does.
        assert!(name == other_name && place.abs_diff_eq(*other_place, 0.02), "{name}");
        assert!(points.len().abs_diff(others.len()) <= 1, "{name}");
        // The tap's drops stood on each other as a tower in that release, so only those in the air can agree.
        let compared =
            |all: &[Point]| Vec::from_iter(all.iter().copied().filter(|it| name.as_str() != "tap" || it.at.y > 0.3));
        let (points, others) = (compared(points), compared(others));
        assert!(points.is_empty() && others.is_empty() || centre(&points).abs_diff_eq(centre(&others), 0.03), "{name}");
    }
}

#[test]
fn restoring_straight_after_spawning_a_scene_doubles_nothing() {
    let level = || {
        let scene = SlushScene::read("kept", |_| Ok(include_bytes!("kept.slush.ron").into())).unwrap();
        let mut game = Game::new(0.1);
        let scene = game.world_mut().add_asset(scene);
        game.spawn(SlushSceneRoot(scene));
        game
    };
    let (mut unbroken, mut fresh) = (level(), level());
    unbroken.run(0.2);
    through_bytes(&mut unbroken).restore(fresh.world_mut());
    [&mut unbroken, &mut fresh].into_iter().for_each(|game| game.run(0.1));
    assert!(state(&mut fresh) == state(&mut unbroken));
}
