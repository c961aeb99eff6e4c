//! The Objects tab: the list of bodies, emitters, colliders and the like, and the editors of the selected one's
//! components. Substances and surfaces have their editors in modules of their own.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::Ui;

use super::tools::ToolMarker;
use super::undo::History;
use super::widgets::{NumberRow, checkbox_row, section, vector_row};
use super::{Panels, SlushInspector, nozzle, supports, surfaces};
use crate::config::field_force::FieldForce;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::MadeOf;
use crate::geometry::shape::ParticleShape;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::brittle::{Brittle, FragmentOf};
use crate::plugin::characters::joints::SkeletonBone;
use crate::plugin::characters::rider::RideOn;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::steady_motion::SteadyMotion;
use crate::plugin::cutting::{Blade, BladeShape};
use crate::plugin::domain::components::SlushDomain;
use crate::plugin::domain::domain_of;
use crate::plugin::fluids::air_components::AirBand;
use crate::plugin::fluids::materials::LiquidInterface;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::particles::Particle;
use crate::plugin::particles::sources::ParticleGravity;
use crate::plugin::queries::sensor::{ParticleSensor, SensorContents};
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::thermal::zone::HeatZone;
use crate::plugin::tick::FinishBackgroundSteps;
use crate::sim::params::MAX_SPEED;
use crate::surface::csg::shape::{CsgOperation, CsgShape};
use crate::surface::liquid_mesh::LiquidMesh;
use crate::surface::paint_components::PaintBrush;
use crate::surface::point_cloud::SplatCloud;

/// The number of rows that the list of objects shows before it scrolls.
const VISIBLE_ROWS: usize = 6;

/// What the list calls the entity, or `None` if it is not listed. The first match wins, and an empty name hides it.
fn object_kind(entity: EntityRef) -> Option<&'static str> {
    let kinds = [
        (entity.contains::<SlushDomain>(), "domain"),
        (entity.contains::<ParticleEmitter>(), "emitter"),
        (entity.contains::<AirBand>(), "air band"),
        (entity.contains::<LiquidInterface>(), "interface"),
        (entity.contains::<CsgShape>(), "shape"),
        (entity.contains::<SplatCloud>(), "cloud"),
        (entity.contains::<LiquidMesh>(), "liquid mesh"),
        (entity.contains::<MadeOf>(), "body"),
        (entity.contains::<ToolMarker>(), ""),
        (entity.contains::<FragmentOf>(), ""),
        (entity.contains::<Brittle>(), "brittle prop"),
        (entity.contains::<ParticleCollider>(), "collider"),
        (entity.contains::<Blade>(), "blade"),
        (entity.contains::<PaintBrush>(), "brush"),
        (entity.contains::<HeatZone>(), "heat zone"),
        (entity.contains::<ParticleField>(), "field"),
        (entity.contains::<ParticleDrain>(), "drain"),
        (entity.contains::<ParticlePin>(), "pin"),
        (entity.contains::<ParticleSensor>(), "sensor"),
        (entity.contains::<SkeletonBone>(), "bone"),
        (entity.contains::<RideOn>(), "rider"),
    ];
    kinds.into_iter().find(|(is_one, _)| *is_one).map(|(_, kind)| kind).filter(|kind| !kind.is_empty())
}

/// Lays out the Objects tab.
pub(super) fn panel(ui: &mut Ui, world: &mut World, panels: &mut Panels) {
    let Some(entity) = object_list(ui, world) else {
        ui.label("There are no bodies, emitters or colliders.");
        return;
    };
    ui.separator();
    let Panels { history, substances, files, .. } = panels;
    super::domains::panel(ui, world, entity, history);
    edit_emitter(ui, world, entity, history);
    supports::panel(ui, world, entity, history);
    substances.panel(ui, world, entity, history, files);
    history.edit_component(world, entity, |interface: &mut LiquidInterface| {
        let help = "Between the two liquids. At 0 they mingle, and with more they bead.";
        NumberRow::new("Tension", "N/m", 0.0..=300.0, help).with_limits(0.0..=1e6).edit(ui, &mut interface.tension);
    });
    edit_element_body(ui, world, entity, history);
    surfaces::panel(ui, world, entity, history);
    edit_brittle(ui, world, entity, history);
    edit_collider(ui, world, entity, history);
    edit_regions(ui, world, entity, history);
    edit_placement(ui, world, entity, history);
}

