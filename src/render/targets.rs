//! Each camera's offscreen textures, and the bind groups that read them. They are taken from Bevy's texture cache in
//! each frame, in `RenderSystems::PrepareBindGroups`.

use bevy::prelude::*;
use bevy::render::render_resource::*;
use bevy::render::renderer::RenderDevice;
use bevy::render::texture::TextureCache;
use bevy::render::view::{ExtractedView, ViewDepthTexture, ViewTarget};

use super::buffers::SplatBuffers;
use super::caustics;
use super::pipelines::{ACCUMULATION_FORMAT, DEPTH_FORMAT, DISTANCE_FORMAT, Pipelines};
use super::transparency::{TransparencyTargets, TransparentPhases};
use super::views::{SplatViewport, Uniforms};
use crate::surface::material::PassMask;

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
    /// The weighted sums of the surface's attributes, in the order of `SurfaceSums` in `common.wgsl`. The foam pass
    /// reuses the first.
    pub surfaces: [TextureView; 4],
    /// A bind group of the smoothed or unsmoothed distances, and of the first of those sums for its weights.
    pub weight_groups: [BindGroup; 2],
    /// The sums of the volume pass: the extinction of light, its scattering, and the flow near the surface.
    pub volumes: [TextureView; 3],
    /// The colour of what has been drawn so far, with its distance as the alpha.
    pub backdrop: TextureView,
    /// The bind groups of the shading pass: for a layer whose distances are as splatted, and for a smoothed one.
    pub shading_groups: [BindGroup; 2],
    /// The textures of the caustics, if the camera sees any.
    pub sun: Option<SunTargets>,
    /// The textures for transparent meshes, if the camera sees both those and clear splats.
    pub transparency: Option<TransparencyTargets>,
}

