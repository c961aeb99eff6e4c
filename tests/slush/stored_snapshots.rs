//! Snapshots that release 0.1.0 wrote, which between them have every section and field of version 1, and two of version
//! 2.
//!
//! Sections are read with defaults, so a field that was renamed or dropped would otherwise be lost in silence. Nothing
//! here depends on what the solver does after loading. Never write these files again with a later release.

use std::collections::{BTreeMap, BTreeSet};

use avian3d::prelude::{Collider, PhysicsPlugins, RigidBody};
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use bevy_slush::prelude::*;
use ciborium::Value;

use crate::harness::*;

/// Each of the first three is `slush run NAME.slush.ron --seconds S --save NAME.slush`, for 4, 0.4 and 0.3 s.
/// [`write_the_snapshot_of_what_scenes_cannot_say`] made the fourth.
const FILES: [(&str, &[u8]); 5] = [
    ("resting", include_bytes!("fixtures/resting.slush")),
    ("breaking", include_bytes!("fixtures/breaking.slush")),
    ("drawn", include_bytes!("fixtures/drawn.slush")),
    ("game", include_bytes!("fixtures/game.slush")),
    ("version_1", include_bytes!("version_1.slush")),
];

/// A file of version 2, which is `slush run domains.slush.ron --seconds 0.5 --save domains.slush`.
const DOMAINS: (&str, &[u8]) = ("domains", include_bytes!("fixtures/domains.slush"));

/// Another of version 2, which is `slush run carried.slush.ron --seconds 0.2 --save carried.slush`.
const CARRIED: (&str, &[u8]) = ("carried", include_bytes!("fixtures/carried.slush"));

/// The signature, version, length and checksum come before the CBOR.
const HEADER_BYTES: usize = 24;

fn contents(file: &[u8]) -> Value {
    ciborium::from_reader(&file[HEADER_BYTES..]).unwrap()
}

/// Lists each path at which `new` lacks a key or a value of `old`. New keys are allowed.
fn list_losses(old: &Value, new: Option<&Value>, path: &str, losses: &mut BTreeSet<String>) {
    match (old, new) {
        (Value::Map(old), Some(Value::Map(new))) => {
            for (key, value) in old {
                let found = new.iter().find(|entry| entry.0 == *key).map(|entry| &entry.1);
                list_losses(value, found, &format!("{path}.{}", key.as_text().unwrap()), losses);
            }
        }
        (Value::Array(old), Some(Value::Array(new))) if old.len() == new.len() => {
            old.iter().zip(new).for_each(|(old, new)| list_losses(old, Some(new), path, losses));
        }
        (Value::Float(old), Some(Value::Float(new))) if old.to_bits() == new.to_bits() => {}
        _ if Some(old) == new => {}
        _ => _ = losses.insert(path.into()),
    }
}

/// Counts the values under each path of keys. Empty lists and absent options count as none.
fn count_values(value: &Value, path: &str, counts: &mut BTreeMap<String, usize>) {
    match value {
        Value::Map(entries) if !entries.is_empty() => {
            // The runs of ids depend on the order of a world's entities.
            for (key, value) in entries.iter().filter(|entry| entry.0.as_text() != Some("runs")) {
                count_values(value, &format!("{path}.{}", key.as_text().unwrap()), counts);
            }
        }
        Value::Array(values) if !values.is_empty() => values.iter().for_each(|it| count_values(it, path, counts)),
        // A marker component is a null in a list of values.
        Value::Null if path.ends_with(".values") => *counts.entry(path.into()).or_default() += 1,
        Value::Array(_) | Value::Null => _ = counts.entry(path.into()).or_default(),
        _ => *counts.entry(path.into()).or_default() += 1,
    }
}

fn counts_of(files: &[&[u8]]) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    files.iter().for_each(|file| count_values(&contents(file), "", &mut counts));
    counts
}

fn game_with_avian() -> Game {
    Game::with_plugins(
        0.1,
        60.0,
        (TransformPlugin, PhysicsPlugins::default(), SlushAvianPlugin::default().repeatable()),
    )
}

/// An engine's own body, which a snapshot leaves to the game to spawn.
fn spawn_prop(game: &mut Game) -> Entity {
    game.spawn((RigidBody::Static, Collider::cuboid(0.2, 0.2, 0.2), Brittle::default(), at(0.0, 0.0, 7.0)))
}

#[test]
fn every_stored_key_and_value_is_read() {
    for (name, file) in FILES.into_iter().chain([DOMAINS, CARRIED]) {
        let (again, mut losses) = (SlushSnapshot::from_bytes(name, file).unwrap().to_bytes(), BTreeSet::new());
        list_losses(&contents(file), Some(&contents(&again)), "", &mut losses);
        assert!(losses.is_empty(), "{name} loses {losses:?}");
    }
}

