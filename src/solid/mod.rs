//! Elastic and rigid solids, and elastic liquids.
//!
//! A solid body's particles form a *casting*, and bond to their neighbours as they lie. So do particles
//! that freeze, together with the pieces that they touch. Bonds alone keep a casting's shape. Solids
//! meet liquids in the pressure solve, and each other and walls through contacts of their own. Shells meet liquids through
//! contacts too.

mod adhesion;
mod bonds;
mod casting;
mod contact;
mod cracking;
mod crystal;
mod cutting;
mod cycles;
mod damage;
mod easing;
mod elasticity;
mod fibres;
mod film;
mod fronts;
mod gauge;
mod goo;
mod grip;
mod inertia;
mod lattice;
mod loading;
mod material;
mod melting;
mod mould;
mod pieces;
mod pin;
mod plasticity;
mod plate;
mod pose;
mod refining;
mod rigid;
mod ripping;
mod roll_call;
mod rotation;
pub(crate) mod saved;
mod sedimentation;
mod setting;
mod shell;
mod skyline;
mod squeeze;
mod stability;
mod stress;
mod stretch;
mod surgery;
mod tally;
#[cfg(test)]
mod tests;
mod trail;
mod triangles;
mod wetting;

use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::casting::{Scratch, SolidBody};
pub(crate) use self::crystal::{Crystal, LatticePhaseChange};
#[cfg(feature = "render")]
pub(crate) use self::easing::EasePieces;
pub(crate) use self::gauge::StressQuery;
pub(crate) use self::material::stiffness;
pub(crate) use self::pieces::SoftBodyPiece;
pub use self::pieces::{ParticlePiece, PieceMerged, PieceSplit, SolidPiece};
pub use self::pin::ParticlePin;
pub(crate) use self::pin::PinState as PinHold;
pub(crate) use self::rotation::nearest_rotation;
pub(crate) use self::setting::detach_from_solid;
pub(crate) use self::trail::{AnchorMotion, most_held_speed};
#[cfg(feature = "render")]
pub(crate) use self::{
    bonds::Correction,
    damage::Damage,
    mould::{BindPose, BindPoses},
};
use crate::blade::BladeSweeps;
use crate::collider::{ColliderSystems, FindCarriers, NoteTouches};
use crate::fluid::{FluidSystems, ReadLiquids, SolveDivergence};
use crate::particles::{Awake, CoarseSolid, Column, Gravity, Move, OwnForces, ParticleSet, Phase, any_newer};
use crate::step::{
    NeighborSystems, PrepareSystems, PublishSystems, SlushPrepare, SlushPublish, SlushSubstep, SubstepSystems,
};

/// Where a particle belongs. Being a component, it outlasts the disabling of its body.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
#[require(ParticlePiece(Entity::PLACEHOLDER))]
pub(crate) struct RestPosition {
    casting: u32,
    /// In m, from the casting's first particle.
    pub position: Vec3,
    /// Whether it is in its softening range.
    is_soft: bool,
}

/// What the substeps need to know of each slot.
#[derive(Clone, Copy, Default)]
struct SolidSlot {
    /// Index into the castings and then into their members; none for a liquid.
    at: Option<(u32, u32)>,
    /// Tells its connected piece from all others in this tick.
    piece: u32,
    rest: Vec3,
    /// Whether it is in a lattice, where the rest place says nothing of who its neighbours are.
    can_slip: bool,
    is_shell: bool,
    is_frozen_fast: bool,
}

impl SolidSlot {
    #[inline]
    fn handle(&self) -> Option<contact::ParticleHandle> {
        self.at.map(|(casting, place)| (casting as usize, place as usize))
    }
}

#[derive(Resource, Default)]
pub(crate) struct SolidBodies {
    /// In order of their numbers.
    bodies: Vec<SolidBody>,
    slots: Column<SolidSlot>,
    /// One more than the highest [`SolidSlot::piece`].
    piece_count: u32,
    next_body: u32,
    /// The next [`SolidPiece::number`].
    next_piece: u32,
    /// Whether some piece may have lost its last particle.
    has_lost_bodies: bool,
    scratch: Scratch,
}

impl SolidBodies {
    /// The slot, the piece and the record of each particle that displaces its own volume of liquid. A shell displaces
    /// what it encloses. A lattice is left out, since it needs its full weight on a wall to set calmly.
    fn displacing_members(&self) -> impl Iterator<Item = (usize, usize, &casting::SolidParticle)> {
        let castings = self.bodies.iter().filter(|casting| !casting.is_shell && casting.lattice.is_none());
        let members = castings.flat_map(|casting| casting.slots.iter().zip(&casting.members));
        members.map(|(&slot, member)| (slot as usize, self.slots[slot as usize].piece as usize, member))
    }

