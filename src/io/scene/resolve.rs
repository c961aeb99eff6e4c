//! Checks a parsed scene, and reads its settings, its materials and its meshes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use bevy::prelude::*;

use super::{Item, SlushScene};
use crate::config::settings::SlushSettings;
use crate::config::substance::{Substance, check_range};
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::geometry::shape::ParticleShape;
use crate::io::mesh::{ReadFile, beside, read_mesh};
use crate::io::scene_file::format::{Scene, Shape};
use crate::io::scene_file::parse::{Part, unknown};
use crate::io::sdf_file::FIELD;

pub(super) fn resolve<'a>(file: &'a Scene, path: &Path, read: ReadFile) -> Result<SlushScene, (Part<'a>, String)> {
    let mut resolver = Resolver { file, path, read, substances: BTreeMap::new(), names: BTreeSet::new() };
    let (settings, camera) = resolver.top().map_err(|cause| (Part::Top, cause))?;
    for (name, material) in &file.materials {
        let fault = |cause| (Part::Material(name), format!("material \"{name}\": {cause}"));
        let substance = material.substance().map_err(fault)?;
        if resolver.substances.insert(name.to_lowercase(), substance).is_some() {
            return Err(fault("another differs from it only in its letter case".into()));
        }
    }
    let mut items = Vec::new();
    macro_rules! add {
        ($($list:ident: $method:ident),*) => {$(
            for (index, entry) in file.$list.iter().enumerate() {
                let kind = stringify!($method).replace('_', " ");
                let name = entry.name.clone().unwrap_or_else(|| format!("{kind} {}", index + 1));
                let fault = |cause| (Part::Entry(stringify!($list), index), format!("{kind} \"{name}\": {cause}"));
                let item = resolver.$method(entry).map_err(fault)?;
                items.push(Item { name, ..item });
            }
        )*};
    }
    add!(colliders: collider, saved_bodies: snapshot, bodies: body, emitters: emitter, drains: drain, pins: pin, heat_zones: heat_zone);
    add!(sensors: sensor, fields: field, explosions: explosion, grabs: grab, interfaces: interface, air_bands: air_band);
    add!(blades: blade, csg_shapes: csg_shape, clouds: cloud, brushes: brush, liquid_meshes: liquid_mesh);
    let Resolver { substances, .. } = resolver;
    let (description, hint) = (file.description.clone(), file.hint.clone());
    let view = file.camera.as_ref().map(|camera| camera.view.clone()).unwrap_or_default();
    Ok(SlushScene { description, hint, view, settings, tick_rate: file.tick_rate, camera, substances, items })
}

pub(crate) struct Resolver<'a, 'r> {
    pub file: &'a Scene,
    path: &'a Path,
    read: ReadFile<'r>,
    /// By their names in lower case.
    pub substances: BTreeMap<String, Substance>,
    /// Those of the colliders, the sensors and the shapes so far, each with its kind.
    names: BTreeSet<(&'static str, String)>,
}

impl Resolver<'_, '_> {
    fn top(&mut self) -> Result<(SlushSettings, Option<Transform>), String> {
        let (file, usual) = (self.file, SlushSettings::default());
        let mut settings = SlushSettings {
            spacing: file.spacing,
            gravity: file.gravity.map_or(usual.gravity, Vec3::from),
            time_scale: file.time_scale.unwrap_or(usual.time_scale),
            heat_scale: file.heat_scale.unwrap_or(usual.heat_scale),
            ambient_temperature: file.ambient_temperature,
            swirl: file.swirl.unwrap_or(usual.swirl),
            multiresolution: file.multiresolution,
            pressure_solver: file.pressure_solver,
            compression: file.compression.unwrap_or(usual.compression),
            sleep: file.sleep.unwrap_or(usual.sleep),
            budget_ms: file.budget_ms,
            world_radius: file.world_radius.unwrap_or(usual.world_radius),
            max_substeps: file.max_substeps.unwrap_or(usual.max_substeps),
            max_iterations: file.max_iterations.unwrap_or(usual.max_iterations),
            ..usual
        };
        settings.repair(&usual).into_iter().next().map_or(Ok(()), Err)?;
        file.tick_rate.map_or(Ok(()), |rate| check_range("tick_rate", rate, 1.0..=10_000.0, " a second"))?;
        let camera =
            file.camera.as_ref().map(|camera| match Dir3::new(Vec3::from(camera.look_at) - Vec3::from(camera.at)) {
                Ok(forward) => Ok(Transform::from_translation(camera.at.into()).looking_to(forward, Vec3::Y)),
                Err(_) => Err("`camera` needs two finite, different points"),
            });
        Ok((settings, camera.transpose()?))
    }

    /// For the kinds that results are listed by name for.
    pub fn claim(&mut self, kind: &'static str, name: &Option<String>) -> Result<(), String> {
        match name.as_ref().is_none_or(|name| self.names.insert((kind, name.clone()))) {
            true => Ok(()),
            false => Err(format!("another {kind} has this `name`")),
        }
    }

    pub fn knows(&self, kind: &'static str, name: &str) -> bool {
        self.names.iter().any(|known| known.0 == kind && known.1.to_lowercase() == name.to_lowercase())
    }

    /// The key of a material among the scene's substances.
    pub fn substance(&mut self, name: &str) -> Result<String, String> {
        let key = name.to_lowercase();
        if !self.substances.contains_key(&key) {
            let known = Substance::PRESETS.iter().copied().chain(self.file.materials.keys().map(String::as_str));
            let preset = Substance::preset(&key).ok_or_else(|| unknown("material", name, known))?;
            self.substances.insert(key.clone(), preset);
        }
        Ok(key)
    }

    pub fn shape(&mut self, shape: &Shape) -> Result<ParticleShape, String> {
        Ok(self.painted_shape(shape)?.0)
    }

    /// A file that the scene names.
    pub fn file(&mut self, path: &str) -> Result<Vec<u8>, String> {
        (self.read)(&beside(self.path, path)).map_err(|cause| format!("{path}: {cause}"))
    }

    /// A shape, and its model if that has colours or texture coordinates.
    pub fn painted_shape(&mut self, shape: &Shape) -> Result<(ParticleShape, Option<ColoredMesh>), String> {
        let shape = match *shape {
            Shape::Cuboid(x, y, z) => Cuboid::new(x, y, z).into(),
            Shape::Sphere(radius) => Sphere::new(radius).into(),
            Shape::Cylinder(radius, height) => Cylinder::new(radius, height).into(),
            Shape::Capsule(radius, length) => Capsule3d::new(radius, length).into(),
            Shape::HalfSpace => ParticleShape::FLOOR,
            Shape::Field(ref path) => {
                ParticleShape::Field(FIELD.open(&self.file(path)?).map_err(|cause| format!("{path}: {cause}"))?)
            }
            Shape::Mesh { ref path, size } => {
                let mut model =
                    read_mesh(&beside(self.path, path), self.read).map_err(|cause| format!("{path}: {cause}"))?;
                if let Some(size) = size {
                    check_range("size", size, 1e-6..=1e7, " m")?;
                    model.soup.fit(size);
                }
                let shape = ParticleShape::Triangles(model.soup.corners().collect());
                return Ok((shape, Some(model).filter(|model| !model.colors.is_empty() || !model.uvs.is_empty())));
            }
        };
        shape.primitive().map_err(|error| error.to_string())?;
        Ok((shape, None))
    }
}
