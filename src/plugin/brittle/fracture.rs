//! Analyses each impact, and puts fragments in the place of what it breaks.

use bevy::prelude::*;

use super::fracture_mesh::FractureMesh;
use super::fragment::{Broken, EngineAdapter, FragmentMaterial, build, set_broken};
use super::impacts::{Impact, Impactor, Impacts, PreStepBody};
use super::{Brittle, FragmentOf, HammerBlow, Shattered};
use crate::geometry::plane_cut::CuttableMesh;
use crate::plugin::colliders::IgnoreParticles;
use crate::plugin::colliders::engine_collider::EngineMaterial;
use crate::sim::prop_fracture::cracks::{Limits, shatter};
use crate::sim::prop_fracture::stress::{BrittleMaterial, Load};

/// Tetrahedra in a whole prop, and in a fragment.
const ELEMENTS: (u32, u32) = (2000, 400);
/// A step analyses the hardest impacts until they add up to this many.
const MOST_ELEMENTS: u32 = 4000;
/// Of a body that has no mass, in kg/m³.
const FIXED_DENSITY: f32 = 2400.0;
const POISSONS_RATIO: f32 = 0.25;
/// A fragment's collider may stand out by this share of the prop's size.
const SLACK: f32 = 0.02;

pub(super) fn break_props(world: &mut World) {
    let mut analysed = 0;
    for impact in std::mem::take(&mut world.resource_mut::<Impacts>().0) {
        let Ok(body) = world.get_entity(impact.prop) else { continue };
        let parts = body.get::<Brittle>().zip(body.get::<FractureMesh>()).filter(|_| !body.contains::<Broken>());
        let Some((&brittle, solid)) = parts else { continue };
        let (mass, volume) = (impact.mover.body.inverse_mass.recip(), solid.moments().volume as f32);
        let known = body.get::<FragmentMaterial>().map(|shard| shard.density);
        let density = if mass.is_finite() { mass / volume } else { known.unwrap_or(FIXED_DENSITY) };
        let Brittle { youngs_modulus, strength, max_fragments, smallest_fragment: smallest } = brittle;
        let stone = BrittleMaterial { density, youngs_modulus, poissons_ratio: POISSONS_RATIO, strength };
        let elements = if known.is_some() { ELEMENTS.1 } else { ELEMENTS.0 };
        let load = impact.load(solid, stone).filter(|_| analysed < MOST_ELEMENTS && max_fragments > 1);
        analysed += load.as_ref().map_or(0, |_| elements);
        // Some are kept for the next impact, which breaks the fragments that are in its way.
        let limits = Limits { elements, fragments: (max_fragments as usize / 2).max(2), smallest };
        let solids = load.map_or_else(Vec::new, |load| shatter(solid, stone, &load, limits));
        let movers = if solids.is_empty() {
            vec![(impact.prop, impact.mover)]
        } else {
            replace(world, &impact, brittle, density, solids)
        };
        if let Impactor::Hammer(blow) = impact.striker {
            follow_through(world, blow, movers);
        }
    }
}

impl Impact {
    /// None if it could not break the solid even as a beam that is hit at its end.
    fn load(&self, solid: &CuttableMesh, stone: BrittleMaterial) -> Option<Load> {
        let (size, volume) = (solid.bounds().size().max_element(), solid.moments().volume as f32);
        let duration = stone.contact_time(self.impulse.length() / self.speed, size / 2.0, self.speed);
        let (to_local, thickness) = (self.mover.pose.inverse(), 2.0 * volume / solid.area());
        let force = to_local.rotation * self.impulse / duration;
        let forces = self
            .points
            .iter()
            .map(|&point| (to_local.transform_point(point), (force / self.points.len() as f32).into()));
        (6.0 * force.length() * size * size / (volume * thickness) > stone.strength)
            .then(|| Load { forces: forces.collect(), duration })
    }
}

