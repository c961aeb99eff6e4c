//! Brittle fracture of rigid clusters: [`loads`] turns contact impulses into forces on the particles, and [`rigid`]
//! finds the plane in which they crack the cluster.

mod loads;
pub(crate) mod rigid;
