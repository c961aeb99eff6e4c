//! The section of a snapshot that holds the air, ropes, gas, skeletons, riders, ties, wettable colliders and the
//! particles' lifetimes.
//!
//! Version 2 added it. It is restored last, since the components that it inserts refer to particles and pins.

use bevy::math::Affine3A;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::entity_map::{EntityMap, SnapshotId, SparseColumn, entities_with};
use crate::config::air::SlushAir;
use crate::plugin::attachments::pin::PinState;
use crate::plugin::characters::binding::{BoundParticle, Influences};
use crate::plugin::characters::joints::SkeletonBone;
use crate::plugin::characters::rider::{Carriers, RideOn};
use crate::plugin::characters::skeleton::{FollowSkeleton, SkeletonState};
use crate::plugin::forces::air::ActiveAir;
use crate::plugin::inflation::{GasPressure, GasState, Inflation};
use crate::plugin::particles::Expiry;
use crate::plugin::ropes::{Rope, RopeLength};
use crate::sim::collision::motion::LastSpeed;
use crate::surface::wettable::Wettable;

#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The game's air, and the one in use.
    air: [Option<SlushAir>; 2],
    ropes: SparseColumn<Rope>,
    /// The length of each rope, in m.
    rope_lengths: SparseColumn<f32>,
    inflations: SparseColumn<Inflation>,
    gases: SparseColumn<SavedGas>,
    skeletons: SparseColumn<FollowSkeleton>,
    bones: SparseColumn<SkeletonBone>,
    bindings: SparseColumn<SavedBinding>,
    /// What each rider rides on.
    riders: SparseColumn<SnapshotId>,
    /// The particles that carry each rider with their positions in its frame in m, and its rotation.
    carriers: SparseColumn<(Vec<(SnapshotId, Vec3)>, Quat)>,
    /// The pairs of particles of each tie, with their rest lengths in m.
    ties: SparseColumn<Vec<([SnapshotId; 2], f32)>>,
    /// The time at which each particle expires and the time over which it fades, in s.
    expiries: SparseColumn<(f64, f32)>,
    wettables: SparseColumn<Wettable>,
}

/// The saved form of a [`GasState`], with its [`GasPressure`].
#[derive(Serialize, Deserialize)]
struct SavedGas {
    triangles: Vec<[SnapshotId; 3]>,
    rest_size: (f32, f32),
    filled_to: f32,
    amount: f32,
    pressure: f32,
}

/// The saved form of a [`SkeletonState`].
#[derive(Serialize, Deserialize)]
struct SavedBinding {
    joints: Vec<(SnapshotId, Affine3A)>,
    /// Each particle with its rest position, influences, fleshiness and paint.
    particles: Vec<(SnapshotId, Vec3, Influences, f32, f32)>,
    /// The part of each particle. With none, all are in one.
    #[serde(default)]
    parts: Vec<u32>,
    /// The joints' matrices at the end of the last tick.
    matrices: Vec<Affine3A>,
    last_speed: Option<LastSpeed>,
    settings: Option<FollowSkeleton>,
}

impl Saved {
    /// Captures the section, unless the world has nothing for it.
    pub fn capture(world: &World, ids: &EntityMap) -> Option<Self> {
        let gas = |entity: Entity, state: &GasState| SavedGas {
            triangles: state.triangles.iter().map(|corners| corners.map(|corner| ids.id_of(corner))).collect(),
            rest_size: state.rest_size,
            filled_to: state.filled_to,
            amount: state.gas.amount,
            pressure: world.get::<GasPressure>(entity).map_or(0.0, |pressure| pressure.0),
        };
        let binding = |_, state: &SkeletonState| SavedBinding {
            joints: ids.to_ids(&state.joints),
            particles: state
                .particles
                .iter()
                .map(|it| (ids.id_of(it.entity), it.rest, it.influences, it.fleshiness, it.paint))
                .collect(),
            parts: state.particles.iter().map(|it| it.part).collect(),
            matrices: state.matrices[1].clone(),
            last_speed: state.last_speed,
            settings: state.settings,
        };
        let ties = ids.capture_with(world, |_, pin: &PinState| {
            Vec::from_iter(pin.ties.iter().map(|&(pair, rest)| (pair.map(|particle| ids.id_of(particle)), rest)))
        });
        let saved = Self {
            air: [world.get_resource().copied(), world.get_resource::<ActiveAir>().and_then(|air| air.0)],
            ropes: ids.capture(world),
            rope_lengths: ids.capture_with(world, |_, length: &RopeLength| length.0),
            inflations: ids.capture(world),
            gases: ids.capture_with(world, gas),
            skeletons: ids.capture(world),
            bones: ids.capture(world),
            bindings: ids.capture_with(world, binding),
            riders: ids.capture_with(world, |_, rider: &RideOn| ids.id_of(rider.0)),
            carriers: ids.capture_with(world, |_, it: &Carriers| (ids.to_ids(&it.particles), it.rotation)),
            ties: ties.iter().filter(|(_, pairs)| !pairs.is_empty()).map(|(id, pairs)| (id, pairs.clone())).collect(),
            expiries: ids.capture_with(world, |_, expiry: &Expiry| (expiry.time, expiry.fade_time)),
            wettables: ids.capture(world),
        };
        let counts = [
            saved.ropes.values().len(),
            saved.inflations.values().len(),
            saved.skeletons.values().len(),
            saved.bones.values().len(),
            saved.riders.values().len(),
            saved.ties.values().len(),
            saved.expiries.values().len(),
            saved.wettables.values().len(),
        ];
        (saved.air != [None; 2] || counts != [0; 8]).then_some(saved)
    }

