//! What acts on a domain from outside during one tick.

use super::drain::OpenDrain;
use super::fluid::nozzle::Nozzles;
use super::force_field::ForceField;
use super::thermal::conduction::ThermalParticle;
use super::thermal::zones::ActiveHeatZone;

/// The plugin fills it from the entities before each tick, and the substeps only read it.
///
/// Each list is in the order in which its entities were spawned, since sums of floats depend on their order.
#[derive(Default)]
pub(crate) struct TickInput {
    pub fields: Vec<ForceField>,
    pub nozzles: Nozzles,
    pub drains: Vec<OpenDrain>,
    pub heat: HeatInput,
}

/// The rest is filled only when heat is due.
#[derive(Default)]
pub(crate) struct HeatInput {
    /// Whether heat is to be conducted in this tick.
    pub is_due: bool,
    /// The heat of the particle that is in each slot as the tick starts.
    pub particles: Vec<ThermalParticle>,
    pub zones: Vec<ActiveHeatZone>,
}
