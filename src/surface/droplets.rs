//! Appends the splats that stand for no particle of the solver: fine droplets around flying drops, and spray and foam.
//!
//! It runs once a frame, after the particles' ellipsoids have been found. Nothing here has a state of its own, and none
//! of it changes the simulation.

use bevy::prelude::*;

use super::anisotropy::{EllipsoidInstance, Ellipsoids};
use super::extract::{ExtractedParticle, ExtractedParticles};
use super::material::PassMask;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;

/// The number of droplets around each flying drop.
const DROPLETS_PER_DROP: u32 = 6;
/// The speeds between which a drop comes apart into droplets, in units of √(spacing × gravity).
const BREAKUP_SPEEDS: (f32, f32) = (0.3, 1.5);
/// The radii of the smallest and the largest droplet, in spacings.
const DROPLET_RADII: (f32, f32) = (0.06, 0.2);
/// The greatest distance of a droplet from its drop across its path, and along it, in spacings.
const DROPLET_SCATTER: (f32, f32) = (0.7, 1.7);
/// The fraction of its size that a drop gives up to its droplets.
const DROP_SHRINKAGE: f32 = 0.4;
/// The time over which a diffuse particle fades at the end of its life, in s.
const DIFFUSE_FADE_TIME: f32 = 1.0;

/// Draws each flying particle of thin liquid that has few neighbours as a smaller drop with droplets around it. A real
/// splash has drops of every size, and those of one size look like beads.
pub(crate) fn add_droplets(
    ellipsoids: DomainResMut<Ellipsoids>,
    extracted: DomainRes<ExtractedParticles>,
    domain: DomainRes<Domain>,
) {
    let (instances, spacing) = (&mut ellipsoids.into_inner().instances, domain.params.spacing);
    let speed_scale = (9.81 * spacing).sqrt();
    for (index, particle) in extracted.particles.iter().enumerate().take(domain.particles.count) {
        let drop = instances[index];
        if drop.look.sparseness() <= 0.5 || !drop.look.has(PassMask::RIPPLES) || drop.is_at_wall() {
            continue;
        }
        let (direction, speed) = drop.velocity.normalize_and_length();
        let breakup = ((speed / speed_scale - BREAKUP_SPEEDS.0) / (BREAKUP_SPEEDS.1 - BREAKUP_SPEEDS.0))
            .clamp(0.0, 1.0)
            * (2.0 * drop.look.sparseness() - 1.0);
        if breakup == 0.0 {
            continue;
        }
        instances[index] = drop.faded(DROP_SHRINKAGE * breakup);
        let look = drop.look.with_passes(drop.look.passes & !PassMask::VOLUME).with_sparseness(1.0).thinned();
        let mut hash = particle.hash();
        for _ in 0..DROPLETS_PER_DROP {
            hash = (hash ^ hash >> 13).wrapping_mul(0x2C1B_3C6D).wrapping_add(0x9E37_79B9);
            let random = Vec4::from((hash ^ hash >> 16).to_le_bytes().map(f32::from)) / 255.0;
            let scatter = random.truncate() * 2.0 - 1.0;
            let offset = scatter * DROPLET_SCATTER.0
                + scatter.project_onto_normalized(direction) * (DROPLET_SCATTER.1 - DROPLET_SCATTER.0);
            let radius =
                DROPLET_RADII.0.lerp(DROPLET_RADII.1, random.w * random.w) * breakup.sqrt() * (1.0 - particle.fade);
            let droplet = ExtractedParticle { position: drop.centre + offset * (breakup * spacing), ..*particle };
            instances.push(EllipsoidInstance::ball(&droplet, radius.max(0.01), look));
        }
    }
}

/// Appends an instance for each diffuse particle and each particle of clear gas, which the foam pass draws as several flecks.
pub(crate) fn add_diffuse_particles(
    mut ellipsoids: DomainResMut<Ellipsoids>,
    extracted: DomainRes<ExtractedParticles>,
    domain: DomainRes<Domain>,
) {
    let Domain { particles, fluid, .. } = &*domain;
    ellipsoids.first_fleck = ellipsoids.instances.len();
    ellipsoids.instances.extend(fluid.diffuse.iter().filter_map(|(body, diffuse)| {
        let body = extracted.bodies.get(particles.sources.index_of(*body)?)?.filter(|body| body.is_visible)?;
        let particle =
            ExtractedParticle { position: diffuse.position, velocity: diffuse.velocity, volume: 1.0, ..default() };
        let strength = (diffuse.lifetime / DIFFUSE_FADE_TIME).min(1.0);
        Some(EllipsoidInstance::fleck(&particle, strength, diffuse.random, diffuse.is_airborne, body.foam()))
    }));
    if fluid.materials.has_gas() {
        ellipsoids.instances.extend(extracted.particles.iter().filter_map(|particle| {
            let body = extracted.visible_body(particle).filter(|body| body.is_clear_gas(particle))?;
            let (strength, random) = ((3.0 * particle.foam_life).min(1.0), (particle.hash() >> 16) as f32 / 65536.0);
            Some(EllipsoidInstance::fleck(particle, strength, random, false, body.foam()))
        }));
    }
}
