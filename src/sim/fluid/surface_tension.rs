//! Surface tension at free surfaces and between liquids, as a continuum surface force: along the normal of a colour
//! field, in proportion to the curvature (Brackbill et al. 1992; Morris 2000; Solenthaler and Pajarola 2008).
//!
//! Curvature cannot see a single particle that sticks out, so a weak pairwise cohesion holds those. Cohesion alone
//! would not do: if it is strong enough to be the whole tension, it sets a drop like jelly.
//!
//! Runs in `SubstepSystems::Forces`. Reads the densities, their gradients and the boundary samples. It adds the
//! cohesion to the velocities, and leaves the curvature forces and the contact line for [`wetting`](super::wetting).

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use super::materials::{FluidMaterials, PairTable};
use crate::math::packed::fourth_lane;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::math::spatial_vector::SpatialVector;
use crate::math::union_find::UnionFind;
use crate::sim::clock::StepClock;
use crate::sim::collision::boundary::{Boundaries, BoundarySample};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::params::SimParams;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::tuning::{
    BULK_COHESION, COLOR_GRADIENT_SELF_WEIGHT, COLOR_GRADIENT_TOTAL_WEIGHT, EDGE_COHESION, TENSION_CURVATURE_RANGE,
    TENSION_DEFICIT_THRESHOLD,
};

fourth_lane! {
    /// The surface tension that is stored with a colour gradient, in N/m.
    pub(super) trait PackedColorGradient { fn tension; }
}

fourth_lane! {
    /// The confidence that a particle is at the surface, from 0 to 1, which is stored with its normal.
    trait PackedNormal { fn confidence; }
}

fourth_lane! {
    /// The particle's weight in its surface, which is stored with the force on it.
    trait PackedSurfaceForce { fn surface_weight; }
}

/// The constants of one kind of surface: a free surface, or an interface between liquids.
#[derive(Clone, Copy)]
struct SurfaceParams {
    /// The smoothed colour gradient below which a surface is noise, in 1/spacing. It counts in full from twice this.
    min_gradient: f32,
    /// A particle's surface area, in spacings², for a colour gradient of 1/spacing.
    area_factor: f32,
}

/// The noise threshold and the area factor of surface tension at a free surface. Together with the pairwise cohesion,
/// they give a drop Rayleigh's period of oscillation.
const FREE_SURFACE: SurfaceParams = SurfaceParams { min_gradient: 0.09, area_factor: 1.35 };
/// The noise threshold and the area factor of surface tension between two liquids. Together with the pairwise cohesion,
/// they give a drop in another liquid Laplace's pressure.
const INTERFACE: SurfaceParams = SurfaceParams { min_gradient: 0.03, area_factor: 1.0 };

/// The per-particle buffers of surface tension. They hold nothing from one substep to the next.
#[derive(Default)]
pub(crate) struct SurfaceTension {
    /// The surface tension in N/m, the density deficit, the inverse mass in 1/kg, and the fluid's kind.
    properties: Vec<Vec4>,
    /// The gradient of the colour field, which is the volume fraction of the particle's own liquid, in 1/spacing. The
    /// fourth component is the tension there, in N/m.
    color_gradients: Vec<Vec4>,
    /// The unit normal into the liquid. The fourth component is the confidence, from 0 to 1, that the particle is at
    /// the surface.
    normals: Vec<Vec4>,
    pub surface_forces: SurfaceForces,
}

/// Whether any liquid has a surface tension, or any pair of liquids an interfacial one.
pub(crate) fn is_needed(materials: &FluidMaterials) -> bool {
    materials.interface_tensions.max_value > 0.0 || materials.any(|material| material.surface_tension > 0.0)
}

