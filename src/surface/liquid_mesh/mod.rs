//! Liquids as ordinary meshes.

mod delaunay;
mod interface;
mod scalar_field;

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, Substance, check_range};
use crate::geometry::marching_cubes;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::plugin::colliders::FindCarriers;
use crate::plugin::colliders::draw_offsets::DrawOffsets;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::{MergedFluid, Particle, ParticlePosition, ParticleVelocity, Phase};
use crate::plugin::schedule::problems::Problems;

/// Keeps its entity's `Mesh3d` in the shape of a liquid, which is then not splatted. Give the entity any material.
///
/// ```no_run
/// # use {bevy::prelude::*, bevy_slush::prelude::*};
/// fn export(world: &mut World) -> Result {
///     Ok(MeshExport::new(LiquidMesh::default().take(world)).save("pool.glb")?)
/// }
/// ```
#[derive(Component, Reflect, Debug, Clone, Default, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, SpawnIndex, Meshed)]
#[non_exhaustive]
#[type_path = "bevy_slush::meshing"]
pub struct LiquidMesh {
    /// The liquid of all that is [`MadeOf`] this. With none, all liquid.
    pub substance: Option<Handle<Substance>>,
    /// How the surface is found.
    pub method: MeshingMethod,
}

/// How a [`LiquidMesh`] is found.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[type_path = "bevy_slush::meshing"]
pub enum MeshingMethod {
    /// Smooth and fast, on a grid with cells of this many spacings, from 0.25 to 1 (Solenthaler et al. 2007).
    Smooth(f32),
    /// Keeps each single drop and bubble, but is rougher and several times as slow (Keiser 2006).
    Delaunay,
}

impl Default for MeshingMethod {
    fn default() -> Self {
        Self::Smooth(0.5)
    }
}

impl MeshingMethod {
    pub(crate) fn check(self) -> Result<(), String> {
        let Self::Smooth(cell) = self else { return Ok(()) };
        check_range("method", cell, 0.25..=1.0, " spacings")
    }
}

impl LiquidMesh {
    /// Of one [`substance`](Self::substance).
    pub fn new(substance: Handle<Substance>) -> Self {
        Self { substance: Some(substance), ..default() }
    }

    /// Sets [`method`](Self::method).
    #[must_use]
    pub fn with_method(self, method: MeshingMethod) -> Self {
        Self { method, ..self }
    }

    /// Makes the mesh once, in the world's frame. It is closed, and has positions and normals. Cells of a size that
    /// is out of range get the nearest that is not.
    pub fn take(&self, world: &mut World) -> Mesh {
        let mut state = bevy::ecs::system::SystemState::<Liquid>::new(world);
        state
            .get(world)
            .map_or_else(|_| default_mesh(), |liquid| liquid.mesh(self, &mut liquid.points(self, |_, _| Vec3::ZERO)))
    }

    pub(crate) fn covers(&self, made_of: &MadeOf) -> bool {
        self.substance.as_ref().is_none_or(|substance| *substance == made_of.0)
    }
}

fn default_mesh() -> Mesh {
    TriangleSoup::default().into_mesh(Vec::new())
}

/// What its mesh was last made from.
#[derive(Component, Default)]
struct Meshed {
    from: Option<(Points, GlobalTransform)>,
    /// It is this room's own, so no mesh of the game's is overwritten.
    handle: Option<Handle<Mesh>>,
}

/// In spacings.
#[derive(Default, Clone, PartialEq)]
struct Points {
    liquid: Vec<Vec3>,
    gas: Vec<Vec3>,
}

#[derive(SystemParam)]
struct Liquid<'w, 's> {
    particles: Query<
        'w,
        's,
        (&'static Particle, &'static ParticlePosition, &'static ParticleVelocity, &'static Phase, Has<MergedFluid>),
    >,
    bodies: Query<'w, 's, &'static MadeOf>,
    domain: Res<'w, DefaultDomain>,
}

