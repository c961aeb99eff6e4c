//! Describes each piece of a soft body as one particle at its centre of mass, so that sensors detect it.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::particle_bvh::ParticleInfo;
use crate::config::substance::MadeOf;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::Phase;
use crate::plugin::solids::pieces::{SoftBodyPiece, SolidPiece};
use crate::plugin::substance::resolved::ResolvedSubstance;

/// Lists the soft bodies' pieces as [`ParticleInfo`].
#[derive(SystemParam)]
pub(crate) struct ElementPieces<'w, 's> {
    pieces: Query<'w, 's, (Entity, &'static SolidPiece, &'static Transform), With<SoftBodyPiece>>,
    bodies: Query<'w, 's, (&'static MadeOf, &'static ResolvedSubstance)>,
    domain: Res<'w, DefaultDomain>,
    list: Local<'s, Vec<ParticleInfo>>,
}

impl ElementPieces<'_, '_> {
    /// Describes each piece that has mass, in the order in which the pieces formed.
    pub fn list(&mut self) -> &[ParticleInfo] {
        self.list.clear();
        self.list.extend(self.pieces.iter().filter(|it| it.1.mass > 0.0).filter_map(|(entity, piece, transform)| {
            let (made_of, substance) = self.bodies.get(piece.body).ok()?;
            let volume = piece.mass / substance.solid_density.unwrap_or(substance.density);
            Some(ParticleInfo {
                entity,
                body: piece.body,
                substance: made_of.0.id(),
                layers: self.domain.particles.sources[self.domain.particles.sources.index_of(piece.body)?].layers,
                position: transform.translation,
                velocity: piece.velocity,
                mass: piece.mass,
                volume,
                temperature: substance.temperature,
                phase: Phase::Solid,
                size: volume.cbrt(),
            })
        }));
        self.list.sort_unstable_by_key(|it| self.pieces.get(it.entity).map_or(0, |(_, piece, _)| piece.number));
        &self.list
    }
}
