//! Shapes covered with the particles of a thin shell.

use bevy::prelude::*;

use super::body::{ParticleBody, keep_free};
use super::spawner::ParticleSpawner;
use crate::config::substance::check_range;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::sampling::surface::{Node, shell_nodes};
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::particles::{ParticleBundle, ParticleVelocity};
use crate::sim::params::SimParams;
use crate::sim::solid::shell::node::ShellNode;

/// In spacings. What is thicker should be filled.
const THICKNESSES: (f32, f32) = (1e-3, 1.0);

/// The body's pose, and the nodes in its frame.
pub(super) fn find_nodes(
    entity: Entity,
    body: &ParticleBody,
    birth: ParticleBundle,
    thickness: f32,
    shapes: &ShapeResolver,
    params: &SimParams,
) -> Result<(Isometry3d, Vec<Node>), ShapeStatus> {
    let spacing = params.spacing;
    body.check()?;
    check_range("shell", thickness, THICKNESSES.0 * spacing..=THICKNESSES.1 * spacing, " m at this spacing")?;
    if !birth.is_solid() {
        return Err(ShapeStatus::Fault("a shell must be solid, and its substance is above its melting point".into()));
    }
    let ((pose, stretch), mut soup) = (shapes.frame(entity)?, body.shape.soup(shapes.mesh(&body.shape)?)?);
    soup.vertices.iter_mut().for_each(|vertex| *vertex = stretch * *vertex);
    Ok((pose, params.on_solver_threads(|| shell_nodes(&TriMesh::new(soup)?, spacing))?))
}

pub(super) fn lay(
    (entity, body): (Entity, &ParticleBody),
    (birth, thickness): (ParticleBundle, f32),
    (pose, mut nodes): (Isometry3d, Vec<Node>),
    vacancy: &mut ParticleSpawner,
) {
    let spacing = vacancy.domain.params.spacing;
    let mut places: Vec<Vec3> = nodes.iter().map(|node| pose * node.place).collect();
    keep_free(entity, &mut places, vacancy);
    let mut free = places.iter().peekable();
    nodes.retain(|node| free.next_if_eq(&&(pose * node.place)).is_some());
    vacancy.spawn_each(entity, &places, |index| {
        let (normal, area) = (pose.rotation * nodes[index].normal, nodes[index].area);
        let birth = birth.thinned(area * thickness / spacing.powi(3));
        (ParticleVelocity(body.velocity_at(places[index], pose)), birth, ShellNode { normal, area, thickness })
    });
}
