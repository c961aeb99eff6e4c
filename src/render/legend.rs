//! The bitmap of a debug view's legend, which is shown in a corner of each camera's picture. It has its own glyphs,
//! since a game may have no font.

use bevy::prelude::*;

/// The width of the legend, in pixels. It must match `SIZE` in `legend.wgsl`.
const WIDTH: usize = 120;
/// The height of the legend, in pixels. It must match `SIZE` in `legend.wgsl`.
const HEIGHT: usize = 26;
/// The border around the legend's contents, in pixels.
const MARGIN: usize = 3;

/// The legend's glyphs. Each has five rows of five pixels, written from the top as two hexadecimal digits a row.
#[rustfmt::skip]
const GLYPHS: [(char, u64); 29] = [
    ('0', 0x0E_13_15_19_0E), ('1', 0x04_0C_04_04_0E), ('2', 0x1E_01_0E_10_1F), ('3', 0x1E_01_06_01_1E),
    ('4', 0x12_12_1F_02_02), ('5', 0x1F_10_1E_01_1E), ('6', 0x0E_10_1E_11_0E), ('7', 0x1F_01_02_04_04),
    ('8', 0x0E_11_0E_11_0E), ('9', 0x0E_11_0F_01_0E), ('.', 0x00_00_00_00_04), ('/', 0x01_02_04_08_10),
    ('-', 0x00_00_0E_00_00), ('A', 0x0E_11_1F_11_11), ('C', 0x0F_10_10_10_0F), ('D', 0x1E_11_11_11_1E),
    ('E', 0x1F_10_1E_10_1F), ('I', 0x0E_04_04_04_0E), ('K', 0x11_12_1C_12_11), ('M', 0x11_1B_15_11_11),
    ('P', 0x1E_11_1E_10_10), ('R', 0x1E_11_1E_12_11), ('S', 0x0F_10_0E_01_1E), ('T', 0x1F_04_04_04_04),
    ('U', 0x11_11_11_11_0E), ('a', 0x00_0E_12_12_0F), ('m', 0x00_1A_15_15_15), ('s', 0x00_0E_0C_02_0E),
    ('Z', 0x1F_02_04_08_1F),
];

/// The legend's bitmap in this frame.
#[derive(Resource, Default)]
pub(super) struct Legend {
    /// The sRGB pixels, row by row. It is empty if there is no legend.
    pub pixels: Vec<[u8; 4]>,
}

impl Legend {
    /// Draws a title over a bar of colours, and a label under each end of the bar. `color` maps 0 to 1 onto the bar.
    pub fn draw(&mut self, title: &str, [low, high]: [&str; 2], color: impl Fn(f32) -> [u8; 3]) {
        self.pixels.resize(WIDTH * HEIGHT, [24, 24, 28, 255]);
        for column in MARGIN..WIDTH - MARGIN {
            let color = color((column - MARGIN) as f32 / (WIDTH - 2 * MARGIN - 1) as f32);
            (10..16).for_each(|row| self.pixels[row * WIDTH + column][..3].copy_from_slice(&color));
        }
        self.draw_text(title, MARGIN, MARGIN);
        self.draw_text(low, MARGIN, 18);
        self.draw_text(high, (WIDTH - MARGIN + 1).saturating_sub(6 * high.len()), 18);
    }

    /// Draws white text from the given pixel. A character with no glyph is left blank.
    fn draw_text(&mut self, text: &str, left: usize, top: usize) {
        for (letter, left) in text.chars().zip((left..WIDTH - 5).step_by(6)) {
            let bits = GLYPHS.iter().find(|known| known.0 == letter).map_or(0, |known| known.1);
            for (row, column) in (0..25).map(|pixel| (pixel / 5, pixel % 5)) {
                if bits >> (8 * (4 - row) + 4 - column) & 1 == 1 {
                    self.pixels[(top + row) * WIDTH + left + column] = [255; 4];
                }
            }
        }
    }
}
