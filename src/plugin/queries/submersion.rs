//! Queries for the height of a liquid's surface, and for how deep a collider lies in it.
//!
//! The surface is where the SPH volume fraction falls to a half, found by stepping upwards and then bisecting. A
//! collider's submerged volume is counted on a grid, below the median height of the surface on a ring around it.

use std::f32::consts::TAU;

use bevy::prelude::*;

use super::particle_bvh::ParticleBvh;
use super::particle_bvh::ParticleInfo;
use super::query::ParticleQuery;
use crate::geometry::aabb::Aabb;
use crate::plugin::particles::Phase;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;

/// The number of points around a collider at which a submersion query looks for the liquid's surface. It must find the
/// surface at a quarter of them.
const RING_SAMPLES: usize = 12;
/// The number of cells along each side of the grid on which a submersion query counts a collider's volume.
const VOLUME_GRID_CELLS: u32 = 10;

/// The distance from a collider within which the liquid counts towards the current around it, in spacings. It takes in
/// the liquid that flows back past a moving collider as well as what that drags along.
const CURRENT_RANGE: f32 = 5.0;

/// How deep a collider lies in liquid.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Submersion {
    /// The fraction of its volume that is below the surface, from 0 to 1.
    pub fraction: f32,
    /// The distance from the surface down to its lowest point, in m.
    pub depth: f32,
    /// The height of the surface around it, in m.
    pub surface_height: f32,
    /// The weight of the liquid that it displaces, as a force against gravity, in N.
    pub buoyancy: Vec3,
    /// The mean velocity of the liquid around it, in m/s.
    pub current: Vec3,
}

impl ParticleQuery<'_, '_> {
    /// The height of the surface of the liquid that a point is in, or else of the first one below it, in m.
    ///
    /// Height is measured against gravity, and along y if there is none. Solids do not count, and a gap thinner than
    /// half a spacing may not.
    #[doc(alias = "water level")]
    #[doc(alias = "waterline")]
    pub fn surface_height(&self, point: Vec3) -> Option<f32> {
        let heights = self.liquids().filter_map(|liquid| Some((liquid.surface_height(point)?, liquid.up().dot(point))));
        // A surface above the point is that of a liquid that it is in, and comes before any below it.
        let rank = |&(height, own): &(f32, f32)| (height < own, (height - own).abs().to_bits());
        heights.min_by_key(rank).map(|(height, _)| height)
    }

    /// How deep a collider, or all the colliders of a rigid body, lie below the surface of the liquid around them. It
    /// is `None` if they are clear of it, or are unbounded, as a half-space is.
    ///
    /// It is all that a kinematic character needs to wade and swim. An open mesh, such as a boat, counts as if its
    /// holes were capped.
    pub fn submersion(&self, entity: Entity) -> Option<Submersion> {
        self.liquids().filter_map(|liquid| liquid.submersion(entity)).max_by(|a, b| a.fraction.total_cmp(&b.fraction))
    }

    fn liquids(&self) -> impl Iterator<Item = DomainLiquid<'_>> {
        self.domains().map(|(domain, bvh)| DomainLiquid { domain, bvh })
    }
}

/// The liquid of one domain.
struct DomainLiquid<'a> {
    domain: &'a Domain,
    bvh: &'a ParticleBvh,
}

