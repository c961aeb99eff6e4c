//! Writes a Bevy [`Mesh`] as OBJ, glTF or GLB when [`MeshExport::save`] is called.
//!
//! An OBJ file gets the positions, the normals and the triangles. A glTF or GLB file also gets the tangents, the
//! texture coordinates, the vertex colours and any baked textures.

use std::fmt::Write;
use std::path::Path;

use base64::prelude::*;
use bevy::mesh::VertexAttributeValues;
use bevy::prelude::*;
use serde_json::{Value, json};

use crate::geometry::ShapeError;
use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::io::error::{SlushFileError, write_atomically};

/// A mesh that can be saved as OBJ, glTF or GLB, for other programs to read.
///
/// ```no_run
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn export(mesh: &Mesh) -> Result {
///     // The extension selects the format.
///     Ok(MeshExport::new(mesh.clone()).save("surface.glb")?)
/// }
/// ```
#[doc(alias = "obj")]
#[doc(alias = "gltf")]
#[doc(alias = "glb")]
#[derive(Debug, Clone)]
pub struct MeshExport {
    pub(crate) mesh: Mesh,
    /// The PNG files of the colour map and the normal map, in that order. It is empty for an untextured mesh.
    pub(crate) textures: Vec<Vec<u8>>,
}

impl MeshExport {
    /// Wraps a mesh for export. A mesh with no triangles is allowed.
    pub fn new(mesh: Mesh) -> Self {
        Self { mesh, textures: Vec::new() }
    }

    /// Writes an `.obj`, `.gltf` or `.glb` file. An existing file is replaced atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SlushFileError> {
        let path = path.as_ref();
        let soup = match TriangleSoup::from_mesh(&self.mesh) {
            Err(ShapeError::NoFaces) => TriangleSoup::default(),
            soup => soup.map_err(|cause| SlushFileError::new(path, cause))?,
        };
        let bytes = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("obj") if self.textures.is_empty() => self.to_obj(&soup).into_bytes(),
            Some("gltf") => self.to_gltf(&soup, true).0.to_string().into_bytes(),
            Some("glb") => pack_glb(self.to_gltf(&soup, false)),
            _ if self.textures.is_empty() => {
                return Err(SlushFileError::new(path, "meshes must end in .obj, .gltf or .glb"));
            }
            _ => return Err(SlushFileError::new(path, "baked meshes must end in .gltf or .glb")),
        };
        write_atomically(path, &bytes)
    }

    /// Formats the mesh as OBJ text, with its normals if it has any.
    fn to_obj(&self, soup: &TriangleSoup) -> String {
        let normals =
            self.mesh.attribute(Mesh::ATTRIBUTE_NORMAL).and_then(VertexAttributeValues::as_float3).unwrap_or_default();
        let mut text = String::from("o mesh\n");
        soup.vertices.iter().for_each(|Vec3 { x, y, z }| _ = writeln!(text, "v {x} {y} {z}"));
        normals.iter().for_each(|[x, y, z]| _ = writeln!(text, "vn {x} {y} {z}"));
        for [a, b, c] in soup.triangles.iter().map(|triangle| triangle.map(|corner| corner + 1)) {
            _ = if normals.is_empty() {
                writeln!(text, "f {a} {b} {c}")
            } else {
                writeln!(text, "f {a}//{a} {b}//{b} {c}//{c}")
            };
        }
        text
    }

    /// Builds the glTF document and its binary buffer. If `is_embedded`, the buffer goes into the document as a data
    /// URI, and the returned one is empty.
    fn to_gltf(&self, soup: &TriangleSoup, is_embedded: bool) -> (Value, Vec<u8>) {
        // These are glTF's codes for `FLOAT`, `UNSIGNED_INT`, `ARRAY_BUFFER` and `ELEMENT_ARRAY_BUFFER`.
        const FLOAT: u32 = 5126;
        const INDEX: u32 = 5125;
        const VERTICES: u32 = 34962;
        const INDICES: u32 = 34963;
        let mut document = json!({"asset": {"version": "2.0", "generator": "bevy_slush"}, "scene": 0, "scenes": [{}]});
        let (mut buffer, mut views) = (Vec::new(), Vec::new());
        if soup.triangles.is_empty() {
            return (document, buffer);
        }
        let mut add = |bytes: &[u8], target: Option<u32>| {
            let mut view = json!({"buffer": 0, "byteOffset": buffer.len(), "byteLength": bytes.len()});
            target.into_iter().for_each(|target| view["target"] = target.into());
            buffer.extend(bytes);
            buffer.resize(buffer.len().next_multiple_of(4), 0);
            views.push(view);
            views.len() - 1
        };
        let view = add(bytemuck::cast_slice(&soup.triangles), Some(INDICES));
        let mut accessors = vec![
            json!({"bufferView": view, "componentType": INDEX, "type": "SCALAR", "count": 3 * soup.triangles.len()}),
        ];
        let mut primitive = json!({"indices": 0, "attributes": {}});
        let attributes = [
            (Mesh::ATTRIBUTE_POSITION, "POSITION", "VEC3"),
            (Mesh::ATTRIBUTE_NORMAL, "NORMAL", "VEC3"),
            (Mesh::ATTRIBUTE_TANGENT, "TANGENT", "VEC4"),
            (Mesh::ATTRIBUTE_UV_0, "TEXCOORD_0", "VEC2"),
            (Mesh::ATTRIBUTE_COLOR, "COLOR_0", "VEC4"),
        ];
        for (attribute, name, kind) in attributes {
            if let Some(values) = self.mesh.attribute(attribute).filter(|values| values.len() == soup.vertices.len()) {
                primitive["attributes"][name] = accessors.len().into();
                accessors.push(json!({
                    "bufferView": add(values.get_bytes(), Some(VERTICES)),
                    "componentType": FLOAT,
                    "type": kind,
                    "count": values.len()
                }));
            }
        }
        let Aabb { min, max } = Aabb::from_points(soup.vertices.iter().copied());
        (accessors[1]["min"], accessors[1]["max"]) = (json!(min), json!(max));
        if !self.textures.is_empty() {
            const LINEAR: u32 = 9729;
            let surface = json!({"baseColorTexture": {"index": 0}, "metallicFactor": 0, "roughnessFactor": 0.75});
            document["images"] = self
                .textures
                .iter()
                .map(|png| json!({"bufferView": add(png, None), "mimeType": "image/png"}))
                .collect();
            document["samplers"] = json!([{"magFilter": LINEAR, "minFilter": LINEAR}]);
            document["textures"] = json!([{"source": 0, "sampler": 0}, {"source": 1, "sampler": 0}]);
            document["materials"] = json!([{"pbrMetallicRoughness": surface, "normalTexture": {"index": 1}}]);
            primitive["material"] = 0.into();
        }
        document["scenes"][0]["nodes"] = json!([0]);
        (document["nodes"], document["meshes"]) = (json!([{"mesh": 0}]), json!([{"primitives": [primitive]}]));
        (document["accessors"], document["bufferViews"]) = (accessors.into(), views.into());
        document["buffers"] = json!([{"byteLength": buffer.len()}]);
        if is_embedded {
            document["buffers"][0]["uri"] =
                format!("data:application/octet-stream;base64,{}", BASE64_STANDARD.encode(std::mem::take(&mut buffer)))
                    .into();
        }
        (document, buffer)
    }
}

/// Packs a glTF document and its buffer into the chunks of a GLB file.
fn pack_glb((document, buffer): (Value, Vec<u8>)) -> Vec<u8> {
    let mut text = document.to_string().into_bytes();
    text.resize(text.len().next_multiple_of(4), b' ');
    let chunk = |kind: &[u8], bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), kind, bytes].concat();
    let body = [chunk(b"JSON", &text), if buffer.is_empty() { buffer } else { chunk(b"BIN\0", &buffer) }].concat();
    [&b"glTF"[..], &2u32.to_le_bytes(), &(body.len() as u32 + 12).to_le_bytes(), &body].concat()
}
