//! Crack initiation and propagation in elastic solids (Keiser 2006).
//!
//! A crack starts where the largest principal stress passes the strength. Each particle beside it stores its plane as a
//! [`CrackPlane`], and loaded particles pass that on to their neighbours. The front is wherever the planes end, so
//! fronts split, merge and end with no bookkeeping. A bond is crossed if its two ends have planes that face each other,
//! and it is weakened by Keiser's transparency method.
//!
//! This runs once a tick, in `PublishSystems::Solids`. It reads the solid bodies' last positions and writes [`Damage`].

use std::collections::{BTreeMap, BTreeSet};

use bevy::prelude::*;

use super::damage_edits::DamageEdits;
use crate::math::mat3::principal_axes;
use crate::math::simd::LANES;
use crate::plugin::domain::DomainResMut;
use crate::sim::domain::Domain;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::damage::{CrackPlane, Damage};
use crate::sim::solid::fibers::{Fibers, Link};
use crate::sim::solid::model::Model;
use crate::sim::solid::stress_query::fit_deformation_gradient;
use crate::sim::tuning::{
    CRACK_BAND_HALF_WIDTH, CRACK_FRONT_RANGE, CRACK_MERGE_DISTANCE, CRACK_OPACITY, CRACK_PROPAGATION_THRESHOLD,
    CRACK_SHIELDING_FACTOR, CRACK_TURN_FRACTION, MAX_CRACK_STEPS_PER_TICK, MIN_CRACKING_PIECE_SIZE,
};

/// The kernel's support radius in Keiser's transparency method, which weakens bonds near a crack front, in spacings.
const TRANSPARENCY_SUPPORT_RADIUS: f32 = 2.0;

/// By member index: the tension as a fraction of the strength, and its direction in the rest frame.
type Tensions = BTreeMap<usize, (f32, Vec3)>;

/// Starts and advances the cracks in each breakable elastic solid, and marks it as torn if any bond was weakened.
pub(crate) fn propagate_cracks(mut commands: Commands, damages: Query<&Damage>, mut domain: DomainResMut<Domain>) {
    let can_crack =
        |it: &&mut SolidBody| it.material.break_strain.is_finite() && it.has_elastic && it.model.has_rest_shape();
    for solid in domain.solids.bodies.iter_mut().filter(can_crack).filter(|it| !it.states.is_empty()) {
        let tensions = find_overloads(solid, &damages);
        if !tensions.is_empty() {
            let mut edits = DamageEdits::new(solid, |particle| damages.get(particle).ok());
            match solid.model.rope() {
                Some(rope) => snap_rope(&mut edits, rope, &tensions),
                None => update_cracks(&mut edits, &tensions),
            }
            let is_torn = edits.finish(&mut commands);
            solid.is_torn |= is_torn;
        }
    }
}

/// The elastic members that are loaded enough to start a crack, open a weak line or drive a front.
fn find_overloads(solid: &SolidBody, damages: &Query<&Damage>) -> Tensions {
    let overload = |index: usize| {
        let planes = damages.get(solid.members[index].entity).map_or(&[][..], |damage| &damage.crack_planes);
        let threshold = planes
            .iter()
            .map(|plane| if plane.is_open() { CRACK_PROPAGATION_THRESHOLD } else { plane.residual_strength })
            .fold(1.0, f32::min);
        // This is a cheap first test: in any direction, some bond is aligned well enough to have half of the strain.
        let min_squared_stretch = (1.0 + 0.5 * threshold * solid.material.break_strain).powi(2);
        let is_stretched =
            solid.bonds.neighbors(index).any(|other| solid.squared_stretch(index, other) > min_squared_stretch);
        is_stretched
            .then(|| relative_tension(solid, index))
            .filter(|tension| tension.0 > threshold)
            .map(|tension| (index, tension))
    };
    (0..solid.members.len()).filter(|&index| solid.cluster(index).is_none()).filter_map(overload).collect()
}

/// A member's largest principal stress by Hooke's law, as a fraction of the strength, and its direction at rest.
///
/// The principal strain over the breaking strain is used if it is less. Plastic strain counts as strain, so a material
/// that yields still tears, but only while it is being pulled.
fn relative_tension(solid: &SolidBody, index: usize) -> (f32, Vec3) {
    let material = &solid.material;
    let (strain, stress, plastic_strain, direction) = match &solid.model {
        Model::Shell(shell) => shell.principal_tension(material, index),
        Model::Fibers(fibers) => {
            let (strain, direction) = fibers.strain_at(index, &solid.members);
            return (strain / material.break_strain, direction);
        }
        Model::Bonded(_) | Model::Lattice(_) => bulk_principal_tension(solid, index),
    };
    let is_unloaded = material.plasticity.is_some_and(|it| strain - plastic_strain < 0.5 * it.yield_strain.min(strain));
    (if is_unloaded { 0.0 } else { strain.min(stress) / material.break_strain }, direction.into())
}

