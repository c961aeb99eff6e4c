//! A copy of the particles at the end of the last tick, in boxes within boxes.
//!
//! Being a copy, it can be searched by a system that also writes to the particles' components.

use bevy::prelude::*;

use crate::geometry::Bounds;
use crate::particles::{
    Particle, ParticleLayers, ParticleMass, ParticlePosition, ParticleTemperature, ParticleVelocity, ParticleVolume,
    Phase, VOLUMES, WorkingSet,
};
use crate::step::{Settings, Shifted};
use crate::substance::{MadeOf, Substance};

/// Particles in a small box, and small boxes in a large one.
const FAN: usize = 16;

/// A particle as it was at the end of the last tick.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleInfo {
    /// The particle.
    pub entity: Entity,
    /// The body or emitter that it came from.
    pub body: Entity,
    /// What that is made of.
    pub substance: AssetId<Substance>,
    /// The layers of that.
    pub layers: ParticleLayers,
    /// In m.
    pub position: Vec3,
    /// In m/s.
    pub velocity: Vec3,
    /// In kg.
    pub mass: f32,
    /// In m³.
    pub volume: f32,
    /// In K.
    pub temperature: f32,
    /// Its state.
    pub phase: Phase,
    /// The spacing, or the edge of a coarse particle's cube, in m.
    pub(super) size: f32,
}

#[derive(Resource, Default)]
pub(super) struct Index {
    /// Whether some system has a [`ParticleQuery`](super::ParticleQuery).
    pub is_wanted: bool,
    /// In the order of the working set, which keeps neighbours together.
    particles: Vec<Option<ParticleInfo>>,
    /// Each reaches two sizes beyond its particles.
    small: Vec<Bounds>,
    large: Vec<Bounds>,
}

impl Index {
    /// The particles in those boxes that pass a test.
    pub fn search(&self, test: impl Fn(Bounds) -> bool + Copy) -> impl Iterator<Item = &ParticleInfo> {
        let large = self.large.iter().zip(self.small.chunks(FAN).zip(self.particles.chunks(FAN * FAN)));
        large
            .filter(move |(bounds, _)| test(**bounds))
            .flat_map(|(_, (small, particles))| small.iter().zip(particles.chunks(FAN)))
            .filter(move |(bounds, _)| test(**bounds))
            .flat_map(|(_, particles)| particles.iter().flatten())
    }

    /// At least those within two sizes of a box.
    pub fn around(&self, bounds: Bounds) -> impl Iterator<Item = &ParticleInfo> {
        self.search(move |other| other.overlaps(bounds))
    }

    fn find_boxes(&mut self) {
        let union = |all: Bounds, bounds: Bounds| all.union(bounds);
        let reach = |it: &ParticleInfo| Bounds { min: it.position, max: it.position }.grown(2.0 * it.size);
        self.small.clear();
        self.small
            .extend(self.particles.chunks(FAN).map(|it| it.iter().flatten().map(reach).fold(Bounds::EMPTY, union)));
        self.large.clear();
        self.large.extend(self.small.chunks(FAN).map(|small| small.iter().copied().fold(Bounds::EMPTY, union)));
    }
}

pub(super) fn rebuild(
    mut index: ResMut<Index>,
    particles: Query<(
        Entity,
        &Particle,
        &ParticlePosition,
        &ParticleVelocity,
        &ParticleMass,
        &ParticleVolume,
        &ParticleTemperature,
        &Phase,
    )>,
    bodies: Query<&MadeOf>,
    (set, settings): (Res<WorkingSet>, Res<Settings>),
) {
    index.particles.clear();
    index.particles.resize(set.count, None);
    let mut last_body = (Entity::PLACEHOLDER, None);
    for (entity, &Particle { body }, position, velocity, mass, volume, temperature, &phase) in &particles {
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().zip(set.bodies.index_of(body)));
        }
        let (Some(slot), Some((made_of, place))) = (set.slot(entity), last_body.1) else { continue };
        if phase == Phase::Gas {
            continue;
        }
        let is_coarse = volume.0 > 2.0 * VOLUMES.1 * settings.cell_volume();
        index.particles[slot] = Some(ParticleInfo {
            entity,
            body,
            substance: made_of.0.id(),
            layers: set.bodies[place].layers,
            position: position.0,
            velocity: velocity.0,
            mass: mass.0,
            volume: volume.0,
            temperature: temperature.0,
            phase,
            size: if is_coarse { volume.0.cbrt() } else { settings.spacing },
        });
    }
    index.find_boxes();
}

pub(super) fn shift(shifted: On<Shifted>, mut index: ResMut<Index>) {
    index.particles.iter_mut().flatten().for_each(|particle| particle.position += shifted.0);
    index.find_boxes();
}
