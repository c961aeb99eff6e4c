//! The query for what a piece of a solid stands on.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use super::particle_bvh::{ParticleBvh, ParticleInfo};
use super::query::ParticleQuery;
use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::sim::domain::Domain;
use crate::sim::soft_body::pieces::surface_positions;

/// The widest gap under a piece that still counts as standing, in spacings.
const MAX_GAP: f32 = 0.25;
/// The cosine of the steepest slope that counts as ground, which is 60°.
const MIN_UPWARD: f32 = 0.5;

/// What a piece of a solid stands on.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct GroundContact {
    /// The collider, or the other [`SolidPiece`](crate::SolidPiece).
    pub entity: Entity,
    /// The middle of where they touch, in m.
    pub point: Vec3,
    /// The mean direction out of the ground there.
    pub normal: Vec3,
    /// The ground's mean velocity there, in m/s.
    pub velocity: Vec3,
}

impl ParticleQuery<'_, '_> {
    /// What a [`SolidPiece`](crate::SolidPiece), or the heaviest piece of a body, stands on: a collider or a solid that
    /// it touches from above, on a slope of up to 60°. Of several, it is the one that it touches in most places.
    #[doc(alias = "is_grounded")]
    pub fn ground(&self, entity: Entity) -> Option<GroundContact> {
        self.domains().find_map(|(domain, bvh)| ground_in(domain, bvh, entity))
    }
}

fn ground_in(domain: &Domain, bvh: &ParticleBvh, entity: Entity) -> Option<GroundContact> {
    let (spacing, up) = (domain.params.spacing, (-domain.params.gravity).normalize_or(Vec3::Y));
    let Footprint { piece, layers, points, radius } =
        Footprint::of_particles(bvh, entity, spacing).or_else(|| Footprint::of_elements(domain, entity))?;
    let (reach, mut grounds) = (radius + MAX_GAP * spacing, Vec::<(GroundContact, f32)>::new());
    let mut add = |entity: Entity, point: Vec3, normal: Vec3, velocity: Vec3| {
        if normal.dot(up) >= MIN_UPWARD {
            let index = grounds.iter().position(|ground| ground.0.entity == entity).unwrap_or_else(|| {
                grounds
                    .push((GroundContact { entity, point: Vec3::ZERO, normal: Vec3::ZERO, velocity: Vec3::ZERO }, 0.0));
                grounds.len() - 1
            });
            let (sum, count) = &mut grounds[index];
            (sum.point, sum.normal, sum.velocity) =
                (sum.point + point - normal * radius, sum.normal + normal, sum.velocity + velocity);
            *count += 1.0;
        }
    };
    let bounds = Aabb::from_points(points.iter().copied()).grown(reach + spacing);
    for collider in
        domain.collision.colliders.overlapping(bounds).filter(|it| it.layers.meets(layers) && it.entity != piece)
    {
        for &point in points.iter().filter(|&&point| collider.bounds.distance(point) < reach) {
            // A collider's queries use its pose from before the last substep.
            let velocity = Vec3::from(collider.motion.velocity_at(point.into()));
            let earlier = point - velocity * domain.clock.delta_secs();
            let is_inside = collider.depth_in_container(earlier).is_some_and(|depth| depth >= -reach);
            collider.faces_near([earlier, earlier + up * reach], is_inside, reach, |face, own_velocity| {
                add(collider.entity, point, face.normal, velocity + own_velocity)
            });
        }
    }
    let is_other = |it: &&ParticleInfo| {
        it.piece.is_some_and(|other| other != piece) && it.layers.meets(layers) && bounds.contains(it.position)
    };
    for (other, other_piece) in bvh.around(bounds).filter(is_other).filter_map(|it| Some((it, it.piece?))) {
        for &point in points.iter().filter(|point| point.distance(other.position) < reach + 0.5 * spacing) {
            add(other_piece, point, (point - other.position).normalize_or_zero(), other.velocity);
        }
    }
    let (sum, count) = grounds.into_iter().max_by_key(|ground| ground.1.to_bits())?;
    Some(GroundContact {
        point: sum.point / count,
        normal: sum.normal.normalize_or(up),
        velocity: sum.velocity / count,
        ..sum
    })
}

/// The points with which one piece can touch the ground.
struct Footprint {
    piece: Entity,
    layers: ParticleLayers,
    points: Vec<Vec3>,
    /// The distance at which a point touches, in m.
    radius: f32,
}

impl Footprint {
    /// The particles of the piece with this entity, or of the heaviest piece of the body with it.
    fn of_particles(bvh: &ParticleBvh, entity: Entity, spacing: f32) -> Option<Self> {
        let own = Vec::from_iter(
            bvh.search(|_| true).filter(|it| it.piece.is_some_and(|piece| piece == entity || it.body == entity)),
        );
        let (mut masses, mut heaviest) = (EntityHashMap::<f32>::new(), (0.0, *own.first()?));
        for &particle in &own {
            let mass = masses.entry(particle.piece?).or_default();
            *mass += particle.mass;
            heaviest = if *mass > heaviest.0 { (*mass, particle) } else { heaviest };
        }
        let points = own.iter().filter(|it| it.piece == heaviest.1.piece).map(|it| it.position).collect();
        Some(Self { piece: heaviest.1.piece?, layers: heaviest.1.layers, points, radius: 0.5 * spacing })
    }

    /// The same for an element body, whose points are the vertices of its surface.
    fn of_elements(domain: &Domain, entity: Entity) -> Option<Self> {
        let pieces = domain.soft_pieces.list.iter().zip(&domain.soft_pieces.bodies);
        let own = pieces.filter(|(piece, _)| piece.entity == entity || piece.body == entity);
        let (piece, soft) = own.max_by_key(|(_, soft)| soft.mass().to_bits())?;
        Some(Self { piece: piece.entity, layers: piece.layers, points: surface_positions(soft).collect(), radius: 0.0 })
    }
}
