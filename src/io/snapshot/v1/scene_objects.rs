//! The serialized forms of the components that only a scene file spawns: rigid body definitions, ripples, skins and the
//! materials of liquid meshes.
//!
//! `SavedComponents` captures and restores the components themselves.

use bevy::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::io::record::records;
use crate::io::scene_objects::liquid_material::LiquidMeshMaterial;
use crate::io::scene_objects::rigid_def::{Hinge, MotionType, RigidBodyDef};
use crate::io::scene_objects::ripple::Ripple;
use crate::io::scene_objects::skin::SceneSkin;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::colliders::steady_motion::SteadyMotion;

records! {
    struct Rigging for RigidBodyDef {
        collider: ParticleCollider => collider,
        mover: MotionType => motion_type,
        layers: ParticleLayers => layers,
        home: Transform => initial_transform,
        serial: SpawnIndex => proxy_spawn_index,
    }

    struct Hinge for Hinge {
        axis: Dir3 => axis,
        at: Vec3 => anchor,
        damping: f32 => damping,
    }

    struct Ripple for Ripple {
        amplitude: f32 => amplitude,
        wavelength: f32 => wavelength,
        speed: f32 => speed,
        flat: Vec<[Vec3; 3]> => rest_triangles,
        since: Option<f64> => start_time,
    }

    struct Outfit for SceneSkin {
        model: Option<ColoredMesh> => model,
        #[serde(with = "serde_bytes")]
        texture: Option<Vec<u8>> => texture,
        detail: Option<f32> => detail,
        is_mesh: bool => is_mesh,
        #[serde(default)]
        is_living: bool => is_living,
    }

    struct Finish for LiquidMeshMaterial {
        color: Color => color,
        roughness: f32 => roughness,
        metallic: f32 => metallic,
    }
}

/// The serialized form of a collider's type of motion. Its variants and fields are part of the file format.
#[derive(Serialize, Deserialize)]
enum MoverRecord {
    Steady(SteadyMotion),
    Free { density: f32, motion: SteadyMotion, hinge: Option<Hinge> },
}

impl Serialize for MotionType {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let record = match *self {
            Self::Steady(motion) => MoverRecord::Steady(motion),
            Self::Free { density, motion, hinge } => MoverRecord::Free { density, motion, hinge },
        };
        record.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for MotionType {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match MoverRecord::deserialize(deserializer)? {
            MoverRecord::Steady(motion) => Self::Steady(motion),
            MoverRecord::Free { density, motion, hinge } => Self::Free { density, motion, hinge },
        })
    }
}
