//! The rows that all panels share. Most have a name, a slider, and a value with its unit.

use std::ops::RangeInclusive;

use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::{DragValue, Id, Slider, SliderClamping, Ui};

use crate::config::substance::TEMPERATURE_RANGE;

/// The width of the column of names, in egui points.
const NAME_WIDTH: f32 = 118.0;
/// The width of the field in which a number is typed, in egui points.
const VALUE_WIDTH: f32 = 112.0;

/// The description of a row that edits one number.
pub(super) struct NumberRow<'a> {
    pub name: &'a str,
    pub unit: &'a str,
    /// The range that the slider spans.
    pub slider_range: RangeInclusive<f32>,
    /// The range to which an edited value is clamped. A typed value may go beyond the slider's range.
    pub limits: RangeInclusive<f32>,
    /// The tooltip.
    pub help: &'a str,
}

/// Formats a number to four significant figures.
pub(super) fn format_significant(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// Lays out a name with its tooltip, and then whatever `contents` adds. That is given the id of the name's label.
pub(super) fn row<R>(ui: &mut Ui, name: &str, help: &str, contents: impl FnOnce(&mut Ui, Id) -> R) -> R {
    let row = ui.horizontal(|ui| {
        let label = ui.scope(|ui| {
            ui.set_width(NAME_WIDTH);
            ui.add(egui::Label::new(name).truncate()).on_hover_text(help).id
        });
        contents(ui, label.inner)
    });
    row.inner
}

impl<'a> NumberRow<'a> {
    /// Describes a number whose limits are the slider's range.
    pub fn new(name: &'a str, unit: &'a str, usual: RangeInclusive<f32>, help: &'a str) -> Self {
        Self { name, unit, limits: usual.clone(), slider_range: usual, help }
    }

    /// Describes a temperature in K, which is also shown in °C.
    pub fn temperature(name: &'a str, help: &'a str) -> Self {
        Self::new(name, "K", 100.0..=2000.0, help).with_limits(TEMPERATURE_RANGE)
    }

    /// Sets the limits, and leaves the slider's range as it is.
    pub fn with_limits(self, limits: RangeInclusive<f32>) -> Self {
        Self { limits, ..self }
    }

    pub fn edit(&self, ui: &mut Ui, value: &mut f32) {
        row(ui, self.name, self.help, |ui, label| self.controls(ui, label, value));
    }

    /// Lays out the row for a whole number.
    pub fn edit_count(&self, ui: &mut Ui, count: &mut u32) {
        let mut value = *count as f32;
        self.edit(ui, &mut value);
        *count = value.round() as u32;
    }

    /// Lays out the row with a checkbox. Ticking that sets the value to `initial`.
    pub fn edit_optional(&self, ui: &mut Ui, value: &mut Option<f32>, initial: f32) {
        row(ui, self.name, self.help, |ui, label| {
            let mut is_on = value.is_some();
            ui.checkbox(&mut is_on, "").labelled_by(label).on_hover_text(self.help);
            *value = is_on.then(|| value.unwrap_or(initial));
            value.iter_mut().for_each(|value| self.controls(ui, label, value));
        });
    }

    /// Lays out the slider and the typed field. An edit is clamped to the limits, and dropped if it is not finite.
    fn controls(&self, ui: &mut Ui, label: Id, value: &mut f32) {
        let (before, low, high) = (*value, *self.slider_range.start(), *self.slider_range.end());
        ui.spacing_mut().slider_width =
            (ui.available_width() - VALUE_WIDTH - 2.0 * ui.spacing().item_spacing.x).max(40.0);
        let slider = Slider::new(value, self.slider_range.clone())
            .clamping(SliderClamping::Never)
            .logarithmic(low >= 0.0 && high >= 20.0 * low && !(low == 0.0 && (1.0..=2.0).contains(&high)))
            .smallest_positive(f64::from(high) * 1e-3)
            .show_value(false);
        ui.add(slider).labelled_by(label).on_hover_text(self.help);
        let is_temperature = self.unit == "K" && low > 0.0;
        let suffix = match is_temperature {
            true => format!(" K, {} °C", (*value - 273.15).round() + 0.0),
            false => format!(" {}", self.unit),
        };
        let speed = if is_temperature { 0.5 } else { (0.01 * value.abs()).max(1e-4 * (high - low).min(100.0)) };
        let typed = DragValue::new(value).speed(speed).suffix(suffix).update_while_editing(false);
        let typed = typed.max_decimals(12).custom_formatter(|value, _| format_significant(value));
        ui.add_sized([VALUE_WIDTH, ui.spacing().interact_size.y], typed).labelled_by(label).on_hover_text(self.help);
        if *value != before {
            *value = if !value.is_finite() { before } else { value.clamp(*self.limits.start(), *self.limits.end()) };
        }
    }
}

/// Lays out the three components of a vector. An edit keeps its length below `max_length`.
pub(super) fn vector_row(ui: &mut Ui, name: &str, unit: &str, max_length: f32, help: &str, vector: &mut Vec3) {
    let before = *vector;
    row(ui, &format!("{name}, {unit}"), help, |ui, label| {
        let size = [ui.available_width() / 3.0 - ui.spacing().item_spacing.x, ui.spacing().interact_size.y];
        for (axis, prefix) in ["x ", "y ", "z "].into_iter().enumerate() {
            let value = DragValue::new(&mut vector[axis]).speed(0.01).max_decimals(3).prefix(prefix);
            ui.add_sized(size, value.update_while_editing(false)).labelled_by(label).on_hover_text(help);
        }
    });
    if *vector != before {
        *vector = if vector.length().is_finite() { vector.clamp_length_max(0.999 * max_length) } else { before };
    }
}

/// Lays out a row with a checkbox.
pub(super) fn checkbox_row(ui: &mut Ui, name: &str, help: &str, is_on: &mut bool) {
    row(ui, name, help, |ui, label| ui.checkbox(is_on, "").labelled_by(label).on_hover_text(help));
}

/// Lays out a drop-down list. Each option comes with its tooltip, and is labelled with its `Debug` name.
pub(super) fn combo_row<T: Copy + PartialEq + std::fmt::Debug>(
    ui: &mut Ui,
    name: &str,
    value: &mut T,
    options: &[(T, &str)],
) {
    let help = options.iter().find(|(option, _)| option == value).map_or("", |(_, help)| help);
    row(ui, name, help, |ui, label| {
        let list = egui::ComboBox::from_id_salt(name).selected_text(format!("{value:?}")).show_ui(ui, |ui| {
            for &(option, help) in options {
                ui.selectable_value(value, option, format!("{option:?}")).on_hover_text(help);
            }
        });
        list.response.labelled_by(label);
    });
}

/// Lays out a colour picker that works in 8-bit sRGB.
pub(super) fn color_picker(ui: &mut Ui, label: Id, color: &mut Color) {
    let mut channels = color.to_srgba().to_u8_array_no_alpha();
    if ui.color_edit_button_srgb(&mut channels).labelled_by(label).changed() {
        *color = Color::srgb_u8(channels[0], channels[1], channels[2]);
    }
}

/// Lays out a collapsible section. `is_open` says whether it starts open.
pub(super) fn section(ui: &mut Ui, name: &str, is_open: bool, contents: impl FnOnce(&mut Ui)) {
    egui::CollapsingHeader::new(egui::RichText::new(name).strong()).default_open(is_open).show_unindented(ui, contents);
}
