//! Unions, intersections and differences by clipping surfels (Wicke 2007).
//!
//! A surfel near another shape is cut off at that one's tangent plane, which the shader does for each pixel.

use bevy::prelude::*;

use super::shape::CsgOperation;
use crate::geometry::SurfaceProjection;
use crate::geometry::scaled_shape::ScaledShape;
use crate::surface::surfels::surfel::Surfel;

/// Surfels reach this share of their radius past an edge, or its curve would open it.
const MARGIN: f32 = 0.04;

/// A solid, with all negations pushed down to its leaves.
#[derive(Clone)]
pub(crate) enum Solid {
    /// With whether it is the outside that counts.
    Leaf(usize, bool),
    All(Vec<Solid>),
    Any(Vec<Solid>),
}

/// A leaf's shape as seen from the frame of another.
pub(crate) struct Operand<'a> {
    pub form: &'a ScaledShape,
    pub to_own: Isometry3d,
}

impl Solid {
    pub fn combined(self, operation: CsgOperation, other: Self) -> Self {
        match operation {
            CsgOperation::Union => Self::Any(vec![self, other]),
            CsgOperation::Intersection => Self::All(vec![self, other]),
            CsgOperation::Difference => Self::All(vec![self, other.negated()]),
        }
    }

    fn negated(&self) -> Self {
        match self {
            &Self::Leaf(leaf, is_negated) => Self::Leaf(leaf, !is_negated),
            Self::All(parts) => Self::Any(parts.iter().map(Self::negated).collect()),
            Self::Any(parts) => Self::All(parts.iter().map(Self::negated).collect()),
        }
    }

    /// Where a leaf's surface is part of this one's, and whether it faces the other way there.
    pub fn showing(&self, wanted: usize) -> Option<(Self, bool)> {
        let parts = match self {
            &Self::Leaf(leaf, is_negated) => return (leaf == wanted).then_some((Self::All(Vec::new()), is_negated)),
            Self::All(parts) | Self::Any(parts) => parts,
        };
        let (own, (within, is_negated)) =
            parts.iter().enumerate().find_map(|(at, it)| Some((at, it.showing(wanted)?)))?;
        let siblings = parts.iter().enumerate().filter(|(at, _)| *at != own);
        let siblings = siblings.map(|(_, it)| if matches!(self, Self::All(_)) { it.clone() } else { it.negated() });
        Some((Self::All(siblings.chain([within]).collect()), is_negated))
    }

    /// Cuts a surfel down to what lies in this, and tells whether any does.
    pub fn clip(&self, surfel: &mut Surfel, operands: &[Operand]) -> bool {
        if let Self::All(parts) = self {
            return parts.iter().all(|part| part.clip(surfel, operands));
        }
        let radius = surfel.axes[0].length().max(surfel.axes[1].length());
        let SurfaceProjection { distance, normal } = self.nearest(surfel.centre, radius, operands);
        distance <= -radius || surfel.trim(normal, MARGIN * radius - distance)
    }

    /// Beyond `reach` only the sign counts.
    fn nearest(&self, point: Vec3, reach: f32, operands: &[Operand]) -> SurfaceProjection {
        let each = |parts: &[Self], sign: f32| {
            let faces = parts.iter().map(|part| part.nearest(point, reach, operands));
            let none = SurfaceProjection { distance: -sign * f32::MAX, normal: Vec3::Y };
            faces.fold(none, |best, it| if sign * it.distance > sign * best.distance { it } else { best })
        };
        match *self {
            Self::All(ref parts) => each(parts, 1.0),
            Self::Any(ref parts) => each(parts, -1.0),
            Self::Leaf(leaf, is_negated) => {
                let Operand { form, to_own } = operands[leaf];
                let (face, sign) = (form.signed(to_own * point, reach), if is_negated { -1.0 } else { 1.0 });
                SurfaceProjection {
                    distance: sign * face.distance,
                    normal: to_own.rotation.inverse() * face.normal * sign,
                }
            }
        }
    }
}
