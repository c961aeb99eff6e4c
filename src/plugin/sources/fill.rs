//! Fills each new [`ParticleBody`] with particles, once its shape and its substance have loaded.
//!
//! It runs in `PrepareSystems::Sources`. A volume is sampled on a cubic lattice, and a shell on its surface. Bodies are
//! filled in the order in which they were inserted, and one that is waiting for an asset holds up those after it, so
//! the result does not depend on which loads first. It spawns the particles, and sends `Filled` for each body.

use std::collections::VecDeque;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::background_fill::FillJob;
use super::body::{ParticleBody, retain_free_positions};
use super::spawner::ParticleSpawner;
use super::{background_fill, flood, shell};
use crate::config::substance::MadeOf;
use crate::geometry::sampling::graded::coarsen;
use crate::geometry::sampling::lattice::MAX_PARTICLES;
use crate::geometry::sampling::surface::SurfaceNode;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::bare::IsParticle;
use crate::plugin::particles::{CoarseSolid, ParticleBundle};
use crate::plugin::schedule::problems::ProblemKind;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;

/// Sent for a body in the tick in which it is filled with particles.
#[derive(Message)]
pub(crate) struct Filled(pub Entity);

/// The bodies of all domains that are waiting to be filled.
#[derive(Resource, Default)]
pub(crate) struct FillQueue {
    /// The bodies, in the order in which their `ParticleBody` was inserted.
    pub bodies: VecDeque<Entity>,
}

/// Queues a body whenever its [`ParticleBody`] is inserted.
pub(super) fn enqueue_body(inserted: On<Insert, ParticleBody>, mut queue: ResMut<FillQueue>) {
    if !queue.bodies.contains(&inserted.entity) {
        queue.bodies.push_back(inserted.entity);
    }
}

/// The candidate positions of a body's particles, in its own frame.
enum Sites {
    /// The lattice points inside a volume.
    Lattice(Vec<Vec3>),
    /// The nodes of a shell, and its thickness in m.
    Shell(Vec<SurfaceNode>, f32),
}

impl Sites {
    fn len(&self) -> usize {
        match self {
            Self::Lattice(sites) => sites.len(),
            Self::Shell(nodes, _) => nodes.len(),
        }
    }
}

