//! Advances the tracked surface of each body that has a living skin, in each frame.

use bevy::prelude::*;

use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::sim::domain::Domain;
use crate::surface::extract::ExtractedParticles;
use crate::surface::particle_skin::ParticleSkin;
use crate::surface::skin_store::SkinStore;
use crate::surface::tracked::relaxing::MIN_LINKS;
use crate::surface::tracked::{TrackedSurface, TrackingScratch};

/// Updates the tracked surface of each body with a living skin, and marks the particles that it covers.
pub(super) fn track_surfaces(
    (store, mut extracted): (DomainResMut<SkinStore>, DomainResMut<ExtractedParticles>),
    mut scratch: Local<TrackingScratch>,
    styles: Query<(Entity, &ParticleSkin), ThisDomain>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let SkinStore { tracked, shape_skins, .. } = store.into_inner();
    tracked.retain(|&body, _| styles.get(body).is_ok_and(|(_, style)| style.is_living));
    for (body, style) in styles.iter().filter(|(_, style)| style.is_living) {
        let surface = tracked.entry(body).or_insert_with(|| TrackedSurface::new(body));
        let index = particles.sources.index_of(body);
        surface.skin.is_dormant = index.is_none();
        let Some(index) = index else { continue };
        for shape_skin in shape_skins
            .iter_mut()
            .filter(|shape_skin| shape_skin.skin.owner == body && !shape_skin.skin.base.is_empty())
        {
            surface.take_shape_skin(&mut shape_skin.skin, &extracted);
        }
        let slots =
            Vec::from_iter((0..extracted.particles.len()).filter(|&it| {
                extracted.particles[it].entity.is_some() && extracted.particles[it].body as usize == index
            }));
        let layers = particles.sources[index].layers;
        let walls = Vec::from_iter(
            colliders.iter_nearby().map(|it| it.1).filter(|it| it.layers.meets(layers) && !it.is_deforming()),
        );
        let pitch = style.check().map_or(ParticleSkin::living().detail, |()| style.detail).max(2.0).recip();
        params.on_solver_threads(|| {
            let has_lost = surface.skin.follow_any_phase(&extracted, particles);
            let body_particles =
                Vec::from_iter(slots.iter().map(|&slot| (extracted.particles[slot], slot < particles.count)));
            if surface.needs_step(&body_particles, has_lost, extracted.time) {
                surface.step(&body_particles, &walls, (params.spacing, pitch), &mut scratch, params.simd_level);
                surface.skin.follow_any_phase(&extracted, particles);
            } else {
                surface.skin.update_splits();
            }
        });
        for joint in (0..surface.skin.rig.joints.len()).filter(|&joint| !surface.skin.rig.joints[joint].is_lost) {
            let particle = &mut extracted.particles[surface.skin.particle_index(joint)];
            particle.is_tracked = surface.skin.rig.links(joint).len() >= MIN_LINKS;
            particle.is_covered = true;
        }
    }
}
