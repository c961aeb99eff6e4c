//! Shapes filled with particles.

use std::collections::VecDeque;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::background_fill::FillJob;
use super::spawner::ParticleSpawner;
use super::{background_fill, ground, shell};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{MadeOf, TEMPERATURES, check_range};
use crate::geometry::sampling::graded::coarsen;
use crate::geometry::sampling::lattice::MAX_PARTICLES;
use crate::geometry::sampling::surface::Node;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::{CoarseSolid, Particle, ParticleBundle};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::params::{MAX_SPEED, SimParams};

/// Fills a shape with particles of the entity's [`MadeOf`], where its [`Transform`] puts it.
///
/// It is filled once, on the first tick after its assets have loaded; insert it again for another
/// helping. In mid-game a mesh takes a tick longer for each 6,000 triangles, if that makes two or more. Bodies fill
/// in the order in which they were spawned, and leave empty whatever lies in a collider, under the ground or in earlier
/// particles. The `Transform` does not follow the particles.
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::body"]
pub struct ParticleBody {
    /// A mesh may be open, flipped or overlap itself.
    pub shape: ParticleShape,
    /// Starting velocity in the world, in m/s.
    pub velocity: Vec3,
    /// Starting spin about the entity's origin, in rad/s.
    pub angular_velocity: Vec3,
    /// Starting temperature in K, in place of the substance's.
    pub temperature: Option<f32>,
    /// Fills the depths of a large solid with fewer, larger particles. They give way to ordinary ones as
    /// soon as it tears, loses a particle or changes temperature.
    pub is_coarse_inside: bool,
    /// Makes it a hollow shell or a sheet of this thickness in m, on its shape's surface. Its substance must be solid.
    #[serde(default)]
    pub shell: Option<f32>,
}

impl ParticleBody {
    /// A body at rest.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self {
            shape: shape.into(),
            velocity: Vec3::ZERO,
            angular_velocity: Vec3::ZERO,
            temperature: None,
            is_coarse_inside: false,
            shell: None,
        }
    }

    /// Sets [`velocity`](Self::velocity).
    #[must_use]
    pub fn with_velocity(self, velocity: Vec3) -> Self {
        Self { velocity, ..self }
    }

    /// Sets [`angular_velocity`](Self::angular_velocity).
    #[must_use]
    pub fn with_angular_velocity(self, angular_velocity: Vec3) -> Self {
        Self { angular_velocity, ..self }
    }

    /// Sets [`temperature`](Self::temperature).
    #[must_use]
    pub fn with_temperature(self, kelvin: f32) -> Self {
        Self { temperature: Some(kelvin), ..self }
    }

    /// Turns on [`is_coarse_inside`](Self::is_coarse_inside).
    #[must_use]
    pub fn coarse_inside(self) -> Self {
        Self { is_coarse_inside: true, ..self }
    }

    /// Sets [`shell`](Self::shell).
    #[must_use]
    pub fn with_shell(self, thickness: f32) -> Self {
        Self { shell: Some(thickness), ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        self.shell.map_or(Ok(()), |thickness| check_range("shell", thickness, 1e-6..=1e3, " m"))?;
        check_range("velocity", self.velocity.length(), 0.0..=MAX_SPEED, " m/s")?;
        check_range("angular_velocity", self.angular_velocity.length(), 0.0..=1e4, " rad/s")?;
        self.temperature.map_or(Ok(()), |kelvin| check_range("temperature", kelvin, TEMPERATURES, " K"))
    }

    /// In m/s.
    pub(crate) fn velocity_at(&self, place: Vec3, pose: Isometry3d) -> Vec3 {
        self.velocity + self.angular_velocity.cross(place - Vec3::from(pose.translation))
    }
}

/// A body has got its particles in this tick.
#[derive(Message)]
pub(crate) struct Filled(pub Entity);

#[derive(Resource, Default)]
pub(crate) struct FillQueue {
    pub bodies: VecDeque<Entity>,
    /// For the first of them.
    pub order: Option<FillJob>,
}

pub(super) fn queue(inserted: On<Insert, ParticleBody>, mut unfilled: ResMut<FillQueue>) {
    if !unfilled.bodies.contains(&inserted.entity) {
        unfilled.bodies.push_back(inserted.entity);
    }
}

/// Where a body could have particles, in its own frame.
enum Sites {
    Lattice(Vec<Vec3>),
    /// With its thickness in m.
    Shell(Vec<Node>, f32),
}

impl Sites {
    fn len(&self) -> usize {
        match self {
            Self::Lattice(sites) => sites.len(),
            Self::Shell(nodes, _) => nodes.len(),
        }
    }
}

