//! Encodes the splatting passes for each camera, after the opaque meshes and before the transmissive and transparent
//! ones.
//!
//! Up to four layers are drawn in turn. Each takes a visibility pass, an accumulation pass, smoothing and normals if it
//! is liquid, a copy of the backdrop and a volume pass if it is clear, and a shading pass. Only the shading pass writes
//! to the camera's colour and depth. The others write to its [`Targets`].

use std::sync::atomic::Ordering;

use bevy::ecs::system::SystemParam;
use bevy::pbr::{MeshPipelineKey, MeshViewBindGroup, ViewKeyCache};
use bevy::prelude::*;
use bevy::render::render_phase::TrackedRenderPass;
use bevy::render::render_resource::*;
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewDepthTexture, ViewTarget};

use super::SplatQuality;
use super::buffers::{SplatBuffers, SplatKind};
use super::pipelines::{Layer, Pass, Pipelines, view_key};
use super::targets::{FrameBindGroups, Targets};
use super::views::{SplatViewport, ViewBatch};
use crate::surface::material::PassMask;

/// The distance that marks a pixel with no surface, in m. It must match `FAR` in `common.wgsl`.
const FAR: f32 = 6e4;

/// The resources that every pass draws with.
#[derive(SystemParam)]
pub(super) struct PassResources<'w> {
    pub buffers: Res<'w, SplatBuffers>,
    pub pipelines: Res<'w, Pipelines>,
    pub cache: Res<'w, PipelineCache>,
    pub view_keys: Res<'w, ViewKeyCache>,
    frame_bind_groups: Res<'w, FrameBindGroups>,
}

impl PassResources<'_> {
    /// Binds group 0: the view's uniform, the joints and the legend.
    pub fn bind_frame<'a>(&'a self, pass: &mut TrackedRenderPass<'a>, batch: ViewBatch) {
        pass.set_bind_group(0, &self.frame_bind_groups[batch.index], &[batch.offset]);
    }

    /// Issues a pass's one draw call: a quad for each splat, or a triangle over the whole viewport for a screen-space
    /// pass. It draws nothing until the pipeline has been compiled.
    pub fn draw<'a>(&'a self, pass: &mut TrackedRenderPass<'a>, kind: Pass, batch: ViewBatch) {
        let batch = &self.buffers.batches[batch.index];
        let Some(pipeline) = self.pipelines.get(kind, &self.cache) else { return };
        pass.set_render_pipeline(pipeline);
        self.buffers.draw_calls.fetch_add(1, Ordering::Relaxed);
        let instances = match kind {
            Pass::Visibility(Layer { splat, .. }) | Pass::Accumulation(Layer { splat, .. }) | Pass::Shadow(splat) => {
                if splat == SplatKind::Ellipsoid {
                    &batch.ellipsoids
                } else {
                    &batch.surfels
                }
            }
            Pass::Volume(_) => &batch.ellipsoids,
            _ => return pass.draw(0..3, 0..1),
        };
        pass.set_vertex_buffer(0, instances.buffer.slice(..));
        pass.draw(0..4, 0..instances.count);
    }
}

/// What is needed to encode the passes of one domain for one camera.
struct PassEncoder<'a, 'w> {
    resources: &'a PassResources<'w>,
    key: MeshPipelineKey,
    view: &'a ExtractedView,
    viewport: &'a SplatViewport,
    batch: ViewBatch,
    targets: &'a Targets,
    target: &'a ViewTarget,
    depth: &'a ViewDepthTexture,
    view_bind_group: &'a MeshViewBindGroup,
}

/// Draws each layer that has splats for one camera, once all of that camera's pipelines are ready.
pub(super) fn draw(
    view: ViewQuery<(&ExtractedView, &SplatViewport, &Targets, &ViewTarget, &ViewDepthTexture, &MeshViewBindGroup)>,
    resources: If<PassResources>,
    mut context: RenderContext,
) {
    let (view, viewport, targets, target, depth, lights) = view.into_inner();
    let Some(key) =
        view_key(view, &resources.view_keys).filter(|&key| resources.pipelines.are_ready(key, &resources.cache))
    else {
        return;
    };
    // A clear layer shows only what has been drawn before it, so all that is opaque comes first.
    for (is_clear, mask) in [(false, PassMask::OPAQUE), (true, PassMask::CLEAR)] {
        for &batch in &viewport.batches {
            let encoder = PassEncoder {
                resources: &resources,
                key,
                view,
                viewport,
                batch,
                targets,
                target,
                depth,
                view_bind_group: lights,
            };
            let has_splats = |layer: &Layer| {
                layer.is_clear == is_clear && resources.buffers.batches[batch.index].pass_mask(layer.splat) & mask != 0
            };
            Layer::ALL.into_iter().filter(has_splats).for_each(|layer| encoder.encode_layer(&mut context, layer));
        }
    }
}

