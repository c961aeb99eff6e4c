//! Finds the entries of a scene file that others name: a parent, what is ridden on, and the bone before a bone.

use bevy::prelude::*;

use super::entries::steady_motion;
use super::resolve::Resolver;
use super::{Item, ItemKind, ItemName};
use crate::io::scene_file::format::Bone;
use crate::io::scene_file::parse::unknown_name;
use crate::plugin::characters::joints::SkeletonBone;

/// The kinds of entry that another may name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Collider,
    /// A body or a rope.
    Body,
    Bone,
}

impl ItemKind {
    /// The role under which other entries find one of this kind, if they can.
    pub fn role(&self) -> Option<Role> {
        match self {
            Self::Collider(..) => Some(Role::Collider),
            Self::Body(..) | Self::Elements(..) | Self::Rope(..) => Some(Role::Body),
            Self::Bone(..) => Some(Role::Bone),
            _ => None,
        }
    }
}

impl Resolver<'_, '_> {
    /// Converts a bone, whose parent is an earlier bone or a body with a skeleton.
    pub fn bone(&mut self, bone: &Bone) -> Result<Item, String> {
        let (component, parent) = (SkeletonBone::new(bone.length), bone.parent.to_lowercase());
        component.check()?;
        let mut bodies =
            self.file.bodies.iter().filter(|body| body.skeleton.is_some()).filter_map(|body| body.name.as_ref());
        let role = match self.has_name("bone", &parent) {
            true => Role::Bone,
            false if bodies.any(|name| name.to_lowercase() == parent) => Role::Body,
            false => return Err("its `parent` must name an earlier bone, or a body that has a skeleton".into()),
        };
        self.register_name("bone", &bone.name.as_deref().map(str::to_lowercase))?;
        let motion = steady_motion(bone.velocity, bone.angular_velocity, bone.start, bone.stop)?;
        Ok(Item {
            parent: Some((role, parent)),
            ..Item::new(bone.at, bone.rotation, ItemKind::Bone(component, motion))?
        })
    }

    /// Checks that the `parent` of an entry, if it has one, is a collider.
    pub fn parent(&self, name: &Option<String>) -> Result<Option<ItemName>, String> {
        find(name, ("parent", "collider"), Role::Collider, self.file.colliders.iter().map(|it| &it.name))
    }

    /// Checks that what an entry rides on, if anything, is a body or a rope.
    pub fn ridden(&self, name: &Option<String>) -> Result<Option<ItemName>, String> {
        let names = self.file.bodies.iter().map(|it| &it.name).chain(self.file.ropes.iter().map(|it| &it.name));
        find(name, ("ride_on", "body"), Role::Body, names)
    }
}

/// Checks that just one of the `known` names is this one, in any letter case. `field` and `noun` are for the error.
fn find<'a>(
    name: &Option<String>,
    (field, noun): (&str, &str),
    role: Role,
    known: impl Iterator<Item = &'a Option<String>> + Clone,
) -> Result<Option<ItemName>, String> {
    let (Some(name), known) = (name, known.filter_map(Option::as_deref)) else { return Ok(None) };
    match known.clone().filter(|known| known.to_lowercase() == name.to_lowercase()).count() {
        0 => Err(format!("its `{field}` is an {}", unknown_name(noun, name, known))),
        1 => Ok(Some((role, name.to_lowercase()))),
        _ => Err(format!("its `{field}` names more than one {noun}")),
    }
}
