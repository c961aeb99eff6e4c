//! Cuts a mesh's long edges, so that it can bend.

use bevy::mesh::{Indices, VertexAttributeValues};
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use crate::geometry::mesh::triangle_soup::TriangleSoup;

const MAX_TRIANGLES: usize = 500_000;

/// The mesh as a list of triangles with no edge above `longest`, and with only those attributes that blend.
///
/// The two faces at an edge cut it at the same places, so no seam opens.
pub(super) fn subdivide(
    mesh: &Mesh,
    TriangleSoup { mut vertices, triangles: mut open }: TriangleSoup,
    longest: f32,
) -> Mesh {
    let (mut done, mut parents, mut middles) = (Vec::new(), Vec::new(), HashMap::new());
    while let Some([a, b, c]) = open.pop() {
        let length = |&[a, b, _]: &[u32; 3]| vertices[a as usize].distance(vertices[b as usize]);
        let [a, b, c] = [[b, c, a], [c, a, b]]
            .into_iter()
            .fold([a, b, c], |best, it| if length(&it) > length(&best) { it } else { best });
        if length(&[a, b, c]) <= longest || done.len() + open.len() > MAX_TRIANGLES {
            done.push([a, b, c]);
            continue;
        }
        let middle = *middles.entry((a.min(b), a.max(b))).or_insert_with(|| {
            vertices.push(vertices[a as usize].midpoint(vertices[b as usize]));
            parents.push([a as usize, b as usize]);
            vertices.len() as u32 - 1
        });
        open.extend([[a, middle, c], [middle, b, c]]);
    }
    let mut fine = Mesh::new(default(), default()).with_inserted_indices(Indices::U32(done.into_flattened()));
    let count = vertices.len() - parents.len();
    for (attribute, values) in mesh.attributes().filter(|(_, values)| values.len() == count) {
        match values {
            VertexAttributeValues::Float32x2(values) => fine.insert_attribute(*attribute, blend(values, &parents)),
            VertexAttributeValues::Float32x3(values) => fine.insert_attribute(*attribute, blend(values, &parents)),
            VertexAttributeValues::Float32x4(values) if attribute.id != Mesh::ATTRIBUTE_JOINT_WEIGHT.id => {
                fine.insert_attribute(*attribute, blend(values, &parents));
            }
            _ => {}
        }
    }
    fine
}

fn blend<const N: usize>(values: &[[f32; N]], parents: &[[usize; 2]]) -> Vec<[f32; N]> {
    let mut values = values.to_vec();
    for &[a, b] in parents {
        values.push(std::array::from_fn(|at| values[a][at].midpoint(values[b][at])));
    }
    values
}
