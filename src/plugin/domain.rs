//! The resources that hold the simulation, its input and its output.

use bevy::ecs::component::{ComponentCloneBehavior, Mutable, StorageType};
use bevy::prelude::*;

use crate::sim::attachment::AnchorMotion;
use crate::sim::domain::Domain;
use crate::sim::drain::DrainMotion;
use crate::sim::input::TickInput;
use crate::sim::output::TickOutput;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::viscoelastic::constitutive::ElasticStretch;

/// The simulation that [`SlushSettings`](crate::SlushSettings) describes.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct DefaultDomain(Domain);

/// Systems in [`SlushSystems::Prepare`](crate::SlushSystems) fill it.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct DomainInput(TickInput);

/// Systems in [`SlushSystems::Publish`](crate::SlushSystems) read it.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct DomainOutput(TickOutput);

/// Makes components of plain records, which the simulation defines without knowing of the ECS.
macro_rules! impl_component {
    ($($record:ty => $on_clone:expr,)*) => {$(
        impl Component for $record {
            const STORAGE_TYPE: StorageType = StorageType::Table;
            type Mutability = Mutable;

            fn clone_behavior() -> ComponentCloneBehavior {
                $on_clone
            }
        }
    )*};
}

// The last two describe the past of one entity, which a clone of it does not share.
impl_component! {
    Crystal => ComponentCloneBehavior::clone::<Self>(),
    Damage => ComponentCloneBehavior::clone::<Self>(),
    ElasticStretch => ComponentCloneBehavior::clone::<Self>(),
    ShellNode => ComponentCloneBehavior::clone::<Self>(),
    AnchorMotion => ComponentCloneBehavior::Ignore,
    DrainMotion => ComponentCloneBehavior::Ignore,
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<DefaultDomain>().init_resource::<DomainInput>().init_resource::<DomainOutput>();
}
