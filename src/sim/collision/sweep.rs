//! Sweeps one particle's move against one collider, for the continuous collision detection of the `Contacts` stage.
//!
//! The move is a straight line in the collider's frame. A convex obstacle is swept by conservative advancement, and the
//! other shapes by finding the faces that the line crosses. The end of the move is projected out of each face that it
//! hits, and the velocity into that face is removed, with no friction or restitution.

use super::collider_set::{Collider, ColliderGeometry};
use super::deformable::DeformableSurface;
use super::density_map::DensityMap;
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::primitive::Primitive;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::sdf::ScaledField;
use crate::math::prelude::*;

/// One particle's move through a substep, relative to one collider.
pub(crate) struct ParticleSweep<'a> {
    pub collider: &'a Collider,
    /// The start of the move in the collider's frame, in m.
    pub from: Vec3A,
    /// The end of the move in the collider's frame, in m. The sweep corrects it.
    pub to: Vec3A,
    /// The particle's velocity in the world's frame, in m/s. The sweep corrects it.
    pub velocity: Vec3A,
    /// The distance from the collider at which the particle is stopped, in m.
    pub margin: f32,
    /// The distance from a face within which the path counts as having hit it, in m.
    pub skin: f32,
    /// The furthest that a particle which starts within the margin is pushed out in this substep, in m.
    pub max_depenetration: f32,
}

