//! Uploads the ellipsoids, surfels, joints and legend to the GPU.
//!
//! It runs in `ExtractSchedule`, reads the main world's surfaces, and writes [`SplatBuffers`] and [`SplatStats`].
//! Ellipsoids and joints are written whole whenever the surfaces have been updated. The vertex shader skins the
//! surfels, so those are written only where they have changed.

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
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::plugin::domain::{Domains, PerDomain};
use crate::sim::domain::Domain;
use crate::surface::anisotropy::{EllipsoidInstance, Ellipsoids};
use crate::surface::extract::ExtractedParticles;
use crate::surface::material::PassMask;
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::skin::{PosedJoint, Skin};
use crate::surface::surfels::surfel::{Surfel, new_version};

/// The most by which a splat reaches beyond its centre, or a surfel beyond where its first joint alone would put it, in
/// spacings.
const BOUNDS_MARGIN: f32 = 2.5;
/// The longest simulated time between two frames that counts as motion, in s.
const MAX_FRAME_TIME: f32 = 0.3;

/// A kind of splatting primitive.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum SplatKind {
    /// A particle's ellipsoid, as liquids are drawn.
    Ellipsoid,
    /// A disc on the surface of a solid.
    Surfel,
}

/// A buffer on the GPU that grows as needed, up to what the device allows.
pub(super) struct GrowableBuffer {
    pub buffer: Buffer,
    /// The number of values that were last written.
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

    /// Uploads `values`, except for the first `unchanged` of them, which the buffer already holds. Values beyond the
    /// device's limit are dropped with a warning.
    fn write<T: Pod>(&mut self, values: &[T], mut unchanged: usize, device: &RenderDevice, queue: &RenderQueue) {
        let max_bytes = device.limits().max_buffer_size.min(device.limits().max_storage_buffer_binding_size);
        if size_of_val(values) as u64 > max_bytes {
            warn_once!("{} is too large for the graphics device, so some particles are not drawn", self.label);
        }
        let values = &values[..values.len().min(max_bytes as usize / size_of::<T>())];
        if size_of_val(values) as u64 > self.buffer.size() {
            let size = (size_of_val(values) as u64).next_power_of_two().min(max_bytes);
            (*self, unchanged) = (Self::new(device, self.label, self.buffer.usage(), size), 0);
        }
        self.count = values.len() as u32;
        if unchanged < values.len() {
            queue.write_buffer(
                &self.buffer,
                (unchanged * size_of::<T>()) as u64,
                bytemuck::cast_slice(&values[unchanged..]),
            );
        }
    }
}

/// Everything that the render world needs to draw this frame's splats.
#[derive(Resource)]
pub(super) struct SplatBuffers {
    /// The splats of each domain.
    pub batches: Vec<SplatBatch>,
    /// The storage buffer of the legend's pixels.
    pub legend: GrowableBuffer,
    pub settings: SplatSettings,
    pub clear_color: Color,
    /// The number of draw calls since the last upload.
    pub draw_calls: AtomicU32,
}

impl SplatBuffers {
    /// Whether there is no splat to draw.
    pub fn is_empty(&self) -> bool {
        self.batches.iter().all(SplatBatch::is_empty)
    }
}

