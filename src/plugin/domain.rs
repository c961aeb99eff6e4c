//! The resources that hold the simulation, its input and its output.
//!
//! The types in `sim` know nothing of the ECS, so they are wrapped as resources, or made components, here.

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

/// What acts on the domain in this tick. Systems in [`SlushSystems::Prepare`](crate::SlushSystems) fill it.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct DomainInput(TickInput);

/// What the substeps of this tick report. Systems in [`SlushSystems::Publish`](crate::SlushSystems) read it.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct DomainOutput(TickOutput);

/// Implements `Component` for plain records that `sim` defines, each with its behaviour when an entity is cloned.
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

// `AnchorMotion` and `DrainMotion` hold the past poses of one entity, which a clone of it does not share.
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
