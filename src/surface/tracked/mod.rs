//! Surface tracking for living skins: one surface of surfels for a body in any phase (Keiser 2006).
//!
//! While the body is firm it is a skin like any other. Otherwise each frame advects the surfels with the particles,
//! relaxes the soft ones, and binds them to a new rig of the particles as they then lie. A large surface relaxes a slab
//! at a time, except where its particles are moving past each other.
//!
//! It runs in `FindSurfaces`, after the shape skins, whose surfels it takes over. It reads the colliders and the
//! [`ExtractedParticles`], marks those that it covers, and writes the [`SkinStore`](super::skin_store::SkinStore).

mod potentials;
pub(crate) mod relaxing;
#[cfg(test)]
mod tests;

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;
use rayon::prelude::*;

use self::potentials::{BodyParticles, MovingSurfel, WALL_SNAP};
use self::relaxing::{RelaxSchedule, Relaxer, SETTLING_STEPS, WallQueries};
use super::extract::{ExtractedParticle, ExtractedParticles};
use super::surfels::skin::Skin;
use super::surfels::skinning::Rig;
use super::surfels::surfel::Surfel;
use crate::geometry::SurfaceProjection;
use crate::math::simd::vector::SimdLevel;
use crate::math::union_find::UnionFind;
use crate::sim::collision::collider_set::Collider;
use crate::sim::sph::point_search::PointSearch;

/// The radius of a tracked surfel, in multiples of the distance between surfels.
const SURFEL_RADIUS: f32 = 1.35;
/// The distance between particles of two separate parts at which those start to share a surface, in spacings.
const FUSION_DISTANCE: f32 = 1.2;
/// The number of relaxation steps that a newly seeded surface takes at once.
const INITIAL_RELAX_STEPS: u32 = 14;
/// The approximate number of surfels that relax in a frame, unless that would take more than `MAX_RELAX_INTERVAL`
/// frames for them all.
const SURFELS_PER_FRAME: usize = 3000;
/// The greatest number of frames between two relaxations of an active surfel.
const MAX_RELAX_INTERVAL: usize = 10;
/// The change in the length of a joint's links at which the surface around it relaxes out of turn, in spacings.
const MAX_LENGTH_CHANGE: f32 = 0.2;
/// The fewest surfels that are worth a parallel task.
const MIN_SURFELS_PER_TASK: usize = 1024;

/// What a tracked surface keeps of one particle from step to step.
#[derive(Clone, Copy)]
struct ParticleRecord {
    /// Its index among the joints.
    joint: usize,
    /// The first joint of its connected part.
    part: usize,
    /// The number of its bonds that had torn.
    broken_bonds: u8,
    /// The number of further steps in which the surface around it may change.
    active_steps: u8,
    /// How far its links have stretched or shrunk since the surface around it last relaxed, in spacings.
    length_change: f32,
}

/// The surface of one body with a living skin.
pub(crate) struct TrackedSurface {
    pub skin: Skin,
    /// For each surfel, its [`MovingSurfel::settling_steps`] and whether it lies on a wall.
    surfel_states: Vec<(Option<u8>, bool)>,
    /// The record of each particle, by entity.
    records: EntityHashMap<ParticleRecord>,
    /// The simulated time at which it was last updated, in s.
    time: f64,
    /// The number of steps taken, which decides whose turn it is to relax.
    steps: usize,
}

/// The buffers that `track_surfaces` reuses from frame to frame.
#[derive(Default)]
pub(crate) struct TrackingScratch {
    search: PointSearch,
    relaxer: Relaxer,
    /// The last frame's surfels, where the particles have taken them.
    advected: Vec<Surfel>,
    /// The surfels as they relax, which start as copies of the advected ones.
    moving_surfels: Vec<MovingSurfel>,
}

impl TrackedSurface {
    pub(crate) fn new(body: Entity) -> Self {
        let mut skin = Skin::new(body, default());
        skin.is_irregular = true;
        Self { skin, surfel_states: Vec::new(), records: default(), time: f64::NAN, steps: 0 }
    }

