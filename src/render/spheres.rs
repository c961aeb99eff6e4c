//! The pass that draws each splat as a ball, between the opaque and the transparent meshes.

use bevy::asset::{RenderAssetUsages, load_embedded_asset};
use bevy::camera::visibility::RenderLayers;
use bevy::camera::{MainPassResolutionOverride, Viewport};
use bevy::mesh::{MeshVertexBufferLayoutRef, MeshVertexBufferLayouts, VertexBufferLayout};
use bevy::pbr::{MeshPipeline, MeshPipelineKey, MeshViewBindGroup, ViewKeyCache};
use bevy::prelude::*;
use bevy::render::camera::ExtractedCamera;
use bevy::render::render_resource::{
    CachedRenderPipelineId, PipelineCache, PrimitiveTopology, RenderPassDescriptor, RenderPipelineDescriptor,
    SpecializedMeshPipeline, SpecializedMeshPipelineError, SpecializedMeshPipelines, StoreOp, VertexFormat,
    VertexStepMode,
};
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewDepthTexture, ViewTarget};

use super::splats::Splats;

#[derive(Resource)]
pub(super) struct SpherePipeline {
    /// Supplies the view's bindings and shader definitions, so that splats are lit as meshes are.
    meshes: MeshPipeline,
    no_vertices: MeshVertexBufferLayoutRef,
    shader: Handle<Shader>,
}

pub(super) fn init_pipeline(mut commands: Commands, meshes: Res<MeshPipeline>, server: Res<AssetServer>) {
    let empty = Mesh::new(PrimitiveTopology::TriangleStrip, RenderAssetUsages::default());
    commands.insert_resource(SpherePipeline {
        meshes: meshes.clone(),
        no_vertices: empty.get_mesh_vertex_buffer_layout(&mut MeshVertexBufferLayouts::default()),
        shader: load_embedded_asset!(server.as_ref(), "spheres.wgsl"),
    });
}

impl SpecializedMeshPipeline for SpherePipeline {
    type Key = MeshPipelineKey;

    fn specialize(
        &self,
        key: MeshPipelineKey,
        layout: &MeshVertexBufferLayoutRef,
    ) -> Result<RenderPipelineDescriptor, SpecializedMeshPipelineError> {
        let mut descriptor = self.meshes.specialize(key, layout)?;
        descriptor.label = Some("slush:pipeline:spheres".into());
        // The view's two groups stay; the mesh's goes.
        descriptor.layout.truncate(2);
        descriptor.primitive.cull_mode = None;
        descriptor.vertex.shader = self.shader.clone();
        let formats = [VertexFormat::Float32x4, VertexFormat::Unorm8x4];
        descriptor.vertex.buffers = vec![VertexBufferLayout::from_vertex_formats(VertexStepMode::Instance, formats)];
        if let Some(fragment) = &mut descriptor.fragment {
            fragment.shader = self.shader.clone();
        }
        Ok(descriptor)
    }
}

#[derive(Component)]
pub(super) struct ViewSpheres(CachedRenderPipelineId);

pub(super) fn specialise(
    mut commands: Commands,
    mut pipelines: ResMut<SpecializedMeshPipelines<SpherePipeline>>,
    views: Query<(Entity, &ExtractedView), With<Camera3d>>,
    (pipeline, cache, keys): (Res<SpherePipeline>, Res<PipelineCache>, Res<ViewKeyCache>),
) {
    for (entity, view) in &views {
        let Some(&key) = keys.get(&view.retained_view_entity) else { continue };
        let key =
            key | MeshPipelineKey::from_primitive_topology_and_strip_index(PrimitiveTopology::TriangleStrip, None);
        match pipelines.specialize(&cache, &pipeline, key, &pipeline.no_vertices) {
            Ok(id) => _ = commands.entity(entity).try_insert(ViewSpheres(id)),
            Err(error) => error_once!("the particles cannot be drawn: {error}"),
        }
    }
}

pub(super) fn draw(
    view: ViewQuery<(
        &ExtractedCamera,
        &ViewTarget,
        &ViewDepthTexture,
        &MeshViewBindGroup,
        &ViewSpheres,
        Option<&RenderLayers>,
        Option<&MainPassResolutionOverride>,
    )>,
    batches: Res<Splats>,
    cache: Res<PipelineCache>,
    mut context: RenderContext,
) {
    let (camera, target, depth, bindings, spheres, layers, resolution) = view.into_inner();
    let Some(pipeline) = cache.get_render_pipeline(spheres.0).filter(|_| !batches.is_empty()) else { return };
    let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
        label: Some("slush:pass:spheres"),
        color_attachments: &[Some(target.get_color_attachment())],
        depth_stencil_attachment: Some(depth.get_attachment(StoreOp::Store)),
        ..default()
    });
    if let Some(viewport) = Viewport::from_viewport_and_override(camera.viewport.as_ref(), resolution) {
        pass.set_camera_viewport(&viewport);
    }
    pass.set_render_pipeline(pipeline);
    pass.set_bind_group(0, &bindings.main, &bindings.main_offsets);
    pass.set_bind_group(1, &bindings.binding_array, &[]);
    for batch in batches.iter().filter(|batch| batch.layers.intersects(layers.unwrap_or_default())) {
        if let Some(buffer) = batch.splats.buffer() {
            pass.set_vertex_buffer(0, buffer.slice(..));
            pass.draw(0..4, 0..batch.splats.len() as u32);
        }
    }
}
