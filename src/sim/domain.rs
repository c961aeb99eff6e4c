//! One simulation, as a value that owns everything which its substeps read and write.
//!
//! The order in which the substeps use these parts is in [`step`](super::step).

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

/// Particles of one spacing, with the colliders, solids and soft bodies that they interact with.
///
/// Between ticks the plugin edits it to match the entities. [`step`](Self::step) then advances it with no access to the
/// world, so it can be made more than once and moved to another thread.
#[derive(Default)]
pub(crate) struct Domain {
    pub params: SimParams,
    pub clock: StepClock,
    pub particles: ParticleSet,
    pub neighbors: NeighborLists,
    /// The colliders, the coupled rigid bodies, and the boundary samples of this substep.
    pub collision: CollisionState,
    /// The liquids' materials, and the state of the density, pressure and viscosity solvers.
    pub fluid: FluidState,
    /// The elastic state of the particles of viscoelastic liquids.
    pub viscoelastic: Viscoelastic,
    /// How strongly each particle sticks to colliders and solids.
    pub adhesion: AdhesionStrengths,
    /// The solids that are made of particles.
    pub solids: SolidBodies,
    /// The contact constraints of solid particles.
    pub solid_contacts: ContactSolver,
    /// The contacts between particles and the triangles of thin shells.
    pub shell_contacts: ShellContacts,
    /// The state of the liquid film between solid pieces and fixed boundaries.
    pub piece_films: PieceFilms,
    /// The targets of pinned particles.
    pub attachments: AttachmentTargets,
    /// The targets of grabbed particles.
    pub grabs: GrabTargets,
    /// The state of the heat conduction solver.
    pub conduction: Conduction,
    /// The soft bodies that are made of finite elements.
    pub soft_pieces: SoftPieces,
    pub scratch: StepScratch,
}

/// Buffers that hold nothing from one tick to the next. They are kept so that a steady step allocates nothing.
#[derive(Default)]
pub(crate) struct StepScratch {
    /// The patches that one rigid body seals against boundaries, for the gap pressure.
    pub sealed_patches: Vec<SealedPatch>,
    /// The slots and kernel weights of the liquid particles around one point of a sub-grid body.
    pub subgrid_weights: Vec<(usize, f32)>,
    /// The slots of the particles around one emitter's nozzle.
    pub slots_at_nozzle: Vec<usize>,
    /// The rate at which each particle's neighbours approach it, in 1/s, which decides where spray is emitted.
    pub approach_rates: Vec<f32>,
    /// The curl of the velocity at each particle, for vorticity confinement.
    pub curls: Vec<Vec4>,
    /// The sums for each solid piece that the sedimentation model needs.
    pub settling_pieces: Vec<SettlingPiece>,
    /// The impulses of the solids' contacts, summed over the subcycles, in N·s.
    pub contact_impulses: Vec<Vec3A>,
    /// The working memory of the soft bodies' step.
    pub soft_bodies: SoftWorkspace,
}

impl Domain {
    /// Whether there is no awake particle or soft body to move in this tick.
    pub fn is_idle(&self) -> bool {
        self.particles.live_count == 0 && !self.soft_pieces.has_awake()
    }

    /// Adds an offset in m to every position that lasts from tick to tick, except those of the particles. The plugin
    /// moves their components, and the next gather reads those.
    pub fn shift_origin(&mut self, offset: Vec3) {
        self.collision.colliders.shift(offset);
        self.fluid.diffuse.shift(offset);
        self.soft_pieces.shift(offset);
    }
}
