//! Joins the particles of a splash that have drifted apart into thin sheets and threads.
//!
//! The solver's particles lose sight of each other at two spacings, long before a real sheet tears. So the sparse ones
//! are searched again with a wider radius. Where those that fly together lie in a plane or on a line, each gets a
//! second, thin ellipsoid along it and gives up some of its own size. Those at the rim stay drops.
//!
//! It runs once a frame after `compute_ellipsoids`, has no state, and does not change the simulation.

use bevy::prelude::*;

use super::anisotropy::{EllipsoidInstance, Ellipsoids};
use super::material::PassMask;
use crate::math::mat3::outer;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::sph::point_search::PointSearch;

/// The distances up to which two particles are joined along their path and across it, in spacings. A falling stream is
/// drawn out along its path.
const REACH: (f32, f32) = (5.5, 3.4);
/// The difference in velocity at which two particles count half as neighbours, in units of √(spacing × gravity).
const COHERENT_SPEED: f32 = 1.6;
/// The speed from which particles are joined fully, in the same units. Drops that hover stay apart.
const FULL_SPEED: f32 = 0.6;
/// The radius of a film in standard deviations of its neighbours' positions. Neighbouring films must overlap.
const FILM_RADIUS: f32 = 1.25;
/// Half the thickness of a sheet, in spacings.
const FILM_HALF_THICKNESS: f32 = 0.15;
/// The radius of a thread for a summed weight of one, in spacings. A row of particles a spacing apart has a weight of
/// 8.8, and a cross-section of one spacing squared.
const THREAD_RADIUS: f32 = 0.19;
/// The sparseness that the films of a thread and of a sheet are shaded with. A thread keeps its round normals.
const FILM_SPARSENESS: (f32, f32) = (0.85, 0.6);
/// The fraction of its size that a particle in the middle of a film gives up.
const SHRINKAGE: f32 = 0.65;

/// The buffers of the search, which are kept from frame to frame.
#[derive(Default)]
pub(crate) struct SheetSearch {
    search: PointSearch,
    /// The index of each sparse particle's instance, and a copy of that from before it was shrunk.
    sparse: Vec<(usize, EllipsoidInstance)>,
}

/// The weighted moments of the offsets to a particle's neighbours, in spacings.
struct Moments {
    /// The summed weight of the neighbours, without the particle itself.
    weight: f32,
    mean: Vec3A,
    covariance: Mat3A,
}

impl Moments {
    fn new(neighbors: impl Iterator<Item = (Vec3A, f32)>) -> Self {
        let (weight, sum, squares) = neighbors.fold((0.0, Vec3A::ZERO, Mat3A::ZERO), |sums, (offset, weight)| {
            (sums.0 + weight, sums.1 + offset * weight, sums.2 + outer(offset * weight, offset))
        });
        let mean = sum / (1.0 + weight);
        Self { weight, mean, covariance: squares / (1.0 + weight) - outer(mean, mean) }
    }

    /// How nearly the neighbours lie in a plane or on a line, from 0 for a cloud of spray to 1.
    fn flatness(&self) -> f32 {
        let sphericity =
            27.0 * self.covariance.determinant() / (self.covariance.diagonal().element_sum() + 1e-6).powi(3);
        ((0.55 - sphericity) / 0.35).clamp(0.0, 1.0)
    }
}

/// Appends the films, and shrinks the particles that they join.
pub(crate) fn add_sheets(
    ellipsoids: DomainResMut<Ellipsoids>,
    mut buffers: Local<SheetSearch>,
    domain: DomainRes<Domain>,
) {
    let (instances, spacing) = (&mut ellipsoids.into_inner().instances, domain.params.spacing);
    let SheetSearch { search, sparse } = &mut *buffers;
    let awake = instances[..domain.particles.count].iter().enumerate();
    sparse.clear();
    sparse.extend(awake.filter(|(_, it)| it.look.sparseness() > 0.0).map(|(at, it)| (at, *it)));
    if sparse.len() < 2 {
        return;
    }
    let (centres, speed_scale) = (sparse.iter().map(|(_, it)| it.centre.into()), (9.81 * spacing).sqrt());
    for (own, others) in search.run(centres, spacing * REACH.0 / SUPPORT_RADIUS, domain.params.simd_level) {
        let (index, drop) = sparse[own];
        // Liquids that are drawn in different layers or for different cameras do not join, and nor do those on the two
        // sides of a wall.
        let is_alike = |other: &&EllipsoidInstance| {
            other.look.passes == drop.look.passes && other.toward_wall().dot(drop.toward_wall()) > -0.3
        };
        let alike = others.map(|other| &sparse[other].1).filter(is_alike);
        let path = Vec3A::from(drop.velocity).normalize_or_zero();
        let moments = Moments::new(alike.map(|other| {
            let offset = Vec3A::from(other.centre - drop.centre) / spacing;
            let slip = other.velocity.distance_squared(drop.velocity) / (COHERENT_SPEED * speed_scale).powi(2);
            let along = offset.dot(path).powi(2);
            let squared_ratio = along / REACH.0.powi(2) + (offset.length_squared() - along) / REACH.1.powi(2);
            let nearness = (1.0 - squared_ratio * squared_ratio).max(0.0);
            (offset, nearness * (4.0 * other.look.sparseness()).min(1.0) / (1.0 + slip * slip))
        }));
        let strength = moments.flatness()
            * (moments.weight / 0.7 - 0.3).clamp(0.0, 1.0)
            * (2.5 * drop.look.sparseness()).min(1.0)
            * drop.size().min(1.0)
            * (drop.velocity.length() / (FULL_SPEED * speed_scale)).min(1.0);
        let Moments { weight, mean, covariance } = moments;
        // The Frobenius norm stands for the largest variance, so that no eigenvalues are needed.
        let norm = (covariance * covariance).diagonal().element_sum().sqrt();
        if strength * norm < 0.01 {
            continue;
        }
        // This is 1 for a thread and 2 for a sheet. With it, the covariance gives the projection onto either.
        let dimensions = (covariance.diagonal().element_sum() / norm).powi(2);
        let along = covariance * mean * (dimensions.sqrt() / norm);
        let width = (dimensions - 1.0).clamp(0.0, 1.0);
        let thickness = (THREAD_RADIUS * (1.0 + weight).sqrt()).lerp(FILM_HALF_THICKNESS, width);
        let shape = covariance * (FILM_RADIUS * (strength / norm).sqrt()) + Mat3A::IDENTITY * (thickness * strength);
        let look = drop.look.with_passes(drop.look.passes & !PassMask::VOLUME).thinned();
        let look = look.with_sparseness(FILM_SPARSENESS.0.lerp(FILM_SPARSENESS.1, width));
        // A film lies between particles, and so clear of their walls.
        instances.push(drop.unclipped().reshaped((mean - 0.3 * along) * (strength * spacing), shape, look));

        let enclosure = (1.0 - along.length_squared() / norm).max(0.0) * strength;
        let own = &mut instances[index];
        *own = drop.faded(SHRINKAGE * enclosure);
        own.centre += Vec3::from(mean - along) * if drop.is_at_wall() { 0.0 } else { strength * spacing };
        own.look = drop.look.with_sparseness(drop.look.sparseness() * (1.0 - 0.6 * enclosure));
    }
}
