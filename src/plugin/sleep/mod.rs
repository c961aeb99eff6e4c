//! Island sleeping: particles that have come to rest leave the particle set until something disturbs them.
//!
//! An island is all the particles that touch each other, with the free rigid bodies among them. It sleeps as a whole,
//! or in `columns` behind a `border` of fixed particles, and always wakes as a whole. It keeps the contacts of its last
//! tick, and replays them to loads, contact events and the bodies that it supports.
//!
//! Islands are woken in `PrepareSystems::Wake`, and a check for rest is planned in `PrepareSystems::PlanSleep`. Their
//! loads are added in `PublishSystems::SleepingLoads`, and they fall asleep in `PublishSystems::Sleep`.
//!
//! Soft bodies form islands of their own, in `soft_bodies`. They are woken by the same `WakeRegions`, and support rigid
//! bodies in the same way.

pub(crate) mod border;
mod columns;
mod detect;
mod rest;
pub(crate) mod resting_loads;
mod soft_bodies;
pub(crate) mod wake;

use bevy::ecs::change_detection::Tick;
use bevy::ecs::entity_disabling::Disabled;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use self::border::BorderColumn;
use self::detect::SleepCheck;
use super::particles::Particle;
use super::particles::asleep::ParticleAsleep;
use super::particles::sources::ParticleGravity;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::config::layers::ParticleLayers;
use crate::config::settings::SlushSettings;
use crate::geometry::aabb::Aabb;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::{DomainApp, DomainRes, has_soft_bodies};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::{ContactImpulse, ContactLog, ContactPartner, ContactRecord};
use crate::sim::domain::Domain;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::grid::fine_cell;
use crate::sim::sph::kernel::SUPPORT_RADIUS;

/// The number of consecutive members of a sleeping island that share one bounding box.
const MEMBERS_PER_BATCH: usize = 32;

/// An island that is asleep, with what the rest of the plugin needs of it meanwhile.
#[derive(Default)]
pub(crate) struct SleepingIsland {
    /// A number that no other island has, even after a snapshot is restored.
    pub id: u32,
    /// The particles, in the order of the neighbour grid. Other fields refer to them by index.
    pub members: Vec<Entity>,
    /// The boundaries beside the liquid members, in the order of the members. The liquid's surface is cut by them.
    pub boundaries: Vec<RestingBoundary>,
    /// The index of each elastic member, and its von Mises stress in Pa.
    pub stresses: Vec<(u32, f32)>,
    /// How many of the members are solid.
    solid_count: usize,
    /// The bodies and emitters that the members came from.
    sources: Vec<Entity>,
    /// The position of each member, in m.
    positions: Vec<Vec3>,
    /// The box around each run of `MEMBERS_PER_BATCH` members.
    batch_bounds: Vec<Aabb>,
    /// The box around all members.
    pub bounds: Aabb,
    /// The contacts of the last tick before the island slept.
    pub contacts: Vec<RestingContact<Entity>>,
    /// The collider of each contact with one, and the force on it in N.
    loads: Vec<(Entity, Vec3)>,
    /// The free rigid bodies that sleep with the island.
    pub supported_bodies: Vec<SupportedBody<Entity>>,
    /// The awake particles that are fixed beside it, if it is only a part of a pool.
    pub border: Vec<BorderColumn<Entity>>,
    /// Whether it has been disturbed, and so is to be woken.
    pub should_wake: bool,
}

/// A boundary beside a liquid member of a sleeping island.
#[derive(Clone, Copy)]
pub(crate) struct RestingBoundary {
    /// The member's index in the island.
    pub member: u32,
    /// The unit direction from the member to the boundary.
    pub direction: Vec3,
    /// The distance from the member to the boundary, in m.
    pub distance: f32,
}

/// The contact of one body's particles with a collider or another body, as in the last tick before they slept.
///
/// `E` is an entity, or its id in a snapshot.
#[derive(Clone)]
pub(crate) struct RestingContact<E> {
    /// The body or emitter that the particles came from.
    pub body: E,
    /// The collider or the other body.
    pub other: E,
    /// The index of the collider's part, or `None` if `other` is a body.
    pub part: Option<usize>,
    /// The index of each member that takes part, and its contact. The impulses are per second, and so are forces in N.
    pub impulses: Vec<(u32, ContactImpulse)>,
}

/// A free rigid body that sleeps with an island, whose particles go on supporting it.
#[derive(Clone, Copy)]
pub(crate) struct SupportedBody<E> {
    /// The rigid body's entity, or its id in a snapshot.
    pub body: E,
    /// Its pose when the island fell asleep.
    pub pose: Isometry3d,
    /// The acceleration that the particles give it, in m/s² and rad/s².
    pub acceleration: SpatialVector,
}

