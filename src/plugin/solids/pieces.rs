//! An entity for each connected piece of a solid, which keeps its identity as particles come and go.
//!
//! After the bonds are rebuilt, new pieces are matched to old entities by the particles that they have in common. Each
//! piece's pose and velocity are then fitted to its particles. This runs in `PublishSystems::Solids`, and in
//! `PrepareSystems::SyncSolids` if the pieces have changed. It reads the solid bodies and the particles' components,
//! writes [`SolidPiece`], [`ParticlePiece`] and the pieces' `Transform`, and sends [`PieceSplit`] and [`PieceMerged`].

use bevy::ecs::entity::{EntityHashMap, EntityHashSet};
use bevy::ecs::entity_disabling::Disabled;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::RestPosition;
use super::piece_pose::{PiecePose, PieceSums, PoseSample};
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, ParticleMass, ParticlePosition, ParticleVelocity};
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::elastic::bonds::{GradientCorrection, regularized_inertia};

/// A connected solid. The plugin spawns an entity for each, and writes this and its [`Transform`] in
/// every tick: its centre of mass, and how far it has turned since it formed.
///
/// Give it children or components of your own. When it splits, the largest part keeps the entity; when
/// pieces merge, the largest one's lives on. Despawning it despawns its particles, and the other way round.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn despawn_fallen_pieces(mut commands: Commands, pieces: Query<(Entity, &SolidPiece, &Transform)>) {
///     for (entity, piece, transform) in &pieces {
///         if transform.translation.y < -10.0 {
///             info!("{} kg fell off the map", piece.mass);
///             commands.entity(entity).despawn();
///         }
///     }
/// }
/// ```
#[doc(alias = "chunk")]
#[doc(alias = "connected component")]
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, PiecePose)]
#[cfg_attr(feature = "render", require(Visibility))]
#[non_exhaustive]
#[type_path = "bevy_slush::solid::pieces"]
pub struct SolidPiece {
    /// Counts the pieces in the order in which they formed.
    pub number: u32,
    /// The body or emitter that its particles came from, or one of them if it is welded from several.
    #[entities]
    pub body: Entity,
    /// How many particles it has. A piece of an [`ElementBody`](crate::ElementBody) has none.
    pub particles: usize,
    /// Its mass, in kg.
    pub mass: f32,
    /// The velocity of its centre of mass, in m/s.
    pub velocity: Vec3,
    /// Its angular velocity about its centre of mass, in rad/s.
    pub angular_velocity: Vec3,
}

/// Marks a [`SolidPiece`] that is a piece of a soft body, and so has finite elements instead of particles.
#[derive(Component)]
pub(crate) struct SoftBodyPiece;

/// On every solid particle: the [`SolidPiece`] that it is part of. The plugin writes it.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn find_hot_pieces(particles: Query<(&ParticlePiece, &ParticleTemperature)>) {
///     if let Some((piece, _)) = particles.iter().find(|(_, temperature)| temperature.0 > 330.0) {
///         info!("piece {} is too hot to touch", piece.0);
///     }
/// }
/// ```
#[derive(Component, Reflect, Deref, Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[reflect(Component)]
#[type_path = "bevy_slush::solid::pieces"]
pub struct ParticlePiece(#[entities] pub Entity);

/// Sent once for each fragment that tears, cracks or melts off a piece.
#[derive(Message, Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PieceSplit {
    /// The [`SolidPiece`] that it came from.
    pub piece: Entity,
    /// The new [`SolidPiece`].
    pub fragment: Entity,
    /// How many particles the fragment has, so that a game can ignore tiny ones.
    pub particles: usize,
}

/// Sent once for each piece that is welded to a larger one.
#[derive(Message, Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PieceMerged {
    /// The [`SolidPiece`] that lives on.
    pub piece: Entity,
    /// The [`SolidPiece`] that was welded to it, and has been despawned.
    pub absorbed: Entity,
    /// How many particles the absorbed piece brought.
    pub particles: usize,
}

/// The particles that an old piece and a new piece have in common.
struct PieceOverlap {
    /// The old piece's entity, or a placeholder for particles that had no piece.
    old: Entity,
    /// The index of the solid body, and the number of the new piece within it.
    new: (usize, u32),
    /// How many particles the two have in common.
    particles: usize,
}

