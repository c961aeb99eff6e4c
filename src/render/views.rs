//! The uniforms that the shaders are given for each camera and each shadow map, and the batches that each of those
//! sees. They are written in each frame, in `RenderSystems::PrepareResources`.

use bevy::camera::MainPassResolutionOverride;
use bevy::camera::visibility::RenderLayers;
use bevy::core_pipeline::prepass::{DepthPrepass, MotionVectorPrepass, NormalPrepass, PreviousViewData};
use bevy::ecs::query::QueryData;
use bevy::pbr::{ExtractedDirectionalLight, LightEntity};
use bevy::prelude::*;
use bevy::render::camera::{ExtractedCamera, TemporalJitter};
use bevy::render::render_resource::{DynamicUniformBuffer, ShaderType};
use bevy::render::renderer::{RenderDevice, RenderQueue};
use bevy::render::view::ExtractedView;

use super::buffers::{SplatBatch, SplatBuffers};
use super::caustics::{self, SunView};
use super::culling::{corners, screen_rect};
use super::{SplatQuality, SplatSettings, SplatView};
use crate::surface::material::PassMask;

/// The time after which the clock of the ripples starts again, so that it keeps its precision, in s.
const CLOCK_PERIOD: f64 = 1000.0;

/// The uniform of one domain in one view. It must match `Splatting` in `common.wgsl`, which describes each field.
#[derive(ShaderType, Clone)]
pub(super) struct Splatting {
    view_from_world: Mat4,
    world_from_view: Mat4,
    clip_from_view: Mat4,
    unjittered_clip_from_view: Mat4,
    previous_clip_from_view: Mat4,
    sun_from_view: Mat4,
    viewport: Vec4,
    sky: Vec4,
    near: Vec4,
    audiences: UVec4,
    up: Vec3,
    spacing: f32,
    to_sun: Vec3,
    lag: f32,
    surface_size: Vec2,
    volume_size: Vec2,
    time: f32,
    frame_time: f32,
    reference_distance: f32,
    shading: u32,
    flags: u32,
    ray_steps: u32,
}

/// The bits of [`Splatting::flags`]. They must match the `FLAG_` constants in `common.wgsl`.
mod flags {
    pub const REFLECTIONS: u32 = 1;
    pub const RIPPLES: u32 = 2;
    pub const SUBSURFACE: u32 = 4;
    pub const HAS_CAUSTICS: u32 = 8;
    pub const IS_SUN: u32 = 16;
    pub const HAS_CLEAR_LIQUID: u32 = 32;
}

/// The uniforms of all the views, in one buffer.
#[derive(Resource, Default, Deref)]
pub(super) struct Uniforms(DynamicUniformBuffer<Splatting>);

/// Where a view's uniforms are, and the sizes of its textures.
#[derive(Component)]
pub(super) struct SplatViewport {
    /// Each batch whose splats or caustics it sees, from the furthest to the nearest.
    pub batches: Vec<ViewBatch>,
    /// The size of the viewport, in pixels.
    pub size: UVec2,
    /// The size of the textures of distances and surface attributes, in pixels.
    pub surface_size: UVec2,
    /// The size of the volume pass's textures, in pixels.
    pub volume_size: UVec2,
}

/// One domain's splats in one view. The offsets are into the [`Uniforms`], in bytes.
#[derive(Clone, Copy)]
pub(super) struct ViewBatch {
    /// The index in `SplatBuffers::batches`.
    pub index: usize,
    pub offset: u32,
    /// The part of the viewport that its splats may cover, from 0 to 1. There is none if only its caustics are seen.
    pub rect: Option<Rect>,
    /// The offset of the uniform for Bevy's prepass, if the camera has one.
    pub prepass_offset: Option<u32>,
    /// The offset of the uniform of the sun's view, and the part of the viewport that the caustics may cover.
    pub caustics: Option<(u32, Rect)>,
}