/// Applies the cohesion, and finds the curvature forces and the contact line: first for free surfaces, and then for
/// interfaces.
pub(crate) fn apply(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    neighbors: &NeighborLists,
    boundaries: &Boundaries,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { densities, materials, tension, .. } = fluid;
    let (SurfaceTension { properties, color_gradients, normals, surface_forces }, spacing) = (tension, params.spacing);
    let length = particles.positions.len();
    [&mut *properties, &mut *color_gradients, &mut *normals]
        .into_iter()
        .for_each(|list| list.resize(length, Vec4::ZERO));
    surface_forces.restart(length);
    properties.par_iter_mut().enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(slot, properties)| {
        let (material, deficit) = (materials.of(particles.metadata[slot]), -densities.excess(slot));
        *properties = Vec4::new(
            material.surface_tension,
            (deficit - TENSION_DEFICIT_THRESHOLD).max(0.0),
            particles.positions[slot].inverse_mass(),
            material.kind as f32,
        );
    });
    let table = Some(&materials.interface_tensions).filter(|table| table.max_value > 0.0);
    let has_free_surface = materials.any(|material| material.surface_tension > 0.0);
    for (is_interface, surface) in [(false, FREE_SURFACE), (true, INTERFACE)] {
        if is_interface && table.is_none() || !is_interface && !has_free_surface {
            continue;
        }
        let pass = SurfacePass { properties, table, is_interface, surface, spacing };
        (&neighbors[..], &boundaries[..], color_gradients.par_chunks_mut(CHUNK)).into_par_iter().for_each(
            |(neighbors, boundaries, color_gradients)| {
                let first = neighbors.first_block() * LANES;
                match table.filter(|_| is_interface) {
                    Some(table) => vectorized!(params.simd_level, simd => pass.find_color_gradients(
                        simd, neighbors, table, color_gradients
                    )),
                    None => color_gradients.iter_mut().zip(first..).for_each(|(color_gradient, slot)| {
                        *color_gradient = (densities.gradient(slot) * spacing * f32::from(properties[slot].x > 0.0))
                            .extend(properties[slot].x);
                    }),
                }
                for sample in &boundaries.samples {
                    let color_gradient = &mut color_gradients[sample.local_index as usize];
                    *color_gradient =
                        sample.remove_normal_part(color_gradient.truncate(), spacing).extend(color_gradient.tension());
                }
            },
        );
        (&neighbors[..], normals.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, normals)| {
            vectorized!(params.simd_level, simd => pass.find_normals(simd, neighbors, color_gradients, normals));
        });
        let chunks =
            (&neighbors[..], particles.velocities.par_chunks_mut(CHUNK), surface_forces.forces.par_chunks_mut(CHUNK));
        chunks.into_par_iter().for_each(|(neighbors, velocities, forces)| {
            vectorized!(params.simd_level, simd => {
                pass.add_curvature_forces(simd, neighbors, color_gradients, normals, forces);
                pass.apply_cohesion(simd, neighbors, clock.delta_secs(), velocities);
            });
        });
        if !is_interface {
            boundaries.for_each_sample(|sample, slot| {
                let point = ContactLinePoint {
                    slot,
                    sample: *sample,
                    color_gradient: color_gradients[slot],
                    confidence: normals[slot].confidence(),
                    deficit: properties[slot].y,
                };
                surface_forces.contact_line.extend(
                    (point.color_gradient.tension() > 0.0 && point.confidence + point.deficit > 0.0).then_some(point),
                );
            });
        }
    }
}

/// The inputs of the passes over one kind of surface.
#[derive(Clone, Copy)]
struct SurfacePass<'a> {
    /// Each particle's surface tension, density deficit, inverse mass and kind.
    properties: &'a [Vec4],
    /// The table of interfacial tensions, if there are any.
    table: Option<&'a PairTable>,
    /// Whether the passes are for the interfaces between liquids, rather than for the free surface.
    is_interface: bool,
    surface: SurfaceParams,
    spacing: f32,
}

