//! The paint on one surfel, as a square grid of texels. Each texel is drawn as a smaller surfel that replaces its
//! parent.
//!
//! Grid coordinates run from −1 to 1 across the grid.

use bevy::prelude::*;

use super::texel::Texel;
use crate::surface::surfels::surfel::Surfel;

/// The greatest number of texels along a side of a surfel's grid.
pub(crate) const MAX_SIDE: usize = 8;
/// The index that stands for no surfel, no grid or no slot.
pub(super) const NONE: u32 = u32::MAX;
/// The steps to a texel's four neighbours. Opposite directions are two entries apart.
const DIRECTIONS: [IVec2; 4] = [IVec2::X, IVec2::Y, IVec2::NEG_X, IVec2::NEG_Y];

/// The grid of texels on one surfel.
#[derive(Clone)]
pub(crate) struct SurfelTexels {
    /// The key of its surfel, by which it finds that again when the skin changes.
    pub key: u64,
    /// The index of its surfel, or [`NONE`] while the skin lacks that.
    pub parent: u32,
    /// The number of texels along a side, which is a power of two.
    pub side: usize,
    /// The texels, row by row.
    pub texels: Vec<Texel>,
    /// For each texel, the colour and the normal of the surface under the paint.
    pub substrate: Vec<(Vec4, Vec3)>,
    /// For each of the [`DIRECTIONS`] and each texel on that edge: the surfel beyond it, and the grid coordinates on
    /// that.
    pub edge_links: Vec<(u32, Vec2)>,
    /// The index of its first texel among the surfels that are drawn, or [`NONE`] until it is drawn.
    pub slot: u32,
    /// The simulated time up to which it has dried, in s.
    pub dried_until: f64,
    /// The simulated time up to which it has spread, in s.
    pub spread_until: f64,
    /// Whether it is in its layer's queue of wet grids.
    pub is_wet: bool,
    /// Whether it is in its layer's list of grids to redraw.
    pub is_stale: bool,
}

impl SurfelTexels {
    /// A grid that is not yet on a surfel. The number of `texels` must be a power of four.
    pub fn new(key: u64, texels: Vec<Texel>, time: f64) -> Self {
        let side = texels.len().isqrt();
        Self {
            key,
            parent: NONE,
            side,
            texels,
            substrate: Vec::new(),
            edge_links: Vec::new(),
            slot: NONE,
            dried_until: time,
            spread_until: time,
            is_wet: false,
            is_stale: false,
        }
    }

    /// Dries the paint exponentially up to a simulated time, in s.
    pub fn dry_until(&mut self, time: f64, drying_time: f32) {
        let dt = (time - std::mem::replace(&mut self.dried_until, time)).abs() as f32;
        if dt > 0.0 {
            let fraction = -(-dt / drying_time).exp_m1();
            self.texels.iter_mut().filter(|texel| texel.is_wet()).for_each(|texel| texel.dry(fraction));
        }
    }

    /// The column and the row of a texel.
    pub fn cell(&self, texel: usize) -> IVec2 {
        IVec2::new((texel % self.side) as i32, (texel / self.side) as i32)
    }

    /// The grid coordinates of a cell's centre.
    pub fn cell_center(&self, cell: IVec2) -> Vec2 {
        (2.0 * cell.as_vec2() + 1.0) / self.side as f32 - 1.0
    }

    /// The texel nearest to some grid coordinates.
    pub fn texel_at(&self, coordinates: Vec2) -> usize {
        let cell = ((coordinates + 1.0) * self.side as f32 / 2.0).as_uvec2().min(UVec2::splat(self.side as u32 - 1));
        cell.x as usize + self.side * cell.y as usize
    }

    /// The next texel along one of the [`DIRECTIONS`]. At the grid's edge, the error gives the surfel that lies there
    /// and the grid coordinates on it.
    pub fn neighbor(&self, texel: usize, direction: usize) -> Result<usize, (u32, Vec2)> {
        let cell = self.cell(texel) + DIRECTIONS[direction];
        match cell.min_element() >= 0 && cell.max_element() < self.side as i32 {
            true => Ok(cell.x as usize + self.side * cell.y as usize),
            false => Err(self
                .edge_links
                .get(direction * self.side + cell[1 - direction % 2] as usize)
                .copied()
                .unwrap_or((NONE, Vec2::ZERO))),
        }
    }

    /// Changes the grid's resolution, either to one texel or to more than it has.
    pub fn resample(&mut self, side: usize) {
        let old = Self::new(0, std::mem::take(&mut self.texels), 0.0);
        self.side = side;
        self.texels = match side {
            1 => vec![Texel::mean(&old.texels)],
            _ => (0..side * side).map(|texel| old.texels[old.texel_at(self.cell_center(self.cell(texel)))]).collect(),
        };
    }

    /// Finds the colour and the normal under each texel, and the surfels beyond each edge.
    ///
    /// `half_width` is that of the grid, in radii of a surfel. `near` lists the surfels around its parent.
    pub fn sample_surroundings(&mut self, base: &[Surfel], near: &[usize], half_width: f32) {
        let own = &base[self.parent as usize];
        let blend = |texel: usize| {
            let point = own.point(self.cell_center(self.cell(texel)) * half_width);
            let (mut color, mut normal, mut total) = (own.linear_color() * 1e-3, own.normal() * 1e-3, 1e-3);
            for other in
                near.iter().map(|&other| &base[other]).filter(|it| self.side > 1 && it.normal().dot(own.normal()) > 0.8)
            {
                let weight = (1.0 - other.uv_of(point).length_squared()).max(0.0).powi(2);
                (color, normal, total) =
                    (color + other.linear_color() * weight, normal + other.normal() * weight, total + weight);
            }
            (color / total, normal.normalize_or(Vec3::Y))
        };
        self.substrate = (0..self.texels.len()).map(blend).collect();
        let border_link = |number: usize| {
            let (direction, along) = (DIRECTIONS[number / self.side], (number % self.side) as i32);
            let edge = direction.max(IVec2::ZERO) * self.side as i32
                + direction.min(IVec2::ZERO)
                + direction.yx().abs() * along;
            let point = own.point(self.cell_center(edge) * half_width);
            let others =
                near.iter().filter(|&&it| it != self.parent as usize && base[it].normal().dot(own.normal()) > 0.5);
            let nearest = others.min_by_key(|&&other| base[other].centre.distance_squared(point).to_bits());
            nearest.map_or((NONE, Vec2::ZERO), |&other| (other as u32, base[other].uv_of(point) / half_width))
        };
        self.edge_links = (0..4 * self.side).map(border_link).collect();
    }
}
