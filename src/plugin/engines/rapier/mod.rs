//! The adapter for Rapier.

mod brittle;

use bevy::ecs::schedule::ScheduleLabel;
use bevy::prelude::*;
use bevy_rapier3d::parry::shape::SharedShape;
use bevy_rapier3d::plugin::context::{RapierRigidBodySet, SimulationToRenderTime};
use bevy_rapier3d::prelude::*;
use bevy_rapier3d::rapier::dynamics::{LockedAxes as Locks, RigidBodyHandle, RigidBodyType};

use self::brittle::Rapier;
use super::gating::Gating;
use super::pending_forces::PendingForces;
use super::shapes::define_parts_of;
use super::{AfterStep, BeforeStep, SharedGravity, check_length_unit, connect, update};
use crate::config::layers::ParticleLayers;
use crate::config::settings::SlushSettings;
use crate::plugin::brittle::fragment::EngineAdapter;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::engine_collider::{EngineMaterial, EngineShape};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::sources::DefaultLayers;
use crate::plugin::schedule::PrepareSystems;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::{SlushPrepare, SlushSystems};
use crate::sim::domain::Domain;

/// The particles keep up with a Rapier that runs up to this many times as fast as the game's clock. The pace is
/// measured from frame to frame, and one very short frame must not make a tick very long.
const FASTEST_PACE: f32 = 4.0;

/// Makes every collider of Rapier meet the particles, and lets the particles push its bodies.
///
/// Add it beside Rapier's own plugin. Pauses and time scales are then shared, and gravity too with the default
/// context, or with the only one. Rapier may step in any schedule and mode; momentum is exact when it steps once a tick.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SlushRapierPlugin;

impl Plugin for SlushRapierPlugin {
    fn build(&self, _: &mut App) {}

    // Here the order in which a game adds its plugins no longer matters.
    fn finish(&self, app: &mut App) {
        let stages = [PhysicsSet::SyncBackend, PhysicsSet::StepSimulation, PhysicsSet::Writeback];
        let Some(schedule) = connect::<RigidBody, Collider>(app, "SlushRapierPlugin", stages) else { return };
        app.init_resource::<RapierOverrides>()
            // As for Rapier's own colliders.
            .insert_resource(DefaultLayers(ParticleLayers::ALL))
            .add_systems(
                SlushPrepare,
                (read_world, read_bodies, read_colliders).chain().in_set(PrepareSystems::ReadEngine),
            )
            .add_systems(schedule, ((keep_pace, push).chain().in_set(BeforeStep), restore.in_set(AfterStep)));
        let shatter =
            (brittle::list_presses, crate::plugin::brittle::after_step()).chain().after(PhysicsSet::Writeback);
        app.insert_resource(EngineAdapter(&Rapier)).add_systems(schedule, shatter);
        if schedule == FixedPostUpdate.intern() {
            app.configure_sets(schedule, SlushSystems::Prepare.after(PhysicsSet::SyncBackend));
        }
    }
}

define_parts_of!(bevy_rapier3d::parry);

/// What the game had set, while Rapier takes a step with the adapter's values.
#[derive(Resource, Default)]
struct RapierOverrides {
    mode: Option<TimestepMode>,
    /// The contexts that are held still.
    stopped: Vec<Entity>,
    /// Each pushed body's context and handle, and the game's own force and torque on it.
    forces: Vec<(Entity, RigidBodyHandle, Vec3, Vec3)>,
    /// Seconds that Rapier would have covered in its last step, for each of the game's.
    pace: Option<f32>,
}

/// Whether the default context runs, or else any.
fn is_running<'a>(contexts: impl Iterator<Item = (&'a RapierConfiguration, bool)>) -> bool {
    let ranks = contexts.map(|(context, is_default)| (is_default, context.physics_pipeline_active));
    ranks.max().is_none_or(|(_, is_active)| is_active)
}

fn read_world(
    mut contexts: Query<(&mut RapierConfiguration, &RapierContextSimulation, Has<DefaultRapierContext>)>,
    mut wanted: ResMut<SlushSettings>,
    mut shared: Local<SharedGravity>,
    (borrowed, mut problems): (Res<RapierOverrides>, ResMut<Problems>),
    mut domain: ResMut<DefaultDomain>,
) {
    let is_only = contexts.iter().len() == 1;
    for (mut context, simulation, is_default) in &mut contexts {
        check_length_unit(simulation.integration_parameters.length_unit, &mut problems);
        if (is_default || is_only)
            && let Some(new) = shared.share(context.gravity, &mut wanted)
        {
            context.gravity = new;
        }
    }
    let pace = borrowed.pace.filter(|pace| (pace - 1.0).abs() > 1e-4).unwrap_or(1.0).clamp(0.0, FASTEST_PACE);
    let is_running = is_running(contexts.iter().map(|(context, _, is_default)| (context, is_default)));
    domain.params.engine_pace = if is_running { pace } else { 0.0 };
}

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
        update(&mut commands, entity, old, body);
    }
}

/// What an [`EngineShape`] was made from.
#[derive(Component)]
pub(crate) struct Converted(SharedShape);

