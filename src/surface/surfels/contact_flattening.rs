//! Flattens solids against each other where their skins would overlap (Keiser 2006).
//!
//! Each bone in contact gets a plane between the two surfaces, nearer to that of the stiffer solid, and the vertex
//! shader presses its surfels onto that. It runs in `FindSurfaces` once the skins are posed. It reads their patches and
//! the [`ExtractedParticles`](crate::surface::extract::ExtractedParticles), and writes each skin's contact planes.
//! Shells and mesh skins are not flattened.

use bevy::prelude::*;

use super::patches::Patch;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;

/// The distance within which two patches are in contact, in spacings.
pub(crate) const CONTACT_RANGE: f32 = 1.0;
/// The cosine between the normals of two patches below which they face each other and can be in contact.
const MAX_FACING_COSINE: f32 = -0.5;

/// A patch in the world's frame, with the solid that it belongs to.
#[derive(Clone, Copy, Deref)]
pub(crate) struct WorldPatch {
    #[deref]
    pub patch: Patch,
    /// The index of its skin in the store's order.
    pub skin: usize,
    pub piece: Entity,
    /// Young's modulus, in Pa.
    pub youngs_modulus: f32,
}

/// The buffers that `flatten_contacts` reuses from frame to
/// frame.
#[derive(Default)]
pub(crate) struct FlatteningScratch {
    /// The patches that lie within the bounds of another piece.
    pub world_patches: Vec<WorldPatch>,
    /// Each piece and its grown bounds.
    pub piece_bounds: Vec<(Entity, Aabb)>,
    /// The centres of the patches.
    pub grid: HashGrid,
}

/// The plane that a patch may not pass, as a normal and an offset, and the depth of the overlap in m, which is negative
/// for a gap. Both are weighted means over the patches of other pieces that face it.
pub(crate) fn contact_plane<'a>(
    own: &WorldPatch,
    others: impl Iterator<Item = &'a WorldPatch>,
    reach: f32,
) -> Option<(Vec4, f32)> {
    let (mut total, mut depth, mut weighted_fraction, mut weighted_normal) = (0.0, 0.0, 0.0, Vec3A::ZERO);
    for other in others.filter(|other| other.piece != own.piece && other.normal.dot(own.normal) < MAX_FACING_COSINE) {
        let (offset, compliance_fraction) =
            (own.center - other.center, other.youngs_modulus / (own.youngs_modulus + other.youngs_modulus));
        let normal = (own.normal * (1.0 - compliance_fraction) - other.normal * compliance_fraction).normalize();
        let weight = (1.0 - offset.length_squared() / (reach * reach)).max(0.0).powi(2);
        total += weight;
        depth += weight * offset.dot(normal);
        weighted_fraction += weight * compliance_fraction;
        weighted_normal += normal * weight;
    }
    let (normal, depth) = (weighted_normal.try_normalize()?, depth / total);
    Some((normal.extend(normal.dot(own.center) - depth * weighted_fraction / total), depth))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flat_faces_meet_in_one_plane_that_divides_their_overlap_by_stiffness() {
        let [soft, firm] = [1, 2].map(|index| Entity::from_raw_u32(index).unwrap());
        let face = |piece, height: f32, normal, stiffness, shift: f32| {
            let centre = move |at: i32| Vec3A::new((at % 5) as f32 + shift, height, (at / 5) as f32 + shift);
            Vec::from_iter((0..25).map(|at| WorldPatch {
                patch: Patch { bone: 0, center: centre(at), normal },
                skin: 0,
                piece,
                youngs_modulus: stiffness,
            }))
        };
        let (lower, upper) = (face(soft, 0.2, Vec3A::Y, 1e5, 0.0), face(firm, 0.0, Vec3A::NEG_Y, 3e5, 0.4));
        // For an overlap D, the plane lies D·E₂ / (E₁ + E₂) under the first surface.
        let [(from_below, depth), (from_above, _)] = [(&lower, &upper), (&upper, &lower)]
            .map(|(own, others)| contact_plane(&own[12], others.iter(), 1.0).unwrap());
        assert!(
            from_below.abs_diff_eq(Vec4::new(0.0, 1.0, 0.0, 0.05), 1e-5) && from_above.abs_diff_eq(-from_below, 1e-5)
        );
        assert!((depth - 0.2).abs() < 1e-5 && contact_plane(&lower[12], lower.iter(), 1.0).is_none());
    }
}
