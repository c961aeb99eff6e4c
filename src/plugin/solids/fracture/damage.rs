//! Dents, tears and cracks, kept on the particles so that they outlast a casting's being rebuilt.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::plugin::solids::{RestPosition, SolidBodies};
use crate::sim::particles::set::ParticleSet;

/// What has happened to a solid particle since it got its rest place.
#[derive(Component, Clone, Default)]
pub(crate) struct Damage {
    /// In the rest frame.
    pub plastic_strain: Option<Mat3A>,
    /// The particles whose bonds to this one have broken.
    pub severed: Vec<Entity>,
    /// Those whose bonds the front of a crack has weakened, each with the share that is left.
    pub weakened_bonds: Vec<(Entity, f32)>,
    pub scars: Vec<CrackPlane>,
}

/// The plane of a crack, a cut or a weak line beside a particle, in the rest frame.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct CrackPlane {
    /// From the particle to the plane: the direction, and the way in m.
    pub normal: Vec3,
    pub distance: f32,
    /// The share of the strength that is left in it.
    pub leaves: f32,
}

/// A bond that no crack has reached breaks at this many times the substance's `break_strain`.
const BOND_BREAK_FACTOR: f32 = 2.5;

impl CrackPlane {
    /// `distance` may be negative.
    pub fn new(normal: Vec3, distance: f32, leaves: f32) -> Self {
        Self { normal: normal * distance.signum(), distance: distance.abs(), leaves }
    }

    pub fn is_open(&self) -> bool {
        self.leaves == 0.0
    }

    /// Whether they run the same way, within `slack` m of each other.
    pub fn is_like(&self, other: &Self, slack: f32) -> bool {
        let agreement = self.normal.dot(other.normal);
        agreement.abs() > 0.7 && (self.distance - other.distance * agreement.signum()).abs() < slack
    }
}

impl Damage {
    /// The share of its weight that the bond to another particle has.
    pub fn opacity(&self, other: Entity) -> f32 {
        if self.severed.contains(&other) {
            0.0
        } else {
            self.weakened_bonds.iter().find(|it| it.0 == other).map_or(1.0, |it| it.1)
        }
    }

    pub fn like(&self, scar: &CrackPlane, slack: f32) -> Option<&CrackPlane> {
        self.scars.iter().find(|known| known.is_like(scar, slack))
    }
}

/// Breaks the bonds that are stretched too far, and stores the plastic strains.
pub(crate) fn note_damage(
    mut solids: ResMut<SolidBodies>,
    mut damages: Query<&mut Damage>,
    mut commands: Commands,
    set: Res<ParticleSet>,
) {
    let mut torn = Vec::new();
    for casting in solids.bodies.iter_mut().filter(|casting| casting.lattice.is_none() && !casting.motions.is_empty()) {
        let longest = (1.0 + BOND_BREAK_FACTOR * casting.material.break_strain).powi(2);
        if !casting.has_elastic || casting.material.plasticity.is_none() && longest.is_infinite() {
            continue;
        }
        for (place, member) in casting.members.iter().enumerate().filter(|(_, it)| set.slot(it.entity).is_some()) {
            let is_torn = |&other: &usize| casting.squared_stretch(place, other) > longest;
            if longest.is_finite() {
                torn.extend(casting.bonds.of(place).filter(is_torn).map(|other| casting.members[other].entity));
                casting.is_torn |= !torn.is_empty();
            }
            let plastic_strain = casting.plastic_strain(place).filter(|_| casting.cluster(place).is_none());
            if let Ok(mut damage) = damages.get_mut(member.entity) {
                damage.plastic_strain = plastic_strain;
                damage.severed.append(&mut torn);
            } else if !torn.is_empty() || plastic_strain.is_some() {
                commands.entity(member.entity).try_insert(Damage {
                    plastic_strain,
                    severed: std::mem::take(&mut torn),
                    ..default()
                });
            }
        }
    }
}

/// Makes each fragment of a cracked casting a casting of its own.
pub(crate) fn note_cracks(mut commands: Commands, solids: ResMut<SolidBodies>, mut places: Query<&mut RestPosition>) {
    let SolidBodies { bodies: castings, next_body: next_casting, .. } = solids.into_inner();
    for casting in castings.iter_mut().filter(|casting| casting.is_cracked) {
        for (place, scar) in casting.new_scars.drain(..) {
            let mut member = commands.entity(casting.members[place].entity);
            member.queue_silenced(move |mut it: EntityWorldMut| {
                it.entry::<Damage>().or_default().get_mut().scars.push(scar)
            });
        }
        for fragment in &casting.rigid[1..] {
            *next_casting += 1;
            let mut places =
                places.iter_many_mut(fragment.members.iter().map(|member| casting.members[member.0].entity));
            while let Some(mut place) = places.fetch_next() {
                place.casting = *next_casting;
            }
        }
    }
}
