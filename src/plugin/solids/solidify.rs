//! Gives a rest shape to particles that have turned solid or hardened, and takes it from those that have melted
//! (Solenthaler et al. 2007).
//!
//! A particle that freezes is welded to the pieces that it touches, and together they form a new solid body whose rest
//! shape is their current shape. This runs first whenever the solids are regrouped, in `PrepareSystems::SyncSolids` and
//! `PublishSystems::Solids`. It reads phases, positions and temperatures, writes [`RestPosition`] and [`FrozenTo`], and
//! removes [`Damage`].

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use super::pieces::ParticlePiece;
use super::{GivenRestPosition, RestPosition};
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::union_find::UnionFind;
use crate::plugin::attachments::frozen::FrozenTo;
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, ParticlePosition, ParticleTemperature, Phase};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::tuning::SOLID_WELD_DISTANCE;

/// A solid particle that may take part in a weld.
struct WeldCandidate {
    entity: Entity,
    /// The body or emitter that it came from.
    body: Entity,
    /// The position in the world, in m.
    position: Vec3,
    /// Whether its temperature is in its substance's softening range.
    is_soft: bool,
    /// The piece that it is part of, or `None` if it has just frozen.
    piece: Option<Entity>,
}

/// Whether a particle has changed its phase since it was spawned.
pub(crate) fn has_changed_since_spawn(phase: &Ref<Phase>) -> bool {
    phase.last_changed() != phase.added()
}

/// Takes a solid particle out of its solid body, so that it gets a new rest position where it lies.
pub(crate) fn detach_from_solid(mut particle: EntityCommands) {
    particle.try_remove::<(RestPosition, ParticlePiece, Damage, Crystal)>();
}

/// Gives a [`RestPosition`] to each solid particle that lacks one, and takes it from each particle that has melted.
///
/// Particles that were spawned solid form one new solid body for each source. Those that froze are welded to what they
/// touch, and to a collider that holds frozen particles. A piece of a rigid substance gets a new rest shape when any of
/// it cools out of the softening range.
pub(super) fn update_rest_positions(
    mut commands: Commands,
    without_rest: Query<
        (Entity, &Particle, Ref<Phase>, &ParticlePosition, &ParticleTemperature),
        (Without<RestPosition>, Awake),
    >,
    mut with_rest: Query<
        (Entity, &Particle, &Phase, &ParticlePosition, &ParticleTemperature, &ParticlePiece, &mut RestPosition),
        Awake,
    >,
    damaged: Query<(), Or<(With<Damage>, With<ShellNode>)>>,
    (bodies, given): (Query<&ResolvedSubstance>, Query<&GivenRestPosition>),
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, solids, collision, .. } = &mut *domain;
    let colliders = &collision.colliders;
    let mut new_solid = |origin: Vec3| {
        solids.next_body += 1;
        (solids.next_body, origin)
    };
    let substance_if_gathered =
        |entity: Entity, body: Entity| particles.slot(entity).and_then(|_| bodies.get(body).ok());
    let (mut spawned_solids, mut sites, mut rest_positions) = (EntityHashMap::new(), Vec::new(), Vec::new());
    let sort_key = |entity: Entity| particles.slot(entity).map(|slot| (particles.source(slot).spawn_index, slot));
    let mut new_particles: Vec<_> = without_rest.iter().filter(|it| *it.2 == Phase::Solid).collect();
    new_particles.sort_by_cached_key(|it| sort_key(it.0));
    for (entity, particle, phase, &ParticlePosition(position), temperature) in new_particles {
        let Some(substance) = substance_if_gathered(entity, particle.body) else { continue };
        let is_soft = substance.is_soft_at(temperature.0);
        if !has_changed_since_spawn(&phase) {
            let (solid_number, origin) = *spawned_solids.entry(particle.body).or_insert_with(|| new_solid(position));
            let position = given.get(entity).map_or(position - origin, |given| {
                commands.entity(entity).try_remove::<GivenRestPosition>();
                given.0
            });
            rest_positions.push((entity, RestPosition { solid_body: solid_number, position, is_soft }));
        } else {
            sites.push(WeldCandidate { entity, body: particle.body, position, is_soft, piece: None });
            let layers =
                particles.sources.index_of(particle.body).map_or_else(default, |body| particles.sources[body].layers);
            if let Some(frozen_to) = FrozenTo::find(position, layers, colliders, params.spacing) {
                commands.entity(entity).try_insert(frozen_to);
            }
        }
    }
    let mut last_body = (Entity::PLACEHOLDER, None);
    for (entity, &Particle { body }, phase, position, temperature, piece, mut rest_position) in &mut with_rest {
        if *phase != Phase::Solid {
            commands.entity(entity).try_remove::<(RestPosition, ParticlePiece, Damage, Crystal, FrozenTo, ShellNode)>();
            continue;
        }
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok());
        }
        if let Some(substance) =
            last_body.1.filter(|substance| substance.is_soft_at(temperature.0) != rest_position.is_soft)
        {
            rest_position.is_soft = !rest_position.is_soft;
            // The particle is rigid from here on, in the shape that it has sagged to.
            if !rest_position.is_soft && substance.is_rigid() {
                sites.push(WeldCandidate { entity, body, position: position.0, is_soft: false, piece: Some(piece.0) });
            }
        }
    }
    sites.sort_by_key(|site| (site.piece.is_some(), sort_key(site.entity)));
    let new_count = sites.len();
    if new_count > 0 {
        let old = with_rest.iter().filter(|it| *it.2 == Phase::Solid && particles.slot(it.0).is_some());
        sites.extend(old.map(|(entity, particle, _, at, _, piece, rest_position)| WeldCandidate {
            entity,
            body: particle.body,
            position: at.0,
            is_soft: rest_position.is_soft,
            piece: Some(piece.0),
        }));
        let is_alike = |a: Entity, b: Entity| a == b || bodies.get_many([a, b]).is_ok_and(|[a, b]| a.fuses_with(b));
        for weld in find_welds(&sites, new_count, SOLID_WELD_DISTANCE * params.spacing, is_alike) {
            let (solid_number, origin) = new_solid(sites[weld[0]].position);
            for &WeldCandidate { entity, body, position, is_soft, piece } in weld.into_iter().map(|at| &sites[at]) {
                let rest_position = RestPosition { solid_body: solid_number, position: position - origin, is_soft };
                match piece.and_then(|_| with_rest.get_mut(entity).ok()) {
                    Some((.., mut old)) => *old = rest_position,
                    None => rest_positions.push((entity, rest_position)),
                }
                // The new rest shape includes the plastic strain, so the damage is dropped. A shell's normals do not
                // fit that shape either, but a rigid shell does not use them and so keeps its nodes.
                if damaged.contains(entity) && bodies.get(body).is_ok_and(|substance| substance.is_rigid()) {
                    commands.entity(entity).try_remove::<Damage>();
                } else if damaged.contains(entity) {
                    commands.entity(entity).try_remove::<(Damage, ShellNode)>();
                }
            }
        }
    }
    if !rest_positions.is_empty() {
        commands.try_insert_batch(rest_positions);
    }
}