/// Gives the fragments.
fn replace(
    world: &mut World,
    impact: &Impact,
    brittle: Brittle,
    density: f32,
    solids: Vec<CuttableMesh>,
) -> Vec<(Entity, PreStepBody)> {
    let (body, PreStepBody { pose, body: before }) = (world.entity(impact.prop), impact.mover);
    let prop = body.get::<FragmentOf>().map_or(impact.prop, |of| of.0);
    let size = world.get::<FractureMesh>(prop).map_or(1.0, |solid| solid.bounds().size().max_element());
    let (friction, layers) = body.get::<EngineMaterial>().map_or((0.5, default()), |it| (it.friction, it.layers));
    let shard = FragmentMaterial { density, friction, layers, slack: SLACK * size, is_fixed: false };
    let is_ignored = body.contains::<IgnoreParticles>();
    let mut solids: Vec<_> = solids.into_iter().map(|solid| (solid.moments(), solid)).collect();
    solids.sort_by(|a, b| b.0.volume.total_cmp(&a.0.volume));
    let volume: f64 = solids.iter().map(|it| it.0.volume).sum();
    let centre = (solids.iter().map(|it| it.0.centre * it.0.volume).sum::<bevy::math::DVec3>() / volume).as_vec3();
    let offsets = solids.iter().map(|(_, solid)| solid.bounds().distance(pose.inverse() * impact.points[0]));
    let shares = share_out(brittle.max_fragments, offsets.map(|offset| (offset + 0.1 * size).recip()).collect());
    let mut movers = Vec::new();
    for ((moments, mut solid), max_fragments) in solids.into_iter().zip(shares) {
        let own = moments.centre.as_vec3();
        solid.shift(-own);
        let place = Transform::from_translation(pose * own).with_rotation(pose.rotation);
        let mut fragment =
            world.spawn((place, FragmentOf(prop), FractureMesh(solid), Brittle { max_fragments, ..brittle }));
        // The largest part of what was fixed stays so.
        fragment.insert(FragmentMaterial { is_fixed: before.inverse_mass == 0.0 && movers.is_empty(), ..shard });
        if is_ignored {
            fragment.insert(IgnoreParticles);
        }
        let fragment = fragment.id();
        let Some(mut body) = build(world, fragment) else { continue };
        if body.inverse_mass > 0.0 {
            body.velocity = impact.mover.velocity().at((pose.rotation * (own - centre)).into()).into();
            body.angular_velocity = before.angular_velocity;
        }
        movers.push((fragment, PreStepBody { pose: place.to_isometry(), body }));
    }
    let striker = if let Impactor::Body(entity, mover) = impact.striker { mover.map(|it| (entity, it)) } else { None };
    for (entity, mover) in movers.iter().chain(&striker).filter(|(_, mover)| mover.body.inverse_mass > 0.0) {
        EngineAdapter::set_velocity(world, *entity, mover.velocity());
    }
    match prop == impact.prop {
        true => set_broken(world, prop, true),
        false => _ = world.try_despawn(impact.prop),
    }
    let fragments = movers.iter().map(|it| it.0).collect();
    let event = Shattered { prop, broken: impact.prop, fragments, point: impact.points[0] };
    world.write_message(event.clone());
    world.trigger(event);
    movers
}

/// Whole numbers of at least one that add up to `total`, as near as may be to their `weights` (d'Hondt).
fn share_out(total: u32, weights: Vec<f32>) -> Vec<u32> {
    let mut shares = vec![1; weights.len()];
    for _ in weights.len() as u32..total {
        let claim = |&index: &usize| (weights[index] / shares[index] as f32).to_bits();
        (0..weights.len()).max_by_key(claim).into_iter().for_each(|index| shares[index] += 1);
    }
    shares
}

/// The hammer drives on through the few that are nearest, one after another.
fn follow_through(world: &mut World, mut blow: HammerBlow, mut movers: Vec<(Entity, PreStepBody)>) {
    const STRUCK: usize = 4;
    movers.sort_by_key(|(_, mover)| blow.point.distance(mover.pose.translation.into()).to_bits());
    for (entity, mover) in movers.into_iter().take(STRUCK).filter(|(_, mover)| mover.body.inverse_mass > 0.0) {
        if let Some((impulse, _)) = blow.on(&mover) {
            EngineAdapter::set_velocity(world, entity, mover.velocity() + mover.answer(blow.point, impulse));
            blow.velocity -= impulse / blow.mass;
        }
    }
}
