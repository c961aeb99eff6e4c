//! Decodes the two compressions of glTF's geometry, Draco and meshopt. Without its feature, each names that feature.

use std::collections::BTreeMap;

use super::data::Elements;
use super::schema::{Draco, Meshopt, Primitive, Root};

/// The attributes of a compressed primitive by their names, and its list of triangles.
pub(super) type DracoMesh = (BTreeMap<String, Elements>, Vec<u32>);

/// Decodes a primitive that `KHR_draco_mesh_compression` has packed into `bytes`.
#[cfg(feature = "draco")]
pub(super) fn decode_draco(
    root: &Root,
    primitive: &Primitive,
    draco: &Draco,
    bytes: &[u8],
) -> Result<DracoMesh, String> {
    use draco_core::{DecodeLimits, DecoderBuffer, Mesh, MeshDecoder};

    use super::data::ComponentType;
    use super::schema::item;

    // The accessors' counts have been checked against the limits on size, so the stream is held to about those. Some
    // encoders split a few more vertices than they declare.
    let count = |index: Option<&usize>| index.and_then(|&it| root.accessors.get(it)).map_or(0, |it| it.count as u64);
    let declared = count(primitive.indices.as_ref()).max(count(primitive.attributes.get("POSITION")));
    let mut limits = DecodeLimits::default();
    (limits.max_points, limits.max_faces) = (2 * declared + 64, declared + 64);
    let mut mesh = Mesh::new();
    let decoded = MeshDecoder::new().decode(&mut DecoderBuffer::new(bytes).with_limits(limits), &mut mesh);
    decoded.map_err(|error| format!("its Draco data is corrupt: {error}"))?;
    let mut attributes = BTreeMap::new();
    for (name, &index) in &primitive.attributes {
        let Some(&id) = draco.attributes.get(name) else { continue };
        let accessor = item(&root.accessors, index, "accessor")?;
        let attribute = (0..mesh.num_attributes()).map(|at| mesh.attribute(at)).find(|it| it.unique_id() == id);
        let attribute = attribute.ok_or_else(|| format!("its Draco data lacks the attribute {name}"))?;
        let width = accessor.width()?;
        let mut numbers = Vec::from_iter(attribute.read_f32s(mesh.num_points(), width).into_iter().map(f64::from));
        if accessor.normalized {
            ComponentType::new(accessor.component_type)?.normalize(&mut numbers);
        }
        attributes.insert(name.clone(), Elements { numbers, width });
    }
    Ok((attributes, mesh.faces().iter().flatten().map(|point| point.0).collect()))
}

#[cfg(not(feature = "draco"))]
pub(super) fn decode_draco(_: &Root, _: &Primitive, _: &Draco, _: &[u8]) -> Result<DracoMesh, String> {
    Err("it has Draco compression, which needs the `draco` feature of bevy_slush".into())
}

/// Decodes a buffer view that `EXT_meshopt_compression` or its successor has packed into `bytes`.
#[cfg(feature = "meshopt")]
pub(super) fn decode_meshopt(view: &Meshopt, bytes: &[u8]) -> Result<Vec<u8>, String> {
    use bytemuck::{cast_slice, cast_slice_mut};
    use optimesh::{indexcodec, vertexcodec, vertexfilter};

    let corrupt = || "its meshopt data is corrupt".to_owned();
    let &Meshopt { count, byte_stride: stride, .. } = view;
    // No stream shrinks by more than this factor, so a small corrupt file cannot ask for much memory.
    if count * stride > 2048 * bytes.len() {
        return Err(corrupt());
    }
    let mut words = vec![0u32; if view.mode == "ATTRIBUTES" { count * stride / 4 } else { count * stride.min(1) }];
    match (view.mode.as_str(), stride) {
        ("ATTRIBUTES", 4..=256) if stride.is_multiple_of(4) => {
            vertexcodec::decode_vertex_buffer(cast_slice_mut(&mut words), count, stride, bytes)
                .map_err(|_| corrupt())?;
        }
        ("TRIANGLES", 2 | 4) if count.is_multiple_of(3) => {
            indexcodec::decode_index_buffer(&mut words, bytes).map_err(|_| corrupt())?;
        }
        ("INDICES", 2 | 4) => indexcodec::decode_index_sequence(&mut words, bytes).map_err(|_| corrupt())?,
        _ => return Err(corrupt()),
    }
    match (view.filter.as_deref().unwrap_or("NONE"), stride) {
        ("NONE", 2) => return Ok(words.into_iter().flat_map(|index| (index as u16).to_le_bytes()).collect()),
        ("NONE", _) => {}
        ("OCTAHEDRAL", 4) => vertexfilter::decode_filter_oct8(cast_slice_mut(&mut words)),
        ("OCTAHEDRAL", 8) => vertexfilter::decode_filter_oct16(cast_slice_mut(&mut words)),
        ("QUATERNION", 8) => vertexfilter::decode_filter_quat(cast_slice_mut(&mut words)),
        ("EXPONENTIAL", 4..) => vertexfilter::decode_filter_exp(&mut words),
        ("COLOR", 4) => vertexfilter::decode_filter_color8(cast_slice_mut(&mut words)),
        ("COLOR", 8) => vertexfilter::decode_filter_color16(cast_slice_mut(&mut words)),
        _ => return Err(corrupt()),
    }
    Ok(cast_slice(&words).to_vec())
}

#[cfg(not(feature = "meshopt"))]
pub(super) fn decode_meshopt(_: &Meshopt, _: &[u8]) -> Result<Vec<u8>, String> {
    Err("it has meshopt compression, which needs the `meshopt` feature of bevy_slush".into())
}
