//! What all the particles of one body or emitter share: their layers and their gravity.

use bevy::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::set::{NeighborLists, ParticleMeta, ParticleSet};
use crate::config::substance::check_range;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::SpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::params::SimParams;

/// Which things meet. Put it on a body, an emitter, a collider, a sensor, a force field, an explosion or a grab.
///
/// Two things meet if each is in a layer that the other's filter has. A body always meets itself. The
/// bits mean what they do in Avian and Rapier, whose own layers count for colliders without this.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component, Default)]
#[type_path = "bevy_slush::particles::bodies"]
pub struct ParticleLayers {
    /// The layers that it is in, one to a bit.
    pub memberships: u32,
    /// The layers that it meets.
    pub filters: u32,
}

impl Default for ParticleLayers {
    /// In the first layer, and meeting all.
    fn default() -> Self {
        Self::new(1, u32::MAX)
    }
}

impl ParticleLayers {
    /// In every layer, and meeting all.
    pub const ALL: Self = Self::new(u32::MAX, u32::MAX);

    /// From the two masks.
    pub const fn new(memberships: u32, filters: u32) -> Self {
        Self { memberships, filters }
    }

    /// Whether the two meet.
    #[inline]
    pub const fn meets(self, other: Self) -> bool {
        self.memberships & other.filters != 0 && other.memberships & self.filters != 0
    }
}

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

#[derive(Clone, Copy)]
pub(crate) struct SourceData {
    pub entity: Entity,
    pub serial: SpawnIndex,
    pub layers: ParticleLayers,
    /// In m/s².
    pub gravity: Vec3,
}

/// The bodies and emitters of this tick, in order of their entities.
#[derive(Default, Deref)]
pub(crate) struct Sources {
    #[deref]
    list: Vec<SourceData>,
    /// The bits that all of them have.
    shared: ParticleLayers,
    pub has_own_gravity: bool,
    /// Whether any has another index than in the last tick.
    pub have_changed: bool,
}

impl Sources {
    pub fn index_of(&self, entity: Entity) -> Option<usize> {
        self.list.binary_search_by_key(&entity, |body| body.entity).ok()
    }

    /// A quick test, which may say no although each of them meets the layers.
    #[inline]
    pub fn all_meet(&self, layers: ParticleLayers) -> bool {
        self.shared.meets(layers)
    }

    /// Whether one particle meets a thing in these layers.
    #[inline]
    pub fn meet(&self, who: ParticleMeta, layers: ParticleLayers) -> bool {
        self.all_meet(layers) || self[who.source as usize].layers.meets(layers)
    }
}

pub(crate) fn read_sources(
    mut set: ResMut<ParticleSet>,
    mut settings: ResMut<SimParams>,
    mut problems: ResMut<Problems>,
    entities: Query<(Entity, &SpawnIndex, Option<&ParticleLayers>, Option<&ParticleGravity>), With<ResolvedSubstance>>,
    usual: Res<DefaultLayers>,
    mut before: Local<Vec<Entity>>,
) {
    let Sources { list, shared, has_own_gravity, have_changed } = &mut set.sources;
    before.clear();
    before.extend(list.drain(..).map(|body| body.entity));
    (*shared, *has_own_gravity, settings.own_gravity) = (ParticleLayers::ALL, false, 0.0);
    for (entity, &serial, layers, own) in &entities {
        let (layers, mut gravity) = (layers.copied().unwrap_or(usual.0), settings.gravity);
        match own.map(|own| own.check().map(|()| own.0)) {
            Some(Err(cause)) => problems.error(entity, "gravity", || format!("it falls as others do: its {cause}")),
            Some(Ok(own)) => {
                problems.clear(entity, "gravity");
                (gravity, *has_own_gravity) = (own, true);
                settings.own_gravity = settings.own_gravity.max(own.length());
            }
            None => {}
        }
        *shared = ParticleLayers::new(shared.memberships & layers.memberships, shared.filters & layers.filters);
        list.push(SourceData { entity, serial, layers, gravity });
    }
    list.sort_unstable_by_key(|body| body.entity);
    *have_changed = !list.iter().map(|body| body.entity).eq(before.iter().copied());
}

/// Drops the pairs of particles that do not meet.
pub(crate) fn filter_by_layers(set: Res<ParticleSet>, mut pairs: ResMut<NeighborLists>) {
    if set.sources.len() > 1 && !set.sources.all_meet(set.sources.shared) {
        let meet =
            |a: usize, b: usize| set.metadata[a].source == set.metadata[b].source || set.meets(a, set.source(b).layers);
        pairs.par_iter_mut().for_each(|chunk| chunk.retain([false; _], meet));
    }
}
