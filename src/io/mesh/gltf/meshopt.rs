//! Decodes glTF's buffer views that meshoptimizer has compressed. Without the `meshopt` feature, it names that feature.

use super::schema::Meshopt;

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
