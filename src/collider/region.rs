//! The part of the world that an entity's shape marks out, for drains, pins, sensors and the like.

use bevy::prelude::*;

use super::engine::Stance;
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
        let placing = shape.and_then(|shape| Ok((shapes.frame(entity)?, shape))).map_err(Unready::Fault);
        match placing.and_then(|(stance, shape)| self.place(stance, shape, is_changed, shapes)) {
            Ok(()) => problems.clear(entity, topic),
            Err(unready) => {
                self.placed = None;
                unready.report(entity, topic, problems);
            }
        }
    }

    /// Takes this shape, standing so.
    pub fn place(
        &mut self,
        stance: Stance,
        shape: &ParticleShape,
        is_changed: bool,
        shapes: &Shapes,
    ) -> Result<(), Unready> {
        let known = self.placed.take();
        let (pose, placed) = shapes.refresh(stance, shape, is_changed, known.as_ref())?;
        *self = Self { placed: placed.or(known), pose };
        Ok(())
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

    /// Whether the straight `way` that ends at `end` passes through it.
    pub fn is_passed(&self, end: Vec3, way: Vec3, spacing: f32) -> bool {
        let samples = ((2.0 * way.length() / spacing) as u32).min(256) + 1;
        (0..samples).any(|sample| self.contains(end - way * (sample as f32 / samples as f32)))
    }
}
