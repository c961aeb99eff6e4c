//! Moves the world's origin, by a command that shifts the domains and then triggers an event for the other modules.

use bevy::prelude::*;

use super::schedule::origin::OriginShifted;
use super::schedule::problems::Problems;
use super::tick::{FinishBackgroundSteps, InsertParticleComponents};
use crate::plugin::domain::PerDomain;
use crate::sim::domain::Domain;

/// A command that makes a point the new origin, for worlds too large for `f32`.
///
/// Every particle moves by the opposite of it, at no change in its motion. Move your own root
/// [`Transform`]s likewise before the next tick, and colliders will not seem to have jumped.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn recentre(mut commands: Commands, mut roots: Query<&mut Transform, Without<ChildOf>>) {
///     let origin = Vec3::new(1000.0, 0.0, 0.0);
///     roots.iter_mut().for_each(|mut root| root.translation -= origin);
///     commands.queue(ShiftOrigin(origin));
/// }
/// ```
#[doc(alias = "FloatingOrigin")]
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ShiftOrigin(pub Vec3);

impl Command for ShiftOrigin {
    type Out = ();

    fn apply(self, world: &mut World) {
        if (0.0..=1e8).contains(&self.0.length()) {
            FinishBackgroundSteps.apply(world);
            InsertParticleComponents.apply(world);
            if let Some(mut domains) = world.get_resource_mut::<PerDomain<Domain>>() {
                domains.iter_mut().for_each(|domain| domain.shift_origin(-self.0));
            }
            world.trigger(OriginShifted(-self.0));
        } else if let Some(mut problems) = world.get_resource_mut::<Problems>() {
            let cause = || format!("ShiftOrigin is ignored: it must be at most 1e8 m long, got {}", self.0);
            problems.error(None, "origin", cause);
        }
    }
}
