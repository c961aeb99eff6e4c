//! Warns of the values of a substance that a kind of body ignores.

use bevy::prelude::*;

use crate::config::substance::{ElasticModel, Substance};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::solid::material::capped_lame_parameters;

/// Checks the substance of each body or emitter that is new or has changed. It warns of ignored values, and of an
/// element body that is stiffer than can be simulated.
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
    for (entity, substance, body, is_element_body) in &sources {
        let is_shell = body.is_some_and(|body| body.shell.is_some());
        match if is_element_body { ignored_by_elements(substance) } else { ignored_by_particles(substance, is_shell) } {
            Some(cause) => problems.warning(entity, "ignored values", ProblemKind::NoEffect, || cause),
            None => problems.clear(entity, "ignored values"),
        }
        match ignored_without_feature(substance) {
            Some(cause) => problems.warning(entity, "lone values", ProblemKind::NoEffect, || cause),
            None => problems.clear(entity, "lone values"),
        }
        // Particle solids give this warning elsewhere. Young's modulus is 2·μ·(1 + ν).
        let modulus = 2.0 * capped_lame_parameters(substance).0 * (1.0 + substance.poissons_ratio);
        if is_element_body
            && substance.temperature < substance.melting_point
            && modulus < 0.99 * substance.youngs_modulus
        {
            problems.warning(entity, "stiffness", ProblemKind::Limit, || {
                let asked = substance.youngs_modulus;
                format!("its `youngs_modulus` of {asked:e} Pa is simulated as {modulus:.1e} Pa, the stiffest that elements can be")
            });
        }
    }
}

/// Describes the values that an element body ignores, since it is only elastic.
fn ignored_by_elements(substance: &Substance) -> Option<String> {
    // Wax and the like yield only when they are warm, and heat on an element body has a warning of its own.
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
    describe_ignored(&fields, "an element body is only elastic; make it of particles for more")
}

/// Describes the values that a particle solid ignores because it is rigid, a shell or a lattice.
fn ignored_by_particles(substance: &Substance, is_shell: bool) -> Option<String> {
    // A viscoelastic substance uses its elastic model and its yield strain as a liquid, whatever its solid is like.
    let is_viscoelastic = substance.elasticity == ElasticModel::Gooey;
    let has_model = substance.elasticity != ElasticModel::Corotated && !is_viscoelastic;
    let yields = substance.yield_strain.is_some() && !is_viscoelastic;
    if substance.elasticity == ElasticModel::Fibers {
        describe_ignored(&[("yield_strain", yields)], "cloth and ropes do not yield")
    } else if substance.is_rigid() {
        let fields = [("yield_strain", yields && substance.softening_range == 0.0), ("elasticity", has_model)];
        describe_ignored(&fields, "a solid with a `youngs_modulus` of 1e7 Pa or more is rigid")
    } else if is_shell {
        describe_ignored(&[("elasticity", has_model)], "a shell always bends as a plate")
    } else {
        describe_ignored(
            &[("yield_strain", yields && substance.is_lattice())],
            "a lattice slips by whole sites instead",
        )
    }
}

/// Describes the values that differ from their defaults although the feature that they adjust is off.
fn ignored_without_feature(substance: &Substance) -> Option<String> {
    let (defaults, is_viscoelastic) = (Substance::default(), substance.elasticity == ElasticModel::Gooey);
    let is_elastic = substance.yield_strain.is_none() && !is_viscoelastic;
    let plastic = [
        ("creep", is_elastic && substance.creep != defaults.creep),
        ("plastic_limit", is_elastic && substance.plastic_limit != defaults.plastic_limit),
    ];
    let has_foam = substance.spray > 0.0 || substance.is_gas;
    describe_ignored(&plastic, "it has no `yield_strain`").or_else(|| {
        describe_ignored(
            &[("foam_life", !has_foam && substance.foam_life != defaults.foam_life)],
            "it has no `spray` and is no gas",
        )
    })
}

/// Makes a message that names the fields whose flag is set, if there are any.
fn describe_ignored(fields: &[(&str, bool)], reason: &str) -> Option<String> {
    let names: Vec<_> = fields.iter().filter(|field| field.1).map(|field| format!("`{}`", field.0)).collect();
    Some(match names.split_last()? {
        (only, []) => format!("its substance's {only} has no effect: {reason}"),
        (last, others) => format!("its substance's {} and {last} have no effect: {reason}", others.join(", ")),
    })
}
