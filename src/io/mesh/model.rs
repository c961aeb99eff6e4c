//! What every mesh format is read into: parts that each have one texture at most, and what had to be left out.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use bevy::math::DVec3;

use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::colored_mesh::ColoredMesh;

/// The distance from the file's origin beyond which a part gets an origin of its own, in the file's units.
const FAR_FROM_ORIGIN: f64 = 1000.0;
/// The rounding of coordinates that is reported, as a fraction of the model's size.
const MAX_ROUNDING: f32 = 1e-3;

#[derive(Default)]
pub(crate) struct Model {
    pub parts: Vec<Part>,
    /// What is missing from its shape.
    pub shape_warnings: BTreeSet<String>,
    /// What is missing from its colours, which matters only if it is drawn.
    pub look_warnings: BTreeSet<String>,
}

#[derive(Default)]
pub(crate) struct Part {
    pub mesh: ColoredMesh,
    /// The point from which its vertices are measured. Maps and scans lie too far out for single precision.
    pub origin: DVec3,
    pub texture: Option<Texture>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Texture {
    pub file: ImageFile,
    /// How it goes on beyond its edges, across and down.
    pub wrap: [Wrap; 2],
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ImageFile {
    /// Its name and its bytes.
    Embedded(String, Arc<[u8]>),
    /// A file that has not been read, since only a body that is drawn needs it.
    Beside(PathBuf),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wrap {
    Repeat,
    Mirror,
    Clamp,
}

impl Part {
    /// A part with these vertices, and no faces yet.
    pub fn new(positions: impl Iterator<Item = DVec3>) -> Self {
        let mut positions = positions.peekable();
        let first = positions.peek().filter(|it| it.is_finite() && it.abs().max_element() > FAR_FROM_ORIGIN);
        let mut part = Self { origin: first.map_or(DVec3::ZERO, |it| it.round()), ..Self::default() };
        part.mesh.soup.vertices = positions.map(|position| (position - part.origin).as_vec3()).collect();
        part
    }
}

impl From<Part> for Model {
    fn from(part: Part) -> Self {
        Self { parts: vec![part], ..Self::default() }
    }
}

impl Model {
    /// Merges the parts and validates their faces, and leaves only the warnings. With a `size`, the bounding box is
    /// centred on the origin and its longest side gets that length.
    pub fn merge(&mut self, size: Option<f32>) -> Result<ColoredMesh, String> {
        self.parts.retain(|part| !part.mesh.soup.triangles.is_empty());
        let origin = self.parts.first().filter(|_| size.is_some()).map_or(DVec3::ZERO, |part| part.origin);
        let mut merged = ColoredMesh::default();
        for Part { mut mesh, origin: own, .. } in self.parts.drain(..) {
            mesh.soup = mesh.soup.validated().map_err(|error| error.to_string())?;
            mesh.soup.vertices.iter_mut().for_each(|vertex| *vertex = (vertex.as_dvec3() + (own - origin)).as_vec3());
            merged.append(mesh);
        }
        merged.soup = merged.soup.validated().map_err(|error| error.to_string())?;
        let bounds @ Aabb { min, max } = merged.soup.bounds();
        let distance = min.abs().max(max.abs()).max_element();
        if distance * f32::EPSILON > MAX_ROUNDING * bounds.size().max_element() {
            self.shape_warnings.insert(format!(
                "it lies {distance:.0} from its origin, so its shape is rounded; centre it, or give it a `size` in a scene"
            ));
        }
        size.into_iter().for_each(|size| merged.soup.fit_to_size(size));
        Ok(merged)
    }
}
