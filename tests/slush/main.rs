//! The tests that go through the public API. They share one binary, since each would link Bevy anew.

mod colliders;
mod game_code;
mod harness;
mod heat;
mod liquids;
mod meshes;
#[cfg(feature = "player")]
mod player;
mod random_games;
mod scenes;
mod solids;
mod sources;
mod step;
