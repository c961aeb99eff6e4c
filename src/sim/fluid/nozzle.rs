//! The open emitters, as the pressure and viscosity solvers need to know them.

use crate::math::prelude::*;

/// The emitters that are open in this tick.
#[derive(Default, Deref)]
pub(crate) struct Nozzles(pub Vec<Nozzle>);

pub(crate) struct Nozzle {
    pub emitter: Entity,
    /// The cylinder that holds its newest particles, in m.
    pub mouth: Ray3d,
    pub radius: f32,
    pub length: f32,
    /// In m/s. It is zero while the emitter is stalled.
    pub speed: f32,
    /// In particles a second.
    pub rate: f32,
    /// Whether any particle of this tick found its place taken.
    pub is_covered: bool,
}

impl Nozzles {
    /// The velocity of a body's jet, if the point is in its mouth.
    #[inline]
    pub fn velocity_at(&self, body: Entity, point: Vec3) -> Option<Vec3> {
        let nozzle = self.0.iter().find(|nozzle| nozzle.emitter == body)?;
        let along = (point - nozzle.mouth.origin).dot(*nozzle.mouth.direction);
        let is_inside =
            (0.0..nozzle.length).contains(&along) && nozzle.mouth.get_point(along).distance(point) < nozzle.radius;
        is_inside.then(|| nozzle.mouth.direction * nozzle.speed)
    }
}
