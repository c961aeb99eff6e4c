//! The adapter for Rapier.
//!
//! In `PrepareSystems::ReadEngine` it reads Rapier's gravity, bodies and colliders, and writes `CoupledBody`,
//! `EngineShape` and `EngineMaterial`. For each of Rapier's steps, it scales the `TimestepMode` to the particles' rate
//! and adds the `PendingForces`, and afterwards it restores the game's own values. After Rapier's writeback it runs the
//! fracture of brittle props.

mod brittle;

use bevy::prelude::*;
use bevy_rapier3d::parry::shape::SharedShape;
use bevy_rapier3d::plugin::context::{RapierRigidBodySet, SimulationToRenderTime};
use bevy_rapier3d::prelude::*;
use bevy_rapier3d::rapier::dynamics::{LockedAxes as Locks, RigidBodyHandle, RigidBodyType};

use self::brittle::Rapier;
use super::gating::Gating;
use super::pending_forces::PendingForces;
use super::shapes::define_parts_of;
use super::{AfterStep, BeforeStep, SharedGravity, check_length_unit, connect, set_or_insert};
use crate::config::layers::ParticleLayers;
use crate::config::settings::SlushSettings;
use crate::plugin::brittle::fragment::EngineAdapter;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::engine_collider::{EngineMaterial, EngineShape};
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::particles::sources::DefaultLayers;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::host::HostSchedule;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::{PrepareSystems, SlushPrepare, SlushSystems};
use crate::sim::domain::Domain;

/// The greatest rate of Rapier's clock that the particles follow, as a multiple of the game's. The rate is measured
/// from frame to frame, and one very short frame must not make a tick very long.
const MAX_CLOCK_RATE: f32 = 4.0;

/// Makes every collider of Rapier meet the particles, and lets the particles push its bodies.
///
/// Add it beside Rapier's own plugin. Pauses and time scales are then shared, and gravity too with the default
/// context, or with the only one. Rapier may step in any schedule and mode; momentum is exact when it steps once a
/// tick.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SlushRapierPlugin;

impl Plugin for SlushRapierPlugin {
    fn build(&self, _: &mut App) {}

    // The work is done in `finish`, so that the order in which a game adds its plugins does not matter.
    fn finish(&self, app: &mut App) {
        let stages = [PhysicsSet::SyncBackend, PhysicsSet::StepSimulation, PhysicsSet::Writeback];
        let Some(schedule) = connect::<RigidBody, Collider>(app, "SlushRapierPlugin", stages) else { return };
        app.init_resource::<RapierOverrides>()
            // Rapier's own colliders are in every group by default, so the plugin's are too.
            .insert_resource(DefaultLayers(ParticleLayers::ALL))
            .add_systems(
                SlushPrepare,
                (read_world, read_bodies, read_colliders).chain().in_set(PrepareSystems::ReadEngine),
            )
            .add_systems(
                schedule,
                ((match_clock_rate, apply_pending_forces).chain().in_set(BeforeStep), undo_overrides.in_set(AfterStep)),
            );
        let shatter =
            (brittle::collect_contacts, crate::plugin::brittle::after_step()).chain().after(PhysicsSet::Writeback);
        app.insert_resource(EngineAdapter(&Rapier)).add_systems(schedule, shatter);
        if schedule == HostSchedule::of(app) {
            app.configure_sets(schedule, SlushSystems::Prepare.after(PhysicsSet::SyncBackend));
        }
    }
}

define_parts_of!(bevy_rapier3d::parry);

/// The values that the game had set, kept while Rapier takes a step with the adapter's values.
#[derive(Resource, Default)]
struct RapierOverrides {
    /// The game's timestep mode, if the adapter has replaced it.
    mode: Option<TimestepMode>,
    /// The contexts whose pipelines the adapter has switched off for this step.
    paused_contexts: Vec<Entity>,
    /// Each pushed body's context and handle, and the game's own force and torque on it.
    forces: Vec<(Entity, RigidBodyHandle, Vec3, Vec3)>,
    /// The rate of Rapier's own clock: the seconds that its last step would have covered, for each of the game's.
    clock_rate: Option<f32>,
}

/// Whether the default context's pipeline is active, or any context's if there is no default one. Each item is a
/// context's configuration and whether it is the default. With no contexts it returns true.
fn is_running<'a>(contexts: impl Iterator<Item = (&'a RapierConfiguration, bool)>) -> bool {
    let ranks = contexts.map(|(context, is_default)| (is_default, context.physics_pipeline_active));
    ranks.max().is_none_or(|(_, is_active)| is_active)
}

