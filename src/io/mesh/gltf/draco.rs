//! Decodes glTF's primitives that Draco has compressed. Without the `draco` feature, it names that feature.

use std::collections::BTreeMap;

use super::data::Elements;
use super::schema::{Draco, Primitive, Root};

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