/// The components of a camera or a shadow map that its uniforms are made from.
#[derive(QueryData)]
pub(super) struct ViewData {
    entity: Entity,
    view: &'static ExtractedView,
    camera: Option<&'static ExtractedCamera>,
    light: Option<&'static LightEntity>,
    resolution: Option<&'static MainPassResolutionOverride>,
    jitter: Option<&'static TemporalJitter>,
    previous: Option<&'static PreviousViewData>,
    prepasses: (Has<DepthPrepass>, Has<NormalPrepass>, Has<MotionVectorPrepass>),
}

/// Creates the buffer of uniforms, empty.
pub(super) fn init(mut commands: Commands) {
    commands.insert_resource(Uniforms::default());
}

/// Writes the uniforms of each camera and shadow map, and gives each its [`SplatViewport`].
pub(super) fn prepare(
    mut commands: Commands,
    mut uniforms: ResMut<Uniforms>,
    views: Query<ViewData, Or<(With<Camera3d>, With<LightEntity>)>>,
    (layers, lights): (Query<&RenderLayers>, Query<(Entity, &ExtractedDirectionalLight)>),
    (buffers, device, queue): (Res<SplatBuffers>, Res<RenderDevice>, Res<RenderQueue>),
) {
    uniforms.0.clear();
    let settings = &buffers.settings;
    let casters = lights.iter().filter(|(_, light)| light.shadow_maps_enabled && settings.active_effects().caustics);
    let sun = casters.max_by(|a, b| a.1.illuminance.total_cmp(&b.1.illuminance));
    let layers_of = |entity: Entity| layers.get(entity).ok().unwrap_or_default();
    for data in &views {
        use LightEntity::{Directional, Point, Spot};
        let light = data.light.map(
            |&(Directional { light_entity, .. } | Point { light_entity, .. } | Spot { light_entity })| light_entity,
        );
        let (view, layers) = (data.view, layers_of(light.unwrap_or(data.entity)));
        let size = data.resolution.map_or(view.viewport.zw(), |resolution| resolution.0).max(UVec2::ONE);
        let (surface_size, volume_size) = match settings.quality {
            _ if data.camera.is_none() => (size, size),
            SplatQuality::Low => ((size + 1) / 2, (size + 3) / 4),
            SplatQuality::Medium => (size, (size + 1) / 2),
            SplatQuality::High => (size, size),
        };
        let mut viewport = SplatViewport { batches: Vec::new(), size, surface_size, volume_size };
        for (index, batch) in buffers.batches.iter().enumerate().filter(|(_, batch)| !batch.is_empty()) {
            let mut uniform = Splatting::new(&data, &viewport, batch, layers, &buffers);
            let clip_from_world = view.clip_from_view * uniform.view_from_world;
            let rect = screen_rect(corners(batch.bounds).into_iter(), clip_from_world)
                .filter(|_| uniform.audiences != UVec4::ZERO);
            if light.is_some() && light == sun.map(|sun| sun.0) {
                uniform.flags |= flags::HAS_CAUSTICS;
            }
            let caustics =
                sun.filter(|sun| light.is_none() && layers_of(sun.0).intersects(layers)).and_then(|(entity, sun)| {
                    let sun = SunView::new(
                        batch,
                        sun.transform.rotation(),
                        view.world_from_view.translation(),
                        settings.quality,
                    )?;
                    let rect = screen_rect(sun.shadow_corners().into_iter(), clip_from_world)?;
                    (uniform.sun_from_view, uniform.to_sun) =
                        (sun.map_from_world() * uniform.world_from_view, sun.to_sun());
                    Some((uniforms.0.push(&uniform.for_sun(&sun, audiences(batch, layers_of(entity)), settings)), rect))
                });
            if rect.is_some() || caustics.is_some() {
                let has_prepass = rect.is_some() && data.prepasses != (false, false, false);
                let prepass_offset = has_prepass
                    .then(|| uniforms.0.push(&Splatting { surface_size: size.as_vec2(), ..uniform.clone() }));
                viewport.batches.push(ViewBatch {
                    index,
                    offset: uniforms.0.push(&uniform),
                    rect,
                    prepass_offset,
                    caustics,
                });
            }
        }
        let distance =
            |it: &ViewBatch| buffers.batches[it.index].bounds.center().distance(view.world_from_view.translation());
        viewport.batches.sort_by(|a, b| distance(b).total_cmp(&distance(a)));
        commands.entity(data.entity).try_insert(viewport);
    }
    uniforms.0.write_buffer(&device, &queue);
}

