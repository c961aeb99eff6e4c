//! Reads glTF and GLB files. Each primitive of the default scene is morphed, skinned or placed by its node, and becomes
//! a part of the model.

mod data;
mod draco;
mod materials;
mod meshopt;
mod nodes;
mod schema;

use std::collections::BTreeMap;
use std::path::Path;

use bevy::math::{DMat4, DVec2, DVec3, DVec4};

use self::data::{Data, Elements};
use self::materials::Materials;
use self::nodes::Placement;
use self::schema::{Primitive, Root};
use super::model::{Model, Part};
use super::{ReadFile, check_count};
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::io::read::decode_text;

/// The extensions that a file may require, by the starts of their names. They are read, or do not bear on its shape.
const KNOWN_EXTENSIONS: [&str; 10] = [
    "KHR_draco_mesh_compression",
    "EXT_meshopt_compression",
    "KHR_meshopt_compression",
    "KHR_mesh_quantization",
    "EXT_mesh_gpu_instancing",
    "KHR_texture_",
    "EXT_texture_",
    "KHR_materials_",
    "KHR_lights_",
    "KHR_animation_",
];
/// The modes of primitives that have faces, by the constants of OpenGL.
const TRIANGLES: u32 = 4;
const TRIANGLE_STRIP: u32 = 5;
const TRIANGLE_FAN: u32 = 6;

/// Parses a glTF or GLB file. External buffers are fetched with `read_file`, relative to `path`.
pub(super) fn read(bytes: &[u8], path: &Path, read_file: ReadFile) -> Result<Model, String> {
    let (json, binary_chunk) = if bytes.starts_with(b"glTF") { split_glb(bytes)? } else { (bytes, None) };
    let root: Root = serde_json::from_str(decode_text(json).trim_end_matches('\0'))
        .map_err(|error| format!("not a valid glTF file: {error}"))?;
    let (mut model, mut materials) = (Model::default(), Materials::default());
    for name in root.extensions_required.iter().filter(|name| !KNOWN_EXTENSIONS.iter().any(|it| name.starts_with(it))) {
        if name.contains("compression") {
            return Err(format!("it needs {name}, which cannot be read; export it without that"));
        }
        model.shape_warnings.insert(format!("it requires {name}, which is ignored"));
    }
    let mut data = Data::new(&root, binary_chunk, path, read_file);
    let placements = nodes::placements(&mut data)?;
    let count = |accessor: Option<&usize>| accessor.and_then(|&it| root.accessors.get(it)).map_or(0, |it| it.count);
    let triangles = placements.iter().map(|placement| {
        let corners = placement.mesh.primitives.iter().map(|it| {
            let corners = count(it.indices.as_ref()).max(count(it.attributes.get("POSITION")));
            if it.mode.unwrap_or(TRIANGLES) == TRIANGLES { (corners / 3).max(1) } else { corners.max(1) }
        });
        corners.fold(0, usize::saturating_add).max(1).saturating_mul(placement.count(&data))
    });
    check_count(triangles.fold(0, usize::saturating_add), "triangles, over all its nodes")?;
    for placement in &placements {
        let instances = placement.instances(&mut data)?;
        for primitive in &placement.mesh.primitives {
            match primitive.mode.unwrap_or(TRIANGLES) {
                // The specification says to skip a primitive that has no positions.
                _ if !primitive.attributes.contains_key("POSITION") => {}
                TRIANGLES..=TRIANGLE_FAN => {
                    add_primitive(&mut model, (&mut data, &mut materials), primitive, placement, &instances)?;
                }
                _ => _ = model.shape_warnings.insert("its points and lines are left out".into()),
            }
        }
    }
    Ok(model)
}

/// The JSON chunk and the binary chunk of a GLB file.
fn split_glb(bytes: &[u8]) -> Result<(&[u8], Option<&[u8]>), String> {
    let chunk = |at: usize| {
        let (length, rest) = bytes.get(at..)?.split_first_chunk()?;
        rest.get(4..)?.get(..u32::from_le_bytes(*length) as usize)
    };
    if bytes.get(4) == Some(&1) {
        return Err("it is glTF 1.0; export it as glTF 2.0".into());
    }
    let json = chunk(12).ok_or("not a valid glTF file: it is cut short")?;
    Ok((json, chunk(20 + json.len())))
}

