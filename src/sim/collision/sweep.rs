//! Stops one particle's move at one collider.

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

/// One particle's move as one collider sees it. Lengths are in m.
pub(crate) struct ParticleSweep<'a> {
    pub collider: &'a Collider,
    pub from: Vec3A,
    pub to: Vec3A,
    /// In the world's frame.
    pub velocity: Vec3A,
    pub margin: f32,
    pub skin: f32,
    /// How far a particle that is already too near is eased out in this substep.
    pub calm: f32,
}

impl ParticleSweep<'_> {
    #[inline(always)]
    pub fn sweep(&mut self) {
        match &self.collider.geometry {
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Primitive(primitive), .. }, _) => {
                let depth = primitive.depth(self.from);
                if self.collider.is_container && depth >= 0.0 {
                    if primitive.depth(self.to) < self.margin {
                        self.stay_within(primitive);
                    }
                } else if -depth < self.from.distance(self.to) + self.margin {
                    self.stay_outside(primitive);
                }
            }
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Mesh(surface), .. }, field) => {
                if Aabb::around([self.from.into(), self.to.into()]).grown(self.margin).overlaps(surface.bounds()) {
                    self.stay_off(surface, field);
                }
            }
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Field(field), .. }, _) => {
                self.stay_off_field(field)
            }
            ColliderGeometry::Deforming(skin) => self.stay_off_skin(skin),
        }
    }

    fn stay_within(&mut self, container: &Primitive) {
        // In a slot narrower than both margins, one wall would push the particle through the other.
        self.margin = self.margin.min(container.depth(Vec3A::ZERO).max(self.skin));
        container.faces_around(self.to.into(), |face| self.stop_at(face));
    }

    /// A convex shape lies wholly behind the plane at its nearest point, so the path is safe up to that.
    fn stay_outside(&mut self, obstacle: &Primitive) {
        let mut reached = Vec3::from(self.from);
        for _ in 0..16 {
            let face = obstacle.nearest(reached);
            let rest = Vec3::from(self.to) - reached;
            let end = face.distance + face.normal.dot(rest);
            if end > 0.0 {
                return self.stop_at(obstacle.nearest(self.to.into()));
            }
            if face.distance < self.skin {
                return self.stop_at(SurfaceProjection { distance: end, ..face });
            }
            reached += rest * ((face.distance - 0.5 * self.skin) / (face.distance - end));
        }
        self.to = reached.into();
    }

    fn stay_off(&mut self, surface: &TriMesh, field: &DensityMap) {
        let (from, step) = (Vec3::from(self.from), Vec3::from(self.to - self.from));
        let mut may_be_near = true;
        if let Some(sample) = field.sample(from, self.collider.form(), self.collider.is_solid()) {
            if sample.is_buried {
                return self.escape(surface);
            }
            let is_clear = |face: &SurfaceProjection| face.distance + face.normal.dot(step) > self.margin + self.skin;
            may_be_near = !sample.faces.iter().all(is_clear);
            if !may_be_near && sample.clearance > step.length() + self.skin {
                return;
            }
        }
        for _ in 0..5 {
            let face = surface.crossing(from, self.to.into(), self.skin).or_else(|| {
                std::mem::take(&mut may_be_near).then(|| surface.nearest(self.to.into(), self.margin)).flatten()
            });
            let Some(face) = face else { return };
            self.stop_at(face);
        }
        // Wedged between faces that push it into each other.
        self.to = self.from;
    }

    fn stay_off_field(&mut self, field: &ScaledField) {
        let (from, start) = (Vec3::from(self.from), field.nearest(self.from.into()));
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
                field.crossing(from, before.into(), self.skin).unwrap_or_else(|| field.wall(before.into(), is_within)),
            );
            if self.to.distance(before) < 0.1 * self.skin {
                break;
            }
        }
        // It is wedged between faces, or a corner's blurred normal has misled it.
        if field.wall(self.to.into(), is_within).distance < self.skin.min(start.distance.abs()) {
            self.to = self.from;
        }
    }

    fn stay_off_skin(&mut self, skin: &DeformableSurface) {
        let (from, mut margin) = (self.from, self.margin);
        for _ in 0..4 {
            let Some((face, velocity, way)) = skin.obstacle(from.into(), self.to.into(), margin, self.skin) else {
                return;
            };
            // As seen from the face, which moves too.
            let velocity = self.collider.motion.after.to_world.transform_vector3a(velocity.into());
            (self.from, self.velocity) = (from + Vec3A::from(way), self.velocity - velocity);
            self.stop_at(face);
            self.velocity += velocity;
            margin = self.skin;
        }
    }

    /// Leads a particle that is inside a solid mesh towards the nearest face.
    fn escape(&mut self, surface: &TriMesh) {
        if let Some(face) = surface.nearest(self.from.into(), f32::MAX) {
            let distance = -face.distance - face.normal.dot((self.to - self.from).into());
            self.stop_at(SurfaceProjection { distance, normal: -face.normal });
        }
    }

    /// Keeps the end of the path clear of a plane, which is given as seen from that end.
    #[inline]
    fn stop_at(&mut self, plane: SurfaceProjection) {
        let normal = Vec3A::from(plane.normal);
        let start = plane.distance - normal.dot(self.to - self.from);
        let depth = self.margin.min(start + self.calm) - plane.distance;
        if depth <= 0.0 {
            return;
        }
        let frame = &self.collider.motion.after;
        let wall_velocity = self.collider.motion.velocity_at(frame.to_world.transform_point3a(self.to));
        let relative = frame.to_local.transform_vector3a(self.velocity - wall_velocity);
        let stopped = (-relative.dot(normal)).max(0.0);
        self.to += normal * depth;
        self.velocity += frame.to_world.transform_vector3a(normal * stopped);
    }
}
