//! The lasting damage of one solid particle: its plastic strain, its broken and weakened bonds, and the crack planes
//! beside it (after Keiser 2006).
//!
//! `Damage` is a component, so it outlasts a rebuild of the solid body, which reads it to weight the new bonds.

use crate::math::prelude::*;

/// The damage that a solid particle has taken since it was given its rest position.
#[derive(Clone, Default)]
pub(crate) struct Damage {
    /// The plastic strain, in the rest frame. A shell's node has it in the layout of `Shell::plastic_strains`.
    pub plastic_strain: Option<Mat3A>,
    /// The particles whose bonds to this one have broken.
    pub severed: Vec<Entity>,
    /// The particles whose bonds to this one a crack front has weakened, each with the fraction of the weight left.
    pub weakened_bonds: Vec<(Entity, f32)>,
    /// The cracks, cuts and weak lines that pass beside the particle.
    pub crack_planes: Vec<CrackPlane>,
}

/// The plane of a crack, a cut or a weak line beside a particle, in the rest frame.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct CrackPlane {
    /// The unit direction from the particle to the plane.
    pub normal: Vec3,
    /// The distance from the particle to the plane, in m.
    pub distance: f32,
    /// The residual strength across the plane, as a fraction of the material's. It is zero for an open crack.
    pub residual_strength: f32,
}

impl CrackPlane {
    /// Takes a signed `distance` along `normal`, and flips the normal if that is negative.
    pub fn new(normal: Vec3, distance: f32, residual_strength: f32) -> Self {
        Self { normal: normal * distance.signum(), distance: distance.abs(), residual_strength }
    }

    /// Whether the plane has no strength left.
    pub fn is_open(&self) -> bool {
        self.residual_strength == 0.0
    }

    /// Whether two planes are parallel to within about 45°, and lie within `tolerance` m of each other.
    pub fn matches(&self, other: &Self, tolerance: f32) -> bool {
        let cosine = self.normal.dot(other.normal);
        cosine.abs() > 0.7 && (self.distance - other.distance * cosine.signum()).abs() < tolerance
    }
}

impl Damage {
    /// The fraction of its weight that the bond to another particle has left: one if intact, and zero if broken.
    pub fn bond_weight(&self, other: Entity) -> f32 {
        if self.severed.contains(&other) {
            0.0
        } else {
            self.weakened_bonds.iter().find(|it| it.0 == other).map_or(1.0, |it| it.1)
        }
    }

    /// The first of the particle's crack planes that matches `plane` to within `tolerance` m.
    pub fn matching_plane(&self, plane: &CrackPlane, tolerance: f32) -> Option<&CrackPlane> {
        self.crack_planes.iter().find(|known| known.matches(plane, tolerance))
    }
}
