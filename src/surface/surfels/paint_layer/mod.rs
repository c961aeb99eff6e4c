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
pub(super) const PAGE_SIZE: usize = 64;
/// The approximate number of texels on one skin that dry and spread in a frame. The others wait their turn.
const TEXELS_PER_FRAME: usize = 1500;
/// The number of texels on one skin beyond which no more surfels are refined.
const MAX_TEXELS: usize = 2_000_000;

/// The paint on one skin.
#[derive(Default)]
pub(crate) struct PaintLayer {
    /// The surfels to draw: the skin's own with their paint, followed by those of refined texels.
    pub drawn: Vec<Surfel>,
    /// For each page of the drawn surfels, a version that was issued after its last edit.
    pub page_versions: Vec<u64>,
    /// The texel grids of the painted surfels, including any whose surfel has gone.
    pub grids: Vec<SurfelTexels>,
    /// For each of the skin's own surfels, the index of its grid, or [`NONE`].
    grid_indices: Vec<u32>,
    /// The key of each of the skin's own surfels.
    keys: Vec<u64>,
    /// The runs of drawn surfels that are not in use, by the base-2 logarithm of a grid's side.
    free_runs: [Vec<u32>; 4],
    /// The number of drawn surfels that have been handed out. All later ones are free.
    used: usize,
    /// The wet grids, with the one that has waited longest first.
    wet_queue: VecDeque<u32>,
    /// The grids that must be redrawn.
    redraw_queue: Vec<u32>,
    /// A k-d tree of the skin's own surfels, which is built on first use.
    tree: OnceLock<KdTree>,
    /// Half the width of a grid, in radii of its surfel.
    pub grid_half_width: f32,
    /// The bounds of the surfels' centres in the skin's frame, and the largest radius of a surfel in m.
    pub bounds: Option<(Aabb, f32)>,
    pub settings: Paintable,
    /// The simulated time of this frame, in s.
    pub time: f64,
}

impl PaintLayer {
    /// A layer with no paint. An irregular sampling gets wider grids, since it leaves wider gaps to cover.
    pub fn new(base: &[Surfel], is_irregular: bool) -> Self {
        let mut layer = Self { grid_half_width: if is_irregular { 0.75 } else { 0.5 }, ..default() };
        layer.remap(base);
        layer
    }

    /// Moves the paint onto the skin's new surfels, by their keys. Paint whose surfel has gone is kept, in case that
    /// comes back.
    pub fn remap(&mut self, base: &[Surfel]) {
        let old_keys = std::mem::replace(&mut self.keys, base.iter().map(Surfel::key).collect());
        // Reallocating a large skin would stall the first fine stroke, so space is reserved here.
        self.drawn.clear();
        self.drawn.reserve(2 * base.len());
        self.drawn.extend(base);
        self.grid_indices = vec![NONE; base.len()];
        (self.used, self.free_runs, self.tree) = (base.len(), default(), OnceLock::new());
        self.page_versions = vec![0; base.len().div_ceil(PAGE_SIZE)];
        let max_radius = base.iter().map(Surfel::radius).fold(0.0, f32::max);
        self.bounds = Some((Aabb::from_points(base.iter().map(|surfel| surfel.centre)), max_radius));
        self.wet_queue.clear();
        self.redraw_queue.clear();
        let mut known: HashMap<_, _> = self.grids.drain(..).rev().map(|grid| (grid.key, grid)).collect();
        if known.is_empty() {
            return;
        }
        let index_of_key: HashMap<_, _> = self.keys.iter().copied().zip(0u32..).collect();
        for grid in known.values_mut() {
            let moved = |old: u32| index_of_key.get(old_keys.get(old as usize)?).copied();
            grid.edge_links.iter_mut().for_each(|link| link.0 = moved(link.0).unwrap_or(NONE));
            (grid.parent, grid.slot, grid.is_wet, grid.is_stale) = (NONE, NONE, false, false);
        }
        // A surfel that lies across a crack is in the list twice, and each copy gets the paint.
        for parent in 0..base.len() {
            if let Some(grid) = known.get(&self.keys[parent]) {
                self.add_grid(SurfelTexels { parent: parent as u32, ..grid.clone() }, base);
            }
        }
        self.grids.extend(known.into_values().filter(|grid| !index_of_key.contains_key(&grid.key)));
        self.redraw(base);
    }

    /// The k-d tree of the skin's own surfels.
    pub fn tree(&self, base: &[Surfel]) -> &KdTree {
        self.tree.get_or_init(|| KdTree::new(&Vec::from_iter(base.iter().map(|surfel| surfel.centre))))
    }

    /// Puts a grid on its parent surfel, and returns the grid's index.
    fn add_grid(&mut self, grid: SurfelTexels, base: &[Surfel]) -> usize {
        let (index, is_new) = (self.grids.len(), grid.substrate.is_empty());
        self.grid_indices[grid.parent as usize] = index as u32;
        self.grids.push(grid);
        if is_new {
            self.sample_surroundings(index, base);
        }
        self.mark_changed(index);
        index
    }

