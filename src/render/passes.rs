//! Encodes the splatting passes for each camera, after the opaque meshes and before the transmissive and transparent
//! ones.
//!
//! Up to four layers are drawn in turn. Each takes a visibility pass, an accumulation pass, smoothing and normals if it
//! is liquid, a copy of the backdrop and a volume pass if it is clear, and a shading pass. Wet marks come first,
//! caustics between the opaque layers and the clear ones, and foam last. Only those and the shading write to the
//! camera's own textures. The other passes write to its [`Targets`].

use std::sync::atomic::Ordering;

use bevy::ecs::system::SystemParam;
use bevy::pbr::{MeshPipelineKey, MeshViewBindGroup, ViewKeyCache};
use bevy::prelude::*;
use bevy::render::render_phase::TrackedRenderPass;
use bevy::render::render_resource::*;
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewDepthTexture, ViewTarget};

use super::buffers::{SplatBuffers, SplatKind};
use super::culling::pixel_rect;
use super::pipelines::{Layer, Pass, Pipelines, view_key};
use super::targets::{FrameBindGroups, Targets};
use super::transparency::{TransparentMeshes, TransparentPhases};
use super::views::{SplatViewport, ViewBatch};
use super::{SplatQuality, SplatView, caustics};
use crate::surface::material::PassMask;

/// The distance that marks a pixel with no surface, in m. It must match `FAR` in `common.wgsl`.
const FAR: f32 = 6e4;
/// The number of flecks that each diffuse particle is drawn as, above the lowest quality.
const FLECKS_PER_PARTICLE: u32 = 10;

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

    /// Whether a batch has splats of a layer that the view may see.
    pub fn has_layer(&self, batch: ViewBatch, layer: Layer) -> bool {
        let mask = if layer.is_clear { PassMask::CLEAR } else { PassMask::OPAQUE };
        batch.rect.is_some() && self.buffers.batches[batch.index].pass_mask(layer.splat) & mask != 0
    }

    /// Issues a pass's one draw call: a quad for each splat, or a triangle over the whole viewport for a screen-space
    /// pass. It draws nothing until the pipeline has been compiled.
    pub fn draw<'a>(&'a self, pass: &mut TrackedRenderPass<'a>, kind: Pass, batch: ViewBatch) {
        let batch = &self.buffers.batches[batch.index];
        let Some(pipeline) = self.pipelines.get(kind, &self.cache) else { return };
        pass.set_render_pipeline(pipeline);
        self.buffers.draw_calls.fetch_add(1, Ordering::Relaxed);
        let [first_fleck, first_wet_mark] =
            [batch.first_fleck, batch.first_wet_mark].map(|it| it.min(batch.ellipsoids.count));
        let splat = match kind {
            Pass::Visibility(Layer { splat, .. })
            | Pass::Accumulation(Layer { splat, .. })
            | Pass::Prepass(_, Layer { splat, .. })
            | Pass::Shadow(splat) => splat,
            Pass::Volume(_) | Pass::Flecks | Pass::WetMarks => SplatKind::Ellipsoid,
            Pass::Photons => return pass.draw(0..6 * caustics::map_size(self.buffers.settings.quality).pow(2), 0..1),
            _ => return pass.draw(0..3, 0..1),
        };
        let (buffer, vertices, instances) = match splat {
            SplatKind::Surfel => (&batch.surfels, 4, 0..batch.surfels.count),
            SplatKind::Ellipsoid if kind == Pass::Flecks => {
                let flecks = if self.buffers.settings.quality == SplatQuality::Low { 2 } else { FLECKS_PER_PARTICLE };
                (&batch.ellipsoids, 6 * flecks, first_fleck..first_wet_mark)
            }
            SplatKind::Ellipsoid if kind == Pass::WetMarks => {
                (&batch.ellipsoids, 4, first_wet_mark..batch.ellipsoids.count)
            }
            SplatKind::Ellipsoid => (&batch.ellipsoids, 4, 0..first_fleck),
        };
        pass.set_vertex_buffer(0, buffer.buffer.slice(..));
        pass.draw(0..vertices, instances);
    }
}

/// What is needed to encode the passes of one domain for one camera.
#[derive(Clone, Copy)]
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
    transparent_meshes: Option<TransparentMeshes<'a>>,
    world: &'a World,
}

