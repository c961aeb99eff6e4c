//! The section of a snapshot that holds the sleeping islands.
//!
//! It reads and replaces the [`SleepingIslands`] resource. What an island derives from its particles' components, such
//! as its bounds, is computed again on restoring.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::DomainWorld;
use crate::plugin::particles::{Particle, ParticlePosition, Phase};
use crate::plugin::sleep::border::BorderColumn;
use crate::plugin::sleep::{RestingBoundary, RestingContact, SleepingIsland, SleepingIslands, SupportedBody, wake};
use crate::sim::collision::contact_log::ContactImpulse;
use crate::sim::domain::Domain;
use bevy::ecs::system::RunSystemOnce;

/// The saved sleeping islands.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    sleepers: Vec<SavedIsland>,
}

/// The saved state of one sleeping island.
#[derive(Serialize, Deserialize, Clone)]
struct SavedIsland {
    /// The particles. Other fields refer to them by index.
    members: Vec<SnapshotId>,
    /// The boundaries beside the liquid members.
    walls: Vec<RestingBoundary>,
    /// The index of each elastic member, and its von Mises stress in Pa.
    stresses: Vec<(u32, f32)>,
    /// The contacts of the last tick before the island slept.
    contacts: Vec<RestingContact<SnapshotId>>,
    /// The dynamic rigid bodies that sleep with the island.
    held: Vec<SupportedBody<SnapshotId>>,
    /// Whether the island has been disturbed, and so is to be woken.
    is_woken: bool,
    /// The fixed particles beside it, if it is only a part of a pool.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    border: Vec<BorderColumn<SnapshotId>>,
}

impl<E: Copy> RestingContact<E> {
    /// Returns a copy in which `map` has turned the entities into ids, or the ids into entities.
    fn map_ids<F>(&self, map: impl Fn(E) -> F) -> RestingContact<F> {
        RestingContact {
            body: map(self.body),
            other: map(self.other),
            part: self.part,
            impulses: self.impulses.clone(),
        }
    }
}

impl<E: Copy> BorderColumn<E> {
    /// Returns a copy in which `map` has turned the entities into ids, or the ids into entities.
    fn map_ids<F>(&self, map: impl Fn(E) -> F) -> BorderColumn<F> {
        BorderColumn { particles: self.particles.iter().map(|&(it, at)| (map(it), at)).collect(), head: self.head }
    }
}

impl<E: Copy> SupportedBody<E> {
    /// Returns a copy in which `map` has turned the entity into an id, or the id into an entity.
    pub(crate) fn map_ids<F>(&self, map: impl Fn(E) -> F) -> SupportedBody<F> {
        SupportedBody { body: map(self.body), pose: self.pose, acceleration: self.acceleration }
    }
}

impl Saved {
    pub fn capture(world: &mut World, ids: &EntityMap) -> Self {
        // A game's edits since the last tick must mark their islands now, since they cannot be detected after a
        // restore.
        _ = world.run_system_once(wake::mark_edited_islands);
        let save = |island: &SleepingIsland| SavedIsland {
            members: island.members.iter().map(|&member| ids.id_of(member)).collect(),
            walls: island.boundaries.clone(),
            stresses: island.stresses.clone(),
            contacts: island.contacts.iter().map(|it| it.map_ids(|entity| ids.id_of(entity))).collect(),
            held: island.supported_bodies.iter().map(|it| it.map_ids(|entity| ids.id_of(entity))).collect(),
            is_woken: island.should_wake,
            border: island.border.iter().map(|it| it.map_ids(|entity| ids.id_of(entity))).collect(),
        };
        Self { sleepers: world.domain_res::<SleepingIslands>().iter().map(save).collect() }
    }

    /// Replaces all sleeping islands. One that has lost a member or has an invalid contact is marked to be woken.
    ///
    /// Call it once the particles have their components, and before they are put into their slots.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        let (settings, next_number) =
            (world.domain_res::<Domain>().params.settings.clone(), world.domain_res::<SleepingIslands>().next_id);
        let mut islands = SleepingIslands { settings, next_id: next_number, ..default() };
        for saved in &self.sleepers {
            let mut particles = world.query::<(Entity, &Particle, &ParticlePosition, &Phase)>();
            let members = particles.iter_many(world, saved.members.iter().filter_map(|&id| ids.get(id)));
            let mut island = SleepingIsland::new(
                members.map(|(entity, it, position, phase)| (entity, it.body, position.0, *phase == Phase::Solid)),
            );
            let count = island.members.len();
            let is_complete = count == saved.members.len()
                && saved.contacts.iter().flat_map(|it| &it.impulses).all(|&(member, _)| (member as usize) < count);
            if is_complete {
                island.boundaries.clone_from(&saved.walls);
                island.stresses.clone_from(&saved.stresses);
                island.contacts = saved.contacts.iter().map(|it| it.map_ids(|id| ids.entity(id))).collect();
            }
            island.supported_bodies = saved.held.iter().map(|it| it.map_ids(|id| ids.entity(id))).collect();
            island.border = saved.border.iter().map(|it| it.map_ids(|id| ids.entity(id))).collect();
            island.should_wake = saved.is_woken || !is_complete || saved.border.iter().any(|it| !it.head.is_finite());
            _ = world.try_insert_batch(islands.add_island(island, islands.settings.spacing));
        }
        islands.last_edit_check = world.increment_change_tick();
        *world.domain_res_mut() = islands;
    }
}

records! {
    struct Wall for RestingBoundary {
        member: u32 => member,
        toward: Vec3 => direction,
        distance: f32 => distance,
    }

    struct Contact for RestingContact<SnapshotId> {
        body: SnapshotId => body,
        other: SnapshotId => other,
        part: Option<usize> => part,
        blows: Vec<(u32, ContactImpulse)> => impulses,
    }

    struct Held for SupportedBody<SnapshotId> {
        body: SnapshotId => body,
        pose: Isometry3d => pose,
        acceleration: SpatialVector => acceleration,
    }

    struct Border for BorderColumn<SnapshotId> {
        particles: Vec<(SnapshotId, Vec3)> => particles,
        head: f32 => head,
    }

    struct Blow for ContactImpulse {
        normal: Vec3 => normal,
        impulse: Vec3 => impulse,
        gap: f32 => gap,
        closing: f32 => closing_speed,
    }
}
