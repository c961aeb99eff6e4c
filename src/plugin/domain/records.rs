//! Makes components of the plain records that `sim` defines, which knows nothing of the ECS.

use bevy::ecs::component::{ComponentCloneBehavior, Mutable, StorageType};
use bevy::prelude::*;

use crate::sim::attachment::AnchorMotion;
use crate::sim::drain::DrainMotion;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::viscoelastic::constitutive::ElasticStretch;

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
