//! A solid body: particles that share a rest shape, with their bonds, constitutive state and rigid clusters.
//!
//! [`SolidBody::update`] runs in `PrepareSystems::SyncSolids`, and again in `PublishSystems::Solids` after a fracture
//! or a phase change. It rebuilds the body only if its particles, damage or material have changed. In the `Integrate`
//! stage, `subcycling` advances the body by symplectic Euler steps of a kick and a drift, on the body's own copy of its
//! particles' positions and velocities.

use bevy::ecs::entity::EntityHashMap;
use rayon::prelude::*;

use super::damage::{CrackPlane, Damage};
use super::elastic::bonds::Bonds;
use super::elastic::forces::{Elasticity, ParticleState};
use super::fibers::Fibers;
use super::fibers::rope::line_through;
use super::gas::Gas;
use super::material::SolidMaterial;
use super::model::Model;
use super::particle::{SolidParticle, position_bits};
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
use crate::sim::tuning::{BOND_AGE_FOR_POWER_ITERATION, SHELL_BOND_LIMITS};

/// The components of a particle that outlast a rebuild of its solid body: its damage and its shell node.
pub(crate) type PersistentState<'a> = (Option<&'a Damage>, Option<&'a ShellNode>);

/// Buffers that all solid bodies reuse while they are rebuilt.
#[derive(Default)]
pub(crate) struct RebuildScratch {
    pub search: PointSearch,
    /// The stiffness at each particle in N/m, for the estimate of the stable step.
    stiffnesses: Vec<f32>,
}

/// Particles that share a rest shape, with all the state that their motion needs.
///
/// Each list has one entry for each particle, unless its comment says otherwise.
#[derive(Default)]
pub(crate) struct SolidBody {
    /// The identifier by which the particles' `RestPosition` components refer to this solid body.
    pub number: u32,
    /// The body entity whose substance this is made of. If several have been welded, it is the oldest.
    pub body: Option<Entity>,
    /// The particles, sorted by size and rest position so that neighbours are near in memory.
    pub members: Vec<SolidParticle>,
    /// The particles as this tick's query found them.
    pub pending_particles: Vec<SolidParticle>,
    /// The last unsorted value of `pending_particles`, so that an unchanged list needs no sort.
    last_pending_particles: Vec<SolidParticle>,
    /// Each particle's slot in the particle set.
    pub slots: Vec<u32>,
    pub bonds: Bonds,
    /// Whether any bond has broken since the bonds were built.
    pub is_torn: bool,
    /// The number of ticks since the bonds were built.
    pub age: u32,
    /// Each particle's connected piece, numbered from zero within this body.
    pub pieces: Vec<u32>,
    /// Whether the pieces have yet to be matched with their entities.
    pub has_new_pieces: bool,
    pub material: SolidMaterial,
    /// The coefficient of Coulomb friction on other solids.
    pub friction: f32,
    /// The tensile stress that a contact bears before it lets go, in Pa.
    pub stickiness: f32,
    /// The longest stable time step of the elastic forces at the present softening, in s.
    pub stable_step: f32,
    /// The longest stable time step of the elastic forces at full stiffness, in s.
    pub full_stiffness_step: f32,
    /// Each particle's position and velocity. Those of rigid particles may be out of date during the subcycles, so use
    /// [`Self::state`] there.
    pub states: Vec<ParticleState>,
    /// Each particle's acceleration by gravity, fluids and the game's forces in this substep, in m/s².
    pub external_accelerations: Vec<Vec3A>,
    /// Each particle's acceleration by fluid pressure in the last divergence solve, in m/s².
    pub pressure_accelerations: Vec<Vec3A>,
    pub model: Model,
    /// Whether the body is a thin shell, elastic or rigid.
    pub is_shell: bool,
    /// The triangles of a shell, as the indices of their corner particles.
    pub triangles: Vec<[u32; 3]>,
    /// The area of each node of a shell, in m².
    pub node_areas: Vec<f32>,
    /// The gas that an inflated shell holds in this tick.
    pub gas: Option<Gas>,
    /// One entry for each connected cluster of rigid particles.
    pub clusters: Vec<RigidCluster>,
    /// Whether a rigid cluster has been split since the bonds were built.
    pub is_cracked: bool,
    /// The crack planes from splits of rigid clusters that are not yet in `Damage`, each with its particle's index.
    pub new_crack_planes: Vec<(usize, CrackPlane)>,
    /// Each particle's position at the start of the tick, in m. It is recorded only while there are blades.
    pub tick_start_positions: Vec<Vec3>,
    /// Each rigid particle's cluster, and its rest offset from that cluster's centre of mass, in m. It is empty unless
    /// the material is rigid.
    cluster_offsets: Vec<Option<(u32, Vec3)>>,
    /// Whether any particle is not rigid.
    pub has_elastic: bool,
}

