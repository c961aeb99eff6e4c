//! What acts on a domain from outside during one tick.

use std::time::Duration;

use super::drain::ActiveDrain;
use super::fluid::nozzle::Nozzles;
use super::force_field::ForceField;
use super::thermal::conduction::ThermalParticle;
use super::thermal::zones::ActiveHeatZone;
use crate::config::air::SlushAir;

/// The external influences on one tick. The plugin fills them from the entities before the tick, and the substeps only
/// read them.
///
/// Each list is in the order in which its entities were spawned, since sums of floats depend on their order.
#[derive(Default)]
pub(crate) struct TickInput {
    pub fields: Vec<ForceField>,
    pub air: Option<SlushAir>,
    /// The nozzles of the emitters that are running.
    pub nozzles: Nozzles,
    pub drains: Vec<ActiveDrain>,
    pub heat: HeatInput,
    /// The wall-clock time that the substeps may take, if it is limited.
    pub time_limit: Option<Duration>,
}

/// The input to heat conduction. Its lists are filled only for a tick in which heat is due.
#[derive(Default)]
pub(crate) struct HeatInput {
    /// Whether heat is to be conducted in this tick.
    pub is_due: bool,
    /// The thermal state of the particle that is in each slot as the tick starts.
    pub particles: Vec<ThermalParticle>,
    /// The regions that heat or cool the particles in them.
    pub zones: Vec<ActiveHeatZone>,
}
