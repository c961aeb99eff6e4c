//! The components that a game or a scene gives to things, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::entity_map;
use super::entity_map::{EntityMap, SnapshotId, SparseColumn};
use super::shapes::{Meshes, SavedMesh, Shaped};
#[cfg(feature = "avian")]
use super::v1::engines::SavedRigidBody;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, Substance};
use crate::io::scene_objects::liquid_material::LiquidMeshMaterial;
#[cfg(feature = "avian")]
use crate::io::scene_objects::rigid;
#[cfg(feature = "avian")]
use crate::io::scene_objects::rigid::Proxies;
use crate::io::scene_objects::rigid::RigidBodyDef;
use crate::io::scene_objects::ripple::Ripple;
use crate::io::scene_objects::skin::SceneSkin;
use crate::plugin::attachments::grab::ParticleGrab;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::brittle::Brittle;
#[cfg(feature = "inspector")]
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::steady_motion::SteadyMotion;
use crate::plugin::colliders::{IgnoreParticles, ParticleCollider, ParticleLoad};
use crate::plugin::cutting::{Blade, LastEdge};
#[cfg(feature = "avian")]
use crate::plugin::domain::DefaultDomain;
#[cfg(feature = "avian")]
use crate::plugin::engines::avian::UsesAvian;
use crate::plugin::fluids::air_components::AirBand;
use crate::plugin::fluids::materials::LiquidInterface;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::particles::sources::ParticleGravity;
use crate::plugin::queries::contacts::ParticleContacts;
use crate::plugin::queries::sensor::ParticleSensor;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::plugin::thermal::zone::HeatZone;
use crate::surface::csg::shape::CsgShape;
use crate::surface::liquid_mesh::{LiquidMesh, MeshingMethod};
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::point_cloud::{PointCloud, SplatCloud};

/// A bit for each of the things that an entity can be. Files hold these, so new ones go at the end.
pub(super) fn roles(entity: EntityRef) -> u32 {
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
    ];
    roles.into_iter().zip(0..).map(|(has, bit)| u32::from(has) << bit).sum()
}

#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
pub(crate) struct SavedComponents {
    meshes: Vec<SavedMesh>,
    /// None for one that had not loaded.
    substances: Vec<Option<Substance>>,
    pub made_of: SparseColumn<usize>,
    /// The values that the last tick used.
    matters: SparseColumn<Substance>,
    bodies: Shaped<ParticleBody>,
    outfits: SparseColumn<SceneSkin>,
    layers: SparseColumn<ParticleLayers>,
    gravities: SparseColumn<ParticleGravity>,
    /// Whether each lists its particles.
    contacts: SparseColumn<bool>,
    air_bands: SparseColumn<AirBand>,
    /// Into the substances, with the tension.
    interfaces: SparseColumn<([usize; 2], f32)>,
    emitters: SparseColumn<ParticleEmitter>,
    colliders: Shaped<ParticleCollider>,
    drains: Shaped<ParticleDrain>,
    pins: Shaped<ParticlePin>,
    heat_zones: Shaped<HeatZone>,
    sensors: Shaped<ParticleSensor>,
    fields: Shaped<ParticleField>,
    explosions: SparseColumn<ParticleExplosion>,
    grabs: SparseColumn<ParticleGrab>,
    csg_shapes: Shaped<CsgShape>,
    element_bodies: Shaped<ElementBody>,
    /// None for one that had not loaded.
    clouds: SparseColumn<Option<PointCloud>>,
    paintables: SparseColumn<Paintable>,
    brushes: SparseColumn<PaintBrush>,
    /// Into the substances.
    liquid_meshes: SparseColumn<(Option<usize>, MeshingMethod)>,
    finishes: SparseColumn<LiquidMeshMaterial>,
    blades: SparseColumn<Blade>,
    last_edges: SparseColumn<LastEdge>,
    motions: SparseColumn<SteadyMotion>,
    ripples: SparseColumn<Ripple>,
    ignored: SparseColumn<IgnoreParticles>,
    loads: SparseColumn<Vec3>,
    pub riggings: SparseColumn<RigidBodyDef>,
    #[cfg(feature = "avian")]
    props: SparseColumn<Vec<(Transform, SavedRigidBody)>>,
}

