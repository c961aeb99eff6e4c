//! Draws the particles as lit, depth-correct point splats.
//!
//! Each frame packs all particles into one buffer, so no entity is mirrored to the render world.

mod spheres;
mod splats;

use bevy::asset::embedded_asset;
use bevy::core_pipeline::core_3d::{main_opaque_pass_3d, main_transparent_pass_3d};
use bevy::core_pipeline::{Core3d, Core3dSystems};
use bevy::pbr::{MeshPipelineSystems, PbrPlugin};
use bevy::prelude::*;
use bevy::render::render_resource::SpecializedMeshPipelines;
use bevy::render::{Render, RenderApp, RenderStartup, RenderSystems};

/// Draws the particles for every `Camera3d`, under the scene's own lights, shadows and fog.
///
/// A body's `Visibility` and `RenderLayers` apply to its particles. Disable this plugin to draw
/// them your own way. Without a renderer it does nothing.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SplatPlugin;

impl Plugin for SplatPlugin {
    fn build(&self, app: &mut App) {
        if !app.is_plugin_added::<PbrPlugin>() {
            return;
        }
        embedded_asset!(app, "spheres.wgsl");
        let Some(render_app) = app.get_sub_app_mut(RenderApp) else { return };
        render_app
            .init_resource::<splats::Splats>()
            .init_resource::<SpecializedMeshPipelines<spheres::SpherePipeline>>()
            .add_systems(RenderStartup, spheres::init_pipeline.after(MeshPipelineSystems))
            .add_systems(ExtractSchedule, splats::extract)
            .add_systems(Render, (splats::upload, spheres::specialise).in_set(RenderSystems::PrepareResources))
            .add_systems(
                Core3d,
                spheres::draw
                    .in_set(Core3dSystems::MainPass)
                    .after(main_opaque_pass_3d)
                    .before(main_transparent_pass_3d),
            );
    }
}
