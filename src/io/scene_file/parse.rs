//! Decodes and deserializes the RON text of a scene or a substance while it loads.
//!
//! It also words the parser's errors for the file's author, and finds the line of an error that a later check reports.

use std::collections::BTreeMap;

use ron::extensions::Extensions;
use ron::value::RawValue;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::format::VERSION;
use super::normalize;
use crate::io::read::{decimal_comma_hint, decode_text};

/// The size of the largest text file that is parsed, in bytes.
const MAX_TEXT_SIZE: usize = 100_000_000;

/// Decodes and normalizes a file's text. A file that is too large, binary or empty is refused.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() > MAX_TEXT_SIZE {
        return Err(format!(
            "it has {} MB, and the limit for text is 100 MB; is it the right file?",
            bytes.len() / 1_000_000
        ));
    }
    let text = decode_text(bytes);
    match text.contains('\0') {
        true => Err("it is not text".into()),
        false if text.trim().is_empty() => Err("it is empty".into()),
        false => Ok(normalize::normalize_text(&text)),
    }
}

/// Deserializes RON in which optional values need no `Some`.
fn from_ron<'a, T: Deserialize<'a>>(text: &'a str) -> ron::error::SpannedResult<T> {
    ron::Options::default().with_default_extension(Extensions::IMPLICIT_SOME).from_str(text)
}

/// Checks the version, and deserializes `text`. The error is a line number, if there is one, and a cause.
///
/// Enum variants that are written in the wrong letter case are corrected in `text`.
pub(crate) fn parse<T: DeserializeOwned>(text: &mut String) -> Result<T, (Option<usize>, String)> {
    #[derive(Deserialize)]
    #[serde(rename = "Scene")]
    struct Header {
        version: u32,
    }
    // The version is checked first, since the other fields of a newer file would give misleading errors.
    if let Ok(Header { version }) = from_ron(text)
        && version != VERSION
    {
        let advice = if version > VERSION { "; it needs a newer bevy_slush" } else { "" };
        return Err((line_of_field(text, "version"), format!("`version` must be {VERSION}, got {version}{advice}")));
    }
    let mut parsed = from_ron(text);
    while let Err(ron::Error::NoSuchEnumVariant { expected, found, .. }) = parsed.as_ref().map_err(|error| &error.code)
        && let Some(variant) = expected.iter().find(|name| name.eq_ignore_ascii_case(found))
        && let Some(corrected) = normalize::replace_identifier(text, found, variant)
    {
        *text = corrected;
        parsed = from_ron(text);
    }
    parsed.map_err(|error| {
        let line = text.lines().nth(error.span.end.line.saturating_sub(1)).unwrap_or_default();
        let cause = match &error.code {
            ron::Error::NoSuchStructField { expected, found, .. } => {
                unknown_name("field", found, expected.iter().copied())
            }
            ron::Error::NoSuchEnumVariant { expected, found, outer } => {
                let kind = match outer.as_deref() {
                    Some("ElasticModel") => "elasticity",
                    Some("FieldForce") => "force",
                    Some("Shape" | "BladeShape") => "shape",
                    _ => "value",
                };
                unknown_name(kind, found, expected.iter().copied())
            }
            ron::Error::MissingStructField { field, .. } => format!("`{field}` is missing"),
            ron::Error::ExceededRecursionLimit => "its brackets are nested too deeply".into(),
            _ if line.contains(['“', '”', '„']) && !line.contains('"') => {
                "it has curly quotation marks; write `\"`".into()
            }
            other => decimal_comma_hint(&normalize::strip_strings_and_comments(line))
                .map_or_else(|| other.to_string(), |advice| format!("{advice} ({other})")),
        };
        (Some(error.span.end.line), cause)
    })
}

/// Returns the message for an unknown name, which suggests the most similar known one.
pub(crate) fn unknown_name<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let similarity = |other: &str| strsim::jaro_winkler(&name.to_lowercase(), &other.to_lowercase());
    match known.max_by(|a, b| similarity(a).total_cmp(&similarity(b))) {
        Some(nearest) => format!("unknown {kind} `{name}`; did you mean `{nearest}`?"),
        None => format!("unknown {kind} `{name}`"),
    }
}

/// The part of a scene file in which an error lies.
#[derive(Clone, Copy)]
pub(crate) enum Part<'a> {
    /// The scene's own fields, outside its materials and lists.
    Top,
    /// The material with this name.
    Material(&'a str),
    /// The look with this name.
    Look(&'a str),
    /// The name of a list, and an index into it.
    Entry(&'static str, usize),
}

impl Part<'_> {
    /// Returns the line of the field that `cause` quotes first, or else the line on which this part starts.
    pub fn line(self, text: &str, cause: &str) -> Option<usize> {
        macro_rules! find_among {
            ($($list:ident),*) => {{
                #[derive(Deserialize, Default)]
                #[serde(default, rename = "Scene", bound(deserialize = "'de: 'a"))]
                struct Parts<'a> {
                    materials: BTreeMap<String, &'a RawValue>,
                    looks: BTreeMap<String, &'a RawValue>,
                    $($list: Vec<&'a RawValue>,)*
                }
                let parts: Parts = from_ron(text).ok()?;
                match self {
                    Self::Material(name) => parts.materials.get(name).copied(),
                    Self::Look(name) => parts.looks.get(name).copied(),
                    $(Self::Entry(stringify!($list), index) => parts.$list.get(index).copied(),)*
                    _ => None,
                }
            }};
        }
        let field = cause.split('`').nth(1).unwrap_or_default();
        if let Self::Top = self {
            return line_of_field(text, field);
        }
        let part = find_among!(
            bodies,
            colliders,
            emitters,
            drains,
            pins,
            heat_zones,
            sensors,
            fields,
            explosions,
            grabs,
            saved_bodies,
            blades,
            csg_shapes,
            clouds,
            brushes,
            liquid_meshes,
            interfaces,
            air_bands,
            domains,
            viewers,
            ropes,
            bones,
            lights
        );
        let part = part?.trim().get_ron();
        // The raw value borrows from `text`, so its address gives its offset in the file.
        let before = text.get(..part.as_ptr().addr().checked_sub(text.as_ptr().addr())?)?;
        Some(before.matches('\n').count() + line_of_field(part, field).unwrap_or(1))
    }
}

/// Returns the number of the first line that sets `field`, counted from 1.
pub(crate) fn line_of_field(text: &str, field: &str) -> Option<usize> {
    let sets_field = |line: &str| {
        let code = line.split("//").next().unwrap_or_default();
        code.split(['(', ',']).any(|item| item.split_once(':').is_some_and(|(name, _)| name.trim() == field))
    };
    text.lines().position(sets_field).map(|index| index + 1)
}
