//! Bodies that follow a skeleton, by a spring from each particle to where linear blend skinning puts it.

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::entity_disabling::Disabled;
use bevy::math::Affine3A;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::binding::BoundParticle;
use super::joints::Skeletons;
use super::teleport::teleport_particles;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::math::polar::nearest_rotation;
use crate::plugin::colliders::shape_resolver::ShapeStatus;
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::{ParticleAsleep, WakeRegions};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::solids::bind_pose::BindPoses;
use crate::plugin::solids::pieces::ParticlePiece;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::fill::Filled;
use crate::sim::collision::motion::LastSpeed;
use crate::sim::domain::Domain;
use crate::sim::solid::contact::springs::{Spring, SpringEnd};

/// The angular frequency of the spring on a particle with a weight of one, in rad/s. It falls with the weight's square.
const BONE_FREQUENCY: f32 = 160.0;
/// The springs' fraction of critical damping. It lets flesh swing about twice.
const DAMPING_RATIO: f32 = 0.4;
/// The speed at which a particle that is far from its place returns to it, in m/s.
const RECOVERY_SPEED: f32 = 3.0;
/// The mean turn of a skeleton within one tick above which it counts as a teleport, in rad. Its particles would make
/// for their places in straight lines, through each other.
const MAX_TURN_PER_TICK: f32 = 1.0;
/// The factor by which a skeleton's scale may change before that is reported.
const MAX_GROWTH: f32 = 1.25;
/// The distance from its place at which a particle counts as snagged, and is drawn through colliders, in spacings.
const SNAG_DISTANCE: f32 = 2.0;
/// The least pull on a snagged particle, in units of its weight. A weaker spring would let it fall through the floor.
const MIN_SNAG_PULL: f32 = 1.5;

/// Makes a solid [`ParticleBody`] follow an animated skeleton: firmly at the bones, and loosely in the flesh.
///
/// The skeleton is the entity's [`SkinnedMesh`](bevy::mesh::skinning::SkinnedMesh), or else the
/// [`SkeletonBone`](crate::SkeletonBone)s among its descendants. Put this and a [`MadeOf`](crate::MadeOf) on a skinned
/// mesh of a glTF scene, and that becomes a body which keeps its material. Whatever melts or is cut off is let go.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// use bevy::mesh::skinning::SkinnedMesh;
///
/// fn soften(mut commands: Commands, new: Query<Entity, Added<SkinnedMesh>>, mut substances: ResMut<Assets<Substance>>) {
///     for mesh in &new {
///         commands.entity(mesh).insert((FollowSkeleton::default(), MadeOf(substances.add(Substance::jelly()))));
///     }
/// }
/// ```
#[doc(alias = "ragdoll", alias = "jiggle", alias = "skinning")]
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[reflect(Component, Default)]
#[require(SkeletonState)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[type_path = "bevy_slush::skeleton"]
pub struct FollowSkeleton {
    /// How firmly it follows at the bones, from 0 to 1. At 0 it goes limp, and it gets up again when this is raised.
    pub strength: f32,
    /// How firmly it follows at the skin, as a fraction of that at the bones.
    pub flesh: f32,
    /// Whether both are multiplied by the alpha of the mesh's vertex colours, so that a tail painted 0 swings freely.
    pub is_painted: bool,
}

impl Default for FollowSkeleton {
    fn default() -> Self {
        Self { strength: 1.0, flesh: 0.25, is_painted: false }
    }
}

impl FollowSkeleton {
    /// Sets [`flesh`](Self::flesh).
    #[must_use]
    pub fn with_flesh(self, flesh: f32) -> Self {
        Self { flesh, ..self }
    }

    /// Turns on [`is_painted`](Self::is_painted).
    #[must_use]
    pub fn painted(self) -> Self {
        Self { is_painted: true, ..self }
    }

    /// Says which field is out of range, if any is.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("strength", self.strength, 0.0..=1.0, "").and(check_range("flesh", self.flesh, 0.0..=1.0, ""))
    }

    /// How firmly a particle is held, from 0 to 1.
    fn weight_of(&self, particle: &BoundParticle) -> f32 {
        self.strength * 1.0.lerp(self.flesh, particle.fleshiness) * if self.is_painted { particle.paint } else { 1.0 }
    }
}

