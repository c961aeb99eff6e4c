//! One step of a living surface: it moves, loses the specks that are crowded or buried, and grows where it has gaps.

use bevy::prelude::*;
use rayon::prelude::*;

use super::potentials::{BodyParticles, MovingSurfel, Sample};
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::simd::vector::SimdLevel;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::REACH;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::surfels::surface_particles::FACES;

/// The steps for which a speck settles.
pub(super) const YOUTH: u8 = 20;
/// In pitches: no two specks are nearer than the first, and one is added where none is as near as the second.
const CROWDED: f32 = 0.5;
const BARE: f32 = 0.8;
/// A particle with fewer neighbours is drawn as a drop.
pub(super) const LEAST_LINKS: usize = 3;

#[derive(Clone, Copy)]
pub(crate) struct Walls<'a> {
    /// From a joint to the wall beside it, if there is one.
    pub toward: &'a (dyn Fn(usize) -> Option<Vec3A> + Sync),
    /// The face of that wall which is nearest to a place.
    pub face: &'a (dyn Fn(usize, Vec3A) -> Option<SurfaceProjection> + Sync),
}

/// For each joint.
#[derive(Clone, Copy)]
pub(crate) struct Schedule<'a> {
    /// Whether the surface around it may change at all, and whether it relaxes in this step.
    pub active: &'a [bool],
    pub is_due: &'a [bool],
    /// The frames that a step stands for.
    pub turns: u8,
}

#[derive(Default)]
pub(crate) struct Relaxer {
    search: PointSearch,
    /// The specks that relax and those around them, and copies of them in the order of the search.
    nearby: Vec<usize>,
    sorted: Vec<(usize, MovingSurfel)>,
    /// What becomes of each of those.
    moves: Vec<Move>,
    added: HashGrid,
}

#[derive(Clone, Copy)]
enum Move {
    Waits,
    Vanishes,
    /// With the way to a gap beside it.
    To(MovingSurfel, Option<Vec3A>),
}

impl Relaxer {
    pub fn step(
        &mut self,
        specks: &mut Vec<MovingSurfel>,
        (matter, Schedule { active, is_due, turns }): (&BodyParticles, Schedule),
        walls: Walls,
        pitch: f32,
        path: SimdLevel,
    ) {
        let surroundings = surroundings(specks, matter, is_due, REACH * pitch);
        let is_near = |speck: &MovingSurfel| surroundings[speck.host].contains(speck.place.into());
        self.nearby.clear();
        self.nearby.extend((0..specks.len()).filter(|&speck| is_near(&specks[speck])));
        let places = self.nearby.iter().map(|&speck| specks[speck].place.extend(0.0));
        let (order, chunks) = self.search.pairs(places, pitch, path);
        let numbers = order.par_iter().with_min_len(4 * CHUNK).map(|&at| self.nearby[at as usize]);
        numbers.map(|number| (number, specks[number])).collect_into_vec(&mut self.sorted);
        let moves = self.sorted.par_iter().enumerate().with_min_len(CHUNK).map(|(at, &(number, speck))| {
            if !is_due[speck.host] {
                return Move::Waits;
            }
            let near = chunks[at / CHUNK].neighbors(at % CHUNK).filter_map(|other| self.sorted.get(other));
            let way = || gap(number, &speck, near.clone().map(|it| &it.1), pitch);
            advance((number, speck), near.clone(), matter, walls, (pitch, turns))
                .map_or(Move::Vanishes, |it| Move::To(it, way()))
        });
        moves.collect_into_vec(&mut self.moves);
        self.added.reset(BARE * pitch);
        let mut is_kept = vec![true; specks.len()];
        for (&(own, _), change) in self.sorted.iter().zip(&self.moves) {
            match *change {
                Move::Waits => {}
                Move::Vanishes => is_kept[own] = false,
                Move::To(speck, _) => specks[own] = speck,
            }
        }
        let mut is_kept = is_kept.into_iter();
        specks.retain(|_| is_kept.next() == Some(true));
        // Nothing grows over a surface that has set, though that may lie well off the field's.
        let is_set = |speck: &&MovingSurfel| {
            speck.youth.is_none() && active[speck.host] && surroundings[speck.host] != Aabb::EMPTY
        };
        let mut set: Vec<_> = specks.iter().filter(is_set).copied().collect();
        set.sort_unstable_by_key(|speck| speck.host);
        let set_on =
            |host: usize| set[set.partition_point(|it| it.host < host)..].iter().take_while(move |it| it.host == host);
        let is_over = |speck: &MovingSurfel, it: &MovingSurfel| {
            it.normal.dot(speck.normal) > 0.3
                && (speck.place - it.place).reject_from_normalized(it.normal).length() < BARE * pitch
        };
        for change in &self.moves {
            let &Move::To(parent, Some(way)) = change else { continue };
            let place = parent.place + way.reject_from_normalized(parent.normal);
            let host = matter.nearest(parent.host, place);
            let child = MovingSurfel { place, host, youth: Some(YOUTH), origin: None, ..parent };
            if active[host]
                && !set_on(host).chain(set_on(parent.host)).any(|it| is_over(&child, it))
                && !self.added.any_within(place.into(), BARE * pitch)
                && is_at_home(&child, &matter.sample(host, place), matter, walls)
            {
                self.added.insert(place.into());
                specks.push(child);
            }
        }
        sow(specks, matter, is_due);
    }
}

