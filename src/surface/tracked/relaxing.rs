//! One relaxation step of a tracked surface (Keiser 2006). Lengths are in spacings.
//!
//! The surfels that are due move down the potentials. Those that are crowded or buried are removed, and new ones are
//! added in gaps and on bare particles. `track_surfaces` calls it, and it changes only the list of moving surfels.

use bevy::prelude::*;
use rayon::prelude::*;

use super::potentials::{BodyParticles, FieldSample, MovingSurfel};
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::simd::vector::SimdLevel;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::surfels::surface_particles::FACES;

/// The number of steps for which a new or soft surfel goes on moving before it settles.
pub(super) const SETTLING_STEPS: u8 = 20;
/// The distance below which one of two surfels is removed, in multiples of the usual distance between surfels.
const MIN_SURFEL_DISTANCE: f32 = 0.5;
/// A surfel is added where no other is within this many times the usual distance between surfels.
const GAP_DISTANCE: f32 = 0.8;
/// The least number of neighbours with which a particle has a tracked surface. One with fewer is drawn as a drop.
pub(crate) const MIN_LINKS: usize = 3;

/// The queries by which surfels find the colliders beside them.
#[derive(Clone, Copy)]
pub(crate) struct WallQueries<'a> {
    /// Gives the direction from a joint to the wall beside it, if there is one.
    pub toward: &'a (dyn Fn(usize) -> Option<Vec3A> + Sync),
    /// Gives the face of a joint's wall that is nearest to a position.
    pub face: &'a (dyn Fn(usize, Vec3A) -> Option<SurfaceProjection> + Sync),
}

/// Which parts of a surface relax in a step.
#[derive(Clone, Copy)]
pub(crate) struct RelaxSchedule<'a> {
    /// For each joint, whether the surface around it may change at all.
    pub active: &'a [bool],
    /// For each joint, whether the surface around it relaxes in this step.
    pub is_due: &'a [bool],
    /// The number of frames that one step stands for.
    pub interval: u8,
}

/// The buffers of a relaxation step.
#[derive(Default)]
pub(crate) struct Relaxer {
    search: PointSearch,
    /// The indices of the surfels that relax, and of those around them.
    nearby: Vec<usize>,
    /// The nearby surfels with their indices, in the order of the neighbour search.
    sorted: Vec<(usize, MovingSurfel)>,
    /// What becomes of each of the sorted surfels.
    updates: Vec<SurfelUpdate>,
    /// The positions of the surfels that this step has added in gaps.
    added: HashGrid,
}

/// What a step does to one surfel.
#[derive(Clone, Copy)]
enum SurfelUpdate {
    /// The surfel is not due in this step.
    Skip,
    /// The surfel is crowded, folded over or off the surface.
    Remove,
    /// The surfel's new state, and the offset to a gap beside it if there is one.
    Move(MovingSurfel, Option<Vec3A>),
}

