//! A copy-on-write view of one solid body's [`Damage`] components, through which cracks and cuts are made.

use std::collections::BTreeMap;

use bevy::prelude::*;

use crate::geometry::sampling::lattice::HashGrid;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::damage::{CrackPlane, Damage};

/// An upper bound on the rest length of a solid's bonds and of a skin's links, in spacings. Cracks, cuts and tears
/// search this far, so that they miss none of either.
pub(super) const MAX_BOND_LENGTH: f32 = 1.9;
/// The most planes of cracks, cuts and weak lines that one particle stores.
const MAX_CRACK_PLANES: usize = 4;

/// The damage of a particle that has no [`Damage`] component.
static NO_DAMAGE: Damage =
    Damage { plastic_strain: None, severed: Vec::new(), weakened_bonds: Vec::new(), crack_planes: Vec::new() };

/// Pending changes to the damage of one solid body. Particles are named by their indices among its members.
pub(crate) struct DamageEdits<'a> {
    /// The solid body that is being damaged.
    pub solid: &'a SolidBody,
    /// Looks up a particle's [`Damage`] component.
    stored: Box<dyn Fn(Entity) -> Option<&'a Damage> + 'a>,
    /// The edited copies, by member index.
    edits: BTreeMap<usize, Damage>,
    /// The members' rest positions, for neighbour searches.
    rest_grid: HashGrid,
    /// Whether any bond has been weakened or severed.
    is_weakened: bool,
}

impl<'a> DamageEdits<'a> {
    /// Starts with no edits. `stored` looks up a particle's [`Damage`] component.
    pub fn new(solid: &'a SolidBody, stored: impl Fn(Entity) -> Option<&'a Damage> + 'a) -> Self {
        let mut rest_grid = HashGrid::default();
        rest_grid.reset(MAX_BOND_LENGTH * solid.material.spacing);
        solid.members.iter().for_each(|member| rest_grid.insert(member.rest));
        Self { solid, stored: Box::new(stored), edits: BTreeMap::new(), rest_grid, is_weakened: false }
    }

    /// A member's damage, with the edits so far.
    pub fn damage(&self, index: usize) -> &Damage {
        self.edits.get(&index).or_else(|| (self.stored)(self.solid.members[index].entity)).unwrap_or(&NO_DAMAGE)
    }

    /// A member's damage for editing. It is copied from the component on first use.
    pub fn edit(&mut self, index: usize) -> &mut Damage {
        let stored = || (self.stored)(self.solid.members[index].entity).cloned().unwrap_or_default();
        self.edits.entry(index).or_insert_with(stored)
    }

    /// The offset from one member to another in the rest shape, in m.
    pub fn offset(&self, from: usize, to: usize) -> Vec3 {
        self.solid.members[to].rest - self.solid.members[from].rest
    }

    /// The members of the same piece that are near one in the rest shape, and have not been severed from it.
    pub fn neighbors(&self, own: usize) -> Vec<usize> {
        let SolidBody { members, pieces, material, .. } = self.solid;
        let severed = &self.damage(own).severed;
        let near = self.rest_grid.within(members[own].rest, MAX_BOND_LENGTH * material.spacing);
        near.filter(|&it| it != own && pieces[it] == pieces[own] && !severed.contains(&members[it].entity)).collect()
    }

    /// Lowers a bond to this fraction of its full weight, at both ends. Zero severs it. A weight is never raised.
    pub fn weaken_bond(&mut self, a: usize, b: usize, fraction: f32) {
        for (own, other) in [(a, b), (b, a)].map(|(own, other)| (own, self.solid.members[other].entity)) {
            if fraction < self.damage(own).bond_weight(other) {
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

    /// Adds a crack plane to a member, unless it has `MAX_CRACK_PLANES` already. Returns whether it was added.
    pub fn add_crack_plane(&mut self, index: usize, plane: CrackPlane) -> bool {
        let planes = &mut self.edit(index).crack_planes;
        let has_room = planes.len() < MAX_CRACK_PLANES;
        planes.extend(has_room.then_some(plane));
        has_room
    }

    /// Queues the edits for writing to the components. Returns whether the bonds must be rebuilt.
    pub fn finish(self, commands: &mut Commands) -> bool {
        let edits = self.edits.into_iter().map(|(index, damage)| (self.solid.members[index].entity, damage));
        commands.try_insert_batch(Vec::from_iter(edits));
        self.is_weakened
    }
}
