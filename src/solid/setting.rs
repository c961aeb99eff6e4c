//! Gives a rest shape to particles that have turned solid, and takes it from those that have melted.

use bevy::ecs::entity::EntityHashMap;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::damage::Damage;
use super::{RestPlace, SolidPiece, Solids};
use crate::geometry::{Bounds, PointSet};
use crate::particles::{Particle, ParticlePosition, Phase, WorkingSet};
use crate::step::{Settings, SlushStats};
use crate::substance::Matter;

/// A particle that freezes joins the solids of its kind within this many spacings.
const WELD: f32 = 1.35;

/// A particle that may take part in a weld.
struct Site {
    entity: Entity,
    body: Entity,
    position: Vec3,
    /// None if it has just frozen.
    piece: Option<u32>,
}

pub(super) fn note_rest_places(
    mut commands: Commands,
    mut solids: ResMut<Solids>,
    (stats, set, settings): (Res<SlushStats>, Res<WorkingSet>, Res<Settings>),
    shapeless: Query<(Entity, Ref<Particle>, &Phase, &ParticlePosition), Without<RestPlace>>,
    shaped: Query<(Entity, &Particle, &Phase, &ParticlePosition, &SolidPiece), With<RestPlace>>,
    damaged: Query<(), With<Damage>>,
    bodies: Query<&Matter>,
) {
    let mut missing = stats.solid_particles;
    for (entity, _, phase, ..) in &shaped {
        if *phase != Phase::Solid {
            commands.entity(entity).try_remove::<(RestPlace, SolidPiece, Damage)>();
        } else if set.slot(entity).is_some() {
            missing -= 1;
        }
    }
    if missing == 0 {
        return;
    }
    let is_live = |entity: Entity, phase: &Phase| *phase == Phase::Solid && set.slot(entity).is_some();
    let mut new_casting = |origin: Vec3| {
        solids.next_casting += 1;
        (solids.next_casting, origin)
    };
    let (mut born, mut sites, mut places) = (EntityHashMap::new(), Vec::new(), Vec::new());
    for (entity, particle, _, position) in shapeless.iter().filter(|(entity, _, phase, _)| is_live(*entity, phase)) {
        if particle.is_added() {
            let (casting, origin) = *born.entry(particle.body).or_insert_with(|| new_casting(position.0));
            places.push((entity, RestPlace { casting, position: position.0 - origin }));
        } else {
            sites.push(Site { entity, body: particle.body, position: position.0, piece: None });
        }
    }
    if !sites.is_empty() {
        let old = shaped.iter().filter(|(entity, _, phase, ..)| is_live(*entity, phase));
        sites.extend(old.map(|(entity, particle, _, at, piece)| Site {
            entity,
            body: particle.body,
            position: at.0,
            piece: Some(piece.0),
        }));
        let is_alike = |a: Entity, b: Entity| a == b || bodies.get_many([a, b]).is_ok_and(|[a, b]| a.fuses_with(b));
        for lump in lumps(&sites, WELD * settings.spacing, is_alike) {
            // The new rest shape has the dents in it.
            for site in lump.iter().map(|&at| &sites[at]).filter(|site| damaged.contains(site.entity)) {
                commands.entity(site.entity).try_remove::<Damage>();
            }
            let (casting, origin) = new_casting(sites[lump[0]].position);
            places.extend(
                lump.into_iter()
                    .map(|at| (sites[at].entity, RestPlace { casting, position: sites[at].position - origin })),
            );
        }
    }
    commands.try_insert_batch(places);
}

/// Groups the frozen sites, which come first, with each other and with the whole pieces that they touch.
fn lumps(sites: &[Site], reach: f32, is_alike: impl Fn(Entity, Entity) -> bool) -> Vec<Vec<usize>> {
    let frozen = sites.partition_point(|site| site.piece.is_none());
    let bounds = Bounds::around(sites[..frozen].iter().map(|site| site.position)).grown(reach);
    let near: Vec<usize> = (0..sites.len()).filter(|&at| bounds.contains(sites[at].position)).collect();
    let mut points = PointSet::default();
    points.reset(reach);
    near.iter().for_each(|&at| points.insert(sites[at].position));

    // Each site points to another of its group, and the group's first to itself.
    let mut firsts = HashMap::new();
    let first_of_piece = |(at, site): (usize, &Site)| site.piece.map_or(at, |piece| *firsts.entry(piece).or_insert(at));
    let mut links: Vec<usize> = sites.iter().enumerate().map(first_of_piece).collect();
    let root = |links: &mut [usize], mut at: usize| {
        while links[at] != at {
            links[at] = links[links[at]];
            at = links[at];
        }
        at
    };
    for (own, site) in sites[..frozen].iter().enumerate() {
        for other in points
            .within(site.position, reach)
            .map(|at| near[at])
            .filter(|&other| is_alike(site.body, sites[other].body))
        {
            let (a, b) = (root(&mut links, own), root(&mut links, other));
            links[a.max(b)] = a.min(b);
        }
    }
    let mut lumps = vec![Vec::new(); frozen];
    for at in 0..sites.len() {
        if let Some(lump) = lumps.get_mut(root(&mut links, at)) {
            lump.push(at);
        }
    }
    lumps.retain(|lump| !lump.is_empty());
    lumps
}
