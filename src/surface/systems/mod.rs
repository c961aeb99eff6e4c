//! The [`FindSurfaces`] schedule, and the order of its systems.
//!
//! The render plugin runs it for each domain, while a 3D camera is active or a surface has a history. It
//! reads the domain and the particles' components, and writes `ExtractedParticles` and `SkinStore`. The liquids'
//! `Ellipsoids` are computed after it, and only for a camera. Nothing here touches the GPU or changes the simulation.

mod clouds;
pub(crate) mod csg;
pub(crate) mod flattening;
mod generated_skins;
pub(crate) mod painting;
mod rope_tubes;
pub(crate) mod shape_skins;
mod tracking;

use bevy::ecs::schedule::ScheduleLabel;
use bevy::prelude::*;

use super::anisotropy::Ellipsoids;
use super::extract;
use super::extract::ExtractedParticles;
use super::paint_components::Paintable;
use super::particle_skin::ParticleSkin;
use super::skin_store::SkinStore;
use super::wet_marks;
use super::wettable::Wettable;
use crate::plugin::domain::DomainApp;

/// The schedule that brings all skins and their paint up to date with the particles.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FindSurfaces;

/// Adds the surfaces' resources and the systems of [`FindSurfaces`].
pub(crate) fn plugin(app: &mut App) {
    let find = || {
        (
            extract::extract_bodies,
            extract::extract_particles,
            shape_skins::create_shape_skins,
            shape_skins::sample_surfels,
            shape_skins::update_shape_skins,
            rope_tubes::update_tubes,
            tracking::track_surfaces,
            generated_skins::generate_skins,
            flattening::flatten_contacts,
            csg::sample_shapes,
            csg::combine_shapes,
            clouds::update_cloud_skins,
            painting::init_paint,
            painting::paint,
            wet_marks::update_wet_marks,
        )
    };
    app.init_per_domain::<ExtractedParticles>()
        .init_per_domain::<SkinStore>()
        .init_per_domain::<wet_marks::WetMarks>()
        .init_per_domain::<Ellipsoids>()
        .add_domain_systems(FindSurfaces, move || find().chain());
}

/// Whether any surface depends on its earlier frames, as paint, wet marks and living skins do, and so must be updated
/// even while nothing draws it.
pub(crate) fn has_history(
    paintables: Query<(), Or<(With<Paintable>, With<Wettable>)>>,
    skins: Query<&ParticleSkin>,
) -> bool {
    !paintables.is_empty() || skins.iter().any(|skin| skin.is_living)
}
