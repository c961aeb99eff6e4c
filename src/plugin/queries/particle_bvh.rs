//! A copy of the particles at the end of the last tick, in boxes within boxes.
//!
//! Being a copy, it can be searched by a system that also writes to the particles' components.

use bevy::ecs::query::QueryItem;
use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::substance::{MadeOf, Substance};
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{
    Particle, ParticleMass, ParticlePosition, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase, VOLUMES,
};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::sleep::SleepingIslands;
use crate::sim::domain::Domain;
use crate::sim::solid::shell::node::ShellNode;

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
    pub(crate) size: f32,
}

#[derive(Resource, Default)]
pub(crate) struct ParticleBvh {
    /// Whether some system has a [`ParticleQuery`](crate::ParticleQuery).
    pub is_wanted: bool,
    awake: Tree,
    /// One for each sleeper.
    asleep: Vec<(u32, Tree)>,
}

#[derive(Default)]
struct Tree {
    /// In the order of the grid, which keeps neighbours together.
    particles: Vec<Option<ParticleInfo>>,
    /// Each reaches two sizes beyond its particles.
    small: Vec<Aabb>,
    large: Vec<Aabb>,
}

impl ParticleBvh {
    /// The particles in those boxes that pass a test.
    pub fn search(&self, test: impl Fn(Aabb) -> bool + Copy) -> impl Iterator<Item = &ParticleInfo> {
        let trees = [&self.awake].into_iter().chain(self.asleep.iter().map(|(_, tree)| tree));
        trees
            .flat_map(|tree| tree.large.iter().zip(tree.small.chunks(FAN).zip(tree.particles.chunks(FAN * FAN))))
            .filter(move |(bounds, _)| test(**bounds))
            .flat_map(|(_, (small, particles))| small.iter().zip(particles.chunks(FAN)))
            .filter(move |(bounds, _)| test(**bounds))
            .flat_map(|(_, particles)| particles.iter().flatten())
    }

    /// At least those within two sizes of a box.
    pub fn around(&self, bounds: Aabb) -> impl Iterator<Item = &ParticleInfo> {
        self.search(move |other| other.overlaps(bounds))
    }
}

impl Tree {
    fn find_boxes(&mut self) {
        let union = |all: Aabb, bounds: Aabb| all.union(bounds);
        let reach = |it: &ParticleInfo| Aabb { min: it.position, max: it.position }.grown(2.0 * it.size);
        self.small.clear();
        self.small.extend(self.particles.chunks(FAN).map(|it| it.iter().flatten().map(reach).fold(Aabb::EMPTY, union)));
        self.large.clear();
        self.large.extend(self.small.chunks(FAN).map(|small| small.iter().copied().fold(Aabb::EMPTY, union)));
    }
}

type Described = (
    Entity,
    &'static Particle,
    &'static ParticlePosition,
    &'static ParticleVelocity,
    &'static ParticleMass,
    &'static ParticleVolume,
    &'static ParticleTemperature,
    &'static Phase,
    Option<&'static ShellNode>,
);

pub(super) fn rebuild(
    index: ResMut<ParticleBvh>,
    (awake_ones, all): (Query<Described, Awake>, Query<Described>),
    bodies: Query<&MadeOf>,
    sleepers: Res<SleepingIslands>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    let ParticleBvh { awake, asleep, .. } = index.into_inner();
    let mut last_body = (Entity::PLACEHOLDER, None);
    let mut describe = |particle: QueryItem<Described>| {
        let (entity, &Particle { body }, position, velocity, mass, volume, temperature, &phase, shell) = particle;
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().zip(particles.sources.index_of(body)));
        }
        let (made_of, place) = last_body.1.filter(|_| phase != Phase::Gas)?;
        let is_coarse = volume.0 > 2.0 * VOLUMES.1 * params.cell_volume();
        Some(ParticleInfo {
            entity,
            body,
            substance: made_of.0.id(),
            layers: particles.sources[place].layers,
            position: position.0,
            velocity: velocity.0,
            mass: mass.0,
            // A shell's node keeps a whole particle's room clear, and fills only part of it.
            volume: shell.map_or(volume.0, |node| node.area * node.thickness),
            temperature: temperature.0,
            phase,
            size: if is_coarse { volume.0.cbrt() } else { params.spacing },
        })
    };
    awake.particles.clear();
    awake.particles.resize(particles.count, None);
    for (slot, particle) in awake_ones.iter().filter_map(|particle| Some((particles.slot(particle.0)?, particle))) {
        awake.particles[slot] = describe(particle);
    }
    awake.find_boxes();
    sleepers.mirror(asleep, |sleeper| {
        let mut tree = Tree { particles: all.iter_many(&sleeper.members).map(&mut describe).collect(), ..default() };
        tree.find_boxes();
        tree
    });
}

pub(super) fn shift(shifted: On<OriginShifted>, index: ResMut<ParticleBvh>) {
    let ParticleBvh { awake, asleep, .. } = index.into_inner();
    for tree in asleep.iter_mut().map(|(_, tree)| tree).chain([awake]) {
        tree.particles.iter_mut().flatten().for_each(|particle| particle.position += shifted.0);
        tree.find_boxes();
    }
}
