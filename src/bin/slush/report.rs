//! The part of a run's summary that reports the scene's colliders, sensors and events.
//!
//! It reads the contact and sensor messages of each tick in `FixedLast`, and the state of the named colliders and
//! sensors at the end. The names of the serialised fields are the keys in the output of `--json`.

use std::collections::BTreeMap;

use avian3d::prelude::{AngularVelocity, LinearVelocity};
use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{ParticleContact, SubstepClock};
use serde::Serialize;

/// The colliders and the sensors by name, and the events in order.
#[derive(Resource, Serialize, Default)]
pub struct Report {
    colliders: BTreeMap<String, ColliderState>,
    sensors: BTreeMap<String, SensorState>,
    events: Vec<EventRecord>,
}

/// A collider's pose and velocity.
#[derive(Serialize)]
struct ColliderState {
    at: Vec3,
    /// The XYZ Euler angles, in degrees, as in a scene file.
    rotation: [f32; 3],
    velocity: Vec3,
    angular_velocity: Vec3,
}

/// The totals of what a sensor contains.
#[derive(Serialize)]
struct SensorState {
    particles: usize,
    mass: f32,
    volume: f32,
    fullness: f32,
    temperature: Option<f32>,
}

/// One event: a contact that has started or ended, a body that has entered or left a sensor, or a broken pin.
#[derive(Serialize)]
struct EventRecord {
    time: f64,
    event: &'static str,
    body: String,
    other: String,
    #[serde(flatten)]
    touch: Option<ContactRecord>,
}

/// The details of a contact event.
#[derive(Serialize)]
struct ContactRecord {
    point: Vec3,
    normal: Vec3,
    impulse: Vec3,
    closing_speed: f32,
    particles: usize,
}

pub fn plugin(app: &mut App) {
    app.init_resource::<Report>().add_systems(FixedLast, record_events);
}

/// Appends this tick's contact, sensor and pin events to the report.
fn record_events(
    mut report: ResMut<Report>,
    (mut starts, mut ends): (MessageReader<ParticleContactStarted>, MessageReader<ParticleContactEnded>),
    (mut entries, mut exits): (MessageReader<SensorEntered>, MessageReader<SensorExited>),
    (mut breaks, names): (MessageReader<PinBroke>, Query<&Name>),
    clock: Res<SubstepClock>,
) {
    let name = |entity| names.get(entity).map(Name::to_string).unwrap_or_default();
    let contact = |event, ParticleContact { body, other, point, normal, impulse, closing_speed, particles, .. }| {
        (event, body, other, Some(ContactRecord { point, normal, impulse, closing_speed, particles }))
    };
    let events = (starts.read().map(|it| contact("started", it.contact)))
        .chain(ends.read().map(|it| contact("ended", it.contact)))
        .chain(entries.read().map(|it| ("entered", it.body, it.entity, None)))
        .chain(exits.read().map(|it| ("exited", it.body, it.entity, None)))
        .chain(breaks.read().map(|it| ("broke", it.pin, Entity::PLACEHOLDER, None)));
    let time = clock.elapsed_secs_f64();
    report.events.extend(events.map(|(event, body, other, touch)| EventRecord {
        time,
        event,
        body: name(body),
        other: name(other),
        touch,
    }));
}

impl Report {
    /// Takes the events so far out of the world, and adds the present state of the colliders and sensors.
    pub fn take(world: &mut World) -> Self {
        let mut report = std::mem::take(&mut *world.resource_mut::<Self>());
        let now = world.resource::<SubstepClock>().elapsed_secs_f64() as f32;
        let mut colliders = world.query_filtered::<(
            &Name,
            &Transform,
            Option<&SteadyMotion>,
            Option<(&LinearVelocity, &AngularVelocity)>,
        ), With<ParticleCollider>>();
        for (name, transform, drift, body) in colliders.iter(world) {
            let drift =
                drift.filter(|it| (it.start..it.stop).contains(&now)).map(|it| (it.velocity, it.angular_velocity));
            let (velocity, angular_velocity) =
                drift.or(body.map(|(linear, angular)| (linear.0, angular.0))).unwrap_or_default();
            let rotation = <[f32; 3]>::from(transform.rotation.to_euler(EulerRot::XYZ)).map(f32::to_degrees);
            report
                .colliders
                .insert(name.into(), ColliderState { at: transform.translation, rotation, velocity, angular_velocity });
        }
        for (name, contents) in world.query::<(&Name, &SensorContents)>().iter(world) {
            let parts = contents.substances().iter();
            let (particles, mass, heat) = parts.fold((0, 0.0, 0.0), |(particles, mass, heat), it| {
                (particles + it.particles, mass + it.mass, heat + it.mass * it.temperature)
            });
            let (volume, fullness, temperature) =
                (contents.volume(), contents.fullness(), (particles > 0).then(|| heat / mass));
            report.sensors.insert(name.into(), SensorState { particles, mass, volume, fullness, temperature });
        }
        report
    }

    /// The lines for the plain-text summary: how full each sensor is, and the number of events.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let sensors =
            self.sensors.iter().map(|(name, it)| format!("sensor       {name} is {:.0} % full", 100.0 * it.fullness));
        sensors
            .chain((!self.events.is_empty()).then(|| format!("events       {}; --json lists them", self.events.len())))
    }
}
