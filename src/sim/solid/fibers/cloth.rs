//! Cloth, whose links are the edges of a shell's triangles.
//!
//! A link resists stretching, but may shorten by a good part against a weak spring. That stands for wrinkles finer than
//! the spacing. Triangles that kept their shape could bend only along their edges, as stiff paper does.
//!
//! The links are coloured so that those of one colour share no particle, and are then solved eight at a time.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::{Fibers, Link, Solver};
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Lanes, Lanes3, SimdLevel, Wide, Wide3, vectorized};
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::tuning::{
    CLOTH_COMPRESSION_DAMPING, CLOTH_COMPRESSION_STIFFNESS, MAX_CLOTH_CORRECTION, MAX_CLOTH_STRAIN_ERROR,
    MIN_CLOTH_LINK_LENGTH,
};

/// The colour of the links for which no other is left. They may share particles, so each is a block of its own.
const LAST_COLOR: u32 = 31;

/// Up to eight links that share no particle. The spare lanes repeat the last link, and so write what that writes.
#[derive(Default)]
struct LinkBlock {
    /// Their range in [`Fibers::links`].
    links: Range<usize>,
    /// The indices of their first particles, and of their second.
    ends: [[u32; LANES]; 2],
    /// The inverse masses of those, in 1/kg.
    inverse_masses: [Lanes; 2],
    /// The lengths at rest, in m.
    rests: Lanes,
    /// The inverses of the stiffnesses, in m/N.
    compliances: Lanes,
    /// The offsets from first to second end at the start of the subcycle, in m.
    offsets: Lanes3,
    /// The tensions times the square of the subcycle, in kg·m.
    multipliers: Lanes,
    /// The sums of those over this substep's subcycles.
    multiplier_sums: Lanes,
}

/// The state of one cloth's solves.
pub(crate) struct ClothSolver {
    blocks: Vec<LinkBlock>,
    simd_level: SimdLevel,
}

impl Fibers {
    /// Links the nodes of a shell along the edges of its `triangles` that are still `bonded`.
    pub fn cloth(
        particles: &[SolidParticle],
        nodes: &[&ShellNode],
        (triangles, bonded): (&[[u32; 3]], impl Fn(usize, usize) -> bool),
        material: &SolidMaterial,
        simd_level: SimdLevel,
    ) -> Self {
        let edges = triangles.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [a, c]]);
        let mut edges = Vec::from_iter(edges.filter(|&[a, b]| a != b && bonded(a as usize, b as usize)));
        edges.sort_unstable();
        edges.dedup();
        let mut neighbors = vec![Vec::new(); particles.len()];
        let (mut used_colors, mut colored) = (vec![0u32; particles.len()], Vec::new());
        for ends @ [a, b] in edges {
            let color = (used_colors[a as usize] | used_colors[b as usize]).trailing_ones().min(LAST_COLOR);
            for (own, other) in [(a, b), (b, a)] {
                used_colors[own as usize] |= 1 << color;
                neighbors[own as usize].push(other);
            }
            // Springs of √3/2·E·t on a triangular lattice make a membrane of modulus E and thickness t.
            let stiffness = 0.75f32.sqrt() * material.youngs_modulus * nodes[a as usize].thickness;
            colored.push((color, Link::new(ends, particles, |_| stiffness)));
        }
        colored.sort_by_key(|&(color, _)| color);
        let links = Vec::from_iter(colored.iter().map(|&(_, link)| link));
        let (mut blocks, mut first) = (Vec::new(), 0);
        for color in colored.chunk_by(|a, b| a.0 == b.0 && a.0 != LAST_COLOR) {
            for block in color.chunks(LANES) {
                blocks.push(LinkBlock::new(first..first + block.len(), &links, particles));
                first += block.len();
            }
        }
        let mut fibers = Self::new(links, Solver::Cloth(ClothSolver { blocks, simd_level }), particles.len());
        for ((neighbors, node), own) in neighbors.iter().zip(nodes).zip(0..) {
            fibers.bending.add_on_plane(own, node.normal, neighbors, particles, material.spacing);
        }
        fibers
    }
}

