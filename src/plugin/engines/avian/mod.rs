//! The adapter for Avian.
//!
//! In `PrepareSystems::ReadEngine` it reads Avian's gravity, clock, bodies and colliders, and writes `CoupledBody`,
//! `EngineShape`, `EngineMaterial` and `EnginePose`. For each of Avian's steps, it sets Avian's clock to the particles'
//! rate, applies the `PendingForces`, and then restores the clock. After Avian's writeback it runs the fracture of
//! brittle props.

mod brittle;
pub(crate) mod determinism;

use std::time::Duration;

use avian3d::parry::shape::SharedShape;
use avian3d::physics_transform::PhysicsTransformConfig;
use avian3d::prelude::*;
use bevy::prelude::*;

use self::brittle::Avian;
use super::gating::Gating;
use super::pending_forces::PendingForces;
use super::shapes::define_parts_of;
use super::{AfterStep, BeforeStep, SharedGravity, check_length_unit, connect, gating, set_or_insert};
use crate::config::layers::ParticleLayers;
use crate::config::settings::SlushSettings;
use crate::plugin::brittle::fragment::EngineAdapter;
use crate::plugin::brittle::impacts::KinematicVelocity;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::engine_collider::{EngineMaterial, EnginePose, EngineShape};
use crate::plugin::domain::DomainResMut;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::host::HostSchedule;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::{PrepareSystems, SlushPrepare, SlushSystems};
use crate::sim::domain::Domain;

/// The greatest rate of Avian's clock that the particles follow, as a multiple of the game's. It is also the limit of
/// `SlushSettings::time_scale`.
const MAX_RELATIVE_SPEED: f32 = 100.0;

/// Makes every collider of Avian meet the particles, and lets the particles push its bodies.
///
/// Add it beside Avian's own plugins. Gravity, pauses and time scales are then shared.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SlushAvianPlugin {
    /// Whether Avian's contacts are solved in a deterministic order.
    is_repeatable: bool,
}

impl SlushAvianPlugin {
    /// Makes Avian's bodies resume from a [`SlushSnapshot`](crate::SlushSnapshot) bit for bit, as the particles
    /// do. Avian then solves its contacts in a fixed order on one thread, and its bodies never sleep.
    #[must_use]
    pub fn repeatable(self) -> Self {
        Self { is_repeatable: true }
    }
}

/// The adapter's state. The resource exists only once the adapter is connected to Avian.
#[derive(Resource, Default)]
pub(crate) struct UsesAvian {
    /// The relative speed that the game gave Avian's clock, kept while that clock runs at the particles' rate instead.
    saved_speed: Option<f64>,
}

impl Plugin for SlushAvianPlugin {
    fn build(&self, _: &mut App) {}

    // The work is done in `finish`, so that the order in which a game adds its plugins does not matter.
    fn finish(&self, app: &mut App) {
        let stages = [PhysicsSystems::Prepare, PhysicsSystems::StepSimulation, PhysicsSystems::Writeback];
        let Some(schedule) = connect::<RigidBody, Collider>(app, "SlushAvianPlugin", stages) else { return };
        // Only a step clears Avian's forces, so they are applied within the step, and never without one. Avian
        // panics at an ambiguous order there, which must not depend on what else a game puts in that schedule.
        let apply = (wake_bodies, apply_pending_forces).chain().before(PhysicsStepSystems::First).ambiguous_with_all();
        let read = (read_world, read_bodies, read_colliders, read_poses).chain();
        let restore_speed = restore_speed.in_set(AfterStep).after(gating::after_step);
        app.init_resource::<UsesAvian>()
            .add_systems(SlushPrepare, read.in_set(PrepareSystems::ReadEngine))
            .add_systems(schedule, (match_clock_rate.in_set(BeforeStep), restore_speed))
            .add_systems(PhysicsSchedule, apply);
        let shatter =
            (brittle::collect_contacts, crate::plugin::brittle::after_step()).chain().after(PhysicsSystems::Writeback);
        app.insert_resource(EngineAdapter(&Avian)).add_systems(schedule, shatter);
        if self.is_repeatable {
            determinism::set_up(app);
        }
        if schedule == HostSchedule::of(app) {
            app.configure_sets(schedule, SlushSystems::Prepare.after(PhysicsSystems::Prepare));
        }
    }
}

define_parts_of!(avian3d::parry);

