//! Reads ASCII and binary PLY files that hold faces, triangle strips or only points, with their colours, normals and
//! texture.

use std::io::Read;
use std::path::Path;

use bevy::math::DVec3;
use bevy::prelude::*;
use ply_rs_bw::parser::Parser;
use ply_rs_bw::ply::{Property, PropertyAccess, PropertyAccessResult};

use super::model::{ImageFile, Part, Texture, Wrap};
use super::{check_count, diagnose_decimal_comma, srgb_to_linear};
use crate::io::read::decode_text;

const POSITION_NAMES: [&str; 3] = ["x", "y", "z"];
/// The names of the other scalar properties that are read: the normal, the colour and the texture coordinates.
const SCALAR_NAMES: [&str; 8] = ["nx", "ny", "nz", "red", "green", "blue", "u", "v"];
/// The words with which a line of the header must start to bear on the data.
const KEYWORDS: [&str; 5] = ["ply", "format", "element", "property", "end_header"];

/// A vertex, a face or a list of strips. The parser's default type would keep a map of property names for each one.
struct Element {
    position: DVec3,
    /// The values of [`SCALAR_NAMES`]. One that the file lacks is NaN.
    scalars: [f32; 8],
    /// The vertex indices of a face, or of triangle strips that are separated by negative indices.
    indices: Option<Box<[i64]>>,
    /// The texture coordinates of a face's corners.
    corner_uvs: Box<[f32]>,
}

impl PropertyAccess for Element {
    fn new() -> Self {
        Self { position: DVec3::NAN, scalars: [f32::NAN; 8], indices: None, corner_uvs: Box::default() }
    }

    fn set_property(&mut self, name: &str, value: Property) -> PropertyAccessResult {
        let plain = match name.trim_start_matches("diffuse_").trim_start_matches("texture_") {
            "s" => "u",
            "t" => "v",
            other => other,
        };
        let axis = POSITION_NAMES.iter().position(|&known| known == name);
        match (SCALAR_NAMES.iter().position(|&known| known == plain), value) {
            (_, Property::Double(number)) if let Some(axis) = axis => self.position[axis] = number,
            (_, Property::Int(number)) if let Some(axis) = axis => self.position[axis] = number.into(),
            (_, value) if let Some(axis) = axis => {
                self.position[axis] = value.to_f32_lossy().unwrap_or(f32::NAN).into()
            }
            (Some(channel @ 3..6), Property::UChar(byte)) => self.scalars[channel] = f32::from(byte) / 255.0,
            (Some(channel @ 3..6), Property::UShort(word)) => self.scalars[channel] = f32::from(word) / 65535.0,
            // Gaussian splats store their colour as the coefficient of the first spherical harmonic (Kerbl et al.
            // 2023).
            (None, Property::Float(factor)) if let Some(channel @ ("0" | "1" | "2")) = name.strip_prefix("f_dc_") => {
                self.scalars[3 + channel.parse().unwrap_or(0)] = (0.5 + 0.282_094_8 * factor).clamp(0.0, 1.0);
            }
            (Some(number), value) => self.scalars[number] = value.to_f32_lossy().unwrap_or(f32::NAN),
            (None, Property::ListFloat(list)) if name == "texcoord" => self.corner_uvs = list.into(),
            _ if !name.starts_with("vertex_ind") => return PropertyAccessResult::Ignored,
            (None, Property::ListInt(list)) => self.indices = Some(list.into_iter().map(i64::from).collect()),
            (None, list) => self.indices = list.to_u32_list().map(|list| list.into_iter().map(i64::from).collect()),
        }
        PropertyAccessResult::Set
    }
}

/// A header that the parser accepts, the texture that a comment names, and the data after the header.
///
/// Exporters put bare text, blank lines and other encodings in the header, so only the lines with a keyword are kept.
fn split_header(bytes: &[u8]) -> (String, Option<String>, &[u8]) {
    let (mut header, mut texture, mut length) = (String::new(), None, 0);
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        length += line.len();
        let line = decode_text(line);
        let words = Vec::from_iter(line.split_whitespace());
        match words[..] {
            ["comment", "TextureFile", ref name @ ..] => texture = texture.or(Some(name.join(" "))),
            [first, ..] if KEYWORDS.contains(&first) => header += &(words.join(" ") + "\n"),
            _ => {}
        }
        // A file that is no PLY file is not searched to its end.
        if words.first() == Some(&"end_header") || !header.starts_with("ply") && !words.is_empty() {
            break;
        }
    }
    (header, texture, &bytes[length..])
}

