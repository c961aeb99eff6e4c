//! The gas in an inflated shell, which is ideal and keeps its temperature, so that pressure times volume is constant.
//!
//! The volume is that of a closed mesh between the shell's nodes, and each node feels the pressure times the volume's
//! gradient. Triangles that have been cut or lost are holes, through which the gas flows as through an orifice. The
//! forces are applied in the subcycles of the `Integrate` stage, with the elastic ones.

use super::elastic::forces::ParticleState;
use super::particle::SolidParticle;
use crate::math::prelude::*;
use crate::sim::tuning::{GAS_DAMPING_RATIO, GAS_PHASE_STEP};

/// The pressure of the air outside, in Pa.
pub(crate) const ATMOSPHERE: f32 = 101_325.0;
/// The density of air at that pressure, in kg/m³.
const AIR_DENSITY: f32 = 1.2;
/// The discharge coefficient of a hole with sharp edges.
const DISCHARGE_COEFFICIENT: f32 = 0.6;

/// The gas in one shell.
#[derive(Default)]
pub(crate) struct Gas {
    /// The triangles that hold it, as indices in the solid body. They wind anticlockwise as seen from outside.
    pub triangles: Vec<[u32; 3]>,
    /// The area of the holes, in m².
    pub hole_area: f32,
    /// Its absolute pressure times its volume, in J.
    pub amount: f32,
    /// Its pressure above the air's when it last pushed, in Pa.
    pub pressure: f32,
    /// The gradient of the volume with respect to each node's position, in m².
    gradients: Vec<Vec3A>,
}

impl Gas {
    /// Finds the gradients, and returns the volume in m³.
    pub fn measure(&mut self, states: &[ParticleState]) -> f32 {
        // Where there are holes, they count as cones to this point.
        let origin = states[0].position;
        let center = origin + states.iter().map(|state| state.position - origin).sum::<Vec3A>() / states.len() as f32;
        self.gradients.clear();
        self.gradients.resize(states.len(), Vec3A::ZERO);
        let mut volume = 0.0;
        for corners in &self.triangles {
            let [a, b, c] = corners.map(|corner| states[corner as usize].position - center);
            let share = (b - a).cross(c - a) / 6.0;
            volume += share.dot(a);
            corners.iter().for_each(|&corner| self.gradients[corner as usize] += share);
        }
        volume.max(1e-12)
    }

    /// The angular frequency at which the nodes would bounce on the gas, in rad/s, at the last measured `volume`.
    fn frequency(&self, particles: &[SolidParticle], volume: f32) -> f32 {
        let mobility: f32 =
            self.gradients.iter().zip(particles).map(|(it, own)| it.length_squared() * own.inverse_mass).sum();
        (self.amount * mobility).sqrt() / volume
    }

    /// The longest step at which the gas is stable, in s.
    pub fn stable_step(&mut self, particles: &[SolidParticle], states: &[ParticleState]) -> f32 {
        let volume = self.measure(states);
        GAS_PHASE_STEP / self.frequency(particles, volume)
    }

    /// Lets gas through the holes for `dt` seconds, and applies the pressure's impulse to the nodes.
    pub fn kick(&mut self, particles: &[SolidParticle], states: &mut [ParticleState], dt: f32) {
        let volume = self.measure(states);
        let surplus = self.amount - ATMOSPHERE * volume;
        let speed = (2.0 * (surplus / volume).abs() / AIR_DENSITY).sqrt();
        let outflow = ATMOSPHERE * DISCHARGE_COEFFICIENT * self.hole_area * speed * dt;
        self.amount -= surplus.clamp(-outflow, outflow);
        self.pressure = self.amount / volume - ATMOSPHERE;
        let frequency = self.frequency(particles, volume);
        let growth: f32 = self.gradients.iter().zip(&*states).map(|(it, state)| it.dot(state.velocity)).sum();
        let damping = 2.0 * GAS_DAMPING_RATIO / frequency.max(1e-6) * self.amount / (volume * volume);
        // A shell that is crushed flat within a tick would be too stiff for the step that was chosen, so it gives way.
        let softening = (2.0 * GAS_PHASE_STEP / (frequency * dt)).min(1.0).powi(2);
        let impulse = (self.pressure - damping * growth) * softening * dt;
        for ((state, gradient), particle) in states.iter_mut().zip(&self.gradients).zip(particles) {
            state.velocity += *gradient * (impulse * particle.inverse_mass);
        }
    }
}
