//! Reads glTF and GLB files. All meshes of the default scene are transformed by their nodes or skins and merged into
//! one.
//!
//! It also reads the buffers and the base colour texture that the file refers to.

use std::path::Path;
use std::rc::Rc;

use base64::Engine;
use bevy::math::{Mat4, Vec4};
use gltf::accessor::{DataType, Dimensions};
use gltf::buffer::Source;
use gltf::json::validation::{Error, Validate};
use gltf::mesh::Mode;
use gltf::{Accessor, Gltf, Primitive, Semantic};

use super::{ReadFile, check_count, resolve_relative};
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::io::read::decode_text;

/// The component types in which colours, weights and texture coordinates may be stored.
const NORMALIZED_TYPES: [DataType; 3] = [DataType::U8, DataType::U16, DataType::F32];

/// Parses a glTF or GLB file. External buffers and images are fetched with `read_file`, relative to `path`.
pub(super) fn read(bytes: &[u8], path: &Path, read_file: ReadFile) -> Result<ColoredMesh, String> {
    let text = (!bytes.starts_with(b"glTF")).then(|| decode_text(bytes));
    let file = Gltf::from_slice_without_validation(text.as_ref().map_or(bytes, |text| text.as_bytes()))
        .map_err(|error| format!("not a valid glTF file: {error}"))?;
    validate(&file)?;
    let buffers = (file.buffers())
        .map(|buffer| match buffer.source() {
            Source::Bin => file.blob.clone().ok_or("its binary chunk is missing".into()),
            Source::Uri(uri) => read_uri(uri, path, read_file),
        })
        .collect::<Result<Vec<_>, String>>()?;

    let mut model = ColoredMesh { texture: read_texture(&file, &buffers, path, read_file), ..ColoredMesh::default() };
    let instances = mesh_instances(&file, &buffers)?;
    let counts = instances.iter().flat_map(|(mesh, _)| mesh.primitives()).map(|primitive| {
        let count = |accessor: Option<Accessor>| accessor.map_or(0, |it| it.count());
        count(primitive.indices()).max(count(primitive.get(&Semantic::Positions))) / 3
    });
    check_count(counts.fold(0, usize::saturating_add), "triangles, over all its nodes")?;
    instances.iter().try_for_each(|(mesh, transform)| add_mesh(&mut model, mesh, transform, &buffers))?;
    Ok(model)
}

/// The transform of one instance of a mesh into the scene's frame.
struct MeshTransform {
    /// The global transform of the mesh's node.
    node: Mat4,
    /// The joint matrices of a skinned mesh, or none. In glTF they replace the node's transform.
    joints: Rc<[Mat4]>,
}

impl MeshTransform {
    /// Returns an endless iterator with the transform of each vertex. A skinned vertex gets the weighted blend of its
    /// joint matrices, and any other gets the node's transform.
    fn vertex_transforms(&self, primitive: &Primitive, buffers: &[Vec<u8>]) -> impl Iterator<Item = Mat4> {
        let reader = primitive.reader(|buffer| buffers.get(buffer.index()).map(Vec::as_slice));
        let has =
            |semantic, types| primitive.get(&semantic).is_some_and(|it| is_readable(&it, Dimensions::Vec4, types));
        let is_skinned = !self.joints.is_empty()
            && has(Semantic::Joints(0), &NORMALIZED_TYPES[..2])
            && has(Semantic::Weights(0), &NORMALIZED_TYPES);
        let bindings = is_skinned.then(|| reader.read_joints(0).zip(reader.read_weights(0))).flatten();
        let bindings = bindings.into_iter().flat_map(|(joints, weights)| joints.into_u16().zip(weights.into_f32()));
        let blended = bindings.map(|(joints, weights)| {
            let joints = joints.map(|joint| *self.joints.get(usize::from(joint)).unwrap_or(&self.node));
            let sum: Mat4 = joints.into_iter().zip(weights).map(|(joint, weight)| joint * weight).sum();
            if sum.w_axis.w > 0.0 { sum / sum.w_axis.w } else { joints[0] }
        });
        blended.chain(std::iter::repeat(self.node))
    }
}

