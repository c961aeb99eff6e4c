//! All the paint on one skin, and the surfels that show it.
//!
//! A surfel gets a grid of texels when it is first painted. The grid is refined under a fine stroke, and coarsened
//! again once it is dry and even. Wet paint diffuses between texels by explicit steps that conserve its volume. The
//! painting system drives this once a frame. Throughout, `base` is the skin's own surfels as they were sampled.

pub(crate) mod surfel_texels;
pub(crate) mod texel;

use std::collections::VecDeque;
use std::sync::OnceLock;

use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use rayon::prelude::*;

use self::surfel_texels::{MAX_SIDE, NONE, SurfelTexels};
use self::texel::PaintFilm;
use self::texel::Texel;
use super::surfel::{Surfel, new_version};
use crate::geometry::aabb::Aabb;
use crate::geometry::point_cloud::kd_tree::KdTree;
use crate::surface::paint_components::Paintable;

/// The number of consecutive surfels for which edits are tracked together.
pub(super) const PAGE: usize = 64;
/// The approximate number of texels on one skin that dry and spread in a frame. The others wait their turn.
const BUDGET: usize = 1500;
/// The number of texels on one skin beyond which no more surfels are refined.
const MAX_TEXELS: usize = 2_000_000;

/// The paint on one skin.
#[derive(Default)]
pub(crate) struct PaintLayer {
    /// The surfels to draw: the skin's own with their paint, followed by those of refined texels.
    pub drawn: Vec<Surfel>,
    /// For each page of the drawn surfels, a version that was issued after its last edit.
    pub stamps: Vec<u64>,
    /// The texel grids of the painted surfels, including any whose surfel has gone.
    pub daubs: Vec<SurfelTexels>,
    /// For each of the skin's own surfels, the index of its grid, or [`NONE`].
    of_surfel: Vec<u32>,
    /// The key of each of the skin's own surfels.
    keys: Vec<u64>,
    /// The runs of drawn surfels that are not in use, by the base-2 logarithm of a grid's side.
    free: [Vec<u32>; 4],
    /// The number of drawn surfels that have been handed out. All later ones are free.
    used: usize,
    /// The wet grids, with the one that has waited longest first.
    wet: VecDeque<u32>,
    /// The grids that must be redrawn.
    stale: Vec<u32>,
    /// A k-d tree of the skin's own surfels, which is built on first use.
    tree: OnceLock<KdTree>,
    /// Half the width of a grid, in radii of its surfel.
    pub span: f32,
    /// The bounds of the surfels' centres in the skin's frame, and the largest radius of a surfel in m.
    pub bounds: Option<(Aabb, f32)>,
    pub settings: Paintable,
    /// The simulated time of this frame, in s.
    pub time: f64,
}

impl PaintLayer {
    /// A layer with no paint. An irregular sampling gets wider grids, since it leaves wider gaps to cover.
    pub fn new(base: &[Surfel], is_irregular: bool) -> Self {
        let mut layer = Self { span: if is_irregular { 0.75 } else { 0.5 }, ..default() };
        layer.fit(base);
        layer
    }

