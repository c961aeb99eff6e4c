//! A game that draws offscreen, within WebGPU's default limits. It needs a graphics adapter, if only in software.

use std::sync::mpsc;
use std::time::Duration;

use bevy::camera::{RenderTarget, ScalingMode};
use bevy::core_pipeline::tonemapping::{DebandDither, Tonemapping};
use bevy::prelude::*;
use bevy::render::error_handler::RenderErrorHandler;
use bevy::render::render_resource::{PipelineCache, PollType, TextureFormat};
use bevy::render::renderer::RenderDevice;
use bevy::render::settings::{WgpuLimits, WgpuSettings, WgpuSettingsPriority};
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured};
use bevy::render::{RenderApp, RenderPlugin};
use bevy::window::ExitCondition;
use bevy_slush::prelude::*;

use crate::harness::*;

pub const SIDE: u32 = 128;

#[derive(Deref, DerefMut)]
pub struct Studio {
    #[deref]
    pub game: Game,
    pub camera: Entity,
    pub canvas: Handle<Image>,
}

/// Linear colours.
#[derive(Deref)]
pub struct Picture(pub Image);

impl Picture {
    pub fn at(&self, x: u32, y: u32) -> Vec3 {
        self.get_color_at(x, y).unwrap().to_linear().to_vec3()
    }

    /// At a place in the plain view, which is a metre wide and centred on the origin.
    pub fn over(&self, x: f32, y: f32) -> Vec3 {
        self.at(((0.5 + x) * SIDE as f32) as u32, ((0.5 - y) * SIDE as f32) as u32)
    }

    /// Each pixel with its place in the plain view.
    pub fn pixels(&self) -> impl Iterator<Item = (Vec2, Vec3)> {
        let size = self.size();
        let place = move |x, y| ((UVec2::new(x, y).as_vec2() + 0.5) / size.as_vec2() - 0.5) * Vec2::new(1.0, -1.0);
        (0..size.element_product()).map(move |at| (place(at % size.x, at / size.x), self.at(at % size.x, at / size.x)))
    }

    pub fn count(&self, test: impl Fn(Vec3) -> bool) -> usize {
        self.pixels().filter(|&(_, color)| test(color)).count()
    }
}

pub fn is_red(color: Vec3) -> bool {
    color.x > 0.02 && color.x > 2.0 * color.y && color.x > 2.0 * color.z
}

pub fn paint(substance: Substance, color: Color) -> Substance {
    substance.with_color(color).with_clarity(0.0)
}

pub const RED: Color = Color::linear_rgb(0.8, 0.05, 0.02);

impl Studio {
    /// With no gravity, a black sky, and a plain view along −z that maps no tones.
    pub fn new(spacing: f32) -> Self {
        Self::reading(spacing, "assets".as_ref())
    }

    pub fn reading(spacing: f32, folder: &std::path::Path) -> Self {
        Self::with_plugin(spacing, folder, |_: &mut App| {})
    }

    pub fn with_plugin(spacing: f32, folder: &std::path::Path, plugin: impl Plugin) -> Self {
        let limits = Some(WgpuLimits::default());
        let device = WgpuSettings { priority: WgpuSettingsPriority::WebGPU, constrained_limits: limits, ..default() };
        Self::on_device(device, spacing, folder, plugin)
    }

    /// With all that the adapter can do, which some of Bevy's own effects need.
    pub fn unlimited(spacing: f32, plugin: impl Plugin) -> Self {
        Self::on_device(default(), spacing, "assets".as_ref(), plugin)
    }

