//! Checks a parsed scene, reads its meshes and turns its entries into components.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::Path;

use bevy::prelude::*;

use super::format::{self, Shape, Triple};
use super::text::{Part, unknown};
use super::{Item, Role, SlushScene};
use crate::collider::{ParticleCollider, SteadyMotion};
use crate::geometry::ParticleShape;
use crate::geometry::files::{ReadFile, beside, read_mesh};
use crate::solid::ParticlePin;
use crate::source::{ParticleBody, ParticleDrain, ParticleEmitter};
use crate::step::SlushSettings;
use crate::substance::{Substance, check_range};
use crate::thermal::HeatZone;

const NOT_NEGATIVE: RangeInclusive<f32> = 0.0..=f32::INFINITY;

pub(super) fn resolve<'a>(
    file: &'a format::Scene,
    path: &Path,
    read: ReadFile,
) -> Result<SlushScene, (Part<'a>, String)> {
    let mut resolver = Resolver { file, path, read, substances: BTreeMap::new(), unsimulated: BTreeSet::new() };
    let (settings, camera) = resolver.top().map_err(|cause| (Part::Top, cause))?;
    for (name, material) in &file.materials {
        let fault = |cause| (Part::Material(name), format!("material \"{name}\": {cause}"));
        let substance = resolver.material(material).map_err(fault)?;
        resolver.substances.insert(name.to_lowercase(), substance);
    }
    let mut items = Vec::new();
    let mut add = |part, kind: &str, name: &Option<String>, index: usize, found: Result<(Transform, Role), String>| {
        let name = name.clone().unwrap_or_else(|| format!("{kind} {}", index + 1));
        let (transform, role) = found.map_err(|cause| (part, format!("{kind} \"{name}\": {cause}")))?;
        items.push(Item { name, transform, role });
        Ok(())
    };
    for (index, collider) in file.colliders.iter().enumerate() {
        add(
            Part::Collider(index),
            "collider",
            &collider.name,
            index,
            resolver.collider(collider, &file.colliders[..index]),
        )?;
    }
    for (index, body) in file.bodies.iter().enumerate() {
        add(Part::Body(index), "body", &body.name, index, resolver.body(body))?;
    }
    for (index, emitter) in file.emitters.iter().enumerate() {
        add(Part::Emitter(index), "emitter", &emitter.name, index, resolver.emitter(emitter))?;
    }
    for (index, drain) in file.drains.iter().enumerate() {
        add(Part::Drain(index), "drain", &drain.name, index, resolver.drain(drain))?;
    }
    for (index, pin) in file.pins.iter().enumerate() {
        add(Part::Pin(index), "pin", &pin.name, index, resolver.pin(pin))?;
    }
    for (index, zone) in file.heat_zones.iter().enumerate() {
        add(Part::HeatZone(index), "heat zone", &zone.name, index, resolver.heat_zone(zone))?;
    }
    let Resolver { substances, unsimulated, .. } = resolver;
    let description = file.description.clone();
    Ok(SlushScene { description, settings, tick_rate: file.tick_rate, camera, substances, items, unsimulated })
}

struct Resolver<'a, 'r> {
    file: &'a format::Scene,
    path: &'a Path,
    read: ReadFile<'r>,
    /// By their names in lower case.
    substances: BTreeMap<String, Substance>,
    unsimulated: BTreeSet<&'static str>,
}

