//! Converts each simulated entry of a scene file into an [`Item`] with checked components, while the asset is loading.
//!
//! Each method of [`Resolver`] here handles one of the file's lists. An error quotes the offending field in backticks,
//! which is how its line is found.

use bevy::prelude::*;

use super::resolve::Resolver;
use super::{Item, ItemKind};
use crate::config::layers::ParticleLayers;
use crate::config::substance::check_range;
use crate::geometry::plane_cut::CuttableMesh;
use crate::geometry::shape::ParticleShape;
use crate::io::scene_file::format;
use crate::io::scene_file::format::{
    AirBand, Blade, Body, Collider, CsgShape, Drain, Elements, Emitter, Explosion, Field, Grab, HeatZone, Hinge,
    Interface, Layers, Pin, SavedBodies, Sensor, Triple,
};
use crate::io::scene_objects::rigid_def;
use crate::io::scene_objects::rigid_def::MotionType;
use crate::io::scene_objects::ripple::Ripple;
use crate::io::scene_objects::skin::SceneSkin;
use crate::io::snapshot::SlushSnapshot;
use crate::plugin::attachments::grab::ParticleGrab;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::characters::skeleton::FollowSkeleton;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::colliders::steady_motion::SteadyMotion;
use crate::plugin::cutting;
use crate::plugin::fluids::materials::LiquidInterface;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::inflation::Inflation;
use crate::plugin::particles::sources::ParticleGravity;
use crate::plugin::queries::sensor::ParticleSensor;
use crate::plugin::ropes::Rope;
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::thermal::zone;
use crate::surface::csg::shape;

/// The time, in s, of a `stop` or a `release` that the file leaves out.
const NEVER: f32 = f32::INFINITY;

impl Resolver<'_, '_> {
    pub fn rope(&mut self, rope: &format::Rope) -> Result<Item, String> {
        let defaults = Rope::along(rope.points.iter().map(|&point| point.into()));
        let reel_speed = rope.reel_speed.unwrap_or(defaults.reel_speed);
        let component = Rope { sag: rope.sag, reel_to: rope.reel_to, reel_speed, radius: rope.radius, ..defaults };
        component.check()?;
        let kind = ItemKind::Rope(component, self.substance_key(rope.material.as_deref().unwrap_or("rope"))?);
        let item = Item { has_contacts: rope.contacts, ..Item::new(default(), default(), kind)? };
        item.in_domain(&rope.domain, self)?.with_gravity(rope.gravity)?.with_layers(&rope.layers, &rope.meets)
    }

    /// Converts a body, which is made of particles unless it has `elements`.
    pub fn body(&mut self, body: &Body) -> Result<Item, String> {
        let (shape, model) =
            self.shape_with_model(&body.shape, Some(&body.skin).filter(|_| body.elements.is_none()))?;
        if let Some(elements) = &body.elements {
            return self.element_body(body, shape, elements)?.in_domain(&body.domain, self);
        }
        let pose = checked_transform(body.at, body.rotation)?.to_isometry();
        let component = ParticleBody {
            shape,
            velocity: body.velocity.into(),
            angular_velocity: body.angular_velocity.into(),
            temperature: body.temperature,
            is_coarse_inside: body.coarse_inside,
            shell: body.shell,
            flood_from: body.flood_from.map(|point| pose.inverse() * Vec3::from(point)),
        };
        component.check()?;
        let inflation = body.inflation.map(Inflation::new);
        inflation.iter().try_for_each(Inflation::check)?;
        if inflation.is_some() && body.shell.is_none() {
            return Err("its `inflation` needs a shell to hold the gas".into());
        }
        body.skeleton.iter().try_for_each(FollowSkeleton::check)?;
        let item = Item::new(body.at, body.rotation, ItemKind::Body(component, self.substance_key(&body.material)?))?;
        Item {
            has_contacts: body.contacts,
            skin: SceneSkin::new(&body.skin, model, self)?,
            inflation,
            skeleton: body.skeleton,
            ..item
        }
        .with_paintable(body.paintable)?
        .in_domain(&body.domain, self)?
        .with_gravity(body.gravity)?
        .with_layers(&body.layers, &body.meets)
    }