/// Gives each piece of the rebuilt solid bodies an entity, and despawns the pieces that have no particles left.
///
/// Pairs of an old and a new piece are matched greedily, largest overlap first. So the largest part of a split piece
/// keeps its entity, and so does the largest of the pieces that merge.
pub(super) fn assign_entities(
    mut commands: Commands,
    mut particles: Query<&mut ParticlePiece, Allow<Disabled>>,
    mut pieces: Query<(Entity, &mut PiecePose), (With<SolidPiece>, Without<SoftBodyPiece>)>,
    (mut splits, mut merges): (MessageWriter<PieceSplit>, MessageWriter<PieceMerged>),
    mut counter: ResMut<PieceCounter>,
    mut domain: DomainResMut<Domain>,
) {
    let solids = &mut domain.solids;
    let SolidBodies { bodies: solid_bodies, has_lost_bodies, .. } = solids;
    if !std::mem::take(has_lost_bodies) && !solid_bodies.iter().any(|solid| solid.has_new_pieces) {
        return;
    }
    let (mut overlaps, mut indices) = (Vec::<PieceOverlap>::new(), HashMap::new());
    for (index, solid) in solid_bodies.iter().enumerate().filter(|(_, solid)| solid.has_new_pieces) {
        for (member, &piece) in solid.members.iter().zip(&solid.pieces) {
            let (old, new) = (particles.get(member.entity).map_or(Entity::PLACEHOLDER, |old| old.0), (index, piece));
            let overlap_index = *indices.entry((old, new)).or_insert(overlaps.len());
            if overlap_index == overlaps.len() {
                overlaps.push(PieceOverlap { old, new, particles: 0 });
            }
            overlaps[overlap_index].particles += 1;
        }
    }
    // Particles that had no piece are matched last, so that a small piece that grows fast keeps its entity.
    overlaps.sort_by_key(|overlap| (!pieces.contains(overlap.old), std::cmp::Reverse(overlap.particles)));
    let (mut assigned, mut successors) = (HashMap::new(), EntityHashMap::new());
    for &PieceOverlap { old, new, particles } in &overlaps {
        let Ok((_, mut pose)) = pieces.get_mut(old) else {
            assigned.entry(new).or_insert_with(|| spawn(&mut commands, &mut counter, Quat::IDENTITY));
            continue;
        };
        let is_first = !successors.contains_key(&old);
        let entity = *assigned.entry(new).or_insert_with(|| match is_first {
            true => old,
            false => {
                let fragment = spawn(&mut commands, &mut counter, pose.rotation);
                splits.write(PieceSplit { piece: successors[&old], fragment, particles });
                fragment
            }
        });
        if is_first && entity != old {
            merges.write(PieceMerged { piece: entity, absorbed: old, particles });
        }
        successors.entry(old).or_insert(entity);
        pose.rebase();
    }
    for (index, solid) in solid_bodies.iter_mut().enumerate() {
        if std::mem::take(&mut solid.has_new_pieces) {
            for (member, &piece) in solid.members.iter().zip(&solid.pieces) {
                if let Ok(mut owner) = particles.get_mut(member.entity) {
                    owner.set_if_neq(ParticlePiece(assigned[&(index, piece)]));
                }
            }
        }
    }
    // The particles of a disabled body keep their piece.
    let mut last = Entity::PLACEHOLDER;
    let owners = particles.iter().map(|owner| owner.0).filter(|&owner| std::mem::replace(&mut last, owner) != owner);
    let in_use: EntityHashSet = owners.collect();
    for (entity, ..) in pieces.iter().filter(|(entity, ..)| !in_use.contains(entity)) {
        commands.entity(entity).try_despawn();
    }
}

/// Spawns a piece with only its number and its rotation. [`fit_poses`] fills in the rest before a game can see it.
fn spawn(commands: &mut Commands, counter: &mut PieceCounter, rotation: Quat) -> Entity {
    commands.spawn((counter.new_piece(), PiecePose::from_rotation(rotation))).id()
}

