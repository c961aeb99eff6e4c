//! Adds the splats to Bevy's shadow maps.

use bevy::pbr::{ShadowView, ViewLightEntities};
use bevy::prelude::*;
use bevy::render::render_resource::{RenderPassDescriptor, StoreOp};
use bevy::render::renderer::{RenderContext, ViewQuery};

use super::passes::PassResources;
use super::pipelines::{Pass, Splat};
use super::views::SplatViewport;
use crate::surface::material::PassMask;

/// The cascades of the directional lights.
pub(super) fn draw_for_camera(
    view: ViewQuery<&ViewLightEntities>,
    maps: Query<(&ShadowView, &SplatViewport)>,
    easel: If<PassResources>,
    mut context: RenderContext,
) {
    maps.iter_many(&view.into_inner().lights).for_each(|map| draw(map, &easel, &mut context));
}

/// One map of a point light or a spot light.
pub(super) fn draw_for_lamp(
    view: ViewQuery<(&ShadowView, &SplatViewport)>,
    easel: If<PassResources>,
    mut context: RenderContext,
) {
    draw(view.into_inner(), &easel, &mut context);
}

fn draw((map, viewport): (&ShadowView, &SplatViewport), easel: &PassResources, context: &mut RenderContext) {
    if easel.frame.is_empty() {
        return;
    }
    let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
        label: Some("slush:pass:shadow"),
        depth_stencil_attachment: Some(map.depth_attachment.get_attachment(StoreOp::Store)),
        ..default()
    });
    easel.bind_frame(&mut pass, viewport);
    for splat in [Splat::Drop, Splat::Surfel] {
        if easel.roles(splat) & PassMask::SHADOW != 0 && easel.roles(splat) & (PassMask::OPAQUE | PassMask::CLEAR) != 0
        {
            easel.draw(&mut pass, Pass::Shadow(splat));
        }
    }
}
