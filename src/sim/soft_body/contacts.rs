//! Links each piece to the walls and the pieces that it touches.

use super::body::SoftBody;
use super::closest_point::nearest_shares;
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

/// A contact is this many times as stiff as the layer of elements under it.
const PENALTY_STIFFNESS: f32 = 6.0;
/// That of a point in crushed matter is this many times stiffer again, since nothing else will stop it.
const CRUSHED_FIRMNESS: f32 = 20.0;
/// An overlap is undone no faster than this, in m/s.
const EASING: f32 = 1.0;
/// Between pieces it is this, plus what the last step's load took off it. Else a wedged crumb would fling its neighbours.
const GENTLE_EASING: f32 = 0.1;
/// Faces this near are watched even at rest, in cell sizes.
const MARGIN: f32 = 0.05;

/// What else is to be done with a link's impulse.
#[derive(Clone, Copy)]
struct ContactMeta {
    /// The sample that remembers it.
    sample: Option<usize>,
    /// The free body that gets the opposite, and the lever on that.
    body: Option<(u32, Vec3A)>,
    /// The collider, or the other piece's body.
    other: Entity,
    /// In the world.
    place: Vec3A,
    /// Before the step, in m/s.
    closing: f32,
}

/// Those of one island in one substep. Holds come last, and have no notes.
#[derive(Default)]
pub(crate) struct SoftContacts {
    pub links: Vec<PenaltyConstraint>,
    notes: Vec<ContactMeta>,
    /// The free bodies that the links can push, and their inertias.
    bodies: Vec<u32>,
    pub inertias: Vec<SpatialInertia>,
}

/// In kg/m².
fn firmness(soft: &SoftBody, dt: f32) -> f32 {
    let (size, elasticity) = (soft.cells.size, soft.elasticity);
    PENALTY_STIFFNESS * (elasticity.density * size + dt * dt * elasticity.mu / size)
}

fn contact(
    own: ConstraintPoint,
    face: SurfaceProjection,
    velocity: Vec3A,
    stiffness: f32,
    friction: f32,
    dt: f32,
) -> PenaltyConstraint {
    let normal = Vec3A::from(face.normal);
    let target = velocity + normal * (-face.distance / dt).min(EASING);
    PenaltyConstraint {
        own,
        other: None,
        rigid: None,
        normal,
        target,
        stiffness,
        friction,
        strength: 0.0,
        impulse: Vec3A::ZERO,
    }
}

/// Lists a piece's meetings with those of its island. `facts` has each piece's reach, and whether the two can meet.
pub(super) fn find_meetings(
    index: usize,
    softs: &[SoftBody],
    others: impl Iterator<Item = (usize, Aabb)>,
    tick: f32,
    meetings: &mut Vec<ContactCandidate>,
) {
    let soft = &softs[index];
    meetings.clear();
    for (other, bounds) in others.filter(|&(other, _)| other != index || soft.hull.has_slit) {
        let (them, motion) = (&softs[other], softs[other].motion());
        for (sample, it) in soft.hull.samples.iter().enumerate() {
            let place = soft.origin + it.anchor.read(&soft.positions);
            let closing = it.anchor.read(&soft.velocities).distance(motion.at(place - them.origin));
            let reach = 1.5 * closing * tick + 2.0 * MARGIN * them.cells.size;
            if bounds.distance(place.into()) < reach {
                meetings.extend(soft.meeting(it, them, reach).map(|foot| ContactCandidate { sample, other, foot }));
            }
        }
    }
}

/// A crumb's centre can dip through a tank's wall, so a piece keeps its side of that until it is well past.
pub(super) fn find_sides(piece: &mut SoftPiece, soft: &SoftBody, colliders: &ColliderSet) {
    let (size, reach, tanks) = (soft.cells.size, piece.reach, &mut piece.tanks);
    let near = colliders.near().map(|(_, it)| it).filter(|it| it.is_container && it.bounds.grown(size).overlaps(reach));
    let mut count = 0;
    for (tag, depth) in near.filter_map(|tank| Some((tank.tag(), tank.depth_in_tank(soft.origin.into())?))) {
        let known = tanks[count..].iter().position(|tank| tank.0 == tag).map(|at| tanks.remove(count + at).1);
        tanks.insert(count, (tag, known.filter(|_| depth.abs() < size).unwrap_or(depth >= 0.0)));
        count += 1;
    }
    tanks.truncate(count);
}

impl SoftContacts {
    pub fn clear(&mut self) {
        self.links.clear();
        self.notes.clear();
        self.bodies.clear();
        self.inertias.clear();
    }