impl SolidBody {
    pub fn new(number: u32) -> Self {
        Self { number, ..default() }
    }

    /// A body with no particles, which keeps the place of one that is in another batch of islands.
    pub fn placeholder() -> Self {
        Self { stable_step: f32::INFINITY, ..default() }
    }

    /// Takes up the substance and `pending_particles`, and rebuilds the body if they have changed or it has broken.
    pub fn update<'a>(
        &mut self,
        substance: &Substance,
        spacing: f32,
        simd_level: SimdLevel,
        scratch: &mut RebuildScratch,
        persistent_state: impl Fn(Entity) -> PersistentState<'a>,
    ) {
        let mut material = SolidMaterial::new(substance, spacing);
        if let Model::Shell(_) = self.model
            && material.model != ElasticModel::Fibers
        {
            material.model = self.material.model;
        }
        let mut is_outdated = self.is_torn || self.is_cracked || material != self.material;
        (self.material, self.friction, self.stickiness) = (material, substance.friction, substance.stickiness);
        if is_outdated || self.pending_particles != self.last_pending_particles {
            self.last_pending_particles.clone_from(&self.pending_particles);
            self.pending_particles.sort_by_cached_key(|particle| {
                (
                    particle.size,
                    (particle.rest / spacing).round().as_ivec3().yzx().to_array(),
                    position_bits(particle.rest),
                )
            });
            // Compare after sorting, since the query's order also changes when a game adds a component to a particle.
            is_outdated |= self.pending_particles != self.members;
        }
        if is_outdated {
            self.rebuild(material, persistent_state, simd_level, scratch);
        }
    }

    /// Rebuilds the particle list, the bonds, the rigid clusters, the shell and the stable step from
    /// `pending_particles`, which must already be sorted. Restoring a snapshot calls this on a new body.
    pub fn rebuild<'a>(
        &mut self,
        material: SolidMaterial,
        persistent_state: impl Fn(Entity) -> PersistentState<'a>,
        simd_level: SimdLevel,
        scratch: &mut RebuildScratch,
    ) {
        let (damages, nodes): (Vec<_>, Vec<_>) =
            self.pending_particles.iter().map(|particle| persistent_state(particle.entity)).unzip();
        let nodes = nodes.into_iter().collect::<Option<Vec<_>>>();
        self.is_shell = nodes.is_some();
        self.node_areas = nodes.iter().flatten().map(|node| node.area).collect();
        let nodes = nodes.filter(|_| !material.is_rigid);
        let is_fibrous = material.model == ElasticModel::Fibers;
        self.material = SolidMaterial {
            model: if nodes.is_some() && !is_fibrous { ElasticModel::Corotated } else { material.model },
            ..material
        };
        let old_model = std::mem::take(&mut self.model);
        let elasticity = self.replace_members(old_model.bonded(), &damages);
        self.rebuild_bonds(&damages, simd_level, scratch);
        self.triangles.clear();
        let bonded = |a: usize, b: usize| {
            damages[a].is_none_or(|it| it.bond_weight(self.members[b].entity) > SHELL_BOND_LIMITS.1)
        };
        if self.is_shell {
            self.triangles =
                triangles::triangulate(&self.members, material.spacing, &mut scratch.search, simd_level, bonded);
        }
        let rest_positions = self.members.iter().map(|member| member.rest);
        let fibers = match nodes.as_ref().filter(|_| is_fibrous) {
            // A thread that is left between two tears is in no triangle, so the links are those of the undamaged cloth.
            Some(nodes) if damages.iter().any(Option::is_some) => {
                let whole =
                    triangles::triangulate(&self.members, material.spacing, &mut scratch.search, simd_level, |_, _| {
                        true
                    });
                Some(Fibers::cloth(&self.members, nodes, (&whole, bonded), &material, simd_level))
            }
            Some(nodes) => Some(Fibers::cloth(&self.members, nodes, (&self.triangles, bonded), &material, simd_level)),
            None if is_fibrous => line_through(rest_positions, material.spacing)
                .map(|axis| Fibers::rope(&self.members, axis, &material, bonded)),
            None => None,
        };
        let last_fiber_step = old_model.fibers().map(|_| self.full_stiffness_step);
        self.model = match (nodes, self.material.model, old_model) {
            _ if let Some(fibers) = fibers => Model::Fibers(Box::new(fibers)),
            (Some(nodes), ..) => Model::Shell(self.build_shell(&nodes, &damages)),
            (None, ElasticModel::Lattice, Model::Lattice(lattice)) => Model::Lattice(lattice),
            (None, ElasticModel::Lattice, _) => Model::Lattice(default()),
            (None, ..) => Model::Bonded(elasticity),
        };
        self.full_stiffness_step = match &mut self.model {
            Model::Bonded(_) if self.has_elastic => {
                stable_step::estimate(&self.material, &self.bonds, &self.members, &mut scratch.stiffnesses)
            }
            Model::Bonded(_) => f32::INFINITY,
            Model::Lattice(_) => self.full_stiffness_step,
            Model::Fibers(_) => last_fiber_step.unwrap_or(Fibers::first_step(&material)),
            Model::Shell(shell) => shell.update_stable_step(&self.material, &self.members),
        };
    }

    /// Builds each node's stencil from its short, intact bonds, nearest first, and restores its plastic strain.
    fn build_shell(&self, nodes: &[&ShellNode], damages: &[Option<&Damage>]) -> Box<Shell> {
        let (mut shell, mut neighbors) = (Box::<Shell>::default(), Vec::new());
        for (own, (&&node, damage)) in nodes.iter().zip(damages).enumerate() {
            let offset = |other: usize| (other, Vec3A::from(self.members[other].rest - self.members[own].rest));
            let is_spoke = |&(other, offset): &(usize, Vec3A)| {
                offset.length() < SHELL_BOND_LIMITS.0 * self.material.spacing
                    && damage.is_none_or(|damage| damage.bond_weight(self.members[other].entity) > SHELL_BOND_LIMITS.1)
            };
            neighbors.splice(.., self.bonds.neighbors(own).map(offset).filter(is_spoke));
            neighbors.sort_by_key(|(_, offset)| offset.length_squared().to_bits());
            shell.stencils.add(node, &neighbors);
            shell.plastic_strains.push(damage.and_then(|damage| damage.plastic_strain).unwrap_or(Mat3A::ZERO));
        }
        shell
    }

    /// Replaces the particles with `pending_particles`, and returns their state for the bonded model. Those that stay
    /// keep their rotation and pressure acceleration.
    fn replace_members(&mut self, old_elasticity: Option<&Elasticity>, damages: &[Option<&Damage>]) -> Elasticity {
        let old_indices: EntityHashMap<usize> = self.members.iter().map(|particle| particle.entity).zip(0..).collect();
        let old_accelerations = std::mem::take(&mut self.pressure_accelerations);
        let mut elasticity = Elasticity::default();
        self.members.clone_from(&self.pending_particles);
        for (particle, damage) in self.members.iter().zip(damages) {
            let old = old_indices.get(&particle.entity).copied();
            let rotation = old.and_then(|old| old_elasticity?.rotation(old));
            elasticity.push_particle(rotation, damage.and_then(|damage| damage.plastic_strain));
            self.pressure_accelerations.push(old.map_or(Vec3A::ZERO, |old| old_accelerations[old]));
        }
        self.slots.resize(self.members.len(), 0);
        self.states.clear();
        elasticity
    }

    /// Rebuilds the bonds, the pieces and the rigid clusters. A lattice solid gets none here, since it finds its
    /// neighbours anew in every tick.
    fn rebuild_bonds(&mut self, damages: &[Option<&Damage>], simd_level: SimdLevel, scratch: &mut RebuildScratch) {
        (self.is_torn, self.is_cracked, self.has_new_pieces, self.age) = (false, false, true, 0);
        self.has_elastic = self.members.iter().any(|particle| !self.material.is_rigid_particle(particle));
        self.clusters.clear();
        self.cluster_offsets.clear();
        if self.material.model == ElasticModel::Lattice {
            return;
        }
        let bond_weight =
            |own: usize, other: usize| damages[own].map_or(1.0, |it| it.bond_weight(self.members[other].entity));
        self.bonds.rebuild(&self.members, &self.material, &mut scratch.search, simd_level, bond_weight);
        self.bonds.pieces.label_sets(&mut self.pieces);
        if self.material.is_rigid {
            let mut clusters = vec![Vec::new(); self.members.len()];
            for index in (0..self.members.len()).filter(|&index| !self.members[index].is_soft) {
                clusters[self.bonds.clusters.find(index)].push(index);
            }
            self.cluster_offsets.resize(self.members.len(), None);
            for indices in clusters.iter().filter(|indices| !indices.is_empty()) {
                self.make_cluster(self.clusters.len(), indices);
            }
        }
    }

    /// Makes the particles at `indices` the rigid cluster at `cluster_index`, which may be one past the last.
    pub fn make_cluster(&mut self, cluster_index: usize, indices: &[usize]) {
        let member = |&index: &usize| (index, 1.0 / self.members[index].inverse_mass, self.members[index].rest.into());
        let cluster = RigidCluster::new(indices.iter().map(member).collect(), self.material.spacing);
        cluster
            .members
            .iter()
            .for_each(|&(index, _, offset)| self.cluster_offsets[index] = Some((cluster_index as u32, offset.into())));
        match self.clusters.get_mut(cluster_index) {
            Some(old) => *old = cluster,
            None => self.clusters.push(cluster),
        }
    }

    /// Sets the fraction of its stiffness that each elastic particle has in this tick, and the stable step to match.
    ///
    /// It also ages the bonds by a tick, and measures their stable step once they have lasted.
    pub fn update_softening(&mut self, simd_level: SimdLevel, stiffness_scale: impl Fn(&SolidParticle) -> f32) {
        self.age = self.age.saturating_add(1);
        self.stable_step = self.full_stiffness_step;
        if let Model::Shell(_) | Model::Fibers(_) = self.model {
            return;
        }
        if self.members.iter().any(|particle| particle.is_soft) {
            let mut max_scale = 0.0f32;
            for (index, particle) in
                self.members.iter().enumerate().filter(|(_, it)| !self.material.is_rigid_particle(it))
            {
                let stiffness_scale = stiffness_scale(particle);
                self.bonds.blocks[index / LANES].stiffness_scales[index % LANES] = stiffness_scale;
                max_scale = max_scale.max(stiffness_scale);
            }
            self.stable_step /= max_scale.sqrt();
        } else if self.age == BOND_AGE_FOR_POWER_ITERATION && self.has_elastic {
            self.full_stiffness_step = stable_step::measure(&self.material, &self.bonds, &self.members, simd_level);
        }
    }

    /// Looks up each particle's slot by its entity, which is possible only outside the substeps.
    pub fn find_slots(&mut self, particles: &ParticleSet) {
        self.slots.clear();
        self.slots.extend(self.members.iter().filter_map(|particle| Some(particles.slot(particle.entity)? as u32)));
    }

    /// Copies the positions and velocities from the particle set.
    pub fn read_states(&mut self, particles: &ParticleSet) {
        self.states.clear();
        self.states.extend(self.slots.iter().map(|&slot| ParticleState {
            position: Vec3A::from_vec4(particles.positions[slot as usize]),
            velocity: Vec3A::from_vec4(particles.velocities[slot as usize]),
        }));
    }

    /// The square of the distance between two particles over their distance at rest.
    #[inline]
    pub fn squared_stretch(&self, a: usize, b: usize) -> f32 {
        self.states[a].position.distance_squared(self.states[b].position)
            / self.members[a].rest.distance_squared(self.members[b].rest)
    }

    /// Whether the body can crack by rigid fracture: it is wholly rigid and has a finite strength.
    pub fn is_brittle(&self) -> bool {
        !self.has_elastic && self.material.strength.is_finite()
    }

    /// The index of a particle's rigid cluster, and its rest offset from that cluster's centre of mass, in m.
    #[inline]
    pub fn cluster(&self, index: usize) -> Option<(usize, Vec3A)> {
        self.cluster_offsets.get(index)?.map(|(cluster, offset)| (cluster as usize, offset.into()))
    }

    /// Whether two particles of the same piece may collide with each other.
    pub fn can_self_collide(&self, a: usize, b: usize) -> bool {
        match (&self.model, self.cluster(a), self.cluster(b)) {
            (Model::Lattice(lattice), ..) => !lattice.are_linked(a, b),
            (_, Some((first, _)), Some((second, _))) => first != second,
            // Self-collision would keep an inverted solid from untangling.
            (Model::Bonded(elasticity), ..) => !elasticity.is_inverted,
            (Model::Shell(_) | Model::Fibers(_), ..) => true,
        }
    }

    /// Loads the rigid clusters from their particles. Call it once [`Self::states`] and
    /// [`Self::external_accelerations`] are those of the substep.
    pub fn read_clusters(&mut self) {
        self.clusters.iter_mut().for_each(|cluster| cluster.read(&self.states, &self.external_accelerations));
    }

    /// Whether it is cloth that holds no gas, and is denser than the liquid of a particle with this `inverse_mass` in
    /// 1/kg. Such liquid passes through it.
    #[inline]
    pub fn is_soaked_by(&self, inverse_mass: f32) -> bool {
        self.model.fibers().is_some()
            && self.gas.is_none()
            && self.material.density * self.material.spacing.powi(3) * inverse_mass > 1.0
    }

    /// Writes the rigid clusters' motion to their particles in [`Self::states`].
    pub fn write_clusters(&mut self) {
        self.clusters.iter().for_each(|cluster| cluster.write(&mut self.states));
    }

    /// Applies `dt` seconds of the elastic forces to all velocities, and of the external accelerations to those of the
    /// elastic particles. Rigid clusters get their external loads from [`RigidCluster::kick`].
    pub fn kick_elastic(&mut self, dt: f32, simd_level: SimdLevel) {
        if !self.has_elastic {
            return;
        }
        self.write_clusters();
        if let Some(fibers) = self.model.fibers_mut() {
            fibers.start_subcycle(&self.members, &mut self.states, dt);
        }
        let forces = self.model.find_forces(simd_level, &self.bonds, &self.material, &self.states, dt);
        let particles =
            (&mut self.states[..], forces, &self.external_accelerations[..], &self.members[..]).into_par_iter();
        particles.with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(state, &force, acceleration, particle)| {
            state.velocity += (Vec3A::from_vec4(force) * particle.inverse_mass + *acceleration) * dt;
        });
        if let Some(gas) = &mut self.gas {
            gas.kick(&self.members, &mut self.states, dt);
        }
        for (offset, &force) in self.cluster_offsets.iter().zip(forces).filter(|(_, force)| **force != Vec4::ZERO) {
            if let &Some((cluster, offset)) = offset {
                self.clusters[cluster as usize].apply_impulse(offset.into(), Vec3A::from_vec4(force) * dt);
            }
        }
    }

    /// Advances the positions by `dt` seconds at the present velocities.
    pub fn drift(&mut self, dt: f32) {
        self.clusters.iter_mut().for_each(|cluster| cluster.drift(dt));
        if self.has_elastic {
            let states = self.states.par_iter_mut().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK);
            states.for_each(|state| state.position += state.velocity * dt);
        }
    }

    /// A particle's position and velocity, which is valid for rigid particles during the subcycles too.
    #[inline]
    pub fn state(&self, index: usize) -> ParticleState {
        match self.cluster(index) {
            Some((cluster, offset)) => self.clusters[cluster].state_at(offset),
            None => self.states[index],
        }
    }

    /// The speed along a unit `direction` that a unit impulse along it gives a particle, in 1/kg.
    #[inline]
    pub fn inverse_effective_mass(&self, index: usize, direction: Vec3A) -> f32 {
        match self.cluster(index) {
            Some((cluster, offset)) => self.clusters[cluster].inverse_effective_mass(offset, direction),
            None => self.members[index].inverse_mass,
        }
    }

    /// Applies an impulse at a particle, in N·s.
    #[inline]
    pub fn apply_impulse(&mut self, index: usize, impulse: Vec3A) {
        match self.cluster(index) {
            Some((cluster, offset)) => self.clusters[cluster].apply_impulse(offset, impulse),
            None => self.states[index].velocity += impulse * self.members[index].inverse_mass,
        }
    }
}
