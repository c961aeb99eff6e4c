//! The View tab, and the gizmos that it draws over the scene with egui's painter.

use std::f32::consts::TAU;

use bevy::math::Affine3A;
use bevy::prelude::*;
use bevy_egui::egui::{Color32, Painter, Ui};

use super::SlushInspector;
use super::pointer::Pointer;
use super::widgets::{combo_row, section};
use crate::geometry::aabb::Aabb;
use crate::geometry::sdf::DistanceField;
use crate::geometry::shape::ParticleShape;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::particles::{Particle, ParticlePosition, ParticleVelocity};
use crate::plugin::queries::sensor::ParticleSensor;
use crate::plugin::solids::pieces::SolidPiece;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::thermal::zone::HeatZone;
use crate::render::{SplatQuality, SplatSettings, SplatStats, SplatView};

/// The views to choose from, each with its tooltip.
const VIEWS: &[(SplatView, &str)] = &[
    (SplatView::Lit, "The true look."),
    (SplatView::Speed, "Particles coloured by their speed."),
    (SplatView::Pressure, "Particles coloured by their pressure."),
    (SplatView::Temperature, "Particles coloured by their temperature."),
    (SplatView::Stress, "Elastic solids coloured by their stress."),
    (SplatView::Piece, "A colour for each connected solid."),
    (SplatView::Size, "Particles coloured by their size, for multiresolution."),
    (SplatView::Normals, "The surfaces' directions."),
    (SplatView::Unlit, "The surfaces' own colours."),
];
/// The rendering qualities to choose from, each with its tooltip.
const QUALITIES: &[(SplatQuality, &str)] = &[
    (SplatQuality::Low, "All at half the resolution, with no effects."),
    (SplatQuality::Medium, "Surfaces at full resolution."),
    (SplatQuality::High, "All at full resolution, and smoother liquids."),
];
/// The time by which a velocity is multiplied to give the length of its gizmo, in s.
const ARROW_TIME: f32 = 0.1;
/// The most velocity lines that are drawn, and also the most sets of axes for solid pieces.
const MAX_ARROWS: usize = 1500;

/// Which kinds of gizmo are drawn.
#[derive(Default)]
pub(super) struct ViewPanel {
    colliders: bool,
    /// Whether drains, pins, sensors, heat zones and force fields are outlined.
    regions: bool,
    emitters: bool,
    pieces: bool,
    velocities: bool,
    /// The selected body, and the time at which it was selected, in s. Its box is shown only briefly, or it would hide
    /// the body's appearance.
    highlighted: Option<(Entity, f64)>,
}

impl ViewPanel {
    /// Lays out the View tab.
    pub fn panel(&mut self, ui: &mut Ui, world: &mut World) {
        if let Some(mut settings) = world.get_resource_mut::<SplatSettings>() {
            let mut wanted = *settings;
            combo_row(ui, "Show", &mut wanted.view, VIEWS);
            combo_row(ui, "Quality", &mut wanted.quality, QUALITIES);
            section(ui, "Effects", false, |ui| {
                let effects = &mut wanted.effects;
                ui.add_enabled_ui(wanted.quality != SplatQuality::Low, |ui| {
                    ui.checkbox(&mut effects.reflections, "Reflections of the scene");
                    ui.checkbox(&mut effects.caustics, "Caustics and coloured shadows");
                    ui.checkbox(&mut effects.ripples, "Ripples");
                    ui.checkbox(&mut effects.droplets, "Droplets");
                    ui.checkbox(&mut effects.subsurface, "Light under the surface");
                    ui.checkbox(&mut effects.transparent_meshes, "Transparent meshes in water");
                });
            });
            settings.set_if_neq(wanted);
        }
        if let Some(SplatStats { surfels, draw_calls, prepare_time, .. }) = world.get_resource() {
            ui.weak(format!(
                "{surfels} surfels, {draw_calls} draw calls, {:.1} ms to prepare",
                1e3 * prepare_time.as_secs_f32()
            ));
        }
        section(ui, "Gizmos", true, |ui| {
            ui.checkbox(&mut self.colliders, "Colliders");
            ui.checkbox(&mut self.regions, "Drains, pins, sensors, heat zones and fields");
            ui.checkbox(&mut self.emitters, "Emitters");
            ui.checkbox(&mut self.pieces, "Axes of solid pieces");
            ui.checkbox(&mut self.velocities, "Velocities");
        });
    }

