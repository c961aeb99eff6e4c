//! Keeps the list of domains in line with the [`SlushDomain`] entities, and gives each body and particle its domain.
//!
//! It runs first in each tick, in `PrepareSystems::Domains`, and before a snapshot is taken or its particles restored.

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemState;
use bevy::prelude::*;

use super::domain::{add_domain, remove_domain, set_membership};
use super::particles::bare::BareParticle;
use super::particles::{Particle, ParticleVolume, body_of};
use super::schedule::problems::Problems;
use super::schedule::{PrepareSystems, SlushPrepare};
use super::solids::pieces::SolidPiece;
use super::tick::InsertParticleComponents;
use crate::config::settings::SlushSettings;
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::domain::components::{InDomain, SlushDomain};
use crate::plugin::domain::{CurrentDomain, DomainMember, Domains, PerDomain};
use crate::sim::domain::Domain;

/// Matches the entities that name a domain or did so, but not the particles, which follow their bodies.
type IsMember = (Or<(With<InDomain>, With<DomainMember>)>, Without<Particle>, Without<BareParticle>, Allow<Disabled>);

/// The queries and resources that show what has changed.
type Changes = (
    Query<'static, 'static, (Entity, &'static SlushDomain, &'static SpawnIndex), Allow<Disabled>>,
    Query<'static, 'static, (Entity, Option<&'static InDomain>, Option<&'static DomainMember>), IsMember>,
    ResMut<'static, Domains>,
    ResMut<'static, Problems>,
);

/// Exists once an observer marks new particles. A game with one domain has none, and so spawns them at no extra cost.
#[derive(Resource)]
struct MarksParticles;

pub(crate) fn plugin(app: &mut App) {
    app.add_systems(SlushPrepare, sync_domains.in_set(PrepareSystems::Domains));
}

/// Brings the domains up to date for a tick.
fn sync_domains(world: &mut World, state: &mut SystemState<Changes>) {
    sync(world, state, false);
}

/// Brings the domains up to date for a snapshot. One that `is_restoring` may give any body another domain.
pub(crate) fn sync_domains_now(world: &mut World, is_restoring: bool) {
    let mut state = SystemState::new(world);
    sync(world, &mut state, is_restoring);
}

/// Removes the domains that have been despawned, adds the new ones, and moves the bodies whose domain has changed.
fn sync(world: &mut World, state: &mut SystemState<Changes>, may_move_filled: bool) {
    let Ok((entities, _, domains, mut problems)) = state.get_mut(world) else { return };
    let removed =
        Vec::from_iter(domains.iter().copied().filter(|it| it.entity.is_some_and(|it| !entities.contains(it))));
    let mut added = Vec::new();
    for (entity, domain, _) in entities.iter().filter(|it| domains.find(it.0).is_none()) {
        // Other settings can fall back on their defaults, but bodies must not be filled at a spacing nobody chose.
        let spacing = domain.settings.spacing;
        match SlushSettings::default().with_spacing(spacing).check() {
            Err(cause) => problems.error(entity, "domain", || format!("this domain and its bodies wait: its {cause}")),
            Ok(()) => added.push((entity, spacing)),
        }
    }
    removed.into_iter().for_each(|domain| abandon(world, domain));
    for (entity, spacing) in added {
        world.resource_mut::<Problems>().clear(entity, "domain");
        let domain = add_domain(world, entity);
        world.resource_mut::<PerDomain<Domain>>()[domain.id].params.settings.spacing = spacing;
    }

    let Ok((entities, members, mut domains, _)) = state.get_mut(world) else { return };
    domains.sort_by_key(|entity| entities.get(entity).ok().map(|it| *it.2));
    let moves = members.iter().filter_map(|(entity, named, member)| {
        let wanted = named.map(|&InDomain(domain)| DomainMember::new(domain, domains.find(domain)));
        (wanted != member.copied()).then_some((entity, wanted))
    });
    let moves = EntityHashMap::from_iter(moves);
    if !moves.is_empty() {
        move_members(world, moves, may_move_filled);
    }
}

