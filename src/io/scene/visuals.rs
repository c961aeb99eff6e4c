//! A scene's entries that are only drawn: clouds, brushes and meshes of liquid.

use bevy::prelude::*;

use super::entries::steady;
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
    pub fn cloud(&mut self, cloud: &Cloud) -> Result<Item, String> {
        cloud.size.map_or(Ok(()), |size| check_range("size", size, 1e-6..=1e7, " m"))?;
        let points = PointCloud::decode(cloud.path.as_ref(), &self.file(&cloud.path)?, cloud.size);
        let key = cloud.material.as_deref().map(|name| self.substance(name)).transpose()?;
        let role = ItemKind::Cloud(points.map_err(|cause| format!("{}: {cause}", cloud.path))?, key);
        Item::new(cloud.at, cloud.rotation, role)?.with_paintable(cloud.paintable)
    }

    pub fn brush(&mut self, brush: &Brush) -> Result<Item, String> {
        let usual = PaintBrush::new(Color::srgb_from_array(brush.color), brush.radius);
        let component = PaintBrush {
            length: brush.length.unwrap_or(usual.length),
            thickness: brush.thickness.unwrap_or(usual.thickness),
            supply: brush.supply.unwrap_or(usual.supply),
            ..usual
        };
        component.check()?;
        let motion = steady(brush.velocity, brush.angular_velocity, brush.start, brush.stop)?;
        Item::new(brush.at, brush.rotation, ItemKind::Brush(component, motion))
    }

    pub fn liquid_mesh(&mut self, mesh: &LiquidMesh) -> Result<Item, String> {
        mesh.method.check()?;
        check_range("metallic", mesh.metallic, 0.0..=1.0, "")?;
        let key = self.substance(&mesh.material)?;
        let finish = LiquidMeshMaterial {
            color: self.substances[&key].color,
            roughness: self.substances[&key].roughness,
            metallic: mesh.metallic,
        };
        Item::new(default(), default(), ItemKind::LiquidMesh(key, mesh.method, finish))
    }
}

impl Item {
    pub fn with_paintable(self, paintable: Option<Paintable>) -> Result<Self, String> {
        paintable.iter().try_for_each(Paintable::check).map(|()| Self { paintable, ..self })
    }
}

impl SceneSkin {
    pub fn new(skin: &Skin, mut model: Option<ColoredMesh>, resolver: &mut Resolver) -> Result<Self, String> {
        skin.detail.map_or(Ok(()), |detail| check_range("detail", detail, 1.0..=32.0, ""))?;
        if skin.mesh && skin.living {
            return Err("a skin cannot be both a `mesh` and `living`".into());
        }
        let named = skin.texture.as_deref().map(|path| resolver.file(path)).transpose()?;
        let texture = named.or(model.as_mut().and_then(|model| model.texture.take()));
        Ok(Self { model, texture, detail: skin.detail, is_mesh: skin.mesh, is_living: skin.living })
    }
}