impl Relaxer {
    /// Moves, removes and adds surfels once. `pitch` is the distance between surfels, in spacings.
    pub fn step(
        &mut self,
        surfels: &mut Vec<MovingSurfel>,
        (particles, RelaxSchedule { active, is_due, interval: turns }): (&BodyParticles, RelaxSchedule),
        walls: WallQueries,
        pitch: f32,
        path: SimdLevel,
    ) {
        let surroundings = relaxation_bounds(surfels, particles, is_due, SUPPORT_RADIUS * pitch);
        let is_near = |surfel: &MovingSurfel| surroundings[surfel.host].contains(surfel.position.into());
        self.nearby.clear();
        self.nearby.extend((0..surfels.len()).filter(|&surfel| is_near(&surfels[surfel])));
        let positions = self.nearby.iter().map(|&surfel| surfels[surfel].position.extend(0.0));
        let (order, chunks) = self.search.build_lists(positions, pitch, path);
        let indices = order.par_iter().with_min_len(4 * CHUNK).map(|&at| self.nearby[at as usize]);
        indices.map(|index| (index, surfels[index])).collect_into_vec(&mut self.sorted);
        let moves = self.sorted.par_iter().enumerate().with_min_len(CHUNK).map(|(at, &(index, surfel))| {
            if !is_due[surfel.host] {
                return SurfelUpdate::Skip;
            }
            let near = chunks[at / CHUNK].neighbors(at % CHUNK).filter_map(|other| self.sorted.get(other));
            let gap_offset = || find_gap(index, &surfel, near.clone().map(|it| &it.1), pitch);
            relax_surfel((index, surfel), near.clone(), particles, walls, (pitch, turns))
                .map_or(SurfelUpdate::Remove, |it| SurfelUpdate::Move(it, gap_offset()))
        });
        moves.collect_into_vec(&mut self.updates);
        self.added.reset(GAP_DISTANCE * pitch);
        let mut is_kept = vec![true; surfels.len()];
        for (&(own, _), change) in self.sorted.iter().zip(&self.updates) {
            match *change {
                SurfelUpdate::Skip => {}
                SurfelUpdate::Remove => is_kept[own] = false,
                SurfelUpdate::Move(surfel, _) => surfels[own] = surfel,
            }
        }
        let mut is_kept = is_kept.into_iter();
        surfels.retain(|_| is_kept.next() == Some(true));
        // Nothing is added over a surface that has settled, though that may lie well off the isosurface.
        let is_settled = |surfel: &&MovingSurfel| {
            surfel.settling_steps.is_none() && active[surfel.host] && surroundings[surfel.host] != Aabb::EMPTY
        };
        let mut settled: Vec<_> = surfels.iter().filter(is_settled).copied().collect();
        settled.sort_unstable_by_key(|surfel| surfel.host);
        let settled_on = |host: usize| {
            settled[settled.partition_point(|it| it.host < host)..].iter().take_while(move |it| it.host == host)
        };
        let is_over = |surfel: &MovingSurfel, it: &MovingSurfel| {
            it.normal.dot(surfel.normal) > 0.3
                && (surfel.position - it.position).reject_from_normalized(it.normal).length() < GAP_DISTANCE * pitch
        };
        for change in &self.updates {
            let &SurfelUpdate::Move(parent, Some(gap_offset)) = change else { continue };
            let position = parent.position + gap_offset.reject_from_normalized(parent.normal);
            let host = particles.nearest(parent.host, position);
            let child =
                MovingSurfel { position, host, settling_steps: Some(SETTLING_STEPS), previous_index: None, ..parent };
            if active[host]
                && !settled_on(host).chain(settled_on(parent.host)).any(|it| is_over(&child, it))
                && !self.added.any_within(position.into(), GAP_DISTANCE * pitch)
                && lies_on_surface(&child, &particles.sample(host, position), particles, walls)
            {
                self.added.insert(position.into());
                surfels.push(child);
            }
        }
        seed_surfels(surfels, particles, is_due);
    }
}

/// For each joint, a box that holds all those of its surfels that relax or are within `reach` of one that does. It is
/// empty only if neither the joint nor any that is linked to it has a surfel to relax.
fn relaxation_bounds(surfels: &[MovingSurfel], particles: &BodyParticles, is_due: &[bool], reach: f32) -> Vec<Aabb> {
    let mut own = vec![Aabb::EMPTY; is_due.len()];
    for surfel in surfels.iter().filter(|surfel| is_due[surfel.host]) {
        own[surfel.host] = own[surfel.host].union(Aabb::from_points([surfel.position.into()]).grown(reach));
    }
    let around = |joint: usize| particles.rig.links(joint).fold(own[joint], |bounds, other| bounds.union(own[other]));
    (0..own.len()).map(around).collect()
}

