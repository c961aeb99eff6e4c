//! Keeps a region in step with its entity's shape and transform.

use bevy::prelude::*;

use super::engine_collider::PoseAndStretch;
use super::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::region::Region;

/// The region of an entity. It remembers what its geometry was made from, so that it is made anew only after a change.
#[derive(Default, Deref)]
pub(crate) struct EntityRegion {
    #[deref]
    region: Region,
    resolved: Option<ResolvedShape>,
}

impl EntityRegion {
    /// Follows the entity's transform and shape. A fault in either, or in `shape` as given, is reported
    /// under `topic` and leaves the region empty.
    pub fn follow(
        &mut self,
        entity: Entity,
        shape: Result<&ParticleShape, String>,
        is_changed: bool,
        topic: &'static str,
        shapes: &ShapeResolver,
        problems: &mut Problems,
    ) {
        let placing = shape.and_then(|shape| Ok((shapes.frame(entity)?, shape))).map_err(ShapeStatus::Fault);
        match placing.and_then(|(stance, shape)| self.place(stance, shape, is_changed, shapes)) {
            Ok(()) => problems.clear(entity, topic),
            Err(unready) => {
                (self.resolved, self.region.form) = (None, None);
                unready.report(entity, topic, problems);
            }
        }
    }

    /// Takes this shape, standing so.
    pub fn place(
        &mut self,
        stance: PoseAndStretch,
        shape: &ParticleShape,
        is_changed: bool,
        shapes: &ShapeResolver,
    ) -> Result<(), ShapeStatus> {
        let known = self.resolved.take();
        self.region.form = None;
        let (pose, placed) = shapes.refresh(stance, shape, is_changed, known.as_ref())?;
        self.resolved = placed.or(known);
        self.region = Region { form: self.resolved.as_ref().map(|resolved| resolved.form.clone()), pose };
        Ok(())
    }
}