/// A body's binding to its skeleton, and that skeleton's last pose.
#[derive(Component, Default)]
#[component(clone_behavior = Ignore)]
pub(crate) struct SkeletonState {
    /// Each joint, with the map from the mesh's frame to its own at rest. It is empty until the body is bound.
    pub joints: Vec<(Entity, Affine3A)>,
    /// The particles that are still held.
    pub particles: Vec<BoundParticle>,
    /// Each joint's map from the mesh's frame to the world, at the start and at the end of this tick.
    pub matrices: [Vec<Affine3A>; 2],
    /// The mean speed of the particles' targets in the last tick, which tells a teleport from fast motion.
    pub last_speed: Option<LastSpeed>,
    /// The settings of this tick. There are none while something is wrong.
    pub settings: Option<FollowSkeleton>,
}

/// Gives a [`ParticleBody`] of its own mesh to each drawn mesh that is to follow a skeleton, and draws that in its
/// place.
pub(super) fn adopt_meshes(
    mut commands: Commands,
    meshes: Query<(Entity, &Mesh3d), (With<FollowSkeleton>, Without<ParticleBody>, Without<ElementBody>)>,
) {
    for (entity, Mesh3d(mesh)) in &meshes {
        commands.entity(entity).try_insert(ParticleBody::new(mesh.clone())).try_remove::<Mesh3d>();
    }
}

/// Binds each body that has been filled, reads its skeleton's pose, and wakes it if that has changed.
pub(super) fn follow(
    (mut commands, mut filled, mut problems): (Commands, MessageReader<Filled>, ResMut<Problems>),
    mut bodies: Query<
        (Entity, &FollowSkeleton, &mut SkeletonState, Option<&ParticleBody>, Option<&BindPoses>),
        ThisDomain,
    >,
    other_kinds: Query<(), With<ElementBody>>,
    particles: Query<(&ParticlePiece, &ParticlePosition)>,
    (skeletons, mut wake_regions): (Skeletons, DomainResMut<WakeRegions>),
    (domain, mut refilled): (DomainRes<Domain>, Local<Vec<Entity>>),
) {
    refilled.clear();
    refilled.extend(filled.read().map(|filled| filled.0));
    for (entity, settings, state, body, bind_poses) in &mut bodies {
        let state = state.into_inner();
        let last_settings = state.settings.take();
        if other_kinds.contains(entity) {
            ShapeStatus::Fault("an element body cannot follow one; make it a `ParticleBody`".into()).report(
                entity,
                "skeleton",
                &mut problems,
            );
        }
        // A new fill's bind pose is recorded later in this tick.
        if refilled.contains(&entity) {
            *state = default();
            continue;
        }
        let Some((body, pose)) = body.zip(bind_poses.and_then(|poses| poses.0.last())) else { continue };
        let is_new = state.joints.is_empty();
        let posed = settings.check().map_err(ShapeStatus::Fault).and_then(|()| {
            if is_new {
                let (joints, particles) = skeletons.bind(entity, body, pose, domain.params.spacing)?;
                *state = SkeletonState { joints, particles, ..default() };
                // With a spawn index, a joint's motion is resampled for the ticks, and a snapshot can refer to it.
                state
                    .joints
                    .iter()
                    .for_each(|&(joint, _)| _ = commands.entity(joint).try_insert_if_new(SpawnIndex::default()));
            }
            Ok(state.read_pose(&skeletons)?)
        });
        state.settings =
            posed.map_err(|status| status.report(entity, "skeleton", &mut problems)).ok().map(|()| *settings);
        if state.settings.is_some() {
            problems.clear(entity, "skeleton");
            let piece_of = |particle: Entity| particles.get(particle).ok().map(|it| it.0.0);
            if is_new {
                state.number_parts(piece_of);
            }
            state.release_lost(piece_of);
            let growth = (state.matrices[1][0].matrix3.determinant() / pose.stretch.determinant()).abs().cbrt();
            if !(MAX_GROWTH.recip()..MAX_GROWTH).contains(&growth) {
                problems.warning(entity, "growth", ProblemKind::NoEffect, || {
                    "its skeleton has been scaled, and its flesh keeps its volume; spawn it anew at that scale".into()
                });
            }
            let position = |particle: Entity| particles.get(particle).map_or(Vec3::NAN, |it| it.1.0);
            let filled_as = is_new.then_some((pose.rotation, pose.stretch));
            let moves =
                state.find_teleport(filled_as, domain.clock.tick_secs(), position).filter(|_| settings.strength > 0.0);
            moves
                .into_iter()
                .for_each(|moves| commands.queue(move |world: &mut World| teleport_particles(world, &moves)));
        }
        let is_driven = state.settings.is_some_and(|it| it.strength > 0.0) && state.matrices[0] != state.matrices[1];
        if is_driven || state.settings != last_settings {
            for (_, position) in particles.iter_many(state.one_of_each_part()) {
                wake_regions.push(Aabb::from_points([position.0]).grown(domain.params.spacing));
            }
        }
    }
}

