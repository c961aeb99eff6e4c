//! Seeded random play in a closed tank.

use bevy::ecs::entity::{EntityHashMap, EntityHashSet};
use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::coupled::{free_cube, with_tiny_engine};
use crate::harness::*;
use crate::snapshots::state;

const TANK: Vec3 = Vec3::new(0.8, 0.8, 0.5);

/// `SLUSH_LONG=20` runs twenty times as many cases.
pub fn seeded(cases: u32) -> ProptestConfig {
    let cases = cases * std::env::var("SLUSH_LONG").map_or(1, |factor| factor.parse().unwrap());
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..default() }
}

fn pick<C: Component>(game: &mut Game, share: f32) -> Option<Entity> {
    let world = game.world_mut();
    let all: Vec<_> = world.query_filtered::<Entity, With<C>>().iter(world).collect();
    all.get((share * all.len() as f32) as usize).copied()
}

fn any_substance([x, y, z, amount]: [f32; 4]) -> Substance {
    let preset = Substance::PRESETS[(amount * 997.0) as usize % Substance::PRESETS.len()];
    let substance = Substance::preset(preset)
        .unwrap()
        .with_youngs_modulus(10f32.powf(3.0 + 3.0 * z))
        .with_density(200.0 + 3000.0 * x);
    let substance = if y < 0.3 { substance.with_break_strain(0.1 + y) } else { substance };
    let models =
        [substance.elasticity, ElasticModel::Green, ElasticModel::Mls, ElasticModel::Lattice, ElasticModel::Gooey];
    let substance = substance.with_elasticity(*models.get((x * 991.0) as usize % 8).unwrap_or(&models[0]));
    match (z * 983.0) as usize % 6 {
        0 => substance.with_youngs_modulus(1e9).with_break_strain(1e-4),
        1 => substance.with_stickiness(5000.0 * y),
        2 => substance.with_surface_tension(60.0 * y).with_mixing(0.01 * amount).with_spray(1.0),
        3 => substance.with_viscosity(10f32.powf(6.0 * y)).with_thermal_expansion(0.005 * amount),
        4 if y < 0.5 => substance.with_yield_stress(2000.0 * y).with_shear_thinning(0.9 * amount),
        _ => substance,
    }
}

