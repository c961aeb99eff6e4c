//! Generates a surface from the particles wherever a solid has none from its shape: where it has torn, melted or
//! frozen.
//!
//! Seed points on the exposed particles are refined (Solenthaler et al. 2007) and become the surfels of one skin for
//! each piece. That skin follows the particles until they change, and is then generated afresh. It runs in
//! `FindSurfaces`, after the other skins have marked the particles that they cover. It reads [`ExtractedParticles`],
//! the shape skins and the particles' damage, and writes the [`SkinStore`](crate::surface::skin_store::SkinStore).

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use super::refinement::{MIN_SAME_SIDE_COSINE, SurfacePoint, refine};
use super::shape_skin::ShapeSkin;
use super::skin::Skin;
use super::skinning::Rig;
use super::surface_particles::FACES;
use super::surfel::Surfel;
use crate::geometry::point_cloud::kd_tree::KdTree;
use crate::geometry::sampling::lattice::HashGrid;
use crate::surface::extract::ExtractedParticles;

/// The distance within which two seeds get a point between them in the first level of refinement, in spacings.
const INITIAL_REFINE_RADIUS: f32 = 1.55;
/// The number of points below which a surface gets a second level of refinement. It gets a third below a quarter of
/// this.
const REFINE_POINT_LIMIT: usize = 600;
/// The longest that a softening piece keeps a skin that is out of date, since the melt hides the changes: the skin's
/// age in s, and a number of stale frames. It is regenerated when either is reached.
pub(crate) const MAX_STALENESS: (f64, u32) = (0.1, 6);

/// The skin that was generated for the exposed particles of one piece.
pub(crate) struct GeneratedSkin {
    pub skin: Skin,
    /// The signature of the [`PieceParticles`] that it was generated for.
    pub signature: u64,
    /// The simulated time at which it was generated, in s.
    pub time: f64,
    /// The number of frames for which it has been out of date.
    pub stale_frames: u32,
}

/// A piece's particles in this frame.
#[derive(Default)]
pub(crate) struct PieceParticles {
    /// Their indices among the extracted particles.
    pub indices: Vec<usize>,
    /// A hash of their entities, torn bonds and coverage, which does not depend on their order.
    pub signature: u64,
    /// Whether any of them is not covered by its body's own skin.
    pub has_uncovered: bool,
    /// Whether any of them is partly soft.
    pub has_soft: bool,
}

/// Carries the paint over to a regenerated skin as the surfels' own colours, as if it had dried.
pub(crate) fn transfer_colors(old: &Skin, new: &mut Skin) {
    let (painted, mut surfels) = (old.flattened(), new.base.clone());
    let world_position = |skin: &Skin, surfel: &Surfel| skin.to_world(&surfel.binding).transform_point3(surfel.centre);
    let tree = KdTree::new(&Vec::from_iter(painted.iter().map(|surfel| world_position(old, surfel))));
    for surfel in &mut surfels {
        let nearest = tree
            .nearest(world_position(new, surfel), 1)
            .find(|&(_, squared)| squared < (0.5 * new.rig.spacing).powi(2));
        surfel.color = nearest.map_or(surfel.color, |(index, _)| painted[index].color);
    }
    new.set_surfels(surfels);
}

/// Groups the solid particles by piece.
pub(crate) fn group_by_piece(piece_particles: &mut EntityHashMap<PieceParticles>, extracted: &ExtractedParticles) {
    for group in piece_particles.values_mut() {
        group.indices.clear();
        (group.signature, group.has_uncovered, group.has_soft) = default();
    }
    // Coarse particles are left out below, since they lie deep inside.
    let particles = if extracted.has_pieces { &extracted.particles[..] } else { &[] };
    for (slot, particle) in
        particles.iter().enumerate().filter(|(_, particle)| particle.piece.is_some() && particle.volume < 2.0)
    {
        let (Some(piece), Some(entity)) = (particle.piece, particle.entity) else { continue };
        let group = piece_particles.entry(piece).or_default();
        let state = entity.to_bits() ^ u64::from(particle.broken_bonds) << 48 ^ u64::from(particle.is_covered) << 60;
        group.indices.push(slot);
        group.signature = group.signature.wrapping_add(state.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(31));
        group.has_uncovered |= !particle.is_covered;
        group.has_soft |= particle.softness > 0.0;
    }
    piece_particles.retain(|_, group| !group.indices.is_empty());
}