/// A bit for each of a batch's sets of render layers, which is set if a view with these `layers` sees it.
fn audiences(batch: &SplatBatch, layers: &RenderLayers) -> UVec4 {
    let mut bits = UVec4::ZERO;
    for (index, layer_set) in batch.render_layer_sets.iter().enumerate() {
        bits[index / 32] |= u32::from(layer_set.intersects(layers)) << (index % 32);
    }
    bits
}

/// The near plane of a projection in view space, which is where the reversed depth is 1.
fn near_plane(clip_from_view: Mat4) -> Vec4 {
    let near = clip_from_view.row(3) - clip_from_view.row(2);
    near / near.truncate().length()
}

impl Splatting {
    fn new(
        data: &ViewDataItem,
        viewport: &SplatViewport,
        batch: &SplatBatch,
        layers: &RenderLayers,
        buffers: &SplatBuffers,
    ) -> Self {
        let (view, settings, effects) = (data.view, &buffers.settings, buffers.settings.active_effects());
        let (world_from_view, mut clip_from_view) = (view.world_from_view.to_matrix(), view.clip_from_view);
        let view_from_world = world_from_view.inverse();
        data.jitter.into_iter().for_each(|it| it.jitter_projection(&mut clip_from_view, viewport.size.as_vec2()));
        let sky = match data.camera.map(|camera| camera.clear_color) {
            Some(ClearColorConfig::Custom(color)) => color,
            _ => buffers.clear_color,
        };
        let distances = corners(batch.bounds).map(|corner| -view_from_world.transform_point3(corner).z);
        let switches = [
            (effects.reflections, flags::REFLECTIONS),
            (effects.ripples, flags::RIPPLES),
            (effects.subsurface, flags::SUBSURFACE),
            (batch.ellipsoid_passes & PassMask::CLEAR != 0, flags::HAS_CLEAR_LIQUID),
        ];
        Self {
            view_from_world,
            world_from_view,
            clip_from_view,
            unjittered_clip_from_view: view.clip_from_view,
            previous_clip_from_view: data
                .previous
                .map_or(view.clip_from_view, |it| it.clip_from_world * world_from_view),
            sun_from_view: Mat4::ZERO,
            viewport: view.viewport.with_zw(viewport.size).as_vec4(),
            sky: sky.to_linear().to_vec4(),
            near: near_plane(view.clip_from_view),
            audiences: audiences(batch, layers),
            up: batch.up,
            spacing: batch.spacing,
            to_sun: Vec3::ZERO,
            lag: batch.lag,
            surface_size: viewport.surface_size.as_vec2(),
            volume_size: viewport.volume_size.as_vec2(),
            time: (batch.time % CLOCK_PERIOD) as f32,
            frame_time: batch.frame_time,
            reference_distance: distances.into_iter().fold(f32::MAX, f32::min).max(0.0),
            shading: match settings.view {
                SplatView::Lit => 0,
                SplatView::Unlit => 1,
                SplatView::Normals => 2,
                _ => 3,
            },
            flags: switches.into_iter().filter(|it| it.0).map(|it| it.1).sum(),
            ray_steps: match settings.quality {
                SplatQuality::Low => 6,
                SplatQuality::Medium => 12,
                SplatQuality::High => 24,
            },
        }
    }

    /// The uniform with which the same batch is drawn from the sun.
    fn for_sun(&self, sun: &SunView, audiences: UVec4, settings: &SplatSettings) -> Self {
        let size = Vec2::splat(caustics::map_size(settings.quality) as f32);
        Self {
            view_from_world: sun.world_from_view.inverse(),
            world_from_view: sun.world_from_view,
            clip_from_view: sun.clip_from_view,
            viewport: Vec4::new(0.0, 0.0, size.x, size.y),
            near: near_plane(sun.clip_from_view),
            audiences,
            surface_size: size,
            volume_size: size,
            flags: self.flags | flags::IS_SUN,
            ..self.clone()
        }
    }
}
