//! A triangle mesh that is skinned to a solid's particles on the CPU, for a body that is drawn with a material.
//!
//! Its shape skin poses it once a frame in `FindSurfaces`, which rewrites the mesh asset.

use bevy::mesh::{Indices, MeshVertexAttribute, VertexAttributeValues};
use bevy::prelude::*;

use super::skin::Skin;
use super::skinning::{Binding, Rig};
use crate::math::mat3::cofactors;

/// The distance by which two pieces must move apart for the triangles between them to be dropped, in spacings.
const PARTING_DISTANCE: f32 = 3.0;

/// A mesh whose vertices are bound to a rig.
pub(crate) struct MeshSkin {
    /// The entity that draws the mesh. It has no parent, since the vertices are in the world's frame.
    pub entity: Entity,
    /// The posed mesh.
    pub handle: Handle<Mesh>,
    /// The mesh in the rig's frame.
    rest: Mesh,
    /// The binding of each vertex.
    bindings: Vec<Binding>,
    /// The triangles that are still drawn.
    triangles: Vec<[u32; 3]>,
    /// The pairs of joints that edges join although they are in different pieces, as where a limb was too thin to be
    /// filled. It is `None` until the pieces are known.
    bridges: Option<Vec<[usize; 2]>>,
}

impl MeshSkin {
    /// `rest` is an indexed list of triangles in the rig's frame, and `bindings` has one entry for each vertex.
    pub fn new(entity: Entity, handle: Handle<Mesh>, rest: Mesh, bindings: Vec<Binding>) -> Self {
        let indices: Vec<_> = rest.indices().into_iter().flat_map(Indices::iter).map(|index| index as u32).collect();
        Self { entity, handle, rest, bindings, triangles: indices.as_chunks().0.to_vec(), bridges: None }
    }

    /// Whether pieces that the mesh joins may have moved apart.
    pub fn has_parted(&self, rig: &Rig) -> bool {
        self.bridges.as_ref().is_none_or(|bridges| bridges.iter().any(|&joints| have_parted(rig, joints)))
    }

    /// Drops the triangles whose particles are gone or have come apart, and binds the vertices beside them afresh.
    pub fn remove_torn_triangles(&mut self, skin: &mut Skin, mesh: &mut Mesh) {
        let points = float3_attribute(&self.rest, Mesh::ATTRIBUTE_POSITION);
        self.bindings.iter_mut().zip(points).for_each(|(binding, &point)| _ = skin.rig.rebind(binding, point.into()));
        let (rig, mut bridges) = (&skin.rig, Vec::new());
        let mut is_edge_intact = |from: u32, to: u32| {
            let [from, to] = [from, to].map(|vertex| rig.host(&self.bindings[vertex as usize]));
            let is_beside = |joint: usize| joint == to || rig.links(joint).any(|other| other == to);
            let is_bridge = skin.piece_of(from) != skin.piece_of(to);
            let is_intact = !rig.joints[from].is_lost
                && (!rig.joints[from].has_lost_link || is_beside(from) || rig.links(from).any(is_beside))
                && !(is_bridge && have_parted(rig, [from, to]));
            bridges.extend((is_intact && is_bridge).then_some([from, to]));
            is_intact
        };
        self.triangles.retain(|&[a, b, c]| is_edge_intact(a, b) && is_edge_intact(b, c) && is_edge_intact(c, a));
        bridges.sort_unstable();
        bridges.dedup();
        self.bridges = Some(bridges);
        self.write_triangles(mesh);
    }

    /// Gives a mesh the triangles that are still drawn.
    pub fn write_triangles(&self, mesh: &mut Mesh) {
        // Bevy cannot draw a mesh with no indices.
        mesh.insert_indices(Indices::U32(self.triangles.iter().flatten().copied().chain([0; 3]).collect()));
    }

    /// Writes the skinned positions, normals and tangents. `lag` gives the displacement by which a joint is drawn
    /// behind its position, in m.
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

/// Whether two joints are much further apart than at rest.
fn have_parted(rig: &Rig, joints: [usize; 2]) -> bool {
    let [a, b] = joints.map(|joint| &rig.joints[joint]);
    a.position.distance(b.position) > a.rest.distance(b.rest) + PARTING_DISTANCE * rig.spacing
}

/// The values of an attribute of three floats, or nothing if the mesh has no such attribute.
pub(crate) fn float3_attribute(mesh: &Mesh, attribute: MeshVertexAttribute) -> &[[f32; 3]] {
    mesh.attribute(attribute).and_then(VertexAttributeValues::as_float3).unwrap_or_default()
}
