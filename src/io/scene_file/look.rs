//! The schema of a scene file's looks, which snapshots store in the same form.

use serde::{Deserialize, Serialize};

use crate::config::substance::check_range;

/// An entry of a scene's `looks`. The names of its fields are part of the formats of scenes and snapshots.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "Look")]
pub(crate) struct LookMaterial {
    /// In sRGB. It multiplies the texture.
    pub color: [f32; 3],
    /// The path of an image file, relative to the scene.
    pub texture: Option<String>,
    /// The length over which the texture repeats, in m.
    pub texture_size: f32,
    /// The height by which the texture's white stands above its black, in m.
    pub bump: f32,
    pub roughness: f32,
    pub metallic: f32,
    /// In linear RGB.
    pub emissive: [f32; 3],
    /// The alpha with which it is blended. At 0 the collider is not drawn.
    pub opacity: f32,
    /// The thickness of refracting glass in m, if it is that.
    pub glass: Option<f32>,
}

impl Default for LookMaterial {
    fn default() -> Self {
        Self {
            color: [1.0; 3],
            texture: None,
            texture_size: 1.0,
            bump: 0.0,
            roughness: 0.8,
            metallic: 0.0,
            emissive: [0.0; 3],
            opacity: 1.0,
            glass: None,
        }
    }
}

impl LookMaterial {
    /// Says what is wrong if a value is out of range.
    pub fn check(&self) -> Result<(), String> {
        self.color.iter().try_for_each(|&part| check_range("color", part, 0.0..=1.0, ""))?;
        self.emissive.iter().try_for_each(|&part| check_range("emissive", part, 0.0..=1e6, ""))?;
        check_range("texture_size", self.texture_size, 1e-4..=1e6, " m")?;
        check_range("bump", self.bump, 0.0..=self.texture_size, " m")?;
        check_range("roughness", self.roughness, 0.0..=1.0, "")?;
        check_range("metallic", self.metallic, 0.0..=1.0, "")?;
        check_range("opacity", self.opacity, 0.0..=1.0, "")?;
        if self.bump > 0.0 && self.texture.is_none() {
            return Err("its `bump` needs a texture".into());
        }
        self.glass.map_or(Ok(()), |thickness| check_range("glass", thickness, 0.0..=1e3, " m"))
    }
}
