//! Refines a mesh by longest-edge bisection, so that a mesh skin has enough vertices to bend.

use bevy::mesh::{Indices, VertexAttributeValues};
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use crate::geometry::mesh::triangle_soup::TriangleSoup;

/// The number of triangles at which subdivision stops.
const MAX_TRIANGLES: usize = 500_000;

/// Returns the mesh as a triangle list with no edge longer than `max_edge`, and with only the attributes that can be
/// interpolated.
///
/// The two faces at an edge split it at the same points, so no gap opens.
pub(crate) fn subdivide(
    mesh: &Mesh,
    TriangleSoup { mut vertices, triangles: mut pending }: TriangleSoup,
    max_edge: f32,
) -> Mesh {
    let (mut done, mut parents, mut midpoints) = (Vec::new(), Vec::new(), HashMap::new());
    while let Some([a, b, c]) = pending.pop() {
        let length = |&[a, b, _]: &[u32; 3]| vertices[a as usize].distance(vertices[b as usize]);
        let [a, b, c] = [[b, c, a], [c, a, b]]
            .into_iter()
            .fold([a, b, c], |best, it| if length(&it) > length(&best) { it } else { best });
        if length(&[a, b, c]) <= max_edge || done.len() + pending.len() > MAX_TRIANGLES {
            done.push([a, b, c]);
            continue;
        }
        let midpoint = *midpoints.entry((a.min(b), a.max(b))).or_insert_with(|| {
            vertices.push(vertices[a as usize].midpoint(vertices[b as usize]));
            parents.push([a as usize, b as usize]);
            vertices.len() as u32 - 1
        });
        pending.extend([[a, midpoint, c], [midpoint, b, c]]);
    }
    let mut fine = Mesh::new(default(), default()).with_inserted_indices(Indices::U32(done.into_flattened()));
    let count = vertices.len() - parents.len();
    for (attribute, values) in mesh.attributes().filter(|(_, values)| values.len() == count) {
        match values {
            VertexAttributeValues::Float32x2(values) => {
                fine.insert_attribute(*attribute, interpolate_attribute(values, &parents))
            }
            VertexAttributeValues::Float32x3(values) => {
                fine.insert_attribute(*attribute, interpolate_attribute(values, &parents))
            }
            VertexAttributeValues::Float32x4(values) if attribute.id != Mesh::ATTRIBUTE_JOINT_WEIGHT.id => {
                fine.insert_attribute(*attribute, interpolate_attribute(values, &parents));
            }
            _ => {}
        }
    }
    fine
}

/// Extends an attribute with the value at each new vertex, which is the mean of those at its two parents.
fn interpolate_attribute<const N: usize>(values: &[[f32; N]], parents: &[[usize; 2]]) -> Vec<[f32; N]> {
    let mut values = values.to_vec();
    for &[a, b] in parents {
        values.push(std::array::from_fn(|at| values[a][at].midpoint(values[b][at])));
    }
    values
}
