//! Sources and sinks of particles: bodies that are filled once, emitters and drains.
//!
//! `PrepareSystems::Sources` runs the drains, fills the new bodies and runs the emitters, in that order. They spawn and
//! despawn particle entities, which the gather then reads, and they list the open drains and nozzles in the tick's
//! input. `PublishSystems::Drains` despawns the particles that crossed a drain during the substeps.

pub(crate) mod background_fill;
pub(crate) mod body;
pub(crate) mod drain;
pub(crate) mod emitter;
mod expiry;
pub(crate) mod fill;
mod flood;
mod ground;
pub(crate) mod nozzle_shape;
pub(crate) mod shell;
pub(crate) mod spawner;

use bevy::prelude::*;

use self::drain::ParticleRemoved;
use self::fill::{FillQueue, Filled};
use self::spawner::Occupancy;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::plugin::domain::{DomainApp, DomainRes};
use crate::sim::output::TickOutput;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<FillQueue>()
        .init_resource::<Occupancy>()
        .init_per_domain::<Option<background_fill::FillJob>>()
        .add_message::<Filled>()
        .add_message::<ParticleRemoved>()
        .add_observer(fill::enqueue_body)
        .add_observer(drain::shift_origin)
        .add_observer(emitter::shift_origin)
        .add_systems(SlushPrepare, drain::update_drains.in_set(PrepareSystems::Sources).before(drain::remove_inside))
        .add_domain_systems(SlushPrepare, || {
            (drain::remove_inside, expiry::remove_expired, fill::fill_bodies, emitter::emit)
                .chain()
                .in_set(PrepareSystems::Sources)
        })
        .add_domain_systems(SlushPublish, || {
            let has_crossings = |output: DomainRes<TickOutput>| !output.drained.crossings.is_empty();
            drain::remove_crossed.run_if(has_crossings).in_set(PublishSystems::Drains)
        });
}
