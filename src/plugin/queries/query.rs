//! Questions about the particles near a point, along a ray or in a shape.

use std::cell::Cell;
use std::f32::consts::PI;

use bevy::ecs::system::{RunSystemOnce, SystemParam};
use bevy::prelude::*;

use super::particle_bvh;
use super::particle_bvh::{ParticleBvh, ParticleInfo};
use crate::geometry::aabb::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::domain::DefaultDomain;

/// A ray meets a particle as a ball of this many spacings, which leaves no hole in a layer of them.
const RAY_RADIUS: f32 = 0.75;

/// Asks about the particles as they were at the end of the last tick. Gases do not count.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn swim(particles: ParticleQuery, swimmers: Query<&Transform>) {
///     for swimmer in &swimmers {
///         if let Some(water) = particles.sample(swimmer.translation) {
///             info!("{} K, flowing at {} m/s", water.temperature, water.velocity.length());
///         }
///     }
/// }
/// ```
#[derive(SystemParam)]
pub struct ParticleQuery<'w, 's> {
    _wanted: Local<'s, Wanted>,
    pub(crate) index: Res<'w, ParticleBvh>,
    pub(crate) domain: Res<'w, DefaultDomain>,
}

/// Has the index kept from the moment that a system with a query is set up.
struct Wanted;

impl FromWorld for Wanted {
    fn from_world(world: &mut World) -> Self {
        if !std::mem::replace(&mut world.get_resource_or_init::<ParticleBvh>().is_wanted, true) {
            // It fails only before the plugin is added, when there are no particles.
            _ = world.run_system_once(particle_bvh::rebuild);
        }
        Self
    }
}

/// Where a ray first meets a particle.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleRayHit {
    /// The particle.
    pub particle: ParticleInfo,
    /// Along the ray, in m. It is zero if the ray starts in the particle.
    pub distance: f32,
    /// In m.
    pub point: Vec3,
    /// Out of the surface, smoothed over the particles nearby.
    pub normal: Vec3,
}

/// The matter at a point, smoothed over two spacings.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleSample {
    /// The share of the room that is taken: about one deep inside, and a half at a surface.
    pub fill: f32,
    /// In kg/m³. It falls with `fill`.
    pub density: f32,
    /// In m/s.
    pub velocity: Vec3,
    /// In K.
    pub temperature: f32,
}

impl ParticleInfo {
    /// Its share of the room at a point, by the poly6 kernel (Müller et al. 2003).
    #[inline]
    pub(crate) fn fill_at(&self, point: Vec3) -> f32 {
        let radius = 2.0 * self.size;
        let closeness = (1.0 - self.position.distance_squared(point) / (radius * radius)).max(0.0);
        self.volume * (315.0 / (64.0 * PI)) * (closeness / radius).powi(3)
    }
}

impl ParticleQuery<'_, '_> {
    /// The first particle that a ray meets within `max_distance` metres. Colliders do not stop the ray.
    ///
    /// Each particle is a ball of three quarters of a spacing in radius.
    pub fn cast_ray(&self, ray: Ray3d, max_distance: f32) -> Option<ParticleRayHit> {
        self.cast_ray_where(ray, max_distance, |_| true)
    }

    /// [`cast_ray`](Self::cast_ray) among the particles that pass a test.
    pub fn cast_ray_where(
        &self,
        ray: Ray3d,
        max_distance: f32,
        test: impl Fn(&ParticleInfo) -> bool,
    ) -> Option<ParticleRayHit> {
        let (reach, mut first) = (Cell::new(max_distance), None);
        for particle in self.index.search(|bounds| bounds.meets_ray(ray, reach.get())) {
            let offset = particle.position - ray.origin;
            let along = offset.dot(*ray.direction);
            let chord =
                ((RAY_RADIUS * particle.size).powi(2) - (offset - ray.direction * along).length_squared()).sqrt();
            if along + chord >= 0.0 && (along - chord).max(0.0) <= reach.get() && test(particle) {
                reach.set((along - chord).max(0.0));
                first = Some(*particle);
            }
        }
        let (particle, point) = (first?, ray.get_point(reach.get()));
        let near = self.index.around(Aabb::around([point])).filter(|other| test(other));
        let normal = near.map(|other| (point - other.position) * other.fill_at(point).cbrt().powi(2)).sum::<Vec3>();
        Some(ParticleRayHit { particle, distance: reach.get(), point, normal: normal.normalize_or(-*ray.direction) })
    }

    /// The particles whose centres are in a shape. A mesh must be given itself, and not by its handle.
    pub fn within(
        &self,
        shape: impl Into<ParticleShape>,
        pose: impl Into<Isometry3d>,
    ) -> impl Iterator<Item = &ParticleInfo> {
        let (shape, mut pose) = (shape.into(), pose.into());
        if let ParticleShape::HalfSpace(plane) = shape {
            pose.rotation *= Quat::from_rotation_arc(Vec3::Y, *plane.normal);
        }
        let form = shape.form(Mat3::IDENTITY, None);
        let form = form.inspect_err(|cause| warn_once!("ParticleQuery::within finds nothing in a shape: {cause}")).ok();
        let local = form.as_ref().map(|form| form.bounds());
        let bounds =
            local.map_or(Aabb::EMPTY, |local| local.map_or(Aabb::EVERYTHING, |it| it.transformed(pose.into())));
        let contains =
            move |point: Vec3| form.as_ref().is_some_and(|it| it.contains(pose.inverse_transform_point(point).into()));
        self.index.around(bounds).filter(move |particle| contains(particle.position))
    }

    /// The particle whose centre is nearest to a point, within `max_distance` metres.
    pub fn nearest(&self, point: Vec3, max_distance: f32) -> Option<ParticleInfo> {
        self.nearest_where(point, max_distance, |_| true)
    }

    /// [`nearest`](Self::nearest) among the particles that pass a test.
    pub fn nearest_where(
        &self,
        point: Vec3,
        max_distance: f32,
        test: impl Fn(&ParticleInfo) -> bool,
    ) -> Option<ParticleInfo> {
        let (reach, mut nearest) = (Cell::new(max_distance), None);
        for particle in self.index.search(|bounds| bounds.distance(point) <= reach.get()) {
            if particle.position.distance(point) <= reach.get() && test(particle) {
                reach.set(particle.position.distance(point));
                nearest = Some(*particle);
            }
        }
        nearest
    }

    /// Density, velocity and temperature at a point, if any particle is within two spacings of it.
    pub fn sample(&self, point: Vec3) -> Option<ParticleSample> {
        let (mut fill, mut density, mut velocity, mut temperature) = (0.0, 0.0, Vec3::ZERO, 0.0);
        for particle in self.index.around(Aabb::around([point])) {
            let share = particle.fill_at(point);
            (fill, density) = (fill + share, density + share * particle.mass / particle.volume);
            (velocity, temperature) =
                (velocity + particle.velocity * share, temperature + particle.temperature * share);
        }
        (fill > 0.0).then(|| ParticleSample {
            fill,
            density,
            velocity: velocity / fill,
            temperature: temperature / fill,
        })
    }
}
