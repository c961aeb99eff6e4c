//! Finds out where there is room for new particles.

use bevy::ecs::bundle::NoBundleEffect;
use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use crate::collider::{Collider, Colliders};
use crate::geometry::{Bounds, MAX_PARTICLES, PointSet};
use crate::particles::{
    Birth, Coarse, Merged, Particle, ParticleLayers, ParticlePosition, ParticleVelocity, Phase, UsualLayers,
};
use crate::step::{Problems, Settings};

/// A place this near to a wall is left empty, in spacings.
const WALL_GAP: f32 = 0.24;
/// More particles than this are surely a slip of units, and would use up the memory.

#[derive(Resource, Default)]
pub(crate) struct Taken {
    near: PointSet,
    /// Places given out by the running system, whose particles do not exist yet, each with its body.
    promised: Vec<(Entity, Vec3)>,
}

#[derive(SystemParam)]
pub(crate) struct Vacancy<'w, 's> {
    commands: Commands<'w, 's>,
    particles: Query<'w, 's, (&'static Particle, &'static ParticlePosition)>,
    phases: Query<'w, 's, (&'static Particle, &'static ParticlePosition, &'static Phase)>,
    coarse: Query<'w, 's, (&'static Particle, &'static ParticlePosition, &'static Coarse)>,
    merged: Query<'w, 's, (&'static Particle, &'static ParticlePosition), With<Merged>>,
    layers: Query<'w, 's, &'static ParticleLayers>,
    usual: Res<'w, UsualLayers>,
    taken: ResMut<'w, Taken>,
    pub colliders: Res<'w, Colliders>,
    pub settings: Res<'w, Settings>,
    pub problems: ResMut<'w, Problems>,
}

impl Vacancy<'_, '_> {
    /// Call once in a system, before anything else.
    pub fn begin(&mut self) {
        self.taken.promised.clear();
        // An emitter's trickle needs far less than a body's filling did.
        self.taken.promised.shrink_to(4096);
    }

    fn layers(&self, body: Entity) -> ParticleLayers {
        self.layers.get(body).copied().unwrap_or(self.usual.0)
    }

    /// The colliders in a box that a body's particles meet.
    pub fn walls(&self, body: Entity, bounds: Bounds) -> Vec<&Collider> {
        let layers = self.layers(body);
        self.colliders.around(bounds).filter(|collider| collider.layers.meets(layers)).collect()
    }

    /// Drops the places that are in a wall or within `gap` spacings of a particle that `body` meets. Where
    /// some of them are inside a container, those that stick out of it go too.
    pub fn keep_free(&mut self, body: Entity, places: &mut Vec<Vec3>, gap: f32) {
        let (spacing, layers) = (self.settings.spacing, self.layers(body));
        let bounds = Bounds::around(places.iter().copied()).grown(spacing);
        let walls = self.walls(body, bounds);
        let containers: Vec<_> = walls.iter().filter(|collider| collider.is_container).collect();
        let is_held = |place: &Vec3| containers.iter().any(|tank| tank.form().contains(tank.to_local(*place)));
        if places.iter().any(is_held) {
            places.retain(is_held);
        }
        for collider in walls {
            places.retain(|&place| {
                let (form, local) = (collider.form(), collider.to_local(place));
                !(form.is_near(local, WALL_GAP * spacing) || collider.is_solid() && form.contains(local))
            });
        }
        let mut near = std::mem::take(&mut self.taken.near);
        near.reset(spacing);
        let others = self.particles.iter().map(|(particle, at)| (particle.body, at.0));
        let buried = self
            .coarse
            .iter()
            .flat_map(|(particle, at, coarse)| coarse.offsets().map(|offset| (particle.body, at.0 + offset * spacing)));
        let deep = self
            .merged
            .iter()
            .flat_map(|(particle, at)| Merged::offsets().map(|offset| (particle.body, at.0 + offset * spacing)));
        let taken = others.chain(self.taken.promised.iter().copied()).chain(buried).chain(deep);
        taken
            .filter(|&(other, point)| bounds.contains(point) && (other == body || self.layers(other).meets(layers)))
            .for_each(|(_, point)| near.insert(point));
        places.retain(|&place| !near.any_within(place, gap * spacing));
        self.taken.near = near;
    }

    /// Whether one of the `walls` stands between two points.
    pub fn is_walled_off(&self, walls: &[&Collider], from: Vec3, to: Vec3) -> bool {
        walls.iter().any(|collider| collider.parts(from, to, self.settings.spacing))
    }

    /// Drops the ways from a nozzle to a place that lead through a solid of particles which `body` meets.
    pub fn keep_unblocked(&mut self, body: Entity, ways: &mut Vec<[Vec3; 2]>) {
        // In spacings. A way between four particles of a lattice passes them at 0.71, and is looked at in steps.
        const STEP: f32 = 0.5;
        const GAP: f32 = 0.78;
        let (spacing, layers) = (self.settings.spacing, self.layers(body));
        if ways.iter().all(|[from, to]| from.distance(*to) < 2.0 * STEP * spacing) {
            return;
        }
        let bounds = Bounds::around(ways.iter().flatten().copied()).grown(spacing);
        let mut solids = std::mem::take(&mut self.taken.near);
        solids.reset(spacing);
        let near = self.phases.iter().filter(|it| *it.2 == Phase::Solid && bounds.contains(it.1.0));
        near.filter(|it| self.layers(it.0.body).meets(layers)).for_each(|it| solids.insert(it.1.0));
        ways.retain(|&[from, to]| {
            let steps = (from.distance(to) / (STEP * spacing)).ceil() as u32;
            (1..steps).all(|step| !solids.any_within(from.lerp(to, step as f32 / steps as f32), GAP * spacing))
        });
        self.taken.near = solids;
    }

    /// Reports it if there is none.
    pub fn has_room(&mut self, body: Entity, wanted: usize) -> bool {
        let total = wanted.saturating_add(self.particles.iter().len() + self.taken.promised.len());
        if total > MAX_PARTICLES {
            let cause = || {
                format!(
                    "it would bring the particles to {total}, and the limit is {MAX_PARTICLES}; use a wider spacing"
                )
            };
            self.problems.error(body, "count", cause);
        }
        total <= MAX_PARTICLES
    }

    /// Tells whether there was room for so many.
    pub fn spawn(&mut self, body: Entity, birth: Birth, places: &[Vec3], velocity: impl Fn(Vec3) -> Vec3) -> bool {
        self.spawn_each(body, places, |index| (ParticleVelocity(velocity(places[index])), birth))
    }

    /// The same with each one's own components, by its index.
    pub fn spawn_each<B>(&mut self, body: Entity, places: &[Vec3], own: impl Fn(usize) -> B) -> bool
    where
        B: Bundle<Effect: NoBundleEffect>,
    {
        if !self.has_room(body, places.len()) {
            return false;
        }
        self.taken.promised.extend(places.iter().map(|&place| (body, place)));
        let particle = |(index, &place): (usize, &Vec3)| (Particle { body }, ParticlePosition(place), own(index));
        self.commands.spawn_batch(places.iter().enumerate().map(particle).collect::<Vec<_>>());
        true
    }

    pub fn spawn_coarse(&mut self, body: Entity, birth: Birth, coarse: Coarse, place: Vec3, velocity: Vec3) {
        self.taken.promised.extend(coarse.offsets().map(|offset| (body, place + offset * self.settings.spacing)));
        let motion = (ParticlePosition(place), ParticleVelocity(velocity));
        self.commands.spawn((Particle { body }, motion, birth.times(coarse.cells()), coarse));
    }
}
