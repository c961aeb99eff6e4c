//! What the left mouse button does in the scene. Each tool is one of the components that a game would use.

use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::Ui;

use super::pointer::Pointer;
use super::{SlushInspector, surfaces};
use crate::config::field_force::FieldForce;
use crate::config::settings::SlushSettings;
use crate::config::substance::{MadeOf, Substance};
use crate::plugin::attachments::grab::ParticleGrab;
use crate::plugin::brittle::{HammerBlow, prepare};
use crate::plugin::cutting::Blade;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::plugin::thermal::zone::HeatZone;
use crate::surface::paint::components::{PaintBrush, Paintable};
use crate::surface::surfels::store::SkinStore;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Tool {
    Pick,
    Grab,
    Push,
    Pour,
    Heat,
    Chill,
    Erase,
    Knife,
    Hammer,
    Brush,
}

const TOOLS: [(Tool, &str); 10] = [
    (Tool::Pick, "Click a body to edit it"),
    (Tool::Grab, "Drag a solid or a handful of liquid"),
    (Tool::Push, "Blow things away from the mouse"),
    (Tool::Pour, "Pour from the mouse"),
    (Tool::Heat, "Melt what is under the mouse"),
    (Tool::Chill, "Freeze what is under the mouse"),
    (Tool::Erase, "Remove what is under the mouse"),
    (Tool::Knife, "Drag across a solid to cut it"),
    (Tool::Hammer, "Click to hit a brittle prop or a solid"),
    (Tool::Brush, "Paint a solid, a scan or a shape"),
];

/// Heat and chill aim this far past the melting point, in K, at this rate, in 1/s.
const OVERSHOOT: f32 = 120.0;
const HEAT_RATE: f32 = 12.0;
/// In m/s.
const HAMMER_SPEED: f32 = 12.0;

/// On a tool's entity.
#[derive(Component)]
pub(super) struct ToolMarker;

struct Stroke {
    hand: Entity,
    /// From the camera, in m.
    distance: f32,
    /// The simulated time at which it began.
    since: f64,
}

pub(super) struct Tools {
    tool: Tool,
    /// In spacings.
    radius: f32,
    poured: &'static str,
    paint: Color,
    stroke: Option<Stroke>,
}

impl Default for Tools {
    fn default() -> Self {
        Self { tool: Tool::Pick, radius: 3.5, poured: "water", paint: Color::srgb(0.85, 0.1, 0.1), stroke: None }
    }
}

impl Tools {
    pub fn bar(&mut self, ui: &mut Ui) {
        ui.horizontal_wrapped(|ui| {
            for (tool, help) in TOOLS {
                ui.selectable_value(&mut self.tool, tool, format!("{tool:?}")).on_hover_text(help);
            }
        });
        ui.horizontal(|ui| {
            let size = egui::Slider::new(&mut self.radius, 1.0..=10.0).show_value(false).text("Tool size");
            ui.add_enabled(self.tool != Tool::Pick, size);
            if self.tool == Tool::Brush {
                surfaces::pick_color(ui, &mut self.paint);
            }
            if self.tool == Tool::Pour {
                egui::ComboBox::from_id_salt("poured").selected_text(self.poured).height(400.0).show_ui(ui, |ui| {
                    Substance::PRESETS.iter().for_each(|name| _ = ui.selectable_value(&mut self.poured, name, *name));
                });
            }
        });
    }

    /// Tells whether a tool is in use.
    pub fn work(&mut self, world: &mut World, pointer: &Pointer, is_open: bool) -> bool {
        let (settings, now) =
            (world.resource::<SlushSettings>(), world.resource::<DefaultDomain>().clock.elapsed_secs_f64());
        let (radius, is_paused) = (self.radius * settings.spacing, settings.is_paused);
        let is_down = is_open && pointer.is_down && self.tool != Tool::Pick;
        // Even the shortest click lasts for a tick.
        if let Some(Stroke { hand, .. }) = self.stroke.take_if(|it| !is_down && (it.since != now || is_paused)) {
            match world.get_mut::<ParticleEmitter>(hand) {
                Some(mut emitter) => emitter.velocity = Vec3::ZERO,
                None => _ = world.try_despawn(hand),
            }
        }
        let Some(ray) = pointer.ray.filter(|_| is_open && (self.tool != Tool::Pick || pointer.has_clicked)) else {
            return false;
        };
        if self.tool == Tool::Brush {
            return self.brush(world, pointer, ray, 0.15 * radius, is_down);
        }
        let hit = pointer.hit(world);
        if self.tool == Tool::Pick {
            hit.into_iter().for_each(|hit| world.resource_mut::<SlushInspector>().selected = Some(hit.body));
            return false;
        }
        if self.tool == Tool::Hammer {
            if pointer.has_clicked {
                swing(world, ray, hit.map(|hit| hit.distance), radius);
            }
            return is_down;
        }
        let held = self.stroke.as_ref().map(|stroke| stroke.distance);
        let touched = hit.as_ref().map(|hit| hit.distance).filter(|_| self.tool != Tool::Pour);
        let distance = if matches!(self.tool, Tool::Grab | Tool::Knife) { held.or(touched) } else { touched.or(held) };
        let distance = distance.unwrap_or_else(|| middle_distance(world, ray, radius));
        let point = ray.get_point(distance);
        pointer.ring(point, radius);
        if is_down {
            let hand = self.stroke.as_ref().map_or_else(|| self.begin(world, radius), |stroke| stroke.hand);
            self.stroke.get_or_insert(Stroke { hand, distance, since: now }).distance = distance;
            let matter = hit
                .and_then(|hit| world.get::<ResolvedSubstance>(hit.body))
                .map(|it| (it.melting_point, it.softening_range));
            let Ok(mut hand) = world.get_entity_mut(hand) else { return true };
            // A push from just in front of a surface digs into it.
            let back = if self.tool == Tool::Push { 0.5 * radius } else { 0.0 };
            let place = Transform::from_translation(point - ray.direction * back);
            // The knife lies along the line of sight, and reaches as far behind the point as the camera is before it.
            match self.tool {
                Tool::Knife => hand.insert((
                    place.with_rotation(Quat::from_rotation_arc(Vec3::X, *ray.direction)),
                    Blade::edge(2.0 * distance),
                )),
                _ => hand.insert(place),
            };
            if let (Some((melting_point, range)), Tool::Heat | Tool::Chill) = (matter, self.tool) {
                let past = (range + OVERSHOOT) * if self.tool == Tool::Heat { 1.0 } else { -1.0 };
                hand.insert(HeatZone::new(Sphere::new(radius), (melting_point + past).max(0.0)).with_rate(HEAT_RATE));
            }
        }
        is_down
    }