/// The splats of one domain. They are drawn in passes of their own, since the filters' widths go by the spacing.
pub(super) struct SplatBatch {
    /// The instance buffer of the particles' ellipsoids.
    pub ellipsoids: GrowableBuffer,
    /// The instance buffer of all the skins' surfels.
    pub surfels: GrowableBuffer,
    /// The storage buffer of the posed joints that move the surfels.
    pub joints: GrowableBuffer,
    /// The union of the [`PassMask`] bits of all the ellipsoids.
    pub ellipsoid_passes: u16,
    /// The union of the [`PassMask`] bits of all the joints, from which the surfels take theirs.
    pub surfel_passes: u16,
    /// The distinct sets of render layers. Each splat holds an index into these.
    pub render_layer_sets: Vec<RenderLayers>,
    /// The particle spacing, in m.
    pub spacing: f32,
    /// How far the frame is behind the last tick, in s.
    pub lag: f32,
    /// The simulated time that the frame shows, in s.
    pub time: f64,
    /// The simulated time since the last frame, in s.
    pub frame_time: f32,
    /// The direction against gravity.
    pub up: Vec3,
    /// The box around all the splats.
    pub bounds: Aabb,
    /// The box around the clear splats that cast a shadow.
    pub clear_bounds: Aabb,
    /// The index of the first ellipsoid that is spray or foam.
    pub first_fleck: u32,
    /// The index of the first ellipsoid that is a wet mark.
    pub first_wet_mark: u32,
    /// For each joint, the box in its rig's frame around the surfels that it hosts.
    joint_bounds: Vec<Aabb>,
    /// Each skin's version, first joint, first surfel and number of surfels, as they are on the GPU.
    uploaded_skins: Vec<((u64, usize, usize), usize)>,
    /// The newest skin version at the last upload. Paint with a later version has yet to be uploaded.
    uploaded_version: u64,
    /// The ranges of surfels that have been painted since the last upload.
    dirty_ranges: Vec<Range<usize>>,
    /// The CPU's copy of the surfel buffer.
    all_surfels: Vec<Surfel>,
    /// The CPU's copy of the joint buffer.
    all_joints: Vec<PosedJoint>,
}

impl SplatBatch {
    fn new(device: &RenderDevice) -> Self {
        let buffer = |label, usage| GrowableBuffer::new(device, label, usage, 1024);
        Self {
            ellipsoids: buffer("slush:buffer:drops", BufferUsages::VERTEX),
            surfels: buffer("slush:buffer:surfels", BufferUsages::VERTEX),
            joints: buffer("slush:buffer:joints", BufferUsages::STORAGE),
            ellipsoid_passes: 0,
            surfel_passes: 0,
            render_layer_sets: Vec::new(),
            spacing: 1.0,
            lag: 0.0,
            time: 0.0,
            frame_time: 0.0,
            up: Vec3::Y,
            bounds: Aabb::EMPTY,
            clear_bounds: Aabb::EMPTY,
            first_fleck: 0,
            first_wet_mark: 0,
            joint_bounds: Vec::new(),
            uploaded_skins: Vec::new(),
            uploaded_version: 0,
            dirty_ranges: Vec::new(),
            all_surfels: Vec::new(),
            all_joints: Vec::new(),
        }
    }

    /// The union of the [`PassMask`] bits of all the splats of one kind.
    pub fn pass_mask(&self, splat: SplatKind) -> u16 {
        if splat == SplatKind::Ellipsoid { self.ellipsoid_passes } else { self.surfel_passes }
    }

    /// Uploads a domain's ellipsoids, and those of its skins that are given.
    fn upload<'a>(
        &mut self,
        (ellipsoids, skins): (&Ellipsoids, impl Iterator<Item = &'a Skin>),
        (extracted, offsets): (&ExtractedParticles, &DrawnVessels),
        device: &RenderDevice,
        queue: &RenderQueue,
    ) {
        self.render_layer_sets.clone_from(&extracted.render_layer_sets);
        (self.first_fleck, self.first_wet_mark) = (ellipsoids.first_fleck as u32, ellipsoids.first_wet_mark as u32);
        let (summed, mask) = ellipsoids.known_passes;
        self.ellipsoid_passes =
            ellipsoids.instances[summed..].iter().fold(mask, |mask, ellipsoid| mask | ellipsoid.look.passes);
        self.ellipsoids.write(
            if self.ellipsoid_passes == 0 { &[] } else { &ellipsoids.instances[..] },
            0,
            device,
            queue,
        );
        let unchanged = self.gather_skins(skins, extracted, offsets);
        self.surfel_passes = self.all_joints.iter().fold(0, |mask, joint| mask | joint.look.passes);
        self.surfels.write(&self.all_surfels, unchanged, device, queue);
        for run in
            self.dirty_ranges.drain(..).filter(|run| run.start < unchanged && run.end <= self.surfels.count as usize)
        {
            let offset = (run.start * size_of::<Surfel>()) as u64;
            queue.write_buffer(&self.surfels.buffer, offset, bytemuck::cast_slice(&self.all_surfels[run]));
        }
        self.joints.write(&self.all_joints, 0, device, queue);
        self.find_bounds(&ellipsoids.instances);
    }

