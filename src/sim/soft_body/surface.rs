//! A piece's surface: closed triangles to draw and to be touched, and a few points with which it touches.

use std::collections::BTreeMap;
use std::sync::Arc;

use bevy::math::{DVec3, Vec3, Vec3A, Vec4};

use super::basis::Basis;
use super::elements::Elements;
use super::mesh::PolyhedralMesh;
use super::nodes::Nodes;
use super::tree::Tree;
use crate::config::element_method::ElementMethod;

/// Samples that face the same way lie about this many cell sizes apart.
const SAMPLING: f64 = 0.7;

/// A point of the matter, as weights of nodes.
#[derive(Clone, Copy)]
pub(crate) struct EmbeddedPoint {
    nodes: [u32; 4],
    weights: Vec4,
}

impl EmbeddedPoint {
    #[inline]
    pub fn read(&self, values: &[Vec3A]) -> Vec3A {
        let ([a, b, c, d], weights) = (self.nodes.map(|node| values[node as usize]), self.weights);
        a * weights.x + b * weights.y + c * weights.z + d * weights.w
    }

    #[inline]
    pub fn each(&self, mut visit: impl FnMut(usize, f32)) {
        (0..4).for_each(|corner| visit(self.nodes[corner] as usize, self.weights[corner]));
    }

    #[inline]
    pub fn spread(&self, values: &mut [Vec3A], value: Vec3A) {
        self.each(|node, weight| values[node] += value * weight);
    }
}

/// A vertex, once for each side of the cuts through it.
pub(crate) struct Point {
    pub anchor: EmbeddedPoint,
    pub rest: Vec3,
    pub vertex: u32,
    /// Its share of the piece, in m³.
    pub volume: f32,
}

pub(crate) struct Triangle {
    pub points: [u32; 3],
    nodes: [u32; 4],
    weights: [Vec4; 3],
    /// At rest, and as long as its area in m².
    pub facing: Vec3,
    /// The normal at rest of the cut that has laid it bare.
    pub cut: Option<Vec3>,
}

impl Triangle {
    pub fn anchor(&self, shares: Vec3) -> EmbeddedPoint {
        let [a, b, c] = self.weights;
        EmbeddedPoint { nodes: self.nodes, weights: a * shares.x + b * shares.y + c * shares.z }
    }

    /// Whether it is only the riser of a tiny step in a cut, where a cell was not worth splitting.
    pub fn is_step(&self) -> bool {
        self.cut.is_some_and(|cut| cut.dot(self.facing) <= 0.7 * self.facing.length())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub anchor: EmbeddedPoint,
    pub rest: Vec3A,
    pub normal: Vec3A,
    pub element: u32,
    /// What it stands for, in m².
    pub area: f32,
}

pub(crate) struct SoftSurface {
    pub points: Vec<Point>,
    pub triangles: Vec<Triangle>,
    pub samples: Vec<Sample>,
    /// Where the points are now, from the piece's origin.
    pub places: Vec<Vec3A>,
    /// Whether a cut goes only part of the way, so that the piece can touch itself.
    pub has_slit: bool,
    /// In m².
    pub area: f32,
    pub tree: Tree,
}

impl SoftSurface {
    pub fn new(
        cells: &PolyhedralMesh,
        bases: &[Arc<Basis>],
        nodes: &Nodes,
        elements: &Elements,
        method: ElementMethod,
    ) -> Self {
        let own = (method == ElementMethod::Xfem).then(|| Nodes::new(cells, |cell| cells.corners(cell)));
        let corners = own.as_ref().unwrap_or(nodes);
        // Three vertices of a cell, as weights of the same four nodes.
        let weigh = |cell: usize, vertices: [u32; 3]| match nodes.of(cell) {
            &[a, b, c, d] if own.is_some() => {
                let weights = vertices.map(|vertex| {
                    let mut weights = bases[cell].at(cells.place(vertex));
                    Vec4::from_array(std::array::from_fn(|_| weights.next().unwrap_or_default() as f32))
                });
                ([a, b, c, d], weights)
            }
            _ => {
                let [a, b, c] = vertices.map(|vertex| nodes.find(cell, vertex).unwrap_or_default());
                ([a, b, c, a], [Vec4::X, Vec4::Y, Vec4::Z])
            }
        };
        let firsts = corners.firsts();
        let points = firsts.iter().map(|&(cell, vertex)| {
            let (nodes, [weights, ..]) = weigh(cell, [vertex; 3]);
            Point { anchor: EmbeddedPoint { nodes, weights }, rest: cells.place(vertex).as_vec3(), vertex, volume: 0.0 }
        });
        let mut points: Vec<_> = points.collect();
        for (cell, basis) in bases.iter().enumerate() {
            let share = basis.moments.volume as f32 / corners.of(cell).len() as f32;
            corners.of(cell).iter().for_each(|&point| points[point as usize].volume += share);
        }
        let (mut triangles, mut owners) = (Vec::new(), Vec::new());
        for face in cells.faces.iter().filter(|face| face.joins().is_none()) {
            cells.triangulate(face, |vertices| {
                let (nodes, weights) = weigh(face.cell(), vertices);
                let points = vertices.map(|vertex| corners.find(face.cell(), vertex).unwrap_or_default());
                triangles.push(Triangle {
                    points,
                    nodes,
                    weights,
                    facing: cells.area(vertices).as_vec3(),
                    cut: face.cut,
                });
                owners.push(elements.of_cell[face.cell()]);
            });
        }
        let mut is_used = vec![false; cells.vertices.len()];
        let has_slit = points.iter().any(|point| std::mem::replace(&mut is_used[point.vertex as usize], true));
        let centre =
            |triangle: &Triangle| triangle.points.map(|it| points[it as usize].rest).iter().sum::<Vec3>() / 3.0;
        let is_touchable = |it: &Triangle| !it.is_step() && it.facing.length() > 1e-5 * cells.size.powi(2);
        let touchable = (0..).zip(&triangles).filter(|(_, triangle)| is_touchable(triangle));
        Self {
            tree: Tree::new(touchable.map(|(index, triangle)| (index, centre(triangle).into())).collect()),
            samples: sample(&points, &triangles, &owners, cells.size),
            places: vec![Vec3A::ZERO; points.len()],
            area: triangles.iter().map(|triangle| triangle.facing.length()).sum(),
            points,
            triangles,
            has_slit,
        }
    }

