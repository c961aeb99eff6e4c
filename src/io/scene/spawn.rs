//! Spawns the items of a loaded scene as the children of its [`SlushSceneRoot`].
//!
//! The systems run in each frame, before the fixed main loop. They read the scene assets, add their substances as
//! assets, and write [`SlushSettings`] and the rate of `Time<Fixed>`.

use std::collections::BTreeMap;

use bevy::ecs::change_detection::Tick;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::{Item, ItemKind, SlushScene, SlushSceneRoot};
use crate::config::settings::SlushSettings;
use crate::config::substance::{MadeOf, Substance};
use crate::io::scene_objects::SceneOwned;
#[cfg(feature = "avian")]
use crate::io::scene_objects::rigid;
use crate::io::scene_objects::rigid_def::{MotionType, RigidBodyDef};
use crate::io::snapshot::SlushSnapshot;
use crate::io::snapshot::saved_bodies::SavedBodies;
use crate::plugin::characters::rider::RideOn;
use crate::plugin::domain::components::{DomainViewer, InDomain};
#[cfg(feature = "avian")]
use crate::plugin::engines::avian::UsesAvian;
use crate::plugin::fluids::air_components::AirBand;
use crate::plugin::fluids::materials::LiquidInterface;
use crate::plugin::queries::contacts::ParticleContacts;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::substance::resolved::check_loading;
use crate::surface::liquid_mesh::LiquidMesh;
use crate::surface::point_cloud::{PointCloud, SplatCloud};

/// Records which scene a root has spawned.
#[derive(Component, Default)]
pub(crate) struct SpawnState {
    /// The scene that was spawned. It is `None` while the scene is waiting to be spawned.
    scene: Option<AssetId<SlushScene>>,
    /// The change tick that the root component had when the scene was spawned.
    root_tick: Option<Tick>,
}

/// Marks a scene to be respawned if its asset or its root component has changed.
pub(super) fn mark_changed_scenes(
    mut roots: Query<(Ref<SlushSceneRoot>, &mut SpawnState)>,
    mut events: MessageReader<AssetEvent<SlushScene>>,
) {
    for event in events.read() {
        for (_, mut spawned) in &mut roots {
            spawned.scene.take_if(|&mut id| event.is_modified(id));
        }
    }
    for (scene_root, mut spawned) in &mut roots {
        if scene_root.is_changed() && spawned.root_tick != Some(scene_root.last_changed()) {
            spawned.scene = None;
        }
    }
}

/// Spawns the scenes that would otherwise wait for the next frame, before a snapshot is restored. It warns of each
/// scene that has not loaded yet.
pub(crate) fn spawn_scenes_now(world: &mut World) {
    _ = world.run_system_cached(spawn_scenes);
    let mut roots = world.query::<(Entity, &SpawnState)>();
    for root in Vec::from_iter(roots.iter(world).filter(|(_, it)| it.scene.is_none()).map(|(root, _)| root)) {
        world.resource_mut::<Problems>().warning(root, "restore", ProblemKind::InvalidInput, || {
            "a snapshot was restored before its scene had loaded, so the scene will start afresh beside it".into()
        });
    }
}

