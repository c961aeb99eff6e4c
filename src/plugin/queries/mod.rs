//! What game code can learn of the particles: contact events, sensors and spatial queries.
//!
//! The contacts to log are requested in `PrepareSystems::RequestContacts`. In `PublishSystems::Queries`, the bounding
//! volume hierarchy is rebuilt if anything uses it, and the contacts are summed. The events of all domains are sent in
//! `ReportSystems::Events`.

mod contact_events;
pub(crate) mod contacts;
pub(crate) mod ground;
pub(crate) mod particle_bvh;
pub(crate) mod query;
pub(crate) mod sensor;
pub(crate) mod submersion;

use bevy::prelude::*;

use self::contact_events::ContactPairs;
use self::contacts::{ParticleContactEnded, ParticleContactStarted};
use self::particle_bvh::ParticleBvh;
use self::sensor::{SensorContents, SensorEntered, SensorExited, SensorOverlaps};
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::plugin::domain::DomainApp;
use crate::plugin::schedule::{ReportSystems, SlushReport};

/// The time for which a contact or an overlap with a sensor must be broken off before it ends, in simulated s. It keeps
/// resting things from sending a stream of events.
const END_EVENT_DELAY: f32 = 0.1;

/// Adds the resources and messages, which other modules and games use even if these systems are left out.
pub(crate) fn init(app: &mut App) {
    app.init_per_domain::<ParticleBvh>()
        .init_per_domain::<ContactPairs>()
        .init_resource::<SensorOverlaps>()
        .init_resource::<particle_bvh::HasQueries>()
        .add_message::<ParticleContactStarted>()
        .add_message::<ParticleContactEnded>()
        .add_message::<SensorEntered>()
        .add_message::<SensorExited>();
}

/// Adds the systems of contacts, sensors and queries.
pub(crate) fn plugin(app: &mut App) {
    let events = (contact_events::send_contacts, sensor::update_sensors);
    app.add_observer(particle_bvh::shift_origin)
        .add_observer(contact_events::shift_origin)
        .add_observer(contact_events::end_contacts)
        .add_domain_systems(SlushPrepare, || contact_events::request_contacts.in_set(PrepareSystems::RequestContacts))
        .add_domain_systems(SlushPublish, || {
            let is_used = |queries: Res<particle_bvh::HasQueries>, sensors: Query<(), With<SensorContents>>| {
                queries.0 || !sensors.is_empty()
            };
            let bvh = (particle_bvh::rebuild, particle_bvh::list_soft_pieces).chain().run_if(is_used);
            (bvh, contact_events::update_contact_pairs).chain().in_set(PublishSystems::Queries)
        })
        .add_systems(SlushReport, events.chain().in_set(ReportSystems::Events));
}
