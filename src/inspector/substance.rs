//! The editor of the selected body's [`Substance`]: its presets, its values, and saving and reloading its file.

use std::path::PathBuf;
use std::time::SystemTime;

use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::Ui;

use super::files::{FilePanel, file_row};
use super::undo::History;
use super::widgets::NumberRow;
use super::{Panels, SlushInspector, widgets};
use crate::config::substance::field_table::{FIELDS, FieldGroup, SubstanceField};
use crate::config::substance::{ElasticModel, MadeOf, Substance};

/// The elastic models to choose from, each with its tooltip.
const MODELS: &[(ElasticModel, &str)] = &[
    (ElasticModel::Corotated, "The fastest and the most robust."),
    (ElasticModel::Green, "Stiffens as it is stretched."),
    (ElasticModel::Mls, "Stiffens too, and is smoother and slower."),
    (ElasticModel::Lattice, "A crystal with no stored shape, whose layers can slip."),
    (ElasticModel::Gooey, "Makes the liquid elastic too: slime."),
    (ElasticModel::Fibers, "Bends freely and hardly stretches: cloth and rope."),
];

/// The editor's state for each substance that it has shown.
#[derive(Default)]
pub(super) struct SubstanceEditor(HashMap<AssetId<Substance>, EditState>);

/// The editor's state for one substance.
struct EditState {
    /// The substance as it was when it was first shown, which the Reset button restores.
    original: Substance,
    /// The file name in the text field.
    file_name: String,
    /// The file that the substance was last saved to or loaded from, and that file's modification time.
    watched_file: Option<(PathBuf, Option<SystemTime>)>,
}

/// The modification time of a file, if it can be read.
fn modified_time(path: &std::path::Path) -> Option<SystemTime> {
    path.metadata().and_then(|metadata| metadata.modified()).ok()
}

impl SubstanceEditor {
    /// Lays out the editor for the substance of `body`. An edit that would make a valid substance invalid is refused.
    pub fn panel(
        &mut self,
        ui: &mut Ui,
        world: &mut World,
        body: Entity,
        history: &mut History,
        files: &mut FilePanel,
    ) {
        let Some(handle) = world.get::<MadeOf>(body).map(|made_of| made_of.0.clone()) else { return };
        let Some(before) = world.resource::<Assets<Substance>>().get(&handle).cloned() else {
            ui.label("Its substance has not loaded.");
            return;
        };
        let draft = self.0.entry(handle.id()).or_insert_with(|| {
            let name =
                world.get::<Name>(body).map_or("new", Name::as_str).replace(|it: char| !it.is_alphanumeric(), "_");
            let file = handle.path().map_or(format!("{name}.substance.ron"), |it| it.path().display().to_string());
            EditState { original: before.clone(), file_name: file, watched_file: None }
        });
        let mut substance = before.clone();
        ui.horizontal(|ui| {
            let preset = Substance::PRESETS.iter().find(|name| Substance::preset(name).as_ref() == Some(&before));
            let label = ui.label("Preset");
            let list = egui::ComboBox::from_id_salt("preset").selected_text(*preset.unwrap_or(&"custom")).height(400.0);
            let list = list.show_ui(ui, |ui| {
                for name in Substance::PRESETS {
                    ui.selectable_value(&mut substance, Substance::preset(name).unwrap_or_default(), *name);
                }
            });
            list.response.labelled_by(label.id);
            let reset = ui.add_enabled(before != draft.original, egui::Button::new("Reset"));
            if reset.on_hover_text("Back to the values that it came with").clicked() {
                substance = draft.original.clone();
            }
            if ui.button("Copy as Rust").clicked() {
                ui.ctx().copy_text(to_rust_code(&before));
                files.post_notice(Ok("Copied".into()));
            }
        });
        let (path, wants_save, wants_load) =
            file_row(ui, world.resource::<SlushInspector>(), "File", &mut draft.file_name, true);
        if wants_save || wants_load {
            let done = match wants_save {
                true => before.save(&path).map(|()| "Saved"),
                false => Substance::load(&path).map(|loaded| substance = loaded).map(|()| "Loaded"),
            };
            draft.watched_file =
                done.is_ok().then(|| (path.clone(), modified_time(&path))).or(draft.watched_file.take());
            files.post_notice(done.map(|verb| format!("{verb} {}", path.display())).map_err(|error| error.to_string()));
        }
        edit_values(ui, &mut substance);
        #[expect(clippy::eq_op, reason = "a NaN differs even from itself")]
        if substance != before && substance == substance {
            // If the substance is already invalid, edits must be let through so that it can be mended.
            match substance.check().or_else(|cause| before.check().map_or(Ok(()), |()| Err(cause))) {
                Ok(()) => history.set_substance(world, handle.id(), substance),
                Err(cause) => files.post_notice(Err(cause)),
            }
        }
    }
}

/// Lays out all of a substance's values, in one section for each group.
fn edit_values(ui: &mut Ui, substance: &mut Substance) {
    let starts_solid = substance.temperature < substance.melting_point;
    for group in [FieldGroup::Liquid, FieldGroup::Solid, FieldGroup::Heat, FieldGroup::Look] {
        let is_open = group == FieldGroup::Liquid || group == FieldGroup::Solid && starts_solid;
        widgets::section(ui, &format!("{group:?}"), is_open, |ui| {
            match group {
                FieldGroup::Solid => widgets::combo_row(ui, "Elasticity", &mut substance.elasticity, MODELS),
                FieldGroup::Look => edit_colors(ui, substance),
                _ => {}
            }
            FIELDS.iter().filter(|field| field.group == group).for_each(|field| edit_field(ui, field, substance));
            if group == FieldGroup::Liquid {
                widgets::checkbox_row(
                    ui,
                    "Is a gas",
                    "It lasts only in and on liquids, as bubbles and foam.",
                    &mut substance.is_gas,
                );
            }
        });
    }
}

