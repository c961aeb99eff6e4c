//! Emitters: nozzles that pour particles at a set volume rate.
//!
//! A jet is a bundle of parallel streams, one for each site in the nozzle's opening. In `PrepareSystems::Sources`,
//! each emitter spawns the length of jet that left it during the last tick, and lists its nozzle in the tick's input,
//! so that the pressure solve can make room there. Under liquid, a particle whose position is occupied goes to the
//! emptiest spot nearby. Those that do not fit become a backlog, which later ticks make up.
//!
//! A moving nozzle lays its jet along the velocity that the liquid has relative to it. Where that is slower than the
//! jet's own, the opening is widened to let the same volume through.

use std::f32::consts::TAU;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::spawner::{JetPlacement, ParticleSpawner};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, TEMPERATURE_RANGE, check_range};

use super::nozzle_shape::NozzleShape;
use crate::plugin::colliders::resampling::ResampledSource;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::ParticleBundle;
use crate::plugin::particles::{Expiry, ParticleVelocity};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::collision::motion::LastSpeed;
use crate::sim::domain::Domain;
use crate::sim::fluid::nozzle::Nozzle;
use crate::sim::input::TickInput;
use crate::sim::params::MAX_SPEED;
use crate::sim::tuning::{
    EMITTER_CATCH_UP_PERIOD, EMITTER_CLEARANCE, MAX_EMITTER_BACKLOG_TIME, STALLED_EMITTER_CLEARANCE,
};

/// The greatest radius of an emitter's nozzle, in spacings.
const MAX_NOZZLE_RADIUS: f32 = 200.0;
/// The fractional part of the golden ratio. The fractional parts of its multiples spread evenly from 0 to 1.
const GOLDEN_FRACTION: f32 = 0.618_034;
/// The radius below which an emitter gets a warning if it pours less than one particle a second, in spacings.
const NARROW_NOZZLE_RADIUS: f32 = 0.25;

/// The least speed at which a jet is laid away from a moving nozzle, as a fraction of its own. It bounds how far the
/// opening is widened.
const MIN_RELATIVE_SPEED: f32 = 0.1;
/// The longest time over which an expiring particle fades, in s, and the largest fraction of its lifetime that this
/// takes.
const FADE_TIME: (f32, f32) = (0.6, 0.4);

/// Pours the entity's [`MadeOf`] from its [`Transform`]: the nozzle's area times the jet's speed, in m³/s.
///
/// Every field can change while it runs. It keeps its rate on a moving parent, and under liquid, however deep.
/// It pours less where a wall or
/// a solid covers the nozzle, and it stops while a sealed vessel is full.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     // A tap that runs for three seconds.
///     commands.spawn((
///         ParticleEmitter::new(0.1, Vec3::NEG_Y * 2.0).between(0.0, 3.0),
///         MadeOf(substances.add(Substance::water())),
///         Transform::from_xyz(0.0, 1.5, 0.0),
///     ));
/// }
/// ```
#[doc(alias = "Inflow")]
#[doc(alias = "Nozzle")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, EmitterState, ResampledSource, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::emitter"]
pub struct ParticleEmitter {
    /// Radius of the nozzle, in m.
    pub radius: f32,
    /// Velocity of the jet, in m/s. It turns with the entity; zero shuts the tap.
    pub velocity: Vec3,
    /// When it opens, in simulated seconds after it was spawned.
    pub start: f32,
    /// When it shuts, in simulated seconds after it was spawned.
    pub stop: f32,
    /// Temperature of the jet in K, in place of the substance's.
    pub temperature: Option<f32>,
    /// The shape of the opening.
    #[serde(default)]
    pub nozzle: NozzleShape,
    /// The largest angle between a particle's velocity and the jet's, in rad.
    #[serde(default)]
    pub spread: f32,
    /// The fraction of the nozzle's own velocity that is added to the jet's, from 0 to 1. A water gun needs 1.
    #[serde(default)]
    pub inherit_velocity: f32,
    /// Each particle is despawned this many simulated seconds after it was poured. Liquid shrinks away just before.
    #[serde(default)]
    pub lifetime: Option<f32>,
    /// It pauses while it has this many particles.
    #[serde(default)]
    pub max_particles: Option<u32>,
    /// From its `start` on, it pours for the first of these times and then pauses for the second, again and again, in
    /// s.
    #[serde(default)]
    pub bursts: Option<(f32, f32)>,
}

impl ParticleEmitter {
    /// A nozzle that pours for ever.
    pub fn new(radius: f32, velocity: Vec3) -> Self {
        Self {
            radius,
            velocity,
            start: 0.0,
            stop: f32::INFINITY,
            temperature: None,
            nozzle: NozzleShape::Disc,
            spread: 0.0,
            inherit_velocity: 0.0,
            lifetime: None,
            max_particles: None,
            bursts: None,
        }
    }

