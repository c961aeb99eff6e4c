//! The shapes that a game can hand to the plugin, and their validation and conversion to geometry for queries.

use bevy::mesh::Mesh;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::ShapeError;
use super::mesh::colored_mesh::ColoredMesh;
use super::mesh::triangle_soup::TriangleSoup;
use super::primitive::Primitive;
use super::scaled_shape::ScaledShape;
use super::sdf::{DistanceField, ScaledField};

/// The shape of a body, a collider or a drain, before its entity's `Transform` is applied.
///
/// Made with `into()` from Bevy's 3D primitives, a [`Mesh`], a `Handle<Mesh>` or a [`DistanceField`].
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// let ball: ParticleShape = Sphere::new(0.3).into();
/// let ring: ParticleShape = Torus::new(0.2, 0.5).into();
/// ```
#[doc(alias = "ColliderShape", alias = "geometry")]
#[derive(Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[type_path = "bevy_slush::geometry::shape"]
pub enum ParticleShape {
    /// A box.
    Cuboid(Cuboid),
    /// A ball.
    Sphere(Sphere),
    /// A cylinder along y.
    Cylinder(Cylinder),
    /// A capsule along y.
    Capsule(Capsule3d),
    /// Everything below a plane through the origin.
    HalfSpace(InfinitePlane3d),
    /// A mesh asset. The simulation waits for it to load. Serde refuses it; a snapshot holds the mesh itself.
    #[serde(skip)]
    Mesh(Handle<Mesh>),
    /// Triangles given directly, as three corners each.
    Triangles(Vec<[Vec3; 3]>),
    /// A baked distance field. Under a scale that is not uniform, its mesh is used instead.
    Field(DistanceField),
    /// A distance field asset. It is waited for and saved in the same way as a [`Mesh`](Self::Mesh).
    #[serde(skip)]
    FieldAsset(Handle<DistanceField>),
}

impl ParticleShape {
    /// Everything below y = 0: an endless floor.
    pub const FLOOR: Self = Self::HalfSpace(InfinitePlane3d { normal: Dir3::Y });

    /// Builds the geometry under `stretch`, a scale and shear with no rotation.
    ///
    /// A primitive or a field becomes a mesh if it cannot represent the stretch. `mesh` is the loaded asset of a
    /// [`ParticleShape::Mesh`]. A half-space always comes out with its normal along +y.
    pub(crate) fn to_scaled_shape(&self, stretch: Mat3, mesh: Option<&Mesh>) -> Result<ScaledShape, ShapeError> {
        if let Some(primitive) = self.to_primitive()? {
            let scale = Vec3::new(stretch.x_axis.x, stretch.y_axis.y, stretch.z_axis.z);
            let unsheared = stretch.abs_diff_eq(Mat3::from_diagonal(scale), 1e-4 * scale.abs().min_element());
            if let Some(scaled) = primitive.scaled(scale.abs())
                && (unsheared || scaled == Primitive::HalfSpace)
            {
                return Ok(ScaledShape::Primitive(scaled));
            }
        }
        if let (Self::Field(field), scale @ 0.0..) = (self, stretch.x_axis.x)
            && stretch.abs_diff_eq(Mat3::IDENTITY * scale, 1e-4 * scale)
        {
            return Ok(ScaledShape::Field(ScaledField { field: field.clone(), scale }));
        }
        let mut soup = self.to_soup(mesh)?;
        for vertex in &mut soup.vertices {
            *vertex = stretch * *vertex;
        }
        ScaledShape::from_soup(soup)
    }

    /// The shape as triangles. `mesh` is the loaded asset of a [`ParticleShape::Mesh`].
    pub(crate) fn to_soup(&self, mesh: Option<&Mesh>) -> Result<TriangleSoup, ShapeError> {
        self.to_primitive()?;
        match self {
            Self::HalfSpace(_) => Err(ShapeError::Unbounded),
            Self::Triangles(triangles) => Ok(TriangleSoup::from_corners(triangles)),
            _ => TriangleSoup::from_mesh(self.to_mesh().as_ref().or(mesh).ok_or(ShapeError::NoFaces)?),
        }
    }

