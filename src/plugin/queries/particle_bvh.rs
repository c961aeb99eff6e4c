//! A copy of the particles at the end of the last tick, in a bounding volume hierarchy of two levels.
//!
//! The particles are already in the order of the neighbour grid, so each box bounds a run of consecutive ones. Being a
//! copy, it can be searched by a system that also writes to the particles' components. It leaves out gases.
//!
//! It is rebuilt from the components in `PublishSystems::Queries`, if there is a sensor or a system with a
//! `ParticleQuery`. A sleeping island's tree is built only once.

use bevy::ecs::query::QueryItem;
use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::substance::{MadeOf, Substance};
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::{DomainRes, DomainResMut, PerDomain, ThisDomain};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::bare::BareParticle;
use crate::plugin::particles::{
    Particle, ParticleBundle, ParticleMass, ParticlePosition, ParticleTemperature, ParticleVelocity, ParticleVolume,
    Phase, REST_VOLUME_RANGE,
};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::sleep::SleepingIslands;
use crate::plugin::solids::pieces::{ParticlePiece, SoftBodyPiece, SolidPiece};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::shell::node::ShellNode;

/// The branching factor of the particles' hierarchy: the particles in a leaf, and the leaves in a branch.
const BRANCHING: usize = 16;

/// A particle as it was at the end of the last tick.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleInfo {
    /// The particle.
    pub entity: Entity,
    /// The body or emitter that it came from.
    pub body: Entity,
    /// What its body is made of.
    pub substance: AssetId<Substance>,
    /// The collision layers of its body.
    pub layers: ParticleLayers,
    /// Its position in the world, in m.
    pub position: Vec3,
    /// Its velocity, in m/s.
    pub velocity: Vec3,
    /// Its mass, in kg.
    pub mass: f32,
    /// Its volume, in m³.
    pub volume: f32,
    /// Its temperature, in K.
    pub temperature: f32,
    /// Whether it is liquid or solid.
    pub phase: Phase,
    /// The spacing, or the edge of the cube that a coarse or merged particle stands for, in m.
    pub(crate) size: f32,
    /// The piece that it is part of, if it is solid.
    pub(crate) piece: Option<Entity>,
}

/// Whether some system has a [`ParticleQuery`](crate::ParticleQuery).
#[derive(Resource, Default)]
pub(crate) struct HasQueries(pub bool);

/// The trees of one domain that queries and sensors search.
#[derive(Default)]
pub(crate) struct ParticleBvh {
    /// The tree of the awake particles.
    awake: Tree,
    /// The number and the tree of each sleeping island.
    asleep: Vec<(u32, Tree)>,
    /// Each piece of a soft body, as one particle at its centre of mass, in the order in which they formed. They have
    /// no shape here, so only sensors look at them.
    pub soft_pieces: Vec<ParticleInfo>,
}

/// Particles under two levels of bounding boxes.
#[derive(Default)]
struct Tree {
    /// The particles in the order of the neighbour grid, which keeps neighbours together. `None` stands for a gas
    /// particle, or for one that has gone.
    particles: Vec<Option<ParticleInfo>>,
    /// The box around each run of `BRANCHING` particles. It reaches twice a particle's `size` beyond it.
    leaf_bounds: Vec<Aabb>,
    /// The box around each run of `BRANCHING` leaves.
    branch_bounds: Vec<Aabb>,
}

impl ParticleBvh {
    /// The particles in each leaf whose box, and whose branch's box, passes the `test`.
    pub fn search(&self, test: impl Fn(Aabb) -> bool + Copy) -> impl Iterator<Item = &ParticleInfo> {
        let trees = [&self.awake].into_iter().chain(self.asleep.iter().map(|(_, tree)| tree));
        trees
            .flat_map(|tree| {
                tree.branch_bounds
                    .iter()
                    .zip(tree.leaf_bounds.chunks(BRANCHING).zip(tree.particles.chunks(BRANCHING * BRANCHING)))
            })
            .filter(move |(bounds, _)| test(**bounds))
            .flat_map(|(_, (leaves, particles))| leaves.iter().zip(particles.chunks(BRANCHING)))
            .filter(move |(bounds, _)| test(**bounds))
            .flat_map(|(_, particles)| particles.iter().flatten())
    }

    /// The particles near a box. They include all that are within twice their `size` of it.
    pub fn around(&self, bounds: Aabb) -> impl Iterator<Item = &ParticleInfo> {
        self.search(move |other| other.overlaps(bounds))
    }
}

impl Tree {
    /// Fits both levels of boxes to the particles.
    fn refit(&mut self) {
        let union = |all: Aabb, bounds: Aabb| all.union(bounds);
        let reach = |it: &ParticleInfo| Aabb { min: it.position, max: it.position }.grown(2.0 * it.size);
        self.leaf_bounds.clear();
        self.leaf_bounds
            .extend(self.particles.chunks(BRANCHING).map(|it| it.iter().flatten().map(reach).fold(Aabb::EMPTY, union)));
        self.branch_bounds.clear();
        self.branch_bounds
            .extend(self.leaf_bounds.chunks(BRANCHING).map(|leaves| leaves.iter().copied().fold(Aabb::EMPTY, union)));
    }
}