    /// Sets [`start`](Self::start) and [`stop`](Self::stop).
    #[must_use]
    pub fn between(self, start: f32, stop: f32) -> Self {
        Self { start, stop, ..self }
    }

    /// Sets [`temperature`](Self::temperature).
    #[must_use]
    pub fn with_temperature(self, kelvin: f32) -> Self {
        Self { temperature: Some(kelvin), ..self }
    }

    /// Sets [`nozzle`](Self::nozzle).
    #[must_use]
    pub fn with_nozzle(self, nozzle: NozzleShape) -> Self {
        Self { nozzle, ..self }
    }

    /// Sets [`spread`](Self::spread).
    #[must_use]
    pub fn with_spread(self, radians: f32) -> Self {
        Self { spread: radians, ..self }
    }

    /// Sets [`inherit_velocity`](Self::inherit_velocity).
    #[must_use]
    pub fn with_inherit_velocity(self, fraction: f32) -> Self {
        Self { inherit_velocity: fraction, ..self }
    }

    /// Sets [`lifetime`](Self::lifetime).
    #[must_use]
    pub fn with_lifetime(self, seconds: f32) -> Self {
        Self { lifetime: Some(seconds), ..self }
    }

    /// Sets [`max_particles`](Self::max_particles).
    #[must_use]
    pub fn with_max_particles(self, count: u32) -> Self {
        Self { max_particles: Some(count), ..self }
    }

    /// Sets [`bursts`](Self::bursts).
    #[must_use]
    pub fn with_bursts(self, duration: f32, pause: f32) -> Self {
        Self { bursts: Some((duration, pause)), ..self }
    }

    /// The time for which it is open between two ages, in s.
    fn open_time(&self, from: f64, to: f64) -> f32 {
        let (from, to) = (from.max(self.start.into()), to.min(self.stop.into()));
        let Some((duration, pause)) = self.bursts.filter(|_| from < to) else { return (to - from) as f32 };
        let (duration, period) = (f64::from(duration), f64::from(duration) + f64::from(pause));
        let open_until = |age: f64| {
            let time = age - f64::from(self.start);
            (time / period).floor() * duration + (time % period).min(duration)
        };
        (open_until(to) - open_until(from)) as f32
    }

    /// Returns a message about the first value that is out of range at this spacing, if there is one.
    pub(crate) fn check(&self, spacing: f32) -> Result<(), String> {
        check_range("radius", self.radius, 0.01 * spacing..=MAX_NOZZLE_RADIUS * spacing, " m at this spacing")?;
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        self.nozzle.check(self.radius, 2.0 * MAX_NOZZLE_RADIUS * spacing)?;
        check_range("spread", self.spread.to_degrees(), 0.0..=180.01, " degrees")?;
        check_range("inherit_velocity", self.inherit_velocity, 0.0..=1.0, "")?;
        self.lifetime.map_or(Ok(()), |lifetime| check_range("lifetime", lifetime, 1e-3..=f32::INFINITY, " s"))?;
        if let Some((duration, pause)) = self.bursts {
            check_range("bursts", duration, 1e-4..=1e9, " s").and(check_range("bursts", pause, 0.0..=1e9, " s"))?;
        }
        check_range("start", self.start, 0.0..=f32::INFINITY, " s")?;
        check_range("stop", self.stop, self.start..=f32::INFINITY, " s")?;
        self.temperature.map_or(Ok(()), |kelvin| check_range("temperature", kelvin, TEMPERATURE_RANGE, " K"))
    }
}

/// What an emitter carries from one tick to the next.
#[derive(Component, Default, Clone)]
#[component(clone_behavior = Ignore)]
pub(crate) struct EmitterState {
    /// The simulation's clock when the emitter last ran, in s.
    pub last_run: Option<f64>,
    /// The simulated time for which it has existed with a substance and valid values, in s.
    pub age: f64,
    /// How far the jet has advanced, as a fraction of the distance between its layers of particles.
    pub phase: f32,
    /// Whether it has stopped because the liquid around it has nowhere to go.
    pub is_stalled: bool,
    /// The number of particles that it has had no room for, and has yet to spawn.
    pub backlog: usize,
    /// The nozzle's position in m and its speed when it last ran.
    pub last_motion: Option<(Vec3, LastSpeed)>,
    /// The nozzle's velocity when it last ran, in m/s.
    pub last_velocity: Vec3,
}