    /// Draws the gizmos that are switched on, and those of the selected entity.
    pub fn draw_gizmos(&mut self, world: &mut World, pointer: &Pointer) {
        let (selected, now) = (world.resource::<SlushInspector>().selected, pointer.context.input(|input| input.time));
        let drawer = GizmoDrawer { painter: pointer.painter(), pointer, selected };
        let blue = Color32::from_rgb(40, 110, 230);
        drawer.shapes(world, self.colliders, Color32::from_rgb(20, 170, 70), |it: &ParticleCollider| Some(&it.shape));
        drawer.shapes(world, self.regions, Color32::from_rgb(220, 40, 30), |it: &HeatZone| Some(&it.shape));
        drawer.shapes(world, self.regions, Color32::from_rgb(150, 60, 220), |it: &ParticleDrain| Some(&it.shape));
        drawer.shapes(world, self.regions, Color32::from_rgb(210, 60, 160), |it: &ParticlePin| Some(&it.shape));
        drawer.shapes(world, self.regions, Color32::from_rgb(0, 160, 170), |it: &ParticleSensor| Some(&it.shape));
        drawer.shapes(world, self.regions, blue, |it: &ParticleField| it.shape.as_ref());
        for (entity, emitter, transform) in world.query::<(Entity, &ParticleEmitter, &GlobalTransform)>().iter(world) {
            if let Some(color) = drawer.color(entity, self.emitters, blue) {
                let (center, arrow) = (transform.translation(), transform.rotation() * emitter.velocity * ARROW_TIME);
                let (across, up) = arrow.normalize_or(Vec3::Y).any_orthonormal_pair();
                drawer.polyline(circle(center, across * emitter.radius, up * emitter.radius), color);
                drawer.polyline([center, center + arrow], color);
            }
        }
        if self.pieces {
            for (piece, transform) in world.query::<(&SolidPiece, &Transform)>().iter(world).take(MAX_ARROWS) {
                let length = 3.0 * super::spacing_at(world, Some(piece.body));
                for (axis, color) in Vec3::AXES.into_iter().zip([Color32::RED, Color32::GREEN, Color32::BLUE]) {
                    drawer.polyline([transform.translation, transform.transform_point(axis * length)], color);
                }
            }
        }
        if self.velocities {
            let mut particles = world.query::<(&ParticlePosition, &ParticleVelocity)>();
            let stride = particles.iter(world).len().div_ceil(MAX_ARROWS).max(1);
            particles.iter(world).step_by(stride).for_each(|(position, velocity)| {
                drawer.polyline([position.0, position.0 + velocity.0 * ARROW_TIME], blue)
            });
        }
        self.highlighted =
            selected.map(|body| self.highlighted.filter(|marked| marked.0 == body).unwrap_or((body, now)));
        if let Some((body, since)) = self.highlighted.filter(|(_, since)| now - since < 1.5) {
            let mut particles = world.query::<(&Particle, &ParticlePosition)>();
            let positions =
                particles.iter(world).filter(|(particle, _)| particle.body == body).map(|(_, position)| position.0);
            drawer.cuboid(
                Aabb::from_points(positions),
                Affine3A::IDENTITY,
                SELECTED_COLOR.gamma_multiply((1.5 - (now - since) as f32).min(1.0)),
            );
        }
    }
}

/// The colour of the selected entity's gizmo.
const SELECTED_COLOR: Color32 = Color32::from_rgb(255, 140, 0);

/// Projects lines in the world onto the screen, and paints them.
struct GizmoDrawer<'a> {
    painter: Painter,
    pointer: &'a Pointer,
    selected: Option<Entity>,
}

/// The points of a closed circle with the radius vectors `across` and `up`.
fn circle(center: Vec3, across: Vec3, up: Vec3) -> impl Iterator<Item = Vec3> {
    (0..=32).map(|step| (step as f32 * TAU / 32.0).sin_cos()).map(move |(sin, cos)| center + across * cos + up * sin)
}

