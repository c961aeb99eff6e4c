//! Finds where there is room for new particles, and spawns them.
//!
//! Bodies, emitters and air bands all spawn through `ParticleSpawner`. It tests positions against the domain's
//! colliders, and against a hash grid of the particles nearby, which it builds from their components. Commands are
//! deferred, so it also remembers the positions that the running system has already used. It enforces the limit on the
//! number of particles.

use bevy::ecs::bundle::NoBundleEffect;
use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::{HashGrid, MAX_PARTICLES};
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::bare::{BareParticle, BareRule, IsParticle};
use crate::plugin::particles::sources::DefaultLayers;
use crate::plugin::particles::{
    CoarseSolid, MergedFluid, Particle, ParticleBundle, ParticlePosition, ParticleVelocity, Phase,
};
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;
use crate::sim::tuning::{JET_FLUID_CLEARANCE, JET_SOLID_CLEARANCE, MAX_JET_NUDGE, SPAWN_COLLIDER_CLEARANCE};

/// The result of placing one tick's length of a jet.
pub(crate) struct JetPlacement {
    /// The positions at which to spawn particles, in the world.
    pub positions: Vec<Vec3>,
    /// The number of particles whose own positions were occupied or out of reach.
    pub blocked_count: usize,
    /// The number of particles that were left out only because the liquid is too dense.
    pub crowded_count: usize,
}

/// The buffers in which [`ParticleSpawner`] records where particles are. They are kept to reuse their memory.
#[derive(Resource, Default)]
pub(crate) struct Occupancy {
    /// The positions of all the particles in the box that was last searched.
    nearby: HashGrid,
    /// The positions of the solid particles in the box that was last searched.
    solids: HashGrid,
    /// The body and the position of each particle that the running system has spawned, which no query shows yet.
    pending: Vec<(Entity, Vec3)>,
}