impl Liquid<'_, '_> {
    /// Each moved by the `offset` for its position and velocity.
    fn points(&self, wanted: &LiquidMesh, offset: impl Fn(Vec3, Vec3) -> Vec3) -> Points {
        let (mut points, mut last) = (Points::default(), (Entity::PLACEHOLDER, false));
        for (particle, position, velocity, phase, is_merged) in &self.particles {
            if particle.body != last.0 {
                last = (particle.body, self.bodies.get(particle.body).is_ok_and(|made_of| wanted.covers(made_of)));
            }
            let place = Some((position.0 + offset(position.0, velocity.0)) / self.domain.params.spacing)
                .filter(|it| it.length() < 1e7);
            let Some(place) = place else { continue };
            match phase {
                Phase::Gas => points.gas.push(place),
                Phase::Liquid if last.1 && is_merged => {
                    points.liquid.extend((0..8).map(|at| place + marching_cubes::corner(at).as_vec3() - 0.5))
                }
                Phase::Liquid if last.1 => points.liquid.push(place),
                _ => {}
            }
        }
        points
    }

    fn mesh(&self, wanted: &LiquidMesh, points: &mut Points) -> Mesh {
        self.domain.params.on_solver_threads(|| {
            let mut soup = match wanted.method {
                MeshingMethod::Smooth(cell) => scalar_field::extract(
                    &mut points.liquid,
                    if cell > 0.25 { cell.min(1.0) } else { 0.25 },
                    self.domain.params.path,
                ),
                MeshingMethod::Delaunay => interface::extract(&mut points.liquid, &points.gas),
            };
            let normals = soup.smooth_normals(if wanted.method == MeshingMethod::Delaunay { 6 } else { 1 });
            soup.vertices.iter_mut().for_each(|vertex| *vertex *= self.domain.params.spacing);
            soup.into_mesh(normals)
        })
    }
}

pub(crate) fn plugin(app: &mut App) {
    let any = |all: Query<(), With<LiquidMesh>>| !all.is_empty();
    app.add_systems(
        PostUpdate,
        keep_up
            .run_if(any)
            .after(FindCarriers)
            .before(TransformSystems::Propagate)
            .before(bevy::asset::AssetEventSystems),
    );
}

fn keep_up(
    mut commands: Commands,
    mut all: Query<(Entity, Ref<LiquidMesh>, &mut Meshed)>,
    (mut meshes, mut problems): (ResMut<Assets<Mesh>>, ResMut<Problems>),
    (liquid, transforms, offsets): (Liquid, TransformHelper, DrawOffsets),
) {
    for (entity, wanted, mut meshed) in &mut all {
        match wanted.method.check() {
            Ok(()) => problems.clear(entity, "mesh"),
            Err(cause) => problems.warning(entity, "mesh", || format!("the cells of its liquid mesh: {cause}")),
        }
        let from = (
            liquid.points(&wanted, |at, velocity| offsets.of(at, velocity)),
            transforms.compute_global_transform(entity).unwrap_or_default(),
        );
        if !wanted.is_changed() && meshed.from.as_ref() == Some(&from) {
            continue;
        }
        let mut mesh = liquid.mesh(&wanted, &mut from.0.clone());
        let to_local = Transform::from_matrix(from.1.to_matrix().inverse());
        if to_local != Transform::IDENTITY && to_local.is_finite() && to_local.scale.abs().min_element() > 0.0 {
            mesh.transform_by(to_local);
        }
        meshed.from = Some(from);
        let mut entity = commands.entity(entity);
        // The renderer has no place for a mesh without vertices.
        if mesh.count_vertices() == 0 {
            entity.try_remove::<Mesh3d>();
            continue;
        }
        let handle = meshed.handle.get_or_insert_with(|| meshes.reserve_handle());
        _ = meshes.insert(&*handle, mesh);
        entity.try_insert(Mesh3d(handle.clone()));
        #[cfg(feature = "render")]
        entity.try_insert(bevy::camera::visibility::NoFrustumCulling);
    }
}
