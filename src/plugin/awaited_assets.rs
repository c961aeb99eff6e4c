//! The assets that shapes are waiting for. Shapes note them here, and `io` looks after those that Bevy does not load.

use std::sync::{Mutex, MutexGuard, PoisonError};

use bevy::asset::UntypedAssetId;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;

/// The state of each such asset. It has a lock, so that the systems that note them need not be exclusive.
#[derive(Resource, Default)]
pub(crate) struct AwaitedAssets(Mutex<HashMap<UntypedAssetId, Awaited>>);

#[derive(Clone, Default)]
pub(crate) enum Awaited {
    /// It may yet be loaded, by Bevy or in its place.
    #[default]
    Pending,
    /// Only Bevy can load it.
    LeftToBevy,
    /// Its file cannot be used, for this reason.
    Failed(String),
}

impl AwaitedAssets {
    pub fn lock(&self) -> MutexGuard<'_, HashMap<UntypedAssetId, Awaited>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes that an asset is missing, and returns its state.
    pub fn note(&self, id: UntypedAssetId) -> Awaited {
        self.lock().entry(id).or_default().clone()
    }
}
