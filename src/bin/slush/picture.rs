//! Renders the app's state to a PNG file, with no window.
//!
//! The camera draws to an offscreen image, and is active only for the frames that a picture needs. The image is read
//! back from the GPU as a screenshot.

use std::path::{Path, PathBuf};
use std::sync::mpsc;

use bevy::camera::RenderTarget;
use bevy::log::LogPlugin;
use bevy::prelude::*;
use bevy::render::pipelined_rendering::PipelinedRenderingPlugin;
use bevy::render::render_resource::{PipelineCache, PollType, TextureFormat};
use bevy::render::renderer::RenderDevice;
use bevy::render::settings::Backends;
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured};
use bevy::render::{RenderApp, RenderPlugin};
use bevy::window::ExitCondition;
use bevy::winit::WinitPlugin;
use bevy_slush::prelude::*;

use crate::draft::AtomicFile;
use crate::export::{check_folder, path_error};
use crate::{Outcome, stage};

/// The number of frames that shaders, meshes and lights need to reach the GPU before the first picture.
const WARM_UP_FRAMES: u32 = 4;

pub const NO_ADAPTER: &str =
    "there is no graphics adapter; on Debian or Ubuntu, `apt install mesa-vulkan-drivers` adds one in software";

#[derive(clap::Parser)]
#[group(id = "looks")]
pub struct Options {
    /// Of pictures, in pixels
    #[arg(long, value_name = "WxH", default_value = "1280x720", value_parser = parse_size)]
    size: UVec2,
    /// lit, unlit, normals, speed, pressure, temperature, stress, piece or size [default: the scene's, or lit]
    #[arg(long, value_parser = parse_variant::<SplatView>)]
    view: Option<SplatView>,
    /// low, medium or high
    #[arg(long, default_value = "high", value_parser = parse_variant::<SplatQuality>)]
    quality: SplatQuality,
}

/// The view that the command line asks for, which overrides the scene's.
#[derive(Resource)]
struct ViewOverride(Option<SplatView>);

/// Selects the command line's view, or else the scene's. `name` is the scene's view, and is empty if it has none.
pub fn set_view(world: &mut World, name: &str) {
    let wanted = Some(name).filter(|name| !name.is_empty()).map(parse_variant::<SplatView>);
    let wanted = wanted
        .and_then(|view| view.inspect_err(|cause| eprintln!("slush: warning: the camera's `view`: {cause}")).ok());
    let view = world.get_resource::<ViewOverride>().and_then(|chosen| chosen.0).or(wanted).unwrap_or_default();
    world.get_resource_mut::<SplatSettings>().into_iter().for_each(|mut settings| settings.view = view);
}

/// Parses a size in pixels, such as `1280x720`.
fn parse_size(text: &str) -> Outcome<UVec2> {
    let side = |text: &str| text.parse().ok().filter(|side| (1..=8192).contains(side));
    let sides = text.split_once('x').and_then(|(width, height)| Some(UVec2::new(side(width)?, side(height)?)));
    sides.ok_or("it must be like 1280x720, with sides from 1 to 8192".into())
}

/// Parses the name of an enum's variant, ignoring case.
fn parse_variant<T: serde::de::DeserializeOwned>(name: &str) -> Outcome<T> {
    let mut name = name.to_lowercase();
    name.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
    serde_json::from_value(name.into()).map_err(|error| error.to_string().to_lowercase())
}

/// The offscreen image that the camera draws to.
#[derive(Resource)]
struct OffscreenTarget {
    image: Handle<Image>,
    /// Whether the warm-up frames have been rendered.
    is_warmed_up: bool,
}

/// Whether there is a graphics adapter to render with.
pub fn has_adapter() -> bool {
    let backends = Backends::from_env().unwrap_or(Backends::all());
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends,
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    });
    !bevy::tasks::block_on(instance.enumerate_adapters(backends)).is_empty()
}

/// Builds an app that can render to `path`. It fails if that is no PNG file in an existing folder, or if there is no
/// graphics adapter.
pub fn app(path: &Path, options: &Options) -> Outcome<App> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
        return Err(path_error(path)("pictures must end in .png"));
    }
    check_folder(path)?;
    if !has_adapter() {
        return Err(path_error(path)(NO_ADAPTER));
    }
    Ok(rendering_app(options))
}

