//! The tests that go through the public API. They share one binary, since each would link Bevy anew.

mod breaking;
mod coarse;
mod colliders;
mod game_code;
mod goo;
mod harness;
mod heat;
mod holding;
mod liquids;
mod meshes;
mod models;
mod pieces;
#[cfg(feature = "player")]
mod player;
mod random_games;
mod scenes;
mod softening;
mod solids;
mod sources;
mod step;
