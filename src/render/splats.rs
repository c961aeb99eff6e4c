//! Packs the particles for the GPU.

use bevy::camera::visibility::RenderLayers;
use bevy::color::ColorToPacked;
use bevy::prelude::*;
use bevy::render::Extract;
use bevy::render::render_resource::{BufferUsages, RawBufferVec};
use bevy::render::renderer::{RenderDevice, RenderQueue};
use bytemuck::{Pod, Zeroable};

use crate::particles::{Particle, ParticlePosition, ParticleVelocity, Phase};
use crate::step::{Settings, SlushStats};
use crate::substance::Matter;

/// In spacings: the ball of a particle's volume.
const LIQUID_RADIUS: f32 = 0.62;
/// In spacings: past half a lattice cell's diagonal, so that a sheet has no holes.
const SOLID_RADIUS: f32 = 0.74;

/// One instance, as `spheres.wgsl` reads it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Splat {
    /// In m.
    centre: [f32; 3],
    radius: f32,
    /// The colour in sRGB, then the roughness.
    look: [u8; 4],
}

/// The splats of all bodies that are on the same layers.
pub(super) struct Batch {
    pub layers: RenderLayers,
    pub splats: RawBufferVec<Splat>,
}

#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct Splats(Vec<Batch>);

impl Splats {
    fn batch(&mut self, layers: &RenderLayers) -> usize {
        self.iter().position(|batch| batch.layers == *layers).unwrap_or_else(|| {
            let mut splats = RawBufferVec::new(BufferUsages::VERTEX);
            splats.set_label(Some("slush:buffer:splats"));
            self.push(Batch { layers: layers.clone(), splats });
            self.len() - 1
        })
    }
}

pub(super) fn extract(
    mut batches: ResMut<Splats>,
    particles: Extract<Query<(&Particle, &ParticlePosition, &ParticleVelocity, &Phase)>>,
    bodies: Extract<Query<(&Matter, Option<&InheritedVisibility>, Option<&RenderLayers>)>>,
    simulation: Extract<(Res<Settings>, Res<SlushStats>)>,
    clocks: Extract<(Res<Time<Fixed>>, Res<Time<Virtual>>)>,
) {
    let ((settings, stats), (fixed, game)) = (&*simulation, &*clocks);
    // Frames fall between ticks. Going back along the last tick never shows a particle inside a wall ahead.
    let lag = if game.is_paused() { 0.0 } else { (1.0 - fixed.overstep_fraction()).max(0.0) * stats.simulated_seconds };
    batches.retain(|batch| !batch.splats.is_empty());
    batches.iter_mut().for_each(|batch| batch.splats.clear());
    let (mut last_body, mut style) = (Entity::PLACEHOLDER, None);
    for (&Particle { body }, position, velocity, phase) in &particles {
        if body != last_body {
            last_body = body;
            let shown =
                bodies.get(body).ok().filter(|(_, visibility, _)| visibility.is_none_or(|visibility| visibility.get()));
            style = shown.map(|(matter, _, layers)| {
                let look = |color: Color| color.to_srgba().with_alpha(matter.roughness).to_u8_array();
                (
                    batches.batch(layers.unwrap_or_default()),
                    look(matter.color),
                    look(matter.solid_color.unwrap_or(matter.color)),
                )
            });
        }
        if let Some((batch, liquid, solid)) = style {
            let (radius, look) = if *phase == Phase::Solid { (SOLID_RADIUS, solid) } else { (LIQUID_RADIUS, liquid) };
            let radius = radius * settings.spacing;
            batches[batch].splats.push(Splat { centre: (position.0 - velocity.0 * lag).into(), radius, look });
        }
    }
}

pub(super) fn upload(mut batches: ResMut<Splats>, device: Res<RenderDevice>, queue: Res<RenderQueue>) {
    for Batch { splats, .. } in batches.iter_mut() {
        // With room to grow, or an emitter would need a new buffer in every frame.
        splats.reserve(splats.len().next_power_of_two(), &device);
        splats.write_buffer(&device, &queue);
    }
}
