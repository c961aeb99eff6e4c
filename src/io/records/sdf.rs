//! The serialized form of a distance field, in version 1 of `*.field` files and of snapshots.
//!
//! The names of the records and the keys to the left of `=>` are part of the file formats, and must not change.

use bevy::prelude::*;

use crate::geometry::sdf::{Cells, OctreeNode};
use crate::io::record::records;

records! {
    struct Cells for Cells {
        shape: [Vec3; 2] => shape_bounds,
        corner: Vec3 => origin,
        size: Vec3 => root_size,
        counts: UVec3 => root_counts,
        nodes: Vec<OctreeNode> => nodes,
        coefficients: Vec<f32> => coefficients,
    }

    struct Node(u32 => 0, u8 => 1) for OctreeNode;
}
