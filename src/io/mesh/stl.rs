//! Reads STL files, in both their ASCII and binary forms.

use std::io::Cursor;

use bevy::prelude::*;

use super::{check_count, diagnose_decimal_comma};
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::io::read::decode_text;

/// Merges all solids of an STL file into one mesh.
pub(super) fn read(bytes: &[u8]) -> Result<TriangleSoup, String> {
    let mut corners = Vec::new();
    for solid in stl_solids(bytes)? {
        let invalid = |error| diagnose_decimal_comma(&decode_text(bytes), format!("not a valid STL file: {error}"));
        for triangle in stl_io::create_stl_reader(&mut Cursor::new(solid)).map_err(invalid)? {
            corners.push(triangle.map_err(invalid)?.vertices.map(|vertex| Vec3::from(vertex.0)));
        }
    }
    Ok(TriangleSoup::from_corners(&corners))
}

/// Splits an STL file into streams of one solid each, since the parser stops after the first solid.
fn stl_solids(bytes: &[u8]) -> Result<Vec<Vec<u8>>, String> {
    const HEADER: usize = 80;
    // A binary file has an 80-byte header, a 4-byte count, and 50 bytes for each triangle.
    let declared = bytes.get(HEADER..).and_then(|rest| rest.first_chunk()).map(|count| u32::from_le_bytes(*count));
    let is_binary = declared.is_some_and(|count| bytes.len() as u64 == 84 + 50 * u64::from(count));
    let start = decode_text(&bytes[..bytes.len().min(400)]).to_lowercase();
    if is_binary || !start.trim_start().starts_with("solid") || start.contains('\0') {
        check_count(bytes.len() / 50, "triangles")?;
        // The header is zeroed, since many exporters start it with "solid", which the parser would take for ASCII.
        let mut bytes = bytes.to_vec();
        bytes.iter_mut().take(HEADER).for_each(|byte| *byte = 0);
        return Ok(vec![bytes]);
    }
    let mut solids: Vec<Vec<u8>> = Vec::new();
    for line in decode_text(bytes).to_lowercase().split(['\n', '\r']).map(|line| line.trim().as_bytes()) {
        if line.starts_with(b"solid") {
            solids.push(b"solid part\n".to_vec());
        } else if let Some(solid) = solids.last_mut() {
            solid.extend(if line.starts_with(b"endsolid") { b"endsolid part" } else { line });
            solid.push(b'\n');
        }
    }
    Ok(solids)
}
