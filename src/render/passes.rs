//! Draws the layers of splats, after the opaque meshes and before all others.

use std::sync::atomic::Ordering;

use bevy::ecs::system::SystemParam;
use bevy::pbr::{MeshPipelineKey, MeshViewBindGroup, ViewKeyCache};
use bevy::prelude::*;
use bevy::render::render_phase::TrackedRenderPass;
use bevy::render::render_resource::*;
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewDepthTexture, ViewTarget};

use super::SplatQuality;
use super::buffers::SplatBuffers;
use super::pipelines::{Layer, Pass, Pipelines, Splat, key_of};
use super::targets::{FrameGroup, Targets};
use super::views::SplatViewport;
use crate::surface::material::PassMask;

/// Where there is no surface, as in `common.wgsl`, in m.
const FAR: f32 = 6e4;

/// What every pass draws with.
#[derive(SystemParam)]
pub(super) struct PassResources<'w> {
    pub frame: Res<'w, SplatBuffers>,
    pub pipelines: Res<'w, Pipelines>,
    pub cache: Res<'w, PipelineCache>,
    pub keys: Res<'w, ViewKeyCache>,
    group: Res<'w, FrameGroup>,
}

impl PassResources<'_> {
    pub fn roles(&self, splat: Splat) -> u16 {
        if splat == Splat::Drop { self.frame.drop_roles } else { self.frame.surfel_roles }
    }

    pub fn bind_frame<'a>(&'a self, pass: &mut TrackedRenderPass<'a>, viewport: &SplatViewport) {
        pass.set_bind_group(0, &self.group, &[viewport.offset]);
    }

    /// Draws all the splats that a pass takes, or else a triangle over the whole viewport.
    pub fn draw<'a>(&'a self, pass: &mut TrackedRenderPass<'a>, kind: Pass) {
        let Some(pipeline) = self.pipelines.get(kind, &self.cache) else { return };
        pass.set_render_pipeline(pipeline);
        self.frame.draw_calls.fetch_add(1, Ordering::Relaxed);
        let list = match kind {
            Pass::Visibility(Layer { splat, .. }) | Pass::Accumulation(Layer { splat, .. }) | Pass::Shadow(splat) => {
                if splat == Splat::Drop {
                    &self.frame.drops
                } else {
                    &self.frame.surfels
                }
            }
            Pass::Volume(_) => &self.frame.drops,
            _ => return pass.draw(0..3, 0..1),
        };
        pass.set_vertex_buffer(0, list.buffer.slice(..));
        pass.draw(0..4, 0..list.count);
    }
}

struct PassEncoder<'a, 'w> {
    easel: &'a PassResources<'w>,
    key: MeshPipelineKey,
    view: &'a ExtractedView,
    viewport: &'a SplatViewport,
    targets: &'a Targets,
    target: &'a ViewTarget,
    depth: &'a ViewDepthTexture,
    lights: &'a MeshViewBindGroup,
}

pub(super) fn draw(
    view: ViewQuery<(&ExtractedView, &SplatViewport, &Targets, &ViewTarget, &ViewDepthTexture, &MeshViewBindGroup)>,
    easel: If<PassResources>,
    mut context: RenderContext,
) {
    let (view, viewport, targets, target, depth, lights) = view.into_inner();
    let Some(key) = key_of(view, &easel.keys).filter(|&key| easel.pipelines.are_ready(key, &easel.cache)) else {
        return;
    };
    let painter = PassEncoder { easel: &easel, key, view, viewport, targets, target, depth, lights };
    for layer in Layer::ALL {
        if easel.roles(layer.splat) & if layer.is_clear { PassMask::CLEAR } else { PassMask::OPAQUE } != 0 {
            painter.paint(&mut context, layer);
        }
    }
}