impl EmitterState {
    /// Records the nozzle's `position`, and returns its velocity over the `elapsed` seconds in m/s. After a teleport
    /// that is zero.
    fn move_to(&mut self, position: Vec3, elapsed: f32) -> Vec3 {
        let (last_position, last_speed) = self.last_motion.get_or_insert((position, LastSpeed(MAX_SPEED)));
        let displacement = position - std::mem::replace(last_position, position);
        let velocity = (elapsed > 0.0).then(|| displacement / elapsed);
        velocity.filter(|velocity| last_speed.update_is_continuous(velocity.length())).unwrap_or_default()
    }
}

/// Moves the nozzles' recorded positions with the world's origin, so that the shift does not count as motion.
pub(super) fn shift_origin(shifted: On<OriginShifted>, mut states: Query<&mut EmitterState, Allow<Disabled>>) {
    for mut state in &mut states {
        state.last_motion.iter_mut().for_each(|(position, _)| *position += shifted.0);
    }
}

/// Spawns the length of each jet that left its nozzle during the last tick, and lists the open nozzles.
pub(super) fn emit(
    mut order: BySpawnIndex<ParticleEmitter>,
    mut emitters: Query<
        (Entity, &ParticleEmitter, &mut EmitterState, Option<&ResolvedSubstance>, Has<MadeOf>),
        ThisDomain,
    >,
    mut spawner: ParticleSpawner,
    shapes: ShapeResolver,
    domain: DomainRes<Domain>,
    mut input: DomainResMut<TickInput>,
) {
    let clock = &domain.clock;
    let nozzles = &mut input.nozzles;
    spawner.begin();
    nozzles.0.clear();
    let (now, spacing) = (clock.elapsed_secs_f64(), spawner.domain.params.spacing);
    let mut emitters = emitters.iter_many_mut(order.iter());
    while let Some((entity, emitter, mut state, substance, has_substance)) = emitters.fetch_next() {
        // During a pause, the length of jet that is due waits for the next tick that simulates time.
        let last_run = if clock.tick_secs() > 0.0 { state.last_run.replace(now) } else { None };
        let elapsed = last_run.map_or(0.0, |last| (now - last).min(f64::from(clock.tick_secs())));
        if !has_substance {
            spawner.problems.error(entity, "substance", || "it needs a `MadeOf` to say what it pours".into());
        }
        let mut pose = match emitter.check(spacing).and_then(|()| shapes.pose_and_stretch(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                ShapeStatus::Fault(cause).report(entity, "emitter", &mut spawner.problems);
                continue;
            }
        };
        spawner.problems.clear(entity, "emitter");
        let Some(substance) = substance.filter(|_| !spawner.domain.collision.colliders.is_loading) else { continue };
        let open_time = emitter.open_time(state.age, state.age + elapsed);
        let mut nozzle_velocity = state.move_to(pose.translation.into(), elapsed as f32);
        // This length of jet left during the last tick. A rigid body's transform is where that ended, but any other is
        // where the game wants the nozzle at the end of this one.
        if elapsed > 0.0 && !shapes.owner(entity).is_some_and(|(_, body)| body.is_mobile()) {
            pose.translation -= Vec3A::from(nozzle_velocity * elapsed as f32);
            nozzle_velocity = std::mem::replace(&mut state.last_velocity, nozzle_velocity);
        }
        state.age += elapsed;
        let Ok((direction, speed)) = Dir3::new_and_length(emitter.velocity) else {
            // Warn only at the start, since an emitter that a game turns off later is no mistake.
            if state.age == 0.0 {
                spawner.problems.warning(entity, "velocity", ProblemKind::NoEffect, || {
                    "it pours nothing, since its `velocity` is zero".into()
                });
            }
            continue;
        };
        let room_under = |limit: u32| (limit as usize).saturating_sub(spawner.count_of(entity));
        let room = if open_time > 0.0 { emitter.max_particles.map_or(usize::MAX, room_under) } else { 0 };
        if room == 0 {
            continue;
        }
        let relative = emitter.velocity - pose.rotation.inverse() * nozzle_velocity * (1.0 - emitter.inherit_velocity);
        let ratio = (relative.length() / speed).max(MIN_RELATIVE_SPEED);
        let (direction, speed, widening) =
            (Dir3::new(relative).unwrap_or(direction), speed * ratio, ratio.min(1.0).sqrt().recip());
        let (sites, pitch) = emitter.nozzle.sites(emitter.radius, widening, spacing);
        let pitch = pitch * ratio.max(1.0);
        let (axis, length) =
            (Ray3d::new(pose.translation.into(), pose.rotation * direction), speed * open_time + 2.0 * spacing);
        warn_if_narrow(entity, emitter.radius / spacing, pitch / speed, &mut spawner.problems);
        let advance = speed * open_time / pitch;
        if !spawner.check_capacity(entity, (advance * sites.len() as f32) as usize) {
            continue;
        }
        state.phase = (state.phase + advance).fract();
        let (across, up) = emitter.nozzle.axes(direction);
        let mut segments = Vec::new();
        for (index, site) in sites.iter().enumerate() {
            // Each stream is out of phase with the rest, or a falling jet would separate into discs.
            let newest = (state.phase + (index as f32 * GOLDEN_FRACTION).fract()).fract();
            let start = across * site.x + up * site.y;
            let layers = (0..).map(|layer| newest + layer as f32).take_while(|&layers| layers < advance);
            segments.extend(layers.map(|layers| [pose * start, pose * (start + *direction * (layers * pitch))]));
        }
        let (rate, mut is_covered) = (speed * sites.len() as f32 / pitch, false);
        if !segments.is_empty() {
            let extra_count =
                if state.is_stalled { 0 } else { state.backlog.min(segments.len().div_ceil(EMITTER_CATCH_UP_PERIOD)) };
            // The extra particles go half a spacing ahead of the first few, and are squeezed in with the rest.
            let ahead = axis.direction * (0.5 * spacing);
            (0..extra_count).for_each(|index| segments.push([segments[index][0], segments[index][1] + ahead]));
            let (gap, may_squeeze) =
                if state.is_stalled { (STALLED_EMITTER_CLEARANCE, false) } else { (EMITTER_CLEARANCE, true) };
            segments.truncate(room);
            let JetPlacement { positions, blocked_count: covered, crowded_count: crowded_out } =
                spawner.place_jet(entity, &segments, gap, may_squeeze);
            let is_first = state.age as f32 <= emitter.start + pitch / speed + clock.tick_secs();
            if is_first && may_squeeze && positions.is_empty() && crowded_out == 0 {
                spawner.problems.warning(entity, "nozzle", ProblemKind::NoEffect, || {
                    "it pours nothing, since a wall or a solid plugs its nozzle".into()
                });
            }
            let backlog = state.backlog - extra_count + if state.is_stalled { covered } else { crowded_out };
            (state.backlog, is_covered) = (backlog.min((rate * MAX_EMITTER_BACKLOG_TIME) as usize), covered > 0);
            state.is_stalled &= is_covered;
            let bundle = ParticleBundle::new(substance, emitter.temperature, &spawner.domain.params);
            let velocity = |position: Vec3| {
                let random = || [0, 1].map(|salt| clock.random_unit(position, salt));
                pose.rotation * deflect(emitter.velocity, emitter.spread, random)
                    + nozzle_velocity * emitter.inherit_velocity
            };
            match emitter.lifetime.filter(|lifetime| lifetime.is_finite()) {
                Some(lifetime) => {
                    let expiry =
                        Expiry { time: now + f64::from(lifetime), fade_time: FADE_TIME.0.min(FADE_TIME.1 * lifetime) };
                    spawner.spawn_each(entity, &positions, |index| {
                        (ParticleVelocity(velocity(positions[index])), bundle, expiry)
                    })
                }
                None => spawner.spawn(entity, bundle, &positions, velocity),
            };
        }
        let (radius, speed) = (
            emitter.nozzle.outer_radius(emitter.radius) * widening + 0.5 * spacing,
            if state.is_stalled { 0.0 } else { speed },
        );
        nozzles.0.push(Nozzle {
            emitter: entity,
            axis,
            radius,
            length,
            speed,
            velocity: nozzle_velocity,
            rate,
            is_obstructed: is_covered,
        });
    }
}

