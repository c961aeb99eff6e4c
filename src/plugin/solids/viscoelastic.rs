//! Copies the stretch of gooey particles from their components before a tick, and back after it.

use bevy::prelude::*;

use crate::config::substance::ElasticModel;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, Phase};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::viscoelastic::constitutive::{ElasticStretch, ViscoelasticMaterial};
use crate::sim::viscoelastic::forces::{Viscoelastic, ViscoelasticParticle};

pub(super) fn gather(
    mut commands: Commands,
    mut problems: ResMut<Problems>,
    particles: Query<(Entity, &Particle, &Phase, Option<&ElasticStretch>), Awake>,
    bodies: Query<(Entity, &ResolvedSubstance)>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles: set, viscoelastic, .. } = &mut **domain;
    let Viscoelastic { cells, gels, .. } = viscoelastic;
    let was_gooey = !gels.is_empty();
    cells.clear();
    gels.clear();
    for (body, matter) in bodies.iter().filter(|(_, matter)| matter.elasticity == ElasticModel::Gooey) {
        let gel = ViscoelasticMaterial::new(matter, params.spacing);
        if let Some(modulus) = gel.softened_to {
            problems.warning(body, "goo", || {
                format!(
                    "as a gooey liquid, its `youngs_modulus` of {:e} Pa is simulated as {modulus:.1e} Pa",
                    matter.youngs_modulus
                )
            });
        }
        gels.push((body, gel));
    }
    if gels.is_empty() && !was_gooey {
        return;
    }
    gels.sort_unstable_by_key(|&(body, _)| body);
    for (entity, particle, phase, stretch) in &particles {
        let Some(slot) = set.slot(entity) else { continue };
        match gels.binary_search_by_key(&particle.body, |&(body, _)| body) {
            Ok(gel) if *phase == Phase::Liquid => {
                cells.resize(set.count, ViscoelasticParticle::default());
                let lots = || [0, 1, 2].map(|axis| clock.random_unit(set.positions[slot].truncate(), axis));
                let fresh = || ElasticStretch::new(lots(), &gels[gel].1);
                cells[slot] = ViscoelasticParticle {
                    stretch: stretch.copied().unwrap_or_else(fresh),
                    gel: Some(gel as u32),
                    held: None,
                };
            }
            _ if stretch.is_some() => _ = commands.entity(entity).try_remove::<ElasticStretch>(),
            _ => {}
        }
    }
}

pub(super) fn scatter(mut commands: Commands, mut stretches: Query<&mut ElasticStretch>, domain: Res<DefaultDomain>) {
    let Domain { particles, viscoelastic, .. } = &**domain;
    for (cell, who) in viscoelastic.cells.iter().zip(&*particles.metadata).filter(|(cell, _)| cell.gel.is_some()) {
        match stretches.get_mut(who.entity) {
            Ok(mut stretch) => *stretch = cell.stretch,
            Err(_) => _ = commands.entity(who.entity).try_insert(cell.stretch),
        }
    }
}
