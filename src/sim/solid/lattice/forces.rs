//! Elasticity with no stored rest shape, by shape matching to a local lattice (Wicke 2007).
//!
//! Before each tick, in `PrepareSystems::SyncSolids`, every particle assigns each neighbour to the nearest site of its
//! own small [crystal](super::sites). In the subcycles of the `Integrate` stage it fits the crystal's frame to those
//! neighbours, and pulls each towards its site with a damped spring. A correction cancels the net torque of each
//! particle's forces, so that angular momentum is conserved.

use super::sites::{CELLS, Crystal, site_offset};
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::math::prelude::*;
use crate::math::simd::vector::SimdLevel;
use crate::sim::clock::StepClock;
use crate::sim::solid::elastic::bonds::{Bonds, GradientCorrection, regularized_inertia};
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::stable_step::stability_limit;
use crate::sim::sph::kernel::weight_and_slope;
use crate::sim::sph::point_search::PointSearch;
use crate::sim::tuning::{BOND_RADIUS, LATTICE_SELF_WEIGHT};

/// The dimensionless weights of a lattice particle's 6 nearest sites and of its 12 next nearest. They make the moment
/// matrix of a full neighbourhood the identity.
const SITE_WEIGHTS: [f32; 2] = [0.2, 0.075];

/// The assignment of one neighbour to a site of a particle's crystal.
#[derive(Clone, Copy)]
struct Link {
    /// The site's offset in the crystal's frame, in spacings.
    site: Vec3A,
    /// The neighbour's index in the solid body.
    other: usize,
    weight: f32,
}

/// The state of one particle of a lattice solid in this tick.
#[derive(Clone)]
pub(crate) struct Node {
    /// The particle's crystal, which a new particle lacks until its first assignment of sites.
    pub crystal: Option<Crystal>,
    /// The rotation of the crystal's frame, which warm-starts the next polar decomposition.
    rotation: Quat,
    /// The inverse moment matrix of the filled sites.
    correction: GradientCorrection,
    /// The range of the particle's links in [`Lattice::links`].
    links: std::ops::Range<usize>,
    /// The fraction of the material's stiffness that the particle has at its temperature.
    stiffness_scale: f32,
    /// The factor on the particle's springs, which is below one while it or a neighbour is still solidifying. It does
    /// not scale the damping.
    spring_scale: f32,
}

/// The state of one lattice solid.
#[derive(Default)]
pub(crate) struct Lattice {
    pub nodes: Vec<Node>,
    /// The links of all particles, grouped by particle.
    links: Vec<Link>,
    /// The particles' positions at the last assignment of sites.
    grid: HashGrid,
    /// The force on each particle in N, as a `Vec4` like those of the other models.
    forces: Vec<Vec4>,
    /// The summed weight of the links from and to each particle.
    degrees: Vec<f32>,
    /// Each particle's connected piece after the last assignment of sites.
    pub pieces: Vec<u32>,
}

impl Lattice {
    /// Resets the nodes from each particle's crystal, if it has one yet, and its fraction of the material's stiffness.
    pub fn reset_nodes(&mut self, states: impl Iterator<Item = (Option<Crystal>, f32)>) {
        let correction = GradientCorrection { inverse_moment: Mat3A::ZERO, unspanned: Mat3A::IDENTITY };
        self.nodes.clear();
        self.nodes.extend(states.map(|(crystal, stiffness_scale)| Node {
            crystal,
            rotation: Quat::IDENTITY,
            correction,
            links: 0..0,
            stiffness_scale,
            spring_scale: 1.0,
        }));
    }

