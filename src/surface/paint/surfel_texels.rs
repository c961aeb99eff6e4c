//! The paint on one surfel, as a grid of texels. Each is drawn as a smaller surfel in its parent's place.

use bevy::prelude::*;

use super::texel::Texel;
use crate::surface::surfels::surfel::Surfel;

pub(super) const MAX_SIDE: usize = 8;
pub(super) const NONE: u32 = u32::MAX;
const WAYS: [IVec2; 4] = [IVec2::X, IVec2::Y, IVec2::NEG_X, IVec2::NEG_Y];

#[derive(Clone)]
pub(crate) struct SurfelTexels {
    /// That of its surfel, by which it finds that again when the skin changes.
    pub key: u64,
    /// It is [`NONE`] while the skin lacks that.
    pub parent: u32,
    /// A power of two.
    pub side: usize,
    pub texels: Vec<Texel>,
    /// For each: the colour and the normal under the paint.
    pub grounds: Vec<(Vec4, Vec3)>,
    /// For each of the [`WAYS`] and each texel on that edge: the surfel beyond it, and the place on that.
    pub beyond: Vec<(u32, Vec2)>,
    /// Where its first texel is among the surfels that are drawn.
    pub slot: u32,
    /// Up to when it has dried, and when it last spread, in simulated s.
    pub time: f64,
    pub spread: f64,
    pub is_wet: bool,
    pub is_stale: bool,
}

impl SurfelTexels {
    pub fn new(key: u64, texels: Vec<Texel>, time: f64) -> Self {
        let side = texels.len().isqrt();
        Self {
            key,
            parent: NONE,
            side,
            texels,
            grounds: Vec::new(),
            beyond: Vec::new(),
            slot: NONE,
            time,
            spread: time,
            is_wet: false,
            is_stale: false,
        }
    }

    pub fn dry_until(&mut self, time: f64, drying_time: f32) {
        let dt = (time - std::mem::replace(&mut self.time, time)).abs() as f32;
        if dt > 0.0 {
            let share = -(-dt / drying_time).exp_m1();
            self.texels.iter_mut().filter(|texel| texel.is_wet()).for_each(|texel| texel.dry(share));
        }
    }

    pub fn cell(&self, texel: usize) -> IVec2 {
        IVec2::new((texel % self.side) as i32, (texel / self.side) as i32)
    }

    /// From −1 to 1 across the grid.
    pub fn place(&self, cell: IVec2) -> Vec2 {
        (2.0 * cell.as_vec2() + 1.0) / self.side as f32 - 1.0
    }

    pub fn texel_at(&self, place: Vec2) -> usize {
        let cell = ((place + 1.0) * self.side as f32 / 2.0).as_uvec2().min(UVec2::splat(self.side as u32 - 1));
        cell.x as usize + self.side * cell.y as usize
    }

    /// The next texel along one of the [`WAYS`], or else the surfel that lies there and the place on it.
    pub fn beside(&self, texel: usize, way: usize) -> Result<usize, (u32, Vec2)> {
        let cell = self.cell(texel) + WAYS[way];
        match cell.min_element() >= 0 && cell.max_element() < self.side as i32 {
            true => Ok(cell.x as usize + self.side * cell.y as usize),
            false => Err(self
                .beyond
                .get(way * self.side + cell[1 - way % 2] as usize)
                .copied()
                .unwrap_or((NONE, Vec2::ZERO))),
        }
    }

    /// To one texel, or to more than it has.
    pub fn resample(&mut self, side: usize) {
        let old = Self::new(0, std::mem::take(&mut self.texels), 0.0);
        self.side = side;
        self.texels = match side {
            1 => vec![Texel::mean(&old.texels)],
            _ => (0..side * side).map(|texel| old.texels[old.texel_at(self.place(self.cell(texel)))]).collect(),
        };
    }

    /// `span` is the grid's half width, in radii of a surfel. `near` are the surfels around its parent.
    pub fn survey(&mut self, base: &[Surfel], near: &[usize], span: f32) {
        let own = &base[self.parent as usize];
        let blend = |texel: usize| {
            let point = own.point(self.place(self.cell(texel)) * span);
            let (mut color, mut normal, mut total) = (own.linear_color() * 1e-3, own.normal() * 1e-3, 1e-3);
            for other in
                near.iter().map(|&other| &base[other]).filter(|it| self.side > 1 && it.normal().dot(own.normal()) > 0.8)
            {
                let weight = (1.0 - other.place_of(point).length_squared()).max(0.0).powi(2);
                (color, normal, total) =
                    (color + other.linear_color() * weight, normal + other.normal() * weight, total + weight);
            }
            (color / total, normal.normalize_or(Vec3::Y))
        };
        self.grounds = (0..self.texels.len()).map(blend).collect();
        let beyond = |number: usize| {
            let (way, along) = (WAYS[number / self.side], (number % self.side) as i32);
            let edge = way.max(IVec2::ZERO) * self.side as i32 + way.min(IVec2::ZERO) + way.yx().abs() * along;
            let point = own.point(self.place(edge) * span);
            let others =
                near.iter().filter(|&&it| it != self.parent as usize && base[it].normal().dot(own.normal()) > 0.5);
            let nearest = others.min_by_key(|&&other| base[other].centre.distance_squared(point).to_bits());
            nearest.map_or((NONE, Vec2::ZERO), |&other| (other as u32, base[other].place_of(point) / span))
        };
        self.beyond = (0..4 * self.side).map(beyond).collect();
    }
}
