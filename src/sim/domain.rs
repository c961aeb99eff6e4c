//! One simulation, as a value that owns everything which its substeps touch.

use super::adhesion::AdhesionStrengths;
use super::clock::StepClock;
use super::collision::CollisionState;
use super::collision::gap_pressure::SealedPatch;
use super::fluid::FluidState;
use super::grab::GrabTargets;
use super::params::SimParams;
use super::particles::neighbors::NeighborLists;
use super::particles::set::ParticleSet;
use super::soft_body::pieces::SoftPieces;
use super::soft_body::step::SoftWorkspace;
use super::solid::bodies::SolidBodies;
use super::solid::contact::pin_targets::AttachmentTargets;
use super::solid::contact::shell_faces::ShellContacts;
use super::solid::gap_film::PieceFilms;
use super::solid::sedimentation::SettlingPiece;
use super::solid::subcycling::ContactSolver;
use super::thermal::conduction::Conduction;
use super::viscoelastic::forces::Viscoelastic;
use crate::math::prelude::*;

/// Particles of one spacing, with the colliders, solids and soft bodies that they meet.
///
/// Between ticks the plugin edits it to match the entities. [`step`](Self::step) then advances it with no other access
/// to the world, so it can be made more than once and moved to another thread.
#[derive(Default)]
pub(crate) struct Domain {
    pub params: SimParams,
    pub clock: StepClock,
    pub particles: ParticleSet,
    pub neighbors: NeighborLists,
    pub collision: CollisionState,
    pub fluid: FluidState,
    pub viscoelastic: Viscoelastic,
    pub adhesion: AdhesionStrengths,
    pub solids: SolidBodies,
    pub solid_contacts: ContactSolver,
    pub shell_contacts: ShellContacts,
    pub piece_films: PieceFilms,
    pub attachments: AttachmentTargets,
    pub grabs: GrabTargets,
    pub conduction: Conduction,
    pub soft_pieces: SoftPieces,
    pub scratch: StepScratch,
}

/// Buffers that hold nothing from one tick to the next. They are kept so that a steady step allocates nothing.
#[derive(Default)]
pub(crate) struct StepScratch {
    pub sealed_patches: Vec<SealedPatch>,
    pub subgrid_weights: Vec<(usize, f32)>,
    pub slots_at_nozzle: Vec<usize>,
    pub churns: Vec<f32>,
    pub curls: Vec<Vec4>,
    pub settling_pieces: Vec<SettlingPiece>,
    pub contact_impulses: Vec<Vec3A>,
    pub soft_bodies: SoftWorkspace,
}

impl Domain {
    /// Whether there is no awake particle or soft body to move in this tick.
    pub fn is_idle(&self) -> bool {
        self.particles.present == 0 && !self.soft_pieces.has_awake()
    }

    /// Adds an offset in m to every position that lasts from tick to tick, except those of the particles. The plugin
    /// moves their components, and the next gather reads those.
    pub fn shift_origin(&mut self, offset: Vec3) {
        self.collision.colliders.shift(offset);
        self.fluid.diffuse.shift(offset);
        self.soft_pieces.shift(offset);
    }
}
