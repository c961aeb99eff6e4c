//! The section of a snapshot that holds the components that a game or a scene gives to its entities.
//!
//! Capturing copies those components and the assets that they refer to. Restoring inserts them once the entities have
//! been matched, and before the sections that hold the solvers' state. The inspector's edits are kept across a restart
//! in the same way.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::entity_map;
use super::entity_map::{EntityMap, SnapshotId, SparseColumn};
use super::shapes::{MeshTable, SavedMesh, ShapeColumn};
#[cfg(feature = "avian")]
use super::v1::engines::SavedRigidBody;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, Substance};
use crate::io::scene_objects::liquid_material::LiquidMeshMaterial;
#[cfg(feature = "avian")]
use crate::io::scene_objects::rigid;
#[cfg(feature = "avian")]
use crate::io::scene_objects::rigid_def::Proxies;
use crate::io::scene_objects::rigid_def::RigidBodyDef;
use crate::io::scene_objects::ripple::Ripple;
use crate::io::scene_objects::skin::SceneSkin;
use crate::plugin::attachments::grab::ParticleGrab;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::brittle::Brittle;
use crate::plugin::characters::joints::SkeletonBone;
#[cfg(feature = "inspector")]
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::steady_motion::SteadyMotion;
use crate::plugin::colliders::{IgnoreParticles, ParticleCollider, ParticleLoad};
use crate::plugin::cutting::{Blade, LastEdge};
#[cfg(feature = "avian")]
use crate::plugin::domain::DomainWorld;
use crate::plugin::domain::components::{DomainViewer, SlushDomain};
#[cfg(feature = "avian")]
#[cfg(feature = "avian")]
use crate::plugin::engines::avian::UsesAvian;
use crate::plugin::fluids::air_components::AirBand;
use crate::plugin::fluids::materials::LiquidInterface;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::particles::sources::ParticleGravity;
use crate::plugin::queries::contacts::ParticleContacts;
use crate::plugin::queries::sensor::ParticleSensor;
use crate::plugin::ropes::Rope;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::plugin::thermal::zone::HeatZone;
#[cfg(feature = "avian")]
use crate::sim::domain::Domain;
use crate::surface::csg::shape::CsgShape;
use crate::surface::liquid_mesh::{LiquidMesh, MeshingMethod};
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::point_cloud::{PointCloud, SplatCloud};
#[cfg(feature = "inspector")]
use crate::{config::air::SlushAir, plugin::characters::skeleton::FollowSkeleton, plugin::inflation::Inflation};

/// Returns a mask with one bit for each kind of simulation component that the entity has. Files hold these masks, so
/// new kinds must be added at the end.
pub(super) fn role_mask(entity: EntityRef) -> u32 {
    let roles = [
        entity.contains::<MadeOf>(),
        entity.contains::<ParticleBody>(),
        entity.contains::<ParticleEmitter>(),
        entity.contains::<ParticleCollider>(),
        entity.contains::<ParticleDrain>(),
        entity.contains::<ParticlePin>(),
        entity.contains::<HeatZone>(),
        entity.contains::<ParticleSensor>(),
        entity.contains::<ParticleField>(),
        entity.contains::<ParticleExplosion>(),
        entity.contains::<ParticleGrab>(),
        entity.contains::<SteadyMotion>(),
        entity.contains::<Ripple>(),
        entity.contains::<AirBand>(),
        entity.contains::<LiquidInterface>(),
        entity.contains::<Brittle>(),
        entity.contains::<Blade>(),
        entity.contains::<CsgShape>(),
        entity.contains::<ElementBody>(),
        entity.contains::<SplatCloud>(),
        entity.contains::<PaintBrush>(),
        entity.contains::<LiquidMesh>(),
        entity.contains::<SlushDomain>(),
        entity.contains::<DomainViewer>(),
        entity.contains::<Rope>(),
        entity.contains::<SkeletonBone>(),
    ];
    roles.into_iter().zip(0..).map(|(has, bit)| u32::from(has) << bit).sum()
}