impl PassEncoder<'_, '_> {
    /// Encodes all the passes of one layer.
    fn encode_layer(&self, context: &mut RenderContext, layer: Layer) {
        let Targets { distances, input_groups: inputs, surfaces, volumes, .. } = self.targets;
        let is_smoothed = layer.splat == SplatKind::Ellipsoid && !self.resources.buffers.settings.view.shows_balls();
        self.encode_offscreen(context, Pass::Visibility(layer), &distances[..1], &inputs[1]);
        let sums = if layer.splat == SplatKind::Surfel { &surfaces[..] } else { &surfaces[..2] };
        self.encode_offscreen(context, Pass::Accumulation(layer), sums, &inputs[0]);
        let rounds = if self.resources.buffers.settings.quality == SplatQuality::High { 3 } else { 2 };
        for round in (0..rounds).filter(|_| is_smoothed) {
            self.encode_offscreen(
                context,
                Pass::Filter { is_down: false },
                &distances[1..2],
                &inputs[if round == 0 { 0 } else { 2 }],
            );
            self.encode_offscreen(context, Pass::Filter { is_down: true }, &distances[2..], &inputs[1]);
        }
        if layer.splat == SplatKind::Ellipsoid {
            self.encode_offscreen(context, Pass::Normals, &surfaces[2..], &inputs[if is_smoothed { 2 } else { 0 }]);
        }
        if layer.is_clear {
            self.copy_backdrop(context);
            self.encode_offscreen(context, Pass::Volume(layer.splat), volumes, &inputs[0]);
        }
        self.shade(context, layer.is_clear, &self.targets.shading_groups[usize::from(is_smoothed)]);
    }

    /// Encodes one pass that clears offscreen `targets` and draws into them, with `inputs` as bind group 1.
    fn encode_offscreen(&self, context: &mut RenderContext, kind: Pass, targets: &[TextureView], inputs: &BindGroup) {
        let is_visibility = matches!(kind, Pass::Visibility(_));
        let ops = Operations {
            load: LoadOp::Clear(LinearRgba::NONE.with_red(if is_visibility { FAR } else { 0.0 }).into()),
            store: StoreOp::Store,
        };
        let attach = |index: usize| {
            targets.get(index).map(|view| RenderPassColorAttachment {
                view,
                depth_slice: None,
                resolve_target: None,
                ops,
            })
        };
        let depth_ops = Some(Operations { load: LoadOp::Clear(0.0), store: StoreOp::Discard });
        let depth = RenderPassDepthStencilAttachment { view: &self.targets.depth, depth_ops, stencil_ops: None };
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some("slush:pass:offscreen"),
            color_attachments: &[0, 1, 2].map(attach)[..targets.len()],
            depth_stencil_attachment: is_visibility.then_some(depth),
            ..default()
        });
        self.resources.bind_frame(&mut pass, self.batch);
        pass.set_bind_group(1, inputs, &[]);
        self.resources.draw(&mut pass, kind, self.batch);
    }

    /// Copies the colour and distance of what has been drawn so far, for a clear layer to refract.
    fn copy_backdrop(&self, context: &mut RenderContext) {
        let is_multisampled = self.key.msaa_samples() > 1;
        let layout = self
            .resources
            .cache
            .get_bind_group_layout(&self.resources.pipelines.layouts.scene[usize::from(is_multisampled)]);
        let entries = BindGroupEntries::sequential((self.target.main_texture_view(), self.depth.view()));
        let scene = context.render_device().create_bind_group("slush:group:scene", &layout, &entries);
        self.encode_offscreen(
            context,
            Pass::Backdrop { is_multisampled },
            std::slice::from_ref(&self.targets.backdrop),
            &scene,
        );
    }

    /// Lights a layer's surface, and writes it to the camera's colour and depth.
    fn shade(&self, context: &mut RenderContext, is_clear: bool, layer: &BindGroup) {
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some("slush:pass:shade"),
            color_attachments: &[Some(self.target.get_color_attachment())],
            depth_stencil_attachment: Some(self.depth.get_attachment(StoreOp::Store)),
            ..default()
        });
        set_viewport(&mut pass, self.view, self.viewport);
        pass.set_bind_group(0, &self.view_bind_group.main, &self.view_bind_group.main_offsets);
        pass.set_bind_group(1, &self.view_bind_group.binding_array, &[]);
        pass.set_bind_group(2, layer, &[self.batch.offset]);
        self.resources.draw(&mut pass, Pass::Shade { key: self.key, is_clear }, self.batch);
    }
}

/// Restricts a pass to the part of the target that the camera's main pass covers.
pub(super) fn set_viewport(pass: &mut TrackedRenderPass, view: &ExtractedView, viewport: &SplatViewport) {
    let (corner, size) = (view.viewport.xy().as_vec2(), viewport.size.as_vec2());
    pass.set_viewport(corner.x, corner.y, size.x, size.y, 0.0, 1.0);
}
