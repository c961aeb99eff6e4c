//! Converts the parts of a scene file that are only drawn: point clouds, brushes, liquid meshes, skins, looks and lights.
//!
//! It runs while the asset is loading, and reads the PLY files and the textures that they name.

use std::sync::Arc;

use bevy::prelude::*;

use super::entries::steady_motion;
use super::resolve::Resolver;
use super::{Item, ItemKind};
use crate::config::substance::check_range;
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::io::scene_file::format::{Brush, Cloud, Light, LiquidMesh, Skin};
use crate::io::scene_file::look::LookMaterial;
use crate::io::scene_file::parse::unknown_name;
use crate::io::scene_objects::light::SceneLight;
use crate::io::scene_objects::liquid_material::LiquidMeshMaterial;
use crate::io::scene_objects::look::{Look, SceneLook};
use crate::io::scene_objects::skin::SceneSkin;
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::point_cloud::PointCloud;

impl Resolver<'_, '_> {
    /// Checks a look, and reads its texture.
    pub fn look(&mut self, material: &LookMaterial) -> Result<SceneLook, String> {
        material.check()?;
        let image = material.texture.as_deref().map(|path| self.read_file(path)).transpose();
        let image = image.map_err(|cause| format!("its `texture`: {cause}"))?.map(Into::into);
        Ok(SceneLook(Arc::new(Look { material: material.clone(), image })))
    }

    /// The look that a collider names.
    pub fn find_look(&self, name: &str) -> Result<SceneLook, String> {
        let known = self.file.looks.keys().map(String::as_str);
        self.looks.get(&name.to_lowercase()).cloned().ok_or_else(|| unknown_name("look", name, known))
    }

    pub fn light(&mut self, light: &Light) -> Result<Item, String> {
        let (color, is_directional) = (light.color.unwrap_or([1.0; 3]), light.direction.is_some());
        color.iter().try_for_each(|&part| check_range("color", part, 0.0..=1.0, ""))?;
        check_range("intensity", light.intensity, 0.0..=1e12, if is_directional { " lx" } else { " lm" })?;
        if is_directional == light.at.is_some() {
            return Err("it needs either a `direction`, as a sun, or an `at`, as a lamp".into());
        }
        let direction = Dir3::new(light.direction.map_or(Vec3::NEG_Z, Vec3::from));
        let direction = direction.map_err(|_| "its `direction` must be finite and not zero")?;
        let has_shadows = light.shadows.unwrap_or(is_directional);
        let kind = ItemKind::Light(SceneLight { is_directional, color, intensity: light.intensity, has_shadows });
        let item = Item::new(light.at.unwrap_or_default(), default(), kind)?;
        Ok(Item { transform: item.transform.looking_to(direction, Vec3::Y), ..item })
    }

    /// Converts a point cloud, and reads its PLY file.
    pub fn cloud(&mut self, cloud: &Cloud) -> Result<Item, String> {
        cloud.size.map_or(Ok(()), |size| check_range("size", size, 1e-6..=1e7, " m"))?;
        let points = PointCloud::decode(cloud.path.as_ref(), &self.read_file(&cloud.path)?, cloud.size);
        let key = cloud.material.as_deref().map(|name| self.substance_key(name)).transpose()?;
        let kind = ItemKind::Cloud(points.map_err(|cause| format!("{}: {cause}", cloud.path))?, key);
        Item::new(cloud.at, cloud.rotation, kind)?.with_paintable(cloud.paintable)
    }

    pub fn brush(&mut self, brush: &Brush) -> Result<Item, String> {
        let defaults = PaintBrush::new(Color::srgb_from_array(brush.color), brush.radius);
        let component = PaintBrush {
            length: brush.length.unwrap_or(defaults.length),
            thickness: brush.thickness.unwrap_or(defaults.thickness),
            supply: brush.supply.unwrap_or(defaults.supply),
            ..defaults
        };
        component.check()?;
        let motion = steady_motion(brush.velocity, brush.angular_velocity, brush.start, brush.stop)?;
        Item::new(brush.at, brush.rotation, ItemKind::Brush(component, motion))
    }

    /// Converts a liquid mesh, whose material takes its colour and roughness from the substance.
    pub fn liquid_mesh(&mut self, mesh: &LiquidMesh) -> Result<Item, String> {
        mesh.method.check()?;
        check_range("metallic", mesh.metallic, 0.0..=1.0, "")?;
        let key = self.substance_key(&mesh.material)?;
        let material = LiquidMeshMaterial {
            color: self.substances[&key].color,
            roughness: self.substances[&key].roughness,
            metallic: mesh.metallic,
        };
        Item::new(default(), default(), ItemKind::LiquidMesh(key, mesh.method, material))
    }
}

impl Item {
    /// Checks and sets the item's [`Paintable`].
    pub fn with_paintable(self, paintable: Option<Paintable>) -> Result<Self, String> {
        paintable.iter().try_for_each(Paintable::check).map(|()| Self { paintable, ..self })
    }
}

impl SceneSkin {
    /// Checks a skin, and reads its texture. A texture that the skin names takes precedence over the model's own.
    pub fn new(skin: &Skin, mut model: Option<ColoredMesh>, resolver: &mut Resolver) -> Result<Self, String> {
        skin.detail.map_or(Ok(()), |detail| check_range("detail", detail, 1.0..=32.0, ""))?;
        if skin.mesh && skin.living {
            return Err("a skin cannot be both a `mesh` and `living`".into());
        }
        let named = skin.texture.as_deref().map(|path| resolver.read_file(path)).transpose()?;
        let texture = named.or(model.as_mut().and_then(|model| model.texture.take()));
        Ok(Self { model, texture, detail: skin.detail, is_mesh: skin.mesh, is_living: skin.living })
    }
}