/// For a member of a volumetric solid: the largest principal strain, the stress along it over Young's modulus, the
/// plastic part of that strain, and its direction in the rest frame.
///
/// [`Shell::principal_tension`](crate::sim::solid::shell::mesh::Shell::principal_tension) gives the same values for a
/// shell.
fn bulk_principal_tension(solid: &SolidBody, index: usize) -> (f32, f32, f32, Vec3A) {
    let (deformation, unspanned) =
        (fit_deformation_gradient(solid, index), solid.bonds.blocks[index / LANES].unspanned.lane(index % LANES));
    let strains = principal_axes(deformation.transpose() * deformation + unspanned).map(|it| (it.0.sqrt() - 1.0, it.1));
    let (strain, direction) = strains.into_iter().fold(strains[0], |a, b| if b.0 > a.0 { b } else { a });
    let (mu, lambda) = (solid.material.mu, solid.material.lambda);
    let stress = 2.0 * mu * strain + lambda * strains.iter().map(|it| it.0).sum::<f32>();
    let plastic_strain = solid.model.plastic_strain(index).map_or(0.0, |plastic| direction.dot(plastic * direction));
    (strain, stress * (lambda + mu) / (mu * (3.0 * lambda + 2.0 * mu)), plastic_strain, direction)
}

/// Parts a rope at its most loaded link. It has no width for a crack to cross.
fn snap_rope(edits: &mut DamageEdits, rope: &Fibers, tensions: &Tensions) {
    let load = |link: &Link| link.ends.map(|end| tensions.get(&(end as usize)).map_or(0.0, |it| it.0));
    let overloaded = rope.links.iter().filter(|link| load(link).iter().any(|&fraction| fraction > 1.0));
    let Some(link) = overloaded.max_by_key(|link| load(link).iter().sum::<f32>().to_bits()) else { return };
    let [first, second] = link.ends.map(|end| end as usize);
    // Short links leave bonds that reach over a particle, and those must part too.
    let is_beyond =
        |edits: &DamageEdits, index: usize| edits.offset(first, index).dot(edits.offset(first, second)) > 0.0;
    for own in edits.neighbors(second).into_iter().filter(|&own| !is_beyond(edits, own)).collect::<Vec<_>>() {
        let across = Vec::from_iter(edits.neighbors(own).into_iter().filter(|&other| is_beyond(edits, other)));
        across.into_iter().for_each(|other| edits.weaken_bond(own, other, 0.0));
    }
}

/// Opens the overloaded weak lines, advances the fronts, starts at most one new crack, and weakens the crossed bonds.
fn update_cracks(edits: &mut DamageEdits, tensions: &Tensions) {
    let mut newly_cracked = BTreeSet::new();
    for (&index, &(fraction, _)) in tensions {
        let opens = |plane: &CrackPlane| !plane.is_open() && fraction > plane.residual_strength;
        if let Some(plane_index) = edits.damage(index).crack_planes.iter().position(opens) {
            edits.edit(index).crack_planes[plane_index].residual_strength = 0.0;
            newly_cracked.insert(index);
        }
    }
    let mut drivers: Vec<usize> = tensions.keys().copied().collect();
    for step in 0..MAX_CRACK_STEPS_PER_TICK {
        let reached = advance_fronts(edits, tensions, &drivers);
        drivers = reached.iter().copied().filter(|index| tensions.contains_key(index)).collect();
        newly_cracked.extend(reached);
        if step == 0
            && let Some(first) = initiate_crack(edits, tensions, !newly_cracked.is_empty())
        {
            drivers.push(first);
            newly_cracked.insert(first);
        }
    }
    let affected: BTreeSet<usize> =
        newly_cracked.iter().flat_map(|&index| edits.neighbors(index)).chain(newly_cracked.clone()).collect();
    affected.into_iter().for_each(|index| weaken_crossed_bonds(edits, index));
}

/// Starts a crack at the most loaded member that may have one, and returns that member.
///
/// The plane is normal to the tension, and lies half a spacing away on the side of the most stretched bond.
fn initiate_crack(edits: &mut DamageEdits, tensions: &Tensions, is_spreading: bool) -> Option<usize> {
    let (solid, is_cracked) =
        (edits.solid, |index: usize| edits.damage(index).crack_planes.iter().any(CrackPlane::is_open));
    let mut loaded: Vec<_> =
        tensions.iter().filter(|(_, it)| it.0 > if is_spreading { CRACK_SHIELDING_FACTOR } else { 1.0 }).collect();
    loaded.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
    let mut sizes = vec![0; solid.members.len()];
    solid.pieces.iter().for_each(|&piece| sizes[piece as usize] += 1);
    let (&index, &(_, direction)) = loaded.into_iter().find(|&(&index, &(fraction, _))| {
        sizes[solid.pieces[index] as usize] >= MIN_CRACKING_PIECE_SIZE
            && !is_cracked(index)
            && (fraction > CRACK_SHIELDING_FACTOR || !edits.neighbors(index).into_iter().any(is_cracked))
    })?;
    let stretch = |&other: &usize| solid.squared_stretch(index, other).to_bits();
    let side = direction.dot(edits.offset(index, solid.bonds.neighbors(index).max_by_key(stretch)?)).signum();
    edits.add_crack_plane(index, CrackPlane::new(direction, 0.5 * side * solid.material.spacing, 0.0)).then_some(index)
}

