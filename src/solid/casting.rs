//! Particles that share a rest shape, with everything that their motion needs.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use super::bonds::Bonds;
use super::damage::Damage;
use super::elasticity::{Elasticity, Motion};
use super::material::Material;
use super::rigid::RigidPiece;
use crate::sph::VectorPath;
use crate::substance::Substance;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Member {
    pub entity: Entity,
    /// In m.
    pub rest: Vec3,
    /// In 1/kg.
    pub inverse_mass: f32,
}

/// Each list has one entry for each member, unless it says otherwise.
#[derive(Default)]
pub(super) struct Casting {
    pub number: u32,
    pub body: Option<Entity>,
    /// In order of their rest places, so that neighbours are near in memory.
    pub members: Vec<Member>,
    /// The members as this tick's query gave them.
    pub roll_call: Vec<Member>,
    last_roll_call: Vec<Member>,
    /// In the working set.
    pub slots: Vec<u32>,
    pub bonds: Bonds,
    /// Whether some of those have broken since they were made.
    pub is_torn: bool,
    /// The connected pieces, counted from zero.
    pub pieces: Vec<u32>,
    /// The [`SolidPiece`](super::SolidPiece) of piece zero.
    pub first_piece: u32,
    pub material: Material,
    pub friction: f32,
    /// The longest stable step of its elasticity, in s.
    pub stable_step: f32,
    /// A rigid casting keeps these up to date only between substeps.
    pub motions: Vec<Motion>,
    /// What gravity, liquids and the game do to it in this substep, in m/s².
    pub pushes: Vec<Vec3A>,
    /// The part of that which was the last divergence solve's.
    pub bearings: Vec<Vec3A>,
    pub elasticity: Elasticity,
    /// One for each piece, or none if the casting is elastic.
    rigid: Vec<RigidPiece>,
    /// Rest offsets from the centres of the rigid pieces, in m.
    levers: Vec<Vec3A>,
}

impl Casting {
    pub fn new(number: u32) -> Self {
        Self { number, ..default() }
    }

    /// Takes up the roll call and the substance, and tells whether the bonds had to be made anew.
    pub fn update<'a>(
        &mut self,
        substance: &Substance,
        spacing: f32,
        path: VectorPath,
        damage: impl Fn(Entity) -> Option<&'a Damage>,
    ) -> bool {
        let mut is_rebonded = std::mem::take(&mut self.is_torn);
        if is_rebonded || self.roll_call != self.last_roll_call {
            self.last_roll_call.clone_from(&self.roll_call);
            let layer = |member: &Member| ((member.rest / spacing).round().as_ivec3().yzx().to_array(), member.entity);
            self.roll_call.sort_by_cached_key(layer);
            // The query's order also changes when a game adds a component to a particle.
            is_rebonded |= self.roll_call != self.members;
        }
        if is_rebonded {
            let damages: Vec<_> = self.roll_call.iter().map(|member| damage(member.entity)).collect();
            self.rebond(&damages, spacing, path);
        }
        self.friction = substance.friction;
        let material = Material::new(substance, spacing);
        if is_rebonded || material != self.material {
            self.material = material;
            let inverse_masses: Vec<f32> = self.members.iter().map(|member| member.inverse_mass).collect();
            self.rigid.clear();
            self.stable_step = f32::INFINITY;
            match material.is_rigid {
                true => self.make_rigid(spacing),
                false => self.stable_step = material.stable_step(&self.bonds, &inverse_masses, path),
            }
        }
        is_rebonded
    }

    /// Makes the roll call the members. Those that stay keep their state.
    fn rebond(&mut self, damages: &[Option<&Damage>], spacing: f32, path: VectorPath) {
        let old_places: EntityHashMap<usize> = self.members.iter().map(|member| member.entity).zip(0..).collect();
        let (old_elasticity, old_bearings) = (std::mem::take(&mut self.elasticity), std::mem::take(&mut self.bearings));
        self.members.clone_from(&self.roll_call);
        for (member, damage) in self.members.iter().zip(damages) {
            let old = old_places.get(&member.entity).copied();
            self.elasticity.inherit(
                old.and_then(|old| old_elasticity.rotation(old)),
                damage.and_then(|damage| damage.plastic_strain),
            );
            self.bearings.push(old.map_or(Vec3A::ZERO, |old| old_bearings[old]));
        }
        let is_severed = |own: usize, other: usize| {
            damages[own].is_some_and(|damage| damage.severed.contains(&self.members[other].entity))
        };
        self.bonds =
            Bonds::new(self.members.iter().map(|member| member.rest.into()).collect(), spacing, path, is_severed);
        self.pieces = self.bonds.pieces();
        self.slots.resize(self.members.len(), 0);
        self.motions.clear();
    }

    pub fn piece_count(&self) -> u32 {
        self.pieces.iter().max().map_or(0, |last| last + 1)
    }

    fn make_rigid(&mut self, spacing: f32) {
        let mut lists = vec![Vec::new(); self.piece_count() as usize];
        for (place, (member, &piece)) in self.members.iter().zip(&self.pieces).enumerate() {
            lists[piece as usize].push((place, 1.0 / member.inverse_mass, member.rest.into()));
        }
        self.rigid.extend(lists.into_iter().map(|members| RigidPiece::new(members, spacing)));
        self.levers.resize(self.members.len(), Vec3A::ZERO);
        self.rigid.iter().flat_map(RigidPiece::offsets).for_each(|(place, lever)| self.levers[place] = lever);
    }

    /// Call once [`Self::motions`] and [`Self::pushes`] are those of the substep.
    pub fn start_cycles(&mut self) {
        self.rigid.iter_mut().for_each(|piece| piece.read(&self.motions, &self.pushes));
    }

    pub fn finish_cycles(&mut self) {
        self.rigid.iter().for_each(|piece| piece.write(&mut self.motions));
    }

    /// Changes the velocities by all forces but contacts.
    pub fn kick(&mut self, dt: f32, path: VectorPath) {
        if self.material.is_rigid {
            return self.rigid.iter_mut().for_each(|piece| piece.kick(dt));
        }
        let forces = self.elasticity.find_forces(path, &self.bonds, self.material, &self.motions, dt);
        for (((motion, force), push), member) in
            self.motions.iter_mut().zip(forces).zip(&self.pushes).zip(&self.members)
        {
            motion.velocity += (force * member.inverse_mass + *push) * dt;
        }
    }

    pub fn drift(&mut self, dt: f32) {
        match self.material.is_rigid {
            true => self.rigid.iter_mut().for_each(|piece| piece.drift(dt)),
            false => self.motions.iter_mut().for_each(|motion| motion.position += motion.velocity * dt),
        }
    }

    #[inline]
    pub fn motion(&self, place: usize) -> Motion {
        match self.material.is_rigid {
            true => self.rigid[self.pieces[place] as usize].motion_at(self.levers[place]),
            false => self.motions[place],
        }
    }

    /// The speed along a unit `direction` that a unit impulse along it gives a member, in 1/kg.
    #[inline]
    pub fn response(&self, place: usize, direction: Vec3A) -> f32 {
        match self.material.is_rigid {
            true => self.rigid[self.pieces[place] as usize].response(self.levers[place], direction),
            false => self.members[place].inverse_mass,
        }
    }

    /// Gives a member an impulse, in N·s.
    #[inline]
    pub fn strike(&mut self, place: usize, impulse: Vec3A) {
        match self.material.is_rigid {
            true => self.rigid[self.pieces[place] as usize].strike(self.levers[place], impulse),
            false => self.motions[place].velocity += impulse * self.members[place].inverse_mass,
        }
    }
}
