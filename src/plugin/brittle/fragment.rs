//! Makes fragments bodies of the engine, and takes a broken prop out of it.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::FragmentOf;
use super::fracture_mesh::FractureMesh;
use crate::config::layers::ParticleLayers;
use crate::math::mat3::principal_axes;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::IgnoreParticles;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::engine_collider::SurfaceOf;

/// What a fragment has kept of its prop.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct FragmentMaterial {
    /// In kg/m³.
    pub density: f32,
    pub friction: f32,
    pub layers: ParticleLayers,
    /// How far its collider may stand out, in m.
    pub slack: f32,
    pub is_fixed: bool,
}

/// On a prop that has shattered, with whether particles passed through it before.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Broken(bool);

/// A rigid body whose origin is its centre of mass.
pub(crate) struct NewBody {
    /// The corners of each convex part.
    pub hulls: Vec<Vec<Vec3>>,
    /// In kg. It is fixed if it has none.
    pub mass: Option<f32>,
    /// The principal moments in kg·m², and their axes.
    pub inertia: (Vec3, Quat),
    pub friction: f32,
    pub layers: ParticleLayers,
}

/// What an adapter does for brittle props.
pub(crate) trait Engine: Sync {
    fn build(&self, entity: &mut EntityWorldMut, body: NewBody);
    /// Tells the particles of the colliders that it has built, before the next tick would.
    fn announce(&self, world: &mut World);
    fn set_velocity(&self, body: &mut EntityWorldMut, velocity: SpatialVector);
    /// Of a body or a collider.
    fn set_enabled(&self, entity: &mut EntityWorldMut, is_enabled: bool);
}

#[derive(Resource, Clone, Copy)]
pub(crate) struct EngineAdapter(pub &'static dyn Engine);

impl EngineAdapter {
    pub fn set_velocity(world: &mut World, body: Entity, velocity: SpatialVector) {
        if let (Some(Self(engine)), Ok(mut body)) = (world.get_resource().copied(), world.get_entity_mut(body)) {
            engine.set_velocity(&mut body, velocity);
        }
    }
}

/// Gives the body at rest.
pub(crate) fn build(world: &mut World, fragment: Entity) -> Option<CoupledBody> {
    let EngineAdapter(engine) = *world.get_resource::<EngineAdapter>()?;
    let mut entity = world.get_entity_mut(fragment).ok()?;
    let (solid, shard) = (entity.get::<FractureMesh>()?, *entity.get::<FragmentMaterial>()?);
    let moments = solid.moments();
    let (mass, inertia) = (moments.volume as f32 * shard.density, moments.inertia.as_mat3() * shard.density);
    let [(a, x), (b, y), (c, _)] = principal_axes(inertia.into());
    let axes = Quat::from_mat3a(&Mat3A::from_cols(x, y, x.cross(y))).normalize();
    let FragmentMaterial { friction, layers, slack, is_fixed, .. } = shard;
    let (hulls, moved) = (solid.hulls(slack), (!is_fixed).then_some(mass));
    let prop = entity.get::<FragmentOf>()?.0;
    entity.insert(SurfaceOf(prop));
    engine.build(
        &mut entity,
        NewBody { hulls, mass: moved, inertia: (Vec3::new(a, b, c).abs(), axes), friction, layers },
    );
    let free = CoupledBody { inverse_mass: mass.recip(), inverse_inertia: inertia.inverse(), ..default() };
    Some(if is_fixed { default() } else { free })
}

pub(crate) fn set_broken(world: &mut World, prop: Entity, is_broken: bool) {
    let (workshop, mut open) = (world.get_resource::<EngineAdapter>().copied(), vec![prop]);
    while let Some(Ok(mut entity)) = open.pop().map(|entity| world.get_entity_mut(entity)) {
        open.extend(entity.get::<Children>().into_iter().flatten());
        workshop.into_iter().for_each(|EngineAdapter(engine)| engine.set_enabled(&mut entity, !is_broken));
    }
    let Ok(mut prop) = world.get_entity_mut(prop) else { return };
    if is_broken {
        let was_ignored = prop.contains::<IgnoreParticles>();
        prop.insert((Broken(was_ignored), IgnoreParticles));
    } else if let Some(Broken(false)) = prop.take() {
        prop.remove::<IgnoreParticles>();
    }
}