    /// What it touches becomes paintable.
    fn brush(&mut self, world: &mut World, pointer: &Pointer, ray: Ray3d, radius: f32, is_down: bool) -> bool {
        let hit = world.get_resource::<SkinStore>().and_then(|skins| skins.cast_ray(ray));
        hit.iter().for_each(|&(_, distance, _)| pointer.ring(ray.get_point(distance), radius));
        let Some((owner, distance, normal)) = hit.filter(|_| is_down) else {
            self.stroke.take().into_iter().for_each(|stroke| _ = world.try_despawn(stroke.hand));
            return is_down;
        };
        let mut lineage = std::iter::successors(Some(owner), |&it| world.get(it).map(ChildOf::parent));
        if lineage.all(|entity| world.get::<Paintable>(entity).is_none()) {
            _ = world.get_entity_mut(owner).map(|mut owner| _ = owner.insert(Paintable::default()));
        }
        let since = world.resource::<DefaultDomain>().clock.elapsed_secs_f64();
        let hand =
            self.stroke.get_or_insert_with(|| Stroke { hand: world.spawn(ToolMarker).id(), distance, since }).hand;
        let (brush, up) = (PaintBrush::new(self.paint, radius), (normal - *ray.direction).normalize_or(normal));
        let place = Transform::from_translation(ray.get_point(distance) + up * (0.8 * brush.length));
        _ = world
            .get_entity_mut(hand)
            .map(|mut hand| _ = hand.insert((brush, place.with_rotation(Quat::from_rotation_arc(Vec3::Y, up)))));
        true
    }

    fn begin(&self, world: &mut World, radius: f32) -> Entity {
        match self.tool {
            Tool::Grab => world.spawn((ToolMarker, ParticleGrab::new(radius))).id(),
            Tool::Push => world
                .spawn((ToolMarker, ParticleField::new(FieldForce::Radial(120.0)).with_fade_radius(2.0 * radius)))
                .id(),
            Tool::Erase => world.spawn((ToolMarker, ParticleDrain::new(Sphere::new(radius)))).id(),
            Tool::Pour => self.open_tap(world, radius),
            Tool::Pick | Tool::Knife | Tool::Hammer | Tool::Brush | Tool::Heat | Tool::Chill => {
                world.spawn(ToolMarker).id()
            }
        }
    }

    /// Each substance has one tap, which stays, since its particles would go with it.
    fn open_tap(&self, world: &mut World, radius: f32) -> Entity {
        let (name, preset) =
            (Name::new(format!("poured {}", self.poured)), Substance::preset(self.poured).unwrap_or_default());
        let mut jet = ParticleEmitter::new(0.5 * radius, Vec3::NEG_Y * 1.5);
        let molten = preset.melting_point + preset.softening_range + 5.0;
        jet.temperature = (preset.temperature < preset.melting_point).then_some(molten);
        let mut taps = world.query_filtered::<(Entity, &Name), With<ParticleEmitter>>();
        let tap = taps.iter(world).find(|(_, other)| **other == name).map(|(tap, _)| tap).unwrap_or_else(|| {
            let made_of = MadeOf(world.resource_mut::<Assets<Substance>>().add(preset));
            world.spawn((name, made_of)).id()
        });
        world.entity_mut(tap).insert((ToolMarker, jet)).id()
    }
}

/// Hits the first prop on a ray, or else the particles at a `distance`.
fn swing(world: &mut World, ray: Ray3d, distance: Option<f32>, radius: f32) {
    match (prepare::cast_ray(world, ray), distance) {
        (Some((prop, near)), far) if far.is_none_or(|far| near < far + radius) => {
            let mass = 1000.0 * radius.powi(3);
            world.trigger(HammerBlow::new(prop, ray.get_point(near), ray.direction * HAMMER_SPEED, mass));
        }
        (_, Some(distance)) => {
            let place = Transform::from_translation(ray.get_point(distance - 0.5 * radius));
            world.spawn((ToolMarker, ParticleExplosion::new(1.5 * radius, HAMMER_SPEED), place));
        }
        _ => {}
    }
}

/// How far along a ray it passes the vertical through the middle of the particles, in m.
fn middle_distance(world: &mut World, ray: Ray3d, least: f32) -> f32 {
    let mut positions = world.query::<&ParticlePosition>();
    let sum: Vec4 = positions.iter(world).filter(|it| it.is_finite()).map(|it| it.extend(1.0)).sum();
    let (offset, level) = (sum.xyz() / sum.w.max(1.0) - ray.origin, ray.direction.with_y(0.0));
    let is_steep = level.length() < 0.5;
    (if is_steep { offset.dot(*ray.direction) } else { offset.dot(level) / level.length_squared() }).max(4.0 * least)
}