/// Lays out the list of objects, with bodies and emitters first, and returns the selected one.
fn object_list(ui: &mut Ui, world: &mut World) -> Option<Entity> {
    let mut counts = EntityHashMap::<usize>::new();
    world.query::<&Particle>().iter(world).for_each(|particle| *counts.entry(particle.body).or_default() += 1);
    let mut query = world.query::<(EntityRef, &SpawnIndex)>();
    let mut all: Vec<_> =
        query.iter(world).filter_map(|(it, &spawn_index)| Some((it, object_kind(it)?, spawn_index))).collect();
    all.sort_unstable_by_key(|&(_, kind, spawn_index)| (kind != "body" && kind != "emitter", spawn_index));
    let wanted = world.resource::<SlushInspector>().selected;
    let mut selected = wanted.filter(|&wanted| all.iter().any(|it| it.0.id() == wanted)).or(Some(all.first()?.0.id()));
    let (height, area) = (ui.spacing().interact_size.y, egui::ScrollArea::vertical().id_salt("objects"));
    let area = area
        .max_height((VISIBLE_ROWS as f32 - 0.4) * (height + ui.spacing().item_spacing.y))
        .auto_shrink([false, true]);
    area.show_rows(ui, height, all.len(), |ui, rows| {
        for &(entity, kind, _) in &all[rows] {
            ui.horizontal(|ui| {
                let name = entity.get::<Name>().map_or_else(|| entity.id().to_string(), Name::to_string);
                ui.selectable_value(&mut selected, Some(entity.id()), name);
                ui.weak(counts.get(&entity.id()).map_or(kind.into(), |count| format!("{kind}, {count} particles")));
            });
        }
    });
    world.resource_mut::<SlushInspector>().selected = selected;
    selected
}

/// Lays out the editor of a [`ParticleEmitter`], if the entity has one.
fn edit_emitter(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    let spacing = super::spacing_at(world, Some(entity));
    history.edit_component(world, entity, |emitter: &mut ParticleEmitter| {
        section(ui, "Emitter", true, |ui| {
            NumberRow::new("Radius", "m", 0.5 * spacing..=9.0 * spacing, "Of the nozzle.")
                .with_limits(0.02 * spacing..=199.0 * spacing)
                .edit(ui, &mut emitter.radius);
            vector_row(ui, "Velocity", "m/s", MAX_SPEED, "Of the jet. Zero shuts the tap.", &mut emitter.velocity);
            let help = "Of the jet, in place of the substance's.";
            NumberRow::temperature("Jet temperature", help).edit_optional(ui, &mut emitter.temperature, 293.15);
            edit_time_range(ui, &mut emitter.start, &mut emitter.stop);
            section(ui, "Nozzle and limits", false, |ui| nozzle::edit_nozzle(ui, emitter));
        });
        ui.separator();
    });
}

/// Lays out a start time and an optional stop time, in s. An infinite `stop` means never.
fn edit_time_range(ui: &mut Ui, start: &mut f32, stop: &mut f32) {
    let seconds = |name, help| NumberRow::new(name, "s", 0.0..=60.0, help).with_limits(0.0..=1e9);
    seconds("Start", "When it sets in, counted from its spawning.").edit(ui, start);
    let mut end = stop.is_finite().then_some(*stop);
    seconds("Stop", "When it ends. Without this it never does.").edit_optional(ui, &mut end, *start + 5.0);
    *stop = end.unwrap_or(f32::INFINITY).max(*start);
}

/// Lays out the editor of an [`ElementBody`], if the entity has one.
fn edit_element_body(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    if world.get::<ElementBody>(entity).is_some() {
        FinishBackgroundSteps.apply(world);
    }
    let all =
        domain_of(world, entity).into_iter().flat_map(|it| it.soft_pieces.list.iter().zip(&it.soft_pieces.bodies));
    let own = all.filter(|(piece, _)| piece.body == entity);
    let (pieces, elements) =
        own.fold((0, 0), |(pieces, elements), (_, soft_body)| (pieces + 1, elements + soft_body.element_count()));
    history.edit_component(world, entity, |body: &mut ElementBody| {
        section(ui, "Elements", true, |ui| {
            ui.label(format!(
                "{:?}: {elements} elements, in {pieces} of at most {} pieces.",
                body.method, body.max_pieces
            ));
            let mut max_pieces = body.max_pieces as f32;
            let number = NumberRow::new("Pieces", "", 1.0..=100.0, "Once it is in so many, blades pass through it.");
            number.with_limits(1.0..=1024.0).edit(ui, &mut max_pieces);
            body.max_pieces = max_pieces.round() as u32;
            let number = NumberRow::new("Smallest", "m", 0.002..=0.2, "What is smaller stays on its neighbour.");
            number.with_limits(1e-4..=1e4).edit(ui, &mut body.smallest_piece);
        });
    });
}