impl GizmoDrawer<'_> {
    /// The colour of an entity's gizmo, or `None` if it is hidden. The selected entity's is always drawn.
    fn color(&self, entity: Entity, is_shown: bool, default_color: Color32) -> Option<Color32> {
        if self.selected == Some(entity) { Some(SELECTED_COLOR) } else { is_shown.then_some(default_color) }
    }

    /// Draws a polyline, with gaps where its points cannot be projected.
    fn polyline(&self, points: impl IntoIterator<Item = Vec3>, color: Color32) {
        let points: Vec<_> =
            points.into_iter().map(|it| self.pointer.world_to_screen(it).filter(|it| it.is_finite())).collect();
        for visible in points.split(Option::is_none).filter(|visible| visible.len() > 1) {
            self.painter.line(visible.iter().flatten().copied().collect(), (1.5, color));
        }
    }

    /// Draws the twelve edges of a transformed box.
    fn cuboid(&self, Aabb { min, max }: Aabb, transform: Affine3A, color: Color32) {
        let corner = |bits: u32| Vec3::select(BVec3::new(bits & 1 > 0, bits & 2 > 0, bits & 4 > 0), max, min);
        for (from, axis) in (0..8).flat_map(|from| [1, 2, 4].map(|axis| (from, axis))).filter(|it| it.0 & it.1 == 0) {
            self.polyline([from, from | axis].map(|bits| transform.transform_point3(corner(bits))), color);
        }
    }

    /// Outlines the shape of every entity that has the component `C`.
    fn shapes<C: Component>(
        &self,
        world: &mut World,
        is_shown: bool,
        color: Color32,
        shape: fn(&C) -> Option<&ParticleShape>,
    ) {
        for (entity, component, transform) in world.query::<(Entity, &C, &GlobalTransform)>().iter(world) {
            if let Some((color, shape)) = self.color(entity, is_shown, color).zip(shape(component)) {
                self.shape(world, shape, transform.affine(), color);
            }
        }
    }

    /// Outlines one shape. A mesh or a distance field is drawn as its bounding box.
    fn shape(&self, world: &World, shape: &ParticleShape, transform: Affine3A, color: Color32) {
        let ring = |center: Vec3, across: Vec3, up: Vec3| {
            self.polyline(circle(center, across, up).map(|point| transform.transform_point3(point)), color);
        };
        let (radius, half, is_round) = match *shape {
            ParticleShape::Sphere(Sphere { radius }) => (radius, 0.0, true),
            ParticleShape::Capsule(Capsule3d { radius, half_length }) => (radius, half_length, true),
            ParticleShape::Cylinder(Cylinder { radius, half_height }) => (radius, half_height, false),
            ParticleShape::HalfSpace(plane) => {
                let (across, up) = plane.normal.any_orthonormal_pair();
                return [0.5, 1.0, 2.0].into_iter().for_each(|size| ring(Vec3::ZERO, across * size, up * size));
            }
            ParticleShape::Field(ref field) => return self.cuboid(field.bounds(), transform, color),
            ParticleShape::FieldAsset(ref handle) => {
                let field = world.resource::<Assets<DistanceField>>().get(handle);
                return field.into_iter().for_each(|field| self.cuboid(field.bounds(), transform, color));
            }
            _ => {
                let mesh =
                    if let ParticleShape::Mesh(it) = shape { world.resource::<Assets<Mesh>>().get(it) } else { None };
                return shape.to_soup(mesh).into_iter().for_each(|soup| self.cuboid(soup.bounds(), transform, color));
            }
        };
        let [x, y, z] = Vec3::AXES.map(|axis| axis * radius);
        for end in [Vec3::Y * half, Vec3::NEG_Y * half] {
            ring(end, x, z);
            [x, z].into_iter().filter(|_| is_round).for_each(|across| ring(end, across, y));
        }
        for side in [x, z, -x, -z] {
            self.polyline([half, -half].map(|height| transform.transform_point3(side.with_y(height))), color);
        }
    }
}
