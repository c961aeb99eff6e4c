//! Bodies that another room moves: particles meet their surfaces as walls, and they meet the other walls.
//!
//! A guest moves first, under a forecast of its load. To the particles it is then a free body at rest, with that
//! motion in its surface and the forecast taken off. What that body gains is the guest's correction.

use bevy::prelude::*;

use super::motion::Motion;
use super::roster::{Collider, Geometry, Traits};
use super::skin::Skin;
use super::{Colliders, FreeBody, Placed, Twist};
use crate::geometry::{Bounds, Form, Nearest, Primitive, Soup};
use crate::particles::ParticleLayers;
use crate::step::Serial;

/// How a guest as a whole answers an impulse.
pub(crate) struct Give {
    pub centre: Vec3A,
    /// Along each axis of the world.
    pub inverse_mass: Vec3A,
    pub inverse_inertia: Mat3A,
    /// The impulse that it has already taken in this substep.
    pub forecast: Twist,
}

impl Colliders {
    /// Takes in a closed surface as it is at rest, in the place of any that the entity had.
    pub fn host(&mut self, entity: Entity, serial: Serial, rest: Soup) {
        // Its guest knows best whether it stirs anything.
        let stirred = self.stirred.len();
        self.truncate(entity, 0);
        self.stirred.truncate(stirred);
        let traits = Traits {
            is_container: false,
            friction: 0.0,
            wetting: super::NEUTRAL_WETTING,
            temperature: None,
            holds_frozen: false,
            layers: default(),
            owner: None,
            serial,
        };
        self.add(entity, traits, Geometry::Deforming(Box::new(Skin::solid(rest))), Isometry3d::IDENTITY);
    }

    pub fn dismiss(&mut self, entity: Entity) {
        self.truncate(entity, 0);
    }

    /// Starts a guest's tick, in which it stays within `bounds` and under `speed`.
    pub fn seat(
        &mut self,
        entity: Entity,
        vertices: impl Iterator<Item = Vec3>,
        (bounds, speed): (Bounds, f32),
        (friction, layers): (f32, ParticleLayers),
    ) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        let collider = &mut self.list[index];
        if let Geometry::Deforming(skin) = &mut collider.geometry {
            skin.stand(vertices);
            (skin.bounds, skin.speed) = (bounds, speed);
        }
        (collider.traits.friction, collider.traits.layers, collider.bounds, collider.body) =
            (friction, layers, bounds, None);
        self.reaches[index] = bounds;
    }

    /// Moves a guest's vertices through a substep of `dt` seconds. Only the part within `near` is met.
    pub fn steer(&mut self, entity: Entity, vertices: impl Iterator<Item = Vec3>, dt: f32, near: Bounds, spacing: f32) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        if let Geometry::Deforming(skin) = &mut self.list[index].geometry {
            skin.steer(vertices, dt, near, spacing);
        }
        self.list[index].update_bounds();
    }

    /// Lets a guest give way in a substep of `dt` seconds.
    pub fn loosen(&self, entity: Entity, give: Give, bodies: &mut [FreeBody], dt: f32) {
        if let Some(body) = self.parts(entity).first().and_then(|&index| self.list[index as usize].body) {
            let body = &mut bodies[body as usize];
            *body = FreeBody {
                origin: give.centre,
                inverse_mass: give.inverse_mass,
                inverse_inertia: give.inverse_inertia,
                ..FreeBody::fixed(entity)
            };
            body.acceleration = body.answer(give.forecast) * -dt.recip();
        }
    }

    /// The velocity that a guest has gained from the particles, beyond its forecast.
    pub fn correction(&self, entity: Entity, bodies: &[FreeBody]) -> Option<Twist> {
        Some(bodies[self.list[*self.parts(entity).first()? as usize].body? as usize].velocity)
    }

    /// Ends a guest's substep, with its vertices where the correction has put them.
    pub fn reseat(&mut self, entity: Entity, vertices: impl Iterator<Item = Vec3>, bodies: &mut [FreeBody]) {
        let Some(index) = self.parts(entity).first().map(|&index| index as usize) else { return };
        let collider = &mut self.list[index];
        if let (Geometry::Deforming(skin), Some(body)) = (&mut collider.geometry, collider.body) {
            skin.arrive(vertices);
            (collider.motion, bodies[body as usize]) = (Motion::at_rest(Isometry3d::IDENTITY), FreeBody::fixed(entity));
        }
    }
}

impl Collider {
    pub fn is_guest(&self) -> bool {
        matches!(&self.geometry, Geometry::Deforming(skin) if skin.is_solid)
    }

    /// How far a point lies inside it, in m, if it is a tank whose sides a point does not tell apart by itself.
    pub fn depth_in_tank(&self, point: Vec3) -> Option<f32> {
        match &self.geometry {
            _ if !self.is_container => None,
            Geometry::Rigid(Placed { form: Form::Primitive(tank), .. }, _) => {
                Some(tank.depth(self.to_local(point).into()))
            }
            Geometry::Rigid(Placed { form: Form::Field(tank), .. }, _) => {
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
        mut visit: impl FnMut(Nearest, Vec3),
    ) {
        let to_world = self.motion.before.to_world;
        let (point, inner) = (self.to_local(point), self.to_local(inner));
        let mut add_moving = |face: Nearest, velocity: Vec3| {
            if face.distance < reach {
                let [normal, velocity] = [face.normal, velocity].map(|it| to_world.transform_vector3(it));
                visit(Nearest { normal, ..face }, velocity);
            }
        };
        let mut add = |face: Nearest| add_moving(face, Vec3::ZERO);
        match &self.geometry {
            Geometry::Rigid(Placed { form: Form::Primitive(primitive), .. }, _) => {
                if is_in_tank {
                    return primitive.faces_around(point, add);
                }
                let (face, behind) = (primitive.nearest(point), primitive.nearest(inner));
                let is_through =
                    face.normal.dot(behind.normal) < 0.0 && behind.distance > 0.0 && primitive.is_hit(inner, point);
                add(if is_through {
                    Nearest { distance: behind.distance + behind.normal.dot(point - inner), ..behind }
                } else {
                    face
                });
            }
            Geometry::Rigid(Placed { form: Form::Mesh(surface), .. }, _) => {
                surface
                    .crossing(inner, point, 1e-3 * reach)
                    .or_else(|| surface.nearest(point, reach))
                    .into_iter()
                    .for_each(add);
            }
            Geometry::Rigid(Placed { form: Form::Field(field), .. }, _) => {
                add(field.wall(point, is_in_tank));
            }
            Geometry::Deforming(skin) => {
                let found = skin.obstacle(inner, point, reach, 1e-3 * reach);
                found.into_iter().for_each(|(face, velocity, way)| {
                    add_moving(Nearest { distance: face.distance + face.normal.dot(way), ..face }, velocity)
                });
            }
        }
    }

    /// Its shape, if it is an obstacle that is narrower than `width` and so could slip between a guest's points.
    pub fn narrow_shape(&self, width: f32) -> Option<Primitive> {
        match self.geometry {
            Geometry::Rigid(Placed { form: Form::Primitive(primitive), .. }, _) if !self.is_container => {
                primitive.bounds().filter(|bounds| bounds.size().min_element() < width).map(|_| primitive)
            }
            _ => None,
        }
    }
}
