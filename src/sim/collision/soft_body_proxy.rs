//! Couples soft bodies to the particles through proxy colliders, and finds the collider faces near a soft body.
//!
//! A soft body moves first, in the `Density` stage, under a prediction of the particles' load. To the particles it is
//! then a deforming collider on a solver body at rest: its motion is in the collider's surface, and the predicted
//! impulse is subtracted from the solver body. The velocity that this body has by the `Contacts` stage is the
//! correction to the soft body's motion.

use super::collider_set::{Collider, ColliderGeometry, ColliderMaterial, ColliderSet, NEUTRAL_WETTING};
use super::deformable::DeformableSurface;
use super::motion::ColliderMotion;
use super::solver_body::SolverBody;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::primitive::Primitive;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;

/// How a soft body as a whole responds to an impulse.
pub(crate) struct ProxyInertia {
    /// The point in the world that it turns about, in m.
    pub center: Vec3A,
    /// The inverse mass along each axis of the world, in 1/kg.
    pub inverse_mass: Vec3A,
    /// The inverse inertia tensor along the world's axes, in 1/(kg·m²).
    pub inverse_inertia: Mat3A,
    /// The predicted impulse from the particles, which the soft body has already taken in this substep.
    pub predicted_impulse: SpatialVector,
}

impl ColliderSet {
    /// Adds a proxy for a soft body's closed surface at rest, in place of any collider that the entity had.
    pub fn add_proxy(&mut self, entity: Entity, spawn_index: SpawnIndex, rest: TriangleSoup) {
        // Replacing the proxy must not wake the particles, since the soft body decides that for itself.
        let changed_count = self.changed_bounds.len();
        self.truncate_parts(entity, 0);
        self.changed_bounds.truncate(changed_count);
        let material = ColliderMaterial {
            is_container: false,
            friction: 0.0,
            wetting: NEUTRAL_WETTING,
            temperature: None,
            holds_frozen: false,
            layers: default(),
            owner: None,
            spawn_index,
        };
        self.add(
            entity,
            material,
            ColliderGeometry::Deforming(Box::new(DeformableSurface::new_proxy(rest))),
            Isometry3d::IDENTITY,
        );
    }

    pub fn remove_proxy(&mut self, entity: Entity) {
        self.truncate_parts(entity, 0);
    }

    /// Starts a proxy's tick, in which it stays within `bounds` and under `speed`, which is in m/s.
    pub fn begin_proxy_tick(
        &mut self,
        entity: Entity,
        vertices: impl Iterator<Item = Vec3>,
        (bounds, speed): (Aabb, f32),
        (friction, layers): (f32, ParticleLayers),
    ) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        let collider = &mut self.list[index];
        if let ColliderGeometry::Deforming(deformable) = &mut collider.geometry {
            deformable.reset_vertices(vertices);
            (deformable.bounds, deformable.speed) = (bounds, speed);
        }
        (collider.material.friction, collider.material.layers, collider.bounds, collider.body) =
            (friction, layers, bounds, None);
        self.tick_bounds[index] = bounds;
    }

    /// Moves a proxy's vertices through a substep of `dt` seconds. Only the part within `near` gets boundary particles.
    pub fn move_proxy_vertices(
        &mut self,
        entity: Entity,
        vertices: impl Iterator<Item = Vec3>,
        dt: f32,
        near: Aabb,
        spacing: f32,
    ) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        if let ColliderGeometry::Deforming(deformable) = &mut self.list[index].geometry {
            deformable.move_vertices(vertices, dt, near, spacing);
        }
        self.list[index].update_bounds();
    }

    /// Sets up a proxy's solver body for a substep of `dt` seconds: at rest, with the soft body's inertia, and with an
    /// acceleration that takes back the predicted impulse.
    pub fn set_proxy_inertia(&self, entity: Entity, inertia: ProxyInertia, bodies: &mut [SolverBody], dt: f32) {
        if let Some(body) = self.parts(entity).first().and_then(|&index| self.list[index as usize].body) {
            let body = &mut bodies[body as usize];
            *body = SolverBody {
                origin: inertia.center,
                inverse_mass: inertia.inverse_mass,
                inverse_inertia: inertia.inverse_inertia,
                ..SolverBody::fixed(entity)
            };
            body.acceleration = body.velocity_change(inertia.predicted_impulse) * -dt.recip();
        }
    }

    /// The velocity that a soft body has gained from the particles in this substep, beyond the prediction. It is `None`
    /// if its proxy has no solver body.
    pub fn proxy_velocity_correction(&self, entity: Entity, bodies: &[SolverBody]) -> Option<SpatialVector> {
        Some(bodies[self.list[*self.parts(entity).first()? as usize].body? as usize].velocity)
    }

    /// Ends a proxy's substep, with its vertices where the correction has put them, and resets its solver body.
    pub fn end_proxy_substep(
        &mut self,
        entity: Entity,
        vertices: impl Iterator<Item = Vec3>,
        bodies: &mut [SolverBody],
    ) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        let collider = &mut self.list[index];
        if let (ColliderGeometry::Deforming(deformable), Some(body)) = (&mut collider.geometry, collider.body) {
            deformable.set_target(vertices);
            (collider.motion, bodies[body as usize]) =
                (ColliderMotion::at_rest(Isometry3d::IDENTITY), SolverBody::fixed(entity));
        }
    }
}

