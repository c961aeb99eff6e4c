//! The systems that keep elastic and rigid solids, and viscoelastic liquids, in step with their entities.
//!
//! Particles that share a rest shape form a `SolidBody`: those of one fill of a body, or those that freeze together
//! with the pieces that they touch. They bond to their neighbours in that shape, and only the bonds keep it. Solids
//! meet liquids in the pressure solve, and meet each other and boundaries through contacts of their own. Shells meet
//! liquids through contacts too. The numerics are in `sim::solid`.
//!
//! `PrepareSystems::RefineSolids` tears and refines solids, and `PrepareSystems::SyncSolids` rebuilds them from the
//! particles' components. `PublishSystems::Solids` cracks and cuts them, and writes their damage and their pieces.

mod adhesion;
pub(crate) mod bind_pose;
mod fracture;
pub(crate) mod interpolation;
mod lattice;
pub(crate) mod piece_pose;
pub(crate) mod pieces;
mod refine_coarse;
pub(crate) mod shell_melt;
pub(crate) mod solidify;
mod sync;
mod viscoelastic;

use bevy::ecs::schedule::ScheduleConfigs;
use bevy::ecs::system::ScheduleSystem;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use self::fracture::{crack_fronts, cutting, damage, teleport_tear};
use self::interpolation::{InterpolatePieces, SavedPieceTransforms};
use self::pieces::{ParticlePiece, PieceMerged, PieceSplit};
use super::attachments::pin::PinBroke;
use super::colliders::UpdateDrawOffsets;
use super::cutting::BladeSweeps;
use super::particles::asleep::Awake;
use super::particles::change_detection::any_newer;
use super::particles::{CoarseSolid, Phase};
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::plugin::domain::{DomainApp, DomainRes, DomainResMut};
use crate::sim::domain::Domain;

/// A solid particle's position in the rest shape of its solid body. It is a component so that it is kept while its body
/// is disabled.
#[derive(Component, Clone, Copy)]
#[require(ParticlePiece(Entity::PLACEHOLDER))]
pub(crate) struct RestPosition {
    /// The `SolidBody::number` of the solid body that the particle belongs to.
    pub solid_body: u32,
    /// The rest position relative to the solid body's first particle, in m.
    pub position: Vec3,
    /// Whether the particle's temperature is in its substance's softening range.
    pub is_soft: bool,
}

/// The rest position that a particle is to get in the tick in which it is spawned, if that is not where it lies, in m.
#[derive(Component, Clone, Copy)]
pub(crate) struct GivenRestPosition(pub Vec3);

/// Adds the systems of solids and pins, and the interpolation of the pieces' transforms.
pub(crate) fn plugin(app: &mut App) {
    app.add_message::<PieceSplit>()
        .add_message::<PieceMerged>()
        .add_message::<PinBroke>()
        // This also runs in frames without a tick, so that a paused game shows no particles of a despawned piece.
        .add_systems(PostUpdate, pieces::despawn_particles_of_lost_pieces);
    let ease = interpolation::interpolate_transforms
        .in_set(InterpolatePieces)
        .after(UpdateDrawOffsets)
        .before(TransformSystems::Propagate);
    app.init_resource::<SavedPieceTransforms>().add_systems(
        PostUpdate,
        (ease, interpolation::restore_transforms.after(InterpolatePieces).after(TransformSystems::Propagate)),
    );
    app.init_resource::<pieces::PieceCounter>()
        .add_systems(
            SlushPrepare,
            pieces::despawn_particles_of_lost_pieces
                .in_set(PrepareSystems::RefineSolids)
                .before(shell_melt::merge_molten_nodes),
        )
        .edit_domain_schedule(SlushPrepare, add_prepare_systems)
        .edit_domain_schedule(SlushPublish, add_publish_systems);
}

fn has_solids(domain: DomainRes<Domain>) -> bool {
    !domain.solids.bodies.is_empty()
}

