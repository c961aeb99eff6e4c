//! Where particles come from and where they go.

mod body;
mod cloud;
mod csg;
mod drain;
mod emitter;
mod ground;
mod mesh_loader;
mod order;
mod paint;
pub(crate) mod saved;
mod shell;
mod vacancy;

use bevy::prelude::*;

pub use body::ParticleBody;
pub(crate) use body::{Filled, warn_if_out_of_world};
pub use cloud::{CloudHit, PointCloud, SplatCloud};
pub use csg::{CsgOperation, CsgShape};
pub(crate) use drain::{DrainMotion, Drains, Mouth};
pub use drain::{ParticleDrain, ParticleRemoved};
pub use emitter::ParticleEmitter;
pub(crate) use emitter::{Flow, Nozzle, Nozzles};
pub use paint::{Bristles, PaintBrush, Paintable};
pub(crate) use vacancy::Vacancy;

use crate::step::{Prepare, Publish, SlushPrepare, SlushPublish, SlushSubstep, SubstepSystems};

pub(crate) fn plugin(app: &mut App) {
    let find_crossings = drain::find_crossings.run_if(|drains: Res<drain::Drains>| !drains.open.is_empty());
    let remove_crossed = drain::remove_crossed.run_if(|drains: Res<drain::Drains>| !drains.crossings.is_empty());
    app.init_resource::<body::Unfilled>()
        .init_resource::<drain::Drains>()
        .init_resource::<vacancy::Taken>()
        .init_resource::<Nozzles>()
        .add_message::<Filled>()
        .add_message::<ParticleRemoved>()
        .init_asset::<PointCloud>()
        .register_asset_loader(cloud::CloudLoader)
        .register_asset_loader(mesh_loader::MeshFileLoader)
        .add_observer(body::queue)
        .add_observer(drain::shift)
        .add_systems(SlushSubstep, find_crossings.after(SubstepSystems::Contacts))
        .add_systems(SlushPublish, remove_crossed.after(Publish::Liquids).before(Publish::Sleep))
        .add_systems(SlushPrepare, (drain::drain, body::fill, emitter::emit).chain().in_set(Prepare::Sources));
}
