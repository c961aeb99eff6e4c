//! The part of Bevy's prelude that the numerics may use. An [`Entity`] is only an opaque key to them.

pub(crate) use bevy::math::prelude::*;
pub(crate) use bevy::prelude::{Deref, DerefMut, Entity, default};
