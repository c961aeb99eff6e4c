//! The manual. Each of its Rust examples stands here too, so that it is compiled.

use std::fs;
use std::path::Path;

use bevy_slush::Substance;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn texts(folder: &Path, ending: &str) -> String {
    let text = |path: &Path| match path.extension() {
        _ if path.is_dir() => texts(path, ending),
        Some(extension) if extension == ending => fs::read_to_string(path).unwrap(),
        _ => String::new(),
    };
    fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|entry| text(&entry.unwrap().path())).collect()
}

#[test]
fn every_example_is_compiled() {
    let bare = |code: &str| String::from_iter(code.split_whitespace());
    let (manual, compiled) = (texts("docs".as_ref(), "md"), bare(include_str!("manual.rs")));
    let examples: Vec<_> = manual.split("```rust").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(examples.len() > 20);
    examples.iter().for_each(|example| assert!(compiled.contains(&bare(example)), "not compiled: {example}"));
}

#[test]
fn every_methods_module_and_test_exist() {
    let (table, code) =
        (include_str!("../../docs/methods.md"), texts("src".as_ref(), "rs") + &texts("tests".as_ref(), "rs"));
    for cells in table.lines().filter(|line| line.ends_with("` |")).map(|line| Vec::from_iter(line.split('`'))) {
        assert!(Path::new(ROOT).join("src").join(cells[1]).is_file(), "{}", cells[1]);
        assert!(code.contains(&format!("fn {}(", cells[3])), "{}", cells[3]);
    }
}

#[test]
fn the_table_of_presets_has_their_values() {
    for name in Substance::PRESETS {
        let row =
            include_str!("../../docs/substances.md").lines().find(|line| line.starts_with(&format!("| `{name}` |")));
        let numbers: Vec<f32> = row.expect(name).split('|').flat_map(|cell| cell.trim().parse()).collect();
        let preset = Substance::preset(name).unwrap();
        assert_eq!(numbers, [preset.density, preset.viscosity, preset.youngs_modulus, preset.melting_point], "{name}");
    }
}

#[rustfmt::skip]
#[expect(dead_code, unused_variables, reason = "they are only compiled")]
mod examples {
    use avian3d::PhysicsPlugins;
    use bevy::mesh::skinning::SkinnedMesh;
    use bevy::prelude::*;
    use bevy_rapier3d::prelude::{NoUserData, RapierPhysicsPlugin};
    use bevy_slush::prelude::*;
    use bevy_slush::{SlushInspector, SlushSubstep, SubstepParticles, SubstepSystems};

    #[derive(Component)]
    struct Cup;

    fn turn_camera() {}

    fn breaking(mut commands: Commands, [sword, vase]: [Entity; 2], [rubber, wax]: [Handle<Substance>; 2]) {
        commands.spawn((Blade::edge(0.8), ChildOf(sword)));
        commands.spawn((Blade::plane(0.5), Transform::from_xyz(0.0, 1.0, 0.0)));
        commands.spawn((Blade::plane(0.5).scoring(0.3), Transform::from_xyz(0.0, 1.2, 0.0)));

        commands.spawn((ParticleBody::new(Sphere::new(0.3)).with_shell(0.01), MadeOf(rubber)));

        commands.entity(vase).insert(Brittle::default()).observe(|crash: On<Shattered>| {
            info!("it fell into {} fragments at {}", crash.fragments.len(), crash.point);
        });

        commands.spawn((
            CsgShape::new(Cuboid::from_length(1.0)),
            MadeOf(wax),
            children![(CsgShape::new(Sphere::new(0.4)).with_operation(CsgOperation::Difference), Transform::from_xyz(0.5, 0.5, 0.0))],
        ));
    }

    fn colliders_1(mut commands: Commands, cup_mesh: Handle<Mesh>) {
        commands.spawn(ParticleCollider::floor());
        commands.spawn(ParticleCollider::container(Cuboid::new(3.0, 2.0, 1.0)));
        commands.spawn((ParticleCollider::new(cup_mesh).with_friction(0.8), ParticleLoad::default()));
    }

    fn colliders_2(app: &mut App) {
        app.add_plugins((PhysicsPlugins::default(), SlushPlugins::default(), SlushAvianPlugin::default()));
        // or
        app.add_plugins((RapierPhysicsPlugin::<NoUserData>::default(), SlushPlugins::default(), SlushRapierPlugin::default()));
    }

    fn colliders_3(mut commands: Commands, mesh: Handle<Mesh>, skinned_mesh: SkinnedMesh) {
        commands.spawn((ParticleCollider::new(mesh.clone()).deforming(), Mesh3d(mesh), skinned_mesh));
    }

