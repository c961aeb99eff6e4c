//! Adds the splats to Bevy's shadow maps, after Bevy's own shadow passes and before the main pass.

use bevy::pbr::{ShadowView, ViewLightEntities};
use bevy::prelude::*;
use bevy::render::render_resource::{RenderPassDescriptor, StoreOp};
use bevy::render::renderer::{RenderContext, ViewQuery};

use super::buffers::SplatKind;
use super::passes::PassResources;
use super::pipelines::Pass;
use super::views::SplatViewport;
use crate::surface::material::PassMask;

/// Draws the splats into one camera's cascades of the directional lights.
pub(super) fn draw_for_camera(
    view: ViewQuery<&ViewLightEntities>,
    maps: Query<(&ShadowView, &SplatViewport)>,
    resources: If<PassResources>,
    mut context: RenderContext,
) {
    maps.iter_many(&view.into_inner().lights).for_each(|map| draw(map, &resources, &mut context));
}

/// Draws the splats into one shadow map of a point light or a spot light.
pub(super) fn draw_for_light(
    view: ViewQuery<(&ShadowView, &SplatViewport)>,
    resources: If<PassResources>,
    mut context: RenderContext,
) {
    draw(view.into_inner(), &resources, &mut context);
}

/// Draws both kinds of splat into one shadow map, on top of the depth that it already holds.
fn draw((map, viewport): (&ShadowView, &SplatViewport), resources: &PassResources, context: &mut RenderContext) {
    if resources.buffers.is_empty() || viewport.batches.is_empty() {
        return;
    }
    let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
        label: Some("slush:pass:shadow"),
        depth_stencil_attachment: Some(map.depth_attachment.get_attachment(StoreOp::Store)),
        ..default()
    });
    for &batch in &viewport.batches {
        resources.bind_frame(&mut pass, batch);
        for splat in [SplatKind::Ellipsoid, SplatKind::Surfel] {
            let mask = resources.buffers.batches[batch.index].pass_mask(splat);
            if mask & PassMask::SHADOW != 0 && mask & (PassMask::OPAQUE | PassMask::CLEAR) != 0 {
                resources.draw(&mut pass, Pass::Shadow(splat), batch);
            }
        }
    }
}
