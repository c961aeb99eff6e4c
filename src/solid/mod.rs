//! Elastic and rigid solids.
//!
//! A solid body's particles form a *casting*, and bond to their neighbours as they lie. So do particles
//! that freeze, together with the pieces that they touch. Bonds alone keep a casting's shape. Solids
//! meet liquids in the pressure solve, and each other and walls through contacts of their own.

mod bonds;
mod casting;
mod contact;
mod cycles;
mod damage;
mod elasticity;
mod material;
mod pin;
mod plasticity;
mod rigid;
mod rotation;
mod setting;
#[cfg(test)]
mod tests;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::casting::{Casting, Member};
pub use self::pin::ParticlePin;
use crate::collider::ColliderSystems;
use crate::fluid::{FluidSystems, SolveDivergence};
use crate::particles::{Column, Move, Particle, Scatter, WorkingSet};
use crate::sph::kernel::OWN_WEIGHT;
use crate::step::{Neighbours, Prepare, Problems, Report, Settings, SlushSubstep, SlushSystems, SubstepSystems};
use crate::substance::Matter;

/// The density that even a buried particle leaves for liquid, so that the second layer lets it touch the
/// first but not pass.
const LEAST_ROOM: f32 = 0.02;

/// On every solid particle: a number that it shares with all the particles it is connected to.
///
/// The plugin writes it, and gives new numbers when a solid gains or loses particles.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[reflect(Component)]
pub struct SolidPiece(pub u32);

/// Where a particle belongs. Being a component, it outlasts the disabling of its body.
#[derive(Component, Clone, Copy)]
#[require(SolidPiece)]
struct RestPlace {
    casting: u32,
    /// In m, from the casting's first particle.
    position: Vec3,
}

/// What the substeps need to know of each slot.
#[derive(Clone, Copy, Default)]
struct Membership {
    /// Index into the castings and then into their members; none for a liquid.
    at: Option<(u32, u32)>,
    /// Its [`SolidPiece`].
    piece: u32,
    rest: Vec3,
}

impl Membership {
    #[inline]
    fn handle(&self) -> Option<contact::Handle> {
        self.at.map(|(casting, place)| (casting as usize, place as usize))
    }
}

#[derive(Resource, Default)]
struct Solids {
    /// In order of their numbers.
    castings: Vec<Casting>,
    memberships: Column<Membership>,
    next_casting: u32,
    next_piece: u32,
}

/// Takes the pairs of two solid particles out of the pair lists.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct TakeSolidPairs;

pub(crate) fn plugin(app: &mut App) {
    let has_solids = |solids: Res<Solids>| !solids.castings.is_empty();
    app.init_resource::<Solids>()
        .init_resource::<cycles::Contacts>()
        .init_resource::<pin::Targets>()
        .add_systems(
            FixedPostUpdate,
            (setting::note_rest_places, gather, pin::read_pins).chain().in_set(Prepare::Follow).after(FluidSystems),
        )
        .add_systems(
            FixedPostUpdate,
            damage::note_damage.run_if(has_solids).in_set(SlushSystems::Publish).after(Scatter).before(Report),
        )
        .add_systems(
            SlushSubstep,
            (
                cycles::follow.in_set(Neighbours::Follow).before(ColliderSystems),
                cycles::take_solid_pairs
                    .in_set(SubstepSystems::Neighbours)
                    .after(Neighbours::Search)
                    .in_set(TakeSolidPairs),
                cycles::brace.in_set(SubstepSystems::Divergence).before(SolveDivergence),
                cycles::note_bearings.in_set(SubstepSystems::Divergence).after(SolveDivergence),
                (cycles::add_wall_contacts, pin::add_pin_contacts)
                    .chain()
                    .in_set(SubstepSystems::Integrate)
                    .before(Move),
                cycles::advance.in_set(SubstepSystems::Integrate).after(Move),
            )
                .distributive_run_if(has_solids),
        );
}

fn gather(
    solids: ResMut<Solids>,
    mut set: ResMut<WorkingSet>,
    mut problems: ResMut<Problems>,
    mut pieces: Query<&mut SolidPiece>,
    particles: Query<(Entity, &Particle, &RestPlace)>,
    bodies: Query<&Matter>,
    damages: Query<&damage::Damage>,
    settings: Res<Settings>,
) {
    let Solids { castings, memberships, next_piece, .. } = solids.into_inner();
    castings.iter_mut().for_each(|casting| casting.roll_call.clear());
    for (entity, particle, place) in &particles {
        let Some(slot) = set.slot(entity) else { continue };
        let index = castings.binary_search_by_key(&place.casting, |casting| casting.number).unwrap_or_else(|index| {
            castings.insert(index, Casting::new(place.casting));
            index
        });
        castings[index].body = Some(particle.body);
        castings[index].roll_call.push(Member { entity, rest: place.position, inverse_mass: set.positions[slot].w });
    }
    castings.retain(|casting| !casting.roll_call.is_empty());
    memberships.clear();
    if castings.is_empty() {
        return;
    }
    memberships.resize(set.count, Membership::default());
    for (casting, index) in castings.iter_mut().zip(0..) {
        let Some(matter) = casting.body.and_then(|body| bodies.get(body).ok()) else { continue };
        if settings.on_solver_threads(|| {
            casting.update(matter, settings.spacing, settings.path, |particle| damages.get(particle).ok())
        }) {
            (casting.first_piece, *next_piece) = (*next_piece, next_piece.wrapping_add(casting.piece_count()));
            for (member, piece) in casting.members.iter().zip(&casting.pieces) {
                if let Ok(mut number) = pieces.get_mut(member.entity) {
                    number.0 = casting.first_piece.wrapping_add(*piece);
                }
            }
        }
        if let Some(modulus) = casting.material.softened_to {
            problems.warning(casting.body, "stiffness", || {
                format!(
                    "its `youngs_modulus` of {:e} Pa is simulated as {modulus:.1e} Pa, the stiffest that can bend at this density and `poissons_ratio`",
                    matter.youngs_modulus
                )
            });
        }
        for ((member, own_density), place) in casting.members.iter().zip(&casting.bonds.own_densities).zip(0..) {
            let Some(slot) = set.slot(member.entity) else { continue };
            memberships[slot] = Membership {
                at: Some((index, place)),
                piece: casting.first_piece.wrapping_add(casting.pieces[place as usize]),
                rest: member.rest,
            };
            set.rest_densities[slot] = (set.rest_densities[slot] - own_density).max(OWN_WEIGHT + LEAST_ROOM);
        }
    }
}