/// Removes a domain whose entity has gone. Its bodies and particles stay, in no domain.
fn abandon(world: &mut World, domain: CurrentDomain) {
    InsertParticleComponents.apply(world);
    let mut members = world.query_filtered::<(Entity, &DomainMember, Has<Particle>), Allow<Disabled>>();
    let own = members.iter(world).filter(|it| DomainMember::id_of(Some(it.1)) == Some(domain.id));
    let own = Vec::from_iter(own.map(|(entity, member, is_particle)| (entity, member.domain, is_particle)));
    for &(entity, named, _) in &own {
        set_membership(world.entity_mut(entity), Some(DomainMember::new(named, None)));
    }
    let mut bodies = own.iter().filter(|it| !it.2).map(|it| it.0);
    if let Some((first, others)) = bodies.next().map(|first| (first, bodies.count())) {
        world.resource_mut::<Problems>().error(first, "domain", || match others {
            0 => "its domain was despawned, so it is no longer simulated or drawn".into(),
            _ => format!("its domain was despawned, so it and {others} more are no longer simulated or drawn"),
        });
    }
    remove_domain(world, domain);
}

/// Gives each body its new membership, or undoes the change of one that has been filled.
fn move_members(world: &mut World, mut moves: EntityHashMap<Option<DomainMember>>, may_move_filled: bool) {
    if !world.contains_resource::<MarksParticles>() {
        world.insert_resource(MarksParticles);
        world.add_observer(mark_particle);
    }
    let mut particles = world.query_filtered::<&Particle, (With<ParticleVolume>, Allow<Disabled>)>();
    let mut pieces = world.query_filtered::<&SolidPiece, Allow<Disabled>>();
    let mut bare = world.query_filtered::<&BareParticle, Allow<Disabled>>();
    let filled = particles.iter(world).map(|it| it.body).chain(pieces.iter(world).map(|it| it.body));
    let filled = filled.chain(bare.iter(world).map(|it| it.body));
    for body in Vec::from_iter(filled.filter(|body| !may_move_filled && moves.remove(body).is_some())) {
        refuse_move(world, body);
    }
    for (&entity, &member) in &moves {
        set_membership(world.entity_mut(entity), member);
        // A domain that exists but is waiting has a problem of its own.
        let unknown = member.filter(|it| world.get::<SlushDomain>(it.domain).is_none());
        let mut problems = world.resource_mut::<Problems>();
        match unknown {
            Some(DomainMember { domain, .. }) => problems.error(entity, "domain", || {
                format!("it is not simulated: its `InDomain` names entity {domain}, which has no `SlushDomain`")
            }),
            None => problems.clear(entity, "domain"),
        }
    }
    // A game may have spawned particles of its own before their body had its domain.
    let mut particles = world.query_filtered::<(Entity, &Particle), Allow<Disabled>>();
    let early = particles.iter(world).filter_map(|(entity, particle)| Some((entity, *moves.get(&particle.body)?)));
    Vec::from_iter(early).into_iter().for_each(|(entity, member)| set_membership(world.entity_mut(entity), member));
}

/// Puts a body's [`InDomain`] back as it was, and reports why.
fn refuse_move(world: &mut World, body: Entity) {
    let mut entity = world.entity_mut(body);
    let was_abandoned = DomainMember::id_of(entity.get()).is_none();
    match entity.get::<DomainMember>().copied() {
        None => _ = entity.remove::<InDomain>(),
        Some(member) if !was_abandoned => _ = entity.insert(InDomain(member.domain)),
        Some(_) => _ = entity.insert((InDomain(Entity::PLACEHOLDER), DomainMember::new(Entity::PLACEHOLDER, None))),
    }
    world.resource_mut::<Problems>().error(body, "change of domain", || match was_abandoned {
        true => "it must be spawned anew, since the domain that its particles were made for has gone".into(),
        false => "its `InDomain` cannot change once it is filled, since its particles are made for one domain".into(),
    });
}

/// Puts a new particle in its body's domain.
fn mark_particle(
    added: On<Add, (Particle, BareParticle)>,
    particles: Query<AnyOf<(&Particle, &BareParticle)>, Allow<Disabled>>,
    members: Query<&DomainMember, Allow<Disabled>>,
    mut commands: Commands,
) {
    if let Ok(&member) = particles.get(added.entity).and_then(|particle| members.get(body_of(particle))) {
        commands
            .entity(added.entity)
            .queue_silenced(move |entity: EntityWorldMut| set_membership(entity, Some(member)));
    }
}
