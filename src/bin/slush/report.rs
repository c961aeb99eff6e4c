//! What a run says of a scene's colliders, sensors and events.

use std::collections::BTreeMap;

use avian3d::prelude::{AngularVelocity, LinearVelocity};
use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{ParticleContact, SubstepClock};
use serde::Serialize;

#[derive(Resource, Serialize, Default)]
pub struct Report {
    colliders: BTreeMap<String, ColliderState>,
    sensors: BTreeMap<String, SensorState>,
    events: Vec<Happening>,
}

#[derive(Serialize)]
struct ColliderState {
    at: Vec3,
    /// Euler XYZ in degrees, as in a scene file.
    rotation: [f32; 3],
    velocity: Vec3,
    angular_velocity: Vec3,
}

#[derive(Serialize)]
struct SensorState {
    particles: usize,
    mass: f32,
    volume: f32,
    fullness: f32,
    temperature: Option<f32>,
}

#[derive(Serialize)]
struct Happening {
    time: f64,
    event: &'static str,
    body: String,
    other: String,
    #[serde(flatten)]
    touch: Option<Touch>,
}

#[derive(Serialize)]
struct Touch {
    point: Vec3,
    normal: Vec3,
    impulse: Vec3,
    closing_speed: f32,
    particles: usize,
}

pub fn plugin(app: &mut App) {
    app.init_resource::<Report>().add_systems(FixedLast, note_events);
}

fn note_events(
    mut report: ResMut<Report>,
    (mut starts, mut ends): (MessageReader<ParticleContactStarted>, MessageReader<ParticleContactEnded>),
    (mut entries, mut exits): (MessageReader<SensorEntered>, MessageReader<SensorExited>),
    names: Query<&Name>,
    clock: Res<SubstepClock>,
) {
    let name = |entity| names.get(entity).map(Name::to_string).unwrap_or_default();
    let contact = |event, ParticleContact { body, other, point, normal, impulse, closing_speed, particles, .. }| {
        (event, body, other, Some(Touch { point, normal, impulse, closing_speed, particles }))
    };
    let events = (starts.read().map(|it| contact("started", it.contact)))
        .chain(ends.read().map(|it| contact("ended", it.contact)))
        .chain(entries.read().map(|it| ("entered", it.body, it.entity, None)))
        .chain(exits.read().map(|it| ("exited", it.body, it.entity, None)));
    let time = clock.elapsed_secs_f64();
    report.events.extend(events.map(|(event, body, other, touch)| Happening {
        time,
        event,
        body: name(body),
        other: name(other),
        touch,
    }));
}

impl Report {
    /// The events so far, and the state of things now.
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

    pub fn lines(&self) -> impl Iterator<Item = String> {
        let sensors =
            self.sensors.iter().map(|(name, it)| format!("sensor       {name} is {:.0} % full", 100.0 * it.fullness));
        sensors
            .chain((!self.events.is_empty()).then(|| format!("events       {}; --json lists them", self.events.len())))
    }
}
