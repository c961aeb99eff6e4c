//! Applies a cut to a piece: splits cells, opens faces, and builds a new piece from each connected part.
//!
//! It runs between ticks, in `PublishSystems::SoftBodies`. It only reads the old piece, and copies its mesh on the
//! first change. The new nodes' positions and velocities are interpolated from the old ones, and then corrected so that
//! the cut conserves momentum and adds no kinetic energy.

use std::borrow::Cow;

use bevy::math::{DVec3, Vec3, Vec3A};

use super::body::{SoftBody, cells_by_label};
use super::mesh::PolyhedralMesh;
use super::mesh::moments::Moments;
use super::mesh::splitting::{Plane, SplitMap};
use super::spatial_inertia::SpatialInertia;
use crate::math::spatial_vector::SpatialVector;

/// The number of cells beyond which a soft piece is cut only along their existing faces, so that its mesh stops
/// growing.
const MAX_CELLS: usize = 60_000;

/// The limits on a cut, which bound the cost of the simulation.
#[derive(Clone, Copy)]
pub(crate) struct SplitLimits {
    /// How many pieces the cut may add.
    pub max_new_pieces: usize,
    /// The least volume of a piece, in m³.
    pub min_volume: f32,
}

/// The changes that one blade makes to one piece in a tick.
pub(crate) struct Splitter<'a> {
    /// The piece before the cut.
    pub old: &'a SoftBody,
    /// The mesh with the splits made so far.
    mesh: Cow<'a, PolyhedralMesh>,
    split_map: SplitMap,
    /// The faces to open: each one's index, the cut's rest normal out of its first cell, and its current position
    /// relative to the piece's origin.
    cut_faces: Vec<(usize, Vec3, Vec3A)>,
}

/// A piece that results from a cut, with the maps that carry the old piece's state over to it.
pub(crate) struct SplitPiece {
    pub soft: SoftBody,
    /// For each cell, its index in the whole mesh after the splits.
    pub cells: Vec<u32>,
    /// For each cell, the cell of the old piece that it came from.
    pub parents: Vec<u32>,
    /// For each surface point, the old piece's point at the same vertex, if it had one.
    pub parent_points: Vec<Option<u32>>,
}

impl<'a> Splitter<'a> {
    pub fn new(old: &'a SoftBody) -> Self {
        Self { old, mesh: Cow::Borrowed(&old.mesh), split_map: SplitMap::new(old.mesh.len()), cut_faces: Vec::new() }
    }

    /// Splits the `chosen` cells by a plane in the rest shape. For them and their new halves, it records in `sides`
    /// whether they lie in front of the plane.
    pub fn split(&mut self, chosen: &[u32], plane: Plane, sides: &mut Vec<Option<bool>>) {
        let side = |&cell: &u32| (cell, plane.signed_distance(self.old.bases[cell as usize].moments.centroid) > 0.0);
        let found = match chosen.is_empty() || self.mesh.len() > MAX_CELLS {
            true => chosen.iter().map(side).collect(),
            false => self.mesh.to_mut().split(chosen, plane, &mut self.split_map),
        };
        sides.resize(self.mesh.len(), None);
        found.into_iter().for_each(|(cell, side)| sides[cell as usize] = Some(side));
    }

    /// Gives each current cell the side of the old cell that it came from.
    pub fn inherit_sides(&self, sides: &[Option<bool>]) -> Vec<Option<bool>> {
        self.split_map.parents.iter().map(|&parent| sides[parent as usize]).collect()
    }

    /// Marks for opening the faces between the two sides that a blade has reached.
    ///
    /// `reached` is given a face's rest centroid and an old cell beside it. If the blade has got there, it returns the
    /// cut's rest normal and the centroid's current position.
    pub fn mark_cut_faces(&mut self, sides: &[Option<bool>], reached: impl Fn(DVec3, usize) -> Option<(DVec3, Vec3A)>) {
        for (index, face) in self.mesh.faces.iter().enumerate() {
            if let Some([Some(first), Some(second)]) = face.joined_cells().map(|cells| cells.map(|cell| sides[cell]))
                && first != second
                && let Some((normal, position)) =
                    reached(self.mesh.area_and_centroid(face).1, self.split_map.parents[face.first_cell()] as usize)
            {
                self.cut_faces.push((index, if first { -normal } else { normal }.as_vec3(), position));
            }
        }
    }

