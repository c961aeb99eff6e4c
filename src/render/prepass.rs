//! Adds the splats' depth, normals and motion vectors to the textures of Bevy's prepass, for ambient occlusion,
//! temporal anti-aliasing and motion blur.
//!
//! The camera's own depth buffer is left alone, since the splats' smoothed surfaces cover slightly different pixels.
//! Opaque splats are added in the prepass. Clear ones are added after they have been shaded, so that what lies under
//! them keeps its own ambient occlusion.

use bevy::core_pipeline::prepass::ViewPrepassTextures;
use bevy::prelude::*;
use bevy::render::render_resource::{
    LoadOp, Operations, RenderPassDepthStencilAttachment, RenderPassDescriptor, StoreOp,
};
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewDepthTexture};

use super::passes::{PassResources, set_viewport};
use super::pipelines::{Layer, Pass, view_key};
use super::targets::Targets;
use super::views::{SplatViewport, ViewBatch};

/// Draws the clear or the opaque splats into one camera's prepass, if it has one.
pub(super) fn draw<const IS_CLEAR: bool>(
    view: ViewQuery<(&ExtractedView, &SplatViewport, &ViewPrepassTextures, &ViewDepthTexture), With<Targets>>,
    resources: If<PassResources>,
    mut context: RenderContext,
) {
    let (view, viewport, textures, depth) = view.into_inner();
    let Some(key) =
        view_key(view, &resources.view_keys).filter(|&key| resources.pipelines.are_ready(key, &resources.cache))
    else {
        return;
    };
    let batches =
        viewport.batches.iter().filter_map(|batch| Some(ViewBatch { offset: batch.prepass_offset?, ..*batch }));
    let draws = batches.flat_map(|batch| Layer::ALL.map(|layer| (batch, layer)));
    let mut draws =
        draws.filter(|&(batch, layer)| layer.is_clear == IS_CLEAR && resources.has_layer(batch, layer)).peekable();
    if draws.peek().is_none() {
        return;
    }
    let colors =
        [&textures.normal, &textures.motion_vectors].map(|texture| texture.as_ref().map(|it| it.get_attachment()));
    let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
        label: Some("slush:pass:prepass"),
        color_attachments: if colors.iter().any(Option::is_some) { &colors } else { &[] },
        depth_stencil_attachment: Some(RenderPassDepthStencilAttachment {
            view: textures.depth_view().unwrap_or(depth.view()),
            depth_ops: Some(Operations { load: LoadOp::Load, store: StoreOp::Store }),
            stencil_ops: None,
        }),
        ..default()
    });
    set_viewport(&mut pass, view, viewport);
    for (batch, layer) in draws {
        resources.bind_frame(&mut pass, batch);
        resources.draw(&mut pass, Pass::Prepass(key, layer), batch);
    }
}
