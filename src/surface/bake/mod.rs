//! Turns a point cloud into a light mesh with colour and normal maps (Wicke 2007).
//!
//! The cloud's surface is meshed by marching cubes and simplified. Each triangle then gets a texture patch of the least
//! resolution that meets the tolerance, and the patches are packed into one atlas. It runs on demand, in no schedule.

mod atlas;
mod patch;

use std::sync::atomic::{AtomicUsize, Ordering};

use bevy::asset::RenderAssetUsages;
use bevy::prelude::*;
use bevy::render::render_resource::{Extent3d, TextureDimension, TextureFormat};
use rayon::prelude::*;

use self::patch::{Patch, Triangle};
use super::point_cloud::PointCloud;
use crate::config::substance::check_range;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::point_cloud::PointSetSurface;
use crate::geometry::{ShapeError, SlushShapeError};

/// The greatest width and height of a baked map, in texels. Every graphics card takes this size.
const MAX_ATLAS_SIZE: i32 = 8192;
/// The fractions of a bake's time that have passed once the points are meshed, and once the patches are made.
const STAGE_PROGRESS: (f32, f32) = (0.3, 0.95);

/// How closely a [`BakedMesh`] follows its points.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct BakeSettings {
    /// How far the mesh may stray from the points' surface, as a fraction of its longest side.
    pub shape_error: f32,
    /// The error that is allowed in each triangle's colours, from 0 to 1. Its normals may be off by three times as
    /// much, in radians.
    pub texture_error: f32,
}

impl Default for BakeSettings {
    fn default() -> Self {
        Self { shape_error: 0.001, texture_error: 0.015 }
    }
}

/// An ordinary mesh that looks like a [`PointCloud`].
///
/// ```no_run
/// # use {bevy::prelude::*, bevy_slush::{BakedMesh, prelude::*}};
/// fn keep(world: &mut World, statue: Entity) -> Result {
///     let cloud = PointCloud::from_splats(world, statue)?;
///     Ok(BakedMesh::new(&cloud, default(), |_| {})?.save("statue.glb")?)
/// }
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BakedMesh {
    /// The mesh, with normals, tangents and texture coordinates.
    pub mesh: Mesh,
    /// The colour map, for a material's `base_color_texture`. Each triangle has its own patch, so make no mipmaps of
    /// it.
    pub colors: Image,
    /// The normal map, for a material's `normal_map_texture`. Make no mipmaps of this either.
    pub normals: Image,
    /// The fraction of the maps' texels that some triangle reads.
    pub atlas_use: f32,
}

