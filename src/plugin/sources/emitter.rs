//! Round nozzles that pour particles.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::spawner::{Jet, ParticleSpawner};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, TEMPERATURES, check_range};
use crate::geometry::sampling::lattice::disc_sites;
use crate::plugin::colliders::resampling::MovesInFrames;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DefaultDomain, DomainInput};
use crate::plugin::particles::ParticleBundle;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::fluid::nozzle::Nozzle;
use crate::sim::params::MAX_SPEED;

/// The widest nozzle, in spacings.
const MAX_RADIUS: f32 = 200.0;
/// Its multiples spread evenly between whole numbers.
const GOLDEN_FRACTION: f32 = 0.618_034;
/// A particle of a jet keeps its place if no other is this near, in spacings.
const GAP: f32 = 0.8;
/// A stalled emitter pours only into gaps this wide, which a liquid does not have.
const STALLED_GAP: f32 = 0.9;
/// It owes no more than it pours in this many seconds, and makes that good with one more particle for so many.
const MAX_BACKLOG: f32 = 0.25;
const CATCH_UP_EVERY: usize = 4;
/// A nozzle gets a warning if its radius is under this many spacings and it pours less than a particle a second.
const THIN_RADIUS: f32 = 0.25;

/// Pours π·radius²·speed cubic metres a second of the entity's [`MadeOf`], from its [`Transform`].
///
/// Every field can change while it runs. It keeps its rate under liquid, however deep. It pours less where a wall or
/// a solid covers the nozzle, and it stops while a sealed vessel is full.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, EmitterState, MovesInFrames, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::emitter"]
pub struct ParticleEmitter {
    /// Radius of the nozzle, in m.
    pub radius: f32,
    /// Velocity of the jet, in m/s. It turns with the entity; zero shuts the tap.
    pub velocity: Vec3,
    /// When it opens, in simulated seconds after it was spawned.
    pub start: f32,
    /// When it shuts, on the same clock.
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

    pub(crate) fn check(&self, spacing: f32) -> Result<(), String> {
        check_range("radius", self.radius, 0.01 * spacing..=MAX_RADIUS * spacing, " m at this spacing")?;
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        check_range("start", self.start, 0.0..=f32::INFINITY, " s")?;
        check_range("stop", self.stop, self.start..=f32::INFINITY, " s")?;
        self.temperature.map_or(Ok(()), |kelvin| check_range("temperature", kelvin, TEMPERATURES, " K"))
    }
}

#[derive(Component, Default, Clone, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(crate) struct EmitterState {
    /// The simulation's clock when the emitter last ran, in s.
    last_run: Option<f64>,
    /// In s.
    age: f64,
    /// How far the jet has moved, as a fraction of the distance between its particles.
    phase: f32,
    /// Whether the liquid around it has nowhere to go.
    #[serde(default)]
    pub is_stalled: bool,
    /// The particles that it has had no room for.
    #[serde(default)]
    backlog: usize,
}

