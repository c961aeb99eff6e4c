//! All the paint on one skin, and the surfels that show it.

use std::collections::VecDeque;
use std::sync::OnceLock;

use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use rayon::prelude::*;

use super::components::Paintable;
use super::surfel_texels::{MAX_SIDE, NONE, SurfelTexels};
use super::texel::Texel;
use crate::geometry::aabb::Aabb;
use crate::geometry::point_cloud::kd_tree::KdTree;
use crate::surface::surfels::skin::new_version;
use crate::surface::surfels::surfel::Surfel;

/// Edits are noted for runs of this many surfels.
pub(crate) const PAGE: usize = 64;
/// About so many texels dry and spread in a frame. The others wait their turn.
const BUDGET: usize = 1500;
/// Beyond this many texels on a skin, no more surfels are refined.
const MAX_TEXELS: usize = 2_000_000;

#[derive(Default)]
pub(crate) struct PaintLayer {
    /// The skin's own surfels with their paint, and then the finer ones.
    pub drawn: Vec<Surfel>,
    /// For each page of those, a version that is newer than its last edit.
    pub stamps: Vec<u64>,
    pub daubs: Vec<SurfelTexels>,
    /// Into those, and the key, for each of the skin's own surfels.
    of_surfel: Vec<u32>,
    keys: Vec<u64>,
    /// Slots that are not in use, by the logarithm of a daub's side. All from `used` on are free too.
    free: [Vec<u32>; 4],
    used: usize,
    wet: VecDeque<u32>,
    stale: Vec<u32>,
    tree: OnceLock<KdTree>,
    /// The half width of a daub's grid, in radii of its surfel.
    pub span: f32,
    /// In the skin's frame, with the largest radius of a surfel.
    pub bounds: Option<(Aabb, f32)>,
    pub settings: Paintable,
    /// In simulated s.
    pub time: f64,
}

impl PaintLayer {
    /// An irregular sample leaves wider gaps to cover.
    pub fn new(base: &[Surfel], is_irregular: bool) -> Self {
        let mut coat = Self { span: if is_irregular { 0.75 } else { 0.5 }, ..default() };
        coat.fit(base);
        coat
    }

    /// Moves onto the skin's new surfels. Paint whose surfel has gone is kept, in case that comes back.
    pub fn fit(&mut self, base: &[Surfel]) {
        let old_keys = std::mem::replace(&mut self.keys, base.iter().map(Surfel::key).collect());
        // Moving a large skin to make room would stall the first fine stroke.
        self.drawn.clear();
        self.drawn.reserve(2 * base.len());
        self.drawn.extend(base);
        self.of_surfel = vec![NONE; base.len()];
        (self.used, self.free, self.tree) = (base.len(), default(), OnceLock::new());
        self.stamps = vec![0; base.len().div_ceil(PAGE)];
        let widest = base.iter().map(Surfel::radius).fold(0.0, f32::max);
        self.bounds = Some((Aabb::around(base.iter().map(|surfel| surfel.centre)), widest));
        self.wet.clear();
        self.stale.clear();
        let mut known: HashMap<_, _> = self.daubs.drain(..).rev().map(|daub| (daub.key, daub)).collect();
        if known.is_empty() {
            return;
        }
        let places: HashMap<_, _> = self.keys.iter().copied().zip(0u32..).collect();
        for daub in known.values_mut() {
            let moved = |old: u32| places.get(old_keys.get(old as usize)?).copied();
            daub.beyond.iter_mut().for_each(|beyond| beyond.0 = moved(beyond.0).unwrap_or(NONE));
            (daub.parent, daub.slot, daub.is_wet, daub.is_stale) = (NONE, NONE, false, false);
        }
        // A surfel that lies across a crack is there twice.
        for parent in 0..base.len() {
            if let Some(daub) = known.get(&self.keys[parent]) {
                self.add(SurfelTexels { parent: parent as u32, ..daub.clone() }, base);
            }
        }
        self.daubs.extend(known.into_values().filter(|daub| !places.contains_key(&daub.key)));
        self.redraw(base);
    }

