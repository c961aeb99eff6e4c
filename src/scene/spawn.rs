//! Puts a scene's contents into the world.

use std::collections::BTreeMap;

use bevy::prelude::*;

use super::{Role, SlushScene, SlushSceneRoot};
use crate::step::{Problems, SlushSettings};
use crate::substance::{MadeOf, Substance, check_loading};

/// What a root has spawned.
#[derive(Component, Default)]
pub(super) struct Spawned {
    /// None while the scene is still to be spawned.
    scene: Option<AssetId<SlushScene>>,
    items: Vec<Entity>,
}

pub(super) fn spawn_scenes(
    mut commands: Commands,
    mut roots: Query<(Entity, Ref<SlushSceneRoot>, &mut Spawned)>,
    mut events: MessageReader<AssetEvent<SlushScene>>,
    mut substances: ResMut<Assets<Substance>>,
    mut settings: ResMut<SlushSettings>,
    mut time: ResMut<Time<Fixed>>,
    mut problems: ResMut<Problems>,
    scenes: Res<Assets<SlushScene>>,
    server: Res<AssetServer>,
) {
    for event in events.read() {
        for (_, _, mut spawned) in &mut roots {
            spawned.scene.take_if(|&mut id| event.is_modified(id));
        }
    }
    for (root, wanted, mut spawned) in &mut roots {
        spawned.scene.take_if(|_| wanted.is_changed());
        if spawned.scene.is_some() {
            continue;
        }
        let Some(scene) = scenes.get(&wanted.0) else {
            if let Err(cause) = check_loading(&server, &wanted.0) {
                problems.error(root, "scene", || format!("its scene {cause}"));
            }
            continue;
        };
        problems.clear(root, "scene");
        if !scene.unsimulated.is_empty() {
            let fields = Vec::from_iter(scene.unsimulated.iter().copied()).join(", ");
            problems.warning(root, "scene", || format!("these fields have no effect in this release: {fields}"));
        }
        *settings =
            SlushSettings { threads: settings.threads, drop_late_ticks: settings.drop_late_ticks, ..scene.settings };
        if let Some(rate) = scene.tick_rate {
            time.set_timestep_hz(rate.into());
        }
        spawned.items.drain(..).for_each(|item| commands.entity(item).try_despawn());
        let handles: BTreeMap<_, _> =
            scene.substances.iter().map(|(key, value)| (key, substances.add(value.clone()))).collect();
        for item in &scene.items {
            let mut entity = commands.spawn((Name::new(item.name.clone()), item.transform, ChildOf(root)));
            match item.role.clone() {
                Role::Body(body, key) => entity.insert((body, MadeOf(handles[&key].clone()))),
                Role::Emitter(emitter, key) => entity.insert((emitter, MadeOf(handles[&key].clone()))),
                Role::Collider(collider, drift) => entity.insert(collider).insert_if(drift, || drift != default()),
                Role::Drain(drain) => entity.insert(drain),
                Role::HeatZone(zone) => entity.insert(zone),
                Role::Pin(pin, drift) => entity.insert(pin).insert_if(drift, || drift != default()),
            };
            #[cfg(feature = "render")]
            entity.insert(Visibility::Inherited);
            spawned.items.push(entity.id());
        }
        spawned.scene = Some(wanted.0.id());
    }
}
