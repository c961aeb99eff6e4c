//! Adds the transparent and transmissive meshes that lie behind a clear layer to the backdrop that it refracts.
//!
//! Bevy draws those meshes after the splats, where the depth test hides the parts behind them. A depth test has only
//! one side, so those parts are found by a difference. The meshes are drawn twice more, offscreen: all of them over the
//! picture, and only the parts in front of the layer over nothing. Undoing the second blend leaves what lies behind.

use bevy::core_pipeline::core_3d::Transparent3d;
use bevy::core_pipeline::oit::OrderIndependentTransparencySettings;
use bevy::ecs::system::SystemParam;
use bevy::pbr::{Transmissive3d, ViewTransmissionTexture};
use bevy::prelude::*;
use bevy::render::render_phase::{SortedRenderPhase, TrackedRenderPass, ViewSortedRenderPhases};
use bevy::render::render_resource::TextureView;
use bevy::render::renderer::RenderContext;
use bevy::render::view::{ExtractedView, ViewTarget};

/// The textures that the meshes are drawn to. They are as large as the camera's target, and of its format.
pub(super) struct TransparencyTargets {
    /// The parts in front of the layer with premultiplied alpha, and then the picture with all the meshes.
    pub colors: [TextureView; 2],
    /// What is drawn to and resolved into those, if the camera has multisampling.
    pub multisampled: Option<TextureView>,
    pub depth: TextureView,
}

/// The queued transparent and transmissive meshes of all views.
#[derive(SystemParam)]
pub(super) struct TransparentPhases<'w, 's> {
    transparent: Res<'w, ViewSortedRenderPhases<Transparent3d>>,
    transmissive: Option<Res<'w, ViewSortedRenderPhases<Transmissive3d>>>,
    views: Query<'w, 's, (Has<OrderIndependentTransparencySettings>, Option<&'static ViewTransmissionTexture>)>,
}

/// Those of one view.
#[derive(Clone, Copy)]
pub(super) struct TransparentMeshes<'a> {
    view: Entity,
    transparent: Option<&'a SortedRenderPhase<Transparent3d>>,
    transmissive: Option<&'a SortedRenderPhase<Transmissive3d>>,
    transmission: Option<&'a ViewTransmissionTexture>,
}

impl TransparentPhases<'_, '_> {
    /// The meshes of a view, if it has any.
    pub fn of(&self, entity: Entity, view: &ExtractedView) -> Option<TransparentMeshes<'_>> {
        let (is_order_independent, transmission) = self.views.get(entity).ok()?;
        // With order-independent transparency a mesh writes to a list of fragments, in which it would then be thrice.
        let transparent =
            self.transparent.get(&view.retained_view_entity).filter(|it| !it.items.is_empty() && !is_order_independent);
        let transmissive = self.transmissive.as_ref().and_then(|phases| phases.get(&view.retained_view_entity));
        let transmissive = transmissive.filter(|it| !it.items.is_empty());
        (transparent.is_some() || transmissive.is_some()).then_some(TransparentMeshes {
            view: entity,
            transparent,
            transmissive,
            transmission,
        })
    }
}

impl<'a> TransparentMeshes<'a> {
    /// Copies the picture so far to the texture that transmissive meshes refract.
    pub fn prepare_transmission(&self, context: &mut RenderContext, target: &ViewTarget) {
        if let Some(ViewTransmissionTexture { texture, .. }) = self.transmission.filter(|_| self.transmissive.is_some())
        {
            let source = target.main_texture().as_image_copy();
            context.command_encoder().copy_texture_to_texture(source, texture.as_image_copy(), texture.size());
        }
    }

    /// Draws the meshes in Bevy's own order. Its own passes will report any error.
    pub fn draw(&self, pass: &mut TrackedRenderPass<'a>, world: &'a World) {
        _ = self.transmissive.map(|phase| phase.render(pass, world, self.view));
        _ = self.transparent.map(|phase| phase.render(pass, world, self.view));
    }
}
