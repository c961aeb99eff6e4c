//! The surfaces that are drawn: ellipsoids for liquids, and surfels or meshes that solids carry.
//!
//! Nothing here touches the GPU, or changes the simulation.

mod capture;
mod census;
mod clipping;
mod clouds;
mod colors;
mod csg;
mod curvature;
mod drops;
mod flattening;
mod growth;
mod living;
mod look;
mod mesh_skin;
mod models;
pub(crate) mod painting;
mod refinement;
mod rig;
mod sampling;
mod scars;
mod seeds;
mod skin;
mod store;
mod subdivision;
mod surfel;
#[cfg(test)]
mod tests;

use bevy::ecs::schedule::{ScheduleConfigs, ScheduleLabel, SingleThreadedExecutor};
use bevy::ecs::system::ScheduleSystem;
use bevy::prelude::*;

pub(crate) use census::ExtractedParticles;
pub(crate) use drops::{EllipsoidInstance, Ellipsoids, follow_carriers};
pub(crate) use look::{PackedMaterial, PassMask};
pub(crate) use skin::{PosedJoint, Skin, new_version};
pub(crate) use store::SkinStore;
pub(crate) use surfel::Surfel;

use crate::source::Paintable;
use crate::substance::check_range;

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

    fn check(&self) -> Result<(), String> {
        check_range("detail", self.detail, 1.0..=32.0, "")
    }
}

/// Brings all surfaces up to date with the particles.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FindSurfaces;

pub(crate) fn plugin(app: &mut App) {
    let find = (
        census::read_bodies,
        census::take,
        models::create_shape_skins,
        models::sample_surfels,
        models::follow,
        living::track_surfaces,
        growth::generate_skins,
        flattening::flatten,
        csg::sample_shapes,
        csg::combine,
        clouds::splat,
        painting::init_paint,
        painting::paint,
    );
    app.init_resource::<ExtractedParticles>()
        .init_resource::<SkinStore>()
        .init_resource::<Ellipsoids>()
        .add_systems(FindSurfaces, find.chain())
        .edit_schedule(FindSurfaces, |schedule| _ = schedule.set_executor(SingleThreadedExecutor::new()));
}

/// The liquids' part, which only the renderer needs.
pub(crate) fn find_drops() -> ScheduleConfigs<ScheduleSystem> {
    (drops::shape, drops::add_flecks).chain()
}

/// Whether any surface has a history, and so must be followed even while nothing draws it.
pub(crate) fn has_history(paintables: Query<(), With<Paintable>>, styles: Query<&ParticleSkin>) -> bool {
    !paintables.is_empty() || styles.iter().any(|style| style.is_living)
}