    /// Restores the section. A game's air is left as it is if the snapshot has none.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        // All particles have been replaced, so whatever the snapshot does not bind must be bound afresh.
        reset::<GasState>(world);
        reset::<SkeletonState>(world);
        reset::<Carriers>(world);
        if let [Some(air), active] = self.air {
            world.insert_resource(air);
            world.insert_resource(ActiveAir(active));
        }
        ids.restore(world, &self.wettables);
        ids.restore(world, &self.ropes);
        ids.restore_with(world, &self.rope_lengths, |&length| RopeLength(length));
        ids.restore(world, &self.inflations);
        ids.restore_with(world, &self.gases, |saved| GasPressure(saved.pressure));
        ids.restore_with(world, &self.gases, |saved| {
            let triangles = saved.triangles.iter().map(|corners| corners.map(|corner| ids.entity(corner))).collect();
            let mut state = GasState { triangles, rest_size: saved.rest_size, filled_to: saved.filled_to, ..default() };
            (state.gas.amount, state.gas.pressure) = (saved.amount, saved.pressure);
            state
        });
        ids.restore(world, &self.skeletons);
        ids.restore(world, &self.bones);
        ids.restore_with(world, &self.bindings, |saved| {
            let particle =
                |(index, &(id, rest, influences, fleshiness, paint)): (usize, &(_, _, _, _, _))| BoundParticle {
                    entity: ids.entity(id),
                    rest,
                    influences,
                    fleshiness,
                    paint,
                    part: saved.parts.get(index).copied().unwrap_or(0),
                };
            let joints = ids.to_entities(&saved.joints);
            // The joints of a game that has just started are not known to the snapshot, and the body binds to them
            // anew.
            match joints.iter().all(|joint| joint.0 != Entity::PLACEHOLDER) {
                true => SkeletonState {
                    joints,
                    particles: saved.particles.iter().enumerate().map(particle).collect(),
                    matrices: [Vec::new(), saved.matrices.clone()],
                    last_speed: saved.last_speed,
                    settings: saved.settings,
                },
                false => default(),
            }
        });
        ids.restore_with(world, &self.riders, |&body| RideOn(ids.entity(body)));
        ids.restore_with(world, &self.carriers, |(particles, rotation)| Carriers {
            particles: ids.to_entities(particles),
            rotation: *rotation,
        });
        for (pin, ties) in ids.join(&self.ties) {
            let ties = ties.iter().map(|&(pair, rest)| (pair.map(|particle| ids.entity(particle)), rest));
            world.get_mut::<PinState>(pin).into_iter().for_each(|mut state| state.ties = ties.clone().collect());
        }
        self.restore_expiries(world, ids, 0.0);
    }

    /// Restores the particles' lifetimes, on a clock that is `delay` seconds further on than the snapshot's.
    pub fn restore_expiries(&self, world: &mut World, ids: &EntityMap, delay: f64) {
        ids.restore_with(world, &self.expiries, |&(time, fade_time)| Expiry { time: time + delay, fade_time });
    }

    /// Restores what belongs to bodies that are placed in another level: their gas, and their particles' lifetimes.
    pub fn restore_bodies(&self, world: &mut World, ids: &EntityMap, delay: f64) {
        ids.restore(world, &self.inflations);
        self.restore_expiries(world, ids, delay);
    }
}

/// Gives each component of this type its default value.
fn reset<C: Component + Default>(world: &mut World) {
    entities_with::<C>(world).into_iter().for_each(|entity| _ = world.entity_mut(entity).insert(C::default()));
}