    pub fn add_meetings(&mut self, index: usize, pieces: &[SoftPiece], softs: &[SoftBody], dt: f32) {
        let (piece, soft) = (&pieces[index], &softs[index]);
        for &ContactCandidate { sample, other, foot } in &piece.candidates {
            let (it, them) = (&soft.hull.samples[sample], &softs[other]);
            let (anchor, normal) =
                (them.hull.triangles[foot.triangle as usize].anchor(foot.shares), them.hull.normal(foot.triangle));
            let lever = it.anchor.read(&soft.positions);
            let gap = normal.dot(soft.origin - them.origin + lever - anchor.read(&them.positions));
            // The other's samples bear the other half.
            let stiffness = 0.5 * it.area * firmness(soft, dt).min(firmness(them, dt));
            let (own, impulse) = (ConstraintPoint { piece: index, anchor: it.anchor }, piece.grips[sample][1]);
            let deepest = (GENTLE_EASING + (impulse.dot(normal) / stiffness).max(0.0)) * dt;
            let face = SurfaceProjection { distance: gap.max(-deepest), normal: normal.into() };
            let link = contact(own, face, Vec3A::ZERO, stiffness, (piece.friction * pieces[other].friction).sqrt(), dt);
            self.links.push(PenaltyConstraint {
                other: Some(ConstraintPoint { piece: other, anchor }),
                impulse,
                ..link
            });
            let closing = normal.dot(anchor.read(&them.velocities) - it.anchor.read(&soft.velocities));
            let (other, place) = (pieces[other].body, soft.origin + lever);
            self.notes.push(ContactMeta { sample: Some(sample), body: None, other, place, closing });
        }
    }

    pub fn add_walls(
        &mut self,
        index: usize,
        piece: &SoftPiece,
        soft: &SoftBody,
        (colliders, bodies): (&ColliderSet, &[SolverBody]),
        dt: f32,
    ) {
        let (size, firmness) = (soft.cells.size, firmness(soft, dt));
        let depth = (0.4 * size).min(0.5 * soft.thickness());
        let meets = |it: &&Collider| {
            let way = it.body.map_or(0.0, |body| bodies[body as usize].velocity.linear.length() * dt);
            !it.is_proxy() && it.layers.meets(piece.layers) && it.bounds.grown(size + way).overlaps(piece.reach)
        };
        for collider in colliders.near().map(|(_, collider)| collider).filter(meets) {
            let (first, body) = (self.links.len(), collider.body.map(|body| (body, &bodies[body as usize])));
            let velocity_at = |place: Vec3A| match body {
                Some((_, body)) => body.expected_velocity(dt).at(place - body.centre()),
                None => collider.motion.velocity_at(place),
            };
            let mut add = |anchor: EmbeddedPoint,
                           sample: Option<usize>,
                           area: f32,
                           face: SurfaceProjection,
                           own_velocity: Vec3| {
                let place = soft.origin + anchor.read(&soft.positions);
                let velocity = velocity_at(place) + Vec3A::from(own_velocity);
                let link = contact(
                    ConstraintPoint { piece: index, anchor },
                    face,
                    velocity,
                    area * firmness,
                    collider.friction,
                    dt,
                );
                self.links.push(PenaltyConstraint {
                    impulse: sample.map_or(Vec3A::ZERO, |sample| piece.grips[sample][0]),
                    ..link
                });
                let body = body.map(|(index, body)| (index, place - body.centre()));
                let closing = link.normal.dot(velocity - anchor.read(&soft.velocities));
                self.notes.push(ContactMeta { sample, body, other: collider.entity, place, closing });
            };
            let is_in_tank = piece.tanks.contains(&(collider.tag(), true));
            let reach_at = |place: Vec3A| (1.2 * piece.speed + velocity_at(place).length()) * dt + MARGIN * size;
            for (sample, it) in soft.hull.samples.iter().enumerate() {
                let (place, normal) = soft.locate(it);
                let (place, reach) = (soft.origin + place, reach_at(soft.origin + place));
                if collider.bounds.distance(place.into()) < reach + depth {
                    let points = [place, place - normal * depth].map(Vec3::from);
                    let mut sample = Some(sample);
                    collider.faces_near(points, is_in_tank, reach, |face, velocity| {
                        add(it.anchor, sample.take(), it.area, face, velocity)
                    });
                }
            }
            // Matter that is too soft for its weight or its speed would pass through its own surface, and so the wall.
            if soft.is_crushed || piece.speed * dt > size {
                for point in &soft.hull.points {
                    let place = soft.origin + point.anchor.read(&soft.positions);
                    let before = place - (point.anchor.read(&soft.velocities) - velocity_at(place)) * dt;
                    collider.faces_near(
                        [place, before].map(Vec3::from),
                        is_in_tank,
                        reach_at(place),
                        |face, velocity| {
                            add(point.anchor, None, CRUSHED_FIRMNESS * point.volume / size, face, velocity)
                        },
                    );
                }
            }
            // A free body may come to lie on a corner.
            let widest = if body.is_some() { f32::INFINITY } else { 2.0 * size };
            for triangle in (0..soft.hull.triangles.len() as u32).filter(|_| collider.narrow_shape(widest).is_some()) {
                if let Some((shares, face)) = obstacle_face_contact(collider, soft, triangle, reach_at(soft.origin)) {
                    let anchor = soft.hull.triangles[triangle as usize].anchor(shares);
                    add(anchor, None, 0.5 * size * size, face, Vec3::ZERO);
                }
            }
            if let Some((number, body)) =
                body.filter(|(_, it)| self.links.len() > first && it.most_response(Vec3A::X) > 0.0)
            {
                self.add_body(number, body, first);
            }
        }
    }

