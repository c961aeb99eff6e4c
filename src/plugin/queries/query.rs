//! Spatial queries on the particles: ray casts, overlaps with a shape, nearest particles and SPH samples at a point.
//!
//! They search the bounding volume hierarchy that `PublishSystems::Queries` last built, and may run in any schedule.

use std::cell::Cell;
use std::f32::consts::PI;

use bevy::ecs::system::{RunSystemOnce, SystemParam};
use bevy::prelude::*;

use super::particle_bvh;
use super::particle_bvh::HasQueries;
use super::particle_bvh::{ParticleBvh, ParticleInfo};
use crate::geometry::aabb::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::domain::{DomainWorld, Domains, PerDomain};
use crate::sim::domain::Domain;

/// The radius of the sphere that stands for a particle in a ray cast, in spacings. It is large enough to leave no hole
/// in a layer of particles.
const RAYCAST_PARTICLE_RADIUS: f32 = 0.75;

/// Asks about the particles of all domains as they were at the end of the last tick. Gases do not count.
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
#[doc(alias = "SpatialQuery")]
#[derive(SystemParam)]
pub struct ParticleQuery<'w, 's> {
    _bvh_request: Local<'s, BvhRequest>,
    bvhs: Res<'w, PerDomain<ParticleBvh>>,
    states: Res<'w, PerDomain<Domain>>,
    domains: Res<'w, Domains>,
}

/// Turns on the rebuilding of the hierarchy, and builds it once, as soon as a system with a [`ParticleQuery`] is
/// initialised.
struct BvhRequest;

impl FromWorld for BvhRequest {
    fn from_world(world: &mut World) -> Self {
        if !std::mem::replace(&mut world.get_resource_or_init::<HasQueries>().0, true)
            && world.contains_resource::<PerDomain<ParticleBvh>>()
        {
            world.for_each_domain(|world| _ = world.run_system_once(particle_bvh::rebuild));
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
    /// The distance along the ray, in m. It is zero if the ray starts in the particle.
    pub distance: f32,
    /// The point of the hit in the world, in m.
    pub point: Vec3,
    /// The direction out of the surface, smoothed over the particles nearby.
    pub normal: Vec3,
}

/// The matter at a point, smoothed over two spacings.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleSample {
    /// The fraction of the space that matter takes up: about one deep inside, and a half at a surface.
    pub fill: f32,
    /// The density, in kg/m³. It falls with `fill`.
    pub density: f32,
    /// The mean velocity, in m/s.
    pub velocity: Vec3,
    /// The mean temperature, in K.
    pub temperature: f32,
}

impl ParticleInfo {
    /// The particle's volume times its kernel weight at a point, by the poly6 kernel (Müller et al. 2003) with a
    /// support of twice its size.
    #[inline]
    pub(crate) fn volume_fraction_at(&self, point: Vec3) -> f32 {
        let radius = 2.0 * self.size;
        let closeness = (1.0 - self.position.distance_squared(point) / (radius * radius)).max(0.0);
        self.volume * (315.0 / (64.0 * PI)) * (closeness / radius).powi(3)
    }
}

impl ParticleQuery<'_, '_> {
    /// Each domain with its particles.
    pub(super) fn domains(&self) -> impl Iterator<Item = (&Domain, &ParticleBvh)> {
        self.domains.iter().map(|domain| (&self.states[domain.id], &self.bvhs[domain.id]))
    }

    /// The particles of all domains in each leaf whose box passes the `test`.
    fn search(&self, test: impl Fn(Aabb) -> bool + Copy) -> impl Iterator<Item = &ParticleInfo> {
        self.domains().flat_map(move |(_, bvh)| bvh.search(test))
    }

    /// The particles of all domains near a box.
    fn around(&self, bounds: Aabb) -> impl Iterator<Item = &ParticleInfo> {
        self.domains().flat_map(move |(_, bvh)| bvh.around(bounds))
    }

    /// The first particle that a ray meets within `max_distance` metres. Colliders do not stop the ray.
    ///
    /// Each particle is a ball of three quarters of a spacing in radius.
    #[doc(alias = "raycast")]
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
        for particle in self.search(|bounds| bounds.intersects_ray(ray, reach.get())) {
            let offset = particle.position - ray.origin;
            let along = offset.dot(*ray.direction);
            let half_chord = ((RAYCAST_PARTICLE_RADIUS * particle.size).powi(2)
                - (offset - ray.direction * along).length_squared())
            .sqrt();
            if along + half_chord >= 0.0 && (along - half_chord).max(0.0) <= reach.get() && test(particle) {
                reach.set((along - half_chord).max(0.0));
                first = Some(*particle);
            }
        }
        let (particle, point) = (first?, ray.get_point(reach.get()));
        let near = self.around(Aabb::from_points([point])).filter(|other| test(other));
        let normal =
            near.map(|other| (point - other.position) * other.volume_fraction_at(point).cbrt().powi(2)).sum::<Vec3>();
        Some(ParticleRayHit { particle, distance: reach.get(), point, normal: normal.normalize_or(-*ray.direction) })
    }

    /// The particles whose centres are in a shape. A mesh must be given itself, and not by its handle.
    #[doc(alias = "overlap")]
    #[doc(alias = "shape_intersections")]
    pub fn within(
        &self,
        shape: impl Into<ParticleShape>,
        pose: impl Into<Isometry3d>,
    ) -> impl Iterator<Item = &ParticleInfo> {
        let (shape, mut pose) = (shape.into(), pose.into());
        if let ParticleShape::HalfSpace(plane) = shape {
            pose.rotation *= Quat::from_rotation_arc(Vec3::Y, *plane.normal);
        }
        let scaled_shape = shape.to_scaled_shape(Mat3::IDENTITY, None);
        let scaled_shape = scaled_shape
            .inspect_err(|cause| warn_once!("ParticleQuery::within finds nothing in a shape: {cause}"))
            .ok();
        let local = scaled_shape.as_ref().map(|scaled_shape| scaled_shape.bounds());
        let bounds =
            local.map_or(Aabb::EMPTY, |local| local.map_or(Aabb::EVERYTHING, |it| it.transformed(pose.into())));
        let contains = move |point: Vec3| {
            scaled_shape.as_ref().is_some_and(|it| it.contains(pose.inverse_transform_point(point).into()))
        };
        self.around(bounds).filter(move |particle| contains(particle.position))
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
        for particle in self.search(|bounds| bounds.distance(point) <= reach.get()) {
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
        for particle in self.around(Aabb::from_points([point])) {
            let weight = particle.volume_fraction_at(point);
            (fill, density) = (fill + weight, density + weight * particle.mass / particle.volume);
            (velocity, temperature) =
                (velocity + particle.velocity * weight, temperature + particle.temperature * weight);
        }
        (fill > 0.0).then(|| ParticleSample {
            fill,
            density,
            velocity: velocity / fill,
            temperature: temperature / fill,
        })
    }
}
