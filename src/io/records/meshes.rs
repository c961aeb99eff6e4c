//! The serialized forms of meshes and point clouds, which snapshots write and read.
//!
//! The names of the records and the keys to the left of `=>` are part of the file format, and must not change.

use bevy::prelude::*;

use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::io::record::records;
use crate::surface::point_cloud::Lists;

records! {
    struct Model for ColoredMesh {
        soup: TriangleSoup => soup,
        colors: Vec<[f32; 4]> => colors,
        uvs: Vec<[f32; 2]> => uvs,
        #[serde(with = "serde_bytes")]
        texture: Option<Vec<u8>> => texture,
    }

    struct Soup for TriangleSoup {
        vertices: Vec<Vec3> => vertices,
        triangles: Vec<[u32; 3]> => triangles,
    }

    struct Lists for Lists {
        points: Vec<Vec3> => points,
        normals: Vec<Vec3> => normals,
        colors: Vec<Vec4> => colors,
    }
}