/// Turns a velocity by up to `spread` radians, evenly over that cone for two `random` numbers from 0 to 1.
fn deflect(velocity: Vec3, spread: f32, random: impl Fn() -> [f32; 2]) -> Vec3 {
    if spread == 0.0 {
        return velocity;
    }
    let ((direction, speed), random) = (velocity.normalize_and_length(), random());
    let ((x, y), around, cosine) =
        (direction.any_orthonormal_pair(), Vec2::from_angle(TAU * random[0]), 1.0.lerp(spread.cos(), random[1]));
    (direction * cosine + (x * around.x + y * around.y) * (1.0 - cosine * cosine).max(0.0).sqrt()) * speed
}

/// Warns of a nozzle so narrow that it hardly pours. `radius` is in spacings, and the `interval` between particles in
/// s.
fn warn_if_narrow(emitter: Entity, radius: f32, interval: f32, problems: &mut Problems) {
    if radius >= NARROW_NOZZLE_RADIUS {
        problems.clear(emitter, "radius");
    } else if interval > 1.0 {
        problems.warning(emitter, "radius", ProblemKind::Limit, || {
            format!(
                "its `radius` is far less than the spacing, so it pours only one particle in {interval:.1} s; \
                 use a wider nozzle or a finer spacing"
            )
        });
    }
}
