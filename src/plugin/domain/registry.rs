//! The list of domains, and the recipes from which each new one gets its resources and its copy of the systems.

use std::sync::Arc;

use bevy::ecs::schedule::{InternedScheduleLabel, ScheduleLabel, SingleThreadedExecutor};
use bevy::ecs::system::ScheduleSystem;
use bevy::prelude::*;

use super::membership::register_marker;
use super::state::{CurrentDomain, DomainId, PerDomain};

/// Adds systems or sets to one domain's copy of a schedule.
type ScheduleRecipe = (InternedScheduleLabel, Arc<dyn Fn(&mut Schedule) + Send + Sync>);

/// The domains that exist. It dereferences to their list, with the default one first and the others by age.
#[derive(Resource, Deref)]
pub(crate) struct Domains {
    #[deref]
    list: Vec<CurrentDomain>,
    /// The domains that were removed, whose indices and markers can be used again.
    unused: Vec<CurrentDomain>,
    /// For each `PerDomain` resource, a function that gives one domain the default value.
    resets: Vec<fn(&mut World, DomainId)>,
    recipes: Vec<ScheduleRecipe>,
}

impl Default for Domains {
    fn default() -> Self {
        Self { list: vec![default()], unused: Vec::new(), resets: Vec::new(), recipes: Vec::new() }
    }
}

impl Domains {
    /// The domain that an entity describes, if it exists.
    pub fn find(&self, entity: Entity) -> Option<CurrentDomain> {
        self.iter().copied().find(|domain| domain.entity == Some(entity))
    }

    /// Orders the domains after the default one by a key of their entities.
    pub fn sort_by_key<K: Ord>(&mut self, key: impl Fn(Entity) -> K) {
        self.list[1..].sort_unstable_by_key(|domain| domain.entity.map(&key));
    }
}

/// The label of a further domain's copy of a schedule. The default domain's has the plain label.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct DomainSchedule(InternedScheduleLabel, DomainId);

/// Makes a domain for an entity, with default resources and new systems.
pub(crate) fn add_domain(world: &mut World, entity: Entity) -> CurrentDomain {
    let mut domains = world.resource_mut::<Domains>();
    let (unused, id) = (domains.unused.pop(), DomainId(domains.len()));
    let domain = unused.unwrap_or_else(|| CurrentDomain { id, entity: None, marker: Some(register_marker(world)) });
    let domain = CurrentDomain { entity: Some(entity), ..domain };
    let mut domains = world.resource_mut::<Domains>();
    domains.list.push(domain);
    let (resets, recipes) = (domains.resets.clone(), domains.recipes.clone());
    resets.iter().for_each(|reset| reset(world, domain.id));
    let mut schedules = world.resource_mut::<Schedules>();
    for (label, recipe) in recipes {
        recipe(schedules.entry(DomainSchedule(label, domain.id)).set_executor(SingleThreadedExecutor::new()));
    }
    domain
}

/// Drops a domain's resources and systems. Its members must have been given another membership.
pub(crate) fn remove_domain(world: &mut World, domain: CurrentDomain) {
    world.trigger(DomainRemoved(domain.id));
    let mut domains = world.resource_mut::<Domains>();
    domains.list.retain(|other| other.id != domain.id);
    domains.unused.push(domain);
    let (resets, recipes) = (domains.resets.clone(), domains.recipes.clone());
    resets.iter().for_each(|reset| reset(world, domain.id));
    let mut schedules = world.resource_mut::<Schedules>();
    recipes.iter().for_each(|(label, _)| _ = schedules.remove(DomainSchedule(*label, domain.id)));
}

/// Triggered just before a domain's values are reset.
#[derive(Event)]
pub(crate) struct DomainRemoved(pub DomainId);

/// Registers what every domain has.
pub(crate) trait DomainApp {
    /// Gives each domain a value of `T`.
    fn init_per_domain<T: Default + Send + Sync + 'static>(&mut self) -> &mut Self;

