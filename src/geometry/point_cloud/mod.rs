//! The implicit surface of a point cloud (Adamson and Alexa 2003; Wicke 2007).
//!
//! Around any position, the weighted means of the nearest points and of their normals define a plane. The surface is
//! where the height above that plane is zero. It can be projected onto, hit by rays and meshed, and serves scans and
//! the surfels of skins.

pub(crate) mod kd_tree;
mod meshing;
mod normals;

use bevy::math::{Ray3d, Vec3, Vec4};
use rayon::prelude::*;

use self::kd_tree::KdTree;
use super::ShapeError;
use super::aabb::Aabb;

/// The number of nearest points in a local fit. The furthest has practically no weight, so the surface has no seams
/// where the set changes.
const FIT_NEIGHBORS: usize = 16;
/// The size of the grid cells within which points count as duplicates, as a fraction of the cloud's longest side.
const DUPLICATE_TOLERANCE: f32 = 1e-5;
/// The most points that a cloud may have.
const MAX_POINTS: usize = 20_000_000;

/// Distinct, finite points with unit normals, and a tree for searching them.
pub(crate) struct PointSetSurface {
    pub points: Vec<Vec3>,
    pub normals: Vec<Vec3>,
    /// The linear RGBA colour of each point, or empty.
    pub colors: Vec<Vec4>,
    /// The support radius of each point, which is the distance to the furthest of its neighbours, in m.
    pub support_radii: Vec<f32>,
    pub bounds: Aabb,
    tree: KdTree,
}

/// The plane and the colour that are fitted to the points around a position.
#[derive(Clone, Copy)]
pub(crate) struct LocalFit {
    /// The weighted mean of the points.
    pub center: Vec3,
    /// The normalised weighted mean of their normals.
    pub normal: Vec3,
    /// The weighted mean of their linear colours, or white if they have none.
    pub color: Vec4,
    /// The distance to the nearest point, in m.
    pub nearest_distance: f32,
    /// The support radius of the nearest point, in m.
    pub support_radius: f32,
}

impl LocalFit {
    /// The signed distance above the fitted plane, in m. It is negative inside.
    pub fn signed_distance(&self, position: Vec3) -> f32 {
        self.normal.dot(position - self.center)
    }

    /// Whether the points lie all around a position on the surface, which they do not beyond the cloud's border.
    pub fn covers(&self, position: Vec3) -> bool {
        (position - self.center).reject_from_normalized(self.normal).length() < 0.4 * self.support_radius
    }
}

impl PointSetSurface {
    /// Builds a cloud. It drops the points that are duplicates or not finite, and estimates the normals that are
    /// missing or zero. `normals` and `colors` must each be empty or have one entry for each point.
    pub fn new(points: &[Vec3], normals: &[Vec3], colors: &[Vec4]) -> Result<Self, ShapeError> {
        if let Some(values) = [normals.len(), colors.len()].into_iter().find(|&it| it != 0 && it != points.len()) {
            return Err(ShapeError::AttributeCountMismatch { points: points.len(), values });
        } else if points.len() > MAX_POINTS {
            return Err(ShapeError::TooManyPoints(points.len()));
        }
        let finite = points.iter().enumerate().filter(|(_, point)| point.length() < 1e12);
        let bounds = Aabb::from_points(finite.clone().map(|(_, &point)| point));
        let cell = |point: Vec3| {
            ((point - bounds.min) / (DUPLICATE_TOLERANCE * bounds.size().max_element())).as_ivec3().to_array()
        };
        let mut kept: Vec<_> = finite.map(|(index, &point)| (cell(point), index)).collect();
        kept.par_sort_unstable();
        kept.dedup_by_key(|kept| kept.0);
        kept.par_sort_unstable_by_key(|kept| kept.1);
        let points: Vec<_> = kept.iter().map(|kept| points[kept.1]).collect();
        if points.len() < FIT_NEIGHBORS {
            return Err(ShapeError::TooFewPoints(points.len()));
        }
        // A unit normal is not normalised again, so that a saved cloud comes back bit for bit.
        let unit = |&normal: &Vec3| if normal.is_normalized() { normal } else { normal.normalize_or_zero() };
        let mut cloud = Self {
            tree: KdTree::new(&points),
            normals: kept.iter().map(|kept| normals.get(kept.1).map_or(Vec3::ZERO, unit)).collect(),
            colors: kept
                .iter()
                .filter_map(|kept| colors.get(kept.1))
                .map(|it| it.max(Vec4::ZERO).min(Vec4::ONE))
                .collect(),
            support_radii: Vec::new(),
            points,
            bounds,
        };
        normals::estimate_radii_and_normals(&mut cloud).map(|()| cloud)
    }

