//! Elastic solids.
//!
//! Particles of one body that turn solid in the same tick form a *casting*, and bond to their
//! neighbours as they lie. Bonds alone keep a casting's shape. The pressure solve sees only pairs
//! that are strangers, so it handles contact with liquids, other solids and the casting's own far side.

mod bonds;
mod casting;
mod elasticity;
mod rotation;

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::casting::{Casting, Member};
use crate::fluid::FluidSystems;
use crate::particles::{Column, OwnForces, Pairs, Particle, ParticlePosition, Phase, WorkingSet};
use crate::sph::CHUNK;
use crate::step::{Neighbours, Prepare, Problems, Settings, SlushStats, SlushSubstep, SubstepClock, SubstepSystems};
use crate::substance::Matter;

/// Members of a casting that lie further apart than this at rest collide, in spacings.
const STRANGER: f32 = 3.0;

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
    rest: Vec3,
}

#[derive(Resource, Default)]
struct Solids {
    /// In order of their numbers.
    castings: Vec<Casting>,
    memberships: Column<Membership>,
    next_casting: u32,
    next_piece: u32,
}

pub(crate) fn plugin(app: &mut App) {
    let has_solids = |solids: Res<Solids>| !solids.castings.is_empty();
    app.init_resource::<Solids>()
        .add_systems(FixedPostUpdate, (note_rest_places, gather).chain().in_set(Prepare::Follow).after(FluidSystems))
        .add_systems(
            SlushSubstep,
            (
                follow.in_set(Neighbours::Follow).before(crate::collider::ColliderSystems),
                drop_bonded_pairs.in_set(SubstepSystems::Neighbours).after(Neighbours::Search),
                apply_elasticity.in_set(OwnForces).before(crate::fluid::Diffuse),
            )
                .distributive_run_if(has_solids),
        );
}

fn note_rest_places(
    mut commands: Commands,
    mut solids: ResMut<Solids>,
    stats: Res<SlushStats>,
    set: Res<WorkingSet>,
    shapeless: Query<(Entity, &Particle, &Phase, &ParticlePosition), Without<RestPlace>>,
    shaped: Query<(Entity, &Phase), With<RestPlace>>,
) {
    let mut missing = stats.solid_particles;
    for (entity, phase) in &shaped {
        if *phase != Phase::Solid {
            commands.entity(entity).try_remove::<(RestPlace, SolidPiece)>();
        } else if set.slot(entity).is_some() {
            missing -= 1;
        }
    }
    if missing == 0 {
        return;
    }
    let (mut castings, mut places) = (EntityHashMap::new(), Vec::new());
    for (entity, particle, phase, position) in &shapeless {
        if *phase == Phase::Solid && set.slot(entity).is_some() {
            let &mut (casting, origin) = castings.entry(particle.body).or_insert_with(|| {
                solids.next_casting += 1;
                (solids.next_casting, position.0)
            });
            places.push((entity, RestPlace { casting, position: position.0 - origin }));
        }
    }
    commands.try_insert_batch(places);
}

fn gather(
    solids: ResMut<Solids>,
    mut set: ResMut<WorkingSet>,
    mut problems: ResMut<Problems>,
    mut pieces: Query<&mut SolidPiece>,
    particles: Query<(Entity, &Particle, &RestPlace)>,
    bodies: Query<&Matter>,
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
        castings[index].body = particle.body;
        castings[index].roll_call.push(Member { entity, rest: place.position, inverse_mass: set.positions[slot].w });
    }
    castings.retain(|casting| !casting.roll_call.is_empty());
    memberships.clear();
    if castings.is_empty() {
        return;
    }
    memberships.resize(set.count, Membership::default());
    for (casting, index) in castings.iter_mut().zip(0..) {
        let Ok(matter) = bodies.get(casting.body) else { continue };
        if settings.on_solver_threads(|| casting.update(matter, settings.spacing)) {
            for (member, piece) in casting.members.iter().zip(casting.bonds.pieces(next_piece)) {
                if let Ok(mut number) = pieces.get_mut(member.entity) {
                    number.0 = piece;
                }
            }
        }
        if let Some(modulus) = casting.material.softened_to {
            problems.warning(casting.body, "stiffness", || {
                format!(
                    "its `youngs_modulus` of {:e} Pa is simulated as {modulus:.1e} Pa, the stiffest that is supported",
                    matter.youngs_modulus
                )
            });
        }
        for ((member, own_density), place) in casting.members.iter().zip(&casting.bonds.own_densities).zip(0..) {
            let Some(slot) = set.slot(member.entity) else { continue };
            memberships[slot] = Membership { at: Some((index, place)), rest: member.rest };
            set.rest_densities[slot] -= own_density;
        }
    }
}

fn follow(solids: ResMut<Solids>, set: Res<WorkingSet>, mut clock: ResMut<SubstepClock>) {
    let Solids { castings, memberships, .. } = solids.into_inner();
    memberships.follow(set.order());
    for (membership, slot) in memberships.iter().zip(0..) {
        if let Some((casting, place)) = membership.at {
            castings[casting as usize].slots[place as usize] = slot;
        }
    }
    castings.iter().for_each(|casting| clock.limit(casting.stable_step));
}

fn drop_bonded_pairs(mut pairs: ResMut<Pairs>, solids: Res<Solids>, settings: Res<Settings>) {
    let (memberships, far) = (&solids.memberships[..], (STRANGER * settings.spacing).powi(2));
    let casting = |membership: &Membership| membership.at.map(|(casting, _)| casting);
    pairs.par_iter_mut().zip(memberships.par_chunks(CHUNK)).for_each(|(pairs, own)| {
        if own.iter().any(|membership| membership.at.is_some()) {
            pairs.retain(|a, b| {
                let (a, b) = (&memberships[a], &memberships[b]);
                // Contact with itself would hold a tangled solid in its knot.
                let is_clear = |own: u32| !solids.castings[own as usize].elasticity.is_inverted;
                casting(a)
                    .is_none_or(|own| casting(b) != Some(own) || a.rest.distance_squared(b.rest) > far && is_clear(own))
            });
        }
    });
}

fn apply_elasticity(solids: ResMut<Solids>, set: ResMut<WorkingSet>, clock: Res<SubstepClock>) {
    let (Solids { castings, memberships, .. }, set) = (solids.into_inner(), set.into_inner());
    castings.par_iter_mut().for_each(|casting| casting.find_forces(&set.positions, &set.velocities));
    let (castings, dt) = (&castings[..], clock.delta_secs());
    let particles = (&mut set.velocities[..], &set.positions[..], &memberships[..]).into_par_iter();
    particles.with_min_len(4 * CHUNK).for_each(|(velocity, position, membership)| {
        if let Some((casting, place)) = membership.at {
            *velocity += (castings[casting as usize].forces[place as usize] * (dt * position.w)).extend(0.0);
        }
    });
}
