//! What makes a character of a solid: a skeleton to follow, commands that move a piece, and entities that ride on it.
//!
//! `PrepareSystems::Characters` reads the skeletons and carries particles along with teleports, before anything is
//! woken. `PrepareSystems::DriveSolids` adds the skeletons' springs, and binds the riders.

pub(crate) mod binding;
pub(crate) mod joints;
pub(crate) mod move_piece;
pub(crate) mod rider;
pub(crate) mod skeleton;
mod teleport;

use bevy::prelude::*;

use self::rider::RideOn;
use self::skeleton::FollowSkeleton;
use super::domain::DomainApp;
use super::schedule::{PrepareSystems, SlushPrepare};
use super::solids::interpolation::InterpolatePieces;

pub(crate) fn plugin(app: &mut App) {
    let ride = rider::pose_riders.after(InterpolatePieces).before(TransformSystems::Propagate);
    app.add_observer(rider::unbind)
        .add_observer(skeleton::shift_origin)
        .add_observer(skeleton::wake_released)
        .add_systems(PostUpdate, ride.run_if(any_with_component::<RideOn>))
        .add_systems(
            SlushPrepare,
            teleport::carry_pinned_fibers.in_set(PrepareSystems::Characters).before(skeleton::follow),
        )
        .add_systems(SlushPrepare, skeleton::adopt_meshes.in_set(PrepareSystems::Cleanup))
        .add_domain_systems(SlushPrepare, || {
            let follow = (
                skeleton::follow.in_set(PrepareSystems::Characters),
                skeleton::add_springs.in_set(PrepareSystems::DriveSolids),
            );
            let bind = rider::bind_riders
                .after(skeleton::add_springs)
                .run_if(any_with_component::<RideOn>)
                .in_set(PrepareSystems::DriveSolids);
            (follow.run_if(any_with_component::<FollowSkeleton>), bind)
        });
}
