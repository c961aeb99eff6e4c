//! Generates the penalty contacts of pieces with colliders and with each other.
//!
//! Contacts are made at a piece's surface samples, and are speculative: an open gap becomes a velocity at which the two
//! may still approach. Candidates between pieces are found once in a tick, and contacts with colliders in every
//! substep, both in the `Density` stage. After the solve, the impulses go to the rigid bodies, to the warm start of
//! friction, and to each piece's summaries for the tick.

use super::body::SoftBody;
use super::closest_point::closest_barycentric;
use super::contact_summary::ContactSummary;
use super::penalty::{ConstraintPoint, PenaltyConstraint, RigidConstraintPoint};
use super::pieces::{ContactCandidate, SoftPiece};
use super::spatial_inertia::SpatialInertia;
use super::surface::EmbeddedPoint;
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::collider_set::{Collider, ColliderSet};
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::tuning::{
    CRUSHED_CONTACT_STIFFNESS_FACTOR, SOFT_CONTACT_STIFFNESS, SOFT_MAX_DEPENETRATION_SPEED,
    SOFT_PAIR_DEPENETRATION_SPEED, SOFT_SPECULATIVE_MARGIN,
};

/// What is needed to store and report a contact's impulse after the solve.
#[derive(Clone, Copy)]
struct ContactMeta {
    /// The sample that keeps the impulse as a warm start.
    sample: Option<usize>,
    /// The solver body that receives the opposite impulse, and the contact's offset from its centre of mass, in m.
    body: Option<(u32, Vec3A)>,
    /// The entity of the collider, or of the body that the other piece belongs to.
    other: Entity,
    /// The contact point in the world, in m.
    position: Vec3A,
    /// The speed of approach before the step, in m/s.
    closing_speed: f32,
}

/// The constraints of one island in one substep.
#[derive(Default)]
pub(crate) struct SoftContacts {
    /// The contacts, followed by the attachments.
    pub constraints: Vec<PenaltyConstraint>,
    /// One entry for each contact. Attachments have none.
    metadata: Vec<ContactMeta>,
    /// The indices of the solver bodies that the contacts can push.
    bodies: Vec<u32>,
    /// The inertia of each of `bodies`.
    pub inertias: Vec<SpatialInertia>,
}

/// The penalty stiffness of a piece's contacts for each unit of area, in kg/m².
fn stiffness_per_area(soft: &SoftBody, dt: f32) -> f32 {
    let (size, elasticity) = (soft.mesh.cell_size, soft.elasticity);
    SOFT_CONTACT_STIFFNESS * (elasticity.density * size + dt * dt * elasticity.mu / size)
}

/// A contact with a surface that moves at `velocity`. Its target closes a gap within the substep, or undoes an overlap
/// at a limited speed.
fn speculative_contact(
    own: ConstraintPoint,
    face: SurfaceProjection,
    velocity: Vec3A,
    stiffness: f32,
    friction: f32,
    dt: f32,
) -> PenaltyConstraint {
    let normal = Vec3A::from(face.normal);
    let target = velocity + normal * (-face.distance / dt).min(SOFT_MAX_DEPENETRATION_SPEED);
    PenaltyConstraint {
        own,
        other: None,
        rigid: None,
        normal,
        target_velocity: target,
        stiffness,
        friction,
        impulse_limit: 0.0,
        impulse: Vec3A::ZERO,
    }
}

/// Lists the samples of piece `index` that may touch a piece within a tick of `tick` seconds. `others` gives the index
/// and the swept bounds of each piece that it can collide with. It collides with itself only across a partial cut.
pub(super) fn find_candidates(
    index: usize,
    soft_bodies: &[SoftBody],
    others: impl Iterator<Item = (usize, Aabb)>,
    tick: f32,
    candidates: &mut Vec<ContactCandidate>,
) {
    let soft = &soft_bodies[index];
    candidates.clear();
    for (other, bounds) in others.filter(|&(other, _)| other != index || soft.surface.has_partial_cut) {
        let (other_soft, motion) = (&soft_bodies[other], soft_bodies[other].rigid_velocity());
        for (sample, contact_sample) in soft.surface.samples.iter().enumerate() {
            let position = soft.origin + contact_sample.embedding.interpolate(&soft.positions);
            let closing_speed = contact_sample
                .embedding
                .interpolate(&soft.velocities)
                .distance(motion.at_offset(position - other_soft.origin));
            let reach = 1.5 * closing_speed * tick + 2.0 * SOFT_SPECULATIVE_MARGIN * other_soft.mesh.cell_size;
            if bounds.distance(position.into()) < reach {
                candidates.extend(
                    soft.find_contact_point(contact_sample, other_soft, reach).map(|closest| ContactCandidate {
                        sample,
                        other,
                        closest,
                    }),
                );
            }
        }
    }
}

