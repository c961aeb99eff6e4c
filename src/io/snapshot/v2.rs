//! The section that version 2 adds: the further domains, and what a domain holds between two background steps.
//!
//! The sections of version 1 still hold every component, and the default domain. Each further domain has those sections
//! again, with only what is its own. The names of all serialized fields are the file format, and must never change.

use std::ops::Not;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::entity_map::{EntityMap, SnapshotId, SparseColumn, entities_with};
use super::v1::{clock, colliders, fluids, particles, sleep, soft_bodies, solids, sources, thermal};
use crate::config::settings::SlushSettings;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::BodyImpulses;
use crate::plugin::colliders::coupled_body::ImpulseSums;
use crate::plugin::colliders::loads::DomainLoads;
use crate::plugin::domain::components::{DomainViewer, InDomain, SlushDomain};
use crate::plugin::domain::{CurrentDomain, DomainWorld, Domains};
use crate::plugin::domain_lifecycle::sync_domains_now;
use crate::plugin::sleep::SupportedBody;
use crate::plugin::sleep::resting_loads::FloatingBodies;
use crate::plugin::viewers::DistantMotion;
use crate::sim::domain::Domain;

/// The saved domains.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// Whether the default domain steps in the background.
    background: bool,
    /// Whether it has bare particles.
    #[serde(skip_serializing_if = "Not::not")]
    bare_particles: bool,
    /// What the default domain owes the rigid bodies.
    coupling: SavedCoupling,
    /// Each `SlushDomain`.
    domains: SparseColumn<SavedDomain>,
    /// The entity that each `InDomain` names.
    members: SparseColumn<SnapshotId>,
    viewers: SparseColumn<()>,
    /// The state of each further domain that is being simulated.
    states: Vec<(SnapshotId, SavedState)>,
}

/// The fields of a [`SlushDomain`].
#[derive(Serialize, Deserialize)]
struct SavedDomain {
    settings: SlushSettings,
    background: bool,
    #[serde(default, skip_serializing_if = "Not::not")]
    bare_particles: bool,
    shares_gravity: bool,
    slow_distance: f32,
    freeze_distance: f32,
}

/// All that a further domain carries from one tick to the next.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
struct SavedState {
    /// The validated settings of its last tick.
    settings: SlushSettings,
    /// The simulated time, in s.
    elapsed: f64,
    particles: particles::Saved,
    colliders: colliders::Saved,
    sources: sources::Saved,
    fluid: fluids::Saved,
    solids: solids::Saved,
    heat: thermal::Saved,
    sleep: sleep::Saved,
    elements: soft_bodies::Saved,
    coupling: SavedCoupling,
    /// The time for which it keeps full speed at any distance, in s.
    full_speed_time: f32,
}

/// What a domain has yet to hand to the rigid bodies and the colliders.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
struct SavedCoupling {
    /// The impulses that have been published and those that are due, each with the time over which they acted, in s.
    impulses: [(Vec<(SnapshotId, SpatialVector)>, f32); 2],
    /// The forces of the last tick, in N.
    loads: Vec<(SnapshotId, Vec3)>,
    /// The bodies that it holds up while it is slowed or stopped.
    floating: Vec<SupportedBody<SnapshotId>>,
}

impl Saved {
    /// Captures the section, unless the world has nothing that needs it.
    pub fn capture(world: &mut World, ids: &EntityMap) -> Option<Self> {
        let mut saved = Self {
            background: world.resource::<SlushSettings>().background,
            bare_particles: world.resource::<SlushSettings>().bare_particles,
            coupling: SavedCoupling::capture(world, ids),
            domains: ids.capture_with(world, |_, domain: &SlushDomain| {
                let SlushDomain { ref settings, shares_gravity, slow_distance, freeze_distance } = *domain;
                SavedDomain {
                    settings: settings.clone(),
                    background: settings.background,
                    bare_particles: settings.bare_particles,
                    shares_gravity,
                    slow_distance,
                    freeze_distance,
                }
            }),
            members: ids.capture_with(world, |_, member: &InDomain| ids.id_of(member.0)),
            viewers: ids.capture_with(world, |_, _: &DomainViewer| ()),
            states: Vec::new(),
        };
        world.for_each_domain(|world| {
            if let Some(entity) = world.resource::<CurrentDomain>().entity {
                saved.states.push((ids.id_of(entity), SavedState::capture(world, ids)));
            }
        });
        let has_impulses = saved.coupling.impulses.iter().any(|it| !it.0.is_empty());
        (saved.background
            || saved.bare_particles
            || has_impulses
            || saved.has_further_domains()
            || !saved.viewers.values().is_empty())
        .then_some(saved)
    }

    /// Whether anything is not in the default domain.
    pub fn has_further_domains(&self) -> bool {
        !self.domains.values().is_empty() || !self.members.values().is_empty()
    }

    /// Checks the settings, the clocks, the soft bodies and the impulses.
    pub fn check(&self) -> Result<(), String> {
        self.coupling.check()?;
        self.states.iter().try_for_each(|(_, state)| {
            clock::check(&state.settings, state.elapsed).and(state.elements.check()).and(state.coupling.check())
        })
    }

