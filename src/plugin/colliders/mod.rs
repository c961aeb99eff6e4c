//! Colliders: the components for walls and obstacles, and the systems that keep the domain's `ColliderSet` up to date.
//!
//! A collider adds density to the liquid beside it (Koschier and Bender 2017), and stops any particle that would pass
//! through it. Both happen in `sim::collision`. Here, `PrepareSystems::Colliders` reads the colliders that have
//! changed, and `PrepareSystems::Nearby` selects those that the particles can reach and copies in their rigid bodies.
//! `ReportSystems::Colliders` writes `ParticleLoad` and `CoupledImpulse`. Outside the ticks, transforms are recorded
//! for resampling, and the offsets for drawing are found.

pub(crate) mod change_detection;
pub(crate) mod coupled_body;
pub(crate) mod draw_offsets;
pub(crate) mod engine_collider;
pub(crate) mod loads;
mod nearby;
pub(crate) mod region;
pub(crate) mod resampling;
pub(crate) mod shape_resolver;
pub(crate) mod skinning;
pub(crate) mod solver_body_builder;
pub(crate) mod steady_motion;
pub(crate) mod sync;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::change_detection::{DirtyColliders, WatchedComponents};
use self::coupled_body::PublishedBodies;
use self::draw_offsets::DrawnVessels;
use self::resampling::FrameMotions;
use self::shape_resolver::EditedMeshes;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{TEMPERATURE_RANGE, check_range};
use crate::geometry::sdf::DistanceField;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::coupled_body::{BodyImpulses, ConstraintEstimates, EngineLag};
use crate::plugin::domain::DomainApp;
use crate::plugin::schedule::host::ticks_are_fixed;
use crate::plugin::schedule::{ReportSystems, SlushReport};
use crate::sim::collision::collider_set::NEUTRAL_WETTING;

/// A shape that particles cannot pass, placed by its entity's [`Transform`] and those of its parents.
///
/// Move it by changing the `Transform`, in [`FixedUpdate`] or in [`Update`], and it pushes the particles. A
/// jump that would take a sudden 20 m/s or more is a teleport: it pushes nothing, and a container
/// takes its contents along.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     commands.spawn(ParticleCollider::container(Cuboid::new(2.0, 2.0, 1.0)));
///     // A hot ball on the floor of that tank.
///     let ball = ParticleCollider::new(Sphere::new(0.2)).with_temperature(350.0);
///     commands.spawn((ball, Transform::from_xyz(0.0, -0.8, 0.0)));
/// }
/// ```
#[doc(alias = "Boundary")]
#[doc(alias = "Obstacle")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, SpawnIndex, resampling::LastTransform)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider"]
pub struct ParticleCollider {
    /// Its shape. A closed mesh is solid; an open one is a two-sided sheet.
    pub shape: ParticleShape,
    /// Whether the inside of the shape is free space, as in a closed tank.
    pub is_container: bool,
    /// Coulomb friction on solids. It also scales the drag on thin liquids: none at 0, as on a real wall at 0.5, and
    /// twice that from 1 on.
    pub friction: f32,
    /// How well liquids with surface tension wet it: they bead at 0, meet it at a right angle at 0.5 and spread at 1.
    #[doc(alias = "contact_angle")]
    pub wetting: f32,
    /// The temperature with which it heats or cools what touches it, in K. With none it insulates.
    pub temperature: Option<f32>,
    /// Whether what freezes on it stays attached until it melts, as an icicle does. Turn it off to let go.
    pub holds_frozen: bool,
    /// Covers it with boundary particles, which push as its vertices move: by an edit of the mesh or the
    /// triangles, by a change of scale, or by the entity's `SkinnedMesh`. Without this, each such change
    /// is a jump that pushes nothing and is slow to take up. It then has two sides and no solid inside.
    pub is_deforming: bool,
}

