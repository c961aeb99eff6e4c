//! How fast a pin may move what it holds. With no limit, one that jumped or went into a wall would whip it about.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::schedule::origin::OriginShifted;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::motion::LastSpeed;
use crate::sim::params::MAX_SPEED;

/// What has been left behind catches up in about this time in s, or at this speed in m/s if that is more.
const CATCHING_UP: (f32, f32) = (0.2, 1.0);
/// A pin's turning counts as the speed of a point this far out, in m.
const ARM: f32 = 0.2;

/// A pin's way in this tick.
#[derive(Component, Clone, Copy, Default, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(crate) struct AnchorMotion {
    /// At the tick's start and its end. After a teleport they are the same.
    poses: Option<[Isometry3d; 2]>,
    last_speed: Option<LastSpeed>,
}

impl AnchorMotion {
    /// Of a place in the pin's frame, in m/s.
    pub fn speed(&self, place: Vec3A, tick: f32) -> f32 {
        self.poses.map_or(0.0, |[start, end]| (start * place).distance(end * place) / tick)
    }
}

/// For what lies at a `distance` from its place on a holder that has this `speed` there, in m/s.
pub(crate) fn most_held_speed(speed: f32, distance: f32) -> f32 {
    (speed + (distance / CATCHING_UP.0).max(CATCHING_UP.1)).min(MAX_SPEED)
}

pub(crate) fn follow(mut trails: Query<(Entity, &mut AnchorMotion)>, shapes: ShapeResolver, clock: Res<SubstepClock>) {
    for (entity, mut trail) in &mut trails {
        let Ok((pose, _)) = shapes.frame(entity) else { continue };
        let start = trail.poses.map(|[_, last]| last).filter(|last| {
            let turn = 2.0 * (pose.rotation * last.rotation.inverse()).xyz().length();
            let speed = (last.translation.distance(pose.translation) + ARM * turn) / clock.tick().max(1e-9);
            trail.last_speed.get_or_insert(LastSpeed(speed)).leads_to(speed)
        });
        trail.poses = Some([start.unwrap_or(pose), pose]);
    }
}

pub(crate) fn shift(shifted: On<OriginShifted>, mut trails: Query<&mut AnchorMotion, Allow<Disabled>>) {
    for mut trail in &mut trails {
        trail.poses.iter_mut().flatten().for_each(|pose| pose.translation += Vec3A::from(shifted.0));
    }
}
