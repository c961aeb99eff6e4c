//! A scene's entries that are only drawn: clouds, brushes and meshes of liquid.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::entries::steady;
use super::format::Triple;
use super::resolve::Resolver;
use super::{Item, ItemKind};
use crate::config::substance::check_range;
use crate::surface::liquid_mesh::MeshingMethod;
use crate::surface::paint::components::{PaintBrush, Paintable};
use crate::surface::point_cloud::PointCloud;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Cloud {
    pub name: Option<String>,
    path: String,
    size: Option<f32>,
    material: Option<String>,
    paintable: Option<Paintable>,
    #[serde(default)]
    at: Triple,
    #[serde(default)]
    rotation: Triple,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Brush {
    pub name: Option<String>,
    color: Triple,
    radius: f32,
    length: Option<f32>,
    thickness: Option<f32>,
    supply: Option<f32>,
    #[serde(default)]
    at: Triple,
    #[serde(default)]
    rotation: Triple,
    #[serde(default)]
    velocity: Triple,
    #[serde(default)]
    angular_velocity: Triple,
    #[serde(default)]
    start: f32,
    stop: Option<f32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LiquidMesh {
    pub name: Option<String>,
    material: String,
    #[serde(default)]
    method: MeshingMethod,
    #[serde(default)]
    metallic: f32,
}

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

/// The material of a scene's mesh of liquid. The entity keeps it, for snapshots.
#[derive(Component, Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct LiquidMeshMaterial {
    color: Color,
    roughness: f32,
    metallic: f32,
}

impl EntityCommand for LiquidMeshMaterial {
    type Out = ();

    fn apply(self, mut entity: EntityWorldMut) {
        #[cfg(feature = "render")]
        if let Some(mut materials) = entity.get_resource_mut::<Assets<StandardMaterial>>() {
            let material = materials.add(StandardMaterial {
                perceptual_roughness: self.roughness,
                metallic: self.metallic,
                ..self.color.into()
            });
            entity.insert(MeshMaterial3d(material));
        }
        entity.insert(self);
    }
}
