//! How fast a pin may move what it holds. With no limit, one that jumped or went into a wall would whip it about.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::origin::OriginShifted;
use crate::sim::attachment::AnchorMotion;
use crate::sim::collision::motion::LastSpeed;

/// A pin's turning counts as the speed of a point this far out, in m.
const ARM: f32 = 0.2;

pub(crate) fn follow(
    mut trails: Query<(Entity, &mut AnchorMotion)>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    for (entity, mut trail) in &mut trails {
        let Ok((pose, _)) = shapes.frame(entity) else { continue };
        let start = trail.poses.map(|[_, last]| last).filter(|last| {
            let turn = 2.0 * (pose.rotation * last.rotation.inverse()).xyz().length();
            let speed = (last.translation.distance(pose.translation) + ARM * turn) / domain.clock.tick().max(1e-9);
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
