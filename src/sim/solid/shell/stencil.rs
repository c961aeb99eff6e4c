//! What each node of a thin shell measures (Wicke 2007): the lengths to its neighbours, and the angles of the fibres
//! that run through it from one neighbour to the opposite one.
//!
//! Wicke averages these, so his stiffness depends on the sampling. Here a strain and a curvature are fitted to them,
//! as (xx, yy, √2·xy) in the node's plane, and those have a plate's energy on any sampling.

use std::f32::consts::SQRT_2;
use std::ops::Range;

use bevy::math::{Mat2, Mat3A, Vec2, Vec3A};

use super::node::ShellNode;
use crate::math::mat3::outer;
use crate::sim::solid::elastic::bonds::Correction;

/// A node heeds at most this many neighbours.
pub(super) const MOST: usize = 14;
/// The two arms of a fibre have at most this cosine.
const FOLDED: f32 = -0.75;
/// Scales a fit's moment, so that a direction which less than about half a measure spans is left out.
const TRUST: f32 = 0.1;

/// A number that a tensor e gives as `gauge`·e, and that adds `share` times itself to the fitted one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Measure {
    pub gauge: Vec3A,
    pub share: Vec3A,
}

pub(crate) struct Spoke {
    pub other: u32,
    /// One over its length at rest, in 1/m.
    pub nearness: f32,
    /// What it adds to the node's two tangents, in 1/m.
    pub slopes: Vec2,
    pub measure: Measure,
}

pub(crate) struct Fibre {
    /// Among the node's spokes, each with its weight in 1/m².
    pub arms: [(usize, f32); 2],
    /// Its curvature at rest, in 1/m.
    pub rest: f32,
    pub measure: Measure,
}

pub(crate) struct ShellStencil {
    pub node: ShellNode,
    pub spokes: Range<usize>,
    pub fibres: Range<usize>,
}

#[derive(Default)]
pub(crate) struct Fibres {
    pub hubs: Vec<ShellStencil>,
    pub spokes: Vec<Spoke>,
    pub fibres: Vec<Fibre>,
}

impl Fibres {
    /// Adds the next node, from its neighbours and their offsets at rest.
    pub fn add(&mut self, node: ShellNode, neighbours: &[(usize, Vec3A)]) {
        let neighbours = &neighbours[..neighbours.len().min(MOST)];
        let (x, y) = Vec3A::from(node.normal).any_orthonormal_pair();
        let flats: Vec<Vec2> = neighbours.iter().map(|(_, it)| Vec2::new(it.dot(x), it.dot(y))).collect();
        let moment: Mat2 = flats.iter().map(|&flat| Mat2::from_cols(flat * flat.x, flat * flat.y)).sum();
        let is_flat = moment.determinant() > 0.03 * (moment.x_axis.x + moment.y_axis.y).powi(2);
        let (first_spoke, first_fibre) = (self.spokes.len(), self.fibres.len());
        self.spokes.extend(neighbours.iter().zip(&flats).map(|(&(other, offset), &flat)| Spoke {
            other: other as u32,
            nearness: offset.length_recip(),
            slopes: if is_flat { moment.inverse() * flat } else { Vec2::ZERO },
            measure: Measure { gauge: squares(flat.normalize_or_zero()), share: Vec3A::ZERO },
        }));
        let spokes = &mut self.spokes[first_spoke..];
        let tangents = |of: &dyn Fn(usize) -> Vec3A| {
            [0, 1].map(|axis| spokes.iter().enumerate().map(|(at, it)| of(at) * it.slopes[axis]).sum::<Vec3A>())
        };
        // The tangents lean with the heights of a lopsided neighbourhood, which takes some of the curvature out.
        let ([a, b], lean) = (tangents(&|at| neighbours[at].1), tangents(&|at| squares(flats[at])));
        let height = |at: usize| (squares(flats[at]) - lean[0] * flats[at].x - lean[1] * flats[at].y) / 2.0;
        let cosine = |j: usize, k: usize| flats[j].normalize_or_zero().dot(flats[k].normalize_or_zero());
        let opposite = |j: usize| (0..flats.len()).min_by(|&k, &l| cosine(j, k).total_cmp(&cosine(j, l))).unwrap_or(j);
        for (j, k) in (0..flats.len()).filter(|_| is_flat).map(|j| (j, opposite(j))) {
            if cosine(j, k) < FOLDED && (j < k || opposite(k) != j) {
                let length = spokes[j].nearness.recip().midpoint(spokes[k].nearness.recip());
                let arms = [j, k].map(|at| (at, spokes[at].nearness / length));
                let sum = |of: &dyn Fn(usize) -> Vec3A| of(j) * arms[0].1 + of(k) * arms[1].1;
                let rest = a.cross(b).normalize_or_zero().dot(sum(&|at| neighbours[at].1));
                self.fibres.push(Fibre { arms, rest, measure: Measure { gauge: sum(&height), share: Vec3A::ZERO } });
            }
        }
        fit(spokes.iter_mut().map(|spoke| &mut spoke.measure).collect());
        fit(self.fibres[first_fibre..].iter_mut().map(|fibre| &mut fibre.measure).collect());
        self.hubs.push(ShellStencil {
            node,
            spokes: first_spoke..self.spokes.len(),
            fibres: first_fibre..self.fibres.len(),
        });
    }
}

fn squares(way: Vec2) -> Vec3A {
    Vec3A::new(way.x * way.x, way.y * way.y, SQRT_2 * way.x * way.y)
}

/// By least squares.
fn fit(measures: Vec<&mut Measure>) {
    let moment: Mat3A = measures.iter().map(|measure| outer(measure.gauge * TRUST, measure.gauge)).sum();
    let inverse = Correction::new(moment, 1.0).inverse_moment * TRUST;
    measures.into_iter().for_each(|measure| measure.share = inverse * measure.gauge);
}