    pub fn has_cut_faces(&self) -> bool {
        !self.cut_faces.is_empty()
    }

    /// Opens the marked faces. Returns the new pieces, largest first, and the centre of the cut in the world if any
    /// face was opened. Returns `None` if nothing has changed.
    pub fn finish(mut self, limits: SplitLimits) -> Option<(Vec<SplitPiece>, Option<Vec3>)> {
        self.cut_faces.sort_by_key(|cut_face| cut_face.0);
        self.cut_faces.dedup_by_key(|cut_face| cut_face.0);
        let parts = self.enforce_limits(limits);
        if self.cut_faces.is_empty() && self.mesh.len() == self.old.mesh.len() {
            return None;
        }
        let sum: Vec3A = self.cut_faces.iter().map(|cut_face| cut_face.2).sum();
        let cut_center = self.has_cut_faces().then(|| (self.old.origin + sum / self.cut_faces.len() as f32).into());
        for &(face, normal, _) in &self.cut_faces {
            let cells = self.mesh.faces[face].joined_cells().into_iter().flatten();
            // The second cell's copy of the face is reversed, and may be triangulated differently.
            cells.for_each(|cell| self.split_map.is_changed[cell] = true);
            self.mesh.to_mut().open_face(face, normal);
        }
        let mut new_pieces: Vec<_> = cells_by_label(&parts).into_iter().map(|cells| self.build_piece(cells)).collect();
        new_pieces.sort_by(|a, b| b.soft.volume.total_cmp(&a.soft.volume));
        conserve_momentum(self.old, &mut new_pieces);
        new_pieces.iter_mut().for_each(|new_piece| new_piece.soft.recenter());
        Some((new_pieces, cut_center))
    }

    /// Unmarks the faces whose opening would free too small a piece, or too many pieces. Returns each cell's connected
    /// part.
    fn enforce_limits(&mut self, limits: SplitLimits) -> Vec<u32> {
        let mut volumes = Vec::new();
        loop {
            let mut is_joined = vec![true; self.mesh.faces.len()];
            self.cut_faces.iter().for_each(|cut_face| is_joined[cut_face.0] = false);
            let parts = self.mesh.label_parts(|face| is_joined[face]);
            let mut part_volumes = vec![0.0; parts.iter().max().map_or(0, |&last| last as usize + 1)];
            if part_volumes.len() < 2 {
                return parts;
            }
            volumes.extend((volumes.len()..parts.len()).map(|cell| self.volume(cell)));
            parts.iter().zip(&volumes).for_each(|(&part, volume)| part_volumes[part as usize] += volume);
            let smallest = (0..part_volumes.len())
                .min_by(|&a, &b| f64::total_cmp(&part_volumes[a], &part_volumes[b]))
                .unwrap_or_default();
            let before = self.cut_faces.len();
            if part_volumes[smallest] < f64::from(limits.min_volume) || part_volumes.len() > limits.max_new_pieces + 1 {
                let frees = |cells: [usize; 2]| cells.iter().any(|&cell| parts[cell] as usize == smallest);
                self.cut_faces.retain(|cut_face| !self.mesh.faces[cut_face.0].joined_cells().is_some_and(frees));
            }
            if self.cut_faces.len() == before {
                return parts;
            }
        }
    }

    /// The rest volume of a cell, in m³.
    fn volume(&self, cell: usize) -> f64 {
        if !self.split_map.is_changed[cell] {
            return self.old.bases[cell].moments.volume;
        }
        let triangles = self.mesh.triangles(cell);
        let corners = triangles.iter().map(|triangle| triangle.map(|vertex| self.mesh.position(vertex)));
        Moments::from_triangles(corners, self.mesh.position(triangles[0][0])).volume
    }