/// Lists each instance of a mesh in the default scene, or else in the first scene, with its transform. A file with no
/// scene gives each of its meshes once, untransformed.
fn mesh_instances<'a>(file: &'a Gltf, buffers: &[Vec<u8>]) -> Result<Vec<(gltf::Mesh<'a>, MeshTransform)>, String> {
    let Some(scene) = file.default_scene().or_else(|| file.scenes().next()) else {
        return Ok(file
            .meshes()
            .map(|mesh| (mesh, MeshTransform { node: Mat4::IDENTITY, joints: Rc::default() }))
            .collect());
    };
    let mut instances = Vec::new();
    let mut transforms = vec![None; file.nodes().len()];
    let mut pending: Vec<_> = scene.nodes().map(|node| (node, Mat4::IDENTITY)).collect();
    while let Some((node, parent)) = pending.pop() {
        let transform = parent * Mat4::from_cols_array_2d(&node.transform().matrix());
        if transforms[node.index()].replace(transform).is_some() {
            return Err(format!("node {} is in its scene twice", node.index()));
        }
        instances.extend(node.mesh().map(|mesh| (mesh, transform, node.skin().map(|skin| skin.index()))));
        pending.extend(node.children().map(|child| (child, transform)));
    }
    let joints_of = |skin: gltf::Skin| {
        let reader = skin.reader(|buffer| buffers.get(buffer.index()).map(Vec::as_slice));
        let readable = skin.inverse_bind_matrices().filter(|it| is_readable(it, Dimensions::Mat4, &[DataType::F32]));
        let mut inverse_binds = readable.and_then(|_| reader.read_inverse_bind_matrices()).into_iter().flatten();
        Rc::from_iter(skin.joints().map(|joint| {
            let inverse_bind = inverse_binds.next().map_or(Mat4::IDENTITY, |it| Mat4::from_cols_array_2d(&it));
            transforms[joint.index()].unwrap_or(Mat4::IDENTITY) * inverse_bind
        }))
    };
    let skins: Vec<Rc<[Mat4]>> = file.skins().map(joints_of).collect();
    let to_instance = |(mesh, node, skin): (_, _, Option<usize>)| {
        (mesh, MeshTransform { node, joints: skin.map(|skin| Rc::clone(&skins[skin])).unwrap_or_default() })
    };
    Ok(instances.into_iter().map(to_instance).collect())
}

/// Refuses compressed meshes, and runs the parser's own checks. Errors in what the triangles do not need are ignored,
/// such as a texture that only an extension names.
fn validate(file: &Gltf) -> Result<(), String> {
    if let Some(extension) =
        file.extensions_required().find(|name| name.contains("compression") || name.contains("quantization"))
    {
        return Err(format!("it needs {extension}; export it without compression"));
    }
    let root = file.as_json();
    let mut accessors = root.meshes.iter().flat_map(|mesh| &mesh.primitives).flat_map(|part| part.attributes.values());
    if let Some(missing) = accessors.find(|index| index.value() >= root.accessors.len()) {
        return Err(format!("not a valid glTF file: there is no accessor {missing}"));
    }
    let mut first_error = None;
    root.validate(root, gltf::json::Path::new, &mut |json_path, error| {
        let is_optional =
            ["textures", "images", "animations"].iter().any(|part| json_path().as_str().starts_with(part));
        if error != Error::Unsupported && !is_optional {
            first_error.get_or_insert_with(|| format!("not a valid glTF file: {}: {error}", json_path()));
        }
    });
    first_error.map_or(Ok(()), Err)
}

/// Returns the bytes of a base64 data URI, or of the file that a relative URI names.
fn read_uri(uri: &str, path: &Path, read_file: ReadFile) -> Result<Vec<u8>, String> {
    if let Some((_, data)) = uri.strip_prefix("data:").and_then(|rest| rest.split_once(";base64,")) {
        return base64::prelude::BASE64_STANDARD.decode(data).map_err(|error| format!("a buffer is corrupt: {error}"));
    }
    let name = percent_encoding::percent_decode_str(uri).decode_utf8_lossy();
    read_file(&resolve_relative(path, &name)).map_err(|error| format!("its buffer {name} cannot be read: {error}"))
}

/// Returns the image file of the base colour texture, if all materials that have one share it and it can be read.
fn read_texture(file: &Gltf, buffers: &[Vec<u8>], path: &Path, read_file: ReadFile) -> Option<Vec<u8>> {
    let root = file.as_json();
    let textures = root.materials.iter().filter_map(|it| it.pbr_metallic_roughness.base_color_texture.as_ref());
    let mut images = textures.map(|it| root.textures.get(it.index.value()).map(|texture| texture.source.value()));
    let first = images.next().flatten().filter(|&first| images.all(|other| other == Some(first)))?;
    let image = root.images.get(first)?;
    let Some(view) = image.buffer_view else { return read_uri(image.uri.as_ref()?, path, read_file).ok() };
    let view = file.views().nth(view.value())?;
    Some(buffers.get(view.buffer().index())?.get(view.offset()..)?.get(..view.length())?.to_vec())
}