    /// Finds the boxes around the splats where they are drawn.
    fn find_bounds(&mut self, ellipsoids: &[EllipsoidInstance]) {
        const DRAWN: u16 = PassMask::OPAQUE | PassMask::CLEAR | PassMask::FOAM;
        const CASTS: u16 = PassMask::CLEAR | PassMask::SHADOW;
        let [mut all, mut clear] = [(Vec3A::INFINITY, Vec3A::NEG_INFINITY); 2];
        let mut add = |passes: u16, low: Vec3A, high: Vec3A| {
            all = (all.0.min(low), all.1.max(high));
            clear = if passes & CASTS == CASTS { (clear.0.min(low), clear.1.max(high)) } else { clear };
        };
        for ellipsoid in ellipsoids.iter().filter(|it| it.look.has(DRAWN)) {
            let centre = Vec3A::from(ellipsoid.centre) - Vec3A::from(ellipsoid.velocity) * self.lag;
            add(ellipsoid.look.passes, centre, centre);
        }
        for (joint, &local) in self.all_joints.iter().zip(&self.joint_bounds) {
            if joint.look.has(DRAWN) && local.min.x <= local.max.x {
                let Aabb { min, max } = joint.world_bounds(local, self.lag);
                add(joint.look.passes, min.into(), max.into());
            }
        }
        [self.bounds, self.clear_bounds] = [all, clear]
            .map(|(min, max)| Aabb { min: min.into(), max: max.into() }.grown(BOUNDS_MARGIN * self.spacing));
    }

    /// Whether there is no splat to draw.
    pub fn is_empty(&self) -> bool {
        (self.ellipsoid_passes | self.surfel_passes) & (PassMask::OPAQUE | PassMask::CLEAR | PassMask::FOAM) == 0
    }

    /// Concatenates the skins' surfels and posed joints. It returns how many leading surfels are unchanged apart from
    /// the ranges in `dirty_ranges`, or `usize::MAX` if all are.
    fn gather_skins<'a>(
        &mut self,
        skins: impl Iterator<Item = &'a Skin>,
        extracted: &ExtractedParticles,
        offsets: &DrawnVessels,
    ) -> usize {
        let (mut count, mut end, mut unchanged) = (0, 0, usize::MAX);
        self.all_joints.clear();
        for skin in skins.filter(|skin| !skin.surfels().is_empty()) {
            let (key, surfels) = ((skin.version, self.all_joints.len(), end), skin.surfels());
            let rebased = |&(mut surfel): &Surfel| {
                surfel.binding.bones = surfel.binding.bones.map(|bone| bone + key.1 as u32);
                surfel
            };
            // Painting edits surfels in place and appends new ones, without changing the skin's version.
            let uploaded =
                self.uploaded_skins.get(count).filter(|uploaded| uploaded.0 == key).map_or(0, |uploaded| uploaded.1);
            if uploaded != surfels.len() {
                self.uploaded_skins.truncate(count);
                self.uploaded_skins.push((key, surfels.len()));
                self.all_surfels.truncate(end + uploaded);
                self.all_surfels.reserve(if uploaded == 0 { 2 * surfels.len() } else { 0 });
                self.all_surfels.extend(surfels[uploaded..].iter().map(rebased));
                unchanged = unchanged.min(end + uploaded);
            }
            for run in skin.dirty_ranges(self.uploaded_version).filter(|run| run.start < uploaded) {
                self.all_surfels[end + run.start..]
                    .iter_mut()
                    .zip(&surfels[run.clone()])
                    .for_each(|(old, new)| *old = rebased(new));
                // One write costs as much as a few hundred surfels do, so ranges that are close together are merged.
                match self.dirty_ranges.last_mut().filter(|last| last.end + 200 > end + run.start) {
                    Some(last) => last.end = end + run.end,
                    None => self.dirty_ranges.push(end + run.start..end + run.end),
                }
            }
            self.all_joints.extend(skin.posed_joints(extracted, offsets));
            if uploaded != surfels.len() {
                self.joint_bounds.truncate(if uploaded == 0 { key.1 } else { self.all_joints.len() });
                self.joint_bounds.resize(self.all_joints.len(), Aabb::EMPTY);
                for surfel in &self.all_surfels[end + uploaded..] {
                    let reach = surfel.axes[0].abs() + surfel.axes[1].abs();
                    if let Some(bounds) =
                        self.joint_bounds.get_mut(surfel.binding.bones[0] as usize).filter(|_| surfel.is_drawn())
                    {
                        *bounds = bounds.union(Aabb { min: surfel.centre - reach, max: surfel.centre + reach });
                    }
                }
            }
            (count, end) = (count + 1, end + skin.surfels().len());
        }
        self.uploaded_skins.truncate(count);
        self.all_surfels.truncate(end);
        self.uploaded_version = new_version();
        unchanged
    }
}