    fn liquids_1(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
        let ketchup = Substance::water().with_viscosity(18.0).with_shear_thinning(0.7).with_yield_stress(20.0);
        commands.spawn((ParticleBody::new(Sphere::new(0.2)), MadeOf(substances.add(ketchup))));
    }

    fn liquids_2(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
        let water = substances.add(Substance::water().with_surface_tension(70.0));
        commands.spawn((ParticleBody::new(Cuboid::from_length(0.3)), MadeOf(water), Transform::from_xyz(0.0, 0.2, 0.0)));
        commands.spawn(ParticleCollider::floor().with_wetting(0.1));
    }

    fn liquids_3(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
        let [oil, water] = [Substance::oil(), Substance::water()].map(|liquid| substances.add(liquid));
        commands.spawn(LiquidInterface::new(oil, water, 10.0));
    }

    fn liquids_4(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
        let sea = substances.add(Substance::water().with_spray(1.0));
        commands.spawn((ParticleBody::new(Cuboid::new(0.6, 1.0, 1.0)), MadeOf(sea)));
    }

    fn liquids_5(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
        commands.spawn((AirBand::default(), MadeOf(substances.add(Substance::air()))));
    }

    fn liquids_6(app: &mut App) {
        let mut settings = SlushSettings::default();
        settings.multiresolution = true;
        app.insert_resource(settings);
    }

    fn game_code_1(mut commands: Commands) {
        commands.spawn((ParticleCollider::new(Sphere::new(0.2)), ParticleContacts::default())).observe(
            |hit: On<ParticleContactStarted>| info!("hit by {} at {} m/s", hit.body, hit.closing_speed),
        );
    }

    fn game_code_2(mut commands: Commands) {
        commands.spawn((Cup, ParticleSensor::new(Cylinder::new(0.15, 0.3))));

        fn is_full(cup: Single<&SensorContents, With<Cup>>) -> bool {
            cup.fullness() > 0.9
        }
    }

    fn game_code_3(mut commands: Commands, hand: Entity) {
        commands.spawn(ParticleField::new(FieldForce::Vortex(4.0)).within(Cylinder::new(1.0, 0.5)));
        commands.spawn((ParticleExplosion::new(1.5, 10.0), Transform::from_xyz(0.0, 0.2, 0.0)));
        commands.spawn((ParticleGrab::new(0.15), ChildOf(hand)));
    }

    fn game_code_4(app: &mut App) {
        app.add_systems(SlushSubstep, attract.in_set(SubstepSystems::Forces));

        fn attract(mut particles: SubstepParticles) {
            let dt = particles.delta_secs();
            particles.steer(|_entity, position, velocity| velocity - 5.0 * position * dt);
        }
    }

    fn show_mistakes(mut problems: MessageReader<SlushProblem>) {
        for problem in problems.read().filter(|problem| problem.kind == bevy_slush::ProblemKind::InvalidInput) {
            println!("{problem}");
        }
    }

    fn setting_up(app: &mut App) {
        app.add_plugins(SlushPlugins::new(FixedUpdate).build().disable::<bevy_slush::plugins::LintPlugin>());
        app.insert_resource(SlushSettings::default().with_spacing(0.03).with_budget_ms(6.0));
    }

    fn getting_started_1(mut commands: Commands, assets: Res<AssetServer>, water: Handle<Substance>, jelly: Handle<Substance>) {
        commands.spawn((ParticleBody::new(Sphere::new(0.3)), MadeOf(water.clone()), Transform::from_xyz(0.0, 1.0, 0.0)));
        commands.spawn((ParticleBody::new(assets.load::<Mesh>("duck.glb")), MadeOf(jelly)));
        commands.spawn((ParticleEmitter::new(0.1, Vec3::NEG_Y * 2.0).between(0.0, 3.0), MadeOf(water)));
        commands.spawn((ParticleDrain::new(Sphere::new(0.2)), Transform::from_xyz(1.0, 0.0, 0.0)));
    }

    fn fan(time: Res<Time>, mut particles: Query<(&ParticlePosition, &mut ParticleVelocity)>) {
        for (position, mut velocity) in &mut particles {
            if position.x < 0.0 {
                velocity.y += 15.0 * time.delta_secs();
            }
        }
    }

    fn inspector_1(app: &mut App) {
        app.add_plugins(SlushInspectorPlugin::default());
    }

    fn inspector_2(app: &mut App) {
        app.add_systems(Update, turn_camera.run_if(|inspector: Res<SlushInspector>| !inspector.has_pointer()));
    }

