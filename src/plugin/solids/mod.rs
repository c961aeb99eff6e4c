//! Elastic and rigid solids, and elastic liquids.
//!
//! A solid body's particles form a *casting*, and bond to their neighbours as they lie. So do particles
//! that freeze, together with the pieces that they touch. Bonds alone keep a casting's shape. Solids
//! meet liquids in the pressure solve, and each other and walls through contacts of their own. Shells meet liquids through
//! contacts too.

pub(crate) mod bind_pose;
pub(crate) mod fracture;
pub(crate) mod interpolation;
pub(crate) mod piece_pose;
pub(crate) mod pieces;
mod refine_coarse;
pub(crate) mod shell_melt;
pub(crate) mod solidify;
mod sync;

use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::fracture::{crack_fronts, cutting, damage, teleport_tear};
use self::interpolation::{EasePieces, Eased};
use self::pieces::{ParticlePiece, PieceMerged, PieceSplit};
use super::attachments::pin::{AttachmentTargets, ParticlePin};
use super::attachments::{anchor_motion, pin};
use super::colliders::{ColliderSystems, FindCarriers, NoteTouches};
use super::cutting::BladeSweeps;
use super::fluids::{FluidSystems, ReadLiquids, SolveDivergence};
use super::particles::change_detection::any_newer;
use super::particles::{CoarseSolid, Phase};
use super::schedule::{
    NeighborSystems, PrepareSystems, PublishSystems, SlushPrepare, SlushPublish, SlushSubstep, SubstepSystems,
};
use super::sleep::components::Awake;
use crate::sim::adhesion::AdhesionStrengths;
use crate::sim::particles::column::Column;
use crate::sim::particles::integrate::{Gravity, Move, OwnForces};
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::body::{Scratch, SolidBody, SolidParticle};
use crate::sim::solid::contact::constraint::ParticleHandle;
use crate::sim::solid::contact::shell_faces;
use crate::sim::solid::contact::shell_faces::ShellContacts;
use crate::sim::solid::gap_film::PieceFilms;
use crate::sim::solid::lattice::forces;
use crate::sim::solid::subcycling::ContactSolver;
use crate::sim::solid::{gap_film, sedimentation, subcycling};
use crate::sim::viscoelastic::forces::Viscoelastic;
use crate::sim::{adhesion, viscoelastic};

/// Where a particle belongs. Being a component, it outlasts the disabling of its body.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
#[require(ParticlePiece(Entity::PLACEHOLDER))]
pub(crate) struct RestPosition {
    pub casting: u32,
    /// In m, from the casting's first particle.
    pub position: Vec3,
    /// Whether it is in its softening range.
    is_soft: bool,
}

/// What the substeps need to know of each slot.
#[derive(Clone, Copy, Default)]
struct SolidSlot {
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

#[derive(Resource, Default)]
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
    has_lost_bodies: bool,
    pub scratch: Scratch,
}

impl SolidBodies {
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

/// Takes the pairs of two solid particles out of the pair lists.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct TakeSolidPairs;

/// Adhesion, the last of the plugin's forces.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Cling;

/// Splits coarse particles, just before the gather.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Refine;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<SolidBodies>()
        .init_resource::<ContactSolver>()
        .init_resource::<PieceFilms>()
        .init_resource::<ShellContacts>()
        .init_resource::<AttachmentTargets>()
        .init_resource::<Viscoelastic>()
        .init_resource::<AdhesionStrengths>()
        .add_observer(pin::let_go::<Remove, ParticlePin>)
        .add_observer(anchor_motion::shift)
        .add_observer(pin::let_go::<Add, Disabled>)
        .add_message::<PieceSplit>()
        .add_message::<PieceMerged>()
        // Also in frames without a tick, so that a paused game shows no leftovers.
        .add_systems(PostUpdate, pieces::despawn_particles_of_lost_pieces);
    let ease = interpolation::ease.in_set(EasePieces).after(FindCarriers).before(TransformSystems::Propagate);
    app.init_resource::<Eased>()
        .add_systems(PostUpdate, (ease, interpolation::put_back.after(EasePieces).after(TransformSystems::Propagate)));
    add_tick_systems(app);
    add_substep_systems(app);
}

fn has_solids(solids: Res<SolidBodies>) -> bool {
    !solids.bodies.is_empty()
}

fn has_goo(goo: Res<Viscoelastic>) -> bool {
    !goo.is_empty()
}

/// Coarse particles must split before any new grouping, so with them it waits for the next tick.
fn has_changed_in_tick(
    solids: Res<SolidBodies>,
    phases: Query<Ref<Phase>, Awake>,
    ticks: SystemChangeTick,
    coarse: Query<(), (With<CoarseSolid>, Awake)>,
) -> bool {
    let is_broken = solids.bodies.iter().any(|casting| casting.is_torn || casting.is_cracked);
    let mut tables = phases.contiguous_iter().into_iter().flatten();
    let has_turned = tables.any(|it| any_newer(it.changed_ticks_slice(), ticks.last_run(), ticks.this_run()))
        && phases.iter().any(|phase| phase.is_changed() && solidify::has_turned(&phase));
    coarse.is_empty() && (is_broken || has_turned)
}

