//! Lists a world's entities when a snapshot is taken, and matches them with a world's entities when it is restored.
//!
//! Entity ids do not survive a save, so the match uses each entity's name, kinds of component, transform and spawn
//! index. Restoring spawns the entities that have no match, and despawns those that a scene or a snapshot left over.

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::entity_disabling::Disabled;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::components::{SavedComponents, role_mask};
use super::entity_map::{EntityMap, SnapshotId, SparseColumn, entities_with};
use super::v1::solids::SavedSolidPiece;
use crate::config::spawn_index::SpawnIndex;
use crate::io::scene_objects::SceneOwned;
use crate::io::scene_objects::rigid_def::{ProxyOf, RigidBodyDef};
use crate::plugin::solids::pieces::SolidPiece;

/// An entity that acts on the particles, or an ancestor of one. It is listed after its parent.
#[derive(Serialize, Deserialize, Clone)]
pub(crate) struct SavedEntity {
    /// The spawn index. An entity that is only an ancestor has none.
    serial: Option<SpawnIndex>,
    pub name: Option<String>,
    /// The parent's id. It is `None` for a root, and for the child of a solid piece.
    parent: Option<SnapshotId>,
    /// The local transform. For the child of a solid piece, it is combined with the piece's.
    transform: Option<Transform>,
    /// A bit mask of the simulation components that the entity has.
    roles: u32,
}

/// Lists the entities that have a spawn index, oldest first. Disabled ones are included, and proxies are not.
fn in_spawn_order(world: &mut World) -> Vec<(SpawnIndex, Entity)> {
    let mut query = world.query_filtered::<(&SpawnIndex, Entity), (Without<ProxyOf>, Allow<Disabled>)>();
    let mut found: Vec<_> = query.iter(world).map(|(&spawn_index, entity)| (spawn_index, entity)).collect();
    found.sort_unstable();
    found
}

/// Returns the entity's parent, if it has one that still exists.
fn parent_of(world: &World, entity: Entity) -> Option<Entity> {
    world.get(entity).map(ChildOf::parent).filter(|&parent| world.get_entity(parent).is_ok())
}

/// Captures each entity that has a spawn index, after its ancestors, and gives each the next id.
pub(crate) fn capture_entities(world: &mut World, ids: &mut EntityMap) -> Vec<SavedEntity> {
    let mut entities = Vec::new();
    for (_, entity) in in_spawn_order(world) {
        // The walk up the hierarchy stops below a solid piece, since pieces get their own ids later.
        let ancestors = std::iter::successors(Some(entity), |&child| parent_of(world, child));
        let new =
            ancestors.take_while(|&it| !ids.contains(it) && (it == entity || world.get::<SolidPiece>(it).is_none()));
        for entity in Vec::from_iter(new).into_iter().rev() {
            let (it, parent) = (world.entity(entity), parent_of(world, entity));
            let is_on_piece = parent.is_some_and(|parent| !ids.contains(parent));
            let base = parent.filter(|_| is_on_piece).and_then(|piece| world.get::<Transform>(piece));
            entities.push(SavedEntity {
                serial: it.get().copied(),
                name: it.get().map(Name::to_string),
                parent: parent.filter(|_| !is_on_piece).map(|parent| ids.id_of(parent)),
                transform: it.get::<Transform>().map(|&own| base.map_or(own, |&base| base * own)),
                roles: role_mask(it),
            });
            ids.push(entity);
        }
    }
    entities
}

/// Checks that each entity comes after its parent, which rules out cycles.
pub(super) fn check_hierarchy(entities: &[SavedEntity]) -> Result<(), String> {
    let is_ordered =
        entities.iter().zip(0..).all(|(saved, id)| saved.parent.is_none_or(|parent| parent < SnapshotId(id)));
    is_ordered.then_some(()).ok_or("an entity is its own ancestor".into())
}

