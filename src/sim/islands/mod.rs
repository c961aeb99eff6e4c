//! Finds the islands of a tick, and sorts them into batches that are stepped apart.
//!
//! An *island* is a set of particles that may touch each other within the tick. What does not touch needs no common
//! time step, so a fast jet need not shorten the substeps of a far pool. A *batch* is one large island, or any number
//! of small ones that need about as many substeps, and has a solve of its own. Batch 0 is stepped in the domain itself.
//! It holds every island that may meet a moving collider, since those move by the domain's clock.
//!
//! This module only reads the particles. [`batch_step`](super::batch_step) moves them out of the domain and back.

mod cells;
mod cost;

use self::cells::CellList;
use self::cost::{Class, Load};
use super::collision::collider_set::ColliderSet;
use super::collision::kinematics;
use super::collision::solver_bodies::SolverBodies;
use super::force_field::ForceField;
use super::grab::GrabTargets;
use super::params::SimParams;
use super::particles::set::ParticleSet;
use super::solid::bodies::SolidBodies;
use super::solid::contact::pin_targets::AttachmentTargets;
use super::solid::contact::springs::SpringEnd;
use super::tuning::{MAX_GRAB_SPEED, MAX_ISLAND_BATCHES, MIN_PARTICLES_TO_SPLIT};
use super::viscoelastic::forces::Viscoelastic;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::union_find::UnionFind;

/// All that decides what may touch in a tick.
pub(crate) struct IslandInput<'a> {
    pub particles: &'a ParticleSet,
    pub solids: &'a SolidBodies,
    pub colliders: &'a ColliderSet,
    pub bodies: &'a SolverBodies,
    pub attachments: &'a AttachmentTargets,
    pub viscoelastic: &'a Viscoelastic,
    pub grabs: &'a GrabTargets,
    pub fields: &'a [ForceField],
    pub params: &'a SimParams,
    /// The length of the tick, in s.
    pub tick: f32,
}

/// The box around some particles or a moving collider, and how fast anything in it may move in this tick.
#[derive(Clone, Copy)]
struct Mover {
    bounds: Aabb,
    /// In m/s.
    speed: f32,
}

/// The totals of one island.
#[derive(Clone, Copy)]
struct Island {
    bounds: Aabb,
    load: Load,
    /// The index of its group, and later of its batch.
    batch: usize,
}

/// The islands of this tick, and the buffers that find them.
#[derive(Default)]
pub(crate) struct Islands {
    cells: CellList,
    /// One mover for each cell, then one for each moving collider and soft body, and last the *anchor*, an empty one to
    /// which all is joined that must stay in batch 0.
    movers: Vec<Mover>,
    /// The box that each mover may reach, with its index, sorted along one axis.
    reaches: Vec<(Aabb, u32)>,
    sets: UnionFind,
    island_of_mover: Vec<u32>,
    islands: Vec<Island>,
    /// The candidates for batches, each with the index that it has been given.
    groups: Vec<(Class, Load, usize)>,
    order: Vec<usize>,
    /// For each batch, whether it holds only lone drops.
    pub is_lone: Vec<bool>,
}

impl Islands {
    /// Sorts the particles into batches, and returns their number. One batch means that nothing is gained by more.
    pub fn find(&mut self, input: &IslandInput) -> usize {
        if input.particles.live_count < MIN_PARTICLES_TO_SPLIT {
            return 1;
        }
        self.cells.build(input.particles, input.params.spacing);
        self.list_movers(input);
        // Any particle of an island may be struck by its fastest, so the second pass gives them all that speed.
        for pass in 0..2 {
            self.join_overlapping(input);
            self.sum_islands(input);
            if self.islands.iter().filter(|island| island.load.particles > 0).count() < 2 {
                return 1;
            }
            if pass == 0 {
                let speeds = self.island_of_mover.iter().map(|&island| self.islands[island as usize].load.speed);
                self.movers
                    .iter_mut()
                    .zip(speeds)
                    .take(self.cells.len())
                    .for_each(|(mover, speed)| mover.speed = mover.speed.max(speed));
            }
        }
        self.choose_batches(input)
    }

    /// Visits each run of consecutive slots with its batch. A run holds no removed particle.
    pub fn for_each_run(&self, mut visit: impl FnMut(std::ops::Range<usize>, usize)) {
        self.cells.runs().for_each(|(slots, cell)| visit(slots, self.batch_of_cell(cell)));
    }

