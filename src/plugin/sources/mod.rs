//! Where particles come from and where they go.

pub(crate) mod background_fill;
pub(crate) mod body;
pub(crate) mod drain;
pub(crate) mod emitter;
mod ground;
mod shell;
pub(crate) mod spawner;

use bevy::prelude::*;

use self::body::{FillQueue, Filled};
use self::drain::{OpenDrains, ParticleRemoved};
use self::emitter::Nozzles;
use self::spawner::Occupancy;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish, SlushSubstep, SubstepSystems};
use crate::io::mesh::loader::MeshFileLoader;
use crate::surface::point_cloud::{CloudLoader, PointCloud};

pub(crate) fn plugin(app: &mut App) {
    let find_crossings = drain::find_crossings.run_if(|drains: Res<OpenDrains>| !drains.open.is_empty());
    let remove_crossed = drain::remove_crossed.run_if(|drains: Res<OpenDrains>| !drains.crossings.is_empty());
    app.init_resource::<FillQueue>()
        .init_resource::<OpenDrains>()
        .init_resource::<Occupancy>()
        .init_resource::<Nozzles>()
        .add_message::<Filled>()
        .add_message::<ParticleRemoved>()
        .init_asset::<PointCloud>()
        .register_asset_loader(CloudLoader)
        .register_asset_loader(MeshFileLoader)
        .add_observer(body::queue)
        .add_observer(drain::shift)
        .add_systems(SlushSubstep, find_crossings.after(SubstepSystems::Contacts))
        .add_systems(SlushPublish, remove_crossed.after(PublishSystems::Liquids).before(PublishSystems::Sleep))
        .add_systems(SlushPrepare, (drain::drain, body::fill, emitter::emit).chain().in_set(PrepareSystems::Sources));
}