    /// Moves the paint onto the skin's new surfels, by their keys. Paint whose surfel has gone is kept, in case that
    /// comes back.
    pub fn fit(&mut self, base: &[Surfel]) {
        let old_keys = std::mem::replace(&mut self.keys, base.iter().map(Surfel::key).collect());
        // Reallocating a large skin would stall the first fine stroke, so space is reserved here.
        self.drawn.clear();
        self.drawn.reserve(2 * base.len());
        self.drawn.extend(base);
        self.of_surfel = vec![NONE; base.len()];
        (self.used, self.free, self.tree) = (base.len(), default(), OnceLock::new());
        self.stamps = vec![0; base.len().div_ceil(PAGE)];
        let max_radius = base.iter().map(Surfel::radius).fold(0.0, f32::max);
        self.bounds = Some((Aabb::around(base.iter().map(|surfel| surfel.centre)), max_radius));
        self.wet.clear();
        self.stale.clear();
        let mut known: HashMap<_, _> = self.daubs.drain(..).rev().map(|grid| (grid.key, grid)).collect();
        if known.is_empty() {
            return;
        }
        let index_of_key: HashMap<_, _> = self.keys.iter().copied().zip(0u32..).collect();
        for grid in known.values_mut() {
            let moved = |old: u32| index_of_key.get(old_keys.get(old as usize)?).copied();
            grid.beyond.iter_mut().for_each(|link| link.0 = moved(link.0).unwrap_or(NONE));
            (grid.parent, grid.slot, grid.is_wet, grid.is_stale) = (NONE, NONE, false, false);
        }
        // A surfel that lies across a crack is in the list twice, and each copy gets the paint.
        for parent in 0..base.len() {
            if let Some(grid) = known.get(&self.keys[parent]) {
                self.add(SurfelTexels { parent: parent as u32, ..grid.clone() }, base);
            }
        }
        self.daubs.extend(known.into_values().filter(|grid| !index_of_key.contains_key(&grid.key)));
        self.redraw(base);
    }

    /// The k-d tree of the skin's own surfels.
    pub fn tree(&self, base: &[Surfel]) -> &KdTree {
        self.tree.get_or_init(|| KdTree::new(&Vec::from_iter(base.iter().map(|surfel| surfel.centre))))
    }

    /// Puts a grid on its parent surfel, and returns the grid's index.
    fn add(&mut self, grid: SurfelTexels, base: &[Surfel]) -> usize {
        let (index, is_new) = (self.daubs.len(), grid.grounds.is_empty());
        self.of_surfel[grid.parent as usize] = index as u32;
        self.daubs.push(grid);
        if is_new {
            self.survey(index, base);
        }
        self.note(index);
        index
    }

    /// Finds what lies under and beside a grid, from the ten surfels nearest to its parent.
    fn survey(&mut self, index: usize, base: &[Surfel]) {
        let near =
            Vec::from_iter(self.tree(base).nearest(base[self.daubs[index].parent as usize].centre, 10).map(|it| it.0));
        self.daubs[index].survey(base, &near, self.span);
    }

    /// The grid on a surfel, which is made or refined to show detail of `texel_width` m as far as the limits allow. It
    /// is marked as changed.
    pub fn daub(&mut self, parent: usize, texel_width: f32, base: &[Surfel]) -> &mut SurfelTexels {
        let wanted = (base[parent].radius() / texel_width).ceil().min(MAX_SIDE as f32) as usize;
        let side = if self.used - base.len() < MAX_TEXELS { wanted.next_power_of_two() } else { 1 };
        let index = match self.of_surfel[parent] {
            NONE => self.add(
                SurfelTexels {
                    parent: parent as u32,
                    ..SurfelTexels::new(self.keys[parent], vec![default(); side * side], self.time)
                },
                base,
            ),
            known => known as usize,
        };
        if self.daubs[index].side < side {
            self.resample(index, side, base);
        }
        self.note(index);
        &mut self.daubs[index]
    }

    /// Dries a grid up to the current time, and queues it for spreading and for redrawing.
    fn note(&mut self, index: usize) {
        let grid = &mut self.daubs[index];
        grid.dry_until(self.time, self.settings.drying_time);
        if !std::mem::replace(&mut grid.is_wet, true) {
            grid.spread = self.time;
            self.wet.push_back(index as u32);
        }
        self.stale.extend((!std::mem::replace(&mut grid.is_stale, true)).then_some(index as u32));
    }

    /// Changes a grid's resolution, and frees the surfels that drew it.
    fn resample(&mut self, index: usize, side: usize, base: &[Surfel]) {
        let (slot, old) = (std::mem::replace(&mut self.daubs[index].slot, NONE), self.daubs[index].side);
        if slot != NONE {
            (0..old * old).for_each(|texel| self.draw(slot as usize + texel, default()));
            self.free[old.ilog2() as usize].extend((old > 1).then_some(slot));
        }
        self.daubs[index].resample(side);
        self.survey(index, base);
    }

