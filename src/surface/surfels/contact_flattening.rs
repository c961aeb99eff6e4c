//! Flattens solids against each other where their skins would overlap (Keiser 2006).
//!
//! Each bone in contact gets a plane between the two surfaces, nearer to that of the stiffer solid, and the vertex
//! shader presses its surfels onto that. It runs in `FindSurfaces` once the skins are posed. It reads their patches and
//! the [`ExtractedParticles`], and writes each skin's contact planes. Shells and mesh skins are not flattened.

use bevy::prelude::*;

use super::skin::Skin;
use super::store::SkinStore;
use super::surfel::Surfel;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::domain::DefaultDomain;
use crate::surface::extract::ExtractedParticles;

/// The distance within which two patches are in contact, in spacings.
const REACH: f32 = 1.0;
/// The cosine between the normals of two patches below which they face each other and can be in contact.
const OPPOSED: f32 = -0.5;

/// The surfels of one bone that face along one of the six axis directions, reduced to one oriented point.
#[derive(Clone, Copy)]
pub(crate) struct Patch {
    bone: u32,
    /// The area-weighted mean of the surfels' centres, in m.
    centre: Vec3A,
    /// The area-weighted mean of their normals, of unit length.
    normal: Vec3A,
}

/// Groups surfels into up to six patches for each host bone, in the rig's frame.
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

/// A patch in the world's frame, with the solid that it belongs to.
#[derive(Clone, Copy, Deref)]
pub(crate) struct Side {
    #[deref]
    pub patch: Patch,
    /// The index of its skin in the store's order.
    skin: usize,
    piece: Entity,
    /// Young's modulus, in Pa.
    stiffness: f32,
}

/// The buffers that [`flatten`] reuses from frame to frame.
#[derive(Default)]
pub(crate) struct Scratch {
    /// The patches that lie within the bounds of another piece.
    sides: Vec<Side>,
    /// Each piece and its grown bounds.
    pieces: Vec<(Entity, Aabb)>,
    /// The centres of the patches.
    points: HashGrid,
}

/// Gives each bone the contact plane of its deepest overlap with another piece.
pub(crate) fn flatten(
    mut store: ResMut<SkinStore>,
    mut scratch: Local<Scratch>,
    extracted: Res<ExtractedParticles>,
    domain: Res<DefaultDomain>,
) {
    let (Scratch { sides: world_patches, pieces, points }, reach) = (&mut *scratch, REACH * domain.params.spacing);
    let mut skins: Vec<&mut Skin> = store.iter_mut().collect();
    skins.iter_mut().for_each(|skin| skin.limits.clear());
    pieces.clear();
    let solids = if extracted.has_pieces { &extracted.motes[..] } else { &[] };
    let mut last = 0;
    for (piece, position) in solids.iter().filter_map(|particle| Some((particle.piece?, particle.position))) {
        if pieces.get(last).is_none_or(|known| known.0 != piece) {
            last = pieces.iter().position(|known| known.0 == piece).unwrap_or(pieces.len());
            pieces.extend((last == pieces.len()).then_some((piece, Aabb::EMPTY)));
        }
        pieces[last].1 = pieces[last].1.union(Aabb { min: position - 2.0 * reach, max: position + 2.0 * reach });
    }
    world_patches.clear();
    points.reset(reach);
    // A point cloud or a CSG shape has no particles, and so no bones.
    let can_flatten = |skin: &Skin| pieces.len() > 1 && !skin.is_dormant && !skin.rig.bones.is_empty();
    for (index, skin) in skins.iter_mut().enumerate().filter(|(_, skin)| can_flatten(skin)) {
        skin.find_patches();
        for patch in &skin.patches {
            let bone = &skin.rig.bones[patch.bone as usize];
            let particle = extracted.motes.get(skin.slot(bone.joint)).filter(|particle| !particle.is_shell);
            let Some((piece, body)) = particle.and_then(|particle| particle.piece.zip(extracted.shown(particle)))
            else {
                continue;
            };
            let centre = bone.pose.transform_point3a(patch.centre);
            if pieces.iter().any(|(other, bounds)| *other != piece && bounds.contains(centre.into())) {
                let normal = (bone.pose.matrix3.inverse().transpose() * patch.normal).normalize_or_zero();
                world_patches.push(Side {
                    patch: Patch { centre, normal, ..*patch },
                    skin: index,
                    piece,
                    stiffness: body.stiffness,
                });
                points.insert(centre.into());
            }
        }
    }
    for own in &*world_patches {
        let others = points.within(own.centre.into(), reach).map(|other| &world_patches[other]);
        if let Some((plane, depth)) = limit(own, others, reach) {
            let skin = &mut skins[own.skin];
            skin.limits.resize(skin.rig.bones.len(), (Vec4::ZERO, f32::MIN));
            let known = &mut skin.limits[own.bone as usize];
            *known = if depth > known.1 { (plane, depth) } else { *known };
        }
    }
}

/// The plane that a patch may not pass, as a normal and an offset, and the depth of the overlap in m, which is negative
/// for a gap. Both are weighted means over the patches of other pieces that face it.
fn limit<'a>(own: &Side, others: impl Iterator<Item = &'a Side>, reach: f32) -> Option<(Vec4, f32)> {
    let (mut total, mut depth, mut weighted_fraction, mut weighted_normal) = (0.0, 0.0, 0.0, Vec3A::ZERO);
    for other in others.filter(|other| other.piece != own.piece && other.normal.dot(own.normal) < OPPOSED) {
        let (offset, compliance_fraction) =
            (own.centre - other.centre, other.stiffness / (own.stiffness + other.stiffness));
        let normal = (own.normal * (1.0 - compliance_fraction) - other.normal * compliance_fraction).normalize();
        let weight = (1.0 - offset.length_squared() / (reach * reach)).max(0.0).powi(2);
        total += weight;
        depth += weight * offset.dot(normal);
        weighted_fraction += weight * compliance_fraction;
        weighted_normal += normal * weight;
    }
    let (normal, depth) = (weighted_normal.try_normalize()?, depth / total);
    Some((normal.extend(normal.dot(own.centre) - depth * weighted_fraction / total), depth))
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
        // For an overlap D, the plane lies D·E₂ / (E₁ + E₂) under the first surface.
        let [(from_below, depth), (from_above, _)] =
            [(&lower, &upper), (&upper, &lower)].map(|(own, others)| limit(&own[12], others.iter(), 1.0).unwrap());
        assert!(
            from_below.abs_diff_eq(Vec4::new(0.0, 1.0, 0.0, 0.05), 1e-5) && from_above.abs_diff_eq(-from_below, 1e-5)
        );
        assert!((depth - 0.2).abs() < 1e-5 && limit(&lower[12], lower.iter(), 1.0).is_none());
    }
}