    pub fn tree(&self, base: &[Surfel]) -> &KdTree {
        self.tree.get_or_init(|| KdTree::new(&Vec::from_iter(base.iter().map(|surfel| surfel.centre))))
    }

    fn add(&mut self, daub: SurfelTexels, base: &[Surfel]) -> usize {
        let (index, is_new) = (self.daubs.len(), daub.grounds.is_empty());
        self.of_surfel[daub.parent as usize] = index as u32;
        self.daubs.push(daub);
        if is_new {
            self.survey(index, base);
        }
        self.note(index);
        index
    }

    fn survey(&mut self, index: usize, base: &[Surfel]) {
        let near =
            Vec::from_iter(self.tree(base).nearest(base[self.daubs[index].parent as usize].centre, 10).map(|it| it.0));
        self.daubs[index].survey(base, &near, self.span);
    }

    /// The daub on a surfel, refined to show detail of `grain` m as far as that goes. It is taken to change.
    pub fn daub(&mut self, parent: usize, grain: f32, base: &[Surfel]) -> &mut SurfelTexels {
        let wanted = (base[parent].radius() / grain).ceil().min(MAX_SIDE as f32) as usize;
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

    fn note(&mut self, index: usize) {
        let daub = &mut self.daubs[index];
        daub.dry_until(self.time, self.settings.drying_time);
        if !std::mem::replace(&mut daub.is_wet, true) {
            daub.spread = self.time;
            self.wet.push_back(index as u32);
        }
        self.stale.extend((!std::mem::replace(&mut daub.is_stale, true)).then_some(index as u32));
    }

    fn resample(&mut self, index: usize, side: usize, base: &[Surfel]) {
        let (slot, old) = (std::mem::replace(&mut self.daubs[index].slot, NONE), self.daubs[index].side);
        if slot != NONE {
            (0..old * old).for_each(|texel| self.draw(slot as usize + texel, default()));
            self.free[old.ilog2() as usize].extend((old > 1).then_some(slot));
        }
        self.daubs[index].resample(side);
        self.survey(index, base);
    }

    /// The daub and the texel beside one.
    fn beside(&self, index: usize, texel: usize, way: usize) -> Result<(usize, usize), u32> {
        self.daubs[index].beside(texel, way).map(|texel| (index, texel)).or_else(|(surfel, place)| {
            let other = self.of_surfel.get(surfel as usize).filter(|&&it| it != NONE).ok_or(surfel)?;
            Ok((*other as usize, self.daubs[*other as usize].texel_at(place)))
        })
    }

    /// In m².
    pub fn texel_area(&self, daub: &SurfelTexels, base: &[Surfel]) -> f32 {
        base[daub.parent as usize].area_vector().length() * (2.0 * self.span / daub.side as f32).powi(2)
    }

    /// Lets the wet paint that has waited longest catch up with the time.
    pub fn age(&mut self, base: &[Surfel]) {
        let mut spent = 0;
        for _ in 0..self.wet.len() {
            let Some(index) = self.wet.pop_front_if(|_| spent < BUDGET).map(|it| it as usize) else { break };
            let dt = (self.time - std::mem::replace(&mut self.daubs[index].spread, self.time)).abs() as f32;
            spent += self.daubs[index].texels.len() + 1;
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

    /// Its neighbours count too, since a coarse surfel would blur them.
    fn is_even(&self, index: usize) -> bool {
        let daub = &self.daubs[index];
        let (mean, bare) = (Texel::mean(&daub.texels), [Texel::default()]);
        let around = daub.beyond.iter().filter_map(|beyond| self.of_surfel.get(beyond.0 as usize));
        let around = around.flat_map(|&other| self.daubs.get(other as usize).map_or(&bare[..], |other| &other.texels));
        daub.texels.iter().chain(around).all(|texel| texel.is_like(&mean))
    }

    fn spread(&mut self, index: usize, dt: f32, base: &[Surfel]) {
        let area = self.texel_area(&self.daubs[index], base);
        for (texel, way) in (0..4 * self.daubs[index].texels.len()).map(|number| (number / 4, number % 4)) {
            let own = self.daubs[index].texels[texel];
            let (other, there) = match self.beside(index, texel, way) {
                _ if own.wet.w == 0.0 => continue,
                Ok(found) => found,
                Err(bare) => {
                    if bare != NONE && own.flow_to(&default()).w > 0.0 {
                        self.daub(bare as usize, 0.6 * area.sqrt() / self.span, base);
                    }
                    continue;
                }
            };
            self.daubs[other].dry_until(self.time, self.settings.drying_time);
            // Each side of a pair moves half.
            let other_area = self.texel_area(&self.daubs[other], base);
            let volume = own.flow_to(&self.daubs[other].texels[there])
                * (0.5 * self.settings.spreading * dt).min(0.15 * area.min(other_area));
            if volume != Vec4::ZERO {
                self.daubs[index].texels[texel].wet -= volume / area;
                self.daubs[other].texels[there].wet += volume / other_area;
                // It is drawn anew when its own turn comes.
                if !self.daubs[other].is_wet {
                    self.note(other);
                }
            }
        }
    }

    /// Brings the surfels up to date with the paint.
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
        let coat = &*self;
        let surfels = stale.par_iter().with_min_len(64).flat_map_iter(|&index| {
            let SurfelTexels { parent, side, slot, .. } = coat.daubs[index];
            (0..side * side)
                .map(move |texel| (slot as usize + texel, coat.surfel(index, texel, &base[parent as usize])))
        });
        for (slot, surfel) in surfels.collect_vec_list().into_iter().flatten() {
            self.draw(slot, surfel);
        }
        let now = new_version();
        self.stamps.iter_mut().filter(|stamp| **stamp == u64::MAX).for_each(|stamp| *stamp = now);
        !stale.is_empty()
    }

    fn claim(&mut self, side: usize) -> u32 {
        self.free[side.ilog2() as usize].pop().unwrap_or_else(|| {
            self.used += side * side;
            // In steps, since the skins behind it must move whenever it grows.
            if self.used > self.drawn.len() {
                self.drawn.resize(self.used + 4096, default());
                self.stamps.resize(self.drawn.len().div_ceil(PAGE), 0);
            }
            (self.used - side * side) as u32
        })
    }

    fn draw(&mut self, slot: usize, surfel: Surfel) {
        (self.drawn[slot], self.stamps[slot / PAGE]) = (surfel, u64::MAX);
    }

    fn surfel(&self, index: usize, texel: usize, parent: &Surfel) -> Surfel {
        let daub = &self.daubs[index];
        let (paint, (ground, normal), step) =
            (&daub.texels[texel], daub.grounds[texel], 2.0 * self.span / daub.side as f32);
        let mut surfel =
            if daub.side == 1 { *parent } else { parent.part(daub.place(daub.cell(texel)) * self.span, 1.1 * step) };
        let height = |paint: &Texel| paint.thickness() * self.settings.relief;
        let beside = |way: usize| match self.beside(index, texel, way) {
            Ok((other, there)) => height(&self.daubs[other].texels[there]),
            Err(NONE) => height(paint),
            Err(_) => 0.0,
        };
        let slope = |way: usize| {
            parent.axes[way] * ((beside(way) - beside(way + 2)) / (2.0 * step * parent.axes[way].length_squared()))
        };
        // Any more would open gaps between it and its neighbours.
        surfel.centre += normal * height(paint).min(0.5 * surfel.radius());
        surfel.set_normal((normal - (slope(0) + slope(1)).clamp_length_max(1.5)).normalize_or(normal));
        surfel.set_finish(paint.over(ground), paint.gloss());
        surfel
    }

    /// The skin's own surfels, in the mean colours of their paint.
    pub fn flattened(&self, base: &[Surfel]) -> Vec<Surfel> {
        let painted = |(&(mut surfel), &index): (&Surfel, &u32)| {
            if let Some(daub) = self.daubs.get(index as usize) {
                let sum: Vec4 = daub.texels.iter().map(|texel| texel.over(surfel.linear_color())).sum();
                surfel.set_finish(sum / daub.texels.len() as f32, 0.0);
            }
            surfel
        };
        base.iter().zip(&self.of_surfel).map(painted).collect()
    }
}
