//! The uniform that the shaders are given for each camera and each shadow map. It is written in each frame, in
//! `RenderSystems::PrepareResources`.

use bevy::camera::MainPassResolutionOverride;
use bevy::camera::visibility::RenderLayers;
use bevy::pbr::LightEntity;
use bevy::prelude::*;
use bevy::render::camera::ExtractedCamera;
use bevy::render::render_resource::{DynamicUniformBuffer, ShaderType};
use bevy::render::renderer::{RenderDevice, RenderQueue};
use bevy::render::view::ExtractedView;

use super::buffers::SplatBuffers;
use super::{SplatQuality, SplatView};

/// The uniform of one domain in one view. It must match `Splatting` in `common.wgsl`.
#[derive(ShaderType)]
pub(super) struct Splatting {
    view_from_world: Mat4,
    clip_from_view: Mat4,
    /// The corner and the size of the viewport in the camera's target, in pixels.
    viewport: Vec4,
    /// The clear colour, in linear RGBA.
    sky: Vec4,
    /// The near plane in view space, facing away from the camera.
    near: Vec4,
    /// A bit for each set of render layers, which is set if this view sees it.
    audiences: UVec4,
    surface_size: Vec2,
    volume_size: Vec2,
    /// The particle spacing, in m.
    spacing: f32,
    /// How far the frame is behind the last tick, in s.
    lag: f32,
    /// The mode of shading: 0 for lit, 1 for unlit, 2 for normals, and 3 for the balls of a debug view.
    shading: u32,
}

/// The uniforms of all the views, in one buffer.
#[derive(Resource, Default, Deref)]
pub(super) struct Uniforms(DynamicUniformBuffer<Splatting>);

/// Where a view's uniforms are, and the sizes of its textures.
#[derive(Component)]
pub(super) struct SplatViewport {
    /// Each batch that has splats, from the furthest to the nearest.
    pub batches: Vec<ViewBatch>,
    /// The size of the viewport, in pixels.
    pub size: UVec2,
    /// The size of the textures of distances and surface attributes, in pixels.
    pub surface_size: UVec2,
    /// The size of the volume pass's textures, in pixels.
    pub volume_size: UVec2,
}

/// One domain's splats in one view.
#[derive(Clone, Copy)]
pub(super) struct ViewBatch {
    /// The index in `SplatBuffers::batches`.
    pub index: usize,
    /// The dynamic offset into the [`Uniforms`], in bytes.
    pub offset: u32,
}

/// Creates the buffer of uniforms, empty.
pub(super) fn init(mut commands: Commands) {
    commands.insert_resource(Uniforms::default());
}

/// Writes the uniform of each camera and shadow map, and gives each its [`SplatViewport`].
pub(super) fn prepare(
    mut commands: Commands,
    mut uniforms: ResMut<Uniforms>,
    views: Query<
        (Entity, &ExtractedView, Option<&ExtractedCamera>, Option<&LightEntity>, Option<&MainPassResolutionOverride>),
        Or<(With<Camera3d>, With<LightEntity>)>,
    >,
    layers: Query<&RenderLayers>,
    (buffers, device, queue): (Res<SplatBuffers>, Res<RenderDevice>, Res<RenderQueue>),
) {
    uniforms.0.clear();
    for (entity, view, camera, light, resolution) in views.iter().filter(|_| !buffers.is_empty()) {
        use LightEntity::{Directional, Point, Spot};
        let owner = light.map_or(
            entity,
            |&(Directional { light_entity, .. } | Point { light_entity, .. } | Spot { light_entity })| light_entity,
        );
        let layers = layers.get(owner).ok().unwrap_or_default();
        let size = resolution.map_or(view.viewport.zw(), |resolution| resolution.0).max(UVec2::ONE);
        let (surface_size, volume_size) = match buffers.settings.quality {
            _ if camera.is_none() => (size, size),
            SplatQuality::Low => ((size + 1) / 2, (size + 1) / 2),
            SplatQuality::Medium => (size, (size + 1) / 2),
            SplatQuality::High => (size, size),
        };
        let sky = match camera.map(|camera| camera.clear_color) {
            Some(ClearColorConfig::Custom(color)) => color,
            _ => buffers.clear_color,
        };
        // The near plane is where the reversed depth is 1.
        let near = view.clip_from_view.row(3) - view.clip_from_view.row(2);
        let mut batches = Vec::new();
        for (index, batch) in buffers.batches.iter().enumerate().filter(|(_, batch)| !batch.is_empty()) {
            let mut visible_layer_sets = UVec4::ZERO;
            for (index, layer_set) in batch.render_layer_sets.iter().enumerate() {
                visible_layer_sets[index / 32] |= u32::from(layer_set.intersects(layers)) << (index % 32);
            }
            let offset = uniforms.0.push(&Splatting {
                view_from_world: view.world_from_view.to_matrix().inverse(),
                clip_from_view: view.clip_from_view,
                viewport: view.viewport.with_zw(size).as_vec4(),
                sky: sky.to_linear().to_vec4(),
                near: near / near.truncate().length(),
                audiences: visible_layer_sets,
                surface_size: surface_size.as_vec2(),
                volume_size: volume_size.as_vec2(),
                spacing: batch.spacing,
                lag: batch.lag,
                shading: match buffers.settings.view {
                    SplatView::Lit => 0,
                    SplatView::Unlit => 1,
                    SplatView::Normals => 2,
                    _ => 3,
                },
            });
            batches.push(ViewBatch { index, offset });
        }
        let distance = |it: &ViewBatch| buffers.batches[it.index].center.distance(view.world_from_view.translation());
        batches.sort_by(|a, b| distance(b).total_cmp(&distance(a)));
        commands.entity(entity).try_insert(SplatViewport { batches, size, surface_size, volume_size });
    }
    uniforms.0.write_buffer(&device, &queue);
}