/// Returns the entity of this world that matches each saved one, if there is any.
///
/// A match has the same name, the same kinds of component and the same rigid body definition. Five passes then accept,
/// in turn: the same spawn index and transform, the same transform, the same spawn index, any named entity, and any
/// entity of a respawned level. A saved entity that is only an ancestor is matched through its child.
fn match_entities(world: &mut World, entities: &[SavedEntity], parts: &SavedComponents) -> Vec<Option<Entity>> {
    let mut candidates = HashMap::<_, Vec<_>>::new();
    for (spawn_index, entity) in in_spawn_order(world) {
        let key = (world.get(entity).map(Name::to_string), role_mask(world.entity(entity)));
        candidates.entry(key).or_default().push((spawn_index, entity));
    }
    let definitions: HashMap<_, _> = parts.riggings.iter().map(|(id, it)| (id.0 as usize, it)).collect();
    let has_same_body =
        |index: usize, entity: Entity| match (definitions.get(&index), world.get::<RigidBodyDef>(entity)) {
            (Some(a), Some(b)) => {
                (&a.collider, a.motion_type, a.layers, a.initial_transform)
                    == (&b.collider, b.motion_type, b.layers, b.initial_transform)
            }
            (a, b) => a.is_none() && b.is_none(),
        };
    let mut found = vec![None; entities.len()];
    for pass in 0..5 {
        // In a level that has been respawned, an unnamed entity that has moved can be matched only by its order.
        let kept_its_index = |(saved, found): (&SavedEntity, &Option<Entity>)| {
            found.is_some_and(|it| world.get(it) == saved.serial.as_ref())
        };
        let is_respawned = found.iter().any(Option::is_some) && !entities.iter().zip(&found).any(kept_its_index);
        for (index, saved) in entities.iter().enumerate().filter(|(_, saved)| saved.serial.is_some()) {
            let Some(list) = candidates.get_mut(&(saved.name.clone(), saved.roles)) else { continue };
            let fits = |&(candidate_index, entity): &(SpawnIndex, Entity)| {
                let (same_index, same_transform) =
                    (Some(candidate_index) == saved.serial, world.get(entity) == saved.transform.as_ref());
                [same_index && same_transform, same_transform, same_index, saved.name.is_some(), is_respawned][pass]
                    && has_same_body(index, entity)
            };
            if found[index].is_none() {
                found[index] = list.iter().position(fits).map(|position| list.remove(position).1);
            }
        }
    }
    let mut taken: EntityHashSet = found.iter().flatten().copied().collect();
    for (index, saved) in entities.iter().enumerate().rev() {
        if let Some((SnapshotId(id), parent)) = saved.parent.zip(found[index].and_then(|child| parent_of(world, child)))
            && found[id as usize].is_none()
            && entities[id as usize].serial.is_none()
            && taken.insert(parent)
        {
            found[id as usize] = Some(parent);
        }
    }
    found
}

/// Matches or spawns the saved entities, restores their transforms and spawn indices, and returns their ids.
///
/// It also despawns the entities that scenes and snapshots have spawned and that this snapshot lacks.
pub(crate) fn find_or_spawn(world: &mut World, entities: &[SavedEntity], parts: &SavedComponents) -> EntityMap {
    let found = match_entities(world, entities, parts);
    let ancestors = found.iter().flatten().flat_map(|&it| std::iter::successors(Some(it), |&it| parent_of(world, it)));
    let kept: EntityHashSet = ancestors.collect();
    entities_with::<SceneOwned>(world)
        .into_iter()
        .filter(|it| !kept.contains(it))
        .for_each(|it| _ = world.try_despawn(it));

    // An unmatched entity is spawned only if it has a simulation component, or is the ancestor of one that is spawned.
    // An engine's body alone is of no use without the components that the game gave it.
    let mut needs_spawn: Vec<_> =
        entities.iter().zip(&found).map(|(it, found)| it.roles != 0 && found.is_none()).collect();
    for (index, saved) in entities.iter().enumerate().rev() {
        if let Some(SnapshotId(parent)) = saved.parent.filter(|_| needs_spawn[index]) {
            needs_spawn[parent as usize] = found[parent as usize].is_none();
        }
    }
    let mut ids = EntityMap::default();
    for ((saved, found), needs_spawn) in entities.iter().zip(found).zip(needs_spawn) {
        let found = found.filter(|&entity| world.get_entity(entity).is_ok());
        let entity =
            found.or_else(|| needs_spawn.then(|| spawn(world, saved, saved.parent.and_then(|it| ids.get(it)))));
        if let Some(entity) = entity {
            let is_on_piece = parent_of(world, entity).is_some_and(|parent| world.get::<SolidPiece>(parent).is_some());
            let mut entity = world.entity_mut(entity);
            entity.remove::<Disabled>();
            saved.transform.into_iter().filter(|_| !is_on_piece).for_each(|transform| _ = entity.insert(transform));
            saved.serial.into_iter().for_each(|spawn_index| _ = entity.insert(spawn_index.reserve()));
        }
        ids.push(entity);
    }
    ids
}

/// Spawns an entity with the saved name, under `parent`. A later restore may despawn it.
pub(super) fn spawn(world: &mut World, saved: &SavedEntity, parent: Option<Entity>) -> Entity {
    let mut entity = world.spawn(SceneOwned);
    saved.name.clone().into_iter().for_each(|name| _ = entity.insert(Name::new(name)));
    #[cfg(feature = "render")]
    entity.insert(Visibility::Inherited);
    parent.into_iter().for_each(|parent| _ = entity.insert(ChildOf(parent)));
    entity.id()
}

/// Gives the next ids to the saved solid pieces, and despawns all other pieces. An existing piece with the same number
/// keeps its entity, and so the children that a game gave it.
pub(crate) fn find_or_spawn_pieces(world: &mut World, pieces: &SparseColumn<SavedSolidPiece>, ids: &mut EntityMap) {
    let mut query = world.query_filtered::<(Entity, &SolidPiece), Allow<Disabled>>();
    let mut old: HashMap<_, _> = query.iter(world).map(|(entity, piece)| (piece.number, entity)).collect();
    for piece in pieces.values() {
        ids.push(old.remove(&piece.number).unwrap_or_else(|| world.spawn_empty().id()));
    }
    old.into_values().for_each(|piece| _ = world.try_despawn(piece));
}
