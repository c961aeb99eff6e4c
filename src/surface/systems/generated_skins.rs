//! Covers the solid particles that no other skin covers, in each frame.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::extract::ExtractedParticles;
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::generated_skin::{
    GeneratedSkin, PATIENCE, PieceParticles, call_rolls, cover, find_wounds, keep_colors,
};
use crate::surface::surfels::skinning::Rig;
use crate::surface::surfels::surface_particles::{FACES, is_on_surface, seed};

/// Keeps a generated skin on each piece that has uncovered particles, and regenerates it when those have changed.
pub(super) fn generate_skins(
    (store, mut extracted): (ResMut<SkinStore>, ResMut<ExtractedParticles>),
    (mut piece_particles, mut search): (Local<EntityHashMap<PieceParticles>>, Local<PointSearch>),
    (pieces, damages): (Query<&Transform>, Query<&Damage>),
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    let SkinStore { grown: generated, models: shape_skins, .. } = store.into_inner();
    call_rolls(&mut piece_particles, &extracted);
    generated.retain(|piece, _| piece_particles.get(piece).is_some_and(|group| group.is_bare));
    let mut exposed_faces = None;
    for (&piece, group) in piece_particles.iter().filter(|(_, group)| group.is_bare) {
        if let Some(existing) = generated.get_mut(&piece) {
            let has_changed = params.on_solver_threads(|| existing.skin.follow(&extracted, particles, &damages));
            existing.stale_frames +=
                u32::from(has_changed || existing.stale_frames > 0 || existing.signature != group.signature);
            let can_wait =
                group.is_soft && extracted.time - existing.time < PATIENCE.0 && existing.stale_frames < PATIENCE.1;
            if existing.stale_frames == 0 || can_wait {
                continue;
            }
        }
        let extracted_particles = group.slots.iter().map(|&slot| &extracted.motes[slot]);
        let origin = extracted.motes[group.slots[0]].position;
        let members: Vec<_> =
            extracted_particles.filter_map(|particle| Some((particle.entity?, particle.position - origin))).collect();
        let may_link = |own: usize, other: usize| {
            extracted.motes[group.slots[own]].severed == 0
                || !damages.get(members[own].0).is_ok_and(|it| it.severed.contains(&members[other].0))
        };
        let rig = params.on_solver_threads(|| {
            Rig::new(&members, (params.spacing, Quat::IDENTITY), (&mut search, params.path), may_link)
        });
        let exposed_faces = exposed_faces.get_or_insert_with(|| find_wounds(shape_skins));
        let rotation = pieces.get(piece).map_or(Quat::IDENTITY, |transform| transform.rotation);
        let mut points = Vec::new();
        for (joint, (&(entity, _), &slot)) in members.iter().zip(&group.slots).enumerate() {
            if let Some(directions) = exposed_faces.get(&entity) {
                points.extend(directions.iter().filter_map(|&direction| seed(&rig, joint, direction)));
            } else if !extracted.motes[slot].is_covered {
                let is_surface_particle = &mut extracted.memory(entity).is_on_surface;
                *is_surface_particle = is_on_surface(&rig, joint, *is_surface_particle);
                points.extend(
                    FACES
                        .iter()
                        .filter(|_| *is_surface_particle)
                        .filter_map(|&face| seed(&rig, joint, rotation * face)),
                );
            }
        }
        let mut skin = cover(particles.sources[extracted.motes[group.slots[0]].body as usize].entity, rig, points);
        params.on_solver_threads(|| skin.follow(&extracted, particles, &damages));
        if let Some(old) = generated.get(&piece).filter(|old| old.skin.coat.is_some()) {
            keep_colors(&old.skin, &mut skin);
        }
        generated
            .insert(piece, GeneratedSkin { skin, signature: group.signature, time: extracted.time, stale_frames: 0 });
    }
}