/// Keeps Avian's gravity and the particles' the same, and gives the particles the rate of Avian's clock.
fn read_world(
    mut gravity: ResMut<Gravity>,
    mut settings: ResMut<SlushSettings>,
    (mut shared, mut last_elapsed): (Local<SharedGravity>, Local<Duration>),
    (physics, time): (Res<Time<Physics>>, Res<Time>),
    (length_unit, mut problems): (Res<PhysicsLengthUnit>, ResMut<Problems>),
    mut domain: DomainResMut<Domain>,
) {
    check_length_unit(length_unit.0, &mut problems);
    if let Some(new) = shared.sync(gravity.0, &mut settings) {
        gravity.0 = new;
    }
    // A paused Avian takes a step for whatever its clock was last advanced by: once as the pause begins, and then
    // whenever the game calls `advance_by`.
    let advance = physics.elapsed().saturating_sub(std::mem::replace(&mut *last_elapsed, physics.elapsed()));
    let manual_rate = advance.as_secs_f32() / (time.delta_secs() * settings.time_scale).max(f32::MIN_POSITIVE);
    let clock_rate = if physics.is_paused() { manual_rate } else { physics.relative_speed() };
    domain.params.engine_clock_rate = clock_rate.min(MAX_RELATIVE_SPEED);
}

/// Writes a [`CoupledBody`] for each of Avian's rigid bodies. Only dynamic bodies get a finite mass, and static or
/// disabled ones get no velocity.
fn read_bodies(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        Option<&mut CoupledBody>,
        (&RigidBody, Has<RigidBodyDisabled>),
        (&LinearVelocity, &AngularVelocity),
        (&ComputedMass, &ComputedAngularInertia, &ComputedCenterOfMass),
        (Option<&LockedAxes>, Option<&GravityScale>),
        (Has<CustomPositionIntegration>, Option<&mut KinematicVelocity>),
    )>,
    (gravity, gating): (Res<Gravity>, Res<Gating>),
) {
    for (
        entity,
        old,
        (kind, is_disabled),
        (linear, angular),
        (mass, inertia, center),
        (locked, scale),
        (is_custom, driven),
    ) in &mut bodies
    {
        let (mut body, is_disabled) = (CoupledBody::default(), is_disabled || gating.skips_steps);
        if !kind.is_static() && !is_disabled {
            (body.velocity, body.angular_velocity, body.center_of_mass) = (linear.0, angular.0, center.0);
        }
        // A character controller has moved its `Transform` for this tick already, and its colliders follow that.
        if kind.is_kinematic() && is_custom {
            let velocity = [&mut body.velocity, &mut body.angular_velocity].map(std::mem::take);
            set_or_insert(&mut commands, entity, driven, KinematicVelocity(velocity));
        } else if driven.is_some() {
            commands.entity(entity).try_remove::<KinematicVelocity>();
        }
        if kind.is_dynamic() && !is_disabled {
            let locked = locked.copied().unwrap_or_default();
            (body.inverse_mass, body.inverse_inertia) = (mass.inverse(), inertia.inverse().to_mat3());
            body.locked_translation = BVec3::new(
                locked.is_translation_x_locked(),
                locked.is_translation_y_locked(),
                locked.is_translation_z_locked(),
            );
            body.locked_rotation =
                BVec3::new(locked.is_rotation_x_locked(), locked.is_rotation_y_locked(), locked.is_rotation_z_locked());
            body.gravity = Some(gravity.0 * scale.map_or(1.0, |scale| scale.0));
        }
        set_or_insert(&mut commands, entity, old, body);
    }
}

/// The Parry shape that an [`EngineShape`] was made from, so that it is converted again only if that is replaced.
#[derive(Component)]
pub(crate) struct SourceShape(SharedShape);

/// Converts each of Avian's colliders whose shape has changed, and updates the [`EngineMaterial`] of all of them.
fn read_colliders(
    mut commands: Commands,
    changed: Query<(Entity, &Collider, Option<&SourceShape>, Has<EngineShape>), Changed<Collider>>,
    mut colliders: Query<
        (
            Entity,
            Option<&mut EngineMaterial>,
            (Option<&ColliderOf>, Option<&Friction>, Option<&CollisionLayers>),
            (Has<Sensor>, Has<ColliderDisabled>),
        ),
        With<Collider>,
    >,
    bodies: Query<(Option<&Friction>, Has<RigidBodyDisabled>), Or<(With<Friction>, With<RigidBodyDisabled>)>>,
    default_friction: Res<DefaultFriction>,
) {
    for (entity, collider, converted, has_shape) in &changed {
        let shape = collider.shape_scaled();
        if !has_shape || converted.is_none_or(|old| !std::sync::Arc::ptr_eq(&old.0.0, &shape.0)) {
            let parts = parts_of(shape);
            commands.entity(entity).try_insert((EngineShape { parts, is_scaled: true }, SourceShape(shape.clone())));
        }
    }
    for (entity, old, (owner, friction, layers), (is_sensor, is_disabled)) in &mut colliders {
        let (owner_friction, is_owner_disabled) = owner.and_then(|it| bodies.get(it.body).ok()).unwrap_or_default();
        let layers = layers.copied().unwrap_or_default();
        let material = EngineMaterial {
            friction: friction.or(owner_friction).unwrap_or(&default_friction.0).dynamic_coefficient,
            layers: ParticleLayers::new(layers.memberships.0, layers.filters.0),
            is_solid: !(is_sensor || is_disabled || is_owner_disabled),
        };
        set_or_insert(&mut commands, entity, old, material);
    }
}