fn act(game: &mut Game, kind: u8, [x, y, z, amount]: [f32; 4]) {
    let (at, direction) = (Vec3::new(x, y, z) * TANK, Vec3::new(y, z, x) * 2.0 - 1.0);
    let substance = any_substance([x, y, z, amount]);
    let some: Vec<_> = game.points().into_iter().filter(|point| point.at.distance(at) < 0.25).collect();
    let inner = at.clamp(Vec3::splat(0.1), TANK - 0.1);
    let place = Transform::from_translation(at).with_rotation(Quat::from_scaled_axis(direction * 3.0));
    match kind {
        1 => _ = game.source(ParticleBody::new(Cuboid::from_length(0.4)).coarse_inside(), substance, inner),
        8 => _ = game.spawn((HeatZone::new(Sphere::new(0.3), 150.0 + 300.0 * amount).with_rate(20.0), place)),
        9 => {
            let motion = SteadyMotion::new(direction * (4.0 * amount - 2.0).max(0.0), Vec3::ZERO);
            game.spawn((ParticlePin::new(Sphere::new(0.1)).with_release(amount), motion, place));
        }
        0 => {
            _ = game.source(
                ParticleBody::new(Sphere::new(0.1 + 0.2 * amount)).with_velocity(direction * 3.0),
                substance,
                inner,
            )
        }
        2 => _ = game.source(ParticleEmitter::new(0.06, direction * 4.0).between(0.0, 0.3), substance, inner),
        3 => {
            _ = game.spawn((
                ParticleCollider::new(Cuboid::new(0.3, 0.02, 0.2)),
                SteadyMotion::new(direction, direction * 5.0),
                place,
            ))
        }
        4 => {
            _ = game
                .spawn((ParticleCollider::new(Cone::new(0.15, 0.3)).with_temperature(200.0).holding_frozen(), place))
        }
        5 => some.iter().for_each(|point| _ = game.world_mut().despawn(point.entity)),
        6 => some.iter().for_each(|point| game.edit::<ParticleVelocity>(point.entity).0 = direction * 10.0 * amount),
        7 => some
            .iter()
            .for_each(|point| *game.edit(point.entity) = if amount < 0.5 { Phase::Solid } else { Phase::Liquid }),
        10 => _ = game.spawn((ParticleExplosion::new(0.5, 8.0 * amount), place)),
        11 => {
            _ = game.spawn((
                ParticleGrab::new(0.15).with_release(amount),
                SteadyMotion::new(direction, Vec3::ZERO),
                place,
            ))
        }
        12 => _ = game.spawn((ParticleField::new(FieldForce::Vortex(10.0)).between(0.0, amount), place)),
        13 => _ = free_cube(game, 0.1 + 0.1 * amount, 20.0 + 2000.0 * x * x, place),
        14 => _ = game.source(AirBand::default(), Substance::air(), at),
        15 => {
            let mut settings = game.settings();
            settings.pressure_solver =
                [PressureSolver::Dfsph, PressureSolver::Pcisph, PressureSolver::Wcsph][(3.0 * x) as usize];
            (settings.swirl, settings.compression, settings.multiresolution) = (y, 0.002 + 0.02 * z, amount < 0.5);
        }
        16 => {
            if let [Some(first), Some(second)] =
                [x, y].map(|share| pick::<MadeOf>(game, share).map(|it| game.edit::<MadeOf>(it).0.clone()))
            {
                game.spawn(LiquidInterface::new(first, second, 50.0 * amount));
            }
        }
        17 => {
            _ = game.source(
                ParticleBody::new(Sphere::new(0.1 + 0.1 * amount)).with_shell(0.005),
                substance,
                TANK / 2.0 + direction * 0.04,
            )
        }
        18 => {
            let method = if x < 0.5 { ElementMethod::Xfem } else { ElementMethod::Polyhedra };
            game.source(
                ElementBody::new(Cuboid::from_length(0.19)).with_elements(80).with_method(method),
                substance,
                inner,
            );
        }
        19 => _ = game.spawn((Blade::plane(1.0), place)),
        20 => _ = game.spawn((Blade::edge(1.0), SteadyMotion::new(direction * 2.0, direction.zxy() * 3.0), place)),
        21 => {
            let snapshot = SlushSnapshot::from_bytes("", &SlushSnapshot::take(game.world_mut()).to_bytes()).unwrap();
            snapshot.restore(game.world_mut());
        }
        22 => some.iter().for_each(|point| {
            game.edit::<ParticlePosition>(point.entity).0 = (TANK - point.at).clamp(Vec3::splat(0.02), TANK - 0.02)
        }),
        23 if amount < 0.3 => pick::<ParticlePin>(game, x).into_iter().for_each(|it| game.insert(it, place)),
        23 => pick::<ParticleCollider>(game, x)
            .filter(|&it| !game.edit::<ParticleCollider>(it).is_container)
            .into_iter()
            .for_each(|it| game.insert(it, place)),
        24 => pick::<MadeOf>(game, x).into_iter().for_each(|body| _ = game.world_mut().despawn(body)),
        25 => pick::<MadeOf>(game, x)
            .into_iter()
            .for_each(|body| game.edit_substance(body, |own| *own = substance.clone().with_density(own.density))),
        26 => _ = game.spawn((ParticleDrain::new(Sphere::new(0.15)), place)),
        27 => game.set_temperature(&some, 100.0 + 1500.0 * amount),
        28 => {
            if let Some(body) = pick::<MadeOf>(game, x) {
                game.insert(body, Paintable::default());
                #[cfg(feature = "render")]
                game.insert(body, if y < 0.5 { ParticleSkin::living() } else { default() });
            }
            game.spawn((PaintBrush::new(Color::BLACK, 0.05), SteadyMotion::new(-direction, direction), place));
        }
        29 => {
            _ = game.spawn(LiquidMesh::default().with_method(if x < 0.5 { MeshingMethod::Delaunay } else { default() }))
        }
        30 => {
            game.spawn((ParticleSensor::new(Sphere::new(0.2)), place));
            for asker in [pick::<MadeOf>(game, x), pick::<ParticleCollider>(game, y)].into_iter().flatten() {
                game.insert(asker, (ParticleContacts::default().listing_particles(), ParticleLoad::default()));
            }
        }
        31 => game.settings().gravity = direction * 15.0,
        _ => act_with_fibers(game, kind, [x, y, z, amount]),
    }
}

