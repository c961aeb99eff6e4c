//! Elasticity with no stored rest shape (Wicke 2007). In each tick a particle gives each neighbour the
//! nearest site of its own small [crystal](super::sites), and in each cycle draws it there.

use super::sites::{CELLS, Crystal, site};
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::math::prelude::*;
use crate::math::simd::vector::SimdLevel;
use crate::sim::clock::StepClock;
use crate::sim::solid::elastic::bonds::{BOND_REACH, Bonds, Correction, turning_inertia};
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::stable_step::step_for;
use crate::sim::sph::kernel::weight_and_fall;
use crate::sim::sph::point_search::PointSearch;

/// The weights of the 6 near sites and of the 12 further ones. They make a full moment the identity.
const WEIGHTS: [f32; 2] = [0.2, 0.075];
/// A particle's own weight, in the pattern that takes up its forces' torque.
const OWN_WEIGHT: f32 = 0.3;

#[derive(Clone, Copy)]
struct Link {
    /// In spacings.
    site: Vec3A,
    other: usize,
    weight: f32,
}

#[derive(Clone)]
pub(crate) struct Node {
    pub crystal: Option<Crystal>,
    rotation: Quat,
    fit: Correction,
    links: std::ops::Range<usize>,
    firmness: f32,
    /// The share of its force that it bears while it or a neighbour is still setting. Its damping is whole at once.
    grip: f32,
}

#[derive(Default)]
pub(crate) struct Lattice {
    pub nodes: Vec<Node>,
    links: Vec<Link>,
    points: HashGrid,
    /// In N, padded as the other models' are.
    forces: Vec<Vec4>,
    /// The summed weight of the links from and to each particle.
    degrees: Vec<f32>,
    pub pieces: Vec<u32>,
}

impl Lattice {
    /// Takes each particle's crystal, if it has one yet, and its firmness.
    pub fn start(&mut self, states: impl Iterator<Item = (Option<Crystal>, f32)>) {
        let fit = Correction { inverse_moment: Mat3A::ZERO, unspanned: Mat3A::IDENTITY };
        self.nodes.clear();
        self.nodes.extend(states.map(|(crystal, firmness)| Node {
            crystal,
            rotation: Quat::IDENTITY,
            fit,
            links: 0..0,
            firmness,
            grip: 1.0,
        }));
    }

    /// Also gives `bonds` the densities and the connected pieces.
    pub fn assign(
        &mut self,
        motions: &[ParticleState],
        material: &SolidMaterial,
        bonds: &mut Bonds,
        search: &mut PointSearch,
        path: SimdLevel,
        clock: &StepClock,
    ) {
        bonds.reset(motions.len());
        self.links.clear();
        self.points.reset(BOND_REACH * material.spacing);
        motions.iter().for_each(|motion| self.points.insert(motion.position.into()));
        for (own, others) in search.run(motions.iter().map(|motion| motion.position), material.spacing, path) {
            let offset = |other: usize| (motions[other].position - motions[own].position) / material.spacing;
            let mut crystal = self.nodes[own].crystal.unwrap_or_else(|| {
                let framed =
                    others.clone().filter_map(|other| Some((offset(other).length(), self.nodes[other].crystal?.frame)));
                let nearest = framed.min_by(|a, b| a.0.total_cmp(&b.0));
                Crystal::new(nearest.map_or_else(|| Crystal::seed(others.clone().map(offset)), |(_, frame)| frame))
            });
            let (to_crystal, mut claims) = (crystal.frame.inverse(), [None::<(usize, f32)>; CELLS]);
            for other in others {
                bonds.own_densities[own] += weight_and_fall(offset(other).length()).0;
                if let Some((cell, misfit)) = crystal.site_for(other, to_crystal * offset(other))
                    && claims[cell].is_none_or(|(_, closest)| misfit < closest)
                {
                    claims[cell] = Some((other, misfit));
                }
            }
            let (first, mut moment, mut worst) = (self.links.len(), Mat3A::ZERO, 0.0f32);
            for (cell, claim) in claims.iter_mut().enumerate() {
                let (Some((other, misfit)), site) = (*claim, site(cell)) else { continue };
                let grip = self.nodes[other].crystal.map_or(0.0, |other| other.grip);
                if offset(other).length() > (1.0 + material.break_strain) * site.length()
                    && grip.min(crystal.grip) == 1.0
                {
                    crystal.close(cell);
                }
                if grip == 1.0 && !crystal.accepts(cell, motions[own].position, clock) {
                    *claim = None;
                    continue;
                }
                let weight = WEIGHTS[site.length_squared() as usize - 1];
                self.links.push(Link { site, other, weight });
                bonds.pieces.link(own, other);
                (moment, worst) = (moment + outer(site * weight, site), worst.max(misfit));
            }
            crystal.holders = claims.map(|claim| claim.map(|(other, _)| other as u32));
            crystal.age(|cell| claims[cell].is_some(), worst, clock.tick());
            let (rotation, fit) = (nearest_rotation(crystal.frame, Quat::IDENTITY), Correction::new(moment, 1.0));
            self.nodes[own] =
                Node { crystal: Some(crystal), rotation, fit, links: first..self.links.len(), ..self.nodes[own] };
        }
        for own in 0..self.nodes.len() {
            let grip = self.nodes[own].crystal.map_or(0.0, |crystal| crystal.grip);
            let weakest = self.links[self.nodes[own].links.clone()]
                .iter()
                .filter_map(|link| self.nodes[link.other].crystal.as_ref());
            self.nodes[own].grip = weakest.map(|other| other.grip).fold(grip, f32::min).powi(2).max(1e-3);
        }
    }

