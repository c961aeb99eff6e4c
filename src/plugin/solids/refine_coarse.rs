//! Replaces the coarse particles inside a solid by ordinary ones before anything can expose them (graded sampling,
//! Keiser 2006).
//!
//! A solid body is refined all at once. Mass and momentum are conserved, and the children are placed by the local
//! deformation gradient. This runs in `PrepareSystems::RefineSolids`, before the gather. It reads the particles'
//! components and the blades' sweeps, spawns the children and removes `CoarseSolid`.

use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::RestPosition;
use super::pieces::ParticlePiece;
use super::solidify::has_changed_since_spawn;
use crate::geometry::aabb::Aabb;
use crate::geometry::sampling::lattice::HashGrid;
use crate::math::mat3::outer;
use crate::plugin::cutting::BladeSweeps;
use crate::plugin::domain::DomainRes;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{
    CoarseSolid, Particle, ParticleMass, ParticleMelt, ParticlePosition, ParticlePressure, ParticleTemperature,
    ParticleVelocity, ParticleVolume, Phase,
};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::particle::position_bits;
use crate::sim::tuning::COARSE_REFINE_TEMPERATURE_CHANGE;

/// The state of each solid body that has coarse particles, by its number.
#[derive(Default)]
pub(crate) struct RefinementScratch(HashMap<u32, RefinementStatus>);

/// What decides whether one solid body must be refined.
struct RefinementStatus {
    /// The body that its coarse particles came from.
    body: Entity,
    /// One of its coarse particles, which records the particle count and the temperature of the fill.
    fill_record: CoarseSolid,
    /// How many particles it has now.
    count: usize,
    /// Whether any particle has melted, changed its temperature, been cracked or torn, or is near a blade.
    is_disturbed: bool,
}