fn add_tick_systems(app: &mut App) {
    // A game changes particles between ticks, and heat and breaking within them. So this runs at both ends.
    let regroup = || {
        let has_new_pieces =
            |solids: Res<SolidBodies>| solids.has_lost_bodies || solids.bodies.iter().any(|it| it.has_new_pieces);
        let pieces = (pieces::identify, piece_pose::measure).chain().run_if(has_new_pieces);
        (solidify::note_rest_places, sync::collect_solid_particles, forces::assign_sites, pieces).chain()
    };
    // A rip splits the coarse particles, and must then pass among their children too.
    let split = (teleport_tear::rip, refine_coarse::refine).chain().run_if(any_with_component::<CoarseSolid>);
    let refine = (pieces::despawn_particles_of_lost_pieces, shell_melt::gather_melt, split, teleport_tear::rip);
    let any_solid = |solids: Res<SolidBodies>, set: Res<ParticleSet>| set.solids > 0 || !solids.bodies.is_empty();
    let has_blades = |strokes: Res<BladeSweeps>| !strokes.is_empty();
    let harm = (damage::note_damage, crack_fronts::crack, cutting::cut.run_if(has_blades), damage::note_cracks).chain();
    let prepare = (
        regroup().run_if(any_solid),
        sync::assign_solid_slots,
        shell_faces::forget.run_if(not(has_solids)),
        cutting::note_starts.run_if(has_blades),
        viscoelastic::forces::gather,
        adhesion::gather,
        pin::read_pins,
        pin::read_frost,
    );
    let publish = (
        viscoelastic::forces::scatter.run_if(has_goo),
        (harm, forces::store_crystals, piece_pose::measure).chain().run_if(has_solids),
        pin::publish_loads,
        (shell_melt::gather_melt, regroup(), forces::store_crystals).chain().run_if(has_changed_in_tick),
    );
    app.add_systems(
        SlushPrepare,
        (
            refine.chain().in_set(Refine).in_set(PrepareSystems::Mend),
            (anchor_motion::follow, pin::add_wake_regions)
                .chain()
                .in_set(PrepareSystems::Stir)
                .ambiguous_with(PrepareSystems::Stir),
            bind_pose::note_moulds.after(ReadLiquids).before(PrepareSystems::Reach),
            prepare.chain().in_set(PrepareSystems::Follow).after(FluidSystems),
        ),
    )
    .add_systems(SlushPublish, publish.chain().in_set(PublishSystems::Solids));
}

fn add_substep_systems(app: &mut App) {
    let solids = (
        (subcycling::follow, shell_faces::follow).chain().in_set(NeighborSystems::Follow).before(ColliderSystems),
        shell_faces::expect_support
            .in_set(SubstepSystems::Forces)
            .after(Gravity)
            .before(viscoelastic::forces::apply_stress)
            .before(OwnForces),
        subcycling::take_solid_pairs
            .in_set(SubstepSystems::Neighbors)
            .after(NeighborSystems::Search)
            .in_set(TakeSolidPairs),
        (gap_film::support_pieces, sedimentation::settle_pieces, subcycling::subtract_last_pressure)
            .chain()
            .in_set(SubstepSystems::Divergence)
            .before(SolveDivergence),
        subcycling::record_pressure_acceleration.in_set(SubstepSystems::Divergence).after(SolveDivergence),
        (
            subcycling::add_wall_contacts,
            subcycling::add_liquid_contacts,
            pin::add_pin_contacts,
            shell_faces::find_contacts,
        )
            .chain()
            .in_set(SubstepSystems::Integrate)
            .before(Move),
        subcycling::advance.in_set(SubstepSystems::Integrate).after(Move),
    );
    let goo = (
        viscoelastic::forces::follow.in_set(NeighborSystems::Follow).before(subcycling::follow),
        viscoelastic::forces::apply_stress.in_set(SubstepSystems::Forces).after(Gravity).before(OwnForces),
        viscoelastic::forces::obey_pins
            .in_set(SubstepSystems::Integrate)
            .after(NoteTouches)
            .before(subcycling::add_wall_contacts),
    );
    let clinging = (adhesion::adhere_to_walls, adhesion::adhere_to_solids.run_if(has_solids)).chain();
    let sticky = (
        adhesion::follow.in_set(NeighborSystems::Follow).before(ColliderSystems),
        clinging.in_set(SubstepSystems::Forces).in_set(Cling).after(OwnForces),
    );
    let is_sticky = |stickiness: Res<AdhesionStrengths>| !stickiness.is_empty();
    app.add_systems(SlushSubstep, (solids.distributive_run_if(has_solids), goo.distributive_run_if(has_goo)))
        .add_systems(SlushSubstep, sticky.run_if(is_sticky));
}
