//! Where particles come from and where they go.

mod body;
mod drain;
mod emitter;
mod mesh_loader;
pub(crate) mod saved;
mod vacancy;

use bevy::prelude::*;

pub(crate) use body::Filled;
pub use body::ParticleBody;
pub use drain::{ParticleDrain, ParticleRemoved};
pub use emitter::ParticleEmitter;

use crate::step::Prepare;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<body::Unfilled>()
        .init_resource::<vacancy::Taken>()
        .add_message::<Filled>()
        .add_message::<ParticleRemoved>()
        .register_asset_loader(mesh_loader::MeshFileLoader)
        .add_observer(body::queue)
        .add_systems(FixedPostUpdate, (drain::drain, body::fill, emitter::emit).chain().in_set(Prepare::Sources));
}