fn read_colliders(
    mut commands: Commands,
    changed: Query<
        (Entity, &Collider, Has<RapierColliderHandle>, Option<(&Converted, &EngineShape)>),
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
    // Rapier scales a shape when it takes the collider in.
    for (entity, collider, is_scaled, old) in &changed {
        if old
            .is_none_or(|(from, old)| old.is_scaled != is_scaled || !std::sync::Arc::ptr_eq(&from.0.0, &collider.raw.0))
        {
            let parts = parts_of(&*collider.raw);
            commands.entity(entity).try_insert((EngineShape { parts, is_scaled }, Converted(collider.raw.clone())));
        }
    }
    for (entity, old, (friction, groups, solver), (is_sensor, is_disabled)) in &mut colliders {
        let (groups, solver) = (groups.copied().unwrap_or_default(), solver.copied().unwrap_or_default());
        let mut lineage = [entity].into_iter().chain(parents.iter_ancestors(entity));
        let is_owner_disabled = !disabled.is_empty() && lineage.any(|entity| disabled.contains(entity));
        let traits = EngineMaterial {
            friction: friction.copied().unwrap_or_default().coefficient,
            layers: ParticleLayers::new(
                (groups.memberships & solver.memberships).bits(),
                (groups.filters & solver.filters).bits(),
            ),
            is_solid: !(is_sensor || is_disabled || is_owner_disabled),
        };
        update(&mut commands, entity, old, traits);
    }
}

/// Has Rapier take its step at the pace of the particles.
fn keep_pace(
    (mut borrowed, mut mode, mut gating): (ResMut<RapierOverrides>, ResMut<TimestepMode>, ResMut<Gating>),
    mut contexts: Query<(Entity, &mut RapierConfiguration, &SimulationToRenderTime, Has<DefaultRapierContext>)>,
    time: Res<Time>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, .. } = &**domain;
    // All contexts share the one `TimestepMode`.
    let clocks = contexts.iter().map(|(_, _, ahead, is_default)| (is_default, ahead.diff));
    let ahead = clocks.max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map_or(0.0, |(_, ahead)| ahead);
    let share = if gating.skips_ticks { 1.0 } else { clock.rate() / params.engine_pace.max(f32::MIN_POSITIVE) };
    let frame = time.delta_secs();
    let (covered, pace, slowed) = match *mode {
        TimestepMode::Fixed { dt, substeps } => (dt, dt / frame, TimestepMode::Fixed { dt: dt * share, substeps }),
        TimestepMode::Variable { max_dt, time_scale, substeps } => {
            let slowed = TimestepMode::Variable { max_dt: max_dt * share, time_scale: time_scale * share, substeps };
            ((frame * time_scale).min(max_dt), time_scale.min(max_dt / frame), slowed)
        }
        TimestepMode::Interpolated { dt, time_scale, substeps } => {
            let covered = ((ahead + frame) / dt).ceil().max(0.0) * dt * time_scale;
            (covered, time_scale, TimestepMode::Interpolated { dt, time_scale: time_scale * share, substeps })
        }
    };
    borrowed.pace = Some(pace).filter(|pace| pace.is_finite()).or(borrowed.pace);
    if !is_running(contexts.iter().map(|(_, context, _, is_default)| (context, is_default))) {
        return;
    }
    gating.step_length = covered * share;
    if share == 0.0 {
        for (entity, mut context, ..) in contexts.iter_mut().filter(|it| it.1.physics_pipeline_active) {
            context.physics_pipeline_active = false;
            borrowed.stopped.push(entity);
        }
    } else if share != 1.0 {
        borrowed.mode = Some(std::mem::replace(&mut *mode, slowed));
    }
}

/// Adds to Rapier's own bodies, since a game may be using their `ExternalForce`.
fn push(
    mut borrowed: ResMut<RapierOverrides>,
    mut sets: Query<&mut RapierRigidBodySet>,
    bodies: Query<(&RapierRigidBodyHandle, &RapierContextEntityLink)>,
    ledger: Res<PendingForces>,
) {
    for (force, (handle, link)) in ledger.iter().filter_map(|(&entity, force)| Some((force, bodies.get(entity).ok()?)))
    {
        if let Some(raw) = sets.get_mut(link.0).ok().and_then(|set| set.into_inner().bodies.get_mut(handle.0)) {
            borrowed.forces.push((link.0, handle.0, raw.user_force(), raw.user_torque()));
            raw.add_force(force.linear.into(), true);
            raw.add_torque(force.angular.into(), true);
        }
    }
}

fn restore(
    (mut borrowed, mut mode): (ResMut<RapierOverrides>, ResMut<TimestepMode>),
    mut contexts: Query<(&mut RapierRigidBodySet, &mut RapierConfiguration)>,
) {
    if let Some(own) = borrowed.mode.take() {
        *mode = own;
    }
    for context in borrowed.stopped.drain(..) {
        _ = contexts.get_mut(context).map(|(_, mut context)| context.physics_pipeline_active = true);
    }
    for (context, handle, force, torque) in borrowed.forces.drain(..) {
        if let Some(raw) = contexts.get_mut(context).ok().and_then(|(set, _)| set.into_inner().bodies.get_mut(handle)) {
            raw.reset_forces(false);
            raw.reset_torques(false);
            raw.add_force(force, false);
            raw.add_torque(torque, false);
        }
    }
}
