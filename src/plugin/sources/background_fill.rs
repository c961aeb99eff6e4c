//! Finds the lattice sites in a detailed mesh on a background thread, so that filling it does not stall a frame.
//!
//! The result is due after a number of ticks that depends only on the mesh and the spacing, so that no result depends
//! on timing. If the background thread has not finished by then, the tick waits for it or does the work itself.
//! `fill_bodies` polls the job once a tick, in `PrepareSystems::Sources`.

use std::sync::{Arc, LazyLock};

use bevy::prelude::*;

use crate::geometry::ShapeError;
use crate::geometry::sampling::lattice::lattice_sites;
use crate::geometry::scaled_shape::ScaledShape;
use crate::plugin::colliders::shape_resolver::ShapeStatus;
use crate::sim::background::spawn_background;
use crate::sim::params::SimParams;

/// The number of a mesh's triangles for which a background fill is allowed one tick. They take about 8 ms of work.
const TRIANGLES_PER_TICK: f32 = 6000.0;
/// The number of lattice cells in a mesh's bounding box for which a background fill is allowed one tick. They take
/// about 8 ms of work.
const CELLS_PER_TICK: f32 = 60_000.0;
/// The least and the greatest number of ticks that a background fill takes. A mesh that needs fewer than the least is
/// filled at once.
const TICK_RANGE: (u32, u32) = (2, 30);

/// The lattice sites in a shape, in its own frame, or the reason why it cannot be filled.
type SitesResult = Result<Vec<Vec3>, ShapeError>;
/// Lattice sites that are computed by whichever thread first needs them.
type LazySites = Arc<LazyLock<SitesResult, Box<dyn FnOnce() -> SitesResult + Send>>>;

/// The sampling of one body that is under way in the background.
pub(crate) struct FillJob {
    pub body: Entity,
    /// The number of ticks until the result is due.
    pub ticks_left: u32,
    /// The sites, with the stretch and the spacing that they are for. There are none after the body has been edited or
    /// restored from a snapshot, and the work then starts again.
    pub sites: Option<(LazySites, Mat3, f32)>,
}

/// Returns a body's lattice sites, or [`ShapeStatus::Loading`] until they are due if it `may_wait`. Each call counts as
/// one tick. `build_shape` makes the body's geometry with this `stretch`.
pub(super) fn poll_sites(
    job: &mut Option<FillJob>,
    (body, stretch): (Entity, Mat3),
    build_shape: impl FnOnce() -> Result<ScaledShape, ShapeStatus>,
    (params, may_wait): (&SimParams, bool),
) -> Result<Vec<Vec3>, ShapeStatus> {
    let (existing, spacing) = (job.take().filter(|job| job.body == body), params.spacing);
    let ticks = existing.as_ref().map(|job| job.ticks_left);
    let is_current = |it: &(LazySites, Mat3, f32)| it.1.abs_diff_eq(stretch, 0.0) && it.2 == spacing;
    let (sites, ticks) = match existing.and_then(|job| job.sites).filter(is_current).zip(ticks) {
        Some(((sites, ..), ticks)) => (sites, ticks),
        None => {
            let shape = build_shape()?;
            let ticks = ticks.unwrap_or_else(|| ticks_for(&shape, spacing));
            let sites: LazySites = Arc::new(LazyLock::new(Box::new(move || lattice_sites(&shape, spacing))));
            if may_wait && ticks > 0 {
                let sites = Arc::downgrade(&sites);
                spawn_background(move || _ = sites.upgrade().map(|sites| LazyLock::force(&sites).is_ok()));
            }
            (sites, ticks)
        }
    };
    if may_wait && ticks > 0 {
        *job = Some(FillJob { body, ticks_left: ticks - 1, sites: Some((sites, stretch, spacing)) });
        return Err(ShapeStatus::Loading);
    }
    Ok(params.on_solver_threads(|| LazyLock::force(&sites).clone())?)
}

/// The number of ticks to allow for sampling a shape. It is zero for all but detailed or large meshes.
fn ticks_for(shape: &ScaledShape, spacing: f32) -> u32 {
    let ScaledShape::Mesh(surface) = shape else { return 0 };
    let cells = (surface.bounds().size() / spacing).element_product();
    let ticks = (surface.face_count as f32 / TRIANGLES_PER_TICK + cells / CELLS_PER_TICK) as u32;
    if ticks < TICK_RANGE.0 { 0 } else { ticks.min(TICK_RANGE.1) }
}
