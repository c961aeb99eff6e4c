//! Resamples the transforms that a game writes once a frame, so that their motion is smooth from tick to tick.
//!
//! A `Transform` that is written in `Update` moves by one frame's displacement in some ticks, and by none or two in
//! others. So each frame's value is recorded with its time, before that frame's ticks. In `PrepareSystems::Colliders` a
//! tick interpolates between the values, about one frame in the past, and `ShapeResolver` reads the result. A
//! `Transform` that is written in the fixed schedules is taken as it is.

use std::collections::VecDeque;
use std::time::Duration;

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::ParticleCollider;
use super::coupled_body::CoupledBody;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::MadeOf;
use crate::plugin::schedule::origin::OriginShifted;
use crate::sim::tuning::TELEPORT_SPEED_GAIN;

/// The time constant with which the delay of resampled transforms follows the length of the frames, in s. While the
/// delay changes, motions run fast or slow.
const DELAY_TIME_CONSTANT: f32 = 1.0;
/// The longest frame that counts towards the delay of resampled transforms, in s. A longer one counts as this long.
const MAX_DELAY: f32 = 0.1;
/// The difference below which a tick's time counts as that of the newest recorded transform, in s. So at one frame to a
/// tick, a tick sees exactly what the frame wrote.
const TIME_EPSILON: f32 = 1e-6;
/// The lever arm that turns a frame's rotation into a distance, in m, when testing whether a transform was teleported.
const TELEPORT_TEST_RADIUS: f32 = 0.2;

/// Marks a source of particles whose transform is resampled as it moves, such as an emitter. Any other source is filled
/// once, exactly where it stands.
#[derive(Component, Default)]
pub(crate) struct ResampledSource;

/// An entity's `Transform` when it was last checked for motion. It is on all that acts on particles, and on the
/// ancestors of those entities. Colliders are spawned with it, since a level may have thousands, and inserting it would
/// move each to another table.
#[derive(Component, Default)]
#[component(clone_behavior = Ignore)]
pub(crate) struct LastTransform(Transform);

/// The recent transforms of the entities that a game moves once a frame.
#[derive(Resource, Default)]
pub(crate) struct FrameMotions {
    /// The track of each entity that has moved recently.
    tracks: EntityHashMap<Track>,
    /// When the last two frames began, on the game's clock, the earlier first.
    frame_times: [Duration; 2],
    /// How far behind their own time the ticks sample the tracks, in s. There is none before the first frame.
    delay: Option<f32>,
    /// Whether a snapshot has been restored since the last frame, so that changed transforms are not motions.
    is_restored: bool,
    /// Whether a tick is running. Outside the ticks, what is only drawn follows the transforms as they are.
    is_in_tick: bool,
}

/// The recent history of one entity's local `Transform`.
struct Track {
    /// The transforms, each with the time of the frame that wrote it. The last is the newest, and there is always one.
    samples: VecDeque<(Duration, Transform)>,
    /// The speed between the last two frames, in m/s, with rotation counted at a fixed lever arm.
    speed: f32,
    /// The transform that the current tick uses.
    resampled: Transform,
}

impl Track {
    fn newest(&self) -> (Duration, Transform) {
        self.samples[self.samples.len() - 1]
    }

    /// Appends a sample. A teleport or a change of scale restarts the track, so that the next tick sees all of it at
    /// once. `tick` is the length of a tick, in s.
    fn add(&mut self, time: Duration, transform: Transform, tick: f32) {
        let (last_time, last) = self.newest();
        let angle = 2.0 * (transform.rotation * last.rotation.inverse()).xyz().length();
        let (distance, seconds) = (
            transform.translation.distance(last.translation) + TELEPORT_TEST_RADIUS * angle,
            time.saturating_sub(last_time).as_secs_f32(),
        );
        let is_smooth = seconds > 0.0
            && distance - self.speed * seconds <= TELEPORT_SPEED_GAIN * tick
            && transform.scale == last.scale;
        self.speed = Some(distance / seconds).filter(|speed| speed.is_finite()).unwrap_or_default();
        if !is_smooth {
            self.samples.clear();
        }
        self.samples.push_back((time, transform));
    }

