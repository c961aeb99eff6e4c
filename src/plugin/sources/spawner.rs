//! Finds out where there is room for new particles.

use bevy::ecs::bundle::NoBundleEffect;
use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::{HashGrid, MAX_PARTICLES};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::sources::DefaultLayers;
use crate::plugin::particles::{
    CoarseSolid, MergedFluid, Particle, ParticleBundle, ParticlePosition, ParticleVelocity, Phase,
};
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::collider_set::Collider;

/// A place this near to a wall is left empty, in spacings.
const WALL_GAP: f32 = 0.24;
/// A particle that is squeezed into a liquid moves at most this far from its place, in spacings.
const MAX_NUDGE: f32 = 0.5;
/// It keeps at least this far from liquid and gas, and from solids, in spacings. The hollows inside a solid are
/// 0.87 from its particles.
const MIN_FLUID_GAP: f32 = 0.4;
const MIN_SOLID_GAP: f32 = 0.9;

pub(crate) struct Jet {
    pub places: Vec<Vec3>,
    /// How many found their own places taken, and how many of those were left out only because the liquid is too dense.
    pub covered: usize,
    pub crowded_out: usize,
}

#[derive(Resource, Default)]
pub(crate) struct Occupancy {
    near: HashGrid,
    solids: HashGrid,
    /// Places given out by the running system, whose particles do not exist yet, each with its body.
    promised: Vec<(Entity, Vec3)>,
}

