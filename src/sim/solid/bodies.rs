//! All solid bodies, and the place that each solid particle has in them.

use super::body::{Scratch, SolidBody};
use super::particle::{ParticleHandle, SolidParticle};
use crate::math::prelude::*;
use crate::sim::particles::column::Column;

/// What the substeps need to know of each slot.
#[derive(Clone, Copy, Default)]
pub(crate) struct SolidSlot {
    /// Index into the castings and then into their members; none for a liquid.
    pub at: Option<(u32, u32)>,
    /// Tells its connected piece from all others in this tick.
    pub piece: u32,
    pub rest: Vec3,
    /// Whether it is in a lattice, where the rest place says nothing of who its neighbours are.
    pub can_slip: bool,
    pub is_shell: bool,
    pub is_frozen_fast: bool,
}

impl SolidSlot {
    #[inline]
    pub(crate) fn handle(&self) -> Option<ParticleHandle> {
        self.at.map(|(casting, place)| (casting as usize, place as usize))
    }
}

#[derive(Default)]
pub(crate) struct SolidBodies {
    /// In order of their numbers.
    pub bodies: Vec<SolidBody>,
    pub slots: Column<SolidSlot>,
    /// One more than the highest [`SolidSlot::piece`].
    pub piece_count: u32,
    pub next_body: u32,
    /// The next [`SolidPiece::number`](crate::SolidPiece::number).
    pub next_piece: u32,
    /// Whether some piece may have lost its last particle.
    pub has_lost_bodies: bool,
    pub scratch: Scratch,
}

impl SolidBodies {
    pub fn is_empty(&self) -> bool {
        self.bodies.is_empty()
    }

    /// The slot, the piece and the record of each particle that displaces its own volume of liquid. A shell displaces
    /// what it encloses. A lattice is left out, since it needs its full weight on a wall to set calmly.
    pub(crate) fn displacing_members(&self) -> impl Iterator<Item = (usize, usize, &SolidParticle)> {
        let castings = self.bodies.iter().filter(|casting| !casting.is_shell && casting.lattice.is_none());
        let members = castings.flat_map(|casting| casting.slots.iter().zip(&casting.members));
        members.map(|(&slot, member)| (slot as usize, self.slots[slot as usize].piece as usize, member))
    }

    /// Where the casting with this number is, or else where it would go.
    pub(crate) fn index_of(&self, number: u32) -> Result<usize, usize> {
        self.bodies.binary_search_by_key(&number, |casting| casting.number)
    }
}
