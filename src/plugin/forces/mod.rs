//! Ways for a game to push particles about: force fields, explosions and grabs.

pub(crate) mod explosion;
pub(crate) mod field;

use bevy::prelude::*;

use super::attachments::grab;
use super::attachments::grab::GrabTargets;
use super::colliders::ColliderSystems;
use super::schedule::{NeighborSystems, PrepareSystems, SlushPrepare, SlushSubstep, SubstepSystems};
use super::solids::Cling;
use crate::sim::particles::integrate::OwnForces;

pub(crate) fn plugin(app: &mut App) {
    let stir = (field::place_fields, explosion::add_wake_regions, grab::add_wake_regions).chain();
    let prepare = (explosion::explode, grab::take_hold);
    let forces = (field::apply_fields, grab::apply_grabs).chain().in_set(SubstepSystems::Forces);
    app.init_resource::<GrabTargets>()
        .add_systems(SlushPrepare, stir.in_set(PrepareSystems::Stir).ambiguous_with(PrepareSystems::Stir))
        .add_systems(SlushPrepare, prepare.chain().after(PrepareSystems::Reach).before(PrepareSystems::Follow))
        .add_systems(
            SlushSubstep,
            (
                grab::follow.in_set(NeighborSystems::Follow).before(ColliderSystems),
                forces.after(OwnForces).before(Cling),
            ),
        );
}