    #[inline]
    pub fn corners(&self, triangle: u32) -> [Vec3A; 3] {
        self.triangles[triangle as usize].points.map(|point| self.places[point as usize])
    }

    /// Call before a search.
    pub fn refit(&mut self) {
        let Self { tree, triangles, places, .. } = self;
        tree.refit(|triangle| triangles[triangle as usize].points.map(|point| places[point as usize]));
    }
}

/// Of the vertices and the triangles' centres, keeps one for each box of a grid and each way of facing.
fn sample(points: &[Point], triangles: &[Triangle], elements: &[u32], size: f32) -> Vec<Sample> {
    let (mut at_points, mut centres) = (vec![None::<Sample>; points.len()], Vec::new());
    for (triangle, &element) in triangles.iter().zip(elements).filter(|(triangle, _)| !triangle.is_step()) {
        let (normal, area) = Vec3A::from(triangle.facing).normalize_and_length();
        let rests = triangle.points.map(|point| Vec3A::from(points[point as usize].rest));
        let (anchor, rest) = (triangle.anchor(Vec3::ONE / 3.0), rests.iter().sum::<Vec3A>() / 3.0);
        centres.push(Sample { anchor, rest, normal, element, area: area / 2.0 });
        for (corner, point) in triangle.points.into_iter().map(|point| point as usize).enumerate() {
            let (anchor, rest) = (points[point].anchor, rests[corner]);
            let sample =
                at_points[point].get_or_insert(Sample { anchor, rest, normal: Vec3A::ZERO, element, area: 0.0 });
            let [a, b] = [1, 2].map(|step| (rests[(corner + step) % 3] - rest).normalize_or_zero());
            // Nearly by angle, so that a box's edges and corners face diagonally.
            sample.normal += normal * (1.0 - a.dot(b)).max(0.0).sqrt();
            sample.area += area / 6.0;
        }
    }
    let mut kept = BTreeMap::<_, Sample>::new();
    for mut sample in at_points.into_iter().flatten().chain(centres).filter(|sample| sample.area > 0.0) {
        sample.normal = sample.normal.normalize_or(Vec3A::Y);
        let place = (sample.rest.as_dvec3() / (SAMPLING * f64::from(size)) + DVec3::splat(0.37)).floor().as_ivec3();
        let key = (place.to_array(), (sample.normal * 1.4).round().as_ivec3().to_array());
        kept.entry(key).and_modify(|kept| kept.area += sample.area).or_insert(sample);
    }
    kept.into_values().collect()
}