impl Resolver<'_, '_> {
    fn top(&mut self) -> Result<(SlushSettings, Option<Transform>), String> {
        let (file, usual) = (self.file, SlushSettings::default());
        let mut settings = SlushSettings {
            spacing: file.spacing,
            gravity: file.gravity.map_or(usual.gravity, Vec3::from),
            heat_scale: file.heat_scale.unwrap_or(usual.heat_scale),
            ambient_temperature: file.ambient_temperature,
            world_radius: file.world_radius.unwrap_or(usual.world_radius),
            max_substeps: file.max_substeps.unwrap_or(usual.max_substeps),
            max_iterations: file.max_iterations.unwrap_or(usual.max_iterations),
            ..usual
        };
        settings.repair(&usual).into_iter().next().map_or(Ok(()), Err)?;
        file.tick_rate.map_or(Ok(()), |rate| check_range("tick_rate", rate, 1.0..=10_000.0, " a second"))?;
        let camera =
            file.camera.as_ref().map(|camera| match Dir3::new(Vec3::from(camera.look_at) - Vec3::from(camera.at)) {
                Ok(forward) => Ok(Transform::from_translation(camera.at.into()).looking_to(forward, Vec3::Y)),
                Err(_) => Err("`camera` needs two finite, different points"),
            });
        Ok((settings, camera.transpose()?))
    }

    /// Checks a field that the format has and the simulation does not use.
    fn accept_unsimulated(
        &mut self,
        name: &'static str,
        value: Option<f32>,
        range: RangeInclusive<f32>,
    ) -> Result<(), String> {
        let Some(value) = value else { return Ok(()) };
        self.unsimulated.insert(name);
        check_range(name.rsplit(' ').next().unwrap_or(name), value, range, "")
    }

    fn material(&mut self, material: &format::Material) -> Result<Substance, String> {
        let name = material.base.as_deref().unwrap_or("water");
        let base = Substance::preset(&name.to_lowercase());
        let mut substance = base.ok_or_else(|| unknown("preset", name, Substance::PRESETS.iter().copied()))?;
        macro_rules! take {
            ($($field:ident),*) => { $(substance.$field = material.$field.unwrap_or(substance.$field);)* };
        }
        take!(
            density,
            viscosity,
            youngs_modulus,
            poissons_ratio,
            damping,
            friction,
            melting_point,
            temperature,
            roughness
        );
        take!(elasticity, stickiness, softening_range, creep, plastic_limit, latent_heat, specific_heat, conductivity);
        // The plain field sets both states, unless the solid's is given too.
        macro_rules! take_solid {
            ($($solid:ident or $both:ident),*) => { $(substance.$solid = material.$solid.or(substance.$solid.filter(|_| material.$both.is_none()));)* };
        }
        take_solid!(solid_density or density, solid_specific_heat or specific_heat, solid_conductivity or conductivity);
        substance.solid_color = material
            .solid_color
            .map(Color::srgb_from_array)
            .or(substance.solid_color.filter(|_| material.color.is_none()));
        substance.color = material.color.map_or(substance.color, Color::srgb_from_array);
        substance.yield_strain = material.yield_strain.or(substance.yield_strain);
        substance.break_strain = material.break_strain.or(substance.break_strain);
        self.accept_unsimulated("surface_tension", material.surface_tension, NOT_NEGATIVE)?;
        substance.check().map(|()| substance)
    }

    /// The key of a material among the scene's substances.
    fn substance(&mut self, name: &str) -> Result<String, String> {
        let key = name.to_lowercase();
        if !self.substances.contains_key(&key) {
            let known = Substance::PRESETS.iter().copied().chain(self.file.materials.keys().map(String::as_str));
            let preset = Substance::preset(&key).ok_or_else(|| unknown("material", name, known))?;
            self.substances.insert(key.clone(), preset);
        }
        Ok(key)
    }

    fn shape(&mut self, shape: &Shape) -> Result<ParticleShape, String> {
        let shape = match *shape {
            Shape::Cuboid(x, y, z) => Cuboid::new(x, y, z).into(),
            Shape::Sphere(radius) => Sphere::new(radius).into(),
            Shape::Cylinder(radius, height) => Cylinder::new(radius, height).into(),
            Shape::Capsule(radius, length) => Capsule3d::new(radius, length).into(),
            Shape::HalfSpace => ParticleShape::FLOOR,
            Shape::Mesh { ref path, size } => {
                let mut soup =
                    read_mesh(&beside(self.path, path), self.read).map_err(|cause| format!("{path}: {cause}"))?;
                if let Some(size) = size {
                    check_range("size", size, 1e-6..=1e7, " m")?;
                    soup.fit(size);
                }
                ParticleShape::Triangles(soup.corners().collect())
            }
        };
        shape.primitive().map_err(|error| error.to_string())?;
        Ok(shape)
    }

