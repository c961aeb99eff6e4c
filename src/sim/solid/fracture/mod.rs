//! Brittle fracture of rigid clusters: [`loads`](self::loads) turns contact impulses into forces on the particles, and
//! [`rigid`](self::rigid) finds the plane in which they crack the cluster.

mod loads;
pub(crate) mod rigid;
