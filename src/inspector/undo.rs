//! Edits that can be undone.

use std::any::TypeId;
use std::mem::swap;

use bevy::ecs::component::Mutable;
use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::{Button, Key, KeyboardShortcut, Modifiers, Ui};

use crate::config::settings::SlushSettings;
use crate::config::substance::Substance;

const MOST_STEPS: usize = 200;

/// Swaps a value with the one that it holds, so running it twice changes nothing.
type Step = Box<dyn FnMut(&mut World) + Send + Sync>;

#[derive(Default)]
pub(crate) struct History {
    done: Vec<Step>,
    undone: Vec<Step>,
    /// What the drag or the typing in progress changes. All of that is one step.
    gesture: Option<egui::Id>,
}

impl History {
    fn take(&mut self, world: &mut World, target: egui::Id, mut step: Step) {
        step(world);
        if self.gesture.replace(target) != Some(target) {
            self.done.drain(..self.done.len().saturating_sub(MOST_STEPS));
            self.done.push(step);
            self.undone.clear();
        }
    }

    /// Lets `edit` change a copy of a component, if the entity has it.
    pub fn component<C>(&mut self, world: &mut World, entity: Entity, edit: impl FnOnce(&mut C))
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
            self.take(world, egui::Id::new((entity, TypeId::of::<C>())), Box::new(step));
        }
    }

    pub fn settings(&mut self, world: &mut World, edit: impl FnOnce(&mut SlushSettings)) {
        let mut copy = world.resource::<SlushSettings>().clone();
        edit(&mut copy);
        if copy != *world.resource::<SlushSettings>() {
            let step = move |world: &mut World| {
                let mut settings = world.resource_mut::<SlushSettings>();
                copy = SlushSettings { spacing: settings.spacing, ..copy.for_player(&settings) };
                swap(&mut *settings, &mut copy);
            };
            self.take(world, egui::Id::new("settings"), Box::new(step));
        }
    }

    pub fn set_substance(&mut self, world: &mut World, id: AssetId<Substance>, mut value: Substance) {
        let step = move |world: &mut World| {
            world
                .resource_mut::<Assets<Substance>>()
                .get_mut(id)
                .into_iter()
                .for_each(|mut it| swap(&mut *it, &mut value));
        };
        self.take(world, egui::Id::new(id), Box::new(step));
    }

    fn go(&mut self, world: &mut World, is_back: bool) {
        let (from, to) = if is_back { (&mut self.done, &mut self.undone) } else { (&mut self.undone, &mut self.done) };
        if let Some(mut step) = from.pop() {
            step(world);
            to.push(step);
        }
        self.gesture = None;
    }

    pub fn buttons(&mut self, ui: &mut Ui, world: &mut World) {
        if ui.add_enabled(!self.done.is_empty(), Button::new("Undo")).on_hover_text("Ctrl+Z").clicked() {
            self.go(world, true);
        }
        if ui.add_enabled(!self.undone.is_empty(), Button::new("Redo")).on_hover_text("Ctrl+Y").clicked() {
            self.go(world, false);
        }
    }

    pub fn end_frame(&mut self, context: &egui::Context, world: &mut World) {
        if !context.input(|input| input.pointer.any_down()) {
            self.gesture = None;
        }
        for (key, is_back) in [(Key::Z, true), (Key::Y, false)] {
            let shortcut = KeyboardShortcut::new(Modifiers::COMMAND, key);
            if !context.text_edit_focused() && context.input_mut(|input| input.consume_shortcut(&shortcut)) {
                self.go(world, is_back);
            }
        }
    }
}
