//! The section of a snapshot that holds the pieces of the finite-element soft bodies.
//!
//! It reads and replaces the domain's [`SoftPieces`]. Restoring rebuilds each piece's elements from its mesh and its
//! nodes.

use bevy::ecs::entity_disabling::Disabled;
use bevy::math::DVec3;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::element_method::ElementMethod;
use crate::config::spawn_index::SpawnIndex;
use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::DomainWorld;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::soft_bodies::build::UnbuiltBodies;
use crate::plugin::solids::pieces::SoftBodyPiece;
use crate::sim::domain::Domain;
use crate::sim::soft_body::attachment::SoftAttachment;
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::contact_summary::{ContactSummary, SupportedLoad};
use crate::sim::soft_body::material::Elasticity;
use crate::sim::soft_body::mesh::splitting::Plane;
use crate::sim::soft_body::mesh::{Cell, Face, PolyhedralMesh};
use crate::sim::soft_body::pieces::{SoftPieceState, SoftPieces};
use crate::sim::soft_body::progressive_cut::ProgressiveCut;

/// The saved state of the soft bodies.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    pieces: Vec<SavedSoftPiece>,
    /// The entities whose `ElementBody` has yet to be meshed.
    unbuilt: Vec<SnapshotId>,
}

/// The saved state of one piece of a soft body.
#[derive(Serialize, Deserialize, Clone)]
struct SavedSoftPiece {
    /// The piece's own entity.
    id: SnapshotId,
    /// The entity of the `ElementBody` that the piece is part of.
    body: SnapshotId,
    /// The mesh in its rest shape.
    cells: PolyhedralMesh,
    method: ElementMethod,
    elasticity: Elasticity,
    /// The world position that the nodes' positions are relative to, in m.
    origin: Vec3A,
    /// The nodes' positions in m, velocities in m/s, and loads from the particles in N·s.
    nodes: [Vec<Vec3A>; 3],
    /// The cuts, attachments, warm starts and sleep state.
    memory: SoftPieceState,
    /// The contacts of the last tick that the piece was awake, each with the collider or the other body.
    #[serde(default)]
    touches: Vec<(SnapshotId, ContactSummary)>,
    /// The loads that the piece puts on dynamic rigid bodies, each with that body.
    #[serde(default)]
    supports: Vec<(SnapshotId, SupportedLoad)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let unbuilt = world.resource::<UnbuiltBodies>().iter().map(|&body| ids.id_of(body)).collect();
        Self { unbuilt, ..Self::capture_domain(world, ids) }
    }

    /// Captures only the current domain's pieces.
    pub fn capture_domain(world: &World, ids: &EntityMap) -> Self {
        let SoftPieces { list, bodies: soft_bodies, .. } = &world.domain_res::<Domain>().soft_pieces;
        let present =
            list.iter().zip(soft_bodies).filter(|(piece, _)| ids.contains(piece.entity) && ids.contains(piece.body));
        let pieces = present.map(|(piece, soft)| SavedSoftPiece {
            id: ids.id_of(piece.entity),
            body: ids.id_of(piece.body),
            cells: soft.mesh.clone(),
            method: soft.method,
            elasticity: soft.elasticity,
            origin: soft.origin,
            nodes: [&soft.positions, &soft.velocities, &soft.loads].map(Vec::clone),
            memory: piece.state.clone(),
            touches: ids.to_ids(&piece.contacts),
            supports: ids.to_ids(&piece.supported_loads),
        });
        Self { pieces: pieces.collect(), ..default() }
    }

    /// Checks that each piece has a valid mesh, and finite contacts and loads.
    pub fn check(&self) -> Result<(), String> {
        let is_valid = |piece: &SavedSoftPiece| {
            piece.cells.is_valid()
                && piece.touches.iter().all(|it| it.1.is_finite())
                && piece.supports.iter().all(|it| it.1.is_finite())
        };
        self.pieces.iter().all(is_valid).then_some(()).ok_or("some elements are no solid".into())
    }

    /// Replaces all pieces, and reports a problem for any that cannot be rebuilt. Call it once the pieces have their
    /// entities.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        let mut marked = world.query_filtered::<Entity, (With<SoftBodyPiece>, Allow<Disabled>)>();
        Vec::from_iter(marked.iter(world))
            .into_iter()
            .for_each(|it| _ = world.entity_mut(it).remove::<SoftBodyPiece>());
        let mut unbuilt = world.resource_mut::<UnbuiltBodies>();
        unbuilt.retain(|&body| !ids.contains(body));
        unbuilt.extend(self.unbuilt.iter().filter_map(|&body| ids.get(body)));
        self.restore_domain(world, ids);
    }

    /// Replaces only the current domain's pieces.
    pub fn restore_domain(&self, world: &mut World, ids: &EntityMap) {
        let mut pieces = std::mem::take(&mut world.domain_res_mut::<Domain>().soft_pieces);
        pieces.list.clear();
        pieces.bodies.clear();

        for SavedSoftPiece { id, body, cells, method, elasticity, origin, nodes, memory, touches, supports } in
            self.pieces.iter().cloned()
        {
            let Some((entity, body)) = ids.get(id).zip(ids.get(body)) else { continue };
            let Some(mut soft) = SoftBody::restore(cells, method, origin, nodes) else {
                world.resource_mut::<Problems>().error(body, "body", || "a saved piece of it makes no sense".into());
                continue;
            };
            soft.elasticity = elasticity;
            world.entity_mut(entity).insert(SoftBodyPiece);
            pieces.push(entity, body, soft, SoftPieceState { spawn_index: memory.spawn_index.reserve(), ..memory });
            if let Some(piece) = pieces.list.last_mut() {
                (piece.contacts, piece.supported_loads) = (ids.to_entities(&touches), ids.to_entities(&supports));
            }
        }
        world.domain_res_mut::<Domain>().soft_pieces = pieces;
    }
}