    /// The indices of the nearest points, nearest first, each with its squared distance.
    pub fn nearest_neighbors(&self, position: Vec3) -> [(u32, f32); FIT_NEIGHBORS] {
        let mut found = self.tree.nearest(position, FIT_NEIGHBORS);
        std::array::from_fn(|_| found.next().map_or((0, f32::MAX), |(index, squared)| (index as u32, squared)))
    }

    /// Fits a plane and a colour to the points around a position.
    pub fn fit(&self, position: Vec3) -> LocalFit {
        let nearest = self.nearest_neighbors(position);
        let (first, inverse_radius_squared) = (nearest[0].0 as usize, 0.999 / nearest[FIT_NEIGHBORS - 1].1);
        let (mut total, mut offset, mut normal, mut color, mut total_color_weight) =
            (0.0, Vec3::ZERO, Vec3::ZERO, Vec4::ZERO, 0.0);
        for (index, squared) in nearest.map(|(index, squared)| (index as usize, squared)) {
            let weight = (1.0 - squared * inverse_radius_squared).powi(3);
            total += weight;
            offset += (self.points[index] - self.points[first]) * weight;
            normal += self.normals[index] * weight;
            // Colours get a much narrower weight, so that they are hardly blurred.
            let color_weight = weight / (squared * inverse_radius_squared + 0.01).powi(2);
            (color, total_color_weight) = (
                color + self.colors.get(index).unwrap_or(&Vec4::ONE) * color_weight,
                total_color_weight + color_weight,
            );
        }
        LocalFit {
            center: self.points[first] + offset / total,
            normal: normal.normalize_or(self.normals[first]),
            color: color / total_color_weight,
            nearest_distance: nearest[0].1.sqrt(),
            support_radius: self.support_radii[first],
        }
    }

    /// Projects a position onto the surface, and returns it with the last fit. Each iteration moves along the normal
    /// alone, so that nothing slides sideways.
    pub fn project(&self, mut position: Vec3) -> (Vec3, LocalFit) {
        let mut fit = self.fit(position);
        for _ in 0..8 {
            let height = fit.signed_distance(position);
            position -= fit.normal * height;
            if height.abs() < 1e-3 * fit.support_radius {
                break;
            }
            fit = self.fit(position);
        }
        (position, fit)
    }

    /// The distance along the ray at which it first crosses the surface, from either side, and the fit there.
    pub fn cast_ray(&self, ray: Ray3d, max_distance: f32) -> Option<(f32, LocalFit)> {
        let (middle, radius) = ((self.bounds.center() - ray.origin).dot(*ray.direction), self.bounds.size().length());
        let (mut distance, mut last) = ((middle - radius).max(0.0), None::<(f32, f32)>);
        for _ in 0..10_000 {
            let fit = self.fit(ray.get_point(distance));
            let height = fit.signed_distance(ray.get_point(distance));
            if let Some((last_distance, last_height)) =
                last.filter(|last| last.1 * height <= 0.0 && fit.nearest_distance < 2.0 * fit.support_radius)
            {
                let mut hit = last_distance
                    + (distance - last_distance) * last_height / (last_height - height + f32::MIN_POSITIVE);
                let fit = self.fit(ray.get_point(hit));
                hit = (hit - fit.signed_distance(ray.get_point(hit)) / fit.normal.dot(*ray.direction))
                    .max(last_distance)
                    .min(distance);
                if hit <= max_distance && fit.covers(ray.get_point(hit)) {
                    return Some((hit, fit));
                }
            }
            if !(0.0..max_distance.min(middle + radius)).contains(&distance) {
                break;
            }
            last = Some((distance, height));
            distance += (fit.nearest_distance - fit.support_radius).max(0.3 * fit.support_radius);
        }
        None
    }

    /// The typical distance between neighbouring points, in m, from the median support radius.
    pub fn point_spacing(&self) -> f32 {
        let mut radii = self.support_radii.clone();
        *radii.select_nth_unstable_by(self.support_radii.len() / 2, f32::total_cmp).1 * SPACING_PER_RADIUS
    }
}

/// The ratio of the distance between points to their support radius. A disc of that radius holds 16 points, each with a
/// square of its own, which gives about √(π/16).
pub(crate) const SPACING_PER_RADIUS: f32 = 0.45;
