//! The RON text of scene files and substance files, which is parsed while they load.
//!
//! `format` declares the fields, `normalize` repairs harmless variations in the text, and `parse` deserializes it and
//! finds the lines of errors.

pub(crate) mod format;
pub(crate) mod look;
mod normalize;
pub(crate) mod parse;