    /// The grid and the texel next to a texel. If there is no grid there, the error gives the unpainted surfel, or
    /// [`NONE`].
    fn beside(&self, index: usize, texel: usize, direction: usize) -> Result<(usize, usize), u32> {
        self.daubs[index].beside(texel, direction).map(|texel| (index, texel)).or_else(|(surfel, place)| {
            let other = self.of_surfel.get(surfel as usize).filter(|&&it| it != NONE).ok_or(surfel)?;
            Ok((*other as usize, self.daubs[*other as usize].texel_at(place)))
        })
    }

    /// The area of one texel of a grid, in m².
    pub fn texel_area(&self, grid: &SurfelTexels, base: &[Surfel]) -> f32 {
        base[grid.parent as usize].area_vector().length() * (2.0 * self.span / grid.side as f32).powi(2)
    }

    /// Dries and spreads the wet paint that has waited longest, up to the current time and within the frame's budget.
    pub fn age(&mut self, base: &[Surfel]) {
        let mut texels_done = 0;
        for _ in 0..self.wet.len() {
            let Some(index) = self.wet.pop_front_if(|_| texels_done < BUDGET).map(|it| it as usize) else { break };
            let dt = (self.time - std::mem::replace(&mut self.daubs[index].spread, self.time)).abs() as f32;
            texels_done += self.daubs[index].texels.len() + 1;
            if dt > 0.0 {
                self.note(index);
                self.spread(index, dt, base);
            }
            self.daubs[index].is_wet = dt == 0.0 || self.daubs[index].texels.iter().any(Texel::is_wet);
            if self.daubs[index].is_wet {
                self.wet.push_back(index as u32);
            } else if self.daubs[index].side > 1 && self.is_even(index) {
                self.resample(index, 1, base);
            }
        }
    }

    /// Whether a grid is uniform enough to become one texel. Its neighbours count too, since a coarse surfel would blur
    /// them.
    fn is_even(&self, index: usize) -> bool {
        let grid = &self.daubs[index];
        let (mean, unpainted) = (Texel::mean(&grid.texels), [Texel::default()]);
        let around = grid.beyond.iter().filter_map(|link| self.of_surfel.get(link.0 as usize));
        let around =
            around.flat_map(|&other| self.daubs.get(other as usize).map_or(&unpainted[..], |other| &other.texels));
        grid.texels.iter().chain(around).all(|texel| texel.is_like(&mean))
    }

    /// Diffuses a grid's wet paint to the neighbouring texels over `dt` s.
    fn spread(&mut self, index: usize, dt: f32, base: &[Surfel]) {
        let area = self.texel_area(&self.daubs[index], base);
        for (texel, direction) in (0..4 * self.daubs[index].texels.len()).map(|number| (number / 4, number % 4)) {
            let own = self.daubs[index].texels[texel];
            let (other, other_texel) = match self.beside(index, texel, direction) {
                _ if own.wet.thickness() == 0.0 => continue,
                Ok(found) => found,
                Err(unpainted) => {
                    if unpainted != NONE && own.flow_to(&default()).thickness() > 0.0 {
                        self.daub(unpainted as usize, 0.6 * area.sqrt() / self.span, base);
                    }
                    continue;
                }
            };
            self.daubs[other].dry_until(self.time, self.settings.drying_time);
            // Each pair of texels is visited from both sides, and each visit moves half.
            let other_area = self.texel_area(&self.daubs[other], base);
            let volume = own.flow_to(&self.daubs[other].texels[other_texel])
                * (0.5 * self.settings.spreading * dt).min(0.15 * area.min(other_area));
            if volume != Vec4::ZERO {
                self.daubs[index].texels[texel].wet -= volume / area;
                self.daubs[other].texels[other_texel].wet += volume / other_area;
                // A grid that is wet already is redrawn when its own turn comes.
                if !self.daubs[other].is_wet {
                    self.note(other);
                }
            }
        }
    }

