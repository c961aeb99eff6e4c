//! Particles that share a rest shape, with everything that their motion needs.

use bevy::ecs::entity::EntityHashMap;
use rayon::prelude::*;

use super::damage::{CrackPlane, Damage};
use super::elastic::bonds::Bonds;
use super::elastic::forces::{Elasticity, ParticleState};
use super::lattice::forces::Lattice;
use super::material::SolidMaterial;
use super::particle::{SolidParticle, place_bits};
use super::rigid::RigidCluster;
use super::shell::mesh::Shell;
use super::shell::node::ShellNode;
use super::shell::triangles;
use super::stable_step;
use crate::config::substance::{ElasticModel, Substance};
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::SimdLevel;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::point_search::PointSearch;

/// Bonds that have lasted this many ticks are worth measuring for their true stable step.
const SETTLED: u32 = 20;

/// A shell's nodes heed the bonds that are shorter than this many spacings, and have this share of their weight.
const SPOKE: (f32, f32) = (1.5, 0.5);

/// What a particle's components say of its past.
pub(crate) type Marks<'a> = (Option<&'a Damage>, Option<&'a ShellNode>);

/// Memory that all castings use in turn.
#[derive(Default)]
pub(crate) struct Scratch {
    pub search: PointSearch,
    stiffnesses: Vec<f32>,
}

/// Each list has one entry for each member, unless it says otherwise.
#[derive(Default)]
pub(crate) struct SolidBody {
    pub number: u32,
    pub body: Option<Entity>,
    /// In order of their rest places, so that neighbours are near in memory.
    pub members: Vec<SolidParticle>,
    /// The members as this tick's query gave them.
    pub pending_particles: Vec<SolidParticle>,
    last_roll_call: Vec<SolidParticle>,
    /// In the working set.
    pub slots: Vec<u32>,
    pub bonds: Bonds,
    /// Whether some of those have broken since they were made.
    pub is_torn: bool,
    /// Ticks since they were made.
    pub age: u32,
    /// The connected pieces, counted from zero.
    pub pieces: Vec<u32>,
    /// Whether those have yet to be matched with their entities.
    pub has_new_pieces: bool,
    pub material: SolidMaterial,
    pub friction: f32,
    /// In Pa.
    pub stickiness: f32,
    /// The longest stable step of its elasticity in s, as it is and at its full stiffness.
    pub stable_step: f32,
    pub firm_step: f32,
    /// Those of rigid members are kept up to date only between substeps.
    pub motions: Vec<ParticleState>,
    /// What gravity, liquids and the game do to it in this substep, in m/s².
    pub external_accelerations: Vec<Vec3A>,
    /// The part of that which was the last divergence solve's.
    pub pressure_accelerations: Vec<Vec3A>,
    pub elasticity: Elasticity,
    /// Takes the place of bonds and elasticity in a lattice solid.
    pub lattice: Option<Box<Lattice>>,
    pub is_shell: bool,
    /// Those of a shell, by the places of their corners.
    pub triangles: Vec<[u32; 3]>,
    /// Takes the place of elasticity in one that is not rigid.
    pub shell: Option<Box<Shell>>,
    /// One for each connected cluster of rigid members.
    pub rigid: Vec<RigidCluster>,
    /// Whether a cluster has been split since the bonds were made.
    pub is_cracked: bool,
    /// What those splits have left, by member.
    pub new_scars: Vec<(usize, CrackPlane)>,
    /// Where each was at the start of the tick, while there are blades.
    pub starts: Vec<Vec3>,
    /// A rigid member's cluster, and its rest offset in m from that one's centre. Empty if there are none.
    levers: Vec<Option<(u32, Vec3)>>,
    /// Whether any member is not rigid.
    pub has_elastic: bool,
}

impl SolidBody {
    pub fn new(number: u32) -> Self {
        Self { number, ..default() }
    }

