//! Analyses each impact, and replaces what it breaks with fragments.
//!
//! It runs after the physics engine's step. An impact's impulse becomes a constant force over the Hertz contact time,
//! and `sim::prop_fracture` finds the cracks. It reads `Impacts`, spawns the fragments, sets the velocities of the
//! bodies involved, and sends `Shattered`.

use bevy::prelude::*;

use super::fracture_mesh::FractureMesh;
use super::fragment::{Broken, EngineAdapter, FragmentMaterial, build_rigid_body, set_broken};
use super::impacts::{Impact, Impactor, Impacts, PreStepBody};
use super::{Brittle, FragmentOf, HammerBlow, Shattered};
use crate::geometry::plane_cut::CuttableMesh;
use crate::plugin::colliders::IgnoreParticles;
use crate::plugin::colliders::engine_collider::EngineMaterial;
use crate::sim::prop_fracture::cracks::{FractureLimits, shatter};
use crate::sim::prop_fracture::stress::{BrittleMaterial, ImpactLoad};
use crate::sim::tuning::{PROP_ELEMENT_COUNTS, PROP_HULL_TOLERANCE, PROP_POISSONS_RATIO, PROP_STATIC_DENSITY};

/// The number of tetrahedra after which no more impacts on brittle props are analysed in one step of the engine. It
/// bounds the cost, and the hardest impacts go first.
const MAX_ELEMENTS_PER_STEP: u32 = 4000;

/// Analyses this step's impacts, hardest first, and shatters the props that they overload. A hammer also pushes what it
/// hits.
pub(super) fn break_props(world: &mut World) {
    let mut analyzed_elements = 0;
    for impact in std::mem::take(&mut world.resource_mut::<Impacts>().0) {
        let Ok(body) = world.get_entity(impact.prop) else { continue };
        let parts = body.get::<Brittle>().zip(body.get::<FractureMesh>()).filter(|_| !body.contains::<Broken>());
        let Some((&brittle, solid)) = parts else { continue };
        let (mass, volume) = (impact.prop_body.body.inverse_mass.recip(), solid.mass_properties().volume as f32);
        let fragment_density = body.get::<FragmentMaterial>().map(|fragment_material| fragment_material.density);
        let density = if mass.is_finite() { mass / volume } else { fragment_density.unwrap_or(PROP_STATIC_DENSITY) };
        let Brittle { youngs_modulus, strength, max_fragments, smallest_fragment: smallest } = brittle;
        let material = BrittleMaterial { density, youngs_modulus, poissons_ratio: PROP_POISSONS_RATIO, strength };
        let elements = if fragment_density.is_some() { PROP_ELEMENT_COUNTS.1 } else { PROP_ELEMENT_COUNTS.0 };
        let load =
            impact.load(solid, material).filter(|_| analyzed_elements < MAX_ELEMENTS_PER_STEP && max_fragments > 1);
        analyzed_elements += load.as_ref().map_or(0, |_| elements);
        // Part of the allowance of fragments is kept for the next impact, which breaks those that are in its way.
        let limits = FractureLimits {
            elements,
            max_fragments: (max_fragments as usize / 2).max(2),
            min_fragment_size: smallest,
        };
        let solids = load.map_or_else(Vec::new, |load| shatter(solid, material, &load, limits));
        let moving_bodies = if solids.is_empty() {
            vec![(impact.prop, impact.prop_body)]
        } else {
            replace_with_fragments(world, &impact, brittle, density, solids)
        };
        if let Impactor::Hammer(hammer) = impact.impactor {
            apply_hammer_impulses(world, hammer, moving_bodies);
        }
    }
}

impl Impact {
    /// The impact's forces in the prop's frame. Returns `None` if they could not break the solid even as a beam that is
    /// hit at its end.
    fn load(&self, solid: &CuttableMesh, material: BrittleMaterial) -> Option<ImpactLoad> {
        let (size, volume) = (solid.bounds().size().max_element(), solid.mass_properties().volume as f32);
        let duration =
            material.contact_time(self.impulse.length() / self.closing_speed, size / 2.0, self.closing_speed);
        let (to_local, thickness) = (self.prop_body.pose.inverse(), 2.0 * volume / solid.area());
        let force = to_local.rotation * self.impulse / duration;
        let forces = self
            .points
            .iter()
            .map(|&point| (to_local.transform_point(point), (force / self.points.len() as f32).into()));
        (6.0 * force.length() * size * size / (volume * thickness) > material.strength)
            .then(|| ImpactLoad { forces: forces.collect(), duration })
    }
}