    fn rendering_1(mut commands: Commands, assets: Res<AssetServer>, jelly: Handle<Substance>, wax: Handle<Substance>, mesh: Handle<Mesh>, standard_material: Handle<StandardMaterial>) {
        commands.spawn((ParticleBody::new(mesh.clone()), MadeOf(wax), ParticleSkin::textured(assets.load("duck.png"))));
        commands.spawn((ParticleBody::new(mesh), MadeOf(jelly), ParticleSkin::mesh(standard_material)));
    }

    fn breaking_elements(mut commands: Commands, rubber: Handle<Substance>) {
        commands.spawn((ElementBody::new(Cylinder::new(0.15, 0.5)).with_elements(2000), MadeOf(rubber)));
    }

    fn surfaces(mut commands: Commands, assets: Res<AssetServer>, [statue, hand]: [Entity; 2], [wax, water]: [Handle<Substance>; 2], mesh: Handle<Mesh>, standard_material: Handle<StandardMaterial>) {
        commands.spawn(SplatCloud(assets.load("cat.ply")));
        commands.spawn(ParticleCollider::new(assets.load::<Mesh>("cat.ply")));
        commands.entity(statue).insert(Paintable::default());
        commands.spawn((PaintBrush::new(Color::srgb(0.9, 0.1, 0.1), 0.02), ChildOf(hand)));
        commands.spawn((ParticleBody::new(mesh), MadeOf(wax), ParticleSkin::living()));
        commands.spawn((LiquidMesh::new(water), MeshMaterial3d(standard_material)));
        commands.spawn(ParticleCollider::new(ParticleShape::FieldAsset(assets.load("rock.field"))));
    }

    #[cfg(feature = "player")]
    fn models(mut commands: Commands, assets: Res<AssetServer>, jelly: Handle<Substance>) {
        commands.spawn((ParticleBody::new(assets.load::<Mesh>("duck.glb")), MadeOf(jelly.clone())));
        commands.spawn((WorldAssetRoot(assets.load("truck.glb#Scene0")), BodyFromMeshes::default(), MadeOf(jelly)));
    }

    fn wetness(mut commands: Commands) {
        commands.spawn((ParticleCollider::new(ParticleShape::FLOOR), Wettable::drying_in(30.0)));
    }

    fn rendering_2(mut settings: ResMut<SplatSettings>) {
        settings.quality = SplatQuality::Low; // a `ResMut<SplatSettings>`
        settings.view = SplatView::Pressure;
        settings.effects.caustics = false;
    }

    fn quick_save(world: &mut World) -> Result {
        Ok(SlushSnapshot::take(world).save("quick.slush")?)
    }

    fn quick_load(world: &mut World) -> Result {
        SlushSnapshot::load("quick.slush")?.restore(world);
        Ok(())
    }

    fn saving_2(mut commands: Commands, assets: Res<AssetServer>) {
        commands.spawn(SavedBodies(assets.load("pool.slush")));
    }

    fn scenes_1(mut commands: Commands, assets: Res<AssetServer>) {
        commands.spawn(SlushSceneRoot(assets.load("pool.slush.ron")));
    }

    fn solids_1() {
        let dough = Substance::jelly().with_yield_strain(0.05).with_creep(5.0).with_break_strain(0.8);
        let brittle = Substance::ice().with_break_strain(0.0005);
    }

    fn crunch(mut splits: MessageReader<PieceSplit>, pieces: Query<&Transform>) {
        for split in splits.read().filter(|split| split.particles > 20) {
            info!("a chunk broke off at {:?}", pieces.get(split.fragment));
        }
    }

    fn solids_3(mut commands: Commands, hand: Entity) {
        let pin = commands.spawn((ParticlePin::new(Sphere::new(0.1)), ChildOf(hand))).id();
        commands.entity(pin).despawn(); // lets go
    }

    fn solids_4(mut commands: Commands, mut settings: ResMut<SlushSettings>) {
        settings.heat_scale = 5000.0;
        settings.ambient_temperature = Some(293.0);
        commands.spawn(ParticleCollider::new(Cylinder::new(0.4, 0.1)).with_temperature(450.0));
        commands.spawn(HeatZone::new(Sphere::new(0.3), 900.0).with_rate(2.0));
    }

    fn spacing_1(app: &mut App) {
        app.insert_resource(SlushSettings::default().with_spacing(0.03));
    }