    /// Replaces its own skin with the one that was sampled from the body's shape, and leaves that empty.
    pub(crate) fn take_shape_skin(&mut self, shape_skin: &mut Skin, extracted: &ExtractedParticles) {
        let joints = shape_skin.rig.joints.iter().enumerate().filter(|(_, joint)| !joint.is_lost);
        let record = |joint: usize| ParticleRecord {
            joint,
            part: 0,
            broken_bonds: extracted.particles[shape_skin.particle_index(joint)].broken_bonds,
            active_steps: 0,
            length_change: 0.0,
        };
        self.records = joints.map(|(index, joint)| (joint.entity, record(index))).collect();
        self.surfel_states = vec![(None, false); shape_skin.base.len()];
        self.skin = std::mem::replace(shape_skin, Skin::new(shape_skin.owner, default()));
        self.skin.is_irregular = true;
    }

    /// Whether the surface must take a step: a particle is new, lost or newly torn, or time has passed and one is soft
    /// or still active. Each particle comes with whether it is awake.
    pub(crate) fn needs_step(&mut self, particles: &[(ExtractedParticle, bool)], has_lost: bool, time: f64) -> bool {
        let is_later = std::mem::replace(&mut self.time, time) != time;
        let is_changing = |&(particle, is_awake): &(ExtractedParticle, bool)| {
            let record = particle.entity.and_then(|entity| self.records.get(&entity));
            record.is_none_or(|it| {
                it.broken_bonds != particle.broken_bonds
                    || is_later && (it.active_steps > 0 || is_awake && particle.softness > 0.0)
            })
        };
        has_lost || particles.iter().any(is_changing)
    }

