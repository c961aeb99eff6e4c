//! The simulation as a plain value, with no access to the ECS.
//!
//! A [`Domain`](self::domain::Domain) holds all the state, and [`step`](self::step) lists the order of a substep. A
//! tick reads a [`TickInput`](self::input::TickInput) and reports to a [`TickOutput`](self::output::TickOutput).
//!
//! A *tick* is one run of Bevy's fixed schedule, and is divided into *substeps*. The *spacing* is the distance between
//! particles at rest, and is the unit of many lengths. A *slot* is a particle's index in the sorted arrays.

mod adhesion;
mod air;
pub(crate) mod attachment;
pub(crate) mod background;
mod batch_step;
pub(crate) mod clock;
pub(crate) mod collision;
pub(crate) mod domain;
pub(crate) mod drain;
pub(crate) mod fluid;
pub(crate) mod force_field;
mod grab;
pub(crate) mod input;
mod islands;
pub(crate) mod output;
pub(crate) mod params;
pub(crate) mod particles;
pub(crate) mod prop_fracture;
mod soaked_cloth;
pub(crate) mod soft_body;
pub(crate) mod solid;
pub(crate) mod sph;
pub(crate) mod stats;
pub(crate) mod step;
pub(crate) mod thermal;
pub(crate) mod tuning;
pub(crate) mod viscoelastic;