impl BakedMesh {
    /// Bakes a cloud. It takes seconds, on all cores, and calls `progress` with the fraction that is done.
    pub fn new(
        cloud: &PointCloud,
        settings: BakeSettings,
        progress: impl Fn(f32) + Sync,
    ) -> Result<Self, SlushShapeError> {
        check_range("shape_error", settings.shape_error, 0.0..=0.1, "").map_err(ShapeError::Other)?;
        check_range("texture_error", settings.texture_error, 0.0..=1.0, "").map_err(ShapeError::Other)?;
        let triangles = simplified_triangles(cloud.cloud(), settings.shape_error)?;
        let done = AtomicUsize::new(0);
        let patch = |triangle: &Triangle| {
            progress(
                STAGE_PROGRESS
                    .0
                    .lerp(STAGE_PROGRESS.1, done.fetch_add(1, Ordering::Relaxed) as f32 / triangles.len() as f32),
            );
            Patch::new(triangle, cloud.cloud(), settings.texture_error)
        };
        let patches: Vec<_> = triangles.par_iter().map(patch).collect();
        let area: f32 = patches.iter().map(|patch| patch.outline.area() as f32).sum();
        let too_large = || {
            ShapeError::Other(format!(
                "its maps would be over {MAX_ATLAS_SIZE} texels wide; allow a larger `texture_error`"
            ))
        };
        if area > (MAX_ATLAS_SIZE as f32).powi(2) {
            return Err(too_large().into());
        }
        let (slots, size) = atlas::pack(&Vec::from_iter(patches.iter().map(|patch| patch.outline)));
        if size.max_element() > MAX_ATLAS_SIZE {
            return Err(too_large().into());
        }
        let mut maps = [[128, 128, 128, 255], [128, 128, 255, 255]]
            .map(|blank: [u8; 4]| vec![blank; size.element_product() as usize]);
        let mut uvs = Vec::new();
        for (patch, slot) in patches.iter().zip(slots) {
            for texel in patch.outline.texels() {
                let (position, [color, normal]) = (slot.atlas_texel(patch.outline, texel), patch.at(texel));
                for (map, value) in maps.iter_mut().zip([color, normal.normalize_or(Vec3::Z) * 0.5 + 0.5]) {
                    map[(position.x + size.x * position.y) as usize] =
                        (value.extend(1.0) * 255.0).round().to_array().map(|it| it as u8);
                }
            }
            uvs.extend(
                patch
                    .outline
                    .corners()
                    .map(|corner| (slot.atlas_texel(patch.outline, corner).as_vec2() + 0.5) / size.as_vec2()),
            );
        }
        let mesh = Mesh::new(default(), default())
            .with_inserted_attribute(
                Mesh::ATTRIBUTE_POSITION,
                Vec::from_iter(triangles.iter().flat_map(|it| it.corners)),
            )
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, Vec::from_iter(triangles.iter().flat_map(|it| it.normals)))
            .with_inserted_attribute(
                Mesh::ATTRIBUTE_TANGENT,
                Vec::from_iter(triangles.iter().flat_map(Triangle::tangents).map(|it| it.extend(1.0))),
            )
            .with_inserted_indices(bevy::mesh::Indices::U32((0..uvs.len() as u32).collect()))
            .with_inserted_attribute(Mesh::ATTRIBUTE_UV_0, uvs);
        let extent = Extent3d { width: size.x as u32, height: size.y as u32, depth_or_array_layers: 1 };
        let image = |map: Vec<[u8; 4]>, format| {
            Image::new(extent, TextureDimension::D2, map.into_flattened(), format, RenderAssetUsages::default())
        };
        let [colors, normals] = maps;
        progress(1.0);
        Ok(Self {
            mesh,
            colors: image(colors, TextureFormat::Rgba8UnormSrgb),
            normals: image(normals, TextureFormat::Rgba8Unorm),
            atlas_use: area / size.element_product() as f32,
        })
    }
}

/// Meshes a cloud, and simplifies the mesh by quadric errors (Garland and Heckbert 1997). `error` is relative to its
/// size.
fn simplified_triangles(cloud: &PointSetSurface, error: f32) -> Result<Vec<Triangle>, ShapeError> {
    let (model, normals) = cloud.to_colored_mesh();
    let soup = model.soup.validated().map_err(|_| ShapeError::NoSurface)?;
    let vertices: &[[f32; 3]] = bytemuck::cast_slice(&soup.vertices);
    let kept = meshopt::simplify_decoder(
        soup.triangles.as_flattened(),
        vertices,
        12,
        error,
        meshopt::SimplifyOptions::None,
        None,
    );
    let coarse = TriangleSoup { triangles: kept.as_chunks().0.to_vec(), ..soup };
    // The vertex normals mostly follow the coarse mesh, so that the maps never have to turn a normal right round.
    let smooth = Vec::from_iter(
        coarse.smooth_normals(0).into_iter().zip(normals).map(|(own, exact)| (own + 0.5 * exact).normalize_or(own)),
    );
    let triangle = |&(mut vertices): &[u32; 3]| {
        let length = |first: &usize| {
            coarse.vertices[vertices[*first] as usize]
                .distance(coarse.vertices[vertices[(first + 1) % 3] as usize])
                .to_bits()
        };
        let longest = (0..3).max_by_key(length).unwrap_or_default();
        vertices.rotate_left(longest);
        Triangle {
            corners: vertices.map(|it| coarse.vertices[it as usize]),
            normals: vertices.map(|it| smooth[it as usize]),
        }
    };
    Some(Vec::from_iter(coarse.triangles.iter().map(triangle)))
        .filter(|all| !all.is_empty())
        .ok_or(ShapeError::NoSurface)
}
