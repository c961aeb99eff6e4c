//! Grows a surface where a solid has none from its shape: where it has torn, melted or frozen.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use super::refinement::{OPPOSED, Point, refine};
use super::shape_skin::ShapeSkin;
use super::skin::Skin;
use super::skinning::Rig;
use super::store::SkinStore;
use super::surface_particles::{FACES, is_on_surface, seed};
use super::surfel::Surfel;
use crate::geometry::point_cloud::kd_tree::KdTree;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::extract::ExtractedParticles;

/// Seeds up to this many spacings apart get a point between them.
const FIRST_REACH: f32 = 1.55;
/// Levels are added while there are fewer points than this, from one level up to three.
const PLENTY: usize = 600;
/// While melt hides the changes, a surface is grown anew only after this many s, or this many frames.
const PATIENCE: (f64, u32) = (0.1, 6);

pub(crate) struct GeneratedSkin {
    pub skin: Skin,
    /// That of the [`PieceParticles`] that it was grown for.
    signature: u64,
    /// When that was, in s, and for how many frames it has been out of date.
    time: f64,
    stale_frames: u32,
}

/// A piece's particles in this frame.
#[derive(Default)]
pub(crate) struct PieceParticles {
    slots: Vec<usize>,
    signature: u64,
    is_bare: bool,
    is_soft: bool,
}

pub(crate) fn generate_skins(
    (store, mut extracted): (ResMut<SkinStore>, ResMut<ExtractedParticles>),
    (mut rolls, mut search): (Local<EntityHashMap<PieceParticles>>, Local<PointSearch>),
    (pieces, damages): (Query<&Transform>, Query<&Damage>),
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    let SkinStore { grown, models, .. } = store.into_inner();
    call_rolls(&mut rolls, &extracted);
    grown.retain(|piece, _| rolls.get(piece).is_some_and(|roll| roll.is_bare));
    let mut wounds = None;
    for (&piece, roll) in rolls.iter().filter(|(_, roll)| roll.is_bare) {
        if let Some(growth) = grown.get_mut(&piece) {
            let has_changed = params.on_solver_threads(|| growth.skin.follow(&extracted, particles, &damages));
            growth.stale_frames +=
                u32::from(has_changed || growth.stale_frames > 0 || growth.signature != roll.signature);
            let can_wait =
                roll.is_soft && extracted.time - growth.time < PATIENCE.0 && growth.stale_frames < PATIENCE.1;
            if growth.stale_frames == 0 || can_wait {
                continue;
            }
        }
        let motes = roll.slots.iter().map(|&slot| &extracted.motes[slot]);
        let origin = extracted.motes[roll.slots[0]].position;
        let members: Vec<_> = motes.filter_map(|mote| Some((mote.entity?, mote.position - origin))).collect();
        let may_link = |own: usize, other: usize| {
            extracted.motes[roll.slots[own]].severed == 0
                || !damages.get(members[own].0).is_ok_and(|it| it.severed.contains(&members[other].0))
        };
        let rig = params.on_solver_threads(|| {
            Rig::new(&members, (params.spacing, Quat::IDENTITY), (&mut search, params.path), may_link)
        });
        let wounds = wounds.get_or_insert_with(|| find_wounds(models));
        let rotation = pieces.get(piece).map_or(Quat::IDENTITY, |transform| transform.rotation);
        let mut points = Vec::new();
        for (joint, (&(entity, _), &slot)) in members.iter().zip(&roll.slots).enumerate() {
            if let Some(directions) = wounds.get(&entity) {
                points.extend(directions.iter().filter_map(|&direction| seed(&rig, joint, direction)));
            } else if !extracted.motes[slot].is_covered {
                let was = &mut extracted.memory(entity).is_on_surface;
                *was = is_on_surface(&rig, joint, *was);
                points.extend(FACES.iter().filter(|_| *was).filter_map(|&face| seed(&rig, joint, rotation * face)));
            }
        }
        let mut skin = cover(particles.sources[extracted.motes[roll.slots[0]].body as usize].entity, rig, points);
        params.on_solver_threads(|| skin.follow(&extracted, particles, &damages));
        if let Some(old) = grown.get(&piece).filter(|old| old.skin.coat.is_some()) {
            keep_colors(&old.skin, &mut skin);
        }
        grown.insert(piece, GeneratedSkin { skin, signature: roll.signature, time: extracted.time, stale_frames: 0 });
    }
}

