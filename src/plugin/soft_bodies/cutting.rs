//! Cuts the pieces along the blades' sweeps, in `PublishSystems::SoftBodies`, once the tick's substeps are over.
//!
//! It reads `BladeSweeps`, replaces each piece that is cut with its parts, and sends `PieceCut` and `PieceSplit`.

use bevy::prelude::*;

use super::{ElementBody, pieces};
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::cutting::{BladeSweeps, PieceCut};
use crate::plugin::domain::DomainResMut;
use crate::plugin::solids::pieces::PieceCounter;
use crate::plugin::solids::pieces::PieceSplit;
use crate::sim::domain::Domain;
use crate::sim::soft_body::pieces::{SoftPiece, SoftPieceState};
use crate::sim::soft_body::progressive_cut::ProgressiveCut;
use crate::sim::soft_body::split::{SplitLimits, SplitPiece, Splitter};

/// Takes each blade that is not merely scoring through each awake piece near it. The largest part keeps the piece's
/// entity.
pub(super) fn cut(
    mut commands: Commands,
    (mut cuts, mut splits): (MessageWriter<PieceCut>, MessageWriter<PieceSplit>),
    bodies: Query<&ElementBody>,
    blade_sweeps: Res<BladeSweeps>,
    mut counter: ResMut<PieceCounter>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, soft_pieces: pieces, .. } = &mut *domain;
    let is_sweeping = |blade: SpawnIndex| blade_sweeps.iter().any(|blade_sweep| blade_sweep.spawn_index == blade);
    pieces
        .list
        .iter_mut()
        .for_each(|piece| piece.cuts.retain(|(blade, wire_cut)| is_sweeping(*blade) && !wire_cut.is_finished()));
    for blade_sweep in blade_sweeps.iter().filter(|blade_sweep| blade_sweep.residual_strength == 0.0) {
        // The loop runs backwards, since the parts of a piece that is cut go to the end of the list.
        for index in (0..pieces.list.len()).rev() {
            let (piece, soft) = (&pieces.list[index], &pieces.bodies[index]);
            let known = piece.cuts.iter().position(|(blade, _)| *blade == blade_sweep.spawn_index);
            let is_near = || {
                soft.bounds()
                    .grown(soft.mesh.cell_size + piece.max_speed * clock.elapsed_in_tick())
                    .overlaps(blade_sweep.sweep.bounds())
            };
            let can_be_cut = piece.is_enabled
                && piece.is_awake
                && piece.layers.meets(blade_sweep.layers)
                && (known.is_some() || is_near());
            let Some(body) = bodies.get(piece.body).ok().filter(|body| can_be_cut && body.check().is_ok()) else {
                continue;
            };
            let count = pieces.list.iter().filter(|other| other.body == piece.body).count();
            let limits = SplitLimits {
                max_new_pieces: (body.max_pieces as usize).saturating_sub(count),
                min_volume: body.smallest_piece.powi(3),
            };
            if limits.max_new_pieces == 0 {
                continue;
            }
            let mut wire_cut =
                known.map_or_else(ProgressiveCut::default, |known| pieces.list[index].cuts.remove(known).1);
            let outcome = params.on_solver_threads(|| {
                let mut splitter = Splitter::new(soft);
                splitter.sweep(blade_sweep.sweep, &mut wire_cut, clock.elapsed_in_tick());
                // A disc that has opened no face will not come nearer, so its splits are discarded.
                (!wire_cut.is_finished() || splitter.has_cut_faces()).then(|| splitter.finish(limits))?
            });
            let Some((new_pieces, cut_center)) = outcome else {
                if !wire_cut.is_finished() {
                    pieces.list[index].cuts.push((blade_sweep.spawn_index, wire_cut));
                }
                continue;
            };
            let old = pieces.remove(index);
            cuts.write_batch(cut_center.map(|point| PieceCut { blade: blade_sweep.blade, piece: old.entity, point }));
            for (rank, new_piece) in new_pieces.into_iter().enumerate() {
                let mut state = inherited_state(&old, &new_piece);
                state.cuts.push((blade_sweep.spawn_index, wire_cut.inherit(&new_piece.cells)));
                let entity = if rank == 0 { old.entity } else { pieces::spawn(&mut commands, &mut counter) };
                splits.write_batch((rank > 0).then_some(PieceSplit {
                    piece: old.entity,
                    fragment: entity,
                    particles: 0,
                }));
                pieces.push(entity, old.body, new_piece.soft, state);
                pieces
                    .list
                    .last_mut()
                    .into_iter()
                    .for_each(|new| (new.layers, new.max_speed) = (old.layers, old.max_speed));
            }
        }
    }
}

/// The state that a new piece takes over from the old one: its attachments, cuts in progress and sides of containers.
fn inherited_state(old: &SoftPiece, new_piece: &SplitPiece) -> SoftPieceState {
    let mut attachments = old.attachments.clone();
    for attachment in &mut attachments {
        let local_position = |point: u32| attachment.points.iter().find(|held| held.0 == point).map(|held| held.1);
        attachment.points = (0..)
            .zip(&new_piece.parent_points)
            .filter_map(|(new, &old_point)| Some((new, local_position(old_point?)?)))
            .collect();
    }
    attachments.retain(|attachment| !attachment.points.is_empty());
    let cuts = old.cuts.iter().map(|(blade, wire_cut)| (*blade, wire_cut.inherit(&new_piece.parents))).collect();
    SoftPieceState { cuts, attachments, container_sides: old.container_sides.clone(), ..default() }
}
