//! Hands the surfaces to the GPU.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};

use bevy::camera::visibility::RenderLayers;
use bevy::ecs::system::{SystemParam, SystemState};
use bevy::platform::time::Instant;
use bevy::prelude::*;
use bevy::render::MainWorld;
use bevy::render::render_resource::{Buffer, BufferDescriptor, BufferUsages};
use bevy::render::renderer::{RenderDevice, RenderQueue};
use bytemuck::Pod;

use super::legend::Legend;
use super::{SplatSettings, SplatStats};
use crate::plugin::colliders::draw_offsets::DrawOffsets;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::clock::FrameLag;
use crate::surface::anisotropy::Ellipsoids;
use crate::surface::extract::ExtractedParticles;
use crate::surface::material::PassMask;
use crate::surface::surfels::skin::{PosedJoint, Skin, new_version};
use crate::surface::surfels::store::SkinStore;
use crate::surface::surfels::surfel::Surfel;

/// A buffer on the GPU that grows as needed, up to what the device allows.
pub(super) struct GrowableBuffer {
    pub buffer: Buffer,
    pub count: u32,
    label: &'static str,
}

impl GrowableBuffer {
    fn new(device: &RenderDevice, label: &'static str, usage: BufferUsages, size: u64) -> Self {
        let descriptor = BufferDescriptor {
            label: Some(label),
            size,
            usage: usage | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        };
        Self { buffer: device.create_buffer(&descriptor), count: 0, label }
    }

    /// The first `kept` values are as they were last written.
    fn write<T: Pod>(&mut self, values: &[T], mut kept: usize, device: &RenderDevice, queue: &RenderQueue) {
        let most = device.limits().max_buffer_size.min(device.limits().max_storage_buffer_binding_size);
        if size_of_val(values) as u64 > most {
            warn_once!("{} is too large for the graphics device, so some particles are not drawn", self.label);
        }
        let values = &values[..values.len().min(most as usize / size_of::<T>())];
        if size_of_val(values) as u64 > self.buffer.size() {
            let size = (size_of_val(values) as u64).next_power_of_two().min(most);
            (*self, kept) = (Self::new(device, self.label, self.buffer.usage(), size), 0);
        }
        self.count = values.len() as u32;
        if kept < values.len() {
            queue.write_buffer(&self.buffer, (kept * size_of::<T>()) as u64, bytemuck::cast_slice(&values[kept..]));
        }
    }
}

/// What there is to draw in this frame.
#[derive(Resource)]
pub(super) struct SplatBuffers {
    pub drops: GrowableBuffer,
    pub surfels: GrowableBuffer,
    pub joints: GrowableBuffer,
    pub legend: GrowableBuffer,
    /// All the bits of [`PassMask`] that some drop has, and that some joint has.
    pub drop_roles: u16,
    pub surfel_roles: u16,
    pub audiences: Vec<RenderLayers>,
    pub settings: SplatSettings,
    /// In m and s.
    pub spacing: f32,
    pub lag: f32,
    pub clear_color: Color,
    pub draw_calls: AtomicU32,
    /// Each skin's version, first joint, first surfel and count of surfels, as they are on the GPU.
    layout: Vec<((u64, usize, usize), usize)>,
    /// The version that was newest then, and the runs of surfels that have been painted since.
    seen: u64,
    edits: Vec<Range<usize>>,
    all_surfels: Vec<Surfel>,
    all_joints: Vec<PosedJoint>,
}

impl SplatBuffers {
    pub fn is_empty(&self) -> bool {
        (self.drop_roles | self.surfel_roles) & (PassMask::OPAQUE | PassMask::CLEAR) == 0
    }

    /// Lays the skins end to end, and gives the number of surfels that are as they were.
    fn gather<'a>(
        &mut self,
        skins: impl Iterator<Item = &'a Skin>,
        extracted: &ExtractedParticles,
        offsets: &DrawOffsets,
    ) -> usize {
        let (mut count, mut end, mut kept) = (0, 0, usize::MAX);
        self.all_joints.clear();
        for skin in skins.filter(|skin| !skin.surfels().is_empty()) {
            let (place, surfels) = ((skin.version, self.all_joints.len(), end), skin.surfels());
            let rebased = |&(mut surfel): &Surfel| {
                surfel.binding.bones = surfel.binding.bones.map(|bone| bone + place.1 as u32);
                surfel
            };
            // Paint edits surfels in place, and adds to them.
            let known = self.layout.get(count).filter(|known| known.0 == place).map_or(0, |known| known.1);
            if known != surfels.len() {
                self.layout.truncate(count);
                self.layout.push((place, surfels.len()));
                self.all_surfels.truncate(end + known);
                self.all_surfels.reserve(if known == 0 { 2 * surfels.len() } else { 0 });
                self.all_surfels.extend(surfels[known..].iter().map(rebased));
                kept = kept.min(end + known);
            }
            for run in skin.edits(self.seen).filter(|run| run.start < known) {
                self.all_surfels[end + run.start..]
                    .iter_mut()
                    .zip(&surfels[run.clone()])
                    .for_each(|(old, new)| *old = rebased(new));
                // A write costs as much as some hundred surfels do.
                match self.edits.last_mut().filter(|last| last.end + 200 > end + run.start) {
                    Some(last) => last.end = end + run.end,
                    None => self.edits.push(end + run.start..end + run.end),
                }
            }
            self.all_joints.extend(skin.posed(extracted, offsets));
            (count, end) = (count + 1, end + skin.surfels().len());
        }
        self.layout.truncate(count);
        self.all_surfels.truncate(end);
        self.seen = new_version();
        kept
    }
}