    /// Restores the components, and makes the domains that they describe. Call it before the particles are restored.
    /// With the default value, it puts all of a version 1 snapshot in the default domain.
    pub fn restore_domains(&self, world: &mut World, ids: &EntityMap) {
        for member in entities_with::<InDomain>(world).into_iter().filter(|&member| ids.contains(member)) {
            world.entity_mut(member).remove::<InDomain>();
        }
        world.resource_mut::<SlushSettings>().background |= self.background;
        world.resource_mut::<SlushSettings>().bare_particles |= self.bare_particles;
        ids.restore_with(world, &self.domains, |saved| {
            let SavedDomain {
                ref settings,
                background,
                bare_particles,
                shares_gravity,
                slow_distance,
                freeze_distance,
            } = *saved;
            SlushDomain {
                settings: settings.clone().with_background(background).with_bare_particles(bare_particles),
                shares_gravity,
                slow_distance,
                freeze_distance,
            }
        });
        ids.restore_with(world, &self.members, |&domain| InDomain(ids.entity(domain)));
        ids.restore_with(world, &self.viewers, |()| DomainViewer::default());
        sync_domains_now(world, true);
        self.for_each_state(world, ids, |world, state| {
            world.domain_res_mut::<Domain>().params.settings = state.settings.clone();
            clock::restore_clock(world, state.elapsed);
            world.domain_res_mut::<DistantMotion>().remaining = state.full_speed_time;
            state.sources.restore_domain(world, ids);
        });
    }

    /// Restores the further domains' colliders, and all domains' impulses. Call it after the default domain's
    /// colliders.
    pub fn restore_colliders(&self, world: &mut World, ids: &EntityMap) {
        self.coupling.restore(world, ids);
        self.for_each_state(world, ids, |world, state| {
            state.colliders.restore_domain(world, ids);
            state.coupling.restore(world, ids);
        });
    }

    /// Restores the further domains' solids, soft bodies and sleeping islands, once the particles have their
    /// components.
    pub fn restore_bodies(&self, world: &mut World, ids: &EntityMap) {
        self.for_each_state(world, ids, |world, state| {
            state.solids.restore_domain(world, ids);
            state.elements.restore_domain(world, ids);
            state.sleep.restore(world, ids);
        });
    }

    /// Puts the further domains' particles in their slots, and restores what is kept by slot.
    pub fn restore_slots(&self, world: &mut World, ids: &EntityMap) {
        self.for_each_state(world, ids, |world, state| {
            state.particles.restore_slots(world, ids);
            state.fluid.restore(world, ids);
            state.heat.restore(world);
        });
    }

    /// Calls `restore` in each further domain that has been made, with its saved state.
    fn for_each_state(&self, world: &mut World, ids: &EntityMap, restore: impl Fn(&mut World, &SavedState)) {
        for (id, state) in &self.states {
            if let Some(domain) = world.resource::<Domains>().find(ids.entity(*id)) {
                world.in_domain(domain, |world| restore(world, state));
            }
        }
    }
}

impl SavedState {
    fn capture(world: &mut World, ids: &EntityMap) -> Self {
        let sleep = sleep::Saved::capture(world, ids);
        let Domain { params, clock, .. } = world.domain_res();
        Self {
            settings: params.with_local_settings(&default()),
            elapsed: clock.elapsed_secs_f64(),
            particles: particles::Saved::capture_domain(world, ids),
            colliders: colliders::Saved::capture_domain(world, ids),
            sources: sources::Saved::capture_domain(world, ids),
            fluid: fluids::Saved::capture_domain(world, ids),
            solids: solids::Saved::capture_domain(world, ids),
            heat: thermal::Saved::capture(world),
            sleep,
            elements: soft_bodies::Saved::capture_domain(world, ids),
            full_speed_time: world.domain_res::<DistantMotion>().remaining,
            coupling: SavedCoupling::capture(world, ids),
        }
    }
}

impl SavedCoupling {
    fn capture(world: &World, ids: &EntityMap) -> Self {
        let BodyImpulses { published, due } = world.domain_res();
        let list = |sums: &ImpulseSums| {
            (sums.by_body.iter().map(|(&body, &sum)| (ids.id_of(body), sum)).collect(), sums.duration)
        };
        Self {
            impulses: [published, due].map(list),
            loads: ids.to_ids(&world.domain_res::<DomainLoads>().0),
            floating: world
                .domain_res::<FloatingBodies>()
                .0
                .iter()
                .map(|it| it.map_ids(|body| ids.id_of(body)))
                .collect(),
        }
    }

    fn check(&self) -> Result<(), String> {
        let is_valid =
            self.impulses.iter().all(|(sums, duration)| *duration >= 0.0 && sums.iter().all(|it| it.1.is_finite()))
                && self.loads.iter().all(|it| it.1.is_finite());
        is_valid.then_some(()).ok_or("an impulse is not finite".into())
    }

    fn restore(&self, world: &mut World, ids: &EntityMap) {
        let [published, due] = self.impulses.each_ref().map(|(sums, duration)| ImpulseSums {
            by_body: ids.to_entities(sums).into_iter().collect(),
            duration: *duration,
        });
        *world.domain_res_mut() = BodyImpulses { published, due };
        *world.domain_res_mut() = DomainLoads(ids.to_entities(&self.loads));
        *world.domain_res_mut() =
            FloatingBodies(self.floating.iter().map(|it| it.map_ids(|id| ids.entity(id))).collect());
    }
}