/// Passes the open crack planes of the `drivers` on to their neighbours, each turned a little towards the tension.
/// Returns the members that gained an open plane.
fn advance_fronts(edits: &mut DamageEdits, tensions: &Tensions, drivers: &[usize]) -> Vec<usize> {
    let spacing = edits.solid.material.spacing;
    // For each member, this holds the sum of the planes that it is offered, as normals and distances.
    let mut offers = BTreeMap::<usize, Vec4>::new();
    for &own in drivers {
        let (fraction, direction) = tensions[&own];
        for plane in
            edits.damage(own).crack_planes.iter().filter(|it| it.is_open() && it.distance < CRACK_FRONT_RANGE * spacing)
        {
            let alignment = direction.dot(plane.normal);
            let normal = plane.normal.lerp(direction * alignment.signum(), CRACK_TURN_FRACTION).normalize();
            for other in edits.neighbors(own).into_iter().filter(|_| alignment.abs() > 0.5) {
                let distance = normal.dot(plane.normal * plane.distance - edits.offset(own, other));
                let known = edits
                    .damage(other)
                    .matching_plane(&CrackPlane::new(normal, distance, 0.0), CRACK_MERGE_DISTANCE * spacing);
                if distance.abs() < CRACK_BAND_HALF_WIDTH * spacing
                    && known.map_or(fraction > CRACK_PROPAGATION_THRESHOLD, |known| !known.is_open())
                {
                    let sum = offers.entry(other).or_default();
                    *sum += normal.extend(distance) * (normal.dot(sum.truncate()) + 1e-6).signum();
                }
            }
        }
    }
    offers.retain(|&index, sum| {
        let plane = CrackPlane::new(sum.truncate().normalize(), sum.w / sum.truncate().length(), 0.0);
        match edits
            .edit(index)
            .crack_planes
            .iter_mut()
            .find(|known| known.matches(&plane, CRACK_MERGE_DISTANCE * spacing))
        {
            Some(existing) => std::mem::take(&mut existing.residual_strength) > 0.0,
            None => edits.add_crack_plane(index, plane),
        }
    });
    offers.into_keys().collect()
}

/// Weakens those bonds of one member that a crack crosses, by how far behind the crack's front they lie.
fn weaken_crossed_bonds(edits: &mut DamageEdits, own: usize) {
    let (spacing, neighbors) = (edits.solid.material.spacing, edits.neighbors(own));
    for plane in edits.damage(own).crack_planes.clone().into_iter().filter(CrackPlane::is_open) {
        let (mut crossed, mut front) = (Vec::new(), Vec::new());
        for &other in &neighbors {
            let offset = edits.offset(own, other);
            let distance = plane.distance - plane.normal.dot(offset);
            match edits
                .damage(other)
                .matching_plane(&CrackPlane::new(plane.normal, distance, 0.0), CRACK_MERGE_DISTANCE * spacing)
            {
                Some(other_plane) if other_plane.is_open() => {
                    crossed.extend((other_plane.normal.dot(plane.normal) < 0.0).then_some(other))
                }
                _ => front
                    .extend((distance.abs() < CRACK_FRONT_RANGE * spacing).then_some(offset + plane.normal * distance)),
            }
        }
        for other in crossed {
            let offset = edits.offset(own, other);
            let middle = (offset / 2.0).reject_from_normalized(plane.normal) + plane.normal * plane.distance;
            let behind = front.iter().map(|ahead| ahead.distance(middle)).fold(f32::MAX, f32::min) / spacing - 0.5;
            edits.weaken_bond(
                own,
                other,
                transparency(offset.length() / spacing, behind.clamp(0.0, TRANSPARENCY_SUPPORT_RADIUS)),
            );
        }
    }
}

/// The fraction of its weight that a bond of this `length` keeps at a distance `behind` the front. Both are in
/// spacings.
fn transparency(length: f32, behind: f32) -> f32 {
    let fraction =
        weight_ratio(length / TRANSPARENCY_SUPPORT_RADIUS, behind / TRANSPARENCY_SUPPORT_RADIUS, CRACK_OPACITY);
    if fraction < 0.05 { 0.0 } else { fraction }
}

/// The spiky kernel's weight at the distance that the transparency method gives a crossed bond, over its weight at the
/// true `length`. Lengths are in support radii.
fn weight_ratio(length: f32, behind: f32, opacity: f32) -> f32 {
    ((1.0 - length - (2.0 * behind / opacity).powi(2)).max(0.0) / (1.0 - length)).powi(3)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bond_fades_behind_a_front_as_keisers_transparency_says() {
        let ratios = [0.0, 0.25, 0.354].map(|behind| weight_ratio(0.5, behind, 1.0));
        assert_eq!(ratios, [1.0, 0.125, 0.0]);
    }
}