/// One column for each kind of component, and the meshes and substances that the components refer to by index.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
pub(crate) struct SavedComponents {
    meshes: Vec<SavedMesh>,
    /// The substance assets. One that had not loaded is `None`.
    substances: Vec<Option<Substance>>,
    /// Each entity's `MadeOf`, as an index into `substances`.
    pub made_of: SparseColumn<usize>,
    /// Each entity's resolved substance, which holds the values that the last tick used.
    matters: SparseColumn<Substance>,
    bodies: ShapeColumn<ParticleBody>,
    /// The skins that a scene gave to its bodies and emitters.
    outfits: SparseColumn<SceneSkin>,
    layers: SparseColumn<ParticleLayers>,
    gravities: SparseColumn<ParticleGravity>,
    /// Whether each `ParticleContacts` lists its particles.
    contacts: SparseColumn<bool>,
    air_bands: SparseColumn<AirBand>,
    /// Each interface's two indices into `substances`, and its tension in N/m.
    interfaces: SparseColumn<([usize; 2], f32)>,
    emitters: SparseColumn<ParticleEmitter>,
    colliders: ShapeColumn<ParticleCollider>,
    drains: ShapeColumn<ParticleDrain>,
    pins: ShapeColumn<ParticlePin>,
    heat_zones: ShapeColumn<HeatZone>,
    sensors: ShapeColumn<ParticleSensor>,
    fields: ShapeColumn<ParticleField>,
    explosions: SparseColumn<ParticleExplosion>,
    grabs: SparseColumn<ParticleGrab>,
    csg_shapes: ShapeColumn<CsgShape>,
    element_bodies: ShapeColumn<ElementBody>,
    /// The asset of each `SplatCloud`. One that had not loaded is `None`.
    clouds: SparseColumn<Option<PointCloud>>,
    paintables: SparseColumn<Paintable>,
    brushes: SparseColumn<PaintBrush>,
    /// Each liquid mesh's index into `substances`, if it has a substance, and its meshing method.
    liquid_meshes: SparseColumn<(Option<usize>, MeshingMethod)>,
    /// The materials that a scene gave to its liquid meshes.
    finishes: SparseColumn<LiquidMeshMaterial>,
    blades: SparseColumn<Blade>,
    last_edges: SparseColumn<LastEdge>,
    motions: SparseColumn<SteadyMotion>,
    ripples: SparseColumn<Ripple>,
    ignored: SparseColumn<IgnoreParticles>,
    /// The force of each `ParticleLoad`, in N.
    loads: SparseColumn<Vec3>,
    /// The rigid body definitions of a scene's colliders.
    pub riggings: SparseColumn<RigidBodyDef>,
    /// The transform and the rigid body state of each collider's proxies.
    #[cfg(feature = "avian")]
    props: SparseColumn<Vec<(Transform, SavedRigidBody)>>,
}

