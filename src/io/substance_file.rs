//! Substances as RON text: the `materials` of a scene, and `*.substance.ron` files.
//!
//! On loading, the fields that the text gives override those of a preset, and the resulting [`Substance`] is checked.
//! On saving, every value is written.

use std::path::Path;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;

use super::error::{SlushFileError, write_atomically};
use super::read::{read_all, read_file};
use super::scene_file::format::{Material, VERSION};
use super::scene_file::parse;
use super::scene_file::parse::unknown_name;
use crate::config::substance::Substance;
use crate::config::substance::field_table::FIELDS;

impl Material {
    /// Applies the given fields to the `base` preset, which is water by default, and checks the result.
    pub fn to_substance(&self) -> Result<Substance, String> {
        let name = self.base.as_deref().unwrap_or("water");
        let base = Substance::preset(&name.to_lowercase());
        let mut substance = base.ok_or_else(|| unknown_name("preset", name, Substance::PRESETS.iter().copied()))?;
        macro_rules! take {
            ($($field:ident),*) => { $(substance.$field = self.$field.unwrap_or(substance.$field);)* };
        }
        take!(
            density,
            viscosity,
            youngs_modulus,
            poissons_ratio,
            damping,
            friction,
            melting_point,
            temperature,
            roughness
        );
        take!(elasticity, stickiness, softening_range, creep, plastic_limit, latent_heat, specific_heat, conductivity);
        take!(surface_tension, shear_thinning, yield_stress, mixing, spray, foam_life, thermal_expansion, is_gas);
        take!(clarity, scattering, refractive_index, metallic);
        substance.emissive = self.emissive.map_or(substance.emissive, LinearRgba::from_f32_array_no_alpha);
        // A field such as `density` sets both phases, unless its `solid_` counterpart is given too.
        macro_rules! take_solid {
            ($($solid:ident or $both:ident),*) => {
                $(substance.$solid = self.$solid.or(substance.$solid.filter(|_| self.$both.is_none()));)*
            };
        }
        take_solid!(solid_density or density, solid_specific_heat or specific_heat, solid_conductivity or conductivity);
        take_solid!(solid_clarity or clarity, solid_scattering or scattering);
        substance.solid_color =
            self.solid_color.map(Color::srgb_from_array).or(substance.solid_color.filter(|_| self.color.is_none()));
        substance.color = self.color.map_or(substance.color, Color::srgb_from_array);
        substance.yield_strain = self.yield_strain.or(substance.yield_strain);
        substance.break_strain = self.break_strain.or(substance.break_strain);
        substance.check().map(|()| substance)
    }
}

impl Substance {
    /// Reads a `*.substance.ron` file without the asset server.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SlushFileError> {
        let path = path.as_ref();
        Self::from_file(path, &read_file(path).map_err(|cause| SlushFileError::new(path, cause))?)
    }

    /// Writes a `*.substance.ron` file that holds every value. An existing file is replaced atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SlushFileError> {
        let path = path.as_ref();
        self.check().map_err(|cause| SlushFileError::new(path, cause))?;
        write_atomically(path, self.to_ron().as_bytes())
    }

    /// Parses and checks the bytes of a substance file. `path` is used only in errors.
    fn from_file(path: &Path, bytes: &[u8]) -> Result<Self, SlushFileError> {
        let error = |line, cause| SlushFileError { path: path.into(), line, cause };
        let mut text = parse::decode(bytes).map_err(|cause| error(None, cause))?;
        let material: Material = parse::parse(&mut text).map_err(|(line, cause)| error(line, cause))?;
        material.version.ok_or_else(|| error(None, "`version` is missing".into()))?;
        let line = |cause: &str| parse::line_of_field(&text, cause.split('`').nth(1).unwrap_or_default());
        material.to_substance().map_err(|cause| error(line(&cause), cause))
    }

    /// Formats the substance as RON, with one field on each line and its unit in a comment.
    fn to_ron(&self) -> String {
        let mut lines = vec![format!("version: {VERSION},"), format!("elasticity: {:?},", self.elasticity)];
        lines.push(format!("is_gas: {},", self.is_gas));
        for field in FIELDS {
            let unit = if field.unit.is_empty() { String::new() } else { format!(" // {}", field.unit) };
            lines.extend((field.get)(self).map(|value| format!("{}: {value:?},{unit}", field.name)));
        }
        for (name, color) in [("color", Some(self.color)), ("solid_color", self.solid_color)] {
            let channels = color.map(|color| color.to_srgba().to_f32_array());
            lines.extend(channels.map(|[red, green, blue, _]| format!("{name}: {:?},", (red, green, blue))));
        }
        let LinearRgba { red, green, blue, .. } = self.emissive;
        lines.push(format!("emissive: {:?},", (red, green, blue)));
        format!("(\n    {}\n)\n", lines.join("\n    "))
    }
}

/// The asset loader for `*.substance.ron` files.
#[derive(TypePath)]
#[type_path = "bevy_slush::scene::material"]
pub(crate) struct SubstanceLoader;

impl AssetLoader for SubstanceLoader {
    type Asset = Substance;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<Substance> {
        let bytes = read_all(reader).await?;
        Ok(Substance::from_file(context.path().path(), &bytes)?)
    }

    fn extensions(&self) -> &[&str] {
        &["substance.ron"]
    }
}