/// Hands the paint on, as if it had dried.
fn keep_colors(old: &Skin, new: &mut Skin) {
    let (worn, mut surfels) = (old.flattened(), new.whole.clone());
    let place = |skin: &Skin, surfel: &Surfel| skin.map(&surfel.binding).transform_point3(surfel.centre);
    let tree = KdTree::new(&Vec::from_iter(worn.iter().map(|surfel| place(old, surfel))));
    for surfel in &mut surfels {
        let nearest =
            tree.nearest(place(new, surfel), 1).find(|&(_, squared)| squared < (0.5 * new.rig.spacing).powi(2));
        surfel.color = nearest.map_or(surfel.color, |(index, _)| worn[index].color);
    }
    new.wear(surfels);
}

fn call_rolls(rolls: &mut EntityHashMap<PieceParticles>, extracted: &ExtractedParticles) {
    for roll in rolls.values_mut() {
        roll.slots.clear();
        (roll.signature, roll.is_bare, roll.is_soft) = default();
    }
    // Coarse particles lie deep inside.
    let motes = if extracted.has_pieces { &extracted.motes[..] } else { &[] };
    for (slot, mote) in motes.iter().enumerate().filter(|(_, mote)| mote.piece.is_some() && mote.volume < 2.0) {
        let (Some(piece), Some(entity)) = (mote.piece, mote.entity) else { continue };
        let roll = rolls.entry(piece).or_default();
        let state = entity.to_bits() ^ u64::from(mote.severed) << 48 ^ u64::from(mote.is_covered) << 60;
        roll.slots.push(slot);
        roll.signature = roll.signature.wrapping_add(state.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(31));
        roll.is_bare |= !mote.is_covered;
        roll.is_soft |= mote.softness > 0.0;
    }
    rolls.retain(|_, roll| !roll.slots.is_empty());
}

/// For each particle of a model that has lost a neighbour: the directions in the world in which it now lies bare.
fn find_wounds(models: &mut [ShapeSkin]) -> EntityHashMap<Vec<Vec3A>> {
    let mut wounds = EntityHashMap::new();
    for model in models {
        let rig = &mut model.skin.rig;
        for (joint, outside) in model.outsides.iter().enumerate().take(rig.joints.len()) {
            if !rig.joints[joint].is_bare || rig.joints[joint].is_lost {
                continue;
            }
            let faces = |is_outside: bool| {
                FACES.iter().zip(0..).filter(move |(_, bit)| (outside >> bit & 1 == 1) == is_outside).map(|it| *it.0)
            };
            let is_open = |&face: &Vec3A| {
                rig.offsets(joint).all(|offset| offset.distance(face) > 0.5)
                    && !model.scars.as_ref().is_some_and(|scars| scars.covers(rig, joint, face * rig.spacing))
            };
            let open: Vec<_> = faces(false).filter(is_open).collect();
            // These join the new face to the old surface.
            let rims = open.iter().flat_map(|&face| faces(true).map(move |outer| face + outer));
            let mut directions: Vec<_> = rims.chain(open.iter().copied()).collect();
            if !directions.is_empty() {
                let bone = rig.bone(joint) as usize;
                directions.retain_mut(|way| {
                    (rig.bones[bone].pose.matrix3 * *way).try_normalize().map(|unit| *way = unit).is_some()
                });
            }
            wounds.insert(rig.joints[joint].entity, directions);
        }
    }
    wounds
}

/// Refines the seeds, and makes each point a disc that reaches its nearest neighbours.
fn cover(owner: Entity, mut rig: Rig, mut points: Vec<Point>) -> Skin {
    let mut reach = FIRST_REACH * rig.spacing;
    for level in 0..3 {
        if level == 0 || points.len() < PLENTY >> (2 * level - 2) {
            reach = refine(&mut points, reach);
        }
    }
    let (mut near, longest) = (HashGrid::default(), (0.85 * reach).max(0.35 * rig.spacing));
    near.reset(longest);
    points.iter().for_each(|point| near.insert(point.position));
    let surfels = points.iter().map(|point| {
        // The point itself is the first of these.
        let mut nearest = [longest; 6];
        for other in near
            .within(point.position, longest)
            .map(|at| &points[at])
            .filter(|it| it.normal.dot(point.normal) > OPPOSED)
        {
            let mut distance = other.position.distance(point.position);
            nearest.iter_mut().for_each(|place| (*place, distance) = (place.min(distance), place.max(distance)));
        }
        let mut surfel = Surfel::disc(point.position, point.normal, nearest[5].max(0.4 * longest));
        surfel.binding = rig.bind(point.host, point.position.into());
        surfel
    });
    let surfels = surfels.collect();
    let mut skin = Skin::new(owner, rig);
    skin.is_irregular = true;
    skin.wear(surfels);
    skin
}
