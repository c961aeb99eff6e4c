//! Reads glTF, GLB, OBJ, STL and PLY files as triangles with colours and texture coordinates, and PLY files as point
//! clouds.
//!
//! The parsers run while a scene, a mesh or a cloud is loading. They fetch files through a [`ReadFile`] callback, so
//! the same code serves the disk and the asset server.

pub(crate) mod cloud_loader;
mod gltf;
pub(crate) mod loader;
mod obj_stl;
mod ply;

use std::io;
use std::path::{Path, PathBuf};

use bevy::asset::{AssetPath, LoadContext};
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::read::decimal_comma_hint;
use crate::geometry::ShapeError;
use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::geometry::point_cloud::PointSetSurface;

/// A callback that fetches a file's bytes from the disk, an asset source or memory.
pub(crate) type ReadFile<'a> = &'a mut dyn FnMut(&Path) -> io::Result<Vec<u8>>;

/// Refuses a file with too many elements. It is called before the triangles are read, if the format gives their number.
fn check_count(count: usize, noun: &str) -> Result<(), String> {
    const MAX_COUNT: usize = 20_000_000;
    (count <= MAX_COUNT)
        .then_some(())
        .ok_or_else(|| format!("it has {count} {noun}, and the limit is 20 million; simplify it"))
}

/// Replaces a text format's parse error with a hint if some number has a decimal comma, which is the likeliest cause.
fn diagnose_decimal_comma(text: &str, cause: String) -> String {
    let is_data =
        |line: &&str| line.trim_start().starts_with(|first: char| first.is_ascii_digit() || "v-".contains(first));
    let found = text
        .lines()
        .zip(1..)
        .find_map(|(line, number)| Some((number, decimal_comma_hint(Some(line).filter(is_data)?)?)));
    found.map_or(cause, |(number, advice)| format!("line {number}: {advice}"))
}

/// Converts an sRGB colour to opaque linear RGBA.
fn srgb_to_linear(srgb: [f32; 3]) -> [f32; 4] {
    Color::srgb_from_array(srgb).to_linear().to_f32_array()
}

/// Reads every face of a mesh file, in the format that its extension names. A PLY file with no faces is meshed as a
/// point cloud. The error gives the cause but not the file's name.
pub(super) fn read_mesh(path: &Path, read: ReadFile) -> Result<ColoredMesh, String> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut bytes = || read(path).map_err(|error| error.to_string());
    let model = match extension.as_str() {
        "gltf" | "glb" => gltf::read(&bytes()?, path, read),
        "obj" => obj_stl::read_obj(&bytes()?),
        "stl" => obj_stl::read_stl(&bytes()?).map(ColoredMesh::from),
        "ply" => ply::read(&bytes()?).and_then(|(model, normals)| match model.soup.triangles.is_empty() {
            true => Ok(cloud_from_vertices(&model, &normals)
                .map_err(|cause| format!("it has no faces, and as a cloud {cause}"))?
                .to_colored_mesh()
                .0),
            false => Ok(model),
        }),
        _ => Err("mesh files must end in .gltf, .glb, .obj, .stl or .ply".into()),
    }?;
    Ok(ColoredMesh { soup: model.soup.validated().map_err(|error| error.to_string())?, ..model })
}

/// Reads the vertices of a PLY file as a point cloud. If a `size` in m is given, their bounding box is centred on the
/// origin and its longest side is scaled to that length.
fn read_cloud(path: &Path, bytes: &[u8], size: Option<f32>) -> Result<PointSetSurface, String> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("ply")) {
        return Err("point clouds must end in .ply".into());
    }
    let (mut model, normals) = ply::read(bytes)?;
    if let Some(size) = size {
        let bounds = Aabb::from_points(model.soup.vertices.iter().copied().filter(|point| point.is_finite()));
        let scale = size / bounds.size().max_element().max(1e-12);
        model.soup.vertices.iter_mut().for_each(|point| *point = (*point - bounds.center()) * scale);
    }
    cloud_from_vertices(&model, &normals).map_err(|cause| cause.to_string())
}

/// Makes a point cloud of a model's vertices and vertex colours.
fn cloud_from_vertices(model: &ColoredMesh, normals: &[Vec3]) -> Result<PointSetSurface, ShapeError> {
    PointSetSurface::new(&model.soup.vertices, normals, &Vec::from_iter(model.colors.iter().map(|&color| color.into())))
}

/// Resolves a path that `file` gives relative to its own folder. The path may use slashes or backslashes.
pub(super) fn resolve_relative(file: &Path, relative: &str) -> PathBuf {
    file.parent().unwrap_or(Path::new("")).join(relative.replace('\\', "/"))
}

/// Runs a synchronous parser inside an asset loader. Whenever the parser asks for a file that has not been fetched,
/// that file is fetched and the parser is run again from the start.
pub(super) async fn parse_asset<T, E>(
    bytes: Vec<u8>,
    context: &mut LoadContext<'_>,
    parse: impl Fn(&Path, ReadFile) -> Result<T, E>,
) -> Result<T, E> {
    let own_path = context.path().path().to_owned();
    let mut files: HashMap<PathBuf, Result<Vec<u8>, String>> = HashMap::from([(own_path.clone(), Ok(bytes))]);
    loop {
        let mut missing = None;
        let mut read = |path: &Path| {
            let file = files.get(path).cloned().unwrap_or_else(|| {
                missing = Some(path.to_owned());
                Err(String::new())
            });
            file.map_err(io::Error::other)
        };
        let path = match (parse(&own_path, &mut read), missing) {
            (parsed, None) => return parsed,
            (_, Some(path)) => path,
        };
        // Resolving against the root removes any `..`, which not every asset source supports.
        let root = AssetPath::default().with_source(context.path().source().clone_owned());
        let file = context.read_asset_bytes(root.resolve(&AssetPath::from_path(&path))).await;
        files.insert(path, file.map_err(|error| error.to_string()));
    }
}