    /// The batch of the particle in a slot.
    pub fn batch_of(&self, slot: usize) -> usize {
        self.cells.cell_of(slot).map_or(0, |cell| self.batch_of_cell(cell))
    }

    /// The box around each island of several particles in a batch.
    pub fn bounds_in(&self, batch: usize) -> impl Iterator<Item = Aabb> {
        self.islands.iter().filter(move |it| it.batch == batch && it.load.particles > 1).map(|it| it.bounds)
    }

    fn batch_of_cell(&self, cell: usize) -> usize {
        self.islands[self.island_of_mover[cell] as usize].batch
    }

    /// Lists the movers, and joins those that belong together whatever their distance.
    fn list_movers(&mut self, input: &IslandInput) {
        let &IslandInput { particles, solids, colliders, bodies, params, tick, .. } = input;
        let Self { cells, movers, sets, .. } = self;
        let gravity = params.gravity.length().max(params.max_local_acceleration);
        movers.clear();
        movers.extend(cells.iter().map(|cell| {
            let fields =
                input.fields.iter().filter(|field| field.bounds.overlaps(cell.bounds.grown(cell.speed * tick)));
            let acceleration = gravity + fields.map(ForceField::max_acceleration).sum::<f32>();
            Mover { bounds: cell.bounds, speed: cell.speed + acceleration * tick }
        }));
        movers.extend(colliders.iter_nearby().filter(|(_, it)| it.is_moving()).map(|(_, collider)| {
            let gain = collider.body.map_or(0.0, |body| bodies[body as usize].acceleration.linear.length() * tick);
            Mover { bounds: collider.bounds, speed: kinematics::max_speed(collider) + gain }
        }));
        movers.extend(colliders.soft_body_bounds.iter().map(|&bounds| Mover { bounds, speed: 0.0 }));
        movers.push(Mover { bounds: Aabb::EMPTY, speed: 0.0 });
        let anchor = movers.len() - 1;
        sets.reset(movers.len());
        (cells.len()..anchor).for_each(|mover| sets.union(mover, anchor));

        for solid in &solids.bodies {
            let mut own = solid.slots.iter().filter_map(|&slot| cells.cell_of(slot as usize));
            // A shell's contacts are kept by slot from one tick to the next, so it stays where it is.
            if let Some(mut last) = if solid.is_shell { Some(anchor) } else { own.next() } {
                for cell in own {
                    if cell != last {
                        sets.union(cell, std::mem::replace(&mut last, cell));
                    }
                }
            }
        }
        // Springs are not moved to other batches.
        for spring in &input.attachments.springs {
            let (other, speed) = match spring.end {
                SpringEnd::Moving(_, velocity) => (spring.own, velocity.length()),
                SpringEnd::Body(..) => (spring.own, 0.0),
                SpringEnd::Particle(other, _) => (other, 0.0),
            };
            for cell in [spring.own, other]
                .into_iter()
                .filter_map(|(solid, index)| cells.cell_of(solids.bodies[solid].slots[index] as usize))
            {
                movers[cell].speed = movers[cell].speed.max(speed);
                sets.union(cell, anchor);
            }
        }
        let pinned = input
            .attachments
            .targets
            .iter()
            .map(|&((solid, index), target, _)| (solids.bodies[solid].slots[index] as usize, target));
        let gooey =
            input.viscoelastic.states.iter().enumerate().filter_map(|(slot, it)| Some((slot, it.attachment?.0)));
        for (slot, target) in pinned.chain(gooey) {
            let Some(cell) = cells.cell_of(slot) else { continue };
            let speed = target.position.distance(Vec3A::from_vec4(particles.positions[slot])) / tick;
            movers[cell].speed = movers[cell].speed.max(speed);
            if target.body.is_some() {
                sets.union(cell, anchor);
            }
        }
        for (slot, (_, strength)) in input.grabs.0.iter().enumerate().filter_map(|(slot, grab)| Some((slot, (*grab)?)))
        {
            if let Some(cell) = cells.cell_of(slot) {
                movers[cell].speed = movers[cell].speed.max(cells[cell].speed + (strength * tick).min(MAX_GRAB_SPEED));
            }
        }
    }

