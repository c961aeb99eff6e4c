//! The surfaces that are drawn: ellipsoids for liquids, and surfels or meshes that solids carry.
//!
//! Nothing here touches the GPU, or changes the simulation.

use bevy::ecs::schedule::{ScheduleConfigs, ScheduleLabel, SingleThreadedExecutor};
use bevy::ecs::system::ScheduleSystem;
use bevy::prelude::*;

use super::anisotropy::Ellipsoids;
use super::csg::update;
use super::extract::ExtractedParticles;
use super::paint::components::Paintable;
use super::paint::systems;
use super::surfels::store::SkinStore;
use super::surfels::{clouds, contact_flattening, generated_skin, shape_skin};
use super::{anisotropy, extract, tracked};
use crate::config::substance::check_range;

/// How a solid [`ParticleBody`](crate::ParticleBody) is drawn. A body without it gets the default.
///
/// The particles carry surfels: small discs that are sampled from the body's shape. If that is a mesh asset
/// with vertex colours, or there is a texture, those take the place of the substance's colour, and run with
/// the melt.
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
#[type_path = "bevy_slush::surface"]
pub struct ParticleSkin {
    /// Surfels along one spacing, from 1 to 32. Memory and drawing grow with its square.
    pub detail: f32,
    /// Laid on by the shape's texture coordinates. It must be uncompressed, and kept in the main world.
    pub texture: Option<Handle<Image>>,
    /// Deforms the shape's mesh and draws it with this material, in place of surfels.
    pub material: Option<Handle<StandardMaterial>>,
    /// Whether its surfels stay on it as it melts, flows and freezes. That is slower, and takes no `material`.
    pub is_living: bool,
}

impl Default for ParticleSkin {
    fn default() -> Self {
        Self { detail: 4.0, texture: None, material: None, is_living: false }
    }
}

impl ParticleSkin {
    /// Surfels with a [`texture`](Self::texture), and more [`detail`](Self::detail) than usual.
    pub fn textured(texture: Handle<Image>) -> Self {
        Self { detail: 8.0, texture: Some(texture), ..default() }
    }

    /// The mesh itself, with a [`material`](Self::material).
    pub fn mesh(material: Handle<StandardMaterial>) -> Self {
        Self { material: Some(material), ..default() }
    }

    /// One that [`is_living`](Self::is_living): detailed while solid, smooth once molten, and shaped by a mould.
    /// It suits emitters and liquid bodies too.
    pub fn living() -> Self {
        Self { detail: 3.0, is_living: true, ..default() }
    }

    /// Sets [`detail`](Self::detail).
    #[must_use]
    pub fn with_detail(self, detail: f32) -> Self {
        Self { detail, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("detail", self.detail, 1.0..=32.0, "")
    }
}

/// Brings all surfaces up to date with the particles.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FindSurfaces;

pub(crate) fn plugin(app: &mut App) {
    let find = (
        extract::read_bodies,
        extract::take,
        shape_skin::create_shape_skins,
        shape_skin::sample_surfels,
        shape_skin::follow,
        tracked::track_surfaces,
        generated_skin::generate_skins,
        contact_flattening::flatten,
        update::sample_shapes,
        update::combine,
        clouds::splat,
        systems::init_paint,
        systems::paint,
    );
    app.init_resource::<ExtractedParticles>()
        .init_resource::<SkinStore>()
        .init_resource::<Ellipsoids>()
        .add_systems(FindSurfaces, find.chain())
        .edit_schedule(FindSurfaces, |schedule| _ = schedule.set_executor(SingleThreadedExecutor::new()));
}

/// The liquids' part, which only the renderer needs.
pub(crate) fn find_drops() -> ScheduleConfigs<ScheduleSystem> {
    (anisotropy::shape, anisotropy::add_flecks).chain()
}

/// Whether any surface has a history, and so must be followed even while nothing draws it.
pub(crate) fn has_history(paintables: Query<(), With<Paintable>>, styles: Query<&ParticleSkin>) -> bool {
    !paintables.is_empty() || styles.iter().any(|style| style.is_living)
}
