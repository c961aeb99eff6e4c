//! Reads the collision layers and the gravity of each body and emitter.
//!
//! It runs in `PrepareSystems::Gather`, before the particles are gathered, and rebuilds the particle set's `Sources`.
//! Each particle refers to its body or emitter by an index into that list.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::sources::{SourceData, Sources};

/// The layers of bodies and colliders that have no [`ParticleLayers`]. The Rapier adapter sets them to Rapier's
/// default.
#[derive(Resource, Default)]
pub(crate) struct DefaultLayers(pub ParticleLayers);

/// Gives the particles of a body or an emitter this acceleration in place of the world's gravity, in m/s².
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     // A weightless ball of water.
///     let water = MadeOf(substances.add(Substance::water()));
///     commands.spawn((ParticleBody::new(Sphere::new(0.3)), water, ParticleGravity(Vec3::ZERO)));
/// }
/// ```
#[doc(alias = "GravityScale")]
#[derive(Component, Reflect, Serialize, Deserialize, Deref, DerefMut, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component, Default)]
#[type_path = "bevy_slush::particles::bodies"]
pub struct ParticleGravity(pub Vec3);

impl ParticleGravity {
    /// Returns a message if the acceleration is too great or is not finite.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("gravity", self.length(), 0.0..=1e4, " m/s²")
    }
}

/// Rebuilds the list of bodies and emitters, sorted by entity, and records whether any index in it has changed. It also
/// finds the layers that they all share, and the strongest gravity that any has for itself.
pub(crate) fn read_sources(
    mut problems: ResMut<Problems>,
    entities: Query<
        (Entity, &SpawnIndex, Option<&ParticleLayers>, Option<&ParticleGravity>),
        (With<ResolvedSubstance>, ThisDomain),
    >,
    default_layers: Res<DefaultLayers>,
    mut previous_entities: Local<Vec<Entity>>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, .. } = &mut *domain;
    let Sources { list, shared_layers: shared, has_own_gravity, have_changed } = &mut particles.sources;
    previous_entities.clear();
    previous_entities.extend(list.drain(..).map(|source| source.entity));
    (*shared, *has_own_gravity, params.max_local_acceleration) = (ParticleLayers::ALL, false, 0.0);
    for (entity, &spawn_index, layers, own_gravity) in &entities {
        let (layers, mut gravity) = (layers.copied().unwrap_or(default_layers.0), params.gravity);
        match own_gravity.map(|own_gravity| own_gravity.check().map(|()| own_gravity.0)) {
            Some(Err(cause)) => problems.error(entity, "gravity", || format!("it falls as others do: its {cause}")),
            Some(Ok(own_gravity)) => {
                problems.clear(entity, "gravity");
                (gravity, *has_own_gravity) = (own_gravity, true);
                params.max_local_acceleration = params.max_local_acceleration.max(own_gravity.length());
            }
            None => {}
        }
        *shared = ParticleLayers::new(shared.memberships & layers.memberships, shared.filters & layers.filters);
        list.push(SourceData { entity, spawn_index, layers, gravity });
    }
    list.sort_unstable_by_key(|source| source.entity);
    *have_changed = !list.iter().map(|source| source.entity).eq(previous_entities.iter().copied());
}
