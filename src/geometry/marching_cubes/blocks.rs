//! Marches through a sparse grid, in blocks of 8³ nodes side by side. Where there is no block, all is outside.

use bevy::math::{IVec3, Vec3};
use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use super::{corner, triangles};
use crate::geometry::mesh::triangle_soup::TriangleSoup;

pub(crate) const SIDE: i32 = 8;

/// Negative inside. They go along x, then y, then z.
pub(crate) type Values = [f32; 512];

/// The vertices on the edges that start in one block, and the cubes there that the surface passes.
#[derive(Default)]
struct Crossings {
    /// Each edge's number, in rising order.
    edges: Vec<u16>,
    vertices: Vec<Vec3>,
    /// Each with its corners that are inside.
    cubes: Vec<(IVec3, u8)>,
}

/// The block among a cube's eight that a node lies in, and its number there.
#[inline]
fn locate(node: IVec3) -> (usize, usize) {
    ((node >> 3i32).dot(IVec3::new(1, 2, 4)) as usize, (node & 7).dot(IVec3::new(1, 8, 64)) as usize)
}

/// In units of a cell. The first node of the block with a key lies at [`SIDE`] times that.
pub(crate) fn march(keys: &[IVec3], fill: impl Fn(IVec3) -> Values + Sync) -> TriangleSoup {
    let places: HashMap<_, _> = keys.iter().copied().zip(0usize..).collect();
    let around = |key: IVec3| std::array::from_fn::<_, 8, _>(|at| places.get(&(key + corner(at as u8))).copied());
    let values: Vec<_> = keys.par_iter().map(|&key| fill(key)).collect();
    let cross =
        |&key: &IVec3| crossings(key, around(key).map(|block| block.map_or(&[1.0; 512], |block| &values[block])));
    let blocks: Vec<_> = keys.par_iter().map(cross).collect();
    let firsts: Vec<_> =
        blocks.iter().scan(0, |sum, block| Some(std::mem::replace(sum, *sum + block.edges.len()))).collect();
    let faces = keys.par_iter().zip(&blocks).flat_map_iter(|(&key, block)| {
        let (around, blocks, firsts) = (around(key), &blocks, &firsts);
        let vertex = move |cube: IVec3, (start, axis): (u8, u8)| {
            let (block, node) = locate(cube + corner(start));
            let block = around[block]?;
            Some((firsts[block] + blocks[block].edges.binary_search(&(3 * node as u16 + u16::from(axis))).ok()?) as u32)
        };
        block.cubes.iter().flat_map(move |&(cube, inside)| {
            triangles(inside)
                .iter()
                .filter_map(move |&[a, b, c]| Some([vertex(cube, a)?, vertex(cube, b)?, vertex(cube, c)?]))
        })
    });
    TriangleSoup {
        triangles: faces.collect(),
        vertices: blocks.iter().flat_map(|block| &block.vertices).copied().collect(),
    }
}

fn crossings(key: IVec3, around: [&Values; 8]) -> Crossings {
    let value = |node: IVec3| {
        let (block, node) = locate(node);
        around[block][node]
    };
    // A bit for each node of a row along x that is inside.
    let signs = |y: usize, z: usize| {
        let (block, first) = locate(IVec3::new(0, y as i32, z as i32));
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
                found.edges.push((3 * locate(cube).1 + axis) as u16);
                found
                    .vertices
                    .push((key * SIDE + cube).as_vec3() + Vec3::AXES[axis] * (near / (near - far)).clamp(0.02, 0.98));
            }
        }
    }
    found
}
