//! Cloth, whose links are the edges of a shell's triangles.
//!
//! A link resists stretching, but may shorten by a good part against a weak spring. That stands for wrinkles finer than
//! the spacing. Triangles that kept their shape could bend only along their edges, as stiff paper does.

use super::{Fibers, Link};
use crate::math::prelude::*;
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::tuning::{
    CLOTH_COMPRESSION_DAMPING, CLOTH_COMPRESSION_STIFFNESS, MAX_CLOTH_CORRECTION, MAX_CLOTH_STRAIN_ERROR,
    MIN_CLOTH_LINK_LENGTH,
};

impl Fibers {
    /// Links the nodes of a shell along the edges of its `triangles` that are still `bonded`.
    pub fn cloth(
        particles: &[SolidParticle],
        nodes: &[&ShellNode],
        (triangles, bonded): (&[[u32; 3]], impl Fn(usize, usize) -> bool),
        material: &SolidMaterial,
    ) -> Self {
        let edges = triangles.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [a, c]]);
        let mut edges = Vec::from_iter(edges.filter(|&[a, b]| a != b && bonded(a as usize, b as usize)));
        edges.sort_unstable();
        edges.dedup();
        let (mut fibers, mut neighbors) = (Self::default(), vec![Vec::new(); particles.len()]);
        // Links of one colour share no particle, so the processor can overlap their solves.
        let (mut used_colors, mut colored) = (vec![0u32; particles.len()], Vec::new());
        for ends @ [a, b] in edges {
            let color = (used_colors[a as usize] | used_colors[b as usize]).trailing_ones().min(31);
            for (own, other) in [(a, b), (b, a)] {
                used_colors[own as usize] |= 1 << color;
                neighbors[own as usize].push(other);
            }
            // Springs of √3/2·E·t on a triangular lattice make a membrane of modulus E and thickness t.
            let stiffness = 0.75f32.sqrt() * material.youngs_modulus * nodes[a as usize].thickness;
            colored.push((color, Link::new(ends, particles, |_| stiffness)));
        }
        colored.sort_by_key(|&(color, _)| color);
        fibers.links = colored.into_iter().map(|(_, link)| link).collect();
        for ((neighbors, node), own) in neighbors.iter().zip(nodes).zip(0..) {
            fibers.bending.add_on_plane(own, node.normal, neighbors, particles, material.spacing);
        }
        fibers
    }

    /// Runs one Gauss–Seidel iteration over a cloth's links, for a subcycle of `dt` seconds.
    ///
    /// Impulses act along the links as they will lie, which damps ripples. In cloth that `is_inflated` they act along the links
    /// as they lie, and so have no torque, since a gas keeps them taut for ever and would spin a ball up.
    pub fn solve_cloth(
        &mut self,
        particles: &[SolidParticle],
        states: &mut [ParticleState],
        is_inflated: bool,
        dt: f32,
    ) {
        let per_second = dt.recip();
        for link in &mut self.links {
            let (offset, rate) = link.offset_and_rate(states);
            let predicted = offset + rate * dt;
            let (squared, shortest) = (predicted.length_squared(), MIN_CLOTH_LINK_LENGTH * link.rest);
            if link.multiplier == 0.0 && (shortest * shortest..link.rest * link.rest).contains(&squared) {
                continue;
            }
            let length = squared.sqrt().max(1e-12);
            let is_pulling = if link.multiplier == 0.0 { length >= link.rest } else { link.multiplier > 0.0 };
            let mut error = length - if is_pulling { link.rest } else { shortest };
            if error > MAX_CLOTH_CORRECTION * link.rest {
                // What an edit has stretched is drawn back over several subcycles, or it would be flung.
                error = error.min(length - offset.length() + MAX_CLOTH_CORRECTION * link.rest);
            }
            let [a, b] = link.ends.map(|end| end as usize);
            let (inverse_masses, compliance) =
                ([particles[a].inverse_mass, particles[b].inverse_mass], link.compliance * per_second * per_second);
            let multiplier = link.multiplier
                + (error - compliance * link.multiplier) / (inverse_masses[0] + inverse_masses[1] + compliance);
            let multiplier = if is_pulling { multiplier.max(0.0) } else { multiplier.min(0.0) };
            let impulse =
                if is_inflated { offset } else { predicted } * ((multiplier - link.multiplier) * per_second / length);
            link.multiplier = multiplier;
            states[a].velocity += impulse * inverse_masses[0];
            states[b].velocity -= impulse * inverse_masses[1];
        }
    }
}

/// The square of the ratio of a subcycle to the longest that would do, from the largest error of strain that it left.
pub(super) fn relative_load(max_strain_error: f32) -> f32 {
    max_strain_error / MAX_CLOTH_STRAIN_ERROR
}

/// Adds the weak forces with which shortened links push, in N, as they will be in the middle of a substep of `dt`
/// seconds. It damps their velocities too. `rate` is in 1/s.
pub(super) fn add_compression_forces(
    links: &[Link],
    particles: &[SolidParticle],
    states: &mut [ParticleState],
    rate: f32,
    dt: f32,
    forces: &mut [Vec4],
) {
    for link in links {
        let (offset, offset_rate) = link.offset_and_rate(states);
        let offset = offset + offset_rate * (0.5 * dt);
        if offset.length_squared() >= link.rest * link.rest {
            continue;
        }
        let ((direction, length), mass) = (offset.normalize_and_length(), link.least_mass(particles));
        let force = direction * (CLOTH_COMPRESSION_STIFFNESS * rate * rate * mass * (link.rest - length));
        let impulse = direction * (CLOTH_COMPRESSION_DAMPING * rate * mass * dt * direction.dot(offset_rate));
        for (end, sign) in link.ends.map(|end| end as usize).into_iter().zip([-1.0, 1.0]) {
            forces[end] += (force * sign).extend(0.0);
            states[end].velocity -= impulse * (sign * particles[end].inverse_mass);
        }
    }
}
