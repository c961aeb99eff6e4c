//! The section of a snapshot that holds the particles' components and their order in the domain.
//!
//! It is restored in two steps. The components are inserted first. Once the solids and the sleeping islands have been
//! restored, the domain's particle set is rebuilt with each particle in its old slot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::domain::DomainWorld;
use crate::plugin::particles::change_detection::ParticleRows;
use crate::plugin::particles::{
    CoarseSolid, HeatRemainder, MergedFluid, Particle, ParticleColor, ParticleMass, ParticleMelt, ParticlePosition,
    ParticlePressure, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase, gather_scatter, sources,
};
use crate::sim::domain::Domain;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use bevy::ecs::system::RunSystemOnce;

/// One column for each of the particles' components, and the layout of the particle set.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The body or the emitter that each particle belongs to.
    pub bodies: SparseColumn<SnapshotId>,
    positions: SparseColumn<ParticlePosition>,
    velocities: SparseColumn<ParticleVelocity>,
    masses: SparseColumn<ParticleMass>,
    volumes: SparseColumn<ParticleVolume>,
    temperatures: SparseColumn<ParticleTemperature>,
    melts: SparseColumn<ParticleMelt>,
    heat_remainders: SparseColumn<HeatRemainder>,
    pressures: SparseColumn<ParticlePressure>,
    phases: SparseColumn<Phase>,
    coarse: SparseColumn<CoarseSolid>,
    merged: SparseColumn<MergedFluid>,
    colors: SparseColumn<ParticleColor>,
    /// The particle in each slot of the particle set.
    order: Vec<SnapshotId>,
    /// Each slot's rest counter, which is the number of sleep checks in a row at which it was at rest.
    calms: Vec<u8>,
    /// Each slot's column rest counter. It is empty if all are zero.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    column_calms: Vec<u8>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        Self {
            bodies: ids.capture_with(world, |_, particle: &Particle| ids.id_of(particle.body)),
            positions: ids.capture(world),
            velocities: ids.capture(world),
            masses: ids.capture(world),
            volumes: ids.capture(world),
            temperatures: ids.capture(world),
            melts: ids.capture(world),
            heat_remainders: ids.capture(world),
            pressures: ids.capture(world),
            phases: ids.capture(world),
            coarse: ids.capture(world),
            merged: ids.capture(world),
            colors: ids.capture(world),
            ..Self::capture_domain(world, ids)
        }
    }

    /// Captures only the layout of the current domain's particle set.
    pub fn capture_domain(world: &World, ids: &EntityMap) -> Self {
        let set = &world.domain_res::<Domain>().particles;
        let column_calms = set.metadata[..set.count].iter().map(|it| set.cold_data(it.entity).column_rest_counter);
        Self {
            column_calms: if column_calms.clone().any(|it| it > 0) { column_calms.collect() } else { Vec::new() },
            order: set.metadata[..set.count].iter().map(|metadata| ids.id_of(metadata.entity)).collect(),
            calms: set.metadata[..set.count]
                .iter()
                .map(|metadata| set.cold_data(metadata.entity).rest_counter)
                .collect(),
            ..default()
        }
    }

    /// Inserts the particles' components, with their positions translated by `shift`, in m.
    pub fn restore(&self, world: &mut World, ids: &EntityMap, shift: Vec3) {
        ids.restore_with(world, &self.bodies, |&body| Particle { body: ids.entity(body) });
        // Subtracting the negated shift keeps the sign of a zero coordinate, which adding a zero shift would not.
        ids.restore_with(world, &self.positions, |position| ParticlePosition(position.0 - (Vec3::ZERO - shift)));
        ids.restore(world, &self.velocities);
        ids.restore(world, &self.masses);
        ids.restore(world, &self.volumes);
        ids.restore(world, &self.temperatures);
        ids.restore(world, &self.melts);
        ids.restore(world, &self.heat_remainders);
        ids.restore(world, &self.pressures);
        ids.restore(world, &self.phases);
        ids.restore(world, &self.coarse);
        ids.restore(world, &self.merged);
        ids.restore(world, &self.colors);
    }

    /// Rebuilds the particle set with each particle in its saved slot, and gathers the components into it.
    pub fn restore_slots(&self, world: &mut World, ids: &EntityMap) {
        let (mut set, mut rows) = (ParticleSet::default(), ParticleRows::default());
        for (slot, &id) in self.order.iter().enumerate() {
            match ids.get(id).filter(|&entity| set.slot(entity).is_none()) {
                Some(entity) => {
                    set.add(entity);
                    rows.missing.push(entity);
                    let cold_data = set.cold_data_mut(entity);
                    [cold_data.rest_counter, cold_data.column_rest_counter] =
                        [&self.calms, &self.column_calms].map(|it| it.get(slot).copied().unwrap_or_default());
                }
                None => {
                    set.resize(slot + 1);
                    set.positions[slot].x = f32::NAN;
                }
            }
        }
        *world.domain_res_mut() = rows;
        let domain = world.domain_res_mut::<Domain>();
        (domain.particles, domain.neighbors) = (set, NeighborLists::default());
        _ = world.run_system_once(sources::read_sources);
        _ = world.run_system_once(gather_scatter::list_edits);
        _ = world.run_system_once(gather_scatter::gather);
        // Particles that had no slot are left for the next tick, which adds them in order with its own new particles.
        let set = &mut world.domain_res_mut::<Domain>().particles;
        (self.order.len()..set.count).for_each(|slot| set.remove(slot));
        set.resize(set.count.min(self.order.len()));
        let ParticleRows { rows, missing, .. } = world.domain_res_mut::<ParticleRows>();
        missing.append(rows);
    }
}

records! {
    struct Serial(u64 => 0) for SpawnIndex;

    struct HeatRemainder(f32 => 0) for HeatRemainder;

    struct Merged for MergedFluid;

    struct Coarse for CoarseSolid {
        size: u8 => size,
        rotation: Quat => rotation,
        body_count: usize => body_particle_count,
        temperature: f32 => temperature,
    }
}
