//! Flattens the skins of solids against each other where they touch, in each frame.

use bevy::prelude::*;

use crate::geometry::aabb::Aabb;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::surface::extract::ExtractedParticles;
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::contact_flattening::{CONTACT_RANGE, FlatteningScratch, WorldPatch, contact_plane};
use crate::surface::surfels::patches::Patch;
use crate::surface::surfels::skin::Skin;

/// Gives each bone the contact plane of its deepest overlap with another piece.
pub(super) fn flatten_contacts(
    mut store: DomainResMut<SkinStore>,
    mut scratch: Local<FlatteningScratch>,
    extracted: DomainRes<ExtractedParticles>,
    domain: DomainRes<Domain>,
) {
    let (FlatteningScratch { world_patches, piece_bounds: pieces, grid: points }, reach) =
        (&mut *scratch, CONTACT_RANGE * domain.params.spacing);
    let mut skins: Vec<&mut Skin> = store.iter_mut().collect();
    skins.iter_mut().for_each(|skin| skin.contact_planes.clear());
    pieces.clear();
    let solids = if extracted.has_pieces { &extracted.particles[..] } else { &[] };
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
        skin.update_patches();
        for patch in &skin.patches {
            let bone = &skin.rig.bones[patch.bone as usize];
            let particle =
                extracted.particles.get(skin.particle_index(bone.joint)).filter(|particle| !particle.is_shell);
            let Some((piece, body)) =
                particle.and_then(|particle| particle.piece.zip(extracted.visible_body(particle)))
            else {
                continue;
            };
            let centre = bone.pose.transform_point3a(patch.center);
            if pieces.iter().any(|(other, bounds)| *other != piece && bounds.contains(centre.into())) {
                let normal = (bone.pose.matrix3.inverse().transpose() * patch.normal).normalize_or_zero();
                world_patches.push(WorldPatch {
                    patch: Patch { center: centre, normal, ..*patch },
                    skin: index,
                    piece,
                    youngs_modulus: body.youngs_modulus,
                });
                points.insert(centre.into());
            }
        }
    }
    for own in &*world_patches {
        let others = points.within(own.center.into(), reach).map(|other| &world_patches[other]);
        if let Some((plane, depth)) = contact_plane(own, others, reach) {
            let skin = &mut skins[own.skin];
            skin.contact_planes.resize(skin.rig.bones.len(), (Vec4::ZERO, f32::MIN));
            let known = &mut skin.contact_planes[own.bone as usize];
            *known = if depth > known.1 { (plane, depth) } else { *known };
        }
    }
}
