//! Covers the solid particles that no other skin covers, in each frame.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::extract::ExtractedParticles;
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::generated_skin::{
    GeneratedSkin, MAX_STALENESS, PieceParticles, find_exposed_faces, group_by_piece, skin_from_seeds, transfer_colors,
};
use crate::surface::surfels::skinning::Rig;
use crate::surface::surfels::surface_particles::{FACES, is_on_surface, seed_point};

/// Keeps a generated skin on each piece that has uncovered particles, and regenerates it when those have changed.
pub(super) fn generate_skins(
    (store, mut extracted): (DomainResMut<SkinStore>, DomainResMut<ExtractedParticles>),
    (mut piece_particles, mut search): (Local<EntityHashMap<PieceParticles>>, Local<PointSearch>),
    (pieces, damages): (Query<&Transform>, Query<&Damage>),
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, .. } = &*domain;
    let SkinStore { generated, shape_skins, .. } = store.into_inner();
    group_by_piece(&mut piece_particles, &extracted);
    generated.retain(|piece, _| piece_particles.get(piece).is_some_and(|group| group.has_uncovered));
    let mut exposed_faces = None;
    for (&piece, group) in piece_particles.iter().filter(|(_, group)| group.has_uncovered) {
        if let Some(existing) = generated.get_mut(&piece) {
            let has_changed = params.on_solver_threads(|| existing.skin.follow_solid(&extracted, particles, &damages));
            existing.stale_frames +=
                u32::from(has_changed || existing.stale_frames > 0 || existing.signature != group.signature);
            let can_wait = group.has_soft
                && extracted.time - existing.time < MAX_STALENESS.0
                && existing.stale_frames < MAX_STALENESS.1;
            if existing.stale_frames == 0 || can_wait {
                continue;
            }
        }
        let extracted_particles = group.indices.iter().map(|&slot| &extracted.particles[slot]);
        let origin = extracted.particles[group.indices[0]].position;
        let members: Vec<_> =
            extracted_particles.filter_map(|particle| Some((particle.entity?, particle.position - origin))).collect();
        let may_link = |own: usize, other: usize| {
            extracted.particles[group.indices[own]].broken_bonds == 0
                || !damages.get(members[own].0).is_ok_and(|it| it.severed.contains(&members[other].0))
        };
        let rig = params.on_solver_threads(|| {
            Rig::new(&members, (params.spacing, Quat::IDENTITY), (&mut search, params.simd_level), may_link)
        });
        let exposed_faces = exposed_faces.get_or_insert_with(|| find_exposed_faces(shape_skins));
        let rotation = pieces.get(piece).map_or(Quat::IDENTITY, |transform| transform.rotation);
        let mut points = Vec::new();
        for (joint, (&(entity, _), &slot)) in members.iter().zip(&group.indices).enumerate() {
            if let Some(directions) = exposed_faces.get(&entity) {
                points.extend(directions.iter().filter_map(|&direction| seed_point(&rig, joint, direction)));
            } else if !extracted.particles[slot].is_covered {
                let is_surface_particle = &mut extracted.history_mut(entity).is_on_surface;
                *is_surface_particle = is_on_surface(&rig, joint, *is_surface_particle);
                points.extend(
                    FACES
                        .iter()
                        .filter(|_| *is_surface_particle)
                        .filter_map(|&face| seed_point(&rig, joint, rotation * face)),
                );
            }
        }
        let mut skin =
            skin_from_seeds(particles.sources[extracted.particles[group.indices[0]].body as usize].entity, rig, points);
        params.on_solver_threads(|| skin.follow_solid(&extracted, particles, &damages));
        if let Some(old) = generated.get(&piece).filter(|old| old.skin.paint.is_some()) {
            transfer_colors(&old.skin, &mut skin);
        }
        generated
            .insert(piece, GeneratedSkin { skin, signature: group.signature, time: extracted.time, stale_frames: 0 });
    }
}