    /// Finds what lies under and beside a grid, from the ten surfels nearest to its parent.
    fn sample_surroundings(&mut self, index: usize, base: &[Surfel]) {
        let near =
            Vec::from_iter(self.tree(base).nearest(base[self.grids[index].parent as usize].centre, 10).map(|it| it.0));
        self.grids[index].sample_surroundings(base, &near, self.grid_half_width);
    }

    /// The grid on a surfel, which is made or refined to show detail of `texel_width` m as far as the limits allow. It
    /// is marked as changed.
    pub fn grid_mut(&mut self, parent: usize, texel_width: f32, base: &[Surfel]) -> &mut SurfelTexels {
        let wanted = (base[parent].radius() / texel_width).ceil().min(MAX_SIDE as f32) as usize;
        let side = if self.used - base.len() < MAX_TEXELS { wanted.next_power_of_two() } else { 1 };
        let index = match self.grid_indices[parent] {
            NONE => self.add_grid(
                SurfelTexels {
                    parent: parent as u32,
                    ..SurfelTexels::new(self.keys[parent], vec![default(); side * side], self.time)
                },
                base,
            ),
            known => known as usize,
        };
        if self.grids[index].side < side {
            self.resample(index, side, base);
        }
        self.mark_changed(index);
        &mut self.grids[index]
    }

    /// Dries a grid up to the current time, and queues it for spreading and for redrawing.
    fn mark_changed(&mut self, index: usize) {
        let grid = &mut self.grids[index];
        grid.dry_until(self.time, self.settings.drying_time);
        if !std::mem::replace(&mut grid.is_wet, true) {
            grid.spread_until = self.time;
            self.wet_queue.push_back(index as u32);
        }
        self.redraw_queue.extend((!std::mem::replace(&mut grid.is_stale, true)).then_some(index as u32));
    }

    /// Changes a grid's resolution, and frees the surfels that drew it.
    fn resample(&mut self, index: usize, side: usize, base: &[Surfel]) {
        let (slot, old) = (std::mem::replace(&mut self.grids[index].slot, NONE), self.grids[index].side);
        if slot != NONE {
            (0..old * old).for_each(|texel| self.write_surfel(slot as usize + texel, default()));
            self.free_runs[old.ilog2() as usize].extend((old > 1).then_some(slot));
        }
        self.grids[index].resample(side);
        self.sample_surroundings(index, base);
    }

    /// The grid and the texel next to a texel. If there is no grid there, the error gives the unpainted surfel, or
    /// [`NONE`].
    fn neighbor(&self, index: usize, texel: usize, direction: usize) -> Result<(usize, usize), u32> {
        self.grids[index].neighbor(texel, direction).map(|texel| (index, texel)).or_else(|(surfel, place)| {
            let other = self.grid_indices.get(surfel as usize).filter(|&&it| it != NONE).ok_or(surfel)?;
            Ok((*other as usize, self.grids[*other as usize].texel_at(place)))
        })
    }

    /// The area of one texel of a grid, in m².
    pub fn texel_area(&self, grid: &SurfelTexels, base: &[Surfel]) -> f32 {
        base[grid.parent as usize].area_vector().length() * (2.0 * self.grid_half_width / grid.side as f32).powi(2)
    }

    /// Dries and spreads the wet paint that has waited longest, up to the current time and within the frame's budget.
    pub fn dry_and_spread(&mut self, base: &[Surfel]) {
        let mut texels_done = 0;
        for _ in 0..self.wet_queue.len() {
            let Some(index) = self.wet_queue.pop_front_if(|_| texels_done < TEXELS_PER_FRAME).map(|it| it as usize)
            else {
                break;
            };
            let dt = (self.time - std::mem::replace(&mut self.grids[index].spread_until, self.time)).abs() as f32;
            texels_done += self.grids[index].texels.len() + 1;
            if dt > 0.0 {
                self.mark_changed(index);
                self.spread(index, dt, base);
            }
            self.grids[index].is_wet = dt == 0.0 || self.grids[index].texels.iter().any(Texel::is_wet);
            if self.grids[index].is_wet {
                self.wet_queue.push_back(index as u32);
            } else if self.grids[index].side > 1 && self.is_uniform(index) {
                self.resample(index, 1, base);
            }
        }
    }

    /// Whether a grid is uniform enough to become one texel. Its neighbours count too, since a coarse surfel would blur
    /// them.
    fn is_uniform(&self, index: usize) -> bool {
        let grid = &self.grids[index];
        let (mean, unpainted) = (Texel::mean(&grid.texels), [Texel::default()]);
        let around = grid.edge_links.iter().filter_map(|link| self.grid_indices.get(link.0 as usize));
        let around =
            around.flat_map(|&other| self.grids.get(other as usize).map_or(&unpainted[..], |other| &other.texels));
        grid.texels.iter().chain(around).all(|texel| texel.is_similar(&mean))
    }

