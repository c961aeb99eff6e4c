//! Ways for a game to push particles about: force fields, explosions and grabs.

mod explosion;
mod field;
mod grab;
pub(crate) mod saved;

use bevy::prelude::*;

pub use explosion::ParticleExplosion;
pub use field::{FieldForce, ParticleField};
pub use grab::ParticleGrab;

use crate::particles::OwnForces;
use crate::solid::Cling;
use crate::step::{Neighbours, Prepare, SlushSubstep, SubstepSystems};

pub(crate) fn plugin(app: &mut App) {
    let prepare = (field::place_fields, explosion::explode, grab::take_hold);
    let forces = (field::push, grab::pull).chain().in_set(SubstepSystems::Forces);
    app.init_resource::<grab::Grabbed>()
        .add_systems(FixedPostUpdate, prepare.chain().after(Prepare::Reach).before(Prepare::Follow))
        .add_systems(SlushSubstep, (grab::follow.in_set(Neighbours::Follow), forces.after(OwnForces).before(Cling)));
}
