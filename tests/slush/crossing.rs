//! Plays the example with the caped character.

#[path = "../../examples/crossing/hero.rs"]
mod hero;
#[path = "../../examples/crossing/level.rs"]
mod level;

use bevy::prelude::*;

use crate::engines::Engine;
use crate::harness::*;

#[test]
fn the_hero_crosses_the_bridge_wades_the_stream_and_puts_out_the_fire() {
    let mut game = Engine::Avian.game(0.1, 64.0);
    level::plugin(&mut game);
    hero::plugin(&mut game);
    game.world_mut().run_schedule(Startup);
    let world = game.world_mut();
    let hero = world.query_filtered::<Entity, With<hero::Hero>>().single(world).unwrap();
    let cape = world.query_filtered::<Entity, With<hero::Cape>>().single(world).unwrap();
    game.run(2.0);
    let (mut lowest_on_bridge, mut depth, mut current) = (1.0f32, 0.0f32, 0.0f32);
    game.watch(12.0, |game, _| {
        let place = game.place(hero).translation;
        let mut keys = game.world_mut().resource_mut::<ButtonInput<KeyCode>>();
        keys.release_all();
        keys.press(if place.x < 9.8 { KeyCode::ArrowRight } else { KeyCode::KeyF });
        (place.z > 0.1 && place.x < 9.0).then(|| keys.press(KeyCode::ArrowUp));
        lowest_on_bridge = if place.x < 4.0 { lowest_on_bridge.min(place.y) } else { lowest_on_bridge };
        if let Some(water) = game.ask(move |query| query.submersion(hero)) {
            (depth, current) = (depth.max(water.depth), current.max(water.current.z));
        }
        assert!(centre(&game.points_of(cape)).distance(place) < 0.9);
    });
    println!(
        "  at {}, down to {lowest_on_bridge} on the bridge, {depth} deep in a current of {current}",
        game.place(hero).translation
    );
    assert!(game.place(hero).translation.x > 9.8 && lowest_on_bridge > 0.3 && depth > 0.4 && current > 0.2);
    assert_eq!(game.world_mut().query::<&level::Fire>().iter(game.world()).len(), 0);
    assert_eq!(game.problems(), [""; 0]);
}
