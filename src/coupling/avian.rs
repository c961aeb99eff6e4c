//! The adapter for Avian.

use avian3d::parry::shape::SharedShape;
use avian3d::prelude::*;
use bevy::ecs::schedule::ScheduleLabel;
use bevy::prelude::*;

use super::ledger::Ledger;
use super::{FASTEST_PACE, ReadEngine, SharedGravity, avian_props, connect, update};
use crate::brittle;
use crate::collider::{CoupledBody, EngineShape, EngineTraits, FreeBodies};
use crate::geometry::ParticleShape;
use crate::particles::ParticleLayers;
use crate::step::{Settings, SlushPrepare, SlushSettings, SlushSystems, SubstepClock};

/// Makes every collider of Avian meet the particles, and lets the particles push its bodies.
///
/// Add it beside Avian's own plugins. Gravity, pauses and time scales are then shared.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SlushAvianPlugin {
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

/// There once the adapter is at work.
#[derive(Resource, Default)]
pub(crate) struct UsesAvian {
    /// The speed that the game gave Avian's clock, while that runs at the particles' instead.
    own_speed: Option<f64>,
}

impl Plugin for SlushAvianPlugin {
    fn build(&self, _: &mut App) {}

    // Here the order in which a game adds its plugins no longer matters.
    fn finish(&self, app: &mut App) {
        let step = PhysicsSystems::StepSimulation;
        let Some(schedule) = connect::<RigidBody, Collider>(app, "SlushAvianPlugin", step) else { return };
        let before = (wake, push).chain().after(PhysicsSystems::Prepare).before(step);
        app.init_resource::<UsesAvian>()
            .add_systems(SlushPrepare, (read_world, read_bodies, read_colliders).chain().in_set(ReadEngine))
            .add_systems(
                schedule,
                (before.after(SlushSystems::Publish), restore_speed.after(step).before(PhysicsSystems::Writeback)),
            );
        let shatter = (avian_props::list_presses, brittle::after_step()).chain().after(PhysicsSystems::Writeback);
        app.insert_resource(brittle::Workshop(&avian_props::Avian)).add_systems(schedule, shatter);
        if self.is_repeatable {
            super::repeatable::set_up(app);
        }
        if schedule == FixedPostUpdate.intern() {
            app.configure_sets(schedule, SlushSystems::Prepare.after(PhysicsSystems::Prepare));
        }
    }
}

super::shapes::define_parts_of!(avian3d::parry);

fn read_world(
    mut gravity: ResMut<Gravity>,
    (mut wanted, mut settings): (ResMut<SlushSettings>, ResMut<Settings>),
    mut shared: Local<SharedGravity>,
    time: Res<Time<Physics>>,
) {
    if let Some(new) = shared.share(gravity.0, &mut wanted) {
        gravity.0 = new;
    }
    settings.engine_pace = if time.is_paused() { 0.0 } else { time.relative_speed().min(FASTEST_PACE) };
}

fn read_bodies(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        Option<&mut CoupledBody>,
        (&RigidBody, Has<RigidBodyDisabled>),
        (&LinearVelocity, &AngularVelocity),
        (&ComputedMass, &ComputedAngularInertia, &ComputedCenterOfMass),
        (Option<&LockedAxes>, Option<&GravityScale>),
    )>,
    gravity: Res<Gravity>,
) {
    for (entity, old, (kind, is_disabled), (linear, angular), (mass, inertia, centre), (locked, scale)) in &mut bodies {
        let mut body = CoupledBody::default();
        if !kind.is_static() && !is_disabled {
            (body.velocity, body.angular_velocity, body.center_of_mass) = (linear.0, angular.0, centre.0);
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
        update(&mut commands, entity, old, body);
    }
}

/// What an [`EngineShape`] was made from.
#[derive(Component)]
pub(super) struct Converted(SharedShape);

pub(super) fn read_colliders(
    mut commands: Commands,
    changed: Query<(Entity, &Collider, Option<&Converted>, Has<EngineShape>), Changed<Collider>>,
    mut colliders: Query<
        (
            Entity,
            Option<&mut EngineTraits>,
            (Option<&ColliderOf>, Option<&Friction>, Option<&CollisionLayers>),
            (Has<Sensor>, Has<ColliderDisabled>),
        ),
        With<Collider>,
    >,
    bodies: Query<(Option<&Friction>, Has<RigidBodyDisabled>), Or<(With<Friction>, With<RigidBodyDisabled>)>>,
    usual_friction: Res<DefaultFriction>,
) {
    for (entity, collider, converted, has_shape) in &changed {
        let shape = collider.shape_scaled();
        if !has_shape || converted.is_none_or(|old| !std::sync::Arc::ptr_eq(&old.0.0, &shape.0)) {
            let parts = parts_of(&**shape);
            commands.entity(entity).try_insert((EngineShape { parts, is_scaled: true }, Converted(shape.clone())));
        }
    }
    for (entity, old, (owner, friction, layers), (is_sensor, is_disabled)) in &mut colliders {
        let (owners_friction, is_owner_disabled) = owner.and_then(|it| bodies.get(it.body).ok()).unwrap_or_default();
        let layers = layers.copied().unwrap_or_default();
        let traits = EngineTraits {
            friction: friction.or(owners_friction).unwrap_or(&usual_friction.0).dynamic_coefficient,
            layers: ParticleLayers::new(layers.memberships.0, layers.filters.0),
            is_solid: !(is_sensor || is_disabled || is_owner_disabled),
        };
        update(&mut commands, entity, old, traits);
    }
}

/// Apart from [`push`], since Avian drops a force on a body that is still asleep.
fn wake(mut commands: Commands, ledger: Res<Ledger>, sleepers: Query<(), With<Sleeping>>) {
    for &entity in ledger.keys().filter(|&&entity| sleepers.contains(entity)) {
        commands.entity(entity).try_remove::<Sleeping>();
    }
}

/// Applies the forces, and has Avian take its step at the pace of the particles.
fn push(
    mut forces: Query<Forces, Without<RigidBodyDisabled>>,
    (mut avian, mut bodies, mut physics): (ResMut<UsesAvian>, ResMut<FreeBodies>, ResMut<Time<Physics>>),
    (ledger, clock, time): (Res<Ledger>, Res<SubstepClock>, Res<Time>),
) {
    let step = time.delta_secs() * clock.rate();
    if clock.rate() != physics.relative_speed() {
        avian.own_speed = Some(physics.relative_speed_f64());
        physics.set_relative_speed(clock.rate());
    }
    if step > 0.0 && !physics.is_paused() {
        bodies.lag -= step;
        for (&entity, force) in ledger.iter() {
            if let Ok(mut body) = forces.get_mut(entity) {
                body.apply_force(force.linear.into());
                body.apply_torque(force.angular.into());
            }
        }
    }
}

fn restore_speed(mut avian: ResMut<UsesAvian>, mut physics: ResMut<Time<Physics>>) {
    if let Some(speed) = avian.own_speed.take() {
        physics.set_relative_speed_f64(speed);
    }
}
