//! Finds out where there is room for new particles.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use crate::collider::Colliders;
use crate::geometry::{Bounds, Form, PointSet};
use crate::particles::{Birth, Coarse, Particle, ParticlePosition, ParticleVelocity};
use crate::step::{Problems, Settings};

/// A place this near to a wall is left empty, in spacings.
const WALL_GAP: f32 = 0.24;
/// More particles than this are surely a slip of units, and would use up the memory.
const MAX_PARTICLES: usize = 8_000_000;

#[derive(Resource, Default)]
pub(super) struct Taken {
    near: PointSet,
    /// Places given out by the running system, whose particles do not exist yet.
    promised: Vec<Vec3>,
}

#[derive(SystemParam)]
pub(super) struct Vacancy<'w, 's> {
    commands: Commands<'w, 's>,
    particles: Query<'w, 's, &'static ParticlePosition>,
    coarse: Query<'w, 's, (&'static ParticlePosition, &'static Coarse)>,
    taken: ResMut<'w, Taken>,
    pub colliders: Res<'w, Colliders>,
    pub settings: Res<'w, Settings>,
    pub problems: ResMut<'w, Problems>,
}

impl Vacancy<'_, '_> {
    /// Call once in a system, before anything else.
    pub fn begin(&mut self) {
        self.taken.promised.clear();
    }

    /// Drops the places that are in a wall or within `gap` spacings of a particle. Where some of
    /// them are inside a container, those that stick out of it go too.
    pub fn keep_free(&mut self, places: &mut Vec<Vec3>, gap: f32) {
        let (spacing, Taken { near, promised }) = (self.settings.spacing, &mut *self.taken);
        let bounds = Bounds::around(places.iter().copied()).grown(spacing);
        let near_by = || self.colliders.iter().filter(|collider| collider.bounds.overlaps(bounds));
        let containers: Vec<_> = near_by().filter(|collider| collider.is_container).collect();
        let is_held = |place: &Vec3| containers.iter().any(|tank| tank.form().contains(tank.to_local(*place)));
        if places.iter().any(is_held) {
            places.retain(is_held);
        }
        for collider in near_by() {
            places.retain(|&place| {
                let (form, local) = (collider.form(), collider.to_local(place));
                !(form.is_near(local, WALL_GAP * spacing) || collider.is_solid() && form.contains(local))
            });
        }
        near.reset(spacing);
        let others = self.particles.iter().map(|position| position.0).chain(promised.iter().copied());
        let buried = self.coarse.iter().flat_map(|(at, coarse)| coarse.offsets().map(|offset| at.0 + offset * spacing));
        others.chain(buried).filter(|&point| bounds.contains(point)).for_each(|point| near.insert(point));
        places.retain(|&place| !near.any_within(place, gap * spacing));
    }

    /// Whether a wall stands between two points.
    pub fn is_walled_off(&self, from: Vec3, to: Vec3) -> bool {
        let way = Bounds::around([from, to]);
        self.colliders.iter().filter(|collider| collider.bounds.overlaps(way)).any(|collider| {
            let (from, to) = (collider.to_local(from), collider.to_local(to));
            match collider.form() {
                Form::Mesh(surface) => surface.crossing(from, to, 0.01 * self.settings.spacing).is_some(),
                Form::Primitive(primitive) if primitive.depth(from.into()) >= 0.0 => {
                    collider.is_container && primitive.depth(to.into()) < 0.0
                }
                Form::Primitive(primitive) => primitive.is_hit(from, to),
            }
        })
    }

    /// Tells whether there was room for so many.
    pub fn spawn(&mut self, body: Entity, birth: Birth, places: &[Vec3], velocity: impl Fn(Vec3) -> Vec3) -> bool {
        if self.particles.iter().len() + self.taken.promised.len() + places.len() > MAX_PARTICLES {
            let cause = || format!("it would take the simulation past {MAX_PARTICLES} particles; use a wider spacing");
            self.problems.error(body, "count", cause);
            return false;
        }
        self.taken.promised.extend(places);
        let particle =
            |&place: &Vec3| (Particle { body }, ParticlePosition(place), ParticleVelocity(velocity(place)), birth);
        self.commands.spawn_batch(places.iter().map(particle).collect::<Vec<_>>());
        true
    }

    pub fn spawn_coarse(&mut self, body: Entity, birth: Birth, coarse: Coarse, place: Vec3, velocity: Vec3) {
        self.taken.promised.extend(coarse.offsets().map(|offset| place + offset * self.settings.spacing));
        let motion = (ParticlePosition(place), ParticleVelocity(velocity));
        self.commands.spawn((Particle { body }, motion, birth.times(coarse.cells()), coarse));
    }
}
