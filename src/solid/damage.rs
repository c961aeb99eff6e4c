//! Dents and tears, kept on the particles so that they outlast a casting's being rebuilt.

use bevy::prelude::*;

use super::Solids;
use crate::particles::WorkingSet;

/// What has happened to a solid particle since it got its rest place.
#[derive(Component, Clone, Default)]
pub(super) struct Damage {
    /// In the rest frame.
    pub plastic_strain: Option<Mat3A>,
    /// The particles whose bonds to this one have broken.
    pub severed: Vec<Entity>,
}

/// Breaks the bonds that are stretched too far, and stores the plastic strains.
pub(super) fn note_damage(
    mut solids: ResMut<Solids>,
    mut damages: Query<&mut Damage>,
    mut commands: Commands,
    set: Res<WorkingSet>,
) {
    let mut torn = Vec::new();
    for casting in
        solids.castings.iter_mut().filter(|casting| casting.material.can_be_damaged() && !casting.motions.is_empty())
    {
        for (place, member) in
            casting.members.iter().enumerate().filter(|(_, member)| set.slot(member.entity).is_some())
        {
            let is_torn = |&other: &usize| {
                let length = casting.motions[other].position.distance(casting.motions[place].position);
                length
                    > (1.0 + casting.material.break_strain)
                        * casting.bonds.rest[other].distance(casting.bonds.rest[place])
            };
            torn.extend(casting.bonds.of(place).filter(is_torn).map(|other| casting.members[other].entity));
            casting.is_torn |= !torn.is_empty();
            let plastic_strain = casting.elasticity.plastic_strain(place);
            if let Ok(mut damage) = damages.get_mut(member.entity) {
                damage.plastic_strain = plastic_strain;
                damage.severed.append(&mut torn);
            } else if !torn.is_empty() || plastic_strain.is_some() {
                commands
                    .entity(member.entity)
                    .try_insert(Damage { plastic_strain, severed: std::mem::take(&mut torn) });
            }
        }
    }
}
