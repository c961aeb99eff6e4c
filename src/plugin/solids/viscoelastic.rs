//! Copies the elastic stretch of viscoelastic liquids (`ElasticModel::Gooey`, after Keiser 2006) between the
//! `ElasticStretch` components and the domain.
//!
//! It is gathered in `PrepareSystems::SyncSolids`, and scattered in `PublishSystems::Solids`.

use bevy::prelude::*;

use crate::config::substance::ElasticModel;
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, Phase};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::viscoelastic::constitutive::{ElasticStretch, ViscoelasticMaterial};
use crate::sim::viscoelastic::forces::{Viscoelastic, ViscoelasticParticle};

/// Lists the viscoelastic materials, and copies each viscoelastic particle's stretch into its slot.
///
/// A particle that has no stretch gets an initial one, and one that is no longer a viscoelastic liquid loses its
/// component. It warns of a substance that is too stiff to simulate.
pub(super) fn gather(
    mut commands: Commands,
    mut problems: ResMut<Problems>,
    awake_particles: Query<(Entity, &Particle, &Phase, Option<&ElasticStretch>), Awake>,
    bodies: Query<(Entity, &ResolvedSubstance), ThisDomain>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, particles, viscoelastic, .. } = &mut *domain;
    let Viscoelastic { states, materials, .. } = viscoelastic;
    let had_materials = !materials.is_empty();
    states.clear();
    materials.clear();
    for (body, substance) in bodies.iter().filter(|(_, substance)| substance.elasticity == ElasticModel::Gooey) {
        let material = ViscoelasticMaterial::new(substance, params.spacing);
        if let Some(modulus) = material.softened_modulus {
            problems.warning(body, "goo", ProblemKind::Limit, || {
                format!(
                    "as a gooey liquid, its `youngs_modulus` of {:e} Pa is simulated as {modulus:.1e} Pa",
                    substance.youngs_modulus
                )
            });
        }
        materials.push((body, material));
    }
    if materials.is_empty() && !had_materials {
        return;
    }
    materials.sort_unstable_by_key(|&(body, _)| body);
    for (entity, particle, phase, stretch) in &awake_particles {
        let Some(slot) = particles.slot(entity) else { continue };
        match materials.binary_search_by_key(&particle.body, |&(body, _)| body) {
            Ok(material) if *phase == Phase::Liquid => {
                states.resize(particles.count, ViscoelasticParticle::default());
                let random_numbers =
                    || [0, 1, 2].map(|axis| clock.random_unit(particles.positions[slot].truncate(), axis));
                let initial_stretch = || ElasticStretch::new(random_numbers(), &materials[material].1);
                states[slot] = ViscoelasticParticle {
                    stretch: stretch.copied().unwrap_or_else(initial_stretch),
                    material: Some(material as u32),
                    attachment: None,
                };
            }
            _ if stretch.is_some() => _ = commands.entity(entity).try_remove::<ElasticStretch>(),
            _ => {}
        }
    }
}

/// Writes each viscoelastic particle's stretch to its component.
pub(super) fn scatter(mut commands: Commands, mut stretches: Query<&mut ElasticStretch>, domain: DomainRes<Domain>) {
    let Domain { particles, viscoelastic, .. } = &*domain;
    for (state, meta) in
        viscoelastic.states.iter().zip(&*particles.metadata).filter(|(state, _)| state.material.is_some())
    {
        match stretches.get_mut(meta.entity) {
            Ok(mut stretch) => *stretch = state.stretch,
            Err(_) => _ = commands.entity(meta.entity).try_insert(state.stretch),
        }
    }
}