    /// Converts a body of finite elements, and refuses the fields that apply only to particles.
    fn element_body(&mut self, body: &Body, shape: ParticleShape, elements: &Elements) -> Result<Item, String> {
        let skin = &body.skin;
        let has_skin = skin.mesh || skin.living || skin.detail.is_some() || skin.texture.is_some();
        let particle_fields = [
            (body.shell.is_some(), "shell"),
            (body.coarse_inside, "coarse_inside"),
            (body.inflation.is_some(), "inflation"),
            (body.flood_from.is_some(), "flood_from"),
            (body.skeleton.is_some(), "skeleton"),
            (body.temperature.is_some(), "temperature"),
            (has_skin, "skin"),
            (body.paintable.is_some(), "paintable"),
        ];
        if let Some((_, field)) = particle_fields.into_iter().find(|entry| entry.0) {
            return Err(format!("`{field}` is for particles, and a body of `elements` has none"));
        }
        let defaults = ElementBody::new(shape).with_method(elements.method);
        let component = ElementBody {
            elements: elements.count.unwrap_or(defaults.elements),
            max_pieces: elements.max_pieces.unwrap_or(defaults.max_pieces),
            smallest_piece: elements.smallest_piece.unwrap_or(defaults.smallest_piece),
            velocity: body.velocity.into(),
            angular_velocity: body.angular_velocity.into(),
            ..defaults
        };
        component.check().map_err(|cause| cause.replace("`elements`", "`count`"))?;
        let item =
            Item::new(body.at, body.rotation, ItemKind::Elements(component, self.substance_key(&body.material)?))?;
        Item { has_contacts: body.contacts, ..item }.with_gravity(body.gravity)?.with_layers(&body.layers, &body.meets)
    }

    /// Converts a collider. It is a dynamic rigid body if it has a `density`, and otherwise static or kinematic.
    pub fn collider(&mut self, collider: &Collider) -> Result<Item, String> {
        self.register_name("collider", &collider.name)?;
        let mut component = ParticleCollider::new(self.shape(&collider.shape)?);
        component.is_container = collider.container;
        component.temperature = collider.temperature;
        component.holds_frozen = collider.holds_frozen;
        component.friction = collider.friction.unwrap_or(component.friction);
        component.wetting = collider.wetting.unwrap_or(component.wetting);
        component.check()?;
        let motion = steady_motion(collider.velocity, collider.angular_velocity, collider.start, collider.stop)?;
        let hinge = collider.hinge.as_ref().map(|it| resolve_hinge(it, collider.at)).transpose()?;
        let mover = match collider.density {
            None if hinge.is_some() => return Err("a `hinge` needs a density".into()),
            None => MotionType::Steady(motion),
            Some(_) if component.shape == ParticleShape::FLOOR => {
                return Err("a half-space cannot have a `density`".into());
            }
            Some(_) if collider.start != 0.0 => return Err("a free collider cannot have a `start`".into()),
            Some(_) if collider.stop.is_some() => return Err("a free collider cannot have a `stop`".into()),
            Some(density) => {
                check_range("density", density, 0.01..=1e6, " kg/m³")?;
                MotionType::Free { density, motion, hinge }
            }
        };
        let ripple = collider.ripple.as_ref().map(|it| Ripple::new(it, &component.shape)).transpose()?;
        component.is_deforming = ripple.is_some();
        if let Some(brittle) = collider.brittle {
            brittle.check()?;
            if component.is_container
                || component.is_deforming
                || matches!(mover, MotionType::Steady(it) if it != default())
            {
                return Err("a container, or a collider that ripples or moves steadily, cannot be `brittle`".into());
            }
            let mesh = component.shape.to_mesh().ok_or("a half-space cannot be `brittle`")?;
            CuttableMesh::new(&mesh, Mat3::IDENTITY).map_err(|cause| format!("it cannot be `brittle`: {cause}"))?;
        }
        if let Some(wettable) = collider.wettable {
            wettable.check()?;
            if component.is_deforming {
                return Err("a collider that ripples cannot be `wettable`".into());
            }
        }
        let ride_on = self.ridden(&collider.ride_on)?;
        if ride_on.is_some() && mover != MotionType::Steady(default()) {
            return Err("a collider that is free or moves steadily cannot `ride_on` a body".into());
        }
        let item = Item::new(collider.at, collider.rotation, ItemKind::Collider(component, mover, ripple))?;
        Item {
            has_contacts: collider.contacts,
            brittle: collider.brittle,
            wettable: collider.wettable,
            look: collider.look.as_deref().map(|name| self.find_look(name)).transpose()?,
            ride_on,
            ..item
        }
        .with_layers(&collider.layers, &collider.meets)
    }

