//! A piece's boundary: a closed triangle mesh, and a sparser set of contact samples on it.
//!
//! The triangles are drawn, and are what particles and other pieces collide with. The samples are the points at which
//! the piece itself is tested against colliders and other pieces. Both are embedded in the nodes, and are rebuilt
//! whenever the piece is cut.

use std::collections::BTreeMap;
use std::sync::Arc;

use bevy::math::{DVec3, Vec3, Vec3A, Vec4};

use super::basis::Basis;
use super::elements::Elements;
use super::mesh::PolyhedralMesh;
use super::nodes::Nodes;
use super::tree::SurfaceBvh;
use crate::config::element_method::ElementMethod;
use crate::sim::tuning::SOFT_CONTACT_SAMPLE_SPACING;

/// A material point, as a weighted sum of four nodes.
#[derive(Clone, Copy)]
pub(crate) struct EmbeddedPoint {
    nodes: [u32; 4],
    weights: Vec4,
}

impl EmbeddedPoint {
    /// Interpolates a nodal quantity at the point.
    #[inline]
    pub fn interpolate(&self, values: &[Vec3A]) -> Vec3A {
        let ([a, b, c, d], weights) = (self.nodes.map(|node| values[node as usize]), self.weights);
        a * weights.x + b * weights.y + c * weights.z + d * weights.w
    }

    /// Visits each node with its weight.
    #[inline]
    pub fn for_each_node(&self, mut visit: impl FnMut(usize, f32)) {
        (0..4).for_each(|corner| visit(self.nodes[corner] as usize, self.weights[corner]));
    }

    /// Adds a value at the point to the nodes, in proportion to their weights.
    #[inline]
    pub fn scatter(&self, values: &mut [Vec3A], value: Vec3A) {
        self.for_each_node(|node, weight| values[node] += value * weight);
    }
}

/// A vertex of the mesh, inner ones included. A vertex on a cut has one point for each side.
pub(crate) struct SurfacePoint {
    pub embedding: EmbeddedPoint,
    /// The rest position, in m.
    pub rest_position: Vec3,
    /// The index of the vertex in the polyhedral mesh.
    pub vertex: u32,
    /// The part of the piece's volume that is lumped at this point, in m³.
    pub volume: f32,
}

/// A triangle of the boundary.
pub(crate) struct SurfaceTriangle {
    /// The indices of its corners among the surface's points.
    pub points: [u32; 3],
    /// The nodes that move all three corners.
    nodes: [u32; 4],
    /// Each corner's weights of `nodes`.
    weights: [Vec4; 3],
    /// The outward normal at rest times the area, in m².
    pub area_vector: Vec3,
    /// The outward normal at rest of the cut that exposed the triangle, if one did.
    pub cut_normal: Option<Vec3>,
}

impl SurfaceTriangle {
    /// The material point with these barycentric weights.
    pub fn embed(&self, barycentric: Vec3) -> EmbeddedPoint {
        let [a, b, c] = self.weights;
        EmbeddedPoint { nodes: self.nodes, weights: a * barycentric.x + b * barycentric.y + c * barycentric.z }
    }

    /// Whether the triangle is only the riser of a tiny step in a cut, where a cell was not worth splitting.
    pub fn is_cut_step(&self) -> bool {
        self.cut_normal.is_some_and(|cut| cut.dot(self.area_vector) <= 0.7 * self.area_vector.length())
    }
}

/// A point at which the piece is tested for contact.
#[derive(Clone, Copy)]
pub(crate) struct ContactSample {
    pub embedding: EmbeddedPoint,
    /// The rest position, in m.
    pub rest_position: Vec3A,
    /// The outward unit normal at rest.
    pub normal: Vec3A,
    /// The element whose rotation the normal follows.
    pub element: u32,
    /// The area of surface that the sample stands for, in m².
    pub area: f32,
}

/// The boundary of one piece.
pub(crate) struct SoftSurface {
    pub points: Vec<SurfacePoint>,
    pub triangles: Vec<SurfaceTriangle>,
    pub samples: Vec<ContactSample>,
    /// The current position of each point relative to the piece's origin, in m.
    pub positions: Vec<Vec3A>,
    /// Whether a cut goes only part of the way through, so that the piece can touch itself.
    pub has_partial_cut: bool,
    /// The area at rest, in m².
    pub area: f32,
    /// The hierarchy of the triangles, leaving out tiny ones and the risers of steps in cuts.
    pub bvh: SurfaceBvh,
}