    /// A mesh for drawing the shape. There is none for a half-space, for an asset, or for a shape that cannot be used.
    pub fn to_mesh(&self) -> Option<Mesh> {
        self.to_primitive().ok()?;
        Some(match self {
            Self::Cuboid(cuboid) => cuboid.mesh().build(),
            Self::Sphere(sphere) => sphere.mesh().uv(48, 24),
            Self::Cylinder(cylinder) => cylinder.mesh().resolution(48).build(),
            Self::Capsule(capsule) => capsule.mesh().build(),
            Self::Triangles(triangles) => {
                ColoredMesh::from(TriangleSoup::from_corners(triangles).validated().ok()?).to_mesh()
            }
            Self::Field(field) => field.mesh().clone(),
            Self::HalfSpace(_) | Self::Mesh(_) | Self::FieldAsset(_) => return None,
        })
    }

    /// The shape as a primitive, with its lengths validated. It is `None` for meshes and fields.
    pub(crate) fn to_primitive(&self) -> Result<Option<Primitive>, ShapeError> {
        let positive = |name, length: f32| {
            if length > 0.0 && length.is_finite() { Ok(length) } else { Err(ShapeError::BadLength(name, length)) }
        };
        Ok(Some(match self {
            Self::Cuboid(cuboid) => {
                let size = cuboid.size();
                let size =
                    Vec3::new(positive("width", size.x)?, positive("height", size.y)?, positive("depth", size.z)?);
                Primitive::Cuboid { half_size: size / 2.0 }
            }
            Self::Sphere(sphere) => Primitive::Capsule { radius: positive("radius", sphere.radius)?, half_length: 0.0 },
            Self::Cylinder(cylinder) => Primitive::Cylinder {
                radius: positive("radius", cylinder.radius)?,
                half_height: positive("height", 2.0 * cylinder.half_height)? / 2.0,
            },
            Self::Capsule(Capsule3d { radius, half_length }) => Primitive::Capsule {
                radius: positive("radius", *radius)?,
                half_length: if *half_length == 0.0 { 0.0 } else { positive("length", 2.0 * half_length)? / 2.0 },
            },
            Self::HalfSpace(_) => Primitive::HalfSpace,
            Self::Mesh(_) | Self::Triangles(_) | Self::Field(_) | Self::FieldAsset(_) => return Ok(None),
        }))
    }
}

/// Implements `From` for the types that have a variant of their own.
macro_rules! shape_from {
    ($($variant:ident($source:ty)),*) => {$(
        impl From<$source> for ParticleShape {
            fn from(source: $source) -> Self {
                Self::$variant(source)
            }
        }
    )*};
}

shape_from!(
    Cuboid(Cuboid),
    Sphere(Sphere),
    Cylinder(Cylinder),
    Capsule(Capsule3d),
    HalfSpace(InfinitePlane3d),
    Mesh(Handle<Mesh>),
    Field(DistanceField)
);

/// Implements `From` for those of Bevy's primitives that are converted to triangles.
macro_rules! shape_from_mesher {
    ($($source:ty),*) => {$(
        impl From<$source> for ParticleShape {
            fn from(source: $source) -> Self {
                Mesh::from(source).into()
            }
        }
    )*};
}

shape_from_mesher!(Cone, ConicalFrustum, Torus, Tetrahedron, Triangle3d, Plane3d);

impl From<Mesh> for ParticleShape {
    /// A mesh that cannot be read gives no triangles, which is reported when the shape is used.
    fn from(mesh: Mesh) -> Self {
        Self::Triangles(TriangleSoup::from_mesh(&mesh).map(|soup| soup.corners().collect()).unwrap_or_default())
    }
}

impl TriangleSoup {
    /// Copies the vertex positions of `shape` if it has the same topology as this soup, and returns whether it did.
    /// `mesh` is the loaded asset of a [`ParticleShape::Mesh`].
    pub fn copy_vertices_from(&mut self, shape: &ParticleShape, mesh: Option<&Mesh>) -> bool {
        let own_indices = self.triangles.as_flattened().iter().map(|&index| index as usize);
        let (vertices, indices) = match (shape, mesh) {
            (ParticleShape::Triangles(triangles), _) => (Some(triangles.as_flattened()), None),
            (_, Some(mesh)) => {
                let positions = mesh.try_attribute_option(Mesh::ATTRIBUTE_POSITION).ok().flatten();
                let vertices = positions.and_then(|values| values.as_float3()).map(bytemuck::cast_slice);
                (vertices, mesh.try_indices_option().ok().flatten())
            }
            _ => (None, None),
        };
        let Some(vertices) = vertices.filter(|vertices| vertices.len() == self.vertices.len()) else { return false };
        let is_same = !vertices.is_empty()
            && match indices {
                Some(indices) => own_indices.eq(indices.iter()),
                None => own_indices.eq(0..vertices.len()),
            };
        if is_same {
            self.vertices.copy_from_slice(vertices);
        }
        is_same
    }
}