impl DomainLiquid<'_> {
    fn surface_height(&self, point: Vec3) -> Option<f32> {
        let (up, step) = (self.up(), 0.5 * self.domain.params.spacing);
        let is_near = |it: &&ParticleInfo| {
            it.phase == Phase::Liquid && (it.position - point).reject_from_normalized(*up).length() < 2.0 * it.size
        };
        let on_line = |bounds: Aabb| {
            [up, -up].iter().any(|&direction| bounds.intersects_ray(Ray3d::new(point, direction), f32::MAX))
        };
        let column: Vec<_> = self.bvh.search(on_line).filter(is_near).collect();
        let fill = |rise: f32| column.iter().map(|it| it.volume_fraction_at(point + up * rise)).sum::<f32>() - 0.5;
        // The search starts at the highest particle below the point, or at the point itself, that is inside the bulk.
        let below = column.iter().map(|it| up.dot(it.position - point)).filter(|&rise| rise < step);
        let start = below.chain([0.0]).filter(|&rise| fill(rise) > 0.0).reduce(f32::max)?;
        let rises = (0..1 << 16).map(|steps| start + steps as f32 * step);
        let (mut low, mut high) = rises.map(|rise| (rise, rise + step)).find(|&(_, high)| fill(high) <= 0.0)?;
        for _ in 0..8 {
            let middle = low.midpoint(high);
            (low, high) = if fill(middle) > 0.0 { (middle, high) } else { (low, middle) };
        }
        Some(up.dot(point) + low.midpoint(high))
    }

    fn submersion(&self, entity: Entity) -> Option<Submersion> {
        let (up, spacing) = (self.up(), self.domain.params.spacing);
        let parts: Vec<_> =
            self.domain.collision.colliders.iter().filter(|it| it.entities().any(|own| own == entity)).collect();
        let upright = Isometry3d::from_rotation(Quat::from_rotation_arc(*up, Vec3::Y));
        let boxes = parts.iter().map(|it| Some(it.local_bounds()?.transformed((upright * it.motion.pose).into())));
        let bounds = boxes.collect::<Option<Vec<_>>>()?.into_iter().reduce(Aabb::union)?;
        let mut levels: Vec<f32> = (0..RING_SAMPLES)
            .filter_map(|index| {
                let direction = Vec2::from_angle(TAU * index as f32 / RING_SAMPLES as f32);
                let direction = Vec3::new(direction.x, 0.0, direction.y) / direction.abs().max_element();
                let point = (bounds.center() + direction * (bounds.size() / 2.0 + 1.5 * spacing)).with_y(bounds.max.y);
                self.surface_height(upright.inverse() * point).filter(|&level| level > bounds.min.y)
            })
            .collect();
        levels.sort_unstable_by(f32::total_cmp);
        let level = *levels.get(levels.len() / 2).filter(|_| 4 * levels.len() >= RING_SAMPLES)?;
        let sums = parts.iter().map(|part| measure_submerged_volume(part, up, level));
        let (submerged, total, lowest) = sums.reduce(|a, b| (a.0 + b.0, a.1 + b.1, a.2.min(b.2)))?;
        let (density, current) = self.density_and_current(bounds, upright, level)?;
        (submerged > 0.0).then(|| Submersion {
            fraction: submerged / total,
            depth: level - lowest,
            surface_height: level,
            buoyancy: -self.domain.params.gravity * density * submerged,
            current,
        })
    }

    /// The mean density in kg/m³ and the mean velocity in m/s of the liquid around a box in the `upright` frame, up to
    /// the height `level`. The weights fall smoothly with distance, so that neither jumps as particles come and go.
    fn density_and_current(&self, bounds: Aabb, upright: Isometry3d, level: f32) -> Option<(f32, Vec3)> {
        let (range, wet) = (
            CURRENT_RANGE * self.domain.params.spacing,
            Aabb { max: bounds.max.with_y(level.min(bounds.max.y)), ..bounds },
        );
        let (mut volume, mut mass, mut momentum) = (0.0, 0.0, Vec3::ZERO);
        for particle in self
            .bvh
            .around(wet.grown(range).transformed(upright.inverse().into()))
            .filter(|it| it.phase == Phase::Liquid)
        {
            let weight = (1.0 - (wet.distance(upright * particle.position) / range).powi(2)).max(0.0);
            volume += weight * particle.volume;
            (mass, momentum) = (mass + weight * particle.mass, momentum + particle.velocity * (weight * particle.mass));
        }
        (mass > 0.0).then(|| (mass / volume, momentum / mass))
    }

    /// The direction against gravity, or y if there is none.
    fn up(&self) -> Dir3 {
        Dir3::new(-self.domain.params.gravity).unwrap_or(Dir3::Y)
    }
}

/// A collider's volume below the height `level` and its whole volume, in m³, and the height of its lowest point, in m.
fn measure_submerged_volume(collider: &Collider, up: Dir3, level: f32) -> (f32, f32, f32) {
    let (pose, (cell, centers)) =
        (collider.motion.pose, collider.local_bounds().unwrap_or(Aabb::EMPTY).grid_cells(VOLUME_GRID_CELLS));
    let thickness = (pose.rotation.inverse() * *up).abs().dot(cell);
    let bottoms =
        centers.filter(|&center| collider.shape().contains(center)).map(|it| up.dot(pose * it) - thickness / 2.0);
    bottoms.fold((0.0, 0.0, f32::INFINITY), |(submerged, total, lowest), bottom| {
        let fraction = ((level - bottom) / thickness).clamp(0.0, 1.0);
        (submerged + fraction * cell.element_product(), total + cell.element_product(), lowest.min(bottom))
    })
}