records! {
    struct Hold for SoftAttachment {
        holder: SpawnIndex => holder,
        since: f64 => start_time,
        points: Vec<(u32, Vec3A)> => points,
        start: Isometry3d => start_pose,
        pose: Isometry3d => pose,
        strength: Option<f32> => max_acceleration,
    } unsaved(anchor_motion, is_current)

    struct Touch for ContactSummary {
        is_of_body: bool => is_soft_body,
        force: Vec3 => force,
        point: Vec3 => point,
        normal: Vec3 => normal,
        closing: f32 => closing_speed,
    }

    struct Support for SupportedLoad {
        load: SpatialVector => load,
        pose: Isometry3d => pose,
    }

    struct Elasticity for Elasticity {
        density: f32 => density,
        mu: f32 => mu,
        lambda: f32 => lambda,
        damping: f32 => damping,
        gravity: Vec3 => gravity,
    }

    struct Face for Face {
        ring: Vec<u32> => vertices,
        cells: [u32; 2] => cells,
        cut: Option<Vec3> => cut_normal,
    }

    struct Cell for Cell {
        faces: Vec<u32> => faces,
        host: [u32; 4] => host,
    }

    struct Cells for PolyhedralMesh {
        vertices: Vec<DVec3> => vertices,
        faces: Vec<Face> => faces,
        list: Vec<Cell> => cells,
        size: f32 => cell_size,
    }

    struct Plane for Plane {
        normal: DVec3 => normal,
        offset: f64 => offset,
    }

    struct Memory for SoftPieceState {
        serial: SpawnIndex => spawn_index,
        kerfs: Vec<(SpawnIndex, ProgressiveCut)> => cuts,
        holds: Vec<SoftAttachment> => attachments,
        grips: Vec<[Vec3A; 2]> => warm_start_impulses,
        calm: f32 => rest_time,
        is_touched: bool => has_particle_contact,
        #[serde(default)]
        tanks: Vec<(usize, bool)> => container_sides,
        #[serde(default)]
        last_centre: Option<Vec3> => last_center,
        #[serde(default)]
        was_asleep: bool => was_asleep,
    }

    struct Kerf for ProgressiveCut {
        plane: Option<Plane> => plane,
        sides: Vec<Option<bool>> => sides,
    }
}
