//! The broken bonds and the crack planes of one particle.

use serde::{Deserialize, Serialize};

use crate::math::prelude::*;

/// What has happened to a solid particle since it got its rest place.
#[derive(Clone, Default)]
pub(crate) struct Damage {
    /// In the rest frame.
    pub plastic_strain: Option<Mat3A>,
    /// The particles whose bonds to this one have broken.
    pub severed: Vec<Entity>,
    /// Those whose bonds the front of a crack has weakened, each with the share that is left.
    pub weakened_bonds: Vec<(Entity, f32)>,
    pub scars: Vec<CrackPlane>,
}

/// The plane of a crack, a cut or a weak line beside a particle, in the rest frame.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct CrackPlane {
    /// From the particle to the plane: the direction, and the way in m.
    pub normal: Vec3,
    pub distance: f32,
    /// The share of the strength that is left in it.
    pub leaves: f32,
}

impl CrackPlane {
    /// `distance` may be negative.
    pub fn new(normal: Vec3, distance: f32, leaves: f32) -> Self {
        Self { normal: normal * distance.signum(), distance: distance.abs(), leaves }
    }

    pub fn is_open(&self) -> bool {
        self.leaves == 0.0
    }

    /// Whether they run the same way, within `slack` m of each other.
    pub fn is_like(&self, other: &Self, slack: f32) -> bool {
        let agreement = self.normal.dot(other.normal);
        agreement.abs() > 0.7 && (self.distance - other.distance * agreement.signum()).abs() < slack
    }
}

impl Damage {
    /// The share of its weight that the bond to another particle has.
    pub fn opacity(&self, other: Entity) -> f32 {
        if self.severed.contains(&other) {
            0.0
        } else {
            self.weakened_bonds.iter().find(|it| it.0 == other).map_or(1.0, |it| it.1)
        }
    }

    pub fn like(&self, scar: &CrackPlane, slack: f32) -> Option<&CrackPlane> {
        self.scars.iter().find(|known| known.is_like(scar, slack))
    }
}
