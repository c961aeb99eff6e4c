//! Turns what a game moves once a frame into a motion that is smooth from tick to tick.
//!
//! A `Transform` that is written in `Update` jumps by one frame's way in some ticks, and by none or by two in others.
//! So each frame's value is kept with its time, and a tick reads between them, about one frame in the past. A
//! `Transform` that is written in the fixed schedules is taken as it is.

use std::collections::VecDeque;
use std::time::Duration;

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::coupled_body::CoupledBody;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::MadeOf;
use crate::plugin::schedule::origin::OriginShifted;
use crate::sim::collision::motion::TELEPORT;

/// The delay follows the length of the frames over about this many seconds. While it changes, motions run fast or slow.
const DELAY_SETTLING: f32 = 1.0;
/// A longer frame counts as this long for the delay, in s.
const MAX_DELAY: f32 = 0.1;
/// Times this close are the same, in s. So at one frame to a tick, a tick sees exactly what the frame wrote.
const SAME_TIME: f32 = 1e-6;
/// A turn counts as the way of a point this far out, in m.
const ARM: f32 = 0.2;

/// On a source of particles that is followed as it moves. Any other is filled once, right where it stands.
#[derive(Component, Default)]
pub(crate) struct MovesInFrames;

/// On all that acts on particles, and its ancestors: the `Transform` when it was last looked at.
#[derive(Component)]
#[component(clone_behavior = Ignore)]
pub(crate) struct LastTransform(Transform);

#[derive(Resource, Default)]
pub(crate) struct FrameMotions {
    /// Of the entities that have moved of late.
    tracks: EntityHashMap<Track>,
    /// When the last two frames began, on the game's clock.
    frames: [Duration; 2],
    /// How far the ticks read behind their own time, in s.
    delay: Option<f32>,
    /// Whether a snapshot has put things in other places since the last frame.
    is_restored: bool,
    /// Outside the ticks, what is only drawn follows the transforms as they are.
    is_in_tick: bool,
}

struct Track {
    /// Each with the time of the frame that wrote it. The last is the newest, and there is always one.
    samples: VecDeque<(Duration, Transform)>,
    /// Between the last two frames, in m/s.
    speed: f32,
    /// For the current tick.
    resampled: Transform,
}

impl Track {
    fn newest(&self) -> (Duration, Transform) {
        self.samples[self.samples.len() - 1]
    }

    /// A teleport or a change of size starts the track afresh, so that the next tick sees all of it at once.
    fn add(&mut self, time: Duration, transform: Transform, tick: f32) {
        let (then, last) = self.newest();
        let turn = 2.0 * (transform.rotation * last.rotation.inverse()).xyz().length();
        let (way, seconds) =
            (transform.translation.distance(last.translation) + ARM * turn, time.saturating_sub(then).as_secs_f32());
        let is_smooth = seconds > 0.0 && way - self.speed * seconds <= TELEPORT * tick && transform.scale == last.scale;
        self.speed = Some(way / seconds).filter(|speed| speed.is_finite()).unwrap_or_default();
        if !is_smooth {
            self.samples.clear();
        }
        self.samples.push_back((time, transform));
    }

    /// At so many seconds after the newest sample, which is mostly less than zero.
    fn at(&self, seconds: f32) -> Transform {
        let ((now, newest), count) = (self.newest(), self.samples.len());
        let time_of = |index: usize| -(now - self.samples[index].0).as_secs_f32();
        // A frame that takes longer than the delay has to be guessed at. One step alone is no motion to go on with.
        let is_moving = count > 2 && self.samples[count - 3].1 != self.samples[count - 2].1;
        if count == 1 || seconds.abs() < SAME_TIME || seconds > 0.0 && !is_moving {
            return newest;
        }
        let next = (1..count).find(|&index| time_of(index) >= seconds).unwrap_or(count - 1);
        let share = ((seconds - time_of(next - 1)) / (time_of(next) - time_of(next - 1))).max(0.0);
        let (from, to) = (self.samples[next - 1].1, self.samples[next].1);
        let turn = to.rotation * from.rotation.inverse();
        let rotation = match from.rotation == to.rotation {
            true => to.rotation,
            false => {
                (Quat::from_scaled_axis((turn * turn.w.signum()).to_scaled_axis() * share) * from.rotation).normalize()
            }
        };
        Transform { translation: from.translation + (to.translation - from.translation) * share, rotation, ..to }
    }
}

