//! Ways for a game to push particles about: force fields, explosions and grabs.

mod explosion;
mod field;
mod grab;
pub(crate) mod saved;

use bevy::prelude::*;

pub use explosion::ParticleExplosion;
pub(crate) use field::ForceFields;
pub use field::{FieldForce, ParticleField};
pub use grab::ParticleGrab;
pub(crate) use grab::{GrabState as GrabHold, grab_velocity};

use crate::collider::ColliderSystems;
use crate::particles::OwnForces;
use crate::solid::Cling;
use crate::step::{NeighborSystems, PrepareSystems, SlushPrepare, SlushSubstep, SubstepSystems};

pub(crate) fn plugin(app: &mut App) {
    let stir = (field::place_fields, explosion::add_wake_regions, grab::add_wake_regions).chain();
    let prepare = (explosion::explode, grab::take_hold);
    let forces = (field::apply_fields, grab::apply_grabs).chain().in_set(SubstepSystems::Forces);
    app.init_resource::<grab::GrabTargets>()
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