/// The [`SolidPiece::number`] that the next new piece gets, in any domain.
#[derive(Resource, Default)]
pub(crate) struct PieceCounter(pub u32);

impl PieceCounter {
    /// A piece with the next number, and with no body, particles or motion.
    pub fn new_piece(&mut self) -> SolidPiece {
        let (number, body, zero) = (self.0, Entity::PLACEHOLDER, Vec3::ZERO);
        self.0 = number.wrapping_add(1);
        SolidPiece { number, body, particles: 0, mass: 0.0, velocity: zero, angular_velocity: zero }
    }
}

/// Despawns the particles of each piece that was despawned or has lost its [`SolidPiece`].
pub(super) fn despawn_particles_of_lost_pieces(
    mut commands: Commands,
    mut removed: RemovedComponents<SolidPiece>,
    particles: Query<(Entity, &ParticlePiece), Allow<Disabled>>,
) {
    let gone: EntityHashSet = removed.read().collect();
    if !gone.is_empty() {
        for (entity, _) in particles.iter().filter(|(_, piece)| gone.contains(&piece.0)) {
            commands.entity(entity).try_despawn();
        }
    }
}

/// Writes the mass, the centre of mass, the rotation and the velocities of each awake piece, from its particles.
///
/// The rotation is that of the least-squares affine map from rest positions to current ones, as in shape matching. The
/// angular velocity is the angular momentum over the current inertia.
pub(super) fn fit_poses(
    mut pieces: Query<(&mut SolidPiece, &mut Transform, &mut PiecePose)>,
    particles: Query<
        (&Particle, &ParticlePiece, &RestPosition, &ParticlePosition, &ParticleVelocity, &ParticleMass),
        Awake,
    >,
    domain: DomainRes<Domain>,
) {
    let params = &domain.params;
    let mut particles = particles.iter().peekable();
    while let Some(&(_, &owner, ..)) = particles.peek() {
        let mut pose = pieces.get_mut(owner.0).ok().map(|(.., pose)| pose.into_inner());
        while let Some((particle, _, rest_position, position, velocity, mass)) = particles.next_if(|it| *it.1 == owner)
        {
            let sample = PoseSample {
                position: position.0.into(),
                rest: rest_position.position.into(),
                velocity: velocity.0.into(),
            };
            if let Some(pose) = &mut pose {
                pose.sums.get_or_insert_with(|| PieceSums::new(particle.body, sample)).add(sample, mass.0);
            }
        }
    }
    for (mut piece, mut transform, mut pose) in &mut pieces {
        let Some(PieceSums { body, first, count, mass, first_moments: total, angular_momentum, second_moments }) =
            pose.sums.take()
        else {
            continue;
        };
        let (mass, spacing_squared) = (mass as f32, params.spacing.powi(2));
        let (center, rest, velocity) = (total.position / mass, total.rest / mass, total.velocity / mass);
        let covariance = second_moments[0] / mass - outer(center, center);
        // A disabled body's particles are not checked for what a game has written to them.
        if !(covariance.is_finite() && angular_momentum.is_finite() && mass > 0.0) {
            continue;
        }
        if count > 1 {
            let correction = GradientCorrection::new(
                (second_moments[2] / mass - outer(rest, rest)) / spacing_squared,
                params.spacing,
            );
            let deformation = (second_moments[1] / mass - outer(center, rest)) * correction.inverse_moment;
            pose.fit = nearest_rotation(deformation, if pose.offset.is_some() { pose.fit } else { Quat::IDENTITY });
        }
        let (fit, rotation) = (pose.fit, pose.rotation);
        pose.rotation = (fit * *pose.offset.get_or_insert(fit.inverse() * rotation)).normalize();
        let angular_velocity = (regularized_inertia(covariance / spacing_squared).inverse()
            * (angular_momentum / mass - center.cross(velocity))
            / spacing_squared)
            .into();
        let velocity = (first.velocity + velocity).into();
        *piece = SolidPiece { body, particles: count, mass, velocity, angular_velocity, ..*piece };
        (transform.translation, transform.rotation) = ((first.position + center).into(), pose.rotation);
    }
}