/// Finds the groups of sites that are to share a new rest shape, as indices into `sites`.
///
/// The first `new_count` sites have just frozen or hardened, with the frozen ones first. Each is grouped with its own
/// piece, and each frozen one with the like sites within `reach` metres and their pieces. Groups with none of those
/// sites are left out.
fn find_welds(
    sites: &[WeldCandidate],
    new_count: usize,
    reach: f32,
    is_alike: impl Fn(Entity, Entity) -> bool,
) -> Vec<Vec<usize>> {
    let (mut groups, mut first_of_piece) = (UnionFind::default(), EntityHashMap::new());
    groups.reset(sites.len());
    for (index, site) in sites.iter().enumerate() {
        groups.union(index, site.piece.map_or(index, |piece| *first_of_piece.entry(piece).or_insert(index)));
    }
    let frozen = &sites[..sites.partition_point(|site| site.piece.is_none())];
    let bounds = Aabb::from_points(frozen.iter().map(|site| site.position)).grown(reach);
    let near: Vec<usize> = (0..sites.len()).filter(|&index| bounds.contains(sites[index].position)).collect();
    let mut grid = HashGrid::default();
    grid.reset(reach);
    near.iter().for_each(|&index| grid.insert(sites[index].position));
    for (own, site) in frozen.iter().enumerate() {
        let touched = grid.within(site.position, reach).map(|index| near[index]);
        touched.filter(|&other| is_alike(site.body, sites[other].body)).for_each(|other| groups.union(own, other));
    }
    let mut welds = vec![Vec::new(); new_count];
    for index in 0..sites.len() {
        if let Some(weld) = welds.get_mut(groups.find(index)) {
            weld.push(index);
        }
    }
    welds.retain(|weld| !weld.is_empty());
    welds
}