/// Fills the queued bodies that are ready.
///
/// The sites of all those bodies are found and counted first. A particle takes dozens of times the memory of its site,
/// so bodies that together exceed the limit on particles are refused before any of them is spawned.
pub(super) fn fill_bodies(
    (mut queue, job): (ResMut<FillQueue>, DomainResMut<Option<FillJob>>),
    own_bodies: Query<(), ThisDomain>,
    mut filled: MessageWriter<Filled>,
    mut spawner: ParticleSpawner,
    bodies: Query<(Ref<ParticleBody>, Option<&MadeOf>, Option<&ResolvedSubstance>, Has<Disabled>)>,
    (shapes, particles): (ShapeResolver, Query<(), IsParticle>),
    server: Res<AssetServer>,
    domain: DomainRes<Domain>,
) {
    let clock = &domain.clock;
    spawner.begin();
    let mut is_waiting = spawner.domain.collision.colliders.is_loading;
    let (queue, job) = (&mut queue.bodies, job.into_inner());
    // At the start of a level there is no frame to stall, so nothing is left to the background. Nor is it during a
    // pause.
    let may_wait = clock.tick_secs() > 0.0 && clock.elapsed_secs_f64() > 0.0;
    let (mut due, mut total, mut uncounted) = (Vec::new(), particles.iter().len(), 0);
    queue.retain(|&entity| {
        let Ok((body, made_of, substance, is_disabled)) = bodies.get(entity) else { return false };
        if is_waiting || is_disabled || !own_bodies.contains(entity) {
            return true;
        }
        let Some(substance) = substance else {
            match made_of {
                Some(MadeOf(handle)) => is_waiting = server.load_state(handle).is_loading(),
                None => spawner.problems.error(entity, "substance", || "it needs a `MadeOf` to say what it is".into()),
            }
            return true;
        };
        if total > MAX_PARTICLES && !due.is_empty() {
            uncounted += 1;
            return false;
        }
        let params = &spawner.domain.params;
        let bundle = ParticleBundle::new(substance, body.temperature, params);
        job.iter_mut().filter(|job| job.body == entity && body.is_changed()).for_each(|job| job.sites = None);
        let found = match body.shell {
            Some(thickness) => shell::find_nodes(entity, &body, bundle, thickness, &shapes, params)
                .map(|(pose, nodes)| (pose, Sites::Shell(nodes, thickness))),
            None => body.check().and_then(|()| shapes.pose_and_stretch(entity)).map_err(ShapeStatus::Fault).and_then(
                |(pose, stretch)| {
                    let scaled_shape = || shapes.build_shape(&body.shape, stretch);
                    Ok((
                        pose,
                        Sites::Lattice(background_fill::poll_sites(
                            job,
                            (entity, stretch),
                            scaled_shape,
                            (params, may_wait),
                        )?),
                    ))
                },
            ),
        };
        match found {
            Ok((pose, sites)) => {
                total += sites.len();
                due.push(((entity, body.into_inner(), substance), bundle, pose, sites));
            }
            Err(status) => is_waiting = status.report(entity, "body", &mut spawner.problems),
        }
        is_waiting
    });
    if let Some(&((largest, ..), ..)) = due.iter().max_by_key(|it| it.3.len()).filter(|_| total > MAX_PARTICLES) {
        spawner.problems.over_limit(largest, "count", || {
            let subject = match due.len() + uncounted {
                1 => "it is not filled, since it".into(),
                count => format!("it is one of {count} bodies that are not filled, since together they"),
            };
            format!("{subject} would bring the particles to {total} or more, and the limit is {MAX_PARTICLES}; use a wider spacing")
        });
        return;
    }
    for ((entity, body, substance), bundle, pose, sites) in due {
        spawner.problems.clear(entity, "body");
        let can_be_coarse = body.shell.is_none() && bundle.is_solid() && substance.can_be_coarse();
        if body.is_coarse_inside && !can_be_coarse {
            let cause =
                || "it cannot be coarse inside, being a liquid, a shell, a lattice or a rigid solid that breaks".into();
            spawner.problems.warning(entity, "coarse", ProblemKind::NoEffect, cause);
        }
        match sites {
            Sites::Shell(nodes, thickness) => {
                shell::spawn_nodes((entity, body), (bundle, thickness), (pose, nodes), &mut spawner)
            }
            Sites::Lattice(sites) => {
                spawn_lattice(
                    (entity, body),
                    (bundle, body.is_coarse_inside && can_be_coarse),
                    (pose, sites),
                    &mut spawner,
                );
            }
        }
        filled.write(Filled(entity));
    }
}

/// Spawns a body's particles at those of its lattice sites that are free, with larger ones in the interior if
/// `is_coarse_inside`.
fn spawn_lattice(
    (entity, body): (Entity, &ParticleBody),
    (bundle, is_coarse_inside): (ParticleBundle, bool),
    (pose, mut positions): (Isometry3d, Vec<Vec3>),
    spawner: &mut ParticleSpawner,
) {
    positions.iter_mut().for_each(|position| *position = pose * *position);
    retain_free_positions(entity, &mut positions, spawner);
    if let Some(start) = body.flood_from {
        flood::retain_reachable(entity, &mut positions, pose * start, pose.rotation, spawner);
    }
    let velocity = |position: Vec3| body.velocity_at(position, pose);
    let cubes = if is_coarse_inside {
        coarsen(&mut positions, pose.rotation, spawner.domain.params.spacing)
    } else {
        Vec::new()
    };
    if spawner.spawn(entity, bundle, &positions, velocity) {
        let (body_count, temperature) = (positions.len() + cubes.len(), bundle.temperature());
        for (position, size) in cubes {
            let coarse = CoarseSolid { size, rotation: pose.rotation, body_particle_count: body_count, temperature };
            spawner.spawn_coarse(entity, bundle, coarse, position, velocity(position));
        }
    }
}