/// Appends the transformed triangles of one instance to `model`, with their colours and texture coordinates.
fn add_mesh(
    model: &mut ColoredMesh,
    mesh: &gltf::Mesh,
    transform: &MeshTransform,
    buffers: &[Vec<u8>],
) -> Result<(), String> {
    let unreadable = |what: &str| format!("the {what} of mesh {} cannot be read", mesh.index());
    for primitive in mesh.primitives() {
        let reader = primitive.reader(|buffer| buffers.get(buffer.index()).map(Vec::as_slice));
        let positions = (primitive.get(&Semantic::Positions))
            .filter(|accessor| is_readable(accessor, Dimensions::Vec3, &[DataType::F32]))
            .and_then(|_| reader.read_positions())
            .ok_or_else(|| unreadable("positions"))?;
        let mut transforms = transform.vertex_transforms(&primitive, buffers).peekable();
        let is_mirrored = transforms.peek().is_some_and(|first| first.determinant() < 0.0);
        let vertices = Vec::from_iter(
            positions.zip(transforms).map(|(position, matrix)| matrix.transform_point3(position.into())),
        );
        let indices: Vec<u32> = match primitive.indices() {
            Some(accessor) => is_readable(&accessor, Dimensions::Scalar, &[DataType::U8, DataType::U16, DataType::U32])
                .then(|| reader.read_indices())
                .flatten()
                .ok_or_else(|| unreadable("indices"))?
                .into_u32()
                .collect(),
            None => (0..vertices.len() as u32).collect(),
        };
        let mut part = TriangleSoup { vertices, triangles: Vec::new() };
        match primitive.mode() {
            Mode::Triangles => part.add_list(&indices),
            Mode::TriangleStrip => part.add_strip(&indices),
            Mode::TriangleFan => part.add_fan(&indices),
            _ => {}
        }
        if is_mirrored {
            part.triangles.iter_mut().for_each(|triangle| triangle.swap(0, 1));
        }
        if !part.triangles.is_empty() {
            let has = |semantic, dimensions: &[Dimensions]| {
                primitive
                    .get(&semantic)
                    .is_some_and(|it| dimensions.iter().any(|&size| is_readable(&it, size, &NORMALIZED_TYPES)))
            };
            let colors = has(Semantic::Colors(0), &[Dimensions::Vec3, Dimensions::Vec4]).then(|| reader.read_colors(0));
            let mut colors: Vec<_> = colors.flatten().into_iter().flat_map(|it| it.into_rgba_f32()).collect();
            let material = primitive.material().pbr_metallic_roughness();
            let factor = Vec4::from(material.base_color_factor());
            if factor != Vec4::ONE {
                colors.resize(part.vertices.len(), [1.0; 4]);
                colors.iter_mut().for_each(|color| *color = (Vec4::from(*color) * factor).into());
            }
            let set = material.base_color_texture().map_or(0, |texture| texture.tex_coord());
            let uvs = has(Semantic::TexCoords(set), &[Dimensions::Vec2]).then(|| reader.read_tex_coords(set));
            let uvs = uvs.flatten().into_iter().flat_map(|it| it.into_f32()).collect();
            model.append(ColoredMesh {
                soup: part.validated().map_err(|error| error.to_string())?,
                colors,
                uvs,
                texture: None,
            });
        }
    }
    Ok(())
}

/// Whether an accessor has the expected type, and a valid count and stride. The parser trusts those, and panics if they
/// are wrong.
fn is_readable(accessor: &Accessor, dimensions: Dimensions, types: &[DataType]) -> bool {
    accessor.dimensions() == dimensions
        && types.contains(&accessor.data_type())
        && accessor.view().is_some_and(|view| {
            (1..=view.length()).contains(&accessor.count())
                && view.stride().is_none_or(|stride| stride >= accessor.size())
        })
        && accessor.sparse().is_none_or(|sparse| {
            let is_packed = sparse.indices().view().stride().or(sparse.values().view().stride()).is_none();
            is_packed && (1..=accessor.count()).contains(&sparse.count())
        })
}