/// Adds a part for each instance of a primitive.
fn add_primitive(
    model: &mut Model,
    (data, materials): (&mut Data, &mut Materials),
    primitive: &Primitive,
    placement: &Placement,
    instances: &[DMat4],
) -> Result<(), String> {
    let color = materials.base_color(data, primitive.material)?;
    let (mut attributes, indices) = read_vertices(data, primitive, &color.coordinates.0)?;
    let count = attributes.get("POSITION").map_or(0, Elements::len);
    if let Some((name, _)) = attributes.iter().find(|(_, it)| it.len() != count) {
        return Err(format!("not a valid glTF file: a mesh has {count} positions, but not as many of {name}"));
    }
    for (target, &weight) in primitive.targets.iter().zip(placement.weights).filter(|it| *it.1 != 0.0) {
        for (name, elements) in &mut attributes {
            let Some(&index) = target.get(name) else { continue };
            let changes = data.accessor(index)?;
            for (element, change) in
                elements.numbers.chunks_mut(elements.width).zip(changes.numbers.chunks(changes.width))
            {
                element.iter_mut().zip(change).for_each(|(number, change)| *number += weight * change);
            }
        }
    }
    let mut faces = TriangleSoup::default();
    let indices = indices.unwrap_or_else(|| (0..count as u32).collect());
    // A Draco stream always decodes to a list.
    match primitive.mode.filter(|_| primitive.extensions.draco.is_none() || !cfg!(feature = "draco")) {
        Some(TRIANGLE_STRIP) => faces.add_strip(&indices),
        Some(TRIANGLE_FAN) => faces.add_fan(&indices),
        _ => faces.add_list(&indices),
    }
    let mut colors = Vec::from_iter(attributes.get("COLOR_0").iter().flat_map(|it| it.iter()).map(DVec4::from));
    if color.factor != bevy::math::Vec4::ONE {
        colors.resize(count, DVec4::ONE);
    }
    let colors = Vec::from_iter(colors.into_iter().map(|it| (it.as_vec4() * color.factor).to_array()));
    let uvs = attributes.get(&color.coordinates.0).into_iter().flat_map(|it| it.iter());
    let uvs = Vec::from_iter(uvs.map(|uv| color.coordinates.1.transform_point2(DVec2::from(uv).as_vec2()).to_array()));
    let texture = color.texture.and_then(|it| it.map_err(|cause| model.look_warnings.insert(cause)).ok());
    let skinning = skinning_matrices(&attributes, &placement.joints, count);
    for instance in instances {
        let matrix = |vertex: usize| skinning.get(vertex).filter(|it| it.w_axis.w > 0.0).unwrap_or(instance);
        let positions = attributes.get("POSITION").into_iter().flat_map(|it| it.iter()).enumerate();
        let mut part = Part::new(positions.map(|(vertex, it)| {
            let moved = *matrix(vertex) * DVec3::from(it).extend(1.0);
            moved.truncate() / moved.w
        }));
        let is_mirrored = matrix(0).determinant() < 0.0;
        part.mesh
            .soup
            .triangles
            .extend(faces.triangles.iter().map(|&[a, b, c]| if is_mirrored { [b, a, c] } else { [a, b, c] }));
        (part.mesh.colors, part.mesh.uvs, part.texture) = (colors.clone(), uvs.clone(), texture.clone());
        model.parts.push(part);
    }
    Ok(())
}

/// Reads the attributes of a primitive that are needed, and its indices if it has any.
fn read_vertices(
    data: &mut Data,
    primitive: &Primitive,
    coordinates: &str,
) -> Result<(BTreeMap<String, Elements>, Option<Vec<u32>>), String> {
    let root = data.root;
    let has_fallback = root.accessors.get(primitive.attributes["POSITION"]).is_some_and(|it| it.buffer_view.is_some());
    let (mut attributes, mut indices) = (BTreeMap::new(), None);
    if let Some(draco) = primitive.extensions.draco.as_ref().filter(|_| cfg!(feature = "draco") || !has_fallback) {
        let decoded = draco::decode_draco(root, primitive, draco, data.view(draco.buffer_view)?)?;
        (attributes, indices) = (decoded.0, Some(decoded.1));
    } else if let Some(index) = primitive.indices {
        indices = Some(data.accessor(index)?.numbers.into_iter().map(|index| index as u32).collect());
    }
    for (name, &index) in &primitive.attributes {
        let is_needed = ["POSITION", "COLOR_0", coordinates].contains(&name.as_str())
            || name.starts_with("JOINTS_")
            || name.starts_with("WEIGHTS_");
        if is_needed && !attributes.contains_key(name) {
            attributes.insert(name.clone(), data.accessor(index)?);
        }
    }
    Ok((attributes, indices))
}

/// The weighted sum of each vertex's joint matrices, over all its sets of four. It is empty if there are no joints.
fn skinning_matrices(attributes: &BTreeMap<String, Elements>, joints: &[DMat4], count: usize) -> Vec<DMat4> {
    let mut sums = vec![DMat4::ZERO; if joints.is_empty() { 0 } else { count }];
    let sets =
        (0..).map_while(|set| attributes.get(&format!("JOINTS_{set}")).zip(attributes.get(&format!("WEIGHTS_{set}"))));
    for (indices, weights) in sets {
        let influences = indices.numbers.chunks(indices.width).zip(weights.numbers.chunks(weights.width));
        for (sum, (indices, weights)) in sums.iter_mut().zip(influences) {
            let terms =
                indices.iter().zip(weights).filter_map(|(&joint, &weight)| Some(*joints.get(joint as usize)? * weight));
            *sum += terms.sum::<DMat4>();
        }
    }
    sums
}
