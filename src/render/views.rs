//! What the shaders are told of each camera and each shadow map.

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

/// As `common.wgsl` declares it.
#[derive(ShaderType)]
pub(super) struct Splatting {
    view_from_world: Mat4,
    clip_from_view: Mat4,
    viewport: Vec4,
    sky: Vec4,
    near: Vec4,
    audiences: UVec4,
    surface_size: Vec2,
    volume_size: Vec2,
    spacing: f32,
    lag: f32,
    shading: u32,
}

#[derive(Resource, Default, Deref)]
pub(super) struct Uniforms(DynamicUniformBuffer<Splatting>);

#[derive(Component)]
pub(super) struct SplatViewport {
    /// Into the [`Uniforms`].
    pub offset: u32,
    /// In pixels.
    pub size: UVec2,
    pub surface_size: UVec2,
    pub volume_size: UVec2,
}

pub(super) fn init(mut commands: Commands) {
    commands.insert_resource(Uniforms::default());
}

pub(super) fn prepare(
    mut commands: Commands,
    mut uniforms: ResMut<Uniforms>,
    views: Query<
        (Entity, &ExtractedView, Option<&ExtractedCamera>, Option<&LightEntity>, Option<&MainPassResolutionOverride>),
        Or<(With<Camera3d>, With<LightEntity>)>,
    >,
    layers: Query<&RenderLayers>,
    (frame, device, queue): (Res<SplatBuffers>, Res<RenderDevice>, Res<RenderQueue>),
) {
    uniforms.0.clear();
    for (entity, view, camera, light, resolution) in views.iter().filter(|_| !frame.is_empty()) {
        use LightEntity::{Directional, Point, Spot};
        let owner = light.map_or(
            entity,
            |&(Directional { light_entity, .. } | Point { light_entity, .. } | Spot { light_entity })| light_entity,
        );
        let (layers, mut audiences) = (layers.get(owner).ok().unwrap_or_default(), UVec4::ZERO);
        for (index, audience) in frame.audiences.iter().enumerate() {
            audiences[index / 32] |= u32::from(audience.intersects(layers)) << (index % 32);
        }
        let size = resolution.map_or(view.viewport.zw(), |resolution| resolution.0).max(UVec2::ONE);
        let (surface_size, volume_size) = match frame.settings.quality {
            _ if camera.is_none() => (size, size),
            SplatQuality::Low => ((size + 1) / 2, (size + 1) / 2),
            SplatQuality::Medium => (size, (size + 1) / 2),
            SplatQuality::High => (size, size),
        };
        let sky = match camera.map(|camera| camera.clear_color) {
            Some(ClearColorConfig::Custom(color)) => color,
            _ => frame.clear_color,
        };
        // Where the depth is 1.
        let near = view.clip_from_view.row(3) - view.clip_from_view.row(2);
        let offset = uniforms.0.push(&Splatting {
            view_from_world: view.world_from_view.to_matrix().inverse(),
            clip_from_view: view.clip_from_view,
            viewport: view.viewport.with_zw(size).as_vec4(),
            sky: sky.to_linear().to_vec4(),
            near: near / near.truncate().length(),
            audiences,
            surface_size: surface_size.as_vec2(),
            volume_size: volume_size.as_vec2(),
            spacing: frame.spacing,
            lag: frame.lag,
            shading: match frame.settings.view {
                SplatView::Lit => 0,
                SplatView::Unlit => 1,
                SplatView::Normals => 2,
                _ => 3,
            },
        });
        commands.entity(entity).try_insert(SplatViewport { offset, size, surface_size, volume_size });
    }
    uniforms.0.write_buffer(&device, &queue);
}
