//! Seeded random vessels, terrains, scales and bodies, held to what physics says of all of them. Nothing sleeps.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;

use crate::engines::{Engine, Shape};
use crate::harness::*;
use crate::random_games::seeded;
use crate::vessels::*;

fn any_vessel() -> impl Strategy<Value = Vessel> {
    prop_oneof![
        3 => (4..48u32, 4.5..6.5f32, 0.0..0.4f32, -0.25..0.25f32).prop_map(|(sides, radius, flare, tilt)| Vessel::Cup { sides, radius, flare, tilt }),
        1 => (4..9u32, 5.0..6.5f32, 0.0..0.3f32, -0.25..0.25f32).prop_map(|(sides, radius, flare, tilt)| Vessel::Field { sides, radius, flare, tilt }),
        1 => (4..14u32, 5.0..7.0f32).prop_map(|(sides, radius)| Vessel::Pen { sides, radius }),
        1 => (4.0..6.0f32).prop_map(|radius| Vessel::Tube { radius }),
        2 => (0.8..4.0f32, 0.0..6.0f32).prop_map(|(cell, phase)| Vessel::Terrain { cell, phase }),
    ]
}

/// From 1 to 20 cm, evenly on a logarithmic scale.
fn any_spacing() -> impl Strategy<Value = f32> {
    (0.0..1.0f32).prop_map(|share| 0.01 * 20f32.powf(share))
}

/// Of height and motion, in J.
fn energy(game: &mut Game) -> f32 {
    game.points().iter().map(|it| f64::from(it.mass * (G * it.at.y + it.velocity.length_squared() / 2.0))).sum::<f64>()
        as f32
}

/// Runs for so many seconds, and holds that the energy never passes its lowest so far by more than lifting everything
/// by a twentieth of a spacing would add. The pressure's tolerance lets the level breathe by a little.
fn run_without_gain(game: &mut Game, seconds: f32, more: impl Fn(&Game) -> f32) {
    let unit = game.points().iter().map(|it| it.mass).sum::<f32>() * G * game.spacing;
    let (mut least, mut gain) = (f32::INFINITY, 0.0f32);
    for _ in 0..40 {
        let now = energy(game) + more(game);
        (least, gain) = (least.min(now), gain.max(now - least));
        game.run(seconds / 40.0);
    }
    assert_below("gain of energy", gain / unit, 0.05);
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn what_is_poured_arrives_gains_no_energy_and_rests_at_its_level(
        vessel in any_vessel(),
        spacing in any_spacing(),
        (radius, aside, thickness) in (1.0..2.0f32, -1.5..1.5f32, 0.0..1.0f32),
    ) {
        println!("{vessel:?} at {spacing} m");
        let (mut game, time, speed) = restless(Game::new(spacing));
        vessel.spawn(&mut game);
        let (rate, wanted) = (PI * radius * radius * 2.0, 450.0);
        let tap = ParticleEmitter::new(radius * spacing, Vec3::NEG_Y * 2.0 * speed).between(0.0, wanted / rate * time);
        let liquid = Substance::water().with_viscosity(if thickness < 0.7 { 1e-3 } else { 500.0 * thickness * spacing * speed });
        game.source(tap, liquid, Vec3::new(aside, 13.0, 0.7) * spacing);
        game.run((wanted / rate + 2.0) * time);
        assert_near("poured volume", game.points().len() as f32, wanted, 0.03);

        run_without_gain(&mut game, 200.0 * time, |_| 0.0);
        let points = game.points();
        assert_below("speed", rms_speed(&points) / speed, 0.028);
        assert_below("depth in a wall", -lowest(points.iter().map(|it| vessel.clearance(it.at / spacing))), 0.0);
        assert_below("error of the centre's height", (centre(&points).y / spacing - vessel.fill(points.len() as f32).0).abs(), 0.2);
    }
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn bodies_end_at_rest_in_the_order_of_their_densities(
        (sides, flare) in (5..40u32, 0.0..0.15f32),
        spacing in any_spacing(),
        (light, heavy) in (300.0..850.0f32, 1200.0..3000.0f32),
        kinds in [0..4u8, 0..4u8],
    ) {
        let (vessel, engine) = (Vessel::Cup { sides, radius: 7.5, flare, tilt: 0.0 }, Engine::Avian);
        println!("{vessel:?} at {spacing} m, kinds {kinds:?} of {light} and {heavy} kg/m³");
        let (mut game, time, speed) = restless(engine.game(spacing, 60.0 * (0.05 / spacing).sqrt()));
        game.insert_resource(avian3d::prelude::PhysicsLengthUnit(spacing / 0.05));
        let corners = vessel.triangles(spacing).into_iter().filter(|[a, b, c]| a != b && b != c).flatten().collect::<Vec<_>>();
        let triangles = (0..corners.len() as u32 / 3).map(|face| [0, 1, 2].map(|corner| 3 * face + corner)).collect();
        engine.fixed(&mut game, Shape::Triangles(corners, triangles), default());
        spawn_lid(&mut game);
        // The light one starts under the heavy one's level, and on the floor.
        let (size, places) = (4.0 * spacing, [Vec3::new(-3.0, 2.01, 0.0), Vec3::new(3.0, 7.0, 0.5)].map(|at| at * spacing));
        let bodies = [(light, 0), (heavy, 1)].map(|(density, index)| {
            let (place, jelly) = (places[index], Substance::jelly().with_youngs_modulus(2e6 * spacing));
            let (shape, volume) = match kinds[index] {
                0 => (Shape::Ball(size / 2.0), PI / 6.0),
                1 => (Shape::Box(Vec3::splat(size)), 1.0),
                kind => {
                    let substance = if kind == 2 { Substance::ice() } else { jelly };
                    return (game.body(Cuboid::from_length(size), substance.with_density(density), place), None);
                }
            };
            (engine.free(&mut game, shape, density, Transform::from_translation(place)), Some(density * volume * size.powi(3)))
        });
        let water = game.body(Cylinder::new(6.0 * spacing, 12.0 * spacing), Substance::water(), Vec3::Y * 6.0 * spacing);
        game.build();
        let rigid = |game: &Game| {
            let each = |(body, mass): &(Entity, Option<f32>)| {
                mass.map(|mass| mass * (G * game.place(*body).translation.y + engine.velocity(game, *body).0.length_squared() / 2.0))
            };
            bodies.iter().filter_map(each).sum::<f32>()
        };
        game.run(2.0 * time);
        run_without_gain(&mut game, 200.0 * time, rigid);

        let [light, heavy] = bodies.map(|(body, mass)| match mass {
            Some(_) => game.place(body).translation.y / spacing,
            None => centre(&game.points_of(body)).y / spacing,
        });
        let level = vessel.fill(game.points_of(water).len() as f32 + 80.0).1;
        assert_below("the light body's top under the surface", level - (light + 2.0), 0.5);
        // A cube that leans on a wall has its centre up to half its face's diagonal high.
        assert_below("the heavy body's height", heavy, 2.0 * 2f32.sqrt() + 0.5);
        assert_below("speed", rms_speed(&game.points()) / speed, 0.028);
    }
}
