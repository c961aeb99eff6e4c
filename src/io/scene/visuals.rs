//! Converts the parts of a scene file that are only drawn: point clouds, brushes, liquid meshes and skins.
//!
//! It runs while the asset is loading, and reads the PLY files and the textures that they name.

use bevy::prelude::*;

use super::entries::steady_motion;
use super::resolve::Resolver;
use super::{Item, ItemKind};
use crate::config::substance::check_range;
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::io::scene_file::format::{Brush, Cloud, LiquidMesh, Skin};
use crate::io::scene_objects::liquid_material::LiquidMeshMaterial;
use crate::io::scene_objects::skin::SceneSkin;
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::point_cloud::PointCloud;

impl Resolver<'_, '_> {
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
