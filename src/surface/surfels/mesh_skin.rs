//! An ordinary mesh that follows a solid's particles.

use bevy::mesh::{Indices, MeshVertexAttribute, VertexAttributeValues};
use bevy::prelude::*;

use super::skinning::{Binding, Rig};
use crate::math::mat3::cofactors;

pub(crate) struct MeshSkin {
    /// It has no parent, since its vertices are in the world.
    pub entity: Entity,
    pub handle: Handle<Mesh>,
    rest: Mesh,
    bindings: Vec<Binding>,
    triangles: Vec<[u32; 3]>,
}

impl MeshSkin {
    /// `rest` is an indexed list of triangles in the rig's frame, and `bindings` has one entry for each vertex.
    pub fn new(entity: Entity, handle: Handle<Mesh>, rest: Mesh, bindings: Vec<Binding>) -> Self {
        let indices: Vec<_> = rest.indices().into_iter().flat_map(Indices::iter).map(|index| index as u32).collect();
        Self { entity, handle, rest, bindings, triangles: indices.as_chunks().0.to_vec() }
    }

    /// Drops the triangles whose particles are gone or have come apart.
    pub fn mend(&mut self, rig: &mut Rig, mesh: &mut Mesh) {
        let points = vectors(&self.rest, Mesh::ATTRIBUTE_POSITION);
        self.bindings.iter_mut().zip(points).for_each(|(binding, &point)| _ = rig.rebind(binding, point.into()));
        let holds = |from: u32, to: u32| {
            let [from, to] = [from, to].map(|vertex| rig.host(&self.bindings[vertex as usize]));
            let is_beside = |joint: usize| joint == to || rig.links(joint).any(|other| other == to);
            !rig.joints[from].is_lost
                && (!rig.joints[from].is_bare || is_beside(from) || rig.links(from).any(is_beside))
        };
        self.triangles.retain(|&[a, b, c]| holds(a, b) && holds(b, c) && holds(c, a));
        // Bevy cannot draw a mesh with no indices.
        mesh.insert_indices(Indices::U32(self.triangles.iter().flatten().copied().chain([0; 3]).collect()));
    }

    /// `lag` gives the way by which a joint is drawn behind where it is.
    pub fn pose(&self, rig: &Rig, mesh: &mut Mesh, lag: impl Fn(usize) -> Vec3) {
        use VertexAttributeValues::{Float32x3, Float32x4};
        for (attribute, values) in mesh.attributes_mut() {
            match (values, self.rest.attribute(attribute.id)) {
                (Float32x3(posed), Some(Float32x3(rest))) if attribute.id == Mesh::ATTRIBUTE_POSITION.id => {
                    for ((posed, &rest), binding) in posed.iter_mut().zip(rest).zip(&self.bindings) {
                        *posed = (rig.blend(binding).transform_point3(rest.into()) - lag(rig.host(binding))).into();
                    }
                }
                (Float32x3(posed), Some(Float32x3(rest))) if attribute.id == Mesh::ATTRIBUTE_NORMAL.id => {
                    for ((posed, &rest), binding) in posed.iter_mut().zip(rest).zip(&self.bindings) {
                        *posed =
                            (cofactors(rig.blend(binding).matrix3) * Vec3::from(rest)).normalize_or(Vec3::Y).into();
                    }
                }
                (Float32x4(posed), Some(Float32x4(rest))) if attribute.id == Mesh::ATTRIBUTE_TANGENT.id => {
                    for ((posed, &[x, y, z, side]), binding) in posed.iter_mut().zip(rest).zip(&self.bindings) {
                        *posed =
                            (rig.blend(binding).matrix3 * Vec3::new(x, y, z)).normalize_or(Vec3::X).extend(side).into();
                    }
                }
                _ => {}
            }
        }
    }
}

pub(crate) fn vectors(mesh: &Mesh, attribute: MeshVertexAttribute) -> &[[f32; 3]] {
    mesh.attribute(attribute).and_then(VertexAttributeValues::as_float3).unwrap_or_default()
}
