//! Reads the liquids' substances, and the interfaces between them, into the tables that the solvers use.

use bevy::prelude::*;

use crate::config::settings::PressureSolver;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{ElasticModel, MadeOf, Substance, check_range};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::fluid::materials::{FluidMaterial, FluidMaterials};
use crate::sim::fluid::viscosity::explicit::is_thin;
use crate::sim::params::SimParams;

/// The tables of pairs grow with the square of this.
const MAX_KINDS: usize = 256;

/// Gives the surface between two liquids a tension, as between oil and water. Spawn it on an entity of its own.
///
/// Their colours then do not [mix](Substance::mixing). Two liquids without one have no tension between them.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let [oil, water] = [Substance::oil(), Substance::water()].map(|liquid| substances.add(liquid));
///     commands.spawn(LiquidInterface::new(oil, water, 10.0));
/// }
/// ```
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::fluid::liquids"]
pub struct LiquidInterface {
    /// Two different ones, in either order.
    pub substances: [Handle<Substance>; 2],
    /// In N/m. At 0 the liquids mingle; with more they bead.
    pub tension: f32,
}

impl LiquidInterface {
    /// From its fields.
    pub fn new(first: Handle<Substance>, second: Handle<Substance>, tension: f32) -> Self {
        Self { substances: [first, second], tension }
    }

    pub(crate) fn check_tension(tension: f32) -> Result<(), String> {
        check_range("tension", tension, 0.0..=1e6, " N/m")
    }

    fn check(&self) -> Result<(), String> {
        match self.substances[0] == self.substances[1] {
            true => Err("it names the same substance twice".into()),
            false => Self::check_tension(self.tension),
        }
    }
}

pub(super) fn read(
    mut kinds: Local<Vec<(AssetId<Substance>, FluidMaterial)>>,
    mut problems: ResMut<Problems>,
    (mut order, mut listed): (BySpawnIndex<LiquidInterface>, Local<Vec<([AssetId<Substance>; 2], f32)>>),
    (bodies, interfaces): (Query<(&ResolvedSubstance, &MadeOf)>, Query<(Entity, &LiquidInterface)>),
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, particles, fluid, .. } = &mut **domain;
    let materials = &mut fluid.materials;
    let FluidMaterials { of_body, none, tensions, mixings } = materials;
    listed.clear();
    for (entity, interface) in interfaces.iter_many(order.iter()) {
        match interface.check() {
            Ok(()) => {
                problems.clear(entity, "interface");
                listed.push((interface.substances.each_ref().map(Handle::id), interface.tension));
            }
            Err(cause) => problems.error(entity, "interface", || format!("this interface is ignored: {cause}")),
        }
    }
    of_body.clear();
    kinds.clear();
    kinds.push((AssetId::invalid(), *none));
    let has_gas = bodies.iter().any(|(matter, _)| matter.is_gas);
    for body in particles.sources.iter() {
        let Ok((matter, MadeOf(handle))) = bodies.get(body.entity) else {
            of_body.push(*none);
            continue;
        };
        let Substance {
            density, surface_tension, shear_thinning, yield_stress, mixing, spray, foam_life, is_gas, ..
        } = **matter;
        let (follows_flow, can_merge) = (matter.follows_flow(), can_merge(matter, params));
        let mut liquid = FluidMaterial {
            kind: 0,
            density,
            surface_tension,
            is_non_newtonian: follows_flow,
            shear_thinning,
            yield_stress,
            mixing,
            spray,
            foam_life,
            is_gas,
            stiffness_over_viscosity: f32::from(matter.elasticity == ElasticModel::Gooey) * matter.youngs_modulus
                / matter.viscosity.max(1e-3),
            can_merge,
        };
        if mixing > 0.0
            || is_gas
            || has_gas && surface_tension > 0.0
            || listed.iter().any(|(pair, _)| pair.contains(&handle.id()))
        {
            match kinds.iter().position(|(id, _)| *id == handle.id()).unwrap_or(kinds.len()) {
                MAX_KINDS => problems.warning(body.entity, "kinds", || {
                    format!("it neither mixes nor has interfaces, since at most {} substances can", MAX_KINDS - 1)
                }),
                kind => {
                    liquid.kind = kind as u32;
                    if kind == kinds.len() {
                        kinds.push((handle.id(), liquid));
                    }
                }
            }
        }
        of_body.push(liquid);
    }

    // Tension must shorten the substeps as gravity does.
    let mut pull = of_body.iter().map(|it| it.surface_tension / it.density).fold(0.0, f32::max);
    tensions.fill(kinds.len(), |a, b| {
        let ((first_id, first), (second_id, second)) = (kinds[a], kinds[b]);
        let given = listed.iter().rfind(|(pair, _)| *pair == [first_id, second_id] || *pair == [second_id, first_id]);
        // Under a gas, a liquid's own surface is an interface.
        let own = match (first.is_gas, second.is_gas) {
            (true, false) => second.surface_tension,
            (false, true) => first.surface_tension,
            _ => 0.0,
        };
        let tension = given.map_or(own, |(_, tension)| *tension);
        pull = pull.max(2.0 * tension / (first.density + second.density));
        tension
    });
    mixings.fill(kinds.len(), |a, b| match tensions.values[a * kinds.len() + b] > 0.0 {
        true => 0.0,
        false => kinds[a].1.mixing.min(kinds[b].1.mixing),
    });
    params.own_gravity = params.own_gravity.max(pull / params.spacing.powi(2));
}

pub(super) fn can_merge(matter: &Substance, params: &SimParams) -> bool {
    let is_plain = !matter.follows_flow() && matter.stickiness == 0.0 && matter.elasticity != ElasticModel::Gooey;
    params.multiresolution
        && params.pressure_solver == PressureSolver::Dfsph
        && is_plain
        && !matter.is_gas
        && is_thin(matter.viscosity_at(0.0), matter.density, params)
}
