//! Groups a piece's cells into elements, and builds the sparsity pattern and the constant parts of its matrix.
//!
//! An element is normally one cell. With polyhedral elements (Wicke 2007) a sliver is merged into a neighbour, so the
//! faces stay where they were cut. This runs whenever a piece is built or cut.

use std::ops::Range;
use std::sync::Arc;

use bevy::math::{DVec3, Mat3A, Vec3A};

use super::basis::{Basis, add_outer_product, nonaffine_weights};
use super::mesh::PolyhedralMesh;
use super::nodes::Nodes;
use crate::config::element_method::ElementMethod;
use crate::sim::tuning::{SLIVER_MERGE_THICKNESS_RATIO, SLIVER_THICKNESS, XFEM_MIN_SUPPORT_VOLUME};

/// One cell, with any slivers that were merged into it.
pub(crate) struct Element {
    /// The element's range in `Elements::corners`.
    pub corners: Range<usize>,
    /// Where the element's pairs of nodes start in `Elements::pairs`.
    pub first_pair: usize,
    /// The rest volume that counts for stiffness, in m³.
    pub volume: f32,
    /// The corotated frame at the last assembly.
    pub rotation: Mat3A,
}

/// The constant parts of one 3 × 3 block of the matrix. Each is a multiple of the identity.
#[derive(Clone, Copy)]
pub(crate) struct MatrixEntry {
    /// The node of the block's column.
    pub column: u32,
    /// The consistent mass per unit density, ∫ φᵢ·φⱼ, in m³.
    pub mass: f32,
    /// The stiffness against non-affine motion per unit shear modulus, in m.
    pub nonaffine_stiffness: f32,
}

/// The elements of a piece, and its matrix's pattern in compressed rows.
pub(crate) struct Elements {
    pub list: Vec<Element>,
    /// The element that each cell belongs to.
    pub of_cell: Vec<u32>,
    /// The nodes of each element in turn, each with the mean gradient of its shape function, in 1/m.
    pub corners: Vec<(u32, Vec3A)>,
    /// The index in `entries` for each ordered pair of an element's nodes.
    pub pairs: Vec<u32>,
    /// The blocks row by row, with the diagonal first in each row.
    pub entries: Vec<MatrixEntry>,
    /// Where each node's row starts in `entries`, followed by the total.
    pub row_starts: Vec<usize>,
}

impl Elements {
    /// Builds the elements. `rest` holds the rest position of each node, in m.
    pub fn new(
        cells: &PolyhedralMesh,
        bases: &[Arc<Basis>],
        nodes: &Nodes,
        rest: &[DVec3],
        method: ElementMethod,
    ) -> Self {
        let members = merge_slivers(cells, bases, method);
        let mut all = Self {
            list: Vec::with_capacity(members.len()),
            of_cell: vec![0; cells.len()],
            corners: Vec::new(),
            pairs: Vec::new(),
            entries: Vec::new(),
            row_starts: vec![0],
        };
        let mut pairs = 0;
        for (members, index) in members.iter().zip(0..) {
            let first = all.corners.len();
            let volume: f64 = members.iter().map(|&cell| bases[cell].moments.volume).sum();
            for &cell in members {
                all.of_cell[cell] = index;
                for (&node, gradient) in nodes.of_cell(cell).iter().zip(&bases[cell].gradients) {
                    let weighted_gradient = (gradient * (bases[cell].moments.volume / volume)).as_vec3a();
                    match all.corners[first..].iter_mut().find(|corner| corner.0 == node) {
                        Some(corner) => corner.1 += weighted_gradient,
                        None => all.corners.push((node, weighted_gradient)),
                    }
                }
            }
            let min_volume = if method == ElementMethod::Xfem {
                XFEM_MIN_SUPPORT_VOLUME * f64::from(cells.cell_size).powi(3)
            } else {
                0.0
            };
            let (corners, volume) = (first..all.corners.len(), volume.max(min_volume) as f32);
            all.list.push(Element { corners: corners.clone(), first_pair: pairs, volume, rotation: Mat3A::IDENTITY });
            pairs += corners.len().pow(2);
        }
        all.build_sparsity_pattern(nodes.count, pairs);
        members
            .iter()
            .enumerate()
            .for_each(|(element, members)| all.add_constant_terms(element, members, bases, nodes, rest));
        all
    }

    pub fn row(&self, node: usize) -> &[MatrixEntry] {
        &self.entries[self.row_starts[node]..self.row_starts[node + 1]]
    }

