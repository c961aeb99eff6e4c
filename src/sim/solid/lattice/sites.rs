//! The local crystal of a particle in a lattice solid, with the rules by which its sites take, keep and lose neighbours
//! (Wicke 2007). They are applied as the sites are assigned, between ticks.
//!
//! The crystal is the simple cubic one on which bodies are filled, whereas the paper's is close-packed. The paper's
//! probabilities are rates here, so that the tick rate does not change the behaviour.

use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::tuning::{
    LATTICE_CAPTURE_RATE, LATTICE_HEALING_TIME, LATTICE_OCCUPANT_BIAS, LATTICE_OCCUPANT_RANGE, LATTICE_SITE_TOLERANCE,
    LATTICE_SOLIDIFICATION_TIME,
};

/// The number of cells in the 3 × 3 × 3 cube around a particle, 18 of which are its sites.
pub(crate) const CELLS: usize = 27;

/// The offset of a cell from the middle one, in spacings.
#[inline]
pub(super) fn site_offset(cell: usize) -> Vec3A {
    Vec3A::new((cell % 3) as f32, (cell / 3 % 3) as f32, (cell / 9) as f32) - 1.0
}

/// The cell of the site nearest to an offset in the crystal's frame, and the distance to it in spacings. It is `None`
/// if the offset rounds to a corner of the cube or lies outside it.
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

/// The component with all the state that a particle of a lattice solid keeps from tick to tick.
#[derive(Clone, Copy)]
pub(crate) struct Crystal {
    /// The local deformation gradient, which maps the crystal's sites to the offsets of the neighbours.
    pub frame: Mat3A,
    /// The particle's strength, which rises from zero to one as it solidifies and scales its springs.
    pub strength: f32,
    /// For each cell, the factor from 0 to 1 on its rate of taking a neighbour. After the crystal's first tick, it is 1
    /// only if the site is filled.
    pub capture_factors: [f32; CELLS],
    /// For each cell, the index in the solid body of the last tick's occupant. A rebuild can leave an index out of
    /// date, but it then seldom names a particle near the site.
    pub occupants: [Option<u32>; CELLS],
}

impl Crystal {
    /// A crystal whose sites accept any neighbour in its first tick.
    pub fn new(frame: Mat3A) -> Self {
        Self { frame, strength: 0.0, capture_factors: [1.0; CELLS], occupants: [None; CELLS] }
    }

    /// The cell and the misfit for the neighbour `other`, as from [`nearest_site`], but with a site's last occupant
    /// favoured. Otherwise two rivals could alternate for ever, and shake the solid.
    pub fn site_for(&self, other: usize, offset: Vec3A) -> Option<(usize, f32)> {
        let occupied_cell = self.occupants.iter().position(|&occupant| occupant == Some(other as u32));
        occupied_cell
            .filter(|&cell| (offset - site_offset(cell)).abs().max_element() < LATTICE_OCCUPANT_RANGE)
            .map(|cell| (cell, offset.distance(site_offset(cell)) - LATTICE_OCCUPANT_BIAS))
            .or_else(|| nearest_site(offset))
    }

    /// The frame of a new crystal. Its first axis points to the nearest neighbour, and its second towards a near
    /// neighbour that is most nearly perpendicular to that.
    pub fn seed_frame(offsets: impl Iterator<Item = Vec3A> + Clone) -> Mat3A {
        let cheapest = |cost: &dyn Fn(Vec3A) -> f32| offsets.clone().min_by(|a, b| cost(*a).total_cmp(&cost(*b)));
        let x = cheapest(&Vec3A::length).and_then(Vec3A::try_normalize).unwrap_or(Vec3A::X);
        let y = cheapest(&|offset| offset.length() + 2.0 * offset.dot(x).abs()).map(|y| y.reject_from_normalized(x));
        let y = y.filter(|y| y.length() > 0.1).map_or(x.any_orthonormal_vector(), Vec3A::normalize);
        Mat3A::from_cols(x, y, x.cross(y))
    }

    /// Whether a site takes the neighbour that is nearest to it. A filled site always does, and one that has lately
    /// emptied does so at random, seeded by `position`.
    pub fn accepts(&self, cell: usize, position: Vec3A, clock: &StepClock) -> bool {
        let docking = self.capture_factors[cell];
        docking == 1.0
            || docking > 0.0
                && clock.poisson_event(docking * LATTICE_CAPTURE_RATE * clock.tick_secs(), position.into(), cell as u32)
    }

    /// Whether any site has emptied so recently that it could still take a new neighbour.
    pub fn is_healing(&self) -> bool {
        self.capture_factors.iter().any(|&docking| docking > 0.0 && docking < 1.0)
    }

    /// Marks a site as torn, so that it does not heal.
    pub fn close_site(&mut self, cell: usize) {
        self.capture_factors[cell] = 0.0;
    }

    /// Advances the strength and the sites' rates by a `tick` in s. `misfit` is the greatest distance of a neighbour
    /// from its site, in spacings. Sites that are empty in the first tick are closed.
    pub fn advance(&mut self, is_filled: impl Fn(usize) -> bool, misfit: f32, tick: f32) {
        let is_new = self.strength == 0.0;
        self.strength = if is_new && misfit < LATTICE_SITE_TOLERANCE {
            1.0
        } else {
            (self.strength + tick / LATTICE_SOLIDIFICATION_TIME).clamp(1e-3, 1.0)
        };
        let decay = if is_new { 0.0 } else { (-tick / LATTICE_HEALING_TIME).exp().min(0.999) };
        for (cell, docking) in self.capture_factors.iter_mut().enumerate() {
            *docking =
                if is_filled(cell) { 1.0 } else { Some(*docking * decay).filter(|left| *left > 1e-3).unwrap_or(0.0) };
        }
    }
}
