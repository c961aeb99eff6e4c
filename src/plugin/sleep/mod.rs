//! What has come to rest leaves the working set, until something disturbs it.
//!
//! A *sleeper* is all the particles that touch each other, with the free bodies among them. Pressure crosses a liquid
//! at once, so half a pool could not sleep without a seam.

mod detect;
pub(crate) mod resting_loads;
pub(crate) mod wake;

use bevy::ecs::change_detection::Tick;
use bevy::ecs::entity_disabling::Disabled;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::detect::SleepCheck;
use super::particles::Particle;
use super::particles::asleep::ParticleAsleep;
use super::particles::sources::ParticleGravity;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::config::layers::ParticleLayers;
use crate::config::settings::SlushSettings;
use crate::geometry::aabb::Aabb;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::{ContactImpulse, ContactLog, ContactPartner, ContactRecord};
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::grid::fine_cell;
use crate::sim::sph::kernel::REACH;

/// Points in one box.
const BATCH: usize = 32;

pub(crate) struct SleepingIsland {
    /// No two have the same, also after a snapshot is restored.
    pub number: u32,
    /// In the order of the grid.
    pub members: Vec<Entity>,
    /// In order of their members.
    pub walls: Vec<Wall>,
    /// The von Mises stress of each elastic member, in Pa.
    pub stresses: Vec<(u32, f32)>,
    solids: usize,
    /// What its particles came from.
    bodies: Vec<Entity>,
    points: Vec<Vec3>,
    boxes: Vec<Aabb>,
    bounds: Aabb,
    pub contacts: Vec<Contact<Entity>>,
    /// The force on each collider, in N.
    loads: Vec<(Entity, Vec3)>,
    pub held: Vec<SupportedBody<Entity>>,
    pub is_woken: bool,
}

/// A face beside a liquid member.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Wall {
    pub member: u32,
    pub toward: Vec3,
    /// In m.
    pub distance: f32,
}

/// Some particles of one body against one thing, as in the last tick before they slept.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Contact<E> {
    pub body: E,
    pub other: E,
    /// Of the collider, or none for another body.
    pub part: Option<usize>,
    /// Each with its member. Their impulses are those of one second.
    pub blows: Vec<(u32, ContactImpulse)>,
}

/// A free body that sleeps with the particles, which go on bearing it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SupportedBody<E> {
    pub body: E,
    pub pose: Isometry3d,
    pub acceleration: SpatialVector,
}

#[derive(Resource, Default, Deref)]
pub(crate) struct SleepingIslands {
    /// In order of their numbers.
    #[deref]
    pub list: Vec<SleepingIsland>,
    pub next_number: u32,
    /// The sleepers that have a particle in each cell or beside it.
    pub halo: HashMap<IVec3, Vec<u32>>,
    /// What they fell asleep under, and when they were last checked for edits.
    pub settings: SlushSettings,
    pub checked: Tick,
}

impl SleepingIsland {
    /// From each member's entity, body, position, and whether it is solid.
    pub(crate) fn new(particles: impl Iterator<Item = (Entity, Entity, Vec3, bool)>) -> Self {
        let (mut members, mut bodies, mut points, mut solids) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for (entity, body, point, is_solid) in particles {
            members.push(entity);
            points.push(point);
            bodies.extend((!bodies.contains(&body)).then_some(body));
            solids += usize::from(is_solid);
        }
        let boxes: Vec<_> = points.chunks(BATCH).map(|batch| Aabb::around(batch.iter().copied())).collect();
        let bounds = boxes.iter().copied().fold(Aabb::EMPTY, Aabb::union);
        let (walls, stresses, contacts, loads, held) = default();
        Self {
            number: 0,
            members,
            walls,
            stresses,
            solids,
            bodies,
            points,
            boxes,
            bounds,
            contacts,
            loads,
            held,
            is_woken: false,
        }
    }

    fn has_any_in(&self, bounds: Aabb) -> bool {
        let mut batches = self.boxes.iter().zip(self.points.chunks(BATCH)).filter(|(it, _)| it.overlaps(bounds));
        self.bounds.overlaps(bounds) && batches.any(|(_, points)| points.iter().any(|&point| bounds.contains(point)))
    }

