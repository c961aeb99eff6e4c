//! Records where the particles of each solid lay in its shape when it was filled, so that a skin can be bound to them.
//!
//! This runs in `PrepareSystems::BindPoses`. It reads the `Filled` messages and the new particles' positions, and
//! writes [`BindPoses`] on the body. They are kept even where nothing is drawn, since a snapshot may be opened where
//! something is.

use bevy::prelude::*;

use super::pieces::ParticlePiece;
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::{DomainRes, ThisDomain};
use crate::plugin::particles::{CoarseSolid, Particle, ParticlePosition, Phase};
use crate::plugin::sources::fill::Filled;
use crate::sim::domain::Domain;

/// The particles of one fill of a body. Positions are in the body's rigid frame, which leaves out its `stretch`.
pub(crate) struct BindPose {
    /// A number of its own, by which the surfaces recognise a new fill.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "it tells the surfaces what is new"))]
    pub spawn_index: SpawnIndex,
    /// The body's rotation in the world when it was filled.
    pub rotation: Quat,
    /// The body's scale and shear when it was filled.
    pub stretch: Mat3,
    /// Each particle of ordinary size, and its position in m.
    pub members: Vec<(Entity, Vec3)>,
    /// The positions of the ordinary particles that the coarse ones stand for, in m.
    pub interior_positions: Vec<Vec3>,
}

/// The bind pose of each fill of a body, oldest first.
#[derive(Component, Default)]
pub(crate) struct BindPoses(pub Vec<BindPose>);

/// Records a bind pose for each body that was just filled with solid particles, and drops those of its earlier fills
/// that have no solid particle left.
pub(super) fn record_bind_poses(
    mut commands: Commands,
    mut filled: MessageReader<Filled>,
    mut bodies: Query<&mut BindPoses>,
    new_particles: Query<
        (Entity, &Particle, &ParticlePosition, &Phase, Option<&CoarseSolid>),
        (Without<ParticlePiece>, ThisDomain),
    >,
    solids: Query<(), With<ParticlePiece>>,
    shapes: ShapeResolver,
    domain: DomainRes<Domain>,
) {
    for &Filled(body) in filled.read() {
        let Ok((pose, stretch)) = shapes.pose_and_stretch(body) else { continue };
        let mut bind_pose = BindPose {
            spawn_index: default(),
            rotation: pose.rotation,
            stretch,
            members: vec![],
            interior_positions: vec![],
        };
        for (entity, _, position, _, coarse) in
            new_particles.iter().filter(|it| it.1.body == body && *it.3 == Phase::Solid)
        {
            let local =
                |offset: Vec3| Vec3::from(pose.inverse_transform_point(position.0 + offset * domain.params.spacing));
            match coarse {
                Some(coarse) => bind_pose.interior_positions.extend(coarse.offsets().map(local)),
                None => bind_pose.members.push((entity, local(Vec3::ZERO))),
            }
        }
        match bodies.get_mut(body) {
            _ if bind_pose.members.is_empty() => {}
            Ok(mut bind_poses) => {
                bind_poses.0.retain(|old| old.members.iter().any(|&(particle, _)| solids.contains(particle)));
                bind_poses.0.push(bind_pose);
            }
            Err(_) => _ = commands.entity(body).try_insert(BindPoses(vec![bind_pose])),
        }
    }
}