/// Lays out the editor of a [`Brittle`] prop, if the entity is one.
fn edit_brittle(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    history.edit_component(world, entity, |brittle: &mut Brittle| {
        section(ui, "Brittle", true, |ui| {
            let number = NumberRow::new("Strength", "Pa", 1e5..=1e8, "The tension at which it cracks.");
            number.with_limits(1.0..=1e12).edit(ui, &mut brittle.strength);
            let number = NumberRow::new("Stiffness", "Pa", 1e8..=1e11, "A stiffer prop takes a harder blow.");
            number.with_limits(1e5..=1e13).edit(ui, &mut brittle.youngs_modulus);
            let mut max_fragments = brittle.max_fragments as f32;
            let number = NumberRow::new("Fragments", "", 1.0..=100.0, "The most that it ever falls into.");
            number.with_limits(1.0..=1024.0).edit(ui, &mut max_fragments);
            brittle.max_fragments = max_fragments.round() as u32;
            let number = NumberRow::new("Smallest", "m", 0.005..=0.5, "The size of the smallest fragment.");
            number.with_limits(1e-4..=1e4).edit(ui, &mut brittle.smallest_fragment);
        });
    });
}

/// Lays out the editor of a [`ParticleCollider`], if the entity has one.
fn edit_collider(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    // A rigid body cannot be resized, since the engine's copy of its shape would not follow.
    let can_resize = world.get::<CoupledBody>(entity).is_none();
    history.edit_component(world, entity, |collider: &mut ParticleCollider| {
        section(ui, "Collider", true, |ui| {
            ui.add_enabled_ui(can_resize, |ui| edit_shape(ui, &mut collider.shape));
            NumberRow::new("Friction", "", 0.0..=2.0, "On solids. Liquids drag by their viscosity.")
                .with_limits(0.0..=1000.0)
                .edit(ui, &mut collider.friction);
            NumberRow::new("Wetting", "", 0.0..=1.0, "Liquids with surface tension bead on it at 0, and spread at 1.")
                .edit(ui, &mut collider.wetting);
            let help = "It heats or cools what touches it. Without this it insulates.";
            NumberRow::temperature("Temperature", help).edit_optional(ui, &mut collider.temperature, 373.15);
            checkbox_row(
                ui,
                "Holds frozen",
                "What freezes on it stays fast until it melts.",
                &mut collider.holds_frozen,
            );
        });
    });
}

/// Lays out the dimensions of a primitive shape, or the memory that a distance field takes.
fn edit_shape(ui: &mut Ui, shape: &mut ParticleShape) {
    let mut length = |name: &str, value: &mut f32, scale: f32| {
        let mut shown = *value * scale;
        NumberRow::new(name, "m", 0.02..=20.0, "Before its transform's scale.")
            .with_limits(1e-3..=1e5)
            .edit(ui, &mut shown);
        *value = shown / scale;
    };
    match shape {
        ParticleShape::Cuboid(Cuboid { half_size }) => {
            (0..3).for_each(|axis| length(["Width", "Height", "Depth"][axis], &mut half_size[axis], 2.0));
        }
        ParticleShape::Sphere(Sphere { radius }) => length("Radius", radius, 1.0),
        ParticleShape::Cylinder(Cylinder { radius, half_height: half })
        | ParticleShape::Capsule(Capsule3d { radius, half_length: half }) => {
            length("Radius", radius, 1.0);
            length("Length", half, 2.0);
        }
        ParticleShape::Field(field) => {
            _ = ui.label(format!("A distance field of {} kB.", field.size_in_bytes() / 1000))
        }
        _ => {}
    }
}

