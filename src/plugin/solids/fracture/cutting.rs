//! Severs the bonds that a blade crosses, and records the cut's plane on the particles beside it.
//!
//! The start positions are recorded in `PrepareSystems::SyncSolids`. In `PublishSystems::Solids`, each bond's motion
//! through the tick is tested against each blade's sweep. This writes [`Damage`] and sends [`PieceCut`]. Lattice solids
//! are not cut.

use std::collections::BTreeMap;

use bevy::prelude::*;

use super::damage_edits::DamageEdits;
use crate::math::mat3::outer;
use crate::plugin::cutting::{BladeSweep, BladeSweeps, PieceCut};
use crate::plugin::domain::DomainResMut;
use crate::plugin::solids::pieces::ParticlePiece;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::{CrackPlane, Damage};
use crate::sim::solid::elastic::bonds::GradientCorrection;
use crate::sim::tuning::{BOND_CUT_SEARCH_RADIUS, CUT_PLANE_MERGE_DISTANCE};

/// Records each solid particle's position at the start of the tick, for the test against the blades' sweeps.
pub(crate) fn record_start_positions(mut domain: DomainResMut<Domain>) {
    let Domain { particles, solids, .. } = &mut *domain;
    for solid in &mut solids.bodies {
        solid.tick_start_positions.clear();
        solid
            .tick_start_positions
            .extend(solid.slots.iter().map(|&slot| particles.positions[slot as usize].truncate()));
    }
}

/// Cuts each solid with each blade's sweep, and sends a [`PieceCut`] for each piece that a blade has cut.
pub(crate) fn cut(
    mut commands: Commands,
    mut cuts: MessageWriter<PieceCut>,
    (damages, owners): (Query<&Damage>, Query<&ParticlePiece>),
    sweeps: Res<BladeSweeps>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { particles, solids, .. } = &mut *domain;
    for solid in solids
        .bodies
        .iter_mut()
        .filter(|it| it.model.has_rest_shape() && it.tick_start_positions.len() == it.members.len())
    {
        let path = |index: usize| {
            let slot = particles.slot(solid.members[index].entity);
            slot.map_or([Vec3::NAN; 2], |slot| {
                [solid.tick_start_positions[index], particles.positions[slot].truncate()]
            })
        };
        let mut edits = None;
        for blade in sweeps.iter() {
            let meets = |index: usize| {
                particles.slot(solid.members[index].entity).is_some_and(|it| particles.interacts_with(it, blade.layers))
            };
            let is_near = |&index: &usize| {
                blade.sweep.is_near(path(index), BOND_CUT_SEARCH_RADIUS * solid.material.spacing) && meets(index)
            };
            let near: Vec<usize> = (0..solid.members.len()).filter(is_near).collect();
            if near.is_empty() {
                continue;
            }
            let edits = edits.get_or_insert_with(|| DamageEdits::new(solid, |particle| damages.get(particle).ok()));
            for (index, point) in apply_sweep(edits, blade, &near, path).into_values() {
                let piece = owners.get(solid.members[index].entity).map_or(Entity::PLACEHOLDER, |piece| piece.0);
                cuts.write(PieceCut { blade: blade.blade, piece, point: point.truncate() / point.w });
            }
        }
        let is_torn = edits.is_some_and(|edits| edits.finish(&mut commands));
        solid.is_torn |= is_torn;
    }
}

/// Applies one blade's sweep to the `near` members. `path` gives a member's positions at the tick's start and end.
///
/// A blade that leaves some strength only records a weak line, and severs nothing. For each piece that is cut, this
/// returns one member, and the sum of the cut points with their count as the fourth number.
fn apply_sweep(
    edits: &mut DamageEdits,
    blade: &BladeSweep,
    near: &[usize],
    path: impl Fn(usize) -> [Vec3; 2],
) -> BTreeMap<u32, (usize, Vec4)> {
    let (spacing, mut pieces, mut crossed) = (edits.solid.material.spacing, BTreeMap::new(), Vec::new());
    for &own in near {
        let neighbors = edits.neighbors(own);
        // A bond is always tested from its lower index, so that both of its ends get the same answer.
        let crossing = |&other: &usize| {
            let (fraction, normal) = blade.sweep.crossing(path(own.min(other)), path(own.max(other)))?;
            Some((other, if own < other { fraction } else { 1.0 - fraction }, normal))
        };
        let crossings: Vec<_> = neighbors.iter().filter_map(crossing).collect();
        let Some(&(first, fraction, normal)) = crossings.first() else { continue };
        let (mut cross_moment, mut moment) = (Mat3A::ZERO, Mat3A::ZERO);
        for &other in &neighbors {
            let (rest, current) = (edits.offset(own, other) / spacing, (path(other)[1] - path(own)[1]) / spacing);
            (cross_moment, moment) =
                (cross_moment + outer(current.into(), rest.into()), moment + outer(rest.into(), rest.into()));
        }
        // The transposed deformation gradient takes the cut's normal into the rest frame.
        let normal = ((cross_moment * GradientCorrection::new(moment, 1.0).inverse_moment).transpose() * normal)
            .normalize_or_zero();
        let distances = crossings.iter().map(|&(other, fraction, _)| fraction * normal.dot(edits.offset(own, other)));
        let plane = CrackPlane::new(normal, distances.sum::<f32>() / crossings.len() as f32, blade.residual_strength);
        let is_same = |known: &CrackPlane| {
            known.residual_strength <= plane.residual_strength
                && known.matches(&plane, CUT_PLANE_MERGE_DISTANCE * spacing)
        };
        if normal != Vec3::ZERO && !edits.damage(own).crack_planes.iter().any(is_same) {
            edits.add_crack_plane(own, plane);
        }
        if blade.residual_strength == 0.0 {
            let sum = &mut pieces.entry(edits.solid.pieces[own]).or_insert((own, Vec4::ZERO)).1;
            *sum += path(own)[1].lerp(path(first)[1], fraction).extend(1.0);
            crossed.extend(crossings.iter().map(|crossing| (own, crossing.0)));
        }
    }
    crossed.into_iter().for_each(|(own, other)| edits.weaken_bond(own, other, 0.0));
    pieces
}