impl SkeletonState {
    /// Makes the last pose that of the start of this tick, and reads the one at its end.
    fn read_pose(&mut self, skeletons: &Skeletons) -> Result<(), String> {
        self.matrices.swap(0, 1);
        let [start, end] = &mut self.matrices;
        end.clear();
        for &(joint, to_joint) in &self.joints {
            let transform = skeletons.transform(joint).inspect_err(|_| end.clone_from(start))?;
            end.push(transform * to_joint);
        }
        if start.len() != end.len() {
            start.clone_from(end);
        }
        Ok(())
    }

    /// A particle of each part, by which that can be woken.
    fn one_of_each_part(&self) -> impl Iterator<Item = Entity> {
        self.particles.chunk_by(|a, b| a.part == b.part).map(|part| part[0].entity)
    }

    /// Gives the particles of each piece of a new fill one part, and sorts them by it.
    fn number_parts(&mut self, piece_of: impl Fn(Entity) -> Option<Entity>) {
        let mut parts = EntityHashMap::new();
        for particle in &mut self.particles {
            let next = parts.len() as u32;
            particle.part = *parts.entry(piece_of(particle.entity).unwrap_or(Entity::PLACEHOLDER)).or_insert(next);
        }
        self.particles.sort_by_key(|particle| particle.part);
    }

    /// Lets go of the particles that have melted or gone. Of each part, it keeps only the piece with the most of the
    /// rest.
    fn release_lost(&mut self, piece_of: impl Fn(Entity) -> Option<Entity>) {
        let mut has_lost = false;
        for part in self.particles.chunk_by_mut(|a, b| a.part == b.part) {
            let first = piece_of(part[0].entity);
            if first.is_some() && part.iter().all(|particle| piece_of(particle.entity) == first) {
                continue;
            }
            let (mut counts, mut largest) = (EntityHashMap::<usize>::new(), (0, None));
            for piece in part.iter().filter_map(|particle| piece_of(particle.entity)) {
                let count = counts.entry(piece).or_default();
                *count += 1;
                largest = if *count > largest.0 { (*count, Some(piece)) } else { largest };
            }
            let lost = part.iter_mut().filter(|particle| largest.1.is_none() || piece_of(particle.entity) != largest.1);
            lost.for_each(|particle| particle.entity = Entity::PLACEHOLDER);
            has_lost = true;
        }
        if has_lost {
            self.particles.retain(|particle| particle.entity != Entity::PLACEHOLDER);
        }
    }

