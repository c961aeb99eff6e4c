//! A copy-on-write view of one solid body's [`Damage`] components, through which cracks and cuts are made.

use std::collections::BTreeMap;

use bevy::prelude::*;

use crate::geometry::sampling::lattice::HashGrid;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::damage::{CrackPlane, Damage};

/// An upper bound on the rest length of a solid's bonds and of a skin's links, in spacings. Cracks, cuts and tears
/// search this far, so that they miss none of either.
pub(super) const LONGEST_LINK: f32 = 1.9;
/// The most planes of cracks, cuts and weak lines that one particle stores.
const MOST_SCARS: usize = 4;

/// The damage of a particle that has no [`Damage`] component.
static UNHARMED: Damage =
    Damage { plastic_strain: None, severed: Vec::new(), weakened_bonds: Vec::new(), scars: Vec::new() };

/// Pending changes to the damage of one solid body. Particles are named by their indices among its members.
pub(crate) struct DamageEdits<'a> {
    /// The solid body that is being damaged.
    pub casting: &'a SolidBody,
    /// Looks up a particle's [`Damage`] component.
    stored: Box<dyn Fn(Entity) -> Option<&'a Damage> + 'a>,
    /// The edited copies, by member index.
    edits: BTreeMap<usize, Damage>,
    /// The members' rest positions, for neighbour searches.
    rests: HashGrid,
    /// Whether any bond has been weakened or severed.
    is_weakened: bool,
}

impl<'a> DamageEdits<'a> {
    /// Starts with no edits. `stored` looks up a particle's [`Damage`] component.
    pub fn new(solid: &'a SolidBody, stored: impl Fn(Entity) -> Option<&'a Damage> + 'a) -> Self {
        let mut rest_grid = HashGrid::default();
        rest_grid.reset(LONGEST_LINK * solid.material.spacing);
        solid.members.iter().for_each(|member| rest_grid.insert(member.rest));
        Self { casting: solid, stored: Box::new(stored), edits: BTreeMap::new(), rests: rest_grid, is_weakened: false }
    }

    /// A member's damage, with the edits so far.
    pub fn damage(&self, index: usize) -> &Damage {
        self.edits.get(&index).or_else(|| (self.stored)(self.casting.members[index].entity)).unwrap_or(&UNHARMED)
    }

    /// A member's damage for editing. It is copied from the component on first use.
    pub fn edit(&mut self, index: usize) -> &mut Damage {
        let stored = || (self.stored)(self.casting.members[index].entity).cloned().unwrap_or_default();
        self.edits.entry(index).or_insert_with(stored)
    }

    /// The offset from one member to another in the rest shape, in m.
    pub fn offset(&self, from: usize, to: usize) -> Vec3 {
        self.casting.members[to].rest - self.casting.members[from].rest
    }

    /// The members of the same piece that are near one in the rest shape, and have not been severed from it.
    pub fn neighbours(&self, own: usize) -> Vec<usize> {
        let SolidBody { members, pieces, material, .. } = self.casting;
        let severed = &self.damage(own).severed;
        let near = self.rests.within(members[own].rest, LONGEST_LINK * material.spacing);
        near.filter(|&it| it != own && pieces[it] == pieces[own] && !severed.contains(&members[it].entity)).collect()
    }

    /// Lowers a bond to this fraction of its full weight, at both ends. Zero severs it. A weight is never raised.
    pub fn fade(&mut self, a: usize, b: usize, fraction: f32) {
        for (own, other) in [(a, b), (b, a)].map(|(own, other)| (own, self.casting.members[other].entity)) {
            if fraction < self.damage(own).opacity(other) {
                let damage = self.edit(own);
                damage.weakened_bonds.retain(|&(known, _)| known != other);
                if fraction > 0.0 {
                    damage.weakened_bonds.push((other, fraction))
                } else {
                    damage.severed.push(other)
                }
                self.is_weakened = true;
            }
        }
    }

    /// Adds a crack plane to a member, unless it has `MOST_SCARS` already. Returns whether it was added.
    pub fn add_scar(&mut self, index: usize, plane: CrackPlane) -> bool {
        let planes = &mut self.edit(index).scars;
        let has_room = planes.len() < MOST_SCARS;
        planes.extend(has_room.then_some(plane));
        has_room
    }

    /// Queues the edits for writing to the components. Returns whether the bonds must be rebuilt.
    pub fn finish(self, commands: &mut Commands) -> bool {
        let edits = self.edits.into_iter().map(|(index, damage)| (self.casting.members[index].entity, damage));
        commands.try_insert_batch(Vec::from_iter(edits));
        self.is_weakened
    }
}
