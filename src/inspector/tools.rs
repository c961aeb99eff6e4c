//! The mouse tools: what the left button does in the scene.
//!
//! A tool spawns an entity with the same public component that a game would use, such as a `ParticleGrab` or a `Blade`,
//! and moves it with the mouse for as long as the button is held.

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
use crate::plugin::domain::PerDomain;
use crate::plugin::domain::components::InDomain;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::plugin::thermal::zone::HeatZone;
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::skin_store::SkinStore;

/// A mouse tool. Its `Debug` name is the label of its button.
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

/// The tools in the order of their buttons, each with its tooltip.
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

/// How far the heat and chill tools aim beyond the melting point, on top of the softening range, in K.
const TEMPERATURE_OVERSHOOT: f32 = 120.0;
/// The rate at which the heat and chill tools draw particles towards their temperature, in 1/s.
const HEAT_RATE: f32 = 12.0;
/// The speed of the hammer tool's impact, in m/s.
const HAMMER_SPEED: f32 = 12.0;

/// Marks an entity that a tool has spawned.
#[derive(Component)]
pub(super) struct ToolMarker;

/// One use of a tool, from the press of the button to its release.
struct Stroke {
    /// The entity that carries the tool's component.
    entity: Entity,
    /// The distance of the tool from the camera along the mouse's ray, in m.
    distance: f32,
    /// The simulated time at which the stroke began, in s.
    start_time: f64,
}

/// The selected tool, its options, and the stroke in progress.
pub(super) struct Tools {
    tool: Tool,
    /// The tool's radius, in spacings of the selected body's domain.
    radius: f32,
    /// The name of the preset substance that the pour tool emits.
    pour_preset: &'static str,
    /// The brush's colour.
    brush_color: Color,
    stroke: Option<Stroke>,
}

impl Default for Tools {
    fn default() -> Self {
        Self {
            tool: Tool::Pick,
            radius: 3.5,
            pour_preset: "water",
            brush_color: Color::srgb(0.85, 0.1, 0.1),
            stroke: None,
        }
    }
}

impl Tools {
    /// Lays out the tools' buttons, and the options of the selected one.
    pub fn toolbar(&mut self, ui: &mut Ui) {
        ui.horizontal_wrapped(|ui| {
            for (tool, help) in TOOLS {
                ui.selectable_value(&mut self.tool, tool, format!("{tool:?}")).on_hover_text(help);
            }
        });
        ui.horizontal(|ui| {
            let size = egui::Slider::new(&mut self.radius, 1.0..=10.0).show_value(false).text("Tool size");
            ui.add_enabled(self.tool != Tool::Pick, size);
            if self.tool == Tool::Brush {
                surfaces::pick_color(ui, &mut self.brush_color);
            }
            if self.tool == Tool::Pour {
                egui::ComboBox::from_id_salt("poured").selected_text(self.pour_preset).height(400.0).show_ui(
                    ui,
                    |ui| {
                        Substance::PRESETS
                            .iter()
                            .for_each(|name| _ = ui.selectable_value(&mut self.pour_preset, name, *name));
                    },
                );
            }
        });
    }

