//! The particles in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    Coarse, HeatRemainder, Merged, Pairs, Particle, ParticleColor, ParticleMass, ParticleMelt, ParticlePosition,
    ParticlePressure, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase, WorkingSet, bodies, exchange,
};
use crate::step::{Id, Ids, Kept};

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    pub bodies: Kept<Id>,
    positions: Kept<ParticlePosition>,
    velocities: Kept<ParticleVelocity>,
    masses: Kept<ParticleMass>,
    volumes: Kept<ParticleVolume>,
    temperatures: Kept<ParticleTemperature>,
    melts: Kept<ParticleMelt>,
    heat_remainders: Kept<HeatRemainder>,
    pressures: Kept<ParticlePressure>,
    phases: Kept<Phase>,
    coarse: Kept<Coarse>,
    merged: Kept<Merged>,
    colors: Kept<ParticleColor>,
    /// The particle in each slot of the working set.
    order: Vec<Id>,
    /// By slot.
    calms: Vec<u8>,
}

impl Saved {
    pub fn take(world: &World, ids: &Ids) -> Self {
        let set = world.resource::<WorkingSet>();
        Self {
            bodies: ids.take_with(world, |_, particle: &Particle| ids.of(particle.body)),
            positions: ids.take(world),
            velocities: ids.take(world),
            masses: ids.take(world),
            volumes: ids.take(world),
            temperatures: ids.take(world),
            melts: ids.take(world),
            heat_remainders: ids.take(world),
            pressures: ids.take(world),
            phases: ids.take(world),
            coarse: ids.take(world),
            merged: ids.take(world),
            colors: ids.take(world),
            order: set.identities[..set.count].iter().map(|who| ids.of(who.entity)).collect(),
            calms: set.identities[..set.count].iter().map(|who| set.facts(who.entity).calm).collect(),
        }
    }

    /// Gives the particles their components, moved by `shift`.
    pub fn put(&self, world: &mut World, ids: &Ids, shift: Vec3) {
        ids.put_with(world, &self.bodies, |&body| Particle { body: ids.entity(body) });
        // Subtracting, unlike adding, keeps the sign of a zero.
        ids.put_with(world, &self.positions, |position| ParticlePosition(position.0 - (Vec3::ZERO - shift)));
        ids.put(world, &self.velocities);
        ids.put(world, &self.masses);
        ids.put(world, &self.volumes);
        ids.put(world, &self.temperatures);
        ids.put(world, &self.melts);
        ids.put(world, &self.heat_remainders);
        ids.put(world, &self.pressures);
        ids.put(world, &self.phases);
        ids.put(world, &self.coarse);
        ids.put(world, &self.merged);
        ids.put(world, &self.colors);
    }

    /// Makes the working set anew, with each particle in its old slot.
    pub fn seat(&self, world: &mut World, ids: &Ids) {
        let mut set = WorkingSet::default();
        for (slot, &id) in self.order.iter().enumerate() {
            match ids.get(id).filter(|&entity| set.slot(entity).is_none()) {
                Some(entity) => {
                    set.add(entity);
                    set.missing.push(entity);
                    set.facts_mut(entity).calm = self.calms.get(slot).copied().unwrap_or_default();
                }
                None => {
                    set.resize(slot + 1);
                    set.positions[slot].x = f32::NAN;
                }
            }
        }
        world.insert_resource(set);
        world.insert_resource(Pairs::default());
        _ = world.run_system_cached(bodies::read_bodies);
        _ = world.run_system_cached(exchange::list_edits);
        _ = world.run_system_cached(exchange::gather);
        // Those that had no slot are left for the next tick, which puts them in order with its own newcomers.
        let set = world.resource_mut::<WorkingSet>().into_inner();
        (self.order.len()..set.count).for_each(|slot| set.remove(slot));
        set.resize(set.count.min(self.order.len()));
        set.missing.append(&mut set.rows);
    }
}
