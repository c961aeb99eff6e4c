//! Samples a shape's surface with the nodes of a thin shell, and spawns them as particles.
//!
//! `fill_bodies` calls it in `PrepareSystems::Sources` for each body that has a `shell` thickness.

use bevy::prelude::*;

use super::body::{ParticleBody, retain_free_positions};
use super::spawner::ParticleSpawner;
use crate::config::substance::check_range;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::sampling::surface::{SurfaceNode, shell_nodes};
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::particles::{ParticleBundle, ParticleVelocity};
use crate::sim::params::SimParams;
use crate::sim::solid::shell::node::ShellNode;

/// The least and the greatest thickness of a shell, in spacings. Anything thicker should be filled as a volume.
const THICKNESS_RANGE: (f32, f32) = (1e-3, 1.0);

/// Checks that the body can be a shell, and returns its pose and the shell's nodes in its own frame.
pub(super) fn find_nodes(
    entity: Entity,
    body: &ParticleBody,
    bundle: ParticleBundle,
    thickness: f32,
    shapes: &ShapeResolver,
    params: &SimParams,
) -> Result<(Isometry3d, Vec<SurfaceNode>), ShapeStatus> {
    let spacing = params.spacing;
    body.check()?;
    check_range("shell", thickness, THICKNESS_RANGE.0 * spacing..=THICKNESS_RANGE.1 * spacing, " m at this spacing")?;
    if !bundle.is_solid() {
        return Err(ShapeStatus::Fault("a shell must be solid, and its substance is above its melting point".into()));
    }
    let (pose, stretch) = shapes.pose_and_stretch(entity)?;
    let soup = stretched_surface(body, stretch, shapes)?;
    Ok((pose, params.on_solver_threads(|| shell_nodes(&TriMesh::new(soup)?, spacing))?))
}

/// The triangles of a body's shape in its own frame, under the `stretch` of its transform.
pub(crate) fn stretched_surface(
    body: &ParticleBody,
    stretch: Mat3,
    shapes: &ShapeResolver,
) -> Result<TriangleSoup, ShapeStatus> {
    let mut soup = body.shape.to_soup(shapes.mesh(&body.shape)?)?;
    soup.vertices.iter_mut().for_each(|vertex| *vertex = stretch * *vertex);
    Ok(soup)
}

/// Spawns a particle for each node whose position is free. Its mass is that of the node's area times the thickness.
pub(super) fn spawn_nodes(
    (entity, body): (Entity, &ParticleBody),
    (bundle, thickness): (ParticleBundle, f32),
    (pose, mut nodes): (Isometry3d, Vec<SurfaceNode>),
    spawner: &mut ParticleSpawner,
) {
    let spacing = spawner.domain.params.spacing;
    let mut positions: Vec<Vec3> = nodes.iter().map(|node| pose * node.position).collect();
    retain_free_positions(entity, &mut positions, spawner);
    let mut free = positions.iter().peekable();
    nodes.retain(|node| free.next_if_eq(&&(pose * node.position)).is_some());
    spawner.spawn_each(entity, &positions, |index| {
        let (normal, area) = (pose.rotation * nodes[index].normal, nodes[index].area);
        let bundle = bundle.with_mass_fraction(area * thickness / spacing.powi(3));
        (ParticleVelocity(body.velocity_at(positions[index], pose)), bundle, ShellNode { normal, area, thickness })
    });
}
