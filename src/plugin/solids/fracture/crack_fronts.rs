//! Cracks in elastic solids (Keiser 2006): they start where the tension passes the strength, and spread from their rims.
//!
//! Each particle beside a crack keeps its plane as a [`CrackPlane`]. The front is wherever the scars end, so fronts split,
//! merge and end with no bookkeeping. A bond is crossed if its two ends have scars that face each other.

use std::collections::{BTreeMap, BTreeSet};

use bevy::prelude::*;

use super::damage_edits::DamageEdits;
use crate::math::mat3::principal_axes;
use crate::math::simd::LANES;
use crate::plugin::domain::DefaultDomain;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::damage::{CrackPlane, Damage};
use crate::sim::solid::stress_query::fitted;

/// Particles cannot resolve the stress at a tip, so a front goes on at this share of the strength.
const ONWARD: f32 = 0.75;
/// It passes at most this many particles in a tick, and turns by this share of the way to where the stress points.
const STEPS: u32 = 3;
const TURNING: f32 = 0.2;
/// In spacings: particles this near the plane drive it on, and those within the second get a scar.
const DRIVING: f32 = 1.0;
const BAND: f32 = 1.85;
/// Planes that lie within this many spacings are snapped into one crack.
const SNAP: f32 = 1.2;
/// A new crack takes this many times the strength beside an old one, or in a solid in which one is spreading.
const SHIELDED: f32 = 1.5;
/// No crack starts in a piece with fewer particles.
const SMALLEST_PIECE: usize = 40;
/// Keiser's support radius in spacings, and his opacity.
const SUPPORT: f32 = 2.0;
const OPACITY: f32 = 1.6;

/// A share of the strength, and its direction at rest.
type Tensions = BTreeMap<usize, (f32, Vec3)>;

pub(crate) fn crack(mut commands: Commands, damages: Query<&Damage>, mut domain: ResMut<DefaultDomain>) {
    let can_crack =
        |it: &&mut SolidBody| it.material.break_strain.is_finite() && it.has_elastic && it.lattice.is_none();
    for casting in domain.solids.bodies.iter_mut().filter(can_crack).filter(|it| !it.motions.is_empty()) {
        let tensions = overloads(casting, &damages);
        if !tensions.is_empty() {
            let mut surgery = DamageEdits::new(casting, |particle| damages.get(particle).ok());
            spread(&mut surgery, &tensions);
            let is_torn = surgery.finish(&mut commands);
            casting.is_torn |= is_torn;
        }
    }
}

/// The members that could start a crack, open a weak line or drive a front.
fn overloads(solid: &SolidBody, damages: &Query<&Damage>) -> Tensions {
    let overload = |place: usize| {
        let scars = damages.get(solid.members[place].entity).map_or(&[][..], |damage| &damage.scars);
        let least = scars.iter().map(|scar| if scar.is_open() { ONWARD } else { scar.leaves }).fold(1.0, f32::min);
        // Some bond lies near enough to any direction to have half of its strain.
        let longest = (1.0 + 0.5 * least * solid.material.break_strain).powi(2);
        let is_taut = solid.bonds.of(place).any(|other| solid.squared_stretch(place, other) > longest);
        is_taut.then(|| tension(solid, place)).filter(|tension| tension.0 > least).map(|tension| (place, tension))
    };
    (0..solid.members.len()).filter(|&place| solid.cluster(place).is_none()).filter_map(overload).collect()
}

/// Hooke's largest principal stress. Dents count as strain, so what yields still tears, but only while it is pulled.
fn tension(solid: &SolidBody, place: usize) -> (f32, Vec3) {
    let material = &solid.material;
    let (strain, stress, dent, way) = match &solid.shell {
        Some(shell) => shell.tension(material, place),
        None => bulk_tension(solid, place),
    };
    let is_slack = material.plasticity.is_some_and(|it| strain - dent < 0.5 * it.yield_strain.min(strain));
    (if is_slack { 0.0 } else { strain.min(stress) / material.break_strain }, way.into())
}

/// As [`Shell::tension`](crate::sim::solid::shell::mesh::Shell::tension).
fn bulk_tension(solid: &SolidBody, place: usize) -> (f32, f32, f32, Vec3A) {
    let (deformation, unspanned) =
        (fitted(solid, place), solid.bonds.blocks[place / LANES].unspanned.lane(place % LANES));
    let strains = principal_axes(deformation.transpose() * deformation + unspanned).map(|it| (it.0.sqrt() - 1.0, it.1));
    let (strain, way) = strains.into_iter().fold(strains[0], |a, b| if b.0 > a.0 { b } else { a });
    let (mu, lambda) = (solid.material.shear, solid.material.bulk);
    let stress = 2.0 * mu * strain + lambda * strains.iter().map(|it| it.0).sum::<f32>();
    let dent = solid.plastic_strain(place).map_or(0.0, |plastic| way.dot(plastic * way));
    (strain, stress * (lambda + mu) / (mu * (3.0 * lambda + 2.0 * mu)), dent, way)
}

