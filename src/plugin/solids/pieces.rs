//! An entity for each connected piece, which keeps its identity as particles come and go.

use bevy::ecs::entity::{EntityHashMap, EntityHashSet};
use bevy::ecs::entity_disabling::Disabled;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::RestPosition;
use super::piece_pose::{PiecePose, Sample, Sums};
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, ParticleMass, ParticlePosition, ParticleVelocity};
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::elastic::bonds::{Correction, turning_inertia};

/// A connected solid. The plugin spawns an entity for each, and writes this and its [`Transform`] in
/// every tick: its centre of mass, and how far it has turned since it formed.
///
/// Give it children or components of your own. When it splits, the largest part keeps the entity; when
/// pieces merge, the largest one's lives on. Despawning it despawns its particles, and the other way round.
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
    /// In kg.
    pub mass: f32,
    /// Of its centre of mass, in m/s.
    pub velocity: Vec3,
    /// In rad/s.
    pub angular_velocity: Vec3,
}

/// On a piece of an element body, which has no particles.
#[derive(Component)]
pub(crate) struct SoftBodyPiece;

/// On every solid particle: the [`SolidPiece`] that it is part of. The plugin writes it.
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
    /// The new one.
    pub fragment: Entity,
    /// The fragment's particles, by which a game can pass over crumbs.
    pub particles: usize,
}

/// Sent once for each piece that is welded to a larger one.
#[derive(Message, Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PieceMerged {
    /// The [`SolidPiece`] that lives on.
    pub piece: Entity,
    /// The one that has been despawned.
    pub absorbed: Entity,
    /// The particles that it brought.
    pub particles: usize,
}

/// How many particles of an old piece are in a new one, which is an index into the castings and their pieces.
struct Share {
    old: Entity,
    new: (usize, u32),
    particles: usize,
}

