//! Converts between the screen and the world for the game's camera, and picks what is under the mouse.

use bevy::camera::RenderTarget;
use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::{Color32, Order, Pos2};

use crate::plugin::domain::PerDomain;
use crate::plugin::particles::{Particle, ParticlePosition};
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::tick::FinishBackgroundSteps;
use crate::sim::domain::Domain;

/// The state of the mouse in one frame.
pub(super) struct Pointer {
    pub context: egui::Context,
    /// The active 3D camera with the lowest order among those that draw to a window.
    camera: Option<(Camera, GlobalTransform)>,
    /// Whether the mouse is over a panel, its drag began on one, or a popup is open.
    pub is_on_panel: bool,
    /// The ray through the mouse, in world space. It is `None` on a panel.
    pub ray: Option<Ray3d>,
    /// Whether the left button is held, or was pressed in this frame. It is false on a panel.
    pub is_down: bool,
    /// Whether the left button was clicked in this frame. It is false on a panel.
    pub has_clicked: bool,
}

/// The body that the mouse's ray meets first.
pub(super) struct Hit {
    pub body: Entity,
    /// The distance along the ray, in m.
    pub distance: f32,
}

impl Pointer {
    pub fn new(world: &mut World, context: &egui::Context) -> Self {
        let mut cameras = world.query_filtered::<(&Camera, &GlobalTransform, &RenderTarget), With<Camera3d>>();
        let on_screen = cameras.iter(world).filter(|it| it.0.is_active && matches!(it.2, RenderTarget::Window(_)));
        let camera = on_screen.min_by_key(|it| it.0.order).map(|(camera, &transform, _)| (camera.clone(), transform));
        let state = context.input(|input| input.pointer.clone());
        let layer = state.press_origin().or(state.latest_pos()).and_then(|position| context.layer_id_at(position));
        let is_on_panel = layer.is_some_and(|layer| layer.order != Order::Background) || context.any_popup_open();
        let mut pointer =
            Self { context: context.clone(), camera, is_on_panel, ray: None, is_down: false, has_clicked: false };
        if let (Some((camera, transform)), Some(Pos2 { x, y }), false) =
            (&pointer.camera, state.latest_pos(), is_on_panel)
        {
            pointer.ray = camera.viewport_to_world(transform, Vec2::new(x, y) * pointer.pixels_per_point()).ok();
            // A click may begin and end within one frame.
            (pointer.is_down, pointer.has_clicked) =
                (state.primary_down() || state.primary_pressed(), state.primary_clicked());
        }
        pointer
    }

    /// The number of Bevy's logical pixels in one of egui's points.
    fn pixels_per_point(&self) -> f32 {
        let scale = self.camera.as_ref().and_then(|(camera, _)| camera.target_scaling_factor());
        self.context.pixels_per_point() / scale.unwrap_or(1.0)
    }

    /// The screen position of a point in the world, in egui's points.
    pub fn world_to_screen(&self, point: Vec3) -> Option<Pos2> {
        let (camera, transform) = self.camera.as_ref()?;
        Some((camera.world_to_viewport(transform, point).ok()? / self.pixels_per_point()).to_array().into())
    }

    /// The first particle or soft body under the mouse.
    ///
    /// It scans all the particles, since the index behind `ParticleQuery` would cost time in every tick, and would lag
    /// behind an edit that is made while paused.
    pub fn pick(&self, world: &mut World) -> Option<Hit> {
        let (ray, mut last) = (self.ray?, (Entity::PLACEHOLDER, 0.0));
        if world.query::<&ElementBody>().iter(world).next().is_some() {
            FinishBackgroundSteps.apply(world);
        }
        let mut particles = world.query::<(&Particle, &ParticlePosition)>();
        let hits = particles.iter(world).filter_map(|(&Particle { body }, position)| {
            if body != last.0 {
                last = (body, 0.75 * super::spacing_at(world, Some(body)));
            }
            let distance = (position.0 - ray.origin).dot(*ray.direction);
            (distance > 0.0 && ray.get_point(distance).distance(position.0) < last.1).then_some(Hit { body, distance })
        });
        let hits = Vec::from_iter(hits.min_by(|a, b| a.distance.total_cmp(&b.distance))).into_iter();
        let soft_hits =
            world.resource::<PerDomain<Domain>>().iter().flat_map(|domain| domain.soft_pieces.cast_ray(ray));
        let hits = hits.chain(soft_hits.map(|(body, distance)| Hit { body, distance }));
        hits.min_by(|a, b| a.distance.total_cmp(&b.distance))
    }

    /// Draws a circle that shows how far a tool reaches from a point under the mouse.
    pub fn draw_radius(&self, point: Vec3, radius: f32) {
        let side = self.ray.map_or(Vec3::X, |ray| ray.direction.cross(Vec3::Y).normalize_or(Vec3::X));
        if let Some((center, rim)) = self.world_to_screen(point).zip(self.world_to_screen(point + side * radius)) {
            self.painter().circle_stroke(center, center.distance(rim), (3.0, Color32::from_black_alpha(110)));
            self.painter().circle_stroke(center, center.distance(rim), (1.2, Color32::WHITE));
        }
    }

    /// A painter that draws over the scene and behind the panels.
    pub fn painter(&self) -> egui::Painter {
        self.context.layer_painter(egui::LayerId::new(Order::Background, "slush gizmos".into()))
    }
}
