//! `*.substance.ron` files.

use std::fs;

use bevy::prelude::*;
use bevy_slush::prelude::*;

#[cfg(feature = "player")]
use crate::harness::*;

#[test]
fn every_preset_and_an_edited_one_come_back_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.substance.ron");
    let edited = Substance::ice().with_density(1234.567).with_break_strain(1e-4).with_elasticity(ElasticModel::Mls);
    for substance in Substance::PRESETS.iter().map(|name| Substance::preset(name).unwrap()).chain([edited]) {
        substance.save(&path).unwrap();
        assert_eq!(Substance::load(&path).unwrap(), substance);
    }
    let kept = fs::read(&path).unwrap();
    assert!(Substance::water().with_density(-1.0).save(&path).unwrap_err().to_string().contains("`density`"));
    assert_eq!(fs::read(&path).unwrap(), kept);
}

#[test]
fn a_file_of_version_1_opens_and_a_fault_has_its_line() {
    let syrup = Substance::load(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/syrup.substance.ron")).unwrap();
    assert_eq!(syrup, Substance::honey().with_viscosity(40.0).with_color(Color::srgb(0.8, 0.3, 0.05)));
    let folder = tempfile::tempdir().unwrap();
    for (text, fault) in [
        ("(version: 1,\ndensty: 5)", "a:2: unknown field `densty`; did you mean `density`?"),
        ("(version: 1,\n\nviscosity: -5)", "a:3: `viscosity` must be from 0"),
        ("(version: 2, novelty: 1)", "a:1: `version` must be 1, got 2; it needs a newer"),
        ("(density: 5)", "a: `version` is missing"),
    ] {
        fs::write(folder.path().join("a"), text).unwrap();
        let error = Substance::load(folder.path().join("a")).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
}

#[cfg(feature = "player")]
#[test]
fn an_asset_reloads_when_its_file_changes_and_a_broken_edit_keeps_the_last_good_values() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.substance.ron");
    fs::write(&path, "(version: 1, density: 500)").unwrap();
    let mut game = Game::reading(folder.path()).weightless();
    let made_of = MadeOf(game.world().resource::<AssetServer>().load("a.substance.ron"));
    game.spawn((ParticleBody::new(Cuboid::from_length(0.05)), made_of));
    let has_density = |density: f32| {
        move |game: &mut Game| game.points().iter().any(|it| (it.mass / 0.05f32.powi(3) - density).abs() < 0.1)
    };
    game.wait_until(has_density(500.0));
    Substance::honey().save(&path).unwrap();
    game.wait_until(has_density(1420.0));
    fs::write(&path, "(version: 1,\ndensity: heavy)").unwrap();
    game.wait_until(|game| {
        game.problems().iter().any(|it| it.contains("a.substance.ron:2") && it.contains("last good"))
    });
    assert!(has_density(1420.0)(&mut game));
    fs::write(&path, "(version: 1, density: 700)").unwrap();
    game.wait_until(has_density(700.0));
}
