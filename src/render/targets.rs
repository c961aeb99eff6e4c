//! Each camera's offscreen textures, and the bind groups that read them. They are taken from Bevy's texture cache in
//! each frame, in `RenderSystems::PrepareBindGroups`.

use bevy::prelude::*;
use bevy::render::render_resource::*;
use bevy::render::renderer::RenderDevice;
use bevy::render::texture::TextureCache;
use bevy::render::view::ViewDepthTexture;

use super::buffers::SplatBuffers;
use super::pipelines::{ACCUMULATION_FORMAT, DEPTH_FORMAT, DISTANCE_FORMAT, Pipelines};
use super::views::{SplatViewport, Uniforms};

/// For each batch, the bind group of the views' uniforms, its joints and the legend.
#[derive(Resource, Deref)]
pub(super) struct FrameBindGroups(Vec<BindGroup>);

/// One camera's offscreen textures and bind groups, which all the layers reuse.
#[derive(Component)]
pub(super) struct Targets {
    /// The depth buffer of the visibility pass.
    pub depth: TextureView,
    /// The distances to the surface: as splatted, after the horizontal filter, and after the vertical filter.
    pub distances: [TextureView; 3],
    /// For each texture of distances, a bind group of it and the backdrop.
    pub input_groups: [BindGroup; 3],
    /// The surface's attributes: its colour; its roughness, glow and optical coefficients; and its normal.
    pub surfaces: [TextureView; 3],
    /// The sums of the volume pass: the extinction of light, and its scattering.
    pub volumes: [TextureView; 2],
    /// The colour of what has been drawn so far, with its distance as the alpha.
    pub backdrop: TextureView,
    /// The bind groups of the shading pass: for a layer whose distances are as splatted, and for a smoothed one.
    pub shading_groups: [BindGroup; 2],
}

/// Asks for each camera's depth texture to be bindable, since the backdrop pass reads it.
pub(super) fn expose_depth(mut cameras: Query<&mut Camera3d>) {
    for mut camera in &mut cameras {
        camera.depth_texture_usages =
            (TextureUsages::from(camera.depth_texture_usages) | TextureUsages::TEXTURE_BINDING).into();
    }
}

/// Gives each camera its [`Targets`], or removes them if there is nothing to draw.
pub(super) fn prepare(
    mut commands: Commands,
    mut textures: ResMut<TextureCache>,
    views: Query<(Entity, &SplatViewport), With<ViewDepthTexture>>,
    (splat_buffers, uniforms, pipelines): (Res<SplatBuffers>, Res<Uniforms>, Res<Pipelines>),
    (device, cache): (Res<RenderDevice>, Res<PipelineCache>),
) {
    let Some(uniform) = uniforms.binding().filter(|_| !splat_buffers.is_empty()) else {
        return views.iter().for_each(|(entity, _)| _ = commands.entity(entity).try_remove::<Targets>());
    };
    let group = |layout, entries: &[BindGroupEntry]| {
        device.create_bind_group("slush:group", &cache.get_bind_group_layout(layout), entries)
    };
    let frame_groups = splat_buffers.batches.iter().map(|batch| {
        let buffers =
            (uniform.clone(), batch.joints.buffer.as_entire_binding(), splat_buffers.legend.buffer.as_entire_binding());
        group(&pipelines.layouts.frame, &BindGroupEntries::sequential(buffers))
    });
    commands.insert_resource(FrameBindGroups(frame_groups.collect()));
    for (entity, viewport) in &views {
        let mut texture = |label, size: UVec2, format, layers| {
            let descriptor = TextureDescriptor {
                label: Some(label),
                size: Extent3d { width: size.x, height: size.y, depth_or_array_layers: layers },
                mip_level_count: 1,
                sample_count: 1,
                dimension: TextureDimension::D2,
                format,
                usage: TextureUsages::RENDER_ATTACHMENT | TextureUsages::TEXTURE_BINDING,
                view_formats: &[],
            };
            textures.get(&device, descriptor)
        };
        let distances =
            [(); 3].map(|()| texture("slush:texture:distance", viewport.surface_size, DISTANCE_FORMAT, 1).default_view);
        let surfaces = texture("slush:texture:surface", viewport.surface_size, ACCUMULATION_FORMAT, 3);
        let volumes = texture("slush:texture:volume", viewport.volume_size, ACCUMULATION_FORMAT, 2);
        let backdrop = texture("slush:texture:backdrop", viewport.size, ACCUMULATION_FORMAT, 1).default_view;
        let shading = [&distances[0], &distances[2]].map(|smooth| {
            let sums = (&surfaces.default_view, &volumes.default_view);
            let entries = (uniform.clone(), &distances[0], smooth, sums.0, sums.1, &backdrop, &pipelines.sampler);
            group(&pipelines.layouts.shade, &BindGroupEntries::sequential(entries))
        });
        commands.entity(entity).try_insert(Targets {
            depth: texture("slush:texture:depth", viewport.surface_size, DEPTH_FORMAT, 1).default_view,
            input_groups: distances
                .each_ref()
                .map(|it| group(&pipelines.layouts.inputs, &BindGroupEntries::sequential((it, &backdrop)))),
            surfaces: layer_views(&surfaces.texture),
            volumes: layer_views(&volumes.texture),
            distances,
            backdrop,
            shading_groups: shading,
        });
    }
}

/// A 2D view of each layer of an array texture.
fn layer_views<const N: usize>(texture: &Texture) -> [TextureView; N] {
    std::array::from_fn(|layer| {
        texture.create_view(&TextureViewDescriptor {
            dimension: Some(TextureViewDimension::D2),
            base_array_layer: layer as u32,
            array_layer_count: Some(1),
            ..default()
        })
    })
}