    /// Diffuses a grid's wet paint to the neighbouring texels over `dt` s.
    fn spread(&mut self, index: usize, dt: f32, base: &[Surfel]) {
        let area = self.texel_area(&self.grids[index], base);
        for (texel, direction) in (0..4 * self.grids[index].texels.len()).map(|number| (number / 4, number % 4)) {
            let own = self.grids[index].texels[texel];
            let (other, other_texel) = match self.neighbor(index, texel, direction) {
                _ if own.wet.thickness() == 0.0 => continue,
                Ok(found) => found,
                Err(unpainted) => {
                    if unpainted != NONE && own.flow_to(&default()).thickness() > 0.0 {
                        self.grid_mut(unpainted as usize, 0.6 * area.sqrt() / self.grid_half_width, base);
                    }
                    continue;
                }
            };
            self.grids[other].dry_until(self.time, self.settings.drying_time);
            // Each pair of texels is visited from both sides, and each visit moves half.
            let other_area = self.texel_area(&self.grids[other], base);
            let volume = own.flow_to(&self.grids[other].texels[other_texel])
                * (0.5 * self.settings.spreading * dt).min(0.15 * area.min(other_area));
            if volume != Vec4::ZERO {
                self.grids[index].texels[texel].wet -= volume / area;
                self.grids[other].texels[other_texel].wet += volume / other_area;
                // A grid that is wet already is redrawn when its own turn comes.
                if !self.grids[other].is_wet {
                    self.mark_changed(other);
                }
            }
        }
    }

    /// Brings the drawn surfels up to date with the paint, and returns whether any has changed.
    pub fn redraw(&mut self, base: &[Surfel]) -> bool {
        let stale = Vec::from_iter(self.redraw_queue.drain(..).map(|it| it as usize));
        for &index in &stale {
            self.grids[index].is_stale = false;
            let SurfelTexels { parent, side, .. } = self.grids[index];
            if self.grids[index].slot == NONE {
                self.write_surfel(parent as usize, default());
                self.grids[index].slot = if side == 1 { parent } else { self.allocate_run(side) };
            }
        }
        let layer = &*self;
        let surfels = stale.par_iter().with_min_len(64).flat_map_iter(|&index| {
            let SurfelTexels { parent, side, slot, .. } = layer.grids[index];
            (0..side * side)
                .map(move |texel| (slot as usize + texel, layer.texel_surfel(index, texel, &base[parent as usize])))
        });
        for (slot, surfel) in surfels.collect_vec_list().into_iter().flatten() {
            self.write_surfel(slot, surfel);
        }
        let now = new_version();
        self.page_versions.iter_mut().filter(|stamp| **stamp == u64::MAX).for_each(|stamp| *stamp = now);
        !stale.is_empty()
    }

    /// Allocates a run of `side`² drawn surfels, and returns the index of the first.
    fn allocate_run(&mut self, side: usize) -> u32 {
        self.free_runs[side.ilog2() as usize].pop().unwrap_or_else(|| {
            self.used += side * side;
            // The list grows in large steps, since the skins after it in the GPU's buffer must move whenever it does.
            if self.used > self.drawn.len() {
                self.drawn.resize(self.used + 4096, default());
                self.page_versions.resize(self.drawn.len().div_ceil(PAGE_SIZE), 0);
            }
            (self.used - side * side) as u32
        })
    }

    /// Writes one drawn surfel, and marks its page as edited.
    fn write_surfel(&mut self, slot: usize, surfel: Surfel) {
        (self.drawn[slot], self.page_versions[slot / PAGE_SIZE]) = (surfel, u64::MAX);
    }

    /// The surfel that draws one texel. It is raised by the paint's thickness, and its normal is tilted by the slope of
    /// that.
    fn texel_surfel(&self, index: usize, texel: usize, parent: &Surfel) -> Surfel {
        let grid = &self.grids[index];
        let (paint, (substrate, normal), step) =
            (&grid.texels[texel], grid.substrate[texel], 2.0 * self.grid_half_width / grid.side as f32);
        let mut surfel = if grid.side == 1 {
            *parent
        } else {
            parent.sub_surfel(grid.cell_center(grid.cell(texel)) * self.grid_half_width, 1.1 * step)
        };
        let height = |paint: &Texel| paint.thickness() * self.settings.relief;
        let neighbor_height = |direction: usize| match self.neighbor(index, texel, direction) {
            Ok((other, other_texel)) => height(&self.grids[other].texels[other_texel]),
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
        surfel.set_color_and_gloss(paint.over(substrate), paint.gloss());
        surfel
    }

    /// The skin's own surfels, in the mean colours of their paint.
    pub fn flattened(&self, base: &[Surfel]) -> Vec<Surfel> {
        let painted = |(&(mut surfel), &index): (&Surfel, &u32)| {
            if let Some(grid) = self.grids.get(index as usize) {
                let sum: Vec4 = grid.texels.iter().map(|texel| texel.over(surfel.linear_color())).sum();
                surfel.set_color_and_gloss(sum / grid.texels.len() as f32, 0.0);
            }
            surfel
        };
        base.iter().zip(&self.grid_indices).map(painted).collect()
    }
}