    /// Assigns each particle's neighbours to its sites, and ages its crystal by a tick. It also writes the solid's own
    /// densities and its connected pieces to `bonds`.
    ///
    /// A particle with no crystal takes the frame of the nearest neighbour that has one, or else seeds a new frame. A
    /// neighbour that is still solidifying may take any site, even a closed one.
    pub fn assign_sites(
        &mut self,
        states: &[ParticleState],
        material: &SolidMaterial,
        bonds: &mut Bonds,
        search: &mut PointSearch,
        simd_level: SimdLevel,
        clock: &StepClock,
    ) {
        bonds.reset(states.len());
        self.links.clear();
        self.grid.reset(BOND_RADIUS * material.spacing);
        states.iter().for_each(|state| self.grid.insert(state.position.into()));
        for (own, others) in search.run(states.iter().map(|state| state.position), material.spacing, simd_level) {
            let offset = |other: usize| (states[other].position - states[own].position) / material.spacing;
            let mut crystal = self.nodes[own].crystal.unwrap_or_else(|| {
                let neighbor_frames =
                    others.clone().filter_map(|other| Some((offset(other).length(), self.nodes[other].crystal?.frame)));
                let nearest = neighbor_frames.min_by(|a, b| a.0.total_cmp(&b.0));
                Crystal::new(
                    nearest.map_or_else(|| Crystal::seed_frame(others.clone().map(offset)), |(_, frame)| frame),
                )
            });
            let (to_crystal, mut claims) = (crystal.frame.inverse(), [None::<(usize, f32)>; CELLS]);
            for other in others {
                bonds.own_densities[own] += weight_and_slope(offset(other).length()).0;
                if let Some((cell, misfit)) = crystal.site_for(other, to_crystal * offset(other))
                    && claims[cell].is_none_or(|(_, closest)| misfit < closest)
                {
                    claims[cell] = Some((other, misfit));
                }
            }
            let (first, mut moment, mut max_misfit) = (self.links.len(), Mat3A::ZERO, 0.0f32);
            for (cell, claim) in claims.iter_mut().enumerate() {
                let (Some((other, misfit)), site) = (*claim, site_offset(cell)) else { continue };
                let strength = self.nodes[other].crystal.map_or(0.0, |other| other.strength);
                if offset(other).length() > (1.0 + material.break_strain) * site.length()
                    && strength.min(crystal.strength) == 1.0
                {
                    crystal.close_site(cell);
                }
                if strength == 1.0 && !crystal.accepts(cell, states[own].position, clock) {
                    *claim = None;
                    continue;
                }
                let weight = SITE_WEIGHTS[site.length_squared() as usize - 1];
                self.links.push(Link { site, other, weight });
                bonds.pieces.union(own, other);
                (moment, max_misfit) = (moment + outer(site * weight, site), max_misfit.max(misfit));
            }
            crystal.occupants = claims.map(|claim| claim.map(|(other, _)| other as u32));
            crystal.advance(|cell| claims[cell].is_some(), max_misfit, clock.tick_secs());
            let (rotation, correction) =
                (nearest_rotation(crystal.frame, Quat::IDENTITY), GradientCorrection::new(moment, 1.0));
            self.nodes[own] = Node {
                crystal: Some(crystal),
                rotation,
                correction,
                links: first..self.links.len(),
                ..self.nodes[own]
            };
        }
        for own in 0..self.nodes.len() {
            let strength = self.nodes[own].crystal.map_or(0.0, |crystal| crystal.strength);
            let neighbor_crystals = self.links[self.nodes[own].links.clone()]
                .iter()
                .filter_map(|link| self.nodes[link.other].crystal.as_ref());
            self.nodes[own].spring_scale =
                neighbor_crystals.map(|other| other.strength).fold(strength, f32::min).powi(2).max(1e-3);
        }
    }

    /// Whether either of two particles has assigned the other to a site.
    pub fn are_linked(&self, a: usize, b: usize) -> bool {
        let has =
            |own: usize, other: usize| self.links[self.nodes[own].links.clone()].iter().any(|link| link.other == other);
        has(a, b) || has(b, a)
    }

    /// The index and the crystal's frame of each particle that was within reach of a point at the last assignment of
    /// sites.
    pub fn frames_near(&self, point: Vec3, spacing: f32) -> impl Iterator<Item = (usize, Mat3A)> {
        self.grid
            .within(point, BOND_RADIUS * spacing)
            .filter_map(|index| Some((index, self.nodes[index].crystal?.frame)))
    }

    /// The stable time step in s, by Gershgorin's bound. A particle's dashpots point in all directions, so only about a
    /// third of them act together.
    pub(crate) fn stable_step(&mut self, material: &SolidMaterial, inverse_masses: impl Iterator<Item = f32>) -> f32 {
        self.degrees.clear();
        self.degrees.resize(self.nodes.len(), 0.0);
        for (own, node) in self.nodes.iter().enumerate() {
            for link in &self.links[node.links.clone()] {
                self.degrees[own] += link.weight;
                self.degrees[link.other] += link.weight;
            }
        }
        let step = |(&degree, inverse_mass): (&f32, f32)| {
            let dashpots = degree.min(degree / 3.0 + 0.6) * material.damping;
            stability_limit(
                2.0 * degree * stiffness(material) / material.spacing * inverse_mass,
                dashpots * inverse_mass,
            )
        };
        0.9 * self.degrees.iter().zip(inverse_masses).map(step).fold(f32::INFINITY, f32::min)
    }