impl ParticleSweep<'_> {
    /// Corrects the end of the move and the velocity, so that the particle stays clear of the collider.
    #[inline(always)]
    pub fn sweep(&mut self) {
        match &self.collider.geometry {
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Primitive(primitive), .. }, _) => {
                let depth = primitive.depth(self.from);
                if self.collider.is_container && depth >= 0.0 {
                    if primitive.depth(self.to) < self.margin {
                        self.sweep_container(primitive);
                    }
                } else if -depth < self.from.distance(self.to) + self.margin {
                    self.sweep_convex(primitive);
                }
            }
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Mesh(surface), .. }, density_map) => {
                if Aabb::from_points([self.from.into(), self.to.into()]).grown(self.margin).overlaps(surface.bounds()) {
                    self.sweep_mesh(surface, density_map);
                }
            }
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Field(field), .. }, _) => {
                self.sweep_sdf(field)
            }
            ColliderGeometry::Deforming(deformable) => self.sweep_deformable(deformable),
        }
    }

    /// Keeps the particle inside a container that is a primitive.
    fn sweep_container(&mut self, container: &Primitive) {
        // In a container narrower than two margins, one side would push the particle through the other.
        self.margin = self.margin.min(container.depth(Vec3A::ZERO).max(self.skin));
        container.for_each_inner_face(self.to.into(), |face| self.stop_at(face));
    }

    /// Keeps the particle outside a primitive, by conservative advancement. A convex shape lies wholly behind the
    /// tangent plane at its nearest point, so the path is safe up to that plane.
    fn sweep_convex(&mut self, obstacle: &Primitive) {
        let mut reached = Vec3::from(self.from);
        for _ in 0..16 {
            let face = obstacle.project_point(reached);
            let remaining = Vec3::from(self.to) - reached;
            let end = face.distance + face.normal.dot(remaining);
            if end > 0.0 {
                return self.stop_at(obstacle.project_point(self.to.into()));
            }
            if face.distance < self.skin {
                return self.stop_at(SurfaceProjection { distance: end, ..face });
            }
            reached += remaining * ((face.distance - 0.5 * self.skin) / (face.distance - end));
        }
        self.to = reached.into();
    }

    /// Keeps the particle on its side of a triangle mesh. The density map rules out most paths without a search of the
    /// triangles.
    fn sweep_mesh(&mut self, surface: &TriMesh, density_map: &DensityMap) {
        let (from, step) = (Vec3::from(self.from), Vec3::from(self.to - self.from));
        let (mut may_be_near, mut patch) = (true, None);
        if let Some(sample) = density_map.sample(from, self.collider.shape(), self.collider.is_solid()) {
            if sample.is_inside {
                return self.depenetrate_mesh(surface);
            }
            let is_clear = |face: &SurfaceProjection| face.distance + face.normal.dot(step) > self.margin + self.skin;
            (may_be_near, patch) = (!sample.faces.iter().all(is_clear), sample.patch);
            if !may_be_near && sample.clearance > step.length() + self.skin {
                return;
            }
        }
        for _ in 0..5 {
            let to = Vec3::from(self.to);
            let patch = patch.filter(|patch| patch.covers(to, self.margin.max(self.skin)));
            let hit = patch
                .map_or_else(|| surface.cast_segment(from, to, self.skin), |it| it.cast_segment(from, to, self.skin));
            let nearest =
                || patch.map_or_else(|| surface.project_point(to, self.margin), |it| it.project_point(to, self.margin));
            let face = hit.or_else(|| std::mem::take(&mut may_be_near).then(nearest).flatten());
            let Some(face) = face else { return };
            self.stop_at(face);
        }
        // The particle is wedged between faces that push it into each other, so it stays where it was.
        self.to = self.from;
    }

    /// Keeps the particle on its side of a distance field, or pushes it out if it starts inside a solid one.
    fn sweep_sdf(&mut self, field: &ScaledField) {
        let (from, start) = (Vec3::from(self.from), field.project_point(self.from.into()));
        let is_within = start.distance < 0.0;
        if is_within && !self.collider.is_container {
            return self.stop_at(SurfaceProjection {
                distance: start.distance + start.normal.dot(Vec3::from(self.to) - from),
                ..start
            });
        } else if start.distance.abs() > 1.1 * self.from.distance(self.to) + self.margin {
            return;
        }
        for _ in 0..4 {
            let before = self.to;
            self.stop_at(
                field
                    .cast_segment(from, before.into(), self.skin)
                    .unwrap_or_else(|| field.project_as_boundary(before.into(), is_within)),
            );
            if self.to.distance(before) < 0.1 * self.skin {
                break;
            }
        }
        // If the particle is wedged between faces, or a corner's blurred normal has misled it, it stays where it was.
        if field.project_as_boundary(self.to.into(), is_within).distance < self.skin.min(start.distance.abs()) {
            self.to = self.from;
        }
    }

    /// Keeps the particle on its side of a deforming surface.
    fn sweep_deformable(&mut self, deformable: &DeformableSurface) {
        let (from, mut margin) = (self.from, self.margin);
        for _ in 0..4 {
            let Some((face, velocity, face_displacement)) =
                deformable.sweep(from.into(), self.to.into(), margin, self.skin)
            else {
                return;
            };
            // The collision is resolved in the frame of the face, which moves too.
            let velocity = self.collider.motion.after.to_world.transform_vector3a(velocity.into());
            (self.from, self.velocity) = (from + Vec3A::from(face_displacement), self.velocity - velocity);
            self.stop_at(face);
            self.velocity += velocity;
            margin = self.skin;
        }
    }

    /// Pushes a particle that is inside a solid mesh towards the nearest face.
    fn depenetrate_mesh(&mut self, surface: &TriMesh) {
        if let Some(face) = surface.project_point(self.from.into(), f32::MAX) {
            let distance = -face.distance - face.normal.dot((self.to - self.from).into());
            self.stop_at(SurfaceProjection { distance, normal: -face.normal });
        }
    }

    /// Keeps the end of the path clear of a plane, and removes the velocity into it. The plane's distance is measured
    /// from that end.
    #[inline]
    fn stop_at(&mut self, plane: SurfaceProjection) {
        let normal = Vec3A::from(plane.normal);
        let start = plane.distance - normal.dot(self.to - self.from);
        let depth = self.margin.min(start + self.max_depenetration) - plane.distance;
        if depth <= 0.0 {
            return;
        }
        let frame = &self.collider.motion.after;
        let boundary_velocity = self.collider.motion.velocity_at(frame.to_world.transform_point3a(self.to));
        let relative = frame.to_local.transform_vector3a(self.velocity - boundary_velocity);
        let closing_speed = (-relative.dot(normal)).max(0.0);
        self.to += normal * depth;
        self.velocity += frame.to_world.transform_vector3a(normal * closing_speed);
    }
}
