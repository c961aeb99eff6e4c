//! Reads a glTF file's buffers, views and accessors, whether they are plain, quantized, sparse or compressed.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;

use super::meshopt::decode_meshopt;
use super::schema::{Accessor, Root, item};
use crate::io::mesh::{ReadFile, check_count, resolve_relative};

/// The most bytes that one file's compressed views may expand to.
const MAX_DECODED_SIZE: usize = 2_000_000_000;

/// The numbers of an accessor, with `width` of them for each element.
pub(super) struct Elements {
    pub numbers: Vec<f64>,
    pub width: usize,
}

impl Elements {
    pub fn len(&self) -> usize {
        self.numbers.len() / self.width
    }

    /// The first numbers of each element. Those that it lacks are ones, as an alpha is.
    pub fn iter<const N: usize>(&self) -> impl Iterator<Item = [f64; N]> {
        self.numbers.chunks_exact(self.width).map(|element| std::array::from_fn(|at| *element.get(at).unwrap_or(&1.0)))
    }
}

/// How each number of an accessor is stored, by the constants of OpenGL that glTF uses.
#[derive(Clone, Copy)]
pub(super) struct ComponentType {
    /// In bytes.
    size: usize,
    read: fn(&[u8]) -> f64,
    /// The value that stands for one if the accessor is normalized.
    unit: f64,
}

impl ComponentType {
    pub fn new(code: u32) -> Result<Self, String> {
        let (size, read, unit): (_, fn(&[u8]) -> f64, _) = match code {
            5120 => (1, |it| (it[0] as i8).into(), 127.0),
            5121 => (1, |it| it[0].into(), 255.0),
            5122 => (2, |it| i16::from_le_bytes([it[0], it[1]]).into(), 32767.0),
            5123 => (2, |it| u16::from_le_bytes([it[0], it[1]]).into(), 65535.0),
            5125 => (4, |it| u32::from_le_bytes([it[0], it[1], it[2], it[3]]).into(), 1.0),
            5126 => (4, |it| f32::from_le_bytes([it[0], it[1], it[2], it[3]]).into(), 1.0),
            _ => return Err(format!("{code} is no component type")),
        };
        Ok(Self { size, read, unit })
    }

    /// Scales the integers of a normalized accessor to lie from −1 to 1.
    pub fn normalize(self, numbers: &mut [f64]) {
        numbers.iter_mut().filter(|_| self.unit > 1.0).for_each(|number| *number = (*number / self.unit).max(-1.0));
    }
}

impl Accessor {
    /// The number of components in each element.
    pub fn width(&self) -> Result<usize, String> {
        let widths = [("SCALAR", 1), ("VEC2", 2), ("VEC3", 3), ("VEC4", 4), ("MAT4", 16)];
        let found = widths.into_iter().find(|(name, _)| *name == self.kind);
        found.map(|it| it.1).ok_or_else(|| format!("its type `{}` does not suit its use", self.kind))
    }
}

/// The binary data of one file. Buffers are fetched and views are decoded when they are first needed.
pub(super) struct Data<'a> {
    pub root: &'a Root,
    pub path: &'a Path,
    read_file: ReadFile<'a>,
    buffers: BTreeMap<usize, Arc<[u8]>>,
    decoded_views: BTreeMap<usize, Vec<u8>>,
}

impl<'a> Data<'a> {
    /// `binary_chunk` is that of a GLB file, which is its first buffer unless that names another.
    pub fn new(root: &'a Root, binary_chunk: Option<&[u8]>, path: &'a Path, read_file: ReadFile<'a>) -> Self {
        let own = binary_chunk.filter(|_| root.buffers.first().is_some_and(|buffer| buffer.uri.is_none()));
        let buffers = own.map(|bytes| (0, bytes.into())).into_iter().collect();
        Self { root, path, read_file, buffers, decoded_views: BTreeMap::new() }
    }

    /// A range of a buffer's bytes.
    fn slice(&mut self, buffer: usize, offset: usize, length: usize) -> Result<&[u8], String> {
        if !self.buffers.contains_key(&buffer) {
            let uri = item(&self.root.buffers, buffer, "buffer")?.uri.as_ref().ok_or("its binary chunk is missing")?;
            let bytes = decode_data_uri(uri).unwrap_or_else(|| {
                let name = percent_encoding::percent_decode_str(uri).decode_utf8_lossy();
                (self.read_file)(&resolve_relative(self.path, &name))
                    .map_err(|error| format!("its buffer {name} cannot be read: {error}"))
            })?;
            self.buffers.insert(buffer, bytes.into());
        }
        let bytes = self.buffers[&buffer].get(offset..).and_then(|rest| rest.get(..length));
        bytes.ok_or_else(|| format!("it is cut short: buffer {buffer} has only {} bytes", self.buffers[&buffer].len()))
    }

