//! Finds the colliders that must be read anew, without looking at the rest.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::coupled_body::CoupledBody;
use super::engine_collider::{EngineMaterial, EnginePose, EngineShape, SurfaceOf};
use super::resampling::FrameMotions;
use super::shape_resolver::ShapeResolver;
use super::{IgnoreParticles, ParticleCollider};
use crate::config::layers::ParticleLayers;
use crate::plugin::domain::DefaultDomain;
use crate::sim::collision::collider_set::ColliderGeometry;

#[derive(Resource, Default)]
pub(crate) struct DirtyColliders {
    /// May hold an entity twice, and ones that are no colliders.
    pub colliders: Vec<Entity>,
    /// Entities whose descendants are stale as well.
    roots: Vec<Entity>,
}

type IsCollider = Or<(With<ParticleCollider>, With<EngineShape>)>;
/// Changes that are handed down to descendants.
type Inherited =
    Or<(Changed<Transform>, Changed<ChildOf>, Changed<CoupledBody>, Changed<EnginePose>, Added<IgnoreParticles>)>;
type Own = Or<(Changed<ParticleCollider>, Changed<EngineShape>, Changed<EngineMaterial>, Changed<ParticleLayers>)>;
pub(crate) type Watched = (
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

/// Observes what no query shows. Bevy's lists of removed components do not last from one tick to the next.
pub(super) fn note<E: EntityEvent, B: Bundle>(
    event: On<E, B>,
    mut stale: ResMut<DirtyColliders>,
    relevant: Query<(), (Or<(IsCollider, With<Children>)>, Allow<Disabled>)>,
) {
    let entity = event.event_target();
    if relevant.contains(entity) && stale.roots.last() != Some(&entity) {
        stale.roots.push(entity);
    }
}

pub(super) fn find_stale(
    stale: ResMut<DirtyColliders>,
    changed: Query<Entity, (IsCollider, Or<(Own, Inherited)>)>,
    moved_parents: Query<Entity, (With<Children>, Inherited)>,
    family: Query<(Option<&Children>, Has<ParticleCollider>, Has<EngineShape>), Allow<Disabled>>,
    (surface_links, edited): (Query<(Entity, &SurfaceOf)>, Query<(), Changed<ParticleCollider>>),
    motions: Res<FrameMotions>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let DirtyColliders { colliders, roots } = stale.into_inner();
    colliders.extend(changed.iter().chain(roots.iter().copied()));
    colliders.extend(surface_links.iter().filter(|(_, link)| edited.contains(link.0)).map(|(entity, _)| entity));
    roots.extend(moved_parents.iter().chain(motions.entities()));
    while let Some(entity) = roots.pop() {
        if let Ok((children, has_own, has_engines)) = family.get(entity) {
            colliders.extend((has_own || has_engines).then_some(entity));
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

/// An engine's shape takes the place of a [`ParticleCollider`] that is removed.
pub(super) fn uncover(removed: On<Remove, ParticleCollider>, mut shapes: Query<&mut EngineShape, Allow<Disabled>>) {
    if let Ok(mut shape) = shapes.get_mut(removed.entity) {
        shape.set_changed();
    }
}