impl SurfacePass<'_> {
    /// Returns −1 for each neighbour on the other side of the interface, and 1 for each on this side.
    #[inline(always)]
    fn side_sign<S: Simd>(self, simd: S, kind: Wide<S>, row: &[u32; LANES]) -> Wide<S> {
        let one = Wide::splat(simd, 1.0);
        match self.table {
            Some(table) if self.is_interface => {
                table.look_up(simd, kind, Wide3::gather(simd, row, self.properties).1).simd_gt(0.0).select(-one, one)
            }
            _ => one,
        }
    }

    /// Finds the colour gradients and the tensions at the interfaces in one chunk.
    ///
    /// The two sides divide the tension in proportion to their masses, or a light liquid would be flung about.
    #[inline(always)]
    fn find_color_gradients<S: Simd>(
        self,
        simd: S,
        neighbors: &NeighborChunk,
        table: &PairTable,
        color_gradients: &mut [Vec4],
    ) {
        let zero = Wide::splat(simd, 0.0);
        for (block, color_gradients) in color_gradients.as_chunks_mut().0.iter_mut().enumerate() {
            let (own, kind) = neighbors.load_own(simd, block, self.properties);
            let (mut color_gradient, mut tension, mut weight) = (Wide3::splat(simd, Vec3::ZERO), zero, zero + 1e-20);
            for (row, gradient, coupling) in neighbors.pairs(simd, block) {
                let (other, other_kind) = Wide3::gather(simd, row, self.properties);
                let pair_tension = table.look_up(simd, kind, other_kind);
                let is_across = pair_tension.simd_gt(0.0);
                color_gradient = gradient.mul_add(is_across.select(zero - self.spacing, zero), color_gradient);
                tension += pair_tension * coupling * other.z * 2.0 / (own.z + other.z).max(1e-20);
                weight += is_across.select(coupling, zero);
            }
            color_gradient.pack(simd, tension / weight, color_gradients);
        }
    }

    /// Smooths the colour gradients of one chunk into unit normals, each with its confidence.
    #[inline(always)]
    fn find_normals<S: Simd>(self, simd: S, neighbors: &NeighborChunk, color_gradients: &[Vec4], normals: &mut [Vec4]) {
        for (block, normals) in normals.as_chunks_mut().0.iter_mut().enumerate() {
            let ((own, tension), (_, kind)) =
                (neighbors.load_own(simd, block, color_gradients), neighbors.load_own(simd, block, self.properties));
            if self.is_interface && !tension.simd_gt(0.0).any_true() {
                normals.fill(Vec4::ZERO);
                continue;
            }
            let mut sum = own * Wide::splat(simd, COLOR_GRADIENT_SELF_WEIGHT / self.spacing.powi(2));
            for (row, _, coupling) in neighbors.pairs(simd, block) {
                sum = Wide3::gather(simd, row, color_gradients)
                    .0
                    .mul_add(coupling * self.side_sign(simd, kind, row), sum);
            }
            let length = sum.dot(sum).sqrt().max(1e-20);
            let confidence =
                (length * (self.spacing.powi(2) / (COLOR_GRADIENT_TOTAL_WEIGHT * self.surface.min_gradient)) - 1.0)
                    .max(0.0)
                    .min(1.0);
            let confidence = tension.simd_gt(0.0).select(confidence, Wide::splat(simd, 0.0));
            (sum * (Wide::splat(simd, 1.0) / length)).pack(simd, confidence, normals);
        }
    }

    /// Adds the curvature force, in N, to `forces`, and the particle's weight in its surface to their fourth component.
    ///
    /// The curvature is the divergence of the normals in the particle's tangent plane.
    #[inline(always)]
    fn add_curvature_forces<S: Simd>(
        self,
        simd: S,
        neighbors: &NeighborChunk,
        color_gradients: &[Vec4],
        normals: &[Vec4],
        forces: &mut [Vec4],
    ) {
        let zero = Wide::splat(simd, 0.0);
        for (block, forces) in forces.as_chunks_mut().0.iter_mut().enumerate() {
            let ((normal, confidence), (_, kind)) =
                (neighbors.load_own(simd, block, normals), neighbors.load_own(simd, block, self.properties));
            if !confidence.simd_gt(0.0).any_true() {
                continue;
            }
            let (mut divergence, mut normalization) = (zero, zero);
            for (row, gradient, coupling) in neighbors.pairs(simd, block) {
                let (other, weight) = Wide3::gather(simd, row, normals);
                let normal_gradient = gradient.dot(normal);
                divergence += weight * (normal_gradient - other.dot(gradient) * self.side_sign(simd, kind, row));
                normalization +=
                    weight * (gradient.dot(gradient) - normal_gradient * normal_gradient) / coupling.max(1e-20);
            }
            let curvature = divergence * confidence * (2.0 * self.spacing) / (normalization * confidence).max(0.3);
            let (color_gradient, tension) = neighbors.load_own(simd, block, color_gradients);
            let area_weight =
                color_gradient.dot(normal).max(0.0) * confidence * tension * (self.surface.area_factor * self.spacing);
            let (force, area_weights) = Wide3::unpack(simd, forces);
            normal
                .mul_add(area_weight * curvature.max(TENSION_CURVATURE_RANGE.0).min(TENSION_CURVATURE_RANGE.1), force)
                .pack(simd, area_weights + area_weight, forces);
        }
    }

    /// Adds the pairwise cohesion to the velocities of one chunk. In the pass for interfaces, pairs across one repel
    /// instead.
    #[inline(always)]
    fn apply_cohesion<S: Simd>(self, simd: S, neighbors: &NeighborChunk, dt: f32, velocities: &mut [Vec4]) {
        let zero = Wide::splat(simd, 0.0);
        for (block, velocities) in velocities.as_chunks_mut().0.iter_mut().enumerate() {
            let ((own, kind), mut sum) =
                (neighbors.load_own(simd, block, self.properties), Wide3::splat(simd, Vec3::ZERO));
            for (row, gradient, coupling) in neighbors.pairs(simd, block) {
                let (other, other_kind) = Wide3::gather(simd, row, self.properties);
                let strength = match self.table {
                    Some(table) if self.is_interface => table.look_up(simd, kind, other_kind) * -BULK_COHESION,
                    _ => own.x.min(other.x) * own.y.max(other.y).mul_add(EDGE_COHESION, BULK_COHESION),
                };
                let gradient_length = gradient.dot(gradient).sqrt().max(1e-20);
                let distance = gradient_length / (coupling.max(1e-20) * self.spacing);
                let distance = distance.min(SUPPORT_RADIUS);
                sum = gradient.mul_add(
                    strength * ((distance - 1.0) * (zero + SUPPORT_RADIUS - distance)).max(0.0) / gradient_length,
                    sum,
                );
            }
            let (velocity, viscosity) = Wide3::unpack(simd, velocities);
            sum.mul_add(own.z * (self.spacing * dt), velocity).pack(simd, viscosity, velocities);
        }
    }
}