impl SavedComponents {
    /// Captures the components of all mapped entities, and the assets that they refer to.
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let (mut meshes, mut substances) = (MeshTable::default(), Vec::new());
        let mut index_of = |handle: &Handle<Substance>| {
            substances.iter().position(|&known| known == handle.id()).unwrap_or_else(|| {
                substances.push(handle.id());
                substances.len() - 1
            })
        };
        let made_of = ids.capture_with(world, |_, MadeOf(handle): &MadeOf| index_of(handle));
        let interfaces = ids
            .capture_with(world, |_, it: &LiquidInterface| (it.substances.each_ref().map(&mut index_of), it.tension));
        let liquid_meshes =
            ids.capture_with(world, |_, it: &LiquidMesh| (it.substance.as_ref().map(&mut index_of), it.method));
        Self {
            substances: substances.iter().map(|&id| world.resource::<Assets<Substance>>().get(id).cloned()).collect(),
            made_of,
            interfaces,
            air_bands: ids.capture(world),
            matters: ids.capture_with(world, |_, resolved: &ResolvedSubstance| Substance::clone(resolved)),
            bodies: meshes.capture(world, ids),
            outfits: ids.capture(world),
            layers: ids.capture(world),
            gravities: ids.capture(world),
            contacts: ids.capture_with(world, |_, contacts: &ParticleContacts| contacts.lists_particles),
            emitters: ids.capture(world),
            colliders: meshes.capture(world, ids),
            drains: meshes.capture(world, ids),
            pins: meshes.capture(world, ids),
            heat_zones: meshes.capture(world, ids),
            sensors: meshes.capture(world, ids),
            fields: meshes.capture(world, ids),
            explosions: ids.capture(world),
            grabs: ids.capture(world),
            csg_shapes: meshes.capture(world, ids),
            element_bodies: meshes.capture(world, ids),
            clouds: ids
                .capture_with(world, |_, it: &SplatCloud| world.resource::<Assets<PointCloud>>().get(&it.0).cloned()),
            paintables: ids.capture(world),
            brushes: ids.capture(world),
            liquid_meshes,
            finishes: ids.capture(world),
            blades: ids.capture(world),
            last_edges: ids.capture(world),
            motions: ids.capture(world),
            ripples: ids.capture(world),
            ignored: ids.capture(world),
            loads: ids.capture_with(world, |_, load: &ParticleLoad| load.force),
            riggings: ids.capture(world),
            #[cfg(feature = "avian")]
            props: ids.capture_with(world, |_, proxies: &Proxies| {
                let state =
                    |proxy: Entity| Some((*world.get(proxy)?, SavedRigidBody::capture(world.get_entity(proxy).ok()?)?));
                proxies.iter().filter_map(state).collect()
            }),
            meshes: meshes.saved,
        }
    }

    /// Checks that the resolved substances are valid.
    pub fn check(&self) -> Result<(), String> {
        self.matters.values().iter().try_for_each(Substance::check)
    }

    /// Restores only the components that make up a body, such as its substance, shape, skin and layers.
    pub fn restore_bodies(&self, world: &mut World, ids: &EntityMap) {
        let mut handles: Vec<Option<Handle<Substance>>> = vec![None; self.substances.len()];
        let mut handle_of = |world: &mut World, index: usize, existing: Option<Handle<Substance>>| {
            let substance = self.substances.get(index)?.as_ref()?;
            // The entity's existing asset is overwritten if no other substance has taken it, so that the game's handle
            // stays valid.
            let existing = existing.filter(|existing| !handles.iter().flatten().any(|taken| taken == existing));
            let mut assets = world.resource_mut::<Assets<Substance>>();
            let handle = handles[index].get_or_insert_with(|| {
                let existing = existing.filter(|existing| assets.insert(existing, substance.clone()).is_ok());
                existing.unwrap_or_else(|| assets.add(substance.clone()))
            });
            Some(handle.clone())
        };
        for (entity, &index) in ids.join(&self.made_of) {
            let existing = world.get::<MadeOf>(entity).map(|existing| existing.0.clone());
            if let Some(handle) = handle_of(world, index, existing) {
                world.entity_mut(entity).insert(MadeOf(handle)).remove::<ResolvedSubstance>();
            }
        }
        for (entity, &(indices, tension)) in ids.join(&self.interfaces) {
            let existing = world.get::<LiquidInterface>(entity).cloned();
            let handles = [0, 1]
                .map(|side| handle_of(world, indices[side], existing.as_ref().map(|it| it.substances[side].clone())));
            if let [Some(first), Some(second)] = handles {
                world.entity_mut(entity).insert(LiquidInterface::new(first, second, tension));
            }
        }
        for (entity, &(index, method)) in ids.join(&self.liquid_meshes) {
            let existing = world.get::<LiquidMesh>(entity).and_then(|existing| existing.substance.clone());
            let substance = index.and_then(|index| handle_of(world, index, existing));
            world.entity_mut(entity).insert(LiquidMesh { substance, method });
        }
        ids.restore(world, &self.air_bands);
        ids.restore(world, &self.paintables);
        ids.restore_with(world, &self.matters, |substance| ResolvedSubstance::from(substance.clone()));
        MeshTable::new(&self.meshes).restore(world, ids, &self.bodies);
        ids.join(&self.outfits).for_each(|(body, skin)| skin.clone().apply(world.entity_mut(body)));
        ids.restore(world, &self.layers);
        ids.restore(world, &self.gravities);
        ids.restore_with(world, &self.contacts, |&is_listing| match is_listing {
            true => ParticleContacts::default().listing_particles(),
            false => default(),
        });
    }

    /// Restores all components. It first removes the layers, gravity and `IgnoreParticles` that may have been added
    /// since.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        for entity in entity_map::entities_with::<SpawnIndex>(world).into_iter().filter(|&entity| ids.contains(entity))
        {
            world.entity_mut(entity).remove::<(ParticleLayers, ParticleGravity, IgnoreParticles)>();
        }
        self.restore_bodies(world, ids);
        let mut meshes = MeshTable::new(&self.meshes);
        ids.restore(world, &self.emitters);
        meshes.restore(world, ids, &self.colliders);
        meshes.restore(world, ids, &self.drains);
        meshes.restore(world, ids, &self.pins);
        meshes.restore(world, ids, &self.heat_zones);
        meshes.restore(world, ids, &self.sensors);
        meshes.restore(world, ids, &self.fields);
        ids.restore(world, &self.explosions);
        ids.restore(world, &self.grabs);
        meshes.restore(world, ids, &self.csg_shapes);
        meshes.restore(world, ids, &self.element_bodies);
        for (entity, cloud) in ids.join(&self.clouds) {
            if let Some(cloud) = cloud.clone().filter(|_| world.get::<SplatCloud>(entity).is_none()) {
                let cloud = SplatCloud(world.add_asset(cloud));
                world.entity_mut(entity).insert(cloud);
            }
        }
        ids.restore(world, &self.brushes);
        ids.join(&self.finishes).for_each(|(entity, material)| material.apply(world.entity_mut(entity)));
        ids.restore(world, &self.blades);
        ids.restore(world, &self.last_edges);
        ids.restore(world, &self.motions);
        ids.restore(world, &self.ripples);
        ids.restore(world, &self.ignored);
        ids.restore_with(world, &self.loads, |&force| ParticleLoad { force });
        ids.restore(world, &self.riggings);
        self.restore_rigid_bodies(world, ids);
    }

    /// Restores a scene's rigid bodies in Avian, or warns that they stay fixed if the app lacks it.
    fn restore_rigid_bodies(&self, world: &mut World, ids: &EntityMap) {
        #[cfg(feature = "avian")]
        if world.contains_resource::<UsesAvian>() {
            return self.restore_avian_bodies(world, ids);
        }
        if let Some((first, _)) = ids.join(&self.riggings).next() {
            let cause = || "free colliders stay fixed without Avian and `SlushAvianPlugin`".into();
            world.resource_mut::<Problems>().warning(first, "rigid", ProblemKind::InvalidInput, cause);
        }
    }

    /// Builds the rigid bodies that the world lacks, and restores the spawn indices and the motion of their proxies.
    #[cfg(feature = "avian")]
    fn restore_avian_bodies(&self, world: &mut World, ids: &EntityMap) {
        let spacing = world.domain_res::<Domain>().params.spacing;
        for (entity, definition) in ids.join(&self.riggings) {
            let proxies = world.get::<Proxies>(entity).map(|proxies| proxies.collection().clone());
            if proxies.is_none() && world.get::<avian3d::prelude::RigidBody>(entity).is_none() {
                rigid::add_body(world, entity, spacing);
            }
            proxies
                .into_iter()
                .flatten()
                .for_each(|proxy| _ = world.entity_mut(proxy).insert(definition.proxy_spawn_index.reserve()));
        }
        for (entity, states) in ids.join(&self.props) {
            let proxies = world.get::<Proxies>(entity).map_or_else(Vec::new, |proxies| proxies.collection().clone());
            for (proxy, &(transform, state)) in proxies.into_iter().zip(states) {
                state.restore(world.entity_mut(proxy).insert(transform));
            }
        }
    }

    /// Whether the entity is made of a substance, or is an interface between two liquids.
    pub fn is_body(&self, id: SnapshotId) -> bool {
        self.made_of.iter().any(|(body, _)| body == id) || self.interfaces.iter().any(|(interface, _)| interface == id)
    }
}

