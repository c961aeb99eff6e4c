//! Tracks each pin's motion through a tick, which limits how fast the pin may move what it holds.
//!
//! With no limit, a pin that was teleported or moved into a collider would fling its particles about. This runs in
//! `PrepareSystems::Anchors`. It reads the pins' transforms and writes [`AnchorMotion`].

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::origin::OriginShifted;
use crate::sim::attachment::AnchorMotion;
use crate::sim::collision::motion::LastSpeed;
use crate::sim::tuning::PIN_TELEPORT_RADIUS;

/// Records each pin's pose at the start and the end of this tick. After a teleport, both are the new pose.
pub(crate) fn track_poses(
    mut motions: Query<(Entity, &mut AnchorMotion)>,
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
) {
    for (entity, mut motion) in &mut motions {
        let Ok((pose, _)) = shapes.pose_and_stretch(entity) else { continue };
        let start = motion.poses.map(|[_, last]| last).filter(|last| {
            let angle = 2.0 * (pose.rotation * last.rotation.inverse()).xyz().length();
            let speed = (last.translation.distance(pose.translation) + PIN_TELEPORT_RADIUS * angle)
                / clock.tick_secs().max(1e-9);
            motion.last_speed.get_or_insert(LastSpeed(speed)).update_is_continuous(speed)
        });
        motion.teleport = motion.poses.filter(|_| start.is_none()).map(|[_, last]| pose * last.inverse());
        motion.poses = Some([start.unwrap_or(pose), pose]);
    }
}

/// Moves the recorded poses with the world's origin, so that the shift does not count as motion.
pub(crate) fn shift_origin(shifted: On<OriginShifted>, mut motions: Query<&mut AnchorMotion, Allow<Disabled>>) {
    for mut motion in &mut motions {
        motion.poses.iter_mut().flatten().for_each(|pose| pose.translation += Vec3A::from(shifted.0));
    }
}