    /// The transform at this many seconds after the newest sample. That is usually negative, and so an interpolation.
    fn at(&self, seconds: f32) -> Transform {
        let ((now, newest), count) = (self.newest(), self.samples.len());
        let time_of = |index: usize| -(now - self.samples[index].0).as_secs_f32();
        // A frame that takes longer than the delay has to be extrapolated, but a single step is not a motion to
        // continue.
        let is_moving = count > 2 && self.samples[count - 3].1 != self.samples[count - 2].1;
        if count == 1 || seconds.abs() < TIME_EPSILON || seconds > 0.0 && !is_moving {
            return newest;
        }
        let next = (1..count).find(|&index| time_of(index) >= seconds).unwrap_or(count - 1);
        let fraction = ((seconds - time_of(next - 1)) / (time_of(next) - time_of(next - 1))).max(0.0);
        let (from, to) = (self.samples[next - 1].1, self.samples[next].1);
        let delta_rotation = to.rotation * from.rotation.inverse();
        let rotation = match from.rotation == to.rotation {
            true => to.rotation,
            false => (Quat::from_scaled_axis((delta_rotation * delta_rotation.w.signum()).to_scaled_axis() * fraction)
                * from.rotation)
                .normalize(),
        };
        Transform { translation: from.translation + (to.translation - from.translation) * fraction, rotation, ..to }
    }
}

impl FrameMotions {
    /// The transform that this tick uses for an entity whose local `Transform` is `own`. It is `own` itself outside a
    /// tick, and if the entity has no track or has been moved since its newest sample.
    #[inline]
    pub fn resampled(&self, entity: Entity, own: Transform) -> Transform {
        let track = self.tracks.get(&entity).filter(|track| self.is_in_tick && track.newest().1 == own);
        track.map_or(own, |track| track.resampled)
    }

    /// The entities whose resampled transforms may differ from the last tick's, although nothing has written to them.
    pub fn entities(&self) -> impl Iterator<Item = Entity> {
        self.tracks.keys().copied()
    }

    /// Forgets all tracks, after a snapshot has been restored.
    pub fn restart(&mut self) {
        self.tracks.clear();
        self.is_restored = true;
    }
}

/// Gives a [`LastTransform`] to each new or reparented entity that acts on particles, and to its ancestors. It runs
/// before a frame's ticks.
pub(super) fn track_new_entities(
    mut commands: Commands,
    new: Query<
        Entity,
        Or<(Added<ParticleCollider>, (Added<SpawnIndex>, Or<(Without<MadeOf>, With<ResampledSource>)>))>,
    >,
    reparented: Query<Entity, (With<LastTransform>, Changed<ChildOf>)>,
    mut transforms: Query<(&Transform, Option<&mut LastTransform>)>,
    parents: Query<&ChildOf>,
    mut motions: ResMut<FrameMotions>,
) {
    for entity in new.iter().chain(&reparented) {
        // The old samples of a reparented entity are in another frame of reference.
        motions.tracks.remove(&entity);
        for member in [entity].into_iter().chain(parents.iter_ancestors(entity)) {
            match transforms.get_mut(member) {
                Ok((&transform, None)) => _ = commands.entity(member).try_insert(LastTransform(transform)),
                Ok((&transform, Some(mut last))) if member == entity => last.0 = transform,
                _ => {}
            }
        }
    }
}