#[test]
fn all_that_is_read_reaches_the_world() {
    for (name, file) in FILES.into_iter().chain([DOMAINS, CARRIED]) {
        let mut game = game_with_avian();
        if name == "game" {
            spawn_prop(&mut game);
            game.update();
        }
        SlushSnapshot::from_bytes(name, file).unwrap().restore(game.world_mut());
        let after = counts_of(&[&SlushSnapshot::take(game.world_mut()).to_bytes()]);
        let is_lost = |(path, count): &(String, usize)| after.get(path).copied().unwrap_or(0) < *count;
        let losses: Vec<_> = counts_of(&[file]).into_iter().filter(is_lost).collect();
        assert!(losses.is_empty(), "{name} loses {losses:?}");

        game.record::<SlushProblem>();
        game.run(0.05);
        assert!(game.log::<SlushProblem>().iter().all(|it| !it.is_error), "{name}: {:?}", game.problems());
    }
}

#[test]
fn between_them_the_files_fill_every_list_and_option() {
    let counts = counts_of(&FILES.map(|(_, file)| file));
    let is_filled =
        |path: &str| counts.iter().any(|(other, &count)| count > 0 && format!("{other}.").starts_with(path));
    // A shape that is a mesh asset is saved as no triangles, with an index into the meshes.
    let is_emptied =
        |path: &str| path.ends_with(".shape.Triangles") && is_filled(".parts.colliders.values.shape.Triangles.");
    let unfilled: Vec<_> = counts.keys().filter(|path| !is_filled(&format!("{path}.")) && !is_emptied(path)).collect();
    // No snapshot holds these: an outfit takes its model's texture, and the budget belongs to the machine.
    assert_eq!(unfilled, [".parts.outfits.values.model.texture", ".step.settings.budget_ms"]);
}

#[test]
fn a_renamed_or_changed_field_would_be_noticed() {
    let map = |entries: &[(&str, i32)]| Value::Map(entries.iter().map(|&(key, it)| (key.into(), it.into())).collect());
    let (old, mut losses) = (map(&[("kept", 1), ("renamed", 2), ("changed", 3)]), BTreeSet::new());
    list_losses(&old, Some(&map(&[("new", 2), ("changed", 0), ("kept", 1)])), "", &mut losses);
    assert_eq!(Vec::from_iter(losses), [".changed", ".renamed"]);
}

#[test]
#[ignore = "it writes a file, for the next version of the format to keep"]
fn write_the_snapshot_of_what_scenes_cannot_say() {
    let mut game = game_with_avian();
    game.settings().multiresolution = true;
    game.tank(Vec3::new(0.4, 1.5, 0.4));
    game.block(Vec3::new(0.4, 0.9, 0.4), Substance::water());

    let mesh = Mesh::from(Tetrahedron::default()).scaled_by(Vec3::splat(0.3));
    let mesh = game.world_mut().add_asset(mesh.with_inserted_attribute(Mesh::ATTRIBUTE_COLOR, vec![[1f32; 4]; 12]));
    let collider = (ParticleCollider::new(mesh.clone()), IgnoreParticles, ParticleLoad::default());
    game.spawn((collider, Name::new("ignored"), at(0.0, 0.0, 9.0)));
    let regions = (ParticleDrain::new(mesh.clone()), ParticlePin::new(mesh.clone()), ParticleSensor::new(mesh.clone()));
    let field = ParticleField::new(FieldForce::Drag(1.0)).within(mesh.clone());
    game.spawn((regions, field, HeatZone::new(mesh.clone(), 300.0), CsgShape::new(mesh.clone()), at(0.0, 0.0, 8.0)));
    let ball = game.body(Sphere::new(0.05), Substance::honey(), Vec3::new(0.2, 1.3, 0.2));
    let prop = spawn_prop(&mut game);
    game.run(0.3);

    // The rest is all still under way when the snapshot is taken.
    game.insert(ball, Disabled);
    let sea = Substance::water().with_spray(10.0);
    for side in [-1.0, 1.0] {
        let wave = ParticleBody::new(Cuboid::from_length(0.2)).with_velocity(Vec3::X * -8.0 * side);
        game.source(wave, sea.clone(), Vec3::new(0.25 * side, 0.03 * side, 3.0));
    }
    let frozen = game.body(Sphere::new(0.05), Substance::water(), Vec3::Z * 4.0);
    game.run(0.05);
    let large = game.world_mut().add_asset(Mesh::from(Tetrahedron::default()).scaled_by(Vec3::splat(6.0)));
    game.body(large, Substance::oil(), Vec3::Z * 20.0);
    game.update();
    game.source(ElementBody::new(mesh), Substance::rubber(), Vec3::Z * 6.0);
    game.world_mut().trigger(HammerBlow::new(prop, Vec3::Z * 7.1, Vec3::NEG_Z, 1.0));
    let particle = game.points_of(frozen)[0].entity;
    *game.edit::<Phase>(particle) = Phase::Solid;
    SlushSnapshot::take(game.world_mut()).save(concat!(env!("CARGO_TARGET_TMPDIR"), "/game.slush")).unwrap();
}
