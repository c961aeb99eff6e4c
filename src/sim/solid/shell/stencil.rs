//! The stencil of each node of a thin shell (Wicke 2007). Its *spokes* measure the stretch to each neighbour, and its
//! *fibres* measure the curvature along a line through the node from one neighbour to the opposite one.
//!
//! Wicke averages these measures, so his stiffness depends on the sampling. Here a strain tensor and a curvature tensor
//! are fitted to them by least squares, as (xx, yy, √2·xy) in the node's tangent plane, and those have a plate's energy
//! on any sampling. The stencils are built from the rest shape whenever the solid body is rebuilt.

use std::f32::consts::SQRT_2;
use std::ops::Range;

use bevy::math::{Mat2, Mat3A, Vec2, Vec3A};

use super::node::ShellNode;
use crate::math::mat3::outer;
use crate::sim::solid::elastic::bonds::GradientCorrection;
use crate::sim::tuning::{MAX_SHELL_FIBER_COSINE, SHELL_FIT_MOMENT_SCALE};

/// The most neighbours in a node's stencil, which is the size of the arrays in the force loop.
pub(super) const MAX_SPOKES: usize = 14;

/// One scalar measure of a 2D strain or curvature tensor, and its part in the least-squares fit of that tensor.
#[derive(Clone, Copy, Default)]
pub(crate) struct Measure {
    /// The vector whose dot product with the tensor predicts the measure.
    pub coefficients: Vec3A,
    /// What each unit of the measure adds to the fitted tensor.
    pub fit_weights: Vec3A,
}

/// The line from a node to one neighbour, whose stretch is a measure of the membrane strain.
pub(crate) struct Spoke {
    /// The neighbour's index in the solid body.
    pub other: u32,
    /// The inverse of the rest length, in 1/m.
    pub inverse_length: f32,
    /// The weights of the spoke's offset in the node's two fitted tangents, in 1/m.
    pub tangent_weights: Vec2,
    pub measure: Measure,
}

/// Two nearly opposite spokes, whose heights above the tangent plane are a measure of the curvature.
pub(crate) struct Fiber {
    /// The indices of the two spokes among the node's, each with the weight of its height, in 1/m².
    pub spoke_weights: [(usize, f32); 2],
    /// The curvature at rest, in 1/m.
    pub rest_curvature: f32,
    pub measure: Measure,
}

/// One node, with the ranges of its spokes and fibres in [`ShellStencils`].
pub(crate) struct ShellStencil {
    pub node: ShellNode,
    pub spokes: Range<usize>,
    pub fibers: Range<usize>,
}

/// The stencils of all nodes of one shell.
#[derive(Default)]
pub(crate) struct ShellStencils {
    /// The stencil of each node, in the order of the solid body's particles.
    pub nodes: Vec<ShellStencil>,
    pub spokes: Vec<Spoke>,
    pub fibers: Vec<Fiber>,
}

impl ShellStencils {
    /// Builds the next node's stencil from its neighbours' indices and rest offsets, in m. A node whose neighbours lie
    /// nearly on a line gets no tangents and no fibres.
    pub fn add(&mut self, node: ShellNode, neighbors: &[(usize, Vec3A)]) {
        let neighbors = &neighbors[..neighbors.len().min(MAX_SPOKES)];
        let (x, y) = Vec3A::from(node.normal).any_orthonormal_pair();
        let planar_offsets: Vec<Vec2> = neighbors.iter().map(|(_, it)| Vec2::new(it.dot(x), it.dot(y))).collect();
        let moment: Mat2 =
            planar_offsets.iter().map(|&planar| Mat2::from_cols(planar * planar.x, planar * planar.y)).sum();
        let spans_plane = moment.determinant() > 0.03 * (moment.x_axis.x + moment.y_axis.y).powi(2);
        let (first_spoke, first_fiber) = (self.spokes.len(), self.fibers.len());
        self.spokes.extend(neighbors.iter().zip(&planar_offsets).map(|(&(other, offset), &planar)| Spoke {
            other: other as u32,
            inverse_length: offset.length_recip(),
            tangent_weights: if spans_plane { moment.inverse() * planar } else { Vec2::ZERO },
            measure: Measure { coefficients: mandel_outer(planar.normalize_or_zero()), fit_weights: Vec3A::ZERO },
        }));
        let spokes = &mut self.spokes[first_spoke..];
        let tangents = |of: &dyn Fn(usize) -> Vec3A| {
            [0, 1].map(|axis| {
                spokes.iter().enumerate().map(|(index, it)| of(index) * it.tangent_weights[axis]).sum::<Vec3A>()
            })
        };
        // In a one-sided neighbourhood the fitted tangents tilt with the heights, which hides some of the curvature.
        let ([a, b], tilt) =
            (tangents(&|index| neighbors[index].1), tangents(&|index| mandel_outer(planar_offsets[index])));
        let height = |index: usize| {
            (mandel_outer(planar_offsets[index])
                - tilt[0] * planar_offsets[index].x
                - tilt[1] * planar_offsets[index].y)
                / 2.0
        };
        let cosine =
            |j: usize, k: usize| planar_offsets[j].normalize_or_zero().dot(planar_offsets[k].normalize_or_zero());
        let opposite =
            |j: usize| (0..planar_offsets.len()).min_by(|&k, &l| cosine(j, k).total_cmp(&cosine(j, l))).unwrap_or(j);
        for (j, k) in (0..planar_offsets.len()).filter(|_| spans_plane).map(|j| (j, opposite(j))) {
            if cosine(j, k) < MAX_SHELL_FIBER_COSINE && (j < k || opposite(k) != j) {
                let length = spokes[j].inverse_length.recip().midpoint(spokes[k].inverse_length.recip());
                let arms = [j, k].map(|index| (index, spokes[index].inverse_length / length));
                let sum = |of: &dyn Fn(usize) -> Vec3A| of(j) * arms[0].1 + of(k) * arms[1].1;
                let rest_curvature = a.cross(b).normalize_or_zero().dot(sum(&|index| neighbors[index].1));
                self.fibers.push(Fiber {
                    spoke_weights: arms,
                    rest_curvature,
                    measure: Measure { coefficients: sum(&height), fit_weights: Vec3A::ZERO },
                });
            }
        }
        set_fit_weights(spokes.iter_mut().map(|spoke| &mut spoke.measure).collect());
        set_fit_weights(self.fibers[first_fiber..].iter_mut().map(|fiber| &mut fiber.measure).collect());
        self.nodes.push(ShellStencil {
            node,
            spokes: first_spoke..self.spokes.len(),
            fibers: first_fiber..self.fibers.len(),
        });
    }
}

/// The outer product of a vector with itself, as (xx, yy, √2·xy).
fn mandel_outer(vector: Vec2) -> Vec3A {
    Vec3A::new(vector.x * vector.x, vector.y * vector.y, SQRT_2 * vector.x * vector.y)
}

/// Sets each measure's weights in the least-squares fit of the tensor to all of `measures`.
fn set_fit_weights(measures: Vec<&mut Measure>) {
    let moment: Mat3A =
        measures.iter().map(|measure| outer(measure.coefficients * SHELL_FIT_MOMENT_SCALE, measure.coefficients)).sum();
    let inverse = GradientCorrection::new(moment, 1.0).inverse_moment * SHELL_FIT_MOMENT_SCALE;
    measures.into_iter().for_each(|measure| measure.fit_weights = inverse * measure.coefficients);
}