    fn body(&mut self, body: &format::Body) -> Result<(Transform, Role), String> {
        let component = ParticleBody {
            shape: self.shape(&body.shape)?,
            velocity: body.velocity.into(),
            angular_velocity: body.angular_velocity.into(),
            temperature: body.temperature,
            is_coarse_inside: body.coarse_inside,
        };
        component.check()?;
        Ok((place(body.at, body.rotation)?, Role::Body(component, self.substance(&body.material)?)))
    }

    fn collider(
        &mut self,
        collider: &format::Collider,
        earlier: &[format::Collider],
    ) -> Result<(Transform, Role), String> {
        if collider.name.is_some() && earlier.iter().any(|other| other.name == collider.name) {
            return Err("another collider has this `name`".into());
        }
        let mut component = ParticleCollider::new(self.shape(&collider.shape)?);
        component.is_container = collider.container;
        component.temperature = collider.temperature;
        component.holds_frozen = collider.holds_frozen;
        component.friction = collider.friction.unwrap_or(component.friction);
        component.check()?;
        let drift = SteadyMotion::new(collider.velocity.into(), collider.angular_velocity.into())
            .between(collider.start, collider.stop.unwrap_or(f32::INFINITY));
        drift.check()?;
        self.accept_unsimulated("a collider's density", collider.density, 0.01..=1e6)?;
        Ok((place(collider.at, collider.rotation)?, Role::Collider(component, drift)))
    }

    fn emitter(&mut self, emitter: &format::Emitter) -> Result<(Transform, Role), String> {
        let component = ParticleEmitter {
            radius: emitter.radius,
            velocity: emitter.velocity.into(),
            start: emitter.start,
            stop: emitter.stop.unwrap_or(f32::INFINITY),
            temperature: emitter.temperature,
        };
        component.check(self.file.spacing)?;
        Ok((place(emitter.at, Triple::default())?, Role::Emitter(component, self.substance(&emitter.material)?)))
    }

    fn pin(&mut self, pin: &format::Pin) -> Result<(Transform, Role), String> {
        let motion = SteadyMotion::new(pin.velocity.into(), pin.angular_velocity.into())
            .between(pin.start, pin.stop.unwrap_or(f32::INFINITY));
        motion.check()?;
        let component = ParticlePin::new(self.shape(&pin.shape)?).with_release(pin.release.unwrap_or(f32::INFINITY));
        component.check()?;
        Ok((place(pin.at, pin.rotation)?, Role::Pin(component, motion)))
    }

    fn heat_zone(&mut self, zone: &format::HeatZone) -> Result<(Transform, Role), String> {
        let mut component = HeatZone::new(self.shape(&zone.shape)?, zone.temperature);
        component.rate = zone.rate.unwrap_or(component.rate);
        component.check()?;
        Ok((place(zone.at, zone.rotation)?, Role::HeatZone(component)))
    }

    fn drain(&mut self, drain: &format::Drain) -> Result<(Transform, Role), String> {
        Ok((place(drain.at, drain.rotation)?, Role::Drain(ParticleDrain::new(self.shape(&drain.shape)?))))
    }
}

fn place(at: Triple, degrees: Triple) -> Result<Transform, String> {
    at.into_iter().try_for_each(|coordinate| check_range("at", coordinate, -1e7..=1e7, " m"))?;
    degrees.into_iter().try_for_each(|angle| check_range("rotation", angle, -1e6..=1e6, " degrees"))?;
    let [x, y, z] = degrees.map(f32::to_radians);
    Ok(Transform::from_translation(at.into()).with_rotation(Quat::from_euler(EulerRot::XYZ, x, y, z)))
}
