//! The public asset for a scan or another surface of points, and the component that draws it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::geometry::SlushShapeError;
use crate::geometry::point_cloud::{LocalFit, PointSetSurface};
use crate::geometry::shape::ParticleShape;

/// A surface that is known by points on it, such as a scan. It loads from a PLY file, with or without normals and
/// colours.
///
/// Draw it with a [`SplatCloud`]. For a collider or a body, load the same file as a `Mesh`, or make a [`ParticleShape`]
/// from a reference to this. All positions are in the cloud's own frame.
#[doc(alias = "scan", alias = "PLY", alias = "point set surface")]
#[derive(Asset, TypePath, Serialize, Deserialize, Clone)]
#[serde(try_from = "Lists", into = "Lists")]
#[type_path = "bevy_slush::source::cloud"]
pub struct PointCloud(Arc<(PointSetSurface, OnceLock<Mesh>)>);

/// A point on the surface of a [`PointCloud`], as a projection or a ray finds it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct CloudHit {
    /// The position, in the cloud's frame.
    pub point: Vec3,
    /// The outward normal of the surface.
    pub normal: Vec3,
    /// The colour of the surface. It is white if the cloud has no colours.
    pub color: Color,
    /// The distance from the ray's origin, or from the point that was projected, in m. It is negative for a projected
    /// point that lies inside.
    pub distance: f32,
}

impl CloudHit {
    fn new(point: Vec3, fit: LocalFit, distance: f32) -> Self {
        Self { point, normal: fit.normal, color: LinearRgba::from_vec4(fit.color).into(), distance }
    }
}

impl PointCloud {
    /// Makes a cloud from points. `normals` and `colors` have an entry for each point, or are empty.
    ///
    /// Normals that are missing or zero are estimated, and turned outward. Points that are not finite or come twice are
    /// dropped, and at least 16 must be left.
    pub fn new(points: &[Vec3], normals: &[Vec3], colors: &[Color]) -> Result<Self, SlushShapeError> {
        let colors: Vec<_> = colors.iter().map(|color| color.to_linear().to_vec4()).collect();
        Ok(PointSetSurface::new(points, normals, &colors)?.into())
    }

    /// The points that were kept.
    pub fn points(&self) -> &[Vec3] {
        &self.cloud().points
    }

    /// The normal of each of the [`points`](Self::points).
    pub fn normals(&self) -> &[Vec3] {
        &self.cloud().normals
    }

    /// Projects a point onto the surface, by moving least squares.
    #[doc(alias = "closest_point")]
    pub fn project(&self, point: Vec3) -> Option<CloudHit> {
        let (closest, fit) = self.cloud().project(point);
        Some(CloudHit::new(closest, fit, fit.normal.dot(point - closest))).filter(|hit| hit.distance.is_finite())
    }

    /// Finds where a ray first meets the surface, from either side.
    #[doc(alias = "raycast")]
    pub fn cast_ray(&self, ray: Ray3d, max_distance: f32) -> Option<CloudHit> {
        self.cloud()
            .cast_ray(ray, max_distance)
            .map(|(distance, fit)| CloudHit::new(ray.get_point(distance), fit, distance))
    }

    /// The surface as triangles, with the cloud's colours. It is closed if the points leave no gap.
    pub fn mesh(&self) -> &Mesh {
        self.0.1.get_or_init(|| {
            let (model, normals) = self.cloud().to_colored_mesh();
            let mut mesh = model.soup.into_mesh(normals);
            if !model.colors.is_empty() {
                mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, model.colors);
            }
            mesh
        })
    }

    pub(crate) fn cloud(&self) -> &PointSetSurface {
        &self.0.0
    }
}

impl From<PointSetSurface> for PointCloud {
    fn from(cloud: PointSetSurface) -> Self {
        Self(Arc::new((cloud, OnceLock::new())))
    }
}

impl From<&PointCloud> for ParticleShape {
    fn from(cloud: &PointCloud) -> Self {
        cloud.mesh().clone().into()
    }
}

impl PartialEq for PointCloud {
    /// Whether they are clones of each other.
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for PointCloud {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PointCloud of {} points", self.points().len())
    }
}

/// The form in which a [`PointCloud`] is serialised.
pub(crate) struct Lists {
    pub points: Vec<Vec3>,
    pub normals: Vec<Vec3>,
    pub colors: Vec<Vec4>,
}

impl From<PointCloud> for Lists {
    fn from(cloud: PointCloud) -> Self {
        let PointSetSurface { points, normals, colors, .. } = cloud.cloud();
        Self { points: points.clone(), normals: normals.clone(), colors: colors.clone() }
    }
}

impl TryFrom<Lists> for PointCloud {
    type Error = SlushShapeError;

    fn try_from(lists: Lists) -> Result<Self, SlushShapeError> {
        Ok(PointSetSurface::new(&lists.points, &lists.normals, &lists.colors)?.into())
    }
}

/// Draws a [`PointCloud`] as splats, where its entity is. Nothing collides with it.
///
/// It is matt, and grey if it has no colours, unless the entity is [`MadeOf`](crate::MadeOf) something.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     commands.spawn((SplatCloud(assets.load("cat.ply")), Transform::from_xyz(0.0, 0.5, 0.0)));
/// }
/// ```
#[doc(alias = "surface splatting", alias = "point cloud renderer")]
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[cfg_attr(feature = "render", require(Visibility))]
#[type_path = "bevy_slush::source::cloud"]
pub struct SplatCloud(pub Handle<PointCloud>);