    /// Builds the sparsity pattern for this many nodes and pairs of them.
    fn build_sparsity_pattern(&mut self, nodes: usize, pairs: usize) {
        let mut incident = vec![Vec::new(); nodes];
        for element in &self.list {
            for (rank, corner) in self.corners[element.corners.clone()].iter().enumerate() {
                incident[corner.0 as usize].push((element, rank));
            }
        }
        self.pairs = vec![0; pairs];
        let mut latest = vec![None::<usize>; nodes];
        for (node, incident) in incident.iter().enumerate() {
            let mut entry = |column: u32| {
                let known = latest[column as usize].filter(|&entry| entry >= self.row_starts[node]);
                *latest[column as usize].insert(known.unwrap_or_else(|| {
                    self.entries.push(MatrixEntry { column, mass: 0.0, nonaffine_stiffness: 0.0 });
                    self.entries.len() - 1
                })) as u32
            };
            entry(node as u32);
            for &(element, rank) in incident {
                let row = &mut self.pairs[element.first_pair + rank * element.corners.len()..];
                row.iter_mut().zip(&self.corners[element.corners.clone()]).for_each(|(pair, it)| *pair = entry(it.0));
            }
            self.row_starts.push(self.entries.len());
        }
    }

    /// Adds an element's mass and non-affine stiffness to the entries. The first of its `members` is the host cell, and
    /// any others are slivers.
    fn add_constant_terms(
        &mut self,
        element: usize,
        members: &[usize],
        bases: &[Arc<Basis>],
        nodes: &Nodes,
        rest: &[DVec3],
    ) {
        let Element { ref corners, first_pair: pairs, volume, .. } = self.list[element];
        let (corners, pairs) = (&self.corners[corners.clone()], &self.pairs[pairs..]);
        let rank = |node: &u32| corners.iter().position(|corner| corner.0 == *node).unwrap_or_default();
        for &cell in members {
            let (basis, count) = (&bases[cell], nodes.of_cell(cell).len());
            for (i, row) in nodes.of_cell(cell).iter().map(rank).enumerate() {
                for (j, column) in nodes.of_cell(cell).iter().map(rank).enumerate() {
                    let entry = &mut self.entries[pairs[row * corners.len() + column] as usize];
                    entry.mass += basis.mass[i * count + j] as f32;
                    let stiffness = basis.nonaffine_stiffness.get(i * count + j).filter(|_| cell == members[0]);
                    entry.nonaffine_stiffness += stiffness.map_or(0.0, |&it| it as f32);
                }
            }
        }
        if members.len() > 1 {
            // A penalty draws the slivers' nodes towards the affine motion that fits the whole element.
            let gradients: Vec<_> = corners.iter().map(|corner| corner.1.as_dvec3()).collect();
            let (host, mut means) = (&bases[members[0]], vec![0.0; corners.len()]);
            nodes.of_cell(members[0]).iter().zip(&host.means).for_each(|(node, &mean)| means[rank(node)] = mean);
            let mut penalty = vec![0.0; corners.len().pow(2)];
            for (index, corner) in corners.iter().enumerate() {
                let deviation =
                    nonaffine_weights(&means, &gradients, rest[corner.0 as usize] - host.moments.centroid, index);
                add_outer_product(&mut penalty, &deviation, 0.5 * f64::from(volume).cbrt(), |a, b| a * b);
            }
            pairs
                .iter()
                .zip(penalty)
                .for_each(|(&pair, it)| self.entries[pair as usize].nonaffine_stiffness += it as f32);
        }
    }
}

/// Lists the cells of each element.
///
/// A sliver would be far stiffer than its neighbours, so it joins the thicker one with which it shares the largest
/// face. That element then meets those beyond the sliver directly. XFEM needs no merging, since a cell's stiffness
/// shrinks with its mass.
fn merge_slivers(cells: &PolyhedralMesh, bases: &[Arc<Basis>], method: ElementMethod) -> Vec<Vec<usize>> {
    let is_thin = |cell: usize| {
        method == ElementMethod::Polyhedra && bases[cell].thickness < SLIVER_THICKNESS * f64::from(cells.cell_size)
    };
    let host = |cell: usize| {
        let neighbors =
            cells.faces_of(cell).filter_map(|face| Some((face, face.joined_cells()?.iter().sum::<usize>() - cell)));
        let thick_enough = neighbors
            .filter(|&(_, other)| bases[other].thickness > SLIVER_MERGE_THICKNESS_RATIO * bases[cell].thickness);
        thick_enough
            .map(|(face, other)| (cells.area_and_centroid(face).0.length(), other))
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