/// Whether any particle is a viscoelastic liquid.
fn has_viscoelastic(domain: DomainRes<Domain>) -> bool {
    !domain.viscoelastic.is_empty()
}

/// Whether a solid broke or a particle changed phase in this tick, so that the solids must be regrouped now.
///
/// Coarse particles must be refined before any regrouping, so while any is awake, that waits for the next tick.
fn needs_regroup(
    phases: Query<Ref<Phase>, Awake>,
    ticks: SystemChangeTick,
    coarse: Query<(), (With<CoarseSolid>, Awake)>,
    domain: DomainRes<Domain>,
) -> bool {
    let is_broken = domain.solids.bodies.iter().any(|solid| solid.is_torn || solid.is_cracked);
    let mut tables = phases.contiguous_iter().into_iter().flatten();
    let has_changed_phase = tables.any(|it| any_newer(it.changed_ticks_slice(), ticks.last_run(), ticks.this_run()))
        && phases.iter().any(|phase| phase.is_changed() && solidify::has_changed_since_spawn(&phase));
    coarse.is_empty() && (is_broken || has_changed_phase)
}

fn has_blades(sweeps: Res<BladeSweeps>) -> bool {
    !sweeps.is_empty()
}

/// The systems that sort the solid particles into solid bodies and pieces. A game changes particles between ticks, and
/// heat and fracture change them within one, so these run at both ends of a tick.
fn regroup() -> ScheduleConfigs<ScheduleSystem> {
    let has_new_pieces = |domain: DomainRes<Domain>| {
        domain.solids.has_lost_bodies || domain.solids.bodies.iter().any(|it| it.has_new_pieces)
    };
    let pieces = (pieces::assign_entities, pieces::fit_poses).chain().run_if(has_new_pieces);
    (solidify::update_rest_positions, sync::collect_solid_particles, lattice::assign_sites, pieces).chain()
}

/// Adds the systems that run before the substeps, in their order.
fn add_prepare_systems(schedule: &mut Schedule) {
    // A tear causes the coarse particles to be refined, and must then be run again on their children.
    let split =
        (teleport_tear::tear_teleported, refine_coarse::refine).chain().run_if(any_with_component::<CoarseSolid>);
    let refine = (shell_melt::merge_molten_nodes, split, teleport_tear::tear_teleported);
    let any_solid = |domain: DomainRes<Domain>| {
        domain.particles.solid_count > 0 || !domain.solids.bodies.is_empty() || domain.solids.has_lost_bodies
    };
    let prepare = (
        regroup().run_if(any_solid),
        sync::assign_solid_slots,
        clear_shell_contacts.run_if(not(has_solids)),
        cutting::record_start_positions.run_if(has_blades),
        viscoelastic::gather,
        adhesion::gather,
    );
    schedule.add_systems((
        refine.chain().in_set(PrepareSystems::RefineSolids),
        bind_pose::record_bind_poses.in_set(PrepareSystems::BindPoses),
        prepare.chain().in_set(PrepareSystems::SyncSolids),
    ));
}

/// Adds the systems that run after the substeps, in their order.
fn add_publish_systems(schedule: &mut Schedule) {
    let fracture = (
        damage::record_damage,
        crack_fronts::propagate_cracks,
        cutting::cut.run_if(has_blades),
        damage::record_cluster_cracks,
    )
        .chain();
    let publish = (
        viscoelastic::scatter.run_if(has_viscoelastic),
        (fracture, lattice::store_crystals, pieces::fit_poses).chain().run_if(has_solids),
        (shell_melt::merge_molten_nodes, regroup(), lattice::store_crystals).chain().run_if(needs_regroup),
    );
    schedule.add_systems(publish.chain().in_set(PublishSystems::Solids));
}

/// Clears what the shells' contacts keep for each slot, since it is not permuted by the sort while there are no solids.
fn clear_shell_contacts(mut domain: DomainResMut<Domain>) {
    let shell_contacts = &mut domain.shell_contacts;
    shell_contacts.support_accelerations.clear();
    shell_contacts.warm_start_forces.clear();
}