    /// Applies the selected tool for one frame, and returns whether it is in use.
    pub fn apply(&mut self, world: &mut World, pointer: &Pointer, is_open: bool) -> bool {
        let (settings, now) = (world.resource::<SlushSettings>(), world.resource::<WorldClock>().elapsed_secs_f64());
        let (radius, is_paused) =
            (self.radius * super::spacing_at(world, world.resource::<SlushInspector>().selected), settings.is_paused);
        let is_down = is_open && pointer.is_down && self.tool != Tool::Pick;
        // Even the shortest click lasts for a tick.
        if let Some(Stroke { entity: tool_entity, .. }) =
            self.stroke.take_if(|it| !is_down && (it.start_time != now || is_paused))
        {
            match world.get_mut::<ParticleEmitter>(tool_entity) {
                Some(mut emitter) => emitter.velocity = Vec3::ZERO,
                None => _ = world.try_despawn(tool_entity),
            }
        }
        let Some(ray) = pointer.ray.filter(|_| is_open && (self.tool != Tool::Pick || pointer.has_clicked)) else {
            return false;
        };
        if self.tool == Tool::Brush {
            return self.apply_brush(world, pointer, ray, 0.15 * radius, is_down);
        }
        let hit = pointer.pick(world);
        if self.tool == Tool::Pick {
            hit.into_iter().for_each(|hit| world.resource_mut::<SlushInspector>().selected = Some(hit.body));
            return false;
        }
        if self.tool == Tool::Hammer {
            if pointer.has_clicked {
                apply_hammer(world, ray, hit.map(|hit| hit.distance), radius);
            }
            return is_down;
        }
        let stroke_distance = self.stroke.as_ref().map(|stroke| stroke.distance);
        let hit_distance = hit.as_ref().map(|hit| hit.distance).filter(|_| self.tool != Tool::Pour);
        let distance = if matches!(self.tool, Tool::Grab | Tool::Knife) {
            stroke_distance.or(hit_distance)
        } else {
            hit_distance.or(stroke_distance)
        };
        let distance = distance.unwrap_or_else(|| fallback_distance(world, ray, radius));
        let point = ray.get_point(distance);
        pointer.draw_radius(point, radius);
        if is_down {
            let tool_entity =
                self.stroke.as_ref().map_or_else(|| self.spawn_tool_entity(world, radius), |stroke| stroke.entity);
            self.stroke.get_or_insert(Stroke { entity: tool_entity, distance, start_time: now }).distance = distance;
            let melting = hit
                .and_then(|hit| world.get::<ResolvedSubstance>(hit.body))
                .map(|it| (it.melting_point, it.softening_range));
            let Ok(mut tool_entity) = world.get_entity_mut(tool_entity) else { return true };
            // The push is centred just in front of the surface, so that it digs into it.
            let setback = if self.tool == Tool::Push { 0.5 * radius } else { 0.0 };
            let transform = Transform::from_translation(point - ray.direction * setback);
            // The knife lies along the line of sight, and reaches as far behind the point as the camera is in front of
            // it.
            match self.tool {
                Tool::Knife => tool_entity.insert((
                    transform.with_rotation(Quat::from_rotation_arc(Vec3::X, *ray.direction)),
                    Blade::edge(2.0 * distance),
                )),
                _ => tool_entity.insert(transform),
            };
            if let (Some((melting_point, range)), Tool::Heat | Tool::Chill) = (melting, self.tool) {
                let overshoot = (range + TEMPERATURE_OVERSHOOT) * if self.tool == Tool::Heat { 1.0 } else { -1.0 };
                tool_entity.insert(
                    HeatZone::new(Sphere::new(radius), (melting_point + overshoot).max(0.0)).with_rate(HEAT_RATE),
                );
            }
        }
        is_down
    }

    /// Holds a paint brush against the surface under the mouse, and makes that surface paintable. It returns whether
    /// the brush is in use.
    fn apply_brush(&mut self, world: &mut World, pointer: &Pointer, ray: Ray3d, radius: f32, is_down: bool) -> bool {
        let stores = world.get_resource::<PerDomain<SkinStore>>().into_iter().flat_map(PerDomain::iter);
        let hit = stores.filter_map(|skins| skins.cast_ray(ray)).min_by(|a, b| a.1.total_cmp(&b.1));
        hit.iter().for_each(|&(_, distance, _)| pointer.draw_radius(ray.get_point(distance), radius));
        let Some((owner, distance, normal)) = hit.filter(|_| is_down) else {
            self.stroke.take().into_iter().for_each(|stroke| _ = world.try_despawn(stroke.entity));
            return is_down;
        };
        let mut ancestors = std::iter::successors(Some(owner), |&it| world.get(it).map(ChildOf::parent));
        if ancestors.all(|entity| world.get::<Paintable>(entity).is_none()) {
            _ = world.get_entity_mut(owner).map(|mut owner| _ = owner.insert(Paintable::default()));
        }
        let since = world.resource::<WorldClock>().elapsed_secs_f64();
        let tool_entity = self
            .stroke
            .get_or_insert_with(|| Stroke { entity: world.spawn(ToolMarker).id(), distance, start_time: since })
            .entity;
        let (brush, up) = (PaintBrush::new(self.brush_color, radius), (normal - *ray.direction).normalize_or(normal));
        let transform = Transform::from_translation(ray.get_point(distance) + up * (0.8 * brush.length));
        _ = world.get_entity_mut(tool_entity).map(|mut tool_entity| {
            _ = tool_entity.insert((brush, transform.with_rotation(Quat::from_rotation_arc(Vec3::Y, up))))
        });
        true
    }