    pub fn emitter(&mut self, emitter: &Emitter) -> Result<Item, String> {
        let component = ParticleEmitter {
            radius: emitter.radius,
            velocity: emitter.velocity.into(),
            start: emitter.start,
            stop: emitter.stop.unwrap_or(NEVER),
            temperature: emitter.temperature,
            nozzle: emitter.nozzle,
            spread: emitter.spread.to_radians(),
            inherit_velocity: emitter.inherit_velocity,
            lifetime: emitter.lifetime,
            max_particles: emitter.max_particles,
            bursts: emitter.bursts,
        };
        component.check(self.spacing_of(&emitter.domain)?)?;
        let item =
            Item::new(emitter.at, default(), ItemKind::Emitter(component, self.substance_key(&emitter.material)?))?;
        let (parent, ride_on) = (self.parent(&emitter.parent)?, self.ridden(&emitter.ride_on)?);
        let item = Item {
            has_contacts: emitter.contacts,
            parent,
            ride_on,
            skin: SceneSkin::new(&emitter.skin, None, self)?,
            ..item
        }
        .with_gravity(emitter.gravity)?;
        item.in_domain(&emitter.domain, self)?.with_layers(&emitter.layers, &emitter.meets)
    }

    pub fn interface(&mut self, interface: &Interface) -> Result<Item, String> {
        let keys = [self.substance_key(&interface.between.0)?, self.substance_key(&interface.between.1)?];
        LiquidInterface::check_tension(interface.tension)?;
        match keys[0] == keys[1] {
            true => Err("`between` names the same material twice".into()),
            false => Item::new(default(), default(), ItemKind::Interface(keys, interface.tension)),
        }
    }

    pub fn air_band(&mut self, band: &AirBand) -> Result<Item, String> {
        let key = self.substance_key(&band.material)?;
        match self.substances[&key].is_gas {
            true => Item::new(default(), default(), ItemKind::AirBand(key))?
                .in_domain(&band.domain, self)?
                .with_layers(&band.layers, &band.meets),
            false => Err("its `material` must be a gas, such as \"air\"".into()),
        }
    }

    pub fn pin(&mut self, pin: &Pin) -> Result<Item, String> {
        let motion = steady_motion(pin.velocity, pin.angular_velocity, pin.start, pin.stop)?;
        let component = ParticlePin {
            shape: self.shape(&pin.shape)?,
            release: pin.release.unwrap_or(NEVER),
            stiffness: pin.stiffness.unwrap_or(f32::INFINITY),
            damping: pin.damping,
            break_force: pin.break_force.unwrap_or(f32::INFINITY),
            is_tie: pin.tie,
        };
        component.check()?;
        Ok(Item {
            parent: self.parent(&pin.parent)?,
            ..Item::new(pin.at, pin.rotation, ItemKind::Pin(component, motion))?
        })
    }

    pub fn heat_zone(&mut self, zone: &HeatZone) -> Result<Item, String> {
        let mut component = zone::HeatZone::new(self.shape(&zone.shape)?, zone.temperature);
        component.rate = zone.rate.unwrap_or(component.rate);
        component.check()?;
        Item::new(zone.at, zone.rotation, ItemKind::HeatZone(component))
    }

