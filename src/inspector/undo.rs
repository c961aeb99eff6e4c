//! Undo and redo for the inspector's edits to components, settings and substances.

use std::any::TypeId;
use std::mem::swap;

use bevy::ecs::component::Mutable;
use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::{Button, Key, KeyboardShortcut, Modifiers, Ui};

use crate::config::settings::SlushSettings;
use crate::config::substance::Substance;

/// The number of earlier edits that the undo history keeps when a new one is added.
const MAX_UNDO_STEPS: usize = 200;

/// An edit. It swaps a value in the world with the one that it holds, so running it again undoes it.
type UndoStep = Box<dyn FnMut(&mut World) + Send + Sync>;

/// The undo and redo stacks.
#[derive(Default)]
pub(crate) struct History {
    undo_stack: Vec<UndoStep>,
    redo_stack: Vec<UndoStep>,
    /// The target of the drag or the typing in progress. All the changes of one gesture are undone as one step.
    gesture: Option<egui::Id>,
}

impl History {
    /// Applies an edit, and records it unless it continues the current gesture on the same `target`.
    fn apply_step(&mut self, world: &mut World, target: egui::Id, mut step: UndoStep) {
        step(world);
        if self.gesture.replace(target) != Some(target) {
            self.undo_stack.drain(..self.undo_stack.len().saturating_sub(MAX_UNDO_STEPS));
            self.undo_stack.push(step);
            self.redo_stack.clear();
        }
    }

    /// Lets `edit` change a copy of a component, if the entity has it, and applies any change as an undoable step.
    pub fn edit_component<C>(&mut self, world: &mut World, entity: Entity, edit: impl FnOnce(&mut C))
    where
        C: Component<Mutability = Mutable> + Clone + PartialEq,
    {
        let Some(mut copy) = world.get::<C>(entity).cloned() else { return };
        edit(&mut copy);
        // A value with a NaN in it differs even from itself.
        #[expect(clippy::eq_op)]
        if world.get(entity) != Some(&copy) && copy == copy {
            let step =
                move |world: &mut World| world.get_mut(entity).into_iter().for_each(|mut it| swap(&mut *it, &mut copy));
            self.apply_step(world, egui::Id::new((entity, TypeId::of::<C>())), Box::new(step));
        }
    }

    /// Lets `edit` change a copy of the settings, and applies any change as an undoable step. The step leaves the
    /// spacing as it is, and also the settings that `with_local_settings` keeps.
    pub fn edit_settings(&mut self, world: &mut World, edit: impl FnOnce(&mut SlushSettings)) {
        let mut copy = world.resource::<SlushSettings>().clone();
        edit(&mut copy);
        if copy != *world.resource::<SlushSettings>() {
            let step = move |world: &mut World| {
                let mut settings = world.resource_mut::<SlushSettings>();
                copy = SlushSettings { spacing: settings.spacing, ..copy.with_local_settings(&settings) };
                swap(&mut *settings, &mut copy);
            };
            self.apply_step(world, egui::Id::new("settings"), Box::new(step));
        }
    }

    /// Lets `edit` change, add or remove a copy of a resource, and applies any change as an undoable step.
    pub fn edit_resource<R: Resource + Clone + PartialEq>(
        &mut self,
        world: &mut World,
        edit: impl FnOnce(&mut Option<R>),
    ) {
        let mut copy = world.get_resource::<R>().cloned();
        edit(&mut copy);
        // A value with a NaN in it differs even from itself.
        #[expect(clippy::eq_op)]
        if world.get_resource() != copy.as_ref() && copy == copy {
            let step = move |world: &mut World| {
                let new = std::mem::replace(&mut copy, world.remove_resource());
                new.into_iter().for_each(|new| world.insert_resource(new));
            };
            self.apply_step(world, egui::Id::new(TypeId::of::<R>()), Box::new(step));
        }
    }

    /// Replaces a substance as an undoable step.
    pub fn set_substance(&mut self, world: &mut World, id: AssetId<Substance>, mut value: Substance) {
        let step = move |world: &mut World| {
            world
                .resource_mut::<Assets<Substance>>()
                .get_mut(id)
                .into_iter()
                .for_each(|mut it| swap(&mut *it, &mut value));
        };
        self.apply_step(world, egui::Id::new(id), Box::new(step));
    }

    /// Undoes one step if `is_undo` is set, and otherwise redoes one.
    fn undo_or_redo(&mut self, world: &mut World, is_undo: bool) {
        let (from, to) = if is_undo {
            (&mut self.undo_stack, &mut self.redo_stack)
        } else {
            (&mut self.redo_stack, &mut self.undo_stack)
        };
        if let Some(mut step) = from.pop() {
            step(world);
            to.push(step);
        }
        self.gesture = None;
    }

    /// Lays out the Undo and Redo buttons.
    pub fn buttons(&mut self, ui: &mut Ui, world: &mut World) {
        if ui.add_enabled(!self.undo_stack.is_empty(), Button::new("Undo")).on_hover_text("Ctrl+Z").clicked() {
            self.undo_or_redo(world, true);
        }
        if ui.add_enabled(!self.redo_stack.is_empty(), Button::new("Redo")).on_hover_text("Ctrl+Y").clicked() {
            self.undo_or_redo(world, false);
        }
    }

    /// Ends the gesture once no mouse button is down, and handles the shortcuts for undo and redo.
    pub fn end_frame(&mut self, context: &egui::Context, world: &mut World) {
        if !context.input(|input| input.pointer.any_down()) {
            self.gesture = None;
        }
        for (key, is_undo) in [(Key::Z, true), (Key::Y, false)] {
            let shortcut = KeyboardShortcut::new(Modifiers::COMMAND, key);
            if !context.text_edit_focused() && context.input_mut(|input| input.consume_shortcut(&shortcut)) {
                self.undo_or_redo(world, is_undo);
            }
        }
    }
}