    /// Builds the piece that consists of these cells, with the old piece's deformation and velocity.
    fn build_piece(&self, cells: Vec<u32>) -> SplitPiece {
        let (old, (subset, vertices)) = (self.old, self.mesh.subset(&cells));
        let parents: Vec<_> = cells.iter().map(|&cell| self.split_map.parents[cell as usize]).collect();
        let known = |cell: usize| {
            (!self.split_map.is_changed[cells[cell] as usize]).then(|| old.bases[parents[cell] as usize].clone())
        };
        let mut soft =
            SoftBody { origin: old.origin, elasticity: old.elasticity, ..SoftBody::new(subset, old.method, known) };
        for (node, (cell, vertex)) in soft.nodes.first_occurrences().into_iter().enumerate() {
            [soft.positions[node], soft.velocities[node]] =
                self.vertex_state(parents[cell] as usize, vertices[vertex as usize]);
        }
        soft.update_geometry();
        let mut points = vec![None; self.mesh.vertices.len()];
        old.surface.points.iter().zip(0..).for_each(|(point, index)| points[point.vertex as usize] = Some(index));
        let points = soft.surface.points.iter().map(|point| points[vertices[point.vertex as usize] as usize]).collect();
        SplitPiece { soft, cells, parents, parent_points: points }
    }

    /// The position and the velocity of a vertex within an old cell. A new vertex is interpolated along the edge that
    /// it split.
    fn vertex_state(&self, cell: usize, vertex: u32) -> [Vec3A; 2] {
        if let Some(&(ends, fraction)) = self.split_map.crossings.get(&vertex) {
            let [from, to] = ends.map(|end| self.vertex_state(cell, end));
            return [0, 1].map(|part| from[part].lerp(to[part], fraction as f32));
        }
        let node = self.old.nodes.find(cell, vertex).unwrap_or(self.old.nodes.of_cell(cell)[0]) as usize;
        [self.old.positions[node], self.old.velocities[node]]
    }
}

/// Restores the old piece's linear and angular momentum, and scales down the vibration if the cut has added kinetic
/// energy. This is needed because a polyhedron's halves cannot move exactly as it did. The forecast loads are shared
/// out by volume.
fn conserve_momentum(old: &SoftBody, new_pieces: &mut [SplitPiece]) {
    let momenta = |soft: &SoftBody| soft.momenta(soft.velocities.iter().copied(), Vec3A::ZERO);
    let (mut inertia, mut new_momenta, mut energy) = (SpatialInertia::ZERO, SpatialVector::default(), 0.0);
    for SplitPiece { soft, .. } in &*new_pieces {
        inertia.add_body(soft.mass(), soft.center, soft.second_moment * soft.elasticity.density);
        (new_momenta, energy) = (new_momenta + momenta(soft), energy + soft.kinetic_energy());
    }
    let (inverse_inertia, old_momenta) = (inertia.inverse(), momenta(old));
    let (new_rigid_velocity, old_rigid_velocity) =
        (inverse_inertia.times(new_momenta), inverse_inertia.times(old_momenta));
    let (vibration_energy, old_vibration_energy) = (
        energy - 0.5 * new_rigid_velocity.dot(new_momenta),
        old.kinetic_energy() - 0.5 * old_rigid_velocity.dot(old_momenta),
    );
    let scale = if vibration_energy > old_vibration_energy.max(0.0) {
        (old_vibration_energy.max(0.0) / vibration_energy).sqrt()
    } else {
        1.0
    };
    let load = old.loads.iter().sum::<Vec3A>() / old.volume;
    for SplitPiece { soft, .. } in new_pieces {
        soft.loads.iter_mut().zip(&soft.node_volumes).for_each(|(own, volume)| *own = load * *volume);
        for (velocity, &position) in soft.velocities.iter_mut().zip(&soft.positions) {
            *velocity =
                old_rigid_velocity.at_offset(position) + (*velocity - new_rigid_velocity.at_offset(position)) * scale;
        }
    }
}
