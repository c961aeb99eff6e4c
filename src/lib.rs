//! Liquids and deformable things for Bevy games, as one set of particles that flow, bend, tear, melt
//! and freeze.
//!
//! ```no_run
//! use bevy::prelude::*;
//! use bevy_slush::prelude::*;
//!
//! fn main() {
//!     App::new().add_plugins((DefaultPlugins, SlushPlugins::default())).add_systems(Startup, setup).run();
//! }
//!
//! fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
//!     commands.spawn(ParticleCollider::container(Cuboid::new(2.0, 2.0, 1.0)));
//!     commands.spawn((ParticleBody::new(Sphere::new(0.45)), MadeOf(substances.add(Substance::water()))));
//! }
//! ```
//!
//! Units are SI and kelvin. The one thing to choose is [`SlushSettings::spacing`].
//!
//! | To | Use |
//! |---|---|
//! | say what something is made of | [`Substance`], [`MadeOf`] |
//! | fill a shape or a mesh, or make a thin shell of it | [`ParticleBody`] |
//! | pour, and take away | [`ParticleEmitter`], [`ParticleDrain`] |
//! | make drops, oil on water, bubbles and foam | [`Substance::surface_tension`], [`LiquidInterface`], [`AirBand`], [`Substance::spray`] |
//! | build walls and obstacles | [`ParticleCollider`], [`SteadyMotion`], [`ParticleLoad`] |
//! | float and push rigid bodies | `SlushAvianPlugin`, `SlushRapierPlugin`, or [`CoupledBody`] for any engine |
//! | hear of collisions | [`ParticleContacts`], [`ParticleContactStarted`], [`ParticleContactEnded`] |
//! | see what is in a cup | [`ParticleSensor`], [`SensorContents`], [`SensorEntered`], [`SensorExited`] |
//! | cast rays, and find depth, flow or temperature | [`ParticleQuery`] |
//! | blow, stir, blast and drag | [`ParticleField`], [`ParticleExplosion`], [`ParticleGrab`] |
//! | choose what meets what, and how it falls | [`ParticleLayers`], [`IgnoreParticles`], [`ParticleGravity`] |
//! | pause, slow down, or move the origin | [`SlushSettings::is_paused`], [`SlushSettings::time_scale`], [`ShiftOrigin`] |
//! | hold part of a solid | [`ParticlePin`] |
//! | follow a solid as it moves, splits and merges | [`SolidPiece`], [`PieceSplit`], [`PieceMerged`] |
//! | cut a solid | [`Blade`], [`PieceCut`] |
//! | slice a soft solid thinly | [`ElementBody`] |
//! | draw a shape with moving holes | [`CsgShape`] |
//! | use a scan | [`PointCloud`], [`SplatCloud`] |
//! | paint and stain | [`Paintable`], [`PaintBrush`] |
//! | give a liquid your own material | [`LiquidMesh`] |
//! | bake a collider, or splats into a mesh | [`DistanceField`], `BakedMesh`, [`MeshExport`] |
//! | shatter a rigid body | [`Brittle`], [`Shattered`], [`HammerBlow`] |
//! | melt and freeze | [`SlushSettings::heat_scale`], [`HeatZone`], [`ParticleTemperature`], [`PhaseChanged`] |
//! | read and change particles | [`Particle`] and the components beside it |
//! | add a force of your own | [`SubstepParticles`] in [`SlushSubstep`] |
//! | order your systems around a tick | [`SlushSystems`] |
//! | load a `*.slush.ron` file | [`SlushScene`], [`SlushSceneRoot`] |
//! | save and load | [`SlushSnapshot`], [`SavedBodies`], [`Substance::save`], [`ParticleExport`] |
//! | tune it all while the game runs | `SlushInspectorPlugin` |
//! | texture a solid, set the quality, or show a debug view | `ParticleSkin`, `SplatSettings` |
//! | bound the cost | [`ParticleAsleep`], [`SlushSettings::budget_ms`] |
//! | watch cost and accuracy | [`SlushStats`], [`SlushDiagnostics`] |
//! | hear of bad input | [`SlushProblem`] |
//!
//! # Features
//!
//! - `render` (default) draws the particles for every `Camera3d`. Without it, or without a renderer,
//!   the simulation runs headless, also with `MinimalPlugins`.
//! - `inspector` (default) adds `SlushInspectorPlugin`, on bevy_egui 0.42.
//! - `avian` and `rapier` add the adapters for Avian 0.7 and bevy_rapier3d 0.36.
//! - `bake` adds `BakedMesh`. Its simplifier needs a C++ compiler.
//! - `player` builds the `slush` program.

#[cfg(feature = "bake")]
mod bake;
mod blade;
mod brittle;
mod collider;
mod control;
#[cfg(any(feature = "avian", feature = "rapier"))]
mod coupling;
mod element;
mod fem;
mod fluid;
mod geometry;
#[cfg(feature = "inspector")]
mod inspector;
mod lint;
mod meshing;
mod particles;
#[cfg(feature = "render")]
mod render;
mod scene;
mod sense;
mod sleep;
mod solid;
mod source;
mod sph;
mod step;
mod substance;
#[cfg(feature = "render")]
mod surface;
mod thermal;

use bevy::app::PluginGroupBuilder;
use bevy::prelude::*;