/// Each tick lays down the piece of jet that left the nozzle during the tick before.
pub(super) fn emit(
    mut order: BySpawnIndex<ParticleEmitter>,
    mut emitters: Query<(Entity, &ParticleEmitter, &mut EmitterState, Option<&ResolvedSubstance>, Has<MadeOf>)>,
    mut vacancy: ParticleSpawner,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
    mut input: ResMut<DomainInput>,
) {
    let clock = &domain.clock;
    let nozzles = &mut input.nozzles;
    vacancy.begin();
    nozzles.0.clear();
    let (now, spacing) = (clock.elapsed_secs_f64(), vacancy.domain.params.spacing);
    let mut emitters = emitters.iter_many_mut(order.iter());
    while let Some((entity, emitter, mut flow, matter, has_substance)) = emitters.fetch_next() {
        // What is due waits out a pause.
        let last_run = if clock.tick() > 0.0 { flow.last_run.replace(now) } else { None };
        let passed = last_run.map_or(0.0, |last| (now - last).min(f64::from(clock.tick())));
        if !has_substance {
            vacancy.problems.error(entity, "substance", || "it needs a `MadeOf` to say what it pours".into());
        }
        let pose = match emitter.check(spacing).and_then(|()| shapes.frame(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                ShapeStatus::Fault(cause).report(entity, "emitter", &mut vacancy.problems);
                continue;
            }
        };
        vacancy.problems.clear(entity, "emitter");
        let Some(matter) = matter.filter(|_| !vacancy.domain.collision.colliders.is_loading) else { continue };
        let open_for = ((flow.age + passed).min(emitter.stop.into()) - flow.age.max(emitter.start.into())) as f32;
        flow.age += passed;
        let Ok((direction, speed)) = Dir3::new_and_length(emitter.velocity) else {
            // One that a game turns off later is no slip.
            if flow.age == 0.0 {
                vacancy
                    .problems
                    .warning(entity, "velocity", || "it pours nothing, since its `velocity` is zero".into());
            }
            continue;
        };
        if open_for <= 0.0 {
            continue;
        }
        let (sites, pitch) = disc_sites(emitter.radius, spacing);
        let (mouth, length) =
            (Ray3d::new(pose.translation.into(), pose.rotation * direction), speed * open_for + 2.0 * spacing);
        warn_if_thin(entity, emitter.radius / spacing, pitch / speed, &mut vacancy.problems);
        let advance = speed * open_for / pitch;
        if !vacancy.has_room(entity, (advance * sites.len() as f32) as usize) {
            continue;
        }
        flow.phase = (flow.phase + advance).fract();
        let (across, up) = direction.any_orthonormal_pair();
        let mut ways = Vec::new();
        for (index, site) in sites.iter().enumerate() {
            // Each stream is out of step with the rest, or a falling jet would part into discs.
            let newest = (flow.phase + (index as f32 * GOLDEN_FRACTION).fract()).fract();
            let mouth = across * site.x + up * site.y;
            let layers = (0..).map(|layer| newest + layer as f32).take_while(|&layers| layers < advance);
            ways.extend(layers.map(|layers| [pose * mouth, pose * (mouth + *direction * (layers * pitch))]));
        }
        let (rate, mut is_covered) = (speed * sites.len() as f32 / pitch, false);
        if !ways.is_empty() {
            let repaid = if flow.is_stalled { 0 } else { flow.backlog.min(ways.len().div_ceil(CATCH_UP_EVERY)) };
            // These go half a spacing ahead of the first few, and are squeezed in with the rest.
            let ahead = mouth.direction * (0.5 * spacing);
            (0..repaid).for_each(|index| ways.push([ways[index][0], ways[index][1] + ahead]));
            let (gap, may_squeeze) = if flow.is_stalled { (STALLED_GAP, false) } else { (GAP, true) };
            let Jet { places, covered, crowded_out } = vacancy.place_jet(entity, &ways, gap, may_squeeze);
            let is_first = flow.age as f32 <= emitter.start + pitch / speed + clock.tick();
            if is_first && may_squeeze && places.is_empty() && crowded_out == 0 {
                vacancy
                    .problems
                    .warning(entity, "nozzle", || "it pours nothing, since a wall or a solid plugs its nozzle".into());
            }
            let owed = flow.backlog - repaid + if flow.is_stalled { covered } else { crowded_out };
            (flow.backlog, is_covered) = (owed.min((rate * MAX_BACKLOG) as usize), covered > 0);
            flow.is_stalled &= is_covered;
            let birth = ParticleBundle::new(matter, emitter.temperature, &vacancy.domain.params);
            vacancy.spawn(entity, birth, &places, |_| pose.rotation * emitter.velocity);
        }
        let (radius, speed) = (emitter.radius + 0.5 * spacing, if flow.is_stalled { 0.0 } else { speed });
        nozzles.0.push(Nozzle { emitter: entity, mouth, radius, length, speed, rate, is_covered });
    }
}

/// The `radius` is in spacings, and the `interval` between particles in s.
fn warn_if_thin(emitter: Entity, radius: f32, interval: f32, problems: &mut Problems) {
    if radius >= THIN_RADIUS {
        problems.clear(emitter, "radius");
    } else if interval > 1.0 {
        problems.warning(emitter, "radius", || {
            format!(
                "its `radius` is far less than the spacing, so it pours only one particle in {interval:.1} s; \
                 use a wider nozzle or a finer spacing"
            )
        });
    }
}
