//! Packs triangles' texture patches into the rows of an atlas, each mirrored so that it nests against the last (Wicke
//! 2007).

use bevy::prelude::*;

/// The number of the tallest remaining patches that are tried for each position in the atlas.
const MAX_CANDIDATES: usize = 80;

/// A triangle with its corners on texels: at (0, 0), (width, 0) and (apex, height).
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Outline {
    pub width: i32,
    pub apex: i32,
    pub height: i32,
}

/// Where a patch lies in the atlas.
#[derive(Clone, Copy, Default)]
pub(crate) struct AtlasSlot {
    /// The first texel of the patch's bounding box.
    corner: IVec2,
    /// Whether the patch is mirrored along x and along y.
    is_mirrored: BVec2,
}

impl Outline {
    pub fn corners(self) -> [IVec2; 3] {
        [IVec2::ZERO, IVec2::new(self.width, 0), IVec2::new(self.apex, self.height)]
    }

    /// The first and the last texel of a row that bilinear filtering reads, anywhere in the triangle.
    pub fn span(self, row: i32) -> [i32; 2] {
        let below = (row - 1).max(0);
        [self.apex * below / self.height, self.width - (self.width - self.apex) * below / self.height]
    }

    /// All the texels that bilinear filtering reads, anywhere in the triangle.
    pub fn texels(self) -> impl Iterator<Item = IVec2> {
        (0..=self.height).flat_map(move |row| (self.span(row)[0]..=self.span(row)[1]).map(move |x| IVec2::new(x, row)))
    }

    /// The number of texels that bilinear filtering reads.
    pub fn area(self) -> i32 {
        (0..=self.height).map(|row| self.span(row)[1] - self.span(row)[0] + 1).sum()
    }

    /// The first and the last texel of a row of the mirrored patch, relative to the corner of its bounding box.
    fn mirrored_span(self, row: i32, is_mirrored: BVec2) -> [i32; 2] {
        let [first, last] = self.span(if is_mirrored.y { self.height - row } else { row });
        if is_mirrored.x { [self.width - last, self.width - first] } else { [first, last] }
    }
}

impl AtlasSlot {
    /// The texel of the atlas that holds a texel of the patch.
    pub fn atlas_texel(self, outline: Outline, texel: IVec2) -> IVec2 {
        self.corner + IVec2::select(self.is_mirrored, IVec2::new(outline.width, outline.height) - texel, texel)
    }
}

/// Returns a slot for each outline, and the atlas's size in texels.
pub(super) fn pack(outlines: &[Outline]) -> (Vec<AtlasSlot>, IVec2) {
    let area: f64 = outlines.iter().map(|outline| f64::from(outline.area())).sum();
    let width = outlines.iter().map(|outline| outline.width + 1).fold((1.1 * area).sqrt() as i32, i32::max);
    let (mut slots, mut top) = (vec![AtlasSlot::default(); outlines.len()], 0);
    let mut remaining = Vec::from_iter(0..outlines.len());
    remaining.sort_by_key(|&patch| (outlines[patch].height, outlines[patch].width));
    while let Some(&tallest) = remaining.last() {
        // The frontier is the first free texel of each line of the row.
        let mut frontier = vec![0; outlines[tallest].height as usize + 1];
        loop {
            let free_width = width - frontier.iter().min().unwrap_or(&0);
            let fitting = remaining.iter().enumerate().rev().filter(|(_, patch)| outlines[**patch].width < free_width);
            let tries =
                fitting.filter_map(|(rank, &patch)| Some((rank, best_slot(outlines[patch], &frontier, width)?)));
            let Some((rank, (_, slot))) = tries.take(MAX_CANDIDATES).min_by_key(|(_, (waste, _))| *waste) else {
                break;
            };
            let patch = remaining.remove(rank);
            for row in 0..=outlines[patch].height {
                frontier[(slot.corner.y + row) as usize] =
                    slot.corner.x + outlines[patch].mirrored_span(row, slot.is_mirrored)[1] + 1;
            }
            slots[patch] = AtlasSlot { corner: slot.corner + IVec2::Y * top, ..slot };
        }
        top += frontier.len() as i32;
    }
    (slots, IVec2::new(width, top))
}

/// The slot against a row's frontier that wastes the fewest texels, with that waste in thousandths of the patch's own
/// area.
fn best_slot(outline: Outline, frontier: &[i32], width: i32) -> Option<(i64, AtlasSlot)> {
    let spare = frontier.len() as i32 - outline.height - 1;
    let slot = |turn: u32| {
        let is_mirrored = BVec2::new(turn & 1 == 1, turn & 2 == 2);
        let lift = if turn & 4 == 4 { spare } else { 0 };
        let starts = (0..=outline.height)
            .map(|row| frontier[(lift + row) as usize] - outline.mirrored_span(row, is_mirrored)[0]);
        let x = starts.clone().max()?;
        // Space above a patch counts fourfold, since a patch of the right height is nearly always to be had.
        let waste = starts.map(|start| x - start).sum::<i32>() + spare * (outline.width + 1) * 4;
        (x + outline.width < width).then(|| {
            (
                1000 * i64::from(waste) / i64::from(outline.area()),
                AtlasSlot { corner: IVec2::new(x, lift), is_mirrored },
            )
        })
    };
    (0..if spare > 0 { 8 } else { 4 }).filter_map(slot).min_by_key(|(waste, _)| *waste)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_of_patches_fill_most_of_the_atlas_and_none_overlap() {
        let outline = |at: i32| {
            let random_units = (Vec3::new(0.754_877, 0.569_84, 0.381_966) * at as f32).fract();
            let width = 1.0 + 40.0 * random_units.x.powi(3);
            Outline {
                width: width as i32,
                apex: (width.floor() * random_units.y) as i32,
                height: 1 + (0.8 * width * random_units.z) as i32,
            }
        };
        let outlines: Vec<_> = (0..4000).map(outline).collect();
        let (slots, size) = pack(&outlines);
        let mut is_used = vec![false; size.element_product() as usize];
        for (&outline, slot) in outlines.iter().zip(slots) {
            for texel in outline.texels().map(|texel| slot.atlas_texel(outline, texel)) {
                assert!(texel.cmpge(IVec2::ZERO).all() && texel.cmplt(size).all());
                assert!(!std::mem::replace(&mut is_used[(texel.x + size.x * texel.y) as usize], true));
            }
        }
        let fraction = is_used.iter().filter(|&&it| it).count() as f32 / is_used.len() as f32;
        assert!(fraction >= 0.85, "{fraction}");
    }
}
