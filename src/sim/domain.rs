//! One simulation, as a value that owns everything which its substeps read and write.
//!
//! The order in which the substeps use these parts is in [`step`](super::step).

use super::adhesion::AdhesionStrengths;
use super::clock::StepClock;
use super::collision::CollisionState;
use super::collision::gap_pressure::SealedPatch;
use super::fluid::FluidState;
use super::fluid::time_step::StepController;
use super::grab::GrabTargets;
use super::islands::Islands;
use super::params::SimParams;
use super::particles::neighbors::NeighborLists;
use super::particles::set::ParticleSet;
use super::soft_body::pieces::SoftPieces;
use super::soft_body::step::SoftWorkspace;
use super::solid::bodies::SolidBodies;
use super::solid::body::SolidBody;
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
    /// The islands that are stepped apart.
    pub batches: Batches,
    pub scratch: StepScratch,
    /// Whether this is only a [stand-in](Self::make_stand_in) for a domain that is stepping on another thread.
    pub is_stand_in: bool,
}

/// The batches of islands besides the one that is stepped in the domain itself.
#[derive(Default)]
pub(crate) struct Batches {
    /// The step controller and the pressure solver's back-off of each batch of the last tick.
    pub controllers: Vec<(StepController, f32)>,
    pub(super) islands: Islands,
    pub(super) list: Vec<Batch>,
    /// How many of the batches hold particles. It is zero outside the substeps.
    pub(super) active: usize,
    /// The domain's list of solid bodies, while all of those are in other batches.
    pub(super) spare_bodies: Vec<SolidBody>,
    /// The lists of nearby colliders and of vessels that are not in use: the batches', or else the domain's.
    pub(super) nearby: Vec<u32>,
    pub(super) vessels: Vec<u32>,
}

/// One batch, with buffers of its own.
#[derive(Default)]
pub(super) struct Batch {
    pub domain: Domain,
    /// The slots that its particles had as the tick began.
    pub slots: Vec<u32>,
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
    /// The normal or the tangent of each particle of one shell or rope, for the drag of air and liquid.
    pub flow_directions: Vec<Vec3A>,
    /// The working memory of the soft bodies' step.
    pub soft_bodies: SoftWorkspace,
}

impl Domain {
    /// Whether there is no awake particle or soft body to move in this tick.
    pub fn is_idle(&self) -> bool {
        self.particles.live_count == 0 && !self.soft_pieces.has_awake()
    }

    /// Makes `stand_in` hold what may be read of this domain while it steps on another thread: its settings, this
    /// `clock`, and the poses and shapes of its nearby colliders.
    pub fn make_stand_in(&self, stand_in: &mut Self, clock: StepClock) {
        (stand_in.params, stand_in.clock, stand_in.is_stand_in) = (self.params.clone(), clock, true);
        self.collision.colliders.copy_nearby_to(&mut stand_in.collision.colliders);
    }

    /// Whether the last tick could not push the rigid bodies in step with their engine, being paused, slowed or
    /// skipped while the engine went on.
    pub fn is_detached(&self) -> bool {
        self.params.world_tick.is_some() && (self.params.relative_rate != 1.0 || self.clock.elapsed_in_tick() == 0.0)
    }

    /// The time over which the last tick's impulses on rigid bodies act, in s.
    pub fn coupling_secs(&self) -> f32 {
        self.params.world_tick.filter(|_| self.is_detached()).unwrap_or(self.clock.elapsed_in_tick())
    }

    /// Adds an offset in m to every position that lasts from tick to tick, except those of the particles. The plugin
    /// moves their components, and the next gather reads those.
    pub fn shift_origin(&mut self, offset: Vec3) {
        self.collision.colliders.shift(offset);
        self.fluid.diffuse.shift(offset);
        self.soft_pieces.shift(offset);
    }
}