/// All sleeping islands, and a spatial hash for finding those that a moving particle reaches.
#[derive(Default, Deref)]
pub(crate) struct SleepingIslands {
    /// The islands, in the order of their numbers.
    #[deref]
    pub list: Vec<SleepingIsland>,
    /// The number that the next island gets.
    pub next_id: u32,
    /// For each cell of the neighbour grid, the numbers of the islands with a particle in it or in an adjacent cell.
    pub halo: HashMap<IVec3, Vec<u32>>,
    /// The settings under which the islands fell asleep. A change that would disturb their rest wakes them all.
    pub settings: SlushSettings,
    /// The change tick at which the sleeping particles were last checked for edits.
    pub last_edit_check: Tick,
}

impl SleepingIsland {
    /// An island with no contacts, from each member's entity, its body, its position and whether it is solid.
    pub(crate) fn new(particles: impl Iterator<Item = (Entity, Entity, Vec3, bool)>) -> Self {
        let (mut members, mut sources, mut positions, mut solid_count) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for (entity, body, position, is_solid) in particles {
            members.push(entity);
            positions.push(position);
            sources.extend((!sources.contains(&body)).then_some(body));
            solid_count += usize::from(is_solid);
        }
        let mut island = Self { members, solid_count, sources, positions, ..default() };
        island.fit_bounds();
        island
    }

    /// Fits the boxes to the members.
    fn fit_bounds(&mut self) {
        self.batch_bounds =
            self.positions.chunks(MEMBERS_PER_BATCH).map(|batch| Aabb::from_points(batch.iter().copied())).collect();
        self.bounds = self.batch_bounds.iter().copied().fold(Aabb::EMPTY, Aabb::union);
    }

    /// Takes in another part of the same pool.
    fn merge(&mut self, other: Self) {
        let first = self.members.len() as u32;
        self.members.extend(other.members);
        self.positions.extend(other.positions);
        self.boundaries.extend(other.boundaries.iter().map(|&it| RestingBoundary { member: first + it.member, ..it }));
        self.stresses.extend(other.stresses.iter().map(|&(member, stress)| (first + member, stress)));
        for mut contact in other.contacts {
            contact.impulses.iter_mut().for_each(|(member, _)| *member += first);
            self.contacts.push(contact);
        }
        for source in other.sources {
            self.sources.extend((!self.sources.contains(&source)).then_some(source));
        }
        self.supported_bodies.extend(other.supported_bodies);
        self.border.extend(other.border);
        self.solid_count += other.solid_count;
        self.fit_bounds();
    }

    /// Each particle of the border, with its position in m.
    pub fn border_particles(&self) -> impl Iterator<Item = (Entity, Vec3)> {
        self.border.iter().flat_map(|column| column.particles.iter().copied())
    }

    /// Whether any member, or any particle of the border, lies in a box.
    fn has_any_in(&self, bounds: Aabb) -> bool {
        let mut batches = self
            .batch_bounds
            .iter()
            .zip(self.positions.chunks(MEMBERS_PER_BATCH))
            .filter(|(it, _)| it.overlaps(bounds));
        self.bounds.overlaps(bounds)
            && batches.any(|(_, positions)| positions.iter().any(|&position| bounds.contains(position)))
            || self.border_particles().any(|(_, position)| bounds.contains(position))
    }

    /// The cells of the neighbour grid that hold a member or are adjacent to one that does, some more than once.
    fn halo_cells(&self, spacing: f32) -> impl Iterator<Item = IVec3> {
        let mut last = None;
        let cells = self.positions.iter().map(move |&position| fine_cell(position, SUPPORT_RADIUS * spacing));
        let around = |cell: IVec3| (0..27).map(move |index| cell + IVec3::new(index % 3, index / 3 % 3, index / 9) - 1);
        cells.filter(move |&cell| last.replace(cell) != Some(cell)).flat_map(around)
    }
}

impl SleepingIslands {
    /// Numbers and adds an island, and sums its loads on colliders. Returns the markers that the caller must insert on
    /// its members.
    pub(crate) fn add_island(&mut self, mut island: SleepingIsland, spacing: f32) -> Vec<(Entity, ParticleAsleep)> {
        let number = self.next_id;
        (island.id, self.next_id) = (number, number + 1);
        for cell in island.halo_cells(spacing) {
            let numbers = self.halo.entry(cell).or_default();
            numbers.extend((numbers.last() != Some(&number)).then_some(number));
        }
        let against_colliders = island.contacts.iter().filter(|contact| contact.part.is_some());
        let load = |it: &RestingContact<Entity>| {
            (it.other, -it.impulses.iter().map(|(_, stored)| stored.impulse).sum::<Vec3>())
        };
        island.loads = against_colliders.map(load).collect();
        let markers = island.members.iter().map(|&member| (member, ParticleAsleep { sleeper: number })).collect();
        self.list.push(island);
        markers
    }

    /// Takes out the islands that `is_taken` accepts.
    fn take_islands(&mut self, spacing: f32, is_taken: impl Fn(&SleepingIsland) -> bool) -> Vec<SleepingIsland> {
        let taken = Vec::from_iter(self.list.extract_if(.., |island| is_taken(island)));
        for (island, cell) in taken.iter().flat_map(|island| island.halo_cells(spacing).map(move |it| (island, it))) {
            let Some(numbers) = self.halo.get_mut(&cell) else { continue };
            numbers.retain(|&number| number != island.id);
            if numbers.is_empty() {
                self.halo.remove(&cell);
            }
        }
        taken
    }

