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

use self::casting::{Casting, Scratch};
pub(crate) use self::crystal::{Crystal, Crystals};
#[cfg(feature = "render")]
pub(crate) use self::easing::EasePieces;
pub(crate) use self::gauge::StrainGauge;
pub(crate) use self::material::stiffness;
pub(crate) use self::pieces::OfElements;
pub use self::pieces::{ParticlePiece, PieceMerged, PieceSplit, SolidPiece};
pub(crate) use self::pin::Hold as PinHold;
pub use self::pin::ParticlePin;
pub(crate) use self::rotation::nearest_rotation;
pub(crate) use self::setting::detach_from_solid;
pub(crate) use self::trail::{Trail, most_held_speed};
#[cfg(feature = "render")]
pub(crate) use self::{
    bonds::Correction,
    damage::Damage,
    mould::{Mould, Moulds},
};
use crate::blade::Strokes;
use crate::collider::{ColliderSystems, FindCarriers, NoteTouches};
use crate::fluid::{FluidSystems, ReadLiquids, SolveDivergence};
use crate::particles::{Awake, Coarse, Column, Gravity, Move, OwnForces, Phase, WorkingSet, any_newer};
use crate::step::{Neighbours, Prepare, Publish, SlushPrepare, SlushPublish, SlushSubstep, SubstepSystems};

/// Where a particle belongs. Being a component, it outlasts the disabling of its body.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
#[require(ParticlePiece(Entity::PLACEHOLDER))]
pub(crate) struct RestPlace {
    casting: u32,
    /// In m, from the casting's first particle.
    pub position: Vec3,
    /// Whether it is in its softening range.
    is_soft: bool,
}

/// What the substeps need to know of each slot.
#[derive(Clone, Copy, Default)]
struct Membership {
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

impl Membership {
    #[inline]
    fn handle(&self) -> Option<contact::Handle> {
        self.at.map(|(casting, place)| (casting as usize, place as usize))
    }
}

#[derive(Resource, Default)]
pub(crate) struct Solids {
    /// In order of their numbers.
    castings: Vec<Casting>,
    memberships: Column<Membership>,
    /// One more than the highest [`Membership::piece`].
    piece_count: u32,
    next_casting: u32,
    /// The next [`SolidPiece::number`].
    next_piece: u32,
    /// Whether some piece may have lost its last particle.
    has_lost_castings: bool,
    scratch: Scratch,
}

impl Solids {
    /// The slot, the piece and the record of each particle that displaces its own volume of liquid. A shell displaces
    /// what it encloses. A lattice is left out, since it needs its full weight on a wall to set calmly.
    fn displacing_members(&self) -> impl Iterator<Item = (usize, usize, &casting::Member)> {
        let castings = self.castings.iter().filter(|casting| !casting.is_shell && casting.lattice.is_none());
        let members = castings.flat_map(|casting| casting.slots.iter().zip(&casting.members));
        members.map(|(&slot, member)| (slot as usize, self.memberships[slot as usize].piece as usize, member))
    }

