//! Force fields: regions in which an acceleration or a drag acts on the particles.
//!
//! In `PrepareSystems::Fields`, the active fields are listed in the tick's input and their wake regions are added.
//! `sim::force_field` applies them in the forces stage of each substep.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::air::ActiveAir;
use crate::config::field_force::FieldForce;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::region::EntityRegion;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::asleep::SharedWakeRegions;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::ProblemKind;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::collision::region::Region;
use crate::sim::force_field::ForceField;
use crate::sim::input::TickInput;

/// Pushes the particles around its entity's [`Transform`], in every substep.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // A whirlpool that runs for ten seconds.
///     let whirlpool = ParticleField::new(FieldForce::Vortex(4.0)).within(Cylinder::new(1.0, 0.5)).between(0.0, 10.0);
///     commands.spawn((whirlpool, Transform::from_xyz(0.0, 0.25, 0.0)));
/// }
/// ```
#[doc(alias = "force field")]
#[doc(alias = "effector")]
#[doc(alias = "wind zone")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, FieldState, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::control::field"]
pub struct ParticleField {
    /// What it does at full strength.
    pub force: FieldForce,
    /// The region that it acts in. With none it acts everywhere.
    pub shape: Option<ParticleShape>,
    /// Its strength falls evenly from the origin to nothing at this distance, in m.
    pub fade_radius: f32,
    /// When it sets in, in simulated seconds after it was added.
    pub start: f32,
    /// When it ends, in simulated seconds after it was added.
    pub stop: f32,
}

impl ParticleField {
    /// A field that acts everywhere and for ever.
    pub fn new(force: FieldForce) -> Self {
        Self { force, shape: None, fade_radius: f32::INFINITY, start: 0.0, stop: f32::INFINITY }
    }

    /// Sets [`shape`](Self::shape).
    #[must_use]
    pub fn within(self, shape: impl Into<ParticleShape>) -> Self {
        Self { shape: Some(shape.into()), ..self }
    }

    /// Sets [`fade_radius`](Self::fade_radius).
    #[must_use]
    pub fn with_fade_radius(self, fade_radius: f32) -> Self {
        Self { fade_radius, ..self }
    }

    /// Sets [`start`](Self::start) and [`stop`](Self::stop).
    #[must_use]
    pub fn between(self, start: f32, stop: f32) -> Self {
        Self { start, stop, ..self }
    }

    /// Says what is wrong if the force, the radius or the times are out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        match self.force {
            FieldForce::Directional(acceleration) => check_range("force", acceleration.length(), 0.0..=1e4, " m/s²"),
            FieldForce::Radial(strength) | FieldForce::Vortex(strength) => {
                check_range("force", strength, -1e4..=1e4, " m/s²")
            }
            FieldForce::Wind(velocity) => check_range("force", velocity.length(), 0.0..=100.0, " m/s"),
            FieldForce::Drag(rate) => check_range("force", rate, 0.0..=1e9, " a second"),
        }?;
        check_range("fade_radius", self.fade_radius, 1e-6..=f32::INFINITY, " m")?;
        check_range("start", self.start, 0.0..=f32::INFINITY, " s")?;
        check_range("stop", self.stop, self.start..=f32::INFINITY, " s")
    }
}

/// What the plugin keeps for a [`ParticleField`] from tick to tick.
#[derive(Component, Default)]
pub(crate) struct FieldState {
    /// The field's shape, placed in the world. It is unused if the field has no shape.
    region: EntityRegion,
    /// The simulated time at which the field was added, in s. It is `None` until the field's first tick.
    pub start_time: Option<f64>,
}

/// Lists the fields that act in this tick, and keeps the particles that they accelerate awake.
pub(super) fn read_fields(
    mut order: BySpawnIndex<ParticleField>,
    mut fields: Query<(Entity, Ref<ParticleField>, &mut FieldState, Option<&ParticleLayers>)>,
    mut input: DomainResMut<TickInput>,
    mut problems: ResMut<Problems>,
    mut wake_regions: ResMut<SharedWakeRegions>,
    shapes: ShapeResolver,
    (clock, air): (Res<WorldClock>, Res<ActiveAir>),
) {
    let now = clock.elapsed_secs_f64();
    input.fields.clear();
    let mut fields = fields.iter_many_mut(order.iter());
    while let Some((entity, field, mut state, layers)) = fields.fetch_next() {
        let age = (now - *state.start_time.get_or_insert(now)) as f32 + 0.5 * clock.tick_secs();
        let placed = field.check().and_then(|()| shapes.pose_and_stretch(entity)).map_err(ShapeStatus::Fault).and_then(
            |frame| {
                let reach = Aabb::from_points([frame.0.translation.into()]).grown(field.fade_radius);
                let Some(shape) = &field.shape else { return Ok((frame.0, reach)) };
                state.region.set_shape(frame, shape, field.is_changed(), &shapes)?;
                Ok((frame.0, state.region.bounds().unwrap_or(reach)))
            },
        );
        let Ok((pose, bounds)) = placed.map_err(|status| status.report(entity, "field", &mut problems)) else {
            continue;
        };
        problems.clear(entity, "field");
        if !(field.start..field.stop).contains(&age) {
            continue;
        }
        if matches!(field.force, FieldForce::Wind(_)) && air.0.is_none() {
            problems.warning(entity, "wind", ProblemKind::NoEffect, || {
                "its wind has no effect, since there is no `SlushAir`".into()
            });
            continue;
        }
        // Drag does nothing to particles at rest, so it need not wake them.
        if !matches!(field.force, FieldForce::Drag(_)) {
            wake_regions.push(bounds);
        }
        let region = field.shape.is_some().then(|| Region::clone(&state.region));
        let (force, fade_radius) = (field.force, field.fade_radius);
        input.fields.push(ForceField { force, fade_radius, pose, bounds, region, layers: layers.copied() });
    }
}

/// Gives a further domain the fields that were listed in the default one's input.
pub(super) fn share_fields(mut input: DomainResMut<TickInput>) {
    if let (own, Some(shared)) = input.with_default() {
        own.fields.clone_from(&shared.fields);
    }
}
