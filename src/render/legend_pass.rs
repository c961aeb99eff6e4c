//! Draws the legend of a debug view over the picture, after the transparent pass.

use bevy::prelude::*;
use bevy::render::render_resource::RenderPassDescriptor;
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewTarget};

use super::passes::{PassResources, set_viewport};
use super::pipelines::{Pass, view_key};
use super::targets::Targets;
use super::views::SplatViewport;

/// Draws the legend for one camera, if there is one.
pub(super) fn draw(
    view: ViewQuery<(&ExtractedView, &SplatViewport, &ViewTarget), With<Targets>>,
    resources: If<PassResources>,
    mut context: RenderContext,
) {
    let (view, viewport, target) = view.into_inner();
    let Some(key) = view_key(view, &resources.view_keys).filter(|_| resources.buffers.legend.count > 0) else { return };
    let Some(&batch) = viewport.batches.first() else { return };
    let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
        label: Some("slush:pass:legend"),
        color_attachments: &[Some(target.get_color_attachment())],
        ..default()
    });
    set_viewport(&mut pass, view, viewport);
    resources.bind_frame(&mut pass, batch);
    resources.draw(&mut pass, Pass::Legend(key), batch);
}
