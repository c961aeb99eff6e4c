//! Rigid bodies of a physics engine that shatter, by the stress analysis in `sim::prop_fracture`.
//!
//! Each prop gets its fracture mesh in `PrepareSystems::Props`. The rest runs in the engine's schedule, after its step.
//! By then the engine has found each impact and has already bounced the bodies apart. If the prop breaks, the fragments
//! and the other body get the velocities from before the step, so the next step plays the impact again, against the
//! fragments.
#![cfg_attr(
    not(any(feature = "avian", feature = "rapier")),
    allow(dead_code, unused_imports, reason = "without an adapter nothing can hit a prop")
)]

mod fracture;
pub(crate) mod fracture_mesh;
pub(crate) mod fragment;
pub(crate) mod impacts;
#[cfg(feature = "render")]
pub(crate) mod meshes;
pub(crate) mod prepare;

use bevy::ecs::schedule::ScheduleConfigs;
use bevy::ecs::system::ScheduleSystem;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::impacts::{EngineContacts, Impacts};
use super::schedule::{PrepareSystems, SlushPrepare};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;

/// Makes a rigid body of Avian or Rapier shatter when it is hit hard enough. It needs that engine's adapter.
///
/// Its shape is the entity's `Mesh3d`, which must be closed, or else its collider. When it breaks it stays in the
/// world, hidden and out of all collisions, and its [`Fragments`] take its place. Despawning it despawns them. They
/// have the temperature, friction and wetting of its [`ParticleCollider`](crate::ParticleCollider), if it has one.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// #[derive(Component)]
/// struct Vase;
///
/// // Each vase is already a rigid body of Avian or Rapier.
/// fn make_vases_brittle(mut commands: Commands, vases: Query<Entity, Added<Vase>>) {
///     for vase in &vases {
///         commands.entity(vase).insert(Brittle::new(2e6).with_limits(16, 0.03));
///     }
/// }
/// ```
#[doc(alias = "Destructible")]
#[doc(alias = "Breakable")]
#[doc(alias = "Fracture")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, SpawnIndex)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[type_path = "bevy_slush::brittle"]
pub struct Brittle {
    /// The tension at which it cracks, in Pa.
    pub strength: f32,
    /// How stiff it is, in Pa. A stiffer prop has a shorter and so a harder impact.
    pub youngs_modulus: f32,
    /// The most fragments that it ever falls into, however often they break again.
    pub max_fragments: u32,
    /// No fragment has less surface than a cube with this edge, in m.
    pub smallest_fragment: f32,
}

impl Default for Brittle {
    /// The strength and stiffness of pottery.
    fn default() -> Self {
        Self { strength: 5e6, youngs_modulus: 3e10, max_fragments: 32, smallest_fragment: 0.02 }
    }
}

impl Brittle {
    /// A prop with this [`strength`](Self::strength) in Pa, and otherwise like pottery.
    pub fn new(strength: f32) -> Self {
        Self { strength, ..default() }
    }

    /// Sets [`max_fragments`](Self::max_fragments) and [`smallest_fragment`](Self::smallest_fragment).
    #[must_use]
    pub fn with_limits(self, max_fragments: u32, smallest_fragment: f32) -> Self {
        Self { max_fragments, smallest_fragment, ..self }
    }

    /// Checks that each field is within its range, and describes the first that is not.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("strength", self.strength, 1.0..=1e12, " Pa")?;
        check_range("youngs_modulus", self.youngs_modulus, 1e5..=1e13, " Pa")?;
        check_range("max_fragments", self.max_fragments as f32, 1.0..=1024.0, "")?;
        check_range("smallest_fragment", self.smallest_fragment, 1e-4..=1e4, " m")
    }
}

/// On a rigid body that has broken out of a [`Brittle`] prop. It may be `Brittle` too, and is despawned if it breaks.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn log_new_fragments(fragments: Query<(Entity, &FragmentOf), Added<FragmentOf>>) {
///     for (fragment, prop) in &fragments {
///         info!("{fragment} broke out of {}", prop.0);
///     }
/// }
/// ```
#[derive(Component, Reflect, Deref, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component)]
#[relationship(relationship_target = Fragments)]
#[type_path = "bevy_slush::brittle"]
pub struct FragmentOf(pub Entity);

/// On a [`Brittle`] prop that has shattered: the entities of all its remaining fragments.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn count_fragments(props: Query<(Entity, &Fragments), Changed<Fragments>>) {
///     for (prop, fragments) in &props {
///         info!("{prop} is in {} fragments", fragments.len());
///     }
/// }
/// ```
#[doc(alias = "Debris")]
#[doc(alias = "Shards")]
#[derive(Component, Reflect, Deref, Debug)]
#[reflect(Component)]
#[relationship_target(relationship = FragmentOf, linked_spawn)]
#[type_path = "bevy_slush::brittle"]
pub struct Fragments(Vec<Entity>);

/// A [`Brittle`] prop has broken, or one of its fragments. It is both a message and an event for the prop's observers.
#[derive(EntityEvent, Message, Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Shattered {
    /// The prop.
    #[event_target]
    pub prop: Entity,
    /// The prop itself, or the fragment of it that has now been despawned.
    pub broken: Entity,
    /// The new fragments, largest first.
    pub fragments: Vec<Entity>,
    /// Where it was hit, in the world.
    pub point: Vec3,
}

/// Trigger this to hit a [`Brittle`] body with something that the engine knows nothing of, such as a bullet.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn shoot(commands: &mut Commands, prop: Entity, point: Vec3, direction: Dir3) {
///     // A bullet of 8 g at 350 m/s.
///     commands.trigger(HammerBlow::new(prop, point, direction * 350.0, 0.008));
/// }
/// ```
#[derive(EntityEvent, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct HammerBlow {
    /// The prop or the fragment.
    pub entity: Entity,
    /// Where the hammer hits, in the world.
    pub point: Vec3,
    /// The hammer's velocity, in m/s.
    pub velocity: Vec3,
    /// The hammer's mass, in kg.
    pub mass: f32,
}

impl HammerBlow {
    /// A blow that lands after the engine's next step.
    pub fn new(entity: Entity, point: Vec3, velocity: Vec3, mass: f32) -> Self {
        Self { entity, point, velocity, mass }
    }
}

/// Adds the resources and messages, which other modules and games use even if these systems are left out.
pub(crate) fn init(app: &mut App) {
    app.init_resource::<EngineContacts>().init_resource::<Impacts>().add_message::<Shattered>();
}

/// Adds what brittle props need whichever engine is used. Each engine's adapter schedules `after_step` itself.
pub(crate) fn plugin(app: &mut App) {
    app.add_observer(impacts::queue_hammer)
        .add_systems(SlushPrepare, prepare::build_fracture_meshes.in_set(PrepareSystems::Props));
    #[cfg(feature = "render")]
    meshes::plugin(app);
}

/// The systems that an adapter runs after its engine's step, once it has listed the [`EngineContacts`].
pub(super) fn after_step() -> ScheduleConfigs<ScheduleSystem> {
    (impacts::find_impacts, fracture::break_props.run_if(|impacts: Res<Impacts>| !impacts.0.is_empty())).chain()
}
