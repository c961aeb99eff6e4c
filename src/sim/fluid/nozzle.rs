//! The open emitters, as the pressure and viscosity solvers need to know them.
//!
//! The plugin lists them in `PrepareSystems::Sources`, and the substeps read them from `TickInput`.

use crate::math::prelude::*;

/// The emitters that are open in this tick.
#[derive(Default, Deref)]
pub(crate) struct Nozzles(pub Vec<Nozzle>);

/// One open emitter, with the cylinder that holds its newest particles.
pub(crate) struct Nozzle {
    pub emitter: Entity,
    /// The centre of the opening, in m, and the direction of the jet.
    pub axis: Ray3d,
    /// The radius of the cylinder, in m.
    pub radius: f32,
    /// The length of the cylinder, in m.
    pub length: f32,
    /// The speed of the jet, in m/s. It is zero while the emitter is stalled.
    pub speed: f32,
    /// The velocity of the nozzle itself, in m/s. The direction and the speed of the jet are relative to it.
    pub velocity: Vec3,
    /// The emission rate, in particles per second.
    pub rate: f32,
    /// Whether any particle of this tick found its spawn position already occupied.
    pub is_obstructed: bool,
}

impl Nozzles {
    /// Returns the jet's velocity in m/s, if `emitter` has an open nozzle and `point` lies in its cylinder.
    #[inline]
    pub fn velocity_at(&self, emitter: Entity, point: Vec3) -> Option<Vec3> {
        let nozzle = self.0.iter().find(|nozzle| nozzle.emitter == emitter)?;
        let along = (point - nozzle.axis.origin).dot(*nozzle.axis.direction);
        let is_inside =
            (0.0..nozzle.length).contains(&along) && nozzle.axis.get_point(along).distance(point) < nozzle.radius;
        is_inside.then(|| nozzle.axis.direction * nozzle.speed + nozzle.velocity)
    }
}
