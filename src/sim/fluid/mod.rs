//! Liquids and gases by smoothed particle hydrodynamics (SPH).

pub(crate) mod backpressure;
pub(crate) mod contact_pairs;
pub(crate) mod density;
pub(crate) mod diffuse_particles;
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

/// What the liquid solvers keep between their passes, and from one substep to the next.
#[derive(Default)]
pub(crate) struct FluidState {
    pub materials: FluidMaterials,
    pub densities: Densities,
    pub stresses: PressureStresses,
    pub pressure_state: PressureState,
    pub sound: SpeedOfSound,
    pub step_controller: StepController,
    pub viscosities: Viscosities,
    pub implicit: ImplicitViscosity,
    pub tension: SurfaceTension,
    pub surface_distances: SurfaceDistances,
    pub body_pairs: BodyPairs,
    pub diffuse: DiffuseParticles,
}

impl FluidState {
    /// Follows the last sort. The viscosity solvers do so themselves, once they know what they need to keep.
    pub fn permute(&mut self, order: &[u32], params: &SimParams) {
        self.pressure_state.corrections.permute(order);
        if params.multiresolution {
            self.surface_distances.of_slot.permute(order);
        } else {
            self.surface_distances.of_slot.clear();
        }
    }
}
