//! Finds the places in a detailed mesh in the background, over a number of ticks that depends on the mesh alone.

use std::sync::{Arc, LazyLock};

use bevy::prelude::*;

use crate::geometry::ShapeError;
use crate::geometry::sampling::lattice::lattice_sites;
use crate::geometry::scaled_shape::ScaledShape;
use crate::plugin::colliders::shape_resolver::ShapeStatus;
use crate::sim::background::work_ahead;
use crate::sim::params::SimParams;

/// A tick is allowed for so many triangles, and for so many cells of the mesh's box: about 8 ms of work each.
const TRIANGLES: f32 = 6000.0;
const CELLS: f32 = 60_000.0;
/// What takes fewer ticks is done at once.
const TICKS: (u32, u32) = (2, 30);

type Found = Result<Vec<Vec3>, ShapeError>;
type Sites = Arc<LazyLock<Found, Box<dyn FnOnce() -> Found + Send>>>;

pub(crate) struct FillJob {
    pub body: Entity,
    /// Until it is due.
    pub ticks: u32,
    /// With the stretch and the spacing that they are for.
    pub sites: Option<(Sites, Mat3, f32)>,
}

/// Gives [`ShapeStatus::Loading`] until they are due, if it `may_wait`. `form` makes the shape at this `stretch`.
pub(super) fn sites(
    order: &mut Option<FillJob>,
    (body, stretch): (Entity, Mat3),
    form: impl FnOnce() -> Result<ScaledShape, ShapeStatus>,
    (params, may_wait): (&SimParams, bool),
) -> Result<Vec<Vec3>, ShapeStatus> {
    let (known, spacing) = (order.take().filter(|order| order.body == body), params.spacing);
    let ticks = known.as_ref().map(|order| order.ticks);
    let fits = |it: &(Sites, Mat3, f32)| it.1.abs_diff_eq(stretch, 0.0) && it.2 == spacing;
    let (sites, ticks) = match known.and_then(|order| order.sites).filter(fits).zip(ticks) {
        Some(((sites, ..), ticks)) => (sites, ticks),
        None => {
            let form = form()?;
            let ticks = ticks.unwrap_or_else(|| ticks_for(&form, spacing));
            let sites: Sites = Arc::new(LazyLock::new(Box::new(move || lattice_sites(&form, spacing))));
            if may_wait && ticks > 0 {
                let sites = Arc::downgrade(&sites);
                work_ahead(move || _ = sites.upgrade().map(|sites| LazyLock::force(&sites).is_ok()));
            }
            (sites, ticks)
        }
    };
    if may_wait && ticks > 0 {
        *order = Some(FillJob { body, ticks: ticks - 1, sites: Some((sites, stretch, spacing)) });
        return Err(ShapeStatus::Loading);
    }
    Ok(params.on_solver_threads(|| LazyLock::force(&sites).clone())?)
}

fn ticks_for(form: &ScaledShape, spacing: f32) -> u32 {
    let ScaledShape::Mesh(surface) = form else { return 0 };
    let cells = (surface.bounds().size() / spacing).element_product();
    let ticks = (surface.face_count as f32 / TRIANGLES + cells / CELLS) as u32;
    if ticks < TICKS.0 { 0 } else { ticks.min(TICKS.1) }
}
