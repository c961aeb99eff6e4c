//! Element bodies' pieces in a snapshot.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::element_method::ElementMethod;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::solids::pieces::SoftBodyPiece;
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::contact_summary::{ContactSummary, SupportedLoad};
use crate::sim::soft_body::material::Elasticity;
use crate::sim::soft_body::mesh::PolyhedralMesh;
use crate::sim::soft_body::pieces::{SoftPieceState, SoftPieces};

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    pieces: Vec<Piece>,
    unbuilt: Vec<SnapshotId>,
}

#[derive(Serialize, Deserialize, Clone)]
struct Piece {
    id: SnapshotId,
    body: SnapshotId,
    cells: PolyhedralMesh,
    method: ElementMethod,
    elasticity: Elasticity,
    origin: Vec3A,
    /// Positions, velocities and loads.
    nodes: [Vec<Vec3A>; 3],
    memory: SoftPieceState,
    #[serde(default)]
    touches: Vec<(SnapshotId, ContactSummary)>,
    #[serde(default)]
    supports: Vec<(SnapshotId, SupportedLoad)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let SoftPieces { list, bodies: softs, unbuilt, .. } = &world.resource::<DefaultDomain>().soft_pieces;
        let present = list.iter().zip(softs).filter(|(piece, _)| ids.has(piece.entity) && ids.has(piece.body));
        let pieces = present.map(|(piece, soft)| Piece {
            id: ids.of(piece.entity),
            body: ids.of(piece.body),
            cells: soft.cells.clone(),
            method: soft.method,
            elasticity: soft.elasticity,
            origin: soft.origin,
            nodes: [&soft.positions, &soft.velocities, &soft.loads].map(Vec::clone),
            memory: piece.state.clone(),
            touches: ids.of_each(&piece.touches),
            supports: ids.of_each(&piece.supports),
        });
        Self { pieces: pieces.collect(), unbuilt: unbuilt.iter().map(|&body| ids.of(body)).collect() }
    }

    pub fn check(&self) -> Result<(), String> {
        let is_sound = |piece: &Piece| {
            piece.cells.is_sound()
                && piece.touches.iter().all(|it| it.1.is_finite())
                && piece.supports.iter().all(|it| it.1.is_finite())
        };
        self.pieces.iter().all(is_sound).then_some(()).ok_or("some elements are no solid".into())
    }

    /// Call once the pieces have their entities.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        let mut marked = world.query_filtered::<Entity, (With<SoftBodyPiece>, Allow<Disabled>)>();
        Vec::from_iter(marked.iter(world))
            .into_iter()
            .for_each(|it| _ = world.entity_mut(it).remove::<SoftBodyPiece>());
        let mut pieces = std::mem::take(&mut world.resource_mut::<DefaultDomain>().soft_pieces);
        pieces.list.clear();
        pieces.bodies.clear();
        pieces.unbuilt.retain(|&body| !ids.has(body));
        pieces.unbuilt.extend(self.unbuilt.iter().filter_map(|&body| ids.get(body)));
        for Piece { id, body, cells, method, elasticity, origin, nodes, memory, touches, supports } in
            self.pieces.iter().cloned()
        {
            let Some((entity, body)) = ids.get(id).zip(ids.get(body)) else { continue };
            let Some(mut soft) = SoftBody::resume(cells, method, origin, nodes) else {
                world.resource_mut::<Problems>().error(body, "body", || "a saved piece of it makes no sense".into());
                continue;
            };
            soft.elasticity = elasticity;
            world.entity_mut(entity).insert(SoftBodyPiece);
            pieces.push(entity, body, soft, SoftPieceState { serial: memory.serial.claim(), ..memory });
            if let Some(piece) = pieces.list.last_mut() {
                (piece.touches, piece.supports) = (ids.each_entity(&touches), ids.each_entity(&supports));
            }
        }
        world.resource_mut::<DefaultDomain>().soft_pieces = pieces;
    }
}