    /// Reads the snapshot that an entry of `saved_bodies` names, which must have its domain's spacing.
    pub fn snapshot(&mut self, saved: &SavedBodies) -> Result<Item, String> {
        let error = |cause| format!("{}: {cause}", saved.path);
        let snapshot = SlushSnapshot::decode(&self.read_file(&saved.path)?).map_err(error)?;
        snapshot.check_spacing(self.spacing_of(&saved.domain)?).map_err(error)?;
        Item::new(saved.at, default(), ItemKind::Saved(snapshot))?.in_domain(&saved.domain, self)
    }

    pub fn drain(&mut self, drain: &Drain) -> Result<Item, String> {
        Item::new(drain.at, drain.rotation, ItemKind::Drain(ParticleDrain::new(self.shape(&drain.shape)?)))
    }

    pub fn sensor(&mut self, sensor: &Sensor) -> Result<Item, String> {
        self.register_name("sensor", &sensor.name)?;
        let kind = ItemKind::Sensor(ParticleSensor::new(self.shape(&sensor.shape)?));
        Item::new(sensor.at, sensor.rotation, kind)?.with_layers(&sensor.layers, &sensor.meets)
    }

    pub fn field(&mut self, field: &Field) -> Result<Item, String> {
        let mut component = ParticleField::new(field.force).between(field.start, field.stop.unwrap_or(NEVER));
        component.shape = field.shape.as_ref().map(|shape| self.shape(shape)).transpose()?;
        component.fade_radius = field.fade_radius.unwrap_or(component.fade_radius);
        component.check()?;
        Item::new(field.at, field.rotation, ItemKind::Field(component))?.with_layers(&field.layers, &field.meets)
    }

    pub fn explosion(&mut self, explosion: &Explosion) -> Result<Item, String> {
        let component = ParticleExplosion::new(explosion.radius, explosion.speed).with_delay(explosion.delay);
        component.check()?;
        Item::new(explosion.at, default(), ItemKind::Explosion(component))?
            .with_layers(&explosion.layers, &explosion.meets)
    }

    pub fn blade(&mut self, blade: &Blade) -> Result<Item, String> {
        let component = cutting::Blade { shape: blade.shape, delay: blade.delay, leaves: blade.leaves };
        component.check()?;
        let kind =
            ItemKind::Blade(component, steady_motion(blade.velocity, blade.angular_velocity, blade.start, blade.stop)?);
        Item::new(blade.at, blade.rotation, kind)?.with_layers(&blade.layers, &blade.meets)
    }

    /// Converts a CSG shape, which needs a material or an earlier shape as its parent.
    pub fn csg_shape(&mut self, csg: &CsgShape) -> Result<Item, String> {
        match (&csg.of, &csg.material) {
            (Some(parent), _) if !self.has_name("shape", parent) => {
                return Err("`of` must name an earlier shape".into());
            }
            (None, None) => return Err("it needs a `material`, or a parent in `of`".into()),
            _ => self.register_name("shape", &csg.name)?,
        }
        let component = shape::CsgShape::new(self.shape(&csg.shape)?).with_operation(csg.operation);
        component.shape.to_soup(None).map_err(|cause| cause.to_string())?;
        let key = csg.material.as_deref().map(|name| self.substance_key(name)).transpose()?;
        let motion = steady_motion(csg.velocity, csg.angular_velocity, csg.start, csg.stop)?;
        Item::new(csg.at, csg.rotation, ItemKind::Csg(component, key, motion, csg.of.clone()))?
            .with_paintable(csg.paintable)
    }

    pub fn grab(&mut self, grab: &Grab) -> Result<Item, String> {
        let mut component = ParticleGrab::new(grab.radius).with_release(grab.release.unwrap_or(NEVER));
        component.strength = grab.strength.unwrap_or(component.strength);
        component.check()?;
        let kind = ItemKind::Grab(component, steady_motion(grab.velocity, default(), grab.start, grab.stop)?);
        Item::new(grab.at, default(), kind)?.with_layers(&grab.layers, &grab.meets)
    }
}

