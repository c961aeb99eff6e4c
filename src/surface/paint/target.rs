//! A paintable skin as the world sees it in one frame.

use std::cell::OnceCell;

use bevy::prelude::*;

use super::texel::Texel;
use crate::geometry::aabb::Aabb;
use crate::geometry::point_cloud::kd_tree::KdTree;
use crate::surface::surfels::skin::Skin;

/// A tip is tested against this many surfels.
const NEAREST: usize = 10;

/// A ball that moves over a surface, in the world. Lengths are in m.
#[derive(Clone, Copy)]
pub(crate) struct BrushContact {
    pub from: Vec3,
    pub to: Vec3,
    pub radius: f32,
    /// The width of texel that it asks for.
    pub grain: f32,
    /// The exposure of what it passes right over, and of what it ends on.
    pub passing: f32,
    pub resting: f32,
}

impl BrushContact {
    /// From 0 to 1. It is the same whether a stroke comes in one part or in many.
    fn share(&self, point: Vec3) -> f32 {
        let (way, length) = (self.to - self.from).normalize_and_length();
        let along = way.dot(point - self.from);
        let half = (self.radius.powi(2) - point.distance_squared(self.from) + along * along).max(0.0).sqrt();
        let chord = (along + half).clamp(0.0, length) - (along - half).clamp(0.0, length);
        let nearness = (1.0 - point.distance_squared(self.to) / self.radius.powi(2)).max(0.0);
        let exposure = self.passing * chord / (2.0 * self.radius) + self.resting * nearness;
        if exposure > 0.0 { 1.0 - (-exposure).exp() } else { 0.0 }
    }
}

pub(crate) struct PaintTarget<'a> {
    pub skin: &'a mut Skin,
    pub bounds: Aabb,
    bones: OnceCell<KdTree>,
}

impl<'a> PaintTarget<'a> {
    pub fn new(skin: &'a mut Skin) -> Option<Self> {
        let (own, widest) = skin.coat.as_ref()?.bounds.filter(|_| !skin.whole.is_empty() && !skin.is_dormant)?;
        let joints = skin.rig.joints.iter().filter(|joint| !joint.is_lost).map(|joint| joint.now.into());
        let bounds = match skin.pose() {
            Some(pose) => own.transformed(pose),
            None => Aabb::around(joints).grown(2.0 * skin.rig.spacing),
        };
        Some(Self { bounds: bounds.grown(widest), skin, bones: OnceCell::new() })
    }

    /// Where a point lies in the skin's frame, going by the nearest bone.
    fn to_own(&self, point: Vec3) -> Option<Vec3> {
        let rig = &self.skin.rig;
        let pose = self.skin.pose().or_else(|| {
            let place = |joint: usize| {
                if rig.joints[joint].is_lost {
                    Vec3::splat(1e9 + 1e3 * joint as f32)
                } else {
                    rig.joints[joint].now.into()
                }
            };
            let bones =
                self.bones.get_or_init(|| KdTree::new(&Vec::from_iter(rig.bones.iter().map(|bone| place(bone.joint)))));
            Some(rig.bones[bones.nearest(point, 1).next()?.0].pose)
        })?;
        Some(pose.inverse().transform_point3(point)).filter(|point| point.is_finite())
    }

    /// The normal of the surface that a point lies under, and how deep it is (Wicke 2007).
    pub fn depth(&self, point: Vec3) -> Option<(Vec3, f32)> {
        let (coat, base) = (self.skin.coat.as_ref().filter(|_| self.bounds.contains(point))?, &self.skin.whole);
        let near = coat.tree(base).nearest(self.to_own(point)?, NEAREST);
        let near: Vec<_> = near.map(|(at, _)| base[at].moved(self.skin.map(&base[at].binding))).collect();
        let (first, furthest) = (near.first()?, near.iter().map(|it| it.centre.distance(point)).fold(0.0, f32::max));
        let (mut normal, mut depth, mut total) = (Vec3::ZERO, 0.0, 0.0);
        for surfel in near.iter().filter(|it| it.normal().dot(first.normal()) > -0.5) {
            let weight = 1.001 * furthest - surfel.centre.distance(point);
            (normal, depth, total) = (
                normal + surfel.normal() * weight,
                depth + surfel.normal().dot(surfel.centre - point) * weight,
                total + weight,
            );
        }
        let (normal, depth) = (normal.try_normalize()?, depth / total);
        (first.centre.distance(point) < 1.2 * depth.abs() + 1.5 * first.radius()).then_some((normal, depth))
    }

    /// Visits each texel that a dab touches, with its share and its area in m².
    pub fn apply(&mut self, dab: BrushContact, mut visit: impl FnMut(&mut Texel, f32, f32)) {
        let (middle, way) = (dab.from.midpoint(dab.to), Segment3d::new(dab.from, dab.to));
        let reach = dab.radius + way.length() / 2.0;
        let Some(own) = (self.bounds.distance(middle) < reach).then(|| self.to_own(middle)).flatten() else { return };
        let Some(mut coat) = self.skin.coat.take() else { return };
        let (base, widest) = (&self.skin.whole, coat.bounds.map_or(0.0, |bounds| bounds.1));
        // Where a skin is squeezed, more of it lies within reach.
        let slack = if self.skin.pose().is_some() { 1.0 } else { 1.25 };
        for (parent, _) in coat.tree(base).within(own, slack * reach + widest) {
            let surfel = base[parent].moved(self.skin.map(&base[parent].binding));
            let offset = way.closest_point(surfel.centre) - surfel.centre;
            if offset.length() > dab.radius + surfel.radius()
                || surfel.normal().dot(offset) < -0.5 * offset.length() - 0.3 * surfel.radius()
            {
                continue;
            }
            let (span, daub) = (coat.span, coat.daub(parent, dab.grain, base));
            let area = base[parent].area_vector().length() * (2.0 * span / daub.side as f32).powi(2);
            for texel in 0..daub.texels.len() {
                let share = dab.share(surfel.point(daub.place(daub.cell(texel)) * span));
                if share > 0.0 {
                    visit(&mut daub.texels[texel], share, area);
                }
            }
        }
        self.skin.coat = Some(coat);
    }
}