    /// Makes a free body the other end of the links from `first` on.
    fn add_body(&mut self, number: u32, free: &SolverBody, first: usize) {
        let body = self.bodies.iter().position(|&known| known == number).unwrap_or(self.bodies.len());
        if body == self.bodies.len() {
            self.bodies.push(number);
            self.inertias.push(SpatialInertia::of(free));
        }
        let count = (self.links.len() - first) as f32;
        for (link, note) in self.links[first..].iter_mut().zip(&self.notes[first..]) {
            let lever = note.place - free.centre();
            // Each contact gets an equal share of the body.
            let backing = (1.0 + link.stiffness * count * free.axial_response(lever)).recip();
            link.rigid = Some(RigidConstraintPoint { body, lever, contact_inertia: backing });
        }
    }

    /// Call after the step. `tick` is in s.
    pub fn settle(&self, pieces: &mut [SoftPiece], members: &[usize], bodies: &mut [SolverBody], tick: f32) {
        members.iter().for_each(|&member| pieces[member].grips.fill(default()));
        for (link, note) in self.links.iter().zip(&self.notes).filter(|(link, _)| link.impulse != Vec3A::ZERO) {
            let piece = &mut pieces[link.own.piece];
            if let Some(sample) = note.sample {
                piece.grips[sample][usize::from(link.other.is_some())] = link.impulse;
            }
            if let Some((body, lever)) = note.body {
                let (body, impulse) = (&mut bodies[body as usize], SpatialVector::acting(-link.impulse, lever));
                body.apply_impulse(impulse);
                if link.rigid.is_some() {
                    piece.add_support(body.entity, impulse * tick.recip());
                }
            }
            let (own_body, force) = (piece.body, Vec3::from(link.impulse) / tick);
            let (point, normal) = (note.place.into(), Vec3::from(link.normal) * force.length());
            let touch =
                ContactSummary { is_of_body: link.other.is_some(), force, point, normal, closing: note.closing };
            if link.other.is_none() || note.other != own_body {
                piece.add_touch(note.other, touch);
                link.other.into_iter().for_each(|other| pieces[other.piece].add_touch(own_body, touch.reversed()));
            }
        }
    }
}

/// Where a narrow obstacle comes nearest to a triangle, if that is within `reach` and away from its corners.
fn obstacle_face_contact(
    collider: &Collider,
    soft: &SoftBody,
    triangle: u32,
    reach: f32,
) -> Option<(Vec3, SurfaceProjection)> {
    let corners = soft.hull.corners(triangle).map(|corner| corner + soft.origin);
    let is_near = collider.bounds.grown(reach).overlaps(Aabb::around(corners.map(Vec3::from)));
    let shape = collider.narrow_shape(f32::INFINITY).filter(|_| is_near)?;
    let (frame, inward) = (&collider.motion.before, -soft.hull.normal(triangle));
    // From a little way inside, where the obstacle has not reached.
    let lift = 0.3 * soft.cells.size.min(soft.thickness());
    let corners = corners.map(|corner| frame.to_local.transform_point3a(corner + inward * lift));
    let at = |shares: Vec3| Vec3::from(corners[0] * shares.x + corners[1] * shares.y + corners[2] * shares.z);
    let closer = |shares: Vec3, _| {
        let face = shape.nearest(at(shares));
        nearest_shares(corners.map(|corner| corner - Vec3A::from(at(shares) - face.normal * face.distance)))
    };
    let shares = (0..3).fold(Vec3::ONE / 3.0, closer);
    let face = shape.nearest(at(shares));
    let normal = frame.to_world.transform_vector3(face.normal);
    let (squareness, distance) = (normal.dot(inward.into()), face.distance - lift * normal.dot(inward.into()));
    (squareness > 0.7 && distance < reach && shares.max_element() < 0.95)
        .then_some((shares, SurfaceProjection { distance, normal }))
}