impl Collider {
    /// Whether the collider stands for a soft body.
    pub fn is_proxy(&self) -> bool {
        matches!(&self.geometry, ColliderGeometry::Deforming(deformable) if deformable.is_solid)
    }

    /// How far a point in the world lies inside the collider, in m, if that is a primitive or a distance field used as
    /// a container. For those, [`faces_near`](Self::faces_near) must be told which side the soft body is on.
    pub fn depth_in_container(&self, point: Vec3) -> Option<f32> {
        match &self.geometry {
            _ if !self.is_container => None,
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Primitive(container), .. }, _) => {
                Some(container.depth(self.to_local(point).into()))
            }
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Field(container), .. }, _) => {
                Some(-container.project_point(self.to_local(point)).distance)
            }
            _ => None,
        }
    }

    /// Visits the faces within `reach` of a `point` on a soft body's surface, as they lie at the start of the substep.
    /// Each comes with its velocity from deformation, in m/s.
    ///
    /// `inner` is a point deeper in the soft body, which tells which side of a thin wall the body is on. `is_in_tank`
    /// says whether the body is inside this collider, if that is a container.
    #[inline]
    pub fn faces_near(
        &self,
        [point, inner]: [Vec3; 2],
        is_in_tank: bool,
        reach: f32,
        mut visit: impl FnMut(SurfaceProjection, Vec3),
    ) {
        let to_world = self.motion.before.to_world;
        let (point, inner) = (self.to_local(point), self.to_local(inner));
        let mut add_moving = |face: SurfaceProjection, velocity: Vec3| {
            if face.distance < reach {
                let [normal, velocity] = [face.normal, velocity].map(|it| to_world.transform_vector3(it));
                visit(SurfaceProjection { normal, ..face }, velocity);
            }
        };
        let mut add = |face: SurfaceProjection| add_moving(face, Vec3::ZERO);
        match &self.geometry {
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Primitive(primitive), .. }, _) => {
                if is_in_tank {
                    return primitive.for_each_inner_face(point, add);
                }
                let (face, behind) = (primitive.project_point(point), primitive.project_point(inner));
                let is_through = face.normal.dot(behind.normal) < 0.0
                    && behind.distance > 0.0
                    && primitive.intersects_segment(inner, point);
                add(if is_through {
                    SurfaceProjection { distance: behind.distance + behind.normal.dot(point - inner), ..behind }
                } else {
                    face
                });
            }
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Mesh(surface), .. }, _) => {
                surface
                    .cast_segment(inner, point, 1e-3 * reach)
                    .or_else(|| surface.project_point(point, reach))
                    .into_iter()
                    .for_each(add);
            }
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Field(field), .. }, _) => {
                add(field.project_as_boundary(point, is_in_tank));
            }
            ColliderGeometry::Deforming(deformable) => {
                let found = deformable.sweep(inner, point, reach, 1e-3 * reach);
                found.into_iter().for_each(|(face, velocity, displacement)| {
                    add_moving(
                        SurfaceProjection { distance: face.distance + face.normal.dot(displacement), ..face },
                        velocity,
                    )
                });
            }
        }
    }

    /// The collider's primitive, if it is an obstacle that is narrower than `width` and so could slip between a soft
    /// body's contact points.
    pub fn narrow_shape(&self, width: f32) -> Option<Primitive> {
        match self.geometry {
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Primitive(primitive), .. }, _)
                if !self.is_container =>
            {
                primitive.bounds().filter(|bounds| bounds.size().min_element() < width).map(|_| primitive)
            }
            _ => None,
        }
    }
}
