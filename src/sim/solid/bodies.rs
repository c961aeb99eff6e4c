//! The list of all solid bodies, and the map from each slot of the particle set to its solid body and piece.
//!
//! Both are rebuilt in `PrepareSystems::SyncSolids`. The map follows each sort of the particles.

use super::body::{RebuildScratch, SolidBody};
use super::particle::{ParticleHandle, SolidParticle};
use crate::math::prelude::*;
use crate::sim::particles::column::Column;

/// The solid data of the particle in one slot.
#[derive(Clone, Copy, Default)]
pub(crate) struct SolidSlot {
    /// The index of the particle's solid body and its index in that body, or `None` for a fluid particle.
    pub indices: Option<(u32, u32)>,
    /// The index of the particle's connected piece, which is unique across all solid bodies in this tick.
    pub piece: u32,
    /// The position in the body's rest shape, in m.
    pub rest: Vec3,
    /// Whether the particle is in a lattice solid, where rest positions do not tell which particles are neighbours.
    pub is_lattice: bool,
    /// Whether the particle is a node of a thin shell.
    pub is_shell: bool,
    /// Whether the particle is part of a cloth or a rope.
    pub is_fiber: bool,
    /// Whether the particle has frozen to a collider, which then holds it as a pin does.
    pub is_frozen_to_collider: bool,
    pub exemption: Exemption,
}

/// Why a particle passes through colliders, and so through which.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Exemption {
    /// It meets them all.
    #[default]
    None,
    /// It is of a cloth or a rope, and a pin holds it on or under a surface. It passes all.
    Pinned,
    /// It is of a rope, near a pin that lies in a collider. It passes those that its rope lists for it.
    Embedded,
    /// It is of a cloth that is held, and one of its links is far overstretched. It passes those that it cannot push
    /// aside.
    Overstretched,
    /// It has been kept far from where its skeleton wants it. It passes all.
    LeftBehind,
}

impl SolidSlot {
    /// The particle's handle, or `None` for a fluid particle.
    #[inline]
    pub(crate) fn handle(&self) -> Option<ParticleHandle> {
        self.indices.map(|(solid, index)| (solid as usize, index as usize))
    }
}

/// All solid bodies of a domain.
#[derive(Default)]
pub(crate) struct SolidBodies {
    /// The solid bodies, sorted by [`SolidBody::number`].
    pub bodies: Vec<SolidBody>,
    /// The solid data of each slot. It is empty if there are no solid bodies.
    pub slots: Column<SolidSlot>,
    /// The number of pieces: one more than the highest [`SolidSlot::piece`].
    pub piece_count: u32,
    /// The [`SolidBody::number`] that the next new solid body gets.
    pub next_body: u32,

    /// Whether a solid body has been removed, so that some piece may have lost its last particle.
    pub has_lost_bodies: bool,
    pub scratch: RebuildScratch,
}

impl SolidBodies {
    pub fn is_empty(&self) -> bool {
        self.bodies.is_empty()
    }

    /// The slot, the piece and the rest state of each particle that displaces its own volume of liquid.
    ///
    /// Shells are left out because they displace what they enclose. Lattice solids are left out because they need their
    /// full weight on a boundary to solidify without jitter.
    pub(crate) fn displacing_members(&self) -> impl Iterator<Item = (usize, usize, &SolidParticle)> {
        let solids = self.bodies.iter().filter(|solid| !solid.is_shell && solid.model.has_rest_shape());
        let particles = solids.flat_map(|solid| solid.slots.iter().zip(&solid.members));
        particles.map(|(&slot, particle)| (slot as usize, self.slots[slot as usize].piece as usize, particle))
    }

    /// The index of the solid body with this number, or else the index at which to insert it.
    pub(crate) fn index_of(&self, number: u32) -> Result<usize, usize> {
        self.bodies.binary_search_by_key(&number, |solid| solid.number)
    }
}