/// The components that are read of each particle with a rest position.
type SolidParticleData<'a> =
    (&'a RestPosition, &'a Phase, &'a ParticleTemperature, Option<&'a Damage>, &'a ParticlePosition);

/// Splits the coarse particles of each solid body that is disturbed, has gained or lost particles, may be welded, or
/// whose substance cannot be coarse. A coarse particle that is not solid and has no rest position is split too.
pub(super) fn refine(
    mut commands: Commands,
    mut scratch: Local<RefinementScratch>,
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
    with_rest: Query<SolidParticleData, Awake>,
    without_rest: Query<(&Particle, Ref<Phase>), (Without<RestPosition>, Awake)>,
    bodies: Query<&ResolvedSubstance>,
    sweeps: Res<BladeSweeps>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let RefinementScratch(statuses) = &mut *scratch;
    statuses.clear();
    for (_, &filled, (particle, ..), _, rest_position, _) in &coarse {
        if let Some((rest_position, _)) = rest_position {
            statuses.entry(rest_position.solid_body).or_insert(RefinementStatus {
                body: particle.body,
                fill_record: filled,
                count: 0,
                is_disturbed: false,
            });
        }
    }
    for (rest_position, phase, temperature, damage, position) in &with_rest {
        if let Some(status) = statuses.get_mut(&rest_position.solid_body) {
            status.count += 1;
            status.is_disturbed |= *phase != Phase::Solid
                || (temperature.0 - status.fill_record.temperature).abs() > COARSE_REFINE_TEMPERATURE_CHANGE
                || damage.is_some_and(|damage| !damage.severed.is_empty() || !damage.crack_planes.is_empty())
                || sweeps.iter().any(|blade| blade.sweep.is_near([position.0; 2], 4.0 * params.spacing));
        }
    }
    statuses.retain(|_, status| {
        let Ok(substance) = bodies.get(status.body) else { return false };
        // A weld would give it a new rest shape, in which its coarse cubes would not lie as they were filled.
        let mut frozen =
            without_rest.iter().filter(|(_, phase)| **phase == Phase::Solid && has_changed_since_spawn(phase));
        let may_weld =
            frozen.any(|(particle, _)| bodies.get(particle.body).is_ok_and(|other| other.fuses_with(substance)));
        status.is_disturbed
            || status.count != status.fill_record.body_particle_count
            || !substance.can_be_coarse()
            || may_weld
    });
    let mut fits = HashMap::new();
    for (
        entity,
        coarse,
        (&particle, &phase, &temperature, &melt, &velocity),
        (position, mass),
        rest_position,
        damage,
    ) in &coarse
    {
        let deformation = match rest_position {
            Some((rest_position, _)) if statuses.contains_key(&rest_position.solid_body) => {
                let fit = fits
                    .entry(rest_position.solid_body)
                    .or_insert_with(|| DeformationFit::new(rest_position.solid_body, &with_rest, params.spacing));
                fit.deformation(rest_position.position, position.0, f32::from(coarse.size) * params.spacing)
            }
            None if phase != Phase::Solid => Mat3A::IDENTITY,
            _ => continue,
        };
        // The children all take the parent's velocity, which conserves its linear and angular momentum.
        let state = (particle, phase, temperature, melt, velocity, ParticlePressure::default());
        let amount = (ParticleMass(mass.0 / coarse.cells()), ParticleVolume(params.particle_volume()));
        commands.entity(entity).try_remove::<CoarseSolid>();
        for (index, offset) in coarse.offsets().map(|offset| offset * params.spacing).enumerate() {
            let mut child = if index == 0 { commands.entity(entity) } else { commands.spawn_empty() };
            child.try_insert((
                state,
                amount,
                ParticlePosition(clamp_to_boundaries(position.0, deformation * offset, colliders, params.spacing)),
            ));
            if let Some((rest_position, &piece)) = rest_position {
                child.try_insert((RestPosition { position: rest_position.position + offset, ..*rest_position }, piece));
            }
            if let Some(damage) = damage {
                child.try_insert(Damage { plastic_strain: damage.plastic_strain, ..default() });
            }
        }
    }
}

/// The position of a child at `offset` from its parent, or nearer to the parent if a collider lies between the two.
///
/// In a squashed solid, a coarse particle may lie nearer to a boundary than its cube reaches.
fn clamp_to_boundaries(parent: Vec3, offset: Vec3, colliders: &ColliderSet, spacing: f32) -> Vec3 {
    let is_clear = |&child: &Vec3| {
        colliders
            .overlapping(Aabb::from_points([parent, child]))
            .all(|collider| !collider.separates(parent, child, spacing))
    };
    [1.0, 0.5, 0.25, 0.1].map(|fraction| parent + offset * fraction).into_iter().find(is_clear).unwrap_or(parent)
}

/// The particles of one solid body, searchable by rest position, for fitting local deformation gradients.
struct DeformationFit {
    /// The rest positions, in the order of `rest_and_current`.
    rest_grid: HashGrid,
    /// Each particle's rest position and current position, in m.
    rest_and_current: Vec<(Vec3, Vec3)>,
}

impl DeformationFit {
    /// Collects the particles of the solid body with this number, in an order that does not depend on the query's.
    fn new(solid_number: u32, particles: &Query<SolidParticleData, Awake>, spacing: f32) -> Self {
        let members = particles
            .iter()
            .filter(|(rest_position, .., position)| rest_position.solid_body == solid_number && position.is_finite());
        let mut rest_and_current: Vec<_> =
            members.map(|(rest_position, .., position)| (rest_position.position, position.0)).collect();
        rest_and_current.sort_unstable_by_key(|&(rest, _)| position_bits(rest));
        let mut grid = HashGrid::default();
        grid.reset(2.0 * spacing);
        rest_and_current.iter().for_each(|&(rest, _)| grid.insert(rest));
        Self { rest_grid: grid, rest_and_current }
    }

    /// The least-squares deformation gradient around a coarse particle whose cube has this `edge`, in m. It is the
    /// identity if the fit is degenerate.
    fn deformation(&self, rest: Vec3, current: Vec3, edge: f32) -> Mat3A {
        let (mut cross_moment, mut moment) = (Mat3A::ZERO, Mat3A::ZERO);
        let near = self.rest_grid.within(rest, 1.7 * edge).map(|index| self.rest_and_current[index]);
        // Particles that a game has teleported away say nothing of the deformation.
        for (other_rest, other_current) in near.filter(|other| other.1.distance(current) < 2.0 * other.0.distance(rest))
        {
            let offset = Vec3A::from(other_rest - rest) / edge;
            (cross_moment, moment) = (
                cross_moment + outer(Vec3A::from(other_current - current) / edge, offset),
                moment + outer(offset, offset),
            );
        }
        Some(cross_moment * moment.inverse())
            .filter(|fit| (0.1..10.0).contains(&fit.determinant()))
            .unwrap_or(Mat3A::IDENTITY)
    }
}