impl ClothSolver {
    /// Finds the links' offsets at the start of a subcycle, and clears their multipliers.
    pub(super) fn start_subcycle(&mut self, states: &[ParticleState]) {
        vectorized!(self.simd_level, simd => for block in &mut self.blocks {
            let [a, b] = block.gather(simd, #[inline(always)] |end| states[end].position);
            (block.offsets, block.multipliers) = ((b - a).to_lanes(), [0.0; LANES]);
        });
    }

    /// Runs one Gauss–Seidel iteration, for a subcycle of `dt` seconds.
    ///
    /// Impulses act along the links as they will lie, which damps ripples. In cloth that `is_inflated` they act along
    /// the links as they lie, and so have no torque, since a gas keeps them taut for ever and would spin a ball up.
    pub fn solve(&mut self, states: &mut [ParticleState], is_inflated: bool, dt: f32) {
        vectorized!(self.simd_level, simd => for block in &mut self.blocks {
            block.solve(simd, states, is_inflated, dt);
        });
    }

    /// Adds the weak forces with which shortened links push, in N, as they will be in the middle of a substep of `dt`
    /// seconds. It damps their velocities too. `rate` is in 1/s.
    pub(super) fn add_compression_forces(&self, states: &mut [ParticleState], rate: f32, dt: f32, forces: &mut [Vec4]) {
        vectorized!(self.simd_level, simd => for block in &self.blocks {
            block.add_compression_forces(simd, states, rate, dt, forces);
        });
    }

    /// Writes each link's mean strain over a substep, and returns the square of the ratio of its subcycles to the
    /// longest that would do. `per_multiplier` turns a sum of multipliers into a mean tension, in 1/s².
    pub(super) fn finish_substep(&mut self, links: &mut [Link], states: &[ParticleState], per_multiplier: f32) -> f32 {
        vectorized!(self.simd_level, simd => {
            let mut max_error = Wide::splat(simd, 0.0);
            for block in &mut self.blocks {
                let [a, b] = block.gather(simd, #[inline(always)] |end| states[end].position);
                let (rest, sums) = (load(simd, &block.rests), load(simd, &std::mem::take(&mut block.multiplier_sums)));
                let strains = sums * per_multiplier * load(simd, &block.compliances) / rest;
                max_error = max_error.max((b - a).dot(b - a).sqrt() / rest - strains - 1.0);
                for (link, strain) in links[block.links.clone()].iter_mut().zip(strains.to_array()) {
                    link.strain = strain;
                }
            }
            max_error.to_array().into_iter().fold(0.0, f32::max) / MAX_CLOTH_STRAIN_ERROR
        })
    }
}

impl LinkBlock {
    /// A block of the `range` of `links`, which must be of one colour.
    fn new(range: Range<usize>, links: &[Link], particles: &[SolidParticle]) -> Self {
        let links: [Link; LANES] = std::array::from_fn(|lane| links[(range.start + lane).min(range.end - 1)]);
        let ends = [0, 1].map(|end| links.map(|link| link.ends[end]));
        Self {
            links: range,
            ends,
            inverse_masses: ends.map(|ends| ends.map(|end| particles[end as usize].inverse_mass)),
            rests: links.map(|link| link.rest),
            compliances: links.map(|link| link.compliance),
            ..default()
        }
    }

    /// A vector of each link's first end, and of its second.
    #[inline(always)]
    fn gather<S: Simd>(&self, simd: S, vector: impl Fn(usize) -> Vec3A) -> [Wide3<S>; 2] {
        let [first, second] = &self.ends;
        [
            Wide3::unpack_each(
                simd,
                #[inline(always)]
                |lane| vector(first[lane] as usize).extend(0.0),
            )
            .0,
            Wide3::unpack_each(
                simd,
                #[inline(always)]
                |lane| vector(second[lane] as usize).extend(0.0),
            )
            .0,
        ]
    }

    /// Stores the `vectors` of each link's two ends.
    #[inline(always)]
    fn scatter<S: Simd>(&self, simd: S, vectors: [Wide3<S>; 2], mut store: impl FnMut(usize, Vec4)) {
        for (ends, vectors) in self.ends.iter().zip(vectors) {
            let mut records = [Vec4::ZERO; LANES];
            vectors.pack(simd, Wide::splat(simd, 0.0), &mut records);
            for (&end, record) in ends.iter().zip(records) {
                store(end as usize, record);
            }
        }
    }

    /// Gives the first ends an `impulse` in N·s, and the second ends its reaction. `a` and `b` are their velocities.
    #[inline(always)]
    fn apply_impulse<S: Simd>(&self, simd: S, [a, b]: [Wide3<S>; 2], impulse: Wide3<S>, states: &mut [ParticleState]) {
        let [first, second] = &self.inverse_masses;
        let velocities = [impulse.mul_add(load(simd, first), a), impulse.mul_add(-load(simd, second), b)];
        self.scatter(
            simd,
            velocities,
            #[inline(always)]
            |end, velocity| states[end].velocity = Vec3A::from_vec4(velocity),
        );
    }

    /// Corrects the links' multipliers for the present velocities.
    #[inline(always)]
    fn solve<S: Simd>(&mut self, simd: S, states: &mut [ParticleState], is_inflated: bool, dt: f32) {
        let [a, b] = self.gather(
            simd,
            #[inline(always)]
            |end| states[end].velocity,
        );
        let (offset, rest, old) =
            (Wide3::load(simd, &self.offsets), load(simd, &self.rests), load(simd, &self.multipliers));
        let predicted = (b - a).mul_add(Wide::splat(simd, dt), offset);
        let length = predicted.dot(predicted).sqrt().max(1e-12);
        let is_pulling = old.simd_gt(0.0) | old.simd_eq(0.0) & length.simd_ge(rest);
        // What an edit has stretched is drawn back over several subcycles, or it would be flung.
        let longest = (offset.dot(offset).sqrt() - rest * MAX_CLOTH_CORRECTION)
            .min(length - rest * MAX_CLOTH_CORRECTION)
            .max(rest);
        let error = length - is_pulling.select(longest, rest * MIN_CLOTH_LINK_LENGTH);
        let compliance = load(simd, &self.compliances) * (dt * dt).recip();
        let inverse_mass = load(simd, &self.inverse_masses[0]) + load(simd, &self.inverse_masses[1]) + compliance;
        let multiplier = old + (error - compliance * old) / inverse_mass;
        let multiplier = is_pulling.select(multiplier.max(0.0), multiplier.min(0.0));
        self.multipliers = multiplier.to_array();
        self.multiplier_sums = (load(simd, &self.multiplier_sums) + (multiplier - old)).to_array();
        let impulse = if is_inflated { offset } else { predicted } * ((multiplier - old) / (length * dt));
        self.apply_impulse(simd, [a, b], impulse, states);
    }

    /// One block's part of [`ClothSolver::add_compression_forces`].
    #[inline(always)]
    fn add_compression_forces<S: Simd>(
        &self,
        simd: S,
        states: &mut [ParticleState],
        rate: f32,
        dt: f32,
        forces: &mut [Vec4],
    ) {
        let [from, to] = self.gather(
            simd,
            #[inline(always)]
            |end| states[end].position,
        );
        let [a, b] = self.gather(
            simd,
            #[inline(always)]
            |end| states[end].velocity,
        );
        let offset = (b - a).mul_add(Wide::splat(simd, 0.5 * dt), to - from);
        let (length, one) = (offset.dot(offset).sqrt().max(1e-12), Wide::splat(simd, 1.0));
        let (direction, shortening) = (offset * (one / length), load(simd, &self.rests) - length);
        let least_mass = one / load(simd, &self.inverse_masses[0]).max(load(simd, &self.inverse_masses[1]));
        let mass = shortening.simd_gt(0.0).select(least_mass, Wide::splat(simd, 0.0));
        let force = direction * (mass * shortening * (CLOTH_COMPRESSION_STIFFNESS * rate * rate));
        let [first, second] = self.gather(
            simd,
            #[inline(always)]
            |end| Vec3A::from_vec4(forces[end]),
        );
        self.scatter(
            simd,
            [first - force, second + force],
            #[inline(always)]
            |end, force| forces[end] = force,
        );
        let impulse = direction * (mass * direction.dot(b - a) * (CLOTH_COMPRESSION_DAMPING * rate * dt));
        self.apply_impulse(simd, [a, b], impulse, states);
    }
}

/// Loads one number for each link of a block.
#[inline(always)]
fn load<S: Simd>(simd: S, lanes: &Lanes) -> Wide<S> {
    Wide::load_array_ref(simd, lanes)
}