/// The components from which a [`ParticleInfo`] is made.
type InfoComponents = (
    Entity,
    &'static Particle,
    &'static ParticlePosition,
    &'static ParticleVelocity,
    &'static ParticleMass,
    &'static ParticleVolume,
    &'static ParticleTemperature,
    &'static Phase,
    (Option<&'static ShellNode>, Option<&'static ParticlePiece>),
);

/// Rebuilds the tree of the awake particles, and builds one for each island that has just fallen asleep.
pub(super) fn rebuild(
    bvh: DomainResMut<ParticleBvh>,
    (awake_particles, all): (Query<InfoComponents, Awake>, Query<InfoComponents>),
    (bare, bodies): (Query<(Entity, &BareParticle), ThisDomain>, Query<&MadeOf>),
    islands: DomainRes<SleepingIslands>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, .. } = &*domain;
    let ParticleBvh { awake, asleep, .. } = bvh.into_inner();
    let mut last_body = (Entity::PLACEHOLDER, None);
    let mut describe = |particle: QueryItem<InfoComponents>| {
        let (entity, &Particle { body }, position, velocity, mass, volume, temperature, &phase, (shell, piece)) =
            particle;
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().zip(particles.sources.index_of(body)));
        }
        let (made_of, source) = last_body.1.filter(|_| phase != Phase::Gas)?;
        let is_coarse = volume.0 > 2.0 * REST_VOLUME_RANGE.1 * params.particle_volume();
        Some(ParticleInfo {
            entity,
            body,
            substance: made_of.0.id(),
            layers: particles.sources[source].layers,
            position: position.0,
            velocity: velocity.0,
            mass: mass.0,
            // A shell's node has a whole particle's `ParticleVolume`, but its matter fills only part of that.
            volume: shell.map_or(volume.0, |node| node.area * node.thickness),
            temperature: temperature.0,
            phase,
            size: if is_coarse { volume.0.cbrt() } else { params.spacing },
            piece: piece.map(|piece| piece.0),
        })
    };
    awake.particles.clear();
    awake.particles.resize(particles.count, None);
    for (slot, particle) in awake_particles.iter().filter_map(|particle| Some((particles.slot(particle.0)?, particle)))
    {
        awake.particles[slot] = describe(particle);
    }
    for (entity, bare @ &BareParticle { body, .. }) in &bare {
        let (ParticleBundle { mass, volume, temperature, phase, .. }, motion) =
            (&bare.bundle, bare.motion(entity, particles));
        let (position, velocity) = (&ParticlePosition(motion.0), &ParticleVelocity(motion.1));
        if let Some(slot) = particles.slot(entity) {
            awake.particles[slot] = describe((
                entity,
                &Particle { body },
                position,
                velocity,
                mass,
                volume,
                temperature,
                phase,
                (None, None),
            ));
        }
    }
    awake.refit();
    islands.sync_cache(asleep, |island| {
        let mut tree = Tree { particles: all.iter_many(&island.members).map(&mut describe).collect(), ..default() };
        tree.refit();
        tree
    });
}

/// Describes each piece of a soft body that has mass.
pub(super) fn list_soft_pieces(
    mut bvh: DomainResMut<ParticleBvh>,
    pieces: Query<(Entity, &SolidPiece, &Transform), With<SoftBodyPiece>>,
    bodies: Query<(&MadeOf, &ResolvedSubstance)>,
    domain: DomainRes<Domain>,
) {
    let sources = &domain.particles.sources;
    let describe = |(entity, piece, transform): (Entity, &SolidPiece, &Transform)| {
        let (made_of, substance) = bodies.get(piece.body).ok()?;
        let volume = piece.mass / substance.solid_density.unwrap_or(substance.density);
        Some(ParticleInfo {
            entity,
            body: piece.body,
            substance: made_of.0.id(),
            layers: sources[sources.index_of(piece.body)?].layers,
            position: transform.translation,
            velocity: piece.velocity,
            mass: piece.mass,
            volume,
            temperature: substance.temperature,
            phase: Phase::Solid,
            piece: Some(entity),
            size: volume.cbrt(),
        })
    };
    bvh.soft_pieces.clear();
    bvh.soft_pieces.extend(pieces.iter().filter(|(_, piece, _)| piece.mass > 0.0).filter_map(describe));
    bvh.soft_pieces.sort_unstable_by_key(|it| pieces.get(it.entity).map_or(0, |(_, piece, _)| piece.number));
}

/// Moves the copied particles and their boxes with the world's origin.
pub(super) fn shift_origin(shifted: On<OriginShifted>, mut bvhs: ResMut<PerDomain<ParticleBvh>>) {
    for tree in bvhs.iter_mut().flat_map(|bvh| bvh.asleep.iter_mut().map(|(_, tree)| tree).chain([&mut bvh.awake])) {
        tree.particles.iter_mut().flatten().for_each(|particle| particle.position += shifted.0);
        tree.refit();
    }
}
