//! Each camera's textures, and the groups that bind them.

use bevy::prelude::*;
use bevy::render::render_resource::*;
use bevy::render::renderer::RenderDevice;
use bevy::render::texture::TextureCache;
use bevy::render::view::ViewDepthTexture;

use super::buffers::SplatBuffers;
use super::pipelines::{DEPTH, DISTANCE, Pipelines, SUM};
use super::views::{SplatViewport, Uniforms};

/// The views' uniforms, the joints and the legend.
#[derive(Resource, Deref)]
pub(super) struct FrameGroup(BindGroup);

#[derive(Component)]
pub(super) struct Targets {
    pub depth: TextureView,
    /// As splatted, half smoothed and smoothed.
    pub distances: [TextureView; 3],
    /// Each of those with the backdrop.
    pub inputs: [BindGroup; 3],
    /// Colour; roughness, glow and optics; normal.
    pub surfaces: [TextureView; 3],
    /// What dims the light, and what scatters it.
    pub volumes: [TextureView; 2],
    /// The colour so far, with the distance as its alpha.
    pub backdrop: TextureView,
    /// With the distances as splatted, and as smoothed.
    pub shading: [BindGroup; 2],
}

/// The camera's depth cannot be read unless it is asked for.
pub(super) fn expose_depth(mut cameras: Query<&mut Camera3d>) {
    for mut camera in &mut cameras {
        camera.depth_texture_usages =
            (TextureUsages::from(camera.depth_texture_usages) | TextureUsages::TEXTURE_BINDING).into();
    }
}

pub(super) fn prepare(
    mut commands: Commands,
    mut textures: ResMut<TextureCache>,
    views: Query<(Entity, &SplatViewport), With<ViewDepthTexture>>,
    (frame, uniforms, pipelines): (Res<SplatBuffers>, Res<Uniforms>, Res<Pipelines>),
    (device, cache): (Res<RenderDevice>, Res<PipelineCache>),
) {
    let Some(uniform) = uniforms.binding().filter(|_| !frame.is_empty()) else {
        return views.iter().for_each(|(entity, _)| _ = commands.entity(entity).try_remove::<Targets>());
    };
    let group = |layout, entries: &[BindGroupEntry]| {
        device.create_bind_group("slush:group", &cache.get_bind_group_layout(layout), entries)
    };
    let buffers = (uniform.clone(), frame.joints.buffer.as_entire_binding(), frame.legend.buffer.as_entire_binding());
    commands.insert_resource(FrameGroup(group(&pipelines.layouts.frame, &BindGroupEntries::sequential(buffers))));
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
            [(); 3].map(|()| texture("slush:texture:distance", viewport.surface_size, DISTANCE, 1).default_view);
        let surfaces = texture("slush:texture:surface", viewport.surface_size, SUM, 3);
        let volumes = texture("slush:texture:volume", viewport.volume_size, SUM, 2);
        let backdrop = texture("slush:texture:backdrop", viewport.size, SUM, 1).default_view;
        let shading = [&distances[0], &distances[2]].map(|smooth| {
            let sums = (&surfaces.default_view, &volumes.default_view);
            let entries = (uniform.clone(), &distances[0], smooth, sums.0, sums.1, &backdrop, &pipelines.sampler);
            group(&pipelines.layouts.shade, &BindGroupEntries::sequential(entries))
        });
        commands.entity(entity).try_insert(Targets {
            depth: texture("slush:texture:depth", viewport.surface_size, DEPTH, 1).default_view,
            inputs: distances
                .each_ref()
                .map(|it| group(&pipelines.layouts.inputs, &BindGroupEntries::sequential((it, &backdrop)))),
            surfaces: layers(&surfaces.texture),
            volumes: layers(&volumes.texture),
            distances,
            backdrop,
            shading,
        });
    }
}

fn layers<const N: usize>(texture: &Texture) -> [TextureView; N] {
    std::array::from_fn(|layer| {
        texture.create_view(&TextureViewDescriptor {
            dimension: Some(TextureViewDimension::D2),
            base_array_layer: layer as u32,
            array_layer_count: Some(1),
            ..default()
        })
    })
}