/// For each joint, a box that holds all those of its specks that relax or are within `reach` of one that does. It is
/// empty only if neither the joint nor any that is linked to it has such a speck to relax.
fn surroundings(specks: &[MovingSurfel], matter: &BodyParticles, is_due: &[bool], reach: f32) -> Vec<Aabb> {
    let mut own = vec![Aabb::EMPTY; is_due.len()];
    for speck in specks.iter().filter(|speck| is_due[speck.host]) {
        own[speck.host] = own[speck.host].union(Aabb::around([speck.place.into()]).grown(reach));
    }
    let around = |joint: usize| matter.rig.links(joint).fold(own[joint], |bounds, other| bounds.union(own[other]));
    (0..own.len()).map(around).collect()
}

/// Each speck comes with its number.
fn advance<'a>(
    (own, mut speck): (usize, MovingSurfel),
    near: impl Iterator<Item = &'a (usize, MovingSurfel)> + Clone,
    matter: &BodyParticles,
    walls: Walls,
    (pitch, turns): (f32, u8),
) -> Option<MovingSurfel> {
    let sample = matter.sample(speck.host, speck.place);
    let mobility = sample.softness.powi(2).max(if speck.youth.is_some() { 0.7 } else { 0.0 });
    if mobility < 0.01 && speck.youth.is_none() {
        return Some(speck);
    }
    let crowds = |(number, other): &(usize, MovingSurfel)| {
        other.place.distance_squared(speck.place) < (CROWDED * pitch).powi(2)
            && (*number < own || other.youth.is_none() && speck.youth.is_some())
            && other.normal.dot(speck.normal) > 0.3
    };
    let is_folded = !speck.is_on_wall && speck.normal.dot(sample.outward) < 0.2;
    let is_lost = !is_at_home(&speck, &sample, matter, walls)
        || is_folded
        || matter.rig.links(speck.host).len() < LEAST_LINKS
        || near.clone().any(crowds);
    if is_lost && (speck.youth.is_some() || mobility > 0.3) {
        return None;
    } else if mobility >= 0.01 {
        speck = speck.relax(&sample, near.map(|other| &other.1), pitch, mobility);
        match (walls.toward)(speck.host) {
            Some(toward) => speck.meet((walls.face)(speck.host, speck.place), sample.outward, toward),
            None => speck.is_on_wall = false,
        }
        (speck.origin, speck.host) = (None, matter.nearest(speck.host, speck.place));
    }
    speck.youth = if mobility > if speck.youth.is_some() { 0.8 } else { 0.2 } {
        Some(YOUTH)
    } else {
        speck.youth.and_then(|left| left.checked_sub(turns))
    };
    Some(speck)
}

fn is_at_home(speck: &MovingSurfel, sample: &Sample, matter: &BodyParticles, walls: Walls) -> bool {
    match speck.is_on_wall.then(|| (walls.toward)(speck.host)).flatten() {
        Some(toward) => matter.wets(speck.host, speck.place, toward),
        None => sample.is_habitable(),
    }
}

/// The way to a place beside a speck that nothing covers.
fn gap<'a>(
    own: usize,
    speck: &MovingSurfel,
    near: impl Iterator<Item = &'a MovingSurfel>,
    pitch: f32,
) -> Option<Vec3A> {
    let length = 1.05 * pitch;
    let (across, up) = speck.normal.any_orthonormal_pair();
    // Three ways a sixth of a turn apart, and their opposites.
    let (first, sixth) = (Vec2::from_angle(own as f32) * length, Vec2::new(0.5, 0.75f32.sqrt()));
    let ways = [first, first.rotate(sixth), first.rotate(sixth) - first].map(|way| across * way.x + up * way.y);
    let along = Mat3A::from_cols(ways[0], ways[1], ways[2]).transpose();
    let covered = near.fold(0, |covered, other| {
        let offset = other.place - speck.place;
        let least = Vec3A::splat((offset.length_squared() + length * length - (BARE * pitch).powi(2)) / 2.0);
        covered | (along * offset).cmpgt(least).bitmask() | (along * -offset).cmpgt(least).bitmask() << 3
    });
    let bare = covered.trailing_ones() as usize;
    (bare < 6).then(|| if bare < 3 { ways[bare] } else { -ways[bare - 3] })
}

/// Starts a surface on the outer particles that have none near them.
fn sow(specks: &mut Vec<MovingSurfel>, matter: &BodyParticles, active: &[bool]) {
    let mut is_host = vec![false; active.len()];
    specks.iter().for_each(|speck| is_host[speck.host] = true);
    let is_outer = |&joint: &usize| active[joint] && (LEAST_LINKS..20).contains(&matter.rig.links(joint).len());
    let is_bare = |&joint: &usize| {
        !is_host[joint] && 4 * matter.rig.links(joint).filter(|&it| is_host[it]).count() < matter.rig.links(joint).len()
    };
    for host in (0..active.len()).filter(is_outer).filter(is_bare) {
        for face in FACES.into_iter().filter(|&face| matter.rig.offsets(host).all(|offset| offset.distance(face) > 0.8))
        {
            let (place, sample) = matter.project(host, matter.place(host) + face * 0.6);
            if sample.is_habitable() && matter.nearest(host, place) == host {
                specks.push(MovingSurfel {
                    place,
                    normal: sample.outward,
                    color: [0; 4],
                    host,
                    youth: Some(YOUTH),
                    origin: None,
                    is_on_wall: false,
                });
            }
        }
    }
}
