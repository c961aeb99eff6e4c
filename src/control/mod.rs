//! Ways for a game to push particles about: force fields, explosions and grabs.

mod explosion;
mod field;
mod grab;
pub(crate) mod saved;

use bevy::prelude::*;

pub use explosion::ParticleExplosion;
pub(crate) use field::Fields;
pub use field::{FieldForce, ParticleField};
pub use grab::ParticleGrab;
pub(crate) use grab::{Hold as GrabHold, grab_velocity};

use crate::collider::ColliderSystems;
use crate::particles::OwnForces;
use crate::solid::Cling;
use crate::step::{Neighbours, Prepare, SlushPrepare, SlushSubstep, SubstepSystems};

pub(crate) fn plugin(app: &mut App) {
    let stir = (field::place_fields, explosion::stir, grab::stir).chain();
    let prepare = (explosion::explode, grab::take_hold);
    let forces = (field::push, grab::pull).chain().in_set(SubstepSystems::Forces);
    app.init_resource::<grab::Grabbed>()
        .add_systems(SlushPrepare, stir.in_set(Prepare::Stir).ambiguous_with(Prepare::Stir))
        .add_systems(SlushPrepare, prepare.chain().after(Prepare::Reach).before(Prepare::Follow))
        .add_systems(
            SlushSubstep,
            (grab::follow.in_set(Neighbours::Follow).before(ColliderSystems), forces.after(OwnForces).before(Cling)),
        );
}
