//! The formats that keep everything in one file.

use std::io::Cursor;

use bevy::prelude::*;
use ply_rs_bw::parser::Parser;
use ply_rs_bw::ply::{DefaultElement, Property};

use crate::geometry::{Model, Soup};

fn without_byte_order_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes)
}

fn linear(srgb: [f32; 3]) -> [f32; 4] {
    Color::srgb_from_array(srgb).to_linear().to_f32_array()
}

pub(super) fn read_obj(bytes: &[u8]) -> Result<Model, String> {
    // Names and comments come in any encoding, and materials do not matter here.
    let text = String::from_utf8_lossy(without_byte_order_mark(bytes));
    let options =
        tobj::LoadOptions { single_index: true, ignore_points: true, ignore_lines: true, ..Default::default() };
    let (models, _) = tobj::load_obj_buf(&mut text.as_bytes(), &options, |_| Ok(Default::default()))
        .map_err(|error| format!("not a valid OBJ file: {error}"))?;
    let mut model = Model::default();
    for tobj::Model { mesh, .. } in models {
        let vertices = mesh.positions.as_chunks().0.iter().copied().map(Vec3::from).collect();
        let mut part = Soup { vertices, triangles: Vec::new() };
        if mesh.face_arities.is_empty() {
            part.add_list(&mesh.indices);
        }
        let mut rest = mesh.indices.as_slice();
        for corners in mesh.face_arities {
            part.add_polygon(rest.split_off(..corners as usize).unwrap_or_default());
        }
        let colors = mesh.vertex_color.as_chunks().0.iter().copied().map(linear).collect();
        let uvs = mesh.texcoords.as_chunks().0.iter().map(|&[u, v]| [u, 1.0 - v]).collect();
        model.append(Model { soup: part, colors, uvs, texture: None });
    }
    Ok(model)
}

pub(super) fn read_stl(bytes: &[u8]) -> Result<Soup, String> {
    let mut corners = Vec::new();
    for solid in stl_solids(without_byte_order_mark(bytes)) {
        let invalid = |error| format!("not a valid STL file: {error}");
        for triangle in stl_io::create_stl_reader(&mut Cursor::new(solid)).map_err(invalid)? {
            corners.push(triangle.map_err(invalid)?.vertices.map(|vertex| Vec3::from(vertex.0)));
        }
    }
    Ok(Soup::from_corners(&corners))
}

/// Splits a file into streams of one solid each, since the parser stops after the first.
fn stl_solids(bytes: &[u8]) -> Vec<Vec<u8>> {
    const HEADER: usize = 80;
    let declared = bytes.get(HEADER..).and_then(|rest| rest.first_chunk()).map(|count| u32::from_le_bytes(*count));
    let is_binary = declared.is_some_and(|count| bytes.len() as u64 == 84 + 50 * u64::from(count));
    if is_binary || !bytes.trim_ascii_start().starts_with(b"solid") {
        // Many exporters start a binary header with "solid", which would pass for text.
        let mut bytes = bytes.to_vec();
        bytes.iter_mut().take(HEADER).for_each(|byte| *byte = 0);
        return vec![bytes];
    }
    let mut solids: Vec<Vec<u8>> = Vec::new();
    for line in bytes.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii) {
        if line.starts_with(b"solid") {
            solids.push(b"solid part\n".to_vec());
        } else if let Some(solid) = solids.last_mut() {
            solid.extend(if line.starts_with(b"endsolid") { b"endsolid part" } else { line });
            solid.push(b'\n');
        }
    }
    solids
}

/// With the normals that it has.
pub(super) fn read_ply(bytes: &[u8]) -> Result<(Model, Vec<Vec3>), String> {
    let ply = Parser::<DefaultElement>::new()
        .read_ply(&mut without_byte_order_mark(bytes))
        .map_err(|error| format!("not a valid PLY file: {error}"))?;
    let elements = |name: &str| ply.payload.get(name).into_iter().flatten();
    let (mut soup, mut colors, mut normals) = (Soup::default(), Vec::new(), Vec::new());
    for vertex in elements("vertex") {
        let axis = |name: &str| {
            vertex.get(name).and_then(|value| value.to_f32_lossy()).ok_or(format!("its vertices have no `{name}`"))
        };
        soup.vertices.push(Vec3::new(axis("x")?, axis("y")?, axis("z")?));
        if let [Ok(x), Ok(y), Ok(z)] = ["nx", "ny", "nz"].map(axis) {
            normals.push(Vec3::new(x, y, z));
        }
        let channel = |name: &str| match vertex.get(name).or_else(|| vertex.get(&format!("diffuse_{name}")))? {
            &Property::UShort(word) => Some(f32::from(word) / 65535.0),
            &Property::UChar(byte) => Some(f32::from(byte) / 255.0),
            other => other.to_f32_lossy(),
        };
        if let [Some(red), Some(green), Some(blue)] = ["red", "green", "blue"].map(channel) {
            colors.push(linear([red, green, blue]));
        }
    }
    for face in elements("face") {
        let indices = face.get("vertex_indices").or_else(|| face.get("vertex_index"));
        soup.add_polygon(&indices.and_then(|list| list.to_u32_list()).ok_or("a face has no valid `vertex_indices`")?);
    }
    let mut model = Model::default();
    model.append(Model { soup, colors, ..default() });
    Ok((model, normals))
}
