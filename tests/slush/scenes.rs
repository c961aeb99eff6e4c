//! Scene files.

use std::fs;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;

use crate::harness::*;
use crate::meshes::cube_files;
use crate::random_games::seeded;

/// Version 1 with every field that it has. It must open in every later release.
const FULL: &str = include_str!("version_1.slush.ron");

fn read(text: impl AsRef<[u8]>) -> Result<SlushScene, String> {
    let read = |path: &std::path::Path| match cube_files().into_iter().find(|(name, _)| path == *name) {
        Some((_, bytes)) => Ok(bytes),
        None if path == "a.slush.ron" => Ok(text.as_ref().to_vec()),
        None => Err(std::io::ErrorKind::NotFound.into()),
    };
    SlushScene::read("a.slush.ron", read).map_err(|error| error.to_string())
}

fn named(game: &mut Game, name: &str) -> Entity {
    let world = game.world_mut();
    world.query::<(Entity, &Name)>().iter(world).find(|(_, other)| other.as_str() == name).unwrap().0
}

#[test]
fn a_game_loads_version_1_as_an_asset_with_every_field() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.slush.ron"), FULL).unwrap();
    fs::write(folder.path().join("cube.obj"), &cube_files()[0].1).unwrap();
    let mut game = Game::reading(folder.path());
    let scene = game.world().resource::<AssetServer>().load("a.slush.ron");
    let root = game.spawn(SlushSceneRoot(scene));
    game.wait_until(|game| game.stats().particles > 0);

    let settings = game.settings().clone();
    assert_eq!((settings.spacing, settings.gravity.y, settings.world_radius), (0.1, -5.0, 500.0));
    assert_eq!((settings.heat_scale, settings.ambient_temperature), (2.0, Some(290.0)));
    assert_eq!((settings.swirl, settings.multiresolution), (0.5, true));
    assert_eq!((settings.pressure_solver, settings.compression), (PressureSolver::Pcisph, 0.002));
    assert_eq!((settings.max_substeps, settings.max_iterations), (99, 40));
    assert_eq!(game.world().resource::<Time<Fixed>>().timestep().as_millis(), 20);
    assert!(
        matches!(game.problems()[..], [first, second] if first.contains("Avian") && second.contains("`multiresolution`"))
    );

    let [pool, toy, tank, paddle, tap, plug] =
        ["pool", "toy", "tank", "paddle", "tap", "plug"].map(|name| named(&mut game, name));
    assert_eq!(
        (game.points_of(pool).len(), game.points_of(toy).len()),
        (10 * 5 * 10, 6 * 6 * 6 - 8 + 1),
        "one is coarse"
    );
    assert!(centre(&game.points_of(toy)).abs_diff_eq(Vec3::new(1.99, 1.0, 0.5), 0.005));
    assert_eq!(
        game.edit::<Transform>(toy).rotation,
        Quat::from_euler(EulerRot::XYZ, 0.0, 45f32.to_radians(), 10f32.to_radians())
    );
    assert_eq!(
        (game.edit::<ParticleBody>(toy).temperature, game.edit::<ParticleBody>(toy).angular_velocity),
        (Some(280.0), Vec3::Y)
    );
    assert_eq!(
        *game.edit::<ParticleCollider>(tank),
        ParticleCollider::container(Cuboid::new(3.2, 2.4, 1.0)).with_friction(0.25)
    );
    assert_eq!(*game.edit::<SteadyMotion>(paddle), SteadyMotion::new(Vec3::X, Vec3::Z).between(1.0, 3.0));
    assert_eq!(
        *game.edit::<ParticleEmitter>(tap),
        ParticleEmitter::new(0.1, Vec3::Y * -2.0).between(0.5, 2.0).with_temperature(320.0)
    );
    assert_eq!(*game.edit::<ParticleDrain>(plug), ParticleDrain::new(Cylinder::new(0.15, 0.2)));
    assert!(game.edit::<ParticleBody>(toy).is_coarse_inside);
    let nail = named(&mut game, "nail");
    assert_eq!(*game.edit::<ParticlePin>(nail), ParticlePin::new(Sphere::new(0.05)).with_release(5.0));
    assert_eq!(*game.edit::<SteadyMotion>(nail), SteadyMotion::new(Vec3::Z, Vec3::X).between(1.0, 4.0));
    let syrup =
        Substance::honey().with_density(1400.0).with_viscosity(50.0).with_youngs_modulus(2e4).with_poissons_ratio(0.2);
    let syrup = syrup
        .with_damping(0.01)
        .with_friction(0.7)
        .with_melting_point(200.0)
        .with_temperature(300.0)
        .with_roughness(0.5);
    let mut syrup = syrup
        .with_color(Color::srgb(1.0, 0.5, 0.0))
        .with_latent_heat(1e5)
        .with_specific_heat(2000.0)
        .with_conductivity(0.5);
    (syrup.solid_density, syrup.solid_specific_heat, syrup.solid_conductivity) =
        (Some(1500.0), Some(1000.0), Some(1.0));
    (syrup.yield_strain, syrup.creep, syrup.plastic_limit, syrup.break_strain) = (Some(0.1), 9.0, 0.3, Some(0.5));
    (syrup.elasticity, syrup.stickiness, syrup.softening_range) = (ElasticModel::Green, 30.0, 4.0);
    (syrup.clarity, syrup.scattering, syrup.solid_clarity, syrup.solid_scattering) = (2.0, 3.0, Some(4.0), Some(5.0));
    (syrup.surface_tension, syrup.shear_thinning, syrup.yield_stress, syrup.mixing) = (0.05, 0.1, 2.0, 0.003);
    (syrup.spray, syrup.foam_life, syrup.thermal_expansion) = (0.4, 5.0, 0.001);
    syrup.solid_color = Some(Color::srgb(0.0, 0.0, 1.0));
    game.edit_substance(tap, |found| assert_eq!(*found, syrup));
    let oven = named(&mut game, "oven");
    assert_eq!(*game.edit::<HeatZone>(oven), HeatZone::new(Sphere::new(0.3), 500.0).with_rate(3.0));
    let stove = named(&mut game, "stove");
    assert_eq!(
        *game.edit::<ParticleCollider>(stove),
        ParticleCollider::floor().with_temperature(450.0).holding_frozen()
    );

    let [cup, wind, bomb, hand] = ["cup", "wind", "bomb", "hand"].map(|name| named(&mut game, name));
    assert_eq!(
        (settings.time_scale, game.edit::<ParticleGravity>(pool).y, game.edit::<ParticleGravity>(tap).y),
        (0.5, -3.0, -1.0)
    );
    assert_eq!(*game.edit::<ParticleLayers>(pool), ParticleLayers::new(0b101, 1 << 31 | 1));
    assert!([cup, wind, bomb, hand].iter().all(|&it| *game.edit::<ParticleLayers>(it) == ParticleLayers::new(2, 4)));
    assert!([pool, paddle, tap].iter().all(|&it| game.world().entity(it).contains::<ParticleContacts>()));
    assert!(game.edit::<ParticleCollider>(paddle).is_deforming);
    assert_eq!(*game.edit::<ParticleSensor>(cup), ParticleSensor::new(Sphere::new(0.4)));
    let field = ParticleField::new(FieldForce::Directional(Vec3::X)).within(Sphere::new(1.0));
    assert_eq!(*game.edit::<ParticleField>(wind), field.with_fade_radius(2.0).between(1.0, 2.0));
    assert_eq!(*game.edit::<ParticleExplosion>(bomb), ParticleExplosion::new(1.0, 5.0).with_delay(8.99));
    assert_eq!(*game.edit::<ParticleGrab>(hand), ParticleGrab::new(0.1).with_strength(90.0).with_release(3.0));

    let scene = game.edit::<SlushSceneRoot>(root).0.clone();
    let other = read(r#"(version: 1, spacing: 0.2, bodies: [(material: "Water", shape: Cuboid(1, 1, 1))])"#).unwrap();
    game.world_mut().resource_mut::<Assets<SlushScene>>().insert(&scene, other).unwrap();
    game.run(0.1);
    assert_eq!((game.points().len(), game.problems().len()), (125, 2));
    game.world_mut().despawn(root);
    game.update();
    assert!(game.points().is_empty());
}

