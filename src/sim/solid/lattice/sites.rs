//! A lattice solid's rules for taking on neighbours, breaking, melting and freezing (Wicke 2007).
//!
//! The crystal is the cubic one that bodies are filled on, where the paper's is close-packed.

use serde::{Deserialize, Serialize};

use crate::math::prelude::*;
use crate::sim::clock::StepClock;

/// A site's docking rate fades while it is empty, and recovers while it is filled, in about this many s.
const MEMORY: f32 = 0.3;
/// How soon a site that has just emptied takes a newcomer, in 1/s.
const DOCKING: f32 = 200.0;
/// A particle that freezes out of place comes to bear its full force in this many s, or it would be flung.
const SETTING_TIME: f32 = 1.0;
/// Freezing is the less likely, the further than this many spacings a particle is from its sites.
pub(crate) const SNUG: f32 = 0.1;
/// A site's holder keeps it this far out along each axis, and against a rival that is this much nearer, in spacings.
const HOLDERS_REACH: f32 = 0.6;
const HOLDERS_LEAD: f32 = 0.15;

/// The 18 sites around a particle are among the 27 cells of a cube.
pub(crate) const CELLS: usize = 27;

/// From the middle cell, in spacings.
#[inline]
pub(super) fn site(cell: usize) -> Vec3A {
    Vec3A::new((cell % 3) as f32, (cell / 3 % 3) as f32, (cell / 9) as f32) - 1.0
}

/// The cell of the site nearest to an offset in the crystal's own frame, and how far that is, in spacings.
#[inline]
fn nearest_site(offset: Vec3A) -> Option<(usize, f32)> {
    let mut site = offset.round();
    if site == Vec3A::ZERO {
        let axis = offset.abs().max_position();
        site[axis] = offset[axis].signum();
    }
    (site.length_squared() <= 2.0)
        .then(|| ((site + 1.0).dot(Vec3A::new(1.0, 3.0, 9.0)) as usize, site.distance(offset)))
}

/// All that a particle of a lattice solid remembers.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Crystal {
    /// Turns and strains the crystal's sites into the offsets of the neighbours.
    pub frame: Mat3A,
    /// The share of its force that it bears yet.
    pub grip: f32,
    /// By cell, from 0 to 1. It is 1 just when the site is filled.
    docking: [f32; CELLS],
    /// By cell, the place in the casting of the last tick's holder. One that is out of date is seldom near the site.
    #[serde(default)]
    pub holders: [Option<u32>; CELLS],
}

impl Crystal {
    /// One whose sites take all comers in its first tick.
    pub fn new(frame: Mat3A) -> Self {
        Self { frame, grip: 0.0, docking: [1.0; CELLS], holders: [None; CELLS] }
    }

    /// As [`nearest_site`], but a holder is favoured. Else two rivals could take turns for ever, and shake the solid.
    pub fn site_for(&self, other: usize, offset: Vec3A) -> Option<(usize, f32)> {
        let held = self.holders.iter().position(|&holder| holder == Some(other as u32));
        held.filter(|&cell| (offset - site(cell)).abs().max_element() < HOLDERS_REACH)
            .map(|cell| (cell, offset.distance(site(cell)) - HOLDERS_LEAD))
            .or_else(|| nearest_site(offset))
    }

    /// The axes of a new crystal: to the nearest neighbour, and to the next that is most nearly square to that.
    pub fn seed(offsets: impl Iterator<Item = Vec3A> + Clone) -> Mat3A {
        let least = |cost: &dyn Fn(Vec3A) -> f32| offsets.clone().min_by(|a, b| cost(*a).total_cmp(&cost(*b)));
        let x = least(&Vec3A::length).and_then(Vec3A::try_normalize).unwrap_or(Vec3A::X);
        let y = least(&|offset| offset.length() + 2.0 * offset.dot(x).abs()).map(|y| y.reject_from_normalized(x));
        let y = y.filter(|y| y.length() > 0.1).map_or(x.any_orthonormal_vector(), Vec3A::normalize);
        Mat3A::from_cols(x, y, x.cross(y))
    }

    /// Whether the site takes the particle that has come to it.
    pub fn accepts(&self, cell: usize, position: Vec3A, clock: &StepClock) -> bool {
        let docking = self.docking[cell];
        docking == 1.0
            || docking > 0.0 && clock.poisson_event(docking * DOCKING * clock.tick(), position.into(), cell as u32)
    }

    /// Whether a site has emptied so lately that it could still heal.
    pub fn is_healing(&self) -> bool {
        self.docking.iter().any(|&docking| docking > 0.0 && docking < 1.0)
    }

    /// A site that is torn open never heals.
    pub fn close(&mut self, cell: usize) {
        self.docking[cell] = 0.0;
    }

    /// Lets a tick pass. `misfit` is how far its worst neighbour is from its site, in spacings.
    pub fn age(&mut self, is_filled: impl Fn(usize) -> bool, misfit: f32, tick: f32) {
        let is_new = self.grip == 0.0;
        self.grip = if is_new && misfit < SNUG { 1.0 } else { (self.grip + tick / SETTING_TIME).clamp(1e-3, 1.0) };
        let fading = if is_new { 0.0 } else { (-tick / MEMORY).exp().min(0.999) };
        for (cell, docking) in self.docking.iter_mut().enumerate() {
            *docking =
                if is_filled(cell) { 1.0 } else { Some(*docking * fading).filter(|left| *left > 1e-3).unwrap_or(0.0) };
        }
    }
}
