//! Keeps a `Region` in step with its entity's shape and transform, for drains, pins, sensors, fields and heat zones.

use bevy::prelude::*;

use super::engine_collider::PoseAndStretch;
use super::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::region::Region;

/// The region of an entity. It remembers what its geometry was made from, so that it is rebuilt only after a change.
#[derive(Default, Deref)]
pub(crate) struct EntityRegion {
    #[deref]
    region: Region,
    /// The cached geometry, with the shape and the scale that it was made from.
    resolved: Option<ResolvedShape>,
}

impl EntityRegion {
    /// Updates the region from the entity's transform and `shape`. If either cannot be used, or `shape` is an error,
    /// the region is left empty and any fault is reported under `topic`.
    pub fn sync(
        &mut self,
        entity: Entity,
        shape: Result<&ParticleShape, String>,
        is_changed: bool,
        topic: &'static str,
        shapes: &ShapeResolver,
        problems: &mut Problems,
    ) {
        let placed_shape =
            shape.and_then(|shape| Ok((shapes.pose_and_stretch(entity)?, shape))).map_err(ShapeStatus::Fault);
        match placed_shape.and_then(|(placement, shape)| self.set_shape(placement, shape, is_changed, shapes)) {
            Ok(()) => problems.clear(entity, topic),
            Err(status) => {
                (self.resolved, self.region.shape) = (None, None);
                status.report(entity, topic, problems);
            }
        }
    }

    /// Sets the region to this shape at this pose and scale. `is_changed` says whether the shape may differ from the
    /// cached one. After an error the region is empty.
    pub fn set_shape(
        &mut self,
        placement: PoseAndStretch,
        shape: &ParticleShape,
        is_changed: bool,
        shapes: &ShapeResolver,
    ) -> Result<(), ShapeStatus> {
        let cached = self.resolved.take();
        self.region.shape = None;
        let (pose, rebuilt) = shapes.refresh(placement, shape, is_changed, cached.as_ref())?;
        self.resolved = rebuilt.or(cached);
        self.region = Region { shape: self.resolved.as_ref().map(|resolved| resolved.geometry.clone()), pose };
        Ok(())
    }
}
