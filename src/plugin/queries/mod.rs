//! What game code can learn of the particles: contacts, sensors and queries.

mod contact_events;
pub(crate) mod contacts;
pub(crate) mod particle_bvh;
pub(crate) mod query;
pub(crate) mod sensor;
mod soft_body_pieces;
pub(crate) mod submersion;

use bevy::prelude::*;

use self::contact_events::OpenPairs;
use self::contacts::{ParticleContactEnded, ParticleContactStarted};
use self::particle_bvh::ParticleBvh;
use self::sensor::{SensorContents, SensorEntered, SensorExited, SensorOverlaps};
use super::schedule::{PublishSystems, SlushPrepare, SlushPublish};
use crate::plugin::schedule::PrepareSystems;

/// A contact or a visit to a sensor ends once it has been broken off for this long, in simulated s.
const GRACE: f32 = 0.1;

pub(crate) fn plugin(app: &mut App) {
    let index = particle_bvh::rebuild.run_if(|index: Res<ParticleBvh>, sensors: Query<(), With<SensorContents>>| {
        index.is_wanted || !sensors.is_empty()
    });
    app.init_resource::<ParticleBvh>()
        .init_resource::<OpenPairs>()
        .init_resource::<SensorOverlaps>()
        .add_message::<ParticleContactStarted>()
        .add_message::<ParticleContactEnded>()
        .add_message::<SensorEntered>()
        .add_message::<SensorExited>()
        .add_observer(particle_bvh::shift)
        .add_observer(contact_events::shift)
        .add_systems(SlushPrepare, contact_events::listen.in_set(PrepareSystems::RequestContacts))
        .add_systems(
            SlushPublish,
            (index, contact_events::track, sensor::sense).chain().in_set(PublishSystems::Queries),
        );
}
