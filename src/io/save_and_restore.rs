//! Takes a snapshot of a world, and restores one into it.
//!
//! Each section of the snapshot captures and restores its own state. This module holds the order in which they do so.

use std::sync::Arc;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::scene::{SlushScene, SlushSceneRoot, spawn};
use super::snapshot::components::SavedComponents;
#[cfg(feature = "inspector")]
use super::snapshot::components::Tuning;
use super::snapshot::entity_map::{EntityMap, all};
#[cfg(any(feature = "avian", feature = "rapier"))]
use super::snapshot::v1::engines;
#[cfg(feature = "render")]
use super::snapshot::v1::paint;
use super::snapshot::v1::sleep::Saved;
use super::snapshot::v1::{
    brittle, clock, colliders, fluids, forces, particles, soft_bodies, solids, sources, thermal,
};
use super::snapshot::{Contents, SlushSnapshot, matching};
#[cfg(feature = "inspector")]
use crate::config::settings::SlushSettings;
use crate::plugin::particles::Particle;
#[cfg(feature = "inspector")]
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::solids::pieces::SolidPiece;
#[cfg(feature = "inspector")]
use crate::plugin::sources::body::ParticleBody;

/// What the last snapshot that was restored knew of its scene.
#[derive(Resource)]
struct Origin {
    description: String,
    camera: Option<Transform>,
}

/// A starting point that can be gone back to without losing what has been tuned since.
#[cfg(feature = "inspector")]
pub(crate) struct Restart {
    snapshot: SlushSnapshot,
    ids: EntityMap,
}

#[cfg(feature = "inspector")]
impl Restart {
    pub fn new(world: &mut World) -> Self {
        let (snapshot, ids) = SlushSnapshot::take_with_ids(world);
        Self { snapshot, ids }
    }

    pub fn knows(&self, entity: Entity) -> bool {
        self.ids.has(entity)
    }

    /// Bodies that have come since are filled again too.
    pub fn restart(&mut self, world: &mut World) {
        let (tuned, settings) = (Tuning::take(world, &self.ids), world.resource::<SlushSettings>().clone());
        self.ids = self.snapshot.restore_with_ids(world);
        tuned.put(world, &self.ids);
        world.insert_resource(settings);
        for entity in all::<ParticleBody>(world).into_iter().filter(|&body| !self.knows(body)) {
            let body = world.get::<ParticleBody>(entity).cloned();
            body.into_iter().for_each(|body| _ = world.entity_mut(entity).insert(body));
        }
        for entity in all::<ElementBody>(world).into_iter().filter(|&body| !self.knows(body)) {
            let body = world.get::<ElementBody>(entity).cloned();
            body.into_iter().for_each(|body| _ = world.entity_mut(entity).insert(body));
        }
    }
}

impl SlushSnapshot {
    /// Copies the simulation out of a world that has the plugins. Call it anywhere outside
    /// [`SlushSystems`](crate::SlushSystems); in `FixedLast` if a physics engine smooths its transforms.
    pub fn take(world: &mut World) -> Self {
        Self::take_with_ids(world).0
    }

    fn take_with_ids(world: &mut World) -> (Self, EntityMap) {
        #[cfg(any(feature = "avian", feature = "rapier"))]
        engines::register_new_bodies(world);
        thermal::convert_reassigned(world);
        let mut ids = EntityMap::default();
        let things = matching::list(world, &mut ids);
        let mut pieces = all::<SolidPiece>(world);
        pieces.sort_by_key(|&piece| world.get::<SolidPiece>(piece).map(|it| it.number));
        all::<Particle>(world).into_iter().chain(pieces).for_each(|entity| ids.push(entity));
        let sleep = Saved::capture(world, &ids);
        let mut roots = world.query::<&SlushSceneRoot>();
        let scene = roots.iter(world).find_map(|root| world.resource::<Assets<SlushScene>>().get(&root.0));
        let (description, camera) = match (scene, world.get_resource::<Origin>()) {
            (Some(scene), _) => (scene.description.clone(), scene.camera),
            (None, origin) => origin.map_or_else(default, |origin| (origin.description.clone(), origin.camera)),
        };
        let contents = Contents {
            description,
            camera,
            things,
            disabled: ids.take_with(world, |_, _: &Disabled| ()),
            parts: SavedComponents::take(world, &ids),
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
        };
        (Self(Arc::new(contents)), ids)
    }

    /// Puts the simulation back as it was, in a world that has the plugins.
    ///
    /// All particles are spawned anew. A body, a collider or the like that the world has already is known by
    /// its [`Name`], or else by its place or its age, and keeps its entity and the game's own components.
    /// The others are spawned. Of those that the snapshot lacks, it despawns only what a scene or a snapshot made.
    pub fn restore(&self, world: &mut World) {
        self.restore_with_ids(world);
    }

    fn restore_with_ids(&self, world: &mut World) -> EntityMap {
        let saved = &*self.0;
        // A level that has only just been spawned must be whole, or its things would be made a second time.
        spawn::spawn_scenes_now(world);
        #[cfg(any(feature = "avian", feature = "rapier"))]
        engines::register_new_bodies(world);
        all::<Particle>(world).into_iter().rev().for_each(|particle| _ = world.try_despawn(particle));
        brittle::Saved::clear(world);
        let mut ids = matching::find_or_spawn(world, &saved.things, &saved.parts);
        let particles = world.spawn_batch(std::iter::repeat_n((), self.particles()));
        particles.for_each(|particle| ids.push(particle));
        matching::find_or_spawn_pieces(world, &saved.solids.pieces, &mut ids);

        world.insert_resource(Origin { description: saved.description.clone(), camera: saved.camera });
        saved.step.restore(world);
        saved.parts.put(world, &ids);
        saved.props.restore(world, &ids);
        #[cfg(any(feature = "avian", feature = "rapier"))]
        saved.engine.restore(world, &ids);
        saved.sources.restore(world, &ids);
        saved.control.restore(world, &ids);
        // Before the particles, which a container that has jumped would take along.
        saved.colliders.restore(world, &ids);
        saved.particles.restore(world, &ids, Vec3::ZERO);
        saved.solids.restore(world, &ids);
        saved.elements.restore(world, &ids);
        saved.sleep.restore(world, &ids);
        ids.put_with(world, &saved.disabled, |()| Disabled);
        saved.particles.seat(world, &ids);
        saved.fluid.restore(world, &ids);
        saved.heat.restore(world);
        #[cfg(feature = "render")]
        saved.paint.restore(world, &ids);
        ids
    }
}