    /// Marks the island with this number to be woken, if it is still asleep.
    fn mark_to_wake(&mut self, number: u32) {
        if let Ok(index) = self.list.binary_search_by_key(&number, |island| island.id) {
            self.list[index].should_wake = true;
        }
    }

    /// Adds the islands' stored contacts to the log, with the impulses of a tick of `duration` seconds.
    ///
    /// Only those are added whose body or collider is `wanted`.
    pub fn replay_contacts(
        &self,
        contact_log: &mut ContactLog,
        particles: &ParticleSet,
        colliders: &ColliderSet,
        duration: f32,
        wanted: impl Fn(Entity) -> bool,
    ) {
        for (island, contact) in self.iter().flat_map(|island| island.contacts.iter().map(move |it| (island, it))) {
            let other = match contact.part {
                Some(part) => (colliders.parts(contact.other).get(part).copied())
                    .filter(|&index| wanted(contact.body) || colliders[index as usize].entities().any(&wanted))
                    .map(ContactPartner::Collider),
                None => particles
                    .sources
                    .index_of(contact.other)
                    .filter(|_| wanted(contact.body))
                    .map(|it| ContactPartner::Source(it as u32)),
            };
            let Some((body, other)) = particles.sources.index_of(contact.body).zip(other) else { continue };
            contact_log.records.extend(contact.impulses.iter().map(|&(member, stored)| ContactRecord {
                particle: island.members[member as usize],
                source: body as u32,
                partner: other,
                position: island.positions[member as usize],
                contact: ContactImpulse { impulse: stored.impulse * duration, ..stored },
            }));
        }
    }

    /// Keeps one entry of a `cache` for each island, in their order. It drops the entries of islands that have woken,
    /// and calls `make` only for new ones.
    pub fn sync_cache<T>(&self, cache: &mut Vec<(u32, T)>, mut make: impl FnMut(&SleepingIsland) -> T) {
        cache.retain(|(number, _)| self.binary_search_by_key(number, |island| island.id).is_ok());
        cache.extend(self[cache.len()..].iter().map(|island| (island.id, make(island))));
    }
}

/// Adds the resources and messages, which other modules and games use even if these systems are left out.
pub(crate) fn init(app: &mut App) {
    app.init_per_domain::<SleepingIslands>()
        .init_per_domain::<SleepCheck>()
        .init_per_domain::<resting_loads::FloatingBodies>();
    // A domain can be slowed without sleep, so this is always added.
    app.add_domain_systems(SlushPublish, || {
        let is_on_own_clock = |domain: DomainRes<Domain>| domain.params.world_tick.is_some();
        resting_loads::hold_floating_bodies.run_if(is_on_own_clock).in_set(PublishSystems::FloatingBodies)
    });
}

/// Adds the systems and observers that put islands to sleep and wake them.
pub(crate) fn plugin(app: &mut App) {
    let any_sleeps = |islands: DomainRes<SleepingIslands>| !islands.is_empty();
    app.add_observer(wake::mark_island_of_particle::<Remove, (Particle, ParticleAsleep)>)
        .add_observer(wake::mark_island_of_particle::<Add, Disabled>)
        .add_observer(wake::mark_islands_of_body::<Add, Disabled>)
        .add_observer(wake::mark_islands_of_body::<Remove, (ParticleLayers, ParticleGravity)>)
        .add_domain_systems(SlushPrepare, move || {
            let wake = (wake::mark_edited_islands, wake::mark_disturbed_islands, wake::wake_marked_islands);
            (
                wake.chain().run_if(any_sleeps).in_set(PrepareSystems::Wake),
                border::fix_borders.in_set(PrepareSystems::FixBorders),
                detect::plan_check.in_set(PrepareSystems::PlanSleep),
            )
        })
        .add_domain_systems(SlushPublish, move || {
            (
                resting_loads::apply_resting_loads.run_if(any_sleeps).in_set(PublishSystems::SleepingLoads),
                (border::check_borders.run_if(any_sleeps), detect::check_for_rest)
                    .chain()
                    .in_set(PublishSystems::Sleep),
            )
        });
}

/// Adds the systems that sort soft bodies into islands. They go with the soft bodies, which move only in an island.
pub(crate) fn soft_body_plugin(app: &mut App) {
    app.add_domain_systems(SlushPrepare, || {
        soft_bodies::update_islands.run_if(has_soft_bodies).in_set(PrepareSystems::WakeSoftBodies)
    })
    .add_domain_systems(SlushPublish, || {
        let support = resting_loads::support_on_soft_bodies.after(resting_loads::apply_resting_loads);
        support.run_if(has_soft_bodies).in_set(PublishSystems::SleepingLoads)
    });
}