impl FrameMotions {
    /// What this tick takes an entity's own `Transform` to be.
    #[inline]
    pub fn resampled(&self, entity: Entity, own: Transform) -> Transform {
        let track = self.tracks.get(&entity).filter(|track| self.is_in_tick && track.newest().1 == own);
        track.map_or(own, |track| track.resampled)
    }

    /// Those whose transforms may differ from the last tick's, though nothing has written to them.
    pub fn entities(&self) -> impl Iterator<Item = Entity> {
        self.tracks.keys().copied()
    }

    pub fn restart(&mut self) {
        self.tracks.clear();
        self.is_restored = true;
    }
}

/// Runs before a frame's ticks.
pub(super) fn watch(
    mut commands: Commands,
    new: Query<Entity, (Added<SpawnIndex>, Or<(Without<MadeOf>, With<MovesInFrames>)>)>,
    adopted: Query<Entity, (With<LastTransform>, Changed<ChildOf>)>,
    (transforms, parents): (Query<(&Transform, Has<LastTransform>)>, Query<&ChildOf>),
    mut motions: ResMut<FrameMotions>,
) {
    for entity in new.iter().chain(&adopted) {
        // Its old transforms are in another frame of reference.
        motions.tracks.remove(&entity);
        for member in [entity].into_iter().chain(parents.iter_ancestors(entity)) {
            if let Some((&transform, _)) = transforms.get(member).ok().filter(|it| !it.1 || member == entity) {
                commands.entity(member).try_insert(LastTransform(transform));
            }
        }
    }
}

/// Runs before a frame's ticks, and takes what the last frame wrote.
pub(super) fn record(
    motions: ResMut<FrameMotions>,
    mut changed: Query<(Entity, &Transform, &mut LastTransform, Option<&CoupledBody>), Changed<Transform>>,
    transforms: Query<&Transform>,
    (game, fixed): (Res<Time<Virtual>>, Res<Time<Fixed>>),
) {
    let FrameMotions { tracks, frames, delay, is_restored, .. } = motions.into_inner();
    let ([before, written], tick) =
        (std::mem::replace(frames, [frames[1], game.elapsed()]), fixed.timestep().as_secs_f32());
    if game.delta_secs() > 0.0 {
        let (delay, length) = (delay.get_or_insert(tick), game.delta_secs().min(MAX_DELAY));
        *delay += (length - *delay) * (length / DELAY_SETTLING);
    }
    let is_restored = std::mem::take(is_restored);
    for (entity, &transform, mut last, body) in &mut changed {
        let last = std::mem::replace(&mut last.0, transform);
        // An engine's body comes with its own velocity.
        if is_restored || body.is_some_and(CoupledBody::is_mobile) {
            tracks.remove(&entity);
        } else if last != transform {
            tracks.entry(entity).or_insert_with(|| Track {
                samples: [(before, last)].into(),
                speed: 0.0,
                resampled: last,
            });
        }
    }
    // No tick reads further back than the delay. A stop is kept for a while, so that uneven motion allocates nothing.
    let oldest = written.saturating_sub(Duration::from_secs_f32(2.0 * MAX_DELAY.max(tick)));
    tracks.retain(|&entity, track| {
        let Ok(&transform) = transforms.get(entity) else { return false };
        track.add(written, transform, tick);
        while track.samples.len() > 3 && track.samples[1].0 < oldest {
            track.samples.pop_front();
        }
        track.samples[0].0 >= oldest || track.resampled != transform || track.samples.iter().any(|it| it.1 != transform)
    });
}

/// Runs first in a tick.
pub(super) fn resample(motions: ResMut<FrameMotions>, (game, fixed): (Res<Time<Virtual>>, Res<Time<Fixed>>)) {
    let FrameMotions { tracks, delay, is_in_tick, .. } = motions.into_inner();
    *is_in_tick = true;
    let end = game.elapsed().saturating_sub(fixed.overstep());
    for track in tracks.values_mut() {
        track.resampled = track.at(end.saturating_sub(track.newest().0).as_secs_f32() - delay.unwrap_or_default());
    }
}

pub(super) fn end_tick(mut motions: ResMut<FrameMotions>) {
    motions.is_in_tick = false;
}

/// Runs last in a fixed step, so that what was moved in it does not count as the frame's doing.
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

pub(super) fn shift(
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
