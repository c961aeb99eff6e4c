//! The constitutive model of a solid body, which turns its particles' positions into internal forces.
//!
//! [`SolidBody::rebuild`](super::body::SolidBody::rebuild) chooses the model whenever a body is rebuilt, and each
//! subcycle of the `Integrate` stage evaluates it.
//!
//! A new law of stress for bonded particles needs no variant here, but one in
//! [`ConstitutiveLaw`](super::material::ConstitutiveLaw). A model with another discretisation or with state of its own
//! gets a variant, and the compiler then lists the matches that it must join.

use super::elastic::bonds::Bonds;
use super::elastic::forces::{Elasticity, ParticleState};
use super::fibers::rope::RopeSolver;
use super::fibers::{Fibers, Solver};
use super::lattice::forces::Lattice;
use super::material::SolidMaterial;
use super::shell::mesh::Shell;
use crate::math::prelude::*;
use crate::math::simd::vector::SimdLevel;

/// A solid body's constitutive model, with its state.
pub(crate) enum Model {
    /// A deformation gradient that is fitted to bonds in a rest shape (Becker et al. 2009). Rigid bodies and rigid
    /// shells have this model too, for those of their particles that heat has softened.
    Bonded(Elasticity),
    /// Forces towards the sites of a crystal lattice, with no rest shape (Wicke 2007).
    Lattice(Box<Lattice>),
    /// Stretching and bending of a thin shell (Wicke 2007).
    Shell(Box<Shell>),
    /// The links of a cloth or a rope.
    Fibers(Box<Fibers>),
}

impl Default for Model {
    fn default() -> Self {
        Self::Bonded(Elasticity::default())
    }
}

impl Model {
    /// Advances any plastic flow by `dt` seconds, and returns the internal force on each particle, in N.
    pub fn find_forces(
        &mut self,
        simd_level: SimdLevel,
        bonds: &Bonds,
        material: &SolidMaterial,
        states: &[ParticleState],
        dt: f32,
    ) -> &[Vec4] {
        match self {
            Self::Bonded(elasticity) => elasticity.find_forces(simd_level, bonds, material, states, dt),
            Self::Lattice(lattice) => lattice.find_forces(material, states),
            Self::Shell(shell) => shell.find_forces(simd_level, material, states, dt),
            Self::Fibers(fibers) => fibers.forces(),
        }
    }

    /// A particle's plastic strain in the rest frame, or for a shell in the layout of [`Shell::plastic_strains`].
    pub fn plastic_strain(&self, index: usize) -> Option<Mat3A> {
        match self {
            Self::Bonded(elasticity) => elasticity.plastic_strain(index),
            Self::Lattice(_) | Self::Fibers(_) => None,
            Self::Shell(shell) => Some(shell.plastic_strains[index]).filter(|strain| *strain != Mat3A::ZERO),
        }
    }

    /// Whether the body keeps bonds from a rest shape, which cracks and blades can break.
    pub fn has_rest_shape(&self) -> bool {
        match self {
            Self::Bonded(_) | Self::Shell(_) | Self::Fibers(_) => true,
            Self::Lattice(_) => false,
        }
    }

    pub fn bonded(&self) -> Option<&Elasticity> {
        if let Self::Bonded(elasticity) = self { Some(elasticity) } else { None }
    }

    pub fn fibers(&self) -> Option<&Fibers> {
        if let Self::Fibers(fibers) = self { Some(fibers) } else { None }
    }

    pub fn fibers_mut(&mut self) -> Option<&mut Fibers> {
        if let Self::Fibers(fibers) = self { Some(fibers) } else { None }
    }

    /// The links of a rope.
    pub fn rope(&self) -> Option<&Fibers> {
        self.fibers().filter(|fibers| fibers.rope_solver().is_some())
    }

    pub fn rope_mut(&mut self) -> Option<&mut RopeSolver> {
        if let Solver::Rope(rope) = &mut self.fibers_mut()?.solver { Some(rope) } else { None }
    }

    pub fn lattice(&self) -> Option<&Lattice> {
        if let Self::Lattice(lattice) = self { Some(lattice) } else { None }
    }
}
