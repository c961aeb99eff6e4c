//! Draws the contents of a moving vessel where the vessel is drawn.
//!
//! Particles are drawn a little in the past, between the last two ticks. A vessel is drawn where its `Transform` has it,
//! which is up to a tick and a frame further on. So what moves with it is drawn that much further on too.

use bevy::ecs::system::SystemParam;
use bevy::math::Affine3A;
use bevy::prelude::*;

use super::ParticleCollider;
use super::engine_collider::{EnginePose, EngineShape};
use super::shape_resolver::stance_of;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::clock::FrameLag;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;

/// A collider that is drawn less than this far from where the particles met it needs no help, in spacings.
const MIN_LEAD: f32 = 0.02;
/// Particles outside a vessel's box follow it less and less over this many spacings.
const FALLOFF: f32 = 3.0;

/// The colliders that are drawn ahead of the particles in this frame.
#[derive(Resource, Default)]
pub(crate) struct Carriers {
    list: Vec<Carrier>,
    /// In s and m.
    lag: f32,
    spacing: f32,
}

/// One collider, or several that touch and move as one, such as the sides of a box.
struct Carrier {
    /// In the world, at the end of the last tick.
    bounds: Aabb,
    /// From a place there to the way that it is drawn ahead by, and to its velocity.
    lead: Affine3A,
    velocity: Affine3A,
    /// Its index, if it is a closed tank.
    container: Option<usize>,
}

#[derive(SystemParam)]
pub(crate) struct DrawOffsets<'w> {
    carriers: Res<'w, Carriers>,
    domain: Res<'w, DefaultDomain>,
}

impl DrawOffsets<'_> {
    #[cfg(feature = "render")]
    pub fn has_leads(&self) -> bool {
        !self.carriers.list.is_empty()
    }

    /// From where a particle is to where it is drawn.
    #[inline]
    pub fn of(&self, position: Vec3, velocity: Vec3) -> Vec3 {
        self.lead(position, velocity) - velocity * self.carriers.lag
    }

    /// The part of that which is due to a vessel.
    #[inline]
    pub fn lead(&self, position: Vec3, velocity: Vec3) -> Vec3 {
        let (mut sum, mut total) = (Vec3::ZERO, 0.0f32);
        for carrier in &self.carriers.list {
            let nearness = 1.0 - carrier.bounds.distance(position) / (FALLOFF * self.carriers.spacing);
            if nearness <= 0.0 {
                continue;
            }
            let holds =
                |tank: &Collider| tank.form().contains(tank.motion.pose.inverse_transform_point(position).into());
            let is_held =
                carrier.container.and_then(|index| self.domain.collision.colliders.get(index)).is_some_and(holds);
            // What an open vessel holds has about its velocity. A pool that it passes through stays where it is.
            let own = carrier.velocity.transform_point3(position);
            let share = if is_held { 1.0 } else { 2.0 * velocity.dot(own) / own.length_squared().max(1e-6) };
            let weight = nearness * share.clamp(0.0, 1.0);
            (sum, total) = (sum + carrier.lead.transform_point3(position) * weight, total + weight);
        }
        sum / total.max(1.0)
    }
}

/// Runs once a frame, when the game has moved what it will.
pub(super) fn find(
    carriers: ResMut<Carriers>,
    lag: FrameLag,
    (transforms, shapes): (TransformHelper, Query<(Option<&ParticleCollider>, Option<&EngineShape>)>),
    (unwritten, parents): (Query<(), With<EnginePose>>, Query<&ChildOf>),
    domain: Res<DefaultDomain>,
) {
    let Domain { params, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let carriers = carriers.into_inner();
    (carriers.lag, carriers.spacing) = (lag.seconds(), params.spacing);
    let (list, least) = (&mut carriers.list, MIN_LEAD * params.spacing);
    list.clear();
    // Where the engine writes no `Transform`, there is no telling where the game draws the body.
    let is_drawn_by_transform = |it: &Collider| {
        unwritten.is_empty()
            || ![it.entity].into_iter().chain(parents.iter_ancestors(it.entity)).any(|it| unwritten.contains(it))
    };
    for (index, collider) in
        colliders.near().filter(|(_, it)| it.is_moving() && !it.is_proxy() && is_drawn_by_transform(it))
    {
        let (Some(own), Ok(drawn)) = (collider.local_bounds(), transforms.compute_global_transform(collider.entity))
        else {
            continue;
        };
        let Ok(stance) = stance_of(drawn.affine()) else { continue };
        let drawn = match shapes.get(collider.entity) {
            Ok((None, Some(parts))) => {
                parts.stances(stance).ok().and_then(|mut it| it.nth(collider.part)).map(|it| it.0)
            }
            _ => Some(stance),
        };
        let Some((drawn, _)) = drawn else { continue };
        let (met, velocity) = (Affine3A::from(collider.motion.pose), collider.motion.velocity_field());
        let jump = Affine3A::from(drawn) * met.inverse();
        let lead = Affine3A {
            matrix3: jump.matrix3 - Mat3A::IDENTITY + velocity.matrix3 * carriers.lag,
            translation: jump.translation + velocity.translation * carriers.lag,
        };
        let bounds = own.transformed(met);
        let differ = |other: Affine3A| {
            let corners = [bounds.min, bounds.max, bounds.min.with_x(bounds.max.x)];
            corners.iter().any(|&it| lead.transform_point3(it).distance(other.transform_point3(it)) > least)
        };
        if !lead.is_finite() || !differ(Affine3A::ZERO) {
            continue;
        }
        let container = (collider.is_container && !collider.is_deforming()).then_some(index);
        let mut carrier = Carrier { bounds, lead, velocity, container };
        let is_part = |it: &mut Carrier| {
            it.container.or(container).is_none() && it.bounds.grown(params.spacing).overlaps(bounds) && !differ(it.lead)
        };
        list.extract_if(.., is_part).for_each(|part| carrier.bounds = carrier.bounds.union(part.bounds));
        list.push(carrier);
    }
}
