//! Turns a parsed scene file into a [`SlushScene`], while the asset is loading.
//!
//! It checks the settings, builds the substances, and reads the meshes and distance fields that the shapes name.
//! `entries` and `visuals` convert the individual entries.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use bevy::prelude::*;

use super::{Item, SlushScene};
use crate::config::air::SlushAir;
use crate::config::settings::SlushSettings;
use crate::config::substance::{Substance, check_range};
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::geometry::shape::ParticleShape;
use crate::io::mesh::{ReadFile, read_model, resolve_relative};
use crate::io::scene_file::format::{Scene, Shape, Skin};
use crate::io::scene_file::parse::{Part, unknown_name};
use crate::io::scene_objects::look::SceneLook;
use crate::io::sdf_file::SDF_CONTAINER;

/// Checks and converts a whole scene. The error gives the part of the file that is at fault, and the cause.
pub(super) fn resolve<'a>(file: &'a Scene, path: &Path, read: ReadFile) -> Result<SlushScene, (Part<'a>, String)> {
    let mut resolver = Resolver {
        file,
        path,
        read,
        substances: default(),
        looks: default(),
        warnings: default(),
        names: BTreeSet::new(),
        settings: default(),
    };
    let (settings, camera) = resolver.settings_and_camera().map_err(|cause| (Part::Top, cause))?;
    resolver.settings = settings.clone();
    let air = file.air.as_ref().map(|air| SlushAir {
        density: air.density.unwrap_or(SlushAir::default().density),
        wind: air.wind.into(),
        gusts: air.gusts,
    });
    air.iter().try_for_each(SlushAir::check).map_err(|cause| (Part::Top, format!("`air`: {cause}")))?;
    for (name, material) in &file.materials {
        let error = |cause| (Part::Material(name), format!("material \"{name}\": {cause}"));
        let substance = material.to_substance().map_err(error)?;
        if resolver.substances.insert(name.to_lowercase(), substance).is_some() {
            return Err(error("another differs from it only in its letter case".into()));
        }
    }
    for (name, material) in &file.looks {
        let error = |cause| (Part::Look(name), format!("look \"{name}\": {cause}"));
        let look = resolver.look(material).map_err(error)?;
        if resolver.looks.insert(name.to_lowercase(), look).is_some() {
            return Err(error("another differs from it only in its letter case".into()));
        }
    }
    let mut items = Vec::new();
    // Each method's name also serves as the kind of entry in default names and error messages.
    macro_rules! add {
        ($($list:ident: $method:ident),*) => {$(
            for (index, entry) in file.$list.iter().enumerate() {
                let kind = stringify!($method).replace('_', " ");
                let name = entry.name.clone().unwrap_or_else(|| format!("{kind} {}", index + 1));
                let error = |cause| (Part::Entry(stringify!($list), index), format!("{kind} \"{name}\": {cause}"));
                let item = resolver.$method(entry).map_err(error)?;
                items.push(Item { name, warnings: std::mem::take(&mut resolver.warnings), ..item });
            }
        )*};
    }
    add!(domains: domain, viewers: viewer);
    add!(colliders: collider, saved_bodies: snapshot, bodies: body, ropes: rope, bones: bone, emitters: emitter, drains: drain, pins: pin);
    add!(heat_zones: heat_zone, sensors: sensor, fields: field, explosions: explosion, grabs: grab);
    add!(interfaces: interface, air_bands: air_band);
    add!(blades: blade, csg_shapes: csg_shape, clouds: cloud, brushes: brush, liquid_meshes: liquid_mesh);
    add!(lights: light);
    let Resolver { substances, .. } = resolver;
    let (description, hint) = (file.description.clone(), file.hint.clone());
    let view = file.camera.as_ref().map(|camera| camera.view.clone()).unwrap_or_default();
    Ok(SlushScene {
        description,
        hint,
        view,
        settings,
        background: file.background,
        bare_particles: file.bare_particles,
        air,
        tick_rate: file.tick_rate,
        camera,
        substances,
        items,
    })
}

