//! The text of scene files and substance files: its fields, and how it is parsed.

pub(crate) mod format;
mod normalize;
pub(crate) mod parse;
