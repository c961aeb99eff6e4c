//! What game code can learn of the particles: contacts, sensors and queries.

mod contacts;
mod index;
mod pairs;
mod pieces;
mod query;
mod sensor;
mod waterline;

use bevy::prelude::*;

pub use contacts::{ParticleContact, ParticleContactEnded, ParticleContactStarted, ParticleContacts, ParticleTouch};
pub use index::ParticleInfo;
pub use query::{ParticleQuery, ParticleRayHit, ParticleSample};
pub use sensor::{ParticleSensor, SensedSubstance, SensorContents, SensorEntered, SensorExited};
pub use waterline::Submersion;

use crate::sleep::PlanSleep;
use crate::step::{PublishSystems, SlushPrepare, SlushPublish};

/// A contact or a visit to a sensor ends once it has been broken off for this long, in simulated s.
const GRACE: f32 = 0.1;

pub(crate) fn plugin(app: &mut App) {
    let index = index::rebuild.run_if(|index: Res<index::ParticleBvh>, sensors: Query<(), With<SensorContents>>| {
        index.is_wanted || !sensors.is_empty()
    });
    app.init_resource::<index::ParticleBvh>()
        .init_resource::<pairs::OpenPairs>()
        .init_resource::<sensor::SensorOverlaps>()
        .add_message::<ParticleContactStarted>()
        .add_message::<ParticleContactEnded>()
        .add_message::<SensorEntered>()
        .add_message::<SensorExited>()
        .add_observer(index::shift)
        .add_observer(pairs::shift)
        .add_systems(SlushPrepare, pairs::listen.after(PlanSleep))
        .add_systems(SlushPublish, (index, pairs::track, sensor::sense).chain().in_set(PublishSystems::Sense));
}