fn act_with_fibers(game: &mut Game, kind: u8, [x, y, z, amount]: [f32; 4]) {
    let inside = |point: Vec3| (point * TANK).clamp(Vec3::splat(0.1), TANK - 0.1);
    let (here, there, direction) =
        (inside(Vec3::new(x, y, z)), inside(Vec3::new(z, amount, x)), Vec3::new(y, z, x) * 2.0 - 1.0);
    let weakened =
        |substance: Substance| if y < 0.3 { substance.with_break_strain(0.001 + 0.1 * y) } else { substance };
    let points = game.points();
    let on_particle =
        Transform::from_translation(points.get((x * points.len() as f32) as usize).map_or(here, |it| it.at));
    match kind {
        32 => {
            game.source(Rope::along([here, TANK / 2.0, there]), weakened(Substance::rope()), Vec3::ZERO);
            let hook = game.spawn((ParticlePin::new(Sphere::new(0.03)), Transform::from_translation(here)));
            if amount < 0.5 {
                let load = free_cube(game, 0.1, 100.0 + 8000.0 * amount, Transform::from_translation(there));
                game.spawn((ParticlePin::new(Sphere::new(0.03)), ChildOf(load)));
            } else if z < 0.5 {
                game.insert(hook, ParticlePin::new(Sphere::new(0.03)).with_spring(1e4 * z, 20.0 * x));
            }
        }
        33 => {
            let turn = Quat::from_scaled_axis(direction * 3.0);
            let sheet = ParticleBody::new(crate::cloth::sheet(turn * Vec3::X * 0.3, turn * Vec3::Y * 0.3));
            let fabric = weakened(Substance::cloth()).with_density(100.0 + 1500.0 * z);
            game.source(sheet.with_shell(0.0005 + 0.004 * amount), fabric, TANK / 2.0 + direction * 0.02);
        }
        34 => {
            let ball = ParticleBody::new(Sphere::new(0.12 + 0.06 * x)).with_shell(0.004);
            let skin = weakened(if z < 0.5 { Substance::cloth() } else { Substance::rubber() });
            game.source((ball, Inflation::new(2e4 * amount)), skin, here.clamp(Vec3::splat(0.23), TANK - 0.23));
        }
        35 => _ = game.spawn((ParticlePin::tie(Sphere::new(0.1)).with_break_force(2000.0 * amount), on_particle)),
        36 => {
            let pin = ParticlePin::new(Sphere::new(0.08)).with_spring(10f32.powf(6.0 * y), 50.0 * z);
            game.spawn((
                pin.with_break_force(1000.0 * amount),
                SteadyMotion::new(direction * 0.3, direction),
                on_particle,
            ));
        }
        37 => _ = game.insert_resource(SlushAir::default().with_wind(direction * 10.0 * amount).with_gusts(x)),
        38 => pick::<Rope>(game, x).into_iter().for_each(|rope| game.edit::<Rope>(rope).reel_to = Some(2.0 * amount)),
        39 => {
            let gun = ParticleEmitter::new(0.04, direction * 4.0).with_lifetime(0.05 + amount).with_spread(x);
            let gun = gun.with_bursts(0.1, 0.1).with_max_particles(200);
            game.source(gun, any_substance([x, y, z, amount]), here);
        }
        40 => {
            let flood = ParticleBody::new(Cuboid::from_size(TANK * Vec3::new(1.0, 0.15, 1.0)));
            game.source(flood.with_flood_from(direction * 0.04), Substance::oil(), TANK * Vec3::new(0.5, 0.075, 0.5));
        }
        41 => {
            let change = if amount < 0.5 { MovePiece::Push(direction * 4.0) } else { MovePiece::Spin(direction * 8.0) };
            if let Some(piece) = pick::<SolidPiece>(game, x) {
                game.world_mut().commands().entity(piece).queue(change);
                game.spawn((RideOn(piece), on_particle));
            }
        }
        _ => {
            let limb = (ParticleBody::new(Cuboid::new(0.1, 0.3, 0.1)), FollowSkeleton::default().with_flesh(amount));
            let limb = game.source(limb, weakened(Substance::jelly()), TANK / 2.0);
            game.spawn((SkeletonBone::new(0.15), SteadyMotion::new(Vec3::ZERO, direction * 5.0), ChildOf(limb)));
        }
    }
}

