//! Walls and obstacles: they add density to the liquid near them, and stop whatever gets too close.

mod contacts;
mod drift;
mod field;
mod motion;
mod placement;
mod region;
mod roster;
mod walls;

use bevy::prelude::*;

pub use drift::SteadyMotion;
pub(crate) use placement::{Placed, Shapes, Unready};
pub(crate) use region::Region;
pub(crate) use roster::Colliders;
pub(crate) use walls::{Touch, Walls};

use crate::geometry::ParticleShape;
use crate::step::{Neighbours, Prepare, Report, SlushSubstep, SlushSystems, SubstepSystems};
use crate::substance::{TEMPERATURES, check_range};

/// A shape that particles cannot pass, placed by its entity's [`Transform`] and those of its parents.
///
/// Move it by changing the `Transform`, best in [`FixedUpdate`], and it pushes the particles. A
/// jump that would take a sudden 20 m/s or more is a teleport: it pushes nothing, and a container
/// takes its contents along.
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform)]
#[non_exhaustive]
pub struct ParticleCollider {
    /// A closed mesh is solid; an open one is a two-sided sheet.
    pub shape: ParticleShape,
    /// Whether the inside of the shape is free space, as in a closed tank.
    pub is_container: bool,
    /// Coulomb friction on solids. Liquids drag on walls by their viscosity instead.
    pub friction: f32,
    /// Heats or cools what touches it, in K. With none it insulates.
    pub temperature: Option<f32>,
    /// Whether what freezes on it stays fast until it melts, as an icicle does. Turn it off to let go.
    pub holds_frozen: bool,
}

impl ParticleCollider {
    /// A shape that keeps particles out.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into(), is_container: false, friction: 0.5, temperature: None, holds_frozen: false }
    }

    /// A closed tank that keeps particles in.
    pub fn container(shape: impl Into<ParticleShape>) -> Self {
        Self { is_container: true, ..Self::new(shape) }
    }

    /// An endless floor at the entity's height.
    pub fn floor() -> Self {
        Self::new(ParticleShape::FLOOR)
    }

    /// Sets [`friction`](Self::friction).
    #[must_use]
    pub fn with_friction(self, friction: f32) -> Self {
        Self { friction, ..self }
    }

    /// Sets [`temperature`](Self::temperature).
    #[must_use]
    pub fn with_temperature(self, kelvin: f32) -> Self {
        Self { temperature: Some(kelvin), ..self }
    }

    /// Turns on [`holds_frozen`](Self::holds_frozen).
    #[must_use]
    pub fn holding_frozen(self) -> Self {
        Self { holds_frozen: true, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        self.temperature.map_or(Ok(()), |kelvin| check_range("temperature", kelvin, TEMPERATURES, " K"))?;
        check_range("friction", self.friction, 0.0..=1000.0, "")
    }
}

/// Add this beside a [`ParticleCollider`] or a [`ParticlePin`](crate::ParticlePin) to learn how hard the
/// particles press or pull on it.
#[derive(Component, Reflect, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
pub struct ParticleLoad {
    /// The mean force over the last tick, in N.
    pub force: Vec3,
}

/// Finds the walls near each particle, at the start of [`SubstepSystems::Density`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FindWalls;

/// Stops the particles at walls, in [`SubstepSystems::Contacts`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ResolveContacts;

/// Every system of this room that runs beside other subjects' in a shared stage.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ColliderSystems;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Colliders>()
        .init_resource::<Walls>()
        .init_resource::<placement::EditedMeshes>()
        .add_systems(
            FixedPostUpdate,
            (
                (drift::drift, placement::note_edited_meshes, roster::read_colliders, roster::carry_contents)
                    .chain()
                    .in_set(Prepare::Colliders),
                roster::publish_loads.in_set(SlushSystems::Publish).in_set(ColliderSystems).before(Report),
            ),
        )
        .configure_sets(SlushSubstep, FindWalls.in_set(SubstepSystems::Density))
        .add_systems(
            SlushSubstep,
            (
                motion::limit_substep.in_set(Neighbours::Follow).in_set(ColliderSystems),
                (motion::advance, walls::fill_fields, walls::find_walls).chain().in_set(FindWalls),
                contacts::resolve_contacts.in_set(SubstepSystems::Contacts).in_set(ResolveContacts),
            ),
        );
}
