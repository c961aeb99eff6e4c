//! Bodies that another room moves: particles meet their surfaces as walls, and they meet the other walls.
//!
//! A guest moves first, under a forecast of its load. To the particles it is then a free body at rest, with that
//! motion in its surface and the forecast taken off. What that body gains is the guest's correction.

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

/// How a guest as a whole answers an impulse.
pub(crate) struct ProxyInertia {
    pub centre: Vec3A,
    /// Along each axis of the world.
    pub inverse_mass: Vec3A,
    pub inverse_inertia: Mat3A,
    /// The impulse that it has already taken in this substep.
    pub forecast: SpatialVector,
}

impl ColliderSet {
    /// Takes in a closed surface as it is at rest, in the place of any that the entity had.
    pub fn add_proxy(&mut self, entity: Entity, serial: SpawnIndex, rest: TriangleSoup) {
        // Its guest knows best whether it stirs anything.
        let stirred = self.changed_bounds.len();
        self.truncate(entity, 0);
        self.changed_bounds.truncate(stirred);
        let traits = ColliderMaterial {
            is_container: false,
            friction: 0.0,
            wetting: NEUTRAL_WETTING,
            temperature: None,
            holds_frozen: false,
            layers: default(),
            owner: None,
            serial,
        };
        self.add(
            entity,
            traits,
            ColliderGeometry::Deforming(Box::new(DeformableSurface::solid(rest))),
            Isometry3d::IDENTITY,
        );
    }

    pub fn remove_proxy(&mut self, entity: Entity) {
        self.truncate(entity, 0);
    }

    /// Starts a guest's tick, in which it stays within `bounds` and under `speed`.
    pub fn begin_proxy_tick(
        &mut self,
        entity: Entity,
        vertices: impl Iterator<Item = Vec3>,
        (bounds, speed): (Aabb, f32),
        (friction, layers): (f32, ParticleLayers),
    ) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        let collider = &mut self.list[index];
        if let ColliderGeometry::Deforming(skin) = &mut collider.geometry {
            skin.stand(vertices);
            (skin.bounds, skin.speed) = (bounds, speed);
        }
        (collider.material.friction, collider.material.layers, collider.bounds, collider.body) =
            (friction, layers, bounds, None);
        self.reaches[index] = bounds;
    }

    /// Moves a guest's vertices through a substep of `dt` seconds. Only the part within `near` is met.
    pub fn move_proxy_vertices(
        &mut self,
        entity: Entity,
        vertices: impl Iterator<Item = Vec3>,
        dt: f32,
        near: Aabb,
        spacing: f32,
    ) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        if let ColliderGeometry::Deforming(skin) = &mut self.list[index].geometry {
            skin.steer(vertices, dt, near, spacing);
        }
        self.list[index].update_bounds();
    }

    /// Lets a guest give way in a substep of `dt` seconds.
    pub fn set_proxy_inertia(&self, entity: Entity, give: ProxyInertia, bodies: &mut [SolverBody], dt: f32) {
        if let Some(body) = self.parts(entity).first().and_then(|&index| self.list[index as usize].body) {
            let body = &mut bodies[body as usize];
            *body = SolverBody {
                origin: give.centre,
                inverse_mass: give.inverse_mass,
                inverse_inertia: give.inverse_inertia,
                ..SolverBody::fixed(entity)
            };
            body.acceleration = body.velocity_change(give.forecast) * -dt.recip();
        }
    }

    /// The velocity that a guest has gained from the particles, beyond its forecast.
    pub fn correction(&self, entity: Entity, bodies: &[SolverBody]) -> Option<SpatialVector> {
        Some(bodies[self.list[*self.parts(entity).first()? as usize].body? as usize].velocity)
    }

    /// Ends a guest's substep, with its vertices where the correction has put them.
    pub fn end_proxy_substep(
        &mut self,
        entity: Entity,
        vertices: impl Iterator<Item = Vec3>,
        bodies: &mut [SolverBody],
    ) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        let collider = &mut self.list[index];
        if let (ColliderGeometry::Deforming(skin), Some(body)) = (&mut collider.geometry, collider.body) {
            skin.arrive(vertices);
            (collider.motion, bodies[body as usize]) =
                (ColliderMotion::at_rest(Isometry3d::IDENTITY), SolverBody::fixed(entity));
        }
    }
}

impl Collider {
    pub fn is_proxy(&self) -> bool {
        matches!(&self.geometry, ColliderGeometry::Deforming(skin) if skin.is_solid)
    }

    /// How far a point lies inside it, in m, if it is a tank whose sides a point does not tell apart by itself.
    pub fn depth_in_tank(&self, point: Vec3) -> Option<f32> {
        match &self.geometry {
            _ if !self.is_container => None,
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Primitive(tank), .. }, _) => {
                Some(tank.depth(self.to_local(point).into()))
            }
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Field(tank), .. }, _) => {
                Some(-tank.nearest(self.to_local(point)).distance)
            }
            _ => None,
        }
    }

    /// Visits the faces within `reach` of a point on a guest's surface, each with its own velocity, as the substep
    /// starts. A point deeper in the guest tells which side of a thin wall it is on.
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
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Primitive(primitive), .. }, _) => {
                if is_in_tank {
                    return primitive.faces_around(point, add);
                }
                let (face, behind) = (primitive.nearest(point), primitive.nearest(inner));
                let is_through =
                    face.normal.dot(behind.normal) < 0.0 && behind.distance > 0.0 && primitive.is_hit(inner, point);
                add(if is_through {
                    SurfaceProjection { distance: behind.distance + behind.normal.dot(point - inner), ..behind }
                } else {
                    face
                });
            }
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Mesh(surface), .. }, _) => {
                surface
                    .crossing(inner, point, 1e-3 * reach)
                    .or_else(|| surface.nearest(point, reach))
                    .into_iter()
                    .for_each(add);
            }
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Field(field), .. }, _) => {
                add(field.wall(point, is_in_tank));
            }
            ColliderGeometry::Deforming(skin) => {
                let found = skin.obstacle(inner, point, reach, 1e-3 * reach);
                found.into_iter().for_each(|(face, velocity, way)| {
                    add_moving(SurfaceProjection { distance: face.distance + face.normal.dot(way), ..face }, velocity)
                });
            }
        }
    }

    /// Its shape, if it is an obstacle that is narrower than `width` and so could slip between a guest's points.
    pub fn narrow_shape(&self, width: f32) -> Option<Primitive> {
        match self.geometry {
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Primitive(primitive), .. }, _)
                if !self.is_container =>
            {
                primitive.bounds().filter(|bounds| bounds.size().min_element() < width).map(|_| primitive)
            }
            _ => None,
        }
    }
}
