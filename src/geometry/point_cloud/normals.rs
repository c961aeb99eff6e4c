//! Estimates and orients the missing normals of a point cloud (Hoppe et al. 1992).
//!
//! A normal is the direction of least variance among a point's neighbours. Its sign is propagated from point to point
//! along a spanning tree that takes the most reliable edges first.

use std::collections::BinaryHeap;

use bevy::math::{Vec3, Vec3A};
use rayon::prelude::*;

use super::{FIT_NEIGHBORS, PointSetSurface};
use crate::geometry::ShapeError;
use crate::math::mat3::{outer, principal_axes};

/// Computes each point's support radius, and fills in the normals that are zero. It fails if most of the points have
/// neighbours that lie on a line.
pub(super) fn estimate_radii_and_normals(cloud: &mut PointSetSurface) -> Result<(), ShapeError> {
    let near: Vec<_> = cloud
        .points
        .par_iter()
        .map(|&point| cloud.nearest_neighbors(point))
        .map(|all| (all.map(|it| it.0), all[FIT_NEIGHBORS - 1].1.sqrt()))
        .collect();
    let (neighbors, radii): (Vec<_>, _) = near.into_iter().unzip();
    cloud.support_radii = radii;
    let mut is_oriented: Vec<_> = cloud.normals.iter().map(|&normal| normal != Vec3::ZERO).collect();
    let points = &cloud.points;
    let estimate = |((normal, near), radius): ((&mut Vec3, &[u32; FIT_NEIGHBORS]), &f32)| {
        if *normal != Vec3::ZERO {
            return true;
        }
        let offsets = near.map(|other| Vec3A::from(points[other as usize] - points[near[0] as usize]) / radius);
        let center = offsets.iter().sum::<Vec3A>() / FIT_NEIGHBORS as f32;
        let spread = offsets.map(|it| it - center).map(|it| outer(it, it));
        let mut axes = principal_axes(spread.into_iter().sum());
        axes.sort_by(|a, b| a.0.total_cmp(&b.0));
        *normal = Vec3::from(axes[0].1).normalize_or(Vec3::Y);
        axes[1].0 > 1e-4 * axes[2].0
    };
    let flat = cloud
        .normals
        .par_iter_mut()
        .zip(&neighbors)
        .zip(&cloud.support_radii)
        .map(estimate)
        .filter(|&is_flat| is_flat)
        .count();
    if 2 * flat < points.len() {
        return Err(ShapeError::NoSurface);
    }
    if is_oriented.contains(&false) {
        let given = (0..points.len()).filter(|&point| is_oriented[point]).collect();
        propagate_orientation(cloud, &neighbors, &mut is_oriented, given);
    }
    for seed in 0..cloud.points.len() {
        if !is_oriented[seed] {
            orient_component(cloud, &neighbors, &mut is_oriented, seed);
        }
    }
    Ok(())
}

/// Orients the points that can be reached from `seed`. If the seed has an oriented neighbour, they agree with that.
/// Otherwise they face away from their own centroid, or up if they are flat.
fn orient_component(
    cloud: &mut PointSetSurface,
    neighbors: &[[u32; FIT_NEIGHBORS]],
    is_oriented: &mut [bool],
    seed: usize,
) {
    let oriented_neighbor = neighbors[seed].iter().map(|&other| other as usize).find(|&other| is_oriented[other]);
    is_oriented[seed] = true;
    let part = propagate_orientation(cloud, neighbors, is_oriented, vec![seed]);
    let center =
        part.iter().map(|&point| cloud.points[point].as_dvec3()).sum::<bevy::math::DVec3>() / part.len() as f64;
    let outward = |&point: &usize| {
        let (offset, radius) = (cloud.points[point] - center.as_vec3(), cloud.support_radii[point]);
        cloud.normals[point].dot(offset + Vec3::new(0.01, 0.1, 0.02) * radius) * radius * radius
    };
    if oriented_neighbor.map_or_else(
        || part.iter().map(outward).sum(),
        |oriented_neighbor| normal_agreement(cloud, oriented_neighbor, seed),
    ) < 0.0
    {
        part.iter().for_each(|&point| cloud.normals[point] *= -1.0);
    }
}

/// How well two points' normals agree, from −1 to 1. One is first mirrored in the plane half way between the points,
/// which should give the other even round a sharp edge (Xie et al. 2003).
fn normal_agreement(cloud: &PointSetSurface, from: usize, to: usize) -> f32 {
    let direction = (cloud.points[to] - cloud.points[from]).normalize_or_zero();
    cloud.normals[from].reflect(direction).dot(cloud.normals[to])
}

/// Propagates the orientation outwards from the `seeds`, by Prim's algorithm. It returns the seeds and the points that
/// it has reached.
fn propagate_orientation(
    cloud: &mut PointSetSurface,
    neighbors: &[[u32; FIT_NEIGHBORS]],
    is_oriented: &mut [bool],
    seeds: Vec<usize>,
) -> Vec<usize> {
    let (mut reached, mut queue, mut next, mut prune_at) = (seeds, BinaryHeap::new(), 0, 4096);
    loop {
        for &from in &reached[next..] {
            let others = neighbors[from].iter().map(|&to| to as usize).filter(|&to| !is_oriented[to]);
            let confidence =
                |to: usize| (normal_agreement(cloud, from, to) * cloud.normals[from].dot(cloud.normals[to])).max(0.0);
            queue.extend(others.map(|to| (confidence(to).to_bits(), from as u32, to as u32)));
        }
        // Most queued edges lead to points that have since been reached. They are pruned, or the heap would outgrow the
        // cache.
        if queue.len() > prune_at {
            queue.retain(|edge| !is_oriented[edge.2 as usize]);
            prune_at = prune_at.max(2 * queue.len());
        }
        next = reached.len();
        let Some((_, from, to)) = std::iter::from_fn(|| queue.pop()).find(|edge| !is_oriented[edge.2 as usize]) else {
            return reached;
        };
        let sign = normal_agreement(cloud, from as usize, to as usize).signum();
        cloud.normals[to as usize] *= sign;
        is_oriented[to as usize] = true;
        reached.push(to as usize);
    }
}
