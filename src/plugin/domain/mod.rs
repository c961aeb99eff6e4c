//! Domains: the separate simulations of one world, and the means by which systems reach the one that they serve.
//!
//! The default domain always exists, and each [`SlushDomain`](self::components::SlushDomain) adds another. Every domain
//! has its own value of each [`PerDomain`] resource, and its own copy of the systems that work on it, so that their
//! change detection and their local state are separate too. Such a system takes its values by [`DomainRes`] and
//! [`DomainResMut`], and selects its particles and bodies by [`ThisDomain`].
//!
//! Systems that serve the whole world are added in the ordinary way, and so run once, among the default domain's.

pub(crate) mod components;
mod membership;
mod records;
mod registry;
mod state;

use bevy::prelude::*;

#[cfg(feature = "inspector")]
pub(crate) use self::membership::domain_of;
pub(crate) use self::membership::{DomainMember, ThisDomain, set_membership};
pub(crate) use self::registry::{DomainApp, DomainRemoved, DomainWorld, Domains, add_domain, remove_domain};
pub(crate) use self::state::{CurrentDomain, DomainId, DomainRes, DomainResMut, PerDomain};
use crate::sim::domain::Domain;
use crate::sim::input::TickInput;
use crate::sim::output::TickOutput;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<CurrentDomain>()
        .init_resource::<Domains>()
        .init_per_domain::<Domain>()
        .init_per_domain::<TickInput>()
        .init_per_domain::<TickOutput>();
}

/// A run condition that holds if the current domain has any piece of a soft body.
pub(crate) fn has_soft_bodies(domain: DomainRes<Domain>) -> bool {
    !domain.soft_pieces.is_empty()
}