    /// Where the casting with this number is, or else where it would go.
    fn index_of(&self, number: u32) -> Result<usize, usize> {
        self.castings.binary_search_by_key(&number, |casting| casting.number)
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
    app.init_resource::<Solids>()
        .init_resource::<cycles::Contacts>()
        .init_resource::<film::Films>()
        .init_resource::<wetting::Wetting>()
        .init_resource::<pin::Targets>()
        .init_resource::<goo::Goo>()
        .init_resource::<adhesion::Stickiness>()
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

fn has_solids(solids: Res<Solids>) -> bool {
    !solids.castings.is_empty()
}

fn has_goo(goo: Res<goo::Goo>) -> bool {
    !goo.is_empty()
}

/// Coarse particles must split before any new grouping, so with them it waits for the next tick.
fn has_changed_in_tick(
    solids: Res<Solids>,
    phases: Query<Ref<Phase>, Awake>,
    ticks: SystemChangeTick,
    coarse: Query<(), (With<Coarse>, Awake)>,
) -> bool {
    let is_broken = solids.castings.iter().any(|casting| casting.is_torn || casting.is_cracked);
    let mut tables = phases.contiguous_iter().into_iter().flatten();
    let has_turned = tables.any(|it| any_newer(it.changed_ticks_slice(), ticks.last_run(), ticks.this_run()))
        && phases.iter().any(|phase| phase.is_changed() && setting::has_turned(&phase));
    coarse.is_empty() && (is_broken || has_turned)
}

fn add_tick_systems(app: &mut App) {
    // A game changes particles between ticks, and heat and breaking within them. So this runs at both ends.
    let regroup = || {
        let has_new_pieces =
            |solids: Res<Solids>| solids.has_lost_castings || solids.castings.iter().any(|it| it.has_new_pieces);
        let pieces = (pieces::identify, pose::measure).chain().run_if(has_new_pieces);
        (setting::note_rest_places, roll_call::call_roll, lattice::assign_sites, pieces).chain()
    };
    // A rip splits the coarse particles, and must then pass among their children too.
    let split = (ripping::rip, refining::refine).chain().run_if(any_with_component::<Coarse>);
    let refine = (pieces::despawn_particles_of_lost_pieces, melting::gather_melt, split, ripping::rip);
    let any_solid = |solids: Res<Solids>, set: Res<WorkingSet>| set.solids > 0 || !solids.castings.is_empty();
    let has_blades = |strokes: Res<Strokes>| !strokes.is_empty();
    let harm = (damage::note_damage, fronts::crack, cutting::cut.run_if(has_blades), damage::note_cracks).chain();
    let prepare = (
        regroup().run_if(any_solid),
        roll_call::enrol,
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
            refine.chain().in_set(Refine).in_set(Prepare::Mend),
            (trail::follow, pin::stir).chain().in_set(Prepare::Stir).ambiguous_with(Prepare::Stir),
            mould::note_moulds.after(ReadLiquids).before(Prepare::Reach),
            prepare.chain().in_set(Prepare::Follow).after(FluidSystems),
        ),
    )
    .add_systems(SlushPublish, publish.chain().in_set(Publish::Solids));
}

fn add_substep_systems(app: &mut App) {
    let solids = (
        (cycles::follow, wetting::follow).chain().in_set(Neighbours::Follow).before(ColliderSystems),
        wetting::expect_support.in_set(SubstepSystems::Forces).after(Gravity).before(goo::pull).before(OwnForces),
        cycles::take_solid_pairs.in_set(SubstepSystems::Neighbors).after(Neighbours::Search).in_set(TakeSolidPairs),
        (film::support_pieces, sedimentation::settle_pieces, cycles::brace)
            .chain()
            .in_set(SubstepSystems::Divergence)
            .before(SolveDivergence),
        cycles::note_bearings.in_set(SubstepSystems::Divergence).after(SolveDivergence),
        (cycles::add_wall_contacts, cycles::add_liquid_contacts, pin::add_pin_contacts, wetting::find_contacts)
            .chain()
            .in_set(SubstepSystems::Integrate)
            .before(Move),
        cycles::advance.in_set(SubstepSystems::Integrate).after(Move),
    );
    let goo = (
        goo::follow.in_set(Neighbours::Follow).before(cycles::follow),
        goo::pull.in_set(SubstepSystems::Forces).after(Gravity).before(OwnForces),
        goo::obey_pins.in_set(SubstepSystems::Integrate).after(NoteTouches).before(cycles::add_wall_contacts),
    );
    let clinging = (adhesion::cling_to_walls, adhesion::cling_to_solids.run_if(has_solids)).chain();
    let sticky = (
        adhesion::follow.in_set(Neighbours::Follow).before(ColliderSystems),
        clinging.in_set(SubstepSystems::Forces).in_set(Cling).after(OwnForces),
    );
    let is_sticky = |stickiness: Res<adhesion::Stickiness>| !stickiness.is_empty();
    app.add_systems(SlushSubstep, (solids.distributive_run_if(has_solids), goo.distributive_run_if(has_goo)))
        .add_systems(SlushSubstep, sticky.run_if(is_sticky));
}