type Actions = Vec<(u8, [f32; 4])>;

fn actions(count: usize) -> impl Strategy<Value = Actions> {
    prop::collection::vec((0..32u8, prop::array::uniform4(0.0f32..1.0)), count)
}

/// Half of these are of [`act_with_fibers`].
fn actions_with_fibers(count: usize) -> impl Strategy<Value = Actions> {
    prop::collection::vec((prop_oneof![0..32u8, 32..43u8], prop::array::uniform4(0.0f32..1.0)), count)
}

/// The state of a game after these actions on so many threads.
fn play(actions: &Actions, threads: usize) -> impl PartialEq + use<> {
    let mut game = start(threads);
    for &(kind, numbers) in actions {
        act(&mut game, kind, numbers);
        game.run(0.1);
    }
    (state(&mut game), Vec::from_iter(game.pieces().into_iter().map(|(_, piece)| piece.velocity)))
}

fn start(threads: usize) -> Game {
    let mut game = with_tiny_engine(Game::new(0.05));
    (game.settings().heat_scale, game.settings().threads) = (1e4, threads);
    game.tank(TANK);
    game.block(Vec3::splat(0.3), Substance::water());
    game
}

/// Gases come and go by design.
fn masses(game: &mut Game) -> EntityHashMap<(Entity, f32)> {
    let world = game.world_mut();
    let mut query = world.query::<(Entity, &Particle, &ParticleMass, &Phase)>();
    query
        .iter(world)
        .filter(|it| *it.3 != Phase::Gas)
        .map(|(entity, particle, mass, _)| (entity, (particle.body, mass.0)))
        .collect()
}

#[derive(Resource, Default)]
struct DespawnedMasses(EntityHashMap<f64>);

fn note_mass(
    gone: On<Despawn, ParticleMass>,
    particles: Query<(&ParticleMass, &Phase)>,
    mut masses: ResMut<DespawnedMasses>,
) {
    if let Ok((mass, Phase::Solid | Phase::Liquid)) = particles.get(gone.entity) {
        masses.0.insert(gone.entity, mass.0.into());
    }
}

/// Of height and motion, in J. That of an element body leaves out its spin and its wobble.
fn energy(game: &mut Game) -> f32 {
    let of = |mass: f32, height: f32, velocity: Vec3| mass * (G * height + velocity.length_squared() / 2.0);
    let elements = game.pieces().into_iter().filter(|(_, piece)| piece.particles == 0);
    let elements: f32 = elements.map(|(entity, it)| of(it.mass, game.place(entity).translation.y, it.velocity)).sum();
    elements + game.points().iter().map(|it| of(it.mass, it.at.y, it.velocity)).sum::<f32>()
}