    /// Refits each crystal's frame, and returns the elastic and damping force on each particle, in N.
    pub fn find_forces(&mut self, material: &SolidMaterial, states: &[ParticleState]) -> &[Vec4] {
        self.forces.clear();
        self.forces.resize(states.len(), Vec4::ZERO);
        // The goal shape has the rest volume and this fraction of the fitted shear, which gives the true Poisson's
        // ratio.
        let shear_fraction = 3.0 * material.lambda / (3.0 * material.lambda + 2.0 * material.mu);
        for (own, node) in self.nodes.iter_mut().enumerate() {
            let (links, Some(crystal)) = (&self.links[node.links.clone()], &mut node.crystal) else { continue };
            let offset = |link: &Link| (states[link.other].position - states[own].position) / material.spacing;
            let covariance: Mat3A = links.iter().map(|link| outer(offset(link) * link.weight, link.site)).sum();
            let fitted = covariance * node.correction.inverse_moment;
            node.rotation = nearest_rotation(fitted, node.rotation);
            let rotation = Mat3A::from_quat(node.rotation);
            let frame = fitted + rotation * node.correction.unspanned;
            crystal.frame = if (0.3..3.0).contains(&frame.determinant()) { frame } else { rotation };
            let goal = crystal.frame * shear_fraction + rotation * (1.0 - shear_fraction);
            let goal = goal / goal.determinant().max(0.1).cbrt();

            let (spring, dashpot) = (
                stiffness(material) * node.stiffness_scale * node.spring_scale,
                0.5 * material.damping * node.stiffness_scale.sqrt(),
            );
            let (mut balance, mut forces) = (TorqueBalance::new(), [Vec3A::ZERO; 18]);
            for (link, force) in links.iter().zip(&mut forces) {
                let (offset, relative_velocity) = (offset(link), states[link.other].velocity - states[own].velocity);
                let stretch_rate = relative_velocity.dot(offset) / (offset.length_squared() + 1e-4);
                *force = ((goal * link.site - offset) * spring - offset * (stretch_rate * dashpot)) * link.weight;
                balance.add(offset, link.weight, *force);
            }
            let (center, couple) = balance.canceling_couple();
            for (link, force) in links.iter().zip(forces) {
                let force = (force + couple.cross(offset(link) - center) * link.weight).extend(0.0);
                self.forces[link.other] += force;
                self.forces[own] -= force;
            }
        }
        &self.forces
    }
}

/// The force on a link of unit weight that is one spacing from its goal, in N: three times the bulk modulus times the
/// spacing squared.
fn stiffness(material: &SolidMaterial) -> f32 {
    (3.0 * material.lambda + 2.0 * material.mu) / material.spacing
}

/// Weighted sums over a particle and its neighbours, from which follow the forces that cancel their net torque. Offsets
/// are in spacings.
struct TorqueBalance {
    weight: f32,
    first_moment: Vec3A,
    second_moment: Mat3A,
    torque: Vec3A,
}

impl TorqueBalance {
    fn new() -> Self {
        Self { weight: LATTICE_SELF_WEIGHT, first_moment: Vec3A::ZERO, second_moment: Mat3A::ZERO, torque: Vec3A::ZERO }
    }

    /// Adds a neighbour at `offset` from the particle, with the force on it in N.
    #[inline]
    fn add(&mut self, offset: Vec3A, weight: f32, force: Vec3A) {
        self.weight += weight;
        self.first_moment += offset * weight;
        self.second_moment += outer(offset * weight, offset);
        self.torque += offset.cross(force);
    }

    /// A centre c and a vector t, such that the forces weight·t × (offset − c) cancel the summed torque.
    fn canceling_couple(&self) -> (Vec3A, Vec3A) {
        let center = self.first_moment / self.weight;
        let central_moment = self.second_moment - outer(self.first_moment, center);
        (center, -(regularized_inertia(central_moment).inverse() * self.torque))
    }
}
