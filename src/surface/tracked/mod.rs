//! One surface of surfels for a body in any state (Keiser 2006).
//!
//! While the body is firm it is a skin like any other. Otherwise each frame carries the surfels along, lets the soft
//! ones relax, and binds them to the particles as those then lie. A large surface relaxes a part at a time, except where
//! its particles are moving past each other.

mod potentials;
mod relaxing;
#[cfg(test)]
mod tests;

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;
use rayon::prelude::*;

use self::potentials::{BodyParticles, MOULD, MovingSurfel};
use self::relaxing::{LEAST_LINKS, Relaxer, Schedule, Walls, YOUTH};
use super::extract::{ExtractedParticle, ExtractedParticles};
use super::particle_skin::ParticleSkin;
use super::surfels::skin::Skin;
use super::surfels::skinning::Rig;
use super::surfels::store::SkinStore;
use super::surfels::surfel::Surfel;
use crate::geometry::SurfaceProjection;
use crate::math::simd::vector::SimdLevel;
use crate::math::union_find::UnionFind;
use crate::plugin::domain::DefaultDomain;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;
use crate::sim::sph::point_search::PointSearch;

/// A surfel's radius, in pitches.
const RADIUS: f32 = 1.35;
/// Two parts share a surface from when particles of both come this near, in spacings.
const TOUCHING: f32 = 1.2;
/// The steps that a surface gets at once when it has just been sown.
const FIRST_STEPS: u32 = 14;
/// About so many surfels relax in a frame, as long as each has its turn within so many frames.
const SURFELS_PER_FRAME: usize = 3000;
const MAX_TURNS: usize = 10;
/// The surface around a joint relaxes out of turn once a link of it has changed its length by this many spacings.
const MAX_STRAIN: f32 = 0.2;
/// The fewest surfels that are worth a thread.
const JOB: usize = 1024;

#[derive(Clone, Copy)]
struct Record {
    /// Its place among the joints.
    joint: usize,
    /// The first joint of its part.
    part: usize,
    severed: u8,
    /// For so many more steps the surface around it may change.
    unrest: u8,
    /// How far its links have stretched or shrunk since the surface around it last relaxed, in spacings.
    strain: f32,
}

pub(crate) struct TrackedSurface {
    pub skin: Skin,
    /// For each surfel, its youth and whether it lies on a wall.
    states: Vec<(Option<u8>, bool)>,
    records: EntityHashMap<Record>,
    /// Of its last step, in simulated s.
    time: f64,
    steps: usize,
}

#[derive(Default)]
pub(crate) struct Scratch {
    search: PointSearch,
    relaxer: Relaxer,
    /// The last frame's surfels where the particles have taken them, and the same as they move on.
    carried: Vec<Surfel>,
    specks: Vec<MovingSurfel>,
}

pub(super) fn track_surfaces(
    (store, mut extracted): (ResMut<SkinStore>, ResMut<ExtractedParticles>),
    mut scratch: Local<Scratch>,
    styles: Query<(Entity, &ParticleSkin)>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let SkinStore { living, models, .. } = store.into_inner();
    living.retain(|&body, _| styles.get(body).is_ok_and(|(_, style)| style.is_living));
    for (body, style) in styles.iter().filter(|(_, style)| style.is_living) {
        let own = living.entry(body).or_insert_with(|| TrackedSurface::new(body));
        let index = particles.sources.index_of(body);
        own.skin.is_dormant = index.is_none();
        let Some(index) = index else { continue };
        for model in models.iter_mut().filter(|model| model.skin.owner == body && !model.skin.whole.is_empty()) {
            own.adopt(&mut model.skin, &extracted);
        }
        let slots = Vec::from_iter(
            (0..extracted.motes.len())
                .filter(|&it| extracted.motes[it].entity.is_some() && extracted.motes[it].body as usize == index),
        );
        let layers = particles.sources[index].layers;
        let walls =
            Vec::from_iter(colliders.near().map(|it| it.1).filter(|it| it.layers.meets(layers) && !it.is_deforming()));
        let pitch = style.check().map_or(ParticleSkin::living().detail, |()| style.detail).max(2.0).recip();
        params.on_solver_threads(|| {
            let has_lost = own.skin.ride(&extracted, particles);
            let motes = Vec::from_iter(slots.iter().map(|&slot| (extracted.motes[slot], slot < particles.count)));
            if own.is_restless(&motes, has_lost, extracted.time) {
                own.renew(&motes, &walls, (params.spacing, pitch), &mut scratch, params.path);
                own.skin.ride(&extracted, particles);
            } else {
                own.skin.resample();
            }
        });
        for joint in (0..own.skin.rig.joints.len()).filter(|&joint| !own.skin.rig.joints[joint].is_lost) {
            let mote = &mut extracted.motes[own.skin.slot(joint)];
            mote.is_skinned = own.skin.rig.links(joint).len() >= LEAST_LINKS;
            mote.is_covered = true;
        }
    }
}

impl TrackedSurface {
    fn new(body: Entity) -> Self {
        let mut skin = Skin::new(body, default());
        skin.is_irregular = true;
        Self { skin, states: Vec::new(), records: default(), time: f64::NAN, steps: 0 }
    }