    /// Each cell that it has a particle in or beside, some more than once.
    fn halo(&self, spacing: f32) -> impl Iterator<Item = IVec3> {
        let mut last = None;
        let cells = self.points.iter().map(move |&point| fine_cell(point, REACH * spacing));
        let around = |cell: IVec3| (0..27).map(move |at| cell + IVec3::new(at % 3, at / 3 % 3, at / 9) - 1);
        cells.filter(move |&cell| last.replace(cell) != Some(cell)).flat_map(around)
    }
}

impl SleepingIslands {
    /// Gives the marks that its members must get.
    pub(crate) fn admit(&mut self, mut sleeper: SleepingIsland, spacing: f32) -> Vec<(Entity, ParticleAsleep)> {
        let number = self.next_number;
        (sleeper.number, self.next_number) = (number, number + 1);
        for cell in sleeper.halo(spacing) {
            let numbers = self.halo.entry(cell).or_default();
            numbers.extend((numbers.last() != Some(&number)).then_some(number));
        }
        let against_colliders = sleeper.contacts.iter().filter(|contact| contact.part.is_some());
        let load = |it: &Contact<Entity>| (it.other, -it.blows.iter().map(|(_, blow)| blow.impulse).sum::<Vec3>());
        sleeper.loads = against_colliders.map(load).collect();
        let marks = sleeper.members.iter().map(|&member| (member, ParticleAsleep { sleeper: number })).collect();
        self.list.push(sleeper);
        marks
    }

    fn wake(&mut self, number: u32) {
        if let Ok(index) = self.list.binary_search_by_key(&number, |sleeper| sleeper.number) {
            self.list[index].is_woken = true;
        }
    }

    /// Logs the sleepers' contacts for a tick of `length` seconds, as far as they are `wanted`.
    pub fn replay(
        &self,
        contact_log: &mut ContactLog,
        particles: &ParticleSet,
        colliders: &ColliderSet,
        length: f32,
        wanted: impl Fn(Entity) -> bool,
    ) {
        for (sleeper, contact) in self.iter().flat_map(|sleeper| sleeper.contacts.iter().map(move |it| (sleeper, it))) {
            let other = match contact.part {
                Some(part) => (colliders.parts(contact.other).get(part).copied())
                    .filter(|&index| wanted(contact.body) || colliders[index as usize].entities().any(&wanted))
                    .map(ContactPartner::Collider),
                None => particles
                    .sources
                    .index_of(contact.other)
                    .filter(|_| wanted(contact.body))
                    .map(|it| ContactPartner::Body(it as u32)),
            };
            let Some((body, other)) = particles.sources.index_of(contact.body).zip(other) else { continue };
            contact_log.records.extend(contact.blows.iter().map(|&(member, blow)| ContactRecord {
                particle: sleeper.members[member as usize],
                source: body as u32,
                other,
                position: sleeper.points[member as usize],
                contact: ContactImpulse { impulse: blow.impulse * length, ..blow },
            }));
        }
    }

    /// Keeps a `cache` of something for each sleeper, in their order, and makes it only for those that are new.
    pub fn mirror<T>(&self, cache: &mut Vec<(u32, T)>, mut make: impl FnMut(&SleepingIsland) -> T) {
        cache.retain(|(number, _)| self.binary_search_by_key(number, |sleeper| sleeper.number).is_ok());
        cache.extend(self[cache.len()..].iter().map(|sleeper| (sleeper.number, make(sleeper))));
    }
}

pub(crate) fn plugin(app: &mut App) {
    let any_sleeps = |sleepers: Res<SleepingIslands>| !sleepers.is_empty();
    let wake = (wake::note_edits, wake::mark_woken_islands, wake::wake).chain().run_if(any_sleeps);
    app.init_resource::<SleepingIslands>()
        .init_resource::<SleepCheck>()
        .add_observer(wake::note_particle::<Remove, (Particle, ParticleAsleep)>)
        .add_observer(wake::note_particle::<Add, Disabled>)
        .add_observer(wake::note_body::<Add, Disabled>)
        .add_observer(wake::note_body::<Remove, (ParticleLayers, ParticleGravity)>)
        .add_systems(SlushPrepare, wake.in_set(PrepareSystems::Wake))
        .add_systems(SlushPrepare, detect::plan.in_set(PrepareSystems::PlanSleep))
        .add_systems(SlushPublish, resting_loads::hold.run_if(any_sleeps).in_set(PublishSystems::SleepingLoads))
        .add_systems(SlushPublish, detect::look.in_set(PublishSystems::Sleep));
}