    /// The motion that takes each particle along with its skeleton, if that has been teleported. A body that has just
    /// been bound is put in its skeleton's pose, from the rotation and the stretch that it was `filled_as`.
    fn find_teleport(
        &mut self,
        filled_as: Option<(Quat, Mat3)>,
        tick: f32,
        position: impl Fn(Entity) -> Vec3,
    ) -> Option<Vec<(Entity, Isometry3d)>> {
        let [start, end] = &mut self.matrices;
        let sample = self.particles.iter().step_by(8);
        let per_sample = (sample.len().max(1) as f32).recip();
        let speed = sample.clone().map(|it| it.skinned(start).distance(it.skinned(end))).sum::<f32>() * per_sample
            / tick.max(1e-9);
        // The trace of a rotation is one more than twice the cosine of its angle.
        let cosine = |particle: &BoundParticle| {
            let joint = usize::from(particle.influences[0].0);
            let turn = end.get(joint).zip(start.get(joint)).map(|(end, start)| end.matrix3 * start.matrix3.inverse());
            turn.map_or(1.0, |turn| (turn.diagonal().element_sum() - 1.0) / 2.0)
        };
        let has_flipped = sample.map(|it| 1.0 - cosine(it)).sum::<f32>() * per_sample > 1.0 - MAX_TURN_PER_TICK.cos();
        if self.last_speed.get_or_insert(LastSpeed(0.0)).update_is_continuous(speed)
            && !has_flipped
            && filled_as.is_none()
        {
            return None;
        }
        let before = |joint: usize| {
            filled_as.map_or(start[joint].matrix3, |(rotation, stretch)| (Mat3::from_quat(rotation) * stretch).into())
        };
        let turn_of = |joint: usize| {
            Some(nearest_rotation(end[joint].matrix3 * before(joint).inverse(), Quat::IDENTITY))
                .filter(|turn| turn.is_finite())
        };
        let turns = Vec::from_iter((0..end.len()).map(turn_of));
        let motion = |particle: &BoundParticle| {
            let turn = turns.get(usize::from(particle.influences[0].0)).copied().flatten().unwrap_or_default();
            let from = if filled_as.is_some() { position(particle.entity).into() } else { particle.skinned(start) };
            (particle.entity, Isometry3d::new(particle.skinned(end) - turn * from, turn))
        };
        let moves = self.particles.iter().map(motion).collect();
        start.clone_from(end);
        Some(moves)
    }
}

/// Adds the spring of each awake particle that a skeleton holds.
pub(super) fn add_springs(
    mut order: BySpawnIndex<FollowSkeleton>,
    bodies: Query<&SkeletonState, ThisDomain>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { particles, solids, attachments, clock, params, .. } = &mut *domain;
    let per_tick = clock.tick_secs().max(1e-9).recip();
    for (state, settings) in bodies.iter_many(order.iter()).filter_map(|state| Some((state, state.settings?))) {
        for particle in &state.particles {
            let frequency = BONE_FREQUENCY * settings.weight_of(particle).powi(2);
            let own = particles.slot(particle.entity).and_then(|slot| solids.slots.get(slot)?.handle());
            let Some(own) = own.filter(|_| frequency > 0.0) else { continue };
            let [start, end] = state.matrices.each_ref().map(|matrices| particle.skinned(matrices));
            let mass = solids.bodies[own.0].members[own.1].inverse_mass.recip();
            // At this extension the spring and the dashpot balance at the speed of recovery.
            let max_extension = 2.0 * DAMPING_RATIO * RECOVERY_SPEED / frequency;
            let sag = MIN_SNAG_PULL * params.gravity.length() / (frequency * frequency);
            attachments.springs.push(Spring {
                own,
                end: SpringEnd::Moving(start, (end - start) * per_tick),
                stiffness: mass * frequency * frequency,
                damping: 2.0 * DAMPING_RATIO * mass * frequency,
                max_extension,
                snag_extension: if sag < max_extension {
                    sag.max(SNAG_DISTANCE * params.spacing)
                } else {
                    f32::INFINITY
                },
                relaxation_time: 0.0,
                pin: None,
            });
        }
    }
}

/// Wakes a body that no longer follows its skeleton, and forgets its binding.
pub(super) fn wake_released(
    removed: On<Remove, FollowSkeleton>,
    mut commands: Commands,
    mut states: Query<&mut SkeletonState, Allow<Disabled>>,
) {
    if let Ok(mut state) = states.get_mut(removed.entity) {
        for particle in std::mem::take(&mut *state).one_of_each_part() {
            commands.entity(particle).try_remove::<ParticleAsleep>();
        }
    }
}

/// Moves the recorded poses with the world's origin, so that the shift does not count as motion.
pub(super) fn shift_origin(shifted: On<OriginShifted>, mut states: Query<&mut SkeletonState, Allow<Disabled>>) {
    for mut state in &mut states {
        state.matrices.iter_mut().flatten().for_each(|matrix| matrix.translation += Vec3A::from(shifted.0));
    }
}