/// Records whether a piece is inside each nearby container. A tiny piece's centre can dip through a container's wall,
/// so a piece keeps its side until it is a cell size past that wall.
pub(super) fn update_container_sides(piece: &mut SoftPiece, soft: &SoftBody, colliders: &ColliderSet) {
    let (size, reach, container_sides) = (soft.mesh.cell_size, piece.swept_bounds, &mut piece.container_sides);
    let near =
        colliders.iter_nearby().map(|(_, it)| it).filter(|it| it.is_container && it.bounds.grown(size).overlaps(reach));
    let mut count = 0;
    for (tag, depth) in
        near.filter_map(|container| Some((container.stable_id(), container.depth_in_container(soft.origin.into())?)))
    {
        let was_inside = container_sides[count..]
            .iter()
            .position(|container| container.0 == tag)
            .map(|at| container_sides.remove(count + at).1);
        container_sides.insert(count, (tag, was_inside.filter(|_| depth.abs() < size).unwrap_or(depth >= 0.0)));
        count += 1;
    }
    container_sides.truncate(count);
}

impl SoftContacts {
    pub fn clear(&mut self) {
        self.constraints.clear();
        self.metadata.clear();
        self.bodies.clear();
        self.inertias.clear();
    }

    /// Adds a contact for each of the candidates of piece `index`.
    pub fn add_piece_contacts(&mut self, index: usize, pieces: &[SoftPiece], soft_bodies: &[SoftBody], dt: f32) {
        let (piece, soft) = (&pieces[index], &soft_bodies[index]);
        for &ContactCandidate { sample, other, closest } in &piece.candidates {
            let (contact_sample, other_soft) = (&soft.surface.samples[sample], &soft_bodies[other]);
            let (embedded, normal) = (
                other_soft.surface.triangles[closest.triangle as usize].embed(closest.barycentric),
                other_soft.surface.normal(closest.triangle),
            );
            let offset = contact_sample.embedding.interpolate(&soft.positions);
            let gap =
                normal.dot(soft.origin - other_soft.origin + offset - embedded.interpolate(&other_soft.positions));
            // The other piece's samples provide the other half of the stiffness.
            let stiffness =
                0.5 * contact_sample.area * stiffness_per_area(soft, dt).min(stiffness_per_area(other_soft, dt));
            let (own, impulse) = (
                ConstraintPoint { piece: index, embedding: contact_sample.embedding },
                piece.warm_start_impulses[sample][1],
            );
            let max_depth = (SOFT_PAIR_DEPENETRATION_SPEED + (impulse.dot(normal) / stiffness).max(0.0)) * dt;
            let face = SurfaceProjection { distance: gap.max(-max_depth), normal: normal.into() };
            let constraint = speculative_contact(
                own,
                face,
                Vec3A::ZERO,
                stiffness,
                (piece.friction * pieces[other].friction).sqrt(),
                dt,
            );
            self.constraints.push(PenaltyConstraint {
                other: Some(ConstraintPoint { piece: other, embedding: embedded }),
                impulse,
                ..constraint
            });
            let closing_speed = normal.dot(
                embedded.interpolate(&other_soft.velocities) - contact_sample.embedding.interpolate(&soft.velocities),
            );
            let (other, position) = (pieces[other].body, soft.origin + offset);
            self.metadata.push(ContactMeta { sample: Some(sample), body: None, other, position, closing_speed });
        }
    }