/// Relaxes one surfel, or returns `None` if it is to be removed.
///
/// Each surfel comes with its index. Of two that crowd each other, the lower index or the settled one is kept.
fn relax_surfel<'a>(
    (own, mut surfel): (usize, MovingSurfel),
    near: impl Iterator<Item = &'a (usize, MovingSurfel)> + Clone,
    particles: &BodyParticles,
    walls: WallQueries,
    (pitch, turns): (f32, u8),
) -> Option<MovingSurfel> {
    let sample = particles.sample(surfel.host, surfel.position);
    let mobility = sample.softness.powi(2).max(if surfel.settling_steps.is_some() { 0.7 } else { 0.0 });
    if mobility < 0.01 && surfel.settling_steps.is_none() {
        return Some(surfel);
    }
    let crowds = |(index, other): &(usize, MovingSurfel)| {
        other.position.distance_squared(surfel.position) < (MIN_SURFEL_DISTANCE * pitch).powi(2)
            && (*index < own || other.settling_steps.is_none() && surfel.settling_steps.is_some())
            && other.normal.dot(surfel.normal) > 0.3
    };
    let is_folded = !surfel.is_on_wall && surfel.normal.dot(sample.outward) < 0.2;
    let is_lost = !lies_on_surface(&surfel, &sample, particles, walls)
        || is_folded
        || particles.rig.links(surfel.host).len() < MIN_LINKS
        || near.clone().any(crowds);
    if is_lost && (surfel.settling_steps.is_some() || mobility > 0.3) {
        return None;
    } else if mobility >= 0.01 {
        surfel = surfel.relax(&sample, near.map(|other| &other.1), pitch, mobility);
        match (walls.toward)(surfel.host) {
            Some(toward) => surfel.snap_to_wall((walls.face)(surfel.host, surfel.position), sample.outward, toward),
            None => surfel.is_on_wall = false,
        }
        (surfel.previous_index, surfel.host) = (None, particles.nearest(surfel.host, surfel.position));
    }
    surfel.settling_steps = if mobility > if surfel.settling_steps.is_some() { 0.8 } else { 0.2 } {
        Some(SETTLING_STEPS)
    } else {
        surfel.settling_steps.and_then(|left| left.checked_sub(turns))
    };
    Some(surfel)
}

/// Whether a surfel lies near the isosurface, or on a part of a wall that the body wets.
fn lies_on_surface(surfel: &MovingSurfel, sample: &FieldSample, particles: &BodyParticles, walls: WallQueries) -> bool {
    match surfel.is_on_wall.then(|| (walls.toward)(surfel.host)).flatten() {
        Some(toward) => particles.wets(surfel.host, surfel.position, toward),
        None => sample.is_near_isosurface(),
    }
}

/// The offset to a position beside a surfel that no neighbour covers. Six directions are tried, turned by the surfel's
/// index.
fn find_gap<'a>(
    own: usize,
    surfel: &MovingSurfel,
    near: impl Iterator<Item = &'a MovingSurfel>,
    pitch: f32,
) -> Option<Vec3A> {
    let length = 1.05 * pitch;
    let (across, up) = surfel.normal.any_orthonormal_pair();
    // The directions are three that are a sixth of a turn apart, and their opposites.
    let (first, sixth) = (Vec2::from_angle(own as f32) * length, Vec2::new(0.5, 0.75f32.sqrt()));
    let candidates = [first, first.rotate(sixth), first.rotate(sixth) - first]
        .map(|direction| across * direction.x + up * direction.y);
    let along = Mat3A::from_cols(candidates[0], candidates[1], candidates[2]).transpose();
    let covered = near.fold(0, |covered, other| {
        let offset = other.position - surfel.position;
        let least = Vec3A::splat((offset.length_squared() + length * length - (GAP_DISTANCE * pitch).powi(2)) / 2.0);
        covered | (along * offset).cmpgt(least).bitmask() | (along * -offset).cmpgt(least).bitmask() << 3
    });
    let first_uncovered = covered.trailing_ones() as usize;
    (first_uncovered < 6)
        .then(|| if first_uncovered < 3 { candidates[first_uncovered] } else { -candidates[first_uncovered - 3] })
}

/// Seeds surfels on the surface particles that are due and have few or none around them.
fn seed_surfels(surfels: &mut Vec<MovingSurfel>, particles: &BodyParticles, is_due: &[bool]) {
    let mut is_host = vec![false; is_due.len()];
    surfels.iter().for_each(|surfel| is_host[surfel.host] = true);
    let is_outer = |&joint: &usize| is_due[joint] && (MIN_LINKS..20).contains(&particles.rig.links(joint).len());
    let is_bare = |&joint: &usize| {
        !is_host[joint]
            && 4 * particles.rig.links(joint).filter(|&it| is_host[it]).count() < particles.rig.links(joint).len()
    };
    for host in (0..is_due.len()).filter(is_outer).filter(is_bare) {
        for face in
            FACES.into_iter().filter(|&face| particles.rig.offsets(host).all(|offset| offset.distance(face) > 0.8))
        {
            let (position, sample) = particles.project(host, particles.position(host) + face * 0.6);
            if sample.is_near_isosurface() && particles.nearest(host, position) == host {
                surfels.push(MovingSurfel {
                    position,
                    normal: sample.outward,
                    color: [0; 4],
                    host,
                    settling_steps: Some(SETTLING_STEPS),
                    previous_index: None,
                    is_on_wall: false,
                });
            }
        }
    }
}