    fn levels(app: &mut App, mut commands: Commands, tea: Handle<Substance>, camera: Entity) {
        app.insert_resource(SlushSettings::default().with_spacing(0.15));
        let table = commands.spawn(SlushDomain::new(0.01)).id();
        commands.spawn((ParticleBody::new(Cylinder::new(0.04, 0.08)), MadeOf(tea), InDomain(table)));

        commands.spawn(SlushDomain::new(0.15).with_distances(30.0, 50.0));
        commands.entity(camera).insert(DomainViewer::default());

        app.insert_resource(SlushSettings::default().with_background(true));
        commands.spawn(SlushDomain::new(0.01).with_background(true));
        app.insert_resource(SlushSettings::default().with_bare_particles(true));
    }

    fn cloth_and_ropes(app: &mut App, mut commands: Commands, assets: Res<AssetServer>, [hero, barrel]: [Entity; 2]) {
        app.insert_resource(SlushAir::default().with_wind(Vec3::X * 8.0).with_gusts(0.3));
        commands.spawn(ParticleField::new(FieldForce::Wind(Vec3::Y * 6.0)).within(Cylinder::new(1.0, 4.0)));

        let material = StandardMaterial { double_sided: true, cull_mode: None, ..default() };
        commands.spawn((
            ParticleBody::new(assets.add(Mesh::from(Rectangle::new(0.5, 1.0)))).with_shell(0.001),
            MadeOf(assets.add(Substance::cloth())),
            ParticleSkin::mesh(assets.add(material)),
            Transform::from_xyz(0.0, 1.0, 0.26),
        ));
        commands.spawn((ParticlePin::new(Cuboid::new(0.4, 0.1, 0.1)), Transform::from_xyz(0.0, 0.58, 0.26), ChildOf(hero)));

        let (top, end) = (Vec3::new(0.0, 4.0, 0.0), Vec3::new(2.0, 1.0, 0.0));
        commands.spawn((Rope::between(top, end), MadeOf(assets.add(Substance::rope()))));
        commands.spawn((ParticlePin::new(Sphere::new(0.02)), Transform::from_translation(top)));
        commands.spawn((ParticlePin::new(Sphere::new(0.02)), Transform::from_xyz(0.0, 0.3, 0.0), ChildOf(barrel)));

        let ball = ParticleBody::new(Sphere::new(0.25)).with_shell(0.004);
        commands.spawn((ball, Inflation::new(10_000.0), MadeOf(assets.add(Substance::rubber()))));
    }

    fn characters(mut commands: Commands, particles: ParticleQuery, [hero, slime]: [Entity; 2], water: Handle<Substance>) -> Vec3 {
        let (mut velocity, mass, dt) = (Vec3::ZERO, 70.0, 0.01);
        fn soften(mut commands: Commands, new: Query<Entity, Added<SkinnedMesh>>, assets: Res<AssetServer>) {
            for mesh in &new {
                commands.entity(mesh).insert((FollowSkeleton::default(), MadeOf(assets.add(Substance::jelly()))));
            }
        }

        if particles.ground(slime).is_some() {
            commands.entity(slime).queue(MovePiece::Push(Vec3::Y * 4.0));
        }

        commands.spawn(ParticlePin::new(Sphere::new(0.1)).with_spring(500.0, 20.0).with_break_force(300.0));
        commands.spawn((ParticlePin::tie(Sphere::new(0.1)), Transform::from_xyz(0.0, 1.0, 0.0)));
        commands.spawn((Name::new("hat"), RideOn(slime), Transform::from_xyz(0.0, 0.6, 0.0)));

        let gun = ParticleEmitter::new(0.03, Vec3::NEG_Z * 8.0).with_inherit_velocity(1.0).with_lifetime(2.0);
        commands.spawn((gun.with_bursts(0.2, 0.1), MadeOf(water.clone()), Transform::from_xyz(0.2, 0.2, -0.5), ChildOf(hero)));
        commands.spawn((ParticleBody::new(Cuboid::new(8.0, 1.0, 8.0)).with_flood_from(Vec3::ZERO), MadeOf(water)));

        if let Some(water) = particles.submersion(hero) {
            velocity += water.buoyancy / mass * dt;
            velocity = velocity.lerp(water.current, 4.0 * water.fraction * dt);
        }
        velocity
    }

    fn substances_1(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
        let syrup = substances.add(Substance::water().with_density(1400.0).with_viscosity(50.0));
        commands.spawn((ParticleBody::new(Sphere::new(0.3)), MadeOf(syrup)));
    }

    fn substances_2(mut commands: Commands, assets: Res<AssetServer>) {
        commands.spawn((ParticleBody::new(Sphere::new(0.3)), MadeOf(assets.load("syrup.substance.ron"))));
    }
}
