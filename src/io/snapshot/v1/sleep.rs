//! The sleepers in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::{Particle, ParticlePosition, Phase};
use crate::plugin::sleep::{Contact, SleepingIsland, SleepingIslands, SupportedBody, Wall, wake};
use crate::sim::collision::contact_log::ContactImpulse;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    sleepers: Vec<SavedSleeper>,
}

#[derive(Serialize, Deserialize, Clone)]
struct SavedSleeper {
    members: Vec<SnapshotId>,
    walls: Vec<Wall>,
    stresses: Vec<(u32, f32)>,
    contacts: Vec<Contact<SnapshotId>>,
    held: Vec<SupportedBody<SnapshotId>>,
    is_woken: bool,
}

impl<E: Copy> Contact<E> {
    fn renamed<F>(&self, name: impl Fn(E) -> F) -> Contact<F> {
        Contact { body: name(self.body), other: name(self.other), part: self.part, blows: self.blows.clone() }
    }
}

impl<E: Copy> SupportedBody<E> {
    fn renamed<F>(&self, name: impl Fn(E) -> F) -> SupportedBody<F> {
        SupportedBody { body: name(self.body), pose: self.pose, acceleration: self.acceleration }
    }
}

impl Saved {
    pub fn capture(world: &mut World, ids: &EntityMap) -> Self {
        // What a game has edited since the last tick would not look edited afterwards.
        _ = world.run_system_cached(wake::note_edits);
        let save = |sleeper: &SleepingIsland| SavedSleeper {
            members: sleeper.members.iter().map(|&member| ids.of(member)).collect(),
            walls: sleeper.walls.clone(),
            stresses: sleeper.stresses.clone(),
            contacts: sleeper.contacts.iter().map(|it| it.renamed(|entity| ids.of(entity))).collect(),
            held: sleeper.held.iter().map(|it| it.renamed(|entity| ids.of(entity))).collect(),
            is_woken: sleeper.is_woken,
        };
        Self { sleepers: world.resource::<SleepingIslands>().iter().map(save).collect() }
    }

    /// Call once the particles have their components, and before they are seated.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        let (settings, next_number) =
            (world.resource::<DefaultDomain>().params.checked.clone(), world.resource::<SleepingIslands>().next_number);
        let mut sleepers = SleepingIslands { settings, next_number, ..default() };
        for saved in &self.sleepers {
            let mut particles = world.query::<(Entity, &Particle, &ParticlePosition, &Phase)>();
            let members = particles.iter_many(world, saved.members.iter().filter_map(|&id| ids.get(id)));
            let mut sleeper = SleepingIsland::new(
                members.map(|(entity, it, at, phase)| (entity, it.body, at.0, *phase == Phase::Solid)),
            );
            let count = sleeper.members.len();
            let is_whole = count == saved.members.len()
                && saved.contacts.iter().flat_map(|it| &it.blows).all(|&(member, _)| (member as usize) < count);
            if is_whole {
                sleeper.walls.clone_from(&saved.walls);
                sleeper.stresses.clone_from(&saved.stresses);
                sleeper.contacts = saved.contacts.iter().map(|it| it.renamed(|id| ids.entity(id))).collect();
            }
            sleeper.held = saved.held.iter().map(|it| it.renamed(|id| ids.entity(id))).collect();
            sleeper.is_woken = saved.is_woken || !is_whole;
            _ = world.try_insert_batch(sleepers.admit(sleeper, sleepers.settings.spacing));
        }
        sleepers.checked = world.increment_change_tick();
        world.insert_resource(sleepers);
    }
}

records! {
    struct Wall for Wall {
        member: u32 => member,
        toward: Vec3 => toward,
        distance: f32 => distance,
    }

    struct Contact for Contact<SnapshotId> {
        body: SnapshotId => body,
        other: SnapshotId => other,
        part: Option<usize> => part,
        blows: Vec<(u32, ContactImpulse)> => blows,
    }

    struct Held for SupportedBody<SnapshotId> {
        body: SnapshotId => body,
        pose: Isometry3d => pose,
        acceleration: SpatialVector => acceleration,
    }

    struct Blow for ContactImpulse {
        normal: Vec3 => normal,
        impulse: Vec3 => impulse,
        gap: f32 => gap,
        closing: f32 => closing,
    }
}
