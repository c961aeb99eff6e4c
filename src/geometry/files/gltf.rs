//! glTF and GLB: every mesh of the default scene, where its nodes put it.

use std::path::Path;

use base64::Engine;
use bevy::math::{Mat4, Vec3, Vec4};
use gltf::accessor::{DataType, Dimensions};
use gltf::buffer::Source;
use gltf::json::validation::{Error, Validate};
use gltf::mesh::Mode;
use gltf::{Accessor, Gltf, Semantic};

use super::{ReadFile, beside, check_count, decode_text};
use crate::geometry::{Model, Soup};

pub(super) fn read(bytes: &[u8], path: &Path, read_file: ReadFile) -> Result<Model, String> {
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

    let mut model = Model { texture: read_texture(&file, &buffers, path, read_file), ..Model::default() };
    let placed = placed_meshes(&file)?;
    let counts = placed.iter().flat_map(|(mesh, _)| mesh.primitives()).map(|part| {
        let count = |accessor: Option<Accessor>| accessor.map_or(0, |it| it.count());
        count(part.indices()).max(count(part.get(&Semantic::Positions))) / 3
    });
    check_count(counts.fold(0, usize::saturating_add), "triangles, over all its nodes")?;
    placed.iter().try_for_each(|(mesh, transform)| add_mesh(&mut model, mesh, *transform, &buffers))?;
    Ok(model)
}

fn placed_meshes(file: &Gltf) -> Result<Vec<(gltf::Mesh<'_>, Mat4)>, String> {
    let Some(scene) = file.default_scene().or_else(|| file.scenes().next()) else {
        return Ok(file.meshes().map(|mesh| (mesh, Mat4::IDENTITY)).collect());
    };
    let mut placed = Vec::new();
    let mut seen = vec![false; file.nodes().len()];
    let mut pending: Vec<_> = scene.nodes().map(|node| (node, Mat4::IDENTITY)).collect();
    while let Some((node, parent)) = pending.pop() {
        if std::mem::replace(&mut seen[node.index()], true) {
            return Err(format!("node {} is in its scene twice", node.index()));
        }
        let transform = parent * Mat4::from_cols_array_2d(&node.transform().matrix());
        placed.extend(node.mesh().map(|mesh| (mesh, transform)));
        pending.extend(node.children().map(|child| (child, transform)));
    }
    Ok(placed)
}

/// The parser's own checks, except that extensions for materials and lights are let through.
fn validate(file: &Gltf) -> Result<(), String> {
    if let Some(extension) = file.extensions_required().find(|name| name.contains("compression")) {
        return Err(format!("it needs {extension}; export it without compression"));
    }
    let root = file.as_json();
    let mut accessors = root.meshes.iter().flat_map(|mesh| &mesh.primitives).flat_map(|part| part.attributes.values());
    if let Some(missing) = accessors.find(|index| index.value() >= root.accessors.len()) {
        return Err(format!("not a valid glTF file: there is no accessor {missing}"));
    }
    let mut fault = None;
    root.validate(root, gltf::json::Path::new, &mut |place, error| {
        if error != Error::Unsupported {
            fault.get_or_insert_with(|| format!("not a valid glTF file: {}: {error}", place()));
        }
    });
    fault.map_or(Ok(()), Err)
}

fn read_uri(uri: &str, path: &Path, read_file: ReadFile) -> Result<Vec<u8>, String> {
    if let Some((_, data)) = uri.strip_prefix("data:").and_then(|rest| rest.split_once(";base64,")) {
        return base64::prelude::BASE64_STANDARD.decode(data).map_err(|error| format!("a buffer is corrupt: {error}"));
    }
    let name = percent_encoding::percent_decode_str(uri).decode_utf8_lossy();
    read_file(&beside(path, &name)).map_err(|error| format!("its buffer {name} cannot be read: {error}"))
}

/// The base colour's image, if all that have one share it and it can be read.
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

fn add_mesh(model: &mut Model, mesh: &gltf::Mesh, transform: Mat4, buffers: &[Vec<u8>]) -> Result<(), String> {
    let unreadable = |what: &str| format!("the {what} of mesh {} cannot be read", mesh.index());
    for primitive in mesh.primitives() {
        let reader = primitive.reader(|buffer| buffers.get(buffer.index()).map(Vec::as_slice));
        let positions = (primitive.get(&Semantic::Positions))
            .filter(|accessor| is_readable(accessor, Dimensions::Vec3, &[DataType::F32]))
            .and_then(|_| reader.read_positions())
            .ok_or_else(|| unreadable("positions"))?;
        let vertices: Vec<Vec3> = positions.map(|position| transform.transform_point3(position.into())).collect();
        let indices: Vec<u32> = match primitive.indices() {
            Some(accessor) => is_readable(&accessor, Dimensions::Scalar, &[DataType::U8, DataType::U16, DataType::U32])
                .then(|| reader.read_indices())
                .flatten()
                .ok_or_else(|| unreadable("indices"))?
                .into_u32()
                .collect(),
            None => (0..vertices.len() as u32).collect(),
        };
        let mut part = Soup { vertices, triangles: Vec::new() };
        match primitive.mode() {
            Mode::Triangles => part.add_list(&indices),
            Mode::TriangleStrip => part.add_strip(&indices),
            Mode::TriangleFan => part.add_fan(&indices),
            _ => {}
        }
        if transform.determinant() < 0.0 {
            part.triangles.iter_mut().for_each(|triangle| triangle.swap(0, 1));
        }
        if !part.triangles.is_empty() {
            let has = |semantic, dimensions: &[Dimensions]| {
                let types = [DataType::U8, DataType::U16, DataType::F32];
                primitive.get(&semantic).is_some_and(|it| dimensions.iter().any(|&size| is_readable(&it, size, &types)))
            };
            let colors = has(Semantic::Colors(0), &[Dimensions::Vec3, Dimensions::Vec4]).then(|| reader.read_colors(0));
            let mut colors: Vec<_> = colors.flatten().into_iter().flat_map(|it| it.into_rgba_f32()).collect();
            let factor = Vec4::from(primitive.material().pbr_metallic_roughness().base_color_factor());
            if factor != Vec4::ONE {
                colors.resize(part.vertices.len(), [1.0; 4]);
                colors.iter_mut().for_each(|color| *color = (Vec4::from(*color) * factor).into());
            }
            let uvs = has(Semantic::TexCoords(0), &[Dimensions::Vec2]).then(|| reader.read_tex_coords(0));
            let uvs = uvs.flatten().into_iter().flat_map(|it| it.into_f32()).collect();
            model.append(Model {
                soup: part.checked().map_err(|error| error.to_string())?,
                colors,
                uvs,
                texture: None,
            });
        }
    }
    Ok(())
}

/// The parser trusts an accessor's type, count and stride, and panics where they are wrong.
fn is_readable(accessor: &Accessor, dimensions: Dimensions, types: &[DataType]) -> bool {
    accessor.dimensions() == dimensions
        && types.contains(&accessor.data_type())
        && accessor.view().is_some_and(|view| {
            (1..=view.length()).contains(&accessor.count())
                && view.stride().is_none_or(|stride| stride >= accessor.size())
        })
}
