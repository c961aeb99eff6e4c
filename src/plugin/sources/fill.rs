//! Fills each new [`ParticleBody`] with particles, once its shape and its substance have loaded.

use std::collections::VecDeque;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::background_fill::FillJob;
use super::body::{ParticleBody, keep_free};
use super::spawner::ParticleSpawner;
use super::{background_fill, shell};
use crate::config::substance::MadeOf;
use crate::geometry::sampling::graded::coarsen;
use crate::geometry::sampling::lattice::MAX_PARTICLES;
use crate::geometry::sampling::surface::Node;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::{CoarseSolid, Particle, ParticleBundle};
use crate::plugin::substance::resolved::ResolvedSubstance;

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