/// Draws each layer that has splats for one camera, once all of that camera's pipelines are ready.
pub(super) fn draw(
    world: &World,
    phases: TransparentPhases,
    view: ViewQuery<(&ExtractedView, &SplatViewport, &Targets, &ViewTarget, &ViewDepthTexture, &MeshViewBindGroup)>,
    resources: If<PassResources>,
    mut context: RenderContext,
) {
    let (entity, (view, viewport, targets, target, depth, lights)) = (view.entity(), view.into_inner());
    let Some(key) =
        view_key(view, &resources.view_keys).filter(|&key| resources.pipelines.are_ready(key, &resources.cache))
    else {
        return;
    };
    let encoders = viewport.batches.iter().map(|&batch| PassEncoder {
        resources: &resources,
        key,
        view,
        viewport,
        batch,
        targets,
        target,
        depth,
        view_bind_group: lights,
        transparent_meshes: phases.of(entity, view),
        world,
    });
    encoders.clone().for_each(|encoder| encoder.encode_wetness(&mut context));
    // A clear layer shows only what has been drawn before it, so all that is opaque comes first.
    encoders.clone().for_each(|encoder| _ = encoder.encode_layers(&mut context, false));
    encoders.clone().for_each(|encoder| encoder.encode_caustics(&mut context));
    for encoder in encoders {
        let has_backdrop = encoder.encode_layers(&mut context, true);
        encoder.encode_foam(&mut context, has_backdrop);
    }
}

/// The textures that one offscreen pass draws into.
struct Offscreen<'a> {
    colors: &'a [TextureView],
    /// The depth buffer, for a visibility pass.
    depth: Option<&'a TextureView>,
}

impl<'a> From<&'a [TextureView]> for Offscreen<'a> {
    fn from(colors: &'a [TextureView]) -> Self {
        Self { colors, depth: None }
    }
}

impl PassEncoder<'_, '_> {
    /// Encodes the opaque or the clear layers, and returns whether there were any.
    fn encode_layers(&self, context: &mut RenderContext, is_clear: bool) -> bool {
        let layers = Layer::ALL
            .into_iter()
            .filter(|&layer| layer.is_clear == is_clear && self.resources.has_layer(self.batch, layer));
        layers.map(|layer| self.encode_layer(context, layer)).count() > 0
    }

    /// Encodes all the passes of one layer.
    fn encode_layer(&self, context: &mut RenderContext, layer: Layer) {
        let Targets { depth, distances, input_groups: inputs, surfaces, volumes, .. } = self.targets;
        let is_smoothed = layer.splat == SplatKind::Ellipsoid && !self.resources.buffers.settings.view.shows_balls();
        self.encode_offscreen(
            context,
            &[Pass::Visibility(layer)],
            Offscreen { colors: &distances[..1], depth: Some(depth) },
            &inputs[1],
        );
        self.encode_offscreen(context, &[Pass::Accumulation(layer)], surfaces[..].into(), &inputs[0]);
        if is_smoothed {
            self.encode_smoothing(context, distances, inputs);
        }
        if layer.splat == SplatKind::Ellipsoid {
            self.encode_offscreen(
                context,
                &[Pass::Normals],
                surfaces[3..].into(),
                &self.targets.weight_groups[usize::from(is_smoothed)],
            );
        }
        if layer.is_clear {
            self.copy_backdrop(context);
            self.add_transparent_meshes(context);
            self.encode_offscreen(context, &[Pass::Volume(layer.splat)], volumes[..].into(), &inputs[0]);
        }
        let shade = Pass::Shade { key: self.key, is_clear: layer.is_clear };
        self.encode_lit(context, shade, &self.targets.shading_groups[usize::from(is_smoothed)]);
    }

    /// Filters the first of the `distances` into the last.
    fn encode_smoothing(&self, context: &mut RenderContext, distances: &[TextureView; 3], inputs: &[BindGroup; 3]) {
        for round in 0..if self.resources.buffers.settings.quality == SplatQuality::High { 3 } else { 2 } {
            let source = &inputs[if round == 0 { 0 } else { 2 }];
            self.encode_offscreen(context, &[Pass::Filter { is_down: false }], distances[1..2].into(), source);
            self.encode_offscreen(context, &[Pass::Filter { is_down: true }], distances[2..].into(), &inputs[1]);
        }
    }

    /// Draws the batch's clear matter from the sun, sends the photons through it, and lights the picture with them.
    fn encode_caustics(&self, context: &mut RenderContext) {
        let (Some((offset, rect)), Some(sun)) = (self.batch.caustics, &self.targets.sun) else { return };
        let from_sun = Self { batch: ViewBatch { offset, rect: None, ..self.batch }, ..*self };
        let layers =
            [SplatKind::Ellipsoid, SplatKind::Surfel].map(|splat| Pass::Visibility(Layer { splat, is_clear: true }));
        let nearest = Offscreen { colors: &sun.distances[..1], depth: Some(&sun.depth) };
        from_sun.encode_offscreen(context, &layers, nearest, &sun.input_groups[1]);
        from_sun.encode_smoothing(context, &sun.distances, &sun.input_groups);
        from_sun.encode_offscreen(
            context,
            &[Pass::Volume(SplatKind::Ellipsoid)],
            sun.volumes[..].into(),
            &sun.input_groups[0],
        );
        from_sun.encode_offscreen(context, &[Pass::Photons], sun.photons[..].into(), &sun.source_group);
        self.copy_backdrop(context);
        let in_shadow = Self { batch: ViewBatch { rect: Some(rect), ..self.batch }, ..*self };
        in_shadow.encode_lit(context, Pass::Caustics(self.key), &sun.shading_group);
    }

