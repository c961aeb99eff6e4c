//! Checks the game's [`SlushAir`], hands it to each domain, and wakes what a change of it may move.

use bevy::prelude::*;

use crate::config::air::SlushAir;
use crate::config::substance::ElasticModel;
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::Particle;
use crate::plugin::particles::asleep::ParticleAsleep;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::solids::RestPosition;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::input::TickInput;
use crate::sim::solid::shell::node::ShellNode;

/// The last valid [`SlushAir`], which is the one in use.
#[derive(Resource, Default)]
pub(crate) struct ActiveAir(pub Option<SlushAir>);

/// Takes over a changed air if it is valid, and wakes the sleeping shells and ropes. Pools feel no air, and sleep on.
pub(super) fn read_air(
    mut commands: Commands,
    (given, mut active): (Option<Res<SlushAir>>, ResMut<ActiveAir>),
    sleeping: Query<(Entity, &Particle, Has<ShellNode>), (With<ParticleAsleep>, With<RestPosition>)>,
    bodies: Query<&ResolvedSubstance>,
    mut problems: ResMut<Problems>,
) {
    let given = given.as_deref().copied();
    if let Some(Err(cause)) = given.as_ref().map(SlushAir::check) {
        return problems.error(None, "air", || format!("SlushAir is ignored: {cause}"));
    }
    problems.clear(None, "air");
    if std::mem::replace(&mut active.0, given) != given {
        for (entity, particle, is_shell) in &sleeping {
            if is_shell || bodies.get(particle.body).is_ok_and(|it| it.elasticity == ElasticModel::Fibers) {
                commands.entity(entity).try_remove::<ParticleAsleep>();
            }
        }
    }
}

/// Gives the domain the air.
pub(super) fn share_air(active: Res<ActiveAir>, mut input: DomainResMut<TickInput>) {
    input.air = active.0;
}