/// The sites of all the bodies that are due are found and counted first. A particle takes dozens of times the memory
/// of its site, so bodies that together pass the limit are refused before any of them is made.
pub(super) fn fill(
    unfilled: ResMut<FillQueue>,
    mut filled: MessageWriter<Filled>,
    mut vacancy: ParticleSpawner,
    bodies: Query<(Ref<ParticleBody>, Option<&MadeOf>, Option<&ResolvedSubstance>, Has<Disabled>)>,
    (shapes, particles): (ShapeResolver, Query<(), With<Particle>>),
    server: Res<AssetServer>,
    domain: Res<DefaultDomain>,
) {
    let clock = &domain.clock;
    vacancy.begin();
    let mut is_waiting = vacancy.domain.collision.colliders.is_loading;
    let FillQueue { bodies: unfilled, order } = unfilled.into_inner();
    // At a level's start no frame is stalled.
    let may_wait = clock.tick() > 0.0 && clock.elapsed_secs_f64() > 0.0;
    let (mut due, mut total, mut uncounted) = (Vec::new(), particles.iter().len(), 0);
    unfilled.retain(|&entity| {
        let Ok((body, made_of, matter, is_disabled)) = bodies.get(entity) else { return false };
        if is_waiting || is_disabled {
            return true;
        }
        let Some(matter) = matter else {
            match made_of {
                Some(MadeOf(handle)) => is_waiting = server.load_state(handle).is_loading(),
                None => vacancy.problems.error(entity, "substance", || "it needs a `MadeOf` to say what it is".into()),
            }
            return true;
        };
        if total > MAX_PARTICLES && !due.is_empty() {
            uncounted += 1;
            return false;
        }
        let settings = &vacancy.domain.params;
        let birth = ParticleBundle::new(matter, body.temperature, settings);
        order.iter_mut().filter(|order| order.body == entity && body.is_changed()).for_each(|order| order.sites = None);
        let found = match body.shell {
            Some(thickness) => shell::find_nodes(entity, &body, birth, thickness, &shapes, settings)
                .map(|(pose, nodes)| (pose, Sites::Shell(nodes, thickness))),
            None => body.check().and_then(|()| shapes.frame(entity)).map_err(ShapeStatus::Fault).and_then(
                |(pose, stretch)| {
                    let form = || shapes.form(&body.shape, stretch);
                    Ok((
                        pose,
                        Sites::Lattice(background_fill::sites(order, (entity, stretch), form, (settings, may_wait))?),
                    ))
                },
            ),
        };
        match found {
            Ok((pose, sites)) => {
                total += sites.len();
                due.push(((entity, body.into_inner(), matter), birth, pose, sites));
            }
            Err(unready) => is_waiting = unready.report(entity, "body", &mut vacancy.problems),
        }
        is_waiting
    });
    if let Some(&((largest, ..), ..)) = due.iter().max_by_key(|it| it.3.len()).filter(|_| total > MAX_PARTICLES) {
        vacancy.problems.error(largest, "count", || {
            let subject = match due.len() + uncounted {
                1 => "it is not filled, since it".into(),
                count => format!("it is one of {count} bodies that are not filled, since together they"),
            };
            format!("{subject} would bring the particles to {total} or more, and the limit is {MAX_PARTICLES}; use a wider spacing")
        });
        return;
    }
    for ((entity, body, matter), birth, pose, sites) in due {
        vacancy.problems.clear(entity, "body");
        let can_be_coarse = body.shell.is_none() && birth.is_solid() && matter.can_be_coarse();
        if body.is_coarse_inside && !can_be_coarse {
            let cause =
                || "it cannot be coarse inside, being a liquid, a shell, a lattice or a rigid solid that breaks".into();
            vacancy.problems.warning(entity, "coarse", cause);
        }
        match sites {
            Sites::Shell(nodes, thickness) => {
                shell::lay((entity, body), (birth, thickness), (pose, nodes), &mut vacancy)
            }
            Sites::Lattice(sites) => {
                spawn_lattice(
                    (entity, body),
                    (birth, body.is_coarse_inside && can_be_coarse),
                    (pose, sites),
                    &mut vacancy,
                );
            }
        }
        filled.write(Filled(entity));
    }
}

fn spawn_lattice(
    (entity, body): (Entity, &ParticleBody),
    (birth, is_coarse_inside): (ParticleBundle, bool),
    (pose, mut places): (Isometry3d, Vec<Vec3>),
    vacancy: &mut ParticleSpawner,
) {
    places.iter_mut().for_each(|place| *place = pose * *place);
    keep_free(entity, &mut places, vacancy);
    let velocity = |place: Vec3| body.velocity_at(place, pose);
    let cubes =
        if is_coarse_inside { coarsen(&mut places, pose.rotation, vacancy.domain.params.spacing) } else { Vec::new() };
    if vacancy.spawn(entity, birth, &places, velocity) {
        let (body_count, temperature) = (places.len() + cubes.len(), birth.temperature());
        for (place, size) in cubes {
            let coarse = CoarseSolid { size, rotation: pose.rotation, body_count, temperature };
            vacancy.spawn_coarse(entity, birth, coarse, place, velocity(place));
        }
    }
}

/// Drops the places that a body cannot have, and warns if it is about to lose the rest.
pub(super) fn keep_free(body: Entity, places: &mut Vec<Vec3>, vacancy: &mut ParticleSpawner) {
    // First, while those above the ground are all there to show that it is ground.
    ground::drop_buried(body, places, vacancy);
    vacancy.keep_free(body, places, 0.9);
    if places.is_empty() {
        let cause = || "it gets no particles, since it lies wholly in colliders or other particles".into();
        vacancy.problems.warning(body, "body", cause);
    }
    warn_if_out_of_world(body, places, &vacancy.domain.params, &mut vacancy.problems);
}

pub(crate) fn warn_if_out_of_world(source: Entity, places: &[Vec3], params: &SimParams, problems: &mut Problems) {
    let radius = params.world_radius;
    if let Some(place) = places.iter().find(|place| place.abs().max_element() > radius) {
        problems.warning(source, "world radius", || {
            format!(
                "it reaches {place}, and all beyond the `world_radius` of {radius} m is removed; raise that setting"
            )
        });
    }
}
