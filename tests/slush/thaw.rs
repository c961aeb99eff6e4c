//! Plays the example game.

#[path = "../../examples/thaw/rules.rs"]
mod rules;

use bevy::prelude::*;
use rules::Progress;

use crate::harness::*;

fn play(moves: &[(&[KeyCode], f32)]) -> Game {
    let mut game = Game::new(0.04);
    rules::plugin(&mut game);
    game.world_mut().run_schedule(Startup);
    for &(keys, seconds) in moves {
        let mut input = game.world_mut().resource_mut::<ButtonInput<KeyCode>>();
        input.release_all();
        keys.iter().for_each(|&key| input.press(key));
        game.run(seconds);
    }
    assert!(game.problems().is_empty(), "{:?}", game.problems());
    game
}

#[test]
fn the_game_can_be_won() {
    let game = play(&[(&[KeyCode::Space], 7.0), (&[KeyCode::ArrowRight], 1.5), (&[KeyCode::Space], 5.0)]);
    let progress = game.world().resource::<Progress>();
    assert!(progress.is_won(), "{progress:?}");
}

#[test]
fn pouring_on_the_way_wets_the_cat() {
    let game = play(&[(&[KeyCode::Space, KeyCode::ArrowRight], 1.5)]);
    let progress = game.world().resource::<Progress>();
    assert!(progress.is_cat_wet && progress.is_lost() && !progress.is_key_free, "{progress:?}");
}
