//! Reads ASCII and binary PLY files that hold faces, triangle strips or only points, with their colours and normals.

use bevy::prelude::*;
use ply_rs_bw::parser::Parser;
use ply_rs_bw::ply::{Property, PropertyAccess, PropertyAccessResult};

use super::{check_count, diagnose_decimal_comma, srgb_to_linear};
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::io::read::decode_text;

/// The names of the scalar properties that are read: the position, the normal and the colour.
const SCALAR_NAMES: [&str; 9] = ["x", "y", "z", "nx", "ny", "nz", "red", "green", "blue"];

/// A vertex, a face or a list of strips. The parser's default type would keep a map of property names for each one.
struct Element {
    /// The position, the normal and the colour. A property that the file lacks is NaN.
    scalars: [f32; 9],
    /// The vertex indices of a face, or of triangle strips that are separated by negative indices.
    indices: Option<Box<[i64]>>,
}

impl PropertyAccess for Element {
    fn new() -> Self {
        Self { scalars: [f32::NAN; 9], indices: None }
    }

    fn set_property(&mut self, name: &str, value: Property) -> PropertyAccessResult {
        match (SCALAR_NAMES.iter().position(|&known| known == name.trim_start_matches("diffuse_")), value) {
            (Some(channel @ 6..), Property::UChar(byte)) => self.scalars[channel] = f32::from(byte) / 255.0,
            (Some(channel @ 6..), Property::UShort(word)) => self.scalars[channel] = f32::from(word) / 65535.0,
            // Gaussian splats store their colour as the coefficient of the first spherical harmonic (Kerbl et al.
            // 2023).
            (None, Property::Float(factor)) if let Some(channel @ ("0" | "1" | "2")) = name.strip_prefix("f_dc_") => {
                self.scalars[6 + channel.parse().unwrap_or(0)] = (0.5 + 0.282_094_8 * factor).clamp(0.0, 1.0);
            }
            (Some(number), value) => self.scalars[number] = value.to_f32_lossy().unwrap_or(f32::NAN),
            _ if !name.starts_with("vertex_ind") => return PropertyAccessResult::Ignored,
            (None, Property::ListInt(list)) => self.indices = Some(list.into_iter().map(i64::from).collect()),
            (None, list) => self.indices = list.to_u32_list().map(|list| list.into_iter().map(i64::from).collect()),
        }
        PropertyAccessResult::Set
    }
}

/// Parses a PLY file. It returns the mesh and the vertex normals, which are empty if the file has none.
pub(super) fn read(bytes: &[u8]) -> Result<(ColoredMesh, Vec<Vec3>), String> {
    let text = (!bytes.starts_with(b"ply") && !bytes.starts_with(b"\xEF")).then(|| decode_text(bytes));
    let bytes = text.as_ref().map_or(bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes), |text| text.as_bytes());
    let (parser, invalid) = (Parser::<Element>::new(), |error| format!("not a valid PLY file: {error}"));
    let header = parser.read_ply_header(&mut &*bytes).map_err(invalid)?;
    for element in header.elements.values() {
        check_count(element.count, &format!("of `{}`", element.name))?;
        if element.count > bytes.len() {
            return Err(format!(
                "it is cut short: it has {} bytes for {} of `{}`",
                bytes.len(),
                element.count,
                element.name
            ));
        }
    }
    let has = |name: &&str| header.elements.get("vertex").is_some_and(|vertex| vertex.properties.contains_key(*name));
    SCALAR_NAMES[..3]
        .iter()
        .find(|name| !has(name))
        .map_or(Ok(()), |name| Err(format!("its vertices have no `{name}`")))?;
    let ply = parser.read_ply(&mut &*bytes).map_err(|error| match header.encoding {
        ply_rs_bw::ply::Encoding::Ascii => diagnose_decimal_comma(&decode_text(bytes), invalid(error)),
        _ => invalid(error),
    })?;
    let elements = |name: &str| ply.payload.get(name).into_iter().flatten();
    let vectors = |first: usize| elements("vertex").map(move |vertex| Vec3::from_slice(&vertex.scalars[first..]));
    // Colours that are not stored as bytes range up to either 1 or 255, depending on the exporter.
    let white = if vectors(6).any(|color| color.max_element() > 1.5) { 255.0 } else { 1.0 };
    let colors = vectors(6).filter(|it| it.is_finite()).map(|it| srgb_to_linear((it / white).into()));
    let mut part = ColoredMesh { colors: colors.collect(), ..default() };
    part.soup.vertices.extend(vectors(0));
    let indices = |list: &[i64]| list.iter().map(|&index| u32::try_from(index)).collect::<Result<Vec<_>, _>>().ok();
    for face in elements("face") {
        part.soup
            .add_polygon(&face.indices.as_deref().and_then(indices).ok_or("a face has no valid `vertex_indices`")?);
    }
    for strip in
        elements("tristrips").flat_map(|strips| &strips.indices).flat_map(|strips| strips.split(|&index| index < 0))
    {
        part.soup.add_strip(&indices(strip).unwrap_or_default());
    }
    let mut model = ColoredMesh::default();
    model.append(part);
    Ok((model, vectors(3).filter(|_| has(&"nx")).collect()))
}