/// For each particle of a shape skin that has lost a neighbour, the directions in the world in which it is exposed and
/// no crack face covers it.
pub(crate) fn find_exposed_faces(shape_skins: &mut [ShapeSkin]) -> EntityHashMap<Vec<Vec3A>> {
    let mut exposed_faces = EntityHashMap::new();
    for shape_skin in shape_skins {
        let rig = &mut shape_skin.skin.rig;
        for (joint, outer_faces) in shape_skin.outer_faces.iter().enumerate().take(rig.joints.len()) {
            if !rig.joints[joint].has_lost_link || rig.joints[joint].is_lost {
                continue;
            }
            let faces = |is_outside: bool| {
                FACES
                    .iter()
                    .zip(0..)
                    .filter(move |(_, bit)| (outer_faces >> bit & 1 == 1) == is_outside)
                    .map(|it| *it.0)
            };
            let is_open = |&face: &Vec3A| {
                rig.offsets(joint).all(|offset| offset.distance(face) > 0.5)
                    && !shape_skin
                        .crack_faces
                        .as_ref()
                        .is_some_and(|crack_faces| crack_faces.covers(rig, joint, face * rig.spacing))
            };
            let open: Vec<_> = faces(false).filter(is_open).collect();
            // These diagonal directions join the new face to the shape's own surface.
            let rims = open.iter().flat_map(|&face| faces(true).map(move |outer| face + outer));
            let mut directions: Vec<_> = rims.chain(open.iter().copied()).collect();
            if !directions.is_empty() {
                let bone = rig.get_or_add_bone(joint) as usize;
                directions.retain_mut(|direction_in_world| {
                    (rig.bones[bone].pose.matrix3 * *direction_in_world)
                        .try_normalize()
                        .map(|unit| *direction_in_world = unit)
                        .is_some()
                });
            }
            exposed_faces.insert(rig.joints[joint].entity, directions);
        }
    }
    exposed_faces
}

/// Refines the seeds, and makes each point a disc that reaches its nearest neighbours.
pub(crate) fn skin_from_seeds(owner: Entity, mut rig: Rig, mut points: Vec<SurfacePoint>) -> Skin {
    let mut reach = INITIAL_REFINE_RADIUS * rig.spacing;
    for level in 0..3 {
        if level == 0 || points.len() < REFINE_POINT_LIMIT >> (2 * level - 2) {
            reach = refine(&mut points, reach);
        }
    }
    let (mut near, max_radius) = (HashGrid::default(), (0.85 * reach).max(0.35 * rig.spacing));
    near.reset(max_radius);
    points.iter().for_each(|point| near.insert(point.position));
    let surfels = points.iter().map(|point| {
        // These are the six least distances, of which the first is that to the point itself.
        let mut nearest = [max_radius; 6];
        for other in near
            .within(point.position, max_radius)
            .map(|at| &points[at])
            .filter(|it| it.normal.dot(point.normal) > MIN_SAME_SIDE_COSINE)
        {
            let mut distance = other.position.distance(point.position);
            nearest.iter_mut().for_each(|entry| (*entry, distance) = (entry.min(distance), entry.max(distance)));
        }
        let mut surfel = Surfel::two_sided(point.position, point.normal, nearest[5].max(0.4 * max_radius));
        surfel.binding = rig.bind(point.host, point.position.into());
        surfel
    });
    let surfels = surfels.collect();
    let mut skin = Skin::new(owner, rig);
    skin.is_irregular = true;
    skin.set_surfels(surfels);
    skin
}