    /// Takes over the surface that a body was filled with, in the place of its own.
    fn adopt(&mut self, model: &mut Skin, extracted: &ExtractedParticles) {
        let joints = model.rig.joints.iter().enumerate().filter(|(_, joint)| !joint.is_lost);
        let record = |joint: usize| Record {
            joint,
            part: 0,
            severed: extracted.motes[model.slot(joint)].severed,
            unrest: 0,
            strain: 0.0,
        };
        self.records = joints.map(|(index, joint)| (joint.entity, record(index))).collect();
        self.states = vec![(None, false); model.whole.len()];
        self.skin = std::mem::replace(model, Skin::new(model.owner, default()));
        self.skin.is_irregular = true;
    }

    /// Each mote comes with whether it is awake.
    fn is_restless(&mut self, motes: &[(ExtractedParticle, bool)], has_lost: bool, time: f64) -> bool {
        let is_later = std::mem::replace(&mut self.time, time) != time;
        let stirs = |&(mote, is_awake): &(ExtractedParticle, bool)| {
            let record = mote.entity.and_then(|entity| self.records.get(&entity));
            record.is_none_or(|it| {
                it.severed != mote.severed || is_later && (it.unrest > 0 || is_awake && mote.softness > 0.0)
            })
        };
        has_lost || motes.iter().any(stirs)
    }

    fn renew(
        &mut self,
        motes: &[(ExtractedParticle, bool)],
        walls: &[&Collider],
        (spacing, pitch): (f32, f32),
        scratch: &mut Scratch,
        path: SimdLevel,
    ) {
        let origin = motes.first().map_or(Vec3::ZERO, |(mote, _)| mote.position);
        let members = Vec::from_iter(motes.iter().filter_map(|(mote, _)| Some((mote.entity?, mote.position - origin))));
        let are_apart = |a: usize, b: usize| motes[a].0.piece.zip(motes[b].0.piece).is_some_and(|(a, b)| a != b);
        let mut rig =
            Rig::new(&members, (spacing, Quat::IDENTITY), (&mut scratch.search, path), |a, b| !are_apart(a, b));
        let old = Vec::from_iter(members.iter().map(|(entity, _)| self.records.get(entity).copied()));
        let mut records = self.next_records(&mut rig, motes, &old);
        let active = Vec::from_iter(
            (0..motes.len()).map(|joint| rig.links(joint).chain([joint]).any(|it| records[it].unrest > 0)),
        );
        let is_new = 2 * old.iter().flatten().count() < old.len() || self.states.is_empty();
        let (is_due, turns) = self.take_turns(&mut records, &active, is_new);
        let matter = BodyParticles::new(&rig, |joint| motes[joint].0.softness);

        let mut hosts = vec![None; self.skin.rig.joints.len()];
        old.iter().enumerate().for_each(|(new, old)| old.iter().for_each(|old| hosts[old.joint] = Some(new)));
        self.carry(origin, (&matter, &hosts, &is_due), scratch);
        let Scratch { relaxer, carried, specks, .. } = scratch;

        let nearest = |collider: &Collider, place: Vec3A, joint: usize, reach: f32| {
            let ([place, inner], mut best) =
                ([place, matter.place(joint)].map(|it| origin + Vec3::from(it) * spacing), None::<SurfaceProjection>);
            let is_in_tank = collider.depth_in_tank(inner).is_some_and(|depth| depth >= 0.0);
            collider.faces_near([place, inner], is_in_tank, reach * spacing, |face, _| {
                best = best.filter(|it| it.distance < face.distance).or(Some(face))
            });
            best.map(|face| SurfaceProjection { distance: face.distance / spacing, ..face })
        };
        let wall_of = |joint: usize| {
            let near = walls
                .iter()
                .filter(|it| active[joint] && it.bounds.grown(2.0 * spacing).contains(motes[joint].0.position));
            near.filter_map(|&it| Some((it, nearest(it, matter.place(joint), joint, 1.2)?)))
                .min_by(|a, b| a.1.distance.total_cmp(&b.1.distance))
        };
        let beside: Vec<_> = (0..motes.len()).into_par_iter().with_min_len(256).map(wall_of).collect();
        let walls = Walls {
            toward: &|joint| beside[joint].map(|(_, face)| -Vec3A::from(face.normal)),
            face: &|joint, place| nearest(beside[joint]?.0, place, joint, MOULD.0),
        };
        let is_new = is_new || specks.is_empty();
        let schedule = Schedule { active: &active, is_due: &is_due, turns };
        for _ in 0..if is_new { FIRST_STEPS } else { 1 } {
            relaxer.step(specks, (&matter, schedule), walls, pitch, path);
        }

        let mut is_host = vec![false; motes.len()];
        specks.iter().for_each(|speck| is_host[speck.host] = true);
        (0..motes.len()).filter(|&joint| is_host[joint]).for_each(|joint| rig.add_bones_around(joint));
        let bones = rig.bones_for(&self.skin.rig, &hosts);
        let surfel = |speck: &MovingSurfel| {
            let disc =
                || Surfel::disc(Vec3::from(speck.place) * spacing, speck.normal.into(), RADIUS * pitch * spacing);
            let mut surfel = speck.origin.map_or_else(disc, |number| carried[number as usize]);
            let is_kept = speck.origin.is_some() && !is_due[speck.host];
            let kept = is_kept.then(|| surfel.binding.renumbered(&bones)).flatten();
            surfel.binding = kept.unwrap_or_else(|| rig.binding(speck.host, surfel.centre.into()));
            surfel.color = speck.color;
            (surfel, (speck.youth, speck.is_on_wall))
        };
        let (mut surfels, owner) = (std::mem::take(&mut self.skin.whole), self.skin.owner);
        specks.par_iter().with_min_len(JOB).map(surfel).unzip_into_vecs(&mut surfels, &mut self.states);
        self.records = members.iter().map(|member| member.0).zip(records).collect();
        self.skin = Skin::new(owner, rig);
        self.skin.is_irregular = true;
        self.skin.wear(surfels);
    }

