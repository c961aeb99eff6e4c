//! The particles that turned solid together, with everything that their forces need.

use bevy::prelude::*;

use super::bonds::Bonds;
use super::elasticity::{Elasticity, Material, Motion};
use crate::substance::Substance;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Member {
    pub entity: Entity,
    /// In m.
    pub rest: Vec3,
    /// In 1/kg.
    pub inverse_mass: f32,
}

pub(super) struct Casting {
    pub number: u32,
    pub body: Entity,
    /// In order of their rest places, so that neighbours are near in memory.
    pub members: Vec<Member>,
    /// The members as this tick's query gave them.
    pub roll_call: Vec<Member>,
    last_roll_call: Vec<Member>,
    /// Each member's slot in the working set.
    pub slots: Vec<u32>,
    pub bonds: Bonds,
    pub material: Material,
    /// The longest stable substep, in s.
    pub stable_step: f32,
    /// In N.
    pub forces: Vec<Vec3A>,
    motions: Vec<Motion>,
    pub elasticity: Elasticity,
}

impl Casting {
    pub fn new(number: u32) -> Self {
        Self {
            number,
            body: Entity::PLACEHOLDER,
            members: Vec::new(),
            roll_call: Vec::new(),
            last_roll_call: Vec::new(),
            slots: Vec::new(),
            bonds: Bonds::default(),
            material: Material::default(),
            stable_step: f32::INFINITY,
            forces: Vec::new(),
            motions: Vec::new(),
            elasticity: Elasticity::default(),
        }
    }

    /// Takes up the roll call and the substance, and tells whether the bonds had to be made anew.
    pub fn update(&mut self, substance: &Substance, spacing: f32) -> bool {
        let mut is_rebonded = false;
        if self.roll_call != self.last_roll_call {
            self.last_roll_call.clone_from(&self.roll_call);
            let layer = |member: &Member| ((member.rest / spacing).round().as_ivec3().yzx().to_array(), member.entity);
            self.roll_call.sort_unstable_by_key(layer);
            // The query's order also changes when a game adds a component to a particle.
            is_rebonded = self.roll_call != self.members;
        }
        if is_rebonded {
            self.members.clone_from(&self.roll_call);
            self.slots.resize(self.members.len(), 0);
            self.bonds = Bonds::new(self.members.iter().map(|member| member.rest.into()).collect(), spacing);
            self.elasticity = Elasticity::default();
        }
        let material = Material::new(substance, spacing);
        if is_rebonded || material != self.material {
            self.material = material;
            let inverse_masses: Vec<f32> = self.members.iter().map(|member| member.inverse_mass).collect();
            self.stable_step = material.stable_step(&self.bonds, &inverse_masses);
        }
        is_rebonded
    }

    /// Sets [`Self::forces`] from the working set's columns.
    pub fn find_forces(&mut self, positions: &[Vec4], velocities: &[Vec4]) {
        self.motions.clear();
        self.motions.extend(self.slots.iter().map(|&slot| Motion {
            position: Vec3A::from_vec4(positions[slot as usize]),
            velocity: Vec3A::from_vec4(velocities[slot as usize]),
        }));
        self.elasticity.find_forces(&self.bonds, self.material, &self.motions, &mut self.forces);
    }
}
