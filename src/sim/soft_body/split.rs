//! Applies a cut to a piece: splits cells, opens faces, and builds a new piece from each connected part.
//!
//! It runs between ticks, in `PublishSystems::SoftBodies`. It only reads the old piece, and copies its mesh on the
//! first change. The new nodes' positions and velocities are interpolated from the old ones, and then corrected so that
//! the cut conserves momentum and adds no kinetic energy.

use std::borrow::Cow;

use bevy::math::{DVec3, Vec3, Vec3A};

use super::body::{SoftBody, members};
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
    pub pieces: usize,
    /// The least volume of a piece, in m³.
    pub volume: f32,
}

/// The changes that one blade makes to one piece in a tick.
pub(crate) struct Splitter<'a> {
    /// The piece before the cut.
    pub old: &'a SoftBody,
    /// The mesh with the splits made so far.
    cells: Cow<'a, PolyhedralMesh>,
    lineage: SplitMap,
    /// The faces to open: each one's index, the cut's rest normal out of its first cell, and its current position
    /// relative to the piece's origin.
    incisions: Vec<(usize, Vec3, Vec3A)>,
}

/// A piece that results from a cut, with the maps that carry the old piece's state over to it.
pub(crate) struct SplitPiece {
    pub soft: SoftBody,
    /// For each cell, its index in the whole mesh after the splits.
    pub cells: Vec<u32>,
    /// For each cell, the cell of the old piece that it came from.
    pub parents: Vec<u32>,
    /// For each surface point, the old piece's point at the same vertex, if it had one.
    pub points: Vec<Option<u32>>,
}

impl<'a> Splitter<'a> {
    pub fn new(old: &'a SoftBody) -> Self {
        Self { old, cells: Cow::Borrowed(&old.cells), lineage: SplitMap::new(old.cells.len()), incisions: Vec::new() }
    }

    /// Splits the `chosen` cells by a plane in the rest shape. For them and their new halves, it records in `sides`
    /// whether they lie in front of the plane.
    pub fn split(&mut self, chosen: &[u32], plane: Plane, sides: &mut Vec<Option<bool>>) {
        let side = |&cell: &u32| (cell, plane.height(self.old.bases[cell as usize].moments.centre) > 0.0);
        let found = match chosen.is_empty() || self.cells.len() > MAX_CELLS {
            true => chosen.iter().map(side).collect(),
            false => self.cells.to_mut().split(chosen, plane, &mut self.lineage),
        };
        sides.resize(self.cells.len(), None);
        found.into_iter().for_each(|(cell, side)| sides[cell as usize] = Some(side));
    }

    /// Gives each current cell the side of the old cell that it came from.
    pub fn handed_down(&self, sides: &[Option<bool>]) -> Vec<Option<bool>> {
        self.lineage.parents.iter().map(|&parent| sides[parent as usize]).collect()
    }

    /// Marks for opening the faces between the two sides that a blade has reached.
    ///
    /// `reached` is given a face's rest centroid and an old cell beside it. If the blade has got there, it returns the
    /// cut's rest normal and the centroid's current position.
    pub fn open(&mut self, sides: &[Option<bool>], reached: impl Fn(DVec3, usize) -> Option<(DVec3, Vec3A)>) {
        for (index, face) in self.cells.faces.iter().enumerate() {
            if let Some([Some(first), Some(second)]) = face.joins().map(|cells| cells.map(|cell| sides[cell]))
                && first != second
                && let Some((normal, position)) =
                    reached(self.cells.measure(face).1, self.lineage.parents[face.cell()] as usize)
            {
                self.incisions.push((index, if first { -normal } else { normal }.as_vec3(), position));
            }
        }
    }

    pub fn has_incisions(&self) -> bool {
        !self.incisions.is_empty()
    }

    /// Opens the marked faces. Returns the new pieces, largest first, and the centre of the cut in the world if any
    /// face was opened. Returns `None` if nothing has changed.
    pub fn finish(mut self, limits: SplitLimits) -> Option<(Vec<SplitPiece>, Option<Vec3>)> {
        self.incisions.sort_by_key(|cut_face| cut_face.0);
        self.incisions.dedup_by_key(|cut_face| cut_face.0);
        let parts = self.spare(limits);
        if self.incisions.is_empty() && self.cells.len() == self.old.cells.len() {
            return None;
        }
        let sum: Vec3A = self.incisions.iter().map(|cut_face| cut_face.2).sum();
        let cut_center = self.has_incisions().then(|| (self.old.origin + sum / self.incisions.len() as f32).into());
        for &(face, normal, _) in &self.incisions {
            let cells = self.cells.faces[face].joins().into_iter().flatten();
            // The second cell's copy of the face is reversed, and may be triangulated differently.
            cells.for_each(|cell| self.lineage.is_changed[cell] = true);
            self.cells.to_mut().open(face, normal);
        }
        let mut new_pieces: Vec<_> = members(&parts).into_iter().map(|cells| self.offcut(cells)).collect();
        new_pieces.sort_by(|a, b| b.soft.volume.total_cmp(&a.soft.volume));
        conserve(self.old, &mut new_pieces);
        new_pieces.iter_mut().for_each(|new_piece| new_piece.soft.settle());
        Some((new_pieces, cut_center))
    }