impl SavedComponents {
    pub fn take(world: &World, ids: &EntityMap) -> Self {
        let (mut meshes, mut substances) = (Meshes::default(), Vec::new());
        let mut index_of = |handle: &Handle<Substance>| {
            substances.iter().position(|&known| known == handle.id()).unwrap_or_else(|| {
                substances.push(handle.id());
                substances.len() - 1
            })
        };
        let made_of = ids.take_with(world, |_, MadeOf(handle): &MadeOf| index_of(handle));
        let interfaces =
            ids.take_with(world, |_, it: &LiquidInterface| (it.substances.each_ref().map(&mut index_of), it.tension));
        let liquid_meshes =
            ids.take_with(world, |_, it: &LiquidMesh| (it.substance.as_ref().map(&mut index_of), it.method));
        Self {
            substances: substances.iter().map(|&id| world.resource::<Assets<Substance>>().get(id).cloned()).collect(),
            made_of,
            interfaces,
            air_bands: ids.take(world),
            matters: ids.take_with(world, |_, matter: &ResolvedSubstance| Substance::clone(matter)),
            bodies: meshes.take(world, ids),
            outfits: ids.take(world),
            layers: ids.take(world),
            gravities: ids.take(world),
            contacts: ids.take_with(world, |_, contacts: &ParticleContacts| contacts.lists_particles),
            emitters: ids.take(world),
            colliders: meshes.take(world, ids),
            drains: meshes.take(world, ids),
            pins: meshes.take(world, ids),
            heat_zones: meshes.take(world, ids),
            sensors: meshes.take(world, ids),
            fields: meshes.take(world, ids),
            explosions: ids.take(world),
            grabs: ids.take(world),
            csg_shapes: meshes.take(world, ids),
            element_bodies: meshes.take(world, ids),
            clouds: ids
                .take_with(world, |_, it: &SplatCloud| world.resource::<Assets<PointCloud>>().get(&it.0).cloned()),
            paintables: ids.take(world),
            brushes: ids.take(world),
            liquid_meshes,
            finishes: ids.take(world),
            blades: ids.take(world),
            last_edges: ids.take(world),
            motions: ids.take(world),
            ripples: ids.take(world),
            ignored: ids.take(world),
            loads: ids.take_with(world, |_, load: &ParticleLoad| load.force),
            riggings: ids.take(world),
            #[cfg(feature = "avian")]
            props: ids.take_with(world, |_, props: &Proxies| {
                let state = |prop: Entity| Some((*world.get(prop)?, SavedRigidBody::of(world.get_entity(prop).ok()?)?));
                props.iter().filter_map(state).collect()
            }),
            meshes: meshes.saved,
        }
    }

    pub fn check(&self) -> Result<(), String> {
        self.matters.values().iter().try_for_each(Substance::check)
    }

    /// Only what makes a body.
    pub fn put_bodies(&self, world: &mut World, ids: &EntityMap) {
        let mut handles: Vec<Option<Handle<Substance>>> = vec![None; self.substances.len()];
        let mut handle_of = |world: &mut World, index: usize, own: Option<Handle<Substance>>| {
            let substance = self.substances.get(index)?.as_ref()?;
            // The game's own handle stays good.
            let own = own.filter(|own| !handles.iter().flatten().any(|taken| taken == own));
            let mut assets = world.resource_mut::<Assets<Substance>>();
            let handle = handles[index].get_or_insert_with(|| {
                let own = own.filter(|own| assets.insert(own, substance.clone()).is_ok());
                own.unwrap_or_else(|| assets.add(substance.clone()))
            });
            Some(handle.clone())
        };
        for (entity, &index) in ids.pair(&self.made_of) {
            let own = world.get::<MadeOf>(entity).map(|own| own.0.clone());
            if let Some(handle) = handle_of(world, index, own) {
                world.entity_mut(entity).insert(MadeOf(handle)).remove::<ResolvedSubstance>();
            }
        }
        for (entity, &(indices, tension)) in ids.pair(&self.interfaces) {
            let own = world.get::<LiquidInterface>(entity).cloned();
            let handles =
                [0, 1].map(|side| handle_of(world, indices[side], own.as_ref().map(|it| it.substances[side].clone())));
            if let [Some(first), Some(second)] = handles {
                world.entity_mut(entity).insert(LiquidInterface::new(first, second, tension));
            }
        }
        for (entity, &(index, method)) in ids.pair(&self.liquid_meshes) {
            let own = world.get::<LiquidMesh>(entity).and_then(|own| own.substance.clone());
            let substance = index.and_then(|index| handle_of(world, index, own));
            world.entity_mut(entity).insert(LiquidMesh { substance, method });
        }
        ids.put(world, &self.air_bands);
        ids.put(world, &self.paintables);
        ids.put_with(world, &self.matters, |substance| ResolvedSubstance::from(substance.clone()));
        Meshes::new(&self.meshes).put(world, ids, &self.bodies);
        ids.pair(&self.outfits).for_each(|(body, outfit)| outfit.clone().apply(world.entity_mut(body)));
        ids.put(world, &self.layers);
        ids.put(world, &self.gravities);
        ids.put_with(world, &self.contacts, |&is_listing| match is_listing {
            true => ParticleContacts::default().listing_particles(),
            false => default(),
        });
    }

