//! Makes fragments into rigid bodies of the physics engine, and disables a broken prop there.
//!
//! Each engine's adapter implements `Engine`. These functions are called when a prop breaks, and when a snapshot is
//! restored.

use bevy::prelude::*;

use super::FragmentOf;
use super::fracture_mesh::FractureMesh;
use crate::config::layers::ParticleLayers;
use crate::math::mat3::principal_axes;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::IgnoreParticles;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::engine_collider::SurfaceOf;

/// The physical properties that a fragment inherits from its prop.
#[derive(Component, Clone, Copy)]
pub(crate) struct FragmentMaterial {
    /// The density, in kg/m³.
    pub density: f32,
    pub friction: f32,
    pub layers: ParticleLayers,
    /// How far the convex hulls of its collider may stand out from its mesh, in m.
    pub hull_tolerance: f32,
    /// Whether the fragment is a static body.
    pub is_static: bool,
}

/// Marks a prop that has shattered. It holds whether the prop had `IgnoreParticles` before that.
#[derive(Component, Clone, Copy)]
pub(crate) struct Broken(pub bool);

/// The description of a fragment's rigid body, whose origin is its centre of mass.
pub(crate) struct FragmentBodyDef {
    /// The vertices of each convex hull of its collider.
    pub hulls: Vec<Vec<Vec3>>,
    /// The mass, in kg, or `None` for a static body.
    pub mass: Option<f32>,
    /// The principal moments of inertia, in kg·m², and the rotation of their axes.
    pub inertia: (Vec3, Quat),
    pub friction: f32,
    pub layers: ParticleLayers,
}

/// The operations that brittle props need from a physics engine.
pub(crate) trait Engine: Sync {
    /// Inserts the engine's components for a rigid body and its collider.
    fn insert_body(&self, entity: &mut EntityWorldMut, body: FragmentBodyDef);
    /// Makes the colliders that were just built known to the particles, without waiting for the next tick.
    fn register_colliders(&self, world: &mut World);
    /// Sets a rigid body's linear and angular velocity.
    fn set_velocity(&self, body: &mut EntityWorldMut, velocity: SpatialVector);
    /// Enables or disables a rigid body or a collider.
    fn set_enabled(&self, entity: &mut EntityWorldMut, is_enabled: bool);
}

/// The physics engine in use. The resource is absent if the app has no adapter.
#[derive(Resource, Clone, Copy)]
pub(crate) struct EngineAdapter(pub &'static dyn Engine);

impl EngineAdapter {
    /// Sets a rigid body's linear and angular velocity, if both the engine and the entity exist.
    pub fn set_velocity(world: &mut World, body: Entity, velocity: SpatialVector) {
        if let (Some(Self(engine)), Ok(mut body)) = (world.get_resource().copied(), world.get_entity_mut(body)) {
            engine.set_velocity(&mut body, velocity);
        }
    }
}

/// Makes a fragment a rigid body of the engine, from its mesh and its material. Returns its mass properties as a body
/// at rest, or `None` if the engine or one of its components is missing.
pub(crate) fn build_rigid_body(world: &mut World, fragment: Entity) -> Option<CoupledBody> {
    let EngineAdapter(engine) = *world.get_resource::<EngineAdapter>()?;
    let mut entity = world.get_entity_mut(fragment).ok()?;
    let (solid, fragment_material) = (entity.get::<FractureMesh>()?, *entity.get::<FragmentMaterial>()?);
    let moments = solid.mass_properties();
    let (mass, inertia) =
        (moments.volume as f32 * fragment_material.density, moments.inertia.as_mat3() * fragment_material.density);
    let [(a, x), (b, y), (c, _)] = principal_axes(inertia.into());
    let axes = Quat::from_mat3a(&Mat3A::from_cols(x, y, x.cross(y))).normalize();
    let FragmentMaterial { friction, layers, hull_tolerance, is_static: is_fixed, .. } = fragment_material;
    let (hulls, dynamic_mass) = (solid.convex_decomposition(hull_tolerance), (!is_fixed).then_some(mass));
    let prop = entity.get::<FragmentOf>()?.0;
    entity.insert(SurfaceOf(prop));
    engine.insert_body(
        &mut entity,
        FragmentBodyDef { hulls, mass: dynamic_mass, inertia: (Vec3::new(a, b, c).abs(), axes), friction, layers },
    );
    let dynamic_body = CoupledBody { inverse_mass: mass.recip(), inverse_inertia: inertia.inverse(), ..default() };
    Some(if is_fixed { default() } else { dynamic_body })
}

/// Takes a prop and its descendants out of the engine and hides it from the particles, or undoes that.
pub(crate) fn set_broken(world: &mut World, prop: Entity, is_broken: bool) {
    let (adapter, mut pending) = (world.get_resource::<EngineAdapter>().copied(), vec![prop]);
    while let Some(Ok(mut entity)) = pending.pop().map(|entity| world.get_entity_mut(entity)) {
        pending.extend(entity.get::<Children>().into_iter().flatten());
        adapter.into_iter().for_each(|EngineAdapter(engine)| engine.set_enabled(&mut entity, !is_broken));
    }
    let Ok(mut prop) = world.get_entity_mut(prop) else { return };
    if is_broken {
        let was_ignored = prop.contains::<IgnoreParticles>();
        prop.insert((Broken(was_ignored), IgnoreParticles));
    } else if let Some(Broken(false)) = prop.take() {
        prop.remove::<IgnoreParticles>();
    }
}