    /// Whether either of two particles has given the other a site.
    pub fn holds(&self, a: usize, b: usize) -> bool {
        let has =
            |own: usize, other: usize| self.links[self.nodes[own].links.clone()].iter().any(|link| link.other == other);
        has(a, b) || has(b, a)
    }

    /// The particles around a point at the start of the tick, with their frames.
    pub fn near(&self, point: Vec3, spacing: f32) -> impl Iterator<Item = (usize, Mat3A)> {
        self.points
            .within(point, BOND_REACH * spacing)
            .filter_map(|place| Some((place, self.nodes[place].crystal?.frame)))
    }

    /// By Gershgorin's bound. A particle's dashpots point all ways, so only about a third act together.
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
            step_for(2.0 * degree * stiffness(material) / material.spacing * inverse_mass, dashpots * inverse_mass)
        };
        0.9 * self.degrees.iter().zip(inverse_masses).map(step).fold(f32::INFINITY, f32::min)
    }

    /// The force on each particle, in N.
    pub fn find_forces(&mut self, material: &SolidMaterial, motions: &[ParticleState]) -> &[Vec4] {
        self.forces.clear();
        self.forces.resize(motions.len(), Vec4::ZERO);
        // The goal keeps the volume and this share of the shear, which leaves the true Poisson ratio.
        let give = 3.0 * material.bulk / (3.0 * material.bulk + 2.0 * material.shear);
        for (own, node) in self.nodes.iter_mut().enumerate() {
            let (links, Some(crystal)) = (&self.links[node.links.clone()], &mut node.crystal) else { continue };
            let offset = |link: &Link| (motions[link.other].position - motions[own].position) / material.spacing;
            let spread: Mat3A = links.iter().map(|link| outer(offset(link) * link.weight, link.site)).sum();
            let fitted = spread * node.fit.inverse_moment;
            node.rotation = nearest_rotation(fitted, node.rotation);
            let turned = Mat3A::from_quat(node.rotation);
            let frame = fitted + turned * node.fit.unspanned;
            crystal.frame = if (0.3..3.0).contains(&frame.determinant()) { frame } else { turned };
            let goal = crystal.frame * give + turned * (1.0 - give);
            let goal = goal / goal.determinant().max(0.1).cbrt();

            let (spring, dashpot) =
                (stiffness(material) * node.firmness * node.grip, 0.5 * material.damping * node.firmness.sqrt());
            let (mut pattern, mut forces) = (Pattern::new(), [Vec3A::ZERO; 18]);
            for (link, force) in links.iter().zip(&mut forces) {
                let (offset, slip) = (offset(link), motions[link.other].velocity - motions[own].velocity);
                let stretching = slip.dot(offset) / (offset.length_squared() + 1e-4);
                *force = ((goal * link.site - offset) * spring - offset * (stretching * dashpot)) * link.weight;
                pattern.add(offset, link.weight, *force);
            }
            let (centre, twist) = pattern.counter_twist();
            for (link, force) in links.iter().zip(forces) {
                let force = (force + twist.cross(offset(link) - centre) * link.weight).extend(0.0);
                self.forces[link.other] += force;
                self.forces[own] -= force;
            }
        }
        &self.forces
    }
}

/// Three times the bulk modulus, as the force on a link that is off by one spacing, in N.
fn stiffness(material: &SolidMaterial) -> f32 {
    (3.0 * material.bulk + 2.0 * material.shear) / material.spacing
}

/// Sums over a particle and its neighbours, from which follow the forces that cancel their torque.
struct Pattern {
    weight: f32,
    first_moment: Vec3A,
    second_moment: Mat3A,
    torque: Vec3A,
}

impl Pattern {
    fn new() -> Self {
        Self { weight: OWN_WEIGHT, first_moment: Vec3A::ZERO, second_moment: Mat3A::ZERO, torque: Vec3A::ZERO }
    }

    #[inline]
    fn add(&mut self, offset: Vec3A, weight: f32, force: Vec3A) {
        self.weight += weight;
        self.first_moment += offset * weight;
        self.second_moment += outer(offset * weight, offset);
        self.torque += offset.cross(force);
    }

    /// A centre c and a vector t, such that the forces weight·t × (offset − c) have the opposite torque.
    fn counter_twist(&self) -> (Vec3A, Vec3A) {
        let centre = self.first_moment / self.weight;
        let spread = self.second_moment - outer(self.first_moment, centre);
        (centre, -(turning_inertia(spread).inverse() * self.torque))
    }
}