/// Keeps Rapier's gravity and the particles' the same, and gives the particles the rate of Rapier's clock.
fn read_world(
    mut contexts: Query<(&mut RapierConfiguration, &RapierContextSimulation, Has<DefaultRapierContext>)>,
    mut settings: ResMut<SlushSettings>,
    mut shared: Local<SharedGravity>,
    (overrides, mut problems): (Res<RapierOverrides>, ResMut<Problems>),
    mut domain: DomainResMut<Domain>,
) {
    let is_only = contexts.iter().len() == 1;
    for (mut context, simulation, is_default) in &mut contexts {
        check_length_unit(simulation.integration_parameters.length_unit, &mut problems);
        if (is_default || is_only)
            && let Some(new) = shared.sync(context.gravity, &mut settings)
        {
            context.gravity = new;
        }
    }
    let clock_rate = overrides
        .clock_rate
        .filter(|clock_rate| (clock_rate - 1.0).abs() > 1e-4)
        .unwrap_or(1.0)
        .clamp(0.0, MAX_CLOCK_RATE);
    let is_running = is_running(contexts.iter().map(|(context, _, is_default)| (context, is_default)));
    domain.params.engine_clock_rate = if is_running { clock_rate } else { 0.0 };
}

/// Writes a [`CoupledBody`] for each of Rapier's rigid bodies. Only dynamic bodies get a finite mass, and only those
/// and velocity-based kinematic ones get a velocity.
fn read_bodies(
    mut commands: Commands,
    mut bodies: Query<
        (Entity, Option<&mut CoupledBody>, &RapierRigidBodyHandle, &RapierContextEntityLink),
        With<RigidBody>,
    >,
    (contexts, gating): (Query<(&RapierRigidBodySet, &RapierConfiguration)>, Res<Gating>),
) {
    for (entity, old, handle, link) in &mut bodies {
        let Ok((set, context)) = contexts.get(link.0) else { continue };
        let (Some(raw), mut body) = (set.bodies.get(handle.0), CoupledBody::default()) else { continue };
        let mass = &raw.mass_properties().local_mprops;
        let can_move = raw.is_enabled() && !gating.skips_steps;
        if can_move && (raw.is_dynamic() || raw.body_type() == RigidBodyType::KinematicVelocityBased) {
            (body.velocity, body.angular_velocity, body.center_of_mass) = (raw.linvel(), raw.angvel(), mass.local_com);
        }
        if can_move && raw.is_dynamic() {
            let locked = |axes: [Locks; 3]| BVec3::from(axes.map(|axis| raw.locked_axes().contains(axis)));
            (body.inverse_mass, body.inverse_inertia) = (mass.inv_mass, mass.reconstruct_inverse_inertia_matrix());
            body.locked_translation =
                locked([Locks::TRANSLATION_LOCKED_X, Locks::TRANSLATION_LOCKED_Y, Locks::TRANSLATION_LOCKED_Z]);
            body.locked_rotation =
                locked([Locks::ROTATION_LOCKED_X, Locks::ROTATION_LOCKED_Y, Locks::ROTATION_LOCKED_Z]);
            body.gravity = Some(context.gravity * raw.gravity_scale());
        }
        set_or_insert(&mut commands, entity, old, body);
    }
}

/// The Parry shape that an [`EngineShape`] was made from, so that it is converted again only if that is replaced.
#[derive(Component)]
pub(crate) struct SourceShape(SharedShape);

/// Converts each of Rapier's colliders whose shape has changed, and updates the [`EngineMaterial`] of all of them.
fn read_colliders(
    mut commands: Commands,
    changed: Query<
        (Entity, &Collider, Has<RapierColliderHandle>, Option<(&SourceShape, &EngineShape)>),
        Or<(Changed<Collider>, Added<RapierColliderHandle>)>,
    >,
    mut colliders: Query<
        (
            Entity,
            Option<&mut EngineMaterial>,
            (Option<&Friction>, Option<&CollisionGroups>, Option<&SolverGroups>),
            (Has<Sensor>, Has<ColliderDisabled>),
        ),
        With<Collider>,
    >,
    disabled: Query<(), With<RigidBodyDisabled>>,
    parents: Query<&ChildOf>,
) {
    // Rapier scales a shape when it takes the collider in, which is also when the collider gets its handle.
    for (entity, collider, is_scaled, old) in &changed {
        if old
            .is_none_or(|(from, old)| old.is_scaled != is_scaled || !std::sync::Arc::ptr_eq(&from.0.0, &collider.raw.0))
        {
            let parts = parts_of(&collider.raw);
            commands.entity(entity).try_insert((EngineShape { parts, is_scaled }, SourceShape(collider.raw.clone())));
        }
    }
    for (entity, old, (friction, groups, solver), (is_sensor, is_disabled)) in &mut colliders {
        let (groups, solver) = (groups.copied().unwrap_or_default(), solver.copied().unwrap_or_default());
        let mut lineage = [entity].into_iter().chain(parents.iter_ancestors(entity));
        let is_owner_disabled = !disabled.is_empty() && lineage.any(|entity| disabled.contains(entity));
        let material = EngineMaterial {
            friction: friction.copied().unwrap_or_default().coefficient,
            layers: ParticleLayers::new(
                (groups.memberships & solver.memberships).bits(),
                (groups.filters & solver.filters).bits(),
            ),
            is_solid: !(is_sensor || is_disabled || is_owner_disabled),
        };
        set_or_insert(&mut commands, entity, old, material);
    }
}