    /// Adds the contacts of piece `index` with the nearby colliders, other than the proxies of soft bodies.
    pub fn add_collider_contacts(
        &mut self,
        index: usize,
        piece: &SoftPiece,
        soft: &SoftBody,
        (colliders, bodies): (&ColliderSet, &[SolverBody]),
        dt: f32,
    ) {
        let (size, firmness) = (soft.mesh.cell_size, stiffness_per_area(soft, dt));
        let probe_depth = (0.4 * size).min(0.5 * soft.thickness());
        let meets = |it: &&Collider| {
            let displacement = it.body.map_or(0.0, |body| bodies[body as usize].velocity.linear.length() * dt);
            !it.is_proxy()
                && it.layers.meets(piece.layers)
                && it.bounds.grown(size + displacement).overlaps(piece.swept_bounds)
        };
        for collider in colliders.iter_nearby().map(|(_, collider)| collider).filter(meets) {
            let (first, body) = (self.constraints.len(), collider.body.map(|body| (body, &bodies[body as usize])));
            let velocity_at = |position: Vec3A| match body {
                Some((_, body)) => body.expected_velocity(dt).at_offset(position - body.center()),
                None => collider.motion.velocity_at(position),
            };
            let mut add = |embedded: EmbeddedPoint,
                           sample: Option<usize>,
                           area: f32,
                           face: SurfaceProjection,
                           surface_velocity: Vec3| {
                let position = soft.origin + embedded.interpolate(&soft.positions);
                let velocity = velocity_at(position) + Vec3A::from(surface_velocity);
                let constraint = speculative_contact(
                    ConstraintPoint { piece: index, embedding: embedded },
                    face,
                    velocity,
                    area * firmness,
                    collider.friction,
                    dt,
                );
                self.constraints.push(PenaltyConstraint {
                    impulse: sample.map_or(Vec3A::ZERO, |sample| piece.warm_start_impulses[sample][0]),
                    ..constraint
                });
                let body = body.map(|(index, body)| (index, position - body.center()));
                let closing_speed = constraint.normal.dot(velocity - embedded.interpolate(&soft.velocities));
                self.metadata.push(ContactMeta { sample, body, other: collider.entity, position, closing_speed });
            };
            let is_in_container = piece.container_sides.contains(&(collider.stable_id(), true));
            let reach_at = |position: Vec3A| {
                (1.2 * piece.max_speed + velocity_at(position).length()) * dt + SOFT_SPECULATIVE_MARGIN * size
            };
            for (sample, it) in soft.surface.samples.iter().enumerate() {
                let (position, normal) = soft.position_and_normal(it);
                let (position, reach) = (soft.origin + position, reach_at(soft.origin + position));
                if collider.bounds.distance(position.into()) < reach + probe_depth {
                    let points = [position, position - normal * probe_depth].map(Vec3::from);
                    let mut sample = Some(sample);
                    collider.faces_near(points, is_in_container, reach, |face, velocity| {
                        add(it.embedding, sample.take(), it.area, face, velocity)
                    });
                }
            }
            // Material that is too soft for its weight or its speed would pass through its own surface, and so through
            // the collider. Every vertex is therefore tested, inner ones included.
            if soft.is_crushed || piece.max_speed * dt > size {
                for point in &soft.surface.points {
                    let position = soft.origin + point.embedding.interpolate(&soft.positions);
                    let before =
                        position - (point.embedding.interpolate(&soft.velocities) - velocity_at(position)) * dt;
                    collider.faces_near(
                        [position, before].map(Vec3::from),
                        is_in_container,
                        reach_at(position),
                        |face, velocity| {
                            add(
                                point.embedding,
                                None,
                                CRUSHED_CONTACT_STIFFNESS_FACTOR * point.volume / size,
                                face,
                                velocity,
                            )
                        },
                    );
                }
            }
            // A narrow obstacle could slip between the samples, so it is tested against the triangles. So is a rigid
            // body of any width, since it may come to rest on a corner.
            let max_width = if body.is_some() { f32::INFINITY } else { 2.0 * size };
            for triangle in
                (0..soft.surface.triangles.len() as u32).filter(|_| collider.narrow_shape(max_width).is_some())
            {
                if let Some((barycentric, face)) =
                    obstacle_face_contact(collider, soft, triangle, reach_at(soft.origin))
                {
                    let embedded = soft.surface.triangles[triangle as usize].embed(barycentric);
                    add(embedded, None, 0.5 * size * size, face, Vec3::ZERO);
                }
            }
            if let Some((solver_body, body)) =
                body.filter(|(_, it)| self.constraints.len() > first && it.inverse_mass_bound(Vec3A::X) > 0.0)
            {
                self.couple_rigid_body(solver_body, body, first);
            }
        }
    }

