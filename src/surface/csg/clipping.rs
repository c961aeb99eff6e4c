//! Unions, intersections and differences by clipping surfels (Wicke 2007).
//!
//! A surfel near another shape is clipped at that shape's tangent plane, which the shader does for each pixel. `update`
//! calls this whenever a shape has moved relative to its root.

use bevy::prelude::*;

use super::shape::CsgOperation;
use crate::geometry::SurfaceProjection;
use crate::geometry::scaled_shape::ScaledShape;
use crate::surface::surfels::surfel::Surfel;

/// How far a surfel reaches past an edge between two shapes, as a fraction of its radius. Without it, the edge's
/// curvature would open a gap.
const CLIP_MARGIN: f32 = 0.04;

/// A Boolean expression of shapes, with all negations pushed down to its leaves.
#[derive(Clone)]
pub(crate) enum CsgExpr {
    /// The index of a shape, and whether it is negated, so that its outside counts.
    Leaf(usize, bool),
    /// The intersection of its parts. With no parts it is all of space.
    Intersection(Vec<CsgExpr>),
    /// The union of its parts.
    Union(Vec<CsgExpr>),
}

/// A leaf's shape, as seen from the frame of the leaf that is being clipped.
pub(crate) struct Operand<'a> {
    pub shape: &'a ScaledShape,
    /// The map from the clipped leaf's frame to this shape's.
    pub to_local: Isometry3d,
}

impl CsgExpr {
    /// Applies an operation, with this as its first operand.
    pub fn combined(self, operation: CsgOperation, other: Self) -> Self {
        match operation {
            CsgOperation::Union => Self::Union(vec![self, other]),
            CsgOperation::Intersection => Self::Intersection(vec![self, other]),
            CsgOperation::Difference => Self::Intersection(vec![self, other.negated()]),
        }
    }

    /// The complement, by De Morgan's laws.
    fn negated(&self) -> Self {
        match self {
            &Self::Leaf(leaf, is_negated) => Self::Leaf(leaf, !is_negated),
            Self::Intersection(parts) => Self::Union(parts.iter().map(Self::negated).collect()),
            Self::Union(parts) => Self::Intersection(parts.iter().map(Self::negated).collect()),
        }
    }

    /// The region in which the surface of the leaf `wanted` is part of this solid's, and whether it faces the other way
    /// there. It is `None` if the leaf is not in this solid.
    pub fn visible_region(&self, wanted: usize) -> Option<(Self, bool)> {
        let parts = match self {
            &Self::Leaf(leaf, is_negated) => {
                return (leaf == wanted).then_some((Self::Intersection(Vec::new()), is_negated));
            }
            Self::Intersection(parts) | Self::Union(parts) => parts,
        };
        let (own, (region, is_negated)) =
            parts.iter().enumerate().find_map(|(at, it)| Some((at, it.visible_region(wanted)?)))?;
        let siblings = parts.iter().enumerate().filter(|(at, _)| *at != own);
        let siblings =
            siblings.map(|(_, it)| if matches!(self, Self::Intersection(_)) { it.clone() } else { it.negated() });
        Some((Self::Intersection(siblings.chain([region]).collect()), is_negated))
    }

    /// Clips a surfel to this solid, and returns whether any of it is left.
    pub fn clip(&self, surfel: &mut Surfel, operands: &[Operand]) -> bool {
        if let Self::Intersection(parts) = self {
            return parts.iter().all(|part| part.clip(surfel, operands));
        }
        let radius = surfel.axes[0].length().max(surfel.axes[1].length());
        let SurfaceProjection { distance, normal } = self.signed_distance(surfel.centre, radius, operands);
        distance <= -radius || surfel.trim(normal, CLIP_MARGIN * radius - distance)
    }

    /// The signed distance to this solid, in m, and its outward normal. Beyond `reach` only the sign is reliable.
    fn signed_distance(&self, point: Vec3, reach: f32, operands: &[Operand]) -> SurfaceProjection {
        let each = |parts: &[Self], sign: f32| {
            let faces = parts.iter().map(|part| part.signed_distance(point, reach, operands));
            let none = SurfaceProjection { distance: -sign * f32::MAX, normal: Vec3::Y };
            faces.fold(none, |best, it| if sign * it.distance > sign * best.distance { it } else { best })
        };
        match *self {
            Self::Intersection(ref parts) => each(parts, 1.0),
            Self::Union(ref parts) => each(parts, -1.0),
            Self::Leaf(leaf, is_negated) => {
                let Operand { shape, to_local: to_own } = operands[leaf];
                let (face, sign) = (shape.project_signed(to_own * point, reach), if is_negated { -1.0 } else { 1.0 });
                SurfaceProjection {
                    distance: sign * face.distance,
                    normal: to_own.rotation.inverse() * face.normal * sign,
                }
            }
        }
    }
}
