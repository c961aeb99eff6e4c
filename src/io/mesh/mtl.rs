//! Reads the diffuse colour and texture of each material in an OBJ file's MTL libraries.

use std::collections::BTreeMap;
use std::path::Path;

use bevy::math::{Affine2, Vec2};

use super::model::{ImageFile, Texture, Wrap};
use super::{ReadFile, resolve_relative};
use crate::io::read::decode_text;

/// The text of an OBJ or MTL file with plain line ends. A backslash continues a line, and files from classic Mac OS end
/// lines with a carriage return alone.
pub(super) fn joined_lines(bytes: &[u8]) -> String {
    decode_text(bytes).replace("\r\n", "\n").replace('\r', "\n").replace("\\\n", " ")
}

/// The keyword of a line, and the rest of it.
pub(super) fn split_keyword(line: &str) -> (&str, &str) {
    line.trim().split_once(char::is_whitespace).map_or((line.trim(), ""), |(keyword, rest)| (keyword, rest.trim()))
}

#[derive(Default)]
pub(super) struct Material {
    /// In linear RGBA, as Blender writes it.
    pub color: Option<[f32; 4]>,
    pub texture: Option<Texture>,
    /// The transform of the texture's coordinates, whose second axis points up.
    pub transform: Affine2,
}

/// The materials of all the libraries that one file names.
#[derive(Default)]
pub(super) struct Library {
    materials: BTreeMap<String, Material>,
    /// Why one of the libraries could not be read.
    fault: Option<String>,
    has_files: bool,
}

impl Library {
    /// Reads what each `mtllib` line names: one file whose name may have spaces, or else several.
    pub fn read(lines: &[&str], path: &Path, read_file: ReadFile) -> Self {
        let mut library = Self { has_files: !lines.is_empty(), ..Self::default() };
        for &line in lines {
            let is_list = line.split_whitespace().all(|word| word.to_lowercase().ends_with(".mtl"));
            for name in if is_list { line.split_whitespace().collect() } else { vec![line] } {
                let path = resolve_relative(path, name.trim_matches('"'));
                match read_file(&path) {
                    Ok(bytes) => library.add(&joined_lines(&bytes), &path),
                    Err(error) => library.fault = Some(format!("its materials in {name} cannot be read: {error}")),
                }
            }
        }
        library
    }

    /// The material of this name. A blank name has none, and nor has any in a file that names no library.
    pub fn get(&self, name: &str) -> Result<Option<&Material>, String> {
        match self.materials.get(name) {
            // Blender writes the last two for faces that have no material.
            None if self.has_files && !["", "None", "(null)"].contains(&name) => {
                Err(self.fault.clone().unwrap_or_else(|| format!("its MTL file lacks the material `{name}`")))
            }
            material => Ok(material.filter(|_| name != "None")),
        }
    }

    fn add(&mut self, text: &str, path: &Path) {
        let mut name = "";
        for (keyword, rest) in text.lines().map(split_keyword) {
            name = if keyword == "newmtl" { rest } else { name };
            let material = self.materials.entry(name.into()).or_default();
            if keyword.eq_ignore_ascii_case("Kd") {
                let numbers = Vec::from_iter(rest.split_whitespace().map_while(|word| word.parse::<f32>().ok()));
                material.color = match numbers[..] {
                    [red, green, blue, ..] => Some([red, green, blue, 1.0]),
                    [grey] => Some([grey, grey, grey, 1.0]),
                    _ => None,
                };
            } else if keyword.eq_ignore_ascii_case("map_Kd") && !rest.is_empty() {
                material.set_texture(rest, path);
            }
        }
    }
}

impl Material {
    /// Parses a texture's options, and then its path, which may have spaces.
    fn set_texture(&mut self, mut rest: &str, library: &Path) {
        let (mut scale, mut offset, mut wrap) = (Vec2::ONE, Vec2::ZERO, Wrap::Repeat);
        while rest.starts_with('-') {
            let (option, mut values) = (split_keyword(rest).0, Vec::new());
            rest = split_keyword(rest).1;
            // Every option has one value, and some have more numbers after it.
            while let (word, after) = split_keyword(rest)
                && !after.is_empty()
                && (values.is_empty() || word.parse::<f32>().is_ok())
            {
                values.push(word);
                rest = after;
            }
            let pair = |missing: f32| [0, 1].map(|at| values.get(at).and_then(|it| it.parse().ok()).unwrap_or(missing));
            match option {
                "-s" => scale = pair(1.0).into(),
                "-o" => offset = pair(0.0).into(),
                "-clamp" if values == ["on"] => wrap = Wrap::Clamp,
                _ => {}
            }
        }
        self.transform = Affine2::from_scale_angle_translation(scale, 0.0, offset);
        self.texture = Some(Texture { file: ImageFile::beside(library, rest.trim_matches('"')), wrap: [wrap; 2] });
    }
}

impl ImageFile {
    /// The image that a text file names. An absolute path is one on the artist's own machine, so only its name counts.
    pub(super) fn beside(file: &Path, name: &str) -> Self {
        let is_absolute = name.starts_with(['/', '\\']) || name.get(1..2) == Some(":");
        let name = if is_absolute { name.rsplit(['/', '\\']).next().unwrap_or(name) } else { name };
        Self::Beside(resolve_relative(file, name))
    }
}
