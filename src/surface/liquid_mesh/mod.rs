//! Liquids as ordinary meshes, by marching cubes on a scalar field or by a Delaunay interface.
//!
//! Its one system runs once a frame in `PostUpdate`, outside `FindSurfaces`, and needs no renderer. It reads the
//! particles' components, and writes the mesh asset and the `Mesh3d` of each [`LiquidMesh`].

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
use crate::plugin::colliders::UpdateDrawOffsets;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::plugin::domain::{DomainId, DomainMember, Domains, PerDomain};
use crate::plugin::particles::bare::ReadsParticles;
use crate::plugin::particles::{MergedFluid, Particle, ParticlePosition, ParticleVelocity, Phase};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::sim::domain::Domain;
use crate::sim::params::SimParams;

/// Keeps its entity's `Mesh3d` in the shape of a liquid, which is then not splatted. Give the entity any material.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// # #[cfg(feature = "render")]
/// fn setup(
///     mut commands: Commands,
///     mut substances: ResMut<Assets<Substance>>,
///     mut materials: ResMut<Assets<StandardMaterial>>,
/// ) {
///     let water = substances.add(Substance::water());
///     commands.spawn((ParticleBody::new(Sphere::new(0.3)), MadeOf(water.clone())));
///     commands.spawn((LiquidMesh::new(water), MeshMaterial3d(materials.add(Color::srgb(0.2, 0.4, 0.9)))));
/// }
/// ```
///
/// It can also make a single mesh, without being spawned:
///
/// ```no_run
/// # use {bevy::prelude::*, bevy_slush::prelude::*};
/// fn export(world: &mut World) -> Result {
///     Ok(MeshExport::new(LiquidMesh::default().take(world)).save("pool.glb")?)
/// }
/// ```
#[doc(alias = "marching cubes", alias = "isosurface", alias = "surface reconstruction")]
#[derive(Component, Reflect, Debug, Clone, Default, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, SpawnIndex, LiquidMeshState, ReadsParticles)]
#[non_exhaustive]
#[type_path = "bevy_slush::meshing"]
pub struct LiquidMesh {
    /// The mesh covers the liquid of all that is [`MadeOf`] this substance. With `None` it covers all liquid.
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
    /// Says so if the cell size is out of range.
    pub(crate) fn check(self) -> Result<(), String> {
        let Self::Smooth(cell) = self else { return Ok(()) };
        check_range("method", cell, 0.25..=1.0, " spacings")
    }
}

impl LiquidMesh {
    /// A mesh of the liquid of one [`substance`](Self::substance).
    pub fn new(substance: Handle<Substance>) -> Self {
        Self { substance: Some(substance), ..default() }
    }

    /// Sets [`method`](Self::method).
    #[must_use]
    pub fn with_method(self, method: MeshingMethod) -> Self {
        Self { method, ..self }
    }

    /// Makes the mesh once, in the world's frame. It is closed, and has positions and normals. A cell size that is out
    /// of range is clamped.
    pub fn take(&self, world: &mut World) -> Mesh {
        let mut state = bevy::ecs::system::SystemState::<LiquidMesher>::new(world);
        state
            .get(world)
            .map_or_else(|_| empty_mesh(), |liquid| liquid.mesh(self, &mut liquid.points(self, |_, _, _| Vec3::ZERO)))
    }

    /// Whether this mesh draws the liquid of a body.
    pub(crate) fn covers(&self, made_of: &MadeOf) -> bool {
        self.substance.as_ref().is_none_or(|substance| *substance == made_of.0)
    }
}

/// A mesh with no triangles.
fn empty_mesh() -> Mesh {
    TriangleSoup::default().into_mesh(Vec::new())
}

/// The state that a [`LiquidMesh`] keeps from frame to frame.
#[derive(Component, Default)]
struct LiquidMeshState {
    /// The particles and the transform from which its mesh was last made.
    source: Option<(Vec<Points>, GlobalTransform)>,
    /// The mesh asset. This module makes its own, so that no mesh of the game's is overwritten.
    handle: Option<Handle<Mesh>>,
}

/// The positions of one domain's particles to mesh, in its spacings.
#[derive(Default, Clone, PartialEq)]
struct Points {
    liquid: Vec<Vec3>,
    gas: Vec<Vec3>,
}

/// Reads the particles' components, and meshes them.
#[derive(SystemParam)]
struct LiquidMesher<'w, 's> {
    particles: Query<
        'w,
        's,
        (
            &'static Particle,
            &'static ParticlePosition,
            &'static ParticleVelocity,
            &'static Phase,
            Has<MergedFluid>,
            Option<&'static DomainMember>,
        ),
    >,
    bodies: Query<'w, 's, &'static MadeOf>,
    list: Res<'w, Domains>,
    domains: Res<'w, PerDomain<Domain>>,
}

