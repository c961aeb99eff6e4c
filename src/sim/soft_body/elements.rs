//! The elements that the cells make, and the constant parts of the matrix.

use std::ops::Range;
use std::sync::Arc;

use bevy::math::{DVec3, Mat3A, Vec3A};

use super::basis::{Basis, add_square, misfit};
use super::mesh::PolyhedralMesh;
use super::nodes::Nodes;
use crate::config::element_method::ElementMethod;

/// A cell thinner than this many cell sizes is a sliver, if a neighbour is [`STOUTER`] times as thick.
const SLIVER: f64 = 0.025;
const STOUTER: f64 = 3.0;
/// A cell is at least as stiff as this share of a cube, which ties a node with next to no support to its fragment.
const LEAST_SUPPORT: f64 = 1e-4;

pub(crate) struct Element {
    /// Into the corners, and the first of its pairs.
    pub corners: Range<usize>,
    pub pairs: usize,
    /// In m³.
    pub volume: f32,
    pub rotation: Mat3A,
}

/// A block of the matrix.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub column: u32,
    /// As in [`Basis`].
    pub mass: f32,
    pub unevenness: f32,
}

pub(crate) struct Elements {
    pub list: Vec<Element>,
    pub of_cell: Vec<u32>,
    /// Each with its node and its mean gradient.
    pub corners: Vec<(u32, Vec3A)>,
    /// The entry for each two corners of an element.
    pub pairs: Vec<u32>,
    /// Row by row, each with its diagonal first.
    pub entries: Vec<Entry>,
    pub rows: Vec<usize>,
}

impl Elements {
    pub fn new(
        cells: &PolyhedralMesh,
        bases: &[Arc<Basis>],
        nodes: &Nodes,
        rest: &[DVec3],
        method: ElementMethod,
    ) -> Self {
        let members = remove_slivers(cells, bases, method);
        let mut all = Self {
            list: Vec::with_capacity(members.len()),
            of_cell: vec![0; cells.len()],
            corners: Vec::new(),
            pairs: Vec::new(),
            entries: Vec::new(),
            rows: vec![0],
        };
        let mut pairs = 0;
        for (members, index) in members.iter().zip(0..) {
            let first = all.corners.len();
            let volume: f64 = members.iter().map(|&cell| bases[cell].moments.volume).sum();
            for &cell in members {
                all.of_cell[cell] = index;
                for (&node, gradient) in nodes.of(cell).iter().zip(&bases[cell].gradients) {
                    let share = (gradient * (bases[cell].moments.volume / volume)).as_vec3a();
                    match all.corners[first..].iter_mut().find(|corner| corner.0 == node) {
                        Some(corner) => corner.1 += share,
                        None => all.corners.push((node, share)),
                    }
                }
            }
            let least = if method == ElementMethod::Xfem { LEAST_SUPPORT * f64::from(cells.size).powi(3) } else { 0.0 };
            let (corners, volume) = (first..all.corners.len(), volume.max(least) as f32);
            all.list.push(Element { corners: corners.clone(), pairs, volume, rotation: Mat3A::IDENTITY });
            pairs += corners.len().pow(2);
        }
        all.lay_out(nodes.count, pairs);
        members.iter().enumerate().for_each(|(element, members)| all.fill(element, members, bases, nodes, rest));
        all
    }

    pub fn row(&self, node: usize) -> &[Entry] {
        &self.entries[self.rows[node]..self.rows[node + 1]]
    }

