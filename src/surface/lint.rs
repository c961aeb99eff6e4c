//! Warns of a `Paintable` or a `ParticleSkin` that has no effect, because its entity is not drawn with surfels, and
//! of a `Wettable` that has none.
//!
//! It runs in the tick, in `PublishSystems::Lint`. It reads the components that decide how an entity is drawn, and
//! writes `Problems`.

use bevy::prelude::*;

use super::csg::shape::CsgShape;
use super::paint_components::Paintable;
use super::particle_skin::ParticleSkin;
use super::point_cloud::SplatCloud;
use super::wettable::Wettable;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::colliders::engine_collider::EngineShape;
use crate::plugin::lint::substances;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::schedule::{ReportSystems, SlushReport};
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;

/// The components that decide how an entity is drawn.
type AppearanceData = (
    (Option<&'static ParticleBody>, Option<&'static ResolvedSubstance>, Option<&'static ParticleSkin>),
    (Has<ParticleEmitter>, Has<ElementBody>),
    (Has<SplatCloud>, Has<CsgShape>),
    (Has<Mesh3d>, Has<ParticleCollider>, Has<EngineShape>),
    Option<&'static Children>,
);
/// Selects the entities whose substance, skin or body has changed.
type HasChanged = Or<(Changed<ResolvedSubstance>, Changed<ParticleSkin>, Changed<ParticleBody>)>;

/// How an entity is drawn. An entity with descendants counts as the greatest variant among them all.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum DrawMode {
    NotDrawn,
    WithoutSurfels,
    /// This includes a body whose substance is still loading.
    WithSurfels,
}

/// Warns of each new or changed `Paintable` or `ParticleSkin` that has no effect.
fn check_surfels(
    mut problems: ResMut<Problems>,
    paintables: Query<Entity, (With<Paintable>, Or<(HasChanged, Added<Paintable>, Added<Mesh3d>, Changed<Children>)>)>,
    skins: Query<(Entity, &ParticleSkin), HasChanged>,
    appearances: Query<AppearanceData>,
) {
    for entity in paintables.iter().filter(|&entity| draw_mode(entity, &appearances) == DrawMode::WithoutSurfels) {
        problems.warning(entity, "Paintable", ProblemKind::NoEffect, || {
            "its `Paintable` has no effect: a mesh or a liquid takes no paint, only the splats of a solid body, a living \
             skin, a `SplatCloud` or a `CsgShape` do"
                .into()
        });
    }
    // A scene gives every body the default skin.
    for (entity, skin) in skins.iter().filter(|(_, skin)| **skin != default()) {
        let Ok(((body, Some(substance), _), (is_emitter, is_element_body), ..)) = appearances.get(entity) else {
            continue;
        };
        let reason = match body {
            None if is_element_body => "an element body is drawn with its entity's `StandardMaterial`",
            _ if skin.is_living => continue,
            None if is_emitter => "only a living skin covers what an emitter pours",
            Some(body) if !starts_solid(body, substance) => "only a living skin covers a body that starts liquid",
            _ => continue,
        };
        problems.warning(entity, "ParticleSkin", ProblemKind::NoEffect, || {
            format!("its `ParticleSkin` has no effect: {reason}")
        });
    }
}

/// Warns of each new `Wettable` on matter or on a deforming collider. Any other entity may yet get colliders.
fn check_wettables(
    mut problems: ResMut<Problems>,
    wettables: Query<
        (Entity, Option<&ParticleCollider>, Has<ResolvedSubstance>),
        (With<Wettable>, Or<(Added<Wettable>, Added<ParticleCollider>, Added<ResolvedSubstance>)>),
    >,
) {
    for (entity, collider, is_matter) in &wettables {
        let reason = match collider {
            Some(collider) if collider.is_deforming => "a deforming collider takes no marks",
            None if is_matter => "only colliders get wet; a solid body takes stains if it is `Paintable`",
            _ => continue,
        };
        problems
            .warning(entity, "wetness", ProblemKind::NoEffect, || format!("its `Wettable` has no effect: {reason}"));
    }
}

fn starts_solid(body: &ParticleBody, substance: &ResolvedSubstance) -> bool {
    body.temperature.unwrap_or(substance.temperature) < substance.melting_point
}

/// How an entity and its descendants are drawn.
fn draw_mode(entity: Entity, appearances: &Query<AppearanceData>) -> DrawMode {
    let Ok(((body, substance, skin), sources, splats, meshes, children)) = appearances.get(entity) else {
        return DrawMode::NotDrawn;
    };
    let is_living = skin.is_some_and(|skin| skin.is_living) && (body.is_some() || sources.0);
    let is_splatted_solid = body.is_some_and(|body| substance.is_none_or(|substance| starts_solid(body, substance)))
        && skin.is_none_or(|skin| skin.material.is_none());
    if is_living || is_splatted_solid || splats != (false, false) {
        return DrawMode::WithSurfels;
    }
    let is_something = body.is_some() || sources != (false, false) || meshes != (false, false, false);
    let own = if is_something { DrawMode::WithoutSurfels } else { DrawMode::NotDrawn };
    children.into_iter().flatten().map(|&child| draw_mode(child, appearances)).fold(own, DrawMode::max)
}

pub(crate) fn plugin(app: &mut App) {
    app.add_systems(
        SlushReport,
        (check_surfels, check_wettables).chain().in_set(ReportSystems::Lint).before(substances::check_values),
    );
}
