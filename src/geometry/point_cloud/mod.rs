//! The surface that scattered points imply (Adamson and Alexa 2003; Wicke 2007).

pub(crate) mod kd_tree;
mod meshing;
mod normals;

use bevy::math::{Ray3d, Vec3, Vec4};
use rayon::prelude::*;

use self::kd_tree::KdTree;
use super::ShapeError;
use super::aabb::Aabb;

/// A fit weighs this many points. The furthest has no weight, so the surface has no seams.
const NEIGHBOURS: usize = 16;
/// Points in one cell of this share of the cloud's size count as one.
const SAME: f32 = 1e-5;
const MAX_POINTS: usize = 20_000_000;

pub(crate) struct Cloud {
    pub points: Vec<Vec3>,
    pub normals: Vec<Vec3>,
    /// Linear, or none.
    pub colors: Vec<Vec4>,
    /// To each point's furthest neighbour, in m.
    pub reaches: Vec<f32>,
    pub bounds: Aabb,
    tree: KdTree,
}

/// The weighted means around a place.
#[derive(Clone, Copy)]
pub(crate) struct Fit {
    pub centre: Vec3,
    pub normal: Vec3,
    pub color: Vec4,
    /// The distance to the nearest point, and that one's reach, in m.
    pub gap: f32,
    pub reach: f32,
}

impl Fit {
    /// Negative inside.
    pub fn height(&self, place: Vec3) -> f32 {
        self.normal.dot(place - self.centre)
    }

    /// Whether the points lie all around a place on the surface, as they do not beyond a rim.
    pub fn covers(&self, place: Vec3) -> bool {
        (place - self.centre).reject_from_normalized(self.normal).length() < 0.4 * self.reach
    }
}

impl Cloud {
    /// Drops the points that are not finite or come twice, and estimates the normals that are missing or zero.
    pub fn new(points: &[Vec3], normals: &[Vec3], colors: &[Vec4]) -> Result<Self, ShapeError> {
        if let Some(values) = [normals.len(), colors.len()].into_iter().find(|&it| it != 0 && it != points.len()) {
            return Err(ShapeError::Mismatch { points: points.len(), values });
        } else if points.len() > MAX_POINTS {
            return Err(ShapeError::TooManyPoints(points.len()));
        }
        let finite = points.iter().enumerate().filter(|(_, point)| point.length() < 1e12);
        let bounds = Aabb::around(finite.clone().map(|(_, &point)| point));
        let cell = |point: Vec3| ((point - bounds.min) / (SAME * bounds.size().max_element())).as_ivec3().to_array();
        let mut kept: Vec<_> = finite.map(|(index, &point)| (cell(point), index)).collect();
        kept.par_sort_unstable();
        kept.dedup_by_key(|kept| kept.0);
        kept.par_sort_unstable_by_key(|kept| kept.1);
        let points: Vec<_> = kept.iter().map(|kept| points[kept.1]).collect();
        if points.len() < NEIGHBOURS {
            return Err(ShapeError::TooFewPoints(points.len()));
        }
        // One that has been saved comes back bit for bit.
        let unit = |&normal: &Vec3| if normal.is_normalized() { normal } else { normal.normalize_or_zero() };
        let mut cloud = Self {
            tree: KdTree::new(&points),
            normals: kept.iter().map(|kept| normals.get(kept.1).map_or(Vec3::ZERO, unit)).collect(),
            colors: kept
                .iter()
                .filter_map(|kept| colors.get(kept.1))
                .map(|it| it.max(Vec4::ZERO).min(Vec4::ONE))
                .collect(),
            reaches: Vec::new(),
            points,
            bounds,
        };
        normals::complete(&mut cloud).map(|()| cloud)
    }

    /// Nearest first, each with its squared distance.
    pub fn nearest(&self, place: Vec3) -> [(u32, f32); NEIGHBOURS] {
        let mut found = self.tree.nearest(place, NEIGHBOURS);
        std::array::from_fn(|_| found.next().map_or((0, f32::MAX), |(index, squared)| (index as u32, squared)))
    }

    pub fn fit(&self, place: Vec3) -> Fit {
        let nearest = self.nearest(place);
        let (first, per_square) = (nearest[0].0 as usize, 0.999 / nearest[NEIGHBOURS - 1].1);
        let (mut total, mut offset, mut normal, mut color, mut sharp) = (0.0, Vec3::ZERO, Vec3::ZERO, Vec4::ZERO, 0.0);
        for (index, squared) in nearest.map(|(index, squared)| (index as usize, squared)) {
            let weight = (1.0 - squared * per_square).powi(3);
            total += weight;
            offset += (self.points[index] - self.points[first]) * weight;
            normal += self.normals[index] * weight;
            // Colours are hardly blurred.
            let closeness = weight / (squared * per_square + 0.01).powi(2);
            (color, sharp) = (color + self.colors.get(index).unwrap_or(&Vec4::ONE) * closeness, sharp + closeness);
        }
        Fit {
            centre: self.points[first] + offset / total,
            normal: normal.normalize_or(self.normals[first]),
            color: color / sharp,
            gap: nearest[0].1.sqrt(),
            reach: self.reaches[first],
        }
    }

    /// It moves along the normal alone, so that nothing slides sideways.
    pub fn project(&self, mut place: Vec3) -> (Vec3, Fit) {
        let mut fit = self.fit(place);
        for _ in 0..8 {
            let height = fit.height(place);
            place -= fit.normal * height;
            if height.abs() < 1e-3 * fit.reach {
                break;
            }
            fit = self.fit(place);
        }
        (place, fit)
    }

    /// How far along the ray it first crosses the surface, from either side.
    pub fn cast_ray(&self, ray: Ray3d, longest: f32) -> Option<(f32, Fit)> {
        let (middle, radius) = ((self.bounds.centre() - ray.origin).dot(*ray.direction), self.bounds.size().length());
        let (mut distance, mut last) = ((middle - radius).max(0.0), None::<(f32, f32)>);
        for _ in 0..10_000 {
            let fit = self.fit(ray.get_point(distance));
            let height = fit.height(ray.get_point(distance));
            if let Some((before, was)) = last.filter(|last| last.1 * height <= 0.0 && fit.gap < 2.0 * fit.reach) {
                let mut hit = before + (distance - before) * was / (was - height + f32::MIN_POSITIVE);
                let fit = self.fit(ray.get_point(hit));
                hit = (hit - fit.height(ray.get_point(hit)) / fit.normal.dot(*ray.direction)).max(before).min(distance);
                if hit <= longest && fit.covers(ray.get_point(hit)) {
                    return Some((hit, fit));
                }
            }
            if !(0.0..longest.min(middle + radius)).contains(&distance) {
                break;
            }
            last = Some((distance, height));
            distance += (fit.gap - fit.reach).max(0.3 * fit.reach);
        }
        None
    }

    /// The usual distance between neighbours, in m.
    pub fn pitch(&self) -> f32 {
        let mut reaches = self.reaches.clone();
        *reaches.select_nth_unstable_by(self.reaches.len() / 2, f32::total_cmp).1 * PITCH_PER_REACH
    }
}

/// A disc holds [`NEIGHBOURS`] of the squares that points have to themselves.
pub(crate) const PITCH_PER_REACH: f32 = 0.45;
