//! Replaces a solid's coarse inside by ordinary particles before anything can lay it bare (Keiser 2006).

use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::RestPosition;
use super::pieces::ParticlePiece;
use super::solidify::has_turned;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::mat3::outer;
use crate::plugin::cutting::BladeSweeps;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{
    CoarseSolid, Particle, ParticleMass, ParticleMelt, ParticlePosition, ParticlePressure, ParticleTemperature,
    ParticleVelocity, ParticleVolume, Phase,
};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::particle::place_bits;

/// Heat does not reach coarse particles, so they last only until any of the rest is this much warmer or colder, in K.
const WARMING: f32 = 0.1;

/// The castings that have coarse particles, and what has become of them.
#[derive(Default)]
pub(crate) struct RefinementScratch(HashMap<u32, Condition>);

struct Condition {
    body: Entity,
    filled: CoarseSolid,
    count: usize,
    is_disturbed: bool,
}

type Shaped<'a> = (&'a RestPosition, &'a Phase, &'a ParticleTemperature, Option<&'a Damage>, &'a ParticlePosition);

pub(super) fn refine(
    mut commands: Commands,
    mut survey: Local<RefinementScratch>,
    coarse: Query<
        (
            Entity,
            &CoarseSolid,
            (&Particle, &Phase, &ParticleTemperature, &ParticleMelt, &ParticleVelocity),
            (&ParticlePosition, &ParticleMass),
            Option<(&RestPosition, &ParticlePiece)>,
            Option<&Damage>,
        ),
        Awake,
    >,
    shaped: Query<Shaped, Awake>,
    shapeless: Query<(&Particle, Ref<Phase>), (Without<RestPosition>, Awake)>,
    bodies: Query<&ResolvedSubstance>,
    strokes: Res<BladeSweeps>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let RefinementScratch(castings) = &mut *survey;
    castings.clear();
    for (_, &filled, (particle, ..), _, place, _) in &coarse {
        if let Some((place, _)) = place {
            castings.entry(place.casting).or_insert(Condition {
                body: particle.body,
                filled,
                count: 0,
                is_disturbed: false,
            });
        }
    }
    for (place, phase, temperature, damage, position) in &shaped {
        if let Some(condition) = castings.get_mut(&place.casting) {
            condition.count += 1;
            condition.is_disturbed |= *phase != Phase::Solid
                || (temperature.0 - condition.filled.temperature).abs() > WARMING
                || damage.is_some_and(|damage| !damage.severed.is_empty() || !damage.scars.is_empty())
                || strokes.iter().any(|stroke| stroke.sweep.is_near([position.0; 2], 4.0 * params.spacing));
        }
    }
    castings.retain(|_, condition| {
        let Ok(matter) = bodies.get(condition.body) else { return false };
        // A weld would give it a new rest shape, in which its cubes no longer lie as they were filled.
        let mut frozen = shapeless.iter().filter(|(_, phase)| **phase == Phase::Solid && has_turned(phase));
        let may_weld =
            frozen.any(|(particle, _)| bodies.get(particle.body).is_ok_and(|other| other.fuses_with(matter)));
        condition.is_disturbed || condition.count != condition.filled.body_count || !matter.can_be_coarse() || may_weld
    });
    let mut shapes = HashMap::new();
    for (entity, coarse, (&particle, &phase, &temperature, &melt, &velocity), (position, mass), place, damage) in
        &coarse
    {
        let deformation = match place {
            Some((place, _)) if castings.contains_key(&place.casting) => {
                let shape =
                    shapes.entry(place.casting).or_insert_with(|| Shape::new(place.casting, &shaped, params.spacing));
                shape.deformation(place.position, position.0, f32::from(coarse.size) * params.spacing)
            }
            None if phase != Phase::Solid => Mat3A::IDENTITY,
            _ => continue,
        };
        // With one velocity, they have its momentum and its angular momentum.
        let state = (particle, phase, temperature, melt, velocity, ParticlePressure::default());
        let amount = (ParticleMass(mass.0 / coarse.cells()), ParticleVolume(params.cell_volume()));
        commands.entity(entity).try_remove::<CoarseSolid>();
        for (index, offset) in coarse.offsets().map(|offset| offset * params.spacing).enumerate() {
            let mut child = if index == 0 { commands.entity(entity) } else { commands.spawn_empty() };
            child.try_insert((
                state,
                amount,
                ParticlePosition(short_of_walls(position.0, deformation * offset, colliders, params.spacing)),
            ));
            if let Some((place, &piece)) = place {
                child.try_insert((RestPosition { position: place.position + offset, ..*place }, piece));
            }
            if let Some(damage) = damage {
                child.try_insert(Damage { plastic_strain: damage.plastic_strain, ..default() });
            }
        }
    }
}

/// The end of a child's `offset` from its parent, or a point on the way there. A squashed solid's coarse particle may lie
/// nearer to a wall than its cube reaches.
fn short_of_walls(parent: Vec3, offset: Vec3, colliders: &ColliderSet, spacing: f32) -> Vec3 {
    let is_clear =
        |&child: &Vec3| colliders.around(Aabb::around([parent, child])).all(|wall| !wall.parts(parent, child, spacing));
    [1.0, 0.5, 0.25, 0.1].map(|share| parent + offset * share).into_iter().find(is_clear).unwrap_or(parent)
}

/// A casting's particles, by their rest places.
struct Shape {
    points: HashGrid,
    rest_and_now: Vec<(Vec3, Vec3)>,
}

impl Shape {
    fn new(casting: u32, particles: &Query<Shaped, Awake>, spacing: f32) -> Self {
        let members = particles.iter().filter(|(place, .., position)| place.casting == casting && position.is_finite());
        let mut rest_and_now: Vec<_> = members.map(|(place, .., position)| (place.position, position.0)).collect();
        rest_and_now.sort_unstable_by_key(|&(rest, _)| place_bits(rest));
        let mut points = HashGrid::default();
        points.reset(2.0 * spacing);
        rest_and_now.iter().for_each(|&(rest, _)| points.insert(rest));
        Self { points, rest_and_now }
    }

    /// The least-squares fit around a cube with this `edge`, in m.
    fn deformation(&self, rest: Vec3, now: Vec3, edge: f32) -> Mat3A {
        let (mut spread, mut moment) = (Mat3A::ZERO, Mat3A::ZERO);
        let near = self.points.within(rest, 1.7 * edge).map(|at| self.rest_and_now[at]);
        // Those that a game has carried off say nothing of its shape.
        for (other_rest, other_now) in near.filter(|other| other.1.distance(now) < 2.0 * other.0.distance(rest)) {
            let offset = Vec3A::from(other_rest - rest) / edge;
            (spread, moment) =
                (spread + outer(Vec3A::from(other_now - now) / edge, offset), moment + outer(offset, offset));
        }
        Some(spread * moment.inverse())
            .filter(|fit| (0.1..10.0).contains(&fit.determinant()))
            .unwrap_or(Mat3A::IDENTITY)
    }
}