    /// Joins the movers that may come within the kernel's support of each other, by sweep and prune.
    fn join_overlapping(&mut self, input: &IslandInput) {
        let Self { movers, reaches, sets, cells, .. } = self;
        let axis = cells.iter().fold(Aabb::EMPTY, |all, cell| all.union(cell.bounds)).size().max_position();
        // Each has half of the support radius as a margin, and half a spacing more for a gain of speed.
        let reach = |mover: &Mover| mover.bounds.grown(1.5 * input.params.spacing + mover.speed * input.tick);
        reaches.clear();
        reaches.extend(movers[..movers.len() - 1].iter().map(reach).zip(0..));
        reaches.sort_unstable_by(|a, b| a.0.min[axis].total_cmp(&b.0.min[axis]));
        for (index, &(own, mover)) in reaches.iter().enumerate() {
            let later = reaches[index + 1..].iter().take_while(|other| other.0.min[axis] <= own.max[axis]);
            later.filter(|other| other.0.overlaps(own)).for_each(|other| sets.union(mover as usize, other.1 as usize));
        }
    }

    /// Numbers the islands, and takes their totals.
    fn sum_islands(&mut self, input: &IslandInput) {
        let Self { cells, movers, sets, island_of_mover, islands, .. } = self;
        sets.label_sets(island_of_mover);
        islands.clear();
        for (index, (mover, &number)) in movers.iter().zip(&*island_of_mover).enumerate() {
            islands.extend((number as usize == islands.len()).then_some(Island {
                bounds: Aabb::EMPTY,
                load: default(),
                batch: 0,
            }));
            let island = &mut islands[number as usize];
            island.bounds = island.bounds.union(mover.bounds);
            island.load.particles += cells.get(index).map_or(0, |cell| cell.particles);
            island.load.speed = island.load.speed.max(mover.speed);
        }
        for solid in &input.solids.bodies {
            if let Some(cell) = solid.slots.first().and_then(|&slot| cells.cell_of(slot as usize)) {
                islands[island_of_mover[cell] as usize].load.add_solid(solid);
            }
        }
    }

    /// Groups the islands by their class, and gives a batch to each group that pays for one.
    fn choose_batches(&mut self, &IslandInput { params, tick, .. }: &IslandInput) -> usize {
        let Self { islands, island_of_mover, groups, order, is_lone, .. } = self;
        let anchor = island_of_mover[island_of_mover.len() - 1] as usize;
        groups.clear();
        for (index, island) in islands.iter_mut().enumerate().filter(|(_, island)| island.load.particles > 0) {
            let class = if index == anchor { Class::Anchored } else { island.load.class(index, params, tick) };
            let load = if class == Class::Lone { Load { speed: 0.0, ..island.load } } else { island.load };
            island.batch = groups.iter().position(|group| group.0 == class).unwrap_or(groups.len());
            match groups.get_mut(island.batch) {
                Some(group) => group.1 = group.1.union(load),
                None => groups.push((class, load, 0)),
            }
        }
        // A tick that is cut short must be cut short for all, or the world would have no one clock.
        if groups.iter().any(|group| group.1.substeps(params, tick) > params.max_substeps as f32) {
            return 1;
        }
        order.clear();
        order.extend(0..groups.len());
        order.sort_unstable_by_key(|&group| {
            let (class, load, _) = groups[group];
            (class != Class::Anchored, class == Class::Lone, std::cmp::Reverse(load.particles), group)
        });
        let mut main = groups[order[0]].1;
        is_lone.clear();
        is_lone.push(false);
        for &group in &order[1..] {
            let (class, load, batch) = &mut groups[group];
            let fastest = islands.iter().filter(|it| it.batch == group).fold(0.0, |speed, it| it.load.speed.max(speed));
            let joined = main.union(Load { speed: fastest, ..*load });
            let pays = matches!(class, Class::Large(_))
                || main.cost(params, tick) + load.cost_apart(params, tick) < joined.cost(params, tick);
            if pays && is_lone.len() < MAX_ISLAND_BATCHES {
                *batch = is_lone.len();
                is_lone.push(*class == Class::Lone);
            } else {
                main = joined;
            }
        }
        islands
            .iter_mut()
            .filter(|island| island.load.particles > 0)
            .for_each(|island| island.batch = groups[island.batch].2);
        is_lone.len()
    }
}
