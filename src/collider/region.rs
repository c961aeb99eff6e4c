//! The part of the world that an entity's shape marks out, for drains, pins and heat zones.

use bevy::prelude::*;

use super::{Placed, Shapes, Unready};
use crate::geometry::{Bounds, Form, ParticleShape};
use crate::step::Problems;

#[derive(Default)]
pub(crate) struct Region {
    /// None while the shape cannot be used.
    placed: Option<Placed>,
    pub pose: Isometry3d,
}

impl Region {
    /// Follows the entity's transform and shape. A fault in either, or in `shape` as given, is reported
    /// under `topic` and leaves the region empty.
    pub fn follow(
        &mut self,
        entity: Entity,
        shape: Result<&ParticleShape, String>,
        is_changed: bool,
        topic: &'static str,
        shapes: &Shapes,
        problems: &mut Problems,
    ) {
        let known = self.placed.take();
        match shape.map_err(Unready::Fault).and_then(|shape| shapes.refresh(entity, shape, is_changed, known.as_ref()))
        {
            Ok((pose, placed)) => {
                *self = Self { placed: placed.or(known), pose };
                problems.clear(entity, topic);
            }
            Err(unready) => _ = unready.report(entity, topic, problems),
        }
    }

    /// In the region's own frame.
    pub fn form(&self) -> Option<&Form> {
        self.placed.as_ref().map(|placed| &placed.form)
    }

    /// In the world.
    pub fn bounds(&self) -> Option<Bounds> {
        Some(self.form()?.bounds().map_or(Bounds::EVERYTHING, |bounds| bounds.transformed(self.pose.into())))
    }

    /// Whether a point of the world is inside.
    pub fn contains(&self, point: Vec3) -> bool {
        self.form().is_some_and(|form| form.contains(self.pose.inverse_transform_point(point).into()))
    }
}