/// The offscreen textures of the view from the sun, and their bind groups.
pub(super) struct SunTargets {
    pub depth: TextureView,
    /// As in [`Targets::distances`].
    pub distances: [TextureView; 3],
    /// As in [`Targets::input_groups`].
    pub input_groups: [BindGroup; 3],
    /// As in [`Targets::volumes`].
    pub volumes: [TextureView; 3],
    /// The light that has passed through the matter, where it lands.
    pub photons: [TextureView; 1],
    /// What the photons are sent from: the smoothed distances and the volumes.
    pub source_group: BindGroup,
    /// What the pass that applies the caustics to the picture reads.
    pub shading_group: BindGroup,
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
    views: Query<(Entity, &SplatViewport, &ExtractedView, &ViewTarget, &ViewDepthTexture)>,
    phases: TransparentPhases,
    (splat_buffers, uniforms, pipelines): (Res<SplatBuffers>, Res<Uniforms>, Res<Pipelines>),
    (device, cache): (Res<RenderDevice>, Res<PipelineCache>),
) {
    let Some(uniform) = uniforms.binding().filter(|_| !splat_buffers.is_empty()) else {
        return views.iter().for_each(|(entity, ..)| _ = commands.entity(entity).try_remove::<Targets>());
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
    for (entity, viewport, view, target, depth) in &views {
        if viewport.batches.is_empty() {
            commands.entity(entity).try_remove::<Targets>();
            continue;
        }
        let mut sampled_texture = |label, size: UVec2, format, layers, sample_count| {
            let descriptor = TextureDescriptor {
                label: Some(label),
                size: Extent3d { width: size.x, height: size.y, depth_or_array_layers: layers },
                mip_level_count: 1,
                sample_count,
                dimension: TextureDimension::D2,
                format,
                usage: TextureUsages::RENDER_ATTACHMENT | TextureUsages::TEXTURE_BINDING,
                view_formats: &[],
            };
            textures.get(&device, descriptor)
        };
        let sees_clear = viewport.batches.iter().any(|it| {
            let batch = &splat_buffers.batches[it.index];
            it.rect.is_some() && (batch.ellipsoid_passes | batch.surfel_passes) & PassMask::CLEAR != 0
        });
        let is_wanted = sees_clear && splat_buffers.settings.active_effects().transparent_meshes;
        let transparency = phases.of(entity, view).filter(|_| is_wanted).map(|_| {
            let (size, samples) =
                (UVec2::new(depth.texture.width(), depth.texture.height()), depth.texture.sample_count());
            let mut texture =
                |format, samples| sampled_texture("slush:texture:transparency", size, format, 1, samples).default_view;
            TransparencyTargets {
                colors: [(); 2].map(|()| texture(target.main_texture_format(), 1)),
                multisampled: (samples > 1).then(|| texture(target.main_texture_format(), samples)),
                depth: texture(DEPTH_FORMAT, samples),
            }
        });
        let mut texture = |label, size, format, layers| sampled_texture(label, size, format, layers, 1);
        let distances =
            [(); 3].map(|()| texture("slush:texture:distance", viewport.surface_size, DISTANCE_FORMAT, 1).default_view);
        let surfaces = texture("slush:texture:surface", viewport.surface_size, ACCUMULATION_FORMAT, 4);
        let volumes = texture("slush:texture:volume", viewport.volume_size, ACCUMULATION_FORMAT, 3);
        let backdrop = texture("slush:texture:backdrop", viewport.size, ACCUMULATION_FORMAT, 1).default_view;
        let shading = [&distances[0], &distances[2]].map(|smooth| {
            let sums = (&surfaces.default_view, &volumes.default_view);
            let entries = (uniform.clone(), &distances[0], smooth, sums.0, sums.1, &backdrop, &pipelines.sampler);
            group(&pipelines.layouts.shade, &BindGroupEntries::sequential(entries))
        });
        let input_groups = |distances: &[TextureView; 3]| {
            distances
                .each_ref()
                .map(|it| group(&pipelines.layouts.inputs, &BindGroupEntries::sequential((it, &backdrop))))
        };
        let sun = viewport.batches.iter().any(|batch| batch.caustics.is_some()).then(|| {
            let size = UVec2::splat(caustics::map_size(splat_buffers.settings.quality));
            let distances =
                [(); 3].map(|()| texture("slush:texture:sun_distance", size, DISTANCE_FORMAT, 1).default_view);
            let volumes = texture("slush:texture:sun_volume", size, ACCUMULATION_FORMAT, 3);
            let photons = texture("slush:texture:photons", size, ACCUMULATION_FORMAT, 1).texture;
            let photon_array = photons
                .create_view(&TextureViewDescriptor { dimension: Some(TextureViewDimension::D2Array), ..default() });
            let entries = (
                uniform.clone(),
                &distances[0],
                &distances[2],
                &photon_array,
                &volumes.default_view,
                &backdrop,
                &pipelines.sampler,
            );
            SunTargets {
                depth: texture("slush:texture:sun_depth", size, DEPTH_FORMAT, 1).default_view,
                input_groups: input_groups(&distances),
                source_group: group(
                    &pipelines.layouts.photons,
                    &BindGroupEntries::sequential((&distances[2], &volumes.default_view)),
                ),
                shading_group: group(&pipelines.layouts.shade, &BindGroupEntries::sequential(entries)),
                volumes: layer_views(&volumes.texture),
                photons: layer_views(&photons),
                distances,
            }
        });
        let surfaces: [TextureView; 4] = layer_views(&surfaces.texture);
        commands.entity(entity).try_insert(Targets {
            sun,
            transparency,
            weight_groups: [&distances[0], &distances[2]]
                .map(|it| group(&pipelines.layouts.inputs, &BindGroupEntries::sequential((it, &surfaces[0])))),
            depth: texture("slush:texture:depth", viewport.surface_size, DEPTH_FORMAT, 1).default_view,
            input_groups: input_groups(&distances),
            surfaces,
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