/// The bodies of cloth or rope, if there is any pin. Pins draw those through walls, and here they stray out of the
/// tank.
fn drawn_through_walls(game: &mut Game) -> Vec<Entity> {
    let (has_pins, world) = (pick::<ParticlePin>(game, 0.0).is_some(), game.world_mut());
    let mut bodies = world.query::<(Entity, &MadeOf)>();
    let substances = world.resource::<Assets<Substance>>();
    let is_fibrous = |made_of: &MadeOf| substances.get(&made_of.0).unwrap().elasticity == ElasticModel::Fibers;
    bodies.iter(world).filter(|it| has_pins && is_fibrous(it.1)).map(|it| it.0).collect()
}

/// Holds that nothing leaves the tank, is lost or blows up.
fn play_and_check(actions: Actions) {
    let mut game = start(1);
    game.init_resource::<DespawnedMasses>().add_observer(note_mass);
    for (kind, numbers) in actions {
        act(&mut game, kind, numbers);
        game.update();
        game.messages::<ParticleRemoved>();
        let mut before = masses(&mut game);
        game.watch(0.15, |game, time| {
            let points = game.points();
            let drawn_out = drawn_through_walls(game);
            for point in &points {
                let is_drawn_out = drawn_out.contains(&game.world().get::<Particle>(point.entity).unwrap().body);
                assert!(
                    point.at.cmpgt(Vec3::ZERO).all() && point.at.cmplt(TANK).all()
                        || is_drawn_out && point.at.is_finite(),
                    "{point:?} {time} s after {kind}"
                );
                assert!(
                    (point.pressure + game.edit::<ParticleTemperature>(point.entity).bypass_change_detection().0)
                        .is_finite()
                );
            }
            for (entity, piece) in game.pieces().into_iter().filter(|(_, piece)| !drawn_out.contains(&piece.body)) {
                let centre = game.place(entity).translation;
                // An element body touches walls at points, and a crumb from between them may be born a little way
                // in.
                let slack = if piece.particles == 0 && piece.mass < 0.1 { 0.005 } else { 0.0 };
                assert!(
                    (centre + slack).cmpgt(Vec3::ZERO).all() && (centre - slack).cmplt(TANK).all(),
                    "{piece:?} at {centre}, {time} s after {kind}"
                );
            }
            // A squeezed drop may shoot off, but all the mass cannot beat a kick or a fall through the tank.
            let energy: f32 = points.iter().map(|point| point.mass * point.velocity.length_squared()).sum();
            let most: f32 = points.iter().map(|point| point.mass * 12.0 * 12.0).sum();
            assert!(energy <= most, "{energy} against {most}, {time} s after {kind}");
            // A particle may be split or gathered in the very tick in which a drain takes it.
            let (removed, now) = (game.messages::<ParticleRemoved>(), masses(game));
            let despawned = std::mem::take(&mut game.world_mut().resource_mut::<DespawnedMasses>().0);
            for body in EntityHashSet::from_iter(before.values().map(|it| it.0))
                .into_iter()
                .filter(|&it| game.world().get::<ParticleBody>(it).is_some())
            {
                let [old, new] = [&before, &now]
                    .map(|all| all.values().filter(|it| it.0 == body).map(|it| f64::from(it.1)).sum::<f64>());
                let drained: f64 = removed
                    .iter()
                    .filter(|gone| gone.body == body)
                    .filter_map(|gone| despawned.get(&gone.particle))
                    .sum();
                assert!(
                    (new + drained - old).abs() <= 1e-5 * old,
                    "{old} kg became {new} and {drained}, {time} s after {kind}"
                );
            }
            before = now;
        });
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn nothing_leaves_the_tank_is_lost_or_blows_up(actions in actions(14)) {
        play_and_check(actions);
    }

    #[test]
    fn cloth_ropes_gas_and_characters_stay_whole_and_calm(actions in actions_with_fibers(14)) {
        play_and_check(actions);
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn threads_change_no_bit_of_any_game(actions in actions(12)) {
        prop_assert!(play(&actions, 1) == play(&actions, 3));
    }

    #[test]
    fn threads_change_no_bit_of_a_game_with_fibers(actions in actions_with_fibers(12)) {
        prop_assert!(play(&actions, 1) == play(&actions, 3));
    }

    /// Only bodies, cuts and losses, and then nothing at all.
    #[test]
    fn a_game_that_is_left_alone_gains_no_energy(actions in actions(8)) {
        let mut game = start(1);
        game.settings().heat_scale = 1.0;
        for (kind, numbers) in actions {
            act(&mut game, [0, 0, 1, 5, 6, 10, 17, 18, 19, 21][usize::from(kind) % 10], numbers);
            game.run(0.1);
        }
        // What is stored in squeezed solids comes out within a second.
        let mut most = 0f32;
        game.watch(1.0, |game, _| most = most.max(energy(game)));
        game.watch(3.0, |game, time| assert!(energy(game) <= 1.02 * most, "{} J of {most}, after {time} s", energy(game)));
    }

    #[test]
    fn any_substance_that_was_stirred_hard_calms_down(
        numbers in prop::array::uniform4(0.0f32..1.0),
        kicks in prop::collection::vec(prop::array::uniform3(-15.0f32..15.0), 216),
    ) {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.6, 0.6, 0.5));
        game.block(Vec3::splat(0.3), any_substance(numbers));
        game.run(0.1);
        for (point, kick) in game.points().iter().zip(kicks) {
            game.edit::<ParticleVelocity>(point.entity).0 = kick.into();
        }
        game.run(3.0);
        let points = game.points();
        let squares: f32 = points.iter().map(|point| point.velocity.length_squared()).sum();
        // As from a fall of one spacing.
        prop_assert!(squares <= points.len() as f32 * 2.0 * G * game.spacing, "{squares} m²/s² in all");
    }

    #[test]
    fn diced_elements_put_no_energy_into_a_pool(
        [size, count, density, modulus] in prop::array::uniform4(0.0f32..1.0),
        method in prop::sample::select(vec![ElementMethod::Xfem, ElementMethod::Polyhedra]),
        cuts in prop::collection::vec(prop::array::uniform3(-1.0f32..1.0), 0..5),
    ) {
        let (mut game, size, centre) = (Game::new(0.05), 0.08 + 0.22 * size, Vec3::new(0.3, 0.45, 0.25));
        game.tank(Vec3::new(0.6, 1.0, 0.5));
        game.block(Vec3::new(0.6, 0.25, 0.5), Substance::water());
        let body = ElementBody::new(Cuboid::from_length(size)).with_elements(40 + (300.0 * count) as u32);
        let jelly = Substance::jelly().with_density(100.0 * 30f32.powf(density));
        game.source(body.with_method(method), jelly.with_youngs_modulus(3e3 * 1e3f32.powf(modulus)), centre);
        game.build();
        for cut in cuts.into_iter().map(Vec3::from) {
            let place = Transform::from_translation(centre + 0.3 * size * cut.yzx());
            game.spawn((Blade::plane(1.0), place.with_rotation(Quat::from_scaled_axis(3.0 * cut))));
        }
        game.run(0.05);
        let start = energy(&mut game);
        game.watch(1.5, |game, time| assert!(energy(game) <= 1.02 * start, "{} J of {start}, after {time} s", energy(game)));
        let settled = energy(&mut game);
        game.watch(2.0, |game, time| assert!(energy(game) <= 1.03 * settled, "{} J of {settled}, {time} s later", energy(game)));
    }
}
