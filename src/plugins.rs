//! A plugin for each subject that a game may leave out of [`SlushPlugins`](crate::SlushPlugins), or replace.
//!
//! Without its plugin, a subject's components and messages still exist, but nothing acts on them. That holds for what a
//! snapshot restores too, so restore one only with the plugins that it was taken with.
//!
//! ```
//! # use bevy::prelude::*;
//! # use bevy_slush::prelude::*;
//! use bevy_slush::plugins::LintPlugin;
//!
//! App::new().add_plugins((MinimalPlugins, SlushPlugins::default().build().disable::<LintPlugin>()));
//! ```

use std::any::TypeId;

use bevy::app::PluginGroupBuilder;
use bevy::prelude::*;

use crate::plugin::{attachments, brittle, characters, cutting, forces, lint, queries, sleep, soft_bodies};
use crate::surface;

/// The subjects that have been added. Only an app with a [`SimulationPlugin`](crate::SimulationPlugin) has this.
#[derive(Resource, Default)]
pub(crate) struct Added(Vec<TypeId>);

/// Defines each plugin from the function that adds its systems, and `add_all`.
macro_rules! subjects {
    ($($(#[$doc:meta])* $name:ident => $add:expr,)*) => {
        $(
            $(#[$doc])*
            #[derive(Debug, Default)]
            #[non_exhaustive]
            pub struct $name;

            impl Plugin for $name {
                fn build(&self, app: &mut App) {
                    let Some(mut added) = app.world_mut().get_resource_mut::<Added>() else { return };
                    if !added.0.contains(&TypeId::of::<Self>()) {
                        added.0.push(TypeId::of::<Self>());
                        $add(app);
                    }
                }

                // A game may put a whole `SimulationPlugin` in the group, and then both add the subject.
                fn is_unique(&self) -> bool {
                    false
                }
            }
        )*

        pub(crate) fn add_all(group: PluginGroupBuilder) -> PluginGroupBuilder {
            group$(.add($name))*
        }
    };
}

subjects! {
    /// Pins, grabs, skeletons, riders, and ice that sticks to colliders.
    AttachmentPlugin => add_attachments,
    /// Rigid bodies that shatter.
    BrittlePlugin => brittle::plugin,
    /// Blades.
    CuttingPlugin => cutting::plugin,
    /// Force fields, explosions and the air.
    ForcePlugin => forces::plugin,
    /// The warnings about values and components that have no effect.
    LintPlugin => add_lints,
    /// Triangle meshes of liquids.
    LiquidMeshPlugin => surface::liquid_mesh::plugin,
    /// Contact events, sensors and [`ParticleQuery`](crate::ParticleQuery).
    QueryPlugin => queries::plugin,
    /// Puts particles that have come to rest to sleep, and wakes them.
    SleepPlugin => sleep::plugin,
    /// Element bodies.
    SoftBodyPlugin => add_soft_bodies,
}

fn add_attachments(app: &mut App) {
    attachments::plugin(app);
    characters::plugin(app);
}

fn add_lints(app: &mut App) {
    lint::plugin(app);
    #[cfg(feature = "render")]
    surface::lint::plugin(app);
}

fn add_soft_bodies(app: &mut App) {
    soft_bodies::plugin(app);
    sleep::soft_body_plugin(app);
}
