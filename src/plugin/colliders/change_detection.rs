//! Finds the colliders that must be read again, without visiting the rest.
//!
//! In `PrepareSystems::Colliders`, change filters find edited colliders and moved ancestors, and the hierarchy is
//! walked down from those. Observers catch removed components and disabled entities at any time. The result is
//! `DirtyColliders`, which `sync` reads.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::coupled_body::CoupledBody;
use super::engine_collider::{EngineMaterial, EnginePose, EngineShape, SurfaceOf};
use super::resampling::FrameMotions;
use super::shape_resolver::ShapeResolver;
use super::{IgnoreParticles, ParticleCollider};
use crate::config::layers::ParticleLayers;
use crate::plugin::domain::{DomainRes, DomainResMut, Domains, PerDomain};
use crate::sim::collision::collider_set::ColliderGeometry;
use crate::sim::domain::Domain;

/// The entities that the next tick must read into the collider set.
#[derive(Default)]
pub(crate) struct DirtyColliders {
    /// The entities to read. It may hold an entity twice, and entities that are not colliders.
    pub colliders: Vec<Entity>,
    /// The entities whose descendants are dirty as well.
    roots: Vec<Entity>,
}

/// Matches the plugin's own colliders and those of a physics engine.
type IsCollider = Or<(With<ParticleCollider>, With<EngineShape>)>;
/// Matches the changes that also affect an entity's descendants.
type InheritedChanges =
    Or<(Changed<Transform>, Changed<ChildOf>, Changed<CoupledBody>, Changed<EnginePose>, Added<IgnoreParticles>)>;
/// Matches the changes that affect only the entity's own collider.
type OwnChanges =
    Or<(Changed<ParticleCollider>, Changed<EngineShape>, Changed<EngineMaterial>, Changed<ParticleLayers>)>;
/// The components whose removal makes an entity and its descendants dirty.
pub(crate) type WatchedComponents = (
    ParticleCollider,
    EngineShape,
    ParticleLayers,
    CoupledBody,
    EnginePose,
    IgnoreParticles,
    ChildOf,
    Transform,
    Disabled,
);

/// Marks an entity and its descendants as dirty after a change that no query shows, such as a removal. It is an
/// observer because Bevy's lists of removed components do not last from one tick to the next.
pub(super) fn mark_dirty<E: EntityEvent, B: Bundle>(
    event: On<E, B>,
    mut dirty: ResMut<PerDomain<DirtyColliders>>,
    domains: Res<Domains>,
    relevant: Query<(), (Or<(IsCollider, With<Children>)>, Allow<Disabled>)>,
) {
    let entity = event.event_target();
    for domain in domains.iter().filter(|_| relevant.contains(entity)) {
        let roots = &mut dirty[domain.id].roots;
        roots.extend((roots.last() != Some(&entity)).then_some(entity));
    }
}

/// Lists, once each, the colliders whose components, ancestors, resampled transforms or shape assets have changed.
pub(super) fn find_dirty(
    dirty: DomainResMut<DirtyColliders>,
    changed: Query<Entity, (IsCollider, Or<(OwnChanges, InheritedChanges)>)>,
    moved_parents: Query<Entity, (With<Children>, InheritedChanges)>,
    hierarchy: Query<(Option<&Children>, Has<ParticleCollider>, Has<EngineShape>), Allow<Disabled>>,
    (surface_links, edited): (Query<(Entity, &SurfaceOf)>, Query<(), Changed<ParticleCollider>>),
    motions: Res<FrameMotions>,
    shapes: ShapeResolver,
    domain: DomainRes<Domain>,
) {
    let DirtyColliders { colliders, roots } = dirty.into_inner();
    colliders.extend(changed.iter().chain(roots.iter().copied()));
    colliders.extend(surface_links.iter().filter(|(_, link)| edited.contains(link.0)).map(|(entity, _)| entity));
    roots.extend(moved_parents.iter().chain(motions.entities()));
    while let Some(entity) = roots.pop() {
        if let Ok((children, has_own_collider, has_engine_shape)) = hierarchy.get(entity) {
            colliders.extend((has_own_collider || has_engine_shape).then_some(entity));
            roots.extend(children.into_iter().flatten().filter(|child| !moved_parents.contains(**child)));
        }
    }
    if shapes.has_edits() {
        let is_edited = |geometry: &ColliderGeometry| matches!(geometry, ColliderGeometry::Rigid(it, _) if shapes.is_edited(it.shape()));
        colliders.extend(domain.collision.colliders.iter().filter(|it| is_edited(&it.geometry)).map(|it| it.entity));
    }
    colliders.sort_unstable();
    colliders.dedup();
}

/// Marks an engine's shape as changed when the [`ParticleCollider`] that overrode it is removed, so that it takes that
/// collider's place.
pub(super) fn restore_engine_shape(
    removed: On<Remove, ParticleCollider>,
    mut shapes: Query<&mut EngineShape, Allow<Disabled>>,
) {
    if let Ok(mut shape) = shapes.get_mut(removed.entity) {
        shape.set_changed();
    }
}