    /// Takes one step: builds a new rig, advects and relaxes the surfels, and binds them to that rig.
    ///
    /// Each particle comes with whether it is awake. `spacing` is in m, and `pitch` is the distance between surfels in
    /// spacings.
    pub(crate) fn step(
        &mut self,
        particles: &[(ExtractedParticle, bool)],
        walls: &[&Collider],
        (spacing, pitch): (f32, f32),
        scratch: &mut TrackingScratch,
        path: SimdLevel,
    ) {
        let origin = particles.first().map_or(Vec3::ZERO, |(particle, _)| particle.position);
        let members = Vec::from_iter(
            particles.iter().filter_map(|(particle, _)| Some((particle.entity?, particle.position - origin))),
        );
        let are_apart =
            |a: usize, b: usize| particles[a].0.piece.zip(particles[b].0.piece).is_some_and(|(a, b)| a != b);
        let mut rig =
            Rig::new(&members, (spacing, Quat::IDENTITY), (&mut scratch.search, path), |a, b| !are_apart(a, b));
        let old = Vec::from_iter(members.iter().map(|(entity, _)| self.records.get(entity).copied()));
        let mut records = self.next_records(&mut rig, particles, &old);
        let active = Vec::from_iter(
            (0..particles.len()).map(|joint| rig.links(joint).chain([joint]).any(|it| records[it].active_steps > 0)),
        );
        let is_new = 2 * old.iter().flatten().count() < old.len() || self.surfel_states.is_empty();
        let (is_due, turns) = self.schedule_relaxation(&mut records, &active, is_new);
        let body_particles = BodyParticles::new(&rig, |joint| particles[joint].0.softness);

        let mut joint_map = vec![None; self.skin.rig.joints.len()];
        old.iter().enumerate().for_each(|(new, old)| old.iter().for_each(|old| joint_map[old.joint] = Some(new)));
        self.advect(origin, (&body_particles, &joint_map, &is_due), scratch);
        let TrackingScratch { relaxer, advected, moving_surfels, .. } = scratch;

        let nearest = |collider: &Collider, position: Vec3A, joint: usize, reach: f32| {
            let ([position, joint_position], mut best) = (
                [position, body_particles.position(joint)].map(|it| origin + Vec3::from(it) * spacing),
                None::<SurfaceProjection>,
            );
            let is_in_container = collider.depth_in_container(joint_position).is_some_and(|depth| depth >= 0.0);
            collider.faces_near([position, joint_position], is_in_container, reach * spacing, |face, _| {
                best = best.filter(|it| it.distance < face.distance).or(Some(face))
            });
            best.map(|face| SurfaceProjection { distance: face.distance / spacing, ..face })
        };
        let wall_of = |joint: usize| {
            let near = walls
                .iter()
                .filter(|it| active[joint] && it.bounds.grown(2.0 * spacing).contains(particles[joint].0.position));
            near.filter_map(|&it| Some((it, nearest(it, body_particles.position(joint), joint, 1.2)?)))
                .min_by(|a, b| a.1.distance.total_cmp(&b.1.distance))
        };
        let nearest_walls: Vec<_> = (0..particles.len()).into_par_iter().with_min_len(256).map(wall_of).collect();
        let walls = WallQueries {
            toward: &|joint| nearest_walls[joint].map(|(_, face)| -Vec3A::from(face.normal)),
            face: &|joint, position| nearest(nearest_walls[joint]?.0, position, joint, WALL_SNAP.0),
        };
        let is_new = is_new || moving_surfels.is_empty();
        let schedule = RelaxSchedule { active: &active, is_due: &is_due, interval: turns };
        for _ in 0..if is_new { INITIAL_RELAX_STEPS } else { 1 } {
            relaxer.step(moving_surfels, (&body_particles, schedule), walls, pitch, path);
        }

        let mut is_host = vec![false; particles.len()];
        moving_surfels.iter().for_each(|moving_surfel| is_host[moving_surfel.host] = true);
        (0..particles.len()).filter(|&joint| is_host[joint]).for_each(|joint| rig.add_bones_around(joint));
        let bones = rig.bone_map(&self.skin.rig, &joint_map);
        let surfel = |moving_surfel: &MovingSurfel| {
            let disc = || {
                Surfel::two_sided(
                    Vec3::from(moving_surfel.position) * spacing,
                    moving_surfel.normal.into(),
                    SURFEL_RADIUS * pitch * spacing,
                )
            };
            let mut surfel = moving_surfel.previous_index.map_or_else(disc, |number| advected[number as usize]);
            let is_kept = moving_surfel.previous_index.is_some() && !is_due[moving_surfel.host];
            let kept = is_kept.then(|| surfel.binding.renumbered(&bones)).flatten();
            surfel.binding = kept.unwrap_or_else(|| rig.binding(moving_surfel.host, surfel.centre.into()));
            surfel.color = moving_surfel.color;
            (surfel, (moving_surfel.settling_steps, moving_surfel.is_on_wall))
        };
        let (mut surfels, owner) = (std::mem::take(&mut self.skin.base), self.skin.owner);
        moving_surfels
            .par_iter()
            .with_min_len(MIN_SURFELS_PER_TASK)
            .map(surfel)
            .unzip_into_vecs(&mut surfels, &mut self.surfel_states);
        self.records = members.iter().map(|member| member.0).zip(records).collect();
        self.skin = Skin::new(owner, rig);
        self.skin.is_irregular = true;
        self.skin.set_surfels(surfels);
    }

