//! Marks the particles and bodies of each further domain, and filters queries by those marks.
//!
//! Each domain has a marker component of its own, which is registered at run time. Its particles thus have tables of
//! their own, and no system pays for the particles of another domain. Those of the default domain have no marks.

#![expect(unsafe_code, reason = "Bevy has no safe way to insert or to filter by a component that has no type")]

use bevy::ecs::archetype::Archetype;
use bevy::ecs::change_detection::Tick;
use bevy::ecs::component::{ComponentDescriptor, ComponentId, Components};
use bevy::ecs::query::{ArchetypeFilter, FilteredAccess, QueryFilter, WorldQuery};
use bevy::ecs::storage::{Table, TableRow};
use bevy::ecs::world::unsafe_world_cell::UnsafeWorldCell;
use bevy::prelude::*;
use bevy::ptr::OwningPtr;

use super::state::{CurrentDomain, DomainId};
#[cfg(feature = "inspector")]
use {super::state::PerDomain, crate::sim::domain::Domain};

/// On a particle, a body or an emitter that is not in the default domain.
#[derive(Component, Clone, Copy, PartialEq)]
#[component(clone_behavior = Ignore)]
pub(crate) struct DomainMember {
    /// The entity that its `InDomain` named.
    pub domain: Entity,
    /// The domain and its marker. There is none if that entity is no domain, and it is then not simulated.
    resolved: Option<(DomainId, ComponentId)>,
}

impl DomainMember {
    /// The membership of the domain at an entity, which is `resolved` if it exists.
    pub fn new(domain: Entity, resolved: Option<CurrentDomain>) -> Self {
        Self { domain, resolved: resolved.and_then(|it| Some((it.id, it.marker?))) }
    }

    /// The domain that simulates an entity with this component or without it, if any does.
    pub fn id_of(member: Option<&Self>) -> Option<DomainId> {
        member.map_or(Some(DomainId::DEFAULT), |member| member.resolved.map(|(id, _)| id))
    }
}

/// The layout of every domain's marker component.
#[derive(Component)]
#[component(clone_behavior = Ignore)]
struct Marker;

/// Registers a new marker component.
pub(super) fn register_marker(world: &mut World) -> ComponentId {
    world.register_component_with_descriptor(ComponentDescriptor::new::<Marker>())
}

/// Moves an entity to a domain, or with `None` to the default one.
pub(crate) fn set_membership(mut entity: EntityWorldMut, member: Option<DomainMember>) {
    if let Some((_, marker)) = entity.get::<DomainMember>().and_then(|old| old.resolved) {
        entity.remove_by_id(marker);
    }
    match member {
        None => _ = entity.remove::<DomainMember>(),
        Some(member @ DomainMember { resolved: None, .. }) => _ = entity.insert(member),
        Some(member @ DomainMember { resolved: Some((_, marker)), .. }) => {
            let ids = [entity.world_scope(World::register_component::<DomainMember>), marker];
            // Both are inserted at once, so that the entity changes its table only once.
            OwningPtr::make(member, |member| {
                OwningPtr::make(Marker, |marker| {
                    // SAFETY: both ids are of this world, and `register_marker` gave the second the layout of `Marker`.
                    unsafe { entity.insert_by_ids(&ids, [member, marker].into_iter()) };
                });
            });
        }
    }
}

/// A query filter for the particles and bodies of the domain that was current when the query was made.
///
/// A query that has it must not be kept for another domain, so such systems cannot go by `run_system_cached`.
pub(crate) struct ThisDomain;

// SAFETY: it reads no data. It matches by the presence of one component and declares just that, as `With` and `Without`
// do.
unsafe impl WorldQuery for ThisDomain {
    type Fetch<'w> = ();
    /// A component, and whether an entity must have it or must lack it.
    type State = (ComponentId, bool);

    const IS_DENSE: bool = true;

    fn shrink_fetch<'long: 'short, 'short>((): Self::Fetch<'long>) -> Self::Fetch<'short> {}

    unsafe fn init_fetch(_: UnsafeWorldCell, _: &Self::State, _: Tick, _: Tick) {}

    unsafe fn set_archetype((): &mut (), _: &Self::State, _: &Archetype, _: &Table) {}

    unsafe fn set_table((): &mut (), _: &Self::State, _: &Table) {}

    fn update_component_access(&(id, is_required): &Self::State, access: &mut FilteredAccess) {
        if is_required { access.and_with(id) } else { access.and_without(id) }
    }

    fn init_state(world: &mut World) -> Self::State {
        match world.get_resource::<CurrentDomain>().and_then(|current| current.marker) {
            Some(marker) => (marker, true),
            None => (world.register_component::<DomainMember>(), false),
        }
    }

    fn get_state(_: &Components) -> Option<Self::State> {
        None
    }

    fn matches_component_set(&(id, is_required): &Self::State, contains: &impl Fn(ComponentId) -> bool) -> bool {
        contains(id) == is_required
    }
}

// SAFETY: it reads no data.
unsafe impl QueryFilter for ThisDomain {
    const IS_ARCHETYPAL: bool = true;

    #[inline(always)]
    unsafe fn filter_fetch(_: &Self::State, (): &mut (), _: Entity, _: TableRow) -> bool {
        true
    }
}

impl ArchetypeFilter for ThisDomain {}

/// The domain that simulates a body or a particle, if any does.
#[cfg(feature = "inspector")]
pub(crate) fn domain_of(world: &World, entity: Entity) -> Option<&Domain> {
    Some(&world.resource::<PerDomain<Domain>>()[DomainMember::id_of(world.get(entity))?])
}
