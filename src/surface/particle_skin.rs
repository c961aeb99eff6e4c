//! The component that says how a solid's surface is drawn.

use bevy::prelude::*;

use crate::config::substance::check_range;

/// How a solid [`ParticleBody`](crate::ParticleBody) is drawn. A body without it gets the default.
///
/// The particles carry surfels: small discs that are sampled from the body's shape. If that is a mesh asset
/// with vertex colours, or there is a texture, those take the place of the substance's colour, and run with
/// the melt.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>, assets: Res<AssetServer>) {
///     commands.spawn((
///         ParticleBody::new(Sphere::new(0.3)),
///         MadeOf(substances.add(Substance::jelly())),
///         ParticleSkin::textured(assets.load("melon.png")),
///     ));
/// }
/// ```
#[doc(alias = "surfels", alias = "skinning")]
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
#[type_path = "bevy_slush::surface"]
pub struct ParticleSkin {
    /// The number of surfels along one particle spacing, from 1 to 32. The cost in memory and drawing grows with its
    /// square.
    pub detail: f32,
    /// A texture that is applied by the shape's texture coordinates. It must be uncompressed, and kept in the main
    /// world.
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
    /// A skin of surfels with a [`texture`](Self::texture), and more [`detail`](Self::detail) than the default.
    pub fn textured(texture: Handle<Image>) -> Self {
        Self { detail: 8.0, texture: Some(texture), ..default() }
    }

    /// A skin that deforms the shape's own mesh, and draws it with a [`material`](Self::material).
    pub fn mesh(material: Handle<StandardMaterial>) -> Self {
        Self { material: Some(material), ..default() }
    }

    /// A skin that [`is_living`](Self::is_living): detailed while solid, smooth once molten, and shaped by any mould
    /// that it lies in. It suits emitters and liquid bodies too.
    #[doc(alias = "surface tracking")]
    pub fn living() -> Self {
        Self { detail: 3.0, is_living: true, ..default() }
    }

    /// Sets [`detail`](Self::detail).
    #[must_use]
    pub fn with_detail(self, detail: f32) -> Self {
        Self { detail, ..self }
    }

    /// Says which field is out of range, if any is.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("detail", self.detail, 1.0..=32.0, "")
    }
}