    /// Unmarks the faces whose opening would free too small a piece, or too many pieces. Returns each cell's connected
    /// part.
    fn spare(&mut self, limits: SplitLimits) -> Vec<u32> {
        let mut volumes = Vec::new();
        loop {
            let mut is_joined = vec![true; self.cells.faces.len()];
            self.incisions.iter().for_each(|cut_face| is_joined[cut_face.0] = false);
            let parts = self.cells.parts(|face| is_joined[face]);
            let mut part_volumes = vec![0.0; parts.iter().max().map_or(0, |&last| last as usize + 1)];
            if part_volumes.len() < 2 {
                return parts;
            }
            volumes.extend((volumes.len()..parts.len()).map(|cell| self.volume(cell)));
            parts.iter().zip(&volumes).for_each(|(&part, volume)| part_volumes[part as usize] += volume);
            let smallest = (0..part_volumes.len())
                .min_by(|&a, &b| f64::total_cmp(&part_volumes[a], &part_volumes[b]))
                .unwrap_or_default();
            let before = self.incisions.len();
            if part_volumes[smallest] < f64::from(limits.volume) || part_volumes.len() > limits.pieces + 1 {
                let frees = |cells: [usize; 2]| cells.iter().any(|&cell| parts[cell] as usize == smallest);
                self.incisions.retain(|cut_face| !self.cells.faces[cut_face.0].joins().is_some_and(frees));
            }
            if self.incisions.len() == before {
                return parts;
            }
        }
    }

    /// The rest volume of a cell, in m³.
    fn volume(&self, cell: usize) -> f64 {
        if !self.lineage.is_changed[cell] {
            return self.old.bases[cell].moments.volume;
        }
        let triangles = self.cells.triangles(cell);
        let corners = triangles.iter().map(|triangle| triangle.map(|vertex| self.cells.place(vertex)));
        Moments::within(corners, self.cells.place(triangles[0][0])).volume
    }

    /// Builds the piece that consists of these cells, with the old piece's deformation and velocity.
    fn offcut(&self, cells: Vec<u32>) -> SplitPiece {
        let (old, (subset, vertices)) = (self.old, self.cells.subset(&cells));
        let parents: Vec<_> = cells.iter().map(|&cell| self.lineage.parents[cell as usize]).collect();
        let known = |cell: usize| {
            (!self.lineage.is_changed[cells[cell] as usize]).then(|| old.bases[parents[cell] as usize].clone())
        };
        let mut soft =
            SoftBody { origin: old.origin, elasticity: old.elasticity, ..SoftBody::new(subset, old.method, known) };
        for (node, (cell, vertex)) in soft.nodes.firsts().into_iter().enumerate() {
            [soft.positions[node], soft.velocities[node]] =
                self.state(parents[cell] as usize, vertices[vertex as usize]);
        }
        soft.measure();
        let mut points = vec![None; self.cells.vertices.len()];
        old.hull.points.iter().zip(0..).for_each(|(point, index)| points[point.vertex as usize] = Some(index));
        let points = soft.hull.points.iter().map(|point| points[vertices[point.vertex as usize] as usize]).collect();
        SplitPiece { soft, cells, parents, points }
    }

    /// The position and the velocity of a vertex within an old cell. A new vertex is interpolated along the edge that
    /// it split.
    fn state(&self, cell: usize, vertex: u32) -> [Vec3A; 2] {
        if let Some(&(ends, fraction)) = self.lineage.crossings.get(&vertex) {
            let [from, to] = ends.map(|end| self.state(cell, end));
            return [0, 1].map(|part| from[part].lerp(to[part], fraction as f32));
        }
        let node = self.old.nodes.find(cell, vertex).unwrap_or(self.old.nodes.of(cell)[0]) as usize;
        [self.old.positions[node], self.old.velocities[node]]
    }
}

/// Restores the old piece's linear and angular momentum, and scales down the vibration if the cut has added kinetic
/// energy. This is needed because a polyhedron's halves cannot move exactly as it did. The forecast loads are shared
/// out by volume.
fn conserve(old: &SoftBody, new_pieces: &mut [SplitPiece]) {
    let momenta = |soft: &SoftBody| soft.momenta(soft.velocities.iter().copied(), Vec3A::ZERO);
    let (mut inertia, mut new_momenta, mut energy) = (SpatialInertia::ZERO, SpatialVector::default(), 0.0);
    for SplitPiece { soft, .. } in &*new_pieces {
        inertia.add_body(soft.mass(), soft.centre, soft.spread * soft.elasticity.density);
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
        soft.loads.iter_mut().zip(&soft.volumes).for_each(|(own, volume)| *own = load * *volume);
        for (velocity, &position) in soft.velocities.iter_mut().zip(&soft.positions) {
            *velocity = old_rigid_velocity.at(position) + (*velocity - new_rigid_velocity.at(position)) * scale;
        }
    }
}
