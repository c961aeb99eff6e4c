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
pub(crate) use drain::{DrainMotion, DrainRegion, OpenDrains};
pub use drain::{ParticleDrain, ParticleRemoved};
pub use emitter::ParticleEmitter;
pub(crate) use emitter::{EmitterState, Nozzle, Nozzles};
pub use paint::{Bristles, PaintBrush, Paintable};
pub(crate) use vacancy::ParticleSpawner;

use crate::step::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish, SlushSubstep, SubstepSystems};

pub(crate) fn plugin(app: &mut App) {
    let find_crossings = drain::find_crossings.run_if(|drains: Res<drain::OpenDrains>| !drains.open.is_empty());
    let remove_crossed = drain::remove_crossed.run_if(|drains: Res<drain::OpenDrains>| !drains.crossings.is_empty());
    app.init_resource::<body::FillQueue>()
        .init_resource::<drain::OpenDrains>()
        .init_resource::<vacancy::Occupancy>()
        .init_resource::<Nozzles>()
        .add_message::<Filled>()
        .add_message::<ParticleRemoved>()
        .init_asset::<PointCloud>()
        .register_asset_loader(cloud::CloudLoader)
        .register_asset_loader(mesh_loader::MeshFileLoader)
        .add_observer(body::queue)
        .add_observer(drain::shift)
        .add_systems(SlushSubstep, find_crossings.after(SubstepSystems::Contacts))
        .add_systems(SlushPublish, remove_crossed.after(PublishSystems::Liquids).before(PublishSystems::Sleep))
        .add_systems(SlushPrepare, (drain::drain, body::fill, emitter::emit).chain().in_set(PrepareSystems::Sources));
}