/// Spawns each waiting scene that has loaded, in place of what its root spawned before, and applies its settings.
///
/// If a scene has any rigid bodies, all of its colliders are given to Avian, so that they collide with each other.
pub(super) fn spawn_scenes(
    mut commands: Commands,
    mut roots: Query<(Entity, Ref<SlushSceneRoot>, &mut SpawnState)>,
    owned: Query<(Entity, &ChildOf), (With<SceneOwned>, Allow<Disabled>)>,
    mut snapshots: ResMut<Assets<SlushSnapshot>>,
    mut substances: ResMut<Assets<Substance>>,
    mut settings: ResMut<SlushSettings>,
    mut time: ResMut<Time<Fixed>>,
    mut problems: ResMut<Problems>,
    scenes: Res<Assets<SlushScene>>,
    server: Res<AssetServer>,
    #[cfg(feature = "avian")] avian: Option<Res<UsesAvian>>,
) {
    #[cfg(not(feature = "avian"))]
    let avian = None::<()>;
    for (root, scene_root, mut spawned) in &mut roots {
        if spawned.scene.is_some() {
            continue;
        }
        let Some(scene) = scenes.get(&scene_root.0) else {
            if let Err(cause) = check_loading(&server, &scene_root.0) {
                problems.error(root, "scene", || format!("its scene {cause}"));
            }
            continue;
        };
        problems.clear(root, "scene");
        problems.clear(root, "rigid");
        let has_rigid_bodies = scene.has_rigid_bodies();
        if has_rigid_bodies && avian.is_none() {
            let cause = || "its colliders with a `density` stay fixed without Avian and `SlushAvianPlugin`".into();
            problems.warning(root, "rigid", ProblemKind::InvalidInput, cause);
        }
        let budget_ms = scene.settings.budget_ms.or(settings.budget_ms);
        let background = scene.background.unwrap_or(settings.background);
        let bare_particles = scene.bare_particles.unwrap_or(settings.bare_particles);
        *settings =
            SlushSettings { budget_ms, background, bare_particles, ..scene.settings.with_local_settings(&settings) };
        scene.air.into_iter().for_each(|air| commands.insert_resource(air));
        if let Some(rate) = scene.tick_rate {
            time.set_timestep_hz(rate.into());
        }
        owned.iter().filter(|(_, parent)| parent.0 == root).for_each(|(item, _)| commands.entity(item).try_despawn());
        let handles: BTreeMap<_, _> =
            scene.substances.iter().map(|(key, value)| (key, substances.add(value.clone()))).collect();
        let (mut csg_shapes, mut domains) = (BTreeMap::new(), BTreeMap::new());
        let (mut named, mut entities) = (BTreeMap::new(), Vec::new());
        for item in &scene.items {
            let entity = spawn_item(&mut commands, item, root, &handles, &mut snapshots);
            entities.push(entity);
            if !item.warnings.is_empty() {
                problems.warning(entity, "model", ProblemKind::InvalidInput, || item.warnings.join("; "));
            }
            named.extend(item.kind.role().map(|role| ((role, item.name.to_lowercase()), entity)));
            if let ItemKind::Domain(_) = item.kind {
                domains.insert(item.name.to_lowercase(), entity);
            }
            if let Some(&domain) = item.domain.as_ref().and_then(|name| domains.get(name)) {
                commands.entity(entity).insert(InDomain(domain));
            }
            if let ItemKind::Csg(.., parent) = &item.kind {
                let parent = parent.as_ref().and_then(|name| csg_shapes.get(&name.to_lowercase()).copied());
                commands.entity(entity).insert(ChildOf(parent.unwrap_or(root)));
                csg_shapes.insert(item.name.to_lowercase(), entity);
            }
            if let (ItemKind::Collider(collider, mover, _), true) = (&item.kind, has_rigid_bodies) {
                let (collider, layers) = (collider.clone(), item.layers.unwrap_or_default());
                let definition = RigidBodyDef {
                    collider,
                    motion_type: *mover,
                    layers,
                    initial_transform: item.transform,
                    proxy_spawn_index: default(),
                };
                commands.entity(entity).insert(definition);
                #[cfg(feature = "avian")]
                if let Some(spacing) = avian.as_ref().map(|_| settings.spacing) {
                    commands.queue(move |world: &mut World| rigid::add_body(world, entity, spacing));
                }
            }
        }
        for (item, entity) in scene.items.iter().zip(entities) {
            let [parent, ridden] = [&item.parent, &item.ride_on].map(|name| named.get(name.as_ref()?).copied());
            parent.into_iter().for_each(|parent| _ = commands.entity(entity).insert(ChildOf(parent)));
            ridden.into_iter().for_each(|body| _ = commands.entity(entity).insert(RideOn(body)));
        }
        *spawned = SpawnState { scene: Some(scene_root.0.id()), root_tick: Some(scene_root.last_changed()) };
    }
}