impl PassEncoder<'_, '_> {
    fn paint(&self, context: &mut RenderContext, layer: Layer) {
        let Targets { distances, inputs, surfaces, volumes, .. } = self.targets;
        let is_smoothed = layer.splat == Splat::Drop && !self.easel.frame.settings.view.shows_balls();
        self.offscreen(context, Pass::Visibility(layer), &distances[..1], &inputs[1]);
        let sums = if layer.splat == Splat::Surfel { &surfaces[..] } else { &surfaces[..2] };
        self.offscreen(context, Pass::Accumulation(layer), sums, &inputs[0]);
        let rounds = if self.easel.frame.settings.quality == SplatQuality::High { 3 } else { 2 };
        for round in (0..rounds).filter(|_| is_smoothed) {
            self.offscreen(
                context,
                Pass::Filter { is_down: false },
                &distances[1..2],
                &inputs[if round == 0 { 0 } else { 2 }],
            );
            self.offscreen(context, Pass::Filter { is_down: true }, &distances[2..], &inputs[1]);
        }
        if layer.splat == Splat::Drop {
            self.offscreen(context, Pass::Normals, &surfaces[2..], &inputs[if is_smoothed { 2 } else { 0 }]);
        }
        if layer.is_clear {
            self.copy_backdrop(context);
            self.offscreen(context, Pass::Volume(layer.splat), volumes, &inputs[0]);
        }
        self.shade(context, layer.is_clear, &self.targets.shading[usize::from(is_smoothed)]);
    }

    fn offscreen(&self, context: &mut RenderContext, kind: Pass, targets: &[TextureView], inputs: &BindGroup) {
        let is_visibility = matches!(kind, Pass::Visibility(_));
        let ops = Operations {
            load: LoadOp::Clear(LinearRgba::NONE.with_red(if is_visibility { FAR } else { 0.0 }).into()),
            store: StoreOp::Store,
        };
        let attach = |at: usize| {
            targets.get(at).map(|view| RenderPassColorAttachment { view, depth_slice: None, resolve_target: None, ops })
        };
        let depth_ops = Some(Operations { load: LoadOp::Clear(0.0), store: StoreOp::Discard });
        let depth = RenderPassDepthStencilAttachment { view: &self.targets.depth, depth_ops, stencil_ops: None };
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some("slush:pass:offscreen"),
            color_attachments: &[0, 1, 2].map(attach)[..targets.len()],
            depth_stencil_attachment: is_visibility.then_some(depth),
            ..default()
        });
        self.easel.bind_frame(&mut pass, self.viewport);
        pass.set_bind_group(1, inputs, &[]);
        self.easel.draw(&mut pass, kind);
    }

    fn copy_backdrop(&self, context: &mut RenderContext) {
        let is_multisampled = self.key.msaa_samples() > 1;
        let layout =
            self.easel.cache.get_bind_group_layout(&self.easel.pipelines.layouts.scene[usize::from(is_multisampled)]);
        let entries = BindGroupEntries::sequential((self.target.main_texture_view(), self.depth.view()));
        let scene = context.render_device().create_bind_group("slush:group:scene", &layout, &entries);
        self.offscreen(
            context,
            Pass::Backdrop { is_multisampled },
            std::slice::from_ref(&self.targets.backdrop),
            &scene,
        );
    }

    fn shade(&self, context: &mut RenderContext, is_clear: bool, layer: &BindGroup) {
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some("slush:pass:shade"),
            color_attachments: &[Some(self.target.get_color_attachment())],
            depth_stencil_attachment: Some(self.depth.get_attachment(StoreOp::Store)),
            ..default()
        });
        set_viewport(&mut pass, self.view, self.viewport);
        pass.set_bind_group(0, &self.lights.main, &self.lights.main_offsets);
        pass.set_bind_group(1, &self.lights.binding_array, &[]);
        pass.set_bind_group(2, layer, &[self.viewport.offset]);
        self.easel.draw(&mut pass, Pass::Shade { key: self.key, is_clear });
    }
}

pub(super) fn set_viewport(pass: &mut TrackedRenderPass, view: &ExtractedView, viewport: &SplatViewport) {
    let (corner, size) = (view.viewport.xy().as_vec2(), viewport.size.as_vec2());
    pass.set_viewport(corner.x, corner.y, size.x, size.y, 0.0, 1.0);
}
