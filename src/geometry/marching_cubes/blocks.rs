//! Marching cubes on a sparse grid, in blocks of 8³ nodes that are processed in parallel. Space with no block counts as
//! outside. Adjacent cubes share their vertices, also across blocks.

use bevy::math::{IVec3, Vec3};
use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use super::{case_triangles, corner_offset};
use crate::geometry::mesh::triangle_soup::TriangleSoup;

/// The number of grid nodes along each side of a block.
pub(crate) const BLOCK_SIDE: i32 = 8;

/// The field's value at each node of a block, negative inside. In the index, x varies fastest, then y, then z.
pub(crate) type BlockValues = [f32; 512];

/// The vertices on the edges that start in one block, and the block's cubes that the surface passes through.
#[derive(Default)]
struct Crossings {
    /// The number of each crossed edge, in ascending order: three times its first node's index, plus its axis.
    edges: Vec<u16>,
    /// The vertex on each crossed edge, in units of a cell.
    vertices: Vec<Vec3>,
    /// Each crossed cube's coordinates in the block, and the mask of its inside corners.
    cubes: Vec<(IVec3, u8)>,
}

/// For a node given relative to a block: which of the 2³ blocks from that one upwards holds it, and its index there.
#[inline]
fn locate_node(node: IVec3) -> (usize, usize) {
    ((node >> 3i32).dot(IVec3::new(1, 2, 4)) as usize, (node & 7).dot(IVec3::new(1, 8, 64)) as usize)
}

/// Meshes the zero isosurface in the blocks with these `keys`, whose values `fill` computes.
///
/// Positions are in units of a cell, and a block's first node lies at [`BLOCK_SIDE`] times its key.
pub(crate) fn mesh_isosurface(keys: &[IVec3], fill: impl Fn(IVec3) -> BlockValues + Sync) -> TriangleSoup {
    let block_indices: HashMap<_, _> = keys.iter().copied().zip(0usize..).collect();
    let around = |key: IVec3| {
        std::array::from_fn::<_, 8, _>(|number| block_indices.get(&(key + corner_offset(number as u8))).copied())
    };
    let values: Vec<_> = keys.par_iter().map(|&key| fill(key)).collect();
    let cross =
        |&key: &IVec3| find_crossings(key, around(key).map(|block| block.map_or(&[1.0; 512], |block| &values[block])));
    let blocks: Vec<_> = keys.par_iter().map(cross).collect();
    let first_vertices: Vec<_> =
        blocks.iter().scan(0, |sum, block| Some(std::mem::replace(sum, *sum + block.edges.len()))).collect();
    let faces = keys.par_iter().zip(&blocks).flat_map_iter(|(&key, block)| {
        let (around, blocks, first_vertices) = (around(key), &blocks, &first_vertices);
        let vertex = move |cube: IVec3, (start, axis): (u8, u8)| {
            let (block, node) = locate_node(cube + corner_offset(start));
            let block = around[block]?;
            Some(
                (first_vertices[block]
                    + blocks[block].edges.binary_search(&(3 * node as u16 + u16::from(axis))).ok()?)
                    as u32,
            )
        };
        block.cubes.iter().flat_map(move |&(cube, inside)| {
            case_triangles(inside)
                .iter()
                .filter_map(move |&[a, b, c]| Some([vertex(cube, a)?, vertex(cube, b)?, vertex(cube, c)?]))
        })
    });
    TriangleSoup {
        triangles: faces.collect(),
        vertices: blocks.iter().flat_map(|block| &block.vertices).copied().collect(),
    }
}

/// Finds where the surface crosses one block. `around` holds the values of the 2³ blocks from that one upwards.
fn find_crossings(key: IVec3, around: [&BlockValues; 8]) -> Crossings {
    let value = |node: IVec3| {
        let (block, node) = locate_node(node);
        around[block][node]
    };
    // This gives a bit for each node of a row along x, which is set if the node is inside.
    let signs = |y: usize, z: usize| {
        let (block, first) = locate_node(IVec3::new(0, y as i32, z as i32));
        let row = around[block][first..first + 8].iter().chain([&around[block + 1][first]]);
        row.enumerate().fold(0, |bits, (x, &value)| bits | u16::from(value < 0.0) << x)
    };
    let rows: [[u16; 9]; 9] = std::array::from_fn(|z| std::array::from_fn(|y| signs(y, z)));
    let mut found = Crossings::default();
    for (y, z) in (0..64).map(|row| (row % 8, row / 8)) {
        let edges = [rows[z][y], rows[z][y + 1], rows[z + 1][y], rows[z + 1][y + 1]];
        for x in (0..8).take_while(|_| edges != [0; 4] && edges != [0x1ff; 4]) {
            let inside =
                edges.iter().enumerate().fold(0, |bits, (rank, row)| bits | ((row >> x & 3) as u8) << (2 * rank));
            let cube = IVec3::new(x, y as i32, z as i32);
            found.cubes.extend((inside != 0 && inside != 255).then_some((cube, inside)));
            for axis in (0..3).filter(|&axis| (inside ^ inside >> (1 << axis)) & 1 == 1) {
                let (near, far) = (value(cube), value(cube + IVec3::AXES[axis]));
                found.edges.push((3 * locate_node(cube).1 + axis) as u16);
                found.vertices.push(
                    (key * BLOCK_SIDE + cube).as_vec3() + Vec3::AXES[axis] * (near / (near - far)).clamp(0.02, 0.98),
                );
            }
        }
    }
    found
}