impl SoftSurface {
    /// Extracts the boundary of a mesh. The points' current positions are left at zero.
    pub fn new(
        cells: &PolyhedralMesh,
        bases: &[Arc<Basis>],
        nodes: &Nodes,
        elements: &Elements,
        method: ElementMethod,
    ) -> Self {
        let xfem_corners = (method == ElementMethod::Xfem).then(|| Nodes::new(cells, |cell| cells.corners(cell)));
        let corners = xfem_corners.as_ref().unwrap_or(nodes);
        // This embeds three vertices of a cell in the same four nodes.
        let embed = |cell: usize, vertices: [u32; 3]| match nodes.of_cell(cell) {
            &[a, b, c, d] if xfem_corners.is_some() => {
                let weights = vertices.map(|vertex| {
                    let mut weights = bases[cell].values_at(cells.position(vertex));
                    Vec4::from_array(std::array::from_fn(|_| weights.next().unwrap_or_default() as f32))
                });
                ([a, b, c, d], weights)
            }
            _ => {
                let [a, b, c] = vertices.map(|vertex| nodes.find(cell, vertex).unwrap_or_default());
                ([a, b, c, a], [Vec4::X, Vec4::Y, Vec4::Z])
            }
        };
        let first_occurrences = corners.first_occurrences();
        let points = first_occurrences.iter().map(|&(cell, vertex)| {
            let (nodes, [weights, ..]) = embed(cell, [vertex; 3]);
            SurfacePoint {
                embedding: EmbeddedPoint { nodes, weights },
                rest_position: cells.position(vertex).as_vec3(),
                vertex,
                volume: 0.0,
            }
        });
        let mut points: Vec<_> = points.collect();
        for (cell, basis) in bases.iter().enumerate() {
            let corner_volume = basis.moments.volume as f32 / corners.of_cell(cell).len() as f32;
            corners.of_cell(cell).iter().for_each(|&point| points[point as usize].volume += corner_volume);
        }
        let (mut triangles, mut owners) = (Vec::new(), Vec::new());
        for face in cells.faces.iter().filter(|face| face.joined_cells().is_none()) {
            cells.triangulate(face, |vertices| {
                let (nodes, weights) = embed(face.first_cell(), vertices);
                let points = vertices.map(|vertex| corners.find(face.first_cell(), vertex).unwrap_or_default());
                triangles.push(SurfaceTriangle {
                    points,
                    nodes,
                    weights,
                    area_vector: cells.area_vector(vertices).as_vec3(),
                    cut_normal: face.cut_normal,
                });
                owners.push(elements.of_cell[face.first_cell()]);
            });
        }
        let mut is_used = vec![false; cells.vertices.len()];
        let has_slit = points.iter().any(|point| std::mem::replace(&mut is_used[point.vertex as usize], true));
        let rest_corners =
            |index: u32| triangles[index as usize].points.map(|it| points[it as usize].rest_position.into());
        let is_collidable =
            |it: &SurfaceTriangle| !it.is_cut_step() && it.area_vector.length() > 1e-5 * cells.cell_size.powi(2);
        let collidable = (0..).zip(&triangles).filter(|(_, triangle)| is_collidable(triangle));
        Self {
            bvh: SurfaceBvh::new(collidable.map(|(index, _)| index).collect(), rest_corners),
            samples: choose_samples(&points, &triangles, &owners, cells.cell_size),
            positions: vec![Vec3A::ZERO; points.len()],
            area: triangles.iter().map(|triangle| triangle.area_vector.length()).sum(),
            points,
            triangles,
            has_partial_cut: has_slit,
        }
    }

    /// The current corners of a triangle, relative to the piece's origin.
    #[inline]
    pub fn corners(&self, triangle: u32) -> [Vec3A; 3] {
        self.triangles[triangle as usize].points.map(|point| self.positions[point as usize])
    }

    /// Refits the hierarchy to the current positions. Call it before a search.
    pub fn refit(&mut self) {
        let Self { bvh: tree, triangles, positions, .. } = self;
        tree.refit(|triangle| triangles[triangle as usize].points.map(|point| positions[point as usize]));
    }
}

/// Chooses the contact samples among the vertices and the triangles' centroids. One is kept for each box of a grid and
/// each rough direction of the normal, and it takes over the area of the others.
fn choose_samples(
    points: &[SurfacePoint],
    triangles: &[SurfaceTriangle],
    elements: &[u32],
    size: f32,
) -> Vec<ContactSample> {
    let (mut at_points, mut centers) = (vec![None::<ContactSample>; points.len()], Vec::new());
    for (triangle, &element) in triangles.iter().zip(elements).filter(|(triangle, _)| !triangle.is_cut_step()) {
        let (normal, area) = Vec3A::from(triangle.area_vector).normalize_and_length();
        let rest_positions = triangle.points.map(|point| Vec3A::from(points[point as usize].rest_position));
        let (embedded, rest) = (triangle.embed(Vec3::ONE / 3.0), rest_positions.iter().sum::<Vec3A>() / 3.0);
        centers.push(ContactSample { embedding: embedded, rest_position: rest, normal, element, area: area / 2.0 });
        for (corner, point) in triangle.points.into_iter().map(|point| point as usize).enumerate() {
            let (embedded, rest) = (points[point].embedding, rest_positions[corner]);
            let sample = at_points[point].get_or_insert(ContactSample {
                embedding: embedded,
                rest_position: rest,
                normal: Vec3A::ZERO,
                element,
                area: 0.0,
            });
            let [a, b] = [1, 2].map(|step| (rest_positions[(corner + step) % 3] - rest).normalize_or_zero());
            // Normals are weighted roughly by angle, so that a box's edges and corners face diagonally.
            sample.normal += normal * (1.0 - a.dot(b)).max(0.0).sqrt();
            sample.area += area / 6.0;
        }
    }
    let mut kept = BTreeMap::<_, ContactSample>::new();
    for mut sample in at_points.into_iter().flatten().chain(centers).filter(|sample| sample.area > 0.0) {
        sample.normal = sample.normal.normalize_or(Vec3A::Y);
        let grid_cell = (sample.rest_position.as_dvec3() / (SOFT_CONTACT_SAMPLE_SPACING * f64::from(size))
            + DVec3::splat(0.37))
        .floor()
        .as_ivec3();
        let key = (grid_cell.to_array(), (sample.normal * 1.4).round().as_ivec3().to_array());
        kept.entry(key).and_modify(|kept| kept.area += sample.area).or_insert(sample);
    }
    kept.into_values().collect()
}