    /// Whether foam and wet marks would show, if the batch has any.
    fn shows_sprites(&self) -> bool {
        self.batch.rect.is_some() && self.resources.buffers.settings.view == SplatView::Lit
    }

    /// Draws the batch's wet marks on the meshes.
    fn encode_wetness(&self, context: &mut RenderContext) {
        let batch = &self.resources.buffers.batches[self.batch.index];
        if batch.first_wet_mark < batch.ellipsoids.count && self.shows_sprites() {
            self.copy_backdrop(context);
            self.encode_offscreen(
                context,
                &[Pass::WetMarks],
                self.targets.surfaces[..2].into(),
                &self.targets.input_groups[0],
            );
            self.encode_lit(context, Pass::Wetness(self.key), &self.targets.shading_groups[0]);
        }
    }

    /// Draws the batch's spray, foam and bubbles. They read the distances and the backdrop that its clear liquid has
    /// left.
    fn encode_foam(&self, context: &mut RenderContext, has_backdrop: bool) {
        let batch = &self.resources.buffers.batches[self.batch.index];
        if batch.first_fleck >= batch.first_wet_mark || !self.shows_sprites() {
            return;
        }
        if !has_backdrop {
            self.copy_backdrop(context);
        }
        self.encode_offscreen(
            context,
            &[Pass::Flecks],
            self.targets.surfaces[..1].into(),
            &self.targets.input_groups[2],
        );
        self.encode_lit(context, Pass::Foam(self.key), &self.targets.shading_groups[1]);
    }