/// Scales Rapier's coming step to the particles' rate, or switches its pipelines off if the particles stand still. It
/// also records the rate of Rapier's own clock and the length of the step.
fn match_clock_rate(
    (mut overrides, mut mode, mut gating): (ResMut<RapierOverrides>, ResMut<TimestepMode>, ResMut<Gating>),
    mut contexts: Query<(Entity, &mut RapierConfiguration, &SimulationToRenderTime, Has<DefaultRapierContext>)>,
    time: Res<Time>,
    clock: Res<WorldClock>,
    domain: DomainRes<Domain>,
) {
    let params = &domain.params;
    // All contexts share the one `TimestepMode`.
    let clocks = contexts.iter().map(|(_, _, time_to_simulate, is_default)| (is_default, time_to_simulate.diff));
    let time_to_simulate = clocks
        .max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))
        .map_or(0.0, |(_, time_to_simulate)| time_to_simulate);
    let slowdown =
        if gating.skips_ticks { 1.0 } else { clock.rate() / params.engine_clock_rate.max(f32::MIN_POSITIVE) };
    let frame_time = time.delta_secs();
    let (step_length, clock_rate, slowed_mode) = match *mode {
        TimestepMode::Fixed { dt, substeps } => {
            (dt, dt / frame_time, TimestepMode::Fixed { dt: dt * slowdown, substeps })
        }
        TimestepMode::Variable { max_dt, time_scale, substeps } => {
            let slowed_mode =
                TimestepMode::Variable { max_dt: max_dt * slowdown, time_scale: time_scale * slowdown, substeps };
            ((frame_time * time_scale).min(max_dt), time_scale.min(max_dt / frame_time), slowed_mode)
        }
        TimestepMode::Interpolated { dt, time_scale, substeps } => {
            let step_length = ((time_to_simulate + frame_time) / dt).ceil().max(0.0) * dt * time_scale;
            (step_length, time_scale, TimestepMode::Interpolated { dt, time_scale: time_scale * slowdown, substeps })
        }
    };
    overrides.clock_rate = Some(clock_rate).filter(|clock_rate| clock_rate.is_finite()).or(overrides.clock_rate);
    if !is_running(contexts.iter().map(|(_, context, _, is_default)| (context, is_default))) {
        return;
    }
    gating.step_length = step_length * slowdown;
    if slowdown == 0.0 {
        for (entity, mut context, ..) in contexts.iter_mut().filter(|it| it.1.physics_pipeline_active) {
            context.physics_pipeline_active = false;
            overrides.paused_contexts.push(entity);
        }
    } else if slowdown != 1.0 {
        overrides.mode = Some(std::mem::replace(&mut *mode, slowed_mode));
    }
}

/// Adds the pending forces and torques directly to Rapier's own bodies, since a game may be using their
/// `ExternalForce`.
fn apply_pending_forces(
    mut overrides: ResMut<RapierOverrides>,
    mut sets: Query<&mut RapierRigidBodySet>,
    bodies: Query<(&RapierRigidBodyHandle, &RapierContextEntityLink)>,
    pending_forces: Res<PendingForces>,
) {
    for (force, (handle, link)) in
        pending_forces.iter().filter_map(|(&entity, force)| Some((force, bodies.get(entity).ok()?)))
    {
        if let Some(raw) = sets.get_mut(link.0).ok().and_then(|set| set.into_inner().bodies.get_mut(handle.0)) {
            overrides.forces.push((link.0, handle.0, raw.user_force(), raw.user_torque()));
            raw.add_force(force.linear.into(), true);
            raw.add_torque(force.angular.into(), true);
        }
    }
}

/// Gives Rapier back the timestep mode, the active pipelines and the user forces that the game had set.
fn undo_overrides(
    (mut overrides, mut mode): (ResMut<RapierOverrides>, ResMut<TimestepMode>),
    mut contexts: Query<(&mut RapierRigidBodySet, &mut RapierConfiguration)>,
) {
    if let Some(original_mode) = overrides.mode.take() {
        *mode = original_mode;
    }
    for context in overrides.paused_contexts.drain(..) {
        _ = contexts.get_mut(context).map(|(_, mut context)| context.physics_pipeline_active = true);
    }
    for (context, handle, force, torque) in overrides.forces.drain(..) {
        if let Some(raw) = contexts.get_mut(context).ok().and_then(|(set, _)| set.into_inner().bodies.get_mut(handle)) {
            raw.reset_forces(false);
            raw.reset_torques(false);
            raw.add_force(force, false);
            raw.add_torque(torque, false);
        }
    }
}
