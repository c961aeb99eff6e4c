//! Gives a rest shape to particles that have turned solid or hardened, and takes it from those that have melted.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use super::RestPosition;
use super::pieces::ParticlePiece;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::union_find::UnionFind;
use crate::plugin::attachments::pin::FrozenTo;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, ParticlePosition, ParticleTemperature, Phase};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::solid::shell::node::ShellNode;

/// A particle that freezes joins the solids of its kind within this many spacings.
const WELD: f32 = 1.35;

/// A particle that may take part in a weld.
struct Site {
    entity: Entity,
    body: Entity,
    position: Vec3,
    is_soft: bool,
    /// None if it has just frozen.
    piece: Option<Entity>,
}

/// Whether a particle has changed its phase since it was spawned.
pub(crate) fn has_turned(phase: &Ref<Phase>) -> bool {
    phase.last_changed() != phase.added()
}

/// Takes a solid particle out of its casting, so that it gets a new rest shape as it lies.
pub(crate) fn detach_from_solid(mut particle: EntityCommands) {
    particle.try_remove::<(RestPosition, ParticlePiece, Damage, Crystal)>();
}

pub(super) fn note_rest_places(
    mut commands: Commands,
    shapeless: Query<
        (Entity, &Particle, Ref<Phase>, &ParticlePosition, &ParticleTemperature),
        (Without<RestPosition>, Awake),
    >,
    mut shaped: Query<
        (Entity, &Particle, &Phase, &ParticlePosition, &ParticleTemperature, &ParticlePiece, &mut RestPosition),
        Awake,
    >,
    damaged: Query<(), Or<(With<Damage>, With<ShellNode>)>>,
    bodies: Query<&ResolvedSubstance>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, particles, solids, collision, .. } = &mut **domain;
    let colliders = &collision.colliders;
    let mut new_casting = |origin: Vec3| {
        solids.next_body += 1;
        (solids.next_body, origin)
    };
    let live = |entity: Entity, body: Entity| particles.slot(entity).and_then(|_| bodies.get(body).ok());
    let (mut born, mut sites, mut places) = (EntityHashMap::new(), Vec::new(), Vec::new());
    let rank = |entity: Entity| particles.slot(entity).map(|slot| (particles.source(slot).serial, slot));
    let mut fresh: Vec<_> = shapeless.iter().filter(|it| *it.2 == Phase::Solid).collect();
    fresh.sort_by_cached_key(|it| rank(it.0));
    for (entity, particle, phase, &ParticlePosition(position), kelvin) in fresh {
        let Some(matter) = live(entity, particle.body) else { continue };
        let is_soft = matter.is_soft_at(kelvin.0);
        if !has_turned(&phase) {
            let (casting, origin) = *born.entry(particle.body).or_insert_with(|| new_casting(position));
            places.push((entity, RestPosition { casting, position: position - origin, is_soft }));
        } else {
            sites.push(Site { entity, body: particle.body, position, is_soft, piece: None });
            let layers =
                particles.sources.index_of(particle.body).map_or_else(default, |body| particles.sources[body].layers);
            if let Some(fast) = FrozenTo::find(position, layers, colliders, params.spacing) {
                commands.entity(entity).try_insert(fast);
            }
        }
    }
    let mut last_body = (Entity::PLACEHOLDER, None);
    for (entity, &Particle { body }, phase, position, kelvin, piece, mut place) in &mut shaped {
        if *phase != Phase::Solid {
            commands.entity(entity).try_remove::<(RestPosition, ParticlePiece, Damage, Crystal, FrozenTo, ShellNode)>();
            continue;
        }
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok());
        }
        if let Some(matter) = last_body.1.filter(|matter| matter.is_soft_at(kelvin.0) != place.is_soft) {
            place.is_soft = !place.is_soft;
            // It will be rigid, in the shape that it has sagged to.
            if !place.is_soft && matter.is_rigid() {
                sites.push(Site { entity, body, position: position.0, is_soft: false, piece: Some(piece.0) });
            }
        }
    }
    sites.sort_by_key(|site| (site.piece.is_some(), rank(site.entity)));
    let setting = sites.len();
    if setting > 0 {
        let old = shaped.iter().filter(|it| *it.2 == Phase::Solid && particles.slot(it.0).is_some());
        sites.extend(old.map(|(entity, particle, _, at, _, piece, place)| Site {
            entity,
            body: particle.body,
            position: at.0,
            is_soft: place.is_soft,
            piece: Some(piece.0),
        }));
        let is_alike = |a: Entity, b: Entity| a == b || bodies.get_many([a, b]).is_ok_and(|[a, b]| a.fuses_with(b));
        for lump in lumps(&sites, setting, WELD * params.spacing, is_alike) {
            let (casting, origin) = new_casting(sites[lump[0]].position);
            for &Site { entity, body, position, is_soft, piece } in lump.into_iter().map(|at| &sites[at]) {
                let place = RestPosition { casting, position: position - origin, is_soft };
                match piece.and_then(|_| shaped.get_mut(entity).ok()) {
                    Some((.., mut old)) => *old = place,
                    None => places.push((entity, place)),
                }
                // The new rest shape has the dents in it.
                // A shell's normals no longer fit it, but a rigid one does not use them.
                if damaged.contains(entity) && bodies.get(body).is_ok_and(|matter| matter.is_rigid()) {
                    commands.entity(entity).try_remove::<Damage>();
                } else if damaged.contains(entity) {
                    commands.entity(entity).try_remove::<(Damage, ShellNode)>();
                }
            }
        }
    }
    if !places.is_empty() {
        commands.try_insert_batch(places);
    }
}

/// Groups the first `setting` sites with their own pieces, and those of them that have just frozen with all that they touch.
fn lumps(sites: &[Site], setting: usize, reach: f32, is_alike: impl Fn(Entity, Entity) -> bool) -> Vec<Vec<usize>> {
    let (mut groups, mut firsts) = (UnionFind::default(), EntityHashMap::new());
    groups.reset(sites.len());
    for (at, site) in sites.iter().enumerate() {
        groups.link(at, site.piece.map_or(at, |piece| *firsts.entry(piece).or_insert(at)));
    }
    let frozen = &sites[..sites.partition_point(|site| site.piece.is_none())];
    let bounds = Aabb::around(frozen.iter().map(|site| site.position)).grown(reach);
    let near: Vec<usize> = (0..sites.len()).filter(|&at| bounds.contains(sites[at].position)).collect();
    let mut points = HashGrid::default();
    points.reset(reach);
    near.iter().for_each(|&at| points.insert(sites[at].position));
    for (own, site) in frozen.iter().enumerate() {
        let touched = points.within(site.position, reach).map(|at| near[at]);
        touched.filter(|&other| is_alike(site.body, sites[other].body)).for_each(|other| groups.link(own, other));
    }
    let mut lumps = vec![Vec::new(); setting];
    for at in 0..sites.len() {
        if let Some(lump) = lumps.get_mut(groups.first(at)) {
            lump.push(at);
        }
    }
    lumps.retain(|lump| !lump.is_empty());
    lumps
}
