//! Colour diffuses between liquids that mix, once a tick, on the pairs of its last substep.
//!
//! What diffuses is its logarithm, the dye's absorbance, so blue and yellow make green.

use bevy::prelude::*;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, ParticleColor};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::fluid::materials::Table;
use crate::sim::particles::column::Column;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;

/// Diffusivity × time of one stable pass, in spacings².
const LONGEST_PASS: f32 = 0.12;
/// More would mix the neighbourhood evenly within a tick in any case.
const MAX_PASSES: f32 = 8.0;
/// Added to each channel, or black would swallow every colour.
const GREY: f32 = 0.01;
/// A colour that changes by less than this in a second lets its particle sleep.
const SETTLED: f32 = 1e-3;

pub(super) fn give_colors(
    mut commands: Commands,
    mut colored: Query<(&Particle, &mut ParticleColor)>,
    plain: Query<(Entity, &Particle), Without<ParticleColor>>,
    bodies: Query<&ResolvedSubstance>,
) {
    if bodies.iter().any(|matter| matter.color_change != Vec3::ZERO) {
        for (particle, mut color) in &mut colored {
            let change = bodies.get(particle.body).map_or(Vec3::ZERO, |matter| matter.color_change);
            color.0 = LinearRgba::from_vec3((color.to_vec3() + change).max(Vec3::ZERO));
        }
    }
    if bodies.iter().any(|matter| matter.mixing > 0.0) {
        for (entity, particle) in &plain {
            if let Some(matter) = bodies.get(particle.body).ok().filter(|matter| matter.mixing > 0.0) {
                commands.entity(entity).try_insert(ParticleColor(matter.color.into()));
            }
        }
    }
}

pub(super) fn mix(
    mut particles: Query<(Entity, &mut ParticleColor), Awake>,
    mut records: Local<Column<Vec4>>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles: set, neighbors, fluid, .. } = &mut **domain;
    let materials = &fluid.materials;
    let longest = LONGEST_PASS * params.spacing.powi(2);
    let passes = (materials.mixings.highest * clock.done() / longest).ceil().min(MAX_PASSES);
    if passes == 0.0 {
        return;
    }
    records.clear();
    records.resize(set.positions.len(), Vec4::ZERO);
    for (entity, color) in particles.iter().filter(|(_, color)| color.to_vec3().is_finite()) {
        if let Some(slot) = set.slot(entity) {
            records[slot] =
                (color.to_vec3().max(Vec3::ZERO) + GREY).ln().extend(materials.of(set.metadata[slot]).kind as f32);
        }
    }
    let (records, dt) = (&mut *records, clock.done() / passes);
    params.on_solver_threads(|| {
        for _ in 0..passes as u32 {
            let (colors, next) = records.with_spare();
            (&neighbors[..], next.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, next)| {
                vectorised!(params.path, simd => mix_chunk(simd, neighbors, &materials.mixings, dt, longest, colors, next));
            });
            records.swap();
        }
    });
    for (entity, mut color) in &mut particles {
        if let Some(slot) = set.slot(entity).filter(|&slot| records[slot].w > 0.0) {
            let mixed = (records[slot].truncate().exp() - GREY).max(Vec3::ZERO);
            if !mixed.abs_diff_eq(color.to_vec3(), SETTLED * clock.done()) {
                set.reset_sleep_counter(slot);
            }
            color.0 = LinearRgba::from_vec3(mixed);
        }
    }
}

/// Records are colours, each with its liquid's kind.
#[inline(always)]
fn mix_chunk<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    table: &Table,
    dt: f32,
    longest: f32,
    colors: &[Vec4],
    next: &mut [Vec4],
) {
    for (block, next) in next.as_chunks_mut().0.iter_mut().enumerate() {
        let (own, kind) = neighbors.own(simd, block, colors);
        let (mut gain, mut total) = (Wide3::splat(simd, Vec3::ZERO), Wide::splat(simd, 0.0));
        for (row, _, coupling) in neighbors.links(simd, block) {
            let (other, other_kind) = Wide3::gather(simd, row, colors);
            let share = (table.look_up(simd, kind, other_kind) * dt).min(longest) * coupling * 2.0;
            (gain, total) = ((other - own).mul_add(share, gain), total + share);
        }
        // A crowd's shares would add up to more than the whole.
        gain.mul_add(Wide::splat(simd, 1.0) / total.max(1.0), own).pack(simd, kind, next);
    }
}