/// The components and the substances that the inspector can edit, which a restart keeps.
#[cfg(feature = "inspector")]
pub(crate) struct InspectorEdits {
    substances: SparseColumn<(MadeOf, Option<Substance>)>,
    emitters: SparseColumn<ParticleEmitter>,
    colliders: SparseColumn<ParticleCollider>,
    motions: SparseColumn<SteadyMotion>,
    heat_zones: SparseColumn<HeatZone>,
    fields: SparseColumn<ParticleField>,
    interfaces: SparseColumn<LiquidInterface>,
    brittle: SparseColumn<Brittle>,
    paintables: SparseColumn<Paintable>,
    domains: SparseColumn<SlushDomain>,
    inflations: SparseColumn<Inflation>,
    skeletons: SparseColumn<FollowSkeleton>,
    air: Option<SlushAir>,
    /// The transforms of the entities that neither a steady motion nor a physics engine moves.
    transforms: SparseColumn<Transform>,
}

#[cfg(feature = "inspector")]
impl InspectorEdits {
    /// Captures the current values, before a restart.
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let assets = world.resource::<Assets<Substance>>();
        let transforms = ids.capture_with(world, |entity, _: &SpawnIndex| {
            let entity = world.entity(entity);
            let is_moved = entity.contains::<SteadyMotion>() || entity.contains::<CoupledBody>();
            entity.get::<Transform>().copied().filter(|_| !is_moved)
        });
        Self {
            substances: ids.capture_with(world, |_, it: &MadeOf| (it.clone(), assets.get(&it.0).cloned())),
            emitters: ids.capture(world),
            colliders: ids.capture(world),
            motions: ids.capture(world),
            heat_zones: ids.capture(world),
            fields: ids.capture(world),
            interfaces: ids.capture(world),
            brittle: ids.capture(world),
            domains: ids.capture(world),
            inflations: ids.capture(world),
            skeletons: ids.capture(world),
            air: world.get_resource().copied(),
            paintables: ids.capture(world),
            transforms: transforms.iter().filter_map(|(id, transform)| Some((id, (*transform)?))).collect(),
        }
    }

    /// Applies the values again, after a restart.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        for (entity, (made_of, substance)) in ids.join(&self.substances) {
            let mut assets = world.resource_mut::<Assets<Substance>>();
            substance.iter().for_each(|substance| _ = assets.insert(&made_of.0, substance.clone()));
            world.entity_mut(entity).insert(made_of.clone());
        }
        ids.restore(world, &self.emitters);
        ids.restore(world, &self.colliders);
        ids.restore(world, &self.motions);
        ids.restore(world, &self.heat_zones);
        ids.restore(world, &self.fields);
        ids.restore(world, &self.interfaces);
        ids.restore(world, &self.brittle);
        ids.restore(world, &self.paintables);
        ids.restore(world, &self.domains);
        ids.restore(world, &self.inflations);
        ids.restore(world, &self.skeletons);
        match self.air {
            Some(air) => world.insert_resource(air),
            None => _ = world.remove_resource::<SlushAir>(),
        }
        ids.restore(world, &self.transforms);
    }
}