impl Item {
    /// Creates an unnamed item at a position in m, rotated by XYZ Euler angles in degrees.
    pub fn new(position: Triple, degrees: Triple, kind: ItemKind) -> Result<Self, String> {
        Ok(Self {
            name: String::new(),
            warnings: Vec::new(),
            transform: checked_transform(position, degrees)?,
            kind,
            domain: None,
            layers: None,
            gravity: None,
            has_contacts: false,
            brittle: None,
            paintable: None,
            wettable: None,
            look: None,
            skin: default(),
            inflation: None,
            skeleton: None,
            parent: None,
            ride_on: None,
        })
    }

    /// Checks and sets the item's own gravity, in m/s².
    pub fn with_gravity(self, gravity: Option<Triple>) -> Result<Self, String> {
        let gravity = gravity.map(|gravity| ParticleGravity(gravity.into()));
        gravity.iter().try_for_each(ParticleGravity::check).map(|()| Self { gravity, ..self })
    }

    /// Converts the lists of layer numbers to bit masks. Where a list is absent, matter and colliders get the default
    /// mask, and all else gets every layer.
    pub fn with_layers(self, layers: &Layers, meets: &Layers) -> Result<Self, String> {
        let mask = |name: &str, numbers: &Layers, fallback: u32| {
            let bit =
                |&number: &u32| 1u32.checked_shl(number).ok_or(format!("`{name}` must be from 0 to 31, got {number}"));
            numbers
                .as_ref()
                .map_or(Ok(fallback), |numbers| numbers.iter().try_fold(0, |mask, it| bit(it).map(|bit| mask | bit)))
        };
        let is_matter = matches!(
            self.kind,
            ItemKind::Body(..)
                | ItemKind::Elements(..)
                | ItemKind::Emitter(..)
                | ItemKind::Collider(..)
                | ItemKind::AirBand(_)
                | ItemKind::Rope(..)
        );
        let fallback = if is_matter { ParticleLayers::default() } else { ParticleLayers::ALL };
        let given =
            ParticleLayers::new(mask("layers", layers, fallback.memberships)?, mask("meets", meets, fallback.filters)?);
        // The layers are always explicit, so that a file means the same with any physics engine.
        Ok(Self { layers: Some(given), ..self })
    }
}

/// Checks and converts a position in m and XYZ Euler angles in degrees.
fn checked_transform(position: Triple, degrees: Triple) -> Result<Transform, String> {
    degrees.into_iter().try_for_each(|angle| check_range("rotation", angle, -1e6..=1e6, " degrees"))?;
    let [x, y, z] = degrees.map(f32::to_radians);
    Ok(Transform::from_translation(checked_position(position)?).with_rotation(Quat::from_euler(EulerRot::XYZ, x, y, z)))
}

/// Checks that a position, in m, is in range.
fn checked_position(position: Triple) -> Result<Vec3, String> {
    position
        .into_iter()
        .try_for_each(|coordinate| check_range("at", coordinate, -1e7..=1e7, " m"))
        .map(|()| position.into())
}

/// Builds and checks a motion at a constant velocity, in m/s and rad/s, that lasts from `start` to `stop`, in s.
pub(super) fn steady_motion(
    velocity: Triple,
    angular_velocity: Triple,
    start: f32,
    stop: Option<f32>,
) -> Result<SteadyMotion, String> {
    let motion = SteadyMotion::new(velocity.into(), angular_velocity.into()).between(start, stop.unwrap_or(NEVER));
    motion.check().map(|()| motion)
}

/// Checks and converts a hinge. Its anchor defaults to the collider's `center`.
fn resolve_hinge(hinge: &Hinge, center: Triple) -> Result<rigid_def::Hinge, String> {
    let axis = Dir3::new(hinge.axis.into()).map_err(|_| "the `axis` of its hinge must be finite and not zero")?;
    check_range("damping", hinge.damping, 0.0..=1e6, " a second")?;
    Ok(rigid_def::Hinge { axis, anchor: checked_position(hinge.at.unwrap_or(center))?, damping: hinge.damping })
}
