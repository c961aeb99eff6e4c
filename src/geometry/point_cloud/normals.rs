//! Estimates normals from the neighbours' spread, and hands their sense on along the smoothest ways (Hoppe et al. 1992).

use std::collections::BinaryHeap;

use bevy::math::{Vec3, Vec3A};
use rayon::prelude::*;

use super::{Cloud, NEIGHBOURS};
use crate::geometry::ShapeError;
use crate::math::mat3::{outer, principal_axes};

pub(super) fn complete(cloud: &mut Cloud) -> Result<(), ShapeError> {
    let near: Vec<_> = cloud
        .points
        .par_iter()
        .map(|&point| cloud.nearest(point))
        .map(|all| (all.map(|it| it.0), all[NEIGHBOURS - 1].1.sqrt()))
        .collect();
    let (neighbours, reaches): (Vec<_>, _) = near.into_iter().unzip();
    cloud.reaches = reaches;
    let mut is_oriented: Vec<_> = cloud.normals.iter().map(|&normal| normal != Vec3::ZERO).collect();
    let points = &cloud.points;
    let estimate = |((normal, near), reach): ((&mut Vec3, &[u32; NEIGHBOURS]), &f32)| {
        if *normal != Vec3::ZERO {
            return true;
        }
        let offsets = near.map(|other| Vec3A::from(points[other as usize] - points[near[0] as usize]) / reach);
        let centre = offsets.iter().sum::<Vec3A>() / NEIGHBOURS as f32;
        let spread = offsets.map(|it| it - centre).map(|it| outer(it, it));
        let mut axes = principal_axes(spread.into_iter().sum());
        axes.sort_by(|a, b| a.0.total_cmp(&b.0));
        *normal = Vec3::from(axes[0].1).normalize_or(Vec3::Y);
        axes[1].0 > 1e-4 * axes[2].0
    };
    let flat = cloud
        .normals
        .par_iter_mut()
        .zip(&neighbours)
        .zip(&cloud.reaches)
        .map(estimate)
        .filter(|&is_flat| is_flat)
        .count();
    if 2 * flat < points.len() {
        return Err(ShapeError::NoSurface);
    }
    if is_oriented.contains(&false) {
        let given = (0..points.len()).filter(|&point| is_oriented[point]).collect();
        spread(cloud, &neighbours, &mut is_oriented, given);
    }
    for seed in 0..cloud.points.len() {
        if !is_oriented[seed] {
            orient_part(cloud, &neighbours, &mut is_oriented, seed);
        }
    }
    Ok(())
}

/// One that adjoins an oriented part follows it. Any other faces away from its own centre, or up if it is flat.
fn orient_part(cloud: &mut Cloud, neighbours: &[[u32; NEIGHBOURS]], is_oriented: &mut [bool], seed: usize) {
    let guide = neighbours[seed].iter().map(|&other| other as usize).find(|&other| is_oriented[other]);
    is_oriented[seed] = true;
    let part = spread(cloud, neighbours, is_oriented, vec![seed]);
    let centre =
        part.iter().map(|&point| cloud.points[point].as_dvec3()).sum::<bevy::math::DVec3>() / part.len() as f64;
    let outward = |&point: &usize| {
        let (offset, reach) = (cloud.points[point] - centre.as_vec3(), cloud.reaches[point]);
        cloud.normals[point].dot(offset + Vec3::new(0.01, 0.1, 0.02) * reach) * reach * reach
    };
    if guide.map_or_else(|| part.iter().map(outward).sum(), |guide| agreement(cloud, guide, seed)) < 0.0 {
        part.iter().for_each(|&point| cloud.normals[point] *= -1.0);
    }
}

/// Mirrored in the plane between two points, one's normal should be the other's, even round a sharp edge (Xie et al. 2003).
fn agreement(cloud: &Cloud, from: usize, to: usize) -> f32 {
    let way = (cloud.points[to] - cloud.points[from]).normalize_or_zero();
    cloud.normals[from].reflect(way).dot(cloud.normals[to])
}

/// Gives the `seeds` and the points that it has reached.
fn spread(
    cloud: &mut Cloud,
    neighbours: &[[u32; NEIGHBOURS]],
    is_oriented: &mut [bool],
    seeds: Vec<usize>,
) -> Vec<usize> {
    let (mut part, mut open, mut next, mut room) = (seeds, BinaryHeap::new(), 0, 4096);
    loop {
        for &from in &part[next..] {
            let others = neighbours[from].iter().map(|&to| to as usize).filter(|&to| !is_oriented[to]);
            let trust = |to: usize| (agreement(cloud, from, to) * cloud.normals[from].dot(cloud.normals[to])).max(0.0);
            open.extend(others.map(|to| (trust(to).to_bits(), from as u32, to as u32)));
        }
        // Most steps lead to points that have since been reached, and would make the heap outgrow the cache.
        if open.len() > room {
            open.retain(|step| !is_oriented[step.2 as usize]);
            room = room.max(2 * open.len());
        }
        next = part.len();
        let Some((_, from, to)) = std::iter::from_fn(|| open.pop()).find(|step| !is_oriented[step.2 as usize]) else {
            return part;
        };
        let sense = agreement(cloud, from as usize, to as usize).signum();
        cloud.normals[to as usize] *= sense;
        is_oriented[to as usize] = true;
        part.push(to as usize);
    }
}
