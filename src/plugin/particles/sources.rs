//! Reads the layers and the gravity of each body and emitter.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::sources::{SourceData, Sources};

/// The layers of bodies and colliders that state none.
#[derive(Resource, Default)]
pub(crate) struct DefaultLayers(pub ParticleLayers);

/// Gives the particles of a body or an emitter this acceleration in place of the world's gravity, in m/s².
#[derive(Component, Reflect, Serialize, Deserialize, Deref, DerefMut, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component, Default)]
#[type_path = "bevy_slush::particles::bodies"]
pub struct ParticleGravity(pub Vec3);

impl ParticleGravity {
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("gravity", self.length(), 0.0..=1e4, " m/s²")
    }
}

pub(crate) fn read_sources(
    mut problems: ResMut<Problems>,
    entities: Query<(Entity, &SpawnIndex, Option<&ParticleLayers>, Option<&ParticleGravity>), With<ResolvedSubstance>>,
    usual: Res<DefaultLayers>,
    mut before: Local<Vec<Entity>>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &mut **domain;
    let Sources { list, shared, has_own_gravity, have_changed } = &mut particles.sources;
    before.clear();
    before.extend(list.drain(..).map(|body| body.entity));
    (*shared, *has_own_gravity, params.own_gravity) = (ParticleLayers::ALL, false, 0.0);
    for (entity, &serial, layers, own) in &entities {
        let (layers, mut gravity) = (layers.copied().unwrap_or(usual.0), params.gravity);
        match own.map(|own| own.check().map(|()| own.0)) {
            Some(Err(cause)) => problems.error(entity, "gravity", || format!("it falls as others do: its {cause}")),
            Some(Ok(own)) => {
                problems.clear(entity, "gravity");
                (gravity, *has_own_gravity) = (own, true);
                params.own_gravity = params.own_gravity.max(own.length());
            }
            None => {}
        }
        *shared = ParticleLayers::new(shared.memberships & layers.memberships, shared.filters & layers.filters);
        list.push(SourceData { entity, serial, layers, gravity });
    }
    list.sort_unstable_by_key(|body| body.entity);
    *have_changed = !list.iter().map(|body| body.entity).eq(before.iter().copied());
}
