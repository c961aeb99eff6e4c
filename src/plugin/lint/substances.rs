//! The values of a substance that a kind of body ignores.

use bevy::prelude::*;

use crate::config::substance::{ElasticModel, Substance};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::solid::material::stiffness;

pub(crate) fn check_values(
    mut problems: ResMut<Problems>,
    sources: Query<
        (Entity, &ResolvedSubstance, Option<&ParticleBody>, Has<ElementBody>),
        (
            Or<(With<ParticleBody>, With<ParticleEmitter>, With<ElementBody>)>,
            Or<(Changed<ResolvedSubstance>, Changed<ParticleBody>, Added<ParticleEmitter>, Added<ElementBody>)>,
        ),
    >,
) {
    for (entity, matter, body, is_elements) in &sources {
        let is_shell = body.is_some_and(|body| body.shell.is_some());
        match if is_elements { ignored_by_elements(matter) } else { ignored_by_particles(matter, is_shell) } {
            Some(cause) => problems.warning(entity, "ignored values", || cause),
            None => problems.clear(entity, "ignored values"),
        }
        match lacking_a_partner(matter) {
            Some(cause) => problems.warning(entity, "lone values", || cause),
            None => problems.clear(entity, "lone values"),
        }
        // Solids of particles say the same of themselves. Young's modulus is 2·μ·(1 + ν).
        let modulus = 2.0 * stiffness(matter).0 * (1.0 + matter.poissons_ratio);
        if is_elements && matter.temperature < matter.melting_point && modulus < 0.99 * matter.youngs_modulus {
            problems.warning(entity, "stiffness", || {
                let asked = matter.youngs_modulus;
                format!("its `youngs_modulus` of {asked:e} Pa is simulated as {modulus:.1e} Pa, the stiffest that elements can be")
            });
        }
    }
}

fn ignored_by_elements(substance: &Substance) -> Option<String> {
    // The yield of wax and the like is for when they are warm, and heat has a warning of its own.
    let yields_when_cold = !substance.is_rigid() || substance.softening_range == 0.0;
    let fields = [
        ("yield_strain", substance.yield_strain.is_some() && yields_when_cold),
        ("break_strain", substance.break_strain.is_some()),
        ("stickiness", substance.stickiness > 0.0),
        ("elasticity", substance.elasticity != ElasticModel::Corotated),
        ("shear_thinning", substance.shear_thinning > 0.0),
        ("yield_stress", substance.yield_stress > 0.0),
        ("surface_tension", substance.surface_tension > 0.0),
        ("mixing", substance.mixing > 0.0),
        ("spray", substance.spray > 0.0),
        ("thermal_expansion", substance.thermal_expansion != 0.0),
    ];
    describe(&fields, "an element body is only elastic; make it of particles for more")
}

fn ignored_by_particles(substance: &Substance, is_shell: bool) -> Option<String> {
    // Goo uses its model and its yield as a liquid, whatever its solid is like.
    let is_goo = substance.elasticity == ElasticModel::Gooey;
    let has_model = substance.elasticity != ElasticModel::Corotated && !is_goo;
    let yields = substance.yield_strain.is_some() && !is_goo;
    if substance.is_rigid() {
        let fields = [("yield_strain", yields && substance.softening_range == 0.0), ("elasticity", has_model)];
        describe(&fields, "a solid with a `youngs_modulus` of 1e7 Pa or more is rigid")
    } else if is_shell {
        describe(&[("elasticity", has_model)], "a shell always bends as a plate")
    } else {
        describe(&[("yield_strain", yields && substance.is_lattice())], "a lattice slips by whole sites instead")
    }
}

/// Values that differ from the usual ones, though what they adjust is off.
fn lacking_a_partner(substance: &Substance) -> Option<String> {
    let (usual, is_goo) = (Substance::default(), substance.elasticity == ElasticModel::Gooey);
    let is_elastic = substance.yield_strain.is_none() && !is_goo;
    let plastic = [
        ("creep", is_elastic && substance.creep != usual.creep),
        ("plastic_limit", is_elastic && substance.plastic_limit != usual.plastic_limit),
    ];
    let has_foam = substance.spray > 0.0 || substance.is_gas;
    describe(&plastic, "it has no `yield_strain`").or_else(|| {
        describe(
            &[("foam_life", !has_foam && substance.foam_life != usual.foam_life)],
            "it has no `spray` and is no gas",
        )
    })
}

/// Names the fields that are marked, if any is.
fn describe(fields: &[(&str, bool)], reason: &str) -> Option<String> {
    let names: Vec<_> = fields.iter().filter(|field| field.1).map(|field| format!("`{}`", field.0)).collect();
    Some(match names.split_last()? {
        (only, []) => format!("its substance's {only} has no effect: {reason}"),
        (last, others) => format!("its substance's {} and {last} have no effect: {reason}", others.join(", ")),
    })
}