    fn on_device(device: WgpuSettings, spacing: f32, folder: &std::path::Path, plugin: impl Plugin) -> Self {
        let plugins = DefaultPlugins
            .set(AssetPlugin { file_path: folder.display().to_string(), ..default() })
            .set(WindowPlugin { primary_window: None, exit_condition: ExitCondition::DontExit, ..default() })
            .set(RenderPlugin { render_creation: device.into(), synchronous_pipeline_compilation: true, ..default() })
            .disable::<bevy::winit::WinitPlugin>()
            .disable::<bevy::render::pipelined_rendering::PipelinedRenderingPlugin>()
            .disable::<bevy::app::TerminalCtrlCHandlerPlugin>()
            .disable::<bevy::log::LogPlugin>();
        let mut app = App::new();
        app.add_plugins((plugins, plugin))
            .insert_resource(ClearColor(Color::BLACK))
            .insert_resource(bevy::light::DirectionalLightShadowMap { size: 512 })
            .insert_resource(bevy::light::PointLightShadowMap { size: 256 })
            .insert_resource(RenderErrorHandler(|error, _, _| panic!("{}", error.description)));
        let mut game = Game::in_app(app, spacing, 60.0).weightless();
        let canvas =
            game.world_mut().add_asset(Image::new_target_texture(SIDE, SIDE, TextureFormat::Rgba8UnormSrgb, None));
        let mut studio = Self { game, camera: Entity::PLACEHOLDER, canvas };
        studio.camera = studio.add_camera();
        studio
    }

    pub fn add_camera(&mut self) -> Entity {
        let lens = OrthographicProjection {
            scaling_mode: ScalingMode::Fixed { width: 1.0, height: 1.0 },
            far: 20.0,
            ..OrthographicProjection::default_3d()
        };
        let (target, camera) = (RenderTarget::from(self.canvas.clone()), Camera { is_active: false, ..default() });
        let plain = (Msaa::Off, Tonemapping::None, DebandDither::Disabled, Projection::from(lens));
        self.spawn((Camera3d::default(), camera, target, plain, at(0.0, 0.0, 3.0)))
    }

    pub fn on_camera(&mut self, bundle: impl Bundle) {
        self.game.insert(self.camera, bundle);
    }

    pub fn splats(&mut self) -> Mut<'_, SplatSettings> {
        self.world_mut().resource_mut()
    }

    pub fn mesh(&mut self, mesh: impl Into<Mesh>, material: StandardMaterial, place: Transform) -> Entity {
        let looks = (
            Mesh3d(self.world_mut().add_asset(mesh)),
            MeshMaterial3d::<StandardMaterial>(self.world_mut().add_asset(material)),
        );
        self.spawn((looks, place))
    }

    /// A rectangle of one colour that faces the camera.
    pub fn card(&mut self, size: Vec2, color: Color, place: Transform) -> Entity {
        self.mesh(Rectangle::from_size(size), StandardMaterial { unlit: true, ..color.into() }, place)
    }

    pub fn picture(&mut self) -> Picture {
        self.build();
        self.world_mut().resource_mut::<Time<Virtual>>().pause();
        let picture = self.picture_on_the_clock();
        self.world_mut().resource_mut::<Time<Virtual>>().unpause();
        picture
    }

    pub fn picture_on_the_clock(&mut self) -> Picture {
        self.set_cameras(true);
        // Meshes, shaders and lights take some frames to reach the GPU.
        (0..4).for_each(|_| self.frame());
        // Shaders load on another thread, which a busy machine holds up.
        for _ in 0..300 {
            if self.sub_app(RenderApp).world().resource::<PipelineCache>().waiting_pipelines().next().is_some() {
                std::thread::sleep(Duration::from_millis(10));
                (0..2).for_each(|_| self.frame());
            }
        }
        let (sender, receiver) = mpsc::channel();
        let screenshot = Screenshot::image(self.canvas.clone());
        self.world_mut()
            .spawn(screenshot)
            .observe(move |shot: On<ScreenshotCaptured>| _ = sender.send(shot.image.clone()));
        let image = (0..2000).find_map(|_| {
            self.frame();
            receiver.recv_timeout(Duration::from_millis(5)).ok()
        });
        self.set_cameras(false);
        Picture(image.unwrap())
    }

    fn set_cameras(&mut self, is_active: bool) {
        let world = self.world_mut();
        world.query::<&mut Camera>().iter_mut(world).for_each(|mut camera| camera.is_active = is_active);
    }

    fn frame(&mut self) {
        self.update();
        self.world().resource::<RenderDevice>().poll(PollType::wait_indefinitely()).unwrap();
    }

    pub fn clear_particles(&mut self) {
        let world = self.world_mut();
        let bodies: Vec<_> = world.query_filtered::<Entity, With<MadeOf>>().iter(world).collect();
        bodies.into_iter().for_each(|body| _ = world.despawn(body));
    }
}
