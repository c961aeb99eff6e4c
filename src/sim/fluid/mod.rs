//! Liquids and gases by smoothed particle hydrodynamics (SPH).
//!
//! All of it is written on number density (Solenthaler and Pajarola 2008), so particles of any mass share one solve. A
//! number density is relative to that of a cubic lattice at the particle spacing, and so is about one at rest.
//! `sim::step` gives the order in which a substep calls these modules.
//!
//! Tuned constants scale with the spacing. Times are in units of √(spacing/g), which is
//! `SimParams::gravity_time_scale`, and speeds in units of √(spacing·g), which is `SimParams::gravity_speed_scale`.

pub(crate) mod backpressure;
pub(crate) mod contact_pairs;
pub(crate) mod density;
pub(crate) mod diffuse_particles;
pub(crate) mod fixed_particles;
pub(crate) mod gap_film;
pub(crate) mod gradient_correction;
pub(crate) mod materials;
pub(crate) mod nozzle;
pub(crate) mod pressure;
pub(crate) mod sedimentation;
pub(crate) mod shear;
pub(crate) mod surface_distance;
pub(crate) mod surface_tension;
pub(crate) mod time_step;
pub(crate) mod viscosity;
pub(crate) mod vorticity;
pub(crate) mod wetting;

use self::contact_pairs::BodyPairs;
use self::density::Densities;
use self::diffuse_particles::DiffuseParticles;
use self::gradient_correction::PressureStresses;
use self::materials::FluidMaterials;
use self::pressure::dfsph::PressureState;
use self::pressure::wcsph::SpeedOfSound;
use self::surface_distance::SurfaceDistances;
use self::surface_tension::SurfaceTension;
use self::time_step::StepController;
use self::viscosity::explicit::Viscosities;
use self::viscosity::implicit::ImplicitViscosity;
use super::params::SimParams;

/// The state that the fluid solvers keep between their passes, and from one substep to the next.
#[derive(Default)]
pub(crate) struct FluidState {
    pub materials: FluidMaterials,
    pub densities: Densities,
    pub stresses: PressureStresses,
    pub pressure_state: PressureState,
    pub speed_of_sound: SpeedOfSound,
    pub step_controller: StepController,
    pub viscosities: Viscosities,
    pub implicit: ImplicitViscosity,
    pub tension: SurfaceTension,
    pub surface_distances: SurfaceDistances,
    pub body_pairs: BodyPairs,
    pub diffuse: DiffuseParticles,
}

impl FluidState {
    /// Reorders the per-particle columns to match the last sort. The viscosity solvers reorder their own, once they
    /// know what they need to keep.
    pub fn permute(&mut self, order: &[u32], params: &SimParams) {
        self.pressure_state.corrections.permute(order);
        if params.multiresolution {
            self.surface_distances.by_slot.permute(order);
        } else {
            self.surface_distances.by_slot.clear();
        }
    }
}
