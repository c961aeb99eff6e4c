//! Spawns the particles of each new [`Rope`].

use bevy::prelude::*;

use super::{Rope, RopeLength};
use crate::config::substance::{ElasticModel, MadeOf};
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::ThisDomain;
use crate::plugin::particles::ParticleBundle;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::solids::GivenRestPosition;
use crate::plugin::sources::body::warn_if_out_of_world;
use crate::plugin::sources::spawner::ParticleSpawner;
use crate::plugin::substance::resolved::ResolvedSubstance;

/// The least and the greatest length of a rope, in spacings.
const LENGTH_RANGE: (f32, f32) = (1.0, 1e5);

/// Lays the ropes that have no particles yet. Nothing is left out for lying in a collider, since ends are fastened
/// there.
pub(super) fn lay_ropes(
    mut order: BySpawnIndex<Rope>,
    mut ropes: Query<(Entity, &Rope, &mut RopeLength, Option<&ResolvedSubstance>, Has<MadeOf>), ThisDomain>,
    mut spawner: ParticleSpawner,
    shapes: ShapeResolver,
) {
    spawner.begin();
    let mut ropes = ropes.iter_many_mut(order.iter());
    while let Some((entity, rope, mut length, substance, has_substance)) = ropes.fetch_next() {
        if !has_substance {
            spawner.problems.error(entity, "substance", || "it needs a `MadeOf` to say what it is".into());
        }
        let is_due = length.0 == 0.0 && !spawner.domain.collision.colliders.is_loading;
        let Some(substance) = substance.filter(|_| is_due) else { continue };
        let params = &spawner.domain.params;
        let bundle = ParticleBundle::new(substance, None, params);
        let sites = rope.check().and_then(|()| shapes.pose_and_stretch(entity)).and_then(|(pose, stretch)| {
            if substance.elasticity != ElasticModel::Fibers || !bundle.is_solid() {
                return Err(
                    "its substance must be a solid whose `elasticity` is `Fibers`, such as the preset `rope`".into()
                );
            }
            divide(
                &rope.path(|point| pose * (stretch * point), params.gravity.normalize_or(Vec3::NEG_Y)),
                params.spacing,
            )
        });
        match sites {
            Err(cause) => _ = ShapeStatus::Fault(cause).report(entity, "rope", &mut spawner.problems),
            Ok((positions, link_length)) => {
                spawner.problems.clear(entity, "rope");
                warn_if_out_of_world(entity, &positions, &spawner.domain.params, &mut spawner.problems);
                let rest = |index: usize| (bundle, GivenRestPosition(Vec3::X * (index as f32 * link_length)));
                if spawner.spawn_each(entity, &positions, rest) {
                    length.0 = (positions.len() - 1) as f32 * link_length;
                }
            }
        }
    }
}

/// Divides a path into equal links of at most one `spacing`. Returns their ends, and their length in m.
fn divide(path: &[Vec3], spacing: f32) -> Result<(Vec<Vec3>, f32), String> {
    let length: f32 = path.windows(2).map(|pair| pair[0].distance(pair[1])).sum();
    let (shortest, longest) = (LENGTH_RANGE.0 * spacing, LENGTH_RANGE.1 * spacing);
    if !(shortest..=longest).contains(&length) {
        return Err(format!("its length must be from {shortest} to {longest} m at this spacing, got {length}"));
    }
    let links = (length / spacing - 1e-3).ceil() as usize;
    let (link_length, mut start, mut positions) = (length / links as f32, 0.0, Vec::new());
    for pair in path.windows(2) {
        let span = pair[0].distance(pair[1]);
        while positions.len() < links && positions.len() as f32 * link_length < start + span {
            positions.push(pair[0].lerp(pair[1], (positions.len() as f32 * link_length - start) / span));
        }
        start += span;
    }
    positions.extend(path.last());
    Ok((positions, link_length))
}
