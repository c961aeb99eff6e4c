//! Round nozzles that pour particles.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::vacancy::Vacancy;
use crate::collider::{Shapes, Unready};
use crate::geometry::{Bounds, disc_sites};
use crate::particles::Birth;
use crate::step::InOrder;
use crate::step::Serial;
use crate::step::{MAX_SPEED, SubstepClock};
use crate::substance::{MadeOf, Matter, TEMPERATURES, check_range};

/// The widest nozzle, in spacings.
const MAX_RADIUS: f32 = 200.0;
/// Its multiples spread evenly between whole numbers.
const GOLDEN_FRACTION: f32 = 0.618_034;

/// Pours π·radius²·speed cubic metres a second of the entity's [`MadeOf`], from its [`Transform`].
///
/// Every field can change while it runs. Where the way is blocked it pours less and does not burst.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, Flow, Serial)]
#[non_exhaustive]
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
pub(super) struct Flow {
    /// The simulation's clock when the emitter last ran, in s.
    last_run: Option<f64>,
    /// In s.
    age: f64,
    /// How far the jet has moved, as a fraction of the distance between its particles.
    phase: f32,
}

/// The emitters that are open in this tick.
#[derive(Resource, Default)]
pub(crate) struct Nozzles(Vec<Nozzle>);

struct Nozzle {
    emitter: Entity,
    /// The cylinder that holds its newest particles, in m.
    mouth: Ray3d,
    radius: f32,
    length: f32,
    /// In m/s.
    speed: f32,
}

impl Nozzles {
    /// The velocity of a body's jet, if the point is in its mouth.
    #[inline]
    pub fn velocity_at(&self, body: Entity, point: Vec3) -> Option<Vec3> {
        let nozzle = self.0.iter().find(|nozzle| nozzle.emitter == body)?;
        let along = (point - nozzle.mouth.origin).dot(*nozzle.mouth.direction);
        let is_inside =
            (0.0..nozzle.length).contains(&along) && nozzle.mouth.get_point(along).distance(point) < nozzle.radius;
        is_inside.then(|| nozzle.mouth.direction * nozzle.speed)
    }
}

/// Each tick lays down the piece of jet that left the nozzle during the tick before.
pub(super) fn emit(
    mut order: InOrder<ParticleEmitter>,
    mut emitters: Query<(Entity, &ParticleEmitter, &mut Flow, Option<&Matter>, Has<MadeOf>)>,
    mut vacancy: Vacancy,
    mut nozzles: ResMut<Nozzles>,
    shapes: Shapes,
    clock: Res<SubstepClock>,
) {
    vacancy.begin();
    nozzles.0.clear();
    let (now, spacing) = (clock.elapsed_secs_f64(), vacancy.settings.spacing);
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
                Unready::Fault(cause).report(entity, "emitter", &mut vacancy.problems);
                continue;
            }
        };
        vacancy.problems.clear(entity, "emitter");
        let Some(matter) = matter.filter(|_| !vacancy.colliders.is_loading) else { continue };
        let open_for = ((flow.age + passed).min(emitter.stop.into()) - flow.age.max(emitter.start.into())) as f32;
        flow.age += passed;
        let Ok((direction, speed)) = Dir3::new_and_length(emitter.velocity) else { continue };
        if open_for <= 0.0 {
            continue;
        }
        let (sites, pitch) = disc_sites(emitter.radius, spacing);
        let (mouth, length) =
            (Ray3d::new(pose.translation.into(), pose.rotation * direction), speed * open_for + 2.0 * spacing);
        nozzles.0.push(Nozzle { emitter: entity, mouth, radius: emitter.radius + 0.5 * spacing, length, speed });
        let advance = speed * open_for / pitch;
        if !vacancy.has_room(entity, (advance * sites.len() as f32) as usize) {
            continue;
        }
        flow.phase = (flow.phase + advance).fract();
        let (across, up) = direction.any_orthonormal_pair();
        let reach = emitter.radius + speed * open_for + spacing;
        let (walls, mut ways) =
            (vacancy.walls(entity, Bounds::around([pose.translation.into()]).grown(reach)), Vec::new());
        for (index, site) in sites.iter().enumerate() {
            // Each stream is out of step with the rest, or a falling jet would part into discs.
            let newest = (flow.phase + (index as f32 * GOLDEN_FRACTION).fract()).fract();
            let mouth = across * site.x + up * site.y;
            let layers = (0..).map(|layer| newest + layer as f32).take_while(|&layers| layers < advance);
            let ends = layers.map(|layers| pose * (mouth + *direction * (layers * pitch)));
            let ends = ends.filter(|&end| !vacancy.is_walled_off(&walls, pose * mouth, end));
            ways.extend(ends.map(|end| [pose * mouth, end]));
        }
        vacancy.keep_unblocked(entity, &mut ways);
        let mut places = Vec::from_iter(ways.iter().map(|way| way[1]));
        if !places.is_empty() {
            // A gas must squeeze in, or it could blow no bubbles.
            vacancy.keep_free(entity, &mut places, if matter.is_gas { 0.5 } else { 0.8 });
            let birth = Birth::new(matter, emitter.temperature, &vacancy.settings);
            vacancy.spawn(entity, birth, &places, |_| pose.rotation * emitter.velocity);
        }
    }
}