    /// Brings the drawn surfels up to date with the paint, and returns whether any has changed.
    pub fn redraw(&mut self, base: &[Surfel]) -> bool {
        let stale = Vec::from_iter(self.stale.drain(..).map(|it| it as usize));
        for &index in &stale {
            self.daubs[index].is_stale = false;
            let SurfelTexels { parent, side, .. } = self.daubs[index];
            if self.daubs[index].slot == NONE {
                self.draw(parent as usize, default());
                self.daubs[index].slot = if side == 1 { parent } else { self.claim(side) };
            }
        }
        let layer = &*self;
        let surfels = stale.par_iter().with_min_len(64).flat_map_iter(|&index| {
            let SurfelTexels { parent, side, slot, .. } = layer.daubs[index];
            (0..side * side)
                .map(move |texel| (slot as usize + texel, layer.surfel(index, texel, &base[parent as usize])))
        });
        for (slot, surfel) in surfels.collect_vec_list().into_iter().flatten() {
            self.draw(slot, surfel);
        }
        let now = new_version();
        self.stamps.iter_mut().filter(|stamp| **stamp == u64::MAX).for_each(|stamp| *stamp = now);
        !stale.is_empty()
    }

    /// Allocates a run of `side`² drawn surfels, and returns the index of the first.
    fn claim(&mut self, side: usize) -> u32 {
        self.free[side.ilog2() as usize].pop().unwrap_or_else(|| {
            self.used += side * side;
            // The list grows in large steps, since the skins after it in the GPU's buffer must move whenever it does.
            if self.used > self.drawn.len() {
                self.drawn.resize(self.used + 4096, default());
                self.stamps.resize(self.drawn.len().div_ceil(PAGE), 0);
            }
            (self.used - side * side) as u32
        })
    }

    /// Writes one drawn surfel, and marks its page as edited.
    fn draw(&mut self, slot: usize, surfel: Surfel) {
        (self.drawn[slot], self.stamps[slot / PAGE]) = (surfel, u64::MAX);
    }

    /// The surfel that draws one texel. It is raised by the paint's thickness, and its normal is tilted by the slope of
    /// that.
    fn surfel(&self, index: usize, texel: usize, parent: &Surfel) -> Surfel {
        let grid = &self.daubs[index];
        let (paint, (substrate, normal), step) =
            (&grid.texels[texel], grid.grounds[texel], 2.0 * self.span / grid.side as f32);
        let mut surfel =
            if grid.side == 1 { *parent } else { parent.part(grid.place(grid.cell(texel)) * self.span, 1.1 * step) };
        let height = |paint: &Texel| paint.thickness() * self.settings.relief;
        let neighbor_height = |direction: usize| match self.beside(index, texel, direction) {
            Ok((other, other_texel)) => height(&self.daubs[other].texels[other_texel]),
            Err(NONE) => height(paint),
            Err(_) => 0.0,
        };
        let slope = |direction: usize| {
            parent.axes[direction]
                * ((neighbor_height(direction) - neighbor_height(direction + 2))
                    / (2.0 * step * parent.axes[direction].length_squared()))
        };
        // Raising it by more than half its radius would open gaps between it and its neighbours.
        surfel.centre += normal * height(paint).min(0.5 * surfel.radius());
        surfel.set_normal((normal - (slope(0) + slope(1)).clamp_length_max(1.5)).normalize_or(normal));
        surfel.set_finish(paint.over(substrate), paint.gloss());
        surfel
    }

    /// The skin's own surfels, in the mean colours of their paint.
    pub fn flattened(&self, base: &[Surfel]) -> Vec<Surfel> {
        let painted = |(&(mut surfel), &index): (&Surfel, &u32)| {
            if let Some(grid) = self.daubs.get(index as usize) {
                let sum: Vec4 = grid.texels.iter().map(|texel| texel.over(surfel.linear_color())).sum();
                surfel.set_finish(sum / grid.texels.len() as f32, 0.0);
            }
            surfel
        };
        base.iter().zip(&self.of_surfel).map(painted).collect()
    }
}