/// Writes an [`EnginePose`] for what Avian moves without writing its `Transform`: a collider that is no descendant of
/// its body, and every body if the game has turned `position_to_transform` off.
fn read_poses(
    mut commands: Commands,
    mut posed: Query<(Entity, &mut EnginePose)>,
    bodies: Query<(Entity, &Position, &Rotation), With<RigidBody>>,
    parts: Query<(Entity, &ColliderOf, &ColliderTransform), Without<RigidBody>>,
    (parents, config): (Query<&ChildOf>, Option<Res<PhysicsTransformConfig>>),
) {
    let is_unwritten = config.is_some_and(|config| !config.position_to_transform);
    let of_body = |(body, position, rotation): (Entity, &Position, &Rotation)| EnginePose {
        pose: Isometry3d::new(position.0, rotation.0),
        body,
    };
    let of_part = |(part, &ColliderOf { body }, offset): (Entity, &ColliderOf, &ColliderTransform)| {
        let is_detached = !parents.iter_ancestors(part).any(|ancestor| ancestor == body);
        let EnginePose { pose, .. } = of_body(is_detached.then(|| bodies.get(body).ok())??);
        Some((part, EnginePose { pose: pose * Isometry3d::new(offset.translation, offset.rotation.0), body }))
    };
    for (entity, _) in &posed {
        if !(is_unwritten && bodies.contains(entity)) && parts.get(entity).ok().and_then(of_part).is_none() {
            commands.entity(entity).try_remove::<EnginePose>();
        }
    }
    let of_bodies = bodies.iter().take_while(|_| is_unwritten).map(|body| (body.0, of_body(body)));
    for (entity, pose) in of_bodies.chain(parts.iter().filter_map(of_part)) {
        set_or_insert(&mut commands, entity, posed.get_mut(entity).ok().map(|(_, old)| old), pose);
    }
}

/// Wakes the bodies that have a pending force. It is a separate system from [`apply_pending_forces`], since Avian drops
/// a force on a body that is still asleep.
///
/// It also resets their sleep timers. Otherwise a slow body would fall asleep and be woken again twice a second.
fn wake_bodies(
    mut commands: Commands,
    pending_forces: Res<PendingForces>,
    mut bodies: Query<(&mut SleepTimer, Has<Sleeping>)>,
) {
    for &entity in pending_forces.keys() {
        let Ok((mut timer, is_asleep)) = bodies.get_mut(entity) else { continue };
        timer.0 = 0.0;
        if is_asleep {
            commands.entity(entity).try_remove::<Sleeping>();
        }
    }
}

/// Applies the pending forces and torques to Avian's bodies, at the start of its step.
fn apply_pending_forces(mut forces: Query<Forces, Without<RigidBodyDisabled>>, pending_forces: Res<PendingForces>) {
    for (&entity, force) in pending_forces.iter() {
        if let Ok(mut body) = forces.get_mut(entity) {
            body.apply_force(force.linear.into());
            body.apply_torque(force.angular.into());
        }
    }
}

/// Sets Avian's clock to the particles' rate for its coming step, and records the length of that step.
fn match_clock_rate(
    (mut avian, mut gating, mut physics): (ResMut<UsesAvian>, ResMut<Gating>, ResMut<Time<Physics>>),
    time: Res<Time>,
    clock: Res<WorldClock>,
) {
    if !gating.skips_ticks && clock.rate() != physics.relative_speed() {
        avian.saved_speed = Some(physics.relative_speed_f64());
        physics.set_relative_speed(clock.rate());
    }
    gating.step_length =
        if physics.is_paused() { physics.delta_secs() } else { time.delta_secs() * physics.relative_speed() };
}

/// Gives Avian's clock back the relative speed that the game had set.
fn restore_speed(mut avian: ResMut<UsesAvian>, mut physics: ResMut<Time<Physics>>) {
    if let Some(speed) = avian.saved_speed.take() {
        physics.set_relative_speed_f64(speed);
    }
}
