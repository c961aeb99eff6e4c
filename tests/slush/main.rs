//! The tests that go through the public API. They share one binary, since each would link Bevy anew.

mod air;
mod architecture;
mod background;
mod bare_particles;
mod breaking;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod brittle;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod buoyancy;
mod carried_sources;
mod characters;
mod cloth;
mod clouds;
mod coarse;
mod colliders;
mod contacts;
mod control;
mod coupled;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod crossing;
mod cutting;
mod deforming;
mod domains;
mod drains;
#[cfg(feature = "player")]
mod drawn_fibers;
#[cfg(feature = "player")]
mod drawn_liquids;
#[cfg(feature = "player")]
mod drawn_optics;
#[cfg(feature = "player")]
mod drawn_prepass;
#[cfg(feature = "player")]
mod drawn_solids;
#[cfg(feature = "player")]
mod drawn_views;
#[cfg(feature = "player")]
mod drawn_with_bevy;
mod element_events;
mod elements;
mod emitters;
mod enclosed_air;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod engine_contracts;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod engines;
mod files;
mod filling;
mod frame_rates;
#[cfg(feature = "player")]
mod gallery;
mod game_code;
mod goo;
mod harness;
mod heat;
mod holding;
#[cfg(feature = "render")]
mod ignored_values;
mod inflation;
#[cfg(feature = "player")]
mod inspector;
mod islands;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod large_meshes;
mod liquids;
#[cfg(all(feature = "player", feature = "rapier"))]
mod manual;
mod meshes;
mod meshing;
mod mixtures;
#[cfg(feature = "player")]
mod model_files;
#[cfg(feature = "player")]
mod model_loading;
mod models;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod oracle;
#[cfg(all(unix, feature = "player"))]
mod overwriting;
#[cfg(feature = "player")]
mod painting;
mod partial_sleep;
mod pieces;
#[cfg(feature = "player")]
mod player;
mod plugins;
mod queries;
mod random_games;
mod reassignment;
mod resolution;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod resting_loads;
mod riders;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod rigid_bodies;
mod ropes;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod ropes_on_engines;
#[cfg(feature = "player")]
mod scenery;
mod scenes;
mod sensors;
mod shells;
mod sleep;
mod snapshots;
mod softening;
mod solids;
mod solvers;
mod sources;
mod springs_and_ties;
#[cfg(all(feature = "avian", feature = "rapier"))]
mod squeezing;
mod step;
mod still_water;
#[cfg(feature = "player")]
mod stored_snapshots;
#[cfg(feature = "player")]
mod studio;
mod substance_files;
mod tension;
#[cfg(feature = "player")]
mod thaw;
mod thick;
mod thin_solids;
mod type_paths;
mod vessels;
mod watertight;