    /// Moves the surfels with the particles, and makes [`MovingSurfel`]s of them relative to the new origin.
    /// `joint_map` gives each old joint's index among the new ones.
    fn advect(
        &self,
        origin: Vec3,
        (body_particles, joint_map, is_due): (&BodyParticles, &[Option<usize>], &[bool]),
        scratch: &mut TrackingScratch,
    ) {
        /// The host of a surfel whose particle has gone, or whose position is not finite.
        const LOST: usize = usize::MAX;
        let (painted, per_metre) = (self.skin.flattened(), body_particles.rig.spacing.recip());
        let advect = |(number, (surfel, &(settling_steps, is_on_wall))): (usize, (&Surfel, &(Option<u8>, bool)))| {
            let mut map = self.skin.to_world(&surfel.binding);
            map.translation -= Vec3A::from(origin);
            let surfel = surfel.transformed(map);
            let (position, normal) = (Vec3A::from(surfel.centre) * per_metre, surfel.normal().into());
            let host = joint_map[self.skin.rig.host(&surfel.binding)].filter(|_| position.is_finite());
            let host =
                host.map_or(LOST, |host| if is_due[host] { body_particles.nearest(host, position) } else { host });
            (
                surfel,
                MovingSurfel {
                    position,
                    normal,
                    color: surfel.color,
                    host,
                    settling_steps,
                    previous_index: Some(number as u32),
                    is_on_wall,
                },
            )
        };
        let all = painted.par_iter().zip(&self.surfel_states).enumerate().with_min_len(MIN_SURFELS_PER_TASK);
        all.map(advect).unzip_into_vecs(&mut scratch.advected, &mut scratch.moving_surfels);
        scratch.moving_surfels.retain(|moving_surfel| moving_surfel.host != LOST);
    }

    /// Returns around which of the `active` joints the surface relaxes in this frame, and the number of frames in which
    /// all of them get a turn.
    fn schedule_relaxation(
        &mut self,
        records: &mut [ParticleRecord],
        active: &[bool],
        is_new: bool,
    ) -> (Vec<bool>, u8) {
        let count = active.iter().filter(|&&is_active| is_active).count();
        let surfels = self.surfel_states.len() * count / active.len().max(1);
        let turns = if is_new { 1 } else { surfels.div_ceil(SURFELS_PER_FRAME).clamp(1, MAX_RELAX_INTERVAL) };
        self.steps += 1;
        // The joints are in the order of the grid, so each turn is a slab.
        let (mut rank, turn) = (0, self.steps % turns);
        let is_due = records.iter_mut().zip(active).map(|(record, &is_active)| {
            let is_due = is_active && (rank * turns / count == turn || record.length_change > MAX_LENGTH_CHANGE);
            (rank, record.length_change) =
                (rank + usize::from(is_active), if is_due { 0.0 } else { record.length_change });
            is_due
        });
        (is_due.collect(), turns as u8)
    }

    /// Returns each particle's record for this step, and drops the rig's links between parts that have not touched.
    fn next_records(
        &self,
        rig: &mut Rig,
        particles: &[(ExtractedParticle, bool)],
        old: &[Option<ParticleRecord>],
    ) -> Vec<ParticleRecord> {
        let mut parts = UnionFind::default();
        parts.reset(particles.len());
        for own in 0..particles.len() {
            for (other, offset) in rig.links(own).zip(rig.offsets(own)) {
                if offset.length() < FUSION_DISTANCE || old[own].zip(old[other]).is_some_and(|(a, b)| a.part == b.part)
                {
                    parts.union(own, other);
                }
            }
        }
        let parts = Vec::from_iter((0..particles.len()).map(|joint| parts.find(joint)));
        rig.prune_links(|_, a, b| parts[a] == parts[b]);
        rig.joints.iter_mut().for_each(|joint| joint.has_lost_link = false);
        let record =
            |(joint, (&(particle, is_awake), old)): (usize, (&(ExtractedParticle, bool), &Option<ParticleRecord>))| {
                let intact = old.filter(|old| {
                    old.broken_bonds == particle.broken_bonds && !self.skin.rig.joints[old.joint].has_lost_link
                });
                let resting = intact.filter(|_| !(is_awake && particle.softness > 0.0));
                let active_steps = resting.map_or(2 * SETTLING_STEPS, |old| old.active_steps.saturating_sub(1));
                let strain =
                    intact.map_or(f32::INFINITY, |old| old.length_change + self.skin.rig.max_length_change(old.joint));
                ParticleRecord {
                    joint,
                    part: parts[joint],
                    broken_bonds: particle.broken_bonds,
                    active_steps,
                    length_change: strain,
                }
            };
        particles.iter().zip(old).enumerate().map(record).collect()
    }
}
