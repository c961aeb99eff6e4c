//! The stored forms of the types that more than one file format holds.

mod meshes;
mod sdf;