    pub fn put(&self, world: &mut World, ids: &EntityMap) {
        for thing in entity_map::all::<SpawnIndex>(world).into_iter().filter(|&thing| ids.has(thing)) {
            world.entity_mut(thing).remove::<(ParticleLayers, ParticleGravity, IgnoreParticles)>();
        }
        self.put_bodies(world, ids);
        let mut meshes = Meshes::new(&self.meshes);
        ids.put(world, &self.emitters);
        meshes.put(world, ids, &self.colliders);
        meshes.put(world, ids, &self.drains);
        meshes.put(world, ids, &self.pins);
        meshes.put(world, ids, &self.heat_zones);
        meshes.put(world, ids, &self.sensors);
        meshes.put(world, ids, &self.fields);
        ids.put(world, &self.explosions);
        ids.put(world, &self.grabs);
        meshes.put(world, ids, &self.csg_shapes);
        meshes.put(world, ids, &self.element_bodies);
        for (entity, cloud) in ids.pair(&self.clouds) {
            if let Some(cloud) = cloud.clone().filter(|_| world.get::<SplatCloud>(entity).is_none()) {
                let cloud = SplatCloud(world.add_asset(cloud));
                world.entity_mut(entity).insert(cloud);
            }
        }
        ids.put(world, &self.brushes);
        ids.pair(&self.finishes).for_each(|(entity, finish)| finish.apply(world.entity_mut(entity)));
        ids.put(world, &self.blades);
        ids.put(world, &self.last_edges);
        ids.put(world, &self.motions);
        ids.put(world, &self.ripples);
        ids.put(world, &self.ignored);
        ids.put_with(world, &self.loads, |&force| ParticleLoad { force });
        ids.put(world, &self.riggings);
        self.put_rigid_bodies(world, ids);
    }

    fn put_rigid_bodies(&self, world: &mut World, ids: &EntityMap) {
        #[cfg(feature = "avian")]
        if world.contains_resource::<UsesAvian>() {
            return self.give_to_avian(world, ids);
        }
        if let Some((first, _)) = ids.pair(&self.riggings).next() {
            let cause = || "free colliders stay fixed without Avian and `SlushAvianPlugin`".into();
            world.resource_mut::<Problems>().warning(first, "rigid", cause);
        }
    }

    #[cfg(feature = "avian")]
    fn give_to_avian(&self, world: &mut World, ids: &EntityMap) {
        let spacing = world.resource::<DefaultDomain>().params.spacing;
        for (entity, rigging) in ids.pair(&self.riggings) {
            let props = world.get::<Proxies>(entity).map(|props| props.collection().clone());
            if props.is_none() && world.get::<avian3d::prelude::RigidBody>(entity).is_none() {
                rigid::add_body(world, entity, spacing);
            }
            props.into_iter().flatten().for_each(|prop| _ = world.entity_mut(prop).insert(rigging.serial.claim()));
        }
        for (entity, states) in ids.pair(&self.props) {
            let props = world.get::<Proxies>(entity).map_or_else(Vec::new, |props| props.collection().clone());
            for (prop, &(transform, flight)) in props.into_iter().zip(states) {
                flight.put(world.entity_mut(prop).insert(transform));
            }
        }
    }

    /// Whether it is a body, or an interface between their liquids.
    pub fn is_body(&self, id: SnapshotId) -> bool {
        self.made_of.iter().any(|(body, _)| body == id) || self.interfaces.iter().any(|(interface, _)| interface == id)
    }
}

/// What the inspector can edit.
#[cfg(feature = "inspector")]
pub(crate) struct Tuning {
    substances: SparseColumn<(MadeOf, Option<Substance>)>,
    emitters: SparseColumn<ParticleEmitter>,
    colliders: SparseColumn<ParticleCollider>,
    motions: SparseColumn<SteadyMotion>,
    heat_zones: SparseColumn<HeatZone>,
    fields: SparseColumn<ParticleField>,
    interfaces: SparseColumn<LiquidInterface>,
    props: SparseColumn<Brittle>,
    paintables: SparseColumn<Paintable>,
    /// Of the things that nothing else moves.
    places: SparseColumn<Transform>,
}

#[cfg(feature = "inspector")]
impl Tuning {
    pub fn take(world: &World, ids: &EntityMap) -> Self {
        let assets = world.resource::<Assets<Substance>>();
        let places = ids.take_with(world, |entity, _: &SpawnIndex| {
            let entity = world.entity(entity);
            let is_moved = entity.contains::<SteadyMotion>() || entity.contains::<CoupledBody>();
            entity.get::<Transform>().copied().filter(|_| !is_moved)
        });
        Self {
            substances: ids.take_with(world, |_, it: &MadeOf| (it.clone(), assets.get(&it.0).cloned())),
            emitters: ids.take(world),
            colliders: ids.take(world),
            motions: ids.take(world),
            heat_zones: ids.take(world),
            fields: ids.take(world),
            interfaces: ids.take(world),
            props: ids.take(world),
            paintables: ids.take(world),
            places: places.iter().filter_map(|(id, place)| Some((id, (*place)?))).collect(),
        }
    }

    pub fn put(&self, world: &mut World, ids: &EntityMap) {
        for (entity, (made_of, substance)) in ids.pair(&self.substances) {
            let mut assets = world.resource_mut::<Assets<Substance>>();
            substance.iter().for_each(|substance| _ = assets.insert(&made_of.0, substance.clone()));
            world.entity_mut(entity).insert(made_of.clone());
        }
        ids.put(world, &self.emitters);
        ids.put(world, &self.colliders);
        ids.put(world, &self.motions);
        ids.put(world, &self.heat_zones);
        ids.put(world, &self.fields);
        ids.put(world, &self.interfaces);
        ids.put(world, &self.props);
        ids.put(world, &self.paintables);
        ids.put(world, &self.places);
    }
}