impl ParticleCollider {
    /// A shape that keeps particles out.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self {
            shape: shape.into(),
            is_container: false,
            friction: 0.5,
            wetting: NEUTRAL_WETTING,
            temperature: None,
            holds_frozen: false,
            is_deforming: false,
        }
    }

    /// A closed tank that keeps particles in.
    pub fn container(shape: impl Into<ParticleShape>) -> Self {
        Self { is_container: true, ..Self::new(shape) }
    }

    /// An endless floor at the entity's height.
    pub fn floor() -> Self {
        Self::new(ParticleShape::FLOOR)
    }

    /// Sets [`friction`](Self::friction).
    #[must_use]
    pub fn with_friction(self, friction: f32) -> Self {
        Self { friction, ..self }
    }

    /// Sets [`wetting`](Self::wetting).
    #[must_use]
    pub fn with_wetting(self, wetting: f32) -> Self {
        Self { wetting, ..self }
    }

    /// Sets [`temperature`](Self::temperature).
    #[must_use]
    pub fn with_temperature(self, kelvin: f32) -> Self {
        Self { temperature: Some(kelvin), ..self }
    }

    /// Turns on [`holds_frozen`](Self::holds_frozen).
    #[must_use]
    pub fn holding_frozen(self) -> Self {
        Self { holds_frozen: true, ..self }
    }

    /// Turns on [`is_deforming`](Self::is_deforming).
    #[must_use]
    pub fn deforming(self) -> Self {
        Self { is_deforming: true, ..self }
    }

    /// Returns a message about the first value that is out of range, if there is one.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.temperature.map_or(Ok(()), |kelvin| check_range("temperature", kelvin, TEMPERATURE_RANGE, " K"))?;
        check_range("wetting", self.wetting, 0.0..=1.0, "")?;
        check_range("friction", self.friction, 0.0..=1000.0, "")
    }
}

/// Lets particles pass through the colliders on this entity and its descendants, a physics engine's too.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn open_sluice(mut commands: Commands, gate: Single<Entity, With<ParticleCollider>>) {
///     commands.entity(*gate).insert(IgnoreParticles);
/// }
/// ```
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[reflect(Component, Default)]
#[type_path = "bevy_slush::collider"]
pub struct IgnoreParticles;

/// Add this to a collider, a rigid body or a [`ParticlePin`](crate::ParticlePin) to learn how hard the
/// particles press or pull on it.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     commands.spawn((ParticleCollider::new(Cuboid::new(0.5, 0.1, 0.5)), ParticleLoad::default()));
/// }
///
/// fn read_scales(load: Single<&ParticleLoad>) {
///     info!("{} kg rest on the scales", -load.force.y / 9.81);
/// }
/// ```
#[doc(alias = "ContactForce")]
#[derive(Component, Reflect, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
#[type_path = "bevy_slush::collider"]
pub struct ParticleLoad {
    /// The mean force over the last tick, in N.
    pub force: Vec3,
}

/// The system set that brings the [`DrawnVessels`](self::draw_offsets::DrawnVessels) up to date, in [`PostUpdate`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct UpdateDrawOffsets;

pub(crate) fn plugin(app: &mut App) {
    let shared = (resampling::resample, steady_motion::apply_steady_motion, shape_resolver::collect_edited_meshes);
    let record = (resampling::track_new_entities, resampling::record_transforms).chain().run_if(ticks_are_fixed);
    app.init_asset::<DistanceField>()
        .init_per_domain::<DirtyColliders>()
        .init_resource::<PublishedBodies>()
        .init_resource::<EngineLag>()
        .init_per_domain::<ConstraintEstimates>()
        .init_per_domain::<BodyImpulses>()
        .init_per_domain::<loads::DomainLoads>()
        .init_resource::<EditedMeshes>()
        .add_observer(change_detection::mark_dirty::<Remove, WatchedComponents>)
        .add_observer(change_detection::mark_dirty::<Add, Disabled>)
        .add_observer(change_detection::restore_engine_shape)
        .init_resource::<FrameMotions>()
        .add_observer(resampling::shift_origin)
        .add_systems(RunFixedMainLoop, record.in_set(RunFixedMainLoopSystems::BeforeFixedMainLoop))
        .init_per_domain::<DrawnVessels>()
        .add_systems(
            PostUpdate,
            draw_offsets::find_drawn_vessels.in_set(UpdateDrawOffsets).before(TransformSystems::Propagate),
        )
        .add_systems(FixedLast, resampling::skip_fixed_moves)
        .add_systems(
            SlushPrepare,
            shared.chain().in_set(PrepareSystems::Colliders).before(change_detection::find_dirty),
        )
        .add_domain_systems(SlushPrepare, || {
            (
                (change_detection::find_dirty, sync::read_colliders).chain().in_set(PrepareSystems::Colliders),
                (nearby::find_nearby, loads::request_loads).chain().in_set(PrepareSystems::Nearby),
            )
        })
        .add_domain_systems(SlushPublish, || {
            (loads::publish_loads, coupled_body::publish_impulses).chain().in_set(PublishSystems::Colliders)
        })
        .add_systems(
            SlushReport,
            (loads::write_loads, coupled_body::write_impulses).chain().in_set(ReportSystems::Colliders),
        )
        .add_systems(SlushReport, resampling::end_tick.in_set(ReportSystems::Stats));
}