#[cfg(feature = "bake")]
pub use bake::{BakeSettings, BakedMesh};
pub use blade::{Blade, BladeShape, PieceCut};
#[cfg(feature = "render")]
pub use brittle::InnerMaterial;
pub use brittle::{Brittle, FragmentOf, Fragments, HammerBlow, Shattered};
pub use collider::{CoupledBody, CoupledImpulse, IgnoreParticles, ParticleCollider, ParticleLoad, SteadyMotion};
pub use control::{FieldForce, ParticleExplosion, ParticleField, ParticleGrab};
#[cfg(feature = "avian")]
pub use coupling::SlushAvianPlugin;
#[cfg(feature = "rapier")]
pub use coupling::SlushRapierPlugin;
pub use element::ElementBody;
pub use fem::ElementMethod;
pub use fluid::{AirBand, LiquidInterface};
pub use geometry::{DistanceField, ParticleShape, SlushShapeError};
#[cfg(feature = "inspector")]
pub use inspector::{SlushInspector, SlushInspectorPlugin};
pub use meshing::{LiquidMesh, MeshingMethod};
pub use particles::{
    Particle, ParticleAsleep, ParticleColor, ParticleGravity, ParticleLayers, ParticleMass, ParticleMelt,
    ParticlePosition, ParticlePressure, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase, SubstepParticles,
};
#[cfg(feature = "render")]
pub use render::{SplatPlugin, SplatQuality, SplatSettings, SplatStats, SplatView};
pub use scene::{MeshExport, ParticleExport, SavedBodies, SlushFileError, SlushScene, SlushSceneRoot, SlushSnapshot};
pub use sense::{
    ParticleContact, ParticleContactEnded, ParticleContactStarted, ParticleContacts, ParticleInfo, ParticleQuery,
    ParticleRayHit, ParticleSample, ParticleSensor, ParticleTouch, SensedSubstance, SensorContents, SensorEntered,
    SensorExited, Submersion,
};
pub use solid::{ParticlePiece, ParticlePin, PieceMerged, PieceSplit, SolidPiece};
pub use source::{
    Bristles, CloudHit, CsgOperation, CsgShape, PaintBrush, Paintable, ParticleBody, ParticleDrain, ParticleEmitter,
    ParticleRemoved, PointCloud, SplatCloud,
};
pub use step::{
    PressureSolver, ShiftOrigin, SlushDiagnostics, SlushProblem, SlushSettings, SlushStats, SlushSubstep, SlushSystems,
    SubstepClock, SubstepSystems,
};
pub use substance::{ElasticModel, MadeOf, Substance};
#[cfg(feature = "render")]
pub use surface::ParticleSkin;
pub use thermal::{HeatZone, PhaseChanged};

#[cfg(all(doctest, feature = "render"))]
#[doc = include_str!("../README.md")]
struct Readme;

/// What most games need.
pub mod prelude {
    #[cfg(feature = "avian")]
    pub use crate::SlushAvianPlugin;
    #[cfg(feature = "inspector")]
    pub use crate::SlushInspectorPlugin;
    #[cfg(feature = "rapier")]
    pub use crate::SlushRapierPlugin;
    pub use crate::{
        AirBand, Blade, BladeShape, Brittle, CsgOperation, CsgShape, DistanceField, ElasticModel, ElementBody,
        ElementMethod, FieldForce, FragmentOf, Fragments, HammerBlow, HeatZone, IgnoreParticles, LiquidInterface,
        LiquidMesh, MadeOf, MeshExport, MeshingMethod, PaintBrush, Paintable, Particle, ParticleAsleep, ParticleBody,
        ParticleCollider, ParticleColor, ParticleContactEnded, ParticleContactStarted, ParticleContacts, ParticleDrain,
        ParticleEmitter, ParticleExplosion, ParticleField, ParticleGrab, ParticleGravity, ParticleLayers, ParticleLoad,
        ParticleMass, ParticleMelt, ParticlePiece, ParticlePin, ParticlePosition, ParticlePressure, ParticleQuery,
        ParticleRemoved, ParticleSensor, ParticleShape, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase,
        PhaseChanged, PieceCut, PieceMerged, PieceSplit, PointCloud, PressureSolver, SavedBodies, SensorContents,
        SensorEntered, SensorExited, Shattered, ShiftOrigin, SlushPlugins, SlushProblem, SlushScene, SlushSceneRoot,
        SlushSettings, SlushSnapshot, SlushStats, SlushSystems, SolidPiece, SplatCloud, SteadyMotion, Substance,
    };
    #[cfg(feature = "render")]
    pub use crate::{InnerMaterial, ParticleSkin, SplatQuality, SplatSettings, SplatView};
}

/// The simulation and, with the `render` feature, its drawing. Add it after Bevy's own plugins.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SlushPlugins;

impl PluginGroup for SlushPlugins {
    fn build(self) -> PluginGroupBuilder {
        let group = PluginGroupBuilder::start::<Self>().add(SimulationPlugin);
        #[cfg(feature = "render")]
        let group = group.add(SplatPlugin);
        group
    }
}

/// Everything but the drawing. It adds Bevy's `AssetPlugin` if the app has none.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SimulationPlugin;

impl Plugin for SimulationPlugin {
    fn build(&self, app: &mut App) {
        if !app.is_plugin_added::<AssetPlugin>() {
            app.add_plugins(AssetPlugin::default());
        }
        if !app.world().contains_resource::<Assets<Mesh>>() {
            app.init_asset::<Mesh>();
        }
        app.add_plugins((
            step::plugin,
            substance::plugin,
            particles::plugin,
            collider::plugin,
            source::plugin,
            blade::plugin,
            fluid::plugin,
            solid::plugin,
            thermal::plugin,
            control::plugin,
            sleep::plugin,
            sense::plugin,
            brittle::plugin,
            element::plugin,
        ));
        app.add_plugins((lint::plugin, meshing::plugin, scene::plugin));
    }
}
