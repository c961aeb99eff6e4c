//! Draws liquids and solids by point splatting: liquid particles as ellipsoids, and solids' surfels as discs.
//!
//! Surfels are blended by the EWA filter (Zwicker et al. 2001), and liquids are smoothed in screen space by the
//! narrow-range filter (Truong and Yuksel 2018). The surfaces are found once a frame in `PostUpdate`, uploaded in
//! `ExtractSchedule`, and drawn in `Core3d`. None of this changes the simulation.
//!
//! A domain's particles share one instance buffer and its surfels another, so no entity is mirrored to the render
//! world, and each pass is one draw call for each domain.

mod buffers;
mod caustics;
mod culling;
mod debug;
mod legend;
mod legend_pass;
mod order;
mod passes;
mod pipelines;
mod prepass;
mod settings;
mod shadows;
mod targets;
mod transparency;
mod views;

use std::time::Duration;

use bevy::camera::visibility::VisibilitySystems;
use bevy::core_pipeline::core_3d::{main_opaque_pass_3d, main_transparent_pass_3d};
use bevy::core_pipeline::deferred::node::late_deferred_prepass;
use bevy::core_pipeline::{Core3d, Core3dSystems};
use bevy::pbr::{
    LATE_SHADOW_PASS, MeshPipelineSystems, PbrPlugin, main_transmissive_pass_3d, per_view_shadow_pass,
    shared_shadow_pass,
};
use bevy::platform::time::Instant;
use bevy::prelude::*;
use bevy::render::view::prepare_view_targets;
use bevy::render::{Render, RenderApp, RenderStartup, RenderSystems};

use self::legend::Legend;
use self::order::SplatPass;
pub use self::settings::{SplatEffects, SplatQuality, SplatSettings, SplatView};
use crate::plugin::colliders::UpdateDrawOffsets;
use crate::plugin::domain::{DomainApp, DomainWorld};
use crate::plugin::schedule::DrawDomain;
use crate::sim::domain::Domain;
use crate::surface::systems::FindSurfaces;
use crate::surface::{anisotropy, droplets, sheets, systems, wet_marks};

/// Draws the particles for every `Camera3d`, under the scene's own lights, shadows and fog.
///
/// A body's `Visibility`, `RenderLayers` and `NotShadowCaster` apply to its particles. Disable this plugin to draw them
/// your own way. Without a renderer it only keeps paint and living skins up to date.
#[doc(alias = "FluidRenderer")]
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SplatPlugin;

/// Figures of the last frame that was handed to the renderer.
#[derive(Resource, Debug, Clone, Default)]
#[non_exhaustive]
pub struct SplatStats {
    /// The number of surfels on all solids.
    pub surfels: usize,
    /// The number of draw calls in the frame before, over all cameras and shadow maps.
    pub draw_calls: u32,
    /// Wall-clock time to find the surfaces and to queue them for the GPU.
    pub prepare_time: Duration,
    /// The wall-clock time to find the surfaces, without queueing them.
    find_time: Duration,
}

/// The moment at which the search for a domain's surfaces began.
#[derive(Resource)]
struct FindSurfacesStart(Instant);

impl Plugin for SplatPlugin {
    fn build(&self, app: &mut App) {
        let has_renderer = app.is_plugin_added::<PbrPlugin>() && app.get_sub_app(RenderApp).is_some();
        let has_active_camera =
            move |cameras: Query<&Camera, With<Camera3d>>| has_renderer && cameras.iter().any(|it| it.is_active);
        let draw_domain = move || {
            let find = (|world: &mut World| world.run_domain_schedule(FindSurfaces))
                .run_if(has_active_camera.or_else(systems::has_history));
            let start = |mut started: ResMut<FindSurfacesStart>| started.0 = Instant::now();
            let stop =
                |mut stats: ResMut<SplatStats>, started: Res<FindSurfacesStart>| stats.find_time += started.0.elapsed();
            let has_droplets = |settings: Res<SplatSettings>| settings.active_effects().droplets;
            let ellipsoids = (
                anisotropy::compute_ellipsoids,
                (sheets::add_sheets, droplets::add_droplets).chain().run_if(has_droplets),
                droplets::add_diffuse_particles,
                wet_marks::add_wet_marks,
                debug::apply_debug_view,
            )
                .chain()
                .run_if(has_active_camera);
            (start, find, ellipsoids, stop).chain()
        };
        let frame = (draw_idle_domains, anisotropy::apply_draw_offsets.run_if(has_active_camera)).chain();
        app.init_resource::<SplatSettings>()
            .init_resource::<SplatStats>()
            .init_resource::<Legend>()
            .insert_resource(FindSurfacesStart(Instant::now()))
            .add_plugins(systems::plugin)
            .init_per_domain::<debug::ValueRange>()
            .add_domain_systems(DrawDomain, draw_domain)
            .add_systems(
                PostUpdate,
                frame
                    .after(UpdateDrawOffsets)
                    .after(VisibilitySystems::VisibilityPropagate)
                    .before(bevy::asset::AssetEventSystems),
            );
        if !has_renderer {
            return;
        }
        pipelines::load_shaders(app);

        let prepare = (
            targets::expose_depth.after(prepare_view_targets).in_set(RenderSystems::PrepareViews),
            views::prepare.in_set(RenderSystems::PrepareResources),
            (pipelines::specialize, targets::prepare).in_set(RenderSystems::PrepareBindGroups),
        );
        let shadows = (
            shadows::draw_for_camera.after(per_view_shadow_pass::<LATE_SHADOW_PASS>),
            shadows::draw_for_light.after(shared_shadow_pass::<LATE_SHADOW_PASS>),
        );
        let main = (
            // Transmissive meshes such as glass write their depth, so the liquid inside them must be drawn first.
            (passes::draw.in_set(SplatPass), prepass::draw::<true>)
                .chain()
                .after(main_opaque_pass_3d)
                .before(main_transmissive_pass_3d)
                .before(main_transparent_pass_3d),
            legend_pass::draw.after(main_transparent_pass_3d),
        );
        app.sub_app_mut(RenderApp)
            .add_systems(RenderStartup, (pipelines::init.after(MeshPipelineSystems), buffers::init, views::init))
            .add_systems(ExtractSchedule, buffers::upload)
            .add_systems(Render, prepare)
            .add_systems(Core3d, prepass::draw::<false>.after(late_deferred_prepass).in_set(Core3dSystems::Prepass))
            .add_systems(Core3d, (shadows.before(Core3dSystems::MainPass), main.in_set(Core3dSystems::MainPass)));
    }

    fn finish(&self, app: &mut App) {
        app.get_sub_app_mut(RenderApp).into_iter().for_each(order::follow_sky);
    }
}

/// Finds the surfaces of each domain that is not in the middle of a background step.
fn draw_idle_domains(world: &mut World) {
    world.for_each_domain(|world| {
        if !world.domain_res::<Domain>().is_stand_in {
            world.run_domain_schedule(DrawDomain);
        }
    });
}
