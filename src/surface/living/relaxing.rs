//! One step of a living surface: it moves, loses the specks that are crowded or buried, and grows where it has gaps.

use std::f32::consts::FRAC_PI_3;
use std::ops::Range;

use bevy::prelude::*;
use rayon::prelude::*;

use super::potentials::{Matter, Sample, Speck};
use crate::geometry::{Nearest, PointSet};
use crate::sph::{PointSearch, VectorPath};
use crate::surface::seeds::FACES;

/// The steps for which a speck settles.
pub(super) const YOUTH: u8 = 20;
/// In pitches: no two specks are nearer than the first, and one is added where none is as near as the second.
const CROWDED: f32 = 0.5;
const BARE: f32 = 0.8;
/// A particle with fewer neighbours is drawn as a drop.
pub(super) const LEAST_LINKS: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Walls<'a> {
    /// From a joint to the wall beside it, if there is one.
    pub toward: &'a (dyn Fn(usize) -> Option<Vec3A> + Sync),
    /// The face of that wall which is nearest to a place.
    pub face: &'a (dyn Fn(usize, Vec3A) -> Option<Nearest> + Sync),
}

#[derive(Default)]
pub(super) struct Relaxer {
    search: PointSearch,
    neighbours: Vec<u32>,
    spans: Vec<Range<usize>>,
    added: PointSet,
}

impl Relaxer {
    /// The surface changes only around the joints that are `active`.
    pub fn step(
        &mut self,
        specks: &mut Vec<Speck>,
        (matter, active): (&Matter, &[bool]),
        walls: Walls,
        pitch: f32,
        path: VectorPath,
    ) {
        self.neighbours.clear();
        self.spans.clear();
        self.spans.resize(specks.len(), 0..0);
        for (own, others) in
            self.search.run(specks.iter().map(|speck| speck.place), pitch, path).filter(|it| active[specks[it.0].host])
        {
            let start = self.neighbours.len();
            self.neighbours.extend(others.filter(|&other| other != own).map(|other| other as u32));
            self.spans[own] = start..self.neighbours.len();
        }
        let (old, near) =
            (&*specks, |own: usize| self.neighbours[self.spans[own].clone()].iter().map(|&it| it as usize));
        let moved = old.par_iter().enumerate().with_min_len(256).map(|(own, &speck)| match active[speck.host] {
            true => (advance(own, old, near(own), matter, walls, pitch), gap(own, old, near(own), pitch)),
            false => (Some(speck), None),
        });
        let moved: Vec<_> = moved.collect();
        self.added.reset(BARE * pitch);
        specks.clear();
        specks.extend(moved.iter().filter_map(|it| it.0));
        // Nothing grows over a surface that has set, though that may lie well off the field's.
        let mut set: Vec<_> =
            specks.iter().filter(|speck| speck.youth.is_none() && active[speck.host]).copied().collect();
        set.sort_unstable_by_key(|speck| speck.host);
        let set_on =
            |host: usize| set[set.partition_point(|it| it.host < host)..].iter().take_while(move |it| it.host == host);
        let is_over = |speck: &Speck, it: &Speck| {
            it.normal.dot(speck.normal) > 0.3
                && (speck.place - it.place).reject_from_normalized(it.normal).length() < BARE * pitch
        };
        for (parent, way) in moved.into_iter().filter_map(|(parent, way)| parent.zip(way)) {
            let place = parent.place + way.reject_from_normalized(parent.normal);
            let host = matter.nearest(parent.host, place);
            let child = Speck { place, host, youth: Some(YOUTH), origin: None, ..parent };
            if active[host]
                && !set_on(host).chain(set_on(parent.host)).any(|it| is_over(&child, it))
                && !self.added.any_within(place.into(), BARE * pitch)
                && is_at_home(&child, &matter.sample(host, place), matter, walls)
            {
                self.added.insert(place.into());
                specks.push(child);
            }
        }
        sow(specks, matter, active);
    }
}

fn advance(
    own: usize,
    all: &[Speck],
    near: impl Iterator<Item = usize> + Clone,
    matter: &Matter,
    walls: Walls,
    pitch: f32,
) -> Option<Speck> {
    let (mut speck, sample) = (all[own], matter.sample(all[own].host, all[own].place));
    let mobility = sample.softness.powi(2).max(if speck.youth.is_some() { 0.7 } else { 0.0 });
    if mobility < 0.01 && speck.youth.is_none() {
        return Some(speck);
    }
    let crowds = |other: usize| {
        (other < own || all[other].youth.is_none() && speck.youth.is_some())
            && all[other].place.distance(speck.place) < CROWDED * pitch
            && all[other].normal.dot(speck.normal) > 0.3
    };
    let is_folded = !speck.is_on_wall && speck.normal.dot(sample.outward) < 0.2;
    let is_lost = !is_at_home(&speck, &sample, matter, walls)
        || is_folded
        || matter.rig.links(speck.host).len() < LEAST_LINKS
        || near.clone().any(crowds);
    if is_lost && (speck.youth.is_some() || mobility > 0.3) {
        return None;
    } else if mobility >= 0.01 {
        speck = speck.relax(&sample, near.map(|other| &all[other]), pitch, mobility);
        match (walls.toward)(speck.host) {
            Some(toward) => speck.meet((walls.face)(speck.host, speck.place), sample.outward, toward),
            None => speck.is_on_wall = false,
        }
        (speck.origin, speck.host) = (None, matter.nearest(speck.host, speck.place));
    }
    speck.youth = if mobility > if speck.youth.is_some() { 0.8 } else { 0.2 } {
        Some(YOUTH)
    } else {
        speck.youth.and_then(|left| left.checked_sub(1))
    };
    Some(speck)
}

fn is_at_home(speck: &Speck, sample: &Sample, matter: &Matter, walls: Walls) -> bool {
    match speck.is_on_wall.then(|| (walls.toward)(speck.host)).flatten() {
        Some(toward) => matter.wets(speck.host, speck.place, toward),
        None => sample.is_habitable(),
    }
}

/// The way to a place beside a speck that nothing covers.
fn gap(own: usize, all: &[Speck], near: impl Iterator<Item = usize> + Clone, pitch: f32) -> Option<Vec3A> {
    let speck = all[own];
    let (across, up) = speck.normal.any_orthonormal_pair();
    let way = |step: usize| Vec2::from_angle(own as f32 + FRAC_PI_3 * step as f32) * 1.05 * pitch;
    let covers =
        |way: Vec3A, other: usize| all[other].place.distance_squared(speck.place + way) < (BARE * pitch).powi(2);
    (0..6).map(way).map(|way| across * way.x + up * way.y).find(|&way| !near.clone().any(|other| covers(way, other)))
}

/// Starts a surface on the outer particles that have none near them.
fn sow(specks: &mut Vec<Speck>, matter: &Matter, active: &[bool]) {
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
                specks.push(Speck {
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