/// Parses a PLY file. It returns the mesh and the vertex normals, which are empty if the file has none.
pub(super) fn read(bytes: &[u8], path: &Path) -> Result<(Part, Vec<Vec3>), String> {
    let is_old_mac = bytes.starts_with(b"ply\r") && !bytes.starts_with(b"ply\r\n");
    let is_plain = (bytes.starts_with(b"ply") || bytes.starts_with(b"\xEF")) && !is_old_mac;
    let text = (!is_plain).then(|| decode_text(bytes).replace("\r\n", "\n").replace('\r', "\n"));
    let (header_text, texture, body) = split_header(text.as_ref().map_or(bytes, |text| text.as_bytes()));
    let (parser, invalid) = (Parser::<Element>::new(), |error| format!("not a valid PLY file: {error}"));
    let header = parser.read_ply_header(&mut header_text.as_bytes()).map_err(invalid)?;
    for element in header.elements.values() {
        check_count(element.count, &format!("of `{}`", element.name))?;
        if element.count > body.len() {
            return Err(format!(
                "it is cut short: it has {} bytes for {} of `{}`",
                body.len(),
                element.count,
                element.name
            ));
        }
    }
    let has = |name: &&str| header.elements.get("vertex").is_some_and(|vertex| vertex.properties.contains_key(*name));
    POSITION_NAMES
        .iter()
        .find(|name| !has(name))
        .map_or(Ok(()), |name| Err(format!("its vertices have no `{name}`")))?;
    let ply = parser.read_ply(&mut header_text.as_bytes().chain(body)).map_err(|error| match header.encoding {
        ply_rs_bw::ply::Encoding::Ascii => diagnose_decimal_comma(&decode_text(bytes), invalid(error)),
        _ => invalid(error),
    })?;
    let elements = |name: &str| ply.payload.get(name).map_or(&[][..], Vec::as_slice);
    let (vertices, faces) = (elements("vertex"), elements("face"));
    let mut part = Part::new(vertices.iter().map(|vertex| vertex.position));
    part.mesh.colors = colors_of(vertices);
    let uvs =
        vertices.iter().map(|it| Some([it.scalars[6], 1.0 - it.scalars[7]]).filter(|&uv| Vec2::from(uv).is_finite()));
    part.mesh.uvs = uvs.collect::<Option<_>>().unwrap_or_default();
    part.texture = texture.map(|name| Texture { file: ImageFile::beside(path, &name), wrap: [Wrap::Repeat; 2] });
    add_faces(&mut part, faces)?;
    for strip in
        elements("tristrips").iter().flat_map(|it| &it.indices).flat_map(|strips| strips.split(|&index| index < 0))
    {
        part.mesh.soup.add_strip(&unsigned(strip).unwrap_or_default());
    }
    Ok((part, vertices.iter().map(|it| Vec3::from_slice(&it.scalars)).filter(|_| has(&"nx")).collect()))
}

fn unsigned(indices: &[i64]) -> Option<Vec<u32>> {
    indices.iter().map(|&index| u32::try_from(index).ok()).collect()
}

/// The linear colour of each element, or none unless all have one.
fn colors_of(elements: &[Element]) -> Vec<[f32; 4]> {
    let colors = || elements.iter().map(|element| Vec3::from_slice(&element.scalars[3..]));
    // Colours that are not stored as bytes range up to either 1 or 255, depending on the exporter.
    let white = if colors().any(|color| color.max_element() > 1.5) { 255.0 } else { 1.0 };
    colors()
        .map(|it| it.is_finite().then(|| srgb_to_linear((it / white).into())))
        .collect::<Option<_>>()
        .unwrap_or_default()
}

/// Adds the faces. If they have texture coordinates, or have colours while the vertices have none, each face gets
/// vertices of its own to carry those.
fn add_faces(Part { mesh, .. }: &mut Part, faces: &[Element]) -> Result<(), String> {
    let face_colors = if mesh.colors.is_empty() { colors_of(faces) } else { Vec::new() };
    let has_uvs = faces.iter().any(|face| !face.corner_uvs.is_empty());
    let shared_count = mesh.soup.vertices.len();
    if has_uvs {
        mesh.uvs.resize(shared_count, [0.0; 2]);
    }
    if !face_colors.is_empty() {
        mesh.colors.resize(shared_count, [1.0; 4]);
    }
    for (number, face) in faces.iter().enumerate() {
        let mut indices = face.indices.as_deref().and_then(unsigned).ok_or("a face has no valid `vertex_indices`")?;
        if let Some(index) = indices.iter().find(|&&index| index as usize >= shared_count) {
            return Err(format!("not a valid PLY file: a face names vertex {index} of {shared_count}"));
        }
        for (corner, index) in indices.iter_mut().enumerate().filter(|_| has_uvs || !face_colors.is_empty()) {
            let shared = std::mem::replace(index, mesh.soup.vertices.len() as u32) as usize;
            let uv = face.corner_uvs.as_chunks().0.get(corner).map(|&[u, v]| [u, 1.0 - v]);
            mesh.soup.vertices.push(mesh.soup.vertices[shared]);
            mesh.colors.extend(face_colors.get(number).or(mesh.colors.get(shared)).copied());
            mesh.uvs.extend(uv.or(mesh.uvs.get(shared).copied()));
        }
        mesh.soup.add_polygon(&indices);
    }
    check_count(mesh.soup.triangles.len(), "triangles")
}
