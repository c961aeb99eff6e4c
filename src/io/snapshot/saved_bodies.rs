//! Starts a level with the bodies and the particles of a snapshot.
//!
//! The system runs in `PrepareSystems::SavedBodies`, while any [`SavedBodies`] is waiting to be spawned. It reads the
//! snapshot asset, and spawns the bodies and their particles beside those that the world has already.

use bevy::ecs::system::SystemState;
use bevy::prelude::*;

use super::entity_map::{EntityMap, SnapshotId};
use super::v1::sources;
use super::{SlushSnapshot, matching};
use crate::geometry::sampling::lattice::MAX_PARTICLES;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::components::InDomain;
use crate::plugin::domain::{DomainMember, DomainWorld, Domains, PerDomain};
use crate::plugin::domain_lifecycle::sync_domains_now;
use crate::plugin::particles::bare::IsParticle;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::{PrepareSystems, SlushPrepare};
use crate::plugin::substance::resolved::check_loading;
use crate::sim::domain::Domain;

/// Spawns the bodies of a snapshot as this entity's children, with their particles as they were saved. Use it for a
/// pool that has settled, or a heap of jellies.
///
/// The particles are moved by this entity's translation. The snapshot's colliders, settings and all else are left out,
/// and an emitter brings only the particles that it had emitted. The snapshot must have been saved at the spacing in
/// use, which is that of this entity's [`InDomain`] if it has one.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     commands.spawn(SavedBodies(assets.load("pool.slush")));
/// }
/// ```
#[doc(alias = "initial state")]
#[doc(alias = "prewarm")]
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform)]
#[cfg_attr(feature = "render", require(Visibility))]
#[type_path = "bevy_slush::scene::snapshot::level"]
pub struct SavedBodies(pub Handle<SlushSnapshot>);

/// Marks a [`SavedBodies`] whose bodies have yet to be spawned.
#[derive(Component)]
struct Unspawned;

/// Adds the observer that marks each inserted [`SavedBodies`], and the system that spawns its bodies.
pub(super) fn plugin(app: &mut App) {
    let spawn = spawn_saved_bodies.run_if(any_with_component::<Unspawned>);
    app.add_observer(|inserted: On<Insert, SavedBodies>, mut commands: Commands| {
        commands.entity(inserted.entity).try_insert(Unspawned);
    })
    .add_systems(SlushPrepare, spawn.in_set(PrepareSystems::SavedBodies));
}

/// Spawns the bodies of each waiting snapshot that has loaded. It reports a problem instead if the snapshot failed to
/// load, has another spacing, or would exceed the limit on particles.
fn spawn_saved_bodies(
    world: &mut World,
    roots: &mut QueryState<(Entity, &SavedBodies), With<Unspawned>>,
    shapes: &mut SystemState<ShapeResolver>,
) {
    let roots: Vec<_> = roots.iter(world).map(|(root, saved)| (root, saved.0.clone())).collect();
    let snapshots = roots.iter().filter_map(|(_, handle)| world.resource::<Assets<SlushSnapshot>>().get(handle));
    let total = snapshots.map(SlushSnapshot::particles).sum::<usize>()
        + world.query_filtered::<(), IsParticle>().iter(world).len();
    for (root, handle) in roots {
        // A root whose domain does not exist has a problem of its own, and waits.
        let id = DomainMember::id_of(world.get(root));
        let Some(&domain) = world.resource::<Domains>().iter().find(|domain| Some(domain.id) == id) else { continue };
        let ready = match world.resource::<Assets<SlushSnapshot>>().get(&handle).cloned() {
            Some(_) if total > MAX_PARTICLES => {
                Err(format!("the saved bodies would bring the particles to {total}, and the limit is {MAX_PARTICLES}"))
            }
            Some(snapshot) => {
                snapshot.check_spacing(world.resource::<PerDomain<Domain>>()[domain.id].params.spacing).and_then(|()| {
                    let (pose, _) = shapes.get(world).map_err(|error| error.to_string())?.pose_and_stretch(root)?;
                    Ok((snapshot, pose.translation.into()))
                })
            }
            None => match check_loading(world.resource(), &handle) {
                Ok(()) => continue,
                Err(cause) => Err(format!("it {cause}")),
            },
        };
        world.entity_mut(root).remove::<Unspawned>();
        world.resource_mut::<Problems>().clear(root, "snapshot");
        match ready {
            Ok((snapshot, shift)) => world.in_domain(domain, |world| snapshot.spawn_bodies(world, root, shift)),
            Err(cause) => {
                world
                    .resource_mut::<Problems>()
                    .error(root, "snapshot", || format!("its snapshot is ignored: {cause}"));
            }
        }
    }
}

impl SlushSnapshot {
    /// Spawns the snapshot's bodies as children of `root`, and their particles translated by `shift`, in m.
    fn spawn_bodies(&self, world: &mut World, root: Entity, shift: Vec3) {
        let (saved, mut ids) = (&*self.0, EntityMap::default());
        for (saved_entity, id) in saved.things.iter().zip(0..) {
            let body = saved.parts.is_body(SnapshotId(id)).then(|| matching::spawn(world, saved_entity, Some(root)));
            body.into_iter().for_each(|body| _ = world.entity_mut(body).insert(Transform::default()));
            ids.push(body);
        }
        if let Some(&domain) = world.get::<InDomain>(root) {
            (0..saved.things.len() as u32)
                .filter_map(|id| ids.get(SnapshotId(id)))
                .for_each(|body| _ = world.entity_mut(body).insert(domain));
            sync_domains_now(world, false);
        }
        world.spawn_batch(std::iter::repeat_n((), self.particles())).for_each(|particle| ids.push(particle));
        saved.parts.restore_bodies(world, &ids);
        sources::skip_filling(world, &ids);
        saved.particles.restore(world, &ids, shift);
        saved.solids.restore_rest_shapes(world, &ids);
        let delay = world.domain_res::<Domain>().clock.elapsed_secs_f64() - saved.step.elapsed;
        saved.carried.iter().for_each(|carried| carried.restore_bodies(world, &ids, delay));
    }
}