    /// Spawns the entity for a new stroke. The knife's blade and the heat zone are inserted later, in each frame.
    fn spawn_tool_entity(&self, world: &mut World, radius: f32) -> Entity {
        match self.tool {
            Tool::Grab => world.spawn((ToolMarker, ParticleGrab::new(radius))).id(),
            Tool::Push => world
                .spawn((ToolMarker, ParticleField::new(FieldForce::Radial(120.0)).with_fade_radius(2.0 * radius)))
                .id(),
            Tool::Erase => world.spawn((ToolMarker, ParticleDrain::new(Sphere::new(radius)))).id(),
            Tool::Pour => self.start_emitter(world, radius),
            Tool::Pick | Tool::Knife | Tool::Hammer | Tool::Brush | Tool::Heat | Tool::Chill => {
                world.spawn(ToolMarker).id()
            }
        }
    }

    /// Starts the pour tool's emitter, in the selected body's domain. Each substance has one emitter there, which is
    /// reused and never despawned, since its particles would be despawned with it.
    fn start_emitter(&self, world: &mut World, radius: f32) -> Entity {
        let (name, preset) = (
            Name::new(format!("poured {}", self.pour_preset)),
            Substance::preset(self.pour_preset).unwrap_or_default(),
        );
        let mut jet = ParticleEmitter::new(0.5 * radius, Vec3::NEG_Y * 1.5);
        let molten = preset.melting_point + preset.softening_range + 5.0;
        jet.temperature = (preset.temperature < preset.melting_point).then_some(molten);
        let domain = world.resource::<SlushInspector>().selected.and_then(|it| world.get::<InDomain>(it)).copied();
        let mut emitters = world.query_filtered::<(Entity, &Name, Option<&InDomain>), With<ParticleEmitter>>();
        let emitter =
            emitters.iter(world).find(|it| *it.1 == name && it.2 == domain.as_ref()).map(|it| it.0).unwrap_or_else(
                || {
                    let made_of = MadeOf(world.resource_mut::<Assets<Substance>>().add(preset));
                    let mut emitter = world.spawn((name, made_of));
                    domain.into_iter().for_each(|domain| _ = emitter.insert(domain));
                    emitter.id()
                },
            );
        world.entity_mut(emitter).insert((ToolMarker, jet)).id()
    }
}

/// Strikes the first brittle prop on the ray, or else sets off a small explosion at the particles that are `distance`
/// along it.
fn apply_hammer(world: &mut World, ray: Ray3d, distance: Option<f32>, radius: f32) {
    match (prepare::cast_ray(world, ray), distance) {
        (Some((prop, near)), far) if far.is_none_or(|far| near < far + radius) => {
            let mass = 1000.0 * radius.powi(3);
            world.trigger(HammerBlow::new(prop, ray.get_point(near), ray.direction * HAMMER_SPEED, mass));
        }
        (_, Some(distance)) => {
            let transform = Transform::from_translation(ray.get_point(distance - 0.5 * radius));
            world.spawn((ToolMarker, ParticleExplosion::new(1.5 * radius, HAMMER_SPEED), transform));
        }
        _ => {}
    }
}

/// The distance along the ray, in m, at which a tool acts when nothing is under the mouse.
///
/// That is where the ray passes closest to the vertical through the particles' centroid, or to the centroid itself if
/// the ray is steep. It is at least four times the tool's `radius`.
fn fallback_distance(world: &mut World, ray: Ray3d, radius: f32) -> f32 {
    let mut positions = world.query::<&ParticlePosition>();
    let sum: Vec4 = positions.iter(world).filter(|it| it.is_finite()).map(|it| it.extend(1.0)).sum();
    let (offset, horizontal) = (sum.xyz() / sum.w.max(1.0) - ray.origin, ray.direction.with_y(0.0));
    let is_steep = horizontal.length() < 0.5;
    (if is_steep { offset.dot(*ray.direction) } else { offset.dot(horizontal) / horizontal.length_squared() })
        .max(4.0 * radius)
}
