//! Takes a snapshot of a world, and restores one into it.
//!
//! Both run between ticks, when the game or the inspector calls them, with exclusive access to the world. Each section
//! of the snapshot captures and restores its own components and resources. This module fixes the order of the sections.

use std::sync::Arc;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::scene::{SlushScene, SlushSceneRoot, spawn};
#[cfg(feature = "inspector")]
use super::snapshot::components::InspectorEdits;
use super::snapshot::components::SavedComponents;
use super::snapshot::entity_map::{EntityMap, entities_with};
#[cfg(any(feature = "avian", feature = "rapier"))]
use super::snapshot::v1::engines;
#[cfg(feature = "render")]
use super::snapshot::v1::paint;
use super::snapshot::v1::sleep::Saved;
use super::snapshot::v1::{
    brittle, clock, colliders, fluids, forces, particles, soft_bodies, solids, sources, thermal,
};
use super::snapshot::{Contents, SlushSnapshot, carried, matching, scenery, v2};
#[cfg(feature = "inspector")]
use crate::config::settings::SlushSettings;
use crate::plugin::domain::DomainWorld;
use crate::plugin::domain_lifecycle::sync_domains_now;
use crate::plugin::particles::{Particle, despawn_orphans};
#[cfg(feature = "inspector")]
use crate::plugin::ropes::RopeLength;
#[cfg(feature = "inspector")]
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::solids::pieces::SolidPiece;
#[cfg(feature = "inspector")]
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::tick::{FinishBackgroundSteps, InsertParticleComponents};

/// The scene description and camera of the last restored snapshot. A new snapshot inherits them if the world has no
/// scene.
#[derive(Resource)]
struct RestoredSceneInfo {
    description: String,
    camera: Option<Transform>,
}

/// The initial state of a level, to which the inspector can return while keeping the values edited since.
#[cfg(feature = "inspector")]
pub(crate) struct RestartPoint {
    snapshot: SlushSnapshot,
    /// The entities that the snapshot's ids currently stand for.
    ids: EntityMap,
}

#[cfg(feature = "inspector")]
impl RestartPoint {
    /// Captures the current state of the world.
    pub fn new(world: &mut World) -> Self {
        let (snapshot, ids) = SlushSnapshot::take_with_ids(world);
        Self { snapshot, ids }
    }

    /// Whether the entity is part of the captured state.
    pub fn contains(&self, entity: Entity) -> bool {
        self.ids.contains(entity)
    }

    /// Restores the captured state, and then reapplies the inspector's edits and the current settings. Bodies that were
    /// spawned after the capture are filled again too.
    pub fn restart(&mut self, world: &mut World) {
        let (edits, settings) = (InspectorEdits::capture(world, &self.ids), world.resource::<SlushSettings>().clone());
        self.ids = self.snapshot.restore_with_ids(world);
        edits.restore(world, &self.ids);
        world.insert_resource(settings);
        for entity in entities_with::<ParticleBody>(world).into_iter().filter(|&body| !self.contains(body)) {
            let body = world.get::<ParticleBody>(entity).cloned();
            body.into_iter().for_each(|body| _ = world.entity_mut(entity).insert(body));
        }
        for entity in entities_with::<RopeLength>(world).into_iter().filter(|&rope| !self.contains(rope)) {
            world.entity_mut(entity).insert(RopeLength::default());
        }
        for entity in entities_with::<ElementBody>(world).into_iter().filter(|&body| !self.contains(body)) {
            let body = world.get::<ElementBody>(entity).cloned();
            body.into_iter().for_each(|body| _ = world.entity_mut(entity).insert(body));
        }
    }
}

impl SlushSnapshot {
    /// Copies the simulation out of a world that has the plugins.
    ///
    /// Call it anywhere outside [`SlushSystems`](crate::SlushSystems). If a physics engine interpolates its transforms,
    /// call it in `FixedLast`.
    #[doc(alias = "capture")]
    pub fn take(world: &mut World) -> Self {
        Self::take_with_ids(world).0
    }

