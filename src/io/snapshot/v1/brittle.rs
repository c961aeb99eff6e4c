//! The section of a snapshot that holds the brittle props, their fragments and the pending hammer blows.
//!
//! Restoring it first makes every prop whole, and then breaks the saved ones again and rebuilds their fragments in the
//! physics engine.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::layers::ParticleLayers;
use crate::geometry::plane_cut::{CuttableMesh, Face};
use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::brittle::fracture_mesh::FractureMesh;
use crate::plugin::brittle::fragment::{Broken, EngineAdapter, FragmentMaterial, build_rigid_body, set_broken};
use crate::plugin::brittle::impacts::Impacts;
use crate::plugin::brittle::{Brittle, FragmentOf, HammerBlow};

/// The saved state of the brittle props.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    brittle: SparseColumn<Brittle>,
    broken: SparseColumn<Broken>,
    /// Each fragment's prop, material and mesh.
    fragments: SparseColumn<Option<(SnapshotId, FragmentMaterial, CuttableMesh)>>,
    /// The hammer blows that have yet to land, each with its target, point in m, velocity in m/s and mass in kg.
    blows: Vec<(SnapshotId, Vec3, Vec3, f32)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let fragment = |entity: Entity, &FragmentOf(prop): &FragmentOf| {
            Some((ids.id_of(prop), *world.get(entity)?, world.get::<FractureMesh>(entity)?.0.clone()))
        };
        let blows =
            world.resource::<Impacts>().1.iter().map(|it| (ids.id_of(it.entity), it.point, it.velocity, it.mass));
        Self {
            blows: blows.collect(),
            brittle: ids.capture(world),
            broken: ids.capture(world),
            fragments: ids.capture_with(world, fragment),
        }
    }

    /// Checks that each fragment has a valid mesh and a plausible density.
    pub fn check(&self) -> Result<(), String> {
        let mut fragments = self.fragments.values().iter().flatten();
        let is_valid = fragments.all(|(_, material, mesh)| mesh.is_valid() && (1e-6..1e9).contains(&material.density));
        is_valid.then_some(()).ok_or("a fragment is no solid".into())
    }

    /// Makes all props whole, and despawns their fragments. Call it before the entities are matched.
    pub fn clear(world: &mut World) {
        let mut query = world
            .query_filtered::<(Entity, Has<Broken>), (Or<(With<Broken>, With<FragmentMaterial>)>, Allow<Disabled>)>();
        for (entity, is_prop) in Vec::from_iter(query.iter(world)) {
            if is_prop { set_broken(world, entity, false) } else { _ = world.try_despawn(entity) }
        }
    }

    /// Breaks the saved props, rebuilds their fragments and queues the hammer blows. Call it once the props are bodies
    /// of the engine, and before the engine's state is restored.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        ids.restore(world, &self.brittle);
        ids.join(&self.broken).for_each(|(prop, _)| set_broken(world, prop, true));
        ids.restore(world, &self.broken);
        for (entity, (prop, material, mesh)) in
            ids.join(&self.fragments).filter_map(|(entity, it)| Some((entity, it.clone()?)))
        {
            if let Some(prop) = ids.get(prop).filter(|&prop| prop != entity) {
                world.entity_mut(entity).insert((FragmentOf(prop), material, FractureMesh(mesh)));
                build_rigid_body(world, entity);
            }
        }
        world.resource_mut::<Impacts>().1.clear();
        self.blows.iter().for_each(|&(id, point, velocity, mass)| {
            world.trigger(HammerBlow::new(ids.entity(id), point, velocity, mass))
        });
        if let Some(&EngineAdapter(engine)) = world.get_resource().filter(|_| !self.fragments.values().is_empty()) {
            engine.register_colliders(world);
        }
    }
}

records! {
    struct Face for Face {
        points: [u32; 3] => points,
        corners: [u32; 3] => attributes,
        is_inner: bool => is_inner,
    }

    struct Carving for CuttableMesh {
        points: Vec<Vec3> => points,
        corners: Vec<[f32; 13]> => attributes,
        faces: Vec<Face> => faces,
        has_colors: bool => has_colors,
        has_tangents: bool => has_tangents,
    }

    struct Shard for FragmentMaterial {
        density: f32 => density,
        friction: f32 => friction,
        layers: ParticleLayers => layers,
        slack: f32 => hull_tolerance,
        is_fixed: bool => is_static,
    }

    struct Broken(bool => 0) for Broken;
}
