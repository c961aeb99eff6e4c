//! Scans and other surfaces of points.

use std::fmt;
use std::sync::{Arc, OnceLock};

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::geometry::SlushShapeError;
use crate::geometry::point_cloud::{Cloud, Fit};
use crate::geometry::shape::ParticleShape;

/// A surface that is known by points on it, such as a scan. It loads from a PLY file, with or without normals and
/// colours.
///
/// Draw it with a [`SplatCloud`]. For a collider or a body, load the same file as a `Mesh`, or make a
/// [`ParticleShape`] of a reference to this. All places are in its own frame.
#[derive(Asset, TypePath, Serialize, Deserialize, Clone)]
#[serde(try_from = "Lists", into = "Lists")]
#[type_path = "bevy_slush::source::cloud"]
pub struct PointCloud(Arc<(Cloud, OnceLock<Mesh>)>);

/// A place on the surface of a [`PointCloud`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct CloudHit {
    /// Where it is.
    pub point: Vec3,
    /// It points outward.
    pub normal: Vec3,
    /// White, if the cloud has no colours.
    pub color: Color,
    /// From the ray's origin, or from the point that was projected, in m. That is negative for one inside.
    pub distance: f32,
}

impl CloudHit {
    fn new(point: Vec3, fit: Fit, distance: f32) -> Self {
        Self { point, normal: fit.normal, color: LinearRgba::from_vec4(fit.color).into(), distance }
    }
}

impl PointCloud {
    /// `normals` and `colors` have an entry for each point, or none. Normals that are missing or zero are estimated,
    /// and turned outward. Points that are not finite or come twice are dropped, and 16 must be left.
    pub fn new(points: &[Vec3], normals: &[Vec3], colors: &[Color]) -> Result<Self, SlushShapeError> {
        let colors: Vec<_> = colors.iter().map(|color| color.to_linear().to_vec4()).collect();
        Ok(Cloud::new(points, normals, &colors)?.into())
    }

    /// Those that were kept.
    pub fn points(&self) -> &[Vec3] {
        &self.cloud().points
    }

    /// One for each point.
    pub fn normals(&self) -> &[Vec3] {
        &self.cloud().normals
    }

    /// The place on its surface that lies under a point, by moving least squares.
    pub fn project(&self, point: Vec3) -> Option<CloudHit> {
        let (foot, fit) = self.cloud().project(point);
        Some(CloudHit::new(foot, fit, fit.normal.dot(point - foot))).filter(|hit| hit.distance.is_finite())
    }

    /// Where a ray first meets its surface, from either side.
    pub fn cast_ray(&self, ray: Ray3d, max_distance: f32) -> Option<CloudHit> {
        self.cloud()
            .cast_ray(ray, max_distance)
            .map(|(distance, fit)| CloudHit::new(ray.get_point(distance), fit, distance))
    }

    /// Its surface as triangles, with its colours. It is closed if the points leave no gap.
    pub fn mesh(&self) -> &Mesh {
        self.0.1.get_or_init(|| {
            let (model, normals) = self.cloud().to_model();
            let mut mesh = model.soup.into_mesh(normals);
            if !model.colors.is_empty() {
                mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, model.colors);
            }
            mesh
        })
    }

    pub(crate) fn cloud(&self) -> &Cloud {
        &self.0.0
    }
}

impl From<Cloud> for PointCloud {
    fn from(cloud: Cloud) -> Self {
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

#[derive(Serialize, Deserialize)]
struct Lists {
    points: Vec<Vec3>,
    normals: Vec<Vec3>,
    colors: Vec<Vec4>,
}

impl From<PointCloud> for Lists {
    fn from(cloud: PointCloud) -> Self {
        let Cloud { points, normals, colors, .. } = cloud.cloud();
        Self { points: points.clone(), normals: normals.clone(), colors: colors.clone() }
    }
}

impl TryFrom<Lists> for PointCloud {
    type Error = SlushShapeError;

    fn try_from(lists: Lists) -> Result<Self, SlushShapeError> {
        Ok(Cloud::new(&lists.points, &lists.normals, &lists.colors)?.into())
    }
}

/// Draws a [`PointCloud`] by splats, where its entity is. Nothing collides with it.
///
/// It is matt, and grey if it has no colours, unless the entity is [`MadeOf`](crate::MadeOf) something.
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[cfg_attr(feature = "render", require(Visibility))]
#[type_path = "bevy_slush::source::cloud"]
pub struct SplatCloud(pub Handle<PointCloud>);