/// A particle on the contact line, where a free surface meets a boundary.
#[derive(Clone, Copy)]
pub(crate) struct ContactLinePoint {
    pub slot: usize,
    pub sample: BoundarySample,
    /// The colour gradient, which points into the liquid, in 1/spacing. The fourth component is the tension, in N/m.
    pub color_gradient: Vec4,
    /// The confidence, from 0 to 1, that the particle is at the surface.
    pub confidence: f32,
    /// The number density that the particle lacks, beyond what one in the bulk may.
    pub deficit: f32,
}

/// The curvature forces and the contact line of this substep.
#[derive(Default)]
pub(crate) struct SurfaceForces {
    /// The force on each particle, in N. The fourth component is the particle's weight in its surface.
    pub forces: Vec<Vec4>,
    pub contact_line: Vec<ContactLinePoint>,
    /// The connected surfaces, as sets of slots.
    surfaces: UnionFind,
    /// The sum of the forces and the weights of each connected surface, at the slot of its first particle.
    net_forces: Vec<Vec4>,
    /// The number of each surface's boundary samples on dynamic bodies, at the slot of its first particle. It is
    /// infinite if the surface touches any other boundary.
    contact_counts: Vec<f32>,
}

impl SurfaceForces {
    /// Zeroes the forces of this many slots, and empties the contact line.
    pub fn restart(&mut self, slots: usize) {
        self.forces.clear();
        self.forces.resize(slots, Vec4::ZERO);
        self.contact_line.clear();
    }

    /// Makes the curvature forces conserve momentum.
    ///
    /// The forces on a closed surface should cancel, but on particles they do not quite, and each drop would swim off
    /// by itself. So their sum is taken off that surface. If a surface ends only on dynamic bodies, the sum is those
    /// bodies' pull on it, and they get the reaction.
    pub(crate) fn conserve_momentum(
        &mut self,
        particles: &ParticleSet,
        neighbors: &NeighborLists,
        boundaries: &Boundaries,
        colliders: &ColliderSet,
        bodies: &mut [SolverBody],
        dt: f32,
    ) {
        let Self { forces, surfaces, net_forces, contact_counts, .. } = self;
        surfaces.reset(particles.count);
        let on_surface = || (0..particles.count).filter(|&slot| forces[slot].surface_weight() > 0.0);
        for slot in on_surface() {
            neighbors
                .neighbors(slot)
                .filter(|&other| other < slot && forces[other].surface_weight() > 0.0)
                .for_each(|other| surfaces.union(slot, other));
        }
        net_forces.clear();
        net_forces.resize(particles.count, Vec4::ZERO);
        on_surface().for_each(|slot| net_forces[surfaces.find(slot)] += forces[slot]);
        contact_counts.clear();
        contact_counts.resize(particles.count, 0.0);
        let body_of = |sample: &BoundarySample| colliders[sample.collider as usize].body;
        boundaries.for_each_sample(|sample, slot| {
            contact_counts[surfaces.find(slot)] += body_of(sample).map_or(f32::INFINITY, |_| 1.0)
        });
        boundaries.for_each_sample(|sample, slot| {
            if let Some(body) = body_of(sample).map(|body| &mut bodies[body as usize]) {
                let (first, offset) =
                    (surfaces.find(slot), Vec3A::from_vec4(particles.positions[slot]) - body.center());
                body.apply_impulse(SpatialVector::from_impulse(
                    Vec3A::from_vec4(net_forces[first]) * (-dt / contact_counts[first]),
                    offset,
                ));
            }
        });
        for (slot, force) in
            forces.iter_mut().enumerate().take(particles.count).filter(|(_, force)| force.surface_weight() > 0.0)
        {
            let first = surfaces.find(slot);
            if contact_counts[first] == 0.0 {
                *force -= (net_forces[first].truncate()
                    * (force.surface_weight() / net_forces[first].surface_weight()))
                .extend(0.0);
            }
        }
    }
}
