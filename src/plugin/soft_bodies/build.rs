//! Meshes each new `ElementBody` into pieces, in `PrepareSystems::SoftBodies`.
//!
//! It reads the body's shape, transform and substance, adds the pieces to the domain, and spawns an entity for each.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::{ElementBody, pieces};
use crate::config::substance::MadeOf;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::solids::pieces::PieceCounter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::mesh::PolyhedralMesh;

/// The bodies of all domains that have yet to be meshed, in the order in which their `ElementBody` was inserted.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct UnbuiltBodies(pub Vec<Entity>);

/// Queues a body to be meshed when its `ElementBody` is inserted.
pub(super) fn queue(inserted: On<Insert, ElementBody>, mut unbuilt: ResMut<UnbuiltBodies>) {
    if !unbuilt.contains(&inserted.entity) {
        unbuilt.push(inserted.entity);
    }
}

/// Meshes the queued bodies in order. One stays queued while it is disabled, has no substance, or waits for an asset.
/// One with any other fault is reported and dropped.
pub(super) fn build(
    mut commands: Commands,
    mut problems: ResMut<Problems>,
    bodies: Query<(&ElementBody, Option<&MadeOf>, Option<&ResolvedSubstance>, Has<Disabled>)>,
    shapes: ShapeResolver,
    server: Res<AssetServer>,
    own_bodies: Query<(), ThisDomain>,
    (mut unbuilt, mut counter): (ResMut<UnbuiltBodies>, ResMut<PieceCounter>),
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, soft_pieces: pieces, collision, .. } = &mut *domain;
    let colliders = &mut collision.colliders;

    unbuilt.retain(|&entity| {
        let Ok((body, made_of, substance, is_disabled)) = bodies.get(entity) else { return false };
        let result = match (made_of, substance) {
            _ if is_disabled || colliders.is_loading || !own_bodies.contains(entity) => return true,
            (_, Some(substance)) => mesh_body(entity, body, substance, &shapes, params),
            (Some(MadeOf(handle)), None) => {
                colliders.is_loading = server.load_state(handle).is_loading();
                return true;
            }
            (None, None) => {
                problems.error(entity, "substance", || "it needs a `MadeOf` to say what it is".into());
                return true;
            }
        };
        match result {
            Ok(soft_bodies) => {
                problems.clear(entity, "body");
                for soft in soft_bodies {
                    pieces.push(pieces::spawn(&mut commands, &mut counter), entity, soft, default());
                }
            }
            // Particle sources wait for a loading body too, or they would fill the space that it is to take.
            Err(status) => colliders.is_loading = status.report(entity, "body", &mut problems),
        }
        colliders.is_loading
    });
}

/// Checks a body, and makes a piece with its starting velocity from each connected part of its shape.
fn mesh_body(
    entity: Entity,
    body: &ElementBody,
    substance: &ResolvedSubstance,
    shapes: &ShapeResolver,
    params: &SimParams,
) -> Result<Vec<SoftBody>, ShapeStatus> {
    body.check()?;
    if substance.temperature >= substance.melting_point {
        return Err(ShapeStatus::Fault("elements must be solid, and its substance is above its melting point".into()));
    }
    let (pose, stretch) = shapes.pose_and_stretch(entity)?;
    let cells = PolyhedralMesh::from_shape(&shapes.build_shape(&body.shape, stretch)?, body.elements)?;
    let mut soft_bodies = params.on_solver_threads(|| SoftBody::from_connected_parts(&cells, body.method, pose));
    if soft_bodies.len() > body.max_pieces as usize {
        return Err(
            format!("it comes in {} pieces, and its `max_pieces` is {}", soft_bodies.len(), body.max_pieces).into()
        );
    }
    for soft in &mut soft_bodies {
        soft.elasticity = pieces::elasticity(substance, params.gravity);
        for (velocity, position) in soft.velocities.iter_mut().zip(&soft.positions) {
            let offset = Vec3::from(soft.origin - pose.translation + position);
            *velocity = (body.velocity + body.angular_velocity.cross(offset)).clamp_length_max(MAX_SPEED).into();
        }
    }
    Ok(soft_bodies)
}
