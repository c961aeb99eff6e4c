//! Starts a level with the particles of a snapshot.

use bevy::ecs::system::SystemState;
use bevy::prelude::*;

use super::entity_map::{EntityMap, SnapshotId};
use super::v1::sources;
use super::{SlushSnapshot, matching};
use crate::geometry::sampling::lattice::MAX_PARTICLES;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::Particle;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::{PrepareSystems, SlushPrepare};
use crate::plugin::substance::resolved::check_loading;

/// Spawns the bodies of a snapshot as this entity's children, with their particles as they were saved: a pool
/// that has settled, or a heap of jellies.
///
/// They are moved by this entity's translation. Colliders, settings and all else in the snapshot are left out,
/// and an emitter brings only what it had poured. It must have been saved at the spacing in use.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     commands.spawn(SavedBodies(assets.load("pool.slush")));
/// }
/// ```
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform)]
#[cfg_attr(feature = "render", require(Visibility))]
#[type_path = "bevy_slush::scene::snapshot::level"]
pub struct SavedBodies(pub Handle<SlushSnapshot>);

#[derive(Component)]
struct Unspawned;

pub(super) fn plugin(app: &mut App) {
    let spawn = spawn_saved_bodies.run_if(any_with_component::<Unspawned>);
    app.add_observer(|inserted: On<Insert, SavedBodies>, mut commands: Commands| {
        commands.entity(inserted.entity).try_insert(Unspawned);
    })
    .add_systems(SlushPrepare, spawn.in_set(PrepareSystems::SavedBodies));
}

fn spawn_saved_bodies(
    world: &mut World,
    roots: &mut QueryState<(Entity, &SavedBodies), With<Unspawned>>,
    shapes: &mut SystemState<ShapeResolver>,
) {
    let roots: Vec<_> = roots.iter(world).map(|(root, saved)| (root, saved.0.clone())).collect();
    let snapshots = roots.iter().filter_map(|(_, handle)| world.resource::<Assets<SlushSnapshot>>().get(handle));
    let total = snapshots.map(SlushSnapshot::particles).sum::<usize>() + world.query::<&Particle>().iter(world).len();
    for (root, handle) in roots {
        let ready = match world.resource::<Assets<SlushSnapshot>>().get(&handle).cloned() {
            Some(_) if total > MAX_PARTICLES => {
                Err(format!("the saved bodies would bring the particles to {total}, and the limit is {MAX_PARTICLES}"))
            }
            Some(snapshot) => snapshot.check_spacing(world.resource::<DefaultDomain>().params.spacing).and_then(|()| {
                let (pose, _) = shapes.get(world).map_err(|error| error.to_string())?.frame(root)?;
                Ok((snapshot, pose.translation.into()))
            }),
            None => match check_loading(world.resource(), &handle) {
                Ok(()) => continue,
                Err(cause) => Err(format!("it {cause}")),
            },
        };
        world.entity_mut(root).remove::<Unspawned>();
        world.resource_mut::<Problems>().clear(root, "snapshot");
        match ready {
            Ok((snapshot, shift)) => snapshot.spawn_bodies(world, root, shift),
            Err(cause) => {
                world
                    .resource_mut::<Problems>()
                    .error(root, "snapshot", || format!("its snapshot is ignored: {cause}"));
            }
        }
    }
}

impl SlushSnapshot {
    fn spawn_bodies(&self, world: &mut World, root: Entity, shift: Vec3) {
        let (saved, mut ids) = (&*self.0, EntityMap::default());
        for (thing, id) in saved.things.iter().zip(0..) {
            let body = saved.parts.is_body(SnapshotId(id)).then(|| matching::spawn(world, thing, Some(root)));
            body.into_iter().for_each(|body| _ = world.entity_mut(body).insert(Transform::default()));
            ids.push(body);
        }
        world.spawn_batch(std::iter::repeat_n((), self.particles())).for_each(|particle| ids.push(particle));
        saved.parts.put_bodies(world, &ids);
        sources::skip_filling(world, &ids);
        saved.particles.restore(world, &ids, shift);
        saved.solids.put_shapes(world, &ids);
    }
}
