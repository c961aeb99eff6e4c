//! Gives a model of several materials the single texture that a skin has.
//!
//! Each texture is copied to a cell of an atlas, over just the range of coordinates that its parts use, and repeated,
//! mirrored or clamped as its sampler says. The parts' coordinates are then moved into their cells.

use std::collections::BTreeMap;
use std::path::Path;

use bevy::color::ColorToPacked;
use bevy::prelude::*;

use super::{decode_image, encode_png, from_texels};
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::io::mesh::ReadFile;
use crate::io::mesh::model::{ImageFile, Model, Wrap};

/// The longest side of an atlas, in texels.
const ATLAS_SIDE: u32 = 4096;
/// The texels around each cell that repeat its edge, so that filtering takes nothing from its neighbours.
const MARGIN: u32 = 1;

/// The parts that share an image and its wrapping, or that have no texture.
pub(crate) struct Cell<'a> {
    pub texture: Option<(&'a Image, [Wrap; 2])>,
    pub meshes: Vec<&'a mut ColoredMesh>,
}

impl Wrap {
    /// Where a coordinate falls in the texture, from 0 to 1.
    fn apply(self, coordinate: f32) -> f32 {
        match self {
            Self::Repeat => coordinate.rem_euclid(1.0),
            Self::Mirror => 1.0 - (coordinate.rem_euclid(2.0) - 1.0).abs(),
            Self::Clamp => coordinate.clamp(0.0, 1.0),
        }
    }
}

impl Cell<'_> {
    /// The range of the texture coordinates of its parts.
    fn range(&self) -> Rect {
        let uvs = self.meshes.iter().flat_map(|mesh| &mesh.uvs).map(|&uv| Vec2::from(uv)).filter(|uv| uv.is_finite());
        uvs.map(|uv| Rect::from_corners(uv, uv)).reduce(|a, b| a.union(b)).unwrap_or_default()
    }

    /// The mean colour over a rectangle of texture coordinates, in sRGB.
    fn mean_color(&self, area: Rect) -> [u8; 4] {
        let Some((image, [across, down])) = self.texture else { return [255; 4] };
        let taps = (area.size() * image.size_f32()).round().as_uvec2().clamp(UVec2::ONE, UVec2::splat(3));
        let colors = (0..taps.element_product()).map(|tap| {
            let uv = area.min + area.size() * (UVec2::new(tap % taps.x, tap / taps.x).as_vec2() + 0.5) / taps.as_vec2();
            let texel =
                (Vec2::new(across.apply(uv.x), down.apply(uv.y)) * image.size_f32()).as_uvec2().min(image.size() - 1);
            image.get_color_at(texel.x, texel.y).map_or(Vec4::ONE, |color| color.to_srgba().to_vec4())
        });
        Srgba::from_vec4(colors.sum::<Vec4>() / taps.element_product() as f32).to_u8_array()
    }
}

/// Makes the atlas, and rewrites the texture coordinates of the cells' meshes for it.
pub(crate) fn pack(mut cells: Vec<Cell>) -> Result<Image, String> {
    let columns = (cells.len() as f32).sqrt().ceil() as u32;
    let room = (ATLAS_SIDE / columns.max(1)).checked_sub(2 * MARGIN + 1).ok_or("it has too many textures")? + 1;
    let size_of = |cell: &Cell| {
        let wanted = cell.texture.map_or(Vec2::ONE, |(image, _)| cell.range().size() * image.size_f32());
        wanted.ceil().as_uvec2().clamp(UVec2::ONE, UVec2::splat(room))
    };
    let pitch = cells.iter().map(size_of).fold(UVec2::ONE, UVec2::max) + 2 * MARGIN;
    let size = pitch * UVec2::new(columns, (cells.len() as u32).div_ceil(columns.max(1)));
    let mut texels = vec![[255; 4]; size.element_product() as usize];
    for (cell, index) in cells.iter_mut().zip(0..) {
        let (range, inner, corner) =
            (cell.range(), size_of(cell), pitch * UVec2::new(index % columns, index / columns));
        let (outer, step) = (inner + 2 * MARGIN, range.size() / inner.as_vec2());
        for texel in (0..outer.element_product()).map(|at| UVec2::new(at % outer.x, at / outer.x)) {
            let min = range.min + step * texel.saturating_sub(UVec2::splat(MARGIN)).min(inner - 1).as_vec2();
            let place = corner + texel;
            texels[(place.y * size.x + place.x) as usize] = cell.mean_color(Rect { min, max: min + step });
        }
        for mesh in &mut cell.meshes {
            mesh.uvs.resize(mesh.soup.vertices.len(), [0.0; 2]);
            for uv in &mut mesh.uvs {
                let share =
                    ((Vec2::from(*uv) - range.min) / range.size()).map(|it| if it.is_finite() { it } else { 0.5 });
                *uv = (((corner + MARGIN).as_vec2() + share * inner.as_vec2()) / size.as_vec2()).into();
            }
        }
    }
    from_texels(size, texels.as_flattened())
}

impl Model {
    /// Reads the parts' textures, and returns the bytes of one image file for all of them. That is the model's own if
    /// it has just one that repeats, and otherwise an atlas. What cannot be read is left out with a warning.
    pub fn combine_textures(&mut self, read_file: ReadFile) -> Option<Vec<u8>> {
        let mut images = BTreeMap::new();
        for part in self.parts.iter_mut().filter(|part| !part.mesh.soup.triangles.is_empty()) {
            let Some(texture) = &part.texture else { continue };
            let image = images.entry(texture.file.clone()).or_insert_with(|| {
                let bytes = match &texture.file {
                    ImageFile::Embedded(_, bytes) => Ok(bytes.to_vec()),
                    ImageFile::Beside(path) => read_file(path).map_err(|error| error.to_string()),
                };
                bytes.and_then(|bytes| Ok((decode_image(&bytes)?, bytes)))
            });
            let fault = image.as_ref().err().map(String::as_str);
            if let Some(cause) = fault.or(part.mesh.uvs.is_empty().then_some("its mesh has no texture coordinates")) {
                let name = match &texture.file {
                    ImageFile::Embedded(name, _) => Path::new(name),
                    ImageFile::Beside(path) => path.file_name().map_or(path.as_path(), Path::new),
                };
                self.look_warnings.insert(format!("its texture {} is left out: {cause}", name.display()));
                part.texture = None;
            }
        }
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for part in self.parts.iter_mut().filter(|part| !part.mesh.soup.triangles.is_empty()) {
            groups.entry(part.texture.as_ref()).or_default().push(&mut part.mesh);
        }
        let image_of = |file: &ImageFile| images.get(file)?.as_ref().ok();
        let last = groups.keys().next_back().copied().flatten()?;
        let cells = Vec::from_iter(groups.into_iter().map(|(texture, meshes)| Cell {
            texture: texture.and_then(|it| Some((&image_of(&it.file)?.0, it.wrap))),
            meshes,
        }));
        if let [cell] = &cells[..]
            && (last.wrap == [Wrap::Repeat; 2]
                || cell.range().min.min_element() >= 0.0 && cell.range().max.max_element() <= 1.0)
        {
            return image_of(&last.file).map(|it| it.1.clone());
        }
        let atlas = pack(cells).and_then(|image| encode_png(&image).map_err(|error| error.to_string()));
        atlas.map_err(|cause| self.look_warnings.insert(format!("its textures are left out: {cause}"))).ok()
    }
}