#[derive(SystemParam)]
pub(crate) struct ParticleSpawner<'w, 's> {
    commands: Commands<'w, 's>,
    particles: Query<'w, 's, (&'static Particle, &'static ParticlePosition, Option<&'static Phase>)>,
    coarse: Query<'w, 's, (&'static Particle, &'static ParticlePosition, &'static CoarseSolid)>,
    merged: Query<'w, 's, (&'static Particle, &'static ParticlePosition), With<MergedFluid>>,
    layers: Query<'w, 's, &'static ParticleLayers>,
    usual: Res<'w, DefaultLayers>,
    taken: ResMut<'w, Occupancy>,
    pub domain: Res<'w, DefaultDomain>,
    pub problems: ResMut<'w, Problems>,
}

impl ParticleSpawner<'_, '_> {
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
    pub fn walls(&self, body: Entity, bounds: Aabb) -> Vec<&Collider> {
        let layers = self.layers(body);
        self.domain.collision.colliders.around(bounds).filter(|collider| collider.layers.meets(layers)).collect()
    }

    /// Drops the places that are in a wall or within `gap` spacings of a particle that `body` meets. Where
    /// some of them are inside a container, those that stick out of it go too.
    pub fn keep_free(&mut self, body: Entity, places: &mut Vec<Vec3>, gap: f32) {
        let spacing = self.domain.params.spacing;
        let bounds = Aabb::around(places.iter().copied()).grown(spacing);
        let walls = self.walls(body, bounds);
        if places.iter().any(|&place| is_in_container(&walls, place)) {
            places.retain(|&place| is_in_container(&walls, place));
        }
        places.retain(|&place| !is_in_wall(&walls, place, spacing));
        self.find_particles(body, bounds);
        places.retain(|&place| !self.taken.near.any_within(place, gap * spacing));
    }

    /// Finds room for the particles of a jet, each given as the way from the nozzle to its place.
    ///
    /// A place is taken if it is within `gap` spacings of a particle, or in a wall. If it `may_squeeze`, the particle then
    /// goes to the emptiest spot nearby.
    pub fn place_jet(&mut self, body: Entity, ways: &[[Vec3; 2]], gap: f32, may_squeeze: bool) -> Jet {
        let spacing = self.domain.params.spacing;
        let bounds = Aabb::around(ways.iter().flatten().copied()).grown((1.0 + MAX_NUDGE) * spacing);
        self.find_particles(body, bounds);
        let (mut near, solids) = (std::mem::take(&mut self.taken.near), std::mem::take(&mut self.taken.solids));
        let walls = self.walls(body, bounds);
        let is_held = ways.iter().any(|&[_, end]| is_in_container(&walls, end));
        let is_reachable = |from: Vec3, place: Vec3| {
            (!is_held || is_in_container(&walls, place))
                && !is_in_wall(&walls, place, spacing)
                && !self.is_walled_off(&walls, from, place)
                && !solids.any_within(place, MIN_SOLID_GAP * spacing)
                && !passes_through(&solids, from, place, spacing)
        };
        let (free, mut blocked): (Vec<[Vec3; 2]>, Vec<_>) =
            ways.iter().partition(|&&[from, end]| !near.any_within(end, gap * spacing) && is_reachable(from, end));
        let mut places = Vec::from_iter(free.iter().map(|&[_, end]| end));
        let (covered, mut crowded_out) = (blocked.len(), 0);
        blocked.truncate(if may_squeeze { covered } else { 0 });
        if !blocked.is_empty() {
            places.iter().for_each(|&place| near.insert(place));
        }
        for [from, end] in blocked {
            let emptiest_around = |centre: Vec3| {
                let mut spots = nudges().map(|nudge| centre + nudge * spacing).map(|it| (near.gap(it, spacing), it));
                spots.sort_by(|a, b| b.0.total_cmp(&a.0));
                spots.into_iter().find(|&(_, spot)| is_reachable(from, spot))
            };
            // A fast jet may have met a wall within the tick.
            let spots = [end, from].into_iter().filter_map(emptiest_around);
            match spots.clone().find(|&(gap, _)| gap >= MIN_FLUID_GAP * spacing) {
                Some((_, spot)) => {
                    near.insert(spot);
                    places.push(spot);
                }
                None => crowded_out += spots.take(1).count(),
            }
        }
        (self.taken.near, self.taken.solids) = (near, solids);
        Jet { places, covered, crowded_out }
    }

    /// Lists the particles in a box that `body` meets, and the places that are promised there.
    fn find_particles(&mut self, body: Entity, bounds: Aabb) {
        let (spacing, layers) = (self.domain.params.spacing, self.layers(body));
        let (mut near, mut solids) = (std::mem::take(&mut self.taken.near), std::mem::take(&mut self.taken.solids));
        near.reset(spacing);
        solids.reset(spacing);
        let is_met =
            |other: Entity, point: Vec3| bounds.contains(point) && (other == body || self.layers(other).meets(layers));
        for (_, at, phase) in self.particles.iter().filter(|(particle, at, _)| is_met(particle.body, at.0)) {
            near.insert(at.0);
            if phase == Some(&Phase::Solid) {
                solids.insert(at.0);
            }
        }
        let buried = self
            .coarse
            .iter()
            .flat_map(|(particle, at, coarse)| coarse.offsets().map(|offset| (particle.body, at.0 + offset * spacing)));
        let deep = self
            .merged
            .iter()
            .flat_map(|(particle, at)| MergedFluid::offsets().map(|offset| (particle.body, at.0 + offset * spacing)));
        let taken = self.taken.promised.iter().copied().chain(buried).chain(deep);
        taken.filter(|&(other, point)| is_met(other, point)).for_each(|(_, point)| near.insert(point));
        (self.taken.near, self.taken.solids) = (near, solids);
    }

    /// Whether one of the `walls` stands between two points.
    pub fn is_walled_off(&self, walls: &[&Collider], from: Vec3, to: Vec3) -> bool {
        walls.iter().any(|collider| collider.parts(from, to, self.domain.params.spacing))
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
    pub fn spawn(
        &mut self,
        body: Entity,
        birth: ParticleBundle,
        places: &[Vec3],
        velocity: impl Fn(Vec3) -> Vec3,
    ) -> bool {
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

    pub fn spawn_coarse(
        &mut self,
        body: Entity,
        birth: ParticleBundle,
        coarse: CoarseSolid,
        place: Vec3,
        velocity: Vec3,
    ) {
        self.taken.promised.extend(coarse.offsets().map(|offset| (body, place + offset * self.domain.params.spacing)));
        let motion = (ParticlePosition(place), ParticleVelocity(velocity));
        self.commands.spawn((Particle { body }, motion, birth.times(coarse.cells()), coarse));
    }
}

fn is_in_container(walls: &[&Collider], place: Vec3) -> bool {
    walls.iter().any(|tank| tank.is_container && tank.form().contains(tank.to_local(place)))
}

fn is_in_wall(walls: &[&Collider], place: Vec3, spacing: f32) -> bool {
    walls.iter().any(|collider| {
        let (form, local) = (collider.form(), collider.to_local(place));
        form.is_near(local, WALL_GAP * spacing) || collider.is_solid() && form.contains(local)
    })
}

/// Whether a way leads between the particles of a solid, which it passes at 0.71 spacings at most.
fn passes_through(solids: &HashGrid, from: Vec3, to: Vec3, spacing: f32) -> bool {
    let steps = (2.0 * from.distance(to) / spacing).ceil() as u32;
    (1..steps).any(|step| solids.any_within(from.lerp(to, step as f32 / steps as f32), MIN_SOLID_GAP * spacing))
}

/// No move, and moves towards the faces and the corners of a cube, in spacings.
fn nudges() -> [Vec3; 15] {
    let faces = Vec3::AXES.into_iter().flat_map(|axis| [axis, -axis]);
    let mut directions = [Vec3::ZERO].into_iter().chain(faces).chain(MergedFluid::offsets().map(Vec3::normalize));
    std::array::from_fn(|_| directions.next().unwrap_or_default() * MAX_NUDGE)
}