/// Lays out the editors of the entity's CSG shape, blade, heat zone, force field, drain, pin and sensor.
fn edit_regions(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    history.edit_component(world, entity, |csg: &mut CsgShape| {
        section(ui, "Shape", true, |ui| {
            ui.horizontal(|ui| {
                for operation in [CsgOperation::Union, CsgOperation::Intersection, CsgOperation::Difference] {
                    ui.selectable_value(&mut csg.operation, operation, format!("{operation:?}"));
                }
            });
            edit_shape(ui, &mut csg.shape);
        });
    });
    history.edit_component(world, entity, |blade: &mut Blade| {
        section(ui, "Blade", true, |ui| {
            let (BladeShape::Edge(size) | BladeShape::Plane(size)) = &mut blade.shape;
            NumberRow::new("Size", "m", 0.02..=20.0, "An edge's length, or a plane's radius.")
                .with_limits(1e-3..=1e4)
                .edit(ui, size);
            let help = "The share of their strength that it leaves solids. At 0 it cuts.";
            NumberRow::new("Leaves", "", 0.0..=1.0, help).edit(ui, &mut blade.leaves);
        });
    });
    history.edit_component(world, entity, |zone: &mut HeatZone| {
        section(ui, "Heat zone", true, |ui| {
            edit_shape(ui, &mut zone.shape);
            NumberRow::temperature("Temperature", "What it draws particles towards.").edit(ui, &mut zone.temperature);
            NumberRow::new("Rate", "1/s", 0.0..=100.0, "How fast it does so.")
                .with_limits(0.0..=1e9)
                .edit(ui, &mut zone.rate);
        });
    });
    history.edit_component(world, entity, |field: &mut ParticleField| {
        section(ui, "Field", true, |ui| {
            match &mut field.force {
                FieldForce::Directional(acceleration) => {
                    vector_row(ui, "Push", "m/s²", 1e4, "Its acceleration.", acceleration)
                }
                FieldForce::Radial(strength) | FieldForce::Vortex(strength) => {
                    let number = NumberRow::new("Strength", "m/s²", -50.0..=50.0, "Its acceleration.");
                    number.with_limits(-1e4..=1e4).edit(ui, strength);
                }
                FieldForce::Wind(velocity) => {
                    vector_row(ui, "Wind", "m/s", 100.0, "It is added to the air's.", velocity)
                }
                FieldForce::Drag(rate) => {
                    NumberRow::new("Drag", "1/s", 0.0..=100.0, "How fast motion decays.")
                        .with_limits(0.0..=1e9)
                        .edit(ui, rate);
                }
            }
            field.shape.iter_mut().for_each(|region| edit_shape(ui, region));
            edit_time_range(ui, &mut field.start, &mut field.stop);
        });
    });
    history.edit_component(world, entity, |it: &mut ParticleDrain| {
        section(ui, "Drain", true, |ui| edit_shape(ui, &mut it.shape))
    });
    history.edit_component(world, entity, |it: &mut ParticlePin| {
        section(ui, "Pin", true, |ui| {
            edit_shape(ui, &mut it.shape);
            supports::edit_pin(ui, it);
        })
    });
    history.edit_component(world, entity, |it: &mut ParticleSensor| {
        section(ui, "Sensor", true, |ui| edit_shape(ui, &mut it.shape))
    });
    if let Some(contents) = world.get::<SensorContents>(entity) {
        ui.label(format!(
            "It holds {:.1} litres, and is {:.0} % full.",
            1e3 * contents.volume(),
            100.0 * contents.fullness()
        ));
    }
}

/// Lays out the editors of the entity's transform, steady motion and own gravity.
fn edit_placement(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    let is_body = world.get::<ParticleBody>(entity).is_some() || world.get::<ElementBody>(entity).is_some();
    section(ui, if is_body { "At the start" } else { "Placement" }, !is_body, |ui| {
        history.edit_component(world, entity, |transform: &mut Transform| {
            vector_row(ui, "Position", "m", 1e7, "In its parent's frame.", &mut transform.translation);
            let before = Vec3::from(transform.rotation.to_euler(EulerRot::XYZ)).map(f32::to_degrees);
            let mut degrees = before;
            vector_row(ui, "Rotation", "°", 1e4, "About x, y and z.", &mut degrees);
            if degrees != before {
                let [x, y, z] = degrees.to_array().map(f32::to_radians);
                transform.rotation = Quat::from_euler(EulerRot::XYZ, x, y, z);
            }
        });
        if let Some(thickness) = world.get::<ParticleBody>(entity).and_then(|body| body.shell) {
            ui.label(format!("It is a shell, {:.1} mm thick.", 1e3 * thickness));
        }
        history.edit_component(world, entity, |motion: &mut SteadyMotion| {
            vector_row(ui, "Velocity", "m/s", MAX_SPEED, "It moves so, whatever it meets.", &mut motion.velocity);
            vector_row(ui, "Spin", "rad/s", 100.0, "About its origin.", &mut motion.angular_velocity);
            edit_time_range(ui, &mut motion.start, &mut motion.stop);
        });
        history.edit_component(world, entity, |ParticleGravity(gravity): &mut ParticleGravity| {
            vector_row(ui, "Own gravity", "m/s²", 1e4, "In place of the world's.", gravity);
        });
    });
}