/// Lays out one numeric field. Changing the density scales the solid density with it.
fn edit_field(ui: &mut Ui, field: &SubstanceField, substance: &mut Substance) {
    let name = field.name.replace('_', " ").replace("youngs", "young's").replace("poissons", "poisson's");
    let (name, help) = (name[..1].to_uppercase() + &name[1..], format!("{}\n`{}`", field.help, field.name));
    let mut number =
        NumberRow::new(&name, field.unit, field.typical_range.clone(), &help).with_limits(field.limits.clone());
    if field.name == "solid_density" {
        number = NumberRow::new(&name, field.unit, 0.801 * substance.density..=1.249 * substance.density, &help);
    }
    let (mut value, density) = ((field.get)(substance), substance.density);
    if field.is_optional {
        let liquid_field = FIELDS.iter().find(|other| field.name.strip_prefix("solid_") == Some(other.name));
        number.edit_optional(ui, &mut value, liquid_field.and_then(|other| (other.get)(substance)).unwrap_or(0.3));
    } else {
        value.iter_mut().for_each(|value| number.edit(ui, value));
    }
    (field.set)(substance, value);
    if substance.density != density {
        substance.solid_density = substance.solid_density.map(|solid| solid / density * substance.density);
    }
}

/// Lays out the colour, and the optional colour of the solid.
fn edit_colors(ui: &mut Ui, substance: &mut Substance) {
    let help = "For clear matter, the colour of white light that has passed through its clarity.";
    widgets::row(ui, "Colour", help, |ui, label| widgets::color_picker(ui, label, &mut substance.color));
    widgets::row(ui, "Solid colour", "The solid's colour if it differs.", |ui, label| {
        let mut is_on = substance.solid_color.is_some();
        ui.checkbox(&mut is_on, "").labelled_by(label);
        substance.solid_color = is_on.then(|| substance.solid_color.unwrap_or(substance.color));
        substance.solid_color.iter_mut().for_each(|color| widgets::color_picker(ui, label, color));
    });
    let mut emissive = substance.emissive.to_vec3();
    widgets::vector_row(ui, "Emissive", "RGB", 1e4, "The light that it gives off. White is 1, 1, 1.", &mut emissive);
    if emissive != substance.emissive.to_vec3() {
        substance.emissive = LinearRgba::from_vec3(emissive.max(Vec3::ZERO));
    }
}

/// Rust code that builds the substance from the preset that needs the fewest assignments.
fn to_rust_code(substance: &Substance) -> String {
    let assignments = |of: &Substance| {
        let color = |color: Color| {
            let [red, green, blue, _] = color.to_srgba().to_f32_array();
            format!("Color::srgb{:?}", (red, green, blue))
        };
        let numbers = FIELDS.iter().map(|field| match (field.get)(of) {
            Some(value) if !field.is_optional => (field.name, format!("{value:?}")),
            value => (field.name, format!("{value:?}")),
        });
        let others = [
            ("elasticity", format!("ElasticModel::{:?}", of.elasticity)),
            ("is_gas", of.is_gas.to_string()),
            ("color", color(of.color)),
            ("emissive", format!("LinearRgba::rgb{:?}", <(f32, f32, f32)>::from(of.emissive.to_vec3()))),
            ("solid_color", of.solid_color.map_or("None".into(), |it| format!("Some({})", color(it)))),
        ];
        Vec::from_iter(numbers.chain(others).map(|(name, value)| format!("substance.{name} = {value};\n")))
    };
    let own = assignments(substance);
    let changes = |name: &&str| {
        let preset = assignments(&Substance::preset(name).unwrap_or_default());
        Vec::from_iter(own.iter().zip(preset).filter(|(own, preset)| *own != preset).map(|(own, _)| own.as_str()))
    };
    let base = Substance::PRESETS.iter().min_by_key(|name| changes(name).len()).unwrap_or(&"water");
    let binding = if changes(base).is_empty() { "let" } else { "let mut" };
    format!("{binding} substance = Substance::{base}();\n{}", changes(base).concat())
}

/// Reloads each substance whose file has changed since the editor saved or loaded it. The asset server watches only the
/// files that it has loaded itself.
pub(super) fn watch_files(panels: ResMut<Panels>, mut substances: ResMut<Assets<Substance>>) {
    let Panels { substances: SubstanceEditor(drafts), files, .. } = panels.into_inner();
    drafts.retain(|&id, _| substances.contains(id));
    for (&id, (path, time)) in drafts.iter_mut().filter_map(|(id, draft)| Some((id, draft.watched_file.as_mut()?))) {
        if modified_time(path).is_some_and(|now| time.replace(now) != Some(now)) {
            files.post_notice(match Substance::load(&path) {
                Ok(loaded) => {
                    _ = substances.insert(id, loaded);
                    Ok(format!("Loaded {}", path.display()))
                }
                Err(error) => Err(format!("{error}; the substance keeps its last good values")),
            });
        }
    }
}