#[test]
fn a_fault_is_given_with_its_file_line_and_cause() {
    let cases = [
        ("version: 1", "version: 2, wind: 3", "newer"),
        ("spacing: 0.1", "spacing: -1", "`spacing` must be"),
        ("spacing: 0.1", "spaceing: 0.1", "did you mean `spacing`?"),
        ("tick_rate: 50", "tick_rate: 0", "`tick_rate` must be"),
        ("viscosity: 50", "viscosity: NaN", "material \"syrup\": `viscosity` must be"),
        ("\"honey\"", "\"hony\"", "did you mean `honey`?"),
        (
            "material: \"syrup\"",
            "material: \"sirup\"",
            "emitter \"tap\": unknown material `sirup`; did you mean `syrup`?",
        ),
        ("Cuboid(1, 0.5, 1)", "Cube(1, 0.5, 1)", "did you mean `Cuboid`?"),
        ("Cuboid(1, 0.5, 1)", "Cuboid(1, 0, 1)", "body \"pool\": its height"),
        ("cube.obj", "lost.obj", "body \"toy\": lost.obj"),
        ("size: 0.6", "size: 0", "`size` must be"),
        ("at: (0.5, 0.25, 0.5)", "at: (inf, 0, 0)", "`at` must be"),
        ("name: \"paddle\"", "name: \"tank\"", "another collider"),
        ("stop: 2", "stop: 0.1", "`stop` must be"),
        ("youngs_modulus: 2e4", "youngs_modulus: -1", "`youngs_modulus` must be"),
        ("poissons_ratio: 0.2", "poissons_ratio: 0.5", "`poissons_ratio` must be"),
        ("temperature: 300", "temperature: -3", "`temperature` must be"),
        ("elasticity: Green", "elasticity: Gren", "did you mean `Green`?"),
        ("release: 5", "release: -5", "pin \"nail\": `release` must be"),
        ("friction: 0.25", "friction: \"high\"", "float"),
    ];
    for (good, bad, cause) in cases {
        let line = FULL.lines().position(|line| line.contains(good)).unwrap() + 1;
        let error = read(FULL.replacen(good, bad, 1)).unwrap_err();
        assert!(
            error.starts_with(&format!("a.slush.ron:{line}: ")) && error.contains(cause),
            "{bad} on line {line} gave {error}"
        );
    }
    assert!(read("(spacing: 0.1)").unwrap_err().contains("`version` is missing"));
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_damaged_scene_or_mesh_is_read_or_refused_by_name(file in 0..7usize, at: prop::sample::Index, byte: u8, is_cut: bool) {
        let mut files = cube_files();
        files.insert(6, ("a.slush.ron", FULL.replace("cube.obj", files[file % 6].0).into()));
        let bytes = &mut files[file].1;
        let at = at.index(bytes.len());
        if is_cut { bytes.truncate(at) } else { bytes[at] = byte }
        let read = |path: &std::path::Path| {
            files.iter().find(|(name, _)| path == *name).map(|(_, bytes)| bytes.clone()).ok_or(std::io::ErrorKind::NotFound.into())
        };
        if let Err(error) = SlushScene::read("a.slush.ron", read) {
            prop_assert!(error.to_string().contains(files[file].0), "{error}");
        }
    }
}
