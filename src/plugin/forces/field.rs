//! Regions in which a force acts on the particles.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::substance::check_range;
use crate::geometry::scaled_shape::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::{BySpawnIndex, SpawnIndex};
use crate::plugin::sleep::components::WakeRegions;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::region::Region;
use crate::sim::particles::set::ParticleSet;
use crate::sim::particles::sources::ParticleLayers;
use crate::sim::sph::CHUNK;

/// What a [`ParticleField`] does, in the frame of its entity. Light and heavy particles feel it alike.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[type_path = "bevy_slush::control::field"]
pub enum FieldForce {
    /// This acceleration, in m/s²: a wind or a current.
    Directional(Vec3),
    /// This acceleration away from the origin, in m/s². A negative one attracts.
    Radial(f32),
    /// This acceleration around the y axis, in m/s², anticlockwise as seen from above.
    Vortex(f32),
    /// Velocity decays at this rate, in 1/s.
    Drag(f32),
}

/// Pushes the particles around its entity's [`Transform`], in every substep.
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
    /// When it ends, on the same clock.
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

    pub(crate) fn check(&self) -> Result<(), String> {
        match self.force {
            FieldForce::Directional(acceleration) => check_range("force", acceleration.length(), 0.0..=1e4, " m/s²"),
            FieldForce::Radial(strength) | FieldForce::Vortex(strength) => {
                check_range("force", strength, -1e4..=1e4, " m/s²")
            }
            FieldForce::Drag(rate) => check_range("force", rate, 0.0..=1e9, " a second"),
        }?;
        check_range("fade_radius", self.fade_radius, 1e-6..=f32::INFINITY, " m")?;
        check_range("start", self.start, 0.0..=f32::INFINITY, " s")?;
        check_range("stop", self.stop, self.start..=f32::INFINITY, " s")
    }

    /// What it adds to a velocity in `dt` seconds, at `offset` from its origin.
    #[inline]
    fn kick(&self, rotation: Quat, offset: Vec3, velocity: Vec3, dt: f32) -> Vec3 {
        let dt = dt * (1.0 - offset.length() / self.fade_radius).max(0.0);
        match self.force {
            FieldForce::Directional(acceleration) => rotation * acceleration * dt,
            FieldForce::Radial(strength) => offset.normalize_or_zero() * (strength * dt),
            FieldForce::Vortex(strength) => (rotation * Vec3::Y).cross(offset).normalize_or_zero() * (strength * dt),
            FieldForce::Drag(rate) => velocity * (-rate * dt).exp_m1(),
        }
    }
}

#[derive(Component, Default)]
pub(crate) struct FieldState {
    region: Region,
    /// The simulated time at which it was added, in s.
    pub since: Option<f64>,
    /// Its pose and the box that it acts in, while it does.
    active: Option<(Isometry3d, Aabb)>,
}

pub(super) fn place_fields(
    mut fields: Query<(Entity, Ref<ParticleField>, &mut FieldState)>,
    (mut problems, mut stirs): (ResMut<Problems>, ResMut<WakeRegions>),
    shapes: ShapeResolver,
    clock: Res<SubstepClock>,
) {
    for (entity, field, mut placement) in &mut fields {
        let now = clock.elapsed_secs_f64();
        let age = (now - *placement.since.get_or_insert(now)) as f32 + 0.5 * clock.tick();
        let placing =
            field.check().and_then(|()| shapes.frame(entity)).map_err(ShapeStatus::Fault).and_then(|stance| {
                let reach = Aabb::around([stance.0.translation.into()]).grown(field.fade_radius);
                let Some(shape) = &field.shape else { return Ok((stance.0, reach)) };
                placement.region.place(stance, shape, field.is_changed(), &shapes)?;
                Ok((stance.0, placement.region.bounds().unwrap_or(reach)))
            });
        placement.active = placing.map_err(|unready| unready.report(entity, "field", &mut problems)).ok();
        if placement.active.is_some() {
            problems.clear(entity, "field");
        }
        placement.active.take_if(|_| !(field.start..field.stop).contains(&age));
        // Drag does nothing to what is at rest.
        stirs.extend(placement.active.map(|(_, reach)| reach).filter(|_| !matches!(field.force, FieldForce::Drag(_))));
    }
}

pub(super) fn apply_fields(
    mut order: BySpawnIndex<ParticleField>,
    set: ResMut<ParticleSet>,
    fields: Query<(&ParticleField, &FieldState, Option<&ParticleLayers>)>,
    clock: Res<SubstepClock>,
) {
    let (set, dt) = (set.into_inner(), clock.delta_secs());
    for (field, FieldState { region, active, .. }, layers) in fields.iter_many(order.iter()) {
        let (Some((pose, reach)), layers) = (*active, layers.copied().unwrap_or(ParticleLayers::ALL)) else { continue };
        let chunks = (
            set.velocities[..set.count].par_chunks_mut(CHUNK),
            set.positions.par_chunks(CHUNK),
            set.metadata.par_chunks(CHUNK),
            &set.chunk_bounds,
        );
        let chunks = chunks.into_par_iter().filter(|(.., bounds)| bounds.overlaps(reach));
        chunks.for_each(|(velocities, positions, identities, _)| {
            for ((velocity, position), &who) in velocities.iter_mut().zip(positions).zip(identities) {
                let point = position.truncate();
                if reach.contains(point)
                    && set.sources.meet(who, layers)
                    && (field.shape.is_none() || region.contains(point))
                {
                    let offset = point - Vec3::from(pose.translation);
                    *velocity += field.kick(pose.rotation, offset, velocity.truncate(), dt).extend(0.0);
                }
            }
        });
    }
}

/// The fields as what has no particles feels them.
#[derive(SystemParam)]
pub(crate) struct ForceFields<'w, 's> {
    order: BySpawnIndex<'w, 's, ParticleField>,
    fields: Query<'w, 's, (&'static ParticleField, &'static FieldState, Option<&'static ParticleLayers>)>,
}

impl ForceFields<'_, '_> {
    pub fn push(&mut self, own: ParticleLayers, origin: Vec3A, positions: &[Vec3A], velocities: &mut [Vec3A], dt: f32) {
        for (field, FieldState { region, active, .. }, layers) in self.fields.iter_many(self.order.iter()) {
            let Some((pose, reach)) = active.filter(|_| layers.is_none_or(|layers| layers.meets(own))) else {
                continue;
            };
            for (point, velocity) in positions.iter().map(|it| Vec3::from(origin + it)).zip(&mut *velocities) {
                if reach.contains(point) && (field.shape.is_none() || region.contains(point)) {
                    *velocity += Vec3A::from(field.kick(
                        pose.rotation,
                        point - Vec3::from(pose.translation),
                        (*velocity).into(),
                        dt,
                    ));
                }
            }
        }
    }
}
