//! Estimates what a tick of some islands costs, to decide which are stepped together.
//!
//! Costs are in *particle substeps*: the work of one substep for one liquid particle. They depend on the state alone,
//! and never on a measured time, so the batches are the same in every run.

use crate::sim::params::SimParams;
use crate::sim::solid::body::SolidBody;
use crate::sim::tuning::{
    BATCH_MOVE_COST, BATCH_SUBSTEP_COST, FLUID_CFL, LARGE_ISLAND, MAX_GRAVITY_SUBSTEP, MAX_SOLID_SUBCYCLES,
    SUBCYCLE_COST,
};

/// Islands of one class are stepped together.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    /// It may meet a moving collider, a rigid body, a soft body or a shell.
    Anchored,
    /// It is large enough for a solve and a tolerance of its own, so it has a class to itself, by its index.
    Large(usize),
    /// It needs up to two to these powers of substeps and of subcycles.
    Small(u32, u32),
    /// A single liquid particle. Its speed limits no substep, since it has no neighbours and its contacts are swept.
    Lone,
}

/// What the cost of one or more islands depends on.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub particles: usize,
    pub solid_particles: usize,
    /// The highest speed, in m/s.
    pub speed: f32,
    /// The inverse of the shortest stable step of any solid, in 1/s.
    pub subcycle_rate: f32,
}

impl Load {
    pub fn add_solid(&mut self, solid: &SolidBody) {
        self.solid_particles += solid.members.len();
        self.subcycle_rate = self.subcycle_rate.max(solid.stable_step.recip());
    }

    /// The load of two that are stepped together.
    pub fn union(self, other: Self) -> Self {
        Self {
            particles: self.particles + other.particles,
            solid_particles: self.solid_particles + other.solid_particles,
            speed: self.speed.max(other.speed),
            subcycle_rate: self.subcycle_rate.max(other.subcycle_rate),
        }
    }

    /// The class of the island with this load and this index, unless it is anchored.
    pub fn class(self, index: usize, params: &SimParams, tick: f32) -> Class {
        let level = |count: f32| (count as u32).saturating_sub(1).checked_ilog2().map_or(0, |log| log + 1);
        match self.particles {
            1 if self.solid_particles == 0 => Class::Lone,
            LARGE_ISLAND.. => Class::Large(index),
            _ => Class::Small(level(self.substeps(params, tick)), level(self.subcycles(params, tick))),
        }
    }

    /// The number of substeps that speed, gravity and stiffness ask of a tick of `tick` seconds.
    pub fn substeps(self, params: &SimParams, tick: f32) -> f32 {
        let for_speed = self.speed / (FLUID_CFL * params.spacing);
        let for_gravity = (MAX_GRAVITY_SUBSTEP * params.gravity_time_scale()).recip();
        (tick * for_speed.max(for_gravity).max(self.subcycle_rate / MAX_SOLID_SUBCYCLES as f32)).ceil()
    }

    fn subcycles(self, params: &SimParams, tick: f32) -> f32 {
        (tick * self.subcycle_rate).max(self.substeps(params, tick))
    }

    pub fn cost(self, params: &SimParams, tick: f32) -> f32 {
        self.particles as f32 * self.substeps(params, tick)
            + self.solid_particles as f32 * self.subcycles(params, tick) * SUBCYCLE_COST
    }

    /// The cost in a batch of its own, with that of the batch itself.
    pub fn cost_apart(self, params: &SimParams, tick: f32) -> f32 {
        self.cost(params, tick)
            + BATCH_SUBSTEP_COST * self.substeps(params, tick)
            + BATCH_MOVE_COST * self.particles as f32
    }
}