    /// Moves the surfels with the particles, and makes specks of them about a new `origin`. `hosts` gives each old
    /// joint's place among the new ones.
    fn carry(
        &self,
        origin: Vec3,
        (matter, hosts, is_due): (&BodyParticles, &[Option<usize>], &[bool]),
        scratch: &mut Scratch,
    ) {
        const LOST: usize = usize::MAX;
        let (worn, per_metre) = (self.skin.flattened(), matter.rig.spacing.recip());
        let carry = |(number, (surfel, &(youth, is_on_wall))): (usize, (&Surfel, &(Option<u8>, bool)))| {
            let mut map = self.skin.map(&surfel.binding);
            map.translation -= Vec3A::from(origin);
            let surfel = surfel.moved(map);
            let (place, normal) = (Vec3A::from(surfel.centre) * per_metre, surfel.normal().into());
            let host = hosts[self.skin.rig.host(&surfel.binding)].filter(|_| place.is_finite());
            let host = host.map_or(LOST, |host| if is_due[host] { matter.nearest(host, place) } else { host });
            (
                surfel,
                MovingSurfel {
                    place,
                    normal,
                    color: surfel.color,
                    host,
                    youth,
                    origin: Some(number as u32),
                    is_on_wall,
                },
            )
        };
        let all = worn.par_iter().zip(&self.states).enumerate().with_min_len(JOB);
        all.map(carry).unzip_into_vecs(&mut scratch.carried, &mut scratch.specks);
        scratch.specks.retain(|speck| speck.host != LOST);
    }

    /// Says around which of the `active` joints the surface relaxes in this frame, and in how many frames all do.
    fn take_turns(&mut self, records: &mut [Record], active: &[bool], is_new: bool) -> (Vec<bool>, u8) {
        let count = active.iter().filter(|&&is_active| is_active).count();
        let surfels = self.states.len() * count / active.len().max(1);
        let turns = if is_new { 1 } else { surfels.div_ceil(SURFELS_PER_FRAME).clamp(1, MAX_TURNS) };
        self.steps += 1;
        // The joints are in the order of the grid, so each turn is a slab.
        let (mut rank, turn) = (0, self.steps % turns);
        let is_due = records.iter_mut().zip(active).map(|(record, &is_active)| {
            let is_due = is_active && (rank * turns / count == turn || record.strain > MAX_STRAIN);
            (rank, record.strain) = (rank + usize::from(is_active), if is_due { 0.0 } else { record.strain });
            is_due
        });
        (is_due.collect(), turns as u8)
    }

    /// Also drops the links between parts that have not touched.
    fn next_records(&self, rig: &mut Rig, motes: &[(ExtractedParticle, bool)], old: &[Option<Record>]) -> Vec<Record> {
        let mut parts = UnionFind::default();
        parts.reset(motes.len());
        for own in 0..motes.len() {
            for (other, offset) in rig.links(own).zip(rig.offsets(own)) {
                if offset.length() < TOUCHING || old[own].zip(old[other]).is_some_and(|(a, b)| a.part == b.part) {
                    parts.link(own, other);
                }
            }
        }
        let parts = Vec::from_iter((0..motes.len()).map(|joint| parts.first(joint)));
        rig.prune(|_, a, b| parts[a] == parts[b]);
        rig.joints.iter_mut().for_each(|joint| joint.is_bare = false);
        let record = |(joint, (&(mote, is_awake), old)): (usize, (&(ExtractedParticle, bool), &Option<Record>))| {
            let whole = old.filter(|old| old.severed == mote.severed && !self.skin.rig.joints[old.joint].is_bare);
            let calm = whole.filter(|_| !(is_awake && mote.softness > 0.0));
            let unrest = calm.map_or(2 * YOUTH, |old| old.unrest.saturating_sub(1));
            let strain = whole.map_or(f32::INFINITY, |old| old.strain + self.skin.rig.strain(old.joint));
            Record { joint, part: parts[joint], severed: mote.severed, unrest, strain }
        };
        motes.iter().zip(old).enumerate().map(record).collect()
    }
}
