//! Keeps the domain's soft pieces and their entities in step.
//!
//! `sync` runs in `PrepareSystems::SoftBodies`, and copies each body's components to its pieces and their proxy
//! colliders. `publish` runs in `PublishSystems::SoftBodies`, and writes each piece's `SolidPiece` and `Transform`.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::ElementBody;
use crate::config::layers::ParticleLayers;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::particles::sources::{DefaultLayers, ParticleGravity};
use crate::plugin::solids::pieces::PieceCounter;
use crate::plugin::solids::pieces::{SoftBodyPiece, SolidPiece};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::material::Elasticity;
use crate::sim::soft_body::pieces::surface_positions;
use crate::sim::solid::material::capped_lame_parameters;

/// Spawns a piece's entity. [`publish`] fills in its components before a game sees them.
pub(super) fn spawn(commands: &mut Commands, counter: &mut PieceCounter) -> Entity {
    commands.spawn((counter.new_piece(), SoftBodyPiece)).id()
}

/// Drops the pieces whose entity or body has gone, or whose position is not finite. For the others it updates the
/// material, the layers and the swept bounds, and starts the tick of the proxy collider.
pub(super) fn sync(
    mut commands: Commands,
    bodies: Query<
        (Option<&ResolvedSubstance>, Option<&ParticleLayers>, Option<&ParticleGravity>, Has<Disabled>),
        With<ElementBody>,
    >,
    entities: Query<Has<Disabled>, With<SoftBodyPiece>>,
    default_layers: Res<DefaultLayers>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, soft_pieces: pieces, collision, .. } = &mut *domain;
    let colliders = &mut collision.colliders;
    for index in (0..pieces.list.len()).rev() {
        let (piece, soft) = (&mut pieces.list[index], &mut pieces.bodies[index]);
        let found = bodies.get(piece.body).ok().zip(entities.get(piece.entity).ok());
        let Some(((substance, layers, gravity, is_disabled), is_disabled_itself)) =
            found.filter(|_| soft.origin.is_finite())
        else {
            colliders.remove_proxy(piece.entity);
            commands.entity(pieces.remove(index).entity).try_despawn();
            continue;
        };
        piece.is_enabled = !is_disabled && !is_disabled_itself;
        if !piece.is_enabled {
            colliders.remove_proxy(piece.entity);
            continue;
        }
        let gravity = gravity.filter(|it| it.check().is_ok()).map_or(params.gravity, |it| it.0);
        let elasticity = substance.map_or(soft.elasticity, |substance| elasticity(substance, gravity));
        if std::mem::replace(&mut soft.elasticity, elasticity) != elasticity {
            piece.rest_time = 0.0;
        }
        (piece.friction, piece.layers) =
            (substance.map_or(0.5, |it| it.friction), layers.copied().unwrap_or(default_layers.0));
        piece.max_speed = soft.max_speed();
        let travel = (piece.max_speed + gravity.length() * clock.tick_secs()) * clock.tick_secs();
        piece.swept_bounds = soft.bounds().grown(1.2 * travel + 0.1 * soft.mesh.cell_size);
        if !std::mem::replace(&mut piece.has_proxy, true) || colliders.parts(piece.entity).is_empty() {
            colliders.add_proxy(piece.entity, piece.spawn_index, surface_at_rest(soft, params.spacing));
        }
        colliders.begin_proxy_tick(
            piece.entity,
            surface_positions(soft),
            (piece.swept_bounds, piece.max_speed),
            (piece.friction, piece.layers),
        );
    }
}

/// The elastic constants of a substance's solid phase.
pub(super) fn elasticity(substance: &ResolvedSubstance, gravity: Vec3) -> Elasticity {
    let (density, (mu, lambda)) =
        (substance.solid_density.unwrap_or(substance.density), capped_lame_parameters(substance));
    Elasticity { density, mu, lambda, damping: substance.damping, gravity }
}

/// The rest shape of a piece's proxy collider. The two sides of a partial cut are drawn apart a little, or their
/// vertices would be welded.
fn surface_at_rest(soft: &SoftBody, spacing: f32) -> TriangleSoup {
    let mut normals = vec![Vec3::ZERO; soft.surface.points.len()];
    for triangle in &soft.surface.triangles {
        triangle.points.iter().for_each(|&point| normals[point as usize] += triangle.cut_normal.unwrap_or_default());
    }
    let inset_position = |(point, normal): (_, Vec3)| {
        soft.surface.points[point as usize].rest_position - normal.normalize_or_zero() * (0.01 * spacing)
    };
    let triangles = soft.surface.triangles.iter().map(|triangle| triangle.points);
    TriangleSoup { vertices: (0u32..).zip(normals).map(inset_position).collect(), triangles: triangles.collect() }
}

/// Writes the pose, mass and velocities of each awake piece to its entity, and zeroes the velocities of the others.
pub(super) fn publish(mut entities: Query<(&mut SolidPiece, &mut Transform)>, domain: DomainRes<Domain>) {
    let pieces = &domain.soft_pieces;
    for (piece, soft) in pieces.list.iter().zip(&pieces.bodies) {
        let Ok((mut solid_piece, mut transform)) = entities.get_mut(piece.entity) else { continue };
        if !piece.is_awake {
            solid_piece.set_if_neq(SolidPiece { velocity: Vec3::ZERO, angular_velocity: Vec3::ZERO, ..*solid_piece });
        } else {
            let (pose, motion) = (soft.pose(), soft.rigid_velocity());
            (solid_piece.body, solid_piece.mass) = (piece.body, soft.mass());
            (solid_piece.velocity, solid_piece.angular_velocity) = (motion.linear.into(), motion.angular.into());
            (transform.translation, transform.rotation) = (pose.translation.into(), pose.rotation);
        }
    }
}