    /// Makes a dynamic rigid body the other end of the constraints from `first` on.
    fn couple_rigid_body(&mut self, solver_body: u32, rigid_body: &SolverBody, first: usize) {
        let body = self.bodies.iter().position(|&known| known == solver_body).unwrap_or(self.bodies.len());
        if body == self.bodies.len() {
            self.bodies.push(solver_body);
            self.inertias.push(SpatialInertia::from_body(rigid_body));
        }
        let count = (self.constraints.len() - first) as f32;
        for (constraint, meta) in self.constraints[first..].iter_mut().zip(&self.metadata[first..]) {
            let offset = meta.position - rigid_body.center();
            // Each contact is backed by an equal part of the body's mass.
            let stiffness_fraction =
                (1.0 + constraint.stiffness * count * rigid_body.max_axial_inverse_mass(offset)).recip();
            constraint.rigid = Some(RigidConstraintPoint { body, offset, stiffness_fraction });
        }
    }

    /// Stores the solved impulses as warm starts, applies their reactions to the rigid bodies, and adds them to the
    /// pieces' summaries. `tick` is the length of the tick, in s.
    pub fn store_impulses(&self, pieces: &mut [SoftPiece], members: &[usize], bodies: &mut [SolverBody], tick: f32) {
        members.iter().for_each(|&member| pieces[member].warm_start_impulses.fill(default()));
        for (constraint, meta) in
            self.constraints.iter().zip(&self.metadata).filter(|(constraint, _)| constraint.impulse != Vec3A::ZERO)
        {
            let piece = &mut pieces[constraint.own.piece];
            if let Some(sample) = meta.sample {
                piece.warm_start_impulses[sample][usize::from(constraint.other.is_some())] = constraint.impulse;
            }
            if let Some((body, offset)) = meta.body {
                let (body, impulse) =
                    (&mut bodies[body as usize], SpatialVector::from_impulse(-constraint.impulse, offset));
                body.apply_impulse(impulse);
                if constraint.rigid.is_some() {
                    piece.add_supported_load(body.entity, impulse * tick.recip());
                }
            }
            let (own_body, force) = (piece.body, Vec3::from(constraint.impulse) / tick);
            let (point, normal) = (meta.position.into(), Vec3::from(constraint.normal) * force.length());
            let summary = ContactSummary {
                is_soft_body: constraint.other.is_some(),
                force,
                point,
                normal,
                closing_speed: meta.closing_speed,
            };
            if constraint.other.is_none() || meta.other != own_body {
                piece.add_contact(meta.other, summary);
                constraint
                    .other
                    .into_iter()
                    .for_each(|other| pieces[other.piece].add_contact(own_body, summary.reversed()));
            }
        }
    }
}

/// Finds where a primitive obstacle comes nearest to a triangle, by alternating projections. Returns the barycentric
/// weights and the obstacle's surface there, if that faces the triangle, is within `reach` and is away from its
/// corners.
fn obstacle_face_contact(
    collider: &Collider,
    soft: &SoftBody,
    triangle: u32,
    reach: f32,
) -> Option<(Vec3, SurfaceProjection)> {
    let corners = soft.surface.corners(triangle).map(|corner| corner + soft.origin);
    let is_near = collider.bounds.grown(reach).overlaps(Aabb::from_points(corners.map(Vec3::from)));
    let shape = collider.narrow_shape(f32::INFINITY).filter(|_| is_near)?;
    let (frame, inward) = (&collider.motion.before, -soft.surface.normal(triangle));
    // The search uses a copy of the triangle a little way inside the piece, where the obstacle has not reached.
    let inset = 0.3 * soft.mesh.cell_size.min(soft.thickness());
    let corners = corners.map(|corner| frame.to_local.transform_point3a(corner + inward * inset));
    let at = |barycentric: Vec3| {
        Vec3::from(corners[0] * barycentric.x + corners[1] * barycentric.y + corners[2] * barycentric.z)
    };
    let project = |barycentric: Vec3, _| {
        let face = shape.project_point(at(barycentric));
        closest_barycentric(corners.map(|corner| corner - Vec3A::from(at(barycentric) - face.normal * face.distance)))
    };
    let barycentric = (0..3).fold(Vec3::ONE / 3.0, project);
    let face = shape.project_point(at(barycentric));
    let normal = frame.to_world.transform_vector3(face.normal);
    let (alignment, distance) = (normal.dot(inward.into()), face.distance - inset * normal.dot(inward.into()));
    (alignment > 0.7 && distance < reach && barycentric.max_element() < 0.95)
        .then_some((barycentric, SurfaceProjection { distance, normal }))
}
