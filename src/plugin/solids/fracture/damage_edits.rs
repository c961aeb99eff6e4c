//! Changes to one casting's [`Damage`], gathered before they are written.

use std::collections::BTreeMap;

use bevy::prelude::*;

use crate::geometry::sampling::lattice::HashGrid;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::damage::{CrackPlane, Damage};

/// No bond and no link of a skin is longer than this at rest, in spacings.
pub(super) const LONGEST_LINK: f32 = 1.9;
/// A particle lies beside no more cracks and cuts than this.
const MOST_SCARS: usize = 4;

static UNHARMED: Damage =
    Damage { plastic_strain: None, severed: Vec::new(), weakened_bonds: Vec::new(), scars: Vec::new() };

pub(crate) struct DamageEdits<'a> {
    pub casting: &'a SolidBody,
    stored: Box<dyn Fn(Entity) -> Option<&'a Damage> + 'a>,
    edits: BTreeMap<usize, Damage>,
    rests: HashGrid,
    is_weakened: bool,
}

impl<'a> DamageEdits<'a> {
    pub fn new(solid: &'a SolidBody, stored: impl Fn(Entity) -> Option<&'a Damage> + 'a) -> Self {
        let mut rests = HashGrid::default();
        rests.reset(LONGEST_LINK * solid.material.spacing);
        solid.members.iter().for_each(|member| rests.insert(member.rest));
        Self { casting: solid, stored: Box::new(stored), edits: BTreeMap::new(), rests, is_weakened: false }
    }

    pub fn damage(&self, place: usize) -> &Damage {
        self.edits.get(&place).or_else(|| (self.stored)(self.casting.members[place].entity)).unwrap_or(&UNHARMED)
    }

    pub fn edit(&mut self, place: usize) -> &mut Damage {
        let stored = || (self.stored)(self.casting.members[place].entity).cloned().unwrap_or_default();
        self.edits.entry(place).or_insert_with(stored)
    }

    /// From one member to another at rest, in m.
    pub fn offset(&self, from: usize, to: usize) -> Vec3 {
        self.casting.members[to].rest - self.casting.members[from].rest
    }

    /// The members near one at rest that it has not been parted from.
    pub fn neighbours(&self, own: usize) -> Vec<usize> {
        let SolidBody { members, pieces, material, .. } = self.casting;
        let severed = &self.damage(own).severed;
        let near = self.rests.within(members[own].rest, LONGEST_LINK * material.spacing);
        near.filter(|&it| it != own && pieces[it] == pieces[own] && !severed.contains(&members[it].entity)).collect()
    }

    /// Lowers a bond to this share of its weight. It never rises again.
    pub fn fade(&mut self, a: usize, b: usize, share: f32) {
        for (own, other) in [(a, b), (b, a)].map(|(own, other)| (own, self.casting.members[other].entity)) {
            if share < self.damage(own).opacity(other) {
                let damage = self.edit(own);
                damage.weakened_bonds.retain(|&(known, _)| known != other);
                if share > 0.0 {
                    damage.weakened_bonds.push((other, share))
                } else {
                    damage.severed.push(other)
                }
                self.is_weakened = true;
            }
        }
    }

    /// Tells whether there was room for it.
    pub fn add_scar(&mut self, place: usize, scar: CrackPlane) -> bool {
        let scars = &mut self.edit(place).scars;
        let has_room = scars.len() < MOST_SCARS;
        scars.extend(has_room.then_some(scar));
        has_room
    }

    /// Tells whether the bonds must be made anew.
    pub fn finish(self, commands: &mut Commands) -> bool {
        let edits = self.edits.into_iter().map(|(place, damage)| (self.casting.members[place].entity, damage));
        commands.try_insert_batch(Vec::from_iter(edits));
        self.is_weakened
    }
}
