//! The surfaces that are drawn: ellipsoids for liquids, and surfels or meshes that solids carry.
//!
//! Nothing here touches the GPU, or changes the simulation.

mod census;
mod clipping;
mod csg;
mod drops;
mod flattening;
mod growth;
mod look;
mod mesh_skin;
mod models;
mod paint;
mod refinement;
mod rig;
mod sampling;
mod scars;
mod seeds;
mod skin;
mod subdivision;
mod surfel;
#[cfg(test)]
mod tests;

use bevy::prelude::*;

pub(crate) use census::Census;
pub(crate) use csg::Csgs;
pub(crate) use drops::{Droplet, Drops};
pub(crate) use growth::Growths;
pub(crate) use look::{Look, Role};
pub(crate) use models::Models;
pub(crate) use skin::{PosedJoint, Skin};
pub(crate) use surfel::Surfel;

use crate::substance::check_range;

/// How a solid [`ParticleBody`](crate::ParticleBody) is drawn. A body without it gets the default.
///
/// The particles carry surfels: small discs that are sampled from the body's shape. If that is a mesh asset
/// with vertex colours, or there is a texture, those take the place of the substance's colour, and run with
/// the melt.
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
pub struct ParticleSkin {
    /// Surfels along one spacing, from 1 to 32. Memory and drawing grow with its square.
    pub detail: f32,
    /// Laid on by the shape's texture coordinates. It must be uncompressed, and kept in the main world.
    pub texture: Option<Handle<Image>>,
    /// Deforms the shape's mesh and draws it with this material, in place of surfels.
    pub material: Option<Handle<StandardMaterial>>,
}

impl Default for ParticleSkin {
    fn default() -> Self {
        Self { detail: 4.0, texture: None, material: None }
    }
}

impl ParticleSkin {
    /// Surfels with a [`texture`](Self::texture), and more [`detail`](Self::detail) than usual.
    pub fn textured(texture: Handle<Image>) -> Self {
        Self { detail: 8.0, texture: Some(texture), material: None }
    }

    /// The mesh itself, with a [`material`](Self::material).
    pub fn mesh(material: Handle<StandardMaterial>) -> Self {
        Self { material: Some(material), ..default() }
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

/// Brings all surfaces up to date with the particles, in [`PostUpdate`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FindSurfaces;

pub(crate) fn plugin(app: &mut App) {
    let find = (
        census::read_bodies,
        census::take,
        models::adopt,
        models::dress,
        models::follow,
        growth::grow,
        flattening::flatten,
        csg::sample_shapes,
        csg::combine,
        drops::shape,
        drops::add_flecks,
    );
    app.init_resource::<Census>()
        .init_resource::<Models>()
        .init_resource::<Growths>()
        .init_resource::<Drops>()
        .init_resource::<Csgs>()
        .add_systems(PostUpdate, find.chain().in_set(FindSurfaces));
}
