//! Turns a new body's shape into pieces.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::{ElementBody, pieces};
use crate::config::substance::MadeOf;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::mesh::PolyhedralMesh;

pub(super) fn queue(inserted: On<Insert, ElementBody>, mut domain: ResMut<DefaultDomain>) {
    let pieces = &mut domain.soft_pieces;
    if !pieces.unbuilt.contains(&inserted.entity) {
        pieces.unbuilt.push(inserted.entity);
    }
}

pub(super) fn build(
    mut commands: Commands,
    mut problems: ResMut<Problems>,
    bodies: Query<(&ElementBody, Option<&MadeOf>, Option<&ResolvedSubstance>, Has<Disabled>)>,
    shapes: ShapeResolver,
    server: Res<AssetServer>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, solids, soft_pieces: pieces, collision, .. } = &mut **domain;
    let colliders = &mut collision.colliders;
    let mut unbuilt = std::mem::take(&mut pieces.unbuilt);
    unbuilt.retain(|&entity| {
        let Ok((body, made_of, matter, is_disabled)) = bodies.get(entity) else { return false };
        let made = match (made_of, matter) {
            _ if is_disabled || colliders.is_loading => return true,
            (_, Some(matter)) => make(entity, body, matter, &shapes, params),
            (Some(MadeOf(handle)), None) => {
                colliders.is_loading = server.load_state(handle).is_loading();
                return true;
            }
            (None, None) => {
                problems.error(entity, "substance", || "it needs a `MadeOf` to say what it is".into());
                return true;
            }
        };
        match made {
            Ok(softs) => {
                problems.clear(entity, "body");
                for soft in softs {
                    pieces.push(pieces::spawn(&mut commands, solids), entity, soft, default());
                }
            }
            // Sources wait too, or they would fill its place.
            Err(unready) => colliders.is_loading = unready.report(entity, "body", &mut problems),
        }
        colliders.is_loading
    });
    pieces.unbuilt = unbuilt;
}

fn make(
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
    let (pose, stretch) = shapes.frame(entity)?;
    let cells = PolyhedralMesh::stuff(&shapes.form(&body.shape, stretch)?, body.elements)?;
    let mut softs = params.on_solver_threads(|| SoftBody::all_in(&cells, body.method, pose));
    if softs.len() > body.max_pieces as usize {
        return Err(format!("it comes in {} pieces, and its `max_pieces` is {}", softs.len(), body.max_pieces).into());
    }
    for soft in &mut softs {
        soft.elasticity = pieces::elasticity(substance, params.gravity);
        for (velocity, position) in soft.velocities.iter_mut().zip(&soft.positions) {
            let lever = Vec3::from(soft.origin - pose.translation + position);
            *velocity = (body.velocity + body.angular_velocity.cross(lever)).clamp_length_max(MAX_SPEED).into();
        }
    }
    Ok(softs)
}
