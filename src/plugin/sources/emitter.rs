//! Emitters: round nozzles that pour particles at a set volume rate.
//!
//! A jet is a bundle of parallel streams, one for each lattice site in the nozzle's disc. In `PrepareSystems::Sources`,
//! each emitter spawns the length of jet that left it during the last tick, and lists its nozzle in the tick's input,
//! so that the pressure solve can make room there. Under liquid, a particle whose position is occupied goes to the
//! emptiest spot nearby. Those that do not fit become a backlog, which later ticks make up.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::spawner::{JetPlacement, ParticleSpawner};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, TEMPERATURE_RANGE, check_range};
use crate::geometry::sampling::lattice::disc_sites;
use crate::plugin::colliders::resampling::ResampledSource;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::ParticleBundle;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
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

/// Pours π·radius²·speed cubic metres a second of the entity's [`MadeOf`], from its [`Transform`].
///
/// Every field can change while it runs. It keeps its rate under liquid, however deep. It pours less where a wall or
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
}

impl ParticleEmitter {
    /// A nozzle that pours for ever.
    pub fn new(radius: f32, velocity: Vec3) -> Self {
        Self { radius, velocity, start: 0.0, stop: f32::INFINITY, temperature: None }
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

    /// Returns a message about the first value that is out of range at this spacing, if there is one.
    pub(crate) fn check(&self, spacing: f32) -> Result<(), String> {
        check_range("radius", self.radius, 0.01 * spacing..=MAX_NOZZLE_RADIUS * spacing, " m at this spacing")?;
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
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
        let pose = match emitter.check(spacing).and_then(|()| shapes.pose_and_stretch(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                ShapeStatus::Fault(cause).report(entity, "emitter", &mut spawner.problems);
                continue;
            }
        };
        spawner.problems.clear(entity, "emitter");
        let Some(substance) = substance.filter(|_| !spawner.domain.collision.colliders.is_loading) else { continue };
        let open_time = ((state.age + elapsed).min(emitter.stop.into()) - state.age.max(emitter.start.into())) as f32;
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
        if open_time <= 0.0 {
            continue;
        }
        let (sites, pitch) = disc_sites(emitter.radius, spacing);
        let (axis, length) =
            (Ray3d::new(pose.translation.into(), pose.rotation * direction), speed * open_time + 2.0 * spacing);
        warn_if_narrow(entity, emitter.radius / spacing, pitch / speed, &mut spawner.problems);
        let advance = speed * open_time / pitch;
        if !spawner.check_capacity(entity, (advance * sites.len() as f32) as usize) {
            continue;
        }
        state.phase = (state.phase + advance).fract();
        let (across, up) = direction.any_orthonormal_pair();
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
            spawner.spawn(entity, bundle, &positions, |_| pose.rotation * emitter.velocity);
        }
        let (radius, speed) = (emitter.radius + 0.5 * spacing, if state.is_stalled { 0.0 } else { speed });
        nozzles.0.push(Nozzle { emitter: entity, axis, radius, length, speed, rate, is_obstructed: is_covered });
    }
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
