//! Flattens solids against each other where their skins would overlap (Keiser 2006).
//!
//! Each bone gets a plane that its surfels may not pass. That lies between the two surfaces, nearer to the stiffer one's.

use bevy::prelude::*;

use super::skin::Skin;
use super::store::SkinStore;
use super::surfel::Surfel;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::domain::DefaultDomain;
use crate::surface::extract::ExtractedParticles;

/// Patches meet within this many spacings.
const REACH: f32 = 1.0;
/// And if their normals oppose each other by this cosine.
const OPPOSED: f32 = -0.5;

/// The surfels of one bone that face one way.
#[derive(Clone, Copy)]
pub(crate) struct Patch {
    bone: u32,
    centre: Vec3A,
    normal: Vec3A,
}

pub(super) fn patches(surfels: &[Surfel], bones: usize) -> Vec<Patch> {
    let mut sums = vec![[(Vec3A::ZERO, Vec3A::ZERO, 0.0); 6]; bones];
    for surfel in surfels {
        let area = Vec3A::from(surfel.axes[0].cross(surfel.axes[1]));
        let axis = area.abs().max_position();
        let sum = &mut sums[surfel.binding.bones[0] as usize][2 * axis + usize::from(area[axis] > 0.0)];
        *sum = (sum.0 + Vec3A::from(surfel.centre) * area.length(), sum.1 + area, sum.2 + area.length());
    }
    let sides = sums.into_iter().zip(0..).flat_map(|(sums, bone)| sums.map(|sum| (bone, sum)));
    let patches =
        sides.filter_map(|(bone, sum)| Some(Patch { bone, centre: sum.0 / sum.2, normal: sum.1.try_normalize()? }));
    patches.collect()
}

/// A patch in the world.
#[derive(Clone, Copy, Deref)]
pub(crate) struct Side {
    #[deref]
    pub patch: Patch,
    skin: usize,
    piece: Entity,
    /// Young's modulus, in Pa.
    stiffness: f32,
}

#[derive(Default)]
pub(crate) struct Scratch {
    sides: Vec<Side>,
    pieces: Vec<(Entity, Aabb)>,
    points: HashGrid,
}

pub(crate) fn flatten(
    mut store: ResMut<SkinStore>,
    mut scratch: Local<Scratch>,
    extracted: Res<ExtractedParticles>,
    domain: Res<DefaultDomain>,
) {
    let (Scratch { sides, pieces, points }, reach) = (&mut *scratch, REACH * domain.params.spacing);
    let mut skins: Vec<&mut Skin> = store.iter_mut().collect();
    skins.iter_mut().for_each(|skin| skin.limits.clear());
    pieces.clear();
    let solids = if extracted.has_pieces { &extracted.motes[..] } else { &[] };
    let mut last = 0;
    for (piece, place) in solids.iter().filter_map(|mote| Some((mote.piece?, mote.position))) {
        if pieces.get(last).is_none_or(|known| known.0 != piece) {
            last = pieces.iter().position(|known| known.0 == piece).unwrap_or(pieces.len());
            pieces.extend((last == pieces.len()).then_some((piece, Aabb::EMPTY)));
        }
        pieces[last].1 = pieces[last].1.union(Aabb { min: place - 2.0 * reach, max: place + 2.0 * reach });
    }
    sides.clear();
    points.reset(reach);
    // A cloud or a CSG shape has no particles to ride on, and so no bones.
    let can_flatten = |skin: &Skin| pieces.len() > 1 && !skin.is_dormant && !skin.rig.bones.is_empty();
    for (index, skin) in skins.iter_mut().enumerate().filter(|(_, skin)| can_flatten(skin)) {
        skin.find_patches();
        for patch in &skin.patches {
            let bone = &skin.rig.bones[patch.bone as usize];
            let mote = extracted.motes.get(skin.slot(bone.joint)).filter(|mote| !mote.is_shell);
            let Some((piece, body)) = mote.and_then(|mote| mote.piece.zip(extracted.shown(mote))) else { continue };
            let centre = bone.pose.transform_point3a(patch.centre);
            if pieces.iter().any(|(other, bounds)| *other != piece && bounds.contains(centre.into())) {
                let normal = (bone.pose.matrix3.inverse().transpose() * patch.normal).normalize_or_zero();
                sides.push(Side {
                    patch: Patch { centre, normal, ..*patch },
                    skin: index,
                    piece,
                    stiffness: body.stiffness,
                });
                points.insert(centre.into());
            }
        }
    }
    for own in &*sides {
        let others = points.within(own.centre.into(), reach).map(|other| &sides[other]);
        if let Some((plane, depth)) = limit(own, others, reach) {
            let skin = &mut skins[own.skin];
            skin.limits.resize(skin.rig.bones.len(), (Vec4::ZERO, f32::MIN));
            let known = &mut skin.limits[own.bone as usize];
            *known = if depth > known.1 { (plane, depth) } else { *known };
        }
    }
}

/// The plane's normal and offset, and the depth of the overlap, which is negative for a gap.
fn limit<'a>(own: &Side, others: impl Iterator<Item = &'a Side>, reach: f32) -> Option<(Vec4, f32)> {
    let (mut total, mut depth, mut yielding, mut facing) = (0.0, 0.0, 0.0, Vec3A::ZERO);
    for other in others.filter(|other| other.piece != own.piece && other.normal.dot(own.normal) < OPPOSED) {
        let (offset, share) = (own.centre - other.centre, other.stiffness / (own.stiffness + other.stiffness));
        let normal = (own.normal * (1.0 - share) - other.normal * share).normalize();
        let weight = (1.0 - offset.length_squared() / (reach * reach)).max(0.0).powi(2);
        total += weight;
        depth += weight * offset.dot(normal);
        yielding += weight * share;
        facing += normal * weight;
    }
    let (normal, depth) = (facing.try_normalize()?, depth / total);
    Some((normal.extend(normal.dot(own.centre) - depth * yielding / total), depth))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flat_faces_meet_in_one_plane_that_divides_their_overlap_by_stiffness() {
        let [soft, firm] = [1, 2].map(|index| Entity::from_raw_u32(index).unwrap());
        let face = |piece, height: f32, normal, stiffness, shift: f32| {
            let centre = move |at: i32| Vec3A::new((at % 5) as f32 + shift, height, (at / 5) as f32 + shift);
            Vec::from_iter((0..25).map(|at| Side {
                patch: Patch { bone: 0, centre: centre(at), normal },
                skin: 0,
                piece,
                stiffness,
            }))
        };
        let (lower, upper) = (face(soft, 0.2, Vec3A::Y, 1e5, 0.0), face(firm, 0.0, Vec3A::NEG_Y, 3e5, 0.4));
        // It lies D·E₂ / (E₁ + E₂) under the first surface.
        let [(from_below, depth), (from_above, _)] =
            [(&lower, &upper), (&upper, &lower)].map(|(own, others)| limit(&own[12], others.iter(), 1.0).unwrap());
        assert!(
            from_below.abs_diff_eq(Vec4::new(0.0, 1.0, 0.0, 0.05), 1e-5) && from_above.abs_diff_eq(-from_below, 1e-5)
        );
        assert!((depth - 0.2).abs() < 1e-5 && limit(&lower[12], lower.iter(), 1.0).is_none());
    }
}
