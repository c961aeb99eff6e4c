//! Severs the bonds that a blade crosses.

use std::collections::BTreeMap;

use bevy::prelude::*;

use super::damage_edits::DamageEdits;
use crate::math::mat3::outer;
use crate::plugin::cutting::{BladeSweep, BladeSweeps, PieceCut};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::solids::pieces::ParticlePiece;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::{CrackPlane, Damage};
use crate::sim::solid::elastic::bonds::Correction;

/// Bonds that are stretched to this many spacings are still found.
const REACH: f32 = 4.0;
/// Planes that lie nearer than this many spacings are one cut.
const SAME_CUT: f32 = 0.35;

pub(crate) fn note_starts(mut domain: ResMut<DefaultDomain>) {
    let Domain { particles, solids, .. } = &mut **domain;
    for casting in &mut solids.bodies {
        casting.starts.clear();
        casting.starts.extend(casting.slots.iter().map(|&slot| particles.positions[slot as usize].truncate()));
    }
}

pub(crate) fn cut(
    mut commands: Commands,
    mut cuts: MessageWriter<PieceCut>,
    (damages, owners): (Query<&Damage>, Query<&ParticlePiece>),
    strokes: Res<BladeSweeps>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { particles, solids, .. } = &mut **domain;
    for casting in solids.bodies.iter_mut().filter(|it| it.lattice.is_none() && it.starts.len() == it.members.len()) {
        let way = |place: usize| {
            let slot = particles.slot(casting.members[place].entity);
            slot.map_or([Vec3::NAN; 2], |slot| [casting.starts[place], particles.positions[slot].truncate()])
        };
        let mut surgery = None;
        for stroke in strokes.iter() {
            let meets = |place: usize| {
                particles.slot(casting.members[place].entity).is_some_and(|it| particles.meets(it, stroke.layers))
            };
            let is_near =
                |&place: &usize| stroke.sweep.is_near(way(place), REACH * casting.material.spacing) && meets(place);
            let near: Vec<usize> = (0..casting.members.len()).filter(is_near).collect();
            if near.is_empty() {
                continue;
            }
            let surgery =
                surgery.get_or_insert_with(|| DamageEdits::new(casting, |particle| damages.get(particle).ok()));
            for (place, point) in pass(surgery, stroke, &near, way).into_values() {
                let piece = owners.get(casting.members[place].entity).map_or(Entity::PLACEHOLDER, |piece| piece.0);
                cuts.write(PieceCut { blade: stroke.blade, piece, point: point.truncate() / point.w });
            }
        }
        let is_torn = surgery.is_some_and(|surgery| surgery.finish(&mut commands));
        casting.is_torn |= is_torn;
    }
}

/// For each piece that is cut, gives a member, and the sum and the count of the points at which it was.
fn pass(
    surgery: &mut DamageEdits,
    stroke: &BladeSweep,
    near: &[usize],
    way: impl Fn(usize) -> [Vec3; 2],
) -> BTreeMap<u32, (usize, Vec4)> {
    let (spacing, mut pieces, mut crossed) = (surgery.casting.material.spacing, BTreeMap::new(), Vec::new());
    for &own in near {
        let neighbours = surgery.neighbours(own);
        // Always from the same end, so that both agree.
        let crossing = |&other: &usize| {
            let (share, normal) = stroke.sweep.crossing(way(own.min(other)), way(own.max(other)))?;
            Some((other, if own < other { share } else { 1.0 - share }, normal))
        };
        let crossings: Vec<_> = neighbours.iter().filter_map(crossing).collect();
        let Some(&(first, share, normal)) = crossings.first() else { continue };
        let (mut spread, mut moment) = (Mat3A::ZERO, Mat3A::ZERO);
        for &other in &neighbours {
            let (rest, now) = (surgery.offset(own, other) / spacing, (way(other)[1] - way(own)[1]) / spacing);
            (spread, moment) = (spread + outer(now.into(), rest.into()), moment + outer(rest.into(), rest.into()));
        }
        let normal = ((spread * Correction::new(moment, 1.0).inverse_moment).transpose() * normal).normalize_or_zero();
        let heights = crossings.iter().map(|&(other, share, _)| share * normal.dot(surgery.offset(own, other)));
        let scar = CrackPlane::new(normal, heights.sum::<f32>() / crossings.len() as f32, stroke.leaves);
        let is_same = |known: &CrackPlane| known.leaves <= scar.leaves && known.is_like(&scar, SAME_CUT * spacing);
        if normal != Vec3::ZERO && !surgery.damage(own).scars.iter().any(is_same) {
            surgery.add_scar(own, scar);
        }
        if stroke.leaves == 0.0 {
            let sum = &mut pieces.entry(surgery.casting.pieces[own]).or_insert((own, Vec4::ZERO)).1;
            *sum += way(own)[1].lerp(way(first)[1], share).extend(1.0);
            crossed.extend(crossings.iter().map(|crossing| (own, crossing.0)));
        }
    }
    crossed.into_iter().for_each(|(own, other)| surgery.fade(own, other, 0.0));
    pieces
}