    fn lay_out(&mut self, nodes: usize, pairs: usize) {
        let mut around = vec![Vec::new(); nodes];
        for element in &self.list {
            for (rank, corner) in self.corners[element.corners.clone()].iter().enumerate() {
                around[corner.0 as usize].push((element, rank));
            }
        }
        self.pairs = vec![0; pairs];
        let mut latest = vec![None::<usize>; nodes];
        for (node, around) in around.iter().enumerate() {
            let mut entry = |column: u32| {
                let known = latest[column as usize].filter(|&entry| entry >= self.rows[node]);
                *latest[column as usize].insert(known.unwrap_or_else(|| {
                    self.entries.push(Entry { column, mass: 0.0, unevenness: 0.0 });
                    self.entries.len() - 1
                })) as u32
            };
            entry(node as u32);
            for &(element, rank) in around {
                let row = &mut self.pairs[element.pairs + rank * element.corners.len()..];
                row.iter_mut().zip(&self.corners[element.corners.clone()]).for_each(|(pair, it)| *pair = entry(it.0));
            }
            self.rows.push(self.entries.len());
        }
    }

    /// The first of the `members` is no sliver.
    fn fill(&mut self, element: usize, members: &[usize], bases: &[Arc<Basis>], nodes: &Nodes, rest: &[DVec3]) {
        let Element { ref corners, pairs, volume, .. } = self.list[element];
        let (corners, pairs) = (&self.corners[corners.clone()], &self.pairs[pairs..]);
        let rank = |node: &u32| corners.iter().position(|corner| corner.0 == *node).unwrap_or_default();
        for &cell in members {
            let (basis, count) = (&bases[cell], nodes.of(cell).len());
            for (i, row) in nodes.of(cell).iter().map(rank).enumerate() {
                for (j, column) in nodes.of(cell).iter().map(rank).enumerate() {
                    let entry = &mut self.entries[pairs[row * corners.len() + column] as usize];
                    entry.mass += basis.mass[i * count + j] as f32;
                    let own = basis.unevenness.get(i * count + j).filter(|_| cell == members[0]);
                    entry.unevenness += own.map_or(0.0, |&it| it as f32);
                }
            }
        }
        if members.len() > 1 {
            // The slivers' nodes are drawn to the motion that fits the whole element.
            let gradients: Vec<_> = corners.iter().map(|corner| corner.1.as_dvec3()).collect();
            let (host, mut means) = (&bases[members[0]], vec![0.0; corners.len()]);
            nodes.of(members[0]).iter().zip(&host.means).for_each(|(node, &mean)| means[rank(node)] = mean);
            let mut square = vec![0.0; corners.len().pow(2)];
            for (index, corner) in corners.iter().enumerate() {
                let miss = misfit(&means, &gradients, rest[corner.0 as usize] - host.moments.centre, index);
                add_square(&mut square, &miss, 0.5 * f64::from(volume).cbrt(), |a, b| a * b);
            }
            pairs.iter().zip(square).for_each(|(&pair, it)| self.entries[pair as usize].unevenness += it as f32);
        }
    }
}

/// The cells of each element. A sliver would be far stiffer than its neighbours, so it becomes part of one, which then
/// meets those beyond it directly. XFEM has no need of that: its stiffness shrinks with its mass.
fn remove_slivers(cells: &PolyhedralMesh, bases: &[Arc<Basis>], method: ElementMethod) -> Vec<Vec<usize>> {
    let is_thin =
        |cell: usize| method == ElementMethod::Polyhedra && bases[cell].thickness < SLIVER * f64::from(cells.size);
    let host = |cell: usize| {
        let neighbours =
            cells.faces_of(cell).filter_map(|face| Some((face, face.joins()?.iter().sum::<usize>() - cell)));
        let stout = neighbours.filter(|&(_, other)| bases[other].thickness > STOUTER * bases[cell].thickness);
        stout
            .map(|(face, other)| (cells.measure(face).0.length(), other))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|it| it.1)
    };
    let mut members: Vec<_> = (0..cells.len()).map(|cell| vec![cell]).collect();
    for cell in (0..cells.len()).filter(|&cell| is_thin(cell)) {
        if let Some(last) = std::iter::successors(host(cell), |&it| is_thin(it).then(|| host(it))?).last() {
            members[cell].clear();
            members[last].push(cell);
        }
    }
    members.retain(|members| !members.is_empty());
    members
}