fn spread(surgery: &mut DamageEdits, tensions: &Tensions) {
    let mut fresh = BTreeSet::new();
    for (&place, &(share, _)) in tensions {
        let gives = |scar: &CrackPlane| !scar.is_open() && share > scar.leaves;
        if let Some(index) = surgery.damage(place).scars.iter().position(gives) {
            surgery.edit(place).scars[index].leaves = 0.0;
            fresh.insert(place);
        }
    }
    let mut drivers: Vec<usize> = tensions.keys().copied().collect();
    for step in 0..STEPS {
        let reached = advance(surgery, tensions, &drivers);
        drivers = reached.iter().copied().filter(|place| tensions.contains_key(place)).collect();
        fresh.extend(reached);
        if step == 0
            && let Some(first) = start(surgery, tensions, !fresh.is_empty())
        {
            drivers.push(first);
            fresh.insert(first);
        }
    }
    let around: BTreeSet<usize> =
        fresh.iter().flat_map(|&place| surgery.neighbours(place)).chain(fresh.clone()).collect();
    around.into_iter().for_each(|place| fade_bonds(surgery, place));
}

/// Starts at most one crack, half way to the next particle on the side that is stretched more.
fn start(surgery: &mut DamageEdits, tensions: &Tensions, is_spreading: bool) -> Option<usize> {
    let (casting, is_cracked) =
        (surgery.casting, |place: usize| surgery.damage(place).scars.iter().any(CrackPlane::is_open));
    let mut loaded: Vec<_> =
        tensions.iter().filter(|(_, it)| it.0 > if is_spreading { SHIELDED } else { 1.0 }).collect();
    loaded.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
    let mut sizes = vec![0; casting.members.len()];
    casting.pieces.iter().for_each(|&piece| sizes[piece as usize] += 1);
    let (&place, &(_, way)) = loaded.into_iter().find(|&(&place, &(share, _))| {
        sizes[casting.pieces[place] as usize] >= SMALLEST_PIECE
            && !is_cracked(place)
            && (share > SHIELDED || !surgery.neighbours(place).into_iter().any(is_cracked))
    })?;
    let stretch = |&other: &usize| casting.squared_stretch(place, other).to_bits();
    let side = way.dot(surgery.offset(place, casting.bonds.of(place).max_by_key(stretch)?)).signum();
    surgery.add_scar(place, CrackPlane::new(way, 0.5 * side * casting.material.spacing, 0.0)).then_some(place)
}

/// Hands the drivers' cracks on to their neighbours, and gives those that got one.
fn advance(surgery: &mut DamageEdits, tensions: &Tensions, drivers: &[usize]) -> Vec<usize> {
    let spacing = surgery.casting.material.spacing;
    // The sum of the planes that each is offered, as normals and distances.
    let mut offers = BTreeMap::<usize, Vec4>::new();
    for &own in drivers {
        let (share, way) = tensions[&own];
        for scar in surgery.damage(own).scars.iter().filter(|it| it.is_open() && it.distance < DRIVING * spacing) {
            let agreement = way.dot(scar.normal);
            let normal = scar.normal.lerp(way * agreement.signum(), TURNING).normalize();
            for other in surgery.neighbours(own).into_iter().filter(|_| agreement.abs() > 0.5) {
                let distance = normal.dot(scar.normal * scar.distance - surgery.offset(own, other));
                let known = surgery.damage(other).like(&CrackPlane::new(normal, distance, 0.0), SNAP * spacing);
                if distance.abs() < BAND * spacing && known.map_or(share > ONWARD, |known| !known.is_open()) {
                    let sum = offers.entry(other).or_default();
                    *sum += normal.extend(distance) * (normal.dot(sum.truncate()) + 1e-6).signum();
                }
            }
        }
    }
    offers.retain(|&place, sum| {
        let scar = CrackPlane::new(sum.truncate().normalize(), sum.w / sum.truncate().length(), 0.0);
        match surgery.edit(place).scars.iter_mut().find(|known| known.is_like(&scar, SNAP * spacing)) {
            Some(line) => std::mem::take(&mut line.leaves) > 0.0,
            None => surgery.add_scar(place, scar),
        }
    });
    offers.into_keys().collect()
}

/// Weakens the bonds of one member that a crack crosses, by how far behind its front they lie.
fn fade_bonds(surgery: &mut DamageEdits, own: usize) {
    let (spacing, neighbours) = (surgery.casting.material.spacing, surgery.neighbours(own));
    for scar in surgery.damage(own).scars.clone().into_iter().filter(CrackPlane::is_open) {
        let (mut crossed, mut front) = (Vec::new(), Vec::new());
        for &other in &neighbours {
            let offset = surgery.offset(own, other);
            let distance = scar.distance - scar.normal.dot(offset);
            match surgery.damage(other).like(&CrackPlane::new(scar.normal, distance, 0.0), SNAP * spacing) {
                Some(its) if its.is_open() => crossed.extend((its.normal.dot(scar.normal) < 0.0).then_some(other)),
                _ => front.extend((distance.abs() < DRIVING * spacing).then_some(offset + scar.normal * distance)),
            }
        }
        for other in crossed {
            let offset = surgery.offset(own, other);
            let middle = (offset / 2.0).reject_from_normalized(scar.normal) + scar.normal * scar.distance;
            let behind = front.iter().map(|ahead| ahead.distance(middle)).fold(f32::MAX, f32::min) / spacing - 0.5;
            surgery.fade(own, other, transparency(offset.length() / spacing, behind.clamp(0.0, SUPPORT)));
        }
    }
}

/// The share of its weight that a bond of some `length` keeps, so far `behind` the front. Both are in spacings.
fn transparency(length: f32, behind: f32) -> f32 {
    let share = weight_ratio(length / SUPPORT, behind / SUPPORT, OPACITY);
    if share < 0.05 { 0.0 } else { share }
}

/// Of the spiky kernel, for lengths in support radii.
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