/// A system parameter that tests positions for room and spawns particles there.
#[derive(SystemParam)]
pub(crate) struct ParticleSpawner<'w, 's> {
    commands: Commands<'w, 's>,
    particles: Query<'w, 's, (&'static Particle, &'static ParticlePosition, Option<&'static Phase>), ThisDomain>,
    coarse: Query<'w, 's, (&'static Particle, &'static ParticlePosition, &'static CoarseSolid), ThisDomain>,
    merged: Query<'w, 's, (&'static Particle, &'static ParticlePosition), (With<MergedFluid>, ThisDomain)>,
    /// The particles of all domains, which share one limit on their number.
    all: Query<'w, 's, (), IsParticle>,
    bare: Query<'w, 's, (Entity, &'static BareParticle), ThisDomain>,
    bare_rule: DomainResMut<'w, BareRule>,
    layers: Query<'w, 's, &'static ParticleLayers>,
    default_layers: Res<'w, DefaultLayers>,
    occupancy: ResMut<'w, Occupancy>,
    pub domain: DomainRes<'w, Domain>,
    pub problems: ResMut<'w, Problems>,
}

impl ParticleSpawner<'_, '_> {
    /// Forgets the positions that the last system used. Call it once in a system, before any other method.
    pub fn begin(&mut self) {
        self.occupancy.pending.clear();
        // An emitter needs far less memory than filling a body did.
        self.occupancy.pending.shrink_to(4096);
    }

    /// The collision layers of a body's particles.
    fn layers(&self, body: Entity) -> ParticleLayers {
        self.layers.get(body).copied().unwrap_or(self.default_layers.0)
    }

    /// The colliders that overlap a box and whose layers meet the body's.
    pub fn colliders_in(&self, body: Entity, bounds: Aabb) -> Vec<&Collider> {
        let layers = self.layers(body);
        self.domain.collision.colliders.overlapping(bounds).filter(|collider| collider.layers.meets(layers)).collect()
    }

    /// Removes the positions that are in a collider, or within `gap` spacings of a particle whose layers meet the
    /// body's. If some of the positions are inside a container, those outside any container are removed too.
    pub fn retain_free(&mut self, body: Entity, positions: &mut Vec<Vec3>, gap: f32) {
        let spacing = self.domain.params.spacing;
        let bounds = Aabb::from_points(positions.iter().copied()).grown(spacing);
        let colliders = self.colliders_in(body, bounds);
        if positions.iter().any(|&position| is_in_container(&colliders, position)) {
            positions.retain(|&position| is_in_container(&colliders, position));
        }
        positions.retain(|&position| !is_in_collider(&colliders, position, spacing));
        self.build_occupancy(body, bounds);
        positions.retain(|&position| !self.occupancy.nearby.any_within(position, gap * spacing));
    }

    /// Finds room for the particles of a jet. Each is given as the segment from the nozzle to its own position.
    ///
    /// A position is blocked if it is within `gap` spacings of a particle, or if a collider or a solid is there or on
    /// the way. If it `may_squeeze`, the particle then goes to the emptiest spot nearby.
    pub fn place_jet(&mut self, body: Entity, segments: &[[Vec3; 2]], gap: f32, may_squeeze: bool) -> JetPlacement {
        let spacing = self.domain.params.spacing;
        let bounds = Aabb::from_points(segments.iter().flatten().copied()).grown((1.0 + MAX_JET_NUDGE) * spacing);
        self.build_occupancy(body, bounds);
        let (mut nearby, solids) =
            (std::mem::take(&mut self.occupancy.nearby), std::mem::take(&mut self.occupancy.solids));
        let colliders = self.colliders_in(body, bounds);
        let is_in_a_container = segments.iter().any(|&[_, end]| is_in_container(&colliders, end));
        let is_reachable = |from: Vec3, position: Vec3| {
            (!is_in_a_container || is_in_container(&colliders, position))
                && !is_in_collider(&colliders, position, spacing)
                && !self.is_segment_blocked(&colliders, from, position)
                && !solids.any_within(position, JET_SOLID_CLEARANCE * spacing)
                && !crosses_solid(&solids, from, position, spacing)
        };
        let (free, mut blocked): (Vec<[Vec3; 2]>, Vec<_>) = segments
            .iter()
            .partition(|&&[from, end]| !nearby.any_within(end, gap * spacing) && is_reachable(from, end));
        let mut positions = Vec::from_iter(free.iter().map(|&[_, end]| end));
        let (covered, mut crowded_out) = (blocked.len(), 0);
        blocked.truncate(if may_squeeze { covered } else { 0 });
        if !blocked.is_empty() {
            positions.iter().for_each(|&position| nearby.insert(position));
        }
        for [from, end] in blocked {
            let emptiest_around = |center: Vec3| {
                let mut spots =
                    nudges().map(|nudge| center + nudge * spacing).map(|it| (nearby.nearest_distance(it, spacing), it));
                spots.sort_by(|a, b| b.0.total_cmp(&a.0));
                spots.into_iter().find(|&(_, spot)| is_reachable(from, spot))
            };
            // A fast jet may have hit a wall within the tick, so also search around the nozzle.
            let spots = [end, from].into_iter().filter_map(emptiest_around);
            match spots.clone().find(|&(gap, _)| gap >= JET_FLUID_CLEARANCE * spacing) {
                Some((_, spot)) => {
                    nearby.insert(spot);
                    positions.push(spot);
                }
                None => crowded_out += spots.take(1).count(),
            }
        }
        (self.occupancy.nearby, self.occupancy.solids) = (nearby, solids);
        JetPlacement { positions, blocked_count: covered, crowded_count: crowded_out }
    }

    /// Fills the hash grids with the particles in a box whose layers meet the body's, including those that this system
    /// has just spawned. A coarse or merged particle also adds all the positions that it stands for.
    fn build_occupancy(&mut self, body: Entity, bounds: Aabb) {
        let (spacing, layers) = (self.domain.params.spacing, self.layers(body));
        let (mut nearby, mut solids) =
            (std::mem::take(&mut self.occupancy.nearby), std::mem::take(&mut self.occupancy.solids));
        nearby.reset(spacing);
        solids.reset(spacing);
        let is_relevant =
            |other: Entity, point: Vec3| bounds.contains(point) && (other == body || self.layers(other).meets(layers));
        for (_, position, phase) in
            self.particles.iter().filter(|(particle, position, _)| is_relevant(particle.body, position.0))
        {
            nearby.insert(position.0);
            if phase == Some(&Phase::Solid) {
                solids.insert(position.0);
            }
        }
        let coarse_sites = self.coarse.iter().flat_map(|(particle, position, coarse)| {
            coarse.offsets().map(|offset| (particle.body, position.0 + offset * spacing))
        });
        let merged_sites = self.merged.iter().flat_map(|(particle, position)| {
            MergedFluid::offsets().map(|offset| (particle.body, position.0 + offset * spacing))
        });
        let bare = self.bare.iter().map(|(entity, bare)| (bare.body, bare.motion(entity, &self.domain.particles).0));
        let occupied = self.occupancy.pending.iter().copied().chain(coarse_sites).chain(bare).chain(merged_sites);
        occupied.filter(|&(other, point)| is_relevant(other, point)).for_each(|(_, point)| nearby.insert(point));
        (self.occupancy.nearby, self.occupancy.solids) = (nearby, solids);
    }

    /// Whether one of the `colliders` stands between two points.
    pub fn is_segment_blocked(&self, colliders: &[&Collider], from: Vec3, to: Vec3) -> bool {
        colliders.iter().any(|collider| collider.separates(from, to, self.domain.params.spacing))
    }

    /// The number of particles that a body or an emitter has.
    pub fn count_of(&self, body: Entity) -> usize {
        self.particles.iter().filter(|it| it.0.body == body).count()
            + self.bare.iter().filter(|it| it.1.body == body).count()
    }

    /// Whether this many more particles stay within the limit on their number. If not, it reports an error for the
    /// body.
    pub fn check_capacity(&mut self, body: Entity, count: usize) -> bool {
        let total = count.saturating_add(self.all.iter().len() + self.occupancy.pending.len());
        if total > MAX_PARTICLES {
            let cause = || {
                format!(
                    "it would bring the particles to {total}, and the limit is {MAX_PARTICLES}; use a wider spacing"
                )
            };
            self.problems.over_limit(body, "count", cause);
        }
        total <= MAX_PARTICLES
    }

    /// Spawns a particle at each position, with the velocity that `velocity` gives there. If they would exceed the
    /// limit on particles, it spawns none and returns false.
    pub fn spawn(
        &mut self,
        body: Entity,
        bundle: ParticleBundle,
        positions: &[Vec3],
        velocity: impl Fn(Vec3) -> Vec3,
    ) -> bool {
        if self.bare_rule.admits(body, &bundle) {
            let bare = |position: Vec3| BareParticle { body, bundle, motion: Some((position, velocity(position))) };
            return self.spawn_bundles(body, positions, |index| bare(positions[index]));
        }
        self.spawn_each(body, positions, |index| (ParticleVelocity(velocity(positions[index])), bundle))
    }

    /// Spawns a particle at each position, with the bundle that `components` gives for its index. If they would exceed
    /// the limit on particles, it spawns none and returns false.
    pub fn spawn_each<B>(&mut self, body: Entity, positions: &[Vec3], components: impl Fn(usize) -> B) -> bool
    where
        B: Bundle<Effect: NoBundleEffect>,
    {
        self.spawn_bundles(body, positions, |index| {
            (Particle { body }, ParticlePosition(positions[index]), components(index))
        })
    }

    /// Spawns the whole bundle that `particle` gives for the index of each position, or none if they are too many.
    fn spawn_bundles<B>(&mut self, body: Entity, positions: &[Vec3], particle: impl Fn(usize) -> B) -> bool
    where
        B: Bundle<Effect: NoBundleEffect>,
    {
        if !self.check_capacity(body, positions.len()) {
            return false;
        }
        self.occupancy.pending.extend(positions.iter().map(|&position| (body, position)));
        self.commands.spawn_batch(Vec::from_iter((0..positions.len()).map(particle)));
        true
    }

    /// Spawns one coarse particle of a solid, with the mass and the volume of all those that it stands for.
    pub fn spawn_coarse(
        &mut self,
        body: Entity,
        bundle: ParticleBundle,
        coarse: CoarseSolid,
        position: Vec3,
        velocity: Vec3,
    ) {
        self.occupancy
            .pending
            .extend(coarse.offsets().map(|offset| (body, position + offset * self.domain.params.spacing)));
        let motion = (ParticlePosition(position), ParticleVelocity(velocity));
        self.commands.spawn((Particle { body }, motion, bundle.scaled(coarse.cells()), coarse));
    }
}

/// Whether a position is inside any of the colliders that are containers.
fn is_in_container(colliders: &[&Collider], position: Vec3) -> bool {
    colliders.iter().any(|container| container.is_container && container.shape().contains(container.to_local(position)))
}

/// Whether a position is inside a solid collider, or too near to the surface of any collider.
fn is_in_collider(colliders: &[&Collider], position: Vec3, spacing: f32) -> bool {
    colliders.iter().any(|collider| {
        let (shape, local) = (collider.shape(), collider.to_local(position));
        shape.is_near(local, SPAWN_COLLIDER_CLEARANCE * spacing) || collider.is_solid() && shape.contains(local)
    })
}

/// Whether a segment passes between the particles of a solid. Such a segment comes within 0.71 spacings of one of them.
fn crosses_solid(solids: &HashGrid, from: Vec3, to: Vec3, spacing: f32) -> bool {
    let steps = (2.0 * from.distance(to) / spacing).ceil() as u32;
    (1..steps).any(|step| solids.any_within(from.lerp(to, step as f32 / steps as f32), JET_SOLID_CLEARANCE * spacing))
}

/// The displacements to try for a squeezed particle, in spacings: none, and towards the faces and the corners of a
/// cube.
fn nudges() -> [Vec3; 15] {
    let faces = Vec3::AXES.into_iter().flat_map(|axis| [axis, -axis]);
    let mut directions = [Vec3::ZERO].into_iter().chain(faces).chain(MergedFluid::offsets().map(Vec3::normalize));
    std::array::from_fn(|_| directions.next().unwrap_or_default() * MAX_JET_NUDGE)
}
