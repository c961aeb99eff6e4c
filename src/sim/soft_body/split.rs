//! Makes new pieces of one whose cells have been split and whose faces have been opened.

use std::borrow::Cow;

use bevy::math::{DVec3, Vec3, Vec3A};

use super::body::{SoftBody, members};
use super::mesh::PolyhedralMesh;
use super::mesh::moments::Moments;
use super::mesh::splitting::{Plane, SplitMap};
use super::spatial_inertia::SpatialInertia;
use crate::math::spatial_vector::SpatialVector;

/// A piece with this many cells is cut only along their faces.
const MAX_CELLS: usize = 60_000;

/// What bounds the cost.
#[derive(Clone, Copy)]
pub(crate) struct SplitLimits {
    /// How many more pieces there may be.
    pub pieces: usize,
    /// The least volume of one, in m³.
    pub volume: f32,
}

pub(crate) struct Splitter<'a> {
    pub old: &'a SoftBody,
    cells: Cow<'a, PolyhedralMesh>,
    lineage: SplitMap,
    /// The faces to open, each with the cut's normal out of its first cell, and its place now.
    incisions: Vec<(usize, Vec3, Vec3A)>,
}

pub(crate) struct SplitPiece {
    pub soft: SoftBody,
    /// For each cell, its number at the end of the surgery and at its start.
    pub cells: Vec<u32>,
    pub parents: Vec<u32>,
    /// For each point of its hull, the one that it was.
    pub points: Vec<Option<u32>>,
}

impl<'a> Splitter<'a> {
    pub fn new(old: &'a SoftBody) -> Self {
        Self { old, cells: Cow::Borrowed(&old.cells), lineage: SplitMap::new(old.cells.len()), incisions: Vec::new() }
    }

    /// Also gives the `chosen` and their new halves their `sides`.
    pub fn split(&mut self, chosen: &[u32], plane: Plane, sides: &mut Vec<Option<bool>>) {
        let side = |&cell: &u32| (cell, plane.height(self.old.bases[cell as usize].moments.centre) > 0.0);
        let found = match chosen.is_empty() || self.cells.len() > MAX_CELLS {
            true => chosen.iter().map(side).collect(),
            false => self.cells.to_mut().split(chosen, plane, &mut self.lineage),
        };
        sides.resize(self.cells.len(), None);
        found.into_iter().for_each(|(cell, side)| sides[cell as usize] = Some(side));
    }

    /// For each cell, the side of the old one that it is part of.
    pub fn handed_down(&self, sides: &[Option<bool>]) -> Vec<Option<bool>> {
        self.lineage.parents.iter().map(|&parent| sides[parent as usize]).collect()
    }

    /// Marks the faces between the two sides that a blade has reached. From a face's centre at rest and an old cell
    /// beside it, `reached` gives the cut's normal at rest and that centre now.
    pub fn open(&mut self, sides: &[Option<bool>], reached: impl Fn(DVec3, usize) -> Option<(DVec3, Vec3A)>) {
        for (index, face) in self.cells.faces.iter().enumerate() {
            if let Some([Some(first), Some(second)]) = face.joins().map(|cells| cells.map(|cell| sides[cell]))
                && first != second
                && let Some((normal, place)) =
                    reached(self.cells.measure(face).1, self.lineage.parents[face.cell()] as usize)
            {
                self.incisions.push((index, if first { -normal } else { normal }.as_vec3(), place));
            }
        }
    }

    pub fn has_incisions(&self) -> bool {
        !self.incisions.is_empty()
    }

    /// The pieces, largest first, and the middle of the cut if there is one. None if nothing has changed.
    pub fn finish(mut self, room: SplitLimits) -> Option<(Vec<SplitPiece>, Option<Vec3>)> {
        self.incisions.sort_by_key(|incision| incision.0);
        self.incisions.dedup_by_key(|incision| incision.0);
        let parts = self.spare(room);
        if self.incisions.is_empty() && self.cells.len() == self.old.cells.len() {
            return None;
        }
        let sum: Vec3A = self.incisions.iter().map(|incision| incision.2).sum();
        let middle = self.has_incisions().then(|| (self.old.origin + sum / self.incisions.len() as f32).into());
        for &(face, normal, _) in &self.incisions {
            let cells = self.cells.faces[face].joins().into_iter().flatten();
            // The far cell's face is turned round, and may be triangulated otherwise.
            cells.for_each(|cell| self.lineage.is_changed[cell] = true);
            self.cells.to_mut().open(face, normal);
        }
        let mut offcuts: Vec<_> = members(&parts).into_iter().map(|cells| self.offcut(cells)).collect();
        offcuts.sort_by(|a, b| b.soft.volume.total_cmp(&a.soft.volume));
        conserve(self.old, &mut offcuts);
        offcuts.iter_mut().for_each(|offcut| offcut.soft.settle());
        Some((offcuts, middle))
    }

