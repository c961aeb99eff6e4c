//! The skin that a scene file gives to a body or an emitter.
//!
//! It is applied as an entity command when a scene is spawned or a snapshot is restored. With the `render` feature, the
//! command adds the image, mesh and material assets, and inserts a `ParticleSkin`.

use bevy::prelude::*;

use crate::geometry::mesh::colored_mesh::ColoredMesh;

/// How a scene's body is drawn. The entity keeps it, so that snapshots can save it.
#[derive(Debug, Clone, Default, Component)]
pub(crate) struct SceneSkin {
    /// A copy of the body's mesh, with its colours and texture coordinates.
    pub model: Option<ColoredMesh>,
    /// The bytes of an image file.
    pub texture: Option<Vec<u8>>,
    /// The number of surfels along one particle spacing, if the file sets it.
    pub detail: Option<f32>,
    /// Whether the shape's mesh is deformed and drawn in place of surfels.
    pub is_mesh: bool,
    /// Whether the surfels stay on the body as it melts, flows and freezes.
    pub is_living: bool,
}

/// Inserts the skin's rendering components, and the skin itself for snapshots.
impl EntityCommand for SceneSkin {
    type Out = ();

    fn apply(self, mut body: EntityWorldMut) {
        #[cfg(feature = "render")]
        self.clone().insert_skin(&mut body);
        body.insert(self);
    }
}

#[cfg(feature = "render")]
mod wearing {
    use bevy::prelude::*;

    use crate::config::substance::MadeOf;
    use crate::config::substance::Substance;
    use crate::io::images::decode_image;
    use crate::io::scene_objects::skin::SceneSkin;
    use crate::plugin::schedule::problems::{ProblemKind, Problems};
    use crate::plugin::sources::body::ParticleBody;
    use crate::surface::particle_skin::ParticleSkin;

    impl SceneSkin {
        /// Creates the skin's assets, and inserts a [`ParticleSkin`]. An emitter gets one only if the skin is living.
        pub(super) fn insert_skin(self, body: &mut EntityWorldMut) {
            let has_renderer = body.world().contains_resource::<Assets<StandardMaterial>>();
            if !body.contains::<ParticleBody>() && !self.is_living {
                let (entity, cause) = (body.id(), || "an emitter's `skin` has no effect unless it is `living`".into());
                if self.texture.is_some() || self.detail.is_some() || self.is_mesh {
                    body.resource_mut::<Problems>().warning(entity, "skin", ProblemKind::InvalidInput, cause);
                }
                return;
            }
            // Baking needs the texture even if there is no renderer.
            if self.texture.is_some() {
                body.world_scope(|world| _ = world.get_resource_or_init::<Assets<Image>>());
            }
            let texture = match self.texture.as_deref().map(decode_image).transpose() {
                Ok(image) => image.map(|image| body.resource_mut::<Assets<Image>>().add(image)),
                Err(_) if !has_renderer => None,
                Err(cause) => {
                    let entity = body.id();
                    body.resource_mut::<Problems>().warning(entity, "texture", ProblemKind::InvalidInput, || {
                        format!("its texture is left out: {cause}")
                    });
                    None
                }
            };
            let is_painted = texture.is_some() || self.model.as_ref().is_some_and(|model| !model.colors.is_empty());
            let mut skin = texture.clone().map_or_else(default, ParticleSkin::textured);
            let substance = body.get::<MadeOf>().and_then(|it| body.resource::<Assets<Substance>>().get(&it.0));
            if let Some(substance) = substance.filter(|_| self.is_mesh && has_renderer) {
                let is_shell = body.get::<ParticleBody>().is_some_and(|body| body.shell.is_some());
                let material = StandardMaterial {
                    base_color: if is_painted {
                        Color::WHITE
                    } else {
                        substance.solid_color.unwrap_or(substance.color)
                    },
                    base_color_texture: texture,
                    perceptual_roughness: substance.roughness,
                    double_sided: is_shell,
                    cull_mode: (!is_shell).then_some(bevy::render::render_resource::Face::Back),
                    ..default()
                };
                skin = ParticleSkin::mesh(body.resource_mut::<Assets<StandardMaterial>>().add(material));
            }
            if let Some(model) = self.model {
                let mesh = body.resource_mut::<Assets<Mesh>>().add(model.to_mesh());
                body.get_mut::<ParticleBody>().into_iter().for_each(|mut body| body.shape = mesh.clone().into());
            }
            if self.is_living {
                skin = ParticleSkin { texture: skin.texture, ..ParticleSkin::living() };
            }
            skin.detail = self.detail.unwrap_or(skin.detail);
            body.insert(skin);
        }
    }
}
