//! The `ElementBody` component, and the systems that connect the soft bodies of `sim::soft_body` to the ECS.
//!
//! Before the substeps, they mesh new bodies, update the pieces' proxy colliders and run drains. The pieces then take
//! the particles' substeps, in which particles meet their surfaces as deforming boundaries and push back. Afterwards
//! the systems report contacts, apply cuts, and write each piece's `SolidPiece` and `Transform`. Attachments, sleep,
//! forces and queries serve soft bodies from their own modules.

pub(crate) mod build;
mod contact_reports;
mod cutting;
mod drain;
#[cfg(feature = "render")]
mod meshes;
mod pieces;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::config::element_method::ElementMethod;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::shape::ParticleShape;
use crate::plugin::domain::{DomainApp, has_soft_bodies};
use crate::sim::params::MAX_SPEED;

/// An elastic solid of the entity's [`MadeOf`](crate::MadeOf) that a [`Blade`](crate::Blade) can slice as thinly as it
/// likes. It is a mesh of finite elements and has no particles, so it neither dents, tears nor melts.
///
/// It is built once, where its [`Transform`] puts it. Each piece of it is then a [`SolidPiece`](crate::SolidPiece). To
/// contact events, sensors and drains a piece is one particle, whose entity is the piece's.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     commands.spawn((
///         ElementBody::new(Cylinder::new(0.15, 0.5)).with_elements(2000),
///         MadeOf(substances.add(Substance::jelly())),
///         Transform::from_xyz(0.0, 1.0, 0.0),
///     ));
/// }
/// ```
#[doc(alias = "SoftBody")]
#[doc(alias = "DeformableBody")]
#[doc(alias = "FEM")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::element"]
pub struct ElementBody {
    /// The shape to fill. A mesh may be open, flipped or overlap itself. Detail finer than an element is lost.
    pub shape: ParticleShape,
    /// How the elements are divided when the body is cut.
    pub method: ElementMethod,
    /// About how many tetrahedra it starts with.
    pub elements: u32,
    /// Starting velocity in the world, in m/s.
    pub velocity: Vec3,
    /// Starting spin about the entity's origin, in rad/s.
    pub angular_velocity: Vec3,
    /// Once it is in this many pieces, blades pass through it.
    pub max_pieces: u32,
    /// The edge of a cube with the least volume that a piece may have, in m. Anything smaller stays on its neighbour.
    pub smallest_piece: f32,
}

impl ElementBody {
    /// A body of 1,000 elements, at rest.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self {
            shape: shape.into(),
            method: default(),
            elements: 1000,
            velocity: Vec3::ZERO,
            angular_velocity: Vec3::ZERO,
            max_pieces: 64,
            smallest_piece: 0.01,
        }
    }

    /// Sets [`method`](Self::method).
    #[must_use]
    pub fn with_method(self, method: ElementMethod) -> Self {
        Self { method, ..self }
    }

    /// Sets [`elements`](Self::elements).
    #[must_use]
    pub fn with_elements(self, elements: u32) -> Self {
        Self { elements, ..self }
    }

    /// Sets [`velocity`](Self::velocity).
    #[must_use]
    pub fn with_velocity(self, velocity: Vec3) -> Self {
        Self { velocity, ..self }
    }

    /// Sets [`angular_velocity`](Self::angular_velocity).
    #[must_use]
    pub fn with_angular_velocity(self, angular_velocity: Vec3) -> Self {
        Self { angular_velocity, ..self }
    }

    /// Sets [`max_pieces`](Self::max_pieces) and [`smallest_piece`](Self::smallest_piece).
    #[must_use]
    pub fn with_limits(self, max_pieces: u32, smallest_piece: f32) -> Self {
        Self { max_pieces, smallest_piece, ..self }
    }

    /// Checks that each field is within its range, and describes the first that is not.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("elements", self.elements as f32, 5.0..=50_000.0, "")?;
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        check_range("angular_velocity", self.angular_velocity.length(), 0.0..=1e4, " rad/s")?;
        check_range("max_pieces", self.max_pieces as f32, 1.0..=1024.0, "")?;
        check_range("smallest_piece", self.smallest_piece, 1e-4..=1e4, " m")
    }
}

/// Adds the resource that snapshots use even if these systems are left out.
pub(crate) fn init(app: &mut App) {
    app.init_resource::<build::UnbuiltBodies>();
}

/// Adds the soft bodies' systems to the tick. All but the one that builds them run only while there are pieces.
pub(crate) fn plugin(app: &mut App) {
    app.add_observer(build::queue)
        .add_domain_systems(SlushPrepare, || {
            (
                (build::build, pieces::sync.run_if(has_soft_bodies)).chain().in_set(PrepareSystems::SoftBodies),
                drain::drain.run_if(has_soft_bodies).in_set(PrepareSystems::DrainSoftBodies),
                contact_reports::request_contacts.run_if(has_soft_bodies).in_set(PrepareSystems::RequestSoftContacts),
            )
        })
        .add_domain_systems(SlushPublish, || {
            let publish = (contact_reports::add_loads, contact_reports::record_contacts, cutting::cut, pieces::publish);
            publish.chain().run_if(has_soft_bodies).in_set(PublishSystems::SoftBodies)
        });
    #[cfg(feature = "render")]
    meshes::plugin(app);
}