/// Gives the pieces of rebuilt castings their entities. The largest shares choose first.
pub(super) fn identify(
    mut commands: Commands,
    mut particles: Query<&mut ParticlePiece, Allow<Disabled>>,
    mut pieces: Query<(Entity, &mut PiecePose), (With<SolidPiece>, Without<SoftBodyPiece>)>,
    (mut splits, mut merges): (MessageWriter<PieceSplit>, MessageWriter<PieceMerged>),
    mut domain: ResMut<DefaultDomain>,
) {
    let solids = &mut domain.solids;
    let SolidBodies { bodies: castings, next_piece, has_lost_bodies: has_lost_castings, .. } = solids;
    if !std::mem::take(has_lost_castings) && !castings.iter().any(|casting| casting.has_new_pieces) {
        return;
    }
    let (mut shares, mut indices) = (Vec::<Share>::new(), HashMap::new());
    for (index, casting) in castings.iter().enumerate().filter(|(_, casting)| casting.has_new_pieces) {
        for (member, &piece) in casting.members.iter().zip(&casting.pieces) {
            let (old, new) = (particles.get(member.entity).map_or(Entity::PLACEHOLDER, |old| old.0), (index, piece));
            let at = *indices.entry((old, new)).or_insert(shares.len());
            if at == shares.len() {
                shares.push(Share { old, new, particles: 0 });
            }
            shares[at].particles += 1;
        }
    }
    // Fresh particles choose last, so that a growing crumb stays itself.
    shares.sort_by_key(|share| (!pieces.contains(share.old), std::cmp::Reverse(share.particles)));
    let (mut chosen, mut heirs) = (HashMap::new(), EntityHashMap::new());
    for &Share { old, new, particles } in &shares {
        let Ok((_, mut pose)) = pieces.get_mut(old) else {
            chosen.entry(new).or_insert_with(|| spawn(&mut commands, next_piece, Quat::IDENTITY));
            continue;
        };
        let is_first = !heirs.contains_key(&old);
        let entity = *chosen.entry(new).or_insert_with(|| match is_first {
            true => old,
            false => {
                let fragment = spawn(&mut commands, next_piece, pose.rotation);
                splits.write(PieceSplit { piece: heirs[&old], fragment, particles });
                fragment
            }
        });
        if is_first && entity != old {
            merges.write(PieceMerged { piece: entity, absorbed: old, particles });
        }
        heirs.entry(old).or_insert(entity);
        pose.rebase();
    }
    for (index, casting) in castings.iter_mut().enumerate() {
        if std::mem::take(&mut casting.has_new_pieces) {
            for (member, &piece) in casting.members.iter().zip(&casting.pieces) {
                if let Ok(mut owner) = particles.get_mut(member.entity) {
                    owner.set_if_neq(ParticlePiece(chosen[&(index, piece)]));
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

/// [`pose::measure`](measure) fills in the rest before any game sees it.
fn spawn(commands: &mut Commands, next_piece: &mut u32, rotation: Quat) -> Entity {
    commands.spawn((blank(next_piece), PiecePose::turned(rotation))).id()
}

fn blank(next_piece: &mut u32) -> SolidPiece {
    let number = std::mem::replace(next_piece, next_piece.wrapping_add(1));
    let (body, still) = (Entity::PLACEHOLDER, Vec3::ZERO);
    SolidPiece { number, body, particles: 0, mass: 0.0, velocity: still, angular_velocity: still }
}

impl SolidBodies {
    /// It has only its number.
    pub fn new_piece(&mut self) -> SolidPiece {
        blank(&mut self.next_piece)
    }
}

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

pub(super) fn measure(
    mut pieces: Query<(&mut SolidPiece, &mut Transform, &mut PiecePose)>,
    particles: Query<
        (&Particle, &ParticlePiece, &RestPosition, &ParticlePosition, &ParticleVelocity, &ParticleMass),
        Awake,
    >,
    domain: Res<DefaultDomain>,
) {
    let params = &domain.params;
    let mut particles = particles.iter().peekable();
    while let Some(&(_, &owner, ..)) = particles.peek() {
        let mut pose = pieces.get_mut(owner.0).ok().map(|(.., pose)| pose.into_inner());
        while let Some((particle, _, place, position, velocity, mass)) = particles.next_if(|it| *it.1 == owner) {
            let sample =
                Sample { position: position.0.into(), rest: place.position.into(), velocity: velocity.0.into() };
            if let Some(pose) = &mut pose {
                pose.sums.get_or_insert_with(|| Sums::new(particle.body, sample)).add(sample, mass.0);
            }
        }
    }
    for (mut piece, mut transform, mut pose) in &mut pieces {
        let Some(Sums { body, first, count, mass, total, spin, spreads }) = pose.sums.take() else { continue };
        let (mass, area) = (mass as f32, params.spacing.powi(2));
        let (centre, rest, velocity) = (total.position / mass, total.rest / mass, total.velocity / mass);
        let spread = spreads[0] / mass - outer(centre, centre);
        // A disabled body's particles are not checked for what a game has written to them.
        if !(spread.is_finite() && spin.is_finite() && mass > 0.0) {
            continue;
        }
        if count > 1 {
            let correction = Correction::new((spreads[2] / mass - outer(rest, rest)) / area, params.spacing);
            let deformation = (spreads[1] / mass - outer(centre, rest)) * correction.inverse_moment;
            pose.fit = nearest_rotation(deformation, if pose.offset.is_some() { pose.fit } else { Quat::IDENTITY });
        }
        let (fit, rotation) = (pose.fit, pose.rotation);
        pose.rotation = (fit * *pose.offset.get_or_insert(fit.inverse() * rotation)).normalize();
        let angular_velocity =
            (turning_inertia(spread / area).inverse() * (spin / mass - centre.cross(velocity)) / area).into();
        let velocity = (first.velocity + velocity).into();
        *piece = SolidPiece { body, particles: count, mass, velocity, angular_velocity, ..*piece };
        (transform.translation, transform.rotation) = ((first.position + centre).into(), pose.rotation);
    }
}