    /// Takes a snapshot, and also returns the id that it gave to each entity.
    fn take_with_ids(world: &mut World) -> (Self, EntityMap) {
        FinishBackgroundSteps.apply(world);
        _ = world.run_system_cached(despawn_orphans);
        InsertParticleComponents.apply(world);
        #[cfg(any(feature = "avian", feature = "rapier"))]
        engines::register_new_bodies(world);
        sync_domains_now(world, false);
        world.for_each_domain(thermal::convert_reassigned);
        let mut ids = EntityMap::default();
        let entities = matching::capture_entities(world, &mut ids);
        let mut pieces = entities_with::<SolidPiece>(world);
        pieces.sort_by_key(|&piece| world.get::<SolidPiece>(piece).map(|it| it.number));
        entities_with::<Particle>(world).into_iter().chain(pieces).for_each(|entity| ids.push(entity));
        let (sleep, domains) = (Saved::capture(world, &ids), v2::Saved::capture(world, &ids));
        let mut roots = world.query::<&SlushSceneRoot>();
        let scene = roots.iter(world).find_map(|root| world.resource::<Assets<SlushScene>>().get(&root.0));
        let (description, camera) = match (scene, world.get_resource::<RestoredSceneInfo>()) {
            (Some(scene), _) => (scene.description.clone(), scene.camera),
            (None, origin) => origin.map_or_else(default, |origin| (origin.description.clone(), origin.camera)),
        };
        let contents = Contents {
            description,
            camera,
            things: entities,
            disabled: ids.capture_with(world, |_, _: &Disabled| ()),
            parts: SavedComponents::capture(world, &ids),
            step: clock::Saved::capture(world),
            particles: particles::Saved::capture(world, &ids),
            colliders: colliders::Saved::capture(world, &ids),
            sources: sources::Saved::capture(world, &ids),
            fluid: fluids::Saved::capture(world, &ids),
            solids: solids::Saved::capture(world, &ids),
            heat: thermal::Saved::capture(world),
            control: forces::Saved::capture(world, &ids),
            sleep,
            props: brittle::Saved::capture(world, &ids),
            elements: soft_bodies::Saved::capture(world, &ids),
            #[cfg(feature = "render")]
            paint: paint::Saved::capture(world, &ids),
            #[cfg(any(feature = "avian", feature = "rapier"))]
            engine: engines::Saved::capture(world, &ids),
            domains,
            carried: carried::Saved::capture(world, &ids),
            scenery: scenery::Saved::capture(world, &ids),
        };
        (Self(Arc::new(contents)), ids)
    }

    /// Restores the saved state of the simulation, in a world that has the plugins.
    ///
    /// All particles are spawned anew. A body, a collider or a similar entity that the world has already is matched by
    /// its [`Name`], or else by its transform or its order of spawning. It keeps its entity and the game's own
    /// components. Those with no match are spawned. An entity that the snapshot lacks is despawned only if a scene or a
    /// snapshot spawned it.
    pub fn restore(&self, world: &mut World) {
        self.restore_with_ids(world);
    }

    /// Restores the snapshot, and returns the entity that each of its ids now stands for.
    fn restore_with_ids(&self, world: &mut World) -> EntityMap {
        let (saved, no_domains) = (&*self.0, v2::Saved::default());
        let domains = saved.domains.as_ref().unwrap_or(&no_domains);
        FinishBackgroundSteps.apply(world);
        InsertParticleComponents.apply(world);
        // A scene whose root was only just added must be spawned first, or its entities would be created twice.
        spawn::spawn_scenes_now(world);
        #[cfg(any(feature = "avian", feature = "rapier"))]
        engines::register_new_bodies(world);
        entities_with::<Particle>(world).into_iter().rev().for_each(|particle| _ = world.try_despawn(particle));
        brittle::Saved::clear(world);
        let mut ids = matching::find_or_spawn(world, &saved.things, &saved.parts);
        let particles = world.spawn_batch(std::iter::repeat_n((), self.particles()));
        particles.for_each(|particle| ids.push(particle));
        matching::find_or_spawn_pieces(world, &saved.solids.pieces, &mut ids);

        world.insert_resource(RestoredSceneInfo { description: saved.description.clone(), camera: saved.camera });
        saved.step.restore(world);
        saved.parts.restore(world, &ids);
        domains.restore_domains(world, &ids);
        saved.props.restore(world, &ids);
        #[cfg(any(feature = "avian", feature = "rapier"))]
        saved.engine.restore(world, &ids);
        saved.sources.restore(world, &ids);
        saved.control.restore(world, &ids);
        // The colliders are restored before the particles, which a teleported container would otherwise carry along.
        saved.colliders.restore(world, &ids);
        domains.restore_colliders(world, &ids);
        saved.particles.restore(world, &ids, Vec3::ZERO);
        saved.solids.restore(world, &ids);
        saved.elements.restore(world, &ids);
        saved.sleep.restore(world, &ids);
        domains.restore_bodies(world, &ids);
        ids.restore_with(world, &saved.disabled, |()| Disabled);
        saved.particles.restore_slots(world, &ids);
        saved.fluid.restore(world, &ids);
        saved.heat.restore(world);
        domains.restore_slots(world, &ids);
        saved.carried.as_ref().unwrap_or(&default()).restore(world, &ids);
        saved.scenery.iter().for_each(|scenery| scenery.restore(world, &ids));
        #[cfg(feature = "render")]
        saved.paint.restore(world, &ids);
        ids
    }
}