/// The state that is shared while the entries of one scene are converted.
pub(crate) struct Resolver<'a, 'r> {
    pub file: &'a Scene,
    /// The path of the scene file, to which the paths in it are relative.
    path: &'a Path,
    read: ReadFile<'r>,
    /// The scene's own settings.
    pub settings: SlushSettings,
    /// The substances so far, by their names in lower case.
    pub substances: BTreeMap<String, Substance>,
    /// What has been left out of the files of the entry in hand.
    warnings: Vec<String>,
    /// The looks, by their names in lower case.
    pub looks: BTreeMap<String, SceneLook>,
    /// The kind and the name of each named collider, sensor and CSG shape so far.
    names: BTreeSet<(&'static str, String)>,
}

impl Resolver<'_, '_> {
    /// Checks the top-level fields, and returns the settings and the camera's transform.
    fn settings_and_camera(&mut self) -> Result<(SlushSettings, Option<Transform>), String> {
        let (file, defaults) = (self.file, SlushSettings::default());
        let settings = SlushSettings {
            spacing: file.spacing,
            gravity: file.gravity.map_or(defaults.gravity, Vec3::from),
            time_scale: file.time_scale.unwrap_or(defaults.time_scale),
            heat_scale: file.heat_scale.unwrap_or(defaults.heat_scale),
            ambient_temperature: file.ambient_temperature,
            swirl: file.swirl.unwrap_or(defaults.swirl),
            multiresolution: file.multiresolution,
            pressure_solver: file.pressure_solver,
            compression: file.compression.unwrap_or(defaults.compression),
            sleep: file.sleep.unwrap_or(defaults.sleep),
            budget_ms: file.budget_ms,
            world_radius: file.world_radius.unwrap_or(defaults.world_radius),
            max_substeps: file.max_substeps.unwrap_or(defaults.max_substeps),
            max_iterations: file.max_iterations.unwrap_or(defaults.max_iterations),
            ..defaults
        };
        settings.check()?;
        file.tick_rate.map_or(Ok(()), |rate| check_range("tick_rate", rate, 1.0..=10_000.0, " a second"))?;
        let camera =
            file.camera.as_ref().map(|camera| match Dir3::new(Vec3::from(camera.look_at) - Vec3::from(camera.at)) {
                Ok(forward) => Ok(Transform::from_translation(camera.at.into()).looking_to(forward, Vec3::Y)),
                Err(_) => Err("`camera` needs two finite, different points"),
            });
        Ok((settings, camera.transpose()?))
    }

    /// Registers an entry's name, and fails if another entry of that kind has it. Names must be unique for the kinds
    /// whose results are listed by name.
    pub fn register_name(&mut self, kind: &'static str, name: &Option<String>) -> Result<(), String> {
        match name.as_ref().is_none_or(|name| self.names.insert((kind, name.clone()))) {
            true => Ok(()),
            false => Err(format!("another {kind} has this `name`")),
        }
    }

    /// Whether an entry of this kind has been registered under `name`, in any letter case.
    pub fn has_name(&self, kind: &'static str, name: &str) -> bool {
        self.names.iter().any(|known| known.0 == kind && known.1.to_lowercase() == name.to_lowercase())
    }

    /// Returns the key of a material among the scene's substances. A preset is added to them when it is first named.
    pub fn substance_key(&mut self, name: &str) -> Result<String, String> {
        let key = name.to_lowercase();
        if !self.substances.contains_key(&key) {
            let known = Substance::PRESETS.iter().copied().chain(self.file.materials.keys().map(String::as_str));
            let preset = Substance::preset(&key).ok_or_else(|| unknown_name("material", name, known))?;
            self.substances.insert(key.clone(), preset);
        }
        Ok(key)
    }

    /// Converts and checks a shape, reading its file if it has one.
    pub fn shape(&mut self, shape: &Shape) -> Result<ParticleShape, String> {
        Ok(self.shape_with_model(shape, None)?.0)
    }

    /// Reads a file that the scene names, relative to the scene's own folder.
    pub fn read_file(&mut self, path: &str) -> Result<Vec<u8>, String> {
        (self.read)(&resolve_relative(self.path, path)).map_err(|cause| format!("{path}: {cause}"))
    }

    /// Converts and checks a shape. It also returns a mesh file's model, if that has colours or texture coordinates.
    /// The model has its own textures too if it is for a `skin` that names none.
    pub fn shape_with_model(
        &mut self,
        shape: &Shape,
        skin: Option<&Skin>,
    ) -> Result<(ParticleShape, Option<ColoredMesh>), String> {
        let shape = match *shape {
            Shape::Cuboid(x, y, z) => Cuboid::new(x, y, z).into(),
            Shape::Sphere(radius) => Sphere::new(radius).into(),
            Shape::Cylinder(radius, height) => Cylinder::new(radius, height).into(),
            Shape::Capsule(radius, length) => Capsule3d::new(radius, length).into(),
            Shape::HalfSpace => ParticleShape::FLOOR,
            Shape::Field(ref path) => ParticleShape::Field(
                SDF_CONTAINER.decode(&self.read_file(path)?).map_err(|cause| format!("{path}: {cause}"))?,
            ),
            Shape::Mesh { ref path, size } => {
                let with_path = |cause: String| format!("{path}: {cause}");
                size.map_or(Ok(()), |size| check_range("size", size, 1e-6..=1e7, " m"))?;
                let mut file = read_model(&resolve_relative(self.path, path), self.read).map_err(with_path)?;
                let has_own_look = cfg!(feature = "render") && skin.is_some_and(|skin| skin.texture.is_none());
                #[cfg(feature = "render")]
                let texture = has_own_look.then(|| file.combine_textures(self.read)).flatten();
                #[cfg(not(feature = "render"))]
                let texture = None;
                let model = ColoredMesh { texture, ..file.merge(size).map_err(with_path)? };
                let look_warnings = file.look_warnings.into_iter().filter(|_| has_own_look);
                self.warnings.extend(file.shape_warnings.into_iter().chain(look_warnings).map(with_path));
                let shape = ParticleShape::Triangles(model.soup.corners().collect());
                return Ok((shape, Some(model).filter(|model| !model.colors.is_empty() || !model.uvs.is_empty())));
            }
        };
        shape.to_primitive().map_err(|error| error.to_string())?;
        Ok((shape, None))
    }
}
