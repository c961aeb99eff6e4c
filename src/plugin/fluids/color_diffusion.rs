//! Diffusion of colour between liquids that mix, by explicit passes of the SPH Laplacian (Brookshaw 1985).
//!
//! What diffuses is the colour's logarithm, which stands for the dye's absorbance, so blue and yellow make green.
//!
//! Particles get their colours in `PrepareSystems::Liquids`. Diffusion runs once a tick in `PublishSystems::Liquids`,
//! on the neighbour lists of the last substep. It reads and writes [`ParticleColor`].

use bevy::prelude::*;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, ParticleColor};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::fluid::materials::PairTable;
use crate::sim::particles::column::Column;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::tuning::{COLOR_LOG_OFFSET, COLOR_SLEEP_RATE, MAX_COLOR_DIFFUSION_NUMBER, MAX_COLOR_DIFFUSION_PASSES};

/// Applies edits of a substance's colour to its particles, and gives a [`ParticleColor`] to each particle of a mixing
/// substance that lacks one.
pub(super) fn sync_colors(
    mut commands: Commands,
    mut colored: Query<(&Particle, &mut ParticleColor), ThisDomain>,
    uncolored: Query<(Entity, &Particle), (Without<ParticleColor>, ThisDomain)>,
    bodies: Query<&ResolvedSubstance>,
) {
    if bodies.iter().any(|substance| substance.color_change != Vec3::ZERO) {
        for (particle, mut color) in &mut colored {
            let change = bodies.get(particle.body).map_or(Vec3::ZERO, |substance| substance.color_change);
            color.0 = LinearRgba::from_vec3((color.to_vec3() + change).max(Vec3::ZERO));
        }
    }
    if bodies.iter().any(|substance| substance.mixing > 0.0) {
        for (entity, particle) in &uncolored {
            if let Some(substance) = bodies.get(particle.body).ok().filter(|substance| substance.mixing > 0.0) {
                commands.entity(entity).try_insert(ParticleColor(substance.color.into()));
            }
        }
    }
}

/// Diffuses the colours of the awake particles over this tick, and keeps those awake whose colour is still changing.
pub(super) fn diffuse_colors(
    mut colored: Query<(Entity, &mut ParticleColor), Awake>,
    mut records: Local<Column<Vec4>>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, particles, neighbors, fluid, .. } = &mut *domain;
    let materials = &fluid.materials;
    let max_step = MAX_COLOR_DIFFUSION_NUMBER * params.spacing.powi(2);
    let passes = (materials.color_diffusivities.max_value * clock.elapsed_in_tick() / max_step)
        .ceil()
        .min(MAX_COLOR_DIFFUSION_PASSES);
    if passes == 0.0 {
        return;
    }
    records.clear();
    records.resize(particles.positions.len(), Vec4::ZERO);
    for (entity, color) in colored.iter().filter(|(_, color)| color.to_vec3().is_finite()) {
        if let Some(slot) = particles.slot(entity) {
            records[slot] = (color.to_vec3().max(Vec3::ZERO) + COLOR_LOG_OFFSET)
                .ln()
                .extend(materials.of(particles.metadata[slot]).kind as f32);
        }
    }
    let (records, dt) = (&mut *records, clock.elapsed_in_tick() / passes);
    params.on_solver_threads(|| {
        for _ in 0..passes as u32 {
            let (colors, next) = records.with_back_buffer();
            (&neighbors[..], next.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, next)| {
                vectorized!(params.simd_level, simd => diffuse_chunk(simd, neighbors, &materials.color_diffusivities, dt, max_step, colors, next));
            });
            records.swap();
        }
    });
    for (entity, mut color) in &mut colored {
        if let Some(slot) = particles.slot(entity).filter(|&slot| records[slot].w > 0.0) {
            let mixed = (records[slot].truncate().exp() - COLOR_LOG_OFFSET).max(Vec3::ZERO);
            if !mixed.abs_diff_eq(color.to_vec3(), COLOR_SLEEP_RATE * clock.elapsed_in_tick()) {
                particles.reset_sleep_counter(slot);
            }
            color.0 = LinearRgba::from_vec3(mixed);
        }
    }
}

/// One explicit pass of diffusion over one chunk, from `colors` into `next`.
///
/// Each record is the logarithm of a colour, with the liquid's row in `diffusivities` as its fourth number. The product
/// of a diffusivity and `dt` is limited to `max_step`, in m².
#[inline(always)]
fn diffuse_chunk<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    diffusivities: &PairTable,
    dt: f32,
    max_step: f32,
    colors: &[Vec4],
    next: &mut [Vec4],
) {
    for (block, next) in next.as_chunks_mut().0.iter_mut().enumerate() {
        let (own, kind) = neighbors.load_own(simd, block, colors);
        let (mut change, mut total) = (Wide3::splat(simd, Vec3::ZERO), Wide::splat(simd, 0.0));
        for (row, _, coupling) in neighbors.pairs(simd, block) {
            let (other, other_kind) = Wide3::gather(simd, row, colors);
            let weight = (diffusivities.look_up(simd, kind, other_kind) * dt).min(max_step) * coupling * 2.0;
            (change, total) = ((other - own).mul_add(weight, change), total + weight);
        }
        // In a crowded neighbourhood the weights add up to more than one, so they are normalised to prevent overshoot.
        change.mul_add(Wide::splat(simd, 1.0) / total.max(1.0), own).pack(simd, kind, next);
    }
}
