//! Reads glTF, GLB, OBJ, STL and PLY files as triangles with colours and texture coordinates, and PLY files as point
//! clouds.
//!
//! The parsers run while a scene, a mesh or a cloud is loading. They fetch files through a [`ReadFile`] callback, so
//! the same code serves the disk and the asset server.

pub(crate) mod cloud_loader;
mod gltf;
pub(crate) mod loader;
pub(crate) mod model;
mod mtl;
mod obj;
mod ply;
pub(crate) mod recovery;
mod stl;

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use bevy::asset::{AssetPath, LoadContext};
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use self::model::{Model, Part};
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
pub(super) fn read_model(path: &Path, read: ReadFile) -> Result<Model, String> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut bytes = || read(path).map_err(|error| error.to_string());
    match extension.as_str() {
        "gltf" | "glb" => gltf::read(&bytes()?, path, read),
        "obj" => obj::read(&bytes()?, path, read),
        "stl" => Ok(Part { mesh: stl::read(&bytes()?)?.into(), ..default() }.into()),
        "ply" => {
            let (mut part, normals) = ply::read(&bytes()?, path)?;
            if part.mesh.soup.triangles.is_empty() {
                let cloud = cloud_from_vertices(&part.mesh, &normals);
                part.mesh =
                    cloud.map_err(|cause| format!("it has no faces, and as a cloud {cause}"))?.to_colored_mesh().0;
            }
            Ok(part.into())
        }
        _ => Err("mesh files must end in .gltf, .glb, .obj, .stl or .ply".into()),
    }
}

/// Reads a mesh file as one `Mesh`, and returns what is missing from its shape beside it.
fn read_mesh(path: &Path, read: ReadFile) -> Result<(Mesh, BTreeSet<String>), String> {
    let mut model = read_model(path, read)?;
    Ok((model.merge(None)?.to_mesh(), model.shape_warnings))
}

/// Reads the vertices of a PLY file as a point cloud. If a `size` in m is given, their bounding box is centred on the
/// origin and its longest side is scaled to that length.
fn read_cloud(path: &Path, bytes: &[u8], size: Option<f32>) -> Result<PointSetSurface, String> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("ply")) {
        return Err("point clouds must end in .ply".into());
    }
    let (Part { mesh: mut model, origin, .. }, normals) = ply::read(bytes, path)?;
    if let Some(size) = size {
        let bounds = Aabb::from_points(model.soup.vertices.iter().copied().filter(|point| point.is_finite()));
        let scale = size / bounds.size().max_element().max(1e-12);
        model.soup.vertices.iter_mut().for_each(|point| *point = (*point - bounds.center()) * scale);
    } else {
        model.soup.vertices.iter_mut().for_each(|point| *point = (point.as_dvec3() + origin).as_vec3());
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

/// Runs a synchronous parser inside an asset loader, on the `bytes` of its own file.
pub(super) async fn parse_asset<T, E>(
    bytes: Vec<u8>,
    context: &mut LoadContext<'_>,
    parse: impl Fn(&Path, ReadFile) -> Result<T, E>,
) -> Result<T, E> {
    let mut files = FetchedFiles::new(context.path().clone(), bytes);
    loop {
        match files.try_parse(&parse) {
            Ok(parsed) => return parsed,
            Err(missing) => {
                for (path, asset_path) in missing {
                    files.insert(path, context.read_asset_bytes(asset_path).await.map_err(|error| error.to_string()));
                }
            }
        }
    }
}

/// The files that have been fetched for a synchronous parser. Whenever it asks for others, those are fetched and it is
/// run again from the start.
#[derive(Deref, DerefMut)]
struct FetchedFiles {
    #[deref]
    files: HashMap<PathBuf, Result<Vec<u8>, String>>,
    own_path: AssetPath<'static>,
}

impl FetchedFiles {
    fn new(own_path: AssetPath<'static>, bytes: Vec<u8>) -> Self {
        Self { files: HashMap::from([(own_path.path().to_owned(), Ok(bytes))]), own_path }
    }

    /// Returns the parser's result, or else each file that it asked for in vain, with its path as an asset.
    fn try_parse<R>(&self, parse: impl Fn(&Path, ReadFile) -> R) -> Result<R, Vec<(PathBuf, AssetPath<'static>)>> {
        let mut missing = BTreeSet::new();
        let mut read = |path: &Path| {
            let file = self.files.get(path).cloned().unwrap_or_else(|| {
                missing.insert(path.to_owned());
                Err(String::new())
            });
            file.map_err(io::Error::other)
        };
        let parsed = parse(self.own_path.path(), &mut read);
        // Resolving against the root removes any `..`, which not every asset source supports.
        let root = AssetPath::default().with_source(self.own_path.source().clone_owned());
        let resolve = |path: PathBuf| (path.clone(), root.resolve(&AssetPath::from_path(&path)));
        if missing.is_empty() { Ok(parsed) } else { Err(missing.into_iter().map(resolve).collect()) }
    }
}