impl LiquidMesher<'_, '_> {
    /// Collects the liquid that a mesh covers, and all gas, for each domain in turn. Each point is moved by the
    /// `offset` for its domain, position and velocity, and a merged particle becomes eight points.
    fn points(&self, settings: &LiquidMesh, offset: impl Fn(DomainId, Vec3, Vec3) -> Vec3) -> Vec<Points> {
        let (mut all, mut last) = (vec![Points::default(); self.list.len()], (Entity::PLACEHOLDER, false, None));
        for (particle, position, velocity, phase, is_merged, member) in &self.particles {
            if particle.body != last.0 {
                let index = self.list.iter().position(|domain| Some(domain.id) == DomainMember::id_of(member));
                last = (
                    particle.body,
                    self.bodies.get(particle.body).is_ok_and(|made_of| settings.covers(made_of)),
                    index,
                );
            }
            let Some((id, points)) = last.2.map(|index| (self.list[index].id, &mut all[index])) else { continue };
            let point = Some((position.0 + offset(id, position.0, velocity.0)) / self.domains[id].params.spacing)
                .filter(|it| it.length() < 1e7);
            let Some(point) = point else { continue };
            match phase {
                Phase::Gas => points.gas.push(point),
                Phase::Liquid if last.1 && is_merged => {
                    points.liquid.extend((0..8).map(|at| point + marching_cubes::corner_offset(at).as_vec3() - 0.5))
                }
                Phase::Liquid if last.1 => points.liquid.push(point),
                _ => {}
            }
        }
        all
    }

    /// Meshes the points, in the world's frame and in m. It reorders them.
    fn mesh(&self, settings: &LiquidMesh, all: &mut [Points]) -> Mesh {
        let parts =
            self.list.iter().zip(all).filter(|(_, points)| !points.liquid.is_empty()).map(|(domain, points)| {
                let params = &self.domains[domain.id].params;
                params.on_solver_threads(|| points.mesh(settings.method, params))
            });
        let merge = |mut whole: Mesh, part: Mesh| {
            // This cannot fail, since the parts have the same attributes.
            _ = whole.merge(&part);
            whole
        };
        parts.reduce(merge).unwrap_or_else(empty_mesh)
    }
}

impl Points {
    fn mesh(&mut self, method: MeshingMethod, params: &SimParams) -> Mesh {
        let mut soup = match method {
            MeshingMethod::Smooth(cell) => scalar_field::extract(
                &mut self.liquid,
                if cell > 0.25 { cell.min(1.0) } else { 0.25 },
                params.simd_level,
            ),
            MeshingMethod::Delaunay => interface::extract(&mut self.liquid, &self.gas),
        };
        let normals = soup.smooth_normals(if method == MeshingMethod::Delaunay { 6 } else { 1 });
        soup.vertices.iter_mut().for_each(|vertex| *vertex *= params.spacing);
        soup.into_mesh(normals)
    }
}

pub(crate) fn plugin(app: &mut App) {
    let any = |all: Query<(), With<LiquidMesh>>| !all.is_empty();
    app.add_systems(
        PostUpdate,
        update_liquid_meshes
            .run_if(any)
            .after(UpdateDrawOffsets)
            .before(TransformSystems::Propagate)
            .before(bevy::asset::AssetEventSystems),
    );
}

/// Rebuilds each liquid mesh whose settings, particles or transform have changed.
fn update_liquid_meshes(
    mut commands: Commands,
    mut all: Query<(Entity, Ref<LiquidMesh>, &mut LiquidMeshState)>,
    (mut meshes, mut problems): (ResMut<Assets<Mesh>>, ResMut<Problems>),
    (liquid, transforms, offsets): (LiquidMesher, TransformHelper, Res<PerDomain<DrawnVessels>>),
) {
    for (entity, settings, mut meshed) in &mut all {
        match settings.method.check() {
            Ok(()) => problems.clear(entity, "mesh"),
            Err(cause) => problems.warning(entity, "mesh", ProblemKind::InvalidInput, || {
                format!("the cells of its liquid mesh: {cause}")
            }),
        }
        let source = (
            liquid.points(&settings, |domain, at, velocity| offsets[domain].offset(at, velocity)),
            transforms.compute_global_transform(entity).unwrap_or_default(),
        );
        if !settings.is_changed() && meshed.source.as_ref() == Some(&source) {
            continue;
        }
        let mut mesh = liquid.mesh(&settings, &mut source.0.clone());
        let to_local = Transform::from_matrix(source.1.to_matrix().inverse());
        if to_local != Transform::IDENTITY && to_local.is_finite() && to_local.scale.abs().min_element() > 0.0 {
            mesh.transform_by(to_local);
        }
        meshed.source = Some(source);
        let mut entity = commands.entity(entity);
        // The renderer cannot take a mesh without vertices.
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