    /// Where the casting with this number is, or else where it would go.
    fn index_of(&self, number: u32) -> Result<usize, usize> {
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
        .init_resource::<cycles::ContactSolver>()
        .init_resource::<film::PieceFilms>()
        .init_resource::<wetting::ShellContacts>()
        .init_resource::<pin::AttachmentTargets>()
        .init_resource::<goo::Viscoelastic>()
        .init_resource::<adhesion::AdhesionStrengths>()
        .add_observer(pin::let_go::<Remove, ParticlePin>)
        .add_observer(trail::shift)
        .add_observer(pin::let_go::<Add, Disabled>)
        .add_message::<PieceSplit>()
        .add_message::<PieceMerged>()
        // Also in frames without a tick, so that a paused game shows no leftovers.
        .add_systems(PostUpdate, pieces::despawn_particles_of_lost_pieces);
    let ease = easing::ease.in_set(easing::EasePieces).after(FindCarriers).before(TransformSystems::Propagate);
    app.init_resource::<easing::Eased>()
        .add_systems(PostUpdate, (ease, easing::put_back.after(easing::EasePieces).after(TransformSystems::Propagate)));
    add_tick_systems(app);
    add_substep_systems(app);
}

fn has_solids(solids: Res<SolidBodies>) -> bool {
    !solids.bodies.is_empty()
}

fn has_goo(goo: Res<goo::Viscoelastic>) -> bool {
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
        && phases.iter().any(|phase| phase.is_changed() && setting::has_turned(&phase));
    coarse.is_empty() && (is_broken || has_turned)
}

fn add_tick_systems(app: &mut App) {
    // A game changes particles between ticks, and heat and breaking within them. So this runs at both ends.
    let regroup = || {
        let has_new_pieces =
            |solids: Res<SolidBodies>| solids.has_lost_bodies || solids.bodies.iter().any(|it| it.has_new_pieces);
        let pieces = (pieces::identify, pose::measure).chain().run_if(has_new_pieces);
        (setting::note_rest_places, roll_call::collect_solid_particles, lattice::assign_sites, pieces).chain()
    };
    // A rip splits the coarse particles, and must then pass among their children too.
    let split = (ripping::rip, refining::refine).chain().run_if(any_with_component::<CoarseSolid>);
    let refine = (pieces::despawn_particles_of_lost_pieces, melting::gather_melt, split, ripping::rip);
    let any_solid = |solids: Res<SolidBodies>, set: Res<ParticleSet>| set.solids > 0 || !solids.bodies.is_empty();
    let has_blades = |strokes: Res<BladeSweeps>| !strokes.is_empty();
    let harm = (damage::note_damage, fronts::crack, cutting::cut.run_if(has_blades), damage::note_cracks).chain();
    let prepare = (
        regroup().run_if(any_solid),
        roll_call::assign_solid_slots,
        wetting::forget.run_if(not(has_solids)),
        cutting::note_starts.run_if(has_blades),
        goo::gather,
        adhesion::gather,
        pin::read_pins,
        pin::read_frost,
    );
    let publish = (
        goo::scatter.run_if(has_goo),
        (harm, lattice::store_crystals, pose::measure).chain().run_if(has_solids),
        pin::publish_loads,
        (melting::gather_melt, regroup(), lattice::store_crystals).chain().run_if(has_changed_in_tick),
    );
    app.add_systems(
        SlushPrepare,
        (
            refine.chain().in_set(Refine).in_set(PrepareSystems::Mend),
            (trail::follow, pin::add_wake_regions)
                .chain()
                .in_set(PrepareSystems::Stir)
                .ambiguous_with(PrepareSystems::Stir),
            mould::note_moulds.after(ReadLiquids).before(PrepareSystems::Reach),
            prepare.chain().in_set(PrepareSystems::Follow).after(FluidSystems),
        ),
    )
    .add_systems(SlushPublish, publish.chain().in_set(PublishSystems::Solids));
}

fn add_substep_systems(app: &mut App) {
    let solids = (
        (cycles::follow, wetting::follow).chain().in_set(NeighborSystems::Follow).before(ColliderSystems),
        wetting::expect_support
            .in_set(SubstepSystems::Forces)
            .after(Gravity)
            .before(goo::apply_stress)
            .before(OwnForces),
        cycles::take_solid_pairs
            .in_set(SubstepSystems::Neighbors)
            .after(NeighborSystems::Search)
            .in_set(TakeSolidPairs),
        (film::support_pieces, sedimentation::settle_pieces, cycles::subtract_last_pressure)
            .chain()
            .in_set(SubstepSystems::Divergence)
            .before(SolveDivergence),
        cycles::record_pressure_acceleration.in_set(SubstepSystems::Divergence).after(SolveDivergence),
        (cycles::add_wall_contacts, cycles::add_liquid_contacts, pin::add_pin_contacts, wetting::find_contacts)
            .chain()
            .in_set(SubstepSystems::Integrate)
            .before(Move),
        cycles::advance.in_set(SubstepSystems::Integrate).after(Move),
    );
    let goo = (
        goo::follow.in_set(NeighborSystems::Follow).before(cycles::follow),
        goo::apply_stress.in_set(SubstepSystems::Forces).after(Gravity).before(OwnForces),
        goo::obey_pins.in_set(SubstepSystems::Integrate).after(NoteTouches).before(cycles::add_wall_contacts),
    );
    let clinging = (adhesion::adhere_to_walls, adhesion::adhere_to_solids.run_if(has_solids)).chain();
    let sticky = (
        adhesion::follow.in_set(NeighborSystems::Follow).before(ColliderSystems),
        clinging.in_set(SubstepSystems::Forces).in_set(Cling).after(OwnForces),
    );
    let is_sticky = |stickiness: Res<adhesion::AdhesionStrengths>| !stickiness.is_empty();
    app.add_systems(SlushSubstep, (solids.distributive_run_if(has_solids), goo.distributive_run_if(has_goo)))
        .add_systems(SlushSubstep, sticky.run_if(is_sticky));
}