    /// Calls `edit` on each domain's copy of a schedule.
    fn edit_domain_schedule(
        &mut self,
        label: impl ScheduleLabel,
        edit: impl Fn(&mut Schedule) + Send + Sync + 'static,
    ) -> &mut Self;

    /// Adds the systems that `systems` returns to each domain's copy of a schedule.
    fn add_domain_systems<M, S: IntoScheduleConfigs<ScheduleSystem, M>>(
        &mut self,
        label: impl ScheduleLabel,
        systems: impl Fn() -> S + Send + Sync + 'static,
    ) -> &mut Self {
        self.edit_domain_schedule(label, move |schedule| _ = schedule.add_systems(systems()))
    }
}

impl DomainApp for App {
    fn init_per_domain<T: Default + Send + Sync + 'static>(&mut self) -> &mut Self {
        if !self.world().contains_resource::<PerDomain<T>>() {
            self.insert_resource(PerDomain(vec![T::default()]));
            self.world_mut().get_resource_or_init::<Domains>().resets.push(|world, id| {
                let values = &mut world.resource_mut::<PerDomain<T>>().into_inner().0;
                values.resize_with(values.len().max(id.0 + 1), T::default);
                values[id.0] = T::default();
            });
        }
        self
    }

    fn edit_domain_schedule(
        &mut self,
        label: impl ScheduleLabel,
        edit: impl Fn(&mut Schedule) + Send + Sync + 'static,
    ) -> &mut Self {
        let label = label.intern();
        self.edit_schedule(label, |schedule| edit(schedule.set_executor(SingleThreadedExecutor::new())));
        self.world_mut().get_resource_or_init::<Domains>().recipes.push((label, Arc::new(edit)));
        self
    }
}

/// Reaches the domains from code that has the whole world.
pub(crate) trait DomainWorld {
    /// The current domain's `T`.
    fn domain_res<T: Send + Sync + 'static>(&self) -> &T;

    /// The current domain's `T`, to change it.
    fn domain_res_mut<T: Send + Sync + 'static>(&mut self) -> &mut T;

    /// Makes a domain the current one while `work` runs.
    fn in_domain<R>(&mut self, domain: CurrentDomain, work: impl FnOnce(&mut World) -> R) -> R;

    /// Runs `work` in each domain, starting with the default one.
    fn for_each_domain(&mut self, work: impl FnMut(&mut World));

    /// Runs the current domain's copy of a schedule, if it has one.
    fn run_domain_schedule(&mut self, label: impl ScheduleLabel);
}

impl DomainWorld for World {
    fn domain_res<T: Send + Sync + 'static>(&self) -> &T {
        &self.resource::<PerDomain<T>>()[self.resource::<CurrentDomain>().id]
    }

    fn domain_res_mut<T: Send + Sync + 'static>(&mut self) -> &mut T {
        let id = self.resource::<CurrentDomain>().id;
        &mut self.resource_mut::<PerDomain<T>>().into_inner()[id]
    }

    fn in_domain<R>(&mut self, domain: CurrentDomain, work: impl FnOnce(&mut World) -> R) -> R {
        let outer = std::mem::replace(&mut *self.resource_mut::<CurrentDomain>(), domain);
        let result = work(self);
        *self.resource_mut::<CurrentDomain>() = outer;
        result
    }

    fn for_each_domain(&mut self, mut work: impl FnMut(&mut World)) {
        let mut index = 0;
        while let Some(&domain) = self.resource::<Domains>().get(index) {
            self.in_domain(domain, &mut work);
            index += 1;
        }
    }

    fn run_domain_schedule(&mut self, label: impl ScheduleLabel) {
        _ = match self.resource::<CurrentDomain>().id {
            DomainId::DEFAULT => self.try_run_schedule(label),
            id => self.try_run_schedule(DomainSchedule(label.intern(), id)),
        };
    }
}