    /// Takes back the incisions that would free a crumb, or too many pieces. Gives each cell's part.
    fn spare(&mut self, room: SplitLimits) -> Vec<u32> {
        let mut volumes = Vec::new();
        loop {
            let mut holds = vec![true; self.cells.faces.len()];
            self.incisions.iter().for_each(|incision| holds[incision.0] = false);
            let parts = self.cells.parts(|face| holds[face]);
            let mut totals = vec![0.0; parts.iter().max().map_or(0, |&last| last as usize + 1)];
            if totals.len() < 2 {
                return parts;
            }
            volumes.extend((volumes.len()..parts.len()).map(|cell| self.volume(cell)));
            parts.iter().zip(&volumes).for_each(|(&part, volume)| totals[part as usize] += volume);
            let smallest =
                (0..totals.len()).min_by(|&a, &b| f64::total_cmp(&totals[a], &totals[b])).unwrap_or_default();
            let before = self.incisions.len();
            if totals[smallest] < f64::from(room.volume) || totals.len() > room.pieces + 1 {
                let frees = |cells: [usize; 2]| cells.iter().any(|&cell| parts[cell] as usize == smallest);
                self.incisions.retain(|incision| !self.cells.faces[incision.0].joins().is_some_and(frees));
            }
            if self.incisions.len() == before {
                return parts;
            }
        }
    }

    fn volume(&self, cell: usize) -> f64 {
        if !self.lineage.is_changed[cell] {
            return self.old.bases[cell].moments.volume;
        }
        let triangles = self.cells.triangles(cell);
        let corners = triangles.iter().map(|triangle| triangle.map(|vertex| self.cells.place(vertex)));
        Moments::within(corners, self.cells.place(triangles[0][0])).volume
    }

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

    /// The position and the velocity of a vertex of an old cell.
    fn state(&self, cell: usize, vertex: u32) -> [Vec3A; 2] {
        if let Some(&(ends, share)) = self.lineage.crossings.get(&vertex) {
            let [from, to] = ends.map(|end| self.state(cell, end));
            return [0, 1].map(|part| from[part].lerp(to[part], share as f32));
        }
        let node = self.old.nodes.find(cell, vertex).unwrap_or(self.old.nodes.of(cell)[0]) as usize;
        [self.old.positions[node], self.old.velocities[node]]
    }
}

/// A polyhedron's halves cannot move just as it did. This restores the momenta, and takes away any energy gained.
fn conserve(old: &SoftBody, offcuts: &mut [SplitPiece]) {
    let momenta = |soft: &SoftBody| soft.momenta(soft.velocities.iter().copied(), Vec3A::ZERO);
    let (mut inertia, mut found, mut energy) = (SpatialInertia::ZERO, SpatialVector::default(), 0.0);
    for SplitPiece { soft, .. } in &*offcuts {
        inertia.add_body(soft.mass(), soft.centre, soft.spread * soft.elasticity.density);
        (found, energy) = (found + momenta(soft), energy + soft.kinetic_energy());
    }
    let (mobility, wanted) = (inertia.inverse(), momenta(old));
    let (whole, wanted_whole) = (mobility.times(found), mobility.times(wanted));
    let (wobble, allowed) = (energy - 0.5 * whole.dot(found), old.kinetic_energy() - 0.5 * wanted_whole.dot(wanted));
    let share = if wobble > allowed.max(0.0) { (allowed.max(0.0) / wobble).sqrt() } else { 1.0 };
    let load = old.loads.iter().sum::<Vec3A>() / old.volume;
    for SplitPiece { soft, .. } in offcuts {
        soft.loads.iter_mut().zip(&soft.volumes).for_each(|(own, volume)| *own = load * *volume);
        for (velocity, &position) in soft.velocities.iter_mut().zip(&soft.positions) {
            *velocity = wanted_whole.at(position) + (*velocity - whole.at(position)) * share;
        }
    }
}
