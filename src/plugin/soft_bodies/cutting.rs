//! Takes each blade through each piece, once the tick's substeps are over.

use bevy::prelude::*;

use super::{ElementBody, pieces};
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::cutting::{BladeSweeps, PieceCut};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::solids::pieces::PieceSplit;
use crate::sim::domain::Domain;
use crate::sim::soft_body::pieces::{SoftPiece, SoftPieceState};
use crate::sim::soft_body::progressive_cut::ProgressiveCut;
use crate::sim::soft_body::split::{SplitLimits, SplitPiece, Splitter};

pub(super) fn cut(
    mut commands: Commands,
    (mut cuts, mut splits): (MessageWriter<PieceCut>, MessageWriter<PieceSplit>),
    bodies: Query<&ElementBody>,
    strokes: Res<BladeSweeps>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, solids, soft_pieces: pieces, .. } = &mut **domain;
    let is_swinging = |blade: SpawnIndex| strokes.iter().any(|stroke| stroke.serial == blade);
    pieces.list.iter_mut().for_each(|piece| piece.kerfs.retain(|(blade, kerf)| is_swinging(*blade) && !kerf.is_over()));
    for stroke in strokes.iter().filter(|stroke| stroke.leaves == 0.0) {
        // Backwards, since those that are cut go to the end.
        for index in (0..pieces.list.len()).rev() {
            let (piece, soft) = (&pieces.list[index], &pieces.bodies[index]);
            let known = piece.kerfs.iter().position(|(blade, _)| *blade == stroke.serial);
            let is_near =
                || soft.bounds().grown(soft.cells.size + piece.speed * clock.done()).overlaps(stroke.sweep.bounds());
            let is_met = piece.is_enabled
                && piece.is_awake
                && piece.layers.meets(stroke.layers)
                && (known.is_some() || is_near());
            let Some(body) = bodies.get(piece.body).ok().filter(|body| is_met && body.check().is_ok()) else {
                continue;
            };
            let count = pieces.list.iter().filter(|other| other.body == piece.body).count();
            let room = SplitLimits {
                pieces: (body.max_pieces as usize).saturating_sub(count),
                volume: body.smallest_piece.powi(3),
            };
            if room.pieces == 0 {
                continue;
            }
            let mut kerf = known.map_or_else(ProgressiveCut::default, |known| pieces.list[index].kerfs.remove(known).1);
            let outcome = params.on_solver_threads(|| {
                let mut surgery = Splitter::new(soft);
                surgery.follow(stroke.sweep, &mut kerf, clock.done());
                // A plane that has missed will not come nearer.
                (!kerf.is_over() || surgery.has_incisions()).then(|| surgery.finish(room))?
            });
            let Some((offcuts, middle)) = outcome else {
                if !kerf.is_over() {
                    pieces.list[index].kerfs.push((stroke.serial, kerf));
                }
                continue;
            };
            let old = pieces.remove(index);
            cuts.write_batch(middle.map(|point| PieceCut { blade: stroke.blade, piece: old.entity, point }));
            for (rank, offcut) in offcuts.into_iter().enumerate() {
                let mut memory = inherit(&old, &offcut);
                memory.kerfs.push((stroke.serial, kerf.inherit(&offcut.cells)));
                let entity = if rank == 0 { old.entity } else { pieces::spawn(&mut commands, solids) };
                splits.write_batch((rank > 0).then_some(PieceSplit {
                    piece: old.entity,
                    fragment: entity,
                    particles: 0,
                }));
                pieces.push(entity, old.body, offcut.soft, memory);
                pieces.list.last_mut().into_iter().for_each(|new| (new.layers, new.speed) = (old.layers, old.speed));
            }
        }
    }
}

fn inherit(old: &SoftPiece, offcut: &SplitPiece) -> SoftPieceState {
    let mut holds = old.holds.clone();
    for hold in &mut holds {
        let place = |point: u32| hold.points.iter().find(|held| held.0 == point).map(|held| held.1);
        hold.points = (0..).zip(&offcut.points).filter_map(|(new, &was)| Some((new, place(was?)?))).collect();
    }
    holds.retain(|hold| !hold.points.is_empty());
    let kerfs = old.kerfs.iter().map(|(blade, kerf)| (*blade, kerf.inherit(&offcut.parents))).collect();
    SoftPieceState { kerfs, holds, tanks: old.tanks.clone(), ..default() }
}
