//! Seeded random play in a closed tank.

use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::coupled::{free_cube, with_tiny_engine};
use crate::harness::*;

const TANK: Vec3 = Vec3::new(0.8, 0.8, 0.5);

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..default() }
}

fn act(game: &mut Game, kind: u8, [x, y, z, amount]: [f32; 4]) {
    let (at, direction) = (Vec3::new(x, y, z) * TANK, Vec3::new(y, z, x) * 2.0 - 1.0);
    let preset = Substance::PRESETS[(amount * 997.0) as usize % Substance::PRESETS.len()];
    let substance = Substance::preset(preset)
        .unwrap()
        .with_youngs_modulus(10f32.powf(3.0 + 3.0 * z))
        .with_density(200.0 + 3000.0 * x);
    let substance = if y < 0.3 { substance.with_break_strain(0.1 + y) } else { substance };
    let models =
        [substance.elasticity, ElasticModel::Green, ElasticModel::Mls, ElasticModel::Lattice, ElasticModel::Gooey];
    let substance = substance.with_elasticity(*models.get((x * 991.0) as usize % 8).unwrap_or(&models[0]));
    let substance = match (z * 983.0) as usize % 6 {
        0 => substance.with_youngs_modulus(1e9).with_break_strain(1e-4),
        1 => substance.with_stickiness(5000.0 * y),
        2 => substance.with_surface_tension(60.0 * y).with_mixing(0.01 * amount).with_spray(1.0),
        3 => substance.with_viscosity(10f32.powf(6.0 * y)).with_thermal_expansion(0.005 * amount),
        4 if y < 0.5 => substance.with_yield_stress(2000.0 * y).with_shear_thinning(0.9 * amount),
        _ => substance,
    };
    let some: Vec<_> = game.points().into_iter().filter(|point| point.at.distance(at) < 0.25).collect();
    let inner = at.clamp(Vec3::splat(0.1), TANK - 0.1);
    let place = Transform::from_translation(at).with_rotation(Quat::from_scaled_axis(direction * 3.0));
    match kind {
        1 => _ = game.source(ParticleBody::new(Cuboid::from_length(0.4)).coarse_inside(), substance, inner),
        8 => _ = game.spawn((HeatZone::new(Sphere::new(0.3), 150.0 + 300.0 * amount).with_rate(20.0), place)),
        9 => _ = game.spawn((ParticlePin::new(Sphere::new(0.1)).with_release(amount), place)),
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
            let world = game.world_mut();
            let made_of: Vec<_> = world.query::<&MadeOf>().iter(world).map(|it| it.0.clone()).collect();
            let [first, second] = [x, y].map(|share| made_of[(share * made_of.len() as f32) as usize].clone());
            game.spawn(LiquidInterface::new(first, second, 50.0 * amount));
        }
        _ => game.settings().gravity = direction * 15.0,
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn nothing_leaves_the_tank_or_blows_up(actions in prop::collection::vec((0..18u8, prop::array::uniform4(0.0f32..1.0)), 12)) {
        let mut game = with_tiny_engine(Game::new(0.05));
        game.settings().heat_scale = 1e4;
        game.tank(TANK);
        game.block(Vec3::splat(0.3), Substance::water());
        for (kind, numbers) in actions {
            act(&mut game, kind, numbers);
            game.watch(0.15, |game, time| {
                let points = game.points();
                for point in &points {
                    assert!(point.at.cmpgt(Vec3::ZERO).all() && point.at.cmplt(TANK).all(), "{point:?} {time} s after {kind}");
                }
                // A squeezed drop may shoot off, but all the mass cannot beat a kick or a fall through the tank.
                let energy: f32 = points.iter().map(|point| point.mass * point.velocity.length_squared()).sum();
                let most: f32 = points.iter().map(|point| point.mass * 12.0 * 12.0).sum();
                assert!(energy <= most, "{energy} against {most}, {time} s after {kind}");
            });
        }
    }
}