    /// Encodes one render pass of these draws into offscreen `targets`, with `inputs` as bind group 1.
    fn encode_offscreen(&self, context: &mut RenderContext, draws: &[Pass], targets: Offscreen, inputs: &BindGroup) {
        let load = match draws[0] {
            Pass::Visibility(_) | Pass::Filter { .. } => LoadOp::Clear(LinearRgba::NONE.with_red(FAR).into()),
            // These are added to the normals that small drops have of their own.
            Pass::Normals => LoadOp::Load,
            _ => LoadOp::Clear(LinearRgba::NONE.into()),
        };
        let ops = Operations { load, store: StoreOp::Store };
        let attach = |index: usize| {
            targets.colors.get(index).map(|view| RenderPassColorAttachment {
                view,
                depth_slice: None,
                resolve_target: None,
                ops,
            })
        };
        let depth_ops = Some(Operations { load: LoadOp::Clear(0.0), store: StoreOp::Discard });
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some("slush:pass:offscreen"),
            color_attachments: &[0, 1, 2, 3].map(attach)[..targets.colors.len()],
            depth_stencil_attachment: targets.depth.map(|view| RenderPassDepthStencilAttachment {
                view,
                depth_ops,
                stencil_ops: None,
            }),
            ..default()
        });
        if let (Pass::Filter { .. } | Pass::Normals, Some(rect)) = (draws[0], self.batch.rect) {
            set_scissor(&mut pass, pixel_rect(rect, self.viewport.surface_size), UVec2::ZERO);
        }
        self.resources.bind_frame(&mut pass, self.batch);
        pass.set_bind_group(1, inputs, &[]);
        draws.iter().for_each(|&kind| self.resources.draw(&mut pass, kind, self.batch));
    }

    /// A bind group of a colour and a depth that are as large as the camera's target.
    fn scene_group(&self, context: &RenderContext, color: &TextureView, depth: &TextureView) -> BindGroup {
        let layout = &self.resources.pipelines.layouts.scene[usize::from(self.key.msaa_samples() > 1)];
        let layout = self.resources.cache.get_bind_group_layout(layout);
        context.render_device().create_bind_group(
            "slush:group:scene",
            &layout,
            &BindGroupEntries::sequential((color, depth)),
        )
    }

    /// Copies the colour and distance of what has been drawn so far, for a clear layer to refract.
    fn copy_backdrop(&self, context: &mut RenderContext) {
        let scene = self.scene_group(context, self.target.main_texture_view(), self.depth.view());
        let (backdrop, is_multisampled) = (std::slice::from_ref(&self.targets.backdrop), self.key.msaa_samples() > 1);
        self.encode_offscreen(context, &[Pass::Backdrop { is_multisampled }], backdrop.into(), &scene);
    }

    /// Adds to the backdrop the transparent meshes that lie behind the layer whose distances have just been found.
    fn add_transparent_meshes(&self, context: &mut RenderContext) {
        let (Some(meshes), Some(targets)) = (self.transparent_meshes, &self.targets.transparency) else { return };
        let layout = self.resources.cache.get_bind_group_layout(&self.resources.pipelines.layouts.single);
        let [distances, front] = [&self.targets.distances[0], &targets.colors[0]].map(|texture| {
            context.render_device().create_bind_group("slush:group:single", &layout, &BindGroupEntries::single(texture))
        });
        let scene = self.scene_group(context, self.target.main_texture_view(), self.depth.view());
        meshes.prepare_transmission(context, self.target);
        for (color, is_front) in targets.colors.iter().zip([true, false]) {
            let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
                label: Some("slush:pass:transparency"),
                color_attachments: &[Some(RenderPassColorAttachment {
                    view: targets.multisampled.as_ref().unwrap_or(color),
                    depth_slice: None,
                    resolve_target: targets.multisampled.as_ref().map(|_| &**color),
                    // Beyond the scissor, a full alpha keeps the backdrop as it is.
                    ops: Operations { load: LoadOp::Clear(LinearRgba::BLACK.into()), store: StoreOp::Store },
                })],
                depth_stencil_attachment: Some(RenderPassDepthStencilAttachment {
                    view: &targets.depth,
                    depth_ops: Some(Operations { load: LoadOp::Clear(0.0), store: StoreOp::Store }),
                    stencil_ops: None,
                }),
                ..default()
            });
            self.restrict_to_batch(&mut pass);
            self.resources.bind_frame(&mut pass, self.batch);
            pass.set_bind_group(1, &scene, &[]);
            pass.set_bind_group(2, &distances, &[]);
            self.resources.draw(&mut pass, Pass::TransparencyStart { key: self.key, is_front }, self.batch);
            meshes.draw(&mut pass, self.world);
        }
        let all = self.scene_group(context, &targets.colors[1], &targets.depth);
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some("slush:pass:transparency"),
            color_attachments: &[Some(RenderPassColorAttachment {
                view: &self.targets.backdrop,
                depth_slice: None,
                resolve_target: None,
                ops: Operations { load: LoadOp::Load, store: StoreOp::Store },
            })],
            ..default()
        });
        self.resources.bind_frame(&mut pass, self.batch);
        pass.set_bind_group(1, &all, &[]);
        pass.set_bind_group(2, &front, &[]);
        self.resources.draw(
            &mut pass,
            Pass::TransparencyCombine { is_multisampled: self.key.msaa_samples() > 1 },
            self.batch,
        );
    }

    /// Restricts a pass on the camera's target to the part of its viewport that the batch may cover.
    fn restrict_to_batch(&self, pass: &mut TrackedRenderPass) {
        set_viewport(pass, self.view, self.viewport);
        if let Some(rect) = self.batch.rect {
            set_scissor(pass, pixel_rect(rect, self.viewport.size), self.view.viewport.xy());
        }
    }

    /// Encodes a pass that has the view's lights, and writes to the camera's colour. The shading pass also writes its
    /// depth.
    fn encode_lit(&self, context: &mut RenderContext, kind: Pass, inputs: &BindGroup) {
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some("slush:pass:lit"),
            color_attachments: &[Some(self.target.get_color_attachment())],
            depth_stencil_attachment: matches!(kind, Pass::Shade { .. })
                .then(|| self.depth.get_attachment(StoreOp::Store)),
            ..default()
        });
        self.restrict_to_batch(&mut pass);
        pass.set_bind_group(0, &self.view_bind_group.main, &self.view_bind_group.main_offsets);
        pass.set_bind_group(1, &self.view_bind_group.binding_array, &[]);
        pass.set_bind_group(2, inputs, &[self.batch.offset]);
        self.resources.draw(&mut pass, kind, self.batch);
    }
}

/// Restricts a pass to a rectangle of pixels that is counted from a `corner`.
fn set_scissor(pass: &mut TrackedRenderPass, rect: URect, corner: UVec2) {
    pass.set_scissor_rect(corner.x + rect.min.x, corner.y + rect.min.y, rect.width(), rect.height());
}

/// Restricts a pass to the part of the target that the camera's main pass covers.
pub(super) fn set_viewport(pass: &mut TrackedRenderPass, view: &ExtractedView, viewport: &SplatViewport) {
    let (corner, size) = (view.viewport.xy().as_vec2(), viewport.size.as_vec2());
    pass.set_viewport(corner.x, corner.y, size.x, size.y, 0.0, 1.0);
}