pub(super) fn init(mut commands: Commands, device: Res<RenderDevice>) {
    let list = |label, usage| GrowableBuffer::new(&device, label, usage, 1024);
    commands.insert_resource(SplatBuffers {
        drops: list("slush:buffer:drops", BufferUsages::VERTEX),
        surfels: list("slush:buffer:surfels", BufferUsages::VERTEX),
        joints: list("slush:buffer:joints", BufferUsages::STORAGE),
        legend: list("slush:buffer:legend", BufferUsages::STORAGE),
        drop_roles: 0,
        surfel_roles: 0,
        audiences: Vec::new(),
        settings: default(),
        spacing: 1.0,
        lag: 0.0,
        clear_color: Color::BLACK,
        draw_calls: default(),
        layout: Vec::new(),
        seen: 0,
        edits: Vec::new(),
        all_surfels: Vec::new(),
        all_joints: Vec::new(),
    });
}

#[derive(SystemParam)]
pub(super) struct Surfaces<'w> {
    census: Res<'w, ExtractedParticles>,
    drops: Res<'w, Ellipsoids>,
    skins: Res<'w, SkinStore>,
    legend: Res<'w, Legend>,
    settings: (Res<'w, DefaultDomain>, Res<'w, SplatSettings>, Res<'w, ClearColor>),
    lag: FrameLag<'w>,
    offsets: DrawOffsets<'w>,
    stats: ResMut<'w, SplatStats>,
}

pub(super) fn upload(
    frame: Option<ResMut<SplatBuffers>>,
    mut main_world: ResMut<MainWorld>,
    mut state: Local<Option<SystemState<Surfaces<'static>>>>,
    (device, queue): (Res<RenderDevice>, Res<RenderQueue>),
) {
    let (start, state) = (Instant::now(), state.get_or_insert_with(|| SystemState::new(&mut main_world)));
    let (Some(frame), Ok(mut main)) = (frame.map(ResMut::into_inner), state.get_mut(&mut main_world)) else { return };
    (frame.spacing, frame.settings, frame.clear_color) =
        (main.settings.0.params.spacing, *main.settings.1, main.settings.2.0);
    frame.lag = main.lag.seconds();
    if main.drops.is_changed() {
        frame.audiences.clone_from(&main.census.audiences);
        let (summed, roles) = main.drops.summary;
        frame.drop_roles = main.drops.list[summed..].iter().fold(roles, |roles, drop| roles | drop.look.role);
        frame.drops.write(if frame.drop_roles == 0 { &[] } else { &main.drops.list[..] }, 0, &device, &queue);
        let shows_balls = frame.settings.view.shows_balls();
        let kept = frame.gather(
            main.skins.iter().filter(|skin| !shows_balls || skin.pose().is_some()),
            &main.census,
            &main.offsets,
        );
        frame.surfel_roles = frame.all_joints.iter().fold(0, |roles, joint| roles | joint.look.role);
        frame.surfels.write(&frame.all_surfels, kept, &device, &queue);
        for run in frame.edits.drain(..).filter(|run| run.start < kept && run.end <= frame.surfels.count as usize) {
            let offset = (run.start * size_of::<Surfel>()) as u64;
            queue.write_buffer(&frame.surfels.buffer, offset, bytemuck::cast_slice(&frame.all_surfels[run]));
        }
        frame.joints.write(&frame.all_joints, 0, &device, &queue);
        frame.legend.write(&main.legend.pixels, 0, &device, &queue);
    }
    main.stats.surfels = frame.all_surfels.len();
    main.stats.draw_calls = frame.draw_calls.swap(0, Ordering::Relaxed);
    main.stats.prepare_time = main.stats.find_time + start.elapsed();
}