/// Spawns one item as a child of `root`. `handles` holds the asset of each of the scene's substances, by its key.
fn spawn_item(
    commands: &mut Commands,
    item: &Item,
    root: Entity,
    handles: &BTreeMap<&String, Handle<Substance>>,
    snapshots: &mut Assets<SlushSnapshot>,
) -> Entity {
    let mut entity = commands.spawn((Name::new(item.name.clone()), item.transform, ChildOf(root), SceneOwned));
    match item.kind.clone() {
        ItemKind::Body(body, key) => entity.insert((body, MadeOf(handles[&key].clone()))),
        ItemKind::Elements(body, key) => entity.insert((body, MadeOf(handles[&key].clone()))),
        ItemKind::Emitter(emitter, key) => entity.insert((emitter, MadeOf(handles[&key].clone()))),
        ItemKind::Collider(collider, mover, ripple) => {
            let motion = if let MotionType::Steady(motion) = mover { motion } else { default() };
            if let Some(ripple) = ripple {
                entity.insert(ripple);
            }
            entity.insert(collider).insert_if(motion, || motion != default())
        }
        ItemKind::Saved(snapshot) => entity.insert(SavedBodies(snapshots.add(snapshot))),
        ItemKind::AirBand(key) => entity.insert((AirBand::default(), MadeOf(handles[&key].clone()))),
        ItemKind::Interface(keys, tension) => {
            entity.insert(LiquidInterface { substances: keys.map(|key| handles[&key].clone()), tension })
        }
        ItemKind::Domain(domain) => entity.insert(domain),
        ItemKind::Viewer(motion) => entity.insert(DomainViewer::default()).insert_if(motion, || motion != default()),
        ItemKind::Rope(rope, key) => entity.insert((rope, MadeOf(handles[&key].clone()))),
        ItemKind::Bone(bone, motion) => entity.insert(bone).insert_if(motion, || motion != default()),
        ItemKind::Light(light) => entity.queue_silenced(light),
        ItemKind::Drain(drain) => entity.insert(drain),
        ItemKind::HeatZone(zone) => entity.insert(zone),
        ItemKind::Pin(pin, motion) => entity.insert(pin).insert_if(motion, || motion != default()),
        ItemKind::Sensor(sensor) => entity.insert(sensor),
        ItemKind::Field(field) => entity.insert(field),
        ItemKind::Explosion(explosion) => entity.insert(explosion),
        ItemKind::Blade(blade, motion) => entity.insert(blade).insert_if(motion, || motion != default()),
        ItemKind::Csg(shape, key, motion, _) => {
            key.into_iter().for_each(|key| _ = entity.insert(MadeOf(handles[&key].clone())));
            entity.insert(shape).insert_if(motion, || motion != default())
        }
        ItemKind::Cloud(cloud, key) => {
            key.into_iter().for_each(|key| _ = entity.insert(MadeOf(handles[&key].clone())));
            entity.queue_silenced(|mut entity: EntityWorldMut| {
                let cloud = SplatCloud(entity.resource_mut::<Assets<PointCloud>>().add(cloud));
                entity.insert(cloud);
            })
        }
        ItemKind::Brush(brush, motion) => entity.insert(brush).insert_if(motion, || motion != default()),
        ItemKind::LiquidMesh(key, method, material) => {
            entity.insert(LiquidMesh::new(handles[&key].clone()).with_method(method)).queue_silenced(material)
        }
        ItemKind::Grab(grab, motion) => entity.insert(grab).insert_if(motion, || motion != default()),
    };
    entity
        .insert_if(item.layers.unwrap_or_default(), || item.layers.is_some())
        .insert_if(item.gravity.unwrap_or_default(), || item.gravity.is_some())
        .insert_if(item.brittle.unwrap_or_default(), || item.brittle.is_some())
        .insert_if(item.wettable.unwrap_or_default(), || item.wettable.is_some())
        .insert_if(item.paintable.unwrap_or_default(), || item.paintable.is_some())
        .insert_if(ParticleContacts::default(), || item.has_contacts);
    item.look.iter().for_each(|look| _ = entity.insert(look.clone()));
    item.inflation.into_iter().for_each(|inflation| _ = entity.insert(inflation));
    item.skeleton.into_iter().for_each(|skeleton| _ = entity.insert(skeleton));
    #[cfg(feature = "render")]
    entity.insert(Visibility::Inherited);
    if let ItemKind::Body(..) | ItemKind::Emitter(..) = item.kind {
        entity.queue_silenced(item.skin.clone());
    }
    entity.id()
}