    /// The bytes of a buffer view, decompressed.
    pub fn view(&mut self, index: usize) -> Result<&[u8], String> {
        let view = item(&self.root.buffer_views, index, "buffer view")?;
        let has_fallback = self.root.buffers.get(view.buffer).is_some_and(|buffer| buffer.uri.is_some());
        let packed = view.extensions.meshopt.as_ref().or(view.extensions.newer_meshopt.as_ref());
        let Some(packed) = packed.filter(|_| cfg!(feature = "meshopt") || !has_fallback) else {
            return self.slice(view.buffer, view.byte_offset, view.byte_length);
        };
        if !self.decoded_views.contains_key(&index) {
            let sizes = self.decoded_views.values().map(Vec::len);
            if sizes.fold(packed.count.saturating_mul(packed.byte_stride), usize::saturating_add) > MAX_DECODED_SIZE {
                return Err("it would take more than 2 GB to decompress; simplify it".into());
            }
            let bytes = decode_meshopt(packed, self.slice(packed.buffer, packed.byte_offset, packed.byte_length)?)?;
            self.decoded_views.insert(index, bytes);
        }
        Ok(&self.decoded_views[&index])
    }

    /// Reads `count` elements of `width` numbers from a view.
    fn numbers(
        &mut self,
        (view, offset): (usize, usize),
        (count, width): (usize, usize),
        component: ComponentType,
    ) -> Result<Vec<f64>, String> {
        let size = width * component.size;
        let stride = item(&self.root.buffer_views, view, "buffer view")?.byte_stride.unwrap_or(size).max(size);
        let bytes = self.view(view)?.get(offset..).unwrap_or_default();
        if count > 0 && (count - 1).saturating_mul(stride).saturating_add(size) > bytes.len() {
            return Err(format!("it is cut short: buffer view {view} is too small for {count} elements"));
        }
        let elements = bytes.chunks(stride).take(count);
        Ok(elements.flat_map(|element| element[..size].chunks(component.size).map(component.read)).collect())
    }

    /// Reads an accessor. One with no view is all zeros, apart from its sparse values.
    pub fn accessor(&mut self, index: usize) -> Result<Elements, String> {
        let accessor = item(&self.root.accessors, index, "accessor")?;
        let invalid = |cause: String| format!("not a valid glTF file: accessor {index}: {cause}");
        let (width, component) =
            (accessor.width().map_err(invalid)?, ComponentType::new(accessor.component_type).map_err(invalid)?);
        check_count(accessor.count.saturating_mul(width) / 4, "elements in one accessor")?;
        let mut numbers = match accessor.buffer_view {
            Some(view) => self.numbers((view, accessor.byte_offset), (accessor.count, width), component)?,
            None => vec![0.0; accessor.count * width],
        };
        if let Some(sparse) = &accessor.sparse {
            let [indices, values] = [&sparse.indices, &sparse.values].map(|it| (it.buffer_view, it.byte_offset));
            let (index_type, count) =
                (ComponentType::new(sparse.indices.component_type).map_err(invalid)?, sparse.count.min(accessor.count));
            let places = self.numbers(indices, (count, 1), index_type)?;
            for (place, value) in places.into_iter().zip(self.numbers(values, (count, width), component)?.chunks(width))
            {
                let element = numbers.chunks_mut(width).nth(place as usize);
                element.ok_or_else(|| invalid(format!("it has no element {place}")))?.copy_from_slice(value);
            }
        }
        if accessor.normalized {
            component.normalize(&mut numbers);
        }
        Ok(Elements { numbers, width })
    }
}

/// The bytes of a base64 data URI, or `None` if the URI is of another kind.
pub(super) fn decode_data_uri(uri: &str) -> Option<Result<Vec<u8>, String>> {
    let (_, data) = uri.strip_prefix("data:")?.split_once(";base64,")?;
    Some(
        base64::prelude::BASE64_STANDARD.decode(data).map_err(|error| format!("its embedded data is corrupt: {error}")),
    )
}