/// Appends the transforms that the last frame wrote to their tracks, updates the delay, and drops the tracks of
/// entities that have stopped. It runs before a frame's ticks.
pub(super) fn record_transforms(
    motions: ResMut<FrameMotions>,
    mut changed: Query<(Entity, &Transform, &mut LastTransform, Option<&CoupledBody>), Changed<Transform>>,
    transforms: Query<&Transform>,
    (game, fixed): (Res<Time<Virtual>>, Res<Time<Fixed>>),
) {
    let FrameMotions { tracks, frame_times: frames, delay, is_restored, .. } = motions.into_inner();
    let ([previous_time, write_time], tick) =
        (std::mem::replace(frames, [frames[1], game.elapsed()]), fixed.timestep().as_secs_f32());
    if game.delta_secs() > 0.0 {
        let (delay, length) = (delay.get_or_insert(tick), game.delta_secs().min(MAX_DELAY));
        *delay += (length - *delay) * (length / DELAY_TIME_CONSTANT);
    }
    let is_restored = std::mem::take(is_restored);
    for (entity, &transform, mut last, body) in &mut changed {
        let last = std::mem::replace(&mut last.0, transform);
        // A physics engine's body needs no track, since it comes with its own velocity.
        if is_restored || body.is_some_and(CoupledBody::is_mobile) {
            tracks.remove(&entity);
        } else if last != transform {
            tracks.entry(entity).or_insert_with(|| Track {
                samples: [(previous_time, last)].into(),
                speed: 0.0,
                resampled: last,
            });
        }
    }
    // No tick reads further back than the delay. A track is kept for a while after it stops, so that uneven motion
    // allocates nothing.
    let oldest = write_time.saturating_sub(Duration::from_secs_f32(2.0 * MAX_DELAY.max(tick)));
    tracks.retain(|&entity, track| {
        let Ok(&transform) = transforms.get(entity) else { return false };
        track.add(write_time, transform, tick);
        while track.samples.len() > 3 && track.samples[1].0 < oldest {
            track.samples.pop_front();
        }
        track.samples[0].0 >= oldest || track.resampled != transform || track.samples.iter().any(|it| it.1 != transform)
    });
}

/// Samples each track at the end of this tick, less the delay. It runs first in `PrepareSystems::Colliders`.
pub(super) fn resample(motions: ResMut<FrameMotions>, (game, fixed): (Res<Time<Virtual>>, Res<Time<Fixed>>)) {
    let FrameMotions { tracks, delay, is_in_tick, .. } = motions.into_inner();
    *is_in_tick = true;
    let end = game.elapsed().saturating_sub(fixed.overstep());
    for track in tracks.values_mut() {
        track.resampled = track.at(end.saturating_sub(track.newest().0).as_secs_f32() - delay.unwrap_or_default());
    }
}

/// Stops the use of resampled transforms until the next tick.
pub(super) fn end_tick(mut motions: ResMut<FrameMotions>) {
    motions.is_in_tick = false;
}

/// Drops the track of each entity that was moved in this fixed step, so that the move does not count as a frame's. It
/// runs in `FixedLast`.
pub(super) fn skip_fixed_moves(
    mut motions: ResMut<FrameMotions>,
    mut changed: Query<(Entity, &Transform, &mut LastTransform), Changed<Transform>>,
) {
    for (entity, &transform, mut last) in &mut changed {
        if std::mem::replace(&mut last.0, transform) != transform && !motions.tracks.is_empty() {
            motions.tracks.remove(&entity);
        }
    }
}

/// Moves the recorded transforms of root entities when the origin shifts.
pub(super) fn shift_origin(
    shifted: On<OriginShifted>,
    mut motions: ResMut<FrameMotions>,
    mut roots: Query<(Entity, &mut LastTransform), (Without<ChildOf>, Allow<Disabled>)>,
) {
    for (entity, mut last) in &mut roots {
        last.0.translation += shifted.0;
        if let Some(track) = motions.tracks.get_mut(&entity) {
            track.samples.iter_mut().for_each(|(_, sample)| sample.translation += shifted.0);
            track.resampled.translation += shifted.0;
        }
    }
}
