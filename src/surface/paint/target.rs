//! A paintable skin in the world's frame, for one frame: the depth query that brushes collide with, and the sweep that
//! applies paint.

use std::cell::OnceCell;

use bevy::prelude::*;

use crate::geometry::aabb::Aabb;
use crate::geometry::point_cloud::kd_tree::KdTree;
use crate::surface::surfels::paint_layer::texel::Texel;
use crate::surface::surfels::skin::Skin;

/// The number of nearest surfels that a tuft's tip is tested against.
const NEAREST_SURFELS: usize = 10;

/// A sphere that is swept over a surface by a tuft or a liquid particle. Positions are in the world, and lengths in m.
#[derive(Clone, Copy)]
pub(crate) struct BrushContact {
    pub from: Vec3,
    pub to: Vec3,
    pub radius: f32,
    /// The width of texel that it asks for.
    pub texel_width: f32,
    /// The exposure of a point that it passes right over. An exposure e exchanges the fraction 1 − exp(−e) of the
    /// paint.
    pub sweep_exposure: f32,
    /// The further exposure of the point that it ends on.
    pub end_exposure: f32,
}

impl BrushContact {
    /// The fraction of the paint at a point that is exchanged, from 0 to 1. The result is the same whether a stroke
    /// comes in one part or in many.
    fn exchange_fraction(&self, point: Vec3) -> f32 {
        let (direction, length) = (self.to - self.from).normalize_and_length();
        let along = direction.dot(point - self.from);
        let half = (self.radius.powi(2) - point.distance_squared(self.from) + along * along).max(0.0).sqrt();
        let chord = (along + half).clamp(0.0, length) - (along - half).clamp(0.0, length);
        let nearness = (1.0 - point.distance_squared(self.to) / self.radius.powi(2)).max(0.0);
        let exposure = self.sweep_exposure * chord / (2.0 * self.radius) + self.end_exposure * nearness;
        if exposure > 0.0 { 1.0 - (-exposure).exp() } else { 0.0 }
    }
}

/// A skin that can be painted in this frame.
pub(crate) struct PaintTarget<'a> {
    pub skin: &'a mut Skin,
    /// The bounds of its surfels in the world.
    pub bounds: Aabb,
    /// A k-d tree of its bones' positions in the world, which is built on first use.
    bone_tree: OnceCell<KdTree>,
}

impl<'a> PaintTarget<'a> {
    /// Returns `None` for a skin that is not paintable, has no surfels or is dormant.
    pub fn new(skin: &'a mut Skin) -> Option<Self> {
        let (local_bounds, max_radius) =
            skin.paint.as_ref()?.bounds.filter(|_| !skin.base.is_empty() && !skin.is_dormant)?;
        let joints = skin.rig.joints.iter().filter(|joint| !joint.is_lost).map(|joint| joint.position.into());
        let bounds = match skin.pose() {
            Some(pose) => local_bounds.transformed(pose),
            None => Aabb::from_points(joints).grown(2.0 * skin.rig.spacing),
        };
        Some(Self { bounds: bounds.grown(max_radius), skin, bone_tree: OnceCell::new() })
    }

    /// Takes a point from the world to the skin's frame, by the nearest bone.
    fn to_local(&self, point: Vec3) -> Option<Vec3> {
        let rig = &self.skin.rig;
        let pose = self.skin.pose().or_else(|| {
            let position = |joint: usize| {
                if rig.joints[joint].is_lost {
                    Vec3::splat(1e9 + 1e3 * joint as f32)
                } else {
                    rig.joints[joint].position.into()
                }
            };
            let bones = self
                .bone_tree
                .get_or_init(|| KdTree::new(&Vec::from_iter(rig.bones.iter().map(|bone| position(bone.joint)))));
            Some(rig.bones[bones.nearest(point, 1).next()?.0].pose)
        })?;
        Some(pose.inverse().transform_point3(point)).filter(|point| point.is_finite())
    }

    /// The normal of the surface near a point, and the point's depth under it in m, which is negative outside (Wicke
    /// 2007). Both are weighted means over the nearest surfels.
    pub fn penetration(&self, point: Vec3) -> Option<(Vec3, f32)> {
        let (layer, base) = (self.skin.paint.as_ref().filter(|_| self.bounds.contains(point))?, &self.skin.base);
        let near = layer.tree(base).nearest(self.to_local(point)?, NEAREST_SURFELS);
        let near: Vec<_> = near.map(|(at, _)| base[at].transformed(self.skin.to_world(&base[at].binding))).collect();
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

    /// Visits each texel that a contact touches, with the fraction to exchange and the texel's area in m².
    pub fn apply(&mut self, contact: BrushContact, mut visit: impl FnMut(&mut Texel, f32, f32)) {
        let (middle, segment) = (contact.from.midpoint(contact.to), Segment3d::new(contact.from, contact.to));
        let reach = contact.radius + segment.length() / 2.0;
        let Some(local) = (self.bounds.distance(middle) < reach).then(|| self.to_local(middle)).flatten() else {
            return;
        };
        let Some(mut layer) = self.skin.paint.take() else { return };
        let (base, max_radius) = (&self.skin.base, layer.bounds.map_or(0.0, |bounds| bounds.1));
        // Where a skin is compressed, more of it lies within reach.
        let slack = if self.skin.pose().is_some() { 1.0 } else { 1.25 };
        for (parent, _) in layer.tree(base).within(local, slack * reach + max_radius) {
            let surfel = base[parent].transformed(self.skin.to_world(&base[parent].binding));
            let offset = segment.closest_point(surfel.centre) - surfel.centre;
            if offset.length() > contact.radius + surfel.radius()
                || surfel.normal().dot(offset) < -0.5 * offset.length() - 0.3 * surfel.radius()
            {
                continue;
            }
            let (half_width, grid) = (layer.grid_half_width, layer.grid_mut(parent, contact.texel_width, base));
            let area = base[parent].area_vector().length() * (2.0 * half_width / grid.side as f32).powi(2);
            for texel in 0..grid.texels.len() {
                let fraction = contact.exchange_fraction(surfel.point(grid.cell_center(grid.cell(texel)) * half_width));
                if fraction > 0.0 {
                    visit(&mut grid.texels[texel], fraction, area);
                }
            }
        }
        self.skin.paint = Some(layer);
    }
}
