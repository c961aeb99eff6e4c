//! Reads the liquids' substances, and the interfaces between them, into the tables that the solvers use.
//!
//! This runs in `PrepareSystems::FluidMaterials`. It writes the domain's `FluidMaterials`, and raises
//! `SimParams::max_local_acceleration` so that surface tension limits the substep.

use bevy::prelude::*;

use crate::config::settings::PressureSolver;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::{ElasticModel, MadeOf, Substance, check_range};
use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::fluid::materials::{FluidMaterial, FluidMaterials};
use crate::sim::fluid::viscosity::explicit::uses_explicit_viscosity;
use crate::sim::params::SimParams;

/// The most rows in the tables of tension and mixing between pairs of substances, including the row of zeros. The
/// tables grow with its square.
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
#[doc(alias = "interfacial tension")]
#[doc(alias = "immiscible")]
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::fluid::liquids"]
pub struct LiquidInterface {
    /// The two liquids, which must differ. Their order does not matter.
    pub substances: [Handle<Substance>; 2],
    /// The tension of the surface between them, in N/m. At 0 the liquids mingle; with more they bead.
    pub tension: f32,
}

impl LiquidInterface {
    /// An interface between two liquids, with this `tension` in N/m.
    pub fn new(first: Handle<Substance>, second: Handle<Substance>, tension: f32) -> Self {
        Self { substances: [first, second], tension }
    }

    /// Says what is wrong if a tension is out of range.
    pub(crate) fn check_tension(tension: f32) -> Result<(), String> {
        check_range("tension", tension, 0.0..=1e6, " N/m")
    }

    /// Says what is wrong if the substances are the same or the tension is out of range.
    fn check(&self) -> Result<(), String> {
        match self.substances[0] == self.substances[1] {
            true => Err("it names the same substance twice".into()),
            false => Self::check_tension(self.tension),
        }
    }
}

/// Fills each source's fluid material, and the tables of tension and colour diffusivity between pairs of substances.
///
/// Only the substances that mix, are gases or have an interface get a row in those tables. Invalid interfaces are
/// reported and ignored.
pub(super) fn read_materials(
    mut kinds: Local<Vec<(AssetId<Substance>, FluidMaterial)>>,
    mut problems: ResMut<Problems>,
    (mut order, mut valid_interfaces): (BySpawnIndex<LiquidInterface>, Local<Vec<([AssetId<Substance>; 2], f32)>>),
    (bodies, interfaces): (Query<(&ResolvedSubstance, &MadeOf), ThisDomain>, Query<(Entity, &LiquidInterface)>),
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, fluid, .. } = &mut *domain;
    let materials = &mut fluid.materials;
    let FluidMaterials { by_source: of_body, none, interface_tensions: tensions, color_diffusivities: mixings } =
        materials;
    valid_interfaces.clear();
    for (entity, interface) in interfaces.iter_many(order.iter()) {
        match interface.check() {
            Ok(()) => {
                problems.clear(entity, "interface");
                valid_interfaces.push((interface.substances.each_ref().map(Handle::id), interface.tension));
            }
            Err(cause) => problems.error(entity, "interface", || format!("this interface is ignored: {cause}")),
        }
    }
    of_body.clear();
    kinds.clear();
    kinds.push((AssetId::invalid(), *none));
    let has_gas = bodies.iter().any(|(substance, _)| substance.is_gas);
    for body in particles.sources.iter() {
        let Ok((substance, MadeOf(handle))) = bodies.get(body.entity) else {
            of_body.push(*none);
            continue;
        };
        let Substance {
            density, surface_tension, shear_thinning, yield_stress, mixing, spray, foam_life, is_gas, ..
        } = **substance;
        let (is_non_newtonian, can_merge) = (substance.is_non_newtonian(), can_merge(substance, params));
        let mut material = FluidMaterial {
            kind: 0,
            density,
            surface_tension,
            is_non_newtonian,
            shear_thinning,
            yield_stress,
            color_diffusivity: mixing,
            spray,
            foam_lifetime: foam_life,
            is_gas,
            stiffness_over_viscosity: f32::from(substance.elasticity == ElasticModel::Gooey) * substance.youngs_modulus
                / substance.viscosity.max(1e-3),
            can_merge,
        };
        if mixing > 0.0
            || is_gas
            || has_gas && surface_tension > 0.0
            || valid_interfaces.iter().any(|(pair, _)| pair.contains(&handle.id()))
        {
            match kinds.iter().position(|(id, _)| *id == handle.id()).unwrap_or(kinds.len()) {
                MAX_KINDS => problems.warning(body.entity, "kinds", ProblemKind::Limit, || {
                    format!("it neither mixes nor has interfaces, since at most {} substances can", MAX_KINDS - 1)
                }),
                kind => {
                    material.kind = kind as u32;
                    if kind == kinds.len() {
                        kinds.push((handle.id(), material));
                    }
                }
            }
        }
        of_body.push(material);
    }

    // Surface tension must shorten the substeps as gravity does, so it is turned into an equivalent acceleration.
    let mut max_tension_over_density = of_body.iter().map(|it| it.surface_tension / it.density).fold(0.0, f32::max);
    tensions.fill(kinds.len(), |a, b| {
        let ((first_id, first), (second_id, second)) = (kinds[a], kinds[b]);
        let given =
            valid_interfaces.iter().rfind(|(pair, _)| *pair == [first_id, second_id] || *pair == [second_id, first_id]);
        // Against a gas, a liquid's own surface tension is the interface's.
        let against_gas = match (first.is_gas, second.is_gas) {
            (true, false) => second.surface_tension,
            (false, true) => first.surface_tension,
            _ => 0.0,
        };
        let tension = given.map_or(against_gas, |(_, tension)| *tension);
        max_tension_over_density = max_tension_over_density.max(2.0 * tension / (first.density + second.density));
        tension
    });
    mixings.fill(kinds.len(), |a, b| match tensions.values[a * kinds.len() + b] > 0.0 {
        true => 0.0,
        false => kinds[a].1.color_diffusivity.min(kinds[b].1.color_diffusivity),
    });
    params.max_local_acceleration =
        params.max_local_acceleration.max(max_tension_over_density / params.spacing.powi(2));
}

/// Whether multiresolution may merge particles of this substance. It needs DFSPH, and a Newtonian liquid with explicit
/// viscosity that is neither sticky nor elastic.
pub(super) fn can_merge(substance: &Substance, params: &SimParams) -> bool {
    let is_plain =
        !substance.is_non_newtonian() && substance.stickiness == 0.0 && substance.elasticity != ElasticModel::Gooey;
    params.multiresolution
        && params.pressure_solver == PressureSolver::Dfsph
        && is_plain
        && !substance.is_gas
        && uses_explicit_viscosity(substance.viscosity_at(0.0), substance.density, params)
}
