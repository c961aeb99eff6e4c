//! Converts the engines' Parry shapes to `ParticleShape`s. Each engine has its own release of Parry, hence the macro.

use bevy::prelude::*;

use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::shape::ParticleShape;

/// The greatest number of parts in an engine's compound collider. One with more is too slow to be of use.
pub(super) const MAX_PARTS: usize = 100_000;

/// Approximates a convex shape by the convex hull of its support points in many directions.
pub(super) fn hull(support: impl Fn(Vec3) -> Vec3) -> Result<ParticleShape, String> {
    let directions = TriangleSoup::from_mesh(&Sphere::new(1.0).mesh().uv(32, 16)).map_err(|error| error.to_string())?;
    let points: Vec<Vec3> = directions.vertices.into_iter().map(support).collect();
    let is_finite = points.iter().all(|point| point.is_finite());
    let hull = is_finite.then(|| parry3d::transformation::try_convex_hull(&points).ok()).flatten();
    hull.map(triangles).ok_or_else(|| "its shape has no extent".into())
}

/// Makes a shape from an indexed triangle mesh. An invalid mesh gives a shape with no triangles.
pub(super) fn triangles((vertices, triangles): (Vec<Vec3>, Vec<[u32; 3]>)) -> ParticleShape {
    ParticleShape::Triangles(
        TriangleSoup { vertices, triangles }.validated().map(|soup| soup.corners().collect()).unwrap_or_default(),
    )
}

/// Defines `parts_of(&SharedShape)` for the Parry crate at a path. That function flattens a shape into parts, each with
/// its local pose. Primitives stay primitives where the plugin has them, and all else becomes triangles.
macro_rules! define_parts_of {
    ($($parry:ident)::+) => {
        /// The faces of the engine's height field or triangle mesh.
        struct EngineFaces($($parry)::+::shape::SharedShape);

        impl $crate::geometry::mesh::tiled::FaceSource for EngineFaces {
            fn face_count(&self) -> usize {
                use $($parry)::+::shape::TypedShape;
                match self.0.as_typed_shape() {
                    TypedShape::TriMesh(mesh) => mesh.indices().len(),
                    TypedShape::HeightField(field) => 2 * field.nrows() * field.ncols(),
                    _ => 0,
                }
            }

            fn face(&self, index: usize) -> [Vec3; 3] {
                use $($parry)::+::shape::TypedShape;
                let triangle = match self.0.as_typed_shape() {
                    TypedShape::TriMesh(mesh) => Some(mesh.triangle(index as u32)),
                    TypedShape::HeightField(field) => {
                        let (left, right) = field.triangles_at(index / 2 % field.nrows(), index / 2 / field.nrows());
                        if index.is_multiple_of(2) { left } else { right }
                    }
                    _ => None,
                };
                triangle.map_or([Vec3::ZERO; 3], |it| [it.a, it.b, it.c])
            }
        }

        fn parts_of(
            shape: &$($parry)::+::shape::SharedShape,
        ) -> Result<Vec<(Isometry3d, $crate::plugin::colliders::engine_collider::EnginePart)>, String> {
            use $crate::geometry::mesh::tiled::{FaceSource, MIN_TILED_FACES};
            use $crate::plugin::colliders::engine_collider::EnginePart;
            use $crate::geometry::shape::ParticleShape;
            use $crate::plugin::engines::shapes::{MAX_PARTS, hull, triangles};
            use $($parry)::+::shape::TypedShape;
            let mut pose = Isometry3d::IDENTITY;
            let faces = EngineFaces(shape.clone());
            if faces.face_count() >= MIN_TILED_FACES {
                return Ok(vec![(pose, EnginePart { faces: Some(std::sync::Arc::new(faces)), shape: default() })]);
            }
            let single: ParticleShape = match shape.as_typed_shape() {
                TypedShape::Ball(ball) => Sphere::new(ball.radius).into(),
                TypedShape::Cuboid(cuboid) => Cuboid { half_size: cuboid.half_extents }.into(),
                TypedShape::Cylinder(cylinder) => Cylinder::new(cylinder.radius, 2.0 * cylinder.half_height).into(),
                TypedShape::Capsule(capsule) => {
                    let (a, b) = (capsule.segment.a, capsule.segment.b);
                    pose = Isometry3d::new(a.midpoint(b), Quat::from_rotation_arc(Vec3::Y, (b - a).normalize_or(Vec3::Y)));
                    Capsule3d::new(capsule.radius, a.distance(b)).into()
                }
                TypedShape::HalfSpace(half) => {
                    InfinitePlane3d { normal: Dir3::new(half.normal).map_err(|_| "its half-space has no normal")? }.into()
                }
                TypedShape::Triangle(it) => ParticleShape::Triangles(vec![[it.a, it.b, it.c]]),
                TypedShape::TriMesh(mesh) => ParticleShape::Triangles(mesh.triangles().map(|it| [it.a, it.b, it.c]).collect()),
                TypedShape::HeightField(field) => ParticleShape::Triangles(field.triangles().map(|it| [it.a, it.b, it.c]).collect()),
                TypedShape::ConvexPolyhedron(polyhedron) => triangles(polyhedron.to_trimesh()),
                TypedShape::Voxels(voxels) => triangles(voxels.to_trimesh()),
                TypedShape::Compound(compound) if compound.shapes().len() > MAX_PARTS => {
                    return Err(format!("it has more than {MAX_PARTS} parts"));
                }
                TypedShape::Compound(compound) => {
                    let mut parts = Vec::new();
                    for (offset, shape) in compound.shapes() {
                        let offset = Isometry3d::new(offset.translation, offset.rotation);
                        parts.extend(parts_of(shape)?.into_iter().map(|(pose, shape)| (offset * pose, shape)));
                    }
                    return Ok(parts);
                }
                TypedShape::Segment(_) | TypedShape::Polyline(_) => return Err("a line has no surface".into()),
                _ => {
                    let convex = shape.as_support_map().ok_or("its custom shape is not convex")?;
                    hull(|direction| convex.local_support_point(direction))?
                }
            };
            Ok(vec![(pose, EnginePart { faces: None, shape: single.into() })])
        }
    };
}
pub(super) use define_parts_of;