/// Builds an app with a renderer, the stage and an inactive offscreen camera.
pub fn rendering_app(options: &Options) -> App {
    let plugins = DefaultPlugins
        .set(WindowPlugin { primary_window: None, exit_condition: ExitCondition::DontExit, ..default() })
        .set(RenderPlugin { synchronous_pipeline_compilation: true, ..default() })
        .disable::<WinitPlugin>()
        .disable::<PipelinedRenderingPlugin>()
        .disable::<bevy::app::TerminalCtrlCHandlerPlugin>()
        .set(LogPlugin { filter: "off,bevy_render=error".into(), level: bevy::log::Level::ERROR, ..default() });
    let mut app = App::new();
    app.add_plugins((plugins, SlushPlugins::default(), stage::plugin));
    let world = app.world_mut();
    let image = Image::new_target_texture(options.size.x, options.size.y, TextureFormat::Rgba8UnormSrgb, None);
    let image = world.resource_mut::<Assets<Image>>().add(image);
    let camera = stage::spawn_camera(world);
    world.entity_mut(camera).insert((RenderTarget::from(image.clone()), Camera { is_active: false, ..default() }));
    world.insert_resource(OffscreenTarget { image, is_warmed_up: false });
    world.insert_resource(ViewOverride(options.view));
    world.resource_mut::<SplatSettings>().quality = options.quality;
    app
}

/// Renders once, without advancing the simulation, and writes the picture to each of `paths`.
pub fn save(app: &mut App, paths: &[PathBuf]) -> Outcome {
    set_rendering(app.world_mut(), true);
    let mut canvas = app.world_mut().resource_mut::<OffscreenTarget>();
    let (image, is_warm) = (canvas.image.clone(), std::mem::replace(&mut canvas.is_warmed_up, true));
    // Bevy's clusters of lamps take some frames to recover from a camera that was off.
    let has_lamps = app.world_mut().query::<&PointLight>().iter(app.world()).next().is_some();
    for _ in 0..if is_warm && !has_lamps { 1 } else { WARM_UP_FRAMES } {
        render_frame(app)?;
    }
    // Shaders load on another thread, which a busy machine holds up, so this waits for any pipelines that are pending.
    for _ in 0..300 {
        if app.sub_app(RenderApp).world().resource::<PipelineCache>().waiting_pipelines().next().is_some() {
            std::thread::sleep(std::time::Duration::from_millis(10));
            render_frame(app)?;
        }
    }
    let (sender, receiver) = mpsc::channel();
    let keep = move |captured: On<ScreenshotCaptured>| _ = sender.send(captured.image.clone());
    app.world_mut().spawn(Screenshot::image(image)).observe(keep);
    render_frame(app)?;
    set_rendering(app.world_mut(), false);
    // The pixels come back through a task on another thread, so the app is updated until they arrive.
    for _ in 0..5000 {
        if let Ok(image) = receiver.recv_timeout(std::time::Duration::from_millis(2)) {
            app.world_mut().resource_mut::<Time<Virtual>>().unpause();
            let pixels = image.try_into_dynamic().map_err(|error| error.to_string())?.to_rgb8();
            return paths
                .iter()
                .try_for_each(|path| write_png(path, pixels.as_raw(), pixels.dimensions()).map_err(path_error(path)));
        }
        render_frame(app)?;
    }
    Err("the graphics adapter gave no picture".into())
}

fn write_png(path: &Path, rgb: &[u8], (width, height): (u32, u32)) -> std::io::Result<()> {
    let mut draft = AtomicFile::new(path)?;
    let mut encoder = png::Encoder::new(&mut draft.file, width, height);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(rgb)?;
    writer.finish()?;
    draft.commit()
}

/// Pauses virtual time, and turns all the cameras on or off.
pub fn set_rendering(world: &mut World, is_active: bool) {
    world.resource_mut::<Time<Virtual>>().pause();
    world.query::<&mut Camera>().iter_mut(world).for_each(|mut camera| camera.is_active = is_active);
}

/// Runs one frame, and waits for the GPU to finish it.
pub fn render_frame(app: &mut App) -> Outcome {
    app.update();
    let finished = app.world().resource::<RenderDevice>().poll(PollType::wait_indefinitely());
    finished.map(drop).map_err(|error| format!("the graphics adapter failed: {error}"))
}
