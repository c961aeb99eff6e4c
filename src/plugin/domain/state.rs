//! Resources that have one value for each domain, and the system parameters that read the current domain's.

use std::ops::{Deref, DerefMut, Index, IndexMut};

use bevy::ecs::component::ComponentId;
use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

/// The index of a domain in each [`PerDomain`] resource. That of a despawned domain is used again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct DomainId(pub(super) usize);

impl DomainId {
    /// The domain that the `SlushSettings` resource describes.
    pub const DEFAULT: Self = Self(0);
}

/// The domain whose systems are running. Outside them it is the default one.
#[derive(Resource, Clone, Copy, Default)]
pub(crate) struct CurrentDomain {
    pub id: DomainId,
    /// The entity with its `SlushDomain`. The default domain has none.
    pub entity: Option<Entity>,
    /// The marker component of its particles and bodies. The default domain has none.
    pub(super) marker: Option<ComponentId>,
}

impl CurrentDomain {
    pub fn is_default(&self) -> bool {
        self.id == DomainId::DEFAULT
    }
}

/// One value for each domain. An index that is not in use holds a default value.
#[derive(Resource)]
pub(crate) struct PerDomain<T: Send + Sync + 'static>(pub(super) Vec<T>);

impl<T: Send + Sync> PerDomain<T> {
    /// All the values, in an order that a snapshot does not keep. Sums of floats must go by
    /// [`Domains`](super::Domains).
    pub fn iter(&self) -> std::slice::Iter<'_, T> {
        self.0.iter()
    }

    pub fn iter_mut(&mut self) -> std::slice::IterMut<'_, T> {
        self.0.iter_mut()
    }
}

impl<T: Send + Sync> Index<DomainId> for PerDomain<T> {
    type Output = T;
    fn index(&self, id: DomainId) -> &T {
        &self.0[id.0]
    }
}

impl<T: Send + Sync> IndexMut<DomainId> for PerDomain<T> {
    fn index_mut(&mut self, id: DomainId) -> &mut T {
        &mut self.0[id.0]
    }
}

/// A system parameter that reads the current domain's `T`.
#[derive(SystemParam)]
pub(crate) struct DomainRes<'w, T: Send + Sync + 'static> {
    all: Res<'w, PerDomain<T>>,
    current: Res<'w, CurrentDomain>,
}

impl<T: Send + Sync> Deref for DomainRes<'_, T> {
    type Target = T;
    #[inline]
    fn deref(&self) -> &T {
        &self.all[self.current.id]
    }
}

/// A system parameter that writes the current domain's `T`.
#[derive(SystemParam)]
pub(crate) struct DomainResMut<'w, T: Send + Sync + 'static> {
    all: ResMut<'w, PerDomain<T>>,
    current: Res<'w, CurrentDomain>,
}

impl<'w, T: Send + Sync> DomainResMut<'w, T> {
    pub fn into_inner(self) -> &'w mut T {
        &mut self.all.into_inner()[self.current.id]
    }

    /// The current domain's value, and the default domain's if that is another.
    pub fn with_default(&mut self) -> (&mut T, Option<&T>) {
        let (before, from_own) = self.all.0.split_at_mut(self.current.id.0);
        (&mut from_own[0], before.first())
    }

    /// Every domain's value.
    #[cfg(feature = "render")]
    pub fn all(&self) -> &PerDomain<T> {
        &self.all
    }
}

impl<T: Send + Sync> Deref for DomainResMut<'_, T> {
    type Target = T;
    #[inline]
    fn deref(&self) -> &T {
        &self.all[self.current.id]
    }
}

impl<T: Send + Sync> DerefMut for DomainResMut<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.all[self.current.id]
    }
}
