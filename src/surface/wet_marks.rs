//! The marks that liquid leaves on [`Wettable`] colliders.
//!
//! Each collider has a sparse grid in its own frame, with one mark in each cell that liquid has touched. The marks are
//! made in `FindSurfaces`, and are appended to the ellipsoids as instances that the renderer draws as decals.

use bevy::camera::visibility::RenderLayers;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::anisotropy::{EllipsoidInstance, Ellipsoids};
use super::extract::{ExtractedParticle, ExtractedParticles};
use super::material::{PackedMaterial, PassMask};
use super::wettable::Wettable;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;

/// The edge of a cell of the grid, in spacings.
const CELL_SIZE: f32 = 0.7;
/// The distance from a surface within which a particle wets it, in spacings.
const REACH: f32 = 0.8;
/// The most marks of one domain. With that many, only those that are there are renewed.
const MAX_MARKS: usize = 200_000;
/// The temperature above which a liquid leaves nothing wet, in K.
const MAX_TEMPERATURE: f32 = 500.0;
/// A particle that would not cross a cell in this many frames is looked at only once in them.
const SLOW_INTERVAL: usize = 8;

struct WetMark {
    /// The point on the surface in m, and the normal there, in the collider's frame.
    point: Vec3,
    normal: Vec3,
    /// The simulated time at which it was last touched, in s.
    time: f64,
    material: PackedMaterial,
}

/// The marks of one collider.
#[derive(Default)]
struct ColliderMarks {
    /// In s.
    drying_time: f32,
    cells: HashMap<IVec3, WetMark>,
}

/// The marks of one domain.
#[derive(Default)]
pub(crate) struct WetMarks {
    /// The marks by the collider's entity and its index among that entity's parts.
    colliders: HashMap<(Entity, usize), ColliderMarks>,
    /// The number of frames in which the clock has moved.
    frame: usize,
    /// The simulated time of the last of those, in s.
    time: f64,
}

/// The collider with this key, if it still exists.
fn collider_of(domain: &Domain, (entity, part): (Entity, usize)) -> Option<&Collider> {
    let colliders = &domain.collision.colliders;
    colliders.parts(entity).get(part).map(|&index| &colliders.list[index as usize])
}

/// Removes the marks that have dried, and makes or renews those that liquid touches.
pub(crate) fn update_wet_marks(
    mut marks: DomainResMut<WetMarks>,
    (extracted, domain): (DomainRes<ExtractedParticles>, DomainRes<Domain>),
    (wettables, parents): (Query<&Wettable>, Query<&ChildOf>),
    mut problems: ResMut<Problems>,
) {
    if wettables.is_empty() && marks.colliders.is_empty() || marks.time == extracted.time {
        return;
    }
    let (time, spacing) = (extracted.time, domain.params.spacing);
    let interval = (time - std::mem::replace(&mut marks.time, time)) as f32;
    marks.frame += 1;
    let mut drying_time = |entity: Entity| {
        let mut lineage = [entity].into_iter().chain(parents.iter_ancestors(entity));
        let (owner, wettable) = lineage.find_map(|it| Some((it, wettables.get(it).ok()?)))?;
        let report = |cause: String| problems.error(owner, "Wettable", || format!("its `Wettable`: {cause}"));
        wettable.check().map_err(report).ok().map(|()| wettable.drying_time)
    };
    marks.colliders.retain(|&key, own| {
        own.drying_time = collider_of(&domain, key).and_then(|_| drying_time(key.0)).unwrap_or(0.0);
        // A mark is from the future once a snapshot has put the clock back.
        own.cells.retain(|_, mark| (0.0..own.drying_time).contains(&((time - mark.time) as f32)));
        own.drying_time > 0.0
    });
    let mut room = MAX_MARKS.saturating_sub(marks.colliders.values().map(|own| own.cells.len()).sum());
    let (turn, slow_speed) = (marks.frame % SLOW_INTERVAL, CELL_SIZE * spacing / (SLOW_INTERVAL as f32 * interval));
    for (_, collider) in domain.collision.colliders.iter_nearby().filter(|(_, it)| !it.is_deforming() && !it.is_proxy())
    {
        let Some(drying_time) = drying_time(collider.entity) else { continue };
        let own = marks.colliders.entry((collider.entity, collider.part)).or_default();
        own.drying_time = drying_time;
        let is_due = |(index, particle): &(usize, &ExtractedParticle)| {
            (index % SLOW_INTERVAL == turn || particle.velocity.length_squared() > slow_speed * slow_speed)
                && collider.bounds.distance(particle.position) < REACH * spacing
                && particle.piece.is_none()
                && particle.foam_life == 0.0
                && particle.temperature < MAX_TEMPERATURE
        };
        for (_, particle) in extracted.particles.iter().enumerate().filter(is_due) {
            let Some(body) = extracted.visible_body(particle) else { continue };
            // A collider's queries use its pose from before the last substep.
            let shift = Vec3::from(collider.motion.velocity_at(particle.position.into())) * domain.clock.delta_secs();
            let position = particle.position - shift;
            let is_in_container = collider.depth_in_container(position).is_some_and(|depth| depth >= 0.0);
            collider.faces_near([position; 2], is_in_container, REACH * spacing, |face, _| {
                let point = collider.to_local(position - face.normal * face.distance);
                let cell = (point / (CELL_SIZE * spacing)).round().as_ivec3();
                let normal = collider.motion.pose.rotation.inverse() * face.normal;
                let material = body.liquid(particle);
                if let Some(mark) = own.cells.get_mut(&cell) {
                    (mark.time, mark.material) = (time, material);
                } else if room > 0 {
                    own.cells.insert(cell, WetMark { point, normal, time, material });
                    room -= 1;
                }
            });
        }
    }
}

/// Appends an instance for each mark, on the render layers of its collider.
pub(crate) fn add_wet_marks(
    mut ellipsoids: DomainResMut<Ellipsoids>,
    mut extracted: DomainResMut<ExtractedParticles>,
    (marks, domain): (DomainRes<WetMarks>, DomainRes<Domain>),
    layers: Query<&RenderLayers>,
) {
    ellipsoids.first_wet_mark = ellipsoids.instances.len();
    for (&key, own) in &marks.colliders {
        let Some(Collider { motion, .. }) = collider_of(&domain, key) else { continue };
        let Some(layer_bits) = extracted.layer_and_shadow_bits(layers.get(key.0).ok(), true) else { continue };
        ellipsoids.instances.extend(own.cells.values().map(|mark| {
            let position = motion.pose.transform_point(mark.point);
            let place = ExtractedParticle {
                position: position.into(),
                velocity: motion.velocity_at(position).into(),
                ..default()
            };
            let wetness = 1.0 - (marks.time - mark.time) as f32 / own.drying_time;
            let material = mark.material.with_passes(mark.material.passes & PassMask::OPAQUE | layer_bits);
            EllipsoidInstance::wet_mark(&place, motion.pose.rotation * mark.normal, wetness, material)
        }));
    }
}