/// Creates the buffers, empty.
pub(super) fn init(mut commands: Commands, device: Res<RenderDevice>) {
    commands.insert_resource(SplatBuffers {
        batches: Vec::new(),
        legend: GrowableBuffer::new(&device, "slush:buffer:legend", BufferUsages::STORAGE, 1024),
        settings: default(),
        clear_color: Color::BLACK,
        draw_calls: default(),
    });
}

/// What the upload reads from the main world, and the statistics that it writes there.
#[derive(SystemParam)]
pub(super) struct UploadParams<'w> {
    extracted: Res<'w, PerDomain<ExtractedParticles>>,
    ellipsoids: Res<'w, PerDomain<Ellipsoids>>,
    skins: Res<'w, PerDomain<SkinStore>>,
    offsets: Res<'w, PerDomain<DrawnVessels>>,
    list: Res<'w, Domains>,
    domains: Res<'w, PerDomain<Domain>>,
    legend: Res<'w, Legend>,
    settings: Res<'w, SplatSettings>,
    clear_color: Res<'w, ClearColor>,
    stats: ResMut<'w, SplatStats>,
}

/// Copies the settings to the render world, uploads the surfaces if they have changed, and writes the statistics.
pub(super) fn upload(
    buffers: Option<ResMut<SplatBuffers>>,
    mut main_world: ResMut<MainWorld>,
    mut state: Local<Option<SystemState<UploadParams<'static>>>>,
    (device, queue): (Res<RenderDevice>, Res<RenderQueue>),
) {
    let (start, state) = (Instant::now(), state.get_or_insert_with(|| SystemState::new(&mut main_world)));
    let (Some(buffers), Ok(mut main)) = (buffers.map(ResMut::into_inner), state.get_mut(&mut main_world)) else {
        return;
    };
    (buffers.settings, buffers.clear_color) = (*main.settings, main.clear_color.0);
    buffers.batches.resize_with(main.list.len(), || SplatBatch::new(&device));
    let shows_balls = buffers.settings.view.shows_balls();
    for (batch, id) in buffers.batches.iter_mut().zip(main.list.iter().map(|domain| domain.id)) {
        let params = &main.domains[id].params;
        (batch.spacing, batch.lag, batch.up) =
            (params.spacing, main.offsets[id].lag, (-params.gravity).normalize_or(Vec3::Y));
        let time = main.extracted[id].time - f64::from(batch.lag);
        // A restart or a snapshot makes the clock jump.
        let frame_time = (time - std::mem::replace(&mut batch.time, time)) as f32;
        batch.frame_time = if (0.0..=MAX_FRAME_TIME).contains(&frame_time) { frame_time } else { 0.0 };
        if main.ellipsoids.is_changed() {
            let skins = main.skins[id].iter().filter(|skin| !shows_balls || skin.pose().is_some());
            batch.upload((&main.ellipsoids[id], skins), (&main.extracted[id], &main.offsets[id]), &device, &queue);
        }
    }
    buffers.legend.write(&main.legend.pixels, 0, &device, &queue);
    main.stats.surfels = buffers.batches.iter().map(|batch| batch.all_surfels.len()).sum();
    main.stats.draw_calls = buffers.draw_calls.swap(0, Ordering::Relaxed);
    main.stats.prepare_time = std::mem::take(&mut main.stats.find_time) + start.elapsed();
}