    /// Takes up the roll call and the substance.
    pub fn update<'a>(
        &mut self,
        substance: &Substance,
        spacing: f32,
        path: SimdLevel,
        scratch: &mut Scratch,
        marks: impl Fn(Entity) -> Marks<'a>,
    ) {
        let mut material = SolidMaterial::new(substance, spacing);
        material.model = if self.shell.is_some() { self.material.model } else { material.model };
        let mut is_outdated = self.is_torn || self.is_cracked || material != self.material;
        (self.material, self.friction, self.stickiness) = (material, substance.friction, substance.stickiness);
        if is_outdated || self.pending_particles != self.last_roll_call {
            self.last_roll_call.clone_from(&self.pending_particles);
            self.pending_particles.sort_by_cached_key(|member| {
                (member.size, (member.rest / spacing).round().as_ivec3().yzx().to_array(), place_bits(member.rest))
            });
            // The query's order also changes when a game adds a component to a particle.
            is_outdated |= self.pending_particles != self.members;
        }
        if is_outdated {
            self.resume(material, marks, path, scratch);
        }
    }

    /// For a new casting whose members have been through a roll call, in their order.
    pub fn resume<'a>(
        &mut self,
        material: SolidMaterial,
        marks: impl Fn(Entity) -> Marks<'a>,
        path: SimdLevel,
        scratch: &mut Scratch,
    ) {
        let (damages, nodes): (Vec<_>, Vec<_>) =
            self.pending_particles.iter().map(|member| marks(member.entity)).unzip();
        let nodes = nodes.into_iter().collect::<Option<Vec<_>>>();
        self.is_shell = nodes.is_some();
        let nodes = nodes.filter(|_| !material.is_rigid);
        self.material =
            SolidMaterial { model: if nodes.is_some() { ElasticModel::Corotated } else { material.model }, ..material };
        self.take_members(&damages);
        self.rebond(&damages, path, scratch);
        self.triangles.clear();
        if self.is_shell {
            let bonded = |a: usize, b: usize| damages[a].is_none_or(|it| it.opacity(self.members[b].entity) > SPOKE.1);
            self.triangles = triangles::triangulate(&self.members, material.spacing, &mut scratch.search, path, bonded);
        }
        self.shell = nodes.map(|nodes| self.build_shell(&nodes, &damages));
        self.firm_step = match &mut self.shell {
            Some(shell) => shell.tune(&self.material, &self.members),
            None if self.lattice.is_some() => self.firm_step,
            None if self.has_elastic => {
                stable_step::estimate(&self.material, &self.bonds, &self.members, &mut scratch.stiffnesses)
            }
            None => f32::INFINITY,
        };
    }

    fn build_shell(&self, nodes: &[&ShellNode], damages: &[Option<&Damage>]) -> Box<Shell> {
        let (mut shell, mut neighbours) = (Box::<Shell>::default(), Vec::new());
        for (own, (&&node, damage)) in nodes.iter().zip(damages).enumerate() {
            let offset = |other: usize| (other, Vec3A::from(self.members[other].rest - self.members[own].rest));
            let holds = |&(other, offset): &(usize, Vec3A)| {
                offset.length() < SPOKE.0 * self.material.spacing
                    && damage.is_none_or(|damage| damage.opacity(self.members[other].entity) > SPOKE.1)
            };
            neighbours.splice(.., self.bonds.of(own).map(offset).filter(holds));
            neighbours.sort_by_key(|(_, offset)| offset.length_squared().to_bits());
            shell.fibres.add(node, &neighbours);
            shell.dents.push(damage.and_then(|damage| damage.plastic_strain).unwrap_or(Mat3A::ZERO));
        }
        shell
    }

    /// In the rest frame, or for a shell as [`Shell::dents`] has it.
    pub fn plastic_strain(&self, place: usize) -> Option<Mat3A> {
        match &self.shell {
            Some(shell) => Some(shell.dents[place]).filter(|dent| *dent != Mat3A::ZERO),
            None => self.elasticity.plastic_strain(place),
        }
    }

    /// Makes the roll call the members. Those that stay keep their state.
    fn take_members(&mut self, damages: &[Option<&Damage>]) {
        let old_places: EntityHashMap<usize> = self.members.iter().map(|member| member.entity).zip(0..).collect();
        let (old_elasticity, old_bearings) =
            (std::mem::take(&mut self.elasticity), std::mem::take(&mut self.pressure_accelerations));
        self.members.clone_from(&self.pending_particles);
        for (member, damage) in self.members.iter().zip(damages) {
            let old = old_places.get(&member.entity).copied();
            self.elasticity.inherit(
                old.and_then(|old| old_elasticity.rotation(old)),
                damage.and_then(|damage| damage.plastic_strain),
            );
            self.pressure_accelerations.push(old.map_or(Vec3A::ZERO, |old| old_bearings[old]));
        }
        self.slots.resize(self.members.len(), 0);
        self.motions.clear();
    }

    fn rebond(&mut self, damages: &[Option<&Damage>], path: SimdLevel, scratch: &mut Scratch) {
        (self.is_torn, self.is_cracked, self.has_new_pieces, self.age) = (false, false, true, 0);
        self.has_elastic = self.members.iter().any(|member| !self.material.holds_rigid(member));
        self.rigid.clear();
        self.levers.clear();
        if self.material.model == ElasticModel::Lattice {
            self.lattice.get_or_insert_default();
            return;
        }
        self.lattice = None;
        let opacity = |own: usize, other: usize| damages[own].map_or(1.0, |it| it.opacity(self.members[other].entity));
        self.bonds.rebuild(&self.members, &self.material, &mut scratch.search, path, opacity);
        self.bonds.pieces.number(&mut self.pieces);
        if self.material.is_rigid {
            let mut clusters = vec![Vec::new(); self.members.len()];
            for place in (0..self.members.len()).filter(|&place| !self.members[place].is_soft) {
                clusters[self.bonds.clusters.first(place)].push(place);
            }
            self.levers.resize(self.members.len(), None);
            for places in clusters.iter().filter(|places| !places.is_empty()) {
                self.make_cluster(self.rigid.len(), places);
            }
        }
    }

    /// Makes some members the rigid cluster at `index`, which may be a new one.
    pub fn make_cluster(&mut self, index: usize, places: &[usize]) {
        let member = |&place: &usize| (place, 1.0 / self.members[place].inverse_mass, self.members[place].rest.into());
        let piece = RigidCluster::new(places.iter().map(member).collect(), self.material.spacing);
        piece.members.iter().for_each(|&(place, _, lever)| self.levers[place] = Some((index as u32, lever.into())));
        match self.rigid.get_mut(index) {
            Some(old) => *old = piece,
            None => self.rigid.push(piece),
        }
    }

    /// Sets how firm each elastic member is in this tick, and the stable step to match.
    pub fn soften(&mut self, path: SimdLevel, firmness: impl Fn(&SolidParticle) -> f32) {
        self.age = self.age.saturating_add(1);
        self.stable_step = self.firm_step;
        if self.shell.is_some() {
            return;
        }
        if self.members.iter().any(|member| member.is_soft) {
            let mut firmest = 0.0f32;
            for (place, member) in self.members.iter().enumerate().filter(|(_, it)| !self.material.holds_rigid(it)) {
                let firmness = firmness(member);
                self.bonds.blocks[place / LANES].firmness[place % LANES] = firmness;
                firmest = firmest.max(firmness);
            }
            self.stable_step /= firmest.sqrt();
        } else if self.age == SETTLED && self.has_elastic {
            self.firm_step = stable_step::measure(&self.material, &self.bonds, &self.members, path);
        }
    }

    /// Outside the substeps.
    pub fn find_slots(&mut self, particles: &ParticleSet) {
        self.slots.clear();
        self.slots.extend(self.members.iter().filter_map(|member| Some(particles.slot(member.entity)? as u32)));
    }

    pub fn read_motions(&mut self, particles: &ParticleSet) {
        self.motions.clear();
        self.motions.extend(self.slots.iter().map(|&slot| ParticleState {
            position: Vec3A::from_vec4(particles.positions[slot as usize]),
            velocity: Vec3A::from_vec4(particles.velocities[slot as usize]),
        }));
    }

    /// Of the line between two members.
    #[inline]
    pub fn squared_stretch(&self, a: usize, b: usize) -> f32 {
        self.motions[a].position.distance_squared(self.motions[b].position)
            / self.members[a].rest.distance_squared(self.members[b].rest)
    }

    pub fn is_brittle(&self) -> bool {
        !self.has_elastic && self.material.strength.is_finite()
    }

    /// The rigid cluster that a member is in, with its rest offset from that one's centre.
    #[inline]
    pub fn cluster(&self, place: usize) -> Option<(usize, Vec3A)> {
        self.levers.get(place)?.map(|(cluster, lever)| (cluster as usize, lever.into()))
    }

    /// Whether two members of one piece collide.
    pub fn may_touch(&self, a: usize, b: usize) -> bool {
        match (&self.lattice, self.cluster(a), self.cluster(b)) {
            (Some(lattice), ..) => !lattice.holds(a, b),
            (_, Some((first, _)), Some((second, _))) => first != second,
            // Contact with itself would hold a tangled solid in its knot.
            _ => !self.elasticity.is_inverted,
        }
    }

    /// Call once [`Self::motions`] and [`Self::external_accelerations`] are those of the substep.
    pub fn start_cycles(&mut self) {
        self.rigid.iter_mut().for_each(|piece| piece.read(&self.motions, &self.external_accelerations));
    }

    pub fn finish_cycles(&mut self) {
        self.rigid.iter().for_each(|piece| piece.write(&mut self.motions));
    }

    /// Changes the velocities by the elastic forces, and those of elastic members by their pushes.
    pub fn kick_elastic(&mut self, dt: f32, path: SimdLevel) {
        if !self.has_elastic {
            return;
        }
        self.finish_cycles();
        let forces = match (&mut self.lattice, &mut self.shell) {
            (Some(lattice), _) => lattice.find_forces(&self.material, &self.motions),
            (_, Some(shell)) => shell.find_forces(path, &self.material, &self.motions, dt),
            _ => self.elasticity.find_forces(path, &self.bonds, &self.material, &self.motions, dt),
        };
        let members =
            (&mut self.motions[..], forces, &self.external_accelerations[..], &self.members[..]).into_par_iter();
        members.with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(motion, &force, push, member)| {
            motion.velocity += (Vec3A::from_vec4(force) * member.inverse_mass + *push) * dt;
        });
        for (lever, &force) in self.levers.iter().zip(forces).filter(|(_, force)| **force != Vec4::ZERO) {
            if let &Some((cluster, lever)) = lever {
                self.rigid[cluster as usize].apply_impulse(lever.into(), Vec3A::from_vec4(force) * dt);
            }
        }
    }

    pub fn drift(&mut self, dt: f32) {
        self.rigid.iter_mut().for_each(|piece| piece.drift(dt));
        if self.has_elastic {
            let motions = self.motions.par_iter_mut().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK);
            motions.for_each(|motion| motion.position += motion.velocity * dt);
        }
    }

    #[inline]
    pub fn motion(&self, place: usize) -> ParticleState {
        match self.cluster(place) {
            Some((cluster, lever)) => self.rigid[cluster].motion_at(lever),
            None => self.motions[place],
        }
    }

    /// The speed along a unit `direction` that a unit impulse along it gives a member, in 1/kg.
    #[inline]
    pub fn response(&self, place: usize, direction: Vec3A) -> f32 {
        match self.cluster(place) {
            Some((cluster, lever)) => self.rigid[cluster].response(lever, direction),
            None => self.members[place].inverse_mass,
        }
    }

    /// Gives a member an impulse, in N·s.
    #[inline]
    pub fn apply_impulse(&mut self, place: usize, impulse: Vec3A) {
        match self.cluster(place) {
            Some((cluster, lever)) => self.rigid[cluster].apply_impulse(lever, impulse),
            None => self.motions[place].velocity += impulse * self.members[place].inverse_mass,
        }
    }
}
