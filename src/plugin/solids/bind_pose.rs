//! Where the particles of each solid body lay in its shape, for its skin. They are kept even where nothing is
//! drawn, since a snapshot may be opened where something is.

use bevy::prelude::*;

use super::pieces::ParticlePiece;
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::{CoarseSolid, Particle, ParticlePosition, Phase};
use crate::plugin::sources::fill::Filled;

/// One helping of a body. Places are in the body's frame, without its stretch.
pub(crate) struct BindPose {
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "it tells the surfaces what is new"))]
    pub serial: SpawnIndex,
    pub rotation: Quat,
    pub stretch: Mat3,
    pub members: Vec<(Entity, Vec3)>,
    /// The places that coarse particles stand for.
    pub buried: Vec<Vec3>,
}

#[derive(Component, Default)]
pub(crate) struct BindPoses(pub Vec<BindPose>);

pub(super) fn note_moulds(
    mut commands: Commands,
    mut filled: MessageReader<Filled>,
    mut bodies: Query<&mut BindPoses>,
    fresh: Query<(Entity, &Particle, &ParticlePosition, &Phase, Option<&CoarseSolid>), Without<ParticlePiece>>,
    solids: Query<(), With<ParticlePiece>>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    for &Filled(body) in filled.read() {
        let Ok((pose, stretch)) = shapes.frame(body) else { continue };
        let mut mould =
            BindPose { serial: default(), rotation: pose.rotation, stretch, members: vec![], buried: vec![] };
        for (entity, _, position, _, coarse) in fresh.iter().filter(|it| it.1.body == body && *it.3 == Phase::Solid) {
            let local =
                |offset: Vec3| Vec3::from(pose.inverse_transform_point(position.0 + offset * domain.params.spacing));
            match coarse {
                Some(coarse) => mould.buried.extend(coarse.offsets().map(local)),
                None => mould.members.push((entity, local(Vec3::ZERO))),
            }
        }
        match bodies.get_mut(body) {
            _ if mould.members.is_empty() => {}
            Ok(mut moulds) => {
                moulds.0.retain(|old| old.members.iter().any(|&(particle, _)| solids.contains(particle)));
                moulds.0.push(mould);
            }
            Err(_) => _ = commands.entity(body).try_insert(BindPoses(vec![mould])),
        }
    }
}