/// Spawns the fragments of a prop or a fragment, which is then disabled or despawned, and sends `Shattered`. Returns
/// the new fragments with their motion.
///
/// Its allowance of fragments is divided among them, with more for those near the impact. They and the body that hit it
/// get the velocities from before the step.
fn replace_with_fragments(
    world: &mut World,
    impact: &Impact,
    brittle: Brittle,
    density: f32,
    solids: Vec<CuttableMesh>,
) -> Vec<(Entity, PreStepBody)> {
    let (body, PreStepBody { pose, body: before }) = (world.entity(impact.prop), impact.prop_body);
    let prop = body.get::<FragmentOf>().map_or(impact.prop, |of| of.0);
    let size = world.get::<FractureMesh>(prop).map_or(1.0, |solid| solid.bounds().size().max_element());
    let (friction, layers) = body.get::<EngineMaterial>().map_or((0.5, default()), |it| (it.friction, it.layers));
    let fragment_material =
        FragmentMaterial { density, friction, layers, hull_tolerance: PROP_HULL_TOLERANCE * size, is_static: false };
    let is_ignored = body.contains::<IgnoreParticles>();
    let mut solids: Vec<_> = solids.into_iter().map(|solid| (solid.mass_properties(), solid)).collect();
    solids.sort_by(|a, b| b.0.volume.total_cmp(&a.0.volume));
    let volume: f64 = solids.iter().map(|it| it.0.volume).sum();
    let center = (solids.iter().map(|it| it.0.center * it.0.volume).sum::<bevy::math::DVec3>() / volume).as_vec3();
    let offsets = solids.iter().map(|(_, solid)| solid.bounds().distance(pose.inverse() * impact.points[0]));
    let allowances = apportion(brittle.max_fragments, offsets.map(|offset| (offset + 0.1 * size).recip()).collect());
    let mut moving_bodies = Vec::new();
    for ((moments, mut solid), max_fragments) in solids.into_iter().zip(allowances) {
        let fragment_center = moments.center.as_vec3();
        solid.translate(-fragment_center);
        let transform = Transform::from_translation(pose * fragment_center).with_rotation(pose.rotation);
        let mut fragment =
            world.spawn((transform, FragmentOf(prop), FractureMesh(solid), Brittle { max_fragments, ..brittle }));
        // The largest fragment of a static body stays static.
        fragment.insert(FragmentMaterial {
            is_static: before.inverse_mass == 0.0 && moving_bodies.is_empty(),
            ..fragment_material
        });
        if is_ignored {
            fragment.insert(IgnoreParticles);
        }
        let fragment = fragment.id();
        let Some(mut body) = build_rigid_body(world, fragment) else { continue };
        if body.inverse_mass > 0.0 {
            body.velocity =
                impact.prop_body.velocity().at_offset((pose.rotation * (fragment_center - center)).into()).into();
            body.angular_velocity = before.angular_velocity;
        }
        moving_bodies.push((fragment, PreStepBody { pose: transform.to_isometry(), body }));
    }
    let impactor =
        if let Impactor::Body(entity, pre_step) = impact.impactor { pre_step.map(|it| (entity, it)) } else { None };
    for (entity, pre_step) in
        moving_bodies.iter().chain(&impactor).filter(|(_, pre_step)| pre_step.body.inverse_mass > 0.0)
    {
        EngineAdapter::set_velocity(world, *entity, pre_step.velocity());
    }
    match prop == impact.prop {
        true => set_broken(world, prop, true),
        false => _ = world.try_despawn(impact.prop),
    }
    let fragments = moving_bodies.iter().map(|it| it.0).collect();
    let event = Shattered { prop, broken: impact.prop, fragments, point: impact.points[0] };
    world.write_message(event.clone());
    world.trigger(event);
    moving_bodies
}

/// Divides `total` into whole numbers of at least one, in proportion to `weights` as nearly as possible (d'Hondt's
/// method).
fn apportion(total: u32, weights: Vec<f32>) -> Vec<u32> {
    let mut counts = vec![1; weights.len()];
    for _ in weights.len() as u32..total {
        let quotient = |&index: &usize| (weights[index] / counts[index] as f32).to_bits();
        (0..weights.len()).max_by_key(quotient).into_iter().for_each(|index| counts[index] += 1);
    }
    counts
}

/// Lets a hammer hit the few nearest bodies one after another, losing momentum to each.
fn apply_hammer_impulses(world: &mut World, mut hammer: HammerBlow, mut moving_bodies: Vec<(Entity, PreStepBody)>) {
    /// The most fragments that one hammer blow pushes.
    const MAX_PUSHED_FRAGMENTS: usize = 4;
    moving_bodies.sort_by_key(|(_, pre_step)| hammer.point.distance(pre_step.pose.translation.into()).to_bits());
    for (entity, pre_step) in
        moving_bodies.into_iter().take(MAX_PUSHED_FRAGMENTS).filter(|(_, pre_step)| pre_step.body.inverse_mass > 0.0)
    {
        if let Some((impulse, _)) = hammer.impulse_and_speed(&pre_step) {
            EngineAdapter::set_velocity(
                world,
                entity,
                pre_step.velocity() + pre_step.velocity_change(hammer.point, impulse),
            );
            hammer.velocity -= impulse / hammer.mass;
        }
    }
}
